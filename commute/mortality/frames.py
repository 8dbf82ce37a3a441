"""Finding the ages and the q or l column of a pandas frame."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from commute.arrays.arguments import Argument, instance
from commute.arrays.types import Floats
from commute.errors import InputError
from commute.mortality.rates import HIGHEST_AGE

if TYPE_CHECKING:
    import pandas as pd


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
