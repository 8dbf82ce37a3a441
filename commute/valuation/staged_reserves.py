"""A large book's reserves in two stages: what is fixed at issue, and what changes with duration.

A reserve depends on every date of a policy at once, so riders and broken terms make more cells
than there are policies. But once the premium is an amount, a rider's term counts only in the
rider's own price.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.cells import Cells, Formula
from commute.arrays.frozen import cached
from commute.arrays.stages import Stage, Stages
from commute.arrays.types import SNAP, ZERO, Floats
from commute.contracts.cash_flows import Role
from commute.valuation.inputs import ValuationInputs
from commute.valuation.methods import (
    METHODS,
    Method,
    Premium,
    adjusted_premium_values,
    adjusted_premiums,
)
from commute.valuation.policy_values import PolicyValues
from commute.valuation.premiums import level_premium_formula, net_level, refunded_gross

ADJUSTED = ("adjusted premium", "capped adjusted premium")


class FixedAtIssue(NamedTuple):
    """Some amounts that the first stage gives to the second."""

    names: Sequence[str]
    values: Callable[[PolicyValues], Iterable[Floats]]


@dataclass(frozen=True)
class StagedReserve:
    """The reserve of lives that are all alive, in the parts that `Valuation.finish` takes."""

    inputs: ValuationInputs
    method: Method
    cash_value_floor: bool
    retrospective: bool

    def stages(self, duration: Argument) -> Stages:
        inputs, keys = self.inputs, self.inputs.keys_with_end
        names = tuple(name for own in self._fixed for name in own.names)
        if names == ("premium",):
            formula, finish, known_as = level_premium_formula(inputs, self.method.is_gross)
            first = Stage(formula, keys, inputs.memo(known_as), finish)
        else:
            first = self._stage(self._at_issue, keys)
        later = self._stage(self._at_duration, {**keys, "duration": duration})
        return Stages(first, names, later, inputs.listed.dates_a_year, bool(inputs.policy.riders))

    def _stage(self, formula: Formula, keys: dict[str, Argument]) -> Stage:
        return Stage(formula, keys, self.inputs.memo((formula.__qualname__, *self._known_as)))

    @property
    def _known_as(self) -> tuple[Hashable, ...]:
        return self.method, self.cash_value_floor, self.retrospective

    def _at_issue(self, cells: Cells) -> tuple[Floats, ...]:
        issue = self.inputs.at_issue(cells)
        return tuple(values for own in self._fixed for values in own.values(issue))

    @cached
    def _fixed(self) -> list[FixedAtIssue]:
        return list(self._fixed_at_issue())

    def _fixed_at_issue(self) -> Iterator[FixedAtIssue]:
        inputs, method = self.inputs, self.method
        is_given = "premium" in inputs.amounts or inputs.policy.is_pension
        if not method.is_level:
            names = [f"{name}:{n}" for n in range(method.count) for name in Premium._fields]
            yield FixedAtIssue(names, lambda issue: chain(*method.premiums(issue)))
        elif not is_given:
            yield FixedAtIssue(["premium"], lambda issue: [method.premiums(issue)[0].beta])
        if self.cash_value_floor:
            yield FixedAtIssue(ADJUSTED, adjusted_premiums)
        if any(flow.role is Role.REFUND for flow in inputs.flows):
            yield from self._refunded_premium()
        # On the equivalence premium, 0V is 0.
        if is_given or not method.is_level or self.cash_value_floor:
            for year in self._exact_years:
                yield FixedAtIssue(self._names(f"{year}V"), partial(self._reserve_in, year))

    def _refunded_premium(self) -> Iterator[FixedAtIssue]:
        """Where that is not the method's own."""
        refund, method = self.inputs.policy.refund, self.method
        if method.is_gross and refund == "net":
            yield FixedAtIssue(["net_premium"], lambda issue: [net_level(issue)])
        elif not method.is_gross and refund == "gross":
            if "charged" not in self.inputs.amounts:
                yield FixedAtIssue(["charged"], lambda issue: [refunded_gross(issue)])
        elif not method.is_level:
            yield FixedAtIssue(["premium"], lambda issue: [net_level(issue)])

    @property
    def _exact_years(self) -> range:
        """Those at which the reserve is often 0, where two stages would leave some rounding."""
        return range(2 if self.method is METHODS["fpt"] else 1)

    def _names(self, reserve: str) -> list[str]:
        """One for each of its parts."""
        count = self.method.count + self.cash_value_floor * len(ADJUSTED)
        return [f"{reserve}:{n}" for n in range(count)]

    def _known(self, cells: Cells, reserve: str) -> list[Floats]:
        """The parts of a reserve that the first stage gives, unless they are 0."""
        return [cells.get(name, ZERO) for name in self._names(reserve)]

    def _reserve_in(self, year: int, issue: PolicyValues) -> Iterator[Floats]:
        then = issue.a_year_on if year else issue
        own = self.method.parts(issue, then)
        yield from (ZERO,) if self.retrospective else map(then.in_force, own)
        if self.cash_value_floor:
            yield from adjusted_premium_values(issue, then)

    def _at_duration(self, cells: Cells) -> tuple[Floats, ...]:
        issue = self.inputs.at_issue(cells)
        now = issue.at(cells["duration"])
        return self._exact_at_first(cells, map(now.in_force, self._parts(issue, now)))

    def _parts(self, issue: PolicyValues, now: PolicyValues) -> tuple[Floats, ...]:
        """On the premiums of the first stage."""
        method, cells, premiums = self.method, issue.cells, None
        if not method.is_level:
            own = ([cells[f"{name}:{n}"] for name in Premium._fields] for n in range(method.count))
            premiums = tuple(Premium(*fields) for fields in own)
        parts = method.parts(issue, now, premiums)
        if not self.cash_value_floor:
            return parts
        return *parts, *adjusted_premium_values(issue, now, [cells[name] for name in ADJUSTED])

    def _exact_at_first(self, cells: Cells, parts: Iterable[Floats]) -> tuple[Floats, ...]:
        found = tuple(parts)
        for year in self._exact_years if self.inputs.attached_bonus is None else ():
            is_then = np.abs(cells["duration"] - year) <= SNAP
            both = zip(self._known(cells, f"{year}V"), found, strict=True)
            found = tuple(np.where(is_then, exact, own) for exact, own in both)
        return found
