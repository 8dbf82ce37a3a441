"""How a book's reserve moves with interest and mortality, while its premiums stay as they are."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from commute.arrays.arguments import Argument, amount, broadcast, key
from commute.arrays.cells import Cells
from commute.arrays.types import Floats, Numbers
from commute.basis.basis import Basis
from commute.basis.interest import DECIMALS
from commute.contracts.cash_flows import CashFlow, Role
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError
from commute.mortality.lives import HIGHEST_RATING, time_key
from commute.valuation.expected_flows import valuation_of_book
from commute.valuation.inputs import quiet
from commute.valuation.premiums import premium_behind

if TYPE_CHECKING:
    import pandas as pd

# The shift either way from which the duration is taken. Its error is then about 1 in 10^7.
SMALL_SHIFT = 2e-5


def sensitivities(
    policy: Policy,
    basis: Basis,
    duration: Numbers = 0,
    *,
    premium: Numbers = None,
    expenses: Expenses | None = None,
    count: Numbers = 1,
    interest: Numbers = (-0.01, 0.01),
    mortality: Numbers = (0.9, 1.1),
    **options: Any,
) -> pd.DataFrame:
    """The book's total reserve on the basis, then with each shift of interest and multiple of q.

    Premiums stay as on the basis. The reserve is net, or with `expenses` gross. A shift is added
    to the rate, or to each rate of a curve as it was given. The columns are:

    reserve    the total, each element counted `count` times
    change     from the first row
    duration   the modified duration of the outgo: -(d outgo / d i) / outgo
    outgo      the present value of the benefits and expenses

    >>> basis, policy = cm.Basis(cm.load_table("sult"), 0.05), cm.Policy.term_life(40, 20, 100_000)
    >>> found = cm.sensitivities(policy, basis, 10, interest=[], mortality=[1.1])
    >>> found["change"].round(2).to_dict()
    {'base': 0.0, 'mortality 110%': 145.4}
    """
    import pandas as pd

    base, time = (
        valuation_of_book(policy, basis, premium, expenses, options),
        time_key("duration", duration),
    )
    shifts = _listed("interest", interest).within(-0.5, 0.5, hint=DECIMALS).values.ravel()
    multiples = _listed("mortality", mortality).within(0, HIGHEST_RATING).values.ravel()
    times = amount("count", count)
    broadcast((*base.inputs.keys.values(), *base.inputs.amounts.values(), time, times))
    # This gives every error and warning of the basis itself.
    base.at(time)

    def held(flow: CashFlow) -> Argument:
        def formula(cells: Cells) -> Floats:
            return premium_behind(flow, base.inputs.at_issue(cells), is_gross=expenses is not None)

        return amount("premium", base.inputs.evaluate(quiet(formula)))

    kinds = {flow.per: flow for flow in base.inputs.flows if flow.per}
    premiums = {
        str(per): base.inputs.amounts.get(str(per)) or held(flow) for per, flow in kinds.items()
    }

    def total(own: Basis, is_income: bool = False) -> float:
        inputs = valuation_of_book(policy, own, None, expenses, options).inputs
        inputs.amounts |= premiums

        def formula(cells: Cells) -> Floats:
            issue = inputs.at_issue(cells)
            now, value = issue.at(cells["duration"], base.alive), np.zeros(())
            for flow in now.flows:
                if (flow.role is Role.PREMIUM) == is_income:
                    value = value + now.value([flow]) * premium_behind(flow, issue, is_gross=True)
            return np.where(now.nobody_left, 0.0, value) if is_income else now.in_force(value)

        values = np.asarray(inputs.evaluate(quiet(formula), {"duration": time}))
        return float((values * times.values).sum())

    def row(own: Basis) -> tuple[float, float, float]:
        outgo = total(own)
        lower, higher = (total(_shifted(own, by)) for by in (-SMALL_SHIFT, SMALL_SHIFT))
        slope = (lower - higher) / (2 * SMALL_SHIFT)
        return outgo - total(own, is_income=True), slope / outgo if outgo else 0.0, outgo

    scenarios = [
        ("base", basis),
        *((f"interest {100 * by:+.10g}%", _shifted(basis, by)) for by in shifts),
        *((f"mortality {100 * by:.10g}%", _multiplied(basis, by)) for by in multiples),
    ]
    reserve, modified, outgo = np.transpose([row(own) for _, own in scenarios])
    columns = {
        "reserve": reserve,
        "change": reserve - reserve[0],
        "duration": modified,
        "outgo": outgo,
    }
    return pd.DataFrame(columns, pd.Index([name for name, _ in scenarios], name="scenario"))


def _listed(name: str, value: Numbers) -> Argument:
    given = key(name, () if value is None else value)
    if given.values.ndim > 1:
        raise InputError(
            f"{name} must be a list, but its shape is {given.values.shape}.", fields=[name]
        )
    return given


def _shifted(basis: Basis, by: float) -> Basis:
    return Basis(basis.table, basis.interest.shifted(by), basis.fractional)


def _multiplied(basis: Basis, by: float) -> Basis:
    return Basis(basis.table.with_mortality_times(by), basis.interest, basis.fractional)
