"""What separates the cells of a text file."""

from __future__ import annotations

import csv
import re
from collections import Counter

from commute.parsing.numbers import is_number

SPACES = " "
# In order of preference, where two fit equally well.
_SEPARATORS = ("\t", ";", "|", ",", SPACES, ":", "~", "^", "!", "#", "\x1f")
_LINES = 120


def declared_separator(sample: str) -> str | None:
    """The separator named by a first line such as "sep=;", which Excel reads and writes."""
    declared = re.match(r'"?sep=([^\r\n"])"?[,;\t]*[\r\n]', sample, re.IGNORECASE)
    return declared[1] if declared else None


def sniff_separator(sample: str) -> str:
    """The separator under which the most of `sample` reads as numbers.

    `SPACES` stands for runs of white space, and is also the answer for a single column.

    >>> sniff_separator("age;q\\n0;0,004\\n1;0,001"), sniff_separator("0 0,004\\n1 0,001")
    (';', ' ')
    """
    if declared := declared_separator(sample):
        return declared
    # The first line of a table that commute wrote, also after a spreadsheet has saved it.
    if marked := re.match(r'"?# commute table format"?([,;\t|])', sample):
        return marked[1]
    lines = [line[:2000] for line in re.split("[\r\n]+", sample) if line.strip()]
    lines = lines[:: len(lines) // _LINES + 1]
    present = [mark for mark in _SEPARATORS if mark == SPACES or any(mark in s for s in lines)]
    scores = {mark: _scores(lines, mark) for mark in present}
    # A stray number in a title must not outweigh the order of preference.
    enough = 0.9 * max(numeric for numeric, _ in scores.values())
    close = [mark for mark in present if scores[mark][0] >= enough]
    best = next((mark for mark in close if scores[mark][1] > len(lines) / 3), SPACES)
    if best == SPACES and SPACES not in close:
        best = close[0]
    return SPACES if best == "," and _is_column_of_decimals(lines) else best


def _scores(lines: list[str], separator: str) -> tuple[int, int]:
    """How many characters lie in numbers, and how many lines are split at all."""
    rows = [_fields(line, separator) for line in lines]
    data = [row for row in rows if separator != SPACES or not any(map(_are_cells, row))]
    numeric = sum(len(field.strip()) + 1 for row in data for field in row if is_number(field))
    return numeric, sum(len(row) > 1 for row in rows)


def _are_cells(word: str) -> bool:
    """As "60,0.009,fitted" is, whose spaces only part the words and numbers of a remark."""
    return any(word.count(mark) > 1 for mark in ",;|") and not is_number(word)


def _fields(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [field.strip('"') for field in line.split()]
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _is_column_of_decimals(lines: list[str]) -> bool:
    """Whether lines like "0,004" are one number each: as two, the first would hardly vary."""
    if not all(is_number(line) or "," not in line for line in lines[1:]):
        return False
    if "," in lines[0] and not is_number(lines[0]):
        return False
    firsts = [line.partition(",")[0].strip() for line in lines if is_number(line)]
    return len(firsts) > 1 and max(Counter(firsts).values()) > 1
