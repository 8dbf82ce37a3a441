"""The value, at one moment, of what is still to be paid. Every factor and reserve is made here."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from math import inf, log1p, prod
from typing import NamedTuple

import numpy as np

from commute.arrays.cells import Cells, Check
from commute.arrays.distinct import without_repeats
from commute.arrays.frozen import cached
from commute.arrays.types import ONE, SNAP, ZERO, Floats, Keys, Mask, Real
from commute.basis.columns import (
    ONLY_ROW,
    SHORT_TERM,
    Place,
    columns_by_age,
    columns_by_issue_age,
    columns_of,
    years_to_sum,
)
from commute.basis.frequency import next_date
from commute.basis.interest import Interest
from commute.basis.lapsed_cells import LapsedCells
from commute.basis.monthly_cells import MonthlyCells
from commute.basis.one_year import OneYear
from commute.basis.patterns import LEVEL, Decreasing, Whenever
from commute.basis.payments import Payments
from commute.errors import InputError, Mention
from commute.mortality.horizon import ALWAYS_FOLLOWED, whole_years
from commute.mortality.lives import DEADLY, Lives
from commute.mortality.models import CERTAIN, Model, Status, Statuses, is_after_death

FEWEST_FOR_CELLS = 128

ENDLESS_DECREASE = Check(
    'A "decreasing" pattern needs a term', ("term", "premium_term"), "It runs n, n - 1, ..., 1."
)
NEGATIVE_AMOUNT = Check(
    "An Arithmetic pattern must not fall below 0 while it runs",
    ("term", "premium_term", "age"),
    "Shorten the term, or take a smaller step.",
)
UNSOUND_WOOLHOUSE = Check(
    "Woolhouse's third term needs a force of mortality that is not huge",
    ("age", "duration"),
    f"At these ages use {Mention('fractional', 'woolhouse2')} or {Mention('fractional', 'udd')}.",
)
LAPSING_GUARANTEE = Check(
    "The lapse rates must be 0 while an annuity's payments are guaranteed",
    ("guarantee", "deferral"),
    "End the list of lapses with 0 once the annuity has begun.",
)
ALL_LAPSED = Check("duration must be a time by which not every policy has lapsed", ("duration",))


class PartYear(NamedTuple):
    """One year of some payments, from 0, and the points in it between which they count."""

    year: Floats
    since: Floats
    until: Floats


class PresentValues:
    """Looks forward from `time`, for lives that are alive then. All times count from issue."""

    def __init__(
        self,
        lives: Lives,
        statuses: Statuses,
        interest: Interest,
        woolhouse: int,
        time: Floats,
    ) -> None:
        self.lives, self.cells, self.statuses, self.time = lives, lives.cells, statuses, time
        self.interest, self.woolhouse = interest, woolhouse
        self.rate_keys = interest.rate_keys(lives.cells, time)

    def status(self, name: str) -> Status:
        """One of the statuses, by its name."""
        status: Status | None = getattr(self.statuses, name)
        if status is None:
            raise InputError(
                "A reversionary or joint-and-survivor status is for annuities, and has no death "
                "benefit. Use joint_life or last_survivor, with a cause if the order matters."
            )
        return status

    @property
    def cover(self) -> Status:
        """The status whose failure a death benefit pays for."""
        return self.status("cover")

    def value(
        self,
        payments: Payments,
        status: Status,
        start: Floats,
        term: Floats,
        skip: Floats = ZERO,
        stop: Floats | None = None,
    ) -> Floats:
        """Payments from `start` for a term; or only those of its years `skip` to `stop`."""
        if self.statuses.lapses and is_after_death(status):
            # They are certain, but for the dates on which the life is alive or has lapsed.
            dates = start, term, skip, term if stop is None else stop
            certain = self.value(payments, CERTAIN, *dates)
            living = self.value(payments, status[len(CERTAIN) :], *dates)
            return certain + living - self.lost_by_lapses(payments, *dates)
        if payments.once:
            return self.pure_endowment(status, start, payments.moment)
        if payments.guaranteed:
            return self.chance_of_beginning(status, start) * self.certain(
                payments, start, term, stop
            )
        if payments.pattern.needs_term:
            self.cells.flag_invalid(term == inf, ENDLESS_DECREASE)
            term = np.where(term < inf, term, 0)
        years = term if stop is None or stop is term else np.minimum(stop, term)
        return _weighted(
            status, lambda model: self._value(payments, model, start, term, skip, years)
        )

    def _lapses(self, end: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Each anniversary before an end, and the chance of a lapse on it."""
        lapses = self.statuses.lapses
        assert lapses is not None
        for year in range(int(np.min(self.time)) + 1, whole_years(end)):
            day = np.array(float(year))
            share = lapses.leaving(day)
            if share and (is_ahead := (self.time < day - SNAP) & (end > day + SNAP)).any():
                # For a day that is past the chance of surviving means nothing, and may be infinite.
                alive = np.fmin(self._surviving(self.cover, day), 1)
                yield day, share * self.per_policy_in_force * is_ahead * np.fmax(alive, 0)

    def lapses_before(
        self, start: Floats, skip: Floats, stop: Floats
    ) -> Iterator[tuple[Floats, Floats]]:
        """The chance of a lapse at each anniversary, and the years of payments before that day."""
        for day, chance in self._lapses(start + stop):
            yield chance, np.minimum(np.maximum(day - start, skip), stop)

    def lost_by_lapses(
        self, payments: Payments, start: Floats, term: Floats, skip: Floats, stop: Floats
    ) -> Floats:
        """The value of the payments certain that come after a lapse."""
        if payments.once:
            lapsing = sum((chance for _, chance in self._lapses(start)), ZERO)
            return lapsing * self.value(payments, CERTAIN, start, term)
        lapses, dates = self.statuses.lapses, (start, term, skip, stop)
        assert lapses is not None
        one_year, found = OneYear(self.cover[0][1], self.interest, payments), None
        if len(self.cover) == 1 and self._has_many_dates(one_year, start):
            cells = LapsedCells(self.lives, self.interest, self.rate_keys, self.time, lapses)
            if found := cells.value(one_year, *dates):
                found = found[0] * self.per_policy_in_force, found[1]
        return self._sound(found, one_year, dates, PresentValues._lost_at_each_lapse)

    def _lost_at_each_lapse(
        self, one_year: OneYear, start: Floats, term: Floats, skip: Floats, stop: Floats
    ) -> Floats:
        payments = one_year.payments

        def after(day: Floats) -> Floats:
            dates = start, term, np.maximum(day - start, skip), stop
            if self.interest.starts_at_valuation:
                return self.value(payments, CERTAIN, *dates)
            # Seen from that day, they are the same for every date of valuation.
            then = copy(self)
            then.time = day
            discount = self.interest.log_discount(self.rate_keys, self.time, day - self.time)
            return then.value(payments, CERTAIN, *dates) * np.exp(-payments.moment * discount)

        return sum((chance * after(day) for day, chance in self._lapses(start + stop)), ZERO)

    def _surviving(self, status: Status, until: Floats) -> Floats:
        return _weighted(status, lambda model: self.lives.survival(model, self.time, until))

    def chance_of_beginning(self, status: Status, start: Floats) -> Floats:
        """That of being in force when some payments start, after any lapses of that day."""
        begun = np.maximum(start, self.time)
        chance = self._surviving(status, begun)
        return chance * self.staying(np.floor(begun + SNAP)) if self.statuses.lapses else chance

    def staying(self, anniversary: Floats) -> Floats:
        """The share of the policies now in force that the lapses up to an anniversary leave."""
        lapses = self.statuses.lapses
        return lapses.staying(self.time, anniversary) if lapses else ONE

    @cached
    def all_lapsed(self) -> Mask:
        return np.asarray(self.per_policy_in_force == 0)

    @cached
    def per_policy_in_force(self) -> Floats:
        """1 over the share that lapses have left by now, or 0 if they have left none."""
        if not (lapses := self.statuses.lapses):
            return ONE
        logs = lapses.log_staying(np.floor(self.time + SNAP))
        return np.where(logs > -DEADLY, np.exp(-logs), 0.0)

    def certain(
        self, payments: Payments, start: Floats, term: Floats, stop: Floats | None
    ) -> Floats:
        """Guaranteed payments, given that they begin."""
        if sum(weight for weight, _ in self.statuses.annuity) == 0:
            raise InputError("A reversionary annuity has no fixed start, so it has no guarantee.")
        if (lapses := self.statuses.lapses) and stop is not None:
            staying = lapses.staying(start, np.ceil(start + stop - SNAP) - 1)
            self.cells.flag_invalid((staying < 1) & (stop > 0), LAPSING_GUARANTEE)
        return self.value(payments._replace(guaranteed=False), CERTAIN, start, term, stop=stop)

    def pure_endowment(self, status: Status, date: Floats, moment: int = 1) -> Floats:
        """1 paid at a date if the status is alive then; 0 once that date is past.

        It is paid before any lapses of that day.
        """

        def value(model: Model) -> Floats:
            self.lives.note_open_ends(model, self.time, date)
            one_year = OneYear(model, self.interest, Payments(moment=moment), self.woolhouse)
            on_anniversaries = self.lives.is_whole(self.time) and self.lives.is_whole(date)
            if on_anniversaries and (place := self._in_shared_columns(one_year, ZERO, date)):
                return place.columns.pure_endowment(place.at(self.time), place.at(date))
            return self._endowment(model, date, moment)

        found = _weighted(status, value)
        if self.statuses.lapses and status is not CERTAIN:
            found = found * self.staying(np.ceil(date - SNAP) - 1)
        return found if self.time is ZERO else np.where(self.time > date + SNAP, 0.0, found)

    def share_now(self, status: Status) -> Real:
        """The chance that a status holds at the date of valuation."""
        return sum(weight for weight, _ in status)

    def at_interest(self, interest: Interest) -> PresentValues:
        """The same view at one other flat rate."""
        other = copy(self)
        other.interest, other.rate_keys = interest, {"interest": np.asarray(interest.i)}
        return other

    def one_year(self, model: Model, payments: Payments) -> OneYear:
        """Payments certain go by interest alone: no lapses, and no approximation."""
        if not model.keys:
            return OneYear(model, self.interest, payments)
        if self.statuses.lapses:
            payments = payments._replace(lapses=self.statuses.lapses)
        return OneYear(model, self.interest, payments, self.woolhouse)

    def years_that_count(self, one_year: OneYear, start: Floats, term: Floats, stop: Floats) -> int:
        """The years of payments after which the rest is beyond the digits of their value."""
        year = np.maximum(np.ceil(self.time - start - SNAP), 0)
        return self._in_own_columns(one_year, start, term, year, stop).columns.years

    def _value(
        self,
        payments: Payments,
        model: Model,
        start: Floats,
        term: Floats,
        skip: Floats,
        stop: Floats,
    ) -> Floats:
        self._examine(payments, model, start, stop)
        one_year = self.one_year(model, payments)
        first, last, parts = self.cut_into_years(skip, stop)
        value = self._whole_years(one_year, start, term, first, last)
        for part in parts:
            value = value + self.part_year(one_year, start, term, part)
        return value * self.per_policy_in_force if one_year.payments.lapses else value

    def cut_into_years(self, skip: Floats, stop: Floats) -> tuple[Floats, Floats, list[PartYear]]:
        """The whole years from `skip` to `stop`, and any parts of a year on either side."""
        parts, last = [], stop
        if not self.lives.is_whole(stop):
            last, until = self._broken(stop)
            since = ZERO if skip is ZERO else np.minimum(np.maximum(skip - last, 0), until)
            parts.append(PartYear(np.where(last < inf, last, 0), np.nan_to_num(since), until))
        if skip is not ZERO and not self.lives.is_whole(skip):
            year, since = self._broken(skip)
            is_cut = (since > 0) & (year < last)
            parts.append(PartYear(np.where(is_cut, year, 0), since * is_cut, ONE * is_cut))
            skip = year + (since > 0)
        return skip, last, parts

    def _broken(self, years: Floats) -> tuple[Floats, Floats]:
        """The whole years, which may be infinite, and the part of a year after them."""

        def work() -> tuple[Floats, Floats]:
            whole = without_repeats(np.floor(years + SNAP), -1)
            return whole, np.where(years > whole + SNAP, years - whole, 0.0)

        return self.lives.once(work, "broken", years)

    def part_year(self, one_year: OneYear, start: Floats, term: Floats, part: PartYear) -> Floats:
        """What is still to come of it. A claim is paid within the term."""
        year, since, until = part
        passed = self.time - (start + year)
        if not (is_left := until > np.maximum(passed, since) + SNAP).any():
            return ZERO
        value = np.where(is_left, self._part_ahead(one_year, start, term, part), 0.0)
        # Most policies have yet to reach it, and for them its own value is that of any duration.
        if (under_way := is_left & (passed > since + SNAP)).any():
            under_way = np.broadcast_to(under_way, value.shape)
            dates = start, term, year, passed, until
            some, (start, term, *rest) = self._only(under_way, one_year, *dates)
            value[under_way] = some._part_ahead(one_year, start, term, PartYear(*rest))
        return value

    def _part_ahead(self, one_year: OneYear, start: Floats, term: Floats, part: PartYear) -> Floats:
        """The whole of it. That means nothing once it has begun."""
        payments, (year, since, until) = one_year.payments, part
        time = start + year + since
        reaching = self._endowment(one_year.model, time, payments.moment)
        at = {"time": time, "year": year, "phase": since} | self._keys(one_year, term)
        if payments.on_death:
            at["paid_by"] = term - year
        if not (all_reach := reaching.all()):
            at["reached"] = np.sign(reaching)
        if one_year.has_instalments and self._share_their_years(at, until):
            own = one_year.instalments_until(self.lives.distinct(at), until)
        else:
            own = one_year.value(at | {"until": until})
        value = reaching * (own * np.exp(payments.log_growth(at)))
        return value if all_reach else np.where(reaching > 0, value, 0.0)

    def _share_their_years(self, at: Keys, until: Floats) -> bool:
        """Whether many are likely to differ only in when their payments stop."""
        if until.size < FEWEST_FOR_CELLS:
            return False
        return until.ndim > 1 or all(self.lives.is_whole(key) for key in at.values() if key.ndim)

    def _whole_years(
        self, one_year: OneYear, start: Floats, term: Floats, skip: Floats, stop: Floats
    ) -> Floats:
        dates, payments = (start, term, skip, stop), one_year.payments
        if isinstance(payments.pattern, Whenever) and payments.pattern.needs_term:
            # A decreasing amount is above 0 in every year of its term.
            payments = payments._replace(pattern=LEVEL)
            one_year = replace(one_year, payments=payments)
        is_linear = payments.moment == 1 and not payments.refunding
        is_decreasing = is_linear and isinstance(payments.pattern, Decreasing)
        if is_decreasing and term.size > 1 and not self.lives.is_whole(term):
            # Each broken term would need columns of its own, but its fraction is a level amount.
            whole, fraction = self._broken(term)
            level = replace(one_year, payments=payments._replace(pattern=LEVEL))
            steps, flat = (
                self._whole_years(of, start, whole, skip, stop) for of in (one_year, level)
            )
            return steps + fraction * flat
        if not self._has_many_dates(one_year, start):
            return self._from_columns(one_year, *dates)
        cells = MonthlyCells(self.lives, self.interest, self.rate_keys, self.time)
        found = cells.value(one_year, *dates)
        return self._sound(found, one_year, dates, PresentValues._from_columns)

    def _sound(
        self,
        found: tuple[Floats, Mask] | None,
        one_year: OneYear,
        dates: tuple[Floats, ...],
        slowly: Callable[..., Floats],
    ) -> Floats:
        """What monthly cells have found, with all that they did not serve worked the slow way."""
        if found is None:
            return slowly(self, one_year, *dates)
        value, unsound = found
        if unsound.any():
            value, unsound = (np.array(array) for array in np.broadcast_arrays(value, unsound))
            some, own = self._only(unsound, one_year, *dates)
            value[unsound] = slowly(some, one_year, *own)
        return value

    def _from_columns(
        self, one_year: OneYear, start: Floats, term: Floats, skip: Floats, stop: Floats
    ) -> Floats:
        """The columns give the value at the payments' next anniversary."""
        payments, model = one_year.payments, one_year.model
        elapsed = ZERO if start is self.time else self.time - start
        year = ZERO if elapsed is ZERO else np.maximum(np.ceil(elapsed - SNAP), 0)
        place = self._in_shared_columns(one_year, start, stop)
        place = place or self._in_own_columns(one_year, start, term, year, stop)
        now = place.at(year)
        first = place.at(np.maximum(year, skip)) if skip.any() else now
        look_up = place.columns.insurance if payments.on_death else place.columns.annuity
        value = look_up(now, first, place.at(stop))
        if elapsed is ZERO or not ((wait := year - elapsed) > SNAP).any():
            return value
        value = value * self._endowment(model, start + year, payments.moment)

        # Between anniversaries, the rest of the current year comes on top.
        under_way = (wait > SNAP) & (year > skip) & (year <= stop)
        if not under_way.any():
            return value
        phase = np.where((wait > SNAP) & (year > 0), 1 - wait, 0.0)
        at = {**self._keys(one_year, term), "time": self.time, "year": year - 1, "phase": phase}
        rest = one_year.value(at) * np.exp(payments.log_growth(at))
        return value + np.where(under_way, rest, 0.0)

    def _in_shared_columns(self, one_year: OneYear, start: Floats, stop: Floats) -> Place | None:
        """The place in the columns for all ages, which serve whole ages at one rate of interest."""
        lives, model, payments = self.lives, one_year.model, one_year.payments
        keys = lives.keys_of(model)
        has_one_rate = self.interest.is_flat and not self.rate_keys["interest"].ndim
        if not has_one_rate or keys.keys() != {"age"} or payments.own_keys(self.cells, ZERO):
            return None
        ages = model.issue_ages
        if ages is None or len(ages) >= ALWAYS_FOLLOWED or not lives.is_whole(keys["age"]):
            return None
        # D must stay within the range of a float from the first age to the last.
        if payments.moment * abs(log1p(self.rate_keys["interest"])) * len(ages) > DEADLY / 2:
            return None
        older = lives.once(lambda: keys["age"] - ages.start, "older")
        if model.goes_by_attained_age and payments.is_level and lives.is_whole(start):
            columns = columns_by_age(lives.cache, one_year, self.rate_keys["interest"])
            return Place(columns, ONLY_ROW, older if start is ZERO else older + start)
        if start.ndim or start:
            return None
        # Most terms are short, and their columns need not run to the end of the table.
        is_short = whole_years(stop) < SHORT_TERM
        rows = columns_by_issue_age(lives.cache, one_year, self.rate_keys["interest"], is_short)
        row = lives.once(lambda: older.astype(np.intp), "row")
        return None if rows is None else Place(rows, row)

    def _in_own_columns(
        self, one_year: OneYear, start: Floats, term: Floats, year: Floats, stop: Floats
    ) -> Place:
        tracks = self.lives.distinct({**self._keys(one_year, term), "time": start})
        lasting = np.minimum(stop, self.lives.years_left(one_year.model, start))
        years = years_to_sum(one_year, tracks, year, lasting)
        return Place(columns_of(self.lives.cache, one_year, tracks, years), tracks.row)

    def _keys(self, one_year: OneYear, term: Floats) -> dict[str, Floats]:
        keys = {**self.lives.keys_of(one_year.model), **self.rate_keys}
        return keys | one_year.payments.own_keys(self.cells, term)

    def _has_many_dates(self, one_year: OneYear, start: Floats) -> bool:
        """Whether columns would need so many tracks or part-years that cells are quicker."""
        lives, each_life = self.lives, one_year.model.each_life
        ages = [lives.cells[life.keys[0]] for life in each_life]
        if self.time.size * start.size * prod(age.size for age in ages) < FEWEST_FOR_CELLS:
            return False
        if np.broadcast(self.time, start, *ages).size < FEWEST_FOR_CELLS:
            return False
        if self.interest.starts_at_valuation and self.time.size > 1:
            return True
        if len(ages) > 1 and one_year.payments.frequency > 1:
            return True
        return not all(map(lives.is_whole, (self.time, start, *ages)))

    def _only(
        self, where: Mask, one_year: OneYear, *dates: Floats
    ) -> tuple[PresentValues, list[Floats]]:
        """The same view of just some policies, with their own dates."""

        def pick(values: Floats) -> Floats:
            return values if not values.ndim else np.broadcast_to(values, where.shape)[where]

        keys = self._keys(one_year, ZERO)
        lives = Lives(Cells({name: pick(key) for name, key in keys.items()}), self.lives.cache)
        some = PresentValues(lives, self.statuses, self.interest, self.woolhouse, pick(self.time))
        return some, [pick(date) for date in dates]

    def _endowment(self, model: Model, date: Floats, moment: int) -> Floats:
        """D(date) / D(time), at any real times. It means nothing for a date that is past."""
        hazard = self.lives.hazard(model, self.time, date)
        if hazard.max() < inf:
            discount = self.interest.log_discount(self.rate_keys, self.time, date - self.time)
            return np.exp(-moment * discount - hazard)
        # A user's curve is not asked about dates that nobody lives to.
        date = np.where(hazard < inf, date, self.time)
        discount = self.interest.log_discount(self.rate_keys, self.time, date - self.time)
        return np.where(hazard < inf, np.exp(-moment * discount - hazard), 0.0)

    def _examine(self, payments: Payments, model: Model, start: Floats, stop: Floats) -> None:
        if payments.pattern.can_fall_below_zero:
            lasting = np.minimum(stop, self.lives.years_left(model, start))
            lasting = next_date(lasting, 1) if payments.pattern.is_stepwise else lasting
            self.cells.flag_invalid(payments.pattern.is_negative_within(lasting), NEGATIVE_AMOUNT)
        by_woolhouse = self.woolhouse == 3 and payments.frequency > 1 and not payments.on_death
        if not (by_woolhouse or self.lives.open_ends(model)):
            return
        in_advance = not (payments.on_death or payments.immediate)
        m = payments.frequency
        last_payment = start + (next_date(stop, m) - 1 / m if in_advance else stop)
        self.lives.note_open_ends(model, self.time, last_payment)
        if by_woolhouse:
            force = model.force(self.lives.keys_of(model), self.time)
            self.cells.flag_invalid((force > 3) & (self.time < last_payment), UNSOUND_WOOLHOUSE)


def _weighted(status: Status, value: Callable[[Model], Floats]) -> Floats:
    if len(status) == 1 and status[0][0] == 1:
        return value(status[0][1])
    return sum((weight * value(model) for weight, model in status), ZERO)
