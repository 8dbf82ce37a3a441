"""Checks of the arguments that are not numbers."""

from __future__ import annotations

from collections.abc import Collection
from typing import TypeVar

import numpy as np

from commute.errors import InputError, suggestion

T = TypeVar("T")


def choice(name: str, value: object, allowed: Collection[str]) -> str:
    """One of a few words."""
    if isinstance(value, str) and value in allowed:
        return value
    listed = ", ".join(f'"{word}"' for word in allowed)
    hint = suggestion(value, allowed) if isinstance(value, str) else ""
    raise InputError(f"{name} must be one of {listed}, but it is {repr(value)[:60]}.{hint}")


def flag(name: str, value: object) -> bool:
    """True or False, and nothing that is merely truthy."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise InputError(f"{name} must be True or False, but it is {repr(value)[:60]}.")


def instance(name: str, value: T, kind: type, hint: str = "") -> T:
    """An object of the right class."""
    if isinstance(value, kind):
        return value
    found = (
        repr(value)[:60] if isinstance(value, str | float | int | None) else type(value).__name__
    )
    raise InputError(f"{name} must be of type {kind.__name__}, but it is {found}. {hint}".rstrip())
