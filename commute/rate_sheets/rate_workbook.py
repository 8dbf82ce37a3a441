"""A priced book as one workbook: contents, the grids, charts and the basis."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

from commute.books import wording
from commute.books.book import FORMAT, RateBook
from commute.books.wording import Fact, product_facts, table_facts
from commute.errors import InputError
from commute.rate_sheets.charts import write_charts
from commute.rate_sheets.grid_sheet import GridSheet, start_sheet
from commute.rate_sheets.grids import Grid
from commute.spreadsheets.house_style import (
    MAX_COLUMNS,
    MAX_ROWS,
    Book,
    Sheet,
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
    rate_book: RateBook, grids: Sequence[Grid], warnings: Sequence[str], path: PathLike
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


def _check_fits(grids: Sequence[Grid]) -> None:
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


def _tab_name(grid: Grid) -> str:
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
    rows += [("Charts", "Rates by age", "", ""), ("Basis", "Every assumption", "", "")]
    header = ("Sheet", "Product", "Class", "Shows")
    widths = [min(max(map(len, column)) + 4, 50) for column in zip(header, *rows, strict=True)]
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
    for at, (name, *cells) in enumerate(rows, row + 1):
        rule = {"top": 1, "top_color": "#BFBFBF"} if cells[0] != before else {}
        link = book.format("text", None, font_color="#0563C1", underline=1, **rule)
        quoted = name.replace("'", "''")
        sheet.write_url(at, 0, f"internal:'{quoted}'!A1", link, name)
        sheet.write_row(at, 1, cells, book.format("text", None, **rule))
        before = cells[0]


def _described(grid: Grid) -> tuple[str, str, str]:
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
            # A row can be only so high.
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


def _sections(rate_book: RateBook, warnings: Sequence[str]) -> Iterator[tuple[str, Iterable[Fact]]]:
    run = [("Written by", f"commute {__version__}")]
    if rate_book.file:
        run += [("Book", f"{rate_book.file.name}, in format {FORMAT}")]
        run += [("SHA-256 of the book", rate_book.checksum)]
    if rate_book.changes:
        run += [("Changed for this run", ", ".join(rate_book.changes))]
    if rate_book.notes:
        run += [("Notes", rate_book.notes)]
    yield "This workbook", run + [("Warnings", text) for text in warnings or ["None"]]
    for product in rate_book.products:
        yield f"Product: {wording.product_name(product)}", product_facts(product)
    for table in rate_book.tables:
        yield f"Table: {table.name}", table_facts(table)
