"""Policies as CSV: UTF-8, with the separator, decimal mark and line ends that they came with."""

from __future__ import annotations

import codecs
import re
from typing import IO, Any

from commute.extras import find_extra
from commute.parsing.cell_columns import Column, as_text, distinct, is_text
from commute.parsing.numbers import Mark
from commute.spreadsheets.output import guard_text
from commute.spreadsheets.records import arrow_text
from commute.spreadsheets.records.batch import Output, Style

# Every cell that needs a guard, and a few more. Python and Arrow read this pattern alike.
_FORMULA = r"^[^!-~]*[=+\-@\t\r]"


class TextWriter:
    def __init__(self, stream: IO[bytes], headers: list[str], style: Style) -> None:
        self._stream, self._separator, self._newline = stream, style.separator, style.newline
        self._on_arrow = find_extra("arrow") is not None and style.separator.isascii()
        self._quoted = re.compile(f'["\\r\\n{re.escape(style.separator)}]')
        self._suspect = re.compile(f"{_FORMULA}|{self._quoted.pattern}")
        if codecs.lookup(style.encoding).name != "utf-8":
            stream.write(codecs.BOM_UTF8)  # without which Excel would take it for a code page
        self._write_rows([[self._cell(header)] for header in headers])

    def write(self, output: Output) -> None:
        if not len(output.columns[0]):
            return
        if self._on_arrow:
            texts = [self._arrow_texts(column, output.decimal) for column in output.columns]
            self._stream.write(arrow_text.lines(texts, self._separator, self._newline))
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
            texts = arrow_text.float_texts(column.to_numpy(float, na_value=float("nan")), decimal)
            if decimal != self._separator:
                return texts
        else:
            return self._texts(column, decimal)
        return arrow_text.cell_texts(texts, self._separator, _FORMULA, _guarded)


def _guarded(text: str) -> str:
    # A leading apostrophe has made it text already, perhaps in an earlier run.
    return text if text.startswith("'") else guard_text(text)
