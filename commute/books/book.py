"""A rate book as plain frozen data: what is sold, to whom, and on what basis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from commute.arrays.types import Floats
from commute.basis.basis import Basis
from commute.basis.interest import Interest
from commute.contracts.expenses import Expenses
from commute.mortality.generational import GenerationalTable
from commute.mortality.single import SingleLife
from commute.mortality.table import Table
from commute.mortality.two_lives import TwoLives

FORMAT = 1
UNIT = 1000

# What each kind pays, in multiples of the sum assured or of the yearly payment.
BENEFITS: dict[str, dict[str, float]] = {
    "whole_life": {"death_benefit": 1},
    "term_life": {"death_benefit": 1},
    "endowment": {"death_benefit": 1, "maturity_benefit": 1},
    "pure_endowment": {"maturity_benefit": 1},
    "annuity": {"annuity_benefit": 1},
    "custom": {},
}


class Span(NamedTuple):
    """A time as it is offered: so many years (inf for life), or until an age."""

    number: float
    is_age: bool = False

    def years(self, from_age: Floats) -> Floats:
        return self.number - from_age if self.is_age else np.full(from_age.shape, self.number)

    def __str__(self) -> str:
        if self.is_age:
            return f"to age {self.number:g}"
        return "life" if self == LIFE else f"{self.number:g} year{'s' * (self.number != 1)}"


LIFE, NO_TIME = Span(inf), Span(0)
# As a premium term. One year of monthly premiums is another thing.
SINGLE = NO_TIME


class Plan(NamedTuple):
    """One way to take a product. With no `premium_term`, premiums run as in Policy."""

    term: Span
    premium_term: Span | None
    deferral: Span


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
        return isinstance(self.table, GenerationalTable)

    @property
    def issue_ages(self) -> range:
        oldest = getattr(self.table, "max_issue_age", self.table.max_age)
        return range(self.table.min_age, oldest + 1)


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
class Factors:
    """Values by duration. `options` go to `reserve`; `interest` replaces the product's."""

    interest: Interest | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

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
    terms: tuple[Span, ...] = (LIFE,)
    premium_terms: tuple[Span | None, ...] = (None,)
    deferrals: tuple[Span, ...] = (NO_TIME,)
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
    rounding: float | None = None
    reserves: Factors | None = None
    cash_values: Factors | None = None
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
        return bool(self.benefits.get("annuity_benefit"))

    def is_single(self, plan: Plan) -> bool:
        """Whether this plan is bought with one premium."""
        if plan.premium_term is None:
            return self.is_annuity and plan.deferral == NO_TIME
        return plan.premium_term == SINGLE

    def ages_for(self, risk_class: RiskClass) -> list[int]:
        return sorted(set(self.ages).intersection(risk_class.ages or self.ages))

    def table_for(self, risk_class: RiskClass) -> Table:
        first, second = risk_class.first, risk_class.second
        if second is None:
            return first.table
        # TwoLives refuses any other kind.
        return TwoLives(
            cast(SingleLife, first.table), cast(SingleLife, second.table), **self.couple
        )

    def basis_for(self, risk_class: RiskClass, interest: Interest | None = None) -> Basis:
        """The basis, less the class's ratings: those go in the policy."""
        return Basis(self.table_for(risk_class), interest or self.interest, self.fractional)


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
