"""Tables by name: the bundled ones, the SOA's, and those in a file."""

from __future__ import annotations

import csv
import os
import re
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from xml.etree import ElementTree

from commute.errors import CommuteWarning, InputError, Mention, TableError, named, suggestion, warn
from commute.extras import MissingExtraError, require_extra
from commute.mortality.scale import ImprovementScale
from commute.mortality.table import AnyTable, Table
from commute.parsing.sexes import FEMALE, MALE, read_sex, read_smoker
from commute.spreadsheets.grid import Cell, Grid, padded
from commute.spreadsheets.input_files import File, is_on, wrong_value
from commute.table_files.stored_tables import Storable, as_scale, as_table, kind_of, read_stored

if TYPE_CHECKING:
    import pandas as pd

_LISTED = ["name", "kind", "min_age", "max_age", "description", "source"]
_SEXES = (MALE, FEMALE)
_CENTURY = "(?:19|20)?"


def load_table(
    source: File,
    sheet: str | int | None = None,
    column: str | int | None = None,
    sex: str | None = None,
    year: int | str | None = None,
    start_age: int | None = None,
    *,
    smoker: bool | str | None = None,
    ultimate: bool = False,
    **options: Any,
) -> AnyTable:
    """A bundled table by its name, an SOA table as "soa:3287", or the table in a file.

    `sex` and `smoker` (True or False, or a word such as "nonsmoker" or "S") complete a bundled
    name. The other arguments are those of `read_table`. A text that is a bundled name means that
    table, even if a file has the same name.

    >>> cm.load_table("cso2017", sex="female", smoker=False)
    <SelectTable "cso2017-female-nonsmoker", ages 18 to 120>
    >>> cm.load_table("cso2017-male", ultimate=True)
    <LifeTable "cso2017-male, ultimate", ages 0 to 120>
    """
    chosen = {"sheet": sheet, "column": column, "year": year, "start_age": start_age, **options}
    if bundled := _bundled(source, sex, chosen, smoker):
        table = as_table(bundled, f'"{bundled.name}"')
        return table.without_selection() if is_on("ultimate", ultimate) else table
    from commute.table_files.read_table import read_table

    file = _file(source)
    if smoker is not None:
        raise InputError(
            f"{named('smoker')} chooses among bundled tables only. In a file, choose with "
            f"{Mention('sheet')} or {Mention('column')}.",
            fields=["smoker"],
        )
    return read_table(file, sex=sex, ultimate=ultimate, **chosen)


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
    A word matches the start of a word, in any case. Short names such as PMA92 or GAM83 are found.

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


def needs_sex(source: str) -> bool:
    """Whether a name, such as "cso2017" or "g2", stands for a bundled table of each sex."""
    return _with_sex(source.strip().lower(), MALE) in bundled_names() and not os.path.isfile(source)


def _with_sex(name: str, sex: str) -> str:
    return re.sub(r"^\w+", rf"\g<0>-{sex}", name)


def _bundled(
    source: object, sex: str | None, others: dict[str, object], smoker: object = None
) -> Storable | None:
    if not isinstance(source, str):
        return None
    name = source.strip().lower()
    by_sex = {one: _with_sex(name, one) for one in _SEXES}
    has_sexes = needs_sex(source)
    if name not in bundled_names() and not has_sexes:
        return None
    wanted = _sex(sex)
    if has_sexes and wanted is None:
        raise TableError(f'"{name}" is two tables: "{by_sex["male"]}" and "{by_sex["female"]}".')
    if has_sexes and wanted:
        name = by_sex[wanted]
    if wanted and wanted not in name.split("-"):
        others = {"sex": sex}
    if smoker is not None:
        name = _by_smoking(name, smoker)
    for argument, value in others.items():
        if value is not None and value is not False:
            unused = Mention(argument, python=f"{argument}={value!r}")
            raise InputError(
                f'"{name}" is one bundled table, so {unused} has no use.', fields=[argument]
            )
    return load_bundled(name)


def _by_smoking(name: str, smoker: object) -> str:
    if (smokes := read_smoker(smoker)) is None:
        raise wrong_value("smoker", 'be "smoker" or "nonsmoker", or True or False', smoker)
    status = "smoker" if smokes else "nonsmoker"
    if status in name.split("-"):
        return name
    if f"{name}-{status}" not in bundled_names():
        raise InputError(
            f'"{name}" has no table for {status}s. Leave out {Mention("smoker")}, or take one that '
            'has, such as "cso2017".',
            fields=["smoker"],
        )
    return f"{name}-{status}"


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
        f"{Mention(None, python=', or list_tables(),')} shows the bundled ones, and "
        "commute tables --search WORDS finds others by name."
    )


def _row(name: str) -> dict[str, object]:
    table = load_bundled(name)
    description, _, source = table.source.citation.partition(". ")
    values = (name, kind_of(table), table.min_age, table.max_age, description, source)
    return dict(zip(_LISTED, values, strict=True))


def _search(search: str) -> list[dict[str, object]]:
    if not isinstance(search, str) or not _words(search):
        raise wrong_value("search", 'hold some words, as in "2017 CSO"', search)
    rows = [(row, "") for row in map(_row, bundled_names())]
    try:
        rows += _soa_rows()
    except MissingExtraError as error:
        if not _matching(search, rows):
            raise
        warn(CommuteWarning(f"Only the bundled tables were searched. {error}"))
    return _matching(search, rows)


def _matching(search: str, rows: list[tuple[dict[str, object], str]]) -> list[dict[str, object]]:
    """The rows with every word. Failing that, those with the letters and the figures apart."""
    texts = [" " + _words(f"{row['name']} {row['description']} {more}") for row, more in rows]
    whole = [_word_pattern(_words(word)) for word in search.split()]
    parts = [
        rf" {_CENTURY}{part}\b" if part.isdecimal() else rf" {part}\b"
        for part in _words(search).split()
    ]
    for patterns in (whole, parts):
        fits = [all(re.search(pattern, text) for pattern in patterns) for text in texts]
        if any(fits):
            return [row for (row, _), is_found in zip(rows, fits, strict=True) if is_found]
    return []


def _word_pattern(word: str) -> str:
    """A short name such as "CSO80" also stands for "1980 CSO" and "CSO 1980"."""
    if short := re.fullmatch(r"(\D+) (\d\d|\d{4})", word):
        name, year = short[1], _CENTURY + short[2]
        return rf" {name} {year}| {year} {name}\b"
    return f" {word}"


def _words(text: str) -> str:
    """Letters and digits apart, so that "RP2014" finds "RP-2014"."""
    return " ".join(re.findall(r"\d+|[^\W\d_]+", text.casefold()))


def _soa_rows() -> Iterator[tuple[dict[str, object], str]]:
    from commute.table_files.xtbml_tables import content_kind

    headings = _soa_headings(_soa_folder())
    times_named = Counter(head.name for head in headings)
    for head in headings:
        # The tables of a series may all bear its name, and say further down which they are.
        is_series = times_named[head.name] > 1 and head.first_table
        row: dict[str, object] = {
            "name": f"{SOA_PREFIX}{head.identity}",
            "kind": content_kind(head.name, head.content, head.content_code) or "mortality",
            "description": head.first_table if is_series else head.name,
            "source": "Society of Actuaries",
        }
        yield row, f"{head.name} {head.description} {head.first_table}"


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

_HEAD_BYTES = 8192
_FIGURES = b"<Values"


class SoaHeading(NamedTuple):
    """What the start of a file says of it."""

    identity: int
    name: str
    description: str
    first_table: str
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
        if _FIGURES not in head:
            head += stream.read()
    root = ElementTree.fromstring(head.partition(_FIGURES)[0] + b"</Table></XTbML>")

    def text(tag: str) -> str:
        return " ".join(root.findtext(f".//{tag}", "").split())

    return SoaHeading(
        identity=int(path.stem[1:]),
        name=text("TableName"),
        description=text("TableDescription"),
        first_table=text("MetaData/TableDescription"),
        content=text("ContentType"),
        content_code=next(root.iter("ContentType")).get("tc", ""),
    )
