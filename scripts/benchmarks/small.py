"""Short arrays, one factor, one new basis, and the import."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import commute as cm
from benchmarks.measure import Figure, Sample, endowments, seconds
from benchmarks.plain import INTEREST, premiums, pyliferisk_premiums, pyliferisk_table

CELLS = [(age, term) for age in range(20, 66, 5) for term in range(5, 31, 5)]


def run() -> Iterator[Figure]:
    from actuarialmath import SULT

    table, rival = cm.load_table("sult"), SULT()
    basis = cm.Basis(table, 0.05)
    yield from short_arrays(table)
    own, theirs, premium = seconds(
        lambda: [basis.endowment(age, term) for age, term in CELLS],
        lambda: [rival.net_premium(age, t=term, endowment=1) for age, term in CELLS],
        lambda: [cm.net_premium(cm.Policy.endowment(age, term), basis) for age, term in CELLS],
    )
    yield Figure("One factor: time", 1e6 * own / len(CELLS), "µs")
    yield Figure("One factor: faster than actuarialmath's premium", theirs / own, "×", at_least=10)
    yield Figure("One premium, with its Policy: time", 1e6 * premium / len(CELLS), "µs")

    own, theirs = seconds(
        lambda: cm.Basis(table, 0.04).columns.R, partial(pyliferisk_table, table), rounds=200
    )
    yield Figure("A new basis and its columns: faster than pyliferisk", theirs / own, "×", 1)

    # Names load on first use, so the bare import would flatter: take those that price a policy.
    own, theirs = seconds(
        partial(_start, "from commute import Basis, Policy, net_premium, reserve"),
        partial(_start, "import numpy"),
    )
    yield Figure("Importing commute's core over import numpy", own / theirs, "×", at_most=1.5)


def short_arrays(table: cm.LifeTable) -> Iterator[Figure]:
    basis, rival = cm.Basis(table, INTEREST), pyliferisk_table(table)
    ages = np.arange(20, 66)
    books = {
        46: Sample(ages, np.full(46, 20), np.full(46, 1e3), 0 * ages),
        1_000: endowments(1_000),
    }
    for count, book in books.items():
        rows = list(zip(*(column.tolist() for column in book), strict=True))
        # A range of ages has one term and one sum.
        given: Any = (ages, 20, 1e3, 0) if count == 46 else book
        ours, loop = (
            partial(premiums, basis, Sample(*given)),
            partial(pyliferisk_premiums, rival, rows),
        )
        np.testing.assert_allclose(ours(), loop(), rtol=1e-9)
        own, theirs = seconds(ours, loop, rounds=500)
        # Apart, or it would push the two contenders out of the processor's cache.
        (new,) = seconds(partial(_on_a_new_basis, table, Sample(*given)), rounds=500)
        yield Figure(f"{count:,} premiums: time", 1e6 * own, "µs")
        yield Figure(f"{count:,} premiums: time on a new basis", 1e6 * new, "µs")
        if count == 46:
            yield Figure("46 premiums: over pyliferisk's loop", own / theirs, "×", at_most=4)
        else:
            yield Figure(
                "1,000 premiums: faster than pyliferisk's loop", theirs / own, "×", at_least=3
            )


def _on_a_new_basis(table: cm.LifeTable, book: Sample) -> Any:
    return premiums(cm.Basis(table, INTEREST), book)


def _start(code: str) -> None:
    # With compiled files, as any installed package has.
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run([sys.executable, "-c", code], check=True, env=environment)
