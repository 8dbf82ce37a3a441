"""One factor at a time, quickly: a loop over ages and terms reads from a sheet of all of them."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from math import inf, nan

import numpy as np

from commute.arrays.types import Floats
from commute.errors import InputError

PLAIN_WHOLE_NUMBERS = frozenset({int, np.int64, np.int32})
MOST_AGES = 160

# A sheet costs about as much as this many factors worked one by one.
CALLS_BEFORE_FILLING = 3


class Sheet:
    """A factor at every whole age and term. NaN stands for a cell with an error or a warning."""

    def __init__(self, min_age: int, max_age: int) -> None:
        self._min_age, self._ages = min_age, min(max_age + 1 - min_age, MOST_AGES)
        self._values: Floats | None = None
        self._calls = 0
        self.nbytes = 8 * self._ages * (self._ages + 2)

    def read(self, age: int, term: int | None, fill: Callable[[Floats, Floats], Floats]) -> float:
        """The factor, or NaN if it has to be worked the long way."""
        self._calls += 1
        if self._values is None and self._calls > CALLS_BEFORE_FILLING:
            self._fill(fill)
        row, column = age - self._min_age, -1 if term is None else term
        inside = 0 <= row < self._ages and (term is None or 0 <= term <= self._ages)
        return self._values.item(row, column) if inside and self._values is not None else nan

    def _fill(self, fill: Callable[[Floats, Floats], Floats]) -> None:
        ages = self._min_age + np.arange(float(self._ages))[:, None]
        terms = np.append(np.arange(self._ages + 1.0), inf)
        values = np.full((len(ages), len(terms)), nan)
        # Some other age or term may be at fault; the long way will say if this one is.
        with suppress(InputError):
            values = fill(ages, terms)
        self._values = values
