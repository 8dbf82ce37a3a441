from dataclasses import replace

import numpy as np
import pytest

import commute as cm
from tests.valuation.plans import COSTS, any_plan, close, portfolio

SULT = cm.Basis(cm.load_table("sult"), 0.05)


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("loaded", [False, True])
def test_the_premium_of_a_policy_buys_its_sum_whatever_the_scale_given(seed, loaded):
    plan = any_plan(seed)
    amounts = {name: getattr(plan, name) / 37 for name in ("death", "maturity", "annuity")}
    shape, costs = replace(plan, **amounts).policy, cm.Expenses(**COSTS) if loaded else None
    found = cm.sum_assured_for(shape, plan.basis, plan.premium(loaded), costs)
    close(found, max(plan.death, plan.maturity, plan.annuity))


@pytest.mark.parametrize("refund", ["paid", "net"])
def test_a_portfolio_gets_its_sums_back(refund):
    policy, costs = replace(portfolio()[0], refund=refund, refund_years=3), cm.Expenses(**COSTS)
    premium = cm.gross_premium(policy, SULT, costs)
    close(cm.sum_assured_for(policy, SULT, premium, costs), policy.death_benefit)


def test_many_premiums_for_one_policy_give_a_straight_line():
    premiums = np.linspace(10, 99, 5000)
    found = cm.sum_assured_for(cm.Policy.whole_life(40), SULT, premiums, cm.Expenses(per_policy=10))
    np.testing.assert_allclose(found, (premiums - 10) / 0.0065587, rtol=1e-5)


def test_a_premium_below_the_fixed_expenses_is_refused():
    with pytest.raises(cm.InputError, match=r"expenses.*premium\[1\] is 5"):
        cm.sum_assured_for(cm.Policy.whole_life(40), SULT, [50, 5], cm.Expenses(per_policy=10))


def test_a_policy_with_no_benefit_is_refused():
    with pytest.raises(cm.InputError, match="something to buy"):
        cm.sum_assured_for(cm.Policy.whole_life(40, [1, 0]), SULT, 50)
