"""The commands, other than `value`. Their flags come from `flags`."""

from __future__ import annotations

import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from commute.arrays.types import Floats
from commute.basis.basis import Basis
from commute.books import keys
from commute.books.book import RateBook
from commute.books.toml_sections import Parsed
from commute.cli.flags import (
    EXPENSE_FLAGS,
    LAPSE_FLAGS,
    LIVES_FLAGS,
    SECOND,
    TABLE_FLAGS,
    TABLE_HELP,
    GivenFlags,
    OutputOption,
    announce,
    as_usage,
    flag_of,
    option,
    with_flag_names,
    with_flags,
)
from commute.cli.printing import figures, in_plain_letters, note, print_lines, print_table
from commute.contracts.products import BENEFITS, PRODUCTS
from commute.errors import InputError, TableError, collected_warnings
from commute.parsing.fields import (
    ADJUSTING,
    BASIS,
    CALENDAR_YEAR,
    COUPLE,
    PENSION,
    POLICY,
    PRODUCT,
    READING,
    RESERVE,
    WHOLE_AGE,
    Field,
    fields_of,
    rows,
)
from commute.parsing.spelling import Name, Number, Several, Switch
from commute.spreadsheets.output import check_output

if TYPE_CHECKING:
    from commute.rate_sheets.rate_grids import RateGrid

_CONTRACT, _BASIS, _RESERVE = fields_of(PRODUCT, POLICY), fields_of(BASIS), fields_of(RESERVE)
_NEEDS_WORKBOOK = "--live writes a workbook, so it needs -o FILE.xlsx."

TableOption = option(TABLE_HELP, "--table", kind="TABLE", panel="The basis")
TableArgument = Annotated[str, typer.Argument(help=TABLE_HELP, metavar="TABLE", show_default=False)]
LiveOption = Annotated[bool, option("Write Excel formulas, which follow their inputs.", "--live")]


@with_flags()
def tables(
    _: GivenFlags,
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
    found = list_tables(file, search=search)
    if found.empty:
        raise TableError(f'No table has all the words "{search}" in its name or description.')
    cells = {
        str(name): [str(cell) for cell in column.astype(object).where(column.notna(), "")]
        for name, column in found.items()
        if name != "source"
    }
    ends = zip(cells["min_age"], cells.pop("max_age"), strict=True)
    cells["min_age"] = [f"{first}-{last}" if first else "" for first, last in ends]
    headings = {"min_age": "ages", "arguments": "choose with"}
    listed = {headings.get(name, name): column for name, column in cells.items() if any(column)}
    print_table(listed, left=list(listed))


_WHOSE = "write_table"
_WHOSE_FLAGS = tuple(
    rows(
        _WHOSE,
        "Whose columns",
        Field("age", WHOLE_AGE, "Of a life selected at this age."),
        Field("second_age", WHOLE_AGE, "Of two lives, the second of this age."),
        Field("age_gap", Number(-200, 200, whole=True), "Of two lives, the second so much older."),
        Field("birth_year", CALENDAR_YEAR, "Of a generation."),
        replace(_CONTRACT["benefit_frequency"], help="When the claims of C, M and R are paid."),
    )
)
_WHOSE_COLUMNS = {field.name: field for field in _WHOSE_FLAGS}


@with_flags(_BASIS["interest"], *_WHOSE_FLAGS, *LAPSE_FLAGS, *LIVES_FLAGS, required=["interest"])
def columns(
    given: GivenFlags, table: TableArgument, output: OutputOption = None, live: LiveOption = False
) -> None:
    """Print or write a commutation table: q, l, d, D, N, S, C, M and R by age."""
    life = given.of(_WHOSE)
    if live and output is None:
        raise typer.BadParameter(_NEEDS_WORKBOOK)
    if live and "benefit_frequency" in life:
        raise typer.BadParameter("--live takes no --benefit-frequency: its claims are at year end.")
    if "second_age" in life and ("age" not in life or "age_gap" in life):
        raise typer.BadParameter("--second-age goes with --age, in place of --age-gap.")
    if output:
        check_output(output, inputs=given.input_files(table))
    two_lives = "age_gap" in life or "second_age" in life
    basis = Basis(given.table(table, two_lives), **given.of(BASIS))
    if basis.table.has_two_lives and not two_lives:
        raise InputError("Columns for two lives need --age-gap, or --age and --second-age.")
    if basis.table.lapses and "age" not in life:
        raise InputError("Lapses go by policy year, so their columns need --age.")
    if basis.table.needs_birth_year and "birth_year" not in life:
        raise InputError(f'"{basis.table.name}" is generational, so its columns need --birth-year.')
    if basis.table.has_select_rates and "age" not in life and not live:
        note("These are the ultimate columns. --age gives those of a life selected at that age.")
        # The file must read back as the table that it shows.
        basis = Basis(basis.table.without_selection(), **given.of(BASIS))
    if output is None:
        _print_columns(basis, life)
    else:
        _write_columns(basis, life, output, live)


def _print_columns(basis: Basis, life: dict[str, Any]) -> None:
    frame = basis.to_frame(**life)
    chosen = "".join(f", {_WHOSE_COLUMNS[name].phrase(value)}" for name, value in life.items())
    what = "values by state" if basis.table.has_states else "commutation columns"
    print_lines(f"{basis.table.name}: {what} at {basis.interest}{chosen}\n")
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
        from commute.audit.live.live_workbook import write_live_columns

        write_live_columns(basis, output, **life)
    else:
        from commute.table_files.write_table import write_table

        write_table(basis.table, output, basis.interest, **life)
    note(f"Wrote {output}")


@with_flags(*TABLE_FLAGS)
def convert(
    given: GivenFlags,
    table: TableArgument,
    output: Annotated[Path, option("An .xlsx, .csv or .xml file.", "--output", "-o", kind="FILE")],
    improvement: Annotated[bool, option("TABLE is an improvement scale.", "--improvement")] = False,
) -> None:
    """Write a table as .xlsx, .csv or XTbML."""
    from commute.table_files.catalogue import read_scale
    from commute.table_files.write_table import write_table

    check_output(output, inputs=given.input_files(table))
    if improvement:
        reading = given.of(READING, ADJUSTING)
        if unused := reading.keys() - {"sheet", "sex", "column", "unit", "encoding", "decimal"}:
            raise typer.BadParameter(f"{flag_of(min(unused))} is not for a scale.")
        write_table(read_scale(table, **reading), output)
    else:
        write_table(given.table(table), output)
    note(f"Wrote {output}")


# The flags of `rates` are the keys of a book with one class. Those of _CLASS cannot go with a file.
_CLASS, _KEYS = "a book's class", "a book's product"
_RATES_FLAGS = (
    *_BASIS.values(),
    *rows(
        _CLASS,
        "The contract",
        Field("product", Several(_CONTRACT["product"].parse), "The kinds of product, with commas."),
        _CONTRACT["rating"],
        _CONTRACT["second_rating"],
    ),
    *(
        replace(field, of=_KEYS)
        for name, field in (keys.POLICY_KEYS | keys.BENEFIT_KEYS | keys.OFFER_KEYS).items()
        if name not in ("fractional", "modal_loadings", "modal_factors")
    ),
    *rows(_KEYS, "What is offered", Field("title", Name(), "Of the workbook.")),
    *rows(
        _KEYS,
        "The reserve",
        Field("reserves", _RESERVE["method"].parse, "Add reserves by this method."),
        Field("cash_values", Switch(), "Add minimum cash values."),
    ),
    *(field for name, field in keys.RESERVE_KEYS.items() if name != "method"),
)


@with_flags(
    *_RATES_FLAGS, *EXPENSE_FLAGS, *LIVES_FLAGS, renamed=keys.KEY_FOR | {"method": "reserves"}
)
def rates(
    given: GivenFlags,
    book: Annotated[Path | None, typer.Argument(help="A TOML file.", metavar="[BOOK]")] = None,
    table: Annotated[str | None, TableOption] = None,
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
        raise typer.BadParameter(_NEEDS_WORKBOOK)
    with collected_warnings() as warnings:
        parsed = _book_of_flags(given, table) if book is None else _book_in_file(given, table, book)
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


def _product_keys(given: GivenFlags) -> dict[str, Any]:
    found = given.of(_KEYS)
    changes: dict[str, Any] = {name: Parsed(value) for name, value in found.items()}
    if options := given.of(RESERVE):
        if "reserves" not in found:
            raise typer.BadParameter(f"{flag_of(min(options))} needs --reserves METHOD.")
        options["method"] = found["reserves"]
        changes["reserves"] = {name: Parsed(value) for name, value in options.items()}
    return changes | {"expenses": given.expenses()}


def _book_in_file(given: GivenFlags, table: str | None, book: Path) -> RateBook:
    from commute.books.read_book import read_book

    for name in ["table"] * (table is not None) + [
        *given.of(_CLASS, READING, ADJUSTING, COUPLE, SECOND)
    ]:
        raise typer.BadParameter(f"{flag_of(name)} cannot go with a BOOK.")
    parsed = read_book(book, **_product_keys(given), **given.of(BASIS))
    for used in parsed.tables:
        announce(used)
    return parsed


def _book_of_flags(given: GivenFlags, table: str | None) -> RateBook:
    from commute.books.read_book import book_on_basis

    named = given.of(BASIS, _CLASS, _KEYS).keys()
    if table is None or not named >= {"interest", "product", "ages"}:
        raise typer.BadParameter("Give a BOOK, or --table, --interest, --product and --ages.")
    two_lives = "second_ages" in named or "age_gaps" in named
    basis = Basis(given.table(table, two_lives), **given.of(BASIS))
    own = {name: Parsed(value) for name, value in given.of(_CLASS).items()}
    with as_usage():
        parsed = book_on_basis(basis, **own, **_product_keys(given))
    return replace(parsed, inputs=tuple(given.input_files(table)))


def _print_grid(grid: RateGrid) -> None:
    print_lines(grid.title, *grid.lines)
    for part in grid.parts:
        for block, start in zip(grid.blocks, grid.starts, strict=True):
            cells = {
                header.text: figures(part.values[:, at], grid.places)
                for at, header in enumerate(block.headers, start)
            }
            if any(map(any, cells.values())):
                print_lines("\n" + ". ".join(filter(None, (part.title, block.title))))
                print_table({"Age": list(map(str, part.ages)), **cells})
    if grid.notes:
        print_lines("", *grid.notes)


_USUAL_SUM = 1000
_EXPLAIN_FLAGS = (
    *_BASIS.values(),
    *(_CONTRACT | {"sum_assured": replace(_CONTRACT["sum_assured"], default=_USUAL_SUM)}).values(),
    *fields_of(PENSION).values(),
    replace(_RESERVE["duration"], help="By default 10, or half a shorter term; 0 for a pension."),
    *(
        field
        for name, field in _RESERVE.items()
        if name not in ("duration", "approximation", "tabular_cost_floor")
    ),
)


@with_flags(
    *_EXPLAIN_FLAGS,
    *EXPENSE_FLAGS,
    *LAPSE_FLAGS,
    *LIVES_FLAGS,
    required=["interest", "product", "age"],
)
def explain(given: GivenFlags, table: Annotated[str, TableOption]) -> None:
    """Show one policy's premium and reserve: the formulas, the numbers and the result."""
    from commute.audit.explain import explain as working

    amounts, contract = given.of(PRODUCT), given.of(POLICY)
    kind = PRODUCTS[amounts.pop("product")]
    if kind.term == "forbidden" and contract.get("term", math.inf) != math.inf:
        raise typer.BadParameter(
            f"{kind.name} has no --term. To limit premiums, use --premium-term."
        )
    if kind.term == "needed" and "term" not in contract:
        raise typer.BadParameter(f"{kind.name} needs --term.")
    if (own := given.of(PENSION)) and kind.name != "pension":
        raise typer.BadParameter(f"{flag_of(min(own))} is for --product pension.")
    if len(amounts) > 1:
        raise typer.BadParameter("Give --sum-assured or --payment, not both.")
    if not kind.benefits and (amounts or not contract.keys() & BENEFITS):
        flags = " or ".join(flag_of(name) for name in BENEFITS)
        raise typer.BadParameter(f"{kind.name} has no sum. Give its amounts as {flags}.")
    basis = Basis(given.table(table, "second_age" in contract), **given.of(BASIS))
    with as_usage():
        policy = kind.policy(next(iter(amounts.values()), _USUAL_SUM), **contract, **own)
    try:
        text = str(working(policy, basis, expenses=given.expenses(), **given.of(RESERVE)))
    except InputError as error:
        raise InputError(with_flag_names(error), fields=error.fields) from error
    print_lines(in_plain_letters(text, sys.stdout.encoding or "utf-8"))
