"""Turning whatever a caller passes into an array of real numbers, or saying why not."""

from __future__ import annotations

from numbers import Number
from typing import Any

import numpy as np

from commute.arrays.labels import Labels, place, unlabel
from commute.arrays.types import Array, Floats, Mask, Shape
from commute.errors import InputError

_USUAL_TYPES = (np.dtype(np.int64), np.dtype(np.float64))
# The parts of a year in which times are counted, the likeliest first; and more years than any time.
_PARTS = (12, 10, 24, 52, 100, 365, 1000)
_LONGEST_TIME = 1024


def as_numbers(name: str, value: object, *, is_amount: bool = False) -> tuple[Array, Labels]:
    """An array of an integer or float type, not copied if it need not be, and its labels.

    Single precision is `widened`, except in an amount, which no date depends on.
    """
    if type(value) is np.ndarray and value.dtype in _USUAL_TYPES:
        return value, ()
    raw, labels = unlabel(value)
    if isinstance(raw, np.ndarray) and (mask := getattr(raw, "mask", None)) is not None:
        raw = np.where(mask, np.nan, np.asarray(raw)) if np.any(mask) else np.asarray(raw)
    if isinstance(raw, range) and len(raw[: 2**30]) == 2**30:
        raise InputError(f"{name} is {raw}, which has too many values.", fields=[name])
    try:
        values = np.asarray(raw)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{name} must be a number or a rectangular array of numbers.", fields=[name]
        ) from error
    if values.dtype.kind in "iuf":
        if values.dtype.char in "ef" and not is_amount:
            return widened(values), labels
        usual = values.dtype.isnative and values.dtype.char not in "eg"
        return (values if usual else values.astype(float)), labels
    if values.dtype.kind in "US":
        # NumPy makes text of a whole list for one stray word; we want to point at that word.
        values = np.asarray(raw, dtype=object)
    return _from_objects(name, values, labels), labels


def widened(values: Array) -> Floats:
    """Floats as doubles. A narrow one that is a month, day or decimal to its precision is that.

    As a float32, 10 years and 2 months is ten seconds late, and so after that month's premium.

    >>> widened(np.float32([10 + 2 / 12, 0.05])).tolist() == [10 + 2 / 12, 0.05]
    True
    """
    wide = values.astype(float, order="C")
    if values.dtype.char not in "ef":
        return wide
    flat = wide.reshape(-1)
    at = np.flatnonzero((np.abs(flat) < _LONGEST_TIME) & (np.floor(flat) != flat))
    # A float32 may have been rounded twice, as in months * (1 / 12). A float16 has no room for it.
    steps = 2 if values.dtype.char == "f" else 0.5
    room = steps * np.spacing(np.abs(values.reshape(-1)[at])).astype(float)
    for parts in _PARTS:
        nearest = np.rint(flat[at] * parts) / parts
        fits = (np.abs(nearest - flat[at]) <= room) & (nearest != 0)
        flat[at[fits]] = nearest[fits]
        at, room = at[~fits], room[~fits]
    return wide


def _from_objects(name: str, values: Array, labels: Labels) -> Array:
    if values.dtype.kind == "O":
        kinds = {kind: not _is_real(kind) for kind in set(map(type, values.flat))}
        bad = np.array([kinds[type(item)] for item in values.flat], bool).reshape(values.shape)
    else:
        bad = np.ones(values.shape, bool)
    if bad.any():
        at = first_position(bad)
        found = _found(name, at, labels, values[at])
        raise refusal(f"{name} must be a number", bad, found, fields=(name,))
    if values.size and np.float32 in kinds:
        narrow = np.reshape([type(item) is np.float32 for item in values.flat], values.shape)
        values = values.copy()
        values[narrow] = widened(values[narrow].astype(np.float32))
    try:
        return values.astype(float) if values.size else np.empty(values.shape)
    except (OverflowError, ValueError) as error:
        raise InputError(
            f"{name} holds a number that is too large or has no value.", fields=[name]
        ) from error


def _is_real(kind: type) -> bool:
    return issubclass(kind, Number) and not issubclass(
        kind, bool | complex | np.complexfloating | np.timedelta64
    )


def _found(name: str, at: Shape, labels: Labels, item: Any) -> str:
    if isinstance(item, str):
        return f"{place(name, at, labels)} is the text {str(item)[:40]!r}"
    return f"{place(name, at, labels)} is {repr(item)[:60]}"


def first_position(mask: Mask) -> Shape:
    """Where a mask is first True."""
    return tuple(int(at) for at in np.unravel_index(mask.argmax(), mask.shape))


def show(number: float) -> str:
    """A number as a user would have typed it."""
    if number != number:
        return "missing (NaN)"
    if number == np.inf:
        return "infinite"
    return f"{number:.0f}" if abs(number) < 1e15 and number == int(number) else repr(float(number))


def complaint(rule: str, bad: Mask, found: str, hint: str = "") -> str:
    """The one shape of our messages: the rule, the first offender, how many more, the remedy."""
    others = int(np.count_nonzero(bad)) - 1
    more = f" (and {others:,} more)" if others else ""
    return f"{rule}, but {found}{more}. {hint}".rstrip()


def refusal(
    rule: str, bad: Mask, found: str, hint: str = "", fields: tuple[str, ...] = ()
) -> InputError:
    """The error for the elements that break a rule."""
    message = complaint(rule, bad, found, hint)
    return InputError(message, fields=fields, rule=rule, hint=hint, where=np.asarray(bad))
