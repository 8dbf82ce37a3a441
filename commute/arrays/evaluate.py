"""Price each distinct cell once: the one way from a formula to a result.

A million policies hold a few thousand distinct cells. The formula is worked on those, and each
policy then costs one gather and one multiplication. Where cells hardly repeat, the formula is
worked on the elements themselves, in blocks.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from math import prod
from typing import TypeAlias

import numpy as np

from commute.arrays.argument import Argument, broadcast
from commute.arrays.blocks import Block, blocks, part, shape_of, whole
from commute.arrays.cells import Cells, Factor, Findings, Objection, TooManyCellsError
from commute.arrays.grid import Grid
from commute.arrays.labels import relabel
from commute.arrays.types import Array, Floats, Keys, Result, Shape
from commute.errors import InputError

Parts: TypeAlias = tuple[Floats | Factor, ...]
Formula: TypeAlias = Callable[[Cells], Floats | Parts]
Finish: TypeAlias = Callable[..., Floats]

FEWEST_FOR_A_GRID = 2_048
LARGEST_GRID = 2**22
ELEMENTS_AT_ONCE = 2**14
CELLS_AT_ONCE = 2**17

# A formula is about this much quicker per cell on a whole grid, whose arrays broadcast.
GRID_ADVANTAGE = 8

NOT_FINITE = Objection(
    "The result must be a finite number", hint="The rates or the growth are too extreme."
)


def evaluate(
    formula: Formula,
    keys: Mapping[str, Argument],
    amounts: Mapping[str, Argument] | None = None,
    finish: Finish | None = None,
    along: tuple[Argument, ...] = (),
) -> Result:
    """The formula's value for every element of the broadcast arguments.

    The formula gets the keys and amounts as `Cells`, and must be linear in the amounts. What is
    not linear, such as a floor, goes in `finish`: the formula then returns a tuple of parts, and
    `finish(*parts, *along)` must double when the parts other than a `Factor` do.
    """
    job = Job(formula, keys, amounts or {}, finish, along)
    shape, labels = broadcast((*keys.values(), *job.amounts.values(), *along))
    result = np.empty(shape)
    if result.size:
        with np.errstate(all="ignore"):
            findings, flags = job.by_cell(result) or job.by_element(result)
        findings.report(flags, keys)
    return relabel(result, labels)


def tabulate(formula: Formula, arguments: Mapping[str, Argument]) -> Floats:
    """A formula of one part at every cell, with NaN wherever it has any objection."""
    shape, _ = broadcast(arguments.values())
    keys = {name: argument.values for name, argument in arguments.items()}
    table, findings = np.empty(shape), Findings(shape)
    with np.errstate(all="ignore"):
        for block, (values,) in _solve(formula, keys, whole(shape), CELLS_AT_ONCE, findings):
            table[block] = _plain(values)
    return table if findings.flags is None else np.where(findings.flags, np.nan, table)


@dataclass
class Table:
    """One part of the result at every cell: a row for each amount, or one row for a factor."""

    rows: Floats
    is_money: bool


@dataclass
class Job:
    formula: Formula
    keys: Mapping[str, Argument]
    amounts: Mapping[str, Argument]
    finish: Finish | None
    along: tuple[Argument, ...]

    # What each row of a table is multiplied by: an array of amounts, or None for the fixed ones.
    scales: list[Argument | None] = field(default_factory=list)

    def by_element(self, result: Floats) -> tuple[Findings, Array | None]:
        findings = Findings(result.shape)
        inputs = {name: found.floats() for name, found in {**self.keys, **self.amounts}.items()}
        region = whole(result.shape)
        for block, parts in _solve(self.formula, inputs, region, ELEMENTS_AT_ONCE, findings):
            result[block] = self._finished([_plain(values) for values in parts], block)
        return findings, findings.flags

    def by_cell(self, result: Floats) -> tuple[Findings, Array | None] | None:
        """Fill the result from a table of cells; or return None if that would not pay."""
        grid = Grid.of(self.keys) if result.size >= FEWEST_FOR_A_GRID else None
        if grid is None or grid.size > min(LARGEST_GRID, GRID_ADVANTAGE**2 * result.size):
            return None
        if grid.size >= result.size > sum(key.values.size for key in self.keys.values()):
            return None  # The keys are a grid already.
        tables, findings, cell_flags = self._tables(grid, result.shape)
        if self.finish and len(self.scales) == 1 and not self.along:
            tables = [Table(self.finish(*(table.rows for table in tables)), is_money=True)]
            self.finish = None
        flags = None if cell_flags is None else np.empty(result.shape, cell_flags.dtype)
        for block in blocks(whole(result.shape)):
            cell = grid.numbers(block)
            self._gather(tables, cell, block, result[block])
            if flags is not None and cell_flags is not None:
                flags[block] = cell_flags.take(cell, mode="wrap")
        return findings, flags

    def _tables(self, grid: Grid, shape: Shape) -> tuple[list[Table], Findings, Array | None]:
        """Work the formula on the whole grid if that is quick, or else on the cells in use."""
        used = None if 4 * grid.size <= prod(shape) else grid.occupied(shape)
        if used is None or GRID_ADVANTAGE * len(used) >= grid.size:
            try:
                return self._work(grid.mesh(), grid.shape, grid.size, slice(None))
            except InputError:
                # The fault may lie in a combination that nobody asked about.
                used = grid.occupied(shape)
        return self._work(grid.keys_at(used), used.shape, grid.size, used)

    def _work(
        self, keys: Keys, shape: Shape, size: int, cells: slice | Array
    ) -> tuple[list[Table], Findings, Array | None]:
        """Tables of `size` cells, of which the keys give those at `cells`."""
        units = self._units(len(shape))
        findings, tables = Findings(shape), list[Table]()
        for block, parts in _solve(
            self.formula, keys, whole(shape), CELLS_AT_ONCE, findings, units
        ):
            for index, values in enumerate(parts):
                if index == len(tables):
                    is_money = not isinstance(values, Factor)
                    rows = len(self.scales) if is_money else 1
                    tables.append(Table(np.empty((rows, *shape)), is_money))
                tables[index].rows[:, *block] = _plain(values)
        for table in tables:
            table.rows = _spread(table.rows.reshape(len(table.rows), -1), size, cells)
        if findings.flags is None:
            return tables, findings, None
        narrow = findings.flags.astype(np.min_scalar_type(max(findings.bits.values())))
        return tables, findings, _spread(narrow.reshape(1, -1), size, cells)[0]

    def _units(self, ndim: int) -> dict[str, Floats]:
        """Each amount along a new first axis: 1 in the row of its own array and 0 in the others.

        The formula is linear, so row by row it then gives the value of 1 of each array.
        """
        amounts = self.amounts.values()
        self.scales = list(dict.fromkeys(found for found in amounts if found.values.ndim))
        if not self.scales or any(not found.values.ndim and found.values for found in amounts):
            self.scales.append(None)
        rows = np.eye(len(self.scales)).reshape(len(self.scales), -1, *(1,) * ndim)
        return {
            name: rows[self.scales.index(found)] if found.values.ndim else rows[-1] * found.values
            for name, found in self.amounts.items()
        }

    def _gather(self, tables: list[Table], cell: Array, block: Block, out: Floats) -> None:
        # "wrap" skips a bounds check that the grid has made already.
        scales = [None if found is None else part(found.values, block) for found in self.scales]
        if len(scales) > 1:
            parts = [_scaled(table, cell, scales) for table in tables]
            out[...] = self._finished(parts, block)
            return
        if self.finish is None and cell.shape == out.shape:
            tables[0].rows[0].take(cell, out=out, mode="wrap")
        else:
            parts = [table.rows[0].take(cell, mode="wrap") for table in tables]
            out[...] = self._finished(parts, block)
        if scales[0] is not None:
            out *= scales[0]

    def _finished(self, parts: list[Floats], block: Block) -> Floats:
        if self.finish is None:
            return parts[0]
        along = (np.asarray(part(found.values, block), float) for found in self.along)
        return self.finish(*parts, *along)


def _solve(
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
            yield from _solve(formula, inputs, block, smaller, findings, units)
            continue
        parts = found if isinstance(found, tuple) else (found,)
        for values in parts:
            bad = ~np.isfinite(_plain(values))
            cells.object(np.asarray(bad.any(axis=0)) if bad.ndim > len(block) else bad, NOT_FINITE)
        findings.add(block, cells)
        yield block, parts


def _plain(values: Floats | Factor) -> Floats:
    return values.values if isinstance(values, Factor) else values


def _spread(rows: Array, size: int, cells: slice | Array) -> Array:
    if isinstance(cells, slice):
        return rows
    spread = np.zeros((len(rows), size), rows.dtype)
    spread[:, cells] = rows
    return spread


def _scaled(table: Table, cell: Array, scales: list[Array | None]) -> Floats:
    total = None
    for row, scale in zip(table.rows, scales if table.is_money else [None], strict=True):
        term = row.take(cell, mode="wrap")
        term = term if scale is None else term * scale
        total = term if total is None else total + term
    return np.asarray(total)
