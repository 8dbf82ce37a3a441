"""Textbook problems on premiums, solved as a student would."""

import pytest

import commute as cm
from tests.published.digits import shown

AT_ONCE = {"frequency": cm.CONTINUOUS}
FULLY_CONTINUOUS = {"premium_frequency": cm.CONTINUOUS, "benefit_frequency": cm.CONTINUOUS}


def law_basis(law, delta):
    return cm.Basis(cm.LifeTable.from_law(law), cm.Interest.from_force(delta))


def test_gross_premium_of_a_whole_life_policy_on_the_illustrative_table():
    basis = cm.Basis(cm.load_table("ilt"), 0.06)
    expenses = cm.Expenses(per_premium=[0.75, 0.1], per_policy=[10, 2], settlement=20)
    assert basis.annuity(40) == shown("14.816606")
    assert basis.insurance(40) == shown("0.161324")
    assert cm.gross_premium(cm.Policy.whole_life(40, 1000), basis, expenses) == shown("15.938886")


@pytest.mark.parametrize(
    "cover", [{"term": 1, "deferral": 2}, {"term": 3, "benefit_pattern": [0, 0, 1]}]
)
def test_net_premium_when_early_death_refunds_the_premiums(cover):
    basis = cm.Basis(cm.LifeTable.from_qx([0.10, 0.12, 0.15], start_age=75), 0.04)
    policy = cm.Policy(75, death_benefit=10_000, refund_years=2, **cover)
    assert cm.net_premium(policy, basis) == shown("458.831817")


def test_fully_continuous_whole_life_under_de_moivre():
    basis = law_basis(cm.DeMoivre(94), delta=0.02)
    policy = cm.Policy.whole_life(56, 10, **FULLY_CONTINUOUS)
    assert cm.single_premium(policy, basis) == shown("7.004389118")
    assert basis.annuity(56, **AT_ONCE) == shown("14.97805441")
    assert cm.net_premium(policy, basis) == shown("0.4676434554")


def test_under_a_constant_force_the_continuous_premium_is_that_force():
    basis = law_basis(cm.ConstantForce(0.34), delta=0.07)
    term = cm.Policy.term_life(30, 6, **FULLY_CONTINUOUS)
    whole_life = cm.Policy.whole_life(30, **FULLY_CONTINUOUS)
    assert cm.net_premium(whole_life, basis) == shown("0.3400000000")
    assert cm.net_premium(term, basis) == shown("0.3400000000")
    assert cm.single_premium(term, basis) == shown("0.7584197968")


def test_fully_continuous_endowment_under_a_constant_force():
    basis = law_basis(cm.ConstantForce(0.34), delta=0.09)
    policy = cm.Policy.endowment(30, 2, **FULLY_CONTINUOUS)
    assert cm.single_premium(policy, basis) == shown("0.8792664823")
    assert basis.annuity(30, 2, **AT_ONCE) == shown("1.341483529")
    assert cm.net_premium(policy, basis) == shown("0.6554433677")


def test_fully_continuous_whole_life_under_a_constant_force():
    basis = law_basis(cm.ConstantForce(0.04), delta=0.06)
    policy = cm.Policy.whole_life(30, **FULLY_CONTINUOUS)
    assert basis.insurance(30, **AT_ONCE) == shown("0.4000000000")
    assert basis.annuity(30, **AT_ONCE) == shown("10.000000000")
    assert cm.net_premium(policy, basis) == shown("0.04000000000")
