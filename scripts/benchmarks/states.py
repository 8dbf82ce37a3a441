"""Disability income on a multi-state model, beside a plain book and SciPy's solver."""

from __future__ import annotations

from collections.abc import Iterator
from math import exp, log
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp  # type: ignore[import-untyped]

import commute as cm
from benchmarks.measure import Figure, Sample, endowments, seconds
from commute.arrays.types import Array

COUNT, FEW, SOLVED = 1_000_000, 1_000, 40
DELTA = log(1.05)
AT_ONCE = {"premium_frequency": cm.CONTINUOUS, "benefit_frequency": cm.CONTINUOUS}
MONTHLY = {"premium_frequency": 12, "benefit_frequency": 12, "waiting": 0.25}
STATES = np.array(["healthy", "sick"])


def forces(x: Any, exp: Any = exp) -> tuple[Any, Any, Any, Any]:
    """Those of the Standard Sickness-Death Model."""
    dying = 0.0005 + 7.58e-5 * exp(0.087 * x)
    return 0.0004 + 3.47e-6 * exp(0.138 * x), dying, 3.47e-6 * exp(0.138 * (110 - x)), 1.4 * dying


def new_basis() -> cm.Basis:
    """With a new model too, so that no year's matrix is known already."""
    moves = [("healthy", "sick"), ("healthy", "dead"), ("sick", "healthy"), ("sick", "dead")]
    each = {move: lambda x, at=at: forces(x, np.exp)[at] for at, move in enumerate(moves)}
    return cm.Basis(cm.MultiState.from_forces(each, end_age=140), 0.05)


def reserves(book: Sample, basis: cm.Basis, state: Any, **options: Any) -> Array:
    policy = cm.Policy.income_protection(book.age, book.term, book.sum_assured, **options)
    return np.asarray(cm.reserve(policy, basis, book.duration, state=state))


def solved(age: float, term: float, income: float, duration: float, is_sick: bool) -> float:
    """Thiele's equations for the benefit and the premium annuity, from each state, in one pass."""

    def slope(t: float, y: Array) -> list[float]:
        sick, dead, well, dead_if_sick = forces(age + t)
        return [
            (DELTA + sick + dead) * y[0] - sick * y[1],
            (DELTA + well + dead_if_sick) * y[1] - well * y[0] - 1,
            (DELTA + sick + dead) * y[2] - sick * y[3] - 1,
            (DELTA + well + dead_if_sick) * y[3] - well * y[2],
        ]

    times = sorted({duration, 0}, reverse=True)
    y = solve_ivp(slope, (term, 0), [0] * 4, "DOP853", times, rtol=1e-9, atol=1e-11).y
    return float(income * (y[int(is_sick), 0] - y[0, -1] / y[2, -1] * y[2 + is_sick, 0]))


def run() -> Iterator[Figure]:
    import pandas as pd

    book, basis, sult = endowments(COUNT), new_basis(), cm.Basis(cm.load_table("sult"), 0.05)
    codes = (np.random.default_rng(2).random(COUNT) < 0.1).astype(np.int8)
    names, coded = STATES[codes], pd.Categorical.from_codes(codes, STATES.tolist())

    def plain() -> object:
        policy = cm.Policy.endowment(book.age, book.term, book.sum_assured)
        return cm.reserve(policy, sult, book.duration)

    base, by_name, by_code = seconds(
        plain,
        lambda: reserves(book, basis, names, **MONTHLY),
        lambda: reserves(book, basis, coded, **MONTHLY),
    )
    what = "A million disability reserves, monthly with a waiting period"
    yield Figure(what, 1e3 * by_name, "ms")
    yield Figure("The same, over a million endowment reserves", by_name / base, "×", at_most=5)
    yield Figure("The same, with the states as a categorical", by_code / base, "×", at_most=5)

    few = Sample(*(column[:FEW] for column in book))
    rows = list(zip(*(own[:SOLVED].tolist() for own in (*few, codes == 1)), strict=True))
    ours, theirs = seconds(
        lambda: reserves(few, new_basis(), names[:FEW], **AT_ONCE),
        lambda: [solved(*row) for row in rows],
        rounds=7,
    )
    yield Figure("A thousand reserves on a new model and basis", 1e3 * ours, "ms")
    faster = theirs * FEW / SOLVED / ours
    yield Figure(f"Times as fast as SciPy, timed on {SOLVED} of them", faster, "×", at_least=100)
    gaps = reserves(few, basis, names[:FEW], **AT_ONCE)[:SOLVED] - [solved(*row) for row in rows]
    largest = float(np.abs(gaps / few.sum_assured[:SOLVED]).max())
    yield Figure("Largest difference from SciPy", largest, "of the income", at_most=1e-8)
