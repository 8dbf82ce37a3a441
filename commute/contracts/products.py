"""The kinds of product. Flags, rate books and policy files all take their list from here."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Any, Literal, NamedTuple

import numpy as np

from commute.arrays.types import Floats, Real
from commute.contracts.contract_terms import largest_benefit
from commute.contracts.policy import Policy

DEATH, MATURITY, ANNUITY = "death_benefit", "maturity_benefit", "annuity_benefit"
BENEFITS = (DEATH, MATURITY, ANNUITY)
ENTRY = "entry_benefit"  # It is always by state, so no product's amount stands for it.


class Period(NamedTuple):
    """A time as it is offered: so many years (inf for life), or until an age."""

    number: float
    is_age: bool = False

    def years(self, from_age: Real) -> Floats:
        start = np.asarray(from_age, float)
        return self.number - start if self.is_age else np.full(start.shape, float(self.number))

    def __str__(self) -> str:
        if self.is_age:
            return f"to age {self.number:g}"
        return "life" if self == LIFE else f"{self.number:g} year{'s' * (self.number != 1)}"


LIFE, NO_TIME = Period(inf), Period(0)
# The premium term of a single premium. It is not 1, which with monthly premiums is twelve of them.
SINGLE = NO_TIME
# The arguments that may run to an age. The term comes last, as it starts when the deferral ends.
PERIODS = ("deferral", "premium_term", "term")


def starting_age(period: str, age: Real, deferral: Real) -> Real:
    """The age from which one of PERIODS is counted."""
    return age + deferral if period == "term" else age


class Rider(NamedTuple):
    """A rider as it is offered: a multiple of the policy's sum, by default for the policy's term.

    Unless it has its own `benefit_frequency`, its claims are paid when the policy's are.
    """

    kind: str
    multiple: float
    term: Period | None = None
    benefit_frequency: float | None = None
    timing: str = "due"

    def on(self, policy: Policy) -> Policy:
        kind, terms = PRODUCTS[self.kind], policy.terms
        are_claims = DEATH in kind.benefits and ANNUITY not in terms.amounts
        term = self.term or policy.deferral + terms.times["term"].public
        if self.term is None and policy.terms.times["deferral"].is_zero:
            term = terms.times["term"]
        return kind.policy(
            self.multiple * largest_benefit(policy).public,
            age=policy.age,
            term=term,
            benefit_frequency=self.benefit_frequency
            or (policy.benefit_frequency if are_claims else 1),
            timing=self.timing,
        )


@dataclass(frozen=True)
class ProductKind:
    """A row of the table of products.

    constructor   takes `age`, the amount, `term` if there is one, and other arguments, by name
    amount        the constructor's name for its amount
    benefits      those that the amount stands for
    """

    name: str
    wording: str
    constructor: Callable[..., Policy]
    amount: str
    benefits: tuple[str, ...]
    term: Literal["needed", "optional", "forbidden"]
    aliases: tuple[str, ...] = ()
    is_after_death: bool = False
    needs_states: bool = False

    @property
    def is_annuity(self) -> bool:
        return self.benefits == (ANNUITY,) and not (self.is_after_death or self.needs_states)

    def policy(self, amount: Any = None, **arguments: Any) -> Policy:
        """A policy of this kind. A benefit that is given by name replaces the amount for it.

        Each of PERIODS may be a Period, and `premium_term` may be SINGLE, and each of `riders`
        a Rider.
        """
        riders = arguments.pop("riders", ())
        policy = self._without_riders(amount, arguments)
        return sum((one.on(policy) if isinstance(one, Rider) else one for one in riders), policy)

    def _without_riders(self, amount: Any, arguments: dict[str, Any]) -> Policy:
        arguments = _in_years(arguments)
        if "issue_state" in arguments:
            arguments["state"] = arguments.pop("issue_state")
        if self.term == "forbidden":
            arguments.pop("term", None)
        if not self.benefits:
            return self.constructor(**arguments)
        own = {name: arguments.pop(name, amount) for name in self.benefits}
        first = own[self.benefits[0]]
        if all(value is first for value in own.values()) and not isinstance(first, Mapping):
            return self.constructor(**{self.amount: first}, **arguments)
        return replace(self.constructor(**{self.amount: 1}, **arguments), **own)


def _in_years(arguments: dict[str, Any]) -> dict[str, Any]:
    if isinstance(paying := arguments.get("premium_term"), Period) and paying == SINGLE:
        arguments |= {"premium_term": 1, "premium_frequency": 1}
    for name in PERIODS:
        if isinstance(period := arguments.get(name), Period):
            start = starting_age(name, arguments["age"], arguments.get("deferral", 0))
            arguments[name] = period.years(start)
    return arguments


_KINDS = (
    ProductKind(
        "whole_life",
        "whole life",
        Policy.whole_life,
        "sum_assured",
        (DEATH,),
        term="forbidden",
        aliases=("whole_of_life",),
    ),
    ProductKind(
        "term_life",
        "term life",
        Policy.term_life,
        "sum_assured",
        (DEATH,),
        term="needed",
        aliases=("term", "term_assurance", "term_insurance"),
    ),
    ProductKind(
        "endowment",
        "endowment",
        Policy.endowment,
        "sum_assured",
        (DEATH, MATURITY),
        term="needed",
        aliases=("endowment_assurance",),
    ),
    ProductKind(
        "pure_endowment",
        "pure endowment",
        Policy.pure_endowment,
        "sum_assured",
        (MATURITY,),
        term="needed",
    ),
    ProductKind(
        "annuity",
        "annuity",
        Policy.annuity,
        "payment",
        (ANNUITY,),
        term="optional",
        aliases=("life_annuity",),
    ),
    ProductKind(
        "term_fix",
        "term-fix",
        Policy.term_fix,
        "sum_assured",
        (MATURITY,),
        term="needed",
        aliases=("terme_fixe", "fixed_term_endowment"),
    ),
    ProductKind(
        "family_income",
        "family income",
        Policy.family_income,
        "payment",
        (ANNUITY,),
        term="needed",
        aliases=("family_income_benefit",),
        is_after_death=True,
    ),
    ProductKind(
        "income_protection",
        "income protection",
        Policy.income_protection,
        "payment",
        (ANNUITY,),
        term="needed",
        aliases=("disability_income", "permanent_health"),
        needs_states=True,
    ),
    ProductKind("pension", "pension", Policy.pension, "payment", (ANNUITY,), term="optional"),
    # Its benefits are all given by name.
    ProductKind("policy", "custom", Policy, "", (), term="optional", aliases=("custom",)),
)
PRODUCTS = {kind.name: kind for kind in _KINDS}
