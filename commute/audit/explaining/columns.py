"""The commutation columns of one life or couple, looked up at any time since issue."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import floor, inf

import numpy as np

from commute.arrays.types import ZERO
from commute.audit.explaining import notation
from commute.audit.explaining.algebra import Quantity
from commute.basis.basis import Basis
from commute.basis.patterns import Arithmetic
from commute.basis.payments import Payments
from commute.basis.present_values import PresentValues
from commute.mortality.fractional import SNAP
from commute.mortality.lives import Lives
from commute.mortality.models import Competing, Model
from commute.mortality.rates import RADIX
from commute.mortality.table import Table
from commute.mortality.two_lives import TwoLives


@dataclass
class Shelf:
    """Every number that an explanation looks up, and what each column means.

    If `direct`, the columns start from a round number at issue, and each flow has a sum of its own.
    That is for a basis on which sums for life do not converge, or swamp the policy's own years.
    """

    basis: Basis
    lives: Lives
    direct: bool = False
    numbers: dict[str, Quantity] = field(default_factory=dict)
    meanings: dict[str, str] = field(default_factory=dict)
    times: dict[Quantity, float] = field(default_factory=dict)
    _first_D: dict[Model, float] = field(default_factory=dict)
    _marks: dict[object, str] = field(default_factory=dict)

    def keep(self, column: str, meaning: str, at: str, time: float, value: float) -> Quantity:
        """The one quantity for a place in a column."""
        self.meanings.setdefault(column, meaning)
        symbol = f"{column}({at})"
        found = self.numbers.setdefault(symbol, Quantity(symbol, float(value), column))
        self.times.setdefault(found, time)
        return found

    def mark(self, what: object) -> str:
        """A number that tells one weighted column from the others."""
        return self._marks.setdefault(what, notation.subscript(len(self._marks) + 1))

    def first_D(self, model: Model) -> float:
        """D at issue, on the scale of the printed commutation table."""
        if self.direct:
            return RADIX
        if model not in self._first_D:
            prefixes, cells = prefixes_of(model), self.lives.cells
            l = RADIX * np.prod([self._first_l(prefix) / RADIX for prefix in prefixes])
            v = 1 / (1 + cells.get("interest", ZERO))
            self._first_D[model] = float(l * v ** cells[prefixes[0] + "age"])
        return self._first_D[model]

    def table_of(self, prefix: str) -> Table:
        table = self.basis.table
        if isinstance(table, TwoLives):
            return table.second if prefix else table.first
        return table

    def _first_l(self, prefix: str) -> float:
        table, cells = self.table_of(prefix), self.lives.cells
        generational = getattr(table, "needs_birth_year", False)
        born = cells.get(prefix + "birth_year") if generational else None
        age, rating = float(cells[prefix + "age"]), cells.get(prefix + "rating", 1)
        x = floor(age)
        l = Basis(table).columns_for(x, birth_year=born, rating=rating).l[x]
        rule = self.basis.fractional
        return float(l * table.survival(x, age - x, 0, rule, birth_year=born, rating=rating))


def prefixes_of(model: Model) -> list[str]:
    """The lives that a model follows: "" for the first, and "second_"."""
    if not isinstance(model, Competing) or not {"first", "second"} & set(dict(model.causes)):
        return [""]
    return [prefix for prefix in ("", "second_") if prefix + "age" in model.keys]


class Columns:
    """The columns of one model, for a valuation at `present.time`."""

    def __init__(self, shelf: Shelf, model: Model, present: PresentValues) -> None:
        self.shelf, self.model, self.status, self.now = shelf, model, ((1.0, model),), present
        # A curve that starts at the valuation makes new columns for each date.
        origin = present.time if shelf.basis.interest.starts_at_valuation else ZERO
        self._origin = shelf.basis.present(shelf.lives, origin)
        self._scale = shelf.first_D(model) * float(shelf.lives.survival(model, ZERO, origin))
        self._dated = f"@{float(origin):.10g}" if origin else ""
        self.lifespan = float(model.lifespan(shelf.lives.cells))

    def D(self, time: float) -> Quantity:
        survival = self._origin.pure_endowment(self.status, np.array(time))
        meaning = notation.discounted(self.shelf.basis.interest, self.shelf.direct)
        return self._keep("D", meaning, time, self._scale * survival)

    def sums(self, flow: Payments, time: float, twice: bool = False) -> Quantity:
        """N or M of a flow, or if summed `twice` S or R."""
        plain = Payments(flow.on_death, flow.frequency, flow.immediate, cause=flow.cause)
        if flow.frequency == 1 and flow.immediate:
            plain, time = plain._replace(immediate=False), time + 1
        if flow.frequency == inf:
            plain = plain._replace(immediate=False)
        summed = plain._replace(pattern=Arithmetic(1)) if twice else plain
        value = self._value(summed, time, inf, 0, inf) if time < self.lifespan - SNAP else 0
        return self._keep(*notation.column(plain, twice), time, value)

    def weighted_sums(
        self, flow: Payments, start: float, term: float, first: float, last: float
    ) -> Quantity:
        """The years `first` to `last` of a flow, each weighted by its own amount."""
        value = self._value(flow, start, term, first, last)
        mark = self.shelf.mark((flow, start, term, last))
        name, meaning = notation.weighted_column(flow, mark, start + last)
        return self._keep(name, meaning, start + first, value)

    def rest_of_year(self, flow: Payments, start: float, term: float, year: float) -> Quantity:
        """What is left of a flow's year that is under way, with that year's amount."""
        time = float(self.now.time)
        value = self.now.value(
            flow, self.status, np.array(start), np.array(term), np.array(year), np.array(year + 1)
        )
        name, meaning = notation.part_year(flow, self.shelf.mark((flow, start, term, "rest")))
        return self._keep(name, meaning, time, self.D(time).value * value)

    def _value(self, flow: Payments, start: float, term: float, first: float, last: float) -> float:
        years = (np.array(float(each)) for each in (start, term, first, last))
        return self._scale * float(self._origin.value(flow, self.status, *years))

    def _keep(self, column: str, meaning: str, time: float, value: object) -> Quantity:
        if self._dated:
            meaning += f", with the curve starting at duration {self._dated[1:]}"
        number = float(np.asarray(value))
        return self.shelf.keep(column + self._dated, meaning, self._place(time), time, number)

    def _place(self, time: float) -> str:
        """50, [40]+10, 50:45, or for one of two lives x=50 or y=45."""
        prefixes, shelf = prefixes_of(self.model), self.shelf
        ages = [
            notation.age(shelf.table_of(prefix), float(shelf.lives.cells[prefix + "age"]), time)
            for prefix in prefixes
        ]
        if isinstance(shelf.basis.table, TwoLives) and len(ages) == 1:
            return f"{'y' if prefixes[0] else 'x'}={ages[0]}"
        return ":".join(ages)
