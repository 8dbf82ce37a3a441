"""What a formula is, and working one block by block."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import prod
from typing import TypeAlias

import numpy as np

from commute.arrays.blocks import Block, blocks, part, shape_of
from commute.arrays.cells import Cells, Factor, Findings, Objection, TooManyCellsError
from commute.arrays.types import Floats, Keys

Parts: TypeAlias = tuple[Floats | Factor, ...]
Formula: TypeAlias = Callable[[Cells], Floats | Parts]
Finish: TypeAlias = Callable[..., Floats]

NOT_FINITE = Objection(
    "The result must be a finite number", hint="The rates or the growth are too extreme."
)


def solve(
    formula: Formula,
    inputs: Keys,
    region: Block,
    size: int,
    findings: Findings,
    units: Keys | None = None,
) -> Iterator[tuple[Block, Parts]]:
    """Work the formula block by block, in smaller blocks where it asks for them."""
    for block in blocks(region, size):
        cells = Cells({name: np.asarray(part(key, block), float) for name, key in inputs.items()})
        cells.update(units or {})
        try:
            found = formula(cells)
        except TooManyCellsError:
            smaller = max(1, prod(shape_of(block)) // 4)
            yield from solve(formula, inputs, block, smaller, findings, units)
            continue
        parts = found if isinstance(found, tuple) else (found,)
        for values in parts:
            bad = ~np.isfinite(plain(values))
            cells.object(np.asarray(bad.any(axis=0)) if bad.ndim > len(block) else bad, NOT_FINITE)
        findings.add(block, cells)
        yield block, parts


def plain(values: Floats | Factor) -> Floats:
    return values.values if isinstance(values, Factor) else values
