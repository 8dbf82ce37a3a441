"""Some policies seen from the date of valuation: their streams and lives, and how far to look."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np

from commute.arrays.types import Floats, Mask
from commute.errors import InputError
from commute.mortality.horizon import ALWAYS_FOLLOWED, horizon, whole_years, year_numbers
from commute.mortality.lives import DEADLY
from commute.mortality.models import Competing, Model, Statuses
from commute.risk.streams import Charge, Stream, streams_of
from commute.valuation.policy_values import PolicyValues

NEVER = np.array(np.inf)


class LossModel:
    """Arrays have an axis for the policies, one for time, and one for the nodes of an interval.

    Money has one more in front, for the `apart` amounts that are kept apart.
    """

    def __init__(self, issue: PolicyValues, now: PolicyValues, charge: Charge, apart: int) -> None:
        self.values, self.cells, self.time = now, now.cells, now.time
        self.apart, money = apart, np.zeros((apart, 1, 1, 1))
        self.streams = [replace(s, amount=s.amount + money) for s in streams_of(issue, now, charge)]
        self.alive = now.present.statuses.alive
        self.models = models_of(now.present.statuses)
        self.life = now.present.lives.keys_of(self.alive)
        self.interest = now.basis.interest
        self.rate_keys = self.interest.rate_keys(now.cells, now.time)
        self.is_smooth = any(stream.is_continuous for stream in self.streams)
        self.tells_causes = any(stream.flow.cause for stream in self.streams)
        if now.present.woolhouse and any(map(_is_approximated, self.streams)):
            raise InputError(
                "Woolhouse's formula gives only the mean of payments made more than once a year, "
                'and no distribution. Use a basis with fractional="udd" or the table\'s default.'
            )

    def log_discount(self, date: Floats) -> Floats:
        """-ln of the discount factor from a date to the date of valuation."""
        if not self.interest.is_flat:
            # A user's curve is not asked about dates after the contract.
            date = np.minimum(date, np.maximum(self.values.years, self.time))
        return self.interest.log_discount(
            self.rate_keys, self.time, np.maximum(date - self.time, 0)
        )

    def stop(self, order: int) -> tuple[Floats, Mask]:
        """The time after which nothing counts, and where that cuts a law with no last age short.

        `order` is that of the moment that is wanted, or 0 for probabilities.
        """
        natural = np.where(self.values.nobody_left, self.time, natural_stop(self.values))
        needed = whole_years(natural - self.time)
        if needed <= ALWAYS_FOLLOWED:
            return natural, np.zeros((), bool)
        try:
            years = horizon(needed, self._latest_start(), lambda n: self._log_terms(n, order))
        except InputError as error:
            raise _endless(order) from error
        return np.minimum(natural, self.time + years), natural > self.time + years

    def _latest_start(self) -> int:
        def settles(stream: Stream) -> int:
            listed = max(stream.flow.pattern.listed_years, stream.flow.by_policy_year.listed_years)
            skip = np.where(stream.skip < stream.stop, stream.skip, 0)
            return whole_years(stream.start + skip + listed - self.time)

        return max(map(settles, self.streams), default=0)

    def _log_terms(self, years: int, order: int) -> Floats:
        """For each policy and year, the logarithm of a bound on what that year adds."""
        since = year_numbers({"time": self.time}, years)[:, None]
        times = self.time + since
        hazards = {model: summed(model.hazard(self.life, times, 1.0)) for model in self.models}
        logs, gone = np.full(times.shape, -np.inf), self.values.nobody_left
        for stream in self.streams:
            hazard = reduce(np.minimum, (hazards[model] for _, model in stream.status), NEVER)
            year, end = np.floor(times - stream.start), np.ones(())
            level, growth = stream.level(year, end, end)
            size = (
                np.log(level) + growth - self.log_discount(times) + np.log1p(since)
                if order
                else 0.0
            )
            counts = (level > 0) & (hazard < np.inf) & ~gone & stream.amount.any(axis=0)
            term = np.where(counts, np.maximum(size, order * size) - hazard, -np.inf)
            if ((hazard > DEADLY) & (term > np.maximum(term.max(axis=1)[:, None] - 25, -50))).any():
                raise _endless(order)
            logs = np.maximum(logs, term)
        return logs[..., 0]


def models_of(statuses: Statuses) -> list[Model]:
    """The one status that decides everything; or else both lives, then each on its own."""
    parts = (statuses.in_force, statuses.annuity)
    if all(model == statuses.alive for part in parts for _, model in part):
        return [statuses.alive]
    assert isinstance(statuses.alive, Competing)
    first, second, *shock = statuses.alive.causes
    return [statuses.alive, Competing((first, *shock)), Competing((second, *shock))]


def natural_stop(now: PolicyValues) -> Floats:
    """The time by which the contract has ended or every life has died."""
    statuses = now.present.statuses
    spans = [model.lifespan(now.cells) for model in models_of(statuses)]
    return np.maximum(np.minimum(now.years, reduce(np.maximum, spans)), now.time)


def summed(hazards: Floats) -> Floats:
    """The hazard up to the start of each interval. Past the last death a model may give NaN."""
    total = np.zeros(hazards.shape)
    np.cumsum(hazards[:, :-1], axis=1, out=total[:, 1:])
    if np.isnan(total[:, -1]).any():
        total[np.isnan(total) & (np.fmax.accumulate(total, axis=1) > DEADLY)] = np.inf
    return total


def _is_approximated(stream: Stream) -> bool:
    return not stream.flow.on_death and stream.flow.frequency > 1


def _endless(order: int) -> InputError:
    found = {
        0: "The distribution cannot be worked out: on this law the lives do not die out",
        2: "The variance is not finite: on this law the squares of the payments do not die away",
    }.get(order, f"Moment {order} is not finite: on this law the payments do not die away")
    return InputError(
        f"{found}, or too slowly to follow. Give a term, or an end_age for the table."
    )
