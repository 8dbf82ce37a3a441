"""Columns of dates, in the usual spellings. Doubt between day and month is never guessed."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from commute.errors import InputError
from commute.mortality.dates import NO_DATE
from commute.parsing.cell_columns import Column, as_text, distinct, shown
from commute.parsing.column_values import Reading, UnreadableError, fill

ORDERS = ("dmy", "mdy")

_TIME = re.compile(
    r"(?:t|,? +)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_GAP = r"(?: ?[-/.年月] ?| )"
_YEAR_FIRST = re.compile(rf"(\d{{4}}){_GAP}(\d\d?){_GAP}(\d\d?)[日.]?")
_PACKED = re.compile(r"(1[89]\d\d|2[01]\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(rf"(\d\d?){_GAP}(\d\d?){_GAP}(\d{{4}})\.?")
_SHORT_YEAR = re.compile(r"\d\d?[-/. ]+(?:\d\d?|[a-z]+)[-/. ]+\d\d")
_FILLERS = re.compile(
    r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de|(?:mon|tue|wed|thu|fri|sat|sun)\w*)\b"
)
# English, German, French, Spanish, Italian, Dutch and Portuguese, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_NOT_KNOWN = int(NO_DATE.view(np.int64))
_MOST_KNOWN = 200_000
_SPELL = "Write it as 2024-01-31, or in a workbook format it as a date."

# The date that a cell means in each order. One that needs no order has the key "".
Meanings = Mapping[str, np.datetime64]


@dataclass
class Calendar:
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

    def read(self, columns: Mapping[str, Column]) -> dict[str, Reading]:
        """The columns as days. A blank is NaT."""
        readings, new = {}, {}
        for name, column in columns.items():
            codes, found = distinct(column)
            cells = found.to_numpy(object).tolist()
            known = [self._known.get(cell, _NOT_KNOWN) for cell in (*cells, None)]
            days = np.array(known, np.int64).view("M8[D]")
            readings[name] = Reading(codes, days)
            new[name] = {at: cells[at] for at in np.flatnonzero(np.isnat(days[:-1])).tolist()}
        order = self.order or self._order([cell for own in new.values() for cell in own.values()])
        for name, reading in readings.items():
            fill(reading, name, new[name], partial(date, order))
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
            found = _spelled(cell) if isinstance(cell, str) else {}
            in_doubt |= len(found) > 1
            if len(found) == 1 and "" not in found:
                self._shown.setdefault(next(iter(found)), cell)
        if len(self._shown) > 1 and self.order_used:
            day_first, month_first = (shown(self._shown[order]) for order in ORDERS)
            raise InputError(
                f"The dates have the day first, as in {day_first}, and also the month first, as "
                f'in {month_first}. Mend them, or name the order with date_order="dmy" or "mdy" '
                "(--date-order)."
            )
        order = next(iter(self._shown)) if len(self._shown) == 1 else None
        if in_doubt:
            self.order_used = order
        return order


def date(order: str | None, cell: object) -> np.datetime64:
    """One cell.

    >>> [str(date("dmy", text)) for text in ("1/2/2024", "Feb 1st, 2024", "20240201")]
    ['2024-02-01', '2024-02-01', '2024-02-01']
    """
    if isinstance(cell, datetime.date | np.datetime64):
        day: Any = cell.date() if isinstance(cell, datetime.datetime) else cell
        return np.datetime64(day, "D")
    text = as_text(cell)
    found = _spelled(text)
    if not found and _SHORT_YEAR.fullmatch(_plain(text)):
        raise UnreadableError("a date with four digits for the year")
    if not found:
        raise UnreadableError("a date", _SPELL)
    if "" in found or (order is None and len(found) == 1):
        return next(iter(found.values()))
    if order is None:
        hint = 'Say which comes first with date_order="dmy" or "mdy" (--date-order).'
        raise UnreadableError("a date whose day and month cannot be confused", hint)
    if order not in found:
        raise UnreadableError(f"a date with the {'day' if order == 'dmy' else 'month'} first")
    return found[order]


def _spelled(text: str) -> Meanings:
    return _meanings(text) if len(text) < 60 else {}


# A new cell is looked at twice: for what it shows of the order, and then for its date.
@lru_cache(maxsize=2**16)
def _meanings(text: str) -> Meanings:
    text = _plain(text)
    if parts := _YEAR_FIRST.fullmatch(text) or _PACKED.fullmatch(text):
        spelled = {"": parts.groups()}
    elif parts := _YEAR_LAST.fullmatch(text):
        a, b, year = parts.groups()
        spelled = {"": (year, a, b)}
        if int(a) != int(b):
            spelled = {"dmy": (year, b, a), "mdy": (year, a, b)}
    else:
        spelled = _with_month_name(text)
    found = {}
    for order, (year, month, day) in spelled.items():
        with suppress(ValueError):
            found[order] = np.datetime64(datetime.date(int(year), int(month), int(day)), "D")
    return found


def _plain(text: str) -> str:
    if not text.isascii():
        text = re.sub("[\u0300-\u036f\u200b-\u200f]", "", unicodedata.normalize("NFKD", text))
        text = re.sub("[\u2010-\u2015\u2212]", "-", text)
    return _TIME.sub("", " ".join(text.lower().split()).removeprefix("'"))


def _with_month_name(text: str) -> dict[str, tuple[str, ...]]:
    text = _FILLERS.sub(" ", text)
    words, numbers = re.findall(r"[^\d\s,./-]+", text), sorted(re.findall(r"\d+", text), key=len)
    if len(words) != 1 or len(words[0]) < 3 or [len(n) for n in numbers] not in ([1, 4], [2, 4]):
        return {}
    months = [at for at, names in enumerate(_MONTHS, 1) if f" {words[0]}" in f" {names}"]
    return {"": (numbers[1], str(months[0]), numbers[0])} if len(months) == 1 else {}
