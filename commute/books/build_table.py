"""A table from the plain values that name it, choose it from its file, and adjust it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

from commute.errors import InputError, Mention
from commute.mortality.one_life import SingleLife
from commute.mortality.table import Table


def build_table(
    source: str | Table,
    *,
    decrements: bool = False,
    scale: str | float | None = None,
    scale_sheet: str | None = None,
    scale_sex: str | None = None,
    base_year: int | None = None,
    shift: int = 0,
    extra_force: float = 0,
    extend_to: int | None = None,
    close: bool = False,
    blend: tuple[Table, float] | None = None,
    followed_by: tuple[Table, int] | None = None,
    **reading: Any,
) -> Table:
    """`reading` goes to `load_table` or `read_decrements`. The changes are made in a fixed order:
    blend, extend or close, improve, shift, add a force, join the table that follows."""
    from commute.table_files.catalogue import needs_sex, read_scale

    if (scale is None) != (base_year is None):
        raise InputError(
            f"{Mention('scale')} and {Mention('base_year')}, the year of the table's rates, go "
            "together.",
            fields=("scale", "base_year"),
        )
    if (scale_sheet or scale_sex) and not isinstance(scale, str):
        raise InputError(
            f"{Mention('scale_sheet')} and {Mention('scale_sex')} choose a scale in a file: give "
            f"{Mention('scale')} too."
        )
    table = source if isinstance(source, Table) else _read(source, decrements, reading)
    if blend:
        table = _one_life(table).blended(_one_life(blend[0]), blend[1])
    if extend_to is not None:
        table = _one_life(table).extended(extend_to)
    if close:
        table = table.closed()
    if scale is not None and base_year is not None:
        if isinstance(scale, str) and needs_sex(scale):
            scale_sex = scale_sex or reading.get("sex")
        found = read_scale(scale, scale_sheet, scale_sex) if isinstance(scale, str) else scale
        table = _one_life(table).improved(found, base_year)
    if shift:
        table = _one_life(table).shifted(shift)
    if extra_force:
        table = _one_life(table).with_extra_force(extra_force)
    if followed_by:
        table = _one_life(table).followed_by(_one_life(followed_by[0]), followed_by[1])
    return table


def _read(source: str, decrements: bool, reading: dict[str, Any]) -> Table:
    from commute.table_files.catalogue import load_table

    if not decrements:
        _refuse(reading, ("causes", "independent", "assumption", "year_end"), "needs")
        table: Table = load_table(source, **reading)
        return table
    from commute.table_files.read_table import read_decrements

    one_cause = ("column", "smoker", "ultimate", "quantity", "expand", "generational", "select_by")
    _refuse(reading, one_cause, "cannot go with")
    return read_decrements(source, **reading)


def _refuse(reading: dict[str, Any], names: Sequence[str], relation: str) -> None:
    for name in names:
        if name in reading:
            raise InputError(f"{Mention(name)} {relation} {Mention('decrements', True)}.")


def _one_life(table: Table) -> SingleLife:
    if not table.is_single_life:
        raise InputError(
            f'"{table.name}" has two lives or several causes, so cannot be adjusted in this way.'
        )
    return cast(SingleLife, table)
