"""What a policy pays and receives, as one list of cash flows. Nothing else knows that.

A cash flow names its amounts and dates, and does not hold them. So one list serves a million
policies (`ContractTerms` gives the arrays behind the names) and a workbook (which gives cells).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from enum import StrEnum
from math import inf
from typing import Literal, NamedTuple

import numpy as np

from commute.basis.patterns import LEVEL, Arithmetic, ByYear, Geometric, Pattern, Whenever
from commute.basis.payments import Payments, spell_limits, state_names
from commute.contracts.bonus import NO_BONUS, BonusSoFar
from commute.contracts.expenses import NO_EXPENSES, Expenses
from commute.contracts.policy import Policy, rider_prefix
from commute.errors import InputError
from commute.mortality.models import DEAD
from commute.mortality.table import Table


class Role(StrEnum):
    PREMIUM = "premium"
    DEATH = "death"
    MATURITY = "maturity"
    ANNUITY = "annuity"
    EXPENSE = "expense"
    REFUND = "refund"


BENEFITS = (Role.DEATH, Role.MATURITY, Role.ANNUITY)


class CashFlow(NamedTuple):
    """One stream of payments. A premium is paid in, and the others out.

    All are positive, but for those that take something off another, as off an assumed bonus.

    name       the argument of Policy or Expenses that it comes from
    status     the part of `Statuses` while which it is paid, or on whose failure
    payments   how it is paid: the frequency, the pattern, and whether on death
    amount     the amounts that multiply the payments
    per        the yearly premium that multiplies them too, if any: the one paid, the net or gross
    start      when it starts, and with it its pattern
    term       the years that it runs for
    skip, stop nothing is paid in its first `skip` years, or after `stop` years
    """

    name: str
    role: Role
    status: str
    payments: Payments
    amount: tuple[str, ...] = ()
    per: Literal["premium", "net_premium", "gross_premium"] | None = None
    start: str = "zero"
    term: str = "policy_years"
    skip: str = "zero"
    stop: str | None = None

    @property
    def is_for_some_years(self) -> bool:
        """Whether some policies may have none of its years."""
        return self.stop is not None or self.skip != "zero"

    @property
    def is_after_death(self) -> bool:
        """Whether it is paid on dates on which the life is dead."""
        return self.status == DEAD


MATURITY = CashFlow(
    "maturity_benefit",
    Role.MATURITY,
    "in_force",
    Payments(once=True),
    ("maturity_benefit",),
    start="end",
    term="term",
)


def cash_flows_of(policy: Policy, expenses: Expenses, table: Table) -> tuple[CashFlow, ...]:
    """The list for a policy. The table says which exit is death, and whether there is a spouse.

    It is kept for all policies of the same `form`, so it must depend on no more than that.
    """
    flows = _cash_flows(policy, expenses, table)
    has_two = policy.is_pension and table.has_two_lives
    return tuple(_to_member_and_spouse(flows, policy)) if has_two else flows


def require_no_spouses(pension: Policy, table: Table) -> None:
    share, married = (pension.terms.times[name] for name in _SPOUSE)
    if share.bounds[1] > 0 and (both := (share.values > 0) & (married.values > 0)).any():
        raise share.refuse(both, f'be 0 on "{table.name}", a table of one life')


_SPOUSE = ("spouse_share", "married")


def _to_member_and_spouse(flows: tuple[CashFlow, ...], policy: Policy) -> Iterator[CashFlow]:
    """A pension's flows go by the member's life. Payments and their upkeep go on to a spouse."""
    has_spouses = all(policy.terms.times[name].bounds[1] > 0 for name in _SPOUSE)
    for flow in flows:
        yield flow._replace(status="member")
        widowed = flow._replace(status="widowed", skip="zero")
        if has_spouses and flow.status == "annuity":
            yield widowed._replace(amount=(*flow.amount, *_SPOUSE))
        elif has_spouses and flow.status == "in_force" and flow.start == "zero":
            yield widowed._replace(amount=(*flow.amount, "with_spouse"), skip=flow.skip)


def _cash_flows(policy: Policy, expenses: Expenses, table: Table) -> tuple[CashFlow, ...]:
    premiums, benefits = list(_premiums(policy)), list(_benefits(policy))
    if table.has_states:
        paid_in = state_names("premium_states", policy.premium_states or policy.state)
        paid_in = paid_in or table.states[:1]
        premiums = [f._replace(payments=f.payments._replace(paid_in=paid_in)) for f in premiums]
    flows = [*premiums, *benefits, *_bonuses(policy, benefits)]
    for place, rider in enumerate(policy.riders):
        prefix, own = rider_prefix(place), list(_benefits(rider))
        flows += (_of_rider(prefix, flow) for flow in (*own, *_bonuses(rider, own)))
    if table.has_decrements:
        _refuse_after_death(flows, table)
    if expenses is NO_EXPENSES:
        return (*flows, *_refunds(policy, table))
    return (
        *flows,
        *_refunds(policy, table),
        *_yearly_expenses(expenses),
        *_shares_of(flows, expenses),
        *_costs_of_claims(policy, expenses),
    )


def attached_flows(policy: Policy, expenses: Expenses) -> tuple[CashFlow, ...]:
    """What the bonus that is attached at the date of valuation adds to the one that was assumed."""
    rate = (policy.bonus or NO_BONUS).on_bonus
    flows = []
    for flow in _with_profits(_benefits(policy)):
        difference = f"beyond_assumed:{flow.amount[0]}"
        extra = flow._replace(name=f"attached_bonus_on_{flow.name}")
        if flow.payments.once:
            flows.append(extra._replace(amount=(difference, "bonus_growth_to_maturity")))
        elif rate:
            extra = extra._replace(amount=(difference, "bonus_growth_in_year_of_death"))
            flows.append(_by_policy_year(policy, extra, Geometric(rate)))
        else:
            payments = flow.payments._replace(pattern=LEVEL)
            flows.append(extra._replace(amount=(difference,), payments=payments))
    return (*flows, *_shares_of(flows, expenses))


_PAID_UNTIL = {None: "premiums", "first_death": "first_death", "second_death": "in_force"}


def _premiums(policy: Policy) -> Iterator[CashFlow]:
    status, m = _PAID_UNTIL[policy.premiums_until], policy.premium_frequency
    payments = Payments(False, m, False, policy.terms.premium_pattern)
    flow = CashFlow(
        "premium", Role.PREMIUM, status, payments, (), "premium", "zero", "premium_years"
    )
    if m == 1 or not policy.terms.may_be_single_premium:
        yield flow
    else:
        yield flow._replace(stop="instalment_years")
        yield flow._replace(payments=payments._replace(frequency=1), stop="single_premium_years")


def _benefits(policy: Policy) -> Iterator[CashFlow]:
    terms, m = policy.terms, policy.benefit_frequency

    def in_cover(name: str, role: Role, status: str, payments: Payments) -> CashFlow:
        return CashFlow(name, role, status, payments, (name,), None, "deferral", "term")

    for name, cause in terms.death_benefits():
        claim = Payments(True, m, False, terms.benefit_pattern, cause)
        yield in_cover(name, Role.DEATH, "cover", claim)
    if "maturity_benefit" in terms.amounts:
        maturity = MATURITY._replace(start="own_end") if policy.riders else MATURITY
        yield from _alive_or_dead(policy, maturity, "maturity_after_death")
    if "annuity_benefit" in terms.amounts:
        payments = Payments(False, m, policy.timing == "immediate", terms.benefit_pattern)
        if "increase" in terms.times:
            payments = payments._replace(increase="increase")
        annuity = in_cover("annuity_benefit", Role.ANNUITY, "annuity", payments)
        if terms.times["guarantee"].is_zero:
            yield from _alive_or_dead(policy, annuity, "income_after_death")
        else:
            certain = payments._replace(guaranteed=True)
            yield annuity._replace(status="in_force", payments=certain, stop="guarantee")
            yield annuity._replace(skip="guarantee")
    for name in terms.amounts:
        if name.startswith("annuity_benefit:"):
            waiting, longest = spell_limits(policy.waiting, policy.longest)
            payments = Payments(False, m, policy.timing == "immediate", terms.benefit_pattern)
            state = name.partition(":")[2]
            payments = payments._replace(paid_in=(state,), waiting=waiting, longest=longest)
            yield in_cover(name, Role.ANNUITY, "annuity", payments)


def _alive_or_dead(policy: Policy, flow: CashFlow, name_if_dead: str) -> Iterator[CashFlow]:
    if policy.paid_if != "dead":
        yield flow
    if policy.paid_if != "alive":
        yield flow._replace(name=name_if_dead, status=DEAD)


def _refuse_after_death(flows: Iterable[CashFlow], table: Table) -> None:
    if any(flow.is_after_death for flow in flows):
        raise InputError(
            f'A benefit that is paid after death has no meaning on "{table.name}", which does not '
            "follow those who leave. Use a table on which death is the only exit.",
            fields=["paid_if"],
        )


def _with_profits(benefits: Iterable[CashFlow]) -> Iterator[CashFlow]:
    return (flow for flow in benefits if flow.role is not Role.ANNUITY)


def _bonuses(policy: Policy, benefits: list[CashFlow]) -> Iterator[CashFlow]:
    if policy.bonus is None or not policy.bonus.on_sum:
        return
    for flow in _with_profits(benefits):
        bonus = flow._replace(name=f"bonus_on_{flow.name}")
        if flow.payments.once:
            yield bonus._replace(amount=(*flow.amount, "bonus_at_maturity"))
        else:
            yield _by_policy_year(policy, bonus, BonusSoFar(policy.bonus))


def _by_policy_year(policy: Policy, claim: CashFlow, pattern: Pattern) -> CashFlow:
    """A claim during the cover, with a pattern that runs from issue."""
    claim = claim._replace(payments=claim.payments._replace(pattern=pattern), start="zero")
    if policy.terms.times["deferral"].is_zero:
        return claim
    return claim._replace(term="own_end", skip="deferral")


def _of_rider(prefix: str, flow: CashFlow) -> CashFlow:
    """The flow, with the names of the rider's own amounts and dates."""

    def own(name: str) -> str:
        return name if name == "zero" else prefix + name

    return flow._replace(
        name=own(flow.name),
        amount=tuple(map(own, flow.amount)),
        start=own(flow.start),
        term=own(flow.term),
        skip=own(flow.skip),
        stop=flow.stop and own(flow.stop),
    )


def refund_of_premiums_so_far(policy: Policy, table: Table) -> Iterator[CashFlow]:
    """What is left of the refund if no premium is paid from the date of valuation on."""
    for flow in list(_refunds(policy, table))[-1:]:
        yield flow._replace(amount=("premiums_so_far", *flow.amount[1:]), skip="zero")


def _refunds(policy: Policy, table: Table) -> Iterator[CashFlow]:
    """The premiums so far while they are being paid, and their total afterwards."""
    if not policy.terms.times["refund_years"].bounds[1] > 0:
        return
    claim = Payments(True, policy.benefit_frequency, cause=_cause_of_death(table))
    share = ("refund_share",) if "refund_share" in policy.terms.times else ()
    refund = CashFlow("refund", Role.REFUND, "cover", claim, share, per="premium")
    if policy.refund != "paid":
        refund = refund._replace(per="net_premium" if policy.refund == "net" else "gross_premium")
    so_far = claim._replace(
        pattern=policy.terms.premium_pattern,
        refunding=policy.premium_frequency,
        refund_interest=policy.refund_interest,
    )
    if policy.refund_interest:
        growing = Geometric(policy.refund_interest, continuous=True)
        refund = refund._replace(payments=claim._replace(pattern=growing))
    paying = refund._replace(payments=so_far, term="instalment_years", stop="refunded_years")
    if not policy.terms.are_whole_years:
        # A claim is paid within the term, and the end of the premiums must not bring it forward.
        paying = paying._replace(term="refunded_years", stop="instalment_years")
    if so_far.pattern.needs_term and not policy.terms.are_whole_years:
        # The term is then not the pattern's. So n, n - 1, ... is taken as n less 0, 1, ...
        for times, pattern in (("premium_years", LEVEL), ("minus_one", Arithmetic(1, first=0))):
            yield paying._replace(payments=so_far._replace(pattern=pattern), amount=(times, *share))
    else:
        yield paying
    total = ("premiums_paid", *share)
    yield refund._replace(amount=total, term="refunded_years", skip="instalment_years")


def _cause_of_death(table: Table) -> str | None:
    if not table.has_decrements:
        return None
    if deaths := [cause for cause in table.causes if cause.lower() == "death"]:
        return deaths[0]
    raise InputError(
        f'refund_years needs a cause named "death", but "{table.name}" has {table.causes}.',
        fields=["refund_years"],
    )


def _yearly_expenses(expenses: Expenses) -> Iterator[CashFlow]:
    """Those that fall by the calendar, while the policy is in force."""

    def yearly(name: str, of: str, frequency: float = 1, inflation: float = 0) -> CashFlow:
        by_year = ByYear(expenses.by_year(name))
        payments = Payments(frequency=frequency, by_policy_year=by_year, inflation=inflation)
        flow = CashFlow(name, Role.EXPENSE, "in_force", payments, _times(expenses, name, of))
        # No instalment falls after the end of a broken last year.
        return flow if frequency == 1 else flow._replace(stop="end")

    m = expenses.frequency
    flows = [yearly("per_policy", "one", m, expenses.inflation), yearly("per_sum", "sum", m)]
    if expenses.per_sum_paid_up is not None:
        flows[-1] = flows[-1]._replace(term="premium_years")
        flows.append(yearly("per_sum_paid_up", "sum", m)._replace(skip="premium_years"))
    flows.append(yearly("per_premium_sum", "premium_sum")._replace(per="premium"))
    if expenses.initial_commission:
        flows.append(yearly("initial_commission", "first_year_premium")._replace(per="premium"))
    return (flow for flow in flows if any(expenses.by_year(flow.name)))


_SHARE_OF = {
    Role.PREMIUM: "per_premium",
    Role.DEATH: "per_claim",
    Role.MATURITY: "per_claim",
    Role.ANNUITY: "per_payment",
}


def _shares_of(flows: Iterable[CashFlow], expenses: Expenses) -> Iterator[CashFlow]:
    """The expenses that are a share of each premium or benefit."""
    for flow in flows:
        if any(expenses.by_year(name := _SHARE_OF[flow.role])):
            yield _with_each(flow, expenses, name)._replace(name=name)


class Claim(NamedTuple):
    """A death or maturity benefit, and those of other parts that bear a shared claim's cost."""

    flow: CashFlow
    before: list[CashFlow]


def claims_of(policy: Policy) -> dict[str, Claim]:
    """By the name of each flow. A benefit for any cause goes before one for a single cause."""
    parts = [list(_with_profits(_benefits(policy)))]
    for place, rider in enumerate(policy.riders):
        own = _with_profits(_benefits(rider))
        parts.append([_of_rider(rider_prefix(place), flow) for flow in own])
    placed = [(place, flow) for place, own in enumerate(parts) for flow in own]

    def before(place: int, flow: CashFlow) -> Iterator[CashFlow]:
        for other_place, other in placed:
            is_first = other_place < place or not _comes_with(flow, other)
            if other_place != place and is_first and _comes_with(other, flow):
                yield other

    return {flow.name: Claim(flow, list(before(place, flow))) for place, flow in placed}


def _comes_with(one: CashFlow, other: CashFlow) -> bool:
    """Whether every event that brings the other claim brings this one, while both run."""
    if (one.role, one.status) != (other.role, other.status):
        return False
    cause = other.payments.cause or DEAD
    if one.payments.cause is None:
        return "entry_benefit" not in other.name or cause.rpartition("->")[2] == DEAD
    return one.payments.cause in (cause, cause.rpartition("->")[2])


def paying_spans(flow: CashFlow) -> list[tuple[float, float]]:
    """The runs of its own years in which a flow's pattern is above 0."""
    pattern = flow.payments.pattern
    if pattern.needs_term or pattern.can_fall_below_zero:
        return [(0, inf)]
    year = np.arange(pattern.listed_years + 2.0)
    pays = Whenever(pattern).amount(year, 0.0, 0.0) + 0 * year
    edges = [*year[np.diff(pays, prepend=0) != 0].tolist(), inf]
    return list(zip(edges[::2], edges[1::2], strict=False))


def _costs_of_claims(policy: Policy, expenses: Expenses) -> Iterator[CashFlow]:
    """Money with a claim. One claim costs it once, however many riders pay too."""
    for name, role in (("settlement", Role.DEATH), ("at_maturity", Role.MATURITY)):
        if not any(expenses.by_year(name)):
            continue
        for flow, before in claims_of(policy).values():
            if flow.role is not role:
                continue
            pattern = flow.payments.pattern
            payments = flow.payments._replace(
                pattern=LEVEL if pattern is LEVEL else Whenever(pattern),
                inflation=0.0 if flow.payments.once else expenses.inflation,
            )
            cost = flow._replace(name=name, payments=payments, amount=(f"any:{flow.amount[0]}",))
            cost = _with_each(cost, expenses, name)
            if not before:
                yield cost
            elif flow.payments.once:
                yield cost._replace(amount=(*cost.amount, f"matures_alone:{flow.name}"))
            else:
                for gap in range(1 + sum(len(paying_spans(other)) for other in before)):
                    own = f"{gap}:{flow.name}"
                    yield cost._replace(skip=f"alone_from:{own}", stop=f"alone_until:{own}")


def _with_each(flow: CashFlow, expenses: Expenses, name: str) -> CashFlow:
    """The flow times one of the expenses, at its level in the policy year of each payment."""
    cost = flow._replace(role=Role.EXPENSE, amount=_times(expenses, name, *flow.amount))
    if flow.payments.once:
        rider = flow.start[: flow.start.rfind(".") + 1]
        return cost._replace(amount=(*cost.amount, f"{rider}in_last_year:{name}"))
    by_year = ByYear(expenses.by_year(name))
    return cost._replace(payments=flow.payments._replace(by_policy_year=by_year))


def _times(expenses: Expenses, name: str, *amounts: str) -> tuple[str, ...]:
    """The amounts of an expense. A value by policy goes with the first, as in "per_sum*sum"."""
    if name not in expenses.by_policy:
        return amounts
    return (f"{name}*{amounts[0]}", *amounts[1:]) if amounts else (name,)
