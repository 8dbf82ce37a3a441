"""The habits of publishers, of programs that export tables, and of people who keep their own."""

import datetime

import pytest

from commute.errors import CommuteWarning, TableError
from commute.table_files.read_table import list_file, read_decrements, read_table
from tests.table_files.made import (
    AGES,
    MEN,
    WOMEN,
    as_csv,
    as_text,
    as_xlsx,
    assert_rates,
    side_by_side,
)

YOUNG = range(5, 18)


@pytest.mark.parametrize("save", [as_csv, as_xlsx])
@pytest.mark.parametrize("corner", ["", "Unnamed: 0"])
@pytest.mark.parametrize("name", ["q", "exact_l"])
def test_row_numbers_from_0_are_not_taken_for_ages(save, corner, name):
    rows = [[corner, f"{name[-1]}x"], *enumerate(getattr(MEN, name)[20:])]
    with pytest.raises(TableError, match="start_age="):
        read_table(save(rows))
    assert_rates(read_table(save(rows), start_age=20), MEN.q[20:], 20)


def test_row_numbers_are_not_taken_for_the_ages_of_several_causes():
    rows = [["", "(aq)death", "(aq)lapse"], *([row, 0.01, 0.2 / (1 + row)] for row in range(20))]
    with pytest.raises(TableError, match="may only count the rows"):
        read_decrements(as_csv(rows))
    assert read_decrements(as_csv(rows), start_age=40).min_age == 40


def test_the_mortality_of_infants_shows_that_bare_numbers_are_ages():
    table = read_table(as_csv([["", "qx"], *MEN.rows("q")]))
    assert_rates(table, MEN.q[:101])
    assert "mortality of infants" in str(table.source)


@pytest.mark.parametrize("text", ["#REF!", "#N/A", "#DIV/0!", "#BEZUG!", "Err:502", "O.0008"])
@pytest.mark.parametrize(("row", "cell"), [(0, "B2"), (-1, "B41")])
def test_an_error_or_a_slip_at_either_end_is_refused(text, row, cell):
    rows = MEN.rows("q", range(20, 60))
    rows[row][1] = text
    with pytest.raises(TableError, match=f"{cell} .* is not a number"):
        read_table(as_xlsx([["age", "qx"], *rows]))


@pytest.mark.parametrize("mark", ["", "-", ".", "..", "NA", "n.a."])
def test_a_mark_for_no_figure_pads_a_column(mark):
    rows = [["age", "qx"], [19, mark], *MEN.rows("q", range(20, 60)), [60, mark]]
    assert_rates(read_table(as_csv(rows)), MEN.q[20:60], 20)


def test_errors_after_the_table_has_closed_do_no_harm():
    rows = [["age", "qx"], *MEN.rows("q"), [101, 1], [102, "#DIV/0!"]]
    assert_rates(read_table(as_xlsx(rows)), [*MEN.q[:101], 1])


def test_a_footnote_gives_the_unit():
    rows = [["age", "qx"], *MEN.rows("per_mille", YOUNG), [], ["Note: rates are per 1000"]]
    assert_rates(read_table(as_csv(rows)), MEN.q[5:18], 5)


@pytest.mark.parametrize(
    "below",
    [
        [["lx: survivors per 100,000 born"]],
        [["Women, per 1000"], ["age", "qx"], *WOMEN.rows("per_mille", YOUNG)],
    ],
)
def test_the_unit_of_something_else_under_the_table_is_not_taken(below):
    rows = [["Men"], ["age", "qx"], *MEN.rows("q", YOUNG), [], *below]
    assert_rates(read_table(as_csv(rows), sex="male"), MEN.q[5:18], 5)


def test_a_unit_met_in_a_long_commentary_is_not_taken():
    rows = [["Comments:", "The study ran for years. " * 12 + "Claims were 3 per 1000."]]
    rows += [["age", "qx"], *MEN.rows("q", YOUNG)]
    assert_rates(read_table(as_csv(rows)), MEN.q[5:18], 5)


def test_basis_points_are_a_unit():
    table = read_table(as_text("age,qx (bps)\n5,0.7\n6,0.8\n7,0.9"))
    assert_rates(table, [0.00007, 0.00008, 0.00009], 5)


@pytest.mark.parametrize(
    ("head", "unit"),
    [
        ("Deaths per 100,000\nage,qx", 1e5),
        ("Rates per 1,000 lives\nage,qx", 1e3),
        ("age,qx per 1,000,000", 1e6),
    ],
)
def test_a_unit_is_not_split_at_its_comma(head, unit):
    rows = "".join(f"\n{age},{MEN.q[age] * unit:.3f}" for age in range(20, 60))
    assert_rates(read_table(as_text(head + rows)), MEN.q[20:60], 20)


@pytest.mark.parametrize(
    "remark", ["log-linear fit", "60% of the male rate", "fitted to 20 30 40 and 50 of 1990 " * 3]
)
def test_a_column_of_remarks_says_nothing_of_the_figures(remark):
    rows = [["sex", "age", "rate", "comment"]]
    for sex, made in (("M", MEN), ("F", WOMEN)):
        rows += [[sex, age, made.q[age], remark] for age in AGES]
    assert_rates(read_table(as_csv(rows), sex="female"), WOMEN.q[:101])


def test_a_column_of_sexes_outweighs_a_word_in_another_column():
    rows = [["basis", "sex", "age", "qx"]]
    for sex, made in (("M", MEN), ("F", WOMEN)):
        rows += [["male table, set back", sex, age, made.q[age]] for age in AGES]
    assert_rates(read_table(as_csv(rows), sex="female"), WOMEN.q[:101])


def test_sources_choose_between_tables_that_nothing_else_sets_apart():
    rows = [["source", "age", "qx"]]
    for source, made in (("census", MEN), ("office", WOMEN)):
        rows += [[source, age, made.q[age]] for age in AGES]
    assert_rates(read_table(as_csv(rows), column="office"), WOMEN.q[:101])


def test_keys_may_mix_numbers_and_words():
    rows = [["age", "percentile", "qx"]]
    for key, made in ((2.5, WOMEN), ("median", MEN)):
        rows += [[age, key, made.q[age]] for age in AGES]
    assert_rates(read_table(as_csv(rows), column="median"), MEN.q[:101])


def test_a_numbered_list_beside_the_table_gives_no_ages():
    rows = [["", "", "", "Age"], ["Table", "Name", "", "Sex", "M", "F"]]
    for age, *rates in side_by_side("q"):
        rows.append([*([age + 1, "a table"] if age < 17 else ["", ""]), "", age, *rates])
    assert_rates(read_table(as_xlsx(rows), sex="female"), WOMEN.q[:101])


@pytest.mark.parametrize("header", ["Contingent Survivor", "Assured lives"])
def test_a_word_for_the_living_over_rates_says_whose_they_are(header):
    assert_rates(read_table(as_csv([["Age", header], *MEN.rows("q")])), MEN.q[:101])


def test_deaths_per_thousand_are_rates_and_win_over_the_number_living():
    rows = [["Age", "Number living", "Number dying", "Deaths per 1,000"]]
    assert_rates(read_table(as_csv([*rows, *MEN.rows("l d per_mille")])), MEN.q[:101])


def test_a_central_office_does_not_make_central_rates():
    rows = [["Central Statistics Office"], ["Age", "Male"], *MEN.rows("q")]
    assert_rates(read_table(as_csv(rows)), MEN.q[:101])


def with_facts(name, ages):
    facts = [[f"Axis {fact}:", "Age"] for fact in ("id", "ScaleType", "name", "MinScaleValue")]
    return as_csv([["Table Name:", name], *facts, [], ["Row\\Column", 1], *MEN.rows("q", ages)])


@pytest.mark.parametrize("ages", [range(18), range(1, 66)])
def test_the_scale_of_an_axis_is_no_improvement_scale(ages):
    assert_rates(read_table(with_facts("Employees", ages)), MEN.q[ages[0] : ages.stop], ages[0])


def test_the_first_line_of_a_long_preamble_says_what_the_rates_are():
    with pytest.raises(TableError, match="cause other than death"):
        read_table(with_facts("Claim incidence", range(20, 66)))


@pytest.mark.parametrize(
    "label",
    [
        lambda age: f"{age}-{age + 1}" + " ." * 30,
        lambda age: f"{age}" + "." * 50,
        lambda age: datetime.date(2020, age, age + 1) if 0 < age < 13 else f"{age}-{age + 1}",
        lambda age: f"{age + 1}-Jan" if 0 < age < 13 else f"{age}-{age + 1}",
    ],
)
def test_ages_are_read_through_leading_dots_and_a_spreadsheets_dates(label):
    assert_rates(read_table(as_xlsx([["Age", "qx"], *MEN.rows("q", label=label)])), MEN.q[:101])


def test_a_table_with_every_fifth_age_of_childhood_starts_at_its_single_ages():
    rows = [["x", "qx", "A2x"], *MEN.rows("q m", [0, 5, 10, 15, *range(20, 101)])]
    with pytest.warns(CommuteWarning, match=r"B6 \(age 20\): single ages start here"):
        assert_rates(read_table(as_csv(rows)), MEN.q[20:101], 20)


@pytest.mark.parametrize(
    "headers", [("qxmale", "qxfemale"), ("MALEQX", "FEMALEQX"), ("Herren", "Damen")]
)
def test_the_sex_is_told_from_a_header(headers):
    file = as_csv([["x", *headers], *side_by_side("q")])
    assert list(list_file(file)["arguments"]) == ['sex="male"', 'sex="female"']


@pytest.mark.parametrize(
    "headers", [("q_select_0", "q_select_1", "q_ultimate"), ("qx_dur1", "qx_dur2", "qx_ult")]
)
def test_select_columns_may_be_named_as_in_a_program(headers):
    rows = [[age, MEN.q[age] / 2, MEN.q[age + 1] / 1.5, MEN.q[age + 2]] for age in range(20, 90)]
    table = read_table(as_csv([["issue_age", *headers], *rows]))
    assert [table.q(40, 1), table.q(40, 2)] == pytest.approx([MEN.q[41] / 1.5, MEN.q[42]])


def test_a_symbol_in_the_title_says_that_select_rows_are_by_attained_age():
    rows = [["Values of q[x-t]+t"], ["Age x", "Duration 0", "Duration 1", "Durations 2+"]]
    rows += [[age, MEN.q[age] / 2, MEN.q[age] / 1.5, MEN.q[age]] for age in range(20, 90)]
    assert read_table(as_csv(rows)).q(40, 1) == pytest.approx(MEN.q[41] / 1.5)


@pytest.mark.parametrize(
    ("header", "figures"),
    [
        ("1-qx", MEN.p),
        ("qx", MEN.q),
        ("check", MEN.q),
        ("1000qx", MEN.per_mille),
        ("F(x)", [1 - l / 100_000 for l in MEN.exact_l]),
    ],
)
def test_a_column_worked_out_from_the_rates_is_no_second_table(header, figures):
    rows = [["age", "qx", header], *([age, MEN.q[age], figures[age]] for age in AGES)]
    assert read_table(as_xlsx(rows)).source.cells == "B2:B102"


def test_one_minus_q_is_the_chance_of_surviving():
    assert_rates(read_table(as_csv([["age", "1 - qx"], *MEN.rows("p")])), MEN.q[:101])


def test_a_yield_curve_is_no_second_table():
    curve = [["Maturity", "Spot"], *([term, 0.002 + term / 2000] for term in range(1, 60))]
    book = as_xlsx({"Lives": [["age", "qx"], *MEN.rows("q")], "Curve": curve})
    assert_rates(read_table(book), MEN.q[:101])


@pytest.mark.parametrize("save", [as_csv, as_xlsx])
def test_lines_left_whole_in_the_first_column_are_split(save):
    rows = [["age,qx"], *([f"{age},{MEN.q[age]}"] for age in AGES)]
    assert_rates(read_table(save(rows)), MEN.q[:101])
