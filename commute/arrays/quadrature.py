"""Many integrals at once, each refined until it is right to about twelve digits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from commute.arrays.types import Floats, Index, Keys, Real

# A function of the points, given each integral's own parameters as columns.
Integrand: TypeAlias = Callable[[Keys, Floats], Floats]
Panels: TypeAlias = Callable[[Keys, Floats, Floats], tuple[Floats, Floats]]

NODES = 12
TOLERANCE = 1e-12
DEEPEST = 50
MOST_ROUGH_PANELS = 64
INTEGRALS_AT_ONCE = 4_096


def integrate(
    f: Integrand, keys: Keys, low: Real, high: Real, breaks: Sequence[Floats] = ()
) -> Floats:
    """∫ f(s) ds from `low` to `high`. `breaks` are points at which f may have a kink."""
    return _piecewise(partial(_plain_panels, f), keys, low, high, breaks)


def integrate_against(
    w: Integrand, F: Integrand, keys: Keys, low: Real, high: Real, breaks: Sequence[Floats] = ()
) -> Floats:
    """∫ w(s) dF(s) over (low, high], for a w and an F that may jump at a break.

    It is done by parts, so that F needs no density: a law given as a survival function has none.
    """
    return _piecewise(partial(_stieltjes_panels, w, F), keys, low, high, breaks)


class Rule(NamedTuple):
    """Gauss-Legendre on [0, 1], as matrices that act on the values at the nodes.

    Two more nodes, with no weight, lie by the ends: a jump there would escape the others.
    """

    nodes: Floats
    weights: Floats
    slopes: Floats
    misfits: Floats
    at_end: Floats


@cache
def _rule() -> Rule:
    from numpy.polynomial import legendre

    x, weights = legendre.leggauss(NODES)
    ends = np.array([-1, 1]) * (1 - 1e-8)
    coefficients = np.linalg.inv(legendre.legvander(x, NODES - 1))
    slopes = 2 * legendre.legvander(x, NODES - 2) @ legendre.legder(coefficients)
    at_ends = np.hstack([legendre.legvander(ends, NODES - 1) @ coefficients, -np.eye(2)])
    unseen = (1 + x[0]) / 2
    misfits = np.vstack([np.pad(coefficients[-2:], ((0, 0), (0, 2))), unseen * at_ends])
    nodes = (np.append(x, ends) + 1) / 2
    return Rule(
        nodes,
        np.pad(weights / 2, (0, 2)),
        np.pad(slopes.T, (0, 2)).astype(float),
        misfits.T,
        np.pad(coefficients.sum(axis=0), (0, 2)),
    )


def _roughness(values: Floats) -> Floats:
    """How badly a polynomial fits: its last two coefficients, and its miss at the ends."""
    return np.asarray(np.abs(values @ _rule().misfits) @ np.ones(4))


def _plain_panels(f: Integrand, keys: Keys, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    width = high - low
    points = low[:, None] + width[:, None] * _rule().nodes
    values = np.broadcast_to(f(keys, points), points.shape)
    return width * (values[:, :NODES] @ _rule().weights[:NODES]), width * _roughness(values)


def _stieltjes_panels(
    w: Integrand, F: Integrand, keys: Keys, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    inside = low[:, None] + (high - low)[:, None] * _rule().nodes
    points = np.column_stack([low, inside, high])
    weight, mass = np.broadcast_to(w(keys, inside), inside.shape), F(keys, points)
    mass = mass - mass[:, :1]
    change = weight - weight[:, :1]
    by_parts = (change @ _rule().slopes * mass[:, 1:-1]) @ _rule().weights
    error = _roughness(change) * mass[:, -1] + _roughness(mass[:, 1:-1]) * np.ptp(weight, axis=1)
    # w at the end is taken from within, since it too may jump there.
    return (weight[:, 0] + change @ _rule().at_end) * mass[:, -1] - by_parts, error


def _piecewise(
    panels: Panels, keys: Keys, low: Real, high: Real, breaks: Sequence[Floats]
) -> Floats:
    shape = np.broadcast_shapes(*map(np.shape, (low, high, *breaks, *keys.values())))
    flat = {
        name: key.reshape(()) if key.size == 1 else np.broadcast_to(key, shape).ravel()
        for name, key in keys.items()
    }
    cuts = (low, *(np.clip(point, low, high) for point in breaks), high)
    edges = np.sort([np.broadcast_to(cut, shape).ravel() for cut in cuts], axis=0)
    total = np.zeros(edges.shape[1])
    for starts, ends in pairwise(edges):
        wanted = np.flatnonzero(ends > starts)
        for first in range(0, len(wanted), INTEGRALS_AT_ONCE):
            some = wanted[first : first + INTEGRALS_AT_ONCE]
            total[some] = _refined(panels, flat, some, starts[some], ends[some], total[some])
    return total.reshape(shape)


def _refined(
    panels: Panels, keys: Keys, which: Index, low: Floats, high: Floats, total: Floats
) -> Floats:
    """Add a piece to the totals, halving each panel until its error is small beside any part."""
    owner, scale = np.arange(len(which)), np.abs(total)
    for depth in range(DEEPEST + 1):
        own = {name: key[which[owner], None] if key.ndim else key for name, key in keys.items()}
        value, error = panels(own, low, high)
        np.maximum.at(scale, owner, np.abs(value))
        rough = (error > TOLERANCE * scale[owner] + 1e-300) & (depth < DEEPEST)
        # Roughness everywhere is rounding noise, which no halving removes.
        rough &= np.bincount(owner, rough)[owner] <= MOST_ROUGH_PANELS
        total += np.bincount(owner[~rough], value[~rough], len(which))
        if not rough.any():
            break
        low, middle, high = low[rough], (low[rough] + high[rough]) / 2, high[rough]
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
        owner = np.tile(owner[rough], 2)
    return total
