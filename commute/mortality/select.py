"""Select tables: rates that depend on the age at selection, for the first years after it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from commute.arrays.arguments import instance
from commute.arrays.cells import Cells, Check
from commute.arrays.frozen import cached, read_only
from commute.arrays.types import Floats, Index, Keys, Mask, Numbers
from commute.errors import InputError
from commute.mortality.one_life import Adjustment, LifeTable, PeriodTable, SingleLife
from commute.mortality.rates import by_age, positions, require_probabilities, spans, whole_age
from commute.mortality.source import Source

if TYPE_CHECKING:
    import pandas as pd

MOST_LISTED = 2**16


class SelectTable(PeriodTable):
    """Select rates, a row for each issue age from `start_age`, followed by an ultimate table.

    A row may end early, in NaN; the ultimate rates then begin early. A row that begins with NaN is
    an issue age that the table does not offer. `min_age` and `max_issue_age` bound the issue ages.

    >>> ultimate = cm.LifeTable.from_qx([0.2, 0.3, 0.5, 1], start_age=60)
    >>> table = cm.SelectTable([[0.1, 0.25], [0.15, 0.4]], ultimate, start_age=60)
    >>> table.q(60, duration=[0, 1, 2])
    array([0.1 , 0.25, 0.5 ])
    """

    is_select = True
    select_rates: Floats
    ultimate: LifeTable
    _offered: Mask
    _last_select_age: Floats

    def __init__(
        self,
        select_q: Numbers,
        ultimate: LifeTable,
        start_age: int,
        *,
        name: str | None = None,
        source: Source | None = None,
    ) -> None:
        instance("ultimate", ultimate, LifeTable)
        start_age = whole_age("start_age", start_age)
        rates = by_age("select_q", select_q, start_age, ndim=2)
        require_probabilities("select_q", rates, start_age, gaps=True)
        last = spans(rates, "select_q", start_age)[1]
        offered = ~np.isnan(rates[:, 0])
        last_age = np.where(offered, start_age + np.arange(len(rates)) + last, -1.0)
        stranded = offered & (last_age + 1 < ultimate.min_age)
        if stranded.any():
            raise InputError(
                f"The select rates of issue age {start_age + stranded.argmax()} end at age "
                f"{last_age[stranded][0]:g}, but the ultimate rates begin at {ultimate.min_age}."
            )
        self._label(f"{ultimate.name}, select" if name is None else name, source)
        self._set(
            select_rates=read_only(rates),
            ultimate=ultimate,
            min_age=start_age,
            max_age=max(ultimate.max_age, int(last_age.max()), start_age + len(rates) - 1),
            _offered=offered,
            _last_select_age=last_age,
        )

    @property
    def select_period(self) -> int:
        return int(self.select_rates.shape[1])

    @property
    def max_issue_age(self) -> int:
        return self.min_age + len(self.select_rates) - 1

    @property
    def is_closed(self) -> bool:
        beyond = self._last_select_age > self.ultimate.last_age(np.zeros(()), None)
        return self.ultimate.is_closed and bool((self.select_rates[beyond] == 1).any(axis=1).all())

    def to_frame(self) -> pd.DataFrame:
        """A row for each issue age: q[x], q[x]+1, ..., and the first ultimate rate."""
        import pandas as pd

        ages, period = np.arange(self.min_age, self.max_issue_age + 1), self.select_period
        names = ["q[x]", *(f"q[x]+{year}" for year in range(1, period))]
        frame = pd.DataFrame(self.select_rates.copy(), pd.Index(ages, name="age"), names)
        joined = self.ultimate.lookup(ages.astype(float), np.array(float(period)))
        frame[f"q x+{period}"] = np.where(ages + period <= self.ultimate.max_age, joined, np.nan)
        return frame

    def lookup(self, age: Floats, years: Floats, birth_year: Floats | None = None) -> Floats:
        if (listed := self._by_duration) is None:
            return self._select_or_ultimate(age, years)
        rows, length = listed.shape
        index: Index = positions(age - self.min_age, rows) * length + positions(years + 1, length)
        return listed.take(index)

    @cached
    def _by_duration(self) -> Floats | None:
        """q by age at issue, from a year before it to one after the table, if those are few."""
        rows, years = len(self.select_rates), self.max_age + 2 - self.min_age
        if self.ultimate.law is not None or rows * years > MOST_LISTED:
            return None
        ages = self.min_age + np.arange(float(rows))[:, None]
        return self._select_or_ultimate(ages, np.arange(-1.0, years))

    def _select_or_ultimate(self, age: Floats, years: Floats) -> Floats:
        rows, period = self.select_rates.shape
        select = self.select_rates[positions(age - self.min_age, rows), positions(years, period)]
        later = (years >= period) | np.isnan(select)
        q = np.where(later, self.ultimate.lookup(age, years), select)
        return np.where(years < 0, np.nan, q)

    def last_age(self, age: Floats, birth_year: Floats | None) -> Floats:
        row = positions(age - self.min_age, len(self.select_rates))
        return np.maximum(self._last_select_age[row], self.ultimate.last_age(age, None))

    def admit(self, cells: Cells, prefix: str = "") -> None:
        if not self._offered.all():
            row = positions(cells[prefix + "age"] - self.min_age, len(self._offered))
            ages = ", ".join(str(self.min_age + row) for row in np.flatnonzero(self._offered)[:4])
            rule = f'{prefix}age must be an issue age that "{self.name}" has ({ages}, ...)'
            cells.flag_invalid(~self._offered[row], Check(rule, (prefix + "age",)))

    @property
    def by_age(self) -> LifeTable:
        return self.ultimate

    def _ultimate_only(self) -> LifeTable:
        return self.ultimate

    def select_rates_at(self, age: int) -> Floats:
        q: Floats = self.select_rates[age - self.min_age]
        return q[~np.isnan(q)]

    def l_at_issue(self, life: Keys) -> float:
        """Select l is built backwards from the ultimate l at the end of the select period."""
        if "rating" in life:
            return self.scaled(float(life["rating"])).l_at_issue({"age": life["age"]})
        age = int(life["age"])
        q = self.select_rates_at(age)
        surviving, joining = float(np.prod(1 - q)), self.ultimate.l_at(age + len(q))
        return joining / surviving if surviving and joining else self.ultimate.l_at_issue(life)

    def _content(self) -> Iterable[object]:
        return self.min_age, self.select_rates, self.ultimate.checksum

    def _with(
        self, rates: Floats, ultimate: SingleLife, start_age: int | None = None
    ) -> SelectTable:
        assert isinstance(ultimate, LifeTable)
        return SelectTable(rates, ultimate, self.min_age if start_age is None else start_age)

    def _adjusted(self, adjustment: Adjustment) -> SelectTable:
        factor, force = adjustment
        ultimate = self.ultimate.with_extra_force(force) if force else self.ultimate.scaled(factor)
        return self._with(adjustment.of(self.select_rates), ultimate)

    def _remapped(self, new_rates: Callable[[Floats, Floats], Floats]) -> SelectTable:
        ultimate = self.ultimate._remapped(new_rates).named(self.ultimate.name)
        return self._with(new_rates(self.select_rates, self._attained_ages), ultimate)

    def _as_own_kind(self, table: SingleLife) -> SelectTable:
        """A life table is a select table whose one year of selection changes nothing."""
        if isinstance(table, SelectTable):
            return table
        assert isinstance(table, LifeTable)
        return SelectTable(table.rates[:, None], table, table.min_age, name=table.name)

    def _blended(self, other: SingleLife, weight: float) -> SelectTable:
        other = self._as_own_kind(other)
        ages = self._common_ages(other, min(self.max_issue_age, other.max_issue_age))
        years = np.arange(float(max(self.select_period, other.select_period)))
        ultimate = self.ultimate._blended(other.ultimate, weight)
        rates = self._average(other, weight, ages[:, None], years)
        rates[ages[:, None] + years > ultimate.max_age] = np.nan
        for table in (self, other):
            rates[~table._offered[ages.astype(int) - table.min_age]] = np.nan
        return self._with(rates, ultimate, int(ages[0]))

    def _followed_by(self, other: SingleLife, age: int) -> SelectTable:
        if other.needs_birth_year:
            raise InputError(
                f'"{self.name}" is select and "{other.name}" generational, so one cannot follow '
                "the other. Join the base tables, and then improve the result."
            )
        ultimate = other if age <= self.ultimate.min_age else self.ultimate._followed_by(other, age)
        issue_ages = np.arange(self.min_age, other.max_age + 1.0)[:, None]
        years = np.arange(float(self.select_period))
        before, after = (table.lookup(issue_ages, years, None) for table in (self, other))
        rates = np.where(issue_ages + years < age, before, after)
        rates[issue_ages + years > other.max_age] = np.nan
        offered = np.isin(issue_ages[:, 0] - self.min_age, np.flatnonzero(self._offered))
        rates[~offered & (issue_ages[:, 0] < age)] = np.nan
        return self._with(rates, ultimate)

    def _shifted(self, years: int) -> SelectTable:
        start_age = self.min_age - years
        rates = self.select_rates[max(-start_age, 0) :]
        return self._with(rates, self.ultimate.shifted(years), max(start_age, 0))

    def _closed(self, age: int | None) -> SelectTable:
        ultimate = self.ultimate.closed(age)
        return self._with(self._select_rates_before(ultimate.max_age), ultimate)

    def _extended(self, to_age: int) -> SelectTable:
        rates = np.where(self.select_rates == 1, np.nan, self.select_rates)
        return self._with(rates, self.ultimate.extended(to_age))

    @property
    def _attained_ages(self) -> Floats:
        """The age at which each select rate applies."""
        return np.asarray(
            self.min_age + np.add.outer(*map(np.arange, self.select_rates.shape)), float
        )

    def _select_rates_before(self, age: int) -> Floats:
        attained = self._attained_ages
        closing = (attained == age) & ~np.isnan(self.select_rates)
        rates = np.where(attained < age, self.select_rates, np.where(closing, 1.0, np.nan))
        return rates[: age + 1 - self.min_age]
