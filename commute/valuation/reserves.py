"""Reserves, by any method and at any duration."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from commute.arrays.arguments import Argument, choice, flag, key
from commute.arrays.cells import Cells, Check
from commute.arrays.types import Floats, Numbers, Result
from commute.basis.basis import Basis
from commute.basis.interest import DECIMALS
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError
from commute.mortality.fractional import SNAP
from commute.mortality.lives import time_key
from commute.valuation.approximations import APPROXIMATIONS, approximate
from commute.valuation.between_dates import step_back
from commute.valuation.inputs import NO_EXPENSES, ValuationInputs
from commute.valuation.methods import METHODS, Method
from commute.valuation.policy_values import PolicyValues
from commute.valuation.statutory import require_level_insurance

NO_SURVIVORS = Check("A retrospective reserve needs survivors to share the fund", ("duration",))


def reserve(
    policy: Policy,
    basis: Basis,
    duration: Numbers,
    method: str = "net",
    *,
    premium: Numbers = None,
    expenses: Expenses | None = None,
    zillmer: Numbers = None,
    zillmer_on: str = "sum",
    floor: bool = False,
    retrospective: bool = False,
    alive: str = "both",
    approximation: str | None = None,
) -> Result:
    """The value of future benefits less future premiums, per policy in force.

    It is taken just before any premium or annuity-due payment at `duration`, which may be any real
    number of years. At maturity it is the maturity benefit, and after that 0.

    method          "net", "gross" (with `expenses`), "fpt", "crvm" or "zillmer"
    premium         the yearly premium that is charged; by default the method's own
    zillmer         the Zillmer allowance: a share of the sum, or with `zillmer_on="premium_sum"`
                    of all gross premiums, which `expenses` or `premium` then gives
    floor           raises negative reserves to 0
    retrospective   past premiums less past outgo, accumulated; it differs only with `premium`
    alive           with two lives, who is alive at `duration`: "both", "first" or "second"
    approximation   in place of the exact value between anniversaries: "interpolated", with the
                    unearned premium, or "mean", the mean reserve of that policy year

    >>> basis = cm.Basis(cm.load_table("sult"), 0.05)
    >>> cm.reserve(cm.Policy.endowment(40, 20, 1000), basis, [0, 10, 20, 21]).round(2)
    array([   0.  ,  380.07, 1000.  ,    0.  ])
    """
    valuation = Valuation.of(
        policy, basis, method, premium, expenses, zillmer, zillmer_on, floor, retrospective, alive
    )
    time = time_key("duration", duration)
    if approximation is None:
        return valuation.at(time)
    return approximate(valuation, time, choice("approximation", approximation, APPROXIMATIONS))


@dataclass(frozen=True)
class Valuation:
    """A case with its reserve method and options, checked."""

    inputs: ValuationInputs
    method: Method
    floor: bool
    retrospective: bool
    alive: str

    @classmethod
    def of(
        cls,
        policy: Policy,
        basis: Basis,
        method: str = "net",
        premium: Numbers = None,
        expenses: Expenses | None = None,
        zillmer: Numbers = None,
        zillmer_on: str = "sum",
        floor: bool = False,
        retrospective: bool = False,
        alive: str = "both",
    ) -> Valuation:
        inputs = ValuationInputs(policy, basis, expenses, premium)
        method = choice("method", method, METHODS)
        on_premiums = choice("zillmer_on", zillmer_on, ("sum", "premium_sum")) == "premium_sum"
        if (method == "zillmer") != (zillmer is not None) or (on_premiums and zillmer is None):
            raise InputError('method="zillmer" and zillmer=, its rate, must be given together.')
        if method == "zillmer":
            _add_zillmer(inputs, zillmer, on_premiums)
        if method == "crvm":
            require_level_insurance(inputs, "CRVM")
        if method != "gross" and not on_premiums:
            _refuse_unused(inputs, method)
        basis.table.statuses(basis.fractional, alive)
        if flag("retrospective", retrospective) and len(basis.table.statuses(None).in_force) > 1:
            raise InputError(
                "A retrospective reserve has no meaning while either life may be dead."
            )
        floor = flag("floor", floor) or METHODS[method].never_negative
        return cls(inputs, METHODS[method], floor, retrospective, alive)

    def at(self, duration: Argument) -> Result:
        quick = (
            None
            if self.retrospective
            else step_back(self.inputs, duration, self.parts, self.finish)
        )
        if quick is not None:
            return quick
        finish = self.finish if self.floor or self.method.choose else None
        known_as = self.method, self.retrospective, self.alive
        return self.inputs.evaluate(
            self._formula, {"duration": duration}, finish, known_as=known_as
        )

    def _formula(self, cells: Cells) -> tuple[Floats, ...]:
        issue = self.inputs.at_issue(cells)
        return self.parts(issue, issue.at(cells["duration"], self.alive))

    def parts(self, issue: PolicyValues, now: PolicyValues) -> tuple[Floats, ...]:
        """The reserve, in parts that are linear in the amounts."""
        return tuple(now.in_force(part) for part in self.unchecked_parts(issue, now))

    def unchecked_parts(self, issue: PolicyValues, now: PolicyValues) -> tuple[Floats, ...]:
        """The parts, which mean nothing where nobody is left."""
        parts = self.method.parts(issue, now)
        if self.retrospective and "premium" in now.cells:
            parts = (parts[0] - _accumulated(self.method.parts(issue, issue)[0], issue, now),)
        return parts

    def chosen(self, *parts: Floats) -> Floats:
        """The reserve from its parts, before any floor."""
        return self.method.choose(*parts) if self.method.choose else parts[0]

    def finish(self, *parts: Floats) -> Floats:
        """The reserve from its parts."""
        return np.maximum(self.chosen(*parts), 0) if self.floor else self.chosen(*parts)


def _accumulated(loss: Floats, issue: PolicyValues, now: PolicyValues) -> Floats:
    """The expected loss at issue, with interest and shared among the survivors.

    All flows together are worth that loss at issue. So the past ones, accumulated, are the
    prospective reserve less this; and with the equivalence premium the two reserves are one.
    """
    survivors = issue.present.pure_endowment(issue.present.statuses.in_force, now.time)
    running = now.time < now.end + SNAP
    now.cells.flag_invalid(running & (survivors == 0), NO_SURVIVORS)
    return np.where(running, loss / survivors, 0.0)


def _add_zillmer(inputs: ValuationInputs, rate: Numbers, on_premiums: bool) -> None:
    share = key("zillmer", rate).within(0, 1, hint=DECIMALS)
    if not on_premiums:
        inputs.with_sum().keys["zillmer"] = share
        return
    if (inputs.expenses is NO_EXPENSES) == ("premium" not in inputs.amounts):
        raise InputError(
            'zillmer_on="premium_sum" needs the gross premium: give either expenses= or premium=.'
        )
    inputs.keys["zillmer_on_premiums"] = share
    if "premium" in inputs.amounts:
        inputs.amounts["charged"] = inputs.amounts.pop("premium")


def _refuse_unused(inputs: ValuationInputs, method: str) -> None:
    if inputs.expenses != NO_EXPENSES:
        raise InputError(f'method="{method}" takes no expenses. Use method="gross", or drop them.')
    if "premium" in inputs.amounts and method != "net":
        raise InputError(
            f'method="{method}" sets its own premiums. To value with a given premium, use '
            'method="net" or "gross".'
        )
