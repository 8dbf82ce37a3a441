"""A policy on a basis, checked, and made ready for a formula."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import reduce

import numpy as np

from commute.arrays.arguments import Argument, amount, broadcast, instance, key
from commute.arrays.cells import Cells
from commute.arrays.evaluate import Finish, Formula, Memo, evaluate
from commute.arrays.labels import relabel
from commute.arrays.types import Floats, Numbers, Result
from commute.basis.basis import Basis
from commute.basis.present_values import ZERO
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError
from commute.mortality.two_lives import TwoLives
from commute.valuation.policy_values import PolicyValues

NO_EXPENSES = Expenses()


class ValuationInputs:
    """Gathers the keys and amounts of a valuation. A formula finds these in its cells:

    the policy's arguments    by their own names; a benefit that is a plain 0 is left out
    sum                       the largest benefit amount, if asked for with `with_sum`
    premium                   the yearly premium, if the caller gave one
    one                       1, by which fixed sums of money must be multiplied
    insured:CAUSE             1 where that death benefit is above 0, if there is a settlement
    """

    def __init__(
        self,
        policy: Policy,
        basis: Basis,
        expenses: Expenses | None = None,
        premium: Numbers = None,
    ) -> None:
        self.policy = instance("policy", policy, Policy)
        self.basis = instance("basis", basis, Basis, "Make one with Basis(table, interest).")
        self.expenses = (
            NO_EXPENSES if expenses is None else instance("expenses", expenses, Expenses)
        )
        self.keys = {**basis.keys(policy.terms.lives), **policy.terms.times}
        self.amounts = dict(policy.terms.amounts)
        self._check_statuses()
        if premium is not None:
            self.amounts["premium"] = amount("premium", premium)
        if "annuity_benefit" in self.amounts and "premium_term" not in self.keys:
            self.keys["is_annuity"] = _above_zero(self.amounts["annuity_benefit"])
        if self.expenses is not NO_EXPENSES:
            self._add_expense_amounts()

    def with_sum(self) -> ValuationInputs:
        """Add the largest benefit amount, on which loadings and allowances are reckoned."""
        benefits = list(dict.fromkeys(self.policy.terms.amounts.values())) or [amount("sum", 0)]
        if len(benefits) > 1 and "sum" not in self.amounts:
            largest = reduce(np.maximum, (np.asarray(found.values, float) for found in benefits))
            benefits = [amount("sum", relabel(np.asarray(largest), broadcast(benefits)[1]))]
        self.amounts.setdefault("sum", benefits[0])
        return self

    def at_issue(self, cells: Cells) -> PolicyValues:
        """The ledger at issue. Its `at(time)` gives those of later times."""
        return PolicyValues(self.policy, self.basis, self.expenses, self.basis.lives(cells), ZERO)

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
        memo = None
        if known_as is not None:
            memo = Memo(self.basis.cache, (known_as, self.policy.options, self.expenses))
        return evaluate(formula, {**self.keys, **(keys or {})}, self.amounts, finish, along, memo)

    def _check_statuses(self) -> None:
        table, until = self.basis.table, self.policy.premiums_until
        for _, cause in self.policy.terms.death_benefits():
            table.checked_cause(cause)
        status = table.status if isinstance(table, TwoLives) else None
        if until is not None and status is None:
            raise InputError(f'premiums_until has no meaning on "{table.name}", of one life.')
        if until == "first_death" and status == "last_survivor":
            must = "be 0 if premiums stop at the first death but the cover runs to the second"
            self.keys["refund_years"].within(0, 0, must)
        if until == "second_death" and status in ("joint_life", "reversionary"):
            raise InputError(f'Premiums cannot run to the second death on a "{status}" status.')

    def _add_expense_amounts(self) -> None:
        by_year = self.expenses.by_year
        if any(by_year("per_sum") + by_year("per_sum_paid_up")):
            self.with_sum()
        if any(by_year("per_policy")):
            self.amounts["one"] = amount("one", 1)
        if any(by_year("settlement")):
            varies = self.expenses.inflation or len(set(by_year("settlement"))) > 1
            if varies and any(self.policy.terms.death_benefits()):
                self.keys["deferral"].whole("whole years if the settlement changes by policy year")
            for name, cause in self.policy.terms.death_benefits():
                self.amounts[f"insured:{cause}"] = _above_zero(self.amounts[name])


def _above_zero(given: Argument) -> Argument:
    """1 or 0 for each policy; one number where they are all alike."""
    values: Floats = given.values
    if values.size and values.min() > 0:
        return key(given.name, 1)
    return key(given.name, relabel(np.asarray(values > 0).view(np.uint8), given.labels))
