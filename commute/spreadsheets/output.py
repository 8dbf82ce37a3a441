"""Writing a file so that a failure loses nothing."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from commute.errors import InputError

PathLike = str | os.PathLike[str]

# Apostrophes already in front count too, so that `unguard_text` is an exact inverse.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")
_SIGNED_NUMBER = re.compile(r"\s*[+-](?:[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?%?)?\s*")


@contextmanager
def replacing(path: PathLike, *, inputs: Iterable[object] = ()) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and rename it to `path` if the block succeeds.

    Until then an old file stays whole. The temporary file has the same suffix, and is removed
    whatever happens. `inputs` are what the run reads; those that are paths are never replaced.
    """
    target = check_output(path, inputs=inputs)
    temporary = target.with_name(f".commute-{os.urandom(6).hex()}{Path(path).suffix}")
    try:
        # Unlike tempfile's private files, this one gets the user's normal permissions.
        temporary.touch(exist_ok=False)
        if target.exists():
            with suppress(OSError):  # some network drives have no permissions to copy
                shutil.copymode(target, temporary)
        yield temporary
        os.replace(temporary, target)
    except OSError as error:
        if error.filename is not None and str(error.filename) != str(temporary):
            raise
        raise _unwritable(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def check_output(path: PathLike, *, inputs: Iterable[object] = ()) -> Path:
    """The real file behind an output path, or an InputError if it cannot be written."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"The output must be the path of a file, but it is {path!r}.")
    target = Path(os.path.realpath(os.path.expanduser(path)))
    try:
        fault = _fault(target, inputs)
    except OSError as error:
        raise _unwritable(path, error) from error
    if fault:
        raise InputError(f"Cannot write {path}: {fault}")
    return target


def _fault(target: Path, inputs: Iterable[object]) -> str | None:
    if not target.parent.is_dir():
        return f"there is no folder {target.parent}. Create it first."
    if not target.exists():
        return None
    if not target.is_file():
        kind = "a folder" if target.is_dir() else "no ordinary file"
        return f"it is {kind}. Give the name of a file."
    paths = (os.path.expanduser(one) for one in inputs if isinstance(one, str | os.PathLike))
    if any(os.path.exists(one) and target.samefile(one) for one in paths):
        return "it is one of the inputs, which would be lost. Choose another name."
    if not os.access(target, os.W_OK):
        return "it is read-only. Choose another name."
    # Windows refuses this while Excel has the file open: better now than after a long run.
    target.open("ab").close()
    return None


def _unwritable(path: PathLike, error: OSError) -> InputError:
    fix = (
        "If it is open in Excel, close it; otherwise choose another name or folder."
        if isinstance(error, PermissionError)
        else "Any earlier file of that name is unchanged."
    )
    return InputError(f"Cannot write {path}: {error.strerror or error}. {fix}")


def guard_text(text: str) -> str:
    """Text for a CSV cell, with an apostrophe in front if a spreadsheet would run it as a formula.

    >>> [guard_text(text) for text in ("=1+1", "-2.5", "Smith")]
    ["'=1+1", '-2.5', 'Smith']
    """
    return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def unguard_text(text: str) -> str:
    """The text that `guard_text` was given."""
    return text[1:] if text.startswith("'") and guard_text(text[1:]) == text else text
