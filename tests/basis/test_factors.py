"""Every factor equals its direct sum over the dates of payment."""

import pytest

from tests.cases import mortality
from tests.cases.factors import Trial, draw_cover
from tests.cases.mortality import INSURABLE, PENSIONS, RULES, draw_rule, seeded
from tests.cases.terms import CURVES, FREQUENCIES, PATTERNS

every_frequency = pytest.mark.parametrize("frequency", FREQUENCIES)
whole_and_real = pytest.mark.parametrize("real", [False, True], ids=["whole", "real"])


def check_annuity(trial, rng, frequency, pattern, real, guaranteed=True):
    cover = draw_cover(rng, pattern, real)
    guarantee = min(cover["term"], rng.choice([0, 0, 1, 3, 25])) if guaranteed else 0
    timing = rng.choice(["due", "immediate"])
    trial.check("annuity", frequency=frequency, timing=timing, guarantee=guarantee, **cover)


def check_insurance(trial, rng, frequency, pattern, real):
    cover = draw_cover(rng, pattern, real)
    trial.check("insurance", frequency=frequency, moment=rng.choice([1, 1, 2]), **cover)


@every_frequency
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("pattern", PATTERNS)
def test_every_mix_of_frequency_rule_and_pattern_equals_its_direct_sum(frequency, rule, pattern):
    rng = seeded(frequency, rule, pattern)
    for real in (False, True) * 3:
        trial = Trial.draw(rng, mortality.ordinary, rule, real)
        check_annuity(trial, rng, frequency, pattern, real)
        check_insurance(trial, rng, frequency, pattern, real)


@whole_and_real
@pytest.mark.parametrize("kind", INSURABLE)
def test_insurances_on_every_kind_of_mortality_equal_direct_sums(kind, real):
    rng = seeded(kind, real, "insurance")
    for frequency in FREQUENCIES * 2:
        trial = Trial.draw(rng, kind, draw_rule(rng, kind), real)
        check_insurance(trial, rng, frequency, rng.choice(PATTERNS), real)


@whole_and_real
@pytest.mark.parametrize("kind", INSURABLE + PENSIONS)
def test_annuities_on_every_kind_of_mortality_equal_direct_sums(kind, real):
    rng = seeded(kind, real, "annuity")
    for frequency in FREQUENCIES * 2:
        trial = Trial.draw(rng, kind, draw_rule(rng, kind), real)
        check_annuity(trial, rng, frequency, rng.choice(PATTERNS), real, kind not in PENSIONS)


@whole_and_real
@pytest.mark.parametrize("kind", INSURABLE)
def test_endowments_on_every_kind_of_mortality_equal_direct_sums(kind, real):
    rng = seeded(kind, real, "endowment")
    for frequency in FREQUENCIES:
        trial = Trial.draw(rng, kind, draw_rule(rng, kind), real)
        term, moment = rng.choice([0, 1, 4, 9, 40]), rng.choice([1, 2])
        trial.check("endowment", term, frequency=frequency, moment=moment)
        trial.check("pure_endowment", rng.randrange(9) + real * rng.random(), moment=moment)


@whole_and_real
@pytest.mark.parametrize("start", ["issue", "valuation"])
@pytest.mark.parametrize("curve", CURVES)
def test_factors_on_a_curve_equal_direct_sums(curve, start, real):
    rng = seeded(curve, start, real)
    for frequency in FREQUENCIES * 2:
        kind = rng.choice(INSURABLE)
        trial = Trial.draw(rng, kind, draw_rule(rng, kind), real, curve, start)
        check_annuity(trial, rng, frequency, rng.choice(PATTERNS), real)
        check_insurance(trial, rng, frequency, rng.choice(PATTERNS), real)
        trial.check("pure_endowment", rng.uniform(0, 9))


@pytest.mark.parametrize("frequency", [3, 7, 52, 365])
def test_any_whole_frequency_equals_its_direct_sum(frequency):
    rng = seeded(frequency)
    for real in (False, True):
        trial = Trial.draw(rng, mortality.ordinary, rng.choice(RULES), real)
        check_annuity(trial, rng, frequency, "increasing", real)
        check_insurance(trial, rng, frequency, "level", real)
