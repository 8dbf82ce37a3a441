"""A row for each table in a file, with the arguments that choose it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from commute.table_files.finding.arguments import Arguments, arguments_for, spelt
from commute.table_files.finding.candidates import Candidate, Standing
from commute.table_files.finding.choice import Choice
from commute.table_files.finding.contents import Contents
from commute.table_files.finding.quantities import Quantity
from commute.table_files.finding.scales import first_of_each_scale

COLUMNS = ["kind", "min_age", "max_age", "sheet", "column", "sex", "year", "cells", "arguments"]


def listing(contents: Contents) -> list[dict[str, object]]:
    """The life tables and the improvement scales; a TableError says what else a file holds."""
    pool = contents.fitting(Choice())
    has_scales = any(candidate.quantity == Quantity.IMPROVEMENT for candidate in pool)
    rows: list[dict[str, object]] = []
    if not has_scales or any(candidate.standing == Standing.SURE for candidate in pool):
        tables = contents.tables(Choice(), None)
        rows += map(_row, tables, arguments_for(tables, pool))
    if has_scales:
        rows += _scale_rows(pool)
    return rows


def _scale_rows(pool: list[Candidate]) -> Iterator[dict[str, object]]:
    scales = first_of_each_scale(pool)
    for scale, arguments in zip(
        scales, arguments_for(scales, pool, first_of_each_scale), strict=True
    ):
        yield _row(scale, arguments) | {"kind": "improvement scale", "year": None, "cells": None}


def _row(table: Candidate, arguments: Arguments) -> dict[str, object]:
    series = table.series
    if series.panel.axis.is_doubtful:
        arguments = arguments | {"start_age": int(series.ages[0])}
    ages = _ages(table)
    oldest = _ages(table.ultimate)[-1] if table.ultimate else ages[-1]
    values = (
        table.kind,
        ages[0],
        max(oldest, ages[-1]),
        series.sheet.name or None,
        arguments.get("column", next(iter(table.labels), None)),
        series.sex,
        int(series.year) if series.year and series.year.isdigit() else series.year,
        series.cells,
        spelt(arguments | ({"expand": True} if table.is_abridged else {})),
    )
    return dict(zip(COLUMNS, values, strict=True))


def _ages(table: Candidate) -> list[int]:
    """The ages that have figures, up to any q = 1."""
    series = table.series
    known = series.values > (-np.inf if table.quantity == Quantity.IMPROVEMENT else 0)
    if table.quantity == Quantity.Q:
        known &= np.append(0, np.cumsum(series.values == 1)[:-1]) == 0
    return list(map(int, series.ages[known] if known.any() else series.ages))
