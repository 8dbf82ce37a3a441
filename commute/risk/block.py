"""The premium at which a block of like policies is unlikely to make a loss."""

from __future__ import annotations

import numpy as np

from commute.arrays.arguments import Argument, broadcast, key
from commute.arrays.cells import Cells, Check
from commute.arrays.evaluate import evaluate
from commute.arrays.types import Floats, Numbers, Result
from commute.basis.basis import Basis
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.mortality.lives import time_key
from commute.risk.distinct_policies import Subject
from commute.risk.loss_model import LossModel
from commute.risk.normal import finite, normal_quantile, open_probability
from commute.risk.variables import spread_of, sum_of_squares
from commute.valuation.inputs import ValuationInputs
from commute.valuation.premiums import NOTHING_LEFT, gross_income, gross_outgo, net_income

TOO_FEW = Check(
    "There must be enough lives for some premium to reach the probability",
    ("lives", "probability", "age"),
    "By the normal approximation, a higher premium adds more to the spread than to the margin.",
)


def percentile_premium(
    policy: Policy,
    basis: Basis,
    lives: Numbers,
    probability: Numbers = 0.95,
    threshold: Numbers = 0,
    expenses: Expenses | None = None,
) -> Result:
    """The least yearly premium at which Pr(the total loss ≤ threshold) reaches the probability.

    Each policy stands for a block of `lives` independent ones, and the total is taken as normal:
    n E[L] + z √(n Var L) = threshold. For a single premium, give the policy `premium_term=1`.

    >>> table = cm.LifeTable.from_law(cm.ConstantForce(0.01))
    >>> basis = cm.Basis(table, cm.Interest.from_force(0.02))
    >>> policy = cm.Policy.whole_life(30, benefit_frequency=cm.CONTINUOUS, premium_term=1)
    >>> round(cm.percentile_premium(policy, basis, lives=1000), 9)
    0.348841162
    """
    asked = {
        "lives": key("lives", lives).within(1, 1e15, "be a finite number, 1 or more"),
        "probability": open_probability(probability),
        "threshold": finite("threshold", threshold),
    }
    inputs = ValuationInputs(policy, basis, expenses, premium=0)
    subject = Subject(inputs, "net" if expenses is None else "gross", time_key("duration", 0))
    broadcast([*subject.arguments, *asked.values()])
    moments = {name: Argument(name, value) for name, value in _moments(subject).items()}
    return evaluate(_least_premium, {**asked, **moments, "age": inputs.keys["age"]})


def _moments(subject: Subject) -> dict[str, Result]:
    """E[L] = outgo - P income, and Var L = (shared + P slope)² + rest, for any premium P."""
    inputs, is_gross = subject.inputs, subject.charge == "gross"

    def outgo(cells: Cells) -> Floats:
        issue = inputs.at_issue(cells)
        return gross_outgo(issue, issue) if is_gross else issue.benefits

    def income(loss_model: LossModel) -> Floats:
        kept = (gross_income if is_gross else net_income)(loss_model.values)
        left = np.where(kept > 1e-12 * loss_model.values.premiums, kept, 0)
        return np.broadcast_to(left, loss_model.time.shape).ravel()

    cost = inputs.evaluate(outgo)
    if not np.size(cost):
        return dict.fromkeys(("outgo", "income", "slope", "shared", "rest"), cost)
    with np.errstate(all="ignore"):
        policies = subject.by_amount(first="premium")
        R, row = spread_of(policies), policies.row
        return {
            "outgo": cost,
            "income": policies.table(income)[row],
            "slope": R[0, 0][row],
            "shared": sum(r[row] * scale for r, scale in zip(R[0], policies.scales, strict=True)),
            "rest": sum_of_squares(R[1:], policies, np.shape(cost)),
        }


def _least_premium(at: Cells) -> Floats:
    """With P = even + x, the condition is √n income x = z √((offset + slope x)² + rest)."""
    at.flag_invalid(at["income"] == 0, NOTHING_LEFT)
    z, slope, rest = normal_quantile(at["probability"]), at["slope"], at["rest"]
    even = (at["outgo"] - at["threshold"] / at["lives"]) / at["income"]
    offset = at["shared"] + slope * even
    variance = offset**2 + rest
    # The root of the quadratic, in the form that does not cancel.
    divisor = np.sqrt(at["lives"] * at["income"] ** 2 * variance - (z * slope) ** 2 * rest)
    divisor = divisor - z * slope * offset
    at.flag_invalid((variance > 0) & ~(divisor > 0), TOO_FEW)
    return even + np.where(variance > 0, z * variance / divisor, 0)
