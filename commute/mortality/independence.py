"""From the rates that causes would have alone to those that they have together, and back.

Rates are arrays with a row for each cause and a column for each age.
"""

from __future__ import annotations

import numpy as np

from commute.arrays.types import Floats, Mask
from commute.errors import InputError, Mention, named

ASSUMPTIONS = ("udd_single", "udd_combined", "constant_force")


def dependent(alone: Floats, year_end: Mask, assumption: str, start_age: int) -> Floats:
    """q(j) from q'(j). The year-end causes act last, in the order given, on those who are left."""
    rates = np.empty_like(alone)
    during = alone[~year_end]
    if assumption == "udd_single":
        rates[~year_end] = during * _exposure(during)
    else:
        rates[~year_end] = _in_proportion_to_force(during, start_age)
    left = np.prod(1 - during, axis=0)
    for cause in np.flatnonzero(year_end):
        rates[cause] = left * alone[cause]
        left = left * (1 - alone[cause])
    return np.minimum(rates, 1)


def independent(rates: Floats, year_end: Mask, assumption: str) -> Floats:
    """q'(j) from q(j): the inverse of `dependent`."""
    alone = np.empty_like(rates)
    during = rates[~year_end]
    total = np.minimum(during.sum(axis=0), 1)
    with np.errstate(all="ignore"):
        if assumption == "udd_single":
            alone[~year_end] = _solve_exposure(during)
        else:
            alone[~year_end] = np.where(during > 0, -np.expm1(during / total * np.log1p(-total)), 0)
        left = 1 - total
        for cause in np.flatnonzero(year_end):
            alone[cause] = np.where(left > 0, np.minimum(rates[cause] / left, 1), 0)
            left = left - rates[cause]
    return alone


def _exposure(alone: Floats) -> Floats:
    """For each cause, ∫ Π (1 - s q') ds over the other causes. Gauss's rule is exact for it."""
    from numpy.polynomial.legendre import leggauss

    nodes, weights = leggauss(len(alone) // 2 + 1)
    escaping = 1 - alone[..., None] * (nodes + 1) / 2
    return np.asarray(np.prod(escaping, axis=0) / escaping @ weights / 2)


def _solve_exposure(rates: Floats) -> Floats:
    """q' = q / exposure(q'), by iteration from below. Where all leave, the largest q' is 1."""
    certain = (rates.sum(axis=0) > 1 - 1e-14) & (rates == rates.max(axis=0, initial=0))
    alone = rates
    for _ in range(100_000):
        last, alone = alone, np.where(certain, 1, np.minimum(rates / _exposure(alone), 1))
        if np.abs(alone - last).max(initial=0) < 1e-15:
            break
    return alone


def _in_proportion_to_force(alone: Floats, start_age: int) -> Floats:
    """q(j) = q(τ) ln p'(j) / ln p(τ), under constant forces or UDD in the combined table."""
    certain = alone == 1
    if (tied := certain.sum(axis=0) > 1).any():
        raise InputError(
            f"Two independent rates are 1 at age {start_age + tied.argmax()}, so their shares have "
            f"no value. Make one a {named('year_end')} cause, or use "
            f"{Mention('assumption', 'udd_single')}."
        )
    with np.errstate(all="ignore"):
        forces = -np.log1p(-alone)
        total = forces.sum(axis=0)
        shares = np.where(certain.any(axis=0), certain, np.where(total > 0, forces / total, 0))
    return np.asarray(shares * -np.expm1(-total))
