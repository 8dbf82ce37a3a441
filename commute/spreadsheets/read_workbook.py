"""A workbook (.xlsx, .xlsm, .xls, .xlsb, .ods) as grids."""

from __future__ import annotations

import io
import pickle
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from commute.errors import TableError
from commute.spreadsheets import unpack
from commute.spreadsheets.grid import Cell, Grid, Position, padded
from commute.spreadsheets.size_limits import MB, TABLE_LIMITS, Limits
from commute.spreadsheets.xlsx import Package, error_cells

_EMPTY_ERROR = re.compile(rb' office:string-value="" calcext:value-type="error"')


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

    def __init__(self, data: bytes, file: str, limits: Limits = TABLE_LIMITS) -> None:
        self._data, self._file, self._limits = data, file, limits
        with self._reporting_damage():
            self._package = self._open_package() if data.startswith(b"PK") else None
            self._sheets = {} if self._package else self._unpack(None, apart=True)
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

    def _open_package(self) -> Package | None:
        archive = zipfile.ZipFile(io.BytesIO(self._data))
        self._limits.check_unpacked(sum(part.file_size for part in archive.infolist()), self._file)
        members = archive.namelist()
        if not any(name.lower().startswith(("xl/", "xl\\", "content.xml")) for name in members):
            raise TableError(
                f"{self._file} is a zip archive (of {', '.join(members[:3])}), not a workbook. "
                "Unpack it, and give the file that holds the table."
            )
        package = Package(archive, self._file)
        if package.sheet_parts:
            return package
        for name in members:
            package.part(name)
        if "content.xml" in members:
            self._data = _with_errors_shown(archive) or self._data
        return None

    def _xlsx_grids(self, package: Package, names: list[str]) -> list[Grid]:
        limits = self._limits
        fits, formulas, errors, per_cent = True, {}, {}, {}
        for name in names:
            xml = package.sheet_xml(name)
            limits.check_cells(xml.count(b"</c>"), self._file)
            fits = fits and package.fits(xml, limits.cells, limits.unpacked_bytes)
            formulas[name], errors[name] = package.bare_formulas(xml), error_cells(xml)
            per_cent[name] = package.per_cent_cells(xml)
        sheets = self._unpack(names, apart=not fits)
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

    def _unpack(self, names: list[str] | None, *, apart: bool) -> unpack.Sheets:
        # A program with Python built into it has no interpreter to start.
        if apart and sys.executable and not getattr(sys, "frozen", False):
            sheets = self._unpack_apart(names)
        else:
            sheets = unpack.unpack(self._data, names, self._limits.cells)
        self._limits.check_cells(sum(cells for cells, _, _ in sheets.values()), self._file)
        return sheets

    def _unpack_apart(self, names: list[str] | None) -> unpack.Sheets:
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
