"""Years and periods in labels."""

from __future__ import annotations

import re
from functools import lru_cache

from commute.parsing.words import Words, fold

YEAR_WORDS = Words(
    "year, years, yr, period*, time, ref date, jahr, *jahr, zeit, année, annee*, año, ano, anno, "
    "jaar, år, vuosi, rok, év, yıl, год, рік, cohort*, generation*, 年次, 年份, 연도, 시점"
)
BIRTH_YEAR_WORDS = Words(
    "birth year*, year* of birth, birth cohort*, born in, yob, geburtsjahr*, jahrgang*, "
    "année* de naissance, año* de nacimiento, ano* de nascimento, ann* di nascita, geboortejaar*, "
    "födelseår, fødselsår, syntymävuosi, rok* urodzenia, rok* narození, год* рождения, "
    "生年, 출생연도"
)
COHORT_WORDS = Words("cohort, cohorts, cohorte*, coorte, kohorte*, generation, generations")

_PERIOD = re.compile(
    r"(?<![\d.,/])((?:1[6-9]|2[01])\d\d)(?: ?(?:[-/~: ]|to|a|bis) ?((?:1[6-9]|2[01])?\d\d))?"
    r"(?![\d/]|[.,-]\d)"
)


@lru_cache(maxsize=4096)
def year_in(label: str) -> str | None:
    """The one year or period that a label names, in one spelling.

    >>> year_in("Table 2022/24"), year_in("q2020"), year_in("from 1990 until 2020")
    ('2022-2024', '2020', None)
    """
    if date := re.fullmatch(r"(\d{4})-(?:01-01|12-31)", label):
        return date[1]
    found = {_spelt(*period) for period in _PERIOD.findall(fold(label))}
    return found.pop() if len(found) == 1 else None


def _spelt(first: str, last: str) -> str:
    if len(last) == 2:
        last = str(int(first) + (int(last) - int(first)) % 100)
    return f"{first}-{last}" if last and 0 < int(last) - int(first) <= 50 else first


def is_just_a_year(label: str) -> bool:
    """Whether a label is a year or a period, with at most a word or two beside it."""
    return year_in(label) is not None and len(re.findall(r"[^\W\d]+", label)) <= 2
