"""The command `rates`. Its flags are the keys of a book with one class."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from commute.basis.basis import Basis
from commute.books import keys
from commute.books.book import BENEFITS, RateBook
from commute.cli.groups import Group
from commute.cli.options import (
    INTEREST,
    TABLE_HELP,
    ExpenseOptions,
    FractionalOption,
    LiveOption,
    OutputOption,
    SecondLife,
    TableOptions,
    announce,
    option,
)
from commute.cli.printing import figures, print_table
from commute.cli.running import note
from commute.errors import InputError, collected_warnings
from commute.parsing import spelling

if TYPE_CHECKING:
    from commute.rate_sheets.grids import Grid

_PARSERS = keys.OFFER | keys.POLICY | {"reserves": keys.RESERVES["method"]}


def _key(name: str, text: str, kind: str, *names: str, read: Callable[[str], object] = str) -> Any:
    """A flag that is checked as its key is, so that a bad value is bad usage."""

    def checked(typed: str) -> object:
        _PARSERS[name](value := read(typed))
        return value

    return option(text, *names, parse=checked, kind=kind, panel="The product")


def _number(typed: str) -> object:
    try:
        return float(typed)
    except ValueError:
        return typed


def _pattern(typed: str) -> object:
    if "," in typed:
        return spelling.items(typed)
    return {"growth": typed} if typed.endswith("%") else typed


def _kinds(typed: str) -> str:
    for kind in spelling.items(typed):
        spelling.one_of(kind, [kind for kind in BENEFITS if BENEFITS[kind]])
    return typed


@dataclass(frozen=True)
class ProductOptions(Group):
    """The keys of a product that have a flag."""

    ages: Annotated[Any, _key("ages", "At issue, as in 20-65 or 20-60/5.", "AGES")] = None
    terms: Annotated[Any, _key("terms", 'As in "10,20,to 65,life".', "TERMS")] = None
    premium_terms: Annotated[Any, _key("premium_terms", "As in 10,full,single.", "TERMS")] = None
    deferrals: Annotated[Any, _key("deferrals", 'As in "0,10,to 65".', "TERMS")] = None
    modes: Annotated[Any, _key("modes", "Of the premiums, as in annual,monthly.", "MODES")] = None
    bands: Annotated[
        Any, _key("bands", "The sums assured to price.", "SUMS", "--bands", "--sum-assured")
    ] = None
    benefit_frequency: Annotated[
        Any, _key("benefit_frequency", "As in monthly or continuous.", "MODE")
    ] = None
    benefit_pattern: Annotated[
        Any, _key("benefit_pattern", "increasing, decreasing, 2% or a list.", "TEXT", read=_pattern)
    ] = None
    guarantee: Annotated[Any, _key("guarantee", "Of an annuity.", "YEARS", read=_number)] = None
    timing: Annotated[Any, _key("timing", "Of an annuity: due or immediate.", "TEXT")] = None
    refund_years: Annotated[
        Any, _key("refund_years", "In which death refunds the premiums.", "YEARS", read=_number)
    ] = None
    max_expiry_age: Annotated[
        Any, _key("max_expiry_age", "Cells that run past it are blank.", "AGE", read=_number)
    ] = None
    second_ages: Annotated[Any, _key("second_ages", "Of a second life.", "AGES")] = None
    age_gaps: Annotated[Any, _key("age_gaps", "How much older it is: -5..5.", "YEARS")] = None
    premiums_until: Annotated[
        Any, _key("premiums_until", "first_death or second_death.", "TEXT")
    ] = None
    issue_year: Annotated[
        Any, _key("issue_year", "On a generational table.", "YEAR", read=_number)
    ] = None
    birth_year: Annotated[Any, _key("birth_year", "In place of it.", "YEAR", read=_number)] = None
    policy_fee: Annotated[Any, _key("policy_fee", "A year.", "AMOUNT", read=_number)] = None
    rounding: Annotated[Any, _key("rounding", "As in 0.01.", "STEP", read=_number)] = None
    reserves: Annotated[Any, _key("reserves", "Add reserves: net, fpt, crvm, gross.", "METHOD")] = (
        None
    )
    cash_values: Annotated[
        bool, option("Add minimum cash values.", "--cash-values", panel="The product")
    ] = False
    durations: Annotated[Any, _key("durations", "Of those factors.", "YEARS")] = None


def rates(
    offer: ProductOptions,
    expenses: ExpenseOptions,
    reading: TableOptions,
    second: SecondLife,
    book: Annotated[Path | None, typer.Argument(help="A TOML file.", metavar="[BOOK]")] = None,
    table: Annotated[str | None, option(TABLE_HELP, "--table", kind="TABLE")] = None,
    interest: Annotated[float | None, INTEREST] = None,
    product: Annotated[
        str | None,
        option(
            "whole_life, term_life, endowment, pure_endowment, annuity.", parse=_kinds, kind="KIND"
        ),
    ] = None,
    rating: Annotated[
        float | None, option("A multiple of q: 150%.", parse=spelling.rating, kind="SHARE")
    ] = None,
    fractional: FractionalOption = None,
    title: Annotated[str | None, option("Of the workbook.")] = None,
    output: OutputOption = None,
    factors: Annotated[
        bool, option("Print, or write to CSV, the factors in place of the rates.", "--factors")
    ] = False,
    live: LiveOption = False,
) -> None:
    """Print or write premium rates per 1,000, from a rate book or from flags.

    With a BOOK, the flags for interest, the product and expenses replace the book's keys.
    """
    if live and (output is None or output.suffix.lower() != ".xlsx"):
        raise typer.BadParameter("--live writes a workbook, so it needs -o FILE.xlsx.")
    given = offer.given() | {"expenses": expenses.load(), "title": title}
    own = {"table": table, "product": product, "rating": rating} | reading.given() | second.given()
    with collected_warnings() as warnings:
        if book is not None:
            parsed = _from_file(book, own, given | {"interest": interest, "fractional": fractional})
        elif table is None or interest is None or product is None or offer.ages is None:
            raise typer.BadParameter("Give a BOOK, or --table, --interest, --product and --ages.")
        else:
            couple = bool(offer.second_ages or offer.age_gaps)
            lives = second.join(reading.load(table), table, reading, couple)
            parsed = _from_flags(
                Basis(lives, interest, fractional), product, given | {"rating": rating}
            )
            inputs = filter(None, reading.files(table) + second.files())
            parsed = replace(parsed, inputs=tuple(map(str, inputs)))
    from commute.rate_books import run_book

    run = run_book(parsed, output, warnings, factors, live)
    if output is None:
        for number, grid in enumerate(g for g in run.grids() if (g.subject != "rates") == factors):
            print(end="\n" * bool(number))
            _print_grid(grid)
    else:
        note(f"Wrote {output}")
    if parsed.has_factors and not factors and (not output or output.suffix.lower() == ".csv"):
        note(
            "The reserves and cash values are left out. --factors gives them, as does -o FILE.xlsx."
        )


def _from_file(book: Path, own: dict[str, Any], changes: dict[str, Any]) -> RateBook:
    from commute.books.read_book import read_book

    for name, value in own.items():
        if value is not None:
            raise typer.BadParameter(f"--{name.replace('_', '-')} cannot go with a BOOK.")
    parsed = read_book(book, **changes)
    for table in parsed.tables:
        announce(table)
    return parsed


def _from_flags(basis: Basis, product: str, given: dict[str, Any]) -> RateBook:
    from commute.books.read_book import book_on_basis

    try:
        return book_on_basis(basis, product, **given)
    except InputError as error:
        names = [
            field.name for group in (ProductOptions, ExpenseOptions) for field in fields(group)
        ]
        keyed = rf"(?:^|(?<=with )|(?<=use )|(?<=either )|(?<=or ))({'|'.join(names)})\b"
        text = re.sub(keyed, lambda key: f"--{key[1].replace('_', '-')}", str(error))
        # An age that the table lacks is bad data. All else here is a matter of the flags alone.
        is_data = re.match(r"--(second-)?ages must be from \d+ to \d+ on ", text)
        raise (InputError if is_data else typer.BadParameter)(text) from None


def _print_grid(grid: Grid) -> None:
    print(grid.title, *grid.lines, sep="\n")
    for part in grid.parts:
        for block, start in zip(grid.blocks, grid.starts, strict=True):
            cells = {
                header.text: figures(part.values[:, at], grid.places)
                for at, header in enumerate(block.headers, start)
            }
            if any(map(any, cells.values())):
                print("\n" + ". ".join(filter(None, (part.title, block.title))))
                print_table({"Age": list(map(str, part.ages)), **cells})
    if grid.notes:
        print("", *grid.notes, sep="\n")
