"""Opening a policy file, whose format is told by its first bytes."""

from __future__ import annotations

import os
from pathlib import Path

from commute.errors import InputError, TableError, suggestion
from commute.spreadsheets.content import detect_format
from commute.spreadsheets.output import PathLike
from commute.spreadsheets.records.batch import PolicyFile
from commute.spreadsheets.records.header import Recogniser
from commute.spreadsheets.records.parquet import open_parquet
from commute.spreadsheets.records.read_sheet import open_workbook
from commute.spreadsheets.records.read_text import open_text


def open_policies(
    file: PathLike,
    recognise: Recogniser,
    sheet: str | None = None,
    encoding: str | None = None,
) -> PolicyFile:
    """The file's headers, and a way to read its rows. `recognise` finds the row of headers."""
    if not isinstance(file, str | os.PathLike) or "\0" in str(file):
        raise InputError(
            f"The policies must be the path of a file, but they are of type {type(file).__name__}. "
            "For a frame, use value_portfolio."
        )
    path = Path(os.path.expanduser(file))
    try:
        sample = _first_bytes(path)
        kind = "parquet" if sample.startswith(b"PAR1") else detect_format(sample, path.name)
        if kind in ("zip", "xls"):
            return open_workbook(path, recognise, sheet)
        if sheet is not None:
            raise InputError(f'{path.name} is no workbook, so it has no sheet "{sheet}".')
        if kind == "xtbml":
            raise InputError(f"{path.name} holds a life table (XTbML), not policies.")
        return open_parquet(path) if kind == "parquet" else open_text(path, recognise, encoding)
    except TableError as error:
        # The readers of cells speak of tables, which this is not.
        raise InputError(str(error).replace("text or XTbML", "text or Parquet")) from error
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror or error}.") from error


def _first_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name one file in it.")
    if not path.exists():
        beside = (other.name for other in path.parent.glob("*"))
        raise InputError(f"There is no file {path}.{suggestion(path.name, beside)}")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save the policies as a file first.")
    with path.open("rb") as stream:
        return stream.read(1 << 16)
