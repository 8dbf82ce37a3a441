"""Which cells of a product are on offer, and how many a book may have."""

from __future__ import annotations

from math import inf, prod

import numpy as np

from commute.arrays.types import Array, Floats, Mask
from commute.books.book import Plan, Product, RateBook, RiskClass
from commute.errors import InputError

MOST_CELLS = 2_000_000
MOST_PLANS = 2_000
MOST_SHEETS = 1_000

Cells = dict[str, Array]


def check_size(book: RateBook) -> None:
    """Refuse a book that is too large, before any of it is priced."""
    cells = sheets = 0
    for product in book.products:
        plans = len(product.terms) * len(product.premium_terms) * len(product.deferrals)
        _limit(plans, MOST_PLANS, f'combinations of terms in "{product.name}"')
        lists = (product.classes, product.ages, product.modes, product.bands)
        couples = product.second_ages or product.age_gaps
        cells += plans * prod(len(values) or 1 for values in (*lists, couples))
        sheets += len(product.classes)
    _limit(sheets, MOST_SHEETS, "pairs of a product and a class")
    _limit(cells, MOST_CELLS, "cells")


def _limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(
            f"The book has {count:,} {what}, and {most:,} is the most. Narrow it, or split it."
        )


def offered(product: Product, risk_class: RiskClass) -> Cells:
    """The cells on offer, as arrays of one length, in the order of the plans and then the ages.

    "plan" is the position in `product.plans`; the rest are arguments of Policy.
    """
    lives = _lives(product, risk_class)
    parts = []
    for number, plan in enumerate(product.plans):
        cells = {"plan": np.full(len(lives["age"]), number), **lives}
        cells |= _times(product, plan, lives["age"])
        on_offer = _is_on_offer(product, plan, cells)
        parts.append({name: values[on_offer] for name, values in cells.items()})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _lives(product: Product, risk_class: RiskClass) -> Cells:
    age, second = np.array(product.ages_for(risk_class), float), risk_class.second
    lives = {"age": age}
    if second:
        across = np.array(sorted(product.second_ages or product.age_gaps), float)
        age, other = np.repeat(age, len(across)), np.tile(across, len(age))
        other = other + age if product.age_gaps else other
        # A gap may lead off the table at the youngest or oldest ages.
        inside = np.isin(other, second.issue_ages)
        lives = {"age": age[inside], "second_age": other[inside]}
    if any(life.needs_birth_year for life in risk_class.lives.values()):
        born = product.birth_year or (product.issue_year or 0) - lives["age"]
        lives["birth_year"] = np.zeros_like(lives["age"]) + born
    return lives


def _times(product: Product, plan: Plan, age: Floats) -> Cells:
    deferral = plan.deferral.years(age)
    term = plan.term.years(age + deferral)
    if product.is_single(plan):
        paying = np.ones_like(age)
    elif plan.premium_term is None:
        paying = deferral if product.is_annuity else deferral + term
    else:
        paying = plan.premium_term.years(age)
    return {"term": term, "premium_term": paying, "deferral": deferral}


def _is_on_offer(product: Product, plan: Plan, cells: Cells) -> Mask:
    term, paying, deferral = cells["term"], cells["premium_term"], cells["deferral"]
    contract = deferral + term
    on_offer = (deferral >= 0) & (term >= max(1, product.options.get("guarantee", 0)))
    on_offer &= (paying >= 1) & (paying <= contract)
    if product.kind == "annuity" and not product.is_single(plan):
        on_offer &= paying <= deferral
    if product.max_expiry_age is not None:
        oldest = np.maximum(cells["age"], cells.get("second_age", 0))
        on_offer &= (contract == inf) | (oldest + contract <= product.max_expiry_age)
    return np.asarray(on_offer)
