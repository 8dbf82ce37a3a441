"""Sections as CSV, one below the other. Every line that is not figures starts with "#"."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from commute.spreadsheets.output import PathLike, guard_text, replacing
from commute.table_files.stored.sections import MARKER, VERSION, Section, number_text


def write_csv(sections: Sequence[Section], path: PathLike) -> None:
    text = f"# {MARKER},{VERSION}\n" + "\n".join("".join(_lines(one)) for one in sections)
    with replacing(path) as temporary:
        # Without a byte-order mark, Excel takes UTF-8 for the local code page.
        temporary.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig", "replace"))


def _lines(section: Section) -> Iterator[str]:
    for label, value in section.facts:
        yield f"# {label},{_cell(value) if isinstance(value, str) else number_text(value)}\n"
    if figures := section.figures:
        yield f"# Layout,{_cell(section.caption)}\n"
        yield ",".join(map(_cell, (figures.down, *figures.header))) + "\n"
        for age, row in zip(figures.ages, figures.values.tolist(), strict=True):
            yield ",".join((str(age), *map(number_text, row))) + "\n"


def _cell(text: str) -> str:
    """Quoted also where a spreadsheet in another locale would split it, and so expose a formula."""
    text = guard_text(text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;\t"\r\n]|^\s', text) else text
