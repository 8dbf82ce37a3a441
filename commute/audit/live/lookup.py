"""The look-up sheet: one policy's premiums, and its reserve at every duration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields

from commute.audit.live.assumptions import EXPENSES, LIFE
from commute.audit.live.commutation import FIGURES
from commute.audit.live.factors import FACTORS, Amounts, Balance, Contract, Dates, Factors
from commute.audit.live.formulas import (
    IF,
    INDEX,
    ISNUMBER,
    MATCH,
    MAX,
    MIN,
    NOTHING,
    ONE,
    Formula,
    Operand,
    choose,
    lift,
)
from commute.audit.live.page import Page
from commute.audit.live.questions import FIRST_ROW, Offer, Questions
from commute.spreadsheets.house_style import decimals, set_up_printing

RESULTS = FIRST_ROW + 9
WORKINGS = 8
TOP = RESULTS + 7
NO_PREMIUM = "No premium pays for this policy"
SHAPES = {"benefit": "Benefit in year t+1 of cover", "premium": "Premium", "paid": "Premiums paid"}

# The columns of the table, from 0. Those that the products need follow these.
DURATION, AGE, NET, GROSS = range(4)


class LookUp:
    """The policy's own rows are copied here by duration, and valued as in the factor sheets."""

    def __init__(self, page: Page, offers: Sequence[Offer], years: int) -> None:
        self.page, self.book, self.offers = page, page.book, offers
        self.asked = Questions(page, offers)
        self.contracts = [offer.contract for offer in offers]
        self.has_gross = any("per_policy" in contract.amounts for contract in self.contracts)
        self.labels = ["Duration t", "Age", "Net reserve", *["Gross reserve"] * self.has_gross]
        self._working_row = FIRST_ROW
        self._write_dates()
        self.t = [self._duration(t) for t in range(years + 1)]
        self.columns = {letter: self._copied(letter) for letter in "DNCM"}
        self.contract = self._contract()
        self._write_values(self._write_factors())
        page.header(self.labels, TOP - 1, height=48)
        page.sheet.set_column(0, 0, 22)
        page.sheet.set_column(1, max(len(self.labels), WORKINGS + 2), 15)
        page.sheet.print_area(0, 0, TOP + years, WORKINGS + 1)
        set_up_printing(page.sheet, header_rows=(TOP - 1, TOP - 1))

    def _of_offer(self, choices: Sequence[Operand]) -> Formula:
        return choose(self.asked.offer, choices)

    def _working(self, name: str, label: str, formula: Formula) -> Formula:
        """A named cell at the side, empty while a question has a bad answer."""
        row, self._working_row = self._working_row, self._working_row + 1
        self.page.text(row, WORKINGS, label, "note", align="right")
        shown = IF(self.asked.are_good, formula, "")
        return self.page.named(f"policy_{name}", row, WORKINGS + 1, shown, self.book.format("note"))

    def _write_dates(self) -> None:
        asked, ranges, work = self.asked, [offer.ranges for offer in self.offers], self._working
        first = self._of_offer([MATCH(asked.age, found.ages, 0) for found in ranges])
        self.first = work("row", "Row of its age in the columns", first)
        left = self._of_offer([found.final_age for found in ranges]) - asked.age
        self.left = work("rows_left", "Rows after that", left)
        lifespan = self._of_offer([found.limit for found in ranges]) - asked.age
        lifespan = work("lifespan", "Years until all have died", lifespan)
        term = work("cover_years", f"Years of cover ({LIFE} is life)", asked.cover_years)
        self.years = work("years", "Years of the contract", asked.deferral + term)
        paying = work("premium_years", "Years of premiums", asked.premium_years)
        rows = (
            work(name, f"Line below at which {what}", MIN(years, self.left) + 1)
            for name, what, years in (
                ("cover_line", "cover starts", asked.deferral),
                ("end_line", "it ends", self.years),
                ("paid_up_line", "premiums stop", paying),
            )
        )
        self.dates = Dates(ONE, next(rows), next(rows), next(rows), term, paying, lifespan)
        self.v = self._of_offer([found.v for found in ranges])

    def _duration(self, t: int) -> Formula:
        # A guarantee can outlast the table, and needs its amounts all the same.
        guarantee = self._of_offer([contract.guarantee for contract in self.contracts])
        last = MIN(self.years, MAX(self.left, guarantee) if guarantee else self.left)
        shown = IF(self.asked.are_good, IF(lift(t).join("<=", last), t, ""), "")
        cell = self.page.put(TOP + t, DURATION, shown, self.book.format(bold=True, align="right"))
        self.page.put(TOP + t, AGE, IF(ISNUMBER(cell), self.asked.age + cell, ""))
        return cell

    def _column(self, label: str, formulas: Sequence[Formula], number: str) -> list[Formula]:
        self.labels.append(label)
        column, style = len(self.labels) - 1, self.book.format("number", number)
        return [
            self.page.put(TOP + t, column, IF(ISNUMBER(self.t[t]), formula, ""), style)
            for t, formula in enumerate(formulas)
        ]

    def _range(self, name: str, label: str, formulas: Sequence[Formula], number: str) -> Formula:
        cells = self._column(label, formulas, number)
        return self.page.column(f"policy_{name}", len(self.labels) - 1, cells, TOP)

    def _copied(self, letter: str) -> Formula:
        sources = [offer.ranges.columns[letter] for offer in self.offers]
        rows = (self.first + MIN(t, self.left) for t in self.t)
        formulas = [self._of_offer([INDEX(source, row) for source in sources]) for row in rows]
        return self._range(letter, letter, formulas, FIGURES)

    def _contract(self) -> Contract:
        """The contract that is chosen. What none of the products has drops out."""
        contracts = self.contracts
        terms = {
            field.name: self._of_offer([getattr(contract, field.name) for contract in contracts])
            for field in fields(Contract)
            if field.name != "amounts"
        }
        amounts = {name: a for c in contracts for name, a in c.amounts.items() if name == "year"}
        for name, label in (SHAPES | EXPENSES).items():
            if any(name in contract.amounts for contract in contracts):
                amounts[name] = self._amounts(name, label)
        return Contract(**terms, amounts=amounts)

    def _amounts(self, name: str, label: str) -> Amounts:
        term = self.dates.term if name == "benefit" else self.dates.premium_term
        absent = NOTHING if name in EXPENSES else ONE

        def in_year(contract: Contract, t: Formula) -> Formula:
            own = contract.amounts.get(name)
            return own(lambda cells: INDEX(cells, t + 1), term) if own else absent

        formulas = [self._of_offer([in_year(c, t) for c in self.contracts]) for t in self.t]
        column = self._range(f"{name}_by_year", label, formulas, "#,##0.00####")
        return lambda pick, _: pick(column)

    def _write_factors(self) -> list[Balance]:
        def at(t: Formula) -> dict[str, Formula]:
            found = Factors(self.contract, self.dates, self.columns, self.v, t + 1).all()
            return {name: IF(self._is_alive(t), formula, "") for name, formula in found}

        rows = [at(t) for t in self.t]
        cells = {
            name: self._column(FACTORS[name], [row[name] for row in rows], "#,##0.00000000")
            for name in rows[0]
        }
        return [
            Balance(self.contract, {name: cells[name][t] for name in cells}, self.asked.size)
            for t in range(len(rows))
        ]

    def _is_alive(self, t: Formula) -> Formula:
        return INDEX(self.columns["D"], t + 1).join(">", 0)

    def _write_values(self, balances: Sequence[Balance]) -> None:
        issue = balances[0]
        self.page.text(RESULTS, 0, "Result", "heading")
        P = self._premium(1, "Net premium", issue.benefits, issue.net_income)
        self._reserves(2, NET, P, [now.benefits - P * now.net_income for now in balances])
        if self.has_gross:
            self.page.text(RESULTS + 3, 2, "before any policy fee and tax", "note", indent=1)
            G = self._premium(3, "Gross premium", issue.gross_outgo(P), issue.gross_income)
            self._reserves(4, GROSS, G, [b.gross_outgo(P) - G * b.gross_income for b in balances])

    def _result(self, line: int, label: str, formula: Formula) -> Formula:
        self.page.text(RESULTS + line, 0, label, "label")
        style = self.book.format("heading", decimals(4))
        shown = IF(self.asked.are_good, formula, self.asked.problem)
        return self.page.named(label.lower().replace(" ", "_"), RESULTS + line, 1, shown, style)

    def _premium(self, line: int, label: str, outgo: Formula, income: Formula) -> Formula:
        premium = IF(income.join(">", 1e-12), outgo / income, NO_PREMIUM)
        if label.startswith("Gross"):
            loaded = self._of_offer(["per_policy" in c.amounts for c in self.contracts])
            premium = premium if loaded.text == "1" else IF(loaded, premium, "It has no expenses")
        return self._result(line, label, premium)

    def _reserves(self, line: int, column: int, premium: Formula, values: list[Formula]) -> None:
        """At the end of the table nobody is left, but a sum that falls due then is still due."""
        style, cells = self.book.format("number", decimals(2)), []
        maturity = self.asked.size * self.contract.maturity
        for row, (t, value) in enumerate(zip(self.t, values, strict=True), TOP):
            due = t.join("=", self.years) * t.join("<=", self.dates.lifespan) * maturity
            # At issue the two sides differ only by rounding, which would show as -0.00.
            reserve = IF(self._is_alive(t), value if row > TOP else NOTHING, due)
            cells.append(
                self.page.put(row, column, IF(ISNUMBER(t) * ISNUMBER(premium), reserve, ""), style)
            )
        label = self.labels[column]
        reserves = self.page.column(f"{label.lower().replace(' ', '_')}s", column, cells, TOP)
        duration = self.asked.duration
        within = IF(
            duration.join("<=", MIN(self.years, self.left)), INDEX(reserves, duration + 1), 0
        )
        self._result(line, label, IF(ISNUMBER(premium), within, premium))
