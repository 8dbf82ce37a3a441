"""What a policy pays when the time of death is known, from a plain list of its payments.

Nothing here uses commute. Every date, birthday and duration is a multiple of STEP.
"""

from dataclasses import dataclass, field
from math import ceil

import numpy as np

STEP = 0.05
YEARS = 9
X, W = np.polynomial.legendre.leggauss(8)
X, W = (X + 1) / 2, W / 2
EDGES = np.arange(round(YEARS / STEP) + 1) * STEP
TIMES = EDGES[:-1, None] + STEP * X


def by_year(values, year):
    values = np.atleast_1d(values)
    return values[np.clip(year, 0, len(values) - 1).astype(int)]


def level(year, s):
    return np.ones(np.shape(year))


@dataclass
class Life:
    """A life on rates from age 0 that end with 1."""

    q: list
    age: float
    rule: str

    def alive(self, t):
        year, s = np.divmod(self.age + t, 1)
        q, l = by_year(self.q, year), by_year(np.cumprod([1, *(1 - np.array(self.q))]), year)
        with np.errstate(all="ignore"):
            within = {
                "udd": 1 - s * q,
                "constant_force": (1 - q) ** s,
                "balducci": (1 - q) / (1 - (1 - s) * q),
            }[self.rule]
        return l * np.where(q == 1, 1 - s, within)

    def force(self, t):
        year, s = np.divmod(self.age + t, 1)
        q = by_year(self.q, year)
        with np.errstate(all="ignore"):
            mu = {
                "udd": q / (1 - s * q),
                "constant_force": -np.log(1 - q),
                "balducci": q / (1 - (1 - s) * q),
            }[self.rule]
        return np.where(q == 1, 1 / (1 - s), mu)

    def density(self, t, now):
        return np.where(t > now, self.alive(t) * self.force(t) / self.alive(now), 0)


@dataclass
class Contract:
    """`v` discounts to the time `now`. Patterns are functions of the year and the time in it."""

    v: object
    now: float = 0
    term: int = YEARS
    deferral: float = 0
    death: float = 0
    maturity: float = 0
    annuity: float = 0
    guarantee: int = 0
    immediate: bool = False
    benefit_frequency: float = 1
    benefit_pattern: object = level
    premium: float = 0
    premium_term: int = 1
    premium_frequency: float = 1
    premium_pattern: object = level
    refund_years: int = 0
    refunded: float = 0
    expenses: dict = field(default_factory=dict)

    def value(self, t):
        """The loss if the one life dies at t."""
        return self.claims(t) + self.annuities(t) + self.while_in_force(t) - self.premiums(t)

    def claims(self, t, death=None, refund=True):
        death = self.death if death is None else death
        year = np.floor(t - self.deferral)
        date = self.deferral + _next(t - self.deferral, self.benefit_frequency)
        amount = death * self.benefit_pattern(year, date - self.deferral - year)
        cost = self._cost("settlement", year + self.deferral, inflates=True)
        amount = (amount + cost * (amount > 0)) * ((year >= 0) & (year < self.term))
        returned = self.refunded * self._premiums_paid(t) * (t < self.refund_years) * refund
        return amount * self.v(date) + returned * self.v(_next(t, self.benefit_frequency))

    def annuities(self, t):
        return self.annuity * self._annuity(t, self.guarantee, self.term)

    def while_in_force(self, t):
        """The maturity benefit, the guaranteed payments and the yearly expenses."""
        end = self.deferral + self.term
        total = self.maturity * self.v(end) * (t > end) * (self.now < end + 1e-9)
        certain = self._annuity(np.array(YEARS - 1e-3), 0, self.guarantee)
        total = total + self.annuity * certain * (t > self.deferral)
        largest = max(self.death, self.maturity, self.annuity)
        all_premiums = self.premium * self._premiums_paid(np.array(YEARS - 1e-3))

        def yearly(year, s):
            paid_up = (year >= self.premium_term) & ("per_sum_paid_up" in self.expenses)
            on_sum = np.where(
                paid_up, self._cost("per_sum_paid_up", year), self._cost("per_sum", year)
            )
            on_total = self.expenses.get("per_premium_sum", 0) * (year == 0) * all_premiums
            return self._cost("per_policy", year, inflates=True) + largest * on_sum + on_total

        return total + _payments_until(t, yearly, 0, ceil(end), 1, self.v, self.now)

    def premiums(self, t):
        def kept(year, s):
            return self.premium_pattern(year, s) * (1 - self._cost("per_premium", year))

        m = self.premium_frequency
        return self.premium * _payments_until(t, kept, 0, self.premium_term, m, self.v, self.now)

    def _annuity(self, t, first, last):
        def amount(year, s):
            return self.benefit_pattern(year, s) * (year >= first)

        m = self.benefit_frequency
        return _payments_until(t, amount, self.deferral, last, m, self.v, self.now, self.immediate)

    def _premiums_paid(self, t):
        m = self.premium_frequency
        return _payments_until(t, self.premium_pattern, 0, self.premium_term, m, np.ones_like, 0)

    def _cost(self, name, year, inflates=False):
        growth = 1 + self.expenses.get("inflation", 0) * inflates
        return by_year(self.expenses.get(name, 0), year) * growth**year


def _next(t, m):
    return t if m == np.inf else np.ceil(t * m) / m


def _payments_until(t, amount, start, years, m, v, now, immediate=False):
    """The value of what is paid from `now` until t."""
    if m != np.inf:
        year, number = np.divmod(np.arange(years * m), m)
        s = (number + immediate) / m
        dates = start + year + s
        to_come = dates > now + (1e-9 if immediate else -1e-9)
        worth = np.where(to_come, amount(year, s) * v(dates) / m, 0)
        return np.append(0, np.cumsum(worth))[np.searchsorted(dates, t)]

    def rate(u):
        year, s = np.divmod(u - start, 1)
        return np.where((u > now) & (year >= 0) & (year < years), amount(year, s) * v(u), 0)

    step = np.floor(t / STEP).astype(int)
    rest = np.asarray(t - step * STEP)
    within = rate((step * STEP)[..., None] + rest[..., None] * X) @ W * rest
    return np.append(0, np.cumsum(rate(TIMES) @ W * STEP))[step] + within


def chance_up_to(limit, value, life, now):
    """Pr(value(T) ≤ limit), by finding every time at which the value crosses the limit."""
    t = EDGES[:-1, None] + STEP * np.linspace(1e-11, 1 - 1e-11, 41)
    t = t[t[:, 0] > now]
    start, end = t[:, :-1].ravel(), t[:, 1:].ravel()
    starts_below, ends_below = value(start) <= limit, value(end) <= limit
    crosses = starts_below != ends_below
    low, high = start[crosses], end[crosses]
    for _ in range(40):
        middle = (low + high) / 2
        same = (value(middle) <= limit) == starts_below[crosses]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    start[crosses & ends_below] = low[ends_below[crosses]]
    end[crosses & starts_below] = low[starts_below[crosses]]
    dying = life.alive(start) - life.alive(end)
    return dying[starts_below | ends_below].sum() / life.alive(now)
