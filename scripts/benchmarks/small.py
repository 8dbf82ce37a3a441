"""One factor, one new basis, and the import."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import commute as cm
from benchmarks.measure import Figure, seconds
from benchmarks.plain import pyliferisk_table

CELLS = [(age, term) for age in range(20, 66, 5) for term in range(5, 31, 5)]


def run() -> Iterator[Figure]:
    from actuarialmath import SULT

    table, rival = cm.load_table("sult"), SULT()
    basis = cm.Basis(table, 0.05)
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


def _start(code: str) -> None:
    # With compiled files, as any installed package has.
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run([sys.executable, "-c", code], check=True, env=environment)
