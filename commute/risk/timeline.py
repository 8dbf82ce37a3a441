"""The future cut into intervals, with no date of payment or birthday inside any of them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from commute.arrays.cells import TooManyCellsError
from commute.arrays.types import SNAP, Floats, Index, Keys, Mask
from commute.basis.frequency import CONTINUOUS, MID_YEAR
from commute.errors import InputError
from commute.mortality.horizon import whole_years
from commute.mortality.models import Competing, Model
from commute.risk import gauss
from commute.risk.loss_model import LossModel, cumulative_hazard

VALUES_AT_ONCE = 2**18
MOST_VALUES = 2**23

# The narrowest interval: well above SNAP, within which two times count as the same.
NARROWEST = 1e-7
MOST_ROUGH_PARTS = 64

# Deaths after this much hazard are too unlikely for their timing within a year to matter.
REMOTE = 70


class Timeline:
    """For each policy, the intervals (start, end] in which a death may fall.

    The first interval after `stop` stands for all later time. Rows are padded with empty ones.
    """

    def __init__(self, edges: Floats, stop: Floats) -> None:
        self.edges, self.stop = edges, stop
        self.start, self.end = edges[:, :-1, None], edges[:, 1:, None]
        self.width = self.end - self.start
        self.middle = self.start + self.width / 2

    @classmethod
    def of(cls, loss_model: LossModel, stop: Floats, nodes: int) -> Timeline:
        """Cut at every date of payment, birthday and anniversary."""
        phases = _phases(loss_model)
        years = whole_years(stop - loss_model.time)
        count = years * phases.shape[1] + 1
        if len(phases) > 1 and len(phases) * count * nodes > VALUES_AT_ONCE:
            raise TooManyCellsError
        if count * nodes > MOST_VALUES:
            raise InputError(
                f"The distribution would have to follow {count:,} dates over {years:,} years, "
                "which is too many. Give a term or an end_age, or use CONTINUOUS for the frequency."
            )
        since = (np.arange(years + 2.0)[:, None] + phases[:, None]).reshape(len(phases), -1)
        return cls(loss_model.time[:, 0] + since[:, : count + 1], stop)

    @cached_property
    def nodes(self) -> Floats:
        return self.start + self.width * gauss.NODES

    @cached_property
    def is_after(self) -> Mask:
        """Where an interval stands for all later time."""
        return (self.start > self.stop - SNAP) & (self.width > 0)

    def cut(self, row: Index, time: Floats) -> Timeline:
        """The timeline with more edges."""
        if not len(row):
            return self
        order = np.argsort(row, kind="stable")
        row, time = row[order], time[order]
        place = np.arange(len(row)) - np.searchsorted(row, row)
        extra = np.repeat(self.edges[:, -1:], place.max() + 1, axis=1)
        extra[row, place] = time
        return Timeline(np.sort(np.hstack([self.edges, extra]), axis=1), self.stop)

    def locate(self, row: Index, time: Floats) -> tuple[Index, Floats]:
        """The interval in which each time lies, and its position there from 0 to 1."""
        last = (self.edges < self.edges[:, -1:]).sum(axis=1) - 1
        low, high = np.zeros(len(row), np.intp), last[row]
        while (low < high).any():
            middle = (low + high) // 2
            later = (self.edges[row, middle + 1] < time - SNAP) & (low < high)
            low, high = np.where(later, middle + 1, low), np.where(later, high, middle)
        return low, np.clip((time - self.start[row, low, 0]) / self.width[row, low, 0], 0, 1)

    def refined(self, loss_model: LossModel, models: Sequence[Model]) -> Timeline:
        """Halve the intervals until the discount and these models are smooth within each."""
        hazards = [
            cumulative_hazard(model.hazard(loss_model.life, self.start, self.width))
            for model in models
        ]
        matters = ~self.is_after & (self.width > 0)
        if hazards:
            matters &= np.min(hazards, axis=0) < REMOTE
        row, column = np.nonzero(matters[..., 0])
        start, width = self.start[row, column], self.width[row, column]
        owner, rows, times = np.arange(len(row)), [row[:0]], [np.zeros(0)]
        keys = {**loss_model.life, **loss_model.rate_keys}
        while len(row):
            own = {name: key[row, 0] if key.ndim else key for name, key in keys.items()}
            rough = _is_rough(loss_model, models, own, start, width) & (width[:, 0] > NARROWEST)
            # Roughness everywhere is rounding noise, which no halving removes.
            rough &= np.bincount(owner, rough)[owner] <= MOST_ROUGH_PARTS
            row, owner, start, width = row[rough], owner[rough], start[rough], width[rough] / 2
            rows.append(row)
            times.append((start + width)[:, 0])
            start, width = np.concatenate([start, start + width]), np.tile(width, (2, 1))
            row, owner = np.tile(row, 2), np.tile(owner, 2)
        return self.cut(np.concatenate(rows), np.concatenate(times))


def _phases(loss_model: LossModel) -> Floats:
    """How far into each year from the date of valuation the cuts fall, padded with 1."""
    time, is_whole = loss_model.time, loss_model.values.present.lives.is_whole
    offsets = [np.zeros(()), -time, *loss_model.alive.kinks(loss_model.life, time)]
    offsets += loss_model.interest.kinks(loss_model.rate_keys, time)
    for flow in loss_model.flows:
        broken = (years for years in (flow.skip, flow.stop) if not is_whole(years))
        offsets += [flow.start + np.where(years < np.inf, years, 0) - time for years in broken]
        for m in {flow.payments.frequency, flow.payments.refunding or 1}:
            dates = np.arange(m)[:, None] / m if m not in (CONTINUOUS, MID_YEAR) else np.zeros(())
            if len(time) > 1 and len(time) * dates.size > VALUES_AT_ONCE:
                raise TooManyCellsError
            offsets.append(flow.start + dates - time)
    phases = np.hstack([(offset + np.zeros(time.shape))[..., 0] for offset in offsets]) % 1
    phases = np.sort(np.where(phases > 1 - SNAP, 0, phases), axis=1)
    phases[np.diff(phases, axis=1, prepend=-1) < SNAP] = 1
    phases.sort(axis=1)
    return phases[:, : (phases < 1).sum(axis=1).max()]


def _is_rough(
    loss_model: LossModel, models: Sequence[Model], at: Keys, start: Floats, width: Floats
) -> Mask:
    span = width * gauss.NODES
    rough = np.zeros(len(start), bool)
    if loss_model.is_continuous:
        growth = max(abs(flow.payments.pattern.growth) for flow in loss_model.flows)
        change = np.expm1(-loss_model.interest.log_discount(at, start, span))
        for curve in (change, (1 + change) * np.exp(growth * span) - 1) if growth else (change,):
            rough |= gauss.roughness(curve) * width[:, 0] > 1e-12
    for hazard in _hazards(models, at, start, span):
        dead = -np.expm1(-hazard)
        # The last term allows for a survival function, whose differences have few digits.
        rough |= gauss.roughness(dead) > 1e-12 * dead[:, -1] / width[:, 0] + 1e-14
    return rough


def _hazards(models: Sequence[Model], at: Keys, start: Floats, span: Floats) -> list[Floats]:
    """The hazards of the first model, which holds all the others, and of each cause in it."""
    if not models:
        return []
    if not isinstance(models[0], Competing):
        return [models[0].hazard(at, start, span)]
    each = [own.hazard(at, start, span) for _, own in models[0].causes]
    return [*each, np.sum(each, axis=0)]
