"""The one-year recursions A(x) = v (q + p A(x+1)) and ä(x) = 1 + v p ä(x+1), solved each way.

They hold for life and for a term, which is then a year shorter at the next age. `q` is always that
of the year between the two ages.
"""

from __future__ import annotations

import numpy as np

from commute.arrays.cells import Cells, Check
from commute.arrays.types import Floats, Numbers, Result
from commute.basis.interest import Interest
from commute.identities.given import ROUNDING, difference, positive, rate, share, work

NO_SURVIVORS = Check("q must be below 1, or nobody reaches the next age", ("q",))
SMALL_INSURANCE = Check(
    "insurance must be at least v q, the value of its first year", ("insurance", "q", "interest")
)
SMALL_ANNUITY = Check("An annuity-due must be 1 or more", ("annuity",))
NO_SUCH_RATE = Check("The two factors must be those of some q from 0 to 1")


def previous_insurance(insurance: Numbers, q: Numbers, interest: Interest | Numbers) -> Result:
    """A(x) = v (q + p A(x+1)), from A(x+1).

    >>> round(cm.identities.previous_insurance(0.5, 0.05, 0.05), 9)
    0.5
    """

    def value(at: Cells) -> Floats:
        return (at["q"] + (1 - at["q"]) * at["insurance"]) / (1 + at["interest"])

    return work(value, positive("insurance", insurance), share("q", q), rate(interest))


def next_insurance(insurance: Numbers, q: Numbers, interest: Interest | Numbers) -> Result:
    """A(x+1) = ((1 + i) A(x) - q) / p, from A(x).

    >>> round(cm.identities.next_insurance(0.88913, 0.00121, 0.04), 6)
    0.924604
    """

    def value(at: Cells) -> Floats:
        grown = (1 + at["interest"]) * at["insurance"]
        return difference(at, grown, at["q"], SMALL_INSURANCE) / _survivors(at)

    return work(value, positive("insurance", insurance), share("q", q), rate(interest))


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

    given = positive("insurance", insurance), positive("next_insurance", next_insurance)
    return work(q, *given, rate(interest))


def previous_annuity(annuity: Numbers, q: Numbers, interest: Interest | Numbers) -> Result:
    """ä(x) = 1 + v p ä(x+1), from ä(x+1).

    >>> round(cm.identities.previous_annuity(10.5, 0.1, 0.05), 9)
    10.0
    """

    def value(at: Cells) -> Floats:
        return 1 + (1 - at["q"]) * at["annuity"] / (1 + at["interest"])

    return work(value, positive("annuity", annuity), share("q", q), rate(interest))


def next_annuity(annuity: Numbers, q: Numbers, interest: Interest | Numbers) -> Result:
    """ä(x+1) = (ä(x) - 1) (1 + i) / p, from ä(x).

    >>> round(cm.identities.next_annuity(10, 0.1, 0.05), 9)
    10.5
    """
    given = positive("annuity", annuity), share("q", q), rate(interest)
    return work(lambda at: _left_after_a_year(at) / _survivors(at), *given)


def q_from_annuities(
    annuity: Numbers, next_annuity: Numbers, interest: Interest | Numbers
) -> Result:
    """q = 1 - (ä(x) - 1) (1 + i) / ä(x+1).

    >>> round(cm.identities.q_from_annuities(10, 10.5, 0.05), 9)
    0.1
    """
    given = positive("annuity", annuity), positive("next_annuity", next_annuity), rate(interest)
    return work(
        lambda at: _probability(at, 1 - _left_after_a_year(at) / at["next_annuity"]), *given
    )


def _survivors(at: Cells) -> Floats:
    """p, which is about to divide."""
    at.flag_invalid(at["q"] == 1, NO_SURVIVORS)
    return 1 - at["q"]


def _left_after_a_year(at: Cells) -> Floats:
    return difference(at, at["annuity"], np.ones(()), SMALL_ANNUITY) * (1 + at["interest"])


def _probability(at: Cells, q: Floats) -> Floats:
    at.flag_invalid(~((q > -ROUNDING) & (q < 1 + ROUNDING)), NO_SUCH_RATE)
    return np.clip(q, 0, 1)
