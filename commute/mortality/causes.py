"""How the causes of a table of dependent rates act within each year of age."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from commute.arrays.types import Floats, Index, Keys, Real
from commute.mortality.fractional import CURVES
from commute.mortality.models import ROUNDING, OneLife
from commute.mortality.rates import positions


@dataclass(frozen=True, eq=False)
class Shares:
    """Rates by age from `start_age`, with one more age for those who outlive the table."""

    start_age: int
    during: Floats  # The chance of leaving in the course of the year.
    at_end: Floats  # The chance that one who is still there then leaves at its end.
    of_during: dict[str, Floats]
    of_end: dict[str, Floats]

    @classmethod
    def of(cls, rates: dict[str, Floats], year_end: tuple[str, ...], start_age: int) -> Shares:
        closing = closing_cause(tuple(rates), year_end)
        padded = {cause: np.append(q, float(cause == closing)) for cause, q in rates.items()}
        early = {cause: q for cause, q in padded.items() if cause not in year_end}
        late = {cause: q for cause, q in padded.items() if cause in year_end}
        none = np.zeros_like(padded[closing])
        during, at_end = sum(early.values(), none), sum(late.values(), none)
        all_leave = during + at_end > 1 - 1e-12
        with np.errstate(all="ignore"):
            return cls(
                start_age,
                np.where(all_leave & (at_end == 0), 1, np.minimum(during, 1)),
                np.where(all_leave, 1, at_end / (1 - during)),
                {cause: np.nan_to_num(q / during) for cause, q in early.items()},
                {cause: np.nan_to_num(q / at_end) for cause, q in late.items()},
            )


def closing_cause(causes: tuple[str, ...], year_end: tuple[str, ...] = ()) -> str:
    """The cause that takes those who outlive a table: death, or else the first one."""
    ranked = sorted(causes, key=lambda cause: (cause.lower() != "death", cause in year_end))
    return ranked[0]


@dataclass(frozen=True)
class SeveralCauses(OneLife):
    """The fractional rule spreads the year's exits, and each cause has its share of them."""

    shares: Shares = field(kw_only=True)

    @property
    def has_jumps(self) -> bool:
        return bool(self.shares.of_end)

    def exits(self, life: Keys, time: Floats, span: Real, cause: str | None = None) -> Floats:
        if cause is None:
            return super().exits(life, time, span)
        total, present = np.zeros(()), np.ones(())
        for piece in self._pieces(life, time, span):
            at = self._at(life, piece[0])
            during, at_end = self._hazards(life, *piece)
            if cause in self.shares.of_during:
                leaving = self.shares.of_during[cause][at] * -np.expm1(-during)
            else:
                leaving = self.shares.of_end[cause][at] * np.exp(-during) * -np.expm1(-at_end)
            total, present = total + present * leaving, present * np.exp(-during - at_end)
        return total

    def _at(self, life: Keys, year: Floats) -> Index:
        age = np.floor(life["age"]) + year
        return positions(age - self.shares.start_age, len(self.shares.during))

    def _hazards(self, life: Keys, year: Floats, start: Real, span: Real) -> tuple[Floats, Floats]:
        at = self._at(life, year)
        during = CURVES[self.rule or "udd"](self.shares.during[at], start, span)
        reaches_end = (start + span > 1 - ROUNDING) & (span > 0)
        return during, np.where(reaches_end, -np.log1p(-self.shares.at_end[at]), 0.0)

    def _within(self, life: Keys, year: Floats, start: Real, span: Real) -> Floats:
        during, at_end = self._hazards(life, year, start, span)
        return during + at_end
