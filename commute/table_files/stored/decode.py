"""From sections back to the table that `encode` was given."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import count, takewhile
from typing import Any

import numpy as np

from commute.arrays.types import Floats
from commute.errors import CommuteWarning, InputError, TableError, warn
from commute.mortality.decrements import DecrementTable
from commute.mortality.fractional import checked_rule
from commute.mortality.generational import CohortTable
from commute.mortality.life import LifeTable
from commute.mortality.scale import ImprovementScale
from commute.mortality.select import SelectTable
from commute.mortality.single import SingleLife
from commute.mortality.source import Source
from commute.mortality.table import Table
from commute.mortality.two_lives import TwoLives
from commute.table_files.stored.encode import Storable, kind_of
from commute.table_files.stored.laws import read_end_age, read_law
from commute.table_files.stored.sections import (
    COHORT,
    COLUMNS,
    DECREMENT,
    FIRST_AGE,
    IMPROVED,
    LAST_AGE,
    LIFE,
    SCALE,
    SELECT,
    SOURCE_LABELS,
    TOTAL,
    TWO_LIVES,
    Figures,
    Section,
    holds_rates,
)

Sections = Iterator[Section]

# Excel saves a CSV's numbers as it shows them, to nine decimals or more.
_RESAVED = 1e-9
_EXACT = 1e-12
_MOST_SECTIONS = 50


def decode(sections: Sequence[Section], file: str) -> Storable:
    """The table that these sections hold."""
    rates = [section for section in sections if section.kind != COLUMNS]
    if not 0 < len(rates) <= _MOST_SECTIONS:
        raise TableError(f"{file} is damaged: it lists {len(rates)} tables.")
    rest = iter(rates)
    table = _table(next(rest), rest)
    if extra := next(rest, None):
        raise extra.error(f'holds more than belongs to "{table.name}". Keep one table to a file.')
    return table


def as_table(found: Storable | None, place: str) -> Table:
    if not isinstance(found, Table):
        raise TableError(
            f"{place} is an improvement scale, and not a life table. Open it with read_scale, "
            "and apply it with table.improved(scale, base_year)."
        )
    return found


def as_scale(found: Storable | None, place: str) -> ImprovementScale:
    if not isinstance(found, ImprovementScale):
        raise TableError(
            f"{place} is a table of mortality, and not an improvement scale. "
            "Open it with load_table."
        )
    return found


def _table(section: Section, rest: Sections) -> Storable:
    if section.kind not in _BUILDERS:
        raise section.error(f'has the unknown kind "{section.kind[:40]}".')
    try:
        table = _BUILDERS[section.kind](section, rest)
    except InputError as error:
        raise section.error(f"cannot be used: {error}") from None
    parts = {field: section.text(label) for field, label in SOURCE_LABELS.items()}
    source = Source(**parts, notes=section.texts("Note") + _changes(section))
    return table.named(section.text("Name"), source)


def _changes(section: Section) -> tuple[str, ...]:
    """A note, and a warning, if the rates are no longer those that were written."""
    if not section.texts(TOTAL) or not section.figures:
        return ()
    figures, written = _figures(section), section.number(TOTAL)
    if abs(figures.total - written) <= _RESAVED * (figures.values.size + abs(written)):
        return ()
    warn(
        CommuteWarning(
            f"{section.place} has rates that add up to {figures.total:.10g}, but they were "
            f"written with the total {written:.10g}. If they were changed on purpose, delete the "
            f'line "{TOTAL}".'
        )
    )
    return ("the rates were changed after the file was written",)


def _part(section: Section, rest: Sections, what: str, *kinds: type) -> Any:
    """The table that comes next, as a part of this section's."""
    following = next(rest, None)
    if following is None:
        raise section.error(f"is not followed by its {what}. The file may be cut short.")
    part = _table(following, rest)
    if not isinstance(part, kinds):
        raise following.error(f'is of the kind "{kind_of(part)}", where the {what} should be.')
    return part


def _figures(section: Section) -> Figures:
    """The rates, without the closing row that an open table's other columns have."""
    figures = section.figures
    keep = [holds_rates(name) for name in figures.header] if figures else []
    if figures is None or not any(keep):
        raise section.error("has no rates. The file may be cut short, or its header changed.")
    header = tuple(filter(holds_rates, figures.header))
    values = figures.values[:, keep]
    first, last = section.number(FIRST_AGE), section.number(LAST_AGE)
    if figures.ages[-1] == last + 1 and len(values) > 1 and np.isnan(values[-1]).all():
        values = values[:-1]
    figures = replace(figures, header=header, values=values)
    if (figures.first, figures.ages[-1]) != (first, last):
        raise section.error(
            f"has ages {figures.first} to {figures.ages[-1]}, but was written with {first:g} to "
            f'{last:g}. If no rows were lost, correct the lines "{FIRST_AGE}" and "{LAST_AGE}".'
        )
    return figures


def _column(section: Section, name: str) -> tuple[Floats, int]:
    figures = _figures(section)
    if figures.header != (name,):
        raise section.error(f'must have one column of rates, headed "{name}".')
    return figures.values[:, 0], figures.first


def _by_year(section: Section) -> tuple[Floats, int, int]:
    """The rates, their first age and their first year."""
    figures = _figures(section)
    years = [int(name) for name in figures.header if name.isdigit()]
    if not years or years != list(range(years[0], years[0] + len(figures.header))):
        raise section.error("must have a column for each year, in order.")
    return figures.values, figures.first, years[0]


def _life(section: Section, rest: Sections) -> LifeTable:
    q, first = _column(section, "q")
    table = LifeTable(q, first, radix=section.number("Radix"))
    if section.text("Law"):
        with np.errstate(all="ignore"):
            law = read_law(section, "Law")
            table = LifeTable.from_law(law, first, read_end_age(section), radix=table.radix)
        _require_law_rates(section, table.rates, q, "Law")
    return table


def _require_law_rates(section: Section, by_law: Floats, written: Floats, label: str) -> None:
    if by_law.shape != written.shape or not np.allclose(by_law, written, 1e-4, _RESAVED):
        raise section.error(
            "has rates that its law does not give. To use the rates as they stand, delete the "
            f'line "{label}".'
        )


def _select(section: Section, rest: Sections) -> SelectTable:
    q, first, year = _by_year(section)
    if year != 1:
        raise section.error("must have its policy years numbered from 1.")
    return SelectTable(q, _part(section, rest, "ultimate rates", LifeTable), first)


def _improved(section: Section, rest: Sections) -> Table:
    base: LifeTable | SelectTable = _part(section, rest, "base table", LifeTable, SelectTable)
    scale = _part(section, rest, "improvement scale", ImprovementScale)
    table: SingleLife = base.improved(scale, section.whole("Base year"))
    for step in takewhile(lambda step: section.text(f"Then factor {step}"), count(1)):
        factor, force = (section.number(f"Then {part} {step}") for part in ("factor", "force"))
        table = table.with_extra_force(force) if force else table.scaled(factor)
    return table


def _cohorts(section: Section, rest: Sections) -> CohortTable:
    q, first, year = _by_year(section)
    return CohortTable(q.T, first, year)


def _decrements(section: Section, rest: Sections) -> DecrementTable:
    figures = _figures(section)
    causes = [name.removeprefix("q_") for name in figures.header if name.startswith("q_")]
    if len(set(causes)) < len(figures.header):
        raise section.error('must have one column for each cause, headed as in "q_death".')
    if section.text("Force 1"):
        laws = {cause: read_law(section, f"Force {n}") for n, cause in enumerate(causes, 1)}
        table = DecrementTable.from_forces(laws, figures.first, read_end_age(section))
        by_law = np.column_stack(list(table.rates.values()))
        _require_law_rates(section, by_law, figures.values, "Force 1")
        return table
    rates = _adding_up(figures.values, section.text("Ending") == "closed")
    return DecrementTable(
        dict(zip(causes, rates.T, strict=True)),
        figures.first,
        year_end=section.texts("At year end"),
        radix=section.number("Radix"),
        fractional=checked_rule(section.text("Within the year") or None),
    )


def _adding_up(rates: Floats, closed: bool) -> Floats:
    """Rates that added up to 1 before a spreadsheet rounded them, made to do so again."""
    excess = rates.sum(axis=1, keepdims=True) - 1
    astray = excess > _EXACT
    astray[-1] |= closed and excess[-1, 0] < -_EXACT
    return rates / np.where(astray & (abs(excess) < _RESAVED * rates.shape[1]), 1 + excess, 1)


def _two_lives(section: Section, rest: Sections) -> TwoLives:
    return TwoLives(
        _part(section, rest, "first life", SingleLife),
        _part(section, rest, "second life", SingleLife),
        section.text("Status"),
        common_shock=section.number("Common shock"),
        share=section.number("Share"),
        reduces_on=section.text("Reduces on"),
    )


def _scale(section: Section, rest: Sections) -> ImprovementScale:
    if "rate" in _figures(section).header:
        return ImprovementScale(*_column(section, "rate"))
    return ImprovementScale(*_by_year(section))


_BUILDERS: dict[str, Callable[[Section, Sections], Storable]] = {
    LIFE: _life,
    SELECT: _select,
    IMPROVED: _improved,
    COHORT: _cohorts,
    DECREMENT: _decrements,
    TWO_LIVES: _two_lives,
    SCALE: _scale,
}
