"""What a live workbook has no formulas for. Each is refused by name."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from commute.audit.live.assumptions import pattern_of
from commute.audit.live.inputs import LOWEST_INTEREST
from commute.basis.interest import Interest
from commute.books.book import Product
from commute.errors import InputError
from commute.mortality.fractional import CURVES
from commute.mortality.life import LawTable
from commute.mortality.single import SingleLife
from commute.mortality.table import Table
from commute.mortality.two_lives import TwoLives
from commute.parsing.spelling import mode_name, percent
from commute.spreadsheets.output import PathLike

SCOPE = "A live workbook is for annual contracts on one life, at one rate of interest"


def require_workbook(path: PathLike) -> None:
    if Path(path).suffix.lower() != ".xlsx":
        raise InputError(f"A live workbook holds Excel formulas, so {path} must end in .xlsx.")


def require_basis(table: Table, interest: Interest) -> SingleLife:
    """The table, which is of one life."""
    _refuse("this basis", list(_of_basis(table, interest)))
    assert isinstance(table, SingleLife)
    return table


def require_product(product: Product) -> None:
    tables = (product.table_for(risk_class) for risk_class in product.classes)
    found = [fault for table in tables for fault in _of_basis(table, product.interest)]
    _refuse(f'"{product.name}"', [*found, *_of_contract(product)])


def _refuse(what: str, faults: list[str]) -> None:
    if faults:
        raise InputError(
            f"{SCOPE}, but {what} has {' and '.join(dict.fromkeys(faults))}. Leave that out, or "
            "write the values, without --live."
        )


def _of_basis(table: Table, interest: Interest) -> Iterator[str]:
    if isinstance(table, TwoLives):
        yield f"two lives ({table.name})"
    elif table.causes:
        yield f"a table of several decrements ({table.name})"
    law = getattr(table, "ultimate", table)
    if isinstance(law, LawTable) and law.end_age is None:
        yield f"a law with no last age ({table.name})"
    if not interest.is_flat:
        yield "a yield curve"
    elif np.ndim(interest.i):
        yield "an array of interest rates"
    elif not LOWEST_INTEREST <= interest.i <= 1:
        yield f"interest of {interest}, outside {percent(LOWEST_INTEREST)} to 100%"


def _of_contract(product: Product) -> Iterator[str]:
    yield from (f"{mode_name(m)} premiums" for m in product.modes if m != 1)
    if (m := product.options.get("benefit_frequency", 1)) != 1:
        if product.is_annuity:
            yield f"{mode_name(m)} annuity payments (benefit_frequency)"
        elif not all(_is_uniform(product, found.first.table) for found in product.classes):
            yield f'{mode_name(m)} claims (benefit_frequency) without fractional = "udd"'
    for kind in ("benefit", "premium"):
        if not pattern_of(product, kind).is_stepwise:
            yield f"a continuous {kind}_pattern"


def _is_uniform(product: Product, table: Table) -> bool:
    has_law = getattr(table, "law", None) is not None
    return product.fractional == "udd" or (product.fractional not in CURVES and not has_law)
