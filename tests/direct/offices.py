"""Bonuses, riders and their expenses: the loss for each month in which death may come.

Every date of payment is a whole number of months from issue, so those outcomes are all there are.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from math import ceil, floor, inf


@dataclass(frozen=True)
class Cover:
    """A policy's or a rider's benefits. `bonus` is (on the sum, on the bonus, vesting)."""

    term: int
    death: float = 0
    maturity: float = 0
    annuity: float = 0
    deferral: int = 0
    frequency: int = 1
    arrears: bool = False
    growth: float = 0
    paid_if: str = "alive"
    bonus: tuple = (0, 0, "end")

    @property
    def end(self):
        return self.deferral + self.term

    def bonus_on(self, basic, count, attached):
        """After so many declarations. `attached` is (the years past, the money), or None."""
        on_sum, on_bonus, _ = self.bonus
        years, total = attached or (0, 0)
        total *= basic / max(self.death, self.maturity)
        for _ in range(years, count):
            total += on_sum * basic + on_bonus * total
        return total

    def is_paid(self, date, death):
        return self.paid_if in ("either", "alive" if date < death else "dead")

    def payments(self, death, attached=None):
        """(date, kind, amount, policy year from 0, whether in arrears: None for maturity)."""
        m = self.frequency
        if self.death and self.deferral < death < self.end:
            year = floor(death)
            bonus = self.bonus_on(self.death, year + (self.bonus[2] == "start"), attached)
            basic = self.death * (1 + self.growth) ** (year - self.deferral)
            yield ceil(death * m) / m, "death", basic + bonus, year, False
        if self.maturity and self.is_paid(self.end, death):
            amount = self.maturity + self.bonus_on(self.maturity, self.end, attached)
            yield self.end, "maturity", amount, self.end - 1, None
        for k in range(self.term * m if self.annuity else 0):
            if self.is_paid(date := self.deferral + (k + self.arrears) / m, death):
                amount = self.annuity / m * (1 + self.growth) ** (k // m)
                yield date, "annuity", amount, self.deferral + k // m, self.arrears


@dataclass(frozen=True)
class Office:
    """The first cover is the policy's own. `costs` are the arguments of Expenses."""

    covers: tuple
    premium_term: int
    premium_frequency: int = 1
    premium_growth: float = 0
    refund_years: int = 0
    refund_share: float = 1
    refund_interest: float = 0
    costs: dict = field(default_factory=dict)
    lapses: tuple = (0,)

    @property
    def end(self):
        return max(cover.end for cover in self.covers)

    def cost(self, name, year):
        given = self.costs.get(name, 0)
        level = given[min(year, len(given) - 1)] if isinstance(given, list) else given
        is_money = name in ("per_policy", "settlement", "at_maturity")
        return level * (1 + self.costs.get("inflation", 0)) ** (year * is_money)

    def premiums(self, before):
        m = self.premium_frequency
        dates = (k / m for k in range(self.premium_term * m))
        return [(t, (1 + self.premium_growth) ** floor(t) / m) for t in dates if t < before]

    def payments(self, death, attached=None):
        """(date, part, amount, in arrears). Premiums and what goes with them are for 1 a year."""
        for date, amount in self.premiums(death):
            yield date, "premiums", amount, False
            yield date, "loadings", amount * self.cost("per_premium", floor(date)), False
        first_year = sum(amount for _, amount in self.premiums(1))
        yield 0, "loadings", first_year * self.cost("initial_commission", 0), False
        own, m = self.covers[0], self.costs.get("frequency", 1)
        for k in range(min(ceil(death * m), self.end * m)):
            on_sum = self.cost("per_sum", k // m) * max(own.death, own.maturity, own.annuity)
            yield k / m, "costs", (self.cost("per_policy", k // m) + on_sum) / m, False
        if death < self.refund_years:
            date = ceil(death * own.frequency) / own.frequency
            paid = sum(
                a * (1 + self.refund_interest) ** (date - t) for t, a in self.premiums(death)
            )
            yield date, "refunds", self.refund_share * paid, False
        settled = set()
        for cover in self.covers:
            for date, kind, amount, year, late in cover.payments(death, cover is own and attached):
                share = self.cost("per_payment" if kind == "annuity" else "per_claim", year)
                claim = kind, kind == "maturity" and date
                is_first = claim not in settled
                settled.add(claim)
                money = {"death": "settlement", "maturity": "at_maturity"}.get(kind)
                yield date, "benefits", amount, late
                yield (
                    date,
                    "costs",
                    share * amount + is_first * self.cost(money, year),
                    late,
                )

    def outcomes(self, life, interest, time=0, attached=None, dead=False):
        """The chance of each outcome, with the value at `time` of each part."""
        edges = [time, *(k / 12 for k in range(12 * self.end + 1) if k / 12 > time + 1e-9)]
        life = life.given(time)
        exits, staying = [], 1
        for a, b in pairwise(edges):
            exits.append(((a + b) / 2, inf, staying * (life.alive(a) - life.alive(b))))
            if b == floor(b) < self.end:
                rate = self.lapses[min(floor(b), len(self.lapses)) - 1]
                exits.append((self.end + 1, b, staying * rate * life.alive(b)))
                staying *= 1 - rate
        exits.append((self.end + 1, inf, staying * life.alive(edges[-1])))
        attached = None if attached is None else (floor(time), attached)
        for death, lapse, chance in [(-1, inf, 1)] if dead else exits:
            parts = dict.fromkeys(("premiums", "loadings", "costs", "refunds", "benefits"), 0)
            for date, part, amount, late in self.payments(death, attached):
                # A maturity benefit is still to come on its day, but precedes that day's lapses.
                if date > lapse + (-1e-9 if late is False else 1e-9):
                    continue
                if date > time + (1e-9 if late else -1e-9) and not (dead and date == 0):
                    parts[part] += amount * (1 + interest) ** (time - date)
            yield chance, parts


def mean(outcomes):
    outcomes = list(outcomes)
    return {part: sum(p * parts[part] for p, parts in outcomes) for part in outcomes[0][1]}
