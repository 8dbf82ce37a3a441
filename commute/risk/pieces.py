"""The outcomes of one death as pieces, on each of which the value only rises, falls or stays."""

from __future__ import annotations

import numpy as np

from commute.arrays.types import Floats, Index, Real
from commute.risk import curves
from commute.risk.outcomes import Death, Outcomes
from commute.risk.timeline import NARROWEST, Timeline

# A value that changes by less than this, beside the payments in it, is a point mass.
LEVEL = 1e-13


class Pieces:
    """`mass`, `low` and `high` are by policy and interval. A piece is numbered across both.

    Point masses are moved down by `slack` times their size, so that a caller's own figure for one
    counts as reaching it.
    """

    def __init__(self, death: Death, slack: float) -> None:
        value, size = death.value[0], death.sizes()[0, ..., -1]
        self.mass = death.chance.sum(axis=-1)
        self.low = self.high = point = value[..., 0] - slack * size
        self.is_smooth = value.shape[-1] > 1
        if self.is_smooth:
            start, end = np.moveaxis(curves.ends(value), -1, 0)
            level = np.abs(end - start) <= LEVEL * size
            start, end = np.where(level, point, start), np.where(level, point, end)
            self.low, self.high = np.minimum(start, end), np.maximum(start, end)
            self._falls = (end < start).ravel()
            self._value = np.where(level[..., None], point[..., None], value).reshape(
                -1, curves.COUNT
            )
            self._density = (death.chance / curves.WEIGHTS).reshape(-1, curves.COUNT)

    def bounds(self) -> tuple[Floats, Floats]:
        """`low` and `high`, with pieces that cannot happen put out of reach."""
        possible = self.mass > 0
        return np.where(possible, self.low, np.inf), np.where(possible, self.high, -np.inf)

    def value(self, piece: Index) -> Floats:
        return curves.series(self._value[piece])

    def density(self, piece: Index) -> Floats:
        return curves.series(self._density[piece])

    def mass_below(self, piece: Index, limit: Floats, after: Real = 0.0) -> Floats:
        """The chance, within each piece and past a position in it, of a value up to the limit."""
        low, high, falls = self.low.ravel()[piece], self.high.ravel()[piece], self._falls[piece]
        edge = 1.0 * ((limit >= high) != falls)
        if (inside := (low < limit) & (limit < high)).any():
            edge[inside] = curves.solve(self.value(piece[inside]), limit[inside])
        start = np.maximum(np.where(falls, edge, 0), after)
        end = np.maximum(np.where(falls, 1, edge), start)
        so_far = curves.integral(self.density(piece))
        return curves.value_at(so_far, end) - curves.value_at(so_far, start)


def turning_points(outcomes: Outcomes, timeline: Timeline) -> tuple[Index, Floats]:
    """The policies and times at which a value turns from rising to falling, or back."""
    rows, times = [np.zeros(0, np.intp)], [np.zeros(0)]
    for death in (death for own in outcomes for death in own.deaths):
        value = death.value[0]
        if value.shape[-1] == 1:
            continue
        slopes = (value - value[..., :1]) @ curves.SLOPES
        moves = np.ptp(value, axis=-1, keepdims=True) > LEVEL * death.sizes()[0, ..., -1:]
        turns = (np.diff(slopes > 0, axis=-1)) & moves & death.chance.any(axis=-1, keepdims=True)
        row, column, node = np.nonzero(turns)
        slope = curves.derivative(curves.series(value[row, column]))
        position = curves.solve(slope, 0.0, curves.POINTS[node], curves.POINTS[node + 1])
        width = timeline.width[row, column, 0]
        inside = np.minimum(position, 1 - position) * width > NARROWEST
        rows.append(row[inside])
        times.append((timeline.start[row, column, 0] + position * width)[inside])
    return np.concatenate(rows), np.concatenate(times)
