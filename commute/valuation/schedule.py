"""The net amount at risk, and one policy laid out year by year."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from commute.arrays.arguments import Argument, amount, broadcast, instance, key
from commute.arrays.cells import Cells, Parts, Unscaled
from commute.arrays.types import SNAP, ZERO, Floats, Numbers, Result
from commute.basis.basis import Basis
from commute.basis.frequency import CONTINUOUS, next_date
from commute.contracts.cash_flows import BENEFITS, CashFlow, Role
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError
from commute.mortality.lives import time_key
from commute.mortality.models import DEAD
from commute.valuation.inputs import ValuationInputs, quiet, refuse_model, without
from commute.valuation.policy_values import PolicyValues, chances, states
from commute.valuation.premiums import gross_level, net_level, refunded_in_net
from commute.valuation.projection import require_curve_from_issue, total, years_to_follow
from commute.valuation.reserves import Valuation, reserve

if TYPE_CHECKING:
    import pandas as pd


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

    On a table with lapses, the reserves that they release come off the risk part.

    Instalments and claims within the year are valued exactly, at its start. `method`, `zillmer`,
    `zillmer_on`, `floor`, `alive`, `state` and `attached_bonus` choose the reserve V, as in
    `reserve`.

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
    cash_value_floor: bool = False,
    alive: str = "both",
    state: str | None = None,
    attached_bonus: Numbers = None,
) -> Valuation:
    """A reserve beside the premium that is charged, which only some methods take notice of."""
    refuse_model(basis, "A schedule, or a split of the premium,")
    on_premiums = zillmer_on == "premium_sum"
    refunds_gross = instance("policy", policy, Policy).refund == "gross"
    needs_gross = (on_premiums or refunds_gross) and premium is None
    valuation = Valuation.of(
        policy,
        basis,
        method,
        premium=premium if method == "gross" or on_premiums else None,
        expenses=expenses if method == "gross" or needs_gross else None,
        zillmer=zillmer,
        zillmer_on=zillmer_on,
        floor=floor,
        cash_value_floor=cash_value_floor,
        alive=alive,
        state=state,
        attached_bonus=attached_bonus,
    )
    if refunds_gross and premium is not None:
        valuation.inputs.amounts["charged"] = amount("premium", premium)
    return valuation


def splitter(
    valuation: Valuation, expenses: Expenses | None, premium: Numbers, time: Argument
) -> Callable[..., Result]:
    """A function that gives the "premium" or one of its parts, by name."""
    reserving = valuation.inputs
    require_curve_from_issue(reserving.basis)
    inputs = ValuationInputs(
        reserving.policy, reserving.basis, expenses, None, reserving.attached_bonus
    )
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
    if not issue.having(Role.REFUND):
        return ZERO
    is_gross = valuation.method.is_gross
    if is_gross and issue.refunds_net_premiums:
        return net_level(issue)
    if is_gross:
        return cells["premium"] if "premium" in cells else gross_level(issue)
    return refunded_in_net(issue, cells["premium"] if "premium" in cells else net_level(issue))


def _year(valuation: Valuation, inputs: ValuationInputs, cells: Cells) -> Parts:
    """The year's premiums, claims and annuity; then each reserve, after its weight."""
    issue, time, alive = inputs.at_issue(cells), cells["duration"], valuation.alive
    now = issue.at(time, alive)
    running = (time < now.terms.end - SNAP) & ~now.nobody_left
    v = np.exp(-inputs.basis.interest.log_discount(cells, time, 1.0))
    weights = {who: v * p for who, p in chances(now, time + 1, alive).items()}

    def in_year(*roles: Role, on: PolicyValues = issue, living: bool = False) -> Floats:
        """What is to come now, less what is still to come a year on."""
        flows = now.having(*roles)
        if living and alive != DEAD:
            flows = [flow for flow in flows if not flow.is_after_death]
        later = (E * on.at(time + 1, who).value(flows) for who, E in weights.items())
        return np.where(running, total(on.at(time, alive).value(flows), -sum(later, ZERO)), 0.0)

    # The payments that follow a death, guaranteed ones too, are a claim.
    unguaranteed = inputs.at_issue(without(cells, lambda name: name.endswith("guarantee")))
    to_living = in_year(Role.ANNUITY, Role.MATURITY, on=unguaranteed, living=True)
    claims = total(in_year(*BENEFITS), -to_living)
    parts: list[Floats | Unscaled] = [
        (cells["paid"] if "paid" in cells else gross_level(issue)) * in_year(Role.PREMIUM),
        claims + refunded_premium(valuation, issue) * in_year(Role.REFUND),
        to_living,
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
    premiums, and the value of whatever is paid after it. Where benefits differ by cause,
    name the `cause`. With two lives, it is the death that ends the contract. The other options
    are those of `reserve`.

    >>> basis, policy = cm.Basis(cm.load_table("sult"), 0.05), cm.Policy.endowment(40, 20, 1000)
    >>> cm.net_amount_at_risk(policy, basis, [10, 20]).round(2)
    array([619.93,   0.  ])
    """
    refuse_model(basis, "The net amount at risk")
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
    if inputs.attached_bonus is not None or valuation.alive == DEAD:
        raise InputError(
            'A schedule runs from issue, but attached_bonus and state="dead" belong to one '
            "duration. reserve, premium_split and net_amount_at_risk take them."
        )
    paid = Argument("premium", 0 if premium is None else premium)
    costs = {} if expenses is None else instance("expenses", expenses, Expenses).by_policy
    if shape := broadcast((*inputs.keys.values(), *inputs.amounts.values(), *costs.values(), paid))[
        0
    ]:
        raise InputError(
            f"A schedule is for one policy, but the arguments have shape {shape}. reserve, "
            "premium_split and net_amount_at_risk take arrays."
        )
    times = np.arange(years_to_follow(inputs, years, valuation.alive) + 1.0)
    # A broken last year closes with the contract.
    parts = (part.terms.times for part in (policy, *policy.riders))
    end = max(float(own["deferral"].values + own["term"].values) for own in parts)
    ends = np.where(times[:-1] < end - SNAP, np.minimum(times[1:], end), times[1:])
    opening, closing = (_reserves(valuation, key("duration", at)) for at in (times[:-1], ends))
    part = splitter(valuation, expenses, premium, key("duration", times[:-1]))
    columns = {
        "age": policy.age + times[:-1],
        "opening_reserve": opening,
        **{name: part(name) for name in ("premium", "risk", "savings", "expense")},
        "closing_reserve": closing,
    }
    causes: list[str | None] = [*_causes(policy)]
    for cause in causes or [None]:
        benefit = _on_death(valuation, key("duration", ends), cause)
        suffix = f"_{cause}" if cause else ""
        columns[f"death_benefit{suffix}"] = benefit
        columns[f"net_amount_at_risk{suffix}"] = total(benefit, -closing)
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(times), name="year"))


def _causes(policy: Policy) -> list[str]:
    benefits = (one for part in (policy, *policy.riders) for one in part.terms.death_benefits())
    return list(dict.fromkeys(cause for _, cause in benefits if cause))


def _reserves(valuation: Valuation, time: Argument) -> Result:
    """The reserves, with no warning that nobody lives to the end of the table's last year."""

    def formula(cells: Cells) -> tuple[Floats, ...]:
        issue = valuation.inputs.at_issue(cells)
        return valuation.parts(issue, issue.at(cells["duration"], valuation.alive))

    return valuation.inputs.evaluate(quiet(formula), {"duration": time}, valuation.finish)


def _on_death(valuation: Valuation, time: Argument, cause: str | None) -> Result:
    formula = quiet(partial(_paid_on_death, valuation, cause))
    return valuation.inputs.evaluate(formula, {"duration": time})


def _after_death(now: PolicyValues, flow: CashFlow) -> Floats:
    """The value of a flow to one who has just died, with any payment in arrears that is due now."""
    value, m = now.at(now.time, DEAD).value([flow]), flow.payments.frequency
    if not flow.payments.immediate or m == CONTINUOUS:
        return value
    elapsed = now.time - now.terms[flow.start]
    year = np.ceil(elapsed - SNAP) - 1
    is_due = next_date(elapsed, m) - elapsed < SNAP
    return value + is_due * now.terms.yearly_rate(flow, year, elapsed - year) / m


def _paid_on_death(valuation: Valuation, cause: str | None, cells: Cells) -> Floats:
    issue = valuation.inputs.at_issue(cells)
    now, terms, paid = issue.at(cells["duration"], valuation.alive), issue.terms, ZERO
    # At issue, the death is one just after it.
    death = np.maximum(now.time, 2 * SNAP)
    if valuation.alive == DEAD:
        return now.benefits
    for flow in now.having(*BENEFITS, Role.REFUND):
        payments, (start, term, _, stop) = flow.payments, terms.dates(flow)
        year = np.ceil(death - start - SNAP) - 1
        if flow.is_after_death:
            paid = paid + _after_death(now, flow)
        elif payments.guaranteed and stop.any():
            certain = terms.amount(flow) * now.present.certain(payments, start, term, stop)
            paid = paid + np.where(year >= 0, certain, 0.0)
        elif payments.on_death and (cause is None or payments.cause in (None, cause)):
            frequencies = payments.frequency, payments.refunding or 1
            paid_at, died_by = (next_date(death - start - year, m) for m in frequencies)
            paid_at, just_before = np.minimum(paid_at, term - year), death - start - 1.5 * SNAP
            claim = terms.yearly_rate(flow, year, paid_at, died_by, just_before)
            claim = claim * (death < terms.end + SNAP)
            paid = paid + (claim * refunded_premium(valuation, issue) if flow.per else claim)
    # Nobody dies after the table's last year.
    last = np.ceil(now.present.statuses.alive.lifespan(cells) - SNAP)
    return np.where(now.time < last + SNAP, paid, 0.0)
