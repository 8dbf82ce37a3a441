"""What it costs to write and keep a policy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields

import numpy as np

from commute.arrays.arguments import Argument, amount, key, number
from commute.arrays.frozen import cached
from commute.arrays.types import Numbers, Shape
from commute.basis.frequency import checked_frequency
from commute.basis.interest import DECIMALS, decimal_rate
from commute.basis.patterns import LONGEST_LIST, by_year
from commute.errors import CommuteWarning, InputError, warn

MONEY = ("per_policy", "settlement", "at_maturity")

# First-year commission can pass 100% of the premium, but 5 or 50 is surely a percentage.
HIGHEST_SHARE = {
    **dict.fromkeys(("per_premium", "initial_commission"), 3),
    **dict.fromkeys(("per_sum", "per_premium_sum", "per_sum_paid_up"), 1),
    **dict.fromkeys(("per_claim", "per_payment"), 1),
}
AT_ISSUE = ("per_premium_sum", "initial_commission")
ON_PREMIUMS = ("per_premium", *AT_ISSUE)
USE_BY_POLICY = "For a value for each policy, pass ByPolicy(values)."


class ByPolicy:
    """An expense with a value for each policy, the same in every year. A Series means the same.

    >>> basis, policy = cm.Basis(cm.load_table("sult"), 0.05), cm.Policy.endowment(40, 10, 10_000)
    >>> cm.gross_premium(policy, basis, cm.Expenses(per_premium=cm.ByPolicy([0.03, 0.1]))).round(2)
    array([783.98, 844.96])
    """

    def __init__(self, values: Numbers) -> None:
        self.values = values

    def __repr__(self) -> str:
        return f"ByPolicy(<{np.size(self.values):,} values>)"


Expense = float | Sequence[float] | ByPolicy


@dataclass(frozen=True)
class Expenses:
    """Expense loadings. Each is a number, a list by policy year whose last value repeats, or
    `ByPolicy`.

    per_policy          money, at the start of each year in force
    per_premium         a share of each instalment (β): [0.5, 0.05] is 50% in year 1 and 5% after
    per_sum             a share of the largest basic benefit (γ), at the start of each year in force
    per_premium_sum     a share of the total of all premiums (α), at issue; none count that would
                        fall due after the end of the table
    settlement          money, paid with a death benefit
    inflation           the yearly growth of those that are money, from the second policy year
    per_sum_paid_up     takes the place of `per_sum` once premiums have stopped
    per_claim           a share of each death or maturity benefit, with its bonus
    at_maturity         money, paid with a maturity benefit
    per_payment         a share of each annuity payment
    initial_commission  a share of the first year's premium, all paid at issue
    frequency           `per_policy` and `per_sum` fall in so many instalments a year

    The yearly expenses stop at death, even where a benefit is still to come.

    >>> cm.Expenses(per_policy=[100, 20], per_premium=0.05).by_year("per_policy")
    (100.0, 20.0)
    """

    per_policy: Expense = 0
    per_premium: Expense = 0
    per_sum: Expense = 0
    per_premium_sum: Expense = 0
    settlement: Expense = 0
    inflation: float = 0
    _: KW_ONLY
    per_sum_paid_up: Expense | None = None
    per_claim: Expense = 0
    at_maturity: Expense = 0
    per_payment: Expense = 0
    initial_commission: Expense = 0
    frequency: float = 1

    def __post_init__(self) -> None:
        own = self.__dict__
        own["_by_policy"], own["_arrays"] = {}, {}
        for name in (*MONEY, *HIGHEST_SHARE):
            if type(own[name]) is int and not own[name]:
                own[name] = 0.0
            elif own[name] is not None or name != "per_sum_paid_up":
                own[name] = self._checked(name, own[name])
        if isinstance(self.initial_commission, tuple):
            raise InputError(
                "initial_commission is paid once, so it is no list by policy year. For commission "
                f"by year, use per_premium. {USE_BY_POLICY}",
                fields=["initial_commission"],
            )
        decimal_rate("inflation", inflation := number("inflation", self.inflation))
        own["inflation"] = inflation
        own["frequency"] = checked_frequency("frequency", self.frequency)

    def _checked(self, name: str, value: Expense) -> Expense:
        is_by_policy = isinstance(value, ByPolicy)
        numbers = value.values if isinstance(value, ByPolicy) else value
        if name in HIGHEST_SHARE:
            given = key(name, numbers).within(0, HIGHEST_SHARE[name], hint=DECIMALS)
        else:
            given = amount(name, numbers)
        if given.values.ndim and (is_by_policy or given.labels):
            self.by_policy[name] = given
            return ByPolicy(given.public)
        if given.values.size > LONGEST_LIST or given.values.ndim > 1:
            raise InputError(
                f"{name} must be a list by policy year, of 1 to {LONGEST_LIST:,} values, but its "
                f"shape is {given.values.shape}. {USE_BY_POLICY}",
                fields=[name],
            )
        if isinstance(value, np.ndarray) and value.size > 1:
            self.__dict__["_arrays"][name] = value.size
        values = by_year(name, given)
        return values if given.values.ndim else values[0]

    @property
    def by_policy(self) -> dict[str, Argument]:
        """The expenses that have a value for each policy."""
        found: dict[str, Argument] = self.__dict__["_by_policy"]
        return found

    @cached
    def options(self) -> tuple[object, ...]:
        """What is the same for every policy."""
        names = (one.name for one in fields(self))
        return tuple(ByPolicy if name in self.by_policy else getattr(self, name) for name in names)

    def by_year(self, name: str) -> tuple[float, ...]:
        """One of the expenses by policy year; the last value repeats. One by policy counts as 1."""
        value = 1.0 if name in self.by_policy else getattr(self, name)
        if value is None:
            return self.by_year("per_sum")
        if isinstance(value, tuple):
            return value
        return (value, 0.0) if name in AT_ISSUE else (value,)

    def the_same_for_all(self, where: str) -> Expenses:
        """These expenses, for a caller that sorts the policies in its own way."""
        for name in self.by_policy:
            raise InputError(
                f"{name} is by policy, but {where} takes expenses that are the same for all the "
                "policies of a product. gross_premium and reserve take ByPolicy.",
                fields=[name],
            )
        return self

    @property
    def has_arrays(self) -> bool:
        return bool(self.__dict__["_arrays"])

    def warn_if_meant_by_policy(self, policies: Shape) -> None:
        """An array as long as the policies is read by year, which is seldom what was meant."""
        for name, size in self.__dict__["_arrays"].items():
            if size in policies:
                rule = f"{name} is an array with as many values as there are policies"
                hint = f"It is read by policy year, as a list is. {USE_BY_POLICY}"
                warn(CommuteWarning(f"{rule}. {hint}", fields=[name], rule=rule, hint=hint))


NO_EXPENSES = Expenses()
