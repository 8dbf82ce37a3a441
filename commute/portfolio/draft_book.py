"""A first book for a policy file, from its own headers and codes, for the user to correct."""

from __future__ import annotations

import json
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from commute.books.keys import toml_pair
from commute.books.valuation_book import UNDECIDED
from commute.contracts.products import PRODUCTS
from commute.errors import InputError
from commute.parsing.cell_columns import Column, as_text, distinct, is_blank
from commute.parsing.column_units import UNITS, units_for, units_in, words_of
from commute.parsing.date_spellings import readings_of
from commute.parsing.fields import DATES, PENSION
from commute.parsing.numbers import is_number, parse_number
from commute.parsing.sexes import sexes_by_letter
from commute.parsing.spelling import FILE, MARKS, BadValueError, Number, without_currency
from commute.parsing.usual_codes import usual_meaning
from commute.portfolio.header_guesses import guess_by_cells, guess_by_header, is_in_payment
from commute.portfolio.header_matching import field_in_unit, field_of, meant_by, other_unit
from commute.portfolio.run_options import COLUMNS, meaning_of
from commute.spreadsheets.output import PathLike, replacing
from commute.spreadsheets.read_records import open_records
from commute.table_files.catalogue import bundled_names

MOST_CODES = 200
GUESS = "GUESS"
# A second column of these may be more to add, and so is never left out unasked.
_ADDED = ("count", "payment", "sum_assured", "attached_bonus")
_CODED = ("policy_status", "premium_frequency", "benefit_frequency", "sex", "second_sex", "smoker")


@dataclass
class _DraftColumn:
    """`cells` counts the texts that it holds, until there are too many to be codes."""

    header: str
    by_cells: str | None
    cells: Counter[str]
    field: str | None = None
    is_sure: bool = False

    def add(self, column: Column) -> None:
        if len(self.cells) > MOST_CODES:
            return
        codes, cells = distinct(column)
        counts = Counter(codes.tolist())
        for code, cell in enumerate(cells.iloc[: MOST_CODES + 1].tolist()):
            if not is_blank(cell):
                self.cells[as_text(cell).strip()] += counts[code]

    @property
    def examples(self) -> str:
        listed = ", ".join(_one_line(cell)[:24] for cell in list(self.cells)[:3])
        return f"as in {listed}" if listed else "always blank"

    @property
    def numbers(self) -> list[float]:
        found = ([parse_number(without_currency(cell), m) for m in MARKS] for cell in self.cells)
        return [min(own) for pair in found if (own := [n for n in pair if n is not None])]

    @property
    def has_dates(self) -> bool:
        return 2 * sum(bool(readings_of(cell)) for cell in self.cells) > len(self.cells)


def write_draft(
    policies: PathLike,
    draft: PathLike,
    given: Mapping[str, Any],
    sheet: str | None = None,
    encoding: str | None = None,
) -> int:
    """Write the draft, and say how many values it leaves to the user.

    `given` are keys for its top that are known already, such as table and interest.
    """
    if os.path.lexists(os.path.expanduser(draft)):
        raise InputError(
            f"{draft} is there already, and may have been edited. Choose another name."
        )

    def count_known(row: Sequence[str]) -> int:
        return len({field_of(cell) or guess_by_header(cell) for cell in row} - {None})

    source = open_records(policies, count_known, sheet, encoding)
    columns: list[_DraftColumn] = []
    for batch in source.batches():
        pairs = zip(source.headers, batch.columns, strict=True)
        columns = columns or [
            _DraftColumn(header, guess_by_cells(own), Counter()) for header, own in pairs
        ]
        for column, own in zip(columns, batch.columns, strict=True):
            column.add(own.drop(own.index[list(batch.damaged)]) if batch.damaged else own)
    lines = list(_Draft(columns, dict(given), Path(draft).absolute().parent).lines(source.name))
    with replacing(draft, inputs=[policies]) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return sum(line.partition("#")[0].count(f'"{UNDECIDED}"') for line in lines)


class _Draft:
    def __init__(self, columns: list[_DraftColumn], given: dict[str, Any], folder: Path) -> None:
        self.columns, self.given, self.folder = columns, given, folder
        self.found: dict[str, _DraftColumn] = {}
        self.has_states = given.get("product") == "income_protection" or any(
            _known("product", cell) == "income_protection"
            for column in columns
            if "product" in (field_of(column.header), guess_by_header(column.header))
            for cell in column.cells
        )
        for column in columns:
            self._take(column, field_of(column.header) or field_in_unit(column.header), True)
        for guess in (self._guess, lambda column: column.by_cells):
            for column in columns:
                self._take(column, guess(column), False)
        # A net premium valuation sets its own premiums.
        self.unused = {"premium"} if given.get("method") != "gross" else set()

    def _guess(self, column: _DraftColumn) -> str | None:
        """Some headers have another meaning in a file of income protection."""
        if "state" in words_of(column.header) and not _guess(column):
            if self.has_states:
                return "state"
            # Two letters are more likely a state of the USA.
            return "policy_status" if any(len(cell) != 2 for cell in column.cells) else None
        if self.has_states and meant_by(column.header) == "deferral":
            return "waiting"
        return _guess(column)

    def _take(self, column: _DraftColumn, name: str | None, is_sure: bool) -> None:
        if column.field is None and name in COLUMNS and name not in self.found:
            assert name
            column.field, column.is_sure, self.found[name] = name, is_sure, column

    def lines(self, file: str) -> Iterator[str]:
        yield f"# A draft book for {_one_line(file)}."
        yield f"# Fill in each question mark, and check each {GUESS}."
        yield "format = 1"
        yield from self._top()
        yield from self._ignored()
        yield from self._columns()
        yield from self._codes()
        yield from self._classes()
        yield from self._products()

    def _key(self, key: str, comment: str, otherwise: str = UNDECIDED) -> str:
        return _commented(toml_pair(key, self.given.get(key, otherwise)), comment)

    def _top(self) -> Iterator[str]:
        found = self.found.keys()
        dates = [own for name, own in self.found.items() if COLUMNS[name].of == DATES]
        needs_date = "duration" not in found and not found >= {"age", "attained_age"}
        if "valuation_date" not in found:
            is_needed = needs_date and bool(dates or "issue_year" in found)
            line = self._key("valuation_date", "as in 2025-12-31")
            yield line if is_needed or "valuation_date" in self.given else f"# {line}"
        orders = [readings_of(cell) for own in dates for cell in own.cells]
        is_shown = any(len(own) == 1 and "" not in own for own in orders)
        if "date_order" in self.given or (any(len(own) > 1 for own in orders) and not is_shown):
            yield self._key("date_order", '"dmy" or "mdy": the dates do not show which')
        if "birth_date" in found or "age_basis" in self.given:
            yield self._key(
                "age_basis", f'{GUESS}: or "nearest", "next", "exact"; as the table is', "last"
            )
        line = self._key("interest", 'as in "4%", or { spot = "curve.csv" }')
        yield f"# {line}" if "interest" in found and "interest" not in self.given else line
        marked = f"{GUESS}: " * ("method" not in self.given)
        yield self._key("method", f'{marked}or "gross", "fpt", "crvm", "zillmer"', "net")
        yield '# expenses = { per_policy = 40, per_premium = "5%" }'
        if not self._class_values():
            yield _commented(toml_pair("table", self._table({})), "commute tables lists some")

    def _ignored(self) -> Iterator[str]:
        yield from ("", "# The columns that do not bear on the value. Any other must be used.")
        yield "ignore = ["
        for column in self.columns:
            name, guess = json.dumps(column.header, ensure_ascii=False), self._guess(column)
            if column.field in self.unused:
                comment = f'{GUESS}: the premium charged. For method = "gross", map it to premium'
                yield _commented(f"    {name},", comment)
            elif column.field is None and guess and (guess not in self.found or guess in _ADDED):
                comment = (
                    f"{name} looks like {guess}, {column.examples}. To leave it out, name it here"
                )
                yield _commented(f'    "{UNDECIDED}",', comment)
            elif column.field is None:
                doubt = f"{GUESS}: it looks like another {guess}, " if guess else ""
                yield _commented(f"    {name},", doubt + column.examples)
        yield "]"

    def _columns(self) -> Iterator[str]:
        yield from ("", "[columns]")
        for column in self.columns:
            if (name := column.field) and name not in self.unused:
                unit = self._unit(column, name)
                value = {"column": column.header, "unit": unit} if unit else column.header
                is_sure = column.is_sure and (not unit or units_in(column.header, COLUMNS[name]))
                comment = f"{GUESS}: " * (not is_sure) + column.examples
                words = set(words_of(column.header))
                words -= set(UNITS[unit].words.split() if unit else ())
                holds = other_unit(words, name)
                if holds and not column.is_sure and unit != "extra_percent":
                    # Read as it stands, such a column would give wrong values.
                    value, comment = UNDECIDED, f'"{column.header}", if it holds {holds}; {comment}'
                yield _commented(toml_pair(name, value), comment)
        is_aged = {"age", "attained_age", "birth_date"} & self.found.keys()
        has_amount = any(COLUMNS[name].parse.is_money for name in self.found.keys() - {"premium"})
        amount = "payment" if self.has_states else "sum_assured"
        for name in ["age"] * (not is_aged) + [amount] * (not has_amount):
            yield _commented(toml_pair(name, UNDECIDED), "its header, taken out of ignore")

    def _unit(self, column: _DraftColumn, name: str) -> str | None:
        own, numbers = COLUMNS[name], column.numbers
        if units := [unit.name for unit in units_in(column.header, own)]:
            return units[0] if len(units) == 1 else None
        words = set(words_of(column.header))
        if UNITS["extra_percent"] in units_for(own) and other_unit(words, name):
            # A bare 0.5 may be 50% as well as 0.5%.
            is_plain = all(n == 0 or n >= 5 for n in numbers) and not words & {"flat", "mille"}
            return "extra_percent" if is_plain else None
        highest = max(numbers, default=0)
        if name in ("duration", "term", "premium_term") and any(100 < n < 999 for n in numbers):
            return "months"
        is_bare = not any("%" in cell for cell in column.cells)
        limit = {"rating": 20, "second_rating": 20, "spouse_share": 1, "married": 1}.get(name, 0.25)
        return (
            "percent"
            if UNITS["percent"] in units_for(own) and is_bare and highest > limit
            else None
        )

    def _codes(self) -> Iterator[str]:
        for name in [name for name in _CODED if name in self.found]:
            column, lines = self.found[name], []
            by_letter = sexes_by_letter(column.cells) if name.endswith("sex") else {}
            for cell, count in column.cells.most_common(MOST_CODES):
                rows = f"{count:,} row{'s' * (count > 1)}"
                known = _known(name, cell)
                if cell in by_letter and by_letter[cell] != known:
                    lines.append(_commented(toml_pair(cell, by_letter[cell]), f"{GUESS}: {rows}"))
                elif known is None:
                    lines.append(_commented(toml_pair(cell, UNDECIDED), rows))
                elif not is_number(cell) or name == "smoker":
                    lines.append(
                        _commented(f"# {toml_pair(cell, known)}", f"known already; {rows}")
                    )
            meanings = {
                "policy_status": "in_force, paid_up or ended",
                "smoker": "smoker or nonsmoker",
            }.get(
                name, "male or female" if name.endswith("sex") else "annual, monthly, single, ..."
            )
            yield from ("", _commented(f"[codes.{name}]", meanings), *lines) if lines else ()

    def _class_values(self) -> list[dict[str, str]]:
        classes: list[dict[str, str]] = [{}]
        for name, values in (("sex", ("male", "female")), ("smoker", ("nonsmoker", "smoker"))):
            if name in self.found:
                classes = [own | {name: value} for own in classes for value in values]
        return classes if classes[0] else []

    def _table(self, when: Mapping[str, str]) -> str:
        table = str(self.given.get("table", UNDECIDED))
        for parts in (when.values(), list(when.values())[:1]):
            family, *rest = table.split("-")
            name = "-".join([family, *parts, *rest])
            if name in bundled_names():
                return name
        is_file = table not in bundled_names() and os.path.isfile(table)
        return Path(os.path.relpath(table, self.folder)).as_posix() if is_file else table

    def _classes(self) -> Iterator[str]:
        for when in self._class_values():
            name = ", ".join(when.values()).capitalize()
            yield from ("", "[[class]]", toml_pair("name", name), toml_pair("when", when))
            yield _commented(toml_pair("table", self._table(when)), "commute tables lists some")

    def _products(self) -> Iterator[str]:
        kinds = "one of " + ", ".join(name for name in PRODUCTS if name != "policy")
        signs = [name for name in self.found if COLUMNS[name].of == PENSION and name != "married"]
        has_start = self.found.keys() & {"duration", "issue_date", "issue_year"}
        is_scheme = bool(signs) or ("payment" in self.found and not has_start)
        if "product" not in self.found:
            kind = self.given.get("product", "pension" if is_scheme else UNDECIDED)
            yield from ("", "[[product]]", _commented(toml_pair("kind", kind), f"{GUESS}: {kinds}"))
            return
        for code, count in self.found["product"].cells.most_common(MOST_CODES):
            kind = _known("product", code)
            is_guess = is_scheme and kind in (None, "annuity")
            kind = "pension" if is_guess else kind or UNDECIDED
            line = toml_pair("kind", kind)
            yield from ("", "[[product]]", toml_pair("name", _one_line(code)[:200]))
            yield _commented(toml_pair("codes", [code]), f"{count:,} row{'s' * (count > 1)}")
            yield _commented(line, f"{GUESS}" if is_guess else kinds * (kind == UNDECIDED))
            if kind == "pension" and "retirement_age" in self.found and is_in_payment(code):
                yield _commented("retirement_age = false", f"{GUESS}: in payment, at any age")


def _guess(column: _DraftColumn) -> str | None:
    """What a header suggests, if the cells can be that."""
    name = guess_by_header(column.header)
    name = meant_by(column.header) or name if name not in ("increase", "revaluation") else name
    if name not in COLUMNS or not column.cells:
        return name if column.cells else None
    assert name
    if name == "count" and any(
        cell[0] == "0" and cell.isdigit() and cell != "0" for cell in column.cells
    ):
        return None  # The zeros of a policy's number.
    if name in ("second_age", "spouse_share") and column.has_dates:
        return "second_birth_date"
    if COLUMNS[name].of == DATES:
        year = name.replace("date", "year")
        return (
            name if column.has_dates else year if year in COLUMNS else f"a {year.replace('_', ' ')}"
        )
    is_number_only = isinstance(COLUMNS[name].parse, Number) and name not in ("married", "spell")
    if is_number_only and not column.numbers:
        return "a date that bears on the value" if column.has_dates else f"a code for {name}"
    return name


def _known(name: str, cell: str) -> str | None:
    """A cell's meaning in words, if it needs no code."""
    if usual_meaning(name, cell) == "single":
        return "single"
    try:
        COLUMNS[name].parse(usual_meaning(name, cell), FILE)
    except BadValueError:
        return None
    meaning = meaning_of(name, cell)
    return meaning if isinstance(meaning, str) else COLUMNS[name].parse.show(meaning)


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _commented(line: str, comment: str) -> str:
    return f"{line:<44} # {_one_line(comment)}" if comment else line
