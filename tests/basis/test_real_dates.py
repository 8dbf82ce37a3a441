"""Many real ages and dates are valued from monthly cells. Each agrees with its direct sum."""

import math
import os

import numpy as np
import pytest

import commute as cm
from commute.arrays import cell_prices
from commute.basis import columns, monthly_cells
from tests.cases import mortality
from tests.cases.mortality import FIRST_AGE, ISSUE_AGES, draw_rule, seeded
from tests.cases.terms import PATTERNS, close, draw_interest, draw_pattern
from tests.direct import factors
from tests.direct.amounts import seen_from
from tests.direct.lapses import Lapsing

SIZE = 600
ROUNDS = int(os.environ.get("COMMUTE_ROUNDS", 3))
COSTS = cm.Expenses(per_policy=[90, 20], per_premium=[0.3, 0.05], settlement=30, per_sum=0.001)


def real(random, low, high, size=SIZE):
    """Mostly any time at all, but also whole months and whole years."""
    values, kind = random.uniform(low, high, size), random.random(size)
    return np.select([kind < 0.1, kind < 0.2], [np.floor(values), values * 12 // 1 / 12], values)


def lives(random, drawn, size=SIZE):
    life = {name: random.choice(values, size) for name, values in drawn.choices.items()}
    for name in ("age", "second_age") if "second_age" in life else ("age",):
        ages = real(random, FIRST_AGE, FIRST_AGE + ISSUE_AGES, size)
        life[name] = ages if random.random() < 0.7 else np.floor(ages)
    return life


def draw(kind, *labels):
    rng = seeded(kind, *labels)
    random, drawn = np.random.default_rng(rng.getrandbits(64)), kind(rng)
    start = rng.choice(["issue", "valuation"])
    interest, v = draw_interest(rng, rng.choice(["flat", "spot", "forward", "function"]), start)
    return rng, random, drawn, interest, lambda time: seen_from(v, time, start)


def with_office_terms(rng, basis, terms):
    """Any mix of broken terms, lapses and claims at mid-year, added to the terms of a policy."""
    random, terms, size = np.random.default_rng(rng.getrandbits(64)), dict(terms), len(terms["age"])
    if rng.random() < 0.5:
        terms["term"] = terms["term"] + real(random, 0, 1, size)
        terms["premium_term"] = terms["premium_term"] - real(random, 0, 0.9, size)
    if rng.random() < 0.5:
        table = basis.table.with_lapses([0.2, 0.1, 0, 0.05])
        basis, terms["guarantee"] = cm.Basis(table, basis.interest, basis.fractional), 0
    if "death_benefit" in terms and rng.random() < 0.4:
        terms |= {"benefit_frequency": cm.MID_YEAR, "annuity_benefit": 0, "guarantee": 0}
    return basis, terms


def row(arrays, k):
    return {name: values[k].item() for name, values in arrays.items()}


@pytest.mark.parametrize("round_", range(ROUNDS))
@pytest.mark.parametrize("kind", mortality.INSURABLE + mortality.PENSIONS)
def test_factors_at_many_real_dates_are_their_direct_sums(kind, round_):
    rng, random, drawn, interest, seen_at = draw(kind, round_)
    rule, life = draw_rule(rng, kind), lives(random, drawn)
    times = {"duration": real(random, 0, 4), "term": random.integers(1, 9, SIZE)}
    times["deferral"] = real(random, 0, 2) * rng.choice([0, 1])
    m, shape = rng.choice([1, 2, 5, 12, 26, cm.CONTINUOUS]), rng.choice(PATTERNS)
    pattern = draw_pattern(seeded(round_), shape, 5)[0]
    basis, options = cm.Basis(drawn.table, interest, rule), {"frequency": m, "pattern": pattern}
    on_death = kind not in mortality.PENSIONS and rng.random() < 0.5
    values = (basis.insurance if on_death else basis.annuity)(**life, **times, **options)
    for k in random.integers(SIZE, size=2):
        t, term, deferral = row(times, k).values()
        status = drawn.direct(row(life, k), rule).given(t)
        amount = draw_pattern(seeded(round_), shape, term)[1]
        direct = factors.insurance if on_death else factors.annuity
        assert values[k] == close(direct(status, seen_at(t), t, t + deferral, term, m, amount))


@pytest.mark.parametrize("round_", range(ROUNDS))
@pytest.mark.parametrize("kind", mortality.INSURABLE + mortality.PENSIONS)
def test_broken_terms_and_lapses_at_many_real_dates_are_their_direct_sums(kind, round_):
    rng, random, drawn, interest, seen_at = draw(kind, round_, "office")
    rule, life, lapses = draw_rule(rng, kind), lives(random, drawn), [0.2, 0.1, 0, 0.05]
    times = {"duration": real(random, 0, 4) * rng.choice([0, 1]), "term": real(random, 0, 8)}
    times["deferral"] = real(random, 0, 2) * rng.choice([0, 1])
    basis, m = cm.Basis(drawn.table.with_lapses(lapses), interest, rule), rng.choice([1, 4, 12])
    if kind in mortality.PENSIONS or rng.random() < 0.5:
        ours, direct, options = basis.annuity, factors.annuity, {"frequency": m}
        options["timing"] = rng.choice(["due", "immediate"])
    else:
        ours, direct = basis.insurance, factors.insurance
        options = {"frequency": rng.choice([m, "mid_year", cm.CONTINUOUS])}
    values = ours(**life, **times, **options)
    for k in random.integers(SIZE, size=3):
        t, term, deferral = row(times, k).values()
        status = Lapsing(drawn.direct(row(life, k), rule), lapses).given(t)
        assert values[k] == close(direct(status, seen_at(t), t, t + deferral, term, **options))


@pytest.mark.parametrize("round_", range(ROUNDS))
@pytest.mark.parametrize("kind", mortality.INSURABLE + mortality.PENSIONS)
def test_reserves_at_many_real_dates_are_those_taken_a_few_at_a_time(kind, round_):
    rng, random, drawn, interest, _ = draw(kind, round_, "reserves")
    rule = rng.choice([draw_rule(rng, kind)] * 4 + ["woolhouse2"])
    basis, arrays = cm.Basis(drawn.table, interest, rule), lives(random, drawn)
    arrays["term"] = random.choice([3, 5, 8, rng.choice([9, math.inf])], SIZE)
    arrays["deferral"] = real(random, 0, 2) * rng.choice([0, 1])
    arrays["premium_term"] = random.integers(1, 4, SIZE)
    arrays["annuity_benefit"] = random.uniform(0, 500, SIZE)
    options = {name: rng.choice([1, 4, 12, 12, cm.CONTINUOUS]) for name in ("premium", "benefit")}
    options = {f"{name}_frequency": m for name, m in options.items()}
    options["timing"] = rng.choice(["due", "immediate"])
    options["benefit_pattern"] = draw_pattern(rng, rng.choice(PATTERNS), math.inf)[0]
    if kind is not mortality.reversionary:
        arrays["guarantee"] = random.choice([0, rng.choice([0, 2])], SIZE)
    if kind not in mortality.PENSIONS:
        arrays["maturity_benefit"] = random.uniform(0, 5000, SIZE)
        by_cause = drawn.table.causes and rng.random() < 0.5
        options["death_benefit"] = {rng.choice(drawn.table.causes): 900} if by_cause else 900
        options["refund_years"] = rng.choice([0, 0, 2])
    duration = real(random, 0, 4.9)

    def reserves(rows):
        policy = cm.Policy(**{name: own[rows] for name, own in arrays.items()}, **options)
        return cm.reserve(policy, basis, duration[rows], "gross", expenses=COSTS, premium=700)

    assert reserves(slice(None))[:40] == close(reserves(slice(40)), size=1000)


@pytest.mark.parametrize("timing", ["due", "immediate"])
@pytest.mark.parametrize(("premiums", "benefits"), [(1, 1), (1, 12), (12, 4), (4, 3)])
@pytest.mark.parametrize("options", [{}, {"method": "gross", "expenses": COSTS}, {"method": "fpt"}])
@pytest.mark.parametrize("deferral", [3, 2.3])
def test_a_whole_reserve_is_fitted_between_its_dates_and_worked_again_across_a_jump(
    timing, premiums, benefits, options, deferral, monkeypatch
):
    random, count = np.random.default_rng(7), 20_000
    age, payment = random.integers(40, 43, count), random.uniform(1, 900, count)
    time = random.uniform(0, 14, count)
    time[:170] = np.arange(170) / 12
    basis = cm.Basis(cm.load_table("cso2017-male"), 0.04)

    def reserves(rows):
        policy = cm.Policy.annuity(
            age[rows],
            payment[rows],
            term=10,
            deferral=deferral,
            premium_term=2,
            death_benefit=500,
            benefit_pattern=cm.Geometric(0.03),
            premium_frequency=premiums,
            benefit_frequency=benefits,
            timing=timing,
        )
        return cm.reserve(policy, basis, time[rows], **options)

    fits = counted(monkeypatch, cell_prices, "fitted")
    few = np.concatenate([reserves(slice(first, first + 100)) for first in (0, 100, 200)])
    assert not fits
    np.testing.assert_allclose(reserves(slice(None))[:300], few, rtol=1e-10, atol=1e-9)
    assert fits


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(1) or original(*given))
    return calls


@pytest.mark.parametrize("rule", [None, "constant_force"])
def test_couples_with_real_ages_need_no_columns_of_their_own(rule, monkeypatch):
    random = np.random.default_rng(1)
    table = cm.last_survivor(cm.load_table("iam2012-male"), cm.load_table("iam2012-female"))
    basis = cm.Basis(table, cm.Interest.from_spot_rates([0.02, 0.03, 0.035]), rule)
    built = counted(monkeypatch, columns, "Columns")
    sums = counted(monkeypatch, monthly_cells, "sums_by_element")
    age, second_age = random.uniform(60, 90, (2, 3000))
    basis.annuity(age, second_age=second_age, frequency=12)
    assert sums
    assert not built


@pytest.mark.parametrize("law", [cm.DeMoivre(100.3), cm.Makeham(0.00022, 2.7e-6, 1.124)])
def test_ages_at_which_no_polynomial_fits_are_still_right(law):
    basis = cm.Basis(cm.LifeTable.from_law(law), 0.03)
    ages = np.linspace(90, min(law.end, 130) - 0.01, 300)
    one_by_one = [basis.annuity(age, frequency=12) for age in ages[::13]]
    assert basis.annuity(ages, frequency=12)[::13] == close(one_by_one)


@pytest.mark.parametrize("name", ["sult", "cso2017-male"])
def test_scalar_premiums_on_one_basis_share_their_columns(name, monkeypatch):
    basis, built = cm.Basis(cm.load_table(name), 0.04), counted(monkeypatch, columns, "Columns")
    for age in range(20, 66, 3):
        for term in range(5, 31, 5):
            cm.net_premium(cm.Policy.endowment(age, term), basis)
    assert len(built) == 1


def test_the_columns_that_are_shown_are_those_that_are_used(monkeypatch):
    basis, built = cm.Basis(cm.load_table("sult"), 0.04), counted(monkeypatch, columns, "Columns")
    D, N = basis.columns.D, basis.columns.N
    assert basis.annuity(40, 20) == close((N[40] - N[60]) / D[40])
    assert len(built) == 1


def test_an_increasing_cover_that_starts_after_the_table_ends_is_worth_nothing():
    basis = cm.Basis(cm.load_table("sult"), 0.05)
    assert basis.insurance(125, 10, deferral=10, pattern="increasing") == 0
    assert basis.annuity([40, 125], 10, deferral=10, pattern="increasing")[1] == 0
    assert basis.insurance(125, 10, deferral=10, pattern=cm.Arithmetic(-0.01, first=0.5)) == 0
