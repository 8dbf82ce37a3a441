"""One run over a portfolio: batch after batch, with the totals and warnings of them all."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from math import fsum
from operator import is_

import numpy as np
import pandas as pd

from commute.arrays.types import Array, Floats, Mask
from commute.books.wording import exits
from commute.errors import CommuteWarning, InputError, OpenTableWarning, warn
from commute.mortality.fractional import SNAP
from commute.mortality.lives import open_table
from commute.parsing.cell_columns import Column
from commute.parsing.fields import ANNUITY, DEATH, MATURITY, PRODUCTS
from commute.parsing.numbers import Mark
from commute.portfolio.faults import Faults
from commute.portfolio.groups import groups, value_group
from commute.portfolio.plan import Plan, table_of
from commute.portfolio.products import settle
from commute.portfolio.rows import RowReader, Rows

COUNTS = ("policies", "matured")


@dataclass(frozen=True)
class Valued:
    """The new columns of a batch, which are NaN in its bad rows."""

    added: dict[str, Floats]
    faults: Faults
    meanings: Mapping[int, Array]


class Valuer:
    def __init__(self, plan: Plan, headers: Sequence[str], assumed: Mark | None = ".") -> None:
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

    def _note_exits(self, rows: Rows) -> None:
        for basis in self.plan.bases.values():
            if causes := exits(table_of(basis)):
                own = rows.where("basis", partial(is_, basis)) & ~rows.faults.bad
                self.exits |= dict.fromkeys(causes if rows.numbers[DEATH][own].any() else ())

    def _add_up(self, rows: Rows, results: Mapping[str, Floats]) -> None:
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
