"""Payments that fall within a year, as multiples of the yearly columns.

A year's instalments are worth α D - β (D - D') - γ (μ D - μ' D'), where ' is a year later, and its
claims a multiple of C. Each constant is a formula in the rate of interest.
"""

from __future__ import annotations

from collections.abc import Iterable
from math import lcm
from typing import NamedTuple

import numpy as np

from commute.audit.live.formulas import ABS, IF, LN, NOTHING, ONE, SUMPRODUCT, Formula, array, lift
from commute.basis.frequency import CONTINUOUS, MID_YEAR, next_date
from commute.mortality.fractional import CURVES, WOOLHOUSE
from commute.mortality.table import Table

# More dates in a year would make too long a formula for a refund.
MOST_DATES = 156


class YearRule(NamedTuple):
    """What q alone says about the time between birthdays. A law's own curve is not in the cells."""

    is_udd: bool
    woolhouse: int

    @classmethod
    def of(cls, fractional: str | None, tables: Iterable[Table]) -> YearRule:
        has_law = any(table.law is not None for table in tables)
        is_udd = fractional == "udd" or (fractional not in CURVES and not has_law)
        return cls(is_udd, WOOLHOUSE.get(fractional or "", 0))

    @property
    def has_instalments(self) -> bool:
        return self.is_udd or self.woolhouse == 2

    def instalments(self, v: Formula, m: float) -> tuple[Formula, Formula, Formula]:
        """α, β and γ for m payments a year in advance."""
        if m == 1:
            return ONE, NOTHING, NOTHING
        half = (ONE if m == CONTINUOUS else ONE - ONE / m) / 2
        square, delta = ONE if m == CONTINUOUS else ONE - ONE / lift(m) ** 2, LN(ONE / v)
        if self.woolhouse:
            third = square / 12 if self.woolhouse == 3 else NOTHING
            return ONE, half + third * delta, third
        i, i_m, d_m = ONE / v - 1, _nominal(ONE / v, m), NOTHING - _nominal(v, m)
        # Near i = 0 the exact forms are 0 / 0, and their series take over.
        is_small, cubic = ABS(delta).join("<", 0.005), (3 - 2 / m**2) / 360
        alpha = ONE + square * delta**2 / 12
        beta = half + square * (delta / 6 + delta**2 / 24 + delta**3 * cubic)
        exact = i * (ONE - v) / (i_m * d_m), (i - i_m) / (i_m * d_m)
        return IF(is_small, alpha, exact[0]), IF(is_small, beta, exact[1]), NOTHING


def _nominal(growth: Formula, m: float) -> Formula:
    """i^(m), where `growth` is 1 + i."""
    return LN(growth) if m == CONTINUOUS else lift(m) * (growth ** (ONE / m) - 1)


def spread(growth: Formula, m: float) -> Formula:
    """i / i^(m), where `growth` is 1 + i: the mean of its powers 0, 1/m, ..., 1 - 1/m.

    With uniform deaths it takes a claim from the year's end to that of the part of the year.
    """
    if m == 1 or growth.text == "1":
        return ONE
    if m == MID_YEAR:
        return growth ** (ONE / 2)
    i = growth - 1
    series = ONE + i * ((1 - 1 / m) / 2) - i**2 * ((1 - m**-2) / 12)
    return IF(ABS(i).join("<", 1e-4), series, i / _nominal(growth, m))


def refund_dates(premiums: float, claims: float) -> int:
    """The parts of a year within which neither a premium falls due nor a claim is paid."""
    return lcm(int(premiums), 1 if claims in (CONTINUOUS, MID_YEAR) else int(claims))


def refund_in_year(v: Formula, growth: Formula, premiums: float, claims: float) -> Formula:
    """The multiple of C that returns the instalments of the year of death, if deaths are uniform.

    `growth` is 1 plus the interest on them. The sum is over the parts of the year in which one may
    die, across, and the instalments that were due by then, down.
    """
    n, m, w = refund_dates(premiums, claims), int(premiums), growth * v
    due, ends = array(range(m), down=True), array(range(1, n + 1))
    paid = (due * (n // m)).join("<", ends) * (growth ** (due / -m) if growth.text != "1" else 1)
    if claims == CONTINUOUS:
        claim = w ** (ends / n) * spread(w ** (lift(-1) / n), CONTINUOUS)
    else:
        claim = w ** (array(np.rint(next_date(ends.value / n, claims) * 2 * n)) / (2 * n))
    return SUMPRODUCT(paid * claim) / (v * (m * n))
