"""A product's assumptions: input cells, and the amounts by year that follow from them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from commute.audit.live.flow_formulas import Amounts, Contract
from commute.audit.live.formulas import ABS, IF, LN, MAX, NOTHING, ONE, Formula, lift
from commute.audit.live.worksheets import (
    FIRST,
    GROWTH,
    HEADER,
    MONEY,
    SHARE,
    InputSheet,
    Limits,
    LiveBook,
    LiveSheet,
    suffix,
)
from commute.basis.frequency import CONTINUOUS
from commute.basis.patterns import LEVEL, Arithmetic, ByYear, Geometric, Pattern, as_pattern
from commute.books.book import Product
from commute.contracts.expenses import HIGHEST_SHARE, Expenses

EXPENSES = {
    "per_policy": "Expenses per policy",
    "per_premium": "Share of each premium",
    "per_sum": "Share of the sum assured",
    "per_sum_paid_up": "The same, once paid up",
    "per_premium_sum": "Share of the premium sum",
    "settlement": "Settlement of a death claim",
}

# More years than any table has, for "for life".
LIFE = 9999


class YearSheet:
    """The sheet of amounts by year. It comes into being with the first that is needed."""

    def __init__(self, book: LiveBook, count: int) -> None:
        self.book, self.count, self.used = book, count, 0

    @cached_property
    def page(self) -> LiveSheet:
        note = "A benefit's years count from the start of the cover, and all others from issue."
        return LiveSheet(self.book, "Years", "Amounts by year", note)

    @cached_property
    def _cells(self) -> list[Formula]:
        self.page.header(["Year"], height=48)
        stub = self.book.format("stub")
        return [self.page.put(FIRST + at, 0, at + 1, stub) for at in range(self.count)]

    @cached_property
    def numbers(self) -> Formula:
        return self.page.column("year_number", 0, self._cells)

    def add(self, name: str, amount: Callable[[int, Formula, Formula], Formula]) -> Amounts:
        """A named column. `amount` gets the position, the year's number and the cell above."""
        self.used += 1
        self.page.text(HEADER, self.used, name.replace("_", " ").capitalize(), "header")
        cells, style = [NOTHING], self.book.format("number", "#,##0.00####")
        for at, year in enumerate(self._cells):
            cells.append(self.page.put(FIRST + at, self.used, amount(at, year, cells[-1]), style))
        column = self.page.column(f"{name}_by_year", self.used, cells[1:])
        return lambda pick, _: pick(column)

    def finish(self) -> None:
        if "page" in vars(self):
            self.page.as_table([7, *[13] * self.used], pages_wide=self.used // 12 + 1)


@dataclass(frozen=True)
class Charges:
    """What is done to a rate once it is worked out. Each is 0 where the product has none."""

    rounding: Formula
    fee: Formula
    tax: Formula


class ProductInputs:
    """Writes the inputs of one product."""

    def __init__(
        self, product: Product, number: int, inputs: InputSheet, years: YearSheet, v: Formula
    ) -> None:
        self.product, self.tag, self.inputs, self.years = product, suffix(number), inputs, years
        inputs.heading(product.name)
        options, amounts = product.options, self._shaped("benefit") | self._shaped("premium")
        if product.expenses is not None:
            amounts |= self._expenses(product.expenses)
        if product.expenses is not None or options.get("refund_years"):
            amounts.setdefault("paid", self._year)
        if options.get("guarantee"):
            amounts["year"] = self._year
        kinds = ("death_benefit", "maturity_benefit", "annuity_benefit")
        death, maturity, annuity = (_multiple(product.benefits.get(kind, 0)) for kind in kinds)
        self.contract = Contract(
            death=lift(death),
            maturity=lift(maturity),
            annuity=lift(annuity),
            largest=lift(max(death, maturity, annuity)),
            claims=self._claims(v),
            in_arrears=lift(options.get("timing") == "immediate"),
            guarantee=lift(options.get("guarantee", 0)),
            refund_years=lift(min(options.get("refund_years", 0), LIFE)),
            refunds_net=lift(options.get("refund") == "net"),
            amounts=amounts,
        )
        self.charges = Charges(
            self._charge("rounding", "Rates are rounded to", Limits(1e-12, 1000)),
            self._charge("policy_fee", "Policy fee", MONEY),
            self._charge("tax", "Premium tax", SHARE),
        )

    def _claims(self, v: Formula) -> Formula:
        """i / i^(m), which is exact when deaths are uniform. Near i = 0 it is 0 / 0."""
        m = self.product.options.get("benefit_frequency", 1)
        if m == 1:
            return ONE
        i = ONE / v - 1
        nominal = LN(ONE / v) if m == CONTINUOUS else lift(m) * ((ONE / v) ** (ONE / m) - 1)
        early = (1 - 1 / m) / 2
        series = ONE + i * early - i**2 * ((1 - m**-2) / 12)
        when = "at once" if m == CONTINUOUS else f"at the end of the 1/{m} year"
        factor = IF(ABS(i).join("<", 1e-4), series, i / nominal)
        return self.inputs.derived(f"claim_factor{self.tag}", f"For claims paid {when}", factor)

    def _year(self, pick: Callable[[Formula], Formula], _: Formula) -> Formula:
        return pick(self.years.numbers)

    def _one(self, name: str, label: str, value: float, limits: Limits) -> Formula:
        return self.inputs.one(name + self.tag, label, value, limits)

    def _charge(self, name: str, label: str, limits: Limits) -> Formula:
        value = getattr(self.product, name)
        return self._one(name, label, value, limits) if value else NOTHING

    def _shaped(self, kind: str) -> dict[str, Amounts]:
        """The pattern of the benefit or of the premium; and of the premium, its running total."""
        pattern = pattern_of(self.product, kind)
        if pattern == LEVEL:
            return {}
        if pattern.needs_term:
            found: dict[str, Amounts] = {kind: lambda pick, n: n + 1 - self._year(pick, n)}
            if kind == "premium":
                found["paid"] = lambda pick, n: (k := self._year(pick, n)) * (n - (k - 1) / 2)
            return found
        amount, add = self._pattern(kind, pattern), self.years.add
        found = {kind: add(kind + self.tag, lambda at, year, _: amount(at, year))}
        if kind == "premium":
            found["paid"] = add(f"paid{self.tag}", lambda at, year, above: above + amount(at, year))
        return found

    def _pattern(self, kind: str, pattern: Pattern) -> Callable[[int, Formula], Formula]:
        label = kind.capitalize()
        if isinstance(pattern, Arithmetic):
            first = self._one(f"{kind}_first", f"{label} in its first year", pattern.first, MONEY)
            step = self._one(f"{kind}_step", "Change each year", pattern.step, Limits(-1e15, 1e15))
            return lambda _, year: MAX(first + step * (year - 1), 0)
        if isinstance(pattern, Geometric):
            rate = self._one(f"{kind}_growth", f"{label} growth", pattern.rate, GROWTH)
            return lambda _, year: (ONE + rate) ** (year - 1)
        assert isinstance(pattern, ByYear)
        cells = self.inputs.by_year(f"{kind}_list{self.tag}", f"{label}s", pattern.values, MONEY)
        return lambda at, _: _in_year(cells, at)

    def _expenses(self, expenses: Expenses) -> dict[str, Amounts]:
        found: dict[str, Amounts] = {}
        growth = ONE + self._one("inflation", "Inflation of expenses", expenses.inflation, GROWTH)
        for name, label in EXPENSES.items():
            if getattr(expenses, name) is None:
                found[name] = found["per_sum"]
                continue
            money = name not in HIGHEST_SHARE
            limits = MONEY if money else SHARE._replace(high=HIGHEST_SHARE[name])
            cells = self.inputs.by_year(name + self.tag, label, expenses.by_year(name), limits)
            found[name] = self._expense(name, cells, growth if money else None)
        return found

    def _expense(self, name: str, cells: Sequence[Formula], growth: Formula | None) -> Amounts:
        return self.years.add(
            name + self.tag,
            lambda at, year, _: _in_year(cells, at) * (growth ** (year - 1) if growth else ONE),
        )


def pattern_of(product: Product, kind: str) -> Pattern:
    """That of the "benefit" or of the "premium"."""
    return as_pattern(f"{kind}_pattern", product.options.get(f"{kind}_pattern"))


def _in_year(cells: Sequence[Formula], at: int) -> Formula:
    return cells[min(at, len(cells) - 1)]


def _multiple(benefit: float | Mapping[str, float]) -> float:
    assert not isinstance(benefit, Mapping)
    return benefit
