"""The value of a policy when the times of death are known."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial

import numpy as np

from commute.arrays.argument import Argument, key
from commute.arrays.blocks import blocks, whole
from commute.arrays.cells import Cells, Objection
from commute.arrays.evaluate import evaluate
from commute.arrays.types import Floats, Index, Numbers
from commute.errors import InputError
from commute.mortality.fractional import SNAP
from commute.mortality.lives import LONGEST_TIME
from commute.mortality.models import Competing, Model
from commute.mortality.two_lives import TwoLives
from commute.valuation.risk import curves
from commute.valuation.risk.outlook import Outlook
from commute.valuation.risk.payoffs import Payoffs
from commute.valuation.risk.policies import Subject
from commute.valuation.risk.timeline import Timeline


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
    work = partial(_values, subject.case.basis.table.checked_cause(cause))
    policies = subject.by_amount()
    parts = policies.ask(work, *(np.asarray(found.values, float) for found in times))
    return sum(
        (part * scale for part, scale in zip(parts, policies.scales, strict=True)), np.zeros(())
    )


def _require_possible(name: str, cells: Cells) -> Floats:
    time, hint = cells[name], "It counts from issue."
    early = Objection(f"{name} must be the duration or later", (name, "duration"), hint)
    late = Objection(f"{name} must be at most {LONGEST_TIME:,} on a contract for life", (name,))
    cells.object(time < cells["duration"] - SNAP, early)
    cells.object((time > LONGEST_TIME) & (cells["term"] > LONGEST_TIME), late)
    return np.zeros(())


def _has_two_lives(subject: Subject) -> bool:
    return isinstance(subject.case.basis.table, TwoLives)


def _values(cause: str | None, outlook: Outlook, row: Index, *times: Floats) -> Floats:
    latest = outlook.time.copy()
    np.maximum.at(latest[:, 0, 0], row, np.max(times, axis=0))
    stop = np.maximum(np.minimum(latest, outlook.ledger.years), outlook.time)
    timeline = Timeline.of(outlook, stop, curves.COUNT if outlook.is_smooth else 1)
    timeline = timeline.refined(outlook, []) if outlook.is_smooth else timeline
    payoffs = Payoffs(outlook, timeline)

    def payoff(failing: Collection[Model], cause: str | None, time: Floats) -> Floats:
        value, (column, position) = payoffs.value(failing, cause), timeline.locate(row, time)
        if not outlook.is_smooth:
            return value[:, row, column, 0]
        series = curves.series(value)
        parts = [
            curves.value_at(series[..., row[some], column[some]], position[some])
            for some in blocks(whole(row.shape))
        ]
        return np.concatenate(parts, axis=-1)

    if len(times) == 1:
        return payoff(outlook.models, _cause_of_one_death(outlook, cause), times[0])
    (first, second), (both, *each) = times, outlook.models
    shock = payoff(outlook.models, "both", first)
    earlier = [
        payoff([both, *each[:1]], "first", first) + payoff(each[1:], "second", second),
        payoff([both, *each[1:]], "second", second) + payoff(each[:1], "first", first),
    ]
    return np.select([first < second, second < first], earlier, shock)


def _cause_of_one_death(outlook: Outlook, cause: str | None) -> str | None:
    """The cause, once it is sure that one time of death settles the value."""
    if len(outlook.models) > 1:
        statuses = {stream.status for stream in outlook.streams}
        last_survivor = outlook.ledger.prospect.statuses.in_force
        if outlook.tells_causes or statuses - {last_survivor} or len(last_survivor) == 1:
            raise InputError("This value depends on both deaths. Give second_time= as well.")
    if cause is not None or not outlook.tells_causes:
        return cause
    if "second_age" in outlook.cells and isinstance(alive := outlook.alive, Competing):
        names = [name for name, _ in alive.causes if name != "both"]
        if len(names) == 1:
            return names[0]
    causes = ", ".join(f'"{name}"' for name in outlook.ledger.basis.table.causes)
    raise InputError(f"This value depends on the cause. Give cause=, one of {causes}.")
