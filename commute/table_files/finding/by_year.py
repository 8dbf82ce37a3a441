"""Columns that differ only in their year: a table by birth year, or an improvement scale."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from commute.errors import TableError
from commute.mortality.generational import CohortTable
from commute.table_files.finding.candidates import Candidate
from commute.table_files.finding.life import life_table, name_of
from commute.table_files.finding.years import BIRTH_YEAR_WORDS, COHORT_WORDS, YEAR_WORDS, year_in


def first_year(candidate: Candidate) -> int | None:
    """The candidate's year, if it is a single one."""
    year = candidate.series.year
    return int(year) if year and year.isdigit() else None


def family_of(candidate: Candidate) -> tuple[object, ...]:
    """What the columns of one table by year have in common."""
    series = candidate.series
    others = frozenset(text for text in candidate.labels if year_in(text) != series.year)
    return series.sheet.name, series.sex, others


def are_by_year(candidates: list[Candidate]) -> bool:
    """Whether these are one table, with a column for each of several single years."""
    years = {first_year(candidate) for candidate in candidates}
    is_one_family = len({family_of(candidate) for candidate in candidates}) == 1
    return (
        is_one_family
        and not candidates[0].durations
        and None not in years
        and len(years) == len(candidates) > 1
    )


def in_order_of_year(candidates: list[Candidate]) -> list[Candidate]:
    """The columns from the first year to the last, of which none may be missing."""
    ordered = sorted(candidates, key=lambda candidate: first_year(candidate) or 0)
    for offset, candidate in enumerate(ordered):
        if first_year(candidate) != (wanted := (first_year(ordered[0]) or 0) + offset):
            raise TableError(
                f"{candidate.series.sheet.where} has no figures for the year {wanted}, and every "
                "year from the first to the last is needed. Add it, or choose one with year=."
            )
    return ordered


def says_birth_years(candidate: Candidate) -> bool:
    """A title that only says "cohort" is not enough: such tables are often by calendar year."""
    series = candidate.series
    for header, text in series.keys:
        if year_in(text) == series.year and (header in YEAR_WORDS or header in BIRTH_YEAR_WORDS):
            return header in BIRTH_YEAR_WORDS or header in COHORT_WORDS
    near = (series.panel.axis.header, *series.labels)
    far = (*series.titles, series.sheet.name)
    is_cohort = any(text in COHORT_WORDS and len(text) < 30 for text in near)
    return is_cohort or any(text in BIRTH_YEAR_WORDS for text in (*near, *far))


def whole_name(candidates: list[Candidate]) -> str:
    """The name of a table by year, which has no one year in it."""
    first = candidates[0]
    labels = tuple(text for text in first.labels if year_in(text) != first.series.year)
    return name_of(replace(first, labels=labels, series=replace(first.series, year=None)))


def whole_range(candidates: list[Candidate]) -> str:
    return f"{candidates[0].series.cell(0)}:{candidates[-1].series.cell(-1)}"


def cohort_table(candidates: list[Candidate], unit: int | None, expand: bool) -> CohortTable:
    ordered = in_order_of_year(candidates)
    tables = [life_table(candidate, unit, expand) for candidate in ordered]
    start = min(table.min_age for table in tables)
    rates = np.full((len(tables), max(table.max_age for table in tables) - start + 1), np.nan)
    for row, table in zip(rates, tables, strict=True):
        row[table.min_age - start : table.max_age - start + 1] = table.rates
    source = replace(tables[0].source, cells=whole_range(ordered))
    return CohortTable(
        rates, start, first_year(ordered[0]) or 0, name=whole_name(ordered), source=source
    )
