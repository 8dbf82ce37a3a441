"""What a policy pays and receives, as one list of cash flows. Nothing else knows that.

A cash flow names its amounts and dates, and does not hold them. So one list serves a million
policies (`ContractTerms` gives the arrays behind the names) and a workbook (which gives cells).
"""

from __future__ import annotations

from collections.abc import Iterator
from enum import StrEnum
from typing import Literal, NamedTuple

from commute.basis.patterns import LEVEL, ByYear, Whenever
from commute.basis.payments import Payments
from commute.contracts.expenses import NO_EXPENSES, Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError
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
    """One stream of payments. All are positive: a premium is paid in, and the others out.

    name       the argument of Policy or Expenses that it comes from
    status     the part of `Statuses` while which it is paid, or on whose failure
    payments   how it is paid: the frequency, the pattern, and whether on death
    amount     the amounts that multiply the payments
    per        the yearly premium that multiplies them too, if any: the one paid, or the net one
    start      when it starts, and with it its pattern
    term       the years that it runs for
    skip, stop nothing is paid in its first `skip` years, or after `stop` years
    """

    name: str
    role: Role
    status: str
    payments: Payments
    amount: tuple[str, ...] = ()
    per: Literal["premium", "net_premium"] | None = None
    start: str = "zero"
    term: str = "policy_years"
    skip: str = "zero"
    stop: str | None = None

    @property
    def is_for_some_years(self) -> bool:
        """Whether some policies may have none of its years."""
        return self.stop is not None or self.skip != "zero"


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
    """The list for a policy. The table says which exit is death, and whether there is a spouse."""
    flows = _cash_flows(policy, expenses, table)
    return tuple(_to_member_and_spouse(flows, policy, table)) if policy.is_pension else flows


def _to_member_and_spouse(
    flows: tuple[CashFlow, ...], policy: Policy, table: Table
) -> Iterator[CashFlow]:
    """A pension's flows go by the member's life. Payments and their upkeep go on to a spouse."""
    share, married = (policy.terms.times[name] for name in ("spouse_share", "married"))
    has_spouses = share.bounds[1] > 0 and married.bounds[1] > 0
    if not table.has_two_lives:
        if has_spouses and (both := (share.values > 0) & (married.values > 0)).any():
            raise share.refuse(both, f'be 0 on "{table.name}", a table of one life')
        yield from flows
        return
    for flow in flows:
        yield flow._replace(status="member")
        widowed = flow._replace(status="widowed", skip="zero")
        if has_spouses and flow.status == "annuity":
            yield widowed._replace(amount=(*flow.amount, "spouse_share", "married"))
        elif has_spouses and flow.status == "in_force" and flow.start == "zero":
            yield widowed._replace(amount=(*flow.amount, "with_spouse"), skip=flow.skip)


def _cash_flows(policy: Policy, expenses: Expenses, table: Table) -> tuple[CashFlow, ...]:
    premiums, benefits = list(_premiums(policy)), list(_benefits(policy))
    flows = (*premiums, *benefits, *_refunds(policy, table))
    if expenses is NO_EXPENSES:
        return flows
    return (*flows, *_yearly_expenses(expenses), *_expenses_on(premiums, benefits, expenses))


def _premiums(policy: Policy) -> Iterator[CashFlow]:
    until = {None: "premiums", "first_death": "first_death", "second_death": "in_force"}
    status, m = until[policy.premiums_until], policy.premium_frequency
    payments = Payments(frequency=m, pattern=policy.terms.premium_pattern)
    flow = CashFlow("premium", Role.PREMIUM, status, payments, per="premium", term="premium_years")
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
        yield MATURITY
    if "annuity_benefit" in terms.amounts:
        payments = Payments(False, m, policy.timing == "immediate", terms.benefit_pattern)
        if "increase" in terms.times:
            payments = payments._replace(increase="increase")
        annuity = in_cover("annuity_benefit", Role.ANNUITY, "annuity", payments)
        if terms.times["guarantee"].is_zero:
            yield annuity
        else:
            certain = payments._replace(guaranteed=True)
            yield annuity._replace(status="in_force", payments=certain, stop="guarantee")
            yield annuity._replace(skip="guarantee")


def _refunds(policy: Policy, table: Table) -> Iterator[CashFlow]:
    """The premiums so far while they are being paid, and their total afterwards."""
    if not policy.terms.times["refund_years"].bounds[1] > 0:
        return
    claim = Payments(True, policy.benefit_frequency, cause=_cause_of_death(table))
    refund = CashFlow("refund", Role.REFUND, "cover", claim, per="premium")
    if policy.refund == "net":
        refund = refund._replace(per="net_premium")
    so_far = claim._replace(
        pattern=policy.terms.premium_pattern, refunding=policy.premium_frequency
    )
    yield refund._replace(payments=so_far, term="instalment_years", stop="refunded_years")
    yield refund._replace(amount=("premiums_paid",), term="refunded_years", skip="instalment_years")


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
    """Those at the start of each year in force."""

    def yearly(name: str, amount: str, inflation: float = 0) -> CashFlow:
        payments = Payments(by_policy_year=ByYear(expenses.by_year(name)), inflation=inflation)
        return CashFlow(name, Role.EXPENSE, "in_force", payments, (amount,))

    flows = [yearly("per_policy", "one", expenses.inflation), yearly("per_sum", "sum")]
    if expenses.per_sum_paid_up is not None:
        flows[-1] = flows[-1]._replace(term="premium_years")
        flows.append(yearly("per_sum_paid_up", "sum")._replace(skip="premium_years"))
    flows.append(yearly("per_premium_sum", "premium_sum")._replace(per="premium"))
    return (flow for flow in flows if any(expenses.by_year(flow.name)))


def _expenses_on(
    premiums: list[CashFlow], benefits: list[CashFlow], expenses: Expenses
) -> Iterator[CashFlow]:
    """Those that fall with a premium or a claim."""
    if any(shares := expenses.by_year("per_premium")):
        for flow in premiums:
            payments = flow.payments._replace(by_policy_year=ByYear(shares))
            yield flow._replace(name="per_premium", role=Role.EXPENSE, payments=payments)
    if any(costs := expenses.by_year("settlement")):
        for flow in (flow for flow in benefits if flow.role is Role.DEATH):
            pattern = flow.payments.pattern
            payments = flow.payments._replace(
                pattern=LEVEL if pattern is LEVEL else Whenever(pattern),
                by_policy_year=ByYear(costs),
                inflation=expenses.inflation,
            )
            insured = (f"any:{flow.name}",)
            yield flow._replace(
                name="settlement", role=Role.EXPENSE, payments=payments, amount=insured
            )
