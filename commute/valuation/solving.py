"""The equivalence principle the other way round: from the premium to the sum."""

from __future__ import annotations

import numpy as np

from commute.arrays.arguments import amount
from commute.arrays.cells import Cells
from commute.arrays.types import Floats, Numbers, Result
from commute.basis.basis import Basis
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.valuation.inputs import ValuationInputs
from commute.valuation.methods import less
from commute.valuation.premiums import gross_income, gross_outgo
from commute.valuation.views import without


def sum_assured_for(
    policy: Policy, basis: Basis, premium: Numbers, expenses: Expenses | None = None
) -> Result:
    """The sum that a yearly premium buys: (G ä less loadings - fixed expenses) / the price of 1.

    The policy gives the shape of the benefits, which all scale together. The result is the largest
    of them: for an annuity, its yearly payment.

    >>> basis = cm.Basis(cm.load_table("ilt"), 0.06)
    >>> costs = cm.Expenses(per_policy=[10, 2], per_premium=[0.75, 0.1], settlement=20)
    >>> round(cm.sum_assured_for(cm.Policy.whole_life(40), basis, 15.938886, costs), 2)
    1000.0
    """
    paid = amount("premium", premium)
    inputs = ValuationInputs(policy, basis, expenses, paid).with_sum()

    def formula(cells: Cells) -> tuple[Floats, ...]:
        issue = inputs.at_issue(cells)
        fixed = inputs.at_issue(without(cells, lambda name: name == "sum")).costs
        scaling = inputs.at_issue(without(cells, _is_fixed))
        income = cells["premium"] * gross_income(issue)
        return income, fixed, gross_outgo(scaling, scaling), cells["sum"]

    def finish(income: Floats, fixed: Floats, price: Floats, total: Floats) -> Floats:
        return total * (less(income, fixed) / price)

    bought = inputs.evaluate(formula, finish=finish)
    values = np.asarray(bought)
    if (free := ~np.isfinite(values)).any():
        hint = "The policy must have a benefit above 0 that some may be paid."
        raise paid.refuse(free, "have something to buy", hint)
    if (short := values < 0).any():
        raise paid.refuse(short, "at least pay for the expenses and refunds", "It buys no sum.")
    return bought


def _is_fixed(name: str) -> bool:
    """Whether an amount is that of an expense which is the same whatever the sum."""
    return name == "one" or name.startswith("insured:")
