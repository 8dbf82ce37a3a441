"""Our own versioned format for tables, and its layout as CSV and as a workbook.

Whatever its type, a file is a list of sections. A section is a list of labelled facts, of which
the first is its kind, and at most one block of figures. A table made of other tables is its own
section followed by theirs.
"""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from commute.arrays.types import Floats
from commute.errors import TableError
from commute.parsing.numbers import Mark, decimal_mark, parse_number
from commute.spreadsheets.grid import Cell, Grid, cell_name, cell_text
from commute.spreadsheets.house_style import (
    TINT,
    Book,
    Exact,
    Sheet,
    decimals,
    set_up_printing,
    writing_workbook,
)
from commute.spreadsheets.output import PathLike, guard_text, replacing, unguard_text
from commute.version import __version__

MARKER = "commute table format"
VERSION = 1

KIND = "Kind"
LIFE = "life table"
SELECT = "select table"
IMPROVED = "improved table"
COHORT = "table by birth year"
DECREMENT = "decrement table"
MULTI_STATE = "multi-state model"
TWO_LIVES = "two lives"
SCALE = "improvement scale"
COLUMNS = "commutation columns"  # for people and other programs: it is not read back

FIRST_AGE, LAST_AGE, TOTAL = "First age", "Last age", "Control total"
SOURCE_LABELS = {
    "citation": "Source",
    "file": "Source file",
    "sheet": "Source sheet",
    "cells": "Source cells",
    "unit": "Source unit",
}

Fact = tuple[str, str | float]


@dataclass(frozen=True)
class Figures:
    """Rows by age from `first`. The columns are named, or are the years `across` ("Year")."""

    down: str
    first: int
    header: tuple[str, ...]
    values: Floats
    across: str = ""

    @property
    def ages(self) -> range:
        return range(self.first, self.first + len(self.values))

    @property
    def total(self) -> float:
        return float(np.nansum(self.values))


@dataclass(frozen=True)
class Section:
    """`title` and `caption` are for people. `place` and `decimal` belong to a file being read."""

    facts: tuple[Fact, ...]
    figures: Figures | None = None
    title: str = ""
    caption: str = ""
    place: str = ""
    decimal: Mark = "."

    @property
    def kind(self) -> str:
        return self.text(KIND)

    def texts(self, label: str) -> tuple[str, ...]:
        values = (value for key, value in self.facts if key == label)
        return tuple(value if isinstance(value, str) else cell_text(value) for value in values)

    def text(self, label: str) -> str:
        return next(iter(self.texts(label)), "")

    def number(self, label: str) -> float:
        value = next((value for key, value in self.facts if key == label), None)
        if value is None:
            raise self.error(f'has no line "{label}".')
        return self.as_number(label, value)

    def whole(self, label: str) -> int:
        if not (number := self.number(label)).is_integer():
            raise self.error(f'gives {number} as "{label}", which must be a whole number.')
        return int(number)

    def as_number(self, label: str, value: str | float) -> float:
        if (number := to_number(value, self.decimal)) is None:
            raise self.error(f'gives "{value}" as "{label}", which must be a number.')
        return number

    def error(self, fault: str) -> TableError:
        return TableError(f"{self.place} {fault}")


def holds_rates(header: str) -> bool:
    """Whether a column is read back. The others, such as l and D, follow from the rates."""
    return bool(re.fullmatch(r"q|q_.*|rate|[0-9]{1,4}|.+->.+", header, re.DOTALL))


def to_number(cell: object, decimal: Mark) -> float | None:
    """The finite number in a cell, or None."""
    if isinstance(cell, str):
        if decimal != "." or not re.fullmatch(r"-?[0-9]+\.?[0-9]*(e-[0-9]+)?", cell):
            return parse_number(cell, decimal)
        cell = float(cell)
    if isinstance(cell, bool) or not isinstance(cell, int | float):
        return None
    return float(cell) if math.isfinite(cell) else None


def number_text(value: float) -> str:
    """The shortest text that reads back as the same double; nothing for NaN."""
    return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")


def is_marker(text: str) -> bool:
    return text.lstrip("# ").startswith(MARKER)


def check_version(marker: str, file: str) -> None:
    """Refuse a file whose marker names a format that this version does not know."""
    stated = marker.partition(MARKER)[2].strip()
    if stated == str(VERSION):
        return
    if re.fullmatch(r"[0-9]{1,6}(\.[0-9]+)?", stated) and float(stated) > VERSION:
        raise TableError(
            f"{file} is in {MARKER} {stated}, and commute {__version__} reads formats up to "
            f"{VERSION}. Install a newer commute to open it."
        )
    raise TableError(f'{file} is damaged: "{stated[:20]}" is no version of the {MARKER}.')


# --- Writing CSV: one section below another. Every line that is not figures starts with "#" ---


def write_csv(sections: Sequence[Section], path: PathLike) -> None:
    text = f"# {MARKER},{VERSION}\n" + "\n".join("".join(_lines(one)) for one in sections)
    with replacing(path) as temporary:
        # Without a byte-order mark, Excel takes UTF-8 for the local code page.
        temporary.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig", "replace"))


def _lines(section: Section) -> Iterator[str]:
    for label, value in section.facts:
        yield f"# {label},{_cell(value) if isinstance(value, str) else number_text(value)}\n"
    if figures := section.figures:
        yield f"# Layout,{_cell(section.caption)}\n"
        yield ",".join(map(_cell, (figures.down, *figures.header))) + "\n"
        for age, row in zip(figures.ages, figures.values.tolist(), strict=True):
            yield ",".join((str(age), *map(number_text, row))) + "\n"


def _cell(text: str) -> str:
    """Quoted also where a spreadsheet in another locale would split it, and so expose a formula."""
    text = guard_text(text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;\t"\r\n]|^\s', text) else text


# --- Writing a workbook: a sheet for each block of figures, and one for all the facts ---

ABOUT = "About"
SHEET = "Figures on sheet"
MARKER_ROW = 2
HEADER_ROW = 4

_COLUMNS_A_PAGE = 13
_ABOUT_WIDTH = 90
_LINE_HEIGHT = 15


def write_xlsx(sections: Sequence[Section], path: PathLike) -> None:
    title = next(filter(None, (section.text("Name") for section in sections)), "Table")
    with writing_workbook(path, title=title) as book:
        sheets = [
            _figures_sheet(book, section, section.figures, title) if section.figures else ""
            for section in sections
        ]
        _about_sheet(book, sections, sheets, title)


def _start_sheet(book: Book, name: str, title: str, caption: str) -> Sheet:
    sheet = book.sheet(name)
    sheet.hide_gridlines(2)
    sheet.write(0, 0, title, book.format("title"))
    sheet.write(1, 0, caption, book.format("heading"))
    sheet.write(MARKER_ROW, 0, f"{MARKER} {VERSION}", book.format("note", font_size=8))
    return sheet


def _figures_sheet(book: Book, section: Section, figures: Figures, title: str) -> str:
    sheet = _start_sheet(book, section.title, section.text("Name") or title, section.caption)
    header = [int(name) if figures.across else name for name in figures.header]
    sheet.write_row(HEADER_ROW, 0, [figures.down, *header], book.format("header"))
    sheet.write_column(HEADER_ROW + 1, 0, figures.ages, book.format("stub"))
    sheet.set_column(0, 0, 10)
    rate_places = _rate_places(figures.values[:, [holds_rates(name) for name in figures.header]])
    for column, (name, values) in enumerate(zip(figures.header, figures.values.T, strict=True), 1):
        largest = np.abs(values[np.isfinite(values)]).max(initial=0)
        places = rate_places if holds_rates(name) else _amount_places(largest)
        number = decimals(places) if largest < 1e13 else "0.000000E+00"
        width = min(len(f"{largest:,.{places}f}"), 20)
        sheet.set_column(column, column, max(width, len(name), 7) + 2.5)
        plain, ruled = book.format(number=number), book.format(number=number, bg_color=TINT)
        for row, (age, value) in enumerate(zip(figures.ages, values, strict=True), HEADER_ROW + 1):
            cell = Exact(value) if math.isfinite(value) else None
            sheet.write(row, column, cell, plain if age % 5 else ruled)
    sheet.freeze_panes(HEADER_ROW + 1, 1)
    sheet.repeat_columns(0)
    set_up_printing(
        sheet,
        header_rows=(HEADER_ROW, HEADER_ROW),
        landscape=len(header) > 10,
        pages_wide=math.ceil(len(header) / _COLUMNS_A_PAGE),
        footer=title,
    )
    return str(sheet.name)


def _rate_places(rates: Floats) -> int:
    """As many decimals as were published, or 8 for rates from a formula."""
    known = rates[~np.isnan(rates)]
    return next((n for n in range(3, 8) if np.allclose(known.round(n), known, 0, 1e-14)), 8)


def _amount_places(largest: float) -> int:
    """Enough decimals for the old ages, where a column is a small part of its largest figure."""
    return int(np.clip(8 - math.floor(math.log10(largest or 1)), 2, 8))


def _about_sheet(
    book: Book, sections: Sequence[Section], sheets: Sequence[str], title: str
) -> None:
    caption = (
        "Only the rates and the facts below are read back. The other columns follow from them."
    )
    sheet = _start_sheet(book, ABOUT, title, caption)
    sheet.set_column(0, 0, 20)
    sheet.set_column(1, 1, _ABOUT_WIDTH)
    row = HEADER_ROW
    for section, name in zip(sections, sheets, strict=True):
        kind, *facts = section.facts
        sheet.write_row(row, 0, kind, book.format("header", align="left"))
        for label, value in [*facts, *([(SHEET, name)] if name else [])]:
            row += 1
            sheet.write(row, 0, label, book.format("label"))
            cell = value if isinstance(value, str) else Exact(value)
            sheet.write(row, 1, cell, book.format("text", text_wrap=True))
            # Not every program fits a row to its wrapped text.
            lines = len(textwrap.wrap(str(value), _ABOUT_WIDTH))
            sheet.set_row(row, min(_LINE_HEIGHT * max(lines, 1), 400))
        row += 2
    set_up_printing(sheet, footer=title)


# --- Reading either from its cells, also after a spreadsheet has saved it ---


def is_stored(grid: Grid) -> bool:
    """Whether this is one of our CSV files, or a sheet of one of our workbooks.

    One sheet of a workbook saved as CSV has left its facts behind, and is an ordinary table file.
    """
    return _is_marked(grid, 0) or (bool(grid.name) and _is_marked(grid, MARKER_ROW))


def read_sections(grids: Sequence[Grid], file: str) -> list[Section]:
    """The sections of a file of which `is_stored` is true."""
    grid = next(filter(is_stored, grids), None)
    if grid is None:
        raise TableError(f'{file} does not start with "{MARKER}".')
    stacked = _is_marked(grid, 0)
    check_version(" ".join(map(cell_text, grid.rows[0 if stacked else MARKER_ROW][:2])), file)
    return list(_stacked(grid, file) if stacked else _by_sheet(grids, file))


def _is_marked(grid: Grid, row: int) -> bool:
    return grid.height > row and grid.width > 0 and is_marker(grid.text(row, 0))


def _stacked(grid: Grid, file: str) -> Iterator[Section]:
    labels = [cell_text(row[0]) for row in grid.rows]
    starts = [row for row, label in enumerate(labels) if label == f"# {KIND}"]
    decimal = _decimal(grid, [row for row, label in enumerate(labels) if label.isdigit()])
    for start, stop in zip(starts, [*starts[1:], grid.height], strict=False):
        rows = [row for row in range(start, stop) if not labels[row].startswith("#")]
        facts = tuple(
            (labels[row].lstrip("# "), _fact(grid, row, guarded=True))
            for row in range(start, stop)
            if labels[row].startswith("#")
        )
        figures = None if facts[0][1] == COLUMNS else _figures(grid, rows, decimal, file)
        yield Section(facts, figures, place=f"{file}, from line {start + 1},", decimal=decimal)


def _by_sheet(grids: Sequence[Grid], file: str) -> Iterator[Section]:
    about = _sheet(grids, ABOUT, file)
    starts = [row for row in range(about.height) if about.text(row, 0) == KIND]
    for start, stop in zip(starts, [*starts[1:], about.height], strict=False):
        facts: tuple[Fact, ...] = tuple(
            (about.text(row, 0), _fact(about, row, guarded=False)) for row in range(start, stop)
        )
        figures = None
        if (name := dict(facts).get(SHEET)) and facts[0][1] != COLUMNS:
            grid = _sheet(grids, str(name), file)
            rows = range(HEADER_ROW, grid.height)
            figures = _figures(grid, rows, _decimal(grid, rows), f'{file}, sheet "{name}"')
        yield Section(facts, figures, place=f'{file}, sheet "{ABOUT}", from row {start + 1},')


def _sheet(grids: Sequence[Grid], name: str, file: str) -> Grid:
    for grid in grids:
        if grid.name == name and grid.width:
            return grid
    raise TableError(
        f'{file} was written by commute, but its sheet "{name}" is gone or renamed. Restore it, '
        f'or clear the cells that say "{MARKER}" to read the sheets as ordinary tables.'
    )


def _fact(grid: Grid, row: int, *, guarded: bool) -> str | float:
    cell = grid.rows[row][1] if grid.width > 1 else ""
    if isinstance(cell, str):
        return unguard_text(cell) if guarded else cell
    return cell if isinstance(cell, float) else cell_text(cell)


def _decimal(grid: Grid, rows: Sequence[int]) -> Mark:
    texts = (cell for row in rows for cell in grid.rows[row][1:] if isinstance(cell, str))
    return decimal_mark(texts) or "."


def _figures(grid: Grid, rows: Sequence[int], decimal: Mark, place: str) -> Figures | None:
    """The columns of rates under the header, which is the first of `rows` that is not blank."""
    rows = [row for row in rows if any(cell != "" for cell in grid.rows[row])]
    if len(rows) < 2:
        return None
    names = [cell if isinstance(cell, str) else cell_text(cell) for cell in grid.rows[rows[0]]]
    columns = [column for column in range(1, grid.width) if holds_rates(names[column])]
    values = np.array(
        [
            [_number(grid.rows[row][column], row, column, decimal, place) for column in columns]
            for row in rows[1:]
        ]
    )
    first = _first_age(grid, rows[1:], decimal, place)
    return Figures(names[0], first, tuple(names[column] for column in columns), values)


def _first_age(grid: Grid, rows: Sequence[int], decimal: Mark, place: str) -> int:
    first = int(to_number(grid.rows[rows[0]][0], decimal) or 0)
    for age, row in enumerate(rows, first):
        if to_number(grid.rows[row][0], decimal) != age:
            raise TableError(
                f'{place}, cell {cell_name(row, 0)}, holds "{grid.text(row, 0)[:30]}" where age '
                f"{age} belongs. The ages must run one by one, with nothing below them."
            )
    return first


def _number(cell: Cell, row: int, column: int, decimal: Mark, place: str) -> float:
    number = np.nan if cell == "" else to_number(cell, decimal)
    if number is None:
        raise TableError(
            f'{place}, cell {cell_name(row, column)}, holds "{cell_text(cell)[:30]}" where a rate '
            "belongs. Give a number; a formula must have been calculated and saved."
        )
    return number
