"""The value of a policy when the times of death are known."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial

import numpy as np

from commute.arrays.arguments import Argument, key
from commute.arrays.blocks import blocks, whole
from commute.arrays.cells import Cells, Check
from commute.arrays.evaluate import evaluate
from commute.arrays.types import Floats, Index, Numbers
from commute.errors import InputError
from commute.mortality.fractional import SNAP
from commute.mortality.lives import LONGEST_TIME
from commute.mortality.models import Competing, Model
from commute.risk import curves
from commute.risk.distinct_policies import Subject
from commute.risk.loss_model import LossModel
from commute.risk.payoffs import Payoffs
from commute.risk.timeline import Timeline


def checked_times(subject: Subject, time: Numbers, second_time: Numbers) -> list[Argument]:
    """The time of each death that was given."""
    given = {"time": time} | ({} if second_time is None else {"second_time": second_time})
    if len(given) > 1 and not (_has_two_lives(subject) and subject.alive == "both"):
        raise InputError("second_time is for two lives that are both alive. Give time alone.")
    times = [key(name, value).within(0, np.inf) for name, value in given.items()]
    keys = {name: subject.keys[name] for name in ("duration", "term", "deferral")}
    for found in times:
        evaluate(partial(_require_possible, found.name), {found.name: found, **keys})
    return times


def value_at_death(subject: Subject, times: list[Argument], cause: str | None) -> Floats:
    if cause is not None and len(times) > 1:
        raise InputError("With both times of death, their order is the cause. Leave cause out.")
    work = partial(_values, subject.inputs.basis.table.checked_cause(cause))
    policies = subject.by_amount()
    parts = policies.ask(work, *(np.asarray(found.values, float) for found in times))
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


def _has_two_lives(subject: Subject) -> bool:
    return subject.inputs.basis.table.has_two_lives


def _values(cause: str | None, loss_model: LossModel, row: Index, *times: Floats) -> Floats:
    latest = loss_model.time.copy()
    np.maximum.at(latest[:, 0, 0], row, np.max(times, axis=0))
    stop = np.maximum(np.minimum(latest, loss_model.values.terms.policy_years), loss_model.time)
    timeline = Timeline.of(loss_model, stop, curves.COUNT if loss_model.is_smooth else 1)
    timeline = timeline.refined(loss_model, []) if loss_model.is_smooth else timeline
    payoffs = Payoffs(loss_model, timeline)

    def payoff(failing: Collection[Model], cause: str | None, time: Floats) -> Floats:
        value, (column, position) = payoffs.value(failing, cause), timeline.locate(row, time)
        if not loss_model.is_smooth:
            return value[:, row, column, 0]
        series = curves.series(value)
        parts = [
            curves.value_at(series[..., row[some], column[some]], position[some])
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
    """The cause, once it is sure that one time of death settles the value."""
    if len(loss_model.models) > 1:
        statuses = {flow.status for flow in loss_model.flows}
        last_survivor = loss_model.values.present.statuses.in_force
        if loss_model.tells_causes or statuses - {last_survivor} or len(last_survivor) == 1:
            raise InputError("This value depends on both deaths. Give second_time= as well.")
    if cause is not None or not loss_model.tells_causes:
        return cause
    if "second_age" in loss_model.cells and isinstance(alive := loss_model.alive, Competing):
        names = [name for name, _ in alive.causes if name != "both"]
        if len(names) == 1:
            return names[0]
    causes = ", ".join(f'"{name}"' for name in loss_model.values.basis.table.causes)
    raise InputError(f"This value depends on the cause. Give cause=, one of {causes}.")
