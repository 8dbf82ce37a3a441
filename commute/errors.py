"""Everything that commute raises or warns of."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class CommuteError(ValueError):
    """The base of every error that commute raises on purpose."""


class InputError(CommuteError):
    """An argument has a value that cannot be used.

    When the fault lies with some elements of an array, `where` is True at each of them and
    `reason` is the rule that they break, with no position in it.
    """

    where: NDArray[np.bool_] | None = None
    reason: str | None = None


class TableError(CommuteError):
    """A table cannot be read, or what was read is no life table."""


class CommuteWarning(UserWarning):
    """The base of every warning that commute gives. `where` and `reason` are as in InputError."""

    where: NDArray[np.bool_] | None = None
    reason: str | None = None


class OpenTableWarning(CommuteWarning):
    """A result leans on the ages after the end of a table that never reaches q = 1."""


class PastTableWarning(CommuteWarning):
    """A policy is valued at an age that nobody on its table lives to, so its value is 0."""


_COLLECTED: ContextVar[list[CommuteWarning] | None] = ContextVar("collected", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[CommuteWarning]]:
    """Gather this thread's warnings in a list. `warnings.catch_warnings` is unsafe in threads."""
    found: list[CommuteWarning] = []
    token = _COLLECTED.set(found)
    try:
        yield found
    finally:
        _COLLECTED.reset(token)


def warn(warning: CommuteWarning) -> None:
    """Give a warning at the caller's own line, however deep in commute it arose."""
    if (found := _COLLECTED.get()) is not None:
        found.append(warning)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("commute."):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def suggestion(word: object, known: Iterable[str]) -> str:
    """The sentence ' Did you mean "x"?' if a known word is near this one, or else nothing."""
    from difflib import get_close_matches

    by_lower = {name.lower(): name for name in known}
    near = get_close_matches(str(word).lower(), by_lower, n=1)
    return f' Did you mean "{by_lower[near[0]]}"?' if near else ""
