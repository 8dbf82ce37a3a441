"""Tables of one life: ordinary and generational ones, and the ways to adjust them.

They share a module because each makes the next: a life table is improved into a generational one,
that is written out by year of birth, and one year of birth is a life table again.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from math import ceil, expm1, inf, nextafter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from commute.arrays.arguments import Argument, instance, number, whole_number
from commute.arrays.cells import Cells, Check
from commute.arrays.frozen import cached, read_only
from commute.arrays.types import Floats, Index, Keys, Numbers
from commute.errors import InputError, Mention, named
from commute.mortality.laws import ExtraForce, Law, Rated, Shifted, rated
from commute.mortality.lives import HIGHEST_RATING
from commute.mortality.models import OneLife, Statuses
from commute.mortality.rates import (
    HIGHEST_AGE,
    RADIX,
    by_age,
    checked_radix,
    extrapolated,
    positions,
    rates_in_frame,
    refuse_at,
    require_probabilities,
    spans,
    survivors,
    up_to_first_one,
    whole_age,
)
from commute.mortality.scale import ImprovementScale, as_scale
from commute.mortality.source import Source
from commute.mortality.table import Table

if TYPE_CHECKING:
    import pandas as pd


class Adjustment(NamedTuple):
    """A factor on q, or else a constant added to the force. Its repr is part of checksums."""

    factor: float = 1.0
    force: float = 0.0

    def of(self, q: Floats) -> Floats:
        q = rated(q, self.factor)
        return np.minimum(q - (1 - q) * expm1(-self.force), 1)


class SingleLife(Table):
    """A table of one life. Each adjustment returns a new table, named for what was done."""

    def scaled(self, factor: float) -> SingleLife:
        """Every q times `factor`, but at most 1. A closed table stays closed."""
        factor = number("factor", factor, 0, HIGHEST_RATING)
        return self._derived(self._adjusted(Adjustment(factor=factor)), f"× {factor:g}")

    def shifted(self, years: int) -> SingleLife:
        """The rates of a life `years` older: shifted(-3) is a three-year setback."""
        years = whole_number("years", years, -200, self.max_issue_age)
        return self._derived(self._shifted(years), f"shifted {years:+d}")

    def with_extra_force(self, force: float) -> SingleLife:
        """A constant added to the force of mortality: every p times exp(-force)."""
        force = number("force", force, 0, 100)
        return self._derived(self._adjusted(Adjustment(force=force)), f"+ force {force:g}")

    def blended(self, other: SingleLife, weight: float) -> SingleLife:
        """(1 - weight) q of this table + weight q of `other`.

        It starts at the first age that both have, and stops where an open table does. A closed
        table counts as q = 1 after its end.
        """
        weight = number("weight", weight, 0, 1)
        instance("other", other, SingleLife)
        if self.needs_birth_year != other.needs_birth_year:
            raise InputError(
                f'"{self.name}" and "{other.name}" cannot be blended: only one is generational.'
                f"{Mention(None, python=' Take its cohort(birth_year) or period(year) first.')}"
            )
        table = other._as_own_kind(self)._blended(other, weight)
        parts = (1 - weight, self), (weight, other)
        name = " + ".join(f"{share:.4g} {part.name}" for share, part in parts)
        notes = tuple(f"{part.name}: {part.source}" for _, part in parts if str(part.source))
        return table.named(name, Source(notes=notes))

    def followed_by(self, other: SingleLife, age: int) -> SingleLife:
        """This table's rates below `age`, and the other's from it on, as at retirement.

        Either may be generational. A law gives its yearly rates, as it does in `blended`.

        >>> working = cm.LifeTable.from_qx([0.01, 0.02, 0.03], start_age=63)
        >>> working.followed_by(cm.LifeTable.from_qx([0.1, 0.2, 1], start_age=64), 65).rates
        array([0.01, 0.02, 0.2 , 1.  ])
        """
        instance("other", other, SingleLife)
        age = whole_age("age", age)
        low, high = max(self.min_age, other.min_age), min(self.max_age + 1, other.max_age)
        if not low <= age <= high:
            raise InputError(
                f'"{self.name}" has ages {self.min_age} to {self.max_age} and "{other.name}" has '
                f"{other.min_age} to {other.max_age}, so one cannot follow the other at {age}.",
                fields=["age"],
            )
        if other.has_select_rates:
            raise InputError(
                f'"{other.name}" has select rates, which start at issue and cannot follow others. '
                f"Take its ultimate rates, with {Mention('ultimate', True, 'other.ultimate')}."
            )
        notes = tuple(f"{part.name}: {part.source}" for part in (self, other) if str(part.source))
        name = f"{self.name}, then {other.name} from {age}"
        return self._followed_by(other, age).named(name, Source(notes=notes))

    def _followed_by(self, other: SingleLife, age: int) -> SingleLife:
        ages, born = np.arange(self.min_age, other.max_age + 1.0), None
        if by_birth := [t.by_cohort() for t in (self, other) if isinstance(t, GenerationalTable)]:
            first = max(table.first_birth_year for table in by_birth)
            born = np.arange(first, min(table.last_birth_year for table in by_birth) + 1.0)[:, None]
        before, after = (table.lookup(ages, np.zeros(()), born) for table in (self, other))
        last = other.last_age(ages, born)
        rates = np.where(ages < age, before, np.where(ages > last, np.nan, after))
        if born is None:
            return LifeTable(rates, self.min_age, radix=getattr(self, "radix", RADIX))
        return CohortTable(rates, self.min_age, first)

    def with_mortality_times(self, factor: float) -> SingleLife:
        return self.scaled(factor)

    def closed(self, age: int | None = None) -> SingleLife:
        """The table with q = 1 at `age`: by default, the age after its last."""
        if age is None and self.is_closed:
            return self
        highest = self.max_age + (not self.is_closed)
        if age is not None and not self.min_age <= (age := whole_age("age", age)) <= highest:
            extend = Mention("extend_to", age, python=f"extended(to_age={age})")
            raise InputError(
                f'"{self.name}" can be closed at an age from {self.min_age} to {highest}, but age '
                f"is {age}. To go further, use {extend}."
            )
        return self._derived(self._closed(age), "closed" if age is None else f"closed at {age}")

    def extended(self, to_age: int = 120) -> SingleLife:
        """The table carried on to `to_age`, where q = 1.

        ln(q / p) goes on in a straight line, at the slope of the last ten ages. A final q = 1,
        such as that of a group "100 and over", gives way to the line.
        """
        to_age = whole_age("to_age", to_age)
        if to_age > self.max_age:
            return self._derived(self._extended(to_age), f"extended to {to_age}")
        if self.is_closed:
            return self
        subject = Mention("extend_to", python="to_age")
        raise InputError(f'{subject} must be above {self.max_age} on "{self.name}", not {to_age}.')

    def improved(self, scale: ImprovementScale | Numbers, base_year: int) -> ImprovedTable:
        """A generational table: these are the rates of `base_year`, and they improve by `scale`.

        Calls on the result take `birth_year=`. The scale may also be one rate, a list with
        a rate for each age of the table, a Series by age, or a frame by age and year.
        """
        return ImprovedTable(self, scale, base_year)

    def _derived(self, table: SingleLife, change: str) -> SingleLife:
        source = replace(self.source, notes=(*self.source.notes, change))
        return table.named(f"{self.name} {change}", source)

    @abstractmethod
    def _adjusted(self, adjustment: Adjustment) -> SingleLife: ...

    @abstractmethod
    def _shifted(self, years: int) -> SingleLife: ...

    @abstractmethod
    def _closed(self, age: int | None) -> SingleLife: ...

    @abstractmethod
    def _extended(self, to_age: int) -> SingleLife: ...

    @abstractmethod
    def _blended(self, other: SingleLife, weight: float) -> SingleLife: ...

    def _as_own_kind(self, table: SingleLife) -> SingleLife:
        """Another table in the form needed to combine it with this one."""
        return table

    def _common_ages(self, other: SingleLife, last: int) -> Floats:
        start = max(self.min_age, other.min_age)
        if start > min(self.max_issue_age, other.max_issue_age):
            raise InputError(
                f'"{self.name}" and "{other.name}" cannot be blended: they have no age in common.'
            )
        return np.arange(start, last + 1.0)

    def _average(self, other: SingleLife, weight: float, age: Floats, years: Floats) -> Floats:
        q = self.lookup(age, years, None)
        return q + weight * (other.lookup(age, years, None) - q)

    # What follows is how the rest of the package uses a table of one life.

    @property
    @abstractmethod
    def by_age(self) -> LifeTable | None: ...

    def for_birth_year(self, birth_year: Numbers) -> SingleLife:
        return self

    def select_rates_at(self, age: int) -> Floats:
        """The select rates of an issue age, by year since issue. Only a select table has any."""
        return np.empty(0)

    @abstractmethod
    def lookup(self, age: Floats, years: Floats, birth_year: Floats | None) -> Floats:
        """q at whole `years` after issue at a whole `age`: 1 after the table, NaN before it."""

    @property
    def goes_by_attained_age(self) -> bool:
        """Whether one run of l serves every age at issue."""
        return False

    def last_age(self, age: Floats, birth_year: Floats | None) -> Floats:
        """The last age with a rate, for these lives."""
        return np.array(float(self.max_age))

    def check(self, keys: Mapping[str, Argument]) -> None:
        if len(keys) > 1 and (extra := [name for name in keys if name.startswith("second_")]):
            advice = " Use joint_life(first, second) or last_survivor(first, second)."
            raise InputError(
                f'{named(extra[0])} has no meaning on "{self.name}", a table of one life.'
                f"{Mention(None, python=advice)}"
            )
        self.check_life(keys["age"], keys.get("birth_year"))

    def check_life(self, age: Argument, birth_year: Argument | None) -> None:
        low, high = self.min_age, self.max_issue_age
        if not low <= age.bounds[0] <= age.bounds[1] < high + 1:
            advice = Mention(None, python="For a life past selection, use table.ultimate.")
            hint = str(advice) if high < self.max_age else ""
            age.within(
                low, nextafter(high + 1, 0), f'be from {low} to {high} on "{self.name}"', hint
            )
        if birth_year is not None and not self.needs_birth_year:
            improve = Mention(None, python=", or use table.improved(scale, base_year)")
            raise InputError(
                f'{named(birth_year.name)} has no meaning on "{self.name}", which is not '
                f"generational. Leave it out{improve}."
            )

    def admit(self, cells: Cells, prefix: str = "") -> None:
        """Most tables have every life in their range of ages."""

    def model(self, curve: str | None, prefix: str = "") -> OneLife:
        return OneLife(self, curve, prefix)

    def _statuses(self, curve: str | None, alive: str) -> Statuses:
        if alive != "both":
            raise InputError(
                f'{Mention("alive", alive)} has no meaning on "{self.name}", of one life.'
            )
        return Statuses.single(self.model(curve))


# A law with no last age is listed to this age, and on until the hazard reaches that of 1 in 10^18.
LISTED_AGE = 130
LISTED_HAZARD = 41.5


class PeriodTable(SingleLife):
    """A life or select table: its rates do not depend on the year of birth."""

    @abstractmethod
    def _remapped(self, new_rates: Callable[[Floats, Floats], Floats]) -> PeriodTable:
        """A table of the same shape, with `new_rates(q, attained age)` in place of each q."""


class LifeTable(PeriodTable):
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

    @cached
    def goes_by_attained_age(self) -> bool:
        # After a q of 1, or near it, later ages have no l to divide by.
        return bool(np.prod(1 - self.rates[:-1]) > 1e-100)

    def lookup(self, age: Floats, years: Floats, birth_year: Floats | None = None) -> Floats:
        return self._padded.take(positions(age + years - (self.min_age - 1), len(self._padded)))

    @property
    def by_age(self) -> LifeTable:
        return self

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

    def _remapped(self, new_rates: Callable[[Floats, Floats], Floats]) -> LifeTable:
        return self._with(new_rates(self.rates, np.arange(self.min_age, self.max_age + 1.0)))

    def _blended(self, other: SingleLife, weight: float) -> LifeTable:
        # After its end a closed table has q = 1, but an open one has nothing.
        open_ends = [table.max_age for table in (self, other) if not table.is_closed]
        ages = self._common_ages(other, min(open_ends, default=max(self.max_age, other.max_age)))
        return self._with(self._average(other, weight, ages, np.zeros(())), int(ages[0]))

    def _shifted(self, years: int) -> LifeTable:
        start_age = self.min_age - years
        return self._with(self.rates[max(-start_age, 0) :], max(start_age, 0))

    def _closed(self, age: int | None) -> LifeTable:
        kept = self.rates if age is None else self.rates[: age - self.min_age]
        return self._with(np.append(kept, 1.0))

    def _extended(self, to_age: int) -> LifeTable:
        return self._with(extrapolated(self.rates, to_age + 1 - self.min_age, self.name))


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

    @property
    def is_endless_law(self) -> bool:
        return self.end_age is None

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


class GenerationalTable(SingleLife):
    """A table on which every call takes `birth_year=`. Age x is lived in birth_year + x."""

    needs_birth_year = True
    first_birth_year: int
    last_birth_year: int

    def cohort(self, birth_year: int) -> SingleLife:
        """The table of those born in one year."""
        year = whole_number("birth_year", birth_year, self.first_birth_year, self.last_birth_year)
        return self._derived(self._cohort(year), f"born {year}")

    def period(self, year: int) -> SingleLife:
        """The rates of all ages in one calendar year."""
        year = whole_number(
            "year", year, self.first_birth_year, self.last_birth_year + self.max_age
        )
        return self._derived(self._period(year), f"in {year}")

    @abstractmethod
    def _cohort(self, birth_year: int) -> SingleLife: ...

    @abstractmethod
    def _period(self, year: int) -> SingleLife: ...

    @abstractmethod
    def by_cohort(self) -> CohortTable:
        """The rates written out for every year of birth."""

    def _blended(self, other: SingleLife, weight: float) -> CohortTable:
        assert isinstance(other, GenerationalTable)
        first, second = self.by_cohort(), other.by_cohort()
        low = max(first.first_birth_year, second.first_birth_year)
        years = range(low, min(first.last_birth_year, second.last_birth_year) + 1)
        return from_cohorts({y: first.cohort(y)._blended(second.cohort(y), weight) for y in years})

    @property
    def by_age(self) -> None:
        return None

    def l_at_issue(self, life: Keys) -> float:
        return self.cohort(int(life["birth_year"])).l_at_issue(life)

    def for_birth_year(self, birth_year: Numbers) -> SingleLife:
        return self if birth_year is None else self.cohort(birth_year)

    def check_life(self, age: Argument, birth_year: Argument | None) -> None:
        if birth_year is None:
            advice = " For an ordinary table, take table.cohort(birth_year) or table.period(year)."
            raise InputError(
                f'"{self.name}" is generational, so it needs {Mention("birth_year")}.'
                f"{Mention(None, python=advice)}"
            )
        super().check_life(age, birth_year)
        low, high = self.first_birth_year, self.last_birth_year
        birth_year.within(low, high, f'be from {low} to {high} on "{self.name}"')


class ImprovedTable(GenerationalTable):
    """The rates of `base` in `base_year`, carried to other years by `scale`, then adjusted."""

    base: PeriodTable
    scale: ImprovementScale
    base_year: int
    adjustments: tuple[Adjustment, ...]
    first_birth_year, last_birth_year = 1800, 2200

    def __init__(
        self,
        base: SingleLife,
        scale: ImprovementScale | Numbers,
        base_year: int,
        adjustments: tuple[Adjustment, ...] = (),
    ) -> None:
        if not isinstance(base, PeriodTable):
            raise InputError(f'"{base.name}" cannot be improved: only a life or select table can.')
        scale = as_scale(scale, range(base.min_age, base.max_age + 1))
        base_year = whole_number("base_year", base_year, 1800, 2200)
        self._label(f"{base.name} improved by {scale.name} from {base_year}", base.source)
        self._set(base=base, scale=scale, base_year=base_year, adjustments=adjustments)
        self._set(min_age=base.min_age, max_age=base.max_age)

    @property
    def is_closed(self) -> bool:
        return self.base.is_closed

    @property
    def has_select_rates(self) -> bool:
        return self.base.is_select

    @property
    def max_issue_age(self) -> int:
        return self.base.max_issue_age

    def to_frame(self) -> pd.DataFrame:
        """The rates of the base year."""
        return self._period(self.base_year).to_frame()

    def lookup(self, age: Floats, years: Floats, birth_year: Floats | None) -> Floats:
        assert birth_year is not None
        return self._improve(
            self.base.lookup(age, years, None), age + years, birth_year + age + years
        )

    def last_age(self, age: Floats, birth_year: Floats | None) -> Floats:
        return self.base.last_age(age, None)

    def admit(self, cells: Cells, prefix: str = "") -> None:
        self.base.admit(cells, prefix)

    def _improve(self, q: Floats, age: Floats, year: Floats) -> Floats:
        q = rated(q, self.scale.factor(age, self.base_year, year))
        for adjustment in self.adjustments:
            q = adjustment.of(q)
        return q

    def _cohort(self, birth_year: int) -> SingleLife:
        return self.base._remapped(lambda q, age: self._improve(q, age, birth_year + age))

    def _period(self, year: int) -> SingleLife:
        return self.base._remapped(lambda q, age: self._improve(q, age, np.array(float(year))))

    def by_cohort(self) -> CohortTable:
        if self.base.is_select:
            advice = " Blend it before improved(), or take table.cohort(birth_year) first."
            raise InputError(
                f'"{self.name}" is both select and generational, and so has no one rate for each '
                f"age and year of birth.{Mention(None, python=advice)}"
            )
        born = np.arange(self.first_birth_year, self.last_birth_year + 1.0)[:, None]
        ages = np.arange(self.min_age, self.max_age + 1.0)
        return CohortTable(
            self.lookup(ages, np.zeros(()), born), self.min_age, self.first_birth_year
        )

    def _content(self) -> Iterable[object]:
        scale = self.scale
        improvement = self.base_year, scale.min_age, scale.start_year, scale.rates
        return self.base.checksum, *improvement, *self.adjustments

    def _with(self, base: SingleLife, scale: ImprovementScale | None = None) -> ImprovedTable:
        return ImprovedTable(base, scale or self.scale, self.base_year, self.adjustments)

    def _ultimate_only(self) -> ImprovedTable:
        return self._with(self.base.by_age or self.base)

    def _adjusted(self, adjustment: Adjustment) -> ImprovedTable:
        return ImprovedTable(self.base, self.scale, self.base_year, (*self.adjustments, adjustment))

    def _shifted(self, years: int) -> ImprovedTable:
        return self._with(self.base.shifted(years), self.scale.shifted(years))

    def _closed(self, age: int | None) -> ImprovedTable:
        return self._with(self.base.closed(age))

    def _extended(self, to_age: int) -> ImprovedTable:
        return self._with(self.base.extended(to_age))


class CohortTable(GenerationalTable):
    """Rates with a row for each year of birth and a column for each age.

    A row has NaN before the first age of that generation and after its last.
    """

    rates: Floats
    _first_age: Floats
    _last_age: Floats

    def __init__(
        self,
        rates: Numbers,
        start_age: int,
        first_birth_year: int,
        *,
        name: str | None = None,
        source: Source | None = None,
    ) -> None:
        start_age = whole_age("start_age", start_age)
        first_birth_year = whole_number("first_birth_year", first_birth_year, 1000, 3000)
        rates = by_age("rates", rates, first_birth_year, ndim=2)
        require_probabilities("q", rates.T, start_age, gaps=True)
        first, last = spans(rates, "rates", first_birth_year)
        self._label(name, source)
        self._set(
            rates=read_only(rates),
            min_age=start_age,
            max_age=start_age + rates.shape[1] - 1,
            first_birth_year=first_birth_year,
            last_birth_year=first_birth_year + len(rates) - 1,
            _first_age=np.where(np.isnan(rates).all(axis=1), np.inf, start_age + first),
            _last_age=start_age + last + 0.0,
        )

    @property
    def is_closed(self) -> bool:
        return bool(((self.rates == 1).any(axis=1) | (self._first_age == np.inf)).all())

    def to_frame(self) -> pd.DataFrame:
        """q, with ages down and years of birth across."""
        import pandas as pd

        ages = pd.RangeIndex(self.min_age, self.max_age + 1, name="age")
        years = pd.RangeIndex(self.first_birth_year, self.last_birth_year + 1, name="birth_year")
        return pd.DataFrame(self.rates.T.copy(), ages, years)

    def lookup(self, age: Floats, years: Floats, birth_year: Floats | None) -> Floats:
        row, attained = self._row(birth_year), age + years
        q = self.rates[row, positions(attained - self.min_age, self.rates.shape[1])]
        q = np.where(attained < self.min_age, np.nan, q)
        return np.where(attained > self._last_age[row], 1.0, q)

    def last_age(self, age: Floats, birth_year: Floats | None) -> Floats:
        return np.asarray(self._last_age[self._row(birth_year)])

    def admit(self, cells: Cells, prefix: str = "") -> None:
        age, born = cells[prefix + "age"], cells[prefix + "birth_year"]
        row = self._row(born)
        outside = (age < self._first_age[row]) | (age >= self._last_age[row] + 1)
        rule = f'{prefix}age must be one that "{self.name}" has for that year of birth'
        cells.flag_invalid(
            outside, Check(rule, (prefix + "age", prefix + "birth_year", "birth_year"))
        )

    def by_cohort(self) -> CohortTable:
        return self

    def _row(self, birth_year: Floats | None) -> Index:
        assert birth_year is not None
        return positions(birth_year - self.first_birth_year, len(self.rates))

    def _cohort(self, birth_year: int) -> LifeTable:
        return self._table_of(self.rates[birth_year - self.first_birth_year], f"born {birth_year}")

    def _period(self, year: int) -> LifeTable:
        columns = np.arange(self.rates.shape[1])
        rows = year - self.min_age - columns - self.first_birth_year
        inside = (rows >= 0) & (rows < len(self.rates))
        rates = np.where(inside, self.rates[positions(rows, len(self.rates)), columns], np.nan)
        return self._table_of(rates, f"living in {year}")

    def _table_of(self, rates: Floats, who: str) -> LifeTable:
        filled = np.flatnonzero(~np.isnan(rates))
        if not len(filled):
            raise InputError(f'"{self.name}" has no rates for those {who}.')
        return LifeTable(rates[filled[0] : filled[-1] + 1], self.min_age + int(filled[0]))

    def _content(self) -> Iterable[object]:
        return self.min_age, self.first_birth_year, self.rates

    def _adjusted(self, adjustment: Adjustment) -> CohortTable:
        return CohortTable(adjustment.of(self.rates), self.min_age, self.first_birth_year)

    def _shifted(self, years: int) -> CohortTable:
        # The calendar year stays, so a life taken as older is taken as born earlier.
        start_age = self.min_age - years
        rates = self.rates[:, max(-start_age, 0) :]
        return CohortTable(rates, max(start_age, 0), self.first_birth_year + years)

    def _closed(self, age: int | None) -> CohortTable:
        def close(table: SingleLife) -> SingleLife | None:
            if age is not None and age < table.min_age:
                return None
            return table.closed(age if age is not None and age <= table.max_age else None)

        return self.remade(close)

    def _extended(self, to_age: int) -> CohortTable:
        return self.remade(lambda table: table.extended(to_age))

    def remade(self, remake: Callable[[SingleLife], SingleLife | None]) -> CohortTable:
        """Each generation's table put through a function, which may drop it."""
        born = self.first_birth_year + np.flatnonzero(self._first_age < np.inf)
        return from_cohorts({year: remake(self.cohort(year)) for year in born.tolist()})


def from_cohorts(cohorts: dict[int, SingleLife | None]) -> CohortTable:
    """The generational table of these life tables, by year of birth."""
    tables = {year: table for year, table in cohorts.items() if isinstance(table, LifeTable)}
    if not tables:
        raise InputError("No year of birth is left with any rates.")
    start_age = min(table.min_age for table in tables.values())
    ages = max(table.max_age for table in tables.values()) + 1 - start_age
    rates = np.full((max(tables) + 1 - min(tables), ages), np.nan)
    for year, table in tables.items():
        rates[year - min(tables), table.min_age - start_age :][: len(table.rates)] = table.rates
    return CohortTable(rates, start_age, min(tables))
