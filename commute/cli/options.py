"""The options that several commands share.

A command takes a whole group by annotating one parameter with its class.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from commute.books.build_table import build_table
from commute.cli.groups import Group
from commute.cli.running import advised, as_flags, note
from commute.contracts.expenses import HIGHEST_SHARE, Expenses
from commute.errors import CommuteError, InputError
from commute.mortality.fractional import CURVES, WOOLHOUSE
from commute.mortality.single import SingleLife
from commute.mortality.table import Table
from commute.mortality.two_lives import STATUSES, TwoLives
from commute.parsing import spelling
from commute.parsing.spelling import among


def option(
    text: str,
    *names: str,
    parse: Callable[[str], object] | None = None,
    kind: str | None = None,
    panel: str | None = None,
) -> Any:
    """An option whose value, if `parse` refuses it, is bad usage."""

    def parsed(value: str) -> object:
        try:
            return parse(value) if parse and isinstance(value, str) else value
        except InputError as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(
        *names,
        help=text,
        parser=parsed if parse else None,
        metavar=kind,
        rich_help_panel=panel,
        show_default=False,
    )


def by_year(text: str, high: float = 1e15) -> float | tuple[float, ...]:
    """One share or amount, or several by policy year: "50%,5%"."""
    parts = spelling.items(text)
    if "%" in text and not all(str(part).endswith("%") or part == "0" for part in parts):
        raise spelling.must('by policy year with a sign on each, as in "50%,2.5%"', text)
    values = tuple(spelling.share(part, 0, high) for part in parts)
    return values if len(values) > 1 else values[0]


def money_by_year(text: str) -> float | tuple[float, ...]:
    # Nobody means "1,500" as 1 in the first year and 500 after it.
    if re.search(r"[%‰]|,0\d|^\d\d?,\d{3}(,|$)", text):
        raise spelling.must('amounts by policy year with no thousands marks, as in "1500,50"', text)
    return by_year(text)


TABLE_HELP = 'A bundled table, "soa:ID", or a file.'
TableArgument = Annotated[str, typer.Argument(help=TABLE_HELP, metavar="TABLE", show_default=False)]
TableOption = Annotated[str, option(TABLE_HELP, "--table", kind="TABLE")]
INTEREST = option("As in 4% or 0.04.", "--interest", "-i", parse=spelling.yearly_rate, kind="RATE")
InterestOption = Annotated[float, INTEREST]
FractionalOption = Annotated[
    str | None,
    option(
        f"Between whole ages: {', '.join([*CURVES, *WOOLHOUSE])}.",
        parse=among(*CURVES, *WOOLHOUSE),
        kind="RULE",
    ),
]
OutputOption = Annotated[Path | None, option("The file to write.", "--output", "-o", kind="FILE")]
LiveOption = Annotated[bool, option("Write Excel formulas, which follow their inputs.", "--live")]


def _choosing(text: str, *names: str, kind: str | None = None) -> Any:
    return option(text, *names, kind=kind, panel="Reading the table")


def _adjusting(text: str, *names: str, **more: Any) -> Any:
    return option(text, *names, **more, panel="Adjusting the table")


def announce(table: Table) -> None:
    """Say how a table was read, so that a wrong choice of sheet or column shows at once."""
    if table.source.file:
        note(f'Read "{table.name}", ages {table.min_age} to {table.max_age}: {table.source}')


def _scale(text: str) -> str | float:
    return spelling.yearly_rate(text) if text.endswith("%") else text


@dataclass(frozen=True)
class TableOptions(Group):
    """How a table is chosen from its file, and adjusted."""

    sheet: Annotated[str | None, _choosing("The sheet, by name.")] = None
    column: Annotated[str | None, _choosing("A header, a banner or a first cell.")] = None
    sex: Annotated[str | None, _choosing("male, female or both.")] = None
    year: Annotated[str | None, _choosing("The year, in a file of several.")] = None
    start_age: Annotated[int | None, _choosing("The first age, if the file has none.")] = None
    unit: Annotated[str | None, _choosing('"per cent", "per mille" or a number.')] = None
    quantity: Annotated[str | None, _choosing("What the column holds: q, p, l or m.")] = None
    expand: Annotated[bool, _choosing("Interpolate an abridged table.", "--expand")] = False
    generational: Annotated[bool, _choosing("Years are years of birth.", "--generational")] = False
    select_by: Annotated[str | None, _choosing("Rows are by issue_age or attained_age.")] = None
    encoding: Annotated[str | None, _choosing("Of a text file, as in cp1250.")] = None
    decimal: Annotated[str | None, _choosing("The decimal mark of a text file.")] = None
    decrements: Annotated[bool, _choosing("A column for each cause.", "--decrements")] = False
    causes: Annotated[str | None, _choosing("The causes to read, with commas.")] = None
    independent: Annotated[
        bool | None, _choosing("What the rates by cause are.", "--independent/--dependent")
    ] = None
    assumption: Annotated[str | None, _choosing("How independent rates combine.")] = None
    year_end: Annotated[str | None, _choosing("Causes that act at the year's end.")] = None
    close: Annotated[bool, _adjusting("Put q = 1 after the last age.", "--close")] = False
    extend_to: Annotated[int | None, _adjusting("Carry the rates on to an age.")] = None
    shift: Annotated[int | None, _adjusting("Years older; -3 is a setback.")] = None
    scale: Annotated[
        Any, _adjusting("An improvement scale, or a rate such as 1%.", parse=_scale, kind="SCALE")
    ] = None
    scale_sheet: Annotated[str | None, _adjusting("The sheet of the scale.")] = None
    scale_sex: Annotated[str | None, _adjusting("The sex of the scale.")] = None
    base_year: Annotated[int | None, _adjusting("The year from which rates improve.")] = None

    def load(self, source: str) -> Table:
        """The table, with a line on standard error that says how it was read."""
        if (self.scale is None) != (self.base_year is None):
            raise typer.BadParameter("--scale and --base-year, the table's own year, go together.")
        given = self.given()
        for name in {"causes", "year_end"} & given.keys():
            given[name] = spelling.items(given[name])
        for name in ("year", "unit"):
            if given.get(name, "").isdecimal():
                given[name] = int(given[name])
        with advice_as_flags():
            table = build_table(source, **given)
        announce(table)
        return table

    def files(self, *sources: str | None) -> list[object]:
        """What is read, and so must not be written."""
        return [*sources, self.scale]


def _second(text: str, *names: str, **more: Any) -> Any:
    return option(text, *names, **more, panel="Two lives")


@dataclass(frozen=True)
class SecondLife(Group):
    """A second life. It is read as the first is, but for what these options change."""

    status: Annotated[
        str | None, _second(f"{', '.join(STATUSES)}.", parse=among(*STATUSES), kind="STATUS")
    ] = None
    second_table: Annotated[str | None, _second("By default, the first's.", kind="TABLE")] = None
    second_sheet: Annotated[str | None, _second("Its sheet.")] = None
    second_column: Annotated[str | None, _second("Its column.")] = None
    second_sex: Annotated[str | None, _second("Its sex.")] = None
    second_scale: Annotated[Any, _second("Its scale.", parse=_scale, kind="SCALE")] = None
    share: Annotated[
        float | None, _second("What the survivor keeps.", parse=spelling.share, kind="SHARE")
    ] = None

    def join(self, first: Table, source: str, options: TableOptions, wanted: bool = False) -> Table:
        """The two lives, if these options or the caller ask for a second; or else the first."""
        if not self.given() and (not wanted or isinstance(first, TwoLives)):
            return first
        if (self.status == "joint_and_survivor") != (self.share is not None):
            raise typer.BadParameter("--status joint_and_survivor and --share go together.")
        own = {k[7:]: v for k, v in self.given().items() if k.startswith("second_")}
        kept = options.given()
        if "table" in own:
            kept = {name: value for name, value in kept.items() if name in _ADJUSTMENTS}
        if "scale" in own:
            kept = {name: value for name, value in kept.items() if not name.startswith("scale")}
        elif "sex" in own and "scale_sex" in kept:
            kept["scale_sex"] = own["sex"]
        elif own and isinstance(options.scale, str):
            raise typer.BadParameter("--scale may suit only the first life: give --second-scale.")
        second = first
        if own:
            second_source = own.pop("table", source)
            second = TableOptions(**kept | own).load(second_source)
        if not isinstance(first, SingleLife) or not isinstance(second, SingleLife):
            raise InputError("Each of two lives needs a life, select or generational table.")
        share = 1 if self.share is None else self.share
        return TwoLives(first, second, self.status or "joint_life", share=share)

    def files(self) -> list[object]:
        return [self.second_table, self.second_scale]


# The other options describe one file, and say nothing of another.
_ADJUSTMENTS = ("close", "extend_to", "shift", "scale", "scale_sheet", "scale_sex", "base_year")


def _shares(name: str, text: str) -> Any:
    return _expense(text, partial(by_year, high=HIGHEST_SHARE[name]), "SHARES")


def _expense(text: str, parse: Callable[[str], object], kind: str) -> Any:
    return option(text, parse=parse, kind=kind, panel="Expenses (a list is by policy year)")


@dataclass(frozen=True)
class ExpenseOptions(Group):
    """The arguments of Expenses."""

    per_policy: Annotated[Any, _expense("Each year, as in 100,20.", money_by_year, "AMOUNTS")] = (
        None
    )
    per_premium: Annotated[Any, _shares("per_premium", "Of each premium, as in 50%,5%.")] = None
    per_sum: Annotated[Any, _shares("per_sum", "Of the sum assured, each year.")] = None
    per_sum_paid_up: Annotated[
        Any, _shares("per_sum_paid_up", "The same, once premiums have stopped.")
    ] = None
    per_premium_sum: Annotated[
        Any, _shares("per_premium_sum", "Of the total of all premiums, at issue.")
    ] = None
    settlement: Annotated[Any, _expense("With a death benefit.", money_by_year, "AMOUNTS")] = None
    inflation: Annotated[Any, _expense("Of the amounts.", spelling.yearly_rate, "RATE")] = None

    def load(self) -> Expenses | None:
        """The expenses, or None if no option gave any."""
        return Expenses(**self.given()) if self.given() else None


TABLE_FLAGS = tuple(field.name for field in fields(TableOptions))


@contextmanager
def as_usage(*names: str) -> Iterator[None]:
    """The block checks flags alone, so its errors are bad usage. `names` are spelt as flags."""
    try:
        yield
    except InputError as error:
        raise typer.BadParameter(as_flags(advised(str(error)), names)) from None


@contextmanager
def advice_as_flags(*more: str) -> Iterator[None]:
    """Errors in the block name the table options, and `more` arguments, as flags."""
    try:
        yield
    except CommuteError as error:
        raise type(error)(as_flags(str(error), (*TABLE_FLAGS, *more))) from None
