"""A rate book as a live workbook."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from math import isclose

from commute.audit.live.grids import RateSheets
from commute.audit.live.model import Line, Lives, Model
from commute.audit.live.mortality import Mortality
from commute.audit.live.page import LiveBook
from commute.audit.live.refusals import require_basis, require_product, require_workbook
from commute.books.book import Product, RateBook
from commute.errors import CommuteWarning, InputError, collected_warnings, warn
from commute.rate_sheets.pricing import Priced, price, without_positions
from commute.spreadsheets.house_style import writing_workbook
from commute.spreadsheets.output import PathLike

# The length of the look-up's formulas sets the first; the time to recalculate, the second.
MOST_SHEETS = 40
MOST_RATES = 100_000
AGREEMENT = 1e-9


def write_live_rates(book: RateBook, path: PathLike, *, inputs: Iterable[object] = ()) -> None:
    """Write a book's net and gross rates as Excel formulas over input cells.

    It is for annual contracts on one life, and refuses the rest by name. Before the file is kept,
    each formula's rate is compared with the library's. `inputs` are files that must not be
    replaced, beside the book's own.
    """
    require_workbook(path)
    for product in book.products:
        require_product(product)
    with collected_warnings() as warnings:
        unrounded = tuple(replace(product, rounding=None) for product in book.products)
        priced = price(replace(book, products=unrounded), with_factors=False)
    warnings += _left_out(book)
    _check_size(priced)
    products = dict(zip(map(id, unrounded), book.products, strict=True))
    said = {without_positions(str(warning)): type(warning) for warning in warnings}
    with writing_workbook(path, title=book.title, inputs=[*book.inputs, *inputs]) as workbook:
        model = Model(LiveBook(workbook), book.title)
        sheets = [
            RateSheets(model.book, at, products[id(one.product)], one.risk_class)
            for at, one in enumerate(priced)
        ]
        model.write([_line(own) for own in sheets], _facts(book, said))
        for own, one in zip(sheets, priced, strict=True):
            _confirm(own, one)
    for text, kind in said.items():
        warn(kind(text))


def _line(sheets: RateSheets) -> Line:
    product, insured = sheets.product, sheets.risk_class.first
    table = require_basis(insured.table, product.interest)
    mortality = Mortality(table)
    if table.needs_birth_year:
        issued = None if product.birth_year else product.issue_year
        mortality = Mortality(table, product.birth_year, issued)
    lives = Lives(sheets.risk_class.name, mortality, insured.rating, float(product.interest.i))
    example = dict(min(sheets.cells, key=lambda cell: abs(cell["age"] - 40)))
    if product.plans[int(example["plan"])].premium_term is None:
        del example["premium_term"]
    ages = {int(cell["age"]) for cell in sheets.cells}
    return Line(sheets.label, product, lives, example, ages, sheets)


def _check_size(priced: Sequence[Priced]) -> None:
    counts = (
        (len(priced), MOST_SHEETS, "pairs of a product and a class"),
        (sum(len(one.rates) for one in priced), MOST_RATES, "cells"),
    )
    for count, most, what in counts:
        if count > most:
            raise InputError(
                f"The book has {count:,} {what}, and {most:,} is the most for a live workbook. "
                "Narrow it, or split it."
            )


def _left_out(book: RateBook) -> Iterator[CommuteWarning]:
    def asks(product: Product) -> bool:
        return bool(product.reserves or product.cash_values)

    if names := ", ".join(f'"{product.name}"' for product in book.products if asks(product)):
        yield CommuteWarning(
            f"The tables of reserve and cash-value factors of {names} are not in a live workbook. "
            "Its look-up sheet gives one policy's net and gross reserves, on the pricing basis."
        )


def _facts(book: RateBook, warnings: Iterable[str]) -> Iterator[tuple[str, str]]:
    if book.file:
        yield "Rate book", f"{book.file.name}, SHA-256 {book.checksum}"
    if book.changes:
        yield "Changed from that file", ", ".join(book.changes)
    if book.notes:
        yield "Notes", book.notes
    yield from (("Warning", warning) for warning in warnings)


def _confirm(sheets: RateSheets, priced: Priced) -> None:
    """Columns from the table's first age cannot price everything that the library can."""
    rates = priced.rates
    for kind in ("net", "gross")[: 1 + ("gross_rate" in rates)]:
        columns = (rates[name].tolist() for name in ("band", "plan", "age", f"{kind}_rate"))
        for band, plan, age, expected in zip(*columns, strict=True):
            found = sheets.unrounded.get((kind, band, plan, age), expected)
            if not isinstance(found, float | int) or not isclose(
                found, expected, rel_tol=AGREEMENT, abs_tol=AGREEMENT
            ):
                raise InputError(
                    f"{sheets.label}: commutation columns cannot give the {kind} rate at age "
                    f"{age:g}, which is {expected:.10g}; they give {found}. That happens where "
                    "nobody from the table's first age is left. Narrow the ages."
                )
