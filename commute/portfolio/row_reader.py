"""The columns of a batch, read as the fields of its rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from commute.arrays.types import Floats, Index, Mask
from commute.books.valuation_book import IN_PAYMENT, ROW_KEYS
from commute.contracts.products import PERIODS, SINGLE, Period, starting_age
from commute.parsing.cell_columns import (
    Column,
    NumberReader,
    ParsedColumn,
    as_text,
    distinct,
    is_untyped,
    read_cells,
)
from commute.parsing.column_units import INSTALMENT, UNITS, ColumnUnit, InPercent
from commute.parsing.contract_spellings import Span
from commute.parsing.fields import DATES, PENSION, fields_of
from commute.parsing.numbers import Mark
from commute.parsing.spelling import BOOK, BadValueError, Multiple, Notation, Number, Parser
from commute.parsing.usual_codes import code_key, usual_meaning
from commute.parsing.words import Words
from commute.portfolio.column_plan import CHOOSERS, ColumnPlan
from commute.portfolio.header_guesses import is_in_payment
from commute.portfolio.policy_rows import PolicyRows, apply_products, filled, merged
from commute.portfolio.row_classes import ClassChooser, ProductParser
from commute.portfolio.row_dates import BORN, RowDates
from commute.portfolio.row_doubts import add_doubts
from commute.portfolio.run_options import COLUMNS, RunOptions, column_field, table_of

# The meanings of a column's cells that are no numbers, each with its rows.
Periods = dict[str, list[tuple[object, Mask]]]

# A cell of these that cannot be read is a fault only in the rows that need it.
_WHERE_NEEDED = (*BORN, "attained_age", "issue_year", "age_gap", *fields_of(PENSION))
_LEAVERS = Words("terminated, inactive, withdrawn, exited, beendet")
_TOTAL = Words(
    "total*, *total, sum, summe*, *gesamt*, totaal, totaux, somme, suma, razem, итого, 合計, 合计"
)


class _UsualWords(Parser):
    """A field's own words, and the usual codes for them."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        meaning = usual_meaning(self._name, value)
        if self._name == "premium_frequency" and meaning == "single":
            return SINGLE
        return COLUMNS[self._name].parse(meaning, notation)


@dataclass(frozen=True)
class _SpanIn(Span):
    """Gives years. A bare number is in the column's unit, but "3 months" keeps its own."""

    unit: ColumnUnit = UNITS["years"]

    def is_doubtful(self, values: Floats) -> Mask:
        return ~np.isnan(values)

    def read(self, value: object, notation: Notation) -> Any:
        try:
            return self.unit.converted(Number().read(value, notation))
        except BadValueError:
            return super().read(value, notation)


class RowReader:
    """Reads the batches of one file or frame, and remembers how it writes numbers and dates."""

    def __init__(self, options: RunOptions, plan: ColumnPlan, assumed: Mark | None) -> None:
        self.options, self.plan, self.positions = options, plan, plan.positions
        self.numbers, self.dates = NumberReader(options.decimal, assumed), RowDates(options, plan)
        self._products, self._classes = ProductParser(options), ClassChooser(options, plan)
        listed = options.book.products if options.book else ()
        self._product = listed[0] if len(listed) == 1 and "product" not in plan.given else None
        if "product" in options.defaults:
            try:
                self._product = self._products(options.defaults["product"])
            except BadValueError as error:
                raise type(error)(error.about("The default product")) from None
        # A book's keys fill a blank before a default does, and so these wait for the classes.
        self._keys = [name for name in ROW_KEYS if any(name in own for own in options.settings)]

    def read(self, raw: Sequence[Column], damaged: Mapping[int, str]) -> PolicyRows:
        rows = PolicyRows(len(raw[0]))
        codes = self.plan.codes
        columns = [_recoded(own, codes[at]) if at in codes else own for at, own in enumerate(raw)]
        self._read_products(rows, columns)
        self._read_words(rows, columns)
        periods = self._read_numbers(rows, columns)
        self._fill_defaults(rows, periods, self.options.defaults.keys() - self._keys)
        self.dates.work_out(rows, columns)
        self._classes.choose(rows, raw, columns)
        self._apply_assumptions(rows, periods)
        if rows.is_pension.any():
            self._settle_early_pensions(rows, raw)
        self.dates.add_birth_years(rows)
        for name in PERIODS:
            self._count_period(rows, name, periods.get(name, []), raw)
        self._apply_instalments(rows)
        apply_products(rows, self.options)
        add_doubts(rows, self.plan)
        for text, where in rows.doubts.items() if self.options.is_strict else ():
            rows.faults.add(where, text)
        # The system that wrote the file often blanks the rest of a policy that has ended.
        rows.faults.clear(rows.ended)
        rows.numbers["count"] = count = filled(rows.number("count"), 1)
        rows.faults.add((count < 0) | (count == np.inf), "count must be a number from 0.")
        rows.faults.replace(np.array(list(damaged), np.intp), np.array([*damaged.values()], object))
        _name_rows_of_totals(rows, raw)
        return rows

    def _read_products(self, rows: PolicyRows, columns: Sequence[Column]) -> None:
        reading = rows.blank_words()
        if "product" in self.positions:
            reading = read_cells("product", columns[self.positions["product"]], self._products)
            rows.faults.add_unreadable(reading)
        found = [self._product if product is None else product for product in reading.levels]
        rows.products = merged(reading.codes, found)
        kinds = [product and product.kind.name for product in rows.products.levels]
        rows.words["product"] = merged(rows.products.codes, kinds)
        rows.is_pension = rows.where("product", "pension".__eq__)

    def _read_words(self, rows: PolicyRows, columns: Sequence[Column]) -> None:
        for name, at in self.positions.items():
            own = column_field(name)
            if own.is_array or own.of == DATES or name in ("product", *CHOOSERS):
                continue
            parser = self._parser(name) if self.plan.units.get(name) else _UsualWords(name)
            reading = read_cells(name, columns[at], parser)
            if name == "policy_status":
                self._doubt_statuses(rows, reading, columns[at])
                reading = self._reject_leavers(rows, reading, columns[at])
            elif name in ("bonus", "riders") and name not in self.options.columns:
                # Many files have a flag or an amount under such a header.
                ignoring = self.options.offer("ignore", [self.plan.headers[at]])
                attached = self.options.offer("columns", {"attached_bonus": self.plan.headers[at]})
                for reason in list(reading.reasons.values())[:1]:
                    reason += f" If it is money declared, add {attached}." * (name == "bonus")
                    where = np.isin(reading.codes, list(reading.reasons))
                    rows.doubt(where, f"{reason} To leave the column unread, add {ignoring}.")
            else:
                rows.faults.add_unreadable(reading)
            rows.words[name] = merged(reading.codes, reading.levels.tolist())

    def _doubt_statuses(self, rows: PolicyRows, reading: ParsedColumn, column: Column) -> None:
        """Many files have a column "status" with codes of their own, or for another purpose."""
        cells = distinct(column)[1].tolist() if reading.reasons else []
        unknown = {as_text(cells[code]).strip()[:40]: "ended" for code in reading.reasons}
        if not unknown:
            return
        header, offer = self.plan.headers[self.positions["policy_status"]], self.options.offer
        named = ", ".join(f'"{code}"' for code in list(unknown)[:10])
        mapping = offer("codes", {"policy_status": dict(list(unknown.items())[:1])})
        text = (
            f'The column "{header}" has statuses that may or may not be in force: {named}. Say '
            f"whether each is in_force, paid_up or ended, as in {mapping}."
        )
        where = np.isin(reading.codes, list(reading.reasons))
        if "policy_status" in self.options.columns or "policy_status" in self.options.codes:
            rows.faults.add(where, text)
        else:
            rows.doubt(where, f"{text} If it is something else, add {offer('ignore', [header])}.")

    def _reject_leavers(
        self, rows: PolicyRows, reading: ParsedColumn, column: Column
    ) -> ParsedColumn:
        """A policy that is terminated is owed nothing, but a member may keep a deferred pension."""
        if not rows.is_pension.any():
            return reading
        codes = reading.codes
        for code, cell in enumerate(distinct(column)[1].tolist()):
            if _LEAVERS.is_all_of(as_text(cell)):
                where = rows.is_pension & (codes == code)
                mapping = self.options.offer("codes", {"policy_status": {cell: "in_force"}})
                reason = f'A member who is "{cell}" may still be owed a pension. Say which'
                rows.faults.add(where, f'{reason}: {mapping}, or "ended".')
                codes = np.where(where, -1, codes)
        return ParsedColumn(codes, reading.levels)

    def _read_numbers(self, rows: PolicyRows, columns: Sequence[Column]) -> Periods:
        """Enter the numbers. Gives the cells that are none, such as "to 65", by field."""
        given = {
            name: (columns[at], self._parser(name))
            for name, at in self.positions.items()
            if column_field(name).is_array
        }
        periods: Periods = {}
        for name, reading in self.numbers.read(given).items():
            if name in _WHERE_NEEDED:
                rows.unreadable[name] = reading
            else:
                rows.faults.add_unreadable(reading)
            values = reading.values
            periods[name] = [(word, reading.codes == code) for code, word in reading.words.items()]
            column, parser = given[name]
            if not isinstance(parser, _SpanIn):
                if is_untyped(column) and self._is_stored(name):
                    rows.typed[self.positions[name]] = values
                for unit in self.plan.units.get(name, ()):
                    values = unit.converted(values)
            rows.numbers[name] = values
        return periods

    def _parser(self, name: str) -> Any:
        """A field's own, unless its column's unit changes how a cell is read."""
        parser: Any = column_field(name).parse
        units = self.plan.units.get(name, [])
        if UNITS["percent"] in units:
            return InPercent(parser=parser)
        if UNITS["extra_percent"] in units:
            return InPercent(parser=Multiple())
        return _SpanIn(unit=units[0]) if units and isinstance(parser, Span) else parser

    def _is_stored(self, name: str) -> bool:
        """Whether a column of text goes to a workbook or Parquet as the numbers that were read."""
        is_used = name not in _WHERE_NEEDED or (name in BORN and self.options.is_generational)
        units = self.plan.units.get(name, ())
        return is_used and not any(unit.name.endswith("percent") for unit in units)

    def _fill_defaults(self, rows: PolicyRows, periods: Periods, names: set[str]) -> None:
        for name in sorted(names - {"product", *CHOOSERS, *fields_of(DATES)}):
            _fill(rows, periods, name, np.zeros(rows.count, np.intp), [self.options.defaults[name]])
        if "policy_status" in rows.words:
            rows.ended |= rows.where("policy_status", "ended".__eq__)
            rows.paid_up |= rows.where("policy_status", "paid_up".__eq__) & ~rows.is_pension

    def _apply_assumptions(self, rows: PolicyRows, periods: Periods) -> None:
        codes, levels = rows.assumptions.codes, rows.assumptions.levels
        for name in ("basis", "expenses"):
            rows.words[name] = merged(codes, [own and getattr(own, name) for own in levels])
        has_share = rows.number("spouse_share") > 0
        for name in self._keys:
            _fill(rows, periods, name, codes, rows.setting(name))
        self._fill_defaults(rows, periods, self.options.defaults.keys() & self._keys)
        given = self.plan.given | ({"term"} if "maturity_date" in self.positions else set())
        for name in sorted({*PERIODS, "premium_frequency"} - given):
            rows.faults.add(
                np.array([*map(bool, rows.setting(f"needs_{name}"))])[codes],
                f"The book offers this product with more than one {name}, so it needs a column.",
            )
        for place, name in enumerate(("rating", "second_rating")):
            multiples = np.array([own.ratings[place] if own else 1.0 for own in levels])
            if (multiples != 1).any():
                rows.numbers[name] = filled(rows.number(name), 1) * multiples[codes]
        if rows.is_pension.any():
            self._settle_spouses(rows, has_share)

    def _settle_early_pensions(self, rows: PolicyRows, raw: Sequence[Column]) -> None:
        """Many files keep the normal retirement age of a member who retired before it."""
        is_paid = np.array([*map(bool, rows.setting(IN_PAYMENT))])[rows.assumptions.codes]
        starts = np.where(is_paid, np.nan, rows.number("retirement_age"))
        rows.numbers["retirement_age"] = starts
        products = [own and own.name for own in rows.products.levels]
        seems_paid = np.array([*map(is_in_payment, products)])[rows.products.codes]
        for name in self.positions.keys() & {"product", "policy_status"}:
            codes, cells = distinct(raw[self.positions[name]])
            seems_paid |= np.array([*map(is_in_payment, cells.tolist()), False])[codes]
        rows.doubt(
            rows.is_pension & seems_paid & (starts > rows.number("age")),
            "This pension seems to be in payment, but would not start until retirement_age. "
            "Leave that blank, or give its product in a book retirement_age = false.",
        )

    def _settle_spouses(self, rows: PolicyRows, has_own_share: Mask) -> None:
        """A pension with no spouse is on one life, whatever else its row says of a second."""
        for name in (*fields_of(PENSION), "age_gap"):
            if name in rows.unreadable:
                rows.faults.add_unreadable(rows.unreadable[name], rows.is_pension)
        is_couple = rows.is_pension & rows.where("basis", lambda own: table_of(own).has_two_lives)
        gap, share = rows.number("age_gap"), rows.number("spouse_share")
        assumed = is_couple & np.isnan(rows.number("second_age"))
        rows.numbers["second_age"] = np.where(
            assumed, rows.number("age") + gap, rows.number("second_age")
        )
        # Where the file has the spouses' ages, a blank under a share for all means no spouse.
        has_ages = {"second_age", "second_birth_date"} & self.positions.keys()
        married = rows.number("married")
        claimed = has_own_share | (married > 0) | (not has_ages)
        rows.faults.add(
            rows.is_pension & ~is_couple & (share > 0) & (married != 0) & claimed,
            "spouse_share needs the spouse's age: second_age, second_birth_date or age_gap.",
        )
        default = self.options.offer("defaults", {"spouse_share": "50%"})
        if "spouse_share" not in self.positions:
            text = f"There is a spouse, but no spouse_share. Give one, as in {default}."
            rows.doubt(is_couple & np.isnan(share), text)
        alone = rows.is_pension & ~is_couple
        for name in rows.numbers:
            if name.startswith("second_") or name in ("spouse_share", "married"):
                rows.numbers[name] = np.where(alone, np.nan, rows.numbers[name])

    def _count_period(
        self, rows: PolicyRows, name: str, periods: list[tuple[object, Mask]], raw: Sequence[Column]
    ) -> None:
        """Put "to 65" into years. "single" is a word, as it sets the frequency too."""
        single = np.zeros(rows.count, bool)
        for period, where in periods:
            if period == SINGLE and name == "premium_term":
                single |= where
            elif isinstance(period, Period):
                deferral = filled(rows.number("deferral"), 0)
                years = period.years(starting_age(name, rows.number("age"), deferral))
                rows.numbers[name] = np.where(where, years, rows.number(name))
        if (at := self.positions.get(name, -1)) in rows.typed:
            stored = np.where(single, 1.0, rows.numbers[name])
            for unit in self.plan.units.get(name, ()):
                stored = stored * unit.over / unit.times
            stored = rows.typed[at] = filled(rows.typed[at], stored)
            # Beside a frequency, 1 would be a year of instalments: so the word is kept.
            if name == "premium_term" and "premium_frequency" in self.plan.given:
                cells = stored.astype(object)
                cells[np.isnan(stored)] = None
                rows.typed[at] = np.where(single, raw[at].to_numpy(object), cells)
        if name == "premium_term" and "premium_frequency" in rows.words:
            single |= rows.where("premium_frequency", lambda mode: mode == SINGLE)
            rows.set_word("premium_frequency", single, None)
        if single.any():
            rows.set_word(name, single, SINGLE)
            rows.numbers[name] = np.where(single, np.nan, rows.number(name))

    def _apply_instalments(self, rows: PolicyRows) -> None:
        for name, units in self.plan.units.items():
            if UNITS[INSTALMENT] in units:
                mode = "premium_frequency" if name == "premium" else "benefit_frequency"
                modes = rows.words.get(mode) or rows.blank_words()
                times = np.array([own or np.nan for own in modes.levels], float)[modes.codes]
                if name == "premium":
                    times[rows.has_word("premium_term")] = 1
                lacks = ~np.isfinite(times) & (rows.numbers[name] > 0)
                rows.faults.add(lacks, f"{name} is one instalment, so {mode} must be given.")
                rows.numbers[name] = rows.numbers[name] * np.where(np.isfinite(times), times, 1)


def _fill(rows: PolicyRows, periods: Periods, name: str, codes: Index, values: list[Any]) -> None:
    """Give each row that leaves a field blank the value of its code, unless that is None."""
    if not column_field(name).is_array:
        own = rows.words.get(name, rows.blank_words())
        blank = np.array([word is None for word in own.levels])[own.codes]
        rows.words[name] = merged(
            np.where(blank, len(own.levels) + codes, own.codes), [*own.levels, *values]
        )
        return
    blank = np.isnan(rows.number(name))
    for _, where in periods.setdefault(name, []):
        blank &= ~where
    if name in rows.unreadable and rows.unreadable[name].reasons:
        blank &= ~np.isin(rows.unreadable[name].codes, list(rows.unreadable[name].reasons))
    numbers = np.array([one if isinstance(one, int | float) else np.nan for one in values], float)
    rows.numbers[name] = np.where(blank, numbers[codes], rows.number(name))
    for period in {one for one in values if isinstance(one, Period)}:
        periods[name].append((period, blank & np.array([one == period for one in values])[codes]))


def _recoded(column: Column, meanings: Mapping[str, object]) -> Column:
    """The column with each of the user's codes replaced by what it means."""
    codes, cells = distinct(column)
    found = [meanings.get(code_key(cell), cell) for cell in (*cells.tolist(), None)]
    # As text, so that true and 1 stay apart.
    own, texts = pd.factorize(np.array([*map(_as_cell, found)], object))
    return pd.Series(pd.Categorical.from_codes(own[codes], pd.Index(texts, dtype=object)))


def _as_cell(value: object) -> object:
    return str(value) if isinstance(value, bool | list) else value


def _name_rows_of_totals(rows: PolicyRows, columns: Sequence[Column]) -> None:
    bad = np.flatnonzero(rows.faults.bad & np.isnan(rows.number("age")))
    for column in columns[:4] if len(bad) else ():
        codes, cells = distinct(column.iloc[bad[-1000:]])
        is_total = [isinstance(cell, str) and cell in _TOTAL for cell in cells.tolist()]
        at = bad[-1000:][np.array([*is_total, False])[codes]]
        rows.faults.replace(at, "This looks like a row of totals, which is no policy. Delete it.")
