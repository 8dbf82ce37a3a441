"""Asset shares: the fund that a block of policies has built up, for each one still in force."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice, repeat
from typing import NamedTuple

import numpy as np

from commute.arrays.arguments import LARGEST_AMOUNT, Argument, choice
from commute.arrays.types import ZERO, Floats, Numbers, Result
from commute.basis.basis import Basis
from commute.basis.interest import DECIMALS
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError
from commute.valuation.premiums import less
from commute.valuation.projection import Projection, Rows, Year, ratio, total, years_last


class Exits(NamedTuple):
    """The end of a year, for one policy that was in force at its start."""

    year: Year
    lapsing: Floats
    staying: Floats
    cash_value: Floats


class Lapses:
    """The `lapse`, `lapse_of` and `cash_values` arguments, checked."""

    def __init__(
        self, projection: Projection, lapse: Numbers, lapse_of: str, cash_values: Numbers
    ) -> None:
        table = projection.inputs.basis.table
        if lapse is None and cash_values is not None and table.has_decrements:
            raise InputError(
                f'cash_values go to those who leave by lapse=, not by a cause of "{table.name}". '
                "Give lapse=, or put the cause's benefit in the policy's death_benefit."
            )
        if table.lapses and (lapse is not None or cash_values is not None):
            raise InputError(
                f'"{table.name}" has lapses of its own, which pay nothing. For lapse= and '
                "cash_values, take the table without them as the experience."
            )
        self.projection = projection
        self.of_entrants = choice("lapse_of", lapse_of, ("survivors", "entrants")) == "entrants"
        self.rates = _by_year("lapse", 0 if lapse is None else lapse, projection)
        self.rates.within(0, 1, hint=DECIMALS)
        self.cash_values = given_rows("cash_values", cash_values, projection, lowest=0)

    def years(self) -> Iterator[Exits]:
        """The years 1..n."""
        rates = np.atleast_1d(self.rates.values)
        paid = islice(self.cash_values, 1, None)
        for past, (year, cash) in enumerate(zip(self.projection.experience(), paid, strict=True)):
            rate = rates[..., min(past, rates.shape[-1] - 1)]
            lapsing = (
                self._of_entrants(rate, year, past) if self.of_entrants else rate * year.surviving
            )
            # To leave on the day of maturity is to take the maturity benefit.
            cash = np.where(year.ended, np.maximum(cash, year.closing), cash)
            yield Exits(year, lapsing, year.surviving - lapsing, cash)

    def _of_entrants(self, rate: Floats, year: Year, past: int) -> Floats:
        if ((rate > year.surviving + 1e-12) & (year.surviving > 0)).any():
            raise InputError(
                f"Deaths and lapses must add up to 1 at most, but in policy year {past + 1} they "
                'are more. Lower the lapse rate, or use lapse_of="survivors".'
            )
        return np.where(rate > year.surviving - 1e-12, year.surviving, rate)


def given_rows(name: str, value: Numbers, projection: Projection, lowest: float) -> Rows:
    """Amounts at durations 0..n: from a function of the duration, an array, or one number."""
    if callable(value):
        return _called(name, value, projection, lowest)
    n, given = projection.years, _by_year(name, 0 if value is None else value, projection)
    values = _finite(given, lowest)
    if not values.ndim:
        return repeat(values, n + 1)
    if values.shape[-1] not in (n, n + 1):
        raise InputError(
            f"The last axis of {name} must hold durations 0 to {n}, or 1 to {n}, but its length is "
            f"{values.shape[-1]}. A function of the duration will do too."
        )
    at_issue = [ZERO] * (values.shape[-1] == n)
    return (np.asarray(row, float) for row in (*at_issue, *np.moveaxis(values, -1, 0)))


def _called(name: str, function: Numbers, projection: Projection, lowest: float) -> Rows:
    for times in projection.durations():
        values = _finite(Argument(name, function(times)), lowest)
        shape = (len(times), *projection.shape)
        try:
            rows = np.broadcast_to(np.asarray(values, float), shape)
        except ValueError:
            raise InputError(
                f"{name} must return an array that broadcasts to {shape} for durations of shape "
                f"{times.shape}, but it returns one of shape {values.shape}."
            ) from None
        yield from rows


def _finite(given: Argument, lowest: float) -> Floats:
    must = "be a finite amount" + ", 0 or more" * (lowest == 0)
    return given.within(lowest, LARGEST_AMOUNT, must).values


def _by_year(name: str, value: Numbers, projection: Projection) -> Argument:
    """An array whose last axis is the years, and whose other axes are those of the policies."""
    given = Argument(name, value)
    if len(given.labels) == 1 or given.values.shape[-1:] == (0,):
        raise InputError(
            f"{name} must be a list by year, or an array or frame with a row for each policy. A "
            "Series could be either, and an empty list is neither."
        )
    if given.labels and projection.labels and not given.labels[0].equals(projection.labels[0]):
        raise InputError(f"{name} and the policies have indexes that differ. Align them first.")
    projection.include(name, given.values.shape[:-1])
    return given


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
