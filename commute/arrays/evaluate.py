"""Price each distinct cell once: the one way from a formula to a result.

A million policies hold a few thousand distinct cells. The formula is worked on those, and each
policy then costs one gather and one multiplication. Where cells hardly repeat, the formula is
worked on the elements themselves, in blocks.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np

from commute.arrays.arguments import Argument, broadcast
from commute.arrays.blocks import Block, blocks, part, shape_of, whole
from commute.arrays.cache import Cache
from commute.arrays.cell_grid import CellGrid
from commute.arrays.cells import Cells, Check, TooManyCellsError, Unscaled, Violations
from commute.arrays.labels import relabel
from commute.arrays.types import Array, Floats, Index, Keys, Result, Shape
from commute.errors import InputError

Parts: TypeAlias = tuple[Floats | Unscaled, ...]
Formula: TypeAlias = Callable[[Cells], Floats | Parts]
Finish: TypeAlias = Callable[..., Floats]

NOT_FINITE = Check(
    "The result must be a finite number", hint="The rates or the growth are too extreme."
)


def solve(
    formula: Formula,
    inputs: Keys,
    region: Block,
    size: int,
    violations: Violations,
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
            yield from solve(formula, inputs, block, smaller, violations, units)
            continue
        parts = found if isinstance(found, tuple) else (found,)
        for values in parts:
            bad = ~np.isfinite(plain(values))
            cells.flag_invalid(
                np.asarray(bad.any(axis=0)) if bad.ndim > len(block) else bad, NOT_FINITE
            )
        violations.add(block, cells)
        yield block, parts


def plain(values: Floats | Unscaled) -> Floats:
    return values.values if isinstance(values, Unscaled) else values


CELLS_AT_ONCE = 2**17

# A formula is about this much quicker per cell on a whole grid, whose arrays broadcast.
GRID_ADVANTAGE = 8


class Memo(NamedTuple):
    """Where to keep a formula's prices, and all that it depends on beside its cells."""

    cache: Cache
    formula: Hashable


class Table(NamedTuple):
    """One part of the result at every cell: a row for each scale, or one row for a factor."""

    rows: Floats
    is_money: bool


class Prices(NamedTuple):
    tables: list[Table]
    violations: Violations
    flags: Array | None

    @property
    def nbytes(self) -> int:
        flags = 0 if self.flags is None else 3 * self.flags.nbytes
        return flags + sum(table.rows.nbytes for table in self.tables)


class Pricer:
    def __init__(self, formula: Formula, amounts: Mapping[str, Argument], grid: CellGrid) -> None:
        self._formula, self._amounts, self._grid = formula, amounts, grid
        given = amounts.values()

        # What each row of a table is multiplied by: an array of amounts, or None for fixed ones.
        self.scales: list[Argument | None] = list(dict.fromkeys(a for a in given if a.values.ndim))
        if not self.scales or any(not a.values.ndim and a.values for a in given):
            self.scales.append(None)

    def prices(self, shape: Shape, memo: Memo | None) -> Prices:
        """On the whole grid if that is quick, or else on the cells that the result uses."""
        grid = self._grid
        used = None if 4 * grid.size <= prod(shape) else grid.occupied(shape)
        if used is None or GRID_ADVANTAGE * len(used) >= grid.size:
            try:
                return self._on_whole_grid(memo)
            except InputError:
                # The fault may lie in a combination that nobody asked about.
                used = grid.occupied(shape)
        return self._work(grid.keys_at(used), self._units(1), used.shape, used)

    def _on_whole_grid(self, memo: Memo | None) -> Prices:
        shape = self._grid.shape
        mesh, units = self._grid.mesh(), self._units(len(shape))
        if memo is None:
            return self._work(mesh, units, shape)
        cells = tuple((name, a.shape, a.tobytes()) for name, a in (mesh | units).items())
        return memo.cache.get((memo.formula, cells), lambda: self._work(mesh, units, shape))

    def _units(self, ndim: int) -> dict[str, Floats]:
        """Each amount along a new first axis: 1 in the row of its own array and 0 in the others.

        The formula is linear, so row by row it then gives the value of 1 of each array.
        """
        rows = np.eye(len(self.scales)).reshape(len(self.scales), -1, *(1,) * ndim)
        return {
            name: rows[self.scales.index(found)] if found.values.ndim else rows[-1] * found.values
            for name, found in self._amounts.items()
        }

    def _work(self, keys: Keys, units: Keys, shape: Shape, used: Index | None = None) -> Prices:
        """The keys have this shape, and are those of the cells `used`, or else of all."""
        violations, tables = Violations(shape), list[Table]()
        for block, parts in solve(
            self._formula, keys, whole(shape), CELLS_AT_ONCE, violations, units
        ):
            for index, values in enumerate(parts):
                if index == len(tables):
                    is_money = not isinstance(values, Unscaled)
                    rows = len(self.scales) if is_money else 1
                    tables.append(Table(np.empty((rows, *shape)), is_money))
                tables[index].rows[:, *block] = plain(values)
        tables = [Table(self._by_cell(rows, used), is_money) for rows, is_money in tables]
        if violations.flags is None:
            return Prices(tables, violations, None)
        narrow = violations.flags.astype(np.min_scalar_type(max(violations.bits.values())))
        return Prices(tables, violations, self._by_cell(narrow[None], used)[0])

    def _by_cell(self, rows: Array, used: Index | None) -> Array:
        if used is None:
            return rows.reshape(len(rows), -1)
        spread = np.zeros((len(rows), self._grid.size), rows.dtype)
        spread[:, used] = rows
        return spread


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
    `finish(*parts, *along)` must double when the parts other than a `Unscaled` do.
    """
    amounts, last = amounts or {}, LastStep(finish, along)
    shape, labels = broadcast((*keys.values(), *amounts.values(), *along))
    result = np.empty(shape)
    if result.size:
        with np.errstate(all="ignore"):
            if grid := _grid_if_it_pays(keys, result.size):
                violations, flags = _by_cell(
                    Pricer(formula, amounts, grid), grid, last, memo, result
                )
            else:
                violations = _by_element(formula, {**keys, **amounts}, last, result)
                flags = violations.flags
        violations.report(flags, keys)
    return relabel(result, labels)


def tabulate(formula: Formula, arguments: Mapping[str, Argument]) -> Floats:
    """A formula of one part at every cell, with NaN wherever it has any check."""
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


def _grid_if_it_pays(keys: Mapping[str, Argument], size: int) -> CellGrid | None:
    grid = CellGrid.of(keys) if size >= FEWEST_FOR_A_GRID else None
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
) -> Violations:
    violations = Violations(result.shape)
    inputs = {name: found.floats() for name, found in arguments.items()}
    for block, parts in solve(formula, inputs, whole(result.shape), at_once, violations):
        result[block] = last([plain(values) for values in parts], block)
    return violations


def _by_cell(
    pricer: Pricer, grid: CellGrid, last: LastStep, memo: Memo | None, result: Floats
) -> tuple[Violations, Array | None]:
    tables, violations, cell_flags = pricer.prices(result.shape, memo)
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
    return violations, flags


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
