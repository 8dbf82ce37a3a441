"""Results on standard output, and all else on standard error."""

from __future__ import annotations

import codecs
import io
import math
import shutil
import sys
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

from commute.arrays.types import Floats
from commute.errors import printable

_GAP = "  "
# For a stream that cannot take the usual symbols, as when Windows sends the output to a file.
_SYMBOLS = {"×": "x", "−": "-", "–": "-", "—": "-", "′": "'", "‰": " per mille", "δ": "delta"}
_IN_FORMULAS = {
    "×": "*",
    "ä": "aa",
    "α": "alpha",
    "β": "beta",
    "Δ": "d",
    "\N{COMBINING MACRON}": "bar",
}


def prepare_streams() -> None:
    """A Windows code page lacks most symbols, and a table's name may hold any."""
    codecs.register_error("commute", _nearest_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="commute")


def _nearest_ascii(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = unicodedata.normalize("NFKD", error.object[error.start : error.end])
    plain = (_SYMBOLS.get(one, one) for one in letters if not unicodedata.combining(one))
    return "".join(plain).encode("ascii", "backslashreplace").decode(), error.end


def in_plain_letters(text: str, encoding: str) -> str:
    """Formulas, with letters for their symbols if the encoding lacks any."""
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return unicodedata.normalize("NFKC", text.translate(str.maketrans(_IN_FORMULAS)))
    return text


def note(text: str) -> None:
    """Say something that is no result."""
    print(printable(text), file=sys.stderr)


def print_lines(*lines: str) -> None:
    """Print a result, which may quote a file."""
    print(printable("\n".join(lines)))


def print_table(columns: Mapping[str, Sequence[str]], left: Sequence[str] = ()) -> None:
    """Print columns of text under their names. Those in `left` are words; the rest are numbers.

    No digit is ever cut: a wide table is printed in parts.
    """
    stub, *others = (_aligned(name, cells, name in left) for name, cells in columns.items())
    fits = sys.stdout.isatty() and not left
    width = shutil.get_terminal_size().columns if fits else math.inf
    for number, part in enumerate(_parts(stub, others, width)):
        lines = (_GAP.join(cells).rstrip() for cells in zip(*part, strict=True))
        print("\n" * bool(number) + "\n".join(lines))


def figures(values: Floats, places: int) -> list[str]:
    """Numbers with a fixed count of decimals, and nothing for NaN."""
    return ["" if math.isnan(value) else f"{value:z.{places}f}" for value in values.tolist()]


def _aligned(name: str, cells: Sequence[str], is_words: bool) -> list[str]:
    texts = [printable(" ".join(text.split())) for text in (name, *cells)]
    width = max(map(_width, texts))
    texts.insert(1, "-" * width)
    spaces = (" " * (width - _width(text)) for text in texts)
    return [t + pad if is_words else pad + t for t, pad in zip(texts, spaces, strict=True)]


def _width(text: str) -> int:
    return len(text) + sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)


def _parts(stub: list[str], others: list[list[str]], width: float) -> Iterator[list[list[str]]]:
    part = [stub]
    for column in others:
        if len(part) > 1 and sum(len(one[1] + _GAP) for one in part) + len(column[1]) > width:
            yield part
            part = [stub]
        part.append(column)
    yield part
