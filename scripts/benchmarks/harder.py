"""Harder contracts and awkward inputs, each against the plain case."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import commute as cm
from benchmarks.measure import Figure, Sample, endowments, peak_megabytes, seconds
from benchmarks.plain import INTEREST, premiums, reserves, textbook_premiums, textbook_reserves

COUNT = 1_000_000
EXPENSES = cm.Expenses(per_policy=[200, 40], per_premium=[0.5, 0.05], per_sum=0.001, settlement=100)


def run() -> Iterator[Figure]:
    basis, book = cm.Basis(cm.load_table("sult"), INTEREST), endowments(COUNT)
    yield from gross(basis, book)
    yield from methods(basis, book)
    yield from cliffs(basis, book)
    yield from all_different(basis, book)
    yield from couples()


def gross(plain: cm.Basis, book: Sample) -> Iterator[Figure]:
    select = cm.Basis(cm.load_table("cso2017-male"), INTEREST)
    monthly = partial(
        cm.Policy.endowment, *book[:3], premium_frequency=12, benefit_frequency=cm.CONTINUOUS
    )
    times = seconds(
        lambda: cm.gross_premium(monthly(), select, EXPENSES),
        lambda: textbook_premiums(plain, book),
        lambda: cm.reserve(monthly(), select, book.duration, "gross", expenses=EXPENSES),
        lambda: textbook_reserves(plain, book),
    )
    for name, (own, textbook) in {"premiums": times[:2], "reserves": times[2:]}.items():
        what = f"Gross {name}, select and monthly: faster than textbook net ones"
        yield Figure(what, textbook / own, "×", at_least=1)


def methods(basis: cm.Basis, book: Sample) -> Iterator[Figure]:
    options: dict[str, dict[str, Any]] = {
        "gross": {"expenses": EXPENSES},
        "fpt": {},
        "crvm": {},
        "zillmer": {"zillmer": 0.03},
    }
    works = [partial(reserves, basis, book, method, **own) for method, own in options.items()]
    net, *others = seconds(partial(reserves, basis, book), *works)
    for method, time in zip(options, others, strict=True):
        yield Figure(f'Reserves by "{method}" over net ones', time / net, "×", at_most=2)
    flows, net = seconds(
        lambda: cm.cash_flows(cm.Policy.endowment(*book[:3]), basis, book.duration),
        partial(reserves, basis, book),
    )
    yield Figure("Yearly cash flows over net reserves", flows / net, "×", at_most=10)


def cliffs(basis: cm.Basis, book: Sample) -> Iterator[Figure]:
    random = np.random.default_rng(2)
    outlier = book.term.copy()
    outlier[-1] = 1_000
    rates = random.choice([0.02, 0.025, 0.03, 0.035, 0.04], COUNT)
    generational = cm.load_table("iam2012-male").improved(cm.read_scale("g2-male"), 2012)
    cases: dict[str, tuple[Any, Sample, dict[str, Any]]] = {
        "float columns": (basis, Sample(*(column.astype(float) for column in book)), {}),
        "int32 columns": (basis, Sample(*(column.astype(np.int32) for column in book)), {}),
        "pandas Series": (basis, Sample._make(pd.Series(column) for column in book), {}),
        "one outlying term": (basis, book._replace(term=outlier), {}),
        "whole life mixed in": (
            basis,
            book._replace(term=np.where(random.random(COUNT) < 0.3, np.inf, book.term)),
            {},
        ),
        "five rates of interest": (rates, book, {}),
        "five ratings": (basis, book, {"rating": random.choice([1, 1.25, 1.5, 2, 3], COUNT)}),
        "a select table": (cm.Basis(cm.load_table("cso2017-male"), INTEREST), book, {}),
        "a generational table": (
            cm.Basis(generational, INTEREST),
            book,
            {"birth_year": 2026 - book.age - book.duration},
        ),
    }

    def price(given: Any, sample: Sample, life: dict[str, Any], reserve: bool) -> Any:
        own = given if isinstance(given, cm.Basis) else cm.Basis(basis.table, given)
        policy = cm.Policy.endowment(*sample[:3], **life)
        return cm.reserve(policy, own, sample.duration) if reserve else cm.net_premium(policy, own)

    for what, case in cases.items():
        for name, plain in (("premiums", premiums), ("reserves", reserves)):
            work = partial(price, *case, name == "reserves")
            own, usual = seconds(work, partial(plain, basis, book), rounds=9)
            yield Figure(f"With {what}: {name} over plain", own / usual, "×", at_most=5)
    days = book._replace(duration=random.integers(0, 365 * book.term) / 365.25)
    own, usual = seconds(partial(reserves, basis, days), partial(reserves, basis, book))
    yield Figure("With durations in days: reserves over plain", own / usual, "×", at_most=5)
    long_way = cm.Basis(basis.table, INTEREST, "constant_force")
    own = seconds(partial(reserves, long_way, days), rounds=2)[0]
    yield Figure("With durations in days and constant force: reserves over plain", own / usual, "×")


def all_different(basis: cm.Basis, book: Sample) -> Iterator[Figure]:
    random = np.random.default_rng(3)
    rates = cm.Basis(basis.table, random.uniform(0, 0.08, COUNT))
    real = book._replace(age=book.age + random.random(COUNT))
    for what, work in (
        ("interest rates", partial(premiums, rates, book)),
        ("real ages", partial(premiums, basis, real)),
    ):
        yield Figure(f"1M different {what}: time", seconds(work, rounds=1)[0], "s")
        yield Figure(f"1M different {what}: memory", peak_megabytes(work), "MB")


def couples() -> Iterator[Figure]:
    random = np.random.default_rng(4)
    age = random.integers(50, 91, COUNT)
    second_age = age + random.integers(-15, 16, COUNT)
    male, female = cm.load_table("iam2012-male"), cm.load_table("iam2012-female")

    def annuities(basis: cm.Basis | None = None) -> Any:
        basis = basis or cm.Basis(cm.last_survivor(male, female), INTEREST)
        return basis.annuity(age, second_age=second_age, frequency=12)

    yield Figure("1M couples: first call", seconds(annuities, rounds=1)[0], "s", at_most=1)
    yield Figure("1M couples: memory", peak_megabytes(annuities), "MB", at_most=200)
    both, one = cm.Basis(cm.last_survivor(male, female), INTEREST), cm.Basis(male, INTEREST)
    two, single = seconds(partial(annuities, both), partial(one.annuity, age, frequency=12))
    yield Figure("1M couples over 1M single lives", two / single, "×", at_most=5)
