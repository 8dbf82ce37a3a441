"""One table in each of the layouts that publishers use, as CSV and as a workbook."""

import pytest

from commute.table_files.read_table import read_table
from tests.table_files.made import AGES, MEN, as_csv, as_xlsx, assert_rates

HEADER = ["Age", "qx", "lx"]
BODY = MEN.rows("q l")
NOTES = [[], ["Notes:"], ["1 Rates are for 100,000 born."], ["2) Provisional"], ["Source", "2021"]]


def labelled(label):
    return [HEADER, *MEN.rows("q l", label=label)]


def wrapped(*starts, height):
    return [
        [cell for start in starts if start + row < 101 for cell in (*BODY[start + row], "")]
        for row in range(height)
    ]


ONE_TABLE = {
    "titles and footnotes": [["Table 3"], ["Deaths per age, 2019-21"], [], HEADER, *BODY, *NOTES],
    "indented": [[], *(["", "", *row] for row in [HEADER, *BODY])],
    "no header": MEN.rows("q"),
    "no header, all columns": MEN.rows("m q l d L T e"),
    "header over three rows": [
        ["Exact", "Probability", "Number", "Life"],
        ["age", "of dying", "surviving", "expectancy"],
        ["", "", "", "(years)"],
        *MEN.rows("q l e"),
    ],
    "columns numbered under the header": [HEADER, [1, 2, 3], *BODY],
    "columns numbered in brackets": [HEADER, ["(1)", "(2)", "(3)"], *BODY],
    "columns numbered after a letter": [[*HEADER, "ex"], ["A", 1, 2, 3], *MEN.rows("q l e")],
    "notes and header in mid-table": [HEADER, *BODY[:40], *NOTES, ["(cont.)"], HEADER, *BODY[40:]],
    "other order on the second page": [
        HEADER,
        *BODY[:40],
        ["Age", "lx", "qx"],
        *MEN.rows("l q")[40:],
    ],
    "a blank row every five": [
        HEADER,
        *(row for age in AGES for row in ([BODY[age]] if age % 5 else [[], BODY[age]])),
    ],
    "double spaced": [HEADER, *(row for age in AGES for row in ([], BODY[age]))],
    "two panels": [[*HEADER, "", *HEADER], *wrapped(0, 51, height=51)],
    "three panels under a title": [
        ["Men, 2020"],
        [*HEADER, ""] * 3,
        *wrapped(0, 40, 80, height=40),
    ],
    "panels with no gap": [
        HEADER * 2,
        *([*BODY[a], *(BODY[a + 51 :] or [[]])[0]] for a in range(51)),
    ],
    "panels over two pages": [
        [*HEADER, "", *HEADER],
        *wrapped(0, 25, height=25),
        [],
        [*HEADER, "", *HEADER],
        *wrapped(50, 76, height=26),
    ],
    "last age alone in a panel": [[*HEADER, ""] * 3, *wrapped(0, 50, 100, height=50)],
    "ages falling": [HEADER, *BODY[::-1]],
    "ages sorted as text": [HEADER, *sorted(BODY, key=lambda row: str(row[0]))],
    "ages on the right": [row[::-1] for row in [HEADER, *BODY]],
    "ages across": list(zip(HEADER, *BODY, strict=True)),
    "ages across with no corner": [["Life table"], ["", *AGES], ["q", *MEN.q[:101]]],
    "index from pandas": [["", *HEADER], *([age, *BODY[age]] for age in AGES)],
    "row numbers from R": [["", *HEADER], *([age + 1, *BODY[age]] for age in AGES)],
    "row numbers with a header": [["Lfd.", *HEADER], *([age + 1, *BODY[age]] for age in AGES)],
    "a count of years too": [["x", "t", "qx"], *([age, age + 1, MEN.q[age]] for age in AGES)],
    "age from and to": [["Age from", "Age to", "qx"], *([a, a + 1, MEN.q[a]] for a in AGES)],
    "birth year beside age": [
        ["Année de naissance", "Âge atteint", "Quotient de mortalité pour 100 000"],
        *([2020 - age, age, MEN.per_100000[age]] for age in AGES),
    ],
    "ages as ranges": labelled(lambda age: f"{age}–{age + 1}" if age < 100 else "100 and over"),
    "ages with to": labelled(lambda age: f"{age} to {age + 1} years"),
    "ages in German": labelled(lambda age: f"{age} Jahre" if age else "unter 1 Jahr"),
    "ages in French": labelled(lambda age: f"{age} ans" if age else "Moins d'un an"),
    "ages in Japanese": labelled(lambda age: f"{age}歳" if age < 100 else "100歳以上"),
    "ages with a prefix": labelled(lambda age: f"Age {age}" if age < 100 else "Age 100+"),
    "ages as codes": labelled(lambda age: {0: "Y_LT1", 100: "Y_GE100"}.get(age, f"Y{age}")),
    "ages with dots": labelled(lambda age: f"{age} ........"),
    "ages with zeros": labelled(lambda age: f"{age:03d}"),
    "ages with a footnote": labelled(lambda age: "65 (a)" if age == 65 else age),
    "weeks of the first year": [
        ["年齢", "死亡率", "生存数"],
        ["0週", 0.00069, 100000],
        *([week, 0.00007, 99930 - week] for week in (1, 2, 3, 4)),
        ["2月", 0.0001, 99890],
        *([month, 0.0003, 99880 - month] for month in (3, 6)),
        *MEN.rows("q l", label=lambda age: age or "0年"),
    ],
    "months of the first year": [
        HEADER,
        ["0M", 0.002, 100000],
        ["1M", 0.0003, 99800],
        ["6M", 0.0004, 99720],
        *BODY,
    ],
    "days of the first year": [
        HEADER,
        ["Days"],
        ["0-1", 0.002, 100000],
        ["1-7", 0.0005, 99800],
        ["Years"],
        *BODY,
    ],
    "birth for age 0": labelled(lambda age: age or "At birth"),
    "the last age again as an open group": [HEADER, *BODY, ["100+", 1, MEN.l[100]]],
    "a shorter header on the second panel": [
        ["Age", "qx (per 1000)", "Age", "qx"],
        *(
            [a, MEN.per_mille[a], *([a + 51, MEN.per_mille[a + 51]] if a < 50 else [])]
            for a in range(51)
        ),
    ],
    "a shorter title on the second page": [
        *[["Table 1. Males, 2020"], [*HEADER, "", *HEADER], *wrapped(0, 25, height=25), []],
        *[["Table 1 (continued)"], [*HEADER, "", *HEADER], *wrapped(50, 76, height=26)],
    ],
    "banners that describe the columns": [
        ["Exact age", "Out of every 100,000 who are born", "", "Chance that a person of this age"],
        ["", "Number alive", "Average alive", "Lives a year", "Dies in a year", "Share surviving"],
        ["x", "lx", "Lx", "px", "qx", "sx"],
        *([a, *MEN.row(a, "l L p q"), round(MEN.L[a + 1] / MEN.L[a], 5)] for a in AGES),
    ],
    "parameters above": [["Age", 40], ["Term", 20], [], HEADER, *BODY],
    "five-year rates too": [
        ["x", "1qx", "5qx"],
        *([a, MEN.q[a], 1 - MEN.l[a + 5] / MEN.l[a]] for a in AGES),
    ],
    "a row for each quantity": [
        ["age", "variable", "value"],
        *([age, f"{name}x", *MEN.row(age, name)] for name in "mqle" for age in AGES),
    ],
    "subtotals": [HEADER, BODY[0], ["1-4", 0.002, 99480], *BODY[1:], ["Total", "", 7800000]],
    "m before q": [["x", "mx", "qx", "lx", "Lx", "ex"], *MEN.rows("m q l L e")],
    "capitals": [["AGE", "LX", "DX", "QX", "EX"], *MEN.rows("l d q e")],
    "dx beside Dx": [["x", "lx", "dx", "Dx", "qx", "px"], *MEN.rows("l d D q p")],
    "next year's l too": [["x", "qx", "l(x+1)"], *([a, MEN.q[a], MEN.l[a + 1]] for a in AGES)],
    "p only": [["x", "px"], *MEN.rows("p")],
    "p with no name": [["x", "2020"], *MEN.rows("p")],
    "mortality rate": [["Age", "Mortality rate"], *MEN.rows("q")],
    "mortality rate that is m": [
        ["Edad", "Tasa de mortalidad", "Riesgo de muerte"],
        *MEN.rows("m q"),
    ],
    "margin of error": [["Age", "qx", "m.e.(qx)"], *([a, MEN.q[a], MEN.q[a] / 9] for a in AGES)],
    "unknown language": [
        ["Umri", *["aa", "bb", "cc", "dd", "ee", "ff", "gg", "hh"]],
        *MEN.rows("m q p l d L T e"),
    ],
    "unknown language, no l": [["Umri", "kiwango", "uwezekano"], *MEN.rows("m q")],
    "flags": [["Age", "qx", "", "lx", ""], *([a, q, "f", l, "p"] for a, q, l in BODY)],
    "padded with zeros": [HEADER, *BODY, *([age, 0, 0] for age in range(101, 121))],
    "padded with dashes": [HEADER, *BODY, *([age, "-", ".."] for age in range(101, 121))],
    "ages with nothing": [HEADER, *BODY, *([age] for age in range(101, 121))],
    "sums below": [HEADER, *BODY, ["", 7.5, 7800000], [], [65, 0.5, 3]],
    "scratch work beside": [
        ["i", 0.03, "", "", "n", 20],
        HEADER,
        *([*BODY[age], "", "Ax" if age == 3 else "", MEN.q[age] * 2] for age in AGES),
    ],
    "per mille in the header": [["x", "q (‰)"], *MEN.rows("per_mille")],
    "per mille in the symbol": [["x", "1000qx"], *MEN.rows("per_mille")],
    "per mille in a row of units": [
        ["x", "qx", "ex"],
        ["", "‰", "years"],
        *MEN.rows("per_mille e"),
    ],
    "per mille in the title": [["Deaths per 1,000"], ["Age", "Table A"], *MEN.rows("per_mille")],
    "per mille told by l": [HEADER, *MEN.rows("per_mille l")],
    "per mille told by the oldest": [["x", "qx"], *MEN.rows("per_mille")],
    "per cent in the header": [["x", "qx in %"], *MEN.rows("per_cent")],
    "per cent in the cells": [["x", "qx (%)"], *([a, f"{MEN.per_cent[a]}%"] for a in AGES)],
    "a title's unit that is l's": [["Survivors per 100,000 born"], ["x", "qx"], *MEN.rows("q")],
    "interest in the title": [["Commutation columns at 4%"], ["x", "qx"], *MEN.rows("q")],
    "thousands marks": [HEADER, *([age, q, f"{l:,}"] for age, q, l in BODY)],
    "projected with a scale": [["RP projected with Scale AA"], ["Age", "Rate"], *MEN.rows("q")],
    "a scale beside it": [["x", "qx", "AAx"], *([a, MEN.q[a], 0.02 - a / 1e4] for a in AGES)],
}


@pytest.mark.parametrize("save", [as_csv, as_xlsx])
@pytest.mark.parametrize("layout", ONE_TABLE)
def test_a_file_with_one_table_needs_no_arguments(layout, save):
    assert_rates(read_table(save(ONE_TABLE[layout])), MEN.q[:101])


@pytest.mark.parametrize(
    "header",
    [
        ["Alter", "Sterbewahrscheinlichkeit", "Sterberate"],
        ["Âge", "Probabilité de décès", "Espérance de vie"],
        ["Edad", "Probabilidad de muerte", "Esperanza de vida"],
        ["Idade", "Probabilidades de morte", "Expectativa de vida"],
        ["Età", "Probabilità di morte", "Speranza di vita"],
        ["Leeftijd", "Sterftekans", "Levensverwachting"],
        ["Ålder", "Dödsrisker", "Återstående medellivslängd"],
        ["Wiek", "Prawdopodobieństwo zgonu", "Przeciętne dalsze trwanie życia"],
        ["Возраст", "Вероятность смерти", "Продолжительность жизни"],
        ["年龄", "死亡概率", "平均预期寿命"],
    ],
)
def test_a_header_in_words_tells_q_from_a_column_with_figures_as_likely(header):
    table = read_table(as_csv([header, [60, 0.011, 0.012], [61, 0.013, 0.014]]))
    assert_rates(table, [0.011, 0.013], 60)


@pytest.mark.parametrize(
    "header", ["lx", "l(x)", "Lx", "LX", "S(x)", "Ix", "Survivants", "Überlebende", "Hai"]
)
def test_survivors_alone_give_the_rates(header):
    table = read_table(as_csv([["x", header], *MEN.rows("l")]))
    assert_rates(table, MEN.q_of_rounded_l())
    assert table.radix == 100_000


@pytest.mark.parametrize("mark", [",", ".", " ", "\u00a0", "'"])
def test_thousands_marks_with_no_decimals_to_compare_are_not_decimal_marks(mark):
    rows = [[age, f"{MEN.l[age]:,}".replace(",", mark)] for age in range(106)]
    table = read_table(as_csv([["x", "lx"], *rows], separator=";"))
    assert_rates(table, MEN.q_of_rounded_l(range(105)))


def test_survivors_in_an_unknown_language_are_told_from_years_lived():
    table = read_table(as_csv([["Umri", "aa", "bb", "cc", "dd"], *MEN.rows("L l T e")]))
    assert_rates(table, MEN.q_of_rounded_l())


def test_survival_from_birth_is_l_with_a_radix_of_one():
    rows = [[age, MEN.exact_l[age] / 1e5] for age in AGES]
    assert_rates(read_table(as_csv([["Age", "Survival probability"], *rows])), MEN.q[:100])


def test_survivors_padded_with_zeros_start_late_and_close():
    rows = list(enumerate([0, 0, 1000, 900, 450, 0, 0]))
    assert_rates(read_table(as_csv([["x", "lx"], *rows])), [0.1, 0.5, 1], 2)


def test_the_deaths_give_the_last_rate_that_survivors_cannot():
    rows = [["x", "lx", "dx"], [60, 100, 20], [61, 80, 30], [62, 50, 50]]
    assert_rates(read_table(as_csv(rows)), [0.2, 0.375, 1], 60)


def test_rates_padded_with_ones_end_at_the_first():
    rows = list(enumerate([0.1, 0.5, 1, 1, 1], 60))
    assert_rates(read_table(as_csv([["x", "qx"], *rows])), [0.1, 0.5, 1], 60)


def test_rates_padded_with_zeros_start_at_the_first_rate():
    rows = [[age, MEN.q[age] if age >= 50 else 0] for age in AGES]
    assert_rates(read_table(as_csv([["x", "qx"], *rows])), MEN.q[50:101], 50)


def test_cells_formatted_as_per_cent_are_not_divided_again():
    file = as_xlsx([["x", "q (%)"], *MEN.rows("q", range(20, 40))], formats={"B": "0.000%"})
    assert_rates(read_table(file), MEN.q[20:40], 20)


@pytest.mark.parametrize("header", ["q per 1000", "qx (x 10-3)", "10³ qx", "q, Promille"])
def test_per_mille_below_one_is_still_per_mille(header):
    file = as_csv([["x", header], *MEN.rows("per_mille", range(5, 25))])
    assert_rates(read_table(file), MEN.q[5:25], 5)


@pytest.mark.parametrize(
    "rows",
    [
        [[q] for q in MEN.q[20:]],
        [["qx", "ex"], *(MEN.row(age, "q e") for age in range(20, 111))],
        [MEN.q[20:]],
        [["", "qx"], *enumerate(MEN.q[20:], 1)],
        [["", "qx"], *enumerate(MEN.q[20:])],
        [["id", "qx"], *enumerate(MEN.q[20:], 1)],
    ],
)
def test_start_age_numbers_rows_that_have_no_ages(rows):
    assert_rates(read_table(as_csv(rows), start_age=20), MEN.q[20:], 20)


def test_a_single_column_may_have_decimal_commas():
    file = as_csv([["qx"], *([q] for q in MEN.q)], separator=";", decimal=",")
    assert_rates(read_table(file, start_age=0), MEN.q)


def test_the_table_records_how_it_was_read(tmp_path):
    path = tmp_path / "office.xlsx"
    rows = [["Complete table 2020"], ["x", "q (‰)"], *MEN.rows("per_mille")]
    path.write_bytes(as_xlsx({"Notes": [["None"]], "Men": rows}).read())
    source = read_table(path).source
    assert str(source) == 'Complete table 2020; office.xlsx, sheet "Men", B3:B103, q per mille'
