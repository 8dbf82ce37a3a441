"""Premiums by the equivalence principle. Each is a yearly total, at the first year's level."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from copy import copy

import numpy as np

from commute.arrays.arguments import Argument, amount, instance
from commute.arrays.cells import Cells, Check, Formula, Parts, Unscaled
from commute.arrays.evaluate import Finish
from commute.arrays.types import ONE, Floats, Numbers, Result
from commute.basis.basis import Basis
from commute.contracts.cash_flows import CashFlow
from commute.contracts.expenses import NO_EXPENSES, ON_PREMIUMS, Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError, Mention, collected_warnings
from commute.valuation.inputs import ValuationInputs, with_values, without
from commute.valuation.policy_values import PolicyValues

# With no more shares by policy than this, each has cells of its own.
FEW_SHARES = 8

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
        if not issue.refunds.any():
            return issue.benefits
        return issue.benefits + refunded_in_net(issue, net_level(issue)) * issue.refunds

    return inputs.evaluate(formula, known_as=single_premium)


def net_premium(
    policy: Policy, basis: Basis, expenses: Expenses | None = None, *, fund: Numbers = 0
) -> Result:
    """P = (benefits - fund) / ä: the yearly premium that pays for the benefits alone.

    `expenses` count only where the policy refunds gross premiums. `fund` is money brought in at
    issue, as when a policy is altered and its reserve carried over.

    >>> basis = cm.Basis(cm.load_table("ilt"), 0.06)
    >>> round(cm.net_premium(cm.Policy.whole_life(36, 1000), basis), 2)
    8.81
    """
    if expenses is not None:
        instance("expenses", expenses, Expenses)
        expenses = expenses if instance("policy", policy, Policy).refund == "gross" else None
    return _premium(ValuationInputs(policy, basis, expenses), net_level, fund)


def gross_premium(policy: Policy, basis: Basis, expenses: Expenses, *, fund: Numbers = 0) -> Result:
    """G = (benefits + expenses - fund) / (ä less its loadings): the premium that pays for both.

    `fund` is money brought in at issue, which bears no expense of its own.

    >>> basis = cm.Basis(cm.load_table("ilt"), 0.06)
    >>> costs = cm.Expenses(per_policy=[10, 2], per_premium=[0.75, 0.1], settlement=20)
    >>> round(cm.gross_premium(cm.Policy.whole_life(40, 1000), basis, costs), 6)
    15.938886
    """
    inputs = ValuationInputs(policy, basis, instance("expenses", expenses, Expenses))
    return _premium(inputs, gross_level, fund)


def premium_if_sound(inputs: ValuationInputs, is_gross: bool) -> Argument | None:
    """Each policy's own premium, unless working it gives an error or a warning."""
    try:
        with collected_warnings() as warnings:
            premium = _premium(inputs, gross_level if is_gross else net_level, 0)
            return None if warnings else amount("premium", premium)
    except InputError:
        return None


def _premium(
    inputs: ValuationInputs, level: Callable[[PolicyValues], Floats], fund: Numbers
) -> Result:
    def formula(cells: Cells) -> Floats:
        return level(inputs.at_issue(cells))

    if type(fund) is int and not fund:
        is_gross = level is gross_level
        if inputs.has_shares:
            return evaluate_with_shares(inputs, is_gross, lambda c: (formula(c),), known_as=level)
        if not inputs.policy.riders:
            return inputs.evaluate(formula, known_as=level)
        own, finish, known_as = level_premium_formula(inputs, is_gross)
        return inputs.evaluate(own, inputs.keys_with_end, finish, known_as=known_as)
    brought = inputs.amounts["fund"] = amount("fund", fund)
    if inputs.policy.is_pension:
        brought.within(0, 0, "be 0 on a pension, which has no premium for it to lower")

    def parts(cells: Cells) -> tuple[Floats, Floats]:
        """The premium with no fund, and what the fund takes off it."""
        return (
            formula(without(cells, lambda name: name == "fund")),
            -formula(without(cells, lambda name: name in inputs.amounts and name != "fund")),
        )

    premium = inputs.evaluate(parts, finish=less, known_as=(level, "fund"))
    if np.min(np.asarray(premium), initial=0) < 0:
        hint = "It pays for the whole policy, with money left over."
        raise brought.refuse(np.asarray(premium) < 0, "leave a premium of 0 or more", hint)
    return premium


def evaluate_with_shares(
    inputs: ValuationInputs,
    is_gross: bool,
    formula: Callable[[Cells], tuple[Floats, ...]],
    keys: Mapping[str, Argument] | None = None,
    finish: Finish | None = None,
    known_as: Hashable = None,
) -> Result:
    """A level premium or its reserve, where a share of the premiums may differ for every policy.

    Such a share, spent or refunded, would make each policy a cell. But the premium's net income is
    linear in it, and so is that income times the result. So the cells are worked at the lowest and
    highest share alone, and each policy's result is their weighted mean, exactly.
    """
    shares = [name for name in (*ON_PREMIUMS * is_gross, "refund_share") if name in inputs.keys]
    name = max(shares, key=lambda name: _levels(inputs.keys[name]), default=None)
    if name is None or _levels(inputs.keys[name]) <= FEW_SHARES:
        return inputs.evaluate(formula, keys, finish, known_as=known_as)
    refund = inputs.policy.refund
    is_of_gross = is_gross if name != "refund_share" or refund == "paid" else refund == "gross"
    is_given = "premium" in inputs.amounts and is_of_gross == is_gross
    income_of = gross_income if is_of_gross else net_income
    others = copy(inputs)
    others.keys = dict(inputs.keys)
    share = others.keys.pop(name)
    low, high = share.bounds

    def at_both_ends(cells: Cells) -> Parts:
        """The two incomes, the parts at the lowest share, and how they rise to the highest."""
        ends = [with_values(cells, {name: np.array(end, float)}, name) for end in (low, high)]
        incomes = (ONE if is_given else income_of(inputs.at_issue(own)) for own in ends)
        at_low, at_high = map(formula, ends)
        return *map(Unscaled, incomes), *at_low, *map(less, at_high, at_low)

    def between(lower: Floats, upper: Floats, *values: Floats) -> Floats:
        *parts, own = values
        upper = upper * (own - low)
        weight = upper / (upper + lower * (high - own))
        means = [
            a + weight * rise for a, rise in zip(parts, parts[len(parts) // 2 :], strict=False)
        ]
        return means[0] if finish is None else finish(*means)

    try:
        return others.evaluate(at_both_ends, keys, between, (share,), (known_as, name, low, high))
    except InputError:
        # The highest share may be too high only for policies that do not have it.
        return inputs.evaluate(formula, keys, finish, known_as=known_as)


def _levels(share: Argument) -> int:
    return share.values.size if share.axis is None else len(share.axis.levels)


def net_level(issue: PolicyValues) -> Floats:
    """The net premium, from the values at issue."""
    outgo, income = _sides(issue, False)
    return outgo / income


def refunded_in_net(issue: PolicyValues, net: Floats) -> Floats:
    """The yearly premium whose refund a net value provides for, given the net premium."""
    return refunded_gross(issue) if issue.refunds_gross_premiums else net


def refunded_gross(issue: PolicyValues) -> Floats:
    if "charged" in issue.cells:
        return issue.cells["charged"]
    if issue.terms.expenses is NO_EXPENSES:
        raise InputError(
            f"{Mention('refund', 'gross')} returns the gross premiums, so even a net value needs "
            f"{Mention('expenses')}. Where there are none, use {Mention('refund', 'paid')}.",
            fields=["refund", "expenses"],
        )
    return gross_level(issue)


def gross_level(issue: PolicyValues) -> Floats:
    """The gross premium, from the values at issue."""
    outgo, income = _sides(issue, True)
    return outgo / income


def level_premium_formula(
    inputs: ValuationInputs, is_gross: bool
) -> tuple[Formula, Finish | None, Hashable]:
    """With its last step, and the name under which premiums and reserves share its prices."""
    level = gross_level if is_gross else net_level
    if not inputs.has_riders_beside_a_real_term:
        return lambda cells: level(inputs.at_issue(cells)), None, level

    def sides(cells: Cells) -> Parts:
        """Dividing now would make every amount's price depend on every date."""
        outgo, income = _sides(inputs.at_issue(cells), is_gross)
        return outgo, Unscaled(income)

    return sides, np.divide, (level, np.divide)


def premium_behind(flow: CashFlow, issue: PolicyValues, is_gross: bool) -> Floats:
    """The yearly premium of which a cash flow is a multiple: the one given, or else its own."""
    if flow.per is None:
        return ONE
    if flow.per == "gross_premium" and not is_gross:
        return refunded_gross(issue)
    per = "net_premium" if is_gross and flow.per == "net_premium" else "premium"
    if per in issue.cells:
        return issue.cells[per]
    return gross_level(issue) if is_gross and per != "net_premium" else net_level(issue)


def net_income(values: PolicyValues) -> Floats:
    """What 1 of net premium is worth, after refunds."""
    refunds = values.refunds
    return values.premiums - refunds if refunds.any() else values.premiums


def gross_income(values: PolicyValues) -> Floats:
    """What 1 of gross premium is worth, after its expenses and refunds."""
    kept = values.premiums if values.refunds_net_premiums else net_income(values)
    return kept - values.premium_costs


def gross_outgo(values: PolicyValues, issue: PolicyValues) -> Floats:
    """The benefits and expenses that do not depend on the gross premium."""
    outgo = values.benefits + values.costs
    if not values.refunds_net_premiums:
        return outgo
    net = issue.cells["net_premium"] if "net_premium" in issue.cells else net_level(issue)
    return outgo + net * values.refunds


def less(outgo: Floats, income: Floats) -> Floats:
    """A difference that is exactly 0 where the two sides agree to rounding, as they do at issue."""
    difference = np.asarray(outgo - income)
    np.copyto(difference, 0.0, where=np.abs(difference) <= 1e-14 * np.abs(outgo))
    return difference


def _sides(issue: PolicyValues, is_gross: bool) -> tuple[Floats, Floats]:
    """What the premiums must pay for, and what 1 a year of them brings in."""
    if is_gross:
        outgo, income = gross_outgo(issue, issue), gross_income(issue)
    elif issue.refunds_gross_premiums:
        outgo, income = issue.benefits + refunded_gross(issue) * issue.refunds, issue.premiums
    else:
        outgo, income = issue.benefits, net_income(issue)
    if issue.policy.is_pension:
        return 0 * outgo, ONE
    issue.cells.flag_invalid(income <= 1e-12 * issue.premiums, NOTHING_LEFT)
    return outgo - issue.cells["fund"] if "fund" in issue.cells else outgo, income


def sum_assured_for(
    policy: Policy, basis: Basis, premium: Numbers, expenses: Expenses | None = None
) -> Result:
    """The sum that a yearly premium buys: (G ä less loadings - fixed expenses) / the price of 1.

    The policy gives the shape of the benefits, which all scale together. The result is the largest
    of them, riders apart: for an annuity, its yearly payment.

    >>> basis = cm.Basis(cm.load_table("ilt"), 0.06)
    >>> costs = cm.Expenses(per_policy=[10, 2], per_premium=[0.75, 0.1], settlement=20)
    >>> round(cm.sum_assured_for(cm.Policy.whole_life(40), basis, 15.938886, costs), 2)
    1000.0
    """
    paid = amount("premium", premium)
    inputs = ValuationInputs(policy, basis, expenses, paid).with_sum()
    if policy.is_pension:
        raise InputError("A pension has no premiums. To see what they buy, use Policy.annuity.")

    def formula(cells: Cells) -> tuple[Floats, ...]:
        issue = inputs.at_issue(cells)
        fixed = issue.value(flow for flow in issue.flows if any(map(_is_fixed, flow.amount)))
        scaling = inputs.at_issue(without(cells, _is_fixed))
        income = cells["premium"] * gross_income(issue)
        return income, fixed, gross_outgo(scaling, scaling), cells["sum"]

    def finish(income: Floats, fixed: Floats, price: Floats, total: Floats) -> Floats:
        return total * (less(income, fixed) / price)

    bought = inputs.evaluate(formula, finish=finish)
    values = np.asarray(bought)
    if (free := ~np.isfinite(values)).any():
        hint = "The policy must have a benefit above 0 that some may be paid."
        raise paid.refuse(free, "have something to buy", hint)
    if (short := values < 0).any():
        raise paid.refuse(short, "at least pay for the expenses and refunds", "It buys no sum.")
    return bought


def _is_fixed(name: str) -> bool:
    """Whether an amount is that of an expense which is the same whatever the sum."""
    name = name.rpartition("*")[2]
    return name == "one" or name.startswith("any:")
