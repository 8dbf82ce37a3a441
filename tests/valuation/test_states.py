"""Policies on multi-state models."""

from itertools import pairwise
from math import exp, inf

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import fixed_quad

import commute as cm
from tests.direct.states import MODEL_D, SSDM, Solver

D = cm.MultiState.from_forces(MODEL_D)
STANDARD = cm.Basis(cm.load_table("ssdm"), 0.05)
AT_ONCE = {"premium_frequency": cm.CONTINUOUS, "benefit_frequency": cm.CONTINUOUS}
STATES = ["healthy", "sick"]
COSTS = cm.Expenses([100, 20], [0.4, 0.05], settlement=50, inflation=0.02, per_payment=0.03)


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=1e-8)


def disability(age, term, income=20_000, death=50_000, **options):
    return cm.Policy(age, term, annuity_benefit={"sick": income}, death_benefit=death, **options)


def test_the_premium_for_disability_income():
    assert cm.net_premium(disability(60, 10, **AT_ONCE), cm.Basis(D, 0.05)) == close(3_260.224325)


def test_reserves_in_each_state():
    basis = cm.Basis(D, cm.Interest.from_force(0.04))
    policy = disability(40, 20, 100_000, 500_000, **AT_ONCE)
    assert cm.net_premium(policy, basis) == close(5_782.793296)
    found = cm.reserve(policy, basis, 10, premium=5_500, state=[*STATES, "dead"])
    assert found == pytest.approx([17_964.036, 828_361.6935, 0], abs=5e-4)


def test_a_yearly_chain_with_waiver_of_premium():
    k = np.arange(10)
    chances = {
        ("healthy", "sick"): 0.05,
        ("healthy", "dead"): 0.05 + 0.01 * k,
        ("sick", "healthy"): 0.70 - 0.01 * k,
        ("sick", "dead"): 0.10 + 0.01 * k,
    }
    basis = cm.Basis(cm.MultiState.from_probabilities(chances, 60), 0.06)
    policy, costs = cm.Policy.term_life(60, 10, 50_000), cm.Expenses(per_policy=150)
    found = cm.reserve(policy, basis, 2, "gross", premium=5_000, expenses=costs, state=STATES)
    assert found == close([416.9593658, 8_881.113939])


@pytest.mark.parametrize("start", ["issue", "valuation"])
@pytest.mark.parametrize("state", STATES)
def test_a_reserve_between_anniversaries_agrees_with_the_solver(state, start):
    curve, now = cm.Interest.from_forward_rates([0.01, 0.06, 0.03], start=start), 1.37
    origin = now * (start == "valuation")
    solver = Solver(SSDM, lambda t: curve.discount(max(t - origin, 0)))
    policy = disability(
        55.6,
        3.3,
        entry_benefit={"sick": 700},
        premium_frequency=2,
        benefit_frequency=4,
        timing="immediate",
        premium_term=3,
    )
    expected = (
        20_000 * solver.annuity(55.6, 3.3, state, "sick", 4, late=1, now=now)
        + 50_000 * solver.insurance(55.6, 3.3, state, "dead", 4, now)
        + 700 * solver.insurance(55.6, 3.3, state, "sick", 4, now)
        - 900 * solver.annuity(55.6, 3, state, "healthy", 2, now=now)
    )
    found = cm.reserve(policy, cm.Basis(STANDARD.table, curve), now, premium=900, state=state)
    assert found == close(expected)


@pytest.mark.parametrize("spell", [0, 0.2, 0.9, 3])
def test_a_spell_under_way_counts_towards_the_waiting_period_and_the_longest_benefit(spell):
    policy = cm.Policy.income_protection(50, 4, waiting=0.5, longest=1.25, benefit_frequency=2)
    found = cm.reserve(policy, STANDARD, 1.3, premium=0, state="sick", spell=spell)
    assert found == close(
        Solver(SSDM).spell_annuity(50, 4, "sick", "sick", 2, 0.5, 1.25, 1.3, spell)
    )


def test_premiums_may_be_due_in_several_states_and_a_policy_issued_in_any():
    policy = cm.Policy.term_life(50, 10, state="sick", premium_states=STATES)
    expected = STANDARD.insurance(50, 10, state="sick") / STANDARD.annuity(50, 10, state="sick")
    assert cm.net_premium(policy, STANDARD) == close(expected)
    assert cm.reserve(policy, STANDARD, 0) == 0


TABLE = cm.load_table("cso1980-male")
TWO_STATES = cm.MultiState.from_forces({("alive", "dead"): TABLE})
ON_ONE_LIFE = {
    "monthly": cm.Policy.endowment(40.3, 12, 1e4, premium_frequency=12, benefit_frequency=12),
    "for life": cm.Policy.whole_life(90, 1e4, premium_term=5, benefit_frequency=cm.CONTINUOUS),
    "mid-year": cm.Policy.term_life(40, 9.3, 1e4, benefit_frequency=cm.MID_YEAR),
    "broken": cm.Policy.endowment(40, 9.7, 1e4, premium_frequency=4, benefit_frequency=2),
    "bonus": cm.Policy.endowment(50, 10, 1e4, bonus=cm.Bonus(0.02, 0.03)),
    "deferred": cm.Policy.annuity(55, 1e3, deferral=6, term=8, benefit_pattern=cm.Geometric(0.02)),
    "falling": cm.Policy.term_life(
        50, 10, 1e3, benefit_pattern="decreasing", premium_pattern=[2, 1]
    ),
    "rider": cm.Policy.term_fix(45, 10, 1e4) + cm.Policy.family_income(45, 8, 500),
    "pension": cm.Policy.pension(60, 1e3, retirement_age=65, increase=0.02, benefit_frequency=12),
}


@pytest.mark.parametrize("name", ON_ONE_LIFE)
def test_two_states_value_every_contract_as_a_life_table_does(name):
    policy, times = ON_ONE_LIFE[name], [0, 3, 4.45, 9.2]
    costs = cm.Expenses([50, 9], 0.04, 0.001, settlement=30, per_claim=0.01, frequency=2)
    model, life = cm.Basis(TWO_STATES, 0.04), cm.Basis(TABLE, 0.04, "constant_force")
    for value in (
        lambda on: cm.reserve(policy, on, times),
        lambda on: cm.reserve(policy, on, times, "gross", expenses=costs),
        lambda on: cm.reserve(policy, on, 4.45, state="dead"),
        lambda on: cm.loss(policy, on, expenses=costs, duration=2.45).std(),
        lambda on: cm.present_value(policy, on).std(),
    ):
        assert value(model) == close(value(life))
    found, expected = (cm.cash_flows(policy, on, 2.25, expenses=costs) for on in (model, life))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("options", [{"method": "fpt"}, {"method": "zillmer", "zillmer": 0.03}])
def test_two_states_give_the_modified_reserves_of_a_life_table(options):
    policy, life = ON_ONE_LIFE["monthly"], cm.Basis(TABLE, 0.04, "constant_force")
    found = cm.reserve(policy, cm.Basis(TWO_STATES, 0.04), [0.5, 1, 5], **options)
    assert found == close(cm.reserve(policy, life, [0.5, 1, 5], **options))


def test_the_variance_agrees_with_the_equations_of_the_moments():
    basis, income = cm.Basis(D, cm.Interest.from_force(0.04)), np.array([20_000, 3_000])
    policy = disability(60, 10, income[:, None], entry_benefit={"sick": 900}, **AT_ONCE)
    found = cm.loss(policy, basis, premium=3_000, duration=2.5, state=STATES).var()
    for row, own in enumerate(income):
        rates, sums = {"healthy": -3_000, "sick": own}, {"dead": 50_000, "sick": 900}
        first, second = Solver(MODEL_D).moments(62.5, 7.5, 0.04, rates, sums)
        assert found[row] == close((second - first**2)[:2])


def test_the_variance_on_a_chain_agrees_with_a_list_of_its_paths():
    chances = {
        ("well", "ill"): 0.1,
        ("well", "dead"): 0.2,
        ("ill", "well"): 0.3,
        ("ill", "dead"): 0.4,
    }
    basis = cm.Basis(cm.MultiState.from_probabilities(chances, end_age=90), 0)
    policy = cm.Policy(40, 2, death_benefit=10, annuity_benefit={"ill": 3}, timing="immediate")
    # well, well; well, ill; well, dead; ill, well; ill, ill; ill, dead; dead
    chance = np.array([0.49, 0.07, 0.14, 0.03, 0.03, 0.04, 0.2])
    loss = np.array([-2, 1, 8, 2, 5, 12, 9])
    found = cm.loss(policy, basis, premium=1)
    assert (found.mean(), found.moment(2)) == close((chance @ loss, chance @ loss**2))


def book(size):
    random = np.random.default_rng(2)
    age, income = random.integers(25, 55, size), random.uniform(1e4, 5e4, size)
    options = {"premium_frequency": 12, "benefit_frequency": 12, "waiting": 0.25, "longest": 5}
    policy = disability(age, 65 - age, income, **options)
    return policy, random.integers(0, 10, size), random.choice(STATES, size)


def test_a_book_agrees_with_its_policies_one_by_one():
    policy, duration, state = book(5_000)
    found = cm.reserve(policy, STANDARD, duration, "gross", expenses=COSTS, state=state)
    for k in range(4):
        one = disability(
            policy.age[k],
            policy.term[k],
            policy.annuity_benefit["sick"][k],
            premium_frequency=12,
            benefit_frequency=12,
            waiting=0.25,
            longest=5,
        )
        own = cm.reserve(one, STANDARD, duration[k], "gross", expenses=COSTS, state=state[k])
        assert found[k] == close(own)


def test_cash_flows_and_sensitivities_agree_with_the_reserves():
    policy, duration, state = book(6)
    options = {"expenses": COSTS, "state": state, "spell": 0.1}
    total = cm.reserve(policy, STANDARD, duration + 0.3, "gross", **options).sum()
    flows = cm.cash_flows(policy, STANDARD, duration + 0.3, **options)
    assert flows["present_value"].sum() == close(total)
    alive = STANDARD.table.probability(policy.age + duration + 0.3, 1, state)
    assert list(flows["in_force"][:2]) == close([6, alive[duration + 1.3 < policy.term].sum()])

    found = cm.sensitivities(
        policy, STANDARD, duration + 0.3, interest=0.01, mortality=2, **options
    )
    premium = cm.gross_premium(policy, STANDARD, COSTS)
    bases = [STANDARD, cm.Basis(STANDARD.table, 0.06), cm.Basis(STANDARD.table.scaled(2), 0.05)]
    each = (
        cm.reserve(policy, on, duration + 0.3, "gross", premium=premium, **options) for on in bases
    )
    assert list(found["reserve"]) == close([values.sum() for values in each])


def test_each_period_has_its_own_expected_payments():
    model = cm.MultiState.from_forces({("healthy", "sick"): 0.2, ("sick", "dead"): 0}, end_age=99)
    policy = cm.Policy.income_protection(40, 2, 100, benefit_frequency=2, waiting=0.5)
    flows = cm.cash_flows(policy, cm.Basis(model, 0.05), premium=10, frequency=2)
    assert list(flows["premiums"]) == close([10, 0, 10 * exp(-0.2), 0])
    assert list(flows["annuity_benefits"]) == close(
        [0, 0, 50 - 50 * exp(-0.1), 50 - 50 * exp(-0.2)]
    )


PLAIN = cm.Policy.endowment(40, 10, 1000)
SULT = cm.Basis(cm.load_table("sult"), 0.05)


@pytest.mark.parametrize(
    "call",
    [
        lambda: cm.reserve(PLAIN, STANDARD, 5, "crvm"),
        lambda: cm.reserve(PLAIN, STANDARD, 5, retrospective=True),
        lambda: cm.reserve(PLAIN, STANDARD, 5.5, approximation="mean"),
        lambda: cm.reserve(PLAIN, STANDARD, 5, alive="first"),
        lambda: cm.reserve(PLAIN, STANDARD, 5, cash_value_floor=True),
        lambda: cm.unearned_premium(PLAIN, STANDARD, 5.5),
        lambda: cm.cash_value(PLAIN, STANDARD, 5),
        lambda: cm.cash_value(PLAIN, STANDARD, 5, method="net"),
        lambda: cm.paid_up_sum(PLAIN, STANDARD, 5),
        lambda: cm.extended_term(PLAIN, STANDARD, 5),
        lambda: cm.extended_term(PLAIN, SULT, 5, table=D),
        lambda: cm.schedule(PLAIN, STANDARD),
        lambda: cm.premium_split(PLAIN, STANDARD, 5),
        lambda: cm.net_amount_at_risk(PLAIN, STANDARD, 5),
        lambda: cm.profit_test(PLAIN, STANDARD),
        lambda: cm.profit_test(PLAIN, SULT, reserve_basis=STANDARD),
        lambda: cm.profit_test(PLAIN, SULT, pricing_basis=STANDARD),
        lambda: cm.premium_for_margin(PLAIN, STANDARD, 0.05),
        lambda: cm.asset_shares(PLAIN, STANDARD),
        lambda: cm.percentile_premium(PLAIN, STANDARD, 100),
        lambda: cm.loss(PLAIN, STANDARD).cdf(0),
        lambda: cm.loss(PLAIN, STANDARD).ppf(0.5),
        lambda: cm.loss(PLAIN, STANDARD).moment(3),
        lambda: cm.loss(PLAIN, STANDARD).at_death(3),
        lambda: cm.net_premium(cm.Policy.endowment(40, 10, refund_years=5), STANDARD),
        lambda: cm.net_premium(cm.Policy.annuity(40, guarantee=5), STANDARD),
        lambda: cm.net_premium(cm.Policy.whole_life(40, premiums_until="first_death"), STANDARD),
        lambda: cm.write_live_columns(STANDARD, "never.xlsx"),
        lambda: D.with_lapses(0.05),
        lambda: cm.net_premium(disability(40, 10), SULT),
        lambda: cm.net_premium(cm.Policy(40, 10, entry_benefit={"dead": 1}), SULT),
        lambda: cm.net_premium(cm.Policy.whole_life(40, state="sick"), SULT),
        lambda: cm.net_premium(PLAIN + disability(40, 10), SULT),
        lambda: cm.reserve(PLAIN, SULT, 5, spell=1),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(call):
    with pytest.raises(cm.InputError, match="multi-state model"):
        call()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"annuity_benefit": {"ill": 1}}, 'annuity_benefit must be one of "healthy"'),
        ({"entry_benefit": {"critical": 1}}, "entry_benefit must be one of"),
        ({"annuity_benefit": {"sick": 1}, "benefit_frequency": cm.MID_YEAR}, "no annuity"),
        ({"entry_benefit": 5}, "must map states to amounts"),
        ({"death_benefit": 1, "premium_states": ["well"]}, "premium_states must be one of"),
        ({"death_benefit": 1, "state": STATES}, "one name"),
        ({"annuity_benefit": 1, "waiting": 1}, "annuity_benefit by state"),
        ({"annuity_benefit": {"sick": 1}, "longest": -1}, "longest must be from 0"),
        ({"death_benefit": 1, "state": "dead", "premium_states": "sick"}, "premiums must be worth"),
    ],
)
def test_bad_terms_are_named(options, message):
    with pytest.raises(cm.InputError, match=message):
        cm.net_premium(cm.Policy(40, 10, **options), STANDARD)


def test_the_variance_refuses_a_waiting_period():
    with pytest.raises(cm.InputError, match="not available with waiting"):
        cm.loss(disability(40, 10, waiting=1, longest=inf), STANDARD).var()


@pytest.mark.parametrize("stepwise", [False, True])
@pytest.mark.parametrize("m", [4, cm.CONTINUOUS])
def test_a_book_with_ages_and_durations_in_days_agrees_with_its_policies(m, stepwise):
    random, rates = np.random.default_rng(3), STANDARD.table.to_frame()[:100]
    by_year = {tuple(name.split("->")): column.to_numpy() for name, column in rates.items()}
    basis = cm.Basis(cm.MultiState.from_forces(by_year), 0.05) if stepwise else STANDARD
    age, duration = random.uniform(52, 56, 70), random.uniform(0, 5, 70)
    state = random.choice(STATES, 70)

    def reserves(at):
        options = {"benefit_frequency": m, "waiting": 0.23, "timing": "immediate"}
        policy = disability(age[at], 60 - age[at], premium_pattern=[1, 2], **options)
        return cm.reserve(policy, basis, duration[at], state=state[at])

    halves = [reserves(slice(first, first + 24)) for first in range(0, 70, 24)]
    assert reserves(slice(None)) == pytest.approx(np.concatenate(halves), rel=1e-9, abs=1e-6)


def test_a_continuous_benefit_with_waiting_agrees_with_the_solver_where_forces_jump():
    forces = {move: lambda x, own=own: 9 * own(np.floor(x)) for move, own in SSDM.items()}
    curve = cm.Interest.from_forward_rates([0.01, 0.2, 0.03])
    solver, age, now, waiting = Solver(forces, curve.discount), 60.7, 0.55, 0.4

    def paid(t):
        since = max(t - waiting, now)
        chance = solver.follow(age, "sick", [now, since])[0][-1, 1]
        cuts = np.unique(np.clip([0, 1.3 - since, 2.3 - since, 9], 0, t - since)) + age + since
        staying = np.prod([solver.staying("sick", a, b - a) for a, b in pairwise(cuts)])
        return curve.discount(t) * chance * staying

    # The spell has lasted for 0.1 of a year, so the payments start at 0.85.
    edges = [0.85, 0.95, 1, 1.3, 1.7, 2, 2.3, 2.5]
    expected = sum(fixed_quad(np.vectorize(paid), *piece, n=6)[0] for piece in pairwise(edges))
    policy = cm.Policy.income_protection(age, 2.5, waiting=waiting, **AT_ONCE)
    basis = cm.Basis(cm.MultiState.from_forces(forces, 50, 70), curve)
    found = cm.reserve(policy, basis, now, premium=0, state="sick", spell=0.1)
    assert found == pytest.approx(expected / curve.discount(now), rel=1e-9)


def test_the_cash_flows_of_a_yearly_chain():
    chances = {("well", "ill"): 0.1, ("well", "dead"): 0.2, ("ill", "dead"): 0.5}
    basis = cm.Basis(cm.MultiState.from_probabilities(chances, end_age=90), 0.05)
    policy = cm.Policy(40, 2, death_benefit=100, annuity_benefit={"ill": 30})
    flows = cm.cash_flows(policy, basis, premium=10)
    columns = ["premiums", "death_benefits", "annuity_benefits", "in_force"]
    assert flows[columns].to_numpy() == close(np.array([[10, 20, 0, 1], [7, 19, 3, 0.8]]))
