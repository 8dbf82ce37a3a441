"""Every column of figures by age in a sheet, with all that labels it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from commute.errors import TableError
from commute.parsing.sexes import (
    SEX_WORDS,
    UNISEX,
    means_all,
    sex_by_legend,
    sex_by_word,
    sexes_by_letter,
)
from commute.parsing.words import name_two_tables
from commute.table_files.finding.axes import Axis
from commute.table_files.finding.headers import Headings, read_headings
from commute.table_files.finding.panels import Panel, find_panels
from commute.table_files.finding.runs import Key, split_runs
from commute.table_files.finding.sheet import Floats, Ints, Sheet
from commute.table_files.finding.years import YEAR_WORDS, is_just_a_year, year_in

MOST_SERIES = 20_000
_FOOTNOTE_ROWS = 8
_MOST_OPEN = 40  # how many earlier tables a piece is tried against


@dataclass(frozen=True, eq=False)
class Series:
    """Figures in order of age, each with its cell. Labels are listed nearest first."""

    sheet: Sheet
    panel: Panel
    ages: Ints
    spans: Ints
    rows: Ints
    columns: Ints
    header: tuple[str, ...]
    banners: tuple[str, ...]
    keys: tuple[Key, ...]
    titles: tuple[str, ...]
    has_headed_fellows: bool
    sex: str | None = None
    year: str | None = None

    @cached_property
    def values(self) -> Floats:
        return self.sheet.values[self.rows, self.columns]

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return (*self.header, *(text for _, text in self.keys), *self.banners)

    @property
    def heading(self) -> str:
        """The column's own header, as read from top to bottom."""
        return " ".join(reversed(self.header))

    @property
    def is_uncomputed(self) -> bool:
        return bool(self.sheet.has_bare_formula[self.rows, self.columns].any())

    @property
    def footnotes(self) -> list[str]:
        """The lines right under the table, unless they lead on to more figures."""
        sheet, end = self.sheet, int(self.panel.axis.rows[-1]) + 1
        below = np.s_[end : end + _FOOTNOTE_ROWS, self.panel.left : self.panel.right]
        if (sheet.has_number[below].sum(axis=1) > 1).any():
            return []
        cells = np.argwhere(sheet.has_words[below])
        return [sheet.text(end + row, self.panel.left + column) for row, column in cells]

    def part(self, chosen: slice | np.ndarray) -> Series:
        return replace(
            self,
            ages=self.ages[chosen],
            spans=self.spans[chosen],
            rows=self.rows[chosen],
            columns=self.columns[chosen],
        )

    def cell(self, index: int) -> str:
        return self.sheet.cell(self.rows[index], self.columns[index])

    def text(self, index: int) -> str:
        return self.sheet.text(self.rows[index], self.columns[index])

    @property
    def cells(self) -> str:
        """The ranges that hold the figures, such as "B4:B53, E4:E53"."""
        ranges = []
        for column in dict.fromkeys(self.columns.tolist()):
            rows = self.rows[self.columns == column]
            ranges.append(
                f"{self.sheet.cell(rows.min(), column)}:{self.sheet.cell(rows.max(), column)}"
            )
        return ", ".join(ranges)

    def fault(self, index: int, what: str) -> TableError:
        return TableError(
            f"{self.sheet.where}, cell {self.cell(index)} (age {self.ages[index]}): {what}"
        )


def find_series(sheet: Sheet, axes: list[Axis], sheet_sex: str | None) -> list[Series]:
    pieces: list[Series] = []
    for piece in _pieces(sheet, axes):
        pieces.append(piece)
        if len(pieces) > MOST_SERIES:
            raise TableError(
                f"{sheet.where} holds more than the limit of {MOST_SERIES:,} columns of figures by "
                "age. Save the table that you need as a file of its own."
            )
    context = " ".join({text for s in pieces for text in (s.panel.axis.header, *dict(s.keys))})
    labels = (text for piece in pieces for text in (*piece.labels, *piece.titles))
    letters = sexes_by_letter(labels, context)
    labelled = [replace(s, sex=_sex(s, letters, sheet_sex), year=_year(s)) for s in pieces]
    return [s.part(np.lexsort((s.spans, s.ages))) for s in _joined(labelled)]


def _pieces(sheet: Sheet, axes: list[Axis]) -> Iterator[Series]:
    above: dict[int, Headings] = {}
    bottoms = np.zeros(sheet.values.shape[1], dtype=np.int64)
    for panel in find_panels(sheet, axes):
        axis = panel.axis
        top = min(int(bottoms[max(axis.column, 0)]), int(axis.rows[0]))
        headings = above[axis.column] = read_headings(sheet, panel, top, above.get(axis.column))
        bottoms[max(axis.column, 0) : max(panel.figures) + 1] = axis.rows[-1] + 1
        for run in split_runs(sheet, panel, headings):
            for column in run.figures:
                yield Series(
                    sheet,
                    panel,
                    run.axis.ages,
                    run.axis.spans,
                    run.axis.rows,
                    np.full(len(run.axis.rows), column),
                    headings.own.get(column, ()),
                    headings.banners.get(column, ()),
                    run.keys,
                    headings.titles,
                    any(figure in headings.own for figure in run.figures),
                )


def _sex(series: Series, letters: dict[str, str], sheet_sex: str | None) -> str | None:
    """A column of sexes comes first, then other labels, then the sheet's; words before letters."""
    stated = [text for header, text in series.keys if header in SEX_WORDS]
    for texts in (stated, series.labels):
        if sex := next(filter(None, (*map(sex_by_word, texts), *map(letters.get, texts))), None):
            return sex
    for header, code in series.keys:
        if header in SEX_WORDS:
            return sex_by_legend(header, code) or (UNISEX if means_all(code) else None)
    for title in series.titles:
        if sex := sex_by_word(title) or letters.get(title):
            # A title copied from another sheet and never changed leaves the sex in doubt.
            return sex if sheet_sex in (None, sex, UNISEX) else None
        if means_all(title) and len(title) < 30:
            return sheet_sex or UNISEX
    is_for_all = any(means_all(text) for text in (*series.labels, *series.titles[:1]))
    return sheet_sex or (UNISEX if is_for_all else None)


def _year(series: Series) -> str | None:
    texts = (
        *(text for header, text in series.keys if header in YEAR_WORDS),
        *series.labels,
        *filter(is_just_a_year, series.titles),
        series.sheet.name,
        *series.titles,
    )
    return next(filter(None, map(year_in, texts)), None)


def _joined(pieces: list[Series]) -> list[Series]:
    """Put together the pieces of a table that is wrapped into panels or printed over pages."""
    wholes: list[Series] = []
    alike: dict[tuple[object, ...], list[int]] = {}
    ending: dict[tuple[object, ...], list[int]] = {}
    for piece in pieces:
        twins = alike.setdefault((piece.header, piece.keys, piece.sex, piece.year), [])
        before = ending.get((piece.keys, piece.ages.min() - 1), [])[-_MOST_OPEN:]
        places = [at for at in twins[-_MOST_OPEN:] if _is_apart(wholes[at], piece)]
        places += [at for at in before if _leads_on(wholes[at], piece)]
        if places:
            wholes[places[0]] = _join(wholes[places[0]], piece)
        elif len(piece.ages) > 2 or not twins:  # what is left is scribbling under a table
            places = [len(wholes)]
            twins += places
            wholes.append(piece)
        ending.setdefault((piece.keys, piece.ages.max()), []).extend(places[:1])
    return [whole for whole in wholes if len(whole.ages) > 1]


def _is_apart(whole: Series, piece: Series) -> bool:
    """Whether a piece has other ages than a table, and no banner that sets it against it."""
    fits = whole.banners == piece.banners or not (whole.banners and piece.banners)
    fits &= not any(map(name_two_tables, whole.titles[:1], piece.titles[:1]))
    return fits and whole.panel is not piece.panel and not np.isin(piece.ages, whole.ages).any()


def _leads_on(whole: Series, piece: Series) -> bool:
    """Where the ages run straight on, the later piece may repeat only some of the labels."""
    labels = ((whole.sex, piece.sex), (whole.year, piece.year))
    is_short_form = bool(piece.header) and all(
        text in whole.heading.split() for text in piece.header
    )
    is_alike = is_short_form or piece.header == whole.header
    return is_alike and all(a == b or None in (a, b) for a, b in labels) and _is_apart(whole, piece)


def _join(whole: Series, piece: Series) -> Series:
    return replace(
        whole,
        ages=np.concatenate([whole.ages, piece.ages]),
        spans=np.concatenate([whole.spans, piece.spans]),
        rows=np.concatenate([whole.rows, piece.rows]),
        columns=np.concatenate([whole.columns, piece.columns]),
        sex=whole.sex or piece.sex,
        year=whole.year or piece.year,
    )
