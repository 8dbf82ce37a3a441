"""Policies in Parquet, read and written a batch at a time. Every column keeps its type."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from commute.errors import InputError
from commute.extras import require_extra
from commute.parsing.cell_columns import Column, as_text
from commute.spreadsheets.records.batch import (
    Batch,
    Output,
    PolicyFile,
    Style,
    arrow_column,
    unique_name,
)
from commute.spreadsheets.records.header import check_width

BATCH_ROWS = 2**17
_BATCH_CELLS = 2**21
_BATCH_BYTES = 2**26


def open_parquet(path: Path) -> PolicyFile:
    require_extra("arrow", f"Reading {path.name}, a Parquet file,")
    with _opened(path) as file:
        schema, rows = file.schema_arrow, file.metadata.num_rows
        names, style = schema.names, Style(metadata=schema.metadata)
    check_width(len(names), path.name)
    return PolicyFile(path.name, names, partial(_batches, path), lambda: rows, style)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        # Left to itself, the reader holds a whole row group, which may be the whole file.
        options = {"pre_buffer": False, "buffer_size": 1 << 20, "page_checksum_verification": True}
        with pq.ParquetFile(path, **options) as file:
            yield file
    except (pa.ArrowException, OSError, UnicodeError) as error:
        detail = " ".join(str(error).split())[:200]
        raise InputError(f"{path.name} is damaged, or is no Parquet file ({detail}).") from error


def _batches(path: Path) -> Iterator[Batch]:
    import pyarrow as pa

    with _opened(path) as file:
        total, count = file.metadata.num_rows, 0
        for batch in file.iter_batches(_batch_rows(file), use_threads=False):
            batch.validate(full=True)
            rows = np.arange(count + 1, (count := count + batch.num_rows) + 1)
            yield Batch([_column(array) for array in batch.columns], rows, count / max(total, 1))
        if count != total:
            raise OSError(f"it declares {total:,} rows and holds {count:,}")
        if not count:
            columns = [_column(pa.array([], kind)) for kind in file.schema_arrow.types]
            yield Batch(columns, np.arange(0))


def _batch_rows(file: Any) -> int:
    """Fewer rows at once where they are wide. Repeated text is small only while it is packed."""
    first = next(file.iter_batches(64, use_threads=False), None)
    if first is None or not first.num_rows:
        return BATCH_ROWS
    by_size = _BATCH_BYTES * first.num_rows // (first.nbytes + 1)
    return int(max(1, min(BATCH_ROWS, _BATCH_CELLS // max(first.num_columns, 1), by_size)))


def _column(array: Any) -> Column:
    import pyarrow as pa

    # pandas can do next to nothing with the view types.
    plain = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}
    return arrow_column(array.cast(plain[str(array.type)]) if str(array.type) in plain else array)


class ParquetWriter:
    def __init__(self, stream: IO[bytes], headers: list[str], style: Style) -> None:
        self._stream, self._metadata = stream, style.metadata
        self._names: list[str] = []
        for at, header in enumerate(headers, 1):
            self._names.append(unique_name(header or f"column_{at}", self._names))
        self._writer: Any = None

    def write(self, output: Output) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        table = pa.table([_array(column) for column in output.typed()], names=self._names)
        if self._writer is None:
            schema = table.schema.with_metadata(self._metadata or {})
            self._writer = pq.ParquetWriter(self._stream, schema)
        if table.num_rows:
            self._writer.write_table(table)

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()


def _array(column: Column) -> Any:
    import pyarrow as pa

    if column.dtype != object:
        array = pa.array(column)
        is_days = isinstance(column.dtype, np.dtype) and column.dtype.kind == "M"
        return array.cast(pa.date32()) if is_days else array
    cells = column.tolist()
    kinds = set(map(type, cells)) - {type(None)}
    if len(kinds) == 1 and kinds <= {bool, datetime.date, datetime.datetime, datetime.time}:
        return pa.array(cells)
    # A column of a workbook may mix types, which one of Parquet cannot.
    return pa.array([None if cell is None else as_text(cell) for cell in cells], pa.string())
