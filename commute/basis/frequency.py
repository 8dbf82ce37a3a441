"""How often in a year a payment is made."""

from __future__ import annotations

from functools import lru_cache
from math import inf, lcm

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.types import SNAP, Floats
from commute.errors import InputError


class _MidYear(float):
    def __repr__(self) -> str:
        return "MID_YEAR"


CONTINUOUS = inf
HIGHEST_FREQUENCY = 100_000

# Claims are paid in the middle of the year of death. It is a number so that it can stand in a
# column of frequencies, and one that nobody could mean as payments a year.
MID_YEAR: float = _MidYear(-0.5)


def claim_frequency(name: str, value: object) -> float:
    """The frequency of a death benefit, which may also be MID_YEAR."""
    return MID_YEAR if _is_mid_year(value) else checked_frequency(name, value)


def _is_mid_year(value: object) -> bool:
    return isinstance(value, float | str) and value in (MID_YEAR, "mid_year")


def not_at_mid_year(name: str) -> InputError:
    rule = f'{name} must be payments a year, or "continuous"'
    hint = "Only a death benefit is paid at mid-year, and no annuity or premium."
    return InputError(f"{rule}, but it is mid-year. {hint}", fields=[name], rule=rule, hint=hint)


def checked_frequency(name: str, value: object) -> float:
    """Payments a year: a positive whole number, or CONTINUOUS."""
    if type(value) is int and 0 < value <= HIGHEST_FREQUENCY:
        return value
    if isinstance(value, str) and value == "continuous":
        return CONTINUOUS
    if _is_mid_year(value):
        raise not_at_mid_year(name)
    rule = f'{name} must be one whole number from 1 to {HIGHEST_FREQUENCY:,}, or "continuous"'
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
    """The first payment date at or after a time. At MID_YEAR, the middle of the year it is in."""
    if frequency == MID_YEAR:
        return np.ceil(time - SNAP) - 0.5
    return time if frequency == CONTINUOUS else np.ceil((time - SNAP) * frequency) / frequency


@lru_cache
def dates_a_year(*frequencies: float) -> int:
    """The fewest evenly spaced dates that hold every date of payment."""
    return lcm(*[2 if m == MID_YEAR else int(m) for m in frequencies if m < CONTINUOUS])
