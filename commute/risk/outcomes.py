"""All the ways in which some policies can turn out, each with its chance and its value."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import comb
from typing import TypeAlias

import numpy as np

from commute.arrays.types import Floats
from commute.mortality.models import Competing, Model
from commute.risk import curves
from commute.risk.deaths import Deaths
from commute.risk.loss_model import LossModel
from commute.risk.payoffs import Payoffs
from commute.risk.timeline import Timeline

# The share of a node's chance that lies before each node of the same interval.
EARLIER = curves.SO_FAR / curves.WEIGHTS[:, None]


@dataclass(frozen=True)
class Death:
    """The outcomes that one death decides. `sizes()` is the scale of each value's rounding."""

    chance: Floats
    value: Floats
    sizes: Callable[[], Floats]

    @property
    def deaths(self) -> tuple[Death, ...]:
        return (self,)

    def changed(self, change: Callable[[Floats], Floats]) -> Death:
        return replace(self, value=change(self.value))

    def less(self, mean: Floats) -> Death:
        return self.changed(lambda value: value - mean[..., None, None])

    def moment(self, order: int) -> Floats:
        """Σ chance × value^order."""
        return _total(self.weighted(order))

    def products(self, index: int) -> Floats:
        """Σ chance × value[index] × value."""
        return _total(self.chance * self.value[index] * self.value)

    def weighted(self, order: int) -> Floats:
        # One factor at a time: the power of a huge value may overflow where its product does not.
        product = self.chance[None]
        for _ in range(order):
            product = product * self.value
        return product


@dataclass(frozen=True)
class TwoDeaths:
    """One life dies and then the other: the chances multiply, and the values add.

    Where an interval has no nodes, `in_order` is the share of its pairs of deaths in this order.
    """

    first: Death
    second: Death
    in_order: Floats | None

    @property
    def deaths(self) -> tuple[Death, ...]:
        return self.first, self.second

    def changed(self, change: Callable[[Floats], Floats]) -> TwoDeaths:
        return TwoDeaths(self.first.changed(change), self.second.changed(change), self.in_order)

    def less(self, mean: Floats) -> TwoDeaths:
        """Each death keeps its own spread alone, so that sums of their products do not cancel."""
        own = np.nan_to_num(self._sum(self.first.weighted(1), self.second.chance) / self.moment(0))
        return TwoDeaths(self.first.less(own), self.second.less(mean - own), self.in_order)

    def moment(self, order: int) -> Floats:
        terms = (
            comb(order, k) * self._sum(self.first.weighted(k), self.second.weighted(order - k))
            for k in range(order + 1)
        )
        return sum(terms, np.zeros(()))

    def products(self, index: int) -> Floats:
        a, x, p, y = self.first.chance, self.first.value, self.second.chance, self.second.value
        ax, py = a * x[index], p * y[index]
        squares = self._sum(ax * x, p) + self._sum(a, py * y)
        return squares + self._sum(ax, p * y) + self._sum(a * x, py)

    def tied(self) -> Floats:
        """The chance that both deaths fall, in this order, in each interval."""
        a, p = self.first.chance, self.second.chance
        return np.asarray((_earlier_within(a, self.in_order) * p).sum(axis=-1))

    def _sum(self, first: Floats, second: Floats) -> Floats:
        return _total(before(first, self.in_order) * second)


Outcomes: TypeAlias = Sequence[Death | TwoDeaths]


def before(weights: Floats, in_order: Floats | None = None) -> Floats:
    """The sum of the weights of all earlier times."""
    whole = weights.sum(axis=-1, keepdims=True)
    earlier = np.zeros(whole.shape)
    np.cumsum(whole[..., :-1, :], axis=-2, out=earlier[..., 1:, :])
    return earlier + _earlier_within(weights, in_order)


def _earlier_within(weights: Floats, in_order: Floats | None) -> Floats:
    return weights @ EARLIER if in_order is None else weights * in_order


def timeline_for(loss_model: LossModel, stop: Floats) -> Timeline:
    """Intervals fine enough for the outcomes."""
    if not loss_model.is_smooth and len(loss_model.models) == 1:
        return Timeline.of(loss_model, stop, 1)
    return Timeline.of(loss_model, stop, curves.COUNT).refined(loss_model, loss_model.models)


def outcomes_of(loss_model: LossModel, timeline: Timeline) -> Outcomes:
    maker = _Maker(loss_model, timeline)
    return list(maker.one_status() if len(loss_model.models) == 1 else maker.two_lives())


class _Maker:
    def __init__(self, loss_model: LossModel, timeline: Timeline) -> None:
        self.loss_model, self.table = loss_model, loss_model.values.basis.table
        self.deaths = Deaths(loss_model.life, timeline, self.table.causes)
        self.payoffs = Payoffs(loss_model, timeline)

    def one_status(self) -> Iterator[Death]:
        model, smooth = self.loss_model.alive, self.loss_model.is_smooth
        at_year_end = self.table.year_end if smooth else ()
        for cause in self._causes(model, always=bool(at_year_end)):
            if cause in at_year_end:
                death = self._death(self.deaths.whole(model, cause), [model], cause)
                yield death.changed(lambda value: curves.ends(value)[..., 1:])
            else:
                chance = (self.deaths.at_nodes if smooth else self.deaths.whole)(model, cause)
                yield self._death(chance, [model], cause)

    def two_lives(self) -> Iterator[Death | TwoDeaths]:
        both, *each = self.loss_model.models
        assert isinstance(both, Competing)
        for (name, own), dying, survivor in zip(both.causes, each, each[::-1], strict=False):
            # Surviving the common shock is part of the survivor's chance, not of this one.
            chance = self.deaths.clock(own).failing
            first = self._death(chance, [both, dying], name)
            for cause in self._causes(survivor):
                second = self._death(self.deaths.at_nodes(survivor, cause), [survivor], cause)
                yield self._in_turn(first, second)
        for name, _ in both.causes[2:]:
            yield self._plain(self._death(self.deaths.at_nodes(both, name), [both, *each], name))

    def _in_turn(self, first: Death, second: Death) -> Death | TwoDeaths:
        if not first.value.any():
            # Only the last death counts, as it does for most last-survivor policies.
            chance = np.maximum(before(first.chance), 0) * second.chance
            return self._plain(replace(second, chance=chance))
        pair = TwoDeaths(first, second, None)
        if self.loss_model.is_smooth:
            return pair
        first, second = self._plain(first), self._plain(second)
        in_order = pair.tied()[..., None] / (first.chance * second.chance)
        return TwoDeaths(first, second, np.nan_to_num(in_order).clip(0, 1))

    def _plain(self, death: Death) -> Death:
        """Without nodes, if the value is the same at all of them."""
        if self.loss_model.is_smooth:
            return death
        return replace(death, chance=death.chance.sum(axis=-1, keepdims=True))

    def _causes(self, model: Model, always: bool = False) -> Sequence[str | None]:
        if not (always or self.loss_model.tells_causes):
            return [None]
        return (
            [name for name, _ in model.causes]
            if isinstance(model, Competing)
            else self.table.causes
        )

    def _death(self, chance: Floats, failing: list[Model], cause: str | None) -> Death:
        value = self.payoffs.value(failing, cause)
        return Death(chance, value, lambda: self.payoffs.value(failing, cause, sizes=True))


def _total(terms: Floats) -> Floats:
    return np.asarray(terms.reshape(*terms.shape[:-2], -1).sum(axis=-1))
