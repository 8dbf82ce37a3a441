"""Worked examples, closed forms, arrays and refusals."""

import pickle
from math import exp, log, sqrt

import numpy as np
import pandas as pd
import pytest

import commute as cm

AT_ONCE = {"benefit_frequency": cm.CONTINUOUS}
FULLY_CONTINUOUS = AT_ONCE | {"premium_frequency": cm.CONTINUOUS}
SULT = cm.Basis(cm.load_table("sult"), 0.05)


def constant(mu, delta):
    return cm.Basis(cm.LifeTable.from_law(cm.ConstantForce(mu)), cm.Interest.from_force(delta))


def close(value, rel=1e-10):
    return pytest.approx(value, rel=rel, abs=0)


def test_r1_an_insurance_under_constant_forces():
    Z = cm.present_value(cm.Policy.whole_life(30, **AT_ONCE), constant(0.01, 0.02))
    assert (Z.mean(), Z.ppf(0.5)) == close((1 / 3, 0.25))
    assert (Z.std(), 1 - Z.cdf(Z.mean())) == pytest.approx((0.298142397, 0.422649731), abs=5e-10)


def test_r2_a_block_of_pure_endowments():
    basis = cm.Basis(cm.LifeTable.from_law(cm.Law.from_force(lambda t: 0.02 * t)), 0.03)
    policy = cm.Policy.pure_endowment(0, 15, 10_000, premium_term=1)
    Z = cm.present_value(policy, basis)
    assert (round(Z.mean(), 6), round(Z.var(), 2)) == (676.517515, 3_884_632.55)
    assert round(cm.loss(policy, basis).total(lives=500).exceeds(50_000), 6) == 0.128289


def test_r3_the_loss_on_a_death_in_the_third_year():
    costs = cm.Expenses(per_policy=[8, 2], per_premium=[0.2, 0.06])
    L = cm.loss(cm.Policy.whole_life(40, 1000), SULT, premium=41.2, expenses=costs)
    assert L.at_death([2.001, 2.5, 3]) == pytest.approx(770.585172, abs=5e-7)


def test_r4_the_variance_on_a_table_of_two_ages():
    Z = cm.present_value(cm.Policy.whole_life(0), cm.Basis(cm.LifeTable.from_qx([0.25, 1]), 0.05))
    assert round(Z.var(), 9) == 0.000385642


def test_p4_the_variance_of_a_fully_continuous_loss():
    L = cm.loss(cm.Policy.whole_life(40, **FULLY_CONTINUOUS), constant(0.34, 0.07))
    assert L.var() == close(17 / 24)


def test_m1_the_second_moment_with_three_causes():
    table = cm.DecrementTable.from_forces({"a": 1 / 2_000_000, "b": 1 / 250_000, "c": 1 / 10_000})
    policy = cm.Policy.whole_life(0, {"a": 1_000_000, "b": 500_000, "c": 250_000}, **AT_ONCE)
    Z = cm.present_value(policy, cm.Basis(table, cm.Interest.from_force(0.06)))
    assert (round(Z.mean(), 6), round(Z.moment(2), 2)) == (457.536457, 64_527_140.95)


def test_a_term_insurance_has_a_point_mass_at_zero():
    Z = cm.present_value(cm.Policy.term_life(0, 10, **AT_ONCE), constant(0.04, 0.06))
    survives, least = exp(-0.4), exp(-0.6)
    assert Z.cdf([-1e-300, 0, least / 2, least, 1]) == close([0, survives, survives, survives, 1])
    assert Z.ppf([0, 0.5, survives]).tolist() == [0, 0, 0]
    assert Z.ppf([survives + 1e-12, 1]) == close([least, 1])


def test_a_callers_own_figure_for_a_point_mass_reaches_it():
    Z = cm.present_value(cm.Policy.whole_life(0, 1000), constant(0.1, log(1.05)))
    years = np.arange(1, 60)
    assert Z.cdf(1000 / 1.05**years) == close(np.exp(-0.1 * (years - 1)))


def test_a_loss_that_rises_and_falls_within_a_year_counts_both_crossings():
    # Z = t exp(-0.4 t) peaks at 2.5, and is the same at 2.3 and at `late`.
    growing = cm.Arithmetic(1, continuous=True, first=0)
    policy = cm.Policy.whole_life(0, benefit_pattern=growing, **AT_ONCE)
    Z, late = cm.present_value(policy, constant(0.2, 0.4)), 2.7
    for _ in range(500):
        late = 2.3 + log(late / 2.3) / 0.4
    assert Z.cdf(2.3 * exp(-0.92)) == close(1 - exp(-0.46) + exp(-0.2 * late))


def test_a_claim_thousands_of_years_off_is_not_taken_for_none():
    Z = cm.present_value(cm.Policy.whole_life(0), constant(0.001, 0.1))
    assert Z.cdf(0) == 0
    assert Z.cdf(exp(-500)) == close(exp(-4.999))


def test_an_annuity_at_zero_interest_has_the_variance_of_the_lifetime():
    Y = cm.present_value(cm.Policy.annuity(0, **AT_ONCE), constant(0.01, 0))
    assert (Y.var(), Y.moment(4), Y.ppf(0.5)) == close((1e4, 24e8, 100 * log(2)))


def test_a_variance_that_diverges_is_an_error_though_the_mean_is_finite():
    Z = cm.present_value(cm.Policy.whole_life(0, **AT_ONCE), constant(0.05, -0.03))
    assert (Z.mean(), Z.cdf(2)) == close((2.5, 1 - 2 ** (-5 / 3)))
    with pytest.raises(cm.InputError, match="variance is not finite"):
        Z.var()
    slow = cm.present_value(cm.Policy.whole_life(0, **AT_ONCE), constant(0.05, -0.02))
    assert slow.moment(2) == close(5)
    with pytest.raises(cm.InputError, match="Moment 3 is not finite"):
        slow.moment(3)


def test_a_density_that_is_infinite_at_the_last_age_keeps_its_digits():
    law = cm.Law.from_survival(lambda x: np.sqrt(np.maximum(1 - x / 100.5, 0)))
    Y = cm.present_value(cm.Policy.annuity(90, **AT_ONCE), cm.Basis(cm.LifeTable.from_law(law), 0))
    assert Y.var() == close(10.5**2 * 4 / 45)
    assert Y.cdf([3, 10.49]) == close([1 - sqrt(7.5 / 10.5), 1 - sqrt(0.01 / 10.5)])


@pytest.mark.parametrize("interest", [-0.2, 1e-5, 0.05, 1])
def test_a_tiny_variance_does_not_cancel(interest):
    basis = cm.Basis(cm.LifeTable.from_qx([1e-9, 0.5, 1]), interest)
    policy = cm.Policy(0, 2, death_benefit=[1e6, 1e6], maturity_benefit=[1e6, 1e6])
    gap = 1e6 * interest / (1 + interest) ** 2
    assert cm.present_value(policy, basis).var() == close([1e-9 * (1 - 1e-9) * gap**2] * 2, 1e-9)


def test_what_is_certain_has_no_variance_at_all():
    free = cm.Basis(SULT.table, 0)
    apart = cm.Policy([40, 70], 1, death_benefit=[3.0, 7], maturity_benefit=[3.0, 7])
    assert not cm.loss(apart, SULT).var().any()
    assert cm.present_value(cm.Policy.whole_life(40, 1e6, **AT_ONCE), free).var() == 0
    assert cm.present_value(cm.Policy.annuity(60, term=10, guarantee=10), SULT).var() == 0
    assert cm.loss(cm.Policy(40, 10), SULT).var() == 0


def test_at_maturity_the_loss_is_the_sum_and_afterwards_nothing():
    L = cm.loss(cm.Policy.endowment(40, 20, 1000), SULT, duration=[20, 20.5, 30])
    assert L.ppf(0.3).tolist() == L.at_death(np.inf).tolist() == [1000, 0, 0]
    assert not L.var().any()


def test_beyond_the_table_the_loss_is_zero_with_one_warning():
    basis = cm.Basis(cm.LifeTable.from_qx([0.5, 1]), 0.05)
    with pytest.warns(cm.PastTableWarning) as warned:
        L = cm.loss(cm.Policy.whole_life(0), basis, duration=[2, 7])
    assert (len(warned), L.var().tolist(), L.cdf(0).tolist()) == (1, [0, 0], [1, 1])


def select_table():
    ultimate = cm.LifeTable.from_qx(np.linspace(0.05, 1, 12))
    return cm.SelectTable([[0.01, 0.03], [0.02, 0.06], [0.04, 0.1]], ultimate, 0)


def cohort_table():
    return cm.LifeTable.from_qx(np.linspace(0.05, 1, 12)).improved(0.02, 2000)


@pytest.mark.parametrize(
    ("table", "life"),
    [(select_table, {"rating": 1.5}), (cohort_table, {"birth_year": 2010})],
)
def test_the_net_loss_has_the_textbook_variance_on_the_lifes_own_rates(table, life):
    basis = cm.Basis(table(), 0.05)
    q = np.append(basis.table.q(1, np.arange(5), **life), 1)
    chances, Z = np.cumprod([1, *(1 - q[:-1])]) * q, 1.05 ** -np.arange(1, 7.0)
    A = chances @ Z
    later = chances[1:] / chances[1:].sum()
    spread = later @ (Z[:-1] - later @ Z[:-1]) ** 2
    L = cm.loss(cm.Policy.endowment(1, 6, **life), basis, duration=1)
    assert L.var() == close(spread / (1 - A) ** 2)


def test_a_refund_of_net_premiums_is_part_of_the_present_value_and_of_a_gross_loss():
    basis = cm.Basis(cm.LifeTable.from_qx([0.1, 0.12, 0.15, 1]), 0.04)
    policy = cm.Policy(0, 1, death_benefit=10_000, deferral=2, refund_years=2, refund="net")
    P = 458.831817
    assert cm.present_value(policy, basis).at_death(1.5) == close(2 * P / 1.04**2, 1e-8)
    L = cm.loss(policy, basis, 600, cm.Expenses(per_premium=0.1))
    assert L.at_death(0.5) == close(P / 1.04 - 540, 1e-8)


def test_a_portfolio_gives_what_its_policies_give_one_by_one():
    random, n = np.random.default_rng(1), 5000
    age, term = random.integers(20, 70, n), random.integers(1, 30, n)
    death, maturity, duration = *random.uniform(0, 1e5, (2, n)), random.integers(0, term)
    costs = cm.Expenses(per_policy=40, per_premium=0.05, per_sum=0.001, settlement=10)

    def results(at):
        apart = cm.Policy(age[at], term[at], death_benefit=death[at], maturity_benefit=maturity[at])
        alike = cm.Policy.endowment(age[at], term[at], death[at], premium_frequency=2)
        losses = cm.loss(apart, SULT, None, costs, duration[at]), cm.loss(alike, SULT)
        return [
            value
            for L in losses
            for value in (
                L.var(),
                L.moment(3),
                L.cdf(1e4),
                L.ppf(0.99),
                L.at_death(duration[at] + 0.7),
            )
        ]

    together = np.array(results(slice(None)))
    for at in range(0, n, 500):
        assert together[:, at] == pytest.approx(results(at), rel=1e-9, abs=1e-7)


def test_arguments_broadcast_against_policies_and_rates():
    basis = cm.Basis(cm.LifeTable.from_qx([0.25, 1]), [[0.0], [1.0]])
    Z = cm.present_value(cm.Policy.whole_life(0, [0, 4, 8]), basis)
    assert Z.var() == pytest.approx(np.array([[0, 0, 0], [0, 3 / 16, 3 / 4]]))
    assert Z.cdf([[[1]], [[-1]]]).tolist() == [[[1, 0, 0], [1, 0.75, 0]], [[0] * 3] * 2]


def test_a_series_keeps_its_index_and_empty_input_gives_empty_output():
    ages = pd.Series([30, 40], ["a", "b"])
    L = cm.loss(cm.Policy.whole_life(ages), SULT)
    for result in (L.mean(), L.var(), L.std(), L.moment(3), L.cdf(0), L.ppf(0.5), L.at_death(1)):
        assert result.index.equals(ages.index)
    with pytest.raises(cm.InputError, match="indexes differ"):
        L.cdf(pd.Series([0, 0]))
    none = cm.loss(cm.Policy.whole_life([]), SULT)
    assert {r.shape for r in (none.var(), none.cdf(0), none.ppf(0.5), none.at_death(1))} == {(0,)}


def test_a_variable_can_be_pickled_and_is_not_changed_through_its_results():
    L = cm.loss(cm.Policy.whole_life([30, 40]), SULT, duration=5)
    L.mean()[0] = 9
    copy = pickle.loads(pickle.dumps(L))
    assert copy.mean()[0] < 1
    assert copy.var().tolist() == L.var().tolist()


def test_woolhouse_gives_a_distribution_only_where_it_approximates_nothing():
    basis = cm.Basis(SULT.table, 0.05, "woolhouse2")
    policy = cm.Policy.whole_life(40, premium_frequency=12, benefit_frequency=12)
    assert cm.present_value(policy, basis).var() == cm.present_value(policy, SULT).var()
    with pytest.raises(cm.InputError, match="Woolhouse's formula gives only the mean"):
        cm.loss(policy, basis).var()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda L: L.ppf(95), "probability must be from 0 to 1"),
        (lambda L: L.ppf(1), "above 0 and below 1 for cover for life"),
        (lambda L: L.cdf([0, np.nan]), r"value\[1\] is missing"),
        (lambda L: L.moment(1.5), "order must be a whole number"),
        (lambda L: L.at_death(4), "time must be the duration or later"),
        (lambda L: L.at_death(np.inf), "on a contract for life"),
        (lambda L: L.at_death(6, 7), "second_time is for two lives"),
        (lambda L: L.at_death(6, cause="fire"), "has no meaning"),
    ],
)
def test_a_bad_argument_is_refused(ask, message):
    with pytest.raises(cm.InputError, match=message):
        ask(cm.loss(cm.Policy.whole_life(40), constant(0.05, 0.05), duration=5))


def test_a_benefit_by_cause_asks_for_the_cause():
    table = cm.DecrementTable.from_rates({"death": [0.1, 0.2], "lapse": [0.3, 0.8]})
    Z = cm.present_value(cm.Policy.whole_life(0, {"death": 1}), cm.Basis(table, 0))
    with pytest.raises(cm.InputError, match='Give cause=, one of "death", "lapse"'):
        Z.at_death(1)
