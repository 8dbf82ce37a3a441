"""Integrals and payment dates. Nothing in this folder imports commute or NumPy."""

import math
from itertools import pairwise

HAIR = 1e-11  # Two times this close are the same date.
ORDER = 8


def _legendre(x):
    """The Legendre polynomial of degree ORDER at x, and its slope."""
    before, value = 1.0, x
    for k in range(2, ORDER + 1):
        before, value = value, ((2 * k - 1) * x * value - (k - 1) * before) / k
    return value, ORDER * (x * value - before) / (x * x - 1)


def _gauss_point(k):
    x = math.cos(math.pi * (k + 0.75) / (ORDER + 0.5))
    for _ in range(20):
        value, slope = _legendre(x)
        x -= value / slope
    return (1 + x) / 2, 1 / ((1 - x * x) * slope**2)


POINTS = [_gauss_point(k) for k in range(ORDER)]


def _gauss(f, a, b):
    return (b - a) * sum(weight * f(a + (b - a) * x) for x, weight in POINTS)


def _refined(f, a, b, rough, slack, depth):
    middle = (a + b) / 2
    left, right = _gauss(f, a, middle), _gauss(f, middle, b)
    if depth == 0 or abs(left + right - rough) <= slack:
        return left + right
    return _refined(f, a, middle, left, slack, depth - 1) + _refined(
        f, middle, b, right, slack, depth - 1
    )


def integral(f, a, b, kinks=()):
    """∫ f from a to b. The function may jump at each of `kinks`, plus any whole number."""
    cuts = {k % 1 + n for k in kinks for n in range(math.floor(a), math.ceil(b))}
    edges = [a, *sorted(t for t in cuts if a + HAIR < t < b - HAIR), b]
    total = 0.0
    for left, right in pairwise(edges):
        if right - left > HAIR:
            rough = _gauss(f, left, right)
            total += _refined(f, left, right, rough, 1e-12 * abs(rough), depth=16)
    return total


def whole(time):
    """The whole years in a time that may have been rounded to just below one."""
    return math.floor(time + HAIR)


def periods(start, stop, frequency):
    """The periods of 1/frequency years from `start` that begin before `stop`."""
    count = math.ceil((stop - start) * frequency - HAIR * frequency)
    return [(start + k / frequency, start + (k + 1) / frequency) for k in range(count)]
