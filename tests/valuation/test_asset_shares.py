from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import commute as cm
from tests.valuation.plans import COSTS, any_plan, close, portfolio

TABLE = cm.load_table("sult")
SULT = cm.Basis(TABLE, 0.05)
EXPENSES = cm.Expenses(**COSTS)
ENDOWMENT = cm.Policy.endowment(40, 3, 1000)


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("lapse_of", ["survivors", "entrants"])
def test_asset_shares_follow_the_recursion(seed, lapse_of):
    plan = any_plan(seed)
    G, cash = 1.1 * plan.premium(True), np.linspace(0, plan.maturity, plan.n + 1)
    shares = [0]
    for t in range(plan.n):
        w = (0.04 if t else 0.2) * (1 if lapse_of == "entrants" else 1 - plan.q[t])
        fund = (shares[-1] - plan.outgo(t, G, True)) * (1 + plan.i) - w * cash[t + 1]
        shares.append(fund / (1 - plan.q[t] - w))
    found = cm.asset_shares(
        plan.policy, plan.basis, G, EXPENSES, [0.2, 0.04], cash, lapse_of=lapse_of
    )
    close(found, shares)


def test_the_worked_step_from_1600_gives_1627_625():
    # The first year has no exits, and its expenses leave exactly 1,600.
    basis = cm.Basis(
        cm.LifeTable.from_qx([0, 0.02, 0, 1]), cm.Interest.from_forward_rates([0, 0.05])
    )
    policy = cm.Policy.term_life(0, 3, 10_000, premium_pattern=[8, 1])
    costs = cm.Expenses(per_policy=[0, 70], per_premium=[0, 0.04])
    found = cm.asset_shares(policy, basis, 200, costs, [0, 0.18], 1700, lapse_of="entrants")
    close(found[:3], [0, 1600, 1627.625])


@pytest.mark.parametrize("seed", range(15))
def test_the_asset_share_is_the_gross_reserve_when_experience_is_the_basis(seed):
    plan = any_plan(seed)
    found = cm.asset_shares(plan.policy, plan.basis, expenses=EXPENSES)
    close(found, plan.reserves(plan.premium(True), True))


@pytest.mark.parametrize("size", [1, 3000])
def test_that_holds_to_the_last_age_of_the_table(size):
    policy = cm.Policy.whole_life(40, np.linspace(1000, 2000, size), benefit_frequency=12)
    found = cm.asset_shares(policy, SULT, cm.gross_premium(policy, SULT, EXPENSES), EXPENSES)
    expected = cm.reserve(policy, SULT, np.arange(91)[:, None], "gross", expenses=EXPENSES)
    close(found, np.column_stack([expected.T, np.zeros(size)]))


def test_a_last_survivor_fund_is_shared_among_all_policies_in_force():
    a, b = [0.1, 0.2, 0.3, 1], [0.3, 0.5, 1]
    basis = cm.Basis(cm.last_survivor(cm.LifeTable.from_qx(a), cm.LifeTable.from_qx(b)), 0.1)
    in_force, fund, shares = [1, 1 - 0.1 * 0.3, 1 - 0.28 * 0.65, 0.504], 0, [0]
    for before, after in pairwise(in_force):
        fund = (fund + 30 * before) * 1.1 - 100 * (before - after)
        shares.append(fund / after)
    close(cm.asset_shares(cm.Policy.whole_life(0, 100, second_age=0), basis, 30), [*shares, 0])


def test_a_refund_of_net_premiums_is_of_those_that_were_priced():
    policy = cm.Policy.pure_endowment(0, 1, 110, refund_years=1, refund="net")
    table = cm.LifeTable.from_qx([0.5, 1])
    pricing = cm.Basis(cm.LifeTable.from_qx([0, 1]), 0.1)
    found = cm.asset_shares(policy, cm.Basis(table, 0), 150, pricing_basis=pricing)
    close(found, [0, (150 - 0.5 * 100) / 0.5])


def test_cash_values_may_be_by_duration_by_year_or_a_function():
    values = cm.cash_value(ENDOWMENT, SULT, range(4))
    first, *others = (
        cm.asset_shares(ENDOWMENT, SULT, 320, lapse=0.1, cash_values=given)
        for given in (values, values[1:], lambda t: cm.cash_value(ENDOWMENT, SULT, t))
    )
    close(others, [first, first])


def test_those_who_leave_at_maturity_get_the_maturity_benefit():
    close(cm.asset_shares(ENDOWMENT, SULT, lapse=[0, 0, 0.5])[-1], 1000)


def test_nothing_is_left_once_all_have_lapsed():
    assert cm.asset_shares(ENDOWMENT, SULT, 320, lapse=[0, 1, 0])[2:].tolist() == [0, 0]


def test_a_portfolio_gets_the_values_of_its_policies_and_then_zeros():
    (many, alone), pricing = portfolio(30_000), cm.Basis(TABLE.scaled(1.2), 0.03)

    def shares(policy, lapse):
        cash = partial(cm.cash_value, policy, pricing)
        return cm.asset_shares(policy, SULT, None, EXPENSES, lapse, cash, pricing_basis=pricing)

    lapse = np.linspace(0.01, 0.2, 60_000).reshape(-1, 2)
    found = shares(many, lapse)
    for k, policy in alone.items():
        own = shares(policy, lapse[k])
        close(found[k], np.pad(own, (0, 13 - len(own))), 1e5)


def test_series_give_a_frame_and_no_policies_give_no_rows():
    policy = cm.Policy.endowment(pd.Series([40, 50], index=["a", "b"]), 3, 1000)
    close(cm.asset_shares(policy, SULT).loc["b", 3], 1000)
    assert cm.asset_shares(cm.Policy.endowment([], 3), SULT, years=3).shape == (0, 4)


def test_an_open_table_warns_once():
    with pytest.warns(cm.OpenTableWarning) as warnings:
        cm.asset_shares(cm.Policy.whole_life(0), cm.Basis(cm.LifeTable.from_qx([0.1] * 9), 0.05))
    assert len(warnings) == 1


def test_a_contract_with_no_end_needs_years():
    basis = cm.Basis(cm.LifeTable.from_law(cm.ConstantForce(0.02)), 0.05)
    close(cm.asset_shares(cm.Policy.whole_life(30), basis, years=5), np.zeros(6), 1)
    with pytest.raises(cm.InputError, match="years="):
        cm.asset_shares(cm.Policy.whole_life(30), basis)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lapse": 5}, "decimals"),
        ({"lapse": []}, "empty"),
        ({"lapse": pd.Series([0.1])}, "Series"),
        ({"lapse": 1, "lapse_of": "entrants"}, "policy year 1"),
        ({"cash_values": [1, 2]}, "durations 0 to 3"),
        ({"cash_values": [1, np.nan, 2]}, r"cash_values\[1\]"),
        ({"cash_values": lambda t: np.ones(7)}, "broadcasts"),
    ],
)
def test_bad_lapses_and_cash_values_are_refused(options, message):
    with pytest.raises(cm.InputError, match=message):
        cm.asset_shares(ENDOWMENT, SULT, **options)


def test_cash_values_are_not_silently_withheld_from_a_tables_own_lapses():
    basis = cm.Basis(cm.DecrementTable.from_rates({"death": [0.1], "lapse": [0.9]}), 0)
    with pytest.raises(cm.InputError, match="Give lapse="):
        cm.asset_shares(cm.Policy.term_life(0, 1, {"death": 1}), basis, cash_values=5)
