"""What an explanation says of its policy and basis before the working."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields

from commute.basis.basis import Basis
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.mortality.two_lives import TwoLives


def facts(
    policy: Policy, basis: Basis, expenses: Expenses | None, direct: bool
) -> Iterator[tuple[str, str]]:
    table = basis.table
    yield "Policy", repr(policy).removeprefix("Policy(").removesuffix(")")
    yield "Table", table.name
    singles = (table.first, table.second) if isinstance(table, TwoLives) else (table,)
    for source in dict.fromkeys(str(single.source) for single in singles):
        if source:
            yield "Source", source
    yield "Checksum", table.checksum
    yield "Interest", str(basis.interest)
    if basis.fractional:
        yield "Fractional", basis.fractional
    if expenses is not None:
        given = ((field, getattr(expenses, field.name)) for field in fields(expenses))
        listed = (
            f"{field.name}={_plain(value)}" for field, value in given if value != field.default
        )
        yield "Expenses", ", ".join(listed) or "none"
    if isinstance(table, TwoLives):
        note = "D(50:45) is for both lives, D(x=50) for the first alone, D(y=45) for the second."
        if table.common_shock:
            note += f" Each includes the common shock of {table.common_shock:.10g}."
        yield "Note", note
    if policy.premium_frequency != 1 or policy.premium_pattern is not None:
        yield "Note", "A premium is the total for a year, to be multiplied by any premium_pattern."
    if direct:
        note = "On this basis the sums for life are too large to subtract. So the columns start "
        yield "Note", note + "from 100,000 at issue, and each is summed over its own years only."


def _plain(value: float | tuple[float, ...]) -> str:
    return f"[{', '.join(map(_plain, value))}]" if isinstance(value, tuple) else f"{value:.12g}"
