"""Reading a book's risk classes, and the tables that they name."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from commute.books.book import Insured, RiskClass
from commute.books.build_table import build_table
from commute.books.document import Section
from commute.errors import InputError
from commute.mortality.table import Table
from commute.mortality.two_lives import TwoLives
from commute.parsing import spelling
from commute.parsing.spelling import must, switch, text, whole
from commute.table_files.catalogue import SOA_PREFIX

MOST_CLASSES = 200


def _label(value: object) -> str | int:
    return value if type(value) is int and abs(value) < 10**9 else text(value)


def _names(value: object) -> list[str]:
    return [text(item) for item in spelling.items(value)]


_READING: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("sheet", "column", "year", "unit"), _label),
    **dict.fromkeys(("sex", "quantity", "select_by", "encoding", "decimal", "assumption"), text),
    **dict.fromkeys(("expand", "generational", "decrements", "independent", "close"), switch),
    **dict.fromkeys(("causes", "year_end"), _names),
    **dict.fromkeys(("scale_sheet", "scale_sex"), text),
    **dict.fromkeys(("start_age", "extend_to"), partial(whole, low=0, high=200)),
    "base_year": partial(whole, low=1800, high=2200),
    "shift": partial(whole, low=-100, high=100),
    "extra_force": spelling.share,
}
_TABLE_KEYS = ("table", *_READING, "scale")
LIFE_KEYS = (*_TABLE_KEYS, "blend", "rating")
CLASS_KEYS = (*LIFE_KEYS, "second")


class ClassReader:
    """Reads each table once, however many classes use it, and notes the files."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.inputs: list[str] = []
        self._tables: dict[object, Table] = {}

    def classes(self, top: Section, elsewhere: dict[str, str]) -> dict[str, RiskClass]:
        """The classes by name. A book with a table at its top has one, with no name."""
        sections = list(top.sections("class", MOST_CLASSES))
        if not sections and "table" not in top:
            raise top.error('there is no table. Give table = "sult", or a [[class]] with one.')
        if not sections:
            return {"": RiskClass("", *self._lives(top))}
        if stray := [key for key in CLASS_KEYS if key in top]:
            raise top.error(
                f"{stray[0]} belongs in each [[class]], as this book has some.", stray[0]
            )
        classes: dict[str, RiskClass] = {}
        for section in sections:
            section.allow(("name", "ages", *CLASS_KEYS), elsewhere)
            if (name := section.get("name", spelling.name)) in classes:
                raise section.error("an earlier class has this name.", "name")
            ages = section.given({"ages": spelling.whole_numbers})
            classes[name] = RiskClass(name, *self._lives(section), **ages)
        return classes

    def _lives(self, section: Section) -> tuple[Insured, Insured | None]:
        if "second" not in section:
            return self._insured(section), None
        second = section.section("second")
        second.allow(LIFE_KEYS)
        return self._insured(section), self._insured(second)

    def _insured(self, section: Section) -> Insured:
        table = self._table(section)
        if isinstance(table, TwoLives):
            raise section.error("give each of two lives its own table, with second.", "table")
        return Insured(table, **section.given({"rating": spelling.rating}))

    def _table(self, section: Section) -> Table:
        source = section.get("table", self._source)
        options = section.given({**_READING, "scale": self._scale})
        if "blend" in section:
            other = section.section("blend")
            other.allow((*_TABLE_KEYS, "weight"))
            options["blend"] = self._table(other), other.get("weight", spelling.share)
        if isinstance(source, Table) or "blend" in options:
            key: object = object()
        else:
            key = repr((source, options))
        if key not in self._tables:
            with section.blamed("table"):
                self._tables[key] = build_table(source, **options)
        return self._tables[key]

    def _scale(self, value: object) -> str | float:
        is_named = isinstance(value, str) and not value.strip().endswith("%")
        return self._path(value) if is_named else spelling.yearly_rate(value)

    def _source(self, value: object) -> str | Table:
        return value if isinstance(value, Table) else self._path(value)

    def _path(self, value: object) -> str:
        """A name as it is; a path, from the book's own folder."""
        if isinstance(value, str) and re.search(r"[\x00-\x1f]", value):
            raise must("a name or a path", repr(value)[1:-1], "In a path, write / for \\.")
        source = text(os.fspath(value) if isinstance(value, Path) else value, 1000)
        if self.folder and not source.lower().startswith(SOA_PREFIX):
            source = _from_folder(source, self.folder)
        self.inputs.append(source)
        return source


def _from_folder(source: str, folder: Path) -> str:
    from commute.table_files.catalogue import bundled_names

    path = os.path.join(folder, os.path.expanduser(source.replace("\\", "/")))
    if source.lower() in bundled_names():
        return source
    if re.search(r"[./\\]", source) or os.path.isfile(path):
        return path
    if os.path.isfile(source):
        raise InputError(f"must be in the book's folder, but there is no file {path}.")
    return source
