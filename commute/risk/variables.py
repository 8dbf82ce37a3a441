"""The present value of a policy's benefits, and its loss, as random variables."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from commute.arrays.arguments import Argument, broadcast, key, whole_number
from commute.arrays.blocks import blocks, part, whole
from commute.arrays.conversion import first_position, refusal
from commute.arrays.evaluate import NOT_FINITE
from commute.arrays.frozen import Frozen, read_only
from commute.arrays.labels import relabel
from commute.arrays.types import Floats, Index, Numbers, Result
from commute.basis.basis import Basis
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.mortality.lives import time_key
from commute.risk import moments
from commute.risk.at_death import checked_times, value_at_death
from commute.risk.distinct_policies import Policies, Subject
from commute.risk.distribution import Distribution
from commute.risk.loss_model import Charge, LossModel
from commute.risk.normal import Total
from commute.risk.outcomes import Outcomes, outcomes_of, timeline_for
from commute.valuation.inputs import ValuationInputs
from commute.valuation.premiums import single_premium
from commute.valuation.reserves import Valuation

# A value this near a point mass, beside the payments in it, counts as that point.
SLACK = 1e-12


def present_value(policy: Policy, basis: Basis) -> RandomVariable:
    """Z or Y: the present value at issue of the benefits, whose mean is `single_premium`.

    >>> table = cm.LifeTable.from_law(cm.ConstantForce(0.01))
    >>> basis = cm.Basis(table, cm.Interest.from_force(0.02))
    >>> Z = cm.present_value(cm.Policy.whole_life(30, benefit_frequency=cm.CONTINUOUS), basis)
    >>> round(Z.mean(), 6), round(Z.std(), 6), round(Z.ppf(0.5), 6)
    (0.333333, 0.298142, 0.25)
    """
    subject = Subject(ValuationInputs(policy, basis), "nothing", time_key("duration", 0))
    return RandomVariable(subject, single_premium(policy, basis))


def loss(
    policy: Policy,
    basis: Basis,
    premium: Numbers = None,
    expenses: Expenses | None = None,
    duration: Numbers = 0,
    *,
    alive: str = "both",
) -> RandomVariable:
    """L: future benefits and expenses less future premiums, valued at `duration`.

    Its mean is the reserve. `premium` is a yearly total; by default the net premium, or with
    `expenses` the gross one. With two lives, `alive` says who is alive at `duration`.

    >>> basis, costs = cm.Basis(cm.load_table("sult"), 0.05), cm.Expenses([8, 2], [0.2, 0.06])
    >>> L = cm.loss(cm.Policy.whole_life(40, 1000), basis, premium=41.2, expenses=costs)
    >>> round(L.at_death(2.5), 6)
    770.585172
    """
    charge: Charge = "net" if expenses is None else "gross"
    valuation = Valuation.of(policy, basis, charge, premium, expenses, alive=alive)
    subject = Subject(valuation.inputs, charge, time_key("duration", duration), alive)
    return RandomVariable(subject, valuation.at(subject.duration))


class RandomVariable(Frozen):
    """One random variable for each policy. Make it with `present_value` or `loss`.

    Every result is exact, and a method's own argument broadcasts against the policy's arrays.
    """

    _subject: Subject
    _mean: Floats

    def __init__(self, subject: Subject, mean: Result) -> None:
        self._set(_subject=subject, _mean=read_only(np.asarray(mean, float)))

    def mean(self) -> Result:
        """E[X]."""
        return self._result(lambda: self._mean)

    def var(self) -> Result:
        """E[(X - E[X])²]. It is never negative, and an error if it is not finite."""
        return self._result(self._variance)

    def std(self) -> Result:
        """The square root of the variance."""
        return self._result(lambda: np.sqrt(self._variance()))

    def moment(self, order: int) -> Result:
        """E[X^order], for an order from 1 to 10."""
        order = whole_number("order", order, 1, 10)
        if order < 3:
            return self._result(lambda: self._mean**order + (order == 2 and self._variance()))

        def raw() -> Floats:
            policies = self._subject.by_shape()
            table = policies.table(
                lambda loss_model: moments.moment(_outcomes(loss_model, order), order)
            )
            return np.asarray(table[0][policies.row] * _scale(policies) ** order)

        return self._result(raw)

    def cdf(self, value: Numbers) -> Result:
        """Pr(X ≤ value), which includes any point mass at the value."""
        limit = Argument("value", value).within(-np.inf, np.inf, "be a number")

        def work(loss_model: LossModel, row: Index, value: Floats) -> Floats:
            return Distribution(loss_model, SLACK).cdf(row, value)

        def chances() -> Floats:
            policies = self._subject.by_shape()
            scale, never = _scale(policies), np.where(limit.values < 0, -np.inf, np.inf)
            return policies.ask(work, np.where(scale > 0, limit.values / scale, never))

        return self._result(chances, limit)

    def ppf(self, probability: Numbers) -> Result:
        """The quantile: the least value at which `cdf` reaches the probability.

        0 and 1 give the least and the greatest value that can happen.
        """
        wanted = key("probability", probability).within(0, 1, hint="95% is 0.95.")

        def work(loss_model: LossModel) -> Floats:
            each = np.broadcast_to(loss_model.cells["probability"], loss_model.time.shape)
            return Distribution(loss_model, slack=0).ppf(each.ravel())

        def quantiles() -> Floats:
            policies = self._subject.by_shape(probability=wanted)
            return np.asarray(policies.table(work)[policies.row] * _scale(policies))

        return self._result(quantiles, wanted)

    def at_death(
        self, time: Numbers, second_time: Numbers = None, *, cause: str | None = None
    ) -> Result:
        """The value if death comes `time` years after issue; `inf` is survival to the end.

        A death on a date of payment falls just before it: 3 is in the third year, as 2.5 is.
        `cause` is needed if the benefits depend on it. With two lives, `time` alone is when the
        status fails; with `second_time`, the two are the deaths of the first and second life.
        """
        times = checked_times(self._subject, time, second_time)
        return self._result(partial(value_at_death, self._subject, times, cause), *times)

    def total(self, lives: Numbers = 1, axis: int | tuple[int, ...] | None = None) -> Total:
        """The sum of all these policies, with `lives` independent ones of each. See `Total`."""
        return Total(self.mean(), self.var(), lives, axis)

    def __repr__(self) -> str:
        name = "Present value" if self._subject.charge == "nothing" else "Loss"
        about = (
            f"of shape {self._mean.shape}" if self._mean.ndim else f"with mean {self._mean:.10g}"
        )
        return f"<{name} {about}>"

    def _variance(self) -> Floats:
        policies = self._subject.by_amount()
        return sum_of_squares(spread_of(policies), policies, self._mean.shape)

    def _result(self, compute: Callable[[], Floats], *asked: Argument) -> Result:
        arguments = [*self._subject.arguments, *asked]
        shape, labels = broadcast(arguments)
        values = np.empty(shape)
        if values.size:
            with np.errstate(all="ignore"):
                values[...] = compute()
        if (bad := ~np.isfinite(values)).any():
            found = arguments[0].describe(first_position(bad))
            raise refusal(NOT_FINITE.rule, bad, found, NOT_FINITE.hint)
        return relabel(values, labels)


def spread_of(policies: Policies) -> Floats:
    """For each row, along the last axis, the R that gives its amounts a the variance |R a|²."""
    return policies.table(lambda loss_model: moments.spread(_outcomes(loss_model, 2)))


def sum_of_squares(R: Floats, policies: Policies, shape: tuple[int, ...]) -> Floats:
    """|R a|² for every element, where a are its amounts."""
    total = np.zeros(shape)
    for block in blocks(whole(shape)):
        row = part(policies.row, block)
        scales = [part(scale, block) for scale in policies.scales]
        for line in R:
            terms = [each[row] * scale for each, scale in zip(line, scales, strict=True)]
            value, size = sum(terms), sum(map(np.abs, terms))
            total[block] += np.where(np.abs(value) <= moments.ROUNDING * size, 0, value**2)
    return total


def _outcomes(loss_model: LossModel, order: int) -> Outcomes:
    return outcomes_of(loss_model, timeline_for(loss_model, loss_model.stop(order)[0]))


def _scale(policies: Policies) -> Floats:
    return np.asarray(policies.scales[0], float)
