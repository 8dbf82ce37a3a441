"""Asset shares: the fund that a block of policies has built up, for each one still in force."""

from __future__ import annotations

import numpy as np

from commute.arrays.types import Numbers, Result
from commute.basis.basis import Basis
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError
from commute.valuation.lapses import Lapses
from commute.valuation.methods import less
from commute.valuation.projection import Projection, ratio, total, years_last


def asset_shares(
    policy: Policy,
    basis: Basis,
    premium: Numbers = None,
    expenses: Expenses | None = None,
    lapse: Numbers = None,
    cash_values: Numbers = None,
    *,
    lapse_of: str = "survivors",
    pricing_basis: Basis | None = None,
    years: int | None = None,
) -> Result:
    """AS(t+1) = ((AS(t) + G - expenses)(1 + i) - claims - cash values) / the share that stays.

    The last axis holds years 0..n, up to the end of the longest contract. Each value is taken
    before that date's premium or maturity benefit, and is 0 once no policy is in force. Payments
    within a year are valued exactly.

    basis           the experience: the deaths that happen and the interest that is earned
    premium         the yearly premium; by default the gross one on `pricing_basis`, or on `basis`
    lapse           by policy year, and the last repeats. Lapses come at the end of the year.
    lapse_of        "survivors": (1 - q)(1 - w) stay. "entrants": 1 - q - w stay.
    cash_values     paid on lapse: an array with durations 0..n, or 1..n, on its last axis; one
                    number; or a function of the duration
    years           how many years to follow, if not to the end

    >>> basis, policy = cm.Basis(cm.load_table("sult"), 0.05), cm.Policy.endowment(40, 3, 1000)
    >>> cm.asset_shares(policy, basis, premium=310, lapse=[0.1, 0], cash_values=250).round(2)
    array([   0.  ,  333.49,  675.48, 1034.78])
    """
    projection = Projection(policy, basis, expenses, premium, pricing_basis, years)
    lapses = Lapses(projection, lapse, lapse_of, cash_values)
    shares = projection.blank()

    # The fund is the gross reserve plus a surplus. Rolling the surplus alone forward keeps the
    # digits that the plain recursion loses at ages which few reach.
    surplus, present = None, np.ones((), bool)
    with np.errstate(all="ignore"):
        for t, (year, lapsing, staying, cash) in enumerate(lapses.years(), 1):
            surplus = total(-year.opening, size=projection.size) if surplus is None else surplus
            surplus = ratio(surplus / year.v + lapsing * less(year.closing, cash), staying)
            present = present & ((staying > 0) | (lapsing == 0))
            shares[t] = np.where(present, year.closing + surplus, 0.0)
            if not np.isfinite(shares[t]).all():
                raise InputError(
                    f"The asset share overflows in year {t}, as so few are left. Give years=."
                )
    return years_last(shares, projection.labels)
