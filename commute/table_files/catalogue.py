"""Tables by name: the bundled ones, the SOA's, and those in a file."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Iterator
from functools import cache
from html import unescape
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from commute.errors import CommuteWarning, InputError, Mention, TableError, suggestion, warn
from commute.extras import MissingExtraError, require_extra
from commute.mortality.scale import ImprovementScale
from commute.mortality.table import AnyTable, Table
from commute.parsing.sexes import FEMALE, MALE, read_sex
from commute.spreadsheets.grid import Cell, Grid, padded
from commute.spreadsheets.input_files import File, wrong_value
from commute.table_files.stored_tables import Storable, as_scale, as_table, kind_of, read_stored

if TYPE_CHECKING:
    import pandas as pd

_LISTED = ["name", "kind", "min_age", "max_age", "description", "source"]
_SEXES = (MALE, FEMALE)


def load_table(
    source: File,
    sheet: str | int | None = None,
    column: str | int | None = None,
    sex: str | None = None,
    year: int | str | None = None,
    start_age: int | None = None,
    **options: Any,
) -> AnyTable:
    """A bundled table by its name, an SOA table as "soa:3287", or the table in a file.

    The other arguments are those of `read_table`. `sex` also completes a bundled name. A text that
    is a bundled name means that table, even if a file has the same name.

    >>> cm.load_table("cso2017", sex="female")
    <SelectTable "cso2017-female", ages 0 to 120>
    """
    chosen = {"sheet": sheet, "column": column, "year": year, "start_age": start_age, **options}
    if bundled := _bundled(source, sex, chosen):
        return as_table(bundled, f'"{bundled.name}"')
    from commute.table_files.read_table import read_table

    return read_table(_file(source), sex=sex, **chosen)


def read_scale(
    source: File, sheet: str | int | None = None, sex: str | None = None, **options: Any
) -> ImprovementScale:
    """An improvement scale, by age or by age and year. `source` is as in `load_table`.

    >>> cm.read_scale("g2-male")
    <ImprovementScale "g2-male", ages 0 to 105>
    """
    if bundled := _bundled(source, sex, {"sheet": sheet, **options}):
        return as_scale(bundled, f'"{bundled.name}"')
    from commute.table_files.read_table import read_scale_file

    return read_scale_file(_file(source), sheet=sheet, sex=sex, **options)


def list_tables(path: File | None = None, *, search: str | None = None) -> pd.DataFrame:
    """A frame of the bundled tables, or of the tables in a file (which may be "soa:ID").

    `search` lists the bundled and SOA tables that have all its words in their name or description.
    A word matches the start of a word, in any case.

    >>> cm.list_tables(search="illustrative")["name"][0]
    'ilt'
    """
    import pandas as pd

    if path is not None and search is not None:
        raise InputError("Give a path, to list one file, or search, to find tables; not both.")
    if search is not None:
        rows = _search(search)
    elif path is None:
        rows = [_row(name) for name in bundled_names()]
    elif bundled := _bundled(path, None, {}):
        rows = [_row(bundled.name)]
    else:
        from commute.table_files.read_table import list_file

        return list_file(_file(path))
    return pd.DataFrame(rows, columns=_LISTED).astype({"min_age": "Int64", "max_age": "Int64"})


def _bundled(source: object, sex: str | None, others: dict[str, object]) -> Storable | None:
    if not isinstance(source, str):
        return None
    name = source.strip().lower()
    by_sex = {one: re.sub(r"^\w+", rf"\g<0>-{one}", name) for one in _SEXES}
    has_sexes = by_sex["male"] in bundled_names() and not os.path.isfile(source)
    if name not in bundled_names() and not has_sexes:
        return None
    wanted = _sex(sex)
    if has_sexes and wanted is None:
        raise TableError(f'"{name}" is two tables: "{by_sex["male"]}" and "{by_sex["female"]}".')
    if has_sexes and wanted:
        name = by_sex[wanted]
    if wanted and wanted not in name.split("-"):
        others = {"sex": sex}
    for argument, value in others.items():
        if value is not None and value is not False:
            unused = Mention(argument, python=f"{argument}={value!r}")
            raise InputError(
                f'"{name}" is one bundled table, so {unused} has no use.', fields=[argument]
            )
    return load_bundled(name)


def _sex(sex: str | None) -> str | None:
    if sex is None:
        return None
    if (found := read_sex(sex)) in _SEXES:
        return found
    raise wrong_value("sex", 'be "male" or "female" for a bundled table', sex)


def _file(source: File) -> File:
    """The file to read. A bare word that names no file was meant as the name of a table."""
    if not isinstance(source, str):
        return source
    if source.lower().startswith(SOA_PREFIX):
        return soa_path(source)
    if re.search(r"[./\\]", source) or os.path.exists(source):
        return source
    number = re.fullmatch(r"(?:soa\W*|t)?([0-9]+)", source, re.IGNORECASE)
    hint = f' Did you mean "soa:{number[1]}"?' if number else suggestion(source, bundled_names())
    raise TableError(
        f'"{source}" is neither a bundled table nor a file.{hint} The command commute tables'
        f"{Mention(None, python=', or list_tables(),')} shows the bundled ones."
    )


def _row(name: str) -> dict[str, object]:
    table = load_bundled(name)
    description, _, source = table.source.citation.partition(". ")
    values = (name, kind_of(table), table.min_age, table.max_age, description, source)
    return dict(zip(_LISTED, values, strict=True))


def _search(search: str) -> list[dict[str, object]]:
    if not isinstance(search, str) or not _words(search):
        raise wrong_value("search", 'hold some words, as in "2017 CSO"', search)
    words = [f" {_words(word)}" for word in search.split()]

    def fits(*texts: object) -> bool:
        text = " " + _words(" ".join(map(str, texts)))
        return all(word in text for word in words)

    rows = [row for row in map(_row, bundled_names()) if fits(row["name"], row["description"])]
    try:
        return rows + [
            row for row, more in _soa_rows() if fits(row["name"], row["description"], more)
        ]
    except MissingExtraError as error:
        if not rows:
            raise
        warn(CommuteWarning(f"Only the bundled tables were searched. {error}"))
        return rows


def _words(text: str) -> str:
    """Letters and digits apart, so that "RP2014" finds "RP-2014"."""
    return " ".join(re.findall(r"\d+|[^\W\d_]+", text.casefold()))


def _soa_rows() -> Iterator[tuple[dict[str, object], str]]:
    from commute.table_files.xtbml_tables import content_kind

    for head in _soa_headings(_soa_folder()):
        row: dict[str, object] = {
            "name": f"{SOA_PREFIX}{head.identity}",
            "kind": content_kind(head.name, head.content, head.content_code) or "mortality",
            "description": head.name,
            "source": "Society of Actuaries",
        }
        yield row, head.description


# --- The bundled tables: a file in our own format for each ---

_PACKAGE = Path(__file__).resolve().parents[1]
# The wheel carries the checkout's tables/ inside the package.
FOLDER = _PACKAGE / "_tables" if (_PACKAGE / "_tables").is_dir() else _PACKAGE.parent / "tables"


@cache
def bundled_names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in FOLDER.glob("*.csv")))


@cache
def load_bundled(name: str) -> Table | ImprovementScale:
    """One of `bundled_names`. Tables cannot be changed, so every caller can have the same one."""
    with (FOLDER / f"{name}.csv").open(encoding="utf-8-sig", newline="") as stream:
        rows: list[list[Cell]] = [list(row) for row in csv.reader(stream)]
    return read_stored([Grid("", padded(rows))], name)


# --- The Society of Actuaries' tables. The package pymort has the files, and is never imported ---

SOA_PREFIX = "soa:"

_HEAD_BYTES = 4096


class SoaHeading(NamedTuple):
    """What the start of a file says of it."""

    identity: int
    name: str
    description: str
    content: str
    content_code: str


def _soa_folder() -> Path:
    return require_extra("soa", "The SOA's table database") / "table_xml"


def soa_path(source: str) -> Path:
    """The file for a name such as "soa:3287"."""
    identity = source[len(SOA_PREFIX) :].strip()
    in_python = Mention(None, python=", or list_tables(search=...)")
    advice = f"Find a table's number with commute tables --search WORDS{in_python}."
    if not re.fullmatch(r"[0-9]{1,9}", identity):
        raise TableError(f'"{source}" must be "soa:" and a number, as in "soa:3287". {advice}')
    path = _soa_folder() / f"t{int(identity)}.xml"
    if not path.is_file():
        raise TableError(f"The SOA's database has no table {int(identity)}. {advice}")
    return path


@cache
def _soa_headings(folder: Path) -> tuple[SoaHeading, ...]:
    """The heading of every file, by number. To parse them whole would take many seconds."""
    return tuple(sorted(map(_soa_heading, folder.glob("t*.xml"))))


def _soa_heading(path: Path) -> SoaHeading:
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
        if b"</TableDescription>" not in head:
            head += stream.read()
    text = head.decode(errors="replace")

    def after(start: str, until: str = "<") -> str:
        found = re.search(f"{start}([^{until}]*)", text)
        return " ".join(unescape(found[1]).split()) if found else ""

    return SoaHeading(
        identity=int(path.stem[1:]),
        name=after("<TableName>"),
        description=after("<TableDescription>"),
        content=after("<ContentType[^>]*>"),
        content_code=after('<ContentType tc="', '"'),
    )
