"""One run over a portfolio: batch after batch, with the totals and warnings of them all."""

from __future__ import annotations

import re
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
from commute.arrays.types import Array, Floats, Index, Mask
from commute.basis.basis import Basis
from commute.books.wording import exits
from commute.contracts.policy import Policy
from commute.errors import (
    CommuteWarning,
    InputError,
    OpenTableWarning,
    PastTableWarning,
    collected_warnings,
    warn,
)
from commute.mortality.fractional import SNAP
from commute.mortality.lives import open_table
from commute.parsing.cell_columns import Column
from commute.parsing.fields import ANNUITY, DEATH, MATURITY, PRODUCTS, WORDS
from commute.parsing.numbers import Mark
from commute.portfolio.policy_rows import Faults, PolicyRows, RowReader, combinations, settle
from commute.portfolio.run_options import RunOptions, birth_years_of, table_of
from commute.valuation.premiums import gross_premium, net_premium
from commute.valuation.reserves import reserve

COUNTS = ("policies", "matured")


@dataclass(frozen=True)
class Valued:
    """The new columns of a batch, which are NaN in its bad rows."""

    added: dict[str, Floats]
    faults: Faults
    meanings: Mapping[int, Array]


class Valuer:
    def __init__(
        self, plan: RunOptions, headers: Sequence[str], assumed: Mark | None = "."
    ) -> None:
        self.plan, self.reader = plan, RowReader(plan, headers, assumed)
        self.added = {plan.prefix + name: name for name in self.reader.worked_out + plan.results}
        self._sums: dict[str, list[list[float]]] = {product: [] for product in PRODUCTS}
        self._warned: dict[type[CommuteWarning], dict[str, None]] = {}
        # The causes of each table on which a plain sum was paid, whatever the cause.
        self.exits: dict[str, None] = {}
        self._warned_rows: Counter[type[CommuteWarning]] = Counter()

    def require_new(self, headers: Sequence[object], *more: str) -> None:
        """The user's own columns are never overwritten."""
        for name in (*self.added, *more):
            if name in headers:
                raise InputError(
                    f'There is a column "{name}" already. To keep it beside the new one, add '
                    'prefix="new_" (--prefix new_).'
                )

    def value(self, columns: Sequence[Column], damaged: Mapping[int, str] | None = None) -> Valued:
        rows = self.reader.read(columns, damaged or {})
        settle(rows, self.plan)
        results = {name: np.full(rows.count, np.nan) for name in self.plan.results}
        warned: dict[type[CommuteWarning], Mask] = {}
        for group, at in groups(rows, self.plan):
            for warning, about in value_group(group, at, results):
                warned.setdefault(type(warning), np.zeros(rows.count, bool))[about] = True
                self._warned.setdefault(type(warning), {})[warning.reason or str(warning)] = None
        bad = rows.faults.bad
        self._warned_rows.update({kind: int((at & ~bad).sum()) for kind, at in warned.items()})
        self._add_up(rows, results)
        self._note_exits(rows)
        found = rows.numbers | results
        added = {header: np.where(bad, np.nan, found[name]) for header, name in self.added.items()}
        return Valued(added, rows.faults, rows.meanings)

    def _note_exits(self, rows: PolicyRows) -> None:
        for basis in self.plan.bases.values():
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
        names = [*COUNTS, "sum_assured", "annuity", *self.plan.results]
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
                hint = open_table("").hint * issubclass(kind, OpenTableWarning)
                policies = "1 policy" if count == 1 else f"{count:,} policies"
                found.append(kind(f"{'; '.join(reasons)}. This affects {policies}. {hint}".strip()))
        return found

    def give_warnings(self) -> None:
        for warning in self.warnings():
            warn(warning)


# What a blank stands for. These may differ from row to row within a call.
_USUAL = {"deferral": 0.0, "refund_years": 0.0, "guarantee": 0.0, "rating": 1.0}
# A call has each of these for all its rows or for none. It is absent if blank or at this value.
_OPTIONAL = {
    **dict.fromkeys(("premium_term", "second_age", "birth_year", "second_birth_year"), np.nan),
    **dict.fromkeys(("interest", "premium", "zillmer"), np.nan),
    **dict.fromkeys((DEATH, MATURITY, ANNUITY), 0.0),
    "second_rating": 1.0,
}
_OF_THE_POLICY = WORDS.keys() & Policy.__annotations__.keys()
# Advice that nobody can follow in a cell.
_PYTHON = re.compile(r"\btable\.[a-z]|\bNone\b|\barray\b")
_OF_THE_VALUATION = ("duration", "interest", "premium", "zillmer")


@dataclass(frozen=True)
class RowGroup:
    """The words that some rows share, and the names of the numbers that they have."""

    plan: RunOptions
    rows: PolicyRows
    words: Mapping[str, Any]
    names: tuple[str, ...]

    def values(self, at: Index) -> dict[str, Floats]:
        """The results for the rows at these positions."""
        given = {name: self.rows.numbers[name][at] for name in self.names}
        for name, usual in _USUAL.items():
            if name in given:
                given[name] = np.where(np.isnan(given[name]), usual, given[name])
                if (given[name] == usual).all():
                    del given[name]
        own = {name: given.pop(name) for name in _OF_THE_VALUATION if name in given}
        policy, basis = self._policy(given), self._basis(own.get("interest"))
        found = {"net_premium": net_premium(policy, basis)}
        expenses = self.plan.costs.get(self.words["product"])
        if expenses:
            found["gross_premium"] = gross_premium(policy, basis, expenses)
        if self.plan.method:
            found["reserve"] = reserve(policy, basis, own["duration"], **self._method(own))
        return found

    def _policy(self, given: dict[str, Any]) -> Policy:
        # One array under two names is checked and gathered once, and is named as the user named it.
        shared = [name for name in PRODUCTS[self.words["product"]] if name in given]
        if shared and {"sum_assured", "payment"} & self.rows.numbers.keys():
            total = given[shared[0]]
            same = [name for name in shared if np.array_equal(given[name], total)]
            given |= dict.fromkeys(same, amount("sum_assured", total))
        by_cause = [name for name in given if name.startswith(f"{DEATH}:")]
        if by_cause:
            given[DEATH] = {name.partition(":")[2]: given.pop(name) for name in by_cause}
        words = {name: self.words[name] for name in _OF_THE_POLICY if name in self.words}
        return Policy(**given, **words)

    def _basis(self, interest: Floats | None) -> Basis:
        basis = self.words["basis"]
        if interest is None:
            return basis  # type: ignore[no-any-return]
        fractional = basis.fractional if isinstance(basis, Basis) else self.plan.fractional
        return Basis(table_of(basis), interest, fractional)

    def _method(self, own: Mapping[str, Floats]) -> dict[str, Any]:
        plan, method = self.plan, self.words["method"]
        options = {"method": method, "floor": plan.floor, "alive": self.words.get("alive", "both")}
        on_premiums = method == "zillmer" and plan.zillmer_on == "premium_sum"
        if method == "zillmer":
            options |= {"zillmer": own.get("zillmer"), "zillmer_on": plan.zillmer_on}
        if method == "gross" or (on_premiums and "premium" not in own):
            options["expenses"] = plan.costs.get(self.words["product"])
        return options | {"premium": own.get("premium"), "approximation": plan.approximation}


def groups(rows: PolicyRows, plan: RunOptions) -> Iterator[tuple[RowGroup, Index]]:
    """The rows that have no fault so far, in groups."""
    present = {}
    for name, values in rows.numbers.items():
        if (base := name.partition(":")[0]) in _OPTIONAL:
            present[name] = ~np.isnan(values) & (values != _OPTIONAL[base])
    keys = [rows.faults.bad, *(word.codes for word in rows.words.values()), *present.values()]
    codes, first = combinations(keys, rows.count)
    order = np.argsort(codes.astype(np.min_scalar_type(len(first))), kind="stable")
    always = [name for name in ("age", "term", "duration", *_USUAL) if name in rows.numbers]
    pieces = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    for row, at in zip(first, pieces, strict=False):
        if rows.faults.bad[row]:
            continue
        levels = {name: word.levels[word.codes[row]] for name, word in rows.words.items()}
        words = {name: level for name, level in levels.items() if level is not None}
        names = {name for name, mask in present.items() if mask[row]}
        if not any(":" in name for name in names):
            names |= set(PRODUCTS[words["product"]])  # even if the sum is 0
        if not (born := birth_years_of(table_of(words["basis"]))):
            names.discard("birth_year")
        if "second_birth_year" not in born:
            names.discard("second_birth_year")
        yield RowGroup(plan, rows, words, (*always, *sorted(names))), at


def value_group(
    group: RowGroup, at: Index, results: Mapping[str, Floats]
) -> Iterator[tuple[CommuteWarning, Index]]:
    """Enter each row's results or its fault. Yields each warning, with its rows."""
    while len(at):
        try:
            with collected_warnings() as warned:
                found = group.values(at)
        except InputError as error:
            if error.where is None and len(at) > 1 and _is_sound(group):
                # The message names no row, so halve the group until it is plain which is meant.
                for half in np.array_split(at, 2):
                    yield from value_group(group, half, results)
                return
            at = _without(group, at, error)
            continue
        for name, values in found.items():
            results[name][at] = values
        for warning in warned:
            if isinstance(warning, PastTableWarning):
                _without(group, at, warning)
            else:
                yield warning, at[_where(warning, at)]
        return


def _is_sound(group: RowGroup) -> bool:
    """Whether the fault lies with some rows, and not with what they all share."""
    try:
        group.values(np.arange(0))
    except InputError:
        return False
    return True


def _where(found: InputError | CommuteWarning, at: Index) -> Array:
    return np.broadcast_to(True if found.where is None else found.where, at.shape)


def _without(group: RowGroup, at: Index, fault: InputError | CommuteWarning) -> Index:
    """Mark the rows that a fault is about, and give the others."""
    bad = _where(fault, at)
    rule, _, hint = (fault.reason or str(fault)).removesuffix(".").partition(". ")
    hint = "" if _PYTHON.search(hint) else hint
    named = [n for n in group.rows.numbers if fault.reason and re.search(rf"\b{n}\b", rule)]
    values = [group.rows.numbers[name][at[bad]] for name in named]
    codes, first = combinations([pd.factorize(own)[0] + 1 for own in values], int(bad.sum()))
    reasons = []
    for row in first:
        pairs = ((name, own[row]) for name, own in zip(named, values, strict=True))
        found = " and ".join(f"{name} is {show(value)}" for name, value in pairs if value == value)
        reasons.append(f"{rule}{f', but {found}' if found else ''}.{f' {hint}.' if hint else ''}")
    group.rows.faults.add(at[bad], np.array(reasons, object)[codes])
    return at[~bad]
