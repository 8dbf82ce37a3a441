"""The rates of mortality, as input cells."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from commute.audit.live.formulas import Formula
from commute.audit.live.page import FIRST, HEADER, Limits, LiveBook, Page, suffix
from commute.mortality.generational import GenerationalTable
from commute.mortality.life import LifeTable
from commute.mortality.select import SelectTable
from commute.mortality.single import SingleLife

RATE = Limits(0, 1, "0.00000000")


@dataclass(frozen=True)
class Mortality:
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
        if isinstance(self.table, GenerationalTable) and self.birth_year:
            return self.table.cohort(self.birth_year)
        return self.table

    @property
    def ultimate(self) -> LifeTable | None:
        """The rates that depend on the age alone. Each age in a year of issue has its own."""
        table = self.plain
        table = table.ultimate if isinstance(table, SelectTable) else table
        return table if isinstance(table, LifeTable) else None

    def select(self, ages: Iterable[int] | None) -> dict[int, list[float]]:
        """The rates of each of these issue ages that has its own, by policy year."""
        table = self.plain
        if isinstance(table, SelectTable):
            rows = dict(enumerate(table.select_rates, table.min_age))
            own = {age: rows[age][~np.isnan(rows[age])] for age in sorted(ages or rows)}
            return {age: q.tolist() for age, q in own.items() if len(q)}
        if not self.issue_year:
            return {}
        return {age: self._of_generation(age, self.issue_year - age) for age in sorted(ages or ())}

    def _of_generation(self, age: int, birth_year: int) -> list[float]:
        at, born = np.array(float(age)), np.array(float(birth_year))
        years = np.arange(float(self.table.last_age(at, born)) + 1 - age)
        return [float(q) for q in self.table.lookup(at, years, born)]


class RateCells:
    """The sheets of one table's q. `ultimate` is by age, and `select` by issue age and year."""

    def __init__(
        self, book: LiveBook, number: int, mortality: Mortality, ages: set[int] | None
    ) -> None:
        self.book, self.number, self.mortality = book, number, mortality
        self.rows = mortality.select(ages)
        self.ultimate: dict[int, Formula] = {}
        self.select: dict[int, list[Formula]] = {}
        self.pages: list[Page] = []

    def write_ultimate(self, page: Page | None = None) -> None:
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
            self.ultimate[age] = page.from_afar(page.put(row, 1, q, style))
        count = len(table.rates)
        page.guard((FIRST, 1, FIRST + count - 1, 1), count, RATE)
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
            self.select[age] = [page.from_afar(cell) for cell in cells]
        area = (FIRST, 1, FIRST + len(self.rows) - 1, years)
        page.guard(area, sum(map(len, self.rows.values())), RATE)
        page.name(f"q_select_input{suffix(self.number)}", area, None)
        self.pages.append(page)

    def _page(self, name: str, what: str) -> Page:
        title = f"{self.mortality.name}: {what}"
        return Page(self.book, name + suffix(self.number, " "), title, "Every q may be changed.")
