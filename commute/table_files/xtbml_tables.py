"""The tables in an XTbML file: listing them, choosing one, and building it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile

import numpy as np

from commute.arrays.types import Floats
from commute.errors import InputError, Mention, worded
from commute.mortality.one_life import CohortTable, LifeTable, from_cohorts
from commute.mortality.scale import ImprovementScale
from commute.mortality.select import SelectTable
from commute.mortality.source import Source
from commute.mortality.table import Table
from commute.parsing.sexes import read_sex
from commute.table_files.abridged import INTERPOLATED, single_age_rates
from commute.table_files.finding.choice import as_mentions
from commute.table_files.finding.label_meanings import OLDEST
from commute.table_files.select_layout import by_attained_age, to_issue_age
from commute.table_files.stored_format import SCALE
from commute.table_files.stored_tables import as_scale, as_table, as_table_errors, decode, kind_of
from commute.table_files.xtbml_format import (
    MAX_VALUES,
    ValueBlock,
    XtbmlFile,
    is_own,
    own_sections,
    parse_xtbml,
)

_SHOWN = 12


def read_xtbml(
    data: bytes,
    file: str,
    *,
    sheet: str | int | None = None,
    column: str | int | None = None,
    sex: str | int | None = None,
    year: int | str | None = None,
    expand: bool = False,
    select_by: str | None = None,
) -> Table:
    """The table in an XTbML file. `column` or `sheet` is a sub-table's label, or its number from 1.

    `year` takes one year from a table by age and calendar year, or by age and birth year.
    `expand` and `select_by` are as in `read_table`.
    """
    document = parse_xtbml(data, file)
    found = _entries(document, expand, select_by)
    if found[0].kind == SCALE:
        return as_table(None, document.place)
    entry = _choose(found, document, {"sheet": sheet, "column": column, "sex": sex, "year": year})
    return as_table(_build(entry, document), file)


def read_xtbml_scale(
    data: bytes, file: str, *, sheet: str | int | None = None, sex: str | int | None = None
) -> ImprovementScale:
    """The improvement scale in an XTbML file."""
    document = parse_xtbml(data, file)
    found = _entries(document)
    if found[0].kind != SCALE:
        return as_scale(None, document.place)
    return as_scale(_build(_choose(found, document, {"sheet": sheet, "sex": sex}), document), file)


def list_xtbml(data: bytes, file: str) -> list[dict[str, object]]:
    """A row for each table in an XTbML file, with the arguments that choose it."""
    document = parse_xtbml(data, file)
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
            "arguments": worded(_arguments(entry)),
            "name": table.name,
        }
        for entry, table in zip(found, tables, strict=True)
    ]


def _entries(
    document: XtbmlFile, expand: bool = False, select_by: str | None = None
) -> list[XtbmlEntry]:
    if not is_own(document):
        return _published_entries(document, expand, select_by)
    table = decode(list(own_sections(document)), document.file)
    return [XtbmlEntry(kind_of(table), "", lambda: table)]


def _build(entry: XtbmlEntry, document: XtbmlFile) -> Table | ImprovementScale:
    # Absurd figures may overflow before they reach the check that refuses them.
    with as_table_errors(document.place), np.errstate(all="ignore"):
        table = entry.build()
    if is_own(document):
        return table
    name = ", ".join(str(part) for part in (document.name, entry.label, entry.year) if part)
    identity = f"table {document.identity}" if document.identity.strip("0") else ""
    citation = ", ".join(filter(None, (document.reference.rstrip("."), identity)))
    return table.named(name, replace(table.source, citation=citation, file=document.file))


def _choose(found: list[XtbmlEntry], document: XtbmlFile, wanted: dict[str, object]) -> XtbmlEntry:
    left = found
    for argument, value in wanted.items():
        if value is not None and not (left := _matching(left, found, argument, value)):
            asked = Mention(argument, value if isinstance(value, int) else str(value))
            raise document.error(f"has no table for {asked}. {_choices(found)}")
    # With no year asked for, a table by birth year is wanted whole.
    left = [entry for entry in left if entry.year is None] or left
    if len(left) > 1:
        raise document.error(f"holds {len(left)} tables. {_choices(left)}")
    return left[0]


def _matching(
    left: list[XtbmlEntry], found: list[XtbmlEntry], argument: str, value: object
) -> list[XtbmlEntry]:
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


def _arguments(entry: XtbmlEntry) -> str:
    arguments = {"column": entry.label, "year": entry.year}
    return as_mentions({name: value for name, value in arguments.items() if value})


def _choices(found: list[XtbmlEntry]) -> str:
    choices = [arguments for entry in found if (arguments := _arguments(entry))]
    if not choices:
        return "It holds one table, which needs no arguments."
    if len(choices) > _SHOWN:
        return f"Choose one, from {choices[0]} to {choices[-1]}."
    return f"Choose one with {' or '.join(choices)}."


# --- Which tables a published file holds, or what it holds instead ---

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
class XtbmlEntry:
    """A table that a file holds. `label`, `sex` and `year` tell it from the others."""

    kind: str
    label: str
    build: Callable[[], Table | ImprovementScale]
    sex: str | None = None
    year: int | None = None


def content_kind(name: str, content: str, code: str) -> str | None:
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


def _published_entries(
    document: XtbmlFile, expand: bool = False, select_by: str | None = None
) -> list[XtbmlEntry]:
    """Every table or scale in a file. A file with none gets a TableError that says what it is."""
    blocks = [_age_first(block) for block in document.blocks]
    what = content_kind(document.name, document.content, document.content_code)
    if what == SCALE:
        builders = (partial(_improvement_scale, block, document) for block in blocks)
        found = [XtbmlEntry(SCALE, b.description, f) for b, f in zip(blocks, builders, strict=True)]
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


def _age_first(block: ValueBlock) -> ValueBlock:
    """Years are known by their values, because the names of the axes can be the wrong way round."""
    if not block.columns or block.columns[0] >= _FIRST_YEAR:
        return block
    age_second = len(block.axes) == 2 and "age" in block.axes[1] and "age" not in block.axes[0]
    return block.transposed() if age_second or block.rows[0] >= _FIRST_YEAR else block


def _check_axes(blocks: Sequence[ValueBlock], document: XtbmlFile) -> None:
    for block in blocks:
        axes = " and ".join(block.axes)
        by_age = not axes or "age" in axes
        if not by_age or re.search("month|week|day\\b|quarter", axes.replace("birthday", "")):
            raise document.error(f"holds rates by {axes}, and not yearly rates by age.")


def _abridged(blocks: Sequence[ValueBlock], document: XtbmlFile, expand: bool) -> XtbmlEntry | None:
    by_age = [block.rows for block in blocks if not block.columns]
    widest = max((np.diff(ages).min() for ages in by_age if len(ages) > 1), default=1)
    if widest == 1:
        return None
    if expand and len(by_age) == len(blocks):
        return XtbmlEntry("life", "", partial(_expanded_table, blocks))
    raise document.error(
        f"is an abridged table, with one figure for up to {widest} years of age. To interpolate "
        f"the single ages, pass {Mention('expand', True)}."
    )


def _mortality(
    blocks: Sequence[ValueBlock], document: XtbmlFile, select_by: str | None
) -> Iterator[XtbmlEntry]:
    select: list[ValueBlock] = []
    for block, after in zip(blocks, [*blocks[1:], None], strict=True):
        if block.columns and block.columns[0] >= _FIRST_YEAR:
            yield from _entries_by_year(block, document)
        elif _is_select(block, after):
            select.append(block)
        elif select:
            build = partial(_select_table, select, block, select_by)
            yield XtbmlEntry("select", select[0].description, build)
            select = []
        else:
            yield XtbmlEntry("life", block.description, partial(_life_table, block))
    if select:
        raise document.error("holds select rates, but no ultimate rates to follow them.")


def _is_select(block: ValueBlock, after: ValueBlock | None) -> bool:
    """A select period of one year often comes as a block by age alone, before the ultimate one."""
    if len(block.columns) > 1:
        return True
    if after is None or len(after.columns) > 1:
        return False
    by_duration = len(block.axes) == 2 == len(after.axes)
    words = block.description.lower()
    said = "select" in words and "ultimate" not in words and "ultimate" in after.description.lower()
    return said or (by_duration and "select" in words) or (block.columns in ((0,), (1,)))


def _entries_by_year(block: ValueBlock, document: XtbmlFile) -> Iterator[XtbmlEntry]:
    # The content type "Generational Mortality" is also given to series of period tables.
    words = " ".join((document.name, document.description, block.description, *block.axes))
    if re.search(r"g[eé]n[eé]ration|cohort|birth ?year|year of birth", words, re.IGNORECASE):
        yield XtbmlEntry("generational", block.description, partial(_cohort_table, block))
    for year in block.columns:
        build = partial(_life_table, _one_year(block, year))
        yield XtbmlEntry("life", block.description, build, year=year)


def _short_labels(descriptions: Sequence[str]) -> list[str]:
    """Each description without the words that all share at their start and at their end."""
    words = [re.findall(r"\w+|\W+", text) for text in descriptions]
    start = _shared(words)
    end = _shared([some[start:][::-1] for some in words])
    return ["".join(some[start : len(some) - end]).strip(" -–,.:") for some in words]


def _shared(words: Sequence[Sequence[str]]) -> int:
    return len(list(takewhile(lambda same: len(set(same)) == 1, zip(*words, strict=False))))


def _sex_in(text: str) -> str | None:
    """Only English words count, since a description is free text of any length."""
    male = re.search(r"\b(males?|men)\b", text, re.IGNORECASE)
    female = re.search(r"\b(females?|women)\b", text, re.IGNORECASE)
    return None if bool(male) == bool(female) else "male" if male else "female"


# --- From blocks of numbers to tables, allowing for the known faults of published files ---

_FIRST_YEAR = 1000  # a key from here up is a calendar year
_SPIKE = 4.0
_ADULT = 25


def _life_table(block: ValueBlock) -> LifeTable:
    """A block of one dimension, which holds q or l."""
    values, first = _known_run(block.values[:, 0], block.rows)
    if _are_survivors(values):
        if len(rises := np.flatnonzero(np.diff(values) > 0)):
            at = rises[0]
            raise InputError(
                f"it holds survivors (l) in place of rates, and one must be a misprint: l rises "
                f"from {values[at]:g} at age {first + at} to {values[at + 1]:g} a year later. "
                "Correct a copy of the file."
            )
        return LifeTable.from_lx(values, first, source=Source(notes=("the file gives l, not q",)))
    q = _unpadded(values)
    notes = _misprint_notes(q[:, None], first)
    if len(q) < len(values):
        notes += (f"the figures after age {first + len(q) - 1} are left out",)
    return LifeTable.from_qx(q, first, source=Source(notes=notes))


def _known_run(values: Floats, ages: Sequence[int]) -> tuple[Floats, int]:
    """The values from the first to the last, and the first one's age."""
    known = ~np.isnan(values)
    given = np.asarray(ages)[known]
    if not len(given):
        raise InputError("all its cells are empty.")
    if len(gaps := np.flatnonzero(np.diff(given) > 1)):
        raise InputError(f"it has no figure for age {given[gaps[0]] + 1}.")
    return values[known], int(given[0])


def _are_survivors(values: Floats) -> bool:
    return bool(values[0] >= 1 and values[-1] < values[0] and np.mean(np.diff(values) <= 0) > 0.9)


def _unpadded(q: Floats) -> Floats:
    """Without what follows a table's end: zeros, a stray tiny figure, or raw rates after q = 1."""
    if len(ends := np.flatnonzero((q[1:] == 1) & (q[:-1] > 0.1) & (q[:-1] < 1))):
        return q[: ends[0] + 2]
    last = np.flatnonzero(q != 0).max(initial=-1)
    if last > 0 and q[last - 1] > 0.1 and 0 < q[last] < q[last - 1] / 100:
        last -= 1
    return q[: last + 1] if last >= 0 else q


def _misprint_notes(q: Floats, first_age: int) -> tuple[str, ...]:
    """A note on the first adult rate that is far from both neighbours, as misprints are."""
    low, high, rate = np.minimum(q[:-2], q[2:]), np.maximum(q[:-2], q[2:]), q[1:-1]
    odd = (low > 0) & (rate < 1) & ((rate / _SPIKE > high) | (rate < low / _SPIKE))
    odd[: max(_ADULT - first_age, 0)] = False
    return tuple(
        f"the rate {rate[row, column]:g} at age {first_age + row + 1} is far from its "
        "neighbours, and may be a misprint"
        for row, column in np.argwhere(odd)[:1]
    )


def _expanded_table(blocks: Sequence[ValueBlock]) -> LifeTable:
    """Single ages from an abridged table, which has a block for each width of age group."""
    ages = np.concatenate([block.rows for block in blocks])
    values = np.concatenate([block.values[:, 0] for block in blocks])
    if (np.diff(ages) <= 0).any() or ages[-1] > OLDEST or not (values >= 0).all():
        raise InputError("its blocks are not one run of age groups.")
    by_survivors = _are_survivors(values)
    if not by_survivors and values[-1] != 1:
        raise InputError("its last rate is not 1, so its rates may be yearly ones at sample ages.")
    grouped = 1 - values[1:] / values[:-1] if by_survivors else values[:-1]
    if not ((grouped >= 0) & (grouped <= 1)).all() or (grouped[:-1] == 1).any():
        raise InputError(
            "its figures are neither survivors nor the chances of dying in each group."
        )
    q = single_age_rates(ages, grouped)
    source = Source(notes=(INTERPOLATED,))
    if by_survivors:
        return LifeTable.from_qx(q, ages[0], radix=values[0], source=source)
    return LifeTable.from_qx(np.append(q, 1), ages[0], source=source)


def _select_table(
    select: Sequence[ValueBlock], last: ValueBlock, select_by: str | None
) -> SelectTable:
    """Blocks by issue age and duration, which may skip issue ages, and the ultimate block."""
    q, first = _select_rows(select)
    notes: tuple[str, ...] = ()
    if _is_beside_select_rows(last, q, first):
        last = replace(last, rows=tuple(age + q.shape[1] for age in last.rows))
        notes += (f"the file lists the ultimate rates by issue age, {q.shape[1]} years early",)
    ultimate = _life_table(last)
    if select_by == "attained_age" or (not select_by and by_attained_age(q, first, ultimate)):
        q = to_issue_age(q, first, ultimate)
        notes += ("the file lists the select rates by attained age",)
    with_rates = np.flatnonzero(~np.isnan(q[:, 0]))
    if not len(with_rates):
        raise InputError("no issue age has a rate for its first year.")
    q, first = q[with_rates[0] : with_rates[-1] + 1], first + int(with_rates[0])
    if len(with_rates) < len(q):
        notes += (f"only {len(with_rates)} issue ages are given",)
    notes += _misprint_notes(q, first) + ultimate.source.notes
    return SelectTable(q, ultimate, first, source=Source(notes=notes))


def _select_rows(blocks: Sequence[ValueBlock]) -> tuple[Floats, int]:
    durations = blocks[0].columns or (1,)
    ages = [age for block in blocks for age in block.rows]
    if durations[0] > 1 or durations[-1] - durations[0] >= len(durations):
        raise InputError("its select durations do not run year by year from 0 or 1.")
    if len(set(ages)) < len(ages) or any(block.columns != blocks[0].columns for block in blocks):
        raise InputError("its select blocks overlap, or have different durations.")
    if (max(ages) - min(ages)) * len(durations) > MAX_VALUES:
        raise InputError(f"its issue ages run from {min(ages)} to {max(ages)}.")
    q = np.full((max(ages) - min(ages) + 1, len(durations)), np.nan)
    q[np.subtract(ages, min(ages))] = np.vstack([block.values for block in blocks])
    # Zeros with no rate after them fill a row that has reached the end of the table.
    q[~np.logical_or.accumulate(np.nan_to_num(q)[:, ::-1] != 0, axis=1)[:, ::-1]] = np.nan
    return q, min(ages)


def _is_beside_select_rows(ultimate: ValueBlock, q: Floats, first: int) -> bool:
    """Whether the ultimate block is the last column of the printed table, q(x + n) in row x."""
    if ultimate.rows != tuple(range(first, first + len(q))) or not 1 < q.shape[1] < len(q) / 2:
        return False
    # On that reading, row x's ultimate rate is for the age of row x + 1's last select rate.
    rates, last_select = ultimate.values[:-1, 0], q[1:, -1]
    known = (rates > 0) & (last_select > 0)
    period = q.shape[1]
    if not (later := known[:-period] & known[period:]).any():
        return False
    beside = np.median(rates[known] / last_select[known])
    as_labelled = np.median(rates[period:][later] / last_select[:-period][later])
    return bool(0.95 < beside < 1.15 and as_labelled > 2.5)


def _one_year(block: ValueBlock, year: int) -> ValueBlock:
    """One year's column of a block by age and year."""
    return replace(block, columns=(), values=block.values[:, [block.columns.index(year)]])


def _cohort_table(block: ValueBlock) -> CohortTable:
    """A block by age and birth year."""
    _check_years(block)
    cohorts = {year: _life_table(_one_year(block, year)) for year in block.columns}
    return from_cohorts(dict(cohorts)).named(source=cohorts[block.columns[0]].source)


def _check_years(block: ValueBlock) -> None:
    if block.columns[0] < _FIRST_YEAR:
        raise InputError(
            f"its years run from {block.columns[0]} to {block.columns[-1]}, "
            "which are not calendar years."
        )
    if block.columns[-1] - block.columns[0] >= len(block.columns):
        raise InputError("it skips some years.")


def _improvement_scale(block: ValueBlock, document: XtbmlFile) -> ImprovementScale:
    """A block by age, or by age and calendar year."""
    if re.search(r"\b(trend|lamb?da)\b", document.name, re.IGNORECASE):
        raise InputError(
            "it holds trends for a formula of its own, and not yearly rates of improvement."
        )
    ages, first = _known_run(
        np.where(np.isnan(block.values).all(axis=1), np.nan, block.rows), block.rows
    )
    rates = block.values[np.isin(block.rows, ages)]
    notes: tuple[str, ...] = ()
    if (rates <= 0).all() and rates.any():
        if "negative" not in document.comments.lower():
            raise InputError("no rate is positive, and it does not say what their sign means.")
        rates, notes = np.abs(rates), ("the file gives improvement as negative",)
    if not block.columns:
        return ImprovementScale(rates[:, 0], first, source=Source(notes=notes))
    _check_years(block)
    return ImprovementScale(rates, first, block.columns[0], source=Source(notes=notes))
