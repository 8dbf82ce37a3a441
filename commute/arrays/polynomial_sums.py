"""Sums over dates of a product of polynomials, for many elements that share a few cells.

Each factor of the product is a polynomial in one phase, with coefficients that depend on the date
and on a cell. The sums for all cells are a matrix product, and each element then costs a few
gathers. The same matrices give the total of all the elements at each date.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import prod
from typing import NamedTuple

import numpy as np

from commute.arrays.cells import TooManyCellsError
from commute.arrays.distinct import combinations
from commute.arrays.polynomials import horner
from commute.arrays.types import ZERO, Floats, Index

MOST_VALUES = 2**23
FEWEST_TO_SPLIT = 256
ONLY_CELL = np.zeros((), np.intp)


class Multiplicand(NamedTuple):
    """One factor of the product, with each element's cell and phase."""

    terms: Floats  # By power of the phase, cell, date and point within the date.
    cell: Index
    phase: Floats


class Stops(NamedTuple):
    """The time at which each element's sum stops, the distinct ones, and its place among them."""

    own: Index
    distinct: Index
    place: Index

    @classmethod
    def of(cls, own: Index) -> Stops:
        place, (distinct,) = combinations([own], [int(own.max()) + 1])
        return cls(own, distinct, place)


def sums_by_element(factors: Sequence[Multiplicand], times: Index, stops: Stops) -> Floats:
    """For each element, the sum over the dates whose `times` are before its stop."""
    matrices = _Matrices(factors, range(len(factors)), times, stops)
    others, alone, rows, columns = matrices.others, matrices.alone, *matrices.shape
    left, (powers, cells) = matrices.product(len(others)).reshape(rows, -1), alone.terms.shape[:2]
    # By date, and then with the powers of one cell side by side, which are gathered together.
    right = np.ascontiguousarray(matrices.right().reshape(powers, cells, -1).T).reshape(-1, columns)
    sums = np.empty((len(stops.distinct), rows, columns))
    for done, dates in enumerate(matrices.segments):
        np.matmul(left[:, dates], right[dates], out=sums[done])
        if done:
            sums[done] += sums[done - 1]
    row = matrices.cell + stops.place * rows if len(sums) > 1 else matrices.cell
    strides, stride = [1], columns * len(matrices.cells[0])
    for factor in reversed(others):
        strides.insert(0, stride)
        stride *= len(factor.terms)
    strided = list(zip([*others, alone], strides, strict=True))
    return _gathered(sums.ravel(), row * columns + alone.cell * powers, strided)


def totals_by_date(
    factors: Sequence[Multiplicand], times: Index, stops: Stops, weight: Floats
) -> tuple[Floats, Index]:
    """The weighted total of the elements at each date, but for the last factor's coefficients.

    It is by that factor's power, row, date and point; and comes with its cell in each row.
    """
    if len(factors) == 1:
        factors = [Multiplicand(np.ones((1, 1, len(times), 1)), ONLY_CELL, ZERO), *factors]
    matrices = _Matrices(factors, range(len(factors) - 1), times, stops)
    others, alone, (rows, columns) = matrices.others, matrices.alone, matrices.shape
    shape = len(stops.distinct), len(matrices.cells[0]), alone.terms.shape[1]
    index = (stops.place * shape[1] + matrices.cell) * shape[2] + alone.cell
    index, weight = np.broadcast_arrays(index, weight)
    scattered = [
        np.bincount(index.ravel(), own.ravel(), prod(shape))
        for own in _times_powers(weight, [*others, alone])
    ]
    # From powers of the others, power of the one, stop and two cells, to stop, row and column.
    weights = np.reshape(scattered, (-1, len(alone.terms), *shape)).transpose(2, 0, 3, 1, 4)
    right, running = matrices.right(), np.zeros((rows, columns))
    totals = np.zeros((rows, right.shape[1]))
    for own, dates in zip(weights[::-1], matrices.segments[::-1], strict=True):
        running += own.reshape(rows, columns)
        totals[:, dates] = running @ right[:, dates]
    rest = matrices.product(len(others) - 1)
    rest = rest.reshape(-1, 1, *rest.shape[-3:])
    totals = totals.reshape(len(rest), -1, shape[1], *rest.shape[-2:])
    return (totals * rest).sum(axis=0), matrices.cells[-1]


def at_points(terms: Floats, points: int) -> Floats:
    """A factor with fewer points than the others repeats them."""
    times = points // terms.shape[-1]
    return terms if times == 1 else np.concatenate([terms] * times, axis=-1)


class _Order(NamedTuple):
    """With each element's combination of the others' cells, and each one's cell in those."""

    others: list[Multiplicand]
    alone: Multiplicand
    cell: Index
    cells: list[Index]

    @classmethod
    def of(cls, others: list[Multiplicand], alone: Multiplicand) -> _Order:
        counts = [factor.terms.shape[1] for factor in others]
        if sum(count > 1 for count in counts) > 1:
            return cls(others, alone, *combinations([factor.cell for factor in others], counts))
        cell = others[counts.index(max(counts))].cell if others else ONLY_CELL
        every = np.arange(prod(counts))
        return cls(others, alone, cell, [every % count for count in counts] or [every])


class _Matrices:
    """One factor stands alone. The others are multiplied out for the cells that occur together."""

    def __init__(
        self, factors: Sequence[Multiplicand], may_be_alone: range, times: Index, stops: Stops
    ) -> None:
        self._points, self._dates = max(factor.terms.shape[-1] for factor in factors), len(times)
        elements = np.broadcast(stops.own, *(factor.cell for factor in factors)).size
        edges = np.searchsorted(times, [0, *stops.distinct]) * self._points
        self.segments = [slice(*ends) for ends in pairwise(edges)]
        width, depth = self._dates * self._points, len(self.segments)

        def cost(order: _Order) -> float:
            rows = len(order.cells[0]) * prod(len(factor.terms) for factor in order.others)
            # A step of a matrix product costs about a fortieth of any other.
            return float(rows * (width + prod(order.alone.terms.shape[:2]) * (depth + width / 40)))

        orders = (
            _Order.of([*factors[:at], *factors[at + 1 :]], factors[at]) for at in may_be_alone
        )
        self.others, self.alone, self.cell, self.cells = min(orders, key=cost)
        rows = prod(len(factor.terms) for factor in self.others) * len(self.cells[0])
        self.shape = rows, prod(self.alone.terms.shape[:2])
        if rows * max(self.shape[1] * depth, width) > MOST_VALUES and elements > FEWEST_TO_SPLIT:
            raise TooManyCellsError

    def product(self, count: int) -> Floats:
        """That of the first few of the others: by the power of each, cell, date and point."""
        found = np.ones((1, self._dates, self._points))
        for done, (factor, cells) in enumerate(zip(self.others[:count], self.cells, strict=False)):
            terms = factor.terms if len(self.others) == 1 else factor.terms[:, cells]
            terms = at_points(terms, self._points)
            found = found[..., None, :, :, :] * terms if done else terms
        return found

    def right(self) -> Floats:
        return at_points(self.alone.terms, self._points).reshape(self.shape[1], -1)


def _gathered(sums: Floats, index: Index, factors: Sequence[tuple[Multiplicand, int]]) -> Floats:
    """Each element's polynomial in the phases. A factor's powers are `stride` apart in the sums."""
    if not factors:
        return sums.take(index, mode="wrap")
    (factor, stride), *rest = factors
    terms = [_gathered(sums[power * stride :], index, rest) for power in range(len(factor.terms))]
    return horner(terms, factor.phase)


def _times_powers(weight: Floats, factors: Sequence[Multiplicand]) -> Iterator[Floats]:
    """The weight times each combination of powers of the phases, the last factor's fastest."""
    if not factors:
        yield weight
        return
    for power in range(len(factors[0].terms)):
        weight = weight * factors[0].phase if power else weight
        yield from _times_powers(weight, factors[1:])
