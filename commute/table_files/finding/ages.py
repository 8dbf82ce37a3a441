"""Ages as publishers write them, and the headers that they stand under."""

from __future__ import annotations

import re
from enum import IntEnum
from functools import lru_cache

from commute.parsing.words import Words, fold

OLDEST = 150


class Span(IntEnum):
    """How many years of age a row covers."""

    SINGLE = 0
    GROUP = 1
    OPEN = 2  # this age and all above it
    UP_TO = 3  # this age and all below it


AGE_WORDS = Words(
    "age, ages, aged, agegr*, alter, alters*, *lebensalter, eintrittsalter, vollendetes, edad*, "
    "edat, idade*, età, leeftijd*, lft, ålder*, alder*, aldur, ikä, vanus, vecums, amžius, wiek*, "
    "věk*, kor, életkor, korév, vârst*, starost, dob, yaş*, umur, usia, tuổi, ηλικία, возраст*, "
    "вік, възраст, старост, גיל, العمر, السن, سن, อายุ, 年齢, 年龄, 年齡, 연령, 각세, 나이"
)
PARTS_OF_A_YEAR = Words(
    "day*, week*, month*, jour*, semaine*, mois, tag*, woche*, monat*, día*, mes, meses, 日, 週, 月"
)
_BELOW = Words(
    "under, less than, below, lt, unter, moins d*, menos de, menor* de, meno di, onder, "
    "jonger dan, poniżej, alle, до, моложе, 未満, 미만, 未滿"
)
_ABOVE = Words(
    "over, older, more, above, up, plus, ge, open, älter, mehr, über, más, mais, più, oltre, "
    "ouder, meer, äldre, eldre, derover, yli, więcej, více, viac, старше, более, 以上, 이상"
)
_AGE = re.compile(
    r"(?P<before>[^\d]{0,16}?)(?P<first>\d{1,3})(?:[.,]0+)?"
    r"(?:(?: ?[^\W\d]{0,6} ?(?:-|~|/|t|to|a|bis)(?: ?unter| under)? ?<? ?y?|, ?)(?P<last>\d{1,3}))?"
    r"(?P<after>(?:[ +&.<>'\])-]|[^\W\d]){0,26})"
)
_BEFORE = re.compile(r"[ <>=≤≥+\[(]*(?:[xy]|de|d'|od|от|from|满|만|om)?[ <>=:'’]*")
_FOOTNOTE = re.compile(r"[*†¹²³]+\)?$|(?<=\S) ?[(\[]\w[)\]]$|(?<=[^\W\d]|\+) ?\d\)$")
_BIRTH = Words("birth, at birth, newborn*, naissance, geburt, neugeborene, nacimiento")
_ONE = Words("one, un, une, um, einem, uno")


@lru_cache(maxsize=4096)
def parse_age(text: str) -> tuple[int, Span] | None:
    """The age that a label starts at (or, for "under 20", ends at), and its span.

    >>> [parse_age(text)[0] for text in ("0-1", "65 Jahre", "110+", "under 1", "Y_GE85")]
    [0, 65, 110, 0, 85]
    """
    if text.endswith(("..", ". .", "…")):  # the dots that lead the eye along a printed row
        text = text.rstrip(". …")
    if len(text) > 40 or re.search(r"[1-9]\d{3}", text):
        return None
    label = fold(_FOOTNOTE.sub("", text).replace("_", " "))
    if _BIRTH.is_all_of(label):
        return 0, Span.SINGLE
    if label in _BELOW:
        label = _ONE.pattern.sub("1", label)
    parts = _AGE.fullmatch(label)
    if not parts or label in PARTS_OF_A_YEAR or not _is_lead_in(parts["before"]):
        return None
    first, before, after = int(parts["first"]), parts["before"], parts["after"]
    if first > OLDEST or len(after.split()) > 4 or (after.startswith((")", ". ")) and not before):
        return None
    if parts["last"]:
        years = int(parts["last"]) - first
        if years < 0 or ("," in label and not before):
            return None
        return first, Span.GROUP if years > 1 else Span.SINGLE
    return _with_span(first, f"{before} {after}")


def _is_lead_in(before: str) -> bool:
    for words in (AGE_WORDS, _BELOW, _ABOVE):
        before = words.pattern.sub("", before)
    return _BEFORE.fullmatch(before) is not None


def _with_span(age: int, words: str) -> tuple[int, Span] | None:
    if "≤" in words or "<=" in words or re.search("(and|or|&) (under|less|below|younger)", words):
        return age, Span.UP_TO if age else Span.SINGLE
    if "<" in words or words in _BELOW:
        return (age - 1, Span.UP_TO if age > 1 else Span.SINGLE) if age else None
    if words.strip() == ">":
        return age + 1, Span.OPEN
    if re.search(r"[+≥>]|-\s*[wω]?$", words) or words in _ABOVE:
        return age, Span.OPEN
    return age, Span.SINGLE
