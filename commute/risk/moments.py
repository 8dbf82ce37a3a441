"""Moments from outcomes, as sums of squares about the mean: nothing large is subtracted."""

from __future__ import annotations

from functools import partial

import numpy as np

from commute.arrays.types import Floats
from commute.risk.outcomes import Outcomes

# A spread this small beside the values themselves is rounding, and is given as exactly 0.
ROUNDING = 1e-14


def moment(outcomes: Outcomes, order: int) -> Floats:
    """E[X^order], for each amount and policy."""
    total, chance = (sum((own.moment(k) for own in outcomes), np.zeros(())) for k in (order, 0))
    return total / chance


def spread(outcomes: Outcomes) -> Floats:
    """For each policy, the triangle R such that amounts a have the variance |R a|².

    It is the root of the covariance matrix. Found by Gram-Schmidt from the values themselves, it
    keeps its digits where two amounts offset each other, as death and maturity benefits do.
    """
    mean = moment(outcomes, 1)
    outcomes = [own.less(mean) for own in outcomes]
    count = len(mean)
    R, size = np.zeros((count, *mean.shape)), mean**2
    for j in range(count):
        products = sum((own.products(0) for own in outcomes), np.zeros(()))
        is_rounding = products[0] <= ROUNDING**2 * size[j]
        R[j, j:] = np.where(is_rounding, 0, products / np.sqrt(products[0]))
        size = size + R[j] ** 2
        if j + 1 < count:
            shares = np.where(is_rounding, 0, products[1:] / products[0])
            outcomes = [own.changed(partial(_without_first, shares)) for own in outcomes]
    return R


def _without_first(shares: Floats, value: Floats) -> Floats:
    return value[1:] - shares[..., None, None] * value[:1]
