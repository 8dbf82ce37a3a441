"""Relations that involve a policy's money: gross premiums, reserves and asset shares."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from commute.arrays.arguments import Argument, instance
from commute.arrays.cells import Cells, Check
from commute.arrays.types import Floats, Numbers, Result
from commute.basis.interest import DECIMALS, Interest
from commute.contracts.expenses import HIGHEST_SHARE, Expenses
from commute.errors import InputError
from commute.identities.given import (
    ROUNDING,
    discount_rate,
    evaluate_relation,
    flat_rate,
    non_negative,
    share,
    signed,
)

# Gross premiums, paid once a year, from given factors; and the annuity that one implies.

NOTHING_LEFT = Check(
    "The premiums must be worth more than the expenses and refunds that they bring",
    ("annuity", "premium_annuity", "refund"),
)
NO_FIRST_PAYMENT = Check(
    "An annuity-due must be 1 or more",
    ("annuity", "premium_annuity"),
    "Its first payment is certain.",
)
LONG_PREMIUMS = Check(
    "premium_annuity must be no more than annuity", ("premium_annuity", "annuity")
)
NO_SUCH_ANNUITY = Check(
    "The premium must be one that some life could be charged",
    ("premium", "sum_assured", "interest"),
    "No annuity-due from 1 to a perpetuity gives it with these expenses.",
)


class FirstAndRenewal(NamedTuple):
    """An expense that is level from the second year: `extra` is how much more the first costs."""

    extra: float
    renewal: float

    def over(self, annuity: Floats | float) -> Floats | float:
        return self.extra + self.renewal * annuity


def gross_premium(
    insurance: Numbers,
    annuity: Numbers,
    expenses: Expenses,
    sum_assured: Numbers = 1,
    *,
    premium_annuity: Numbers = None,
    refund: Numbers = 0,
    death_insurance: Numbers = None,
    premium_term: Numbers = None,
) -> Result:
    """G = (S A + expenses) / (ä less its loadings and refunds).

    insurance         A, the value of the benefits for a sum of 1
    annuity           ä over the whole contract
    premium_annuity   ä over the premium term, if that is shorter
    refund            the value of returning premiums of 1 a year on death, such as (IA)
    death_insurance   the part of A that is paid on death, and so bears `settlement`; by default all
    premium_term      the number of premiums, which `per_premium_sum` needs

    Each expense may have one figure for the first year and one for the others.

    >>> costs = cm.Expenses(per_policy=200, per_premium=[0.5, 0.05])
    >>> round(cm.identities.gross_premium(0.17094, 6.8865, costs, 100_000, refund=0.96728), 2)
    3604.23
    """
    costs = _costs(expenses)
    if any(costs["per_premium_sum"]) and premium_term is None:
        raise InputError("per_premium_sum needs the number of premiums. Give premium_term=.")
    optional = {
        "premium_annuity": premium_annuity,
        "death_insurance": death_insurance,
        "premium_term": premium_term,
    }
    given = {
        "insurance": insurance,
        "annuity": annuity,
        "sum_assured": sum_assured,
        "refund": refund,
    }
    given |= {name: value for name, value in optional.items() if value is not None}

    def premium(at: Cells) -> Floats:
        S, A, a = at["sum_assured"], at["insurance"], at["annuity"]
        paying = at.get("premium_annuity", a)
        at.flag_invalid(np.minimum(a, paying) < 1 - 1e-12, NO_FIRST_PAYMENT)
        at.flag_invalid(paying > a * (1 + 1e-12), LONG_PREMIUMS)
        on_sum = costs["per_sum"].over(paying) + costs["per_sum_paid_up"].renewal * (a - paying)
        settling = costs["settlement"].renewal * at.get("death_insurance", A)
        outgo = S * (A + on_sum) + costs["per_policy"].over(a) + settling
        on_total = costs["per_premium_sum"].over(a) * at.get("premium_term", 0.0)
        income = paying - costs["per_premium"].over(paying) - on_total - at["refund"]
        at.flag_invalid(income <= 1e-12 * paying, NOTHING_LEFT)
        return outgo / income

    return evaluate_relation(premium, *(non_negative(name, value) for name, value in given.items()))


def annuity_from_gross_premium(
    premium: Numbers, interest: Interest | Numbers, expenses: Expenses, sum_assured: Numbers = 1
) -> Result:
    """The ä at which this is the gross premium of a whole life policy, with A = 1 - d ä.

    It holds for an endowment too, if there is no `settlement` expense.

    >>> costs = cm.Expenses(per_policy=[200, 50], per_premium=[0.5, 0.1])
    >>> round(cm.identities.annuity_from_gross_premium(1770, 0.035, costs, 100_000), 6)
    20.480268
    """
    costs, discount = _costs(expenses), discount_rate(1)
    if any(costs["per_premium_sum"]):
        raise InputError("per_premium_sum needs the number of premiums, which ä does not give.")

    def annuity(at: Cells) -> Floats:
        G, S, d = at["premium"], at["sum_assured"], discount(at)
        claim = S + costs["settlement"].renewal
        on = {"per_policy": np.ones(()), "per_premium": G, "per_sum": S}
        extra = sum(base * costs[name].extra for name, base in on.items())
        renewal = sum(base * costs[name].renewal for name, base in on.items())
        a: Floats = (claim + extra) / (G - renewal + d * claim)
        at.flag_invalid(~((a > 1 - 1e-12) & (d * a < 1 + 1e-12)), NO_SUCH_ANNUITY)
        return a

    money = non_negative("premium", premium), non_negative("sum_assured", sum_assured)
    return evaluate_relation(annuity, *money, flat_rate(interest))


def _costs(expenses: Expenses) -> dict[str, FirstAndRenewal]:
    instance("expenses", expenses, Expenses)
    names = ("per_policy", "per_premium", "per_sum", "per_sum_paid_up", "per_premium_sum")
    others = ("per_claim", "at_maturity", "initial_commission")
    unfit = [*expenses.by_policy, *(name for name in others if any(expenses.by_year(name)))]
    if unfit := unfit + ["frequency"] * (expenses.frequency != 1):
        raise InputError(
            f"A and ä alone do not value {unfit[0]} as it is given. Use cm.gross_premium, with a "
            "table.",
            fields=unfit[:1],
        )
    years = {name: expenses.by_year(name) for name in (*names, "settlement")}
    uneven = [name for name in names if len(set(years[name][1:])) > 1]
    uneven += ["settlement"] * (len(set(years["settlement"])) > 1)
    uneven += ["inflation"] * bool(expenses.inflation)
    if uneven:
        raise InputError(
            f"A and ä value only expenses that are level after the first year, and a level "
            f"settlement, but {uneven[0]} changes them. Use cm.gross_premium, with a table."
        )
    return {name: FirstAndRenewal(each[0] - each[-1], each[-1]) for name, each in years.items()}


# One year in the life of a reserve or an asset share:
#
# (fund + premium - expenses) (1 + i) = q benefit + lapse cash_value + (1 - q - lapse) next fund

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
    return evaluate_relation(
        lambda at: _forward(at, at["asset_share"]), start, flat_rate(interest), *year
    )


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
    return evaluate_relation(interest, *shares, *year)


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
    return evaluate_relation(
        lambda at: _forward(at, at["reserve"]), start, flat_rate(interest), *year
    )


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
    return evaluate_relation(value, signed("reserve", reserve), flat_rate(interest), *year)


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
        non_negative("premium", premium),
        non_negative("death_benefit", death_benefit),
        non_negative("cash_value", cash_value),
        non_negative("per_policy", per_policy),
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
