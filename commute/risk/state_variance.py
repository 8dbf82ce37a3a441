"""The variance of a loss on a multi-state model, by Hattendorff's theorem:

    Var(L) = Σ over the moves j → k of ∫ v(t)² P(in j at t) μ_jk(t) (b_jk(t) + V_k(t) - V_j(t))² dt

What is squared is the sum at risk: the claim, and the change in the reserve.
"""

from __future__ import annotations

from functools import partial
from itertools import combinations

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.cells import Cells, TooManyCellsError
from commute.arrays.evaluate import evaluate
from commute.arrays.types import SNAP, ZERO, Floats
from commute.basis.frequency import CONTINUOUS, dates_a_year, next_date
from commute.basis.recursion import StateValues
from commute.contracts.cash_flows import CashFlow, Role
from commute.errors import InputError
from commute.mortality.horizon import whole_years
from commute.mortality.transitions import collocation
from commute.risk.distinct_policies import LossInputs
from commute.valuation.policy_values import PolicyValues
from commute.valuation.premiums import premium_behind

MOST_PIECES = 2**13


def variance_in_states(inputs: LossInputs) -> Floats:
    """It is a quadratic form in the amounts, so each pair of arrays of them is worked once."""
    flows, amounts = inputs.valuation.flows, inputs.valuation.amounts
    if any(flow.payments.waiting or flow.payments.longest < np.inf for flow in flows):
        raise InputError(
            "The variance is not available with waiting or longest, under which the payments "
            "depend on the length of a spell as well as on the state.",
            fields=["waiting", "longest"],
        )
    sources = {name: found if found.values.ndim else None for name, found in amounts.items()}
    units = {name: float(np.max(found.values, initial=0)) or 1 for name, found in amounts.items()}
    units |= {name: found.bounds[0] for name, found in amounts.items() if not found.values.ndim}
    scales = {
        source: 1.0 if source is None else source.values / units[name]
        for name, source in sources.items()
    }

    def with_only(*chosen: Argument | None) -> Floats:
        own = {name: Argument(name, units[name] * (sources[name] in chosen)) for name in amounts}
        return np.asarray(evaluate(partial(_variance, inputs), inputs.keys | own))

    alone = {source: with_only(source) for source in scales}
    total = sum((alone[source] * scale**2 for source, scale in scales.items()), ZERO)
    for one, other in combinations(scales, 2):
        between = with_only(one, other) - alone[one] - alone[other]
        total = total + between * scales[one] * scales[other]
    return np.maximum(total, 0)


def _variance(inputs: LossInputs, cells: Cells) -> Floats:
    issue = inputs.valuation.at_issue(cells)
    now = issue.at(cells["duration"], inputs.alive)
    present = now.present
    assert isinstance(present, StateValues)
    rates, age, edges = present.model.transitions, cells["age"], _edges(now)
    start, end = edges[:-1], edges[1:]
    points = collocation().gauss.reshape(-1, *(1,) * edges.ndim)
    # A yearly chain moves at the very end of the year, but before the payments of that date.
    times = end[None] - 4 * SNAP if rates.is_yearly else start + (end - start) * points
    at_risk = _sums_at_risk(inputs, issue, now, times)
    discount = np.exp(-present.interest.log_discount(present.rate_keys, now.time, times - now.time))
    at_risk = np.moveaxis(at_risk * discount[..., None], 0, -2)[..., None, :]

    passage, place = rates.over(age + start, age + end)
    moves = passage.moves[place]
    added = (moves * at_risk**2).sum(axis=(-3, -1))
    if rates.is_yearly:
        added -= (moves * at_risk).sum(axis=(-3, -1)) ** 2
    chances = present.model.chances(present.state, present.age, age + start)
    # The valuation of the mean has given every error and warning.
    cells.failed.clear()
    return np.asarray((chances * added).sum(axis=(0, -1)))


def _edges(now: PolicyValues) -> Floats:
    """Along a new first axis, the times between which the sums at risk are smooth."""
    present, cells = now.present, now.cells
    assert isinstance(present, StateValues)
    end = np.minimum(now.terms.end, present.lives.lifespan(present.statuses.alive))
    end, shape = np.maximum(end, now.time), np.broadcast_shapes(*map(np.shape, cells.values()))
    phases = [point - cells["age"] for point in present.model.transitions.breaks]
    phases += [now.time + kink for kink in present.interest.kinks(present.rate_keys, now.time)]
    ends = [now.time, end]
    for flow in now.flows:
        start, _, skip, stop = now.terms.dates(flow)
        steps = dates_a_year(flow.payments.frequency)
        phases += [start + step / steps for step in range(steps)]
        ends += [start + skip, start + stop]
    within = np.unique(
        _stacked([(phase - now.time) % 1 for phase in phases], shape).round(12), axis=0
    )
    years = np.arange(whole_years(end - now.time)).reshape(-1, 1, *(1,) * len(shape))
    if within.size * len(years) > MOST_PIECES and within[0].size > 1:
        raise TooManyCellsError
    dates = (now.time + years + within).reshape(-1, *shape)
    return np.sort(np.clip(np.concatenate([dates, _stacked(ends, shape)]), now.time, end), axis=0)


def _stacked(times: list[Floats], shape: tuple[int, ...]) -> Floats:
    return np.array([np.broadcast_to(time, shape) for time in times])


def _sums_at_risk(
    inputs: LossInputs, issue: PolicyValues, now: PolicyValues, times: Floats
) -> Floats:
    """b + V(after) - V(before) at these times, along a new last axis of moves."""
    later = now.at(times).present
    assert isinstance(later, StateValues)
    later.rate_keys = now.present.rate_keys  # A curve stays where it was at the valuation.
    model, total = later.model, np.zeros((*times.shape, 1))
    for flow in now.flows:
        if inputs.premium_basis == "none" and flow.role is Role.PREMIUM:
            continue
        premium = premium_behind(flow, issue, inputs.premium_basis == "gross")
        weight = -premium if flow.role is Role.PREMIUM else premium
        values = later.by_state(flow.payments, later.status(flow.status), *now.terms.dates(flow))
        change = values @ model.transitions.effects.T * now.terms.amount(flow)[..., None]
        if flow.payments.on_death:
            claim = _claim(now, flow, times)[..., None]
            change = change + claim * model.moves_of(flow.payments.cause)
        total = total + weight[..., None] * change
    return total


def _claim(now: PolicyValues, flow: CashFlow, times: Floats) -> Floats:
    """The value, when a move is made, of the claim that it brings."""
    (start, _, skip, stop), m, present = now.terms.dates(flow), flow.payments.frequency, now.present
    elapsed = times - start
    year = np.floor(elapsed)
    paid = elapsed if m == CONTINUOUS else np.minimum(next_date(elapsed, m), stop)
    decay = present.interest.log_discount(present.rate_keys, times, paid - elapsed)
    claim = now.terms.yearly_rate(flow, year, paid - year) * np.exp(-decay)
    return np.where((elapsed > skip) & (elapsed < stop), claim, 0.0)
