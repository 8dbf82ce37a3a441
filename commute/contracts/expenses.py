"""What it costs to write and keep a policy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from commute.arrays.arguments import amount, number
from commute.basis.interest import DECIMALS, decimal_rate
from commute.basis.patterns import by_year
from commute.errors import InputError

ByPolicyYear = float | Sequence[float]

# First-year commission can pass 100% of the premium, but 5 or 50 is surely a percentage.
HIGHEST_SHARE = {"per_premium": 3, "per_sum": 1, "per_premium_sum": 1, "per_sum_paid_up": 1}


@dataclass(frozen=True)
class Expenses:
    """Expense loadings. Each is a number, or a list by policy year whose last value repeats.

    per_policy        money, at the start of each year in force
    per_premium       a share of each instalment (β): [0.5, 0.05] is 50% in year 1 and 5% after
    per_sum           a share of the largest benefit amount (γ), at the start of each year in force
    per_premium_sum   a share of the total of all premiums (α), at issue; none count that would
                      fall due after the end of the table
    settlement        money, paid with a death benefit
    inflation         the yearly growth of `per_policy` and `settlement`, from the second year
    per_sum_paid_up   takes the place of `per_sum` once premiums have stopped

    >>> cm.Expenses(per_policy=[100, 20], per_premium=0.05).by_year("per_policy")
    (100.0, 20.0)
    """

    per_policy: ByPolicyYear = 0
    per_premium: ByPolicyYear = 0
    per_sum: ByPolicyYear = 0
    per_premium_sum: ByPolicyYear = 0
    settlement: ByPolicyYear = 0
    inflation: float = 0
    _: KW_ONLY
    per_sum_paid_up: ByPolicyYear | None = None

    def __post_init__(self) -> None:
        for name in ("per_policy", "settlement", *HIGHEST_SHARE):
            if getattr(self, name) is not None or name != "per_sum_paid_up":
                object.__setattr__(self, name, _checked(name, getattr(self, name)))
        decimal_rate("inflation", inflation := number("inflation", self.inflation))
        object.__setattr__(self, "inflation", inflation)

    def by_year(self, name: str) -> tuple[float, ...]:
        """One of the expenses by policy year; the last value repeats."""
        value = getattr(self, name)
        if value is None:
            return self.by_year("per_sum")
        if isinstance(value, tuple):
            return value
        return (value, 0.0) if name == "per_premium_sum" else (value,)


def _checked(name: str, value: ByPolicyYear) -> float | tuple[float, ...]:
    given = amount(name, value)
    if given.labels:
        raise InputError(
            f"{name} is a pandas object, but an expense is the same for every policy. For amounts "
            "by policy year, pass a list."
        )
    if name in HIGHEST_SHARE:
        given.within(0, HIGHEST_SHARE[name], hint=DECIMALS)
    values = by_year(name, given)
    return values if given.values.ndim else values[0]


NO_EXPENSES = Expenses()
