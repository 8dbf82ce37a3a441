"""Telling the two layouts of a select table apart, where the file does not say.

By issue age, row x holds q[x], q[x]+1, q[x]+2, ... By attained age, as UK tables are printed,
it holds q[x], q[x-1]+1, q[x-2]+2, ..., which all apply to lives now aged x.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from commute.arrays.types import Floats

if TYPE_CHECKING:
    from commute.mortality.one_life import LifeTable

# Tables with longer select periods are published by issue age, and often out of order in places.
_LONGEST_PERIOD = 10
_SLACK = 0.005


def by_attained_age(select_q: ArrayLike, start_age: int, ultimate: LifeTable) -> bool | None:
    """Whether the rows of `select_q`, from `start_age`, are by attained age; None if both fit.

    Blank corners decide, if there are any. Otherwise the order does: among lives of one age,
    those selected longer ago die no less often, q[x] <= q[x-1]+1 <= ... <= q(x). Rows are by
    attained age if that always holds along them, and fails more than once on the other reading.
    """
    q = np.asarray(select_q, dtype=np.float64)
    if not 2 <= q.shape[1] <= _LONGEST_PERIOD:
        return False
    if {1} in corner_steps(q):
        return True
    as_attained = _disorders(q, start_age, ultimate)
    as_issue = _disorders(_shifted(q, 1, len(q) + q.shape[1] - 1), start_age, ultimate)
    if as_attained == 0 and as_issue > 1:
        return True
    return False if as_issue < as_attained else None


def to_issue_age(select_q: ArrayLike, start_age: int, ultimate: LifeTable) -> Floats:
    """Rows by attained age, rearranged by issue age from the same `start_age`.

    The last issue ages are left out if their later select rates lie below the last row.
    """
    q = np.asarray(select_q, dtype=np.float64)
    rows = _shifted(q, -1, len(q))
    ages = start_age + np.arange(len(q))[:, None] + np.arange(q.shape[1])
    whole = (~np.isnan(rows) | (ages > ultimate.max_age)).all(axis=1) & ~np.isnan(rows[:, 0])
    return rows[: np.flatnonzero(whole).max(initial=-1) + 1]


def _shifted(q: Floats, step: int, length: int) -> Floats:
    """`length` rows, with column k moved down by k times `step`."""
    columns = np.arange(q.shape[1])
    rows = np.arange(length)[:, None] - step * columns
    return np.where((rows >= 0) & (rows < len(q)), q[rows % len(q), columns], np.nan)


def corner_steps(q: Floats) -> list[set[int]]:
    """How many rows lower than the column before each column starts, and how many it ends.

    By attained age one of the two is always 1, since the blank corners are triangles.
    """
    known = ~np.isnan(q)
    starts, ends = known.argmax(axis=0), len(q) - known[::-1].argmax(axis=0)
    return [set(np.diff(edge).tolist()) for edge in (starts, ends)]


def _disorders(q: Floats, start_age: int, ultimate: LifeTable) -> int:
    """How often a rate is above the next, in rows by attained age that end with the ultimate."""
    at = start_age + np.arange(len(q)) - ultimate.min_age
    inside = (at >= 0) & (at < len(ultimate.rates))
    rows = np.column_stack([q, np.where(inside, ultimate.rates[at * inside], np.nan)])
    return int((rows[:, 1:] < rows[:, :-1] * (1 - _SLACK)).sum())
