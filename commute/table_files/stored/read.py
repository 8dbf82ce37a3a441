"""Our own CSV files and workbooks, from their cells, also after a spreadsheet has saved them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from commute.errors import TableError
from commute.mortality.scale import ImprovementScale
from commute.mortality.table import Table
from commute.parsing.numbers import Mark, decimal_mark
from commute.spreadsheets.grid import Cell, Grid, cell_name, cell_text
from commute.spreadsheets.output import unguard_text
from commute.table_files.stored.decode import decode
from commute.table_files.stored.sections import (
    COLUMNS,
    KIND,
    MARKER,
    Fact,
    Figures,
    Section,
    check_version,
    holds_rates,
    is_marker,
    to_number,
)
from commute.table_files.stored.write_xlsx import ABOUT, HEADER_ROW, MARKER_ROW, SHEET


def is_stored(grid: Grid) -> bool:
    """Whether this is one of our CSV files, or a sheet of one of our workbooks.

    One sheet of a workbook saved as CSV has left its facts behind, and is an ordinary table file.
    """
    return _is_marked(grid, 0) or (bool(grid.name) and _is_marked(grid, MARKER_ROW))


def read_stored(grids: Sequence[Grid], file: str) -> Table | ImprovementScale:
    """The table or scale in a file of which `is_stored` is true."""
    grid = next(filter(is_stored, grids), None)
    if grid is None:
        raise TableError(f'{file} does not start with "{MARKER}".')
    stacked = _is_marked(grid, 0)
    check_version(" ".join(map(cell_text, grid.rows[0 if stacked else MARKER_ROW][:2])), file)
    return decode(list(_stacked(grid, file) if stacked else _by_sheet(grids, file)), file)


def _is_marked(grid: Grid, row: int) -> bool:
    return grid.height > row and grid.width > 0 and is_marker(grid.text(row, 0))


def _stacked(grid: Grid, file: str) -> Iterator[Section]:
    labels = [cell_text(row[0]) for row in grid.rows]
    starts = [row for row, label in enumerate(labels) if label == f"# {KIND}"]
    decimal = _decimal(grid, [row for row, label in enumerate(labels) if label.isdigit()])
    for start, stop in zip(starts, [*starts[1:], grid.height], strict=False):
        rows = [row for row in range(start, stop) if not labels[row].startswith("#")]
        facts = tuple(
            (labels[row].lstrip("# "), _fact(grid, row, guarded=True))
            for row in range(start, stop)
            if labels[row].startswith("#")
        )
        figures = None if facts[0][1] == COLUMNS else _figures(grid, rows, decimal, file)
        yield Section(facts, figures, place=f"{file}, from line {start + 1},", decimal=decimal)


def _by_sheet(grids: Sequence[Grid], file: str) -> Iterator[Section]:
    about = _sheet(grids, ABOUT, file)
    starts = [row for row in range(about.height) if about.text(row, 0) == KIND]
    for start, stop in zip(starts, [*starts[1:], about.height], strict=False):
        facts: tuple[Fact, ...] = tuple(
            (about.text(row, 0), _fact(about, row, guarded=False)) for row in range(start, stop)
        )
        figures = None
        if (name := dict(facts).get(SHEET)) and facts[0][1] != COLUMNS:
            grid = _sheet(grids, str(name), file)
            rows = range(HEADER_ROW, grid.height)
            figures = _figures(grid, rows, _decimal(grid, rows), f'{file}, sheet "{name}"')
        yield Section(facts, figures, place=f'{file}, sheet "{ABOUT}", from row {start + 1},')


def _sheet(grids: Sequence[Grid], name: str, file: str) -> Grid:
    for grid in grids:
        if grid.name == name and grid.width:
            return grid
    raise TableError(
        f'{file} was written by commute, but its sheet "{name}" is gone or renamed. Restore it, '
        f'or clear the cells that say "{MARKER}" to read the sheets as ordinary tables.'
    )


def _fact(grid: Grid, row: int, *, guarded: bool) -> str | float:
    cell = grid.rows[row][1] if grid.width > 1 else ""
    if isinstance(cell, str):
        return unguard_text(cell) if guarded else cell
    return cell if isinstance(cell, float) else cell_text(cell)


def _decimal(grid: Grid, rows: Sequence[int]) -> Mark:
    texts = (cell for row in rows for cell in grid.rows[row][1:] if isinstance(cell, str))
    return decimal_mark(texts) or "."


def _figures(grid: Grid, rows: Sequence[int], decimal: Mark, place: str) -> Figures | None:
    """The columns of rates under the header, which is the first of `rows` that is not blank."""
    rows = [row for row in rows if any(cell != "" for cell in grid.rows[row])]
    if len(rows) < 2:
        return None
    names = [cell if isinstance(cell, str) else cell_text(cell) for cell in grid.rows[rows[0]]]
    columns = [column for column in range(1, grid.width) if holds_rates(names[column])]
    values = np.array(
        [
            [_number(grid.rows[row][column], row, column, decimal, place) for column in columns]
            for row in rows[1:]
        ]
    )
    first = _first_age(grid, rows[1:], decimal, place)
    return Figures(names[0], first, tuple(names[column] for column in columns), values)


def _first_age(grid: Grid, rows: Sequence[int], decimal: Mark, place: str) -> int:
    first = int(to_number(grid.rows[rows[0]][0], decimal) or 0)
    for age, row in enumerate(rows, first):
        if to_number(grid.rows[row][0], decimal) != age:
            raise TableError(
                f'{place}, cell {cell_name(row, 0)}, holds "{grid.text(row, 0)[:30]}" where age '
                f"{age} belongs. The ages must run one by one, with nothing below them."
            )
    return first


def _number(cell: Cell, row: int, column: int, decimal: Mark, place: str) -> float:
    number = np.nan if cell == "" else to_number(cell, decimal)
    if number is None:
        raise TableError(
            f'{place}, cell {cell_name(row, column)}, holds "{cell_text(cell)[:30]}" where a rate '
            "belongs. Give a number; a formula must have been calculated and saved."
        )
    return number
