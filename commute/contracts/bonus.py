"""Reversionary bonuses: what each year adds to the benefits of a with-profits policy."""

from __future__ import annotations

from dataclasses import dataclass
from math import log1p

import numpy as np

from commute.arrays.arguments import Argument, choice, number
from commute.arrays.types import SNAP, Floats, Real
from commute.basis.interest import DECIMALS
from commute.basis.patterns import Pattern


@dataclass(frozen=True)
class Bonus:
    """Each policy year adds `on_sum` of the basic sum and `on_bonus` of the bonus so far.

    A simple bonus is Bonus(b), a compound one Bonus(b, b), and a super-compound one has two rates.
    It is added to the death and maturity benefits, each on its own basic amount. With `vesting`
    at the "end" of each year there is none for the year of death; at the "start" there is.
    Expenses and allowances on the sum count the basic sum.

    >>> basis = cm.Basis(cm.load_table("sult"), 0.05)
    >>> policy = cm.Policy.endowment(40, 20, 1000, bonus=cm.Bonus(0.02, 0.02))
    >>> round(cm.reserve(policy, basis, 20), 2), round(1000 * 1.02**20, 2)
    (1485.95, 1485.95)
    """

    on_sum: float
    on_bonus: float = 0
    vesting: str = "end"

    def __post_init__(self) -> None:
        for name in ("on_sum", "on_bonus"):
            rate = number(name, getattr(self, name))
            Argument(name, rate).within(0, 1 - SNAP, "be 0 or more, and below 1", DECIMALS)
            object.__setattr__(self, name, rate)
        choice("vesting", self.vesting, ("end", "start"))

    @property
    def in_year_of_death(self) -> int:
        """The bonuses that a claim gets for the year in which it arises."""
        return int(self.vesting == "start")

    def vested_by(self, time: Floats) -> Floats:
        """The number of bonuses on a benefit that falls due at a time since issue."""
        return np.ceil(time - SNAP) if self.in_year_of_death else np.floor(time + SNAP)

    def growth(self, years: Real) -> Floats:
        """What 1 of bonus becomes in so many years."""
        return np.asarray(np.exp(log1p(self.on_bonus) * np.asarray(years)))

    def total(self, years: Floats) -> Floats:
        """b s(n): the bonus on a sum of 1 after n years."""
        return self.without_growth(years) * self.growth(years)

    def without_growth(self, years: Floats) -> Floats:
        """b a(n): the same over its `growth`, which cannot overflow."""
        if not self.on_bonus:
            return self.on_sum * years
        return np.asarray(np.expm1(-log1p(self.on_bonus) * years) * -self.on_sum / self.on_bonus)


NO_BONUS = Bonus(0)


@dataclass(frozen=True)
class BonusSoFar(Pattern):
    """The bonus on a sum of 1 that is paid on death in each policy year."""

    bonus: Bonus

    @property
    def growth(self) -> float:
        return log1p(self.bonus.on_bonus)

    def amount(self, year: Floats, s: Real, term: Real) -> Floats:
        extra = self.bonus.in_year_of_death
        return self.bonus.without_growth(year + extra) * self.bonus.growth(extra)
