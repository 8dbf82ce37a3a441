"""The grid of cells that a set of keys spans, and each element's place on it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from itertools import chain, repeat, zip_longest
from math import floor, inf, prod
from operator import is_
from typing import NamedTuple, cast

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.blocks import Block, blocks, part, whole
from commute.arrays.distinct import Axis
from commute.arrays.polynomials import NODES, phase_nodes
from commute.arrays.types import SNAP, Array, Floats, Index, Shape

LARGE_GRID, LARGEST_GRID = 2**17, 2**22

# Four coefficients usually serve a sixteenth of a year. So many pieces fit the processor's cache.
FINEST_STEPS, MOST_PIECES = 16, 2**15


class RealKey(NamedTuple):
    """A key with too many values to list, such as a duration in days, cut into equal steps."""

    argument: Argument
    steps: float  # To each 1 of the key.
    first: int
    length: int
    cuts: int = 1  # The pieces of each step that have polynomials of their own: a power of 2.

    @classmethod
    def of(cls, argument: Argument, steps: float) -> RealKey | None:
        low, high = argument.bounds
        if not -inf < low <= high < inf or argument.is_whole:
            return None
        first, last = (floor((end + SNAP) * steps) for end in (low, high))
        return cls(argument, steps, first, last + 1 - first)

    def step(self, block: Block, cuts: int = 1) -> tuple[Array, Floats]:
        """A moment after each element: its step, from the first, and how far into it: 0 to 1."""
        shifted = np.add(part(self.argument.values, block), SNAP, dtype=float)
        if self.steps * cuts != 1:
            shifted *= self.steps * cuts
        passed = np.floor(shifted)
        shifted -= passed
        is_narrow = self.first >= 0 and (self.first + 2 * self.length) * cuts < 2**16
        step: Array = passed.astype(np.uint16 if is_narrow else np.intp)
        if self.first:
            step -= self.first * cuts
        return step, shifted

    def place(self, block: Block) -> tuple[Array, Floats]:
        """The same by pieces of steps. Their very starts are numbered after all the pieces."""
        piece, phase = self.step(block, self.cuts)
        if (at_start := phase <= 2 * SNAP * self.steps * self.cuts).any():
            count = self.length * self.cuts
            piece += np.multiply(at_start.view(np.uint8), count, dtype=piece.dtype)
        return piece, phase


class CellGrid:
    """One axis for each key that varies. An argument passed under two names is one axis.

    One key may be `real`. Its steps are then the last axis, and a formula is worked at the start
    of each step and at the nodes within it.
    """

    def __init__(
        self, keys: Mapping[str, Argument], axes: dict[Argument, Axis], real: RealKey | None
    ) -> None:
        self._keys, self._axes, self.real = keys, axes, real
        shape: Shape = ()
        for axis in axes.values():
            shape += (len(axis.levels),)
        self.shape = shape if real is None else (*shape, real.length)
        self.size = prod(self.shape)
        self.points = self.size if real is None else self.size * (NODES + 1)
        self.is_large = self.points > LARGE_GRID

    @classmethod
    def of(cls, keys: Mapping[str, Argument], steps: float | None = None) -> CellGrid | None:
        """The grid of the keys, if it is not too large. With `steps`, one key may be real."""
        grid = cls.spanned(keys, steps)
        if grid and grid.is_large:
            grid = cls(keys, {argument: argument.tight_axis for argument in grid._axes}, grid.real)
        return grid if grid and grid.size <= LARGEST_GRID else None

    @classmethod
    def spanned(cls, keys: Mapping[str, Argument], steps: float | None) -> CellGrid | None:
        """The same at any size, and with any unused levels."""
        axes = {}
        real: RealKey | None = None
        for argument in keys.values():
            if argument.values.size == 1 or (real and real.argument is argument):
                continue
            if (axis := argument.axis) is not None:
                axes[argument] = axis
            elif real is not None or not steps or not (real := RealKey.of(argument, steps)):
                return None
        return cls(keys, axes, real)

    def refined(self, elements: int) -> CellGrid:
        """With its steps cut into pieces, for shorter polynomials, if the elements repay it."""
        if (real := self.real) is None:
            return self
        cuts, most = 1, min(MOST_PIECES, elements // NODES)
        while 2 * cuts * real.steps <= FINEST_STEPS and 2 * cuts * self.size <= most:
            cuts *= 2
        return CellGrid(self._keys, self._axes, real._replace(cuts=cuts))

    def extends(self, other: CellGrid) -> bool:
        """Whether it is the other grid with more axes after its own, and neither has a real key."""
        are_same = all(map(is_, other._axes.values(), chain(self._axes.values(), repeat(None))))
        return are_same and not (self.real or other.real)

    def has_too_many_nodes(self, elements: int) -> bool:
        """Whether fitting all its polynomials is more work than these elements themselves."""
        return self.real is not None and self.points > 2 * elements

    @property
    def identity(self) -> list[Hashable]:
        """What to file prices under: all that `mesh` depends on."""
        listed = list(self._axes)
        own: list[Hashable] = [self.real and self.real[1:], *self._keys]
        for key in self._keys.values():
            axis = self._axes.get(key)
            own += (listed.index(key), axis.levels.tobytes()) if axis else key.bounds
        return own

    def mesh(self) -> dict[str, Floats]:
        """The keys at every cell, as arrays that broadcast to the grid's shape."""
        return self._at(np.indices(self.shape, sparse=True))

    def corners(self) -> dict[str, Floats]:
        """The same at the lowest and highest level of each key."""
        ends = [axis.levels.argsort()[[0, -1]] for axis in self._axes.values()]
        if self.real is not None:
            ends.append(np.array([0, self.real.length - 1]))
        return {name: np.asarray(key, float) for name, key in self._at(np.ix_(*ends)).items()}

    def keys_at(self, cells: Index) -> dict[str, Floats]:
        """The keys at the numbered cells."""
        return self._at(np.unravel_index(cells, self.shape or (1,)))

    def _at(self, codes: tuple[Array, ...]) -> dict[str, Floats]:
        found = zip(self._axes.items(), codes, strict=False)
        levels = {argument: axis.levels[code] for (argument, axis), code in found}
        if (real := self.real) is not None:
            levels = {argument: values[..., None] for argument, values in levels.items()}
            phases = np.append(0, phase_nodes(real.steps))
            levels[real.argument] = (real.first + codes[-1][..., None] + phases) / real.steps
        return {
            name: levels[argument] if argument in levels else argument.values.reshape(())
            for name, argument in self._keys.items()
        }

    def numbers(self, block: Block, shape: Shape | None = None, step: Array | None = None) -> Index:
        """The number of the cell in which each element of a block lies.

        The cells are those of the grid; or those of a row's `shape`, given the real key's `step`.
        """
        if shape is None:
            shape, step = self.shape, self.real and self.real.step(block)[0]
        cell = _ONLY_CELL
        for axis, length in zip_longest(self._axes.values(), shape):
            if length == 1:
                continue
            codes = cast(Array, step) if axis is None else part(axis.codes, block)
            if cell is _ONLY_CELL:
                cell = codes
            elif cell.dtype == np.intp:
                cell = cell * length + codes
            else:
                # Narrow arithmetic moves a quarter of the bytes.
                narrow: type = np.uint16 if prod(shape) < 2**16 else np.uint32
                cell = np.multiply(cell, length, dtype=np.promote_types(cell.dtype, narrow))
                fits = cell.shape == codes.shape and np.can_cast(codes.dtype, cell.dtype)
                cell = np.add(cell, codes, out=cell if fits else None)
        return cell.astype(np.intp, copy=False)

    def occupied(self, shape: Shape, enough: float = inf) -> Index:
        """The numbers of the cells in which some element lies: all, or at least `enough`."""
        seen = np.zeros(self.size, bool)
        for block in blocks(whole(shape)):
            seen[self.numbers(block)] = True
            if np.count_nonzero(seen) >= enough:
                break
        return np.flatnonzero(seen)


_ONLY_CELL: Array = np.zeros((), np.intp)
