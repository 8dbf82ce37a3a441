"""commute value: premiums and reserves for a file of policies."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from commute.basis.basis import Basis
from commute.cli.groups import Group
from commute.cli.options import (
    INTEREST,
    TABLE_HELP,
    ExpenseOptions,
    FractionalOption,
    OutputOption,
    SecondLife,
    TableOptions,
    as_usage,
    option,
)
from commute.cli.printing import figures, print_table
from commute.cli.running import note
from commute.mortality.dates import BIRTHDAYS, LEAP_DAYS
from commute.mortality.table import Table
from commute.parsing import spelling
from commute.valuation.methods import METHODS
from commute.valuation.reserves import APPROXIMATIONS

if TYPE_CHECKING:
    import pandas as pd

Text = str | None
Texts = list[str] | None


def _one_of(text: str, known: tuple[str, ...], panel: str) -> Any:

    return option(
        f"{text}: {', '.join(known)}.", parse=spelling.among(*known), kind="WORD", panel=panel
    )


def _reading(text: str, *names: str, kind: str | None = None) -> Any:
    return option(text, *names, kind=kind, panel="Reading the policies")


@dataclass(frozen=True)
class PolicyOptions(Group):
    """How the policies are read."""

    product: Annotated[Text, _reading("The product of rows that name none.")] = None
    columns: Annotated[Texts, _reading("A field's column.", "--map", kind="FIELD=HEADER")] = None
    ignore: Annotated[Texts, _reading("A column that is no field.", kind="HEADER")] = None
    defaults: Annotated[
        Texts, _reading("A value for blank or absent cells.", "--default", kind="FIELD=VALUE")
    ] = None
    policy_sheet: Annotated[Text, _reading("The sheet, by name.")] = None
    policy_encoding: Annotated[Text, _reading("Of a text file, as in cp1250.")] = None
    policy_decimal: Annotated[
        Text,
        option("The decimal mark.", parse=spelling.among(".", ","), panel="Reading the policies"),
    ] = None
    valuation_date: Annotated[
        Text, option("Gives durations from issue_date.", kind="DATE", panel="Dates")
    ] = None
    date_order: Annotated[Text, _one_of("Of day and month", ("dmy", "mdy"), "Dates")] = None
    age_basis: Annotated[Text, _one_of("The birthday (last)", BIRTHDAYS, "Dates")] = None
    duration_basis: Annotated[Text, _one_of("The anniversary (exact)", BIRTHDAYS, "Dates")] = None
    leap_day: Annotated[Text, _one_of("Where 29 February falls", LEAP_DAYS, "Dates")] = None

    def options(self) -> dict[str, Any]:
        given = {name.removeprefix("policy_"): value for name, value in self.given().items()}
        for name, flag in (("columns", "--map"), ("defaults", "--default")):
            given[name] = _pairs(flag, given.get(name, []))
        return given


@dataclass(frozen=True)
class ReserveOptions(Group):
    """Which reserve."""

    method: Annotated[Text, _one_of("By default net", (*METHODS, "none"), "Reserve")] = None
    zillmer: Annotated[
        float | None, option("The allowance.", parse=spelling.share, kind="SHARE", panel="Reserve")
    ] = None
    zillmer_on: Annotated[Text, _one_of("A share of", ("sum", "premium_sum"), "Reserve")] = None
    floor: Annotated[bool, option("Raise negative ones to 0.", "--floor", panel="Reserve")] = False
    approximation: Annotated[Text, _one_of("Between anniversaries", APPROXIMATIONS, "Reserve")] = (
        None
    )

    def options(self) -> dict[str, Any]:
        return self.given() | ({"method": None} if self.method == "none" else {})


def value(
    policies: Annotated[
        Path, typer.Argument(help="CSV, Excel or Parquet.", metavar="POLICIES", show_default=False)
    ],
    tables: Annotated[
        list[str],
        option(f"{TABLE_HELP} With --by, one CLASS=TABLE for each class.", "--table", kind="TABLE"),
    ],
    reading: TableOptions,
    second: SecondLife,
    layout: PolicyOptions,
    reserve: ReserveOptions,
    expenses: ExpenseOptions,
    interest: Annotated[float | None, INTEREST] = None,
    output: OutputOption = None,
    by: Annotated[Texts, option("A column that picks the table.", kind="HEADER")] = None,
    rejects: Annotated[
        Path | None, option("Put bad rows here, and value the rest.", kind="FILE")
    ] = None,
    totals: Annotated[Path | None, option("Write the totals here too.", kind="FILE")] = None,
    prefix: Annotated[str, option("Goes before the names of the new columns.")] = "",
    fractional: FractionalOption = None,
) -> None:
    """Premiums and reserves for a file of policies, with totals by product.

    A row has product, age, term, sum_assured and duration, and any other argument of a policy.
    Dates may stand for age and duration, and a column may give the interest.
    """
    from commute.portfolio.run_options import RunOptions
    from commute.portfolio.value_portfolio import value_portfolio_file

    options = layout.options() | reserve.options()
    sources = _sources(tables, by or [], reading)
    bases: dict[tuple[str, ...], Basis | Table] = {}
    for key, (source, choice) in sources.items():
        table = second.join(choice.load(source), source, choice)
        bases[key] = table if interest is None else Basis(table, interest, fractional)
    options |= {"by": by, "expenses": expenses.load(), "prefix": prefix}
    options["fractional"] = fractional if interest is None else None
    given: Any = bases if by else bases[()]
    with as_usage(*vars(reserve), "by"):
        RunOptions.of(given, {k: v for k, v in options.items() if k not in ("sheet", "encoding")})
    with _progress_bar() as progress:
        summary = value_portfolio_file(
            policies,
            given,
            output,
            rejects=rejects,
            totals=totals,
            progress=progress,
            inputs=[*reading.files(*(source for source, _ in sources.values())), *second.files()],
            **options,
        )
    for label, text in summary.notes.items():
        note(f"{label}: {text}")
    if output is None:
        _print(summary.head, money=[prefix + str(name) for name in summary.totals.columns])
        print()
        if len(summary.head) < summary.valued:
            note(f"Only the first {len(summary.head):,} rows are shown. For all, give -o FILE.")
    _print(summary.totals.reset_index(), money=list(summary.totals.columns))
    for path in filter(None, (output, rejects, totals)):
        note(f"Wrote {path}")


def _pairs(flag: str, items: list[str]) -> dict[str, str]:
    pairs = {key.strip(): rest.strip() for key, _, rest in (item.partition("=") for item in items)}
    if len(pairs) < len(items) or not all(pairs.values()):
        raise typer.BadParameter(f"Each {flag} must be NAME=VALUE, with a name of its own.")
    return pairs


def _sources(
    tables: list[str], by: list[str], reading: TableOptions
) -> dict[tuple[str, ...], tuple[str, TableOptions]]:
    """The table of each risk class, and how it is read."""
    if not by:
        if len(tables) > 1:
            raise typer.BadParameter("Several --table need --by, the column that picks one.")
        return {(): (tables[0], reading)}
    if len(tables) == len(by) == 1 and "=" not in tables[0] and reading.sex is None:
        return {(sex,): (tables[0], replace(reading, sex=sex)) for sex in ("male", "female")}
    return {
        tuple(key.split(",", len(by) - 1)): (source, reading)
        for key, source in _pairs("--table", tables).items()
    }


@contextmanager
def _progress_bar() -> Iterator[Callable[[float], object] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Valuing", total=1)
        yield lambda done: bar.update(task, completed=done)


def _print(frame: pd.DataFrame, money: list[str]) -> None:
    from commute.parsing.cell_columns import as_text
    from commute.spreadsheets.batches import unique_name

    columns: dict[str, list[str]] = {}
    words = []
    for header, column in frame.items():
        name = unique_name(str(header), list(columns))
        if header in money and column.dtype == float:
            # Policies of 1 unit need more places than real sums do.
            columns[name] = figures(column.to_numpy(), 6 if column.abs().max() < 10 else 2)
        else:
            columns[name] = [as_text(cell) for cell in column.tolist()]
            words += [name] * any(text[:1].isalpha() for text in columns[name])
    print_table(columns, left=words)
