"""A policy on a basis, checked, and made ready for a formula."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from math import prod

from commute.arrays.arguments import Argument, amount, instance
from commute.arrays.cell_prices import Memo
from commute.arrays.cells import Cells, Formula, Parts
from commute.arrays.evaluate import Finish, evaluate
from commute.arrays.types import ZERO, Floats, Keys, Numbers, Result
from commute.basis.basis import Basis
from commute.basis.frequency import dates_a_year
from commute.contracts.cash_flows import attached_flows, cash_flows_of, require_no_spouses
from commute.contracts.contract_terms import (
    ContractTerms,
    above_zero,
    amounts_for,
    attached_amounts,
    largest_benefit,
    paying_keys,
    shares_by_policy,
)
from commute.contracts.expenses import NO_EXPENSES, Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError, named
from commute.mortality.lives import time_key
from commute.mortality.models import DEAD, STATE
from commute.mortality.table import Table
from commute.valuation.policy_values import PolicyValues

LARGE_BOOK = 2**14


class Listed:
    """The cash flows of one form of contract, which a basis keeps, and files its prices under."""

    nbytes = 0

    def __init__(self, policy: Policy, expenses: Expenses, table: Table) -> None:
        self.flows = cash_flows_of(policy, expenses, table)
        benefits = (part.benefit_frequency for part in (policy, *policy.riders))
        # Between these dates a value is smooth in a real age or time.
        self.dates_a_year = dates_a_year(policy.premium_frequency, expenses.frequency, *benefits)


class ValuationInputs:
    """Gathers the keys and amounts of a valuation. A formula finds these in its cells:

    the policy's arguments    by their own names; a benefit that is a plain 0 is left out
    the cash flows' amounts   see `amounts_for`. `with_sum` adds the sum in any case
    premium                   the yearly premium, if the caller gave one
    attached:NAME             the bonus that is attached to a benefit, if the caller gave one
    """

    def __init__(
        self,
        policy: Policy,
        basis: Basis,
        expenses: Expenses | None = None,
        premium: Numbers = None,
        attached_bonus: Numbers = None,
    ) -> None:
        self.policy = instance("policy", policy, Policy)
        self.basis = instance("basis", basis, Basis, "Make one with Basis(table, interest).")
        self.expenses = (
            NO_EXPENSES if expenses is None else instance("expenses", expenses, Expenses)
        )
        if policy.is_pension:
            self.basis = basis = basis.on_same_lives(basis.table.until_last_death)
        terms, table = policy.terms, basis.table
        self.keys = {**basis.keys(terms.lives), **terms.times, **terms.rider_times}
        for part in (policy, *policy.riders):
            if table.has_states or part.needs_states:
                self._check_states(part)
            for _, cause in part.terms.death_benefits():
                table.checked_cause(cause)
        if policy.is_pension and not table.has_two_lives:
            require_no_spouses(policy, table)
        if policy.premiums_until is not None:
            table.check_premiums_until(policy.premiums_until, self.keys["refund_years"])
        costs = None if self.expenses is NO_EXPENSES else self.expenses.options
        listing = partial(Listed, policy, self.expenses, table)
        self.listed = basis.cache.get((table, policy.form, costs), listing)
        self.flows = self.flows_at_issue = self.listed.flows
        self.amounts = amounts_for(policy, self.flows, self.expenses)
        self.attached_bonus = None
        if attached_bonus is not None:
            self.attached_bonus = amount("attached_bonus", attached_bonus)
            self.flows += attached_flows(policy, self.expenses)
            self.amounts |= attached_amounts(policy, self.attached_bonus)
        if self.expenses is not NO_EXPENSES:
            self._add_expenses()
        if premium is not None:
            self.amounts["premium"] = amount("premium", premium)
        if terms.may_be_single_premium:
            self.keys["is_annuity"] = above_zero(self.amounts["annuity_benefit"])

    def _add_expenses(self) -> None:
        policy = self.policy
        if policy.riders and any(flow.name in ("settlement", "at_maturity") for flow in self.flows):
            self.keys |= paying_keys(policy)
        if self.expenses.by_policy:
            self.keys |= shares_by_policy(self.flows, self.expenses, self.amounts)
            self._keep_shape_of(self.expenses.by_policy)
        if self.expenses.has_arrays:
            self.expenses.warn_if_meant_by_policy(policy.shape)
        for flow in self.flows:
            if flow.start != "zero" and flow.payments.changes_by_policy_year:
                self.keys[flow.start].whole(
                    f"whole years if the {flow.name} changes by policy year"
                )

    def _check_states(self, part: Policy) -> None:
        """The policy, or one of its riders, against the multi-state model that it needs."""
        model = self.basis.model_for(part.needs_states or "state")
        self.keys["issue_state"] = model.state_key("state", self.policy.state)
        if part.state not in (None, self.policy.state or model.states[0]):
            raise InputError("state must be the same in a rider as in the first policy.")
        for state in part.premium_states or ():
            model.number_of("premium_states", state)
        for name in part.terms.amounts:
            benefit, _, state = name.partition(":")
            if benefit == "annuity_benefit" and state:
                model.number_of(benefit, state)
            elif state:
                model.checked_cause(state, benefit)
        if part.terms.times["refund_years"].bounds[1] > 0:
            raise model.refusal_of(
                str(named("refund_years")), "The premiums paid depend on the path."
            )
        if part.paid_if != "alive" and len(model.states) > len(model.live_states) + 1:
            raise model.refusal_of(str(named("paid_if")), "Give annuity_benefit by state.")

    def _keep_shape_of(self, given: Mapping[str, Argument]) -> None:
        """An expense by policy shapes the result even if these policies never incur it."""
        incurred = {flow.name for flow in self.flows}
        self.amounts |= {name: found for name, found in given.items() if name not in incurred}

    def with_sum(self) -> ValuationInputs:
        """Add the largest benefit amount, on which loadings and allowances are reckoned."""
        if "sum" not in self.amounts:
            self.amounts["sum"] = largest_benefit(self.policy)
        return self

    def checked_state(self, state: object, alive: str = "both", spell: Numbers = 0) -> str:
        """The table's name for the state at the date of valuation.

        The states of a multi-state model may be an array, so they become a key of that name.
        """
        if self.basis.table.has_states:
            self.basis.table.statuses(None, alive)
            state = self.policy.state if state is None else state
            self.keys[STATE] = self.basis.model_for(STATE).state_key(STATE, state)
            self.keys["spell"] = time_key("spell", spell)
            return STATE
        if type(spell) is not int or spell:
            self.basis.model_for("spell")
        found = self.basis.table.checked_state(state, alive)
        self.basis.table.statuses(self.basis.fractional, found)
        if found == DEAD:
            hint = "After death the guaranteed payments are an annuity certain, if they had begun."
            for part in (self.policy, *self.policy.riders):
                part.terms.times["guarantee"].within(0, 0, 'be 0 in the state "dead"', hint)
        return found

    def at_issue(self, cells: Cells) -> PolicyValues:
        """The values at issue. Their `at(time)` gives those of later times."""
        basis = self.basis
        shared = {} if cells.shared is None else cells.shared
        lives = shared[self] = shared.get(self) or basis.lives(cells)

        def payer_lifespan() -> Floats:
            payer = getattr(basis.table.statuses(basis.fractional), self.flows[0].status)
            return lives.last_anniversary(payer)

        terms = ContractTerms(self.policy, cells, payer_lifespan, self.expenses)
        return PolicyValues(self.flows_at_issue, terms, basis, lives, ZERO, later=self.flows)

    @property
    def has_shares(self) -> bool:
        """Whether a share of the premiums, spent or refunded, may differ by policy."""
        return "refund_share" in self.keys or bool(self.expenses.by_policy)

    @property
    def has_riders_beside_a_real_term(self) -> bool:
        """Whether terms are too many to list, and riders have dates that vary apart from them."""
        term, others = self.keys["term"], self.policy.terms.rider_times.values()
        has_own = any(key.values.size > 1 and key is not term for key in others)
        return has_own and term.values.size > 1 and term.axis is None

    def memo(self, known_as: Hashable) -> Memo:
        return self.basis.memo((known_as, self.listed), self.keys)

    @property
    def keys_with_end(self) -> dict[str, Argument]:
        """Where riders outlast a large book's policies, expenses then go by one date, not all."""
        terms = self.policy.terms
        if not terms.outlasting_riders or prod(self.policy.shape) < LARGE_BOOK:
            return self.keys
        return {**self.keys, "end": terms.last_end} if terms.last_end.is_whole else self.keys

    def evaluate(
        self,
        formula: Formula,
        keys: Mapping[str, Argument] | None = None,
        finish: Finish | None = None,
        along: tuple[Argument, ...] = (),
        known_as: Hashable = None,
    ) -> Result:
        """A formula that is linear in the amounts, for every policy. See `arrays.evaluate`.

        The basis keeps the cells' prices if the formula is `known_as` something, which must tell
        it from every other formula on the same policy and expenses.
        """
        memo = None if known_as is None else self.memo(known_as)
        keys = {**self.keys, **keys} if keys else self.keys
        steps, apart = self.listed.dates_a_year, bool(self.policy.riders)
        return evaluate(formula, keys, self.amounts, finish, along, memo, steps, apart)


def refuse_model(basis: object, what: str) -> None:
    """For a calculation that follows lives in one state only."""
    if isinstance(basis, Basis):
        basis.table.refuse_states(what, "Premiums, reserves and cash flows are.")


def with_values(cells: Cells, values: Keys, shared_as: str | None = None) -> Cells:
    """The same cells with some other values.

    Views that are `shared_as` the same share their factors, so they must have the same dates.
    """
    view = Cells({**cells, **values})
    view.failed = cells.failed
    if shared_as is not None:
        cells.shared = cells.shared or {}
        view.shared = cells.shared.setdefault(shared_as, {})
    return view


def without(cells: Cells, dropped: Callable[[str], bool]) -> Cells:
    """The same cells with some values at 0."""
    return with_values(cells, dict.fromkeys(filter(dropped, cells), ZERO))


def quiet(formula: Formula) -> Formula:
    """The formula with its errors alone, for a call that has given its warnings once already."""

    def hushed(cells: Cells) -> Floats | Parts:
        found = formula(cells)
        cells.failed[:] = [raised for raised in cells.failed if not raised[0].warning]
        return found

    return hushed
