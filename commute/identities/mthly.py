"""From yearly factors to those of any frequency, when deaths are uniform over each year of age."""

from __future__ import annotations

from math import factorial

import numpy as np

from commute.arrays.cells import Cells, Check
from commute.arrays.types import Floats, Numbers, Result
from commute.basis.frequency import checked_frequency
from commute.basis.interest import Interest
from commute.identities.given import difference, positive, rate, work

SMALL_ANNUITY = Check(
    "annuity must be the yearly annuity-due that goes with these pure endowments",
    ("annuity", "start", "end"),
)


def alpha(interest: Interest | Numbers, frequency: float) -> Result:
    """α(m) = i d / (i^(m) d^(m)). It is 1 at zero interest.

    >>> round(cm.identities.alpha(0.06, 12), 6)
    1.000281
    """
    m = checked_frequency("frequency", frequency)
    return work(lambda at: _alpha(np.log1p(at["interest"]), m), rate(interest))


def beta(interest: Interest | Numbers, frequency: float) -> Result:
    """β(m) = (i - i^(m)) / (i^(m) d^(m)). It is (m - 1) / 2m at zero interest.

    >>> round(cm.identities.beta(0.06, 12), 6), cm.identities.beta(0, 4)
    (0.46812, 0.375)
    """
    m = checked_frequency("frequency", frequency)
    return work(lambda at: _beta(np.log1p(at["interest"]), m), rate(interest))


def mthly_annuity(
    annuity: Numbers,
    interest: Interest | Numbers,
    frequency: float,
    *,
    start: Numbers = 1,
    end: Numbers = 0,
) -> Result:
    """ä^(m) = α(m) ä - β(m) (start - end), from the yearly annuity-due.

    `start` and `end` are the pure endowments to the start and the end of the payments: give `end`
    for a temporary annuity, and `start` for a deferred one.

    >>> round(cm.identities.mthly_annuity(11.14535, 0.06, 12), 5)
    10.68036
    """
    m = checked_frequency("frequency", frequency)

    def value(at: Cells) -> Floats:
        force = np.log1p(at["interest"])
        lost = _beta(force, m) * (at["start"] - at["end"])
        return difference(at, _alpha(force, m) * at["annuity"], lost, SMALL_ANNUITY)

    given = positive("annuity", annuity), positive("start", start), positive("end", end)
    return work(value, *given, rate(interest))


def mthly_insurance(insurance: Numbers, interest: Interest | Numbers, frequency: float) -> Result:
    """A^(m) = A i / i^(m), for death benefits alone: leave out any pure endowment.

    >>> round(cm.identities.mthly_insurance(0.161324, 0.06, cm.CONTINUOUS), 6)
    0.166117
    """
    m = checked_frequency("frequency", frequency)

    def value(at: Cells) -> Floats:
        force = np.log1p(at["interest"])
        return at["insurance"] * _growth(force) / _growth(force / m)

    return work(value, positive("insurance", insurance), rate(interest))


# With the powers of δ divided out beforehand, nothing is 0 / 0 at zero interest or cancels near it.


def _alpha(force: Floats, m: float) -> Floats:
    return _both_ways(force) / _both_ways(force / m)


def _beta(force: Floats, m: float) -> Floats:
    return (_curvature(force) - _curvature(force / m) / m) / _both_ways(force / m)


def _both_ways(x: Floats) -> Floats:
    """i d / δ² at a force of x."""
    return _growth(x) * _growth(-x)


def _growth(x: Floats) -> Floats:
    """(e^x - 1) / x."""
    return np.where(x == 0, 1, np.expm1(x) / x)


def _curvature(x: Floats) -> Floats:
    """(e^x - 1 - x) / x²."""
    series = np.polyval([1 / factorial(n) for n in range(15, 1, -1)], x)
    return np.where(np.abs(x) < 0.5, series, (np.expm1(x) - x) / x**2)
