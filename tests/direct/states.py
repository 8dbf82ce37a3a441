"""Multi-state values from SciPy's solver of the differential equations, one life at a time."""

from itertools import pairwise
from math import ceil, exp, inf

import numpy as np
from scipy.integrate import quad, solve_ivp


def falling_sick(x):
    return 0.0004 + 3.4674e-6 * np.exp(0.138155 * x)


def dying(x):
    return 0.0005 + 7.5858e-5 * np.exp(0.087498 * x)


# Dickson, Hardy and Waters' model of disability income.
MODEL_D = {
    ("healthy", "sick"): falling_sick,
    ("sick", "healthy"): lambda x: 0.1 * falling_sick(x),
    ("healthy", "dead"): dying,
    ("sick", "dead"): dying,
}

SSDM = {
    ("healthy", "sick"): lambda x: 0.0004 + 3.47e-6 * np.exp(0.138 * x),
    ("healthy", "dead"): lambda x: 0.0005 + 7.58e-5 * np.exp(0.087 * x),
    ("sick", "healthy"): lambda x: 3.47e-6 * np.exp(0.138 * (110 - x)),
    ("sick", "dead"): lambda x: 1.4 * (0.0005 + 7.58e-5 * np.exp(0.087 * x)),
}


class Solver:
    """States are numbered in order of first mention. `v` discounts from time 0."""

    def __init__(self, forces, v=lambda t: 1.05**-t, method="DOP853"):
        self.forces, self.v, self.method = forces, v, method
        self.states = list(dict.fromkeys(state for move in forces for state in move))

    def generator(self, age):
        Q = np.zeros((len(self.states),) * 2)
        for (source, target), force in self.forces.items():
            Q[self.states.index(source), self.states.index(target)] = force(age)
        return Q - np.diag(Q.sum(axis=1))

    def solve(self, slope, start, end, y):
        found = solve_ivp(slope, (start, end), y, self.method, rtol=1e-12, atol=1e-14)
        return found.y[:, -1]

    def follow(self, age, state, times, rate=lambda t, p, Q: 0.0):
        """At each time, the chance of each state, and the integral of a rate since the first."""

        def slope(t, y):
            Q = self.generator(age + t)
            return np.append(y[:-1] @ Q, rate(t, y[:-1], Q))

        y = np.append(np.eye(len(self.states))[self.states.index(state)], 0)
        found = [y]
        for start, end in pairwise(times):
            # The forces and the interest may jump at birthdays and anniversaries.
            whole = np.arange(-1.0, end + 2)
            inner = [t for t in (*whole, *(whole - age % 1)) if start + 1e-9 < t < end - 1e-9]
            for low, high in pairwise([start, *sorted(set(inner)), end]):
                y = self.solve(slope, low + 1e-13, high - 1e-13, y) if high > low + 1e-9 else y
            found.append(y)
        return np.array(found)[:, :-1], np.array(found)[:, -1]

    def staying(self, state, age, years):
        at = self.states.index(state)
        return exp(quad(lambda x: self.generator(x)[at, at], age, age + years, epsabs=1e-13)[0])

    def annuity(self, age, term, state, paid_in, m=inf, late=0, now=0, amount=lambda t: 1):
        at, v = self.states.index(paid_in), self.v
        if m == inf:
            paid = self.follow(age, state, [now, term], lambda t, p, Q: v(t) * amount(t) * p[at])
            return paid[1][-1] / v(now)
        dates = payment_dates(now, term, m, late)
        chances = self.follow(age, state, [now, *dates])[0][1:, at]
        paid = (v(t) * amount(t - late * 1e-6) * p for t, p in zip(dates, chances, strict=True))
        return sum(paid) / m / v(now)

    def insurance(self, age, term, state, cause, m=inf, now=0, amount=lambda t: 1):
        at, v = self.states.index(cause), self.v

        def rate(t, p, Q):
            paid = t if m == inf else min(ceil(t * m) / m, term)
            return v(paid) * amount(t) * (p @ Q[:, at] - p[at] * Q[at, at])

        dates = [] if m == inf else payment_dates(now, term, m, 0)
        return self.follow(age, state, [now, *dates, term], rate)[1][-1] / v(now)

    def spell_annuity(self, age, term, state, paid_in, m, waiting, longest, now=0, spell=0):
        """In advance: each date's chance is summed over the time at which the spell began."""
        at, total = self.states.index(paid_in), 0.0
        for date in payment_dates(now, term, m, 0):

            def entering(t, p, Q, date=date):
                flow = p @ Q[:, at] - p[at] * Q[at, at]
                return flow * self.staying(paid_in, age + t, date - t)

            begun = [max(now, date - waiting - longest), max(now, date - waiting)]
            counts = self.follow(age, state, [now, *begun], entering)[1]
            chance, lasted = counts[2] - counts[1], spell + date - now + 1e-9
            if state == paid_in and waiting <= lasted < waiting + longest:
                chance += self.staying(paid_in, age + now, date - now)
            total += self.v(date) * chance / m
        return total / self.v(now)

    def moments(self, age, term, delta, rates, sums):
        """The first two moments of continuous payments, by state, from Norberg's equations."""
        b, n = np.array([rates.get(state, 0) for state in self.states]), len(self.states)
        S = np.array([sums.get(state, 0) for state in self.states])

        def slope(t, y):
            first, second, Q = y[:n], y[n:], self.generator(age + t)
            moves = Q - np.diag(np.diag(Q))
            return np.append(
                delta * first - b - moves @ S - Q @ first,
                2 * delta * second - 2 * b * first - moves @ (S**2 + 2 * S * first) - Q @ second,
            )

        return self.solve(slope, term, 0, np.zeros(2 * n)).reshape(2, n)


def payment_dates(now, term, m, late):
    dates = np.arange(late, ceil(term * m) + 1) / m
    if late:
        return list(dates[(dates > now + 1e-9) & (dates < term + 1e-9)])
    return list(dates[(dates > now - 1e-9) & (dates < term - 1e-9)])
