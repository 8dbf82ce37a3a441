"""Priced cells laid out to be read: ages down, and plans, second ages or durations across."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from commute.arrays.types import Floats, Index
from commute.books import wording
from commute.books.book import UNIT, Product
from commute.books.wording import capital
from commute.contracts.products import NO_TIME
from commute.parsing.spelling import money
from commute.rate_sheets.pricing import SINGLE_MODE, PricedProduct, decimal_places, instalment_terms


class Header(NamedTuple):
    """A column's heading. With a `number`, a workbook stores that and shows it in this `form`."""

    text: str
    number: int | None = None
    form: str = "0"


class ColumnGroup(NamedTuple):
    """Columns of one kind of figure, such as the monthly gross rates of a band."""

    title: str
    headers: tuple[Header, ...]


class AgeRows(NamedTuple):
    """Rows under one title, with a value in each column of every group: NaN if not available."""

    title: str
    ages: tuple[int, ...]
    values: Floats


@dataclass(frozen=True)
class RateGrid:
    """What one sheet shows. `subject` is "rates", "reserves" or "cash values"."""

    priced: PricedProduct
    subject: str
    lines: tuple[str, ...]
    blocks: tuple[ColumnGroup, ...]
    parts: tuple[AgeRows, ...]
    notes: tuple[str, ...]

    @property
    def title(self) -> str:
        names = wording.product_name(self.priced.product), self.priced.risk_class.name
        return ", ".join(filter(None, names)) + f": {self.subject}" * (self.subject != "rates")

    @property
    def places(self) -> int:
        return decimal_places(self.priced.product)

    @property
    def starts(self) -> list[int]:
        """Where each block's columns begin among the values."""
        return [
            0,
            *np.cumsum([len(block.headers) for block in self.blocks[:-1]], dtype=int).tolist(),
        ]


def grids_of(priced: PricedProduct) -> Iterator[RateGrid]:
    yield _rate_grid(priced)
    product = priced.product
    for subject, column, factors, default in (
        ("reserves", "reserve", product.reserves, "net"),
        ("cash values", "cash_value", product.cash_values, "adjusted_premium"),
    ):
        if factors and priced.factors is not None:
            lines = (
                f"{capital(subject)} {wording.unit(product)}, per policy in force",
                f"{wording.mortality(priced.risk_class)}. "
                + wording.factor_basis(product, factors, default),
            )
            by_band = factors.needs_gross_premium or "charge" in factors.options
            yield _factor_grid(priced, subject, column, lines, by_band)


def _rate_grid(priced: PricedProduct) -> RateGrid:
    product, rates = priced.product, priced.rates
    records = _first_band(rates).assign(kind="net", value=lambda cells: cells["net_rate"])
    if "gross_rate" in rates:
        records = pd.concat([records, rates.assign(kind="gross", value=rates["gross_rate"])])
    modes = list(rates["mode"].unique())
    records = records.iloc[np.argsort(records["mode"].map(modes.index).to_numpy(), kind="stable")]
    if priced.risk_class.second:
        parts = _grouped(
            records, ["plan"], lambda plan: _plan_header(product, plan).text, sort=True
        )
        across = _second_life(product, records)
    else:
        parts = _Grouping(np.zeros(len(records), int), [""])
        across = _grouped(records, ["plan"], lambda plan: _plan_header(product, plan), sort=True)

    def title(kind: str, mode: str, band: float) -> str:
        words = [capital(kind)]
        words += [mode] * (len(modes) > 1)
        words += [_band_name(product, band)] if kind == "gross" and product.bands else []
        return ", ".join(words)

    blocks = _grouped(records, ["kind", "mode", "band"], title)
    laid = _lay_out(records, parts, blocks, across, product.ages_for(priced.risk_class))
    has_blanks = any(np.isnan(part.values).any() for part in laid[1])
    exits = wording.exit_notes(product, [priced.risk_class])
    notes = (*exits, *_premium_notes(priced), *["A blank cell is not available."] * has_blanks)
    return RateGrid(priced, "rates", _rate_lines(priced, modes), *laid, notes)


def _factor_grid(
    priced: PricedProduct, subject: str, column: str, lines: tuple[str, ...], by_band: bool
) -> RateGrid:
    product, factors = priced.product, priced.factors
    assert factors is not None
    records = (factors if by_band else _first_band(factors)).assign(
        value=lambda cells: cells[column]
    )
    second = _second_life(product, records) if priced.risk_class.second else None
    records = records.assign(second=second.codes if second else 0)

    def title(plan: int, mode: str, band: float, couple: int) -> str:
        words = [_plan_header(product, plan).text]
        words += [mode] * (len(product.modes) > 1 and mode != SINGLE_MODE)
        words += [_band_name(product, band)] if by_band and product.bands else []
        words += [f"{_across(product)} {second.labels[couple].text}"] if second else []
        return ", ".join(words)

    records = records.sort_values("plan", kind="stable")
    parts = _grouped(records, ["plan", "mode", "band", "second"], title)
    across = _grouped(records, ["duration"], lambda t: Header(str(t), int(t)), sort=True)
    blocks = _Grouping(np.zeros(len(records), int), ["Years since issue"])
    note = "Each value is taken just before any premium or annuity payment that is then due."
    notes = (*wording.exit_notes(product, [priced.risk_class]), note)
    return RateGrid(priced, subject, lines, *_lay_out(records, parts, blocks, across), notes)


def _first_band(cells: pd.DataFrame) -> pd.DataFrame:
    """The cells of the lowest band, for figures that are the same in every band."""
    return cells.loc[cells["band"].eq(cells["band"].min())]


def _band_name(product: Product, lowest: float) -> str:
    return wording.band_name(product, next(band for band in product.bands if band.lowest == lowest))


def _plan_header(product: Product, number: int) -> Header:
    plan = product.plans[number]
    text = capital(wording.plan_name(product, plan))
    is_plain = text == str(plan.term) and plan.deferral == NO_TIME
    form = '0 "year"' if plan.term.number == 1 else '0 "years"'
    return Header(text, int(plan.term.number), form) if is_plain else Header(text)


class _Grouping(NamedTuple):
    codes: Index
    labels: list[Any]


def _grouped(
    records: pd.DataFrame, keys: list[str], label: Callable[..., object], sort: bool = False
) -> _Grouping:
    """Each record's place among the distinct values of some keys, and a label for each of those."""
    codes = np.asarray(records.groupby(keys, sort=sort).ngroup(), np.intp)
    firsts = records[keys].iloc[np.unique(codes, return_index=True)[1]]
    return _Grouping(codes, [label(*values) for values in firsts.itertuples(index=False)])


def _across(product: Product) -> str:
    return "second life older by" if product.age_gaps else "second life aged"


def _second_life(product: Product, records: pd.DataFrame) -> _Grouping:
    form, spec = ("+0;-0;0", "+d") if product.age_gaps else ("0", "d")
    values = (records["second_age"] - records["age"] * bool(product.age_gaps)).astype(int)
    return _grouped(
        values.to_frame("n"), ["n"], lambda n: Header(f"{n:{spec}}" if n else "0", n, form), True
    )


def _lay_out(
    records: pd.DataFrame,
    parts: _Grouping,
    blocks: _Grouping,
    across: _Grouping,
    ages: list[int] | None = None,
) -> tuple[tuple[ColumnGroup, ...], tuple[AgeRows, ...]]:
    """Every part has all of `ages`; without them, only those at which it has a figure."""
    count = len(across.labels)
    columns, column = np.unique(blocks.codes * count + across.codes, return_inverse=True)
    laid_blocks = tuple(
        ColumnGroup(
            title, tuple(across.labels[at] for at in columns[columns // count == code] % count)
        )
        for code, title in enumerate(blocks.labels)
    )
    age, value = records["age"].to_numpy(int), records["value"].to_numpy(float)
    order = np.argsort(parts.codes, kind="stable")
    pieces = np.split(order, np.bincount(parts.codes).cumsum()[:-1])
    laid_parts = []
    for title, own in zip(parts.labels, pieces, strict=True):
        rows = np.array(ages) if ages else np.unique(age[own])
        values = np.full((len(rows), len(columns)), np.nan)
        values[np.searchsorted(rows, age[own]), column[own]] = value[own]
        laid_parts.append(AgeRows(title, tuple(rows.tolist()), values))
    return laid_blocks, tuple(laid_parts)


def _rate_lines(priced: PricedProduct, modes: list[str]) -> tuple[str, ...]:
    product = priced.product
    regular = [mode for mode in modes if mode != SINGLE_MODE]
    first = f"{'Yearly' if regular else 'Single'} premiums {wording.unit(product)}"
    if len(regular) == 1 and regular != ["annual"]:
        first += f", {regular[0]} mode"
    if regular and SINGLE_MODE in modes:
        first += ", or single premiums where so marked"
    lines = [
        first,
        f"{wording.mortality(priced.risk_class)}, {wording.interest_line(product.interest)}",
    ]
    if product.issue_year or product.birth_year:
        event = "issued" if product.issue_year else "born"
        lines[1] += f", {event} in {product.issue_year or product.birth_year}"
    if product.couple:
        across = "the years by which the second is older" if product.age_gaps else "the second's"
        lines.append(
            f"{capital(wording.status(product))}. Down: the first life's age. Across: {across}"
        )
    return tuple(lines)


def _premium_notes(priced: PricedProduct) -> Iterator[str]:
    """The formula that turns a rate into the premium of each instalment."""
    product, rates = priced.product, priced.rates
    if "gross_rate" not in rates:
        if (rates["frequency"] != 1).any():
            yield "Each rate is the total of a year's instalments."
        return
    base = "income" if product.is_annuity else "sum"
    for mode, cells in rates.groupby("mode", sort=False):
        fee, count = instalment_terms(product, float(cells["frequency"].iloc[0]))
        formula = f"gross rate × {base} / {UNIT:,}" + (f" + {money(fee)}" if fee else "")
        after = f" × {money(1 + product.tax)}" * bool(product.tax) + f" / {count:g}" * (count != 1)
        formula = (f"({formula})" if fee and after else formula) + after
        yield f"{capital(str(mode))} premium{' with tax' * bool(product.tax)} = {formula}"
