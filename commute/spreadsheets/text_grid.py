"""A text file as a grid."""

from __future__ import annotations

import csv
import io
import re
from dataclasses import replace
from itertools import pairwise

from commute.errors import TableError
from commute.parsing.numbers import is_number
from commute.spreadsheets.aligned import split_aligned
from commute.spreadsheets.encoding import decode
from commute.spreadsheets.grid import Cell, Grid, padded
from commute.spreadsheets.separators import SPACES, declared_separator, sniff_separator
from commute.spreadsheets.size_limits import TABLE_LIMITS, Limits

_SAMPLE, _SAMPLE_ROWS = 200_000, 300
_WORDS_AND_A_POWER = re.compile(r"[^\d ] 1(?:0{0,2}|,000)$")
_THOUSANDS = re.compile(r"000(?!\.?\d)")


def text_grid(
    data: bytes, file: str, encoding: str | None = None, limits: Limits = TABLE_LIMITS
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
    _head_the_row_numbers(rows)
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
    """Put "Deaths per 100,000" together again, where it was not quoted."""
    cells = row[:1]
    for cell in row[1:]:
        if _THOUSANDS.match(str(cell)) and _WORDS_AND_A_POWER.search(str(cells[-1])):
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
            if re.fullmatch(r"\d{1,3}", whole) and re.fullmatch(r"0\d{2,}", rest) and _is_bare(row):
                raise TableError(
                    f'{file}, row {number}: "{whole}" and "{rest}" seem to be one number, split by '
                    "the mark that separates the cells. Quote such numbers, or use semicolons."
                )


def _is_bare(row: list[Cell]) -> bool:
    return all(is_number(str(cell)) for cell in row)


def _head_the_row_numbers(rows: list[list[Cell]]) -> None:
    """R numbers the rows from 1, and writes no header over those numbers."""
    firsts = [row[0] for row in rows[1:4] if len(row) == len(rows[0]) + 1]
    if firsts == ["1", "2", "3"] and len(rows[0]) > 1:
        rows[0].insert(0, "")


def _without_padding_tabs(rows: list[list[Cell]]) -> list[list[Cell]]:
    """Tabs that only line columns up show in rows of unequal length with equally many figures."""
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
