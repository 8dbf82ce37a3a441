"""Columns that differ only in their year: a table by birth year, or an improvement scale."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from commute.errors import Mention, TableError
from commute.mortality.one_life import CohortTable, from_cohorts
from commute.mortality.scale import ImprovementScale
from commute.table_files.finding import column_checks as checks
from commute.table_files.finding.age_series import AgeSeries
from commute.table_files.finding.candidates import Candidate, Confidence
from commute.table_files.finding.choice import Choice, choose_one, listed
from commute.table_files.finding.label_meanings import (
    BIRTH_YEAR_WORDS,
    CALENDAR_WORDS,
    COHORT_WORDS,
    YEAR_WORDS,
    AgeSpan,
    Quantity,
    year_in,
)
from commute.table_files.finding.life_columns import life_table, name_of, source_of
from commute.table_files.finding.search import FoundTables
from commute.table_files.finding.units import PER_CENT, divided, unit_as_stated


def _year_of(candidate: Candidate) -> int | None:
    """The candidate's year, if it is a single one."""
    year = candidate.series.year
    return int(year) if year and year.isdigit() else None


def _family_of(candidate: Candidate) -> tuple[object, ...]:
    """What the columns of one table by year have in common."""
    series = candidate.series
    others = frozenset(text for text in candidate.labels if year_in(text) != series.year)
    return series.sheet.name, series.sex, others


def are_by_year(candidates: list[Candidate]) -> bool:
    """Whether these are one table, with a column for each of several single years."""
    years = {_year_of(candidate) for candidate in candidates}
    is_one_family = len({_family_of(candidate) for candidate in candidates}) == 1
    return (
        is_one_family
        and not candidates[0].durations
        and None not in years
        and len(years) == len(candidates) > 1
    )


def _in_order_of_year(candidates: list[Candidate]) -> list[Candidate]:
    """The columns from the first year to the last, of which none may be missing."""
    ordered = sorted(candidates, key=lambda candidate: _year_of(candidate) or 0)
    for offset, candidate in enumerate(ordered):
        if _year_of(candidate) != (wanted := (_year_of(ordered[0]) or 0) + offset):
            raise TableError(
                f"{candidate.series.sheet.where} has no figures for the year {wanted}, and every "
                "year from the first to the last is needed. Add it, or choose one with "
                f"{Mention('year')}."
            )
    return ordered


def says_birth_years(candidate: Candidate) -> bool:
    """Whether the years are of birth. "Cohort" in a title may well head calendar years."""
    series = candidate.series
    for header, text in series.keys:
        if year_in(text) == series.year and (header in YEAR_WORDS or header in BIRTH_YEAR_WORDS):
            return header in BIRTH_YEAR_WORDS or header in COHORT_WORDS
    near = (series.panel.axis.header, *series.labels)
    far = (*series.titles, series.sheet.name)
    is_cohort = any(text in COHORT_WORDS and len(text) < 30 for text in near)
    return is_cohort or any(text in BIRTH_YEAR_WORDS for text in (*near, *far))


def _whole_name(candidates: list[Candidate]) -> str:
    """The name of a table by year, which has no one year in it."""
    first = candidates[0]
    labels = tuple(text for text in first.labels if year_in(text) != first.series.year)
    return name_of(replace(first, labels=labels, series=replace(first.series, year=None)))


def _whole_range(candidates: list[Candidate]) -> str:
    return f"{candidates[0].series.cell(0)}:{candidates[-1].series.cell(-1)}"


def cohort_table(candidates: list[Candidate], unit: int | None, expand: bool) -> CohortTable:
    ordered = _in_order_of_year(candidates)
    series = ordered[0].series
    texts = (series.panel.axis.header, *series.labels, *dict(series.keys))
    if any(text in CALENDAR_WORDS for text in texts) and not says_birth_years(ordered[0]):
        raise TableError(
            f"{series.sheet.where} has calendar years, not years of birth. Leave out "
            f"{Mention('generational')}, and choose one with {Mention('year')}."
        )
    tables = [life_table(candidate, unit, expand) for candidate in ordered]
    source = replace(tables[0].source, cells=_whole_range(ordered))
    by_birth_year = enumerate(tables, _year_of(ordered[0]) or 0)
    return from_cohorts(dict(by_birth_year)).named(_whole_name(ordered), source)


# --- Improvement scales: by age, or by age and calendar year ---

_FASTEST = 0.3  # no mortality improves by more than this in a year


def find_scale(contents: FoundTables, choice: Choice) -> list[Candidate]:
    """The columns of the one scale that fits the choice."""
    pool = contents.fitting(choice)
    scales = _scales_among(pool)
    if not scales:
        kinds = listed(f"a {c.kind}" if c.kind.endswith("table") else c.kind for c in pool)
        raise TableError(f"{contents.where} holds no improvement scale, but {kinds}.")
    if len(scales) > 1:
        firsts = [scale[0] for scale in scales]
        raise choose_one(firsts, contents.pool, contents.where, select=first_of_each_scale)
    return scales[0]


def first_of_each_scale(pool: list[Candidate]) -> list[Candidate]:
    return [scale[0] for scale in _scales_among(pool)]


def _scales_among(pool: list[Candidate]) -> list[list[Candidate]]:
    """The columns that may be scales, those of one scale by year together."""
    families: dict[tuple[object, ...], list[Candidate]] = {}
    for candidate in pool:
        is_unknown = not candidate.is_named and candidate.quantity in (None, Quantity.Q)
        if is_unknown or candidate.quantity == Quantity.IMPROVEMENT:
            families.setdefault(_family_of(candidate), []).append(candidate)
    scales: list[list[Candidate]] = []
    for family in families.values():
        scales += [family] if are_by_year(family) else [[column] for column in family]
    said = [s for s in scales if any(column.quantity == Quantity.IMPROVEMENT for column in s)]
    return said or [
        s for s in scales if np.mean([c.confidence == Confidence.SURE for c in s]) < 0.5
    ]


def improvement_scale(columns: list[Candidate], unit: int | None) -> ImprovementScale:
    ordered = _in_order_of_year(columns) if len(columns) > 1 else columns
    first = ordered[0]
    checks.check_ages_are_known(first.series)
    figures = [_checked_scale_column(candidate.series) for candidate in ordered]
    for series in figures:
        if not np.array_equal(series.ages, figures[0].ages):
            raise TableError(
                f"{series.sheet.where}: the rates in {series.cells} are not for the same ages as "
                f"those in {figures[0].cells}. Every year needs a rate at every age."
            )
    unit = unit or unit_as_stated(max(figures, key=lambda s: np.abs(s.values).max()), _FASTEST)
    rates = divided(np.column_stack([series.values for series in figures]), unit)
    for series, too_fast in zip(figures, (np.abs(rates) > _FASTEST).T, strict=True):
        if too_fast.any():
            raise series.fault(
                too_fast.argmax(),
                f"{series.text(too_fast.argmax())} is no yearly rate of improvement. "
                f"If the rates are in per cent, pass {PER_CENT}.",
            )
    source = source_of(replace(first, quantity=None, is_named=True), figures[0], unit, [])
    start = int(figures[0].ages[0])
    if len(ordered) == 1:
        return ImprovementScale(rates[:, 0], start, name=name_of(first), source=source)
    source = replace(source, cells=_whole_range(ordered))
    name = _whole_name(ordered)
    return ImprovementScale(rates, start, _year_of(first), name=name, source=source)


def _checked_scale_column(whole: AgeSeries) -> AgeSeries:
    series = checks.with_figures(whole)
    if series.spans[0] == AgeSpan.GROUP and len(series.ages) > 1:  # "0-20" is "20 and under"
        series = replace(series, ages=np.append(series.ages[1] - 1, series.ages[1:]))
    checks.check_every_age(series)
    checks.check_all_are_numbers(series)
    return series
