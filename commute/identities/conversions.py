"""Insurance, annuity and net premium, each from either of the others: A = 1 - d ä and P = A / ä.

They hold for whole life and for endowments, of 1, when benefits and premiums share a frequency.
"""

from __future__ import annotations

from commute.arrays.cells import Cells, Check
from commute.arrays.types import Floats, Numbers, Result
from commute.basis.interest import Interest
from commute.identities.given import (
    difference,
    discount_rate,
    positive,
    rate,
    require_interest,
    work,
)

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
    return work(lambda at: _insurance(at, d(at)), positive("annuity", annuity), rate(interest))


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
        return _insurance(at, d(at)) / at["annuity"]

    return work(premium, positive("annuity", annuity), rate(interest))


def annuity_from_insurance(
    insurance: Numbers, interest: Interest | Numbers, frequency: float = 1
) -> Result:
    """ä = (1 - A) / d. At zero interest A says nothing of ä, and that is an error.

    >>> round(cm.identities.annuity_from_insurance(0.45, 0.05), 9)
    11.55
    """
    d = discount_rate(frequency)
    return work(lambda at: annuity_of(at, d(at)), positive("insurance", insurance), rate(interest))


def premium_from_insurance(
    insurance: Numbers, interest: Interest | Numbers, frequency: float = 1
) -> Result:
    """P = d A / (1 - A). At zero interest A says nothing of P, and that is an error.

    >>> round(cm.identities.premium_from_insurance(0.45, 0.05), 6)
    0.038961
    """
    d = discount_rate(frequency)
    given = positive("insurance", insurance), rate(interest)
    return work(lambda at: at["insurance"] / annuity_of(at, d(at)), *given)


def annuity_from_premium(
    premium: Numbers, interest: Interest | Numbers, frequency: float = 1
) -> Result:
    """ä = 1 / (P + d), where P is the yearly net premium for a sum of 1.

    >>> round(cm.identities.annuity_from_premium(0.02143, cm.Interest.from_discount(0.05)), 8)
    13.99972001
    """
    d = discount_rate(frequency)
    return work(lambda at: _annuity(at, d(at)), positive("premium", premium), rate(interest))


def insurance_from_premium(
    premium: Numbers, interest: Interest | Numbers, frequency: float = 1
) -> Result:
    """A = P / (P + d), where P is the yearly net premium for a sum of 1.

    >>> round(cm.identities.insurance_from_premium(0.02143, cm.Interest.from_discount(0.05)), 6)
    0.300014
    """
    d = discount_rate(frequency)
    given = positive("premium", premium), rate(interest)
    return work(lambda at: at["premium"] * _annuity(at, d(at)), *given)


def annuity_of(at: Cells, d: Floats) -> Floats:
    """ä from the cells' insurance."""
    require_interest(at, "Start from the annuity or the premium.")
    annuity = (1 - at["insurance"]) / d
    at.flag_invalid(annuity <= 0, WRONG_SIDE_OF_ONE)
    return annuity


def _insurance(at: Cells, d: Floats) -> Floats:
    return difference(at, 1, d * at["annuity"], BEYOND_PERPETUITY)


def _annuity(at: Cells, d: Floats) -> Floats:
    at.flag_invalid(at["premium"] + d <= 0, SMALL_PREMIUM)
    return 1 / (at["premium"] + d)
