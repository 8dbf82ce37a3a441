"""A formula's values at the cells of a grid, for 1 of each amount."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.blocks import Block, part, shape_of, whole
from commute.arrays.cache import Cache
from commute.arrays.cell_grid import CellGrid
from commute.arrays.cells import Check, Formula, Unscaled, Violations, plain, solve
from commute.arrays.polynomials import FIT, NODES, chebyshev, powers
from commute.arrays.types import ONE, ZERO, Array, Floats, Index, Keys, Shape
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

    A row has the grid's shape, or length 1 on an axis that it does not depend on. Where the cells
    are steps of a real key, it is by cell number and coefficient of a polynomial.
    """

    rows: list[Floats]
    is_money: bool


class Prices(NamedTuple):
    parts: list[PartPrices]
    bits: dict[Check, int]
    flags: Array | None

    @property
    def nbytes(self) -> int:
        flags = 0 if self.flags is None else self.flags.nbytes
        return flags + sum(row.nbytes for own in self.parts for row in own.rows)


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
        enough = grid.size / GRID_ADVANTAGE / (len(self.scales) if grid.is_large else 1)
        used = None if dense else grid.occupied(shape, enough)
        if used is None or len(used) >= enough:
            if grid.has_too_many_nodes(size):
                return None
            try:
                work = self._on_whole_grid
                return memo.cache.get(self._name(memo), work) if memo else work()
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

    def _name(self, memo: Memo) -> Hashable:
        """What the prices of the whole grid are kept under."""
        name = [memo.formula, *self._grid.identity, *self._amounts]
        for found in self._amounts.values():
            name.append(self.scales.index(found) if found.values.ndim else found.bounds)
        return tuple(name)

    def _on_whole_grid(self) -> Prices:
        grid = self._grid
        return self._row_by_row() if grid.is_large else self._work(grid.mesh(), grid.shape)

    def _row_by_row(self) -> Prices:
        """One scale at a time, so that each row spans only the keys that it depends on.

        The price of a policy's own sum, for one, does not depend on the term of a rider.
        """
        shape, mesh = self._grid.shape, self._grid.mesh()
        violations, parts = Violations(shape), list[PartPrices]()
        size = 2 * CELLS_AT_ONCE * len(self.scales)
        for scale in self.scales:
            units = {name: _unit(found, scale) for name, found in self._amounts.items()}
            rows: dict[int, Floats] = {}
            for block, found in solve(self._formula, mesh, whole(shape), size, violations, units):
                parts = parts or [PartPrices([], not isinstance(one, Unscaled)) for one in found]
                for index, values in enumerate(found):
                    rows[index] = _filled(rows.get(index), plain(values), block, shape)
            for index, own in enumerate(parts):
                if own.is_money or not own.rows:
                    own.rows.append(rows[index])
        return Prices(parts, violations.bits, _narrowed(violations.flags, violations.bits))

    def _units(self, ndim: int) -> dict[str, Floats]:
        """Each amount along a new first axis: 1 in the row of its own array and 0 in the others.

        The formula is linear, so row by row it then gives the value of 1 of each array.
        """
        return {
            name: np.reshape([_unit(found, scale) for scale in self.scales], (-1, *(1,) * ndim))
            for name, found in self._amounts.items()
        }

    def _work(self, keys: Keys, shape: Shape, used: Index | None = None) -> Prices:
        """The keys have this shape, and are those of the cells `used`, or else of all."""
        real = self._grid.real
        shape = shape if real is None else (*shape, NODES + 1)
        violations, units = Violations(shape), self._units(len(shape))
        parts: list[Floats] = []
        for block, found in solve(
            self._formula, keys, whole(shape), CELLS_AT_ONCE, violations, units
        ):
            is_money = [not isinstance(values, Unscaled) for values in found]
            parts = parts or [np.empty((len(self.scales) if m else 1, *shape)) for m in is_money]
            for rows, values in zip(parts, found, strict=True):
                rows[:, *block] = plain(values)
        bits, flags = violations.bits, violations.flags
        if real is not None:
            parts, bits, flags = _fitted(parts, bits, flags, real.steps)
        flags = _narrowed(flags, bits)
        spread = partial(self._spread, used)
        by_cell = zip(parts, is_money, strict=True)
        return Prices(
            [PartPrices(list(map(spread, rows)), money) for rows, money in by_cell],
            bits,
            None if flags is None else spread(flags),
        )

    def _spread(self, used: Index | None, row: Array) -> Array:
        """A row in the order of the cells' numbers. The starts of real steps follow the steps."""
        grid = self._grid
        kinds = row[None] if grid.real is None else row
        terms = kinds.shape[1 + (len(grid.shape) if used is None else 1) :]
        if used is not None:
            kinds, known = np.zeros((len(kinds), grid.size, *terms), row.dtype), kinds
            kinds[:, used] = known
        return kinds.reshape(grid.shape if grid.real is None else (2 * grid.size, *terms))


def _unit(amount: Argument, scale: Argument | None) -> Floats:
    """An amount, in the row of prices that one scale multiplies."""
    if amount.values.ndim:
        return ONE if amount is scale else ZERO
    return amount.values if scale is None else ZERO


def _filled(row: Floats | None, values: Floats, block: Block, shape: Shape) -> Floats:
    """The row with one more block of values, and no longer on any axis than it needs to be."""
    ones = (1,) * len(shape)
    so_far, own = ones if row is None else row.shape, np.broadcast_shapes(values.shape, ones)
    is_cut = np.less(shape_of(block), shape)
    needed = tuple(np.where(is_cut | (np.maximum(so_far, own) > 1), shape, 1).tolist())
    if row is None:
        row = np.empty(needed)
    elif row.shape != needed:
        row = np.array(np.broadcast_to(row, needed), order="C")
    part(row, block)[...] = values
    return row


def _narrowed(flags: Array | None, bits: dict[Check, int]) -> Array | None:
    return None if flags is None else flags.astype(np.min_scalar_type(max(bits.values())))


def _fitted(
    parts: list[Floats], bits: dict[Check, int], flags: Array | None, steps: float
) -> tuple[list[Floats], dict[Check, int], Array | None]:
    """From the values at each step's start and at its nodes, to a polynomial and a constant.

    Those two are on a new axis, before the grid's. The polynomial is in the phase less ½.
    """
    series = [chebyshev(np.moveaxis(rows[..., 1:], -1, 0), steps) for rows in parts]
    sizes = [np.abs(terms) for terms in series]
    smooth = np.ones(sizes[0].shape[2:], bool)
    for size in sizes:
        smooth &= (size[-2] + size[-1] <= 10 * FIT * (size[0] + size[1])).all(axis=0)
    if flags is not None:
        smooth &= (flags[..., 2:] == flags[..., 1:2]).all(axis=-1)
        flags = np.stack([flags[..., 1], flags[..., 0]])
    if not smooth.all():
        bits = bits | {NOT_SMOOTH: 1 << len(bits)}
        flags = np.zeros((2, *smooth.shape), np.uint16) if flags is None else flags
        flags[0, ~smooth] = bits[NOT_SMOOTH]
    fitted = []
    for rows, terms, size in zip(parts, series, sizes, strict=True):
        matters = ((size > FIT * (size[0] + size[1])) & smooth).reshape(NODES, -1).any(axis=1)
        count = 1 + int(np.flatnonzero(matters).max(initial=0))
        both = np.zeros((len(rows), 2, *smooth.shape, count))
        both[:, 0] = np.moveaxis(powers(terms[:count]), 0, -1) * 2.0 ** np.arange(count)
        both[:, 1, ..., 0] = rows[..., 0]
        fitted.append(both)
    return fitted, bits, flags
