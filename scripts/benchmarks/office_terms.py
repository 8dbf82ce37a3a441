"""Claims at mid-year, broken terms, lapses and floors, each against the same book without."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import commute as cm
from benchmarks.measure import Figure, Sample, endowments, seconds
from benchmarks.real_books import SPOT

COUNT = 1_000_000
LAPSES = [0.1, 0.08, 0.06, 0.04, 0.02]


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
    yield from _income_after_death(table, book._replace(duration=real[1]))


def _income_after_death(table: cm.Table, book: Sample) -> Iterator[Figure]:
    def reserves(table: cm.Table, interest: Any) -> object:
        policy = cm.Policy.family_income(*book[:3], premium_frequency=12)
        return cm.reserve(policy, cm.Basis(table, interest), book.duration)

    curve = cm.Interest.from_spot_rates(SPOT, start="valuation")
    for name, interest in (("one rate", 0.04), ("a curve from the valuation", curve)):
        works = (partial(reserves, one, interest) for one in (table, table.with_lapses(LAPSES)))
        plain, lapsing = seconds(*works, rounds=2)
        what = f"Family income at real dates and {name} with lapses, over that without"
        yield Figure(what, lapsing / plain, "×", at_most=3)
