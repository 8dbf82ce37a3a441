"""Textbook problems on several causes and on two lives."""

import pytest

import commute as cm
from tests.published.digits import shown

FULLY_CONTINUOUS = {"premium_frequency": cm.CONTINUOUS, "benefit_frequency": cm.CONTINUOUS}


def test_single_premium_with_a_benefit_for_each_of_three_forces():
    forces = {"air": 1 / 2_000_000, "road": 1 / 250_000, "other": 1 / 10_000}
    basis = cm.Basis(cm.DecrementTable.from_forces(forces), cm.Interest.from_force(0.06))
    benefits = {"air": 1_000_000, "road": 500_000, "other": 250_000}
    policy = cm.Policy(40, death_benefit=benefits, benefit_frequency=cm.CONTINUOUS)
    assert cm.single_premium(policy, basis) == shown("457.536457")


def test_cover_against_the_default_of_a_callable_bond():
    rates = {
        "default": [0.02] * 5,
        "call": [0.03, 0.04, 0.05, 0.06, 0],
        "maturity": [0, 0, 0, 0, 0.98],
    }
    basis = cm.Basis(cm.DecrementTable.from_rates(rates), 0.06)
    assert 1000 * basis.insurance(0, cause="default") == shown("75.348839")


@pytest.mark.parametrize(
    ("shock", "figures"),
    [
        (0, "10.0000000 0.50000000 16.7857143 0.16071429 0.00957447 0.01607143"),
        (0.01, "9.0909091 0.54545455 14.5202020 0.27398990 0.01886957 0.03013889"),
    ],
)
def test_factors_and_premiums_of_two_lives_with_constant_forces(shock, figures):
    joint, last = bases(shock)
    couple = {"age": 40, "second_age": 50, "frequency": cm.CONTINUOUS}
    values = [joint.annuity(**couple), joint.insurance(**couple)]
    values += [last.annuity(**couple), last.insurance(**couple)]
    for until in ("second_death", "first_death"):
        policy = cm.Policy.whole_life(40, second_age=50, premiums_until=until, **FULLY_CONTINUOUS)
        values.append(cm.net_premium(policy, last))
    assert values == [shown(figure) for figure in figures.split()]


@pytest.mark.parametrize(
    ("shock", "first", "second"),
    [(0, "0.14893617", "0.25531915"), (0.01, "0.13913043", "0.23478261")],
)
def test_last_survivor_reserve_in_each_state(shock, first, second):
    _, basis = bases(shock)
    policy = cm.Policy.whole_life(40, second_age=50, **FULLY_CONTINUOUS)
    assert cm.reserve(policy, basis, 7) == shown("0.0000000000")
    assert cm.reserve(policy, basis, 7, alive="first") == shown(first)
    assert cm.reserve(policy, basis, 7, alive="second") == shown(second)


def test_dependent_rate_when_each_cause_is_uniform_in_its_own_table():
    table = cm.DecrementTable.from_independent({"a": [0.01], "b": [0.03], "c": [0.06]})
    assert table.q(0, cause="a") == shown("0.009556")


def bases(shock):
    lives = [cm.LifeTable.from_law(cm.ConstantForce(mu)) for mu in (0.02, 0.03)]
    statuses = cm.joint_life(*lives, shock), cm.last_survivor(*lives, shock)
    return [cm.Basis(status, cm.Interest.from_force(0.05)) for status in statuses]
