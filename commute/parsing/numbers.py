"""Numbers written as text: decimal commas, thousands marks, per cent, footnote marks."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

Mark = Literal[".", ","]

_SIMPLE = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]{1,30})?")
_NUMBER = re.compile(
    r"(?P<sign>[-+]?) ?(?P<digits>[.,]?\d[\d.,' ]*?)(?:[eE](?P<exponent>[-+]?\d{1,3}))?"
    r" ?(?P<unit>[%‰]?)"
    # What statistics offices print after a figure: a star, or a flag such as "p" or "(e)".
    r"(?: ?[*†‡]+| [bdeprsuE]{1,2}| ?[(\[][a-zA-Z][)\]])?"
)
_WHOLE = {
    mark: re.compile(rf"\d*|[1-9]\d{{0,2}}([{other}' ])(?:\d{{2,3}}\1)*\d{{3}}")
    for mark, other in ((".", ","), (",", "."))
}
_FRACTION = re.compile(r"\d*|(?:\d{3} )+\d{1,3}")
_POWERS = {"": 0, "%": -2, "‰": -3}
_PLAINER = str.maketrans("−–‐‑·٫’`", "----..''", "⁰¹²³⁴⁵⁶⁷⁸⁹⁾⁽\u200b\u200e\u200f\ufeff")
_LONGEST = 60


def parse_number(text: str, decimal: Mark = ".") -> float | None:
    """The finite number that `text` spells with this decimal mark, or None.

    >>> parse_number("1 234,5", ","), parse_number("2.5‰"), parse_number("0,5")
    (1234.5, 0.0025, None)
    """
    if decimal == "." and _SIMPLE.fullmatch(text):
        return float(text)
    parts = _NUMBER.fullmatch(_plain(text))
    if not parts:
        return None
    whole, _, fraction = parts["digits"].strip().partition(decimal)
    if not (_WHOLE[decimal].fullmatch(whole) and _FRACTION.fullmatch(fraction)):
        return None
    # Moving the exponent gives the nearest float, which dividing by 1,000 does not.
    exponent = int(parts["exponent"] or 0) + _POWERS[parts["unit"]]
    whole, fraction = re.sub(r"\D", "", whole), fraction.replace(" ", "")
    value = float(f"{parts['sign']}{whole}.{fraction}e{exponent}")
    return value if math.isfinite(value) else None


def _plain(text: str) -> str:
    text = text.strip()
    if len(text) > _LONGEST:
        return ""
    if not text.isascii():
        text = (
            ""
            if re.search("10[⁰¹²³⁴-⁹]", text[:3])
            else unicodedata.normalize("NFKC", text.translate(_PLAINER))
        )
    if text.startswith(("'", '="')):  # two ways of making a spreadsheet keep a number as text
        text = text.strip("='\"")
    if text.startswith("(") and text.endswith(")") and re.search("[.,]", text):
        text = f"-{text[1:-1]}"
    return text.strip()


def is_number(text: str) -> bool:
    """Whether `text` is a number with either decimal mark."""
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def decimal_mark(texts: Iterable[str]) -> Mark | None:
    """The decimal mark that most of these show, or None if none does: "1,234" fits both.

    >>> decimal_mark(["1,234", "0,5"]), decimal_mark(["1,234", "12"])
    (',', None)
    """
    lead = 0
    for text in texts:
        if "." in text or "," in text:
            lead += (parse_number(text, ".") is not None) - (parse_number(text, ",") is not None)
            if abs(lead) > 100:
                break
    return None if lead == 0 else "." if lead > 0 else ","
