"""The bytes of an input file: how many are allowed, their format, and their encoding."""

from __future__ import annotations

import codecs
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal

from commute.errors import InputError, Mention, TableError, named, suggestion

# --- Size limits, which stop a damaged or hostile file from using up the machine ---

MB = 1_000_000


@dataclass(frozen=True)
class SizeLimits:
    """The defaults are for a file that is read whole, and suit one of a few megabytes."""

    file_bytes: int = 50 * MB
    unpacked_bytes: int = 250 * MB
    cells: int = 5_000_000
    # These two apply to the separate process that unpacks binary workbooks.
    memory_bytes: int = 1_000 * MB
    seconds: float = 60

    def check_file(self, size: int, file: str) -> None:
        if size > self.file_bytes:
            raise TableError(
                f"{file} is larger than the limit of {self.file_bytes / MB:,g} MB. "
                "Save the part that you need as a file of its own."
            )

    def check_unpacked(self, size: int, file: str) -> None:
        if size > self.unpacked_bytes:
            raise TableError(
                f"{file} unpacks to {size / MB:,.0f} MB, and the limit is "
                f"{self.unpacked_bytes / MB:,g} MB. "
                "Save the sheet that you need as a file of its own."
            )

    def check_cells(self, count: int, file: str) -> None:
        if count > self.cells:
            raise TableError(
                f"{file} spans more than the limit of {self.cells:,} cells, the empty ones between "
                "included. Delete any stray cell far from the table, or save the part that you "
                "need as a file of its own."
            )


DEFAULT_LIMITS = SizeLimits()


# --- Loading a file, and telling its format by its bytes and not by its name ---

File = str | os.PathLike[str] | IO[bytes]
FileFormat = Literal["zip", "xls", "xml", "text"]

_SIGNATURES = {
    b"%PDF": "a PDF document",
    b"\x1f\x8b": "a gzip archive, which must be unpacked first",
    b"7z\xbc\xaf": "a 7-Zip archive, which must be unpacked first",
    b"Rar!": "a RAR archive, which must be unpacked first",
    b"PAR1": "a Parquet file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"{\\rtf": "an RTF document",
    b"version https://git-lfs": "a Git LFS pointer, which stands in for a file not yet fetched",
}


def load(file: File, limits: SizeLimits = DEFAULT_LIMITS) -> tuple[bytes, str]:
    """The bytes of a path or of an open binary file, and the name to call it by."""
    if isinstance(file, str | os.PathLike):
        path = Path(os.path.expanduser(file))
        name = path.name
        with open_binary(path) as stream:
            limits.check_file(path.stat().st_size, name)
            data = _read_stream(stream, name, limits)
    elif hasattr(file, "read") and not isinstance(file, io.TextIOBase):
        given = getattr(file, "name", None)
        name = Path(given).name if isinstance(given, str) else "the file"
        data = _read_stream(file, name, limits)
    else:
        raise InputError(
            'path must be a path or a file opened in binary mode, as by open(path, "rb"), '
            f"but it is of type {type(file).__name__}."
        )
    limits.check_file(len(data), name)
    return data, name


@contextmanager
def open_binary(path: Path) -> Iterator[IO[bytes]]:
    """Yield the open file, or raise a TableError that says why it cannot be opened."""
    try:
        if path.is_dir():
            raise TableError(f"{path} is a folder. Name a file in it.")
        with path.open("rb") as stream:
            yield stream
    except FileNotFoundError:
        beside = (other.name for other in path.parent.glob("*"))
        raise TableError(f"There is no file {path}.{suggestion(path.name, beside)}") from None
    except OSError as error:
        raise TableError(f"{path} cannot be opened: {error.strerror or error}.") from error


def _read_stream(stream: IO[bytes], name: str, limits: SizeLimits) -> bytes:
    # A pipe or a socket may give less than was asked for before its end.
    data = bytearray()
    try:
        while len(data) <= limits.file_bytes and (piece := stream.read(1 << 20)):
            data += piece
    except (OSError, ValueError, TypeError, EOFError) as error:
        raise TableError(f"{name} cannot be read as bytes: {error}.") from error
    return bytes(data)


def detect_format(sample: bytes, file: str, also: str, *, is_xml: bool = False) -> FileFormat:
    """The format of a file that starts with `sample`; a TableError says what else it is.

    `also` names the format that the caller reads besides workbooks and text. With `is_xml` it is a
    kind of XML, and the name of its root element.
    """
    readable = f"Give a workbook (.xlsx, .xlsm, .xls, .xlsb, .ods), CSV, text or {also}."
    if sample.startswith(b"PK\x03\x04"):
        return "zip"
    if sample.startswith(b"\xd0\xcf\x11\xe0"):
        return "xls"
    for signature, what in _SIGNATURES.items():
        if sample.startswith(signature):
            raise TableError(f"{file} is {what}. {readable}")
    head = sample[:8192]
    text = head.decode(detect_encoding(head), errors="replace").strip()
    if not text and len(sample) == len(head):
        raise TableError(f"{file} is empty.")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text.rstrip("\0"))) > len(text) // 100:
        raise TableError(f"{file} is a binary file of an unknown kind, or is damaged. {readable}")
    if re.match(r"<[?!a-zA-Z][^>]*>\s*(<|$)|<html|<!doctype", text, re.IGNORECASE):
        return _markup_format(text, file, also if is_xml else None)
    if re.match(r'\{\s*"|\[\s*[{\[]', text):
        raise TableError(f"{file} is JSON. {readable}")
    return "text"


def _markup_format(text: str, file: str, root: str | None) -> FileFormat:
    lower = text.lower()
    if root and root.lower() in lower and "<html" not in lower:
        return "xml"
    resave = "If it shows a table, open it in a spreadsheet program and save it as .xlsx."
    if (
        re.search(r"<(!doctype html|html|head|body|table|meta)\b", lower)
        and "<workbook" not in lower
    ):
        title = re.search(r"<title[^>]*>([^<]{1,100})<", text, re.IGNORECASE)
        titled = f' titled "{" ".join(title[1].split())}"' if title else ""
        raise TableError(
            f"{file} is a web page (HTML){titled}, not a table file: a download that fails often "
            f"saves an error page under the file's name. Download it again. {resave}"
        )
    if "<!entity" in lower:
        raise TableError(f"{file} is XML that declares entities, which are refused as unsafe.")
    first = re.search(r"<\w{1,40}", text)
    what = f", but not {root}" if root else f" that starts with {first[0]}>" if first else ""
    raise TableError(f"{file} is XML{what}. {resave}")


# --- The encoding of text ---

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# A file does not name its code page, so each is recognised by words common in headers. Digits are
# the same in all of them: a wrong choice can spoil a label, but not a number.
_TYPICAL_WORDS = {
    "cp1252": "männ âge décès años año ålder år kvinnor mænd età óbito tábua espérance überleb",
    "cp1250": "věk muži ženy mężczy płeć életkor férfi nők vârst bărba moški ženske muškar",
    "cp1251": "возраст мужчин женщин смерт вік чолові жінки възраст мъже старост",
    "cp1253": "ηλικία ηλικια άνδρες άρρενες γυναίκες θήλεις",
    "cp1254": "yaş kadın ölüm",
    "cp1257": "amžius vīrieši",
    "cp932": "年齢 死亡率 生存数 生命表",
    "cp949": "연령 사망 생존 남자 각세 나이",
    "gb18030": "年龄 死亡率 死亡概率 生命表",
    "cp950": "年齡 死亡機率 死亡率 生命表",
    "cp1255": "גיל זכרים נקבות",
    "cp1256": "العمر ذكور",
    "cp874": "อายุ",
    "cp850": "männlich männer überleb décès años",
    "mac_roman": "männlich männer überleb décès años",
}


def detect_encoding(sample: bytes) -> str:
    """The Python codec for a file that starts with `sample`; it drops any byte-order mark.

    >>> detect_encoding("Возраст;qx".encode("cp1251"))
    'cp1251'
    """
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding
    even, odd = sample[:4096:2].count(0), sample[1:4096:2].count(0)
    if max(even, odd) > max(len(sample[:4096]) // 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decoded(sample, "utf-8") is not None:
        return "utf-8"
    return _code_page(sample)


def _decoded(sample: bytes, encoding: str) -> str | None:
    try:
        # A sample may end in the middle of a character.
        return codecs.getincrementaldecoder(encoding)().decode(sample, final=False)
    except UnicodeError:
        return None


def _code_page(sample: bytes) -> str:
    foreign = b"\n".join(line for line in sample.splitlines() if not line.isascii())[:65536]
    found = {
        encoding: sum(word in text.lower() for word in words.split())
        for encoding, words in _TYPICAL_WORDS.items()
        if (text := _decoded(foreign, encoding)) is not None
    }
    best = max(found, key=found.__getitem__)
    return best if found[best] or best == "cp1252" else "latin-1"


def decode(data: bytes, file: str, encoding: str | None = None) -> str:
    """The text of a whole file, in the encoding given or else the one detected."""
    chosen = encoding or detect_encoding(data)
    try:
        return data.decode(chosen).lstrip("\ufeff")
    except (LookupError, TypeError):
        raise wrong_value("encoding", 'name a text encoding, such as "cp1250"', encoding) from None
    except UnicodeError as error:
        raise wrong_encoding(file, chosen, error) from None


def is_on(name: str, value: object) -> bool:
    """A switch. Text is refused, since "no" would count as true."""
    if value not in (True, False, None):
        raise wrong_value(name, "be True or False", value)
    return bool(value)


def wrong_value(field: str, must: str, value: object) -> InputError:
    """The error for an argument of a reader that breaks its rule."""
    rule = f"{named(field)} must {must}"
    return InputError(f"{rule}, but it is {value!r}.", fields=[field], rule=rule)


def wrong_encoding(file: str, encoding: str, detail: object) -> TableError:
    return TableError(
        f"{file} is not {encoding} text throughout ({detail}). If it is not damaged, name its "
        f"encoding, as in {Mention('encoding', 'cp1250')}."
    )
