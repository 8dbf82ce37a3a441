"""Layouts that invite a misreading, each as a small file and in other forms of the same fault."""

import json
from pathlib import Path

import pytest

import commute as cm
from commute.errors import CommuteWarning, TableError
from commute.table_files.read_table import read_table
from tests.table_files.made import AGES, MEN, WOMEN, as_csv, as_xlsx, assert_rates, side_by_side

FOLDER = Path(__file__).parents[1] / "fixtures" / "layouts"
CHECKS = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check["file"])
def test_each_file_gives_its_rates(check):
    table = read_table(FOLDER / check["file"], **check["select"])
    if "birth_year" in check:
        table = table.cohort(check["birth_year"])
    assert table.by_age.min_age == check["min_age"]
    assert {age: table.by_age.q(int(age)) for age in check["q"]} == check["q"]
    for age, duration, q in check.get("select_q", []):
        assert table.q(age, duration) == q


@pytest.mark.parametrize(
    ("file", "arguments", "message"),
    [
        ("word_first.csv", {}, 'B2 .*"about 0.0094" is not a number'),
        ("word_last.csv", {}, 'B6 .*"approx 0.0139" is not a number'),
        ("zero_rate_hides_columns.csv", {}, "2 tables"),
        ("capital_ex_header.csv", {}, "2 tables"),
        ("zero_padded_disabled.csv", {}, "2 tables"),
        ("sex_labels.csv", {"sex": "female"}, 'It has sex="unisex"'),
        ("select_last_is_ultimate.csv", {}, "if they are the last column, pass select_by"),
        ("model_columns.csv", {"column": "Probability of death in year"}, "no life table"),
        (
            "year_and_sex_message.csv",
            {"year": 2021, "sex": "female"},
            'the year 2021 with sex="female". For that choice, its years are 2020',
        ),
    ],
)
def test_what_is_in_doubt_is_refused_with_a_true_reason(file, arguments, message):
    with pytest.raises(TableError, match=message):
        read_table(FOLDER / file, **arguments)


@pytest.mark.parametrize(
    ("file", "arguments", "message"),
    [
        ("first_cell_is_first_age.csv", {"column": "North", "start_age": 0}, "first rate is 0"),
        ("model_columns.csv", {"column": "Interest rate"}, "do not look like mortality"),
        ("qx_plus_t.csv", {"column": "λx+t"}, "do not look like mortality"),
        ("qx_plus_t.csv", {"cells": "C2:C102", "start_age": 0}, "do not look like mortality"),
    ],
)
def test_a_doubtful_column_is_read_with_a_warning(file, arguments, message):
    with pytest.warns(CommuteWarning, match=message):
        read_table(FOLDER / file, **arguments)


def test_a_calendar_year_still_gives_its_period_table():
    table = read_table(FOLDER / "birth_and_calendar_year.csv", year=2030)
    assert table.q(65) == 0.008517


@pytest.mark.parametrize("odd", [{0: 0}, {3: 0, 4: 0}, {2: 0, 5: 0, 9: 0}, {12: 0, 100: 1}])
def test_whole_rates_under_the_word_age_are_no_ages(odd):
    q = [odd.get(age, WOMEN.q[age]) for age in AGES]
    rows = [["Age", "Men at this age", "Women at this age", "Men again"]]
    rows += [[age, MEN.q[age], q[age], MEN.q[age] * 1.1] for age in AGES]
    assert_rates(read_table(as_csv(rows), sex="female"), q)


def test_small_counts_under_the_word_age_are_no_ages():
    rows = [["", "Lost at this age", "", ""], ["x", "dx", "qx male", "qx female"]]
    rows += [[age, MEN.d[age] // 100, MEN.q[age], WOMEN.q[age]] for age in AGES]
    assert_rates(read_table(as_csv(rows), sex="female"), WOMEN.q[:101])


@pytest.mark.parametrize("name", ["EXCL. AIDS", "AXA", "NYC", "TYPE 2", "Ex-smokers"])
def test_a_word_that_starts_like_a_symbol_names_a_table(name):
    rows = [["Age", name, "Standard"], *side_by_side("q")]
    assert_rates(read_table(as_csv(rows), column=name), MEN.q[:101])
    with pytest.raises(TableError, match="2 tables"):
        read_table(as_csv(rows))


@pytest.mark.parametrize("label", ["M & FEM", "Hommes et F", "MALE+F", "Ambos os sexos"])
def test_a_label_for_both_sexes_is_neither(label):
    rows = [["Age", label], *MEN.rows("q")]
    assert_rates(read_table(as_csv(rows), sex="unisex"), MEN.q[:101])


@pytest.mark.parametrize("header", [("x + t", "q(x+t)"), ("Age", "qx+t"), ("x+2", "q_x+2")])
def test_a_rate_for_the_age_of_its_row_is_q(header):
    assert_rates(read_table(as_csv([header, *MEN.rows("q")])), MEN.q[:101])


@pytest.mark.parametrize(
    "figure",
    [lambda age: 0.04, lambda age: 0.03 - age / 5000, lambda age: round(1.03**-age, 6)],
    ids=["interest", "trend", "discount"],
)
def test_what_does_not_look_like_mortality_is_never_offered(figure):
    rows = [["Age", "Alpha"], *([age, figure(age)] for age in AGES)]
    with pytest.raises(TableError) as caught:
        read_table(as_csv(rows))
    assert "Alpha" not in str(caught.value)
    assert "B2" not in str(caught.value)
    with pytest.warns(CommuteWarning, match="do not look like mortality"):
        read_table(as_csv(rows), column="Alpha")


def test_the_chances_of_dying_seen_from_the_first_age_are_no_second_table():
    rows = [["Age", "Probability of death by then", "qx"]]
    rows += [[x, 1 - MEN.exact_l[x + 1] / MEN.exact_l[40], MEN.q[x]] for x in range(40, 60)]
    assert_rates(read_table(as_csv(rows)), MEN.q[40:60], 40)


def test_a_table_called_select_beside_an_aggregate_one_is_not_joined_to_it():
    rows = [["Alter", "Selektionstafel", "Aggregattafel"], *side_by_side("q")]
    assert_rates(read_table(as_csv(rows), column="Selektionstafel"), MEN.q[:101])


def test_each_sheet_of_select_rates_takes_the_ultimate_rates_of_its_name():
    def select(table):
        rates = ([x, table.q[x] / 2, table.q[x + 1] * 0.8] for x in range(20, 70))
        return [["Issue age", 1, 2], *rates]

    ultimate = [["Age", "Smoker", "Non smoker"], *side_by_side("q")]
    sheets = {"Select smoker": select(MEN), "Select non-smoker": select(WOMEN)}
    sheets |= {"Select other": select(MEN), "Ultimate": ultimate}
    assert read_table(as_xlsx(sheets), "Select smoker").q(40, 2) == MEN.q[42]
    assert read_table(as_xlsx(sheets), "Select non-smoker").q(40, 2) == WOMEN.q[42]
    with pytest.raises(TableError, match="no ultimate rates"):
        read_table(as_xlsx(sheets), "Select other")


def projected(age, year):
    return round(MEN.q[age] * 0.99 ** (year - 2020), 7)


@pytest.mark.parametrize("names", [("year", "born"), ("t", "g"), ("Calendar year", "Cohort")])
def test_of_two_years_in_a_row_the_earlier_is_that_of_birth(names):
    rows = [[*names, "age", "qx"]]
    rows += [[t, t - x, x, projected(x, t)] for t in range(2020, 2041) for x in AGES]
    table = read_table(as_csv(rows), generational=True)
    assert table.q(65, birth_year=1965) == projected(65, 2030)


def test_calendar_years_are_never_years_of_birth():
    rows = [["Calendar year", "age", "qx"]]
    rows += [[t, x, projected(x, t)] for t in range(2020, 2024) for x in AGES]
    with pytest.raises(TableError, match="calendar years, not years of birth"):
        read_table(as_csv(rows), generational=True)


def test_years_run_to_2300_in_long_form_too():
    rows = [["age", "year", "qx"], *([x, t, projected(x, t)] for t in (2250, 2300) for x in AGES)]
    assert cm.read_table(as_csv(rows), year=2300).q(65) == projected(65, 2300)


def test_words_with_no_figure_in_an_end_cell_are_refused():
    with pytest.raises(TableError, match='"nearly all" is not a number'):
        read_table(as_csv([["Age", "qx"], *MEN.rows("q"), [101, "nearly all"]]))


def test_the_advice_to_read_m_as_q_does_not_lead_to_the_trend_beside_it():
    rows = [["x", "mx", "Trend λ", "F"], *([x, MEN.m[x], 0.02, 0.03 - x / 5000] for x in AGES)]
    assert_rates(read_table(as_csv(rows), quantity="q"), MEN.m[:101])


def test_a_short_trend_that_is_said_to_be_q_is_read_with_a_warning():
    rows = [["x", "improvement"], *([x, 0.03 - x / 5000] for x in range(60, 70))]
    with pytest.warns(CommuteWarning, match="do not look like mortality"):
        read_table(as_csv(rows), quantity="q")


def test_the_slowly_rising_rates_of_disabled_lives_are_a_second_table():
    rows = [["Age", "Invalids", "Healthy"], *([x, 0.02 + x / 3000, MEN.q[x]] for x in range(66))]
    with pytest.raises(TableError, match="2 tables"):
        read_table(as_csv(rows))


def test_a_first_cell_that_is_the_first_age_is_pointed_out_in_any_unit():
    rows = [["North"], [15], *([q] for q in MEN.per_mille[15:])]
    with pytest.warns(CommuteWarning, match="first rate is 15"):
        read_table(as_csv(rows), start_age=15)


def test_a_banner_of_calendar_years_is_believed_too():
    rows = [["", "Calendar year", ""], ["Age", 2020, 2021], *side_by_side("q")]
    with pytest.raises(TableError, match="calendar years, not years of birth"):
        read_table(as_csv(rows), generational=True)


def test_ages_with_nothing_beside_them_are_not_said_to_be_missing():
    with pytest.raises(TableError, match="no column or row of ages with figures beside it"):
        read_table(as_xlsx([["age", "lx"], *([age, ""] for age in AGES)]))


@pytest.mark.parametrize("age", ["about 0", "#REF!", ""])
def test_the_first_survivors_are_not_dropped_in_silence_for_want_of_an_age(age):
    rows = [["age", "lx"], [age, MEN.l[0]], *MEN.rows("l", range(1, 101))]
    with pytest.warns(CommuteWarning, match="B2 is left out"):
        read_table(as_csv(rows))
