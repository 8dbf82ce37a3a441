"""How every command ends: results on standard output, all else on standard error."""

from __future__ import annotations

import codecs
import errno
import io
import os
import re
import sys
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from functools import wraps

import typer

from commute.errors import CommuteError, CommuteWarning

BAD_DATA = 1

# The library's advice is in Python; here it is given as flags.
_ADVICE = {
    "table.closed()": "--close",
    "method=None.": "--method none.",
    "table.extended()": "--extend-to AGE",
    "which list_tables shows": "which the command commute tables FILE shows",
}
# An argument, and then its flag in brackets.
_BOTH = re.compile(
    r'\b\w+=(\{[^{}]*\}|\[[^][]*\]|"[^"]*"(?: or "[^"]*")?|None|) \((--(?:"[^"]*"|[^()"])*)\)'
)
_SYMBOLS = {"×": "x", "−": "-", "–": "-", "—": "-", "′": "'", "‰": " per mille", "δ": "delta"}
_ARGUMENT = r'({})=("(?:[^"\\]|\\.)*"|\'[^\']*\'|\w+)?'


def run(app: typer.Typer, arguments: Sequence[str] | None) -> None:
    codecs.register_error("commute", _nearest_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A Windows code page lacks most symbols, and a table's name may hold any.
            stream.reconfigure(errors="commute")
    app(arguments, prog_name="commute")


def _nearest_ascii(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = unicodedata.normalize("NFKD", error.object[error.start : error.end])
    plain = (_SYMBOLS.get(one, one) for one in letters if not unicodedata.combining(one))
    return "".join(plain).encode("ascii", "backslashreplace").decode(), error.end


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
                raise typer.Exit(_explain(error)) from None

    return reported


def note(text: str) -> None:
    """Say something that is no result."""
    print(text, file=sys.stderr)


def as_flags(text: str, names: Sequence[str]) -> str:
    """A message with these Python arguments spelt as flags.

    >>> as_flags('Use sheet="2024", start_age=0, expand=True.', ["sheet", "start_age", "expand"])
    'Use --sheet "2024" --start-age 0 --expand.'
    """
    argument = _ARGUMENT.format("|".join(names))
    following = rf"(?:, (?=(?:{'|'.join(names)})=\S))?"

    def flag(found: re.Match[str]) -> str:
        name, value = found[1].replace("_", "-"), found[2]
        spelt = f"--{name}" if value in (None, "True") else f"--{name} {value}"
        spelt = "--dependent" if spelt == "--independent False" else spelt
        return spelt + " " * found[0].endswith(", ")

    return re.sub(rf"\b{argument}{following}", flag, text)


def _each_once() -> Callable[..., None]:
    seen: set[str] = set()

    def show(message: Warning | str, *_: object) -> None:
        if (text := advised(str(message))) not in seen:
            seen.add(text)
            note(f"Warning: {text}")

    return show


def advised(text: str) -> str:
    """A message with its advice for the command line alone.

    >>> advised('Add prefix="new_" (--prefix new_), or sheet="A" (--policy-sheet).')
    'Add --prefix new_, or --policy-sheet "A".'
    """
    for python, flags in _ADVICE.items():
        text = text.replace(python, flags)
    return _BOTH.sub(_flag_alone, text)


def _flag_alone(found: re.Match[str]) -> str:
    value, flag = found.groups()
    return flag if " " in flag or not value else f"{flag} {value}"


def _explain(error: Exception) -> int:
    """Print what went wrong, and give the exit status."""
    if _is_closed_pipe(error):
        # The reader has all it wants, as with `| head`. Python would flush again on leaving.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    if isinstance(error, CommuteError):
        note(f"Error: {advised(str(error))}")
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
