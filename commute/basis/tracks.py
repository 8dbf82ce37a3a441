"""The commutation column of a flow, on each distinct track: a life, a rate and a starting time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from commute.arrays.cache import Cache
from commute.arrays.distinct import DistinctRows
from commute.arrays.types import Floats, Index, Keys
from commute.basis.one_year import OneYear
from commute.mortality.horizon import (
    ALWAYS_FOLLOWED,
    count_tracks,
    horizon,
    whole_years,
    year_numbers,
)
from commute.mortality.lives import running_total
from commute.mortality.rates import positions


class Column(NamedTuple):
    """Each year's value times D, summed from both ends."""

    N: Floats  # The years from this one on: N for an annuity, M for an insurance.
    before: Floats  # The years before this one.
    over_D: Floats  # 1 / D, or 0 where nobody is left.

    @property
    def nbytes(self) -> int:
        return 3 * self.N.nbytes

    def value(self, row: Index, now: Floats, start: Floats, end: Floats) -> Floats:
        """(N(start) - N(end)) / D(now)."""
        last = self._at(row, end)
        if not start.ndim and not start:
            return self.before.take(last)
        first = self._at(row, start)
        N, before = self.N.take(first), self.before.take(last)
        # A difference keeps its digits if it is taken from the end with the smaller sums. At a
        # negative rate, net of growth, that is the young end.
        between = np.where(before >= N, N - self.N.take(last), before - self.before.take(first))
        return np.maximum(between, 0) * self.over_D.take(
            first if now is start else self._at(row, now)
        )

    def _at(self, row: Index, year: Floats) -> Index:
        length: int = self.N.shape[1]
        return row * length + positions(year, length)


def column_for(
    cache: Cache, one_year: OneYear, tracks: DistinctRows, now: Floats, years: Floats
) -> Column:
    """The column, far enough to value `years` of the flow at its year `now`.

    The tracks have the keys of the lives and the interest, and the time at which the flow starts.
    """
    length = whole_years(years)
    if length > ALWAYS_FOLLOWED:
        length = _enough_years(one_year, *tracks, now, years)
    identity = (one_year, length, tracks.identity)
    return cache.get(identity, lambda: _build(one_year, tracks.columns, length))


def _build(one_year: OneYear, tracks: Keys, length: int) -> Column:
    at = _by_year(tracks, length)
    log_D = _log_D(one_year, at, count_tracks(tracks))
    D = np.exp(log_D[:, :-1] + one_year.flow.log_growth(at))
    if not D.all():
        at["reached"] = np.sign(D)
    terms = np.where(D == 0, 0.0, D * one_year.value(at))
    N = running_total(terms[:, ::-1], len(terms))[:, ::-1].copy()
    over_D = np.where(log_D > -np.inf, np.exp(-log_D), 0)
    over_D[:, -1] = 0
    return Column(N, running_total(terms, len(terms)), over_D)


def _by_year(tracks: Keys, length: int) -> dict[str, Floats]:
    year = year_numbers(tracks, length)[None]
    return {**tracks, "year": year, "time": tracks["time"] + year, "phase": np.zeros(())}


def _log_D(one_year: OneYear, at: Keys, tracks: int) -> Floats:
    """ln(v^t tp) from the start of the flow. Logarithms outlast thousands of years."""
    decay = one_year.flow.moment * one_year.interest.log_discount(at, at["time"], 1.0)
    return -running_total(one_year.model.hazard(at, at["time"], 1.0) + decay, tracks)


def _enough_years(one_year: OneYear, tracks: Keys, row: Index, now: Floats, years: Floats) -> int:
    """How far to follow a law with no last age: until what is left no longer counts."""
    flow, wanted = one_year.flow, np.zeros(count_tracks(tracks))
    np.maximum.at(wanted, *(array.ravel() for array in np.broadcast_arrays(row, years)))

    def log_terms(length: int) -> Floats:
        at = _by_year(tracks, length)
        size = np.log1p(flow.amount(at, np.ones(()), np.ones(()))) + flow.log_growth(at)
        logs = _log_D(one_year, at, len(wanted))[:, :-1] + size
        # A short contract on a track of its own has nothing to do with the others' convergence.
        return np.where(at["year"] < wanted[:, None], logs, -np.inf)

    listed = max(flow.pattern.listed_years, flow.by_policy_year.listed_years)
    return horizon(whole_years(years), whole_years(np.minimum(now, years)) + listed, log_terms)
