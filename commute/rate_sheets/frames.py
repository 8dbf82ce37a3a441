"""A priced book as one long frame, and that frame as CSV."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from commute.books.wording import plan_name
from commute.rate_sheets.pricing import Priced
from commute.spreadsheets.output import PathLike, guard_text, replacing

_TEXT = ("product", "class", "plan", "mode")
_WHOLE = ("age", "second_age", "birth_year", "term", "premium_term", "deferral", "duration")
_ORDER = (
    *("product", "class", "plan", "age", "second_age", "birth_year", "term", "premium_term"),
    *("deferral", "mode", "band", "sum_assured", "duration"),
    *("net_rate", "gross_rate", "premium", "reserve", "cash_value"),
)


def long_frame(priced: Sequence[Priced], factors: bool = False) -> pd.DataFrame:
    """A row for each cell, or each cell and duration, with the columns that some product has."""
    parts = [(one, one.factors if factors else one.rates) for one in priced]
    frame = pd.concat([_labelled(one, part) for one, part in parts if part is not None])
    frame = frame[[name for name in _ORDER if name in frame]].reset_index(drop=True)
    whole = [n for n in _WHOLE if n in frame and np.isfinite(frame[n]).all()]
    return frame.astype(dict.fromkeys(whole, "int64"))


def _labelled(priced: Priced, cells: pd.DataFrame) -> pd.DataFrame:
    product = priced.product
    plans = np.array([plan_name(product, plan) for plan in product.plans], object)
    cells = cells.assign(product=product.name, plan=plans[cells["plan"].to_numpy()])
    if priced.risk_class.name:
        cells["class"] = priced.risk_class.name
    unused = [] if product.bands else ["band", "sum_assured", "premium"]
    return cells.drop(columns=unused, errors="ignore")


def write_csv(frame: pd.DataFrame, path: PathLike, inputs: Iterable[object] = ()) -> None:
    """All digits are kept. A term for life is an empty cell."""
    cells = frame.replace(np.inf, np.nan)
    is_ascii = True
    for name in cells.columns:
        if name in _TEXT:
            guarded = {text: guard_text(text) for text in cells[name].unique()}
            cells[name] = cells[name].map(guarded)
            is_ascii &= all(text.isascii() for text in guarded)
        elif name in (*_WHOLE, "band", "sum_assured") and (cells[name].dropna() % 1 == 0).all():
            cells[name] = cells[name].astype("Int64")
    with replacing(path, inputs=inputs) as temporary:
        # Without a byte-order mark, Excel takes UTF-8 for the local code page.
        encoding = "utf-8" if is_ascii else "utf-8-sig"
        cells.to_csv(temporary, index=False, encoding=encoding, lineterminator="\n")
