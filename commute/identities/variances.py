"""Variances from the first two moments, A and ²A, of an insurance of 1."""

from __future__ import annotations

from commute.arrays.arguments import Argument
from commute.arrays.cells import Cells, Check
from commute.arrays.types import Floats, Numbers, Result
from commute.basis.interest import Interest
from commute.identities.conversions import annuity_of
from commute.identities.given import (
    difference,
    discount_rate,
    positive,
    rate,
    require_interest,
    work,
)

SMALL_SECOND_MOMENT = Check(
    "second_moment must be at least the square of insurance", ("second_moment", "insurance")
)
USE_A_TABLE = "Use present_value or loss, with a table."


def insurance_variance(insurance: Numbers, second_moment: Numbers) -> Result:
    """Var Z = ²A - A².

    >>> round(cm.identities.insurance_variance(0.45, 0.22), 9)
    0.0175
    """
    return work(_variance, *_moments(insurance, second_moment))


def annuity_variance(
    insurance: Numbers, second_moment: Numbers, interest: Interest | Numbers, frequency: float = 1
) -> Result:
    """Var Y = (²A - A²) / d², for an annuity-due of 1 a year. Zero interest is an error.

    The moments are of the whole life insurance, or for a temporary annuity of the endowment.

    >>> round(cm.identities.annuity_variance(0.45, 0.22, 0.05), 9)
    7.7175
    """
    d = discount_rate(frequency)

    def variance(at: Cells) -> Floats:
        require_interest(at, USE_A_TABLE)
        return _variance(at) / d(at) ** 2

    return work(variance, *_moments(insurance, second_moment), rate(interest))


def loss_variance(
    insurance: Numbers,
    second_moment: Numbers,
    interest: Interest | Numbers,
    frequency: float = 1,
    *,
    premium: Numbers = None,
    sum_assured: Numbers = 1,
) -> Result:
    """Var L = (S + P / d)² (²A - A²), for whole life or an endowment. Zero interest is an error.

    `premium` is the yearly premium in money, by default the net one. At a later duration, give
    the moments of that duration and the premium fixed at issue.

    >>> force = cm.Interest.from_force(0.06)
    >>> round(cm.identities.loss_variance(0.4, 0.25, force, cm.CONTINUOUS), 9)
    0.25
    """
    d = discount_rate(frequency)

    def variance(at: Cells) -> Floats:
        require_interest(at, USE_A_TABLE)
        S = at["sum_assured"]
        P = at["premium"] if "premium" in at else S * at["insurance"] / annuity_of(at, d(at))
        return (S + P / d(at)) ** 2 * _variance(at)

    money = [positive("sum_assured", sum_assured)]
    money += [] if premium is None else [positive("premium", premium)]
    return work(variance, *_moments(insurance, second_moment), rate(interest), *money)


def _moments(insurance: Numbers, second_moment: Numbers) -> tuple[Argument, Argument]:
    return positive("insurance", insurance), positive("second_moment", second_moment)


def _variance(at: Cells) -> Floats:
    return difference(at, at["second_moment"], at["insurance"] ** 2, SMALL_SECOND_MOMENT)
