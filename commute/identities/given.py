"""Checks on the given figures, and the evaluation of a relation on them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from commute.arrays.arguments import LARGEST_AMOUNT, Argument
from commute.arrays.cells import Cells, Check
from commute.arrays.evaluate import evaluate
from commute.arrays.types import Floats, Numbers, Result
from commute.basis.frequency import CONTINUOUS, checked_frequency
from commute.basis.interest import DECIMALS, Interest, as_interest
from commute.errors import InputError

# A result this far outside its range, relative to its terms, is rounding.
ROUNDING = 1e-12


def evaluate_relation(relation: Callable[[Cells], Floats], *given: Argument) -> Result:
    """The relation for every element. It finds each argument under its own name."""
    return evaluate(relation, {argument.name: argument for argument in given})


def non_negative(name: str, value: Numbers) -> Argument:
    return Argument(name, value).within(0, LARGEST_AMOUNT, "be finite, 0 or more")


def signed(name: str, value: Numbers) -> Argument:
    return Argument(name, value).within(-LARGEST_AMOUNT, LARGEST_AMOUNT, "be finite")


def share(name: str, value: Numbers) -> Argument:
    return Argument(name, value).within(0, 1, hint=DECIMALS)


def flat_rate(interest: Interest | Numbers) -> Argument:
    """The effective rate, under the name "interest"."""
    found = as_interest(interest)
    if not found.is_flat:
        raise InputError("These relations need a flat rate of interest, but interest is a curve.")
    return found.keys["interest"]


def discount_rate(frequency: float) -> Callable[[Cells], Floats]:
    """d^(m) = m (1 - v^(1/m)) of the cells' interest; δ if payments are continuous."""
    m = checked_frequency("frequency", frequency)

    def d(at: Cells) -> Floats:
        force = np.log1p(at["interest"])
        return force if m == CONTINUOUS else -m * np.expm1(-force / m)

    return d


def difference(at: Cells, whole: Floats | float, part: Floats, check: Check) -> Floats:
    """whole - part, which only figures that contradict each other make negative."""
    at.flag_invalid(part > whole + ROUNDING * np.abs(whole), check)
    return np.maximum(whole - part, 0)


def require_interest(at: Cells, hint: str) -> None:
    """With no interest every insurance is 1, which tells nothing of the lifetime."""
    rule = "interest must not be 0, for then every insurance is worth 1"
    at.flag_invalid(at["interest"] == 0, Check(rule, ("interest",), hint))
