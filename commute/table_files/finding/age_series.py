"""Every column of figures by age in a sheet, with the headers, keys and titles that label it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from commute.arrays.types import Floats, Mask
from commute.errors import Mention, TableError
from commute.parsing.sexes import (
    SEX_WORDS,
    UNISEX,
    means_all,
    sex_by_legend,
    sex_by_word,
    sexes_by_letter,
)
from commute.parsing.words import Words
from commute.table_files.finding.age_axes import AgeAxis, Panel, find_panels
from commute.table_files.finding.label_meanings import (
    AGE_WORDS,
    LAST_YEAR,
    YEAR_WORDS,
    Quantity,
    is_just_a_year,
    name_two_tables,
    parse_age,
    quantity_named,
    unit_named,
    year_in,
)
from commute.table_files.finding.number_grid import Ints, NumberGrid, may_be_years

MOST_SERIES = 20_000
_FOOTNOTE_ROWS = 8
_MOST_OPEN = 40  # how many earlier tables a piece may continue


@dataclass(frozen=True, eq=False)
class AgeSeries:
    """Figures in order of age, each with its cell. Labels are listed nearest first."""

    sheet: NumberGrid
    panel: Panel
    ages: Ints
    spans: Ints
    rows: Ints
    columns: Ints
    header: tuple[str, ...]
    banners: tuple[str, ...] = ()
    keys: tuple[Key, ...] = ()
    titles: tuple[str, ...] = ()
    others_have_headers: bool = False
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
    def is_uncomputed(self) -> Mask:
        return self.sheet.is_uncomputed[self.rows, self.columns]

    @property
    def footnotes(self) -> list[str]:
        """The lines right under the table, unless they lead on to more figures."""
        sheet, end = self.sheet, int(self.panel.axis.rows[-1]) + 1
        below = np.s_[end : end + _FOOTNOTE_ROWS, self.panel.left : self.panel.right]
        if (sheet.has_number[below].sum(axis=1) > 1).any():
            return []
        cells = np.argwhere(sheet.has_words[below])
        return [sheet.text(end + row, self.panel.left + column) for row, column in cells]

    def part(self, chosen: slice | np.ndarray) -> AgeSeries:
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


def find_series(sheet: NumberGrid, axes: list[AgeAxis], sheet_sex: str | None) -> list[AgeSeries]:
    pieces: list[AgeSeries] = []
    for piece in _pieces(sheet, axes):
        pieces.append(piece)
        if len(pieces) > MOST_SERIES:
            raise TableError(
                f"{sheet.where} holds more than the limit of {MOST_SERIES:,} columns of figures by "
                f"age. Give those of your table with {Mention('cells')} and {Mention('age_cells')}."
            )
    context = " ".join({text for s in pieces for text in (s.panel.axis.header, *dict(s.keys))})
    labels = (text for piece in pieces for text in (*piece.labels, *piece.titles))
    letters = sexes_by_letter(labels, context)
    labelled = [replace(s, sex=_sex(s, letters, sheet_sex), year=_year(s)) for s in pieces]
    return [s.part(np.lexsort((s.spans, s.ages))) for s in _joined(labelled)]


def _pieces(sheet: NumberGrid, axes: list[AgeAxis]) -> Iterator[AgeSeries]:
    above: dict[int, Headings] = {}
    bottoms = np.zeros(sheet.values.shape[1], dtype=np.int64)
    for panel in find_panels(sheet, axes):
        axis = panel.axis
        top = min(int(bottoms[max(axis.column, 0)]), int(axis.rows[0]))
        headings = above[axis.column] = read_headings(sheet, panel, top, above.get(axis.column))
        bottoms[max(axis.column, 0) : max(panel.figures) + 1] = axis.rows[-1] + 1
        for group in split_row_groups(sheet, panel, headings):
            for column in group.figures:
                yield AgeSeries(
                    sheet,
                    panel,
                    group.axis.ages,
                    group.axis.spans,
                    group.axis.rows,
                    np.full(len(group.axis.rows), column),
                    headings.own.get(column, ()),
                    headings.banners.get(column, ()),
                    group.keys,
                    headings.titles,
                    any(figure in headings.own for figure in group.figures),
                )


def _sex(series: AgeSeries, letters: dict[str, str], sheet_sex: str | None) -> str | None:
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


def _year(series: AgeSeries) -> str | None:
    texts = (
        *(text for header, text in series.keys if header in YEAR_WORDS),
        *series.labels,
        *filter(is_just_a_year, series.titles),
        series.sheet.name,
        *series.titles,
    )
    return next(filter(None, map(year_in, texts)), None)


def _joined(pieces: list[AgeSeries]) -> list[AgeSeries]:
    """Put together the pieces of a table that is wrapped into panels or printed over pages."""
    wholes: list[AgeSeries] = []
    alike: dict[tuple[object, ...], list[int]] = {}
    ending: dict[tuple[object, ...], list[int]] = {}
    for piece in pieces:
        twins = alike.setdefault((piece.header, piece.keys, piece.sex, piece.year), [])
        before = ending.get((piece.keys, piece.ages.min() - 1), [])[-_MOST_OPEN:]
        places = [at for at in twins[-_MOST_OPEN:] if _can_join(wholes[at], piece)]
        places += [at for at in before if _continues(wholes[at], piece)]
        if places:
            wholes[places[0]] = _join(wholes[places[0]], piece)
        elif len(piece.ages) > 2 or not twins:  # or else it is notes under a table
            places = [len(wholes)]
            twins += places
            wholes.append(piece)
        ending.setdefault((piece.keys, piece.ages.max()), []).extend(places[:1])
    return [whole for whole in wholes if len(whole.ages) > 1]


def _can_join(whole: AgeSeries, piece: AgeSeries) -> bool:
    """Whether a piece has other ages than a table, and no banner or title that conflicts."""
    fits = whole.banners == piece.banners or not (whole.banners and piece.banners)
    fits &= not any(map(name_two_tables, whole.titles[:1], piece.titles[:1]))
    return fits and whole.panel is not piece.panel and not np.isin(piece.ages, whole.ages).any()


def _continues(whole: AgeSeries, piece: AgeSeries) -> bool:
    """Where the ages run straight on, the later piece may repeat only some of the labels."""
    labels = ((whole.sex, piece.sex), (whole.year, piece.year))
    is_short_form = bool(piece.header) and all(
        text in whole.heading.split() for text in piece.header
    )
    is_alike = is_short_form or piece.header == whole.header
    return is_alike and all(a == b or None in (a, b) for a, b in labels) and _can_join(whole, piece)


def _join(whole: AgeSeries, piece: AgeSeries) -> AgeSeries:
    return replace(
        whole,
        ages=np.concatenate([whole.ages, piece.ages]),
        spans=np.concatenate([whole.spans, piece.spans]),
        rows=np.concatenate([whole.rows, piece.rows]),
        columns=np.concatenate([whole.columns, piece.columns]),
        sex=whole.sex or piece.sex,
        year=whole.year or piece.year,
    )


# --- The text above a panel: each column's own header, the banners across it, and the titles ---

_MOST_ROWS = 60
_MOST_HEADER_ROWS = 7
_LONGEST_BANNER = 30
_PANDAS_BLANK = "Unnamed: "

RowTexts = dict[int, str]


@dataclass(frozen=True)
class Headings:
    """Everything is listed from the figures upwards, so that the nearest comes first."""

    own: dict[int, tuple[str, ...]] = field(default_factory=dict)
    banners: dict[int, tuple[str, ...]] = field(default_factory=dict)
    titles: tuple[str, ...] = ()


def read_headings(sheet: NumberGrid, panel: Panel, top: int, above: Headings | None) -> Headings:
    """The headings in the rows from `top` down to the panel.

    Headers and titles that a panel lacks are those of the one `above`. If it has n titles of its
    own, they replace the n lowest of that one.
    """
    first = int(panel.axis.rows[0])
    has_text = sheet.filled[top:first].sum(axis=1) > 0
    if above and not above.titles and not has_text.all():
        # The table above has no title over it, so what stands right under it is its caption.
        has_text[: has_text.argmin()] = False
    rows = top + np.flatnonzero(has_text)[::-1][:_MOST_ROWS]
    titles: list[str] = []
    header_rows: dict[int, RowTexts] = {}
    for row in map(int, rows):
        cells = {c: sheet.text(row, c) for c in np.flatnonzero(sheet.filled[row]).tolist()}
        cells = {c: text for c, text in cells.items() if not text.startswith(_PANDAS_BLANK)}
        inside = {c: text for c, text in cells.items() if panel.left <= c < panel.right}
        is_past_header = len(header_rows) == _MOST_HEADER_ROWS or (header_rows and len(titles) > 4)
        if sheet.is_row_of_figures(row, panel.figures) and not _is_fact(inside, panel):
            continue  # a total, or a row whose age cannot be read
        if not inside:
            titles += _title_from_beside(cells, panel)
        elif is_past_header or _is_title(inside, panel, bool(header_rows), row == rows[-1]):
            titles.append(" ".join(inside.values()))
        elif not _numbers_the_columns(inside, panel):
            titles += _title_in_corner(inside, panel, bool(header_rows))
            header_rows[row] = {
                c: text for c, text in inside.items() if _is_label(sheet, panel, row, c)
            }
    own, banners = _by_column(sheet, panel, header_rows)
    if above is None:
        return Headings(own, banners, tuple(titles))
    if all(
        set(texts) <= set(above.own.get(c, ()))
        for c, texts in own.items()
        if c != panel.axis.column
    ):
        own, banners = above.own, above.banners
    return Headings(own, banners, (*titles, *above.titles[len(titles) :]))


def _title_from_beside(cells: RowTexts, panel: Panel) -> list[str]:
    """A title that starts at the left edge of the sheet runs on until the next one."""
    texts = list(cells.values())
    if len(texts) == 1 and (min(cells) < panel.left or len(texts[0]) > _LONGEST_BANNER):
        return texts
    before = [c for c in cells if c < panel.left]
    is_sparse = all(c + 1 not in cells for c in cells)
    return [cells[before[-1]]] if before and is_sparse and before[0] <= 1 else []


def _title_in_corner(cells: RowTexts, panel: Panel, is_above_header: bool) -> list[str]:
    """A title may share its row with others, as when it has commas and the file is CSV."""
    column, text = next(iter(cells.items()))
    if column in panel.figures:  # it may head that column
        return [text] if column < panel.axis.column and is_above_header and len(text) > 20 else []
    is_title = is_above_header and text != panel.axis.header and text not in AGE_WORDS
    return [text] if column <= panel.axis.column and (is_title or sex_by_word(text)) else []


def _is_fact(cells: RowTexts, panel: Panel) -> bool:
    """Whether a row is a line such as "Country:", "Chile"."""
    return any(cells[c].endswith(":") and c not in panel.figures for c in list(cells)[:1])


def _is_title(cells: RowTexts, panel: Panel, is_above_header: bool, is_topmost: bool) -> bool:
    (column, text), count = next(iter(cells.items())), len(cells)
    if is_above_header and _is_fact(cells, panel):
        return True
    if count > 1 or text == panel.axis.header:
        return False
    if column not in panel.figures:
        return True
    if is_above_header:
        return len(text) > _LONGEST_BANNER
    # "Females" alone on a row below the header starts a section of the table.
    names_section = sex_by_word(text) or means_all(text) or is_just_a_year(text)
    return bool(names_section) and (len(panel.figures) > 1 or not is_topmost)


def _numbers_the_columns(cells: RowTexts, panel: Panel) -> bool:
    """Whether a row is the (1), (2), (3) of a printed table, which has the ages among them."""
    numbers = [text.strip("()-") for text in cells.values()]
    in_order = numbers == [str(number + 1) for number in range(len(numbers))]
    return in_order and panel.axis.column in cells and len(cells) > 1


def _is_label(sheet: NumberGrid, panel: Panel, row: int, column: int) -> bool:
    """Whole numbers are years or durations; others are a user's parameters, such as 0.03."""
    value = sheet.values[row, column]
    if np.isnan(value):
        return re.search(r"[\w%‰♂♀#]", sheet.text(row, column)) is not None
    is_alone = not sheet.has_number[row, column + 1 : column + 2].any()
    is_parameter = is_alone and column - 1 > panel.axis.column and sheet.has_words[row, column - 1]
    return bool(value == np.floor(value)) and (bool(may_be_years(value)) or not is_parameter)


def _by_column(
    sheet: NumberGrid, panel: Panel, header_rows: dict[int, RowTexts]
) -> tuple[dict[int, tuple[str, ...]], dict[int, tuple[str, ...]]]:
    own: dict[int, tuple[str, ...]] = {}
    banners: dict[int, tuple[str, ...]] = {}
    below: dict[int, tuple[str, ...]] = {}
    for row, cells in header_rows.items():
        higher = {
            c for r, others in header_rows.items() if r < row and len(others) > 1 for c in others
        }
        spread = _banner_columns(sheet, panel, row, cells, below, higher)
        for column, text in (cells | spread).items():
            is_banner = column in spread and column in own
            labels = banners if is_banner else own
            if text not in below.get(column, ()):
                labels[column] = (*labels.get(column, ()), text)
                below[column] = (*below.get(column, ()), text)
    return own, banners


def _banner_columns(
    sheet: NumberGrid,
    panel: Panel,
    row: int,
    cells: RowTexts,
    below: dict[int, tuple[str, ...]],
    higher: set[int],
) -> RowTexts:
    """The columns under each text of a row that stands over several."""
    figures = [c for c in panel.figures if c in below or c in cells]
    merged = {c: sheet.merged[row, c] for c in cells if sheet.merged.get((row, c), c) > c}
    if merged:
        return {
            c: cells[at] for at, last in merged.items() for c in panel.figures if at <= c <= last
        }
    starts = _moved_to_their_groups(cells, [c for c in figures if c in below], below, panel)
    spread: RowTexts = {}
    start = None
    for column in range(panel.left, panel.right):
        if column in starts:
            start = column
        elif column in higher and start is not None and start in higher:
            start = None  # a banner ends where the one above it does
        if start is not None and column in figures and column in below:
            spread[column] = starts[start]
    # A text over a single column is part of that column's header.
    shared = [c for c in spread if c not in cells or c not in starts]
    texts = {spread[c] for c in shared}
    return {c: text for c, text in spread.items() if text in texts}


def _moved_to_their_groups(
    cells: RowTexts, figures: list[int], below: dict[int, tuple[str, ...]], panel: Panel
) -> RowTexts:
    """The banners of a row by their first column. One may be typed in the middle of its group."""
    starts = {
        c: text
        for c, text in cells.items()
        if c > panel.axis.column and (c in below or c not in panel.figures)
    }
    groups: list[list[int]] = []
    seen: set[tuple[str, ...]] = set()
    for column in figures:
        if not groups or below[column] in seen:
            groups, seen = [*groups, []], set()
        groups[-1].append(column)
        seen.add(below[column])
    if len(groups) == 1 and len(starts) > 1:
        groups = _equal_groups(figures, list(starts))
    for group in groups:
        inside = [c for c in starts if group[0] <= c <= group[-1]]
        if len(inside) == 1 and _is_about_a_group(starts[inside[0]], group, below, len(groups)):
            starts[group[0]] = starts.pop(inside[0])
    return starts


def _equal_groups(figures: list[int], starts: list[int]) -> list[list[int]]:
    """The columns in groups of one size, if each banner has the same place in its own."""
    size = len(figures) // len(starts)
    if size * len(starts) == len(figures) and any(starts == figures[k::size] for k in range(size)):
        return [figures[at : at + size] for at in range(0, len(figures), size)]
    return [figures]


def _is_about_a_group(
    text: str, group: list[int], below: dict[int, tuple[str, ...]], groups: int
) -> bool:
    if groups > 1:
        return unit_named(text) is None or quantity_named(text) is not None
    kinds = [kind for c in group if (kind := quantity_named(below[c][0]))]
    is_one_table = len(kinds) == len(set(kinds)) > 1
    return is_one_table and bool(sex_by_word(text) or is_just_a_year(text))


# --- Tables in long form: a group of rows for each year, sex or region, in any order ---

Key = tuple[str, str]  # the header of a column, and its text in these rows

_MOST_KEY_COLUMNS = 40
_REMARKS = Words(
    "note*, nota*, comment*, remark*, remarque*, source*, provenance, quelle, bemerkung*, "
    "anmerkung*, fuente, fonte, observaciones, observaç*"
)


@dataclass(frozen=True, eq=False)
class KeyedRows:
    """The rows of one table, with what the other columns call them."""

    axis: AgeAxis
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


def split_row_groups(sheet: NumberGrid, panel: Panel, headings: Headings) -> list[KeyedRows]:
    axis = _without_empty_repeats(sheet, panel)
    columns = list(_key_columns(sheet, panel, axis, headings))
    groups = _group_numbers(axis, columns)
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
        KeyedRows(
            axis.part(part),
            tuple((key.header, key.texts[part[0]]) for key in steady if key.texts[part[0]]),
            figures,
        )
        for part in parts
    ]


def _without_remarks(keys: list[_KeyColumn], firsts: list[int]) -> list[_KeyColumn]:
    """Drop columns of remarks from the keys, unless the tables differ in nothing else."""
    others = [key for key in keys if not _REMARKS.is_all_of(key.header)]
    are_enough = len({tuple(key.codes[row] for key in others) for row in firsts}) == len(firsts)
    return others if are_enough else keys


def _without_empty_repeats(sheet: NumberGrid, panel: Panel) -> AgeAxis:
    """Leave out a row with no figures if its age is met elsewhere: it is a footnote's number."""
    axis = panel.axis
    cells = np.ix_(axis.rows, np.array(panel.figures))
    has_figures = (sheet.has_number[cells] | sheet.is_uncomputed[cells]).any(axis=1)
    return axis.part(has_figures | ~np.isin(axis.ages, axis.ages[has_figures]))


def _key_columns(
    sheet: NumberGrid, panel: Panel, axis: AgeAxis, headings: Headings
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
            texts = list(accumulate(texts, lambda above, text: text or above, initial=""))[1:]
        index = {text: code for code, text in enumerate(dict.fromkeys(texts))}
        if any(index) and len(index) <= max(len(texts) // 2, 1):
            found += 1
            yield _KeyColumn(column, header, texts, np.array([index[text] for text in texts]))


def _may_be_key(sheet: NumberGrid, axis: AgeAxis, column: int, header: str) -> bool:
    values = sheet.values[axis.rows, column]
    values = values[~np.isnan(values)]
    if column == axis.column:
        return len(np.unique(axis.ages)) < len(axis.ages)
    if sheet.is_uncomputed[axis.rows, column].any():
        return False
    if len(values) == 0:
        # A small letter after a figure is a flag, such as "p" for provisional.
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
    return column < axis.column or bool(values.max() <= LAST_YEAR and not header.isdigit())


def _group_numbers(axis: AgeAxis, columns: list[_KeyColumn]) -> Ints:
    """A number for each row, from the fewest key columns that leave no age twice in a group."""
    ages = axis.ages * 4 + axis.spans
    groups = np.zeros(len(ages), dtype=np.int64)
    distinct = ages_met = len(np.unique(ages))
    for key in sorted(columns, key=lambda key: not key.is_named):
        _, finer = np.unique(groups * len(ages) + key.codes, return_inverse=True)
        parted = len(np.unique(finer * 1024 + ages))
        fewest = 2 if year_in(key.texts[0]) else max(2, ages_met / 4)  # cohorts may be short
        keeps_tables_whole = len(ages) / (finer.max() + 1) >= fewest
        # One age typed twice is a fault to report, and no reason to split a table.
        if keeps_tables_whole and (parted > distinct + 1 or key.header in SEX_WORDS):
            groups, distinct = finer, parted
    return groups


def _at_restarts(axis: AgeAxis, part: Ints) -> list[Ints]:
    """Tables one under another with nothing to name them are told apart where the ages restart."""
    ages = axis.ages[part]
    cuts = [0, *(np.flatnonzero(np.diff(ages) < 0) + 1), len(part)]
    pieces = [part[start:end] for start, end in pairwise(cuts)]
    are_tables = all(len(piece) >= 3 and axis.ages[piece[0]] == ages[0] for piece in pieces)
    return pieces if are_tables else [part]
