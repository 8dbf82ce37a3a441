"""Every public calculation, as a function of a basis, a frequency and a row of arguments."""

from dataclasses import dataclass

import commute as cm
from tests.direct import factors
from tests.direct.amounts import arithmetic, seen_from
from tests.direct.contracts import Contract, Office
from tests.direct.quadrature import integral

COSTS = {"per_policy": [30.0, 5.0], "per_premium": [0.2, 0.04], "per_sum": 0.001, "settlement": 9.0}
EXPENSES = cm.Expenses(**COSTS)
NOT_OF_THE_LIFE = ("term", "duration", "amount", "interest")


@dataclass
class Call:
    """Commute's side. Each value in `row` is a number or an array."""

    table: cm.Table
    m: float
    row: dict
    rule: str = None

    def __post_init__(self):
        self.term, self.t, self.amount, interest = (self.row[name] for name in NOT_OF_THE_LIFE)
        self.life = {name: v for name, v in self.row.items() if name not in NOT_OF_THE_LIFE}
        self.later = {"duration": self.t, **self.life}
        self.basis = cm.Basis(self.table, interest, self.rule)

    @property
    def endowment(self):
        options = {"premium_frequency": self.m, "benefit_frequency": self.m, **self.life}
        return cm.Policy.endowment(term=self.term, sum_assured=self.amount, **options), self.basis

    @property
    def pension(self):
        options = {"term": self.term, "deferral": 2, "benefit_frequency": self.m, **self.life}
        return cm.Policy.annuity(payment=self.amount, premium_term=1, **options), self.basis

    def reserve(self, method, **options):
        return cm.reserve(*self.endowment, self.t, method, **options)

    def loss(self):
        return cm.loss(*self.endowment, expenses=EXPENSES, duration=self.t)


@dataclass
class Sums:
    """The direct side, for a row of numbers."""

    status: object
    v: object
    m: float
    term: int
    t: float
    amount: float

    def __post_init__(self):
        self.later = self.status.given(self.t)
        self.view = self.later, seen_from(self.v, self.t)
        self.cover = *self.view, self.t, self.t, self.term, self.m
        amounts = {"death_benefit": self.amount, "maturity_benefit": self.amount}
        plan = Contract(self.term, premium_frequency=self.m, benefit_frequency=self.m, **amounts)
        self.endowment = Office(plan, self.status, self.v, costs=COSTS)
        options = {"deferral": 2, "premium_term": 1, "benefit_frequency": self.m}
        plan = Contract(self.term, annuity_benefit=self.amount, **options)
        self.pension = Office(plan, self.status, self.v)

    def survival_benefit(self):
        return factors.pure_endowment(*self.view, self.t + self.term)


def less(sides):
    return sides[0] - sides[1]


# Each with its direct sum.
CORE = {
    "q": (
        lambda c: c.table.q(**c.later),
        lambda s: s.later.fails(s.t, s.t + 1),
    ),
    "survival": (
        lambda c: c.table.survival(years=c.term, **c.later),
        lambda s: s.later.alive(s.t + s.term),
    ),
    "death_probability": (
        lambda c: c.table.death_probability(years=c.term, deferral=1, **c.later),
        lambda s: s.later.fails(s.t + 1, s.t + 1 + s.term),
    ),
    "life_expectancy": (
        lambda c: c.table.life_expectancy(complete=True, **c.later),
        lambda s: integral(s.later.alive, s.t, s.later.horizon, s.later.kinks),
    ),
    "insurance": (
        lambda c: c.basis.insurance(term=c.term, frequency=c.m, pattern="increasing", **c.later),
        lambda s: factors.insurance(*s.cover, arithmetic(1)),
    ),
    "endowment": (
        lambda c: c.basis.endowment(term=c.term, frequency=c.m, **c.later),
        lambda s: factors.insurance(*s.cover) + s.survival_benefit(),
    ),
    "pure_endowment": (
        lambda c: c.basis.pure_endowment(term=c.term, **c.later),
        lambda s: s.survival_benefit(),
    ),
    "annuity": (
        lambda c: c.basis.annuity(term=c.term, frequency=c.m, **c.later),
        lambda s: factors.annuity(*s.cover),
    ),
    "single_premium": (
        lambda c: cm.single_premium(*c.pension),
        lambda s: s.pension.single_premium,
    ),
    "net_premium": (
        lambda c: cm.net_premium(*c.endowment),
        lambda s: s.endowment.net_premium,
    ),
    "gross_premium": (
        lambda c: cm.gross_premium(*c.endowment, EXPENSES),
        lambda s: s.endowment.gross_premium,
    ),
    "net reserve": (
        lambda c: c.reserve("net"),
        lambda s: less(s.endowment.net(s.t)),
    ),
    "annuity reserve": (
        lambda c: cm.reserve(*c.pension, c.t),
        lambda s: less(s.pension.net(s.t)),
    ),
    "gross reserve": (
        lambda c: c.reserve("gross", expenses=EXPENSES),
        lambda s: less(s.endowment.gross(s.t)),
    ),
    "fpt reserve": (
        lambda c: c.reserve("fpt"),
        lambda s: less(s.endowment.fpt(s.t)),
    ),
    "crvm reserve": (
        lambda c: c.reserve("crvm"),
        lambda s: max(0, less(s.endowment.crvm(s.t))),
    ),
    "zillmer reserve": (
        lambda c: c.reserve("zillmer", zillmer=0.04, floor=True),
        lambda s: max(0, less(s.endowment.zillmer(s.t, 0.04 * s.amount))),
    ),
}

# What is built on those. Their values are checked beside their own modules' tests.
DERIVED = {
    "retrospective": lambda c: c.reserve("net", premium=150, retrospective=True),
    "cash_value": lambda c: cm.cash_value(*c.endowment, c.t),
    "paid_up_sum": lambda c: cm.paid_up_sum(*c.endowment, c.t),
    "extended_term years": lambda c: cm.extended_term(*c.endowment, c.t).years,
    "extended_term left": lambda c: cm.extended_term(*c.endowment, c.t).pure_endowment,
    "premium_split": lambda c: cm.premium_split(*c.endowment, c.t).risk,
    "net_amount_at_risk": lambda c: cm.net_amount_at_risk(*c.endowment, c.t),
    "zillmer_premium": lambda c: cm.zillmer_premium(*c.endowment, 0.04),
    "written_premium": lambda c: cm.written_premium(*c.endowment, EXPENSES, fee=12, tax=0.04),
    "sum_assured_for": lambda c: cm.sum_assured_for(*c.endowment, 900, EXPENSES),
    "asset_shares": lambda c: third_year(*c.endowment, 400, EXPENSES, 0.05),
    "profit_test": lambda c: cm.profit_test(*c.endowment, 400, EXPENSES, 0.05).npv,
    "present_value": lambda c: cm.present_value(*c.pension).std(),
    "loss std": lambda c: c.loss().std(),
    "loss cdf": lambda c: c.loss().cdf(17.0),
    "loss ppf": lambda c: c.loss().ppf(0.9),
    "percentile_premium": lambda c: cm.percentile_premium(*c.endowment, 500),
}


def third_year(*arguments):
    by_year = cm.asset_shares(*arguments, years=3)
    return by_year.iloc[:, 3] if hasattr(by_year, "iloc") else by_year[..., 3][()]
