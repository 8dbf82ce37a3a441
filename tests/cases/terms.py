"""Random interest, patterns and expenses, each in commute's form and in the direct one."""

import math

import numpy as np
import pytest

import commute as cm
from tests.direct import amounts

FREQUENCIES = (1, 2, 12, cm.CONTINUOUS)
PATTERNS = (
    "level",
    "increasing",
    "decreasing",
    "arithmetic",
    "geometric",
    "continuous arithmetic",
    "continuous geometric",
    "listed",
)
CURVES = ("spot", "forward", "function")


def close(expected, size=0.0):
    """Equal to 1e-9 relative. A difference may also be off by the rounding of sums of `size`."""
    return pytest.approx(expected, rel=1e-9, abs=1e-11 * size + 1e-300)


def draw_rate(rng):
    return rng.choice([0, -0.2, 1.0, rng.uniform(-0.2, 1), *(rng.uniform(-0.03, 0.1),) * 2])


def draw_interest(rng, kind="flat", start="issue"):
    if kind == "flat":
        i = draw_rate(rng)
        return i, amounts.flat(i)
    rates = [rng.uniform(-0.03, 0.12) for _ in range(rng.randrange(2, 9))]
    if kind == "spot":
        return cm.Interest.from_spot_rates(rates, start=start), amounts.spot(rates)
    if kind == "forward":
        return cm.Interest.from_forward_rates(rates, start=start), amounts.forward(rates)
    a, b = rates[0], rng.uniform(0, 0.2)
    curve = cm.Interest.from_function(lambda t: np.exp(-a * t) / (1 + b * t), start=start)
    return curve, lambda t: math.exp(-a * t) / (1 + b * t)


def draw_pattern(rng, kind, term):
    continuous = kind.startswith("continuous")
    if kind == "level" or (kind == "decreasing" and term == math.inf):
        return None, amounts.level
    if kind == "increasing":
        return kind, amounts.arithmetic(1)
    if kind == "decreasing":
        return kind, amounts.arithmetic(-1, first=term)
    if kind.endswith("arithmetic"):
        step = rng.uniform(0, 2)
        return cm.Arithmetic(step, continuous=continuous), amounts.arithmetic(step, continuous)
    if kind.endswith("geometric"):
        rate = rng.uniform(-0.1, 0.25)
        return cm.Geometric(rate, continuous=continuous), amounts.geometric(rate, continuous)
    values = [rng.uniform(0.5, 2)] + [rng.choice([0, 0.5, 1, 3.25]) for _ in range(3)]
    return values, amounts.listed(values)


def draw_expenses(rng, premiums_end=True):
    costs = {
        "per_policy": rng.choice([12.0, [80.0, 10.0], [50.0, 0.0, 7.0]]),
        "per_premium": rng.choice([0.04, [0.3, 0.05], [0.25, 0.1, 0.1, 0.02]]),
        "per_sum": rng.choice([0.002, [0.01, 0.001]]),
        "settlement": rng.choice([25.0, [60.0, 40.0, 20.0]]),
        "inflation": rng.uniform(-0.02, 0.08),
        "per_sum_paid_up": 0.0035,
    }
    if premiums_end:
        costs["per_premium_sum"] = 0.004
    return {name: value for name, value in costs.items() if rng.random() < 0.6}
