"""One run over a portfolio: batch after batch, with the totals and warnings of them all."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from math import fsum
from operator import is_
from typing import Any

import numpy as np
import pandas as pd

from commute.arrays.arguments import amount
from commute.arrays.conversion import show
from commute.arrays.types import SNAP, Array, Floats, Index, Mask
from commute.basis.basis import Basis
from commute.books.wording import exits
from commute.contracts.policy import Policy
from commute.contracts.products import ANNUITY, BENEFITS, DEATH, MATURITY, PRODUCTS
from commute.errors import (
    CommuteWarning,
    InputError,
    Mention,
    PastTableWarning,
    Problem,
    collected_warnings,
    warn,
    worded,
)
from commute.parsing.cell_columns import Column
from commute.parsing.fields import POLICY, RESERVE, fields_of
from commute.parsing.numbers import Mark
from commute.parsing.spelling import shown
from commute.portfolio.policy_rows import PolicyRows, RowFaults, RowReader, combinations
from commute.portfolio.run_options import (
    COLUMNS,
    RunOptions,
    birth_years_of,
    column_field,
    table_of,
)
from commute.valuation.premiums import gross_premium, net_premium
from commute.valuation.reserves import reserve

COUNTS = ("policies", "matured")
_OF_POLICY, _OF_RESERVE = fields_of(POLICY), fields_of(RESERVE)


@dataclass(frozen=True)
class Valued:
    """The new columns of a batch, which are NaN in its rejected rows."""

    added: dict[str, Floats]
    faults: RowFaults
    typed: Mapping[int, Array]


class Valuer:
    def __init__(
        self, options: RunOptions, headers: Sequence[str], assumed: Mark | None = "."
    ) -> None:
        self.options, self.reader = options, RowReader(options, headers, assumed)
        self.added = {
            options.prefix + name: name for name in self.reader.worked_out + options.results
        }
        self._sums: dict[str, list[list[float]]] = {product: [] for product in PRODUCTS}
        # For each kind of warning, the hint of each rule that gave it.
        self._warned: dict[type[CommuteWarning], dict[str, str]] = {}
        # The causes of each table on which a plain sum was paid, whatever the cause.
        self.exits: dict[str, None] = {}
        self._warned_rows: Counter[type[CommuteWarning]] = Counter()

    def require_new(self, headers: Sequence[object], *more: str) -> None:
        """The user's own columns are never overwritten."""
        for name in (*self.added, *more):
            if name in headers:
                raise InputError(
                    f'There is a column "{name}" already. To keep it beside the new one, add '
                    f"{Mention('prefix', 'new_')}."
                )

    def value(self, columns: Sequence[Column], damaged: Mapping[int, str] | None = None) -> Valued:
        rows = self.reader.read(columns, damaged or {})
        results = {name: np.full(rows.count, np.nan) for name in self.options.results}
        warned: dict[type[CommuteWarning], Mask] = {}
        for group, at in groups(rows, self.options):
            for warning, about in value_group(group, at, results):
                warned.setdefault(type(warning), np.zeros(rows.count, bool))[about] = True
                self._warned.setdefault(type(warning), {})[warning.rule or warning.marked] = (
                    warning.hint
                )
        bad = rows.faults.bad
        self._warned_rows.update({kind: int((at & ~bad).sum()) for kind, at in warned.items()})
        self._add_up(rows, results)
        self._note_exits(rows)
        found = rows.numbers | results
        added = {header: np.where(bad, np.nan, found[name]) for header, name in self.added.items()}
        return Valued(added, rows.faults, rows.typed)

    def _note_exits(self, rows: PolicyRows) -> None:
        for basis in self.options.bases.values():
            if causes := exits(table_of(basis)):
                own = rows.where("basis", partial(is_, basis)) & ~rows.faults.bad
                self.exits |= dict.fromkeys(causes if rows.numbers[DEATH][own].any() else ())

    def _add_up(self, rows: PolicyRows, results: Mapping[str, Floats]) -> None:
        numbers = rows.numbers
        with np.errstate(invalid="ignore"):  # in bad rows
            end = numbers["term"] + np.fmax(rows.number("deferral"), 0)
        lump_sums = (numbers[name] for name in numbers if name.startswith((DEATH, MATURITY)))
        columns = [
            np.ones(rows.count),
            rows.number("duration") > end + SNAP,
            reduce(np.maximum, lump_sums),
            numbers[ANNUITY],
            *results.values(),
        ]
        for product, sums in self._sums.items():
            at = np.flatnonzero(rows.where("product", product.__eq__) & ~rows.faults.bad)
            if len(at):
                sums.append([float(column[at].sum()) for column in columns])

    def totals(self) -> pd.DataFrame:
        """A row for each product, and one for them all."""
        names = [*COUNTS, "sum_assured", "annuity", *self.options.results]
        sums = {product: found for product, found in self._sums.items() if found}
        sums["total"] = [[0.0] * len(names), *(part for parts in sums.values() for part in parts)]
        added = [list(map(fsum, zip(*parts, strict=True))) for parts in sums.values()]
        frame = pd.DataFrame(added, pd.Index(list(sums), name="product"), names)
        unused = [name for name in ("matured", "annuity") if not frame[name].any()]
        return frame.astype(dict.fromkeys(COUNTS, "int64")).drop(columns=unused)

    def warnings(self) -> list[CommuteWarning]:
        """One of each kind for the whole run."""
        found = []
        for kind, reasons in self._warned.items():
            if count := self._warned_rows[kind]:
                hint = " ".join(dict.fromkeys(reasons.values()))
                policies = "1 policy" if count == 1 else f"{count:,} policies"
                rule = f"{'; '.join(reasons)}. This affects {policies}"
                found.append(kind(f"{rule}. {hint}".strip(), rule=rule, hint=hint))
        return found

    def give_warnings(self) -> None:
        for warning in self.warnings():
            warn(warning)


@dataclass(frozen=True)
class RowGroup:
    """Rows that are valued in one call: the words that they share, and which numbers they have."""

    options: RunOptions
    rows: PolicyRows
    words: Mapping[str, Any]
    names: tuple[str, ...]

    def values(self, at: Index) -> dict[str, Floats]:
        """The results for the rows at these positions."""
        given = dict(self.words)
        for name in self.names:
            values = self.rows.numbers[name][at]
            if _fills_blanks(name):
                values = np.where(np.isnan(values), COLUMNS[name].default, values)
            if not _fills_blanks(name) or (values != COLUMNS[name].default).any():
                given[name] = values
        policy, basis = self._policy(given), self._basis(given.get("interest"))
        expenses = self.options.expenses.get(given["product"])
        found = {"net_premium": net_premium(policy, basis, expenses)}
        if expenses:
            found["gross_premium"] = gross_premium(policy, basis, expenses)
        if self.options.has_reserves:
            found["reserve"] = reserve(policy, basis, **self._reserve_arguments(given))
        return found

    def _policy(self, given: Mapping[str, Any]) -> Policy:
        kind = PRODUCTS[given["product"]]
        arguments = {name: value for name, value in given.items() if name in _OF_POLICY}
        # One array under two names is checked and gathered once, and is named as the user named it.
        shared = [name for name in kind.benefits if name in arguments]
        if shared and {"sum_assured", "payment"} & self.rows.numbers.keys():
            total = arguments[shared[0]]
            same = [name for name in shared if np.array_equal(arguments[name], total)]
            arguments |= dict.fromkeys(same, amount("sum_assured", total))
        if by_cause := [name for name in given if name.startswith(f"{DEATH}:")]:
            arguments[DEATH] = {name.partition(":")[2]: given[name] for name in by_cause}
        return kind.policy(0, **arguments)

    def _basis(self, interest: Floats | None) -> Basis:
        basis = self.words["basis"]
        if interest is None:
            return basis  # type: ignore[no-any-return]
        fractional = basis.fractional if isinstance(basis, Basis) else self.options.fractional
        return Basis(table_of(basis), interest, fractional)

    def _reserve_arguments(self, given: Mapping[str, Any]) -> dict[str, Any]:
        # A file may mix methods, so a Zillmer allowance is only for the rows of that method.
        unused = () if given["method"] == "zillmer" else ("zillmer", "zillmer_on")
        arguments = {n: value for n, value in given.items() if n in _OF_RESERVE and n not in unused}
        on_premiums = arguments.get("zillmer_on") == "premium_sum"
        is_loaded = "premium" not in given if on_premiums else given.get("refund") == "gross"
        if given["method"] == "gross" or is_loaded:
            arguments["expenses"] = self.options.expenses.get(given["product"])
        return arguments


def _fills_blanks(name: str) -> bool:
    """Whether a field's default is a number that any policy can take.

    If not, a call has the field for all its rows or for none, and so the rows are grouped by that.
    """
    field = column_field(name)
    return field.default is not None and not field.only_for and field.name not in BENEFITS


def groups(rows: PolicyRows, options: RunOptions) -> Iterator[tuple[RowGroup, Index]]:
    """The rows that have no fault so far, in groups."""
    always = [n for n in rows.numbers if n in ("age", "term", "duration") or _fills_blanks(n)]
    present = {}
    for name in rows.numbers.keys() - {*always, "sum_assured", "payment"}:
        values, default = rows.numbers[name], column_field(name).default
        present[name] = ~np.isnan(values) & (default is None or values != default)
    keys = [rows.faults.bad, *(word.codes for word in rows.words.values()), *present.values()]
    codes, first = combinations(keys, rows.count)
    order = np.argsort(codes.astype(np.min_scalar_type(len(first))), kind="stable")
    pieces = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    for row, at in zip(first, pieces, strict=False):
        if rows.faults.bad[row]:
            continue
        levels = {name: word.levels[word.codes[row]] for name, word in rows.words.items()}
        words = {name: level for name, level in levels.items() if level is not None}
        names = {name for name, mask in present.items() if mask[row]}
        if not any(":" in name for name in names):
            names |= set(PRODUCTS[words["product"]].benefits)  # even if the sum is 0
        if not (born := birth_years_of(table_of(words["basis"]))):
            names.discard("birth_year")
        if "second_birth_year" not in born:
            names.discard("second_birth_year")
        yield RowGroup(options, rows, words, (*always, *sorted(names))), at


def value_group(
    group: RowGroup, at: Index, results: Mapping[str, Floats]
) -> Iterator[tuple[CommuteWarning, Index]]:
    """Enter each row's results or its fault. Yields each warning, with its rows."""
    while len(at):
        try:
            with collected_warnings() as warned:
                found = group.values(at)
        except InputError as error:
            if error.where is None and len(at) > 1 and _fails_by_row(group):
                # The message names no row, so halve the group until it is plain which is meant.
                for half in np.array_split(at, 2):
                    yield from value_group(group, half, results)
                return
            at = _reject(group, at, error)
            continue
        for name, values in found.items():
            results[name][at] = values
        for warning in warned:
            if isinstance(warning, PastTableWarning):
                _reject(group, at, warning)
            else:
                yield warning, at[_where(warning, at)]
        return


def _fails_by_row(group: RowGroup) -> bool:
    """Whether the fault lies with some rows, and not with what they all share."""
    try:
        group.values(np.arange(0))
    except InputError:
        return False
    return True


def _where(found: Problem, at: Index) -> Array:
    return np.broadcast_to(True if found.where is None else found.where, at.shape)


def _reject(group: RowGroup, at: Index, fault: Problem) -> Index:
    """Give the rows that a fault is about their reasons. Returns the other rows."""
    bad, faults = _where(fault, at), group.rows.faults
    if fault.where is None or not fault.rule:
        faults.add(at[bad], worded(fault.marked, as_column).strip())
        return at[~bad]
    rule, hint = (worded(text, as_column) for text in (fault.rule, fault.hint))
    hint = "" if isinstance(fault, Warning) else hint
    names = [name for name in dict.fromkeys(fault.fields) if name in group.rows.numbers]
    values = [group.rows.numbers[name][at[bad]] for name in names]
    codes, first = combinations([pd.factorize(own)[0] + 1 for own in values], int(bad.sum()))
    reasons = []
    for row in first:
        pairs = ((name, own[row]) for name, own in zip(names, values, strict=True))
        found = " and ".join(f"{name} is {show(value)}" for name, value in pairs if value == value)
        reasons.append(f"{rule}{f', but {found}' if found else ''}. {hint}".strip())
    faults.add(at[bad], np.array(reasons, object)[codes])
    return at[~bad]


def as_column(mention: Mention) -> str:
    """An argument as a row of a policy file holds it. An option of the run stays a Mention.

    >>> as_column(Mention("refund", "net")), as_column(Mention("birth_year"))
    ('refund "net"', 'birth_year')
    """
    if mention.field is None:
        return ""
    if mention.field not in COLUMNS or COLUMNS[mention.field].on_request:
        return str(mention)
    return mention.field if mention.value is None else f"{mention.field} {shown(mention.value)}"
