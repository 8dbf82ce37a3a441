"""One life, by its survivors l at every real age. Times are years since issue."""

import math
from dataclasses import dataclass, replace
from itertools import accumulate

from tests.direct.quadrature import integral, whole


class Rates:
    """Survivors from yearly rates and a rule between birthdays. The last rate is 1."""

    def __init__(self, q, start_age, rule="udd"):
        q = [*q, 1.0]
        self.q = q[: q.index(1.0) + 1]
        self.start_age, self.end = start_age, start_age + len(self.q)
        self.rule = rule
        self.at_birthdays = list(accumulate(self.q, lambda l, q: l * (1 - q), initial=1.0))

    def within(self, year, s):
        """The share alive at `s` into a year of age, and the pace at which it falls."""
        q = self.q[year]
        if q == 1 or self.rule == "udd":
            return 1 - s * q, q
        if self.rule == "constant_force":
            return (1 - q) ** s, -math.log1p(-q) * (1 - q) ** s
        assert self.rule == "balducci"
        return (1 - q) / (1 - (1 - s) * q), q * (1 - q) / (1 - (1 - s) * q) ** 2

    def __call__(self, age):
        """l, and the density of deaths -l'."""
        year = whole(age - self.start_age)
        if year >= len(self.q):
            return 0.0, 0.0
        alive, dying = self.within(year, age - self.start_age - year)
        return self.at_birthdays[year] * alive, self.at_birthdays[year] * dying


class LawRates(Rates):
    """Survivors that follow a law between birthdays, with each year's q times `rating`."""

    def __init__(self, law, start_age, end_age, rating=1):
        self.law, self.rating = law, rating
        self.hazards = [law.hazard(x + 1) - law.hazard(x) for x in range(start_age, end_age)]
        q = [min(1.0, -rating * math.expm1(-hazard)) for hazard in self.hazards]
        super().__init__(q, start_age)

    def within(self, year, s):
        q, age = self.q[year], self.start_age + year
        if q == 1:
            return super().within(year, s)
        stretch = 1 if self.rating == 1 else -math.log1p(-q) / self.hazards[year]
        alive = math.exp(-stretch * (self.law.hazard(age + s) - self.law.hazard(age)))
        return alive, alive * stretch * self.law.force(age + s)


@dataclass(frozen=True)
class Formula:
    """A force of mortality and its integral from age 0. As survivors, it is cut off at `end`."""

    force: object
    hazard: object
    end: float = math.inf

    def __call__(self, age):
        if age >= self.end:
            return 0.0, 0.0
        alive = math.exp(-self.hazard(age))
        return alive, alive * self.force(age)


def makeham(A, B, c, end=math.inf):
    return Formula(lambda x: A + B * c**x, lambda x: A * x + B * (c**x - 1) / math.log(c), end)


def weibull(k, n, end=math.inf):
    return Formula(lambda x: k * x**n, lambda x: k * x ** (n + 1) / (n + 1), end)


def de_moivre(omega):
    return Formula(lambda x: 1 / (omega - x), lambda x: -math.log1p(-x / omega), omega)


def rated(q, rating):
    return [1.0 if rate == 1 else min(1.0, rate * rating) for rate in q]


class Status:
    """Something that lasts and then fails. Its chances are conditional on the last `given`."""

    @property
    def before_lapses(self):
        return self

    def annuity_share(self, time):
        return self.alive(time)

    def pays_premium(self, time, until=None):
        return self.alive(time)

    def fails(self, start, stop, cause=None):
        if cause is None:
            return self.alive(start) - self.alive(stop)
        return self.on_failure(lambda time: 1, start, stop, cause)

    def on_failure(self, worth, start, stop, cause=None, kinks=()):
        """The mean of worth(T), counting only the failures between two times."""
        return integral(
            lambda time: worth(time) * self.density(time, cause), start, stop, (*self.kinks, *kinks)
        )


@dataclass(frozen=True)
class Life(Status):
    survivors: object
    age: float
    radix: float = 1.0

    @property
    def horizon(self):
        return self.survivors.end - self.age

    @property
    def kinks(self):
        return (-self.age, self.horizon)

    def given(self, time, alive="both"):
        return replace(self, radix=self.survivors(self.age + time)[0])

    def alive(self, time):
        return self.survivors(self.age + time)[0] / self.radix

    def density(self, time, cause=None):
        return self.survivors(self.age + time)[1] / self.radix


def life(q, start_age, age, rule="udd"):
    return Life(Rates(q, start_age, rule), age).given(0)
