"""Kolmogorov's forward equations: where a life goes between two ages, given the rates of its moves.

A force is held as a polynomial on each of some panels of age. The equations are solved by Radau
collocation, which damps as the true solution does. So a step may be as long as the time since the
start, and a force of a million a year costs twenty steps.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from commute.arrays.cache import Cache
from commute.arrays.frozen import cached
from commute.arrays.types import SNAP, Floats, Index, Mask
from commute.errors import InputError

NODES = 10
SPANS_AT_ONCE = 2_048

# A first step is short enough that at most this many moves are expected in it.
MOVES_IN_A_STEP = 3

# Ages are rounded to this, so that spans which differ only by rounding are worked once.
GRAIN = 2.0**-44

MOST_HALVINGS = 36
MOST_ROUGH_PANELS = 20_000


class Collocation(NamedTuple):
    """Two sets of nodes on [0, 1], and matrices that act on the values there."""

    gauss: Floats
    to_series: Floats  # From values at the Gauss nodes to a Legendre series.
    radau: Floats
    integrals: Floats  # From values at the Radau nodes to the integral up to each of them.


def legendre_at(points: Floats) -> Floats:
    """The Legendre polynomials of [0, 1], along a new last axis."""
    return np.asarray(legendre.legvander(2 * points - 1, NODES - 1), float)


@cache
def collocation() -> Collocation:
    gauss = (legendre.leggauss(NODES)[0] + 1) / 2
    radau = np.append((np.sort(legendre.legroots([0] * (NODES - 1) + [-1, 1]))[:-1] + 1) / 2, 1)
    areas = legendre.legint(np.linalg.inv(legendre_at(radau)), lbnd=-1) / 2
    integrals = legendre.legvander(2 * radau - 1, NODES) @ areas
    return Collocation(gauss, np.linalg.inv(legendre_at(gauss)).astype(float), radau, integrals)


def fitted(forces: Callable[[Floats], Floats], start: int, end: int) -> tuple[Floats, Floats]:
    """The ages at which panels start, and the series of each force on each.

    A panel is a year of age, halved until a polynomial fits. `forces` adds an axis for the moves.
    """
    # A jump beside an end of the panel would escape the nodes.
    points = np.append(collocation().gauss, [1e-9, 1 - 1e-9])
    ages, starts, found = np.arange(float(start), end), [], []
    for halvings in range(MOST_HALVINGS + 1):
        width = 0.5**halvings
        within = np.minimum(ages[:, None] + width * points, np.nextafter(ages + width, 0)[:, None])
        values = forces(within)
        # The first value is set apart, so that a constant force keeps every digit.
        series = collocation().to_series @ (values[:, :NODES] - values[:, :1])
        series[:, 0] += values[:, 0]
        at_ends = legendre_at(points[NODES:]) @ series - values[:, NODES:]
        misfit = np.abs(series[:, -1]) + np.abs(at_ends).sum(axis=1) / 100
        size = values.max(axis=1)
        # Near a pole, the rounding of the age itself is an error of about size² × 1e-14.
        allowed = 1e-12 / width + size * (1e-11 + 1e-12 * size)
        rough = (misfit > allowed).any(axis=1) & (halvings < MOST_HALVINGS)
        series[np.abs(series) < 1e-15 * size[:, None]] = 0
        starts.append(ages[~rough])
        found.append(series[~rough])
        if not rough.any():
            break
        if rough.sum() > MOST_ROUGH_PANELS:
            raise InputError(
                f"A force must be smooth but for a few jumps, and near age {ages[rough][0]:.6g} "
                "one is not. Give it as a life table, which is constant within each year of age."
            )
        ages = np.concatenate([ages[rough], ages[rough] + width / 2])
    order = np.argsort(np.concatenate(starts))
    return np.concatenate(starts)[order], np.concatenate(found)[order]


class Passage(NamedTuple):
    """What happens over spans of age, by span and then by the state at its start.

    The last two are by Gauss node of the span. Weighted by any smooth function at those nodes,
    such as a discount factor, they add up to its integral.
    """

    chances: Floats  # [span, from, to]
    years: Floats  # [span, node, from, state]: the expected time in each state.
    moves: Floats  # [span, node, from, move]: the expected number of each move.

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)


@dataclass(frozen=True, eq=False)
class Transitions:
    """Forces between numbered states. In the year from `end_age`, all go to `dead` uniformly."""

    size: int
    source: Index
    target: Index
    ages: Floats  # Where each panel starts. Every birthday before `end_age` is among them.
    series: Floats  # [panel, term, move]
    end_age: int
    dead: int
    cache: Cache = field(default_factory=Cache)

    is_yearly = False

    @cached
    def live(self) -> Index:
        """The states that can be left."""
        return np.unique(self.source)

    @cached
    def all_moves(self) -> tuple[Index, Index]:
        """The source and target of each move, and then of the deaths in the last year."""
        dead = np.full(len(self.live), self.dead)
        return np.append(self.source, self.live), np.append(self.target, dead)

    @cached
    def breaks(self) -> Floats:
        """The points in a year of age at which some force may change abruptly."""
        return np.unique(np.append(self.ages % 1, 0))

    def confined_to(self, states: tuple[int, ...]) -> Transitions:
        """The same with no way back into these states, so that to be in them is to have stayed."""
        known: dict[tuple[int, ...], Transitions] = self._confined
        if states not in known:
            kept = np.isin(self.source, states)
            source, target, series = self.source[kept], self.target[kept], self.series[..., kept]
            known[states] = replace(
                self, source=source, target=target, series=series, cache=Cache()
            )
        return known[states]

    @cached
    def _confined(self) -> dict[tuple[int, ...], Transitions]:
        return {}

    def over(self, start: Floats, end: Floats) -> tuple[Passage, Index]:
        """The distinct spans, of which none passes a birthday, and the place of each among them."""
        year = np.floor((start + end) / 2)
        start, end = (np.round(np.clip(age, year, year + 1) / GRAIN) for age in (start, end))
        first_age = self.ages[0] if len(self.ages) else self.end_age
        counts = (end - start > SNAP / GRAIN) & (year >= first_age) & (year <= self.end_age)
        spans, place = np.unique(np.where(counts, start + 1j * end, 0) * GRAIN, return_inverse=True)

        def work() -> Passage:
            batches = np.split(spans, range(SPANS_AT_ONCE, len(spans), SPANS_AT_ONCE))
            parts = [self._solved(batch.real, batch.imag) for batch in batches]
            return Passage(*map(np.concatenate, zip(*parts, strict=True)))

        return self.cache.get(spans.tobytes(), work), place.reshape(counts.shape)

    def chances(self, start: Floats, end: Floats) -> Floats:
        """P(start, end) for any two ages, with two more axes: from and to."""
        start, end = np.broadcast_arrays(start, np.maximum(start, end))
        start, end = (np.minimum(age, self.end_age + 1) for age in (start, end))
        first = np.minimum(np.ceil(start - SNAP), end)
        last = np.maximum(np.floor(end + SNAP), first)
        found = self._whole_years(first, last)
        if (first - start > SNAP).any():
            passage, place = self.over(start, first)
            found = passage.chances[place] @ found
        if (end - last > SNAP).any():
            passage, place = self.over(last, end)
            found = found @ passage.chances[place]
        return found

    def _whole_years(self, first: Floats, last: Floats) -> Floats:
        years = np.round(last - first)
        pairs, place = np.unique(np.round(first) + 1j * years, return_inverse=True)
        ages = np.arange(pairs.real.min(), (pairs.real + pairs.imag).max() + 1)
        passage, at = self.over(ages, ages + 1)
        found = np.tile(np.eye(self.size), (len(pairs), 1, 1))
        # By the binary digits of the years: `runs` holds P(x, x + length) for every x.
        runs, length = passage.chances[at], 1
        reached, left = (pairs.real - ages[0]).astype(np.intp), pairs.imag.astype(np.intp)
        while length <= left.max():
            taken = np.flatnonzero(left & length)
            found[taken] = found[taken] @ runs[reached[taken]]
            reached[taken] += length
            runs, length = runs[:-length] @ runs[length:], 2 * length
        return np.asarray(found[place.reshape(years.shape)])

    def _blank(self, spans: int) -> Passage:
        by_node = (spans, NODES, self.size)
        return Passage(
            np.tile(np.eye(self.size), (spans, 1, 1)),
            np.zeros((*by_node, self.size)),
            np.zeros((*by_node, len(self.all_moves[0]))),
        )

    @cached
    def effects(self) -> Floats:
        """[move, state]: -1 at the move's source and 1 at its target."""
        source, target = self.all_moves
        return np.asarray(np.eye(self.size)[target] - np.eye(self.size)[source])

    @cached
    def _edges(self) -> Floats:
        return np.append(self.ages, [self.end_age, self.end_age + 1])

    @cached
    def _first_steps(self) -> Floats:
        """By panel. In the last year the solution is a straight line, so one step is exact."""
        leaving = np.abs(self.series).sum(axis=1) @ np.eye(self.size)[self.source]
        return np.append(MOVES_IN_A_STEP / np.maximum(leaving.max(axis=1), 1), 1)

    def _forces(self, panel: Index, ages: Floats) -> Floats:
        """[span, node, move]"""
        low, high = self._edges[panel, None], self._edges[panel + 1, None]
        listed, last = len(self.source), panel == len(self.ages)
        forces = np.zeros((*ages.shape, len(self.all_moves[0])))
        within = legendre_at(((ages - low) / (high - low))[~last])
        forces[~last, :, :listed] = within @ self.series[panel[~last]]
        forces[last, :, listed:] = 1 / np.maximum(high - ages, 1e-30)[last, :, None]
        return forces

    def _solved(self, start: Floats, end: Floats) -> Passage:
        rule, found, age = collocation(), self._blank(len(start)), start.copy()
        while len(going := np.flatnonzero(age < end)):
            now, first, last = age[going], start[going], end[going]
            panel = np.searchsorted(self._edges, now, "right") - 1
            settled = now - np.maximum(first, self._edges[panel])
            reach = now + np.maximum(settled, self._first_steps[panel])
            age[going] = np.minimum(reach, np.minimum(last, self._edges[panel + 1]))
            step = (age[going] - now)[:, None]
            nodes = now[:, None] + step * rule.radau
            chances, moving = self._step(found.chances[going], step, self._forces(panel, nodes))
            shares = (
                legendre_at((nodes - first[:, None]) / (last - first)[:, None]) @ rule.to_series
            )
            weights = (shares * (step * rule.integrals[-1])[..., None]).swapaxes(1, 2)
            found.chances[going] = np.maximum(chances[:, -1], 0)
            found.years[going] += _along_nodes(weights, chances)
            found.moves[going] += _along_nodes(weights, moving)
        return found

    def _step(self, before: Floats, step: Floats, forces: Floats) -> tuple[Floats, Floats]:
        """P and the rate of each move at the nodes: P(i) = before + step Σ a(i, j) P(j) Q(j)."""
        live, spans = self.live, len(before)
        source = np.searchsorted(live, self.all_moves[0])
        integrals = step[..., None] * collocation().integrals
        # Only the states that can be left are unknowns. The others collect what flows in.
        Q = (self.effects[:, live].T * forces[:, :, None, :]) @ np.eye(len(live))[source]
        unknowns = NODES * len(live)
        system = integrals[:, :, None, :, None] * Q.swapaxes(1, 2)[:, None]
        system = np.eye(unknowns) - system.reshape(spans, unknowns, unknowns)
        known = np.tile(before[:, :, live].swapaxes(1, 2), (1, NODES, 1))
        inside = np.linalg.solve(system, known).reshape(spans, NODES, len(live), self.size)
        inside = inside.swapaxes(2, 3)
        moving = inside[..., source] * forces[:, :, None, :]
        chances = before[:, None] + _along_nodes(integrals, moving @ self.effects)
        chances[..., live] = inside
        return chances, moving


class YearlyTransitions(Transitions):
    """A yearly chain. The first term of each series is the chance of the move."""

    is_yearly = True

    def _solved(self, start: Floats, end: Floats) -> Passage:
        found, (source, _) = self._blank(len(start)), self.all_moves
        year = np.searchsorted(self._edges, (start + end) / 2, "right") - 1
        is_year: Mask = end - start > 0.5
        last, listed = is_year & (year == len(self.ages)), len(self.source)
        chances = np.zeros((len(start), len(source)))
        chances[is_year & ~last, :listed] = self.series[year[is_year & ~last], 0]
        chances[last, listed:] = 1
        found.moves[:, -1] = chances[:, None, :] * np.eye(self.size)[:, source]
        found.chances[...] = np.maximum(found.chances + found.moves[:, -1] @ self.effects, 0)
        return found


def _along_nodes(weights: Floats, values: Floats) -> Floats:
    spans, nodes, rows, columns = values.shape
    return (weights @ values.reshape(spans, nodes, rows * columns)).reshape(values.shape)
