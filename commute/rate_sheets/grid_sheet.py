"""One grid as a worksheet that reads well on the screen and on paper."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from commute.rate_sheets.grids import Block, Grid, Part
from commute.spreadsheets.house_style import (
    INK,
    TINT,
    Book,
    Exact,
    Sheet,
    decimals,
    set_up_printing,
)

_AGE_WIDTH, _GAP_WIDTH, _NARROWEST = 6, 1.5, 9
_LINE = 15  # points
# What a portrait page holds at this scale, on A4 and on Letter, with room for a wider font.
_SCALE, _PAGE_WIDTH, _PAGE_ROWS = 64, 122, 64
# Up to this width a sheet is shrunk to one page's, and not broken.
_WIDEST_UNBROKEN = 165
_NOTE_COLUMNS = 8
_GROSS = "#2F5597"


class Column(NamedTuple):
    """Where a column of one part stands on its sheet."""

    sheet: str
    first_row: int
    last_row: int
    column: int


def start_sheet(book: Book, sheet: Sheet, title: str, lines: tuple[str, ...]) -> int:
    """Write a title and the lines under it, and give the first free row after a blank one."""
    sheet.hide_gridlines(2)
    sheet.set_row(0, 22)
    sheet.write(0, 0, title, book.format("title"))
    sheet.write_column(1, 0, lines, book.format("note"))
    return len(lines) + 2


@dataclass
class GridSheet:
    book: Book
    sheet: Sheet
    grid: Grid

    def __post_init__(self) -> None:
        grid = self.grid
        # The sheet's column of each block's first figure: a narrow one stands between blocks.
        self.firsts = [1 + start + at for at, start in enumerate(grid.starts)]
        self.widths = [self._width(block) for block in grid.blocks]
        self.breaks = self._column_breaks()
        self.top = len(grid.lines) + 2
        self.first_rows: list[int] = []

    def write(self, footer: str) -> None:
        start_sheet(self.book, self.sheet, self.grid.title, self.grid.lines)
        self._headers()
        row = self.top + 2
        for part in self.grid.parts:
            row = self._part(part, row)
        for column in (1, *self.breaks) if self.breaks else (0,):
            self.sheet.write_column(row + 1, column, self.grid.notes, self.book.format("note"))
        self.sheet.freeze_panes(self.top + 2, 1)
        self._printing(footer, row + len(self.grid.notes))

    def column(self, block: int, at: int) -> Column:
        """A column of the first part; `block` -1 is that of the ages."""
        first = self.first_rows[0]
        last = first + len(self.grid.parts[0].ages) - 1
        return Column(self.sheet.name, first, last, 0 if block < 0 else self.firsts[block] + at)

    def _width(self, block: Block) -> float:
        largest = max(np.nanmax(np.abs(part.values), initial=0) for part in self.grid.parts)
        figure = len(f"{largest:,.{self.grid.places}f}") + 2
        word = max(len(piece) for one in block.headers for piece in one.text.split(", ")) + 1
        # A block's title may take two lines.
        return max(_NARROWEST, figure, word, (len(block.title) * 0.65 + 3) / len(block.headers))

    def _headers(self) -> None:
        book, sheet, top = self.book, self.sheet, self.top
        sheet.set_column(0, 0, _AGE_WIDTH)
        sheet.write(top + 1, 0, "Age", book.format("header"))
        lines = [1, 1]
        for block, first, width in zip(self.grid.blocks, self.firsts, self.widths, strict=True):
            last = first + len(block.headers) - 1
            sheet.set_column(first, last, width)
            if first > 1:
                sheet.set_column(first - 1, first - 1, _GAP_WIDTH)
            colour = _GROSS if block.title.startswith("Gross") else INK
            pages = [column for column in self.breaks if first < column <= last]
            is_wide = bool(pages)
            align = "left" if is_wide else "center"
            style = book.format("heading", align=align, valign="bottom", text_wrap=not is_wide)
            if last > first and not is_wide:
                sheet.merge_range(top, first, top, last, "", style)
            for column in (first, *pages):
                sheet.write(top, column, block.title, style)
            lines[0] = max(lines[0], 1 + (len(block.title) + 2 > width * len(block.headers)))
            for at, header in enumerate(block.headers, first):
                text = header.text.replace(", ", ",\n")
                cell = text if header.number is None else header.number
                sheet.write(top + 1, at, cell, book.format("header", header.form, bg_color=colour))
                lines[1] = max(lines[1], text.count("\n") + 1)
        for row, count in enumerate(lines, top):
            sheet.set_row(row, _LINE * count + 3)

    def _part(self, part: Part, row: int) -> int:
        book, sheet, number = self.book, self.sheet, decimals(self.grid.places)
        if part.title:
            sheet.set_row(row, _LINE + 7)
            for column in (1, *self.breaks):
                sheet.write(row, column, part.title, book.format("heading"))
            row += 1
        self.first_rows.append(row)
        columns = [
            first + at
            for block, first in zip(self.grid.blocks, self.firsts, strict=True)
            for at in range(len(block.headers))
        ]
        plain, ruled = book.format(number=number), book.format(number=number, bg_color=TINT)
        is_yearly = any(age % 5 for age in part.ages)
        for at, (age, values) in enumerate(zip(part.ages, part.values.tolist(), strict=True)):
            sheet.write_number(row + at, 0, age, book.format("stub"))
            style = ruled if (age % 5 == 0 if is_yearly else at % 2) else plain
            for column, value in zip(columns, values, strict=True):
                if not math.isnan(value):
                    sheet.write_number(row + at, column, Exact(value), style)
                elif style is ruled:
                    sheet.write_blank(row + at, column, None, style)
        return row + len(part.ages)

    def _printing(self, footer: str, last_row: int) -> None:
        sheet, grid = self.sheet, self.grid
        set_up_printing(sheet, header_rows=(self.top, self.top + 1), footer=footer)
        if not self.breaks and last_row < _PAGE_ROWS * 1.1:
            sheet.fit_to_pages(1, 1)
            return
        if self.breaks:
            sheet.set_print_scale(_SCALE)
            sheet.set_v_pagebreaks(self.breaks)
            sheet.repeat_columns(0)
            sheet.print_across()
        sheet.set_h_pagebreaks(self._row_breaks())
        # Over several pages, the title moves to the header of each.
        last_column = self.firsts[-1] + len(grid.blocks[-1].headers) - 1
        sheet.print_area(self.top, 0, last_row, max(last_column, _NOTE_COLUMNS))
        sheet.set_margins(left=0.6, right=0.6, top=1.1, bottom=0.8)
        title, lines = _escaped(grid.title, 60), _escaped("\n".join(grid.lines), 165)
        sheet.set_header(f"&L&14&K{INK[1:]}&B{title}&B&10&K595959\n{lines}", {"margin": 0.45})

    def _column_breaks(self) -> list[int]:
        """Between blocks where that can be, so that a page holds whole ones."""
        sized = list(zip(self.grid.blocks, self.firsts, self.widths, strict=True))
        if sum(width * len(block.headers) for block, _, width in sized) <= _WIDEST_UNBROKEN:
            return []
        breaks, used = [], 0.0
        for block, first, width in sized:
            for at in range(len(block.headers)):
                needed = width if at else width * len(block.headers)
                if used and used + needed + _AGE_WIDTH > _PAGE_WIDTH:
                    breaks.append(first + at)
                    used = 0
                used += width
            used += _GAP_WIDTH
        return breaks

    def _row_breaks(self) -> list[int]:
        """Between parts. A sheet that is not broken across may be printed at full size."""
        breaks, start, room = [], self.top, _PAGE_ROWS if self.breaks else _PAGE_ROWS * _SCALE / 100
        for part, first in zip(self.grid.parts, self.first_rows, strict=True):
            if first > self.first_rows[0] and first + len(part.ages) - start > room:
                start = first - 1
                breaks.append(start)
        return breaks


def _escaped(text: str, longest: int) -> str:
    """For a page header, where & starts a code and all must fit in 255 characters."""
    while len(text.replace("&", "&&")) > longest:
        text = text[: min(longest, len(text)) - 2] + "…"
    return text.replace("&", "&&")
