"""The four factors, as formulas on cells. Deferral and term run from the duration."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from commute.arrays.cells import Objection
from commute.arrays.types import Floats
from commute.basis.flows import Flow
from commute.basis.prospect import Prospect

Factor: TypeAlias = Callable[[Prospect, Flow], Floats]

LONG_GUARANTEE = Objection("guarantee must be no longer than the term", ("guarantee", "term"))


def insurance(prospect: Prospect, flow: Flow) -> Floats:
    """u|A¹(x:n) = (M(x+u) - M(x+u+n)) / D(x)."""
    return prospect.value(flow, prospect.cover, _start(prospect), prospect.cells["term"])


def pure_endowment(prospect: Prospect, flow: Flow) -> Floats:
    """nE(x) = D(x+n) / D(x)."""
    date = prospect.time + prospect.cells["term"]
    return prospect.pure_endowment(prospect.statuses.in_force, date, flow.moment)


def endowment(prospect: Prospect, flow: Flow) -> Floats:
    """A(x:n) = A¹(x:n) + nE(x)."""
    return insurance(prospect, flow) + pure_endowment(prospect, flow)


def annuity(prospect: Prospect, flow: Flow) -> Floats:
    """u|ä(x:n) = (N(x+u) - N(x+u+n)) / D(x), with any guaranteed years certain."""
    term, guarantee = prospect.cells["term"], prospect.cells["guarantee"]
    prospect.cells.object(guarantee > term, LONG_GUARANTEE)
    return prospect.annuity(flow, _start(prospect), term, guarantee)


def _start(prospect: Prospect) -> Floats:
    deferral = prospect.cells["deferral"]
    return prospect.time + deferral if deferral.any() else prospect.time
