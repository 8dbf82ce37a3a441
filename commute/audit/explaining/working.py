"""The premiums and the reserve of one policy, as formulas in its accounts."""

from __future__ import annotations

from functools import cached_property
from math import inf

import numpy as np

from commute.audit.explaining.account import Account
from commute.audit.explaining.algebra import NOTHING, Formula, Given, Operation, Quantity, step
from commute.audit.explaining.columns import Shelf
from commute.valuation.methods import CAP_PREMIUM_YEARS
from commute.valuation.policy_values import PolicyValues


def result(symbol: str, meaning: str, formula: Formula) -> Quantity:
    return Quantity(symbol, formula.exact, meaning, formula)


class Working:
    """`premium` is the one that is charged, if it is not the method's own."""

    def __init__(self, issue: PolicyValues, shelf: Shelf, premium: float | None) -> None:
        self.shelf, self.issue = shelf, Account(issue, shelf)
        self.charged = None if premium is None else Given(premium)
        self._accounts = {(0.0, "both"): self.issue}

    def at(self, time: float, alive: str = "both") -> Account:
        if (time, alive) not in self._accounts:
            tag = f"({time:.10g})" if alive == "both" else f"({time:.10g}; {alive})"
            ledger = self.issue.values.at(np.array(time), alive)
            self._accounts[time, alive] = Account(ledger, self.shelf, tag)
        return self._accounts[time, alive]

    @cached_property
    def net_premium(self) -> Quantity:
        return result("P", "Net premium", self.issue.benefits / _net_income(self.issue))

    @cached_property
    def gross_premium(self) -> Quantity:
        issue = self.issue
        return result("G", "Gross premium", self._gross_outgo(issue) / _gross_income(issue))

    def _gross_outgo(self, account: Account) -> Formula:
        outgo = account.benefits + account.costs
        if account.policy.refund == "net":
            return outgo + self.net_premium * account.refunds
        return outgo

    # The reserve by each method

    def net(self, now: Account) -> Formula:
        return now.benefits - (self.charged or self.net_premium) * _net_income(now)

    def gross(self, now: Account) -> Formula:
        return self._gross_outgo(now) - (self.charged or self.gross_premium) * _gross_income(now)

    def zillmer(self, now: Account, rate: float, on_premiums: bool) -> Formula:
        if on_premiums:
            base = (self.charged or self.gross_premium) * self.issue.premium_sum
        else:
            base = Given(self.issue.cells["sum"])
        return self._repaying(now, step("Z", "Zillmer allowance", Given(rate) * base))

    def fpt(self, now: Account) -> Formula:
        if not self._has_renewals:
            return self.net(now)
        issue, later = self.issue, self.at(1.0)
        beta = step("β", "Premium after the first year", self._outgo(later) / later.premiums)
        gap = (beta - self.net_premium) * issue.premiums / issue.first_year_premiums
        gap = step("Z", "First-year allowance", gap) if now.factors.time < 1 else NOTHING
        return self._outgo(now) + gap * now.first_year_premiums - beta * now.premiums

    def crvm(self, now: Account) -> Formula:
        if not self._has_renewals:
            return Operation("max", self.net(now), NOTHING)
        issue, later = self.issue, self.at(1.0)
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

    def retrospective(self, now: Account, reserve: Formula, at_issue: Formula) -> Formula:
        """The past payments are all of them, which are worth the loss at issue, less the future."""
        survival = self.issue.factors.survival(self.issue.statuses.in_force, now.factors.time)
        loss = step("L", "Expected loss at issue", at_issue)
        return reserve - loss / now.step("Eᵗ", "Pure endowment from issue", survival)

    @cached_property
    def _has_renewals(self) -> bool:
        later = self.at(1.0)
        return not later.values.nobody_left and later.premiums.exact > 0

    def _repaying(self, now: Account, allowance: Formula) -> Formula:
        premium = self.net_premium + allowance / self.issue.premiums
        return self._outgo(now) - step("Pᵛ", "Valuation premium", premium) * now.premiums

    def _outgo(self, account: Account) -> Formula:
        return account.benefits + self.net_premium * account.refunds


def _net_income(account: Account) -> Formula:
    return account.premiums - account.refunds


def _gross_income(account: Account) -> Formula:
    kept = _net_income(account) if account.policy.refund == "paid" else account.premiums
    return kept - account.premium_costs
