"""A formula's values at the cells of a grid, for 1 of each amount."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from math import prod
from typing import NamedTuple

import numpy as np

from commute.arrays.argument import Argument
from commute.arrays.blocks import whole
from commute.arrays.cache import Cache
from commute.arrays.cells import Factor, Findings
from commute.arrays.formulas import Formula, plain, solve
from commute.arrays.grid import Grid
from commute.arrays.types import Array, Floats, Index, Keys, Shape
from commute.errors import InputError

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
    findings: Findings
    flags: Array | None

    @property
    def nbytes(self) -> int:
        flags = 0 if self.flags is None else 3 * self.flags.nbytes
        return flags + sum(table.rows.nbytes for table in self.tables)


class Pricer:
    def __init__(self, formula: Formula, amounts: Mapping[str, Argument], grid: Grid) -> None:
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
        findings, tables = Findings(shape), list[Table]()
        for block, parts in solve(
            self._formula, keys, whole(shape), CELLS_AT_ONCE, findings, units
        ):
            for index, values in enumerate(parts):
                if index == len(tables):
                    is_money = not isinstance(values, Factor)
                    rows = len(self.scales) if is_money else 1
                    tables.append(Table(np.empty((rows, *shape)), is_money))
                tables[index].rows[:, *block] = plain(values)
        tables = [Table(self._by_cell(rows, used), is_money) for rows, is_money in tables]
        if findings.flags is None:
            return Prices(tables, findings, None)
        narrow = findings.flags.astype(np.min_scalar_type(max(findings.bits.values())))
        return Prices(tables, findings, self._by_cell(narrow[None], used)[0])

    def _by_cell(self, rows: Array, used: Index | None) -> Array:
        if used is None:
            return rows.reshape(len(rows), -1)
        spread = np.zeros((len(rows), self._grid.size), rows.dtype)
        spread[:, used] = rows
        return spread
