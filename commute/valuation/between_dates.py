"""Many reserves at real durations, quickly: one step back from the next date of payment.

Durations in days make nearly every policy a cell of its own. But between two dates nothing is
paid except on death, so under UDD the reserve at a time r before the next date is exactly

    V = v^r V⁺ (1 - w) + w × the value of the claim,    w = r q / (p⁺ + r q)

where V⁺ is the reserve on that date, and p⁺ the chance of living to it from the last birthday.
V⁺, the claim and p⁺ / q belong to the few cells of whole dates. Other cases go the long way.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import lcm

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.blocks import pieces
from commute.arrays.cells import Cells, Check, Unscaled
from commute.arrays.evaluate import FEWEST_FOR_A_GRID, Finish, Parts
from commute.arrays.types import Floats, Result
from commute.basis.frequency import CONTINUOUS, next_date
from commute.contracts.policy import Policy
from commute.errors import InputError
from commute.mortality.fractional import SNAP
from commute.mortality.single import SingleLife
from commute.valuation.inputs import ValuationInputs
from commute.valuation.policy_values import PolicyValues

MOST_DATES = 12
NOT_ALIVE = Check("The life must be able to reach the next date")

Reserve = Callable[[PolicyValues, PolicyValues], tuple[Floats, ...]]


def step_back(
    inputs: ValuationInputs, duration: Argument, reserve: Reserve, finish: Finish
) -> Result | None:
    """The reserves, or None if this way does not apply."""
    many = duration.values.size >= FEWEST_FOR_A_GRID and duration.axis is None
    m = _dates_a_year(inputs)
    if not many or m > MOST_DATES or not _applies(inputs):
        return None
    dates = _dates(duration, m)
    if dates is None:
        return None
    try:
        return inputs.evaluate(
            partial(_at_next_date, inputs, reserve),
            {"duration": dates},
            partial(_stepped, inputs.policy, finish, m),
            along=(duration,),
        )
    except InputError:
        # The long way finds the value, or else the error in the caller's own terms.
        return None


def _dates_a_year(inputs: ValuationInputs) -> float:
    """The fewest evenly spaced dates that hold every payment but a claim paid at once."""
    premiums, benefits = inputs.policy.premium_frequency, inputs.policy.benefit_frequency
    if benefits == CONTINUOUS and "annuity_benefit" not in inputs.amounts:
        return premiums
    return CONTINUOUS if CONTINUOUS in (premiums, benefits) else lcm(int(premiums), int(benefits))


def _applies(inputs: ValuationInputs) -> bool:
    policy, basis, table = inputs.policy, inputs.basis, inputs.basis.table
    return (
        isinstance(table, SingleLife)
        and (basis.fractional or ("udd" if table.law is None else "law")) == "udd"
        and basis.interest.is_flat
        and inputs.keys["guarantee"].is_zero
        and policy.terms.benefit_pattern.is_stepwise
        and inputs.keys["refund_years"].is_zero
        and inputs.keys["age"].is_whole
        and inputs.keys["deferral"].is_whole
    )


def _dates(duration: Argument, m: float) -> Argument | None:
    """The next date of each duration, as a key."""
    count = int(np.ceil(duration.bounds[1] * m)) + 1
    if count > 2**16:
        return None
    codes = np.empty(duration.values.shape, np.min_scalar_type(count))
    for block, piece in pieces(duration.values):
        codes[block] = np.ceil((np.asarray(piece, float) - SNAP) * m)
    return duration.rounded(np.arange(count) / m, codes)


def _at_next_date(inputs: ValuationInputs, reserve: Reserve, cells: Cells) -> Parts:
    issue, date = inputs.at_issue(cells), cells["duration"]
    then = issue.at(date)
    lives, model = then.present.lives, then.present.statuses.alive
    cells.flag_invalid(then.nobody_left & (date < then.end + 1), NOT_ALIVE)
    year = np.maximum(np.ceil(date - SNAP) - 1, 0)
    q = model.rate(lives.keys_of(model), year)
    odds = np.clip((1 - (date - year) * q) / q, 1e-300, 1e300)
    force, m = np.log1p(cells["interest"]), inputs.policy.benefit_frequency
    claim = then.claim_in_year(year) * np.exp(-force * (next_date(date, m) - date))
    reserves = reserve(issue, then)
    if inputs.policy.timing == "immediate":
        on_the_date = np.abs(next_date(date, m) - date) < SNAP
        reserves = (*reserves, then.annuity_in_year(year) / m * (on_the_date & (date > 0)))
    return claim, Unscaled(odds), Unscaled(force), *reserves


def _stepped(policy: Policy, finish: Finish, m: float, *values: Floats) -> Floats:
    claim, odds, force, *reserves, duration = values
    r = next_date(duration, m) - duration
    decay = force * -r
    v, w = np.exp(decay), r / (odds + r)
    if policy.timing == "immediate":
        # A reserve on a date is taken after that date's payment, which is still to come before it.
        in_arrears = reserves.pop() * (r > SNAP)
        reserves = [V + in_arrears for V in reserves]
    if policy.benefit_frequency == CONTINUOUS:
        # Death is uniform over the r years, so the claim is worth ā(r) / r.
        claim = claim * np.where(decay == 0, 1, np.expm1(decay) / decay)
        return finish(*(v * V + w * (claim - v * V) for V in reserves))
    return finish(*(v * (V + w * (claim - V)) for V in reserves))
