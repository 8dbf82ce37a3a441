"""What a sheet shows that its bare values do not: merged cells, and zeros in front of numbers."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Collection, Mapping
from xml.etree import ElementTree

from commute.errors import InputError
from commute.spreadsheets.grid import Cell, Grid, cell_name, column_number
from commute.spreadsheets.xlsx import Package

# The rows below the headers that are not empty, by their numbers from 1.
Body = Mapping[int, list[Cell]]

_UNLISTED = re.compile(r"content\.xml|xl/worksheets/[^/]+\.bin")
_TALL_IN_ODS = re.compile(rb'number-rows-spanned="(?!1")')
_MERGED_IN_XLSB = re.compile(rb"\xb1\x01\x04.{4}((?:\xb0\x01\x10.{16})+)\xb2\x01\x00", re.DOTALL)


def spread_merged(grid: Grid, body: Body, used: Collection[int]) -> dict[int, str]:
    """Give a merged cell's value to each of its rows. Returns the reasons of rows left in doubt.

    `used` are the columns that are read. An empty row stays out: it is half of a tall one.
    """
    doubts = {}
    for (top, left), (bottom, right) in grid.merged:
        if top + 1 not in body or left >= grid.width or grid.rows[top][left] == "":
            continue
        is_wide = any(left < column <= right for column in used)
        for number in filter(body.__contains__, range(top + 1, min(bottom + 1, grid.height) + 1)):
            body[number][left] = grid.rows[top][left]
            if is_wide:
                cells = f"{cell_name(top, left)}:{cell_name(bottom, right)}"
                doubts[number] = f"The cells {cells} are merged across columns. Unmerge them."
    return doubts


def refuse_unlisted_merges(data: bytes, file: str) -> None:
    """The reader lists no merged cells for .ods and .xlsb, so they would pass for blanks."""
    if not data.startswith(b"PK"):
        return
    archive = zipfile.ZipFile(io.BytesIO(data))
    for name in filter(_UNLISTED.fullmatch, archive.namelist()):
        content = Package(archive, file).part(name)
        ranges = b"".join(_MERGED_IN_XLSB.findall(content))
        rows = re.findall(rb".{3}(.{4})(.{4}).{8}", ranges, re.DOTALL)
        is_tall = _TALL_IN_ODS.search(content) or any(first != last for first, last in rows)
        if is_tall:
            raise InputError(
                f"{file} has cells merged over several rows, which cannot be read in this format. "
                "Unmerge them, or save it as .xlsx."
            )


def keep_zeros(data: bytes, grid: Grid, body: Body, used: Collection[int]) -> None:
    """In an .xlsx column that is only carried over, 123 formatted as 00123 becomes that text."""
    if not data.startswith(b"PK"):
        return
    package = Package(zipfile.ZipFile(io.BytesIO(data)), grid.name)
    if grid.name not in package.sheet_parts or not (widths := _widths(package)):
        return
    styled = rb'<c r="([A-Z]{1,3})(\d{1,7})"[^<>]* s="(%b)"' % b"|".join(widths)
    for found in re.finditer(styled, package.sheet_xml(grid.name)):
        row, column = body.get(int(found[2]), []), column_number(found[1].decode())
        cell = row[column] if column < len(row) and column not in used else ""
        if isinstance(cell, float) and cell.is_integer() and cell >= 0:
            row[column] = f"{cell:.0f}".zfill(widths[found[3]])


def _widths(package: Package) -> dict[bytes, int]:
    """The number of digits of each style whose format is all zeros."""
    try:
        styles = ElementTree.fromstring(package.part("xl/styles.xml"))
    except ElementTree.ParseError:  # a workbook needs no styles
        return {}
    digits = {
        form.get("numFmtId"): len(code)
        for form in styles.iterfind("{*}numFmts/{*}numFmt")
        if re.fullmatch("0{2,255}", code := form.get("formatCode", ""))
    }
    used = enumerate(style.get("numFmtId") for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % at: digits[form] for at, form in used if form in digits}
