"""One run over a portfolio: batch after batch, with the totals and warnings of them all."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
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
from commute.contracts.products import ANNUITY, BENEFITS, DEATH, ENTRY, PRODUCTS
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
from commute.parsing.cell_columns import Column, ParsedColumn
from commute.parsing.fields import IN_FORCE, PENSION, POLICY, RESERVE, fields_of
from commute.parsing.numbers import Mark
from commute.parsing.spelling import plain, shown
from commute.portfolio.column_plan import ColumnPlan, in_one_message
from commute.portfolio.policy_rows import PolicyRows, RowFaults, combinations
from commute.portfolio.row_classes import Assumptions
from commute.portfolio.row_reader import RowReader
from commute.portfolio.run_options import (
    COLUMNS,
    RunOptions,
    birth_years_of,
    column_field,
    table_of,
)
from commute.portfolio.running_totals import (
    RunningFlows,
    RunningSensitivities,
    RunningTotals,
    group_labels,
)
from commute.valuation.expected_flows import cash_flows
from commute.valuation.premiums import gross_premium, net_premium
from commute.valuation.reserves import reserve
from commute.valuation.sensitivities import sensitivities

_OF_POLICY, _OF_RESERVE = fields_of(POLICY, PENSION), fields_of(RESERVE)
# What a reserve's method adds to the net or gross valuation, on which the cash flows are.
_OF_METHOD = ("method", "zillmer", "zillmer_on", "floor", "retrospective", "approximation")
_OF_PREMIUMS = ("premium", "refund", "premiums")


@dataclass(frozen=True)
class Valued:
    """The new columns of a batch, which are NaN in its rejected rows."""

    added: dict[str, Floats]
    faults: RowFaults
    typed: Mapping[int, Array]


class Valuer:
    """`sample` is the first rows of the columns."""

    def __init__(
        self,
        options: RunOptions,
        headers: Sequence[str],
        sample: Sequence[Column],
        assumed: Mark | None = ".",
    ) -> None:
        self.options, self.plan = options, ColumnPlan(options, headers, sample)
        self.reader = RowReader(options, self.plan, assumed)
        weighted = ["total_reserve"] * (options.has_reserves and "count" in self.plan.given)
        names = (*self.reader.dates.worked_out, *options.results, *weighted)
        self.added = {options.prefix + name: name for name in names}
        self.totals, self.flows = RunningTotals(options), RunningFlows(options)
        self.sensitivities = RunningSensitivities()
        # For each kind of warning, the hint of each rule that gave it.
        self._warned: dict[type[CommuteWarning], dict[str, str]] = {}
        # The causes of each table on which a plain sum was paid, whatever the cause.
        self.exits: dict[str, None] = {}
        self._warned_rows: Counter[type[CommuteWarning]] = Counter()
        # The assumptions that some row had.
        self.used: dict[Assumptions, None] = {}
        self._doubts: Counter[str] = Counter()
        self.notes: Counter[tuple[str, str]] = Counter()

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
        results = {name: np.zeros(rows.count) for name in self.options.results}
        labels = group_labels(rows, self.plan, columns)
        warned: dict[type[CommuteWarning], Mask] = {}
        for group, at in groups(rows, self.options):
            for warning, about in value_group(group, at, results):
                warned.setdefault(type(warning), np.zeros(rows.count, bool))[about] = True
                self._warned.setdefault(type(warning), {})[warning.rule or warning.marked] = (
                    warning.hint
                )
            if self.options.cash_flows or self.options.sensitivities:
                self._project(group, at[~rows.faults.bad[at]], labels)
        bad = rows.faults.bad
        self._warned_rows.update({kind: int((at & ~bad).sum()) for kind, at in warned.items()})
        valued = ~bad & ~rows.ended
        self._doubts += {text: int((at & valued).sum()) for text, at in rows.doubts.items()}
        self.notes += {note: int((at & ~bad).sum()) for note, at in rows.notes.items()}
        self.totals.add(rows, results, labels)
        self._note_assumptions(rows, valued)
        found = rows.numbers | results
        if "total_reserve" in self.added.values():
            found["total_reserve"] = found["reserve"] * np.where(bad, 0, found["count"])
        added = {header: np.where(bad, np.nan, found[name]) for header, name in self.added.items()}
        return Valued(added, rows.faults, rows.typed)

    def _project(self, group: RowGroup, at: Index, labels: ParsedColumn) -> None:
        """Add the cash flows and sensitivities of rows that have been valued."""
        if not len(at):
            return
        policy, basis, arguments = group.call(at)
        is_gross = arguments["method"] == "gross" or policy.refund == "gross"
        unused = {*_OF_METHOD, *([] if is_gross else ["expenses"])}
        # Under the other methods, a premium is only what the Zillmer allowance is a share of.
        unused |= set() if arguments["method"] in ("net", "gross") else {"premium"}
        arguments = {name: value for name, value in arguments.items() if name not in unused}
        arguments["count"] = group.rows.numbers["count"][at]
        with collected_warnings():  # The reserves gave the same.
            if self.options.cash_flows:
                periods: dict[str, Any] = {
                    "frequency": self.flows.frequency,
                    "first_period": self.flows.first_period,
                }
                by = labels.codes[at] if self.options.group_by else None
                self.flows.add(
                    cash_flows(policy, basis, by=by, **periods, **arguments), labels.levels
                )
            if self.options.sensitivities:
                self.sensitivities.add(sensitivities(policy, basis, **arguments))

    def _note_assumptions(self, rows: PolicyRows, valued: Mask) -> None:
        codes, levels = rows.assumptions.codes, rows.assumptions.levels
        for code in np.flatnonzero(np.bincount(codes[valued])):
            self.used[levels[code]] = None
        for basis in filter(None, rows.words["basis"].levels):
            if causes := exits(table_of(basis)):
                own = rows.where("basis", partial(is_, basis)) & valued
                self.exits |= dict.fromkeys(causes if rows.numbers[DEATH][own].any() else ())

    def warnings(self) -> list[CommuteWarning]:
        """One for all the unread columns, and one of each other kind for the whole run."""
        found = [CommuteWarning(in_one_message(self.plan.doubts))] if self.plan.doubts else []
        for text, count in self._doubts.items():
            found.append(CommuteWarning(f"{text} This affects {count:,} row{'s' * (count > 1)}."))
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
    is_paid_up: bool

    def values(self, at: Index) -> dict[str, Floats]:
        """The results for the rows at these positions. Premiums that are never due are left 0."""
        policy, basis, arguments = self.call(at)
        found = {}
        if not self.is_paid_up and self.words["product"] != "pension":
            expenses = self.words.get("expenses")
            found["net_premium"] = net_premium(policy, basis, expenses)
            if expenses:
                found["gross_premium"] = gross_premium(policy, basis, expenses)
        if self.options.has_reserves:
            found["reserve"] = reserve(policy, basis, **arguments)
        return found

    def call(self, at: Index) -> tuple[Policy, Basis, dict[str, Any]]:
        """The arguments of `reserve` for these rows."""
        given = dict(self.words)
        for name in self.names:
            values = self.rows.numbers[name][at]
            if _fills_blanks(name):
                values = np.where(np.isnan(values), COLUMNS[name].default, values)
            if not _fills_blanks(name) or (values != COLUMNS[name].default).any():
                given[name] = values
        if given["product"] == "pension":
            given = {n: v for n, v in given.items() if n.split("_")[0] not in _OF_PREMIUMS}
        arguments = self._reserve_arguments(given) if self.options.has_reserves else {}
        return self._policy(given), self._basis(given.get("interest")), arguments

    def _policy(self, given: Mapping[str, Any]) -> Policy:
        kind = PRODUCTS[given["product"]]
        arguments = {name: value for name, value in given.items() if name in _OF_POLICY}
        # One array under two names is checked and gathered once, and is named as the user named it.
        shared = [name for name in kind.benefits if name in arguments]
        if shared and {"sum_assured", "payment"} & self.rows.numbers.keys():
            total = arguments[shared[0]]
            same = [name for name in shared if np.array_equal(arguments[name], total)]
            arguments |= dict.fromkeys(same, amount("sum_assured", total))
        for benefit in (DEATH, ANNUITY, ENTRY):
            if by_cause := [name for name in given if name.startswith(f"{benefit}:")]:
                arguments[benefit] = {name.partition(":")[2]: given[name] for name in by_cause}
        return kind.policy(0, **arguments)

    def _basis(self, interest: Floats | None) -> Basis:
        basis = self.words["basis"]
        if interest is None:
            return basis  # type: ignore[no-any-return]
        fractional = basis.fractional if isinstance(basis, Basis) else self.options.fractional
        return Basis(table_of(basis), interest, fractional)

    def _reserve_arguments(self, given: Mapping[str, Any]) -> dict[str, Any]:
        arguments = {name: value for name, value in given.items() if name in _OF_RESERVE}
        method, expenses = given["method"], given.get("expenses")
        if states := table_of(given["basis"]).states:
            if not (state := arguments.get("state")):
                raise InputError("state is blank.", fields=["state"])
            arguments["state"] = {plain(own): own for own in states}.get(plain(state), state)
        if self.is_paid_up or given["product"] == "pension":
            # With no premium to come, no allowance is left to recover.
            method = arguments["method"] = "gross" if method == "gross" else "net"
            arguments.pop("retrospective", None)
        if self.is_paid_up:
            arguments["premium"] = 0
            if expenses and expenses.per_sum_paid_up is not None:
                expenses = replace(expenses, per_sum=expenses.per_sum_paid_up)
        # A file may mix methods, so each takes only what it has a use for.
        if method != "zillmer":
            arguments = {n: v for n, v in arguments.items() if n not in ("zillmer", "zillmer_on")}
        on_premiums = arguments.get("zillmer_on") == "premium_sum"
        if self.options.book and method not in ("net", "gross") and not on_premiums:
            arguments.pop("premium", None)
        is_loaded = "premium" not in given if on_premiums else given.get("refund") == "gross"
        if method == "gross" or is_loaded:
            arguments["expenses"] = expenses
        return arguments


def _fills_blanks(name: str) -> bool:
    """Whether a field's default is a number that any policy can take.

    If not, a call has the field for all its rows or for none, and so the rows are grouped by that.
    """
    field = column_field(name)
    return field.default is not None and not field.only_for and field.name not in BENEFITS


def groups(rows: PolicyRows, options: RunOptions) -> Iterator[tuple[RowGroup, Index]]:
    """The rows that have not ended and have no fault so far, in groups."""
    numbers = [name for name in rows.numbers if column_field(name).of != IN_FORCE]
    rows.words.pop("policy_status", None)
    left_out = rows.faults.bad | rows.ended
    always = [n for n in numbers if n in ("age", "term", "duration") or _fills_blanks(n)]
    present = {}
    for name in set(numbers) - {*always, "sum_assured", "payment"}:
        values, default = rows.numbers[name], column_field(name).default
        present[name] = ~np.isnan(values) & (default is None or values != default)
    keys = [
        left_out,
        rows.paid_up,
        *(word.codes for word in rows.words.values()),
        *present.values(),
    ]
    codes, first = combinations(keys, rows.count)
    order = np.argsort(codes.astype(np.min_scalar_type(len(first))), kind="stable")
    pieces = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    for row, at in zip(first, pieces, strict=False):
        if left_out[row]:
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
        yield RowGroup(options, rows, words, (*always, *sorted(names)), rows.paid_up[row]), at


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
