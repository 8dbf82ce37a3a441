"""Lapse rates by policy year. They thin out the policies in force, and are no part of a life."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.types import SNAP, Floats, Numbers
from commute.errors import InputError
from commute.mortality.rates import positions

LONGEST_LIST = 1_000


@dataclass(frozen=True)
class LapseRates:
    """The share of the survivors who leave at the end of each policy year. The last repeats."""

    rates: tuple[float, ...]

    @classmethod
    def of(cls, rates: Numbers) -> LapseRates:
        hint = "Rates are decimals: 0.05 is 5%."
        values = Argument("lapses", rates).within(0, 1, hint=hint).values
        if values.ndim > 1 or not 0 < values.size <= LONGEST_LIST:
            raise InputError(
                f"lapses must be one rate, or a list by policy year of 1 to {LONGEST_LIST:,}, but "
                f"its shape is {values.shape}. It is the same for every policy.",
                fields=["lapses"],
            )
        return cls(tuple(values.astype(float).ravel().tolist()))

    def rate(self, year: Floats) -> Floats:
        """That of a policy year, from 0."""
        return np.take(self.rates, positions(year, len(self.rates)))

    def log_staying(self, years: Floats) -> Floats:
        """ln of the share that the lapses of the first whole years leave."""
        with np.errstate(all="ignore"):
            logs = np.log1p(-np.array(self.rates))
            listed = positions(years, len(logs) + 1)
            later = np.where(years > listed, (years - listed) * logs[-1], 0.0) if logs[-1] else 0.0
        return np.asarray(np.cumsum((0, *logs))[listed] + later)

    def staying(self, time: Floats, anniversary: Floats) -> Floats:
        """The share of those in force at `time` that does not lapse up to a later anniversary."""
        year = np.floor(time + SNAP)
        before = self.log_staying(year)
        share = np.exp(self.log_staying(anniversary) - np.where(before > -inf, before, 0.0))
        return np.where(anniversary > year, share, 1.0)

    def leaving(self, anniversary: Floats) -> Floats:
        """The share of the policies issued that lapses on an anniversary, if nobody dies."""
        before = np.maximum(anniversary - 1, 0)
        return self.rate(before) * np.exp(self.log_staying(before)) * (anniversary > 0)

    def __str__(self) -> str:
        *first, last = (f"{100 * rate:.10g}%" for rate in self.rates)
        return f"{', '.join(first)}, then {last}" if first else f"{last} a year"
