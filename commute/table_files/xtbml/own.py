"""The sections of an XTbML file that we wrote. Nothing in it is guessed at or tidied."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from commute.table_files.stored.sections import (
    KIND,
    Fact,
    Figures,
    Section,
    check_version,
    is_marker,
)
from commute.table_files.xtbml.document import Block, Document
from commute.table_files.xtbml.write import TABLE


def is_own(document: Document) -> bool:
    return any(map(is_marker, document.keywords))


def own_sections(document: Document) -> Iterator[Section]:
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


def _figures(names: tuple[str, ...], blocks: Sequence[Block], document: Document) -> Figures:
    if len(blocks) < len(names):
        raise document.error("is damaged: it has fewer tables than its keywords list.")
    first = blocks[0]
    ages = tuple(range(first.rows[0], first.rows[-1] + 1))
    if any(block.rows != ages or (block.columns and len(blocks) > 1) for block in blocks):
        raise document.error("is damaged: its tables do not all have a row for every age.")
    header = tuple(map(str, first.columns)) or names
    return Figures("age", ages[0], header, np.hstack([block.values for block in blocks]))
