"""Bad rows: why each is bad, and the error that lists them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from commute.arrays.types import Array, Floats, Index, Mask
from commute.errors import InputError
from commute.mortality.dates import NO_DATE, age_at
from commute.mortality.two_lives import TwoLives
from commute.parsing.cell_columns import Column, distinct, is_untyped, shown
from commute.parsing.column_values import Reading, read_cells
from commute.parsing.date_columns import Calendar
from commute.parsing.fields import ANNUITY, DATES, DEATH, MATURITY, PRODUCTS, WORDS, kind_of
from commute.parsing.number_columns import Numerals
from commute.parsing.numbers import Mark
from commute.portfolio.header_matching import locate, position
from commute.portfolio.run_options import RunOptions, birth_years_of, class_name, table_of

LISTED = 20


class Faults:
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

    def add_unreadable(self, reading: Reading, needed: Mask | bool = True) -> None:
        if reading.reasons:
            by_code = np.full(len(reading.levels), "", object)
            by_code[list(reading.reasons)] = list(reading.reasons.values())
            where = by_code.astype(bool)[reading.codes] & needed
            self.add(where, by_code[reading.codes[where]])


@dataclass
class Listing:
    """The first bad rows of a run, and how many there are."""

    count: int = 0
    first: list[str] = field(default_factory=list)

    def add(self, faults: Faults, labels: Any) -> None:
        at = np.flatnonzero(faults.bad)
        self.count += len(at)
        for row in at[: LISTED - len(self.first)]:
            label = labels[row]
            label = label.item() if isinstance(label, np.generic) else label
            self.first.append(f"  row {label!r}: {faults.reasons[row]}")

    def error(self, name: str, rows: int, advice: str) -> InputError:
        more = [f"  and {self.count - LISTED:,} more."] * (self.count > LISTED)
        counted = f"{self.count:,} of {rows:,} {'row' if rows == 1 else 'rows'}"
        return InputError(
            "\n".join([f"{counted} in {name} cannot be valued:", *self.first, *more, advice])
        )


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
class PolicyRows:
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

    def __init__(self, plan: RunOptions, headers: Sequence[str], assumed: Mark | None) -> None:
        self.plan, self.positions = plan, locate(plan, headers)
        self._headers = {name: headers[at] for name, at in self.positions.items()}
        self.by = [position(header, headers, "by") for header in plan.by]
        self.numerals, self.calendar = Numerals(plan.decimal, assumed), Calendar(plan.date_order)
        self._given = self.positions.keys() | plan.defaults.keys()
        self.spans = [name for name, dates in SPANS.items() if self._given >= set(dates)]
        # Those that the user has no column for are shown beside the results.
        self.worked_out = [name for name in self.spans if name not in self._given]

    def read(self, columns: Sequence[Column], damaged: Mapping[int, str]) -> PolicyRows:
        rows = PolicyRows(len(columns[0]), Faults(len(columns[0])))
        rows.faults.add(np.array(list(damaged), np.intp), np.array(list(damaged.values()), object))
        self._read_words(rows, columns)
        self._read_classes(rows, columns)
        self._read_numbers(rows, columns)
        self._read_dates(rows, columns)
        return rows

    def _read_words(self, rows: PolicyRows, columns: Sequence[Column]) -> None:
        for name in (name for name in WORDS if name in self._given):
            reading = Reading(np.zeros(rows.count, np.intp), np.array([None]))
            if name in self.positions:
                reading = read_cells(name, columns[self.positions[name]], WORDS[name])
                rows.faults.add_unreadable(reading)
            default = self.plan.defaults.get(name)
            words = [default if word is None else word for word in reading.levels]
            rows.words[name] = _merged(reading.codes, words)

    def _read_classes(self, rows: PolicyRows, columns: Sequence[Column]) -> None:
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

    def _read_numbers(self, rows: PolicyRows, columns: Sequence[Column]) -> None:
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

    def _read_dates(self, rows: PolicyRows, columns: Sequence[Column]) -> None:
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
        self, rows: PolicyRows, columns: Sequence[Column], needed: Mapping[str, Mask]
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

    def _work_out(self, rows: PolicyRows, span: str, dates: Mapping[str, Array]) -> None:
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


# In a file, 25 or 100 is far more likely a percentage than a multiple of q.
HIGHEST_RATING = 20


def settle(rows: PolicyRows, plan: RunOptions) -> None:
    """Put `sum_assured` into the benefits, give each row a term, and mark the rows that fail."""
    rows.faults.add(~rows.where("product", bool), "product is blank.")
    for name in ("age", "duration") if plan.method else ("age",):
        rows.faults.add(np.isnan(rows.number(name)), f"{name} is blank.")
    if plan.needs_interest:
        bare = rows.where("basis", lambda basis: basis is table_of(basis))
        rows.faults.add(bare & np.isnan(rows.number("interest")), "interest is blank.")
    if plan.costs:
        uncosted = rows.where("product", lambda product: product not in plan.costs)
        rows.faults.add(uncosted, "No expenses are given for this product.")
    for name in sorted({"rating", "second_rating"} & rows.numbers.keys()):
        rows.faults.add(
            (rows.numbers[name] <= 0) | (rows.numbers[name] > HIGHEST_RATING),
            f"{name} must be above 0 and at most {HIGHEST_RATING}. It is a multiple of q: write "
            "1.5 or 150%, and 1 or a blank for a standard life.",
        )
    rows.faults.add(
        rows.number("premium_term") == 0,
        'premium_term is 0. Write 1 or "single" for one premium, or a blank for the usual term.',
    )
    _settle_term(rows, plan)
    _settle_benefits(rows)


def _is(rows: PolicyRows, *products: str) -> Mask:
    return rows.where("product", products.__contains__)


def _settle_term(rows: PolicyRows, plan: RunOptions) -> None:
    term, whole_life = rows.number("term"), _is(rows, "whole_life")
    fixed = _is(rows, "term_life", "endowment", "pure_endowment")
    rows.faults.add(fixed & np.isnan(term), "term is blank, and this product needs one.")
    rows.faults.add(fixed & (term == inf), "term is for life, and this product needs an end.")
    # Systems that allow no blank write 0, or a term such as 999 that nobody outlives.
    endless = np.isnan(term) | (term == 0)
    for basis in plan.bases.values() if (whole_life & ~endless).any() else ():
        table = table_of(basis)
        years = table.max_age + 1 + (not table.is_closed) - rows.number("age")
        if isinstance(table, TwoLives):
            years = np.maximum(years, table.second.max_age + 2 - rows.number("second_age"))
        endless |= rows.where("basis", lambda own, basis=basis: own is basis) & (term >= years)
    rows.faults.add(
        whole_life & ~endless & (term != inf),
        "term must be blank for whole_life. For premiums that stop, use premium_term.",
    )
    rows.numbers["term"] = np.where(whole_life | np.isnan(term), inf, term)


def _settle_benefits(rows: PolicyRows) -> None:
    """The sum fills those of the product's benefits that are blank. A 0 is never filled."""
    total = _sum(rows)
    own = {name: rows.number(name) for name in (DEATH, MATURITY, ANNUITY)}
    own[DEATH], has_causes = _with_causes(rows, total)
    used, zero, named, filled = np.zeros((4, rows.count), bool)
    has_any = has_causes.copy()
    for name, amounts in own.items():
        pays = rows.where("product", lambda product, name=name: name in PRODUCTS[product])
        blank, nothing = np.isnan(amounts), amounts == 0
        used |= pays & (blank | (amounts == total))
        filled |= pays & blank
        zero |= pays & nothing
        named |= pays & ~blank & ~nothing
        has_any |= pays | ~(blank | nothing)
        rows.numbers[name] = np.where(blank, np.where(pays, total, 0.0), amounts)
    rows.numbers[DEATH][has_causes] = 0
    # Many systems write 0 for a blank, so it is taken at its word only beside named amounts.
    rows.faults.add(
        zero & (filled | ~named) & (total != 0),
        "A benefit of this product is 0, which may mean none or the sum assured. Leave it blank "
        "for the sum; for none, give the product's other benefit by name, or another product.",
    )
    rows.faults.add(filled & np.isnan(total), "sum_assured is blank.")
    rows.faults.add(~has_any, f'The product "policy" needs a {DEATH}, {MATURITY} or {ANNUITY}.')
    rows.faults.add(
        ~used & (_zero_if_blank(total) != 0),
        "sum_assured must be blank or agree where the row gives the product's benefits by name.",
    )


def _with_causes(rows: PolicyRows, total: Floats) -> tuple[Floats, Mask]:
    """The death benefit, or one cause's (the sum, if any is); and the rows that pay by cause."""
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
        payment, annuity = rows.numbers["payment"], _is(rows, "annuity")
        given = _zero_if_blank(payment) != 0
        rows.faults.add(
            given & ~annuity, "payment is an annuity's yearly amount, and this is none."
        )
        differs = annuity & ~np.isnan(payment) & (_zero_if_blank(total) != 0) & (total != payment)
        rows.faults.add(
            differs, "An annuity's payment and sum_assured must agree, or one be blank."
        )
        total = np.where(given | (annuity & np.isnan(total)), payment, total)
    return total


def _zero_if_blank(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)
