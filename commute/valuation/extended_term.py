"""Extended term insurance: the cash value keeps the full death benefit going while it lasts."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from commute.arrays.arguments import Argument, broadcast, key
from commute.arrays.cells import Cells, Check, Unscaled
from commute.arrays.evaluate import evaluate
from commute.arrays.labels import relabel
from commute.arrays.types import SNAP, ZERO, Floats, Numbers, Result
from commute.basis.basis import Basis
from commute.basis.payments import Payments
from commute.contracts.cash_flows import Role
from commute.contracts.policy import Policy
from commute.errors import InputError
from commute.mortality.lives import LONGEST_TIME, time_key
from commute.mortality.table import Table
from commute.valuation.inputs import ValuationInputs, quiet, refuse_model
from commute.valuation.methods import unlike_level_cover
from commute.valuation.nonforfeiture import cash_to_spend
from commute.valuation.policy_values import PolicyValues

DAYS = 365

# A cash value this near the price of all the cover is that price, as on a paid-up policy.
ROUNDING = 1e-12

FOR_EVER = Check(
    "Extended term cover must come to an end",
    ("age", "duration"),
    "The cash value buys cover for life, on a law with no last age. Give the table an end_age.",
)


class ExtendedTerm(NamedTuple):
    """How long the cover lasts, and the pure endowment that any money left over buys."""

    years: Result
    days: Result
    pure_endowment: Result


def extended_term(
    policy: Policy,
    basis: Basis,
    duration: Numbers,
    *,
    cash_value: Numbers = None,
    table: Table | None = None,
    **options: Any,
) -> ExtendedTerm:
    """The n for which death benefit × A¹(x+t:n) = cash value, in whole years and days.

    The price is taken as linear between policy anniversaries, and the days are rounded up, so that
    the cover is worth no less than the cash. It stops with the policy's term; what is left then
    buys a pure endowment at that date. `table` prices both, in place of the basis's own. Unless it
    is given, the cash value is that of `cm.cash_value`, which takes the other options.

    >>> basis, policy = cm.Basis(cm.load_table("ilt"), 0.06), cm.Policy.endowment(40, 20, 1000)
    >>> cm.extended_term(policy, basis, 3)
    ExtendedTerm(years=12, days=283, pure_endowment=0.0)
    >>> years, days, endowment = cm.extended_term(policy, basis, 10)
    >>> years, days, round(endowment, 2)
    (10, 0, 521.21)
    """
    time, alive = time_key("duration", duration), options.get("alive", "both")
    inputs = ValuationInputs(policy, basis)
    if table is not None:
        inputs = ValuationInputs(policy, Basis(table, basis.interest, basis.fractional))
    for own in (basis, inputs.basis):
        refuse_model(own, "Extended term insurance")
    _require_level_cover(inputs)
    if unfit := options.keys() & {"attached_bonus", "state"}:
        raise InputError(
            f"Extended term insurance continues the basic death benefit of a life in force, so "
            f"{min(unfit)} has no place in it. Give cash_value, or use paid_up_sum."
        )
    cash = cash_to_spend(policy, basis, time, cash_value, options)

    def period(cells: Cells) -> Floats:
        return _period(inputs.at_issue(cells).at(cells["duration"], alive), cells["funds"])

    # The cash value on the same table has warned already.
    formula = quiet(period) if cash_value is None and table is None else period
    keys = {
        **inputs.keys,
        "duration": time,
        "funds": _per_unit(cash, inputs.amounts["death_benefit"]),
    }
    years, days = _years_and_days(key("period", evaluate(formula, keys)))
    return ExtendedTerm(years, days, _pure_endowment(inputs, time, alive, cash))


def _require_level_cover(inputs: ValuationInputs) -> None:
    is_deferred = inputs.policy.terms.times["deferral"].bounds[1] > 0
    if fault := unlike_level_cover(inputs, {"a deferral": is_deferred}):
        raise InputError(
            f"Extended term insurance continues a level death benefit, but this policy has "
            f"{fault}. paid_up_sum takes any policy."
        )


def _per_unit(cash: Argument, benefit: Argument) -> Argument:
    """The cash value for each 1 of death benefit."""
    shape, labels = broadcast((cash, benefit))
    if (idle := (benefit.values == 0) & (cash.values > 0)).any():
        raise benefit.refuse(idle, "be above 0 for extended term insurance")
    funds = np.zeros(shape)
    np.divide(cash.values, benefit.values, funds, where=benefit.values > 0, dtype=float)
    return key("cash_value", relabel(funds, labels))


def _price(now: PolicyValues, year: Floats) -> Floats:
    """The price of 1 of cover from now until a policy anniversary, or the end of the term."""
    flow = Payments(on_death=True, frequency=now.policy.benefit_frequency)
    return now.present.value(flow, now.present.cover, ZERO, year)


def _period(now: PolicyValues, funds: Floats) -> Floats:
    """The years of cover that the funds buy."""
    last = np.minimum(now.terms.end, now.present.lives.last_anniversary(now.present.cover))
    before = len(now.cells.failed)
    enough = funds >= _price(now, last) * (1 - ROUNDING)
    until = np.where(funds > 0, np.where(enough, last, _runs_out(now, funds, last)), now.time)
    # Only the years that are bought can lean on the end of a table, not those that were tried.
    del now.cells.failed[before:]
    for _, model in now.present.cover:
        now.present.lives.note_open_ends(model, now.time, until)
    now.cells.flag_invalid(until == np.inf, FOR_EVER)
    return np.maximum(until - now.time, 0)


def _runs_out(now: PolicyValues, funds: Floats, last: Floats) -> Floats:
    """Halve the span of anniversaries until one year is left, and interpolate in that."""
    low = np.floor(now.time + SNAP)
    high = np.maximum(np.minimum(np.ceil(last - SNAP), low + LONGEST_TIME), low + 1)
    while (high - low > 1).any():
        middle = np.floor((low + high) / 2)
        affordable = _price(now, middle) <= funds
        low, high = np.where(affordable, middle, low), np.where(affordable, high, middle)
    high = np.minimum(high, last)
    spent, start = _price(now, low), np.maximum(low, now.time)
    return np.asarray(start + (high - start) * (funds - spent) / (_price(now, high) - spent))


def _years_and_days(period: Argument) -> tuple[Result, Result]:
    days = np.ceil((period.values - SNAP) * DAYS).astype(np.int64)
    years, rest = np.divmod(days, DAYS)
    return relabel(np.asarray(years), period.labels), relabel(np.asarray(rest), period.labels)


def _pure_endowment(inputs: ValuationInputs, time: Argument, alive: str, cash: Argument) -> Result:
    inputs.amounts = {"death_benefit": inputs.amounts["death_benefit"], "cash_value": cash}

    def formula(cells: Cells) -> tuple[Floats | Unscaled, ...]:
        now = inputs.at_issue(cells).at(cells["duration"], alive)
        survival = now.present.pure_endowment(now.present.statuses.in_force, now.terms.end)
        return (
            cells["cash_value"],
            now.in_force(now.value(now.having(Role.DEATH))),
            Unscaled(survival),
        )

    def bought(cash: Floats, cover: Floats, survival: Floats) -> Floats:
        return np.where(cash > cover * (1 + ROUNDING), (cash - cover) / survival, 0.0)

    endowment = inputs.evaluate(quiet(formula), {"duration": time}, bought)
    if (unspent := ~np.isfinite(np.asarray(endowment))).any():
        raise cash.refuse(
            unspent,
            "be no more than the price of all the cover that is left",
            "Nobody lives to a date at which a pure endowment could pay the rest.",
        )
    return endowment
