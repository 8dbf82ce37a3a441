"""One policy's cash flows, premiums and reserve, as formulas in the commutation columns."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from math import inf
from typing import TypeVar

import numpy as np

from commute.audit.explaining import notation
from commute.audit.explaining.algebra import NOTHING, Expression, Given, NamedValue, Operation, step
from commute.audit.explaining.column_formulas import ColumnValues, FactorFormulas
from commute.audit.flow_names import flow_title, in_words, unknown_parts
from commute.basis.patterns import ByYear
from commute.basis.payments import Payments
from commute.contracts import products
from commute.contracts.cash_flows import BENEFITS, CashFlow, Role
from commute.errors import InputError
from commute.mortality.models import CERTAIN, DEAD
from commute.valuation.methods import CAP_PREMIUM_YEARS
from commute.valuation.policy_values import PolicyValues

# Any other expense is X with its name in brackets.
EXPENSE_STEPS = {
    "per_policy": ("Xp", "Expenses per policy"),
    "per_sum": ("Xs", "Expenses on the sum"),
    "per_sum_paid_up": ("Xs", "Expenses on the sum"),
    "settlement": ("Xc", "Expenses of settlement"),
}

Key = TypeVar("Key")


class SymbolicValues:
    """A policy's cash flows as formulas. Only dates and amounts are taken from `values`.

    `tag` follows each symbol, to tell the moments apart: A at issue, A(10) ten years on.
    """

    def __init__(self, values: PolicyValues, looked_up: ColumnValues, tag: str = "") -> None:
        self.values, self.tag, self.policy = values, tag, values.policy
        self.cells = {name: float(value) for name, value in values.cells.items()}
        self.factors, self.statuses = (
            FactorFormulas(looked_up, values.present),
            values.present.statuses,
        )
        self.end = float(values.terms.end)

    def step(self, symbol: str, meaning: str, formula: Expression) -> Expression:
        return step(symbol + self.tag, meaning, formula)

    def _factor(self, flow: CashFlow) -> Expression:
        """The value of 1 of a cash flow."""
        start, term, skip, stop = map(float, self.values.terms.dates(flow))
        if stop <= skip:
            return NOTHING
        payments, status = flow.payments, self.values.present.status(flow.status)
        if flow.is_after_death:
            dates = self.values.terms.dates(flow)
            value = float(self.values.present.value(payments, CERTAIN, *dates))
            letter = "v" if payments.once else notation.annuity(payments)
            name = f"{letter}ᶜ{self.factors.looked_up.mark((payments, start, term, DEAD))}"
            alive = self._factor(flow._replace(status="cover"))
            after_death = self.factors.at_interest_only(name, value) - alive
            if not self.statuses.lapses:
                return after_death
            lost = float(self.values.present.lost_by_lapses(payments, *dates))
            mark = self.factors.looked_up.mark((payments, start, term, self.statuses.alive, DEAD))
            return after_death - self.factors.lost_by_lapses(f"{letter}ʷ{mark}", lost)
        if payments.once:
            return self.factors.survival(status, start)
        if payments.guaranteed:
            return self.factors.certain(
                payments._replace(guaranteed=False), status, start, term, stop
            )
        return self.factors.value(payments, status, start, term, skip, stop)

    def _amount(self, flow: CashFlow) -> Given:
        return Given(float(self.values.terms.amount(flow)))

    def _value(self, flows: Iterable[CashFlow]) -> Expression:
        return sum((self._amount(flow) * self._factor(flow) for flow in flows), NOTHING)

    @cached_property
    def benefits(self) -> Expression:
        total: Expression = NOTHING
        for flows in _grouped(self.values.having(*BENEFITS), lambda flow: flow.name).values():
            symbol, meaning = _benefit_step(flows[0])
            if len({flow.amount for flow in flows}) > 1:
                amount, factor = Given(1), self._value(flows)
                meaning = f"Value of the {in_words(flows[0].name)}"
            else:
                amount, factor = self._amount(flows[0]), sum(map(self._factor, flows), NOTHING)
            total = total + amount * self.step(symbol, meaning, factor)
        return self.step("B", "Value of the benefits", total)

    @cached_property
    def premiums(self) -> Expression:
        flows = self.values.having(Role.PREMIUM)
        if self.policy.is_pension:
            return NOTHING
        paid = next(flow for flow in flows if self.values.terms.dates(flow)[3])
        return self.step(
            notation.annuity(paid.payments), "Premiums of 1 a year", self._value(flows)
        )

    @cached_property
    def first_year_premiums(self) -> Expression:
        flows = self.values.premiums_with(by_policy_year=ByYear((1, 0)))
        return self.step("ä¹", "The first year's premiums", self._value(flows))

    @cached_property
    def refunds(self) -> Expression:
        refunds = self._value(self.values.having(Role.REFUND))
        return self.step("F", "Premiums refunded on death, for 1 a year", refunds)

    @cached_property
    def costs(self) -> Expression:
        """The expenses that do not depend on the premium."""
        flows = (flow for flow in self.values.having(Role.EXPENSE) if not flow.per)
        groups = _grouped(flows, _expense_step).items()
        total = [self.step(symbol, meaning, self._value(own)) for (symbol, meaning), own in groups]
        return self.step("X", "Value of the expenses", sum(total, NOTHING))

    @cached_property
    def premium_sum(self) -> Expression:
        """The total of premiums of 1 a year, with no interest or deaths."""
        return Given(float(self.values.terms.premium_sum))

    @cached_property
    def premium_costs(self) -> Expression:
        total = self._value(flow for flow in self.values.having(Role.EXPENSE) if flow.per)
        return self.step("K", "Expenses on premiums of 1 a year", total)

    # What the CRVM allowance is made of

    @property
    def annual_premiums(self) -> Expression:
        if self.policy.premium_frequency == 1:
            return self.premiums
        annual = self._value(self.values.premiums_with(frequency=1))
        return self.step("ä", "Premiums of 1 a year, if they were annual", annual)

    def cover(self, years: float) -> Expression:
        """1 paid on death within so many years from now."""
        claim = Payments(True, self.policy.benefit_frequency)
        return self.factors.value(claim, self.values.present.cover, self.factors.time, years)

    def life_annuity(self, years: float) -> Expression:
        return self.factors.value(Payments(), self.values.present.cover, self.factors.time, years)


def _grouped(
    flows: Iterable[CashFlow], key: Callable[[CashFlow], Key]
) -> dict[Key, list[CashFlow]]:
    groups: dict[Key, list[CashFlow]] = {}
    for flow in flows:
        groups.setdefault(key(flow), []).append(flow)
    return groups


def _expense_step(expense: CashFlow) -> tuple[str, str]:
    default = f"X[{in_words(expense.name)}]", flow_title(expense.name, expense.role)
    return EXPENSE_STEPS.get(expense.name, default)


def _benefit_step(benefit: CashFlow) -> tuple[str, str]:
    """The symbol and the meaning of a benefit's factor. Any but the usual three shows its name."""
    payments, cause = benefit.payments, benefit.payments.cause
    if payments.once:
        symbol, meaning = "E", "Pure endowment of 1"
    elif not payments.on_death:
        symbol, meaning = notation.annuity(payments) + "ᵇ", "Annuity of 1 a year"
    else:
        symbol = notation.paid("A", payments.frequency) + (f"[{cause}]" if cause else "")
        meaning = f'Cover of 1 for the cause "{cause}"' if cause else "Death cover of 1"
    if benefit.name.partition(":")[0] in products.BENEFITS:
        return symbol, meaning
    return f"{symbol}[{in_words(benefit.name)}]", flow_title(benefit.name, benefit.role)


def require_formulas(flows: Iterable[CashFlow]) -> None:
    """Refuse, by name, a cash flow that no formula here allows for."""
    for flow in flows:
        if parts := " and ".join(unknown_parts(flow, ("refund_interest", "gross_premium"))):
            raise InputError(
                f'There is no commutation formula for the cash flow "{in_words(flow.name)}", which '
                f"has {parts}. The premium and the reserve can still be calculated.",
                fields=[flow.name],
            )


def result(symbol: str, meaning: str, formula: Expression) -> NamedValue:
    return NamedValue(symbol, formula.exact, meaning, formula)


def no_premium(symbol: str, kind: str) -> NamedValue:
    return result(symbol, f"{kind} premium: none is due on a pension", Given(0))


class Derivation:
    """The premiums and the reserves. `premium` is the one charged, if not the method's own."""

    def __init__(self, issue: PolicyValues, looked_up: ColumnValues, premium: float | None) -> None:
        self.looked_up, self.issue = looked_up, SymbolicValues(issue, looked_up)
        self.charged = None if premium is None else Given(premium)
        # A bonus that is attached is no part of the values at issue, even at duration 0.
        self._has_attached = issue.later != issue.flows
        self._by_time = {} if self._has_attached else {(0.0, "both"): self.issue}

    def at(self, time: float, alive: str = "both") -> SymbolicValues:
        if (time, alive) not in self._by_time:
            tag = f"({time:.10g})" if alive == "both" else f"({time:.10g}; {alive})"
            later = self.issue.values.at(np.array(time), alive)
            self._by_time[time, alive] = SymbolicValues(later, self.looked_up, tag)
        return self._by_time[time, alive]

    @cached_property
    def a_year_on(self) -> SymbolicValues:
        if not self._has_attached:
            return self.at(1.0)
        return SymbolicValues(self.issue.values.a_year_on, self.looked_up, "(1; as assumed)")

    @cached_property
    def net_premium(self) -> NamedValue:
        issue = self.issue
        if issue.policy.is_pension:
            return no_premium("P", "Net")
        if issue.values.refunds_gross_premiums:
            return result("P", "Net premium", self._outgo(issue) / issue.premiums)
        return result("P", "Net premium", issue.benefits / _net_income(issue))

    @cached_property
    def gross_premium(self) -> NamedValue:
        issue = self.issue
        if issue.policy.is_pension:
            return no_premium("G", "Gross")
        return result("G", "Gross premium", self._gross_outgo(issue) / _gross_income(issue))

    def _gross_outgo(self, now: SymbolicValues) -> Expression:
        outgo = now.benefits + now.costs
        if now.values.refunds_net_premiums:
            return outgo + self.net_premium * now.refunds
        return outgo

    # The reserve by each method

    def net(self, now: SymbolicValues) -> Expression:
        if now.values.refunds_gross_premiums:
            return self._outgo(now) - (self.charged or self.net_premium) * now.premiums
        return now.benefits - (self.charged or self.net_premium) * _net_income(now)

    def gross(self, now: SymbolicValues) -> Expression:
        return self._gross_outgo(now) - (self.charged or self.gross_premium) * _gross_income(now)

    def zillmer(self, now: SymbolicValues, rate: float, on_premiums: bool) -> Expression:
        if on_premiums:
            base = (self.charged or self.gross_premium) * self.issue.premium_sum
        else:
            base = Given(self.issue.cells["sum"])
        return self._repaying(now, step("Z", "Zillmer allowance", Given(rate) * base))

    def fpt(self, now: SymbolicValues) -> Expression:
        if not self._has_renewals:
            return self.net(now)
        issue, later = self.issue, self.a_year_on
        beta = step("β", "Premium after the first year", self._outgo(later) / later.premiums)
        gap = (beta - self.net_premium) * issue.premiums / issue.first_year_premiums
        gap = step("Z", "First-year allowance", gap) if now.factors.time < 1 else NOTHING
        return self._outgo(now) + gap * now.first_year_premiums - beta * now.premiums

    def crvm(self, now: SymbolicValues) -> Expression:
        if not self._has_renewals:
            return Operation("max", self.net(now), NOTHING)
        issue, later = self.issue, self.a_year_on
        death = Given(issue.cells["death_benefit"])
        alpha = step("α", "Net one-year term premium", death * issue.cover(1))
        beta = later.benefits / later.annual_premiums
        beta = step("β", "Annual net premium for the benefits after the first year", beta)
        whole_life = later.step("Aʷ", "Whole life cover of 1", later.cover(inf))
        paying = later.life_annuity(float(CAP_PREMIUM_YEARS))
        cap = death * whole_life / later.step("äʷ", "Nineteen annual premiums of 1", paying)
        cap = step("Pʷ", "Cap: the 19-payment whole life premium, a year older", cap)
        allowance = Operation("max", Operation("min", beta, cap) - alpha, NOTHING)
        reserve = self._repaying(now, step("Z", "First-year allowance", allowance))
        return Operation("max", reserve, NOTHING)

    def retrospective(
        self, now: SymbolicValues, reserve: Expression, at_issue: Expression
    ) -> Expression:
        """The prospective reserve, less the expected loss at issue accumulated to now."""
        survival = self.issue.factors.survival(self.issue.statuses.in_force, now.factors.time)
        loss = step("L", "Expected loss at issue", at_issue)
        return reserve - loss / now.step("Eᵗ", "Pure endowment from issue", survival)

    @cached_property
    def _has_renewals(self) -> bool:
        later = self.a_year_on
        return not later.values.nobody_left and later.premiums.exact > 0

    def _repaying(self, now: SymbolicValues, allowance: Expression) -> Expression:
        premium = self.net_premium + allowance / self.issue.premiums
        return self._outgo(now) - step("Pᵛ", "Valuation premium", premium) * now.premiums

    def _outgo(self, now: SymbolicValues) -> Expression:
        if now.values.refunds_gross_premiums:
            return now.benefits + self.gross_premium * now.refunds
        return now.benefits + self.net_premium * now.refunds


def _net_income(now: SymbolicValues) -> Expression:
    return now.premiums - now.refunds


def _gross_income(now: SymbolicValues) -> Expression:
    kept = now.premiums if now.values.refunds_net_premiums else _net_income(now)
    return kept - now.premium_costs
