"""Dates in the usual spellings. Doubt between day and month is never guessed."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from commute.errors import Mention
from commute.parsing.spelling import BOOK, Notation, Parser, must

ORDERS = ("dmy", "mdy")
NAME_THE_ORDER = "Say which comes first, with {} or {}.".format(
    *(Mention("date_order", order) for order in ORDERS)
)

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
_SPELL = "Write it as 2024-01-31, or in a workbook format it as a date."

# The date that a cell means in each order. One that needs no order has the key "".
Meanings = Mapping[str, np.datetime64]


class Date(Parser):
    """A date. One such as 01/02/2024 needs the notation's `date_order`.

    >>> day_first = Notation("file", date_order="dmy")
    >>> [str(Date()(text, day_first)) for text in ("1/2/2024", "Feb 1st, 2024", "20240201")]
    ['2024-02-01', '2024-02-01', '2024-02-01']
    """

    placeholder = "DATE"

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        if isinstance(value, datetime.date | np.datetime64):
            day: Any = value.date() if isinstance(value, datetime.datetime) else value
            return np.datetime64(day, "D")
        text = value if isinstance(value, str) else str(value).removesuffix(".0")
        found, order = readings_of(text), notation.date_order
        if not found and _SHORT_YEAR.fullmatch(_plain(text)):
            raise must("a date with four digits for the year", value)
        if not found:
            raise must("a date", value, _SPELL)
        if "" in found or (order is None and len(found) == 1):
            return next(iter(found.values()))
        if order is None:
            raise must("a date whose day and month cannot be confused", value, NAME_THE_ORDER)
        if order not in found:
            raise must(f"a date with the {'day' if order == 'dmy' else 'month'} first", value)
        return found[order]


def readings_of(text: str) -> Meanings:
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
