"""The distribution function of some policies' outcomes, and its inverse."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from commute.arrays.quadrature import integrate
from commute.arrays.types import Array, Floats, Index, Keys
from commute.errors import InputError
from commute.risk import curves
from commute.risk.loss_model import LossModel
from commute.risk.outcomes import Death, TwoDeaths, outcomes_of, timeline_for
from commute.risk.pieces import Pieces, turning_points

COMPARISONS_AT_ONCE = 2**17
MOST_PAIRS = 2**27

# Probabilities this close are one: 0.1 + 0.2 reaches a probability of 0.3.
ROUNDING = 1e-13
NEGLIGIBLE = 1e-19


class Distribution:
    """`slack` is the relative distance within which a value counts as reaching a point mass."""

    def __init__(self, loss_model: LossModel, slack: float) -> None:
        stop, self._is_cut_short = loss_model.stop(order=0)
        timeline = timeline_for(loss_model, stop)
        outcomes = outcomes_of(loss_model, timeline)
        if (finer := timeline.cut(*turning_points(outcomes, timeline))) is not timeline:
            outcomes = outcomes_of(loss_model, finer)
        self._total = sum((own.moment(0)[0] for own in outcomes), np.zeros(()))
        self._parts = [
            _OneDeath(own, slack) if isinstance(own, Death) else _TwoDeaths(own, slack)
            for own in outcomes
        ]

    def cdf(self, row: Index, value: Floats) -> Floats:
        """Pr(X ≤ value), for the policy in each row."""
        chance = (
            sum((part.below(row, value) for part in self._parts), np.zeros(())) / self._total[row]
        )
        return np.where(chance > 1 - ROUNDING / 10, 1, np.maximum(chance, 0))

    def ppf(self, probability: Floats) -> Floats:
        """For each policy, the least value whose cdf reaches its probability."""
        lows, highs = zip(*(part.bounds() for part in self._parts), strict=True)
        lowest, highest = np.min(lows, axis=0), np.max(highs, axis=0)
        extreme = (probability == 0) | (probability == 1)
        if (extreme & (self._is_cut_short.ravel() | any(p.is_loose for p in self._parts))).any():
            raise InputError(
                "probability must be above 0 and below 1 for cover for life on a law with no last "
                "age, and for continuous payments that depend on two deaths."
            )
        # Halving the count of floats between the bounds ends exactly on a point mass.
        below, above = _ranks(lowest) - 1, _ranks(highest)
        while len(row := np.flatnonzero((below + 1 < above) & ~extreme)):
            middle = (below[row] >> 1) + (above[row] >> 1) + (below[row] & above[row] & 1)
            value = _ranks(middle).view(np.float64)
            reached = self.cdf(row, value) >= probability[row] * (1 - ROUNDING)
            above[row[reached]], below[row[~reached]] = middle[reached], middle[~reached]
        return np.where(probability == 0, lowest, _ranks(above).view(np.float64)) + 0.0


class _OneDeath:
    is_loose = False

    def __init__(self, death: Death, slack: float) -> None:
        self._pieces = Pieces(death, slack)

    def bounds(self) -> tuple[Floats, Floats]:
        low, high = self._pieces.bounds()
        return low.min(axis=1), high.max(axis=1)

    def below(self, row: Index, limit: Floats) -> Floats:
        pieces, chance = self._pieces, np.empty(len(row))
        count = pieces.mass.shape[1]
        partly = [np.zeros((2, 0), np.intp)]
        for some in _batches(len(row), count):
            at, x = row[some], limit[some, None]
            wholly, mass = pieces.high[at] <= x, pieces.mass[at]
            chance[some] = (mass * wholly).sum(axis=1)
            if pieces.is_smooth:
                which, column = np.nonzero((pieces.low[at] < x) & ~wholly & (mass > 0))
                partly.append(np.array([which + some.start, at[which] * count + column]))
        which, piece = np.hstack(partly)
        for some in _batches(len(which), curves.COUNT):
            np.add.at(chance, which[some], pieces.mass_below(piece[some], limit[which[some]]))
        return chance


class _TwoDeaths:
    """Every pair of intervals is wholly below a limit, wholly above it, or integrated."""

    def __init__(self, deaths: TwoDeaths, slack: float) -> None:
        self._first, self._second = Pieces(deaths.first, slack), Pieces(deaths.second, slack)
        self._count = self._first.mass.shape[1]
        if self._count**2 > MOST_PAIRS:
            raise InputError(
                f"The distribution depends on two deaths, each in any of {self._count:,} periods, "
                "which is too many pairs. Give a term or an end_age; var() has no such limit."
            )
        self.is_loose = deaths.in_order is None
        self._tied = deaths.tied()
        later = _from_here_on(np.add, self._second.mass)
        self._counts = self._first.mass * later > NEGLIGIBLE

    def bounds(self) -> tuple[Floats, Floats]:
        (low, high), (next_low, next_high) = self._first.bounds(), self._second.bounds()
        lows = low + _from_here_on(np.minimum, next_low)
        return lows.min(axis=1), (high + _from_here_on(np.maximum, next_high)).max(axis=1)

    def below(self, row: Index, limit: Floats) -> Floats:
        chance = np.zeros(len(row))
        for some in _batches(len(row), self._count):
            chance[some] = self._below(row[some], limit[some])
        return chance

    def _below(self, row: Index, limit: Floats) -> Floats:
        first, second, chance = self._first, self._second, np.zeros(len(row))
        columns, asked = np.nonzero(self._counts[row].T)
        partly = [np.zeros((3, 0), np.intp)]
        for some in _batches(len(asked), self._count):
            which, i = asked[some], columns[some]
            at, x, j = row[which], limit[which, None], np.arange(i[0], self._count)
            mass = first.mass[at, i, None] * second.mass[at, i[0] :] * (j > i[:, None])
            mass[np.arange(len(i)), i - i[0]] = self._tied[at, i]
            wholly = first.high[at, i, None] + second.high[at, i[0] :] <= x
            np.add.at(chance, which, (mass * wholly).sum(axis=1))
            if self.is_loose:
                reached = first.low[at, i, None] + second.low[at, i[0] :] < x
                pair, column = np.nonzero(reached & ~wholly & (mass > NEGLIGIBLE))
                base = at[pair] * self._count
                partly.append(np.array([which[pair], base + i[pair], base + j[column]]))
        which, early, late = np.hstack(partly)
        if len(which):
            np.add.at(chance, which, self._integrated(early, late, limit[which]))
        return chance

    def _integrated(self, early: Index, late: Index, limit: Floats) -> Floats:
        """∫ (the first death's density) × Pr(the second comes later and keeps within the limit)."""
        first, second = self._first, self._second
        value, density = first.value(early), first.density(early)
        ends = (second.low.ravel()[late], second.high.ravel()[late])
        breaks = [curves.solve(value, limit - end) for end in ends]

        # A constant, taken off again, makes the tolerance absolute: most pairs hold very little.
        floor = 1e-3

        def integrand(at: Keys, s: Floats) -> Floats:
            pair, t = np.broadcast_to(at["pair"], s.shape).astype(np.intp).ravel(), s.ravel()
            rest = limit[pair] - curves.value_at(value[:, pair], t)
            chance = second.mass_below(late[pair], rest, np.where(early[pair] == late[pair], t, 0))
            return (floor + curves.value_at(density[:, pair], t) * chance).reshape(s.shape)

        return (
            integrate(integrand, {"pair": np.arange(float(len(limit)))}, 0.0, 1.0, breaks) - floor
        )


def _batches(count: int, width: int) -> Iterator[slice]:
    step = max(1, COMPARISONS_AT_ONCE // width)
    return (slice(start, start + step) for start in range(0, count, step))


def _from_here_on(combine: np.ufunc, values: Floats) -> Floats:
    return np.asarray(combine.accumulate(values[:, ::-1], axis=1)[:, ::-1])


def _ranks(values: Array) -> Array:
    """The bits of floats as integers in the same order. Done twice, it gives the bits back."""
    bits = values.view(np.int64)
    return bits ^ ((bits >> 63) & np.int64(2**63 - 1))
