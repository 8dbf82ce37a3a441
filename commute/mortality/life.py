"""The ordinary life table: one rate for each age."""

from __future__ import annotations

from collections.abc import Iterable
from math import ceil, inf
from typing import TYPE_CHECKING

import numpy as np

from commute.arrays.arguments import instance
from commute.arrays.frozen import read_only
from commute.arrays.types import Floats, Keys, Numbers
from commute.errors import InputError
from commute.mortality.frames import rates_in_frame
from commute.mortality.laws import ExtraForce, Law, Rated, Shifted
from commute.mortality.rates import (
    HIGHEST_AGE,
    RADIX,
    by_age,
    carried_on,
    checked_radix,
    positions,
    refuse_at,
    require_probabilities,
    survivors,
    up_to_first_one,
    whole_age,
)
from commute.mortality.single import Adjustment, SingleLife
from commute.mortality.source import Source

if TYPE_CHECKING:
    import pandas as pd

# A law with no last age is listed to this age, and on until the hazard reaches that of 1 in 10^18.
LISTED_AGE = 130
LISTED_HAZARD = 41.5


class LifeTable(SingleLife):
    """Rates of mortality by age. Build one with `from_qx`, `from_lx`, `from_frame` or `from_law`.

    `rates` holds q from `min_age` to `max_age`, and `radix` is l at `min_age`.
    """

    rates: Floats
    radix: float
    _padded: Floats

    def __init__(
        self,
        q: Numbers,
        start_age: int = 0,
        *,
        radix: float = RADIX,
        name: str | None = None,
        source: Source | None = None,
    ) -> None:
        start_age = whole_age("start_age", start_age)
        rates = by_age("q", q, start_age)
        require_probabilities("q", rates, start_age)
        self._label(name, source)
        self._set(
            rates=read_only(rates),
            radix=checked_radix(radix),
            min_age=start_age,
            max_age=start_age + len(rates) - 1,
            _padded=np.concatenate([[np.nan], rates, [1.0]]),
        )

    @staticmethod
    def from_qx(
        q: Numbers,
        start_age: int = 0,
        *,
        radix: float = RADIX,
        name: str | None = None,
        source: Source | None = None,
    ) -> LifeTable:
        """The table with these rates, from `start_age` on. It ends at the first q = 1.

        >>> cm.LifeTable.from_qx([0.1, 0.5, 1], start_age=60, name="short")
        <LifeTable "short", ages 60 to 62>
        """
        table = LifeTable(q, start_age)
        rates = up_to_first_one(table.rates, table.min_age)
        return LifeTable(rates, start_age, radix=radix, name=name, source=source)

    @staticmethod
    def from_lx(
        l: Numbers, start_age: int = 0, *, name: str | None = None, source: Source | None = None
    ) -> LifeTable:
        """The table with these survivors: q(x) = 1 - l(x+1) / l(x).

        A last l above 0 gives only the rate before it, and leaves the table open.

        >>> cm.LifeTable.from_lx([100, 80, 20, 0]).rates
        array([0.2 , 0.75, 1.  ])
        """
        start_age = whole_age("start_age", start_age)
        l = by_age("l", l, start_age)
        refuse_at(~((l >= 0) & (l < inf)), "l must be finite and 0 or more", l, start_age)
        refuse_at(np.diff(l, prepend=inf) > 0, "l must never rise", l, start_age)
        if len(l) < 2 or not l[0]:
            raise InputError("l must have two values or more, and the first must be above 0.")
        alive = l[:-1] > 0
        q = (l[:-1] - l[1:])[alive] / l[:-1][alive]
        return LifeTable(q, start_age, radix=l[0], name=name, source=source)

    @staticmethod
    def from_frame(
        frame: pd.DataFrame, *, name: str | None = None, source: Source | None = None
    ) -> LifeTable:
        """The table in a frame with the age as a column or the index, and a q or l column."""
        start_age, q, l = rates_in_frame(frame)
        name = frame.attrs.get("name") if name is None else name
        if q is None:
            return LifeTable.from_lx(l, start_age, name=name, source=source)
        radix = l[0] if l is not None and l[0] > 0 else RADIX
        return LifeTable.from_qx(q, start_age, radix=radix, name=name, source=source)

    @staticmethod
    def from_law(
        law: Law,
        start_age: int = 0,
        end_age: int | None = None,
        *,
        radix: float = RADIX,
        name: str | None = None,
        source: Source | None = None,
    ) -> LawTable:
        """The table of a law, with q = 1 at `end_age`.

        With no `end_age` it runs as far as each calculation needs, and `max_age` is only the last
        age that is listed. Between birthdays it follows the law, unless a rule is asked for.

        >>> round(cm.LifeTable.from_law(cm.ConstantForce(0.01)).life_expectancy(40, True), 8)
        100.0
        """
        instance("law", law, Law, "For a function, use Law.from_force or Law.from_survival.")
        start_age = whole_age("start_age", start_age)
        end_age = None if end_age is None else whole_age("end_age", end_age, start_age)
        law = law.examined(start_age, max(end_age, start_age + 1) if end_age is not None else inf)
        table = LawTable(law, start_age, end_age, radix)
        return table.named(name, source)

    def to_frame(self) -> pd.DataFrame:
        """q, p, l and d, by age."""
        import pandas as pd

        q, l = self.rates, survivors(self.rates, self.radix)
        ages = pd.RangeIndex(self.min_age, self.max_age + 1, name="age")
        frame = pd.DataFrame({"q": q, "p": 1 - q, "l": l, "d": l * q}, index=ages)
        frame.attrs["name"] = self.name
        return frame

    @property
    def is_closed(self) -> bool:
        return bool(self.rates[-1] == 1)

    def lookup(self, age: Floats, years: Floats, birth_year: Floats | None = None) -> Floats:
        return self._padded.take(positions(age + years - (self.min_age - 1), len(self._padded)))

    def l_at_issue(self, life: Keys) -> float:
        if "rating" in life:
            return self.scaled(float(life["rating"])).l_at_issue({"age": life["age"]})
        return self.l_at(int(life["age"])) or self.radix

    def l_at(self, age: int) -> float:
        """l at a whole age, and 0 where the table has nobody."""
        if not self.min_age <= age <= self.max_age + 1:
            return 0.0
        return self.radix * float(np.prod(1 - self.rates[: age - self.min_age]))

    def _content(self) -> Iterable[object]:
        return self.min_age, self.rates

    def _with(self, rates: Floats, start_age: int | None = None) -> LifeTable:
        return LifeTable(rates, self.min_age if start_age is None else start_age, radix=self.radix)

    def _adjusted(self, adjustment: Adjustment) -> LifeTable:
        return self._with(adjustment.of(self.rates))

    def _shifted(self, years: int) -> LifeTable:
        start_age = self.min_age - years
        return self._with(self.rates[max(-start_age, 0) :], max(start_age, 0))

    def _closed(self, age: int | None) -> LifeTable:
        kept = self.rates if age is None else self.rates[: age - self.min_age]
        return self._with(np.append(kept, 1.0))

    def _extended(self, to_age: int) -> LifeTable:
        return self._with(carried_on(self.rates, to_age + 1 - self.min_age, self.name))


class LawTable(LifeTable):
    """A life table that keeps its law, for the ages between birthdays and after its list."""

    law: Law
    end_age: int | None

    def __init__(self, law: Law, start_age: int, end_age: int | None, radix: float) -> None:
        if law.end <= start_age:
            raise InputError(f"start_age must be below {law.end:g}, where the law ends.")
        if law.end < inf:
            end_age = min(ceil(law.end) - 1, HIGHEST_AGE if end_age is None else end_age)
        with np.errstate(all="ignore"):
            q = -np.expm1(-_yearly_hazards(law, start_age, end_age))
        super().__init__(q, start_age, radix=radix, name=repr(law))
        self._set(law=law, end_age=end_age)

    @property
    def is_closed(self) -> bool:
        return True

    def lookup(self, age: Floats, years: Floats, birth_year: Floats | None = None) -> Floats:
        q, attained = super().lookup(age, years), np.asarray(age + years)
        if self.end_age is None and (unlisted := attained > self.max_age).any():
            q = np.array(q)
            q[unlisted] = -np.expm1(-self.law.hazard(attained[unlisted], 1.0))
        return q

    def last_age(self, age: Floats, birth_year: Floats | None) -> Floats:
        return np.array(inf if self.end_age is None else float(self.end_age))

    def _under(self, law: Law, end_age: int | None, start_age: int | None = None) -> LawTable:
        return LawTable(law, self.min_age if start_age is None else start_age, end_age, self.radix)

    def _adjusted(self, adjustment: Adjustment) -> LawTable:
        factor, force = adjustment
        law = self.law if factor == 1 else Rated(self.law, factor)
        return self._under(ExtraForce(law, force) if force else law, self.end_age)

    def _shifted(self, years: int) -> LawTable:
        end_age = None if self.end_age is None else self.end_age - years
        return self._under(Shifted(self.law, years), end_age, max(self.min_age - years, 0))

    def _closed(self, age: int | None) -> LawTable:
        return self._under(self.law, age)

    def _extended(self, to_age: int) -> LawTable:
        if self.end_age is None:
            return self
        return self._under(self.law.examined(self.min_age, to_age), to_age)


def _yearly_hazards(law: Law, start_age: int, end_age: int | None) -> Floats:
    if end_age is not None:
        return np.append(law.hazard(np.arange(float(start_age), end_age), 1.0), inf)
    hazards = law.hazard(np.arange(float(start_age), max(LISTED_AGE, start_age) + 1), 1.0)
    while hazards.sum() < LISTED_HAZARD and (age := start_age + len(hazards)) <= HIGHEST_AGE:
        more = law.hazard(np.arange(float(age), min(2 * age, HIGHEST_AGE + 1)), 1.0)
        wanted = np.searchsorted(np.cumsum(more), LISTED_HAZARD - hazards.sum()) + 1
        hazards = np.concatenate([hazards, more[:wanted]])
    return hazards
