"""The columns of a select table as a SelectTable, whichever way they are laid out."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from commute.errors import CommuteWarning, TableError, warn
from commute.mortality.life import LifeTable
from commute.mortality.select import SelectTable
from commute.parsing.words import Words
from commute.table_files.finding import checks
from commute.table_files.finding.axes import ATTAINED_WORDS
from commute.table_files.finding.candidates import Candidate
from commute.table_files.finding.durations import duration_of
from commute.table_files.finding.life import life_table, name_of, source_of
from commute.table_files.finding.quantities import Quantity
from commute.table_files.finding.series import Series
from commute.table_files.finding.sheet import Floats
from commute.table_files.finding.units import divided, unit_of_rates
from commute.table_files.select_layout import by_attained_age, to_issue_age

_ATTAINED_SYMBOL = re.compile(r"\[x ?[-–−] ?(\w)\] ?\+ ?\1")
_ISSUE_WORDS = Words("issue, iss, entry, at selection, select age, eintritts*, entrée, entrada")


def select_table(table: Candidate, unit: int | None, select_by: str | None) -> SelectTable:
    """`select_by` is "issue_age" or "attained_age", if the caller said which the rows are."""
    first = table.series
    if table.ultimate is None:
        raise TableError(
            f"{first.sheet.where} holds select rates for {len(table.durations)} years, from "
            f'{first.cell(0)}, but no ultimate rates to follow them. Head those "Ultimate". If the '
            "columns are separate tables, choose one with column=."
        )
    checks.check_ages_are_known(first)
    is_rates = table.quantity != Quantity.SURVIVORS
    scale, note = (unit or 1, "") if unit or not is_rates else _unit(table.durations)
    start, grid = _grid(table.durations, scale if is_rates else None)
    is_attained = _stated_layout(table, grid) if select_by is None else select_by == "attained_age"
    ultimate = _with_attained_ages(table, table.ultimate, is_attained)
    shares_unit = is_rates and ultimate.series.panel.left == first.panel.left and scale > 1
    ultimate_table = life_table(ultimate, scale if shares_unit else unit)
    if is_attained is None and is_rates:
        is_attained = _layout_by_figures(first, grid, start, ultimate_table)
    if is_attained is None:
        raise _layout_in_doubt(first)
    if is_attained:
        grid = to_issue_age(grid, start, ultimate_table)
    if not is_rates:
        grid = _rates_from_survivors(grid, start, ultimate.series)
    layout = f"rows by {'attained' if is_attained else 'issue'} age"
    source = source_of(table, first, scale, [note, layout, f"ultimate in {ultimate.series.cells}"])
    last = table.durations[-1]
    source = replace(source, cells=f"{first.cell(0)}:{last.cell(-1)}")
    offered = np.flatnonzero(~np.isnan(grid).all(axis=1))
    if len(offered) == 0:
        raise TableError(f"{first.sheet.where} has no whole row of select rates in {source.cells}.")
    rows = grid[offered[0] : offered[-1] + 1]
    return SelectTable(
        rows, ultimate_table, start + int(offered[0]), name=name_of(table), source=source
    )


def _unit(durations: tuple[Series, ...]) -> tuple[int, str]:
    """The last select rates are near the ultimate ones at the ages that they are for."""
    last = durations[-1]
    return unit_of_rates(replace(last, ages=last.ages + len(durations) - 1), None)


def _grid(durations: tuple[Series, ...], unit: int | None) -> tuple[int, Floats]:
    """The figures by age and duration, from the first age. `unit` is None for survivors."""
    start = min(int(series.ages[0]) for series in durations)
    end = max(int(series.ages[-1]) for series in durations)
    grid = np.full((end - start + 1, len(durations)), np.nan)
    for column, whole in enumerate(durations):
        series = checks.with_figures(whole)
        checks.check_no_age_twice(series)
        if np.median(np.diff(whole.ages)) == 1:
            checks.check_every_age(series)
        checks.check_all_are_numbers(series)
        series = checks.without_padding(series, is_survivors=unit is None)
        figures = divided(series.values, unit or 1)
        if unit:
            checks.check_probabilities(series, figures)
        grid[series.ages - start, column] = figures
    return start, grid


def _stated_layout(table: Candidate, grid: Floats) -> bool | None:
    """Whether the rows are by attained age, as far as headers and blank corners tell."""
    assert table.ultimate
    for series in table.durations:
        found = duration_of(series)
        if found and found[0].by_attained_age is not None:
            return found[0].by_attained_age
    header, ultimate = table.series.panel.axis.header, table.ultimate.series
    if header in _ISSUE_WORDS or "[x]" in header or _ultimate_offset(table, ultimate):
        return False
    if header in ATTAINED_WORDS or any(map(_ATTAINED_SYMBOL.search, table.series.titles)):
        return True
    if ultimate.panel is not table.series.panel:
        return None
    # With the ultimate rates in the same rows, the figures alone fit either reading.
    known = ~np.isnan(grid)
    starts, ends = known.argmax(axis=0), len(grid) - known[::-1].argmax(axis=0)
    steps = [set(np.diff(edge).tolist()) for edge in (starts, ends)]
    return True if {1} in steps else False if {-1} in steps or grid.shape[1] > 10 else None


def _layout_by_figures(first: Series, grid: Floats, start: int, ultimate: LifeTable) -> bool:
    """For select rates that stand apart from the ultimate ones, as those by issue age mostly do."""
    is_attained = by_attained_age(grid, start, ultimate)
    if is_attained is None:
        warn(CommuteWarning(f"{_layout_in_doubt(first)} It is read by issue age."))
    return bool(is_attained)


def _ultimate_offset(table: Candidate, ultimate: Series) -> int:
    """How many years older than the row's age its ultimate figure is said to be."""
    first = table.series
    if ultimate.panel is first.panel:
        found = duration_of(ultimate)
        return found[0].years or 0 if found and found[0].is_symbol else 0
    _, ours, theirs = np.intersect1d(first.rows, ultimate.rows, return_indices=True)
    offsets = set((ultimate.ages[theirs] - first.ages[ours]).tolist())
    is_beside = ultimate.sheet is first.sheet and offsets == {len(table.durations)}
    return len(table.durations) if is_beside else 0


def _with_attained_ages(
    table: Candidate, ultimate: Candidate, is_attained: bool | None
) -> Candidate:
    """An ultimate column in rows by issue age x is for age x + n, unless it plainly is for x."""
    series = ultimate.series
    if series.panel is not table.series.panel or is_attained:
        return ultimate
    found, last = duration_of(series), table.durations[-1]
    _, ours, theirs = np.intersect1d(last.ages, series.ages, return_indices=True)
    gaps = (series.values[theirs] - last.values[ours])[last.ages[ours] >= 35]
    # In a row by issue age, the last select rate is above the ultimate rate at the issue age.
    is_for_x = table.quantity == Quantity.Q and np.count_nonzero(gaps < 0) > len(gaps) / 2
    if is_attained is None and not is_for_x:
        raise _layout_in_doubt(table.series)
    if is_for_x or (found and found[0].is_symbol and not found[0].years):
        return ultimate
    return replace(ultimate, series=replace(series, ages=series.ages + len(table.durations)))


def _rates_from_survivors(grid: Floats, start: int, ultimate: Series) -> Floats:
    """q[x]+k = 1 - l[x]+k+1 / l[x]+k, where the last l of a row is the ultimate one."""
    by_age = dict(zip(ultimate.ages.tolist(), ultimate.values.tolist(), strict=True))
    after = [by_age.get(start + row + grid.shape[1], np.nan) for row in range(len(grid))]
    l = np.column_stack([grid, after])
    with np.errstate(all="ignore"):
        q = (l[:, :-1] - l[:, 1:]) / l[:, :-1]
    if (q < 0).any():
        row, column = np.argwhere(q < 0)[0]
        raise TableError(
            f"{ultimate.sheet.where}: the survivors selected at {start + row} rise in year "
            f"{column + 1}. Correct them, or say how the rows run with select_by=."
        )
    return np.asarray(q)


def _layout_in_doubt(series: Series) -> TableError:
    return TableError(
        f"{series.sheet.where} holds a select table that does not say how its rows run. If a row "
        'is q[x], q[x]+1, ... pass select_by="issue_age". If it is q[x], q[x-1]+1, ... as in UK '
        'tables, pass select_by="attained_age".'
    )
