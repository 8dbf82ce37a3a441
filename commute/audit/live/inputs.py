"""The first sheet: the assumptions as input cells, their check, and where the tables came from."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from commute.audit.live.formulas import IF, INDEX, Formula
from commute.audit.live.page import Limits, LiveBook, Page
from commute.spreadsheets.house_style import set_up_printing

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
TEXT_COLUMNS, TEXT_WIDTH = 6, 85


class Inputs:
    """Lines are added from the top down. `are_valid` is a name that any formula may use."""

    are_valid = Formula("inputs_valid", True)

    def __init__(self, book: LiveBook, title: str) -> None:
        note = "Blue figures on yellow are inputs, here and on the other sheets. The rest follows."
        self.page = Page(book, "Inputs", title, note)
        self.book, self.row = book, CHECK_ROW + 1
        self._heading: str | None = None
        self.page.sheet.set_column(0, 0, 34)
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
        self.row += 1
        return self.row - 1

    def one(self, name: str, label: str, value: float, limits: Limits) -> Formula:
        row = self._line(label)
        self.page.inputs(row, 1, [value], limits)
        self.page.text(row, 2, name, "note", indent=1)
        return self.page.name(name, (row, 1, row, 1), value)

    def by_year(
        self, name: str, label: str, values: Sequence[float], limits: Limits
    ) -> list[Formula]:
        """A list by year along a row, whose last value repeats."""
        if len(values) == 1:
            return [self.one(name, label, values[0], limits)]
        row = self._line(label)
        self.page.inputs(row, 1, values, limits)
        self.page.text(row, len(values) + 1, f"{name}: by year; the last repeats", "note", indent=1)
        cells = self.page.name(name, (row, 1, row, len(values)), list(values))
        return [INDEX(cells, year + 1) for year in range(len(values))]

    def derived(self, name: str, label: str, formula: Formula) -> Formula:
        row = self._line(label)
        self.page.text(row, 2, name, "note", indent=1)
        return self.page.named(name, row, 1, formula, self.book.format("number", "0.00000000"))

    def fact(self, label: str, text: str) -> None:
        row, style = self._line(label), self.book.format("text", text_wrap=True)
        self.page.sheet.merge_range(row, 1, row, TEXT_COLUMNS, "", style)
        self.page.sheet.write(row, 1, text, style)
        lines = sum(len(line) // TEXT_WIDTH + 1 for line in text.split("\n"))
        self.page.sheet.set_row(row, min(15 * max(lines, len(label) // 36 + 1), 400))

    def link(self, page: Page) -> None:
        row, name = self._line(""), page.sheet.name
        target = "internal:'{}'!A1".format(name.replace("'", "''"))
        self.page.sheet.write_url(row, 0, target, string=name)
        self.page.text(row, 1, page.title)

    def check(self, pages: Iterable[Page]) -> None:
        """Count the bad inputs of each sheet, and say at the top whether there are any."""
        self.heading("Bad inputs")
        counts = []
        for page in pages:
            for at in range(0, len(page.checks), CHECKS_IN_A_CELL):
                count = Formula("+".join(page.checks[at : at + CHECKS_IN_A_CELL]), 0)
                counts.append(self.page.put(self._line(f"On {page.sheet.name}"), 1, count))
        valid = Formula(f"IFERROR(SUM({counts[0].text}:{counts[-1].text})=0,FALSE)", True)
        style = self.book.format(align="right")
        self.page.named(self.are_valid.text, self._line("There are none"), 1, valid, style)
        self.page.text(CHECK_ROW, 0, "Check", "label")
        message = IF(self.are_valid, "All inputs are valid", BAD_INPUT)
        self.page.put(CHECK_ROW, 1, message, self.book.format("heading"))
        alarm = {"type": "formula", "criteria": f"=NOT({self.are_valid.text})"}
        red = self.book.raw.add_format({"font_color": "#C00000"})
        self.page.sheet.conditional_format(CHECK_ROW, 1, CHECK_ROW, 1, alarm | {"format": red})
