"""The chance that a status fails in each interval, whole or shared out among the nodes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from commute.arrays.types import Floats, Keys
from commute.mortality.lives import DEADLY
from commute.mortality.models import Competing, Model
from commute.risk import curves
from commute.risk.loss_model import summed
from commute.risk.timeline import Timeline


class Clock(NamedTuple):
    """One of several independent causes, at the nodes: failing by it, and having escaped it."""

    failing: Floats
    lasting: Floats


class Deaths:
    """Chances for lives that are alive at the start of the timeline. All who reach its stop are
    taken to fail evenly, by every cause, in the interval after it."""

    def __init__(self, life: Keys, timeline: Timeline, causes: tuple[str, ...]) -> None:
        self._life, self._timeline, self._causes = life, timeline, causes
        self._clocks: dict[Model, Clock] = {}
        self._alive: dict[Model, tuple[Floats, Floats]] = {}

    def whole(self, model: Model, cause: str | None) -> Floats:
        """The chance of each interval."""
        line, (alive, hazard) = self._timeline, self._survivors(model)
        if cause is None:
            return _times(alive, -np.expm1(-hazard))
        count = len(model.causes if isinstance(model, Competing) else self._causes)
        span = np.where(line.is_after | (alive == 0), 0, line.width)
        exits = np.where(span > 0, model.exits(self._life, line.start, span, cause), 0)
        return _times(alive, np.where(line.is_after, 1 / count, exits))

    def at_nodes(self, model: Model, cause: str | None) -> Floats:
        """The weights that integrate a smooth function of the time of failure."""
        if not isinstance(model, Competing):
            if cause is None:
                return self.clock(model).failing
            line = self._timeline
            dead = model.exits(self._life, line.start, line.width * curves.NODES, cause)
            return _shared(self.whole(model, cause), np.where(line.is_after, curves.NODES, dead))
        if cause is None:
            return sum((self.at_nodes(model, name) for name, _ in model.causes), np.zeros(()))
        chance = np.ones(())
        for name, own in model.causes:
            chance = chance * (
                self.clock(own).failing if name == cause else self.clock(own).lasting
            )
        return chance

    def clock(self, model: Model) -> Clock:
        if model not in self._clocks:
            line = self._timeline
            hazard = model.hazard(self._life, line.start, line.width * curves.NODES)
            dead = np.where(line.is_after, curves.NODES, -np.expm1(-hazard))
            lasting = _times(self._survivors(model)[0], np.where(line.width > 0, 1 - dead, 1))
            self._clocks[model] = Clock(_shared(self.whole(model, None), dead), lasting)
        return self._clocks[model]

    def _survivors(self, model: Model) -> tuple[Floats, Floats]:
        """The chance of reaching each interval, and the hazard within it."""
        if model not in self._alive:
            line = self._timeline
            hazard = np.where(line.width > 0, model.hazard(self._life, line.start, line.width), 0)
            hazard[line.is_after] = np.inf
            before = summed(hazard)
            self._alive[model] = np.where(before > DEADLY, 0, np.exp(-before)), hazard
        return self._alive[model]


def _shared(chance: Floats, dead: Floats) -> Floats:
    """Share each interval's chance among its nodes, by the slope of those dead so far."""
    density = np.fmax(dead @ curves.SLOPES[:, 1:-1], 1e-300) * curves.WEIGHTS
    return _times(chance, density / (density @ np.ones((curves.COUNT, 1))))


def _times(chance: Floats, share: Floats) -> Floats:
    """A product that is 0 where nobody is left, whatever a model says of such ages."""
    return np.where(chance == 0, 0, chance * share)
