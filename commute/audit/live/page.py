"""A sheet of a live workbook. Whatever is written to it comes back as a reference."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from xlsxwriter.utility import xl_range_abs, xl_rowcol_to_cell

from commute.audit.live.formulas import Formula, Operand
from commute.errors import InputError
from commute.spreadsheets.house_style import Book, Exact, Format, set_up_printing

# The rows, from 0, of a table's header and of its first line.
HEADER, FIRST = 3, 4
LONGEST_FORMULA = 8_192


class Limits(NamedTuple):
    """What an input cell may hold, and how it is shown."""

    low: float
    high: float
    number: str = "General"


class LiveBook(Book):
    """A workbook that keeps its pages, in order."""

    def __init__(self, book: Book) -> None:
        super().__init__(book.raw)
        self.pages: list[Page] = []


class Page:
    """Sheets that formulas refer to have names of our own, so no user's text is in any formula."""

    def __init__(self, book: LiveBook, name: str, title: str, note: str = "") -> None:
        self.book, self.sheet, self.title = book, book.sheet(name), title
        self.checks: list[str] = []
        book.pages.append(self)
        self.sheet.hide_gridlines(2)
        self.text(0, 0, title, "title")
        self.text(1, 0, note, "note")

    def text(self, row: int, column: int, text: str, style: str = "text", **more: object) -> None:
        self.sheet.write(row, column, text, self.book.format(style, None, **more))

    def put(self, row: int, column: int, content: Operand, style: Format = None) -> Formula:
        """Write a formula with its value, or a constant, and give the cell's address."""
        if isinstance(content, Formula):
            if len(content.text) >= LONGEST_FORMULA:
                raise InputError("The book needs a formula that is too long for Excel. Split it.")
            value = content.value
            self.sheet.write_formula(row, column, f"={content.text}", style, _stored(value))
        else:
            value = content
            self.sheet.write(row, column, value if isinstance(value, str) else Exact(value), style)
        return Formula(xl_rowcol_to_cell(row, column), value)

    def inputs(
        self, row: int, column: int, values: Sequence[float], limits: Limits
    ) -> list[Formula]:
        """Input cells along a row."""
        style = self.book.format("input", limits.number)
        self.guard((row, column, row, column + len(values) - 1), len(values), limits)
        return [self.put(row, column + at, value, style) for at, value in enumerate(values)]

    def guard(self, area: tuple[int, int, int, int], count: int, limits: Limits) -> None:
        """Excel refuses a bad value that is typed, and `checks` finds one that is pasted."""
        low, high = f"{limits.low:.15g}", f"{limits.high:.15g}".upper()
        rule = {"criteria": "between", "minimum": limits.low, "maximum": limits.high}
        message = {"error_message": f"Enter a number from {low} to {high}."}
        self.sheet.data_validation(*area, {"validate": "decimal"} | rule | message)
        cells = self.from_afar(Formula(xl_range_abs(*area), None)).text
        within = f"ISNUMBER({cells})*({cells}>={low})*({cells}<={high})"
        self.checks.append(f"ABS({count}-SUMPRODUCT({within}))")

    def name(self, name: str, area: tuple[int, int, int, int], value: object) -> Formula:
        """Name a range, given as its first row and column and its last."""
        self.book.raw.define_name(name, f"='{self.sheet.name}'!{xl_range_abs(*area)}")
        return Formula(name, value)

    def named(self, name: str, row: int, column: int, content: Operand, style: Format) -> Formula:
        return self.name(name, (row, column) * 2, self.put(row, column, content, style).value)

    def column(self, name: str, column: int, cells: Sequence[Formula], top: int = FIRST) -> Formula:
        area = (top, column, top + len(cells) - 1, column)
        return self.name(name, area, [cell.value for cell in cells])

    def from_afar(self, cell: Formula) -> Formula:
        """A cell of this sheet, as other sheets refer to it."""
        return Formula(f"'{self.sheet.name}'!{cell.text}", cell.value)

    def header(self, labels: Sequence[str], row: int = HEADER, height: float = 18) -> None:
        self.sheet.set_row(row, height)
        for column, label in enumerate(labels):
            self.text(row, column, label, "header")

    def as_table(self, widths: Sequence[float], stubs: int = 1, pages_wide: int = 1) -> None:
        """Keep the header and the first columns in view, on the screen and on paper."""
        for column, width in enumerate(widths):
            self.sheet.set_column(column, column, width)
        self.sheet.freeze_panes(FIRST, stubs)
        self.sheet.repeat_columns(0, stubs - 1)
        set_up_printing(
            self.sheet,
            header_rows=(HEADER - 1, HEADER),
            landscape=sum(widths) > 95,
            pages_wide=pages_wide,
            footer=self.title,
        )


def _stored(value: float | str) -> object:
    if isinstance(value, str | bool):
        return value
    return Exact(value) if value == value else "#N/A"


def suffix(number: int, mark: str = "_") -> str:
    """What tells the second and later of a kind, counted from 0, from the first."""
    return f"{mark}{number + 1}" if number else ""
