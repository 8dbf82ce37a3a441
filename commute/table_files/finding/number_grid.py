"""A grid with its numbers worked out, whether they are stored as numbers or as text."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from commute.arrays.types import Floats, Mask
from commute.parsing.numbers import Mark, decimal_mark, parse_number
from commute.spreadsheets.grid import Cell, Grid, Position, cell_name
from commute.table_files.finding.label_meanings import FIRST_YEAR, LAST_YEAR, OLDEST

Ints = NDArray[np.int64]


_LARGEST = 1e100  # no table has more, and sums of such figures overflow
_OTHER: dict[Mark, Mark] = {".": ",", ",": "."}


@dataclass(frozen=True, eq=False)
class NumberGrid:
    """`values` is NaN where a cell holds no number. A transposed one has rows for columns."""

    file: str
    grid: Grid
    values: Floats
    filled: Mask
    is_transposed: bool = False

    @classmethod
    def of(cls, grid: Grid, file: str, decimal: Mark | None = None) -> NumberGrid:
        columns = list(zip(*grid.rows, strict=True))
        texts = [[cell for cell in dict.fromkeys(c) if isinstance(cell, str)] for c in columns]
        marks = [decimal or decimal_mark(column) for column in texts]
        usual = next((mark for mark, _ in Counter(marks).most_common() if mark), None)
        values = np.full((grid.height, grid.width), np.nan)
        filled = np.zeros(values.shape, dtype=bool)
        for index, cells in enumerate(columns):
            mark = marks[index] or usual or _likelier_mark(texts[index])
            numbers = {text: _number(text, mark, decimal is None) for text in texts[index]}
            values[:, index] = [_value(cell, numbers) for cell in cells]
            filled[:, index] = [not isinstance(cell, str) or bool(cell.strip()) for cell in cells]
        values[np.abs(values) > _LARGEST] = np.nan
        return cls(file, grid, values, filled)

    def transposed(self) -> NumberGrid:
        turned = not self.is_transposed
        return replace(self, values=self.values.T, filled=self.filled.T, is_transposed=turned)

    def without_calendar_years(self) -> NumberGrid:
        """Of two columns of years that lie an age apart, the earlier is the year of birth."""
        values, filled = self.values.copy(), self.filled.copy()
        is_years = may_be_years(values).sum(axis=0) > self.has_number.sum(axis=0) * 0.9
        for born, year in permutations(np.flatnonzero(is_years)[:4], 2):
            ages = (values[:, year] - values[:, born])[self.has_number[:, [born, year]].all(axis=1)]
            if len(np.unique(ages)) > 1 and ages.min() >= 0:
                values[:, year], filled[:, year] = np.nan, False
        return replace(self, values=values, filled=filled)

    @property
    def name(self) -> str:
        return self.grid.name

    @property
    def where(self) -> str:
        return f'{self.file}, sheet "{self.name}"' if self.name else self.file

    @cached_property
    def has_number(self) -> Mask:
        return ~np.isnan(self.values)

    @cached_property
    def has_words(self) -> Mask:
        return self.filled & ~self.has_number

    @cached_property
    def is_uncomputed(self) -> Mask:
        flags = np.zeros(self.values.shape, dtype=bool)
        for position in self.grid.uncomputed:
            flags[self._stored(*position)] = True
        return flags

    @cached_property
    def merged(self) -> dict[Position, int]:
        """For the first cell of each merged range, its last column."""
        return {self._stored(*first): self._stored(*last)[1] for first, last in self.grid.merged}

    def text(self, row: int, column: int) -> str:
        return self.grid.text(*self._stored(row, column))

    def is_row_of_figures(self, row: int, columns: Sequence[int]) -> bool:
        """Whether these cells are all numbers, and not the years or durations of a header."""
        cells = [column for column in columns if self.filled[row, column]]
        numbers = self.values[row, cells]
        if not cells or np.isnan(numbers).any():
            return False
        are_labels = ((numbers >= 0) & (numbers <= OLDEST)) | may_be_years(numbers)
        return not (are_labels & (numbers == np.floor(numbers))).all()

    def shows_per_cent(self, row: int, column: int) -> bool:
        return self._stored(row, column) in (self.grid.per_cent or ())

    def cell(self, row: int, column: int) -> str:
        return cell_name(*self._stored(row, column))

    def _stored(self, row: int, column: int) -> Position:
        return (int(column), int(row)) if self.is_transposed else (int(row), int(column))


def may_be_years(numbers: Floats) -> Mask:
    return (numbers > FIRST_YEAR) & (numbers <= LAST_YEAR)


def _number(text: str, mark: Mark, or_other: bool) -> float:
    number = parse_number(text, mark)
    if number is None and or_other:
        number = parse_number(text, _OTHER[mark])
    return np.nan if number is None else number


def _value(cell: Cell, numbers: dict[str, float]) -> float:
    if isinstance(cell, str):
        return numbers[cell]
    return cell if isinstance(cell, float | int) and not isinstance(cell, bool) else np.nan


def _likelier_mark(texts: Sequence[str]) -> Mark:
    """The decimal mark where 99.596 could be either. If the figures fall, they are thousands."""
    marked = [text.strip() for text in texts if re.fullmatch(r"\s*\d{1,3}[.,]\d{3}\s*", text)]
    if not marked:
        return "."
    mark: Mark = "," if "," in marked[0] else "."
    first, last = (int(re.sub("[.,]", "", text)) for text in (marked[0], marked[-1]))
    bare = sum(text.strip().isdecimal() for text in texts)
    return _OTHER[mark] if first > last or bare > 2 else mark
