"""Premiums by the equivalence principle. Each is a yearly total, at the first year's level."""

from __future__ import annotations

from commute.arrays.arguments import instance
from commute.arrays.cells import Cells, Check
from commute.arrays.types import Floats, Result
from commute.basis.basis import Basis
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.valuation.inputs import ValuationInputs
from commute.valuation.policy_values import PolicyValues

NOTHING_LEFT = Check(
    "The premiums must be worth more than the expenses and refunds that they bring",
    ("age", "term", "premium_term"),
    "No premium pays for this policy: look at per_premium, refund_years and premium_pattern.",
)


def single_premium(policy: Policy, basis: Basis) -> Result:
    """The expected present value of the benefits, with any refund of the net premiums.

    >>> basis = cm.Basis(cm.load_table("ilt"), 0.06)
    >>> round(cm.single_premium(cm.Policy.whole_life(40, 1000), basis), 3)
    161.324
    """
    inputs = ValuationInputs(policy, basis)

    def formula(cells: Cells) -> Floats:
        issue = inputs.at_issue(cells)
        if not cells["refund_years"].any():
            return issue.benefits
        return issue.benefits + net_level(issue) * issue.refunds

    return inputs.evaluate(formula, known_as=single_premium)


def net_premium(policy: Policy, basis: Basis) -> Result:
    """P = benefits / ä: the yearly premium that pays for the benefits alone.

    >>> basis = cm.Basis(cm.load_table("ilt"), 0.06)
    >>> round(cm.net_premium(cm.Policy.whole_life(36, 1000), basis), 2)
    8.81
    """
    inputs = ValuationInputs(policy, basis)
    return inputs.evaluate(lambda cells: net_level(inputs.at_issue(cells)), known_as=net_premium)


def gross_premium(policy: Policy, basis: Basis, expenses: Expenses) -> Result:
    """G = (benefits + expenses) / (ä less its loadings): the premium that pays for both.

    >>> basis = cm.Basis(cm.load_table("ilt"), 0.06)
    >>> costs = cm.Expenses(per_policy=[10, 2], per_premium=[0.75, 0.1], settlement=20)
    >>> round(cm.gross_premium(cm.Policy.whole_life(40, 1000), basis, costs), 6)
    15.938886
    """
    inputs = ValuationInputs(policy, basis, instance("expenses", expenses, Expenses))
    return inputs.evaluate(
        lambda cells: gross_level(inputs.at_issue(cells)), known_as=gross_premium
    )


def net_level(issue: PolicyValues) -> Floats:
    """The net premium, from the ledger at issue."""
    return _balance(issue, issue.benefits, net_income(issue))


def gross_level(issue: PolicyValues) -> Floats:
    """The gross premium, from the ledger at issue."""
    return _balance(issue, gross_outgo(issue, issue), gross_income(issue))


def net_income(ledger: PolicyValues) -> Floats:
    """What 1 of net premium is worth, after refunds."""
    refunds = ledger.refunds
    return ledger.premiums - refunds if refunds.any() else ledger.premiums


def gross_income(ledger: PolicyValues) -> Floats:
    """What 1 of gross premium is worth, after its expenses and refunds."""
    kept = net_income(ledger) if ledger.policy.refund == "paid" else ledger.premiums
    return kept - ledger.premium_costs


def gross_outgo(ledger: PolicyValues, issue: PolicyValues) -> Floats:
    """The benefits and expenses that do not depend on the gross premium."""
    outgo = ledger.benefits + ledger.costs
    return outgo + net_level(issue) * ledger.refunds if ledger.policy.refund == "net" else outgo


def _balance(issue: PolicyValues, outgo: Floats, income: Floats) -> Floats:
    issue.cells.flag_invalid(income <= 1e-12 * issue.premiums, NOTHING_LEFT)
    return outgo / income
