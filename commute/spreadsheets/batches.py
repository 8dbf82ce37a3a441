"""Files of records, with a header and a row for each: what readers give, and writers take."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from commute.arrays.types import Array, Mask
from commute.parsing.cell_columns import Column
from commute.parsing.numbers import Mark


@dataclass(frozen=True)
class Batch:
    """Some rows of a file, as they are there.

    `rows` are their numbers in the file, and `done` the share of the file read so far. `damaged`
    says, by position in the batch, why the cells of a row cannot be trusted.
    """

    columns: list[Column]
    rows: Array
    done: float = 1.0
    damaged: Mapping[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class FileStyle:
    """How a file is written. The output follows it, so that the user's columns and ours agree."""

    is_text: bool = False
    separator: str = ","
    newline: str = "\n"
    encoding: str = "utf-8"
    # The decimal mark to assume unless the numbers show another.
    decimal: Mark | None = "."
    # That of a Parquet file, with what pandas stored about its columns. pyarrow has no annotations.
    schema: Any = None


@dataclass(frozen=True)
class RecordFile:
    """An opened file. `batches()` gives at least one batch, which may be empty.

    `most_rows()` is an upper bound on the number of rows, found without parsing them.
    """

    name: str
    headers: list[str]
    batches: Callable[[], Iterator[Batch]]
    most_rows: Callable[[], int]
    style: FileStyle = FileStyle()

    def has_more_rows_than(self, limit: int) -> bool:
        if self.most_rows() <= limit:
            return False
        count = 0
        return any((count := count + len(batch.rows)) > limit for batch in self.batches())


@dataclass(frozen=True)
class OutputBatch:
    """Rows to write. `meanings` are the numbers and dates parsed from text columns, by position."""

    columns: list[Column]
    meanings: Mapping[int, Array] = field(default_factory=dict)
    decimal: Mark = "."

    def only(self, keep: Mask) -> OutputBatch:
        if keep.all():
            return self
        meanings = {at: values[keep] for at, values in self.meanings.items()}
        return OutputBatch([column[keep] for column in self.columns], meanings, self.decimal)

    def typed(self) -> list[Column]:
        """The columns for a format that has types: what was read as a number is stored as one."""
        return [
            pd.Series(self.meanings[at]) if at in self.meanings else column
            for at, column in enumerate(self.columns)
        ]


def text_column(texts: Any) -> Column:
    return pd.Series(texts, dtype=object)


def arrow_column(array: Any) -> Column:
    return pd.Series(pd.arrays.ArrowExtensionArray(array))


def unique_name(name: str, taken: list[str]) -> str:
    """`name`, or `name_2` and so on if it is taken."""
    candidate, count = name, 1
    while candidate in taken:
        count += 1
        candidate = f"{name}_{count}"
    return candidate
