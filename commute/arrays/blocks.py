"""Cutting a broadcast calculation into blocks that stay in the processor's cache."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product, repeat
from math import prod
from typing import TypeAlias

import numpy as np

from commute.arrays.types import Array, Index, Shape

Block: TypeAlias = tuple[slice, ...]

BLOCK_SIZE = 65_536


def whole(shape: Shape) -> Block:
    """The block that covers all of a shape."""
    return tuple(map(slice, repeat(0), shape))


def shape_of(block: Block) -> Shape:
    return tuple([side.stop - side.start for side in block])


def blocks(region: Block, size: int = BLOCK_SIZE) -> Iterator[Block]:
    """Cover a region, in order, with blocks of at most `size` elements."""
    if len(region) == 1 and 0 < region[0].stop - region[0].start <= size:
        return iter([region])
    shape = shape_of(region)
    if 0 < prod(shape) <= size:
        return iter([region])
    sides = []
    for axis, side in enumerate(region):
        step = max(1, size // max(1, prod(shape[axis + 1 :])))
        starts = range(side.start, side.stop, step)
        sides.append([slice(start, min(start + step, side.stop)) for start in starts])
    return product(*sides)


def part(array: Array, block: Block) -> Array:
    """The part of an array that broadcasts over a block."""
    if array.size == 1:
        return array
    if array.ndim == 1:
        return array[block[-1]]
    sides = zip(block[-array.ndim :], array.shape, strict=True)
    return array[tuple(side if length > 1 else slice(None) for side, length in sides)]


def at_positions(array: Array, shape: Shape, positions: Index | slice) -> Array:
    """The values of an array at some flat positions of the shape that it broadcasts to."""
    full = np.broadcast_to(array, shape)
    return np.asarray(full[positions] if len(shape) == 1 else full.flat[positions])


def pieces(array: Array, size: int = BLOCK_SIZE) -> Iterator[tuple[Block, Array]]:
    """Each block of one array, with its values."""
    return ((block, array[block]) for block in blocks(whole(array.shape), size))
