"""A smooth function on an interval, held as its values at the Gauss-Legendre nodes.

Positions run from 0 to 1 across the interval. Values lie along the last axis of an array, and the
coefficients of a series along the first.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre

from commute.arrays.frozen import read_only
from commute.arrays.types import Floats, Index, Real

COUNT = 12
_X, _W = legendre.leggauss(COUNT)
_FIT = np.linalg.inv(legendre.legvander(_X, COUNT - 1)).astype(float)

NODES, WEIGHTS = read_only((_X + 1) / 2), read_only(_W / 2)
POINTS = read_only(np.concatenate([[0], NODES, [1]]))


def series(values: Floats) -> Floats:
    """The Legendre series through the values. A constant stays exactly constant."""
    found: Floats = np.moveaxis((values - values[..., :1]) @ _FIT.T, -1, 0)
    found[0] += values[..., 0]
    return found


def value_at(coefficients: Floats, position: Real) -> Floats:
    return np.asarray(legendre.legval(2 * position - 1, coefficients, tensor=False))


def derivative(coefficients: Floats) -> Floats:
    return np.asarray(legendre.legder(coefficients, scl=2), float)


def integral(coefficients: Floats) -> Floats:
    """The series of the integral from position 0."""
    return np.asarray(legendre.legint(coefficients, lbnd=-1, scl=0.5), float)


# Matrices that take the values at the nodes to their slopes, integrals and ends.
SLOPES = read_only(value_at(derivative(_FIT)[..., None], POINTS))
SO_FAR = read_only(value_at(integral(_FIT)[..., None], NODES))
_ENDS = read_only(value_at(_FIT[..., None], np.arange(2.0)))


def ends(values: Floats) -> Floats:
    """The values at positions 0 and 1."""
    return values[..., :1] + (values - values[..., :1]) @ _ENDS


def roughness(values: Floats) -> Floats:
    """How badly the series fits a function that is 0 at position 0."""
    misfit = np.abs(values @ np.column_stack([*_FIT[-2:], _ENDS[:, 0]]))
    return np.asarray(misfit @ np.ones(3))


def solve(coefficients: Floats, target: Real, low: Real = 0.0, high: Real = 1.0) -> Floats:
    """Where each of a row of monotone series reaches its target, or else comes nearest to it."""
    shifted = coefficients.copy()
    shifted[0] -= target
    at_low, at_high = value_at(shifted, low), value_at(shifted, high)
    found = low + (high - low) * np.clip(np.nan_to_num(at_low / (at_low - at_high)), 0, 1)
    left: Index = np.flatnonzero(np.sign(at_low) * np.sign(at_high) < 0)
    f = shifted[:, left] / (at_high - at_low)[left]
    slope = derivative(f)
    below, above = (np.broadcast_to(end, found.shape)[left] for end in (low, high))
    # Newton's method, which falls back on halving whenever it would leave the bracket.
    for _ in range(60):
        if not len(left):
            break
        now = found[left]
        miss = value_at(f, now)
        below, above = np.where(miss < 0, now, below), np.where(miss < 0, above, now)
        newton = now - miss / value_at(slope, now)
        found[left] = np.where((newton >= below) & (newton <= above), newton, (below + above) / 2)
        going = np.abs(found[left] - now) > 1e-12
        left, below, above = left[going], below[going], above[going]
        f, slope = f[:, going], slope[:, going]
    return np.asarray(found)
