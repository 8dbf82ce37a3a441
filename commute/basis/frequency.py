"""How often in a year a payment is made."""

from __future__ import annotations

from math import inf, lcm

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.types import SNAP, Floats
from commute.errors import InputError

CONTINUOUS = inf
HIGHEST_FREQUENCY = 100_000


def checked_frequency(name: str, value: object) -> float:
    """Payments a year: a positive whole number, or CONTINUOUS."""
    if type(value) is int and 0 < value <= HIGHEST_FREQUENCY:
        return value
    if isinstance(value, str) and value == "continuous":
        return CONTINUOUS
    rule = f"{name} must be one whole number from 1 to {HIGHEST_FREQUENCY:,}, or CONTINUOUS"
    if isinstance(value, str):
        raise InputError(f"{rule}, but it is {value!r}. Monthly is 12.")
    found = Argument(name, value).values
    if found.ndim:
        raise InputError(f"{rule}, but it is an array. value_portfolio takes mixed frequencies.")
    if found == CONTINUOUS:
        return CONTINUOUS
    if not (0 < found <= HIGHEST_FREQUENCY and found % 1 == 0):
        raise InputError(f"{rule}, but it is {found:g}.")
    return int(found)


def next_date(time: Floats, frequency: float) -> Floats:
    """The first payment date at or after a time."""
    return time if frequency == CONTINUOUS else np.ceil((time - SNAP) * frequency) / frequency


def dates_a_year(*frequencies: float) -> int:
    """The fewest evenly spaced dates that hold every date of payment."""
    return lcm(*[int(m) for m in frequencies if m < CONTINUOUS])
