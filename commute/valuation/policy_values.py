"""The value, at one moment, of each part of a policy: benefits, expenses and premiums."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from commute.arrays.cells import Check
from commute.arrays.frozen import cached
from commute.arrays.types import SNAP, ZERO, Floats, Mask, Real
from commute.basis.basis import Basis
from commute.basis.patterns import LEVEL, ByYear
from commute.contracts.cash_flows import BENEFITS, CashFlow, Role
from commute.contracts.contract_terms import ContractTerms
from commute.errors import PastTableWarning
from commute.mortality.lives import LIFE_KEYS, Lives
from commute.mortality.models import DEAD

PAST_TABLE = Check(
    "A policy in force must have an age + duration that some live to on this table",
    (*LIFE_KEYS, "duration"),
    "Its cover has ended with the table, and its value is given as 0.",
    PastTableWarning,
)
NONE_STAY = Check(
    "A policy in force must have a duration by which not every policy has lapsed",
    ("duration",),
    "Its value is given as 0.",
    PastTableWarning,
)

Dates: TypeAlias = tuple[Floats, ...]


class PolicyValues:
    """Values of what is still to come, just before any premium or annuity-due payment at `time`.

    `benefits` and `costs` are money. What depends on premiums is per 1 of yearly premium.

    The `later` flows are those of a valuation after issue, when the attached bonus may be known.
    """

    def __init__(
        self,
        flows: tuple[CashFlow, ...],
        terms: ContractTerms,
        basis: Basis,
        lives: Lives,
        time: Floats,
        alive: str = "both",
        later: tuple[CashFlow, ...] | None = None,
    ) -> None:
        self.later = later or flows
        self.flows, self.terms, self.basis = flows, terms, basis
        self.policy, self.cells, self.time = terms.policy, terms.cells, time
        self.present = basis.present(lives, time, alive)
        self._factors: dict[Hashable, list[tuple[Dates, Floats]]] = lives.once(
            dict, ("factors", alive), time
        )

    def at(
        self, time: Floats, alive: str = "both", flows: tuple[CashFlow, ...] | None = None
    ) -> PolicyValues:
        """The same policies at another time since issue, by default with the `later` flows."""
        lives = self.present.lives
        return PolicyValues(flows or self.later, self.terms, self.basis, lives, time, alive)

    @cached
    def a_year_on(self) -> PolicyValues:
        """The same flows a year later."""
        return self.at(self.time + 1, flows=self.flows)

    def value(self, flows: Iterable[CashFlow]) -> Floats:
        """The expected present value of some cash flows: each amount times its factor."""
        values = []
        for flow in flows:
            if flow.amount and self.cells.get(flow.amount[0]) is ZERO:
                continue
            if (factor := self._factor(flow)) is not None:
                values.append(self.terms.amount(flow) * factor if flow.amount else factor)
        return reduce(np.add, values) if values else ZERO

    def _factor(self, flow: CashFlow) -> Floats | None:
        """The value of its payments, or None if no policy has any of its years."""
        payments, by_year = flow.payments, flow.payments.by_policy_year
        if isinstance(by_year, ByYear) and self.time.min() >= len(by_year.values) - 1:
            # Once its list has run out, a commission is a plain share of the premiums.
            level = self._factor(flow._replace(payments=payments._replace(by_policy_year=LEVEL)))
            return None if level is None else by_year.values[-1] * level
        dates = start, term, skip, stop = self.terms.dates(flow)
        if flow.is_for_some_years and not (stop > skip).any():
            return None
        status = self.present.status(flow.status)
        # Premiums and yearly expenses, for one, often have the same dates under other names.
        alike = self._factors.setdefault((payments, status), [])
        for others, factor in alike:
            if all(map(_are_equal, dates, others)):
                return factor
        alike.append((dates, self.present.value(payments, status, start, term, skip, stop)))
        return alike[-1][1]

    def having(self, *roles: Role) -> list[CashFlow]:
        return [flow for flow in self.flows if flow.role in roles]

    @cached
    def benefits(self) -> Floats:
        """The death, maturity and annuity benefits, without any refund of premiums."""
        return self.value(self.having(*BENEFITS))

    @cached
    def costs(self) -> Floats:
        """The expenses that do not depend on the premium."""
        return self.value(flow for flow in self.having(Role.EXPENSE) if not flow.per)

    @cached
    def premiums(self) -> Floats:
        """The premium annuity."""
        return self.value(self.having(Role.PREMIUM))

    @cached
    def premium_costs(self) -> Floats:
        """The expenses that are a share of each premium, or of their total."""
        return self.value(flow for flow in self.having(Role.EXPENSE) if flow.per)

    @cached
    def refunds(self) -> Floats:
        """The premiums that are returned on death."""
        return self.value(self.having(Role.REFUND))

    @property
    def refunds_net_premiums(self) -> bool:
        """Whether a refund is of the net premiums, whatever premium is paid."""
        return any(flow.per == "net_premium" for flow in self.flows)

    @property
    def refunds_gross_premiums(self) -> bool:
        """Whether a refund is of the gross premiums, even in net values."""
        return self.policy.refund == "gross"

    @cached
    def first_year_premiums(self) -> Floats:
        return self.value(self.premiums_with(by_policy_year=ByYear((1.0, 0.0))))

    @cached
    def annual_premiums(self) -> Floats:
        """The premium annuity as if premiums were paid once a year."""
        return self.value(self.premiums_with(frequency=1))

    def premiums_with(self, **changes: Any) -> list[CashFlow]:
        """The premiums, paid in another way."""
        flows = self.having(Role.PREMIUM)
        return [flow._replace(payments=flow.payments._replace(**changes)) for flow in flows]

    def in_year(self, flows: Iterable[CashFlow], year: Floats, s: Real = 0.0) -> Floats:
        """What some cash flows pay to those alive now, `s` into a policy year, from 0.

        It is a year's payments, or for those on death one claim.
        """
        total = ZERO
        for flow in flows:
            share = sum(weight for weight, _ in self.present.status(flow.status))
            own_year = year - self.terms[flow.start]
            total = total + share * self.terms.yearly_rate(flow, own_year, s)
        return total

    def claim_at_year_end(self, with_expenses: bool) -> Floats:
        """What a death for any cause costs a year from now, with all that is paid after it."""
        roles = (*BENEFITS, Role.EXPENSE) if with_expenses else BENEFITS
        flows = [flow for flow in self.having(*roles) if not (flow.per or flow.payments.cause)]
        claim = self.in_year((flow for flow in flows if flow.payments.on_death), self.time, 1.0)
        later = [flow for flow in flows if flow.is_after_death]
        return claim + self.at(self.time + 1, DEAD).value(later) if later else claim

    # Lives that the table no longer has

    @cached
    def nobody_left(self) -> Mask:
        dead = self.present.lives.are_gone(self.present.statuses.alive, self.time)
        return dead | self.present.all_lapsed if self.present.statuses.lapses else dead

    def staying(self, until: Floats) -> Floats:
        """The share that the table's lapses leave by a later time. None lapse at maturity."""
        return self.present.staying(np.minimum(np.floor(until + SNAP), self.terms.policy_years - 1))

    def endowment_until(self, later: PolicyValues) -> Floats:
        """tE: from issue, the value of 1 for each policy that is in force at a later time."""
        value = self.present.pure_endowment(self.present.statuses.in_force, later.time)
        if not (lapses := self.present.statuses.lapses):
            return value
        # On an anniversary, that day's lapses have gone too.
        before = np.maximum(np.ceil(later.time - SNAP) - 1, 0)
        until = np.minimum(np.floor(later.time + SNAP), self.terms.policy_years - 1)
        return value * lapses.staying(before, until)

    def in_force(self, value: Floats) -> Floats:
        """A value per policy in force: 0, with a warning, where nobody can be alive."""
        gone = self.nobody_left
        if not gone.any():
            return value
        running = self.time < self.terms.end - SNAP
        # The sum that falls due just as the table ends is still the value at maturity.
        span = self.present.lives.lifespan(self.present.statuses.alive)
        maturing = (np.abs(self.time - self.terms.end) < SNAP) & (self.time < span + SNAP)
        if self.present.statuses.lapses:
            self.cells.flag_invalid(self.present.all_lapsed & running, NONE_STAY)
        self.cells.flag_invalid(gone & running, PAST_TABLE)
        return np.where(gone, maturing * self.maturing(self.having(Role.MATURITY)), value)

    def maturing(self, flows: Iterable[CashFlow]) -> Floats:
        """The single payments that fall due just now, to those in this state."""
        total = ZERO
        for flow in (flow for flow in flows if flow.payments.once):
            share = sum(weight for weight, _ in self.present.status(flow.status))
            is_due = np.abs(self.time - self.terms[flow.start]) < SNAP
            total = total + share * is_due * self.terms.amount(flow)
        return total


def _are_equal(one: Floats, other: Floats) -> bool:
    return one is other or (one.shape == other.shape and bool((one == other).all()))


def states(basis: Basis, alive: str = "both") -> tuple[str, ...]:
    """The values of `alive` in which a policy can be in force from now on, this one first."""
    return basis.table.states_in_force if alive == "both" else (alive,)


def chances(now: PolicyValues, until: Floats, alive: str = "both") -> dict[str, Floats]:
    """The chance of being in each of those states at a later time."""
    basis = now.basis

    def survival(who: str) -> Floats:
        model = basis.table.statuses(basis.fractional, who).alive
        return now.present.lives.survival(model, now.time, until) * now.staying(until)

    unchanged = survival(alive)
    alone = {who: np.maximum(survival(who) - unchanged, 0) for who in states(basis, alive)[1:]}
    return {alive: unchanged, **alone}
