"""The ends of a table: its last age, tables that stop short, and long sums that cancel."""

import math
import warnings

import pytest

import commute as cm
from tests.cases import mortality
from tests.cases.factors import Trial
from tests.cases.mortality import RULES, from_rates, seeded
from tests.cases.terms import FREQUENCIES, close, draw_pattern
from tests.direct import factors, lives
from tests.direct.amounts import flat

OPEN_RATES = [0.1, 0.2, 0.3]
OPEN = cm.LifeTable.from_qx(OPEN_RATES, 60)
CLOSED = cm.LifeTable.from_qx([0.1, 0.2, 1], 60)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("frequency", FREQUENCIES)
@pytest.mark.parametrize("age", [62, 62.4, 61.7])
def test_the_last_year_is_uniform_under_every_rule(rule, frequency, age):
    table = from_rates(CLOSED, lambda x: [0.1, 0.2, 1.0][x - 60 :])
    trial = Trial(table, {"age": age}, rule, 0.06, flat(0.06))
    trial.check("insurance", frequency=frequency)
    trial.check("annuity", frequency=frequency)
    trial.check("annuity", frequency=frequency, timing="immediate", guarantee=3)


def test_a_term_past_the_end_of_a_closed_table_is_for_life():
    basis = cm.Basis(CLOSED, 0.25)
    assert basis.annuity(60, [3, 50, math.inf]) == close([1 + 0.9 * 0.8 + 0.72 * 0.64] * 3)
    assert basis.endowment(61, [2, 50]) == close([0.2 * 0.8 + 0.8 * 0.64] * 2)
    assert list(basis.pure_endowment(60, [3, 50])) == [0, 0]


@pytest.mark.parametrize("frequency", FREQUENCIES)
@pytest.mark.parametrize("factor", ["annuity", "insurance"])
def test_cover_that_is_empty_or_starts_after_the_table_is_worth_nothing(factor, frequency):
    for cover in ({"term": 0}, {"deferral": 3}, {"deferral": 9.5, "term": 2}):
        assert getattr(cm.Basis(CLOSED), factor)(60, frequency=frequency, **cover) == 0


@pytest.mark.parametrize("age", [59, 59.9, 63])
def test_an_age_outside_the_table_is_refused_with_its_range(age):
    with pytest.raises(cm.InputError, match=r"age.*60.*62"):
        cm.Basis(CLOSED).annuity(age)


def test_a_reserve_past_the_end_of_the_table_is_zero_with_a_warning():
    with pytest.warns(cm.PastTableWarning):
        assert cm.reserve(cm.Policy.whole_life(60), cm.Basis(CLOSED), 3) == 0


@pytest.mark.parametrize("frequency", FREQUENCIES)
def test_those_who_outlive_an_open_table_die_in_the_next_year(frequency):
    status = lives.life(OPEN_RATES, 60, 61)
    with pytest.warns(cm.OpenTableWarning):
        value = cm.Basis(OPEN, 0.05).insurance(61, frequency=frequency)
    assert value == close(factors.insurance(status, flat(0.05), 0, 0, math.inf, frequency))


LEANING = {
    "annuity": lambda basis: basis.annuity(60),
    "array": lambda basis: basis.annuity([60, 61, 62] * 1000),
    "term": lambda basis: basis.insurance(61, 3),
    "premium": lambda basis: cm.net_premium(cm.Policy.whole_life(60), basis),
    "reserve": lambda basis: cm.reserve(cm.Policy.whole_life(60), basis, [0, 1, 2.5]),
    "survival": lambda basis: basis.table.survival(60, 3.5),
    "expectancy": lambda basis: basis.table.life_expectancy(60),
    "columns": lambda basis: basis.columns.N,
}


@pytest.mark.parametrize("name", LEANING)
def test_each_result_that_leans_on_an_open_end_has_one_warning_with_the_remedies(name):
    basis = cm.Basis(OPEN)
    for _ in range(1 if name == "columns" else 5):  # Later calls are answered from a cache.
        with pytest.warns(cm.OpenTableWarning, match=r"closed\(.*extended\(") as caught:
            LEANING[name](basis)
        assert len(caught) == 1


@pytest.mark.parametrize("make", [cm.joint_life, cm.last_survivor])
def test_an_open_table_warns_as_one_of_two_lives(make):
    long = cm.LifeTable.from_qx([0.1] * 9 + [1], 60)
    with pytest.warns(cm.OpenTableWarning):
        cm.Basis(make(long, OPEN)).annuity(60, second_age=60)


def test_a_result_within_an_open_table_has_no_warning():
    basis = cm.Basis(OPEN, 0)
    with warnings.catch_warnings(action="error"):
        for _ in range(5):
            assert basis.insurance(60, 3) == close(1 - 0.9 * 0.8 * 0.7)
            assert basis.pure_endowment(60, 3) == close(0.9 * 0.8 * 0.7)
            assert basis.annuity(60, 3, timing="immediate") == close(0.9 + 0.72 + 0.504)
            assert cm.reserve(cm.Policy.endowment(60, 3), basis, 3) == 1


def test_the_warning_starts_at_a_chance_of_one_in_ten_thousand():
    with warnings.catch_warnings(action="error"):
        cm.Basis(cm.LifeTable.from_qx([0.99, 0.991])).annuity(0)
    with pytest.warns(cm.OpenTableWarning):
        cm.Basis(cm.LifeTable.from_qx([0.99, 0.989])).annuity(0)


@pytest.mark.parametrize("i", [-0.2, -0.05, -1e-9, 0, 1e-12, 0.3, 1])
@pytest.mark.parametrize("pattern", ["level", "increasing", "decreasing", "geometric"])
def test_short_terms_keep_their_digits_on_a_long_table(i, pattern):
    rng = seeded(i, pattern)
    q = [-math.expm1(-0.0004 - 3e-5 * 1.1**x) for x in range(125)] + [1.0]
    table = mortality.from_rates(cm.LifeTable.from_qx(q), lambda x: q[x:])
    for age in (0, 20, 70, 118):
        trial = Trial(table, {"age": age}, None, i, flat(i))
        for term, deferral in [(1, 0), (2, 0), (3, 4), (40, 0)]:
            shape = draw_pattern(rng, pattern, term)
            trial.check("insurance", term, shape, deferral=deferral)
            trial.check("annuity", term, shape, deferral=deferral, frequency=2)


def test_a_year_with_no_deaths_has_no_claims():
    q = [0.0, 0.0, 0.3, 0.0, 1.0]
    table = from_rates(cm.LifeTable.from_qx(q), lambda x: q[x:])
    for rule in RULES:
        trial = Trial(table, {"age": 0}, rule, 0, flat(0))
        assert trial.basis.insurance(0, 2, frequency=cm.CONTINUOUS) == 0
        trial.check("annuity", frequency=cm.CONTINUOUS)
        trial.check("insurance", frequency=12)
