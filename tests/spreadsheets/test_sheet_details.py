"""Errors, formulas, formats and merged cells, in every format of workbook.

LibreOffice made errors.xls and errors.ods from a workbook like that of `errors_xlsx`.
"""

import io
import re
import struct
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import commute as cm
from commute.spreadsheets import read_workbook, sheet_details
from commute.spreadsheets.read_workbook import Workbook
from tests.portfolio.samples import BASIS, HEADER, Q, assert_values, cells, direct
from tests.table_files.made import with_part

FIXTURES = Path(__file__).parent / "fixtures"
SHEET = "xl/worksheets/sheet1.xml"


def errors_xlsx():
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet("Policies")
        sheet.write_row(0, 0, [*HEADER.split(","), "rating"])
        for row in range(1, 7):
            sheet.write_row(row, 0, [row, "endowment", 40, 20, 1000, 10])
        sheet.write_formula("G2", "=NA()", None, "#N/A")
        sheet.write_formula("G3", "=1/0", None, "#DIV/0!")
        sheet.write_formula("G4", '=""', None, "empty")
        sheet.merge_range("G5:G6", 2)
        sheet.write_formula("G7", "=1+1", None, 2)
    return with_part(file.getvalue(), SHEET, lambda xml: xml.replace(b"empty", b""))


def prefixed(xml):
    return re.sub(rb"<(/?)(\w+[\s/>])", rb"<\1x:\2", xml).replace(b"xmlns=", b"xmlns:x=")


def strict(xml):
    usual = b"schemas.openxmlformats.org/spreadsheetml/2006/main"
    return xml.replace(usual, b"purl.oclc.org/ooxml/spreadsheetml/main")


SPELLINGS = {
    "usual": lambda xml: xml,
    "prefixed": prefixed,
    "strict": strict,
    "single quotes": lambda xml: xml.replace(b'"', b"'"),
    "place last": lambda xml: re.sub(rb'<c( r="\w+")([^>/]*)', rb"<c\2\1", xml),
    "no places": lambda xml: re.sub(rb'<c r="\w+"', b"<c", xml),
    "indented": lambda xml: re.sub(rb"(<[cfv][ >])", rb"\n  \1", xml),
}


def respelt(data, spelling):
    for part in (SHEET, "xl/styles.xml", "xl/workbook.xml"):
        data = with_part(data, part, SPELLINGS[spelling])
    return data


def first_grid(data):
    book = Workbook(data, "f")
    return book.grids(book.names[:1])[0]


@pytest.mark.parametrize("kind", [*SPELLINGS, "errors.xls", "errors.ods"])
def test_an_error_in_a_policy_is_rejected_and_a_merged_cell_is_spread(kind, tmp_path):
    source, output, rejects = (tmp_path / name for name in ("in.xlsx", "out.csv", "bad.csv"))
    is_made = kind in SPELLINGS
    source.write_bytes(respelt(errors_xlsx(), kind) if is_made else (FIXTURES / kind).read_bytes())
    cm.value_portfolio_file(source, BASIS, output, rejects=rejects)
    assert [row[6] for row in cells(rejects)[1:]] == ["#N/A", "#DIV/0!"]
    tables = [Q, *[[min(1, 2 * q) for q in Q]] * 3]
    expected = [direct("endowment", 40, 20, 1000, 10, q=q) for q in tables]
    assert_values(pd.read_csv(output), expected)


@pytest.mark.parametrize("name", ["errors.xls", "errors.ods"])
def test_an_error_in_the_last_row_does_not_shorten_a_table(name):
    with pytest.raises(cm.TableError, match=r"B5.*#N/A"):
        cm.read_table(FIXTURES / name, sheet="Table")


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_formats_and_uncomputed_formulas_are_found_however_the_xml_is_written(spelling):
    book = openpyxl.Workbook()
    book.active.append([0.015, 123, "=A1*2", "#REF!", 5])
    for cell, code in {"A1": "0.00%", "B1": "00000", "E1": '0"%"'}.items():
        book.active[cell].number_format = code
    book.save(file := io.BytesIO())
    grid = first_grid(respelt(file.getvalue(), spelling))
    assert grid.rows == [[0.015, 123, "=A1*2", "#REF!", 5]]
    assert (grid.per_cent, grid.zero_padded, grid.uncomputed) == ({(0, 0)}, {(0, 1): 5}, {(0, 2)})


@pytest.mark.parametrize("spelling", ["usual", "prefixed", "single quotes"])
@pytest.mark.parametrize("cell", ["#N/A", "=1+1", 2])
def test_the_quick_way_through_a_long_sheet_misses_nothing(spelling, cell, monkeypatch):
    monkeypatch.setattr(sheet_details, "_LONG_SHEET", 0)
    book = openpyxl.Workbook()
    book.active.append([1, cell])
    book.save(file := io.BytesIO())
    assert first_grid(respelt(file.getvalue(), spelling)).rows == [[1, cell]]


def test_a_typed_error_in_an_xls_is_found():
    data = (FIXTURES / "errors.xls").read_bytes()
    # The record of the formula in G2 becomes a BoolErr of #REF!, and a record that means nothing.
    at = re.search(rb"\x06\0.\0\x01\0\x06\0", data, re.DOTALL).start()
    spare = data[at + 2] - 12
    records = struct.pack("<5H2B2H", 0x205, 8, 1, 6, 15, 0x17, 1, 0x7777, spare)
    grid = Workbook(data[:at] + records + data[at + 16 :], "f").grids(["Policies"])[0]
    assert grid.rows[1][6] == "#REF!"


def test_errors_and_merged_cells_are_found_in_an_xlsb():
    def cell_error(kind, column, code):
        return struct.pack("<2B2IB", kind, 9, column, 0, code)

    end_of_cells = b"\x92\x01\x00"
    merge = b"\xb0\x01\x10" + struct.pack("<4I", 1, 2, 0, 3)
    changed = cell_error(3, 5, 0x2A) + cell_error(11, 6, 0x07) + end_of_cells + merge
    data = (FIXTURES / "small.xlsb").read_bytes()
    part = "xl/worksheets/sheet1.bin"
    grid = first_grid(with_part(data, part, lambda old: old.replace(end_of_cells, changed)))
    assert (grid.rows[-1][5:], grid.merged) == (["#N/A", "#DIV/0!"], (((1, 0), (2, 3)),))


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        (b'table:formula="of:=1+1">', "=1+1"),
        (
            b'table:formula="of:=NA()" office:value-type="float" office:value="0">'
            b"<text:p>#N/A</text:p>",
            "#N/A",
        ),
    ],
)
def test_a_formula_with_no_value_in_an_ods_is_neither_empty_nor_zero(cell, text):
    figure = b'office:value-type="float" office:value="0.005"><text:p>0.005</text:p>'
    data = (FIXTURES / "small.ods").read_bytes()
    grid = first_grid(with_part(data, "content.xml", lambda xml: xml.replace(figure, cell)))
    assert grid.rows[3][3] == text


def test_a_sheet_that_cannot_be_searched_for_errors_gives_a_warning(monkeypatch):
    monkeypatch.setattr(read_workbook, "xls_details", lambda *_: struct.unpack("<I", b""))
    with pytest.warns(cm.CommuteWarning, match="read as empty cells"):
        first_grid((FIXTURES / "small.xls").read_bytes())
