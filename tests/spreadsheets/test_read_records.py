import csv
import datetime as dt
import io

import numpy as np
import openpyxl
import pytest

import commute as cm
from commute.parsing.cell_columns import as_text
from commute.spreadsheets import read_records, write_records
from tests.portfolio.samples import (
    BASIS,
    EXPECTED,
    HEADER,
    LINES,
    assert_values,
    cells,
    without_arrow,
    written,
)


def both_ways(policies, **options):
    """The summary, having checked that pyarrow changes no byte of the outputs."""
    folder = policies.parent
    names = {"output": folder / "out.csv", "rejects": folder / "bad.csv"}
    with without_arrow():
        cm.value_portfolio_file(policies, BASIS, **names, **options)
    plain = [path.read_bytes() for path in names.values()]
    summary = cm.value_portfolio_file(policies, BASIS, **names, **options)
    assert [path.read_bytes() for path in names.values()] == plain
    return summary


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_encoding_and_line_end_keeps_the_users_text(tmp_path, encoding, newline):
    lines = [f"{HEADER},name", *(f"{line},Müller" for line in LINES)]
    policies = written(tmp_path / "in.csv", *lines, encoding=encoding, newline=newline)
    assert_values(both_ways(policies).head, EXPECTED)
    assert [row[:-2] for row in cells(tmp_path / "out.csv")] == [s.split(",") for s in lines]


def test_a_code_page_is_found_however_late_it_shows(tmp_path):
    lines = [HEADER, *LINES * 5_000, f"é{LINES[0]}"]
    both_ways(written(tmp_path / "in.csv", *lines, encoding="cp1252"))
    assert cells(tmp_path / "out.csv")[-1][0] == "é00123"


def test_an_encoding_may_be_named(tmp_path):
    policies = written(tmp_path / "in.csv", HEADER, f"Łódź{LINES[0]}", encoding="cp1250")
    assert both_ways(policies, encoding="cp1250").head["policy"].item() == "Łódź00123"
    for wrong, message in (("utf-8", "not utf-8 text"), ("klingon", "name a text encoding")):
        with pytest.raises(cm.InputError, match=message):
            cm.value_portfolio_file(policies, BASIS, encoding=wrong)


@pytest.mark.parametrize("separator", [";", "\t", "|", "~"])
def test_the_output_has_the_separator_and_decimal_comma_of_the_input(tmp_path, separator):
    lines = [line.replace(",", separator).replace(".", ",") for line in (HEADER, *LINES)]
    assert_values(both_ways(written(tmp_path / "in.csv", *lines)).head, EXPECTED)
    *given, premium, _ = cells(tmp_path / "out.csv", separator)[2]
    assert given == lines[2].split(separator) and "." not in premium
    assert float(premium.replace(",", ".")) == pytest.approx(EXPECTED[1][0])


@pytest.mark.parametrize(
    "lines",
    [
        ["Policies in force, by age", "", "As at 2024;;", HEADER, "", LINES[0], ",,, ,,", LINES[1]],
        ["sep=,", HEADER, *LINES, "", ""],
        [line.replace(",", ", ") for line in (HEADER, *LINES)],
        [f",{line},," for line in (HEADER, *LINES)],
        [HEADER, *(f"{line}," for line in LINES)],
        ['"' + line.replace(",", '","') + '"' for line in (HEADER, *LINES)],
        ["".join(f"{cell:>13}" for cell in line.split(",")) for line in (HEADER, *LINES)],
        [HEADER, *LINES, "\x1a"],
    ],
)
def test_titles_empty_rows_and_padding_change_nothing(tmp_path, lines):
    policies = tmp_path / "in.csv"
    policies.write_text("\n".join(lines))
    summary = both_ways(policies)
    assert_values(summary.head, EXPECTED)
    assert summary.rejected == 0 and summary.head["policy"].tolist() == ["00123", "00124"]


def test_a_row_with_too_few_or_too_many_cells_is_rejected_whole(tmp_path):
    lines = ["Title", HEADER, "1,endowment,40,20,100,000,10", "", "2,endowment,40,20,7", *LINES]
    assert_values(both_ways(written(tmp_path / "in.csv", *lines)).head, EXPECTED)
    assert [row[4:] for row in cells(tmp_path / "bad.csv")[1:]] == [
        ["100", "000,10", "3", "The row must have 6 cells, but it has 7."],
        ["7", "", "5", "The row must have 6 cells, but it has 5."],
    ]


@pytest.mark.parametrize("quick", [True, False])
def test_a_stray_quotation_mark_never_swallows_rows(tmp_path, monkeypatch, quick):
    if not quick:
        monkeypatch.setattr(read_records, "find_extra", lambda _: None)
    lines = [f"{HEADER},name", f"{LINES[0]},Al", f'{LINES[0]},"Bo', f'{LINES[0]},"Cy']
    with pytest.raises(cm.InputError, match="from row 3 on"):
        cm.value_portfolio_file(written(tmp_path / "in.csv", *lines), BASIS)


@pytest.mark.parametrize("block", [1, 150, 100_000])
def test_any_text_survives_wherever_the_blocks_end(tmp_path, monkeypatch, block):
    monkeypatch.setattr(read_records, "BLOCK", block)
    random = np.random.default_rng(block)
    pieces = ["a", "0", " ", ",", '"', "\n", "\r\n", "\r", "é", "\ufeff", "NA", "\u2028", "'", "\\"]
    texts = ["".join(random.choice(pieces, random.integers(4))) for _ in range(40)]
    rows = [[f"x{text}", *LINES[0].split(",")[1:], text.lstrip(" \r\n")] for text in texts]
    stream = io.StringIO()
    csv.writer(stream).writerows([[*HEADER.split(","), "note"], *rows])
    both_ways(written(tmp_path / "in.csv", stream.getvalue()))
    assert [row[:-2] for row in cells(tmp_path / "out.csv")[1:]] == rows


def test_numbers_are_written_alike_with_and_without_pyarrow():
    random = np.random.default_rng(0)
    values = random.normal(size=5_000) * 10.0 ** random.integers(-20, 25, 5_000)
    values = np.concatenate([values, values.round(), [0, -0.0, 1e-4, 1e9, np.nan, np.inf]])
    texts = write_records._arrow_floats(values, ".").to_pylist()
    assert texts == [as_text(value) for value in values.tolist()]
    np.testing.assert_array_equal([float(text or "nan") for text in texts], values)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


ROWS = [
    [None, *HEADER.split(","), "seen"],
    [None, "00123", "endowment", 40, 20, 100000, 10, dt.datetime(2024, 1, 2)],
    [],
    [None, 124, "whole_life", "35", None, 2500.5, 3, dt.datetime(2024, 1, 2, 3, 4)],
]


def test_the_sheet_of_policies_is_found_under_its_title(tmp_path):
    policies = workbook(tmp_path / "in.xlsx", Notes=[["age", "at issue"]], Data=[["Title"], *ROWS])
    assert_values(both_ways(policies).head, EXPECTED)
    found = [(row[0], row[6]) for row in cells(tmp_path / "out.csv")[1:]]
    assert found == [("00123", "2024-01-02"), ("124", "2024-01-02 03:04:00")]


def test_two_sheets_of_policies_need_a_choice(tmp_path):
    policies = workbook(tmp_path / "in.xlsx", A=ROWS[:2], B=ROWS)
    with pytest.raises(cm.InputError, match="records on 2 sheets: A, B"):
        cm.value_portfolio_file(policies, BASIS)
    assert cm.value_portfolio_file(policies, BASIS, sheet="b").rows == 2
    with pytest.raises(cm.InputError, match='no sheet "C"'):
        cm.value_portfolio_file(policies, BASIS, sheet="C")


def test_our_own_workbook_can_be_valued_again(tmp_path):
    out = tmp_path / "out.xlsx"
    lines = [HEADER, *LINES, "3,annuity,60,,100,1"]
    cm.value_portfolio_file(written(tmp_path / "in.csv", *lines), BASIS, out)
    again = cm.value_portfolio_file(out, BASIS, prefix="new_").head
    assert again["new_reserve"].tolist() == again["reserve"].tolist()


def test_an_error_cell_or_a_formula_with_no_value_is_no_blank(tmp_path):
    rows = [[1, "annuity", 40, "#N/A", 1, 1], [], [2, "annuity", 40, "=10+10", 1, 1]]
    both_ways(workbook(tmp_path / "in.xlsx", A=[HEADER.split(","), *rows]))
    first, second = (row[-2:] for row in cells(tmp_path / "bad.csv")[1:])
    assert first[0] == "2" and '"#N/A"' in first[1]
    assert second[0] == "4" and "Cell D4 has a formula with no stored value" in second[1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"%PDF-1.7", "a PDF document"),
        (b"PAR1 and no more", "is damaged"),
        (b"a,b\n1,2\n", 'no column for product among "a", "b"'),
        (f"{HEADER}\n{LINES[0] * 9}\n1\0,\n".encode(), "NUL bytes near row 3"),
        (f"{HEADER}\n".encode() + b"x" * 6_000_000, "more than 1,000,000 characters"),
        (HEADER.encode() + b"," * 20_000, "limit is 16,384"),
    ],
    ids=range(7),
)
def test_what_is_no_policy_file_is_refused_with_what_it_is(tmp_path, content, message):
    (tmp_path / "in.csv").write_bytes(content)
    with pytest.raises(cm.InputError, match=message):
        cm.value_portfolio_file(tmp_path / "in.csv", BASIS)


def test_a_misspelt_file_gets_a_suggestion(tmp_path):
    written(tmp_path / "policies.csv", HEADER)
    with pytest.raises(cm.InputError, match=r'Did you mean "policies.csv"'):
        cm.value_portfolio_file(tmp_path / "polices.csv", BASIS)
