"""Select tables in a sheet: columns that are headed by the years since selection."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from commute.arrays.types import Floats
from commute.errors import CommuteWarning, Mention, TableError, warn
from commute.mortality.one_life import LifeTable
from commute.mortality.select import SelectTable
from commute.parsing.words import Words, fold
from commute.table_files.finding import column_checks as checks
from commute.table_files.finding.age_axes import ATTAINED_WORDS
from commute.table_files.finding.age_series import AgeSeries
from commute.table_files.finding.candidates import RATES, READABLE, Candidate, Confidence
from commute.table_files.finding.label_meanings import Quantity, symbol_in
from commute.table_files.finding.life_columns import life_table, name_of, source_of
from commute.table_files.finding.shapes import is_falling
from commute.table_files.finding.units import divided, unit_of_rates
from commute.table_files.select_layout import by_attained_age, corner_steps, to_issue_age

ULTIMATE_WORDS = Words("ult, ultimate, ultim*, endtafel")
_DURATION_WORDS = Words(
    "duration*, dur, policy year*, select*, sel, year, yr, t, d, dauer, selekt*, durée, durata, "
    "duración, duração, selet*"
)
_SELECT_WORDS = Words("select*, selekt*, selet*, duration*, issue age*")


@dataclass(frozen=True)
class DurationLabel:
    """What a header says of a select column. `years` counts from 0 or from 1, as the file does."""

    years: int | None
    is_ultimate: bool = False
    is_symbol: bool = False
    by_attained_age: bool | None = None


@lru_cache(maxsize=4096)
def duration_named(label: str) -> DurationLabel | None:
    """Read "l[x]+1", "q[x-1]+1", "qx+2", "Duration 1", "Durations 2+", "Ultimate" or "3"."""
    symbol = re.sub(r"[ {}()]", "", fold(label))
    if found := re.search(r"\[x(-\d+)?\](?:\+(\d+))?", symbol):
        years = int(found[2] or 0)
        return DurationLabel(years, False, True, bool(found[1]) if years else None)
    if found := re.fullmatch(r"(?:1000)?[ql]x(?:\+(\d+))?", symbol):
        return DurationLabel(int(found[1] or 0), True, True)
    if label in ULTIMATE_WORDS and label not in _SELECT_WORDS:
        return DurationLabel(None, True)
    rest = _DURATION_WORDS.pattern.sub("", fold(label)).strip(" =:.")
    if label in _DURATION_WORDS:
        rest = re.sub(r"^[ql]x? +", "", rest)
    found = re.fullmatch(r"q? ?(\d{1,2})( ?\+| (?:and|or) \w+)?", rest)
    if label in _DURATION_WORDS and rest == "" and label in _SELECT_WORDS:
        return DurationLabel(0, False, True)
    return DurationLabel(int(found[1]), bool(found[2])) if found else None


def duration_of(series: AgeSeries) -> tuple[DurationLabel, str] | None:
    """A column's duration, with the label that gives it."""
    keyed = [text for header, text in series.keys if _DURATION_WORDS.is_all_of(header)]
    named = ((duration_named(text), text) for text in (*keyed, *series.header))
    found = [(duration, text) for duration, text in named if duration]
    # "qx" over "Duration 1" says less than the duration does.
    return min(found, key=lambda pair: pair[0] == DurationLabel(0, True, True), default=None)


def gather_select_tables(candidates: list[Candidate]) -> list[Candidate]:
    """The candidates, with each run of select columns made into one."""
    groups = _duration_groups(candidates)
    members = {candidate for group in groups for candidate in group}
    place = {candidate: index for index, candidate in enumerate(candidates)}
    tables: dict[Candidate, Candidate] = {}
    for group in groups:
        later = [c for c in candidates[place[group[-1]] + 1 :] if c not in members]
        table = tables[group[0]] = _select_candidate(group, later, len(groups) == 1)
        if table.ultimate:
            table.ultimate.superseded_by = table
        elif _is_only_a_name(group):
            members.remove(group[0])
            del tables[group[0]]
        else:  # the columns may be separate tables, headed 1, 2, 3
            members -= set(group)
            for candidate in group:
                candidate.confidence = min(candidate.confidence, Confidence.ON_REQUEST)
    _prefer_rates(list(tables.values()))
    gathered = []
    for candidate in candidates:
        gathered += [tables[candidate]] if candidate in tables else []
        gathered += [] if candidate in members else [candidate]
    return gathered


def _duration_groups(candidates: list[Candidate]) -> list[list[Candidate]]:
    """Columns with the same other labels, whose durations count up from 0 or 1."""
    groups: list[list[Candidate]] = []
    latest: dict[tuple[object, ...], tuple[list[Candidate], int]] = {}
    for candidate in candidates:
        series, found = candidate.series, duration_of(candidate.series)
        if not found or found[0].is_ultimate or found[0].years is None:
            continue
        if candidate.is_named and candidate.quantity not in READABLE:
            continue
        table = (
            series.sex,
            series.year,
            symbol_in(found[1]),
            *(t for t in series.header if t != found[1] and not _DURATION_WORDS.is_all_of(t)),
            *(k for k in series.keys if k[1] != found[1]),
        )
        group, years = latest.get(table, ([], -2))
        if found[0].years != years + 1:
            if found[0].years > 1:
                continue
            group = []
            groups.append(group)
        group.append(candidate)
        latest[table] = group, found[0].years
    # With one select year, the select rates and the ultimate ones may both be headed "1".
    if list(map(len, groups)) == [1, 1] and any(map(_says_select, groups[0][0].series.titles)):
        first, second = (group[0].series for group in groups)
        if first.sex == second.sex and first.panel.axis.column == second.panel.axis.column:
            return groups[:1]
    return [group for group in groups if len(group) > 1 or _says_select(group[0].series.heading)]


def _is_only_a_name(group: list[Candidate]) -> bool:
    """One column called "select", with no duration, is a table of its own unless others say so."""
    found = duration_of(group[0].series)
    return len(group) == 1 and not (found and re.search(r"[\d[]", found[1]))


def _says_select(text: str) -> bool:
    return text in _SELECT_WORDS or "[x]" in text.partition(" ")[0]


def _select_candidate(group: list[Candidate], later: list[Candidate], is_alone: bool) -> Candidate:
    first = group[0].series
    labels = tuple(text for text in first.labels if all(text in c.labels for c in group[1:]))
    falls = is_falling(first.values) and group[0].quantity not in RATES
    quantity = Quantity.SURVIVORS if falls else Quantity.Q
    is_alone &= not _is_only_a_name(group)
    ultimate = _ultimate_beside(group, later, quantity) or _ultimate_below(first, later, is_alone)
    is_sure = ultimate or group[0].confidence == Confidence.SURE
    confidence = Confidence.SURE if is_sure else Confidence.NO_TABLE
    durations = tuple(candidate.series for candidate in group)
    return Candidate(
        first, quantity, confidence, True, labels, durations=durations, ultimate=ultimate
    )


def _ultimate_beside(
    group: list[Candidate], later: list[Candidate], quantity: Quantity
) -> Candidate | None:
    """The next column, if it is headed as the ultimate one."""
    last = group[-1].series
    after = next((c for c in later if c.series.sex in (last.sex, None)), None)
    found = duration_of(after.series) if after else None
    if not after or not found or not found[0].is_ultimate:
        return None
    series, attained = after.series, after.series.panel.trailing
    if series.panel is last.panel and attained and attained.column == series.columns[0] + 1:
        # The ages at the right edge may go on below the last age at selection.
        columns = series.columns[:1].repeat(len(attained.rows))
        panel = replace(series.panel, axis=attained)
        after.series = replace(
            series,
            panel=panel,
            ages=attained.ages,
            spans=attained.spans,
            rows=attained.rows,
            columns=columns,
        )
    if after.quantity not in READABLE:
        after.quantity = quantity
    if after.series.panel is last.panel:
        after.confidence = Confidence.NO_TABLE  # its ages are not yet known
    return after


def _ultimate_below(first: AgeSeries, later: list[Candidate], is_alone: bool) -> Candidate | None:
    """The table that follows, if the text around speaks of select rates."""
    if not any(map(_says_select, (*first.titles, *first.labels, first.panel.axis.header))):
        return None
    tables = [
        c
        for c in later
        if c.confidence == Confidence.SURE and c.series.sex == first.sex and not c.superseded_by
    ]
    named = [c for c in tables if any(t in ULTIMATE_WORDS for t in (*c.labels, *c.series.titles))]
    return tables[0] if len(tables) == 1 and is_alone else ultimate_named_for(first, named)


def ultimate_named_for(select: AgeSeries, ultimates: list[Candidate]) -> Candidate | None:
    """The only one of these; or the one whose name, where theirs differ, the select rates bear."""

    def words(series: AgeSeries) -> set[str]:
        texts = (series.sheet.name, *series.titles[:1], *series.labels)
        return set(re.findall(r"\w+", fold(" ".join(t for t in texts if not t.isdecimal()))))

    if len(ultimates) < 2:
        return next(iter(ultimates), None)
    names, own = [words(c.series) for c in ultimates], words(select)
    allowed = own | set.intersection(*names)
    scores = [len(name & own) * (name <= allowed) for name in names]
    return ultimates[scores.index(max(scores))] if scores.count(max(scores)) == 1 else None


def _prefer_rates(tables: list[Candidate]) -> None:
    """Where a select table is given both as q and as l, q wins."""
    for table in tables:
        if table.quantity == Quantity.SURVIVORS:
            alike = [
                other
                for other in tables
                if other.quantity == Quantity.Q
                and (other.series.sex, other.labels) == (table.series.sex, table.labels)
            ]
            table.superseded_by = alike[0] if len(alike) == 1 else None


# --- The columns as a SelectTable, whether the rows are by issue age or by attained age ---

_ATTAINED_SYMBOL = re.compile(r"\[x ?[-–−] ?(\w)\] ?\+ ?\1")
_BY_ISSUE, _BY_ATTAINED = (Mention("select_by", rows) for rows in ("issue_age", "attained_age"))
_ISSUE_WORDS = Words("issue, iss, entry, at selection, select age, eintritts*, entrée, entrada")


def select_table(table: Candidate, unit: int | None, select_by: str | None) -> SelectTable:
    """`select_by` is "issue_age" or "attained_age", if the caller said which the rows are."""
    first = table.series
    if table.ultimate is None and select_by and len(table.durations) > 1:
        table = with_last_as_ultimate(table)
    if table.ultimate is None:
        raise TableError(
            f"{first.sheet.where} holds select rates for {len(table.durations)} years, from "
            f'{first.cell(0)}, but no ultimate rates to follow them. Head those "Ultimate"; or, if '
            f"they are the last column, pass {_BY_ISSUE} or {_BY_ATTAINED}. If the columns are "
            f"separate tables, choose one with {Mention('column')}.",
            fields=["cells"],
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
    with_rates = np.flatnonzero(~np.isnan(grid).all(axis=1))
    if len(with_rates) == 0:
        raise TableError(f"{first.sheet.where} has no whole row of select rates in {source.cells}.")
    rows = grid[with_rates[0] : with_rates[-1] + 1]
    return SelectTable(
        rows, ultimate_table, start + int(with_rates[0]), name=name_of(table), source=source
    )


def with_last_as_ultimate(table: Candidate) -> Candidate:
    last = replace(table, series=table.durations[-1], durations=())
    return replace(table, durations=table.durations[:-1], ultimate=last)


def _unit(durations: tuple[AgeSeries, ...]) -> tuple[int, str]:
    """The unit of the last select column, whose rates are near the ultimate ones in size."""
    last = durations[-1]
    return unit_of_rates(replace(last, ages=last.ages + len(durations) - 1), None)


def _grid(durations: tuple[AgeSeries, ...], unit: int | None) -> tuple[int, Floats]:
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
    steps = corner_steps(grid)
    return True if {1} in steps else False if {-1} in steps or grid.shape[1] > 10 else None


def _layout_by_figures(first: AgeSeries, grid: Floats, start: int, ultimate: LifeTable) -> bool:
    """Whether the rows are by attained age, from the order of the rates. In doubt, they are not."""
    is_attained = by_attained_age(grid, start, ultimate)
    if is_attained is None:
        warn(CommuteWarning(f"{_layout_in_doubt(first).marked} It is read by issue age."))
    return bool(is_attained)


def _ultimate_offset(table: Candidate, ultimate: AgeSeries) -> int:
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


def _rates_from_survivors(grid: Floats, start: int, ultimate: AgeSeries) -> Floats:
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
            f"{column + 1}. Correct them, or say how the rows run with {Mention('select_by')}."
        )
    return np.asarray(q)


def _layout_in_doubt(series: AgeSeries) -> TableError:
    return TableError(
        f"{series.sheet.where} holds a select table that does not say how its rows run. If a row "
        f"is q[x], q[x]+1, ... pass {_BY_ISSUE}. If it is q[x], q[x-1]+1, ... as in UK tables, "
        f"pass {_BY_ATTAINED}."
    )
