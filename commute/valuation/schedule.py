"""The net amount at risk, and one policy laid out year by year."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from commute.arrays.arguments import Argument, broadcast, key
from commute.arrays.cells import Cells
from commute.arrays.types import Floats, Numbers, Result
from commute.basis.basis import Basis
from commute.basis.frequency import next_date
from commute.basis.payments import Payments
from commute.basis.present_values import ZERO
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError
from commute.mortality.fractional import SNAP
from commute.mortality.lives import time_key
from commute.mortality.models import CERTAIN
from commute.valuation.policy_values import PolicyValues
from commute.valuation.projection import total, years_to_follow
from commute.valuation.reserves import Valuation, reserve
from commute.valuation.split import premium_split, refunded_premium, splitter, valuation_for
from commute.valuation.views import quiet, without

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["net_amount_at_risk", "premium_split", "schedule"]


def net_amount_at_risk(
    policy: Policy,
    basis: Basis,
    duration: Numbers,
    method: str = "net",
    *,
    cause: str | None = None,
    approximation: str | None = None,
    **options: Any,
) -> Result:
    """What a death just before `duration` pays, less the reserve at `duration`.

    So `duration=t` gives the amount at risk of policy year t. A death also pays any refund of
    premiums, and the value of an annuity's guaranteed payments. Where benefits differ by cause,
    name the `cause`. With two lives, it is the death that ends the contract. The other options
    are those of `reserve`.

    >>> basis, policy = cm.Basis(cm.load_table("sult"), 0.05), cm.Policy.endowment(40, 20, 1000)
    >>> cm.net_amount_at_risk(policy, basis, [10, 20]).round(2)
    array([619.93,   0.  ])
    """
    valuation, time = Valuation.of(policy, basis, method, **options), time_key("duration", duration)
    if basis.table.checked_cause(cause) is None and (causes := _causes(policy)):
        raise InputError(f"The benefits differ by cause. Give cause=, such as {causes[0]!r}.")
    held = reserve(policy, basis, time, method, approximation=approximation, **options)
    return _on_death(valuation, time, cause) - held


def schedule(
    policy: Policy,
    basis: Basis,
    method: str = "net",
    *,
    premium: Numbers = None,
    expenses: Expenses | None = None,
    years: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """One policy, with a row for each policy year. The arguments are those of `premium_split`.

    The columns are the age, the opening reserve, the premium and its three parts (all at the start
    of the year), and the closing reserve, the death benefit and the net amount at risk (at its
    end). The last two come once for each cause if the benefits differ by cause.

    >>> basis, policy = cm.Basis(cm.load_table("sult"), 0.05), cm.Policy.endowment(40, 2, 1000)
    >>> cm.schedule(policy, basis).loc[1, ["risk", "savings", "closing_reserve"]].round(2).tolist()
    [0.26, 464.45, 487.67]
    """
    import pandas as pd

    valuation = valuation_for(policy, basis, expenses, premium, method, **options)
    inputs = valuation.inputs
    paid = Argument("premium", 0 if premium is None else premium)
    if shape := broadcast((*inputs.keys.values(), *inputs.amounts.values(), paid))[0]:
        raise InputError(
            f"A schedule is for one policy, but the arguments have shape {shape}. reserve, "
            "premium_split and net_amount_at_risk take arrays."
        )
    times = np.arange(years_to_follow(inputs, years, valuation.alive) + 1.0)
    reserves = _reserves(valuation, key("duration", times))
    part = splitter(valuation, expenses, premium, key("duration", times[:-1]))
    columns = {
        "age": policy.age + times[:-1],
        "opening_reserve": reserves[:-1],
        **{name: part(name) for name in ("premium", "risk", "savings", "expense")},
        "closing_reserve": reserves[1:],
    }
    causes: list[str | None] = [*_causes(policy)]
    for cause in causes or [None]:
        benefit = _on_death(valuation, key("duration", times[1:]), cause)
        suffix = f"_{cause}" if cause else ""
        columns[f"death_benefit{suffix}"] = benefit
        columns[f"net_amount_at_risk{suffix}"] = total(benefit, -reserves[1:])
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(times), name="year"))


def _causes(policy: Policy) -> list[str]:
    return [cause for _, cause in policy.terms.death_benefits() if cause]


def _reserves(valuation: Valuation, time: Argument) -> Result:
    """The reserves, with no warning that nobody lives to the end of the table's last year."""

    def formula(cells: Cells) -> tuple[Floats, ...]:
        issue = valuation.inputs.at_issue(cells)
        return valuation.parts(issue, issue.at(cells["duration"], valuation.alive))

    return valuation.inputs.evaluate(quiet(formula), {"duration": time}, valuation.finish)


def _on_death(valuation: Valuation, time: Argument, cause: str | None) -> Result:
    formula = quiet(partial(_paid_on_death, valuation, cause))
    return valuation.inputs.evaluate(formula, {"duration": time})


def _paid_on_death(valuation: Valuation, cause: str | None, cells: Cells) -> Floats:
    inputs, policy = valuation.inputs, valuation.inputs.policy
    no_settlement = without(cells, lambda name: name.startswith("insured:"))
    now = inputs.at_issue(no_settlement).at(cells["duration"], valuation.alive)
    # At issue, the death is one just after it.
    death = np.maximum(now.time, 2 * SNAP)
    year = np.ceil(death - now.start - SNAP) - 1
    paid_at = next_date(death - now.start - year, policy.benefit_frequency)
    claims = (now.claim_in_year(now.start + year, own, paid_at) for own in {None, cause})
    paid = sum(claims, ZERO) + np.where(year >= 0, _guaranteed(now), 0.0)
    if cells["refund_years"].any() and (cause is None or now.refunded_cause in (None, cause)):
        premium = refunded_premium(valuation, inputs.at_issue(cells))
        dates = np.minimum(next_date(death, policy.premium_frequency), now.premium_years)
        refunded = death < np.minimum(cells["refund_years"], now.end) + SNAP
        paid = paid + np.where(refunded, premium * now.paid_within(dates), 0.0)
    # Nobody dies after the table's last year.
    last = np.ceil(now.present.statuses.alive.lifespan(cells) - SNAP)
    return np.where(now.time < last + SNAP, paid, 0.0)


def _guaranteed(now: PolicyValues) -> Floats:
    """The value of the guaranteed annuity payments that are still to come."""
    policy, cells = now.policy, now.cells
    if not cells["guarantee"].any():
        return ZERO
    in_arrears = policy.timing == "immediate"
    flow = Payments(False, policy.benefit_frequency, in_arrears, policy.terms.benefit_pattern)
    certain = now.present.value(flow, CERTAIN, now.start, now.term, stop=cells["guarantee"])
    return cells["annuity_benefit"] * certain
