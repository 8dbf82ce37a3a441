"""Rates for single ages from an abridged table."""

from __future__ import annotations

import numpy as np

from commute.arrays.types import Array, Floats

INTERPOLATED = "single ages interpolated from an abridged table"

_ROUNDS = 30


def single_age_rates(ages: Array, grouped_q: Floats) -> Floats:
    """q for each age from `ages[0]` to `ages[-1] - 1`, given the q from each age to the next.

    The log of the force of mortality runs straight between the middles of the groups, at heights
    that give each group exactly its own q. So the survivors at `ages` are kept, and Gompertz's law
    comes back as it was. A group in which all die is spread evenly over its years.

    >>> single_age_rates(np.array([60, 62, 64]), np.array([0.19, 0.19])).round(12)
    array([0.1, 0.1, 0.1, 0.1])
    """
    if grouped_q[-1] == 1:
        before = single_age_rates(ages[:-1], grouped_q[:-1]) if len(ages) > 2 else np.zeros(0)
        return np.append(before, 1 / np.arange(ages[-1] - ages[-2], 0, -1))
    widths = np.diff(ages)
    group = np.repeat(np.arange(len(widths)), widths)
    years, middles = np.arange(ages[0], ages[-1]) + 0.5, ages[:-1] + widths / 2
    totals = -np.log1p(-grouped_q)
    # A group with no deaths has no logarithm, and takes no part in the shape.
    shaping = totals > 0
    heights = np.log(totals[shaping] / widths[shaping])
    force = np.ones(len(years))
    for _ in range(_ROUNDS if shaping.sum() > 1 else 0):
        force = np.exp(_through(years, middles[shaping], heights).clip(-600, 600))
        heights += np.log(totals[shaping] / np.bincount(group, force)[shaping])
    return np.asarray(-np.expm1(-force / np.bincount(group, force)[group] * totals[group]))


def _through(x: Floats, knots: Floats, heights: Floats) -> Floats:
    """Straight lines through the points, carried on past the first and the last."""
    left = (np.searchsorted(knots, x) - 1).clip(0, len(knots) - 2)
    slopes = np.diff(heights) / np.diff(knots)
    return np.asarray(heights[left] + slopes[left] * (x - knots[left]))
