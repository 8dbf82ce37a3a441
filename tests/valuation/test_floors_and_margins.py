"""The floors of NAIC Model 830, the unearned premium, and the premium for a profit margin."""

import numpy as np
import pandas as pd
import pytest

import commute as cm
from tests.cases.terms import close

SULT = cm.Basis(cm.load_table("sult"), 0.05)
CSO = cm.Basis(cm.load_table("cso2017-male"), 0.04)
OLD = cm.Policy.whole_life(80, 1000)
TIMES = np.array([0, 0.3, 1, 1.5, 2, 4.75, 10])


def test_a_crvm_reserve_can_lie_below_the_cash_value_and_be_raised_to_it():
    held, cash = cm.reserve(OLD, CSO, TIMES, "crvm"), cm.cash_value(OLD, CSO, TIMES)
    assert (held[2], round(cash[2], 2)) == (0, 8.40)
    for floor in ({"cash_value_floor": True}, {"cash_value": cash}):
        assert cm.reserve(OLD, CSO, TIMES, "crvm", **floor) == close(np.maximum(held, cash))
    years = cm.schedule(OLD, CSO, "crvm", cash_value_floor=True)
    assert years.loc[1, "closing_reserve"] == close(cash[2])
    assert cm.explain(OLD, CSO, 1, "crvm", cash_value_floor=True).reserve == close(cash[2])


@pytest.mark.parametrize("approximation", [None, "mean", "interpolated"])
def test_each_of_many_policies_has_its_own_cash_value_for_a_floor(approximation):
    random = np.random.default_rng(0)
    policy = cm.Policy.endowment(random.integers(30, 40, 5000), 9, random.uniform(1, 900, 5000))
    time, cash = random.integers(0, 20, 5000) / 2, pd.Series(random.uniform(0, 400, 5000))
    plain, raised = (
        cm.reserve(policy, SULT, time, approximation=approximation, cash_value=least)
        for least in (None, cash)
    )
    pd.testing.assert_series_equal(raised, np.maximum(plain, cash), rtol=1e-12)


def test_the_tabular_cost_is_a_floor_for_the_rest_of_the_year_or_of_the_modal_period():
    # The cover falls faster than mortality rises, so the terminal reserves are below 0.
    policy = cm.Policy.term_life(30, 10, 1000, benefit_pattern="decreasing", premium_frequency=4)
    cost = 7000 * SULT.table.q(33) / 1.05
    for approximation, share in (("mean", 0.5), ("interpolated", 0.15)):
        options = {"approximation": approximation}
        assert cm.reserve(policy, SULT, 3.1, **options) < share * cost
        held = cm.reserve(policy, SULT, 3.1, tabular_cost_floor=True, **options)
        assert held == close(share * cost)
    saving, options = cm.Policy.endowment(40, 20, 1000), {"approximation": "mean"}
    held = cm.reserve(saving, SULT, TIMES, tabular_cost_floor=True, **options)
    assert held == close(cm.reserve(saving, SULT, TIMES, **options))
    with pytest.raises(cm.InputError, match="is for mean and interpolated reserves"):
        cm.reserve(policy, SULT, 3.1, tabular_cost_floor=True)


@pytest.mark.parametrize("frequency", [1, 4])
def test_the_unearned_premium_is_for_the_time_to_the_next_one(frequency):
    policy = cm.Policy.endowment(40, 20, 1000, premium_term=10, premium_frequency=frequency)
    unearned = cm.unearned_premium(policy, SULT, [3, 3.1, 12.1, 25.5])
    assert unearned == close([0, (1 / frequency - 0.1) * cm.net_premium(policy, SULT), 0, 0])
    terminal = cm.reserve(policy, SULT, 3.1, approximation="mid_terminal")
    assert terminal == close(cm.reserve(policy, SULT, [3, 4]) @ [0.9, 0.1])


@pytest.mark.parametrize("method", ["net", "fpt", "crvm"])
@pytest.mark.parametrize("floors", [{}, {"cash_value": 70, "tabular_cost_floor": True}])
def test_the_interpolated_reserve_is_its_two_parts(method, floors):
    whole, terminal = (
        cm.reserve(OLD, CSO, TIMES, method, approximation=kind, **floors)
        for kind in ("interpolated", "mid_terminal")
    )
    assert terminal + cm.unearned_premium(OLD, CSO, TIMES, method, **floors) == close(whole)


def test_in_its_first_year_crvm_leaves_the_cost_of_cover_unearned():
    policy = cm.Policy.whole_life(40, 1000)
    unearned = cm.unearned_premium(policy, SULT, 0.25, "crvm")
    assert unearned == close(0.75 * 1000 * SULT.table.q(40) / 1.05)


def test_at_the_earned_rate_a_margin_is_one_more_share_of_each_premium():
    policy, costs = cm.Policy.endowment([30, 50], 20, 1e5), {"per_policy": [200, 30]}
    found = cm.premium_for_margin(policy, SULT, 0.05, expenses=cm.Expenses(**costs))
    assert found == close(cm.gross_premium(policy, SULT, cm.Expenses(**costs, per_premium=0.05)))


@pytest.mark.parametrize("reserves", [{}, {"method": "gross"}, {"method": "gross", "floor": True}])
def test_the_profit_test_has_the_margin_that_was_asked_for(reserves):
    policy = cm.Policy.term_life(pd.Series([30, 45, 60], list("abc")), 15.5, 1e5)
    costs = cm.Expenses(per_policy=[150, 20], per_premium=[0.5, 0.05])
    options = {"expenses": costs, "lapse": [0.1, 0.03], "discount": 0.12, **reserves}
    wanted = pd.Series([-0.1, 0, 0.2], list("abc"))
    premium = cm.premium_for_margin(policy, SULT, wanted, **options)
    found = cm.profit_test(policy, SULT, premium, **options).margin
    pd.testing.assert_series_equal(found, wanted, rtol=0, atol=1e-10)


def test_a_margin_that_no_premium_gives_is_refused():
    with pytest.raises(cm.InputError, match=r"some premium gives, but margin\[1\] is 0.9"):
        cm.premium_for_margin(OLD, SULT, [0.1, 0.9], expenses=cm.Expenses(per_premium=0.2))
