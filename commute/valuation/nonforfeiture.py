"""What is left to a policyholder who stops paying: cash, a smaller policy, or term cover."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from commute.arrays.arguments import Argument, amount, broadcast, choice, flag, key
from commute.arrays.cells import Cells
from commute.arrays.evaluate import evaluate
from commute.arrays.labels import relabel
from commute.arrays.types import SNAP, ZERO, Floats, Numbers, Result
from commute.basis.basis import Basis
from commute.basis.interest import DECIMALS
from commute.contracts.cash_flows import refund_of_premiums_so_far
from commute.contracts.contract_terms import ContractTerms
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError, Mention
from commute.mortality.lives import time_key
from commute.valuation.inputs import ValuationInputs, quiet, refuse_model
from commute.valuation.methods import METHODS, adjusted_premium_values, require_level_insurance
from commute.valuation.premiums import less
from commute.valuation.reserves import Valuation, reserve
from commute.valuation.schedule import refunded_premium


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
    refuse_model(basis, "A cash value")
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
        return adjusted_premium_values(issue, issue.at(cells["duration"]))

    return inputs.evaluate(formula, {"duration": time}, _largest)


def paid_up_sum(
    policy: Policy,
    basis: Basis,
    duration: Numbers,
    *,
    cash_value: Numbers = None,
    per_sum: float = 0,
    keep_refund: bool = False,
    **options: Any,
) -> Result:
    """The sum × cash value / the value of the benefits: what stays insured with no more premiums.

    The sum is the largest basic benefit. All benefits shrink with it: riders too, and any bonus,
    whether attached or assumed. `per_sum` is a yearly expense of the paid-up policy, as a share of
    its sum. Unless it is given, the cash value is that of `cm.cash_value`, which takes the other
    options.

    Any refund of premiums ends, unless `keep_refund` keeps that of the premiums already paid. The
    cash value then pays for that first, and buys no sum if it falls short. Those premiums are the
    ones that the reserve refunds: `premium`, or else the gross ones for `expenses`, or the net.

    >>> basis, policy = cm.Basis(cm.load_table("sult"), 0.05), cm.Policy.endowment(40, 20, 1000)
    >>> cm.paid_up_sum(policy, basis, [10, 20]).round(2)
    array([ 569.63, 1000.  ])
    """
    time, attached = time_key("duration", duration), options.get("attached_bonus")
    refuse_model(basis, "A paid-up sum")
    inputs = ValuationInputs(policy, basis, Expenses(per_sum=per_sum), None, attached).with_sum()
    alive = inputs.checked_state(options.get("state"), options.get("alive", "both"))
    used = {"state", "attached_bonus", *(("premium", "expenses") if keep_refund else ())}
    cash = cash_to_spend(policy, basis, time, cash_value, options, used)
    if flag("keep_refund", keep_refund):
        refund = Argument("the refund", _kept_refund(inputs, time, alive, options))
        labels = broadcast((cash, refund))[1]
        left = np.asarray(np.maximum(less(cash.values, refund.values), 0))
        cash = amount("cash_value", relabel(left, labels))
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


def _kept_refund(
    paid_up: ValuationInputs, time: Argument, alive: str, options: dict[str, Any]
) -> Result:
    """The value of the refund, on death, of the premiums that have been paid so far."""
    policy, basis, expenses = paid_up.policy, paid_up.basis, options.get("expenses")
    is_gross = options.get("method", "net" if expenses is None else "gross") == "gross"
    premium = options.get("premium")
    is_gross |= policy.refund == "gross" and premium is not None
    expenses = expenses if is_gross or policy.refund == "gross" else None
    if options.get("method") == "zillmer" and not is_gross:
        premium = None
    valuation = Valuation.of(policy, basis, "gross" if is_gross else "net", premium, expenses)
    flows = list(refund_of_premiums_so_far(policy, basis.table))

    def formula(cells: Cells) -> Floats:
        issue = valuation.inputs.at_issue(cells)
        return refunded_premium(valuation, issue) * issue.at(cells["duration"], alive).value(flows)

    return valuation.inputs.evaluate(quiet(formula), {"duration": time})


def cash_to_spend(
    policy: Policy,
    basis: Basis,
    time: Argument,
    given: Numbers,
    options: dict[str, Any],
    used: Collection[str] = (),
) -> Argument:
    """The cash value that was given, or else the one that the options describe.

    The options that are `used` have a meaning for the caller even beside a given cash value.
    """
    if given is None:
        return amount("cash_value", cash_value(policy, basis, time, **options))
    if unused := options.keys() - {"alive", *used}:
        raise InputError(f"{min(unused)} has no use when cash_value is given. Drop one of the two.")
    return amount("cash_value", given)


def _largest(full: Floats, capped: Floats) -> Floats:
    return np.maximum(np.maximum(full, capped), 0)


def _share_of_reserve(
    policy: Policy, held: Result, time: Argument, share: Numbers, charge: Numbers
) -> Result:
    times = policy.terms.times
    keys = {
        "term": times["term"],
        "deferral": times["deferral"],
        **policy.terms.rider_times,
        "duration": time,
        "share": key("share", 1 if share is None else share).within(0, 1, hint=DECIMALS),
    }
    amounts = {
        "reserve": amount("reserve", held),
        "charge": amount("charge", 0 if charge is None else charge),
    }

    def formula(cells: Cells) -> Floats:
        end = ContractTerms(policy, cells, lambda: ZERO).end
        V, early = cells["reserve"], cells["duration"] < end - SNAP
        return np.where(early, cells["share"] * V - cells["charge"], V)

    return evaluate(formula, keys, amounts, lambda value: np.maximum(value, 0))
