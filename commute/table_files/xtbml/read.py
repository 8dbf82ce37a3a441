"""Reading XTbML: choosing one of a file's tables, and recording where it came from."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from commute.errors import InputError
from commute.mortality.scale import ImprovementScale
from commute.mortality.table import Table
from commute.parsing.sexes import read_sex
from commute.table_files.stored.decode import as_scale, as_table, decode
from commute.table_files.stored.encode import kind_of
from commute.table_files.stored.sections import SCALE
from commute.table_files.xtbml.contents import Entry, entries
from commute.table_files.xtbml.document import Document, parse
from commute.table_files.xtbml.own import is_own, own_sections

_SHOWN = 12


def read_xtbml(
    data: bytes,
    file: str,
    *,
    sheet: str | int | None = None,
    column: str | int | None = None,
    sex: str | None = None,
    year: int | str | None = None,
    expand: bool = False,
    select_by: str | None = None,
) -> Table:
    """The table in an XTbML file. `column` or `sheet` is a sub-table's label, or its number from 1.

    `year` takes one year from a table by age and calendar year, or by age and birth year.
    `expand` and `select_by` are as in `read_table`.
    """
    document = parse(data, file)
    found = _entries(document, expand, select_by)
    if found[0].kind == SCALE:
        return as_table(None, f'{file} ("{document.name}")')
    entry = _choose(found, document, {"sheet": sheet, "column": column, "sex": sex, "year": year})
    return as_table(_build(entry, document), file)


def read_xtbml_scale(
    data: bytes, file: str, *, sheet: str | int | None = None, sex: str | None = None
) -> ImprovementScale:
    """The improvement scale in an XTbML file."""
    document = parse(data, file)
    found = _entries(document)
    if found[0].kind != SCALE:
        return as_scale(None, f'{file} ("{document.name}")')
    return as_scale(_build(_choose(found, document, {"sheet": sheet, "sex": sex}), document), file)


def list_xtbml(data: bytes, file: str) -> list[dict[str, object]]:
    """A row for each table in an XTbML file, with the arguments that choose it."""
    document = parse(data, file)
    found = _entries(document)
    tables = [_build(entry, document) for entry in found]
    return [
        {
            "kind": kind_of(table),
            "min_age": table.min_age,
            "max_age": table.max_age,
            "sheet": None,
            "column": entry.label or None,
            "sex": entry.sex,
            "year": entry.year,
            "cells": None,
            "arguments": _arguments(entry),
            "name": table.name,
        }
        for entry, table in zip(found, tables, strict=True)
    ]


def _entries(document: Document, expand: bool = False, select_by: str | None = None) -> list[Entry]:
    if not is_own(document):
        return entries(document, expand, select_by)
    table = decode(list(own_sections(document)), document.file)
    return [Entry(kind_of(table), "", lambda: table)]


def _build(entry: Entry, document: Document) -> Table | ImprovementScale:
    try:
        # Wild figures may overflow on the way to the check that refuses them.
        with np.errstate(all="ignore"):
            table = entry.build()
    except InputError as error:
        raise document.error(f"cannot be used: {error}") from None
    if is_own(document):
        return table
    name = ", ".join(str(part) for part in (document.name, entry.label, entry.year) if part)
    identity = f"table {document.identity}" if document.identity.strip("0") else ""
    citation = ", ".join(filter(None, (document.reference.rstrip("."), identity)))
    return table.named(name, replace(table.source, citation=citation, file=document.file))


def _choose(found: list[Entry], document: Document, wanted: dict[str, object]) -> Entry:
    left = found
    for argument, value in wanted.items():
        if value is not None and not (left := _matching(left, found, argument, value)):
            raise document.error(f"has no table for {argument}={value!r}. {_choices(found)}")
    # With no year asked for, a table by birth year is wanted whole.
    left = [entry for entry in left if entry.year is None] or left
    if len(left) > 1:
        raise document.error(f"holds {len(left)} tables. {_choices(left)}")
    return left[0]


def _matching(left: list[Entry], found: list[Entry], argument: str, value: object) -> list[Entry]:
    text = str(value).strip().lower()
    if argument == "sex":
        return [entry for entry in left if entry.sex == (read_sex(text) or text)]
    if argument == "year":
        return [entry for entry in left if str(entry.year) == text.removesuffix(".0")]
    labels = list(dict.fromkeys(entry.label for entry in found))
    numbered = {str(number): label for number, label in enumerate(labels, 1)}
    words = re.compile(rf"(?<!\w){re.escape(text)}", re.IGNORECASE)
    return (
        [entry for entry in left if entry.label.lower() == text]
        or [entry for entry in left if entry.label == numbered.get(text)]
        or [entry for entry in left if words.search(entry.label)]
    )


def _arguments(entry: Entry) -> str:
    label = entry.label.replace('"', '\\"')
    parts = (label and f'column="{label}"', entry.year and f"year={entry.year}")
    return ", ".join(str(part) for part in parts if part)


def _choices(found: list[Entry]) -> str:
    choices = [arguments for entry in found if (arguments := _arguments(entry))]
    if not choices:
        return "It holds one table, which needs no arguments."
    if len(choices) > _SHOWN:
        return f"Choose one, from {choices[0]} to {choices[-1]}."
    return f"Choose one with {' or '.join(choices)}."
