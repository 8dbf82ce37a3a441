"""Price each distinct cell once: the one way from a formula to a result.

A million policies hold a few thousand distinct cells. The formula is worked on those, and each
policy then costs one gather and one multiplication. Where cells hardly repeat, the formula is
worked on the elements themselves, in blocks.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from commute.arrays.argument import Argument, broadcast
from commute.arrays.blocks import Block, blocks, part, whole
from commute.arrays.cells import Findings
from commute.arrays.formulas import Finish, Formula, plain, solve
from commute.arrays.grid import Grid
from commute.arrays.labels import relabel
from commute.arrays.prices import CELLS_AT_ONCE, GRID_ADVANTAGE, Memo, Pricer, Table
from commute.arrays.types import Array, Floats, Index, Result

FEWEST_FOR_A_GRID = 2_048
LARGEST_GRID = 2**22
ELEMENTS_AT_ONCE = 2**12


def evaluate(
    formula: Formula,
    keys: Mapping[str, Argument],
    amounts: Mapping[str, Argument] | None = None,
    finish: Finish | None = None,
    along: tuple[Argument, ...] = (),
    memo: Memo | None = None,
) -> Result:
    """The formula's value for every element of the broadcast arguments.

    The formula gets the keys and amounts as `Cells`, and must be linear in the amounts. What is
    not linear, such as a floor, goes in `finish`: the formula then returns a tuple of parts, and
    `finish(*parts, *along)` must double when the parts other than a `Factor` do.
    """
    amounts, last = amounts or {}, LastStep(finish, along)
    shape, labels = broadcast((*keys.values(), *amounts.values(), *along))
    result = np.empty(shape)
    if result.size:
        with np.errstate(all="ignore"):
            if grid := _grid_if_it_pays(keys, result.size):
                findings, flags = _by_cell(Pricer(formula, amounts, grid), grid, last, memo, result)
            else:
                findings = _by_element(formula, {**keys, **amounts}, last, result)
                flags = findings.flags
        findings.report(flags, keys)
    return relabel(result, labels)


def tabulate(formula: Formula, arguments: Mapping[str, Argument]) -> Floats:
    """A formula of one part at every cell, with NaN wherever it has any objection."""
    table = np.empty(broadcast(arguments.values())[0])
    with np.errstate(all="ignore"):
        flags = _by_element(formula, arguments, LastStep(), table, CELLS_AT_ONCE).flags
    return table if flags is None else np.where(flags, np.nan, table)


class LastStep(NamedTuple):
    """From the parts of a block to its results."""

    finish: Finish | None = None
    along: tuple[Argument, ...] = ()

    def __call__(self, parts: list[Floats], block: Block) -> Floats:
        if self.finish is None:
            return parts[0]
        along = (np.asarray(part(found.values, block), float) for found in self.along)
        return self.finish(*parts, *along)


def _grid_if_it_pays(keys: Mapping[str, Argument], size: int) -> Grid | None:
    grid = Grid.of(keys) if size >= FEWEST_FOR_A_GRID else None
    if grid is None or grid.size > min(LARGEST_GRID, GRID_ADVANTAGE**2 * size):
        return None
    is_a_grid_already = grid.size >= size > sum(key.values.size for key in keys.values())
    return None if is_a_grid_already else grid


def _by_element(
    formula: Formula,
    arguments: Mapping[str, Argument],
    last: LastStep,
    result: Floats,
    at_once: int = ELEMENTS_AT_ONCE,
) -> Findings:
    findings = Findings(result.shape)
    inputs = {name: found.floats() for name, found in arguments.items()}
    for block, parts in solve(formula, inputs, whole(result.shape), at_once, findings):
        result[block] = last([plain(values) for values in parts], block)
    return findings


def _by_cell(
    pricer: Pricer, grid: Grid, last: LastStep, memo: Memo | None, result: Floats
) -> tuple[Findings, Array | None]:
    tables, findings, cell_flags = pricer.prices(result.shape, memo)
    if last.finish and len(pricer.scales) == 1 and not last.along:
        # With one scale, the last step too can be taken once for each cell.
        tables, last = [Table(last.finish(*(table.rows for table in tables)), True)], LastStep()
    flags = None if cell_flags is None else np.empty(result.shape, cell_flags.dtype)
    for block in blocks(whole(result.shape)):
        cell = grid.numbers(block)
        scales = [None if found is None else part(found.values, block) for found in pricer.scales]
        _gather(tables, cell, scales, last, block, result[block])
        if flags is not None and cell_flags is not None:
            flags[block] = cell_flags.take(cell, mode="wrap")
    return findings, flags


def _gather(
    tables: list[Table],
    cell: Index,
    scales: list[Array | None],
    last: LastStep,
    block: Block,
    out: Floats,
) -> None:
    # "wrap" skips a bounds check that the grid has made already.
    if len(scales) > 1:
        out[...] = last([_scaled(table, cell, scales) for table in tables], block)
        return
    if last.finish is None and cell.shape == out.shape:
        tables[0].rows[0].take(cell, out=out, mode="wrap")
    else:
        out[...] = last([table.rows[0].take(cell, mode="wrap") for table in tables], block)
    if scales[0] is not None:
        out *= scales[0]


def _scaled(table: Table, cell: Index, scales: list[Array | None]) -> Floats:
    total = None
    for row, scale in zip(table.rows, scales if table.is_money else [None], strict=True):
        term = row.take(cell, mode="wrap")
        term = term if scale is None else term * scale
        total = term if total is None else total + term
    return np.asarray(total)
