"""From blocks of numbers to tables, past the traps that published files hold."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commute.arrays.types import Floats
from commute.errors import InputError
from commute.mortality.generational import CohortTable, from_cohorts
from commute.mortality.life import LifeTable
from commute.mortality.scale import ImprovementScale
from commute.mortality.select import SelectTable
from commute.mortality.source import Source
from commute.table_files.finding.abridged import single_age_rates
from commute.table_files.select_layout import by_attained_age, to_issue_age
from commute.table_files.xtbml.document import MAX_VALUES, Block, Document

FIRST_YEAR = 1000  # a key from here up is a calendar year
_SPIKE = 4.0
_ADULT = 25
_OLDEST = 150


def life_table(block: Block) -> LifeTable:
    """A block of one dimension, which holds q or l."""
    values, first = _run(block.values[:, 0], block.rows)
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
    notes = _doubts(q[:, None], first)
    if len(q) < len(values):
        notes += (f"the figures after age {first + len(q) - 1} are left out",)
    return LifeTable.from_qx(q, first, source=Source(notes=notes))


def _run(values: Floats, ages: Sequence[int]) -> tuple[Floats, int]:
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


def _doubts(q: Floats, first_age: int) -> tuple[str, ...]:
    """A note on the first adult rate that is far from both neighbours, as misprints are."""
    low, high, rate = np.minimum(q[:-2], q[2:]), np.maximum(q[:-2], q[2:]), q[1:-1]
    odd = (low > 0) & (rate < 1) & ((rate / _SPIKE > high) | (rate < low / _SPIKE))
    odd[: max(_ADULT - first_age, 0)] = False
    return tuple(
        f"the rate {rate[row, column]:g} at age {first_age + row + 1} is far from its "
        "neighbours, and may be a misprint"
        for row, column in np.argwhere(odd)[:1]
    )


def expanded_table(blocks: Sequence[Block]) -> LifeTable:
    """Single ages from an abridged table, which has a block for each width of age group."""
    ages = np.concatenate([block.rows for block in blocks])
    values = np.concatenate([block.values[:, 0] for block in blocks])
    if (np.diff(ages) <= 0).any() or ages[-1] > _OLDEST or not (values >= 0).all():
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
    source = Source(notes=("single ages interpolated from an abridged table",))
    if by_survivors:
        return LifeTable.from_qx(q, ages[0], radix=values[0], source=source)
    return LifeTable.from_qx(np.append(q, 1), ages[0], source=source)


def select_table(select: Sequence[Block], last: Block, select_by: str | None) -> SelectTable:
    """Blocks by issue age and duration, which may skip issue ages, and the ultimate block."""
    q, first = _select_rows(select)
    notes: tuple[str, ...] = ()
    if _is_beside_select_rows(last, q, first):
        last = replace(last, rows=tuple(age + q.shape[1] for age in last.rows))
        notes += (f"the file lists the ultimate rates by issue age, {q.shape[1]} years early",)
    ultimate = life_table(last)
    if select_by == "attained_age" or (not select_by and by_attained_age(q, first, ultimate)):
        q = to_issue_age(q, first, ultimate)
        notes += ("the file lists the select rates by attained age",)
    offered = np.flatnonzero(~np.isnan(q[:, 0]))
    if not len(offered):
        raise InputError("no issue age has a rate for its first year.")
    q, first = q[offered[0] : offered[-1] + 1], first + int(offered[0])
    if len(offered) < len(q):
        notes += (f"only {len(offered)} issue ages are given",)
    notes += _doubts(q, first) + ultimate.source.notes
    return SelectTable(q, ultimate, first, source=Source(notes=notes))


def _select_rows(blocks: Sequence[Block]) -> tuple[Floats, int]:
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


def _is_beside_select_rows(ultimate: Block, q: Floats, first: int) -> bool:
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


def by_year(block: Block, year: int) -> Block:
    """One year's column of a block by age and year."""
    return replace(block, columns=(), values=block.values[:, [block.columns.index(year)]])


def cohort_table(block: Block) -> CohortTable:
    """A block by age and birth year."""
    _check_years(block)
    cohorts = {year: life_table(by_year(block, year)) for year in block.columns}
    return from_cohorts(dict(cohorts)).named(source=cohorts[block.columns[0]].source)


def _check_years(block: Block) -> None:
    if block.columns[0] < FIRST_YEAR:
        raise InputError(
            f"its years run from {block.columns[0]} to {block.columns[-1]}, "
            "which are not calendar years."
        )
    if block.columns[-1] - block.columns[0] >= len(block.columns):
        raise InputError("it skips some years.")


def improvement_scale(block: Block, document: Document) -> ImprovementScale:
    """A block by age, or by age and calendar year."""
    if re.search(r"\b(trend|lamb?da)\b", document.name, re.IGNORECASE):
        raise InputError(
            "it holds trends for a formula of its own, and not yearly rates of improvement."
        )
    ages, first = _run(np.where(np.isnan(block.values).all(axis=1), np.nan, block.rows), block.rows)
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
