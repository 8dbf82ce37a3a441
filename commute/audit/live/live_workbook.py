"""Live workbooks: a commutation table or a rate book, as Excel formulas over input cells."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import isclose
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np

from commute.arrays.arguments import instance
from commute.audit.live.column_sheets import ColumnRanges, ColumnSheets, LiveTable, MortalitySheets
from commute.audit.live.factor_sheets import FactorSheets
from commute.audit.live.formulas import ONE, Formula
from commute.audit.live.lookup_sheet import LookUpSheet, ProductChoice
from commute.audit.live.product_inputs import ProductFlows, ProductInputs, YearSheet, modes_of
from commute.audit.live.worksheets import (
    INTEREST,
    LOWEST_INTEREST,
    InputSheet,
    Limits,
    LiveBook,
    LiveSheet,
    WorkingSheet,
    suffix,
)
from commute.basis.basis import Basis
from commute.basis.interest import Interest
from commute.books.book import Band, Product, RateBook
from commute.books.wording import product_facts, product_name
from commute.contracts.products import PRODUCTS, ProductKind
from commute.errors import CommuteWarning, InputError, Mention, collected_warnings, warn
from commute.mortality.fractional import CURVES
from commute.mortality.lives import HIGHEST_RATING, Life
from commute.mortality.one_life import SingleLife
from commute.mortality.rates import RADIX
from commute.mortality.table import Table
from commute.parsing.spelling import mode_name, percent
from commute.rate_sheets.pricing import BookSource, PricedProduct, as_book, price, without_positions
from commute.rate_sheets.rate_workbook import book_facts
from commute.spreadsheets.house_style import writing_workbook
from commute.spreadsheets.output import PathLike
from commute.version import __version__

# With no book, the look-up sheet offers every kind that has a sum, and starts with this.
FIRST_KIND = "endowment"
NOT_LOOKED_UP = ("income_protection", "pension")


def write_live_columns(
    basis: Basis,
    path: PathLike,
    *,
    age: int | None = None,
    age_gap: int | None = None,
    inputs: Iterable[object] = (),
    **life: Unpack[Life],
) -> None:
    """Write l, d, D, N, S, C, M and R as Excel formulas over input cells for q and the interest.

    A look-up sheet gives the net premium and reserves of one policy. A select table has columns
    for every issue age, or only for `age`. A generational table needs `birth_year`. `inputs` are
    files that must not be replaced.

    >>> cm.write_live_columns(cm.Basis(cm.load_table("sult"), 0.05), "columns.xlsx")
    """
    require_workbook(path)
    table = require_basis(instance("basis", basis, Basis).table, basis.interest)
    with collected_warnings() as warnings:
        # This refuses what the table has no use for, and warns if the table never reaches q = 1.
        basis.to_frame(age, age_gap=age_gap, **life)
    born = life.get("birth_year")
    mortality = LiveTable(table, None if born is None else int(born))
    rating = None if life.get("rating") is None else float(life["rating"])
    lives = ColumnBasis("", mortality, rating, float(basis.interest.i))
    ages = None if age is None else {int(age)}
    example = _example(mortality, age)
    lines = [
        ProductLine(product.name, product, lives, example, ages)
        for product in (_product(kind, basis) for kind in _kinds())
    ]
    title = f"Commutation columns: {mortality.name}"
    with writing_workbook(path, title=title, inputs=[table.source.file, *inputs]) as book:
        WorkbookWriter(LiveBook(book), title).write(
            lines, [("Warning", str(warning)) for warning in warnings]
        )
    for warning in warnings:
        warn(warning)


def _kinds() -> list[ProductKind]:
    kinds = sorted(PRODUCTS.values(), key=lambda kind: kind.name != FIRST_KIND)
    return [kind for kind in kinds if kind.benefits and kind.name not in NOT_LOOKED_UP]


def _product(kind: ProductKind, basis: Basis) -> Product:
    benefits = dict.fromkeys(kind.benefits, 1)
    return Product(kind.wording.capitalize(), kind.name, (), basis.interest, (), benefits, {}, {})


def _example(mortality: LiveTable, age: int | None) -> dict[str, float]:
    """Twenty years from age 40, or as near to that as the table allows."""
    table = mortality.plain
    if age is None:
        ages = mortality.select(None) or range(table.min_age, table.max_age + 1)
        age = min(
            ages, key=lambda found: abs(found - min(40, (table.min_age + table.max_age) // 2))
        )
    return {"age": age, "term": max(min(20, table.max_age - age), 1), "deferral": 0}


# More sheets would make the look-up's formulas too long, and more rates too slow to recalculate.
MOST_SHEETS = 40
MOST_RATES = 100_000
AGREEMENT = 1e-9


def write_live_rates(
    book: BookSource, path: PathLike, *, inputs: Iterable[object] = (), **keys: Any
) -> None:
    """Write a book's net and gross rates as Excel formulas over input cells.

    `book` and `keys` are as in `rate_sheet`: the path of a TOML file, its contents as a mapping,
    or a Basis. It takes contracts of whole years on one life, at one rate of interest: with
    modes, modal factors, bonuses, riders, refunds and every expense. Payments within a year need
    uniform deaths or Woolhouse's formula, so a table that follows a law needs
    `fractional="udd"` for them. Anything else is refused by name. Before the file is kept,
    each formula's rate is compared with the library's. `inputs` are files that must not be
    replaced, beside the book's own.

    >>> basis = cm.Basis(cm.load_table("sult"), 0.05)
    >>> cm.write_live_rates(basis, "rates.xlsx", product="endowment", ages="30-40", terms=[10, 20])
    """
    require_workbook(path)
    with collected_warnings() as warnings:
        book = as_book(book, **keys)
    for product in book.products:
        require_product(product)
    with collected_warnings() as from_pricing:
        unrounded = tuple(replace(product, rounding=None) for product in book.products)
        priced = price(replace(book, products=unrounded), with_factors=False)
    warnings += [*from_pricing, *_left_out(book)]
    _check_size(priced)
    products = dict(zip(map(id, unrounded), book.products, strict=True))
    distinct = {without_positions(str(warning)): type(warning) for warning in warnings}
    with writing_workbook(path, title=book.title, inputs=[*book.inputs, *inputs]) as workbook:
        writer = WorkbookWriter(LiveBook(workbook), book.title)
        sheets = [
            FactorSheets(writer.book, at, products[id(one.product)], one.risk_class)
            for at, one in enumerate(priced)
        ]
        facts = [*book_facts(book), *(("Warning", text) for text in distinct)]
        writer.write([_line(own) for own in sheets], facts)
        for own, one in zip(sheets, priced, strict=True):
            _check_rates(own, one)
    for text, kind in distinct.items():
        warn(kind(text))


def _line(sheets: FactorSheets) -> ProductLine:
    product, insured = sheets.product, sheets.risk_class.first
    table = require_basis(insured.table, product.interest)
    mortality = LiveTable(table)
    if table.needs_birth_year:
        issued = None if product.birth_year else product.issue_year
        mortality = LiveTable(table, product.birth_year, issued)
    lives = ColumnBasis(
        sheets.risk_class.name, mortality, insured.rating, float(product.interest.i)
    )
    example = dict(min(sheets.cells, key=lambda cell: abs(cell["age"] - 40)))
    if product.plans[int(example["plan"])].premium_term is None:
        del example["premium_term"]
    ages = {int(cell["age"]) for cell in sheets.cells}
    return ProductLine(sheets.label, product, lives, example, ages, sheets)


def _check_size(priced: Sequence[PricedProduct]) -> None:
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
    asking = (product for product in book.products if product.reserves or product.cash_values)
    if names := ", ".join(f'"{product.name}"' for product in asking):
        yield CommuteWarning(
            f"The tables of reserve and cash-value factors of {names} are not in a live workbook. "
            "Its look-up sheet gives one policy's net and gross reserves, on the pricing basis."
        )


def _check_rates(sheets: FactorSheets, priced: PricedProduct) -> None:
    """Refuse a workbook in which any rate differs from the library's."""
    rates = priced.rates
    for kind in ("net", "gross")[: 1 + ("gross_rate" in rates)]:
        names = ("frequency", "band", "sum_assured", "plan", "age", f"{kind}_rate")
        for mode, *band, plan, age, expected in zip(
            *(rates[n].tolist() for n in names), strict=True
        ):
            found = sheets.unrounded[sheets.block(mode, kind, Band(*band)), plan, age].value
            if not isinstance(found, float | int) or not isclose(
                found, expected, rel_tol=AGREEMENT, abs_tol=AGREEMENT
            ):
                raise InputError(
                    f"{sheets.label}: commutation columns cannot give the {kind} rate at age "
                    f"{age:g}, which is {expected:.10g}; they give {found}. That happens where "
                    "nobody from the table's first age is left, or payments after death outlast "
                    "the table. Narrow the ages."
                )


RATING = Limits(0, HIGHEST_RATING, "0.0#%")
RADIX_LIMITS = Limits(1e-9, 1e15, "#,##0.00")


@dataclass(frozen=True)
class ColumnBasis:
    """What one set of columns is for. With no `rating`, q is an input among the columns."""

    name: str
    mortality: LiveTable
    rating: float | None
    interest: float


@dataclass
class ProductLine:
    """A product for some lives. With `rates` it has sheets of its own; without, only a look-up."""

    label: str
    product: Product
    lives: ColumnBasis
    example: dict[str, float]
    ages: set[int] | None = None
    rates: FactorSheets | None = None


class WorkbookWriter:
    """Adds the sheets in the order of reading, and fills each after those that it refers to."""

    def __init__(self, book: LiveBook, title: str) -> None:
        self.book, self.inputs = book, InputSheet(book, title)
        note = "Enter a policy in the yellow cells. Reserves are taken just before the premium."
        self.lookup = LiveSheet(book, "Look-up", "One policy", note)

    def write(self, lines: Sequence[ProductLine], facts: Iterable[tuple[str, str]]) -> None:
        sheets = [line.rates for line in lines if line.rates]
        for rates in sheets:
            rates.add_factor_sheet()
        tables = self._tables(lines)
        with_force = {line.lives for line in lines if line.product.fractional == "woolhouse3"}
        columns = {
            lives: ColumnSheets(
                self.book, at, _title(lives, lines), tables[lives.mortality], lives in with_force
            )
            for at, lives in enumerate(dict.fromkeys(line.lives for line in lines))
        }
        for cells in tables.values():
            own = (found for lives, found in columns.items() if lives.rating is None)
            cells.write_ultimate(
                next((found.by_age for found in own if found.rates is cells), None)
            )
            cells.write_select()
        ranges = self._write_columns(columns, lines)
        years = YearSheet(self.book, _longest(lines, ranges) + 1)
        offers = list(self._write_products(lines, ranges, years))
        workings = WorkingSheet(self.book)
        LookUpSheet(self.lookup, workings, offers, years.count - 1)
        years.finish()
        self._write_contents(tables, facts)
        for product in {id(own.product): own.product for own in sheets}.values():
            self.inputs.heading(f"{product_name(product)}, as it was written")
            for label, text in product_facts(product):
                self.inputs.fact(label, text)
        pages = (page for cells in tables.values() for page in cells.pages)
        self.inputs.check([self.inputs.page, *pages], workings)

    def _tables(self, lines: Sequence[ProductLine]) -> dict[LiveTable, MortalitySheets]:
        ages: dict[LiveTable, set[int]] = {}
        for line in lines:
            ages.setdefault(line.lives.mortality, set()).update(line.ages or ())
        return {
            mortality: MortalitySheets(self.book, at, mortality, own or None)
            for at, (mortality, own) in enumerate(ages.items())
        }

    def _write_columns(
        self, columns: dict[ColumnBasis, ColumnSheets], lines: Sequence[ProductLine]
    ) -> dict[ColumnBasis, ColumnRanges]:
        inputs, discount = self.inputs, dict[float, Formula]()
        inputs.heading("Interest")
        rates = list(dict.fromkeys(lives.interest for lives in columns))
        for at, rate in enumerate(rates):
            users = dict.fromkeys(
                product_name(one.product) for one in lines if one.lives.interest == rate
            )
            label = "Interest" + f" for {', '.join(users)}" * (len(rates) > 1)
            i = inputs.one(f"interest{suffix(at)}", label, rate, INTEREST)
            discount[rate] = inputs.derived(f"v{suffix(at)}", "Discount factor", ONE / (ONE + i))
        inputs.heading("Mortality")
        radices, ranges = {}, {}
        ratings: dict[object, Formula] = {}
        for lives, sheets in columns.items():
            mortality, insured = lives.mortality, (lives.name, lives.mortality, lives.rating)
            if mortality not in radices:
                radix = getattr(mortality.ultimate, "radix", RADIX)
                name, label = (
                    f"radix{suffix(sheets.rates.number)}",
                    f"Radix (first l) of {mortality.name}",
                )
                radices[mortality] = inputs.one(name, label, radix, RADIX_LIMITS)
            if insured not in ratings and lives.rating is not None:
                label = "Multiple of q" + f" for {lives.name}" * bool(lives.name)
                name = f"rating{suffix(len(ratings))}"
                ratings[insured] = inputs.one(name, label, lives.rating, RATING)
            v = discount[lives.interest]
            ranges[lives] = sheets.write(v, radices[mortality], ratings.get(insured))
        return ranges

    def _write_products(
        self,
        lines: Sequence[ProductLine],
        ranges: dict[ColumnBasis, ColumnRanges],
        years: YearSheet,
    ) -> Iterable[ProductChoice]:
        written: dict[int, ProductInputs] = {}
        for line in lines:
            product, own = line.product, ranges[line.lives]
            if id(product) not in written:
                flows = ProductFlows(product, line.lives.mortality.table, max(modes_of(product)))
                written[id(product)] = ProductInputs(flows, len(written), self.inputs, years, own.v)
            inputs = written[id(product)]
            if line.rates:
                line.rates.write(inputs, own)
            for mode in inputs.modes:
                label = line.label + f", {mode_name(mode)}" * (inputs.modes != [1])
                yield ProductChoice(label, product, inputs, mode, own, line.example)

    def _write_contents(
        self, tables: dict[LiveTable, MortalitySheets], facts: Iterable[tuple[str, str]]
    ) -> None:
        inputs = self.inputs
        inputs.heading("Sheets")
        for page in self.book.pages[1:]:
            inputs.link(page)
        inputs.heading("As it was written")
        for mortality in tables:
            table = mortality.table
            inputs.fact(mortality.name, str(table.source) or "No source is recorded.")
            inputs.fact("SHA-256 of its rates", table.checksum)
        for label, text in (*facts, ("Written by", f"commute {__version__}")):
            inputs.fact(label, text)


def _title(lives: ColumnBasis, lines: Sequence[ProductLine]) -> str:
    """The rate of interest is an input, so titles tell columns apart by their products instead."""
    title = ", ".join(filter(None, (lives.name, lives.mortality.name)))
    if all(line.lives.interest == lives.interest for line in lines):
        return title
    names = (product_name(line.product) for line in lines if line.lives == lives)
    return f"{title}, for {', '.join(names)}"


def _longest(lines: Sequence[ProductLine], ranges: dict[ColumnBasis, ColumnRanges]) -> int:
    """The most years that any policy's rows can run."""
    guarantee = max(line.product.options.get("guarantee", 0) for line in lines)
    return int(guarantee + max(own.final_age - own.ages.value[0] for own in ranges.values()))


SCOPE = "A live workbook is for contracts of whole years on one life, at one rate of interest"


def require_workbook(path: PathLike) -> None:
    if Path(path).suffix.lower() != ".xlsx":
        raise InputError(f"A live workbook holds Excel formulas, so {path} must end in .xlsx.")


def require_basis(table: Table, interest: Interest) -> SingleLife:
    """The table, which is of one life."""
    _refuse("this basis", list(_of_basis(table, interest)))
    return cast(SingleLife, table)


def require_product(product: Product) -> None:
    tables = [product.table_for(risk_class) for risk_class in product.classes]
    faults = [fault for table in tables for fault in _of_basis(table, product.interest)]
    faults += ["a profit margin"] * (product.margin is not None)
    periods = (period for plan in product.plans for period in plan if period is not None)
    faults += (f"a term of {period}" for period in periods if period.number % 1 > 0)
    if (refunded := product.options.get("refund_years", 0)) % 1 > 0:
        faults.append(f"a refund for {refunded:g} years")
    by_issue_year = product.issue_year and not product.birth_year
    if (
        product.fractional == "woolhouse3"
        and by_issue_year
        and any(t.needs_birth_year for t in tables)
    ):
        faults.append("Woolhouse's third term on a generational table by year of issue")
    what = f'"{product_name(product)}"'
    _refuse(what, faults)
    by_mode = [ProductFlows(product, tables[0], mode) for mode in modes_of(product)]
    _refuse(what, [fault for flows in by_mode for fault in flows.faults()])
    if faults := [fault for flows in by_mode for fault in flows.needing_another_rule()]:
        rule = "another rule" if product.fractional in CURVES else "the curve of the table's law"
        raise InputError(
            f"A live workbook has q at whole ages only, but {what} has "
            f"{' and '.join(dict.fromkeys(faults))}, which here follow {rule} between them. "
            f"Take deaths as uniform, with {Mention('fractional', 'udd')}, or write the values, "
            f"without {Mention('live', True)}."
        )


def _refuse(what: str, faults: list[str]) -> None:
    if faults:
        raise InputError(
            f"{SCOPE}, but {what} has {' and '.join(dict.fromkeys(faults))}. Leave that out, or "
            f"write the values, without {Mention('live', True)}."
        )


def _of_basis(table: Table, interest: Interest) -> Iterator[str]:
    if table.has_two_lives:
        yield f"two lives ({table.name})"
    elif table.has_decrements:
        yield f"a table of several decrements ({table.name})"
    elif table.has_states:
        yield f"a multi-state model ({table.name})"
    if table.by_age and table.by_age.is_endless_law:
        yield f"a law with no last age ({table.name})"
    if table.lapses:
        yield "lapses"
    if not interest.is_flat:
        yield "a yield curve"
    elif np.ndim(interest.i):
        yield "an array of interest rates"
    elif not LOWEST_INTEREST <= interest.i <= 1:
        yield f"interest of {interest}, outside {percent(LOWEST_INTEREST)} to 100%"
