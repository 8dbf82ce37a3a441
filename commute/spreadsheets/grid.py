"""A sheet, or a text file, as a rectangle of cells."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field

Cell = str | float | int | bool | datetime.date | datetime.time | datetime.timedelta
Position = tuple[int, int]


@dataclass(frozen=True)
class Grid:
    """`rows` are of equal length, start at cell A1, and hold "" where a cell is empty.

    A text file has the name "", and only text cells. A formula with no stored value is its own
    text ("=B2*2") and is listed in `uncomputed`. `per_cent` lists the cells formatted to show 0.01
    as 1%, or is None if the formats cannot be read. `zero_padded` has the digits of each cell with
    a format such as 00000. An error is its own text ("#N/A"). Positions are (row, column), from 0.
    """

    name: str
    rows: list[list[Cell]]
    merged: tuple[tuple[Position, Position], ...] = ()
    uncomputed: frozenset[Position] = frozenset()
    per_cent: frozenset[Position] | None = frozenset()
    zero_padded: Mapping[Position, int] = field(default_factory=dict)

    @property
    def height(self) -> int:
        return len(self.rows)

    @property
    def width(self) -> int:
        return len(self.rows[0]) if self.rows else 0

    def text(self, row: int, column: int) -> str:
        return cell_text(self.rows[row][column])


def cell_text(cell: Cell) -> str:
    """A cell as it would be typed, on one line: 2020.0 is "2020"."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return " ".join(str(cell).split())


def padded(rows: list[list[Cell]]) -> list[list[Cell]]:
    """The same rows, each lengthened in place to the longest."""
    width = max(map(len, rows), default=0)
    for row in rows:
        row.extend([""] * (width - len(row)))
    return rows


def column_letters(column: int) -> str:
    """Column 0 is "A", and column 26 is "AA"."""
    before = column_letters(column // 26 - 1) if column >= 26 else ""
    return before + chr(ord("A") + column % 26)


def column_number(letters: str) -> int:
    """The inverse of `column_letters`."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def cell_name(row: int, column: int) -> str:
    """Position (4, 1) is "B5"."""
    return f"{column_letters(column)}{row + 1}"
