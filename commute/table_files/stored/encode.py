"""Each kind of table as sections. `decode` is the way back."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from commute.arrays.types import Floats
from commute.errors import InputError
from commute.mortality.causes import closing_cause
from commute.mortality.decrements import DecrementTable
from commute.mortality.generational import CohortTable, ImprovedTable
from commute.mortality.life import LawTable, LifeTable
from commute.mortality.scale import ImprovementScale
from commute.mortality.select import SelectTable
from commute.mortality.table import Table
from commute.mortality.two_lives import TwoLives
from commute.table_files.stored.laws import law_facts
from commute.table_files.stored.sections import (
    COHORT,
    DECREMENT,
    FIRST_AGE,
    IMPROVED,
    KIND,
    LAST_AGE,
    LIFE,
    SCALE,
    SELECT,
    SOURCE_LABELS,
    TOTAL,
    TWO_LIVES,
    Fact,
    Figures,
    Section,
)

Storable = Table | ImprovementScale

_KINDS = {
    LifeTable: LIFE,
    SelectTable: SELECT,
    ImprovedTable: IMPROVED,
    CohortTable: COHORT,
    DecrementTable: DECREMENT,
    TwoLives: TWO_LIVES,
    ImprovementScale: SCALE,
}


def kind_of(table: object) -> str:
    """The words for a table's kind, as files and listings give them."""
    for cls, kind in _KINDS.items():
        if isinstance(table, cls):
            return kind
    raise InputError(
        "table must be a table or an improvement scale, such as load_table and read_scale give, "
        f"but it is of type {type(table).__name__}."
    )


def encode(table: Storable, role: str = "") -> list[Section]:
    """A table's own section, and then those of its parts. `role` is its part in a larger table."""
    if isinstance(table, LifeTable):
        return [_life(table, role)]
    if isinstance(table, SelectTable):
        return [_select(table, role), *encode(table.ultimate, f"{role} ultimate")]
    if isinstance(table, ImprovedTable):
        later = [
            (f"Then {part} {step}", value)
            for step, adjustment in enumerate(table.adjustments, 1)
            for part, value in adjustment._asdict().items()
        ]
        own = Section(_facts(table, role, [("Base year", table.base_year), *later]))
        return [own, *encode(table.base, f"{role} base"), *encode(table.scale, role)]
    if isinstance(table, CohortTable):
        return [_cohorts(table, role)]
    if isinstance(table, DecrementTable):
        return [_decrements(table, role)]
    if isinstance(table, TwoLives):
        lives = [*encode(table.first, "first life"), *encode(table.second, "second life")]
        return [_two_lives(table), *lives]
    kind_of(table)
    assert isinstance(table, ImprovementScale)
    return [_scale(table, role)]


def _facts(table: Storable, role: str, own: Iterable[Fact]) -> tuple[Fact, ...]:
    source = table.source
    labels = [
        ("Part", role.strip()),
        ("Name", table.name),
        *((label, getattr(source, field)) for field, label in SOURCE_LABELS.items()),
        *(("Note", note) for note in source.notes),
    ]
    return ((KIND, kind_of(table)), *(fact for fact in labels if fact[1]), *own)


def _section(
    table: Storable, role: str, own: Iterable[Fact], figures: Figures, title: str, caption: str
) -> Section:
    checks = [
        (FIRST_AGE, figures.first),
        (LAST_AGE, figures.ages[-1]),
        (TOTAL, round(figures.total, 10)),
    ]
    title = f"{role} {title}".strip().capitalize()
    return Section(_facts(table, role, [*own, *checks]), figures, title, caption)


def _by_year(down: str, first: int, across: str, year: int, values: Floats) -> Figures:
    header = tuple(map(str, range(year, year + values.shape[1])))
    return Figures(down, first, header, values, across)


def _life(table: LifeTable, role: str) -> Section:
    figures = Figures("age", table.min_age, ("q",), table.rates[:, None])
    own = _run_facts(table)
    if isinstance(table, LawTable):
        own += law_facts({"Law": table}, table.end_age, table.name)
    return _section(table, role, own, figures, "rates", "Yearly death rates by age")


def _run_facts(table: LifeTable | DecrementTable) -> list[Fact]:
    return [("Radix", table.radix), ("Ending", "closed" if table.is_closed else "open")]


def _select(table: SelectTable, role: str) -> Section:
    figures = _by_year("issue age", table.min_age, "Duration", 1, table.select_rates)
    caption = "Select death rates: issue age down and policy year across"
    return _section(table, role, [], figures, "select rates", caption)


def _cohorts(table: CohortTable, role: str) -> Section:
    figures = _by_year("age", table.min_age, "Birth year", table.first_birth_year, table.rates.T)
    caption = "Yearly death rates: age down and birth year across"
    return _section(table, role, [], figures, "rates", caption)


def _decrements(table: DecrementTable, role: str) -> Section:
    header = tuple(f"q_{cause}" for cause in table.causes)
    figures = Figures("age", table.min_age, header, np.column_stack(list(table.rates.values())))
    own = [*_run_facts(table), *(("At year end", cause) for cause in table.year_end)]
    if table.fractional:
        own.append(("Within the year", table.fractional))
    if forces := table.forces:
        labelled = {f"Force {number}": one for number, one in enumerate(forces.values(), 1)}
        own += law_facts(labelled, forces[closing_cause(table.causes)].end_age, table.name)
    return _section(table, role, own, figures, "rates", "Dependent yearly rates by age and cause")


def _two_lives(table: TwoLives) -> Section:
    own: list[Fact] = [
        ("Status", table.status),
        ("Common shock", table.common_shock),
        ("Share", table.share),
        ("Reduces on", table.reduces_on),
    ]
    return Section(_facts(table, "", own))


def _scale(scale: ImprovementScale, role: str) -> Section:
    if scale.start_year is None:
        figures, layout = Figures("age", scale.min_age, ("rate",), scale.rates[:, None]), " by age"
    else:
        figures = _by_year("age", scale.min_age, "Year", scale.start_year, scale.rates)
        layout = ": age down and calendar year across"
    return _section(scale, role, [], figures, "improvement", f"Yearly rates of improvement{layout}")
