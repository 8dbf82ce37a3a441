"""Claims at mid-year, broken terms, lapses and floors, each against the same book without."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from math import inf
from typing import Any

import numpy as np

import commute as cm
from benchmarks.measure import Figure, Sample, endowments, seconds
from benchmarks.offices import premiums_and_reserves
from benchmarks.real_books import SPOT

COUNT = 1_000_000
LAPSES = [0.1, 0.08, 0.06, 0.04, 0.02]
INTERESTS = {
    "one rate": 0.04,
    "a curve from the valuation": cm.Interest.from_spot_rates(SPOT, start="valuation"),
}


def run() -> Iterator[Figure]:
    book, random = endowments(COUNT), np.random.default_rng(2)
    table = cm.load_table("cso2017-male")
    basis, lapsing = cm.Basis(table, 0.04), cm.Basis(table.with_lapses(LAPSES), 0.04)
    cases: dict[str, dict[str, Any]] = {
        "claims at mid-year": {"claims": cm.MID_YEAR},
        "terms in months": {"term": book.term + random.integers(0, 12, COUNT) / 12},
        "terms in days": {"term": book.term + random.integers(0, 365, COUNT) / 365},
        "lapses": {"basis": lapsing},
        "given cash values": {"cash_value": book.sum_assured * random.random(COUNT) / 4},
        "the minimum cash value": {"cash_value_floor": True},
    }
    real = book.age + random.random(COUNT), book.duration * random.random(COUNT)

    def reserves(
        age: Any, duration: Any, term: Any = book.term, claims: float = 1, **options: Any
    ) -> object:
        policy = cm.Policy.endowment(
            age, term, book.sum_assured, premium_frequency=12, benefit_frequency=claims
        )
        return cm.reserve(policy, options.pop("basis", basis), duration, **options)

    for dates, times, rounds in (("whole", (book.age, book.duration), 7), ("real", real, 3)):
        works = (partial(reserves, *times, **case) for case in ({}, *cases.values()))
        plain, *others = seconds(*works, rounds=rounds)
        for name, own in zip(cases, others, strict=True):
            what = f"Reserves at {dates} ages and dates with {name}, over those without"
            yield Figure(what, own / plain, "×", at_most=3)
    yield from _yearly_premiums(
        table, book._replace(duration=real[1]), cases["terms in days"]["term"]
    )
    yield from _income_after_death(table, book._replace(duration=real[1]))
    broken = {name: cases[name]["term"] for name in ("terms in months", "terms in days")}
    yield from _broken_terms(table, book, broken)


def _yearly_premiums(table: cm.Table, book: Sample, term_in_days: Any) -> Iterator[Figure]:
    """At whole ages and real durations, the plain book fits one grid, and these do not."""
    shares = np.random.default_rng(4).random(COUNT)
    cases: dict[str, dict[str, Any]] = {
        "terms in days": {"book": book._replace(term=term_in_days)},
        "monthly expenses": {"costs": {"frequency": 12}},
        "refunds by policy": {"terms": {"refund_years": inf, "refund_share": shares}},
        "a rider": {"riders": [(np.ceil(shares * book.term), book.sum_assured / 2)]},
    }
    for on, interest in INTERESTS.items():
        value = partial(premiums_and_reserves, table, book=book, interest=interest)
        plain, *others = seconds(
            value, *(partial(value, **own) for own in cases.values()), rounds=3
        )
        for name, own in zip(cases, others, strict=True):
            what = f"Yearly premiums at real durations and {on} with {name}, over those without"
            yield Figure(what, own / plain, "×", at_most=3)


def _monthly_reserves(
    table: cm.Table,
    book: Sample,
    kind: str = "endowment",
    interest: Any = 0.04,
    options: dict[str, Any] | None = None,
    rider: Any = None,
    **terms: Any,
) -> object:
    """With monthly premiums, on a new basis. `options` are those of the reserve."""
    policy = getattr(cm.Policy, kind)(*book[:3], premium_frequency=12, **terms)
    if rider is not None:
        policy += cm.Policy.term_life(book.age, *rider)
    return cm.reserve(policy, cm.Basis(table, interest), book.duration, **options or {})


def _income_after_death(table: cm.Table, book: Sample) -> Iterator[Figure]:
    reserves = partial(_monthly_reserves, book=book, kind="family_income")
    for name, interest in INTERESTS.items():
        works = (
            partial(reserves, one, interest=interest) for one in (table, table.with_lapses(LAPSES))
        )
        plain, lapsing = seconds(*works, rounds=2)
        what = f"Family income at real dates and {name} with lapses, over that without"
        yield Figure(what, lapsing / plain, "×", at_most=3)


def _broken_terms(table: Any, book: Sample, broken: dict[str, Any]) -> Iterator[Figure]:
    """Each contract at whole ages and dates on a new basis, against itself with whole terms."""
    reserves = partial(_monthly_reserves, table=table)
    books = [book, *(book._replace(term=term) for term in broken.values())]
    attached, given = {"attached_bonus": book.sum_assured / 10}, {"premium": book.sum_assured / 20}
    costs = {"expenses": cm.Expenses(per_policy=[200, 40], per_premium=[0.5, 0.05], settlement=30)}
    rider = np.ceil(np.random.default_rng(5).random(COUNT) * book.term), book.sum_assured / 2
    cases: dict[str, dict[str, Any]] = {
        "Endowments": {},
        "Family income": {"kind": "family_income"},
        "Decreasing cover": {"kind": "term_life", "benefit_pattern": "decreasing"},
        "Deferred cover": {"kind": "term_life", "deferral": 2},
        "A rider with its own term": {"rider": rider},
        "A retrospective reserve": {"options": {"retrospective": True, **given}},
        "Term-fix": {"kind": "term_fix"},
        "A gross reserve": {"options": {"method": "gross", **costs}},
        "An attached bonus": {"bonus": cm.Bonus(0.02), "options": attached},
        "Full preliminary term": {"options": {"method": "fpt"}},
        "A refund of gross premiums": {"refund_years": inf, "refund": "gross", "options": costs},
        "CRVM": {"options": {"method": "crvm"}},
        "The minimum cash value": {"options": {"cash_value_floor": True}},
        "Claims at the moment of death": {"benefit_frequency": inf},
        "Last survivors": {"table": cm.last_survivor(table, table), "second_age": 50},
        "A curve from the valuation": {"interest": INTERESTS["a curve from the valuation"]},
    }
    for name, own in cases.items():
        works = (partial(reserves, book=one, **own) for one in books)
        plain, *others = seconds(*works, rounds=5)
        for terms, time in zip(broken, others, strict=True):
            yield Figure(f"{name} with {terms}, over whole terms", time / plain, "×", at_most=3)
