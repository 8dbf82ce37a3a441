"""Writing a table as a workbook, as CSV or as XTbML."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from commute.basis.frequency import claim_frequency
from commute.errors import InputError, named
from commute.mortality.rates import survivors
from commute.mortality.scale import ImprovementScale
from commute.mortality.table import Table
from commute.parsing.spelling import mode_name
from commute.spreadsheets.output import PathLike, check_output
from commute.table_files.stored_format import (
    COLUMNS,
    DECREMENT,
    IMPROVED,
    KIND,
    LIFE,
    Fact,
    Figures,
    Section,
    write_csv,
    write_xlsx,
)
from commute.table_files.stored_tables import encode, kind_of
from commute.table_files.xtbml_format import write_xtbml

if TYPE_CHECKING:
    from commute.basis.interest import Interest

_WRITERS: dict[str, Callable[[Sequence[Section], PathLike], None]] = {
    ".xlsx": write_xlsx,
    ".csv": write_csv,
    ".xml": write_xtbml,
}


def write_table(
    table: Table | ImprovementScale,
    path: PathLike,
    interest: float | Interest | None = None,
    *,
    age: int | None = None,
    second_age: int | None = None,
    age_gap: int | None = None,
    birth_year: int | None = None,
    benefit_frequency: float | None = None,
) -> None:
    """Write a table or a scale to .xlsx, .csv or .xml (XTbML), so that it reads back the same.

    With `interest`, the commutation columns are written too. They are those of
    `Basis.to_frame`: `age` gives the columns of a life selected at that age, two lives need
    `age_gap` (how much older the second is) or both ages, and a generational table needs
    `birth_year`. `benefit_frequency` says when the claims of C, M and R are paid.
    An old file is replaced only when the new one is complete.

    >>> cm.write_table(cm.load_table("sult"), "sult.xlsx", interest=0.05)
    >>> cm.read_table("sult.xlsx")
    <LifeTable "sult", ages 20 to 130>
    """
    sections = encode(table)
    check_output(path)
    write = _WRITERS.get(Path(path).suffix.lower())
    if write is None:
        raise InputError(f"The output must end in .xlsx, .csv or .xml, but it is {path}.")
    if write is write_xtbml and isinstance(table, Table):
        table.refuse_states("XTbML", "Write it as .xlsx or .csv.")
    life = {"age": age, "second_age": second_age, "age_gap": age_gap, "birth_year": birth_year}
    given = {**life, "benefit_frequency": benefit_frequency}
    chosen = {name: value for name, value in given.items() if value is not None}
    if chosen and interest is None:
        field = next(iter(chosen))
        message = f"{named(field)} chooses commutation columns, so it needs {named('interest')}."
        raise InputError(message, fields=[field, "interest"])
    columns = None if interest is None else _columns(table, interest, chosen)
    if write is write_xtbml:
        # Other programs take the first tables for the rates, and l and d would pass for more.
        sections = [*_adjusted_rates(table), *sections, *([columns] if columns else [])]
    elif sections[0].kind in (LIFE, DECREMENT) and not chosen:
        sections = [_beside(sections[0], columns or _counts(table, sections[0]))]
    elif columns:
        sections = [columns, *sections]
    write(sections, path)


def _adjusted_rates(table: Table | ImprovementScale) -> list[Section]:
    """Each life's rates in its base year, if any was adjusted after it was improved.

    Such a table is stored as it was before, with facts that only we can apply.
    """
    lives: tuple[Any, ...] = table.each_life if isinstance(table, Table) else ()
    if not any(kind_of(life) == IMPROVED and life.adjustments for life in lives):
        return []
    current = (life.period(life.base_year) if kind_of(life) == IMPROVED else life for life in lives)
    return [
        replace(section, facts=((KIND, COLUMNS),))
        for life in current
        for section in encode(life, "adjusted base year")
    ]


def _columns(
    table: Table | ImprovementScale, interest: float | Interest, life: dict[str, Any]
) -> Section:
    from commute.basis.basis import Basis

    if isinstance(table, ImprovementScale):
        message = f"An improvement scale has no commutation columns: leave {named('interest')} out."
        raise InputError(message, fields=["interest"])
    basis = Basis(table, interest)
    frame, life = basis.to_frame(**life), dict(life)
    figures = Figures("age", int(frame.index[0]), tuple(frame.columns), frame.to_numpy(float))
    m = claim_frequency("benefit_frequency", life.pop("benefit_frequency", 1))
    chosen = [(name.replace("_", " "), float(value)) for name, value in life.items()]
    facts: list[Fact] = [("Interest", str(basis.interest))]
    facts += [(name.capitalize(), value) for name, value in chosen]
    facts += [("Claims", mode_name(m))] * (m != 1)
    caption = ", ".join(
        [
            f"{'Values' if table.has_states else 'Commutation columns'} at {basis.interest}",
            *(f"{name} {value:g}" for name, value in chosen),
            *[f"{mode_name(m)} claims"] * (m != 1),
        ]
    )
    return Section(((KIND, COLUMNS), *facts), figures, "Columns", caption)


def _counts(table: Any, rates: Section) -> Section:
    """l, and a d for each column of q, of a life or decrement table. They need no interest."""
    q = rates.figures
    assert q
    l = survivors((table.total if rates.kind == DECREMENT else table).rates, table.radix)
    header = ("l", *(name.replace("q", "d", 1) for name in q.header))
    values = np.column_stack([l, l[:, None] * q.values])
    return Section((), replace(q, header=header, values=values), caption=rates.caption)


def _beside(rates: Section, more: Section) -> Section:
    """One block: the rates, and to their right the columns that follow from them."""
    left, right = rates.figures, more.figures
    assert left and right
    kept = [at for at, name in enumerate(right.header) if name != "q" and name not in left.header]
    # An open table's columns run one age further than its rates.
    values = np.full(
        (max(len(left.values), len(right.values)), len(left.header) + len(kept)), np.nan
    )
    values[: len(left.values), : len(left.header)] = left.values
    values[: len(right.values), len(left.header) :] = right.values[:, kept]
    figures = replace(
        left, header=(*left.header, *(right.header[at] for at in kept)), values=values
    )
    return replace(rates, facts=rates.facts + more.facts[1:], figures=figures, caption=more.caption)
