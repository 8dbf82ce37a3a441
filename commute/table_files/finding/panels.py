"""Which columns go with which ages, where tables stand side by side."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from commute.errors import TableError
from commute.parsing.words import Words
from commute.table_files.finding.axes import Axis, Naming
from commute.table_files.finding.sheet import Sheet

MOST_PANELS = 5_000
_INTERVAL_ENDS = Words("to, until, under, end, upper, max, bis, à, fin, final, hasta, até, tot")


@dataclass(frozen=True, eq=False)
class Panel:
    """A column of ages with the columns beside it, from `left` up to but not including `right`.

    `figures` are those that hold numbers. `trailing` is a second column of ages at the right
    edge, such as the x + 2 of a select table. `rival` is one right beside the first that gives
    the same rows other ages, as by last and by nearest birthday.
    """

    axis: Axis
    left: int
    right: int
    figures: tuple[int, ...]
    trailing: Axis | None = None
    rival: Axis | None = None


def find_panels(sheet: Sheet, axes: list[Axis]) -> list[Panel]:
    """The panels in reading order: each band of rows from left to right."""
    if len(axes) > MOST_PANELS:
        raise TableError(
            f"{sheet.where} holds more than the limit of {MOST_PANELS:,} separate runs of ages. "
            "Save the table that you need as a file of its own."
        )
    panels: list[Panel] = []
    for band in _bands(axes):
        kept = _without_rivals(sheet, band)
        spare = [axis for axis in band if not any(axis.rows is other.rows for other in kept)]
        panels += [replace(_panel(sheet, a, kept, spare), rival=_rival(a, spare)) for a in kept]
    return [panel for panel in panels if panel.figures]


def _rival(axis: Axis, spare: list[Axis]) -> Axis | None:
    for other in spare:
        is_beside = abs(other.column - axis.column) == 1 and np.array_equal(other.rows, axis.rows)
        ends_interval = "+" in other.header or other.header in _INTERVAL_ENDS
        is_named = other.naming == axis.naming == Naming.AGE and other.header != axis.header
        if is_beside and is_named and not ends_interval and (other.ages != axis.ages).any():
            return other
    return None


def _bands(axes: list[Axis]) -> list[list[Axis]]:
    bands: list[list[Axis]] = []
    bottom = -1
    for axis in sorted(axes, key=lambda axis: int(axis.rows[0])):
        if axis.rows[0] > bottom:
            bands.append([])
        bands[-1].append(axis)
        bottom = max(bottom, int(axis.rows[-1]))
    return [sorted(band, key=lambda axis: axis.column) for band in bands]


def _without_rivals(sheet: Sheet, band: list[Axis]) -> list[Axis]:
    """Of columns of ages with no figures between them, keep the likeliest."""
    kept: list[Axis] = []
    for axis in band:
        before = next((other for other in reversed(kept) if other.overlaps(axis)), None)
        if before is None:
            kept.append(axis)
        elif _has_figures_between(sheet, before, axis):
            kept.append(_beside(sheet, before, axis))
        else:
            kept[kept.index(before)] = _likelier(before, axis)
    return kept


def _has_figures_between(sheet: Sheet, left: Axis, right: Axis) -> bool:
    columns = range(left.column + 1, right.column)
    return any(_holds_figures(sheet, left, c) and not _is_key(sheet, left, c) for c in columns)


def _likelier(left: Axis, right: Axis) -> Axis:
    def merit(axis: Axis) -> tuple[object, ...]:
        if axis.naming == Naming.AGE:
            return axis.naming, len(axis.rows) > 1
        return axis.naming, bool(axis.header), bool(axis.ages[0] != 1)

    if merit(left) != merit(right):
        return max(left, right, key=merit)
    is_settled = left.naming == Naming.AGE or np.array_equal(left.ages, right.ages)
    return left if is_settled else replace(left, is_doubtful=True)


def _beside(sheet: Sheet, before: Axis, axis: Axis) -> Axis:
    """Numbers under a strange header in mid-table may be new ages, or only a count of years."""
    is_apart = not sheet.filled[axis.rows, axis.column - 1].any()
    if axis.header == before.header:
        return replace(axis, is_doubtful=before.is_doubtful)
    is_settled = axis.naming == Naming.AGE or is_apart or np.array_equal(axis.ages, before.ages)
    return axis if is_settled else replace(axis, is_doubtful=True)


def _panel(sheet: Sheet, axis: Axis, kept: list[Axis], spare: list[Axis]) -> Panel:
    beside = [other for other in kept if other.column != axis.column and other.overlaps(axis)]
    after = next((other for other in beside if other.column > axis.column), None)
    is_first = all(other.column > axis.column for other in beside)
    left = 0 if is_first else _left_edge(sheet, axis)
    right = _left_edge(sheet, after) if after else sheet.values.shape[1]
    ages = {axis.column} | {other.column for other in spare if other.overlaps(axis)}
    figures = tuple(
        c for c in range(left, right) if c not in ages and _holds_figures(sheet, axis, c)
    )
    return Panel(axis, left, right, figures, after)


def _left_edge(sheet: Sheet, axis: Axis) -> int:
    """A panel starts at its ages, or at the columns of sex and year just before them."""
    edge = axis.column
    while edge > 0 and sheet.filled[axis.rows[0], edge - 1] and _is_key(sheet, axis, edge - 1):
        edge -= 1
    return edge


def _holds_figures(sheet: Sheet, axis: Axis, column: int) -> bool:
    return bool(
        (sheet.has_number[axis.rows, column] | sheet.has_bare_formula[axis.rows, column]).any()
    )


def _is_key(sheet: Sheet, axis: Axis, column: int) -> bool:
    """Whether a column holds only words, or a few whole numbers many times over."""
    values = sheet.values[axis.rows, column]
    values = values[~np.isnan(values)]
    if len(values) == 0:
        return not sheet.has_bare_formula[axis.rows, column].any()
    _, counts = np.unique(values, return_counts=True)
    return bool((values == np.floor(values)).all() and np.median(counts) > 2)
