"""Generational tables: rates that depend on the year of birth."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from commute.arrays.arguments import Argument, whole_number
from commute.arrays.cells import Cells, Check
from commute.arrays.frozen import read_only
from commute.arrays.types import Floats, Index, Keys, Numbers
from commute.errors import InputError, Mention
from commute.mortality.laws import rated
from commute.mortality.life import LifeTable
from commute.mortality.rates import by_age, positions, require_probabilities, spans, whole_age
from commute.mortality.scale import ImprovementScale, as_scale
from commute.mortality.select import SelectTable
from commute.mortality.single import Adjustment, SingleLife
from commute.mortality.source import Source

if TYPE_CHECKING:
    import pandas as pd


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

    @property
    def by_age(self) -> None:
        return None

    def l_at_issue(self, life: Keys) -> float:
        return self.cohort(int(life["birth_year"])).l_at_issue(life)

    def first_age(self, birth_year: Numbers) -> int:
        return self.min_age if birth_year is None else self.cohort(birth_year).min_age

    def check_life(self, age: Argument, birth_year: Argument | None) -> None:
        if birth_year is None:
            hint = " For an ordinary table, take table.cohort(birth_year) or table.period(year)."
            raise InputError(
                f'"{self.name}" is generational, so it needs {Mention("birth_year")}.'
                f"{Mention(None, python=hint)}"
            )
        super().check_life(age, birth_year)
        low, high = self.first_birth_year, self.last_birth_year
        birth_year.within(low, high, f'be from {low} to {high} on "{self.name}"')


class ImprovedTable(GenerationalTable):
    """The rates of `base` in `base_year`, carried to other years by `scale`, then adjusted."""

    base: LifeTable | SelectTable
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
        if not isinstance(base, LifeTable | SelectTable):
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
    def max_issue_age(self) -> int:
        return self.base.max_issue_age

    def to_frame(self) -> pd.DataFrame:
        """The rates of the base year."""
        return self._period(self.base_year).to_frame()

    def lookup(self, age: Floats, years: Floats, birth_year: Floats | None) -> Floats:
        assert birth_year is not None
        return self._improve(self.base.lookup(age, years), age + years, birth_year + age + years)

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
        return self._in_years(self.base, lambda age: birth_year + age)

    def _period(self, year: int) -> SingleLife:
        return self._in_years(self.base, lambda age: np.array(float(year)))

    def _in_years(
        self, base: LifeTable | SelectTable, year_at: Callable[[Floats], Floats]
    ) -> SingleLife:
        if isinstance(base, LifeTable):
            ages = np.arange(base.min_age, base.max_age + 1.0)
            rates = self._improve(base.rates, ages, year_at(ages))
            return LifeTable(rates, base.min_age, radix=base.radix)
        ages = base.min_age + np.add.outer(*map(np.arange, base.select_rates.shape)) + 0.0
        ultimate = self._in_years(base.ultimate, year_at)
        assert isinstance(ultimate, LifeTable)
        rates = self._improve(base.select_rates, ages, year_at(ages))
        return SelectTable(rates, ultimate.named(base.ultimate.name), base.min_age)

    def by_cohort(self) -> CohortTable:
        if isinstance(self.base, SelectTable):
            hint = " Blend it before improved(), or take table.cohort(birth_year) first."
            raise InputError(
                f'"{self.name}" is both select and generational, and so has no one rate for each '
                f"age and year of birth.{Mention(None, python=hint)}"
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
