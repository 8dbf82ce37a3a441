"""Improvement scales in a sheet: by age, or by age and calendar year."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from commute.errors import TableError
from commute.mortality.scale import ImprovementScale
from commute.table_files.finding import by_year, checks
from commute.table_files.finding.ages import Span
from commute.table_files.finding.arguments import choose_one
from commute.table_files.finding.candidates import Candidate, Standing
from commute.table_files.finding.choice import Choice, listed
from commute.table_files.finding.contents import Contents
from commute.table_files.finding.life import name_of, source_of
from commute.table_files.finding.quantities import Quantity
from commute.table_files.finding.series import Series
from commute.table_files.finding.units import divided, unit_as_stated

_FASTEST = 0.3  # no mortality improves by more than this in a year


def find_scale(contents: Contents, choice: Choice) -> list[Candidate]:
    """The columns of the one scale that fits the choice."""
    pool = contents.fitting(choice)
    scales = _scales_among(pool)
    if not scales:
        kinds = listed(f"a {c.kind}" if c.kind.endswith("table") else c.kind for c in pool)
        raise TableError(f"{contents.where} holds no improvement scale, but {kinds}.")
    if len(scales) > 1:
        firsts = [scale[0] for scale in scales]
        raise choose_one(firsts, contents.pool, contents.where, settle=first_of_each_scale)
    return scales[0]


def first_of_each_scale(pool: list[Candidate]) -> list[Candidate]:
    return [scale[0] for scale in _scales_among(pool)]


def _scales_among(pool: list[Candidate]) -> list[list[Candidate]]:
    """The columns that may be scales, those of one scale by year together."""
    families: dict[tuple[object, ...], list[Candidate]] = {}
    for candidate in pool:
        is_unknown = not candidate.is_named and candidate.quantity in (None, Quantity.Q)
        if is_unknown or candidate.quantity == Quantity.IMPROVEMENT:
            families.setdefault(by_year.family_of(candidate), []).append(candidate)
    scales: list[list[Candidate]] = []
    for family in families.values():
        scales += [family] if by_year.are_by_year(family) else [[column] for column in family]
    said = [s for s in scales if any(column.quantity == Quantity.IMPROVEMENT for column in s)]
    return said or [s for s in scales if np.mean([c.standing == Standing.SURE for c in s]) < 0.5]


def improvement_scale(columns: list[Candidate], unit: int | None) -> ImprovementScale:
    ordered = by_year.in_order_of_year(columns) if len(columns) > 1 else columns
    first = ordered[0]
    checks.check_ages_are_known(first.series)
    figures = [_checked(candidate.series) for candidate in ordered]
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
                'If the rates are in per cent, pass unit="per cent".',
            )
    source = source_of(replace(first, quantity=None, is_named=True), figures[0], unit, [])
    start = int(figures[0].ages[0])
    if len(ordered) == 1:
        return ImprovementScale(rates[:, 0], start, name=name_of(first), source=source)
    source = replace(source, cells=by_year.whole_range(ordered))
    name = by_year.whole_name(ordered)
    return ImprovementScale(rates, start, by_year.first_year(first), name=name, source=source)


def _checked(whole: Series) -> Series:
    series = checks.with_figures(whole)
    if series.spans[0] == Span.GROUP and len(series.ages) > 1:  # "0-20" is "20 and under"
        series = replace(series, ages=np.append(series.ages[1] - 1, series.ages[1:]))
    checks.check_every_age(series)
    checks.check_all_are_numbers(series)
    return series
