"""Contracts as offices sell them. The values were worked out independently, to the digits shown."""

from math import inf

import numpy as np
import pandas as pd
import pytest

import commute as cm
from tests.cases.extras import need_soa_tables

SULT = cm.Basis(cm.load_table("sult"), 0.05, fractional="udd")
E = cm.Expenses(per_policy=[200, 30], per_premium=0.05)


def about(*values):
    return pytest.approx(values if values[1:] else values[0], rel=1e-9)


@pytest.fixture(scope="module")
def am92():
    need_soa_tables()
    return cm.load_table("soa:2360")


def test_a_simple_bonus(am92):
    policy = cm.Policy.endowment(30, 5, 10_000, bonus=cm.Bonus(0.05))
    assert cm.single_premium(policy, cm.Basis(am92, 0.06)) == about(9_340.316171)


def test_a_super_compound_bonus(am92):
    basis = cm.Basis(am92.ultimate, 0.06)
    policy = cm.Policy.endowment(50, 15, 80_000, bonus=cm.Bonus(0.0096175, 0.019235))
    assert cm.net_premium(policy, basis) == about(3_976.247099)
    assert cm.reserve(policy, basis, 10) == about(52_492.02741)


def test_a_reserve_with_bonuses_attached_and_none_to_come(am92):
    policy, attached = cm.Policy.endowment(35, 25, 50_000), 50_000 * (1.03**5 - 1)
    found = cm.reserve(policy, cm.Basis(am92, 0.04), 5, attached_bonus=attached)
    assert found == about(10_252.98155)


def test_a_with_profits_endowment_with_commission_and_claim_costs(am92):
    policy = cm.Policy.endowment(
        35,
        30,
        100_000,
        bonus=cm.Bonus(0.0192308, 0.0192308),
        premium_frequency=4,
        benefit_frequency=cm.CONTINUOUS,
    )
    costs = cm.Expenses(
        [250, 45], [0, 0.025], settlement=500, at_maturity=250, initial_commission=0.25
    )
    assert cm.gross_premium(policy, cm.Basis(am92, 0.06), costs) / 4 == about(615.7998787)


def test_claims_that_cost_a_share_of_the_sum(am92):
    policy = cm.Policy.whole_life(45, 30_000, premium_term=15)
    costs = cm.Expenses([278, 70], [0.65, 0.05], per_claim=0.035)
    assert cm.gross_premium(policy, cm.Basis(am92.ultimate, 0.04), costs) == about(988.234685)


def test_monthly_expenses_and_initial_commission():
    policy = cm.Policy.endowment(40, 20, 100_000, premium_frequency=12)
    costs = cm.Expenses(60, per_sum=0.002, frequency=12, initial_commission=0.5, at_maturity=100)
    assert cm.gross_premium(policy, SULT, costs) == about(3_398.623414)


def test_a_refund_of_gross_premiums():
    policy = cm.Policy.pure_endowment(40, 20, 100_000, refund_years=inf, refund="gross")
    assert cm.gross_premium(policy, SULT, E) == about(3_058.838276)
    assert cm.net_premium(policy, SULT, E) == about(2_862.812872)
    assert cm.reserve(policy, SULT, 10, expenses=E) == about(37_833.76843)


def test_a_refund_of_half_the_premiums():
    policy = cm.Policy.pure_endowment(40, 20, 100_000, refund_years=inf, refund_share=0.5)
    assert cm.gross_premium(policy, SULT, E) == about(3_037.017662)


def test_a_refund_with_interest():
    policy = cm.Policy.pure_endowment(40, 20, 100_000, refund_years=inf, refund_interest=0.05)
    assert cm.net_premium(policy, SULT) == about(2_880.246399)


def test_a_term_fix_policy():
    policy = cm.Policy.term_fix(40, 20, 10_000)
    assert cm.net_premium(policy, SULT) == about(290.0605727)
    assert cm.reserve(policy, SULT, 10) == about(3_802.693668)
    assert cm.reserve(policy, SULT, 10, state="dead") == about(6_139.132535)


def test_a_family_income():
    policy = cm.Policy.family_income(35, 20, 12_000, benefit_frequency=12, timing="immediate")
    assert cm.single_premium(policy, SULT) == about(779.0095825)


def test_an_endowment_with_a_term_rider():
    policy = cm.Policy.endowment(40, 20, 100_000) + cm.Policy.term_life(40, 10, 200_000)
    assert cm.net_premium(policy, SULT) == about(3_022.494027)


def test_money_brought_in_at_issue():
    policy = cm.Policy.endowment(40, 10, 10_000)
    assert cm.gross_premium(policy, SULT, E, fund=5_000) == about(203.3265656)


@pytest.mark.parametrize("by_policy", [cm.ByPolicy, pd.Series])
def test_expenses_by_policy(by_policy):
    policy, costs = cm.Policy.endowment(40, 10, 10_000), cm.Expenses(0, by_policy([0.03, 0.1]))
    assert tuple(cm.gross_premium(policy, SULT, costs)) == about(783.9842018, 844.9607508)


def test_an_array_that_fits_the_policies_is_by_year_with_a_warning():
    policy, shares = cm.Policy.endowment([40, 40], 10, 10_000), [0.03, 0.1]
    with pytest.warns(cm.CommuteWarning, match="by policy year.*ByPolicy"):
        found = cm.gross_premium(policy, SULT, cm.Expenses(per_premium=np.array(shares)))
    assert (found == cm.gross_premium(policy, SULT, cm.Expenses(per_premium=shares))).all()
