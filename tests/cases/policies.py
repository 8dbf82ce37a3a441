"""A random policy on a random basis, beside its direct cash flows."""

import math
from dataclasses import dataclass

import commute as cm
from tests.cases.mortality import DURATIONS, draw_rule
from tests.cases.terms import (
    FREQUENCIES,
    PATTERNS,
    close,
    draw_expenses,
    draw_interest,
    draw_pattern,
)
from tests.direct.contracts import Contract, Office

PRODUCTS = ("whole_life", "term_life", "endowment", "pure_endowment", "annuity", "mixed")

# A real deferral takes any expense but a settlement that changes from year to year.
STEADY = {
    "per_policy": [80.0, 10.0],
    "per_premium": 0.1,
    "per_sum": [0.01, 0.002],
    "settlement": 25,
}


def draw_plain(rng, product):
    """The terms of a level, yearly policy."""
    term, amount = rng.choice([1, 3, 5, 8]), rng.uniform(500, 5000)
    return {
        "whole_life": {"death_benefit": amount},
        "term_life": {"term": term, "death_benefit": amount},
        "endowment": {"term": term, "death_benefit": amount, "maturity_benefit": amount},
        "pure_endowment": {"term": term, "maturity_benefit": amount},
        "annuity": {"term": rng.choice([term, math.inf]), "annuity_benefit": amount / 10},
        "mixed": {"term": term, "death_benefit": amount, "maturity_benefit": 2 * amount},
    }[product]


def draw_terms(rng, product, **fixed):
    """The terms of a policy with any mix of options. Patterns are given by their kind."""
    terms = draw_plain(rng, product)
    term = terms.get("term", math.inf)
    terms["deferral"] = rng.choice([0, 2, 3] if product == "annuity" else [0, 0, 0, 2])
    terms["premium_frequency"] = rng.choice(FREQUENCIES)
    terms["benefit_frequency"] = rng.choice(FREQUENCIES)
    if product != "pure_endowment":
        terms["benefit_pattern"] = rng.choice(PATTERNS + ("level",) * 4)
    terms["premium_pattern"] = rng.choice(["level", "level", "listed", "geometric", "arithmetic"])
    if product == "annuity":
        terms["timing"] = rng.choice(["due", "immediate"])
        terms["guarantee"] = min(term, rng.choice([0, 0, 2, 5]))
    elif rng.random() < 0.5:
        terms["premium_term"] = rng.randint(1, min(term, 6))
    return terms | fixed


@dataclass
class Deal:
    policy: cm.Policy
    basis: cm.Basis
    expenses: cm.Expenses
    office: Office
    label: str

    @classmethod
    def draw(cls, rng, kind, terms, real=False, interest="flat", start="issue", costs=None):
        mortality, rule = kind(rng), draw_rule(rng, kind)
        life = mortality.draw(rng, real)
        ours, direct = dict(terms), dict(terms)
        for name in ("benefit_pattern", "premium_pattern"):
            shape = terms.get(name, "level")
            ours[name], direct[name] = draw_pattern(rng, shape, terms.get("term", math.inf))
        contract = Contract(**direct)
        if costs is None:
            costs = draw_expenses(rng, premiums_end=contract.paying_years < math.inf)
        rate, v = draw_interest(rng, interest, start)
        basis = cm.Basis(mortality.table, rate, rule)
        office = Office(contract, mortality.direct(life, rule), v, start, costs)
        label = f"{basis} {life} {ours} {costs}"
        return cls(cm.Policy(**life, **ours), basis, cm.Expenses(**costs), office, label)

    def durations(self, rng, real=False):
        """Times within the contract at which everybody can still be alive."""
        last = min(self.office.contract.end, DURATIONS - 1)
        if real:
            return [rng.uniform(0, last), rng.randrange(int(12 * last)) / 12, rng.random()]
        return sorted({0, 1, rng.randint(0, int(last)), int(last)})

    def check_premiums(self):
        policy, basis, office = self.policy, self.basis, self.office
        assert cm.single_premium(policy, basis) == close(office.single_premium), self.label
        assert cm.net_premium(policy, basis) == close(office.net_premium), self.label
        gross = cm.gross_premium(policy, basis, self.expenses)
        assert gross == close(office.gross_premium), self.label

    def check_reserve(self, sides, duration, method="net", **options):
        outgo, income = sides
        value = cm.reserve(self.policy, self.basis, duration, method, **options)
        expected = close(outgo - income, size=abs(outgo) + abs(income))
        assert value == expected, f"{method} at {duration} {options} {self.label}"
