"""Price each distinct cell once: the one way from a formula to a result.

A million policies hold a few thousand distinct cells. The formula is worked on those, and each
policy then costs one gather and one multiplication. A real age or duration is cut into steps,
within each of which the formula is a short polynomial. Where cells hardly repeat, the formula is
worked on the elements themselves, in blocks of like elements.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial, reduce
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np

from commute.arrays.arguments import Argument, broadcast
from commute.arrays.blocks import BLOCK_SIZE, Block, blocks, part, shape_of, whole
from commute.arrays.cell_grid import CellGrid
from commute.arrays.cell_prices import (
    CELLS_AT_ONCE,
    GRID_ADVANTAGE,
    NOT_SMOOTH,
    SMALL_GRID,
    Memo,
    PartPrices,
    Pricer,
    Prices,
    scales_of,
)
from commute.arrays.cells import Cells, Formula, Violations, plain, solve
from commute.arrays.labels import relabel
from commute.arrays.polynomials import horner
from commute.arrays.types import ZERO, Array, Floats, Index, Keys, Result, Shape

Finish: TypeAlias = Callable[..., Floats]

FEWEST_FOR_A_GRID = 2_048
ELEMENTS_AT_ONCE = 2**15
SORTED_AT_ONCE = 2**20
GATHERS_AT_ONCE = 2**15
MOST_POINTS = 3 * 2**20
_ONE = Argument("count", 1)


def evaluate(
    formula: Formula,
    keys: Mapping[str, Argument],
    amounts: Mapping[str, Argument] | None = None,
    finish: Finish | None = None,
    along: tuple[Argument, ...] = (),
    memo: Memo | None = None,
    steps: float = 1,
) -> Result:
    """The formula's value for every element of the broadcast arguments.

    The formula gets the keys and amounts as `Cells`, and must be linear in the amounts. What is
    not linear, such as a floor, goes in `finish`: the formula then returns a tuple of parts, and
    `finish(*parts, *along)` must double when the parts that are not `Unscaled` do.

    The formula is expected to be smooth in a real key, but for `steps` points to each 1 of it.
    That is checked, so a wrong guess costs only time.
    """
    amounts = amounts or {}
    last = LastStep(finish, tuple(found.values for found in along)) if finish else _NO_LAST_STEP
    shape, labels = broadcast((*keys.values(), *amounts.values(), *along))
    result, violations = np.empty(shape), Violations(shape)
    if result.size:
        _fill(formula, keys, amounts, last, result, violations, memo, steps)
        violations.report(keys)
    return relabel(result, labels)


@np.errstate(all="ignore")
def _fill(
    formula: Formula,
    keys: Mapping[str, Argument],
    amounts: Mapping[str, Argument],
    last: LastStep,
    result: Floats,
    violations: Violations,
    memo: Memo | None,
    steps: float,
) -> None:
    grid = _grid_if_it_pays(keys, result.size, memo, steps)
    pricer = grid and Pricer(formula, amounts, grid)
    if not (grid and pricer and (prices := pricer.prices(result.shape, memo))):
        Elements(formula, keys, amounts, last, result, violations).work()
        return
    _by_cell(prices, pricer.scales, grid, last, result, violations)
    if NOT_SMOOTH in prices.bits and violations.flags is not None:
        rough = violations.withdraw(NOT_SMOOTH)
        Elements(formula, keys, amounts, last, result, violations).work_again(rough)


def cells_hardly_repeat(keys: Mapping[str, Argument], size: int, steps: float) -> bool:
    """Whether `evaluate` is likely to work on the elements themselves."""
    grid = _grid_if_it_pays(keys, size, None, steps)
    return grid is None or grid.has_too_many_nodes(size)


def spans_a_large_grid(keys: Mapping[str, Argument]) -> bool:
    grid = CellGrid.of(keys)
    return grid is not None and grid.is_large


def visit(
    work: Callable[[Cells], None],
    keys: Mapping[str, Argument],
    amounts: Mapping[str, Argument],
    count: Argument,
) -> None:
    """Call `work` on every element, in blocks, for a total that is linear in the amounts.

    The amounts come multiplied by `count`, which is among the cells too and has their full shape.
    Elements that share a cell come as one, with their amounts added up. `work` is called again on
    the parts of a block if it raises TooManyCellsError. No failed check is reported.
    """
    shape, _ = broadcast((*keys.values(), *amounts.values(), count))
    grid = CellGrid.of(keys) if prod(shape) >= FEWEST_FOR_A_GRID else None
    if grid is not None and grid.size <= prod(shape):
        keys, amounts = _summed_by_cell(grid, {**amounts, "count": _ONE}, count, shape)
        shape, count = amounts["count"].values.shape, _ONE

    def formula(cells: Cells) -> Floats:
        full = np.broadcast_shapes(*(values.shape for values in cells.values()))
        times = np.broadcast_to(cells.pop("times"), full)
        cells.update({name: times * cells[name] for name in {"count", *amounts}})
        work(cells)
        return ZERO

    if prod(shape):
        inputs, nothing = {"count": _ONE, **amounts, "times": count}, np.empty(shape)
        with np.errstate(all="ignore"):
            Elements(formula, keys, inputs, LastStep(), nothing, Violations(shape)).work()


def _summed_by_cell(
    grid: CellGrid, amounts: Mapping[str, Argument], count: Argument, shape: Shape
) -> tuple[dict[str, Argument], dict[str, Argument]]:
    """The keys of the cells that are in use, and the total of each amount in them."""
    sums = {scale: np.zeros(grid.size) for scale in (None, *scales_of(amounts))}
    for block in blocks(whole(shape), max(BLOCK_SIZE, 2 * grid.size)):
        cell, times = (
            np.broadcast_to(grid.numbers(block), shape_of(block)),
            part(count.values, block),
        )
        for scale, total in sums.items():
            arrays = [times] * bool(times.ndim) + (
                [] if scale is None else [part(scale.values, block)]
            )
            each = (
                np.broadcast_to(
                    reduce(partial(np.multiply, dtype=float), arrays), cell.shape
                ).ravel()
                if arrays
                else None
            )
            total += np.bincount(cell.ravel(), each, grid.size) * (1 if times.ndim else times)
    used = np.flatnonzero(sums[None])
    totals = {
        name: sums[found][used] if found.values.ndim else sums[None][used] * found.values
        for name, found in amounts.items()
    }
    keys = {name: Argument(name, values) for name, values in grid.keys_at(used).items()}
    return keys, {name: Argument(name, values) for name, values in totals.items()}


def tabulate(formula: Formula, arguments: Mapping[str, Argument]) -> Floats:
    """A formula of one part at every cell, with NaN wherever it fails any check."""
    table = np.empty(broadcast(arguments.values())[0])
    inputs, failed = {name: key.values for name, key in arguments.items()}, Violations(table.shape)
    with np.errstate(all="ignore"):
        _in_blocks(formula, inputs, LastStep(), table, failed, CELLS_AT_ONCE)
    return table if failed.flags is None else np.where(failed.flags, np.nan, table)


class LastStep(NamedTuple):
    """From the parts of a block to its results."""

    finish: Finish | None = None
    along: tuple[Array, ...] = ()

    def __call__(self, parts: list[Floats], block: Block) -> Floats:
        if self.finish is None:
            return parts[0]
        return self.finish(*parts, *(np.asarray(part(one, block), float) for one in self.along))


_NO_LAST_STEP = LastStep()


def _grid_if_it_pays(
    keys: Mapping[str, Argument], size: int, memo: Memo | None, steps: float
) -> CellGrid | None:
    if size < FEWEST_FOR_A_GRID:
        grid = CellGrid.of(keys) if size > 1 and memo and memo.spare_cells_are_cheap else None
        return grid if grid and grid.size <= min(SMALL_GRID, GRID_ADVANTAGE**2 * size) else None
    grid = CellGrid.of(keys, steps)
    if grid is None or grid.points > min(MOST_POINTS, GRID_ADVANTAGE**2 * size):
        return None
    is_a_grid_already = grid.size >= size > sum(key.values.size for key in keys.values())
    return None if is_a_grid_already else grid


def _by_cell(
    prices: Prices,
    scales: list[Argument | None],
    grid: CellGrid,
    last: LastStep,
    result: Floats,
    violations: Violations,
) -> None:
    parts, is_real = prices.parts, grid.real is not None
    if last.finish and len(scales) == 1 and not last.along and not is_real:
        # With one scale, the last step too can be taken once for each cell.
        finished = np.asarray(last.finish(*(rows[0] for rows, _ in parts)), order="C")
        parts, last = [PartPrices([finished], True)], LastStep()
    if prices.flags is not None:
        violations.bits = dict(prices.bits)
    at_once = GATHERS_AT_ONCE if is_real or len(scales) > 1 else BLOCK_SIZE
    for block in blocks(whole(result.shape), at_once):
        places, out = Places(grid, block), result[block]
        if len(scales) > 1:
            out[...] = last([places.scaled(prices, scales) for prices in parts], block)
        else:
            if last.finish is None:
                places.price(parts[0].rows[0], out)
            else:
                out[...] = last([places.price(rows[0]) for rows, _ in parts], block)
            if scales[0] is not None:
                out *= part(scales[0].values, block)
        if prices.flags is not None and np.count_nonzero(flags := places.take(prices.flags)):
            violations.all_flags()[block] = flags


class Places:
    """Where the elements of a block lie on a grid, and so their prices."""

    def __init__(self, grid: CellGrid, block: Block) -> None:
        self._grid, self._block = grid, block
        self._numbers: dict[Shape, Index] = {}
        self._real = grid.real and grid.numbers_and_phases(block)

    def take(self, row: Array, out: Array | None = None) -> Array:
        # "wrap" skips a bounds check that the grid has made already.
        if self._real:
            return row.take(self._real[0], axis=0, mode="wrap")
        if (cell := self._numbers.get(row.shape)) is None:
            cell = self._numbers[row.shape] = self._grid.numbers(self._block, row.shape)
        fits = out is not None and out.shape == cell.shape
        return row.take(cell, out=out if fits else None, mode="wrap")

    def price(self, row: Floats, out: Floats | None = None) -> Floats:
        found = self.take(row, out)
        if self._real:
            found = horner([found[..., power] for power in range(row.shape[1])], self._real[1])
        if out is not None and found is not out:
            out[...] = found
        return found

    def scaled(self, prices: PartPrices, scales: list[Argument | None]) -> Floats:
        total = None
        for row, scale in zip(prices.rows, scales if prices.is_money else [None], strict=True):
            term = self.price(row)
            if scale is not None:
                term = _in_place(np.multiply, term, part(scale.values, self._block))
            total = term if total is None else _in_place(np.add, total, term)
        return np.asarray(total)


def _in_place(operation: np.ufunc, own: Floats, other: Array) -> Floats:
    """The result overwrites the first array, if it fits, and so stays in the processor's cache."""
    fits = own.ndim and own.shape == other.shape
    found: Floats = operation(own, other, out=own if fits else None)
    return found


class Elements(NamedTuple):
    """A formula to be worked on the elements themselves."""

    formula: Formula
    keys: Mapping[str, Argument]
    amounts: Mapping[str, Argument]
    last: LastStep
    result: Floats
    violations: Violations

    def work(self) -> None:
        size = self.result.size
        if self._leading_key() is None:
            inputs = {name: found.values for name, found in {**self.keys, **self.amounts}.items()}
            _in_blocks(self.formula, inputs, self.last, self.result, self.violations)
            return
        for first in range(0, size, SORTED_AT_ONCE):
            self._at(slice(first, first + SORTED_AT_ONCE))

    def work_again(self, positions: Index) -> None:
        for first in range(0, len(positions), SORTED_AT_ONCE):
            self._at(positions[first : first + SORTED_AT_ONCE])

    def _leading_key(self) -> Array | None:
        """The real key to sort by, so that the elements of a block share their months."""
        if self.result.size < FEWEST_FOR_A_GRID:
            return None
        # A real term changes only where a sum stops.
        keys = [self.keys.get("duration"), *(k for n, k in self.keys.items() if "term" not in n)]
        full = [key for key in keys if key is not None and key.values.size == self.result.size]
        return next((key.values for key in full if not key.is_whole), None)

    def _at(self, positions: Index | slice) -> None:
        """Work the elements at these flat positions, in order of their leading key."""
        shape, leading = self.result.shape, self._leading_key()

        def unsorted(values: Array) -> Array:
            full = np.broadcast_to(values, shape)
            return np.asarray(full[positions] if len(shape) == 1 else full.flat[positions])

        count = len(unsorted(self.result))
        rank = np.arange(count) if leading is None else _ranks(unsorted(leading) * 12)

        def pick(values: Array) -> Array:
            if values.size == 1:
                return values.reshape(())
            # Reading in order and scattering is twice as quick as gathering.
            picked = np.empty(count)
            picked[rank] = unsorted(values)
            return picked

        arguments = {**self.keys, **self.amounts}
        picked = {found: pick(found.values) for found in set(arguments.values())}
        inputs = {name: picked[found] for name, found in arguments.items()}
        last = self.last._replace(along=tuple(map(pick, self.last.along)))
        values, failed = np.empty(count), Violations((count,))
        failed.bits = self.violations.bits
        _in_blocks(self.formula, inputs, last, values, failed)
        self.result.reshape(-1)[positions] = values.take(rank, mode="wrap")
        if failed.flags is not None:
            self.violations.all_flags().reshape(-1)[positions] = failed.flags.take(rank)


def _ranks(months: Floats) -> Index:
    """The place of each element, once they are in order of their whole months."""
    ranks = np.empty(len(months), np.intp)
    ranks[np.argsort(months.astype(np.uint16), kind="stable")] = np.arange(len(months))
    return ranks


def _in_blocks(
    formula: Formula,
    inputs: Keys,
    last: LastStep,
    result: Floats,
    violations: Violations,
    at_once: int = ELEMENTS_AT_ONCE,
) -> None:
    for block, parts in solve(formula, inputs, whole(result.shape), at_once, violations):
        result[block] = last([plain(values) for values in parts], block)
