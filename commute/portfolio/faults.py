"""Bad rows: why each is bad, and the error that lists them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from commute.arrays.types import Array, Index, Mask
from commute.errors import InputError
from commute.parsing.column_values import Reading

LISTED = 20


class Faults:
    """The first fault found in each row."""

    def __init__(self, rows: int) -> None:
        self.bad: Mask = np.zeros(rows, bool)
        self.reasons: Array = np.full(rows, None, object)

    def add(self, where: Mask | Index, reason: str | Array) -> None:
        """`reason` is one for all these rows, or one for each."""
        rows = np.flatnonzero(where) if where.dtype == bool else where
        new = ~self.bad[rows]
        self.reasons[rows[new]] = reason if isinstance(reason, str) else reason[new]
        self.bad[rows] = True

    def add_unreadable(self, reading: Reading, needed: Mask | bool = True) -> None:
        if reading.reasons:
            by_code = np.full(len(reading.levels), "", object)
            by_code[list(reading.reasons)] = list(reading.reasons.values())
            where = by_code.astype(bool)[reading.codes] & needed
            self.add(where, by_code[reading.codes[where]])


@dataclass
class Listing:
    """The first bad rows of a run, and how many there are."""

    count: int = 0
    first: list[str] = field(default_factory=list)

    def add(self, faults: Faults, labels: Any) -> None:
        at = np.flatnonzero(faults.bad)
        self.count += len(at)
        for row in at[: LISTED - len(self.first)]:
            label = labels[row]
            label = label.item() if isinstance(label, np.generic) else label
            self.first.append(f"  row {label!r}: {faults.reasons[row]}")

    def error(self, name: str, rows: int, advice: str) -> InputError:
        more = [f"  and {self.count - LISTED:,} more."] * (self.count > LISTED)
        counted = f"{self.count:,} of {rows:,} {'row' if rows == 1 else 'rows'}"
        return InputError(
            "\n".join([f"{counted} in {name} cannot be valued:", *self.first, *more, advice])
        )
