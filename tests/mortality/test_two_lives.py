"""The identities of two lives, and the benefits that depend on who dies first."""

import math

import pytest

import commute as cm
from tests.cases import mortality
from tests.cases.factors import Trial, draw_cover
from tests.cases.mortality import COUPLES, LAWS, TABLES, draw_rule, seeded
from tests.cases.terms import FREQUENCIES, PATTERNS, close, draw_rate

every_frequency = pytest.mark.parametrize("frequency", FREQUENCIES)


def draw_pair(rng, real):
    """Two tables, the arguments of each life, and those of the couple."""
    one, other = (rng.choice(TABLES + LAWS)(rng) for _ in range(2))
    x, y = one.draw(rng, real), other.draw(rng, real)
    return one.table, other.table, x, y, x | {f"second_{name}": y[name] for name in y}


@every_frequency
@pytest.mark.parametrize("factor", ["annuity", "insurance"])
def test_joint_life_and_last_survivor_add_up_to_the_two_single_lives(factor, frequency):
    rng = seeded(factor, frequency)
    for real in (False, True) * 3:
        first, second, x, y, couple = draw_pair(rng, real)
        i, rule = draw_rate(rng), rng.choice([None, *mortality.RULES])
        cover = draw_cover(rng, rng.choice(PATTERNS), real)
        cover["pattern"] = cover["pattern"][0]
        tables = first, second, cm.joint_life(first, second), cm.last_survivor(first, second)
        one, other, joint, last = (
            getattr(cm.Basis(table, i, rule), factor)(frequency=frequency, **cover, **life)
            for table, life in zip(tables, (x, y, couple, couple), strict=True)
        )
        assert joint + last == close(one + other)


@pytest.mark.parametrize("make", [cm.joint_life, cm.last_survivor, cm.reversionary])
def test_a_common_shock_acts_on_annuities_as_more_interest_does(make):
    first, second, _, _, couple = draw_pair(seeded(make), real=True)
    shocked = cm.Basis(make(first, second, common_shock=0.02), cm.Interest.from_force(0.03))
    plain = cm.Basis(make(first, second), cm.Interest.from_force(0.05))
    assert shocked.annuity(frequency=4, **couple) == close(plain.annuity(frequency=4, **couple))


@every_frequency
@pytest.mark.parametrize("kind", COUPLES)
def test_contingent_insurances_equal_direct_sums(kind, frequency):
    rng = seeded(kind, frequency)
    for cause in ("first", "second"):
        trial = Trial.draw(rng, kind, draw_rule(rng, kind), real=rng.random() < 0.5)
        cover = draw_cover(rng, rng.choice(PATTERNS))
        trial.check("insurance", frequency=frequency, cause=cause, **cover)


@every_frequency
@pytest.mark.parametrize("kind", [mortality.joint_mixed, mortality.last_mixed])
def test_either_death_and_the_shock_add_up_to_the_whole(kind, frequency):
    trial = Trial.draw(seeded(kind, frequency, "whole"), kind)
    at = {"frequency": frequency, "duration": trial.duration, **trial.life}
    parts = [trial.basis.insurance(cause=cause, **at) for cause in ("first", "second", "both")]
    assert sum(parts) == close(trial.direct("insurance", math.inf, frequency=frequency))


def test_equal_lives_in_their_last_year_are_equally_likely_to_die_first():
    table = cm.LifeTable.from_qx([0.1, 1])
    basis = cm.Basis(cm.joint_life(table, table), 0)
    assert basis.insurance(1, second_age=1, cause="first") == close(0.5)


@pytest.mark.parametrize("kind", mortality.PENSIONS)
def test_survivors_pensions_with_a_common_shock_equal_direct_sums(kind):
    rng = seeded(kind, "shock")

    def shocked(rng):
        return kind(rng, kinds=(mortality.select, mortality.rated_law), shock=0.03)

    for frequency in FREQUENCIES:
        Trial.draw(rng, shocked, real=True).check("annuity", frequency=frequency, deferral=1)


@pytest.mark.parametrize(("reduces_on", "share"), [("first", 1), ("either", 0.6)])
def test_a_pension_falls_at_the_spouses_death_only_if_it_reduces_on_either(reduces_on, share):
    table = cm.LifeTable.from_qx([0.1, 0.2, 0.5, 1])
    basis = cm.Basis(cm.joint_and_survivor(table, table, 0.6, reduces_on), 0)
    policy = cm.Policy.annuity(0, 100, second_age=1)
    assert cm.reserve(policy, basis, 1, alive="first") == close(100 * share * (1 + 0.8 + 0.4))


def test_a_survivor_is_valued_after_the_other_lifes_table_has_ended():
    short, long = cm.LifeTable.from_qx([0.5, 1]), cm.LifeTable.from_qx([0.1, 0.1, 0.1, 0.2, 1])
    basis, policy = cm.Basis(cm.last_survivor(short, long), 0), cm.Policy.annuity(0, second_age=0)
    assert cm.reserve(policy, basis, 3, alive="second") == close(1.8)


def test_the_second_lifes_year_of_birth_follows_from_the_two_ages():
    table = cm.LifeTable.from_qx([0.1, 0.2, 0.3, 0.4, 1], 60).improved(0.1, 2020)
    survival = cm.joint_life(table, table).survival(60, 1, second_age=62, birth_year=1963)
    assert survival == close((1 - 0.1 * 0.9**3) * (1 - 0.3 * 0.9**3))


def test_a_second_age_is_needed_for_two_lives_and_refused_for_one():
    table = cm.LifeTable.from_qx([0.1, 1])
    with pytest.raises(cm.InputError, match="second_age"):
        cm.Basis(cm.joint_life(table, table)).annuity(0)
    with pytest.raises(cm.InputError, match="second_age"):
        cm.Basis(table).annuity(0, second_age=0)
