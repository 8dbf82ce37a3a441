"""The office's reserves between anniversaries, from the terminal reserves on either side.

interpolated   (1 - s) kV + s k+1V + the unearned part of the last premium
mean           (kV + the year's premium + k+1V) / 2, all through the year

Expenses and annuity payments count as premiums do, with the other sign.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from commute.arrays.arguments import Argument, key
from commute.arrays.cells import Cells, Unscaled
from commute.arrays.evaluate import Parts
from commute.arrays.labels import relabel
from commute.arrays.types import Floats, Result
from commute.basis.frequency import next_date
from commute.basis.patterns import ByYear
from commute.basis.present_values import ZERO
from commute.errors import InputError
from commute.mortality.fractional import SNAP, split_year
from commute.valuation.methods import Premium
from commute.valuation.policy_values import PolicyValues

if TYPE_CHECKING:
    from commute.valuation.reserves import Valuation

APPROXIMATIONS = ("interpolated", "mean")


def approximate(valuation: Valuation, duration: Argument, approximation: str) -> Result:
    inputs = valuation.inputs
    inputs.keys["deferral"].whole("a whole number of years for an approximation")
    if not inputs.policy.terms.premium_pattern.is_stepwise:
        raise InputError("An approximation needs premiums that change once a year at most.")
    years = split_year(np.asarray(duration.values, float))[0]
    return inputs.evaluate(
        partial(_policy_year, valuation),
        {"duration": key("duration", relabel(np.asarray(years), duration.labels))},
        partial(_between, valuation, approximation == "mean"),
        along=(duration,),
    )


def _policy_year(valuation: Valuation, cells: Cells) -> Parts:
    """What is known of the policy year that begins at the duration."""
    issue, year = valuation.inputs.at_issue(cells), cells["duration"]
    start, end = (issue.at(time, valuation.alive) for time in (year, year + 1))
    running = ~start.nobody_left & (year < start.end)
    opening = valuation.parts(issue, start)
    # In the table's last year all die, so the reserve runs up to the claim.
    closing = [
        np.where(end.nobody_left, start.claim_in_year(year, s=1.0), part)
        for part in valuation.unchecked_parts(issue, end)
    ]
    levels = valuation.method.premiums(issue)
    premiums, costs = [_premium(start, level) for level in levels], ZERO
    if valuation.method.is_gross:
        costs = start.costs_in_year(year, levels[0].beta)
        shares = ByYear(start.expenses.by_year("per_premium"))
        premiums = [premiums[0] * (1 - shares.at(year, 0.0, 0.0))]
    flags = (Unscaled(flag.astype(float)) for flag in (running, year == 0, start.is_single_premium))
    return (
        *flags,
        costs,
        start.annuity_in_year(year),
        *opening,
        *closing,
        *(-paid for paid in premiums),
    )


def _premium(start: PolicyValues, premium: Premium) -> Floats:
    """The valuation premium of the year."""
    year, term = start.time, start.premium_years
    level = premium.beta - premium.first_year_less * (year == 0)
    due = (year < term) & bool(start.premium_status)
    return np.where(due, level * start.policy.terms.premium_pattern.at(year, 0.0, term), 0.0)


def _between(valuation: Valuation, mean: bool, *values: Floats) -> Floats:
    running, first_year, single, costs, annuity, *reserves, duration = values
    count, policy = len(reserves) // 3, valuation.inputs.policy
    opening, closing, premiums = (reserves[at : at + count] for at in range(0, 3 * count, count))
    elapsed = split_year(duration)[1]
    s = np.full_like(elapsed, 0.5) if mean else elapsed

    # An allowance is spent at issue, so a floor must not hide it from the first year's premium.
    in_first_year = (first_year > 0) & (s > 0)
    start = np.where(in_first_year, valuation.chosen(*opening), valuation.finish(*opening))
    year_left = next_date(s, 1) - s
    unearned = year_left if mean else next_date(s, policy.premium_frequency) - s
    prepaid = next_date(s, policy.benefit_frequency) - s
    if policy.timing == "immediate":
        prepaid = np.where(prepaid > SNAP, prepaid - 1 / policy.benefit_frequency, 0.0)
    value = (1 - s) * start + s * valuation.finish(*closing)
    value = value - np.where(single > 0, year_left, unearned) * valuation.chosen(*premiums)
    value = value - year_left * costs - prepaid * annuity
    ended = np.where(elapsed > 0, 0.0, valuation.finish(*opening))
    return np.where(running > 0, np.maximum(value, 0) if valuation.floor else value, ended)
