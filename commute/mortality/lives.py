"""The lives in a block of cells, and their chances of surviving from one time to another."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from math import inf, isnan, nan
from typing import TypedDict

import numpy as np

from commute.arrays.arguments import Argument, key
from commute.arrays.cache import Cache
from commute.arrays.cells import Cells, Check
from commute.arrays.distinct import RowFinder
from commute.arrays.quadrature import integrate
from commute.arrays.types import SNAP, Floats, Mask, Numbers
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

LONGEST_TIME = 10_000
HIGHEST_RATING = 100

# A result leans on the end of an open table if the chance of getting there is above this.
LEANING = 1e-4

# Beyond this hazard, a chance of 1 in 10^260, the columns would underflow.
DEADLY = 600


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


def term_key(name: str, value: Numbers, shortest: int = 0) -> Argument:
    """A whole number of years, with None or inf for life."""
    hint = str(Mention(None, python="Use None, or inf inside an array, for life."))
    if isinstance(value, list | tuple) and any(item is None for item in value):
        value = [nan if item is None else item for item in value]  # So that it gets the hint.
    years = key(name, inf if value is None else value)
    return years.within(shortest, inf, hint=hint * isnan(years.bounds[0])).whole()


def guarantee_key(value: Numbers) -> Argument:
    return key("guarantee", value).within(0, ALWAYS_FOLLOWED).whole()


class Lives:
    """The lives of some cells. Hazards are summed once for each distinct life, and kept."""

    def __init__(self, cells: Cells, cache: Cache) -> None:
        self.cells, self.cache, self.distinct = cells, cache, RowFinder()
        self._lifespans: dict[Model, Floats] = {}

    def keys_of(self, model: Model) -> dict[str, Floats]:
        return {name: self.cells[name] for name in model.keys if name in self.cells}

    def lifespan(self, model: Model) -> Floats:
        """The time since issue by which each has surely failed."""
        if model not in self._lifespans:
            self._lifespans[model] = model.lifespan(self.cells)
        return self._lifespans[model]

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
        return np.where(before < inf, after - before, inf)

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

    def note_open_ends(self, model: Model, start: Floats, until: Floats) -> None:
        """Warn where what happens from `start` to `until` depends on ages that a table lacks."""
        for name, end in model.open_ends(self.cells):
            beyond = until > np.maximum(start, end) + SNAP
            if beyond.any():
                reached = self.survival(model, start, np.maximum(start, end)) > LEANING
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

    def _since_issue(self, model: Model, time: Floats) -> Floats:
        needed = whole_years(np.minimum(np.where(time < inf, time, 0), self.lifespan(model)))
        tracks = self.distinct(self.keys_of(model))

        def build() -> Floats:
            yearly = model.hazard(tracks.columns, year_numbers(tracks.columns, needed), 1.0)
            summed = running_total(yearly, count_tracks(tracks.columns))
            return np.column_stack([summed, np.full(len(summed), inf)])

        summed = self.cache.get((model, needed, tracks.identity), build)
        years, rest = split_year(np.minimum(time, needed + 1))
        hazard: Floats = summed.take(tracks.row * (needed + 2) + years.astype(np.intp))
        if rest.any():
            hazard = hazard + model.hazard(self.keys_of(model), years, rest)
        return hazard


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
