"""A status whose survivors lapse on policy anniversaries."""

import math
from dataclasses import dataclass, replace

from tests.direct.amounts import listed
from tests.direct.lives import Status
from tests.direct.quadrature import HAIR, whole


@dataclass(frozen=True)
class Lapsing(Status):
    lives: object
    rates: list
    since: float = 0.0
    earlier: float = 0.0

    @property
    def horizon(self):
        return self.lives.horizon

    @property
    def kinks(self):
        return (0, *self.lives.kinks)

    @property
    def before_lapses(self):
        return replace(self, earlier=3 * HAIR)

    def given(self, time, alive="both"):
        return replace(self, lives=self.lives.given(time, alive), since=time)

    def staying(self, time):
        years = range(whole(self.since), whole(time - self.earlier))
        return math.prod(1 - listed(self.rates)(year) for year in years)

    def alive(self, time):
        return self.lives.alive(time) * self.staying(time)

    def annuity_share(self, time):
        return self.lives.annuity_share(time) * self.staying(time)

    def pays_premium(self, time, until=None):
        return self.lives.pays_premium(time, until) * self.staying(time)

    def fails(self, start, stop, cause=None):
        return self.on_failure(lambda time: 1, start, stop, cause)

    def on_failure(self, worth, start, stop, cause=None, kinks=()):
        weighted = lambda time: worth(time) * self.staying(time)  # noqa: E731
        return self.lives.on_failure(weighted, start, stop, cause, (0, *kinks))
