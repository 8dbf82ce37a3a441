"""Writing policies in the format that a file's name asks for."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from commute.errors import InputError
from commute.extras import require_extra
from commute.spreadsheets.house_style import MAX_ROWS, writing_workbook
from commute.spreadsheets.output import PathLike, check_output, replacing
from commute.spreadsheets.records.batch import PolicyFile, Style
from commute.spreadsheets.records.parquet import ParquetWriter
from commute.spreadsheets.records.write_sheet import SheetWriter
from commute.spreadsheets.records.write_text import TextWriter

Writer = TextWriter | ParquetWriter | SheetWriter

_FORMATS = {
    ".csv": "text",
    ".tsv": "text",
    ".txt": "text",
    ".xlsx": "workbook",
    ".parquet": "parquet",
    ".pq": "parquet",
}


def output_format(path: PathLike, inputs: Iterable[object] = ()) -> str:
    """The format of an output, or an InputError if it cannot be written."""
    check_output(path, inputs=inputs)
    found = _FORMATS.get(Path(path).suffix.lower())
    if found is None:
        raise InputError(f"Cannot write {path}: its name must end in .csv, .xlsx or .parquet.")
    if found == "parquet":
        require_extra("arrow", f"Writing {Path(path).name}, a Parquet file,")
    return found


def require_room(path: PathLike, source: PolicyFile) -> None:
    """Refuse a workbook for more rows than it holds under its header."""
    if output_format(path) == "workbook" and source.has_more_rows_than(MAX_ROWS - 1):
        raise InputError(
            f"Cannot write {path}: {source.name} has more than {MAX_ROWS - 1:,} rows, which is "
            "all that Excel holds. Write .csv or .parquet."
        )


@contextmanager
def writing_policies(
    path: PathLike, title: str, headers: list[str], style: Style, formats: Mapping[int, str]
) -> Iterator[Writer]:
    """Yield a writer, whose file replaces `path` only if the block succeeds."""
    kind = output_format(path)
    if kind == "workbook":
        with writing_workbook(path, title=title, streaming=True) as book:
            sheet = SheetWriter(book, title, headers, formats)
            yield sheet
            sheet.close()
        return
    with replacing(path) as temporary, temporary.open("wb") as stream:
        if kind == "parquet":
            with closing(ParquetWriter(stream, headers, style)) as parquet:
                yield parquet
        else:
            is_tabbed = Path(path).suffix.lower() == ".tsv"
            yield TextWriter(
                stream, headers, replace(style, separator="\t") if is_tabbed else style
            )
