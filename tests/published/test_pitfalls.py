"""Cases that are easy to get wrong, with values that were worked out independently."""

import pytest

import commute as cm
from tests.published.digits import shown

LINEAR = cm.LifeTable.from_lx(range(100, -1, -10))


def test_the_last_age_has_one_payment_and_a_certain_claim():
    basis = cm.Basis(LINEAR, 0.04)
    assert basis.insurance(9) == shown("0.961538")
    assert basis.annuity(9) == 1


def test_half_yearly_insurance_near_the_end_of_a_table():
    assert cm.Basis(LINEAR, 0).insurance(7, frequency=2) == shown("1.000000000000")
    assert cm.Basis(LINEAR, 0.06).insurance(7, frequency=2) == shown("0.904174")


def test_two_lives_near_the_end_of_a_table():
    last, joint = cm.last_survivor(LINEAR, LINEAR), cm.joint_life(LINEAR, LINEAR)
    assert cm.Basis(last, 0).annuity(8, second_age=9) == shown("1.500000000000")
    assert cm.Basis(joint, 0).annuity(8, second_age=9) == shown("1.000000000000")


@pytest.mark.parametrize(("rule", "figure"), [("udd", "10.680364"), ("woolhouse2", "10.687018")])
def test_monthly_annuity_under_each_rule(rule, figure):
    assert cm.Basis(cm.load_table("ilt"), 0.06, rule).annuity(60, frequency=12) == shown(figure)


def test_woolhouse_on_a_deferred_annuity():
    basis = cm.Basis(cm.load_table("sult"), 0.05, "woolhouse2")
    assert basis.annuity(40, deferral=25, frequency=12) == shown("3.680756")


def test_an_annuity_that_grows():
    basis = cm.Basis(cm.load_table("sult"), 0.05)
    assert basis.annuity(65, pattern=cm.Geometric(0.02)) == shown("16.540361")


def test_survival_between_two_real_ages():
    assert cm.LifeTable.from_qx([0.12]).survival(0.5, 0.25) == shown("0.968085")


@pytest.mark.parametrize("factor", [0.75, 3])
@pytest.mark.parametrize("name", ["sult", "ilt", "cso1980-male"])
def test_a_scaled_table_stays_closed_with_no_rate_above_one(name, factor):
    table = cm.load_table(name).scaled(factor)
    assert table.is_closed
    assert table.rates.max() == table.rates[-1] == 1
    assert cm.Basis(table, 0).insurance(30) == shown("1.000000000000")
