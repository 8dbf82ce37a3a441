"""Values on a multi-state model, by Thiele's equation taken a year at a time:

    V(k) = c(k) + v P(k) V(k + 1)

V is a vector by state, c(k) the value of year k's own payments, and P(k) the year's matrix. One
pass backward gives every age and duration, so that a policy is again a look-up. N / D would be
wrong here, because a state can be entered again.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from commute.arrays.cache import Cache
from commute.arrays.cells import Check, TooManyCellsError
from commute.arrays.distinct import DistinctRows, distinct_rows
from commute.arrays.polynomials import chebyshev, horner, phase_nodes, powers
from commute.arrays.types import ONE, SNAP, ZERO, Floats, Keys
from commute.basis.frequency import CONTINUOUS, next_date
from commute.basis.interest import Interest
from commute.basis.payments import Payments
from commute.basis.present_values import ENDLESS_DECREASE, NEGATIVE_AMOUNT, PartYear, PresentValues
from commute.errors import InputError
from commute.mortality.fractional import split_year
from commute.mortality.lives import Lives
from commute.mortality.models import STATE, Status
from commute.mortality.multi_state import YEARLY_HINT, InStates, MultiState, of_state
from commute.mortality.transitions import NODES, Transitions, collocation

MOST_VALUES = 2**22

# With so many phases of age, a polynomial in the phase is quicker than a track for each. It must
# fit to this share of the value.
MANY_PHASES, FIT = 32, 1e-10

# The years are worked in runs of this many ages, so that later questions find them done.
AGES_IN_A_RUN = 16

ENDLESS_PAYMENTS = Check("Payments in a state that is never left need a term", ("term", "age"))
NO_FINITE_SUM = Check(
    "Payments for life must die away, after interest and growth, on a model with no last age",
    ("term", "age"),
    "Give a term, a higher rate of interest, or an end_age for the model.",
)


class Stretch(NamedTuple):
    """A stretch of time, by the state at its start."""

    paid: Floats  # [..., from]: the value of its payments.
    carried: Floats  # [..., from, to]: v P.

    @property
    def nbytes(self) -> int:
        return self.paid.nbytes + self.carried.nbytes

    def followed_by(self, later: Floats) -> Floats:
        """The value at the start, given that of what comes after the end."""
        return self.paid + _times(self.carried, later)


@dataclass(frozen=True)
class YearInStates:
    """One year of payments. `at` holds the keys of the interest and of the amounts, and:

    age, time   the age, and the time since issue, at the start of that year
    year        its number, from 0

    With a `lag`, only those who have stayed in `states` for so long are paid. Each payment is
    then valued that long before its date, when it is worth v × the chance of staying.
    """

    rates: Transitions
    interest: Interest
    payments: Payments
    states: tuple[int, ...]
    moves: tuple[bool, ...]
    lag: float = 0

    def in_batches(self, at: Keys, *points: Floats) -> Stretch:
        """`between`, for as many rows of the arrays at a time as fit in memory."""
        rows, years = np.broadcast_shapes(*map(np.shape, (*at.values(), *points)))
        at_once, parts = max(1, MOST_VALUES // (years * NODES * self.rates.size**3)), []
        for first in range(0, rows, at_once):
            some = [
                key[first : first + at_once] if key.shape[:-1] == (rows,) else key
                for key in (*points, *at.values())
            ]
            parts.append(self.between(dict(zip(at, some[3:], strict=True)), *some[:3]))
        return Stretch(*map(np.concatenate, zip(*parts, strict=True)))

    def between(self, at: Keys, low: Floats, high: Floats, until: Floats) -> Stretch:
        """From one point of the year to another, with the payments up to the point `until`."""
        shape = np.broadcast_shapes(low.shape, high.shape, until.shape, *map(np.shape, at.values()))
        size, m = self.rates.size, self.payments.frequency
        paid, chances = (
            np.zeros((*shape, size)),
            np.broadcast_to(np.eye(size), (*shape, size, size)),
        )
        on_dates = not self.payments.on_death and m != CONTINUOUS
        kinks = self._kinks(at)
        for first, last in pairwise(_dates(m)):
            if last < low.min() or first > high.max():
                continue
            if on_dates and not self.payments.immediate:
                due = (first > low - SNAP) & (first < np.minimum(high, until) - SNAP)
                paid += self._instalment(at, low, np.array(first), due, chances)
            for start, end in _pieces(np.clip(first, low, high), np.clip(last, low, high), kinks):
                passage, place = self.rates.over(
                    at["age"] - self.lag + start, at["age"] - self.lag + end
                )
                if not on_dates:
                    counts = passage.moves @ self.moves if self.payments.on_death else passage.years
                    own = self._within(at, low, start, end, np.minimum(last, until), counts[place])
                    own = np.where((start < until - SNAP)[..., None], own, 0)
                    paid += _times(chances, own)
                chances = chances @ passage.chances[place]
            if on_dates and self.payments.immediate:
                due = (last > low + SNAP) & (last < np.minimum(high, until) + SNAP)
                paid += self._instalment(at, low, np.array(last), due, chances)
        decay = self.interest.log_discount(at, at["time"] - self.lag + low, high - low)
        return Stretch(paid, chances * np.exp(-self.payments.moment * decay)[..., None, None])

    def _instalment(self, at: Keys, now: Floats, s: Floats, due: Floats, chances: Floats) -> Floats:
        if not due.any():
            return ZERO
        worth = np.where(due, self._worth(at, now, s) / self.payments.frequency, 0)
        return _times(chances, self._staying(at, s)) * worth[..., None]

    def _within(
        self, at: Keys, now: Floats, start: Floats, end: Floats, by: Floats, counts: Floats
    ) -> Floats:
        """The value of the claims, or the continuous payments, of one piece of the year."""
        at = {name: key[..., None] for name, key in at.items()}
        s = start[..., None] + (end - start)[..., None] * collocation().gauss
        m = self.payments.frequency
        if not self.payments.on_death:
            counts = _times(counts, self._staying(at, s))
        elif m != CONTINUOUS:
            s = np.minimum(next_date(by, m), by)[..., None]
        return np.asarray((self._worth(at, now[..., None], s)[..., None] * counts).sum(axis=-2))

    def _worth(self, at: Keys, now: Floats, s: Floats) -> Floats:
        decay = self.interest.log_discount(at, at["time"] - self.lag + now, s - now + self.lag)
        at = {**at, "phase": ZERO}
        growth = self.payments.log_growth(at) - self.payments.moment * decay
        return np.asarray(self.payments.amount(at, s, s) * np.exp(growth))

    def _staying(self, at: Keys, s: Floats) -> Floats:
        """By the state `lag` before a payment, the chance of being paid."""
        inside = np.isin(np.arange(self.rates.size), self.states).astype(float)
        if not self.lag:
            return inside
        age = at["age"] + s
        chances = self.rates.confined_to(self.states).chances(age - self.lag, age)
        return np.where(inside, _times(chances, inside), 0.0)

    def _kinks(self, at: Keys) -> list[Floats]:
        """The points of the year at which a force, of a move or of interest, may jump."""
        kinks = [-(at["age"] - self.lag) % 1]
        if self.payments.frequency == CONTINUOUS:
            kinks += self.interest.kinks(at, at["time"])
            kinks += [(point - at["age"]) % 1 for point in self.rates.breaks if self.lag]
        return kinks


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("...ij,...j->...i", matrices, vectors))


def _dates(frequency: float) -> Floats:
    return np.linspace(0, 1, 2 if frequency == CONTINUOUS else max(int(frequency), 1) + 1)


def _pieces(low: Floats, high: Floats, kinks: list[Floats]) -> Iterator[tuple[Floats, Floats]]:
    cuts = np.broadcast_arrays(low, *(np.clip(kink, low, high) for kink in kinks), high)
    for start, end in pairwise(np.sort(cuts, axis=0)):
        if (end - start > SNAP).any():
            yield np.asarray(start), np.asarray(end)


@dataclass(frozen=True)
class Recursion:
    """Sums the years of some payments. Beside the keys of the interest and amounts, `at` holds:

    birthday, phase   the age at the start of the payments: its whole years, and the rest
    start, elapsed    the time since issue at that start, and from then until the valuation
    skip, stop        the payments are those from the whole year `skip` to the time `stop`

    `track` names the keys on which a year's own value depends, apart from the age.
    """

    one_year: YearInStates
    track: tuple[str, ...]
    cache: Cache

    def value(self, at: Keys, grids: tuple[int, ...] = (1, 12)) -> Floats:
        """Ages in days make every policy distinct, but only in its phase.

        So the value at the next date of payment is worked at a few phases in each year, or failing
        that in each month. Those for whom no polynomial fits get a track of their own.
        """
        if not grids or self.one_year.rates.is_yearly or len(np.unique(at["phase"])) < MANY_PHASES:
            return self._exact(at)
        at = dict(zip(at, np.broadcast_arrays(*at.values()), strict=True)) | _single(at)
        steps, m = grids[0], max(self.one_year.payments.frequency, 1)
        step = np.floor(at["phase"] * steps)
        nodes = (step + phase_nodes(steps).reshape(-1, *(1,) * step.ndim)) / steps
        date = next_date(at["elapsed"], 1 if m == CONTINUOUS else m)
        series = chebyshev(self._exact({**at, "phase": nodes, "elapsed": date}), steps)
        value = horner(list(powers(series)), (2 * (at["phase"] * steps - step) - 1)[..., None])
        value = self._leading_up_to(at, date, value)
        misfit = np.abs(series[-2:]).max(axis=(0, -1))
        if (unsound := ~(misfit <= FIT * np.abs(series[0]).max(axis=-1))).any():
            some = {name: key[unsound] if key.ndim else key for name, key in at.items()}
            value[unsound] = self.value(some, grids[1:])
        return value

    def _exact(self, at: Keys) -> Floats:
        """The recursion gives the value at the payments' next anniversary."""
        year, birthday = np.ceil(at["elapsed"] - SNAP), at["birthday"]
        first = np.where(year < at["skip"], birthday + at["skip"], -inf)
        value = self._backward(at, birthday + year, first, birthday + at["stop"])
        value = np.where((year < at["stop"] - SNAP)[..., None], value, 0.0)
        return self._leading_up_to(at, year, value)

    def _leading_up_to(self, at: Keys, date: Floats, later: Floats) -> Floats:
        """The value now, from that at a date in the same year of the payments."""
        if not (date - at["elapsed"] > SNAP).any():
            return later
        year = np.ceil(date - SNAP) - 1
        until = np.where(year >= at["skip"], np.clip(at["stop"] - year, 0, 1), 0.0)
        span = {"low": np.minimum(at["elapsed"], date) - year, "high": date - year, "until": until}
        return self._part_years(at, {**span, "index": at["birthday"] + year}).followed_by(later)

    def _part_years(self, at: Keys, spans: Keys) -> Stretch:
        """From `low` to `high` in the year from the age `index`, or to `until` if they stop."""
        parts, row = distinct_rows({**{name: at[name] for name in self.track}, **spans})
        low, high, until = parts["low"], parts["high"], parts["until"]
        high = np.where(until > 0, np.clip(until, low, high), high)
        paid, carried = self.one_year.in_batches(_year_at(parts, parts["index"]), low, high, until)
        return Stretch(paid[row, 0], carried[row, 0])

    def _backward(self, at: Keys, now: Floats, first: Floats, end: Floats) -> Floats:
        """The value at `now` of the years from `first` to `end`: all as ages last birthday."""
        size, tracks = self.one_year.rates.size, distinct_rows({key: at[key] for key in self.track})
        youngest = int(min(now.min(), end.max()))
        lowest = youngest // AGES_IN_A_RUN * AGES_IN_A_RUN
        ages = np.arange(lowest, (end.max() // AGES_IN_A_RUN + 1) * AGES_IN_A_RUN, dtype=float)
        rows = distinct_rows({"track": tracks.row.astype(float), "first": first, "end": end})
        if rows.size > NODES and (rows.size + size * tracks.size) * len(ages) * size > MOST_VALUES:
            raise TooManyCellsError
        numbers, first, end = (
            np.broadcast_to(rows.columns[name], (rows.size, 1))[:, 0]
            for name in ("track", "first", "end")
        )
        track, (last, part) = numbers.astype(np.intp), split_year(end)
        paid, carried = self._years(tracks, ages)

        values, broken = np.zeros((len(ages), rows.size, size)), ZERO
        if part.any():
            own = {name: key[:, 0].take(track, mode="clip") for name, key in tracks.columns.items()}
            until = np.where(last >= first, part.round(12), 0)
            spans = {"low": ZERO, "high": until, "until": until, "index": last}
            broken = self._part_years(own, spans).paid
        own_year, later = track if tracks.size > 1 else 0, values[0]
        for k in range(int(last.max()) - lowest, youngest - lowest - 1, -1):
            this_year = np.where((ages[k] >= first)[:, None], paid[own_year, k], 0)
            found = Stretch(this_year, carried[own_year, k]).followed_by(later)
            later = values[k] = np.where((ages[k] < last)[:, None], found, broken)
        return values[np.minimum(now - lowest, len(ages) - 1).astype(np.intp), rows.row]

    def _years(self, tracks: DistinctRows, ages: Floats) -> Stretch:
        """Each whole year's own value and matrix, by track and age."""

        def work() -> Stretch:
            return self.one_year.in_batches(_year_at(tracks.columns, ages), ZERO, ONE, ONE)

        return self.cache.get((self.one_year, tracks.identity, ages[0], len(ages)), work)


def _single(at: Keys) -> dict[str, Floats]:
    return {name: key.reshape(()) for name, key in at.items() if key.size == 1}


def _year_at(track: Keys, birthday: Floats) -> dict[str, Floats]:
    """`at` for the year of payments that begins at an age last birthday."""
    year = birthday - track["birthday"] if "birthday" in track else ZERO
    time = track.get("start", ZERO) + year
    return {**track, "age": birthday + track["phase"], "time": time, "year": np.maximum(year, 0)}


class StateValues(PresentValues):
    """Looks forward from `time`, for lives that are in a given state then."""

    def __init__(
        self, lives: Lives, model: MultiState, interest: Interest, time: Floats, alive: str
    ) -> None:
        is_given = alive == STATE
        super().__init__(
            lives, model.statuses(None, "both" if is_given else alive), interest, 0, time
        )
        self.model, self.age = model, self.cells["age"] + time
        self.state = self.cells[STATE] if is_given else self.cells.get("issue_state", ZERO)
        self.spell = self.cells.get("spell", ZERO) if is_given else ZERO
        model.flag_part_years(self.cells, self.cells["age"], time, self.spell)

    def value(
        self,
        payments: Payments,
        status: Status,
        start: Floats,
        term: Floats,
        skip: Floats = ZERO,
        stop: Floats | None = None,
    ) -> Floats:
        return of_state(self.by_state(payments, status, start, term, skip, stop), self.state)

    def pure_endowment(self, status: Status, date: Floats, moment: int = 1) -> Floats:
        return self.value(Payments(once=True, moment=moment), status, date, ZERO)

    def share_now(self, status: Status) -> Floats:
        return self.pure_endowment(status, self.time)

    def cut_into_years(self, skip: Floats, stop: Floats) -> tuple[Floats, Floats, list[PartYear]]:
        """The recursion takes broken years as they come."""
        return skip, stop, []

    def by_state(
        self,
        payments: Payments,
        status: Status,
        start: Floats,
        term: Floats,
        skip: Floats = ZERO,
        stop: Floats | None = None,
    ) -> Floats:
        """`value` from each state, along a new last axis."""
        self._refuse_meaningless(payments)
        values = []
        for weight, model in status:
            if not isinstance(model, InStates):
                certain = PresentValues(self.lives, self.statuses, self.interest, 0, self.time)
                certain.rate_keys = self.rate_keys
                value = certain.value(payments, ((1.0, model),), start, term, skip, stop)
                values.append(weight * value[..., None] * np.ones(self.model.transitions.size))
                continue
            named = [self.model.number_of("paid_in", state) for state in payments.paid_in]
            states = tuple(sorted(named)) or model.states
            if payments.once:
                values.append(weight * self._at_date(states, start, payments.moment))
            else:
                years = term if stop is None else np.minimum(stop, term)
                values.append(weight * self._stream(payments, states, start, term, skip, years))
        return reduce(np.add, values) if values else np.zeros(self.model.transitions.size)

    def _refuse_meaningless(self, payments: Payments) -> None:
        model = self.model
        if payments.guaranteed:
            raise model.refusal_of("A guarantee")
        is_whole = payments.waiting % 1 == 0 and (
            payments.longest == inf or payments.longest % 1 == 0
        )
        if model.is_yearly and (payments.frequency > 1 or not is_whole):
            raise InputError(
                f'On "{model.name}", payments must be yearly, and waiting and longest whole years. '
                + YEARLY_HINT,
                fields=["fractional"],
            )
        if payments.moment > 1 and payments.on_death:
            targets = model.transitions.all_moves[1][model.moves_of(payments.cause)]
            if np.isin(targets, model.transitions.live).any():
                raise InputError(
                    "moment is for a sum that is paid on entry to a state that is never left. "
                    "For others, cm.present_value gives the variance.",
                    fields=["moment"],
                )

    def _at_date(self, states: tuple[int, ...], date: Floats, moment: int) -> Floats:
        """v^n nP: 1 paid at a date to those in some states; 0 once that date is past."""
        then = self.cells["age"] + date
        self.model.flag_part_years(self.cells, date)
        self.model.note_open_end(self.cells, self.state, self.age, then)
        chance = self.model.matrices(self.age, then)[..., states].sum(axis=-1)
        span = np.where(date < inf, np.maximum(date - self.time, 0), 0)
        worth = np.exp(-moment * self.interest.log_discount(self.rate_keys, self.time, span))
        gone = (self.time > date + SNAP) | (date == inf)
        return np.where(gone[..., None], 0.0, chance * worth[..., None])

    def _stream(
        self,
        payments: Payments,
        states: tuple[int, ...],
        start: Floats,
        term: Floats,
        skip: Floats,
        stop: Floats,
    ) -> Floats:
        model, rates = self.model, self.model.transitions
        if payments.pattern.needs_term:
            self.cells.flag_invalid(term == inf, ENDLESS_DECREASE)
            term = np.where(term < inf, term, 0)
        model.flag_part_years(self.cells, start, np.where(stop < inf, stop, 0))
        lasting = np.maximum(np.ceil(model.max_age + 1 - self.cells["age"] - start - SNAP), 0)
        if not np.isin(states, rates.live).all():
            self.cells.flag_invalid(stop == inf, ENDLESS_PAYMENTS)
            lasting = np.where(stop < inf, stop, 0)
        self._examine_end(payments, start, term, stop)
        stop = np.minimum(stop, lasting)
        if payments.pattern.can_fall_below_zero:
            self.cells.flag_invalid(payments.pattern.is_negative_within(stop), NEGATIVE_AMOUNT)
        moves = tuple(model.moves_of(payments.cause).tolist()) if payments.on_death else ()

        def summed(rates: Transitions, lag: float, stop: Floats) -> Floats:
            one_year = YearInStates(rates, self.interest, payments, states, moves, lag)
            if self.lives.is_whole(skip):
                return self._summed(one_year, start, term, skip, stop)
            before = self._summed(one_year, start, term, ZERO, np.minimum(skip, stop))
            return self._summed(one_year, start, term, ZERO, stop) - before

        def after(lag: float) -> Floats:
            """The payments to those whose spell has lasted for `lag` years or more."""
            value = summed(rates, lag, stop)
            if not (lag and self.spell.any()):
                return value
            # The spell that is under way has served some of that time already.
            ends = (self.time - start + wait for wait in (lag, np.maximum(lag - self.spell, 0)))
            own = (summed(rates.confined_to(states), 0, np.clip(end, 0, stop)) for end in ends)
            return value + (next(own) - next(own)) * np.isin(np.arange(rates.size), states)

        value = after(payments.waiting)
        if payments.longest == inf:
            return value
        return np.maximum(value - after(payments.waiting + payments.longest), 0)

    def _examine_end(self, payments: Payments, start: Floats, term: Floats, stop: Floats) -> None:
        model, age = self.model, self.cells["age"] + start
        in_advance = not (payments.on_death or payments.immediate)
        last_payment = age + stop - (1 / payments.frequency if in_advance else 0)
        model.note_open_end(self.cells, self.state, self.age, last_payment)
        if not model.is_endless_law or not (beyond := last_payment > model.max_age).any():
            return
        years = np.floor(model.max_age - age)
        growth = payments.in_year(years, start, term, 0.0, 0.0, self.cells)[1]
        span = np.maximum(model.max_age - self.age, 0)
        decay = payments.moment * self.interest.log_discount(self.rate_keys, self.time, span)
        if (growing := growth > decay).any():
            chances = model.chances(self.state, self.age, np.array(float(model.max_age)))
            left = np.log(chances[..., model.transitions.live].sum(axis=-1)) + growth - decay
            self.cells.flag_invalid(beyond & growing & (left > np.log(1e-10)), NO_FINITE_SUM)

    def _summed(
        self, one_year: YearInStates, start: Floats, term: Floats, skip: Floats, stop: Floats
    ) -> Floats:
        birthday, phase = split_year(np.asarray(self.cells["age"] + start))
        own = {**self.rate_keys, **one_year.payments.own_keys(self.cells, term)}
        dates = {"birthday": birthday, "phase": np.round(phase, 12), "start": start}
        dates |= {"elapsed": self.time - start + one_year.lag, "skip": skip, "stop": stop}
        # Level payments at one rate go by attained age, so that one track serves every policy.
        is_shared = one_year.payments.is_level and self.interest.is_flat
        track = ("phase", *own) if is_shared else ("phase", *own, "birthday", "start")
        return Recursion(one_year, track, self.lives.cache).value(dates | own)
