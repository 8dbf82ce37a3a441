"""Reading life tables, decrement tables and improvement scales from files."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from commute.errors import InputError, Mention, TableError, named, worded
from commute.mortality.decrements import DecrementTable
from commute.mortality.one_life import GenerationalTable
from commute.mortality.scale import ImprovementScale
from commute.mortality.table import Table
from commute.parsing.numbers import Mark
from commute.spreadsheets.grid import Grid
from commute.spreadsheets.input_files import File, detect_format, is_on, load, wrong_value
from commute.spreadsheets.read_workbook import Workbook
from commute.spreadsheets.text_grid import text_grid, with_lines_split
from commute.table_files.finding.age_series import AgeSeries
from commute.table_files.finding.candidates import Candidate, Confidence, assess
from commute.table_files.finding.choice import (
    Arguments,
    Choice,
    Label,
    arguments_for,
    as_mentions,
    choose_one,
    choose_sheets,
    listed,
)
from commute.table_files.finding.decrement_columns import (
    Causes,
    DecrementOptions,
    decrement_table,
    find_block,
)
from commute.table_files.finding.label_meanings import OLDEST, Quantity, unit_named
from commute.table_files.finding.life_columns import abridged_error, life_table
from commute.table_files.finding.number_grid import NumberGrid
from commute.table_files.finding.search import FoundTables, SearchOptions
from commute.table_files.finding.select_columns import ULTIMATE_WORDS, select_table
from commute.table_files.finding.shapes import UNITS
from commute.table_files.finding.year_columns import (
    are_by_year,
    cohort_table,
    find_scale,
    first_of_each_scale,
    improvement_scale,
    says_birth_years,
)
from commute.table_files.given_cells import (
    GivenCells,
    as_candidate,
    as_one_table,
    by_year,
    offering_cells,
)
from commute.table_files.move_columns import OF_MODELS, MoveColumns
from commute.table_files.stored_format import COHORT, DECREMENT, IMPROVED, is_stored
from commute.table_files.stored_tables import (
    as_scale,
    as_table,
    as_table_errors,
    kind_of,
    read_stored,
)
from commute.table_files.xtbml_tables import list_xtbml, read_xtbml, read_xtbml_scale

if TYPE_CHECKING:
    import pandas as pd

_QUANTITIES = {
    "q": Quantity.Q,
    "p": Quantity.P,
    "l": Quantity.SURVIVORS,
    "m": Quantity.CENTRAL_RATE,
}


def read_table(
    path: File,
    sheet: Label | None = None,
    column: Label | None = None,
    sex: Label | None = None,
    year: Label | None = None,
    start_age: int | None = None,
    *,
    cells: str | None = None,
    age_cells: str | None = None,
    ultimate: bool = False,
    unit: str | float | None = None,
    quantity: str | None = None,
    expand: bool = False,
    generational: bool = False,
    select_by: str | None = None,
    encoding: str | None = None,
    decimal: Mark | None = None,
) -> Table:
    """The life table in a workbook, CSV, text or XTbML file: a path, or a file open in binary.

    A file with one table needs no more. Among several, `sheet`, `column` (a header, a banner or
    a first cell), `sex` and `year` choose, and the TableError lists the choices. The table's
    `source` records the sheet, cells and unit. `ultimate` keeps only the ultimate rates of a select
    table. The rest are for what a file leaves unsaid:

    start_age     the age of the first row, where there is no column of ages
    unit          "per cent", "per mille", or a number such as 100_000
    quantity      "q", "p" or "l"; or "m" for central rates, read as q = m / (1 + m/2). For a
                  multi-state model, which has a column for each move, headed as in
                  "healthy->sick": "force" or "probability"
    expand        interpolate the single ages of an abridged table
    generational  the years are years of birth: read them all as one table
    select_by     "issue_age" or "attained_age": what the rows of a select table are
    encoding      of a text file, and `decimal` its decimal mark, if the ones detected are wrong

    `cells`, such as "D3:D122", reads just those, with no search. Their ages are in `age_cells`, or
    count from `start_age`; they hold q unless `quantity` says otherwise. A block of columns is a
    select table whose last column is the ultimate one, or with `generational` a table by the years
    of birth that stand above it.

    >>> import io
    >>> file = io.BytesIO(b"Alter;Frauen;Maenner\\n60;0,0050;0,0094\\n61;0,0055;0,0103")
    >>> cm.read_table(file, sex="female").rates
    array([0.005 , 0.0055])
    """
    choice = Choice(_label("column", column), _label("sex", sex), _label("year", year))
    options = _search_options(decimal, unit, start_age, is_on("generational", generational))
    _check_one_of("quantity", quantity, [*_QUANTITIES, *OF_MODELS])
    _check_one_of("select_by", select_by, ["issue_age", "attained_age"])
    form = _TableForm(
        _QUANTITIES.get(quantity or ""),
        is_on("expand", expand),
        options.generational and year is None,
        select_by,
    )
    opened, sheet = TableFile(path, encoding), _label("sheet", sheet)
    if given := GivenCells.of(cells, age_cells, options.start_age):
        _check_one_of("quantity", quantity, list(_QUANTITIES))
        columns = opened.columns_in(given, sheet, choice, options)
        table = _given_table(columns, form, options.unit)
    elif opened.is_xtbml:
        _refuse_unused(opened.file, unit=unit, quantity=quantity)
        table = read_xtbml(
            opened.data,
            opened.file,
            sheet=sheet,
            expand=expand,
            select_by=select_by,
            **vars(choice),
        )
        _check_start(table, options.start_age, opened.file)
    elif isinstance(found := opened.contents(sheet, options, quantity), FoundTables):
        _check_one_of("quantity", quantity, list(_QUANTITIES))
        table = _found_table(found, choice, form)
    else:
        _refuse_unused(opened.file, column=column, sex=sex)
        if not opened.has_moves:
            _refuse_unused(opened.file, unit=unit, quantity=quantity)
        table = _of_birth_year(as_table(found, opened.file), choice.year, opened.file)
        _check_start(table, options.start_age, opened.file)
    if form.generational and not table.needs_birth_year:
        _refuse_unused(opened.file, generational=generational)
    return table.without_selection() if is_on("ultimate", ultimate) else table


class _TableForm(NamedTuple):
    """The caller's arguments that say what the figures are."""

    quantity: Quantity | None
    expand: bool
    generational: bool
    select_by: str | None


def _found_table(found: FoundTables, choice: Choice, form: _TableForm) -> Table:
    with offering_cells(found, is_search=True):
        tables = found.tables(choice, form.quantity)
    if not form.expand and all(table.is_abridged for table in tables):
        raise abridged_error(tables[0].series, found.where)
    form = form._replace(generational=_are_generations(tables, found, form.generational))
    with offering_cells(found, is_search=False):
        table = _built(tables, form, found.options.unit)
    if not tables[0].series.panel.axis.is_counted:
        _check_start(table, found.options.start_age, tables[0].series.sheet.file)
    return table


def _given_table(columns: list[AgeSeries], form: _TableForm, unit: int | None) -> Table:
    if form.generational:
        return _built(by_year(columns, form.quantity or Quantity.Q), form, unit)
    return _built([as_one_table(columns, form.quantity)], form, unit)


def _built(tables: list[Candidate], form: _TableForm, unit: int | None) -> Table:
    where = tables[0].series.sheet.where
    if form.select_by and not tables[0].durations:
        raise TableError(f"{where} gives no select table here. Leave out {Mention('select_by')}.")
    with as_table_errors(where):
        if form.generational:
            return cohort_table(tables, unit, form.expand)
        if tables[0].durations:
            return select_table(tables[0], unit, form.select_by)
        return life_table(tables[0], unit, form.expand)


def read_decrements(
    path: File,
    sheet: Label | None = None,
    *,
    causes: Causes | None = None,
    independent: bool | None = None,
    assumption: str = "udd_single",
    year_end: Sequence[str] = (),
    sex: Label | None = None,
    year: Label | None = None,
    start_age: int | None = None,
    cells: str | None = None,
    age_cells: str | None = None,
    unit: str | float | None = None,
    encoding: str | None = None,
    decimal: Mark | None = None,
) -> DecrementTable:
    """The table of several causes of exit in a file with a column for each: rates, or counts.

    `causes` lists the columns to read, or maps a name for each cause to its column; the default
    is every column of exits. `independent` says whether rates are those of each cause acting alone
    (q′), and is needed unless primes, words or a total in the file tell. `assumption` and
    `year_end` are as in `DecrementTable.from_independent`, the rest as in `read_table`. With
    `cells`, the causes are named by the line above them.

    >>> import io
    >>> file = io.BytesIO(b"age,lx,death,lapse\\n40,1000,2,98\\n41,900,3,72")
    >>> cm.read_decrements(file).rates["lapse"]
    array([0.098, 0.08 ])
    """
    choice = Choice(None, _label("sex", sex), _label("year", year))
    options = _search_options(decimal, unit, start_age)
    _check_one_of("independent", independent, [True, False])
    opened = TableFile(path, encoding)
    stated = DecrementOptions(causes, independent, assumption, year_end, options.unit)
    if given := GivenCells.of(cells, age_cells, options.start_age):
        columns = opened.columns_in(given, _label("sheet", sheet), choice, options)
        with as_table_errors(columns[0].sheet.where):
            return decrement_table([assess(series, options.unit) for series in columns], stated)
    found = (
        read_xtbml(opened.data, opened.file, sheet=sheet)
        if opened.is_xtbml
        else opened.contents(_label("sheet", sheet), options)
    )
    if isinstance(found, FoundTables):
        block = find_block(found, choice, causes)
        with as_table_errors(found.where):
            table = decrement_table(block, stated)
        if not block[0].series.panel.axis.is_counted:
            _check_start(table, options.start_age, opened.file)
        return table
    if (kind := kind_of(found)) != DECREMENT:
        raise TableError(f"{opened.file} holds no table of several causes: it is a {kind}.")
    _refuse_unused(
        opened.file,
        causes=causes,
        independent=independent or None,
        assumption=None if assumption == "udd_single" else assumption,
        year_end=year_end or None,
        sex=sex,
        year=year,
        unit=unit,
    )
    table = cast(DecrementTable, found)
    _check_start(table, options.start_age, opened.file)
    return table


def read_scale_file(
    path: File,
    sheet: Label | None = None,
    sex: Label | None = None,
    *,
    column: Label | None = None,
    cells: str | None = None,
    age_cells: str | None = None,
    start_age: int | None = None,
    unit: str | float | None = None,
    encoding: str | None = None,
    decimal: Mark | None = None,
) -> ImprovementScale:
    """The improvement scale in a file: a column by age, or a column for each calendar year.

    The arguments are those of `read_table`.

    >>> import io
    >>> read_scale_file(io.BytesIO(b"age,improvement (%)\\n60,1.5\\n61,1.4")).rates
    array([0.015, 0.014])
    """
    choice = Choice(_label("column", column), _label("sex", sex))
    options = _search_options(decimal, unit, start_age)
    opened = TableFile(path, encoding)
    if given := GivenCells.of(cells, age_cells, options.start_age):
        first, *rest = columns = opened.columns_in(given, _label("sheet", sheet), choice, options)
        kind = Quantity.IMPROVEMENT
        scale = by_year(columns, kind) if rest else [as_candidate(first, kind)]
        with as_table_errors(first.sheet.where):
            return improvement_scale(scale, options.unit)
    if start_age is not None:
        raise InputError(f"For a scale, {named('start_age')} needs {named('cells')}.")
    if opened.is_xtbml:
        _refuse_unused(opened.file, unit=unit)
        return read_xtbml_scale(opened.data, opened.file, sheet=column or sheet, sex=sex)
    found = opened.contents(_label("sheet", sheet), options)
    if not isinstance(found, FoundTables):
        _refuse_unused(opened.file, column=column, sex=sex, unit=unit)
        return as_scale(found, opened.file)
    with as_table_errors(found.where):
        return improvement_scale(find_scale(found, choice), options.unit)


def list_file(path: File) -> pd.DataFrame:
    """A row for each table in a file. Its "arguments" are those that choose it, ready to paste.

    >>> import io
    >>> list(list_file(io.BytesIO(b"x,qx,qy\\n60,0.009,0.005\\n61,0.01,0.006"))["arguments"])
    ['sex="male"', 'sex="female"']
    """
    import pandas as pd

    opened = TableFile(path)
    if opened.is_xtbml:
        rows = list_xtbml(opened.data, opened.file)
    elif isinstance(found := opened.contents(None, SearchOptions()), FoundTables):
        with offering_cells(found, is_search=True):
            rows = _listing(found)
    else:
        ages = {"min_age": found.min_age, "max_age": found.max_age}
        rows = [dict.fromkeys(_LISTED) | ages | {"kind": kind_of(found), "arguments": ""}]
    return pd.DataFrame(rows, dtype=object).astype({"min_age": "Int64", "max_age": "Int64"})


def _are_generations(tables: list[Candidate], found: FoundTables, is_asked: bool) -> bool:
    """Whether these are one table by birth year. Otherwise there must be only one of them."""
    is_by_year = are_by_year(tables)
    if is_by_year and (is_asked or says_birth_years(tables[0])):
        return True
    if len(tables) > 1:
        whole = Mention("generational", True)
        advice = f"If they are years of birth, {whole} reads them all as one table."
        raise choose_one(tables, found.pool, found.where, advice if is_by_year else "")
    if is_asked:
        raise TableError(
            f"{found.where} has no column for each year of birth: leave out "
            f"{Mention('generational')}."
        )
    return False


def _of_birth_year(table: Table, year: Label | None, file: str) -> Table:
    if year is not None and kind_of(table) in (IMPROVED, COHORT) and str(year).isdecimal():
        return cast(GenerationalTable, table).cohort(int(year))
    _refuse_unused(file, year=year)
    return table


def _check_start(table: Table, start_age: int | None, file: str) -> None:
    if start_age not in (None, table.min_age):
        raise TableError(
            f"{file} gives its own ages, from {table.min_age}, so "
            f"{Mention('start_age', start_age)} cannot be used. It is for files with no "
            "ages: leave it out."
        )


def _label(name: str, value: object) -> Label | None:
    """Text, or a whole number of any type, as a frame gives it."""
    if value is None or isinstance(value, str):
        return value
    if (
        isinstance(value, numbers.Real)
        and not isinstance(value, bool)
        and float(value).is_integer()
    ):
        return int(float(value))
    raise wrong_value(name, "be text or a whole number", value)


def _search_options(
    decimal: Mark | None, unit: str | float | None, start_age: object, generational: bool = False
) -> SearchOptions:
    _check_one_of("decimal", decimal, [".", ","])
    age = _label("start_age", start_age)
    if age is not None and (isinstance(age, str) or not 0 <= age <= OLDEST):
        raise wrong_value("start_age", f"be a whole number from 0 to {OLDEST}", start_age)
    return SearchOptions(decimal, _checked_unit(_label("unit", unit)), age, generational)


def _checked_unit(unit: str | int | None) -> int | None:
    """The caller's `unit` as the number of lives that a rate is for."""
    if unit is None:
        return None
    text = str(unit).strip()
    lives = int(text) if text.isdecimal() and len(text) < 9 else unit_named(text)
    if lives not in UNITS:
        number = "the number of lives that the rates are for (1, 100, 1000, up to a million)"
        raise wrong_value("unit", f'be "per cent", "per mille" or {number}', unit)
    return lives


def _check_one_of(name: str, value: object, allowed: Sequence[object]) -> None:
    if value is not None and not (isinstance(value, str | bool) and value in allowed):
        raise wrong_value(name, f"be {' or '.join(map(repr, allowed))}", value)


def _refuse_unused(file: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise TableError(
                f"{file} says all about its table, so {Mention(name)} has no use. Leave it out."
            )


class TableFile:
    """An open file: XTbML, a file that commute wrote, or cells in which to search for tables."""

    def __init__(self, path: File, encoding: str | None = None) -> None:
        self.data, self.file = load(path)
        self._encoding = encoding
        form = detect_format(self.data, self.file, "XTbML", is_xml=True)
        self.is_xtbml, self.has_moves = form == "xml", False
        self._workbook = Workbook(self.data, self.file) if form in ("zip", "xls") else None

    def contents(
        self, sheet: Label | None, options: SearchOptions, quantity: str | None = None
    ) -> FoundTables | Table | ImprovementScale:
        """What is in the sheets that `sheet` names; or, if commute wrote them, their table."""
        names = self._workbook.names if self._workbook else [""]
        chosen = choose_sheets(names, sheet, self.file)
        grids = self._grids(chosen)
        if any(map(is_stored, grids)):
            return read_stored(grids if chosen == names else self._grids(names), self.file)
        if moves := MoveColumns.find(grids, self.file):
            rest = [grid for grid in grids if grid is not moves.grid]
            if rest and FoundTables(rest, names, self.file, options).pool:
                choose = Mention("sheet", moves.grid.name)
                raise TableError(
                    f"{self.file} holds a multi-state model and other tables. Choose the model "
                    f"with {choose}, or name another sheet."
                )
            self.has_moves = True
            return moves.model(quantity, options.unit, options.start_age, options.decimal)
        contents = FoundTables(grids, names, self.file, options)
        lacks_ultimate = any(c.durations and not c.ultimate for c in contents.pool)
        others = [name for name in names if name in ULTIMATE_WORDS and name not in chosen]
        if lacks_ultimate and others:
            contents.take_ultimate_from(FoundTables(self._grids(others), names, self.file, options))
        return contents

    def columns_in(
        self, given: GivenCells, sheet: Label | None, choice: Choice, options: SearchOptions
    ) -> list[AgeSeries]:
        """The columns in the cells that the caller named."""
        for name, value in vars(choice).items():
            if value is not None:
                message = f"{named('cells')} says what to read, so leave out {Mention(name)}."
                raise InputError(message, fields=[name, "cells"])
        if self.is_xtbml:
            raise TableError(f"{self.file} is XTbML, so leave out {Mention('cells')}.")
        names = choose_sheets(self._workbook.names if self._workbook else [""], sheet, self.file)
        if len(names) > 1:
            sheets = listed(str(Mention("sheet", name)) for name in names)
            raise TableError(f"{self.file} has several sheets. Say which has the cells: {sheets}.")
        grid = with_lines_split(self._grids(names)[0], self.file)
        return given.columns(NumberGrid.of(grid, self.file, options.decimal))

    def _grids(self, names: list[str]) -> list[Grid]:
        if self._workbook:
            return self._workbook.grids(names)
        return [text_grid(self.data, self.file, self._encoding)]


# --- Listing the tables among a file's cells ---

_LISTED = ["kind", "min_age", "max_age", "sheet", "column", "sex", "year", "cells", "arguments"]


def _listing(contents: FoundTables) -> list[dict[str, object]]:
    """The life tables and the improvement scales; a TableError says what else a file holds."""
    pool = contents.fitting(Choice())
    has_scales = any(candidate.quantity == Quantity.IMPROVEMENT for candidate in pool)
    rows: list[dict[str, object]] = []
    if not has_scales or any(candidate.confidence == Confidence.SURE for candidate in pool):
        tables = contents.tables(Choice(), None)
        rows += map(_listed_row, tables, arguments_for(tables, pool))
    if has_scales:
        rows += _scale_rows(pool)
    return rows


def _scale_rows(pool: list[Candidate]) -> Iterator[dict[str, object]]:
    scales = first_of_each_scale(pool)
    for scale, arguments in zip(
        scales, arguments_for(scales, pool, first_of_each_scale), strict=True
    ):
        yield _listed_row(scale, arguments) | {
            "kind": "improvement scale",
            "year": None,
            "cells": None,
        }


def _listed_row(table: Candidate, arguments: Arguments) -> dict[str, object]:
    series = table.series
    if series.panel.axis.is_doubtful:
        arguments = arguments | {"start_age": int(series.ages[0])}
    ages = _listed_ages(table)
    oldest = _listed_ages(table.ultimate)[-1] if table.ultimate else ages[-1]
    values = (
        table.kind,
        ages[0],
        max(oldest, ages[-1]),
        series.sheet.name or None,
        arguments.get("column", next(iter(table.labels), None)),
        series.sex,
        int(series.year) if series.year and series.year.isdigit() else series.year,
        series.cells,
        worded(as_mentions(arguments | ({"expand": True} if table.is_abridged else {}))),
    )
    return dict(zip(_LISTED, values, strict=True))


def _listed_ages(table: Candidate) -> list[int]:
    """The ages that have figures, up to any q = 1."""
    series = table.series
    known = series.values > (-np.inf if table.quantity == Quantity.IMPROVEMENT else 0)
    if table.quantity == Quantity.Q:
        known &= np.append(0, np.cumsum(series.values == 1)[:-1]) == 0
    return list(map(int, series.ages[known] if known.any() else series.ages))
