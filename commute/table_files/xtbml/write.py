"""Sections as XTbML.

The figures are standard <Table> elements, which any program reads. What the standard has no
element for goes into keywords, as "label: value", so that the file stays within it.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from commute.spreadsheets.output import PathLike, replacing
from commute.table_files.stored.sections import (
    COLUMNS,
    MARKER,
    SCALE,
    VERSION,
    Figures,
    Section,
    number_text,
)
from commute.version import __version__

# The keyword that stands for one <Table>, and names the column in it.
TABLE = "Table"

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_xtbml(sections: Sequence[Section], path: PathLike) -> None:
    # Other programs take the first tables for the rates.
    sections = sorted(sections, key=lambda section: section.kind == COLUMNS)
    root = Element("XTbML")
    _classification(SubElement(root, "ContentClassification"), sections)
    for section in sections:
        if figures := section.figures:
            for name in _table_names(figures):
                _table(SubElement(root, "Table"), section, figures, name)
    indent(root)
    text = _NOT_XML.sub("\ufffd", tostring(root, encoding="unicode")).replace("\r", "&#13;")
    with replacing(path) as temporary:
        temporary.write_bytes(f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'.encode())


def _add(parent: Element, tag: str, text: object, **attributes: str) -> None:
    SubElement(parent, tag, attributes).text = str(text)


def _classification(head: Element, sections: Sequence[Section]) -> None:
    first = sections[0]
    code, content = ("22", "Projection Scale") if first.kind == SCALE else ("0", "Mortality")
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


def _table(table: Element, section: Section, figures: Figures, name: str) -> None:
    meta = SubElement(table, "MetaData")
    _add(meta, "ScalingFactor", 0)
    _add(meta, "DataType", "Floating Point", tc="2")
    _add(meta, "Nation", "Unknown", tc="0")
    _add(
        meta, "TableDescription", f"{section.title}: {section.caption if figures.across else name}"
    )
    _axis(meta, "Age", ("3", "Age"), figures.ages)
    values = SubElement(table, "Values")
    if not figures.across:
        _cells(values, figures.ages, figures.values[:, figures.header.index(name)].tolist())
        return
    _axis(meta, figures.across, ("2", "Ordinal Date"), figures.header)
    for age, row in zip(figures.ages, figures.values.tolist(), strict=True):
        _cells(SubElement(values, "Axis", t=str(age)), figures.header, row)


def _axis(meta: Element, name: str, scale: tuple[str, str], keys: Sequence[object]) -> None:
    axis = SubElement(meta, "AxisDef", id=name)
    _add(axis, "ScaleType", scale[1], tc=scale[0])
    _add(axis, "AxisName", name)
    _add(axis, "MinScaleValue", keys[0])
    _add(axis, "MaxScaleValue", keys[-1])
    _add(axis, "Increment", 1)


def _cells(parent: Element, keys: Sequence[object], values: Sequence[float]) -> None:
    axis = SubElement(parent, "Axis")
    for key, value in zip(keys, values, strict=True):
        _add(axis, "Y", number_text(value), t=str(key))
