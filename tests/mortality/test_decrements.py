"""Several causes of exit."""

import math

import pytest

import commute as cm
from tests.cases.factors import Trial, draw_cover
from tests.cases.mortality import DECREMENTS, draw_rule, seeded
from tests.cases.terms import FREQUENCIES, PATTERNS, close
from tests.direct.decrements import dependent_rates

CAUSES = ("death", "accident", "lapse")
YEARS = range(6)
every_assumption = pytest.mark.parametrize(
    "assumption", ["udd_single", "udd_combined", "constant_force"]
)


def draw_alone(rng):
    return {c: [rng.choice([0.3, 0.001, 0.9]) * rng.random() for _ in YEARS] for c in CAUSES}


def in_year(rates, year, causes=CAUSES):
    return {cause: rates[cause][year] for cause in causes}


@pytest.mark.parametrize("real", [False, True], ids=["whole", "real"])
@pytest.mark.parametrize("frequency", FREQUENCIES)
@pytest.mark.parametrize("kind", DECREMENTS)
def test_each_cause_equals_its_direct_sum_and_they_add_up_to_the_whole(kind, frequency, real):
    rng = seeded(kind, frequency, real)
    trial = Trial.draw(rng, kind, draw_rule(rng, kind), real)
    for cause in CAUSES:
        cover = draw_cover(rng, rng.choice(PATTERNS), real)
        trial.check("insurance", frequency=frequency, cause=cause, **cover)
    at = {"frequency": frequency, **trial.life}
    parts = [trial.basis.insurance(cause=cause, **at) for cause in CAUSES]
    assert sum(parts) == close(trial.basis.insurance(**at))


def test_a_year_end_cause_takes_nobody_until_the_year_is_over():
    rates = {"death": [0.1, 0.2], "retirement": [0.3, 0.8]}
    table = cm.DecrementTable.from_rates(rates, year_end=["retirement"])
    assert list(table.survival(0, [0.5, 0.999, 1, 1.5, 2])) == close([0.95, 0.9001, 0.6, 0.54, 0])
    value = cm.Basis(table, 0.25).insurance(0, cause="retirement", frequency=cm.CONTINUOUS)
    assert value == close(0.3 * 0.8 + 0.48 * 0.64)


@every_assumption
def test_independent_rates_go_there_and_back(assumption):
    alone = draw_alone(seeded(assumption))
    table = cm.DecrementTable.from_independent(alone, 50, assumption=assumption)
    back = table.independent_rates(assumption)
    for year in YEARS:
        expected = dependent_rates(in_year(alone, year), assumption)
        assert in_year(table.rates, year) == close(expected)
        assert in_year(back, year) == close(in_year(alone, year))


@every_assumption
def test_an_independent_year_end_rate_acts_on_those_who_are_left(assumption):
    alone = draw_alone(seeded(assumption, "year end"))
    table = cm.DecrementTable.from_independent(alone, assumption=assumption, year_end=["lapse"])
    back = table.independent_rates(assumption)
    for year in YEARS:
        during = dependent_rates(in_year(alone, year, CAUSES[:2]), assumption)
        lapses = (1 - sum(during.values())) * alone["lapse"][year]
        assert in_year(table.rates, year) == close(during | {"lapse": lapses})
        assert in_year(back, year) == close(in_year(alone, year))


@pytest.mark.parametrize(
    ("assumption", "survival"),
    [("udd_single", 1 - 0.46 / 2), ("udd_combined", 1 - 0.46 / 2), ("constant_force", 0.54**0.5)],
)
def test_exits_between_birthdays_are_uniform_unless_the_forces_are_constant(assumption, survival):
    table = cm.DecrementTable.from_independent({"a": [0.1], "b": [0.4]}, assumption=assumption)
    assert table.survival(0, 0.5) == close(survival)


def test_an_independent_rate_of_one_closes_the_table():
    table = cm.DecrementTable.from_independent({"death": [0.1, 0.2], "retirement": [0, 1]})
    assert in_year(table.rates, 1, table.causes) == close({"death": 0.1, "retirement": 0.9})
    assert table.is_closed


def test_constant_forces_share_the_exits_and_keep_their_own_rates():
    table = cm.DecrementTable.from_forces({"death": 0.02, "lapse": 0.08})
    assert table.q(30, cause="lapse") == close(0.8 * -math.expm1(-0.1))
    assert table.independent_rates()["death"][30] == close(-math.expm1(-0.02))
    assert cm.Basis(table, 0).insurance(30, cause="death") == close(0.2)


@pytest.mark.parametrize("l", [1000, [1000, 850, 500]])
def test_counts_give_the_dependent_rates(l):
    table = cm.DecrementTable.from_counts(l, {"death": [50, 10, 100], "lapse": [100, 340, 400]}, 40)
    assert list(table.rates["death"]) == close([0.05, 10 / 850, 0.2])
    assert list(table.q([40, 41, 42])) == close([0.15, 350 / 850, 1])


def test_scaling_one_cause_scales_its_independent_rates():
    alone = draw_alone(seeded("scaled"))
    table = cm.DecrementTable.from_independent(alone).scaled(0.5, "lapse")
    for year in YEARS:
        halved = in_year(alone, year) | {"lapse": alone["lapse"][year] / 2}
        assert in_year(table.rates, year) == close(dependent_rates(halved, "udd_single"))


def test_rates_that_add_up_to_more_than_one_are_refused_with_the_age():
    with pytest.raises(cm.InputError, match="51"):
        cm.DecrementTable.from_rates({"death": [0.1, 0.6], "lapse": [0.2, 0.5]}, start_age=50)


def test_an_unknown_cause_is_refused_with_those_that_there_are():
    table = cm.DecrementTable.from_rates({"death": [0.5], "lapse": [0.5]})
    with pytest.raises(cm.InputError, match=r"death.*lapse"):
        cm.Basis(table).insurance(0, cause="fire")


def test_a_warning_uses_the_name_that_the_table_has_now():
    table = cm.DecrementTable.from_rates({"death": [0.1], "lapse": [0.2]}).named("office")
    with pytest.warns(cm.OpenTableWarning, match='"office" never reaches'):
        cm.Basis(table, 0.05).annuity(0)
