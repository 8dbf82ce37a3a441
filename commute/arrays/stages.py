"""A formula on too large a grid, as two formulas on small ones.

The parts of the first are amounts of the second. They are passed on block by block, and never
stored. Any element that fails a check in either is left to the whole formula, so that the errors
and warnings are always that formula's.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from commute.arrays.arguments import Argument, broadcast
from commute.arrays.blocks import Block, blocks, whole
from commute.arrays.cell_prices import Memo, Pricer, Prices
from commute.arrays.cell_rows import Places, Row, summed
from commute.arrays.cells import Formula, Violations
from commute.arrays.distinct import without_repeats
from commute.arrays.evaluate import Elements, Finish, LastStep, priced
from commute.arrays.labels import relabel
from commute.arrays.types import Array, Floats, Index, Result

# With more of the elements than this left over, the stages do not pay.
MOST_LEFT_OVER = 0.25


class Stage(NamedTuple):
    formula: Formula
    keys: Mapping[str, Argument]
    memo: Memo
    finish: Finish | None = None  # Makes one part of the formula's several.


class Stages(NamedTuple):
    """`names` are those of the first one's parts, among the second one's amounts.

    `steps` and `apart` are as for `evaluate`.
    `amend` may change the result, and gives the flat positions that the stages do not serve.
    """

    first: Stage
    names: tuple[str, ...]
    second: Stage
    steps: float
    apart: bool
    amend: Callable[[Floats], Index] | None = None


class Priced(NamedTuple):
    pricer: Pricer
    prices: Prices
    finish: Finish | None

    def with_parts(self, parts: list[list[Row]]) -> Priced:
        return self._replace(prices=self.prices._replace(parts=parts))

    def at(self, block: Block, amounts: list[Array]) -> tuple[list[Floats], Array | None]:
        """The parts, and the checks that fail."""
        places, prices = Places(self.pricer.grid, block), self.prices
        parts = [places.total(rows, amounts) for rows in prices.parts]
        return [self.finish(*parts)] if self.finish else parts, places.flags(prices.flags)


@np.errstate(all="ignore")
def evaluate_in_stages(
    stages: Stages,
    formula: Formula,
    keys: Mapping[str, Argument],
    amounts: Mapping[str, Argument],
    finish: Finish | None,
) -> Result | None:
    """What `evaluate` gives for the whole formula, or None if the stages are no quicker."""
    shape, labels = broadcast((*keys.values(), *amounts.values()))
    if all(found.is_zero for found in amounts.values()):
        return None

    def priced_for(stage: Stage, own: Mapping[str, Argument]) -> Priced | None:
        found = priced(
            stage.formula, stage.keys, own, shape, stage.memo, stages.steps, stages.apart
        )
        return found and Priced(*found, stage.finish)

    if (first := priced_for(stages.first, amounts)) is None:
        return None
    passed = {name: Argument(name, np.ones(1)) for name in stages.names}
    if first.finish is None:
        # A part that is 0 in every cell needs no rows of its own in the second stage.
        parts = zip(stages.names, first.prices.parts, strict=True)
        passed |= {name: Argument(name, 0) for name, rows in parts if not rows}
        first = first.with_parts([rows for rows in first.prices.parts if rows])
    if (second := priced_for(stages.second, {**amounts, **passed})) is None:
        return None
    result, last = np.empty(shape), LastStep(finish)
    if (left_over := _fill(result, *_multiplied_out(first, second), last)) is None:
        return None
    if stages.amend and len(more := stages.amend(result)):
        left_over = np.union1d(left_over, more) if len(left_over) else more
    if len(left_over) > MOST_LEFT_OVER * result.size:
        return None
    violations = Violations(shape)
    Elements(formula, keys, amounts, last, result, violations).work_again(left_over)
    violations.report(keys)
    return relabel(result, labels)


def _multiplied_out(first: Priced, second: Priced) -> tuple[Priced, Priced]:
    """Move each row of the first stage into the second, if that makes none of its rows larger."""
    if first.finish or not second.pricer.grid.extends(first.pricer.grid):
        return first, second
    more_axes = (1,) * (len(second.pricer.grid.shape) - len(first.pricer.grid.shape))
    earlier, later = list[list[Row]](), second.prices.parts
    for scale, rows in enumerate(first.prices.parts, len(first.pricer.scales)):
        earlier.append([])
        for row in rows:
            narrow = without_repeats(row.values, *range(len(row.shape)))
            wide = Row.of(narrow.reshape(narrow.shape + more_axes))
            users = [[one for one in own if one.scale == scale] for own in later]
            if not all(map(wide.fits_in, chain(*users))):
                earlier[-1].append(row)
                continue
            moved = ([Row.of(wide.values * one.values, row.scale) for one in own] for own in users)
            later = [summed([*own, *more]) for own, more in zip(later, moved, strict=True)]
    return first.with_parts(earlier), second.with_parts(later)


def _fill(result: Floats, first: Priced, second: Priced, last: LastStep) -> Index | None:
    """Gives the flat positions that are left over, or None if they are too many."""
    left_over, done, count = [np.empty(0, np.intp)], 0, 0
    for block in blocks(whole(result.shape)):
        out, (common, amounts) = result[block], first.pricer.amounts(block)
        passed, flags = first.at(block, amounts)
        parts, later_flags = second.at(block, amounts + passed)
        np.multiply(last(parts, block), common, out=out)
        if failed := [bits for bits in (flags, later_flags) if bits is not None]:
            unserved = np.broadcast_to(reduce(np.bitwise_or, failed), out.shape)
            left_over.append(done + np.flatnonzero(unserved))
            count += len(left_over[-1])
        done += out.size
        if count > MOST_LEFT_OVER * done:
            return None
    return np.concatenate(left_over)
