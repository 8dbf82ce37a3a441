"""What is left to a policyholder who stops paying: cash, a smaller policy, or term cover."""

from __future__ import annotations

from typing import Any

import numpy as np

from commute.arrays.arguments import Argument, amount, choice, key
from commute.arrays.cells import Cells
from commute.arrays.evaluate import evaluate
from commute.arrays.types import SNAP, Floats, Numbers, Result
from commute.basis.basis import Basis
from commute.basis.frequency import next_date
from commute.basis.interest import DECIMALS
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError, Mention
from commute.mortality.fractional import split_year
from commute.mortality.lives import time_key
from commute.valuation.inputs import ValuationInputs, quiet
from commute.valuation.methods import METHODS, require_level_insurance
from commute.valuation.policy_values import PolicyValues
from commute.valuation.premiums import less
from commute.valuation.reserves import reserve

# The allowance of the Standard Nonforfeiture Law.
ON_SUM, ON_PREMIUM, HIGHEST_PREMIUM = 0.01, 1.25, 0.04


def cash_value(
    policy: Policy,
    basis: Basis,
    duration: Numbers,
    method: str = "adjusted_premium",
    *,
    share: Numbers = None,
    charge: Numbers = None,
    **options: Any,
) -> Result:
    """The sum paid on surrender: never below 0, the maturity benefit at maturity, and 0 after.

    By default it is the US minimum, benefits - (P + E / ä) ä(t), with the allowance
    E = 1% of the death benefit + 125% of P, counting P up to 4% of that benefit. As the law has
    it, P and ä are annual whatever the policy's frequency; between anniversaries, the year's
    instalments that are still unpaid come off.

    With a `method` of `reserve`, and any of its options, it is `share` × that reserve - `charge`.
    The charge is money.

    >>> basis, policy = cm.Basis(cm.load_table("sult"), 0.05), cm.Policy.endowment(40, 20, 1000)
    >>> cm.cash_value(policy, basis, [1, 10, 20]).round(2)
    array([   0.  ,  351.14, 1000.  ])
    >>> round(cm.cash_value(policy, basis, 10, "net", share=0.95, charge=20), 2)
    341.07
    """
    time = time_key("duration", duration)
    if choice("method", method, ("adjusted_premium", *METHODS)) != "adjusted_premium":
        held = reserve(policy, basis, time, method, **{**options, "floor": True})
        return _share_of_reserve(policy, held, time, share, charge)
    given = {"share": share, "charge": charge, **options}
    if unused := [name for name, value in given.items() if value is not None]:
        raise InputError(
            f"{unused[0]} has no part in the adjusted-premium method. For a share of a reserve "
            f"less a charge, name the reserve: {Mention('method', 'net')}, for one."
        )
    inputs = ValuationInputs(policy, basis)
    require_level_insurance(inputs, "The adjusted-premium method")

    def formula(cells: Cells) -> tuple[Floats, ...]:
        issue = inputs.at_issue(cells)
        return _adjusted(issue, issue.at(cells["duration"]))

    return inputs.evaluate(formula, {"duration": time}, _largest)


def paid_up_sum(
    policy: Policy,
    basis: Basis,
    duration: Numbers,
    *,
    cash_value: Numbers = None,
    per_sum: float = 0,
    **options: Any,
) -> Result:
    """The sum × cash value / the value of the benefits: what stays insured with no more premiums.

    The sum is the largest benefit amount. All benefits shrink with it, and any refund of premiums
    ends. `per_sum` is a yearly expense of the paid-up policy, as a share of its sum. Unless it is
    given, the cash value is that of `cm.cash_value`, which takes the other options.

    >>> basis, policy = cm.Basis(cm.load_table("sult"), 0.05), cm.Policy.endowment(40, 20, 1000)
    >>> cm.paid_up_sum(policy, basis, [10, 20]).round(2)
    array([ 569.63, 1000.  ])
    """
    time, alive = time_key("duration", duration), options.get("alive", "both")
    cash = cash_to_spend(policy, basis, time, cash_value, options)
    inputs = ValuationInputs(policy, basis, Expenses(per_sum=per_sum)).with_sum()
    inputs.amounts["cash_value"] = cash

    def formula(cells: Cells) -> tuple[Floats, ...]:
        now = inputs.at_issue(cells).at(cells["duration"], alive)
        return cells["cash_value"], cells["sum"], now.in_force(now.benefits + now.costs)

    bought = inputs.evaluate(
        quiet(formula) if cash_value is None else formula,
        {"duration": time},
        lambda cash, total, cost: np.where(cash > 0, total * (cash / cost), 0.0),
    )
    if (unspent := ~np.isfinite(np.asarray(bought))).any():
        raise cash.refuse(unspent, "be 0 where the policy has no benefits left to buy")
    return bought


def cash_to_spend(
    policy: Policy, basis: Basis, time: Argument, given: Numbers, options: dict[str, Any]
) -> Argument:
    """The cash value that was given, or else the one that the options describe."""
    if given is None:
        return amount("cash_value", cash_value(policy, basis, time, **options))
    if unused := options.keys() - {"alive"}:
        raise InputError(f"{min(unused)} has no use when cash_value is given. Drop one of the two.")
    return amount("cash_value", given)


def _adjusted(issue: PolicyValues, now: PolicyValues) -> tuple[Floats, ...]:
    """The values with the whole net premium in the allowance, and with the most that counts."""
    S, annuity = issue.cells["death_benefit"], issue.annual_premiums
    P, to_come = issue.benefits / annuity, now.annual_premiums + _unpaid_instalments(now)
    allowances = (ON_SUM * S + ON_PREMIUM * counted for counted in (P, HIGHEST_PREMIUM * S))
    return tuple(now.in_force(less(now.benefits, (P + E / annuity) * to_come)) for E in allowances)


def _unpaid_instalments(now: PolicyValues) -> Floats:
    """The share of the current year's premium that has not fallen due yet."""
    year, passed = split_year(now.time)
    under_way = (passed > 0) & (year < now.terms.premium_years)
    return np.where(under_way, 1 - next_date(passed, now.policy.premium_frequency), 0.0)


def _largest(full: Floats, capped: Floats) -> Floats:
    return np.maximum(np.maximum(full, capped), 0)


def _share_of_reserve(
    policy: Policy, held: Result, time: Argument, share: Numbers, charge: Numbers
) -> Result:
    times = policy.terms.times
    keys = {
        "term": times["term"],
        "deferral": times["deferral"],
        "duration": time,
        "share": key("share", 1 if share is None else share).within(0, 1, hint=DECIMALS),
    }
    amounts = {
        "reserve": amount("reserve", held),
        "charge": amount("charge", 0 if charge is None else charge),
    }

    def formula(cells: Cells) -> Floats:
        V, early = cells["reserve"], cells["duration"] < cells["deferral"] + cells["term"] - SNAP
        return np.where(early, cells["share"] * V - cells["charge"], V)

    return evaluate(formula, keys, amounts, lambda value: np.maximum(value, 0))
