"""Finding select tables: columns that are headed by the years since selection."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from commute.parsing.words import Words, fold
from commute.table_files.finding.candidates import RATES, READABLE, Candidate, Standing
from commute.table_files.finding.quantities import Quantity, symbol_in
from commute.table_files.finding.series import Series
from commute.table_files.finding.shapes import is_falling

ULTIMATE_WORDS = Words("ult, ultimate, ultim*, endtafel")
_DURATION_WORDS = Words(
    "duration*, dur, policy year*, select*, sel, year, yr, t, d, dauer, selekt*, durée, durata, "
    "duración, duração, selet*"
)
_SELECT_WORDS = Words("select*, selekt*, selet*, duration*, issue age*")


@dataclass(frozen=True)
class Duration:
    """What a header says of a select column. `years` counts from 0 or from 1, as the file does."""

    years: int | None
    is_ultimate: bool = False
    is_symbol: bool = False
    by_attained_age: bool | None = None


@lru_cache(maxsize=4096)
def duration_named(label: str) -> Duration | None:
    """Read "l[x]+1", "q[x-1]+1", "qx+2", "Duration 1", "Durations 2+", "Ultimate" or "3"."""
    symbol = re.sub(r"[ {}()]", "", fold(label))
    if found := re.search(r"\[x(-\d+)?\](?:\+(\d+))?", symbol):
        years = int(found[2] or 0)
        return Duration(years, False, True, bool(found[1]) if years else None)
    if found := re.fullmatch(r"(?:1000)?[ql]x(?:\+(\d+))?", symbol):
        return Duration(int(found[1] or 0), True, True)
    if label in ULTIMATE_WORDS and label not in _SELECT_WORDS:
        return Duration(None, True)
    rest = _DURATION_WORDS.pattern.sub("", fold(label)).strip(" =:.")
    if label in _DURATION_WORDS:
        rest = re.sub(r"^[ql]x? +", "", rest)
    found = re.fullmatch(r"q? ?(\d{1,2})( ?\+| (?:and|or) \w+)?", rest)
    if label in _DURATION_WORDS and rest == "" and label in _SELECT_WORDS:
        return Duration(0, False, True)
    return Duration(int(found[1]), bool(found[2])) if found else None


def duration_of(series: Series) -> tuple[Duration, str] | None:
    """A column's duration, with the label that gives it."""
    keyed = [text for header, text in series.keys if _DURATION_WORDS.is_all_of(header)]
    named = ((duration_named(text), text) for text in (*keyed, *series.header))
    found = [(duration, text) for duration, text in named if duration]
    # "qx" over "Duration 1" says less than the duration does.
    return min(found, key=lambda pair: pair[0] == Duration(0, True, True), default=None)


def gather_select_tables(candidates: list[Candidate]) -> list[Candidate]:
    """The candidates, with each run of select columns made into one."""
    groups = _groups(candidates)
    members = {candidate for group in groups for candidate in group}
    place = {candidate: index for index, candidate in enumerate(candidates)}
    tables: dict[Candidate, Candidate] = {}
    for group in groups:
        later = [c for c in candidates[place[group[-1]] + 1 :] if c not in members]
        table = tables[group[0]] = _select_table(group, later, len(groups) == 1)
        if table.ultimate:
            table.ultimate.yields_to = table
        else:  # they may be tables that someone has numbered
            members -= set(group)
            for candidate in group:
                candidate.standing = min(candidate.standing, Standing.ON_REQUEST)
    _prefer_rates(list(tables.values()))
    gathered = []
    for candidate in candidates:
        gathered += [tables[candidate]] if candidate in tables else []
        gathered += [] if candidate in members else [candidate]
    return gathered


def _groups(candidates: list[Candidate]) -> list[list[Candidate]]:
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


def _says_select(text: str) -> bool:
    return text in _SELECT_WORDS or "[x]" in text.partition(" ")[0]


def _select_table(group: list[Candidate], later: list[Candidate], is_alone: bool) -> Candidate:
    first = group[0].series
    labels = tuple(text for text in first.labels if all(text in c.labels for c in group[1:]))
    falls = is_falling(first.values) and group[0].quantity not in RATES
    quantity = Quantity.SURVIVORS if falls else Quantity.Q
    ultimate = _ultimate_beside(group, later, quantity) or _ultimate_below(first, later, is_alone)
    standing = (
        Standing.SURE if ultimate or group[0].standing == Standing.SURE else Standing.NO_TABLE
    )
    durations = tuple(candidate.series for candidate in group)
    return Candidate(
        first, quantity, standing, True, labels, durations=durations, ultimate=ultimate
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
        after.standing = Standing.NO_TABLE  # its ages are not yet known
    return after


def _ultimate_below(first: Series, later: list[Candidate], is_alone: bool) -> Candidate | None:
    """The table that follows, if the text around speaks of select rates."""
    if not any(map(_says_select, (*first.titles, *first.labels, first.panel.axis.header))):
        return None
    tables = [
        c
        for c in later
        if c.standing == Standing.SURE and c.series.sex == first.sex and not c.yields_to
    ]
    named = [c for c in tables if any(t in ULTIMATE_WORDS for t in (*c.labels, *c.series.titles))]
    if len(tables) == 1 and (is_alone or named):
        return tables[0]
    return named[0] if len(named) == 1 else None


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
            table.yields_to = alike[0] if len(alike) == 1 else None
