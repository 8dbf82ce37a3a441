"""The classical columns l, d, D, N, S, C, M and R, by age, as they are printed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from commute.arrays.arguments import choice
from commute.arrays.frozen import Frozen, read_only
from commute.arrays.types import Floats
from commute.errors import InputError, OpenTableWarning, warn
from commute.mortality.lives import open_table

if TYPE_CHECKING:
    import pandas as pd

NAMES = ("q", "l", "d", "D", "N", "S", "C", "M", "R")


class Columns(Frozen):
    """Read-only arrays indexed by age, with NaN before the first age.

        D(x) = v^x l(x)        N(x) = D(x) + D(x+1) + ...    S(x) = N(x) + N(x+1) + ...
        C(x) = v^(x+1) d(x)    M(x) = C(x) + C(x+1) + ...    R(x) = M(x) + M(x+1) + ...

    They run to `max_age`, the last age at which anyone is alive. An array of interest rates adds
    its axes after that of the age.
    """

    min_age: int
    max_age: int
    q: Floats
    l: Floats
    d: Floats
    D: Floats
    C: Floats
    _N: Floats
    _S: Floats
    _M: Floats
    _R: Floats
    _leans_on: str | None
    _by_cause: Mapping[str, Columns]

    def __init__(
        self,
        ages: range,
        q: Floats,
        l: Floats,
        v: Floats,
        q_by_cause: Mapping[str, Floats],
        leans_on: str | None,
    ) -> None:
        """`q` and `l` begin at the first age and may run past the last; `v` is one longer."""
        d = l * q
        along_age = (slice(None), *(None,) * (v.ndim - 1))
        D, C = v[:-1] * l[along_age], v[1:] * d[along_age]
        N, M = _from_the_end(D), _from_the_end(C)
        S, R = _from_the_end(N), _from_the_end(M)
        if not np.isfinite(S[0] + R[0]).all():
            raise InputError("The columns overflow at this rate of interest. Use the factors.")
        columns = {"q": q, "l": l, "d": d, "D": D, "C": C, "_N": N, "_S": S, "_M": M, "_R": R}
        self._set(**{name: _by_age(column, ages) for name, column in columns.items()})
        by_cause = {cause: Columns(ages, q, l, v, {}, leans_on) for cause, q in q_by_cause.items()}
        self._set(min_age=ages[0], max_age=ages[-1], _leans_on=leans_on, _by_cause=by_cause)

    @property
    def N(self) -> Floats:
        return self._summed(self._N)

    @property
    def S(self) -> Floats:
        return self._summed(self._S)

    @property
    def M(self) -> Floats:
        return self._summed(self._M)

    @property
    def R(self) -> Floats:
        return self._summed(self._R)

    def for_cause(self, cause: str) -> Columns:
        """The columns in which q, d, C, M and R count one cause of exit."""
        if not self._by_cause:
            raise InputError("These columns have one cause of exit. Causes need a DecrementTable.")
        return self._by_cause[choice("cause", cause, self._by_cause)]

    def to_frame(self) -> pd.DataFrame:
        """The columns by age, with C, M and R of each cause after them."""
        import pandas as pd

        if self.D.ndim > 1:
            raise InputError("A frame of columns needs one rate of interest, not an array of them.")
        sums = {"N": self.N, "S": self._S, "M": self._M, "R": self._R}
        columns = {name: sums[name] if name in sums else getattr(self, name) for name in NAMES}
        for cause, own in self._by_cause.items():
            columns |= {f"C_{cause}": own.C, f"M_{cause}": own._M, f"R_{cause}": own._R}
        ages = pd.RangeIndex(self.min_age, self.max_age + 1, name="age")
        return pd.DataFrame(
            {name: column[self.min_age :] for name, column in columns.items()}, ages
        )

    def _summed(self, column: Floats) -> Floats:
        if self._leans_on is not None:
            check = open_table(self._leans_on)
            warn(OpenTableWarning(f"{check.rule}. {check.hint}"))
        return column

    def __repr__(self) -> str:
        return f"<Columns {', '.join(NAMES[1:])} for ages {self.min_age} to {self.max_age}>"


def _from_the_end(column: Floats) -> Floats:
    return column[::-1].cumsum(axis=0)[::-1]


def _by_age(column: Floats, ages: range) -> Floats:
    indexed = np.empty((ages.stop, *column.shape[1:]))
    indexed[: ages.start], indexed[ages.start :] = np.nan, column[: len(ages)]
    return read_only(indexed)
