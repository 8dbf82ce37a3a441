"""Factors under a law: closed forms, laws given as functions, and sums that diverge."""

import math

import numpy as np
import pytest

import commute as cm
from tests.cases.factors import Trial
from tests.cases.mortality import Mortality, seeded
from tests.cases.terms import FREQUENCIES, close, draw_interest
from tests.direct import lives

GOMPERTZ = lives.makeham(0, 0.002, 1.25, end=50)
SQUARE = lives.Formula(lambda x: 2 / (30 - x), lambda x: -2 * math.log1p(-x / 30), end=30)
LAWS = {
    "Gompertz": (cm.Gompertz(0.002, 1.25), GOMPERTZ),
    "Makeham": (cm.Makeham(0.01, 0.002, 1.25), lives.makeham(0.01, 0.002, 1.25, end=50)),
    "Weibull": (cm.Weibull(1e-4, 3), lives.weibull(1e-4, 3, end=50)),
    "Weibull, real power": (cm.Weibull(2e-3, 2.5), lives.weibull(2e-3, 2.5, end=45)),
    "De Moivre": (cm.DeMoivre(23.6), lives.de_moivre(23.6)),
    "force on arrays": (cm.Law.from_force(lambda x: 0.002 * np.power(1.25, x)), GOMPERTZ),
    "force on floats": (cm.Law.from_force(lambda x: 0.002 * math.pow(1.25, x)), GOMPERTZ),
    "survival": (cm.Law.from_survival(lambda x: 1000 * math.exp(-GOMPERTZ.hazard(x))), GOMPERTZ),
    "survival that ends": (cm.Law.from_survival(lambda x: max(0, 1 - x / 30) ** 2), SQUARE),
}


def constant(mu, i):
    return cm.Basis(cm.LifeTable.from_law(cm.ConstantForce(mu)), i)


@pytest.mark.parametrize("frequency", FREQUENCIES)
@pytest.mark.parametrize("name", LAWS)
def test_factors_follow_the_laws_own_curve(name, frequency):
    rng, (law, formula) = seeded(name, frequency), LAWS[name]
    table = Mortality(cm.LifeTable.from_law(law), lambda age, rule: lives.Life(formula, age), {})
    for age in (rng.randrange(1, 20), rng.uniform(1, 20)):
        trial = Trial(table, {"age": age}, None, *draw_interest(rng))
        trial.check("insurance", frequency=frequency)
        trial.check("annuity", frequency=frequency, deferral=1.5)
        trial.check("endowment", 3, frequency=frequency, moment=2)


@pytest.mark.parametrize("m", [1, 12])
@pytest.mark.parametrize(
    ("mu", "i"), [(0.01, 0), (0.01, 0.05), (0.01, -0.005), (0.3, -0.2), (1e-4, 0.03), (3, 1)]
)
def test_a_law_with_no_last_age_runs_far_enough_for_ten_digits(mu, i, m):
    basis, rate = constant(mu, i), mu + math.log1p(i)
    annuity = 1 / (-m * math.expm1(-rate / m))
    insurance = m * annuity * -math.expm1(-mu / m) * (1 + i) ** (-1 / m)
    for age in (0, 40.3):
        assert basis.annuity(age, frequency=m) == pytest.approx(annuity, rel=1e-10)
        assert basis.insurance(age, frequency=m) == pytest.approx(insurance, rel=1e-10)
    rising = basis.annuity(40, frequency=m, pattern="increasing", duration=150)
    assert rising == pytest.approx(annuity / -math.expm1(-rate), rel=1e-10)


@pytest.mark.parametrize(("mu", "delta"), [(0.01, 0), (0.02, 0.05), (0.3, -0.1)])
def test_continuous_factors_under_a_constant_force_have_their_closed_forms(mu, delta):
    basis, rate = constant(mu, cm.Interest.from_force(delta)), mu + delta
    at_once = {"frequency": cm.CONTINUOUS}
    time = cm.Arithmetic(1, continuous=True, first=0)
    assert basis.annuity(30, deferral=7.5, **at_once) == close(math.exp(-7.5 * rate) / rate)
    assert basis.insurance(30, moment=2, **at_once) == close(mu / (mu + 2 * delta))
    assert basis.insurance(30, pattern=time, **at_once) == close(mu / rate**2)
    growing = cm.Geometric(math.expm1(0.004), continuous=True)
    assert basis.annuity(30, pattern=growing, **at_once) == close(1 / (rate - 0.004))


@pytest.mark.parametrize(
    "diverging",
    [
        lambda: constant(0.01, -0.02).annuity(40),
        lambda: constant(0.01, -0.02).insurance(40, frequency=cm.CONTINUOUS),
        lambda: constant(0.01, cm.Interest.from_force(-0.01)).annuity(40),
        lambda: constant(0.01, -0.007).insurance(40, moment=2),
        lambda: constant(0.01, 0.03).annuity(40, pattern=cm.Geometric(0.05)),
        lambda: constant(0.01, [0.05, -0.02]).annuity(40),
        lambda: cm.net_premium(cm.Policy.whole_life(40), constant(0.01, -0.02)),
        lambda: cm.LifeTable.from_law(cm.Law.from_force(lambda x: 1 / (1 + x))).life_expectancy(0),
    ],
)
def test_a_value_that_diverges_is_an_error(diverging):
    with pytest.raises(cm.InputError, match="no finite sum"):
        diverging()


def test_a_term_has_a_value_where_the_whole_of_life_has_none():
    ratio = math.exp(-0.01) / 0.9
    assert constant(0.01, -0.1).annuity(40, 30) == close((ratio**30 - 1) / (ratio - 1))


def test_a_force_that_jumps_on_a_birthday_is_followed_exactly():
    law = cm.Law.from_force(lambda x: 0.01 if x < 50 else 0.2)
    basis = cm.Basis(cm.LifeTable.from_law(law), cm.Interest.from_force(0.05))
    reach = math.exp(-0.06 * 9.5)
    assert basis.annuity(40.5, frequency=cm.CONTINUOUS) == close((1 - reach) / 0.06 + reach / 0.25)


def test_a_force_that_jumps_between_birthdays_is_followed_exactly():
    law = cm.Law.from_force(lambda x: 0.01 if x < 50.3 else 0.2)
    basis = cm.Basis(cm.LifeTable.from_law(law), cm.Interest.from_force(0.05))
    reach = math.exp(-0.06 * 10.3)
    assert basis.pure_endowment(40, 12) == close(reach * math.exp(-0.25 * 1.7))
    assert basis.annuity(40, frequency=cm.CONTINUOUS) == close((1 - reach) / 0.06 + reach / 0.25)


def test_a_force_that_is_infinite_at_birth_has_its_expectation():
    table = cm.LifeTable.from_law(cm.Weibull(0.5, -0.5))  # Survival is exp(-√x).
    assert table.life_expectancy(0, complete=True) == close(2)


def test_a_survival_function_that_falls_steeply_at_its_end_has_its_expectation():
    table = cm.LifeTable.from_law(cm.Law.from_survival(lambda x: max(0, 1 - x / 120) ** (1 / 6)))
    assert table.life_expectancy([30, 80, 119], complete=True) == close([540 / 7, 240 / 7, 6 / 7])
