"""A smooth function of the phase, the place within a month or a year, as a short polynomial."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from commute.arrays.types import SNAP, Floats

NODES = 8

# The share of a value that the terms left out of its polynomial may come to.
FIT = 1e-12


@cache
def phase_nodes(steps: float) -> Floats:
    """Chebyshev points from 0 to 1, for a step of 1 / steps.

    The outer two lie just inside the ends, so that no jump within the step escapes them.
    """
    inside = 1 - 4 * SNAP * steps
    return (1 - inside * np.cos(np.linspace(0, np.pi, NODES))) / 2


def chebyshev(values: Floats, steps: float) -> Floats:
    """The Chebyshev coefficients, from the values at the nodes. Both are on the first axis."""
    return np.tensordot(_from_nodes(steps), values, 1)


def powers(coefficients: Floats) -> Floats:
    """The first Chebyshev coefficients, as those of 1, u, u², ..., where u = 2 × phase - 1."""
    count = len(coefficients)
    return np.tensordot(_to_powers()[:count, :count], coefficients, 1)


def powers_of_phase(coefficients: Floats, steps: float) -> Floats:
    """The same as those of 1, p, p², ..., where p is the phase of a moment later."""
    count = len(coefficients)
    return np.tensordot(_to_powers(2, -1 - 2 * SNAP * steps)[:count, :count], coefficients, 1)


def in_pieces(coefficients: Floats, cuts: int) -> Floats:
    """The Chebyshev coefficients on each of so many equal pieces, which are on a new last axis."""
    return np.moveaxis(np.tensordot(_to_pieces(cuts), coefficients, 1), 1, -1)


def horner(terms: Sequence[Floats], u: Floats) -> Floats:
    """terms[0] + terms[1] u + terms[2] u² + ..."""
    if len(terms) == 1:
        return terms[0]
    total = terms[-1] * u
    for term in terms[-2:0:-1]:
        total += term
        total *= u
    total += terms[0]
    return total


@cache
def _from_nodes(steps: float) -> Floats:
    angles = np.arccos(2 * phase_nodes(steps) - 1)
    return np.linalg.inv(np.cos(np.outer(angles, np.arange(NODES))))


@cache
def _to_pieces(cuts: int) -> Floats:
    each = (_to_powers(1 / cuts, (2 * piece + 1) / cuts - 1) for piece in range(cuts))
    return np.stack([np.linalg.solve(_to_powers(), powers) for powers in each], axis=1)


@cache
def _to_powers(slope: float = 1, at_zero: float = 0) -> Floats:
    """A column for each Chebyshev polynomial T(k) = 2 u T(k - 1) - T(k - 2), for a linear u."""
    matrix = np.eye(NODES)
    matrix[:2, 1] = at_zero, slope
    for k in range(2, NODES):
        times_u = slope * np.roll(matrix[:, k - 1], 1) + at_zero * matrix[:, k - 1]
        matrix[:, k] = 2 * times_u - matrix[:, k - 2]
    return matrix
