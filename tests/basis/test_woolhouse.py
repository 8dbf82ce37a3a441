"""Woolhouse's formula, against the textbook's forms for whole-life, temporary and deferred."""

import math

import pytest

import commute as cm
from tests.cases import mortality
from tests.cases.factors import Trial
from tests.cases.mortality import FIRST_AGE, random_rates, seeded
from tests.cases.terms import close, draw_rate
from tests.direct import factors, lives
from tests.direct.amounts import flat

SULT = 0.00022, 2.7e-6, 1.124
COVERS = [(0, math.inf), (0, 6), (3, math.inf), (2, 5)]
every_frequency = pytest.mark.parametrize("m", [2, 12, cm.CONTINUOUS])
every_cover = pytest.mark.parametrize(("deferral", "term"), COVERS)
both_timings = pytest.mark.parametrize("timing", ["due", "immediate"])


def woolhouse(status, i, m, deferral, term, timing="due", force=None, now=0):
    """ä - (m-1)/2m (uE - u+nE) - (m²-1)/12m² (uE (δ + μ) - u+nE (δ + μ)); two terms with no μ."""
    start = now + deferral

    def v(time):
        return (1 + i) ** (now - time)

    def correction(time):
        E = factors.pure_endowment(status, v, time)
        third = (1 - 1 / m**2) / 12 * (math.log1p(i) + force(time)) if force and E else 0
        return E * ((1 - 1 / m) / 2 + third + (timing == "immediate") / m)

    return (
        factors.annuity(status, v, now, start, term) - correction(start) + correction(start + term)
    )


@every_frequency
@every_cover
@both_timings
def test_two_terms_follow_the_textbook_on_every_kind_of_table(m, deferral, term, timing):
    rng = seeded(m, deferral, term, timing)
    for kind in mortality.INSURABLE:
        trial = Trial.draw(rng, kind)
        i, now = trial.interest, trial.duration
        value = cm.Basis(trial.mortality.table, i, "woolhouse2").annuity(
            term=term, deferral=deferral, frequency=m, timing=timing, duration=now, **trial.life
        )
        assert value == close(woolhouse(trial.status, i, m, deferral, term, timing, now=now)), kind


@every_frequency
@every_cover
@both_timings
def test_three_terms_take_the_force_of_a_law(m, deferral, term, timing):
    rng, law = seeded(m, deferral, term, timing), lives.makeham(*SULT, end=150)
    for age in (20, 65, 64.37, 95):
        i, status = draw_rate(rng), lives.Life(law, age).given(0)
        basis = cm.Basis(cm.LifeTable.from_law(cm.Makeham(*SULT)), i, "woolhouse3")
        value = basis.annuity(age, term, deferral=deferral, frequency=m, timing=timing)
        force = lambda time, age=age: law.force(age + time)  # noqa: E731
        assert value == close(woolhouse(status, i, m, deferral, term, timing, force))


@every_frequency
@every_cover
def test_three_terms_take_a_tables_force_from_the_years_on_either_side(m, deferral, term):
    rng = seeded(m, deferral, term)
    q, i, age = random_rates(rng), draw_rate(rng), FIRST_AGE + 2

    def force(time):
        return -math.log((1 - q[1 + time]) * (1 - q[2 + time])) / 2

    basis = cm.Basis(cm.LifeTable.from_qx(q, FIRST_AGE), i, "woolhouse3")
    expected = woolhouse(lives.life(q, FIRST_AGE, age), i, m, deferral, term, force=force)
    assert basis.annuity(age, term, deferral=deferral, frequency=m) == close(expected)


@pytest.mark.parametrize("pattern", [[1, 2, 3, 4], [3, 0, 1, 2.5]])
def test_a_varying_annuity_is_a_sum_of_one_year_annuities(pattern):
    q = random_rates(seeded(pattern))
    status = lives.life(q, 0, 1)
    expected = sum(b * woolhouse(status, 0.07, 12, 2 + k, 1) for k, b in enumerate(pattern))
    basis = cm.Basis(cm.LifeTable.from_qx(q), 0.07, "woolhouse2")
    assert basis.annuity(1, 4, deferral=2, frequency=12, pattern=pattern) == close(expected)


@pytest.mark.parametrize("rule", ["woolhouse2", "woolhouse3"])
def test_guaranteed_payments_are_valued_exactly(rule):
    law = lives.makeham(*SULT, end=150)
    force = (lambda time: law.force(65 + time)) if rule == "woolhouse3" else None
    certain = sum(1.05 ** (-k / 12) for k in range(120)) / 12
    after = woolhouse(lives.Life(law, 65).given(0), 0.05, 12, 10, math.inf, force=force)
    basis = cm.Basis(cm.LifeTable.from_law(cm.Makeham(*SULT)), 0.05, rule)
    assert basis.annuity(65, frequency=12, guarantee=10) == close(certain + after)


@pytest.mark.parametrize("rule", ["woolhouse2", "woolhouse3"])
@pytest.mark.parametrize("kind", mortality.INSURABLE)
def test_yearly_annuities_and_death_benefits_are_left_as_they_are(kind, rule):
    trial = Trial.draw(seeded(kind, rule), kind)
    trial.basis = cm.Basis(trial.mortality.table, trial.interest, rule)
    trial.check("annuity")
    trial.check("insurance", frequency=12)
    trial.check("pure_endowment", 2.4)


def test_monthly_premiums_and_their_reserves_use_the_formula():
    q = random_rates(seeded("premiums"))
    status, v = lives.life(q, 0, 2), flat(0.04)
    premium = factors.insurance(status, v, 0, 0, 9) / woolhouse(status, 0.04, 12, 0, 7)
    later = lives.life(q, 0, 5)
    reserve = factors.insurance(later, v, 0, 0, 6) - premium * woolhouse(later, 0.04, 12, 0, 4)
    policy = cm.Policy.term_life(2, 9, premium_term=7, premium_frequency=12)
    basis = cm.Basis(cm.LifeTable.from_qx(q), 0.04, "woolhouse2")
    assert cm.net_premium(policy, basis) == close(premium)
    assert cm.reserve(policy, basis, 3) == close(reserve)
