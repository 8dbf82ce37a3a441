"""The value, at one moment, of what is still to be paid. Every factor and reserve is made here."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

import numpy as np

from commute.arrays.cells import Check
from commute.arrays.types import SNAP, ZERO, Floats
from commute.basis.interest import Interest
from commute.basis.one_year import OneYear
from commute.basis.payments import Payments
from commute.basis.tracks import column_for
from commute.errors import InputError, Mention
from commute.mortality.lives import Lives
from commute.mortality.models import CERTAIN, Force, Model, Status, Statuses

ENDLESS_DECREASE = Check(
    'A "decreasing" pattern needs a term', ("term", "premium_term"), "It runs n, n - 1, ..., 1."
)
NEGATIVE_AMOUNT = Check(
    "An Arithmetic pattern must not fall below 0 while it runs",
    ("term", "premium_term", "age"),
    "Shorten the term, or take a smaller step.",
)
UNSOUND_WOOLHOUSE = Check(
    "Woolhouse's third term needs a force of mortality that is not huge",
    ("age", "duration"),
    f"At these ages use {Mention('fractional', 'woolhouse2')} or {Mention('fractional', 'udd')}.",
)


class PresentValues:
    """Looks forward from `time`, for lives that are alive then. All times count from issue."""

    def __init__(
        self,
        lives: Lives,
        statuses: Statuses,
        interest: Interest,
        woolhouse: int,
        time: Floats,
    ) -> None:
        self.lives, self.cells, self.statuses, self.time = lives, lives.cells, statuses, time
        self.interest, self.woolhouse = interest, woolhouse
        self._rate_keys = interest.rate_keys(lives.cells, time)

    def status(self, name: str) -> Status:
        """One of the statuses, by its name."""
        status: Status | None = getattr(self.statuses, name)
        if status is None:
            raise InputError(
                "A reversionary or joint-and-survivor status is for annuities, and has no death "
                "benefit. Use joint_life or last_survivor, with a cause if the order matters."
            )
        return status

    @property
    def cover(self) -> Status:
        """The status whose failure a death benefit pays for."""
        return self.status("cover")

    def value(
        self,
        flow: Payments,
        status: Status,
        start: Floats,
        term: Floats,
        skip: Floats = ZERO,
        stop: Floats | None = None,
    ) -> Floats:
        """Payments from `start`, for a term of whole years; or only the years `skip` to `stop`."""
        if flow.once:
            return self.pure_endowment(status, start, flow.moment)
        if flow.guaranteed:
            begun = np.maximum(start, self.time)
            chance = _weighted(status, lambda model: self.lives.survival(model, self.time, begun))
            return chance * self.certain(flow, start, term, stop)
        if flow.pattern.needs_term:
            self.cells.flag_invalid(term == inf, ENDLESS_DECREASE)
            term = np.where(term < inf, term, 0)
        years = term if stop is None or stop is term else np.minimum(stop, term)
        return _weighted(status, lambda model: self._value(flow, model, start, term, skip, years))

    def certain(self, flow: Payments, start: Floats, term: Floats, stop: Floats | None) -> Floats:
        """Guaranteed payments, given that they begin."""
        if sum(weight for weight, _ in self.statuses.annuity) == 0:
            raise InputError("A reversionary annuity has no fixed start, so it has no guarantee.")
        return self.value(flow._replace(guaranteed=False), CERTAIN, start, term, stop=stop)

    def pure_endowment(self, status: Status, date: Floats, moment: int = 1) -> Floats:
        """1 paid at a date if the status is alive then; 0 once that date is past."""

        def value(model: Model) -> Floats:
            self.lives.note_open_ends(model, self.time, date)
            return self._endowment(model, date, moment)

        return np.where(self.time > date + SNAP, 0.0, _weighted(status, value))

    def _value(
        self, flow: Payments, model: Model, start: Floats, term: Floats, skip: Floats, years: Floats
    ) -> Floats:
        lasting = np.minimum(years, np.ceil(self.lives.lifespan(model) - start - SNAP))
        self._examine(flow, model, start, years, lasting)
        one_year = OneYear(
            model, self.interest, flow, 0 if isinstance(model, Force) else self.woolhouse
        )
        keys = {**self.lives.keys_of(model), **self._rate_keys}
        if flow.pattern.needs_term:
            keys["term"] = term

        # The columns give the value at the flow's next anniversary.
        elapsed = ZERO if start is self.time else self.time - start
        year = np.maximum(np.ceil(elapsed - SNAP), 0)
        tracks = self.lives.distinct({**keys, "time": start})
        column = column_for(self.lives.cache, one_year, tracks, year, lasting)
        value = column.value(
            tracks.row, year, np.maximum(year, skip) if skip.any() else year, years
        )
        wait = year - elapsed
        if not (wait > SNAP).any():
            return value
        value = value * self._endowment(model, start + year, flow.moment)

        # Between anniversaries, the rest of the current year comes on top.
        under_way = (wait > SNAP) & (year > skip) & (year <= years)
        if not under_way.any():
            return value
        phase = np.where((wait > SNAP) & (year > 0), 1 - wait, 0.0)
        at = {**keys, "time": self.time, "year": year - 1, "phase": phase}
        return value + np.where(under_way, one_year.value(at) * np.exp(flow.log_growth(at)), 0.0)

    def _endowment(self, model: Model, date: Floats, moment: int) -> Floats:
        """D(date) / D(time). It means nothing for a date that is past."""
        hazard = self.lives.hazard(model, self.time, date)
        if not self.interest.is_flat:
            # A user's curve is not asked about dates that nobody lives to.
            date = np.where(hazard < inf, date, self.time)
        decay = self.interest.log_discount(self._rate_keys, self.time, date - self.time)
        return np.where(hazard < inf, np.exp(-hazard - moment * decay), 0.0)

    def _examine(
        self, flow: Payments, model: Model, start: Floats, years: Floats, lasting: Floats
    ) -> None:
        self.cells.flag_invalid(flow.pattern.is_negative_within(lasting), NEGATIVE_AMOUNT)
        in_advance = not (flow.on_death or flow.immediate)
        last_payment = start + years - (1 / flow.frequency if in_advance else 0)
        self.lives.note_open_ends(model, self.time, last_payment)
        if self.woolhouse == 3 and flow.frequency > 1 and not flow.on_death:
            force = model.force(self.lives.keys_of(model), self.time)
            self.cells.flag_invalid((force > 3) & (self.time < last_payment), UNSOUND_WOOLHOUSE)


def _weighted(status: Status, value: Callable[[Model], Floats]) -> Floats:
    if len(status) == 1 and status[0][0] == 1:
        return value(status[0][1])
    return sum((weight * value(model) for weight, model in status), ZERO)
