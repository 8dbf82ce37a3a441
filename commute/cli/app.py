"""The commands under one name, and how each ends: with plain lines and an exit status."""

from __future__ import annotations

import errno
import os
import sys
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from commute.cli.commands import columns, convert, explain, rates, tables
from commute.cli.flags import unaliased
from commute.cli.printing import note
from commute.cli.value_command import value
from commute.errors import CommuteError, CommuteWarning
from commute.version import __version__

BAD_DATA = 1

EXAMPLES = {
    "tables": "tables --search cso",
    "columns": "columns sult -i 5% -o columns.xlsx",
    "convert": "convert cso2017-male -o cso2017-male.csv",
    "rates": "rates --table sult -i 4% --product endowment --ages 30-40 --terms 10,20",
    "value": "value policies.csv --table sult -i 4% -o valued.xlsx",
    "explain": "explain --table sult -i 5% --product term_life --age 40 --term 20",
}


def _without_types(parameters: list[Any]) -> list[Any]:
    """Typer would show "<bool>" beside a switch, and "<str>" beside an argument."""
    for one in parameters:
        if getattr(one, "is_flag", False) or one.param_type_name == "argument":
            one.display_type_rich = lambda ctx: None
    return parameters


class PlainCommand(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class PlainGroup(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


app = typer.Typer(
    cls=PlainGroup,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"], "token_normalize_func": unaliased},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"commute {__version__}")
        raise typer.Exit


@app.callback()
def commute(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", is_eager=True, callback=_show_version),
    ] = False,
) -> None:
    """Commutation tables, premium rates and reserves, from any life table."""


def reporting(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with its warnings and errors as plain lines and never a traceback."""

    @wraps(command)
    def reported(**arguments: object) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("always", CommuteWarning)
            warnings.showwarning = _each_once()
            try:
                command(**arguments)
                sys.stdout.flush()
            except (typer.Exit, typer.Abort, typer.BadParameter):
                raise
            except Exception as error:
                if os.environ.get("COMMUTE_TRACEBACK"):
                    raise
                raise typer.Exit(_report(error)) from None

    return reported


def _each_once() -> Callable[..., None]:
    seen: set[str] = set()

    def show(message: Warning | str, *_: object) -> None:
        if (text := str(message)) not in seen:
            seen.add(text)
            note(f"Warning: {text}")

    return show


def _report(error: Exception) -> int:
    """Print what went wrong, and give the exit status."""
    if _is_closed_pipe(error):
        # The reader has all it wants, as with `| head`. Python would flush again on leaving.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    if isinstance(error, CommuteError):
        note(f"Error: {error}")
    elif isinstance(error, OSError):
        note(f"Error: {error.strerror or error}{f': {error.filename}' if error.filename else ''}.")
    elif isinstance(error, MemoryError):
        note("Error: there is not enough memory for this.")
    else:
        note(f"Error: a fault in commute itself: {error!r}. COMMUTE_TRACEBACK=1 shows where.")
    return BAD_DATA


def _is_closed_pipe(error: Exception) -> bool:
    if os.name == "nt" and isinstance(error, OSError) and error.filename is None:
        return error.errno in (errno.EINVAL, errno.EPIPE)
    return isinstance(error, BrokenPipeError)


for command in (tables, columns, convert, rates, value, explain):
    example = f"Example:\n\n`commute {EXAMPLES[command.__name__]}`"
    app.command(cls=PlainCommand, epilog=example)(reporting(command))
