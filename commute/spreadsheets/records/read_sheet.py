"""Policies in a workbook, or in text aligned with spaces. These are read whole."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from commute.errors import InputError, suggestion
from commute.parsing.cell_columns import Column, as_text
from commute.spreadsheets.content import load
from commute.spreadsheets.grid import Cell, Grid, cell_name
from commute.spreadsheets.read_workbook import Workbook
from commute.spreadsheets.records.batch import Batch, PolicyFile, Style
from commute.spreadsheets.records.cell_formats import (
    Body,
    keep_zeros,
    refuse_unlisted_merges,
    spread_merged,
)
from commute.spreadsheets.records.header import Header, Recogniser, checked, find_header
from commute.spreadsheets.size_limits import MB, Limits

# Room for a full sheet of 1,048,576 rows and 20 columns.
SHEET_LIMITS = Limits(
    file_bytes=200 * MB,
    unpacked_bytes=1_200 * MB,
    cells=21_000_000,
    memory_bytes=4_000 * MB,
    seconds=300,
)


def open_workbook(path: Path, recognise: Recogniser, sheet: str | None) -> PolicyFile:
    """The sheet named, or the only one that looks like policies."""
    data, file = load(path, SHEET_LIMITS)
    book = Workbook(data, file, SHEET_LIMITS)
    listed = ", ".join(f'"{name}"' for name in book.names)
    names = [name for name in book.names if sheet is None or name.lower() == str(sheet).lower()]
    if not names:
        raise InputError(
            f'{path.name} has no sheet "{sheet}". Its sheets are {listed or "all charts"}.'
            + suggestion(sheet, book.names)
        )
    found = [(header_of(grid, recognise), grid) for grid in book.grids(names)]
    header, grid = max(found, key=lambda pair: pair[0].merit)
    # A sheet of totals has a known name or two as well, but far fewer.
    rivals = [g.name for h, g in found if h.merit[0] > max(2, header.merit[0] // 2 - 1)]
    if len(rivals) > 1:
        raise InputError(
            f"{path.name} has policies on {len(rivals)} sheets: {', '.join(rivals)}. Choose one, "
            f'as in sheet="{rivals[0]}" (--policy-sheet).'
        )
    refuse_unlisted_merges(data, file)
    body = _body(grid, header)
    used = {at for at, name in enumerate(header.names) if recognise([name])}
    keep_zeros(data, grid, body, used)
    doubts = spread_merged(grid, body, used)
    return _policies(grid, header, f'{path.name}, sheet "{grid.name}"', body, doubts)


def header_of(grid: Grid, recognise: Recogniser) -> Header:
    return find_header(([as_text(cell) for cell in row] for row in grid.rows), recognise)


def from_grid(grid: Grid, header: Header, name: str) -> PolicyFile:
    return _policies(grid, header, name, _body(grid, header), {})


def _body(grid: Grid, header: Header) -> Body:
    below = enumerate(grid.rows[header.row :], header.row + 1)
    return {number: row for number, row in below if any(map(_is_filled, row))}


def _policies(
    grid: Grid, header: Header, name: str, rows: Body, doubts: dict[int, str]
) -> PolicyFile:
    checked(header, name)
    cells = list(zip(*rows.values(), strict=True)) or [()] * len(header.names)
    used = [at for at, text in enumerate(header.names) if text or any(map(_is_filled, cells[at]))]
    numbers = np.array(list(rows), np.int64)
    # The formula's own text would pass for the cell's value, in a column that is only carried over.
    reasons = doubts | {
        row + 1: f"Cell {cell_name(row, column)} has a formula with no stored value. Open the "
        "workbook in a spreadsheet program and save it."
        for row, column in sorted(grid.uncomputed, reverse=True)
        if row + 1 in rows
    }
    damaged = {int(np.searchsorted(numbers, number)): text for number, text in reasons.items()}
    batch = Batch([_column(cells[at]) for at in used], numbers, damaged=damaged)
    headers = [header.names[at] for at in used]
    return PolicyFile(
        name, headers, lambda: iter([batch]), lambda: len(numbers), Style(decimal=None)
    )


def _is_filled(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _column(cells: Sequence[Cell]) -> Column:
    """A column of numbers alone gets their type, which is quicker and which Parquet keeps."""
    values = [None if cell == "" else cell for cell in cells]
    kinds = set(map(type, values)) - {type(None)}
    if kinds and kinds <= {float, int}:
        numbers = np.array(values, float)
        whole = np.isnan(numbers) | ((np.abs(numbers) < 2**53) & (np.floor(numbers) == numbers))
        return pd.Series(numbers, dtype="Int64" if whole.all() else float)
    if kinds == {datetime.date, datetime.datetime}:
        # The reader drops a time of midnight, which would leave two types in one column.
        midnight = datetime.time()
        timed = (
            datetime.datetime.combine(day, midnight) if type(day) is datetime.date else day
            for day in values
        )
        return pd.Series(list(timed), dtype=object)
    return pd.Series(values, dtype=object)
