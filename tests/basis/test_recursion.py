"""Factors on multi-state models, against an ODE solver and the tables that they generalize."""

import pickle
from math import exp, inf

import numpy as np
import pandas as pd
import pytest

import commute as cm
from tests.direct.states import MODEL_D, SSDM, Solver, dying, falling_sick

D = cm.MultiState.from_forces(MODEL_D)
STANDARD = cm.MultiState.from_forces(SSDM, end_age=140)
AT_ONCE = {"frequency": cm.CONTINUOUS}


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=1e-12)


def test_the_chances_of_model_d_with_and_without_recovery():
    assert D.states == ("healthy", "sick", "dead")
    assert D.probability(60, 10, to=["healthy", "sick"]) == close([0.5868734734, 0.2028444733])
    permanent = {move: force for move, force in MODEL_D.items() if move != ("sick", "healthy")}
    found = cm.MultiState.from_forces(permanent).probability(60, 10, to=["healthy", "sick"])
    assert found == close([0.5839526041, 0.2057653426])


def test_the_factors_of_model_d():
    basis = cm.Basis(D, 0.05)
    assert basis.annuity(60, 10, paid_in="healthy", **AT_ONCE) == close(6.568242603)
    assert basis.annuity(60, 10, paid_in="sick", **AT_ONCE) == close(0.6650236159)
    assert basis.insurance(60, 10, **AT_ONCE) == close(0.1622694397)


def test_a_waiting_period_and_a_longest_benefit():
    basis, sick = cm.Basis(D, 0.05), {"paid_in": "sick", "waiting": 0.25, **AT_ONCE}
    assert basis.annuity(60, 10, **sick) == close(0.6217596974)
    assert basis.annuity(60, 10, longest=2, **sick) == close(0.2783691437)


def test_the_table_of_the_standard_sickness_death_model():
    row = cm.Basis(STANDARD, 0.05).to_frame().loc[50]
    expected = {
        "a healthy->healthy": 11.74464531,
        "a healthy->sick": 1.962206279,
        "A healthy->sick": 0.2414391242,
        "A healthy->dead": 0.3312404605,
        "a sick->healthy": 0.6668386148,
        "a sick->sick": 12.39180964,
    }
    assert row[list(expected)].to_dict() == close(expected)


def test_critical_illness():
    def s(x):
        return 0.0004 + 3.5e-6 * exp(0.14 * x)

    def d(x):
        return 0.0005 + 7.6e-5 * exp(0.09 * x)

    forces = {("healthy", "sick"): s, ("sick", "healthy"): lambda x: 0.1 * s(x)}
    for state in ("healthy", "sick"):
        forces |= {(state, "critical"): lambda x: 0.05 * s(x), (state, "dead"): d}
    forces["critical", "dead"] = lambda x: 1.2 * d(x)
    basis = cm.Basis(cm.MultiState.from_forces(forces), 0.05)
    causes = ["critical", ("healthy", "dead"), ("sick", "dead")]
    values = [basis.insurance(30, 35, cause=cause, **AT_ONCE) for cause in causes]
    assert values[0] == close(0.002876790539)
    assert sum(values) == close(0.08968314955)


def test_two_lives_whose_forces_rise_when_they_are_widowed():
    forces = {("both", "x"): 0.06, ("both", "y"): 0.06, ("x", "dead"): 0.1, ("y", "dead"): 0.1}
    basis = cm.Basis(cm.MultiState.from_forces(forces), cm.Interest.from_force(0.04))
    assert 10_000 * basis.insurance([0, 50, 120], **AT_ONCE) == close([5_357.142857] * 3)


CURVE = cm.Interest.from_forward_rates([0.01, 0.06, -0.02, 0.04])


@pytest.mark.parametrize("m", [1, 4, inf])
@pytest.mark.parametrize(
    ("age", "interest"), [(61, 0.05), (47.3, -0.1), (72.81, CURVE), (128.5, 0.03)]
)
def test_real_ages_and_curves_agree_with_the_solver(age, interest, m):
    basis = cm.Basis(STANDARD, interest)
    solver = Solver(
        SSDM, basis.interest.discount if interest is CURVE else lambda t: (1 + interest) ** -t
    )
    for state in ("healthy", "sick"):
        found = basis.annuity(age, 3, state=state, paid_in="healthy", frequency=m)
        assert found == close(solver.annuity(age, 3, state, "healthy", m))
        found = basis.insurance(age, 3, state=state, cause="sick", frequency=m)
        assert found == close(solver.insurance(age, 3, state, "sick", m))


def test_patterns_deferral_and_arrears_agree_with_the_solver():
    basis, solver = cm.Basis(STANDARD, 0.05), Solver(SSDM)

    def rising(t):
        return (t >= 2) * 1.03 ** np.floor(t - 2)

    options = {"deferral": 2, "pattern": cm.Geometric(0.03), "frequency": 2}
    found = basis.annuity(55.5, 4, paid_in="sick", timing="immediate", **options)
    assert found == close(solver.annuity(55.5, 6, "healthy", "sick", 2, late=1, amount=rising))
    found = basis.insurance(55.5, 4, **options)
    assert found == close(solver.insurance(55.5, 6, "healthy", "dead", 2, amount=rising))
    found = basis.annuity(55, 4, paid_in="sick", pattern="decreasing", **AT_ONCE)
    assert found == close(solver.annuity(55, 4, "healthy", "sick", amount=lambda t: 4 - t // 1))


@pytest.mark.parametrize("state", ["healthy", "sick"])
def test_instalments_with_a_waiting_period_agree_with_a_sum_over_spells(state):
    found = cm.Basis(STANDARD, 0.05).annuity(
        40.4, 3, state=state, paid_in="sick", frequency=2, waiting=0.5, longest=1.2
    )
    assert found == close(Solver(SSDM).spell_annuity(40.4, 3, state, "sick", 2, 0.5, 1.2))


def test_forces_of_850_a_year_agree_with_the_solver():
    assert SSDM["healthy", "sick"](140) > 850
    solver = Solver(SSDM, method="LSODA")
    times = [0, 0.001, 0.01, 0.4, 1.5]
    expected = solver.follow(138.5, "healthy", times)[0]
    found = STANDARD.probability(138.5, np.array(times)[:, None], to=STANDARD.states)
    assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("force", [3.0, 1e3, 1e6])
def test_any_stiffness_agrees_with_the_closed_form(force):
    model = cm.MultiState.from_forces({("a", "b"): force, ("b", "a"): 2 * force}, end_age=100)
    years = np.array([2.0**-23, 2.0**-10, 0.3, 7])
    assert model.probability(40, years, to="b") == close(-np.expm1(-3 * force * years) / 3)
    found = cm.Basis(model, cm.Interest.from_force(0.04)).annuity(40, 9, paid_in="b", **AT_ONCE)
    rates = np.array([0.04, 0.04 + 3 * force])
    assert found == close(-np.expm1(-9 * rates) / rates @ [1, -1] / 3)


def test_a_force_may_jump_between_birthdays():
    model = cm.MultiState.from_forces({("at work", "dead"): lambda x: 0.9 if x > 62.3 else 0.1})
    assert model.probability(60, 4) == close(exp(-0.1 * 2.3 - 0.9 * 1.7))


@pytest.mark.parametrize("m", [1, 12, inf])
@pytest.mark.parametrize(
    ("force", "rule"),
    [
        (cm.load_table("cso1980-male"), "constant_force"),
        (cm.Makeham(2e-4, 3e-6, 1.12), None),
        (cm.DeMoivre(100), None),
    ],
)
def test_two_states_are_a_life_table(force, rule, m):
    table = force if rule else cm.LifeTable.from_law(force)
    model = cm.Basis(cm.MultiState.from_forces({("alive", "dead"): force}), 0.04)
    life, ages = cm.Basis(table, 0.04, rule), np.array([0, 35.25, 80, 98.6, 99])
    for term in (None, 10):
        assert model.annuity(ages, term, frequency=m) == close(
            life.annuity(ages, term, frequency=m)
        )
        options = {"frequency": m, "moment": 2, "pattern": "increasing"}
        assert model.insurance(ages, term, **options) == close(
            life.insurance(ages, term, **options)
        )
    assert model.endowment(ages, 15) == close(life.endowment(ages, 15))


def test_a_chain_of_two_states_is_a_life_table():
    table = cm.load_table("sult")
    chain = cm.Basis(cm.MultiState.from_probabilities({("alive", "dead"): table}), 0.05)
    assert chain.insurance([20, 130]) == close(cm.Basis(table, 0.05).insurance([20, 130]))


def test_a_chain_with_no_return_is_a_decrement_table():
    rates = {"death": [0.1, 0.2, 0.3, 0.4], "lapse": [0.3, 0.2, 0.1, 0.6]}
    table = cm.Basis(cm.DecrementTable.from_rates(rates, 60), 0.03)
    moves = {("active", cause): q for cause, q in rates.items()}
    chain = cm.MultiState.from_probabilities(moves, 60)
    for cause in rates:
        found = cm.Basis(chain, 0.03).insurance([60, 62], cause=cause)
        assert found == close(table.insurance([60, 62], cause=cause))


def test_forces_with_no_return_are_a_decrement_table():
    laws = {"death": cm.Gompertz(3e-5, 1.1), "accident": cm.ConstantForce(0.002)}
    table = cm.Basis(cm.DecrementTable.from_forces(laws), 0.03)
    model = cm.Basis(cm.MultiState.from_forces({("in", to): law for to, law in laws.items()}), 0.03)
    for cause in laws:
        found = model.insurance(50.5, cause=cause, frequency=4)
        assert found == close(table.insurance(50.5, cause=cause, frequency=4))


@pytest.mark.parametrize("shock", [0, 0.01])
def test_four_states_are_two_lives_with_a_common_shock(shock):
    x, y = cm.Gompertz(3e-5, 1.1), cm.Makeham(1e-3, 2e-5, 1.09)
    forces = {
        ("both", "second"): x,
        ("both", "first"): y,
        ("both", "dead"): shock,
        ("first", "dead"): cm.Makeham(shock, x.B, x.c),
        ("second", "dead"): cm.Makeham(y.A + shock, y.B, y.c),
    }
    model = cm.Basis(cm.MultiState.from_forces(forces), 0.04)
    tables = [cm.LifeTable.from_law(law) for law in (x, y)]
    for status, paid_in in [(cm.joint_life, "both"), (cm.last_survivor, None)]:
        lives = cm.Basis(status(*tables, common_shock=shock), 0.04)
        found = model.annuity(60, paid_in=paid_in, frequency=12)
        assert found == close(lives.annuity(60, second_age=60, frequency=12))
    assert model.insurance(60, **AT_ONCE) == close(lives.insurance(60, second_age=60, **AT_ONCE))


def test_arrays_of_every_argument_agree_with_single_calls():
    random = np.random.default_rng(1)
    ages, terms = random.integers(30, 60, 3_000), random.integers(1, 20, 3_000)
    states = random.choice(["healthy", "sick", "dead"], 3_000)
    rates = random.choice([0.02, 0.05], 3_000)
    options = {"paid_in": "sick", "frequency": 4, "waiting": 0.5}
    found = cm.Basis(D, rates).annuity(ages, terms, state=states, **options)
    for k in range(6):
        one = cm.Basis(D, rates[k]).annuity(ages[k], terms[k], state=states[k], **options)
        assert found[k] == close(one)
    for kind in (object, "category", "string"):
        column = pd.Series(states, dtype=kind)
        labelled = cm.Basis(D, rates).annuity(ages, terms, state=column, **options)
        assert labelled.to_numpy() == close(found)


def test_an_annuity_in_a_state_that_is_never_left_runs_past_the_last_age():
    basis = cm.Basis(STANDARD, 0.05)
    both = basis.annuity(120, 40, paid_in="dead") + basis.annuity(120, 40)
    assert both == close((1 - 1.05**-40) * 21)
    assert basis.pure_endowment(120, 40, paid_in="dead") == close(1.05**-40)
    with pytest.raises(cm.InputError, match="never left need a term"):
        basis.annuity(120, paid_in="dead")


CHAIN = {("well", "ill"): 0.1, ("ill", "well"): 0.3, ("well", "dead"): 0.05, ("ill", "dead"): 0.2}


def test_a_chain_needs_a_rule_between_birthdays():
    chain = cm.MultiState.from_probabilities(CHAIN, end_age=100)
    basis = cm.Basis(chain, 0.05)
    for call in (
        lambda: basis.annuity(40, frequency=12),
        lambda: basis.annuity(40.5),
        lambda: basis.annuity(40, waiting=0.5),
        lambda: chain.probability(40, 0.5),
        lambda: cm.Basis(chain, 0.05, "udd"),
    ):
        with pytest.raises(cm.InputError, match='fractional="constant_force"'):
            call()
    smooth = cm.Basis(chain, 0.05, "constant_force")
    assert smooth.annuity(40, paid_in="ill") == close(basis.annuity(40, paid_in="ill"))
    assert smooth.annuity(40, frequency=12) < basis.annuity(40)


def test_a_chain_that_no_forces_give_is_refused_with_its_age():
    chain = cm.MultiState.from_probabilities({("a", "b"): 0.1, ("b", "dead"): 0.1}, 30, 50)
    with pytest.raises(cm.InputError, match='leaving "a" at age 30'):
        cm.Basis(chain, 0.05, "constant_force")


def test_a_year_of_waiting_on_a_chain_skips_the_first_payment_of_each_spell():
    basis = cm.Basis(cm.MultiState.from_probabilities(CHAIN), 0)
    assert basis.annuity(40, 3, paid_in="ill", waiting=1) == close(0.1 * 0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: cm.MultiState.from_forces({("a", "b"): lambda x: 0.7 - x / 100}),
            '"a" to "b".* age 70',
        ),
        (lambda: cm.MultiState.from_forces({("a", "b"): -1}, 20), '"a" to "b".* age 20'),
        (lambda: cm.MultiState.from_forces({("a", "a"): 1}), "staying takes the rest"),
        (lambda: cm.MultiState.from_forces({"a": 1}), "two names"),
        (lambda: cm.MultiState.from_forces({("a", "b"): cm.load_table("sssm")}), "age alone"),
        (
            lambda: cm.MultiState.from_probabilities({("a", "b"): [0.1, 0.6], ("a", "c"): 0.5}, 60),
            'leaving "a" must add up to 1 at most, but at age 61 it is 1.1',
        ),
        (
            lambda: cm.MultiState.from_probabilities({("a", "b"): [0, -1]}, 60),
            '"a" to "b".* age 61',
        ),
        (lambda: cm.MultiState.from_probabilities({("a", "b"): [0.1]}, 60, 70), "stop at age 60"),
        (lambda: D.probability(60, 1, "sik"), 'Did you mean "sick"'),
        (lambda: D.probability(60, 1, ["sick", "healthz"]), r"state\[1\] is 'healthz'"),
        (lambda: D.survival(60, 1), "model.probability"),
        (lambda: cm.Basis(D).annuity(60, paid_in="ill"), "paid_in must be one of"),
        (lambda: cm.Basis(D).annuity(60, rating=2), "rating has no meaning"),
        (lambda: cm.Basis(D).annuity(60, guarantee=5), "guarantee is not available"),
        (lambda: cm.Basis(D).insurance(60, cause="sick", moment=2), "never left"),
        (lambda: cm.Basis(D).columns, "commutation column is not available"),
        (lambda: cm.Basis(cm.load_table("sult")).annuity(60, waiting=1), "needs a multi-state"),
        (lambda: cm.Basis(cm.load_table("sult")).annuity(60, state="sick"), "needs a multi-state"),
        (
            lambda: cm.Basis(cm.MultiState.from_forces({("a", "dead"): 0.1}), -0.1).annuity(60),
            "must die away",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(cm.InputError, match=message):
        call()


def test_rates_that_run_out_give_a_warning_only_where_it_matters():
    chain = cm.MultiState.from_probabilities({("alive", "dead"): [0.1, 0.2]}, 60)
    assert cm.Basis(chain, 0).annuity(60, 3) == close(1 + 0.9 + 0.72)
    with pytest.warns(cm.OpenTableWarning, match="no rates from age 62"):
        assert cm.Basis(chain, 0).insurance(60) == close(1)
    assert cm.Basis(chain.closed(), 0).insurance(60) == close(1)


def test_a_model_made_from_functions_can_be_scaled_and_pickled():
    heavier = {("healthy", "dead"): lambda x: 2 * dying(x), ("healthy", "sick"): falling_sick}
    model = cm.MultiState.from_forces({**heavier, ("healthy", "dead"): dying}).scaled(2)
    expected = Solver(heavier).follow(50, "healthy", [0, 10])[0][-1, 0]
    assert pickle.loads(pickle.dumps(model)).probability(50, 10) == close(expected)
