"""Text whose columns are set apart by spaces, where only its position places a cell."""

from __future__ import annotations

import re
from bisect import bisect
from itertools import groupby
from typing import NamedTuple

from commute.spreadsheets.grid import Cell

_LONGEST_BANNER = 30
_WORD = re.compile(r'"[^"]*"|\S+')
_PHRASE = re.compile(r"\S+(?: \S+)*")
# A number with spaces between its thousands, or any other word.
_GROUPED_WORD = re.compile(r'"[^"]*"|\d{1,3}(?: \d{3})+(?:[.,]\d+)?(?!\S)|\S+')
_FIGURE = re.compile(r'"?[-+<≤≥>(]?[.,·]?\d|[-.–—:*x]+$|NA$|n/?\.?a\.?$')
_BETWEEN_AGES = re.compile(r"[-–]|to|a|à|bis")


class _Token(NamedTuple):
    start: int
    end: int
    text: str


def split_aligned(text: str) -> list[list[Cell]]:
    """The cells of each line. A title stays whole; a header goes over the column it is nearest."""
    lines = [line.expandtabs() for line in re.split("\r\n|\r|\n", text)]
    word = _GROUPED_WORD if _spaces_group_thousands(lines) else _WORD
    figures = [_figures(line, word) for line in lines]
    rows: list[list[Cell]] = []
    waiting: list[str] = []
    for is_data, group in groupby(range(len(lines)), key=lambda i: bool(figures[i])):
        if not is_data:
            waiting = [lines[i] for i in group]
            continue
        block = [figures[i] for i in group]
        columns = _columns(block)
        rows += [_heading(line, columns) for line in waiting]
        rows += [_placed(tokens, columns) for tokens in block]
        waiting = []
    return rows + [[line.strip()] for line in waiting]


def _spaces_group_thousands(lines: list[str]) -> bool:
    """Whether columns are two spaces apart, and a single space only ever precedes three digits."""
    sample = "\n".join(line for line in lines[:2000] if re.match(r"\s*\d{1,3}\b.*\d\s*$", line))
    return bool(re.search(r"\d  +\d", sample)) and not re.search(r"\d (?!\d{3}\b)\d", sample)


def _figures(line: str, word: re.Pattern[str]) -> list[_Token]:
    """The cells of a line of data, or nothing for a line of words."""
    tokens = [_Token(*found.span(), found[0].strip('"')) for found in word.finditer(line)]
    is_figure = [bool(_FIGURE.match(token.text)) for token in tokens]
    if not any(is_figure[-2:]) or 3 * sum(is_figure) < len(tokens) or not re.search(r"\d", line):
        return []
    if all(is_figure) and "-" not in line and "–" not in line:
        return tokens
    if 2 * sum(is_figure) < len(tokens) and not is_figure[0] and not re.search(r"\d[.,]\d", line):
        return []
    return _with_ages_whole(tokens, is_figure)


def _with_ages_whole(tokens: list[_Token], is_figure: list[bool]) -> list[_Token]:
    """Join the words of "100 and over", "65 years" and "0 - 1" at the start of a line."""
    count = 1
    spanned = len(tokens) > 3 and tokens[0].text.isdigit() and tokens[2].text.isdigit()
    if spanned and _BETWEEN_AGES.fullmatch(tokens[1].text) and tokens[2].start - tokens[0].end < 6:
        count = 3
    while (
        is_figure[0]
        and count < len(tokens)
        and not is_figure[count]
        and tokens[count].start == tokens[count - 1].end + 1
        and re.fullmatch(
            r"[+&]|(?!male|female|[mfhw]$|men|women)[^\W\dA-Z]+|Jahre?", tokens[count].text
        )
    ):
        count += 1
    age = _Token(tokens[0].start, tokens[count - 1].end, " ".join(t.text for t in tokens[:count]))
    return [age, *tokens[count:]]


def _columns(block: list[list[_Token]]) -> list[_Token]:
    """Where the columns lie: between the gaps common to all lines, else as in the fullest."""
    spans: list[_Token] = []
    for start, end in sorted({(token.start, token.end) for tokens in block for token in tokens}):
        if spans and start <= spans[-1].end:
            spans[-1] = spans[-1]._replace(end=max(end, spans[-1].end))
        else:
            spans.append(_Token(start, end, ""))
    fullest = max(reversed(block), key=len)
    return spans if len(spans) >= len(fullest) else fullest


def _placed(tokens: list[_Token], columns: list[_Token]) -> list[Cell]:
    if len(tokens) == len(columns):
        return [token.text for token in tokens]
    places = [_nearest(token, columns) for token in tokens]
    single_spaced = tokens[-1].end == sum(len(token.text) + 1 for token in tokens) - 1
    if len(set(places)) < len(places) or single_spaced:
        return [token.text for token in tokens]
    row: list[Cell] = [""] * (places[-1] + 1)
    for place, token in zip(places, tokens, strict=True):
        row[place] = token.text
    return row


def _nearest(token: _Token, columns: list[_Token]) -> int:
    """The first column that a token overlaps, or else the closest."""
    after = min(bisect(columns, token.start, key=lambda column: column.end), len(columns) - 1)
    gap = columns[after].start - token.end
    return after - 1 if after and token.start - columns[after - 1].end < gap else after


def _heading(line: str, columns: list[_Token]) -> list[Cell]:
    words: list[Cell] = [word.strip('"') for word in _WORD.findall(line.lstrip("# "))]
    phrases = [_Token(*found.span(), found[0]) for found in _PHRASE.finditer(line)]
    if len(phrases) == len(columns):
        return [phrase.text for phrase in phrases]
    if len(words) == len(columns):
        return words
    if line.startswith('"') and len(words) == len(columns) - 1:  # R names every row but this
        return ["", *words]
    places = [_nearest(phrase, columns) for phrase in phrases]
    is_prose = any(len(phrase.text) > _LONGEST_BANNER for phrase in phrases)
    if is_prose or len(phrases) < 2 or len(set(places)) < len(places):
        return [line.strip()]
    return _placed(phrases, columns)
