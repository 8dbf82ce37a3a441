"""A product's cash flows, with input cells for their assumptions and the amounts by year."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from commute.audit.flow_names import flow_title, in_words
from commute.audit.live.flow_formulas import (
    AND,
    APART,
    AT_MATURITY,
    BY_MODE,
    INSTALMENT_CONSTANTS,
    LATEST,
    LIFE,
    RIDER_TERM,
    Amounts,
    Factor,
    LiveContract,
    NamedPattern,
    Pick,
    PolicyCells,
    for_frequency,
    needing_another_rule,
    unsupported,
)
from commute.audit.live.formulas import MAX, NOTHING, ONE, Formula, lift
from commute.audit.live.within_year import YearRule, refund_in_year, spread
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
from commute.basis.patterns import (
    LEVEL,
    Arithmetic,
    ByYear,
    Geometric,
    Pattern,
    Whenever,
    as_pattern,
)
from commute.basis.payments import Payments
from commute.books.book import Product
from commute.books.wording import claim_time, product_name
from commute.contracts.bonus import NO_BONUS, BonusSoFar
from commute.contracts.cash_flows import CashFlow, Role, cash_flows_of, claims_of
from commute.contracts.contract_terms import amounts_for
from commute.contracts.expenses import AT_ISSUE, HIGHEST_SHARE, MONEY as IN_MONEY, Expenses
from commute.contracts.policy import Policy, rider_prefix
from commute.contracts.products import PRODUCTS, Period, Rider
from commute.mortality.table import Table
from commute.parsing.fields import EXPENSES, fields_of
from commute.parsing.spelling import mode_name

# An expense of 0 has no cash flow, but must have an input cell. So the list is made with this.
PLACEHOLDER = 0.0123
ALWAYS_INPUTS = (
    *("per_policy", "per_premium", "per_sum", "per_premium_sum"),
    *("settlement", "inflation", "per_sum_paid_up"),
)

_ALONE_FROM, _MATURES_ALONE = "alone_from:", "matures_alone:"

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
        tables = [table, *map(product.table_for, product.classes)]
        self.rule = YearRule.of(product.fractional, tables)
        self.expenses = product.expenses or Expenses()
        self.nil = [
            name
            for name in (ALWAYS_INPUTS if product.expenses else ())
            if getattr(self.expenses, name) is not None and not np.any(getattr(self.expenses, name))
        ]
        placeholders: dict[str, Any] = dict.fromkeys(self.nil, PLACEHOLDER)
        self.padded = replace(self.expenses, **placeholders)
        self.actual, flows = (
            list(_once_a_claim(cash_flows_of(self.policy, costs, table), self.policy))
            for costs in (self.expenses, self.padded)
        )
        self.money, doubled = (
            amounts_for(one, flows) for one in (self.policy, self._policy(2, mode))
        )
        self.grows_with_sum = {
            n for n, one in self.money.items() if one.values != doubled[n].values
        }
        times = {n: one for n, one in self.policy.terms.times.items() if n != "premium_term"}
        self.constants = {name: min(float(one.values), LIFE) for name, one in times.items()}
        self.constants |= {name: float(one.values) for name, one in self.money.items()}
        self.constants |= dict(_rider_terms(product))
        left_out = {f.name for f in flows if f.name in self.nil and not self._is_input(f)}
        self.flows = [flow for flow in flows if flow.name not in left_out]

    def _policy(self, size: float, mode: float) -> Policy:
        """The age and the periods are cells. A deferral gives the flows that allow for one."""
        periods = {"term": LIFE, "premium_term": 1, "deferral": 1}
        return self.product.policy(np.array(float(size)), age=0, premium_frequency=mode, **periods)

    def _is_input(self, flow: CashFlow) -> bool:
        faults = (*unsupported(flow, self.constants), *needing_another_rule(flow, self.rule))
        return self.is_listed_expense(flow) and not faults

    def is_listed_expense(self, flow: CashFlow) -> bool:
        """Whether its amounts by policy year are those of the expense that it names."""
        if flow.name not in fields_of(EXPENSES):
            return False
        return flow.payments.by_policy_year == ByYear(self.padded.by_year(flow.name))

    def faults(self) -> Iterator[str]:
        """Why no workbook can hold it. An expense is often at fault only through what it is on."""
        found = {flow: list(unsupported(flow, self.constants)) for flow in self.actual}
        for flow in found:
            if flow.skip.startswith(_ALONE_FROM):
                found[flow] = [
                    "a cost of settlement with a rider, and a benefit that may fall to 0"
                ]
            refunds = flow.payments.refunding is not None
            if refunds and flow.payments.pattern is not self.policy.terms.premium_pattern:
                found[flow].append(f"a refund of other payments ({in_words(flow.name)})")
        main = [flow for flow, own in found.items() if own and flow.role is not Role.EXPENSE]
        return (fault for flow in main or found for fault in found[flow])

    def needing_another_rule(self) -> Iterator[str]:
        shares = ("per_premium", "per_payment")
        flows = (flow for flow in self.actual if flow.name not in shares)
        return (fault for flow in flows for fault in needing_another_rule(flow, self.rule))


def _once_a_claim(flows: Iterable[CashFlow], policy: Policy) -> Iterator[CashFlow]:
    """The flows, with plain dates for the cost of a claim that only a rider pays.

    Riders start at issue. So one is alone after those before it: until the policy's own cover
    starts, and once that has ended. A benefit whose inputs may be 0 in some years has other gaps.
    """
    claims = claims_of(policy)
    may_be_nil = isinstance(policy.terms.benefit_pattern, Arithmetic | ByYear)
    for flow in flows:
        if flow.amount and flow.amount[-1].startswith(_MATURES_ALONE):
            before = claims[flow.amount[-1].removeprefix(_MATURES_ALONE)].before
            apart = (APART + flow.start + AND + other.start for other in before)
            yield flow._replace(amount=(*flow.amount[:-1], *apart))
        elif flow.skip.startswith(_ALONE_FROM):
            _, gap, name = flow.skip.split(":", 2)
            terms = [other.term for other in claims[name].before]
            riders, has_own = [term for term in terms if term != "term"], "term" in terms
            if has_own and may_be_nil:
                yield flow
            elif gap == "0" and has_own:
                yield flow._replace(skip=_latest(riders), stop="deferral")
            elif gap == "1":
                yield flow._replace(skip=_latest(riders + ["own_end"] * has_own), stop=None)
        else:
            yield flow


def _latest(dates: Sequence[str]) -> str:
    return LATEST + AND.join(dates) if dates[1:] else next(iter(dates), "zero")


def _rider_terms(product: Product) -> Iterator[tuple[str, float]]:
    for place, rider in enumerate(product.options.get("riders", ())):
        if isinstance(rider, Rider):
            term = Period(LIFE) if PRODUCTS[rider.kind].term == "forbidden" else rider.term
            parts = (min(term.number, LIFE), term.is_age, 0) if term else (0, 0, 1)
            yield from zip((rider_prefix(place) + name for name in RIDER_TERM), parts, strict=True)


def _in_first_year(amount: Formula) -> YearFormula:
    return lambda at, _: NOTHING if at else amount


def modes_of(product: Product) -> list[float]:
    """Those in which its plans are offered. A single premium counts as annual."""
    single = [product.is_single(plan) for plan in product.plans]
    return list(dict.fromkeys([*[1] * any(single), *product.modes * (not all(single))]))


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
        self.page.header(["Year"], height=78)
        stub = self.book.format("stub")
        return [self.page.put(FIRST + at, 0, at + 1, stub) for at in range(self.count)]

    @cached_property
    def numbers(self) -> Formula:
        return self.page.column("year_number", 0, self._cells)

    def add(
        self, name: str, label: str, amount: Callable[[int, Formula, Formula], Formula]
    ) -> Amounts:
        """A named column. `amount` gets the position, the year's number and the cell above."""
        self.used += 1
        self.page.text(HEADER, self.used, label, "header")
        cells, style = [NOTHING], self.book.format("number", "#,##0.00####")
        for at, year in enumerate(self._cells):
            cells.append(self.page.put(FIRST + at, self.used, amount(at, year, cells[-1]), style))
        column = self.page.column(f"{name}_by_year", self.used, cells[1:])
        return lambda pick, _: pick(column)

    def finish(self) -> None:
        if "page" in vars(self):
            self.page.as_table([7, *[15] * self.used], pages_wide=self.used // 12 + 1)


@dataclass(frozen=True)
class Charges:
    """What is done to a rate once it is worked out. Each is 0 where the product has none."""

    rounding: Formula
    fee: Formula
    tax: Formula
    loadings: dict[float, Formula]


class ProductInputs:
    """Writes the inputs of one product. In `contracts`, by mode, its cash flows refer to them."""

    def __init__(
        self, flows: ProductFlows, number: int, inputs: InputSheet, years: YearSheet, v: Formula
    ) -> None:
        self.flows, self.inputs, self.years, self.v = flows, inputs, years, v
        self.tag, self.name = suffix(number), product_name(flows.product)
        self.modes = modes_of(flows.product)
        inputs.heading(self.name)
        self._constants = {name: lift(value) for name, value in flows.constants.items()}
        # A modal loading is on the annual rate, which is so needed even if it is not offered.
        self._by_mode: dict[float, dict[str, Formula]] = {m: {} for m in (1, *self.modes)}
        self._amounts: dict[str, Amounts] = {"year": self._year}
        self._sources: dict[str, object] = {}
        self._growth: dict[str, Formula] = {}
        self._worked_out: dict[str, Formula] = {}
        self.labels: dict[str, str] = {}
        self._write_premiums_so_far()
        for flow in flows.flows:
            self._patterns(flow)
        self.charges = Charges(
            self._charge("rounding", "Rates are rounded to", Limits(1e-12, 1000)),
            self._charge("policy_fee", "Policy fee", MONEY),
            self._charge("tax", "Premium tax", SHARE),
            dict(self._loadings()),
        )
        factors: dict[Factor, list[CashFlow]] = {}
        for flow in flows.flows:
            factors.setdefault(self._factor(flow), []).extend(self._in_cells(flow))
        self.contracts = {
            m: LiveContract(factors, self._constants | own, self._amounts)
            for m, own in self._by_mode.items()
        }

    def _loadings(self) -> Iterator[tuple[float, Formula]]:
        product = self.flows.product
        for m in self.modes if product.modal_loadings and product.expenses else ():
            if m != 1:
                name, label = for_frequency("loading", m), f"Modal loading, {mode_name(m)}"
                loading = self._one(name, label, product.modal_loadings[m], GROWTH)
                factor = (ONE + loading) / (1 if m == CONTINUOUS else m)
                self._derived(
                    for_frequency("modal_factor", m), f"Modal factor, {mode_name(m)}", factor
                )
                yield m, loading

    def _factor(self, flow: CashFlow) -> Factor:
        money = [name for name in flow.amount if name in self.flows.money]
        sizes = ["size" for name in money if name in self.flows.grows_with_sum]
        return Factor(flow.name, flow.role, flow.per, (*sizes, *money))

    def _patterns(self, flow: CashFlow) -> Payments:
        """Its payments, with patterns that name columns by year."""
        payments = flow.payments
        if payments.refunding:
            pattern: Pattern = NamedPattern("accumulated" if payments.refund_interest else "paid")
        elif flow.role is Role.REFUND and self.flows.policy.refund_interest:
            pattern = NamedPattern("refund_growth")
        else:
            pattern = self._pattern(flow, payments.pattern)
        by_policy_year = self._by_policy_year(flow)
        for found in filter(None, map(AT_MATURITY.fullmatch, flow.amount)):
            if expense := found[1]:
                inflation = self.flows.padded.inflation * (expense in IN_MONEY)
                listed = ByYear(self.flows.padded.by_year(expense))
                yearly = Payments(by_policy_year=listed, inflation=inflation)
                by_policy_year = self._by_policy_year(flow._replace(payments=yearly))
            else:
                pattern = self._bonus("bonus_declared", "Bonus at the year's end", 1)
        return payments._replace(
            pattern=pattern, by_policy_year=by_policy_year, inflation=0, refunding=None
        )

    def _in_cells(self, flow: CashFlow) -> Iterator[CashFlow]:
        """The flow as one whose patterns and other multipliers name cells."""
        payments, m = self._patterns(flow), flow.payments.frequency
        amount = tuple(
            one
            for one in flow.amount
            if not (one in self.flows.money or AT_MATURITY.fullmatch(one))
        )
        if flow.role is Role.REFUND:
            yield from self._refunds(flow._replace(amount=amount), payments)
            return
        if payments.on_death:
            amount += self._claim_factor(m)
            payments = payments._replace(frequency=1)
        elif flow.name in ("premium", "per_premium"):
            payments = payments._replace(frequency=BY_MODE)
            for mode, own in self._by_mode.items():
                own |= self._instalments(mode, BY_MODE)
        elif not (payments.once or payments.guaranteed):
            self._constants |= self._instalments(m, m)
        if payments.guaranteed or (flow.is_after_death and not payments.once):
            name, label = for_frequency("certain", m), f"A year's {mode_name(m)} payments certain"
            self._constants[name] = self._derived(name, label, spread(self.v, m))
        yield flow._replace(amount=amount, payments=payments)

    def _refunds(self, flow: CashFlow, payments: Payments) -> Iterator[CashFlow]:
        """Whole years' premiums are returned, less those that the year of death had yet to pay."""
        v, claims, growth = self.v, payments.frequency, self._constants["refund_growth"]
        payments = payments._replace(frequency=1, refund_interest=0)
        yield flow._replace(amount=(*flow.amount, "refund_factor"), payments=payments)
        if not flow.payments.refunding:
            return
        for m, own in self._by_mode.items():
            whole = spread(ONE / growth, m) * growth * spread(ONE / (growth * v), claims)
            name, label = for_frequency("refund", m), f"For a refund of {mode_name(m)} premiums"
            own["refund_factor"] = whole = self._derived(name, label, whole)
            unpaid = NOTHING if m == 1 else refund_in_year(v, growth, m, claims) - whole
            label = "Change to that for the year of death"
            own["refund_change"] = self._derived(f"{name}_change", label, unpaid)
        if self.modes != [1]:
            payments = payments._replace(pattern=self._pattern(flow, flow.payments.pattern))
            yield flow._replace(amount=(*flow.amount, "refund_change"), payments=payments)

    def _derived(self, name: str, label: str, formula: Formula) -> Formula:
        """A cell among the inputs, written once. A plain 0 or 1 needs none."""
        if name not in self._worked_out and formula.text not in ("0", "1"):
            self._worked_out[name] = self.inputs.derived(name + self.tag, label, formula)
        return self._worked_out.get(name, formula)

    def _instalments(self, m: float, called: float) -> dict[str, Formula]:
        formulas = self.flows.rule.instalments(self.v, m)
        return {
            for_frequency(name, called): self._derived(
                for_frequency(name, m), f"{letter} for {mode_name(m)} payments", formula
            )
            for name, letter, formula in zip(INSTALMENT_CONSTANTS, "αβγ", formulas, strict=True)
        }

    def _name_for(self, name: str, source: object) -> str:
        """A name that Excel takes, and that no cells with another source have."""
        name = re.sub(r"\W", "_", name)
        while self._sources.setdefault(name, source) != source:
            name += "_other"
        return name

    def _claim_factor(self, m: float) -> tuple[str, ...]:
        """The name of the constant that takes a claim from the year's end, if it is paid sooner."""
        if m == 1:
            return ()
        name, label = for_frequency("claim_factor", m), f"For claims {claim_time(m)}"
        self._constants[name] = self._derived(name, label, spread(ONE / self.v, m))
        return (name,)

    @cached_property
    def _bonus_rates(self) -> tuple[Formula, Formula]:
        bonus = self.flows.policy.bonus or NO_BONUS
        return (
            self._one("bonus_on_sum", "Bonus on the basic sum", bonus.on_sum, SHARE),
            self._one("bonus_on_bonus", "Bonus on earlier bonuses", bonus.on_bonus, SHARE),
        )

    def _bonus(self, name: str, label: str, in_the_year: int) -> Pattern:
        """The bonuses of the years before each, and of so many more."""
        if name not in self._amounts:
            on_sum, on_bonus = self._bonus_rates

            def total(at: int, _: Formula, above: Formula) -> Formula:
                return above * (ONE + on_bonus) + on_sum if at or in_the_year else NOTHING

            self._add_running(name, label, total)
        return NamedPattern(name)

    def _year(self, pick: Pick, _: PolicyCells) -> Formula:
        return pick(self.years.numbers)

    def _one(self, name: str, label: str, value: float, limits: Limits) -> Formula:
        return self.inputs.one(name + self.tag, label, value, limits)

    def _charge(self, name: str, label: str, limits: Limits) -> Formula:
        value = getattr(self.flows.product, name)
        return self._one(name, label, value, limits) if value else NOTHING

    def _add_column(self, name: str, label: str, amount: YearFormula) -> None:
        self._add_running(name, label, lambda at, year, _: amount(at, year))

    def _add_running(
        self, name: str, label: str, amount: Callable[[int, Formula, Formula], Formula]
    ) -> None:
        self.labels[name] = label
        self._amounts[name] = self.years.add(name + self.tag, f"{self.name}\n{label}", amount)

    def _write_premiums_so_far(self) -> None:
        pattern = self.flows.policy.terms.premium_pattern
        premium = self._pattern_inputs("premium", pattern)
        self.labels["paid"], self._constants["refund_growth"] = "Premiums paid", ONE
        if pattern == LEVEL:
            self._amounts["paid"] = self._year
        elif pattern.needs_term:
            self._amounts["paid"] = self._decreasing_total
        else:
            self._add_column(self._name_for("premium", id(pattern)), "Premium", premium)
            self._add_running("paid", "Premiums paid", lambda at, t, above: above + premium(at, t))
        self._amounts["accumulated"] = self._amounts["paid"]
        if rate := self.flows.policy.refund_interest:
            growth = ONE + self._one("refund_interest", "Interest on refunds", rate, SHARE)
            self._constants["refund_growth"] = growth
            label = "Premiums paid, with interest"
            self._add_running("accumulated", label, lambda at, t, up: up * growth + premium(at, t))
            self._add_column("refund_growth", "Growth of a refund", lambda _, t: growth ** (t - 1))

    def _decreasing_total(self, pick: Pick, policy: PolicyCells) -> Formula:
        """n + (n - 1) + ... for k years."""
        k = self._year(pick, policy)
        return k * (policy["premium_years"] - (k - 1) / 2)

    def _pattern(self, flow: CashFlow, pattern: Pattern) -> Pattern:
        if isinstance(pattern, Whenever):
            return Whenever(self._pattern(flow, pattern.pattern))
        if pattern == LEVEL or pattern.needs_term:
            return pattern
        if isinstance(pattern, BonusSoFar):
            return self._bonus("bonus", "Bonus on death", pattern.bonus.in_year_of_death)
        terms = self.flows.policy.terms
        shared = {id(terms.benefit_pattern): "benefit", id(terms.premium_pattern): "premium"}
        name = self._name_for(shared.get(id(pattern), f"{flow.name}_amount"), id(pattern))
        if name not in self._amounts:
            label = in_words(name).capitalize()
            self._add_column(name, label, self._pattern_inputs(name, pattern))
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
            label = flow_title(flow.name, flow.role)
            if self.flows.is_listed_expense(flow):
                highest = HIGHEST_SHARE.get(flow.name)
                limits = SHARE._replace(high=highest) if highest else MONEY
                values = self.flows.expenses.by_year(flow.name)
                if flow.name in AT_ISSUE and values[1:] == (0,):
                    amount = _in_first_year(self._one(name, label, values[0], limits))
                else:
                    amount = self._list_inputs(name, label, values, limits)
            else:
                amount = self._pattern_inputs(name, pattern)
            growth = self._inflation(name, inflation) if inflation else None
            self._add_column(
                name,
                label,
                lambda at, year: amount(at, year) * (growth ** (year - 1) if growth else ONE),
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
