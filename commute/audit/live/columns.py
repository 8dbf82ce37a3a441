"""The commutation table as a live workbook."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Unpack

from commute.arrays.arguments import instance
from commute.audit.live.model import Line, Lives, Model
from commute.audit.live.mortality import Mortality
from commute.audit.live.page import LiveBook
from commute.audit.live.refusals import require_basis, require_workbook
from commute.basis.basis import Basis
from commute.books.book import Product
from commute.contracts.products import PRODUCTS
from commute.errors import collected_warnings, warn
from commute.mortality.lives import Life
from commute.spreadsheets.house_style import writing_workbook
from commute.spreadsheets.output import PathLike

# The look-up sheet offers these, and starts with the first.
KINDS = ("endowment", "term_life", "whole_life", "pure_endowment", "annuity")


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

    >>> write_live_columns(cm.Basis(cm.load_table("sult"), 0.05), "columns.xlsx")
    """
    require_workbook(path)
    table = require_basis(instance("basis", basis, Basis).table, basis.interest)
    with collected_warnings() as warnings:
        # This refuses what the table has no use for, and finds whether it leans on an open end.
        basis.to_frame(age, age_gap=age_gap, **life)
    born = life.get("birth_year")
    mortality = Mortality(table, None if born is None else int(born))
    rating = None if life.get("rating") is None else float(life["rating"])
    lives = Lives("", mortality, rating, float(basis.interest.i))
    ages = None if age is None else {int(age)}
    example = _example(mortality, age)
    lines = [
        Line(product.name, product, lives, example, ages)
        for product in (_product(kind, basis) for kind in KINDS)
    ]
    title = f"Commutation columns: {mortality.name}"
    with writing_workbook(path, title=title, inputs=[table.source.file, *inputs]) as book:
        Model(LiveBook(book), title).write(
            lines, [("Warning", str(warning)) for warning in warnings]
        )
    for warning in warnings:
        warn(warning)


def _product(kind: str, basis: Basis) -> Product:
    name = kind.replace("_", " ").capitalize()
    benefits = dict.fromkeys(PRODUCTS[kind].benefits, 1)
    return Product(name, kind, (), basis.interest, (), benefits, {}, {})


def _example(mortality: Mortality, age: int | None) -> dict[str, float]:
    """Twenty years from age 40, or as near to that as the table allows."""
    table = mortality.plain
    if age is None:
        ages = mortality.select(None) or range(table.min_age, table.max_age + 1)
        age = min(
            ages, key=lambda found: abs(found - min(40, (table.min_age + table.max_age) // 2))
        )
    return {"age": age, "term": max(min(20, table.max_age - age), 1), "deferral": 0}
