"""The reserve methods. Each is the value of the benefits less that of its own premiums."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from commute.arrays.types import ZERO, Floats
from commute.basis.frequency import next_date
from commute.basis.patterns import LEVEL
from commute.basis.payments import Payments
from commute.errors import InputError
from commute.mortality.fractional import split_year
from commute.valuation.inputs import ValuationInputs
from commute.valuation.policy_values import PolicyValues
from commute.valuation.premiums import (
    gross_income,
    gross_level,
    gross_outgo,
    less,
    net_level,
    refunded_in_net,
)

CAP_PREMIUM_YEARS = np.array(19.0)

# The allowance of the Standard Nonforfeiture Law.
ON_SUM, ON_PREMIUM, HIGHEST_PREMIUM = 0.01, 1.25, 0.04


class Premium(NamedTuple):
    """A valuation premium: β a year, and `first_year_less` below that in the first year."""

    beta: Floats
    first_year_less: Floats = ZERO


def net(issue: PolicyValues) -> tuple[Premium, ...]:
    return (Premium(issue.cells["premium"] if "premium" in issue.cells else net_level(issue)),)


def gross(issue: PolicyValues) -> tuple[Premium, ...]:
    return (Premium(issue.cells["premium"] if "premium" in issue.cells else gross_level(issue)),)


def zillmer(issue: PolicyValues) -> tuple[Premium, ...]:
    """P + Z / ä: the net premium, raised to repay an allowance Z that is spent at issue."""
    return (_repaying(issue, zillmer_allowance(issue)),)


def zillmer_allowance(issue: PolicyValues) -> Floats:
    cells = issue.cells
    if "zillmer_on_premiums" not in cells:
        return cells["zillmer"] * cells["sum"]
    premium = cells["charged"] if "charged" in cells else gross_level(issue)
    return cells["zillmer_on_premiums"] * premium * issue.terms.premium_sum


def fpt(issue: PolicyValues) -> tuple[Premium, ...]:
    """Full preliminary term: β is the net premium a year on, so that the reserve then is 0.

    With no premium after the first year there is nothing to modify.
    """
    P, later = net_level(issue), issue.a_year_on
    outgo = later.benefits + refunded_in_net(issue, P) * later.refunds
    beta = _if_renewed(issue, outgo / later.premiums, P)
    return (Premium(beta, (beta - P) * issue.premiums / issue.first_year_premiums),)


def crvm(issue: PolicyValues) -> tuple[Premium, ...]:
    """The premiums with no allowance, with the full one, and with that capped by 19P a year on.

    The law states the allowance in annual premiums, whatever the policy's own frequency.
    """
    later, policy = issue.a_year_on, issue.policy
    claim, present = Payments(True, policy.benefit_frequency), later.present
    whole_life = present.value(claim, present.cover, later.time, np.array(np.inf))
    nineteen_pay = present.value(Payments(), present.cover, later.time, CAP_PREMIUM_YEARS)
    death = issue.cells["death_benefit"]
    one_year_term = death * issue.present.value(claim, present.cover, ZERO, later.time)
    renewals = (later.benefits / later.annual_premiums, death * whole_life / nineteen_pay)
    allowances = (_if_renewed(issue, renewal - one_year_term, ZERO) for renewal in renewals)
    return tuple(_repaying(issue, allowance) for allowance in (ZERO, *allowances))


def crvm_choice(level: Floats, full: Floats, capped: Floats) -> Floats:
    """The smaller of the two allowances applies, unless it is below 0."""
    return np.minimum(level, np.maximum(full, capped))


def _repaying(issue: PolicyValues, allowance: Floats) -> Premium:
    return Premium(net_level(issue) + allowance / issue.premiums)


def _if_renewed(issue: PolicyValues, value: Floats, otherwise: Floats) -> Floats:
    later = issue.a_year_on
    return np.where((later.premiums > 0) & ~later.nobody_left, value, otherwise)


@dataclass(frozen=True)
class Method:
    """Premiums that are linear in the amounts, and the choice among their reserves if several."""

    premiums: Callable[[PolicyValues], tuple[Premium, ...]]
    choose: Callable[..., Floats] | None = None
    never_negative: bool = False
    count: int = 1

    @property
    def is_gross(self) -> bool:
        return self.premiums is gross

    @property
    def is_level(self) -> bool:
        """Whether its premium is the one given, or else that of the equivalence principle."""
        return self.premiums in (net, gross)

    def parts(
        self, issue: PolicyValues, now: PolicyValues, premiums: tuple[Premium, ...] | None = None
    ) -> tuple[Floats, ...]:
        """tV = the benefits (and expenses) - β ä, for each of these premiums or of its own."""
        if self.is_gross:
            outgo, income = gross_outgo(now, issue), gross_income(now)
        else:
            outgo, income = now.benefits, now.premiums
            if now.refunds.any():
                outgo = outgo + refunded_in_net(issue, net(issue)[0].beta) * now.refunds

        def reserve(beta: Floats, gap: Floats) -> Floats:
            due = outgo if gap is ZERO else outgo + gap * now.first_year_premiums
            return due if beta is ZERO else less(due, beta * income)

        return tuple(reserve(*premium) for premium in premiums or self.premiums(issue))


METHODS = {
    "net": Method(net),
    "gross": Method(gross),
    "fpt": Method(fpt),
    "crvm": Method(crvm, crvm_choice, never_negative=True, count=3),
    "zillmer": Method(zillmer),
}


def adjusted_premiums(issue: PolicyValues) -> list[Floats]:
    """One has the whole net premium in the allowance, and the other the most of it that counts."""
    S, annuity = issue.cells["death_benefit"], issue.annual_premiums
    P = issue.benefits / annuity
    allowances = (ON_SUM * S + ON_PREMIUM * counted for counted in (P, HIGHEST_PREMIUM * S))
    return [P + E / annuity for E in allowances]


def adjusted_premium_values(
    issue: PolicyValues, now: PolicyValues, premiums: list[Floats] | None = None
) -> tuple[Floats, ...]:
    """The US minimum cash value is the larger of these two, or 0."""
    premiums = premiums or adjusted_premiums(issue)
    to_come = now.annual_premiums + _unpaid_instalments(now)
    return tuple(now.in_force(less(now.benefits, P * to_come)) for P in premiums)


def _unpaid_instalments(now: PolicyValues) -> Floats:
    """The share of the current year's premium that has not fallen due yet."""
    year, passed = split_year(now.time)
    paying = np.minimum(now.terms.premium_years - year, 1)
    unpaid = np.maximum(paying - next_date(passed, now.policy.premium_frequency), 0)
    return np.where(passed > 0, unpaid, 0.0)


def unlike_level_cover(inputs: ValuationInputs, other_faults: dict[str, bool]) -> str | None:
    """The first thing that makes a policy more than one level death benefit, or another fault."""
    terms = inputs.policy.terms
    faults = {
        "no single death_benefit": "death_benefit" not in terms.amounts,
        "an annuity_benefit": "annuity_benefit" in terms.amounts,
        "a benefit_pattern": terms.benefit_pattern != LEVEL,
        "a bonus": bool(inputs.policy.bonus and inputs.policy.bonus.on_sum),
        "a rider": bool(inputs.policy.riders),
        "a benefit that is paid after death": terms.paid_if != "alive",
        **other_faults,
        "a table of several decrements": inputs.basis.table.has_decrements,
        "a table with lapses": inputs.basis.table.lapses is not None,
    }
    return next((fault for fault, present in faults.items() if present), None)


def require_level_insurance(inputs: ValuationInputs, what: str) -> None:
    """Insurance of a uniform amount with uniform premiums: whole life, term or endowment."""
    terms, table = inputs.policy.terms, inputs.basis.table
    table.refuse_states(what)
    outlasts_a_death = len(table.states_in_force) > 1
    other_faults = {
        "a premium_pattern": terms.premium_pattern != LEVEL,
        "a status other than joint_life": outlasts_a_death,
    }
    covered = "insurance with a level death benefit from issue and level premiums"
    if fault := unlike_level_cover(inputs, other_faults):
        raise InputError(f"{what} is defined here for {covered}, but this policy has {fault}.")
    death, maturity = terms.amounts["death_benefit"], terms.amounts.get("maturity_benefit")
    if maturity not in (None, death) and death.bounds[0] == 0:
        uninsured = (death.values == 0) & (terms.amounts["maturity_benefit"].values > 0)
        if uninsured.any():
            raise death.refuse(uninsured, f"be above 0 for {what}", f"It is for {covered}.")
    for name in ("deferral", "refund_years"):
        terms.times[name].within(0, 0, f"be 0 for {what}", f"It is defined here for {covered}.")
