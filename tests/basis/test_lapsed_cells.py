"""Family income with lapses, for many real ages and dates."""

import numpy as np
import pytest

import commute as cm

SULT = cm.load_table("sult")
LAPSES = [0.2, 0.1, 0, 0.05]
SPOT = np.linspace(0.01, 0.05, 40)
COUNT = 300

random = np.random.default_rng(8)
AGE, TERM = random.uniform(50, 90, COUNT), random.integers(2, 15, COUNT)
TIME = np.where(np.arange(COUNT) % 5, random.uniform(0, TERM), random.integers(0, TERM))


def direct_income(age, term, now, frequency, in_arrears):
    """Each payment × the chance of a death before it, while the policy was in force."""
    l = np.append(1, np.cumprod(1 - SULT.rates))

    def alive(time):
        return np.interp(age + time - SULT.min_age, range(len(l)), l)

    total = 0
    for date in (np.arange(term * frequency) + in_arrears) / frequency:
        died, staying = 0, 1
        for year in range(int(now), int(np.ceil(date)) if date > now else 0):
            died += staying * (alive(max(year, now)) - alive(min(year + 1, date)))
            staying *= 1 - LAPSES[min(year, 3)]
        log_v = np.interp(date - now, range(41), np.append(0, np.log1p(SPOT) * np.arange(1, 41)))
        total += died / alive(now) * np.exp(-log_v) / frequency
    return total


@pytest.mark.parametrize("age", [AGE, np.floor(AGE)])
@pytest.mark.parametrize("timing", ["due", "immediate"])
@pytest.mark.parametrize("frequency", [1, 12])
def test_it_is_paid_for_the_deaths_of_those_who_had_not_lapsed(frequency, timing, age):
    curve = cm.Interest.from_spot_rates(SPOT, start="valuation")
    policy = cm.Policy.family_income(age, TERM, benefit_frequency=frequency, timing=timing)
    found = cm.reserve(policy, cm.Basis(SULT.with_lapses(LAPSES), curve), TIME, premium=0)
    rows = zip(age[:40], TERM, TIME, strict=False)
    expected = [direct_income(*row, frequency, timing == "immediate") for row in rows]
    np.testing.assert_allclose(found[:40], expected, rtol=1e-9, atol=1e-12)


LAW = cm.LifeTable.from_law(cm.Makeham(0.00022, 2.7e-6, 1.124))
CASES = {
    "continuous": (SULT, None, {"benefit_frequency": "continuous"}),
    "a pattern": (SULT, "balducci", {"benefit_pattern": "decreasing", "benefit_frequency": 4}),
    "Woolhouse": (SULT, "woolhouse2", {"benefit_frequency": 12}),
    "great ages on a law": (LAW, None, {"age": AGE + 25, "benefit_frequency": 2}),
    "terms past the table's end": (SULT, "constant_force", {"age": 100 + AGE % 1, "term": 40}),
    "a select table": (cm.load_table("cso2017-male"), None, {"rating": 1 + TERM % 2}),
    "a deferral": (SULT, None, {"deferral": 2}),
    "a broken term": (SULT, None, {"term": TERM + 0.3}),
    "two lives": (cm.joint_life(SULT, SULT), None, {"second_age": AGE[::-1]}),
}


@pytest.mark.parametrize("case", CASES)
def test_many_policies_are_those_taken_a_few_at_a_time(case):
    table, rule, terms = CASES[case]
    basis = cm.Basis(table.with_lapses(LAPSES), 0.04, rule)

    def reserves(rows):
        own = {"age": AGE, "term": TERM, **terms}
        own = {name: value[rows] if np.ndim(value) else value for name, value in own.items()}
        return cm.reserve(cm.Policy.family_income(**own), basis, TIME[rows], premium=0)

    few = np.concatenate([reserves(slice(first, first + 50)) for first in (0, 50)])
    np.testing.assert_allclose(reserves(slice(None))[:100], few, rtol=1e-9, atol=1e-10)
