"""What the payments are worth, given the interval in which a status fails."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from commute.arrays.types import Floats
from commute.basis.frequency import CONTINUOUS
from commute.mortality.fractional import SNAP
from commute.mortality.lives import DEADLY
from commute.mortality.models import Model
from commute.risk import curves
from commute.risk.loss_model import LossModel
from commute.risk.streams import Stream
from commute.risk.timeline import Timeline


class Payoffs:
    """Values at the nodes of each interval, or one an interval if no payment is continuous.

    A status is a weighted sum of models, outcome by outcome and not only on average. So the value
    of a policy is a sum of one payoff for each model, which depends only on when that one fails.
    """

    def __init__(self, loss_model: LossModel, timeline: Timeline) -> None:
        self._loss_model, self._timeline = loss_model, timeline
        self._units = [(stream, self._unit(stream)) for stream in loss_model.streams]
        nodes = curves.COUNT if loss_model.is_smooth else 1
        self._shape = (loss_model.apart, *timeline.start.shape[:2], nodes)

    def value(self, failing: Collection[Model], cause: str | None, sizes: bool = False) -> Floats:
        """The payoff of models that fail together; or, if `sizes`, the sum of its parts' sizes."""
        total = np.zeros(self._shape)
        for stream, unit in self._units:
            weight = sum(weight for weight, model in stream.status if model in failing)
            if weight and stream.flow.cause in (None, cause):
                amount = weight * stream.amount
                total += (np.abs(amount) if sizes else amount) * unit
        ledger = self._loss_model.values
        if self._loss_model.alive in failing:
            return ledger.in_force(total)
        return np.where(ledger.nobody_left, 0, total)

    def _unit(self, stream: Stream) -> Floats:
        if stream.flow.on_death:
            return self._claims(stream)
        return self._flowing(stream) if stream.is_continuous else self._instalments(stream)

    def _claims(self, stream: Stream) -> Floats:
        year, flow = np.floor(self._timeline.middle - stream.start), stream.flow
        paid_at = self._next_date(stream, year, flow.frequency)
        died_by = self._next_date(stream, year, flow.refunding) if flow.refunding else paid_at
        return self._worth(stream, year, paid_at, died_by)

    def _next_date(self, stream: Stream, year: Floats, m: float) -> Floats:
        """The first date after a death, as a time within the stream's year."""
        if m == CONTINUOUS:
            return self._timeline.nodes - stream.start - year
        if m == 1:
            return np.ones(())
        return np.asarray((np.floor((self._timeline.middle - stream.start - year) * m) + 1) / m)

    def _flowing(self, stream: Stream) -> Floats:
        year = np.floor(self._timeline.middle - stream.start)
        s = self._next_date(stream, year, CONTINUOUS)
        paid = self._worth(stream, year, s, s) * self._timeline.width
        before = np.zeros(year.shape)
        before[:, 1:, 0] = np.cumsum(paid[:, :-1] @ curves.WEIGHTS, axis=1)
        return before + paid @ curves.SO_FAR

    def _instalments(self, stream: Stream) -> Floats:
        """All that fall due up to the start of each interval."""
        m, late = stream.flow.frequency, stream.flow.immediate
        # A payment in arrears at the date of valuation is past; one in advance is still to come.
        past = np.floor((self._loss_model.time + (SNAP if late else -SNAP) - stream.start) * m)
        number = np.maximum(np.floor((self._timeline.middle - stream.start) * m), past)
        is_new = np.diff(number, axis=1, prepend=past) > 0
        year = number - late if m == 1 else np.floor((number - late) / m)
        s = np.array(float(late)) if m == 1 else number / m - year
        return np.cumsum(np.where(is_new, self._worth(stream, year, s, s) / m, 0), axis=1)

    def _worth(self, stream: Stream, year: Floats, paid_at: Floats, died_by: Floats) -> Floats:
        level, growth = stream.level(year, paid_at, died_by)
        if stream.is_valued:
            return level
        date = np.minimum(stream.start + year + paid_at, self._timeline.stop + 1)
        # Kept within the range of a float, so that a far-off claim is never mistaken for none.
        return level * np.exp(
            np.clip(growth - self._loss_model.log_discount(date), -DEADLY, DEADLY)
        )
