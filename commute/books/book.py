"""A rate book as plain frozen data: what is sold, to whom, on what basis, and in which cells."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import inf, prod
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from commute.arrays.types import Array, Floats, Mask
from commute.basis.basis import Basis
from commute.basis.interest import Interest
from commute.contracts.contract_terms import premium_span
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.contracts.products import ANNUITY, LIFE, NO_TIME, PRODUCTS, SINGLE, Period
from commute.errors import InputError
from commute.mortality.one_life import SingleLife
from commute.mortality.table import Table
from commute.mortality.two_lives import TwoLives

FORMAT = 1
UNIT = 1000
MOST_CELLS = 2_000_000
MOST_PLANS = 2_000
MOST_SHEETS = 1_000

Cells = dict[str, Array]


class Plan(NamedTuple):
    """One way to take a product. With no `premium_term`, premiums run as in Policy."""

    term: Period
    premium_term: Period | None
    deferral: Period


class Band(NamedTuple):
    """Sums from `lowest` up to the next band, priced as a policy of `priced_at`."""

    lowest: float
    priced_at: float


@dataclass(frozen=True)
class Insured:
    """The mortality of one life: a table, and a multiple of its q."""

    table: Table
    rating: float = 1

    @property
    def needs_birth_year(self) -> bool:
        return self.table.needs_birth_year

    @property
    def issue_ages(self) -> range:
        return range(self.table.min_age, self.table.max_issue_age + 1)


@dataclass(frozen=True)
class RiskClass:
    """Who is insured. `ages`, if given, are the only ones at which this class is taken."""

    name: str
    first: Insured
    second: Insured | None = None
    ages: tuple[int, ...] | None = None

    @property
    def lives(self) -> dict[str, Insured]:
        """By the prefix of their arguments in Policy."""
        return {"": self.first} | ({"second_": self.second} if self.second else {})


@dataclass(frozen=True)
class ReserveBasis:
    """How reserves or cash values are taken. `options` go to `reserve` or `cash_value`."""

    interest: Interest | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def counts_lapses(self) -> bool:
        """Only a gross reserve does. Net reserves and cash values are on mortality alone."""
        return self.options.get("method") == "gross"

    @property
    def needs_gross_premium(self) -> bool:
        return self.options.get("method") == "gross" or (
            self.options.get("zillmer_on") == "premium_sum"
        )


@dataclass(frozen=True)
class Product:
    """A kind of policy with all the ways in which it is offered. Fields are the book's keys."""

    name: str
    kind: str
    classes: tuple[RiskClass, ...]
    interest: Interest
    ages: tuple[int, ...]
    benefits: Mapping[str, float | Mapping[str, float]]
    # The other arguments of Policy, and those of TwoLives.
    options: Mapping[str, Any]
    couple: Mapping[str, Any]
    fractional: str | None = None
    expenses: Expenses | None = None
    terms: tuple[Period, ...] = (LIFE,)
    premium_terms: tuple[Period | None, ...] = (None,)
    deferrals: tuple[Period, ...] = (NO_TIME,)
    modes: tuple[float, ...] = (1,)
    bands: tuple[Band, ...] = ()
    second_ages: tuple[int, ...] = ()
    age_gaps: tuple[int, ...] = ()
    issue_year: int | None = None
    birth_year: int | None = None
    max_expiry_age: int | None = None
    policy_fee: float = 0
    tax: float = 0
    modal_loadings: Mapping[float, float] = field(default_factory=dict)
    lapses: float | tuple[float, ...] | None = None
    margin: float | None = None
    risk_discount: float | None = None
    rounding: float | None = None
    reserves: ReserveBasis | None = None
    cash_values: ReserveBasis | None = None
    durations: tuple[int, ...] = ()
    # Where it stands in its book, for messages.
    place: str = ""

    @cached_property
    def plans(self) -> tuple[Plan, ...]:
        return tuple(
            Plan(term, premium_term, deferral)
            for deferral in self.deferrals
            for premium_term in self.premium_terms
            for term in self.terms
        )

    @property
    def is_annuity(self) -> bool:
        return bool(self.benefits.get(ANNUITY))

    def is_single(self, plan: Plan) -> bool:
        """Whether this plan is bought with one premium."""
        if plan.premium_term is None:
            return self._may_be_single_premium and plan.deferral == NO_TIME
        return plan.premium_term == SINGLE

    @cached_property
    def _may_be_single_premium(self) -> bool:
        paid_if = {name: value for name, value in self.options.items() if name == "paid_if"}
        sample = PRODUCTS[self.kind].policy(age=0, term=1, **self.benefits, **paid_if)
        return sample.terms.may_be_single_premium

    def default_premium_term(self, deferral: Floats, term: Floats) -> Floats:
        """How long premiums run where a plan does not say."""
        return premium_span(deferral, deferral + term, np.array(self._may_be_single_premium))

    def policy(self, sums: Floats, **cells: Any) -> Policy:
        """The policies of these sums. `cells` are the arguments that `options` leave open."""
        given = {**cells, **self.options}
        for name, multiple in self.benefits.items():
            if isinstance(multiple, Mapping):
                given[name] = {cause: sums * one for cause, one in multiple.items()}
            else:
                given[name] = sums if multiple == 1 else sums * multiple if multiple else 0
        if "refund_years" in given:
            # One number serves all terms, some of which may be shorter.
            contract = given["deferral"] + given["term"]
            given["refund_years"] = np.minimum(given["refund_years"], contract)
        return PRODUCTS[self.kind].policy(**given)

    def ages_for(self, risk_class: RiskClass) -> list[int]:
        return sorted(set(self.ages).intersection(risk_class.ages or self.ages))

    def table_for(self, risk_class: RiskClass) -> Table:
        lives = self._lives_of(risk_class)
        return lives if self.lapses is None else lives.with_lapses(self.lapses)

    def _lives_of(self, risk_class: RiskClass) -> Table:
        first, second = risk_class.first, risk_class.second
        if second is None:
            return first.table
        # TwoLives refuses any other kind.
        return TwoLives(
            cast(SingleLife, first.table), cast(SingleLife, second.table), **self.couple
        )

    def basis_for(self, risk_class: RiskClass, factors: ReserveBasis | None = None) -> Basis:
        """That of the rates or of some factors. The class's ratings go in the policy."""
        table, interest = self.table_for(risk_class), factors and factors.interest
        table = table if factors is None or factors.counts_lapses else table.without_lapses
        return Basis(table, interest or self.interest, self.fractional)


@dataclass(frozen=True)
class RateBook:
    """A whole book. `file` is where it was read from, and `inputs` all the files that it reads."""

    title: str
    products: tuple[Product, ...]
    notes: str = ""
    file: Path | None = None
    checksum: str = ""
    inputs: tuple[str, ...] = ()
    # The keys that were replaced after it was read.
    changes: tuple[str, ...] = ()

    @property
    def has_factors(self) -> bool:
        return any(product.reserves or product.cash_values for product in self.products)

    @property
    def tables(self) -> list[Table]:
        """Each table that some product uses, once."""
        classes = (risk_class for product in self.products for risk_class in product.classes)
        tables = (life.table for risk_class in classes for life in risk_class.lives.values())
        return list({(table.name, table.checksum): table for table in tables}.values())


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
        paying = product.default_premium_term(deferral, term)
    else:
        paying = plan.premium_term.years(age)
    return {"term": term, "premium_term": paying, "deferral": deferral}


def _is_on_offer(product: Product, plan: Plan, cells: Cells) -> Mask:
    term, paying, deferral = cells["term"], cells["premium_term"], cells["deferral"]
    contract = deferral + term
    on_offer = (deferral >= 0) & (term > 0) & (term >= product.options.get("guarantee", 0))
    on_offer &= (paying > 0) & (paying <= contract)
    if PRODUCTS[product.kind].is_annuity and not product.is_single(plan):
        on_offer &= paying <= deferral
    if product.max_expiry_age is not None:
        oldest = np.maximum(cells["age"], cells.get("second_age", 0))
        on_offer &= (contract == inf) | (oldest + contract <= product.max_expiry_age)
    return np.asarray(on_offer)
