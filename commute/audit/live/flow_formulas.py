"""A policy's cash flows as formulas over the named columns.

`unsupported` says which flows have no formula, and `FlowFormulas.value` gives that of the rest.
To take a new way of paying, give it a formula in the second and strike it from the first.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import chain
from math import prod
from typing import NamedTuple

from commute.audit.flow_names import flow_title, in_words, unknown_parts
from commute.audit.live.formulas import IF, INDEX, MAX, MIN, NOTHING, ONE, SUMPRODUCT, Formula, part
from commute.audit.live.within_year import MOST_DATES, YearRule, refund_dates
from commute.basis.frequency import CONTINUOUS, MID_YEAR
from commute.basis.patterns import LEVEL, Arithmetic, ByYear, Geometric, Pattern, Whenever
from commute.contracts.bonus import BonusSoFar
from commute.contracts.cash_flows import BENEFITS, CashFlow, Role
from commute.parsing.spelling import mode_name

# More years than any table has, which stands for "for life".
LIFE = 9999

# The frequency of a flow that goes with the premiums, whichever their mode.
BY_MODE = 0
INSTALMENT_CONSTANTS = ("alpha", "beta", "gamma")

# Takes the cells for some years, or for one, out of a range by year.
Pick = Callable[[Formula], Formula]

# Amounts by year. It is given the policy because a decreasing pattern starts from a term.
Amounts = Callable[[Pick, "PolicyCells"], Formula]

# Dates that, with whole years, are plain sums of the periods entered.
_SUMS_OF = {
    "zero": (),
    "deferral": ("deferral",),
    "term": ("term",),
    "own_end": ("deferral", "term"),
    "end": ("deferral", "term"),
    "policy_years": ("deferral", "term"),
    "premium_years": ("premium_years",),
    "instalment_years": ("premium_years",),
}
_DERIVED = ("refunded_years", "premium_sum", "premiums_paid", "first_year_premium")

# A rider's term is its "years", less the age if "to_age", plus the policy's term if "to_end".
RIDER_TERM = ("years", "to_age", "to_end")
_RIDER_DATES = ("deferral", "term", "end", "own_end")

# Names made of dates: the latest of them, and 1 unless the two are the same.
LATEST, APART, AND = "latest_of:", "apart:", " and "

# The amounts of a single payment that are read from a column by year, in the year that then ends.
AT_MATURITY = re.compile(r"bonus_at_maturity|(?:\w+\.)?in_last_year:(\w+)")

# On one life, each of these lasts until death.
_ALIVE = ("in_force", "cover", "annuity", "premiums")

_FACTOR_LABELS = {
    "death_benefit": "Death cover",
    "maturity_benefit": "Pure endowment",
    "annuity_benefit": "Annuity",
    "premium": "Premium annuity",
}


@dataclass(frozen=True)
class NamedPattern(Pattern):
    """Amounts by year that are in cells, under this name."""

    name: str


class Factor(NamedTuple):
    """The flows that share a column of factors. Its cell times `money`, and `per`, is their value.

    `money` names constants of the contract, and has "size" for the sum assured.
    """

    name: str
    role: Role
    per: str | None
    money: tuple[str, ...]

    @property
    def label(self) -> str:
        title = flow_title(self.name, self.role)
        unit = in_words(self.per) if self.per else "sum" * ("size" in self.money)
        if self.role is Role.EXPENSE and unit == "sum":
            unit = in_words(self.money[-1])
        return _FACTOR_LABELS.get(self.name, f"{title}, per 1 of {unit}" if unit else title)


@dataclass(frozen=True)
class LiveContract:
    """A product's cash flows, and what their names stand for, other than a policy's own periods.

    `amounts` has each NamedPattern, and also "year" (1, 2, ...), "paid" (the premiums so far) and
    "accumulated" (the same with the interest of a refund). Modes differ only in their constants.
    """

    factors: Mapping[Factor, Sequence[CashFlow]]
    constants: Mapping[str, Formula]
    amounts: Mapping[str, Amounts]

    @property
    def flows(self) -> list[CashFlow]:
        return [flow for own in self.factors.values() for flow in own]

    def decreases_over(self, term: str) -> bool:
        return any(flow.payments.pattern.needs_term and flow.term == term for flow in self.flows)

    def refunds(self, premium: str) -> bool:
        return any(flow.role is Role.REFUND and flow.per == premium for flow in self.flows)


def for_frequency(constant: str, m: float) -> str:
    """The name of a constant of payments m times a year."""
    names = {BY_MODE: "of_premiums", CONTINUOUS: "continuous", MID_YEAR: "mid_year"}
    return f"{constant}_{names.get(m, f'{m:g}')}"


# The constants that differ from mode to mode.
BY_MODE_NAMES = (
    *(for_frequency(name, BY_MODE) for name in INSTALMENT_CONSTANTS),
    *("refund_factor", "refund_change"),
)


def at(position: Formula) -> Pick:
    return lambda cells: INDEX(cells, position)


def rider_prefixes(constants: Collection[str]) -> list[str]:
    return [name.removesuffix("to_age") for name in constants if name.endswith(".to_age")]


class PolicyDates:
    """`dates[name]` is the formula for a date or an amount, as ContractTerms gives the array.

    `given` has the contract's constants, and "age", "deferral", "term" and "premium_years".
    """

    def __init__(self, given: Mapping[str, Formula]) -> None:
        self._given = dict(given)
        self._sums: dict[str, tuple[str, ...]] = dict(_SUMS_OF)
        if prefixes := rider_prefixes(given):
            self._add_riders(prefixes)

    def _add_riders(self, prefixes: Sequence[str]) -> None:
        """A rider starts at issue, and may outlast the policy's own cover."""
        for prefix in prefixes:
            years, to_age, to_end = (self[prefix + name] for name in RIDER_TERM)
            self._given[prefix + "term"] = years - to_age * self["age"] + to_end * self["own_end"]
            self._sums[prefix + "deferral"] = ()
            self._sums[prefix + "end"] = self._sums[prefix + "own_end"] = (prefix + "term",)
        self._given["contract"] = MAX(self["own_end"], *(self[one + "term"] for one in prefixes))
        self._sums["end"] = self._sums["policy_years"] = ("contract",)

    def __getitem__(self, name: str) -> Formula:
        if name.startswith((LATEST, APART)):
            first, *others = (self[date] for date in name.partition(":")[2].split(AND))
            if name.startswith(LATEST):
                return MAX(first, *others)
            return IF(first.join("=", others[0]), 0, 1)
        if name in self._sums:
            return sum((self._given[period] for period in self._sums[name]), NOTHING)
        found: Formula = getattr(self, name) if name in _DERIVED else self._given[name]
        return found


class PolicyCells(PolicyDates):
    """With its rows in the columns, and its amounts by year. `given` has its "lifespan" too.

    issue     the policy's first row in the columns
    add_row   writes the row that is so many years after that, under a label, and gives its cell
    """

    def __init__(
        self,
        given: Mapping[str, Formula],
        amounts: Callable[[str], Amounts],
        issue: Formula,
        add_row: Callable[[str, Formula], Formula],
    ) -> None:
        super().__init__(given)
        self._amounts, self.issue, self._add_row = amounts, issue, add_row
        self._rows: dict[tuple[str, ...], Formula] = {(): issue}

    def in_mode(self, constants: Mapping[str, Formula]) -> PolicyCells:
        """The same policy and rows, with the constants of another mode."""
        other = copy(self)
        other._given = {**self._given, **constants}
        return other

    def by_year(self, name: str, pick: Pick) -> Formula:
        return self._amounts(name)(pick, self)

    def row(self, *dates: str) -> Formula:
        """The row that is reached after these periods, one after another; at most the last."""
        periods = tuple(filter(self.__getitem__, chain(*(self._sums.get(d, [d]) for d in dates))))
        if periods not in self._rows:
            label = "Row after the " + " and ".join(map(in_words, periods))
            years = sum(map(self.__getitem__, periods), NOTHING)
            self._rows[periods] = self._add_row(label, years)
        return self._rows[periods]

    @property
    def refunded_years(self) -> Formula:
        return MIN(self["refund_years"], self["own_end"])

    @property
    def premium_sum(self) -> Formula:
        return self._paid_within(MIN(self.row("premium_years") - self.issue, self["lifespan"]))

    @property
    def premiums_paid(self) -> Formula:
        """With the interest of the refund, it is their value at issue at that rate."""
        years, growth = self.row("premium_years") - self.issue, self["refund_growth"]
        if growth.text == "1":
            return self._paid_within(years)
        return self.by_year("accumulated", at(years)) / growth ** (years - 1)

    @property
    def first_year_premium(self) -> Formula:
        return self._paid_within(ONE)

    def _paid_within(self, years: Formula) -> Formula:
        return self.by_year("paid", at(years))


def unsupported(flow: CashFlow, constants: Collection[str]) -> Iterator[str]:
    """What a flow has that `FlowFormulas` cannot write, each as it would follow "has"."""
    payments, name = flow.payments, in_words(flow.name)
    pattern = payments.pattern
    pattern = pattern.pattern if isinstance(pattern, Whenever) else pattern
    # The interest on a refund is continuous, and has constants of its own.
    is_stepwise = pattern.is_stepwise or flow.role is Role.REFUND
    if not (is_stepwise and payments.by_policy_year.is_stepwise):
        yield f"a continuous {'premium' if flow.per else 'benefit'} pattern ({name})"
    m = payments.refunding or 1
    if m == CONTINUOUS or (m > 1 and refund_dates(m, payments.frequency) > MOST_DATES):
        yield f"a refund of {mode_name(m)} premiums"
    if payments.refund_interest and pattern.needs_term:
        yield "a refund of decreasing premiums with interest"
    allowed = ("refund_interest", "gross_premium") if flow.role is Role.REFUND else ()
    parts = list(unknown_parts(flow, allowed))
    if not _has_cells(payments.by_policy_year) or not (pattern.needs_term or _has_cells(pattern)):
        parts.append("a pattern that has no formula")
    is_paid_if_dead = flow.is_after_death and not (payments.on_death or payments.guaranteed)
    if not (flow.status in _ALIVE or is_paid_if_dead) or payments.cause:
        parts.append(f'the condition "{payments.cause or in_words(flow.status)}"')
    amounts = (one for one in flow.amount if not (payments.once and AT_MATURITY.fullmatch(one)))
    names = {*amounts, flow.start, flow.term, flow.skip, flow.stop or "zero"}
    of_riders = (prefix + date for prefix in rider_prefixes(constants) for date in _RIDER_DATES)
    made = (name for name in names if name.startswith((LATEST, APART)))
    unknown = names.difference(_SUMS_OF, _DERIVED, constants, of_riders, made)
    parts += (f"no cell for its {in_words(one)}" for one in sorted(unknown))
    by_policy_year = payments.by_policy_year != LEVEL or payments.inflation
    if payments.once and (by_policy_year or pattern != LEVEL or flow.is_for_some_years):
        parts.append("a single payment that depends on the year")
    if payments.guaranteed and (payments.on_death or flow.skip != "zero"):
        parts.append("guaranteed payments that depend on the policy year")
    yield from (f'the cash flow "{name}" with {one}' for one in parts)


def needing_another_rule(flow: CashFlow, rule: YearRule) -> Iterator[str]:
    """Its payments within a year that the columns cannot give under this rule."""
    payments, mode = flow.payments, mode_name(flow.payments.frequency)
    if not payments.on_death:
        if payments.frequency != 1 and not (rule.has_instalments or payments.guaranteed):
            kinds = {Role.PREMIUM: "premiums", Role.EXPENSE: "expenses"}
            yield f"{mode} {kinds.get(flow.role, 'annuity payments')}"
    elif not rule.is_udd:
        if payments.frequency not in (1, MID_YEAR):
            yield f"{mode} claims"
        if (payments.refunding or 1) != 1:
            yield f"a refund of {mode_name(payments.refunding or 1)} premiums"


def _delay(flow: CashFlow) -> Formula:
    """How much later its payments are than those in advance."""
    m = flow.payments.frequency
    return ONE / m if flow.payments.immediate and m < CONTINUOUS else NOTHING


def _has_cells(pattern: Pattern) -> bool:
    return type(pattern) in (Pattern, Arithmetic, Geometric, ByYear, BonusSoFar)


@dataclass(frozen=True)
class FlowFormulas:
    """The values of what is still to come at the row `now` of the columns."""

    policy: PolicyCells
    columns: Mapping[str, Formula]
    v: Formula
    now: Formula

    def factor(self, values: Sequence[Formula]) -> Formula:
        """Some results of `value`, for each policy in force."""
        return sum(values, NOTHING) / INDEX(self.columns["D"], self.now)

    def value(self, flow: CashFlow) -> Formula:
        """D(now) times the flow's expected present value. Its patterns are NamedPatterns."""
        if flow.payments.once:
            return self._once(flow)
        value = self._certain(flow) if flow.payments.guaranteed else self._yearly(flow)
        return self._amount(flow) * value

    def due_now(self, flow: CashFlow) -> Formula:
        """A single payment, if this is its date."""
        is_due = (self.now - self.policy.issue).join("=", self.policy[flow.start])
        return IF(is_due, self._single_amount(flow), 0)

    def _amount(self, flow: CashFlow) -> Formula:
        return prod(map(self.policy.__getitem__, flow.amount), start=ONE)

    def _single_amount(self, flow: CashFlow) -> Formula:
        year = at(self.policy.row(flow.start) - self.policy.issue)
        return prod(self._weights(flow, year, year), start=self._amount(flow))

    def _once(self, flow: CashFlow) -> Formula:
        """D at the date of payment, unless that is past. For the dead, D(now) v^n less that."""
        row = self.policy.row(flow.start)
        D = INDEX(self.columns["D"], row)
        if flow.is_after_death:
            D = INDEX(self.columns["D"], self.now) * self.v ** (row - self.now) - D
        value = self._single_amount(flow) * D
        is_ahead = self.now.text == self.policy.issue.text or flow.start == "end"
        return value if is_ahead else IF(self.now.join("<=", row), value, 0)

    def _certain(self, flow: CashFlow) -> Formula:
        """D when the payments have begun, times the value of the rest at interest only."""
        policy, start = self.policy, self.policy.row(flow.start)
        begun = self._not_before_now(start)
        gone, years = begun - start, MIN(policy[flow.stop or flow.term], policy[flow.term])

        def after(waiting: Formula) -> Pick:
            return lambda cells: part(cells, waiting + gone + 1, waiting + years)

        weights = self._weights(flow, after(NOTHING), after(start - policy.issue))
        wait = policy.by_year("year", after(NOTHING)) - (gone + 1)
        certain = SUMPRODUCT(self._at_interest(flow, wait), *weights)
        return INDEX(self.columns["D"], begun) * IF(gone.join("<", years), certain, 0)

    def _at_interest(self, flow: CashFlow, wait: Formula) -> Formula:
        """A year's payments certain, in the year that starts after so many."""
        m = flow.payments.frequency
        return self.v ** (wait + _delay(flow)) * self.policy[for_frequency("certain", m)]

    def _yearly(self, flow: CashFlow) -> Formula:
        """Σ amount × D, or C, over the flow's years. If level, N(start) - N(end), or so with M."""
        policy, payments = self.policy, flow.payments
        origin, end = policy.row(flow.start), policy.row(flow.start, flow.term)
        if flow.stop:
            end = MIN(policy.row(flow.start, flow.stop), end)
        start = origin if flow.skip == "zero" else MIN(policy.row(flow.start, flow.skip), end)
        start = self._not_before_now(start)

        def years_since(row: Formula) -> Pick:
            return lambda cells: part(cells, start - row + 1, end - row)

        weights = self._weights(flow, years_since(origin), years_since(policy.issue))
        if not weights and not flow.is_after_death:
            first, last = at(start), at(self._not_before_now(end))
            sums = self.columns["M" if payments.on_death else "N"]
            return self._with_timing(flow, first(sums) - last(sums), first, last)

        def first_of(cells: Formula, later: int = 0) -> Formula:
            return part(cells, start + later, end - (1 - later))

        yearly = first_of(self.columns["C" if payments.on_death else "D"])
        yearly = self._with_timing(flow, yearly, first_of, lambda cells: first_of(cells, 1))
        if flow.is_after_death:
            years = policy.by_year("year", years_since(policy.issue))
            certain = self._at_interest(flow, years + policy.issue - (self.now + 1))
            yearly = INDEX(self.columns["D"], self.now) * certain - yearly
        return IF(start.join("<", end), SUMPRODUCT(yearly, *weights), 0)

    def _with_timing(self, flow: CashFlow, in_advance: Formula, first: Pick, last: Pick) -> Formula:
        """α N - β (D - D') - γ (μ D - μ' D'), from the columns at both ends of some years."""
        if flow.payments.on_death:
            return in_advance
        (alpha, beta, gamma), D = self._instalments(flow), self.columns["D"]
        value = alpha * in_advance - beta * (first(D) - last(D))
        if not gamma:
            return value
        mu = self.columns["mu"]
        return value - gamma * (first(mu) * first(D) - last(mu) * last(D))

    def _instalments(self, flow: CashFlow) -> tuple[Formula, Formula, Formula]:
        m = flow.payments.frequency
        alpha, beta, gamma = (self.policy[for_frequency(name, m)] for name in INSTALMENT_CONSTANTS)
        return alpha, beta + _delay(flow), gamma

    def _weights(self, flow: CashFlow, own_years: Pick, policy_years: Pick) -> list[Formula]:
        """Its amounts by year, other than those that are level."""
        weights = (
            self._pattern(flow.payments.pattern, flow, own_years),
            self._pattern(flow.payments.by_policy_year, flow, policy_years),
        )
        return [weight for weight in weights if weight.text != "1"]

    def _pattern(self, pattern: Pattern, flow: CashFlow, pick: Pick) -> Formula:
        if isinstance(pattern, NamedPattern):
            return self.policy.by_year(pattern.name, pick)
        if isinstance(pattern, Whenever):
            return self._pattern(pattern.pattern, flow, pick).join(">", 1e-12).join("*", 1)
        if pattern.needs_term:
            return self.policy[flow.term] + 1 - self.policy.by_year("year", pick)
        return ONE

    def _not_before_now(self, row: Formula) -> Formula:
        issue = self.policy.issue.text
        return (
            self.now if row.text == issue else row if self.now.text == issue else MAX(row, self.now)
        )


@dataclass(frozen=True)
class EquationOfValue:
    """The two sides of a policy whose sum is `size`, from the cells that hold its factors."""

    factors: Mapping[Factor, Formula]
    constants: Mapping[str, Formula]
    size: Formula

    def _total(self, *roles: Role, per: str | None = None) -> Formula:
        money = {**self.constants, "size": self.size}
        values = (
            prod((money[name] for name in factor.money), start=ONE) * cell
            for factor, cell in self.factors.items()
            if factor.role in roles and factor.per == per
        )
        return sum(values, NOTHING)

    @property
    def benefits(self) -> Formula:
        return self._total(*BENEFITS)

    def net_outgo(self, gross_premium: Formula) -> Formula:
        return self.benefits + gross_premium * self._total(Role.REFUND, per="gross_premium")

    @property
    def net_income(self) -> Formula:
        """Per 1 of net premium."""
        kept = self._total(Role.PREMIUM, per="premium") - self._total(Role.REFUND, per="premium")
        return kept - self._total(Role.REFUND, per="net_premium")

    @property
    def gross_income(self) -> Formula:
        """Per 1 of gross premium."""
        paid_out = self._total(Role.REFUND, Role.EXPENSE, per="premium")
        refunds = self._total(Role.REFUND, per="gross_premium")
        return self._total(Role.PREMIUM, per="premium") - paid_out - refunds

    def gross_outgo(self, net_premium: Formula) -> Formula:
        refunds = net_premium * self._total(Role.REFUND, per="net_premium")
        return self._total(*BENEFITS, Role.EXPENSE) + refunds
