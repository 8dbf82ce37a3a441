"""Everything that commute raises or warns of."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


# Unicode reserves these two for a program's own use, so that no user's text holds them.
_OPEN, _CLOSE = "\ufdd0", "\ufdd1"


class Mention(NamedTuple):
    """An argument that a message offers. Put it in an f-string; each front end spells it its way.

    `python` is the spelling in Python, where that is not `field=value`. With no field, it is
    advice that only a programmer can follow, and the other front ends leave it out.

    >>> error = cm.InputError(f"Choose one with {Mention('sheet', '2024')}.")
    >>> str(error), worded(error.marked, lambda m: f"--{m.field} {m.value}")
    ('Choose one with sheet="2024".', 'Choose one with --sheet 2024.')
    """

    field: str | None
    value: Any = None
    python: str = ""

    def __str__(self) -> str:
        import json

        return _OPEN + json.dumps(self) + _CLOSE

    def in_python(self) -> str:
        import json

        is_literal = isinstance(self.value, str | list | dict)
        value = json.dumps(self.value, ensure_ascii=False) if is_literal else self.value
        return self.python or f"{self.field}={'' if value is None else value}"


def named(field: str) -> Mention:
    """An argument as the subject of a sentence: `terms` in Python, `--terms` as a flag."""
    return Mention(field, python=field)


Speller = Callable[[Mention], str]
_SPELLER: ContextVar[Speller] = ContextVar("speller", default=Mention.in_python)


@contextmanager
def spelt_by(spell: Speller) -> Iterator[None]:
    """Messages made in this block, for the screen or for a file, are in a front end's terms."""
    token = _SPELLER.set(spell)
    try:
        yield
    finally:
        _SPELLER.reset(token)


def worded(text: str, spell: Speller | None = None) -> str:
    """Text with each `Mention` in it spelt out: by default, for the front end that is running."""
    spell = spell or _SPELLER.get()
    first, *rest = text.split(_OPEN)
    if not rest:
        return text
    return first + "".join(_spelt(piece, spell) for piece in rest)


def _spelt(piece: str, spell: Speller) -> str:
    import json

    mention, _, after = piece.partition(_CLOSE)
    try:
        found = Mention(*json.loads(mention))
    except (ValueError, TypeError):
        return piece  # The marks came from a damaged file.
    return spell(found) + after


_CONTROLS = {*range(32), *range(127, 160)} - {ord("\t"), ord("\n")}
_REORDERING = {*range(0x202A, 0x202F), *range(0x2066, 0x206A)}  # as for text read right to left
_ESCAPES = {code: ascii(chr(code))[1:-1] for code in _CONTROLS | _REORDERING}


def printable(text: str) -> str:
    """Text from a file, with any code that a terminal would obey spelt out."""
    return text.translate(_ESCAPES)


class Problem(Exception):
    """What an error or a warning says, as data. `str` gives it in the user's own terms.

    fields   the arguments that it is about, the one at fault first
    rule     what must hold, with no position or value in it
    hint     what to do about it
    marked   the whole message. Like `rule` and `hint`, it still has its mentions: see `worded`
    where    True at each element of an array that is at fault, if only some are
    """

    def __init__(
        self,
        message: str = "",
        *,
        fields: Iterable[str] = (),
        rule: str = "",
        hint: str = "",
        where: NDArray[np.bool_] | None = None,
    ) -> None:
        super().__init__(printable(worded(message).rstrip()))
        self.marked, self.fields, self.where = message, tuple(fields), where
        self.rule, self.hint = rule, hint

    @property
    def field(self) -> str | None:
        return self.fields[0] if self.fields else None

    @property
    def reason(self) -> str | None:
        """The rule, with an error's hint."""
        hint = "" if isinstance(self, Warning) else self.hint
        return worded(f"{self.rule}. {hint}").rstrip(" .") or None


class CommuteError(Problem, ValueError):
    """The base of every error that commute raises on purpose."""


class InputError(CommuteError):
    """An argument has a value that cannot be used.

    When the fault lies with some elements of an array, `where` is True at each of them and
    `reason` is the rule that they break, with no position in it.
    """


class TableError(CommuteError):
    """A table cannot be read, or what was read is no life table."""


class CommuteWarning(Problem, UserWarning):
    """The base of every warning that commute gives. `where` and `reason` are as in InputError."""


class OpenTableWarning(CommuteWarning):
    """A result depends on the ages after the end of a table that never reaches q = 1."""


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
