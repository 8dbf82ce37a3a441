"""What the tables of one life have in common: their checks, and the ways to adjust them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from math import expm1, nextafter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from commute.arrays.arguments import Argument, number, whole_number
from commute.arrays.cells import Cells
from commute.arrays.types import Floats, Numbers
from commute.errors import InputError, Mention, named
from commute.mortality.laws import Law, rated
from commute.mortality.lives import HIGHEST_RATING
from commute.mortality.models import OneLife, Statuses
from commute.mortality.rates import whole_age
from commute.mortality.source import Source
from commute.mortality.table import Table

if TYPE_CHECKING:
    from commute.mortality.generational import ImprovedTable
    from commute.mortality.scale import ImprovementScale


class Adjustment(NamedTuple):
    """A factor on q, or else a constant added to the force."""

    factor: float = 1.0
    force: float = 0.0

    def of(self, q: Floats) -> Floats:
        q = rated(q, self.factor)
        return np.minimum(q - (1 - q) * expm1(-self.force), 1)


class SingleLife(Table):
    """A table of one life. Each adjustment returns a new table, named for what was done."""

    law: Law | None = None

    def scaled(self, factor: float) -> SingleLife:
        """Every q times `factor`, but at most 1. A closed table stays closed."""
        factor = number("factor", factor, 0, HIGHEST_RATING)
        return self._derived(self._adjusted(Adjustment(factor=factor)), f"× {factor:g}")

    def shifted(self, years: int) -> SingleLife:
        """The rates of a life `years` older: shifted(-3) is a three-year setback."""
        years = whole_number("years", years, -200, self.max_issue_age)
        return self._derived(self._shifted(years), f"shifted {years:+d}")

    def with_extra_force(self, force: float) -> SingleLife:
        """A constant added to the force of mortality: every p times exp(-force)."""
        force = number("force", force, 0, 100)
        return self._derived(self._adjusted(Adjustment(force=force)), f"+ force {force:g}")

    def blended(self, other: SingleLife, weight: float) -> SingleLife:
        """(1 - weight) q of this table + weight q of `other`.

        It starts at the first age that both have, and stops where an open table does. A closed
        table counts as q = 1 after its end.
        """
        from commute.mortality.blending import blend

        weight = number("weight", weight, 0, 1)
        table = blend(self, other, weight)
        parts = (1 - weight, self), (weight, other)
        name = " + ".join(f"{share:.4g} {part.name}" for share, part in parts)
        notes = tuple(f"{part.name}: {part.source}" for _, part in parts if str(part.source))
        return table.named(name, Source(notes=notes))

    def closed(self, age: int | None = None) -> SingleLife:
        """The table with q = 1 at `age`: by default, the age after its last."""
        if age is None and self.is_closed:
            return self
        highest = self.max_age + (not self.is_closed)
        if age is not None and not self.min_age <= (age := whole_age("age", age)) <= highest:
            raise InputError(
                f'"{self.name}" can be closed at an age from {self.min_age} to {highest}, but age '
                f"is {age}. To go further, use extended(to_age={age})."
            )
        return self._derived(self._closed(age), "closed" if age is None else f"closed at {age}")

    def extended(self, to_age: int = 120) -> SingleLife:
        """The table carried on to `to_age`, where q = 1.

        ln(q / p) goes on in a straight line, at the slope of the last ten ages. A final q = 1,
        such as that of a group "100 and over", gives way to the line.
        """
        to_age = whole_age("to_age", to_age)
        if to_age > self.max_age:
            return self._derived(self._extended(to_age), f"extended to {to_age}")
        if self.is_closed:
            return self
        raise InputError(f'to_age must be above {self.max_age} on "{self.name}", not {to_age}.')

    def improved(self, scale: ImprovementScale | Numbers, base_year: int) -> ImprovedTable:
        """A generational table: these are the rates of `base_year`, and they improve by `scale`.

        Calls on the result take `birth_year=`. The scale may also be one rate, a list with
        a rate for each age of the table, a Series by age, or a frame by age and year.
        """
        from commute.mortality.generational import ImprovedTable

        return ImprovedTable(self, scale, base_year)

    def _derived(self, table: SingleLife, change: str) -> SingleLife:
        source = replace(self.source, notes=(*self.source.notes, change))
        return table.named(f"{self.name} {change}", source)

    @abstractmethod
    def _adjusted(self, adjustment: Adjustment) -> SingleLife: ...

    @abstractmethod
    def _shifted(self, years: int) -> SingleLife: ...

    @abstractmethod
    def _closed(self, age: int | None) -> SingleLife: ...

    @abstractmethod
    def _extended(self, to_age: int) -> SingleLife: ...

    # What follows is how the rest of the package uses a table of one life.

    @abstractmethod
    def lookup(self, age: Floats, years: Floats, birth_year: Floats | None) -> Floats:
        """q at whole `years` after issue at a whole `age`: 1 after the table, NaN before it."""

    def last_age(self, age: Floats, birth_year: Floats | None) -> Floats:
        """The last age with a rate, for these lives."""
        return np.array(float(self.max_age))

    def check(self, keys: Mapping[str, Argument]) -> None:
        if extra := [name for name in keys if name.startswith("second_")]:
            hint = " Use joint_life(first, second) or last_survivor(first, second)."
            raise InputError(
                f'{named(extra[0])} has no meaning on "{self.name}", a table of one life.'
                f"{Mention(None, python=hint)}"
            )
        self.check_life(keys["age"], keys.get("birth_year"))

    def check_life(self, age: Argument, birth_year: Argument | None) -> None:
        low, high = self.min_age, self.max_issue_age
        if not low <= age.bounds[0] <= age.bounds[1] < high + 1:
            ultimate = Mention(None, python="For a life past selection, use table.ultimate.")
            hint = str(ultimate) * (high < self.max_age)
            age.within(
                low, nextafter(high + 1, 0), f'be from {low} to {high} on "{self.name}"', hint
            )
        if birth_year is not None and not self.needs_birth_year:
            improve = Mention(None, python=", or use table.improved(scale, base_year)")
            raise InputError(
                f'{named(birth_year.name)} has no meaning on "{self.name}", which is not '
                f"generational. Leave it out{improve}."
            )

    def admit(self, cells: Cells, prefix: str = "") -> None:
        """Most tables have every life in their range of ages."""

    def model(self, curve: str | None, prefix: str = "") -> OneLife:
        return OneLife(self, curve, prefix)

    def _statuses(self, curve: str | None, alive: str) -> Statuses:
        if alive != "both":
            raise InputError(
                f'{Mention("alive", alive)} has no meaning on "{self.name}", of one life.'
            )
        return Statuses.single(self.model(curve))
