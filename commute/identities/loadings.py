"""Gross premiums, paid once a year, from given factors; and the annuity that one implies."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from commute.arrays.arguments import instance
from commute.arrays.cells import Cells, Check
from commute.arrays.types import Floats, Numbers, Result
from commute.basis.interest import Interest
from commute.contracts.expenses import Expenses
from commute.errors import InputError
from commute.identities.given import discount_rate, positive, rate, work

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


class Cost(NamedTuple):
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

    return work(premium, *(positive(name, value) for name, value in given.items()))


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

    money = positive("premium", premium), positive("sum_assured", sum_assured)
    return work(annuity, *money, rate(interest))


def _costs(expenses: Expenses) -> dict[str, Cost]:
    instance("expenses", expenses, Expenses)
    names = ("per_policy", "per_premium", "per_sum", "per_sum_paid_up", "per_premium_sum")
    years = {name: expenses.by_year(name) for name in (*names, "settlement")}
    uneven = [name for name in names if len(set(years[name][1:])) > 1]
    uneven += ["settlement"] * (len(set(years["settlement"])) > 1)
    uneven += ["inflation"] * bool(expenses.inflation)
    if uneven:
        raise InputError(
            f"A and ä value only expenses that are level after the first year, and a level "
            f"settlement, but {uneven[0]} changes them. Use cm.gross_premium, with a table."
        )
    return {name: Cost(each[0] - each[-1], each[-1]) for name, each in years.items()}
