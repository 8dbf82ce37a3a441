from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import commute as cm
from tests.valuation.plans import any_plan, close, level_insurance, portfolio

SULT = cm.Basis(cm.load_table("sult"), 0.05)
ENDOWMENT = cm.Policy.endowment(40, 20, 1000)


def adjusted_premium(plan):
    annual = replace(plan, m=1)
    allowance = 0.01 * plan.death + 1.25 * min(annual.premium(), 0.04 * plan.death)
    return annual.premium() + allowance / annual.to_come(annual.premiums)[0]


@pytest.mark.parametrize("seed", range(40))
def test_the_cash_value_follows_the_adjusted_premium(seed):
    plan = level_insurance(seed)
    expected = np.maximum(replace(plan, m=1).reserves(adjusted_premium(plan)), 0)
    close(cm.cash_value(plan.policy, plan.basis, np.arange(plan.n + 2)), [*expected, 0])


def test_the_premium_counts_up_to_four_percent_of_the_sum():
    # With no deaths or interest, 10 years cost 100 a year and 50 years 20.
    basis = cm.Basis(cm.LifeTable.from_qx([0] * 60 + [1]), 0)
    found = cm.cash_value(cm.Policy.endowment(0, [10, 50], 1000), basis, 5)
    close(found, [500 - (10 + 50) * 5 / 10, 100 - (10 + 25) * 45 / 50])


@pytest.mark.parametrize(("frequency", "paid"), [(1, 1), (4, 0.5), (cm.CONTINUOUS, 0.3)])
def test_between_anniversaries_only_the_instalments_paid_count(frequency, paid):
    basis = cm.Basis(cm.LifeTable.from_qx([0] * 60 + [1]), 0)
    policy = cm.Policy.endowment(0, 10, 1000, premium_frequency=frequency)
    close(cm.cash_value(policy, basis, 5.3), 1000 - 106 * (5 - paid))


@pytest.mark.parametrize("seed", range(15))
def test_a_share_of_the_reserve_less_a_charge_buys_a_paid_up_sum(seed):
    plan, options = any_plan(seed), {"method": "net", "share": 0.9, "charge": 25}
    cash = np.maximum(0.9 * plan.reserves(plan.premium()) - 25, 0)
    cash[-1], times = plan.maturity, np.arange(plan.n + 1)
    close(cm.cash_value(plan.policy, plan.basis, times, **options), cash)
    largest = max(plan.death, plan.maturity, plan.annuity)
    price = plan.reserves(0) + plan.to_come(lambda year: 0.001 * largest)
    found = cm.paid_up_sum(plan.policy, plan.basis, times[:-1], per_sum=0.001, **options)
    close(found, largest * cash[:-1] / price[:-1])


def test_a_policy_with_no_premiums_left_is_paid_up_in_full():
    policy = cm.Policy.whole_life(40, 1000, premium_term=10)
    close(cm.paid_up_sum(policy, SULT, [10, 30.5]), 1000)


def test_a_given_cash_value_buys_at_the_published_single_premium():
    found = cm.paid_up_sum(cm.Policy.whole_life(30), SULT, 10, cash_value=121.06)
    assert found == pytest.approx(1000, abs=0.05)  # A40 is 0.12106.


def test_a_last_survivor_value_depends_on_who_is_alive():
    first, second = (cm.LifeTable.from_law(cm.ConstantForce(mu)) for mu in (0.02, 0.03))
    basis = cm.Basis(cm.last_survivor(first, second), cm.Interest.from_force(0.05))
    always = {"premium_frequency": cm.CONTINUOUS, "benefit_frequency": cm.CONTINUOUS}
    policy = cm.Policy.whole_life(0, second_age=0, **always)
    found = cm.paid_up_sum(policy, basis, 3, method="net", alive="first")
    assert found == pytest.approx(0.14893617 / (2 / 7), abs=1e-7)


@pytest.mark.parametrize("function", [cm.cash_value, cm.paid_up_sum])
@pytest.mark.parametrize("options", [{}, {"method": "crvm", "share": 0.9, "charge": 300}])
def test_a_portfolio_gets_the_values_of_its_policies(function, options):
    many, alone = portfolio()
    times = np.arange(14)
    found = function(many, SULT, times[:, None], **options)
    for k, policy in alone.items():
        close(found[:, k], function(policy, SULT, times, **options), 1e5)


def test_a_series_keeps_its_index_and_an_open_table_warns_once():
    basis = cm.Basis(cm.LifeTable.from_qx([0.1] * 10), 0.05)
    policy = cm.Policy.whole_life(pd.Series([1, 2], index=["a", "b"]))
    with pytest.warns(cm.OpenTableWarning) as warnings:
        assert list(cm.paid_up_sum(policy, basis, 3).index) == ["a", "b"]
    assert len(warnings) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cm.cash_value(cm.Policy.annuity(40), SULT, 1), "adjusted-premium"),
        (lambda: cm.cash_value(replace(ENDOWMENT, premium_pattern=[1, 2]), SULT, 1), "pattern"),
        (lambda: cm.cash_value(ENDOWMENT, SULT, 1, share=0.9), "name the reserve"),
        (lambda: cm.cash_value(ENDOWMENT, SULT, 1, "net", share=90), "decimals"),
        (lambda: cm.paid_up_sum(ENDOWMENT, SULT, 1, cash_value=5, share=1), "share has no use"),
        (lambda: cm.paid_up_sum(ENDOWMENT, SULT, 21, cash_value=5), "no benefits left"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises(cm.InputError, match=message):
        call()
