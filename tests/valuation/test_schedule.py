from dataclasses import replace

import numpy as np
import pytest

import commute as cm
from tests.valuation.plans import COSTS, any_plan, close, level_insurance, portfolio

TABLE = cm.load_table("sult")
SULT = cm.Basis(TABLE, 0.05)
ENDOWMENT = cm.Policy.endowment(40, 20, 1000)


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("method", ["net", "gross"])
def test_the_parts_match_direct_sums(seed, method):
    plan, loaded = any_plan(seed), method == "gross"
    G, P, years = plan.premium(True), plan.premium(loaded), np.arange(plan.n)
    V, v = plan.reserves(P, loaded), 1 / (1 + plan.i)
    risk = [plan.claims(t, P) - v * plan.q[t] * V[t + 1] for t in years]
    savings = [v * V[t + 1] - V[t] + plan.payments(t) for t in years]
    expense = [plan.expenses(t, G) if loaded else (G - P) * plan.premiums(t) for t in years]
    found = cm.premium_split(plan.policy, plan.basis, years, method, expenses=cm.Expenses(**COSTS))
    close(found, [risk, savings, expense])


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("method", ["net", "fpt", "crvm", "zillmer"])
def test_every_method_satisfies_the_one_year_recursion(seed, method):
    plan = replace(level_insurance(seed), m=1, claims_m=1)
    options = {"zillmer": 0.03} if method == "zillmer" else {}
    rows, q = cm.schedule(plan.policy, plan.basis, method, **options), np.array(plan.q[: plan.n])
    close(
        (rows.opening_reserve + rows.premium) * (1 + plan.i),
        q * plan.death + (1 - q) * rows.closing_reserve,
    )
    close(rows.risk, q * rows.net_amount_at_risk / (1 + plan.i))
    close(rows.closing_reserve, cm.reserve(plan.policy, plan.basis, rows.index, method, **options))
    assert not rows.expense.any()


def test_the_first_preliminary_term_premium_is_all_risk():
    found = cm.premium_split(ENDOWMENT, SULT, 0, "fpt")
    close(found, [1000 * TABLE.q(40) / 1.05, 0, 0])


def test_nothing_is_split_from_maturity_on():
    assert not np.any(cm.premium_split(ENDOWMENT, SULT, [20, 21], premium=40))


def test_a_schedule_for_life_runs_to_the_end_of_the_table():
    rows = cm.schedule(cm.Policy.whole_life(40, 1000, premium_term=10), SULT)
    assert (rows.age.iloc[-1], rows.death_benefit.iloc[-1]) == (130, 1000)
    assert rows.premium.iloc[:10].std() < 1e-10
    assert not rows.premium.iloc[10:].any()


@pytest.mark.parametrize(("alive", "mu"), [("both", 0.05), ("first", 0.02), ("second", 0.03)])
def test_a_last_survivor_premium_is_all_risk_under_constant_forces(alive, mu):
    first, second = (cm.LifeTable.from_law(cm.ConstantForce(force)) for force in (0.02, 0.03))
    basis = cm.Basis(cm.last_survivor(first, second), 0.05)
    policy = cm.Policy.whole_life(0, second_age=0)
    annuity = {force: 1 / (1 - np.exp(-force) / 1.05) for force in (0.02, 0.03, 0.05)}
    either = annuity[0.02] + annuity[0.03] - annuity[0.05]
    P, V = 1 / either - 1 / 21, 0 if alive == "both" else 1 - annuity[mu] / either
    close(cm.premium_split(policy, basis, 4, alive=alive), [P + V / 21, -V / 21, 0], 1)


def test_a_guaranteed_annuity_has_nothing_but_its_life_part_at_risk():
    policy = cm.Policy.annuity(65, 100, guarantee=10)
    at_risk = -100 * SULT.annuity(69, deferral=6)
    close(cm.net_amount_at_risk(policy, SULT, 4), at_risk)
    close(cm.premium_split(policy, SULT, 3).risk, TABLE.q(68) * at_risk / 1.05)


def test_the_amount_at_risk_counts_patterns_deferral_and_refunds():
    policy = cm.Policy.term_life(
        40, 3, 100, deferral=2, benefit_pattern="increasing", refund_years=2, premium_frequency=2
    )
    times, P = [0, 0.75, 2, 2.5, 3, 5, 6], cm.net_premium(policy, SULT)
    paid = cm.net_amount_at_risk(policy, SULT, times) + cm.reserve(policy, SULT, times)
    close(paid, [P / 2, P, 2 * P, 100, 100, 300, 0])


def test_benefits_by_cause_each_have_their_amount_at_risk():
    table = cm.DecrementTable.from_rates({"death": [0.1, 0.2], "accident": [0.05, 0.1]})
    policy, basis = cm.Policy.term_life(0, 2, {"death": 100, "accident": 200}), cm.Basis(table, 0)
    V = 40 - (20 + 0.85 * 40) / 1.85
    close(cm.net_amount_at_risk(policy, basis, 1, cause="accident"), 200 - V)
    close(cm.schedule(policy, basis).net_amount_at_risk_death, [100 - V, 100])
    with pytest.raises(cm.InputError, match="cause="):
        cm.net_amount_at_risk(policy, basis, 1)


@pytest.mark.parametrize("method", ["net", "crvm"])
def test_a_portfolio_gets_the_values_of_its_policies(method):
    (many, alone), times, costs = portfolio(), np.arange(14), cm.Expenses(**COSTS)
    parts = np.array(cm.premium_split(many, SULT, times[:, None], method, expenses=costs))
    at_risk = cm.net_amount_at_risk(many, SULT, times[:, None], method)
    for k, policy in alone.items():
        close(parts[..., k], cm.premium_split(policy, SULT, times, method, expenses=costs), 1e5)
        close(at_risk[:, k], cm.net_amount_at_risk(policy, SULT, times, method), 1e5)


def test_what_has_no_meaning_is_refused():
    with pytest.raises(cm.InputError, match="whole number"):
        cm.premium_split(ENDOWMENT, SULT, 1.5)
    with pytest.raises(cm.InputError, match="one policy"):
        cm.schedule(ENDOWMENT, SULT, premium=[30, 40])
    moving = cm.Basis(TABLE, cm.Interest.from_spot_rates([0.02, 0.03], start="valuation"))
    with pytest.raises(cm.InputError, match='start="issue"'):
        cm.schedule(ENDOWMENT, moving)


@pytest.mark.parametrize("deferral", [1.040678538928628, 1.6994038317801226, 0.06018844664761036])
def test_the_amount_at_risk_keeps_to_the_years_of_a_cover_with_a_real_deferral(deferral):
    policy = cm.Policy.term_life(40, 3, 100, deferral=deferral, benefit_pattern="increasing")
    basis, durations = cm.Basis(cm.load_table("sult")), [deferral + k + 0.5 for k in range(4)]
    benefit = cm.net_amount_at_risk(policy, basis, durations) + cm.reserve(policy, basis, durations)
    assert list(benefit) == pytest.approx([100, 200, 300, 0])
