"""Relations among insurances, annuities, net premiums and their variances."""

from __future__ import annotations

from math import factorial

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.cells import Cells, Check
from commute.arrays.types import Floats, Numbers, Result
from commute.basis.frequency import checked_frequency
from commute.basis.interest import Interest
from commute.identities.given import (
    ROUNDING,
    difference,
    discount_rate,
    evaluate_relation,
    flat_rate,
    non_negative,
    require_interest,
    share,
)

# Insurance, annuity and net premium, each from either of the others: A = 1 - d ä and P = A / ä.
#
# They hold for whole life and for endowments, of 1, when benefits and premiums share a frequency.

BEYOND_PERPETUITY = Check(
    "annuity must be no more than a perpetuity, 1 / d",
    ("annuity", "interest"),
    "It is for 1 a year.",
)
WRONG_SIDE_OF_ONE = Check(
    "insurance must be below 1 at a positive rate of interest, and above 1 at a negative one",
    ("insurance", "interest"),
    "It is for a sum of 1.",
)
NO_ANNUITY = Check("annuity must be above 0", ("annuity",))
SMALL_PREMIUM = Check("premium + d must be above 0", ("premium", "interest"))


def insurance_from_annuity(
    annuity: Numbers, interest: Interest | Numbers, frequency: float = 1
) -> Result:
    """A = 1 - d ä, with d^(m) or δ at other frequencies. It is 1 at zero interest.

    >>> round(cm.identities.insurance_from_annuity(14.816606, 0.06), 6)
    0.161324
    """
    d = discount_rate(frequency)
    return evaluate_relation(
        lambda at: _insurance_from_annuity(at, d(at)),
        non_negative("annuity", annuity),
        flat_rate(interest),
    )


def premium_from_annuity(
    annuity: Numbers, interest: Interest | Numbers, frequency: float = 1
) -> Result:
    """P = 1 / ä - d.

    >>> cm.identities.premium_from_annuity(20, 0)
    0.05
    """
    d = discount_rate(frequency)

    def premium(at: Cells) -> Floats:
        at.flag_invalid(at["annuity"] == 0, NO_ANNUITY)
        return _insurance_from_annuity(at, d(at)) / at["annuity"]

    return evaluate_relation(premium, non_negative("annuity", annuity), flat_rate(interest))


def annuity_from_insurance(
    insurance: Numbers, interest: Interest | Numbers, frequency: float = 1
) -> Result:
    """ä = (1 - A) / d. At zero interest A says nothing of ä, and that is an error.

    >>> round(cm.identities.annuity_from_insurance(0.45, 0.05), 9)
    11.55
    """
    d = discount_rate(frequency)
    return evaluate_relation(
        lambda at: _annuity_from_insurance(at, d(at)),
        non_negative("insurance", insurance),
        flat_rate(interest),
    )


def premium_from_insurance(
    insurance: Numbers, interest: Interest | Numbers, frequency: float = 1
) -> Result:
    """P = d A / (1 - A). At zero interest A says nothing of P, and that is an error.

    >>> round(cm.identities.premium_from_insurance(0.45, 0.05), 6)
    0.038961
    """
    d = discount_rate(frequency)
    given = non_negative("insurance", insurance), flat_rate(interest)
    return evaluate_relation(
        lambda at: at["insurance"] / _annuity_from_insurance(at, d(at)), *given
    )


def annuity_from_premium(
    premium: Numbers, interest: Interest | Numbers, frequency: float = 1
) -> Result:
    """ä = 1 / (P + d), where P is the yearly net premium for a sum of 1.

    >>> round(cm.identities.annuity_from_premium(0.02143, cm.Interest.from_discount(0.05)), 8)
    13.99972001
    """
    d = discount_rate(frequency)
    return evaluate_relation(
        lambda at: _annuity_from_premium(at, d(at)),
        non_negative("premium", premium),
        flat_rate(interest),
    )


def insurance_from_premium(
    premium: Numbers, interest: Interest | Numbers, frequency: float = 1
) -> Result:
    """A = P / (P + d), where P is the yearly net premium for a sum of 1.

    >>> round(cm.identities.insurance_from_premium(0.02143, cm.Interest.from_discount(0.05)), 6)
    0.300014
    """
    d = discount_rate(frequency)
    given = non_negative("premium", premium), flat_rate(interest)
    return evaluate_relation(lambda at: at["premium"] * _annuity_from_premium(at, d(at)), *given)


def _annuity_from_insurance(at: Cells, d: Floats) -> Floats:
    """ä from the cells' insurance."""
    require_interest(at, "Start from the annuity or the premium.")
    annuity = (1 - at["insurance"]) / d
    at.flag_invalid(annuity <= 0, WRONG_SIDE_OF_ONE)
    return annuity


def _insurance_from_annuity(at: Cells, d: Floats) -> Floats:
    return difference(at, 1, d * at["annuity"], BEYOND_PERPETUITY)


def _annuity_from_premium(at: Cells, d: Floats) -> Floats:
    at.flag_invalid(at["premium"] + d <= 0, SMALL_PREMIUM)
    return 1 / (at["premium"] + d)


# Variances from the first two moments, A and ²A, of an insurance of 1.

SMALL_SECOND_MOMENT = Check(
    "second_moment must be at least the square of insurance", ("second_moment", "insurance")
)
USE_A_TABLE = "Use present_value or loss, with a table."


def insurance_variance(insurance: Numbers, second_moment: Numbers) -> Result:
    """Var Z = ²A - A².

    >>> round(cm.identities.insurance_variance(0.45, 0.22), 9)
    0.0175
    """
    return evaluate_relation(_variance, *_moments(insurance, second_moment))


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

    return evaluate_relation(variance, *_moments(insurance, second_moment), flat_rate(interest))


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
        P = (
            at["premium"]
            if "premium" in at
            else S * at["insurance"] / _annuity_from_insurance(at, d(at))
        )
        return (S + P / d(at)) ** 2 * _variance(at)

    money = [non_negative("sum_assured", sum_assured)]
    money += [] if premium is None else [non_negative("premium", premium)]
    return evaluate_relation(
        variance, *_moments(insurance, second_moment), flat_rate(interest), *money
    )


def _moments(insurance: Numbers, second_moment: Numbers) -> tuple[Argument, Argument]:
    return non_negative("insurance", insurance), non_negative("second_moment", second_moment)


def _variance(at: Cells) -> Floats:
    return difference(at, at["second_moment"], at["insurance"] ** 2, SMALL_SECOND_MOMENT)


# The one-year recursions A(x) = v (q + p A(x+1)) and ä(x) = 1 + v p ä(x+1), solved each way.
#
# They hold for life and for a term, which is then a year shorter at the next age. `q` is always
# that of the year between the two ages.

NO_SURVIVORS = Check("q must be below 1, or nobody reaches the next age", ("q",))
SMALL_INSURANCE = Check(
    "insurance must be at least v q, the value of its first year", ("insurance", "q", "interest")
)
SMALL_ANNUITY = Check("An annuity-due must be 1 or more", ("annuity",))
NO_SUCH_Q = Check("The two factors must be those of some q from 0 to 1")


def previous_insurance(insurance: Numbers, q: Numbers, interest: Interest | Numbers) -> Result:
    """A(x) = v (q + p A(x+1)), from A(x+1).

    >>> round(cm.identities.previous_insurance(0.5, 0.05, 0.05), 9)
    0.5
    """

    def value(at: Cells) -> Floats:
        return (at["q"] + (1 - at["q"]) * at["insurance"]) / (1 + at["interest"])

    return evaluate_relation(
        value, non_negative("insurance", insurance), share("q", q), flat_rate(interest)
    )


def next_insurance(insurance: Numbers, q: Numbers, interest: Interest | Numbers) -> Result:
    """A(x+1) = ((1 + i) A(x) - q) / p, from A(x).

    >>> round(cm.identities.next_insurance(0.88913, 0.00121, 0.04), 6)
    0.924604
    """

    def value(at: Cells) -> Floats:
        grown = (1 + at["interest"]) * at["insurance"]
        return difference(at, grown, at["q"], SMALL_INSURANCE) / _survivors(at)

    return evaluate_relation(
        value, non_negative("insurance", insurance), share("q", q), flat_rate(interest)
    )


def q_from_insurances(
    insurance: Numbers, next_insurance: Numbers, interest: Interest | Numbers
) -> Result:
    """q = ((1 + i) A(x) - A(x+1)) / (1 - A(x+1)). If A(x+1) is 1, any q fits: an error.

    >>> round(cm.identities.q_from_insurances(0.5, 0.5, 0.05), 9)
    0.05
    """

    def q(at: Cells) -> Floats:
        later = at["next_insurance"]
        return _probability(at, ((1 + at["interest"]) * at["insurance"] - later) / (1 - later))

    given = non_negative("insurance", insurance), non_negative("next_insurance", next_insurance)
    return evaluate_relation(q, *given, flat_rate(interest))


def previous_annuity(annuity: Numbers, q: Numbers, interest: Interest | Numbers) -> Result:
    """ä(x) = 1 + v p ä(x+1), from ä(x+1).

    >>> round(cm.identities.previous_annuity(10.5, 0.1, 0.05), 9)
    10.0
    """

    def value(at: Cells) -> Floats:
        return 1 + (1 - at["q"]) * at["annuity"] / (1 + at["interest"])

    return evaluate_relation(
        value, non_negative("annuity", annuity), share("q", q), flat_rate(interest)
    )


def next_annuity(annuity: Numbers, q: Numbers, interest: Interest | Numbers) -> Result:
    """ä(x+1) = (ä(x) - 1) (1 + i) / p, from ä(x).

    >>> round(cm.identities.next_annuity(10, 0.1, 0.05), 9)
    10.5
    """
    given = non_negative("annuity", annuity), share("q", q), flat_rate(interest)
    return evaluate_relation(lambda at: _left_after_a_year(at) / _survivors(at), *given)


def q_from_annuities(
    annuity: Numbers, next_annuity: Numbers, interest: Interest | Numbers
) -> Result:
    """q = 1 - (ä(x) - 1) (1 + i) / ä(x+1).

    >>> round(cm.identities.q_from_annuities(10, 10.5, 0.05), 9)
    0.1
    """
    given = (
        non_negative("annuity", annuity),
        non_negative("next_annuity", next_annuity),
        flat_rate(interest),
    )
    return evaluate_relation(
        lambda at: _probability(at, 1 - _left_after_a_year(at) / at["next_annuity"]), *given
    )


def _survivors(at: Cells) -> Floats:
    """p, which is about to divide."""
    at.flag_invalid(at["q"] == 1, NO_SURVIVORS)
    return 1 - at["q"]


def _left_after_a_year(at: Cells) -> Floats:
    return difference(at, at["annuity"], np.ones(()), SMALL_ANNUITY) * (1 + at["interest"])


def _probability(at: Cells, q: Floats) -> Floats:
    at.flag_invalid(~((q > -ROUNDING) & (q < 1 + ROUNDING)), NO_SUCH_Q)
    return np.clip(q, 0, 1)


# From yearly factors to those of any frequency, when deaths are uniform over each year of age.

ANNUITY_MISMATCH = Check(
    "annuity must be the yearly annuity-due that goes with these pure endowments",
    ("annuity", "start", "end"),
)


def alpha(interest: Interest | Numbers, frequency: float) -> Result:
    """α(m) = i d / (i^(m) d^(m)). It is 1 at zero interest.

    >>> round(cm.identities.alpha(0.06, 12), 6)
    1.000281
    """
    m = checked_frequency("frequency", frequency)
    return evaluate_relation(lambda at: _alpha(np.log1p(at["interest"]), m), flat_rate(interest))


def beta(interest: Interest | Numbers, frequency: float) -> Result:
    """β(m) = (i - i^(m)) / (i^(m) d^(m)). It is (m - 1) / 2m at zero interest.

    >>> round(cm.identities.beta(0.06, 12), 6), cm.identities.beta(0, 4)
    (0.46812, 0.375)
    """
    m = checked_frequency("frequency", frequency)
    return evaluate_relation(lambda at: _beta(np.log1p(at["interest"]), m), flat_rate(interest))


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
        return difference(at, _alpha(force, m) * at["annuity"], lost, ANNUITY_MISMATCH)

    given = non_negative("annuity", annuity), non_negative("start", start), non_negative("end", end)
    return evaluate_relation(value, *given, flat_rate(interest))


def mthly_insurance(insurance: Numbers, interest: Interest | Numbers, frequency: float) -> Result:
    """A^(m) = A i / i^(m), for death benefits alone: leave out any pure endowment.

    >>> round(cm.identities.mthly_insurance(0.161324, 0.06, cm.CONTINUOUS), 6)
    0.166117
    """
    m = checked_frequency("frequency", frequency)

    def value(at: Cells) -> Floats:
        force = np.log1p(at["interest"])
        return at["insurance"] * _growth(force) / _growth(force / m)

    return evaluate_relation(value, non_negative("insurance", insurance), flat_rate(interest))


# With the powers of δ divided out beforehand, nothing is 0 / 0 at zero interest or cancels near it.


def _alpha(force: Floats, m: float) -> Floats:
    return _i_times_d(force) / _i_times_d(force / m)


def _beta(force: Floats, m: float) -> Floats:
    return (_curvature(force) - _curvature(force / m) / m) / _i_times_d(force / m)


def _i_times_d(x: Floats) -> Floats:
    """i d / δ² at a force of x."""
    return _growth(x) * _growth(-x)


def _growth(x: Floats) -> Floats:
    """(e^x - 1) / x."""
    return np.where(x == 0, 1, np.expm1(x) / x)


def _curvature(x: Floats) -> Floats:
    """(e^x - 1 - x) / x²."""
    series = np.polyval([1 / factorial(n) for n in range(15, 1, -1)], x)
    return np.where(np.abs(x) < 0.5, series, (np.expm1(x) - x) / x**2)
