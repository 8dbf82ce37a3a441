"""A product's cash flows, with input cells for their assumptions and the amounts by year."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from commute.audit.flow_names import flow_title, in_words
from commute.audit.live.flow_formulas import (
    LIFE,
    Amounts,
    Factor,
    LiveContract,
    NamedPattern,
    Pick,
    PolicyCells,
    unsupported,
)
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
from commute.basis.frequency import CONTINUOUS, MID_YEAR
from commute.basis.patterns import (
    LEVEL,
    Arithmetic,
    ByYear,
    Geometric,
    Pattern,
    Whenever,
    as_pattern,
)
from commute.books.book import Product
from commute.contracts.cash_flows import CashFlow, Role, cash_flows_of
from commute.contracts.contract_terms import amounts_for
from commute.contracts.expenses import HIGHEST_SHARE, Expenses
from commute.contracts.policy import Policy
from commute.mortality.table import Table
from commute.parsing.fields import EXPENSES, fields_of

# An expense of 0 has no cash flow, but must have an input cell. So the list is made with this.
PLACEHOLDER = 0.0123
ALWAYS_INPUTS = (
    *("per_policy", "per_premium", "per_sum", "per_premium_sum"),
    *("settlement", "inflation", "per_sum_paid_up"),
)

# The amount in a year, from the year's position, counted from 0, and the cell with its number.
YearFormula = Callable[[int, Formula], Formula]


class ProductFlows:
    """The cash flows of any policy of a product, with those of the expenses that are now 0."""

    def __init__(self, product: Product, table: Table, mode: float = 1) -> None:
        # The patterns are copied so that two equal ones can be told apart, and get an input each.
        names = ("benefit_pattern", "premium_pattern")
        patterns = {name: as_pattern(name, product.options.get(name)) for name in names}
        patterns = {name: copy(one) for name, one in patterns.items() if one != LEVEL}
        self.product = replace(product, options={**product.options, **patterns})
        self.policy = self._policy(1, mode)
        self.expenses = product.expenses or Expenses()
        self.nil = [
            name
            for name in (ALWAYS_INPUTS if product.expenses else ())
            if getattr(self.expenses, name) is not None and not np.any(getattr(self.expenses, name))
        ]
        placeholders: dict[str, Any] = dict.fromkeys(self.nil, PLACEHOLDER)
        self.padded = replace(self.expenses, **placeholders)
        self.actual = cash_flows_of(self.policy, self.expenses, table)
        flows = cash_flows_of(self.policy, self.padded, table)
        self.money, doubled = (
            amounts_for(one, flows) for one in (self.policy, self._policy(2, mode))
        )
        self.grows_with_sum = {
            n for n, one in self.money.items() if one.values != doubled[n].values
        }
        times = {n: one for n, one in self.policy.terms.times.items() if n != "premium_term"}
        self.constants = {name: min(float(one.values), LIFE) for name, one in times.items()}
        self.constants |= {name: float(one.values) for name, one in self.money.items()}
        self.flows = [flow for flow in flows if flow.name not in self.nil or self._is_input(flow)]

    def _policy(self, size: float, mode: float) -> Policy:
        """The age and the periods do not matter: in the workbook they are cells."""
        periods = {"term": LIFE, "premium_term": 1, "deferral": 0}
        return self.product.policy(np.array(float(size)), age=0, premium_frequency=mode, **periods)

    def _is_input(self, flow: CashFlow) -> bool:
        return self.is_listed_expense(flow) and not any(unsupported(flow, self.constants, True))

    def is_listed_expense(self, flow: CashFlow) -> bool:
        """Whether its amounts by policy year are those of the expense that it names."""
        if flow.name not in fields_of(EXPENSES):
            return False
        return flow.payments.by_policy_year == ByYear(self.padded.by_year(flow.name))

    def faults(self, is_udd: bool) -> Iterator[str]:
        """Why no workbook can hold it. An expense is often at fault only through what it is on."""
        found = {flow: list(unsupported(flow, self.constants, is_udd)) for flow in self.actual}
        for flow in found:
            refunds = flow.payments.refunding is not None
            if refunds and flow.payments.pattern is not self.policy.terms.premium_pattern:
                found[flow].append(f"a refund of other payments ({in_words(flow.name)})")
        main = [flow for flow, own in found.items() if own and flow.role is not Role.EXPENSE]
        return (fault for flow in main or found for fault in found[flow])


class YearSheet:
    """The sheet of amounts by year. It is added to the workbook only if something needs it."""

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
    """Writes the inputs of one product. In `contract`, its cash flows refer to them by name."""

    def __init__(
        self, flows: ProductFlows, number: int, inputs: InputSheet, years: YearSheet, v: Formula
    ) -> None:
        self.flows, self.tag, self.inputs, self.years, self.v = (
            flows,
            suffix(number),
            inputs,
            years,
            v,
        )
        inputs.heading(flows.product.name)
        self._constants = {name: lift(value) for name, value in flows.constants.items()}
        self._amounts: dict[str, Amounts] = {"year": self._year}
        self._sources: dict[str, object] = {}
        self._growth: dict[str, Formula] = {}
        self._write_premiums_so_far()
        factors: dict[Factor, list[CashFlow]] = {}
        for flow in flows.flows:
            factors.setdefault(self._factor(flow), []).append(self._in_cells(flow))
        self.contract = LiveContract(factors, self._constants, self._amounts)
        self.charges = Charges(
            self._charge("rounding", "Rates are rounded to", Limits(1e-12, 1000)),
            self._charge("policy_fee", "Policy fee", MONEY),
            self._charge("tax", "Premium tax", SHARE),
        )

    def _factor(self, flow: CashFlow) -> Factor:
        money = [name for name in flow.amount if name in self.flows.money]
        sizes = ["size" for name in money if name in self.flows.grows_with_sum]
        return Factor(flow.name, flow.role, flow.per, (*sizes, *money))

    def _in_cells(self, flow: CashFlow) -> CashFlow:
        """The flow as one of yearly payments, whose patterns and other multipliers name cells."""
        payments = flow.payments
        amount = tuple(name for name in flow.amount if name not in self.flows.money)
        if payments.on_death and payments.frequency != 1:
            amount += (self._claim_factor(payments.frequency),)
        refunds = payments.refunding is not None
        payments = payments._replace(
            frequency=1,
            pattern=NamedPattern("paid") if refunds else self._pattern(flow, payments.pattern),
            by_policy_year=self._by_policy_year(flow),
            inflation=0,
            refunding=None,
        )
        return flow._replace(amount=amount, payments=payments)

    def _name_for(self, name: str, source: object) -> str:
        """A name that Excel takes, and that no cells with another source have."""
        name = re.sub(r"\W", "_", name)
        while self._sources.setdefault(name, source) != source:
            name += "_other"
        return name

    def _claim_factor(self, m: float) -> str:
        """i / i^(m), which is exact when deaths are uniform. Near i = 0 it is 0 / 0."""
        name, v = self._name_for("claim_factor", m), self.v
        if name not in self._constants and m == MID_YEAR:
            label, half = "For claims paid at mid-year", (ONE / v) ** (ONE / 2)
            self._constants[name] = self.inputs.derived(name + self.tag, label, half)
        if name not in self._constants:
            i = ONE / v - 1
            nominal = LN(ONE / v) if m == CONTINUOUS else lift(m) * ((ONE / v) ** (ONE / m) - 1)
            series = ONE + i * ((1 - 1 / m) / 2) - i**2 * ((1 - m**-2) / 12)
            when = "at once" if m == CONTINUOUS else f"at the end of the 1/{m} year"
            factor = IF(ABS(i).join("<", 1e-4), series, i / nominal)
            label = f"For claims paid {when}"
            self._constants[name] = self.inputs.derived(name + self.tag, label, factor)
        return name

    def _year(self, pick: Pick, _: PolicyCells) -> Formula:
        return pick(self.years.numbers)

    def _one(self, name: str, label: str, value: float, limits: Limits) -> Formula:
        return self.inputs.one(name + self.tag, label, value, limits)

    def _charge(self, name: str, label: str, limits: Limits) -> Formula:
        value = getattr(self.flows.product, name)
        return self._one(name, label, value, limits) if value else NOTHING

    def _add_column(self, name: str, amount: YearFormula) -> None:
        self._amounts[name] = self.years.add(name + self.tag, lambda at, year, _: amount(at, year))

    def _write_premiums_so_far(self) -> None:
        pattern = self.flows.policy.terms.premium_pattern
        if pattern == LEVEL:
            self._amounts["paid"] = self._year
        elif pattern.needs_term:
            self._amounts["paid"] = self._decreasing_total
        else:
            name = self._name_for("premium", id(pattern))
            premium = self._pattern_inputs(name, pattern)
            self._add_column(name, premium)
            self._amounts["paid"] = self.years.add(
                f"paid{self.tag}", lambda at, year, above: above + premium(at, year)
            )

    def _decreasing_total(self, pick: Pick, policy: PolicyCells) -> Formula:
        """n + (n - 1) + ... for k years."""
        k = self._year(pick, policy)
        return k * (policy["premium_years"] - (k - 1) / 2)

    def _pattern(self, flow: CashFlow, pattern: Pattern) -> Pattern:
        if isinstance(pattern, Whenever):
            return Whenever(self._pattern(flow, pattern.pattern))
        if pattern == LEVEL or pattern.needs_term:
            return pattern
        terms = self.flows.policy.terms
        shared = {id(terms.benefit_pattern): "benefit", id(terms.premium_pattern): "premium"}
        name = self._name_for(shared.get(id(pattern), f"{flow.name}_amount"), id(pattern))
        if name not in self._amounts:
            self._add_column(name, self._pattern_inputs(name, pattern))
        return NamedPattern(name)

    def _pattern_inputs(self, name: str, pattern: Pattern) -> YearFormula:
        label = in_words(name).capitalize()
        if isinstance(pattern, Arithmetic):
            first = self._one(f"{name}_first", f"{label} in its first year", pattern.first, MONEY)
            step = self._one(f"{name}_step", "Change each year", pattern.step, Limits(-1e15, 1e15))
            return lambda _, year: MAX(first + step * (year - 1), 0)
        if isinstance(pattern, Geometric):
            rate = self._one(f"{name}_growth", f"{label} growth", pattern.rate, GROWTH)
            return lambda _, year: (ONE + rate) ** (year - 1)
        if isinstance(pattern, ByYear):
            return self._list_inputs(f"{name}_list", f"{label}s", pattern.values, MONEY)
        return lambda _, year: ONE

    def _list_inputs(
        self, name: str, label: str, values: Sequence[float], limits: Limits
    ) -> YearFormula:
        cells = self.inputs.by_year(name + self.tag, label, values, limits)
        return lambda at, _: cells[min(at, len(cells) - 1)]

    def _by_policy_year(self, flow: CashFlow) -> Pattern:
        """One column for the flow's amounts by policy year and its inflation."""
        pattern, inflation = flow.payments.by_policy_year, flow.payments.inflation
        if pattern == LEVEL and not inflation:
            return LEVEL
        name = self._name_for(flow.name, (pattern, inflation))
        if name not in self._amounts:
            if self.flows.is_listed_expense(flow):
                highest = HIGHEST_SHARE.get(flow.name)
                limits = SHARE._replace(high=highest) if highest else MONEY
                values = self.flows.expenses.by_year(flow.name)
                amount = self._list_inputs(name, flow_title(flow.name, flow.role), values, limits)
            else:
                amount = self._pattern_inputs(name, pattern)
            growth = self._inflation(name, inflation) if inflation else None
            self._add_column(
                name, lambda at, year: amount(at, year) * (growth ** (year - 1) if growth else ONE)
            )
        return NamedPattern(name)

    def _inflation(self, owner: str, rate: float) -> Formula:
        """1 plus the rate. The expenses share one input, and any other flow has its own."""
        name, label = f"{owner}_inflation", f"Inflation of {in_words(owner)}"
        if rate == self.flows.padded.inflation:
            name, label, rate = "inflation", "Inflation of expenses", self.flows.expenses.inflation
        if name not in self._growth:
            self._growth[name] = ONE + self._one(name, label, rate, GROWTH)
        return self._growth[name]
