"""Yearly rates by age: reading them from arrays and frames, checking them, and extending them."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from commute.arrays.arguments import Argument, instance, number, whole_number
from commute.arrays.conversion import first_position, refusal, show
from commute.arrays.types import Floats, Index, Mask, Numbers
from commute.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

HIGHEST_AGE = 10_000
RADIX = 100_000

# The slope of old-age mortality is taken from this many of a table's last ages.
FITTED_AGES = 10


def whole_age(name: str, value: Numbers, low: int = 0) -> int:
    return whole_number(name, value, low, HIGHEST_AGE)


def checked_radix(radix: Numbers) -> float:
    return number("radix", radix, 1e-30, 1e30)


def by_age(name: str, value: Numbers, start_age: int, ndim: int = 1) -> Floats:
    """A copy of a column, or of a grid, of numbers that run by age."""
    argument = Argument(name, value)
    shape = argument.values.shape
    if len(shape) != ndim or not all(0 < length <= HIGHEST_AGE + 1 for length in shape):
        form = "a list with a number for each age" if ndim == 1 else "a grid of rows and columns"
        raise InputError(f"{name} must be {form}, but its shape is {shape}.")
    if argument.labels and argument.labels[0].dtype.kind in "iuf":
        _require_matching_index(name, argument.labels[0], start_age)
    return argument.values.astype(float)


def _require_matching_index(name: str, index: Any, start_age: int) -> None:
    """An index that looks like ages and disagrees with start_age is almost surely a mistake."""
    first, by_one = index[0], (np.diff(index) == 1).all()
    if str(index.name).lower() in ("age", "x"):
        disagrees = first != start_age or not by_one
    else:
        disagrees = start_age == 0 and by_one and 1 < first <= 90
    if disagrees:
        raise InputError(
            f"{name} is indexed {', '.join(map(str, index[:3]))}, ..., but its ages are to run by "
            f"one from start_age={start_age}. If the index is the age, make the two agree; if "
            f"not, pass {name}.to_numpy()."
        )


def refuse_at(bad: Mask, rule: str, values: Floats, start_age: int, hint: str = "") -> None:
    """Raise for the first bad value of a column or grid, giving its age."""
    if bad.any():
        at = first_position(bad)
        column = f", column {at[1] + 1}," if len(at) > 1 else ""
        found = f"at age {start_age + at[0]}{column} it is {show(values[at])}"
        raise refusal(rule, bad, found, hint)


def require_probabilities(name: str, q: Floats, start_age: int, *, gaps: bool = False) -> None:
    bad = ~((q >= 0) & (q <= 1)) & ~(gaps & np.isnan(q))
    hint = "Rates are decimals: divide per cent by 100, per mille by 1,000." * bool((q > 1).any())
    refuse_at(bad, f"{name} must be from 0 to 1", q, start_age, hint)


def up_to_first_one(q: Floats, start_age: int) -> Floats:
    """The rates without the zeros or ones that pad a table after its end."""
    if not (q == 1).any():
        return q
    end = int((q == 1).argmax()) + 1
    later = (np.arange(len(q)) >= end) & (q > 0) & (q < 1)
    rule = f"q is 1 at age {start_age + end - 1}, so no rate can follow"
    refuse_at(later, rule, q, start_age)
    return q[:end]


def spans(grid: Floats, name: str, start: int) -> tuple[Index, Index]:
    """The first and last filled column of each row, which must have no gap between them."""
    filled = ~np.isnan(grid)
    first, last = filled.argmax(axis=1), grid.shape[1] - 1 - filled[:, ::-1].argmax(axis=1)
    holed = filled.any(axis=1) & (filled.sum(axis=1) != last - first + 1)
    if holed.any() or not filled.any():
        raise InputError(f"{name} has a rate missing in the row for {start + holed.argmax()}.")
    return first, last


def positions(values: Floats | Index, length: int) -> Index:
    """Whole numbers as indices into an array, clipped to its first and last."""
    return np.asarray(values).clip(0.0, length - 1.0).astype(np.intp)


def survivors(q: Floats, radix: float) -> Floats:
    """l at each age that has a rate."""
    return np.asarray(radix * np.concatenate([[1.0], 1 - q[:-1]]).cumprod())


def extrapolated(q: Floats, length: int, name: str) -> Floats:
    """The rates continued to a length, with ln(q / p) on a straight line, and closed there."""
    known = q[q < 1] if (q == 1).any() else q
    last = known[-FITTED_AGES:]
    if len(last) < 2 or not last.all():
        raise InputError(f'"{name}" cannot be extended: it must end in two or more rates above 0.')
    odds = np.log(last / (1 - last))
    slope = max(float(np.polyfit(np.arange(len(last)), odds, 1)[0]), 0.0)
    steps = np.arange(1, length - len(known))
    return np.concatenate([known, 1 / (1 + np.exp(-odds[-1] - slope * steps)), [1.0]])


def rates_in_frame(frame: pd.DataFrame) -> tuple[int, Floats | None, Floats | None]:
    """The first age, and the q and l columns in order of age. One of the two may be missing."""
    import pandas as pd

    instance("frame", frame, pd.DataFrame, "For one column, use from_qx or from_lx.")
    q, l = _column(frame, ("q", "qx")), _column(frame, ("l", "lx"))
    if (q is None and l is None) or frame.empty:
        raise InputError(
            f"The frame must have rows, and a column q, qx, l or lx, but it has {len(frame)} rows "
            f"and the columns {list(frame.columns)[:20]}."
        )
    ages = _column(frame, ("age", "ages", "x"))
    if ages is None:
        if isinstance(frame.index, pd.RangeIndex) and frame.index[0] == 0 and not frame.index.name:
            raise InputError(
                'The frame has no column "age", and its index may be only a count of rows. Add '
                'the column, or say that the index is the age: frame.rename_axis("age").'
            )
        ages = Argument("age", frame.index).values
    Argument("age", ages).within(0, HIGHEST_AGE).whole()
    order = np.argsort(ages, kind="stable")
    ages = ages[order]
    if (jumps := np.diff(ages) != 1).any():
        before, after = ages[jumps.argmax()], ages[jumps.argmax() + 1]
        raise InputError(f"The frame must have each age once, but {after:g} follows {before:g}.")
    return int(ages[0]), None if q is None else q[order], None if l is None else l[order]


def _column(frame: pd.DataFrame, names: tuple[str, ...]) -> Floats | None:
    plain = [re.sub(r"[\s_()]", "", str(label)) for label in frame.columns]
    # Lower case first, since Lx beside lx is the years lived.
    found = [at for at, label in enumerate(plain) if label in names] or [
        at for at, label in enumerate(plain) if label.lower() in names
    ]
    if len(found) > 1:
        labels = [frame.columns[at] for at in found]
        raise InputError(f"The frame has several columns for {names[0]}: {labels}. Keep one.")
    return Argument(plain[found[0]], frame.iloc[:, found[0]]).values if found else None
