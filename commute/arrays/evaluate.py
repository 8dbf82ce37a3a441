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
from commute.arrays.blocks import BLOCK_SIZE, Block, at_positions, blocks, part, shape_of, whole
from commute.arrays.cell_grid import CellGrid
from commute.arrays.cell_prices import (
    CELLS_AT_ONCE,
    GRID_ADVANTAGE,
    MOST_POINTS,
    NOT_SMOOTH,
    SMALL_GRID,
    Memo,
    Pricer,
    Prices,
    scales_of,
)
from commute.arrays.cell_rows import Places, Row
from commute.arrays.cells import Cells, Formula, Violations, plain, solve
from commute.arrays.labels import relabel
from commute.arrays.types import ONE, ZERO, Array, Floats, Index, Keys, Result, Shape

Finish: TypeAlias = Callable[..., Floats]

FEWEST_FOR_A_GRID = 2_048
SORTED_AT_ONCE = 2**20
_ONE = Argument("count", 1)


def evaluate(
    formula: Formula,
    keys: Mapping[str, Argument],
    amounts: Mapping[str, Argument] | None = None,
    finish: Finish | None = None,
    along: tuple[Argument, ...] = (),
    memo: Memo | None = None,
    steps: float = 1,
    apart: bool = False,
) -> Result:
    """The formula's value for every element of the broadcast arguments.

    The formula gets the keys and amounts as `Cells`, and must be linear in the amounts. What is
    not linear, such as a floor, goes in `finish`: the formula then returns a tuple of parts, and
    `finish(*parts, *along)` must double when the parts that are not `Unscaled` do.

    The formula is expected to be smooth in a real key, but for `steps` points to each 1 of it.
    That is checked, so a wrong guess costs only time. So does `apart`, which says that each
    amount's price is expected to depend on only some of the keys.
    """
    amounts = amounts or {}
    last = LastStep(finish, tuple(found.values for found in along)) if finish else _NO_LAST_STEP
    shape, labels = broadcast((*keys.values(), *amounts.values(), *along))
    result, violations = np.empty(shape), Violations(shape)
    if result.size:
        _fill(formula, keys, amounts, last, result, violations, memo, steps, apart)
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
    apart: bool,
) -> None:
    if (found := priced(formula, keys, amounts, result.shape, memo, steps, apart)) is None:
        Elements(formula, keys, amounts, last, result, violations).work()
        return
    pricer, prices = found
    _by_cell(prices, pricer, last, result, violations)
    if NOT_SMOOTH in prices.bits and violations.flags is not None:
        rough = violations.withdraw(NOT_SMOOTH)
        Elements(formula, keys, amounts, last, result, violations).work_again(rough)


def priced(
    formula: Formula,
    keys: Mapping[str, Argument],
    amounts: Mapping[str, Argument],
    shape: Shape,
    memo: Memo | None,
    steps: float,
    apart: bool,
) -> tuple[Pricer, Prices] | None:
    """The formula's prices on a grid, unless the elements themselves are less work."""
    size = prod(shape)
    if apart and size >= FEWEST_FOR_A_GRID and (grid := CellGrid.spanned(keys, steps)):
        pricer = Pricer(formula, amounts, grid.refined(size))
        if prices := pricer.prices_apart(size, memo):
            return pricer, prices
    if (grid := _grid_if_it_pays(keys, size, memo, steps)) is None:
        return None
    pricer = Pricer(formula, amounts, grid)
    return (prices := pricer.prices(shape, memo)) and (pricer, prices)


def cells_hardly_repeat(keys: Mapping[str, Argument], size: int, steps: float) -> bool:
    """Whether `evaluate` is likely to work on the elements themselves."""
    grid = _grid_if_it_pays(keys, size, None, steps)
    return grid is None or grid.has_too_many_nodes(size)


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
    return None if is_a_grid_already else grid.refined(size)


def _by_cell(
    prices: Prices, pricer: Pricer, last: LastStep, result: Floats, violations: Violations
) -> None:
    parts, grid = prices.parts, pricer.grid
    is_one_gather = len(pricer.scales) == 1 and set(map(len, parts)) == {1}
    if last.finish and is_one_gather and not last.along and grid.real is None:
        # With one scale, the last step too can be taken once for each cell.
        finished = last.finish(*(row.values for (row,) in parts))
        parts, last = [[Row.of(np.asarray(finished))]], LastStep()
    if prices.flags:
        violations.bits = dict(prices.bits)
    for block in blocks(whole(result.shape)):
        places, out, (common, amounts) = Places(grid, block), result[block], pricer.amounts(block)
        if is_one_gather and last.finish is None:
            places.price(parts[0][0], out)
        else:
            out[...] = last([places.total(rows, amounts) for rows in parts], block)
        if common is not ONE:
            out *= common
        if prices.flags and (flags := places.flags(prices.flags)) is not None:
            violations.all_flags()[block] = flags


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
        """Work the elements at these flat positions, in order of their leading key's months."""
        shape, leading = self.result.shape, self._leading_key()
        unsorted = partial(at_positions, shape=shape, positions=positions)
        count = len(unsorted(self.result))
        order = np.arange(count) if leading is None else _by_month(unsorted(leading))

        def pick(values: Array) -> Array:
            if values.size == 1:
                return values.reshape(())
            return unsorted(values).take(order, mode="wrap")

        picked = {found: pick(found.narrow) for found in set(self.keys.values())}
        picked |= {found: pick(found.values) for found in set(self.amounts.values())}
        inputs = {name: picked[found] for name, found in {**self.keys, **self.amounts}.items()}
        last = self.last._replace(along=tuple(map(pick, self.last.along)))
        values, failed = np.empty(count), Violations((count,))
        failed.bits = self.violations.bits
        _in_blocks(self.formula, inputs, last, values, failed)

        def put(own: Array, into: Array) -> None:
            if isinstance(positions, slice):
                into.reshape(-1)[positions][order] = own
            else:
                into.reshape(-1)[positions[order]] = own

        put(values, self.result)
        if failed.flags is not None:
            put(failed.flags, self.violations.all_flags())


def _by_month(years: Floats) -> Index:
    return np.argsort((years * 12).astype(np.uint16), kind="stable")


def _in_blocks(
    formula: Formula,
    inputs: Keys,
    last: LastStep,
    result: Floats,
    violations: Violations,
    at_once: int = BLOCK_SIZE,
) -> None:
    for block, parts in solve(formula, inputs, whole(result.shape), at_once, violations):
        result[block] = last([plain(values) for values in parts], block)
