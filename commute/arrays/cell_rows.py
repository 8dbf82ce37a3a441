"""One price at every cell of a grid, and reading it for a block of elements."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from commute.arrays.blocks import Block
from commute.arrays.cell_grid import CellGrid, RealKey
from commute.arrays.polynomials import FIT, NODES, chebyshev, horner, in_pieces, powers_of_phase
from commute.arrays.types import ONE, ZERO, Array, Floats, Index, Mask, Shape

# NumPy gathers 1, 2 or 4 neighbouring floats about equally fast, and other counts far slower.
WIDEST_GATHER = 4


class Row(NamedTuple):
    """A price, or some flags, by cell number.

    shape    the grid's, with length 1 on the axes that it does not depend on. The axis of a real
             key has the pieces of its steps, and then their very starts
    tables   one flat table; or for a real key, those of a polynomial's coefficients
    scale    the number of the amounts that multiply it, if it is money
    """

    shape: Shape
    tables: tuple[Array, ...]
    scale: int | None = None

    @classmethod
    def of(cls, values: Array, scale: int | None = None) -> Row:
        return cls(values.shape, (values.ravel(),), scale)

    @property
    def values(self) -> Array:
        """Those of a row that is no polynomial, in its shape."""
        return self.tables[0].reshape(self.shape)

    def fits_in(self, other: Row) -> bool:
        return all(own in (1, theirs) for own, theirs in zip(self.shape, other.shape, strict=True))

    @property
    def nbytes(self) -> int:
        return sum(table.nbytes for table in self.tables)


def summed(rows: Iterable[Row]) -> list[Row]:
    """Without rows of zeros, and with those of one scale added where that makes none larger."""
    kept: list[Row] = []
    for row in sorted((row for row in rows if row.values.any()), key=lambda row: -row.nbytes):
        for place, other in enumerate(kept):
            if other.scale == row.scale and row.fits_in(other):
                kept[place] = Row.of(other.values + row.values, row.scale)
                break
        else:
            kept.append(row)
    return kept


def fitted(values: Floats, real: RealKey, scale: int | None) -> tuple[Row, Mask]:
    """From the values at each step's start and at its nodes, which are on the last axis.

    Also gives the steps that no polynomial fits.
    """
    series = chebyshev(np.moveaxis(values[..., 1:], -1, 0), real.steps)
    enough = FIT * (np.abs(series[0]) + np.abs(series[1]))
    smooth = np.abs(series[-2]) + np.abs(series[-1]) <= 10 * enough
    series = in_pieces(series, real.cuts) if real.cuts > 1 else series[..., None]
    enough, count = np.where(smooth, enough, np.inf)[..., None], NODES
    while count > 1 and not (np.abs(series[count - 1]) > enough).any():
        count -= 1
    count += count % WIDEST_GATHER == 3
    terms = powers_of_phase(series[:count], real.steps * real.cuts)
    tables = []
    for first in range(0, count, WIDEST_GATHER):
        some = np.moveaxis(terms[first : first + WIDEST_GATHER], 0, -1)
        table = np.zeros((*some.shape[:-3], 2, *some.shape[-3:]))
        table[..., 0, :, :, :] = some
        table[..., 1, :, 1:, :] = some[..., 1:, :]
        if not first:
            table[..., 1, :, 0, 0] = values[..., 0]
        tables.append(table.reshape(-1, some.shape[-1]))
    shape = (*smooth.shape[:-1], 2 * real.length * real.cuts)
    return Row(shape, tuple(tables), scale), ~smooth


def flags_by_piece(at_start: Array, within: Array, real: RealKey) -> Array:
    """The flags of each step, laid out as `fitted` lays out its prices."""
    within = within.repeat(real.cuts, axis=-1)
    at_starts = within.copy()
    at_starts[..., :: real.cuts] = at_start
    return np.concatenate([within, at_starts], axis=-1)


class Places:
    """Where the elements of a block lie on a grid, and so their prices."""

    def __init__(self, grid: CellGrid, block: Block) -> None:
        self._grid, self._block = grid, block
        self._numbers: dict[Shape, Index] = {}
        self._real: tuple[Array, Floats] = grid.real.place(block) if grid.real else (ZERO, ZERO)

    def price(self, row: Row, out: Floats | None = None) -> Array:
        """A new array, or else `out`."""
        piece, phase = self._real
        if (cell := self._numbers.get(row.shape)) is None:
            cell = self._numbers[row.shape] = self._grid.numbers(self._block, row.shape, piece)
        # "wrap" skips a bounds check that the grid has made already.
        if (table := row.tables[0]).ndim == 1:
            fits = out is not None and out.shape == cell.shape
            found = table.take(cell, out=out if fits else None, mode="wrap")
        else:
            gathered = [table.take(cell, axis=0, mode="wrap") for table in row.tables]
            terms = [some[..., power] for some in gathered for power in range(some.shape[-1])]
            found = horner(terms, phase)
        if out is not None and found is not out:
            out[...] = found
        return found

    def total(self, rows: Sequence[Row], scales: Sequence[Array]) -> Floats:
        """The sum of the prices, each times its amounts."""
        total = None
        for row in rows:
            term = self.price(row)
            if row.scale is not None and scales[row.scale] is not ONE:
                term = _in_place(np.multiply, term, scales[row.scale])
            total = term if total is None else _in_place(np.add, total, term)
        return ZERO if total is None else np.asarray(total)

    def flags(self, rows: Sequence[Row]) -> Array | None:
        """The bits of the checks that each element fails, if any does."""
        failed = None
        for row in rows:
            if np.count_nonzero(own := self.price(row)):
                failed = own if failed is None else failed | own
        return failed


def _in_place(operation: np.ufunc, own: Floats, other: Array) -> Floats:
    """The result overwrites the first array, if it fits, and so stays in the processor's cache."""
    fits = own.ndim and own.shape == other.shape
    found: Floats = operation(own, other, out=own if fits else None)
    return found
