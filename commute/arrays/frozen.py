"""Objects and arrays that cannot be changed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import FrozenInstanceError
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import numpy as np

from commute.arrays.types import Array

A = TypeVar("A", bound=Array)
T = TypeVar("T")


def read_only(array: A) -> A:
    """Lock an array of our own."""
    array.flags.writeable = False
    return array


class cached(Generic[T]):
    """A property worked out once. Python 3.11's own makes all threads queue for one lock."""

    def __init__(self, work: Callable[[Any], T]) -> None:
        self._work, self.__doc__ = work, work.__doc__

    def __get__(self, owner: Any, kind: type | None = None) -> T:
        if owner is None:
            return cast(T, self)
        value = owner.__dict__[self._work.__name__] = self._work(owner)
        return value

    if TYPE_CHECKING:

        def __set__(self, owner: Any, value: T) -> None: ...


class Frozen:
    """An object whose attributes are set once, by `_set`, while it is built."""

    def _set(self, **attributes: object) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"{type(self).__name__} cannot be changed: make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        # Pickling does not keep an array locked.
        for value in state.values():
            if isinstance(value, np.ndarray):
                read_only(value)
        self._set(**state)
