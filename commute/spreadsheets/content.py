"""The bytes of a file, and its format as told by those bytes and not by its name."""

from __future__ import annotations

import io
import os
import re
import stat
from pathlib import Path
from typing import IO, Literal

from commute.errors import InputError, TableError, suggestion
from commute.spreadsheets.encoding import detect_encoding
from commute.spreadsheets.size_limits import TABLE_LIMITS, Limits

File = str | os.PathLike[str] | IO[bytes]
Format = Literal["zip", "xls", "xtbml", "text"]

_READABLE = "Give a workbook (.xlsx, .xlsm, .xls, .xlsb, .ods), CSV, text or XTbML."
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


def load(file: File, limits: Limits = TABLE_LIMITS) -> tuple[bytes, str]:
    """The bytes of a path or of an open binary file, and the name to call it by."""
    if isinstance(file, str | os.PathLike):
        path = Path(os.path.expanduser(file))
        data, name = _read_path(path, limits), path.name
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


def _read_path(path: Path, limits: Limits) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise TableError(f"{path} is a folder. Name a file in it.")
        limits.check_file(status.st_size, path.name)
        with path.open("rb") as stream:
            return _read_stream(stream, path.name, limits)
    except FileNotFoundError:
        beside = (other.name for other in path.parent.glob("*"))
        raise TableError(f"There is no file {path}.{suggestion(path.name, beside)}") from None
    except OSError as error:
        raise TableError(f"{path} cannot be opened: {error.strerror}.") from error


def _read_stream(stream: IO[bytes], name: str, limits: Limits) -> bytes:
    # A pipe or a socket may give less than was asked for before its end.
    data = bytearray()
    try:
        while len(data) <= limits.file_bytes and (piece := stream.read(1 << 20)):
            data += piece
    except (OSError, ValueError, TypeError, EOFError) as error:
        raise TableError(f"{name} cannot be read as bytes: {error}.") from error
    return bytes(data)


def detect_format(sample: bytes, file: str) -> Format:
    """The format of a file that starts with `sample`; a TableError says what else it is."""
    if sample.startswith(b"PK\x03\x04"):
        return "zip"
    if sample.startswith(b"\xd0\xcf\x11\xe0"):
        return "xls"
    for signature, what in _SIGNATURES.items():
        if sample.startswith(signature):
            raise TableError(f"{file} is {what}. {_READABLE}")
    head = sample[:8192]
    text = head.decode(detect_encoding(head), errors="replace").strip()
    if not text and len(sample) == len(head):
        raise TableError(f"{file} is empty.")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text.rstrip("\0"))) > len(text) // 100:
        raise TableError(f"{file} is a binary file of an unknown kind, or is damaged. {_READABLE}")
    if re.match(r"<[?!a-zA-Z][^>]*>\s*(<|$)|<html|<!doctype", text, re.IGNORECASE):
        return _markup_format(text, file)
    if re.match(r'\{\s*"|\[\s*[{\[]', text):
        raise TableError(f"{file} is JSON. {_READABLE}")
    return "text"


def _markup_format(text: str, file: str) -> Format:
    lower = text.lower()
    if "xtbml" in lower and "<html" not in lower:
        return "xtbml"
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
    raise TableError(f"{file} is XML, but not XTbML. {resave}")
