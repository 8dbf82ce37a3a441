"""A book's TOML, as sections that know where each of their keys stands."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from commute.books.keys import as_key
from commute.errors import CommuteError, InputError, named, suggestion, worded
from commute.parsing.fields import Field
from commute.parsing.spelling import BadValueError, must, shown

T = TypeVar("T")
KeyPath = tuple[str | int, ...]

_HEADER = re.compile(r"\s*(\[\[?)\s*([\w.]+)\s*\]")
_KEY = re.compile(r"\s*([\w.-]+|\"[^\"]*\")\s*=")
# TOML would drop the sign of rating = +0.5. As text, it is seen and refused.
_SIGNED = re.compile(r"((?:^|[{,.])[ \t]*rating[ \t]*=[ \t]*)(\+[\d._]+)", re.MULTILINE)
_SLIPS = {
    "[\x80-\x9f]": "The file seems to be in another encoding: save it as UTF-8.",
    "^```": "Delete this line and its twin at the end: they came with copied text.",
    "[“”„‘’]": "Use straight quotes (\"), not a word processor's.",
    r'"[^"]*\\': "In a path, write / for \\.",
    r"^[^\"']*\d\s*(%|‰|-\s*\d)": 'A percentage or a range needs quotes, as in "4%" or "20-65".',
    r"=\s*\d+,\d|,0\d": "A number has a decimal point and no commas, as in 0.04 or 100_000.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in small letters.",
    r"=\s*\[?\s*(?!true|false)[^\W\d]": "Text needs quotes.",
    r"^\s*\[(product|class)\]": "Each product starts with [[product]], each class with [[class]].",
}


@dataclass(frozen=True)
class Parsed:
    """A value that stands in for a key's, and has been read already, as a flag's has."""

    value: Any


@dataclass(frozen=True)
class BookSection:
    """One table of a book. What it lacks, `get` looks for in `defaults`."""

    values: Mapping[str, Any]
    file: str = ""
    lines: Mapping[KeyPath, int] = field(default_factory=dict)
    path: KeyPath = ()
    label: str = ""
    prefix: str = ""
    defaults: BookSection | None = None

    def __contains__(self, key: str) -> bool:
        return key in self._owner(key).values

    def _owner(self, key: str) -> BookSection:
        inherited = self.defaults and key not in self.values and key in self.defaults
        return self.defaults if self.defaults and inherited else self

    def raw(self, key: str) -> Any:
        value = self._owner(key).values.get(key)
        return value.value if isinstance(value, Parsed) else value

    def get(self, key: str, parse: Callable[[Any], T]) -> T:
        """The value of a key that must be there."""
        owner = self._owner(key)
        if key not in self:
            raise self.error(f"{self.prefix}{named(key)} is missing.")
        if isinstance(value := owner.values[key], Parsed):
            return cast(T, value.value)
        try:
            return parse(value)
        except BadValueError as error:
            raise self.error(error.about(owner.prefix + key), key) from None
        except InputError as error:
            raise self.error(f"{owner.prefix}{key}: {error.marked}", key) from None

    def given(self, keys: Mapping[str, Field]) -> dict[str, Any]:
        """The values of those keys that are there."""
        return {key: self.get(key, field.parse) for key, field in keys.items() if key in self}

    def optional(self, key: str, parse: Callable[[Any], T]) -> T | None:
        return self.get(key, parse) if key in self else None

    def allow(self, known: Collection[str], elsewhere: Mapping[str, str] | None = None) -> None:
        """Refuse any other key. `elsewhere` says where some of those belong."""
        for key in self.values:
            if key not in known:
                hint = (elsewhere or {}).get(key) or suggestion(key, known)
                hint = hint or f" The keys here are {', '.join(known)}."
                raise self.error(f"unknown key {shown(f'{self.prefix}{key}')}.{hint}", key)

    def section(self, key: str) -> BookSection:
        """The table under a key."""
        owner, values = self._owner(key), self.get(key, _mapping)
        path, prefix = (*owner.path, key), f"{owner.prefix}{key}."
        return BookSection(values, self.file, self.lines, path, owner.label, prefix)

    def sections(self, key: str, most: int) -> Iterator[BookSection]:
        """The tables of a list such as [[product]]."""
        found = self.raw(key) if key in self else []
        if not isinstance(found, list | tuple) or not all(isinstance(t, Mapping) for t in found):
            raise self.error(f"each {key} must start with a line [[{key}]].", key)
        if len(found) > most:
            raise self.error(f"[[{key}]] comes {len(found):,} times, and {most} is the most.", key)
        for at, values in enumerate(found):
            name = values.get("name")
            label = f"{key} {shown(name) if isinstance(name, str) else at + 1}"
            is_placed = self.file or len(found) > 1
            yield BookSection(values, self.file, self.lines, (key, at), label if is_placed else "")

    def place(self, key: str = "") -> str:
        owner = self._owner(key)
        path = (*owner.path, key)
        line = next(filter(None, (self.lines.get(path[:n]) for n in range(len(path), 0, -1))), 0)
        return ", ".join(filter(None, (self.file, f"line {line}" * bool(line), owner.label)))

    def error(self, text: str, key: str = "", also: Iterable[str] = ()) -> InputError:
        """An error at a key. `also` are other fields that it is about."""
        return InputError(self._placed(text, key), fields=filter(None, (key, *also)))

    def _placed(self, text: str, key: str) -> str:
        text = worded(text, as_key) if self.file else text
        return f"{place}: {text}" if (place := self.place(key)) else text

    @contextmanager
    def blamed(self, key: str = "") -> Iterator[None]:
        """An error that the block raises is given this key's place in the book."""
        try:
            yield
        except CommuteError as error:
            raise type(error)(self._placed(error.marked, key), fields=error.fields) from None


def _mapping(value: object) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise must("a table, as in { key = value }", value)
    return value


def parse_document(text: str, file: str) -> BookSection:
    """The top of a book."""
    text = re.sub(r"\r+\n?", "\n", text).replace("\xa0", " ").rstrip("\x1a")
    try:
        return BookSection(tomllib.loads(_SIGNED.sub(r'\1"\2"', text)), file, _lines(text))
    except (ValueError, RecursionError) as error:
        raise InputError(_syntax_error(str(error), text, file)) from None


def _syntax_error(message: str, text: str, file: str) -> str:
    found = re.fullmatch(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", message, re.S)
    if not found:
        return f"{file} is not TOML that can be read: a value is too long or too deeply nested."
    lines = text.split("\n")
    number = int(found[2] or len(text.rstrip().split("\n")))
    line = lines[number - 1].strip()[:100]
    hint = next((hint for slip, hint in _SLIPS.items() if re.search(slip, line)), "")
    if "overwrite" in found[1] and _KEY.match(line):
        hint = "This key is given twice."
    line = "".join(letter if letter.isprintable() else "?" for letter in line)
    return f"{file}, line {number}, is not TOML ({found[1][:100]}). {hint}".strip() + f"\n  {line}"


def _lines(text: str) -> dict[KeyPath, int]:
    """The line of each header and key, which tomllib does not keep."""
    lines: dict[KeyPath, int] = {}
    counts: dict[str, int] = {}
    table: KeyPath = ()
    in_text = False
    for number, line in enumerate(text.split("\n"), 1):
        if not in_text and (header := _HEADER.match(line)):
            first, *rest = header[2].split(".")
            if header[1] == "[[" and not rest:
                counts[first] = counts.get(first, -1) + 1
            table = (first, counts[first], *rest) if first in counts else (first, *rest)
            lines.setdefault(table, number)
        elif not in_text and (key := _KEY.match(line)):
            parts = key[1].strip('"').split(".")[:3]
            for count in range(1, len(parts) + 1):
                lines.setdefault((*table, *parts[:count]), number)
        in_text ^= bool((line.count('"""') + line.count("'''")) % 2)
    return lines
