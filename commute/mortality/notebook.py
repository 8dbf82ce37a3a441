"""How tables and bases show in a notebook."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def as_html(subject: object, notes: Iterable[str], frame: pd.DataFrame) -> str:
    """A heading, some lines under it, and the first and last rows of a frame."""
    from html import escape

    lines = [f"<b>{escape(repr(subject)[1:-1])}</b>", *(escape(note) for note in notes if note)]
    # Each number for itself: the tiny ones at the last ages would make whole columns scientific.
    rows = frame.to_html(max_rows=12, max_cols=12, na_rep="", float_format="{:,.8g}".format)
    return f"<p>{'<br>'.join(lines)}</p>{rows}"
