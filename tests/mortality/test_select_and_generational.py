"""Rates that depend on the age at selection, or on the year of birth."""

import math

import pytest

import commute as cm
from tests.cases.terms import close

Q = [0.1, 0.2, 0.3, 0.4, 0.5, 1]
ULTIMATE = cm.LifeTable.from_qx(Q, 60)
SELECT = cm.SelectTable(
    [[0.01, 0.02], [0.03, math.nan], [math.nan] * 2, [0.05, 0.06]], ULTIMATE, 60
)


def test_select_rates_give_way_to_the_ultimate_ones_where_a_row_ends():
    assert list(SELECT.q(60, [0, 1, 2])) == close([0.01, 0.02, 0.3])
    assert list(SELECT.q(61, [0, 1, 2])) == close([0.03, 0.3, 0.4])
    assert list(SELECT.q(63, [0, 1, 2])) == close([0.05, 0.06, 1])


@pytest.mark.parametrize("age", [62, 62.5, 64, [60, 63] * 2000 + [62]], ids=lambda a: str(a)[:4])
def test_an_issue_age_that_is_not_offered_is_refused(age):
    with pytest.raises(cm.InputError, match="age"):
        cm.Basis(SELECT).annuity(age)


def test_a_gap_among_the_issue_ages_does_not_harm_those_around_it():
    values = cm.Basis(SELECT, 0).annuity([60, 63] * 2000, 2)
    assert list(values) == close([1.99, 1.95] * 2000)


def test_a_select_life_at_a_real_age_is_on_the_row_of_its_last_birthday():
    assert SELECT.survival(60.5, 1) == close(0.99 / 0.995 * (1 - 0.5 * 0.02))


def test_a_scale_by_age_and_year_is_compounded_forward_and_back():
    scale = cm.ImprovementScale([[0.01, 0.02, 0.03], [0.04, 0.05, 0.06]], 60, start_year=2020)
    table = ULTIMATE.improved(scale, base_year=2020)
    assert table.q(60, birth_year=1960) == close(0.1)
    assert table.q(60, birth_year=1964) == close(0.1 * 0.98 * 0.97**3)
    assert table.q(60, birth_year=1958) == close(0.1 / 0.99**2)
    assert table.q(60, 3, birth_year=1959) == close(0.4 * 0.95 * 0.94)


def test_a_cohort_runs_along_the_diagonal_and_a_period_down_the_column():
    table = ULTIMATE.improved(0.1, base_year=2020)
    cohort = [q * 0.9 ** (2 + k) for k, q in enumerate(Q[:-1])]
    assert list(table.cohort(1962).rates) == close([*cohort, 1])
    assert list(table.period(2023).rates) == close([q * 0.9**3 for q in Q[:-1]] + [1])


def test_rates_carried_far_back_stop_at_one():
    table = ULTIMATE.improved(0.1, base_year=2020)
    assert cm.Basis(table, 0).annuity(60, birth_year=1900) == 1


def test_a_year_of_birth_is_needed_on_a_generational_table_and_refused_on_another():
    with pytest.raises(cm.InputError, match="birth_year"):
        cm.Basis(ULTIMATE.improved(0.01, 2020)).annuity(60)
    with pytest.raises(cm.InputError, match="birth_year"):
        cm.Basis(ULTIMATE).annuity(60, birth_year=1960)
