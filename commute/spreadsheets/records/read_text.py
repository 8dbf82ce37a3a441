"""Policies in CSV, read a block at a time. Every cell stays the text that it is."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from commute.errors import InputError
from commute.extras import find_extra
from commute.spreadsheets.content import load
from commute.spreadsheets.encoding import decode, detect_encoding
from commute.spreadsheets.records.arrow_text import read_block
from commute.spreadsheets.records.batch import Batch, PolicyFile, Style, arrow_column, text_column
from commute.spreadsheets.records.header import Header, Recogniser, checked, find_header
from commute.spreadsheets.records.read_sheet import from_grid, header_of
from commute.spreadsheets.separators import SPACES, declared_separator, sniff_separator
from commute.spreadsheets.text_grid import text_grid

# Both in characters.
BLOCK = 4_000_000
LONGEST_LINE = 1_000_000

_MOST_CELLS = 4_000_000
_SAMPLE = 1 << 18


def open_text(path: Path, recognise: Recogniser, encoding: str | None) -> PolicyFile:
    decode(bytes(4), path.name, encoding)  # refuses the name of an unknown encoding
    encoding = encoding or _encoding_of(path)
    with _opened(path, encoding) as stream:
        sample = stream.read(_SAMPLE).lstrip("\ufeff")
    sniffed = sniff_separator(sample[:20_000])
    marks = declared_separator(sample) or dict.fromkeys(f",;\t|{sniffed}".strip(SPACES))
    headers = {mark: find_header(_loosely(sample, mark), recognise) for mark in marks}
    separator = max(headers, key=lambda mark: headers[mark].merit)
    if not headers[separator].is_likely and find_header(_words(sample), recognise).is_likely:
        grid = text_grid(*load(path), encoding)
        if (aligned := header_of(grid, recognise)).is_likely:
            return from_grid(grid, aligned, path.name)
    header = checked(headers[separator], path.name)
    # A space after every separator is part of the layout, and no part of the cells.
    spaced = len(header.names) > 1 and all(name[:1] == " " for name in header.names[1:])
    if spaced:
        header = find_header(_loosely(sample, separator, spaced), recognise)
    text = _Text(path, encoding, separator, spaced, header)
    newline = "\r\n" if "\r\n" in sample else "\n"
    style = Style(True, separator, newline, encoding, "." if separator == "," else None)
    return PolicyFile(path.name, header.names, text.batches, partial(_count_lines, path), style)


def _encoding_of(path: Path) -> str:
    """A file may be plain ASCII for a million rows, and only then show its code page."""
    with path.open("rb") as stream:
        found = detect_encoding(block := stream.read(_SAMPLE))
        while found == "utf-8" and block.isascii() and (block := stream.read(_SAMPLE)):
            found = "utf-8" if block.isascii() else detect_encoding(b"\n" + block + stream.read(4))
    return found


def _loosely(sample: str, separator: str, spaced: bool = False) -> Iterator[list[str]]:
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
def _opened(path: Path, encoding: str) -> Iterator[io.TextIOWrapper]:
    try:
        with path.open(encoding=encoding, newline="") as stream:
            yield stream
    except UnicodeError as error:
        raise InputError(
            f"{path.name} is not {encoding} text throughout ({getattr(error, 'reason', error)}). "
            'If it is not damaged, name its encoding, as in encoding="cp1250" (--policy-encoding).'
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error


@dataclass(frozen=True)
class _Text:
    path: Path
    encoding: str
    separator: str
    spaced: bool
    header: Header

    def batches(self) -> Iterator[Batch]:
        size, width = max(self.path.stat().st_size, 1), len(self.header.names)
        quick = find_extra("arrow") is not None and not self.spaced and self.separator.isascii()
        with _opened(self.path, self.encoding) as stream:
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
                table = read_block(block, self.separator, width) if quick and block else None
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
        """Old programs pad the end of a file. Anywhere else, a NUL is where data was lost."""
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
