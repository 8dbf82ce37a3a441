"""From a row's product and amounts to its benefits and term, with the rules of each product."""

from __future__ import annotations

from math import inf

import numpy as np

from commute.arrays.types import Floats, Mask
from commute.mortality.two_lives import TwoLives
from commute.parsing.fields import ANNUITY, DEATH, MATURITY, PRODUCTS
from commute.portfolio.plan import Plan, table_of
from commute.portfolio.rows import Rows

# In a file, 25 or 100 is far more likely a percentage than a multiple of q.
HIGHEST_RATING = 20


def settle(rows: Rows, plan: Plan) -> None:
    """Put `sum_assured` into the benefits, give each row a term, and mark the rows that fail."""
    rows.faults.add(~rows.where("product", bool), "product is blank.")
    for name in ("age", "duration") if plan.method else ("age",):
        rows.faults.add(np.isnan(rows.number(name)), f"{name} is blank.")
    if plan.needs_interest:
        bare = rows.where("basis", lambda basis: basis is table_of(basis))
        rows.faults.add(bare & np.isnan(rows.number("interest")), "interest is blank.")
    if plan.costs:
        uncosted = rows.where("product", lambda product: product not in plan.costs)
        rows.faults.add(uncosted, "No expenses are given for this product.")
    for name in sorted({"rating", "second_rating"} & rows.numbers.keys()):
        rows.faults.add(
            (rows.numbers[name] <= 0) | (rows.numbers[name] > HIGHEST_RATING),
            f"{name} must be above 0 and at most {HIGHEST_RATING}. It is a multiple of q: write "
            "1.5 or 150%, and 1 or a blank for a standard life.",
        )
    rows.faults.add(
        rows.number("premium_term") == 0,
        'premium_term is 0. Write 1 or "single" for one premium, or a blank for the usual term.',
    )
    _settle_term(rows, plan)
    _settle_benefits(rows)


def _is(rows: Rows, *products: str) -> Mask:
    return rows.where("product", products.__contains__)


def _settle_term(rows: Rows, plan: Plan) -> None:
    term, whole_life = rows.number("term"), _is(rows, "whole_life")
    fixed = _is(rows, "term_life", "endowment", "pure_endowment")
    rows.faults.add(fixed & np.isnan(term), "term is blank, and this product needs one.")
    rows.faults.add(fixed & (term == inf), "term is for life, and this product needs an end.")
    # Systems that allow no blank write 0, or a term such as 999 that nobody outlives.
    endless = np.isnan(term) | (term == 0)
    for basis in plan.bases.values() if (whole_life & ~endless).any() else ():
        table = table_of(basis)
        years = table.max_age + 1 + (not table.is_closed) - rows.number("age")
        if isinstance(table, TwoLives):
            years = np.maximum(years, table.second.max_age + 2 - rows.number("second_age"))
        endless |= rows.where("basis", lambda own, basis=basis: own is basis) & (term >= years)
    rows.faults.add(
        whole_life & ~endless & (term != inf),
        "term must be blank for whole_life. For premiums that stop, use premium_term.",
    )
    rows.numbers["term"] = np.where(whole_life | np.isnan(term), inf, term)


def _settle_benefits(rows: Rows) -> None:
    """The sum fills those of the product's benefits that are blank. A 0 is never filled."""
    total = _sum(rows)
    own = {name: rows.number(name) for name in (DEATH, MATURITY, ANNUITY)}
    own[DEATH], has_causes = _with_causes(rows, total)
    used, zero, named, filled = np.zeros((4, rows.count), bool)
    has_any = has_causes.copy()
    for name, amounts in own.items():
        pays = rows.where("product", lambda product, name=name: name in PRODUCTS[product])
        blank, nothing = np.isnan(amounts), amounts == 0
        used |= pays & (blank | (amounts == total))
        filled |= pays & blank
        zero |= pays & nothing
        named |= pays & ~blank & ~nothing
        has_any |= pays | ~(blank | nothing)
        rows.numbers[name] = np.where(blank, np.where(pays, total, 0.0), amounts)
    rows.numbers[DEATH][has_causes] = 0
    # Many systems write 0 for a blank, so it is taken at its word only beside named amounts.
    rows.faults.add(
        zero & (filled | ~named) & (total != 0),
        "A benefit of this product is 0, which may mean none or the sum assured. Leave it blank "
        "for the sum; for none, give the product's other benefit by name, or another product.",
    )
    rows.faults.add(filled & np.isnan(total), "sum_assured is blank.")
    rows.faults.add(~has_any, f'The product "policy" needs a {DEATH}, {MATURITY} or {ANNUITY}.')
    rows.faults.add(
        ~used & (_zero_if_blank(total) != 0),
        "sum_assured must be blank or agree where the row gives the product's benefits by name.",
    )


def _with_causes(rows: Rows, total: Floats) -> tuple[Floats, Mask]:
    """The death benefit, or one cause's (the sum, if any is); and the rows that pay by cause."""
    whole, by_cause = rows.number(DEATH), np.full(rows.count, np.nan)
    for name in [name for name in rows.numbers if name.startswith(f"{DEATH}:")]:
        amounts = rows.numbers[name]
        kept = np.isnan(amounts) | ((amounts == 0) & ~np.isnan(by_cause)) | (by_cause == total)
        by_cause = np.where(kept & ((by_cause != 0) | np.isnan(amounts)), by_cause, amounts)
        rows.numbers[name] = _zero_if_blank(amounts)
    given = ~np.isnan(by_cause)
    rows.faults.add(
        given & (_zero_if_blank(whole) != 0), f"{DEATH} is given by cause, and as a whole."
    )
    return np.where(given, by_cause, whole), given & (by_cause != 0)


def _sum(rows: Rows) -> Floats:
    """The sum assured, or an annuity's payment, which may stand in either column."""
    total = rows.number("sum_assured")
    if "payment" in rows.numbers:
        payment, annuity = rows.numbers["payment"], _is(rows, "annuity")
        given = _zero_if_blank(payment) != 0
        rows.faults.add(
            given & ~annuity, "payment is an annuity's yearly amount, and this is none."
        )
        differs = annuity & ~np.isnan(payment) & (_zero_if_blank(total) != 0) & (total != payment)
        rows.faults.add(
            differs, "An annuity's payment and sum_assured must agree, or one be blank."
        )
        total = np.where(given | (annuity & np.isnan(total)), payment, total)
    return total


def _zero_if_blank(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)
