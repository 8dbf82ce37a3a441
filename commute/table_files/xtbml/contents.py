"""Which tables a published XTbML file holds, or what it holds instead."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile

import numpy as np

from commute.mortality.scale import ImprovementScale
from commute.mortality.table import Table
from commute.table_files.stored.sections import SCALE
from commute.table_files.xtbml import rates
from commute.table_files.xtbml.document import Block, Document

# Content types, by their code in the standard.
_MORTALITY = {"1", "2", "3", "4", "57", "78", "83", "84", "85"}
_OTHERS = {
    "5": "lapse or withdrawal rates",
    "8": "rates of recovery from disability",
    "14": "remarriage rates",
    "18": "premium persistency rates",
    "22": SCALE,
    "50": "claim costs",
    "77": "rates of accidental death alone",
    "80": "claim incidence rates",
    "82": "claim termination rates",
    "86": "selection factors",
}
# Some files have the content type of the mortality table that they go with.
_BY_NAME = {
    r"\bremarriage table": _OTHERS["14"],
    r"\b(adjustment|factoring out|selection) factors": "factors by which to multiply other rates",
}


@dataclass(frozen=True)
class Entry:
    """A table that a file holds. `label`, `sex` and `year` tell it from the others."""

    kind: str
    label: str
    build: Callable[[], Table | ImprovementScale]
    sex: str | None = None
    year: int | None = None


def subject(name: str, content: str, code: str) -> str | None:
    """What a file with this name and content type holds, or None if it is mortality."""
    if code in _OTHERS:
        return _OTHERS[code]
    for pattern, what in _BY_NAME.items():
        if re.search(pattern, name, re.IGNORECASE):
            return what
    if re.search("projection|improvement", content, re.IGNORECASE):
        return SCALE
    if code in _MORTALITY or re.search("^$|mortality|life table|CSO", content, re.IGNORECASE):
        return None
    return f'figures of the kind "{content}"'


def entries(document: Document, expand: bool = False, select_by: str | None = None) -> list[Entry]:
    """Every table or scale in a file. A file with none gets a TableError that says what it is."""
    blocks = [_age_first(block) for block in document.blocks]
    what = subject(document.name, document.content, document.content_code)
    if what == SCALE:
        builders = (partial(rates.improvement_scale, block, document) for block in blocks)
        found = [Entry(SCALE, b.description, f) for b, f in zip(blocks, builders, strict=True)]
    elif what:
        raise document.error(f"holds {what} ({document.content}), and is not a life table.")
    else:
        _check_axes(blocks, document)
        abridged = _abridged(blocks, document, expand)
        found = [abridged] if abridged else list(_mortality(blocks, document, select_by))
    labels = _short_labels([entry.label for entry in found])
    if len({(label, entry.year) for label, entry in zip(labels, found, strict=True)}) < len(found):
        labels = [f"table {number}" for number in range(1, len(found) + 1)]
    return [
        replace(entry, label=label, sex=_sex_in(entry.label) or _sex_in(document.name))
        for entry, label in zip(found, labels, strict=True)
    ]


def _age_first(block: Block) -> Block:
    """Years are known by their values, because the names of the axes can be the wrong way round."""
    if not block.columns or block.columns[0] >= rates.FIRST_YEAR:
        return block
    age_second = len(block.axes) == 2 and "age" in block.axes[1] and "age" not in block.axes[0]
    return block.transposed() if age_second or block.rows[0] >= rates.FIRST_YEAR else block


def _check_axes(blocks: Sequence[Block], document: Document) -> None:
    for block in blocks:
        axes = " and ".join(block.axes)
        by_age = not axes or "age" in axes
        if not by_age or re.search("month|week|day\\b|quarter", axes.replace("birthday", "")):
            raise document.error(f"holds rates by {axes}, and not yearly rates by age.")


def _abridged(blocks: Sequence[Block], document: Document, expand: bool) -> Entry | None:
    by_age = [block.rows for block in blocks if not block.columns]
    widest = max((np.diff(ages).min() for ages in by_age if len(ages) > 1), default=1)
    if widest == 1:
        return None
    if expand and len(by_age) == len(blocks):
        return Entry("life", "", partial(rates.expanded_table, blocks))
    raise document.error(
        f"is an abridged table, with one figure for up to {widest} years of age. To interpolate "
        "the single ages, pass expand=True."
    )


def _mortality(
    blocks: Sequence[Block], document: Document, select_by: str | None
) -> Iterator[Entry]:
    select: list[Block] = []
    for block, after in zip(blocks, [*blocks[1:], None], strict=True):
        if block.columns and block.columns[0] >= rates.FIRST_YEAR:
            yield from _by_year(block, document)
        elif _is_select(block, after):
            select.append(block)
        elif select:
            build = partial(rates.select_table, select, block, select_by)
            yield Entry("select", select[0].description, build)
            select = []
        else:
            yield Entry("life", block.description, partial(rates.life_table, block))
    if select:
        raise document.error("holds select rates, but no ultimate rates to follow them.")


def _is_select(block: Block, after: Block | None) -> bool:
    """A select period of one year often comes as a block by age alone, before the ultimate one."""
    if len(block.columns) > 1:
        return True
    if after is None or len(after.columns) > 1:
        return False
    by_duration = len(block.axes) == 2 == len(after.axes)
    words = block.description.lower()
    said = "select" in words and "ultimate" not in words and "ultimate" in after.description.lower()
    return said or (by_duration and "select" in words) or (block.columns in ((0,), (1,)))


def _by_year(block: Block, document: Document) -> Iterator[Entry]:
    # The content type "Generational Mortality" is also given to series of period tables.
    words = " ".join((document.name, document.description, block.description, *block.axes))
    if re.search(r"g[eé]n[eé]ration|cohort|birth ?year|year of birth", words, re.IGNORECASE):
        yield Entry("generational", block.description, partial(rates.cohort_table, block))
    for year in block.columns:
        build = partial(rates.life_table, rates.by_year(block, year))
        yield Entry("life", block.description, build, year=year)


def _short_labels(descriptions: Sequence[str]) -> list[str]:
    """Each description without the words that all share at their start and at their end."""
    words = [re.findall(r"\w+|\W+", text) for text in descriptions]
    start = _shared(words)
    end = _shared([some[start:][::-1] for some in words])
    return ["".join(some[start : len(some) - end]).strip(" -–,.:") for some in words]


def _shared(words: Sequence[Sequence[str]]) -> int:
    return len(list(takewhile(lambda same: len(set(same)) == 1, zip(*words, strict=False))))


def _sex_in(text: str) -> str | None:
    male = re.search(r"\b(males?|men)\b", text, re.IGNORECASE)
    female = re.search(r"\b(females?|women)\b", text, re.IGNORECASE)
    return None if bool(male) == bool(female) else "male" if male else "female"
