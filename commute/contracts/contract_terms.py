"""The amounts and dates that cash flows name, as arrays for a block of policies."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import reduce
from math import inf

import numpy as np

from commute.arrays.arguments import Argument, amount, broadcast, key
from commute.arrays.cells import Cells, Check
from commute.arrays.frozen import cached
from commute.arrays.labels import relabel
from commute.arrays.types import ONE, SNAP, ZERO, Floats, Mask, Real
from commute.contracts.cash_flows import CashFlow
from commute.contracts.policy import Policy

BROKEN_PREMIUM_YEAR = Check(
    "Premiums paid more than once a year must run for whole years",
    ("deferral",),
    "Give a premium_term.",
)
ENDLESS_PREMIUM_SUM = Check(
    "Premiums for life, on a law with no last age, have no total",
    ("age",),
    "Give a premium_term, or an end_age for the table.",
)


class ContractTerms:
    """`terms[name]` is an argument in the cells, or else the attribute of that name."""

    zero = ZERO

    def __init__(self, policy: Policy, cells: Cells, payer_lifespan: Callable[[], Floats]) -> None:
        self.policy, self.cells, self._payer_lifespan = policy, cells, payer_lifespan

    def __getitem__(self, name: str) -> Floats:
        found: Floats = self.cells[name] if name in self.cells else getattr(self, name)
        return found

    def amount(self, flow: CashFlow) -> Floats:
        """What multiplies the flow's payments, apart from any premium."""
        return reduce(np.multiply, map(self.__getitem__, flow.amount)) if flow.amount else ONE

    def dates(self, flow: CashFlow) -> tuple[Floats, Floats, Floats, Floats]:
        """Its start and term, and the first of its years that is paid and the first that is not."""
        term = self[flow.term]
        stop = term if flow.stop is None else np.minimum(self[flow.stop], term)
        return self[flow.start], term, self[flow.skip], stop

    def yearly_rate(self, flow: CashFlow, year: Floats, s: Real, died_by: Real = 0.0) -> Floats:
        """What the flow pays a year, or on death, `s` into one of its own years, from 0."""
        start, term, skip, stop = self.dates(flow)
        level, growth = flow.payments.in_year(year, start, term, s, died_by, self.cells)
        level = self.amount(flow) * level * np.exp(growth)
        return np.where((year >= skip) & (year < stop), level, 0.0)

    @cached
    def end(self) -> Floats:
        """When the cover ends, and any maturity benefit is paid."""
        deferral, term = self.cells["deferral"], self.cells["term"]
        return deferral + term if deferral.any() else term

    @cached
    def policy_years(self) -> Floats:
        """The policy years that the contract touches."""
        return np.ceil(self.end - SNAP)

    @cached
    def is_single_premium(self) -> Mask:
        """An annuity that starts at once is bought with one payment, whatever the frequency."""
        return (self.cells.get("is_annuity", ZERO) > 0) & (self.cells["deferral"] < SNAP)

    @cached
    def premium_years(self) -> Floats:
        if "premium_term" in self.cells:
            return self.cells["premium_term"]
        span = self.end
        if "is_annuity" in self.cells:
            span = np.where(self.cells["is_annuity"] > 0, self.cells["deferral"], span)
        years = np.ceil(span - SNAP)
        if self.policy.premium_frequency != 1:
            self.cells.flag_invalid(years - span > SNAP, BROKEN_PREMIUM_YEAR)
        return np.maximum(years, 1)

    @cached
    def instalment_years(self) -> Floats:
        """The years of premiums at the policy's own frequency: none for a single premium."""
        single = self.is_single_premium
        return np.where(single, 0, self.premium_years) if single.any() else self.premium_years

    @property
    def single_premium_years(self) -> Floats:
        return np.asarray(self.is_single_premium, float)

    @property
    def with_spouse(self) -> Floats:
        """The share of a pension's members who leave a spouse's pension."""
        return self.cells["married"] * (self.cells["spouse_share"] > 0)

    @cached
    def refunded_years(self) -> Floats:
        return np.minimum(self.cells["refund_years"], self.policy_years)

    @cached
    def premium_sum(self) -> Floats:
        """The total of premiums of 1 a year. For life is to the table's end."""
        years = np.minimum(self.premium_years, self._payer_lifespan())
        self.cells.flag_invalid(years == inf, ENDLESS_PREMIUM_SUM)
        return self._paid_within(years)

    @cached
    def premiums_paid(self) -> Floats:
        """The total of premiums of 1 a year, where they stop before the refund does."""
        paying = self.instalment_years
        return np.where(paying < self.refunded_years, self._paid_within(paying), 0.0)

    def _paid_within(self, years: Floats) -> Floats:
        pattern, term = self.policy.terms.premium_pattern, self.premium_years
        paid = pattern.paid(years, self.policy.premium_frequency, term)
        return np.where(self.is_single_premium, pattern.at(ZERO, 0.0, term), paid)


def amounts_for(policy: Policy, flows: Iterable[CashFlow]) -> dict[str, Argument]:
    """The amounts of money that the flows name. Beside the policy's own benefits they are:

    sum        the largest benefit amount
    one        1, by which fixed sums of money are multiplied, since a formula must be linear
    any:NAME   1 where that benefit is above 0
    """
    amounts = dict(policy.terms.amounts)
    for name in [name for flow in flows for name in flow.amount if name not in amounts]:
        if name == "sum":
            amounts[name] = largest_benefit(policy)
        elif name == "one":
            amounts[name] = amount(name, 1)
        elif name.startswith("any:"):
            amounts[name] = above_zero(amounts[name.removeprefix("any:")])
    return amounts


def largest_benefit(policy: Policy) -> Argument:
    """The sum on which loadings and allowances are reckoned."""
    benefits = list(dict.fromkeys(policy.terms.amounts.values())) or [amount("sum", 0)]
    if len(benefits) == 1:
        return benefits[0]
    largest = reduce(np.maximum, (np.asarray(found.values, float) for found in benefits))
    return amount("sum", relabel(np.asarray(largest), broadcast(benefits)[1]))


def above_zero(given: Argument) -> Argument:
    """1 or 0 for each policy; one number where they are all alike."""
    values: Floats = given.values
    if values.size and values.min() > 0:
        return key(given.name, 1)
    return key(given.name, relabel(np.asarray(values > 0).view(np.uint8), given.labels))
