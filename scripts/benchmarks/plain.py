"""Net premiums and reserves of endowments, beside textbook NumPy, pyliferisk and the floor."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import commute as cm
from benchmarks.measure import Figure, Sample, endowments, peak_megabytes, seconds
from commute.arrays.types import Array

INTEREST = 0.04
LOOPED = 100_000


def premiums(basis: cm.Basis, book: Sample) -> Any:
    return cm.net_premium(cm.Policy.endowment(book.age, book.term, book.sum_assured), basis)


def reserves(basis: cm.Basis, book: Sample, method: str = "net", **options: Any) -> Any:
    policy = cm.Policy.endowment(book.age, book.term, book.sum_assured)
    return cm.reserve(policy, basis, book.duration, method, **options)


def textbook_premiums(basis: cm.Basis, book: Sample) -> Array:
    """The careful NumPy line, which works out x + n and each gather once."""
    D, N, M = basis.columns.D, basis.columns.N, basis.columns.M
    x, n, S, _ = book
    end = x + n
    return np.asarray(S * (M[x] - M[end] + D[end]) / (N[x] - N[end]))


def textbook_reserves(basis: cm.Basis, book: Sample) -> Array:
    D, N, M = basis.columns.D, basis.columns.N, basis.columns.M
    x, n, S, t = book
    end, now = x + n, x + t
    at_end, N_end = D[end] - M[end], N[end]
    P = (M[x] + at_end) / (N[x] - N_end)
    return np.asarray(S * (M[now] + at_end - P * (N[now] - N_end)) / D[now])


def pyliferisk_table(table: cm.LifeTable) -> Any:
    from pyliferisk import Actuarial

    return Actuarial(nt=[table.min_age, *(1000 * table.rates).tolist()], i=INTEREST)


def pyliferisk_premiums(table: Any, rows: list[tuple[Any, ...]]) -> list[float]:
    from pyliferisk import AExn, aaxn

    return [S * AExn(table, x, n) / aaxn(table, x, n) for x, n, S, _ in rows]


def pyliferisk_reserves(table: Any, rows: list[tuple[Any, ...]]) -> list[float]:
    from pyliferisk import AExn as A, aaxn as a

    return [
        S * (A(table, x + t, n - t) - A(table, x, n) / a(table, x, n) * a(table, x + t, n - t))
        for x, n, S, t in rows
    ]


def floor(inputs: tuple[Array, ...], amounts: Array) -> Array:
    """Read each input once, and write one output."""
    for column in inputs:
        column.max()
    return amounts * 2.0


def run() -> Iterator[Figure]:
    small, large = endowments(1_000_000), endowments(10_000_000)
    basis = cm.Basis(cm.load_table("sult"), INTEREST)
    for name, ours in (("premiums", premiums), ("reserves", reserves)):
        yield from _compare(name, small)
        yield from _compare(name, large)
        one, ten = seconds(partial(ours, basis, small), partial(ours, basis, large))
        yield Figure(f"10M {name} over 1M", ten / one, "×", at_most=12)
        memory = peak_megabytes(partial(ours, basis, large))
        yield Figure(f"10M {name}: memory beyond inputs and output", memory, "MB", at_most=50)


def _compare(name: str, book: Sample) -> Iterator[Figure]:
    table = cm.load_table("sult")
    basis, rival_table, count = cm.Basis(table, INTEREST), pyliferisk_table(table), len(book.age)
    rows = list(zip(*(column[:LOOPED].tolist() for column in book), strict=True))
    ours: Any = premiums if name == "premiums" else reserves
    textbook = textbook_premiums if name == "premiums" else textbook_reserves
    rival = pyliferisk_premiums if name == "premiums" else pyliferisk_reserves
    keys = (book.age, book.term) if name == "premiums" else (book.age, book.term, book.duration)

    # A race means nothing unless all three give the same numbers.
    np.testing.assert_allclose(ours(basis, book), textbook(basis, book), rtol=1e-9, atol=1e-6)
    np.testing.assert_allclose(ours(basis, book)[:LOOPED], rival(rival_table, rows), 1e-9, 1e-6)
    own, first, book_time, loop, least = seconds(
        lambda: ours(basis, book),
        lambda: ours(cm.Basis(table, INTEREST), book),
        lambda: textbook(basis, book),
        lambda: rival(rival_table, rows),
        lambda: floor(keys, book.sum_assured),
        rounds=25 if count <= 1_000_000 else 7,
    )
    aim = 3 if name == "premiums" else 4
    what = f"{count // 1_000_000}M {name}"
    yield Figure(f"{what}: time", 1e9 * own / count, "ns each")
    yield Figure(f"{what}: time on a new basis", 1e9 * first / count, "ns each")
    yield Figure(f"{what}: the floor", 1e9 * least / count, "ns each")
    yield Figure(f"{what}: faster than careful NumPy", book_time / own, "×", at_least=aim)
    yield Figure(f"{what}: faster than pyliferisk", loop * count / LOOPED / own, "×", at_least=100)
