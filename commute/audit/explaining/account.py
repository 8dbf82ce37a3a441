"""Each part of a policy at one moment, as a formula: benefits, premiums and expenses."""

from __future__ import annotations

from functools import cached_property
from math import inf

import numpy as np

from commute.audit.explaining import notation
from commute.audit.explaining.algebra import NOTHING, Formula, Given, step
from commute.audit.explaining.columns import Shelf
from commute.audit.explaining.factors import Factors
from commute.basis.patterns import LEVEL, ByYear, Pattern, Whenever
from commute.basis.payments import Payments
from commute.valuation.policy_values import PolicyValues


class Account:
    """The formulas for `PolicyValues`, from which they take only dates, never a value.

    `tag` follows each symbol, to tell the moments apart: A at issue, A(10) ten years on.
    """

    def __init__(self, ledger: PolicyValues, shelf: Shelf, tag: str = "") -> None:
        self.values, self.tag = ledger, tag
        self.policy, self.expenses = ledger.policy, ledger.expenses
        self.cells = {name: float(value) for name, value in ledger.cells.items()}
        self.factors, self.statuses = Factors(shelf, ledger.present), ledger.present.statuses
        self.start, self.term, self.end = map(float, (ledger.start, ledger.term, ledger.end))
        self.years, self.paying = float(ledger.years), float(ledger.premium_years)
        self.single = bool(ledger.is_single_premium)

    def step(self, symbol: str, meaning: str, formula: Formula) -> Formula:
        return step(symbol + self.tag, meaning, formula)

    @cached_property
    def benefits(self) -> Formula:
        policy, cells, total = self.policy, self.cells, []
        m, pattern = policy.benefit_frequency, policy.terms.benefit_pattern
        for name, cause in policy.terms.death_benefits():
            flow = Payments(True, m, pattern=pattern, cause=cause)
            cover = self.factors.flow(flow, self.values.present.cover, self.start, self.term)
            symbol = notation.paid("A", m) + (f"[{cause}]" if cause else "")
            meaning = f'Cover of 1 for the cause "{cause}"' if cause else "Death cover of 1"
            total.append(Given(cells[name]) * self.step(symbol, meaning, cover))
        if "maturity_benefit" in cells:
            survival = self.factors.survival(self.statuses.in_force, self.end)
            factor = self.step("E", "Pure endowment of 1", survival)
            total.append(Given(cells["maturity_benefit"]) * factor)
        if "annuity_benefit" in cells:
            total.append(Given(cells["annuity_benefit"]) * self._annuity())
        return self.step("B", "Value of the benefits", sum(total, NOTHING))

    def _annuity(self) -> Formula:
        policy, guarantee = self.policy, self.cells["guarantee"]
        immediate = policy.timing == "immediate"
        flow = Payments(False, policy.benefit_frequency, immediate, policy.terms.benefit_pattern)
        certain = self.factors.certain(flow, self.start, self.term, guarantee)
        life = self.factors.flow(flow, self.statuses.annuity, self.start, self.term, guarantee)
        return self.step(notation.annuity(flow) + "ᵇ", "Annuity of 1 a year", certain + life)

    @cached_property
    def premiums(self) -> Formula:
        symbol = notation.annuity(self._premium_flow(LEVEL))
        return self.step(symbol, "Premiums of 1 a year", self._premiums_times(LEVEL))

    @cached_property
    def first_year_premiums(self) -> Formula:
        return self.step("ä¹", "The first year's premiums", self._premiums_times(ByYear((1, 0))))

    def _premium_flow(self, by_policy_year: Pattern) -> Payments:
        m = 1 if self.single else self.policy.premium_frequency
        return Payments(
            False, m, pattern=self.policy.terms.premium_pattern, by_policy_year=by_policy_year
        )

    def _premiums_times(self, by_policy_year: Pattern) -> Formula:
        flow = self._premium_flow(by_policy_year)
        return self.factors.flow(flow, self.values.premium_status, 0.0, self.paying)

    @cached_property
    def refunds(self) -> Formula:
        years = min(self.cells["refund_years"], self.years)
        if not years:
            return NOTHING
        policy, cover = self.policy, self.values.present.cover
        paying, pattern = 0.0 if self.single else self.paying, policy.terms.premium_pattern
        claim = Payments(True, policy.benefit_frequency, cause=self.values.refunded_cause)
        growing = claim._replace(pattern=pattern, refunding=policy.premium_frequency)
        total = self.factors.flow(growing, cover, 0.0, paying, stop=years)
        if years > paying:
            paid = pattern.paid(np.array(paying), policy.premium_frequency, self.paying)
            once = pattern.at(np.zeros(()), 0.0, self.paying)
            later = self.factors.flow(claim, cover, 0.0, years, paying)
            total = total + Given(float(once if self.single else paid)) * later
        return self.step("F", "Premiums refunded on death, for 1 a year", total)

    @cached_property
    def costs(self) -> Formula:
        """The expenses that do not depend on the premium."""
        expenses = self.expenses
        per_policy = self._yearly("per_policy", inflation=expenses.inflation)
        total = self.step("Xp", "Expenses per policy", per_policy)
        if expenses.per_sum_paid_up is None:
            on_sum = self._yearly("per_sum")
        else:
            paid_up = self._yearly("per_sum_paid_up", skip=self.paying)
            on_sum = self._yearly("per_sum", self.paying) + paid_up
        on_sum = Given(self.cells.get("sum", 0)) * on_sum
        total = total + self.step("Xs", "Expenses on the sum", on_sum)
        total = total + self.step("Xc", "Expenses of settlement", self._settlement())
        return self.step("X", "Value of the expenses", total)

    def _yearly(
        self, name: str, stop: float = inf, skip: float = 0, inflation: float = 0
    ) -> Formula:
        if not any(amounts := self.expenses.by_year(name)):
            return NOTHING
        flow = Payments(by_policy_year=ByYear(amounts), inflation=inflation)
        return self.factors.flow(flow, self.statuses.in_force, 0.0, self.years, skip, stop)

    def _settlement(self) -> Formula:
        policy, expenses, total = self.policy, self.expenses, []
        for name, cause in policy.terms.death_benefits():
            if any(costs := expenses.by_year("settlement")) and self.cells[name]:
                flow = Payments(
                    on_death=True,
                    frequency=policy.benefit_frequency,
                    pattern=Whenever(policy.terms.benefit_pattern),
                    cause=cause,
                    by_policy_year=ByYear(costs),
                    inflation=expenses.inflation,
                )
                cover = self.values.present.cover
                total.append(self.factors.flow(flow, cover, self.start, self.term))
        return sum(total, NOTHING)

    @cached_property
    def premium_sum(self) -> Formula:
        """The total of premiums of 1 a year, with no interest or deaths."""
        return Given(float(self.values.premium_sum))

    @cached_property
    def premium_costs(self) -> Formula:
        total: Formula = NOTHING
        if any(shares := self.expenses.by_year("per_premium")):
            total = self._premiums_times(ByYear(shares))
        if any(self.expenses.by_year("per_premium_sum")):
            total = total + self.premium_sum * self._yearly("per_premium_sum")
        return self.step("K", "Expenses on premiums of 1 a year", total)

    # What the CRVM allowance is made of

    @property
    def annual_premiums(self) -> Formula:
        if self.policy.premium_frequency == 1:
            return self.premiums
        annual = self.factors.flow(Payments(), self.values.premium_status, 0.0, self.paying)
        return self.step("ä", "Premiums of 1 a year, if they were annual", annual)

    def cover(self, years: float) -> Formula:
        """1 paid on death within so many years from now."""
        claim = Payments(True, self.policy.benefit_frequency)
        return self.factors.flow(claim, self.values.present.cover, self.factors.time, years)

    def life_annuity(self, years: float) -> Formula:
        return self.factors.flow(Payments(), self.values.present.cover, self.factors.time, years)
