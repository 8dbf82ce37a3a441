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
from commute.risk.loss_model import LossModel, SignedFlow
from commute.risk.timeline import Timeline


class Payoffs:
    """Values at the nodes of each interval, or one an interval if no payment is continuous.

    A status is a weighted sum of models, outcome by outcome and not only on average. So the value
    of a policy is a sum of one payoff for each model, which depends only on when that one fails.
    """

    def __init__(self, loss_model: LossModel, timeline: Timeline) -> None:
        self._loss_model, self._timeline = loss_model, timeline
        self._units = [(flow, self._unit(flow)) for flow in loss_model.flows]
        nodes = curves.COUNT if loss_model.is_smooth else 1
        self._shape = (loss_model.apart, *timeline.start.shape[:2], nodes)

    def value(self, failing: Collection[Model], cause: str | None, sizes: bool = False) -> Floats:
        """The payoff of models that fail together; or, if `sizes`, the sum of its parts' sizes."""
        total = np.zeros(self._shape)
        for flow, unit in self._units:
            weight = sum(weight for weight, model in flow.status if model in failing)
            if weight and flow.payments.cause in (None, cause):
                amount = weight * flow.amount
                total += (np.abs(amount) if sizes else amount) * unit
        values = self._loss_model.values
        if self._loss_model.alive in failing:
            return values.in_force(total)
        return np.where(values.nobody_left, 0, total)

    def _unit(self, flow: SignedFlow) -> Floats:
        if flow.payments.on_death:
            return self._claims(flow)
        return self._flowing(flow) if flow.is_continuous else self._instalments(flow)

    def _claims(self, flow: SignedFlow) -> Floats:
        year, payments = np.floor(self._timeline.middle - flow.start), flow.payments
        paid_at = self._next_date(flow, year, payments.frequency)
        died_by = self._next_date(flow, year, payments.refunding) if payments.refunding else paid_at
        return self._worth(flow, year, paid_at, died_by)

    def _next_date(self, flow: SignedFlow, year: Floats, m: float) -> Floats:
        """The first date after a death, as a time within the flow's year."""
        if m == CONTINUOUS:
            return self._timeline.nodes - flow.start - year
        if m == 1:
            return np.ones(())
        return np.asarray((np.floor((self._timeline.middle - flow.start - year) * m) + 1) / m)

    def _flowing(self, flow: SignedFlow) -> Floats:
        year = np.floor(self._timeline.middle - flow.start)
        s = self._next_date(flow, year, CONTINUOUS)
        paid = self._worth(flow, year, s, s) * self._timeline.width
        before = np.zeros(year.shape)
        before[:, 1:, 0] = np.cumsum(paid[:, :-1] @ curves.WEIGHTS, axis=1)
        return before + paid @ curves.SO_FAR

    def _instalments(self, flow: SignedFlow) -> Floats:
        """All that fall due up to the start of each interval."""
        m, late = flow.payments.frequency, flow.payments.immediate
        # A payment in arrears at the date of valuation is past; one in advance is still to come.
        past = np.floor((self._loss_model.time + (SNAP if late else -SNAP) - flow.start) * m)
        number = np.maximum(np.floor((self._timeline.middle - flow.start) * m), past)
        is_new = np.diff(number, axis=1, prepend=past) > 0
        year = number - late if m == 1 else np.floor((number - late) / m)
        s = np.array(float(late)) if m == 1 else number / m - year
        return np.cumsum(np.where(is_new, self._worth(flow, year, s, s) / m, 0), axis=1)

    def _worth(self, flow: SignedFlow, year: Floats, paid_at: Floats, died_by: Floats) -> Floats:
        level, growth = flow.level(year, paid_at, died_by)
        if flow.is_valued:
            return level
        date = np.minimum(flow.start + year + paid_at, self._timeline.stop + 1)
        # Kept within the range of a float, so that a far-off claim is never mistaken for none.
        return level * np.exp(
            np.clip(growth - self._loss_model.log_discount(date), -DEADLY, DEADLY)
        )
