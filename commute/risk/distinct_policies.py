"""The distinct policies among many, so that each one's outcomes are worked out once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from commute.arrays.arguments import Argument, broadcast
from commute.arrays.blocks import blocks, part, whole
from commute.arrays.cell_grid import LARGEST_GRID, CellGrid
from commute.arrays.cells import Cells, TooManyCellsError
from commute.arrays.distinct import distinct_rows
from commute.arrays.evaluate import FEWEST_FOR_A_GRID
from commute.arrays.types import Floats, Index, Keys
from commute.mortality.horizon import ALWAYS_FOLLOWED
from commute.risk.loss_model import LossModel, PremiumBasis, end_of_cover
from commute.risk.outcomes import ROUNDING, covariance_root, outcomes_for_moment
from commute.valuation.inputs import ValuationInputs
from commute.valuation.policy_values import PolicyValues

POLICY_YEARS_AT_ONCE = 2**17


@dataclass(frozen=True)
class LossInputs:
    """The policies, premiums and date of valuation that define a random variable."""

    valuation: ValuationInputs
    premium_basis: PremiumBasis
    duration: Argument
    alive: str = "both"

    def __post_init__(self) -> None:
        if (married := self.valuation.keys.get("married")) is not None:
            married.whole(
                "0 or 1 for a distribution, in which each member has a spouse or has none"
            )

    @property
    def keys(self) -> dict[str, Argument]:
        return {**self.valuation.keys, "duration": self.duration}

    @property
    def arguments(self) -> list[Argument]:
        return [*self.keys.values(), *self.valuation.amounts.values()]

    def by_amount(self, first: str | None = None) -> DistinctPolicies:
        """Policies that differ only in their amounts share a row, with an axis for the amounts."""
        return DistinctPolicies.of(self, self.keys, *self._units(first))

    def by_shape(self, **more: Argument) -> DistinctPolicies:
        """Policies share a row only if all their amounts are multiples of one scale."""
        units, scales = self._units()
        if len(scales) == 1:
            return DistinctPolicies.of(self, {**self.keys, **more}, units, scales)
        return DistinctPolicies.of(
            self, {**self.keys, **self.valuation.amounts, **more}, {}, [np.ones(())]
        )

    def _units(self, first: str | None = None) -> tuple[Keys, list[Floats]]:
        """Each amount as a multiple of a few scales, along a new first axis; and those scales.

        The plain numbers among the amounts share one scale, but the one named `first` has its own.
        """
        hint = "Its mean and variance are."
        self.valuation.basis.table.refuse_states("The distribution of a present value", hint)
        amounts = self.valuation.amounts
        sources = {
            name: amounts[name] if amounts[name].values.ndim or name == first else None
            for name in sorted(amounts, key=lambda name: name != first)
        }
        scales = list(dict.fromkeys(sources.values())) or [None]
        unit = np.eye(len(scales))[..., None, None, None]
        units = {
            name: unit[scales.index(source)] * (amounts[name].values if source is None else 1)
            for name, source in sources.items()
        }
        return units, [np.ones(()) if found is None else found.values for found in scales]


@dataclass(frozen=True)
class DistinctPolicies:
    """One row for each distinct policy, the longest first, and the `row` of every element."""

    inputs: LossInputs
    keys: Keys
    units: Keys
    scales: list[Floats]
    row: Index
    years: Floats

    @classmethod
    def of(
        cls, inputs: LossInputs, keys: Mapping[str, Argument], units: Keys, scales: list[Floats]
    ) -> DistinctPolicies:
        columns, row = _distinct(keys)
        count = max(key.size for key in columns.values())
        columns["duration"] = np.broadcast_to(columns["duration"], count)
        policies = cls(inputs, columns, units, scales, row, np.zeros(count))
        now = policies._values(slice(None))[1]
        years = np.clip((end_of_cover(now) - now.time).ravel(), 1, ALWAYS_FOLLOWED)
        order = np.argsort(-years, kind="stable")
        columns = {name: key[order] if key.ndim else key for name, key in columns.items()}
        return replace(policies, keys=columns, row=np.argsort(order)[row], years=years[order])

    def in_batches(self, work: Callable[[LossModel, slice], Floats]) -> Iterator[Floats]:
        """Do some work on all rows, in order, as many at a time as fit in memory."""
        first, budget = 0, POLICY_YEARS_AT_ONCE
        while first < len(self.years):
            count = min(max(1, int(budget / self.years[first])), len(self.years) - first)
            rows = slice(first, first + count)
            try:
                loss_model = LossModel(
                    *self._values(rows), self.inputs.premium_basis, len(self.scales)
                )
                found = work(loss_model, rows)
            except TooManyCellsError:
                budget = int(count * self.years[first]) // 2
                continue
            yield found
            first += count

    def per_row(self, work: Callable[[LossModel], Floats]) -> Floats:
        """`work(loss_model)` for every row, along the last axis."""
        return np.concatenate(
            list(self.in_batches(lambda loss_model, _: work(loss_model))), axis=-1
        )

    def per_element(self, work: Callable[..., Floats], *arguments: Floats) -> Floats:
        """`work(loss_model, row, *arguments)` for every element, along the last axes."""
        row, *columns = np.broadcast_arrays(self.row, *arguments)
        order = np.argsort(row.ravel().astype(np.min_scalar_type(len(self.years))), kind="stable")
        ordered = row.ravel()[order]

        def answer(loss_model: LossModel, rows: slice) -> Floats:
            some = slice(*np.searchsorted(ordered, [rows.start, rows.stop]))
            own = (column.flat[order[some]] for column in columns)
            return work(loss_model, ordered[some] - rows.start, *own)

        found = np.concatenate(list(self.in_batches(answer)), axis=-1)
        answers = np.empty(found.shape)
        answers[..., order] = found
        return answers.reshape(found.shape[:-1] + row.shape)

    @property
    def scale(self) -> Floats:
        """The size of each element, for policies made by `by_shape`."""
        return np.asarray(self.scales[0], float)

    def covariance_roots(self) -> Floats:
        """For each row, along the last axis, the R that gives its amounts a the variance |R a|²."""
        return self.per_row(lambda loss_model: covariance_root(outcomes_for_moment(loss_model, 2)))

    def sum_of_squares(self, R: Floats, shape: tuple[int, ...]) -> Floats:
        """|R a|² for every element, where a are its amounts."""
        total = np.zeros(shape)
        for block in blocks(whole(shape)):
            row = part(self.row, block)
            scales = [part(scale, block) for scale in self.scales]
            for line in R:
                terms = [each[row] * scale for each, scale in zip(line, scales, strict=True)]
                value, size = sum(terms), sum(map(np.abs, terms))
                total[block] += np.where(np.abs(value) <= ROUNDING * size, 0, value**2)
        return total

    def _values(self, rows: slice) -> tuple[PolicyValues, PolicyValues]:
        cells = Cells(
            {n: key[rows, None, None] if key.ndim else key for n, key in self.keys.items()}
        )
        for name in self.inputs.valuation.amounts:
            cells[name] = self.units[name] if self.units else cells[name].reshape(1, -1, 1, 1)
        issue = self.inputs.valuation.at_issue(cells)
        return issue, issue.at(cells["duration"], self.inputs.alive)


def _distinct(keys: Mapping[str, Argument]) -> tuple[dict[str, Floats], Index]:
    """The distinct combinations of the keys, and the one that each element has."""
    shape, _ = broadcast(keys.values())
    grid = CellGrid.of(keys) if np.prod(shape) >= FEWEST_FOR_A_GRID else None
    if grid is None or grid.size > LARGEST_GRID:
        columns, row = distinct_rows({n: np.asarray(key.values, float) for n, key in keys.items()})
        return {
            n: key.ravel() if key.size > 1 else key.reshape(()) for n, key in columns.items()
        }, row
    used, row = grid.occupied(shape), np.empty(shape, np.intp)
    place = np.zeros(grid.size, np.intp)
    place[used] = np.arange(len(used))
    for block in blocks(whole(shape)):
        row[block] = place[grid.numbers(block)]
    return {name: np.asarray(key, float) for name, key in grid.keys_at(used).items()}, row
