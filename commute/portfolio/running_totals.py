"""What a run adds up as the batches pass: totals, cash flows and sensitivities."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce
from math import floor, fsum
from typing import Any

import numpy as np
import pandas as pd

from commute.arrays.types import SNAP, Floats, Index
from commute.contracts.products import ANNUITY, DEATH, ENTRY, MATURITY, PRODUCTS
from commute.parsing.cell_columns import Column, ParsedColumn, as_text, distinct
from commute.portfolio.column_plan import ColumnPlan
from commute.portfolio.policy_rows import PolicyRows, combinations, filled
from commute.portfolio.row_dates import calendar_time
from commute.portfolio.run_options import RunOptions
from commute.valuation.expected_flows import COLUMNS as FLOW_COLUMNS

COUNTS = ("policies", "matured", "ended")
IN_FORCE, PAID_UP, MATURED, ENDED, REJECTED = "in force", "paid up", "matured", "ended", "rejected"
BLANK = "(blank)"
_PARTS_OF_YEAR = {2: "half", 4: "quarter", 12: "month"}

Label = tuple[str, ...]


def group_labels(rows: PolicyRows, plan: ColumnPlan, columns: Sequence[Column]) -> ParsedColumn:
    """Each row's values in the columns `group_by`."""
    parts = []
    for name in plan.options.group_by:
        if name in plan.others:
            codes, cells = distinct(columns[plan.others[name]])
            texts = [as_text(cell).strip() for cell in cells.tolist()]
        elif name == "class":
            codes = rows.assumptions.codes
            texts = [own.class_name if own else "" for own in rows.assumptions.levels]
        elif name == "issue_year":
            codes, years = pd.factorize(rows.number(name))
            texts = [as_text(year) for year in years.tolist()]
        elif name == "policy_status":
            codes, texts = np.where(rows.ended, 2, rows.paid_up), [IN_FORCE, PAID_UP, ENDED]
        else:
            codes = rows.products.codes
            texts = [own.name if own else "" for own in rows.products.levels]
        parts.append((codes, [text or BLANK for text in (*texts, "")]))
    codes, first = combinations([own + 1 for own, _ in parts], rows.count)
    labels = [tuple(texts[own[row]] for own, texts in parts) for row in first]
    return ParsedColumn(codes, np.fromiter(labels, object, len(labels)))


def _in_order(label: Label) -> list[tuple[float, str]]:
    """Numbers by their size, and then words."""
    return [(float(t), t) if t.isascii() and t.isdigit() else (np.inf, t.casefold()) for t in label]


class RunningTotals:
    """Amounts are those of the policies in force, each row times its count."""

    def __init__(self, options: RunOptions) -> None:
        self.options = options
        self.rows: Counter[str] = Counter()
        self._names = [*COUNTS, "sum_assured", "annuity", *options.results]
        self._by_product: dict[Label, list[Floats]] = {}
        self._by_group: dict[Label, list[Floats]] = {}

    def add(self, rows: PolicyRows, results: Mapping[str, Floats], groups: ParsedColumn) -> None:
        numbers, good = rows.numbers, ~rows.faults.bad
        ended, matured = good & rows.ended, good & ~rows.ended & rows.has_matured
        in_force = good & ~ended & ~matured
        states = {IN_FORCE: in_force, PAID_UP: in_force & rows.paid_up, MATURED: matured}
        states |= {ENDED: ended, REJECTED: ~good}
        self.rows.update({state: int(where.sum()) for state, where in states.items()})
        count = filled(rows.number("count"), 1)
        largest = (
            reduce(np.fmax, (numbers[name] for name in numbers if name.startswith(benefits)))
            for benefits in ((DEATH, MATURITY, ENTRY), ANNUITY)
        )
        amounts = *largest, *results.values()
        weights = np.where(in_force, count, 0)
        columns = [weights, np.where(matured, count, 0), np.where(ended, count, 0)]
        columns += [np.where(in_force, amount, 0) * weights for amount in amounts]
        names = [(own.name if own else BLANK,) for own in rows.products.levels]
        _add(self._by_product, names, rows.products.codes, good, columns)
        if self.options.group_by:
            _add(self._by_group, groups.levels.tolist(), groups.codes, good, columns)

    def by_product(self) -> pd.DataFrame:
        """A row for each product, and one for them all."""
        listed = [one.name for one in self.options.book.products] if self.options.book else []
        order = [(name,) for name in dict.fromkeys((*listed, *PRODUCTS, BLANK))]
        return self._frame(
            self._by_product, [p for p in order if p in self._by_product], ["product"]
        )

    def by_group(self) -> pd.DataFrame | None:
        if not self.options.group_by:
            return None
        order = sorted(self._by_group, key=_in_order)
        return self._frame(self._by_group, order, self.options.group_by)

    def _frame(
        self, sums: Mapping[Label, list[Floats]], order: list[Label], by: Sequence[str]
    ) -> pd.DataFrame:
        parts = [sums[label] for label in order]
        parts.append([np.zeros(len(self._names)), *(one for own in parts for one in own)])
        added = [list(map(fsum, zip(*own, strict=True))) for own in parts]
        index = _index([*order, ("total", *[""] * (len(by) - 1))], by)
        frame = pd.DataFrame(added, index, self._names)
        if not (frame[list(COUNTS)] % 1).any(axis=None) and frame["policies"].max() < 2**53:
            frame = frame.astype(dict.fromkeys(COUNTS, "int64"))
        return frame.drop(columns=[n for n in (*COUNTS[1:], "annuity") if not frame[n].any()])


def _add(
    sums: dict[Label, list[Floats]],
    labels: Sequence[Label],
    codes: Index,
    good: Any,
    columns: Sequence[Floats],
) -> None:
    found = np.array([np.bincount(codes, column, len(labels)) for column in columns], float)
    for code in np.flatnonzero(np.bincount(codes[good], minlength=len(labels))).tolist():
        sums.setdefault(labels[code], []).append(found[:, code])


def _index(labels: Sequence[tuple[object, ...]], names: Sequence[str]) -> pd.Index[Any]:
    if len(names) == 1:
        return pd.Index([label[0] for label in labels], name=names[0])
    return pd.MultiIndex.from_tuples(labels, names=list(names))


class RunningFlows:
    """Cash flows by group and period. With a valuation date, the periods are the calendar's."""

    def __init__(self, options: RunOptions) -> None:
        self.frequency, self._by = options.cash_flows, options.group_by
        self._sums: dict[Label, Floats] = {}
        # The periods are counted from the start of the year 0, or of the first year from now.
        self._first, self.first_period = self.frequency, None
        if self.frequency and (date := options.defaults.get("valuation_date")) is not None:
            now = float(calendar_time(np.asarray(date, "M8[D]"))) * self.frequency
            self._first = floor(now + SNAP)
            self.first_period = min(self._first + 1 - now, 1) / self.frequency

    def add(self, flows: pd.DataFrame, labels: Any) -> None:
        """`flows` are by period, or by the position of a label and period."""
        is_grouped = flows.index.nlevels > 1
        codes = flows.index.get_level_values(0).unique() if is_grouped else [0]
        parts = flows[list(FLOW_COLUMNS)].to_numpy().reshape(len(codes), -1, len(FLOW_COLUMNS))
        for code, part in zip(codes, parts, strict=True):
            old = self._sums.get(labels[code], part[:0])
            longer, shorter = (old, part) if len(old) >= len(part) else (part.copy(), old)
            longer[: len(shorter)] += shorter
            self._sums[labels[code]] = longer

    def frame(self) -> pd.DataFrame:
        labels, parts = [], [np.empty((0, len(FLOW_COLUMNS)))]
        for label in sorted(self._sums, key=_in_order):
            sums = self._sums[label]
            parts.append(sums[: np.flatnonzero(sums.any(axis=1)).max(initial=-1) + 1])
            for period in range(self._first, self._first + len(parts[-1])):
                year, part = divmod(period, self.frequency)
                labels.append((*label, year, part + 1) if self.frequency > 1 else (*label, year))
        names = [*self._by, "year", *filter(None, [_PARTS_OF_YEAR.get(self.frequency)])]
        return pd.DataFrame(np.concatenate(parts), _index(labels, names), list(FLOW_COLUMNS))


class RunningSensitivities:
    """The reserves add up, and the durations are weighted by the outgo."""

    def __init__(self) -> None:
        self._sums: pd.DataFrame | None = None

    def add(self, found: pd.DataFrame) -> None:
        weighted = found.assign(duration=found["duration"] * found["outgo"])
        self._sums = weighted if self._sums is None else self._sums + weighted

    def frame(self) -> pd.DataFrame:
        sums = self._sums
        if sums is None:
            index = pd.Index(["base"], name="scenario")
            return pd.DataFrame(0.0, index, ["reserve", "change", "duration", "outgo"])
        return sums.assign(duration=(sums["duration"] / sums["outgo"]).fillna(0))
