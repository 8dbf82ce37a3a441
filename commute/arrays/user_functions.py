"""Calling a user's own function on arrays, whether or not it was written for them."""

from __future__ import annotations

from collections.abc import Callable
from math import inf, nan
from typing import Any, TypeAlias

import numpy as np

from commute.arrays.types import Floats
from commute.errors import InputError

Function: TypeAlias = Callable[[Any], Any]


def function(name: str, value: object) -> Function:
    """An argument that must be a function of one number."""
    if not callable(value):
        raise InputError(f"{name} must be a function of one number, but it is {value!r}.")
    return value


def call(f: Function, points: Floats) -> Floats:
    """f at every point, with NaN where it has no real value."""
    flat = np.array(points, float).ravel()
    with np.errstate(all="ignore"):
        try:
            # One point would pass for a number with `math`, under a warning from older NumPy.
            values = np.asarray(f(flat.copy()), float) if flat.size > 1 else None
        except (TypeError, ValueError, ArithmeticError, LookupError, AttributeError):
            values = None
        if values is None or values.shape != flat.shape:
            distinct, inverse = np.unique(flat, return_inverse=True)
            values = np.array([_call_once(f, point) for point in distinct.tolist()])[inverse]
    return values.reshape(np.shape(points))


def _call_once(f: Function, point: float) -> float:
    try:
        value = f(point)
        return nan if isinstance(value, complex) else float(value)
    except (OverflowError, ZeroDivisionError):
        return inf
    except ValueError:
        return nan
    except (TypeError, LookupError) as error:
        raise InputError(f"The function gives no number at {point:g}: {error!r}.") from error
