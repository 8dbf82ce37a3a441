"""The internal rate of return of many streams at once, and whether each has exactly one."""

from __future__ import annotations

from itertools import accumulate

import numpy as np

from commute.arrays.types import Floats, Index

# Spans are cut off centre, so that no round rate such as 0% falls on a cut.
CUT = 0.4713
DEEPEST = 44
HIGHEST_FORCE = 40.0


def internal_rates(flows: Floats) -> tuple[Floats, Index]:
    """For each column of yearly flows, a rate and how many there are above -100%: 0, 1 or 2+.

    The rate means something only where there is one.
    """
    count = _sign_changes(flows)
    if (doubtful := count > 1).any():
        count[doubtful] = _count_roots(flows[:, doubtful])
    count[~flows.any(axis=0)] = 2
    return _bisected(flows), count


def _sign_changes(values: Floats) -> Index:
    count, last = np.zeros(values.shape[1], np.intp), np.zeros(values.shape[1])
    for sign in np.sign(values):
        count += sign * last < 0
        last = np.where(sign == 0, last, sign)
    return count


def _count_roots(flows: Floats) -> Index:
    """The positive roots of Σ flow(t) v^t, by Descartes' rule on ever shorter spans.

    With v = x / (1 - x) the flows, over binomial coefficients, are the Bernstein coefficients on
    0 < x < 1. A span whose coefficients change sign once holds one root, and never, none.
    """
    n, streams = len(flows) - 1, flows.shape[1]
    binomials = accumulate(range(n), lambda C, k: C * (n - k) // (k + 1), initial=1)
    spans = flows / np.array([float(C) for C in binomials])[:, None]
    left, right = _weights(n, CUT), _weights(n, 1 - CUT)[::-1, ::-1]
    owner, count = np.arange(streams), np.zeros(streams, np.intp)
    for _ in range(DEEPEST):
        spans, owner = np.hstack([left @ spans, right @ spans]), np.tile(owner, 2)
        changes = _sign_changes(spans)
        count += np.bincount(owner[changes == 1], minlength=streams)
        unsettled = (changes > 1) & (count[owner] < 2)
        spans, owner = spans[:, unsettled], owner[unsettled]
        if not owner.size:
            break
        spans /= np.abs(spans).max(axis=0)
    # Roots that cannot be told apart are a double one.
    count[owner] = 2
    return count


def _weights(n: int, cut: float) -> Floats:
    """De Casteljau's matrix, which gives the coefficients on the part of a span before a cut."""
    weights = np.zeros((n + 1, n + 1))
    weights[0, 0] = 1
    for k in range(n):
        weights[k + 1] = (1 - cut) * weights[k] + cut * np.roll(weights[k], 1)
    return weights


def _bisected(flows: Floats) -> Floats:
    """Halve the span of the force of interest. At a huge rate, only the first flow counts."""
    columns = np.arange(flows.shape[1])
    signed = flows * np.sign(flows[(flows != 0).argmax(axis=0), columns])
    force, step = np.zeros(len(columns)), HIGHEST_FORCE
    with np.errstate(all="ignore"):
        while step > 1e-16:
            v, value = np.exp(-force), np.zeros(len(columns))
            for flow in signed[::-1]:
                value *= v
                value += flow
            step /= 2
            force -= step * np.sign(value)
    return np.expm1(force)
