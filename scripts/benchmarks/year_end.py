"""A year-end valuation: a CSV with dates and counts, on a book of 24 classes and a curve."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import commute as cm
from benchmarks.files import MEASURED, MILLION, save
from benchmarks.measure import Figure, seconds

_WITH_CASH_FLOWS = MEASURED.format(
    run="cm.value_portfolio_file(sys.argv[1], sys.argv[3], sys.argv[2], cash_flows=True)"
)


def run() -> Iterator[Figure]:
    with TemporaryDirectory(prefix="commute-") as name:
        frame, book = in_force(MILLION), Path(name, "book.toml")
        source, target = save(frame, Path(name, "in.csv")), Path(name, "out.csv")
        book.write_text(book_text(), encoding="utf-8")
        valued = cm.value_portfolio(frame, book)
        ours, theirs = seconds(
            lambda: cm.value_portfolio_file(source, book, target),
            lambda: (pd.read_csv(source), valued.to_csv(target, index=False)),
            rounds=2,
        )
        yield Figure("A million dated rows on a book", ours, "s")
        yield Figure("  over pandas reading and writing them", ours / theirs, "×", at_most=1)
        reserves, both = seconds(
            lambda: cm.portfolio_totals(frame, book),
            lambda: cm.portfolio_cash_flows(frame, book),
            rounds=1,
        )
        yield Figure(
            "  yearly cash flows, over valuing the frame", both / reserves - 1, "×", at_most=10
        )
        if sys.platform != "win32":
            paths = map(str, (save(frame, source, 10), target, book))
            printed = subprocess.check_output([sys.executable, "-c", _WITH_CASH_FLOWS, *paths])
            spent, peak = map(float, printed.split())
            yield Figure("10,000,000 with cash flows: peak memory", peak, "MB", at_most=1_000)
            yield Figure("  processor time", spent, "s")


def in_force(count: int) -> pd.DataFrame:
    random = np.random.default_rng(3)
    plan = random.choice(["WL", "TA", "ENDW"], count)
    issued = np.datetime64("2025-12-31") - random.integers(0, 6_570, count).astype("m8[D]")
    born = issued - random.integers(20 * 366, 60 * 365, count).astype("m8[D]")
    return pd.DataFrame(
        {
            "policy": np.arange(count),
            "product": plan,
            "sex": random.choice(["M", "F"], count),
            "smoker": random.choice(["S", "N"], count, p=[0.2, 0.8]),
            "birth_date": born.astype(str),
            "issue_date": issued.astype(str),
            "term": pd.Series(random.choice([20, 25, 30], count), dtype="Int64").mask(plan == "WL"),
            "sum_assured": random.integers(10, 1_000, count) * 1_000,
            "count": random.integers(1, 20, count),
        }
    )


def book_text() -> str:
    """A class for each sex, for smokers and nonsmokers, and for each three years of issue."""
    spot = [round(0.025 + 0.015 * (1 - 0.9**year), 5) for year in range(1, 61)]
    lines = ["format = 1", "valuation_date = 2025-12-31", 'age_basis = "nearest"']
    lines += [f"interest = {{ spot = {spot} }}", 'ignore = ["policy"]']
    for sex, smoker, year in product(
        ("male", "female"), ("smoker", "nonsmoker"), range(2008, 2026, 3)
    ):
        lines += [
            "[[class]]",
            f'name = "{sex} {smoker} {year}"',
            f'when = {{ sex = "{sex}", smoker = "{smoker}", issue_year = "{year}-{year + 2}" }}',
            f'table = "cso{2001 if year < 2017 else 2017}-{sex}-{smoker}"',
            f"rating = {1 + (2023 - year) / 100}",
        ]
    return "\n".join(lines)
