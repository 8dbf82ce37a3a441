"""Matching words whatever their case, accents and punctuation."""

from __future__ import annotations

import re
import unicodedata
from functools import cached_property, lru_cache

_PLAIN_LETTERS = str.maketrans("łøđıæ–—−‐‑_", "lodia----- ")


@lru_cache(maxsize=8192)
def fold(text: str) -> str:
    """Text in lower case and without accents, its words one space apart.

    >>> fold("Décès_maleQx")
    'deces male qx'
    """
    apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text[:500])
    letters = unicodedata.normalize("NFKD", apart.casefold()).translate(_PLAIN_LETTERS)
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(unicodedata.normalize("NFC", bare).split())


class Words:
    """A list of words, set apart by commas. A star stands for any letters, "..." for any words.

    In scripts with no spaces between words, such as Chinese, a word matches anywhere.

    >>> "Sterbewahrscheinlichkeiten" in Words("sterbew*, prob* ... death")
    True
    """

    def __init__(self, listed: str) -> None:
        self.listed = listed

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        return re.compile("|".join(_entry(fold(entry)) for entry in self.listed.split(",")))

    def __contains__(self, text: str) -> bool:
        return _is_found(self, text)

    def is_all_of(self, text: str) -> bool:
        return self.pattern.fullmatch(fold(text).strip(" .:()")) is not None


@lru_cache(maxsize=8192)
def _is_found(words: Words, text: str) -> bool:
    return words.pattern.search(fold(text)) is not None


def _entry(entry: str) -> str:
    body = re.escape(entry.lstrip("*")).replace(r"\ \.\.\.\ ", r"\b.{0,40}\b")
    body = body.replace(r"\*", r"[^\W\d]*+").replace(r"\ ", "[ .'’-]{0,2}")
    if ord(entry[-1]) >= 0x0E00:
        return body
    return ("" if entry.startswith("*") else r"(?<![^\W\d])") + body + r"(?![^\W\d])"
