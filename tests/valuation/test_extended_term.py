import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import commute as cm
from tests.valuation.plans import close, level_insurance, portfolio

SULT = cm.Basis(cm.load_table("sult"), 0.05)
LINEAR = cm.Basis(cm.LifeTable.from_lx(range(100, -1, -10)), 0)


def spend(plan, start, cash):
    """Buy one year of cover after another."""
    worth = 1.0
    for year in range(start, plan.n):
        price = worth * plan.claims(year)
        if cash < price:
            return *divmod(math.ceil(365 * (year - start + cash / price)), 365), 0
        cash, worth = cash - price, worth * (1 - plan.q[year]) / (1 + plan.i)
    return plan.n - start, 0, cash / worth


@pytest.mark.parametrize("seed", range(24))
def test_the_cash_buys_years_then_days_then_a_pure_endowment(seed):
    plan, cash = level_insurance(seed), np.array([0, 3, 50, 200, 2500])
    for start in (0, plan.n // 2):
        found = cm.extended_term(plan.policy, plan.basis, start, cash_value=cash)
        close(np.transpose(found), [spend(plan, start, each) for each in cash])


def test_its_own_table_prices_the_cover_but_not_the_cash_value():
    plan = replace(level_insurance(0), term=20, paying=20, maturity=1000, i=0.04)
    heavier = replace(plan, q=[1.3 * q for q in plan.q])
    times = np.arange(1, 20)
    found = cm.extended_term(plan.policy, plan.basis, times, table=plan.table.scaled(1.3))
    cash = cm.cash_value(plan.policy, plan.basis, times)
    close(np.transpose(found), [spend(heavier, t, c) for t, c in zip(times, cash, strict=True)])


def test_cover_from_between_anniversaries_is_exact_where_deaths_are_uniform():
    # 75 are left at 2.5, and 10 die each year.
    found = cm.extended_term(cm.Policy.whole_life(0, 75), LINEAR, 2.5, cash_value=[2, 32, 75])
    assert (found.years.tolist(), found.days.tolist()) == ([0, 3, 7], [73, 73, 183])


def test_a_paid_up_policy_keeps_all_its_benefits():
    policy = cm.Policy(40, [20, np.inf], death_benefit=9, maturity_benefit=[7, 0], premium_term=5)
    close(cm.extended_term(policy, SULT, 10), [[10, 81], [0, 0], [7, 0]])


def test_at_maturity_only_the_endowment_is_left_and_after_it_nothing():
    close(cm.extended_term(cm.Policy.endowment(40, 5, 9), SULT, [5, 6]), [[0, 0], [0, 0], [9, 0]])


def test_a_law_with_no_last_age_gives_its_closed_form():
    basis = cm.Basis(cm.LifeTable.from_law(cm.ConstantForce(0.01)), 0)
    policy = cm.Policy.whole_life(30)
    assert cm.extended_term(policy, basis, 4, cash_value=-math.expm1(-3)) == (300, 0, 0)
    with pytest.raises(cm.InputError, match="end_age"):
        cm.extended_term(policy, basis, 4, cash_value=1)


def test_an_open_table_warns_only_if_the_cover_reaches_its_end():
    basis, policy = cm.Basis(cm.LifeTable.from_qx([0.1] * 10), 0), cm.Policy.whole_life(0)
    assert cm.extended_term(policy, basis, 0, cash_value=0.19) == (2, 0, 0)
    with pytest.warns(cm.OpenTableWarning) as warnings:
        cm.extended_term(policy, basis, 0, cash_value=0.9)
    assert len(warnings) == 1


def test_a_portfolio_gets_the_values_of_its_policies():
    many, alone = portfolio()
    found = np.array(cm.extended_term(many, SULT, 2))
    for k, policy in alone.items():
        close(found[:, k], cm.extended_term(policy, SULT, 2), 1e5)


def test_a_series_keeps_its_index():
    found = cm.extended_term(cm.Policy.whole_life(pd.Series([40], index=["a"])), SULT, 10)
    assert [list(part.index) for part in found] == [["a"]] * 3


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (cm.Policy.pure_endowment(40, 20), "no single death_benefit"),
        (cm.Policy.whole_life(40, benefit_pattern="increasing"), "benefit_pattern"),
        (cm.Policy.whole_life(40, [9, 0]), r"sum_assured\[1\] is 0"),
        (cm.Policy.whole_life(40, 1), "no more than the price"),
    ],
)
def test_cash_that_cannot_be_spent_on_level_cover_is_refused(policy, message):
    with pytest.raises(cm.InputError, match=message):
        cm.extended_term(policy, SULT, 5, cash_value=2)
