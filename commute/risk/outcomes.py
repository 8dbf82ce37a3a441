"""The ways in which policies can turn out, each with its chance and value; and moments."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import comb
from typing import NamedTuple, TypeAlias

import numpy as np

from commute.arrays.types import SNAP, Floats, Keys
from commute.basis.frequency import CONTINUOUS, MID_YEAR, next_date
from commute.mortality.lives import DEADLY
from commute.mortality.models import Competing, Model
from commute.risk import gauss
from commute.risk.loss_model import LossModel, SignedFlow, cumulative_hazard
from commute.risk.timeline import Timeline


class CauseChances(NamedTuple):
    """For one independent cause, the chances at each node of failing by it and of surviving it."""

    failing: Floats
    surviving: Floats


class DeathChances:
    """The chance that a status fails in each interval, whole or shared out among the nodes.

    The lives are alive at the start of the timeline. All who reach its stop are taken to fail
    evenly, by every cause, in the interval after it.
    """

    def __init__(self, life: Keys, timeline: Timeline, causes: tuple[str, ...]) -> None:
        self._life, self._timeline, self._causes = life, timeline, causes
        self._by_model: dict[Model, CauseChances] = {}
        self._alive: dict[Model, tuple[Floats, Floats]] = {}

    def whole(self, model: Model, cause: str | None) -> Floats:
        """The chance of each interval."""
        timeline, (alive, hazard) = self._timeline, self._survivors(model)
        if cause is None:
            return _product(alive, -np.expm1(-hazard))
        count = len(model.causes if isinstance(model, Competing) else self._causes)
        span = np.where(timeline.is_after | (alive == 0), 0, timeline.width)
        exits = np.where(span > 0, model.exits(self._life, timeline.start, span, cause), 0)
        return _product(alive, np.where(timeline.is_after, 1 / count, exits))

    def at_nodes(self, model: Model, cause: str | None) -> Floats:
        """The weights that integrate a smooth function of the time of failure."""
        if not isinstance(model, Competing):
            if cause is None:
                return self.own_chances(model).failing
            timeline = self._timeline
            dead = model.exits(self._life, timeline.start, timeline.width * gauss.NODES, cause)
            return _among_nodes(
                self.whole(model, cause), np.where(timeline.is_after, gauss.NODES, dead)
            )
        if cause is None:
            return sum((self.at_nodes(model, name) for name, _ in model.causes), np.zeros(()))
        chance = np.ones(())
        for name, own in model.causes:
            chance = chance * (
                self.own_chances(own).failing if name == cause else self.own_chances(own).surviving
            )
        return chance

    def lasting(self, model: Model) -> Floats:
        """The chance of outliving each interval."""
        alive, hazard = self._survivors(model)
        return _product(alive, np.exp(-hazard))

    def own_chances(self, model: Model) -> CauseChances:
        if model not in self._by_model:
            timeline = self._timeline
            hazard = model.hazard(self._life, timeline.start, timeline.width * gauss.NODES)
            dead = np.where(timeline.is_after, gauss.NODES, -np.expm1(-hazard))
            surviving = _product(
                self._survivors(model)[0], np.where(timeline.width > 0, 1 - dead, 1)
            )
            self._by_model[model] = CauseChances(
                _among_nodes(self.whole(model, None), dead), surviving
            )
        return self._by_model[model]

    def _survivors(self, model: Model) -> tuple[Floats, Floats]:
        """The chance of reaching each interval, and the hazard within it."""
        if model not in self._alive:
            timeline = self._timeline
            hazard = np.where(
                timeline.width > 0, model.hazard(self._life, timeline.start, timeline.width), 0
            )
            hazard[timeline.is_after] = np.inf
            before = cumulative_hazard(hazard)
            self._alive[model] = np.where(before > DEADLY, 0, np.exp(-before)), hazard
        return self._alive[model]


def _among_nodes(chance: Floats, dead: Floats) -> Floats:
    """Share each interval's chance among its nodes, in proportion to the density of deaths."""
    density = np.fmax(dead @ gauss.SLOPES[:, 1:-1], 1e-300) * gauss.WEIGHTS
    return _product(chance, density / (density @ np.ones((gauss.COUNT, 1))))


def _product(chance: Floats, share: Floats) -> Floats:
    """A product that is 0 where nobody is left, whatever a model says of such ages."""
    return np.where(chance == 0, 0, chance * share)


class Payoffs:
    """What the payments are worth, given the interval in which a status fails.

    There is a value at each node, or one for the interval if no payment is continuous.

    A status is a weighted sum of models, outcome by outcome and not only on average. So the value
    of a policy is a sum of one payoff for each model, which depends only on when that one fails.
    """

    def __init__(self, loss_model: LossModel, timeline: Timeline) -> None:
        self._loss_model, self._timeline = loss_model, timeline
        self._units = [(flow, self._unit(flow)) for flow in loss_model.flows]
        nodes = gauss.COUNT if loss_model.is_continuous else 1
        self._shape = (loss_model.amount_count, *timeline.start.shape[:2], nodes)

    def value(self, failing: Collection[Model], cause: str | None, sizes: bool = False) -> Floats:
        """The payoff of models that fail together; or, if `sizes`, with every sign positive."""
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

    def on_lapse(self, alive: Collection[Model], sizes: bool = False) -> Floats:
        """What has been paid, while these models live, to one who lapses as each interval ends."""
        total = np.zeros(self._shape)
        for flow, unit in self._units:
            if flow.payments.on_death:
                continue
            if flow.if_lapsed is not None:
                unit = flow.if_lapsed
            elif flow.is_continuous:
                unit = gauss.ends(unit)[..., 1:]
            elif flow.payments.immediate or flow.is_maturity:
                unit = self._instalments(flow, self._timeline.end + SNAP)
            amount = sum(weight for weight, model in flow.status if model in alive) * flow.amount
            total += (np.abs(amount) if sizes else amount) * unit
        return np.where(self._loss_model.values.nobody_left, 0, total)

    def _unit(self, flow: SignedFlow) -> Floats:
        if flow.payments.on_death:
            return self._claims(flow)
        if flow.is_continuous:
            return self._continuous_payments(flow)
        return self._instalments(flow, self._timeline.middle)

    def _claims(self, flow: SignedFlow) -> Floats:
        year, payments = np.floor(self._timeline.middle - flow.start), flow.payments
        paid_at = self._next_date(flow, year, payments.frequency)
        died_by = self._next_date(flow, year, payments.refunding) if payments.refunding else paid_at
        paid_at = np.minimum(paid_at, np.maximum(flow.term - year, 0))
        return self._present_value(flow, year, paid_at, died_by, self._timeline.middle - flow.start)

    def _next_date(self, flow: SignedFlow, year: Floats, m: float) -> Floats:
        """The first date after a death, as a time within the flow's year."""
        if m == CONTINUOUS:
            return self._timeline.nodes - flow.start - year
        if m in (1, MID_YEAR):
            return next_date(np.ones(()), m)
        return np.asarray((np.floor((self._timeline.middle - flow.start - year) * m) + 1) / m)

    def _continuous_payments(self, flow: SignedFlow) -> Floats:
        year = np.floor(self._timeline.middle - flow.start)
        s = self._next_date(flow, year, CONTINUOUS)
        paid = self._present_value(flow, year, s, s, self._timeline.middle - flow.start)
        paid = paid * self._timeline.width
        before = np.zeros(year.shape)
        before[:, 1:, 0] = np.cumsum(paid[:, :-1] @ gauss.WEIGHTS, axis=1)
        return before + paid @ gauss.SO_FAR

    def _instalments(self, flow: SignedFlow, until: Floats) -> Floats:
        """All that fall due up to a time in each interval."""
        m, late = flow.payments.frequency, flow.payments.immediate
        # A payment in arrears at the date of valuation is past; one in advance is still to come.
        past = np.floor((self._loss_model.time + (SNAP if late else -SNAP) - flow.start) * m)
        number = np.maximum(np.floor((until - flow.start) * m), past)
        is_new = np.diff(number, axis=1, prepend=past) > 0
        year = number - late if m == 1 else np.floor((number - late) / m)
        s = np.array(float(late)) if m == 1 else number / m - year
        paid = self._present_value(flow, year, s, s, number / m + (-SNAP if late else SNAP))
        return np.cumsum(np.where(is_new, paid / m, 0), axis=1)

    def _present_value(
        self, flow: SignedFlow, year: Floats, paid_at: Floats, died_by: Floats, at: Floats
    ) -> Floats:
        level, growth = flow.level(year, paid_at, died_by, at)
        if flow.is_valued:
            return level
        date = np.minimum(flow.start + year + paid_at, self._timeline.stop + 1)
        # Kept within the range of a float, so that a far-off claim is never mistaken for none.
        return level * np.exp(
            np.clip(growth - self._loss_model.log_discount(date), -DEADLY, DEADLY)
        )


# The share of a node's chance that lies before each node of the same interval.
EARLIER = gauss.SO_FAR / gauss.WEIGHTS[:, None]


@dataclass(frozen=True)
class OneDeath:
    """The outcomes that one death decides. `sizes()` is the scale of each value's rounding."""

    chance: Floats
    value: Floats
    sizes: Callable[[], Floats]

    @property
    def deaths(self) -> tuple[OneDeath, ...]:
        return (self,)

    def changed(self, change: Callable[[Floats], Floats]) -> OneDeath:
        return replace(self, value=change(self.value))

    def centred(self, mean: Floats) -> OneDeath:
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

    `in_order` is the share of an interval's pairs that fall in this order, unless the nodes tell.
    """

    first: OneDeath
    second: OneDeath
    in_order: Floats | None

    @property
    def deaths(self) -> tuple[OneDeath, ...]:
        return self.first, self.second

    def changed(self, change: Callable[[Floats], Floats]) -> TwoDeaths:
        return TwoDeaths(self.first.changed(change), self.second.changed(change), self.in_order)

    def centred(self, mean: Floats) -> TwoDeaths:
        """Centre each death on its own mean, so that sums of their products do not cancel."""
        own = np.nan_to_num(self._sum(self.first.weighted(1), self.second.chance) / self.moment(0))
        return TwoDeaths(self.first.centred(own), self.second.centred(mean - own), self.in_order)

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


Outcomes: TypeAlias = Sequence[OneDeath | TwoDeaths]


def before(weights: Floats, in_order: Floats | None = None) -> Floats:
    """The sum of the weights of all earlier times."""
    whole = weights.sum(axis=-1, keepdims=True)
    earlier = np.zeros(whole.shape)
    np.cumsum(whole[..., :-1, :], axis=-2, out=earlier[..., 1:, :])
    return earlier + _earlier_within(weights, in_order)


def _earlier_within(weights: Floats, in_order: Floats | None) -> Floats:
    return weights @ EARLIER if in_order is None else weights.sum(-1, keepdims=True) * in_order


def timeline_for(loss_model: LossModel, stop: Floats) -> Timeline:
    """Intervals fine enough for the outcomes."""
    if not loss_model.is_continuous and len(loss_model.models) == 1:
        return Timeline.of(loss_model, stop, 1)
    return Timeline.of(loss_model, stop, gauss.COUNT).refined(loss_model, loss_model.models)


def outcomes_of(loss_model: LossModel, timeline: Timeline) -> Outcomes:
    builder = _OutcomeBuilder(loss_model, timeline)
    deaths = list(builder.one_status() if len(loss_model.models) == 1 else builder.two_lives())
    return list(builder.with_lapses(deaths)) if builder.table.lapses else deaths


def outcomes_for_moment(loss_model: LossModel, order: int) -> Outcomes:
    """The outcomes, followed as far as the moment of this order needs."""
    return outcomes_of(loss_model, timeline_for(loss_model, loss_model.stop(order)[0]))


class _OutcomeBuilder:
    def __init__(self, loss_model: LossModel, timeline: Timeline) -> None:
        self.loss_model, self.table = loss_model, loss_model.values.basis.table
        self.deaths = DeathChances(loss_model.life, timeline, self.table.causes)
        self.payoffs, self.timeline = Payoffs(loss_model, timeline), timeline

    def with_lapses(self, deaths: Outcomes) -> Iterator[OneDeath | TwoDeaths]:
        """The deaths of those who have not lapsed by then, and the lapses of those still alive."""
        timeline, staying = self.timeline, self.loss_model.values.staying
        before = staying(np.minimum(timeline.start, timeline.stop))
        lapsing = before - staying(np.minimum(timeline.end, timeline.stop))
        for own in deaths:
            if isinstance(own, OneDeath):
                yield replace(own, chance=own.chance * before)
            else:
                yield replace(own, second=replace(own.second, chance=own.second.chance * before))
        both, *each = self.loss_model.models
        yield self._lapse(lapsing * self.deaths.lasting(both), [both, *each])
        for first, survivor in self._first_deaths() if each else ():
            # One life has died, and the other lapses at the end of that interval or a later one.
            lapse = self._lapse(lapsing * self.deaths.lasting(survivor), [survivor])
            yield TwoDeaths(self._without_nodes(first), lapse, np.ones(()))

    def _lapse(self, chance: Floats, alive: list[Model]) -> OneDeath:
        """It has one value for the interval, at every node."""
        chance = chance * gauss.WEIGHTS if self.loss_model.is_continuous else chance
        value = self.payoffs.on_lapse(alive)
        return OneDeath(chance, value, lambda: self.payoffs.on_lapse(alive, sizes=True))

    def one_status(self) -> Iterator[OneDeath]:
        model, continuous = self.loss_model.alive, self.loss_model.is_continuous
        at_year_end = self.table.year_end if continuous else ()
        for cause in self._causes(model, always=bool(at_year_end)):
            if cause in at_year_end:
                death = self._death(self.deaths.whole(model, cause), [model], cause)
                yield death.changed(lambda value: gauss.ends(value)[..., 1:])
            else:
                chance = (self.deaths.at_nodes if continuous else self.deaths.whole)(model, cause)
                yield self._death(chance, [model], cause)

    def two_lives(self) -> Iterator[OneDeath | TwoDeaths]:
        both, *each = self.loss_model.models
        assert isinstance(both, Competing)
        for first, survivor in self._first_deaths():
            for cause in self._causes(survivor):
                second = self._death(self.deaths.at_nodes(survivor, cause), [survivor], cause)
                yield self._one_then_other(first, second)
        for name, _ in both.causes[2:]:
            yield self._without_nodes(
                self._death(self.deaths.at_nodes(both, name), [both, *each], name)
            )

    def _first_deaths(self) -> Iterator[tuple[OneDeath, Model]]:
        """The death of each life before the other, with the model of that other."""
        both, *each = self.loss_model.models
        assert isinstance(both, Competing)
        for (name, own), dying, survivor in zip(both.causes, each, each[::-1], strict=False):
            # Surviving the common shock is part of the survivor's chance, not of this one.
            chance = self.deaths.own_chances(own).failing
            yield self._death(chance, [both, dying], name), survivor

    def _one_then_other(self, first: OneDeath, second: OneDeath) -> OneDeath | TwoDeaths:
        if not first.value.any():
            # Only the last death counts, as it does for most last-survivor policies.
            chance = np.maximum(before(first.chance), 0) * second.chance
            return self._without_nodes(replace(second, chance=chance))
        pair = TwoDeaths(first, second, None)
        if self.loss_model.is_continuous:
            return pair
        first, second = self._without_nodes(first), self._without_nodes(second)
        in_order = pair.tied()[..., None] / (first.chance * second.chance)
        return TwoDeaths(first, second, np.nan_to_num(in_order).clip(0, 1))

    def _without_nodes(self, death: OneDeath) -> OneDeath:
        """Add up the chances of an interval's nodes, if the value is the same at all of them."""
        if self.loss_model.is_continuous:
            return death
        return replace(death, chance=death.chance.sum(axis=-1, keepdims=True))

    def _causes(self, model: Model, always: bool = False) -> Sequence[str | None]:
        if not (always or self.loss_model.depends_on_cause):
            return [None]
        return (
            [name for name, _ in model.causes]
            if isinstance(model, Competing)
            else self.table.causes
        )

    def _death(self, chance: Floats, failing: list[Model], cause: str | None) -> OneDeath:
        value = self.payoffs.value(failing, cause)
        return OneDeath(chance, value, lambda: self.payoffs.value(failing, cause, sizes=True))


def _total(terms: Floats) -> Floats:
    return np.asarray(terms.reshape(*terms.shape[:-2], -1).sum(axis=-1))


# A deviation this small, relative to the values, is rounding, and is given as exactly 0.
ROUNDING = 1e-14


def moment_of(outcomes: Outcomes, order: int) -> Floats:
    """E[X^order], for each amount and policy."""
    total, chance = (sum((own.moment(k) for own in outcomes), np.zeros(())) for k in (order, 0))
    return total / chance


def covariance_root(outcomes: Outcomes) -> Floats:
    """For each policy, the triangle R such that amounts a have the variance |R a|².

    It is found by Gram-Schmidt from the deviations about the mean, so nothing large is subtracted.
    It keeps its digits where two amounts offset each other, as death and maturity benefits do.
    """
    mean = moment_of(outcomes, 1)
    outcomes = [own.centred(mean) for own in outcomes]
    count = len(mean)
    R, size = np.zeros((count, *mean.shape)), mean**2
    for j in range(count):
        products = sum((own.products(0) for own in outcomes), np.zeros(()))
        is_rounding = products[0] <= ROUNDING**2 * size[j]
        R[j, j:] = np.where(is_rounding, 0, products / np.sqrt(products[0]))
        size = size + R[j] ** 2
        if j + 1 < count:
            shares = np.where(is_rounding, 0, products[1:] / products[0])
            outcomes = [own.changed(partial(_without_first, shares)) for own in outcomes]
    return R


def _without_first(shares: Floats, value: Floats) -> Floats:
    return value[1:] - shares[..., None, None] * value[:1]
