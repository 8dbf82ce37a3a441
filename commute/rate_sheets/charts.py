"""A native Excel chart for each product: its rates by age, drawn from the cells of its sheets."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from commute.arrays.types import Floats
from commute.books import wording
from commute.rate_sheets.grid_sheet import GridSheet, start_sheet
from commute.spreadsheets.house_style import Book, Sheet, set_up_printing

_COLOURS = ("#1F3864", "#C55A11", "#2E8B8B", "#7F6AAB", "#BF9000", "#5B9BD5", "#7F7F7F", "#A23B52")
_SIZE = {"width": 700, "height": 380}
_ROWS_A_CHART = 20
_GREY = {"color": "#595959", "size": 9, "bold": False}

# A line's name, the sheet that it is drawn from, and its block and column there.
Line = tuple[str, GridSheet, int, int]


def write_charts(book: Book, sheet: Sheet, sheets: Sequence[GridSheet], footer: str) -> None:
    top = start_sheet(book, sheet, "Rates by age", ())
    rates = (one for one in sheets if one.grid.subject == "rates")
    products = [list(own) for _, own in groupby(rates, lambda one: one.grid.priced.product.name)]
    for at, own in enumerate(products):
        sheet.insert_chart(top + at * _ROWS_A_CHART, 0, _chart(book, own), {"y_offset": 6})
    set_up_printing(sheet, footer=footer)
    sheet.print_area(0, 0, top + len(products) * _ROWS_A_CHART - 1, 10)
    sheet.set_h_pagebreaks([top + at * _ROWS_A_CHART for at in range(2, len(products), 2)])


def _chart(book: Book, sheets: list[GridSheet]) -> object:
    subtitle, lines = _lines(sheets)
    chart = book.raw.add_chart({"type": "scatter", "subtype": "straight"})
    ages = [age for one in sheets for age in one.grid.parts[0].ages]
    for (name, sheet, block, at), colour in zip(lines, _COLOURS, strict=False):
        x, y = sheet.column(-1, 0), sheet.column(block, at)
        dot = {"type": "circle", "fill": {"color": colour}, "border": {"color": colour}}
        chart.add_series(
            {
                "name": _plain(name),
                "categories": [x.sheet, x.first_row, x.column, x.last_row, x.column],
                "values": [y.sheet, y.first_row, y.column, y.last_row, y.column],
                "line": {"color": colour, "width": 1.75},
                "marker": dot if len(set(ages)) < 3 else {"type": "none"},
            }
        )
    product = sheets[0].grid.priced.product
    title = f"{wording.product_name(product)}: {subtitle[:1].lower()}{subtitle[1:]}"
    chart.set_title({"name": _plain(title), "name_font": {"size": 11, "color": _COLOURS[0]}})
    span = {"min": min(ages) - (len(set(ages)) == 1), "max": max(ages) + (len(set(ages)) == 1)}
    chart.set_x_axis(_axis("Age at issue") | span | {"crossing": "min", "num_format": "0"})
    chart.set_y_axis(_rate_axis(wording.unit(product), np.concatenate(list(_values(lines)))))
    chart.set_legend({"position": "bottom", "font": _GREY})
    chart.set_chartarea({"border": {"color": "#D9D9D9"}})
    chart.set_size(_SIZE)
    return chart


def _lines(sheets: list[GridSheet]) -> tuple[str, list[Line]]:
    """The classes against one another in one column; or, with one class, its columns."""
    grid = sheets[0].grid
    block = next((at for at, one in enumerate(grid.blocks) if one.title.startswith("Gross")), 0)
    title, headers = grid.blocks[block]
    context = [title, grid.parts[0].title.lower()]
    couple = "second life " * bool(grid.priced.risk_class.second)
    if len(sheets) == 1:
        spread = np.unique(np.linspace(0, len(headers) - 1, len(_COLOURS)).round().astype(int))
        lines = [
            (wording.capital(couple + headers[at].text), sheets[0], block, int(at)) for at in spread
        ]
        return ", ".join(filter(None, context)), lines
    lines = [
        (sheet.grid.priced.risk_class.name, sheet, number, one.headers.index(headers[0]))
        for sheet in sheets
        for number, one in enumerate(sheet.grid.blocks)
        if one.title == title and headers[0] in one.headers
        if sheet.grid.parts[0].title == grid.parts[0].title
    ]
    return ", ".join(filter(None, [*context, couple + headers[0].text.lower()])), lines


def _values(lines: list[Line]) -> Iterator[Floats]:
    for _, sheet, block, at in lines:
        values = sheet.grid.parts[0].values[:, sheet.grid.starts[block] + at]
        yield values[~np.isnan(values)]


def _axis(name: str) -> dict[str, object]:
    return {"name": name, "name_font": _GREY, "num_font": _GREY, "line": {"color": "#BFBFBF"}}


def _rate_axis(unit: str, values: Floats) -> dict[str, object]:
    grid = {"major_gridlines": {"visible": True, "line": {"color": "#E7E7E7"}}}
    # Term rates rise a hundredfold, and on a plain scale the young ages would all look like 0.
    is_steep = values.size and 0 < 30 * values.min() < values.max()
    axis = _axis(wording.capital(unit) + ", log scale" * bool(is_steep)) | grid
    scale = {"log_base": 10, "crossing": "min"} if is_steep else {}
    return axis | scale | {"num_format": "General", "num_format_linked": False}


def _plain(text: str) -> str:
    """XlsxWriter takes a name such as "Sheet!A1" for a reference. A space of no width stops it."""
    return text.replace("!", "!\u200b")
