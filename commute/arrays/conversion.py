"""Turning whatever a caller passes into an array of real numbers, or saying why not."""

from __future__ import annotations

from numbers import Number
from typing import Any

import numpy as np

from commute.arrays.labels import Labels, place, unlabel
from commute.arrays.types import Array, Mask, Shape
from commute.errors import InputError

_USUAL_TYPES = (np.dtype(np.int64), np.dtype(np.float64))


def as_numbers(name: str, value: object) -> tuple[Array, Labels]:
    """An array of an integer or float type, not copied if it need not be, and its labels."""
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
        usual = values.dtype.isnative and values.dtype.char not in "eg"
        return (values if usual else values.astype(float)), labels
    if values.dtype.kind in "US":
        # NumPy makes text of a whole list for one stray word; we want to point at that word.
        values = np.asarray(raw, dtype=object)
    return _from_objects(name, values, labels), labels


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
