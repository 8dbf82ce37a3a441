"""What a formula sees: arrays of cell values, and a way to object to some of the cells."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.blocks import Block
from commute.arrays.conversion import complaint, first_position, refusal
from commute.arrays.types import Array, Floats, Mask, Shape
from commute.errors import CommuteWarning, warn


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
    one. It objects, and the check counts only if some element really lies in that cell.
    """

    def __init__(self, values: Mapping[str, Floats]) -> None:
        super().__init__(values)
        self.failed: list[tuple[Check, Mask]] = []

    def flag_invalid(self, where: Mask, check: Check) -> None:
        if np.count_nonzero(where):
            self.failed.append((check, where))


class Violations:
    """The objections over a whole shape, as one bit for each at every element."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.bits: dict[Check, int] = {}
        self.flags: Array | None = None

    def add(self, block: Block, cells: Cells) -> None:
        for check, where in cells.failed:
            if self.flags is None:
                self.flags = np.zeros(self.shape, np.uint16)
            bit = self.bits.setdefault(check, 1 << len(self.bits))
            self.flags[block] |= where * np.uint16(bit)

    def report(self, flags: Array | None, arguments: Mapping[str, Argument]) -> None:
        """Raise the first error that an element has, or else give each kind of warning once."""
        if flags is None:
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


def _describe(check: Check, position: Shape, arguments: Mapping[str, Argument]) -> str:
    shown = [arguments[name] for name in check.shown or arguments if name in arguments]
    telling = shown[:1] + [argument for argument in shown[1:] if not argument.is_zero]
    return " and ".join(dict.fromkeys(argument.describe(position) for argument in telling))
