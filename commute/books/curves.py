"""A book's `interest`: a flat rate, or a curve that is listed, in segments, or in a file."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from commute.basis.interest import Interest
from commute.errors import InputError, suggestion
from commute.parsing.numbers import is_number
from commute.parsing.spelling import (
    FILE,
    YEARLY_RATE,
    BadValueError,
    InterestRate,
    Number,
    OneOf,
    Several,
    Text,
    must,
    plain,
)

_CURVES = {"spot": Interest.from_spot_rates, "forward": Interest.from_forward_rates}
_IN_FILE = {"column", "sheet", "unit"}
_FORMS = (
    'a rate, or a curve such as { spot = ["3%", "3.5%"] }, { forward = [...] }, '
    '{ spot = "curve.csv" } or { segments = ["4%", "5%", "5.5%"] }'
)


def read_interest(
    value: object, path_of: Callable[[object], str] = str, start: str = "issue"
) -> Interest:
    """`path_of` finds a file that the book names. A curve starts at `start`, unless it says.

    >>> round(read_interest({"spot": ["25%", "0%"]}).discount(1), 6)
    0.8
    """
    if isinstance(value, Interest):
        if value.is_flat and value.keys["interest"].values.ndim:
            raise must("one rate or one curve", value)
        return value
    if not isinstance(value, Mapping):
        return Interest(YEARLY_RATE(value))
    given = dict(value)
    start = OneOf("issue", "valuation")(given.pop("start", start))
    if given.keys() - {"ends"} == {"segments"}:
        ends = {"ends": Several(Number(0, 1000))(given["ends"])} if "ends" in given else {}
        rates = Several(YEARLY_RATE)(given["segments"])
        return Interest.from_segment_rates(rates, start=start, **ends)
    for name, curve in _CURVES.items():
        if given.keys() == {name} and isinstance(given[name], list | tuple):
            return curve([YEARLY_RATE(rate) for rate in given[name]], start=start)
        if given.keys() - _IN_FILE == {name} and not isinstance(given[name], list | tuple):
            return curve(_rates_in_file(path_of(given.pop(name)), **given), start=start)
    raise must(_FORMS, value)


def _rates_in_file(
    path: str, column: object = None, sheet: object = None, unit: object = "decimal"
) -> list[float]:
    """The rates of a file that has a row of headers, then a row for each of the years 1, 2, ..."""
    from commute.parsing.cell_columns import as_text
    from commute.spreadsheets.read_records import open_records

    def count_headers(row: Sequence[str]) -> int:
        return sum(not is_number(cell) for cell in row) if len(row) > 1 else 0

    source = open_records(path, count_headers, None if sheet is None else Text()(sheet))
    at = _rate_column(source.headers, column, source.name)
    suffix = "%" * (OneOf("decimal", "percent", **{"%": "percent"})(unit) == "percent")
    rates: list[float] = []
    for batch in source.batches():
        cells = (map(as_text, batch.columns[own].tolist()) for own in (0, at))
        for place, (row, term, rate) in enumerate(zip(batch.rows, *cells, strict=True)):
            try:
                if place in batch.damaged:
                    raise BadValueError(f"is in a damaged row. {batch.damaged[place]}")
                if Number()(term.strip().rstrip("yY")) != len(rates) + 1:
                    raise must(f"year {len(rates) + 1}, as every year needs a rate", term)
                rates.append(InterestRate()(rate.rstrip(suffix) + suffix, FILE))
            except BadValueError as error:
                hint = ' For percentages with no sign, add unit = "percent".' * is_number(rate)
                raise InputError(
                    error.about(f"{source.name}, row {row}: a cell") + hint * (not suffix)
                ) from None
    if not rates or (suffix and np.abs(rates).max() < 0.002 and any(rates)):
        fault = 'has rates that are decimals already: drop unit = "percent"'
        raise InputError(f"{source.name} {fault if rates else 'has no rates'}.")
    return rates


def _rate_column(headers: Sequence[str], column: Any, file: str) -> int:
    listed = ", ".join(f'"{header}"' for header in headers[1:25])
    if len(headers) < 2 or is_number(headers[0]):
        raise InputError(f"{file} must have a row of headers, a column of years, then the rates.")
    if column is None and len(headers) == 2:
        return 1
    found = [at for at, header in enumerate(headers) if at and plain(header) == plain(column)]
    if len(found) != 1:
        raise InputError(
            f'{file} has the columns {listed}. Choose one, as in column = "{headers[1]}".'
            + suggestion(column or "", headers)
        )
    return found[0]
