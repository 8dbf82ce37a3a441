"""Seeded policies of every kind, each as commute's arguments and as a plain contract."""

from math import ceil

import numpy as np

import commute as cm
from tests.risk.paths import Contract, Life, by_year, level

FREQUENCIES = [1, 2, 4, cm.CONTINUOUS]
RULES = ["udd", "constant_force", "balducci"]
FORWARD = [0.02, 0.09, -0.01, 0.05]
EXPENSES = {
    "per_policy": [30, 4],
    "per_premium": [0.4, 0.1, 0.05],
    "per_sum": 0.003,
    "per_sum_paid_up": 0.001,
    "per_premium_sum": 0.02,
    "settlement": [9, 12],
    "inflation": 0.04,
}


def pick(random, options):
    return options[random.integers(len(options))]


def life(random, rule):
    return Life([*random.uniform(0.01, 0.4, 7), 1], pick(random, [0, 1, 0.35, 1.5]), rule)


def pattern(random, term):
    return pick(
        random,
        [
            (None, level),
            ("increasing", lambda year, s: year + 1),
            ("decreasing", lambda year, s: term - year),
            (cm.Geometric(0.3), lambda year, s: 1.3**year),
            (cm.Geometric(-0.1, continuous=True), lambda year, s: 0.9 ** (year + s)),
            (cm.Arithmetic(0.2, continuous=True), lambda year, s: 1 + 0.2 * (year + s)),
            ([1, 0, 2.5], lambda year, s: by_year([1, 0, 2.5], year)),
        ],
    )


def interest(random, now):
    """Interest, and the discount factor from a date to `now`."""
    kind = pick(random, ["flat", "flat", "issue", "valuation", "function"])
    if kind == "flat":
        i = pick(random, [-0.2, 0, 0.05, 0.15, 1])
        return i, lambda t: (1.0 + i) ** (now - t)
    if kind == "function":
        return cm.Interest.from_function(_falling), lambda t: _falling(t) / _falling(now)
    forces = np.cumsum([0, *np.log1p(by_year(FORWARD, np.arange(30)))])
    origin = now if kind == "valuation" else 0

    def v(t):
        return np.exp(
            np.interp(now - origin, range(31), forces) - np.interp(t - origin, range(31), forces)
        )

    return cm.Interest.from_forward_rates(FORWARD, start=kind), v


def _falling(t):
    return 1 / (1 + 0.1 * t)


def contract(random, benefits=None, refunds=True):
    """The options of a Policy, the arguments of `loss`, the interest, and the plain contract."""
    benefits = benefits or pick(random, ["d", "dm", "a", "dma", "dm"])
    term, deferral = pick(random, [1, 3, 5, 7]), pick(random, [0, 0, 1, 1.3])
    now = pick(random, [0, 0, 1, 0.6, 2.25])
    paying = int(random.integers(1, min(ceil(term + deferral), 7) + 1))
    (benefit_pattern, benefit), (premium_pattern, paid) = (
        pattern(random, term),
        pattern(random, paying),
    )
    rate, v = interest(random, now)
    shared = {
        "term": term,
        "deferral": deferral,
        "guarantee": int(random.integers(term + 1)) if "a" in benefits else 0,
        "benefit_frequency": pick(random, FREQUENCIES),
        "premium_frequency": pick(random, FREQUENCIES),
        "premium_term": paying,
        "refund_years": int(random.integers(ceil(term + deferral) + 1))
        * pick(random, [0, refunds]),
    }
    amounts = {
        name: random.uniform(100, 1000) * (name[0] in benefits)
        for name in ("death", "maturity", "annuity")
    }
    timing, premium = pick(random, ["due", "immediate"]), random.uniform(10, 300)
    # A settlement that changes by policy year needs a cover whose years are policy years.
    unchanging = {"settlement": 9, "inflation": 0} if deferral % 1 else {}
    expenses = pick(random, [{}, EXPENSES | unchanging])
    options = {f"{name}_benefit": amount for name, amount in amounts.items()} | shared
    options.update(timing=timing, benefit_pattern=benefit_pattern, premium_pattern=premium_pattern)
    plain = Contract(
        v, now, **shared, **amounts, immediate=timing == "immediate", expenses=expenses
    )
    plain.benefit_pattern, plain.premium_pattern = benefit, paid
    plain.premium = plain.refunded = premium
    costs = cm.Expenses(**expenses) if expenses else None
    return options, {"premium": premium, "expenses": costs, "duration": now}, rate, plain
