"""The report of a run: how the file was read, its totals, and every assumption."""

from __future__ import annotations

import codecs
from collections.abc import Iterator, Mapping

import pandas as pd

from commute.basis.basis import Basis
from commute.books.wording import every_exit, expense_facts, likely_cause, reserve_phrases
from commute.contracts.expenses import Expenses
from commute.contracts.products import DEATH, PRODUCTS
from commute.errors import Mention, worded
from commute.mortality.dates import BIRTHDAYS
from commute.parsing.fields import RESERVE
from commute.portfolio.policy_rows import SPANS
from commute.portfolio.run_options import RunOptions, column_field, table_of
from commute.portfolio.valuer import COUNTS, Valuer
from commute.spreadsheets.batches import RecordFile
from commute.spreadsheets.house_style import Book, Exact, decimals, set_up_printing
from commute.version import __version__

_TEXT_WIDTH = 100


def reading_notes(
    source: RecordFile, valuer: Valuer, rows: int, valued: int, rejected: int
) -> dict[str, str]:
    options, reader = valuer.options, valuer.reader
    used = [
        field if source.headers[at] == field else f'{field} ("{source.headers[at]}")'
        for field, at in reader.positions.items()
    ]
    notes = {"Policies": source.name, "Columns": ", ".join(used)}
    if not codecs.lookup(source.style.encoding).name.startswith("utf"):
        notes["Encoding"] = source.style.encoding
    if reader.numbers.mark == ",":
        notes["Decimal mark"] = "comma"
    if order := reader.dates.order_used:
        notes["Dates"] = "day first" if order == "dmy" else "month first"
    for span in reader.spans:
        rule = options.birthday_for(span)
        day = "anniversary" if span == "duration" else "birthday"
        counted = "exact" if rule == "exact" else f"by {rule} {day}"
        start, end = (options.defaults.get(name, name) for name in SPANS[span])
        where = "" if span in reader.worked_out else "where blank, "
        notes[span.replace("_", " ").capitalize()] = f"{where}from {start} to {end}, {counted}"
    if "age" in reader.spans and (others := _birthdays_of_tables(options) - {options.age_basis}):
        notes["Age"] += worded(
            f" (but the table is by age {min(others)} birthday: see {Mention('age_basis')})"
        )
    if "interest" in reader.positions:
        notes["Interest"] = "each row's own, where it has one"
    if approximation := options.defaults.get("approximation"):
        notes["Reserves"] = f"{approximation}, in place of the exact value"
    if causes := list(valuer.exits):
        notes["Exits"] = (
            f"{every_exit(causes)} To pay it on one cause only, give the amount in a column "
            f'headed "{DEATH}:{likely_cause(causes)}".'
        )
    return notes | {"Rows": f"{rows:,} read, {valued:,} valued, {rejected:,} rejected"}


def _birthdays_of_tables(options: RunOptions) -> set[str]:
    """How the tables count ages, where their sources say."""
    described = " ".join(f"{table.name} {table.source}" for table in options.tables).lower()
    return {rule for rule in BIRTHDAYS if f"age {rule} birthday" in described}


def number_formats(valuer: Valuer, headers: list[str], title: str) -> dict[int, str]:
    """Excel's format for the columns that hold money or a worked-out time, by position."""
    if title == "Totals":
        return {at: decimals(0 if name in COUNTS else 2) for at, name in enumerate(headers)}
    if title != "Policies":
        return {}
    options, positions = valuer.options, valuer.reader.positions
    formats = {
        at: decimals(2) for field, at in positions.items() if column_field(field).parse.is_money
    }
    for at, name in enumerate(valuer.added.values(), len(headers) - len(valuer.added)):
        if name in options.results:
            formats[at] = decimals(2)
        elif options.birthday_for(name) == "exact":
            formats[at] = decimals(4)
    return formats


def add_sheets(book: Book, valuer: Valuer, totals: pd.DataFrame, notes: Mapping[str, str]) -> None:
    _add_totals(book, totals)
    warnings = [("Warning", str(warning)) for warning in valuer.warnings()]
    lines = [*notes.items(), *_assumptions(valuer.options), *warnings]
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


def _assumptions(options: RunOptions) -> Iterator[tuple[str, str]]:
    for risk_class, basis in options.bases.items():
        table, of = table_of(basis), f" ({', '.join(risk_class)})" if risk_class else ""
        yield f"Table{of}", f"{table.name}. {table.source}".rstrip(". ")
        yield f"Checksum{of}", table.checksum
        if isinstance(basis, Basis):
            yield f"Interest{of}", str(basis.interest)
        rule = basis.fractional if isinstance(basis, Basis) else options.fractional
        yield f"Between ages{of}", rule or ("the law" if table.law else "udd")
    yield from _expenses(options.expenses)
    if options.has_reserves:
        method = "each row's own, or else " * ("method" in options.columns)
        method += options.defaults["method"]
        yield "Reserve method", ", ".join([method, *reserve_phrases(options.defaults)])
    for name, value in options.defaults.items():
        field = column_field(name)
        if name != "valuation_date" and (field.of != RESERVE or field.in_books != ""):
            yield f"Default {name.replace('_', ' ')}", field.parse.show(value)


def _expenses(by_product: Mapping[str, Expenses]) -> Iterator[tuple[str, str]]:
    if by_product.keys() == PRODUCTS.keys() and len(set(map(id, by_product.values()))) == 1:
        yield from expense_facts(next(iter(by_product.values())))
        return
    for product, expenses in by_product.items():
        yield from ((f"{label} ({product})", text) for label, text in expense_facts(expenses))
