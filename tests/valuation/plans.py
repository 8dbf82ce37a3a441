"""Random policies, each with its cash flows summed month by month under UDD."""

import random
from dataclasses import dataclass, replace

import numpy as np

import commute as cm

LAST_AGE = 34
COSTS = {
    "per_policy": [9, 2],
    "per_premium": [0.3, 0.05],
    "per_sum": 0.002,
    "settlement": 7,
    "inflation": 0.03,
}


@dataclass(frozen=True)
class Plan:
    table: object
    life: dict
    q: list  # By policy year, to the end of the table.
    i: float
    term: int
    paying: int
    death: float = 0
    maturity: float = 0
    annuity: float = 0
    deferral: int = 0
    m: int = 1
    claims_m: int = 1
    growth: float = 0
    refund_years: int = 0

    @property
    def n(self):
        return self.deferral + self.term

    @property
    def basis(self):
        return cm.Basis(self.table, self.i)

    @property
    def policy(self):
        return cm.Policy(
            term=self.term,
            death_benefit=self.death,
            maturity_benefit=self.maturity,
            annuity_benefit=self.annuity,
            deferral=self.deferral,
            premium_term=self.paying,
            premium_frequency=self.m,
            benefit_frequency=self.claims_m,
            benefit_pattern=cm.Geometric(self.growth) if self.growth else None,
            refund_years=self.refund_years,
            **self.life,
        )

    def level(self, year):
        return (1.0 + self.growth) ** (year - self.deferral) * (year >= self.deferral)

    def instalments(self, year, m):
        """1 a year in m parts, valued at the start of the year."""
        return sum((1 + self.i) ** (-j / m) * (1 - self.q[year] * j / m) for j in range(m)) / m

    def premiums(self, year):
        return self.instalments(year, self.m) * (year < self.paying)

    def on_death(self, year, paid):
        """The value at the start of the year of paid(month of death)."""
        step = 12 // self.claims_m
        return sum(
            self.q[year] / 12 * paid(month) * (1 + self.i) ** (-(month // step + 1) * step / 12)
            for month in range(12)
        )

    def claims(self, year, premium=0):
        def paid(month):
            so_far = min(year + (month // (12 // self.m) + 1) / self.m, self.paying)
            return self.death * self.level(year) + premium * so_far * (year < self.refund_years)

        return self.on_death(year, paid)

    def payments(self, year):
        return self.annuity * self.level(year) * self.instalments(year, self.claims_m)

    def expenses(self, year, premium):
        """Those of COSTS."""
        prices = 1.03**year
        settled = 7 * prices * (self.death > 0 and year >= self.deferral)
        return (
            (2 if year else 9) * prices
            + 0.002 * max(self.death, self.maturity, self.annuity)
            + (0.05 if year else 0.3) * premium * self.premiums(year)
            + self.on_death(year, lambda month: settled)
        )

    def outgo(self, year, premium, loaded):
        """The year's benefits and expenses, less its premiums."""
        net = self.claims(year, premium) + self.payments(year) - premium * self.premiums(year)
        return net + loaded * self.expenses(year, premium)

    def to_come(self, flow, at_end=0):
        """The value at each duration of a flow by year."""
        values = [at_end]
        for year in reversed(range(self.n)):
            values.append(flow(year) + (1 - self.q[year]) * values[-1] / (1 + self.i))
        return np.array(values[::-1])

    def reserves(self, premium, loaded=False):
        return self.to_come(lambda year: self.outgo(year, premium, loaded), self.maturity)

    def premium(self, loaded=False):
        unpaid = self.reserves(0, loaded)[0]
        return unpaid / (unpaid - self.reserves(1000, loaded)[0]) * 1000


def mortality(rng, kind):
    """A table, the arguments of one life on it, and that life's rates by policy year."""
    q = [rng.uniform(0.002, 0.05) for _ in range(LAST_AGE)] + [1.0]
    table, age = cm.LifeTable.from_qx(q), rng.randrange(8)
    if kind == "select":
        rows = [[rng.uniform(0.001, 0.02) for _ in range(2)] for _ in range(10)]
        return cm.SelectTable(rows, table, 0), {"age": age}, rows[age] + q[age + 2 :]
    if kind == "generational":
        rates = [rate * 0.98 ** (x + 5) for x, rate in enumerate(q[:-1])] + [1.0]
        return table.improved(0.02, 2000), {"age": age, "birth_year": 2005}, rates[age:]
    if kind == "causes":
        causes = {"death": np.multiply(q, 0.4), "other": np.multiply(q, 0.6)}
        return cm.DecrementTable.from_rates(causes), {"age": age}, q[age:]
    if kind == "joint":
        rates = [1 - (1 - a) * (1 - b) for a, b in zip(q[age:], q[age + 2 :], strict=False)]
        return cm.joint_life(table, table), {"age": age, "second_age": age + 2}, rates
    return table, {"age": age}, q[age:]


def level_insurance(seed, kinds=("life", "select", "generational", "joint")):
    rng = random.Random(seed)
    kind, term, death = kinds[seed % len(kinds)], rng.randint(2, 22), rng.uniform(500, 2000)
    # A joint life is not uniform within the year, so its payments are yearly.
    m, claims_m = (1 if kind == "joint" else rng.choice([1, 2, 12]) for _ in range(2))
    return Plan(
        *mortality(rng, kind),
        i=rng.choice([0, -0.02, 0.04, 0.1]),
        term=term,
        paying=rng.choice([1, term, rng.randint(1, term)]),
        death=death,
        maturity=rng.choice([0, death, death, 3000]),
        m=m,
        claims_m=claims_m,
    )


def any_plan(seed):
    plan = level_insurance(seed, ("life", "select", "generational", "joint", "causes"))
    rng = random.Random(-seed)
    refunding = "second_age" not in plan.life and seed % 5 != 4
    return replace(
        plan,
        deferral=rng.choice([0, 0, 2]),
        growth=rng.choice([0, 0.05]),
        refund_years=rng.choice([0, 2]) * refunding,
        **rng.choice([{}, {}, {"annuity": 100, "death": 0}, {"annuity": 100}]),
    )


def portfolio(size=3000):
    """Enough mixed endowments and term policies to be valued by cells, and a few to check alone."""
    rng = np.random.default_rng(size)
    death = rng.uniform(1e3, 1e5, size)
    columns = {
        "age": rng.integers(30, 36, size),
        "term": rng.integers(8, 13, size),
        "death_benefit": death,
        "maturity_benefit": death * rng.integers(0, 2, size),
    }
    alone = {k: cm.Policy(**{name: x[k] for name, x in columns.items()}) for k in range(6)}
    return cm.Policy(**columns), alone


def close(found, expected, size=1000):
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11 * size)
