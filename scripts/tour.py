"""What the quickstart runs: a rate book, a million policies priced, and a million valued."""

from __future__ import annotations

import sys
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
import us_life_rates

import commute as cm
from commute.spreadsheets.output import replacing

POLICIES = 1_000_000
VALUATION_DATE = np.datetime64("2025-12-31")


def sample_policies(count: int) -> pd.DataFrame:
    """Made-up endowments, each part of the way through its term."""
    random = np.random.default_rng(2026)
    term = random.integers(5, 31, count)
    return pd.DataFrame(
        {
            "age": random.integers(20, 66, count),
            "term": term,
            "sum_assured": 1_000.0 * random.integers(10, 1_001, count),
            "duration": random.integers(0, term),
        }
    )


def value_at_year_end(book: pd.DataFrame, table: cm.Table) -> None:
    """The same policies as an office holds them: issued on any day, with monthly premiums."""
    days = np.random.default_rng(2027).integers(0, 365 * book["term"])
    issued = VALUATION_DATE - days.astype("m8[D]")
    duration = cm.age_at(issued, VALUATION_DATE, "exact")
    spot_rates = 0.045 - 0.015 * np.exp(-np.arange(1, 31) / 12)
    basis = cm.Basis(table, cm.Interest.from_spot_rates(spot_rates, start="valuation"))
    costs = cm.Expenses(per_policy=[200, 40], per_premium=[0.5, 0.05])
    started = perf_counter()
    policies = cm.Policy.endowment(
        book["age"], book["term"], book["sum_assured"], premium_frequency=12
    )
    reserve = cm.reserve(policies, basis, duration, "gross", expenses=costs)
    elapsed = perf_counter() - started
    print(f"Valued them at {VALUATION_DATE}, with real dates of issue, monthly premiums", end=" ")
    print(f"and a yield curve, in {1000 * elapsed:.0f} ms.")
    print(f"  gross reserves{reserve.sum():>18,.0f}")


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    workbook = us_life_rates.main(folder)

    book = sample_policies(POLICIES)
    basis = cm.Basis(cm.load_table("cso2017-male"), interest=0.04)
    started = perf_counter()
    policies = cm.Policy.endowment(book["age"], book["term"], book["sum_assured"])
    premium = cm.net_premium(policies, basis)
    reserve = cm.reserve(policies, basis, book["duration"])
    elapsed = perf_counter() - started

    results = folder / "priced_policies.csv"
    with replacing(results) as temporary:
        book.assign(net_premium=premium, reserve=reserve).round(2).to_csv(temporary, index=False)
    print(f'Priced {POLICIES:,} endowments on "{basis.table.name}" at {basis.interest}', end=" ")
    print(f"in {1000 * elapsed:.0f} ms.")
    print(f"  net premiums  {premium.sum():>18,.0f}\n  reserves      {reserve.sum():>18,.0f}")
    value_at_year_end(book, basis.table)
    print(f"Rate workbook:    {workbook}\nPriced policies:  {results}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "output"))
