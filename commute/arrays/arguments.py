"""An argument that has been checked, and remembers enough to point at a bad element later."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from math import inf, prod
from typing import TypeVar

import numpy as np

from commute.arrays.blocks import pieces
from commute.arrays.conversion import as_numbers, first_position, refusal, show
from commute.arrays.distinct import SAMPLE_SIZE, Axis, axis_by_sorting, axis_of, whole_numbers
from commute.arrays.frozen import cached, read_only
from commute.arrays.labels import Labels, common_labels, place, relabel
from commute.arrays.types import Array, Mask, Numbers, Result, Shape
from commute.errors import InputError, suggestion

# Longer arrays are viewed, not copied: a copy would double the memory of a portfolio.
LONGEST_COPY = 100_000
WATCHED_VALUES = 64
LARGEST_RESULT = 2**30
LARGEST_AMOUNT = 1e30


class Argument:
    """A caller's numbers, locked, with their name, labels and range."""

    values: Array
    labels: Labels
    is_watched = False

    def __init__(self, name: str, value: Numbers, is_amount: bool = False) -> None:
        self.name = name
        if type(value) is float or (type(value) is int and abs(value) < 2**63):
            self.values, self.labels = np.array(value, float), ()
            self.bounds, self.is_whole = (value, value), value % 1 == 0 or value == inf
        else:
            values, self.labels = as_numbers(name, value, is_amount=is_amount)
            self.values = values.astype(float) if values.size <= LONGEST_COPY else values[:]
            if values.dtype.kind != "f":
                self.is_whole = True
            if values.size > LONGEST_COPY:
                self.is_watched, self._sample = True, self._sampled()
            elif 0 < values.size <= SAMPLE_SIZE:
                # On a short array, argmin is several times as quick as min. It too finds a NaN.
                own = self.values
                self.bounds = own.item(own.argmin()), own.item(own.argmax())
        self.values.setflags(write=False)

    def _sampled(self) -> bytes:
        return self.values.flat[:: self.values.size // WATCHED_VALUES].tobytes()

    def require_unchanged(self) -> None:
        """Notice a long array that was refilled or rescaled. Reading it all would cost too much."""
        if self.is_watched and self._sample != self._sampled():
            raise InputError(
                f"{self.name} has been changed since the policy or basis was made from it. An "
                f"array of more than {LONGEST_COPY:,} values is not copied: make the object again.",
                fields=[self.name],
            )

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        read_only(self.values)

    @cached
    def axis(self) -> Axis | None:
        """The values as a few levels, if they are few."""
        if self.values.size > SAMPLE_SIZE:
            return axis_of(self.values)
        low, high = self.bounds
        if not (self.is_whole and high - low < 256 and -(2**53) < low < 2**53):
            return axis_by_sorting(self.values)
        codes = self.values.astype(np.intp)
        codes -= int(low)
        return Axis(whole_numbers(low, high), codes)

    @cached
    def tight_axis(self) -> Axis:
        """The axis with no unused level, which costs two more passes if there was one."""
        assert self.axis is not None
        return self.axis.without_gaps()

    @cached
    def narrow(self) -> Array:
        """The values, in one byte each if they are small whole numbers that have been coded."""
        axis, (low, high) = self.__dict__.get("axis"), self.bounds
        is_run = (
            axis and 0 <= low <= high < 128 and axis.levels is whole_numbers(int(low), int(high))
        )
        if not (axis and is_run and axis.codes.dtype == np.uint8):
            return self.values
        return np.asarray(axis.codes + np.uint8(low)) if low else axis.codes

    @cached
    def bounds(self) -> tuple[float, float]:
        """The lowest and highest value: NaN if any is, and (inf, -inf) if there are none."""
        if self.values.size and (axis := self.__dict__.get("axis")):
            return float(axis.levels.min()), float(axis.levels.max())
        ends = np.array([(piece.min(), piece.max()) for _, piece in pieces(self.values)], float)
        return (float(ends.min()), float(ends.max())) if ends.size else (inf, -inf)

    @cached
    def is_whole(self) -> bool:
        """Whether no value has a fraction. Infinity has none."""
        axis = self.__dict__.get("axis")
        parts = pieces(self.values if axis is None else axis.levels)
        return all((np.floor(piece) == piece).all() for _, piece in parts)

    @property
    def is_zero(self) -> bool:
        """Whether this is the plain number 0, so that what it multiplies can be left out."""
        return not self.values.ndim and not self.bounds[0]

    @property
    def public(self) -> Result:
        """The values in the form in which they came."""
        return relabel(self.values, self.labels)

    def describe(self, position: Shape) -> str:
        """'age[3] is 17', for the element that lies under a position of the result."""
        shape = self.values.shape
        trailing = position[len(position) - len(shape) :]
        at = tuple(min(index, length - 1) for index, length in zip(trailing, shape, strict=True))
        return f"{place(self.name, at, self.labels)} is {show(self.values[at])}"

    def refuse(self, bad: Mask, must: str, hint: str = "") -> InputError:
        """The error for the elements at `bad`."""
        found = self.describe(first_position(bad))
        return refusal(f"{self.name} must {must}", bad, found, hint, (self.name,))

    def within(self, low: float, high: float, must: str = "", hint: str = "") -> Argument:
        """This argument, if every value is from `low` to `high`."""
        if self.bounds[0] >= low and self.bounds[1] <= high:
            return self
        bad = ~((self.values >= np.float64(low)) & (self.values <= np.float64(high)))
        span = f"be {show(low)} or more" if high == inf else f"be from {show(low)} to {show(high)}"
        raise self.refuse(bad, must or span, hint)

    def whole(self, unit: str = "a whole number of years") -> Argument:
        """This argument, if no value has a fraction."""
        if self.is_whole:
            return self
        raise self.refuse(np.floor(self.values) != self.values, f"be {unit}")


def key(name: str, value: Numbers) -> Argument:
    """An argument that picks a cell, such as an age."""
    if isinstance(value, Argument):
        return value
    argument = Argument(name, value)
    if argument.values.size > SAMPLE_SIZE:
        # Coded at once: the one pass that codes the values also finds their range.
        _ = argument.axis
    return argument


def amount(name: str, value: Numbers) -> Argument:
    """An argument that scales a result: a sum of money, finite and not negative."""
    if isinstance(value, Argument):
        return value
    argument = Argument(name, value, is_amount=True)
    values = argument.values
    if values.size > SAMPLE_SIZE and values.dtype == np.float64:
        # Floats order as their bits do, with NaN and negatives last: one pass finds all three.
        limit = np.float64(LARGEST_AMOUNT).view(np.uint64)
        if values.view(np.uint64).max() <= limit:
            return argument
    return argument.within(0, LARGEST_AMOUNT, "be a finite amount, 0 or more")


def number(name: str, value: Numbers, low: float = -1e300, high: float = 1e300) -> float:
    """An argument that is one finite number for the whole call."""
    argument = Argument(name, value)
    if argument.values.ndim:
        raise _refused(name, "be one number", f"has shape {argument.values.shape}")
    must = "" if high < 1e300 else "be finite" + (f", {show(low)} or more" if low > -1e300 else "")
    return float(argument.within(low, high, must).values)


def whole_number(name: str, value: Numbers, low: float, high: float) -> int:
    """An argument that is one whole number for the whole call."""
    found = number(name, value, low, high)
    if found != int(found):
        raise _refused(name, "be a whole number", f"is {show(found)}")
    return int(found)


def broadcast(arguments: Iterable[Argument]) -> tuple[Shape, Labels]:
    """The shape and labels of the result that these arguments give."""
    arrays, shapes, labels = [], set(), {}
    for argument in arguments:
        if shape := argument.values.shape:
            arrays.append(argument)
            shapes.add(shape)
            if argument.is_watched:
                argument.require_unchanged()
            if argument.labels:
                labels[argument.name] = argument.labels
    if not arrays:
        return (), ()
    try:
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(
            f"The arguments must broadcast together, but {_shapes(arrays)}. Give them one length, "
            "or write one as a column (x[:, None]) to get every combination.",
            fields=[argument.name for argument in arrays],
        ) from None
    if prod(shape) > LARGEST_RESULT:
        raise InputError(
            f"The result would hold {prod(shape):,} values, and {LARGEST_RESULT:,} is the most, "
            f"because {_shapes(arrays)}. Is one of them a column by mistake?",
            fields=[argument.name for argument in arrays],
        )
    return shape, common_labels(labels, shape) if labels else ()


def _shapes(arguments: Iterable[Argument]) -> str:
    return " and ".join(dict.fromkeys(f"{a.name} has shape {a.values.shape}" for a in arguments))


T = TypeVar("T")


def choice(name: str, value: object, allowed: Collection[str]) -> str:
    """One of a few words."""
    if isinstance(value, str) and value in allowed:
        return value
    listed = ", ".join(f'"{word}"' for word in allowed)
    hint = suggestion(value, allowed) if isinstance(value, str) else ""
    raise _refused(name, f"be one of {listed}", f"is {repr(value)[:60]}", hint.strip())


def flag(name: str, value: object) -> bool:
    """True or False, and nothing that is merely truthy."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise _refused(name, "be True or False", f"is {repr(value)[:60]}")


def instance(name: str, value: T, kind: type, hint: str = "") -> T:
    """An object of the right class."""
    if isinstance(value, kind):
        return value
    found = (
        repr(value)[:60] if isinstance(value, str | float | int | None) else type(value).__name__
    )
    raise _refused(name, f"be of type {kind.__name__}", f"is {found}", hint)


def _refused(name: str, must: str, found: str, hint: str = "") -> InputError:
    rule = f"{name} must {must}"
    message = f"{rule}, but it {found}. {hint}".rstrip()
    return InputError(message, fields=[name], rule=rule, hint=hint)
