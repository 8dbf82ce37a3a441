"""Reading records from CSV, a workbook or Parquet, a batch of rows at a time."""

from __future__ import annotations

import csv
import datetime
import io
import os
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from commute.errors import InputError, Mention, TableError, suggestion
from commute.extras import find_extra, require_extra
from commute.parsing.cell_columns import Column, as_text
from commute.spreadsheets.batches import Batch, FileStyle, RecordFile, arrow_column, text_column
from commute.spreadsheets.grid import Cell, Grid, cell_name
from commute.spreadsheets.house_style import MAX_COLUMNS
from commute.spreadsheets.input_files import (
    MB,
    SizeLimits,
    decode,
    detect_encoding,
    detect_format,
    load,
    open_binary,
    wrong_encoding,
)
from commute.spreadsheets.output import PathLike
from commute.spreadsheets.read_workbook import Workbook
from commute.spreadsheets.text_grid import SPACES, declared_separator, sniff_separator, text_grid


def open_records(
    file: PathLike,
    count_known: HeaderCounter,
    sheet: str | None = None,
    encoding: str | None = None,
) -> RecordFile:
    """The file's headers, and a way to read its rows. `count_known` finds the row of headers."""
    if not isinstance(file, str | os.PathLike) or "\0" in str(file):
        raise InputError(
            f"The input must be the path of a file, but it is of type {type(file).__name__}."
        )
    path = Path(os.path.expanduser(file))
    try:
        sample = _first_bytes(path)
        kind = (
            "parquet" if sample.startswith(b"PAR1") else detect_format(sample, path.name, "Parquet")
        )
        if kind in ("zip", "xls"):
            return _open_workbook(path, count_known, sheet)
        if sheet is not None:
            raise InputError(f'{path.name} is no workbook, so it has no sheet "{sheet}".')
        return _open_parquet(path) if kind == "parquet" else _open_text(path, count_known, encoding)
    except TableError as error:
        # A file of records is the caller's input, so its faults are InputErrors.
        raise InputError(error.marked) from error
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror or error}.") from error


def _first_bytes(path: Path) -> bytes:
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"{path} is a pipe or a device. Save its rows as a file first.")
    with open_binary(path) as stream:
        return stream.read(1 << 16)


# --- Finding the row of headers under any titles ---

# Counts the cells of a row that are headers which the caller knows.
HeaderCounter = Callable[[Sequence[str]], int]

TITLE_ROWS = 100


class HeaderRow(NamedTuple):
    """`row` counts from 1. `score` is the number of known headers, and then of filled cells."""

    score: tuple[int, int]
    row: int
    names: list[str]

    @property
    def is_likely(self) -> bool:
        return self.score[0] > 1


def _find_header(rows: Iterable[Sequence[str]], count_known: HeaderCounter) -> HeaderRow:
    """The row with the most known names; failing any, the first of the fullest."""
    best = HeaderRow((0, 0), 0, [])
    for number, row in enumerate(islice(rows, TITLE_ROWS), 1):
        filled = [cell for cell in row if cell.strip()]
        score = (count_known(filled[:MAX_COLUMNS]), len(filled))
        if score > best.score:
            best = HeaderRow(score, number, list(row))
    return best


def _checked_header(header: HeaderRow, file: str) -> HeaderRow:
    if not header.names:
        raise InputError(f"{file} has no row of headers among its first {TITLE_ROWS} rows.")
    _check_width(len(header.names), file)
    return header


def _check_width(columns: int, file: str) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{file} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}.")


# --- CSV, read a block at a time. Every cell stays text ---

# In characters.
BLOCK = 4_000_000
LONGEST_LINE = 1_000_000

_MOST_CELLS = 4_000_000
_SAMPLE = 1 << 18


def _open_text(path: Path, count_known: HeaderCounter, encoding: str | None) -> RecordFile:
    decode(bytes(4), path.name, encoding)  # refuses the name of an unknown encoding
    encoding = encoding or _encoding_of(path)
    with _text_stream(path, encoding) as stream:
        sample = stream.read(_SAMPLE).lstrip("\ufeff")
    sniffed = sniff_separator(sample[:20_000])
    marks = declared_separator(sample) or dict.fromkeys(f",;\t|{sniffed}".strip(SPACES))
    headers = {mark: _find_header(_sample_rows(sample, mark), count_known) for mark in marks}
    separator = max(headers, key=lambda mark: headers[mark].score)
    if not headers[separator].is_likely and _find_header(_words(sample), count_known).is_likely:
        grid = text_grid(*load(path), encoding)
        if (aligned := _header_of(grid, count_known)).is_likely:
            return _from_grid(grid, aligned, path.name)
    header = _checked_header(headers[separator], path.name)
    # A space after every separator is part of the layout, and no part of the cells.
    spaced = len(header.names) > 1 and all(name[:1] == " " for name in header.names[1:])
    if spaced:
        header = _find_header(_sample_rows(sample, separator, spaced), count_known)
    text = _CsvFile(path, encoding, separator, spaced, header)
    newline = "\r\n" if "\r\n" in sample else "\n"
    style = FileStyle(True, separator, newline, encoding, "." if separator == "," else None)
    return RecordFile(path.name, header.names, text.batches, partial(_count_lines, path), style)


def _encoding_of(path: Path) -> str:
    """A file may be plain ASCII for a million rows, and only then show its code page."""
    with path.open("rb") as stream:
        found = detect_encoding(block := stream.read(_SAMPLE))
        while found == "utf-8" and block.isascii() and (block := stream.read(_SAMPLE)):
            found = "utf-8" if block.isascii() else detect_encoding(b"\n" + block + stream.read(4))
    return found


def _sample_rows(sample: str, separator: str, spaced: bool = False) -> Iterator[list[str]]:
    with suppress(csv.Error):
        lines = io.StringIO(sample, newline="")
        yield from csv.reader(lines, delimiter=separator, skipinitialspace=spaced)


def _words(sample: str) -> Iterator[list[str]]:
    return (line.split() for line in sample.splitlines())


def _count_lines(path: Path) -> int:
    with path.open("rb") as stream:
        blocks = iter(partial(stream.read, BLOCK), b"")
        return 1 + sum(b.count(b"\n") + b.count(b"\r") - b.count(b"\r\n") for b in blocks)


@contextmanager
def _text_stream(path: Path, encoding: str) -> Iterator[io.TextIOWrapper]:
    try:
        with path.open(encoding=encoding, newline="") as stream:
            yield stream
    except UnicodeError as error:
        fault = wrong_encoding(path.name, encoding, getattr(error, "reason", error))
        raise InputError(fault.marked) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error


@dataclass(frozen=True)
class _CsvFile:
    path: Path
    encoding: str
    separator: str
    spaced: bool
    header: HeaderRow

    def batches(self) -> Iterator[Batch]:
        size, width = max(self.path.stat().st_size, 1), len(self.header.names)
        quick = find_extra("arrow") is not None and not self.spaced and self.separator.isascii()
        with _text_stream(self.path, self.encoding) as stream:
            lines = iter(partial(self._line, stream), "")
            above = csv.reader(
                (line.lstrip("\ufeff") for line in lines),
                delimiter=self.separator,
                skipinitialspace=self.spaced,
            )
            for _ in range(self.header.row):
                next(above, None)
            last = self.header.row
            while True:
                block = self._checked(stream.read(BLOCK) + self._line(stream), stream, last)
                done = os.lseek(stream.fileno(), 0, os.SEEK_CUR) / size
                table = _read_arrow_block(block, self.separator, width) if quick and block else None
                if table is None:
                    last = yield from self._by_csv(block, lines, last, done)
                else:
                    rows = np.arange(last + 1, (last := last + table.num_rows) + 1)
                    yield Batch([arrow_column(column) for column in table.columns], rows, done)
                if len(block) < BLOCK:
                    return

    def _line(self, stream: io.TextIOWrapper) -> str:
        line = stream.readline(LONGEST_LINE + 1)
        if len(line) > LONGEST_LINE:
            raise InputError(
                f"{self.path.name} has a line of more than {LONGEST_LINE:,} characters, which is "
                "the limit. It is damaged, or is no CSV."
            )
        return line

    def _checked(self, block: str, stream: io.TextIOWrapper, last: int) -> str:
        """The block without the padding at the end of old files. Any other NUL is damage."""
        if block.endswith(("\0", "\x1a")) and not stream.read(1):
            block = block.rstrip("\0\x1a")
        if "\0" in block:
            row = last + 1 + block.count("\n", 0, block.index("\0"))
            raise InputError(f"{self.path.name} is damaged: it has NUL bytes near row {row:,}.")
        return block

    def _by_csv(
        self, block: str, more: Iterator[str], last: int, done: float
    ) -> Generator[Batch, None, int]:
        """The block's rows, with `more` lines if its last cell runs on. Returns the last row."""
        lines, width = io.StringIO(block, newline="").readlines(), len(self.header.names)
        reader = csv.reader(
            chain(lines, more), delimiter=self.separator, skipinitialspace=self.spaced, strict=True
        )
        rows: dict[int, list[str]] = {}
        try:
            while reader.line_num < len(lines):
                row, last = next(reader), last + 1
                if "".join(row).strip():
                    rows[last] = row
                if len(rows) * width > _MOST_CELLS:  # short rows are filled out, and so take room
                    yield self._batch(rows, done)
                    rows = {}
        except csv.Error as error:
            raise InputError(
                f"{self.path.name} cannot be read as CSV from row {last + 1:,} on ({error}). Look "
                "there for a quotation mark that is never closed, or that is not doubled."
            ) from None
        yield self._batch(rows, done)
        return last

    def _batch(self, rows: dict[int, list[str]], done: float) -> Batch:
        width, damaged = len(self.header.names), {}
        named = max(at for at, name in enumerate(self.header.names, 1) if name.strip())
        for at, row in enumerate(rows.values()):
            if len(row) == width:
                continue
            # A missing or a stray separator moves every later cell into the wrong column.
            if len(row) < named or "".join(row[width:]).strip():
                damaged[at] = f"The row must have {named:,} cells, but it has {len(row):,}."
                if len(row) > width:
                    row[width - 1 :] = [self.separator.join(row[width - 1 :])]
            row[:] = row[:width] + [""] * (width - len(row))
        cells = np.array(list(rows.values()), object).reshape(len(rows), width)
        return Batch([text_column(c) for c in cells.T], np.array(list(rows), int), done, damaged)


# --- The fast path through CSV, with pyarrow. It gives exactly what `csv` gives ---

_WHITE_SPACE = "".join(filter(str.isspace, map(chr, range(0x3001))))


def _read_arrow_block(block: str, separator: str, width: int) -> Any:
    """The block as a table, if each line is one full row, which Arrow and `csv` read alike."""
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv as arrow_csv

    block = block if block.endswith("\n") else block + "\n"
    data, mark = block.encode(errors="replace"), f"\\x{ord(separator):02x}"
    if block[0] == "\ufeff":
        return None
    if '"' in block:
        cell = rf'(?:"(?:[^"\r\n]|"")*"|[^"{mark}\r\n]*)'
        regular = rf"\A(?:{cell}(?:{mark}|\r?\n))*\z"
        if not pc.match_substring_regex(pa.scalar(data), regular).as_py():
            return None
    names = [str(at) for at in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(column_names=names, block_size=len(data) + 1, use_threads=False),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    longest = max(pc.max(pc.binary_length(column)).as_py() for column in table.columns)
    return None if longest > csv.field_size_limit() or _has_empty_rows(table) else table


def _has_empty_rows(table: Any) -> bool:
    import pyarrow.compute as pc

    for at in range(table.num_columns):
        table = table.filter(pc.equal(pc.utf8_trim(table[at], _WHITE_SPACE), ""))
        if not table.num_rows:
            return False
    return True


# --- Workbooks and text aligned with spaces, which are read whole ---

# Room for a full sheet of 1,048,576 rows and 20 columns.
SHEET_LIMITS = SizeLimits(
    file_bytes=200 * MB,
    unpacked_bytes=1_200 * MB,
    cells=21_000_000,
    memory_bytes=4_000 * MB,
    seconds=300,
)


def _open_workbook(path: Path, count_known: HeaderCounter, sheet: str | None) -> RecordFile:
    """The sheet named, or the only one whose headers are known."""
    data, file = load(path, SHEET_LIMITS)
    book = Workbook(data, file, SHEET_LIMITS)
    listed = ", ".join(f'"{name}"' for name in book.names)
    names = [name for name in book.names if sheet is None or name.lower() == str(sheet).lower()]
    if not names:
        raise InputError(
            f'{path.name} has no sheet "{sheet}". Its sheets are {listed or "all charts"}.'
            + suggestion(sheet, book.names)
        )
    found = [(_header_of(grid, count_known), grid) for grid in book.grids(names)]
    header, grid = max(found, key=lambda pair: pair[0].score)
    # A sheet of totals has a known name or two as well, but far fewer.
    likely = [g.name for h, g in found if h.score[0] > max(2, header.score[0] // 2 - 1)]
    if len(likely) > 1:
        raise InputError(
            f"{path.name} has records on {len(likely)} sheets: {', '.join(likely)}. Choose one, "
            f"as in {Mention('sheet', likely[0])}."
        )
    body = _body(grid, header)
    used = {at for at, name in enumerate(header.names) if count_known([name])}
    _keep_zeros(grid, body, used)
    reasons_by_row = _spread_merged(grid, body, used)
    return _records(grid, header, f'{path.name}, sheet "{grid.name}"', body, reasons_by_row)


def _header_of(grid: Grid, count_known: HeaderCounter) -> HeaderRow:
    return _find_header(([as_text(cell) for cell in row] for row in grid.rows), count_known)


def _from_grid(grid: Grid, header: HeaderRow, name: str) -> RecordFile:
    return _records(grid, header, name, _body(grid, header), {})


def _body(grid: Grid, header: HeaderRow) -> Body:
    below = enumerate(grid.rows[header.row :], header.row + 1)
    return {number: row for number, row in below if any(map(_is_filled, row))}


def _records(
    grid: Grid, header: HeaderRow, name: str, rows: Body, reasons_by_row: dict[int, str]
) -> RecordFile:
    _checked_header(header, name)
    cells = list(zip(*rows.values(), strict=True)) or [()] * len(header.names)
    used = [at for at, text in enumerate(header.names) if text or any(map(_is_filled, cells[at]))]
    numbers = np.array(list(rows), np.int64)
    # The formula's own text would pass for the cell's value, in a column that is only carried over.
    reasons = reasons_by_row | {
        row + 1: f"Cell {cell_name(row, column)} has a formula with no stored value. Open the "
        "workbook in a spreadsheet program and save it."
        for row, column in sorted(grid.uncomputed, reverse=True)
        if row + 1 in rows
    }
    damaged = {int(np.searchsorted(numbers, number)): text for number, text in reasons.items()}
    batch = Batch([_sheet_column(cells[at]) for at in used], numbers, damaged=damaged)
    headers = [header.names[at] for at in used]
    return RecordFile(
        name, headers, lambda: iter([batch]), lambda: len(numbers), FileStyle(decimal=None)
    )


def _is_filled(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _sheet_column(cells: Sequence[Cell]) -> Column:
    """A column of numbers alone gets their type, which is quicker and which Parquet keeps."""
    values = [None if cell == "" else cell for cell in cells]
    kinds = set(map(type, values)) - {type(None)}
    if kinds and kinds <= {float, int}:
        numbers = np.array(values, float)
        whole = np.isnan(numbers) | ((np.abs(numbers) < 2**53) & (np.floor(numbers) == numbers))
        return pd.Series(numbers, dtype="Int64" if whole.all() else float)
    if kinds == {datetime.date, datetime.datetime}:
        # The reader drops a time of midnight, which would leave two types in one column.
        midnight = datetime.time()
        timed = (
            datetime.datetime.combine(day, midnight) if type(day) is datetime.date else day
            for day in values
        )
        return pd.Series(list(timed), dtype=object)
    return pd.Series(values, dtype=object)


# --- What a sheet shows and its values do not: merged cells, and leading zeros ---

# The rows below the headers that are not empty, by their numbers from 1.
Body = Mapping[int, list[Cell]]


def _spread_merged(grid: Grid, body: Body, used: Collection[int]) -> dict[int, str]:
    """Give a merged cell's value to each of its rows. Returns the rows to reject, with reasons.

    `used` are the columns that are read. An empty row is no record, even under a merged cell.
    """
    reasons_by_row = {}
    for (top, left), (bottom, right) in grid.merged:
        if top + 1 not in body or left >= grid.width or grid.rows[top][left] == "":
            continue
        is_wide = any(left < column <= right for column in used)
        for number in filter(body.__contains__, range(top + 1, min(bottom + 1, grid.height) + 1)):
            body[number][left] = grid.rows[top][left]
            if is_wide:
                cells = f"{cell_name(top, left)}:{cell_name(bottom, right)}"
                reasons_by_row[number] = (
                    f"The cells {cells} are merged across columns. Unmerge them."
                )
    return reasons_by_row


def _keep_zeros(grid: Grid, body: Body, used: Collection[int]) -> None:
    """In a column that is only carried over, 123 formatted as 00123 becomes that text."""
    for (row, column), digits in grid.zero_padded.items():
        cells = body.get(row + 1, [])
        cell = cells[column] if column < len(cells) and column not in used else ""
        if isinstance(cell, float) and cell.is_integer() and cell >= 0:
            cells[column] = f"{cell:.0f}".zfill(digits)


# --- Parquet, in which every column keeps its type ---

BATCH_ROWS = 2**17
_BATCH_CELLS = 2**21
_BATCH_BYTES = 2**26


def _open_parquet(path: Path) -> RecordFile:
    require_extra("arrow", f"Reading {path.name}, a Parquet file,")
    with _parquet_file(path) as file:
        schema, rows = file.schema_arrow, file.metadata.num_rows
        names, style = schema.names, FileStyle(schema=schema)
    _check_width(len(names), path.name)
    return RecordFile(path.name, names, partial(_parquet_batches, path), lambda: rows, style)


@contextmanager
def _parquet_file(path: Path) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        # Left to itself, the reader holds a whole row group, which may be the whole file.
        options = {"pre_buffer": False, "buffer_size": 1 << 20, "page_checksum_verification": True}
        # In nanoseconds, the default, a date after 2262 such as 9999-12-31 would wrap round.
        with pq.ParquetFile(path, coerce_int96_timestamp_unit="us", **options) as file:
            yield file
    except (pa.ArrowException, OSError, UnicodeError) as error:
        detail = " ".join(str(error).split())[:200]
        raise InputError(f"{path.name} is damaged, or is no Parquet file ({detail}).") from error


def _parquet_batches(path: Path) -> Iterator[Batch]:
    import pyarrow as pa

    with _parquet_file(path) as file:
        total, count = file.metadata.num_rows, 0
        for batch in file.iter_batches(_batch_rows(file), use_threads=False):
            batch.validate(full=True)
            rows = np.arange(count + 1, (count := count + batch.num_rows) + 1)
            yield Batch(
                [_parquet_column(array) for array in batch.columns], rows, count / max(total, 1)
            )
        if count != total:
            raise OSError(f"it declares {total:,} rows and holds {count:,}")
        if not count:
            columns = [_parquet_column(pa.array([], kind)) for kind in file.schema_arrow.types]
            yield Batch(columns, np.arange(0))


def _batch_rows(file: Any) -> int:
    """Fewer rows at once where they are wide. They are measured unpacked, as text packs small."""
    first = next(file.iter_batches(64, use_threads=False), None)
    if first is None or not first.num_rows:
        return BATCH_ROWS
    by_size = _BATCH_BYTES * first.num_rows // (first.nbytes + 1)
    return int(max(1, min(BATCH_ROWS, _BATCH_CELLS // max(first.num_columns, 1), by_size)))


def _parquet_column(array: Any) -> Column:
    import pyarrow as pa

    # pandas can do next to nothing with the view types.
    plain = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}
    return arrow_column(array.cast(plain[str(array.type)]) if str(array.type) in plain else array)
