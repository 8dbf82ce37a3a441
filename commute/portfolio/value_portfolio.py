"""The public functions, for a frame of policies and for a file."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from commute.arrays.arguments import choice, instance
from commute.errors import InputError, Mention
from commute.parsing.numbers import Mark
from commute.portfolio.header_matching import count_known
from commute.portfolio.policy_rows import RowFaults
from commute.portfolio.run_options import Bases, RunOptions
from commute.portfolio.valuation_report import add_sheets, number_formats, reading_notes
from commute.portfolio.valuer import Valued, Valuer
from commute.spreadsheets.batches import Batch, OutputBatch, RecordFile, text_column, unique_name
from commute.spreadsheets.output import PathLike, all_or_none
from commute.spreadsheets.read_records import open_records
from commute.spreadsheets.write_records import (
    RecordWriter,
    SheetWriter,
    output_format,
    require_room,
    writing_records,
)

# Enough that each distinct cell is priced only a few times, and few enough to bound the memory.
ROWS_AT_ONCE = 2**20
# How many rejected rows an error lists, and how many valued rows a Summary holds.
LISTED, HEAD = 20, 1_000


def value_portfolio(
    frame: pd.DataFrame, basis: Bases, *, bad_rows: str = "stop", **options: Any
) -> pd.DataFrame:
    """The frame with each policy's `net_premium` and `reserve`; with expenses, `gross_premium` too.

    A row has `product` (named as the Policy constructors), `age`, `term`, `sum_assured` and
    `duration`, and may have any other argument of Policy, and `interest`. Premiums are yearly
    totals. The reserve is 0 after maturity. Other columns, the index and the order are kept.

    basis           a Basis; a table, if interest is a column; or a mapping of either, with `by`
    by              the column, or columns, whose values are the keys of that mapping
    expenses        an Expenses, or a mapping from product to Expenses
    method          as in `reserve`, and so are its other options, such as `floor`; None for none
    approximation   "interpolated" or "mean" in place of the exact reserve, as in `reserve`
    fractional      the fractional-age rule of a bare table
    valuation_date  gives durations from a column `issue_date`; `birth_date` then gives ages
    age_basis       "last", "nearest", "next" or "exact", as in `age_at`; so is `leap_day`
    duration_basis  the same for durations; by default "exact"
    date_order      "dmy" or "mdy", for text such as 01/02/2024
    decimal         "." or ",", for numbers that are text
    columns         the header of each field that has another name: {"age": "Eintrittsalter"}
    ignore          headers that are not the fields they look like
    defaults        the value of a field where its column is blank or absent; `product` is one
    prefix          goes in front of the names of the new columns
    bad_rows        "stop" raises an InputError that lists the first 20, and whose `where` marks
                    them all; "mark" leaves their results empty and adds the column `reason`

    >>> import pandas as pd
    >>> policies = pd.DataFrame(
    ...     {"product": ["endowment", "whole_life"], "age": 40, "term": [20, None], "duration": 10}
    ... ).assign(sum_assured=1000)
    >>> valued = cm.value_portfolio(policies, cm.Basis(cm.load_table("sult"), 0.05))
    >>> valued[["net_premium", "reserve"]].round(2).values.tolist()
    [[29.34, 380.07], [6.56, 77.65]]
    """
    valuer = _valuer(frame, basis, options)
    marks = choice("bad_rows", bad_rows, ("stop", "mark")) == "mark"
    reason = f"{valuer.options.prefix}reason"
    valuer.require_new(list(frame.columns), *[reason] * marks)
    added, reasons = _valued(frame, valuer, marks)
    if marks:
        added[reason] = pd.array(reasons, dtype="string")
    return frame.assign(**added)


def portfolio_totals(frame: pd.DataFrame, basis: Bases, **options: Any) -> pd.DataFrame:
    """The number of policies, sums assured, premiums and reserves of each product, and in all.

    The options are those of `value_portfolio`. With `bad_rows="mark"`, bad rows are left out.

    >>> import pandas as pd
    >>> policies = pd.DataFrame({"age": [40, 40], "term": 20, "sum_assured": 500, "duration": 10})
    >>> basis = cm.Basis(cm.load_table("sult"), 0.05)
    >>> cm.portfolio_totals(policies, basis, product="endowment").loc["total"].round(2).to_dict()
    {'policies': 2.0, 'sum_assured': 1000.0, 'net_premium': 29.34, 'reserve': 380.07}
    """
    marks = choice("bad_rows", options.pop("bad_rows", "stop"), ("stop", "mark")) == "mark"
    valuer = _valuer(frame, basis, options)
    _valued(frame, valuer, marks)
    return valuer.totals()


def _valuer(frame: pd.DataFrame, basis: Bases, options: dict[str, Any]) -> Valuer:
    instance("frame", frame, pd.DataFrame, "For a file, use value_portfolio_file.")
    return Valuer(RunOptions(basis, options), [str(header) for header in frame.columns])


def _valued(frame: pd.DataFrame, valuer: Valuer, marks: bool) -> tuple[dict[str, Any], Any]:
    """The new columns, and the reason of each row."""
    batches, listing = [], _RejectedRows()
    for start in range(0, max(len(frame), 1), ROWS_AT_ONCE):
        part = frame.iloc[start : start + ROWS_AT_ONCE]
        batches.append(valuer.value([column for _, column in part.items()]))
        listing.add(batches[-1].faults, part.index)
    if listing.count and not marks:
        advice = f"Correct them, or value the rest with {Mention('bad_rows', 'mark')}."
        error = listing.error("the frame", len(frame), advice)
        error.where = np.concatenate([batch.faults.bad for batch in batches])
        raise error
    valuer.give_warnings()
    added = {name: np.concatenate([b.added[name] for b in batches]) for name in valuer.added}
    return added, np.concatenate([batch.faults.worded() for batch in batches]) if marks else None


@dataclass
class _RejectedRows:
    """The first rejected rows of a run, and how many there are."""

    count: int = 0
    first: list[str] = field(default_factory=list)

    def add(self, faults: RowFaults, labels: Any) -> None:
        at = np.flatnonzero(faults.bad)
        self.count += len(at)
        for row in at[: LISTED - len(self.first)]:
            label = labels[row]
            label = label.item() if isinstance(label, np.generic) else label
            self.first.append(f"  row {label!r}: {faults.reasons[row]}")

    def error(self, name: str, rows: int, advice: str) -> InputError:
        more = [f"  and {self.count - LISTED:,} more."] * (self.count > LISTED)
        counted = f"{self.count:,} of {rows:,} {'row' if rows == 1 else 'rows'}"
        return InputError(
            "\n".join([f"{counted} in {name} cannot be valued:", *self.first, *more, advice])
        )


@dataclass(frozen=True)
class Summary:
    """What a run did. `rows` is always `valued` + `rejected`.

    `totals` are by product, `head` is the first 1,000 valued rows, and `notes` say how the file
    was read.
    """

    rows: int
    valued: int
    rejected: int
    totals: pd.DataFrame = field(repr=False)
    head: pd.DataFrame = field(repr=False)
    notes: dict[str, str] = field(repr=False)


def value_portfolio_file(
    policies: PathLike,
    basis: Bases,
    output: PathLike | None = None,
    *,
    rejects: PathLike | None = None,
    totals: PathLike | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    progress: Callable[[float], object] | None = None,
    inputs: Iterable[object] = (),
    **options: Any,
) -> Summary:
    """Value a CSV, Excel or Parquet file into `output`, whose name gives its format.

    CSV and Parquet stream, in bounded memory. If any row is bad, an InputError lists the first 20
    and nothing is written; with `rejects`, they go to that file, and the rest are valued. `totals`
    is a file for the totals by product. `progress` is called with the share done. `inputs` are
    other files that must not be overwritten. The other options are those of `value_portfolio`.

    >>> from pathlib import Path
    >>> _ = Path("in.csv").write_text("product,age,term,sum_assured,duration\\nendowment,40,20,1,0")
    >>> cm.value_portfolio_file("in.csv", cm.Basis(cm.load_table("sult"), 0.05), "out.xlsx")
    Summary(rows=1, valued=1, rejected=0)
    """
    if isinstance(policies, pd.DataFrame):
        raise InputError("policies must be the path of a file. For a frame, use value_portfolio.")
    checked = RunOptions(basis, options)
    _check_outputs([output, rejects, totals], [policies, *inputs])
    source = open_records(policies, partial(count_known, checked), sheet, encoding)
    run = _FileRun(source, checked)
    if output is not None:
        require_room(output, source)
    with all_or_none(), ExitStack() as stack:
        opened = partial(run.writer, stack)
        rejected = opened(rejects, "Rejected", run.reject_headers)
        valued = opened(output, "Policies", run.headers)
        summary = run.over_batches(valued, rejected, progress)
        if isinstance(valued, SheetWriter):
            add_sheets(valued.book, run.valuer, summary.totals, summary.notes)
        frame = summary.totals.reset_index()
        if by_product := opened(totals, "Totals", list(frame.columns)):
            by_product.write(OutputBatch([c for _, c in frame.items()], decimal=run.decimal))
        run.valuer.give_warnings()
    return summary


def _check_outputs(paths: Iterable[PathLike | None], inputs: list[object]) -> None:
    seen = set()
    for path in (path for path in paths if path is not None):
        output_format(path, inputs)
        # Two names that differ in case are one file on Windows and macOS.
        real = os.path.realpath(os.path.expanduser(path)).casefold()
        if real in seen:
            raise InputError(f"Cannot write {path} twice. Give each output a name of its own.")
        seen.add(real)


class _FileRun:
    def __init__(self, source: RecordFile, options: RunOptions) -> None:
        self.source = source
        try:
            self.valuer = Valuer(options, source.headers, source.style.decimal)
            self.valuer.require_new(source.headers)
        except InputError as error:
            raise InputError(f"{source.name}: {error.marked}", fields=error.fields) from None
        self.headers = [*source.headers, *self.valuer.added]
        own = [unique_name(name, source.headers) for name in ("row", "reason")]
        self.reject_headers = [*source.headers, *own]
        self._decimal: Mark | None = None

    @property
    def decimal(self) -> Mark:
        """The mark of the results. It is settled by the first batch, so that it never changes."""
        style = self.source.style
        if self._decimal is None:
            usual: Mark = "," if style.separator == ";" else "."
            self._decimal = (self.valuer.reader.numbers.mark or usual) if style.is_text else "."
        return self._decimal

    def writer(
        self, stack: ExitStack, path: PathLike | None, title: str, headers: list[str]
    ) -> RecordWriter | None:
        if path is None:
            return None
        formats = number_formats(self.valuer, headers, title)
        return stack.enter_context(
            writing_records(path, title, headers, self.source.style, formats)
        )

    def over_batches(
        self,
        output: RecordWriter | None,
        rejects: RecordWriter | None,
        progress: Callable[[float], object] | None,
    ) -> Summary:
        count, listing, head = 0, _RejectedRows(), list[pd.DataFrame]()
        for batch in self.source.batches():
            valued = self.valuer.value(batch.columns, batch.damaged)
            count += len(batch.rows)
            listing.add(valued.faults, batch.rows)
            if rejects:
                rejects.write(self._rejected(batch, valued))
            # Once the run is sure to fail, it goes on only to count the bad rows.
            if rejects or not listing.count:
                rows = self._accepted(batch, valued)
                if output:
                    output.write(rows)
                if (wanted := HEAD - sum(map(len, head))) > 0:
                    first = [column.iloc[:wanted].reset_index(drop=True) for column in rows.columns]
                    head = [*filter(len, head), pd.concat(first, axis=1).copy()]
            if progress:
                progress(batch.done)
        if listing.count and not rejects:
            advice = (
                f"Nothing is written. Correct them, or value the rest with {Mention('rejects')}."
            )
            raise listing.error(self.source.name, count, advice)
        shown = pd.concat([*filter(len, head)] or head, ignore_index=True)
        counts = count, count - listing.count, listing.count
        notes = reading_notes(self.source, self.valuer, *counts)
        return Summary(*counts, self.valuer.totals(), shown.set_axis(self.headers, axis=1), notes)

    def _accepted(self, batch: Batch, valued: Valued) -> OutputBatch:
        added = [pd.Series(values) for values in valued.added.values()]
        rows = OutputBatch([*batch.columns, *added], valued.typed, self.decimal)
        return rows.only(~valued.faults.bad)

    def _rejected(self, batch: Batch, valued: Valued) -> OutputBatch:
        own = [pd.Series(batch.rows), text_column(valued.faults.worded())]
        return OutputBatch([*batch.columns, *own], decimal=self.decimal).only(valued.faults.bad)
