"""The lives in a block of cells, and their chances of surviving from one time to another."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import reduce
from math import inf, isnan, nan
from typing import Any, TypedDict, TypeVar, cast

import numpy as np

from commute.arrays.arguments import Argument, key
from commute.arrays.cache import Cache
from commute.arrays.cells import Cells, Check
from commute.arrays.distinct import DistinctRows, RowFinder
from commute.arrays.quadrature import integrate
from commute.arrays.types import SNAP, ZERO, Array, Floats, Mask, Numbers
from commute.errors import Mention, OpenTableWarning
from commute.mortality.fractional import split_year
from commute.mortality.horizon import (
    ALWAYS_FOLLOWED,
    count_tracks,
    horizon,
    whole_years,
    year_numbers,
)
from commute.mortality.models import Model, Status

T = TypeVar("T")

LONGEST_TIME = 10_000
HIGHEST_RATING = 100

# A result depends on the end of an open table if the chance of getting there is above this.
OPEN_END_CHANCE = 1e-4

# Beyond this hazard, a chance of 1 in 10^260, the columns would underflow.
DEADLY = 600


FOR_LIFE = str(Mention(None, python="Use None, or inf inside an array, for life."))


class Life(TypedDict, total=False):
    """What describes the lives, beside the age of the first."""

    second_age: Numbers
    birth_year: Numbers
    rating: Numbers
    second_birth_year: Numbers
    second_rating: Numbers


LIFE_KEYS = ("age", *Life.__annotations__)


def life_keys(age: Numbers, life: Mapping[str, Numbers]) -> dict[str, Argument]:
    """The arguments that describe lives. The range of the ages is left to a table to check."""
    keys = {"age": key("age", age)}
    for name, value in life.items():
        if name not in LIFE_KEYS:
            raise TypeError(f"got an unexpected keyword argument {name!r}")
        if value is None or (type(value) is int and value == 1 and name.endswith("rating")):
            continue
        if name == "second_age":
            keys[name] = key(name, value)
        elif name.endswith("birth_year"):
            keys[name] = key(name, value).within(1000, 3000).whole("a whole year")
        else:
            hint = "It is a multiple of q: 1.5 is 150%."
            rating = key(name, value).within(0, HIGHEST_RATING, hint=hint)
            if rating.values.ndim or rating.values != 1:
                keys[name] = rating
    return keys


def time_key(name: str, value: Numbers) -> Argument:
    """An age, duration or deferral: a real number of years."""
    return key(name, value).within(0, LONGEST_TIME)


def term_key(name: str, value: Numbers, above_zero: bool = False) -> Argument:
    """A real number of years, with None or inf for life."""
    if isinstance(value, (list, tuple)) and any(item is None for item in value):
        value = [nan if item is None else item for item in value]  # So that it gets the hint.
    years = key(name, inf if value is None else value)
    shortest, must = (10 * SNAP, "be 1 or more, or a fraction above 0") if above_zero else (0, "")
    return years.within(shortest, inf, must, FOR_LIFE * isnan(years.bounds[0]))


def guarantee_key(name: str, value: Numbers) -> Argument:
    return key(name, value).within(0, ALWAYS_FOLLOWED).whole()


class Lives:
    """The lives of some cells. Hazards are summed once for each distinct life, and kept."""

    def __init__(self, cells: Cells, cache: Cache) -> None:
        self.cells, self.cache, self.distinct = cells, cache, RowFinder()
        self._known: dict[Hashable, tuple[Any, object]] = {}

    def once(self, work: Callable[[], T], label: Hashable, *arrays: Array) -> T:
        """What `work` gives, worked only once for this label and these very arrays."""
        asked = label, *map(id, arrays)
        if asked not in self._known:
            # The arrays are kept too, so that no other array can take their ids.
            self._known[asked] = work(), arrays
        return cast(T, self._known[asked][0])

    def is_whole(self, values: Floats) -> bool:
        if not values.ndim:
            return (number := float(values)).is_integer() or number == inf
        return self.once(lambda: bool((np.floor(values) == values).all()), "whole", values)

    def keys_of(self, model: Model) -> dict[str, Floats]:
        return {name: self.cells[name] for name in model.keys if name in self.cells}

    def lifespan(self, model: Model) -> Floats:
        """The time since issue by which each has surely failed."""
        return self.once(lambda: model.lifespan(self.cells), ("lifespan", model))

    def years_left(self, model: Model, start: Floats) -> Floats:
        """The whole years from a time until each has surely failed."""
        return self.once(lambda: np.ceil(self.lifespan(model) - start - SNAP), model, start)

    def longest_left(self, model: Model) -> int:
        """The whole years from issue until all have surely failed."""
        return self.once(lambda: whole_years(self.years_left(model, ZERO)), ("longest", model))

    def last_anniversary(self, status: Status) -> Floats:
        """The policy anniversary by which a status has surely failed."""
        spans = (self.lifespan(model) for _, model in status)
        return np.asarray(np.ceil(reduce(np.maximum, spans) - SNAP))

    def hazard(self, model: Model, start: Floats, end: Floats) -> Floats:
        """-ln of the chance of living from `start` to `end`; inf if nobody is alive at `start`."""
        after = self._since_issue(model, end)
        if not start.ndim and not start:
            return after
        before = self._since_issue(model, start)
        return after - before if before.max() < inf else np.where(before < inf, after - before, inf)

    def survival(self, model: Model, start: Floats, end: Floats) -> Floats:
        return np.exp(-self.hazard(model, start, end))

    def are_gone(self, model: Model, time: Floats) -> Mask:
        """Where nobody can be alive at this time."""
        if not time.ndim and not time:
            return self.lifespan(model) < SNAP
        return (time > self.lifespan(model) - SNAP) | (self._since_issue(model, time) > DEADLY)

    def require_alive(self, model: Model, time: Floats) -> None:
        rule = "age + duration must be an age that some live to on this table"
        self.cells.flag_invalid(self.are_gone(model, time), Check(rule, (*LIFE_KEYS, "duration")))

    def open_ends(self, model: Model) -> list[tuple[str, Floats]]:
        return self.once(lambda: model.open_ends(self.cells), ("open ends", model))

    def note_open_ends(self, model: Model, start: Floats, until: Floats) -> None:
        """Warn where what happens from `start` to `until` depends on ages that a table lacks."""
        for name, end in self.open_ends(model):
            beyond = until > np.maximum(start, end) + SNAP
            if beyond.any():
                reached = self.survival(model, start, np.maximum(start, end)) > OPEN_END_CHANCE
                self.cells.flag_invalid(beyond & reached, open_table(name))

    def expectation(self, model: Model, time: Floats, complete: bool) -> Floats:
        """The years still to be lived from `time`: all of them, or only the whole ones."""
        tracks, row = self.distinct({**self.keys_of(model), "time": time})

        def log_alive(years: int) -> Floats:
            times = tracks["time"] + year_numbers(tracks, years)
            return -running_total(model.hazard(tracks, times, 1.0), count_tracks(tracks))

        years = horizon(whole_years(self.lifespan(model) - time), 0, log_alive)
        alive = np.exp(log_alive(years))
        self.note_open_ends(model, time, np.array(inf))
        if not complete:
            return np.asarray(alive[:, 1:].sum(axis=1)[row])
        at = {**tracks, "time": tracks["time"] + np.arange(years)}
        lived = integrate(
            lambda at, s: np.exp(-model.hazard(at, at["time"], s)),
            at,
            0.0,
            np.sign(alive[:, :-1]),
            model.kinks(at, at["time"]),
        )
        return np.asarray((alive[:, :-1] * lived).sum(axis=1)[row])

    def at_last_birthday(self, life: Model) -> tuple[DistinctRows, Floats]:
        """One life at its last birthday before issue, as distinct rows; and the time since."""

        def work() -> tuple[DistinctRows, Floats]:
            keys, name = self.keys_of(life), life.keys[0]
            if self.is_whole(age := keys[name]):
                return self.distinct(keys), ZERO
            keys[name] = np.floor(age)
            return self.distinct(keys), age - keys[name]

        return self.once(work, ("birthday", life))

    def since_birthday(self, life: Model, time: Floats) -> Floats:
        """One life's hazard from its last birthday before issue, to a time since issue."""

        def work() -> Floats:
            tracks, part_year = self.at_last_birthday(life)
            since = time if part_year is ZERO else part_year + time
            latest = whole_years(since if since.max() < inf else np.where(since < inf, since, 0))
            # Rounded up, so that later questions find the same years worked already.
            needed = min(32 * (latest // 32 + 1), self.longest_left(life) + 1)
            summed, q = self._yearly(life, tracks, needed)
            years, rest = split_year(np.minimum(since, needed + 1))
            index = tracks.row * (needed + 2) + years.astype(np.intp)
            hazard: Floats = summed.take(index, mode="wrap")
            if not rest.any():
                return hazard
            if (plain := life.rule_on_rates) is not None:
                return hazard + plain[1](q.take(index, mode="wrap"), 0.0, rest)
            keys = self.keys_of(life)
            keys[life.keys[0]] = np.floor(keys[life.keys[0]])
            return np.where(hazard < inf, hazard + life.hazard(keys, years, rest), inf)

        return self.once(work, ("since birthday", life), time)

    def years_until_gone(self, life: Model, longest: int) -> int | None:
        """The years after which nobody is left who could count, if there are so few."""
        gone = self._yearly(life, self.at_last_birthday(life)[0], longest)[0][:, :-1] > DEADLY + 50
        return int(gone.all(axis=0).argmax()) if gone[:, -1].all() else None

    def _yearly(self, life: Model, tracks: DistinctRows, years: int) -> Floats:
        """By track and year: the hazard up to it, and its q. The last place is for ever after."""

        def build() -> Floats:
            year, table = year_numbers(tracks.columns, years), np.ones((2, tracks.size, years + 2))
            if (plain := life.rule_on_rates) is not None:
                table[1, :, :years] = plain[0].rate(tracks.columns, year)
            table[0, :, :-1] = running_total(life.hazard(tracks.columns, year, 1.0), tracks.size)
            table[0, :, -1] = inf
            return table

        return self.cache.get((life, years, tracks.identity), build)

    def _since_issue(self, model: Model, time: Floats) -> Floats:
        def work() -> Floats:
            if not model.each_life:
                return np.where(time < inf, model.hazard({}, ZERO, time), inf)
            each = []
            for life in model.each_life:
                each.append(self.since_birthday(life, time))
                if self.at_last_birthday(life)[1] is not ZERO:
                    each[-1] = each[-1] - self.since_birthday(life, ZERO)
            total = reduce(np.add, each)
            if not np.isnan(total.sum()):
                return total
            # Once one life is gone, it does not matter that the other cannot be followed so far.
            return np.where(time >= self.lifespan(model), inf, total)

        return self.once(work, ("since issue", model), time)


def running_total(yearly: Floats, tracks: int) -> Floats:
    """For each track, the sum of the years before 0, 1, ..., n."""
    total = np.zeros((tracks, yearly.shape[-1] + 1))
    total[:, 1:] = np.cumsum(yearly, axis=-1)
    return total


def open_table(name: str) -> Check:
    return Check(
        f'"{name}" never reaches q = 1 and has no rates after its last age',
        ("age", "second_age", "duration"),
        "The result depends on those ages, and takes all who get there to die within a year. Use "
        f"{Mention('close', True, python='table.closed()')} to accept that, or "
        f"{Mention('extend_to', python='table.extended()')} to carry the rates on.",
        OpenTableWarning,
    )
