"""Reading just the cells that the caller names, and offering likely ones when a search fails."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from commute.arrays.types import Floats
from commute.errors import InputError, Mention, TableError, named
from commute.spreadsheets.grid import Position, column_number
from commute.spreadsheets.input_files import wrong_value
from commute.table_files.finding import shapes
from commute.table_files.finding.age_axes import COUNTER_WORDS, AgeAxis, Panel
from commute.table_files.finding.age_series import AgeSeries
from commute.table_files.finding.candidates import READABLE, Candidate, Confidence
from commute.table_files.finding.choice import Arguments, as_mentions
from commute.table_files.finding.label_meanings import (
    OLDEST,
    AgeSpan,
    Quantity,
    parse_age,
    quantity_named,
    year_in,
)
from commute.table_files.finding.number_grid import Ints, NumberGrid
from commute.table_files.finding.search import FoundTables
from commute.table_files.finding.select_columns import with_last_as_ultimate

_CELL = r"\$?([A-Z]{1,3})\$?([1-9][0-9]{0,6})"
_RANGE = re.compile(rf"{_CELL}(?::{_CELL})?")
_HEADER_ROWS = 16


@dataclass(frozen=True)
class CellRange:
    """A rectangle of cells. Rows and columns count from 0."""

    text: str
    rows: range
    columns: range

    def transposed(self) -> CellRange:
        return CellRange(self.text, self.columns, self.rows)


@dataclass(frozen=True)
class GivenCells:
    """The ranges of the figures, each with a range of ages; or else the age of the first figure."""

    figures: tuple[CellRange, ...]
    ages: tuple[CellRange, ...]
    start_age: int | None

    @classmethod
    def of(cls, cells: object, age_cells: object, start_age: int | None) -> GivenCells | None:
        if cells is None and age_cells is None:
            return None
        if cells is None:
            message = f"{named('age_cells')} needs {named('cells')}, the range of the figures."
            raise InputError(message, fields=["age_cells", "cells"])
        figures = _ranges("cells", cells)
        if (age_cells is None) == (start_age is None):
            raise InputError(
                f"{named('cells')} needs either {named('age_cells')}, the range of the ages, or "
                f"{named('start_age')}, the age of its first cell; and not both.",
                fields=["cells", "age_cells", "start_age"],
            )
        return cls(figures, () if age_cells is None else _ranges("age_cells", age_cells), start_age)

    def columns(self, sheet: NumberGrid) -> list[AgeSeries]:
        """Each column of figures by age, under the text that stands right above it."""
        for one in (*self.figures, *self.ages):
            _check_is_inside(sheet, one)
        guide = (self.ages or self.figures)[0]
        if len(guide.rows) == 1 < len(guide.columns):
            figures, ages = ([r.transposed() for r in some] for some in (self.figures, self.ages))
            return _columns_down(sheet.transposed(), figures, ages, self.start_age)
        return _columns_down(sheet, self.figures, self.ages, self.start_age)


def _ranges(name: str, text: object) -> tuple[CellRange, ...]:
    """A table that is wrapped into panels has a range for each, with commas between them."""
    ranges = []
    for part in re.split("[,;]", text.upper().replace(" ", "")) if isinstance(text, str) else [""]:
        if not (found := _RANGE.fullmatch(part)):
            raise wrong_value(name, 'be a range such as "D3:D122", with no name of a sheet', text)
        top, bottom = sorted(int(row) for row in (found[2], found[4] or found[2]))
        left, right = sorted(map(column_number, (found[1], found[3] or found[1])))
        ranges.append(CellRange(part, range(top - 1, bottom), range(left, right + 1)))
    return tuple(ranges)


def _check_is_inside(sheet: NumberGrid, cells: CellRange) -> None:
    height, width = sheet.values.shape
    if cells.rows.stop > height or cells.columns.stop > width:
        end = f"ends at {sheet.cell(height - 1, width - 1)}" if height * width else "is empty"
        raise TableError(f"{sheet.where} {end}, so it has no cells {cells.text}.")


def _columns_down(
    sheet: NumberGrid,
    figures: Sequence[CellRange],
    age_ranges: Sequence[CellRange],
    start_age: int | None,
) -> list[AgeSeries]:
    if len({len(one.columns) for one in figures}) > 1:
        message = f"The ranges in {named('cells')} must be equally wide, to be joined."
        raise InputError(message, fields=["cells"])
    rows, lefts = np.array(_first_cells(figures)).T
    offsets = np.arange(len(figures[0].columns))
    block = rows[:, None], lefts[:, None] + offsets
    if start_age is None:
        ages, spans = _ages(sheet, age_ranges, sheet.filled[block].any(axis=1)).T
    else:
        ages, spans = start_age + np.arange(len(rows)), np.zeros_like(rows)
        _check_has_no_header(sheet, rows[0], lefts[0])
    order = np.flatnonzero(ages >= 0)
    order = order[np.lexsort((spans[order], ages[order]))]
    if len(order) == 0:
        raise TableError(f"{sheet.where} has no figures in {figures[0].text}.")
    above_ages = _header(sheet, *_first_cells(age_ranges)[0]) if age_ranges else ()
    axis = AgeAxis(-1, rows, ages, spans, "".join(above_ages), is_counted=not age_ranges)
    # Nothing outside the cells is a footnote, so the panel has no width.
    panel = Panel(axis.part(order), 0, 0, tuple((lefts[0] + offsets).tolist()))
    return [
        AgeSeries(
            sheet,
            panel,
            ages[order],
            spans[order],
            rows[order],
            lefts[order] + offset,
            _header(sheet, rows[0], lefts[0] + offset),
        )
        for offset in offsets
    ]


def _first_cells(ranges: Sequence[CellRange]) -> list[Position]:
    return [(row, one.columns[0]) for one in ranges for row in one.rows]


def _header(sheet: NumberGrid, row: int, column: int) -> tuple[str, ...]:
    return (sheet.text(row - 1, column),) if row and sheet.has_words[row - 1, column] else ()


def _check_has_no_header(sheet: NumberGrid, row: int, column: int) -> None:
    """A header would be counted as the first age, and make every rate a year late."""
    if any(map(str.isalpha, text := sheet.text(row, column))) and sheet.has_words[row, column]:
        raise TableError(
            f'{sheet.where}, cell {sheet.cell(row, column)}: "{text[:40]}" is not a number. '
            f"Start {named('cells')} at the first figure."
        )


def _ages(sheet: NumberGrid, ranges: Sequence[CellRange], has_figures: np.ndarray) -> Ints:
    """The age and the span of each row. An empty row has the age -1."""
    cells = _first_cells(ranges)
    if len(cells) != len(has_figures) or any(len(one.columns) > 1 for one in ranges):
        count = sum(len(one.rows) * len(one.columns) for one in ranges)
        raise InputError(
            f"{named('age_cells')} must be one line of cells, with an age for each of the "
            f"{len(has_figures):,} in {named('cells')}, but it has {count:,}.",
            fields=["age_cells", "cells"],
        )
    ages = []
    for cell, is_needed in zip(cells, has_figures, strict=True):
        age = _age_in(sheet.text(*cell))
        if age is None and is_needed:
            shown = f'"{sheet.text(*cell)[:40]}"' if sheet.filled[cell] else "an empty cell"
            raise TableError(
                f"{sheet.where}, cell {sheet.cell(*cell)}: {shown} is no age. Correct "
                f"{named('age_cells')}, or give {named('start_age')} in its place."
            )
        ages.append(age or (-1, AgeSpan.SINGLE))
    return np.array(ages, dtype=np.int64)


def _age_in(text: str) -> tuple[int, AgeSpan] | None:
    """In a cell said to hold an age, one whole number is that age, whatever words surround it."""
    lone = re.fullmatch(r"(?:\D*[^\d.,-])?(\d{1,3})\D*", text)
    is_age = lone and int(lone[1]) <= OLDEST
    return parse_age(text) or ((int(lone[1]), AgeSpan.SINGLE) if lone and is_age else None)


# --- What the columns are ---


def as_candidate(series: AgeSeries, quantity: Quantity | None) -> Candidate:
    return Candidate(series, quantity, Confidence.SURE, True, series.labels)


def as_one_table(columns: list[AgeSeries], quantity: Quantity | None) -> Candidate:
    """One column is a life table, and several a select table that ends with the ultimate one."""
    first = columns[0]
    if not quantity and (first.values >= 1).any() and shapes.is_survivors(first.ages, first.values):
        raise TableError(
            f"{first.sheet.where}: the figures in {first.cells} fall as survivors do, and are read "
            f"as q unless you pass {Mention('quantity', 'l')}."
        )
    table = as_candidate(first, quantity or Quantity.Q)
    if len(columns) == 1:
        return table
    if table.quantity not in (Quantity.Q, Quantity.SURVIVORS):
        message = f'The {named("quantity")} of a select table must be "q" or "l".'
        raise InputError(message, fields=["quantity"])
    return with_last_as_ultimate(replace(table, labels=(), durations=tuple(columns)))


def by_year(columns: list[AgeSeries], quantity: Quantity) -> list[Candidate]:
    """The columns, each with its year from the nearest row above that has one for all."""
    sheet, top = columns[0].sheet, int(columns[0].panel.axis.rows.min())
    for row in range(top - 1, max(top - _HEADER_ROWS, 0) - 1, -1):
        years = [year_in(sheet.text(row, column)) or "" for column in columns[0].panel.figures]
        if all(map(str.isdecimal, years)) and len(set(years)) == len(years):
            return [
                as_candidate(replace(series, year=year), quantity)
                for series, year in zip(columns, years, strict=True)
            ]
    raise TableError(
        f"{sheet.where} has no line of years, one for each column, before {columns[0].cell(0)}."
    )


# --- The way through, for a search that found no table ---

_SHORTEST_RUN, _MOST_RUNS = 5, 400
_FIRST_AGES = (0, 20, 40, 60)


@contextmanager
def offering_cells(found: FoundTables, *, is_search: bool) -> Iterator[None]:
    """Add the offer to every refusal of a search; afterwards, to those that doubt the layout."""
    try:
        yield
    except TableError as error:
        if not is_search and "cells" not in error.fields:
            raise
        raise TableError(f"{error.marked} {_offer(found, is_search)}", fields=["cells"]) from None


def _offer(found: FoundTables, is_search: bool) -> str:
    # If there are tables and the choice fits none, any range would be that of the wrong one.
    has_tables = any(c.confidence == Confidence.SURE for c in found.pool)
    has_select = any(c.durations for c in found.pool)
    likely = None if has_select or (is_search and has_tables) else _likely_cells(found)
    if likely is None:
        return f"Any layout can be read with {Mention('cells')} and {Mention('age_cells')}."
    first_age = "" if "age_cells" in likely else f", with the first age as {Mention('start_age')}"
    return f"Or name the cells, which may be {as_mentions(likely)}{first_age}."


def _likely_cells(found: FoundTables) -> Arguments | None:
    """The longest run of figures that looks like mortality, and is known as nothing else."""
    known = {
        (c.series.sheet.name, c.series.cell(len(c.series.ages) // 2))
        for c in found.pool
        if c.quantity not in (None, *READABLE)
    }
    both_ways = (sheet for one in found.sheets for sheet in (one, one.transposed()))
    runs = [run for sheet in both_ways for run in _runs(sheet)]
    for sheet, rows, column in sorted(runs, key=lambda run: -len(run[1]))[:_MOST_RUNS]:
        header = "".join(_header(sheet, rows[0], column))
        is_known = any((sheet.name, sheet.cell(row, column)) in known for row in rows)
        if is_known or quantity_named(header) not in (None, *READABLE):
            continue
        if likely := _if_mortality(sheet, rows, column):
            return ({"sheet": sheet.name} if len(found.sheet_names) > 1 else {}) | likely
    return None


def _runs(sheet: NumberGrid) -> Iterator[tuple[NumberGrid, range, int]]:
    """The unbroken runs of positive numbers down the columns, of a length that a table may have."""
    edges = np.diff(sheet.values.T > 0, axis=1, prepend=False, append=False)
    columns, rows = np.nonzero(edges)
    lengths = rows[1::2] - rows[::2]
    for at in islice(np.flatnonzero((lengths >= _SHORTEST_RUN) & (lengths <= OLDEST)), _MOST_RUNS):
        yield sheet, range(rows[2 * at], rows[2 * at + 1]), int(columns[2 * at])


def _if_mortality(sheet: NumberGrid, rows: range, column: int) -> Arguments | None:
    def cells(column: int) -> str:
        return f"{sheet.cell(rows[0], column)}:{sheet.cell(rows[-1], column)}"

    values, steps = sheet.values[rows, column], np.arange(len(rows))
    if (np.diff(values) == 1).all():
        return None
    likely: Arguments = {"cells": cells(column)}
    starts: Sequence[int] = _FIRST_AGES
    for beside in (*range(column - 1, max(column - 20, -1), -1), column + 1):
        if (start := _first_age(sheet, rows, beside)) is not None:
            likely["age_cells"], starts = cells(beside), (start,)
            break
    if any(_is_rates(start + steps, values) for start in starts):
        return likely
    is_l = any(shapes.is_survivors(start + steps, values) for start in starts)
    return likely | {"quantity": "l"} if is_l else None


def _first_age(sheet: NumberGrid, rows: range, column: int) -> int | None:
    """The first of the ages in these cells, if they rise by one."""
    if column == sheet.values.shape[1] or not (first := _age_in(sheet.text(rows[0], column))):
        return None
    header = "".join(_header(sheet, rows[0], column))
    is_bare = sheet.has_number[rows[0], column] and (not header or COUNTER_WORDS.is_all_of(header))
    if first[0] <= 1 and is_bare:
        return None  # such numbers may only count the rows
    ages = (_age_in(sheet.text(row, column)) for row in rows)
    return first[0] if all(a and a[0] == first[0] + n for n, a in enumerate(ages)) else None


def _is_rates(ages: Ints, values: Floats) -> bool:
    return shapes.may_be_mortality(ages, values) or bool(shapes.evident_unit(ages, values))
