"""The quick way through CSV, with pyarrow. It gives exactly what the plain way gives."""

from __future__ import annotations

import csv
from collections.abc import Callable
from typing import Any

import numpy as np

from commute.arrays.types import Floats
from commute.parsing.cell_columns import as_text
from commute.parsing.numbers import Mark

# pyarrow has no type annotations.
Texts = Any

_WHITE_SPACE = "".join(filter(str.isspace, map(chr, range(0x3001))))


def read_block(block: str, separator: str, width: int) -> Any:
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


def float_texts(values: Floats, decimal: Mark) -> Texts:
    """`as_text` of each number."""
    import pyarrow as pa
    import pyarrow.compute as pc

    texts = pa.array(values + 0.0).cast(pa.large_string())
    if decimal != ".":
        texts = pc.replace_substring(texts, ".", decimal)
    # Both find the shortest digits, but they turn to an exponent at different sizes.
    odd = ~((np.abs(values) >= 1e-4) & (np.abs(values) < 1e9)) & (values != 0)
    return _replaced(texts, odd, [as_text(value, decimal) for value in values[odd].tolist()])


def cell_texts(texts: Any, separator: str, formula: str, guard: Callable[[str], str]) -> Texts:
    """The texts as CSV cells. `guard` is applied to those that match the pattern `formula`."""
    import pyarrow as pa
    import pyarrow.compute as pc

    cells = pa.chunked_array([texts]) if isinstance(texts, pa.Array) else texts
    cells = cells.cast(pa.large_string()).fill_null("").combine_chunks()
    # Most columns have none of these signs anywhere, which is far quicker to find out.
    data = bytes(cells.buffers()[2] or b"")
    if any(sign in data for sign in b"=+-@\t\r"):
        odd = pc.match_substring_regex(cells, formula)
        cells = _replaced(cells, odd, [guard(text) for text in cells.filter(odd).to_pylist()])
    if any(sign in data for sign in f'"\r\n{separator}'.encode()):
        mark, nothing = pa.scalar('"', cells.type), pa.scalar("", cells.type)
        doubled = pc.replace_substring(cells, '"', '""')
        quoted = pc.binary_join_element_wise(mark, doubled, mark, nothing)
        special = rf'["\r\n\x{ord(separator):02x}]'
        cells = pc.if_else(pc.match_substring_regex(cells, special), quoted, cells)
    return cells


def _replaced(texts: Texts, where: Any, new: list[str]) -> Texts:
    import pyarrow as pa
    import pyarrow.compute as pc

    return pc.replace_with_mask(texts, pa.array(where), pa.array(new, texts.type)) if new else texts


def lines(columns: list[Texts | list[str]], separator: str, newline: str) -> memoryview:
    """The rows as UTF-8, each with its line end."""
    import pyarrow as pa
    import pyarrow.compute as pc

    kind = pa.large_string()
    arrays = [pa.array(texts, kind) if isinstance(texts, list) else texts for texts in columns]
    ends = pa.scalar("", kind), pa.scalar(newline, kind)
    arrays[-1] = pc.binary_join_element_wise(arrays[-1], *ends)
    rows = pc.binary_join_element_wise(*arrays, pa.scalar(separator, kind))
    return memoryview(rows.buffers()[2])[: pc.sum(pc.binary_length(rows)).as_py()]
