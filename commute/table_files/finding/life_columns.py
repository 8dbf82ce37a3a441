"""A chosen column as a life table."""

from __future__ import annotations

from pathlib import PurePath

import numpy as np

from commute.arrays.types import Floats
from commute.errors import Mention, TableError
from commute.mortality.one_life import LifeTable
from commute.mortality.source import Source
from commute.parsing.sexes import SEX_WORDS
from commute.table_files.abridged import INTERPOLATED, single_age_rates
from commute.table_files.finding import column_checks as checks, shapes
from commute.table_files.finding.age_series import AgeSeries
from commute.table_files.finding.candidates import RATES, Candidate, stated_unit
from commute.table_files.finding.label_meanings import AgeSpan, Quantity, quantity_named
from commute.table_files.finding.units import divided, has_own_unit, unit_name, unit_of_rates

_SYMBOLS = {
    Quantity.P: "p",
    Quantity.SURVIVORS: "l",
    Quantity.CENTRAL_RATE: "m, as q = m / (1 + m/2)",
}


def life_table(candidate: Candidate, unit: int | None, expand: bool = False) -> LifeTable:
    """The table in a column of q, p, l or m. `unit` is the caller's, if any."""
    checks.check_ages_are_known(candidate.series)
    series = checks.with_figures(candidate.series)
    is_grouped = expand and bool((np.diff(series.ages) > 1).any())
    if candidate.is_abridged and not expand:
        raise abridged_error(series, series.sheet.where)
    if not is_grouped:
        series = checks.without_sparse_start(checks.without_groups(series))
    if candidate.quantity == Quantity.SURVIVORS:
        return _from_survivors(candidate, series, is_grouped)
    return _from_rates(candidate, series, unit, is_grouped)


def abridged_error(series: AgeSeries, where: str) -> TableError:
    return TableError(
        f"{where} holds an abridged life table, with ages {', '.join(map(str, series.ages[:4]))} "
        "and so on, and no rates for single ages. To interpolate them, pass "
        f"{Mention('expand', True)}."
    )


def _from_survivors(candidate: Candidate, series: AgeSeries, is_grouped: bool) -> LifeTable:
    series = checks.without_padding(series, is_survivors=True)
    _check_rows(series, is_grouped)
    checks.check_survivors(series)
    checks.warn_of_figures_outside(candidate.series, is_closed=series.values[-1] == 0)
    start, l = int(series.ages[0]), series.values
    q = shapes.implied_q(l)
    notes = [checks.check_ages_are_no_row_numbers(series, q), INTERPOLATED * is_grouped]
    checks.warn_unless_mortality(series, q, is_unit_sure=True)
    if is_grouped:
        table = LifeTable.from_qx(single_age_rates(series.ages, q[:-1]), start, radix=float(l[0]))
    else:
        after = [] if candidate.last_deaths is None else [l[-1] - candidate.last_deaths]
        table = LifeTable.from_lx(np.append(l, after), start)
    return table.named(name_of(candidate), source_of(candidate, series, 1, notes))


def _from_rates(
    candidate: Candidate, series: AgeSeries, given: int | None, is_grouped: bool
) -> LifeTable:
    unit, unit_note = (given, "") if given else _unit(candidate)
    if candidate.quantity != Quantity.P:
        series = checks.without_padding(series, is_survivors=False)
    q = _death_rates(candidate.quantity, divided(series.values, unit))
    # For an open group, some publishers give the central rate, which can be above 1.
    drops_last = series.spans[-1] == AgeSpan.OPEN and len(q) > 1 and q[-1] > 1
    end = min(checks.closing_row(series, q), len(q) - drops_last)
    series, q = series.part(slice(end)), q[:end]
    _check_rows(series, is_grouped)
    checks.check_probabilities(series, q)
    ages_note = checks.check_ages_are_no_row_numbers(series, q)
    checks.check_are_of_death(series, q)
    checks.warn_of_fillers(series, q)
    checks.warn_unless_mortality(series, q, bool(given or candidate.matching_l or is_grouped))
    checks.warn_of_figures_outside(candidate.series, is_closed=q[-1] == 1)
    notes, radix = [unit_note, ages_note, INTERPOLATED * is_grouped], 100_000.0
    if candidate.matching_l:
        notes.append(checks.compare_with_survivors(series, q, candidate.matching_l))
        at_start = candidate.matching_l.values[candidate.matching_l.ages == series.ages[0]]
        radix = next((float(l) for l in at_start if l > 0), radix)
    if is_grouped:
        q = _expanded(candidate, series, q)
    source = source_of(candidate, series, unit, notes)
    return LifeTable.from_qx(
        q, int(series.ages[0]), radix=radix, name=name_of(candidate), source=source
    )


def _unit(candidate: Candidate) -> tuple[int, str]:
    series = candidate.series
    if candidate.quantity != Quantity.P:
        return unit_of_rates(series, candidate.matching_l)
    stated = 1 if has_own_unit(series) else stated_unit(series) or 1
    typical = np.nanmedian(series.values) if (series.values > 0).any() else 0
    return (stated if typical > 1 else 1), ""


def _death_rates(quantity: Quantity | None, figures: Floats) -> Floats:
    if quantity == Quantity.P:
        return np.round(1 - figures, 15)
    if quantity == Quantity.CENTRAL_RATE:
        return np.where(figures < 0, figures, np.minimum(figures / (1 + np.abs(figures) / 2), 1))
    return figures


def _check_rows(series: AgeSeries, is_grouped: bool) -> None:
    if is_grouped:
        checks.check_no_age_twice(series)
    else:
        checks.check_every_age(series)
    checks.check_all_are_numbers(series)


def _expanded(candidate: Candidate, series: AgeSeries, q: Floats) -> Floats:
    """Rates at every fifth age may be for five years, or for one: it must be plain which."""
    is_for_groups = (
        candidate.matching_l is not None
        or (series.spans == AgeSpan.GROUP).any()
        or list(series.ages[:3]) == [0, 1, 5]
        or any("nq" in text.lower().replace("_", "") for text in series.labels)
    )
    if not is_for_groups or candidate.quantity == Quantity.CENTRAL_RATE or len(q) < 2:
        raise TableError(
            f"{series.sheet.where}: the rates in {series.cells} are not plainly the chances of "
            'dying within each whole group of ages. If they are, head them "nqx".'
        )
    rates = single_age_rates(series.ages, q[:-1])
    if series.spans[-1] == AgeSpan.GROUP and q[-1] < 1:
        ages = np.append(series.ages, 2 * series.ages[-1] - series.ages[-2])
        return single_age_rates(ages, q)
    return rates


def name_of(candidate: Candidate) -> str:
    """The file's name, with the labels that say which of its tables this is."""
    series = candidate.series
    labels = [
        text
        for text in reversed(candidate.labels)
        if not (quantity_named(text) or SEX_WORDS.is_all_of(text))
        and not (text in series.header and quantity_named(series.heading))
    ]
    parts = [PurePath(series.sheet.file).stem, series.sheet.name]
    parts += [text for text in labels if 1 < len(text) <= 40][-3:]
    parts += [
        text for text in (series.sex, series.year) if text and text not in " ".join(parts).lower()
    ]
    return ", ".join(dict.fromkeys(filter(None, parts)))


def source_of(candidate: Candidate, series: AgeSeries, unit: int, notes: list[str]) -> Source:
    """How the table was read. The citation is the file's first title."""
    symbol = (
        "q" if candidate.quantity in RATES else _SYMBOLS.get(candidate.quantity or Quantity.Q, "")
    )
    if not candidate.is_named:
        notes = [*notes, "the column was recognised by its numbers"]
    return Source(
        citation=series.titles[-1][:200] if series.titles else "",
        file=series.sheet.file,
        sheet=series.sheet.name,
        cells=series.cells,
        unit=f"{symbol} {unit_name(unit)}".strip(),
        notes=tuple(filter(None, notes)),
    )
