"""The commutation columns D, N, C and M, from which values are looked up.

The columns have a row for each track, which is a life, a rate of interest and a time from which
payments run, and are indexed by the years since that time. An ordinary table needs one track for
all ages, and a select table one for each age at issue.
"""

from __future__ import annotations

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from commute.arrays.cache import Cache
from commute.arrays.distinct import DistinctRows
from commute.arrays.frozen import cached
from commute.arrays.types import ONE, ZERO, Floats, Index, Keys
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

SHORT_TERM = 32
ONLY_ROW = np.zeros((), np.intp)


class Columns:
    """For one kind of payment: its frequency, its pattern and any cause of death.

    D(t) = v^t l(t), from 1 at the start of the track
    N(t) = the sum from year t on of D × the value of that year's annuity payments
    C(t) = D(t) × the value of that year's claims
    M(t) = C(t) + C(t+1) + ...

    Each is built when it is first used. They end with one place for all that lies beyond them.
    """

    def __init__(self, one_year: OneYear, tracks: Keys, years: int) -> None:
        self._one_year, self._at, self.years = one_year, _by_year(tracks, years), years
        self._log_D = _log_D(one_year, self._at, count_tracks(tracks))
        self.D = np.exp(self._log_D)
        self.nbytes = 6 * self.D.nbytes + 16 * min(years, ALWAYS_FOLLOWED) ** 2 * (len(self.D) == 1)

    @cached
    def N(self) -> Sums:
        return Sums(self._times_D(on_death=False))

    @cached
    def C(self) -> Floats:
        return self._times_D(on_death=True)

    @cached
    def M(self) -> Sums:
        return Sums(self.C)

    def annuity(self, now: Index, start: Index, end: Index) -> Floats:
        """u|ä(x:n) = (N(x+u) - N(x+u+n)) / D(x)."""
        return self.N.between(start, end) / self._divisor.take(now)

    def insurance(self, now: Index, start: Index, end: Index) -> Floats:
        """u|A¹(x:n) = (M(x+u) - M(x+u+n)) / D(x)."""
        return self.M.between(start, end) / self._divisor.take(now)

    def pure_endowment(self, now: Index, end: Index) -> Floats:
        """nE(x) = D(x+n) / D(x)."""
        return self.D.take(end) / self._divisor.take(now)

    @cached
    def _divisor(self) -> Floats:
        """D, but infinite where nobody is left, so that every value there is 0."""
        divisor = np.where(self._log_D == -inf, inf, self.D)
        divisor[:, -1] = inf
        return divisor

    def _times_D(self, on_death: bool) -> Floats:
        payments, at = self._one_year.payments._replace(on_death=on_death), dict(self._at)
        growth = payments.log_growth(at)
        # Growth is set against interest as logarithms, which outlast thousands of years.
        D = np.exp(self._log_D[:, :-1] + growth) if growth.ndim else self.D[:, :-1]
        if not D.all():
            at["reached"] = np.sign(D)
        return np.where(D == 0, 0.0, D * replace(self._one_year, payments=payments).value(at))


class Sums:
    """A column that is a sum of yearly terms, and the differences between its places."""

    def __init__(self, terms: Floats) -> None:
        self._terms = terms

    @cached
    def values(self) -> Floats:
        """The sum of the terms from each year on."""
        return running_total(self._terms[:, ::-1], len(self._terms))[:, ::-1].copy()

    def between(self, start: Index, end: Index) -> Floats:
        """values[start] - values[end], to full precision however large those two are."""
        tracks, years = self._terms.shape
        if tracks == 1 and years <= ALWAYS_FOLLOWED:
            return np.asarray(self._from_each_year.take(start * (years + 1) + end))
        before: Floats = self._before.take(end)
        if not (earlier := self._before.take(start)).any():
            return before
        # A difference keeps its digits if it is taken from the end with the smaller sums. At a
        # negative rate, net of growth, that is the young end.
        onward = self.values.take(start)
        between = np.where(before >= onward, onward - self.values.take(end), before - earlier)
        return np.maximum(between, 0)

    @cached
    def _before(self) -> Floats:
        return running_total(self._terms, len(self._terms))

    @cached
    def _from_each_year(self) -> Floats:
        """One short track can afford the sum of every span of years, with no difference at all."""
        years = np.arange(self._terms.shape[1] + 1)
        return running_total(np.where(years[:-1] >= years[:, None], self._terms, 0), len(years))


class Place(NamedTuple):
    """Where some policies are in a set of columns: their row, and the year in it of their start."""

    columns: Columns
    row: Index
    start: Floats = ZERO

    def at(self, year: Floats) -> Index:
        """The index of a year since their start."""
        length = self.columns.years + 1
        year = year if self.start is ZERO else self.start + year
        index = positions(year, length)
        return index if self.row is ONLY_ROW else index + self.row * length


def columns_of(cache: Cache, one_year: OneYear, tracks: DistinctRows, years: int) -> Columns:
    """The columns of these tracks, which are built once and kept. N and M share them."""
    kind = replace(one_year, payments=one_year.payments._replace(on_death=False))
    return cache.get((kind, years, tracks.identity), lambda: Columns(kind, tracks.columns, years))


def columns_by_age(cache: Cache, one_year: OneYear, interest: Floats) -> Columns:
    """The classical columns: one track, from the table's first age to its last."""
    ages = one_year.model.issue_ages
    assert ages is not None
    return columns_of(cache, one_year, _from_issue(ages[:1], interest), len(ages) + 1)


def columns_by_issue_age(
    cache: Cache, one_year: OneYear, interest: Floats, is_short: bool
) -> Columns | None:
    """A track for each age at issue, as a select table or a pattern needs."""
    ages = one_year.model.issue_ages
    assert ages is not None
    tracks = _from_issue(ages, interest)
    years = SHORT_TERM if is_short else whole_years(one_year.model.lifespan(tracks.columns))
    return columns_of(cache, one_year, tracks, years) if years <= ALWAYS_FOLLOWED else None


def _from_issue(ages: range, interest: Floats) -> DistinctRows:
    keys = {"age": np.arange(ages.start, ages.stop, 1.0), "interest": interest, "time": ZERO}
    return DistinctRows({name: key.reshape(-1, 1) for name, key in keys.items()}, ONLY_ROW)


def years_to_sum(one_year: OneYear, tracks: DistinctRows, now: Floats, years: Floats) -> int:
    """How long the columns must be to value `years` of payments at their year `now`.

    A law with no last age is followed until what is left no longer counts.
    """
    if (longest := whole_years(years)) <= ALWAYS_FOLLOWED:
        return longest
    payments, wanted = one_year.payments, np.zeros(count_tracks(tracks.columns))
    np.maximum.at(wanted, *(array.ravel() for array in np.broadcast_arrays(tracks.row, years)))

    def log_terms(length: int) -> Floats:
        at = _by_year(tracks.columns, length)
        size = np.log1p(payments.amount(at, ONE, ONE)) + payments.log_growth(at)
        logs = _log_D(one_year, at, len(wanted))[:, :-1] + size
        # A short contract on a track of its own has nothing to do with the others' convergence.
        return np.where(at["year"] < wanted[:, None], logs, -np.inf)

    listed = max(payments.pattern.listed_years, payments.by_policy_year.listed_years)
    return horizon(longest, whole_years(np.minimum(now, years)) + listed, log_terms)


def _by_year(tracks: Keys, years: int) -> dict[str, Floats]:
    year = year_numbers(tracks, years)[None]
    return {**tracks, "year": year, "time": tracks["time"] + year, "phase": ZERO}


def _log_D(one_year: OneYear, at: Keys, tracks: int) -> Floats:
    """ln(v^t tp) from the start of the track."""
    discount = one_year.payments.moment * one_year.interest.log_discount(at, at["time"], 1.0)
    return -running_total(one_year.model.hazard(at, at["time"], 1.0) + discount, tracks)
