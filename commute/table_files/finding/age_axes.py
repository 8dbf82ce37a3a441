"""The columns of ages in a sheet, and the panel of rows and columns that each one labels."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import pairwise

import numpy as np

from commute.errors import Mention, TableError
from commute.parsing.sexes import SEX_WORDS, sex_by_word
from commute.parsing.words import Words, fold
from commute.table_files.finding.label_meanings import (
    AGE_WORDS,
    OLDEST,
    PARTS_OF_A_YEAR,
    AgeSpan,
    name_two_tables,
    parse_age,
    quantity_named,
    symbol_in,
)
from commute.table_files.finding.number_grid import Ints, NumberGrid, may_be_years

COUNTER_WORDS = Words(
    "no, nr, n, num, number, id, index, row, line, unnamed: 0, obs, t, k, i, term, time, year, "
    "years, month, months, duration*, dur, policy year*, dauer, durée, durata, duración, plazo, "
    "prazo, anno, année, jahr, jaar, sıra, lfd nr, lp, zeile, code, s no, sr no, sl no, №, #, "
    "maturity, tenor, laufzeit, échéance"
)
ATTAINED_WORDS = Words("attained*, att age, atteint, alcanzada, atingida, erreicht*")
_HEADER_ROWS = 16
_DATE = re.compile(r"\d{4}-\d\d-\d\d[ 0:]*|\d\d?[-. ]+[^\W\d]{3,4}\.?|[^\W\d]{3,4}[-. ]+\d\d?")
# A column with more different texts, or more breaks, than these holds something other than ages.
_MOST_TEXTS, _MOST_BREAKS = 4_000, 20_000


class HeaderKind(IntEnum):
    """What the header of a column of whole numbers says about them."""

    OTHER = 0
    UNKNOWN = 1
    AGE = 2


@dataclass(frozen=True, eq=False)
class AgeAxis:
    """Ages down one column. With no such column in the sheet, `column` is -1.

    `is_doubtful` marks numbers that may only count the rows, and `is_counted` ages that are
    counted from the caller's first age.
    """

    column: int
    rows: Ints
    ages: Ints
    spans: Ints
    header: str = ""
    header_kind: HeaderKind = HeaderKind.UNKNOWN
    is_doubtful: bool = False
    is_counted: bool = False

    def part(self, chosen: slice | np.ndarray) -> AgeAxis:
        return replace(
            self, rows=self.rows[chosen], ages=self.ages[chosen], spans=self.spans[chosen]
        )

    def overlaps(self, other: AgeAxis) -> bool:
        return bool(self.rows[0] <= other.rows[-1] and other.rows[0] <= self.rows[-1])

    @property
    def is_regular(self) -> bool:
        """Whether the ages mostly rise by ones, or by fives or tens, as no other column does."""
        steps = np.diff(self.ages)
        steps = steps[steps != 0]
        by_fives = np.isin(steps, (4, 5, 10)).sum() if len(steps) > 3 else 0
        return len(steps) > 0 and bool((steps == 1).sum() + by_fives >= 0.75 * len(steps))


def find_axes(sheet: NumberGrid) -> list[AgeAxis]:
    """Every stretch of ages, from top to bottom in each column, and then from left to right."""
    values = sheet.values
    whole = (values >= 0) & (values <= OLDEST) & (values == np.floor(values))
    whole &= ~_numbering_rows(sheet)[:, None]
    possible = np.flatnonzero((whole | sheet.has_words).sum(axis=0) > 1)
    return [axis for c in possible for axis in _axes_in_column(sheet, int(c), whole[:, c])]


def counted_axes(sheet: NumberGrid, start_age: int | None) -> list[AgeAxis]:
    """For a sheet with no ages: its rows of numbers, counted from `start_age`."""
    numbers = (sheet.has_number | sheet.is_uncomputed).sum(axis=1)
    words = (sheet.has_words & ~sheet.is_uncomputed).sum(axis=1)
    rows = np.flatnonzero(numbers)
    # Leave out numbers among the titles, and a header of years.
    while len(rows) > 1 and (words[rows[0]] > words[rows[1]] or _is_row_of_years(sheet, rows[0])):
        rows = rows[1:]
    if not 1 < len(rows) <= OLDEST:
        return []
    rows = np.arange(rows[0], rows[-1] + 1)
    ages, spans = (start_age or 0) + rows - rows[0], np.zeros_like(rows)
    return [AgeAxis(-1, rows, ages, spans, is_doubtful=start_age is None, is_counted=True)]


def _is_row_of_years(sheet: NumberGrid, row: int) -> bool:
    numbers = sheet.values[row, sheet.has_number[row]]
    return len(numbers) > 1 and bool(may_be_years(numbers).all())


def _numbering_rows(sheet: NumberGrid) -> np.ndarray:
    """The rows that number the columns 1, 2, 3, as printed tables do under their header."""
    count = sheet.has_number.sum(axis=1)
    in_order = (sheet.values == sheet.has_number.cumsum(axis=1)).sum(axis=1)
    return np.asarray((count >= 3) & (in_order == count))


def _axes_in_column(sheet: NumberGrid, column: int, whole: np.ndarray) -> Iterator[AgeAxis]:
    ages = np.where(whole, sheet.values[:, column], -1).astype(np.int64)
    spans = np.zeros_like(ages)
    texts = {
        row: sheet.text(row, column) for row in np.flatnonzero(sheet.has_words[:, column]).tolist()
    }
    if len(set(texts.values())) > _MOST_TEXTS:
        return
    for row, text in texts.items():
        ages[row], spans[row] = parse_age(text) or (-1, 0)
    for row in np.flatnonzero((ages[:-13] == 0) & (ages[13:] == 13)).tolist():
        # A spreadsheet takes "1-2" to "12-13" for dates.
        if all(_DATE.fullmatch(texts.get(row + age, "")) for age in range(1, 13)):
            ages[row : row + 13], spans[row : row + 13] = range(13), AgeSpan.SINGLE
    for row in np.flatnonzero((ages[:-1] == 0) & (ages[1:] == 1)).tolist():
        ages[_start_of_infancy(sheet, row, column) : row] = -1
    rows = np.flatnonzero(ages >= 0)
    if len(rows) == 0 or np.count_nonzero(np.diff(rows) > 1) > _MOST_BREAKS:
        return
    all_ages = _filled_down(sheet, AgeAxis(column, rows, ages[rows], spans[rows]))
    previous: AgeAxis | None = None
    after = 0
    for section in _sections(sheet, all_ages):
        axis = _named(sheet, section, after, previous)
        if _holds_ages(sheet, axis, previous):
            previous, after = axis, int(axis.rows[-1]) + 1
            yield axis


def _start_of_infancy(sheet: NumberGrid, row: int, column: int) -> int:
    """Some tables give the weeks and months of the first year before the `row` of age 0."""
    top = max(row - _HEADER_ROWS, 0)
    for above, beside in np.argwhere(sheet.has_words[top:row, column : column + 2]):
        text = sheet.text(top + above, column + beside)
        if len(text) < 12 and (text in PARTS_OF_A_YEAR or re.fullmatch(r"\d ?[DWM]", text)):
            return int(top + above)
    return row


def _filled_down(sheet: NumberGrid, axis: AgeAxis) -> AgeAxis:
    """Where each age is written once for several rows, as in a pivot table, give it to them all."""
    gaps = np.diff(axis.rows)
    if len(gaps) < 3 or (usual := int(np.median(gaps))) == 1 or not axis.is_regular:
        return axis
    has_figures = sheet.has_number[:, axis.column + 1 : axis.column + 4].sum(axis=1) > 0
    if has_figures[axis.rows[:-1] + 1].mean() < 0.9 or (gaps == usual).mean() < 0.8:
        return axis
    rows = np.arange(axis.rows[0], min(axis.rows[-1] + usual, len(has_figures)))
    owner = np.searchsorted(axis.rows, rows, side="right") - 1
    kept = has_figures[rows] & (rows - axis.rows[owner] < usual)
    return replace(axis.part(owner[kept]), rows=rows[kept])


def _sections(sheet: NumberGrid, axis: AgeAxis) -> Iterator[AgeAxis]:
    """Cut at each break in the rows, unless the same table plainly goes on after it."""
    steps = np.diff(axis.ages)
    usual = max(1, int(np.median(steps))) if len(steps) else 1
    cuts = [0]
    for index in np.flatnonzero(np.diff(axis.rows) > 1).tolist():
        is_same_age = steps[index] == 0 and axis.rows[index + 1] - axis.rows[index] == 2
        goes_on = is_same_age or (steps[index] in (1, usual) and axis.spans[index] != AgeSpan.OPEN)
        if not goes_on or _is_new_table(sheet, axis, cuts[-1], index):
            cuts.append(index + 1)
    for start, end in pairwise([*cuts, len(axis.rows)]):
        yield axis.part(slice(start, end))


def _is_new_table(sheet: NumberGrid, axis: AgeAxis, start: int, index: int) -> bool:
    """Whether the rows in a break name another table or sex, or put a new symbol over a column."""

    def title(first: int, last: int) -> str:
        alone = first + np.flatnonzero(sheet.filled[first:last].sum(axis=1) == 1)
        return sheet.text(alone[-1], int(sheet.filled[alone[-1]].argmax())) if len(alone) else ""

    def named(first: int, last: int) -> dict[int, set[object]]:
        names: dict[int, set[object]] = {}
        for row, column in np.argwhere(sheet.has_words[first:last]):
            text = sheet.text(first + row, column)
            symbol = symbol_in(text) if column != axis.column else None
            if len(text) < 30 and (name := sex_by_word(text) or symbol):
                names.setdefault(int(column), set()).add(name)
        return names

    head = max(axis.rows[start] - _HEADER_ROWS, 0), axis.rows[start]
    gap = axis.rows[index] + 1, axis.rows[index + 1]
    if name_two_tables(title(*head), title(*gap)):
        return True
    below = named(*gap)
    above = named(*head) if below else {}
    return any(not names <= above[column] for column, names in below.items() if column in above)


def _named(sheet: NumberGrid, axis: AgeAxis, after: int, previous: AgeAxis | None) -> AgeAxis:
    """The axis with its header, which is that of the section above if it has none of its own."""
    first = int(axis.rows[0])
    cells = [
        (sheet.text(row, axis.column), row)
        for row in range(first - 1, max(first - _HEADER_ROWS, after) - 1, -1)
        if sheet.has_words[row, axis.column] and _may_be_header(sheet, row, axis.column)
    ]
    for text, row in cells:
        among_others = sheet.filled[row].sum() > 1
        is_age = (text in AGE_WORDS and len(text) < 70) or _is_age_symbol(text)
        if is_age and (among_others or len(text) < 20) and not text.endswith(":"):
            named = axis.is_regular or not (quantity_named(text) or symbol_in(cells[0][0]))
            named &= not re.search(r"\b(months|weeks|days|mois|monaten?|meses)\b", fold(text))
            return replace(
                axis, header=text, header_kind=HeaderKind.AGE if named else HeaderKind.OTHER
            )
        # The top left cell may describe the headers across, as "Year" does, and not the ages.
        is_corner = _is_row_of_years(sheet, row) or (sheet.is_transposed and len(axis.ages) > 30)
        is_sex_code = SEX_WORDS.is_all_of(text) and len(np.unique(axis.ages)) < 10
        if among_others and not is_corner and (COUNTER_WORDS.is_all_of(text) or is_sex_code):
            return replace(axis, header=text, header_kind=HeaderKind.OTHER)
    header = next((text for text, row in cells if sheet.filled[row].sum() > 1), "")
    if previous and not header:
        return replace(previous, rows=axis.rows, ages=axis.ages, spans=axis.spans)
    # R writes the numbers of the rows, from 1, under an empty header.
    is_doubtful = not header and axis.ages[0] == 1 and sheet.filled[max(first - 1, 0) : first].any()
    is_numeric = sheet.has_number[axis.rows, axis.column].all()
    return replace(axis, header=header, is_doubtful=bool(is_doubtful and is_numeric))


def _may_be_header(sheet: NumberGrid, row: int, column: int) -> bool:
    """False for the label of a row of figures, and for the value in "Axis name:", "Age"."""
    beside = range(column + 1, min(column + 4, sheet.values.shape[1]))
    is_fact = column > 0 and sheet.text(row, column - 1).endswith(":")
    return not (is_fact or sheet.is_row_of_figures(row, beside))


def _is_age_symbol(text: str) -> bool:
    return re.fullmatch(r"[\[(]?[xyх][\])]?( ?[+/,\\] ?\w{1,8})?", fold(text)) is not None


def _holds_ages(sheet: NumberGrid, axis: AgeAxis, previous: AgeAxis | None) -> bool:
    if axis.header_kind == HeaderKind.OTHER:
        return False
    # A whole number among other figures, such as a rate of exactly 0, is one of them.
    near = sheet.values[max(axis.rows[0] - 2, 0) : axis.rows[-1] + 3, axis.column]
    others = (near % 1 > 0) | ((near > OLDEST) & ~may_be_years(near))
    if others.sum() > max(len(axis.rows) / 4, len(axis.rows) > 1):
        return False
    if previous and previous.header == axis.header:
        return True
    distinct = len(np.unique(axis.ages))
    if axis.header_kind == HeaderKind.AGE:
        return distinct > 2 or axis.is_regular or len(axis.ages) == 1
    in_words = sheet.has_words[axis.rows, axis.column].mean() > 0.5
    in_order = replace(axis, ages=np.unique(axis.ages)) if in_words else axis
    return distinct >= 3 and in_order.is_regular


# --- Which columns go with which ages, where tables stand side by side ---

MOST_PANELS = 5_000
_INTERVAL_ENDS = Words("to, until, under, end, upper, max, bis, à, fin, final, hasta, até, tot")


@dataclass(frozen=True, eq=False)
class Panel:
    """A column of ages with the columns beside it, from `left` up to but not including `right`.

    `figures` are those that hold numbers. `trailing` is a second column of ages at the right
    edge, such as the x + 2 of a select table. `conflicting_ages` is one right beside the first
    that gives the same rows other ages, as by last and by nearest birthday.
    """

    axis: AgeAxis
    left: int
    right: int
    figures: tuple[int, ...]
    trailing: AgeAxis | None = None
    conflicting_ages: AgeAxis | None = None


def find_panels(sheet: NumberGrid, axes: list[AgeAxis]) -> list[Panel]:
    """The panels in reading order: each band of rows from left to right."""
    if len(axes) > MOST_PANELS:
        raise TableError(
            f"{sheet.where} holds more than the limit of {MOST_PANELS:,} separate runs of ages. "
            f"Give those of your table with {Mention('cells')} and {Mention('age_cells')}."
        )
    panels: list[Panel] = []
    for band in _bands(axes):
        kept = _one_axis_per_table(sheet, band)
        spare = [axis for axis in band if not any(axis.rows is other.rows for other in kept)]
        panels += [
            replace(_panel(sheet, a, kept, spare), conflicting_ages=_conflicting_ages(a, spare))
            for a in kept
        ]
    return [panel for panel in panels if panel.figures]


def _conflicting_ages(axis: AgeAxis, spare: list[AgeAxis]) -> AgeAxis | None:
    for other in spare:
        is_beside = abs(other.column - axis.column) == 1 and np.array_equal(other.rows, axis.rows)
        ends_interval = "+" in other.header or other.header in _INTERVAL_ENDS
        is_named = (
            other.header_kind == axis.header_kind == HeaderKind.AGE and other.header != axis.header
        )
        if is_beside and is_named and not ends_interval and (other.ages != axis.ages).any():
            return other
    return None


def _bands(axes: list[AgeAxis]) -> list[list[AgeAxis]]:
    bands: list[list[AgeAxis]] = []
    bottom = -1
    for axis in sorted(axes, key=lambda axis: int(axis.rows[0])):
        if axis.rows[0] > bottom:
            bands.append([])
        bands[-1].append(axis)
        bottom = max(bottom, int(axis.rows[-1]))
    return [sorted(band, key=lambda axis: axis.column) for band in bands]


def _one_axis_per_table(sheet: NumberGrid, band: list[AgeAxis]) -> list[AgeAxis]:
    """Of columns of ages with no figures between them, keep the likeliest."""
    kept: list[AgeAxis] = []
    for axis in band:
        before = next((other for other in reversed(kept) if other.overlaps(axis)), None)
        if before is None:
            kept.append(axis)
        elif _has_figures_between(sheet, before, axis):
            kept.append(_beside(sheet, before, axis))
        else:
            kept[kept.index(before)] = _likelier(before, axis)
    return kept


def _has_figures_between(sheet: NumberGrid, left: AgeAxis, right: AgeAxis) -> bool:
    columns = range(left.column + 1, right.column)
    return any(_holds_figures(sheet, left, c) and not _is_key(sheet, left, c) for c in columns)


def _likelier(left: AgeAxis, right: AgeAxis) -> AgeAxis:
    def score(axis: AgeAxis) -> tuple[object, ...]:
        if axis.header_kind == HeaderKind.AGE:
            return axis.header_kind, len(axis.rows) > 1
        return axis.header_kind, bool(axis.header), bool(axis.ages[0] != 1)

    if score(left) != score(right):
        return max(left, right, key=score)
    is_settled = left.header_kind == HeaderKind.AGE or np.array_equal(left.ages, right.ages)
    return left if is_settled else replace(left, is_doubtful=True)


def _beside(sheet: NumberGrid, before: AgeAxis, axis: AgeAxis) -> AgeAxis:
    """A later column of ages is doubtful under an unknown header: it may only count years."""
    is_apart = not sheet.filled[axis.rows, axis.column - 1].any()
    if axis.header == before.header:
        return replace(axis, is_doubtful=before.is_doubtful)
    is_settled = (
        axis.header_kind == HeaderKind.AGE or is_apart or np.array_equal(axis.ages, before.ages)
    )
    return axis if is_settled else replace(axis, is_doubtful=True)


def _panel(sheet: NumberGrid, axis: AgeAxis, kept: list[AgeAxis], spare: list[AgeAxis]) -> Panel:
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


def _left_edge(sheet: NumberGrid, axis: AgeAxis) -> int:
    """A panel starts at its ages, or at the columns of sex and year just before them."""
    edge = axis.column
    while edge > 0 and sheet.filled[axis.rows[0], edge - 1] and _is_key(sheet, axis, edge - 1):
        edge -= 1
    return edge


def _holds_figures(sheet: NumberGrid, axis: AgeAxis, column: int) -> bool:
    return bool(
        (sheet.has_number[axis.rows, column] | sheet.is_uncomputed[axis.rows, column]).any()
    )


def _is_key(sheet: NumberGrid, axis: AgeAxis, column: int) -> bool:
    """Whether a column holds only words, or a few whole numbers many times over."""
    values = sheet.values[axis.rows, column]
    values = values[~np.isnan(values)]
    if len(values) == 0:
        return not sheet.is_uncomputed[axis.rows, column].any()
    _, counts = np.unique(values, return_counts=True)
    return bool((values == np.floor(values)).all() and np.median(counts) > 2)
