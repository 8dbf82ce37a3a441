"""The unit of a column of rates: plain, per cent, per mille, per 100,000."""

from __future__ import annotations

import numpy as np

from commute.arrays.types import Floats
from commute.errors import Mention, TableError
from commute.table_files.finding import shapes
from commute.table_files.finding.age_series import AgeSeries
from commute.table_files.finding.candidates import stated_unit
from commute.table_files.finding.label_meanings import unit_named

PLAIN, PER_CENT, PER_MILLE = (Mention("unit", unit) for unit in (1, "per cent", "per mille"))

_NAMES = {1: "", 100: "per cent", 1_000: "per mille"}


def unit_name(unit: int) -> str:
    return _NAMES.get(unit, f"per {unit:,}")


def divided(values: Floats, unit: int) -> Floats:
    """Figures over their unit, such that 4.1 per mille is the same float as 0.0041."""
    if unit == 1:
        return values
    return np.array([float(f"{value:.15g}") for value in (values / unit).flat]).reshape(
        values.shape
    )


def has_own_unit(series: AgeSeries) -> bool:
    """Whether the cells carry their unit themselves, as "0.4%" does. They are then divided."""
    first = np.flatnonzero(np.abs(series.values) > 0)[:1]
    return len(first) > 0 and (
        any(sign in series.text(first[0]) for sign in "%‰")
        or series.sheet.shows_per_cent(series.rows[first[0]], series.columns[first[0]])
    )


def unit_as_stated(series: AgeSeries, ceiling: float) -> int:
    """The stated unit, where size cannot show it. As fractions, figures stay below `ceiling`."""
    unit = 1 if has_own_unit(series) else stated_unit(series) or 1
    may_be_formatted = unit == 100 and series.sheet.grid.per_cent is None
    if may_be_formatted and not (np.abs(series.values) > ceiling).any():
        raise _in_doubt(series, "they are said to be per cent, but may only be formatted so")
    return unit


def unit_of_rates(series: AgeSeries, matching_l: AgeSeries | None) -> tuple[int, str]:
    """The unit of rates of death, with a note if it was not simply the one stated."""
    ages, values = series.ages, series.values
    if has_own_unit(series):
        return 1, ""
    stated = stated_unit(series)
    if matching_l and (agreed := shapes.unit_that_agrees(values, matching_l.values)):
        return agreed, "" if agreed == (stated or 1) else "unit told from the survivors"
    evident = shapes.evident_unit(ages, values)
    if stated and (evident in (None, stated) or shapes.is_human_mortality(ages, values / stated)):
        is_from_title = not any(map(unit_named, series.labels))
        if is_from_title and not shapes.is_human_mortality(ages, values / stated):
            raise _in_doubt(series, f"a title says {unit_name(stated)}, which seems not to fit")
        return stated, ""
    if evident == 1 and stated and ages[values > 0][-1] < 60:
        raise _in_doubt(series, f"they are said to be {unit_name(stated)}, but seem too small")
    if evident:
        return evident, "" if evident == (stated or 1) else "unit told from the size of the rates"
    if np.count_nonzero(values > 1) > 0.1 * np.count_nonzero(values > 0) + 1:
        raise _in_doubt(series, f"they go up to {np.nanmax(values):g}, and no unit is stated")
    return 1, ""


def _in_doubt(series: AgeSeries, why: str) -> TableError:
    return TableError(
        f"{series.sheet.where}: the unit of the rates in {series.cells} is in doubt, as {why}. "
        f"Say which it is with {PER_MILLE}, {PER_CENT}, {Mention('unit', 100_000)} or {PLAIN}."
    )
