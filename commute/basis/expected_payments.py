"""What a block of policies is expected to pay in each period, from the cells that value it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from commute.arrays.cells import TooManyCellsError
from commute.arrays.polynomial_sums import ONLY_CELL, Multiplicand, Stops, at_points, totals_by_date
from commute.arrays.polynomials import NODES, chebyshev, phase_nodes, powers
from commute.arrays.types import ONE, SNAP, ZERO, Floats, Mask
from commute.basis.frequency import CONTINUOUS, MID_YEAR, dates_a_year, next_date
from commute.basis.interest import Interest
from commute.basis.monthly_cells import MOST_YEARS, MonthlyCells, PaymentDates
from commute.basis.monthly_curves import gauss_points, lagrange_basis
from commute.basis.one_year import OneYear
from commute.basis.payments import Payments
from commute.basis.present_values import PartYear, PresentValues
from commute.errors import InputError
from commute.mortality.horizon import whole_years
from commute.mortality.lives import LONGEST_TIME
from commute.mortality.models import CERTAIN, Model, Status, is_after_death

NO_INTEREST = Interest(0)
MOST_PAYMENTS = 2**19


class ReportPeriods(NamedTuple):
    """So many a year, from the date of valuation. The first may be shorter."""

    frequency: int
    first: float

    def ending_at_or_after(self, wait: Floats) -> Floats:
        return np.maximum(np.ceil((wait - self.first - SNAP) * self.frequency), 0)


class Entry(NamedTuple):
    """Expected payments and their present values, in arrays that broadcast together."""

    group: Floats
    period: Floats
    paid: Floats
    value: Floats


class ExpectedPayments(MonthlyCells):
    """Goes through the same dates as a valuation does, but enters each one in its period.

    A payment in advance at the end of one period is in the next. A claim, a maturity benefit or a
    payment in arrears is in the period that it ends.
    """

    def __init__(self, present: PresentValues, periods: ReportPeriods, group: Floats) -> None:
        super().__init__(present.lives, present.interest, present.rate_keys, present.time)
        self._present, self._periods, self._group = present, periods, group
        self._entries: list[Entry] = []
        self._weight = ONE
        self.latest = 0  # The most years that any payments so far have been followed for.
        self._correction: Callable[[], Floats] | None = None

    def of(
        self,
        payments: Payments,
        status: Status,
        dates: tuple[Floats, Floats, Floats, Floats],
        weight: Floats,
    ) -> list[Entry]:
        """`weight` times the payments whose value `PresentValues.value` gives."""
        present, (start, term, skip, stop) = self._present, dates
        undiscounted = present.at_interest(NO_INTEREST)
        if payments.once:
            paid, value = (
                weight * own.value(payments, status, *dates) for own in (undiscounted, present)
            )
            wait = np.where(paid != 0, start - self._time, 0)
            return [Entry(self._group, self._periods.ending_at_or_after(wait), paid, value)]
        if payments.guaranteed:
            weight = weight * present.chance_of_beginning(status, start)
            payments, status = payments._replace(guaranteed=False), CERTAIN
        self._entries = []
        streams = [(np.asarray(share), model, skip) for share, model in status]
        if present.statuses.lapses and is_after_death(status):
            lapses = present.lapses_before(start, skip, stop)
            streams += [(-chance, CERTAIN[0][1], before) for chance, before in lapses]
        for share, model, since in streams:
            first, last, parts = present.cut_into_years(since, stop)
            self._enter(payments, model, (start, term, first, last), share * weight)
            for part in parts:
                self._enter_part(payments, model, start, term, part, share * weight)
        return self._entries

    def in_force(self, status: Status, end: Floats, weight: Floats) -> list[Entry]:
        """`weight` times the chance of a status at the start of each later period before `end`."""
        frequency, start = self._periods.frequency, self._time + self._periods.first
        stop = np.maximum(np.ceil((end - start - SNAP) * frequency), 0) / frequency
        self._entries = []
        for share, model in status:
            own = share * weight * frequency
            self._enter(Payments(frequency=frequency), model, (start, stop, ZERO, stop), own, False)
        return self._entries

    def _enter(
        self,
        payments: Payments,
        model: Model,
        dates: tuple[Floats, Floats, Floats, Floats],
        weight: Floats,
        is_valued: bool = True,
    ) -> None:
        present, (start, term, skip, stop) = self._present, dates
        one_year = replace(present.one_year(model, payments), woolhouse=0)
        in_force = present.per_policy_in_force if one_year.payments.lapses else ONE
        each_year = dates_a_year(
            payments.frequency, payments.refunding or 1, self._periods.frequency
        )
        steps, years = each_year * ceil(12 / each_year), self._years(model, start, stop)
        if years > MOST_YEARS:
            years = present.years_that_count(one_year, start, term, stop)
        if years > LONGEST_TIME:
            raise InputError(
                f"The payments run for more than {LONGEST_TIME:,} years. Give a term, or an "
                "end_age for the table."
            )

        self.latest = max(self.latest, years + whole_years(start - self._time))
        if self._lapses_fall_within_steps(one_year.payments, start):
            for year in np.arange(float(years)):
                whole = PartYear(np.array(year), ZERO, 1.0 * ((year >= skip) & (year < stop)))
                self._enter_part(payments, model, start, term, whole, weight)
            return

        def correction() -> Floats:
            """The value over what the monthly cells make of it, where the two may differ."""
            cells = MonthlyCells(self._lives, self._interest, self._rate_keys, self._time)
            monthly = cells._exact(one_year, steps, years, *dates)[0] * in_force
            exact = present.value(payments, ((1.0, model),), *dates)
            return np.where(monthly > 0, exact / monthly, 1.0)

        self._weight, self._correction = weight * in_force, correction if is_valued else None
        if present.one_year(model, payments).woolhouse_terms:
            self._correct()
        self._exact(one_year, steps, years, *dates)

    def _enter_part(
        self,
        payments: Payments,
        model: Model,
        start: Floats,
        term: Floats,
        part: PartYear,
        weight: Floats,
    ) -> None:
        """A year, or a part of one, that the monthly cells do not hold: cut where periods end."""
        views, periods = (self._present.at_interest(NO_INTEREST), self._present), self._periods
        each = [(view, view.one_year(model, payments)) for view in views]
        if each[0][1].payments.lapses:
            weight = weight * self._present.per_policy_in_force
        (year, since, until), m = part, payments.frequency
        wait = start + year - self._time
        period = periods.ending_at_or_after(wait)
        while (since < until).any():
            cut = periods.first + period / periods.frequency - wait
            if payments.on_death and m != CONTINUOUS:
                # The deaths whose claims have been paid by then.
                last_date = np.minimum(next_date(until, m), term - year)
                dated = ZERO if m == MID_YEAR else np.floor((cut + SNAP) * m) / m
                cut = np.where(last_date < cut + SNAP, until, dated)
            # A sliver left by rounding would take with it a payment in advance at its start.
            cut = np.where(cut < since + SNAP, since, cut)
            cut = np.clip(np.where(cut > until - SNAP, until, cut), since, until)
            paid, value = (
                weight * view.part_year(one_year, start, term, PartYear(year, since, cut))
                for view, one_year in each
            )
            self._entries.append(Entry(self._group, np.where(paid != 0, period, 0), paid, value))
            since, period = cut, period + 1

    def _correct(self) -> None:
        if self._correction is not None:
            self._weight, self._correction = self._weight * self._correction(), None

    def _sum(
        self,
        one_year: OneYear,
        steps: int,
        dates: PaymentDates,
        start: Floats,
        term: Floats,
        first: Floats,
        stop: Floats,
    ) -> tuple[Floats, Mask]:
        payments, periods, dates = one_year.payments, self._periods, dates.from_step(first.min())
        if not len(dates.step):
            return ZERO, np.zeros((), bool)

        # The step of the payments at which a whole first period would begin.
        begins = (self._time - start + periods.first - 1 / periods.frequency) * steps
        is_continuous = payments.frequency == CONTINUOUS
        if payments.on_death or payments.immediate or is_continuous:
            offset = np.floor(begins + SNAP * steps) + (not is_continuous)
        else:
            offset = np.ceil(begins - SNAP * steps)
        schedules = self._schedules(
            payments, steps, dates, start, term, first, offset=offset, group=self._group
        )
        factors = [*self._life_factors(one_year, steps, dates, start), schedules.discounted]
        kinks = sum(factor.has_kinks for factor in factors) * dates.within
        if kinks > 1 or any(misfit for factor in factors for misfit in factor.misfits):
            self._correct()

        *lives, discounted = (factor.product for factor in factors)
        plain = discounted._replace(terms=schedules.amounts[None])
        weight = self._weight * self._over_D(one_year, start)[0]
        undiscounted = weight * np.exp(-self._discount_to_now(start))
        stops = Stops.of(np.minimum(np.rint(stop * steps), dates.step[-1, 0] + 1).astype(np.intp))
        own = {
            name: key + np.zeros((schedules.rows.size, 1))
            for name, key in schedules.rows.columns.items()
        }

        def enter(*more: Multiplicand, signs: dict[int, int]) -> None:
            """The totals by date, with each sign at so many steps before the date."""
            step = dates.step if is_continuous else dates.step_of_payment(steps)
            for paying, each in ((plain, undiscounted), (discounted, weight)):
                rest, row = totals_by_date([*lives, *more, paying], dates.step[:, 0], stops, each)
                total = (rest * at_points(paying.terms[:, row], rest.shape[-1])).sum(axis=(0, -1))
                for back, sign in signs.items():
                    period = (step[:, 0] - back - own["offset"][row]) // (
                        steps // periods.frequency
                    )
                    amounts = (sign * total, ZERO) if paying is plain else (ZERO, sign * total)
                    self._entries.append(Entry(own["group"][row], np.maximum(period, 0), *amounts))

        enter(signs={0: 1})
        if is_continuous and (begins - offset).max() > SNAP * steps:
            # A period begins within a step, and what is paid in it before then is the last one's.
            terms = np.broadcast_to(_share_so_far(steps), (NODES, 1, *dates.paid_at.shape))
            enter(Multiplicand(terms, ONLY_CELL, 2 * (begins - offset) - 1), signs={0: -1, 1: 1})
        return ZERO, np.zeros((), bool)

    def _step_under_way(
        self, one_year: OneYear, steps: int, start: Floats, term: Floats, skip: Floats, stop: Floats
    ) -> Floats:
        dates = steps, start, term, skip, stop
        if (value := super()._step_under_way(one_year, *dates)) is not ZERO:
            undiscounted = self._present.at_interest(NO_INTEREST)
            cells = MonthlyCells(self._lives, NO_INTEREST, undiscounted.rate_keys, self._time)
            paid = cells._step_under_way(replace(one_year, interest=NO_INTEREST), *dates)
            m, end = one_year.payments.frequency, self._next_step(start, steps, False) / steps
            wait = ZERO if m == CONTINUOUS else start + next_date(end, m) - self._time
            period = self._periods.ending_at_or_after(wait)
            self._entries.append(
                Entry(self._group, period, self._weight * paid, self._weight * value)
            )
        return ZERO


class ExpectedInStates(ExpectedPayments):
    """On a multi-state model: the payments up to the end of each period, less those before it."""

    def _enter(
        self,
        payments: Payments,
        model: Model,
        dates: tuple[Floats, Floats, Floats, Floats],
        weight: Floats,
        is_valued: bool = True,
    ) -> None:
        present, (start, term, skip, stop) = self._present, dates
        lifespan = self._lives.lifespan(present.statuses.alive) + 1
        years = whole_years(np.where(stop < np.inf, start + stop, lifespan) - self._time)
        self.latest = max(self.latest, years)
        shape = np.broadcast_shapes(*map(np.shape, self._lives.cells.values()))
        period = np.arange((years + 1.0) * self._periods.frequency).reshape(-1, *(1,) * len(shape))
        if prod(shape) > 1 and prod(shape) * len(period) > MOST_PAYMENTS:
            raise TooManyCellsError
        end = self._time - start + self._periods.first + period / self._periods.frequency
        until, m = end, payments.frequency
        if payments.on_death and m != CONTINUOUS:
            # The claims that have been paid by then are those of the periods that have ended.
            until = np.floor(end + 0.5 + SNAP) if m == MID_YEAR else np.floor((end + SNAP) * m) / m
        until = np.where(end > stop - SNAP, stop, np.clip(until, 0, stop))

        def by_period(view: PresentValues) -> Floats:
            so_far = view.value(payments, ((1.0, model),), start, term, skip, until)
            return weight * np.diff(so_far + 0 * period, axis=0, prepend=0)

        value = by_period(present) if is_valued else ZERO
        paid = by_period(present.at_interest(NO_INTEREST))
        self._entries.append(Entry(self._group, period, paid, value))


@cache
def _share_so_far(steps: int) -> Floats:
    """The share of each Gauss point in an integral up to a phase, as a polynomial in that phase."""
    points, weights = gauss_points()
    shares = [phase * weights @ lagrange_basis(phase * points) for phase in phase_nodes(steps)]
    return powers(chebyshev(np.array(shares), steps))[:, None, None, :]
