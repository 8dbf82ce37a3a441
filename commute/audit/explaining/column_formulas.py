"""The value of some payments as a formula, with the numbers that it looks up in the columns."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import ceil, floor, inf, isclose
from typing import Any, NamedTuple

import numpy as np

from commute.arrays.types import SNAP, ZERO
from commute.audit.explaining import notation
from commute.audit.explaining.algebra import NOTHING, Expression, Given, NamedValue, weighted
from commute.basis.basis import Basis
from commute.basis.patterns import Arithmetic
from commute.basis.payments import Payments
from commute.basis.present_values import PresentValues
from commute.mortality.lives import Lives
from commute.mortality.models import CERTAIN, Competing, Model, Status
from commute.mortality.rates import RADIX
from commute.mortality.table import Table


@dataclass
class ColumnValues:
    """Every number that an explanation looks up, and what each column means.

    If `direct`, the columns start from a round number at issue, and each flow has a sum of its own.
    That is for a basis on which sums for life do not converge, or swamp the policy's own years.
    """

    basis: Basis
    lives: Lives
    direct: bool = False
    numbers: dict[str, NamedValue] = field(default_factory=dict)
    meanings: dict[str, str] = field(default_factory=dict)
    times: dict[NamedValue, float] = field(default_factory=dict)
    guaranteed: dict[str, object] = field(default_factory=dict)  # The first to take each symbol.
    _first_D: dict[Model, float] = field(default_factory=dict)
    _marks: dict[object, str] = field(default_factory=dict)

    def keep(self, column: str, meaning: str, at: str, time: float, value: float) -> NamedValue:
        """The one quantity for a place in a column."""
        self.meanings.setdefault(column, meaning)
        symbol = f"{column}({at})"
        found = self.numbers.setdefault(symbol, NamedValue(symbol, float(value), column))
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
            l = RADIX * np.prod([self._l_at_issue(prefix) / RADIX for prefix in prefixes])
            v = 1 / (1 + cells.get("interest", ZERO))
            self._first_D[model] = float(l * v ** cells[prefixes[0] + "age"])
        return self._first_D[model]

    def table_of(self, prefix: str) -> Table:
        return self.basis.table.each_life[-1 if prefix else 0]

    def _l_at_issue(self, prefix: str) -> float:
        """The table gives l at a whole age, and the fractional rule carries it to the real one."""
        table, cells = self.table_of(prefix), self.lives.cells
        names = ("rating", "birth_year") if table.needs_birth_year else ("rating",)
        life: dict[str, Any] = {n: cells[prefix + n] for n in names if prefix + n in cells}
        x, fraction = divmod(float(cells[prefix + "age"]), 1)
        l = table.l_at_issue({"age": np.array(x), **life})
        return float(l * table.survival(x, fraction, 0, self.basis.fractional, **life))


def prefixes_of(model: Model) -> list[str]:
    """The lives that a model follows: "" for the first, and "second_"."""
    if not isinstance(model, Competing) or not {"first", "second"} & set(dict(model.causes)):
        return [""]
    return [prefix for prefix in ("", "second_") if prefix + "age" in model.keys]


class ColumnReader:
    """The columns of one model, for a valuation at `present.time`."""

    def __init__(self, looked_up: ColumnValues, model: Model, present: PresentValues) -> None:
        self.looked_up, self.model, self.status, self.now = (
            looked_up,
            model,
            ((1.0, model),),
            present,
        )
        # A curve that starts at the valuation makes new columns for each date.
        origin = present.time if looked_up.basis.interest.starts_at_valuation else ZERO
        self._origin = looked_up.basis.present(looked_up.lives, origin)
        self._scale = looked_up.first_D(model) * float(
            looked_up.lives.survival(model, ZERO, origin)
        )
        self._dated = f"@{float(origin):.10g}" if origin else ""
        self.lifespan = float(model.lifespan(looked_up.lives.cells))
        self.lapses = present.statuses.lapses
        if self.lapses:
            self._scale *= float(self.lapses.staying(ZERO, np.floor(origin + SNAP)))

    def D(self, time: float, before_lapses: bool = False) -> NamedValue:
        D = self._scale * self._origin.pure_endowment(self.status, np.array(time))
        meaning = notation.discounted(self.looked_up.basis.interest, self.looked_up.direct)
        if self.lapses and before_lapses:
            return self._keep("D⁻", "D(x) before that day's lapses", time, D)
        if self.lapses:
            counted = np.maximum(np.ceil(time - SNAP) - 1, self._origin.time)
            D = D * self.lapses.staying(counted, np.floor(time + SNAP))
            meaning += ", less those who have lapsed"
        return self._keep("D", meaning, time, D)

    def sums(self, payments: Payments, time: float, twice: bool = False) -> NamedValue:
        """N or M of a flow, or if summed `twice` S or R."""
        plain = Payments(
            payments.on_death, payments.frequency, payments.immediate, cause=payments.cause
        )
        if payments.frequency == 1 and payments.immediate and not self.lapses:
            plain, time = plain._replace(immediate=False), time + 1
        if payments.frequency == inf:
            plain = plain._replace(immediate=False)
        summed = plain._replace(pattern=Arithmetic(1)) if twice else plain
        value = self._value(summed, time, inf, 0, inf) if time < self.lifespan - SNAP else 0
        return self._keep(*notation.column(plain, twice), time, value)

    def weighted_sums(
        self, payments: Payments, start: float, term: float, first: float, last: float
    ) -> NamedValue:
        """The years `first` to `last` of a flow, each weighted by its own amount."""
        value = self._value(payments, start, term, first, last)
        mark = self.looked_up.mark((payments, start, term, last))
        name, meaning = notation.weighted_column(payments, mark, start + last)
        return self._keep(name, meaning, start + first, value)

    def rest_of_year(
        self, payments: Payments, start: float, term: float, year: float
    ) -> NamedValue:
        """What is left of a flow's year that is under way, with that year's amount."""
        time = float(self.now.time)
        value = self.now.value(
            payments,
            self.status,
            np.array(start),
            np.array(term),
            np.array(year),
            np.array(year + 1),
        )
        name, meaning = notation.part_year(
            payments, self.looked_up.mark((payments, start, term, "rest"))
        )
        return self._keep(name, meaning, time, self.D(time).value * value)

    def broken_year(
        self, payments: Payments, start: float, term: float, first: float, last: float
    ) -> Expression:
        """What is still to come of a flow's years `first` to `last`, which lie within one year."""
        years = (np.array(float(each)) for each in (start, term, first, last))
        if not (value := self.now.value(payments, self.status, *years)):
            return NOTHING
        time = float(self.now.time)
        mark = self.looked_up.mark((payments, start, term, first, last, time))
        name, meaning = notation.broken_year(payments, mark, start + last)
        return self._keep(name, meaning, max(time, start + first), self.D(time).value * value)

    def _value(
        self, payments: Payments, start: float, term: float, first: float, last: float
    ) -> float:
        years = (np.array(float(each)) for each in (start, term, first, last))
        return self._scale * float(self._origin.value(payments, self.status, *years))

    def _keep(self, column: str, meaning: str, time: float, value: object) -> NamedValue:
        if self._dated:
            meaning += f", with the curve starting at duration {self._dated[1:]}"
        number = float(np.asarray(value))
        return self.looked_up.keep(column + self._dated, meaning, self._place(time), time, number)

    def _place(self, time: float) -> str:
        """50, [40]+10, 50:45, or for one of two lives x=50 or y=45."""
        prefixes, looked_up = prefixes_of(self.model), self.looked_up
        ages = [
            notation.age(
                looked_up.table_of(prefix), float(looked_up.lives.cells[prefix + "age"]), time
            )
            for prefix in prefixes
        ]
        if looked_up.basis.table.has_two_lives and len(ages) == 1:
            return f"{'y' if prefixes[0] else 'x'}={ages[0]}"
        return ":".join(ages)


# With more runs than this, a column of weighted sums is easier to read than the formula.
MOST_RUNS = 6

# Longer than any list by year, so the last run that is found goes on for ever.
YEARS_EXAMINED = 2_000


class LinearRun(NamedTuple):
    """The years `first` to `last` of a flow, over which its amount follows a straight line."""

    first: float
    last: float
    amount: float
    step: float = 0.0


class FactorFormulas:
    """Formulas for what is still to be paid at `present.time`. Times count from issue."""

    def __init__(self, looked_up: ColumnValues, present: PresentValues) -> None:
        self.looked_up, self.present, self.time = looked_up, present, float(present.time)

    def value(
        self,
        payments: Payments,
        status: Status,
        start: float,
        term: float,
        skip: float = 0,
        stop: float = inf,
    ) -> Expression:
        """A flow from `start` for a term; or only its years `skip` to `stop`."""
        return weighted(
            (weight, self._sums(columns, payments, start, term, skip, min(stop, term)) / D)
            for weight, columns, D in self._parts(status)
        )

    def survival(self, status: Status, date: float) -> Expression:
        """D(date) / D(now), or nothing once the date is past."""
        if date == inf or self.time > date + SNAP:
            return NOTHING
        date, parts = max(date, self.time), self._parts(status)
        return weighted((weight, own.D(date, date > self.time) / D) for weight, own, D in parts)

    def certain(
        self, payments: Payments, status: Status, start: float, term: float, years: float
    ) -> Expression:
        """The first years of an annuity, which are certain if the status lasts until it begins."""
        begun, present = max(start, self.time), self.present
        if begun >= start + years - SNAP:
            return NOTHING
        value = present.value(
            payments, CERTAIN, np.array(start), np.array(term), stop=np.array(years)
        )
        value = value / present.pure_endowment(CERTAIN, np.array(begun))
        dated = self.time and self.looked_up.basis.interest.starts_at_valuation
        name = f"{notation.annuity(payments)}ᶜ"
        meaning = "the guaranteed payments of the last x years, at interest only"
        if self.looked_up.guaranteed.setdefault(name, (payments, start, years)) != (
            payments,
            start,
            years,
        ):
            name += self.looked_up.mark((payments, start, years))
            meaning += notation.weights(payments)
        name += f"@{self.time:.10g}" if dated else ""
        left = f"{start + years - begun:.12g}"
        certain = self.looked_up.keep(name, meaning, left, begun, float(value))
        if begun == self.time and present.share_now(status) == 1:
            return certain
        return certain * self.survival(status, begun)

    def at_interest_only(self, name: str, value: float) -> Expression:
        """The payments of a flow that are still to come, as if they were certain."""
        meaning = "the payments that are still to come at duration x, at interest only"
        return self.looked_up.keep(name, meaning, f"{self.time:.12g}", self.time, value)

    def lost_by_lapses(self, name: str, value: float) -> Expression:
        meaning = "the part of those certain payments that is expected to come after a lapse"
        return self.looked_up.keep(name, meaning, f"{self.time:.12g}", self.time, value)

    def _parts(self, status: Status) -> list[tuple[float, ColumnReader, Expression]]:
        parts = (
            (weight, ColumnReader(self.looked_up, model, self.present)) for weight, model in status
        )
        return [(weight, columns, columns.D(self.time)) for weight, columns in parts]

    def _sums(
        self,
        columns: ColumnReader,
        payments: Payments,
        start: float,
        term: float,
        skip: float,
        last: float,
    ) -> Expression:
        """The numerator: the rest of any year that is under way, and then the whole years."""
        if skip < last and (_is_broken(skip) or _is_broken(last)):
            return self._broken_sums(columns, payments, start, term, skip, last)
        elapsed = self.time - start
        year = max(ceil(elapsed - SNAP), 0)
        total: Expression = NOTHING
        if year - elapsed > SNAP and skip < year <= last:
            rest = columns.rest_of_year(payments, start, term, year - 1.0)
            total = rest if rest.value else NOTHING
        first = max(year, skip)
        lasting = min(last, np.ceil(columns.lifespan - start - SNAP))
        if first >= lasting:
            return total
        runs = None if self.looked_up.direct else _runs(payments, start, term, first, lasting)
        if runs is None:
            return total + columns.weighted_sums(payments, start, term, first, last)
        runs[-1] = runs[-1]._replace(last=last)
        return sum((_run(columns, payments, start, run) for run in runs), total)

    def _broken_sums(
        self,
        columns: ColumnReader,
        payments: Payments,
        start: float,
        term: float,
        skip: float,
        last: float,
    ) -> Expression:
        """The whole years between `skip` and `last`, and the part of a year on either side."""
        first = min(ceil(skip - SNAP), last)
        whole = max(floor(last + SNAP), first) if last < inf else last
        total = columns.broken_year(payments, start, term, skip, first)
        if first < whole:
            total = total + self._sums(columns, payments, start, term, first, whole)
        if whole < last:
            total = total + columns.broken_year(payments, start, term, whole, last)
        return total


def _is_broken(years: float) -> bool:
    return SNAP < years % 1 < 1 - SNAP


def _run(columns: ColumnReader, payments: Payments, start: float, run: LinearRun) -> Expression:
    """Written for an annuity. An insurance has M and R in place of N and S."""

    def N(year: float) -> Expression:
        return columns.sums(payments, start + year) if year < inf else NOTHING

    def S(year: float) -> Expression:
        return columns.sums(payments, start + year, twice=True) if year < inf else NOTHING

    x, end, amount, step = run
    n = end - x
    if n == 1 and payments.frequency == 1 and not payments.on_death:
        return Given(amount) * columns.D(start + x + payments.immediate, payments.immediate)
    if not step:
        return Given(amount) * (N(x) - N(end))
    if amount == step:
        return Given(step) * (S(x) - S(end) - Given(n) * N(end))
    if amount == -step * n:
        return Given(-step) * (Given(n) * N(x) - (S(x + 1) - S(end + 1)))
    rising = S(x + 1) - S(end) - Given(n - 1) * N(end)
    return weighted([(amount, N(x) - N(end)), (step, rising)])


def _runs(
    payments: Payments, start: float, term: float, first: float, last: float
) -> list[LinearRun] | None:
    """The flow's amounts as a few straight lines, or None if they are not."""
    stepwise = payments.pattern.is_stepwise and payments.refunding in (None, 1)
    if not stepwise or payments.pattern.growth or payments.inflation or payments.refund_interest:
        return None
    years = np.arange(first, min(last, first + YEARS_EXAMINED), dtype=float)
    at = {"year": years, "term": np.array(term), "time": start + years, "phase": np.zeros(())}
    amounts = np.broadcast_to(payments.amount(at, np.zeros(()), np.ones(())), years.shape).tolist()
    runs: list[LinearRun] = []
    done = 0
    while done < len(amounts) and len(runs) <= MOST_RUNS:
        length, step = _straight(amounts[done:])
        runs.append(
            LinearRun(
                first + done,
                first + done + length,
                _without_noise(amounts[done]),
                _without_noise(step),
            )
        )
        done += length
    return runs if len(runs) <= MOST_RUNS else None


def _straight(amounts: list[float]) -> tuple[int, float]:
    """The length and the step of the first run. Any two amounts make a line, so a slope needs 3."""
    step = amounts[1] - amounts[0] if len(amounts) > 1 else 0.0
    length = 1
    while length < len(amounts) and isclose(
        amounts[length], amounts[0] + step * length, rel_tol=1e-12, abs_tol=1e-13 * amounts[0]
    ):
        length += 1
    return (1, 0.0) if step and length < 3 else (length, step)


def _without_noise(number: float) -> float:
    """Without the rounding error of a product or a difference: 0.1, not 0.09999999999999998."""
    return float(f"{number:.14g}")
