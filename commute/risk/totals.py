"""Blocks of independent policies, by the normal approximation: their total and premium."""

from __future__ import annotations

from math import erfc, nextafter, sqrt
from statistics import NormalDist

import numpy as np

from commute.arrays.arguments import Argument, broadcast, key
from commute.arrays.cells import Cells, Check
from commute.arrays.evaluate import evaluate
from commute.arrays.frozen import Frozen
from commute.arrays.labels import relabel
from commute.arrays.types import Floats, Numbers, Result
from commute.basis.basis import Basis
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError
from commute.mortality.lives import time_key
from commute.risk.distinct_policies import LossInputs
from commute.risk.loss_model import LossModel
from commute.valuation.inputs import ValuationInputs, refuse_model
from commute.valuation.premiums import NOTHING_LEFT, gross_income, gross_outgo, net_income

LARGEST = 1e300


class Total(Frozen):
    """The sum of independent policies: `lives` of each, with these means and variances.

    All elements are summed into one block. `axis` sums along some axes only, as in NumPy, and
    `axis=()` keeps each element as a block of its own.

    >>> block = cm.Total(mean=11.55, variance=7.7175, lives=100)
    >>> round(block.fund(0.95), 4), round(block.exceeds(1200), 4)
    (1200.6947, 0.0526)
    """

    _moments: dict[str, Argument]

    def __init__(
        self,
        mean: Numbers,
        variance: Numbers,
        lives: Numbers = 1,
        axis: int | tuple[int, ...] | None = None,
    ) -> None:
        given = {
            "mean": _finite("mean", mean),
            "variance": Argument("variance", variance).within(0, LARGEST, "be finite, 0 or more"),
        }
        count = Argument("lives", lives).within(0, 1e15, "be a finite number, 0 or more")
        shape, labels = broadcast([*given.values(), count])
        summed = _axes(axis, len(shape))
        kept = tuple(label for at, label in enumerate(labels) if at not in summed)

        def total(each: Argument) -> Argument:
            terms = np.broadcast_to(np.multiply(each.values, count.values, dtype=float), shape)
            return Argument(each.name, relabel(np.asarray(terms.sum(axis=summed)), kept))

        self._set(_moments={name: total(each) for name, each in given.items()})

    def mean(self) -> Result:
        return self._moments["mean"].public

    def var(self) -> Result:
        return self._moments["variance"].public

    def std(self) -> Result:
        return self.var() ** 0.5

    def exceeds(self, amount: Numbers) -> Result:
        """Pr(total > amount) = 1 - Φ((amount - mean) / std). With no variance it is 0 or 1."""

        def chance(at: Cells) -> Floats:
            margin, std = at["amount"] - at["mean"], np.sqrt(at["variance"])
            score = np.where(std > 0, margin / std, np.where(margin < 0, -np.inf, np.inf))
            return np.asarray(np.frompyfunc(erfc, 1, 1)(score / sqrt(2)) / 2, float)

        limit = Argument("amount", amount).within(-np.inf, np.inf, "be a number")
        return evaluate(chance, {"amount": limit, **self._moments})

    def fund(self, probability: Numbers = 0.95) -> Result:
        """mean + z std: the amount that the total stays within, with this probability."""

        def amount(at: Cells) -> Floats:
            return at["mean"] + _normal_quantile(at["probability"]) * at["variance"] ** 0.5

        return evaluate(amount, {"probability": _open_probability(probability), **self._moments})

    def __repr__(self) -> str:
        if shape := self._moments["mean"].values.shape:
            return f"<Total of blocks of shape {shape}>"
        return f"<Total with mean {self.mean():.10g} and standard deviation {self.std():.10g}>"


def _normal_quantile(probability: Floats) -> Floats:
    """z such that Φ(z) is the probability."""
    levels, codes = np.unique(probability, return_inverse=True)
    quantiles = np.array([NormalDist().inv_cdf(level) for level in levels.tolist()])
    return quantiles[codes].reshape(probability.shape)


def _open_probability(value: Numbers) -> Argument:
    low, high = nextafter(0, 1), nextafter(1, 0)
    return key("probability", value).within(low, high, "be above 0 and below 1", "95% is 0.95.")


def _finite(name: str, value: Numbers) -> Argument:
    return Argument(name, value).within(-LARGEST, LARGEST, "be finite")


def _axes(axis: int | tuple[int, ...] | None, ndim: int) -> tuple[int, ...]:
    try:
        return np.lib.array_utils.normalize_axis_tuple(range(ndim) if axis is None else axis, ndim)
    except (TypeError, ValueError):
        raise InputError(
            f"axis must be None, or some of the policies' {ndim} axes, but it is {axis!r}."
        ) from None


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
    arguments = {
        "lives": key("lives", lives).within(1, 1e15, "be a finite number, 1 or more"),
        "probability": _open_probability(probability),
        "threshold": _finite("threshold", threshold),
    }
    refuse_model(basis, "A percentile premium")
    valuation = ValuationInputs(policy, basis, expenses, premium=0)
    inputs = LossInputs(valuation, "net" if expenses is None else "gross", time_key("duration", 0))
    broadcast([*inputs.arguments, *arguments.values()])
    moments = {name: Argument(name, value) for name, value in _moments(inputs).items()}
    return evaluate(_least_premium, {**arguments, **moments, "age": valuation.keys["age"]})


def _moments(inputs: LossInputs) -> dict[str, Result]:
    """E[L] = outgo - P income, and Var L = (shared + P slope)² + rest, for any premium P."""
    valuation, is_gross = inputs.valuation, inputs.premium_basis == "gross"

    def outgo(cells: Cells) -> Floats:
        issue = valuation.at_issue(cells)
        return gross_outgo(issue, issue) if is_gross else issue.benefits

    def income(loss_model: LossModel) -> Floats:
        kept = (gross_income if is_gross else net_income)(loss_model.values)
        left = np.where(kept > 1e-12 * loss_model.values.premiums, kept, 0)
        return np.broadcast_to(left, loss_model.time.shape).ravel()

    cost = valuation.evaluate(outgo)
    if not np.size(cost):
        return dict.fromkeys(("outgo", "income", "slope", "shared", "rest"), cost)
    with np.errstate(all="ignore"):
        policies = inputs.by_amount(first="premium")
        R, row = policies.covariance_roots(), policies.row
        return {
            "outgo": cost,
            "income": policies.per_row(income)[row],
            "slope": R[0, 0][row],
            "shared": sum(r[row] * scale for r, scale in zip(R[0], policies.scales, strict=True)),
            "rest": policies.sum_of_squares(R[1:], np.shape(cost)),
        }


def _least_premium(at: Cells) -> Floats:
    """With P = break_even + x, the condition is √n income x = z √((offset + slope x)² + rest)."""
    at.flag_invalid(at["income"] == 0, NOTHING_LEFT)
    z, slope, rest = _normal_quantile(at["probability"]), at["slope"], at["rest"]
    break_even = (at["outgo"] - at["threshold"] / at["lives"]) / at["income"]
    offset = at["shared"] + slope * break_even
    variance = offset**2 + rest
    # The root of the quadratic, in the form that does not cancel.
    divisor = np.sqrt(at["lives"] * at["income"] ** 2 * variance - (z * slope) ** 2 * rest)
    divisor = divisor - z * slope * offset
    at.flag_invalid((variance > 0) & ~(divisor > 0), TOO_FEW)
    return break_even + np.where(variance > 0, z * variance / divisor, 0)
