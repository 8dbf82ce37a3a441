"""A policy's cash flows as formulas over the named columns.

`unsupported` says which flows have no formula, and `FlowFormulas.value` gives that of the rest.
To take a new way of paying, give it a formula in the second and strike it from the first.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

from commute.audit.flow_names import flow_title, in_words, unknown_parts
from commute.audit.live.formulas import IF, INDEX, MAX, MIN, NOTHING, ONE, SUMPRODUCT, Formula, part
from commute.basis.frequency import MID_YEAR
from commute.basis.patterns import LEVEL, Arithmetic, ByYear, Geometric, Pattern, Whenever
from commute.contracts.cash_flows import BENEFITS, CashFlow, Role
from commute.errors import Mention
from commute.parsing.spelling import mode_name

# More years than any table has, which stands for "for life".
LIFE = 9999

# Takes the cells for some years, or for one, out of a range by year.
Pick = Callable[[Formula], Formula]

# Amounts by year. It is given the policy because a decreasing pattern starts from a term.
Amounts = Callable[[Pick, "PolicyCells"], Formula]

# Dates that, with whole years and annual premiums, are plain sums of the periods entered.
_SUMS_OF = {
    "zero": (),
    "deferral": ("deferral",),
    "term": ("term",),
    "end": ("deferral", "term"),
    "policy_years": ("deferral", "term"),
    "premium_years": ("premium_years",),
    "instalment_years": ("premium_years",),
}
_DERIVED = ("refunded_years", "premium_sum", "premiums_paid")

# On one life, each of these lasts until death.
_ALIVE = ("in_force", "cover", "annuity", "premiums")

_FACTOR_LABELS = {
    "death_benefit": "Death cover",
    "maturity_benefit": "Pure endowment",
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
        return _FACTOR_LABELS.get(self.name, f"{title}, per 1 of {unit}" if unit else title)


@dataclass(frozen=True)
class LiveContract:
    """A product's cash flows, and what their names stand for, other than a policy's own periods.

    `amounts` has each NamedPattern, and also "year" (1, 2, ...) and "paid" (the premiums so far).
    """

    factors: Mapping[Factor, Sequence[CashFlow]]
    constants: Mapping[str, Formula]
    amounts: Mapping[str, Amounts]

    def decreases_over(self, term: str) -> bool:
        flows = (flow for own in self.factors.values() for flow in own)
        return any(flow.payments.pattern.needs_term and flow.term == term for flow in flows)

    @property
    def maturity(self) -> Formula:
        """What is paid at the end of the cover, for a sum of 1."""
        due = {factor: ONE for factor in self.factors if factor.role is Role.MATURITY}
        return EquationOfValue(due, self.constants, ONE).benefits


class PolicyCells:
    """`cells[name]` is the formula for a date or an amount, as ContractTerms gives the array.

    given     the contract's constants, and "deferral", "term", "premium_years" and "lifespan"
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
        self._given, self._amounts, self.issue, self._add_row = given, amounts, issue, add_row
        self._rows: dict[tuple[str, ...], Formula] = {(): issue}

    def __getitem__(self, name: str) -> Formula:
        if name in _SUMS_OF:
            return sum((self._given[period] for period in _SUMS_OF[name]), NOTHING)
        found: Formula = getattr(self, name) if name in _DERIVED else self._given[name]
        return found

    def by_year(self, name: str, pick: Pick) -> Formula:
        return self._amounts(name)(pick, self)

    def row(self, *dates: str) -> Formula:
        """The row that is reached after these periods, one after another; at most the last."""
        periods = tuple(one for date in dates for one in _SUMS_OF.get(date, (date,)) if self[one])
        if periods not in self._rows:
            label = "Row after the " + " and ".join(map(in_words, periods))
            years = sum(map(self.__getitem__, periods), NOTHING)
            self._rows[periods] = self._add_row(label, years)
        return self._rows[periods]

    @property
    def refunded_years(self) -> Formula:
        return MIN(self["refund_years"], self["policy_years"])

    @property
    def premium_sum(self) -> Formula:
        return self._paid_within(MIN(self.row("premium_years") - self.issue, self["lifespan"]))

    @property
    def premiums_paid(self) -> Formula:
        return self._paid_within(self.row("premium_years") - self.issue)

    def _paid_within(self, years: Formula) -> Formula:
        return self.by_year("paid", lambda cells: INDEX(cells, years))


def unsupported(flow: CashFlow, constants: Collection[str], is_udd: bool) -> Iterator[str]:
    """What a flow has that `FlowFormulas` cannot write, each as it would follow "has"."""
    payments, name = flow.payments, in_words(flow.name)
    if payments.frequency != 1:
        mode = mode_name(payments.frequency)
        if flow.role is Role.PREMIUM:
            yield f"{mode} premiums"
        elif not payments.on_death:
            yield f"{mode} {flow.role} payments ({name})"
        elif not is_udd and payments.frequency != MID_YEAR:
            yield f"{mode} claims ({name}) without {Mention('fractional', 'udd')}"
    pattern = payments.pattern
    pattern = pattern.pattern if isinstance(pattern, Whenever) else pattern
    if not (pattern.is_stepwise and payments.by_policy_year.is_stepwise):
        yield f"a continuous {'premium' if flow.per else 'benefit'}_pattern ({name})"
    parts = list(unknown_parts(flow))
    if not _has_cells(payments.by_policy_year) or not (pattern.needs_term or _has_cells(pattern)):
        parts.append("a pattern that has no formula")
    if flow.status not in _ALIVE or payments.cause:
        parts.append(f'the condition "{payments.cause or in_words(flow.status)}"')
    names = {*flow.amount, flow.start, flow.term, flow.skip, flow.stop or "zero"}
    unknown = names.difference(_SUMS_OF, _DERIVED, constants)
    parts += (f"no cell for its {in_words(one)}" for one in sorted(unknown))
    by_policy_year = payments.by_policy_year != LEVEL or payments.inflation
    if payments.once and (by_policy_year or pattern != LEVEL or flow.is_for_some_years):
        parts.append("a single payment that depends on the year")
    if payments.guaranteed and (by_policy_year or payments.on_death or flow.skip != "zero"):
        parts.append("guaranteed payments that depend on the policy year")
    yield from (f'the cash flow "{name}" with {one}' for one in parts)


def _has_cells(pattern: Pattern) -> bool:
    return type(pattern) in (Pattern, Arithmetic, Geometric, ByYear)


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
            value = self._once(flow)
        elif flow.payments.guaranteed:
            value = self._certain(flow)
        else:
            value = self._yearly(flow)
        return prod(map(self.policy.__getitem__, flow.amount), start=ONE) * value

    def _once(self, flow: CashFlow) -> Formula:
        """D at the date of payment, unless that is past."""
        row = self.policy.row(flow.start)
        D = INDEX(self.columns["D"], row)
        is_ahead = self.now.text == self.policy.issue.text or flow.start == "end"
        return D if is_ahead else IF(self.now.join("<=", row), D, 0)

    def _certain(self, flow: CashFlow) -> Formula:
        """D when the payments have begun, times the value of the rest at interest only."""
        policy, start = self.policy, self.policy.row(flow.start)
        begun = self._not_before_now(start)
        gone, years = begun - start, MIN(policy[flow.stop or flow.term], policy[flow.term])

        def pick(cells: Formula) -> Formula:
            return part(cells, gone + 1, years)

        wait = policy.by_year("year", pick) - (gone + 1) + flow.payments.immediate
        certain = SUMPRODUCT(self._pattern(flow.payments.pattern, flow, pick) * self.v**wait)
        return INDEX(self.columns["D"], begun) * IF(gone.join("<", years), certain, 0)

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

        yearly, sums = (self.columns[letter] for letter in ("CM" if payments.on_death else "DN"))
        late = ONE if payments.immediate and not payments.on_death else NOTHING
        weights = [
            self._pattern(payments.pattern, flow, years_since(origin)),
            self._pattern(payments.by_policy_year, flow, years_since(policy.issue)),
        ]
        if weights := [weight for weight in weights if weight.text != "1"]:
            own = part(yearly, start + late, end - (ONE - late))
            return IF(start.join("<", end), SUMPRODUCT(own, *weights), 0)
        last = self._not_before_now(end)
        level = INDEX(sums, start) - INDEX(sums, last)
        return level - late * (INDEX(yearly, start) - INDEX(yearly, last))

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

    @property
    def net_income(self) -> Formula:
        """Per 1 of net premium."""
        kept = self._total(Role.PREMIUM, per="premium") - self._total(Role.REFUND, per="premium")
        return kept - self._total(Role.REFUND, per="net_premium")

    @property
    def gross_income(self) -> Formula:
        """Per 1 of gross premium."""
        paid_out = self._total(Role.REFUND, Role.EXPENSE, per="premium")
        return self._total(Role.PREMIUM, per="premium") - paid_out

    def gross_outgo(self, net_premium: Formula) -> Formula:
        refunds = net_premium * self._total(Role.REFUND, per="net_premium")
        return self._total(*BENEFITS, Role.EXPENSE) + refunds
