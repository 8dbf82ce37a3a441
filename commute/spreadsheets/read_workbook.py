"""A workbook (.xlsx, .xlsm, .xls, .xlsb, .ods) as grids."""

from __future__ import annotations

import pickle
import re
import struct
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from commute.errors import CommuteWarning, TableError, warn
from commute.spreadsheets import unpack
from commute.spreadsheets.grid import Cell, Grid, Position, padded
from commute.spreadsheets.input_files import DEFAULT_LIMITS, MB, SizeLimits
from commute.spreadsheets.sheet_details import (
    SheetDetails,
    XlsxSheets,
    ZipPackage,
    ods_details,
    xls_details,
    xlsb_details,
)


class Workbook:
    """The sheets of a workbook, by `names`. Those of an .xlsx are unpacked only when asked for."""

    def __init__(self, data: bytes, file: str, limits: SizeLimits = DEFAULT_LIMITS) -> None:
        self._data, self._file, self._limits = data, file, limits
        with self._reporting_damage():
            package = self._open_package() if data.startswith(b"PK") else None
            self._xlsx = XlsxSheets(package) if package else None
            if self._xlsx and self._xlsx.parts:
                self.names = list(self._xlsx.parts)
                return
            self._xlsx, self._sheets = None, self._unpack(None, in_subprocess=True)
            self.names = list(self._sheets)
            self._details = self._other_details(package)

    def grids(self, names: Sequence[str]) -> list[Grid]:
        """The sheets of these names, which together must keep within the limit on cells."""
        with self._reporting_damage():
            if self._xlsx:
                details = {name: self._xlsx.details(name) for name in names}
                fits = all(found.fits for found in details.values())
                sheets = self._unpack(list(names), in_subprocess=not fits)
            else:
                details, sheets = self._details, self._sheets
        return [self._grid(name, *sheets[name][1:], details.get(name)) for name in names]

    def _open_package(self) -> ZipPackage:
        package = ZipPackage(self._data, self._file, self._limits)
        if not any(name.startswith(("xl/", "content.xml")) for name in package.members):
            listed = ", ".join(list(package.members.values())[:3])
            raise TableError(
                f"{self._file} is a zip archive (of {listed}), not a workbook. "
                "Unpack it, and give the file that it holds."
            )
        if "xl/workbook.xml" not in package.members:
            for name in package.members:
                package.part(name)  # which checks it
        return package

    def _other_details(self, package: ZipPackage | None) -> dict[str, SheetDetails]:
        """Those of an .xls, .xlsb or .ods; none if its records are not as the format describes."""
        try:
            if package is None:
                return xls_details(self._data, self.names)
            return (ods_details if "content.xml" in package.members else xlsb_details)(package)
        except TableError:
            raise
        except (struct.error, LookupError, ValueError, SyntaxError):
            return {}

    def _grid(
        self,
        name: str,
        rows: list[list[Cell]],
        merged: list[tuple[Position, Position]],
        found: SheetDetails | None,
    ) -> Grid:
        if found is None:
            found = SheetDetails()
            warn(
                CommuteWarning(
                    f'{self._file}, sheet "{name}", cannot be searched for errors such as #N/A, '
                    "so any that it has are read as empty cells. Save it as .xlsx."
                )
            )
        return Grid(
            name,
            self._overlaid(rows, found.errors | found.uncomputed),
            tuple(found.merged or merged),
            frozenset(found.uncomputed),
            None if found.per_cent is None else frozenset(found.per_cent),
            found.zero_padded,
        )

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
