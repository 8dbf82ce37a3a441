"""The Society of Actuaries' tables. The package pymort carries the files, and is never imported."""

from __future__ import annotations

import re
from functools import cache
from html import unescape
from pathlib import Path
from typing import NamedTuple

from commute.errors import TableError
from commute.extras import require_extra

PREFIX = "soa:"

_HEAD_BYTES = 4096


class Heading(NamedTuple):
    """What the start of a file says of it."""

    identity: int
    name: str
    description: str
    content: str
    content_code: str


def soa_folder() -> Path:
    return require_extra("soa", "The SOA's table database") / "table_xml"


def soa_path(source: str) -> Path:
    """The file for a name such as "soa:3287"."""
    identity = source[len(PREFIX) :].strip()
    advice = "Find a table's number with commute tables --search WORDS, or list_tables(search=...)."
    if not re.fullmatch(r"[0-9]{1,9}", identity):
        raise TableError(f'"{source}" must be "{PREFIX}" and a number, as in "soa:3287". {advice}')
    path = soa_folder() / f"t{int(identity)}.xml"
    if not path.is_file():
        raise TableError(f"The SOA's database has no table {int(identity)}. {advice}")
    return path


@cache
def headings(folder: Path) -> tuple[Heading, ...]:
    """The heading of every file, by number. To parse them whole would take many seconds."""
    return tuple(sorted(map(_heading, folder.glob("t*.xml"))))


def _heading(path: Path) -> Heading:
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
        if b"</TableDescription>" not in head:
            head += stream.read()
    text = head.decode(errors="replace")

    def after(start: str, until: str = "<") -> str:
        found = re.search(f"{start}([^{until}]*)", text)
        return " ".join(unescape(found[1]).split()) if found else ""

    return Heading(
        identity=int(path.stem[1:]),
        name=after("<TableName>"),
        description=after("<TableDescription>"),
        content=after("<ContentType[^>]*>"),
        content_code=after('<ContentType tc="', '"'),
    )
