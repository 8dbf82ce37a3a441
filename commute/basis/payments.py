"""A stream of payments, described apart from the lives and the interest that value it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from math import inf, log1p
from typing import NamedTuple

import numpy as np

from commute.arrays.arguments import number
from commute.arrays.types import SNAP, ZERO, Floats, Keys, Numbers, Real
from commute.basis.patterns import LEVEL, Pattern
from commute.errors import InputError
from commute.mortality.lapses import LapseRates
from commute.mortality.lives import LONGEST_TIME


class Payments(NamedTuple):
    """1 a year while alive, or 1 on death, shaped by a pattern that starts with the flow."""

    on_death: bool = False
    frequency: float = 1
    immediate: bool = False
    pattern: Pattern = LEVEL
    cause: str | None = None

    # Just 1, at the start, as a maturity benefit is.
    once: bool = False

    # Paid whether or not the life survives, once they have begun.
    guaranteed: bool = False

    # If set, the cells hold a yearly rate of increase for each policy under this name.
    increase: str | None = None

    # The power of the present value.
    moment: int = 1

    # Further multipliers, which run from issue even if the flow is deferred: those of expenses.
    by_policy_year: Pattern = LEVEL
    inflation: float = 0.0

    # If set, death pays back the instalments of `pattern`, so far paid at this frequency.
    refunding: float | None = None

    # On a multi-state model: the states in which it is paid, if not all that can be left. In each
    # spell in them, nothing is paid for `waiting` years, and then for `longest` years at most.
    paid_in: tuple[str, ...] = ()
    waiting: float = 0.0
    longest: float = inf

    # The yearly rate at which each of those grows, until it is paid back.
    refund_interest: float = 0.0

    # Those of the table, which the engine puts in: each year's payments go to fewer policies.
    lapses: LapseRates | None = None

    @property
    def is_level(self) -> bool:
        """Whether every year's payments are the same."""
        return self.pattern == LEVEL and not (
            self.refunding or self.increase or self.changes_by_policy_year
        )

    @property
    def changes_by_policy_year(self) -> bool:
        listed = getattr(self.by_policy_year, "values", ())
        return bool(self.inflation or self.lapses) or len(set(listed)) > 1

    def own_keys(self, cells: Keys, term: Floats) -> dict[str, Floats]:
        """What the amounts depend on that may differ from policy to policy."""
        keys = {"term": term} if self.pattern.needs_term else {}
        return keys if self.increase is None else keys | {self.increase: cells[self.increase]}

    def amount(self, at: Keys, paid_at: Floats, died_by: Floats) -> Floats:
        """The amount, less yearly growth, for a payment and a death at these times in the year."""
        year, term = at["year"], at.get("term", 0.0)
        if self.refunding is None:
            own = self.pattern.amount(year, paid_at, term)
        elif rate := self.refund_interest:
            own = self.pattern.paid_at_interest(year + died_by, self.refunding, term, rate)
            own = own * (1 + rate) ** paid_at
        else:
            own = self.pattern.paid(year + died_by, self.refunding, term)
        if self.by_policy_year is not LEVEL:
            own = own * self.by_policy_year.amount(_policy_year(at), 0.0, 0.0)
        return own if self.moment == 1 else own**self.moment

    def log_growth(self, at: Keys) -> Floats:
        """ln of the yearly growth that `amount` leaves out."""
        growth = self.pattern.growth if self.refunding is None else log1p(self.refund_interest)
        logs = growth * at["year"] if growth else np.zeros(())
        if self.increase is not None:
            logs = logs + np.log1p(at[self.increase]) * at["year"]
        if self.inflation:
            logs = logs + log1p(self.inflation) * _policy_year(at)
        if self.lapses:
            return self.moment * logs + self.lapses.log_staying(_policy_year(at))
        return self.moment * logs

    def in_year(
        self, year: Floats, start: Floats, term: Real, paid_at: Real, died_by: Real, cells: Keys
    ) -> tuple[Floats, Floats]:
        """`amount` and `log_growth` in a year, from 0, of payments that begin at `start`."""
        year = np.maximum(year, 0)
        at = {"year": year, "term": np.asarray(term), "time": start + year, "phase": ZERO}
        at |= self.own_keys(cells, at["term"])
        return self.amount(at, np.asarray(paid_at), np.asarray(died_by)), self.log_growth(at)


def state_names(name: str, value: object) -> tuple[str, ...]:
    """An argument that is one state or several. None gives none."""
    names = () if value is None else (value,) if isinstance(value, str) else value
    if isinstance(names, Iterable) and not isinstance(names, Mapping):
        names = tuple(names)
        if all(isinstance(state, str) for state in names) and (names or value is None):
            return tuple(dict.fromkeys(map(str, names)))
    raise InputError(
        f"{name} must be the name of a state or a list of them, but it is {repr(value)[:60]}.",
        fields=[name],
    )


def spell_limits(waiting: Numbers, longest: Numbers) -> tuple[float, float]:
    """The waiting period and the longest benefit of a spell, in years. None is no limit."""
    if longest is None or (isinstance(longest, float) and longest == inf):
        return number("waiting", waiting, 0, LONGEST_TIME), inf
    return number("waiting", waiting, 0, LONGEST_TIME), number("longest", longest, 0, LONGEST_TIME)


def _policy_year(at: Keys) -> Floats:
    return np.floor(at["time"] - at["phase"] + SNAP)
