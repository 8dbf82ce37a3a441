"""The commutation columns of one life as they are printed: by age, on the scale of its table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from commute.arrays.arguments import Argument, choice
from commute.arrays.cache import Cache
from commute.arrays.cells import Cells
from commute.arrays.distinct import DistinctRows
from commute.arrays.evaluate import evaluate
from commute.arrays.frozen import Frozen, read_only
from commute.arrays.types import ZERO, Floats, Keys
from commute.basis.columns import ONLY_ROW, columns_of, years_to_sum
from commute.basis.interest import Interest
from commute.basis.one_year import OneYear
from commute.basis.payments import Payments
from commute.errors import InputError, OpenTableWarning, warn
from commute.mortality.horizon import MOST_TRACK_YEARS, whole_years
from commute.mortality.lives import OPEN_END_CHANCE, open_table
from commute.mortality.models import Status
from commute.mortality.rates import survivors
from commute.mortality.table import Table

if TYPE_CHECKING:
    import pandas as pd

FOR_LIFE = np.array(inf)
NO_COLUMNS = "N / D is wrong where a state can be entered again. basis.to_frame() has the values."
NAMES = ("q", "l", "d", "D", "N", "S", "C", "M", "R")


class Claims(NamedTuple):
    """When the claims of C, M and R are paid, and the rule between birthdays if that matters."""

    frequency: float = 1
    fractional: str | None = None


class CommutationTable(Frozen):
    """Read-only arrays indexed by age, with NaN before the first age.

        D(x) = v^x l(x)        N(x) = D(x) + D(x+1) + ...    S(x) = N(x) + N(x+1) + ...
        C(x) = v^(x+1) d(x)    M(x) = C(x) + C(x+1) + ...    R(x) = M(x) + M(x+1) + ...

    They run to `max_age`, the last age at which anyone is alive. An array of interest rates adds
    its axes after that of the age. With lapses, l and D count those who stay after each year's.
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
    _open_table_name: str | None
    _by_cause: Mapping[str, CommutationTable]

    def __init__(
        self,
        ages: range,
        q: Floats,
        l: Floats,
        D_N_C_M: Floats,
        by_cause: Mapping[str, CommutationTable],
        open_table_name: str | None,
    ) -> None:
        """All begin at the first age, and may run past the last."""
        D, N, C, M = D_N_C_M
        S, R = (column[::-1].cumsum(axis=0)[::-1] for column in (N, M))
        if not np.isfinite(S[0] + R[0]).all():
            raise InputError("The columns overflow at this rate of interest. Use the factors.")
        columns = {"q": q, "l": l, "d": l * q, "D": D, "C": C, "_N": N, "_S": S, "_M": M, "_R": R}
        self._set(**{name: _by_age(column, ages) for name, column in columns.items()})
        self._set(min_age=ages[0], max_age=ages[-1])
        self._set(_open_table_name=open_table_name, _by_cause=by_cause)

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

    def for_cause(self, cause: str) -> CommutationTable:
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
        if self._open_table_name is not None:
            check = open_table(self._open_table_name)
            warn(OpenTableWarning(f"{check.rule}. {check.hint}"))
        return column

    def __repr__(self) -> str:
        return f"<Columns {', '.join(NAMES[1:])} for ages {self.min_age} to {self.max_age}>"


def table_columns(
    table: Table, interest: Interest, cache: Cache, claims: Claims
) -> CommutationTable:
    """The columns that serve every age: those of the table, or of its ultimate part."""
    table.refuse_states("A commutation column", NO_COLUMNS)
    shared = table.by_age
    if shared is None or not interest.is_flat:
        wanted = (
            ", birth_year=..." * table.needs_birth_year + ", second_age=..." * table.has_two_lives
        )
        raise InputError(
            "These columns differ from one life to the next. Ask for those of one: "
            f"basis.columns_for(age{wanted}), or to_frame with the same arguments."
        )
    return _printed(shared, interest, cache, {"age": np.array(float(shared.min_age))}, claims)


def life_columns(
    table: Table, interest: Interest, cache: Cache, keys: Mapping[str, Argument], claims: Claims
) -> CommutationTable:
    """The columns of one life or couple, from the age at issue."""
    table.refuse_states("A commutation column", NO_COLUMNS)
    for name, argument in keys.items():
        if argument.values.ndim:
            raise InputError(f"Columns are for one life, so {name} must be one number.")
        if name.endswith("age"):
            argument.whole()
    table.check(keys)
    life: dict[str, Floats] = {}

    def admit(cells: Cells) -> Floats:
        table.admit(cells)
        life.update(cells)
        return np.zeros(())

    evaluate(admit, keys)
    return _printed(table, interest, cache, life, claims)


def _printed(
    table: Table, interest: Interest, cache: Cache, life: Keys, claims: Claims
) -> CommutationTable:
    status, age = table.statuses(claims.fractional).cover, int(life["age"])
    if status is None:
        raise InputError(
            f'"{table.name}" has no columns of its own. Its annuities come from those of '
            "joint_life(first, second) and of the two lives."
        )
    rates = np.asarray(interest.keys["interest"].values if interest.is_flat else 0, float)
    with np.errstate(all="ignore"):
        lifespan = max(float(model.lifespan(life)) for _, model in status)
        listed = whole_years(np.array(lifespan if lifespan < inf else table.max_age + 1 - age))
        years = listed + table.is_closed
        if lifespan == inf:
            lowest = _tracks(life, interest, rates.min(keepdims=True, initial=1))
            years = max(
                years_to_sum(
                    OneYear(model, interest, Payments()), lowest, np.array(listed), FOR_LIFE
                )
                for _, model in status
            )
        if rates.size * years > 2**24:
            raise InputError(
                f"Columns for {rates.size:,} rates of interest are too large. Use the factors."
            )
        times, ages = np.arange(float(years)), range(age, age + listed)
        alive, q = _alive_and_rate(status, life, times)
        first_l, open_name = table.l_at_issue(life), _open_table_name(status, life, alive)
        if table.lapses:
            alive = alive * np.exp(table.lapses.log_staying(np.arange(float(len(alive)))))
        # A curve has no meaning before issue, so its discount runs from there.
        first_D = first_l * (1 + rates) ** -age

        def printed(
            cause: str | None, by_cause: Mapping[str, CommutationTable]
        ) -> CommutationTable:
            payments = Payments(frequency=claims.frequency, cause=cause, lapses=table.lapses)
            each = (
                weight * _read(cache, OneYear(model, interest, payments), life, rates, years)
                for weight, model in status
            )
            own = q if cause is None else status[0][1].rate(life, times, cause)
            columns = sum(each, ZERO) * first_D
            return CommutationTable(ages, own, first_l * alive, columns, by_cause, open_name)

        causes = table.causes if table.has_decrements else ()
        return printed(None, {cause: printed(cause, {}) for cause in causes})


def _read(cache: Cache, one_year: OneYear, life: Keys, rates: Floats, years: int) -> Floats:
    """D, N, C and M, by year and then by rate of interest."""
    at_once, parts = max(1, MOST_TRACK_YEARS // years), [np.zeros((4, 0, years))]
    yearly = replace(one_year, payments=one_year.payments._replace(frequency=1))
    lapses = one_year.payments.lapses
    staying = np.exp(lapses.log_staying(np.arange(float(years)))) if lapses else 1
    for first in range(0, rates.size, at_once):
        tracks = _tracks(life, one_year.interest, rates.ravel()[first : first + at_once])
        living = columns_of(cache, yearly, tracks, years)
        dying = living if yearly == one_year else columns_of(cache, one_year, tracks, years)
        D, N = living.D[:, :-1] * staying, living.N.values[:, :-1]
        parts.append(np.array([D, N, dying.C, dying.M.values[:, :-1]]))
    return np.concatenate(parts, axis=1).swapaxes(1, 2).reshape(4, years, *rates.shape)


def _tracks(life: Keys, interest: Interest, rates: Floats) -> DistinctRows:
    keys = {**life, **({"interest": rates} if interest.is_flat else {}), "time": ZERO}
    return DistinctRows({name: key.reshape(-1, 1) for name, key in keys.items()}, ONLY_ROW)


def _alive_and_rate(status: Status, life: Keys, times: Floats) -> tuple[Floats, Floats]:
    rates = [(weight, model.rate(life, times)) for weight, model in status]
    if len(rates) == 1:
        return survivors(rates[0][1], 1.0), rates[0][1]
    alive = sum((weight * survivors(q, 1.0) for weight, q in rates), np.zeros(()))
    dying = sum((weight * survivors(q, 1.0) * q for weight, q in rates), np.zeros(()))
    return alive, np.where(alive > 0, np.clip(dying / alive, 0, 1), 1.0)


def _open_table_name(status: Status, life: Keys, alive: Floats) -> str | None:
    """The name of an open table on whose end the sums depend."""
    for _, model in status:
        for name, end in model.open_ends(life):
            if end < len(alive) and alive[int(end)] > OPEN_END_CHANCE * alive[0]:
                return name
    return None


def _by_age(column: Floats, ages: range) -> Floats:
    indexed = np.empty((ages.stop, *column.shape[1:]))
    indexed[: ages.start], indexed[ages.start :] = np.nan, column[: len(ages)]
    return read_only(indexed)
