"""The command `value`: a file of policies, on flags or on a book."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from commute.basis.basis import Basis
from commute.cli.flags import (
    EXPENSE_FLAGS,
    LAPSE_FLAGS,
    LIVES_FLAGS,
    SECOND,
    TABLE_HELP,
    GivenFlags,
    OutputOption,
    announce,
    as_usage,
    flag_of,
    option,
    with_flags,
)
from commute.cli.printing import figures, note, print_lines, print_table
from commute.parsing.fields import (
    ADJUSTING,
    BASIS,
    COUPLE,
    DATES,
    DATING,
    EXPENSES,
    LAPSING,
    PRODUCT,
    READING,
    RESERVE,
    fields_of,
    rows,
)
from commute.parsing.spelling import OneOf, Text, percent
from commute.valuation.methods import METHODS

if TYPE_CHECKING:
    import pandas as pd

    from commute.portfolio.value_portfolio import Summary

_CONTRACT, _BASIS, _RESERVE = fields_of(PRODUCT), fields_of(BASIS), fields_of(RESERVE)
_FILE = "value_portfolio_file"
_VALUE_FLAGS = (
    *_BASIS.values(),
    *rows(
        _FILE,
        "Reading the policies",
        # It is parsed later, as it may be one of a book's.
        replace(_CONTRACT["product"], parse=Text(), help="The product of rows that name none."),
        *(
            replace(fields_of(READING)[name], name=f"policy_{name}")
            for name in ("sheet", "encoding", "decimal")
        ),
    ),
    # It is parsed later, once --date-order is known.
    replace(fields_of(DATES)["valuation_date"], parse=Text()),
    *fields_of(DATING).values(),
    replace(_RESERVE["method"], parse=OneOf(*METHODS, "none")),
    *(field for name, field in _RESERVE.items() if name not in ("method", "duration", "premium")),
)
_CLASSES: dict[str, dict[str, object]] = {
    "sex": {"male": "male", "female": "female"},
    "smoker": {"smoker": True, "nonsmoker": False},
}
# While the policies are read, a message about these is not about the table's file.
_OF_POLICIES = {name: f"policy_{name}" for name in ("sheet", "encoding", "decimal")}


def _basis(text: str, kind: str) -> Any:
    return option(text, kind=kind, panel="The basis")


def _reading(text: str, *names: str, kind: str | None = None) -> Any:
    return option(text, *names, kind=kind, panel="Reading the policies")


def _results(text: str, *names: str, kind: str | None = None) -> Any:
    return option(text, *names, kind=kind, panel="Further results")


@with_flags(
    *_VALUE_FLAGS,
    *EXPENSE_FLAGS,
    *LAPSE_FLAGS,
    *LIVES_FLAGS,
    renamed={"columns": "map", "defaults": "default", "codes": "code"},
)
def value(
    given: GivenFlags,
    policies: Annotated[
        Path, typer.Argument(help="CSV, Excel or Parquet.", metavar="POLICIES", show_default=False)
    ],
    table: Annotated[
        list[str] | None,
        _basis(f"{TABLE_HELP} With --by, one CLASS=TABLE for each class.", "TABLE"),
    ] = None,
    book: Annotated[Path | None, _basis("A TOML file with the whole basis.", "BOOK")] = None,
    draft: Annotated[
        Path | None,
        _basis("Write a first book for these policies, and value nothing.", "BOOK"),
    ] = None,
    output: OutputOption = None,
    by: Annotated[list[str] | None, _basis("A column that picks the table.", "HEADER")] = None,
    rejects: Annotated[
        Path | None, option("Put rejected rows here, and value the rest.", kind="FILE")
    ] = None,
    totals: Annotated[Path | None, option("Write the totals here too.", kind="FILE")] = None,
    group_by: Annotated[
        list[str] | None, _results("Add up by a column, or by class or issue_year.", kind="HEADER")
    ] = None,
    cash_flows: Annotated[
        Path | None, _results("Write the expected payments.", kind="FILE")
    ] = None,
    cash_flow_frequency: Annotated[
        str, _results("Their periods: annual (the default), quarterly or monthly.", kind="MODE")
    ] = "annual",
    sensitivities: Annotated[
        bool,
        _results("Shift interest by 1% and mortality by 10%, premiums held.", "--sensitivities"),
    ] = False,
    prefix: Annotated[str, option("Goes before the names of the new columns.", kind="TEXT")] = "",
    map: Annotated[
        list[str] | None,
        _reading("A field's column. HEADER:months gives a unit.", kind="FIELD=HEADER"),
    ] = None,
    code: Annotated[
        list[str] | None, _reading("As in policy_status:90=ended.", kind="FIELD:CODE=VALUE")
    ] = None,
    strict: Annotated[
        bool, _reading("Every doubt about the file is an error.", "--strict")
    ] = False,
    ignore: Annotated[
        list[str] | None, _reading("A column that is no field.", kind="HEADER")
    ] = None,
    default: Annotated[
        list[str] | None, _reading("A value for blank or absent cells.", kind="FIELD=VALUE")
    ] = None,
) -> None:
    """Premiums and reserves for a file of policies, with totals by product.

    A row has product, age, term, sum_assured and duration, and any other argument of a policy.
    Dates may stand for age and duration, and a column may give the interest. The basis is
    --table and --interest, or a --book, whose keys other flags replace.
    """
    from commute.portfolio.run_options import RunOptions, cash_flow_periods
    from commute.portfolio.value_portfolio import value_portfolio_file

    options = {
        n.removeprefix("policy_"): v for n, v in given.of(_FILE, DATES, DATING, RESERVE).items()
    }
    reading = {name: options.pop(name, None) for name in ("sheet", "encoding")}
    if draft:
        with given.renaming(_OF_POLICIES):
            _write_draft(given, policies, draft, table, options, reading)
        return
    options |= {"columns": _pairs("--map", map), "defaults": _pairs("--default", default)}
    options |= {"codes": _codes(code), "ignore": ignore, "strict": strict, "by": by}
    options |= {"group_by": group_by, "prefix": prefix, "expenses": given.expenses()}
    if options.get("method") == "none":
        options["method"] = None
    basis, inputs = _book(given, book, table, options) if book else _bases(given, table, options)
    with nullcontext() if book else as_usage():
        RunOptions(basis, options, cash_flow_frequency if cash_flows else 0, sensitivities)
    with _progress_bar() as progress, given.renaming(_OF_POLICIES):
        summary = value_portfolio_file(
            policies,
            basis,
            output,
            rejects=rejects,
            totals=totals,
            cash_flows=cash_flows or False,
            cash_flow_frequency=cash_flow_periods(cash_flow_frequency),
            sensitivities=sensitivities,
            progress=progress,
            inputs=inputs,
            **reading,
            **options,
        )
    _print_summary(summary, prefix, with_rows=output is None)
    for path in filter(None, (output, rejects, totals, cash_flows)):
        note(f"Wrote {path}")


def _write_draft(
    given: GivenFlags,
    policies: Path,
    draft: Path,
    table: list[str] | None,
    options: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    from commute.portfolio.draft_book import GUESS, write_draft

    known = ("valuation_date", "date_order", "age_basis", "method", "product")
    unused = [
        *given.of(EXPENSES, LAPSING, READING, ADJUSTING, COUPLE, SECOND),
        *options.keys() - known,
    ]
    for name in [
        *unused,
        *given.of(BASIS).keys() - {"interest"},
        *["table"] * len((table or [])[1:]),
    ]:
        raise typer.BadParameter(
            f"Write {flag_of(name)} into the draft: it cannot go with --draft."
        )
    top = options | ({"table": table[0]} if table else {})
    if "interest" in given.of(BASIS):
        top["interest"] = percent(given.of(BASIS)["interest"])
    left = write_draft(policies, draft, top, **reading)
    blanks = f'Fill in each "?" (there are {left}) and check' if left else "Check"
    note(f"Wrote {draft}. {blanks} each {GUESS}, then run: commute value {policies} --book {draft}")


def _book(
    given: GivenFlags, book: Path, table: list[str] | None, options: dict[str, Any]
) -> tuple[Any, list[str]]:
    from commute.books.valuation_book import read_valuation_book

    for name in ["table"] * bool(table) + [*given.of(LAPSING, READING, ADJUSTING, COUPLE, SECOND)]:
        raise typer.BadParameter(f"{flag_of(name)} cannot go with --book.")
    options |= given.of(BASIS)
    parsed = read_valuation_book(book, is_dated="valuation_date" in options)
    lives = (life for one in parsed.classes for life in one.lives.lives.values())
    for used in {id(life.table): life.table for life in lives}.values():
        announce(used)
    return parsed, []


def _bases(
    given: GivenFlags, table: list[str] | None, options: dict[str, Any]
) -> tuple[Any, list[str]]:
    """The basis or bases that the flags give, and the files that they read."""
    if not table:
        raise typer.BadParameter("Give --table or --book. --draft BOOK.toml writes a first book.")
    sources, basis = _sources(given, table, options["by"] or []), given.of(BASIS)
    bases: Any = {key: flags.table(source) for key, (source, flags) in sources.items()}
    if "interest" in basis:
        bases = {key: Basis(loaded, **basis) for key, loaded in bases.items()}
    else:
        options |= basis
    inputs = given.input_files(*(source for source, _ in sources.values()))
    return bases if options["by"] else bases[()], inputs


def _print_summary(summary: Summary, prefix: str, with_rows: bool) -> None:
    for label, text in summary.notes.items():
        note(f"{label}: {text}")
    if with_rows:
        money = [prefix + str(name) for name in (*summary.totals.columns, "total_reserve")]
        _print_frame(summary.head, money)
        print()
        if len(summary.head) < summary.valued:
            note(f"Only the first {len(summary.head):,} rows are shown. For all, give -o FILE.")
    for number, frame in enumerate((summary.totals, summary.groups, summary.sensitivities)):
        if frame is not None:
            print(end="\n" * bool(number))
            _print_totals(frame)
    values = {}
    if summary.sensitivities is not None:
        values["The base scenario"] = summary.sensitivities["reserve"].iloc[0]
    if summary.cash_flows is not None:
        values = {"Present value of the cash flows": summary.cash_flows["present_value"].sum()}
    for label, found in values.items():
        rest = summary.totals["reserve"].iloc[-1] - found
        print_lines(f"\n{label}: {found:z,.2f}")
        if abs(rest) > max(1e-8 * abs(found), 0.005):
            print_lines(f"Added by the method, floor and approximation: {rest:z,.2f}")


def _print_totals(frame: pd.DataFrame) -> None:
    labels = frame.index.to_frame(index=False)
    columns = {str(name): list(map(str, own)) for name, own in labels.items()}
    words = list(columns)
    for name, own in frame.items():
        # Policies of 1 unit need more places than real sums do.
        is_small = 0 < own.abs().max() < 10 and name not in ("duration", "policies")
        places = 0 if own.dtype.kind == "i" else 6 if is_small else 2
        columns[str(name) + " " * (name in words)] = [f"{n:z,.{places}f}" for n in own.tolist()]
    print_table(columns, left=words)


def _codes(items: list[str] | None) -> dict[str, dict[str, str]]:
    codes: dict[str, dict[str, str]] = {}
    for key, meaning in _pairs("--code", items).items():
        field, colon, code = key.partition(":")
        if not colon:
            raise typer.BadParameter("Each --code must be FIELD:CODE=VALUE.")
        codes.setdefault(field, {})[code] = meaning
    return codes


def _pairs(flag: str, items: list[str] | None) -> dict[str, str]:
    split = [item.partition("=") for item in items or ()]
    pairs = {key.strip(): rest.strip() for key, _, rest in split}
    if len(pairs) < len(split) or not all(pairs.values()):
        raise typer.BadParameter(f"Each {flag} must be NAME=VALUE, with a name of its own.")
    return pairs


def _sources(
    given: GivenFlags, tables: list[str], by: list[str]
) -> dict[tuple[str, ...], tuple[str, GivenFlags]]:
    """The table of each risk class, and how it is read."""
    from commute.portfolio.header_guesses import guess_by_header

    if not by:
        if len(tables) > 1:
            raise typer.BadParameter("Several --table need --by, the column that picks one.")
        return {(): (tables[0], given)}
    # One table is loaded once for each sex, and for smokers and nonsmokers.
    fields = ["smoker" if guess_by_header(header) == "smoker" else "sex" for header in by]
    is_open = len(set(fields)) == len(by) and given.of(READING).keys().isdisjoint(fields)
    if len(tables) == 1 and "=" not in tables[0] and is_open:
        return {
            key: (
                tables[0],
                given.for_class(
                    **{n: _CLASSES[n][one] for n, one in zip(fields, key, strict=True)}
                ),
            )
            for key in product(*(_CLASSES[name] for name in fields))
        }
    return {
        tuple(key.split(",", len(by) - 1)): (source, given)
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


def _print_frame(frame: pd.DataFrame, money: list[str]) -> None:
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
