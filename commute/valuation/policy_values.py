"""The value, at one moment, of each part of a policy: benefits, expenses and premiums."""

from __future__ import annotations

from math import inf

import numpy as np

from commute.arrays.cells import Check
from commute.arrays.frozen import cached
from commute.arrays.types import Floats, Mask, Real
from commute.basis.basis import Basis
from commute.basis.patterns import LEVEL, ByYear, Pattern, Whenever
from commute.basis.payments import Payments
from commute.basis.present_values import ZERO
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError, PastTableWarning
from commute.mortality.decrements import DecrementTable
from commute.mortality.fractional import SNAP
from commute.mortality.lives import LIFE_KEYS, Lives
from commute.mortality.models import Status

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
PAST_TABLE = Check(
    "A policy in force must have an age + duration that some live to on this table",
    (*LIFE_KEYS, "duration"),
    "Its cover has ended with the table, and its value is given as 0.",
    PastTableWarning,
)


class PolicyValues:
    """Values of what is still to come, just before any premium or annuity-due payment at `time`.

    `benefits` and `costs` are money. What depends on premiums is per 1 of yearly premium.
    """

    def __init__(
        self,
        policy: Policy,
        basis: Basis,
        expenses: Expenses,
        lives: Lives,
        time: Floats,
        alive: str = "both",
    ) -> None:
        self.policy, self.basis, self.expenses = policy, basis, expenses
        self.cells, self.time = lives.cells, time
        self.present = basis.present(lives, time, alive)
        self.start, self.term = self.cells["deferral"], self.cells["term"]
        self.end = self.start + self.term

    def at(self, time: Floats, alive: str = "both") -> PolicyValues:
        """The same policies at another time since issue."""
        return PolicyValues(self.policy, self.basis, self.expenses, self.present.lives, time, alive)

    @cached
    def a_year_on(self) -> PolicyValues:
        return self.at(self.time + 1)

    # The contract's dates

    @cached
    def years(self) -> Floats:
        """The policy years that the contract touches."""
        return np.ceil(self.end - SNAP)

    def lifespan(self, status: Status) -> Floats:
        """The policy anniversary by which a status has surely failed."""
        spans = np.broadcast_arrays(*(self.present.lives.lifespan(model) for _, model in status))
        return np.asarray(np.ceil(np.max(spans, axis=0) - SNAP))

    @cached
    def is_single_premium(self) -> Mask:
        """An annuity that starts at once is bought with one payment, whatever the frequency."""
        return (self.cells.get("is_annuity", ZERO) > 0) & (self.start < SNAP)

    @cached
    def premium_years(self) -> Floats:
        if "premium_term" in self.cells:
            return self.cells["premium_term"]
        span = self.end
        if "is_annuity" in self.cells:
            span = np.where(self.cells["is_annuity"] > 0, self.start, span)
        years = np.ceil(span - SNAP)
        if self.policy.premium_frequency != 1:
            self.cells.flag_invalid(years - span > SNAP, BROKEN_PREMIUM_YEAR)
        return np.maximum(years, 1)

    @property
    def premium_status(self) -> Status:
        statuses = self.present.statuses
        until = {"first_death": statuses.first_death, "second_death": statuses.in_force}
        return until.get(self.policy.premiums_until or "", statuses.premiums)

    # Money

    @cached
    def benefits(self) -> Floats:
        """The death, maturity and annuity benefits, without any refund of premiums."""
        policy, present, cells = self.policy, self.present, self.cells
        pattern, total = policy.terms.benefit_pattern, ZERO
        for name, cause in policy.terms.death_benefits():
            flow = Payments(True, policy.benefit_frequency, pattern=pattern, cause=cause)
            total = total + cells[name] * present.value(flow, present.cover, self.start, self.term)
        if "maturity_benefit" in cells:
            survival = present.pure_endowment(present.statuses.in_force, self.end)
            total = total + cells["maturity_benefit"] * survival
        if "annuity_benefit" in cells:
            flow = Payments(False, policy.benefit_frequency, policy.timing == "immediate", pattern)
            annuity = present.annuity(flow, self.start, self.term, cells["guarantee"])
            total = total + cells["annuity_benefit"] * annuity
        return total

    @cached
    def costs(self) -> Floats:
        """The expenses that do not depend on the premium."""
        expenses, cells, total = self.expenses, self.cells, ZERO
        if "one" in cells:
            total = cells["one"] * self._yearly("per_policy", inflation=expenses.inflation)
        if any(expenses.by_year("per_sum") + expenses.by_year("per_sum_paid_up")):
            if expenses.per_sum_paid_up is None:
                on_sum = self._yearly("per_sum")
            else:
                paying = self.premium_years
                on_sum = self._yearly("per_sum", paying) + self._yearly(
                    "per_sum_paid_up", skip=paying
                )
            total = total + cells["sum"] * on_sum
        if any(expenses.by_year("settlement")):
            for _, cause in self.policy.terms.death_benefits():
                total = total + cells[f"insured:{cause}"] * self._settlement(cause)
        return total

    def claim_in_year(self, year: Floats, cause: str | None = None, s: Real = 0.0) -> Floats:
        """The death benefit of a cause, with its settlement, `s` into a policy year from 0."""
        name = "death_benefit" if cause is None else f"death_benefit:{cause}"
        if name not in self.cells:
            return ZERO
        pattern, covered = self.policy.terms.benefit_pattern, year - self.start
        claim = self.cells[name] * pattern.at(covered, s, self.term)
        if any(costs := self.expenses.by_year("settlement")):
            cost = ByYear(costs).at(year, s, 0.0) * (1 + self.expenses.inflation) ** year
            paid = Whenever(pattern).at(covered, s, self.term)
            claim = claim + self.cells[f"insured:{cause}"] * cost * paid
        return np.where((covered >= 0) & (covered < self.term), claim, 0.0)

    def annuity_in_year(self, year: Floats) -> Floats:
        """The annuity payments of a policy year, from 0, to those who are alive now."""
        covered, pattern = year - self.start, self.policy.terms.benefit_pattern
        share = sum(weight for weight, _ in self.present.statuses.annuity)
        paid = self.cells.get("annuity_benefit", ZERO) * share * pattern.at(covered, 0.5, self.term)
        return np.where((covered >= 0) & (covered < self.term), paid, 0.0)

    def costs_in_year(self, year: Floats, premium: Floats) -> Floats:
        """The expenses at the start of a policy year, from 0, given the yearly premium."""

        def rate(name: str) -> Floats:
            return ByYear(self.expenses.by_year(name)).at(year, 0.0, 0.0)

        cells, paying = self.cells, year < self.premium_years
        total = cells.get("one", ZERO) * rate("per_policy") * (1 + self.expenses.inflation) ** year
        total = total + cells.get("sum", ZERO) * np.where(
            paying, rate("per_sum"), rate("per_sum_paid_up")
        )
        if any(self.expenses.by_year("per_premium_sum")):
            total = total + premium * self.premium_sum * rate("per_premium_sum")
        return total

    def _yearly(
        self, name: str, years: Floats | None = None, skip: Floats = ZERO, inflation: float = 0
    ) -> Floats:
        """An expense at the start of each year in force."""
        flow = Payments(by_policy_year=ByYear(self.expenses.by_year(name)), inflation=inflation)
        years = self.years if years is None else years
        return self.present.value(flow, self.present.statuses.in_force, ZERO, years, skip)

    def _settlement(self, cause: str | None) -> Floats:
        flow = Payments(
            on_death=True,
            frequency=self.policy.benefit_frequency,
            pattern=Whenever(self.policy.terms.benefit_pattern),
            cause=cause,
            by_policy_year=ByYear(self.expenses.by_year("settlement")),
            inflation=self.expenses.inflation,
        )
        return self.present.value(flow, self.present.cover, self.start, self.term)

    # Per 1 of yearly premium

    @cached
    def premiums(self) -> Floats:
        """The premium annuity."""
        return self.premiums_times(LEVEL)

    @cached
    def first_year_premiums(self) -> Floats:
        return self.premiums_times(ByYear((1.0, 0.0)))

    def premiums_times(self, by_policy_year: Pattern, frequency: float | None = None) -> Floats:
        """The premiums, each weighted by its policy year; at another frequency if one is given."""
        frequency = frequency or self.policy.premium_frequency
        pattern = self.policy.terms.premium_pattern
        flow = Payments(False, frequency, pattern=pattern, by_policy_year=by_policy_year)
        value = self.present.value(flow, self.premium_status, ZERO, self.premium_years)
        if frequency == 1 or not self.is_single_premium.any():
            return value
        return np.where(self.is_single_premium, self.premiums_times(by_policy_year, 1), value)

    @cached
    def premium_sum(self) -> Floats:
        """The total of all premiums, with no interest or deaths. For life is to the table's end."""
        years = np.minimum(self.premium_years, self.lifespan(self.at(ZERO).premium_status))
        self.cells.flag_invalid(years == inf, ENDLESS_PREMIUM_SUM)
        return self.paid_within(years)

    def paid_within(self, years: Floats) -> Floats:
        pattern, term = self.policy.terms.premium_pattern, self.premium_years
        paid = pattern.paid(years, self.policy.premium_frequency, term)
        return np.where(self.is_single_premium, pattern.at(ZERO, 0.0, term), paid)

    @cached
    def premium_costs(self) -> Floats:
        """The expenses that are a share of each premium, or of their total."""
        total = ZERO
        if any(shares := self.expenses.by_year("per_premium")):
            total = self.premiums_times(ByYear(shares))
        if any(self.expenses.by_year("per_premium_sum")):
            total = total + self.premium_sum * self._yearly("per_premium_sum")
        return total

    @cached
    def refunds(self) -> Floats:
        """The premiums that are returned on death."""
        if not self.cells["refund_years"].any():
            return ZERO
        policy, present = self.policy, self.present
        years = np.minimum(self.cells["refund_years"], self.years)
        paying = np.where(self.is_single_premium, 0, self.premium_years)
        claim = Payments(True, policy.benefit_frequency, cause=self.refunded_cause)
        growing = claim._replace(
            pattern=policy.terms.premium_pattern, refunding=policy.premium_frequency
        )
        value = present.value(growing, present.cover, ZERO, paying, stop=years)
        if (years > paying).any():
            paid_up = present.value(claim, present.cover, ZERO, years, paying)
            value = value + np.where(years > paying, self.paid_within(paying) * paid_up, 0)
        return value

    @property
    def refunded_cause(self) -> str | None:
        """On a table of several decrements, only the cause "death" brings a refund."""
        table = self.basis.table
        if not isinstance(table, DecrementTable):
            return None
        if deaths := [cause for cause in table.causes if cause.lower() == "death"]:
            return deaths[0]
        raise InputError(
            f'refund_years needs a cause named "death", but "{table.name}" has {table.causes}.'
        )

    # Lives that the table no longer has

    @cached
    def nobody_left(self) -> Mask:
        return self.present.lives.are_gone(self.present.statuses.alive, self.time)

    def in_force(self, value: Floats) -> Floats:
        """A value per policy in force: 0, with a warning, where nobody can be alive."""
        gone = self.nobody_left
        if not gone.any():
            return value
        running = self.time < self.end - SNAP
        # The sum that falls due just as the table ends is still the value at maturity.
        span = self.present.lives.lifespan(self.present.statuses.alive)
        maturing = (np.abs(self.time - self.end) < SNAP) & (self.time < span + SNAP)
        self.cells.flag_invalid(gone & running, PAST_TABLE)
        return np.where(gone, maturing * self.cells.get("maturity_benefit", ZERO), value)
