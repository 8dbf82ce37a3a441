"""What one year of payments is worth, for any frequency and any fractional rule.

Nothing here divides by i, d or δ, so zero interest is no special case. Beside the keys of the
lives and the interest, `at` holds:

    year    the number of the year within the payments' term, from 0
    phase   how much of that year has passed at the moment of valuation: usually 0
    time    that moment, in years since issue
    until   if given, the payments stop this far into the year, and claims are paid by `paid_by`
    reached if given, 0 for the years that nobody lives to, whose huge forces are slow to integrate
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import prod

import numpy as np

from commute.arrays.distinct import DistinctRows, without_repeats
from commute.arrays.quadrature import integrate, integrate_against
from commute.arrays.types import ONE, SNAP, Floats, Keys, Real
from commute.basis.frequency import CONTINUOUS, MID_YEAR, next_date
from commute.basis.interest import Interest
from commute.basis.payments import Payments
from commute.mortality.fractional import split_year
from commute.mortality.models import Model, YearAhead

VALUES_AT_ONCE = 2**16
MOST_INSTALMENTS = 12


@dataclass(frozen=True)
class OneYear:
    model: Model
    interest: Interest
    payments: Payments
    woolhouse: int = 0

    @property
    def woolhouse_terms(self) -> int:
        """0 unless these are annuity payments that Woolhouse's formula approximates."""
        return 0 if self.payments.on_death or self.payments.frequency == 1 else self.woolhouse

    @property
    def has_instalments(self) -> bool:
        """Whether it is an annuity with a few dates of payment in each year."""
        return not self.payments.on_death and 1 < self.payments.frequency <= MOST_INSTALMENTS

    def value(self, at: Keys) -> Floats:
        """The value, for one alive at `time`, of the rest of the year's payments."""
        if self.payments.on_death:
            return self._insurance(at)
        if not self.woolhouse_terms:
            return self._annuity(at)
        # Woolhouse's formula is for whole years. A part-year follows the table's own curve.
        return self._annuity(at) if "until" in at or at["phase"].any() else self._woolhouse(at)

    def until(self, at: Keys, end: Floats) -> Floats:
        """The same up to a time in the year, before which there is no date of payment."""
        if not self.payments.on_death:
            return integrate(self._payment, at, at["phase"], end, self._kinks(at))
        if CONTINUOUS in (self.payments.frequency, self.payments.refunding):
            return self._on_death_within(at, at["phase"], end)
        return self._claim(at, end, end) * self._dead(at, end)

    def instalments_until(self, rows: DistinctRows, until: Floats) -> Floats:
        """`value` for many that have the same year and stop at different times in it."""
        at, (dates, margin) = rows.columns, self._dates_of_payment
        totals = np.zeros((rows.size, len(dates) + 1))
        paid = np.where(dates > at["phase"] + margin, self._payment(at, dates), 0.0)
        np.cumsum(np.broadcast_to(paid / len(dates), totals[:, 1:].shape), 1, out=totals[:, 1:])
        count = np.searchsorted(dates, until + margin)
        return totals.take(rows.row * totals.shape[1] + without_repeats(count, -1))

    @property
    def _dates_of_payment(self) -> tuple[Floats, float]:
        """With the margin that puts a date at either end of a span on the proper side of it."""
        m, immediate = self.payments.frequency, self.payments.immediate
        return (np.arange(m) + immediate) / m, SNAP if immediate else -SNAP

    def _annuity(self, at: Keys) -> Floats:
        """Σ v^s sp / m over the dates of payment, or ∫ v^s sp ds."""
        m, phase, until = self.payments.frequency, at["phase"], at.get("until", ONE)
        if m == CONTINUOUS:
            return integrate(self._payment, at, phase, until, self._kinks(at))
        if m == 1 and not self.payments.immediate:
            return np.where(phase > 0, 0.0, self.payments.amount(at, phase, phase))
        total, ahead, (dates, margin) = np.zeros(()), self._ahead(at), self._dates_of_payment
        for s in _batches(dates, at):
            to_come = s > phase + margin
            if "until" in at:
                to_come = to_come & (s < until + margin)
            paid = self._payment(at, s, ahead)
            # Multiplying is several times as quick as choosing, but 0 × inf is not 0.
            paid = paid * to_come if np.isfinite(paid.sum()) else np.where(to_come, paid, 0.0)
            total = total + paid.sum(axis=0)
        return total / m

    def _woolhouse(self, at: Keys) -> Floats:
        """The trapezoidal rule with its corrections. Summed over years, it is the usual formula."""
        m, start, end = self.payments.frequency, np.zeros(()), np.ones(())
        first, last = self._payment(at, start), self._payment(at, end)
        value = (first + last) / 2 + (-1 if self.payments.immediate else 1) * (first - last) / (
            2 * m
        )
        if self.woolhouse == 3:
            value = value + (1 - m**-2) / 12 * (self._slope(at, start) - self._slope(at, end))
        return value

    def _slope(self, at: Keys, s: Floats) -> Floats:
        """The derivative of the payment's value, from inside the year: -(δ + μ) v^s sp if level."""
        h = -1e-5 if s else 1e-5
        w0, w1, w2 = (self._worth(at, s + step * h, s) for step in range(3))
        mu = self.model.force(at, at["time"] + s)
        return ((4 * w1 - 3 * w0 - w2) / (2 * h) - mu * w0) * self._ahead(at).alive(_since(at, s))

    def _insurance(self, at: Keys) -> Floats:
        """Σ v^(date of payment) × the chance of dying in each part of the year, or ∫ v^s dq."""
        frequencies = [self.payments.frequency, self.payments.refunding or 1]
        if frequencies == [1, 1]:
            return self._claim(at, ONE, ONE) * self._dead(at, np.minimum(ONE, at.get("until", ONE)))
        dates = np.unique(np.concatenate([_dates(m) for m in frequencies]))
        total = np.zeros(())
        if CONTINUOUS in frequencies:
            return sum((self._on_death_within(at, *part) for part in pairwise(dates)), total)
        dead_before, ahead = np.zeros(()), None if self.payments.cause else self._ahead(at)
        for s in _batches(dates[1:], at):
            dead = self._dead(at, np.minimum(s, at["until"]) if "until" in at else s, ahead)
            dying = dead - dead_before if len(s) == 1 else _steps(dead, dead_before)
            total = total + (self._claim(at, s, s) * dying).sum(axis=0)
            dead_before = dead[-1:]
        return total

    def _on_death_within(self, at: Keys, start: Real, end: Real) -> Floats:
        low, high = (np.clip(s, at["phase"], at.get("until", ONE)) for s in (start, end))
        return integrate_against(
            lambda at, s: self._claim(at, s, at["end"]),
            self._dead,
            {**at, "end": np.asarray(end)},
            low,
            high,
            self._kinks(at),
        )

    def _claim(self, at: Keys, death: Floats, part_end: Floats) -> Floats:
        """The value of the claim for a death in the part of the year that ends at `part_end`."""
        m, refunding = self.payments.frequency, self.payments.refunding
        paid_at = death if m == CONTINUOUS else next_date(part_end, m)
        died_by = death if refunding in (None, CONTINUOUS) else next_date(part_end, refunding)
        if "paid_by" in at:
            paid_at = np.minimum(paid_at, at["paid_by"])
        return self._worth(at, paid_at, died_by)

    def _payment(self, at: Keys, s: Floats, ahead: YearAhead | None = None) -> Floats:
        value = self._worth(at, s, s) * (ahead or self._ahead(at)).alive(_since(at, s))
        if (lapse := self._lapse_within(at)) is None:
            return value
        anniversary, rate = lapse
        # A payment in arrears is made before the lapses of its day, and one in advance after them.
        margin = SNAP if self.payments.immediate else -SNAP
        after = s > anniversary + (0 if self.payments.frequency == CONTINUOUS else margin)
        return value * (1 - rate * after)

    def _worth(self, at: Keys, paid_at: Floats, died_by: Floats) -> Floats:
        # Late in the year the date of a claim at mid-year is past, and it has earned interest.
        is_mid_year = self.payments.frequency == MID_YEAR
        wait = paid_at - at["phase"] if is_mid_year else _since(at, paid_at)
        decay = self.interest.log_discount(at, at["time"], wait)
        return self.payments.amount(at, paid_at, died_by) * np.exp(-self.payments.moment * decay)

    def _ahead(self, at: Keys) -> YearAhead:
        return self.model.ahead(at, at["time"])

    def _dead(self, at: Keys, s: Floats, ahead: YearAhead | None = None) -> Floats:
        def by(s: Floats) -> Floats:
            if ahead is not None:
                return ahead.dead(_since(at, s))
            return self.model.exits(at, at["time"], _since(at, s), self.payments.cause)

        if (lapse := self._lapse_within(at)) is None:
            return by(s)
        anniversary, rate = lapse
        return (1 - rate) * by(s) + rate * by(np.minimum(s, anniversary))

    def _lapse_within(self, at: Keys) -> tuple[Floats, Floats] | None:
        """When and at what rate policies lapse, if the year began between policy anniversaries."""
        if self.payments.lapses is None:
            return None
        year, passed = split_year(at["time"] - at["phase"])
        if not passed.any():
            return None
        return 1 - passed, self.payments.lapses.rate(year) * (passed > 0)

    def _kinks(self, at: Keys) -> list[Floats]:
        kinks = (*self.model.kinks(at, at["time"]), *self.interest.kinks(at, at["time"]))
        return [*(at["phase"] + kink for kink in kinks), *(self._lapse_within(at) or ())[:1]]


def _since(at: Keys, s: Real) -> Floats:
    span = np.maximum(s - at["phase"], 0)
    return span * at["reached"] if "reached" in at else span


def _dates(frequency: float) -> Floats:
    """The ends of the periods into which a frequency cuts the year."""
    periods = 1 if frequency in (CONTINUOUS, MID_YEAR) else frequency
    return np.arange(periods + 1) / periods


def _steps(totals: Floats, before: Floats) -> Floats:
    return np.diff(totals, axis=0, prepend=np.broadcast_to(before, totals[:1].shape))


def _batches(dates: Floats, at: Keys) -> Iterator[Floats]:
    """The dates along a new first axis, as many at a time as fit in memory."""
    shape = np.broadcast_shapes(*(key.shape for key in at.values()))
    size = max(1, VALUES_AT_ONCE // max(1, prod(shape)))
    for first in range(0, len(dates), size):
        yield dates[first : first + size].reshape(-1, *(1,) * len(shape))
