"""Whole columns of cells, read as numbers, dates or words. Each distinct cell is parsed once."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from commute.arrays.conversion import widened
from commute.arrays.types import Array, Floats, Index, Mask
from commute.errors import InputError
from commute.mortality.dates import NO_DATE
from commute.parsing.date_spellings import NAME_THE_ORDER, ORDERS, Date, readings_of
from commute.parsing.numbers import Mark, parse_number
from commute.parsing.spelling import (
    FILE,
    MARKS,
    BadValueError,
    Notation,
    Number,
    Parser,
    shown,
    without_currency,
)

Column: TypeAlias = "pd.Series[Any]"

# How R, SQL and people write a missing value. Excel's #N/A is a failed look-up, and no blank.
_BLANKS = frozenset({"", "-", "–", "na", "n/a", "nan", "nat", "null", "none", "<na>", "\\n"})
# How many distinct cells of a column are asked which decimal mark they show.
_VOTERS = 200
# The codes of a column that holds numbers already: its levels are its rows, with no copy.
_UNCODED: Index = np.empty(0, np.intp)
_NOT_KNOWN = int(NO_DATE.view(np.int64))
_MOST_KNOWN = 200_000


def distinct(column: Column) -> tuple[Index, Column]:
    """A code for each cell, and the cell of each code. A missing cell has the code -1."""
    if isinstance(column.dtype, pd.ArrowDtype):
        column = _decoded(column)
    try:
        codes, cells = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists, which have no hash
        codes, cells = pd.factorize(pd.Series([_hashable(cell) for cell in column], dtype=object))
    return codes, pd.Series(cells, dtype=cells.dtype)


def _decoded(column: Any) -> Column:
    """pandas takes the codes of a dictionary as they are, though its entries may repeat."""
    import pyarrow as pa

    kind = column.dtype.pyarrow_dtype
    plain = pd.ArrowDtype(kind.value_type) if pa.types.is_dictionary(kind) else column.dtype
    return column.astype(plain)  # type: ignore[no-any-return]


def _hashable(cell: object) -> object:
    if isinstance(cell, list | np.ndarray):
        return tuple(map(_hashable, cell if isinstance(cell, list) else cell.ravel().tolist()))
    return repr(cell) if isinstance(cell, dict | set) else cell


def _listed(cell: object) -> object:
    return list(map(_listed, cell)) if isinstance(cell, tuple) else cell


def is_text(column: Column) -> bool:
    """Whether the column's type allows nothing but text."""
    if isinstance(column.dtype, pd.ArrowDtype):
        return str(column.dtype.pyarrow_dtype) in ("string", "large_string")
    return isinstance(column.dtype, pd.StringDtype)


def is_untyped(column: Column) -> bool:
    return is_text(column) or column.dtype == object


def is_missing(cell: object) -> bool:
    return cell is None or cell is pd.NA or cell is pd.NaT or (type(cell) is float and cell != cell)


def is_blank(cell: object) -> bool:
    return cell.strip().lower() in _BLANKS if isinstance(cell, str) else is_missing(cell)


def as_text(cell: object, decimal: Mark = ".") -> str:
    """A cell of any type as CSV holds it. A number keeps all its digits.

    >>> [as_text(cell, ",") for cell in (123.0, 0.25, datetime.datetime(2024, 1, 2), None)]
    ['123', '0,25', '2024-01-02', '']
    """
    if isinstance(cell, str):
        return cell
    if is_missing(cell):
        return ""
    if isinstance(cell, float):
        return repr(float(cell) + 0.0).removesuffix(".0").replace(".", decimal)
    if isinstance(cell, Decimal):
        return f"{cell:f}".replace(".", decimal)
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, tuple):  # a list, as `distinct` gives it
        return str(_listed(cell))
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return str(cell)


@dataclass(frozen=True)
class ParsedColumn:
    """A value for each distinct cell, the last being the blank, and each row's code among them.

    reasons   why a cell could not be read, by its code. Such a cell has the blank's value
    words     in a column of numbers, the meaning of each cell that is none, such as "single"
    """

    codes: Index
    levels: Array
    reasons: dict[int, str] = field(default_factory=dict)
    words: dict[int, object] = field(default_factory=dict)

    @property
    def values(self) -> Array:
        return self.levels if self.codes is _UNCODED else self.levels[self.codes]

    def fill(
        self,
        name: str,
        cells: Mapping[int, object],
        parse: Callable[[object, Notation], object],
        notation: Notation,
    ) -> None:
        """Enter the values of these cells, which are given by their codes."""
        holds_numbers = self.levels.dtype == float
        for code, cell in cells.items():
            if is_blank(cell):
                continue
            try:
                value = parse(cell, notation)
            except BadValueError as error:
                self.reasons[code] = error.about(name)
                continue
            is_word = holds_numbers and not isinstance(value, float)
            (self.words if is_word else self.levels)[code] = value


def read_cells(name: str, column: Column, parse: Parser) -> ParsedColumn:
    """A column of any kind of value. A blank is None."""
    codes, cells = distinct(column)
    found = ParsedColumn(codes, np.full(len(cells) + 1, None, object))
    found.fill(name, dict(enumerate(cells.tolist())), parse, FILE)
    return found


@dataclass
class NumberReader:
    """Reads the numbers of one file. The first batch that shows a decimal mark settles it.

    "1,234" fits either mark, and is refused until the mark is known.
    """

    mark: Mark | None = None
    assumed: Mark | None = None

    def __post_init__(self) -> None:
        self._is_given = self.mark is not None

    @property
    def decimal(self) -> Mark | None:
        return self.mark or self.assumed

    def read(self, columns: Mapping[str, tuple[Column, Number]]) -> dict[str, ParsedColumn]:
        """The columns, each given with its parser. A blank is NaN."""
        readings, coded = {}, {}
        for name, (column, parser) in columns.items():
            if (
                column.dtype.kind in "iuf"
                and not parser.is_doubtful(found := _floats(column)).any()
            ):
                readings[name] = ParsedColumn(_UNCODED, found)
            else:
                codes, cells = distinct(column)
                coded[name] = codes, pd.Series(_floats(cells)) if _is_narrow(cells) else cells
        leads = {name: 0 if self._is_given else _lead(*found) for name, found in coded.items()}
        if self.mark is None and (lead := sum(leads.values())):
            # One mistyped cell must not outvote the mark that the file's format suggests.
            lead += self.assumed == "."
            self.mark = None if lead == 0 else "." if lead > 0 else ","
        for name, (codes, cells) in coded.items():
            in_doubt = leads[name] < 0 if self.decimal == "." else leads[name] > 0
            parser, levels = columns[name][1], np.full(len(cells) + 1, np.nan)
            rest = ~_read_plain(cells, self.decimal, in_doubt, levels[:-1])
            rest |= parser.is_doubtful(levels[:-1])
            levels[:-1][rest] = np.nan
            others = dict(zip(np.flatnonzero(rest).tolist(), cells[rest].tolist(), strict=True))
            readings[name] = ParsedColumn(codes, levels)
            readings[name].fill(name, others, parser.read, Notation("file", self.decimal, in_doubt))
        return {name: readings[name] for name in columns}


def _number_type(column: Column) -> Any:
    kind = column.dtype
    return kind.categories.dtype if isinstance(kind, pd.CategoricalDtype) else kind


def _is_narrow(column: Column) -> bool:
    kind = _number_type(column)
    return bool(kind.kind == "f" and getattr(kind, "itemsize", 8) < 8)


def _floats(column: Column) -> Floats:
    if _is_narrow(column):
        return widened(column.to_numpy(f"f{_number_type(column).itemsize}", na_value=np.nan))
    return column.to_numpy(float, na_value=np.nan)


def _lead(codes: Index, cells: Column) -> int:
    """How many more rows show a decimal point than a decimal comma, among the first that can."""
    texts = _texts(cells)
    marked = np.flatnonzero(texts.str.contains("[.,]").to_numpy(bool))[:_VOTERS]
    counts = np.bincount(codes + 1, minlength=len(cells) + 1)[1:]
    lead = 0
    for text, count in zip(texts.iloc[marked].tolist(), counts[marked].tolist(), strict=True):
        point, comma = (parse_number(without_currency(text), mark) for mark in MARKS)
        lead += count * ((point is not None) - (comma is not None))
    return lead


def _texts(cells: Column) -> Column:
    if is_text(cells):
        return cells
    return pd.Series([c if isinstance(c, str) else "" for c in cells.tolist()], dtype=object)


def _read_plain(cells: Column, decimal: Mark | None, in_doubt: bool, out: Floats) -> Mask:
    """Read all at once the cells that are bare digits, as most are; and say which they were."""
    texts = _texts(cells)
    fraction = f"(?:[{decimal}][0-9]{{1,30}})?" if decimal and not in_doubt else ""
    plain = texts.str.fullmatch(f"[0-9]{{1,20}}{fraction}").to_numpy(bool)
    digits = texts[plain]
    if decimal == ",":
        digits = digits.str.replace(",", ".", regex=False)
    on_arrow = isinstance(digits.dtype, pd.ArrowDtype)
    out[plain] = (digits.astype("float64[pyarrow]") if on_arrow else digits).to_numpy(float)
    return plain


@dataclass
class DateReader:
    """Reads the dates of one file.

    01/02/2024 is read only if `order` is given, or if other dates, such as 31/01/2024, show it
    and none shows the other order.
    """

    order: str | None = None

    def __post_init__(self) -> None:
        self._known: dict[object, int] = {}
        self._shown: dict[str, object] = {}
        # The order in which a doubtful date has been read, if any has.
        self.order_used = self.order

    def read(self, columns: Mapping[str, Column]) -> dict[str, ParsedColumn]:
        """The columns as days. A blank is NaT."""
        readings, new = {}, {}
        for name, column in columns.items():
            codes, found = distinct(column)
            cells = found.to_numpy(object).tolist()
            known = [self._known.get(cell, _NOT_KNOWN) for cell in (*cells, None)]
            days = np.array(known, np.int64).view("M8[D]")
            readings[name] = ParsedColumn(codes, days)
            new[name] = {at: cells[at] for at in np.flatnonzero(np.isnat(days[:-1])).tolist()}
        order = self.order or self._order([cell for own in new.values() for cell in own.values()])
        for name, reading in readings.items():
            reading.fill(name, new[name], Date(), replace(FILE, date_order=order))
            self._remember(new[name], reading.levels.view(np.int64).tolist())
        return readings

    def _remember(self, cells: Mapping[int, object], days: list[int]) -> None:
        """Each batch brings the same dates again. Equal moments may lie on different days."""
        if len(self._known) < _MOST_KNOWN:
            plain = (at for at, cell in cells.items() if type(cell) in (str, datetime.date))
            self._known |= {cells[at]: days[at] for at in plain}

    def _order(self, cells: list[object]) -> str | None:
        in_doubt = False
        for cell in cells:
            found = readings_of(cell) if isinstance(cell, str) else {}
            in_doubt |= len(found) > 1
            if len(found) == 1 and "" not in found:
                self._shown.setdefault(next(iter(found)), cell)
        if len(self._shown) > 1 and self.order_used:
            day_first, month_first = (shown(self._shown[order]) for order in ORDERS)
            raise InputError(
                f"The dates have the day first, as in {day_first}, and also the month first, as "
                f"in {month_first}. {NAME_THE_ORDER}"
            )
        order = next(iter(self._shown)) if len(self._shown) == 1 else None
        if in_doubt:
            self.order_used = order
        return order
