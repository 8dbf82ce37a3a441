"""The tables that come with commute: files in our own format, one a table."""

from __future__ import annotations

import csv
from functools import cache
from pathlib import Path

from commute.mortality.scale import ImprovementScale
from commute.mortality.table import Table
from commute.spreadsheets.grid import Cell, Grid, padded
from commute.table_files.stored.read import read_stored

_PACKAGE = Path(__file__).resolve().parents[1]
# The wheel carries the checkout's tables/ inside the package.
FOLDER = _PACKAGE / "_tables" if (_PACKAGE / "_tables").is_dir() else _PACKAGE.parent / "tables"


@cache
def bundled_names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in FOLDER.glob("*.csv")))


@cache
def load_bundled(name: str) -> Table | ImprovementScale:
    """One of `bundled_names`. Tables cannot be changed, so every caller can have the same one."""
    with (FOLDER / f"{name}.csv").open(encoding="utf-8-sig", newline="") as stream:
        rows: list[list[Cell]] = [list(row) for row in csv.reader(stream)]
    return read_stored([Grid("", padded(rows))], name)
