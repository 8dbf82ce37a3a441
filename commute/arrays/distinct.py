"""Finding the few distinct values in a long array, without sorting it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from commute.arrays.blocks import pieces
from commute.arrays.frozen import read_only
from commute.arrays.types import Array, Floats, Index, Keys

MOST_LEVELS = 512
SAMPLE_SIZE = 2_048
HASH_BITS = 18
GOLDEN = 0x9E3779B97F4A7C15


class Axis(NamedTuple):
    """An array as `levels[codes]`. A level may be unused, but never the lowest or highest."""

    levels: Floats
    codes: Array

    def without_gaps(self) -> Axis:
        """With no unused level, as terms of 5, 10 and 15 years would leave."""
        seen = np.zeros(len(self.levels), bool)
        for _, piece in pieces(self.codes, 4 * SAMPLE_SIZE):
            seen[piece] = True
            if seen.all():
                return self
        renumbered = (seen.cumsum() - 1).astype(self.codes.dtype)
        codes = np.empty_like(self.codes)
        for block, piece in pieces(self.codes):
            codes[block] = renumbered.take(piece, mode="wrap")
        return Axis(self.levels[seen], codes)


def axis_of(values: Array) -> Axis | None:
    """A long array of numbers as an axis, or None if it holds too many different ones."""
    return _run_of_whole_numbers(values) or _hashed(values)


@lru_cache(maxsize=256)
def whole_numbers(low: float, high: float) -> Floats:
    """The levels from `low` to `high`."""
    return read_only(np.arange(low, high + 1.0))


def axis_by_sorting(values: Array) -> Axis:
    levels, codes = np.unique(values, return_inverse=True)
    return Axis(levels.astype(float), codes.reshape(values.shape).astype(np.uint16))


def _run_of_whole_numbers(values: Array) -> Axis | None:
    """The quick case, such as ages: whole numbers that span less than a byte."""
    codes, high = np.empty(values.shape, np.uint8), 0
    for block, piece in pieces(values):
        if piece.dtype.kind == "f":
            with np.errstate(invalid="ignore"):
                floats, piece = piece, piece.astype(np.int32)
            if not (piece == floats).all():
                return None
        # Read as unsigned, a negative number is huge: one pass guards both ends.
        high = max(high, int(piece.view(f"u{piece.itemsize}").max()))
        codes[block] = piece
    if high >= 2 ** (8 * min(values.itemsize, 4) - 1):
        return None
    low = int((codes if high < 256 else values).min())
    if high - low > 127:
        return None
    codes -= np.uint8(low % 256)
    return Axis(whole_numbers(low, high), codes)


def _hashed(values: Array) -> Axis | None:
    """Guess the levels from a sample, look each value up by a hash of its bits, and check it."""
    # On these bits, np.unique takes about 15 times as long.
    sample = np.sort(_bits(values.flat[:: values.size // SAMPLE_SIZE]))
    levels = sample[np.append(True, sample[1:] != sample[:-1])]
    if len(levels) > MOST_LEVELS:
        return None
    multiplier, table = _perfect_hash(levels)
    codes = np.empty(values.shape, table.dtype)
    for block, piece in pieces(values):
        bits = _bits(piece)
        found = table.take(_hash(bits, multiplier), mode="wrap")
        missed = levels.take(found, mode="wrap") != bits
        if missed.any():
            levels = np.concatenate([levels, np.unique(bits[missed])])
            if len(levels) > MOST_LEVELS:
                return None
            multiplier, table = _perfect_hash(levels)
            found = table.take(_hash(bits, multiplier))
            codes = codes.astype(table.dtype, copy=False)
        codes[block] = found
    return Axis(levels.view(np.float64), codes)


def _bits(values: Array) -> Array:
    return values.astype(np.float64, copy=False).view(np.uint64)


def _hash(bits: Array, multiplier: np.uint64) -> Array:
    mixed = bits * multiplier
    mixed >>= np.uint64(64 - HASH_BITS)
    return mixed.view(np.int64)


def _perfect_hash(levels: Array) -> tuple[np.uint64, Array]:
    """A multiplier under which no two levels collide, and the table from hash to level."""
    odd = GOLDEN
    while len(np.unique(slots := _hash(levels, np.uint64(odd)))) < len(levels):
        odd = (odd * GOLDEN + 2) % 2**64
    table = np.zeros(2**HASH_BITS, np.min_scalar_type(len(levels) - 1))
    table[slots] = np.arange(len(levels))
    return np.uint64(odd), table


class DistinctRows(NamedTuple):
    """The distinct combinations of some keys, as columns, and the row of each element."""

    columns: dict[str, Floats]
    row: Index

    @property
    def size(self) -> int:
        return max(map(len, self.columns.values()), default=1)

    @property
    def identity(self) -> tuple[tuple[str, bytes], ...]:
        """What to file a result under that depends on these rows alone."""
        return tuple((name, column.tobytes()) for name, column in self.columns.items())


class RowFinder:
    """Finds distinct rows, and remembers them: one formula asks about the same arrays often."""

    def __init__(self) -> None:
        self._found: dict[tuple[tuple[str, int], ...], tuple[Keys, DistinctRows]] = {}

    def __call__(self, keys: Keys) -> DistinctRows:
        varying = {name: key for name, key in keys.items() if key.size != 1}
        asked = tuple((name, id(key)) for name, key in varying.items())
        if asked not in self._found:
            # The arrays are kept too, so that no other array can take their ids.
            self._found[asked] = varying, _distinct_rows(varying)
        columns, row = self._found[asked][1]
        fixed = {name: key.reshape(1, 1) for name, key in keys.items() if key.size == 1}
        return DistinctRows(fixed | columns, row)


def distinct_rows(keys: Mapping[str, Array]) -> DistinctRows:
    return RowFinder()(keys)


def without_repeats(values: Array, *axes: int) -> Array:
    """With length 1 on each of these axes of a grid along which they do not change."""
    for axis in axes if values.ndim > 1 else ():
        first = values.take([0], axis)
        values = first if (values == first).all() else values
    return values


def _distinct_rows(keys: Keys) -> DistinctRows:
    if not keys:
        return DistinctRows({}, np.zeros((), np.intp))
    levels, codes = zip(*map(_coded, keys.values()), strict=True)
    row, places = combinations(codes, [len(own) for own in levels])
    columns = (own[place, None] for own, place in zip(levels, places, strict=True))
    return DistinctRows(dict(zip(keys, columns, strict=True)), row)


def _coded(key: Array) -> tuple[Floats, Index]:
    """Sorted levels, of which some may be unused, and each element's place among them."""
    if key.size > 64:
        low, high = key.min(), key.max()
        if high - low < SAMPLE_SIZE:
            codes = (key - low).astype(np.intp, copy=False)
            levels = low + np.arange(int(high - low) + 1.0)
            if key.dtype.kind == "i" or (codes + low == key).all():
                return levels, codes
    levels, codes = np.unique(key, return_inverse=True)
    return levels, codes.reshape(key.shape)


def combinations(codes: Sequence[Index], counts: Sequence[int]) -> tuple[Index, list[Index]]:
    """Number the combinations of some codes that occur. Also gives each one's codes."""
    if len(codes) == 1:
        row, used = _renumbered(codes[0], counts[0])
        return row, [used]
    row, places = codes[0], [np.arange(counts[0])]
    for code, count in zip(codes[1:], counts[1:], strict=True):
        row, used = _renumbered(row * count + code, len(places[0]) * count)
        places = [*(place[used // count] for place in places), used % count]
    return row, places


def _renumbered(numbers: Index, count: int) -> tuple[Index, Index]:
    """Numbers below `count`, with the gaps between them closed; and the old ones that occur."""
    if count > 16 * numbers.size + 4_096:
        used, new = np.unique(numbers, return_inverse=True)
        return new.reshape(numbers.shape), used
    seen = np.zeros(count, bool)
    seen[numbers] = True
    used = np.flatnonzero(seen)
    return numbers if len(used) == count else (seen.cumsum() - 1).take(numbers, mode="wrap"), used
