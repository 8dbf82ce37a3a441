"""Tables with several causes of exit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Self

import numpy as np

from commute.arrays.arguments import Argument, choice, number
from commute.arrays.cells import Cells
from commute.arrays.frozen import read_only
from commute.arrays.types import Floats, Keys, Mask, Numbers
from commute.arrays.user_functions import Function
from commute.errors import InputError, Mention, named
from commute.mortality.causes import SeveralCauses, Shares, closing_cause
from commute.mortality.laws import ConstantForce, Law, rated
from commute.mortality.lives import HIGHEST_RATING
from commute.mortality.models import Competing, Model, OneLife, Statuses
from commute.mortality.one_life import LawTable, LifeTable
from commute.mortality.rates import (
    RADIX,
    by_age,
    refuse_at,
    require_probabilities,
    survivors,
    whole_age,
)
from commute.mortality.source import Source
from commute.mortality.table import Table

if TYPE_CHECKING:
    import pandas as pd


class DecrementTable(Table):
    """Dependent rates by cause. Build one with a `from_` method.

    `total` is the life table of all causes together. The causes in `year_end` act only at the end
    of each year of age, as maturity, retirement and lapse do.

    >>> table = cm.DecrementTable.from_rates({"death": [0.1, 0.2], "lapse": [0.3, 0.8]})
    >>> round(cm.Basis(table, 0).insurance(0, cause="death"), 9)
    0.22
    """

    has_decrements = True
    total: LifeTable
    _rates: Floats
    _shares: Shares
    _laws: dict[str, LawTable] | None = None
    _forces: Competing | None = None

    def __init__(
        self,
        rates: Mapping[str, Numbers],
        start_age: int = 0,
        *,
        year_end: Iterable[str] = (),
        radix: float = RADIX,
        fractional: str | None = None,
        name: str | None = None,
        source: Source | None = None,
    ) -> None:
        start_age = whole_age("start_age", start_age)
        q = _by_cause(rates, start_age)
        total = q.sum(axis=0)
        refuse_at(total > 1 + 1e-12, "The rates must add up to 1 at most", total, start_age)
        total = np.where(total > 1 - 1e-12, 1, total)
        late = _year_end(year_end, rates)
        self._label(name, source)
        self._set(
            causes=tuple(rates),
            year_end=late,
            fractional=fractional,
            total=LifeTable(total, start_age, radix=radix, name=self.name),
            min_age=start_age,
            max_age=start_age + len(total) - 1,
            _rates=read_only(q),
            _shares=Shares.of(dict(zip(rates, q, strict=True)), late, start_age),
        )

    @staticmethod
    def from_rates(
        rates: Mapping[str, Numbers],
        start_age: int = 0,
        *,
        year_end: Iterable[str] = (),
        radix: float = RADIX,
        name: str | None = None,
        source: Source | None = None,
    ) -> DecrementTable:
        """From dependent rates: each cause's exits as a share of those who begin the year."""
        return DecrementTable(
            rates, start_age, year_end=year_end, radix=radix, name=name, source=source
        )

    @staticmethod
    def from_independent(
        rates: Mapping[str, Numbers],
        start_age: int = 0,
        *,
        assumption: str = "udd_single",
        year_end: Iterable[str] = (),
        radix: float = RADIX,
        name: str | None = None,
        source: Source | None = None,
    ) -> DecrementTable:
        """From the rates that each cause would have alone.

        `assumption` is "udd_single" (each is uniform in its own table), "udd_combined" (uniform in
        the combined table) or "constant_force".
        """
        assumption = choice("assumption", assumption, ASSUMPTIONS)
        start_age = whole_age("start_age", start_age)
        alone, late = _by_cause(rates, start_age), _year_end(year_end, rates)
        together = dependent(alone, _among(rates, late), assumption, start_age)
        rule = assumption if assumption == "constant_force" else None
        by_cause = dict(zip(rates, together, strict=True))
        return DecrementTable(
            by_cause,
            start_age,
            year_end=late,
            radix=radix,
            fractional=rule,
            name=name,
            source=source,
        )

    @staticmethod
    def from_counts(
        l: Numbers,
        exits: Mapping[str, Numbers],
        start_age: int = 0,
        *,
        year_end: Iterable[str] = (),
        name: str | None = None,
        source: Source | None = None,
    ) -> DecrementTable:
        """From the numbers who leave by each cause, and l: at every age, or at the first alone."""
        start_age = whole_age("start_age", start_age)
        d = _by_cause(exits, start_age, counts=True)
        present = _present(l, d, start_age)
        rates = dict(zip(exits, d[:, : len(present)] / present, strict=True))
        return DecrementTable(
            rates, start_age, year_end=year_end, radix=present[0], name=name, source=source
        )

    @staticmethod
    def from_forces(
        forces: Mapping[str, float | Function | Law],
        start_age: int = 0,
        end_age: int | None = None,
        *,
        name: str | None = None,
        source: Source | None = None,
    ) -> DecrementTable:
        """From each cause's force: a constant, a function of age, or a law.

        Between birthdays, and after its list of ages, the table follows the forces exactly.
        """
        _require_causes(forces)
        closing = closing_cause(tuple(forces))
        stop = None if end_age is None else whole_age("end_age", end_age) + 1
        tables = {
            cause: LifeTable.from_law(
                _law(cause, force), start_age, end_age if cause == closing else stop
            )
            for cause, force in forces.items()
        }
        model = Competing(tuple((cause, OneLife(table)) for cause, table in tables.items()))
        life = {"age": np.arange(start_age, min(t.max_age for t in tables.values()) + 1.0)}
        with np.errstate(all="ignore"):
            rates = {cause: model.rate(life, np.zeros(()), cause) for cause in forces}
            # Quadrature leaves the sum a few digits short of the exact total.
            exact = np.nan_to_num(model.rate(life, np.zeros(())) / sum(rates.values()))
        rates = {cause: np.clip(q * exact, 0, 1) for cause, q in rates.items()}
        table = DecrementTable(rates, start_age, name=name, source=source)
        table._set(_laws=tables, _forces=model)
        return table

    @property
    def rates(self) -> Mapping[str, Floats]:
        """The dependent rates of each cause, from `min_age` to `max_age`."""
        return MappingProxyType(dict(zip(self.causes, self._rates, strict=True)))

    @property
    def forces(self) -> Mapping[str, LawTable] | None:
        """Each cause's own table, if this one was built from forces."""
        return None if self._laws is None else MappingProxyType(self._laws)

    @property
    def radix(self) -> float:
        return self.total.radix

    @property
    def is_closed(self) -> bool:
        return self.total.is_closed or self._forces is not None

    def independent_rates(self, assumption: str | None = None) -> dict[str, Floats]:
        """The rates that each cause would have alone, under an assumption of `from_independent`.

        By default they are exact for a table of forces, and otherwise take "udd_single", or
        "constant_force" if the table was built so.
        """
        if assumption is None and self._forces is not None:
            life = {"age": np.arange(self.min_age, self.max_age + 1.0)}
            with np.errstate(all="ignore"):
                return {cause: own.rate(life, np.zeros(())) for cause, own in self._forces.causes}
        assumption = choice(
            "assumption", assumption or self.fractional or "udd_single", ASSUMPTIONS
        )
        alone = independent(self._rates, _among(self.causes, self.year_end), assumption)
        return dict(zip(self.causes, alone, strict=True))

    def scaled(self, factor: float, cause: str) -> DecrementTable:
        """The table with one cause's independent rates times `factor`, but at most 1."""
        factor, cause = (
            number("factor", factor, 0, HIGHEST_RATING),
            choice("cause", cause, self.causes),
        )
        assumption = "constant_force" if self._forces else self.fractional or "udd_single"
        alone = self.independent_rates(assumption)
        alone[cause] = rated(alone[cause], factor)
        name = f"{self.name} with {cause} × {factor:g}"
        return DecrementTable.from_independent(
            alone, self.min_age, assumption=assumption, year_end=self.year_end, radix=self.radix
        ).named(name, self.source)

    def with_mortality_times(self, factor: float) -> DecrementTable:
        deaths = [cause for cause in self.causes if cause.lower() == "death"]
        if not deaths:
            raise InputError(
                f'Mortality can be multiplied only if a cause is named "death", but "{self.name}" '
                f"has {self.causes}."
            )
        return self.scaled(factor, deaths[0])

    def closed(self) -> DecrementTable:
        """The table with one more age, in which all leave: by "death", or else its first cause."""
        if self.is_closed:
            return self
        closing = closing_cause(self.causes, self.year_end)
        rates = {cause: np.append(q, float(cause == closing)) for cause, q in self.rates.items()}
        return DecrementTable(
            rates,
            self.min_age,
            year_end=self.year_end,
            radix=self.radix,
            fractional=self.fractional,
        ).named(f"{self.name} closed", self.source)

    def to_frame(self) -> pd.DataFrame:
        """l and the total q, then q and d of each cause, by age."""
        frame = self.total.to_frame()[["l", "q"]]
        l = survivors(self.total.rates, self.radix)
        rates = {f"q_{cause}": q for cause, q in self.rates.items()}
        return frame.assign(**rates, **{f"d_{cause}": l * q for cause, q in self.rates.items()})

    def named(self, name: str | None = None, source: Source | None = None) -> Self:
        table = super().named(name, source)
        table._set(total=self.total.named(table.name))  # Errors about ages quote its name.
        return table

    def _content(self) -> Iterable[object]:
        return self.min_age, self.causes, self.year_end, self._rates

    def l_at_issue(self, life: Keys) -> float:
        return self.total.l_at_issue(life)

    def check(self, keys: Mapping[str, Argument]) -> None:
        if "rating" in keys:
            raise InputError(
                f'{named("rating")} does not say which cause of "{self.name}" it multiplies.'
                f"{Mention(None, python=' Use table.scaled(factor, cause).')}"
            )
        self.total.check(keys)

    def admit(self, cells: Cells) -> None:
        """Every age in the range is there."""

    def _statuses(self, curve: str | None, alive: str) -> Statuses:
        self.total.statuses(curve, alive)
        model: Model = SeveralCauses(self.total, curve or self.fractional, shares=self._shares)
        return Statuses.single(self._forces if self._forces and curve is None else model)


def _require_causes(by_cause: object) -> None:
    named = isinstance(by_cause, Mapping) and all(isinstance(key, str) and key for key in by_cause)
    if not named or not by_cause:
        raise InputError('The causes must be a mapping from names, such as {"death": q, ...}.')


def _by_cause(columns: Mapping[str, Numbers], start_age: int, counts: bool = False) -> Floats:
    """The columns as the rows of one array. A single number stands at every age."""
    _require_causes(columns)
    given = {cause: Argument(cause, values).values for cause, values in columns.items()}
    rows = {cause: by_age(cause, columns[cause], start_age) for cause in given if given[cause].ndim}
    if len({len(row) for row in rows.values()}) > 1:
        lengths = ", ".join(f"{cause} has {len(row)}" for cause, row in rows.items())
        raise InputError(f"Every cause must have the same number of ages, but {lengths}.")
    grid = np.array(np.broadcast_arrays(*map(np.atleast_1d, given.values())), float)
    for cause, row in zip(given, grid, strict=True):
        if counts:
            refuse_at(~((row >= 0) & (row < np.inf)), f"{cause} must be 0 or more", row, start_age)
        else:
            require_probabilities(cause, row, start_age)
    return grid


def _present(l: Numbers, d: Floats, start_age: int) -> Floats:
    """l at each age that has anyone, checked against the exits."""
    given = by_age("l", np.atleast_1d(Argument("l", l).values), start_age)
    left = d.sum(axis=0)
    if len(given) not in (1, len(left), len(left) + 1):
        raise InputError(f"l has {len(given)} ages, but the exits have {len(left)}.")
    if len(given) == 1:
        given = given - np.concatenate([[0], np.cumsum(left)])
        given[np.abs(given) < 1e-12 * given[0]] = 0
    refuse_at(~((given >= 0) & (given < np.inf)), "l must be 0 or more", given, start_age)
    # Printed counts are rounded, each by up to half of its last digit.
    slack = (len(d) + 2) / 2 if given[0] >= 1000 else 1e-4 * given[0]
    mismatch = np.abs(given[:-1] - left[: len(given) - 1] - given[1:]) > slack
    refuse_at(mismatch, "l must be the year before's l less its exits", given[1:], start_age + 1)
    return np.trim_zeros(given[: len(left)], "b")


def _year_end(year_end: Iterable[str], causes: Iterable[str]) -> tuple[str, ...]:
    names = [year_end] if isinstance(year_end, str) else year_end
    chosen = {choice("year_end", cause, tuple(causes)) for cause in names}
    return tuple(cause for cause in causes if cause in chosen)


def _among(causes: Iterable[str], some: tuple[str, ...]) -> Mask:
    return np.array([cause in some for cause in causes])


def _law(cause: str, force: float | Function | Law) -> Law:
    if isinstance(force, Law):
        return force
    return Law.from_force(force) if callable(force) else ConstantForce(number(cause, force, 0))


ASSUMPTIONS = ("udd_single", "udd_combined", "constant_force")


def dependent(alone: Floats, year_end: Mask, assumption: str, start_age: int) -> Floats:
    """q(j) from q'(j), with a row for each cause and a column for each age.

    The year-end causes act last, in the order given, on those who are left.
    """
    rates = np.empty_like(alone)
    during = alone[~year_end]
    if assumption == "udd_single":
        rates[~year_end] = during * _exposure(during)
    else:
        rates[~year_end] = _in_proportion_to_force(during, start_age)
    left = np.prod(1 - during, axis=0)
    for cause in np.flatnonzero(year_end):
        rates[cause] = left * alone[cause]
        left = left * (1 - alone[cause])
    return np.minimum(rates, 1)


def independent(rates: Floats, year_end: Mask, assumption: str) -> Floats:
    """q'(j) from q(j): the inverse of `dependent`."""
    alone = np.empty_like(rates)
    during = rates[~year_end]
    total = np.minimum(during.sum(axis=0), 1)
    with np.errstate(all="ignore"):
        if assumption == "udd_single":
            alone[~year_end] = _solve_exposure(during)
        else:
            alone[~year_end] = np.where(during > 0, -np.expm1(during / total * np.log1p(-total)), 0)
        left = 1 - total
        for cause in np.flatnonzero(year_end):
            alone[cause] = np.where(left > 0, np.minimum(rates[cause] / left, 1), 0)
            left = left - rates[cause]
    return alone


def _exposure(alone: Floats) -> Floats:
    """For each cause, ∫ Π (1 - s q') ds over the other causes. Gauss's rule is exact for it."""
    from numpy.polynomial.legendre import leggauss

    nodes, weights = leggauss(len(alone) // 2 + 1)
    escaping = 1 - alone[..., None] * (nodes + 1) / 2
    return np.asarray(np.prod(escaping, axis=0) / escaping @ weights / 2)


def _solve_exposure(rates: Floats) -> Floats:
    """q' = q / exposure(q'), by iteration from below. Where all leave, the largest q' is 1."""
    certain = (rates.sum(axis=0) > 1 - 1e-14) & (rates == rates.max(axis=0, initial=0))
    alone = rates
    for _ in range(100_000):
        last, alone = alone, np.where(certain, 1, np.minimum(rates / _exposure(alone), 1))
        if np.abs(alone - last).max(initial=0) < 1e-15:
            break
    return alone


def _in_proportion_to_force(alone: Floats, start_age: int) -> Floats:
    """q(j) = q(τ) ln p'(j) / ln p(τ), under constant forces or UDD in the combined table."""
    certain = alone == 1
    if (tied := certain.sum(axis=0) > 1).any():
        raise InputError(
            f"Two independent rates are 1 at age {start_age + tied.argmax()}, so their shares have "
            f"no value. Make one a {named('year_end')} cause, or use "
            f"{Mention('assumption', 'udd_single')}."
        )
    with np.errstate(all="ignore"):
        forces = -np.log1p(-alone)
        total = forces.sum(axis=0)
        shares = np.where(certain.any(axis=0), certain, np.where(total > 0, forces / total, 0))
    return np.asarray(shares * -np.expm1(-total))
