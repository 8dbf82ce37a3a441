"""What a stored file says, whatever its file type: a list of sections.

A section is a list of labelled facts, of which the first is its kind, and at most one block of
figures. A table made of other tables is its own section followed by theirs.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from commute.arrays.types import Floats
from commute.errors import TableError
from commute.parsing.numbers import Mark, parse_number
from commute.spreadsheets.grid import cell_text
from commute.version import __version__

MARKER = "commute table format"
VERSION = 1

KIND = "Kind"
LIFE = "life table"
SELECT = "select table"
IMPROVED = "improved table"
COHORT = "table by birth year"
DECREMENT = "decrement table"
TWO_LIVES = "two lives"
SCALE = "improvement scale"
COLUMNS = "commutation columns"  # for people: it is not read back

FIRST_AGE, LAST_AGE, TOTAL = "First age", "Last age", "Control total"
SOURCE_LABELS = {
    "citation": "Source",
    "file": "Source file",
    "sheet": "Source sheet",
    "cells": "Source cells",
    "unit": "Source unit",
}

Fact = tuple[str, str | float]


@dataclass(frozen=True)
class Figures:
    """Rows by age from `first`. The columns are named, or are the years `across` ("Year")."""

    down: str
    first: int
    header: tuple[str, ...]
    values: Floats
    across: str = ""

    @property
    def ages(self) -> range:
        return range(self.first, self.first + len(self.values))

    @property
    def total(self) -> float:
        return float(np.nansum(self.values))


@dataclass(frozen=True)
class Section:
    """`title` and `caption` are for people. `place` and `decimal` belong to a file being read."""

    facts: tuple[Fact, ...]
    figures: Figures | None = None
    title: str = ""
    caption: str = ""
    place: str = ""
    decimal: Mark = "."

    @property
    def kind(self) -> str:
        return self.text(KIND)

    def texts(self, label: str) -> tuple[str, ...]:
        values = (value for key, value in self.facts if key == label)
        return tuple(value if isinstance(value, str) else cell_text(value) for value in values)

    def text(self, label: str) -> str:
        return next(iter(self.texts(label)), "")

    def number(self, label: str) -> float:
        value = next((value for key, value in self.facts if key == label), None)
        if value is None:
            raise self.error(f'has no line "{label}".')
        return self.as_number(label, value)

    def whole(self, label: str) -> int:
        if not (number := self.number(label)).is_integer():
            raise self.error(f'gives {number} as "{label}", which must be a whole number.')
        return int(number)

    def as_number(self, label: str, value: str | float) -> float:
        if (number := to_number(value, self.decimal)) is None:
            raise self.error(f'gives "{value}" as "{label}", which must be a number.')
        return number

    def error(self, fault: str) -> TableError:
        return TableError(f"{self.place} {fault}")


def holds_rates(header: str) -> bool:
    """Whether a column is read back. The others, such as l and D, follow from the rates."""
    return bool(re.fullmatch(r"q|q_.*|rate|[0-9]{1,4}", header, re.DOTALL))


def to_number(cell: object, decimal: Mark) -> float | None:
    """The finite number in a cell, or None."""
    if isinstance(cell, str):
        if decimal != "." or not re.fullmatch(r"-?[0-9]+\.?[0-9]*(e-[0-9]+)?", cell):
            return parse_number(cell, decimal)
        cell = float(cell)
    if isinstance(cell, bool) or not isinstance(cell, int | float):
        return None
    return float(cell) if math.isfinite(cell) else None


def number_text(value: float) -> str:
    """The shortest text that reads back as the same double; nothing for NaN."""
    return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")


def is_marker(text: str) -> bool:
    return text.lstrip("# ").startswith(MARKER)


def check_version(marker: str, file: str) -> None:
    """Refuse a file whose marker names a format that this version does not know."""
    stated = marker.partition(MARKER)[2].strip()
    if stated == str(VERSION):
        return
    if re.fullmatch(r"[0-9]{1,6}(\.[0-9]+)?", stated) and float(stated) > VERSION:
        raise TableError(
            f"{file} is in {MARKER} {stated}, and commute {__version__} reads formats up to "
            f"{VERSION}. Install a newer commute to open it."
        )
    raise TableError(f'{file} is damaged: "{stated[:20]}" is no version of the {MARKER}.')
