"""Random mortality of every kind, each as a table of commute's and as a direct status."""

import math
import random
from dataclasses import dataclass

import commute as cm
from tests.direct import lives
from tests.direct.couples import EITHER, JOINT, Couple
from tests.direct.decrements import CauseForces, CauseRates, Member
from tests.direct.lives import LawRates, Life, Rates, rated

FIRST_AGE = 60
ISSUE_AGES = 6  # Everybody who is issued a policy can also live for DURATIONS years.
DURATIONS = 5
RULES = ("udd", "constant_force", "balducci")


@dataclass
class Mortality:
    table: cm.Table
    status: object  # (age, rule, **life) -> the direct status at issue
    choices: dict  # The values that each further argument of a life may take.

    def draw(self, rng, real=False):
        """The arguments of one life or couple, at whole ages or real ones."""
        life = {name: rng.choice(values) for name, values in self.choices.items()}
        for name in ("age", "second_age") if "second_age" in life else ("age",):
            life[name] = FIRST_AGE + rng.randrange(ISSUE_AGES)
            life[name] += rng.choice([0.25, 0.5, rng.random()]) if real else 0
        return life

    def direct(self, life, rule=None):
        return self.status(rule=rule, **life).given(0)


def random_rates(rng, count=None):
    """A closed table, rough on purpose: tiny rates beside large ones."""
    count = count or rng.randrange(14, 20)
    early = [math.exp(rng.uniform(math.log(0.002), math.log(0.3))) for _ in range(count - 3)]
    return [*early, rng.uniform(0.2, 0.6), rng.uniform(0.5, 0.95), 1.0]


def from_rates(table, rates_of, **choices):
    """One life whose rates from its last birthday on are rates_of(that age, **life)."""

    def status(age, rule, rating=1, **life):
        q = rated(rates_of(int(age), **life), rating)
        return Life(Rates(q, int(age), rule or "udd"), age)

    return Mortality(table, status, choices)


def ordinary(rng, **choices):
    q = random_rates(rng)
    return from_rates(cm.LifeTable.from_qx(q, FIRST_AGE), lambda x: q[x - FIRST_AGE :], **choices)


def with_ratings(rng):
    return ordinary(rng, rating=[0.5, 1, 1.75, 3])


def _select(rng):
    q = random_rates(rng)
    rows = [[rng.uniform(0.3, 1) * q[x + t] for t in range(3)] for x in range(ISSUE_AGES)]
    table = cm.SelectTable(rows, cm.LifeTable.from_qx(q, FIRST_AGE), FIRST_AGE)
    return table, lambda x: rows[x - FIRST_AGE] + q[x - FIRST_AGE + 3 :]


def select(rng):
    return from_rates(*_select(rng))


def improved(rng):
    q, scale = random_rates(rng), [rng.uniform(-0.002, 0.03) for _ in range(20)]
    table = cm.LifeTable.from_qx(q, FIRST_AGE).improved(cm.ImprovementScale(scale, FIRST_AGE), 2020)

    def rates_of(age, birth_year):
        ages = range(age, FIRST_AGE + len(q) - 1)
        fall = [(1 - scale[x - FIRST_AGE]) ** (birth_year + x - 2020) for x in ages]
        return [min(1.0, q[x - FIRST_AGE] * f) for x, f in zip(ages, fall, strict=True)]

    return from_rates(table, rates_of, birth_year=[1950, 1958, 1959, 1975])


def improved_select_rated(rng):
    table, base = _select(rng)

    def rates_of(age, birth_year):
        return [q * 0.98 ** (birth_year + x - 2015) for x, q in enumerate(base(age)[:-1], age)]

    return from_rates(table.improved(0.02, 2015), rates_of, birth_year=[1955, 1970], rating=[1, 2])


def by_cohort(rng):
    rows = [random_rates(rng, 15) for _ in range(3)]
    return from_rates(
        cm.CohortTable(rows, FIRST_AGE, 1950),
        lambda x, birth_year: rows[birth_year - 1950][x - FIRST_AGE :],
        birth_year=[1950, 1951, 1952],
    )


def _of_law(law, formula, end_age=None, **choices):
    def status(age, rule, rating=1):
        if rule is None and end_age is None:
            return Life(formula, age)
        survivors = LawRates(formula, FIRST_AGE, end_age or math.ceil(formula.end) - 1, rating)
        return Life(Rates(survivors.q, FIRST_AGE, rule) if rule else survivors, age)

    return Mortality(cm.LifeTable.from_law(law, FIRST_AGE, end_age), status, choices)


def _makeham(rng):
    """A steep law, so that sums are short: the force is about 0.02 at 60 and 5 at 90."""
    c = rng.uniform(1.2, 1.22)
    return rng.uniform(0, 0.02), rng.uniform(0.015, 0.025) / c**FIRST_AGE, c


def closed_law(rng, **choices):
    numbers = _makeham(rng)
    return _of_law(cm.Makeham(*numbers), lives.makeham(*numbers), end_age=78, **choices)


def rated_law(rng):
    return closed_law(rng, rating=[0.5, 1, 2.5])


def endless_law(rng):
    numbers = _makeham(rng)
    return _of_law(cm.Makeham(*numbers), lives.makeham(*numbers, end=98))


def de_moivre(rng):
    omega = rng.choice([74, 77, 75.5])
    return _of_law(cm.DeMoivre(omega), lives.de_moivre(omega))


def _couple(make, rng, kinds=(ordinary, ordinary), shock=0.0, **weights):
    one, other = (kind(rng) for kind in kinds)

    def status(rule, **life):
        second = {k.removeprefix("second_"): life.pop(k) for k in list(life) if "second_" in k}
        return Couple(one.direct(life, rule), other.direct(second, rule), shock, **weights)

    choices = one.choices | {f"second_{name}": values for name, values in other.choices.items()}
    table = make(one.table, other.table, common_shock=shock)
    return Mortality(table, status, choices | {"second_age": [FIRST_AGE]})


def joint(rng, **options):
    return _couple(cm.joint_life, rng, **options)


def last(rng, **options):
    weights = {"in_force": EITHER, "annuity": EITHER, "premiums": EITHER}
    return _couple(cm.last_survivor, rng, **weights, **options)


def joint_mixed(rng):
    return joint(rng, kinds=(improved, closed_law), shock=0.02)


def last_mixed(rng):
    return last(rng, kinds=(select, improved_select_rated), shock=0.015)


def reversionary(rng, **options):
    weights = {"in_force": (1, 0, 1), "annuity": (0, 0, 1), "premiums": JOINT}
    return _couple(cm.reversionary, rng, **weights, **options)


def joint_and_survivor(rng, **options):
    share, reduces_on = rng.choice([0.5, 0.75]), rng.choice(["first", "either"])
    annuity = (1, 1 if reduces_on == "first" else share, share)

    def make(first, second, common_shock):
        return cm.joint_and_survivor(first, second, share, reduces_on, common_shock)

    return _couple(make, rng, in_force=EITHER, annuity=annuity, premiums=JOINT, **options)


def decrements(rng, year_end=()):
    total = random_rates(rng)
    rates = {"death": [q * rng.uniform(0.1, 0.5) for q in total[:-1]] + [0.5]}
    rates["accident"] = [q * rng.uniform(0, 0.2) for q in total[:-1]] + [0.125]
    rates["lapse"] = [q - a - b for q, a, b in zip(total, *rates.values(), strict=True)]

    def status(age, rule):
        return Member(CauseRates(rates, FIRST_AGE, rule or "udd", year_end), age)

    return Mortality(cm.DecrementTable.from_rates(rates, FIRST_AGE, year_end=year_end), status, {})


def year_end_lapses(rng):
    return decrements(rng, year_end=("lapse",))


def forces(rng):
    """Its direct status follows the forces, so it is for the default rule only."""
    numbers, lapse = _makeham(rng), rng.uniform(0.01, 0.1)
    given = {"death": cm.Makeham(*numbers), "accident": lambda x: 1e-4 * x, "lapse": lapse}
    laws = {
        "death": lives.makeham(*numbers),
        "accident": lives.weibull(1e-4, 1),
        "lapse": lives.weibull(lapse, 0),
    }
    table = cm.DecrementTable.from_forces(given, FIRST_AGE)
    return Mortality(table, lambda age, rule: Member(CauseForces(laws, end=98), age), {})


TABLES = [ordinary, with_ratings, select, improved, improved_select_rated, by_cohort]
LAWS = [closed_law, rated_law, endless_law, de_moivre]
COUPLES = [joint, last, joint_mixed, last_mixed]
PENSIONS = [reversionary, joint_and_survivor]  # These have annuities, but no death benefit.
DECREMENTS = [decrements, year_end_lapses, forces]
INSURABLE = TABLES + LAWS + COUPLES + DECREMENTS


def draw_rule(rng, kind):
    return None if kind is forces else rng.choice([None, *RULES])


def seeded(*labels):
    """A generator whose seed is the test's parameters."""
    return random.Random(" ".join(getattr(label, "__name__", str(label)) for label in labels))
