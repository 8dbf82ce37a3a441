"""Encodings, separators and space-aligned columns."""

import io

import pytest

from commute.errors import TableError
from commute.spreadsheets.input_files import detect_encoding
from commute.spreadsheets.text_grid import sniff_separator, text_grid
from commute.table_files.read_table import read_table
from tests.table_files.made import AGES, MEN, WOMEN, as_csv, as_text, assert_rates, side_by_side

UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        *(
            (encoding, ["Âge", "Männer", "Frauen"])
            for encoding in (*UNICODE, "cp1252", "cp850", "mac_roman")
        ),
        ("cp1250", ["Wiek", "Mężczyźni", "Kobiety"]),
        ("cp1251", ["Возраст", "Мужчины", "Женщины"]),
        ("cp1253", ["Ηλικία", "Άνδρες", "Γυναίκες"]),
        ("cp1254", ["Yaş", "Erkek", "Kadın"]),
        ("cp932", ["年齢", "男", "女"]),
        ("cp949", ["연령", "남자", "여자"]),
        ("gbk", ["年龄", "男", "女"]),
        ("cp950", ["年齡", "男", "女"]),
    ],
)
def test_labels_are_read_in_any_encoding(encoding, header):
    file = as_csv([header, *side_by_side("q")], ";", ",", encoding)
    assert_rates(read_table(file, sex="male"), MEN.q[:101])
    assert text_grid(file.getvalue(), "f").rows[0][1:] == header[1:]


def test_a_sample_may_end_inside_a_character():
    assert detect_encoding("Âge, décès".encode()[:-2]) == "utf-8"


def test_the_caller_may_name_the_encoding_and_the_decimal_mark():
    file = io.BytesIO("x;Łódź;B\n60;1,000;1\n61;2,000;2".encode("cp1250"))
    table = read_table(file, column="Łódź", encoding="cp1250", decimal=",", unit=1000, quantity="q")
    assert_rates(table, [0.001, 0.002], 60)


@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("separator", [",", ";", "\t", "|", " ", ":", "~"])
def test_any_separator_goes_with_either_decimal_mark(separator, decimal):
    rows = [["Life table, 2020; all: rates"], ["x", "qx", "lx"], *MEN.rows("q l")]
    assert_rates(read_table(as_csv(rows, separator, decimal)), MEN.q[:101])


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_any_line_ending_will_do(ending):
    text = ending.join(["sep=;", "x;qx", "0;0,1", "1;0,2", "2;1", ""])
    assert_rates(read_table(as_text(text)), [0.1, 0.2, 1])


def test_aligned_columns_with_holes_keep_their_places():
    def cell(made, age, ages):
        return f"{made.q[age]:12.6f}" if age in ages else " " * 12

    lines = [f"{a:4}{cell(MEN, a, range(71))}{cell(WOMEN, a, range(50, 101))}" for a in AGES]
    text = "\n".join(["Pension table 2020", "", " Age      Active     Retired", *lines])
    assert_rates(read_table(as_text(text), column="Active"), MEN.q[:71])
    assert_rates(read_table(as_text(text), column="Retired"), WOMEN.q[50:101], 50)


def test_aligned_text_may_have_banners_words_in_ages_and_spaces_in_numbers():
    def line(age):
        label = f"{age} years" if age < 100 else "100 and over"
        figures = (f"{t.l[age]:12,}{t.q[age]:12.6f}".replace(",", " ") for t in (MEN, WOMEN))
        return f"{label:<14}{''.join(figures)}"

    head = [
        "                          Males                  Females",
        "Exact age        Survivors       q (x)   Survivors       q (x)",
        "-" * 62,
    ]
    text = "\n".join([*head, *map(line, AGES), "-" * 62, "Source: census of 2021, table 4"])
    assert_rates(read_table(as_text(text), sex="male"), MEN.q[:101])
    assert_rates(read_table(as_text(text), sex="female"), WOMEN.q[:101])
    assert read_table(as_text(text), sex="female", column="Survivors").radix == 100_000


def test_columns_lined_up_with_several_tabs_are_read():
    lines = [
        f"{age}{chr(9) * (2 if age < 100 else 1)}{MEN.q[age]}\t{MEN.l[age]}" for age in range(111)
    ]
    assert_rates(read_table(as_text("\n".join(["Age\tqx\tlx", *lines]))), MEN.q)


@pytest.mark.parametrize("mark", ", ")
def test_numbers_split_by_the_separator_are_refused(mark):
    lines = ["age,lx", *(f"{age},{MEN.l[age]:,}" for age in AGES)]
    with pytest.raises(TableError, match='row 2: "100" and "000" seem to be one number'):
        read_table(as_text("\n".join(lines).replace(",", mark)))


@pytest.mark.parametrize("separator", " ,")
def test_a_table_as_r_writes_it_is_read(separator):
    lines = ['"age" "qx"', *(f'"{age + 1}" {age} {MEN.q[age]}' for age in AGES)]
    assert_rates(read_table(as_text("\n".join(lines).replace(" ", separator))), MEN.q[:101])


def test_a_quotation_mark_that_is_never_closed_does_not_cut_the_table_short():
    lines = [f"{age},{MEN.q[age]}," + ('"about' if age == 60 else "") for age in AGES]
    with pytest.raises(TableError, match="quotation mark"):
        read_table(as_text("\n".join(["x,qx,note", *lines])))


def test_a_column_of_ages_beside_an_empty_one_is_split_at_its_commas():
    assert sniff_separator("age,qx\n" + "".join(f"{age},\n" for age in range(30))) == ","
