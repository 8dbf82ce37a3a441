"""The amounts and dates that cash flows name, as arrays for a block of policies."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable
from functools import reduce
from math import inf

import numpy as np

from commute.arrays.arguments import Argument, amount, broadcast, key
from commute.arrays.cells import Cells, Check
from commute.arrays.frozen import cached
from commute.arrays.labels import relabel
from commute.arrays.types import ONE, SNAP, ZERO, Floats, Mask, Real
from commute.basis.frequency import next_date
from commute.basis.patterns import ByYear
from commute.contracts.bonus import NO_BONUS, Bonus
from commute.contracts.cash_flows import CashFlow, Claim, claims_of, paying_spans
from commute.contracts.expenses import MONEY, NO_EXPENSES, Expenses
from commute.contracts.policy import Policy, rider_prefix

ENDLESS_PREMIUM_SUM = Check(
    "Premiums for life, on a law with no last age, have no total",
    ("age",),
    "Give a premium_term, or an end_age for the table.",
)


class ContractTerms:
    """`terms[name]` is an argument in the cells, or else the attribute of that name.

    "rider_1.end" is a rider's own, "a*b" is a product, and "method:name" is what that method gives.
    """

    zero = ZERO
    minus_one = -ONE

    def __init__(
        self,
        policy: Policy,
        cells: Cells,
        payer_lifespan: Callable[[], Floats],
        expenses: Expenses = NO_EXPENSES,
    ) -> None:
        self.policy, self.cells, self._payer_lifespan = policy, cells, payer_lifespan
        self.expenses = expenses

    def __getitem__(self, name: str) -> Floats:
        if name in self.cells:
            return self.cells[name]
        found: Floats = getattr(self, name) if name.isidentifier() else self._compound(name)
        return found

    def _compound(self, name: str) -> Floats:
        first, mark, rest = re.split(r"([.*:])", name, maxsplit=1)
        if mark == "*":
            return self[first] * self[rest]
        if mark == ".":
            return self.riders[first + mark][rest]
        found: Floats = getattr(self, first)(rest)
        return found

    @cached
    def riders(self) -> dict[str, ContractTerms]:
        """The terms of each rider, by its prefix."""
        found = {}
        for place, rider in enumerate(self.policy.riders):
            prefix = rider_prefix(place)
            own = (name for name in self.cells if name.startswith(prefix))
            cells = Cells({name.removeprefix(prefix): self.cells[name] for name in own})
            found[prefix] = ContractTerms(rider, cells, self._payer_lifespan, self.expenses)
        return found

    def amount(self, flow: CashFlow) -> Floats:
        """What multiplies the flow's payments, apart from any premium."""
        return reduce(np.multiply, map(self.__getitem__, flow.amount)) if flow.amount else ONE

    def dates(self, flow: CashFlow) -> tuple[Floats, Floats, Floats, Floats]:
        """Its start and term, and the first of its years that is paid and the first that is not."""
        start, term = self[flow.start], self[flow.term]
        stop = term if flow.stop is None else np.minimum(self[flow.stop], term)
        # Flows that have the very same arrays of dates share the work on them.
        return start if start.ndim or start else ZERO, term, self[flow.skip], stop

    def yearly_rate(
        self, flow: CashFlow, year: Floats, s: Real, died_by: Real = 0.0, at: Floats | None = None
    ) -> Floats:
        """What the flow pays a year, or on death, `s` into one of its own years, from 0.

        It is 0 unless the flow is running at that year's start, or else `at` a time of its own.
        """
        start, term, skip, stop = self.dates(flow)
        stop = ONE if flow.payments.once else stop
        level, growth = flow.payments.in_year(year, start, term, s, died_by, self.cells)
        level = self.amount(flow) * level * np.exp(growth)
        at = year if at is None else at
        return np.where((at >= skip) & (at < stop), level, 0.0)

    @cached
    def end(self) -> Floats:
        """When the contract ends: with its cover, or with a rider that outlasts that."""
        if "end" in self.cells:
            return self.cells["end"]
        ends = (self.riders[prefix].end for prefix in self.policy.terms.outlasting_riders)
        return reduce(np.maximum, ends, self.own_end)

    @property
    def own_end(self) -> Floats:
        """When the cover ends, and any maturity benefit is paid."""
        deferral, term = self.cells["deferral"], self.cells["term"]
        return deferral + term if deferral.any() else term

    @cached
    def policy_years(self) -> Floats:
        """The policy years that the contract touches."""
        is_whole = self.policy.terms.are_whole_years and not self.policy.riders
        return self.end if is_whole else np.ceil(self.end - SNAP)

    @cached
    def is_single_premium(self) -> Mask:
        """An annuity that starts at once is bought with one payment, whatever the frequency."""
        return (self.cells.get("is_annuity", ZERO) > 0) & (self.cells["deferral"] < SNAP)

    @cached
    def premium_years(self) -> Floats:
        """To the end of the last period for which a premium is paid."""
        span = self.cells.get("premium_term", self.own_end if self.policy.riders else self.end)
        if "is_annuity" in self.cells:
            span = premium_span(self.cells["deferral"], span, self.cells["is_annuity"] > 0)
            span = np.where(self.is_single_premium, 1.0, span)
        if self.policy.terms.are_whole_years:
            return span
        last = self.end if self.policy.riders else self._last_date
        return next_date(np.minimum(span, last), self.policy.premium_frequency)

    @cached
    def _last_date(self) -> Floats:
        """How far premiums and refunds may be asked to run.

        That is the end of a broken term, or else of the policy year in which the cover ends.
        """
        term = self.cells["term"]
        return np.where(np.floor(term) == term, np.ceil(self.own_end - SNAP), self.own_end)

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
        """A refund for life is one for as long as the contract runs."""
        years = self.cells["refund_years"]
        return np.where(years == inf, self.own_end, np.minimum(years, self._last_date))

    @cached
    def premium_sum(self) -> Floats:
        """The total of premiums of 1 a year. For life is to the table's end."""
        years = np.minimum(self.premium_years, self._payer_lifespan())
        self.cells.flag_invalid(years == inf, ENDLESS_PREMIUM_SUM)
        return self._paid_within(years)

    @cached
    def premiums_paid(self) -> Floats:
        """The total of premiums of 1 a year, where they stop before the refund does.

        If the refund earns interest, it is their value at issue at that rate.
        """
        paying = self.instalment_years
        total = self._paid_within(paying, self.policy.refund_interest)
        return np.where(paying < self.refunded_years, total, 0.0)

    @property
    def premiums_so_far(self) -> Floats:
        """The same for those that fell due before the date of valuation."""
        now = next_date(self.cells["duration"], self.policy.premium_frequency)
        total = self._paid_within(np.minimum(now, self.premium_years), self.policy.refund_interest)
        return np.where(now > 0, total, 0.0)

    @property
    def first_year_premium(self) -> Floats:
        """The total of the first year's premiums of 1 a year."""
        return self._paid_within(np.minimum(self.premium_years, 1))

    def _paid_within(self, years: Floats, interest: float = 0) -> Floats:
        pattern, term = self.policy.terms.premium_pattern, self.premium_years
        if interest:
            paid = pattern.paid_at_interest(years, self.policy.premium_frequency, term, interest)
        else:
            paid = pattern.paid(years, self.policy.premium_frequency, term)
        return np.where(self.is_single_premium, pattern.at(ZERO, 0.0, term), paid)

    @property
    def _maturity_date(self) -> Floats:
        """0 for a contract for life, whose maturity benefit is never paid."""
        return np.where(self.own_end < inf, self.own_end, 0.0)

    def in_last_year(self, expense: str) -> Floats:
        """One of the expenses, at its level in the policy year that ends at maturity."""
        year = np.maximum(np.ceil(self._maturity_date - SNAP) - 1, 0)
        level = ByYear(self.expenses.by_year(expense)).at(year, 0.0, 0.0)
        return level * (1 + self.expenses.inflation) ** year if expense in MONEY else level

    # Claims that a policy and its riders share. "pays:NAME" is 1 where that benefit is above 0.

    @cached
    def _claims(self) -> dict[str, Claim]:
        return claims_of(self.policy)

    def matures_alone(self, name: str) -> Floats:
        """1 where no maturity benefit that goes before this one falls due on the same day."""
        flow, before = self._claims[name]
        alone = ONE
        for other in before:
            is_shared = np.abs(self[other.start] - self[flow.start]) < SNAP
            alone = alone * (1 - is_shared * self[f"pays:{other.amount[0]}"])
        return alone

    def alone_from(self, gap: str) -> Floats:
        """When "N:NAME" begins: gap N in the cover that goes before that death benefit's own."""
        return self._gap(gap)[0]

    def alone_until(self, gap: str) -> Floats:
        return self._gap(gap)[1]

    def _gap(self, gap: str) -> tuple[Floats, Floats]:
        number, _, name = gap.partition(":")
        flow, before = self._claims[name]
        edges, prefix = [], name[: name.find(".") + 1]
        ends_within = prefix and prefix not in self.policy.terms.outlasting_riders
        for other in before:
            start, term = self[other.start] - self[flow.start], self[other.term]
            if other.term == "term" and ends_within:
                term = np.array(inf)  # So that the cost does not seem to depend on both terms.
            term = np.where(self[f"pays:{other.amount[0]}"] > 0, term, 0.0)
            edges += [start + np.minimum(at, term) for span in paying_spans(other) for at in span]
        # Nothing is covered between the Nth end of a span and the next start, in order of time.
        spans = np.broadcast_arrays(*edges)
        starts, ends = [*np.sort(spans[::2], axis=0), inf], [0.0, *np.sort(spans[1::2], axis=0)]
        since, until = np.maximum(ends[int(number)], 0), np.asarray(starts[int(number)])
        is_open = np.minimum(until, self[flow.term]) > since + SNAP
        return np.where(is_open, since, 0.0), np.where(is_open, until, 0.0)

    # Bonuses

    @property
    def _bonus(self) -> Bonus:
        return self.policy.bonus or NO_BONUS

    @cached
    def bonus_at_maturity(self) -> Floats:
        return self._bonus.total(self._bonus.vested_by(self._maturity_date))

    @property
    def bonus_growth_to_maturity(self) -> Floats:
        return self._bonus.growth(self._bonus.vested_by(self._maturity_date))

    @property
    def bonus_growth_in_year_of_death(self) -> Floats:
        return self._bonus.growth(self._bonus.in_year_of_death)

    def beyond_assumed(self, benefit: str) -> Floats:
        """The attached bonus less that assumed for the same years, as it would stand at issue."""
        attached, bonus = self.cells[f"attached:{benefit}"], self.policy.bonus
        if bonus is None:
            return attached
        years = np.floor(self.cells["duration"] + SNAP)
        return attached * bonus.growth(-years) - self.cells[benefit] * bonus.without_growth(years)


def premium_span(deferral: Floats, end: Floats, is_annuity: Mask) -> Floats:
    """By default premiums run for the whole contract, but for a life annuity until it starts."""
    return np.where(is_annuity, deferral, end)


def amounts_for(
    policy: Policy, flows: Iterable[CashFlow], expenses: Expenses = NO_EXPENSES
) -> dict[str, Argument]:
    """The amounts of money that the flows name. Beside the benefits they are:

    sum            the largest benefit amount, riders apart
    one            1, by which fixed sums of money are multiplied, since a formula must be linear
    any:NAME       1 where that benefit is above 0
    EXPENSE*NAME   one of these, times an expense that has a value for each policy
    """
    amounts = policy.terms.amounts | policy.terms.rider_amounts
    for flow in flows:
        for name in flow.amount:
            if name not in amounts and (found := _money(name, amounts, policy, expenses)):
                amounts[name] = found
    return amounts


def _money(
    name: str, amounts: dict[str, Argument], policy: Policy, expenses: Expenses
) -> Argument | None:
    if name in amounts:
        return amounts[name]
    if name == "sum":
        return largest_benefit(policy)
    if name == "one":
        return amount(name, 1)
    if name.startswith("any:"):
        return above_zero(amounts[name.removeprefix("any:")])
    expense, _, rest = name.partition("*")
    if not rest or expense not in expenses.by_policy:
        return None
    money = _money(rest, amounts, policy, expenses)
    return money and _product(expenses.by_policy[expense], money)


def paying_keys(policy: Policy) -> dict[str, Argument]:
    """Whether each benefit that bears the cost of a claim for another is above 0."""
    amounts = policy.terms.amounts | policy.terms.rider_amounts
    names = [other.amount[0] for claim in claims_of(policy).values() for other in claim.before]
    return {f"pays:{name}": above_zero(amounts[name]) for name in dict.fromkeys(names)}


def shares_by_policy(
    flows: Iterable[CashFlow], expenses: Expenses, amounts: Collection[str]
) -> dict[str, Argument]:
    """The expenses by policy that multiply no amount of money, and so must pick a cell."""
    names = {
        name.partition("*")[0] for flow in flows for name in flow.amount if name not in amounts
    }
    return {name: found for name, found in expenses.by_policy.items() if name in names}


def attached_amounts(policy: Policy, attached: Argument) -> dict[str, Argument]:
    """The attached bonus on each benefit. One that is less than the sum has its share of it."""
    benefits = {n: own for n, own in policy.terms.amounts.items() if not n.startswith("annuity")}
    distinct = list(dict.fromkeys(benefits.values()))
    labels = broadcast((attached, *distinct))[1]
    if not distinct:
        attached.within(0, 0, "be 0 on a policy with no death or maturity benefit")
    if len(distinct) <= 1:
        return {f"attached:{name}": attached for name in benefits}
    largest = reduce(np.maximum, (found.values for found in distinct))
    rate = attached.values / np.where(largest > 0, largest, 1.0)
    each = {
        one: amount(attached.name, relabel(np.asarray(rate * one.values), labels))
        for one in distinct
    }
    return {f"attached:{name}": each[found] for name, found in benefits.items()}


def _product(share: Argument, money: Argument) -> Argument:
    if not money.values.ndim and money.bounds[0] == 1:
        return share
    labels = broadcast((share, money))[1]
    return amount(share.name, relabel(np.multiply(share.values, money.values, dtype=float), labels))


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
