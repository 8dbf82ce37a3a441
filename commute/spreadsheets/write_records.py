"""Writing records as CSV, a workbook or Parquet, as the file's name asks."""

from __future__ import annotations

import codecs
import datetime
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from decimal import Decimal
from math import isfinite
from pathlib import Path
from typing import IO, Any

import numpy as np

from commute.arrays.types import Floats
from commute.errors import InputError
from commute.extras import find_extra, require_extra
from commute.parsing.cell_columns import Column, as_text, distinct, is_missing, is_text
from commute.parsing.numbers import Mark
from commute.spreadsheets.batches import FileStyle, OutputBatch, RecordFile, unique_name
from commute.spreadsheets.house_style import (
    MAX_COLUMNS,
    MAX_ROWS,
    Book,
    Exact,
    Format,
    set_up_printing,
    writing_workbook,
)
from commute.spreadsheets.output import (
    HIDDEN_FORMULA,
    PathLike,
    blamed_on,
    check_output,
    guard_text,
    replacing,
)


class RecordWriter(ABC):
    """Writes batches of rows to `path`. Several may be open at once, so each names its failures."""

    path: PathLike

    def write(self, output: OutputBatch) -> None:
        with blamed_on(self.path):
            self._write(output)

    @abstractmethod
    def _write(self, output: OutputBatch) -> None: ...


# --- CSV: UTF-8, with the separator, decimal mark and line ends of the input ---

# Every cell that needs a guard, and a few more. Python and Arrow read this pattern alike.
_FORMULA = r"^[^!-~]*[=+\-@\t\r]"


class TextWriter(RecordWriter):
    def __init__(
        self, path: PathLike, stream: IO[bytes], headers: list[str], style: FileStyle
    ) -> None:
        self.path = path
        self._stream, self._separator, self._newline = stream, style.separator, style.newline
        self._on_arrow = find_extra("arrow") is not None and style.separator.isascii()
        self._quoted = re.compile(f'["\\r\\n{re.escape(style.separator)}]|{HIDDEN_FORMULA}')
        self._suspect = re.compile(f"{_FORMULA}|{self._quoted.pattern}")
        if not style.is_text or codecs.lookup(style.encoding).name != "utf-8":
            stream.write(codecs.BOM_UTF8)  # without which Excel would take it for a code page
        self._write_rows([[self._cell(header)] for header in headers])

    def _write(self, output: OutputBatch) -> None:
        if not len(output.columns[0]):
            return
        if self._on_arrow:
            texts = [self._arrow_texts(column, output.decimal) for column in output.columns]
            self._stream.write(_arrow_lines(texts, self._separator, self._newline))
        else:
            self._write_rows([self._texts(column, output.decimal) for column in output.columns])

    def _write_rows(self, columns: list[list[str]]) -> None:
        rows = map(self._separator.join, zip(*columns, strict=True))
        self._stream.write((self._newline.join(rows) + self._newline).encode(errors="replace"))

    def _cell(self, text: str) -> str:
        text = _guarded(text)
        return '"' + text.replace('"', '""') + '"' if self._quoted.search(text) else text

    def _texts(self, column: Column, decimal: Mark) -> list[str]:
        codes, cells = distinct(column)
        texts = [as_text(cell, decimal) for cell in cells.tolist()]
        if column.dtype.kind not in "iuf" or decimal == self._separator:
            suspect = self._suspect.search
            texts = [self._cell(text) if suspect(text) else text for text in texts]
        texts.append("")
        return [texts[code] for code in codes.tolist()]

    def _arrow_texts(self, column: Column, decimal: Mark) -> Any:
        import pyarrow as pa

        if is_text(column):
            texts = pa.array(column.array)
        elif column.dtype.kind in "iu":
            texts = pa.array(column).cast(pa.string())
        elif column.dtype.kind == "f":
            texts = _arrow_floats(column.to_numpy(float, na_value=float("nan")), decimal)
            if decimal != self._separator:
                return texts
        else:
            return self._texts(column, decimal)
        return _arrow_cells(texts, self._separator, _FORMULA, _guarded)


def _guarded(text: str) -> str:
    # A leading apostrophe has made it text already, perhaps in an earlier run.
    return text if text.startswith("'") else guard_text(text)


# --- The fast path to CSV, with pyarrow. It gives exactly the same bytes ---

# pyarrow has no type annotations.
Texts = Any


def _arrow_floats(values: Floats, decimal: Mark) -> Texts:
    """`as_text` of each number."""
    import pyarrow as pa
    import pyarrow.compute as pc

    texts = pa.array(values + 0.0).cast(pa.large_string())
    if decimal != ".":
        texts = pc.replace_substring(texts, ".", decimal)
    # Both find the shortest digits, but they turn to an exponent at different sizes.
    odd = ~((np.abs(values) >= 1e-4) & (np.abs(values) < 1e9)) & (values != 0)
    return _replaced(texts, odd, [as_text(value, decimal) for value in values[odd].tolist()])


def _arrow_cells(texts: Any, separator: str, formula: str, guard: Callable[[str], str]) -> Texts:
    """The texts as CSV cells. `guard` is applied to those that match the pattern `formula`."""
    import pyarrow as pa
    import pyarrow.compute as pc

    cells = pa.chunked_array([texts]) if isinstance(texts, pa.Array) else texts
    cells = cells.cast(pa.large_string()).fill_null("").combine_chunks()
    # Most columns have none of these signs anywhere, which is far quicker to find out.
    data = bytes(cells.buffers()[2] or b"")
    if has_signs := any(sign in data for sign in b"=+-@\t\r"):
        odd = pc.match_substring_regex(cells, formula)
        cells = _replaced(cells, odd, [guard(text) for text in cells.filter(odd).to_pylist()])
    may_hide = has_signs and any(sign in data for sign in b",;\t")
    if may_hide or any(sign in data for sign in f'"\r\n{separator}'.encode()):
        mark, nothing = pa.scalar('"', cells.type), pa.scalar("", cells.type)
        doubled = pc.replace_substring(cells, '"', '""')
        quoted = pc.binary_join_element_wise(mark, doubled, mark, nothing)
        special = rf'["\r\n\x{ord(separator):02x}]|{HIDDEN_FORMULA}'
        cells = pc.if_else(pc.match_substring_regex(cells, special), quoted, cells)
    return cells


def _replaced(texts: Texts, where: Any, new: list[str]) -> Texts:
    import pyarrow as pa
    import pyarrow.compute as pc

    return pc.replace_with_mask(texts, pa.array(where), pa.array(new, texts.type)) if new else texts


def _arrow_lines(columns: list[Texts | list[str]], separator: str, newline: str) -> memoryview:
    """The rows as UTF-8, each with its line end."""
    import pyarrow as pa
    import pyarrow.compute as pc

    kind = pa.large_string()
    arrays = [pa.array(texts, kind) if isinstance(texts, list) else texts for texts in columns]
    ends = pa.scalar("", kind), pa.scalar(newline, kind)
    arrays[-1] = pc.binary_join_element_wise(arrays[-1], *ends)
    rows = pc.binary_join_element_wise(*arrays, pa.scalar(separator, kind))
    return memoryview(rows.buffers()[2])[: pc.sum(pc.binary_length(rows)).as_py()]


# --- A sheet of a workbook, written row by row ---

LONGEST_TEXT = 32_767
# Excel shows 15 digits, and counts a 29 February in 1900.
_LARGEST_WHOLE = 10**15
_FIRST_DAY = (1900, 3)
# From here on, the format General shows a policy number as 1.23457E+11.
_LONG_WHOLE = 10**11
_ROWS_AT_ONCE = 50_000


class SheetWriter(RecordWriter):
    """`formats` gives the number format of some columns, by position."""

    def __init__(
        self, path: PathLike, book: Book, name: str, headers: list[str], formats: Mapping[int, str]
    ) -> None:
        if len(headers) > MAX_COLUMNS:
            raise _too_large(path, f"it has more than {MAX_COLUMNS:,} columns")
        self.path = path
        self.book, self._sheet, self._headers = book, book.sheet(name), headers
        self._formats = [book.format(number=formats.get(at)) for at in range(len(headers))]
        self._digits = book.format(number="0")
        self._day = book.format(number="yyyy-mm-dd")
        self._moment = book.format(number="yyyy-mm-dd hh:mm:ss")
        self._text = book.format(indent=1, align="left")
        self._shortened = set(formats)
        self._rows = 0

    def _write(self, output: OutputBatch) -> None:
        columns = output.typed()
        # XlsxWriter would drop the rows past the last without a word.
        if max(self._rows, 1) + len(columns[0]) > MAX_ROWS:
            raise _too_large(self.path, f"it has more than {MAX_ROWS - 1:,} rows")
        if not self._rows and len(columns[0]):
            self._start(columns)
        for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
            pieces = (column.iloc[start : start + _ROWS_AT_ONCE].tolist() for column in columns)
            for row in zip(*pieces, strict=True):
                for at, cell in enumerate(row):
                    self._write_cell(at, cell, self._formats[at])
                self._rows += 1

    def close(self) -> None:
        if not self._rows:
            self._start([])
        sheet, last = self._sheet, len(self._headers) - 1
        sheet.autofilter(0, 0, self._rows - 1, last)
        sheet.freeze_panes(1, 0)
        sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
        set_up_printing(sheet, header_rows=(0, 0), landscape=True, pages_wide=1 + last // 20)

    def _start(self, columns: list[Column]) -> None:
        for at, header in enumerate(self._headers):
            sample = columns[at].iloc[:200].tolist() if columns else []
            cells = [cell for cell in sample if not is_missing(cell)]
            lengths = [self._length(at, cell) for cell in cells]
            # The filter's button takes the room of three letters.
            self._sheet.set_column(at, at, min(max([len(header) + 3, *lengths]) + 3, 100))
            is_text = not cells or isinstance(cells[0], str)
            side = {"align": "left", "indent": 1} if is_text else {"indent": 2}
            self._write_text(at, header, self.book.format("header", None, text_wrap=False, **side))
        self._rows = 1

    def _length(self, at: int, cell: object) -> int:
        if isinstance(cell, float | int) and at in self._shortened:
            return len(f"{cell:,.2f}") + 2
        is_rounded = isinstance(cell, float) and not _is_small_whole(cell)
        return min(len(as_text(cell)), 11) if is_rounded else len(as_text(cell))

    def _write_cell(self, at: int, cell: object, style: Format) -> None:
        sheet, row = self._sheet, self._rows
        if isinstance(cell, Decimal) and len(cell.normalize().as_tuple().digits) <= 15:
            cell = float(cell)
        if isinstance(cell, float) and _is_small_whole(cell):
            cell = int(cell)
        if isinstance(cell, float) and isfinite(cell):
            sheet.write_number(row, at, Exact(cell), style)
        elif isinstance(cell, bool):
            sheet.write_boolean(row, at, cell)
        elif isinstance(cell, int) and abs(cell) < _LARGEST_WHOLE:
            is_long = abs(cell) >= _LONG_WHOLE and at not in self._shortened
            sheet.write_number(row, at, cell, self._digits if is_long else style)
        elif is_missing(cell):
            return
        elif isinstance(cell, datetime.date) and _is_excel_date(cell):
            timed = isinstance(cell, datetime.datetime) and cell.time() != datetime.time()
            sheet.write_datetime(row, at, cell, self._moment if timed else self._day)
        else:
            self._write_text(at, as_text(cell), self._text)

    def _write_text(self, at: int, text: str, style: Format) -> None:
        if len(text) > LONGEST_TEXT:
            cell = f'a cell of the column "{self._headers[at][:40]}"'
            raise _too_large(self.path, f"{cell} has more than {LONGEST_TEXT:,} characters")
        self._sheet.write(self._rows, at, text, style if text or not self._rows else None)


def _too_large(path: PathLike, excess: str) -> InputError:
    return InputError(
        f"Cannot write {path}: {excess}, which is all that Excel holds. Write .csv or .parquet."
    )


def _is_small_whole(number: float) -> bool:
    return number.is_integer() and abs(number) < _LARGEST_WHOLE


def _is_excel_date(day: datetime.date) -> bool:
    return (day.year, day.month) >= _FIRST_DAY and getattr(day, "tzinfo", None) is None


# --- Parquet ---

# Where programs store their own list of a file's columns, which would lack those that we add.
_SCHEMAS = (b"pandas", b"org.apache.spark.sql.parquet.row.metadata", b"parquet.avro.schema")


class ParquetWriter(RecordWriter):
    def __init__(
        self, path: PathLike, stream: IO[bytes], headers: list[str], style: FileStyle
    ) -> None:
        self.path, self._stream, self._source = path, stream, style.schema
        self._names: list[str] = []
        for at, header in enumerate(headers, 1):
            self._names.append(unique_name(header or f"column_{at}", self._names))
        self._writer: Any = None

    def _write(self, output: OutputBatch) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        table = pa.table([_array(column) for column in output.typed()], names=self._names)
        if self._writer is None:
            schema = table.schema.with_metadata(_inherited(self._source, table.schema))
            self._writer = pq.ParquetWriter(self._stream, schema)
        if table.num_rows:
            self._writer.write_table(table)

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()


def _inherited(source: Any, schema: Any) -> dict[bytes, bytes]:
    """What stays true of the metadata of the input, whose schema is `source`."""
    if source is None or schema.names[: len(source)] != source.names:
        return {}
    kept = {key: text for key, text in (source.metadata or {}).items() if key not in _SCHEMAS}
    # pandas would turn a column that we have parsed back into its old type.
    changed = [old.name for old, new in zip(source, schema, strict=False) if old.type != new.type]
    with suppress(ValueError, LookupError, TypeError):  # there is none, or it is damaged
        pandas = json.loads(source.metadata[b"pandas"])
        for column in pandas["columns"]:
            if column["field_name"] in changed:
                column |= {"pandas_type": "object", "numpy_type": "object", "metadata": None}
        kept[b"pandas"] = json.dumps(pandas).encode()
    return kept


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


# --- Choosing the format ---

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


def require_room(path: PathLike, source: RecordFile) -> None:
    """Refuse a workbook for more rows than it holds under its header."""
    if output_format(path) == "workbook" and source.has_more_rows_than(MAX_ROWS - 1):
        raise _too_large(path, f"{source.name} has more than {MAX_ROWS - 1:,} rows")


@contextmanager
def writing_records(
    path: PathLike, title: str, headers: list[str], style: FileStyle, formats: Mapping[int, str]
) -> Iterator[RecordWriter]:
    """Yield a writer, whose file replaces `path` only if the block succeeds."""
    kind = output_format(path)
    if kind == "workbook":
        with writing_workbook(path, title=title, streaming=True) as book:
            sheet = SheetWriter(path, book, title, headers, formats)
            yield sheet
            sheet.close()
        return
    with replacing(path) as temporary, temporary.open("wb") as stream:
        if kind == "parquet":
            with closing(ParquetWriter(path, stream, headers, style)) as parquet:
                yield parquet
        else:
            is_tabbed = Path(path).suffix.lower() == ".tsv"
            yield TextWriter(
                path, stream, headers, replace(style, separator="\t") if is_tabbed else style
            )
