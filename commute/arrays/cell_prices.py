"""A formula's values at the cells of a grid, for 1 of each amount."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.blocks import Block, part, shape_of, whole
from commute.arrays.cache import Cache
from commute.arrays.cell_grid import LARGE_GRID, LARGEST_GRID, CellGrid
from commute.arrays.cell_rows import Row, fitted, flags_by_piece, summed
from commute.arrays.cells import (
    Cells,
    Check,
    Formula,
    Parts,
    TooManyCellsError,
    Unscaled,
    Violations,
    plain,
    solve,
)
from commute.arrays.polynomials import NODES
from commute.arrays.types import ONE, ZERO, Array, Floats, Index, Keys, Shape
from commute.errors import InputError

CELLS_AT_ONCE = 2**17
MOST_POINTS = 3 * 2**20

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


class Prices(NamedTuple):
    """The rows that add up to each part of the result, and those of the failed checks."""

    parts: list[list[Row]]
    bits: dict[Check, int]
    flags: list[Row]

    @property
    def nbytes(self) -> int:
        return sum(row.nbytes for rows in (*self.parts, self.flags) for row in rows)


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
        self._formula, self._amounts, self.grid = formula, amounts, grid
        self.scales = scales_of(amounts)

    def amounts(self, block: Block) -> tuple[Array, list[Array]]:
        """What multiplies a block's whole result, and what multiplies the rows of each scale."""
        own = []
        for scale in self.scales:
            own.append(ONE if scale is None else part(scale.values, block))
        return (own[0], [ONE]) if len(own) == 1 else (ONE, own)

    def prices(self, shape: Shape, memo: Memo | None) -> Prices | None:
        """On the whole grid if that is quick, or else on the cells that the result uses.

        None if even those are more work than the elements themselves.
        """
        if known := self._known(memo):
            return known
        grid, size = self.grid, prod(shape)
        dense = grid.real is None and grid.size <= max(SMALL_GRID, size // 4)
        enough = grid.size / GRID_ADVANTAGE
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
            return self._together(grid.keys_at(used), used.shape, used)
        if len(used) * (NODES + 1) > size:
            return None
        try:
            return self._together(grid.keys_at(used), used.shape, used)
        except InputError:
            return None

    def prices_apart(self, size: int, memo: Memo | None) -> Prices | None:
        """One amount at a time, so that each row spans only the keys that it depends on.

        The price of a policy's own sum, for one, does not depend on the term of a rider. So the
        grid may be far too large to hold. None if it is small, or if the rows too are more work
        than `size` elements.
        """
        grid = self.grid
        if grid.points * len(self.scales) <= LARGE_GRID:
            return None
        if known := self._known(memo):
            return known
        most = min(MOST_POINTS, (2 if grid.real else GRID_ADVANTAGE) * size)
        try:
            largest = grid.points
            if largest > min(most, 2 * CELLS_AT_ONCE) and (largest := self._largest_row()) > most:
                return None
            found = self._apart(2 * CELLS_AT_ONCE * grid.points // largest)
        except (InputError, TooManyCellsError):
            return None
        return memo.cache.get(self._name(memo), lambda: found) if memo else found

    def _known(self, memo: Memo | None) -> Prices | None:
        known: Prices | None = memo.cache.find(self._name(memo)) if memo else None
        return known

    def _name(self, memo: Memo) -> Hashable:
        """What the prices of the whole grid are kept under."""
        name = [memo.formula, *self.grid.identity, *self._amounts]
        for found in self._amounts.values():
            name.append(self.scales.index(found) if found.values.ndim else found.bounds)
        return tuple(name)

    def _on_whole_grid(self) -> Prices:
        return self._together(self.grid.mesh(), self.grid.shape)

    def _together(self, keys: Keys, shape: Shape, used: Index | None = None) -> Prices:
        """All scales in one call. The keys are those of the cells `used`, or else of all.

        Each amount lies along a new first axis: 1 in the row of its own array and 0 in the others.
        The formula is linear, so row by row it then gives the value of 1 of each array.
        """
        shape, count = self._with_nodes(shape), len(self.scales)
        units = {
            name: np.reshape([_unit(found, one) for one in self.scales], (-1, *(1,) * len(shape)))
            for name, found in self._amounts.items()
        }

        def one_after_another(found: Parts) -> Iterator[Floats | Unscaled]:
            for scale in range(count):
                for values in found:
                    own = plain(values)
                    own = own[scale % len(own)] if own.ndim > len(shape) else own
                    yield Unscaled(own) if isinstance(values, Unscaled) else own

        worked = CellValues(shape)
        for block, found in solve(self._formula, keys, whole(shape), CELLS_AT_ONCE, worked, units):
            worked.include(block, tuple(one_after_another(found)))
        worked.merge_flags()
        return self._prices(worked, range(count), used)

    def _each_amount(self) -> list[Argument]:
        """Those that are not plain zeros. Fixed amounts too may each depend on other keys."""
        return [one for one in dict.fromkeys(self._amounts.values()) if not one.is_zero] or [_NONE]

    def _for_each_amount(self, cells: Cells) -> Parts:
        parts: list[Floats | Unscaled] = []
        cells.shared = {}
        for own in self._each_amount():
            unit = ONE if own.values.ndim else own.values
            cells.update({n: unit if one is own else ZERO for n, one in self._amounts.items()})
            found = self._formula(cells)
            parts += found if isinstance(found, tuple) else (found,)
        return tuple(parts)

    def _largest_row(self) -> int:
        """Its points, going by the keys that each row depends on at the corners of the grid."""
        shape, cells = self._with_nodes(self.grid.shape), Cells(self.grid.corners())
        found = [*map(plain, self._for_each_amount(cells)), *(where for _, where in cells.failed)]
        return max(prod(_spanned(values, whole(shape), shape)) for values in found)

    def _apart(self, at_once: int) -> Prices:
        shape, mesh = self._with_nodes(self.grid.shape), self.grid.mesh()
        worked = CellValues(shape)
        for block, found in solve(self._for_each_amount, mesh, whole(shape), at_once, worked):
            worked.include(block, found)
        scales = [one if one.values.ndim else None for one in self._each_amount()]
        return self._prices(worked, list(map(self.scales.index, scales)))

    def _with_nodes(self, shape: Shape) -> Shape:
        return shape if self.grid.real is None else (*shape, NODES + 1)

    def _prices(
        self, worked: CellValues, scales: Sequence[int], used: Index | None = None
    ) -> Prices:
        """The values come for each of the scales in turn, part by part."""
        count, parts = len(worked.values) // len(scales), list[list[Row]]()
        for index, is_money in enumerate(worked.is_money[:count]):
            own = worked.values[index::count]
            rows = summed(map(Row.of, own, scales)) if is_money else [Row.of(own[0])]
            parts.append([self._row(worked, row, used) for row in rows])
        flags = [self._flags(worked, flags, used) for flags in worked.by_shape.values()]
        return Prices(parts, worked.bits, flags)

    def _row(self, worked: CellValues, row: Row, used: Index | None) -> Row:
        values, real = self._spread(row.values, used), self.grid.real
        if real is None or values.shape[-2:] == (1, 1):
            return Row.of(values if real is None else values[..., 0], row.scale)
        row, rough = fitted(_at_every_node(values), real, row.scale)
        if rough.any():
            worked.mark_rough(rough if used is None else rough.take(used))
        return row

    def _flags(self, worked: CellValues, flags: Array, used: Index | None) -> Row:
        flags = self._spread(flags, used)
        if self.grid.real is not None and flags.shape[-2:] == (1, 1):
            flags = flags[..., 0]
        elif self.grid.real is not None:
            flags = _at_every_node(flags)
            at_start, within = flags[..., 0], flags[..., 1]
            if (varies := (flags[..., 2:] != flags[..., 1:2]).any(axis=-1)).any():
                within = np.where(varies, worked.bit(NOT_SMOOTH), within)
            flags = flags_by_piece(at_start, within, self.grid.real)
        return Row.of(flags.astype(np.min_scalar_type(flags.max())))

    def _spread(self, values: Array, used: Index | None) -> Array:
        """From the cells in use to the whole grid."""
        if used is None:
            return values
        every = np.zeros((self.grid.size, *values.shape[1:]), values.dtype)
        every[used] = values
        return every.reshape((*self.grid.shape, *values.shape[1:]))


_NONE = Argument("no amount", 0)


class CellValues(Violations):
    """Gathers a formula's values and flags block by block, each on no more axes than it needs."""

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        self.values: list[Floats] = []
        self.is_money: list[bool] = []
        self.by_shape: dict[Shape, Array] = {}

    def add(self, block: Block, cells: Cells) -> None:
        for check, where in cells.failed:
            part(self._flags_like(where, block), block)[...] |= where * self.bit(check)

    def _flags_like(self, where: Array, block: Block) -> Array:
        if (shape := _spanned(where, block, self.shape)) not in self.by_shape:
            self.by_shape[shape] = np.zeros(shape, np.uint16)
        return self.by_shape[shape]

    def mark_rough(self, steps: Array) -> None:
        """The steps of a real key that no polynomial fits. Their starts are still served."""
        where = steps[..., None] & (np.arange(NODES + 1) > 0)
        self._flags_like(where, whole(self.shape))[...] |= where * self.bit(NOT_SMOOTH)

    def merge_flags(self) -> None:
        """Into one array, for one look-up."""
        if len(self.by_shape) > 1:
            merged = reduce(np.bitwise_or, self.by_shape.values())
            self.by_shape = {merged.shape: merged}

    def include(self, block: Block, found: Parts) -> None:
        is_first = not self.values
        for index, values in enumerate(map(plain, found)):
            shape = _spanned(values, block, self.shape)
            if is_first:
                self.is_money.append(not isinstance(found[index], Unscaled))
                self.values.append(np.empty(shape))
            elif (row := self.values[index]).shape != shape:
                shape = np.broadcast_shapes(row.shape, shape)
                self.values[index] = np.broadcast_to(row, shape).copy()
            part(self.values[index], block)[...] = values


def _spanned(values: Array, block: Block, shape: Shape) -> Shape:
    """The shape that holds some values of a block, and the like of every other block."""
    lengths = zip(
        shape, shape_of(block), (1,) * (len(shape) - values.ndim) + values.shape, strict=True
    )
    spanned = tuple(full if own > 1 or side < full else 1 for full, side, own in lengths)
    if prod(spanned) > LARGEST_GRID * (NODES + 1):
        raise TooManyCellsError
    return spanned


def _at_every_node(values: Array) -> Array:
    return np.broadcast_to(values, (*values.shape[:-1], NODES + 1))


def _unit(amount: Argument, scale: Argument | None) -> Floats:
    """An amount, in the row of prices that one scale multiplies."""
    if amount.values.ndim:
        return ONE if amount is scale else ZERO
    return amount.values if scale is None else ZERO
