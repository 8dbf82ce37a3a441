"""Policies at the date of valuation: their cash flows, their lives, and how far to project."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from math import inf
from typing import Literal

import numpy as np

from commute.arrays.types import ONE, ZERO, Floats, Keys, Mask
from commute.basis.frequency import CONTINUOUS, MID_YEAR
from commute.basis.payments import Payments
from commute.contracts.cash_flows import Role
from commute.errors import InputError
from commute.mortality.horizon import ALWAYS_FOLLOWED, horizon, whole_years, year_numbers
from commute.mortality.lives import DEADLY
from commute.mortality.models import CERTAIN, Competing, Model, Status, Statuses
from commute.valuation.policy_values import PolicyValues
from commute.valuation.premiums import premium_behind

# Which premiums count: none, as in the present value of the benefits, or the net or gross ones.
PremiumBasis = Literal["none", "net", "gross"]


@dataclass(frozen=True, eq=False)
class SignedFlow:
    """A cash flow with its dates and amount as arrays. What is paid in has the minus sign."""

    payments: Payments
    status: Status
    amount: Floats
    start: Floats
    term: Floats
    skip: Floats
    stop: Floats
    cells: Keys

    # Whether the amount is a present value already, earned by being alive at `start`.
    is_valued: bool = False

    # A maturity benefit is paid before the lapses of its day.
    is_maturity: bool = False

    # For what is taken off a benefit after death: its value for 1 to one who lapses, and so never
    # dies in force.
    if_lapsed: Floats | None = None

    @property
    def is_continuous(self) -> bool:
        return CONTINUOUS in (self.payments.frequency, self.payments.refunding)

    def level(
        self, year: Floats, paid_at: Floats, died_by: Floats, at: Floats
    ) -> tuple[Floats, Floats]:
        """The amount in a year, 0 unless it is running `at` a time of its own; and its growth."""
        level, growth = self.payments.in_year(
            year, self.start, self.term, paid_at, died_by, self.cells
        )
        return np.where((at >= self.skip) & (at < self.stop), level, 0), growth


def signed_flows(
    issue: PolicyValues, now: PolicyValues, premium_basis: PremiumBasis
) -> Iterator[SignedFlow]:
    """The policy's cash flows. With no premium charged, only what is paid out."""

    for flow in now.flows:
        payments, (start, term, skip, stop) = flow.payments, now.terms.dates(flow)
        is_premium = flow.role is Role.PREMIUM
        if (is_premium and premium_basis == "none") or not (stop > skip).any():
            continue
        amount = now.terms.amount(flow) * premium_behind(flow, issue, premium_basis == "gross")
        status = now.present.status(flow.status)
        if_lapsed = None
        if flow.is_after_death:
            # The payments are certain, less those on the dates on which the life is alive.
            if_lapsed = now.present.value(payments, CERTAIN, start, term, skip, stop)
            at_once, certain = ((1.0, now.present.statuses.alive),), amount * if_lapsed
            yield SignedFlow(
                Payments(), at_once, certain, now.time, ONE, ZERO, ONE, now.cells, is_valued=True
            )
            status = status[len(CERTAIN) :]
        if payments.guaranteed:
            amount = amount * now.present.certain(payments, start, term, stop)
            begun = np.maximum(start, now.time)
            yield SignedFlow(
                Payments(), status, amount, begun, ONE, ZERO, ONE, now.cells, is_valued=True
            )
        elif payments.once:
            date, count = np.where(start < inf, start, 0), np.where(start < inf, 1.0, 0.0)
            once = SignedFlow(Payments(), status, amount, date, ONE, ZERO, count, now.cells)
            yield replace(once, is_maturity=True, if_lapsed=if_lapsed)
        else:
            amount = -amount if is_premium else amount
            yield SignedFlow(
                payments, status, amount, start, term, skip, stop, now.cells, if_lapsed=if_lapsed
            )


NEVER = np.array(np.inf)


class LossModel:
    """Arrays have an axis for the policies, one for time, and one for the nodes of an interval.

    Money has one more in front, for the `amount_count` amounts that can vary independently.
    """

    def __init__(
        self, issue: PolicyValues, now: PolicyValues, premium_basis: PremiumBasis, amount_count: int
    ) -> None:
        self.values, self.cells, self.time = now, now.cells, now.time
        self.amount_count, money = amount_count, np.zeros((amount_count, 1, 1, 1))
        self.flows = [
            replace(s, amount=s.amount + money) for s in signed_flows(issue, now, premium_basis)
        ]
        self.alive = now.present.statuses.alive
        self.models = models_of(now.present.statuses)
        self.life = now.present.lives.keys_of(self.alive)
        self.interest = now.basis.interest
        self.rate_keys = self.interest.rate_keys(now.cells, now.time)
        self.is_continuous = any(flow.is_continuous for flow in self.flows)
        self._pays_at_mid_year = any(flow.payments.frequency == MID_YEAR for flow in self.flows)
        self.depends_on_cause = any(flow.payments.cause for flow in self.flows)
        if now.present.woolhouse and any(map(_is_approximated, self.flows)):
            raise InputError(
                "Woolhouse's formula gives only the mean of payments made more than once a year, "
                'and no distribution. Use a basis with fractional="udd" or the table\'s default.'
            )

    def log_discount(self, date: Floats) -> Floats:
        """-ln of the discount factor from a date to the date of valuation."""
        if not self.interest.is_flat:
            # A user's curve is not asked about dates after the contract.
            date = np.minimum(date, np.maximum(self.values.terms.policy_years, self.time))
        # A claim at mid-year may be dated up to half a year before the valuation.
        wait = np.maximum(date - self.time, -0.5 if self._pays_at_mid_year else 0)
        return self.interest.log_discount(self.rate_keys, self.time, wait)

    def stop(self, order: int) -> tuple[Floats, Mask]:
        """The time after which nothing counts, and where that cuts a law with no last age short.

        `order` is that of the moment that is wanted, or 0 for probabilities.
        """
        natural = np.where(self.values.nobody_left, self.time, end_of_cover(self.values))
        needed = whole_years(natural - self.time)
        if needed <= ALWAYS_FOLLOWED:
            return natural, np.zeros((), bool)
        try:
            years = horizon(needed, self._latest_start(), lambda n: self._log_terms(n, order))
        except InputError as error:
            raise _endless(order) from error
        return np.minimum(natural, self.time + years), natural > self.time + years

    def _latest_start(self) -> int:
        def years_until_regular(flow: SignedFlow) -> int:
            listed = max(
                flow.payments.pattern.listed_years, flow.payments.by_policy_year.listed_years
            )
            skip = np.where(flow.skip < flow.stop, flow.skip, 0)
            return whole_years(flow.start + skip + listed - self.time)

        return max(map(years_until_regular, self.flows), default=0)

    def _log_terms(self, years: int, order: int) -> Floats:
        """For each policy and year, the logarithm of a bound on what that year adds."""
        since = year_numbers({"time": self.time}, years)[:, None]
        times = self.time + since
        hazards = {
            model: cumulative_hazard(model.hazard(self.life, times, 1.0)) for model in self.models
        }
        logs, gone = np.full(times.shape, -np.inf), self.values.nobody_left
        for flow in self.flows:
            hazard = reduce(np.minimum, (hazards[model] for _, model in flow.status), NEVER)
            year, end = np.floor(times - flow.start), np.ones(())
            level, growth = flow.level(year, end, end, year)
            size = (
                np.log(level) + growth - self.log_discount(times) + np.log1p(since)
                if order
                else 0.0
            )
            counts = (level > 0) & (hazard < np.inf) & ~gone & flow.amount.any(axis=0)
            term = np.where(counts, np.maximum(size, order * size) - hazard, -np.inf)
            if ((hazard > DEADLY) & (term > np.maximum(term.max(axis=1)[:, None] - 25, -50))).any():
                raise _endless(order)
            logs = np.maximum(logs, term)
        return logs[..., 0]


def models_of(statuses: Statuses) -> list[Model]:
    """One model, if its failure alone fixes the value; or else both lives, then each alone."""
    parts = (statuses.in_force, statuses.annuity)
    if all(model == statuses.alive for part in parts for _, model in part):
        return [statuses.alive]
    assert isinstance(statuses.alive, Competing)
    first, second, *shock = statuses.alive.causes
    return [statuses.alive, Competing((first, *shock)), Competing((second, *shock))]


def end_of_cover(now: PolicyValues) -> Floats:
    """The time by which the contract has ended or every life has died."""
    statuses = now.present.statuses
    spans = [model.lifespan(now.cells) for model in models_of(statuses)]
    return np.maximum(np.minimum(now.terms.policy_years, reduce(np.maximum, spans)), now.time)


def cumulative_hazard(hazards: Floats) -> Floats:
    """The hazard up to the start of each interval. Past the last death a model may give NaN."""
    total = np.zeros(hazards.shape)
    np.cumsum(hazards[:, :-1], axis=1, out=total[:, 1:])
    if np.isnan(total[:, -1]).any():
        total[np.isnan(total) & (np.fmax.accumulate(total, axis=1) > DEADLY)] = np.inf
    return total


def _is_approximated(flow: SignedFlow) -> bool:
    return not flow.payments.on_death and flow.payments.frequency > 1


def _endless(order: int) -> InputError:
    found = {
        0: "The distribution cannot be worked out: on this law the lives do not die out",
        2: "The variance is not finite: on this law the squares of the payments do not die away",
    }.get(order, f"Moment {order} is not finite: on this law the payments do not die away")
    return InputError(
        f"{found}, or too slowly to follow. Give a term, or an end_age for the table."
    )
