"""Laws of mortality as facts, both ways, so that a table keeps its curve between birthdays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any

from commute.errors import CommuteWarning, warn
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
from commute.mortality.life import LawTable
from commute.table_files.stored.sections import Fact, Section

_LAWS: dict[str, Any] = {
    law.__name__: law for law in (Makeham, Gompertz, DeMoivre, ConstantForce, Weibull)
}
_ADJUSTMENTS: dict[str, Callable[[Law, Any], Law]] = {
    "shifted by": Shifted,
    "plus force": ExtraForce,
    "rated by": Rated,
}
_END = "Law ends at age"


def law_facts(tables: dict[str, LawTable], end_age: int | None, name: str) -> list[Fact]:
    """The laws of these tables, each under its label; or nothing, if any is a user's function."""
    facts = [_facts(table.law, label) for label, table in tables.items()]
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


def _facts(law: Any, label: str) -> list[Fact]:
    if type(law) in _LAWS.values():
        parameters = ((f"{label} {name}", value) for name, value in asdict(law).items())
        return [(label, type(law).__name__), *parameters]
    for words, adjustment in _ADJUSTMENTS.items():
        if type(law) is adjustment and (inner := _facts(law.law, label)):
            return [*inner, (f"{label} {words}", float(getattr(law, fields(law)[1].name)))]
    return []


def read_law(section: Section, label: str) -> Law:
    name = section.text(label)
    if name not in _LAWS:
        raise section.error(f'gives the unknown law "{name[:40]}" as "{label}".')
    law: Law = _LAWS[name](*(section.number(f"{label} {one.name}") for one in fields(_LAWS[name])))
    for key, value in section.facts:
        if adjustment := _ADJUSTMENTS.get(key.removeprefix(f"{label} ")):
            law = adjustment(law, section.as_number(key, value))
    return law


def read_end_age(section: Section) -> int | None:
    return section.whole(_END) if section.texts(_END) else None
