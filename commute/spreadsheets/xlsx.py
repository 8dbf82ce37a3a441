"""What the XML of an .xlsx workbook says beyond its values: sizes, formulas, errors, formats."""

from __future__ import annotations

import html
import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

from commute.errors import TableError
from commute.spreadsheets.grid import Position, column_number

_MOST_PER_CENT = 100_000
_REFERENCE = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,7})"')
_CELL_START = re.compile(rb"[<:]c[\s>/]")
_FORMULA = re.compile(
    rb'<c r="([A-Z]{1,3})(\d{1,7})"([^<>]*)>\s*<f\b[^<>]*(?:/>|>([^<]*)</f>)\s*(?:<v>([^<]*))?'
)
_ERROR = re.compile(
    rb'<c r="([A-Z]{1,3})(\d{1,7})"[^<>]* t="e"[^<>]*>(?:<f\b[^<>]*>(?:[^<]*</f>)?)?<v>([^<]*)'
)


class Package:
    """The parts of an .xlsx or .xlsm file."""

    def __init__(self, archive: zipfile.ZipFile, file: str) -> None:
        self._archive, self._file = archive, file
        self._members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        self._workbook = self.part("xl/workbook.xml")
        targets = {
            link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.get("Target", "")))
            for link in _elements(self.part("xl/_rels/workbook.xml.rels"), "Relationship")
            if link.get("Type", "").endswith("/worksheet")
        }
        self.sheet_parts = {
            sheet.get("name", ""): targets[sheet["id"]].lstrip("/")
            for sheet in _elements(self._workbook, "sheet")
            if "id" in sheet and sheet["id"] in targets
        }
        strings = self.part("xl/sharedstrings.xml")
        self._longest_string = max(map(len, re.split(rb"</(?:\w+:)?si>", strings)))
        declared = [table.get("uniqueCount", "0") for table in _elements(strings[:4096], "sst")]
        self._counts_fit = all(len(count) < 8 for count in declared) and (declared or not strings)

    def part(self, name: str) -> bytes:
        """The bytes of a part, with its stated size and checksum checked; none if it is absent."""
        if name.lower() not in self._members:
            return b""
        member = self._archive.getinfo(self._members[name.lower()])
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile("it is packed in a way that workbooks never are")
        with self._archive.open(member) as stream:
            xml = stream.read(member.file_size + 1)  # with no size, it unpacks all before checking
        if b"<!ENTITY" in xml:
            raise TableError(f"{self._file} declares XML entities, which are refused as unsafe.")
        return xml

    def sheet_xml(self, name: str) -> bytes:
        return self.part(self.sheet_parts[name])

    def fits(self, xml: bytes, max_cells: int, max_bytes: int) -> bool:
        """Whether a sheet is in the usual form, and is sure to unpack within these sizes."""
        starts = len(_CELL_START.findall(xml))
        if not self._counts_fit or starts > max_cells:
            return False
        count, height, letters = 0, 0, set()
        for piece in _pieces(xml):
            found = _REFERENCE.findall(piece)
            count += len(found)
            letters |= {column for column, _ in found}
            height = max([height, *map(int, {row for _, row in found})])
        width = max((column_number(column.decode()) + 1 for column in letters), default=0)
        text_bytes = xml.count(b't="s"') * self._longest_string
        return count == starts and height * width <= max_cells and text_bytes <= max_bytes

    def bare_formulas(self, xml: bytes) -> dict[Position, str]:
        """The formulas whose values were never worked out, as when a program wrote the file."""
        formulas = _FORMULA.findall(xml) if b"<f" in xml else []
        # Some writers store 0 for every formula, and ask Excel to work them out on opening.
        all_bare = b"fullCalcOnLoad" in self._workbook and all(f[4] == b"0" for f in formulas)
        return {
            _position(column, row): "=" + html.unescape(formula.decode(errors="replace"))
            for column, row, attributes, formula, value in formulas
            if all_bare or not (value or b't="str"' in attributes)
        }

    def per_cent_cells(self, xml: bytes) -> frozenset[Position] | None:
        """The cells formatted as per cent, or None if they are too many to list or cannot be."""
        if not self._per_cent_styles:
            return frozenset()
        styled = rb'<c r="([A-Z]{1,3})(\d{1,7})"[^<>]* s="(?:%b)"' % b"|".join(
            self._per_cent_styles
        )
        found = list(islice(re.finditer(styled, xml), _MOST_PER_CENT))
        if len(found) == _MOST_PER_CENT or not _REFERENCE.search(xml):
            return None
        return frozenset(_position(*cell.groups()) for cell in found)

    @cached_property
    def _per_cent_styles(self) -> list[bytes]:
        styles = self.part("xl/styles.xml")
        if b"%" not in styles and not re.search(rb'numFmtId="(9|10)"', styles):
            return []
        formats = {"9", "10"} | {
            form.get("numFmtId")
            for form in _elements(styles, "numFmt")
            if "%" in re.sub(r'"[^"]*"|[\\_].', "", form.get("formatCode", ""))
        }
        of_cells = _elements(styles.partition(b"cellXfs")[2].partition(b"cellXfs")[0], "xf")
        return [
            b"%d" % at for at, style in enumerate(of_cells) if style.get("numFmtId", "") in formats
        ]


def error_cells(xml: bytes) -> dict[Position, str]:
    """The cells that show an error, such as #DIV/0!, which would otherwise pass for empty."""
    found = _ERROR.findall(xml) if b't="e"' in xml else []
    return {_position(column, row): text.decode(errors="replace") for column, row, text in found}


def _position(column: bytes, row: bytes) -> Position:
    return max(int(row) - 1, 0), column_number(column.decode())


def _pieces(xml: bytes) -> Iterator[bytes]:
    """A megabyte at a time, cut between tags."""
    start = 0
    while start < len(xml):
        end = xml.find(b"<", start + (1 << 20))
        end = len(xml) if end < 0 else end
        yield xml[start:end]
        start = end


def _elements(xml: bytes, tag: str) -> Iterator[dict[str, str]]:
    """The attributes of each element of this name, with no namespaces."""
    element = rf"""<(?:\w+:)?{tag}\s((?:[^<>"']|"[^"<]*"|'[^'<]*')*+)>"""
    for attributes in re.findall(element, xml.decode(errors="replace")):
        pairs = re.findall(r"""\b(\w+)\s*=\s*("[^"]*"|'[^']*')""", attributes)
        yield {name: html.unescape(value[1:-1]) for name, value in pairs}
