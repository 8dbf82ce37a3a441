"""The cells of a column: which are distinct, which are blank, and how each looks as text."""

from __future__ import annotations

import datetime
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from commute.arrays.types import Index
from commute.parsing.numbers import Mark

Column: TypeAlias = "pd.Series[Any]"

# How R, SQL and people write a missing value. Excel's #N/A is a failed look-up, and no blank.
_BLANKS = frozenset({"", "-", "–", "na", "n/a", "nan", "nat", "null", "none", "<na>", "\\n"})


def distinct(column: Column) -> tuple[Index, Column]:
    """A code for each cell, and the cell of each code. A missing cell has the code -1."""
    if isinstance(column.dtype, pd.ArrowDtype):
        column = _decoded(column)
    try:
        codes, cells = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists, which have no hash
        codes, cells = pd.factorize(pd.Series([_hashable(cell) for cell in column], dtype=object))
    return codes, pd.Series(cells, dtype=cells.dtype)


def _decoded(column: Any) -> Column:
    """pandas takes the codes of a dictionary as they are, though its entries may repeat."""
    import pyarrow as pa

    kind = column.dtype.pyarrow_dtype
    plain = pd.ArrowDtype(kind.value_type) if pa.types.is_dictionary(kind) else column.dtype
    return column.astype(plain)  # type: ignore[no-any-return]


def _hashable(cell: object) -> object:
    if isinstance(cell, list | np.ndarray):
        return tuple(map(_hashable, cell if isinstance(cell, list) else cell.ravel().tolist()))
    return repr(cell) if isinstance(cell, dict | set) else cell


def _listed(cell: object) -> object:
    return list(map(_listed, cell)) if isinstance(cell, tuple) else cell


def is_text(column: Column) -> bool:
    """Whether the column's type allows nothing but text."""
    if isinstance(column.dtype, pd.ArrowDtype):
        return str(column.dtype.pyarrow_dtype) in ("string", "large_string")
    return isinstance(column.dtype, pd.StringDtype)


def is_untyped(column: Column) -> bool:
    return is_text(column) or column.dtype == object


def is_missing(cell: object) -> bool:
    return cell is None or cell is pd.NA or cell is pd.NaT or (type(cell) is float and cell != cell)


def is_blank(cell: object) -> bool:
    return cell.strip().lower() in _BLANKS if isinstance(cell, str) else is_missing(cell)


def as_text(cell: object, decimal: Mark = ".") -> str:
    """A cell of any type as CSV holds it. A number keeps all its digits.

    >>> [as_text(cell, ",") for cell in (123.0, 0.25, datetime.datetime(2024, 1, 2), None)]
    ['123', '0,25', '2024-01-02', '']
    """
    if isinstance(cell, str):
        return cell
    if is_missing(cell):
        return ""
    if isinstance(cell, float):
        return repr(float(cell) + 0.0).removesuffix(".0").replace(".", decimal)
    if isinstance(cell, Decimal):
        return f"{cell:f}".replace(".", decimal)
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, tuple):  # a list, as `distinct` gives it
        return str(_listed(cell))
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return str(cell)


def shown(cell: object) -> str:
    """A cell in a message."""
    text = as_text(cell)
    if not text.strip():
        return "blank"
    text = " ".join(text.split())
    text = "".join(letter if letter.isprintable() else "?" for letter in text[:40])
    return f'"{text}"' if isinstance(cell, str) else text
