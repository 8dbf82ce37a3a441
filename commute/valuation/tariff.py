"""From the gross premium to the one on the bill, as a continental tariff sets it out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from commute.arrays.arguments import LARGEST_AMOUNT, Argument, amount, broadcast, flag, key, number
from commute.arrays.blocks import blocks, part, pieces, whole
from commute.arrays.cells import Cells
from commute.arrays.evaluate import evaluate
from commute.arrays.labels import relabel
from commute.arrays.types import Floats, Numbers, Result
from commute.basis.basis import Basis
from commute.basis.frequency import CONTINUOUS
from commute.basis.interest import DECIMALS
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError
from commute.valuation.inputs import ValuationInputs
from commute.valuation.methods import zillmer_allowance
from commute.valuation.premiums import gross_premium, net_level
from commute.valuation.reserves import Valuation

EXCEL_DIGITS = 15


def zillmer_premium(
    policy: Policy,
    basis: Basis,
    zillmer: Numbers,
    *,
    zillmer_on: str = "sum",
    expenses: Expenses | None = None,
    premium: Numbers = None,
) -> Result:
    """P + allowance / ä: the yearly net premium, with what repays the Zillmer allowance.

    `zillmer` is a share of the sum, or with `zillmer_on="premium_sum"` of all gross premiums,
    which `expenses` or `premium` then gives.

    >>> basis = cm.Basis(cm.load_table("sult"), 0.05)
    >>> cm.zillmer_premium(cm.Policy.endowment(40, 20, 1000), basis, [0, 0.025]).round(2)
    array([29.34, 31.27])
    """
    inputs = Valuation.of(
        policy,
        basis,
        "zillmer",
        premium=premium,
        expenses=expenses,
        zillmer=key("zillmer", zillmer),
        zillmer_on=zillmer_on,
    ).inputs

    def formula(cells: Cells) -> Floats:
        issue = inputs.at_issue(cells)
        return net_level(issue) + zillmer_allowance(issue) / issue.premiums

    return inputs.evaluate(formula)


def written_premium(
    policy: Policy,
    basis: Basis,
    expenses: Expenses,
    *,
    fee: Numbers = 0,
    modal_loading: Numbers | Mapping[float, float] = None,
    tax: Numbers = 0,
    step: float | None = None,
    instalment: bool = False,
) -> Result:
    """(G + fee) (1 + modal_loading) (1 + tax): the yearly total that the policyholder pays.

    fee             money a year
    modal_loading   the charge for paying by instalments: a share, or a mapping from frequency to
                    share. It takes the place of the exact allowance, so G is then the premium
                    for annual payment. Without it, G is exact for the policy's frequency.
    step            each instalment is rounded to a multiple of this, as by `round_to`
    instalment      gives one instalment in place of the yearly total

    >>> basis, costs = cm.Basis(cm.load_table("sult"), 0.05), cm.Expenses(per_premium=0.1)
    >>> policy = cm.Policy.endowment(40, 20, 100_000, premium_frequency=12)
    >>> cm.written_premium(
    ...     policy, basis, costs, fee=24, modal_loading=0.05, tax=0.04, step=0.05, instalment=True
    ... )
    298.85
    """
    count = _instalments(ValuationInputs(policy, basis), flag("instalment", instalment))
    loading = _modal_loading(modal_loading, policy.premium_frequency)
    if modal_loading is not None and policy.premium_frequency != 1:
        policy = replace(policy, premium_frequency=1)
    gross = Argument("the policy", gross_premium(policy, basis, expenses))
    terms = (gross, count, loading, amount("fee", fee), _share("tax", tax))
    shape, labels = broadcast(terms)
    unit, written = None if step is None else _unit(step), np.empty(shape)
    for block in blocks(whole(shape)):
        G, m, modal, fees, taxes = (np.asarray(part(term.values, block), float) for term in terms)
        single = m == 0
        each = (G + fees) * (1 + taxes) * np.where(single, 1, (1 + modal) / np.maximum(m, 1))
        each = each if unit is None else _rounded(each, unit)
        total = each if instalment else each * np.maximum(m, 1)
        # Rounded again only to shed the error of the multiplication.
        written[block] = total if unit is None else _rounded(total, unit)
    return relabel(written, labels)


def round_to(value: Numbers, step: float = 0.01) -> Result:
    """The nearest multiple of `step`, with halves going away from zero.

    As in Excel, a number is what its first 15 digits say: 2.675 is a half, though the nearest
    float lies just below it.

    >>> cm.round_to([2.675, 1.005, -0.125]), cm.round_to(1237.5, 25)
    (array([ 2.68,  1.01, -0.13]), 1250.0)
    """
    given = Argument("value", value).within(-LARGEST_AMOUNT, LARGEST_AMOUNT, "be a finite amount")
    unit, rounded = _unit(step), np.empty(given.values.shape)
    for block, piece in pieces(given.values):
        rounded[block] = _rounded(np.asarray(piece, float), unit)
    return relabel(rounded, given.labels)


def _unit(step: float) -> Fraction:
    """The step as the decimal that was typed, so that 3 steps of 0.1 are 0.3."""
    return Fraction(repr(number("step", step, 1e-15, 1e15)))


def _rounded(values: Floats, unit: Fraction) -> Floats:
    size, top, bottom = np.abs(values), float(unit.numerator), float(unit.denominator)
    last_digit = 10 ** (np.floor(np.log10(np.maximum(size, 1e-100))) + 1 - EXCEL_DIGITS)
    steps = size * bottom / top
    below = np.floor(steps)
    # Where 15 digits do not reach the half step, they cannot make a number into one.
    doubt = np.minimum(last_digit / 2 * bottom / top, 0.05)
    rounded = (below + (steps - below >= 0.5 - doubt)) * top / bottom
    return np.asarray(np.copysign(np.where(steps < 2**52, rounded, size), values) + 0.0)


def _instalments(inputs: ValuationInputs, wanted: bool) -> Argument:
    """How many premiums fall in a year, or 0 for an annuity that is bought with one payment."""
    m = inputs.policy.premium_frequency
    if m == CONTINUOUS and wanted:
        raise InputError("A continuous premium has no instalments. Leave instalment=True out.")
    m = 1 if m == CONTINUOUS else m
    if "is_annuity" not in inputs.keys:
        return Argument("the policy", m)
    counts = evaluate(
        lambda cells: m * (1.0 - inputs.at_issue(cells).terms.is_single_premium), inputs.keys
    )
    return Argument("the policy", counts)


def _modal_loading(given: Numbers | Mapping[float, float], frequency: float) -> Argument:
    if isinstance(given, Mapping):
        if frequency != 1 and frequency not in given:
            raise InputError(
                f"modal_loading has no share for premium_frequency {frequency:g}, only for "
                f"{list(given)}."
            )
        given = given.get(frequency, 0)
    return _share("modal_loading", 0 if given is None else given)


def _share(name: str, value: Numbers) -> Argument:
    hint = f"{DECIMALS} It is the addition, not the factor."
    return Argument(name, value).within(0, 1, hint=hint)
