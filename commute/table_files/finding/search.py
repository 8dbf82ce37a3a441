"""All the candidates in a sheet, whichever way its ages run."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from commute.table_files.finding.axes import Axis, Naming, counted_axes, find_axes
from commute.table_files.finding.candidates import Candidate, Standing, assess
from commute.table_files.finding.cross_checks import relate
from commute.table_files.finding.durations import gather_select_tables
from commute.table_files.finding.series import find_series
from commute.table_files.finding.sheet import Sheet

_FEWEST_ACROSS = 8


def find_candidates(
    sheet: Sheet, sex: str | None, unit: int | None = None, start_age: int | None = None
) -> list[Candidate]:
    """`sex` is the one that the sheet's name gives; `unit` and `start_age` are the caller's."""
    axes = [_counted_from(axis, start_age) for axis in find_axes(sheet)]
    down = _candidates(sheet, axes, sex, unit)
    if any(c.standing == Standing.SURE or c.series.panel.axis.naming == Naming.AGE for c in down):
        return down
    turned = sheet.turned()
    axes = [a for a in find_axes(turned) if a.naming == Naming.AGE or len(a.ages) >= _FEWEST_ACROSS]
    across = _candidates(turned, axes, sex, unit)
    if any(candidate.standing == Standing.SURE for candidate in across) or (across and not down):
        return across
    return down or _without_ages(sheet, sex, unit, start_age)


def _counted_from(axis: Axis, start_age: int | None) -> Axis:
    """Numbers with no header may only count the rows, so the caller's first age overrules them."""
    is_bare = not axis.header and np.array_equal(np.diff(axis.ages), np.ones(len(axis.ages) - 1))
    if start_age is None or not (axis.is_doubtful or (is_bare and axis.ages[0] <= 1)):
        return axis
    return replace(
        axis, ages=axis.ages - axis.ages[0] + start_age, is_doubtful=False, is_counted=True
    )


def _without_ages(
    sheet: Sheet, sex: str | None, unit: int | None, start_age: int | None
) -> list[Candidate]:
    longest = sheet if sheet.has_number.any(axis=1).sum() > 1 else sheet.turned()
    axes = counted_axes(longest, start_age or 0)
    return _candidates(
        longest, [replace(a, is_doubtful=start_age is None) for a in axes], sex, unit
    )


def _candidates(
    sheet: Sheet, axes: list[Axis], sex: str | None, unit: int | None
) -> list[Candidate]:
    # Columns of every kind are tried as survivors, and many hold zeros.
    with np.errstate(all="ignore"):
        columns = [assess(series, unit) for series in find_series(sheet, axes, sex)]
        candidates = gather_select_tables(columns)
        relate(candidates)
    return candidates
