"""The commands `tables`, `columns` and `convert`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from commute.arrays.types import Floats
from commute.basis.basis import Basis
from commute.cli.options import (
    TABLE_FLAGS,
    InterestOption,
    LiveOption,
    OutputOption,
    SecondLife,
    TableArgument,
    TableOptions,
    advice_as_flags,
    option,
)
from commute.cli.printing import figures, print_table
from commute.cli.running import as_flags, note
from commute.errors import InputError, TableError
from commute.mortality.generational import GenerationalTable
from commute.mortality.select import SelectTable
from commute.mortality.table import Table
from commute.mortality.two_lives import TwoLives
from commute.spreadsheets.output import check_output

if TYPE_CHECKING:
    import pandas as pd


def tables(
    file: Annotated[
        str | None, typer.Argument(help='A file, or "soa:ID".', metavar="[FILE]")
    ] = None,
    search: Annotated[
        str | None, option("Find bundled and SOA tables by name.", kind="WORDS")
    ] = None,
) -> None:
    """List the bundled tables, or those that a file holds."""
    from commute.table_files.catalogue import list_tables

    if file is not None and search is not None:
        raise typer.BadParameter("Give a FILE or --search, not both.")
    with advice_as_flags():
        found = list_tables(file, search=search)
    if found.empty:
        raise TableError(f'No table has all the words "{search}" in its name or description.')
    listed = _listed(found)
    print_table(listed, left=list(listed))


def _listed(found: pd.DataFrame) -> dict[str, list[str]]:
    cells = {
        str(name): [str(cell) for cell in column.astype(object).where(column.notna(), "")]
        for name, column in found.items()
        if name != "source"
    }
    ends = zip(cells["min_age"], cells.pop("max_age"), strict=True)
    cells["min_age"] = [f"{first}-{last}" if first else "" for first, last in ends]
    if "arguments" in cells:
        cells["choose with"] = [as_flags(text, TABLE_FLAGS) for text in cells.pop("arguments")]
    return {{"min_age": "ages"}.get(name, name): c for name, c in cells.items() if any(c)}


def columns(
    table: TableArgument,
    interest: InterestOption,
    reading: TableOptions,
    second: SecondLife,
    output: OutputOption = None,
    live: LiveOption = False,
    age: Annotated[int | None, option("Of a life selected at this age.")] = None,
    birth_year: Annotated[int | None, option("Of a generation.")] = None,
    age_gap: Annotated[int | None, option("Of two lives, the second so much older.")] = None,
    second_age: Annotated[int | None, option("Of two lives, the second of this age.")] = None,
) -> None:
    """Print or write a commutation table: q, l, d, D, N, S, C, M and R by age."""
    if live and output is None:
        raise typer.BadParameter("--live writes a workbook, so it needs -o FILE.xlsx.")
    if second_age is not None and (age is None or age_gap is not None):
        raise typer.BadParameter("--second-age goes with --age, in place of --age-gap.")
    if output:
        check_output(output, inputs=reading.files(table) + second.files())
    couple = age_gap is not None or second_age is not None
    basis = Basis(second.join(reading.load(table), table, reading, couple), interest)
    chosen = {"age": age, "second_age": second_age, "age_gap": age_gap, "birth_year": birth_year}
    life: dict[str, Any] = {name: value for name, value in chosen.items() if value is not None}
    _require_one_life(basis.table, life)
    if isinstance(basis.table, SelectTable) and age is None and not live:
        note("These are the ultimate columns. --age gives those of a life selected at that age.")
    with advice_as_flags(*chosen):
        if output is None:
            _print_columns(basis, life)
        else:
            _write_columns(basis, life, output, live)


def _require_one_life(table: Table, life: dict[str, Any]) -> None:
    if isinstance(table, TwoLives) and not {"age_gap", "second_age"} & life.keys():
        raise InputError("Columns for two lives need --age-gap, or --age and --second-age.")
    if isinstance(table, GenerationalTable) and "birth_year" not in life:
        raise InputError(f'"{table.name}" is generational, so its columns need --birth-year.')


def _print_columns(basis: Basis, life: dict[str, Any]) -> None:
    frame = basis.to_frame(**life)
    chosen = "".join(f", {name.replace('_', ' ')} {value}" for name, value in life.items())
    print(f"{basis.table.name}: commutation columns at {basis.interest}{chosen}\n")
    cells = {str(name): _column(str(name), values.to_numpy()) for name, values in frame.items()}
    print_table({"age": list(map(str, frame.index)), **cells})


def _column(name: str, values: Floats) -> list[str]:
    """Nine digits of the largest figure; where fixed decimals would show 0, the exponent."""
    largest = math.floor(math.log10(values.max() or 1))
    places = 8 if name == "q" else min(max(8 - largest, 2), 8)
    fixed = zip(figures(values, places), values, strict=True)
    return [f"{value:.2e}" if 0 < value < 10.0 ** (2 - places) else text for text, value in fixed]


def _write_columns(basis: Basis, life: dict[str, Any], output: Path, live: bool) -> None:
    if live:
        from commute.audit.live.columns import write_live_columns

        write_live_columns(basis, output, **life)
    else:
        from commute.table_files.write_table import write_table

        write_table(basis.table, output, basis.interest, **life)
    note(f"Wrote {output}")


def convert(
    table: TableArgument,
    output: Annotated[Path, option("An .xlsx, .csv or .xml file.", "--output", "-o", kind="FILE")],
    reading: TableOptions,
    improvement: Annotated[bool, option("TABLE is an improvement scale.", "--improvement")] = False,
) -> None:
    """Write a table as .xlsx, .csv or XTbML."""
    from commute.table_files.catalogue import read_scale
    from commute.table_files.write_table import write_table

    check_output(output, inputs=reading.files(table))
    if improvement:
        given = reading.given()
        if unused := given.keys() - {"sheet", "sex", "column", "unit", "encoding", "decimal"}:
            raise typer.BadParameter(f"--{min(unused).replace('_', '-')} is not for a scale.")
        with advice_as_flags():
            write_table(read_scale(table, **given), output)
    else:
        write_table(reading.load(table), output)
    note(f"Wrote {output}")
