"""One table of every kind. Run this file to write them for a new version of the format.

Every rate is the result of a few divisions, which give the same double on every machine.
"""

import sys
from pathlib import Path

import numpy as np
import pytest

from commute.mortality.decrements import DecrementTable
from commute.mortality.laws import Makeham
from commute.mortality.one_life import CohortTable, LifeTable
from commute.mortality.scale import ImprovementScale
from commute.mortality.select import SelectTable
from commute.mortality.source import Source
from commute.mortality.two_lives import joint_and_survivor
from commute.table_files.write_table import write_table

SUFFIXES = (".csv", ".xlsx", ".xml")

nan = np.nan
Q = [1 / 70, 1 / 30, 1 / 7, 2 / 7, 3 / 7, 1]
SOURCE = Source('Tafel "A", 1990; S. 3', "a.xls", "Männer", "B2:B7", "per mille", ("one", "two"))
LIFE = LifeTable.from_qx(Q, 60, radix=12_345.5, name="Männer 1990/92", source=SOURCE)
OPEN = LifeTable.from_qx(Q[:-1], 60, name="open")
SELECT = SelectTable([[1 / 90, 1 / 35], [nan, nan], [1 / 9, nan]], LIFE, 60, name="select")
BY_AGE = ImprovementScale([1 / 70, 1 / 90, 0], 60, name="by age", source=SOURCE)
BY_YEAR = ImprovementScale([[1 / 70, -1 / 300], [0, 1 / 90]], 60, 2020, name="by year")
CAUSES = {
    "death": [1 / 70, 1 / 30, 1 / 3],
    "ill health": [0, 1 / 7, 1 / 3],
    "lapse": [0.1, 0, 1 / 3],
}

SAMPLES = {
    "life": LIFE,
    "open": OPEN,
    "law": LifeTable.from_law(Makeham(0.00022, 2.7e-6, 1.124), 60, 70, radix=1000),
    "select": SELECT,
    "improved": SELECT.improved(BY_YEAR, 2019),
    "cohort": CohortTable([[nan, 1 / 7, 1], [1 / 30, 1 / 9, nan]], 60, 1950, name="cohorts"),
    "decrement": DecrementTable.from_rates(CAUSES, 60, year_end=["lapse"], radix=500, name="exits"),
    "two-lives": joint_and_survivor(OPEN.improved(BY_AGE, 2012), SELECT, 2 / 3, "either", 0.001),
    "scale-by-age": BY_AGE,
    "scale-by-year": BY_YEAR,
}


def contents(table):
    """Everything that a table shows of itself, down through its parts, as plain values."""
    if isinstance(table, np.ndarray):
        return np.nan_to_num(table, nan=-9).ravel().tolist()
    if hasattr(table, "items"):
        return {key: contents(value) for key, value in table.items()}
    if not hasattr(table, "to_frame"):
        return table
    names = (
        "name source min_age max_age radix is_closed law end_age rates select_rates ultimate base "
        "scale base_year adjustments "
        "start_year first_birth_year causes year_end fractional first second "
        "status common_shock share reduces_on"
    )
    return {"type": type(table)} | {n: contents(getattr(table, n, None)) for n in names.split()}


def approximately(value, **tolerance):
    """`contents`, with its numbers matched within a tolerance."""
    if isinstance(value, dict):
        return {key: approximately(one, **tolerance) for key, one in value.items()}
    return pytest.approx(value, **tolerance) if isinstance(value, list | float) else value


if __name__ == "__main__":
    for kind, sample in SAMPLES.items():
        for suffix in SUFFIXES:
            write_table(sample, Path(sys.argv[1], kind + suffix))
