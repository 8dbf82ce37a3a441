"""Which product and class each row is in, and so on what assumptions it is valued."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, cast

import numpy as np
import pandas as pd

from commute.arrays.types import Array, Floats, Mask
from commute.basis.basis import Basis
from commute.books.book import Insured
from commute.books.keys import COUPLE_KEYS
from commute.books.valuation_book import Condition, ValuationBook, ValuedClass, ValuedProduct
from commute.contracts.expenses import NO_EXPENSES, Expenses
from commute.contracts.products import PRODUCTS
from commute.errors import InputError, suggestion
from commute.mortality.one_life import SingleLife
from commute.mortality.table import Table
from commute.mortality.two_lives import TwoLives
from commute.parsing.cell_columns import Column, ParsedColumn, as_text, distinct, is_blank
from commute.parsing.sexes import read_smoker
from commute.parsing.spelling import BOOK, BadValueError, Notation, Parser, must, plain, shown
from commute.parsing.usual_codes import code_key, usual_meaning
from commute.portfolio.column_plan import CHOOSERS, ColumnPlan
from commute.portfolio.policy_rows import PolicyRows, combinations
from commute.portfolio.run_options import (
    COLUMNS,
    RunOptions,
    class_name,
    field_named,
    meaning_of,
    table_of,
)

# A pension pays by its own rule, whatever the status of its two lives.
_ANY_STATUS = {"status": "last_survivor"}
_AGES = ("age", "second_age", "attained_age", "duration")


class ProductParser(Parser):
    """A product by one of the book's codes or names, or else by a usual word for its kind."""

    def __init__(self, options: RunOptions) -> None:
        self._options = options
        self._listed = options.book.products if options.book else ()
        self._by_code = {code_key(one.name): one for one in self._listed}
        self._by_code |= {code: one for one in self._listed for code in one.codes}
        self._plain = {name: ValuedProduct(name, kind) for name, kind in PRODUCTS.items()}

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        if product := self._by_code.get(code_key(value)):
            return product
        try:
            kind = COLUMNS["product"].parse(usual_meaning("product", value), notation)
        except BadValueError as error:
            raise self._unknown(value, error) from None
        alike = [one for one in self._listed if one.kind.name == kind]
        if len(alike) > 1 or any(one.codes for one in alike):
            raise self._unknown(value, None)
        return alike[0] if alike else self._plain[kind]

    def _unknown(self, value: object, error: BadValueError | None) -> BadValueError:
        code = as_text(value).strip()[:60]
        if error is None or self._listed:
            hint = suggestion(code, [one.name for one in self._listed])
            return must("a code or name in the book", value, f"Add it to a product's codes.{hint}")
        mapping = self._options.offer("codes", {"product": {code: "endowment"}})
        return BadValueError(f"{error.marked} Say what it is, as in {mapping}.")


@dataclass(frozen=True, eq=False)
class Assumptions:
    """What some rows are valued on. `settings` are the book's keys for them."""

    basis: Basis | Table
    expenses: Expenses | None
    product: str
    class_name: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    ratings: tuple[float, float] = (1, 1)


class NoClassError(InputError):
    """Why some rows have no assumptions."""


class ClassChooser:
    """Gives each row its Assumptions. A Basis is made once, so that it keeps its columns."""

    def __init__(self, options: RunOptions, plan: ColumnPlan) -> None:
        self.options, self.plan = options, plan
        self._bases: dict[object, Basis | Table] = {}
        self._in_book, self._by_columns = (
            cache(self._assumptions_in_book),
            cache(self._assumptions_by),
        )

    def choose(self, rows: PolicyRows, raw: Sequence[Column], coded: Sequence[Column]) -> None:
        """`raw` are the columns as they are in the file, and `coded` with the user's codes read."""
        spouse = rows.is_pension & (rows.number("spouse_share") != 0)
        has_age = ~np.isnan(rows.number("second_age")) | ~np.isnan(rows.number("age_gap"))
        lives = [spouse & has_age, spouse]
        if self.options.book:
            masks = self._conditions(self.options.book, rows, raw, coded)
            keys: list[Array] = [*masks.values()]
        else:
            places = [*self.plan.by, self.plan.positions.get("second_sex")]
            cells = [_cells(coded[at]) if at is not None else None for at in places]
            keys = [own.codes + 1 for own in cells if own]
        codes, first = combinations([rows.products.codes, *lives, *keys], rows.count)
        found = ParsedColumn(codes, np.full(len(first) + 1, None, object))
        for code, row in enumerate(first):
            if (product := rows.products.levels[rows.products.codes[row]]) is None:
                continue
            try:
                if self.options.book:
                    fits = {key for key, mask in masks.items() if mask[row]}
                    own = self._by_book(
                        self.options.book, product, fits, lives[0][row], lives[1][row]
                    )
                else:
                    key = tuple(one.levels[one.codes[row]] if one else None for one in cells)
                    own = self._by_columns(product, key, lives[0][row])
                found.levels[code] = own
            except InputError as error:
                found.reasons[code] = error.marked
                if isinstance(error, NoClassError):
                    at = np.flatnonzero(codes == code)
                    rows.faults.add(at, self._with_cells(error.marked, rows, raw, at))
        rows.faults.add_unreadable(found)
        rows.assumptions = found

    # --- Bases by the values of some columns ---

    def _assumptions_by(
        self, product: ValuedProduct, cells: tuple[object, ...], has_spouse: bool
    ) -> Assumptions:
        options, (*key, second_sex) = self.options, cells
        name, basis = self._basis_of(key)
        table = table_of(basis)
        if options.expenses and product.kind.name not in options.expenses:
            raise InputError("No expenses are given for this product.")
        is_pension = product.kind.name == "pension"
        if is_pension and not has_spouse:
            basis = self._like(basis, table.each_life[:1], {})
        elif (has_spouse and not table.has_two_lives) or (
            table.has_two_lives and "second_sex" in self.plan.positions
        ):
            if (at := self.plan.by_sex) is not None:
                key[at] = second_sex if second_sex else options.defaults.get("second_sex")
                if is_blank(key[at]):
                    raise InputError("second_sex is blank, and the second life's table needs it.")
            lives = table.each_life[0], table_of(self._basis_of(key)[1]).each_life[0]
            basis = self._like(
                basis, lives, table.status_options if table.has_two_lives else _ANY_STATUS
            )
        return Assumptions(basis, options.expenses.get(product.kind.name), product.name, name)

    def _basis_of(self, cells: Sequence[object]) -> tuple[str, Basis | Table]:
        by, bases = self.options.by, self.options.bases
        wanted = tuple(map(class_name, by, cells))
        fitting = [wanted] if wanted in bases else []
        fitting = fitting or [key for key in bases if all(map(_is_same_class, by, key, wanted))]
        if len(fitting) != 1:
            raise InputError(
                f"There is no table for {' and '.join(by)} {' and '.join(map(shown, cells))}. "
                f"There are tables for: {'; '.join(', '.join(key) for key in bases)}."
            )
        return ", ".join(fitting[0]), bases[fitting[0]]

    def _like(
        self, basis: Basis | Table, lives: Sequence[Table], status: Mapping[str, Any]
    ) -> Basis | Table:
        """The same interest and rule on other lives."""
        if len(lives) == 1 and not table_of(basis).has_two_lives:
            return basis
        rate, rule = (
            (basis.interest, basis.fractional) if isinstance(basis, Basis) else (None, None)
        )
        lapses = table_of(basis).lapses
        return self._basis(lives, status, rate, rule, lapses and tuple(lapses.rates))

    def _basis(
        self,
        lives: Sequence[Table],
        status: Mapping[str, Any],
        interest: Any,
        fractional: Any,
        lapses: Any,
    ) -> Basis | Table:
        key = (*map(id, lives), *status.items(), id(interest), fractional, lapses)
        if key not in self._bases:
            pair = cast("Sequence[SingleLife]", lives)  # TwoLives refuses any other kind.
            table = TwoLives(pair[0], pair[1], **status) if len(lives) > 1 else lives[0]
            table = table if lapses is None else table.with_lapses(lapses)
            self._bases[key] = table if interest is None else Basis(table, interest, fractional)
        return self._bases[key]

    # --- The classes of a book ---

    def _conditions(
        self, book: ValuationBook, rows: PolicyRows, raw: Sequence[Column], coded: Sequence[Column]
    ) -> dict[tuple[str, str], Mask]:
        """The rows that meet each condition. One on sex is put to the second life too."""
        masks: dict[tuple[str, str], Mask] = {}
        for name in self.options.conditions:
            conditions = {
                one.when[name].text: one.when[name] for one in book.classes if name in one.when
            }
            own = None if name in self.plan.others else field_named(name)
            asked = {name: own} | ({f"second {name}": "second_sex"} if own == "sex" else {})
            for key, source in asked.items():
                values = self._values(source, name, rows, raw, coded)
                masks |= {
                    (key, text): _meets(one, source, values) for text, one in conditions.items()
                }
                if source == "second_sex":
                    masks[key, ""] = np.array([*map(is_blank, values.levels)])[values.codes]
        return masks

    def _values(
        self,
        source: str | None,
        name: str,
        rows: PolicyRows,
        raw: Sequence[Column],
        coded: Sequence[Column],
    ) -> Any:
        """What a condition is put to: numbers, or distinct cells."""
        positions = self.plan.positions
        if source is None:
            return _cells(raw[self.plan.others[name]])
        if source == "product":
            own = _cells(raw[positions[source]]) if source in positions else rows.products
            codes, first = combinations([own.codes + 1, rows.products.codes], rows.count)
            pairs = [
                (own.levels[own.codes[r]], rows.products.levels[rows.products.codes[r]])
                for r in first
            ]
            return ParsedColumn(codes, np.fromiter(pairs, object, len(pairs)))
        if COLUMNS[source].is_array:
            return rows.number(source)
        if source not in CHOOSERS and source in rows.words:
            return rows.words[source]
        default = self.options.defaults.get(source)
        if source not in positions:
            return ParsedColumn(np.zeros(rows.count, np.intp), np.array([default], object))
        found = _cells(coded[positions[source]])
        found.levels[[*map(is_blank, found.levels)]] = default
        return found

    def _by_book(
        self,
        book: ValuationBook,
        product: ValuedProduct,
        fits: set[tuple[str, str]],
        has_spouse: bool,
        may_have_spouse: bool,
    ) -> Assumptions:
        allowed = [one for one in book.classes if one.name in (product.classes or (one.name,))]

        def matching(classes: Sequence[ValuedClass], second: bool = False) -> list[ValuedClass]:
            def key(name: str) -> str:
                return f"second {name}" if second and field_named(name) == "sex" else name

            return [c for c in classes if all((key(n), w.text) in fits for n, w in c.when.items())]

        def has_two(one: ValuedClass) -> bool:
            settings = book.settings_for(product, one)
            if product.kind.name != "pension":
                return "status" in settings
            has_gap = "age_gap" in settings or "age_gap" in self.options.defaults
            return has_spouse or (may_have_spouse and has_gap)

        found = matching(allowed)
        # A book may have a class for one life and another for two, with the same `when`.
        first = _only([c for c in found if bool(c.lives.second) == has_two(c)] or found, "this row")
        second = first.lives.second if has_two(first) else None
        if has_two(first) and not second:
            sexes = [name for name in first.when if field_named(name) == "sex"]
            if any((f"second {name}", "") in fits for name in sexes):
                raise InputError(
                    'second_sex is blank. Fill it in, or give the class second = { table = "..." }.'
                )
            others = matching(book.classes, second=True) if sexes else [first]
            others = [one for one in others if one in allowed] or others
            single = [one for one in others if not one.lives.second]
            second = _only(single or others, "the second life").lives.first
        return self._in_book(product, first, second)

    def _assumptions_in_book(
        self, product: ValuedProduct, risk_class: ValuedClass, second: Insured | None
    ) -> Assumptions:
        options, first = self.options, risk_class.lives.first
        assert options.book
        settings = options.book.settings_for(product, risk_class)
        settings = {key: value for key, value in settings.items() if key not in options.replaced}
        status = {key: settings[key] for key in COUPLE_KEYS if key in settings}
        if second and status.get("status") == "joint_and_survivor" and "share" not in status:
            raise InputError(f'The product "{product.name}" needs the survivor\'s share.')
        basis = self._basis(
            [first.table, second.table] if second else [first.table],
            (_ANY_STATUS | status) if second else {},
            options.interest or settings.get("interest"),
            options.fractional or settings.get("fractional"),
            # As in a rate book, only a gross reserve counts lapses.
            settings.get("lapses")
            if (options.defaults | settings).get("method") == "gross"
            else None,
        )
        expenses = options.expenses.get(product.kind.name, settings.get("expenses"))
        if "gross_premium" in options.results:
            expenses = expenses or NO_EXPENSES
        ratings = first.rating, second.rating if second else 1
        return Assumptions(basis, expenses, product.name, risk_class.name, settings, ratings)

    def _with_cells(self, reason: str, rows: PolicyRows, raw: Sequence[Column], at: Array) -> Array:
        """A reason for each of these rows, with what it has in the columns that choose a class."""
        texts = {}
        for name in (*self.options.conditions, "second_sex"):
            own = field_named(name) or ""
            place = self.plan.others.get(name, self.plan.positions.get(own))
            if place is not None:
                texts[name] = _cells(raw[place].iloc[at])
            elif own in rows.numbers:
                texts[name] = _cells(pd.Series(rows.numbers[own][at]))
        codes, first = combinations([own.codes + 1 for own in texts.values()], len(at))
        listed = (
            ", ".join(f"{n} is {shown(own.levels[own.codes[row]])}" for n, own in texts.items())
            for row in first
        )
        return np.array([f"{reason}{': ' * bool(text)}{text}." for text in listed], object)[codes]


def _only(classes: Sequence[ValuedClass], whom: str) -> ValuedClass:
    if len(classes) == 1:
        return classes[0]
    if not classes:
        raise NoClassError(f"No class of the book matches {whom}")
    names = " and ".join(f'"{one.name}"' for one in classes[:3])
    raise NoClassError(f"The classes {names} all match {whom}, and only one may")


def _cells(column: Column) -> ParsedColumn:
    codes, cells = distinct(column)
    return ParsedColumn(codes, np.fromiter([*cells.tolist(), None], object, len(cells) + 1))


def _is_same_class(header: str, key: str, wanted: str) -> bool:
    """Whether they differ at most in how they say that a life smokes."""
    if key == wanted:
        return True
    is_smoker = "smok" in plain(header) or key in ("smoker", "nonsmoker")
    return is_smoker and read_smoker(key) is not None and read_smoker(key) == read_smoker(wanted)


def _meets(condition: Condition, source: str | None, values: ParsedColumn | Floats) -> Mask:
    wanted = [meaning_of(source, value) for value in condition.values]
    if isinstance(values, np.ndarray):
        exact = [value for value in wanted if isinstance(value, int | float)]
        found = np.isin(values, exact)
        for low, high in [*condition.ranges, *((value, value) for value in exact)]:
            # The ages "20-39" and "40-59" leave no gap at 39.5.
            within = values < high + 1 if source in _AGES and high % 1 == 0 else values <= high
            found |= (values >= low) & within
        return found

    def meets(cell: Any) -> bool:
        if source == "product":
            code, product = cell
            names = {code_key(code), code_key(product.name), product.kind.name} if product else ()
            asked = (code_key(value) for value in condition.values)
            return any(one in names or one.replace(" ", "_") in names for one in asked)
        if is_blank(cell):
            return "" in condition.values
        number = meaning_of("count", cell)
        is_within = isinstance(number, float) and any(a <= number <= b for a, b in condition.ranges)
        return is_within or meaning_of(source, cell) in wanted

    return np.asarray(np.array([*map(meets, values.levels)], bool)[values.codes])
