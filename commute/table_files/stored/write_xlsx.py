"""Sections as a workbook: a sheet for each block of figures, and one for all the facts."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence

import numpy as np

from commute.arrays.types import Floats
from commute.spreadsheets.house_style import (
    TINT,
    Book,
    Exact,
    Sheet,
    decimals,
    set_up_printing,
    writing_workbook,
)
from commute.spreadsheets.output import PathLike
from commute.table_files.stored.sections import MARKER, VERSION, Figures, Section, holds_rates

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
