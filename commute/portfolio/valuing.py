"""A frame of policies, valued."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from commute.arrays.arguments import choice, instance
from commute.portfolio.faults import Listing
from commute.portfolio.plan import Bases, Plan
from commute.portfolio.valuer import Valuer

# Enough that each distinct cell is priced only a few times, and few enough to bound the memory.
ROWS_AT_ONCE = 2**20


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
    method          with `zillmer`, `zillmer_on` and `floor`, as in `reserve`; None for no reserve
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
    reason = f"{valuer.plan.prefix}reason"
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
    return Valuer(Plan.of(basis, options), [str(header) for header in frame.columns])


def _valued(frame: pd.DataFrame, valuer: Valuer, marks: bool) -> tuple[dict[str, Any], Any]:
    """The new columns, and the reason of each row."""
    batches, listing = [], Listing()
    for start in range(0, max(len(frame), 1), ROWS_AT_ONCE):
        part = frame.iloc[start : start + ROWS_AT_ONCE]
        batches.append(valuer.value([column for _, column in part.items()]))
        listing.add(batches[-1].faults, part.index)
    if listing.count and not marks:
        advice = 'Mend them, or value the rest with bad_rows="mark".'
        error = listing.error("the frame", len(frame), advice)
        error.where = np.concatenate([batch.faults.bad for batch in batches])
        raise error
    valuer.give_warnings()
    added = {name: np.concatenate([b.added[name] for b in batches]) for name in valuer.added}
    return added, np.concatenate([batch.faults.reasons for batch in batches]) if marks else None
