"""What is no life table, or a faulty one, is refused with the reason and the place."""

import io

import pytest
import xlsxwriter

from commute.errors import CommuteWarning, TableError
from commute.table_files.read_table import read_table
from tests.table_files.made import AGES, MEN, WOMEN, as_csv, as_xlsx, assert_rates, side_by_side


def with_cell(age, cell, names="q", column=1):
    rows = MEN.rows(names)
    rows[age][column] = cell
    return [["x", *(f"{name}x" for name in names.split())], *rows]


FAULTS = {
    r"B52 \(age 50\): an empty cell is not a number": with_cell(50, ""),
    r'B52 \(age 50\): "n/a" is not a number': with_cell(50, "n/a"),
    r'B102 \(age 100\): "0.3O1" is not a number': with_cell(100, "0.3O1"),
    r'B52 \(age 50\): "1.5" is no probability': with_cell(50, 1.5),
    r'B52 \(age 50\): "-0.01" is no probability': with_cell(50, -0.01),
    r"B52 \(age 50\): the rate of death is 1, yet": with_cell(50, 1),
    r'B52 \(age 50\): "99999" is negative or above': with_cell(50, 99999, "l"),
    r"B53 \(age 51\): .* is negative or above": with_cell(50, 0, "l"),
    "age 50 is missing": with_cell(50, "fifty", column=0),
    "age 50 is missing.": [["x", "qx"], *MEN.rows("q")[:50], [], *MEN.rows("q")[51:]],
    r"\(age 49\): the age comes twice": with_cell(50, 49, column=0),
    r"\(age 10\): the age comes twice": with_cell(100, 10, column=0),
    "unit of the rates in B2:B42 is in doubt": [["x", "qx"], *MEN.rows("per_mille", range(20, 61))],
    "no column of ages": [["qx"], *([q] for q in MEN.q)],
    "has no column of ages": [["Age (months)", "qx"], *MEN.rows("q")],
    "may only count the rows": [["", "qx"], *enumerate(MEN.q, 1)],
    'column="qx" or column="lx"': [["x", "qx", "lx"], *([a, MEN.q[a], WOMEN.l[a]] for a in AGES)],
    "had changed places": [["x", "qx"], *MEN.rows("p")],
    "add up from the first age": [["x", "qx"], *([age, 1 - MEN.l[age] / 1e5] for age in AGES)],
    "no figure but 0": [["x", "qx"], *([age, 0] for age in AGES)],
}
NO_TABLES = {
    "holds expectations of life": [["Age", "ex"], *MEN.rows("e")],
    "holds expectations of life .e., and no": [["Umri", "aa", "bb"], *side_by_side("e")],
    "holds central death rates": [["Age", "mx"], *MEN.rows("m")],
    "holds central death rates .m.": [["Death rates (1x1)"], ["Age", "Male"], *MEN.rows("m")],
    "death rates .m., and": [
        ["Death rates", " Chad", " 2020"],
        ["Age", "A", "B"],
        *side_by_side("m"),
    ],
    "holds premiums": [["Premiums per 1,000"], ["Age", "Rate"], *MEN.rows("per_mille")],
    "holds years lived": [["Age", "Lx"], *MEN.rows("L")],
    "holds numbers of deaths": [["Age", "Deaths"], *MEN.rows("d")],
    "holds commutation columns": [["Age", "Dx"], *MEN.rows("D")],
    "no life table": [["Umri", "aa"], *MEN.rows("T")],
    "neither their header nor their size": [["Umri", "aa"], *MEN.rows("L")],
    "neither their header": [["Umri", "aa"], *MEN.rows("D")],
    "cause other than death": [["Age", "Lapse rate"], *([age, 0.05] for age in range(20, 60))],
    "an improvement scale": [["Scale AA"], ["Age", "Male"], *([a, 0.01] for a in range(20, 50))],
    "read_scale": [["Age", 2020, 2021], *([a, 0.01 - a / 5000, -0.002] for a in AGES)],
    "abridged life table": [["Age", "nqx"], *MEN.rows("q", [0, 1, *range(5, 100, 5)])],
    "holds no table": [["Name", "Town"], ["Ann", "Leeds"]],
    "no ultimate rates": [["Age", 1, 2, 3], *side_by_side("q", (WOMEN, MEN, MEN))],
}


@pytest.mark.parametrize("save", [as_csv, as_xlsx])
@pytest.mark.parametrize("message", FAULTS | NO_TABLES)
def test_the_error_says_what_is_wrong(message, save):
    with pytest.raises(TableError, match=message):
        read_table(save((FAULTS | NO_TABLES)[message]))


def test_a_list_of_policies_is_no_table():
    rows = [[k, 20 + k * 7 % 45, 5 + k % 20, 1000 * (1 + k * 13 % 90)] for k in range(1, 200)]
    with pytest.raises(TableError):
        read_table(as_csv([["id", "age", "term", "sum_assured"], *rows]))


def test_a_fault_in_one_table_does_not_make_the_other_the_only_one():
    rows = side_by_side("q")
    rows[50][1] = 7.5
    with pytest.raises(TableError, match="2 tables"):
        read_table(as_csv([["Age", "Smokers", "Others"], *rows]))


@pytest.mark.parametrize("column", ["mx", "Lx", "ex", "aa"])
def test_naming_a_column_does_not_make_it_q_or_l(column):
    rows = [["x", "lx", "mx", "Lx", "ex", "aa"], *MEN.rows("l m L e m")]
    with pytest.raises(TableError, match="no life table"):
        read_table(as_csv(rows), column=column)


def test_quantity_overrules_a_header():
    rows = [["x", "mx"], [60, 0.5], [61, 2 / 3]]
    assert_rates(read_table(as_csv(rows), quantity="q"), [0.5, 2 / 3], 60)
    assert_rates(read_table(as_csv(rows), quantity="m"), [0.4, 0.5], 60)


def test_a_rate_that_the_survivors_contradict_is_used_with_a_warning():
    with pytest.warns(CommuteWarning, match=r"disagree at age 50 \(B52 against C52\)"):
        table = read_table(as_csv(with_cell(50, 0.04, "q l")))
    assert table.rates[50] == 0.04


@pytest.mark.parametrize("age", [0, 100])
def test_a_first_or_last_rate_with_no_age_is_left_out_with_a_warning(age):
    with pytest.warns(CommuteWarning, match=f'B{age + 2} is left out, because "n/a"'):
        table = read_table(as_csv(with_cell(age, "n/a", column=0)))
    assert len(table.rates) == 100


def test_rates_far_above_human_mortality_come_with_a_warning():
    rows = [["x", "qx"], *MEN.rows("per_mille", range(1, 30))]
    with pytest.warns(CommuteWarning, match="far above human mortality"):
        read_table(as_csv(rows))
    assert_rates(read_table(as_csv(rows), unit=1), MEN.per_mille[1:30], 1)


def test_padding_with_a_stray_figure_below_it_comes_with_a_warning():
    rows = [["x", "qx"], *MEN.rows("q"), [101, 0], [102, 0], [103, 0.5]]
    with pytest.warns(CommuteWarning, match=r"B103 \(age 101\): rates of 0 follow high ones"):
        read_table(as_csv(rows))


def test_start_age_cannot_move_the_ages_that_a_file_gives():
    with pytest.raises(TableError, match="gives its own ages, from 0"):
        read_table(as_csv([["x", "qx"], *MEN.rows("q")]), start_age=20)


@pytest.mark.parametrize(
    "rows",
    [
        [["x", "qx"], *([age, f"=A{age + 2}/200"] for age in AGES)],
        [["x", "Table A"], *([age, f"=A{age + 2}/200"] for age in AGES)],
        [["x", "lx"], [0, 1000], *([age, f"=B{age + 1}*0.9"] for age in range(1, 50))],
        [["x", "qx"], [0, 0.001], *([f"=A{age + 1}+1", MEN.q[age]] for age in range(1, 50))],
        [["x", "qx"], *MEN.rows("q"), ["=A102+1", 0.5]],
        with_cell(100, "=1-0"),
    ],
)
def test_formulas_with_no_stored_value_are_named_as_the_cause(rows):
    with pytest.raises(TableError, match=r"formulas? with no stored value"):
        read_table(as_xlsx(rows))


def test_formulas_beside_the_rates_do_not_matter():
    rows = [["x", "qx", "px"], *([age, MEN.q[age], f"=1-B{age + 2}"] for age in AGES)]
    assert_rates(read_table(as_xlsx(rows)), MEN.q[:101])


def _formulas_with(values):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["x", "qx"])
        for age, value in enumerate(values):
            sheet.write(age + 1, 0, age)
            sheet.write_formula(age + 1, 1, "=C1", None, value)
    return io.BytesIO(file.getvalue())


def test_formulas_give_their_stored_values_but_not_placeholders_or_errors():
    assert_rates(read_table(_formulas_with([0.1, 0.2, 1])), [0.1, 0.2, 1])
    with pytest.raises(TableError, match="no stored value"):
        read_table(_formulas_with([0, 0, 0]))
    with pytest.raises(TableError, match='"#DIV/0!" is not a number'):
        read_table(_formulas_with([0.1, "#DIV/0!", 1]))


def two_age_columns(*headers):
    return as_csv([[*headers, "qx"], *([age, age + 1, q] for age, q in MEN.rows("q"))])


def test_a_second_column_of_other_ages_gets_a_warning():
    with pytest.warns(CommuteWarning, match='"Age ALB" is used.*"Age ANB"'):
        assert_rates(read_table(two_age_columns("Age ALB", "Age ANB")), MEN.q[:101])


@pytest.mark.parametrize("headers", [("x", "x+1"), ("Age from", "Age to")])
def test_the_two_ends_of_each_year_of_age_get_none(headers):
    assert_rates(read_table(two_age_columns(*headers)), MEN.q[:101])
