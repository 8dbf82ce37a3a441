"""Two ways to bend a formula: on other amounts, and without its warnings."""

from __future__ import annotations

from collections.abc import Callable

from commute.arrays.cells import Cells
from commute.arrays.evaluate import Formula, Parts
from commute.arrays.types import Floats
from commute.basis.present_values import ZERO


def without(cells: Cells, dropped: Callable[[str], bool]) -> Cells:
    """The same cells with some values at 0. A ledger on them values the rest of the policy."""
    view = Cells({name: ZERO if dropped(name) else value for name, value in cells.items()})
    view.failed = cells.failed
    return view


def quiet(formula: Formula) -> Formula:
    """The formula with its errors alone, for a call that has given its warnings once already."""

    def hushed(cells: Cells) -> Floats | Parts:
        found = formula(cells)
        cells.failed[:] = [raised for raised in cells.failed if not raised[0].warning]
        return found

    return hushed
