"""The value of a flow, as a formula in the commutation columns."""

from __future__ import annotations

from math import ceil, inf, isclose
from typing import NamedTuple

import numpy as np

from commute.audit.explaining import notation
from commute.audit.explaining.algebra import NOTHING, Formula, Given, weighted
from commute.audit.explaining.columns import Columns, Shelf
from commute.basis.payments import Payments
from commute.basis.present_values import PresentValues
from commute.mortality.fractional import SNAP
from commute.mortality.models import CERTAIN, Status

# With more runs than this, a column of weighted sums is easier to read than the formula.
MOST_RUNS = 6

# Longer than any list by year, so the last run that is found goes on for ever.
YEARS_EXAMINED = 2_000


class Run(NamedTuple):
    """The years `first` to `last` of a flow, over which its amount follows a straight line."""

    first: float
    last: float
    amount: float
    step: float = 0.0


class Factors:
    """Formulas for what is still to be paid at `present.time`. Times count from issue."""

    def __init__(self, shelf: Shelf, present: PresentValues) -> None:
        self.shelf, self.present, self.time = shelf, present, float(present.time)

    def flow(
        self,
        flow: Payments,
        status: Status,
        start: float,
        term: float,
        skip: float = 0,
        stop: float = inf,
    ) -> Formula:
        """A flow from `start` for a term; or only its years `skip` to `stop`."""
        return weighted(
            (weight, self._sums(columns, flow, start, term, skip, min(stop, term)) / D)
            for weight, columns, D in self._parts(status)
        )

    def survival(self, status: Status, date: float) -> Formula:
        """D(date) / D(now), or nothing once the date is past."""
        if date == inf or self.time > date + SNAP:
            return NOTHING
        parts = self._parts(status)
        return weighted((weight, own.D(max(date, self.time)) / D) for weight, own, D in parts)

    def certain(self, flow: Payments, start: float, term: float, years: float) -> Formula:
        """The first years of an annuity, which are certain once it has begun."""
        begun, present = max(start, self.time), self.present
        if begun >= start + years - SNAP:
            return NOTHING
        value = present.value(flow, CERTAIN, np.array(start), np.array(term), stop=np.array(years))
        value = value / present.pure_endowment(CERTAIN, np.array(begun))
        dated = self.time and self.shelf.basis.interest.starts_at_valuation
        name = f"{notation.annuity(flow)}ᶜ" + (f"@{self.time:.10g}" if dated else "")
        meaning = "the guaranteed payments of the last x years, at interest only"
        left = f"{start + years - begun:.12g}"
        certain = self.shelf.keep(name, meaning, left, begun, float(value))
        if begun == self.time:
            return certain
        return certain * self.survival(present.statuses.in_force, begun)

    def _parts(self, status: Status) -> list[tuple[float, Columns, Formula]]:
        parts = ((weight, Columns(self.shelf, model, self.present)) for weight, model in status)
        return [(weight, columns, columns.D(self.time)) for weight, columns in parts]

    def _sums(
        self, columns: Columns, flow: Payments, start: float, term: float, skip: float, last: float
    ) -> Formula:
        """The numerator: the rest of any year that is under way, and then the whole years."""
        elapsed = self.time - start
        year = max(ceil(elapsed - SNAP), 0)
        total: Formula = NOTHING
        if year - elapsed > SNAP and skip < year <= last:
            rest = columns.rest_of_year(flow, start, term, year - 1.0)
            total = rest if rest.value else NOTHING
        first = max(year, skip)
        lasting = min(last, np.ceil(columns.lifespan - start - SNAP))
        if first >= lasting:
            return total
        runs = None if self.shelf.direct else _runs(flow, start, term, first, lasting)
        if runs is None:
            return total + columns.weighted_sums(flow, start, term, first, last)
        runs[-1] = runs[-1]._replace(last=last)
        return sum((_run(columns, flow, start, run) for run in runs), total)


def _run(columns: Columns, flow: Payments, start: float, run: Run) -> Formula:
    """Written for an annuity. An insurance has M and R in place of N and S."""

    def N(year: float) -> Formula:
        return columns.sums(flow, start + year) if year < inf else NOTHING

    def S(year: float) -> Formula:
        return columns.sums(flow, start + year, twice=True) if year < inf else NOTHING

    x, end, amount, step = run
    n = end - x
    if n == 1 and flow.frequency == 1 and not flow.on_death:
        return Given(amount) * columns.D(start + x + flow.immediate)
    if not step:
        return Given(amount) * (N(x) - N(end))
    if amount == step:
        return Given(step) * (S(x) - S(end) - Given(n) * N(end))
    if amount == -step * n:
        return Given(-step) * (Given(n) * N(x) - (S(x + 1) - S(end + 1)))
    rising = S(x + 1) - S(end) - Given(n - 1) * N(end)
    return weighted([(amount, N(x) - N(end)), (step, rising)])


def _runs(flow: Payments, start: float, term: float, first: float, last: float) -> list[Run] | None:
    """The flow's amounts as a few straight lines, or None if they are not."""
    stepwise = flow.pattern.is_stepwise and flow.refunding in (None, 1)
    if not stepwise or flow.pattern.growth or flow.inflation:
        return None
    years = np.arange(first, min(last, first + YEARS_EXAMINED), dtype=float)
    at = {"year": years, "term": np.array(term), "time": start + years, "phase": np.zeros(())}
    amounts = np.broadcast_to(flow.amount(at, np.zeros(()), np.ones(())), years.shape).tolist()
    runs: list[Run] = []
    done = 0
    while done < len(amounts) and len(runs) <= MOST_RUNS:
        length, step = _straight(amounts[done:])
        runs.append(Run(first + done, first + done + length, _tidy(amounts[done]), _tidy(step)))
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


def _tidy(number: float) -> float:
    """Without the rounding error of a product or a difference: 0.1, not 0.09999999999999998."""
    return float(f"{number:.14g}")
