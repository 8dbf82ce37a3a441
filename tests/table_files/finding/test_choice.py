"""Files with several tables: by sex, by year, by sheet and by column."""

import numpy as np
import pytest

from commute.errors import InputError, TableError
from commute.table_files.read_table import list_file, read_table
from tests.table_files.made import (
    AGES,
    BOTH,
    MEN,
    WOMEN,
    as_csv,
    as_xlsx,
    assert_rates,
    side_by_side,
)


def long_form(header, *keys, tables=(MEN, WOMEN)):
    runs = zip(keys, tables, strict=True)
    return [header, *([key, age, table.q[age]] for key, table in runs for age in AGES)]


def two_columns(*header):
    return [header, *side_by_side("q")]


TWO_SEXES = {
    "words": two_columns("Age", "Male", "Female"),
    "words in symbols": two_columns("age", "qx_male", "qxFemale"),
    "letters": two_columns("Age", "M", "F"),
    "letters after symbols": two_columns("x", "qx_m", "qx_f"),
    "letters joined to symbols": two_columns("x", "qxM", "qxF"),
    "German letters": two_columns("Alter", "m", "w"),
    "H beside M": two_columns("Edad", "H", "M"),
    "V beside M in Spanish": two_columns("Edad", "V", "M"),
    "M beside V in Dutch": two_columns("Leeftijd", "M", "V"),
    "x and y": two_columns("x/y", "q_x", "q_y"),
    "names of tables": two_columns("Age", "PMA92", "PFA92"),
    "Russian": two_columns("Возраст", "Мужчины", "Женщины"),
    "Chinese": two_columns("年龄", "男", "女"),
    "banners": [["", "Men", "", "Women"], ["Age", *["qx", "lx"] * 2], *side_by_side("q l")],
    "banners in the age's row": [
        ["Age", "Men", "", "Women"],
        ["", *["l", "q"] * 2],
        *side_by_side("l q"),
    ],
    "banners in mid-group": [
        ["", "", "Men", "", "", "Women"],
        ["Age", *["qx", "lx", "ex"] * 2],
        *side_by_side("q l e"),
    ],
    "banners in mid-group over headers that differ": [
        ["", "", "Men", "", "", "Women"],
        ["Age", "qx (1)", "lx (2)", "ex (3)", "qx (4)", "lx (5)", "ex (6)"],
        *side_by_side("q l e"),
    ],
    "banners saved by pandas": [
        ["Unnamed: 0", "Men", "Unnamed: 2", "Women", "Unnamed: 4"],
        ["Age", *["lx", "qx"] * 2],
        *side_by_side("l q"),
    ],
    "sexes under the quantities": [
        ["Age", "Survivors", "", "Probability of death", "", "Life expectancy"],
        ["", *["Males", "Females"] * 3],
        *([a, MEN.l[a], WOMEN.l[a], MEN.q[a], WOMEN.q[a], MEN.e[a], WOMEN.e[a]] for a in AGES),
    ],
    "ages between": [["Men", "Age", "Women"], *([MEN.q[a], a, WOMEN.q[a]] for a in AGES)],
    "panels": [
        ["Life tables for males and females"],
        ["Males", "", "", "Females"],
        ["age", "qx", "", "age", "qx"],
        *([age, MEN.q[age], "", age, WOMEN.q[age]] for age in AGES),
    ],
    "stacked": [
        ["Males"],
        ["x", "qx"],
        *MEN.rows("q"),
        [],
        ["Females"],
        ["x", "qx"],
        *WOMEN.rows("q"),
    ],
    "sections": [["x", "qx", "lx"], ["Hommes"], *MEN.rows("q l"), ["Femmes"], *WOMEN.rows("q l")],
    "sections named in the figures' column": [
        ["x", "qx"],
        ["", "Males"],
        *MEN.rows("q"),
        ["", "Females"],
        *WOMEN.rows("q"),
    ],
    "stacked under their own headers": [
        ["x", "Men"],
        *MEN.rows("q"),
        ["x", "Women"],
        *WOMEN.rows("q"),
    ],
    "long": long_form(["sex", "age", "qx"], "male", "female"),
    "long with H and M": long_form(["sexo", "edad", "qx"], "H", "M"),
    "long with a legend": long_form(["Sex (1 = men, 2 = women)", "age", "qx"], 1, 2),
    "long and interleaved": [
        ["age", "gender", "qx"],
        *(row for a in AGES for row in ([a, "F", WOMEN.q[a]], [a, "M", MEN.q[a]])),
    ],
    "long with the sex last": [
        ["age", "qx", "sex"],
        *([a, table.q[a], sex] for sex, table in (("M", MEN), ("F", WOMEN)) for a in AGES),
    ],
    "long with the sex named once": [
        ["", "", "2022"],
        *(
            ["" if a else sex, f"{a} years", table.q[a]]
            for sex, table in (("men", MEN), ("women", WOMEN))
            for a in AGES
        ),
    ],
    "long with the age named once": [
        ["age", "sex", "qx"],
        *(row for a in AGES for row in ([a, "men", MEN.q[a]], ["", "women", WOMEN.q[a]])),
    ],
    "long with a row for each quantity": [
        ["REF_DATE", "GEO", "Age group", "Sex", "Element", "UOM_ID", "VECTOR", "VALUE", "DECIMALS"],
        *(
            ["2020/2022", "Atlantis", f"{a} years", sex, element, 223, f"v{a}{sex}{name}", value, 5]
            for a in AGES
            for sex, table in (("Males", MEN), ("Females", WOMEN))
            for element, name in (
                ("Number of survivors at age x (lx)", "l"),
                ("Death probability between age x and x+1 (qx)", "q"),
                ("Margin of error of the death probability (m.e.(qx))", "m"),
                ("Life expectancy (in years) at age x (ex)", "e"),
            )
            for value in table.row(a, name)
        ),
    ],
    "across": [["Age", *AGES], ["Males", *MEN.q[:101]], ["Females", *WOMEN.q[:101]]],
}


@pytest.mark.parametrize("save", [as_csv, as_xlsx])
@pytest.mark.parametrize("layout", TWO_SEXES)
def test_sex_chooses_between_two_tables(layout, save):
    assert_rates(read_table(save(TWO_SEXES[layout]), sex="male"), MEN.q[:101])
    assert_rates(read_table(save(TWO_SEXES[layout]), sex="female"), WOMEN.q[:101])
    with pytest.raises(TableError, match=r'2 tables\. Choose one with sex="\w+" or sex="\w+"'):
        read_table(save(TWO_SEXES[layout]))


@pytest.mark.parametrize(
    "names", [("Male", "Female"), ("M", "F"), ("H", "M"), ("TH02", "TF02"), ("qx_men", "qx_women")]
)
def test_the_names_of_sheets_give_the_sex(names):
    sheets = {name: [["x", "q"], *t.rows("q")] for name, t in zip(names, (MEN, WOMEN), strict=True)}
    assert_rates(read_table(as_xlsx(sheets), sex="female"), WOMEN.q[:101])
    assert_rates(read_table(as_xlsx(sheets), sheet=names[0]), MEN.q[:101])
    assert_rates(read_table(as_xlsx(sheets), sheet=1), WOMEN.q[:101])


def test_a_merged_banner_covers_only_its_own_columns():
    rows = [["", "Men", "", ""], ["x", "A", "B", "C"], *side_by_side("q", (MEN, BOTH, WOMEN))]
    assert list(list_file(as_xlsx(rows, merged=["B1:C1"]))["sex"]) == ["male", "male", None]


def test_a_total_beside_the_sexes_is_unisex():
    rows = [["Age", "Total", "Males", "Females"], *side_by_side("q", (BOTH, MEN, WOMEN))]
    assert_rates(read_table(as_csv(rows), sex="unisex"), BOTH.q[:101])


def test_numbers_for_the_sexes_are_not_guessed_but_can_be_given():
    rows = long_form(["sex", "age", "qx"], 1, 2)
    assert_rates(read_table(as_csv(rows), sex=2), WOMEN.q[:101])
    with pytest.raises(TableError, match='It has sex="1", sex="2"'):
        read_table(as_csv(rows), sex="male")


def test_a_table_is_not_given_for_a_sex_that_the_file_does_not_name():
    with pytest.raises(TableError, match="does not say the sex"):
        read_table(as_csv([["x", "qx"], *MEN.rows("q")]), sex="female")


def test_a_title_that_contradicts_its_sheet_gives_no_sex():
    rows = [["Males"], ["x", "qx"]]
    file = as_xlsx({"Males": rows + MEN.rows("q"), "Females": rows + WOMEN.rows("q")})
    assert list(list_file(file)["sex"]) == ["male", None]


TWO_YEARS = {
    "columns": two_columns("Age", 2019, 2020),
    "columns with symbols": two_columns("Age", "q2019", "q2020"),
    "banners": [["", 2019, "", 2020], ["Age", *["lx", "qx"] * 2], *side_by_side("l q")],
    "long": long_form(["Year", "Age", "qx"], 2019, 2020),
    "sections": [["x", "qx"], [2019], *MEN.rows("q"), [2020], *WOMEN.rows("q")],
    "titles": [
        *[["Life table 2019"], ["x", "qx"], *MEN.rows("q"), ["Source: census of 2011"], []],
        *[["Life table 2020"], ["x", "qx"], *WOMEN.rows("q")],
    ],
    "under each age": [
        ["", "Riesgo de muerte", "Supervivientes"],
        *(
            row
            for a in AGES
            for row in ([f"{a} años"], [2020, *WOMEN.row(a, "q l")], [2019, *MEN.row(a, "q l")])
        ),
    ],
    "rows": [["Year", *AGES], [2019, *MEN.q[:101]], [2020, *WOMEN.q[:101]]],
}


@pytest.mark.parametrize("save", [as_csv, as_xlsx])
@pytest.mark.parametrize("layout", TWO_YEARS)
def test_year_chooses_between_two_tables(layout, save):
    assert_rates(read_table(save(TWO_YEARS[layout]), year=2019), MEN.q[:101])
    assert_rates(read_table(save(TWO_YEARS[layout]), year=np.int64(2020)), WOMEN.q[:101])
    with pytest.raises(TableError, match="Its years are 2019, 2020"):
        read_table(save(TWO_YEARS[layout]), year=2021)


def test_a_period_may_be_spelt_in_any_way_but_must_be_the_only_one():
    rows = two_columns("Age", "2018/20", "2020:2022")
    assert_rates(read_table(as_csv(rows), year="2018-2020"), MEN.q[:101])
    assert_rates(read_table(as_csv(rows), year=2022), WOMEN.q[:101])
    with pytest.raises(TableError, match="2 tables"):
        read_table(as_csv(rows), year=2020)


def test_keys_packed_into_one_column_are_taken_apart():
    rows = [
        [f"A,{name},{sex},{f'Y{a}' if a else 'Y_LT1'},XX", ": ", f"{table.row(a, column)[0]} p"]
        for name, column in (("DEATHRATE", "m"), ("PROBDEATH", "q"), ("SURVIVORS", "l"))
        for sex, table in (("F", WOMEN), ("M", MEN))
        for a in sorted(AGES, key=str)
    ]
    file = as_csv([["freq,indic,sex,age,geo\\TIME_PERIOD", "2019 ", "2020 "], *rows], "\t")
    assert_rates(read_table(file, sex="female", year=2020), WOMEN.q[:101])


def test_an_exact_label_wins_over_a_partial_one():
    rows = [["x", "Smoker", "Non-smoker", "Smoker (old)"], *side_by_side("q", (MEN, WOMEN, BOTH))]
    assert_rates(read_table(as_csv(rows), column="smoker"), MEN.q[:101])
    assert_rates(read_table(as_csv(rows), column="non"), WOMEN.q[:101])
    assert_rates(read_table(as_csv(rows), column="old"), BOTH.q[:101])


def test_a_caption_under_one_table_is_no_title_for_the_next():
    rows = [["x", "qx"], *MEN.rows("q"), ["Table 1: males"], [], ["x", "qx"], *WOMEN.rows("q")]
    with pytest.raises(TableError, match="does not say the sex"):
        read_table(as_csv(rows), sex="male")


def test_tables_with_their_own_names_are_not_joined_where_their_ages_meet():
    active, retired = MEN.rows("q", range(20, 60)), WOMEN.rows("q", range(60, 100))
    stacked = [["Active"], ["x", "qx"], *active, ["Retired"], ["x", "qx"], *retired]
    beside = [["Active", "", "Retired"], ["x", "qx"] * 2, *map(list.__add__, active, retired)]
    for rows in (stacked, beside):
        assert_rates(read_table(as_csv(rows), column="Retired"), WOMEN.q[60:100], 60)


def test_a_label_does_not_choose_its_own_negation():
    rows = two_columns("Age", "2024 Non-Annuitant", "2024 Annuitant")
    assert_rates(read_table(as_csv(rows), column="annuitant"), WOMEN.q[:101])


def test_column_may_be_a_banner_a_header_both_a_letter_or_a_cell():
    rows = [["", "Basic", "", "Loaded"], ["x", *["qx", "lx"] * 2], *side_by_side("q l")]
    for column in ("Loaded", "Loaded / qx", "D", "D3"):
        assert_rates(read_table(as_csv(rows), column=column), WOMEN.q[:101])
    assert_rates(read_table(as_csv(rows), column="Basic / lx"), MEN.q_of_rounded_l())


def test_a_column_in_an_unknown_language_is_read_when_named():
    rows = [["Umri", "wanaume", "wanawake"], *side_by_side("per_mille", ages=range(20, 61))]
    table = read_table(as_csv(rows), column="wanawake", unit="per mille")
    assert_rates(table, WOMEN.q[20:61], 20)


def test_columns_may_cover_different_ages():
    rows = [[a, MEN.q[a] if a <= 70 else "", WOMEN.q[a] if a >= 50 else ""] for a in range(18, 101)]
    rows = [["Age", "Active", "Retired"], *rows]
    assert_rates(read_table(as_xlsx(rows), column="Active"), MEN.q[18:71], 18)
    assert_rates(read_table(as_xlsx(rows), column="Retired"), WOMEN.q[50:101], 50)


def test_tables_side_by_side_keep_their_own_ages():
    rows = [[20 + k, MEN.q[20 + k], "", 50 + k, WOMEN.q[50 + k]] for k in range(41)]
    rows = [["Age", "Active", "", "Umri", "Retired"], *rows]
    assert_rates(read_table(as_csv(rows), column="Retired"), WOMEN.q[50:91], 50)


MANY = {
    "North": [
        ["", 2019, "", "", "", 2020],
        ["", *["Men", "", "Women", ""] * 2],
        ["Age", *["qx", "lx"] * 4],
        *side_by_side("q l", (MEN, WOMEN, BOTH, MEN)),
    ],
    "South": [["Age", "qx", "qx"], *side_by_side("q")],
    "East": [["Town"], ["x", "q"], *BOTH.rows("q"), ["Country"], ["x", "q"], *WOMEN.rows("q")],
}


def test_the_listed_arguments_choose_each_table():
    listed = list_file(as_xlsx(MANY))
    expected = [MEN, WOMEN, BOTH, MEN, MEN, WOMEN, BOTH, WOMEN]
    for arguments, made in zip(listed["arguments"], expected, strict=True):
        assert_rates(read_table(as_xlsx(MANY), **eval(f"dict({arguments})")), made.q[:101])


def test_the_error_lists_the_choices_ready_to_paste():
    with pytest.raises(TableError) as error:
        read_table(as_xlsx(MANY))
    assert '\n  sheet="North", sex="female", year=2020\n' in str(error.value)
    assert '\n  sheet="East", column="Country"' in str(error.value)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"sheet": "Nort h"}, 'Did you mean "North"'),
        ({"sheet": "East", "column": "zz"}, 'labelled "q"'),
        ({"sheet": "South", "year": 2020}, "does not say the year"),
    ],
)
def test_a_choice_that_fits_nothing_says_what_there_is(choice, message):
    with pytest.raises(TableError, match=message):
        read_table(as_xlsx(MANY), **choice)


@pytest.mark.parametrize(
    "argument",
    [
        {"sex": "either"},
        {"year": "soon"},
        {"year": float("nan")},
        {"column": ["a"]},
        {"sheet": 1.5},
        {"start_age": -1},
        {"start_age": "20"},
        {"unit": "per dozen"},
        {"unit": 0.001},
        {"quantity": "e"},
        {"select_by": "issue"},
        {"decimal": ";"},
        {"encoding": "no such"},
    ],
)
def test_a_bad_argument_is_named(argument):
    with pytest.raises(InputError, match=f"^{next(iter(argument))} must"):
        read_table(as_csv([["x", "qx"], *MEN.rows("q")]), **argument)
