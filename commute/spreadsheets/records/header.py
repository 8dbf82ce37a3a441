"""Finding the row of headers under any titles."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from commute.errors import InputError
from commute.spreadsheets.house_style import MAX_COLUMNS

# How many of a row's cells are the names of columns that the caller knows.
Recogniser = Callable[[Sequence[str]], int]

TITLE_ROWS = 100


class Header(NamedTuple):
    """`row` counts from 1. Of two candidates, the one with the greater `merit` is the header."""

    merit: tuple[int, int]
    row: int
    names: list[str]

    @property
    def is_likely(self) -> bool:
        return self.merit[0] > 1


def find_header(rows: Iterable[Sequence[str]], recognise: Recogniser) -> Header:
    """The row with the most known names; failing any, the first of the fullest."""
    best = Header((0, 0), 0, [])
    for number, row in enumerate(islice(rows, TITLE_ROWS), 1):
        filled = [cell for cell in row if cell.strip()]
        merit = (recognise(filled[:MAX_COLUMNS]), len(filled))
        if merit > best.merit:
            best = Header(merit, number, list(row))
    return best


def checked(header: Header, file: str) -> Header:
    if not header.names:
        raise InputError(f"{file} has no row of headers among its first {TITLE_ROWS} rows.")
    check_width(len(header.names), file)
    return header


def check_width(columns: int, file: str) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{file} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}.")
