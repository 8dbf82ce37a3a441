"""Discount functions v(t), and patterns: amount(year, time), both counted from the start."""

import math


def flat(i):
    return lambda time: (1 + i) ** -time


def forward(rates):
    def v(time):
        year = min(math.floor(time), len(rates) - 1)
        return (1 + rates[year]) ** (year - time) / math.prod(1 + i for i in rates[:year])

    return v


def spot(rates):
    def at_year(year):
        return (1 + rates[min(year, len(rates)) - 1]) ** -year

    def v(time):
        year = math.floor(time)
        return at_year(year) * (at_year(year + 1) / at_year(year)) ** (time - year)

    return v


def seen_from(v, now, start="issue"):
    """The value at `now` of 1 due at a time since issue."""
    if start == "valuation":
        # A claim that is dated in the past has earned the curve's first rates since.
        return lambda time: v(time - now) if time > now else 1 / v(now - time)
    return lambda time: v(time) / v(now)


def level(year, time):
    return 1.0


def arithmetic(step, continuous=False, first=1):
    return lambda year, time: first + step * (time if continuous else year)


def geometric(rate, continuous=False):
    return lambda year, time: (1 + rate) ** (time if continuous else year)


def listed(values):
    values = values if isinstance(values, list) else [values]
    return lambda year, time=None: values[min(year, len(values) - 1)]
