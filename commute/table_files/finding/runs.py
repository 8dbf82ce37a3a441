"""Tables in long form: a run of rows for each year, sex or region, in any order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from commute.parsing.sexes import SEX_WORDS
from commute.parsing.words import Words
from commute.table_files.finding.ages import parse_age
from commute.table_files.finding.axes import Axis
from commute.table_files.finding.headers import Headings
from commute.table_files.finding.panels import Panel
from commute.table_files.finding.quantities import Quantity, quantity_named
from commute.table_files.finding.sheet import Ints, Sheet
from commute.table_files.finding.years import YEAR_WORDS

Key = tuple[str, str]  # the header of a column, and its text in these rows

_MOST_KEY_COLUMNS = 40
_REMARKS = Words(
    "note*, nota*, comment*, remark*, remarque*, source*, provenance, quelle, bemerkung*, "
    "anmerkung*, fuente, fonte, observaciones, observaç*"
)


@dataclass(frozen=True, eq=False)
class Run:
    """The rows of one table, with what the other columns call them."""

    axis: Axis
    keys: tuple[Key, ...]
    figures: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class _KeyColumn:
    column: int
    header: str
    texts: list[str]
    codes: Ints

    @property
    def is_named(self) -> bool:
        return self.header in SEX_WORDS or YEAR_WORDS.is_all_of(self.header)


def split_runs(sheet: Sheet, panel: Panel, headings: Headings) -> list[Run]:
    axis = _without_empty_repeats(sheet, panel)
    columns = list(_key_columns(sheet, panel, axis, headings))
    groups = _groups(axis, columns)
    order = np.argsort(groups, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    parts = [piece for part in sorted(parts, key=min) for piece in _at_restarts(axis, part)]
    firsts = np.zeros(len(groups), dtype=np.int64)
    for part in parts:
        firsts[part] = part[0]
    steady = [key for key in columns if np.array_equal(key.codes, key.codes[firsts])]
    figures = tuple(c for c in panel.figures if all(key.column != c for key in steady))
    if not figures:  # a lone column that never changes is no key
        steady, figures = [k for k in steady if k.column not in panel.figures], panel.figures
    steady = _without_remarks(steady, [part[0] for part in parts])
    return [
        Run(
            axis.part(part),
            tuple((key.header, key.texts[part[0]]) for key in steady if key.texts[part[0]]),
            figures,
        )
        for part in parts
    ]


def _without_remarks(keys: list[_KeyColumn], firsts: list[int]) -> list[_KeyColumn]:
    """A remark may speak of anything, so it labels a table only if nothing else sets it apart."""
    others = [key for key in keys if not _REMARKS.is_all_of(key.header)]
    are_enough = len({tuple(key.codes[row] for key in others) for row in firsts}) == len(firsts)
    return others if are_enough else keys


def _without_empty_repeats(sheet: Sheet, panel: Panel) -> Axis:
    """Leave out a row with no figures if its age is met elsewhere: it is a footnote's number."""
    axis = panel.axis
    cells = np.ix_(axis.rows, np.array(panel.figures))
    has_figures = (sheet.has_number[cells] | sheet.has_bare_formula[cells]).any(axis=1)
    return axis.part(has_figures | ~np.isin(axis.ages, axis.ages[has_figures]))


def _key_columns(
    sheet: Sheet, panel: Panel, axis: Axis, headings: Headings
) -> Iterator[_KeyColumn]:
    """The columns that may label rows: words, or whole numbers, that come many times each."""
    found = 0
    for column in range(panel.left, panel.right):
        header = next(iter(headings.own.get(column, ())), "")
        if not _may_be_key(sheet, axis, column, header) or found == _MOST_KEY_COLUMNS:
            continue
        texts = [sheet.text(row, column) for row in axis.rows]
        if column == axis.column:  # under each age, a row for each year
            header, texts = "", ["" if parse_age(text) else text for text in texts]
        elif texts[0] and (column < axis.column or header in SEX_WORDS or header in YEAR_WORDS):
            texts = _filled_down(texts)
        index = {text: code for code, text in enumerate(dict.fromkeys(texts))}
        if any(index) and len(index) <= max(len(texts) // 2, 1):
            found += 1
            yield _KeyColumn(column, header, texts, np.array([index[text] for text in texts]))


def _may_be_key(sheet: Sheet, axis: Axis, column: int, header: str) -> bool:
    values = sheet.values[axis.rows, column]
    values = values[~np.isnan(values)]
    if column == axis.column:
        return len(np.unique(axis.ages)) < len(axis.ages)
    if sheet.has_bare_formula[axis.rows, column].any():
        return False
    if len(values) == 0:
        # Small letters after a figure are its flags.
        first = sheet.text(axis.rows[0], column)
        is_flag = column > axis.column + 1 and sheet.has_number[axis.rows, column - 1].any()
        is_flag &= len(first) < 2 and first == first.lower() and header not in SEX_WORDS
        return not is_flag and bool(sheet.filled[axis.rows, column].any())
    # Labels such as 2.5, "median" and 97.5 are a few numbers, many times over, among words.
    is_repeated = len(values) > 10 * len(np.unique(values))
    if is_repeated and sheet.has_words[axis.rows, column].mean() > 0.1:
        return quantity_named(header) in (None, Quantity.OTHER)
    if (values != np.floor(values)).any() or quantity_named(header):
        return False
    return column < axis.column or bool(values.max() < 2200 and not header.isdigit())


def _filled_down(texts: list[str]) -> list[str]:
    filled = texts[:1]
    for text in texts[1:]:
        filled.append(text or filled[-1])
    return filled


def _groups(axis: Axis, columns: list[_KeyColumn]) -> Ints:
    """A number for each row, by as many of the key columns as it takes to part equal ages."""
    ages = axis.ages * 4 + axis.spans
    groups = np.zeros(len(ages), dtype=np.int64)
    distinct = ages_met = len(np.unique(ages))
    for key in sorted(columns, key=lambda key: not key.is_named):
        _, finer = np.unique(groups * len(ages) + key.codes, return_inverse=True)
        parted = len(np.unique(finer * 1024 + ages))
        keeps_tables_whole = len(ages) / (finer.max() + 1) >= max(2, ages_met / 4)
        # One age typed twice is a fault to report, and no reason to split a table.
        if keeps_tables_whole and (parted > distinct + 1 or key.header in SEX_WORDS):
            groups, distinct = finer, parted
    return groups


def _at_restarts(axis: Axis, part: Ints) -> list[Ints]:
    """Tables one under another with nothing to name them are told apart where the ages restart."""
    ages = axis.ages[part]
    cuts = [0, *(np.flatnonzero(np.diff(ages) < 0) + 1), len(part)]
    pieces = [part[start:end] for start, end in pairwise(cuts)]
    are_tables = all(len(piece) >= 3 and axis.ages[piece[0]] == ages[0] for piece in pieces)
    return pieces if are_tables else [part]
