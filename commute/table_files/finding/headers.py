"""The text above a panel: each column's own header, the banners across it, and the titles."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from commute.parsing.sexes import means_all, sex_by_word
from commute.table_files.finding.ages import AGE_WORDS
from commute.table_files.finding.panels import Panel
from commute.table_files.finding.quantities import quantity_named, unit_named
from commute.table_files.finding.sheet import Sheet
from commute.table_files.finding.years import is_just_a_year

_MOST_ROWS = 60
_MOST_HEADER_ROWS = 7
_LONGEST_BANNER = 30
_PANDAS_BLANK = "Unnamed: "

Row = dict[int, str]


@dataclass(frozen=True)
class Headings:
    """Everything is listed from the figures upwards, so that the nearest comes first."""

    own: dict[int, tuple[str, ...]] = field(default_factory=dict)
    banners: dict[int, tuple[str, ...]] = field(default_factory=dict)
    titles: tuple[str, ...] = ()


def read_headings(sheet: Sheet, panel: Panel, top: int, above: Headings | None) -> Headings:
    """The headings in the rows from `top` down to the panel.

    A panel takes what it lacks from the one `above`: its n titles replace the nearest n there.
    """
    first = int(panel.axis.rows[0])
    has_text = sheet.filled[top:first].sum(axis=1) > 0
    if above and not above.titles and not has_text.all():
        # The table above has no title over it, so what stands right under it is its caption.
        has_text[: has_text.argmin()] = False
    rows = top + np.flatnonzero(has_text)[::-1][:_MOST_ROWS]
    titles: list[str] = []
    header_rows: dict[int, Row] = {}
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


def _title_from_beside(cells: Row, panel: Panel) -> list[str]:
    """A title that starts at the left edge of the sheet runs on until the next one."""
    texts = list(cells.values())
    if len(texts) == 1 and (min(cells) < panel.left or len(texts[0]) > _LONGEST_BANNER):
        return texts
    before = [c for c in cells if c < panel.left]
    is_sparse = all(c + 1 not in cells for c in cells)
    return [cells[before[-1]]] if before and is_sparse and before[0] <= 1 else []


def _title_in_corner(cells: Row, panel: Panel, is_above_header: bool) -> list[str]:
    """A title may share its row with others, as when it has commas and the file is CSV."""
    column, text = next(iter(cells.items()))
    if column in panel.figures:  # it may head that column
        return [text] if column < panel.axis.column and is_above_header and len(text) > 20 else []
    is_title = is_above_header and text != panel.axis.header and text not in AGE_WORDS
    return [text] if column <= panel.axis.column and (is_title or sex_by_word(text)) else []


def _is_fact(cells: Row, panel: Panel) -> bool:
    """Whether a row is a line such as "Country:", "Chile"."""
    return any(cells[c].endswith(":") and c not in panel.figures for c in list(cells)[:1])


def _is_title(cells: Row, panel: Panel, is_above_header: bool, is_topmost: bool) -> bool:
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


def _numbers_the_columns(cells: Row, panel: Panel) -> bool:
    """Whether a row is the (1), (2), (3) of a printed table, which has the ages among them."""
    numbers = [text.strip("()-") for text in cells.values()]
    in_order = numbers == [str(number + 1) for number in range(len(numbers))]
    return in_order and panel.axis.column in cells and len(cells) > 1


def _is_label(sheet: Sheet, panel: Panel, row: int, column: int) -> bool:
    """Whole numbers are years or durations; others are a user's parameters, such as 0.03."""
    value = sheet.values[row, column]
    if np.isnan(value):
        return re.search(r"[\w%‰♂♀#]", sheet.text(row, column)) is not None
    is_alone = not sheet.has_number[row, column + 1 : column + 2].any()
    is_parameter = is_alone and column - 1 > panel.axis.column and sheet.has_words[row, column - 1]
    return bool(value == np.floor(value)) and (1600 < value < 2200 or not is_parameter)


def _by_column(
    sheet: Sheet, panel: Panel, header_rows: dict[int, Row]
) -> tuple[dict[int, tuple[str, ...]], dict[int, tuple[str, ...]]]:
    own: dict[int, tuple[str, ...]] = {}
    banners: dict[int, tuple[str, ...]] = {}
    below: dict[int, tuple[str, ...]] = {}
    for row, cells in header_rows.items():
        higher = {
            c for r, others in header_rows.items() if r < row and len(others) > 1 for c in others
        }
        spread = _spread(sheet, panel, row, cells, below, higher)
        for column, text in (cells | spread).items():
            is_banner = column in spread and column in own
            labels = banners if is_banner else own
            if text not in below.get(column, ()):
                labels[column] = (*labels.get(column, ()), text)
                below[column] = (*below.get(column, ()), text)
    return own, banners


def _spread(
    sheet: Sheet,
    panel: Panel,
    row: int,
    cells: Row,
    below: dict[int, tuple[str, ...]],
    higher: set[int],
) -> Row:
    """The columns under each text of a row that stands over several."""
    figures = [c for c in panel.figures if c in below or c in cells]
    merged = {c: sheet.merged[row, c] for c in cells if sheet.merged.get((row, c), c) > c}
    if merged:
        return {
            c: cells[at] for at, last in merged.items() for c in panel.figures if at <= c <= last
        }
    starts = _moved_to_their_groups(cells, [c for c in figures if c in below], below, panel)
    spread: Row = {}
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
    cells: Row, figures: list[int], below: dict[int, tuple[str, ...]], panel: Panel
) -> Row:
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
