"""What each year's premium pays for: risk, savings and expenses."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from commute.arrays.arguments import Argument, amount
from commute.arrays.cells import Cells, Unscaled
from commute.arrays.evaluate import Parts
from commute.arrays.types import Floats, Numbers, Result
from commute.basis.basis import Basis
from commute.basis.present_values import ZERO
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.mortality.fractional import SNAP
from commute.mortality.lives import time_key
from commute.valuation.inputs import ValuationInputs
from commute.valuation.policy_values import PolicyValues
from commute.valuation.premiums import gross_level, net_level
from commute.valuation.projection import require_curve_from_issue, total
from commute.valuation.reserves import Valuation
from commute.valuation.states import chances, states
from commute.valuation.views import quiet, without


class PremiumSplit(NamedTuple):
    """The parts of one year's premiums, valued at the start of that year."""

    risk: Result
    savings: Result
    expense: Result


def premium_split(
    policy: Policy,
    basis: Basis,
    duration: Numbers,
    method: str = "net",
    *,
    premium: Numbers = None,
    expenses: Expenses | None = None,
    **options: Any,
) -> PremiumSplit:
    """The premium of the year that begins at a whole `duration`, in three parts.

    risk      v q (death benefit - V(t+1))
    savings   v V(t+1) - V(t), with any annuity paid in the year
    expense   the rest of the premium that is charged: `premium`, or the gross one for `expenses`.
              With neither, the premium is the method's own and this part is 0.

    Instalments and claims within the year are valued exactly, at its start. `method`, `zillmer`,
    `zillmer_on`, `floor` and `alive` choose the reserve V, as in `reserve`.

    >>> basis, policy = cm.Basis(cm.load_table("sult"), 0.05), cm.Policy.endowment(40, 20, 1000)
    >>> np.round(cm.premium_split(policy, basis, 10, premium=33), 2)
    array([ 0.66, 28.69,  3.66])
    """
    valuation = valuation_for(policy, basis, expenses, premium, method, **options)
    part = splitter(valuation, expenses, premium, time_key("duration", duration).whole())
    return PremiumSplit(part("risk", warn=True), part("savings"), part("expense"))


def valuation_for(
    policy: Policy,
    basis: Basis,
    expenses: Expenses | None,
    premium: Numbers,
    method: str = "net",
    *,
    zillmer: Numbers = None,
    zillmer_on: str = "sum",
    floor: bool = False,
    alive: str = "both",
) -> Valuation:
    """A reserve beside the premium that is charged, which only some methods take notice of."""
    on_premiums = zillmer_on == "premium_sum"
    return Valuation.of(
        policy,
        basis,
        method,
        premium=premium if method == "gross" or on_premiums else None,
        expenses=expenses if method == "gross" or (on_premiums and premium is None) else None,
        zillmer=zillmer,
        zillmer_on=zillmer_on,
        floor=floor,
        alive=alive,
    )


def splitter(
    valuation: Valuation, expenses: Expenses | None, premium: Numbers, time: Argument
) -> Callable[..., Result]:
    """A function that gives the "premium" or one of its parts, by name."""
    reserving = valuation.inputs
    require_curve_from_issue(reserving.basis)
    inputs = ValuationInputs(reserving.policy, reserving.basis, expenses)
    inputs.keys |= reserving.keys
    inputs.amounts |= reserving.amounts
    if premium is not None:
        inputs.amounts["paid"] = amount("premium", premium)
    formula = partial(_year, valuation, inputs)
    is_loaded = expenses is not None or premium is not None

    def part(name: str, warn: bool = False) -> Result:
        return inputs.evaluate(
            formula if warn else quiet(formula),
            {"duration": time},
            lambda *parts: total(*_terms(valuation, is_loaded, *parts)[name]),
        )

    return part


def refunded_premium(valuation: Valuation, issue: PolicyValues) -> Floats:
    """The yearly premium whose refund the reserve provides for."""
    cells = issue.cells
    if not cells["refund_years"].any():
        return ZERO
    is_gross = valuation.method.is_gross
    if is_gross and issue.policy.refund == "net":
        return net_level(issue)
    if "premium" in cells:
        return cells["premium"]
    return gross_level(issue) if is_gross else net_level(issue)


def _year(valuation: Valuation, inputs: ValuationInputs, cells: Cells) -> Parts:
    """The year's premiums, claims and annuity; then each reserve, after its weight."""
    issue, time, alive = inputs.at_issue(cells), cells["duration"], valuation.alive
    now = issue.at(time, alive)
    running = (time < now.end - SNAP) & ~now.nobody_left
    v = np.exp(-inputs.basis.interest.log_discount(cells, time, 1.0))
    weights = {who: v * p for who, p in chances(now, time + 1, alive).items()}

    def in_year(name: str, *dropped: str) -> Floats:
        """What is to come now, less what is still to come a year on."""
        view = inputs.at_issue(without(cells, lambda amount: amount.startswith(dropped)))
        later = (E * getattr(view.at(time + 1, who), name) for who, E in weights.items())
        flow = total(getattr(view.at(time, alive), name), -sum(later, ZERO))
        return np.where(running, flow, 0.0)

    # The guaranteed payments that follow a death are a claim.
    annuity = in_year("benefits", "maturity_benefit", "death_benefit", "guarantee")
    claims = in_year("benefits", "maturity_benefit") - annuity
    parts: list[Floats | Unscaled] = [
        (cells["paid"] if "paid" in cells else gross_level(issue)) * in_year("premiums"),
        claims + refunded_premium(valuation, issue) * in_year("refunds"),
        annuity + in_year("benefits", "annuity_benefit", "death_benefit"),
        Unscaled(v),
        *(running * V for V in valuation.parts(issue, now)),
    ]
    warned = len(cells.failed)
    for who, E in weights.items():
        parts += [Unscaled(E), *valuation.parts(issue, issue.at(time + 1, who))]
    # That nobody lives to the end of the table's last year is no cause for a warning.
    del cells.failed[warned:]
    return tuple(parts)


def _terms(valuation: Valuation, is_loaded: bool, *parts: Floats) -> dict[str, tuple[Floats, ...]]:
    """What is to be added up for the premium, and for each of its parts."""
    paid, claims, living, *rest = parts
    width = len(rest) // (1 + len(states(valuation.inputs.basis, valuation.alive)))
    (v, opening), (E, closing), *widowed = (
        (rest[at], valuation.finish(*rest[at + 1 : at + width]))
        for at in range(0, len(rest), width)
    )
    risk = (claims, E * closing, -v * closing, *(weight * V for weight, V in widowed))
    savings = (v * closing, living, -opening)
    own = (*risk, *savings)
    premium = (paid,) if is_loaded else own
    expense = (paid, *(-term for term in own)) if is_loaded else (np.zeros_like(paid),)
    return {"premium": premium, "risk": risk, "savings": savings, "expense": expense}
