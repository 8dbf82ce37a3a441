"""XTbML, the format of the Society of Actuaries' database, as labels and blocks of numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from xml.etree.ElementTree import Element, ParseError, SubElement, indent, tostring

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from commute.arrays.types import Floats
from commute.errors import TableError
from commute.spreadsheets.input_files import decode
from commute.spreadsheets.output import PathLike, replacing
from commute.table_files.stored_format import (
    KIND,
    MARKER,
    SCALE,
    VERSION,
    Fact,
    Figures,
    Section,
    check_version,
    is_marker,
    number_text,
)
from commute.version import __version__

# The SOA's largest file has about 15,000 values.
MAX_VALUES = 500_000


@dataclass(frozen=True)
class ValueBlock:
    """One <Table>. `rows` and `columns` are the keys that the values really have, in order.

    The ranges that a file declares are often wrong, and are never used. A block of one
    dimension has no `columns`, and one column of `values`. An empty cell is NaN.
    """

    description: str
    axes: tuple[str, ...]
    rows: tuple[int, ...]
    columns: tuple[int, ...]
    values: Floats

    def transposed(self) -> ValueBlock:
        return ValueBlock(self.description, self.axes[::-1], self.columns, self.rows, self.values.T)


@dataclass(frozen=True)
class XtbmlFile:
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
    blocks: tuple[ValueBlock, ...]

    @property
    def place(self) -> str:
        return f'{self.file} ("{self.name}")'

    def error(self, fault: str) -> TableError:
        return TableError(f"{self.place} {fault}")


def parse_xtbml(data: bytes, file: str) -> XtbmlFile:
    """The document in these bytes, or a TableError that says what is wrong with them."""
    root = _root(decode(data, file), file)
    head = root.find("ContentClassification")
    head = Element("") if head is None else head
    content = head.find("ContentType")
    tables = root.findall("Table")
    if not tables:
        raise TableError(f"{file} is XTbML with no <Table> in it.")
    blocks: list[ValueBlock] = []
    room = MAX_VALUES
    for number, table in enumerate(tables, 1):
        blocks.append(_block(table, f"{file}, table {number},", room))
        room -= blocks[-1].values.size
    return XtbmlFile(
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


def _block(table: Element, place: str, room: int) -> ValueBlock:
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
    return ValueBlock(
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
    """A scaling factor is a power of ten. It is applied only if the size of the values agrees."""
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


# --- Writing. The figures are standard <Table> elements, which any program reads. What the standard
# has no element for goes into keywords, as "label: value" ---

# The keyword that stands for one <Table>, and names the column in it.
TABLE = "Table"

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_xtbml(sections: Sequence[Section], path: PathLike) -> None:
    root = Element("XTbML")
    _add_classification(SubElement(root, "ContentClassification"), sections)
    for section in sections:
        if figures := section.figures:
            for name in _table_names(figures):
                _add_table(SubElement(root, "Table"), section, figures, name)
    indent(root)
    text = _NOT_XML.sub("\ufffd", tostring(root, encoding="unicode")).replace("\r", "&#13;")
    with replacing(path) as temporary:
        temporary.write_bytes(f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'.encode())


def _add(parent: Element, tag: str, text: object, **attributes: str) -> None:
    SubElement(parent, tag, attributes).text = str(text)


def _add_classification(head: Element, sections: Sequence[Section]) -> None:
    first = sections[0]
    code, content = ("22", "Projection Scale") if first.kind == SCALE else ("57", "Life Table")
    _add(head, "TableIdentity", 0)
    _add(head, "ProviderDomain", "")
    _add(head, "ProviderName", "")
    _add(head, "TableReference", first.text("Source"))
    _add(head, "ContentType", content, tc=code)
    _add(head, "TableName", first.text("Name"))
    _add(head, "TableDescription", first.kind.capitalize())
    _add(head, "Comments", f"Written by commute {__version__}.")
    for keyword in _keywords(sections):
        _add(head, "KeyWord", keyword)


def _keywords(sections: Sequence[Section]) -> Iterator[str]:
    yield f"{MARKER} {VERSION}"
    for section in sections:
        for label, value in section.facts:
            yield f"{label}: {value if isinstance(value, str) else number_text(value)}"
        if section.figures:
            yield from (f"{TABLE}: {name}" for name in _table_names(section.figures))


def _table_names(figures: Figures) -> Sequence[str]:
    return (figures.across,) if figures.across else figures.header


def _add_table(table: Element, section: Section, figures: Figures, name: str) -> None:
    meta = SubElement(table, "MetaData")
    _add(meta, "ScalingFactor", 0)
    _add(meta, "DataType", "Floating Point", tc="2")
    _add(meta, "Nation", "Unknown", tc="0")
    _add(
        meta, "TableDescription", f"{section.title}: {section.caption if figures.across else name}"
    )
    _add_axis(meta, "Age", ("3", "Age"), figures.ages)
    values = SubElement(table, "Values")
    if not figures.across:
        _add_cells(values, figures.ages, figures.values[:, figures.header.index(name)].tolist())
        return
    _add_axis(meta, figures.across, ("2", "Ordinal Date"), figures.header)
    for age, row in zip(figures.ages, figures.values.tolist(), strict=True):
        _add_cells(SubElement(values, "Axis", t=str(age)), figures.header, row)


def _add_axis(meta: Element, name: str, scale: tuple[str, str], keys: Sequence[object]) -> None:
    axis = SubElement(meta, "AxisDef", id=name)
    _add(axis, "ScaleType", scale[1], tc=scale[0])
    _add(axis, "AxisName", name)
    _add(axis, "MinScaleValue", keys[0])
    _add(axis, "MaxScaleValue", keys[-1])
    _add(axis, "Increment", 1)


def _add_cells(parent: Element, keys: Sequence[object], values: Sequence[float]) -> None:
    axis = SubElement(parent, "Axis")
    for key, value in zip(keys, values, strict=True):
        _add(axis, "Y", number_text(value), t=str(key))


# --- Reading back a file that we wrote. Nothing in it is guessed at or corrected ---


def is_own(document: XtbmlFile) -> bool:
    return any(map(is_marker, document.keywords))


def own_sections(document: XtbmlFile) -> Iterator[Section]:
    check_version(next(filter(is_marker, document.keywords)), document.file)
    groups: list[list[Fact]] = []
    for keyword in document.keywords:
        label, _, value = keyword.partition(": ")
        if label == KIND:
            groups.append([])
        if groups:
            groups[-1].append((label, value))
    blocks = iter(document.blocks)
    for number, facts in enumerate(groups, 1):
        names = tuple(str(value) for label, value in facts if label == TABLE)
        figures = _figures(names, list(islice(blocks, len(names))), document) if names else None
        yield Section(tuple(facts), figures, place=f"{document.file}, part {number},")
    if next(blocks, None):
        raise document.error("is damaged: it has more tables than its keywords list.")


def _figures(names: tuple[str, ...], blocks: Sequence[ValueBlock], document: XtbmlFile) -> Figures:
    if len(blocks) < len(names):
        raise document.error("is damaged: it has fewer tables than its keywords list.")
    first = blocks[0]
    ages = tuple(range(first.rows[0], first.rows[-1] + 1))
    if any(block.rows != ages or (block.columns and len(blocks) > 1) for block in blocks):
        raise document.error("is damaged: its tables do not all have a row for every age.")
    header = tuple(map(str, first.columns)) or names
    return Figures("age", ages[0], header, np.hstack([block.values for block in blocks]))
