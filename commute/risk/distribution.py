"""The distribution function of some policies' outcomes, and its inverse."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from commute.arrays.quadrature import integrate
from commute.arrays.types import Array, Floats, Index, Keys, Real
from commute.errors import InputError
from commute.risk import gauss
from commute.risk.loss_model import LossModel
from commute.risk.outcomes import OneDeath, Outcomes, TwoDeaths, outcomes_of, timeline_for
from commute.risk.timeline import NARROWEST, Timeline

# A value that changes by less than this, relative to its payments, is a point mass.
CONSTANT_WITHIN = 1e-13


class MonotoneIntervals:
    """The outcomes of one death, in intervals on each of which the value is monotone.

    `mass`, `low` and `high` are by policy and interval; `interval` is a flat index into both.
    Point masses are moved down by `tolerance` times their size, so that a rounded figure for one
    counts as reaching it.
    """

    def __init__(self, death: OneDeath, tolerance: float) -> None:
        value, size = death.value[0], death.sizes()[0, ..., -1]
        self.mass = death.chance.sum(axis=-1)
        self.low = self.high = point = value[..., 0] - tolerance * size
        self.is_continuous = value.shape[-1] > 1
        if self.is_continuous:
            start, end = np.moveaxis(gauss.ends(value), -1, 0)
            level = np.abs(end - start) <= CONSTANT_WITHIN * size
            start, end = np.where(level, point, start), np.where(level, point, end)
            self.low, self.high = np.minimum(start, end), np.maximum(start, end)
            self._falls = (end < start).ravel()
            self._value = np.where(level[..., None], point[..., None], value).reshape(
                -1, gauss.COUNT
            )
            self._density = (death.chance / gauss.WEIGHTS).reshape(-1, gauss.COUNT)

    def bounds(self) -> tuple[Floats, Floats]:
        """`low` and `high`, with inf and -inf for the intervals in which no death can fall."""
        possible = self.mass > 0
        return np.where(possible, self.low, np.inf), np.where(possible, self.high, -np.inf)

    def value(self, interval: Index) -> Floats:
        return gauss.series(self._value[interval])

    def density(self, interval: Index) -> Floats:
        return gauss.series(self._density[interval])

    def mass_below(self, interval: Index, limit: Floats, after: Real = 0.0) -> Floats:
        """The chance, in each interval and after a position in it, of a value up to the limit."""
        low, high, falls = (
            self.low.ravel()[interval],
            self.high.ravel()[interval],
            self._falls[interval],
        )
        edge = 1.0 * ((limit >= high) != falls)
        if (inside := (low < limit) & (limit < high)).any():
            edge[inside] = gauss.solve(self.value(interval[inside]), limit[inside])
        start = np.maximum(np.where(falls, edge, 0), after)
        end = np.maximum(np.where(falls, 1, edge), start)
        so_far = gauss.integral(self.density(interval))
        return gauss.value_at(so_far, end) - gauss.value_at(so_far, start)


def turning_points(outcomes: Outcomes, timeline: Timeline) -> tuple[Index, Floats]:
    """The policies and times at which a value turns from rising to falling, or back."""
    rows, times = [np.zeros(0, np.intp)], [np.zeros(0)]
    for death in (death for own in outcomes for death in own.deaths):
        value = death.value[0]
        if value.shape[-1] == 1:
            continue
        slopes = (value - value[..., :1]) @ gauss.SLOPES
        moves = np.ptp(value, axis=-1, keepdims=True) > CONSTANT_WITHIN * death.sizes()[0, ..., -1:]
        turns = (np.diff(slopes > 0, axis=-1)) & moves & death.chance.any(axis=-1, keepdims=True)
        row, column, node = np.nonzero(turns)
        slope = gauss.derivative(gauss.series(value[row, column]))
        position = gauss.solve(slope, 0.0, gauss.POINTS[node], gauss.POINTS[node + 1])
        width = timeline.width[row, column, 0]
        inside = np.minimum(position, 1 - position) * width > NARROWEST
        rows.append(row[inside])
        times.append((timeline.start[row, column, 0] + position * width)[inside])
    return np.concatenate(rows), np.concatenate(times)


COMPARISONS_AT_ONCE = 2**17
MOST_PAIRS = 2**27

# Probabilities this close are equal: 0.1 + 0.2 reaches a probability of 0.3.
ROUNDING = 1e-13
NEGLIGIBLE = 1e-19


class Distribution:
    """`tolerance` is the relative distance within which a value counts as reaching a point mass."""

    def __init__(self, loss_model: LossModel, tolerance: float) -> None:
        stop, self._is_cut_short = loss_model.stop(order=0)
        timeline = timeline_for(loss_model, stop)
        outcomes = outcomes_of(loss_model, timeline)
        if (finer := timeline.cut(*turning_points(outcomes, timeline))) is not timeline:
            outcomes = outcomes_of(loss_model, finer)
        self._total = sum((own.moment(0)[0] for own in outcomes), np.zeros(()))
        self._parts = [
            _OneDeathCdf(own, tolerance)
            if isinstance(own, OneDeath)
            else _TwoDeathsCdf(own, tolerance)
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
        if (
            extreme & (self._is_cut_short.ravel() | any(p.needs_integration for p in self._parts))
        ).any():
            raise InputError(
                "probability must be above 0 and below 1 for cover for life on a law with no last "
                "age, and for continuous payments that depend on two deaths."
            )
        # Bisecting the floats by rank, not by value, ends exactly on a point mass.
        below, above = _ranks(lowest) - 1, _ranks(highest)
        while len(row := np.flatnonzero((below + 1 < above) & ~extreme)):
            middle = (below[row] >> 1) + (above[row] >> 1) + (below[row] & above[row] & 1)
            value = _ranks(middle).view(np.float64)
            reached = self.cdf(row, value) >= probability[row] * (1 - ROUNDING)
            above[row[reached]], below[row[~reached]] = middle[reached], middle[~reached]
        return np.where(probability == 0, lowest, _ranks(above).view(np.float64)) + 0.0


class _OneDeathCdf:
    needs_integration = False

    def __init__(self, death: OneDeath, tolerance: float) -> None:
        self._intervals = MonotoneIntervals(death, tolerance)

    def bounds(self) -> tuple[Floats, Floats]:
        low, high = self._intervals.bounds()
        return low.min(axis=1), high.max(axis=1)

    def below(self, row: Index, limit: Floats) -> Floats:
        intervals, chance = self._intervals, np.empty(len(row))
        count = intervals.mass.shape[1]
        partly = [np.zeros((2, 0), np.intp)]
        for some in _batches(len(row), count):
            at, x = row[some], limit[some, None]
            wholly, mass = intervals.high[at] <= x, intervals.mass[at]
            chance[some] = (mass * wholly).sum(axis=1)
            if intervals.is_continuous:
                which, column = np.nonzero((intervals.low[at] < x) & ~wholly & (mass > 0))
                partly.append(np.array([which + some.start, at[which] * count + column]))
        which, interval = np.hstack(partly)
        for some in _batches(len(which), gauss.COUNT):
            np.add.at(chance, which[some], intervals.mass_below(interval[some], limit[which[some]]))
        return chance


class _TwoDeathsCdf:
    """Every pair of intervals is wholly below a limit, wholly above it, or integrated."""

    def __init__(self, deaths: TwoDeaths, tolerance: float) -> None:
        self._first, self._second = (
            MonotoneIntervals(deaths.first, tolerance),
            MonotoneIntervals(deaths.second, tolerance),
        )
        self._count = self._first.mass.shape[1]
        if self._count**2 > MOST_PAIRS:
            raise InputError(
                f"The distribution depends on two deaths, each in any of {self._count:,} periods, "
                "which is too many pairs. Give a term or an end_age; var() has no such limit."
            )
        self.needs_integration = self._first.is_continuous
        self._nodes_give_order = deaths.in_order is None
        self._tied = deaths.tied()
        later = _accumulated_backwards(np.add, self._second.mass)
        self._matters = self._first.mass * later > NEGLIGIBLE

    def bounds(self) -> tuple[Floats, Floats]:
        (low, high), (next_low, next_high) = self._first.bounds(), self._second.bounds()
        lows = low + _accumulated_backwards(np.minimum, next_low)
        return lows.min(axis=1), (high + _accumulated_backwards(np.maximum, next_high)).max(axis=1)

    def below(self, row: Index, limit: Floats) -> Floats:
        chance = np.zeros(len(row))
        for some in _batches(len(row), self._count):
            chance[some] = self._below(row[some], limit[some])
        return chance

    def _below(self, row: Index, limit: Floats) -> Floats:
        first, second, chance = self._first, self._second, np.zeros(len(row))
        columns, asked = np.nonzero(self._matters[row].T)
        partly = [np.zeros((3, 0), np.intp)]
        for some in _batches(len(asked), self._count):
            which, i = asked[some], columns[some]
            at, x, j = row[which], limit[which, None], np.arange(i[0], self._count)
            mass = first.mass[at, i, None] * second.mass[at, i[0] :] * (j > i[:, None])
            mass[np.arange(len(i)), i - i[0]] = self._tied[at, i]
            wholly = first.high[at, i, None] + second.high[at, i[0] :] <= x
            np.add.at(chance, which, (mass * wholly).sum(axis=1))
            if self.needs_integration:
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
        breaks = [gauss.solve(value, limit - end) for end in ends]

        # Most pairs have a tiny chance. Adding a constant makes the tolerance an absolute one.
        floor = 1e-3

        def integrand(at: Keys, s: Floats) -> Floats:
            pair, t = np.broadcast_to(at["pair"], s.shape).astype(np.intp).ravel(), s.ravel()
            rest = limit[pair] - gauss.value_at(value[:, pair], t)
            is_tied = (early[pair] == late[pair]) & self._nodes_give_order
            chance = second.mass_below(late[pair], rest, np.where(is_tied, t, 0))
            return (floor + gauss.value_at(density[:, pair], t) * chance).reshape(s.shape)

        return (
            integrate(integrand, {"pair": np.arange(float(len(limit)))}, 0.0, 1.0, breaks) - floor
        )


def _batches(count: int, width: int) -> Iterator[slice]:
    step = max(1, COMPARISONS_AT_ONCE // width)
    return (slice(start, start + step) for start in range(0, count, step))


def _accumulated_backwards(combine: np.ufunc, values: Floats) -> Floats:
    return np.asarray(combine.accumulate(values[:, ::-1], axis=1)[:, ::-1])


def _ranks(values: Array) -> Array:
    """The bits of floats as integers in the same order. Done twice, it gives the bits back."""
    bits = values.view(np.int64)
    return bits ^ ((bits >> 63) & np.int64(2**63 - 1))
