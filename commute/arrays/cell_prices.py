"""A formula's values at the cells of a grid, for 1 of each amount."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from math import prod
from typing import NamedTuple

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.blocks import whole
from commute.arrays.cache import Cache
from commute.arrays.cell_grid import CellGrid
from commute.arrays.cells import Check, Formula, Unscaled, Violations, plain, solve
from commute.arrays.polynomials import FIT, NODES, chebyshev, powers
from commute.arrays.types import Array, Floats, Index, Keys, Shape
from commute.errors import InputError

CELLS_AT_ONCE = 2**17

# A formula is about this much quicker per cell on a whole grid, whose arrays broadcast.
GRID_ADVANTAGE = 8

# Up to this size, finding the cells in use takes longer than working them all.
SMALL_GRID = 4_096

NOT_SMOOTH = Check("No polynomial fits this cell, so its elements are worked one by one")


class Memo(NamedTuple):
    """Where to keep a formula's prices, and all that it depends on beside its cells.

    `spare_cells_are_cheap` lets even a short array be priced on the grid that it spans.
    """

    cache: Cache
    formula: Hashable
    spare_cells_are_cheap: bool = False


class PartPrices(NamedTuple):
    """One part of the result at every cell: a row for each scale, or one if it is no money.

    Where the cells are steps of a real key, a last axis holds the coefficients of a polynomial.
    """

    rows: Floats
    is_money: bool


class Prices(NamedTuple):
    parts: list[PartPrices]
    bits: dict[Check, int]
    flags: Array | None

    @property
    def nbytes(self) -> int:
        flags = 0 if self.flags is None else self.flags.nbytes
        return flags + sum(part.rows.nbytes for part in self.parts)


def scales_of(amounts: Mapping[str, Argument]) -> list[Argument | None]:
    """What each row of prices is multiplied by: an array of amounts, or None for the fixed ones."""
    scales: list[Argument | None] = []
    for found in amounts.values():
        scale = found if found.values.ndim else None
        if scale not in scales and not found.is_zero:
            scales.append(scale)
    return scales or [None]


class Pricer:
    def __init__(self, formula: Formula, amounts: Mapping[str, Argument], grid: CellGrid) -> None:
        self._formula, self._amounts, self._grid = formula, amounts, grid
        self.scales = scales_of(amounts)

    def prices(self, shape: Shape, memo: Memo | None) -> Prices | None:
        """On the whole grid if that is quick, or else on the cells that the result uses.

        None if even those are more work than the elements themselves.
        """
        grid, size = self._grid, prod(shape)
        dense = grid.real is None and grid.size <= max(SMALL_GRID, size // 4)
        used = None if dense else grid.occupied(shape)
        if used is None or GRID_ADVANTAGE * len(used) >= grid.size:
            if grid.real is not None and grid.points > 2 * size:
                return None
            try:
                return self._on_whole_grid(memo)
            except InputError:
                # The fault may lie in a combination that nobody asked about.
                used = grid.occupied(shape)
        if grid.real is None:
            return self._work(grid.keys_at(used), used.shape, used)
        if len(used) * (NODES + 1) > size:
            return None
        try:
            return self._work(grid.keys_at(used), used.shape, used)
        except InputError:
            return None

    def _on_whole_grid(self, memo: Memo | None) -> Prices:
        grid = self._grid

        def work() -> Prices:
            return self._work(grid.mesh(), grid.shape)

        if memo is None:
            return work()
        amounts = [
            self.scales.index(found) if found.values.ndim else found.bounds
            for found in self._amounts.values()
        ]
        return memo.cache.get((memo.formula, grid.identity, *self._amounts, *amounts), work)

    def _units(self, ndim: int) -> dict[str, Floats]:
        """Each amount along a new first axis: 1 in the row of its own array and 0 in the others.

        The formula is linear, so row by row it then gives the value of 1 of each array.
        """
        rows = np.eye(len(self.scales)).reshape(len(self.scales), -1, *(1,) * ndim)
        fixed = rows[self.scales.index(None) if None in self.scales else 0]
        return {
            name: rows[self.scales.index(found)] if found.values.ndim else fixed * found.values
            for name, found in self._amounts.items()
        }

    def _work(self, keys: Keys, shape: Shape, used: Index | None = None) -> Prices:
        """The keys have this shape, and are those of the cells `used`, or else of all."""
        real = self._grid.real
        shape = shape if real is None else (*shape, NODES + 1)
        violations, parts, units = Violations(shape), list[PartPrices](), self._units(len(shape))
        for block, found in solve(
            self._formula, keys, whole(shape), CELLS_AT_ONCE, violations, units
        ):
            for index, values in enumerate(found):
                if index == len(parts):
                    is_money = not isinstance(values, Unscaled)
                    rows = len(self.scales) if is_money else 1
                    parts.append(PartPrices(np.empty((rows, *shape)), is_money))
                parts[index].rows[:, *block] = plain(values)
        prices = Prices(parts, violations.bits, violations.flags)
        return self._by_cell(prices if real is None else _fitted(prices, real.steps), used)

    def _by_cell(self, prices: Prices, used: Index | None) -> Prices:
        """The prices in the order of the cells' numbers. A step of a real key is two cells."""
        grid = self._grid
        each = 1 if grid.real is None else 2

        def spread(rows: Array, *terms: int) -> Array:
            if used is not None:
                rows, known = np.zeros((len(rows), grid.size, *rows.shape[2:]), rows.dtype), rows
                rows[:, used] = known
            return rows.reshape(len(rows), grid.size * each, *terms)

        parts = [
            PartPrices(spread(rows, *rows.shape[-1:] * (each - 1)), is_money)
            for rows, is_money in prices.parts
        ]
        if prices.flags is None:
            return prices._replace(parts=parts)
        narrow = prices.flags.astype(np.min_scalar_type(max(prices.bits.values())))
        return Prices(parts, prices.bits, spread(narrow[None])[0])


def _fitted(prices: Prices, steps: float) -> Prices:
    """From the values at each step's start and at its nodes, to a constant and a polynomial."""
    series = [chebyshev(np.moveaxis(rows[..., 1:], -1, 0), steps) for rows, _ in prices.parts]
    sizes = [np.abs(terms) for terms in series]
    smooth = np.ones(sizes[0].shape[2:], bool)
    for size in sizes:
        smooth &= (size[-2] + size[-1] <= 10 * FIT * (size[0] + size[1])).all(axis=0)
    bits, flags = prices.bits, prices.flags
    if flags is not None:
        smooth &= (flags[..., 2:] == flags[..., 1:2]).all(axis=-1)
        flags = flags[..., :2]
    if not smooth.all():
        bits = bits | {NOT_SMOOTH: 1 << len(bits)}
        flags = np.zeros((*smooth.shape, 2), np.uint16) if flags is None else flags
        flags[~smooth, 1] = bits[NOT_SMOOTH]
    parts = []
    for (rows, is_money), terms, size in zip(prices.parts, series, sizes, strict=True):
        matters = ((size > FIT * (size[0] + size[1])) & smooth).reshape(NODES, -1).any(axis=1)
        count = 1 + int(np.flatnonzero(matters).max(initial=0))
        both = np.zeros((*rows.shape[:-1], 2, count))
        both[..., 0, 0] = rows[..., 0]
        both[..., 1, :] = np.moveaxis(powers(terms[:count]), 0, -1)
        parts.append(PartPrices(both, is_money))
    return Prices(parts, bits, flags)
