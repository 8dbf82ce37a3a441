"""The four factors, as formulas on cells. Deferral and term run from the duration."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from commute.arrays.cells import Check
from commute.arrays.types import Floats
from commute.basis.payments import Payments
from commute.basis.present_values import PresentValues

Factor: TypeAlias = Callable[[PresentValues, Payments], Floats]

LONG_GUARANTEE = Check("guarantee must be no longer than the term", ("guarantee", "term"))


def insurance(present: PresentValues, flow: Payments) -> Floats:
    """u|A¹(x:n) = (M(x+u) - M(x+u+n)) / D(x)."""
    return present.value(flow, present.cover, _start(present), present.cells["term"])


def pure_endowment(present: PresentValues, flow: Payments) -> Floats:
    """nE(x) = D(x+n) / D(x)."""
    date = present.time + present.cells["term"]
    return present.value(flow._replace(once=True), present.statuses.in_force, date, date)


def endowment(present: PresentValues, flow: Payments) -> Floats:
    """A(x:n) = A¹(x:n) + nE(x)."""
    return insurance(present, flow) + pure_endowment(present, flow)


def annuity(present: PresentValues, flow: Payments) -> Floats:
    """u|ä(x:n) = (N(x+u) - N(x+u+n)) / D(x), with any guaranteed years certain."""
    term, guarantee = present.cells["term"], present.cells["guarantee"]
    present.cells.flag_invalid(guarantee > term, LONG_GUARANTEE)
    start, statuses = _start(present), present.statuses
    value = present.value(flow, statuses.annuity, start, term, skip=guarantee)
    if not guarantee.any():
        return value
    certain = flow._replace(guaranteed=True)
    return value + present.value(certain, statuses.in_force, start, term, stop=guarantee)


def _start(present: PresentValues) -> Floats:
    deferral = present.cells["deferral"]
    return present.time + deferral if deferral.any() else present.time
