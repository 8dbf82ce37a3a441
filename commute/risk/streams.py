"""Every payment that a policy can make or receive, as a few streams. The ledger has their means."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from commute.arrays.types import Floats, Real
from commute.basis.frequency import CONTINUOUS
from commute.basis.patterns import LEVEL, ByYear, Pattern, Whenever
from commute.basis.payments import Payments
from commute.basis.present_values import ZERO
from commute.mortality.models import CERTAIN, Status
from commute.valuation.policy_values import PolicyValues
from commute.valuation.premiums import gross_level, net_level

# Which premiums count: none, as in the present value of the benefits, or the net or gross ones.
Charge = Literal["nothing", "net", "gross"]


@dataclass(frozen=True, eq=False)
class Stream:
    """`amount` times a flow that begins at `start`, in its years from `skip` to `stop`."""

    flow: Payments
    status: Status
    amount: Floats
    start: Floats
    stop: Floats
    skip: Real = 0.0

    # The term that a decreasing pattern counts down.
    term: Real = 0.0

    # Whether the amount is a present value already, earned by being alive at `start`.
    is_valued: bool = False

    @property
    def is_continuous(self) -> bool:
        return CONTINUOUS in (self.flow.frequency, self.flow.refunding)

    def level(self, year: Floats, paid_at: Floats, died_by: Floats) -> tuple[Floats, Floats]:
        """The flow's amount in a year, 0 outside its own years; and the logarithm of its growth."""
        running = (year >= self.skip) & (year < self.stop)
        year = np.maximum(year, 0)
        at = {"year": year, "term": np.asarray(self.term), "time": self.start + year, "phase": ZERO}
        return np.where(running, self.flow.amount(at, paid_at, died_by), 0), self.flow.log_growth(
            at
        )


def streams_of(issue: PolicyValues, now: PolicyValues, charge: Charge) -> list[Stream]:
    """What is paid out, and with the opposite sign what is paid in."""
    streams = [*_benefits(now), *_costs(now)]
    refunds = now.cells["refund_years"].any()
    if charge == "nothing":
        return streams + list(_refunds(now, net_level(issue))) if refunds else streams
    level = gross_level if charge == "gross" else net_level
    premium = now.cells["premium"] if "premium" in now.cells else level(issue)
    if refunds:
        is_net = charge == "gross" and now.policy.refund == "net"
        streams += _refunds(now, net_level(issue) if is_net else premium)
    return [*streams, *_premiums(now, -premium, LEVEL), *_premium_costs(now, premium)]


def _benefits(now: PolicyValues) -> Iterator[Stream]:
    policy, cells, present = now.policy, now.cells, now.present
    pattern, statuses, once = policy.terms.benefit_pattern, present.statuses, np.ones(())
    for name, cause in policy.terms.death_benefits():
        flow = Payments(True, policy.benefit_frequency, pattern=pattern, cause=cause)
        yield Stream(flow, present.cover, cells[name], now.start, now.term, term=now.term)
    if "maturity_benefit" in cells:
        ends = now.end < np.inf
        date = np.where(ends, now.end, 0)
        yield Stream(
            Payments(), statuses.in_force, cells["maturity_benefit"], date, np.where(ends, 1, 0)
        )
    if "annuity_benefit" in cells:
        flow = Payments(False, policy.benefit_frequency, policy.timing == "immediate", pattern)
        payment, certain = cells["annuity_benefit"], cells["guarantee"]
        yield Stream(flow, statuses.annuity, payment, now.start, now.term, certain, now.term)
        if certain.any():
            worth = payment * present.value(flow, CERTAIN, now.start, now.term, stop=certain)
            begun = np.maximum(now.start, now.time)
            yield Stream(Payments(), statuses.in_force, worth, begun, once, is_valued=True)


def _costs(now: PolicyValues) -> Iterator[Stream]:
    expenses, cells = now.expenses, now.cells
    if "one" in cells:
        yield _yearly(now, "per_policy", cells["one"], inflation=expenses.inflation)
    if any(expenses.by_year("per_sum") + expenses.by_year("per_sum_paid_up")):
        paying = now.years if expenses.per_sum_paid_up is None else now.premium_years
        yield _yearly(now, "per_sum", cells["sum"], stop=paying)
        yield _yearly(now, "per_sum_paid_up", cells["sum"], skip=paying)
    if any(settlement := expenses.by_year("settlement")):
        claim = Payments(
            True,
            now.policy.benefit_frequency,
            pattern=Whenever(now.policy.terms.benefit_pattern),
            by_policy_year=ByYear(settlement),
            inflation=expenses.inflation,
        )
        for _, cause in now.policy.terms.death_benefits():
            flow, insured = claim._replace(cause=cause), cells[f"insured:{cause}"]
            yield Stream(flow, now.present.cover, insured, now.start, now.term, term=now.term)


def _yearly(
    now: PolicyValues,
    name: str,
    amount: Floats,
    stop: Floats | None = None,
    skip: Real = 0.0,
    inflation: float = 0,
) -> Stream:
    flow = Payments(by_policy_year=ByYear(now.expenses.by_year(name)), inflation=inflation)
    stop = now.years if stop is None else stop
    return Stream(flow, now.present.statuses.in_force, amount, ZERO, stop, skip)


def _premiums(now: PolicyValues, amount: Floats, shares: Pattern) -> Iterator[Stream]:
    years, single = now.premium_years, now.is_single_premium
    for frequency, applies in ((now.policy.premium_frequency, ~single), (1, single)):
        if applies.any():
            pattern = now.policy.terms.premium_pattern
            flow = Payments(False, frequency, pattern=pattern, by_policy_year=shares)
            stop = np.where(applies, years, 0)
            yield Stream(flow, now.premium_status, amount, ZERO, stop, term=years)


def _premium_costs(now: PolicyValues, premium: Floats) -> Iterator[Stream]:
    if any(shares := now.expenses.by_year("per_premium")):
        yield from _premiums(now, premium, ByYear(shares))
    if any(now.expenses.by_year("per_premium_sum")):
        yield _yearly(now, "per_premium_sum", premium * now.premium_sum)


def _refunds(now: PolicyValues, premium: Floats) -> Iterator[Stream]:
    policy, cover, pattern = now.policy, now.present.cover, now.policy.terms.premium_pattern
    years = np.minimum(now.cells["refund_years"], now.years)
    paying = np.where(now.is_single_premium, 0, now.premium_years)
    claim = Payments(True, policy.benefit_frequency, cause=now.refunded_cause)
    growing = claim._replace(pattern=pattern, refunding=policy.premium_frequency)
    yield Stream(growing, cover, premium, ZERO, np.minimum(years, paying), term=paying)
    if (paid_up := years > paying).any():
        paid = np.where(paid_up, now.paid_within(paying), 0)
        yield Stream(claim, cover, premium * paid, ZERO, years, paying)
