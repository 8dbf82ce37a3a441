"""A life that may leave by several causes."""

import math

from tests.direct.lives import Life, Rates
from tests.direct.quadrature import HAIR, integral, whole


class CauseRates:
    """Dependent rates that add up to 1 in the last year.

    Within a year the causes share the exits in proportion, but for those that wait for its end.
    """

    def __init__(self, rates, start_age, rule="udd", year_end=()):
        self.rates, self.start_age, self.year_end = rates, start_age, year_end
        self.total = Rates([min(1.0, sum(q)) for q in zip(*rates.values(), strict=True)], start_age)
        self.end = self.total.end
        during = zip(*(q for cause, q in rates.items() if cause not in year_end), strict=True)
        self.during = [Rates([min(1.0, sum(q))], 0, rule) for q in during]

    def __call__(self, age):
        """l, and the density of exits by each cause."""
        year = whole(age - self.start_age)
        if year >= len(self.total.q):
            return 0.0, {}
        l, during = self.total.at_birthdays[year], self.during[year]
        alive, leaving = during.within(0, age - self.start_age - year)
        return l * alive, {
            cause: l * leaving * q[year] / during.q[0]
            for cause, q in self.rates.items()
            if cause not in self.year_end and q[year]
        }

    def just_before(self, birthday):
        """The exits by each cause at the very end of the year before a birthday."""
        year = birthday - 1 - self.start_age
        if year >= len(self.total.q):
            return {}
        l = self.total.at_birthdays[year]
        return {cause: l * self.rates[cause][year] for cause in self.year_end}


class CauseForces:
    """A formula for each cause, cut off at an age that nobody reaches."""

    def __init__(self, laws, end):
        self.laws, self.end = laws, end

    def __call__(self, age):
        l = math.exp(-sum(law.hazard(age) for law in self.laws.values()))
        return l, {cause: l * law.force(age) for cause, law in self.laws.items()}

    def just_before(self, birthday):
        return {}


class Member(Life):
    """A life whose survivors give their exits by cause."""

    def density(self, time, cause=None):
        return self._of(self.survivors(self.age + time)[1], cause)

    def on_failure(self, worth, start, stop, cause=None, kinks=()):
        total = super().on_failure(worth, start, stop, cause, kinks)
        for birthday in range(whole(self.age + start) + 1, whole(self.age + stop) + 1):
            exits = self._of(self.survivors.just_before(birthday), cause)
            total += exits * worth(birthday - self.age - 2 * HAIR)
        return total

    def _of(self, by_cause, cause):
        return (by_cause.get(cause, 0.0) if cause else sum(by_cause.values())) / self.radix


def dependent_rates(alone, assumption):
    """One year's dependent rates, from a mapping of the rates that each cause has alone."""
    if assumption == "udd_single":

        def others_spare(cause):
            return lambda s: math.prod(1 - s * q for other, q in alone.items() if other != cause)

        return {cause: q * integral(others_spare(cause), 0, 1) for cause, q in alone.items()}
    p = math.prod(1 - q for q in alone.values())
    return {cause: (1 - p) * math.log(1 - q) / math.log(p) for cause, q in alone.items()}
