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
from itertools import combinations as pairs_of, pairwise
from math import ceil, inf, prod
from typing import NamedTuple

import numpy as np

from commute.arrays.cells import TooManyCellsError
from commute.arrays.distinct import DistinctRows, combinations, distinct_rows
from commute.arrays.polynomials import horner
from commute.arrays.types import ONE, SNAP, ZERO, Floats, Index, Keys, Mask
from commute.basis.columns import ONLY_ROW
from commute.basis.frequency import CONTINUOUS, dates_a_year, next_date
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
MOST_VALUES = 2**23
FEWEST_TO_SPLIT = 256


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
        cells = distinct_rows({"row": row.astype(float), "step": step})
        return cls(row, step.astype(np.intp), phase, cells)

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
    """One factor of the terms of a sum: l of a life, or the amount × v."""

    terms: Floats  # By power of the phase, cell, date and point.
    cell: Index  # Of each policy.
    place: OnCurve
    misfits: Sequence[Misfit | None]


class LastYears(NamedTuple):
    """The year at which each policy's payments stop, the distinct ones, and its place in those."""

    own: Index
    distinct: Index
    place: Index

    @classmethod
    def of(cls, stop: Floats, years: int) -> LastYears:
        own = positions(stop, years + 1)
        place, (distinct,) = combinations([own], [years + 1])
        return cls(own, distinct, place)


class PaymentDates(NamedTuple):
    """A row for each step in which anything is paid, and a column for each point in it."""

    step: Index
    paid_at: Floats  # Within the year.
    died_by: Floats
    offset: Index  # The steps after `step` at which the lives are counted.
    weight: Floats
    within: bool = False  # Whether the points are those of an integral across the step.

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
        way = self._by_woolhouse if one_year.woolhouse_terms else self._exact
        try:
            return way(one_year, steps, years, start, term, skip, stop)
        except InputError:
            # A user's curve may have no value at a date that no policy needs.
            return None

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
        next_step = self._next_step(start, steps, in_arrears)
        first = np.maximum(next_step, skip * steps) if skip.any() else next_step
        value, unsound = self._sum(one_year, steps, dates, start, term, first, stop)
        if payments.on_death or within:
            value = value + self._step_under_way(one_year, steps, start, term, skip, stop)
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
        if one_year.payments.pattern.needs_term:
            at["term"] = term
        value = one_year.until(at, end - year) * np.exp(one_year.payments.log_growth(at))
        return np.where(under_way, value, 0.0)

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
        payments, each_life = one_year.payments, one_year.model.each_life
        dates = dates.from_step(first.min())
        if not len(dates.step):
            return ZERO, np.zeros((), bool)
        years = int(dates.step[-1, 0]) // steps + 1
        lives = [self._life(life, start, steps, years) for life in each_life]
        paying, largest = self._paying(payments, steps, years, dates, start, term, first)
        factors = [*_life_factors(payments, lives, dates), paying]
        last_years = self._lives.once(lambda: LastYears.of(stop, years), ("last", years), stop)
        total, last_year = (
            _sum_of_products(factors, dates.step[:, 0] // steps, last_years),
            last_years.own,
        )

        over_D, unsound = self._over_D(one_year, start)
        unsound = unsound | _misfits(factors, largest, total, first, last_year, steps)
        if dates.within:
            kinked = [place for place, curve in lives if place.is_moving or curve.has_jumps]
            unsound = unsound | _kinks_meet(kinked + [paying.place] * paying.place.is_moving, steps)
        return total * over_D, unsound

    def _over_D(self, one_year: OneYear, start: Floats) -> tuple[Floats, Mask]:
        """1 / (v l) at the date of valuation, on the curves' scale; and where that overflows."""
        model, moment, origin = one_year.model, one_year.payments.moment, self._origin(start)

        def work() -> tuple[Floats, Mask]:
            logs = (
                self._interest.log_discount(self._rate_keys, origin, self._time - origin) * moment
            )
            for life in model.each_life:
                logs = logs + self._lives.since_birthday(life, self._time)
            if logs.min() > -DEADLY and logs.max() < DEADLY:
                return np.exp(logs), np.zeros((), bool)
            return np.where(logs < inf, np.exp(logs), 0.0), (np.abs(logs) >= DEADLY) & (logs < inf)

        return self._lives.once(work, ("over D", model, moment), self._time, origin)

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

    def _life(
        self, life: Model, start: Floats, steps: int, years: int
    ) -> tuple[OnCurve, LifeCurve]:
        lives = self._lives
        tracks, since_birthday = lives.at_last_birthday(life)
        place = lives.once(
            lambda: OnCurve.of(tracks.row, since_birthday + start, steps), (life, steps), start
        )
        years = min(place.years_to(years, steps), whole_years(lives.years_left(life, ZERO)) + 2)
        return place, LifeCurve(lives.cache, life, tracks, steps, years)

    def _paying(
        self,
        payments: Payments,
        steps: int,
        years: int,
        dates: PaymentDates,
        start: Floats,
        term: Floats,
        first: Floats,
    ) -> tuple[SumFactor, float]:
        """The amount × v at each date, or 0 if it is past; and a bound on it and on the amount."""
        lives, origin = self._lives, self._origin(start)

        def placed() -> tuple[OnCurve, Floats]:
            place = OnCurve.of(self._rates.row, ZERO if origin is start else start - origin, steps)
            return place, place.cells.row.astype(float)

        place, cell = lives.once(placed, ("discount", steps), start, origin)
        keys = {"cell": cell, "first": first}
        if payments.pattern.needs_term:
            keys["term"] = term
        if payments.changes_by_policy_year:
            keys["start"] = np.floor(start + SNAP)
        schedules = lives.distinct(keys)
        own = {name: key[:, :, None] for name, key in schedules.columns.items()}

        year = dates.step // steps
        amount, growth = payments.in_year(
            year.astype(float),
            own.get("start", ZERO),
            own.get("term", ZERO),
            dates.paid_at,
            dates.died_by,
        )
        amount = amount * np.exp(growth) * dates.weight
        reach = place.years_to(years, steps)
        curve = DiscountCurve(
            lives.cache, self._interest, payments.moment, self._rates, steps, reach
        )
        if payments.frequency == CONTINUOUS and dates.within:
            fitted, paid = curve.values(place.is_moving, within=True), dates.step
        else:
            fitted = curve.values(place.is_moving, within=False)
            paid = year * steps + np.rint(dates.paid_at * steps).astype(np.intp)
        v = place.terms(fitted, paid)[:, own["cell"].ravel().astype(np.intp)]
        terms = v * (amount * (dates.step >= own["first"]))
        largest = float(amount.max() * max(1, fitted.terms[0].max()))
        return SumFactor(terms, schedules.row, place, [fitted.misfit]), largest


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


def _life_factors(
    payments: Payments, lives: Sequence[tuple[OnCurve, LifeCurve]], dates: PaymentDates
) -> Iterator[SumFactor]:
    """l of each life at the dates. For a claim, each life's deaths beside l of the others:

    the fall in l l' over a step is d l' + (l a step later) d', which loses no digits.
    """
    step = dates.step + dates.offset
    for own, (place, curve) in enumerate(lives):
        each = []
        for dying in range(len(lives)) if payments.on_death else [-1]:
            if own == dying:
                each.append((curve.deaths(place.is_moving, dates.within, payments.cause), step))
            else:
                is_later = own < dying and not dates.within
                each.append((curve.values(place.is_moving, dates.within), step + is_later))
        terms = _side_by_side([place.terms(fitted, at) for fitted, at in each])
        yield SumFactor(terms, place.cells.row, place, [fitted.misfit for fitted, _ in each])


def _side_by_side(each: Sequence[Floats]) -> Floats:
    if len(each) == 1:
        return each[0]
    _, cells, dates, points = each[0].shape
    joined = np.zeros((max(map(len, each)), cells, dates, len(each), points))
    for place, terms in enumerate(each):
        joined[: len(terms), :, :, place] = terms
    return joined.reshape(len(joined), cells, dates, -1)


def _sum_of_products(factors: Sequence[SumFactor], year: Index, last_years: LastYears) -> Floats:
    """For each policy, the sum up to its last year of the product of the factors' polynomials."""
    points = max(factor.terms.shape[-1] for factor in factors)
    policies = np.broadcast(last_years.own, *(factor.cell for factor in factors)).size
    _, ends, segment = last_years
    edges = np.searchsorted(year, [0, *ends]) * points

    # One factor stands alone, and the others are multiplied out for the cells that occur together.
    *others, alone = _cheapest_order(factors, policies, len(ends), len(year) * points)
    counts = [factor.terms.shape[1] for factor in others]
    if len(others) > 1:
        cell, places = combinations([factor.cell for factor in others], counts)
    else:
        cell, places = others[0].cell if others else ONLY_ROW, [np.arange(prod(counts))]
    rows = prod(len(factor.terms) for factor in others) * len(places[0])
    columns = prod(alone.terms.shape[:2])
    if rows * max(columns * len(ends), edges[-1]) > MOST_VALUES and policies > FEWEST_TO_SPLIT:
        raise TooManyCellsError
    left = np.ones((1, len(year), points))
    for factor, place in zip(others, places, strict=False):
        terms = _at_points(factor.terms if len(others) == 1 else factor.terms[:, place], points)
        left = terms if factor is others[0] else left[..., None, :, :, :] * terms
    left = left.reshape(rows, -1)
    right = _at_points(alone.terms, points).reshape(columns, -1)
    sums = np.empty((len(ends), rows, columns))
    for done, (low, high) in enumerate(pairwise(edges)):
        np.matmul(left[:, low:high], right[:, low:high].T, out=sums[done])
        if done:
            sums[done] += sums[done - 1]

    index = (cell + segment * rows if len(ends) > 1 else cell) * columns + alone.cell
    strides, stride = [alone.terms.shape[1]], columns * len(places[0])
    for factor in reversed(others):
        strides.insert(0, stride)
        stride *= len(factor.terms)
    return _gathered(sums.ravel(), index, list(zip([*others, alone], strides, strict=True)))


def _at_points(terms: Floats, points: int) -> Floats:
    """A factor with fewer points, such as the weights of a claim on two lives, repeats them."""
    return terms if terms.shape[-1] == points else np.tile(terms, points // terms.shape[-1])


def _cheapest_order(
    factors: Sequence[SumFactor], policies: int, segments: int, dates: int
) -> list[SumFactor]:
    def cost(order: list[SumFactor]) -> float:
        *others, alone = (factor.terms.shape for factor in order)
        cells = min(policies, prod(shape[1] for shape in others))
        rows = cells * prod(shape[0] for shape in others)
        # A step of a matrix product costs about a fortieth of any other.
        return float(rows * (dates + alone[0] * alone[1] * (segments + dates / 40)))

    orders = ([*factors[:at], *factors[at + 1 :], factors[at]] for at in range(len(factors)))
    return min(orders, key=cost)


def _gathered(sums: Floats, index: Index, factors: Sequence[tuple[SumFactor, int]]) -> Floats:
    """Each policy's polynomial in the phases. A factor's powers are `stride` apart in the sums."""
    if not factors:
        return sums.take(index, mode="wrap")
    (factor, stride), *rest = factors
    terms = [_gathered(sums[power * stride :], index, rest) for power in range(len(factor.terms))]
    return horner(terms, factor.place.phase)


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


def _kinks_meet(kinked: Sequence[OnCurve], steps: int) -> Mask:
    """Where two birthdays, or one and a knot of the curve, fall in one step.

    Continuous payments are integrated across one kink in a step, but not across two.
    """
    meet = ((one.step - other.step) % steps == 0 for one, other in pairs_of(kinked, 2))
    return reduce(np.logical_or, meet, np.zeros((), bool))
