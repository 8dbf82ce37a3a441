"""Formats, told by content; and the limits."""

import io
import zipfile
from pathlib import Path

import pytest

from commute.errors import InputError, TableError
from commute.spreadsheets.input_files import SizeLimits, load
from commute.spreadsheets.read_workbook import Workbook
from commute.spreadsheets.text_grid import text_grid
from commute.table_files.read_table import read_scale_file, read_table
from tests.table_files.made import as_xlsx, assert_rates, with_part

FIXTURES = Path(__file__).parent / "fixtures"
SHEET = "xl/worksheets/sheet1.xml"


def small():
    return as_xlsx([["x", "qx"], [60, 0.1], [61, 0.2], [62, 1]]).getvalue()


@pytest.mark.parametrize("name", ["small.xls", "small.xlsb", "small.ods"])
def test_a_workbook_is_read_whatever_its_name_says(name, tmp_path):
    path = tmp_path / "table.csv"
    path.write_bytes((FIXTURES / name).read_bytes())
    assert_rates(read_table(path, sex="female"), [0.005, 0.4, 1], 60)


def test_an_open_file_is_read_and_left_open(tmp_path):
    path = tmp_path / "table.xls"
    path.write_text("x,qx\n0,0.5\n1,1\n")
    with path.open("rb") as file:
        assert read_table(file).source.file == "table.xls"
        assert not file.closed
    with path.open() as file, pytest.raises(InputError, match="binary mode"):
        read_table(file)


def test_a_workbook_with_macros_is_read():
    macros = b"application/vnd.ms-excel.sheet.macroEnabled.main+xml"
    usual = b"application/vnd.openxmlformats-officedocument.spreadsheetml.sheet.main+xml"
    data = with_part(small(), "[Content_Types].xml", lambda xml: xml.replace(usual, macros))
    assert_rates(read_table(io.BytesIO(data)), [0.1, 0.2, 1], 60)


def test_cells_that_do_not_state_their_places_are_read():
    def unplaced(xml):
        for cell in ("A1", "B1", "A2", "B2", "A3", "B3", "A4", "B4"):
            xml = xml.replace(f' r="{cell}"'.encode(), b"")
        return xml

    assert_rates(read_table(io.BytesIO(with_part(small(), SHEET, unplaced))), [0.1, 0.2, 1], 60)


def test_per_cent_that_may_be_only_a_format_must_be_given():
    with pytest.raises(TableError, match="may only be formatted so"):
        read_scale_file(FIXTURES / "per_cent.xls")
    assert list(read_scale_file(FIXTURES / "per_cent.xls", unit=1).rates) == [0.015] * 3


def zipped(name, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize(
    ("data", "what"),
    [
        (b"", "is empty"),
        (b" \r\n", "is empty"),
        (b"<!DOCTYPE html>\n<html><title>404 Not Found</title>", 'web page .* "404 Not Found"'),
        (b'<?xml version="1.0"?><Error><Code>NoSuchKey</Code></Error>', "XML, but not XTbML"),
        (b'{"error": "denied"}', "is JSON"),
        (b"%PDF-1.7", "a PDF document"),
        (b"version https://git-lfs.github.com/spec/v1", "Git LFS pointer"),
        (b"404: Not Found", 'holds no table.* "404:? Not Found"'),
        (bytes(range(256)), "binary file"),
        (zipped("table.csv", "x,qx"), r"zip archive \(of table.csv\)"),
        (small()[:-100], "is damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "is damaged|cannot be unpacked"),
    ],
    ids=range(12),
)
def test_what_is_no_table_file_is_named(data, what):
    with pytest.raises(TableError, match=what):
        read_table(io.BytesIO(data))


def test_a_missing_file_gets_a_suggestion(tmp_path):
    (tmp_path / "table.csv").touch()
    with pytest.raises(TableError, match=r'Did you mean "table\.csv"'):
        read_table(tmp_path / "tabel.csv")
    with pytest.raises(TableError, match="is a folder"):
        read_table(tmp_path)


def test_a_file_that_is_too_large_is_refused_unread(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(50_000_001)
    with pytest.raises(TableError, match="limit of 50 MB"):
        read_table(tmp_path / "large.csv")


def test_an_endless_stream_is_refused():
    class Endless:
        def read(self, size):
            return b"0" * size

    with pytest.raises(TableError, match="limit of 1 MB"):
        load(Endless(), SizeLimits(file_bytes=1_000_000))


def test_a_workbook_that_unpacks_too_large_is_refused():
    data = with_part(small(), SHEET, lambda xml: xml + b" " * 2_000_000)
    with pytest.raises(TableError, match="unpacks to 2 MB, and the limit is 1 MB"):
        Workbook(data, "f", SizeLimits(unpacked_bytes=1_000_000))


@pytest.mark.parametrize("cell", [b"XFD1048576", b"Z300000", b"B4000000000"])
def test_a_stray_cell_far_away_is_refused(cell):
    data = with_part(small(), SHEET, lambda xml: xml.replace(b'r="B4"', b'r="%b"' % cell))
    with pytest.raises(TableError, match="5,000,000 cells"):
        read_table(io.BytesIO(data))


def test_a_stray_cell_far_away_is_refused_in_a_binary_workbook():
    with pytest.raises(TableError, match="5,000,000 cells"):
        read_table(FIXTURES / "far_cell.xls")


@pytest.mark.parametrize("text", ["1;2\n" * 600, "1 2\n" * 600, "1," * 100 + "\n1,2" * 20])
def test_text_with_too_many_cells_is_refused(text):
    with pytest.raises(TableError, match="limit of 1,000 cells"):
        text_grid(text.encode(), "f", limits=SizeLimits(cells=1000))


def test_xml_entities_are_refused():
    entity = b'<!DOCTYPE a [<!ENTITY b "c">]>'
    with pytest.raises(TableError, match="entities"):
        read_table(io.BytesIO(with_part(small(), SHEET, lambda xml: entity + xml)))
    ods = (FIXTURES / "small.ods").read_bytes()
    with pytest.raises(TableError, match="entities"):
        read_table(io.BytesIO(with_part(ods, "content.xml", lambda xml: entity + xml)))


def test_an_error_in_an_ods_is_no_empty_cell():
    figure = b'office:value-type="float" office:value="0.005"><text:p>0.005'
    error = (
        b'xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0" '
        b'office:value-type="string" office:string-value="" calcext:value-type="error">'
    )
    data = with_part(
        (FIXTURES / "small.ods").read_bytes(),
        "content.xml",
        lambda xml: xml.replace(figure, error + b"<text:p>#REF!"),
    )
    with pytest.raises(TableError, match='"#REF!" is not a number'):
        read_table(io.BytesIO(data), sex="female")
