"""A priced book as one workbook: contents, a sheet for each grid, charts and the basis."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from commute.arrays.types import Floats
from commute.books import wording
from commute.books.book import FORMAT, RateBook
from commute.books.wording import Fact, product_facts, table_facts
from commute.errors import InputError
from commute.rate_sheets.rate_grids import AgeRows, ColumnGroup, RateGrid
from commute.spreadsheets.house_style import (
    INK,
    MAX_COLUMNS,
    MAX_ROWS,
    TINT,
    Book,
    Exact,
    Sheet,
    decimals,
    set_up_printing,
    writing_workbook,
)
from commute.spreadsheets.output import PathLike
from commute.version import __version__

MOST_FIGURES = 2_000_000

_FIXED = ("Contents", "Charts", "Basis")
_TABS = {"rates": "#1F3864", "reserves": "#2E8B8B", "cash values": "#BF9000"}
_SUFFIXES = {"rates": "", "reserves": " res", "cash values": " CV"}
_LABEL_WIDTH, _TEXT_WIDTH = 26, 92
_LONGEST_TEXT = 2000


def write_workbook(
    rate_book: RateBook, grids: Sequence[RateGrid], warnings: Sequence[str], path: PathLike
) -> None:
    _check_fits(grids)
    title = rate_book.title
    with writing_workbook(path, title=title, inputs=rate_book.inputs) as book:
        # A lone rate sheet, asked for with no book, opens on its rates.
        has_contents = rate_book.file is not None or len(grids) > 1
        contents = book.sheet("Contents") if has_contents else None
        sheets = [GridSheet(book, book.sheet(_tab_name(grid)), grid) for grid in grids]
        charts, basis = book.sheet("Charts"), book.sheet("Basis")
        for one in sheets:
            one.sheet.set_tab_color(_TABS[one.grid.subject])
            one.write(title)
        write_charts(book, charts, sheets, title)
        _write_basis(book, basis, rate_book, warnings)
        if contents is not None:
            _write_contents(book, contents, rate_book, sheets, len(warnings))


def _check_fits(grids: Sequence[RateGrid]) -> None:
    figures = sum(part.values.size for grid in grids for part in grid.parts)
    if figures > MOST_FIGURES:
        raise InputError(
            f"The workbook would have {figures:,} cells, and {MOST_FIGURES:,} is the most. Write a "
            ".csv file, or name fewer ages or durations."
        )
    for grid in grids:
        rows = sum(len(part.ages) + 1 for part in grid.parts) + 20
        if rows > MAX_ROWS or grid.parts[0].values.shape[1] + len(grid.blocks) > MAX_COLUMNS:
            raise InputError(f'"{grid.title}" is too large for a sheet. Write a .csv file.')


def _tab_name(grid: RateGrid) -> str:
    """Within Excel's 31 characters, with something of both the product and the class."""
    product, risk_class = wording.product_name(grid.priced.product), grid.priced.risk_class.name
    suffix = _SUFFIXES[grid.subject]
    room = 31 - len(suffix) - bool(risk_class)
    product = _shortened(product, max(room - len(risk_class), room // 2))
    name = f"{product} {_shortened(risk_class, room - len(product))}".strip() + suffix
    return f"{name} rates" if name.capitalize() in _FIXED else name


def _shortened(text: str, room: int) -> str:
    """The longest words give up letters first, so that each can still be made out."""
    words = text.split()
    while len(" ".join(words)) > room and len(longest := max(words, key=len)) > 3:
        words[words.index(longest)] = longest[:-1]
    return " ".join(words)[:room]


def _write_contents(
    book: Book, sheet: Sheet, rate_book: RateBook, sheets: Sequence[GridSheet], warnings: int
) -> None:
    made = f"From {rate_book.file.name}, by" if rate_book.file else "By"
    row = start_sheet(book, sheet, rate_book.title, (f"{made} commute {__version__}",))
    rows = [(one.sheet.name, *_described(one.grid)) for one in sheets]
    rows += [("Charts", "", "", "Rates by age"), ("Basis", "", "", "Every assumption")]
    columns = zip(("Sheet", "Product", "Class", "Shows"), *rows, strict=True)
    header, *lines = zip(*(column for column in columns if any(column[1:])), strict=True)
    widths = [min(max(map(len, column)) + 4, 50) for column in zip(header, *lines, strict=True)]
    for at, width in enumerate(widths):
        sheet.set_column(at, at, width)
    alert = f"There {'is a warning' if warnings == 1 else 'are warnings'} on the Basis sheet."
    for text, colour in ((rate_book.notes, "black"), (alert * bool(warnings), "#C00000")):
        if text:
            style = book.format("text", text_wrap=True, font_color=colour)
            sheet.merge_range(row, 0, row, len(header) - 1, "", style)
            sheet.write(row, 0, text, style)
            sheet.set_row(row, _height(text, sum(widths)))
            row += 2
    sheet.write_row(row, 0, header, book.format("header", align="left"))
    set_up_printing(sheet, header_rows=(row, row), footer=rate_book.title)
    before = None
    for at, (name, *cells) in enumerate(lines, row + 1):
        rule = {"top": 1, "top_color": "#BFBFBF"} if cells[0] != before else {}
        link = book.format("text", None, font_color="#0563C1", underline=1, **rule)
        quoted = name.replace("'", "''")
        sheet.write_url(at, 0, f"internal:'{quoted}'!A1", link, name)
        sheet.write_row(at, 1, cells, book.format("text", None, **rule))
        before = cells[0]


def _described(grid: RateGrid) -> tuple[str, str, str]:
    priced = grid.priced
    rates = "Net and gross rates" if "gross_rate" in priced.rates else "Net rates"
    shows = rates if grid.subject == "rates" else wording.capital(grid.subject)
    return wording.product_name(priced.product), priced.risk_class.name, shows


def _write_basis(book: Book, sheet: Sheet, rate_book: RateBook, warnings: Sequence[str]) -> None:
    row = start_sheet(book, sheet, "Basis", (rate_book.title,))
    sheet.set_column(0, 0, _LABEL_WIDTH)
    sheet.set_column(1, 1, _TEXT_WIDTH)
    for heading, facts in _sections(rate_book, warnings):
        style = book.format("header", align="left", text_wrap=False)
        sheet.merge_range(row, 0, row, 1, "", style)
        sheet.write(row, 0, heading, style)
        before = None
        for label, text in facts:
            # Excel limits a row's height, so a long text takes several rows.
            for start in range(0, len(text), _LONGEST_TEXT):
                piece = text[start : start + _LONGEST_TEXT]
                row += 1
                sheet.write(row, 0, label * (label != before), book.format("label"))
                sheet.write(row, 1, piece, book.format("text", text_wrap=True))
                sheet.set_row(row, _height(piece, _TEXT_WIDTH))
                before = label
        row += 2
    set_up_printing(sheet, footer=rate_book.title)


def _height(text: str, width: float) -> float:
    return min(15 * sum(math.ceil(len(line) / (width + 4)) or 1 for line in text.split("\n")), 409)


def book_facts(rate_book: RateBook) -> Iterator[Fact]:
    """Where a workbook's book came from."""
    if rate_book.file:
        yield "Book", f"{rate_book.file.name}, in format {FORMAT}"
        yield "SHA-256 of the book", rate_book.checksum
    if rate_book.changes:
        yield (
            "Changed for this run",
            wording.capital(", ".join(rate_book.changes).replace("_", " ")),
        )
    if rate_book.notes:
        yield "Notes", rate_book.notes


def _sections(rate_book: RateBook, warnings: Sequence[str]) -> Iterator[tuple[str, Iterable[Fact]]]:
    run = [("Written by", f"commute {__version__}"), *book_facts(rate_book)]
    yield "This workbook", run + [("Warnings", text) for text in warnings or ["None"]]
    for product in rate_book.products:
        yield f"Product: {wording.product_name(product)}", product_facts(product)
    for table in rate_book.tables:
        yield f"Table: {table.name}", table_facts(table)


_AGE_WIDTH, _GAP_WIDTH, _NARROWEST = 6, 1.5, 9
_LINE = 15  # points
# What a portrait page holds at this scale, on A4 and on Letter, with room for a wider font.
_SCALE, _PAGE_WIDTH, _PAGE_ROWS = 64, 122, 64
# A sheet up to this width is shrunk to fit one page across.
_WIDEST_UNBROKEN = 165
_NOTE_COLUMNS = 8
_GROSS = "#2F5597"


class SheetColumn(NamedTuple):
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
    grid: RateGrid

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

    def column(self, block: int, at: int) -> SheetColumn:
        """A column of the first part; `block` -1 is that of the ages."""
        first = self.first_rows[0]
        last = first + len(self.grid.parts[0].ages) - 1
        return SheetColumn(
            self.sheet.name, first, last, 0 if block < 0 else self.firsts[block] + at
        )

    def _width(self, block: ColumnGroup) -> float:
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

    def _part(self, part: AgeRows, row: int) -> int:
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
        """Page breaks across the sheet, between groups of columns where they fit."""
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
        """Page breaks between groups of rows. A narrow sheet is printed larger, and holds fewer."""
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


_COLOURS = ("#1F3864", "#C55A11", "#2E8B8B", "#7F6AAB", "#BF9000", "#5B9BD5", "#7F7F7F", "#A23B52")
_SIZE = {"width": 700, "height": 380}
_ROWS_A_CHART = 20
_GREY = {"color": "#595959", "size": 9, "bold": False}

# A line's name, the sheet that it is drawn from, and its block and column there.
ChartLine = tuple[str, GridSheet, int, int]


def write_charts(book: Book, sheet: Sheet, sheets: Sequence[GridSheet], footer: str) -> None:
    top = start_sheet(book, sheet, "Rates by age", ())
    rates = (one for one in sheets if one.grid.subject == "rates")
    products = [list(own) for _, own in groupby(rates, lambda one: one.grid.priced.product.name)]
    for at, own in enumerate(products):
        sheet.insert_chart(top + at * _ROWS_A_CHART, 0, _chart(book, own), {"y_offset": 6})
    set_up_printing(sheet, footer=footer)
    sheet.print_area(0, 0, top + len(products) * _ROWS_A_CHART - 1, 10)
    sheet.set_h_pagebreaks([top + at * _ROWS_A_CHART for at in range(2, len(products), 2)])


def _chart(book: Book, sheets: list[GridSheet]) -> object:
    subtitle, lines = _lines(sheets)
    chart = book.raw.add_chart({"type": "scatter", "subtype": "straight"})
    ages = [age for one in sheets for age in one.grid.parts[0].ages]
    for (name, sheet, block, at), colour in zip(lines, _COLOURS, strict=False):
        x, y = sheet.column(-1, 0), sheet.column(block, at)
        dot = {"type": "circle", "fill": {"color": colour}, "border": {"color": colour}}
        chart.add_series(
            {
                "name": _plain(name),
                "categories": [x.sheet, x.first_row, x.column, x.last_row, x.column],
                "values": [y.sheet, y.first_row, y.column, y.last_row, y.column],
                "line": {"color": colour, "width": 1.75},
                "marker": dot if len(set(ages)) < 3 else {"type": "none"},
            }
        )
    product = sheets[0].grid.priced.product
    title = f"{wording.product_name(product)}: {subtitle[:1].lower()}{subtitle[1:]}"
    chart.set_title({"name": _plain(title), "name_font": {"size": 11, "color": _COLOURS[0]}})
    span = {"min": min(ages) - (len(set(ages)) == 1), "max": max(ages) + (len(set(ages)) == 1)}
    chart.set_x_axis(_axis("Age at issue") | span | {"crossing": "min", "num_format": "0"})
    chart.set_y_axis(_rate_axis(wording.unit(product), np.concatenate(list(_values(lines)))))
    chart.set_legend({"position": "bottom", "font": _GREY})
    chart.set_chartarea({"border": {"color": "#D9D9D9"}})
    chart.set_size(_SIZE)
    return chart


def _lines(sheets: list[GridSheet]) -> tuple[str, list[ChartLine]]:
    """A subtitle, and a line for each class; or, with one class, a line for each of its plans."""
    grid = sheets[0].grid
    block = next((at for at, one in enumerate(grid.blocks) if one.title.startswith("Gross")), 0)
    title, headers = grid.blocks[block]
    context = [title, grid.parts[0].title.lower()]
    couple = "second life " * bool(grid.priced.risk_class.second)
    if len(sheets) == 1:
        spread = np.unique(np.linspace(0, len(headers) - 1, len(_COLOURS)).round().astype(int))
        lines = [
            (wording.capital(couple + headers[at].text), sheets[0], block, int(at)) for at in spread
        ]
        return ", ".join(filter(None, context)), lines
    lines = [
        (sheet.grid.priced.risk_class.name, sheet, number, one.headers.index(headers[0]))
        for sheet in sheets
        for number, one in enumerate(sheet.grid.blocks)
        if one.title == title and headers[0] in one.headers
        if sheet.grid.parts[0].title == grid.parts[0].title
    ]
    return ", ".join(filter(None, [*context, couple + headers[0].text.lower()])), lines


def _values(lines: list[ChartLine]) -> Iterator[Floats]:
    for _, sheet, block, at in lines:
        values = sheet.grid.parts[0].values[:, sheet.grid.starts[block] + at]
        yield values[~np.isnan(values)]


def _axis(name: str) -> dict[str, object]:
    return {"name": name, "name_font": _GREY, "num_font": _GREY, "line": {"color": "#BFBFBF"}}


def _rate_axis(unit: str, values: Floats) -> dict[str, object]:
    grid = {"major_gridlines": {"visible": True, "line": {"color": "#E7E7E7"}}}
    # Term rates rise a hundredfold, and on a plain scale the young ages would all look like 0.
    is_steep = values.size and 0 < 30 * values.min() < values.max()
    axis = _axis(wording.capital(unit) + ", log scale" * bool(is_steep)) | grid
    scale = {"log_base": 10, "crossing": "min"} if is_steep else {}
    return axis | scale | {"num_format": "General", "num_format_linked": False}


def _plain(text: str) -> str:
    """XlsxWriter takes a name such as "Sheet!A1" for a reference. A space of no width stops it."""
    return text.replace("!", "!\u200b")
