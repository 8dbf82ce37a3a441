"""How a year's deaths are spread over that year.

Each rule gives the hazard, -ln p, of the `span` of a year that begins `start` into a year of age
with rate q. Hazards add, and keep their digits whether p or q is the tiny one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from commute.arrays.arguments import choice
from commute.arrays.types import SNAP, Floats, Real


def udd(q: Floats, start: Real, span: Real) -> Floats:
    """Deaths are uniform: l is a straight line."""
    dying = span * q / (1 - start * q) if np.ndim(start) or start else span * q
    return -np.log1p(-np.minimum(dying, 1))


def constant_force(q: Floats, start: Real, span: Real) -> Floats:
    """ln l is a straight line."""
    return np.where(q < 1, -span * np.log1p(-q), udd(q, start, span))


def balducci(q: Floats, start: Real, span: Real) -> Floats:
    """1 / l is a straight line."""
    return np.where(q < 1, np.log1p(span * q / (1 - q + start * q)), udd(q, start, span))


Rule: TypeAlias = Callable[[Floats, Real, Real], Floats]
CURVES: dict[str, Rule] = {
    "udd": udd,
    "constant_force": constant_force,
    "balducci": balducci,
}

# These approximate annuities and are no survival curve. The value is the number of terms.
WOOLHOUSE = {"woolhouse2": 2, "woolhouse3": 3}


def checked_rule(fractional: object) -> str | None:
    """The `fractional` argument. None stands for the table's own rule."""
    return None if fractional is None else choice("fractional", fractional, [*CURVES, *WOOLHOUSE])


def split_year(time: Floats) -> tuple[Floats, Floats]:
    """A time as its whole years and the fraction left over."""
    years = np.floor(time + SNAP)
    rest = time - years
    return years, np.where(rest > SNAP, rest, 0.0)
