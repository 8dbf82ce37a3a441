"""Each kind of table as sections of the stored format, and back again."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, fields, replace
from itertools import count, takewhile
from typing import Any, NamedTuple

import numpy as np

from commute.arrays.types import Floats
from commute.errors import CommuteWarning, InputError, Mention, TableError, warn
from commute.mortality.causes import closing_cause
from commute.mortality.decrements import DecrementTable
from commute.mortality.fractional import checked_rule
from commute.mortality.laws import (
    ConstantForce,
    DeMoivre,
    ExtraForce,
    Gompertz,
    Law,
    Makeham,
    Rated,
    Shifted,
    Weibull,
)
from commute.mortality.multi_state import MultiState
from commute.mortality.one_life import CohortTable, ImprovedTable, LawTable, LifeTable, SingleLife
from commute.mortality.scale import ImprovementScale
from commute.mortality.select import SelectTable
from commute.mortality.source import Source
from commute.mortality.table import Table
from commute.mortality.two_lives import TwoLives
from commute.spreadsheets.grid import Grid
from commute.table_files.move_columns import stored_form, stored_model
from commute.table_files.stored_format import (
    COHORT,
    COLUMNS,
    DECREMENT,
    FIRST_AGE,
    IMPROVED,
    KIND,
    LAST_AGE,
    LIFE,
    MULTI_STATE,
    SCALE,
    SELECT,
    SOURCE_LABELS,
    TOTAL,
    TWO_LIVES,
    Fact,
    Figures,
    Section,
    holds_rates,
    read_sections,
)

Storable = Table | ImprovementScale

READ_SCALE = Mention("scale", python="read_scale")


def kind_of(table: object) -> str:
    """The words for a table's kind, as files and listings give them."""
    return _codec_for(table).kind


def encode(table: Storable, role: str = "") -> list[Section]:
    """A table's own section, and then those of its parts. `role` is its part in a larger table."""
    return _codec_for(table).encode(table, role)


def _codec_for(table: object) -> _Codec:
    if isinstance(table, Table):
        table.refuse_lapses("A table file")
    for cls in type(table).__mro__:
        if cls in _CODECS:
            return _CODECS[cls]
    raise InputError(
        "table must be a table or an improvement scale, such as load_table and read_scale give, "
        f"but it is of type {type(table).__name__}."
    )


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


def _figures_by_year(down: str, first: int, across: str, year: int, values: Floats) -> Figures:
    header = tuple(map(str, range(year, year + values.shape[1])))
    return Figures(down, first, header, values, across)


def _encode_life(table: LifeTable, role: str, law: Iterable[Fact] = ()) -> list[Section]:
    figures = Figures("age", table.min_age, ("q",), table.rates[:, None])
    own = [*_radix_and_ending(table), *law]
    return [_section(table, role, own, figures, "rates", "Yearly death rates by age")]


def _encode_law_table(table: LawTable, role: str) -> list[Section]:
    return _encode_life(table, role, _law_facts({"Law": table}, table.end_age, table.name))


def _radix_and_ending(table: LifeTable | DecrementTable) -> list[Fact]:
    return [("Radix", table.radix), ("Ending", "closed" if table.is_closed else "open")]


def _encode_select(table: SelectTable, role: str) -> list[Section]:
    figures = _figures_by_year("issue age", table.min_age, "Duration", 1, table.select_rates)
    caption = "Select death rates: issue age down and policy year across"
    own = _section(table, role, [], figures, "select rates", caption)
    return [own, *encode(table.ultimate, f"{role} ultimate")]


def _encode_improved(table: ImprovedTable, role: str) -> list[Section]:
    later = [
        (f"Then {part} {step}", value)
        for step, adjustment in enumerate(table.adjustments, 1)
        for part, value in adjustment._asdict().items()
    ]
    own = Section(_facts(table, role, [("Base year", table.base_year), *later]))
    return [own, *encode(table.base, f"{role} base"), *encode(table.scale, role)]


def _encode_cohorts(table: CohortTable, role: str) -> list[Section]:
    figures = _figures_by_year(
        "age", table.min_age, "Birth year", table.first_birth_year, table.rates.T
    )
    caption = "Yearly death rates: age down and birth year across"
    return [_section(table, role, [], figures, "rates", caption)]


def _encode_decrements(table: DecrementTable, role: str) -> list[Section]:
    header = tuple(f"q_{cause}" for cause in table.causes)
    figures = Figures("age", table.min_age, header, np.column_stack(list(table.rates.values())))
    own = [*_radix_and_ending(table), *(("At year end", cause) for cause in table.year_end)]
    if table.fractional:
        own.append(("Within the year", table.fractional))
    if forces := table.forces:
        labelled = {f"Force {number}": one for number, one in enumerate(forces.values(), 1)}
        own += _law_facts(labelled, forces[closing_cause(table.causes)].end_age, table.name)
    return [_section(table, role, own, figures, "rates", "Dependent yearly rates by age and cause")]


def _encode_two_lives(table: TwoLives, role: str) -> list[Section]:
    own: list[Fact] = [
        ("Status", table.status),
        ("Common shock", table.common_shock),
        ("Share", table.share),
        ("Reduces on", table.reduces_on),
    ]
    lives = [*encode(table.first, "first life"), *encode(table.second, "second life")]
    return [Section(_facts(table, role, own)), *lives]


def _encode_model(model: MultiState, role: str) -> list[Section]:
    caption = "Yearly chances" if model.is_yearly else "Mean forces"
    return [_section(model, role, *stored_form(model), "rates", f"{caption} by age and move")]


def _encode_scale(scale: ImprovementScale, role: str) -> list[Section]:
    if scale.start_year is None:
        figures, layout = Figures("age", scale.min_age, ("rate",), scale.rates[:, None]), " by age"
    else:
        figures = _figures_by_year("age", scale.min_age, "Year", scale.start_year, scale.rates)
        layout = ": age down and calendar year across"
    caption = f"Yearly rates of improvement{layout}"
    return [_section(scale, role, [], figures, "improvement", caption)]


# --- From sections back to the table ---

Sections = Iterator[Section]

# Excel saves a CSV's numbers as it shows them, to nine decimals or more.
_RESAVED = 1e-9
_EXACT = 1e-12
_MOST_SECTIONS = 50


def read_stored(grids: Sequence[Grid], file: str) -> Storable:
    """The table or scale in a CSV file or workbook of which `is_stored` is true."""
    return decode(read_sections(grids, file), file)


def decode(sections: Sequence[Section], file: str) -> Storable:
    """The table that these sections hold."""
    rates = [section for section in sections if section.kind != COLUMNS]
    if not 0 < len(rates) <= _MOST_SECTIONS:
        raise TableError(f"{file} is damaged: it lists {len(rates)} tables.")
    rest = iter(rates)
    table = _decode_table(next(rest), rest)
    if extra := next(rest, None):
        raise extra.error(f'holds more than belongs to "{table.name}". Keep one table to a file.')
    return table


@contextmanager
def as_table_errors(place: str) -> Iterator[None]:
    """Figures that make no table are the file's fault, and the message should name the file."""
    try:
        yield
    except InputError as error:
        raise TableError(f"{place} cannot be used: {error.marked}") from None


def as_table(found: Storable | None, place: str) -> Table:
    if not isinstance(found, Table):
        raise TableError(
            f"{place} is an improvement scale, and not a life table. Open it with {READ_SCALE}"
            f"{Mention(None, python=', and apply it with table.improved(scale, base_year)')}."
        )
    return found


def as_scale(found: Storable | None, place: str) -> ImprovementScale:
    if not isinstance(found, ImprovementScale):
        raise TableError(
            f"{place} is a table of mortality, and not an improvement scale."
            f"{Mention(None, python=' Open it with load_table.')}"
        )
    return found


def _decode_table(section: Section, rest: Sections) -> Storable:
    codec = next((codec for codec in _CODECS.values() if codec.kind == section.kind), None)
    if codec is None:
        raise section.error(f'has the unknown kind "{section.kind[:40]}".')
    with as_table_errors(section.place):
        table = codec.decode(section, rest)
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
    part = _decode_table(following, rest)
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


def _rates_by_year(section: Section) -> tuple[Floats, int, int]:
    """The rates, their first age and their first year."""
    figures = _figures(section)
    years = [int(name) for name in figures.header if name.isdigit()]
    if not years or years != list(range(years[0], years[0] + len(figures.header))):
        raise section.error("must have a column for each year, in order.")
    return figures.values, figures.first, years[0]


def _decode_life(section: Section, rest: Sections) -> LifeTable:
    q, first = _column(section, "q")
    table = LifeTable(q, first, radix=section.number("Radix"))
    if section.text("Law"):
        with np.errstate(all="ignore"):
            law = _read_law(section, "Law")
            table = LifeTable.from_law(law, first, _read_end_age(section), radix=table.radix)
        _require_law_rates(section, table.rates, q, "Law")
    return table


def _require_law_rates(section: Section, by_law: Floats, written: Floats, label: str) -> None:
    if by_law.shape != written.shape or not np.allclose(by_law, written, 1e-4, _RESAVED):
        raise section.error(
            "has rates that its law does not give. To use the rates as they stand, delete the "
            f'line "{label}".'
        )


def _decode_select(section: Section, rest: Sections) -> SelectTable:
    q, first, year = _rates_by_year(section)
    if year != 1:
        raise section.error("must have its policy years numbered from 1.")
    return SelectTable(q, _part(section, rest, "ultimate rates", LifeTable), first)


def _decode_improved(section: Section, rest: Sections) -> Table:
    base: LifeTable | SelectTable = _part(section, rest, "base table", LifeTable, SelectTable)
    scale = _part(section, rest, "improvement scale", ImprovementScale)
    table: SingleLife = base.improved(scale, section.whole("Base year"))
    for step in takewhile(lambda step: section.text(f"Then factor {step}"), count(1)):
        factor, force = (section.number(f"Then {part} {step}") for part in ("factor", "force"))
        table = table.with_extra_force(force) if force else table.scaled(factor)
    return table


def _decode_cohorts(section: Section, rest: Sections) -> CohortTable:
    q, first, year = _rates_by_year(section)
    return CohortTable(q.T, first, year)


def _decode_decrements(section: Section, rest: Sections) -> DecrementTable:
    figures = _figures(section)
    causes = [name.removeprefix("q_") for name in figures.header if name.startswith("q_")]
    if len(set(causes)) < len(figures.header):
        raise section.error('must have one column for each cause, headed as in "q_death".')
    if section.text("Force 1"):
        laws = {cause: _read_law(section, f"Force {n}") for n, cause in enumerate(causes, 1)}
        table = DecrementTable.from_forces(laws, figures.first, _read_end_age(section))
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
    off = excess > _EXACT
    off[-1] |= closed and excess[-1, 0] < -_EXACT
    return rates / np.where(off & (abs(excess) < _RESAVED * rates.shape[1]), 1 + excess, 1)


def _decode_two_lives(section: Section, rest: Sections) -> TwoLives:
    return TwoLives(
        _part(section, rest, "first life", SingleLife),
        _part(section, rest, "second life", SingleLife),
        section.text("Status"),
        common_shock=section.number("Common shock"),
        share=section.number("Share"),
        reduces_on=section.text("Reduces on"),
    )


def _decode_model(section: Section, rest: Sections) -> MultiState:
    return stored_model(section, _figures(section))


def _decode_scale(section: Section, rest: Sections) -> ImprovementScale:
    if "rate" in _figures(section).header:
        return ImprovementScale(*_column(section, "rate"))
    return ImprovementScale(*_rates_by_year(section))


class _Codec(NamedTuple):
    kind: str
    encode: Callable[[Any, str], list[Section]]
    decode: Callable[[Section, Sections], Storable]


# To store a new kind of table, add its line here.
_CODECS: dict[type, _Codec] = {
    LifeTable: _Codec(LIFE, _encode_life, _decode_life),
    LawTable: _Codec(LIFE, _encode_law_table, _decode_life),
    SelectTable: _Codec(SELECT, _encode_select, _decode_select),
    ImprovedTable: _Codec(IMPROVED, _encode_improved, _decode_improved),
    CohortTable: _Codec(COHORT, _encode_cohorts, _decode_cohorts),
    DecrementTable: _Codec(DECREMENT, _encode_decrements, _decode_decrements),
    TwoLives: _Codec(TWO_LIVES, _encode_two_lives, _decode_two_lives),
    MultiState: _Codec(MULTI_STATE, _encode_model, _decode_model),
    ImprovementScale: _Codec(SCALE, _encode_scale, _decode_scale),
}


# --- Laws of mortality, stored so that a table keeps its curve between birthdays ---

_LAWS: dict[str, Any] = {
    law.__name__: law for law in (Makeham, Gompertz, DeMoivre, ConstantForce, Weibull)
}
_ADJUSTMENTS: dict[str, Callable[[Law, Any], Law]] = {
    "shifted by": Shifted,
    "plus force": ExtraForce,
    "rated by": Rated,
}
_END = "Law ends at age"


def _law_facts(tables: dict[str, LawTable], end_age: int | None, name: str) -> list[Fact]:
    """The laws of these tables, each under its label; or nothing, if any is a user's function."""
    facts = [_facts_of_law(table.law, label) for label, table in tables.items()]
    if all(facts):
        end: list[Fact] = [] if end_age is None else [(_END, end_age)]
        return [*(fact for some in facts for fact in some), *end]
    warn(
        CommuteWarning(
            f'The law behind "{name}" is a function, which a file cannot hold. Its yearly rates '
            "are written; read back, they have deaths spread uniformly over each year."
        )
    )
    return []


def _facts_of_law(law: Any, label: str) -> list[Fact]:
    if type(law) in _LAWS.values():
        parameters = ((f"{label} {name}", value) for name, value in asdict(law).items())
        return [(label, type(law).__name__), *parameters]
    for words, adjustment in _ADJUSTMENTS.items():
        if type(law) is adjustment and (inner := _facts_of_law(law.law, label)):
            return [*inner, (f"{label} {words}", float(getattr(law, fields(law)[1].name)))]
    return []


def _read_law(section: Section, label: str) -> Law:
    name = section.text(label)
    if name not in _LAWS:
        raise section.error(f'gives the unknown law "{name[:40]}" as "{label}".')
    law: Law = _LAWS[name](*(section.number(f"{label} {one.name}") for one in fields(_LAWS[name])))
    for key, value in section.facts:
        if adjustment := _ADJUSTMENTS.get(key.removeprefix(f"{label} ")):
            law = adjustment(law, section.as_number(key, value))
    return law


def _read_end_age(section: Section) -> int | None:
    return section.whole(_END) if section.texts(_END) else None
