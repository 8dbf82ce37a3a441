"""A batch of rows read as fields, and checked against the rules of each row's product."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from commute.arrays.types import Array, Floats, Index, Mask
from commute.contracts.products import (
    BENEFITS,
    DEATH,
    PERIODS,
    PRODUCTS,
    SINGLE,
    Period,
    ProductKind,
    starting_age,
)
from commute.errors import Mention, named, worded
from commute.mortality.dates import NO_DATE, age_at
from commute.parsing.cell_columns import (
    Column,
    DateReader,
    NumberReader,
    ParsedColumn,
    distinct,
    is_untyped,
    read_cells,
)
from commute.parsing.fields import DATES, fields_of
from commute.parsing.numbers import Mark
from commute.parsing.spelling import shown
from commute.portfolio.header_matching import locate, position
from commute.portfolio.run_options import (
    COLUMNS,
    RunOptions,
    birth_years_of,
    class_name,
    column_field,
    table_of,
)

# Each span of years, and the dates that it runs between.
SPANS = {
    "age": ("birth_date", "issue_date"),
    "second_age": ("second_birth_date", "issue_date"),
    "duration": ("issue_date", "valuation_date"),
}
_BORN = {"birth_year": "birth_date", "second_birth_year": "second_birth_date"}
_DATES = fields_of(DATES)
# The meanings of a column's cells that are no numbers, each with its rows.
Periods = list[tuple[object, Mask]]

# A duration in a file may be rounded to two decimals, or counted in years of 365.25 days.
_SAME_DURATION = 0.01


class RowFaults:
    """The first fault found in each row."""

    def __init__(self, rows: int) -> None:
        self.bad: Mask = np.zeros(rows, bool)
        self.reasons: Array = np.full(rows, None, object)

    def add(self, where: Mask | Index, reason: str | Array) -> None:
        """`reason` is one for all these rows, or one for each."""
        rows = np.flatnonzero(where) if where.dtype == bool else where
        new = ~self.bad[rows]
        self.reasons[rows[new]] = reason if isinstance(reason, str) else reason[new]
        self.bad[rows] = True

    def worded(self) -> Array:
        """The reasons, with what they mention spelt out. A row with no fault has None."""
        codes, reasons = pd.factorize(self.reasons[self.bad])
        spelt = self.reasons.copy()
        spelt[self.bad] = np.array([*map(worded, reasons)], object)[codes]
        return spelt

    def add_unreadable(self, reading: ParsedColumn, needed: Mask | bool = True) -> None:
        if reading.reasons:
            by_code = np.full(len(reading.levels), "", object)
            by_code[list(reading.reasons)] = list(reading.reasons.values())
            where = by_code.astype(bool)[reading.codes] & needed
            self.add(where, by_code[reading.codes[where]])


@dataclass
class PolicyRows:
    """`numbers` are the fields that may be arrays, and `words` the others, with the row's "basis".

    A blank number is NaN, and a blank word None.
    `typed` are the numbers and dates read from columns of text, by the column's position.
    """

    count: int
    faults: RowFaults
    numbers: dict[str, Floats] = field(default_factory=dict)
    words: dict[str, ParsedColumn] = field(default_factory=dict)
    typed: dict[int, Array] = field(default_factory=dict)

    def number(self, name: str) -> Floats:
        return self.numbers[name] if name in self.numbers else np.full(self.count, np.nan)

    def of_kind(self, test: Callable[[ProductKind], object]) -> Mask:
        """The rows whose kind of product passes a test."""
        return self.where("product", lambda product: test(PRODUCTS[product]))

    def where(self, word: str, test: Any) -> Mask:
        """The rows whose word passes a test."""
        reading = self.words[word]
        passes = [level is not None and bool(test(level)) for level in reading.levels]
        return np.asarray(np.array(passes)[reading.codes])


class RowReader:
    """Reads the batches of one file or frame, and remembers how it writes numbers and dates."""

    def __init__(self, options: RunOptions, headers: Sequence[str], assumed: Mark | None) -> None:
        self.options, self.positions = options, locate(options, headers)
        self._headers = {name: headers[at] for name, at in self.positions.items()}
        self.by = [position(header, headers, str(named("by"))) for header in options.by]
        self.numbers, self.dates = (
            NumberReader(options.decimal, assumed),
            DateReader(options.date_order),
        )
        self._given = self.positions.keys() | options.defaults.keys()
        self.spans = [name for name, dates in SPANS.items() if self._given >= set(dates)]
        # Those that the user has no column for are shown beside the results.
        self.worked_out = [name for name in self.spans if name not in self._given]

    def read(self, columns: Sequence[Column], damaged: Mapping[int, str]) -> PolicyRows:
        rows = PolicyRows(len(columns[0]), RowFaults(len(columns[0])))
        rows.faults.add(np.array(list(damaged), np.intp), np.array(list(damaged.values()), object))
        self._read_words(rows, columns)
        self._read_classes(rows, columns)
        periods = self._read_numbers(rows, columns)
        self._read_dates(rows, columns)
        for name in PERIODS:
            self._count_period(rows, name, periods.get(name, []), columns)
        _apply_products(rows, self.options)
        return rows

    def _read_words(self, rows: PolicyRows, columns: Sequence[Column]) -> None:
        for name, own in COLUMNS.items():
            if name not in self._given or own.is_array or own.of == DATES:
                continue
            reading = ParsedColumn(np.zeros(rows.count, np.intp), np.array([None]))
            if name in self.positions:
                reading = read_cells(name, columns[self.positions[name]], own.parse)
                rows.faults.add_unreadable(reading)
            default = self.options.defaults.get(name)
            words = [default if word is None else word for word in reading.levels]
            rows.words[name] = _merged(reading.codes, words)

    def _read_classes(self, rows: PolicyRows, columns: Sequence[Column]) -> None:
        coded = [distinct(columns[at]) for at in self.by]
        codes, first = combinations([codes + 1 for codes, _ in coded], rows.count)
        listed = [(own, [*cells.tolist(), None]) for own, cells in coded]
        keys = [tuple(cells[own[row]] for own, cells in listed) for row in first]
        classes = [tuple(map(class_name, self.options.by, key)) for key in keys]
        known = "; ".join(", ".join(risk_class) for risk_class in self.options.bases)
        reasons = {
            code: f"There is no table for {' and '.join(self.options.by)} "
            f"{' and '.join(map(shown, keys[code]))}. There are tables for: {known}."
            for code, risk_class in enumerate(classes)
            if risk_class not in self.options.bases
        }
        found = [self.options.bases.get(risk_class) for risk_class in classes]
        rows.faults.add_unreadable(ParsedColumn(codes, np.empty(len(found)), reasons))
        rows.words["basis"] = _merged(codes, [*found, None])

    def _read_numbers(self, rows: PolicyRows, columns: Sequence[Column]) -> dict[str, Periods]:
        """Enter the numbers. Gives the cells that are none, such as "to 65", by field."""
        unused = set() if self.options.is_generational else set(_BORN)
        given: dict[str, Any] = {
            name: (columns[at], column_field(name).parse)
            for name, at in self.positions.items()
            if column_field(name).is_array and name not in unused
        }
        periods: dict[str, Periods] = {}
        for name, reading in self.numbers.read(given).items():
            rows.faults.add_unreadable(reading)
            rows.numbers[name] = reading.values
            periods[name] = [(word, reading.codes == code) for code, word in reading.words.items()]
            if is_untyped(given[name][0]):
                rows.typed[self.positions[name]] = rows.numbers[name]
        for name, default in self.options.defaults.items():
            if column_field(name).is_array:
                blank = np.isnan(rows.number(name))
                for _, where in periods.setdefault(name, []):
                    blank &= ~where
                if isinstance(default, int | float):
                    rows.numbers[name] = np.where(blank, default, rows.number(name))
                else:
                    periods[name].append((default, blank))
        return periods

    def _count_period(
        self, rows: PolicyRows, name: str, periods: Periods, columns: Sequence[Column]
    ) -> None:
        """Put "to 65" into years. "single" is a word, as it sets the frequency too."""
        single = np.zeros(rows.count, bool)
        for period, where in periods:
            if period == SINGLE:
                single |= where
            elif isinstance(period, Period):
                deferral = _filled(rows.number("deferral"), 0)
                years = period.years(starting_age(name, rows.number("age"), deferral))
                rows.numbers[name] = np.where(where, years, rows.number(name))
        if single.any():
            rows.words[name] = ParsedColumn(
                single.astype(np.intp), np.fromiter((None, SINGLE), object)
            )
        if (at := self.positions.get(name, -1)) in rows.typed:
            stored = rows.typed[at] = np.where(single, 1.0, rows.numbers[name])
            # Beside a frequency, 1 would be a year of instalments: so the word is kept.
            if name == "premium_term" and "premium_frequency" in self._given:
                cells = stored.astype(object)
                cells[np.isnan(stored)] = None
                rows.typed[at] = np.where(single, columns[at].to_numpy(object), cells)

    def _read_dates(self, rows: PolicyRows, columns: Sequence[Column]) -> None:
        """A date must be readable only where it is needed. Elsewhere it is just a check."""
        wanted = {name: np.isnan(rows.number(name)) for name in (*self.spans, *_BORN)}
        if "duration" in wanted:
            wanted["duration"] |= True  # so that a stale duration cannot pass for the date's
        needed = {name: np.zeros(rows.count, bool) for name in _DATES}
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
        self, rows: PolicyRows, columns: Sequence[Column], needed: Mapping[str, Mask]
    ) -> dict[str, Array]:
        always = {name for span in self.worked_out for name in SPANS[span]}
        spanned = {name for span in self.spans for name in SPANS[span]}
        names = [n for n in _DATES if n in self.positions and (n in spanned or needed[n].any())]
        dates = {name: np.broadcast_to(NO_DATE, rows.count) for name in _DATES}
        given = {name: columns[self.positions[name]] for name in names}
        for name, reading in self.dates.read(given).items():
            rows.faults.add_unreadable(reading, needed[name])
            dates[name] = reading.values
            if name in always and is_untyped(given[name]):
                rows.typed[self.positions[name]] = dates[name]
        for name in dates.keys() & self.options.defaults.keys():
            dates[name] = np.where(np.isnat(dates[name]), self.options.defaults[name], dates[name])
        return dates

    def _work_out(self, rows: PolicyRows, span: str, dates: Mapping[str, Array]) -> None:
        first, last = SPANS[span]
        start, end, given = dates[first], dates[last], rows.number(span)
        for name in (first, last) if span != "second_age" else ():
            also = f", and so is {span}" * (span in self._given)
            rows.faults.add(np.isnan(given) & np.isnat(dates[name]), f"{name} is blank{also}.")
        rows.faults.add(end < start, f"{last} must not be before {first}.")
        usable = end >= start
        birthday = self.options.birthday_for(span)

        def counted(where: Mask, birthday: str) -> Floats:
            years = np.full(rows.count, np.nan)
            years[where] = age_at(
                start[where], end[where], birthday, leap_day=self.options.leap_day
            )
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
            f"{Mention('ignore', [header])}.",
        )
        rows.numbers[span] = _filled(given, years)


def _filled(values: Floats, otherwise: Any) -> Floats:
    return np.where(np.isnan(values), otherwise, values)


def _merged(codes: Index, words: Sequence[object]) -> ParsedColumn:
    """One code for each meaning, however many spellings it has."""
    levels = {word: code for code, word in enumerate(dict.fromkeys(words))}
    recoded = np.array([levels[word] for word in words], np.intp)[codes]
    return ParsedColumn(recoded, np.fromiter(levels, object, len(levels)))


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


def _apply_products(rows: PolicyRows, options: RunOptions) -> None:
    """Put `sum_assured` into the benefits, give each row a term, and mark the rows that fail."""
    rows.faults.add(~rows.where("product", bool), "product is blank.")
    for name in ("age", "duration") if options.has_reserves else ("age",):
        rows.faults.add(np.isnan(rows.number(name)), f"{name} is blank.")
    if options.needs_interest:
        bare = rows.where("basis", lambda basis: basis is table_of(basis))
        rows.faults.add(bare & np.isnan(rows.number("interest")), "interest is blank.")
    if options.expenses:
        lacking = rows.where("product", lambda product: product not in options.expenses)
        rows.faults.add(lacking, "No expenses are given for this product.")
    _fill_terms(rows, options)
    _fill_benefits(rows)


def _fill_terms(rows: PolicyRows, options: RunOptions) -> None:
    term, for_life = rows.number("term"), rows.of_kind(lambda kind: kind.term == "forbidden")
    fixed = rows.of_kind(lambda kind: kind.term == "needed")
    rows.faults.add(fixed & np.isnan(term), "term is blank, and this product needs one.")
    rows.faults.add(fixed & (term == inf), "term is for life, and this product needs an end.")
    # Systems that allow no blank write 0, or a term such as 999 that nobody outlives.
    endless = np.isnan(term) | (term == 0)
    for basis in options.bases.values() if (for_life & ~endless).any() else ():
        table = table_of(basis)
        years = table.max_age + 1 + (not table.is_closed) - rows.number("age")
        if table.has_two_lives:
            years = np.maximum(years, table.each_life[1].max_age + 2 - rows.number("second_age"))
        endless |= rows.where("basis", lambda own, basis=basis: own is basis) & (term >= years)
    if (ends := for_life & ~endless & (term != inf)).any():
        for product in PRODUCTS:
            rows.faults.add(
                ends & rows.where("product", product.__eq__),
                f"term must be blank for {product}. For premiums that stop, use premium_term.",
            )
    rows.numbers["term"] = np.where(for_life | np.isnan(term), inf, term)


def _fill_benefits(rows: PolicyRows) -> None:
    """The sum fills those of the product's benefits that are blank. A 0 is never filled."""
    total = _sum(rows)
    own = {name: rows.number(name) for name in BENEFITS}
    own[DEATH], has_causes = _with_causes(rows, total)
    used, zero, by_name, filled = np.zeros((4, rows.count), bool)
    has_any = has_causes.copy()
    for name, amounts in own.items():
        pays = rows.where("product", lambda product, name=name: name in PRODUCTS[product].benefits)
        blank, nothing = np.isnan(amounts), amounts == 0
        used |= pays & (blank | (amounts == total))
        filled |= pays & blank
        zero |= pays & nothing
        by_name |= pays & ~blank & ~nothing
        has_any |= pays | ~(blank | nothing)
        rows.numbers[name] = np.where(blank, np.where(pays, total, 0.0), amounts)
    rows.numbers[DEATH][has_causes] = 0
    # Many systems write 0 for a blank, so 0 means none only beside another benefit's amount.
    rows.faults.add(
        zero & (filled | ~by_name) & (total != 0),
        "A benefit of this product is 0, which may mean none or the sum assured. Leave it blank "
        "for the sum; for none, give the product's other benefit by name, or another product.",
    )
    rows.faults.add(filled & np.isnan(total), "sum_assured is blank.")
    rows.faults.add(~has_any, f"This product needs one of {', '.join(BENEFITS)}.")
    rows.faults.add(
        ~used & (_zero_if_blank(total) != 0),
        "sum_assured must be blank or agree where the row gives the product's benefits by name.",
    )


def _with_causes(rows: PolicyRows, total: Floats) -> tuple[Floats, Mask]:
    """One amount to stand for each row's death benefit, and the rows that pay by cause.

    Of several causes it is one that equals the sum, if any does, or else one that is not 0.
    """
    whole, by_cause = rows.number(DEATH), np.full(rows.count, np.nan)
    for name in [name for name in rows.numbers if name.startswith(f"{DEATH}:")]:
        amounts = rows.numbers[name]
        kept = np.isnan(amounts) | ((amounts == 0) & ~np.isnan(by_cause)) | (by_cause == total)
        by_cause = np.where(kept & ((by_cause != 0) | np.isnan(amounts)), by_cause, amounts)
        rows.numbers[name] = _zero_if_blank(amounts)
    given = ~np.isnan(by_cause)
    rows.faults.add(
        given & (_zero_if_blank(whole) != 0), f"{DEATH} is given by cause, and as a whole."
    )
    return np.where(given, by_cause, whole), given & (by_cause != 0)


def _sum(rows: PolicyRows) -> Floats:
    """The sum assured, or an annuity's payment, which may stand in either column."""
    total = rows.number("sum_assured")
    if "payment" in rows.numbers:
        payment, annuity = (
            rows.numbers["payment"],
            rows.of_kind(lambda kind: kind.amount == "payment"),
        )
        given = _zero_if_blank(payment) != 0
        rows.faults.add(
            given & ~annuity, "payment is an annuity's yearly amount, but this is no annuity."
        )
        differs = annuity & ~np.isnan(payment) & (_zero_if_blank(total) != 0) & (total != payment)
        rows.faults.add(
            differs, "An annuity's payment and sum_assured must agree, or one be blank."
        )
        total = np.where(given | (annuity & np.isnan(total)), payment, total)
    return total


def _zero_if_blank(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)
