"""Contracts as offices sell them, each against the same policies without that term."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from math import inf
from typing import Any

import numpy as np

import commute as cm
from benchmarks.measure import Figure, Sample, endowments, seconds
from benchmarks.plain import INTEREST

COUNT = 1_000_000
COSTS: dict[str, Any] = {"per_policy": [200, 40], "per_premium": 0.05}


def premiums_and_reserves(
    table: cm.Table,
    book: Sample,
    kind: str = "endowment",
    terms: dict[str, Any] | None = None,
    costs: dict[str, Any] | None = None,
    riders: Sequence[tuple[Any, Any]] = (),
    interest: Any = INTEREST,
    **now: Any,
) -> None:
    """From the raw arrays, on a basis that has kept nothing."""
    basis, expenses = cm.Basis(table, interest), cm.Expenses(**COSTS | (costs or {}))
    policy = getattr(cm.Policy, kind)(*book[:3], **terms or {})
    for rider in riders:
        policy += cm.Policy.term_life(book.age, *rider)
    cm.gross_premium(policy, basis, expenses)
    cm.reserve(policy, basis, book.duration, "gross", expenses=expenses, **now)


def run() -> Iterator[Figure]:
    book, random = endowments(COUNT), np.random.default_rng(3)
    value = partial(premiums_and_reserves, cm.load_table("sult"), book=book)
    money, shares = random.uniform(10, 100, COUNT), random.uniform(0.01, 0.1, COUNT)
    varied = random.integers(1, book.term + 1), money
    short = np.where(book.term < 10, 5, 10), 2 * money
    months, days = random.integers(0, 12, COUNT), random.integers(0, 365, COUNT)
    bonus = {"bonus": cm.Bonus(0.02, 0.03)}
    refund = {"refund_years": inf, "refund": "gross", "refund_share": 0.5, "refund_interest": 0.03}
    claims = {"per_claim": 0.01, "at_maturity": 50, "initial_commission": 0.5, "frequency": 12}
    cases: dict[str, dict[str, Any]] = {
        "A bonus": {"terms": bonus},
        "A bonus, with that attached": {"terms": bonus, "attached_bonus": money},
        "Claim costs, commission and monthly expenses": {"costs": claims},
        "Money by policy": {"costs": {"per_policy": cm.ByPolicy(money)}},
        "A share of the sum by policy": {"costs": {"per_sum": cm.ByPolicy(shares / 10)}},
        "Commission at ten levels": {"costs": {"per_premium": cm.ByPolicy(shares.round(2))}},
        "Commission that all differs": {"costs": {"per_premium": cm.ByPolicy(shares)}},
        "A refund with interest": {"terms": refund},
        "A refund whose shares all differ": {"terms": {**refund, "refund_share": 10 * shares}},
        "Term-fix": {"kind": "term_fix"},
        "Family income": {"kind": "family_income"},
        "Terms in months": {"book": book._replace(term=book.term + months / 12)},
        "Terms in days": {"book": book._replace(term=book.term + days / 365)},
        "A rider for the same term": {"riders": [(book.term, money)]},
        "A rider for 5 or 10 years": {"riders": [short]},
        "A rider for any of 30 terms": {"riders": [varied]},
        "That rider, and a cost of settlement": {"riders": [varied], "costs": {"settlement": 20}},
        "A rider that may outlast the policy": {"riders": [(random.integers(1, 31, COUNT), money)]},
        "Two riders with terms of their own": {"riders": [varied, short]},
    }
    for name, own in cases.items():
        plain, time = seconds(value, partial(value, **own), rounds=7)
        yield Figure(f"{name}, over plain endowments", time / plain, "×", at_most=3)
