"""Two lives, from the chances of the three states in which somebody is alive."""

import math
from dataclasses import dataclass, replace

from tests.direct.lives import Status

# A weight for each state: both alive, only the first, only the second.
JOINT = (1, 0, 0)
EITHER = (1, 1, 1)


class Dead:
    horizon, kinks = 0, ()

    def alive(self, time):
        return 0.0

    def density(self, time):
        return 0.0


@dataclass(frozen=True)
class Couple(Status):
    first: object
    second: object
    shock: float = 0.0
    in_force: tuple = JOINT
    annuity: tuple = JOINT
    premiums: tuple = JOINT
    since: float = 0.0

    @property
    def horizon(self):
        ends = self.first.horizon, self.second.horizon
        return max(min(ends), self.in_force[1] * ends[0], self.in_force[2] * ends[1])

    @property
    def kinks(self):
        return (*self.first.kinks, *self.second.kinks)

    def given(self, time, alive="both"):
        first = Dead() if alive == "second" else self.first.given(time)
        second = Dead() if alive == "first" else self.second.given(time)
        return replace(self, first=first, second=second, since=time)

    def weighted(self, weights, time):
        x, y = self.first.alive(time), self.second.alive(time)
        states = weights[0] * x * y + weights[1] * x * (1 - y) + weights[2] * (1 - x) * y
        return states * math.exp(-self.shock * (time - self.since))

    def alive(self, time):
        return self.weighted(self.in_force, time)

    def annuity_share(self, time):
        return self.weighted(self.annuity, time)

    def pays_premium(self, time, until=None):
        weights = {None: self.premiums, "first_death": JOINT, "second_death": EITHER}[until]
        return self.weighted(weights, time)

    def density(self, time, cause=None):
        x, y = self.first.alive(time), self.second.alive(time)
        if self.in_force == EITHER:
            x, y = 1 - x, 1 - y  # A death ends the status only if the other is already dead.
        spared = math.exp(-self.shock * (time - self.since))
        by_cause = {
            "first": spared * self.first.density(time) * y,
            "second": spared * self.second.density(time) * x,
            "both": self.shock * self.alive(time),
        }
        return by_cause[cause] if cause else sum(by_cause.values())
