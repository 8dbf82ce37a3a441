"""`rate_sheet`: from a rate book to its frame, its workbook or its CSV file."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from commute.arrays.arguments import flag
from commute.books.book import RateBook
from commute.books.keys import as_key
from commute.errors import CommuteWarning, InputError, collected_warnings, warn, worded
from commute.rate_sheets.pricing import (
    BookSource,
    PricedProduct,
    as_book,
    long_frame,
    price,
    without_positions,
    write_csv,
)
from commute.rate_sheets.rate_grids import RateGrid, grids_of
from commute.rate_sheets.rate_workbook import write_workbook
from commute.spreadsheets.output import PathLike, check_output


def rate_sheet(
    book: BookSource,
    output: PathLike | None = None,
    *,
    factors: bool = False,
    live: bool = False,
    **keys: Any,
) -> pd.DataFrame:
    """Yearly premium rates per 1,000, as a frame with a row for each cell that is available.

    book      the path of a TOML rate book, or its contents as a mapping; `keys` then replace those
              keys throughout. Or a Basis, and then `keys` are `product`, its kind, and its keys.
    output    an .xlsx or .csv file to write as well
    factors   gives the reserves and cash values, a row for each duration, in place of the rates;
              a workbook always holds both
    live      writes the workbook with formulas

    A term for life is inf.

    >>> basis = cm.Basis(cm.load_table("sult"), 0.05)
    >>> rates = cm.rate_sheet(basis, product="endowment", ages=[30, 40], terms=20)
    >>> rates[["age", "term", "net_rate"]].round(2)
       age  term  net_rate
    0   30    20     29.06
    1   40    20     29.34
    """
    with collected_warnings() as warnings:
        parsed = as_book(book, **keys)
    return run_book(parsed, output, warnings, flag("factors", factors), flag("live", live)).frame()


@dataclass(frozen=True)
class PricedBook:
    """A book once priced. `factors` says whether those were asked for in place of the rates."""

    priced: list[PricedProduct]
    factors: bool

    def frame(self) -> pd.DataFrame:
        return long_frame(self.priced, self.factors)

    def grids(self) -> list[RateGrid]:
        return [grid for one in self.priced for grid in grids_of(one)]


def run_book(
    book: RateBook,
    output: PathLike | None,
    earlier: list[CommuteWarning],
    factors: bool = False,
    live: bool = False,
) -> PricedBook:
    """Price a book and write it. `earlier` are the warnings that came from reading its tables."""
    form = _output_suffix(book, output, live)
    if factors and not book.has_factors:
        raise InputError("There are no factors: no product has reserves or cash_values.")
    with collected_warnings() as later:
        run = PricedBook(
            price(book, with_factors=factors or (form == ".xlsx" and not live)), factors
        )
    if output is not None and live:
        from commute.audit.live.live_workbook import write_live_rates

        # It gives the warnings of the pricing again, with its own.
        with collected_warnings() as later:
            write_live_rates(book, output)
    warnings = _distinct([*earlier, *later], book)
    for warning in warnings:
        warn(warning)
    if output is not None and form == ".csv":
        write_csv(run.frame(), output, book.inputs)
    elif output is not None and not live:
        write_workbook(book, run.grids(), list(map(_without_advice, warnings)), output)
    return run


def _output_suffix(book: RateBook, output: PathLike | None, live: bool) -> str | None:
    """The output's suffix, once it is known that the file can be written."""
    form = None
    if output is not None:
        check_output(output, inputs=book.inputs)
        if (form := Path(output).suffix.lower()) not in (".xlsx", ".csv"):
            raise InputError(f"The output must end in .xlsx or .csv, but it is {output}.")
    if live and form != ".xlsx":
        raise InputError("A live workbook needs an output that ends in .xlsx.")
    return form


def _distinct(warnings: list[CommuteWarning], book: RateBook) -> list[CommuteWarning]:
    """One for each cause, however many products and modes ran into it."""
    found: dict[str, CommuteWarning] = {}
    for warning in warnings:
        spell = as_key if book.file else None
        text = without_positions(worded(warning.marked, spell))
        advice = ". ".join(part for part in warning.hint.split(". ") if worded(part) != part)
        found.setdefault(warning.rule or text, type(warning)(text, hint=worded(advice, spell)))
    return list(found.values())


def _without_advice(warning: CommuteWarning) -> str:
    """A workbook's reader wants to know what was done, not what to type."""
    return str(warning).removesuffix(warning.hint).rstrip()
