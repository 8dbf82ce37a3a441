"""The factors, as sums over the dates of payment.

The cover runs from `start` for `term` years. Only what falls after `now` counts, `status` is
conditional on being in force then, and `v` discounts to then.
"""

import math

from tests.direct.amounts import level
from tests.direct.quadrature import HAIR, integral, periods, whole


def on_death(status, v, now, start, term, frequency, amount, cause=None, kinks=()):
    """amount(time of death, time of payment), paid at the end of the period of death.

    Unless payment is at once, the amount may depend on the time of death only if it has `kinks`.
    """
    stop = min(start + term, status.horizon)
    if frequency == math.inf:
        if stop <= max(now, start):
            return 0.0
        return status.on_failure(
            lambda t: amount(t, t) * v(t), max(now, start), stop, cause, (0, now, start, *kinks)
        )
    total = 0.0
    for begin, end in periods(start, stop, 1 if frequency == "mid_year" else frequency):
        paid = min(begin + 0.5 if frequency == "mid_year" else end, start + term)
        end = min(end, start + term)
        if end > now + HAIR and kinks:
            worth = lambda t, paid=paid: amount(t, paid)  # noqa: E731
            total += v(paid) * status.on_failure(worth, max(now, begin), end, cause, kinks)
        elif end > now + HAIR:
            total += v(paid) * amount(begin, paid) * status.fails(max(now, begin), end, cause)
    return total


def insurance(status, v, now, start, term, frequency=1, pattern=level, moment=1, cause=None):
    def amount(death, payment):
        return pattern(whole(death - start), payment - start) ** moment

    return on_death(status, lambda t: v(t) ** moment, now, start, term, frequency, amount, cause)


def instalments(chance, v, now, start, stop, frequency, pattern, timing="due", kinks=()):
    """pattern(year, time) a year from `start` to `stop`, each part paid with a chance."""
    if frequency == math.inf:

        def pace(time):
            return pattern(whole(time - start), time - start) * v(time) * chance(time)

        return integral(pace, max(now, start), max(now, stop), (0, now, start, *kinks))
    total = 0.0
    for begin, end in periods(start, stop, frequency):
        time = begin if timing == "due" else end
        if time > (now - HAIR if timing == "due" else now + HAIR):
            total += pattern(whole(begin - start), time - start) * v(time) * chance(time)
    return total / frequency


def annuity(status, v, now, start, term, frequency=1, pattern=level, timing="due", guarantee=0):
    paying = status if timing == "due" or frequency == math.inf else status.before_lapses

    def chance(time):
        if time > start + term + HAIR:
            return 0.0
        certain = time - start < guarantee + (-HAIR if timing == "due" else HAIR)
        return status.alive(max(now, start)) if certain else paying.annuity_share(time)

    stop = min(start + term, max(status.horizon, start + guarantee))
    kinks = status.kinks
    return instalments(chance, v, now, start, stop, frequency, pattern, timing, kinks)


def pure_endowment(status, v, end, moment=1):
    return v(end) ** moment * status.before_lapses.alive(end) if end < status.horizon else 0.0
