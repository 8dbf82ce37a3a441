"""Timing and memory, and the sample portfolio."""

from __future__ import annotations

import tracemalloc
from collections.abc import Callable
from math import inf
from time import perf_counter
from typing import NamedTuple

import numpy as np

from commute.arrays.types import Array

Work = Callable[[], object]


class Figure(NamedTuple):
    """A measured figure, and the bound that it should keep, if there is one."""

    what: str
    value: float
    unit: str
    at_least: float = -inf
    at_most: float = inf


class Sample(NamedTuple):
    age: Array
    term: Array
    sum_assured: Array
    duration: Array


def endowments(count: int) -> Sample:
    """Ages 20-65 and terms 5-30, each with its own sum assured and duration."""
    random = np.random.default_rng(1)
    term = random.integers(5, 31, count)
    age, sum_assured = random.integers(20, 66, count), random.uniform(1e4, 1e6, count)
    return Sample(age, term, sum_assured, random.integers(0, term + 1))


def seconds(*works: Work, rounds: int = 15) -> list[float]:
    """The best time of each. They take turns, so that a busy spell does not favour one."""
    best = [inf] * len(works)
    for _ in range(rounds):
        for index, work in enumerate(works):
            started = perf_counter()
            work()
            best[index] = min(best[index], perf_counter() - started)
    return best


def peak_megabytes(work: Work) -> float:
    """The most memory in use during the work, beyond its result."""
    tracemalloc.start()
    result = work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - getattr(result, "nbytes", 0)) / 1e6
