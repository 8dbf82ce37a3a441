"""Columns of numbers, however they are typed."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from math import inf
from numbers import Real

import numpy as np
import pandas as pd

from commute.arrays.types import Floats, Index, Mask
from commute.parsing.cell_columns import Column, distinct, is_text
from commute.parsing.column_values import Reading, UnreadableError, fill
from commute.parsing.numbers import Mark, parse_number
from commute.parsing.spelling import SIGNED_RATING, is_signed

# What a column holds, which decides what may stand beside its digits.
PLAIN, MONEY, RATE, TERM = "plain", "money", "rate", "term"
PAYING, RATING, INTEREST = "premium term", "rating", "interest"

# With no per cent sign, 0.75 or 1 is far more likely a percentage than a rate of interest.
HIGHEST_BARE_INTEREST = 0.25

_FOR_LIFE = frozenset({"inf", "infinity", "∞", "life", "for life", "lifetime", "whole life"})
_SINGLE = frozenset({"single", "single premium", "single pay"})
_SHARES, _SHARE_SIGN = (RATE, RATING, INTEREST), "[%‰％]"
CURRENCIES = r"(?:[A-Z]{0,2}[$€£¥₹₩]|USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|CNY|SEK|NOK|DKK|PLN|ZAR)"
_CURRENCY = re.compile(rf"^{CURRENCIES}\s*|\s*{CURRENCIES}$")
# A table may flag a figure with a letter or a star. Here "6 d" or "10*" is more likely a unit.
_FLAGGED = re.compile(r"[A-Za-z*†‡\]⁰¹²³⁴⁵⁶⁷⁸⁹]\)?$")
_VOTERS = 200
_MARKS: tuple[Mark, Mark] = (".", ",")


@dataclass
class Numerals:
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

    def read(self, columns: Mapping[str, tuple[Column, str]]) -> dict[str, Reading]:
        """The columns, each given with its kind. A blank is NaN."""
        coded = {
            name: distinct(column)
            for name, (column, kind) in columns.items()
            if not _is_ready(column, kind)
        }
        leads = {name: 0 if self._is_given else _lead(*found) for name, found in coded.items()}
        if self.mark is None and (lead := sum(leads.values())):
            # One slip of the finger must not outvote what the format itself suggests.
            lead += self.assumed == "."
            self.mark = None if lead == 0 else "." if lead > 0 else ","
        readings = {}
        for name, (column, kind) in columns.items():
            if name not in coded:
                readings[name] = Reading(np.arange(len(column)), np.append(_floats(column), np.nan))
                continue
            dissents = leads[name] < 0 if self.decimal == "." else leads[name] > 0
            codes, cells = coded[name]
            found = readings[name] = Reading(codes, np.full(len(cells) + 1, np.nan))
            rest = ~_read_plain(cells, self.decimal, dissents, found.levels[:-1])
            if kind == INTEREST:
                rest |= found.levels[:-1] > HIGHEST_BARE_INTEREST
                found.levels[:-1][rest] = np.nan
            others = dict(zip(np.flatnonzero(rest).tolist(), cells[rest].tolist(), strict=True))
            fill(found, name, others, partial(number, kind, self.decimal, dissents))
        return readings


def number(kind: str, decimal: Mark | None, in_doubt: bool, cell: object) -> float:
    """One cell. With `in_doubt`, its column seems to use another mark than the file does."""
    if kind == RATING and is_signed(cell):
        raise UnreadableError("written with no sign", SIGNED_RATING)
    value = _number(kind, decimal, in_doubt, cell)
    is_bare = kind == INTEREST and not re.search(_SHARE_SIGN, str(cell))
    if is_bare and abs(value) > HIGHEST_BARE_INTEREST:
        high = f", or the text {100 * value:g}% if that is meant" * (abs(value) <= 1)
        raise UnreadableError(
            f"a decimal of at most {HIGHEST_BARE_INTEREST}, or have a % sign",
            f"Write {value:g}%{high}: 0.05 is 5%.",
        )
    return value


def _number(kind: str, decimal: Mark | None, in_doubt: bool, cell: object) -> float:
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        return float(cell) if not isinstance(cell, int) or abs(cell) < 1e300 else inf
    if not isinstance(cell, str):
        raise UnreadableError("a number")
    text = cell.strip()
    word = re.sub("[_-]", " ", text.lower()) if text[:1].isalpha() else text
    if kind in (TERM, PAYING) and word in _FOR_LIFE:
        return inf
    if kind == PAYING and word in _SINGLE:
        return 1
    text = _CURRENCY.sub("", text) if kind == MONEY else text
    if _FLAGGED.search(text) or (kind not in _SHARES and re.search(_SHARE_SIGN, text)):
        raise UnreadableError("a plain number")
    values = {mark: found for mark in _MARKS if (found := parse_number(text, mark)) is not None}
    if not values:
        raise UnreadableError("a number")
    if len(set(values.values())) > 1 and (decimal is None or in_doubt):
        hint = 'Name the decimal mark, as in decimal="," (--policy-decimal ,).'
        raise UnreadableError("a number that can be read in only one way", hint)
    if decimal is not None and decimal not in values:
        raise UnreadableError(f'a number with the decimal mark "{decimal}"')
    return values[decimal] if decimal else next(iter(values.values()))


def _is_ready(column: Column, kind: str) -> bool:
    """Whether it holds numbers already, none of which needs a closer look."""
    if column.dtype.kind not in "iuf":
        return False
    return kind != INTEREST or not (np.abs(_floats(column)) > HIGHEST_BARE_INTEREST).any()


def _floats(column: Column) -> Floats:
    return column.to_numpy(float, na_value=np.nan)


def _lead(codes: Index, cells: Column) -> int:
    """How many more rows show a decimal point than a decimal comma, among the first that can."""
    texts = _texts(cells)
    marked = np.flatnonzero(texts.str.contains("[.,]").to_numpy(bool))[:_VOTERS]
    counts = np.bincount(codes + 1, minlength=len(cells) + 1)[1:]
    lead = 0
    for text, count in zip(texts.iloc[marked].tolist(), counts[marked].tolist(), strict=True):
        point, comma = (parse_number(_CURRENCY.sub("", text.strip()), mark) for mark in _MARKS)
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
