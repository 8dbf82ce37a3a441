"""The house style that every workbook we write shares."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from commute.spreadsheets.output import PathLike, blamed_on, replacing
from commute.version import __version__

# XlsxWriter has no type annotations.
Sheet = Any
Format = Any

MAX_ROWS = 1_048_576
MAX_COLUMNS = 16_384
_NAME_LENGTH = 31

INK = "#1F3864"
TINT = "#EAEFF7"
STYLES: dict[str, dict[str, object]] = {
    "title": {"bold": True, "font_size": 14, "font_color": INK},
    "heading": {"bold": True, "font_color": INK},
    "note": {"font_color": "#595959"},
    "label": {"bold": True, "font_color": "#595959", "valign": "top"},
    "text": {"align": "left", "valign": "top"},
    "header": {
        "bold": True,
        "font_color": "#FFFFFF",
        "bg_color": INK,
        "align": "right",
        "valign": "vcenter",
        "text_wrap": True,
    },
    "stub": {"bold": True, "bg_color": TINT, "align": "right"},
    "number": {},
    "total": {"bold": True, "top": 1},
    "input": {
        "font_color": "#0000FF",
        "bg_color": "#FFF9E5",
        "border": 1,
        "border_color": "silver",
    },
}


class Exact(float):
    """A number to be stored with all its digits. XlsxWriter keeps 16, and a double needs 17."""

    def __format__(self, spec: str) -> str:
        return repr(float(self)).upper()


class Book:
    """A workbook being written. `raw` is the XlsxWriter workbook."""

    def __init__(self, raw: Any) -> None:
        self.raw = raw
        self._formats: dict[tuple[tuple[str, object], ...], Format] = {}

    def format(self, style: str = "number", number: str | None = None, **changes: object) -> Format:
        """One of `STYLES`, with a number format and any other XlsxWriter properties on top."""
        properties = STYLES[style] | ({"num_format": number} if number else {}) | changes
        key = tuple(sorted(properties.items()))
        if key not in self._formats:
            self._formats[key] = self.raw.add_format(properties)
        return self._formats[key]

    def sheet(self, name: str) -> Sheet:
        """A new sheet, named as near to `name` as Excel allows; `.name` is the name it got."""
        taken = (sheet.name for sheet in self.raw.worksheets())
        sheet = self.raw.add_worksheet(sheet_name(name, taken))
        for kind in (str, np.str_):  # a handler serves its exact type only
            sheet.add_write_handler(kind, _write_text)
        return sheet


def _write_text(sheet: Sheet, row: int, column: int, text: str, style: Format = None) -> object:
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup, and store it unescaped.
        pieces = [text[0], text[1], text[2:], *([style] if style else [])]
        return sheet.write_rich_string(row, column, *pieces)
    # Left to itself, `write` takes "{=...}" for a formula whatever the workbook's options say.
    return (sheet.write_string if text else sheet.write_blank)(row, column, text, style)


class _PackedWorkbook(io.BytesIO):
    """A zip file in memory that never closes.

    After a failure XlsxWriter abandons its archive, which writes its index when it is collected.
    On a full disk or a closed file, that would print a traceback.
    """

    def close(self) -> None:
        pass


@contextmanager
def writing_workbook(
    path: PathLike, *, title: str = "", inputs: Iterable[object] = (), streaming: bool = False
) -> Iterator[Book]:
    """Yield a new workbook, which replaces `path` only if the block succeeds.

    Text is always written as text: a formula needs `write_formula`, and a link `write_url`.
    With `streaming`, only the packed file is held in memory, but rows must be written in order.
    """
    import xlsxwriter

    with (
        replacing(path, inputs=inputs) as temporary,
        TemporaryDirectory(prefix="commute-", ignore_cleanup_errors=True) as scratch,
    ):
        options = {"constant_memory": streaming, "in_memory": not streaming, "tmpdir": scratch}
        options |= {"strings_to_formulas": False, "strings_to_urls": False}
        packed = _PackedWorkbook()
        raw = xlsxwriter.Workbook(packed, options | {"default_date_format": "yyyy-mm-dd"})
        raw.set_properties(
            {"title": title or Path(path).stem, "comments": f"Written by commute {__version__}"}
        )
        try:
            yield Book(raw)
            with blamed_on(path):
                try:
                    raw.close()
                except xlsxwriter.exceptions.FileCreateError as error:
                    raise error.args[0] from None  # the OSError
                temporary.write_bytes(packed.getbuffer())
        finally:
            # After a failure, XlsxWriter leaves open the scratch files that hold the rows.
            for sheet in raw.worksheets() if streaming else ():
                with suppress(OSError):
                    sheet.row_data_fh.close()


def sheet_name(name: str, taken: Iterable[str] = ()) -> str:
    """A legal sheet name that differs, in more than case, from all that are taken.

    >>> sheet_name("Term 10/20", taken=["term 10-20"])
    'Term 10-20 (2)'
    """
    used = {other.lower() for other in taken} | {"history"}  # Excel keeps that one for itself
    legal = re.sub(r"[:*?/\\\x00-\x1f]", "-", name).replace("[", "(").replace("]", ")")
    legal = legal.strip("' ") or "Sheet"
    candidate, count = _cut(legal, _NAME_LENGTH), 1
    while candidate.lower() in used:
        count += 1
        candidate = f"{_cut(legal, _NAME_LENGTH - len(f' ({count})'))} ({count})"
    return candidate


def _cut(name: str, length: int) -> str:
    """Excel counts a name's length in UTF-16 units."""
    return name.encode("utf-16-le")[: 2 * length].decode("utf-16-le", "ignore").rstrip("' ")


def decimals(places: int) -> str:
    """The number format with thousands marks and this many decimals."""
    return "#,##0" + ("." + "0" * places if places > 0 else "")


def set_up_printing(
    sheet: Sheet,
    *,
    header_rows: tuple[int, int] | None = None,
    landscape: bool = False,
    pages_wide: int = 1,
    footer: str = "",
) -> None:
    """Fit a sheet to the page's width, number the pages, and repeat the header rows (from 0)."""
    if landscape:
        sheet.set_landscape()
    if header_rows:
        sheet.repeat_rows(*header_rows)
    sheet.fit_to_pages(pages_wide, 0)
    sheet.set_margins(left=0.6, right=0.6, top=0.7, bottom=0.8)
    left = (footer or sheet.name)[:100].replace("&", "&&")
    # The space keeps a leading digit from being read as part of the font size.
    sheet.set_footer(f"&L&8 {left}&R&8 Page &P of &N")
