"""l or v within each month, as polynomials in the phase, for `monthly_cells` to sum."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from copy import copy
from functools import cache, partial
from math import ceil
from typing import NamedTuple, Self

import numpy as np

from commute.arrays.cache import Cache
from commute.arrays.cells import TooManyCellsError
from commute.arrays.distinct import DistinctRows
from commute.arrays.polynomials import FIT, NODES, chebyshev, phase_nodes, powers
from commute.arrays.types import ONE, ZERO, Floats, Index
from commute.basis.interest import Interest
from commute.mortality.lives import DEADLY, running_total
from commute.mortality.models import Model

GAUSS_POINTS = 7
MOST_SAMPLES = 2**21

# Errors that add up to this, on a curve that starts at 1, call for no further term.
NEGLIGIBLE = 1e-13


class Misfit(NamedTuple):
    """For each row, the first step whose polynomial is not close, and the sum of such errors."""

    first_step: Index
    total: Floats


class Polynomials(NamedTuple):
    """Coefficients by power of the phase, row, step and point, with a step of 0 at either end."""

    terms: Floats
    misfit: Misfit | None

    @property
    def nbytes(self) -> int:
        return self.terms.nbytes

    def of_row(self, row: int) -> Polynomials:
        one, misfit = slice(row, row + 1), self.misfit
        misfit = misfit and Misfit(misfit.first_step[one], misfit.total[one])
        return Polynomials(self.terms[:, one].copy(), misfit)

    @staticmethod
    def joined(rows: Sequence[Polynomials]) -> Polynomials:
        terms = np.zeros((max(len(row.terms) for row in rows), len(rows), *rows[0].terms.shape[2:]))
        misfit = Misfit(np.zeros(len(rows), np.intp), np.zeros(len(rows)))
        for at, row in enumerate(rows):
            terms[: len(row.terms), at : at + 1] = row.terms
            if row.misfit is not None:
                misfit.first_step[at : at + 1], misfit.total[at : at + 1] = row.misfit
        return Polynomials(terms, misfit if misfit.total.any() else None)

    def at(self, row: Index, step: Index) -> Floats:
        """By power, cell, date and point. Rows are by cell, and steps by cell, date and point."""
        count, _, steps, points = self.terms.shape
        index = np.clip(step + 1, 0, steps - 1) + row * steps
        found: Floats = self.terms.reshape(count, -1, points).take(index, axis=1, mode="wrap")
        return found.reshape(*found.shape[:3], -1)


class MonthlyCurve(ABC):
    """A curve from 1 at time 0, with a row for each life or rate, and `steps` steps a year.

    Its polynomials are for a period of one step that begins at any phase, or if not `moving` at
    phase 0 alone. `within` gives Gauss points across the period, for continuous payments.
    """

    has_jumps = False

    def __init__(
        self, cache: Cache, what: Hashable, rows: DistinctRows, steps: int, years: int
    ) -> None:
        if rows.size > 1 and NODES * rows.size * steps * years > MOST_SAMPLES:
            raise TooManyCellsError
        self._cache, self._identity = cache, (type(self), what, steps, years)
        self._steps, self._years = steps, years
        self._take_rows(rows)

    def _take_rows(self, rows: DistinctRows) -> None:
        self._rows, self._shape = rows, (rows.size, self._years * self._steps)
        self._keys = {name: key[:, :, None] for name, key in rows.columns.items()}

    def _kept(self, label: Hashable, build: Callable[[Self], Polynomials]) -> Polynomials:
        """Kept row by row too, since the next block of policies has mostly the same rows."""
        rows, columns = self._rows, self._rows.columns

        def from_rows() -> Polynomials:
            table = np.hstack([np.zeros((rows.size, 0)), *np.broadcast_arrays(*columns.values())])
            names = [(self._identity, label, tuple(columns), row.tobytes()) for row in table]
            found: list[Polynomials | None] = [self._cache.find(name) for name in names]
            if missing := [at for at, known in enumerate(found) if known is None]:
                some = copy(self)
                own = {n: key[missing] if len(key) > 1 else key for n, key in columns.items()}
                some._take_rows(rows._replace(columns=own))
                built = build(some)
                for row, at in enumerate(missing):
                    found[at] = self._cache.get(names[at], partial(built.of_row, row))
            return Polynomials.joined([known for known in found if known is not None])

        return self._cache.get((self._identity, label, rows.identity), from_rows)

    @abstractmethod
    def _value(self, time: Floats) -> Floats:
        """At times within each year: by the times' first axis, row, year and step."""

    def _sample(self, phases: Floats) -> Floats:
        """By phase, row and step."""
        return self._value(self._times(phases)).reshape(-1, *self._shape)

    def _times(self, phases: Floats) -> Floats:
        return (np.reshape(phases, (-1, 1, 1, 1)) + np.arange(self._steps)) / self._steps

    def values(self, moving: bool, within: bool) -> Polynomials:
        """The curve at the start of the period, or across it."""

        return self._kept((moving, within), lambda curve: curve._values(moving, within))

    def _values(self, moving: bool, within: bool) -> Polynomials:
        sample = self._sample(self._phases(moving or within))
        if not within:
            return self._fitted(sample)
        here, after = _across_a_kink(self._steps, moving, slopes=False)
        return self._fitted(_apply(here, sample) + _apply(after, _next(sample)), checked=sample)

    def _phases(self, moving: bool) -> Floats:
        return phase_nodes(self._steps) if moving else ZERO

    def _fitted(self, sample: Floats, checked: Floats | None = None) -> Polynomials:
        """From values by node, row, step and perhaps point, with as few terms as will do.

        Gauss points are as good as the curve that they come from, and that is `checked`.
        """
        count, misfit = 1, None
        if len(tested := sample if checked is None else checked) > 1:
            sizes = np.abs(chebyshev(tested, self._steps))
            allowed, left_out = FIT * (sizes[0] + sizes[1]), sizes[::-1].cumsum(axis=0)[::-1]
            for count in range(GAUSS_POINTS - 1 if checked is not None else 1, NODES):
                excess = np.maximum(left_out[count] - allowed, 0)
                if checked is not None or (excess.sum(axis=1) <= NEGLIGIBLE).all():
                    break
            if excess.any():
                # The step before a bad one reaches into it.
                misfit = Misfit(np.argmax(excess != 0, axis=1) - 1, excess.sum(axis=1))
        if len(sample) > 1:
            sample = powers(chebyshev(sample, self._steps)[:count])
        terms = np.zeros((len(sample), self._shape[0], self._shape[1] + 2, *sample.shape[3:]))
        terms[:, :, 1:-1] = sample
        return Polynomials(terms.reshape(*terms.shape[:3], -1), misfit)


class DiscountCurve(MonthlyCurve):
    """v, to the power of a moment."""

    def __init__(
        self,
        cache: Cache,
        interest: Interest,
        moment: int,
        rates: DistinctRows,
        steps: int,
        years: int,
    ) -> None:
        super().__init__(cache, (interest, moment), rates, steps, years)
        self._interest, self._moment = interest, moment

    def _value(self, time: Floats) -> Floats:
        time = np.arange(self._years)[:, None] + time
        return np.exp(-self._moment * self._interest.log_discount(self._keys, ZERO, time))


class LifeCurve(MonthlyCurve):
    """l from a birthday."""

    def __init__(
        self, cache: Cache, life: Model, tracks: DistinctRows, steps: int, years: int
    ) -> None:
        # Rounded up, so that the next block of policies can use the same curve.
        super().__init__(cache, life, tracks, steps, 8 * ceil(years / 8))
        self._life, self.has_jumps = life, life.has_jumps
        self._year = np.arange(float(self._years))[:, None]

    def _value(self, time: Floats) -> Floats:
        yearly = self._life.hazard(self._keys, self._year, 1.0)[..., 0]
        hazard = running_total(yearly, self._shape[0])[:, :-1, None]
        hazard = hazard + self._life.hazard(self._keys, self._year, time)
        return np.where(hazard < DEADLY + 50, np.exp(-hazard), 0.0)

    def deaths(self, moving: bool, within: bool, cause: str | None) -> Polynomials:
        """Those in the period, by a cause or by any; or their rate at the points across it."""

        label = moving, within, cause
        return self._kept(label, lambda curve: curve._deaths(*label))

    def _deaths(self, moving: bool, within: bool, cause: str | None) -> Polynomials:
        starts = self._times(ZERO)
        alive = self._value(starts)

        def since_step(phases: Floats) -> Floats:
            span = np.reshape(phases, (-1, 1, 1, 1)) / self._steps
            dying = self._life.exits(self._keys, self._year + starts, span, cause)
            return np.where(alive > 0, alive * dying, 0.0).reshape(-1, *self._shape)

        in_step = since_step(ONE)
        if not (moving or within):
            return self._fitted(in_step)
        so_far = since_step(self._phases(True))
        if not within:
            return self._fitted(in_step - so_far + _next(so_far))
        here, after = _across_a_kink(self._steps, moving, slopes=True)
        projected = _apply(here, np.concatenate([so_far, in_step]))
        return self._fitted(projected + _apply(after, _next(so_far)), checked=so_far)


def _next(sample: Floats) -> Floats:
    """The same, a step later."""
    return np.concatenate([sample[..., 1:], np.zeros((*sample.shape[:-1], 1))], axis=-1)


def _apply(matrix: Floats, sample: Floats) -> Floats:
    """By phase, row, step and point."""
    return np.moveaxis(np.tensordot(matrix, sample, 1), 1, -1)


@cache
def gauss_points() -> tuple[Floats, Floats]:
    """Gauss-Legendre points on [0, 1], and their weights."""
    from numpy.polynomial.legendre import leggauss

    points, weights = leggauss(GAUSS_POINTS)
    return (points + 1) / 2, weights / 2


def lagrange_basis(times: Floats) -> Floats:
    """At each time, the polynomial of each Gauss point, over that point's weight."""
    from numpy.polynomial.chebyshev import chebvander

    points, weights = gauss_points()
    at_points, at_times = (chebvander(2 * own - 1, GAUSS_POINTS - 1) for own in (points, times))
    return np.asarray(at_times @ np.linalg.inv(at_points) / weights)


@cache
def _across_a_kink(steps: int, moving: bool, slopes: bool) -> tuple[Floats, Floats]:
    """Matrices from a curve's values at the nodes of two steps, to Gauss points of a period.

    A period that begins at a phase runs on into the next step, and the curve may have a kink
    between the two. Its least-squares polynomial stands for it: times anything smooth, that has
    the same integral. With `slopes` it is the curve's derivative, and the first matrix also takes
    the value at the very end of the step, so as to count any jump there.
    """
    from numpy.polynomial.chebyshev import chebder, chebvander

    points, weights = gauss_points()
    from_nodes = chebyshev(np.eye(NODES), steps)
    series = 2 * chebder(from_nodes) if slopes else from_nodes

    def piece(low: float, high: float, shift: float) -> Floats:
        phases = low + (high - low) * points
        curve = chebvander(2 * phases - 1, len(series) - 1) @ series
        return np.asarray((high - low) * (lagrange_basis(phases + shift).T * weights) @ curve)

    here, after = [], []
    for phase in phase_nodes(steps) if moving else [0.0]:
        here.append(piece(phase, 1, -phase))
        after.append(piece(0, phase, 1 - phase))
        if slopes:
            jump = np.append(-from_nodes.sum(axis=0), 1)
            here[-1] = np.pad(here[-1], ((0, 0), (0, 1))) + np.outer(
                lagrange_basis(ONE - phase), jump
            )
    return np.array(here), np.array(after)
