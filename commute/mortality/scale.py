"""Scales of mortality improvement."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from commute.arrays.arguments import Argument, whole_number
from commute.arrays.frozen import Frozen, read_only
from commute.arrays.types import Floats, Numbers
from commute.errors import InputError
from commute.mortality.rates import by_age, positions, refuse_at, whole_age
from commute.mortality.source import Source

if TYPE_CHECKING:
    import pandas as pd


class ImprovementScale(Frozen):
    """The share by which q falls each year: by age, or by age and year from `start_year`.

    The rate of year y takes q from y - 1 to y. Ages and years outside the scale take the rate of
    the nearest one in it.

    >>> table = cm.LifeTable.from_qx([0.1, 1], start_age=60)
    >>> scale = cm.ImprovementScale([0.02, 0.01], start_age=60)
    >>> round(table.improved(scale, base_year=2020).q(60, birth_year=1961), 6)
    0.098
    """

    rates: Floats
    min_age: int
    max_age: int
    start_year: int | None
    name: str
    source: Source
    _logs: Floats
    _summed: Floats

    def __init__(
        self,
        rates: Numbers,
        start_age: int = 0,
        start_year: int | None = None,
        *,
        name: str | None = None,
        source: Source | None = None,
    ) -> None:
        start_age = whole_age("start_age", start_age)
        if start_year is not None:
            start_year = whole_number("start_year", start_year, 1000, 3000)
        elif getattr(rates, "ndim", 1) == 2:
            raise InputError(
                "A scale by age and year needs start_year, the year of its first column."
            )
        rates = by_age("rates", rates, start_age, ndim=1 if start_year is None else 2)
        rule, hint = "A rate of improvement must be between -1 and 1", "0.015 is 1.5% a year."
        refuse_at(~(np.abs(rates) < 1), rule, rates, start_age, hint)
        logs = np.log1p(-rates).reshape(len(rates), -1)
        self._set(
            rates=read_only(rates),
            min_age=start_age,
            max_age=start_age + len(rates) - 1,
            start_year=start_year,
            name="unnamed scale" if name is None else name,
            source=source or Source(),
            _logs=logs,
            _summed=np.cumsum(logs, axis=1),
        )

    def factor(self, age: Floats, base_year: int, year: Floats) -> Floats:
        """q in `year` over q in `base_year`, at each age."""
        row = positions(age - self.min_age, len(self.rates))

        def log_level(year: Floats) -> Floats:
            since = year - (base_year if self.start_year is None else self.start_year)
            column = positions(since, self._logs.shape[1])
            return np.asarray(
                self._summed[row, column] + (since - column) * self._logs[row, column]
            )

        return np.exp(log_level(year) - log_level(np.array(float(base_year))))

    def shifted(self, years: int) -> ImprovementScale:
        """The scale of a life `years` older."""
        start_age = self.min_age - years
        rates = self.rates[min(max(-start_age, 0), len(self.rates) - 1) :]
        return ImprovementScale(rates, max(start_age, 0), self.start_year, name=self.name)

    def named(self, name: str | None = None, source: Source | None = None) -> ImprovementScale:
        """The same scale under another name or source."""
        name, source = self.name if name is None else name, source or self.source
        return ImprovementScale(self.rates, self.min_age, self.start_year, name=name, source=source)

    def to_frame(self) -> pd.DataFrame:
        """The rates, with ages down and years across."""
        import pandas as pd

        ages = pd.RangeIndex(self.min_age, self.max_age + 1, name="age")
        if self.start_year is None:
            return pd.DataFrame({"rate": self.rates}, index=ages)
        years = pd.RangeIndex(self.start_year, self.start_year + self.rates.shape[1], name="year")
        return pd.DataFrame(self.rates.copy(), ages, years)

    def __repr__(self) -> str:
        return f'<ImprovementScale "{self.name}", ages {self.min_age} to {self.max_age}>'


def as_scale(scale: ImprovementScale | Numbers, ages: range) -> ImprovementScale:
    """The `scale` argument, for a table of these ages."""
    if isinstance(scale, ImprovementScale):
        return scale
    if isinstance(scale, str):
        raise InputError(f"scale must be a scale or its rates. Use read_scale({scale!r}).")
    given = Argument("scale", scale)
    rates = given.values
    if not rates.ndim:
        return ImprovementScale(rates[None], name=f"{rates:.4g} a year")
    # An index from 0 that nobody named may be only a count of rows.
    if given.labels and rates.size and (given.labels[0].name or given.labels[0][0]):
        return ImprovementScale(rates, *map(_first_of_run, given.labels))
    if rates.shape != (len(ages),):
        raise InputError(
            f"scale must have a rate for each of the table's {len(ages)} ages, but its shape is "
            f"{rates.shape}. For other ages, use ImprovementScale(rates, start_age, start_year)."
        )
    return ImprovementScale(rates, ages.start)


def _first_of_run(labels: pd.Index) -> int:
    run = Argument("the scale's ages and years", labels).values
    if (np.diff(run) != 1).any():
        raise InputError(f"A scale's ages and years must run by one, not {list(labels[:5])}, ...")
    return whole_number("the scale's first age or year", run[0], 0, 3000)
