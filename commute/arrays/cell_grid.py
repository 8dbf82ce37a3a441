"""The grid of cells that a set of keys spans, and each element's place on it."""

from __future__ import annotations

from collections.abc import Mapping
from math import prod

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.blocks import Block, blocks, part, whole
from commute.arrays.distinct import Axis
from commute.arrays.types import Array, Floats, Index, Shape


class CellGrid:
    """One axis for each key that varies. An argument passed under two names is one axis."""

    def __init__(self, keys: Mapping[str, Argument], axes: Mapping[Argument, Axis]) -> None:
        self._keys = keys
        self._axes = dict(axes)
        self.shape = tuple(len(axis.levels) for axis in axes.values())
        self.size = prod(self.shape)
        # Narrow arithmetic moves a quarter of the bytes.
        self._dtype = np.min_scalar_type(max(self.size, 256))

    @classmethod
    def of(cls, keys: Mapping[str, Argument]) -> CellGrid | None:
        """The grid of the keys, or None if one of them has too many different values."""
        axes = {}
        for argument in keys.values():
            if argument.values.size != 1:
                if argument.axis is None:
                    return None
                axes[argument] = argument.axis
        return cls(keys, axes)

    def mesh(self) -> dict[str, Floats]:
        """The keys at every cell, as arrays that broadcast to the grid's shape."""
        return self._at(np.indices(self.shape, sparse=True))

    def keys_at(self, cells: Index) -> dict[str, Floats]:
        """The keys at the numbered cells."""
        return self._at(np.unravel_index(cells, self.shape or (1,)))

    def _at(self, codes: tuple[Array, ...]) -> dict[str, Floats]:
        found = zip(self._axes.items(), codes, strict=False)
        levels = {argument: axis.levels[code] for (argument, axis), code in found}
        return {
            name: levels[argument] if argument in levels else argument.values.reshape(())
            for name, argument in self._keys.items()
        }

    def numbers(self, block: Block) -> Index:
        """The number of the cell in which each element of a block lies."""
        cell: Array | None = None
        for axis in self._axes.values():
            codes = part(axis.codes, block).astype(self._dtype)
            if cell is None:
                cell = codes
            else:
                cell *= len(axis.levels)
                cell = np.add(cell, codes, out=cell if cell.shape == codes.shape else None)
        return np.zeros((), np.intp) if cell is None else cell.astype(np.intp)

    def occupied(self, shape: Shape) -> Index:
        """The numbers of the cells in which some element lies."""
        seen = np.zeros(self.size, bool)
        for block in blocks(whole(shape)):
            seen[self.numbers(block)] = True
        return np.flatnonzero(seen)
