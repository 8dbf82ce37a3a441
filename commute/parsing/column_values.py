"""What a column's cells say, with a reason for each that says nothing clear."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from commute.arrays.types import Array, Index
from commute.parsing.cell_columns import Column, distinct, is_blank, shown


class UnreadableError(Exception):
    """Raised for one cell. Its arguments are what the cell must be, and a hint."""

    def about(self, name: str, cell: object) -> str:
        must, hint = (*self.args, "")[:2]
        return f"{name} must be {must}, but it is {shown(cell)}. {hint}".rstrip()


@dataclass(frozen=True)
class Reading:
    """A value for each distinct cell, the last being the blank, and each row's code among them.

    `reasons` are by code. An unreadable cell has the blank's value.
    """

    codes: Index
    levels: Array
    reasons: dict[int, str] = field(default_factory=dict)

    @property
    def values(self) -> Array:
        return self.levels[self.codes]


def read_cells(name: str, column: Column, read: Callable[[object], object]) -> Reading:
    """Read each distinct cell once. A blank is None."""
    codes, cells = distinct(column)
    found = Reading(codes, np.full(len(cells) + 1, None, object))
    fill(found, name, dict(enumerate(cells.tolist())), read)
    return found


def fill(
    found: Reading, name: str, cells: dict[int, object], read: Callable[[object], object]
) -> None:
    """Enter the values of these cells, which are given by their codes."""
    for code, cell in cells.items():
        if is_blank(cell):
            continue
        try:
            found.levels[code] = read(cell)
        except UnreadableError as error:
            found.reasons[code] = error.about(name, cell)
