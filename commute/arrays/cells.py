"""What a formula sees: arrays of cell values, and a way to flag the invalid ones."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from math import ceil, prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.blocks import Block, blocks, part, shape_of
from commute.arrays.conversion import complaint, first_position, refusal
from commute.arrays.types import Array, Floats, Index, Keys, Mask, Shape
from commute.errors import CommuteWarning, InputError, warn


class Check(NamedTuple):
    """A rule that some cells break: an error, unless it names a kind of warning."""

    rule: str
    shown: tuple[str, ...] = ()
    hint: str = ""
    warning: type[CommuteWarning] | None = None


class Unscaled(NamedTuple):
    """A part of a formula's result that is no money, and so is not scaled by the amounts."""

    values: Floats


class TooManyCellsError(Exception):
    """Raised by a formula that needs too much memory: it is called again on fewer cells."""


class Cells(dict[str, Floats]):
    """Float arrays that broadcast together, one for each argument.

    A cell may be a combination that no caller asked about, so a formula does not raise on a bad
    one. It flags it, and the check counts only if some element really lies in that cell.

    Where the formula is called again with other amounts, it may keep its other work in `shared`.
    """

    shared: dict[Hashable, Any] | None = None

    def __init__(self, values: Mapping[str, Floats]) -> None:
        super().__init__(values)
        self.failed: list[tuple[Check, Mask]] = []

    def flag_invalid(self, where: Mask, check: Check) -> None:
        if np.count_nonzero(where):
            self.failed.append((check, where))


class Violations:
    """The failed checks over a whole shape, as one bit for each at every element."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.bits: dict[Check, int] = {}
        self.flags: Array | None = None

    def all_flags(self) -> Array:
        if self.flags is None:
            self.flags = np.zeros(self.shape, np.uint16)
        return self.flags

    def bit(self, check: Check) -> np.uint16:
        return np.uint16(self.bits.setdefault(check, 1 << len(self.bits)))

    def add(self, block: Block, cells: Cells) -> None:
        for check, where in cells.failed:
            self.all_flags()[block] |= where * self.bit(check)

    def withdraw(self, check: Check) -> Index:
        """Clear the elements that fail one check, and give their positions."""
        positions = np.flatnonzero(self.all_flags() & self.bits[check] != 0)
        self.all_flags().flat[positions] = 0
        return positions

    def report(self, arguments: Mapping[str, Argument]) -> None:
        """Raise the first error that an element has, or else give each kind of warning once."""
        if (flags := self.flags) is None:
            return
        present = int(np.bitwise_or.reduce(flags, axis=None))
        warnings: dict[type[CommuteWarning], CommuteWarning] = {}
        for check, bit in self.bits.items():
            if not present & bit or check.warning in warnings:
                continue
            where = np.asarray(flags & bit != 0)
            found = _describe(check, first_position(where), arguments)
            rule, hint = check.rule, check.hint
            fields = tuple(name for name in check.shown if name in arguments)
            if check.warning is None:
                raise refusal(rule, where, found, hint, fields)
            warnings[check.warning] = check.warning(
                complaint(rule, where, found, hint),
                fields=fields,
                rule=rule,
                hint=hint,
                where=where,
            )
        for warning in warnings.values():
            warn(warning)


Parts: TypeAlias = tuple[Floats | Unscaled, ...]
Formula: TypeAlias = Callable[[Cells], Floats | Parts]

NOT_FINITE = Check(
    "The result must be a finite number", hint="The rates or the growth are too extreme."
)
TOO_MANY_DATES = (
    "One policy has more dates than fit in memory. Give it a term, a lower frequency, or a table "
    "with an end_age."
)


def solve(
    formula: Formula,
    inputs: Keys,
    region: Block,
    size: int,
    violations: Violations,
    units: Keys | None = None,
) -> Iterator[tuple[Block, Parts]]:
    """Work the formula block by block, in smaller blocks where it asks for them."""
    for block in blocks(region, size):
        cells = Cells({name: np.asarray(part(key, block), float) for name, key in inputs.items()})
        cells.update(units or {})
        try:
            found = formula(cells)
        except TooManyCellsError:
            if prod(shape_of(block)) == 1:
                raise InputError(TOO_MANY_DATES) from None
            smaller = ceil(prod(shape_of(block)) / 4)
            yield from solve(formula, inputs, block, smaller, violations, units)
            continue
        parts = found if isinstance(found, tuple) else (found,)
        for values in parts:
            bad = ~np.isfinite(plain(values))
            bad = np.asarray(bad.any(axis=0)) if bad.ndim > len(block) else bad
            cells.flag_invalid(bad, NOT_FINITE)
        violations.add(block, cells)
        yield block, parts


def plain(values: Floats | Unscaled) -> Floats:
    return values.values if isinstance(values, Unscaled) else values


def _describe(check: Check, position: Shape, arguments: Mapping[str, Argument]) -> str:
    shown = [arguments[name] for name in check.shown or arguments if name in arguments]
    telling = shown[:1] + [argument for argument in shown[1:] if not argument.is_zero]
    return " and ".join(dict.fromkeys(argument.describe(position) for argument in telling))
