"""What a sheet holds besides its values: errors, uncomputed formulas, formats and merged cells.

python-calamine reads the values, quickly and from every format. But it gives an error such as #N/A
as an empty cell, and an empty cell often means "take the default".
"""

from __future__ import annotations

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from xml.etree.ElementTree import Element, iterparse

from commute.errors import TableError
from commute.spreadsheets.grid import Position
from commute.spreadsheets.input_files import SizeLimits

_UNKNOWN_ERROR = "#ERROR!"
# Excel's "Strict Open XML" has the same elements in a namespace that openpyxl does not know.
_STRICT_NAMESPACE = b"http://purl.oclc.org/ooxml/spreadsheetml/main"
_USUAL_NAMESPACE = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"


@dataclass
class SheetDetails:
    """The fields are those of `Grid`. `errors` and `uncomputed` give the text for each cell."""

    errors: dict[Position, str] = field(default_factory=dict)
    uncomputed: dict[Position, str] = field(default_factory=dict)
    per_cent: set[Position] | None = None
    zero_padded: dict[Position, int] = field(default_factory=dict)
    merged: list[tuple[Position, Position]] = field(default_factory=list)
    # Whether the sheet is in the usual form, and is sure to unpack within the limits.
    fits: bool = False


class ZipPackage:
    """The parts of a workbook that is a zip archive: any but an .xls."""

    def __init__(self, data: bytes, file: str, limits: SizeLimits) -> None:
        self._archive, self.file, self.limits = zipfile.ZipFile(io.BytesIO(data)), file, limits
        limits.check_unpacked(sum(part.file_size for part in self._archive.infolist()), file)
        self.members = {name.lower().replace("\\", "/"): name for name in self._archive.namelist()}

    def part(self, name: str) -> bytes:
        """The bytes of a part, with its stated size and checksum checked; none if it is absent."""
        if name.lower() not in self.members:
            return b""
        member = self._archive.getinfo(self.members[name.lower()])
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile("it is packed in a way that workbooks never are")
        with self._archive.open(member) as stream:
            content = stream.read(member.file_size + 1)  # a bare read() would unpack any amount
        # Less its first byte, the mark in UTF-16 is the same in either byte order.
        if b"<!ENTITY" in content or "<!ENTITY".encode("utf-16-be")[1:] in content:
            raise TableError(f"{self.file} declares XML entities, which are refused as unsafe.")
        return content

    def elements(self, name: str, *tags: str) -> Iterator[Element]:
        """A part's XML elements with these tags, each emptied after use; and last, its root."""
        if not (xml := self.part(name).lstrip()):
            return
        xml = xml.replace(_STRICT_NAMESPACE, _USUAL_NAMESPACE)
        held, most = 0, self.limits.cells
        # defusedxml's parser is several times slower, and `part` has refused entities already.
        for _, element in iterparse(io.BytesIO(xml)):
            if element.tag in tags:
                yield element
                element.clear()
                held = 0
            elif (held := held + 1) > most:
                self.limits.check_cells(held, self.file)
        yield element

    def root(self, name: str) -> Element:
        return next(self.elements(name), Element("absent"))

    def worksheet_parts(self, workbook: str) -> dict[str | None, str]:
        """The part that holds each worksheet, by the id that the part `workbook` has for it."""
        return {
            link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.get("Target", "")))[1:]
            for link in self.root(f"xl/_rels/{workbook}.rels")
            if link.get("Type", "").endswith("/worksheet")
        }


# --- .xlsx and .xlsm, with openpyxl ---

_MOST_PER_CENT = 100_000
_LONG_SHEET = 1_000_000  # bytes


class XlsxSheets:
    """The sheets of an .xlsx or .xlsm, by name in `parts`. There are none in any other format.

    `openpyxl.load_workbook` would parse every cell of every sheet, and once more for formulas. So
    its parser is given only the cells that have an error or a formula.
    """

    def __init__(self, package: ZipPackage) -> None:
        self._package, workbook = package, package.root("xl/workbook.xml")
        parts = package.worksheet_parts("workbook.xml")
        self.parts = {
            sheet.get("name", ""): parts[link]
            for sheet in workbook.iterfind("{*}sheets/{*}sheet")
            for key, link in sheet.items()
            if key.rpartition("}")[2] == "id" and link in parts
        }
        settings = workbook.iterfind("{*}calcPr")
        self._recalculates = any(one.get("fullCalcOnLoad") in ("1", "true") for one in settings)

    def details(self, name: str) -> SheetDetails:
        from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

        parser = WorkSheetParser(io.BytesIO(), [], data_only=True)
        per_cent_styles = {style for style, code in self._formats.items() if _is_per_cent(code)}
        digits = {style: len(code) for style, code in self._formats.items() if _is_zeros(code)}
        if not (per_cent_styles or digits) and self._is_long_and_plain(name):
            return SheetDetails(per_cent=set())
        found, per_cent = SheetDetails(), set[Position]()
        # Some writers store 0 for every formula, and ask Excel to work them out on opening.
        zeros: dict[Position, str] | None = {} if self._recalculates else None
        for position, cell in self._cells(name, found):
            style, kind, formula = cell.get("s", "0"), cell.get("t"), cell.find(FORMULA_TAG)
            if style in digits:
                found.zero_padded[position] = digits[style]
            elif style in per_cent_styles and len(per_cent) < _MOST_PER_CENT:
                per_cent.add(position)
            if kind != "e" and formula is None:
                continue
            value = "text" if kind in ("s", "inlineStr") else parser.parse_cell(cell)["value"]
            if formula is not None and value is None and kind != "str":
                found.uncomputed[position] = f"={formula.text or ''}"
            elif kind == "e":
                found.errors[position] = str(value or _UNKNOWN_ERROR)
            if formula is not None and zeros is not None:
                zeros[position] = f"={formula.text or ''}"
                zeros = zeros if value in (0, "0") else None
        found.uncomputed |= zeros or {}
        found.per_cent = per_cent if len(per_cent) < _MOST_PER_CENT else None
        return found

    def _is_long_and_plain(self, name: str) -> bool:
        """Whether a sheet can have no error or formula, and is quicker unpacked unchecked.

        It is then unpacked by a second process, so it must be well within that one's memory.
        """
        xml = self._package.part(self.parts[name])
        is_long = _LONG_SHEET < len(xml) < self._package.limits.memory_bytes // 8
        return is_long and not any(sign in xml for sign in (b'"e"', b"'e'", b"<f", b":f"))

    def _cells(self, name: str, found: SheetDetails) -> Iterator[tuple[Position, Element]]:
        """Each cell with its position. At the end, `found` is told whether the sheet fits."""
        from openpyxl.utils import coordinate_to_tuple
        from openpyxl.worksheet._reader import ROW_TAG

        limits = self._package.limits
        row = height = width = strings = 0
        all_placed = True
        for element in self._package.elements(self.parts[name], ROW_TAG):
            if element.tag != ROW_TAG:
                if element.find(".//{*}c") is not None:
                    raise ValueError(f'the sheet "{name}" has cells outside its rows')
                break
            row, column = int(float(element.get("r", row + 1))), 0
            for cell in element:
                if place := cell.get("r"):
                    row, column = coordinate_to_tuple(place)
                else:
                    column, all_placed = column + 1, False
                if row > height:
                    height = row
                if column > width:
                    width = column
                strings += cell.get("t") == "s"
                yield (max(row, 1) - 1, column - 1), cell
        text_bytes = max(strings, 1) * self._longest_string
        is_small = height * width <= limits.cells and text_bytes <= limits.unpacked_bytes
        found.fits = all_placed and is_small

    @cached_property
    def _longest_string(self) -> float:
        """Of the shared strings; infinite if the file declares too many to make room for."""
        from openpyxl.xml.constants import SHEET_MAIN_NS

        longest = 0
        for element in self._package.elements("xl/sharedStrings.xml", f"{{{SHEET_MAIN_NS}}}si"):
            longest = max(longest, sum(map(len, element.itertext())))
            if len(element.get("uniqueCount", "")) > 7:
                return float("inf")
        return longest

    @cached_property
    def _formats(self) -> dict[str, str]:
        """The number format of each cell style."""
        from openpyxl.styles.numbers import BUILTIN_FORMATS

        styles = self._package.root("xl/styles.xml")
        codes = {str(number): code for number, code in BUILTIN_FORMATS.items()} | {
            form.get("numFmtId", ""): form.get("formatCode", "")
            for form in styles.iterfind("{*}numFmts/{*}numFmt")
        }
        of_cells = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        return {str(at): codes.get(style.get("numFmtId", "0"), "") for at, style in of_cells}


def _is_per_cent(code: str) -> bool:
    """A per cent sign that is quoted or escaped is only shown, and does not scale the number."""
    return "%" in re.sub(r'"[^"]*"|[\\_].', "", code)


def _is_zeros(code: str) -> bool:
    return re.fullmatch("0{2,255}", code) is not None


# --- .ods ---

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def ods_details(package: ZipPackage) -> dict[str, SheetDetails]:
    sheets, found, row = {}, SheetDetails(), 0
    for element in package.elements("content.xml", f"{_TABLE}table-row", f"{_TABLE}table"):
        if element.tag == f"{_TABLE}table":
            sheets[element.get(f"{_TABLE}name", "")], found, row = found, SheetDetails(), 0
        elif element.tag == f"{_TABLE}table-row":
            rows = range(row, row := row + _ods_count(element, "rows-repeated"))
            column = 0
            for cell in element:
                columns = range(column, column := column + _ods_count(cell, "columns-repeated"))
                _note_ods_cell(found, cell, rows, columns, package)
    return sheets


def _note_ods_cell(
    found: SheetDetails, cell: Element, rows: range, columns: range, package: ZipPackage
) -> None:
    """One element stands for equal cells in all of these rows and columns."""
    formula = cell.get(f"{_TABLE}formula")
    kinds = {kind for key, kind in cell.items() if key.endswith("}value-type")}
    down, across = _ods_count(cell, "rows-spanned") - 1, _ods_count(cell, "columns-spanned") - 1
    if not (formula or down or across or "error" in kinds):
        return
    package.limits.check_cells(rows.stop * columns.stop, package.file)
    shown = ["".join(line.itertext()) for line in cell.iterfind("{*}p")]
    text = " ".join(shown)
    for row, column in product(rows, columns):
        # OpenOffice stores an error as the number 0, so that only its text tells.
        if "error" in kinds or (formula and re.match(r"#[^\W\d]|Err:\d", text)):
            found.errors[row, column] = text or _UNKNOWN_ERROR
        elif formula and not (kinds or shown):
            found.uncomputed[row, column] = f"={formula.partition('=')[2]}"
        if down or across:
            found.merged.append(((row, column), (row + down, column + across)))


def _ods_count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


# --- .xlsb and .xls, whose records are named as in Microsoft's [MS-XLSB] and [MS-XLS] ---

_ERRORS = {
    0x00: "#NULL!",
    0x07: "#DIV/0!",
    0x0F: "#VALUE!",
    0x17: "#REF!",
    0x1D: "#NAME?",
    0x24: "#NUM!",
    0x2A: "#N/A",
}
_ROW_HDR, _CELL_ERROR, _FMLA_ERROR, _BUNDLE_SH, _MERGE_CELL = 0, 3, 11, 156, 176
_FORMULA, _EOF, _BOUND_SHEET, _BOOL_ERR, _BOF = 0x06, 0x0A, 0x85, 0x205, 0x809


def xlsb_details(package: ZipPackage) -> dict[str, SheetDetails]:
    parts, sheets = package.worksheet_parts("workbook.bin"), {}
    for kind, record in _xlsb_records(package.part("xl/workbook.bin")):
        if kind == _BUNDLE_SH:
            link, rest = _xlsb_text(record[8:])
            if link in parts:
                sheets[_xlsb_text(rest)[0]] = _xlsb_sheet(package.part(parts[link]))
    return sheets


def _xlsb_sheet(content: bytes) -> SheetDetails:
    found, row = SheetDetails(), 0
    for kind, record in _xlsb_records(content):
        if kind == _ROW_HDR:
            (row,) = struct.unpack_from("<I", record)
        elif kind in (_CELL_ERROR, _FMLA_ERROR):
            column, code = struct.unpack_from("<I4xB", record)
            found.errors[row, column] = _ERRORS.get(code, _UNKNOWN_ERROR)
        elif kind == _MERGE_CELL:
            top, bottom, left, right = struct.unpack_from("<4I", record)
            found.merged.append(((top, left), (bottom, right)))
    return found


def _xlsb_records(content: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(content):
        kind, at = _xlsb_number(content, at)
        size, at = _xlsb_number(content, at)
        yield kind, content[at : (at := at + size)]


def _xlsb_number(content: bytes, at: int) -> tuple[int, int]:
    """A number of seven bits a byte, of which the eighth says that more follow; and its end."""
    number = 0
    for shift in (0, 7, 14, 21):
        byte, at = content[at], at + 1
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return number, at


def _xlsb_text(record: bytes) -> tuple[str, bytes]:
    """The text that starts a record, and what follows it."""
    end = 4 + 2 * int.from_bytes(record[:4], "little")
    return record[4:end].decode("utf-16-le", "replace"), record[end:]


def xls_details(data: bytes, names: list[str]) -> dict[str, SheetDetails]:
    """`names` are those of the worksheets, in order."""
    stream = _workbook_stream(data)
    sheets = (record for kind, record in _xls_records(stream, 0) if kind == _BOUND_SHEET)
    starts = [int.from_bytes(record[:4], "little") for record in sheets if record[5] == 0]
    return {name: _xls_sheet(stream, start) for name, start in zip(names, starts, strict=True)}


def _xls_sheet(stream: bytes, start: int) -> SheetDetails:
    found = SheetDetails()
    for kind, record in _xls_records(stream, start):
        if kind == _BOOL_ERR and record[7]:
            code = record[6]
        elif kind == _FORMULA and record[6] == 2 and record[12:14] == b"\xff\xff":
            code = record[8]
        else:
            continue
        row, column = struct.unpack_from("<2H", record)
        found.errors[row, column] = _ERRORS.get(code, _UNKNOWN_ERROR)
    return found


def _xls_records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """The records from a BOF to its EOF, less those of any chart between them."""
    depth = 0
    while True:
        kind, size = struct.unpack_from("<2H", stream, at)
        at += 4 + size
        depth += (kind == _BOF) - (kind == _EOF)
        if depth <= 0:
            return
        if depth == 1:
            yield kind, stream[at - size : at]


# Sector numbers from this one up mark the end of a chain, or a free sector.
_NO_SECTOR = 0xFFFFFFFA


def _workbook_stream(data: bytes) -> bytes:
    """An .xls is a small file system, [MS-CFB], whose files are chains of sectors."""
    shift, directory, cutoff, mini_table, more = struct.unpack_from("<30xH16xI4x2I4xI", data)
    size = 1 << shift
    body = data[size:]
    # The header lists the first sectors of the table of chains, and a chain of its own the rest.
    listed = _numbers(data[76:512])
    while more < _NO_SECTOR and len(listed) * size < len(data):
        *sectors, more = _numbers(body[more * size : (more + 1) * size])
        listed += sectors
    listed = listed[: len(data) // size]
    table = _numbers(b"".join(body[at * size : (at + 1) * size] for at in listed))
    entries = list(struct.iter_unpack("<64s52xII4x", _chain(body, size, table, directory)))
    files = {
        name.decode("utf-16-le", "replace").partition("\0")[0].lower(): (start, length)
        for name, start, length in reversed(entries)
    }
    start, length = files.get("workbook") or files["book"]
    if length >= cutoff:
        return _chain(body, size, table, start)
    # Small files are kept inside the first one, in sectors of 64 bytes.
    small = _chain(body, size, table, entries[0][1])
    return _chain(small, 64, _numbers(_chain(body, size, table, mini_table)), start)


def _chain(body: bytes, size: int, following: list[int], sector: int) -> bytes:
    sectors: dict[int, bytes] = {}
    while sector < _NO_SECTOR and sector not in sectors:
        sectors[sector] = body[sector * size : (sector + 1) * size]
        sector = following[sector]
    return b"".join(sectors.values())


def _numbers(content: bytes) -> list[int]:
    return list(struct.unpack_from(f"<{len(content) // 4}I", content))
