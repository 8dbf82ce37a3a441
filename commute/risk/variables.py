"""The present value of a policy's benefits, and its loss, as random variables."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np

from commute.arrays.arguments import Argument, broadcast, key, whole_number
from commute.arrays.blocks import blocks, whole
from commute.arrays.cells import NOT_FINITE, Cells, Check
from commute.arrays.conversion import first_position, refusal
from commute.arrays.evaluate import evaluate
from commute.arrays.frozen import Frozen, read_only
from commute.arrays.labels import relabel
from commute.arrays.types import SNAP, Floats, Index, Numbers, Result
from commute.basis.basis import Basis
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError
from commute.mortality.lives import LONGEST_TIME, time_key
from commute.mortality.models import Competing, Model
from commute.risk import gauss
from commute.risk.distinct_policies import LossInputs
from commute.risk.distribution import Distribution
from commute.risk.loss_model import LossModel, PremiumBasis
from commute.risk.outcomes import Payoffs, moment_of, outcomes_for_moment
from commute.risk.timeline import Timeline
from commute.risk.totals import Total
from commute.valuation.inputs import ValuationInputs
from commute.valuation.premiums import single_premium
from commute.valuation.reserves import Valuation

# A value this near a point mass, relative to its payments, counts as that point.
POINT_MASS_TOLERANCE = 1e-12


def present_value(policy: Policy, basis: Basis) -> RandomVariable:
    """Z or Y: the present value at issue of the benefits, whose mean is `single_premium`.

    >>> table = cm.LifeTable.from_law(cm.ConstantForce(0.01))
    >>> basis = cm.Basis(table, cm.Interest.from_force(0.02))
    >>> Z = cm.present_value(cm.Policy.whole_life(30, benefit_frequency=cm.CONTINUOUS), basis)
    >>> round(Z.mean(), 6), round(Z.std(), 6), round(Z.ppf(0.5), 6)
    (0.333333, 0.298142, 0.25)
    """
    inputs = LossInputs(ValuationInputs(policy, basis), "none", time_key("duration", 0))
    return RandomVariable(inputs, single_premium(policy, basis))


def loss(
    policy: Policy,
    basis: Basis,
    premium: Numbers = None,
    expenses: Expenses | None = None,
    duration: Numbers = 0,
    *,
    alive: str = "both",
    attached_bonus: Numbers = None,
    state: Any = None,
) -> RandomVariable:
    """L: future benefits and expenses less future premiums, valued at `duration`.

    Its mean is the reserve. `premium` is a yearly total; by default the net premium, or with
    `expenses` the gross one. `alive`, `attached_bonus` and `state` are as in `reserve`.

    >>> basis, costs = cm.Basis(cm.load_table("sult"), 0.05), cm.Expenses([8, 2], [0.2, 0.06])
    >>> L = cm.loss(cm.Policy.whole_life(40, 1000), basis, premium=41.2, expenses=costs)
    >>> round(L.at_death(2.5), 6)
    770.585172
    """
    premium_basis: PremiumBasis = "net" if expenses is None else "gross"
    valuation = Valuation.of(
        policy,
        basis,
        premium_basis,
        premium,
        expenses,
        alive=alive,
        state=state,
        attached_bonus=attached_bonus,
    )
    time = time_key("duration", duration)
    inputs = LossInputs(valuation.inputs, premium_basis, time, valuation.alive)
    return RandomVariable(inputs, valuation.at(inputs.duration))


class RandomVariable(Frozen):
    """One random variable for each policy. Make it with `present_value` or `loss`.

    Every result is exact, and a method's own argument broadcasts against the policy's arrays.
    On a multi-state model there are the mean, the variance and what follows from them.
    """

    _inputs: LossInputs
    _mean: Floats

    def __init__(self, inputs: LossInputs, mean: Result) -> None:
        self._set(_inputs=inputs, _mean=read_only(np.asarray(mean, float)))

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
            policies = self._inputs.by_shape()
            table = policies.per_row(
                lambda loss_model: moment_of(outcomes_for_moment(loss_model, order), order)
            )
            return np.asarray(table[0][policies.row] * policies.scale**order)

        return self._result(raw)

    def cdf(self, value: Numbers) -> Result:
        """Pr(X ≤ value), which includes any point mass at the value."""
        limit = Argument("value", value).within(-np.inf, np.inf, "be a number")

        def work(loss_model: LossModel, row: Index, value: Floats) -> Floats:
            return Distribution(loss_model, POINT_MASS_TOLERANCE).cdf(row, value)

        def chances() -> Floats:
            policies = self._inputs.by_shape()
            scale, never = policies.scale, np.where(limit.values < 0, -np.inf, np.inf)
            return policies.per_element(work, np.where(scale > 0, limit.values / scale, never))

        return self._result(chances, limit)

    def ppf(self, probability: Numbers) -> Result:
        """The quantile: the least value at which `cdf` reaches the probability.

        0 and 1 give the least and the greatest value that can happen.
        """
        wanted = key("probability", probability).within(0, 1, hint="95% is 0.95.")

        def work(loss_model: LossModel) -> Floats:
            each = np.broadcast_to(loss_model.cells["probability"], loss_model.time.shape)
            return Distribution(loss_model, tolerance=0).ppf(each.ravel())

        def quantiles() -> Floats:
            policies = self._inputs.by_shape(probability=wanted)
            return np.asarray(policies.per_row(work)[policies.row] * policies.scale)

        return self._result(quantiles, wanted)

    def at_death(
        self, time: Numbers, second_time: Numbers = None, *, cause: str | None = None
    ) -> Result:
        """The value if death comes `time` years after issue; `inf` is survival to the end.

        A death on a date of payment falls just before it: 3 is in the third year, as 2.5 is.
        `cause` is needed if the benefits depend on it. With two lives, `time` alone is when the
        status fails; with `second_time`, the two are the deaths of the first and second life.
        """
        times = _checked_times(self._inputs, time, second_time)
        return self._result(partial(_value_at_death, self._inputs, times, cause), *times)

    def total(self, lives: Numbers = 1, axis: int | tuple[int, ...] | None = None) -> Total:
        """The sum of all these policies, with `lives` independent ones of each. See `Total`."""
        return Total(self.mean(), self.var(), lives, axis)

    def __repr__(self) -> str:
        name = "Present value" if self._inputs.premium_basis == "none" else "Loss"
        about = (
            f"of shape {self._mean.shape}" if self._mean.ndim else f"with mean {self._mean:.10g}"
        )
        return f"<{name} {about}>"

    def _variance(self) -> Floats:
        if self._inputs.valuation.basis.table.has_states:
            from commute.risk.state_variance import variance_in_states

            return variance_in_states(self._inputs)
        policies = self._inputs.by_amount()
        return policies.sum_of_squares(policies.covariance_roots(), self._mean.shape)

    def _result(self, compute: Callable[[], Floats], *own: Argument) -> Result:
        arguments = [*self._inputs.arguments, *own]
        shape, labels = broadcast(arguments)
        values = np.empty(shape)
        if values.size:
            with np.errstate(all="ignore"):
                values[...] = compute()
        if (bad := ~np.isfinite(values)).any():
            found = arguments[0].describe(first_position(bad))
            raise refusal(NOT_FINITE.rule, bad, found, NOT_FINITE.hint)
        return relabel(values, labels)


def _checked_times(inputs: LossInputs, time: Numbers, second_time: Numbers) -> list[Argument]:
    """The time of each death that was given."""
    table = inputs.valuation.basis.table
    table.refuse_states("The value at a time of death")
    given = {"time": time} | ({} if second_time is None else {"second_time": second_time})
    if len(given) > 1 and not (table.has_two_lives and inputs.alive == "both"):
        raise InputError("second_time is for two lives that are both alive. Give time alone.")
    times = [key(name, value).within(0, np.inf) for name, value in given.items()]
    keys = {name: inputs.keys[name] for name in ("duration", "term", "deferral")}
    for found in times:
        evaluate(partial(_require_possible, found.name), {found.name: found, **keys})
    return times


def _value_at_death(inputs: LossInputs, times: list[Argument], cause: str | None) -> Floats:
    if cause is not None and len(times) > 1:
        raise InputError("With both times of death, their order is the cause. Leave cause out.")
    work = partial(_values_at_death, inputs.valuation.basis.table.checked_cause(cause))
    policies = inputs.by_amount()
    parts = policies.per_element(work, *(np.asarray(found.values, float) for found in times))
    return sum(
        (part * scale for part, scale in zip(parts, policies.scales, strict=True)), np.zeros(())
    )


def _require_possible(name: str, cells: Cells) -> Floats:
    time, hint = cells[name], "It counts from issue."
    early = Check(f"{name} must be the duration or later", (name, "duration"), hint)
    late = Check(f"{name} must be at most {LONGEST_TIME:,} on a contract for life", (name,))
    cells.flag_invalid(time < cells["duration"] - SNAP, early)
    cells.flag_invalid((time > LONGEST_TIME) & (cells["term"] > LONGEST_TIME), late)
    return np.zeros(())


def _values_at_death(
    cause: str | None, loss_model: LossModel, row: Index, *times: Floats
) -> Floats:
    latest = loss_model.time.copy()
    np.maximum.at(latest[:, 0, 0], row, np.max(times, axis=0))
    stop = np.maximum(np.minimum(latest, loss_model.values.terms.policy_years), loss_model.time)
    timeline = Timeline.of(loss_model, stop, gauss.COUNT if loss_model.is_continuous else 1)
    timeline = timeline.refined(loss_model, []) if loss_model.is_continuous else timeline
    payoffs = Payoffs(loss_model, timeline)

    def payoff(failing: Collection[Model], cause: str | None, time: Floats) -> Floats:
        value, (column, position) = payoffs.value(failing, cause), timeline.locate(row, time)
        if not loss_model.is_continuous:
            return value[:, row, column, 0]
        series = gauss.series(value)
        parts = [
            gauss.value_at(series[..., row[some], column[some]], position[some])
            for some in blocks(whole(row.shape))
        ]
        return np.concatenate(parts, axis=-1)

    if len(times) == 1:
        return payoff(loss_model.models, _cause_of_one_death(loss_model, cause), times[0])
    (first, second), (both, *each) = times, loss_model.models
    shock = payoff(loss_model.models, "both", first)
    earlier = [
        payoff([both, *each[:1]], "first", first) + payoff(each[1:], "second", second),
        payoff([both, *each[1:]], "second", second) + payoff(each[:1], "first", first),
    ]
    return np.select([first < second, second < first], earlier, shock)


def _cause_of_one_death(loss_model: LossModel, cause: str | None) -> str | None:
    """The cause of death. It is an error if one time of death does not fix the value."""
    if len(loss_model.models) > 1:
        statuses = {flow.status for flow in loss_model.flows}
        last_survivor = loss_model.values.present.statuses.in_force
        if loss_model.depends_on_cause or statuses - {last_survivor} or len(last_survivor) == 1:
            raise InputError("This value depends on both deaths. Give second_time= as well.")
    if cause is not None or not loss_model.depends_on_cause:
        return cause
    if "second_age" in loss_model.cells and isinstance(alive := loss_model.alive, Competing):
        names = [name for name, _ in alive.causes if name != "both"]
        if len(names) == 1:
            return names[0]
    causes = ", ".join(f'"{name}"' for name in loss_model.values.basis.table.causes)
    raise InputError(f"This value depends on the cause. Give cause=, one of {causes}.")
