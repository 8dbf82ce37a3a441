"""Each part of a policy at one moment, as a formula: benefits, premiums and expenses."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from itertools import groupby

from commute.audit.explaining import notation
from commute.audit.explaining.algebra import NOTHING, Formula, Given, step
from commute.audit.explaining.columns import Shelf
from commute.audit.explaining.factors import Factors
from commute.basis.patterns import ByYear
from commute.basis.payments import Payments
from commute.contracts.cash_flows import BENEFITS, CashFlow, Role
from commute.valuation.policy_values import PolicyValues

EXPENSE_STEPS = {
    "per_policy": ("Xp", "Expenses per policy"),
    "per_sum": ("Xs", "Expenses on the sum"),
    "per_sum_paid_up": ("Xs", "Expenses on the sum"),
    "settlement": ("Xc", "Expenses of settlement"),
}


class Account:
    """A policy's cash flows as formulas. Only dates and amounts are taken from `values`.

    `tag` follows each symbol, to tell the moments apart: A at issue, A(10) ten years on.
    """

    def __init__(self, values: PolicyValues, shelf: Shelf, tag: str = "") -> None:
        self.values, self.tag, self.policy = values, tag, values.policy
        self.cells = {name: float(value) for name, value in values.cells.items()}
        self.factors, self.statuses = Factors(shelf, values.present), values.present.statuses
        self.end = float(values.terms.end)

    def step(self, symbol: str, meaning: str, formula: Formula) -> Formula:
        return step(symbol + self.tag, meaning, formula)

    def _factor(self, flow: CashFlow) -> Formula:
        """The value of 1 of a cash flow."""
        start, term, skip, stop = map(float, self.values.terms.dates(flow))
        if stop <= skip:
            return NOTHING
        payments, status = flow.payments, self.values.present.status(flow.status)
        if payments.once:
            return self.factors.survival(status, start)
        if payments.guaranteed:
            return self.factors.certain(payments._replace(guaranteed=False), start, term, stop)
        return self.factors.flow(payments, status, start, term, skip, stop)

    def _amount(self, flow: CashFlow) -> Formula:
        return Given(float(self.values.terms.amount(flow)))

    def _value(self, flows: Iterable[CashFlow]) -> Formula:
        return sum((self._amount(flow) * self._factor(flow) for flow in flows), NOTHING)

    @cached_property
    def benefits(self) -> Formula:
        total: Formula = NOTHING
        for _, group in groupby(self.values.having(*BENEFITS), lambda flow: flow.name):
            first, *rest = group
            factor = sum(map(self._factor, rest), self._factor(first))
            total = total + self._amount(first) * self.step(*_named(first), factor)
        return self.step("B", "Value of the benefits", total)

    @cached_property
    def premiums(self) -> Formula:
        flows = self.values.having(Role.PREMIUM)
        paid = next(flow for flow in flows if self.values.terms.dates(flow)[3])
        return self.step(
            notation.annuity(paid.payments), "Premiums of 1 a year", self._value(flows)
        )

    @cached_property
    def first_year_premiums(self) -> Formula:
        flows = self.values.premiums_with(by_policy_year=ByYear((1, 0)))
        return self.step("ä¹", "The first year's premiums", self._value(flows))

    @cached_property
    def refunds(self) -> Formula:
        refunds = self._value(self.values.having(Role.REFUND))
        return self.step("F", "Premiums refunded on death, for 1 a year", refunds)

    @cached_property
    def costs(self) -> Formula:
        """The expenses that do not depend on the premium."""
        flows, total = [flow for flow in self.values.having(Role.EXPENSE) if not flow.per], []
        for (symbol, meaning), own in groupby(flows, lambda flow: EXPENSE_STEPS[flow.name]):
            total.append(self.step(symbol, meaning, self._value(own)))
        return self.step("X", "Value of the expenses", sum(total, NOTHING))

    @cached_property
    def premium_sum(self) -> Formula:
        """The total of premiums of 1 a year, with no interest or deaths."""
        return Given(float(self.values.terms.premium_sum))

    @cached_property
    def premium_costs(self) -> Formula:
        total = self._value(flow for flow in self.values.having(Role.EXPENSE) if flow.per)
        return self.step("K", "Expenses on premiums of 1 a year", total)

    # What the CRVM allowance is made of

    @property
    def annual_premiums(self) -> Formula:
        if self.policy.premium_frequency == 1:
            return self.premiums
        annual = self._value(self.values.premiums_with(frequency=1))
        return self.step("ä", "Premiums of 1 a year, if they were annual", annual)

    def cover(self, years: float) -> Formula:
        """1 paid on death within so many years from now."""
        claim = Payments(True, self.policy.benefit_frequency)
        return self.factors.flow(claim, self.values.present.cover, self.factors.time, years)

    def life_annuity(self, years: float) -> Formula:
        return self.factors.flow(Payments(), self.values.present.cover, self.factors.time, years)


def _named(benefit: CashFlow) -> tuple[str, str]:
    """The symbol and the meaning of a benefit's factor."""
    payments = benefit.payments
    if payments.once:
        return "E", "Pure endowment of 1"
    if not payments.on_death:
        return notation.annuity(payments) + "ᵇ", "Annuity of 1 a year"
    symbol = notation.paid("A", payments.frequency)
    if cause := payments.cause:
        return f"{symbol}[{cause}]", f'Cover of 1 for the cause "{cause}"'
    return symbol, "Death cover of 1"
