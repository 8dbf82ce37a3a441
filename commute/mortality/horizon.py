"""How many years to follow a set of lives, and in how much memory."""

from __future__ import annotations

from collections.abc import Callable
from math import ceil

import numpy as np

from commute.arrays.cells import TooManyCellsError
from commute.arrays.types import SNAP, Floats, Keys
from commute.errors import InputError

MOST_YEARS = 2**20
MOST_TRACK_YEARS = 2**19

# Up to here, following every year is quicker than asking whether the rest matters.
ALWAYS_FOLLOWED = 160


def count_tracks(tracks: Keys) -> int:
    return max((len(key) for key in tracks.values()), default=1)


def year_numbers(tracks: Keys, years: int) -> Floats:
    """0, 1, ..., years - 1, if that many years of these tracks fit in memory at once."""
    count = count_tracks(tracks)
    if count > 1 and count * years > MOST_TRACK_YEARS:
        raise TooManyCellsError
    return np.arange(float(years))


def whole_years(time: Floats) -> int:
    """The years needed to reach the latest of some times."""
    return ceil(min(float(np.maximum.reduce(time, None, initial=0)), MOST_YEARS) - SNAP)


def horizon(needed: int, latest_start: int, log_terms: Callable[[int], Floats]) -> int:
    """The years after which the rest of a sum is beyond the digits of a float.

    `log_terms(n)` is the logarithm of a bound on the first n terms, a row for each track. The sum
    may begin as late as `latest_start`, and ends at `needed` in any case.
    """
    years = latest_start + ALWAYS_FOLLOWED
    while years < needed:
        logs = log_terms(years)[:, latest_start:]
        if _has_converged(logs):
            return years
        if np.isnan(logs).any() or logs.max() > 600:
            raise _divergence()
        years = latest_start + 2 * (years - latest_start)
    if needed >= MOST_YEARS and not _has_converged(log_terms(needed)[:, latest_start:]):
        raise _divergence()
    return needed


def _has_converged(logs: Floats) -> bool:
    eighth = logs.shape[1] // 8
    last, before = logs[:, -eighth:].max(axis=1), logs[:, -2 * eighth : -eighth].max(axis=1)
    # The rest, if the terms go on falling as fast as they do now.
    rest = last + np.log(eighth) - np.log(-np.expm1(last - before))
    return bool(((last == -np.inf) | (rest < logs.max(axis=1) - 30)).all())


def _divergence() -> InputError:
    return InputError(
        "The value for life has no finite sum: on this law the payments, after interest and "
        f"growth, do not die away within {MOST_YEARS:,} years. Give a term, a higher rate of "
        "interest, or an end_age for the table."
    )
