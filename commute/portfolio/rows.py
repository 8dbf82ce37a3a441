"""A batch of rows read as fields: numbers, words, ages from dates, and the risk class."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from commute.arrays.types import Array, Floats, Index, Mask
from commute.mortality.dates import NO_DATE, age_at
from commute.parsing.cell_columns import Column, distinct, is_untyped, shown
from commute.parsing.column_values import Reading, read_cells
from commute.parsing.date_columns import Calendar
from commute.parsing.fields import DATES, WORDS, kind_of
from commute.parsing.number_columns import Numerals
from commute.parsing.numbers import Mark
from commute.portfolio.faults import Faults
from commute.portfolio.headers import locate, position
from commute.portfolio.plan import Plan, birth_years_of, class_name, table_of

# Each span of years, and the dates that it runs between.
SPANS = {
    "age": ("birth_date", "issue_date"),
    "second_age": ("second_birth_date", "issue_date"),
    "duration": ("issue_date", "valuation_date"),
}
_BORN = {"birth_year": "birth_date", "second_birth_year": "second_birth_date"}

# A duration in a file may be rounded to two decimals, or counted in years of 365.25 days.
_SAME_DURATION = 0.01


@dataclass
class Rows:
    """A blank number is NaN and a blank word None. The word "basis" is the row's risk class.

    `meanings` are the numbers and dates read from columns of text, by the column's position.
    """

    count: int
    faults: Faults
    numbers: dict[str, Floats] = field(default_factory=dict)
    words: dict[str, Reading] = field(default_factory=dict)
    meanings: dict[int, Array] = field(default_factory=dict)

    def number(self, name: str) -> Floats:
        return self.numbers[name] if name in self.numbers else np.full(self.count, np.nan)

    def where(self, word: str, test: Any) -> Mask:
        """The rows whose word passes a test."""
        reading = self.words[word]
        passes = [level is not None and bool(test(level)) for level in reading.levels]
        return np.asarray(np.array(passes)[reading.codes])


class RowReader:
    """Reads the batches of one file or frame, and remembers how it writes numbers and dates."""

    def __init__(self, plan: Plan, headers: Sequence[str], assumed: Mark | None) -> None:
        self.plan, self.positions = plan, locate(plan, headers)
        self._headers = {name: headers[at] for name, at in self.positions.items()}
        self.by = [position(header, headers, "by") for header in plan.by]
        self.numerals, self.calendar = Numerals(plan.decimal, assumed), Calendar(plan.date_order)
        self._given = self.positions.keys() | plan.defaults.keys()
        self.spans = [name for name, dates in SPANS.items() if self._given >= set(dates)]
        # Those that the user has no column for are shown beside the results.
        self.worked_out = [name for name in self.spans if name not in self._given]

    def read(self, columns: Sequence[Column], damaged: Mapping[int, str]) -> Rows:
        rows = Rows(len(columns[0]), Faults(len(columns[0])))
        rows.faults.add(np.array(list(damaged), np.intp), np.array(list(damaged.values()), object))
        self._read_words(rows, columns)
        self._read_classes(rows, columns)
        self._read_numbers(rows, columns)
        self._read_dates(rows, columns)
        return rows

    def _read_words(self, rows: Rows, columns: Sequence[Column]) -> None:
        for name in (name for name in WORDS if name in self._given):
            reading = Reading(np.zeros(rows.count, np.intp), np.array([None]))
            if name in self.positions:
                reading = read_cells(name, columns[self.positions[name]], WORDS[name])
                rows.faults.add_unreadable(reading)
            default = self.plan.defaults.get(name)
            words = [default if word is None else word for word in reading.levels]
            rows.words[name] = _merged(reading.codes, words)

    def _read_classes(self, rows: Rows, columns: Sequence[Column]) -> None:
        coded = [distinct(columns[at]) for at in self.by]
        codes, first = combinations([codes + 1 for codes, _ in coded], rows.count)
        listed = [(own, [*cells.tolist(), None]) for own, cells in coded]
        keys = [tuple(cells[own[row]] for own, cells in listed) for row in first]
        classes = [tuple(map(class_name, key)) for key in keys]
        known = "; ".join(", ".join(risk_class) for risk_class in self.plan.bases)
        reasons = {
            code: f"There is no table for {' and '.join(self.plan.by)} "
            f"{' and '.join(map(shown, keys[code]))}. There are tables for: {known}."
            for code, risk_class in enumerate(classes)
            if risk_class not in self.plan.bases
        }
        found = [self.plan.bases.get(risk_class) for risk_class in classes]
        rows.faults.add_unreadable(Reading(codes, np.empty(len(found)), reasons))
        rows.words["basis"] = _merged(codes, [*found, None])

    def _read_numbers(self, rows: Rows, columns: Sequence[Column]) -> None:
        unused = set() if self.plan.is_generational else set(_BORN)
        kinds = {name: kind for name in self.positions if (kind := kind_of(name))}
        given = {n: (columns[self.positions[n]], k) for n, k in kinds.items() if n not in unused}
        for name, reading in self.numerals.read(given).items():
            rows.faults.add_unreadable(reading)
            rows.numbers[name] = reading.values
            if is_untyped(given[name][0]):
                rows.meanings[self.positions[name]] = rows.numbers[name]
        for name, default in self.plan.defaults.items():
            if kind_of(name):
                rows.numbers[name] = _filled(rows.number(name), default)

    def _read_dates(self, rows: Rows, columns: Sequence[Column]) -> None:
        """A date must be readable only where it is needed. Elsewhere it is just a check."""
        wanted = {name: np.isnan(rows.number(name)) for name in (*self.spans, *_BORN)}
        if "duration" in wanted:
            wanted["duration"] |= True  # so that a stale duration cannot pass for the date's
        needed = {name: np.zeros(rows.count, bool) for name in DATES}
        for span in self.spans:
            for name in SPANS[span]:
                needed[name] |= wanted[span]
        for year, name in _BORN.items():
            wanted[year] &= rows.where("basis", lambda b, y=year: y in birth_years_of(table_of(b)))
            needed[name] |= wanted[year]
        dates = self._dates(rows, columns, needed)
        for span in self.spans:
            self._work_out(rows, span, dates)
        for year, name in _BORN.items():
            if wanted[year].any() and name in self._given:
                born = dates[name].astype("M8[Y]").astype(np.int64) + 1970.0
                known = wanted[year] & ~np.isnat(dates[name])
                rows.numbers[year] = np.where(known, born, rows.number(year))

    def _dates(
        self, rows: Rows, columns: Sequence[Column], needed: Mapping[str, Mask]
    ) -> dict[str, Array]:
        always = {name for span in self.worked_out for name in SPANS[span]}
        spanned = {name for span in self.spans for name in SPANS[span]}
        names = [n for n in DATES if n in self.positions and (n in spanned or needed[n].any())]
        dates = {name: np.broadcast_to(NO_DATE, rows.count) for name in DATES}
        given = {name: columns[self.positions[name]] for name in names}
        for name, reading in self.calendar.read(given).items():
            rows.faults.add_unreadable(reading, needed[name])
            dates[name] = reading.values
            if name in always and is_untyped(given[name]):
                rows.meanings[self.positions[name]] = dates[name]
        for name in dates.keys() & self.plan.defaults.keys():
            dates[name] = np.where(np.isnat(dates[name]), self.plan.defaults[name], dates[name])
        return dates

    def _work_out(self, rows: Rows, span: str, dates: Mapping[str, Array]) -> None:
        first, last = SPANS[span]
        start, end, given = dates[first], dates[last], rows.number(span)
        for name in (first, last) if span != "second_age" else ():
            also = f", and so is {span}" * (span in self._given)
            rows.faults.add(np.isnan(given) & np.isnat(dates[name]), f"{name} is blank{also}.")
        rows.faults.add(end < start, f"{last} must not be before {first}.")
        usable = end >= start
        birthday = self.plan.duration_basis if span == "duration" else self.plan.age_basis

        def counted(where: Mask, birthday: str) -> Floats:
            years = np.full(rows.count, np.nan)
            years[where] = age_at(start[where], end[where], birthday, leap_day=self.plan.leap_day)
            return years

        years = counted(usable, birthday)
        if span == "duration":
            differs = np.abs(years - given) > _SAME_DURATION
        else:
            # Every way of counting an age lies between the last birthday and the next.
            lowest = counted(usable & ~np.isnan(given), "last")
            differs = (given < lowest - _SAME_DURATION) | (given > lowest + 1)
        header = self._headers.get(span, span)
        rows.faults.add(
            differs,
            f"{span} is not the time from {first} to {last}. To value by the dates, add "
            f'ignore=["{header}"] (--ignore "{header}").',
        )
        rows.numbers[span] = _filled(given, years)


def _filled(values: Floats, otherwise: Any) -> Floats:
    return np.where(np.isnan(values), otherwise, values)


def _merged(codes: Index, words: Sequence[object]) -> Reading:
    """One code for each meaning, however many spellings it has."""
    levels = {word: code for code, word in enumerate(dict.fromkeys(words))}
    recoded = np.array([levels[word] for word in words], np.intp)[codes]
    return Reading(recoded, np.fromiter(levels, object, len(levels)))


def combinations(columns: Sequence[Array], count: int) -> tuple[Index, Index]:
    """A code for each row's combination of small whole numbers, and the first row of each code."""
    codes, size = np.zeros(count, np.intp), 1
    for column in columns if count else ():
        width = int(column.max()) + 1
        if size * width > 2**60:
            codes, size = pd.factorize(codes)[0], count
        codes, size = codes * width + column, size * width
    codes, kinds = pd.factorize(codes)
    first = np.empty(len(kinds), np.intp)
    first[codes[::-1]] = np.arange(count)[::-1]
    return codes, first
