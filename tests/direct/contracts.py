"""A policy's cash flows, summed one by one; and the premiums and reserves that follow."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

from tests.direct import factors
from tests.direct.amounts import level, listed, seen_from
from tests.direct.decrements import Member
from tests.direct.quadrature import HAIR, whole


@dataclass(frozen=True)
class Contract:
    term: float = math.inf
    death_benefit: object = 0
    maturity_benefit: float = 0
    annuity_benefit: float = 0
    deferral: float = 0
    premium_term: float = None
    premium_frequency: float = 1
    benefit_frequency: float = 1
    benefit_pattern: object = level
    premium_pattern: object = level
    refund_years: int = 0
    guarantee: int = 0
    timing: str = "due"
    refund: str = "paid"
    premiums_until: str = None

    @property
    def end(self):
        return self.deferral + self.term

    @property
    def paying_years(self):
        """0 stands for a single premium."""
        if self.premium_term is not None:
            return self.premium_term
        return self.deferral if self.annuity_benefit else self.end

    @property
    def by_cause(self):
        benefit = self.death_benefit
        return benefit if isinstance(benefit, dict) else {None: benefit}

    @property
    def sum_assured(self):
        return max(*self.by_cause.values(), self.maturity_benefit, self.annuity_benefit)

    def premiums(self, chance, v, now, stop, pattern=None, kinks=()):
        """The value of a yearly premium of 1, as far as it falls due before `stop`."""
        years, frequency = self.paying_years, self.premium_frequency
        if years == 0:
            years, frequency = 1, 1
        pattern = pattern or self.premium_pattern
        stop = min(years, stop)
        return factors.instalments(chance, v, now, 0, stop, frequency, pattern, kinks=kinks)

    def paid_by(self, time):
        return self.premiums(lambda t: 1, lambda t: 1, 0, time)


@dataclass(frozen=True)
class Future:
    """What is still to come at `now`, for a policy in force."""

    contract: Contract
    status: object
    v: object
    now: float

    @cached_property
    def benefits(self):
        c, total = self.contract, 0.0
        cover = self.status, self.v, self.now, c.deferral, c.term, c.benefit_frequency
        for cause, amount in c.by_cause.items():
            if amount:
                total += amount * factors.insurance(*cover, c.benefit_pattern, cause=cause)
        if c.annuity_benefit:
            annuity = factors.annuity(*cover, c.benefit_pattern, c.timing, c.guarantee)
            total += c.annuity_benefit * annuity
        if self.now < c.end + HAIR:
            total += c.maturity_benefit * factors.pure_endowment(self.status, self.v, c.end)
        return total

    def premiums(self, share=lambda year: 1):
        """A yearly premium of 1, times a share for each policy year."""
        c, status = self.contract, self.status
        return c.premiums(
            lambda time: status.pays_premium(time, c.premiums_until),
            self.v,
            self.now,
            status.horizon,
            lambda year, time: share(year) * c.premium_pattern(year, time),
            status.kinks,
        )

    @cached_property
    def annuity(self):
        return self.premiums()

    @cached_property
    def refunds(self):
        c = self.contract
        m = 1 if c.premium_frequency == math.inf else c.premium_frequency
        kinks = [k / m for k in range(m)] + [c.deferral]
        years, frequency = min(c.refund_years, c.end), c.benefit_frequency
        returned = lambda death, payment: c.paid_by(death)  # noqa: E731
        cause = "death" if isinstance(getattr(self.status, "lives", self.status), Member) else None
        return factors.on_death(
            self.status, self.v, self.now, 0, years, frequency, returned, cause, kinks
        )

    def fixed_expenses(self, costs):
        """The expenses that do not depend on the premium."""
        c, growth = self.contract, 1 + costs.get("inflation", 0)
        per_policy, per_sum, settlement = (
            listed(costs.get(name, 0)) for name in ("per_policy", "per_sum", "settlement")
        )
        paid_up = listed(costs.get("per_sum_paid_up", costs.get("per_sum", 0)))

        def yearly(year, time):
            share = per_sum(year) if year < (c.paying_years or 1) else paid_up(year)
            return per_policy(year) * growth**year + share * c.sum_assured

        def on_claim(death, payment):
            pays = c.benefit_pattern(whole(death - c.deferral), payment - c.deferral) != 0
            return pays * settlement(whole(death)) * growth ** whole(death)

        stop = min(c.end, self.status.horizon)
        total = factors.instalments(self.status.alive, self.v, self.now, 0, stop, 1, yearly)
        cover = self.status, self.v, self.now, c.deferral, c.term, c.benefit_frequency
        for cause, amount in c.by_cause.items():
            if amount and "settlement" in costs:
                total += factors.on_death(*cover, on_claim, cause)
        return total

    def premium_expenses(self, costs):
        """The expenses of a yearly premium of 1."""
        total = self.premiums(listed(costs["per_premium"])) if "per_premium" in costs else 0
        if self.now == 0 and "per_premium_sum" in costs:
            total += costs["per_premium_sum"] * self.premium_sum
        return total

    @property
    def premium_sum(self):
        """A term past the table's end is the same as one for life."""
        return self.contract.paid_by(math.ceil(self.status.horizon - HAIR))


@dataclass(frozen=True)
class Office:
    """A contract on a basis. A reserve comes as its two sides: (outgo, income)."""

    contract: Contract
    status: object
    v: object
    curve_start: str = "issue"
    costs: dict = field(default_factory=dict)

    def at(self, now, alive="both"):
        v = seen_from(self.v, now, self.curve_start)
        return Future(self.contract, self.status.given(now, alive), v, now)

    @cached_property
    def issue(self):
        return self.at(0)

    @cached_property
    def net_premium(self):
        return self.issue.benefits / (self.issue.annuity - self.issue.refunds)

    @property
    def single_premium(self):
        return self.issue.benefits + self.net_premium * self.issue.refunds

    @cached_property
    def gross_premium(self):
        outgo, income = self._gross_sides(self.issue)
        return outgo / income

    def _gross_sides(self, future):
        outgo = future.benefits + future.fixed_expenses(self.costs)
        income = future.annuity - future.premium_expenses(self.costs)
        if self.contract.refund == "net":
            return outgo + self.net_premium * future.refunds, income
        return outgo, income - future.refunds

    def net(self, now, premium=None, alive="both"):
        future, premium = self.at(now, alive), premium or self.net_premium
        return future.benefits + premium * future.refunds, premium * future.annuity

    def gross(self, now, premium=None, alive="both"):
        outgo, income = self._gross_sides(self.at(now, alive))
        return outgo, (premium or self.gross_premium) * income

    def zillmer(self, now, allowance):
        outgo, income = self.net(now)
        return outgo, income + allowance * self.at(now).annuity / self.issue.annuity

    def _first_year(self):
        """The values at issue of the first year's benefits, and of its premium of 1."""
        later, discount = self.at(1), self.issue.v(1) * self.status.alive(1)
        cost = self.issue.benefits - discount * later.benefits
        return cost, self.issue.annuity - discount * later.annuity

    def fpt(self, now):
        """The renewal premium is that of the rest of the policy, bought one year after issue."""
        if self.contract.paying_years <= 1:
            return self.net(now)
        cost, first_premium = self._first_year()
        alpha, beta = cost / first_premium, self.at(1).benefits / self.at(1).annuity
        future = self.at(now)
        return future.benefits, future.premiums(lambda year: beta if year else alpha)

    def crvm(self, now):
        """By the Standard Valuation Law, whose allowance is in annual premiums. No floor."""
        if self.contract.paying_years <= 1:
            return self.net(now)
        annual = replace(self.contract, premium_frequency=1)
        cap = replace(annual, term=math.inf, maturity_benefit=0, premium_term=20)
        older = [replace(self, contract=plan).at(1) for plan in (annual, cap)]
        renewal = min(plan.benefits / plan.annuity for plan in older)
        allowance = max(0, renewal - self._first_year()[0])
        premium = (self.issue.benefits + allowance) / self.issue.annuity
        return self.at(now).benefits, premium * self.at(now).annuity
