"""Values for many real ages and dates, from the cells of a monthly grid.

A value is a sum over dates of the amount × v × l of each life. Each of those factors depends on
one real number only, an age or a time on the curve, and between two birthdays or knots of the
curve it is a short polynomial in that number's phase, its place within the month. Under UDD l is
a straight line. So the sums are worked for the polynomials' coefficients, once for each month that
occurs, as a matrix product; and a policy then costs a few gathers.

Each polynomial is checked against its function, and the policies that it does not serve to eleven
digits are handed back, to be valued from columns of their own.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations as pairs_of
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from commute.arrays.distinct import DistinctRows, distinct_rows
from commute.arrays.polynomial_sums import Multiplicand, Stops, sums_by_element
from commute.arrays.types import ONE, SNAP, ZERO, Array, Floats, Index, Keys, Mask
from commute.basis.frequency import CONTINUOUS, MID_YEAR, dates_a_year, next_date
from commute.basis.interest import Interest
from commute.basis.monthly_curves import DiscountCurve, LifeCurve, Misfit, Polynomials, gauss_points
from commute.basis.one_year import OneYear
from commute.basis.payments import Payments
from commute.errors import InputError
from commute.mortality.horizon import whole_years
from commute.mortality.lives import DEADLY, Lives
from commute.mortality.models import Model
from commute.mortality.rates import positions

MOST_STEPS = 400
MOST_YEARS = 200
MOST_RATES = 512


# The phase of times that all lie on a step, so that their curve is needed only there.
ON_STEP = np.array(-1.0)


class OnCurve(NamedTuple):
    """Where the payments of some policies start, on the curve of one life or of the discount."""

    row: Index  # The life at its last birthday, or the rate of interest.
    step: Index
    phase: Floats  # How far into that step, from -1 to 1.
    cells: DistinctRows  # The distinct rows and steps.

    @classmethod
    def of(cls, row: Index, time: Floats, steps: int) -> OnCurve:
        scaled = time * steps
        step = np.floor(scaled + SNAP * steps)
        phase = scaled - step
        phase = 2 * phase - 1 if phase.max() > SNAP * steps else ON_STEP
        number = step.astype(np.intp)
        return cls(row, number, phase, distinct_rows({"row": row, "step": number}))

    @property
    def is_moving(self) -> bool:
        return self.phase is not ON_STEP

    def years_to(self, year: int, steps: int) -> int:
        """How much of the curve is needed to reach a year of the payments."""
        return max(int(self.cells.columns["step"].max()) // steps + year + 1, 1)

    def terms(self, fitted: Polynomials, later: Index) -> Floats:
        """The coefficients of each cell, these many steps after its own."""
        row, step = (
            self.cells.columns[name][..., None].astype(np.intp) for name in ("row", "step")
        )
        return fitted.at(row, step + later)


class SumFactor(NamedTuple):
    """One factor of the terms of a sum, l of a life or the amount × v, with its curve's errors."""

    product: Multiplicand
    place: OnCurve
    misfits: Sequence[Misfit | None]
    has_kinks: bool


class Schedules(NamedTuple):
    """The distinct sets of payments still to come, and each policy's row among them."""

    rows: DistinctRows
    amounts: Floats  # By row, date and point; 0 at the dates that are past.
    discounted: SumFactor
    largest: float  # A bound on the amounts, discounted or not.


class PaymentDates(NamedTuple):
    """A row for each step in which anything is paid, and a column for each point in it."""

    step: Index
    paid_at: Floats  # Within the year.
    died_by: Floats
    offset: Index  # The steps after `step` at which the lives are counted.
    weight: Floats
    within: bool = False  # Whether the points are those of an integral across the step.

    def step_of_payment(self, steps: int) -> Index:
        """When the money changes hands, which for a claim is after the step of death."""
        return self.step // steps * steps + np.rint(self.paid_at * steps).astype(np.intp)

    def from_step(self, first: float) -> PaymentDates:
        rest = slice(np.searchsorted(self.step[:, 0], first), None)
        return self._replace(
            step=self.step[rest], paid_at=self.paid_at[rest], died_by=self.died_by[rest]
        )


class MonthlyCells:
    """The lives and the interest of a block of policies, seen from one time since issue."""

    def __init__(self, lives: Lives, interest: Interest, rate_keys: Keys, time: Floats) -> None:
        self._lives, self._interest, self._rate_keys, self._time = lives, interest, rate_keys, time
        self._rates = lives.distinct({n: key for n, key in rate_keys.items() if n != "curve_start"})

    def value(
        self, one_year: OneYear, start: Floats, term: Floats, skip: Floats, stop: Floats
    ) -> tuple[Floats, Mask] | None:
        """The years `skip` to `stop`, and where that is not sound. None if this way is not open."""
        steps, years = steps_a_year(one_year.payments), self._years(one_year.model, start, stop)
        too_long = steps > MOST_STEPS or max(years, whole_years(start)) > MOST_YEARS
        if too_long or self._rates.size > MOST_RATES or one_year.woolhouse_terms == 3:
            return None
        if self._lapses_fall_within_steps(one_year.payments, start):
            return None
        way = self._by_woolhouse if one_year.woolhouse_terms else self._exact
        try:
            return way(one_year, steps, years, start, term, skip, stop)
        except InputError:
            # A user's curve may have no value at a date that no policy needs.
            return None

    def _lapses_fall_within_steps(self, payments: Payments, start: Floats) -> bool:
        """Whether an anniversary may part the deaths, or the continuous payments, of one step."""
        is_spread = payments.on_death or payments.frequency == CONTINUOUS
        return bool(payments.lapses and is_spread and not self._lives.is_whole(start))

    def _by_woolhouse(
        self,
        one_year: OneYear,
        steps: int,
        years: int,
        start: Floats,
        term: Floats,
        skip: Floats,
        stop: Floats,
    ) -> tuple[Floats, Mask]:
        """The formula is for whole years. A year that is under way follows the table's curve."""
        year = np.maximum(np.ceil(self._time - start - SNAP), 0)
        rest = self._exact(one_year, steps, years, start, term, skip, np.minimum(stop, year))
        dates = _woolhouse_dates(one_year.payments, steps, years)
        later = self._sum(one_year, steps, dates, start, term, np.maximum(skip, year) * steps, stop)
        return rest[0] + later[0], rest[1] | later[1]

    def _exact(
        self,
        one_year: OneYear,
        steps: int,
        years: int,
        start: Floats,
        term: Floats,
        skip: Floats,
        stop: Floats,
    ) -> tuple[Floats, Mask]:
        payments, lives = one_year.payments, len(one_year.model.each_life)
        within = CONTINUOUS in (payments.frequency, payments.refunding) or (
            payments.cause is not None and lives > 1
        )
        dates = _dates(payments, steps, years, within)
        # A payment in arrears at the date of valuation is past; one in advance is still to come.
        in_arrears = payments.immediate and not (payments.on_death or within)
        # A claim at mid-year may be dated before the valuation, where a curve has no steps.
        parts = (
            1 if payments.frequency == MID_YEAR and self._interest.starts_at_valuation else steps
        )
        next_step = self._next_step(start, parts, in_arrears)
        next_step = next_step if parts == steps else next_step * steps
        first = np.maximum(next_step, skip * steps) if skip.any() else next_step
        value, unsound = self._sum(one_year, steps, dates, start, term, first, stop)
        if payments.on_death or within:
            value = value + self._step_under_way(one_year, parts, start, term, skip, stop)
        return value, unsound

    def _step_under_way(
        self, one_year: OneYear, steps: int, start: Floats, term: Floats, skip: Floats, stop: Floats
    ) -> Floats:
        """What may be paid from the date of valuation to the next step."""
        elapsed, end = self._time - start, self._next_step(start, steps, False) / steps
        year = np.ceil(end - SNAP) - 1
        under_way = (end - elapsed > SNAP) & (year >= skip) & (year < stop)
        if not under_way.any():
            return ZERO
        at = {**self._lives.keys_of(one_year.model), **self._rate_keys, "time": self._time}
        at |= {"year": year, "phase": np.where(under_way, elapsed, end) - year}
        at |= one_year.payments.own_keys(self._lives.cells, term)
        value = one_year.value(at) if steps == 1 else one_year.until(at, end - year)
        return np.where(under_way, value * np.exp(one_year.payments.log_growth(at)), 0.0)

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
        """Σ amount × v × l over the dates from the step `first` to the year `stop`, over D now."""
        dates = dates.from_step(first.min())
        if not len(dates.step):
            return ZERO, np.zeros((), bool)
        years = int(dates.step[-1, 0]) // steps + 1
        schedules = self._schedules(one_year.payments, steps, dates, start, term, first)
        factors = [*self._life_factors(one_year, steps, dates, start), schedules.discounted]
        stops = self._lives.once(lambda: Stops.of(positions(stop, years + 1)), years, stop)
        products = [factor.product for factor in factors]
        total = sums_by_element(products, dates.step[:, 0] // steps, stops)

        over_D, unsound = self._over_D(one_year, start)
        unsound = unsound | _misfits(factors, schedules.largest, total, first, stops.own, steps)
        return total * over_D, unsound | _kinks_meet(factors, steps) if dates.within else unsound

    def _over_D(self, one_year: OneYear, start: Floats) -> tuple[Floats, Mask]:
        """1 / (v l) at the date of valuation, on the curves' scale; and where that overflows."""
        model, moment, origin = one_year.model, one_year.payments.moment, self._origin(start)

        def work() -> tuple[Floats, Mask]:
            logs = self._discount_to_now(start) * moment
            for life in model.each_life:
                logs = logs + self._lives.since_birthday(life, self._time)
            if logs.min() > -DEADLY and logs.max() < DEADLY:
                return np.exp(logs), np.zeros((), bool)
            return np.where(logs < inf, np.exp(logs), 0.0), (np.abs(logs) >= DEADLY) & (logs < inf)

        return self._lives.once(work, ("over D", model, moment), self._time, origin)

    def _discount_to_now(self, start: Floats) -> Floats:
        """-ln v at the date of valuation, on the scale of its curve."""
        if (origin := self._origin(start)) is self._time:
            return ZERO
        return self._interest.log_discount(self._rate_keys, origin, self._time - origin)

    def _origin(self, start: Floats) -> Floats:
        """Time 0 of the discount. A flat rate has no knots, so that may be any time."""
        return start if self._interest.is_flat else self._rate_keys.get("curve_start", ZERO)

    def _years(self, model: Model, start: Floats, stop: Floats) -> int:
        """The years of payments that anyone lives to."""
        years = whole_years(stop)
        for life in model.each_life:
            years = min(years, whole_years(self._lives.years_left(life, start)))
            if years > MOST_YEARS:
                years = min(years, self._lives.years_until_gone(life, MOST_YEARS) or years)
        return years

    def _next_step(self, start: Floats, steps: int, in_arrears: bool) -> Floats:
        def work() -> Floats:
            elapsed = self._time - start
            if in_arrears:
                return np.maximum(np.floor((elapsed + SNAP) * steps), 0)
            return np.maximum(np.ceil((elapsed - SNAP) * steps), 0)

        return self._lives.once(work, ("next step", steps, in_arrears), self._time, start)

    def _life_factors(
        self, one_year: OneYear, steps: int, dates: PaymentDates, start: Floats
    ) -> Iterator[SumFactor]:
        """l of each life at the dates. For a claim, each life's deaths beside l of the others:

        the fall in l l' over a step is d l' + (l a step later) d', which loses no digits.
        """
        payments, each_life = one_year.payments, one_year.model.each_life
        step, years = dates.step + dates.offset, int(dates.step[-1, 0]) // steps + 1
        for own, life in enumerate(each_life):
            place, curve = self._life(life, start, steps, years)
            each = []
            for dying in range(len(each_life)) if payments.on_death else [-1]:
                if own == dying:
                    each.append((curve.deaths(place.is_moving, dates.within, payments.cause), step))
                else:
                    is_later = own < dying and not dates.within
                    each.append((curve.values(place.is_moving, dates.within), step + is_later))
            terms = _side_by_side([place.terms(fitted, at) for fitted, at in each])
            product, misfits = (
                Multiplicand(terms, place.cells.row, place.phase),
                [fitted.misfit for fitted, _ in each],
            )
            yield SumFactor(product, place, misfits, place.is_moving or curve.has_jumps)

    def _life(
        self, life: Model, start: Floats, steps: int, years: int
    ) -> tuple[OnCurve, LifeCurve]:
        lives = self._lives
        tracks, since_birthday = lives.at_last_birthday(life)
        place = lives.once(
            lambda: OnCurve.of(tracks.row, since_birthday + start, steps), (life, steps), start
        )
        years, lifetime = place.years_to(years, steps), lives.longest_left(life) + 2
        # One curve to the table's end serves a life alone and in a couple, and the next block too.
        years = lifetime if 2 * years > lifetime else years
        return place, LifeCurve(lives.cache, life, tracks, steps, years)

    def _schedules(
        self,
        payments: Payments,
        steps: int,
        dates: PaymentDates,
        start: Floats,
        term: Floats,
        first: Floats,
        **apart: Floats,
    ) -> Schedules:
        """Policies share a row if they agree in their payments, their discount and `apart`."""
        lives, origin = self._lives, self._origin(start)

        def placed() -> OnCurve:
            return OnCurve.of(self._rates.row, ZERO if origin is start else start - origin, steps)

        place = lives.once(placed, ("discount", steps), start, origin)
        keys: dict[str, Array] = {
            "cell": place.cells.row,
            "first": first,
            **apart,
            **payments.own_keys(lives.cells, term),
        }
        if payments.changes_by_policy_year:
            keys["start"] = np.floor(start + SNAP)
        if payments.lapses and not lives.is_whole(start):
            # The first step of each year at which a payment comes after the anniversary's lapses.
            wait = keys["start"] + 1 - start + (SNAP if payments.immediate else -SNAP)
            keys["lapsed"] = np.where(
                start > keys["start"] + SNAP, np.ceil(wait * steps), steps + 1
            )
        rows = lives.distinct(keys)
        own = {name: key[:, :, None] for name, key in rows.columns.items()}

        year = dates.step // steps
        amount, growth = payments.in_year(
            year.astype(float),
            own.get("start", ZERO),
            own.get("term", ZERO),
            dates.paid_at,
            dates.died_by,
            own,
        )
        amount = amount * np.exp(growth) * dates.weight
        if payments.lapses and "lapsed" in own:
            is_after = np.rint(dates.paid_at * steps) >= own["lapsed"]
            amount = amount * (1 - is_after * payments.lapses.rate(own["start"] + year))
        reach = place.years_to(int(year[-1, 0]) + 1, steps)
        curve = DiscountCurve(
            lives.cache, self._interest, payments.moment, self._rates, steps, reach
        )
        is_continuous = payments.frequency == CONTINUOUS and dates.within
        fitted = curve.values(place.is_moving, within=is_continuous)
        v = place.terms(fitted, dates.step if is_continuous else dates.step_of_payment(steps))
        amounts = amount * (dates.step >= own["first"]) + np.zeros((rows.size, 1, 1))
        terms = v[:, own["cell"].ravel().astype(np.intp)] * amounts
        factor = SumFactor(
            Multiplicand(terms, rows.row, place.phase), place, [fitted.misfit], place.is_moving
        )
        return Schedules(rows, amounts, factor, float(amount.max() * max(1, fitted.terms[0].max())))


def steps_a_year(payments: Payments) -> int:
    """Twelve, or the fewest steps above that which hold every date of payment."""
    dates = dates_a_year(payments.frequency, payments.refunding or 1)
    return dates * ceil(12 / dates)


def _dates(payments: Payments, steps: int, years: int, within: bool) -> PaymentDates:
    m, step = payments.frequency, np.arange(years * steps)[:, None]
    offset = np.zeros((1, 1), np.intp)
    points, weight = gauss_points() if within else (ZERO, ONE)
    if payments.on_death:
        paid_at, died_by = (
            (step % steps + points) / steps
            if frequency == CONTINUOUS
            else next_date((step % steps + 1) / steps, frequency)
            for frequency in (m, payments.refunding or 1)
        )
        return PaymentDates(step, paid_at, died_by, offset, weight, within)
    if not within:
        offset = offset + payments.immediate
        step = step[(step + offset) % (steps // m) == 0, None]
    paid_at = (step % steps + offset + points) / steps
    return PaymentDates(step, paid_at, paid_at, offset, weight / (steps if within else m), within)


def _woolhouse_dates(payments: Payments, steps: int, years: int) -> PaymentDates:
    """The two ends of each year."""
    shift = (-1 if payments.immediate else 1) / (2 * payments.frequency)
    step, ends = steps * np.arange(years)[:, None], np.tile([0.0, 1.0], (years, 1))
    return PaymentDates(step, ends, ends, np.array([0, steps]), 0.5 + np.array([shift, -shift]))


def _side_by_side(each: Sequence[Floats]) -> Floats:
    if len(each) == 1:
        return each[0]
    _, cells, dates, points = each[0].shape
    joined = np.zeros((max(map(len, each)), cells, dates, len(each), points))
    for place, terms in enumerate(each):
        joined[: len(terms), :, :, place] = terms
    return joined.reshape(len(joined), cells, dates, -1)


def _misfits(
    factors: Sequence[SumFactor],
    largest: float,
    total: Floats,
    first: Floats,
    last_year: Index,
    steps: int,
) -> Mask:
    """Where the polynomials' errors, as at the great ages of a law, could matter."""
    unsound = np.zeros((), bool) if np.isfinite(total.sum()) else ~np.isfinite(total)
    for factor in factors:
        for misfit in filter(None, factor.misfits):
            row, last = factor.place.row, last_year * steps
            reaches = (factor.place.step + last >= misfit.first_step.take(row)) & (first < last)
            unsound = unsound | (reaches & ~(misfit.total.take(row) * largest <= 1e-10 * total))
    return unsound


def _kinks_meet(factors: Sequence[SumFactor], steps: int) -> Mask:
    """Where two birthdays, or one and a knot of the curve, fall in one step.

    Continuous payments are integrated across one kink in a step, but not across two.
    """
    kinked = [factor.place for factor in factors if factor.has_kinks]
    meet = ((one.step - other.step) % steps == 0 for one, other in pairs_of(kinked, 2))
    return reduce(np.logical_or, meet, np.zeros((), bool))
