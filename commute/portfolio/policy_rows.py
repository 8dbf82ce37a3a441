"""A batch of rows as fields, and the rules of each row's product."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from commute.arrays.types import SNAP, Array, Floats, Index, Mask
from commute.contracts.products import ANNUITY, BENEFITS, DEATH, ENTRY, PRODUCTS, ProductKind
from commute.errors import worded
from commute.parsing.cell_columns import ParsedColumn
from commute.portfolio.run_options import RunOptions, table_of

# What systems that allow no blank write for the term of a whole life policy.
_NO_TERM = (0, 99, 999, 9999)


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

    def replace(self, rows: Index, reason: str | Array) -> None:
        self.bad[rows], self.reasons[rows] = True, reason

    def clear(self, where: Mask) -> None:
        self.bad[where], self.reasons[where] = False, None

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


class PolicyRows:
    """A blank number is NaN, and a blank word None.

    numbers      the fields that may be arrays
    words        the other fields, with the row's "basis" and "expenses". Calls are split by these
    products     each row's ValuedProduct, and `assumptions` its Assumptions
    typed        the numbers and dates read from columns of text, by the column's position
    unreadable   the columns whose bad cells are faults only in the rows that need them
    doubts       the rows that each warning is about, and `notes` those of each note
    """

    def __init__(self, count: int) -> None:
        self.count, self.faults = count, RowFaults(count)
        self.numbers: dict[str, Floats] = {}
        self.words: dict[str, ParsedColumn] = {}
        self.products = self.assumptions = self.blank_words()
        self.is_pension, self.ended, self.paid_up = np.zeros((3, count), bool)
        self.typed: dict[int, Array] = {}
        self.unreadable: dict[str, ParsedColumn] = {}
        self.doubts: dict[str, Mask] = {}
        self.notes: dict[tuple[str, str], Mask] = {}

    def blank_words(self) -> ParsedColumn:
        return ParsedColumn(np.zeros(self.count, np.intp), np.array([None]))

    def doubt(self, where: Mask, text: str) -> None:
        if where.any():
            self.doubts[text] = where

    def note(self, where: Mask, label: str, text: str) -> None:
        if where.any():
            self.notes[label, text] = where

    def has_word(self, name: str) -> Mask:
        return self.where(name, lambda _: True)

    def set_word(self, name: str, where: Mask, word: object) -> None:
        own = self.words.get(name) or self.blank_words()
        self.words[name] = merged(np.where(where, len(own.levels), own.codes), [*own.levels, word])

    def setting(self, key: str) -> list[Any]:
        """What the book gives for a key, by the codes of `assumptions`."""
        return [own and own.settings.get(key) for own in self.assumptions.levels]

    @property
    def has_matured(self) -> Mask:
        with np.errstate(invalid="ignore"):  # in bad rows
            end = self.numbers["term"] + np.fmax(self.number("deferral"), 0)
        return np.asarray(self.number("duration") > end + SNAP)

    def number(self, name: str) -> Floats:
        return self.numbers[name] if name in self.numbers else np.full(self.count, np.nan)

    def of_kind(self, test: Callable[[ProductKind], object]) -> Mask:
        """The rows whose kind of product passes a test."""
        return self.where("product", lambda product: test(PRODUCTS[product]))

    def where(self, word: str, test: Any) -> Mask:
        """The rows whose word passes a test."""
        reading = self.words.get(word) or self.blank_words()
        passes = [level is not None and bool(test(level)) for level in reading.levels]
        return np.asarray(np.array(passes)[reading.codes])


def filled(values: Floats, otherwise: Any) -> Floats:
    return np.where(np.isnan(values), otherwise, values)


def merged(codes: Index, words: Sequence[object]) -> ParsedColumn:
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


def apply_products(rows: PolicyRows, options: RunOptions) -> None:
    """Put `sum_assured` into the benefits, give each row a term, and mark the rows that fail."""
    rows.faults.add(~rows.where("product", bool), "product is blank.")
    for name in ("age", "duration") if options.has_reserves else ("age",):
        rows.faults.add(np.isnan(rows.number(name)), f"{name} is blank.")
    if options.needs_interest or options.book:
        bare = rows.where("basis", lambda basis: basis is table_of(basis))
        rows.faults.add(bare & np.isnan(rows.number("interest")), "interest is blank.")
    _fill_terms(rows)
    _fill_benefits(rows)


def _fill_terms(rows: PolicyRows) -> None:
    term, for_life = rows.number("term"), rows.of_kind(lambda kind: kind.term == "forbidden")
    fixed = rows.of_kind(lambda kind: kind.term == "needed")
    rows.faults.add(fixed & np.isnan(term), "term is blank, and this product needs one.")
    rows.faults.add(fixed & (term == inf), "term is for life, and this product needs an end.")
    endless = np.isnan(term) | np.isin(term, _NO_TERM)
    # A term that nobody outlives is for life too.
    for basis in filter(None, rows.words["basis"].levels) if (for_life & ~endless).any() else ():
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
    """The sum fills those of the product's benefits that are blank. A 0 is never from_sum."""
    total = _sum(rows)
    is_multiple = _apply_multiples(rows, total)
    own = {name: rows.number(name) for name in BENEFITS}
    own[DEATH], has_causes = _with_causes(rows, total, DEATH)
    own[ANNUITY], has_states = _with_causes(rows, total, ANNUITY)
    used, zero, by_name, from_sum = np.zeros((4, rows.count), bool)
    has_any = has_causes | has_states
    for name in [name for name in rows.numbers if name.startswith(ENTRY)]:
        on_entry = rows.numbers[name] = np.where(
            rows.numbers[name] == 0, np.nan, rows.numbers[name]
        )
        has_any |= ~np.isnan(on_entry)
    for name, amounts in own.items():
        pays = rows.where("product", lambda product, name=name: name in PRODUCTS[product].benefits)
        blank, nothing = np.isnan(amounts), amounts == 0
        used |= pays & (blank | (amounts == total))
        from_sum |= pays & blank
        zero |= pays & nothing
        by_name |= pays & ~blank & ~nothing
        has_any |= pays | ~(blank | nothing)
        rows.numbers[name] = np.where(blank, np.where(pays, total, 0.0), amounts)
    rows.numbers[DEATH][has_causes] = rows.numbers[ANNUITY][has_states] = 0
    # Many systems write 0 for a blank, so 0 means none only beside another benefit's amount.
    rows.faults.add(
        zero & (from_sum | ~by_name) & (total != 0) & ~is_multiple,
        "A benefit of this product is 0, which may mean none or the sum assured. Leave it blank "
        "for the sum; for none, give the product's other benefit by name, or another product.",
    )
    rows.faults.add(from_sum & np.isnan(total), "sum_assured is blank.")
    rows.faults.add(~has_any, f"This product needs one of {', '.join(BENEFITS)}.")
    rows.faults.add(
        ~used & (_zero_if_blank(total) != 0) & ~is_multiple,
        "sum_assured must be blank or agree where the row gives the product's benefits by name.",
    )


def _apply_multiples(rows: PolicyRows, total: Floats) -> Mask:
    """A book states a benefit as a multiple of the sum. Returns the rows that have such a one."""
    codes, found = rows.assumptions.codes, np.zeros(rows.count, bool)
    for benefit in (*BENEFITS, ENTRY):
        multiples: dict[str, Floats] = {}
        for code, given in enumerate(settings := rows.setting(benefit)):
            by_cause = given.items() if isinstance(given, Mapping) else [("", given)]
            for cause, multiple in by_cause if given is not None else ():
                name = f"{benefit}:{cause}" if cause else benefit
                multiples.setdefault(name, np.full(len(settings), np.nan))[code] = multiple
        for name, by_code in multiples.items():
            where = ~np.isnan(by_code)[codes] & np.isnan(rows.number(name))
            rows.faults.add(where & np.isnan(total), "sum_assured is blank.")
            rows.numbers[name] = np.where(where, by_code[codes] * total, rows.number(name))
            found |= where
    return found


def _with_causes(rows: PolicyRows, total: Floats, benefit: str) -> tuple[Floats, Mask]:
    """One amount to stand for each row's benefit, and the rows that pay it by cause or state.

    Of several causes it is one that equals the sum, if any does, or else one that is not 0.
    """
    whole, by_cause = rows.number(benefit), np.full(rows.count, np.nan)
    for name in [name for name in rows.numbers if name.startswith(f"{benefit}:")]:
        amounts = rows.numbers[name]
        kept = np.isnan(amounts) | ((amounts == 0) & ~np.isnan(by_cause)) | (by_cause == total)
        by_cause = np.where(kept & ((by_cause != 0) | np.isnan(amounts)), by_cause, amounts)
        rows.numbers[name] = _zero_if_blank(amounts)
    given = ~np.isnan(by_cause)
    rows.faults.add(
        given & (_zero_if_blank(whole) != 0),
        f"{benefit} is given by {'cause' if benefit == DEATH else 'state'}, and as a whole.",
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
