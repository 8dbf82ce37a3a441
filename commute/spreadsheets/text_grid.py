"""A text file as a grid: CSV with any separator, or columns aligned with spaces."""

from __future__ import annotations

import csv
import io
import re
from bisect import bisect
from collections import Counter
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

from commute.errors import TableError
from commute.parsing.numbers import is_number
from commute.spreadsheets.grid import Cell, Grid, padded
from commute.spreadsheets.input_files import DEFAULT_LIMITS, SizeLimits, decode

_SAMPLE, _SAMPLE_ROWS = 200_000, 300
_ENDS_IN_POWER_OF_TEN = re.compile(r"[^\d ] 1(?:0{0,2}|,000)$")
_THOUSANDS = re.compile(r"000(?!\.?\d)")


def text_grid(
    data: bytes, file: str, encoding: str | None = None, limits: SizeLimits = DEFAULT_LIMITS
) -> Grid:
    """The cells of CSV with any separator, or of space-aligned text. All stay text."""
    text = decode(data, file, encoding).rstrip("\0\x1a")
    limits.check_cells(max(text.count("\n"), text.count("\r")), file)
    separator = sniff_separator(text[:_SAMPLE])
    if separator == SPACES:
        limits.check_cells(len(text.split(maxsplit=limits.cells)), file)
        rows = split_aligned(text)
    else:
        limits.check_cells(text.count(separator), file)
        rows = _split_separated(text, separator, file)
    if declared_separator(text):
        rows = rows[1:]
    if separator == "," and re.search(r" 10{0,2},000", text):
        rows = [_with_units_whole(row) for row in rows]
    if separator == "\t":
        rows = _with_keys_apart(_without_padding_tabs(rows))
    limits.check_cells(len(rows) * max(map(len, rows), default=0), file)
    if separator in (",", SPACES):
        _check_no_number_is_split(rows, separator, file)
    _add_header_over_row_numbers(rows)
    return Grid("", padded(rows))


def with_lines_split(grid: Grid, file: str) -> Grid:
    """A spreadsheet that expects another separator leaves each line of a CSV whole, in column A."""
    if grid.width != 1:
        return grid
    lines = [str(row[0]).strip('"').replace("\n", " ") for row in grid.rows]
    sample = lines[:_SAMPLE_ROWS]
    whole = [line for line in sample if re.search(r"\d[,;]-?\d", line) and not is_number(line)]
    if len(whole) < max(2, len(sample) / 2):
        return grid
    return replace(text_grid("\n".join(lines).encode(), file, "utf-8"), name=grid.name)


def _split_separated(text: str, separator: str, file: str) -> list[list[Cell]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        rows: list[list[Cell]] = [list(row) for row in reader]
        if reader.line_num > len(rows):
            _check_no_rows_are_swallowed(rows, separator)
    except csv.Error as error:
        raise TableError(
            f"{file} cannot be read as CSV: {error}. Look for a quotation mark that is never "
            f"closed, at or before line {reader.line_num}."
        ) from None
    return rows


def _with_units_whole(row: list[Cell]) -> list[Cell]:
    """Put "Rate per 100,000" together again, where it was not quoted."""
    cells = row[:1]
    for cell in row[1:]:
        if _THOUSANDS.match(str(cell)) and _ENDS_IN_POWER_OF_TEN.search(str(cells[-1])):
            cells[-1] = f"{cells[-1]},{cell}"
        else:
            cells.append(cell)
    return cells


def _check_no_rows_are_swallowed(rows: list[list[Cell]], separator: str) -> None:
    row_of_figures = re.compile(rf"[\r\n]\d+{re.escape(separator)}[\d.]+(?:[^\w ]|$)")
    for number, row in enumerate(rows, 1):
        if any(row_of_figures.search(str(cell)) for cell in row):
            raise csv.Error(f"a cell of row {number} runs on over other rows")


def _check_no_number_is_split(rows: list[list[Cell]], separator: str, file: str) -> None:
    """An unquoted 100,000 among commas is two cells, in a row that is longer than others."""
    lengths = [len(row) for row in rows if len(row) > 1]
    shortest = min(lengths, default=0)
    for number, row in enumerate(rows[:_SAMPLE_ROWS], 1):
        is_suspect = len(row) > shortest or (separator == SPACES and "000" in row)
        for whole, rest in pairwise(map(str, row[1:] if is_suspect else [])):
            if (
                re.fullmatch(r"\d{1,3}", whole)
                and re.fullmatch(r"0\d{2,}", rest)
                and _is_all_numbers(row)
            ):
                raise TableError(
                    f'{file}, row {number}: "{whole}" and "{rest}" seem to be one number, split by '
                    "the mark that separates the cells. Quote such numbers, or use semicolons."
                )


def _is_all_numbers(row: list[Cell]) -> bool:
    return all(is_number(str(cell)) for cell in row)


def _add_header_over_row_numbers(rows: list[list[Cell]]) -> None:
    """R numbers the rows from 1, and writes no header over those numbers."""
    firsts = [row[0] for row in rows[1:4] if len(row) == len(rows[0]) + 1]
    if firsts == ["1", "2", "3"] and len(rows[0]) > 1:
        rows[0].insert(0, "")


def _without_padding_tabs(rows: list[list[Cell]]) -> list[list[Cell]]:
    """Drop tabs that only align the columns: rows then differ in length, but not in figures."""
    packed = [[cell for cell in row if str(cell).strip()] for row in rows]
    data = [at for at, row in enumerate(packed) if len(row) > 1 and str(row[-1])[-1].isdigit()]
    counts = {len(packed[at]) for at in data}
    is_ragged = len({len(rows[at]) for at in data if rows[at][-1] != ""}) > 1
    return packed if is_ragged and counts == {max(map(len, packed))} else rows


def _with_keys_apart(rows: list[list[Cell]]) -> list[list[Cell]]:
    """Some databases pack a row's keys into one cell, under a header like "sex,age\\time"."""
    corner = str(rows[0][0]) if rows and rows[0] else ""
    count = corner.count(",")
    if (
        not count
        or "\\" not in corner
        or any(str(row[0]).count(",") != count for row in rows if row)
    ):
        return rows
    return [[*str(row[0]).split(","), *row[1:]] if row else row for row in rows]


# --- Finding the separator ---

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
    data = [row for row in rows if separator != SPACES or not any(map(_is_several_cells, row))]
    # "40," is an age and an empty cell, not a number with a decimal comma.
    fields = (field.strip() for row in data for field in row if not field.endswith(","))
    numeric = sum(len(field) + 1 for field in fields if is_number(field))
    return numeric, sum(len(row) > 1 for row in rows)


def _is_several_cells(word: str) -> bool:
    """Whether a word is like "60,0.009,fitted", which shows that spaces are not the separator."""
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


# --- Text aligned with spaces, where only its position places a cell ---

_LONGEST_BANNER = 30
_WORD = re.compile(r'"[^"]*"|\S+')
_PHRASE = re.compile(r"\S+(?: \S+)*")
# A number with spaces between its thousands, or any other word.
_GROUPED_WORD = re.compile(r'"[^"]*"|\d{1,3}(?: \d{3})+(?:[.,]\d+)?(?!\S)|\S+')
_FIGURE = re.compile(r'"?[-+<≤≥>(]?[.,·]?\d|[-.–—:*x]+$|NA$|n/?\.?a\.?$')
_RANGE_WORD = re.compile(r"[-–]|to|a|à|bis")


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
    return _with_row_label_whole(tokens, is_figure)


def _with_row_label_whole(tokens: list[_Token], is_figure: list[bool]) -> list[_Token]:
    """Join the words of "100 and over", "65 years" and "0 - 1" at the start of a line."""
    count = 1
    spanned = len(tokens) > 3 and tokens[0].text.isdigit() and tokens[2].text.isdigit()
    if spanned and _RANGE_WORD.fullmatch(tokens[1].text) and tokens[2].start - tokens[0].end < 6:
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
    label = " ".join(token.text for token in tokens[:count])
    return [_Token(tokens[0].start, tokens[count - 1].end, label), *tokens[count:]]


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
    if line.startswith('"') and len(words) == len(columns) - 1:  # R heads no row names
        return ["", *words]
    places = [_nearest(phrase, columns) for phrase in phrases]
    is_prose = any(len(phrase.text) > _LONGEST_BANNER for phrase in phrases)
    if is_prose or len(phrases) < 2 or len(set(places)) < len(places):
        return [line.strip()]
    return _placed(phrases, columns)
