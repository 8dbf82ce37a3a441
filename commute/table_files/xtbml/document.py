"""An XTbML file as labels and blocks of numbers, with no meaning yet given to them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from commute.arrays.types import Floats
from commute.errors import TableError
from commute.spreadsheets.encoding import decode

# The SOA's largest file has about 15,000 values.
MAX_VALUES = 500_000


@dataclass(frozen=True)
class Block:
    """One <Table>. `rows` and `columns` are the keys that the values really have, in order.

    The ranges that a file declares are often wrong, and are never used. A block of one
    dimension has no `columns`, and one column of `values`. An empty cell is NaN.
    """

    description: str
    axes: tuple[str, ...]
    rows: tuple[int, ...]
    columns: tuple[int, ...]
    values: Floats

    def transposed(self) -> Block:
        return Block(self.description, self.axes[::-1], self.columns, self.rows, self.values.T)


@dataclass(frozen=True)
class Document:
    """The labels of a file, and its blocks."""

    file: str
    identity: str
    name: str
    content: str
    content_code: str
    description: str
    reference: str
    comments: str
    keywords: tuple[str, ...]
    blocks: tuple[Block, ...]

    def error(self, fault: str) -> TableError:
        return TableError(f'{self.file} ("{self.name}") {fault}')


def parse(data: bytes, file: str) -> Document:
    """The document in these bytes, or a TableError that says what is wrong with them."""
    root = _root(decode(data, file), file)
    head = root.find("ContentClassification")
    head = Element("") if head is None else head
    content = head.find("ContentType")
    tables = root.findall("Table")
    if not tables:
        raise TableError(f"{file} is XTbML with no <Table> in it.")
    blocks: list[Block] = []
    room = MAX_VALUES
    for number, table in enumerate(tables, 1):
        blocks.append(_block(table, f"{file}, table {number},", room))
        room -= blocks[-1].values.size
    return Document(
        file=file,
        identity=_text(head, "TableIdentity"),
        name=_text(head, "TableName") or file,
        content=_text(head, "ContentType"),
        content_code="" if content is None else content.get("tc", ""),
        description=_text(head, "TableDescription"),
        reference=_text(head, "TableReference") or _text(head, "ProviderName"),
        comments=head.findtext("Comments") or "",
        keywords=tuple(word.text or "" for word in head.findall("KeyWord")),
        blocks=tuple(blocks),
    )


def _root(text: str, file: str) -> Element:
    if text.count("<") > 2 * MAX_VALUES:
        raise _too_large(file)
    try:
        # The text is already decoded, and files do not always have the encoding they declare.
        root = fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", text))
    except DefusedXmlException:
        raise TableError(f"{file} declares XML entities, which are refused as unsafe.") from None
    except ParseError as error:
        raise TableError(f"{file} is damaged XML: {error}. Download or save it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag.lower() != "xtbml":
        raise TableError(f"{file} is XML, but not XTbML: it starts with <{root.tag}>.")
    return root


def _too_large(place: str) -> TableError:
    return TableError(f"{place} is over the limit of {MAX_VALUES:,} values for an XTbML file.")


def _text(parent: Element, path: str) -> str:
    return " ".join((parent.findtext(path) or "").split())


def _block(table: Element, place: str, room: int) -> Block:
    cells: dict[tuple[int, ...], float] = {}
    for key, text in _cells(table, place):
        if key in cells:
            raise TableError(f"{place} has two values at {_at(key)}.")
        cells[key] = _value(text, key, place)
    if len({len(key) for key in cells}) != 1:
        raise TableError(f"{place} has {'values on different axes' if cells else 'no values'}.")
    rows = {row: at for at, row in enumerate(sorted({key[0] for key in cells}))}
    columns = {column: at for at, column in enumerate(sorted({key[1:] for key in cells}))}
    if len(rows) * len(columns) > room:
        raise _too_large(place)
    values = np.full((len(rows), len(columns)), np.nan)
    for key, value in cells.items():
        values[rows[key[0]], columns[key[1:]]] = value
    axes = table.findall("MetaData/AxisDef")
    return Block(
        description=_text(table, "MetaData/TableDescription"),
        axes=tuple((_text(axis, "AxisName") or axis.get("id", "")).lower() for axis in axes),
        rows=tuple(rows),
        columns=tuple(key for column in columns for key in column),
        values=_unscaled(values, _text(table, "MetaData/ScalingFactor"), place),
    )


def _cells(table: Element, place: str) -> Iterator[tuple[tuple[int, ...], str]]:
    for axis in table.findall("Values/Axis"):
        if axis.find("Axis[@t]") is not None:
            raise TableError(f"{place} has more than two axes, and a life table has one or two.")
        outer = (_key(axis, place),) if "t" in axis.attrib else ()
        for cell in axis.iter("Y"):
            yield (*outer, _key(cell, place)), (cell.text or "").strip()


def _key(element: Element, place: str) -> int:
    text = element.get("t", "")
    if not (whole := re.fullmatch(r"\s*(\d{1,5})(\.0*)?\s*", text)):
        raise TableError(f'{place} has t="{text[:20]}" where an age, duration or year belongs.')
    return int(whole[1])


def _value(text: str, key: tuple[int, ...], place: str) -> float:
    if not text:
        return math.nan
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise TableError(f'{place} has "{text[:20]}" at {_at(key)}, which is not a number.')
    return value


def _at(key: tuple[int, ...]) -> str:
    return ", ".join(f't="{part}"' for part in key)


def _unscaled(values: Floats, factor: str, place: str) -> Floats:
    """A scaling factor is a power of ten. It is trusted only if the values bear it out."""
    if re.fullmatch(r"[0.]*", factor):
        return values
    if re.fullmatch(r"-?\d", factor):
        unit = 10.0 ** abs(int(factor))
        if (values > 1).any() and not (values > unit).any():
            return values / unit
    raise TableError(
        f'{place} has the ScalingFactor "{factor[:20]}", which its values do not bear out. '
        "Give plain probabilities, and a ScalingFactor of 0."
    )
