"""The record of a run: how the file was read, its totals, and every assumption."""

from __future__ import annotations

import codecs
from collections.abc import Iterator, Mapping
from dataclasses import fields

import pandas as pd

from commute.basis.basis import Basis
from commute.books.wording import every_exit, likely_cause
from commute.contracts.expenses import Expenses
from commute.mortality.dates import BIRTHDAYS
from commute.parsing.cell_columns import as_text
from commute.parsing.fields import DEATH, kind_of
from commute.parsing.number_columns import MONEY
from commute.portfolio.policy_rows import SPANS
from commute.portfolio.run_options import RunOptions, table_of
from commute.portfolio.valuer import COUNTS, Valuer
from commute.spreadsheets.batches import RecordFile
from commute.spreadsheets.house_style import Book, Exact, decimals, set_up_printing
from commute.version import __version__

_TEXT_WIDTH = 100


def reading_notes(
    source: RecordFile, valuer: Valuer, rows: int, valued: int, rejected: int
) -> dict[str, str]:
    plan, reader = valuer.plan, valuer.reader
    used = [
        field if source.headers[at] == field else f'{field} ("{source.headers[at]}")'
        for field, at in reader.positions.items()
    ]
    notes = {"Policies": source.name, "Columns": ", ".join(used)}
    if not codecs.lookup(source.style.encoding).name.startswith("utf"):
        notes["Encoding"] = source.style.encoding
    if reader.numerals.mark == ",":
        notes["Decimal mark"] = "comma"
    if order := reader.calendar.order_used:
        notes["Dates"] = "day first" if order == "dmy" else "month first"
    for span in reader.spans:
        rule = plan.duration_basis if span == "duration" else plan.age_basis
        day = "anniversary" if span == "duration" else "birthday"
        counted = "exact" if rule == "exact" else f"by {rule} {day}"
        start, end = (plan.defaults.get(name, name) for name in SPANS[span])
        where = "" if span in reader.worked_out else "where blank, "
        notes[span.replace("_", " ").capitalize()] = f"{where}from {start} to {end}, {counted}"
    if "age" in reader.spans and (others := _birthdays_of_tables(plan) - {plan.age_basis}):
        notes["Age"] += f" (but the table is by age {min(others)} birthday: see --age-basis)"
    if "interest" in reader.positions:
        notes["Interest"] = "each row's own, where it has one"
    if plan.approximation:
        notes["Reserves"] = f"{plan.approximation}, in place of the exact value"
    if causes := list(valuer.exits):
        notes["Exits"] = (
            f"{every_exit(causes)} To pay it on one cause only, give the amount in a column "
            f'headed "{DEATH}:{likely_cause(causes)}".'
        )
    return notes | {"Rows": f"{rows:,} read, {valued:,} valued, {rejected:,} rejected"}


def _birthdays_of_tables(plan: RunOptions) -> set[str]:
    """How the tables count ages, where their sources say."""
    described = " ".join(f"{table.name} {table.source}" for table in plan.tables).lower()
    return {rule for rule in BIRTHDAYS if f"age {rule} birthday" in described}


def number_formats(valuer: Valuer, headers: list[str], title: str) -> dict[int, str]:
    """Excel's format for the columns that hold money or a worked-out time, by position."""
    if title == "Totals":
        return {at: decimals(0 if name in COUNTS else 2) for at, name in enumerate(headers)}
    if title != "Policies":
        return {}
    plan, positions = valuer.plan, valuer.reader.positions
    formats = {at: decimals(2) for field, at in positions.items() if kind_of(field) == MONEY}
    for at, name in enumerate(valuer.added.values(), len(headers) - len(valuer.added)):
        if name in plan.results:
            formats[at] = decimals(2)
        elif (plan.duration_basis if name == "duration" else plan.age_basis) == "exact":
            formats[at] = decimals(4)
    return formats


def add_sheets(book: Book, valuer: Valuer, totals: pd.DataFrame, notes: Mapping[str, str]) -> None:
    _add_totals(book, totals)
    warnings = [("Warning", str(warning)) for warning in valuer.warnings()]
    lines = [*notes.items(), *_assumptions(valuer.plan), *warnings]
    _add_basis(book, [*lines, ("Written by", f"commute {__version__}")])


def _add_totals(book: Book, totals: pd.DataFrame) -> None:
    sheet = book.sheet("Totals")
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, 18)
    sheet.write(0, 0, "Totals by product", book.format("title"))
    sheet.write(2, 0, "product", book.format("header", align="left"))
    for at, name in enumerate(totals.columns, 1):
        sheet.set_column(at, at, max(13, len(f"{totals[name].abs().max():,.2f}") + 5))
        sheet.write(2, at, name, book.format("header"))
    for row, (product, *values) in enumerate(totals.itertuples(), 3):
        style = "total" if product == "total" else "number"
        sheet.write(row, 0, product, book.format(style))
        for at, (name, value) in enumerate(zip(totals.columns, values, strict=True), 1):
            places = decimals(0 if name in COUNTS else 2)
            sheet.write_number(row, at, Exact(value), book.format(style, places))
    set_up_printing(sheet, landscape=True)


def _add_basis(book: Book, lines: list[tuple[str, str]]) -> None:
    sheet = book.sheet("Basis")
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, 28)
    sheet.set_column(1, 1, _TEXT_WIDTH)
    sheet.write(0, 0, "Basis", book.format("title"))
    for row, (label, text) in enumerate(lines, 2):
        sheet.set_row(row, 15 * (1 + len(text) // _TEXT_WIDTH))
        sheet.write(row, 0, label, book.format("label"))
        sheet.write(row, 1, text, book.format("text", text_wrap=True))
    set_up_printing(sheet, landscape=True)


def _assumptions(plan: RunOptions) -> Iterator[tuple[str, str]]:
    for risk_class, basis in plan.bases.items():
        table, of = table_of(basis), f" ({', '.join(risk_class)})" if risk_class else ""
        yield f"Table{of}", f"{table.name}. {table.source}".rstrip(". ")
        yield f"Checksum{of}", table.checksum
        if isinstance(basis, Basis):
            yield f"Interest{of}", str(basis.interest)
        rule = basis.fractional if isinstance(basis, Basis) else plan.fractional
        yield f"Between ages{of}", rule or ("the law" if getattr(table, "law", None) else "udd")
    if isinstance(plan.expenses, Expenses):
        yield "Expenses", _listed(plan.expenses)
    else:
        yield from ((f"Expenses ({name})", _listed(own)) for name, own in plan.costs.items())
    if plan.method:
        method = "each row's own, or else " * ("method" in plan.columns) + plan.defaults["method"]
        on = f", on the {plan.zillmer_on.replace('_', ' ')}" * ("zillmer" in method)
        yield "Reserve method", method + on + ", never below 0" * plan.floor
    for name, value in plan.defaults.items():
        if name not in ("method", "valuation_date"):
            yield f"Default {name}", as_text(value)


def _listed(expenses: Expenses) -> str:
    values = ((own.name, getattr(expenses, own.name), own.default) for own in fields(expenses))
    return ", ".join(f"{name} {value}" for name, value, usual in values if value != usual) or "none"
