"""A stream of payments, described apart from the lives and the interest that value it."""

from __future__ import annotations

from math import log1p
from typing import NamedTuple

import numpy as np

from commute.arrays.types import Floats, Keys
from commute.basis.patterns import LEVEL, Pattern
from commute.mortality.fractional import SNAP


class Payments(NamedTuple):
    """1 a year while alive, or 1 on death, shaped by a pattern that starts with the flow."""

    on_death: bool = False
    frequency: float = 1
    immediate: bool = False
    pattern: Pattern = LEVEL
    cause: str | None = None

    # The power of the present value.
    moment: int = 1

    # Further multipliers, which run from issue even if the flow is deferred: those of expenses.
    by_policy_year: Pattern = LEVEL
    inflation: float = 0.0

    # If set, death pays back the instalments of `pattern`, so far paid at this frequency.
    refunding: float | None = None

    def amount(self, at: Keys, paid_at: Floats, died_by: Floats) -> Floats:
        """The amount, less yearly growth, for a payment and a death at these times in the year."""
        year, term = at["year"], at.get("term", 0.0)
        if self.refunding is None:
            own = self.pattern.amount(year, paid_at, term)
        else:
            own = self.pattern.paid(year + died_by, self.refunding, term)
        if self.by_policy_year is not LEVEL:
            own = own * self.by_policy_year.amount(_policy_year(at), 0.0, 0.0)
        return own if self.moment == 1 else own**self.moment

    def log_growth(self, at: Keys) -> Floats:
        """ln of the yearly growth that `amount` leaves out."""
        growth = self.pattern.growth if self.refunding is None else 0.0
        logs = growth * at["year"] if growth else np.zeros(())
        if self.inflation:
            logs = logs + log1p(self.inflation) * _policy_year(at)
        return self.moment * logs


def _policy_year(at: Keys) -> Floats:
    return np.floor(at["time"] - at["phase"] + SNAP)
