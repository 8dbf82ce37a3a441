"""Interpolated and mean reserves, against their definitions on the terminal reserves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import commute as cm

BASIS = cm.Basis(cm.load_table("sult"), 0.05)
POLICY = cm.Policy.endowment(40, 20, 1000, premium_term=10)
K = np.arange(20)
EXPENSES = cm.Expenses(per_policy=[30, 5], per_premium=[0.4, 0.05], per_sum=0.002)


def yearly_inflow(method):
    """The method's options, and what it takes in at the start of each year."""
    P, annuity, cover = cm.net_premium(POLICY, BASIS), BASIS.annuity(40, 10), BASIS.insurance(40, 1)
    paying, first = K < 10, K == 0
    if method == "gross":
        kept = cm.gross_premium(POLICY, BASIS, EXPENSES) * np.where(first, 0.6, 0.95)
        return {"expenses": EXPENSES}, kept * paying - np.where(first, 32, 7)
    if method == "zillmer":
        return {"zillmer": 0.03}, (P + 30 / annuity) * paying
    if method == "fpt":
        beta = 1000 * BASIS.endowment(41, 19) / BASIS.annuity(41, 9)
        return {}, np.where(first, 1000 * cover, beta * paying)
    if method == "crvm":
        allowance = 1000 * (BASIS.insurance(41) / BASIS.annuity(41, 19) - cover)
        return {}, (P + allowance / annuity) * paying - allowance * first
    return {}, P * paying


@pytest.mark.parametrize("method", ["net", "gross", "zillmer", "fpt", "crvm"])
def test_both_follow_from_the_terminal_reserves_and_the_premium(method):
    options, inflow = yearly_inflow(method)
    V = cm.reserve(POLICY, BASIS, np.arange(21), method, **options)

    def approximated(duration, how):
        return cm.reserve(POLICY, BASIS, duration, method, approximation=how, **options)

    assert_allclose(approximated(K + 0.3, "interpolated"), 0.7 * (V[:-1] + inflow) + 0.3 * V[1:])
    assert_allclose(approximated(np.arange(21), "interpolated"), V)
    assert_allclose(approximated(K + 0.9, "mean"), (V[:-1] + inflow + V[1:]) / 2)
    assert approximated([20, 20.5, 21], "mean").tolist() == [1000, 0, 0]


def test_only_the_last_monthly_premium_is_unearned():
    policy = cm.Policy.whole_life(40, 1000, premium_frequency=12)
    V, P = cm.reserve(policy, BASIS, [5, 6]), cm.net_premium(policy, BASIS)
    found = cm.reserve(policy, BASIS, 5.3, approximation="interpolated")
    assert found == pytest.approx(0.7 * V[0] + 0.3 * V[1] + P * (4 / 12 - 0.3), rel=1e-12)


@pytest.mark.parametrize(("timing", "paid", "due"), [("due", 100, 0), ("immediate", 0, 100)])
def test_an_annuity_is_interpolated_between_its_payments(timing, paid, due):
    policy = cm.Policy.annuity(65, 100, timing=timing)
    V = cm.reserve(policy, BASIS, [5, 6])
    found = cm.reserve(policy, BASIS, 5.3, approximation="interpolated")
    assert found == pytest.approx(0.7 * (V[0] - paid) + 0.3 * (V[1] + due), rel=1e-12)


def test_in_the_last_year_of_the_table_the_reserve_runs_up_to_the_claim():
    basis = cm.Basis(cm.LifeTable.from_qx([0.5, 1]), 0)
    found = cm.reserve(cm.Policy.whole_life(0, 900), basis, 1.5, approximation="interpolated")
    assert found == pytest.approx(900)


@pytest.mark.parametrize("how", ["interpolated", "mean"])
def test_a_large_portfolio_has_the_values_of_its_policies(how):
    random = np.random.default_rng(5)
    age, sums = random.integers(20, 60, 30_000), random.uniform(1, 1e5, 30_000)
    time = random.uniform(0, 22, 30_000)

    def value(rows):
        policy = cm.Policy.endowment(age[rows], 20, sums[rows])
        return cm.reserve(policy, BASIS, time[rows], "gross", expenses=EXPENSES, approximation=how)

    assert_allclose(value(slice(None))[:40], [value(row) for row in range(40)], rtol=1e-11)
