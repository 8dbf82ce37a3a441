from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import commute as cm
from tests.valuation.plans import COSTS, any_plan, close, portfolio

TABLE = cm.load_table("sult")
SULT = cm.Basis(TABLE, 0.05)
EXPENSES = cm.Expenses(**COSTS)
IMMORTAL = cm.Basis(cm.LifeTable.from_qx([0] * 9 + [1]), 0)


def with_signature(outlay, *profits):
    """A test whose profits are these, paid out of a premium of 1,000."""
    costs = cm.Expenses(per_policy=[1000 - profit for profit in profits])
    policy = cm.Policy.term_life(0, len(profits))
    return cm.profit_test(policy, IMMORTAL, 1000, costs, initial_expense=outlay)


@pytest.mark.parametrize("seed", range(25))
def test_profits_match_direct_sums_on_three_bases(seed):
    plan = any_plan(seed)
    pricing, reserving, risk = (replace(plan, i=i) for i in (plan.i - 0.01, 0.02, 0.12))
    G, V = pricing.premium(True), reserving.reserves(reserving.premium())
    cash, vector, in_force, premiums = np.linspace(0, plan.maturity, plan.n + 1), [-40], [1, 1], 0
    for t in range(plan.n):
        p, w = 1 - plan.q[t], 0.04 if t else 0.2
        fund = (V[t] - plan.outgo(t, G, True)) * (1 + plan.i)
        vector.append(fund - p * w * cash[t + 1] - p * (1 - w) * V[t + 1])
        premiums += in_force[-1] * G * risk.premiums(t) / 1.12**t
        in_force.append(in_force[-1] * p * (1 - w))
    signature = np.multiply(vector, in_force[:-1])
    npv = signature @ 1.12 ** -np.arange(plan.n + 1.0)
    test = cm.profit_test(
        plan.policy,
        plan.basis,
        expenses=EXPENSES,
        lapse=[0.2, 0.04],
        cash_values=cash,
        discount=0.12,
        initial_expense=40,
        pricing_basis=pricing.basis,
        reserve_basis=reserving.basis,
    )
    close(test.to_frame(), np.column_stack([vector, signature]))
    close(test.npv, npv)
    close(test.margin, npv / premiums, 1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "fpt"},
        {"method": "gross"},
        {"method": "zillmer", "zillmer": 0.02, "zillmer_on": "premium_sum", "floor": True},
        {"reserves": 0},
    ],
)
@pytest.mark.parametrize("table", [TABLE, cm.last_survivor(TABLE, TABLE)])
def test_at_the_earned_rate_reserves_do_not_change_the_npv(options, table):
    basis = cm.Basis(table, cm.Interest.from_spot_rates([0.02, 0.03, 0.05]))
    second = {} if table is TABLE else {"second_age": 75}
    policy = cm.Policy.endowment(70, 15, 1000, premium_frequency=cm.CONTINUOUS, **second)
    loss = cm.reserve(policy, basis, 0, "gross", premium=90, expenses=EXPENSES)
    test = cm.profit_test(policy, basis, 90, EXPENSES, **options)
    close(test.npv, -loss)
    annuity = cm.single_premium(policy, basis) / cm.net_premium(policy, basis)
    close(test.margin, -loss / (90 * annuity), 1)


def test_no_profit_emerges_where_all_goes_as_priced_and_reserved():
    policy = cm.Policy.whole_life(np.arange(3000) % 40 + 20, np.linspace(1e3, 1e6, 3000))
    test = cm.profit_test(policy, SULT, expenses=EXPENSES, method="gross")
    assert not test.vector.any()
    assert np.isnan(test.irr_or(np.nan)).all()


def test_a_reserve_needed_at_issue_is_a_loss_of_year_0():
    policy = cm.Policy.endowment(0, 2, 100)
    close(cm.profit_test(policy, IMMORTAL, 40, method="gross").vector, [-20, 0, 0])
    close(cm.profit_test(policy, IMMORTAL, 60, method="gross").vector, [0, 20, 0])


def test_the_measures_of_a_plain_investment():
    test = with_signature(100, 10, 10, 110)
    assert (test.irr, test.payback_year, test.npv) == (pytest.approx(0.1, abs=1e-14), 3, 30)


def test_payback_is_the_year_after_which_the_total_stays_above_zero():
    assert with_signature(100, 150, -80, 10, 60, 5).payback_year == 4
    assert with_signature(100, 100).payback_year == 1
    assert with_signature(0, 5, 5).payback_year == 0


@pytest.mark.parametrize(
    ("signature", "measure", "message"),
    [
        ((0, 5, 5), "irr", "no rate"),
        ((100, 230, -132), "irr", "more than one rate"),
        ((100, 150, -100), "irr", "no rate"),
        ((100, 50, 40), "payback_year", "worth -10"),
    ],
)
def test_a_measure_that_does_not_exist_is_an_error_unless_a_mark_is_chosen(
    signature, measure, message
):
    test = with_signature(*signature)
    with pytest.raises(cm.InputError, match=message):
        getattr(test, measure)
    assert getattr(test, f"{measure}_or")(-7) == -7


def test_an_error_points_at_the_policy_and_the_others_keep_their_values():
    premium = pd.Series([60, 0], index=["a", "b"])
    test = cm.profit_test(cm.Policy.endowment(0, 1, 5), IMMORTAL, premium, initial_expense=50)
    for measure in ("irr", "payback_year", "margin"):
        with pytest.raises(cm.InputError, match=r"loc\['b'\]") as caught:
            getattr(test, measure)
        assert caught.value.where.tolist() == [False, True]
    assert test.irr_or(-1).to_dict() == {"a": pytest.approx(0.1), "b": -1}
    assert test.signature.loc["a"].tolist() == [-50, 55]


def test_a_portfolio_gets_the_values_of_its_policies():
    (many, alone), pricing = portfolio(), cm.Basis(TABLE.scaled(1.2), 0.03)
    options = {"expenses": EXPENSES, "pricing_basis": pricing, "method": "crvm", "lapse": 0.02}
    rates, outlay = np.linspace(0.05, 0.1, 3000), np.linspace(500, 900, 3000)
    found = cm.profit_test(many, SULT, discount=rates, initial_expense=outlay, **options)
    for k, policy in alone.items():
        own = cm.profit_test(policy, SULT, discount=rates[k], initial_expense=outlay[k], **options)
        close(found.vector[k], np.pad(own.vector, (0, 13 - len(own.vector))), 1e5)
        close([found.margin[k], found.irr_or(9)[k]], [own.margin, own.irr_or(9)], 1)


def test_a_reserve_table_that_ends_too_soon_warns():
    short = cm.Basis(TABLE.closed(100), 0.05)
    with pytest.warns(cm.PastTableWarning, match="reserve basis"):
        cm.profit_test(cm.Policy.whole_life(60), SULT, reserve_basis=short)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount": 10}, "discount must"),
        ({"reserves": 0, "method": "fpt"}, "not both"),
        ({"reserve_basis": TABLE}, "reserve_basis must"),
        ({"pricing_basis": 0.03}, "pricing_basis must"),
        ({"discount": cm.Interest(1e6), "years": 60}, "vanish"),
        ({"initial_expense": -1}, "initial_expense"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(cm.InputError, match=message):
        cm.profit_test(cm.Policy.term_life(40, 5), SULT, **options)
