"""The sheets of q, as input cells, and of the commutation columns that follow from them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from xlsxwriter.utility import xl_range

from commute.audit.live.formulas import IF, IFERROR, LN, MIN, NOTHING, ONE, PRODUCT, Formula, lift
from commute.audit.live.worksheets import FIRST, HEADER, Limits, LiveBook, LiveSheet, suffix
from commute.mortality.one_life import LifeTable, SingleLife

RATE = Limits(0, 1, "0.00000000")


@dataclass(frozen=True)
class LiveTable:
    """A table, as it is for those born in one year or issued in one, if it is generational."""

    table: SingleLife
    birth_year: int | None = None
    issue_year: int | None = None

    @property
    def name(self) -> str:
        if self.birth_year:
            return f"{self.table.name}, born {self.birth_year}"
        return self.table.name + (f", issued in {self.issue_year}" if self.issue_year else "")

    @property
    def plain(self) -> SingleLife:
        return self.table.for_birth_year(self.birth_year)

    @property
    def ultimate(self) -> LifeTable | None:
        """The rates that depend on the age alone. A table by year of issue has none."""
        return self.plain.by_age

    def select(self, ages: Iterable[int] | None) -> dict[int, list[float]]:
        """The rates of each of these issue ages that has its own, by policy year."""
        table = self.plain
        if table.is_select:
            ages = sorted(ages or range(table.min_age, table.max_issue_age + 1))
            own = {age: table.select_rates_at(age) for age in ages}
            return {age: q.tolist() for age, q in own.items() if len(q)}
        if not self.issue_year:
            return {}
        return {age: self._of_generation(age, self.issue_year - age) for age in sorted(ages or ())}

    def _of_generation(self, age: int, birth_year: int) -> list[float]:
        at, born = np.array(float(age)), np.array(float(birth_year))
        years = np.arange(float(self.table.last_age(at, born)) + 1 - age)
        return [float(q) for q in self.table.lookup(at, years, born)]


class MortalitySheets:
    """The sheets of one table's q. `ultimate` is by age, and `select` by issue age and year."""

    def __init__(
        self, book: LiveBook, number: int, mortality: LiveTable, ages: set[int] | None
    ) -> None:
        self.book, self.number, self.mortality = book, number, mortality
        self.rows = mortality.select(ages)
        self.ultimate: dict[int, Formula] = {}
        self.select: dict[int, list[Formula]] = {}
        self.pages: list[LiveSheet] = []

    def write_ultimate(self, page: LiveSheet | None = None) -> None:
        """On a sheet of its own, or in the second column of `page`."""
        table = self.mortality.ultimate
        if table is None:
            return
        if page is None:
            page = self._page("Mortality", "q by age")
            page.header(["Age", "q"])
            page.as_table([8, 14])
        style, stub = self.book.format("input", RATE.number), self.book.format("stub")
        for row, q in enumerate(table.rates.tolist(), FIRST):
            age = table.min_age + row - FIRST
            page.put(row, 0, age, stub)
            self.ultimate[age] = page.with_sheet_name(page.put(row, 1, q, style))
        count = len(table.rates)
        page.validate((FIRST, 1, FIRST + count - 1, 1), count, RATE)
        page.column(f"q_input{suffix(self.number)}", 1, list(self.ultimate.values()))
        self.pages.append(page)

    def write_select(self) -> None:
        if not self.rows:
            return
        page = self._page("Select mortality", "q by issue age and policy year")
        years = max(map(len, self.rows.values()))
        page.text(HEADER - 1, 1, "Policy year", "heading")
        page.header(["Issue age", *map(str, range(1, years + 1))])
        page.as_table([10, *[11.5] * years], pages_wide=-(-years // 13))
        style = self.book.format("input", RATE.number)
        for row, (age, rates) in enumerate(self.rows.items(), FIRST):
            page.put(row, 0, age, self.book.format("stub"))
            cells = (page.put(row, year, q, style) for year, q in enumerate(rates, 1))
            self.select[age] = [page.with_sheet_name(cell) for cell in cells]
        area = (FIRST, 1, FIRST + len(self.rows) - 1, years)
        page.validate(area, sum(map(len, self.rows.values())), RATE)
        page.name(f"q_select_input{suffix(self.number)}", area, None)
        self.pages.append(page)

    def _page(self, name: str, what: str) -> LiveSheet:
        title = f"{self.mortality.name}: {what}"
        return LiveSheet(
            self.book, name + suffix(self.number, " "), title, "Every q may be changed."
        )


LETTERS = ("q", "p", "l", "d", "D", "N", "S", "C", "M", "R")
SUMS = {"N": "D", "S": "N", "M": "C", "R": "M"}

# Excel does not tell d_x from D_x.
RANGE_NAMES = {"d": "deaths"}
NUMBERS = dict.fromkeys(("q", "p", "mu"), "0.00000000")
SYMBOLS = {"mu": "μ"}
FIGURES = "[=0]0;[<0.01]0.0000E+00;#,##0.0000"
NOTE = (
    "D = v^x l and C = v^(x+1) d. N and M are their sums from x on, and S and R the sums of those. "
    "In the grey rows, any who outlive the table die within a year."
)


@dataclass(frozen=True)
class ColumnRanges:
    """The named columns in which a policy is looked up, from the row of its age in `ages`.

    Each life's rows run to `final_age`, where all is 0. Nobody lives to `limit`.
    """

    columns: Mapping[str, Formula]
    ages: Formula
    final_age: int
    limit: Formula
    v: Formula


class ColumnSheets:
    """The columns of one table, at one rating and one rate of interest.

    `with_force` adds μ, for Woolhouse's third term.
    """

    def __init__(
        self, book: LiveBook, number: int, title: str, rates: MortalitySheets, with_force: bool
    ) -> None:
        self.letters = (*LETTERS, "mu") if with_force else LETTERS
        self.headings = [SYMBOLS.get(letter, letter) for letter in self.letters]
        self.book, self.rates, self.tag = book, rates, suffix(number)
        kind = "ultimate columns" if rates.rows else "commutation columns"
        name = suffix(number, " ")
        self.by_age = self.by_issue = None
        if rates.mortality.ultimate:
            self.by_age = LiveSheet(book, f"Columns{name}", f"{title}: {kind}", NOTE)
        if rates.rows:
            self.by_issue = LiveSheet(book, f"Select{name}", f"{title}: columns by issue age", NOTE)
        self.last_age = rates.mortality.plain.max_age
        self._ultimate: dict[int, dict[str, Formula]] = {}

    def write(self, v: Formula, radix: Formula, rating: Formula | None) -> ColumnRanges:
        """With no `rating`, the ultimate q are input cells that are on the sheet already."""
        self.v, self.radix, self.rating = v, radix, rating
        by_age = self.by_age and self._write_by_age(self.by_age)
        columns, ages = (
            self._write_by_issue(self.by_issue) if self.by_issue else by_age or ({}, ONE)
        )
        return ColumnRanges(columns, ages, self.last_age + 2, self._limit(), v)

    def _limit(self) -> Formula:
        if (last := self.rates.ultimate.get(self.last_age)) is None:
            return lift(self.last_age + 2 - self.rates.mortality.plain.is_closed)
        return IF(last.join("<", 1), self.last_age + 2, self.last_age + 1)

    def _rated(self, q: Formula) -> Formula:
        return IF(q.join("=", 1), 1, MIN(1, q * self.rating)) if self.rating else q

    def _write_by_age(self, page: LiveSheet) -> tuple[dict[str, Formula], Formula]:
        page.header(["Age", *self.headings])
        page.as_table([7, 12, 12, *[16] * (len(self.letters) - 2)])
        given = self.rates.ultimate
        q = [self._rated(cell) for cell in given.values()]
        cells = self._write_life(page, FIRST, 0, min(given), q, self.radix, keep_q=not self.rating)
        for at, age in enumerate(range(min(given), self.last_age + 3)):
            self._ultimate[age] = {
                letter: page.with_sheet_name(cells[letter][at]) for letter in "ql"
            }
        ages = page.column(f"ages{self.tag}", 0, cells["age"][: len(given)])
        return self._named(page, 1, "x", cells), ages

    def _write_by_issue(self, page: LiveSheet) -> tuple[dict[str, Formula], Formula]:
        page.header(["Issue age", "Duration", "Age", *self.headings])
        page.as_table([11, 11, 7, 12, 12, *[16] * (len(self.letters) - 2)], stubs=3)
        cells: dict[str, list[Formula]] = defaultdict(list)
        for age, select in self.rates.select.items():
            top, joining = FIRST + len(cells["age"]), age + len(select)
            q = [self._rated(cell) for cell in select]
            q += [self._ultimate[x]["q"] for x in self.rates.ultimate if x >= joining]
            life = self._write_life(page, top, 2, age, q, self._first_l(top, age, q[: len(select)]))
            for duration in range(len(life["age"])):
                stub = self.book.format("stub", top=int(not duration))
                cells["issue"].append(page.put(top + duration, 0, age, stub))
                page.put(top + duration, 1, duration, stub)
            for name, column in life.items():
                cells[name] += column
        page.sheet.autofilter(FIRST - 1, 0, FIRST + len(cells["age"]) - 1, 2)
        ages = page.column(f"issue_ages{self.tag}", 0, cells["issue"])
        return self._named(page, 3, "select", cells), ages

    def _first_l(self, top: int, age: int, select: Sequence[Formula]) -> Formula:
        """Select l is built backwards from the ultimate l at the end of the select period."""
        first = self.radix
        if age in self._ultimate:
            first = IF((l := self._ultimate[age]["l"]).join(">", 0), l, first)
        if age + len(select) not in self._ultimate:
            return first
        p = Formula(xl_range(top, 4, top + len(select) - 1, 4), [1 - q.value for q in select])
        joining = self._ultimate[age + len(select)]["l"]
        return IF((joining * PRODUCT(p)).join(">", 0), joining / PRODUCT(p), first)

    def _write_life(
        self,
        page: LiveSheet,
        top: int,
        left: int,
        first_age: int,
        rates: Sequence[Formula],
        l: Formula,
        keep_q: bool = False,
    ) -> dict[str, list[Formula]]:
        """The rows of one life, from its q. The age is in the column `left`."""
        cells: dict[str, list[Formula]] = defaultdict(list)
        years = range(self.last_age + 3 - first_age)

        def put(letter: str, year: int, content: Formula | float) -> Formula:
            grey = {"font_color": "#8C8C8C"} if year >= len(rates) else {}
            style = self.book.format("number", NUMBERS.get(letter, FIGURES), **grey)
            cells[letter].append(
                page.put(top + year, left + 1 + self.letters.index(letter), content, style)
            )
            return cells[letter][-1]

        for year in years:
            stub = self.book.format("stub", top=int(bool(left) and not year))
            cells["age"].append(x := page.put(top + year, left, first_age + year, stub))
            if keep_q and year < len(rates):
                cells["q"].append(q := Formula(rates[year].text.split("!")[1], rates[year].value))
            else:
                q = put("q", year, rates[year] if year < len(rates) else 1)
            p, l = put("p", year, ONE - q), put("l", year, l)
            put("D", year, self.v**x * l)
            put("C", year, self.v ** (x + 1) * put("d", year, l * q))
            l = l * p
        for letter, of in SUMS.items():
            below = NOTHING
            for year in reversed(years):
                below = put(letter, year, cells[of][year] + below)
            cells[letter].reverse()
        for year in years if "mu" in self.letters else ():
            put("mu", year, _force(cells["p"][max(year - 1, 0)], cells["p"][year]))
        return cells

    def _named(
        self, page: LiveSheet, left: int, kind: str, cells: Mapping[str, list[Formula]]
    ) -> dict[str, Formula]:
        return {
            name: page.column(f"{RANGE_NAMES.get(name, name)}_{kind}{self.tag}", at, cells[name])
            for at, name in enumerate(self.letters, left)
        }


def _force(before: Formula, after: Formula) -> Formula:
    """μ(x) ≈ -(ln p(x-1) + ln p(x)) / 2, or the one of the two that there is."""
    mean, first, second = LN(ONE / (before * after)) / 2, LN(ONE / before), LN(ONE / after)
    return IFERROR(mean, IFERROR(first, IFERROR(second, 1)))
