"""What lapses take off payments after death, for many real ages and dates.

It is a sum like any other of the monthly cells, with the number who have lapsed in place of l.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from commute.arrays.polynomial_sums import Multiplicand
from commute.arrays.types import SNAP, ZERO, Floats, Keys, Mask
from commute.basis.interest import Interest
from commute.basis.monthly_cells import MonthlyCells, PaymentDates, SumFactor
from commute.basis.one_year import OneYear
from commute.mortality.horizon import whole_years
from commute.mortality.lapses import LapseRates
from commute.mortality.lives import Lives


class LapsedCells(MonthlyCells):
    """Values payments from issue that are made once a policy has lapsed, per life now alive."""

    def __init__(
        self, lives: Lives, interest: Interest, rate_keys: Keys, time: Floats, lapses: LapseRates
    ) -> None:
        super().__init__(lives, interest, rate_keys, time)
        self._lapses = lapses

    def value(
        self, one_year: OneYear, start: Floats, term: Floats, skip: Floats, stop: Floats
    ) -> tuple[Floats, Mask] | None:
        """Only for one life, and for whole years from issue that its table reaches."""
        model, is_whole = one_year.model, self._lives.is_whole
        if (
            start is not ZERO
            or len(model.each_life) != 1
            or not (is_whole(skip) and is_whole(stop))
        ):
            return None
        if self._years(model, start, stop) < whole_years(stop):
            return None
        return super().value(one_year, start, term, skip, stop)

    def _step_under_way(self, *_: object) -> Floats:
        """Nobody lapses before the next anniversary."""
        return ZERO

    def _life_factors(
        self, one_year: OneYear, steps: int, dates: PaymentDates, start: Floats
    ) -> Iterator[SumFactor]:
        """Σ l × the share that lapses, over the anniversaries from now until each date."""
        year, now = dates.step[:, 0] // steps, np.floor(self._time + SNAP)
        days = np.arange(year[-1] + 1)
        place, curve = self._life(one_year.model.each_life[0], start, steps, len(days))
        fitted = curve.values(place.is_moving, False)
        rows = self._lives.distinct({"cell": place.cells.row, "now": now})
        cell = np.broadcast_to(rows.columns["cell"].ravel().astype(np.intp), rows.size)
        alive = place.terms(fitted, steps * days[:, None])[:, cell]
        lapsing = self._lapses.leaving(days.astype(float)) * (days > rows.columns["now"])
        lapsed = (alive * lapsing[..., None]).cumsum(axis=2)[:, :, year]
        # An error in l at one anniversary stays in every later date.
        misfit = fitted.misfit and fitted.misfit._replace(total=fitted.misfit.total * len(year))
        yield SumFactor(Multiplicand(lapsed, rows.row, place.phase), place, [misfit], False)
