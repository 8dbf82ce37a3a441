"""A factor of commute's beside its direct sum."""

import math
from dataclasses import dataclass

import commute as cm
from tests.cases.mortality import DURATIONS, Mortality
from tests.cases.terms import close, draw_interest, draw_pattern
from tests.direct import factors
from tests.direct.amounts import level, seen_from


@dataclass
class Trial:
    """One life on one basis, `duration` years after issue."""

    mortality: Mortality
    life: dict
    rule: str
    interest: object
    v: object
    duration: float = 0
    curve_start: str = "issue"

    @classmethod
    def draw(cls, rng, kind, rule=None, real=False, interest="flat", start="issue"):
        mortality = kind(rng)
        life = mortality.draw(rng, real=real and rng.random() < 0.7)
        duration = rng.randrange(DURATIONS - 1) + (rng.choice([0, 0.5, rng.random()]) * real)
        return cls(mortality, life, rule, *draw_interest(rng, interest, start), duration, start)

    def __post_init__(self):
        self.basis = cm.Basis(self.mortality.table, self.interest, self.rule)
        self.status = self.mortality.direct(self.life, self.rule).given(self.duration)
        self.discount = seen_from(self.v, self.duration, self.curve_start)

    def check(self, name, term=math.inf, pattern=(None, level), **options):
        """Assert that a factor of the basis equals its direct sum."""
        given = options | ({} if pattern[0] is None else {"pattern": pattern[0]})
        factor = getattr(self.basis, name)
        years = None if term == math.inf else term
        value = factor(term=years, duration=self.duration, **given, **self.life)
        expected = self.direct(name, term, pattern[1], **options)
        where = f"{self.basis} {name} {self.life} duration={self.duration} term={term} {given}"
        assert isinstance(value, float)
        assert value == close(expected), where

    def direct(self, name, term, pattern=level, deferral=0, **options):
        status, v, now = self.status, self.discount, self.duration
        if name == "pure_endowment":
            return factors.pure_endowment(status, v, now + term, **options)
        if name == "endowment":
            survival = self.direct("pure_endowment", term, moment=options.get("moment", 1))
            return self.direct("insurance", term, **options) + survival
        direct = getattr(factors, name)
        return direct(status, v, now, now + deferral, term, pattern=pattern, **options)


def draw_cover(rng, pattern, real=False):
    """A term, a deferral and a pattern. Some run past the table's end."""
    term = rng.choice([1, 2, 5, 9, 30] + [math.inf] * 2 * (pattern != "decreasing"))
    deferral = rng.choice([0, 0, 1, 4]) + real * rng.choice([0, 0.25, rng.random()])
    return {"term": term, "deferral": deferral, "pattern": draw_pattern(rng, pattern, term)}
