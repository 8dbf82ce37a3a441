"""The sheets of a live workbook, and its sheet of inputs. Writing a cell gives its reference."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from xlsxwriter.utility import xl_range_abs, xl_rowcol_to_cell

from commute.audit.live.formulas import IF, INDEX, Formula, Operand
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
        self.pages: list[LiveSheet] = []


class LiveSheet:
    """A worksheet. One that formulas refer to has a fixed name, to keep users' text out of them."""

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
        self.validate((row, column, row, column + len(values) - 1), len(values), limits)
        return [self.put(row, column + at, value, style) for at, value in enumerate(values)]

    def validate(self, area: tuple[int, int, int, int], count: int, limits: Limits) -> None:
        """Excel refuses a bad value that is typed, and `checks` finds one that is pasted."""
        low, high = f"{limits.low:.15g}", f"{limits.high:.15g}".upper()
        rule = {"criteria": "between", "minimum": limits.low, "maximum": limits.high}
        message = {"error_message": f"Enter a number from {low} to {high}."}
        self.sheet.data_validation(*area, {"validate": "decimal"} | rule | message)
        cells = self.with_sheet_name(Formula(xl_range_abs(*area), None)).text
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

    def with_sheet_name(self, cell: Formula) -> Formula:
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
    """Nothing for the first of a kind, which is number 0; then "_2", "_3" and so on."""
    return f"{mark}{number + 1}" if number else ""


# Below this, N and M grow so fast with age that a difference of two of them loses its digits.
LOWEST_INTEREST = -0.1

PERCENT = "0.00##%"
INTEREST = Limits(LOWEST_INTEREST, 1, PERCENT)
GROWTH = Limits(-0.99, 1, PERCENT)
SHARE = Limits(0, 1, PERCENT)
MONEY = Limits(0, 1e15, "#,##0.00##")

BAD_INPUT = "An input is empty, or no number, or out of range"
CHECK_ROW = 3
# More would make too long a formula.
CHECKS_IN_A_CELL = 50
LABEL_WIDTH, TEXT_COLUMNS, TEXT_WIDTH = 46, 6, 85


def _lines_of(label: str) -> int:
    return len(label) // LABEL_WIDTH + 1


class WorkingSheet:
    """The last sheet: cells that formulas need and readers do not, added from the top down."""

    def __init__(self, book: LiveBook) -> None:
        note = "Formulas on other sheets use these cells. There is nothing to enter here."
        self.page, self.row = LiveSheet(book, "Workings", "Workings", note), HEADER - 1
        self.page.sheet.set_column(0, 0, 62)
        self.page.sheet.set_column(1, 1, 16)
        set_up_printing(self.page.sheet, footer="Workings")

    def heading(self, text: str) -> None:
        self.page.text(self.row + 1, 0, text, "heading")
        self.row += 2

    def put(self, label: str, formula: Formula, name: str | None = None) -> Formula:
        page, row, style = self.page, self.row, self.page.book.format(align="right")
        self.row += 1
        page.text(row, 0, label)
        return (
            page.named(name, row, 1, formula, style) if name else page.put(row, 1, formula, style)
        )

    def choices(self, name: str, labels: Sequence[str]) -> int:
        """A named list. It gives the number of the row above the first, as Excel counts."""
        top, self.row = self.row, self.row + len(labels)
        cells = [self.page.put(top + at, 0, label) for at, label in enumerate(labels)]
        self.page.column(name, 0, cells, top)
        return top


class InputSheet:
    """Lines are added from the top down. `are_valid` is a name that any formula may use."""

    are_valid = Formula("inputs_valid", True)

    def __init__(self, book: LiveBook, title: str) -> None:
        note = "Blue figures on yellow are inputs, here and on the other sheets. The rest follows."
        self.page = LiveSheet(book, "Inputs", title, note)
        self.book, self.row = book, CHECK_ROW + 1
        self._heading: str | None = None
        self.page.sheet.set_column(0, 0, LABEL_WIDTH)
        self.page.sheet.set_column(1, TEXT_COLUMNS + 10, 14)
        set_up_printing(self.page.sheet, footer=title)

    def heading(self, text: str) -> None:
        """A heading, which is written only if a line follows it."""
        self._heading = text

    def _line(self, label: str) -> int:
        if self._heading is not None:
            for column in range(TEXT_COLUMNS + 1):
                text = "" if column else self._heading
                self.page.text(self.row + 1, column, text, "heading", bottom=1)
            self.row, self._heading = self.row + 2, None
        self.page.text(self.row, 0, label, "label", text_wrap=True)
        self.page.sheet.set_row(self.row, 15 * _lines_of(label))
        self.row += 1
        return self.row - 1

    def one(self, name: str, label: str, value: float, limits: Limits) -> Formula:
        row = self._line(label)
        self.page.inputs(row, 1, [value], limits)
        return self.page.name(name, (row, 1, row, 1), value)

    def by_year(
        self, name: str, label: str, values: Sequence[float], limits: Limits
    ) -> list[Formula]:
        """A list by year along a row, whose last value repeats."""
        if len(values) == 1:
            return [self.one(name, label, values[0], limits)]
        row = self._line(label)
        self.page.inputs(row, 1, values, limits)
        self.page.text(row, len(values) + 1, "by year; the last repeats", "note", indent=1)
        cells = self.page.name(name, (row, 1, row, len(values)), list(values))
        return [INDEX(cells, year + 1) for year in range(len(values))]

    def derived(self, name: str, label: str, formula: Formula) -> Formula:
        row = self._line(label)
        return self.page.named(name, row, 1, formula, self.book.format("number", "0.00000000"))

    def fact(self, label: str, text: str) -> None:
        row, style = self._line(label), self.book.format("text", text_wrap=True)
        self.page.sheet.merge_range(row, 1, row, TEXT_COLUMNS, "", style)
        self.page.sheet.write(row, 1, text, style)
        lines = sum(len(line) // TEXT_WIDTH + 1 for line in text.split("\n"))
        self.page.sheet.set_row(row, min(15 * max(lines, _lines_of(label)), 400))

    def link(self, page: LiveSheet) -> None:
        row, name = self._line(""), page.sheet.name
        target = "internal:'{}'!A1".format(name.replace("'", "''"))
        self.page.sheet.write_url(row, 0, target, string=name)
        self.page.text(row, 1, page.title)

    def check(self, pages: Iterable[LiveSheet], workings: WorkingSheet) -> None:
        """Count the bad inputs of each sheet, and say at the top whether there are any."""
        workings.heading("Inputs that are empty or out of range")
        counts = []
        for page in pages:
            for at in range(0, len(page.checks), CHECKS_IN_A_CELL):
                count = Formula("+".join(page.checks[at : at + CHECKS_IN_A_CELL]), 0)
                counts.append(workings.put(f"On {page.sheet.name}", count))
        valid = Formula(f"IFERROR(SUM({counts[0].text}:{counts[-1].text})=0,FALSE)", True)
        workings.put("All inputs are valid", valid, self.are_valid.text)
        self.page.text(CHECK_ROW, 0, "Check", "label")
        message = IF(self.are_valid, "All inputs are valid", BAD_INPUT)
        self.page.put(CHECK_ROW, 1, message, self.book.format("heading"))
        alarm = {"type": "formula", "criteria": f"=NOT({self.are_valid.text})"}
        red = self.book.raw.add_format({"font_color": "#C00000"})
        self.page.sheet.conditional_format(CHECK_ROW, 1, CHECK_ROW, 1, alarm | {"format": red})
