"""The public functions, for a frame of policies and for a file."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from commute.arrays.arguments import choice, instance
from commute.errors import InputError, Mention
from commute.parsing.cell_columns import Column
from commute.parsing.numbers import Mark
from commute.portfolio.header_matching import count_known
from commute.portfolio.policy_rows import RowFaults
from commute.portfolio.report_workbook import writing_report
from commute.portfolio.run_options import Bases, RunOptions, cash_flow_periods
from commute.portfolio.running_totals import ENDED, IN_FORCE, MATURED, REJECTED
from commute.portfolio.valuation_report import number_formats, reading_notes
from commute.portfolio.valuer import Valued, Valuer
from commute.spreadsheets.batches import Batch, OutputBatch, RecordFile, text_column, unique_name
from commute.spreadsheets.house_style import decimals
from commute.spreadsheets.output import PathLike, all_or_none
from commute.spreadsheets.read_records import open_records
from commute.spreadsheets.write_records import (
    RecordWriter,
    output_format,
    require_room,
    writing_records,
)

# Enough that each distinct cell is priced only a few times, and few enough to bound the memory.
ROWS_AT_ONCE = 2**20
JOINED_BATCHES, JOINED_ROWS, JOINED_BYTES = 8, 2**18, 32_000_000
# How many rejected rows an error lists, and how many valued rows a Summary holds.
LISTED, HEAD = 20, 1_000


def value_portfolio(
    frame: pd.DataFrame, basis: Bases, *, bad_rows: str = "stop", **options: Any
) -> pd.DataFrame:
    """The frame with each policy's `net_premium` and `reserve`; with expenses, `gross_premium` too.

    A row has `product` (named as the Policy constructors), `age`, `term`, `sum_assured` and
    `duration`, and may have any other argument of Policy, and `interest`. Premiums are yearly
    totals. The reserve is 0 after maturity. Other columns, the index and the order are kept; one
    that is left unread but looks as if it bears on the value gives a warning. Results are for one
    policy: with a column `count`, `total_reserve` is for the row.

    basis           a Basis; a table, if interest is a column; a mapping of either, with `by`; or a
                    book, as the path of its TOML file or as a mapping. Options replace its keys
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
    columns         the header of each field that has another name: {"age": "Eintrittsalter"};
                    with a unit, {"duration": {"column": "In force", "unit": "months"}}
    codes           what the file's own codes mean: {"policy_status": {"90": "ended"}}
    strict          doubts about columns are errors, and rows in doubt are bad rows, as with a book
    interest        with a book, replaces its rates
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

    They are those in force, weighted by `count`; the matured and the ended are counted apart.
    `group_by` names columns to add up by, in place of the product.
    The other options are those of `value_portfolio`. With `bad_rows="mark"`, bad rows are left out.

    >>> import pandas as pd
    >>> policies = pd.DataFrame({"age": [40, 40], "term": 20, "sum_assured": 500, "duration": 10})
    >>> basis = cm.Basis(cm.load_table("sult"), 0.05)
    >>> cm.portfolio_totals(policies, basis, product="endowment").loc["total"].round(2).to_dict()
    {'policies': 2.0, 'sum_assured': 1000.0, 'net_premium': 29.34, 'reserve': 380.07}
    """
    totals = _run(frame, basis, options).totals
    by_group = totals.by_group()
    return totals.by_product() if by_group is None else by_group


def portfolio_cash_flows(
    frame: pd.DataFrame, basis: Bases, *, frequency: int = 1, **options: Any
) -> pd.DataFrame:
    """The expected payments of all the policies, with the columns of `cash_flows`.

    The rows are by any `group_by`, then by year, and with `frequency=12` by month. With a valuation
    date these are the calendar's. The options are those of `portfolio_totals`.

    >>> import pandas as pd
    >>> members = pd.DataFrame({"product": "pension", "age": [70], "payment": 1000, "count": 10})
    >>> basis = cm.Basis(cm.load_table("sult"), 0.05)
    >>> flows = cm.portfolio_cash_flows(members, basis, valuation_date="2025-12-31")
    >>> flows["annuity_benefits"].head(2).round().to_dict()
    {2026: 10000.0, 2027: 9896.0}
    """
    return _run(frame, basis, options, cash_flows=frequency or None).flows.frame()


def portfolio_sensitivities(frame: pd.DataFrame, basis: Bases, **options: Any) -> pd.DataFrame:
    """The frame of `sensitivities` for all the policies. The options are those of the totals.

    >>> import pandas as pd
    >>> members = pd.DataFrame({"product": "pension", "age": [70], "payment": 10_000})
    >>> found = cm.portfolio_sensitivities(members, cm.Basis(cm.load_table("sult"), 0.05))
    >>> round(float(found.loc["base", "reserve"]), 2)
    120083.03
    """
    return _run(frame, basis, options, sensitivities=True).sensitivities.frame()


def _run(frame: pd.DataFrame, basis: Bases, options: dict[str, Any], **more: Any) -> Valuer:
    marks = choice("bad_rows", options.pop("bad_rows", "stop"), ("stop", "mark")) == "mark"
    valuer = _valuer(frame, basis, options, **more)
    _valued(frame, valuer, marks)
    return valuer


def _valuer(frame: pd.DataFrame, basis: Bases, options: dict[str, Any], **more: Any) -> Valuer:
    instance("frame", frame, pd.DataFrame, "For a file, use value_portfolio_file.")
    headers, columns = [str(name) for name in frame.columns], [own for _, own in frame.items()]
    return Valuer(RunOptions(basis, options, **more), headers, columns)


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
    was read. `groups` are the totals by `group_by`; they, `cash_flows` and `sensitivities` are None
    unless they were worked out. `reconciliation` counts the rows in force, and the others.
    """

    rows: int
    valued: int
    rejected: int
    totals: pd.DataFrame = field(repr=False)
    head: pd.DataFrame = field(repr=False)
    notes: dict[str, str] = field(repr=False)
    reconciliation: dict[str, int] = field(repr=False)
    groups: pd.DataFrame | None = field(repr=False)
    cash_flows: pd.DataFrame | None = field(repr=False)
    sensitivities: pd.DataFrame | None = field(repr=False)


def value_portfolio_file(
    policies: PathLike,
    basis: Bases,
    output: PathLike | None = None,
    *,
    rejects: PathLike | None = None,
    totals: PathLike | None = None,
    cash_flows: PathLike | bool = False,
    cash_flow_frequency: int = 1,
    sensitivities: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    progress: Callable[[float], object] | None = None,
    inputs: Iterable[object] = (),
    **options: Any,
) -> Summary:
    """Value a CSV, Excel or Parquet file into `output`, whose name gives its format.

    CSV and Parquet stream, in bounded memory. If any row is bad, an InputError lists the first 20
    and nothing is written; with `rejects`, they go to that file, and the rest are valued. `totals`
    is a file for the totals by product, or by `group_by`. `cash_flows` is a file for the frame of
    `portfolio_cash_flows`, or True to have it in the Summary alone; `sensitivities` adds those.
    With any of these three or a book, a workbook is the whole report, with a summary in front.

    `progress` is called with the share done. `inputs` are other files that must not be
    overwritten. The other options are those of `value_portfolio`.

    >>> from pathlib import Path
    >>> _ = Path("in.csv").write_text("product,age,term,sum_assured,duration\\nendowment,40,20,1,0")
    >>> cm.value_portfolio_file("in.csv", cm.Basis(cm.load_table("sult"), 0.05), "out.xlsx")
    Summary(rows=1, valued=1, rejected=0)
    """
    if isinstance(policies, pd.DataFrame):
        raise InputError("policies must be the path of a file. For a frame, use value_portfolio.")
    checked = RunOptions(basis, options, cash_flow_frequency if cash_flows else 0, sensitivities)
    flows_file = None if isinstance(cash_flows, bool) else cash_flows
    inputs = [policies, *inputs, *(checked.book.inputs if checked.book else ())]
    _check_outputs([output, rejects, totals, flows_file], inputs)
    is_workbook = output is not None and output_format(output) == "workbook"
    if is_workbook and checked.is_report and checked.has_reserves and not cash_flows:
        checked.cash_flows = cash_flow_periods(cash_flow_frequency)
    source = open_records(policies, partial(count_known, checked), sheet, encoding)
    if output is not None:
        require_room(output, source)
    run = _FileRun(source, checked)
    with all_or_none(), ExitStack() as stack:
        opened = partial(run.writer, stack)
        rejected = opened(rejects, "Rejected", run.reject_headers)
        if output is not None and is_workbook:
            formats = number_formats(run.valuer, run.headers)
            report = stack.enter_context(writing_report(output, run.valuer, run.headers, formats))
            summary = run.over_batches(report.policies, rejected, progress)
            report.finish(summary.notes)
        else:
            summary = run.over_batches(opened(output, "Policies", run.headers), rejected, progress)
        sums = summary.totals if summary.groups is None else summary.groups
        run.write_frame(stack, totals, "Totals", sums)
        run.write_frame(stack, flows_file, "Cash flows", summary.cash_flows)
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


def _joined(
    batches: Iterable[Batch], is_text: bool, progress: Callable[[float], object] | None
) -> Iterator[Batch]:
    """The file's batches, several at a time: a call is quickest with many policies of one class.

    Text is joined alike with and without pyarrow, as a result's last digit may depend on its batch.
    """
    waiting: list[Batch] = []
    for batch in batches:
        size = 0 if is_text else sum(column.nbytes for own in waiting for column in own.columns)
        rows = sum(len(own.rows) for own in waiting)
        if len(waiting) == JOINED_BATCHES or rows >= JOINED_ROWS or size > JOINED_BYTES:
            whole, waiting = _as_one(waiting), []
            yield whole
        waiting.append(batch)
        if progress:
            progress(batch.done)
    yield _as_one(waiting)


def _as_one(batches: list[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    starts = np.cumsum([0, *(len(batch.rows) for batch in batches[:-1])]).tolist()
    pieces = zip(*(batch.columns for batch in batches), strict=True)
    return Batch(
        [_end_to_end(own) for own in pieces],
        np.concatenate([batch.rows for batch in batches]),
        batches[-1].done,
        {
            start + at: reason
            for start, batch in zip(starts, batches, strict=True)
            for at, reason in batch.damaged.items()
        },
    )


def _end_to_end(pieces: Sequence[Column]) -> Column:
    """A block of CSV that is not regular has plain strings, where the others have pyarrow's."""
    is_mixed = any(piece.dtype != pieces[0].dtype for piece in pieces)
    return pd.concat([own.astype(object) if is_mixed else own for own in pieces], ignore_index=True)


class _FileRun:
    def __init__(self, source: RecordFile, options: RunOptions) -> None:
        self.source, batches = source, source.batches()
        first = next(batches)
        self._batches = chain([first], batches)
        try:
            self.valuer = Valuer(options, source.headers, first.columns, source.style.decimal)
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
        self,
        stack: ExitStack,
        path: PathLike | None,
        title: str,
        headers: list[str],
        formats: Mapping[int, str] | None = None,
    ) -> RecordWriter | None:
        if path is None:
            return None
        return stack.enter_context(
            writing_records(path, title, headers, self.source.style, formats or {})
        )

    def write_frame(
        self, stack: ExitStack, path: PathLike | None, title: str, frame: pd.DataFrame | None
    ) -> None:
        if frame is None:
            return
        flat = frame.reset_index(allow_duplicates=True)
        columns = [column for _, column in flat.items()]
        formats = {
            at: decimals(0 if column.dtype.kind == "i" else 2)
            for at, column in enumerate(columns)
            if at >= frame.index.nlevels
        }
        if writer := self.writer(stack, path, title, list(flat.columns), formats):
            writer.write(OutputBatch(columns, decimal=self.decimal))

    def over_batches(
        self,
        output: RecordWriter | None,
        rejects: RecordWriter | None,
        progress: Callable[[float], object] | None,
    ) -> Summary:
        count, listing, head = 0, _RejectedRows(), list[pd.DataFrame]()
        for batch in _joined(self._batches, self.source.style.is_text, progress):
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
        if listing.count and not rejects:
            advice = (
                f"Nothing is written. Correct them, or value the rest with {Mention('rejects')}."
            )
            raise listing.error(self.source.name, count, advice)
        shown = pd.concat([*filter(len, head)] or head, ignore_index=True)
        counts = count, count - listing.count, listing.count
        notes = reading_notes(self.source, self.valuer, *counts)
        valuer, options = self.valuer, self.valuer.options
        return Summary(
            *counts,
            valuer.totals.by_product(),
            shown.set_axis(self.headers, axis=1),
            notes,
            {state: valuer.totals.rows[state] for state in (IN_FORCE, MATURED, ENDED, REJECTED)},
            valuer.totals.by_group(),
            valuer.flows.frame() if options.cash_flows else None,
            valuer.sensitivities.frame() if options.sensitivities else None,
        )

    def _accepted(self, batch: Batch, valued: Valued) -> OutputBatch:
        added = [pd.Series(values) for values in valued.added.values()]
        rows = OutputBatch([*batch.columns, *added], valued.typed, self.decimal)
        return rows.only(~valued.faults.bad)

    def _rejected(self, batch: Batch, valued: Valued) -> OutputBatch:
        own = [pd.Series(batch.rows), text_column(valued.faults.worded())]
        return OutputBatch([*batch.columns, *own], decimal=self.decimal).only(valued.faults.bad)
