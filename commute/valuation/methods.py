"""The reserve methods. Each is the value of the benefits less that of its own premiums."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from commute.arrays.types import Floats, Mask
from commute.basis.flows import Flow
from commute.basis.prospect import ZERO
from commute.valuation.ledger import Ledger
from commute.valuation.premiums import (
    gross_income,
    gross_level,
    gross_outgo,
    net_income,
    net_level,
)

ONE = np.ones(())
CAP_PREMIUM_YEARS = np.array(19.0)


def net(issue: Ledger, now: Ledger) -> tuple[Floats, ...]:
    """tV = benefits - P ä."""
    premium = now.cells["premium"] if "premium" in now.cells else net_level(issue)
    return (less(now.benefits, premium * net_income(now)),)


def gross(issue: Ledger, now: Ledger) -> tuple[Floats, ...]:
    """tV = benefits + expenses - G ä."""
    premium = now.cells["premium"] if "premium" in now.cells else gross_level(issue)
    return (less(gross_outgo(now, issue), premium * gross_income(now)),)


def zillmer(issue: Ledger, now: Ledger) -> tuple[Floats, ...]:
    """tV = the net reserve - the part of the allowance that later premiums are still to repay."""
    return (net(issue, now)[0] - zillmer_allowance(issue) * now.premiums / issue.premiums,)


def zillmer_allowance(issue: Ledger) -> Floats:
    cells = issue.cells
    if "zillmer_on_premiums" not in cells:
        return cells["zillmer"] * cells["sum"]
    premium = cells["charged"] if "charged" in cells else gross_level(issue)
    return cells["zillmer_on_premiums"] * premium * issue.premium_sum


def fpt(issue: Ledger, now: Ledger) -> tuple[Floats, ...]:
    """Full preliminary term: the first year's premium pays for that year's cover, and no more."""
    alpha, beta = preliminary_term_premiums(issue)
    return (_modified(issue, now, beta - alpha),)


def crvm(issue: Ledger, now: Ledger) -> tuple[Floats, ...]:
    """The net level reserve, and those with the full and with the capped first-year allowance."""
    return tuple(_modified(issue, now, gap) for gap in (ZERO, *crvm_gaps(issue)))


def crvm_choice(level: Floats, full: Floats, capped: Floats) -> Floats:
    """The smaller allowance, but none below 0, gives the reserve; and that is never below 0."""
    return np.maximum(np.minimum(level, np.maximum(full, capped)), 0)


def crvm_gaps(issue: Ledger) -> tuple[Floats, Floats]:
    """β - α with the full allowance, and with β capped by 19P one year older. The less applies."""
    alpha, beta = preliminary_term_premiums(issue)
    later, policy = issue.a_year_on.prospect, issue.policy
    cover = later.value(Flow(True, policy.benefit_frequency), later.cover, ONE, np.array(np.inf))
    paying = later.value(Flow(False, policy.premium_frequency), later.cover, ONE, CAP_PREMIUM_YEARS)
    cap = issue.cells["death_benefit"] * cover / paying
    return beta - alpha, np.where(_has_renewals(issue), cap - alpha, 0.0)


def preliminary_term_premiums(issue: Ledger) -> tuple[Floats, Floats]:
    """α for the first year and β for the others, such that the reserve after one year is 0.

    With no premium after the first year there is nothing to modify, and both are the net premium.
    """
    P, later, renews = net_level(issue), issue.a_year_on, _has_renewals(issue)
    beta = np.where(renews, (later.benefits + P * later.refunds) / later.premiums, P)
    return beta - (beta - P) * issue.premiums / issue.first_year_premiums, beta


def _has_renewals(issue: Ledger) -> Mask:
    later = issue.a_year_on
    return (later.premiums > 0) & ~later.prospect.lives.are_gone(later.prospect.statuses.alive, ONE)


def _modified(issue: Ledger, now: Ledger, gap: Floats) -> Floats:
    """The reserve when the first year's premium is `gap` less than the later ones."""
    share = issue.first_year_premiums / issue.premiums
    unpaid = gap * less(share * now.premiums, now.first_year_premiums)
    return less(now.benefits, net_level(issue) * net_income(now) + unpaid)


def less(outgo: Floats, income: Floats) -> Floats:
    """A difference that is exactly 0 where the two sides agree to rounding, as they do at issue."""
    difference = outgo - income
    return np.where(np.abs(difference) <= 1e-14 * np.abs(outgo), 0.0, difference)


@dataclass(frozen=True)
class Method:
    """Parts that are linear in the amounts, and the choice among them if there are several."""

    parts: Callable[[Ledger, Ledger], tuple[Floats, ...]]
    choose: Callable[..., Floats] | None = None


METHODS = {
    "net": Method(net),
    "gross": Method(gross),
    "fpt": Method(fpt),
    "crvm": Method(crvm, crvm_choice),
    "zillmer": Method(zillmer),
}
