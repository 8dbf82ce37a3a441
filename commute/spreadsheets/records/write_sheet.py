"""Policies as a sheet of a workbook, written row by row."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from decimal import Decimal
from math import isfinite

from commute.errors import InputError
from commute.parsing.cell_columns import Column, as_text, is_missing
from commute.spreadsheets.house_style import MAX_COLUMNS, Book, Exact, Format, set_up_printing
from commute.spreadsheets.records.batch import Output

LONGEST_TEXT = 32_767
# Excel shows 15 digits, and counts a 29 February in 1900.
_LARGEST_WHOLE = 10**15
_FIRST_DAY = (1900, 3)
_ROWS_AT_ONCE = 50_000


class SheetWriter:
    """`formats` gives the number format of some columns, by position."""

    def __init__(
        self, book: Book, name: str, headers: list[str], formats: Mapping[int, str]
    ) -> None:
        if len(headers) > MAX_COLUMNS:
            raise InputError(f"Excel holds {MAX_COLUMNS:,} columns, not {len(headers):,}.")
        self.book, self._sheet, self._headers = book, book.sheet(name), headers
        self._formats = [book.format(number=formats.get(at)) for at in range(len(headers))]
        self._day = book.format(number="yyyy-mm-dd")
        self._moment = book.format(number="yyyy-mm-dd hh:mm:ss")
        self._text = book.format(indent=1, align="left")
        self._shortened = set(formats)
        self._rows = 0

    def write(self, output: Output) -> None:
        columns = output.typed()
        if not self._rows and len(columns[0]):
            self._start(columns)
        for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
            pieces = (column.iloc[start : start + _ROWS_AT_ONCE].tolist() for column in columns)
            for row in zip(*pieces, strict=True):
                for at, cell in enumerate(row):
                    self._write_cell(at, cell, self._formats[at])
                self._rows += 1

    def close(self) -> None:
        if not self._rows:
            self._start([])
        sheet, last = self._sheet, len(self._headers) - 1
        sheet.autofilter(0, 0, self._rows - 1, last)
        sheet.freeze_panes(1, 0)
        sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
        set_up_printing(sheet, header_rows=(0, 0), landscape=True, pages_wide=1 + last // 20)

    def _start(self, columns: list[Column]) -> None:
        for at, header in enumerate(self._headers):
            sample = columns[at].iloc[:200].tolist() if columns else []
            cells = [cell for cell in sample if not is_missing(cell)]
            lengths = [self._length(at, cell) for cell in cells]
            # The filter's button takes the room of three letters.
            self._sheet.set_column(at, at, min(max([len(header) + 3, *lengths]) + 3, 100))
            is_text = not cells or isinstance(cells[0], str)
            side = {"align": "left", "indent": 1} if is_text else {"indent": 2}
            self._write_text(at, header, self.book.format("header", None, text_wrap=False, **side))
        self._rows = 1

    def _length(self, at: int, cell: object) -> int:
        if isinstance(cell, float | int) and at in self._shortened:
            return len(f"{cell:,.2f}") + 2
        return min(len(as_text(cell)), 11) if isinstance(cell, float) else len(as_text(cell))

    def _write_cell(self, at: int, cell: object, style: Format) -> None:
        sheet, row = self._sheet, self._rows
        if isinstance(cell, Decimal) and len(cell.normalize().as_tuple().digits) <= 15:
            cell = float(cell)
        if isinstance(cell, float) and isfinite(cell):
            sheet.write_number(row, at, int(cell) if _is_small_whole(cell) else Exact(cell), style)
        elif isinstance(cell, bool):
            sheet.write_boolean(row, at, cell)
        elif isinstance(cell, int) and abs(cell) < _LARGEST_WHOLE:
            sheet.write_number(row, at, cell, style)
        elif is_missing(cell):
            return
        elif isinstance(cell, datetime.date) and _is_excel_date(cell):
            timed = isinstance(cell, datetime.datetime) and cell.time() != datetime.time()
            sheet.write_datetime(row, at, cell, self._moment if timed else self._day)
        else:
            self._write_text(at, as_text(cell), self._text)

    def _write_text(self, at: int, text: str, style: Format) -> None:
        if len(text) > LONGEST_TEXT:
            raise InputError(
                f'A cell of the column "{self._headers[at][:40]}" has {len(text):,} characters, '
                f"and Excel holds {LONGEST_TEXT:,}. Write .csv or .parquet."
            )
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would take this for its own markup, and store it unescaped.
            self._sheet.write_rich_string(self._rows, at, text[0], text[1], text[2:], style)
        else:
            self._sheet.write(self._rows, at, text, style if text or not self._rows else None)


def _is_small_whole(number: float) -> bool:
    return number.is_integer() and abs(number) < _LARGEST_WHOLE


def _is_excel_date(day: datetime.date) -> bool:
    return (day.year, day.month) >= _FIRST_DAY and getattr(day, "tzinfo", None) is None
