"""How a status fails over time: all that a formula needs to know about any kind of table.

A model works on `life`, arrays of issue ages and the like that broadcast together, and on times
since issue. It checks nothing, and gives some number even for a life that its table lacks.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial, reduce
from math import inf
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from commute.arrays.quadrature import integrate_against
from commute.arrays.types import ZERO, Floats, Keys, Real
from commute.mortality.fractional import CURVES, Rule, split_year, udd
from commute.mortality.lapses import LapseRates
from commute.mortality.laws import Law, Rated, rated

# Where a span ends this near a birthday, the difference is rounding.
ROUNDING = 1e-13


class YearAhead(NamedTuple):
    """From one time, the chances of lasting for a span of up to a year, and of failing in it."""

    alive: Callable[[Real], Floats]
    dead: Callable[[Real], Floats]

    @classmethod
    def of(cls, hazard: Callable[[Real], Floats]) -> YearAhead:
        return cls(lambda span: np.exp(-hazard(span)), lambda span: -np.expm1(-hazard(span)))


class Model(ABC):
    """A status whose future depends only on its being alive now."""

    @property
    def keys(self) -> tuple[str, ...]:
        """The parts of `life` on which it may depend."""
        return ()

    @property
    def each_life(self) -> tuple[Model, ...]:
        """The independent lives whose hazards add up to it. Each has its age as first key."""
        return (self,) if self.keys else ()

    @property
    def has_jumps(self) -> bool:
        """Whether some may leave at the very end of a year of age."""
        return False

    @property
    def issue_ages(self) -> range | None:
        """All its ages at issue, if it is cheap to work them all at once."""
        return None

    @property
    def goes_by_attained_age(self) -> bool:
        """Whether one run of l, from the first of `issue_ages`, serves them all."""
        return False

    @property
    def rule_on_rates(self) -> tuple[OneLife, Rule] | None:
        """The life and the fractional rule, if the hazard within a year follows from q alone."""
        return None

    @abstractmethod
    def hazard(self, life: Keys, time: Floats, span: Real) -> Floats:
        """-ln of the chance of lasting for `span`, a year at most, if alive at `time`."""

    def ahead(self, life: Keys, time: Floats) -> YearAhead:
        """For several spans from one time, so that what they share is worked once."""
        return YearAhead.of(partial(self.hazard, life, time))

    def exits(self, life: Keys, time: Floats, span: Real, cause: str | None = None) -> Floats:
        """The chance of failing within `span`, by one cause or by any."""
        return self.ahead(life, time).dead(span)

    def rate(self, life: Keys, time: Floats, cause: str | None = None) -> Floats:
        """q: the chance of failing within a year."""
        return self.exits(life, time, 1.0, cause)

    def force(self, life: Keys, time: Floats) -> Floats:
        """μ, from the hazard of two short spans."""
        h = 1e-4
        return (4 * self.hazard(life, time, h) - self.hazard(life, time, 2 * h)) / (2 * h)

    def kinks(self, life: Keys, time: Floats) -> list[Floats]:
        """How long after `time` the force may change abruptly."""
        return []

    def lifespan(self, life: Keys) -> Floats:
        """The time by which it has surely failed."""
        return np.array(inf)

    def open_ends(self, life: Keys) -> list[tuple[str, Floats]]:
        """For each open table behind it, the name and the time at which its rates run out."""
        return []


# A sum of models, each with a weight: the last survivor is first + second - joint.
Status: TypeAlias = tuple[tuple[float, Model], ...]


class Statuses(NamedTuple):
    """The status on which each part of a contract depends."""

    alive: Model  # Known to be alive at the date of valuation.
    in_force: Status
    annuity: Status
    cover: Status | None
    premiums: Status
    first_death: Status
    member: Status = ()  # Of two lives, the first.
    widowed: Status = ()  # The second, after the first has died.
    lapses: LapseRates | None = None

    @classmethod
    def single(cls, model: Model) -> Statuses:
        status = ((1.0, model),)
        return cls(model, status, status, status, status, status)

    @property
    def dead(self) -> Status | None:
        """Once the cover has failed: certain less alive."""
        if self.cover is None:
            return None
        return (*CERTAIN, *((-weight, model) for weight, model in self.cover))


class Rates(Protocol):
    """What a model needs of the table of one life."""

    name: str
    min_age: int

    @property
    def max_issue_age(self) -> int: ...
    @property
    def goes_by_attained_age(self) -> bool: ...
    @property
    def law(self) -> Law | None: ...
    @property
    def is_closed(self) -> bool: ...
    def lookup(self, age: Floats, years: Floats, birth_year: Floats | None) -> Floats: ...
    def last_age(self, age: Floats, birth_year: Floats | None) -> Floats: ...


@dataclass(frozen=True)
class Force(Model):
    """A constant force. With none, it is the status of an annuity certain."""

    mu: float = 0.0

    def hazard(self, life: Keys, time: Floats, span: Real) -> Floats:
        return np.zeros(np.shape(time)) + self.mu * span


CERTAIN: Status = ((1.0, Force()),)


def is_after_death(status: Status) -> bool:
    """Whether it is `Statuses.dead`, while the cover has yet to fail."""
    return len(status) > 1 and status[0] is CERTAIN[0]


# The state in which every life has died. It lasts for ever, and only what is certain is still paid.
DEAD = "dead"
AFTER_DEATH = Statuses(Force(), (), (), (), (), ())

# On a multi-state model: the state is that in the cells under this name, and not that at issue.
STATE = "state"


@dataclass(frozen=True)
class OneLife(Model):
    """One life on a table. A `rule` of None follows the table's law, or else UDD."""

    table: Rates
    rule: str | None = None
    prefix: str = ""

    @property
    def keys(self) -> tuple[str, ...]:
        return self.prefix + "age", self.prefix + "birth_year", self.prefix + "rating"

    @property
    def issue_ages(self) -> range | None:
        law = self.table.law
        if law is not None and (law.is_slow or self.table.last_age(ZERO, None) == inf):
            return None
        return range(self.table.min_age, self.table.max_issue_age + 1)

    @property
    def goes_by_attained_age(self) -> bool:
        return self.table.goes_by_attained_age

    @property
    def rule_on_rates(self) -> tuple[OneLife, Rule] | None:
        follows_law = self.table.law is not None and self.rule is None
        return None if follows_law or self.has_jumps else (self, CURVES[self.rule or "udd"])

    def hazard(self, life: Keys, time: Floats, span: Real) -> Floats:
        first, *rest = (self._within(life, *piece) for piece in self._pieces(life, time, span))
        return sum(rest, first)

    def ahead(self, life: Keys, time: Floats) -> YearAhead:
        if (plain := self.rule_on_rates) is None:
            return super().ahead(life, time)
        year, start = self._position(life, time)
        q = cache(lambda later: self._q(life, year + later if later else year))

        def hazard(span: Real) -> Floats:
            pieces = enumerate(_cut_at_birthday(start, span))
            return reduce(np.add, (plain[1](q(later), *piece) for later, piece in pieces))

        if plain[1] is not udd:
            return YearAhead.of(hazard)
        dead = _uniform_deaths(start, q)
        return YearAhead(lambda span: 1 - dead(span), dead)

    def rate(self, life: Keys, time: Floats, cause: str | None = None) -> Floats:
        year, start = self._position(life, time)
        if cause is not None:
            return super().rate(life, time, cause)
        # On a birthday it is the table's own figure, to the last digit.
        q = self._q(life, year)
        return np.where(start > 0, super().rate(life, time), q) if start.any() else q

    def force(self, life: Keys, time: Floats) -> Floats:
        if self.table.law is not None:
            mu = super().force(life, time)
            return np.where(np.isfinite(mu), mu, 1.0)
        year, start = self._position(life, time)
        return (1 - start) * self._force_at(life, year) + start * self._force_at(life, year + 1)

    def kinks(self, life: Keys, time: Floats) -> list[Floats]:
        birthday = 1 - self._position(life, time)[1]
        law = self.table.law
        ends = [] if law is None or law.end == inf else [law.end - life[self.keys[0]] - time]
        return [birthday, *ends]

    def lifespan(self, life: Keys) -> Floats:
        years = self._listed_years(life) + (not self.table.is_closed)
        if self.rule is None and self.table.law is not None:
            return np.minimum(years, self.table.law.end - life[self.keys[0]])
        return years

    def open_ends(self, life: Keys) -> list[tuple[str, Floats]]:
        return [] if self.table.is_closed else [(self.table.name, self._listed_years(life))]

    def _listed_years(self, life: Keys) -> Floats:
        age = life[self.keys[0]]
        return self.table.last_age(np.floor(age), life.get(self.keys[1])) + 1 - age

    def _position(self, life: Keys, time: Floats) -> tuple[Floats, Floats]:
        """The birthdays passed since issue, and the time since the last."""
        age = life[self.keys[0]]
        return split_year(age - np.floor(age) + time)

    def _pieces(self, life: Keys, time: Floats, span: Real) -> list[tuple[Floats, Real, Real]]:
        """A span cut at the birthday in it: each piece's year, start in that year, and length."""
        year, start = self._position(life, time)
        first, *rest = _cut_at_birthday(start, span)
        return [(year, *first), *((year + 1, *piece) for piece in rest)]

    def _q(self, life: Keys, year: Floats) -> Floats:
        age, birth_year, rating = (life.get(name) for name in self.keys)
        assert age is not None
        q = self.table.lookup(np.floor(age), year, birth_year)
        return q if rating is None else rated(q, rating)

    def _within(self, life: Keys, year: Floats, start: Real, span: Real) -> Floats:
        """The hazard of a piece of one year of age."""
        law = self.table.law
        if law is None or self.rule is not None:
            return CURVES[self.rule or "udd"](self._q(life, year), start, span)
        last = self.table.last_age(year, None)
        age = np.minimum(np.floor(life[self.keys[0]]) + year, last)
        if (rating := life.get(self.keys[2])) is not None:
            law = Rated(law, rating)
        hazard = law.hazard(age + start, span)
        # Where the table or a rating, and not the law itself, makes q = 1, the year is uniform.
        uniform = ((age == last) | (hazard == inf)) & (age + 1 < law.end)
        return np.where(span > 0, np.where(uniform, udd(np.array(1.0), start, span), hazard), 0.0)

    def _force_at(self, life: Keys, year: Floats) -> Floats:
        """μ(x) ≈ -(ln p(x-1) + ln p(x)) / 2, or the one of the two that the table has."""
        before, after = (-np.log1p(-self._q(life, year - back)) for back in (1, 0))
        before = np.where(np.isfinite(before), before, after)
        mean = (before + np.where(np.isfinite(after), after, before)) / 2
        return np.where(np.isfinite(mean), mean, 1.0)


def _cut_at_birthday(start: Floats, span: Real) -> list[tuple[Real, Real]]:
    """The start within its year of age, and the length, of each piece of a span."""
    if not start.any():
        return [(0.0, span)]
    over = span - (1 - start)
    return [(start, np.where(over > -ROUNDING, 1 - start, span)), (0.0, np.maximum(over, 0.0))]


def _uniform_deaths(start: Floats, q: Callable[[int], Floats]) -> Callable[[Real], Floats]:
    """Under UDD they are a straight line to the next birthday, and another after it."""
    if not start.any():
        return lambda span: np.minimum(span * q(0), 1)
    alive, birthday = 1 - start * q(0), 1 - start
    later = cache(lambda: (1 - q(0)) * q(1))

    def dead(span: Real) -> Floats:
        before = np.minimum(span, birthday)
        after = span - before
        dying = before * q(0) + after * later() if (after > ROUNDING).any() else before * q(0)
        return np.asarray(dying / alive)

    return dead


@dataclass(frozen=True)
class Competing(Model):
    """A status that fails at the first of several independent causes, as a joint life does."""

    causes: tuple[tuple[str, Model], ...]

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(key for _, model in self.causes for key in model.keys))

    @property
    def each_life(self) -> tuple[Model, ...]:
        """A common shock counts with the last of the lives."""
        ages = list(dict.fromkeys(model.keys[0] for _, model in self.causes if model.keys))
        own = [(model.keys or ages[-1:])[0] for _, model in self.causes] if ages else []
        return tuple(
            Competing(tuple(part for part, of in zip(self.causes, own, strict=True) if of == age))
            for age in ages
        )

    @property
    def rule_on_rates(self) -> tuple[OneLife, Rule] | None:
        return self.causes[0][1].rule_on_rates if len(self.causes) == 1 else None

    def hazard(self, life: Keys, time: Floats, span: Real) -> Floats:
        return sum((model.hazard(life, time, span) for _, model in self.causes), np.zeros(()))

    def ahead(self, life: Keys, time: Floats) -> YearAhead:
        each = [model.ahead(life, time) for _, model in self.causes]

        def alive(span: Real) -> Floats:
            return reduce(np.multiply, (one.alive(span) for one in each))

        def dead(span: Real) -> Floats:
            return reduce(lambda q, other: q + (1 - q) * other, (one.dead(span) for one in each))

        return YearAhead(alive, dead)

    def exits(self, life: Keys, time: Floats, span: Real, cause: str | None = None) -> Floats:
        """By one cause: ∫ (the chance of escaping the others) d(failing by this one)."""
        own = dict(self.causes).get(cause or "")
        others = Competing(tuple(part for part in self.causes if part[0] != cause))
        if cause is None or not others.causes:
            return super().exits(life, time, span)
        if own is None:
            return np.zeros(np.broadcast_shapes(np.shape(time), np.shape(span)))
        return integrate_against(
            lambda at, s: np.exp(-others.hazard(at, at["time"], s)),
            lambda at, s: own.exits(at, at["time"], s),
            {**{key: life[key] for key in self.keys if key in life}, "time": time},
            0.0,
            span,
            self.kinks(life, time),
        )

    def force(self, life: Keys, time: Floats) -> Floats:
        return sum((model.force(life, time) for _, model in self.causes), np.zeros(()))

    def kinks(self, life: Keys, time: Floats) -> list[Floats]:
        return [kink for _, model in self.causes for kink in model.kinks(life, time)]

    def lifespan(self, life: Keys) -> Floats:
        shortest = np.array(inf)
        for _, model in self.causes:
            shortest = np.minimum(shortest, model.lifespan(life))
        return shortest

    def open_ends(self, life: Keys) -> list[tuple[str, Floats]]:
        return [end for _, model in self.causes for end in model.open_ends(life)]
