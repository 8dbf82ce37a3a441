"""A book's expected payments, period by period. They discount to its reserves."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from commute.arrays.arguments import Argument, amount, key, number, whole_number
from commute.arrays.cells import Cells
from commute.arrays.evaluate import visit
from commute.arrays.labels import relabel, unlabel
from commute.arrays.types import SNAP, ZERO, Floats, Numbers
from commute.basis.basis import Basis
from commute.basis.expected_payments import (
    NO_INTEREST,
    Entry,
    ExpectedInStates,
    ExpectedPayments,
    ReportPeriods,
)
from commute.contracts.cash_flows import Role, cash_flows_of
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError
from commute.mortality.lives import time_key
from commute.valuation.policy_values import PolicyValues
from commute.valuation.premiums import premium_behind
from commute.valuation.reserves import Valuation

if TYPE_CHECKING:
    import pandas as pd

COLUMN_OF = {
    Role.PREMIUM: "premiums",
    Role.DEATH: "death_benefits",
    Role.REFUND: "death_benefits",
    Role.MATURITY: "maturity_benefits",
    Role.ANNUITY: "annuity_benefits",
    Role.EXPENSE: "expenses",
}
COLUMNS = (*dict.fromkeys(COLUMN_OF.values()), "in_force", "present_value")

# Its cash flows say, for any kind of policy, who has to be alive for it to be in force.
UPKEEP = Expenses(per_policy=1)


def cash_flows(
    policy: Policy,
    basis: Basis,
    duration: Numbers = 0,
    *,
    premium: Numbers = None,
    expenses: Expenses | None = None,
    count: Numbers = 1,
    frequency: int = 1,
    first_period: float | None = None,
    by: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """The whole book's expected payments from `duration` on, with a row for each period.

    The columns are premiums, death_benefits (with refunds), maturity_benefits, annuity_benefits
    and expenses, none discounted or negative; in_force, at the period's start; and present_value,
    of the outgo less the premiums. That adds up to the total reserve: the gross one if there are
    `expenses`. A claim counts when it is paid. At the boundary of two periods, a payment in
    advance is in the later, and any other in the earlier.

    premium        the yearly premium; by default the net one, or with `expenses` the gross one
    count          the policies that each element stands for
    frequency      periods a year
    first_period   the length in years of a shorter first period, as up to a year end
    by             a label for each policy. The rows are then by label and period
    options        the state at `duration`, as in `reserve`

    On a multi-state model, sums on entry to a state count among the death benefits.

    Under Woolhouse's formula the payments follow the table's own curve, scaled to the formula's
    value. Continuous payments in a month that two periods share are split between them to about
    five digits if a birthday falls in that month; their total is exact.

    >>> basis, policy = cm.Basis(cm.load_table("sult"), 0.05), cm.Policy.endowment(40, 3, 1000)
    >>> flows = cm.cash_flows(policy, basis, 1, count=100)
    >>> flows[["premiums", "maturity_benefits", "in_force"]].round(2).values.tolist()
    [[30228.61, 0.0, 100.0], [30211.52, 99882.69, 99.94]]
    >>> abs(float(flows["present_value"].sum() - 100 * cm.reserve(policy, basis, 1))) < 1e-6
    True
    """
    import pandas as pd

    valuation, time = (
        valuation_of_book(policy, basis, premium, expenses, options),
        time_key("duration", duration),
    )
    frequency = whole_number("frequency", frequency, 1, 366)
    first = 1 / frequency
    if first_period is not None:
        first = number("first_period", first_period, 10 * SNAP, first + SNAP)
    labels, group = _groups(by)
    # This gives every error and warning, with its place in the caller's arrays.
    valuation.at(time)

    totals = Totals(len(labels))

    def work(cells: Cells) -> None:
        issue = valuation.inputs.at_issue(cells)
        now = issue.at(cells["duration"], valuation.alive)
        # Worked in full before any is added, since the block may yet be split.
        for column, entry in list(_entries(valuation, issue, now, ReportPeriods(frequency, first))):
            totals.add(column, entry)

    keys = {**valuation.inputs.keys, "duration": time, "group": group}
    visit(work, keys, valuation.inputs.amounts, amount("count", count))
    values = totals.finished()
    periods = pd.RangeIndex(1, values.shape[-1] + 1, name="period")
    index = periods if by is None else pd.MultiIndex.from_product([labels, periods])
    return pd.DataFrame(values.reshape(len(COLUMNS), -1).T, index, list(COLUMNS))


def valuation_of_book(
    policy: Policy,
    basis: Basis,
    premium: Numbers,
    expenses: Expenses | None,
    options: dict[str, Any],
) -> Valuation:
    """The net valuation, or with expenses the gross one, which is what cash flows discount to."""
    floors = {"floor", "cash_value", "cash_value_floor", "tabular_cost_floor"}
    for name in options.keys() & {"method", "zillmer", "zillmer_on", "retrospective", *floors}:
        raise InputError(
            f"{name} has no part here: the payments are those of the net valuation, or with "
            "expenses of the gross one. For another premium, give it as premium=.",
            fields=[name],
        )
    method = "net" if expenses is None else "gross"
    return Valuation.of(policy, basis, method, premium, expenses, **options)


def _groups(by: Any) -> tuple[Any, Argument]:
    import pandas as pd

    values, index = unlabel(by)
    codes, labels = pd.factorize(np.ravel(np.asarray(values)), sort=True, use_na_sentinel=False)
    group = key("by", relabel(codes.reshape(np.asarray(values).shape), index))
    return pd.Index(labels, name=getattr(by, "name", None) or "group"), group


def _entries(
    valuation: Valuation, issue: PolicyValues, now: PolicyValues, periods: ReportPeriods
) -> Iterator[tuple[str, Entry]]:
    terms, present, group = now.terms, now.present, now.cells["group"]
    kind = ExpectedInStates if now.basis.table.has_states else ExpectedPayments
    expected, is_there = kind(present, periods, group), ~now.nobody_left
    for flow in now.flows:
        dates = terms.dates(flow)
        if flow.is_for_some_years and not (dates[3] > dates[2]).any():
            continue
        weight = terms.amount(flow) * premium_behind(flow, issue, valuation.method.is_gross)
        if not weight.any():
            continue
        for entry in expected.of(
            flow.payments, present.status(flow.status), dates, weight * is_there
        ):
            yield COLUMN_OF[flow.role], entry
    if not is_there.all():
        # A sum that falls due just as the table ends.
        due = now.in_force(np.zeros(now.cells["count"].shape))
        yield COLUMN_OF[Role.MATURITY], Entry(group, ZERO, due, due)

    counting = kind(present.at_interest(NO_INTEREST), periods, group)
    # On a law with no last age, lives are counted only for as long as their payments matter.
    end = np.where(terms.end < np.inf, terms.end, now.time + expected.latest + 1)
    for flow in cash_flows_of(now.policy, UPKEEP, now.basis.table):
        if flow.name == "per_policy":
            status = present.status(flow.status)
            weight = terms.amount(flow._replace(amount=("count", *flow.amount[1:]))) * is_there
            at_start = weight * present.share_now(status) * (now.time < terms.end + SNAP)
            yield "in_force", Entry(group, ZERO, at_start, ZERO)
            for entry in counting.in_force(status, end, weight):
                yield "in_force", entry._replace(value=ZERO)


class Totals:
    """By column, group and period. It grows as later periods come."""

    def __init__(self, groups: int) -> None:
        self._values = np.zeros((len(COLUMNS), groups, 1))

    def add(self, column: str, entry: Entry) -> None:
        _, groups, periods = self._values.shape
        if (more := int(entry.period.max()) + 1 - periods) > 0:
            self._values, periods = (
                np.pad(self._values, ((0, 0), (0, 0), (0, more))),
                periods + more,
            )
        place = (entry.group * periods + entry.period).astype(np.intp)
        sign = -1 if column == "premiums" else 1
        for name, values, times in ((column, entry.paid, 1), ("present_value", entry.value, sign)):
            if values is not ZERO:
                at, each = (array.ravel() for array in np.broadcast_arrays(place, values))
                summed = np.bincount(at, each, groups * periods).reshape(groups, periods)
                self._values[COLUMNS.index(name)] += times * summed

    def finished(self) -> Floats:
        """Without the rounding left where terms cancel, or the empty periods at the end."""
        values = self._values
        if not np.isfinite(values).all():
            raise InputError("The cash flows overflow. The rates or the growth are too extreme.")
        values[:-1] = np.maximum(values[:-1], 0)
        used = np.flatnonzero(values.any(axis=(0, 1)))
        return values[..., : used.max(initial=0) + 1]
