"""Options that several commands share are declared once, as the fields of a dataclass."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any


class Group:
    """The base of a dataclass of options."""

    def given(self) -> dict[str, Any]:
        """The options that the user set."""
        assert is_dataclass(self)
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {field.name: value for field, value in values if value not in (field.default, [])}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer wants it: each parameter that is a Group gives way to its fields."""
    own = _parameters(command)
    groups = {one.name: one.annotation for one in own if Group in _bases(one.annotation)}
    flat = [one for one in own if one.name not in groups]
    flat += [one for group in groups.values() for one in _parameters(group)]

    @wraps(command)
    def gathered(**options: object) -> None:
        for name, group in groups.items():
            options[name] = group(**{one.name: options.pop(one.name) for one in fields(group)})
        command(**options)

    gathered.__dict__["__signature__"] = inspect.Signature(flat)
    gathered.__annotations__ = {one.name: one.annotation for one in flat}
    return gathered


def _parameters(function: Callable[..., object]) -> list[inspect.Parameter]:
    found = inspect.signature(function, eval_str=True).parameters.values()
    return [one.replace(kind=one.KEYWORD_ONLY) for one in found]


def _bases(annotation: object) -> tuple[type, ...]:
    return getattr(annotation, "__mro__", ())
