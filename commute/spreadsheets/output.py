"""Writing files so that a failure loses nothing."""

from __future__ import annotations

import os
import re
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from commute.errors import InputError

PathLike = str | os.PathLike[str]

# Apostrophes already in front count too, so that `unguard_text` is an exact inverse.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")
# A CSV cell with this in it is quoted: a spreadsheet that splits at another separator would find
# a formula. Python and Arrow read the pattern alike.
HIDDEN_FORMULA = r"[,;\t] *[=+\-@]"
_SIGNED_NUMBER = re.compile(r"\s*[+-](?:[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?%?)?\s*")


class _Finished(NamedTuple):
    """A file that is written in full, and waits to take the place of `target`."""

    path: PathLike
    temporary: Path
    target: Path


class _Outputs(NamedTuple):
    finished: list[_Finished]
    cleanup: ExitStack


_OUTPUTS: ContextVar[_Outputs | None] = ContextVar("outputs", default=None)


@contextmanager
def all_or_none() -> Iterator[_Outputs]:
    """The files that this block writes, through `replacing`, all appear at its end or none does.

    A block inside another is part of the outer one.
    """
    if (outputs := _OUTPUTS.get()) is not None:
        yield outputs
        return
    with _unwinding_on_signals(), ExitStack() as cleanup:
        outputs = _Outputs([], cleanup)
        cleanup.callback(_OUTPUTS.reset, _OUTPUTS.set(outputs))
        yield outputs
        _rename_all(outputs)


@contextmanager
def replacing(path: PathLike, *, inputs: Iterable[object] = ()) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and rename it to `path` if the block succeeds.

    Until then an old file stays whole. The temporary file has the same suffix, and is removed
    whatever happens. `inputs` are what the run reads; those that are paths are never replaced.
    """
    target = check_output(path, inputs=inputs)
    with all_or_none() as outputs:
        temporary = _hidden_path(target.parent, Path(path).suffix, outputs.cleanup)
        with blamed_on(path, only=temporary):
            # Unlike tempfile's private files, this one gets the user's normal permissions.
            temporary.touch(exist_ok=False)
            if target.exists():
                with suppress(OSError):  # some network drives have no permissions to copy
                    shutil.copymode(target, temporary)
            yield temporary
            # Otherwise a power cut soon after the rename could leave an empty file.
            with temporary.open("ab") as stream:
                os.fsync(stream.fileno())
        outputs.finished.append(_Finished(path, temporary, target))


@contextmanager
def blamed_on(path: PathLike, *, only: Path | None = None) -> Iterator[None]:
    """Explain an OSError as a failure to write `path`, unless it names a file other than `only`."""
    try:
        yield
    except OSError as error:
        if only and error.filename is not None and str(error.filename) != str(only):
            raise
        fix = (
            "If it is open in Excel, close it; otherwise choose another name or folder."
            if isinstance(error, PermissionError)
            else "Any earlier file of that name is unchanged."
        )
        raise InputError(f"Cannot write {path}: {error.strerror or error}. {fix}") from error


def _hidden_path(folder: Path, suffix: str, cleanup: ExitStack) -> Path:
    path = folder / f".commute-{os.urandom(6).hex()}{suffix}"
    cleanup.callback(_remove, path)
    return path


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _rename_all(outputs: _Outputs) -> None:
    """If one rename fails, as when Excel has just opened that file, the earlier ones are undone."""
    with ExitStack() as undo:
        for path, temporary, target in outputs.finished:
            with blamed_on(path):
                if not target.exists():
                    undo.callback(_remove, target)
                elif len(outputs.finished) > 1:
                    old = _hidden_path(target.parent, target.suffix, outputs.cleanup)
                    try:
                        os.link(target, old)
                    except OSError:  # FAT and some network drives have no links
                        shutil.copy2(target, old)
                    undo.callback(_restore, old, target)
                os.replace(temporary, target)
        undo.pop_all()


def _restore(old: Path, target: Path) -> None:
    with suppress(OSError):  # the file that could not be replaced is still the old one
        os.replace(old, target)


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Let the block clean up before SIGTERM or SIGHUP ends the process.

    A signal that the program handles or ignores, as under nohup, is left to it.
    """
    received: list[int] = []

    def unwind(number: int, _: object) -> None:
        received.append(number)
        if len(received) == 1:  # a second one must not cut the cleaning short
            raise SystemExit(128 + number)

    is_main = threading.current_thread() is threading.main_thread()
    stops = [stop for stop in signal.Signals if stop.name in ("SIGTERM", "SIGHUP")]
    taken = [stop for stop in stops if is_main and signal.getsignal(stop) == signal.SIG_DFL]
    try:
        for stop in taken:
            signal.signal(stop, unwind)
        yield
    finally:
        for stop in taken:
            signal.signal(stop, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])


def check_output(path: PathLike, *, inputs: Iterable[object] = ()) -> Path:
    """The real file behind an output path, or an InputError if it cannot be written."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"The output must be the path of a file, but it is {path!r}.")
    target = Path(os.path.realpath(os.path.expanduser(path)))
    with blamed_on(path):
        fault = _fault(target, inputs)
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


def guard_text(text: str) -> str:
    """Text for a CSV cell, with an apostrophe in front if a spreadsheet would run it as a formula.

    >>> [guard_text(text) for text in ("=1+1", "-2.5", "Smith")]
    ["'=1+1", '-2.5', 'Smith']
    """
    return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def unguard_text(text: str) -> str:
    """The text that `guard_text` was given."""
    return text[1:] if text.startswith("'") and guard_text(text[1:]) == text else text
