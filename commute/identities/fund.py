"""One year in the life of a reserve or an asset share:

(fund + premium - expenses) (1 + i) = q benefit + lapse cash_value + (1 - q - lapse) next fund
"""

from __future__ import annotations

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.cells import Cells, Check
from commute.arrays.types import Floats, Numbers, Result
from commute.basis.interest import DECIMALS, Interest
from commute.contracts.expenses import HIGHEST_SHARE
from commute.identities.given import ROUNDING, positive, rate, share, signed, work

TOO_MANY_EXITS = Check("q + lapse must be at most 1", ("q", "lapse"))
NOBODY_STAYS = Check("q + lapse must be below 1, or no policy is left", ("q", "lapse"))
NO_SUCH_RATE = Check(
    "Some rate of interest above -100% must lead from the one asset share to the next",
    ("asset_share", "next_asset_share", "premium"),
)


def next_asset_share(
    asset_share: Numbers,
    q: Numbers,
    interest: Interest | Numbers,
    *,
    premium: Numbers = 0,
    death_benefit: Numbers = 0,
    lapse: Numbers = 0,
    cash_value: Numbers = 0,
    per_premium: Numbers = 0,
    per_policy: Numbers = 0,
) -> Result:
    """((AS + G (1 - c) - e) (1 + i) - q b - w CV) / (1 - q - w): the asset share a year later.

    `q` and `lapse` are dependent rates, each a share of those who begin the year. Premiums and
    expenses fall at its start; the death benefit, with any settlement, and cash value at its end.

    >>> year = dict(premium=200, per_premium=0.04, per_policy=70, death_benefit=10_000)
    >>> year.update(lapse=0.18, cash_value=1700)
    >>> round(cm.identities.next_asset_share(1600, 0.02, 0.05, **year), 6)
    1627.625
    """
    year = _year(q, premium, death_benefit, per_premium, per_policy, lapse, cash_value)
    start = signed("asset_share", asset_share)
    return work(lambda at: _forward(at, at["asset_share"]), start, rate(interest), *year)


def asset_share_interest(
    asset_share: Numbers,
    next_asset_share: Numbers,
    q: Numbers,
    *,
    premium: Numbers = 0,
    death_benefit: Numbers = 0,
    lapse: Numbers = 0,
    cash_value: Numbers = 0,
    per_premium: Numbers = 0,
    per_policy: Numbers = 0,
) -> Result:
    """The rate of interest at which `next_asset_share` leads from the one figure to the other.

    >>> round(cm.identities.asset_share_interest(100, 150, 0.01, premium=50, death_benefit=900), 9)
    0.05
    """

    def interest(at: Cells) -> Floats:
        growth = _needed(at, at["next_asset_share"]) / (at["asset_share"] + _income(at))
        at.flag_invalid(~((growth > 0) & (growth < np.inf)), NO_SUCH_RATE)
        return growth - 1

    shares = signed("asset_share", asset_share), signed("next_asset_share", next_asset_share)
    year = _year(q, premium, death_benefit, per_premium, per_policy, lapse, cash_value)
    return work(interest, *shares, *year)


def next_reserve(
    reserve: Numbers,
    q: Numbers,
    interest: Interest | Numbers,
    *,
    premium: Numbers = 0,
    death_benefit: Numbers = 0,
    per_premium: Numbers = 0,
    per_policy: Numbers = 0,
) -> Result:
    """((V + P - expenses) (1 + i) - q b) / p: the reserve a year later.

    >>> round(cm.identities.next_reserve(100, 0.01, 0.05, premium=50, death_benefit=900), 9)
    150.0
    """
    year = _year(q, premium, death_benefit, per_premium, per_policy)
    start = signed("reserve", reserve)
    return work(lambda at: _forward(at, at["reserve"]), start, rate(interest), *year)


def previous_reserve(
    reserve: Numbers,
    q: Numbers,
    interest: Interest | Numbers,
    *,
    premium: Numbers = 0,
    death_benefit: Numbers = 0,
    per_premium: Numbers = 0,
    per_policy: Numbers = 0,
) -> Result:
    """v (q b + p V) - P + expenses: the reserve a year earlier.

    >>> round(cm.identities.previous_reserve(150, 0.01, 0.05, premium=50, death_benefit=900), 9)
    100.0
    """

    def value(at: Cells) -> Floats:
        return _needed(at, at["reserve"]) / (1 + at["interest"]) - _income(at)

    year = _year(q, premium, death_benefit, per_premium, per_policy)
    return work(value, signed("reserve", reserve), rate(interest), *year)


def _year(
    q: Numbers,
    premium: Numbers,
    death_benefit: Numbers,
    per_premium: Numbers,
    per_policy: Numbers,
    lapse: Numbers = 0,
    cash_value: Numbers = 0,
) -> list[Argument]:
    return [
        share("q", q),
        share("lapse", lapse),
        positive("premium", premium),
        positive("death_benefit", death_benefit),
        positive("cash_value", cash_value),
        positive("per_policy", per_policy),
        Argument("per_premium", per_premium).within(0, HIGHEST_SHARE["per_premium"], hint=DECIMALS),
    ]


def _forward(at: Cells, fund: Floats) -> Floats:
    at.flag_invalid(_staying(at) < ROUNDING, NOBODY_STAYS)
    return ((fund + _income(at)) * (1 + at["interest"]) - _claims(at)) / _staying(at)


def _needed(at: Cells, next_fund: Floats) -> Floats:
    """What the fund must have grown to by the end of the year."""
    at.flag_invalid(_staying(at) < -ROUNDING, TOO_MANY_EXITS)
    return _claims(at) + _staying(at) * next_fund


def _income(at: Cells) -> Floats:
    return at["premium"] * (1 - at["per_premium"]) - at["per_policy"]


def _claims(at: Cells) -> Floats:
    return at["q"] * at["death_benefit"] + at["lapse"] * at["cash_value"]


def _staying(at: Cells) -> Floats:
    return 1 - at["q"] - at["lapse"]
