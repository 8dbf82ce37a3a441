"""A workbook (.xlsx, .xlsm, .xls, .xlsb, .ods) as grids."""

from __future__ import annotations

import html
import io
import pickle
import posixpath
import re
import subprocess
import sys
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import islice

from commute.errors import InputError, TableError
from commute.spreadsheets import unpack
from commute.spreadsheets.grid import Cell, Grid, Position, column_number, padded
from commute.spreadsheets.input_files import DEFAULT_LIMITS, MB, SizeLimits

_EMPTY_ERROR = re.compile(rb' office:string-value="" calcext:value-type="error"')
_UNLISTED = re.compile(r"content\.xml|xl/worksheets/[^/]+\.bin")
_TALL_IN_ODS = re.compile(rb'number-rows-spanned="(?!1")')
_MERGED_IN_XLSB = re.compile(rb"\xb1\x01\x04.{4}((?:\xb0\x01\x10.{16})+)\xb2\x01\x00", re.DOTALL)


def refuse_unlisted_merges(data: bytes, file: str) -> None:
    """python-calamine lists no merged cells for .ods and .xlsb, so they would pass for blanks."""
    if not data.startswith(b"PK"):
        return
    archive = zipfile.ZipFile(io.BytesIO(data))
    for name in filter(_UNLISTED.fullmatch, archive.namelist()):
        content = XlsxPackage(archive, file).part(name)
        ranges = b"".join(_MERGED_IN_XLSB.findall(content))
        rows = re.findall(rb".{3}(.{4})(.{4}).{8}", ranges, re.DOTALL)
        is_tall = _TALL_IN_ODS.search(content) or any(first != last for first, last in rows)
        if is_tall:
            raise InputError(
                f"{file} has cells merged over several rows, which cannot be read in this format. "
                "Unmerge them, or save it as .xlsx."
            )


def _with_errors_shown(ods: zipfile.ZipFile) -> bytes | None:
    """A copy of an .ods with errors such as #REF! as plain text, or they would pass for empty."""
    content, count = _EMPTY_ERROR.subn(b"", ods.read("content.xml"))
    if not count:
        return None
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as copy:
        for name in dict.fromkeys(ods.namelist()):
            copy.writestr(name, content if name == "content.xml" else ods.read(name))
    return file.getvalue()


class Workbook:
    """The sheets of a workbook, by `names`. Those of an .xlsx are unpacked only when asked for."""

    def __init__(self, data: bytes, file: str, limits: SizeLimits = DEFAULT_LIMITS) -> None:
        self._data, self._file, self._limits = data, file, limits
        with self._reporting_damage():
            self._package = self._open_package() if data.startswith(b"PK") else None
            self._sheets = {} if self._package else self._unpack(None, in_subprocess=True)
        self.names = list(self._package.sheet_parts if self._package else self._sheets)

    def grids(self, names: Sequence[str]) -> list[Grid]:
        """The sheets of these names, which together must keep within the limit on cells."""
        if not self._package:
            sheets = ((name, *self._sheets[name]) for name in names)
            return [
                Grid(name, rows, tuple(merged), per_cent=None) for name, _, rows, merged in sheets
            ]
        with self._reporting_damage():
            return self._xlsx_grids(self._package, list(names))

    def zero_padded_cells(self, name: str) -> Iterator[tuple[Position, int]]:
        """The cells of an .xlsx sheet with a format such as 00000, and its number of digits."""
        if (package := self._package) and package.has_format(_is_all_zeros):
            for position, code in package.formatted_cells(package.sheet_xml(name), _is_all_zeros):
                yield position, len(code)

    def _open_package(self) -> XlsxPackage | None:
        archive = zipfile.ZipFile(io.BytesIO(self._data))
        self._limits.check_unpacked(sum(part.file_size for part in archive.infolist()), self._file)
        members = archive.namelist()
        if not any(name.lower().startswith(("xl/", "xl\\", "content.xml")) for name in members):
            raise TableError(
                f"{self._file} is a zip archive (of {', '.join(members[:3])}), not a workbook. "
                "Unpack it, and give the file that holds the table."
            )
        package = XlsxPackage(archive, self._file)
        if package.sheet_parts:
            return package
        for name in members:
            package.part(name)
        if "content.xml" in members:
            self._data = _with_errors_shown(archive) or self._data
        return None

    def _xlsx_grids(self, package: XlsxPackage, names: list[str]) -> list[Grid]:
        limits = self._limits
        fits, formulas, errors, per_cent = True, {}, {}, {}
        for name in names:
            xml = package.sheet_xml(name)
            limits.check_cells(xml.count(b"</c>"), self._file)
            fits = fits and package.fits(xml, limits.cells, limits.unpacked_bytes)
            formulas[name], errors[name] = package.uncomputed_formulas(xml), error_cells(xml)
            per_cent[name] = package.per_cent_cells(xml)
        sheets = self._unpack(names, in_subprocess=not fits)
        return [
            Grid(
                name,
                self._overlaid(sheets[name][1], errors[name] | formulas[name]),
                tuple(sheets[name][2]),
                frozenset(formulas[name]),
                per_cent[name],
            )
            for name in names
        ]

    def _overlaid(self, rows: list[list[Cell]], texts: dict[Position, str]) -> list[list[Cell]]:
        if not texts:
            return rows
        height = max(len(rows), 1 + max(row for row, _ in texts))
        width = max(len(rows[0]) if rows else 0, 1 + max(column for _, column in texts))
        self._limits.check_cells(height * width, self._file)
        rows = padded([*rows, *([] for _ in range(height - len(rows))), [""] * width])[:-1]
        for (row, column), text in texts.items():
            rows[row][column] = text
        return rows

    def _unpack(self, names: list[str] | None, *, in_subprocess: bool) -> unpack.Sheets:
        # A frozen application has no Python interpreter to start.
        if in_subprocess and sys.executable and not getattr(sys, "frozen", False):
            sheets = self._unpack_in_subprocess(names)
        else:
            sheets = unpack.unpack(self._data, names, self._limits.cells)
        self._limits.check_cells(sum(cells for cells, _, _ in sheets.values()), self._file)
        return sheets

    def _unpack_in_subprocess(self, names: list[str] | None) -> unpack.Sheets:
        limits = self._limits
        request = pickle.dumps((self._data, names, limits.cells, limits.memory_bytes, sys.path))
        command = [sys.executable, "-P", "-S", unpack.__file__]
        try:
            done = subprocess.run(
                command, input=request, capture_output=True, timeout=limits.seconds, check=True
            )
        except (subprocess.TimeoutExpired, subprocess.CalledProcessError):
            raise TableError(
                f"{self._file} cannot be unpacked within the limits of {limits.cells:,} cells, "
                f"{limits.memory_bytes / MB:,g} MB of memory and {limits.seconds:g} seconds. "
                "It is damaged, or has a stray cell far from the table."
            ) from None
        answer: unpack.Sheets | str = pickle.loads(done.stdout)
        if isinstance(answer, str):
            raise ValueError(answer)
        return answer

    @contextmanager
    def _reporting_damage(self) -> Iterator[None]:
        try:
            yield
        except (TableError, KeyboardInterrupt, SystemExit, ImportError):
            raise
        except BaseException as error:  # a panic in python-calamine is no Exception
            if re.search("cell limit|(row|column) number overflow", str(error).lower()):
                self._limits.check_cells(self._limits.cells + 1, self._file)
            if "password" in str(error).lower():
                advice = "is protected by a password. Save a copy without one."
            else:
                advice = (
                    f"is damaged, far too large, or no workbook ({str(error)[:200]}). "
                    "Download it again, or open it in a spreadsheet program and save it as .xlsx."
                )
            raise TableError(f"{self._file} {advice}") from error


# --- What the XML of an .xlsx says beyond its values: sizes, formulas, errors, formats ---

_MOST_PER_CENT = 100_000
_REFERENCE = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,7})"')
_CELL_START = re.compile(rb"[<:]c[\s>/]")
_FORMULA = re.compile(
    rb'<c r="([A-Z]{1,3})(\d{1,7})"([^<>]*)>\s*<f\b[^<>]*(?:/>|>([^<]*)</f>)\s*(?:<v>([^<]*))?'
)
_ERROR = re.compile(
    rb'<c r="([A-Z]{1,3})(\d{1,7})"[^<>]* t="e"[^<>]*>(?:<f\b[^<>]*>(?:[^<]*</f>)?)?<v>([^<]*)'
)


class XlsxPackage:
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
            xml = stream.read(member.file_size + 1)  # a bare read() would unpack any amount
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

    def uncomputed_formulas(self, xml: bytes) -> dict[Position, str]:
        """The formulas whose values were never worked out, as when a program wrote the file."""
        formulas = _FORMULA.findall(xml) if b"<f" in xml else []
        # Some writers store 0 for every formula, and ask Excel to work them out on opening.
        all_uncomputed = b"fullCalcOnLoad" in self._workbook and all(f[4] == b"0" for f in formulas)
        return {
            _position(column, row): "=" + html.unescape(formula.decode(errors="replace"))
            for column, row, attributes, formula, value in formulas
            if all_uncomputed or not (value or b't="str"' in attributes)
        }

    def per_cent_cells(self, xml: bytes) -> frozenset[Position] | None:
        """The cells formatted as per cent, or None if they are too many to list or cannot be."""
        if not self.has_format(_is_per_cent):
            return frozenset()
        found = list(islice(self.formatted_cells(xml, _is_per_cent), _MOST_PER_CENT))
        if len(found) == _MOST_PER_CENT or not _REFERENCE.search(xml):
            return None
        return frozenset(position for position, _ in found)

    def has_format(self, is_wanted: Callable[[str], bool]) -> bool:
        return any(map(is_wanted, self._number_formats))

    def formatted_cells(
        self, xml: bytes, is_wanted: Callable[[str], bool]
    ) -> Iterator[tuple[Position, str]]:
        """The cells of a sheet whose number format is wanted, each with that format."""
        formats = enumerate(self._number_formats)
        codes = {b"%d" % at: code for at, code in formats if is_wanted(code)}
        styled = rb'<c r="([A-Z]{1,3})(\d{1,7})"[^<>]* s="(%b)"' % b"|".join(codes)
        for cell in re.finditer(styled, xml):
            yield _position(cell[1], cell[2]), codes[cell[3]]

    @cached_property
    def _number_formats(self) -> list[str]:
        """The format of each cell style. Built-in ones are "", except those for per cent."""
        styles = self.part("xl/styles.xml")
        codes = {"9": "0%", "10": "0.00%"} | {
            form.get("numFmtId", ""): form.get("formatCode", "")
            for form in _elements(_inside(styles, b"numFmts"), "numFmt")
        }
        of_cells = _elements(_inside(styles, b"cellXfs"), "xf")
        return [codes.get(style.get("numFmtId", "0"), "") for style in of_cells]


def _is_per_cent(code: str) -> bool:
    """A per cent sign that is quoted or escaped is only shown, and does not scale the number."""
    return "%" in re.sub(r'"[^"]*"|[\\_].', "", code)


def _is_all_zeros(code: str) -> bool:
    return re.fullmatch("0{2,255}", code) is not None


def _inside(xml: bytes, tag: bytes) -> bytes:
    return xml.partition(tag)[2].partition(tag)[0]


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
