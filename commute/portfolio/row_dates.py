"""Ages, durations and terms from whatever a row has: dates, years, or an attained age."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from commute.arrays.types import Array, Floats, Mask
from commute.mortality.dates import NO_DATE, age_at
from commute.parsing.cell_columns import Column, DateReader, ParsedColumn, is_untyped
from commute.parsing.fields import DATES, fields_of
from commute.portfolio.column_plan import ColumnPlan
from commute.portfolio.policy_rows import PolicyRows, filled
from commute.portfolio.run_options import RunOptions, birth_years_of, field_named, table_of

# Each span of years, and the dates that it runs between.
SPANS = {
    "age": ("birth_date", "issue_date"),
    "second_age": ("second_birth_date", "issue_date"),
    "duration": ("issue_date", "valuation_date"),
}
BORN = {"birth_year": "birth_date", "second_birth_year": "second_birth_date"}

# A duration in a file may be rounded to two decimals, or counted in years of 365.25 days.
_SAME_DURATION = 0.01
# An age and a duration may each be rounded by up to a year.
_SAME_AGE = 2
# Cover often ends on the day before an anniversary, or on the first of its month.
_SAME_TERM = 0.09


class RowDates:
    """Works out the times of each batch. A date must be readable only where it is needed.

    `spans` are those that two dates give, and `worked_out` all that the user has no column for.
    """

    def __init__(self, options: RunOptions, plan: ColumnPlan) -> None:
        self.options, self.plan, self._given = options, plan, plan.given
        self.reader = DateReader(options.date_order)
        self.spans = [name for name, dates in SPANS.items() if self._given >= set(dates)]
        given, is_dated = self._given, "valuation_date" in self._given
        has = {
            "age": "attained_age" in given or (is_dated and "birth_date" in given),
            "second_age": is_dated and "second_birth_date" in given,
            "duration": (is_dated and "issue_year" in given) or given >= {"age", "attained_age"},
        }
        has = {name: own and options.prefix + name not in plan.headers for name, own in has.items()}
        self.worked_out = [n for n in SPANS if (n in self.spans or has[n]) and n not in given]
        named = map(field_named, (*options.conditions, *options.group_by))
        self._needs_issue_year = "issue_year" in named or "birth_year" in given
        self._readings: dict[str, ParsedColumn] = {}
        self._dates: dict[str, Array] = {}

    def work_out(self, rows: PolicyRows, columns: Sequence[Column]) -> None:
        """Fill in `age`, `second_age` and `duration`. A pension's are now, and 0."""
        is_dated = "valuation_date" in self._given
        knows_age_now = "attained_age" in self._given or (is_dated and "birth_date" in self._given)
        aged_now = rows.is_pension & knows_age_now
        self._read(rows, columns, aged_now)
        stated_age = rows.number("age")
        for span in self.spans:
            self._between_dates(rows, span, ~aged_now)
        self._from_issue_year(rows)
        self._from_age_now(rows, ~rows.is_pension)
        self._check_birth_year(rows, stated_age)
        if self._needs_issue_year and is_dated and "issue_date" not in self._given:
            # What was issued a whole number of years before 31 December is of that year.
            issued = calendar_time(self._dates["valuation_date"]) - rows.number("duration") - 1e-6
            rows.numbers["issue_year"] = filled(rows.number("issue_year"), np.floor(issued))
        if rows.is_pension.any():
            self._age_pensions(rows)
        if "maturity_date" in self._given:
            self._term_from_dates(rows)
        if "exit_date" in self._given:
            left = self._dates["exit_date"]
            rows.ended |= ~np.isnat(left) & ~(left > self._dates["valuation_date"])

    def add_birth_years(self, rows: PolicyRows) -> None:
        """Once each row has its table: the years of birth that the generational ones need."""
        for year, name in BORN.items():
            wanted = rows.where("basis", lambda b, y=year: y in birth_years_of(table_of(b)))
            if year in rows.unreadable:
                rows.faults.add_unreadable(rows.unreadable[year], wanted)
            wanted &= np.isnan(rows.number(year))
            if name in self._readings:
                rows.faults.add_unreadable(self._readings[name], wanted)
            if wanted.any() and name in self._given:
                rows.numbers[year] = np.where(wanted, _year(self._dates[name]), rows.number(year))

    def _read(self, rows: PolicyRows, columns: Sequence[Column], aged_now: Mask) -> None:
        positions, everywhere = self.plan.positions, np.ones(rows.count, bool)
        needed = {name: np.zeros(rows.count, bool) for name in fields_of(DATES)}
        for span, (start, end) in SPANS.items():
            # The duration is always worked out, so that a stale one cannot pass for the date's.
            blank = np.isnan(rows.number(span)) | (span == "duration" and span in self.spans)
            if span in self.spans:
                for name in (start, end):
                    needed[name] |= blank & ~aged_now
            if span != "duration" and "valuation_date" in self._given:
                needed[start] |= aged_now | (blank & (span not in self.spans))
                needed["valuation_date"] |= needed[start] & (start in positions)
        for name in ("maturity_date", "exit_date"):
            needed[name] = everywhere
        wanted = {name for span in self.spans for name in SPANS[span]}
        wanted |= set(BORN.values()) if self.options.is_generational else set()
        wanted |= {"valuation_date"} if {"issue_year", "exit_date"} & self._given else set()
        if self._needs_issue_year or "maturity_date" in self._given:
            wanted.add("issue_date")
        names = [n for n in needed if n in positions and (n in wanted or needed[n].any())]
        self._readings = self.reader.read({name: columns[positions[name]] for name in names})
        dates = self._dates = {name: np.broadcast_to(NO_DATE, rows.count) for name in needed}
        always = {name for span in self.worked_out for name in SPANS[span]}
        for name, reading in self._readings.items():
            rows.faults.add_unreadable(reading, needed[name])
            dates[name] = reading.values
            if name in always and is_untyped(columns[positions[name]]) and name in wanted:
                rows.typed[positions[name]] = dates[name]
        for name in dates.keys() & self.options.defaults.keys():
            dates[name] = np.where(np.isnat(dates[name]), self.options.defaults[name], dates[name])

    def _years(self, first: str, last: str, rule: str, where: Mask) -> Floats:
        """The years between two dates; NaN where either is blank, or the last is the earlier."""
        start, end = self._dates[first], self._dates[last]
        years, where = np.full(len(where), np.nan), where & (end >= start)
        if not where.any():
            return years
        start, end = start[where], end[where]
        each: slice | Array = slice(None)
        if len(start) > 50_000 and (end == end[0]).all():
            # Up to one date, there are only as many answers as there are days.
            days, end = start.view(np.int64), end[0]
            start = np.arange(days.min(), days.max() + 1).view("M8[D]")
            each = days - days.min()
        years[where] = np.asarray(age_at(start, end, rule, leap_day=self.options.leap_day))[each]
        return years

    def _between_dates(self, rows: PolicyRows, span: str, where: Mask) -> None:
        (first, last), given, dates = SPANS[span], rows.number(span), self._dates
        others = ("attained_age",) if span == "age" else ("attained_age", "issue_year")
        blank = where & np.isnan(given) & ~rows.is_pension
        for name in others:
            blank &= np.isnan(rows.number(name))
        for name in (first, last) if span != "second_age" else ():
            also = f", and so is {span}" * (span in self._given)
            rows.faults.add(blank & np.isnat(dates[name]), f"{name} is blank{also}.")
        rows.faults.add(where & (dates[last] < dates[first]), f"{last} must not be before {first}.")
        years = self._years(first, last, self.options.birthday_for(span), where)
        if span == "duration":
            differs = np.abs(years - given) > _SAME_DURATION
        else:
            # Every way of counting an age lies between the last birthday and the next.
            lowest = self._years(first, last, "last", where & ~np.isnan(given))
            differs = (given < lowest - _SAME_DURATION) | (given > lowest + 1)
        rows.faults.add(
            differs,
            f"{span} is not the time from {first} to {last}. To value by the dates, add "
            f"{self._ignoring(span)}.",
        )
        rows.numbers[span] = filled(given, years)

    def _from_issue_year(self, rows: PolicyRows) -> None:
        if "issue_year" in self._given and "valuation_date" in self._given:
            blank = np.isnan(rows.number("duration"))
            if "issue_year" in rows.unreadable:
                rows.faults.add_unreadable(rows.unreadable["issue_year"], blank)
            year = rows.number("issue_year")
            since = calendar_time(self._dates["valuation_date"]) - year
            odd = (year % 1 > 0) | (year < 1000) | (since < 0)
            rows.faults.add(blank & odd, "issue_year must be a year up to that of valuation_date.")
            # In the year of the valuation, it is the middle of the part that has gone.
            years = _counted(since - np.minimum(since, 1) / 2, self.options.duration_basis)
            rows.numbers["duration"] = filled(rows.number("duration"), years)
        if self._needs_issue_year and "issue_date" in self._given:
            year = _year(self._dates["issue_date"])
            rows.numbers["issue_year"] = filled(rows.number("issue_year"), year)

    def _from_age_now(self, rows: PolicyRows, where: Mask) -> None:
        """The age at issue or the duration, from the other and the age at the valuation date."""
        age, duration, now = (rows.number(name) for name in ("age", "duration", "attained_age"))
        if "attained_age" in self._given:
            if "attained_age" in rows.unreadable:
                needed = np.isnan(age + duration) | rows.is_pension
                rows.faults.add_unreadable(rows.unreadable["attained_age"], needed)
            rows.doubt(
                where & (np.abs(age + duration - now) >= _SAME_AGE),
                "attained_age is not age + duration, which is what is valued. To leave it unread, "
                f"add {self._ignoring('attained_age')}.",
            )
            rows.faults.add(where & np.isnan(duration) & (now < age), "attained_age is below age.")
            rows.numbers["age"] = np.where(where, filled(age, now - duration), age)
            rows.numbers["duration"] = np.where(where, filled(duration, now - age), duration)
        for name in ("age", "second_age"):
            if name not in self.spans and {SPANS[name][0], "valuation_date"} <= self._given:
                blank = where & np.isnan(rows.number(name))
                exact = self._years(SPANS[name][0], "valuation_date", "exact", blank) - duration
                at_issue = _counted(exact, self.options.age_basis)
                rows.numbers[name] = filled(rows.number(name), at_issue)

    def _check_birth_year(self, rows: PolicyRows, age: Floats) -> None:
        if "birth_year" not in self.plan.positions or "issue_year" not in rows.numbers:
            return
        years = rows.number("issue_year") - np.floor(rows.number("birth_year"))
        rows.faults.add(
            (np.abs(age - years) > 1) & (years < 200) & ~rows.is_pension,
            "age is not the time from birth_year to the year of issue. If it is the age now, add "
            f"{self.options.offer('columns', {'attained_age': self._header('age')})}.",
        )

    def _age_pensions(self, rows: PolicyRows) -> None:
        pension, rule = rows.is_pension, self.options.age_basis
        age, duration = rows.number("age"), rows.number("duration")
        stated = filled(rows.number("attained_age"), age + filled(duration, 0))
        by_dates = self._years("birth_date", "valuation_date", rule, pension)
        column = "attained_age" if "attained_age" in self._given else "age"
        rows.faults.add(
            pension & (np.abs(stated - by_dates) >= _SAME_AGE),
            "A pension's age is not the time from birth_date to valuation_date. To value by the "
            f"dates, add {self._ignoring(column)}.",
        )
        now = filled(filled(rows.number("attained_age"), by_dates), stated)
        starts = filled(rows.number("retirement_age"), age + rows.number("deferral"))
        rows.faults.add(
            pension & (rows.number("deferral") > 0) & np.isnan(starts),
            "A pension's deferral runs from age, which is blank. Give retirement_age.",
        )
        # The spouse's age is counted from the same date as the member's.
        since = np.where(np.isnan(rows.number("attained_age")), filled(duration, 0), 0)
        spouse = self._years("second_birth_date", "valuation_date", rule, pension)
        own: dict[str, Floats | float] = {
            "age": now,
            "second_age": filled(spouse, rows.number("second_age") + since),
            "retirement_age": starts,
            "duration": 0.0,
            "deferral": np.nan,
        }
        counted = "exact" if rule == "exact" else f"by {rule} birthday"
        for where, text in (
            (~np.isnan(by_dates), f"from birth_date to valuation_date, {counted}"),
            (np.isnan(by_dates) & (duration > 0), "age plus duration"),
        ):
            rows.note(
                pension & where & np.isnan(rows.number("attained_age")), "Age of pensions", text
            )
        for name, values in own.items():
            rows.numbers[name] = np.where(pension, values, rows.number(name))

    def _term_from_dates(self, rows: PolicyRows) -> None:
        has_end = ~np.isnat(self._dates["maturity_date"]) & ~rows.is_pension
        has_end &= ~rows.of_kind(lambda kind: kind.term == "forbidden")
        years = self._years("issue_date", "maturity_date", "exact", has_end)
        left = self._years("valuation_date", "maturity_date", "exact", has_end & np.isnan(years))
        years = filled(years, left + rows.number("duration")) - filled(rows.number("deferral"), 0)
        years = np.where(np.abs(years - np.round(years)) < _SAME_TERM, np.round(years), years)
        term = rows.number("term")
        rows.faults.add(
            has_end & np.isnan(years) & np.isnan(term),
            "maturity_date gives a term only with an earlier issue_date.",
        )
        rows.faults.add(np.abs(term - years) >= 1, "term is not the time to maturity_date.")
        rows.numbers["term"] = filled(term, years)

    def _header(self, field: str) -> str:
        positions: Mapping[str, int] = self.plan.positions
        return self.plan.headers[positions[field]] if field in positions else field

    def _ignoring(self, field: str) -> str:
        return self.options.offer("ignore", [self._header(field)])


def _year(days: Array) -> Floats:
    return np.where(np.isnat(days), np.nan, days.astype("M8[Y]").astype(np.int64) + 1970.0)


def calendar_time(days: Array) -> Floats:
    """The end of a day as a year and a fraction, in which each month is a twelfth.

    >>> calendar_time(np.array(["2024-12-31", "2025-06-30"], "M8[D]"))
    array([2025. , 2025.5])
    """
    month = days.astype("M8[M]")
    start, end = month.astype("M8[D]"), (month + np.timedelta64(1, "M")).astype("M8[D]")
    gone = (days - start + np.timedelta64(1, "D")) / (end - start)
    return np.asarray(1970 + (month.astype(np.int64) + gone) / 12)


def _counted(exact: Floats, rule: str) -> Floats:
    """Exact years by the last, nearest or next anniversary."""
    shift = {"last": 0, "nearest": 0.5, "next": 1}.get(rule)
    return exact if shift is None else np.floor(exact + shift + 1e-9)
