"""Large books with broken terms or riders are valued in two stages, against direct sums."""

import math
import os
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import commute as cm
from commute.arrays import cell_grid, cell_prices
from commute.valuation import reserves
from tests.cases import mortality
from tests.cases.mortality import seeded
from tests.cases.policies import STEADY, Deal, draw_terms
from tests.cases.terms import close
from tests.direct.lapses import Lapsing
from tests.direct.lives import life
from tests.direct.offices import mean
from tests.valuation.test_bonuses_and_riders import TABLE, Q, draw, losses, policy_of, premiums_of

ROUNDS = int(os.environ.get("COMMUTE_ROUNDS", 3))
COUNT = 20_000
SULT = cm.load_table("sult")
BASIS = cm.Basis(SULT, 0.04)
COSTS = cm.Expenses(per_policy=[200, 40], per_premium=0.05, settlement=30, at_maturity=10)

random = np.random.default_rng(21)
AGE, YEARS = random.integers(50, 53, COUNT), random.integers(8, 12, COUNT)
TERM = YEARS + random.integers(0, 365, COUNT) / 365 * (np.arange(COUNT) % 4 > 0)
SUM, EXTRA = random.uniform(1e4, 1e6, (2, COUNT))
DURATION = random.integers(0, YEARS + 2)
SOME = slice(0, 100)


@pytest.fixture
def staged(monkeypatch):
    """Makes every grid count as large, and lists whether each try at two stages served."""
    for module in (cell_grid, cell_prices):
        monkeypatch.setattr(module, "LARGE_GRID", 1)
    served, original = [], reserves.evaluate_in_stages

    def listed(*given):
        served.append((found := original(*given)) is not None)
        return found

    monkeypatch.setattr(reserves, "evaluate_in_stages", listed)
    return served


def assert_as_in_a_small_book(value):
    np.testing.assert_allclose(value(slice(None))[SOME], value(SOME), rtol=1e-9, atol=1e-5)


@pytest.mark.parametrize("round_", range(ROUNDS))
@pytest.mark.parametrize("kind", mortality.INSURABLE)
def test_a_broken_term_among_many_agrees_with_its_direct_sums(staged, kind, round_):
    rng = seeded(kind, "staged", round_)
    product = rng.choice(["term_life", "endowment", "pure_endowment", "mixed", "annuity"])
    # On these steep tables, no polynomial fits a whole year.
    terms = draw_terms(rng, product, term=6 + rng.random(), premium_frequency=12)
    terms |= {"benefit_pattern": "decreasing"} if product == "term_life" and round_ % 2 else {}
    deal = Deal.draw(rng, kind, terms, False, rng.choice(["flat", "spot"]), "issue", STEADY)
    basis, office = deal.basis, deal.office
    if not terms.get("guarantee") and (lapses := rng.choice([None, [0.2, 0.1, 0, 0.05]])):
        basis = cm.Basis(basis.table.with_lapses(lapses), basis.interest, basis.fractional)
        office = replace(office, status=Lapsing(office.status, lapses))
    times = [0, 1, 3, rng.choice([2, rng.uniform(1, 4)])]
    term, duration = np.append([terms["term"]] * 4, TERM - 2), np.append(times, DURATION % 4)
    policy, size = replace(deal.policy, term=term), office.contract.sum_assured
    methods = [
        (office.gross, "gross", {"expenses": deal.expenses}),
        (lambda now: office.net(now, 300), "net", {"premium": 300}),
        (lambda now: office.zillmer(now, 0.03 * size), "zillmer", {"zillmer": 0.03}),
    ]
    for direct, method, options in methods:
        found = cm.reserve(policy, basis, duration, method, **options)
        for held, (outgo, income) in zip(found, map(direct, times), strict=False):
            assert held == close(outgo - income, size=outgo + abs(income)), deal.label
    assert any(staged) or round_ > 2


@pytest.mark.parametrize("seed", range(200, 230))
def test_a_random_contract_among_broken_terms_agrees_with_direct_sums(staged, seed):
    rng, office, refund = draw(seed)
    office = replace(office, lapses=rng.choice([(0,), (0.1, 0.05, 0.02)]))
    own, times = office.covers[0], [0, 1, 2, rng.choice([2, 1.5])]
    attached = rng.choice([None, 170]) if own.death or own.maturity else None
    book = replace(policy_of(office, 52, refund), term=own.term + np.append([0] * 4, TERM % 1))
    basis = cm.Basis(TABLE.with_lapses(office.lapses) if any(office.lapses) else TABLE, 0.04)
    value = partial(cm.reserve, book, basis, np.append(times, YEARS % 2), attached_bonus=attached)
    costs, person = cm.Expenses(**office.costs), life(Q, 30, 52)
    found = value(expenses=costs if refund == "gross" else None), value("gross", expenses=costs)
    P, G = premiums_of(mean(office.outcomes(person, 0.04)), refund)
    for at, time in enumerate(times):
        later = mean(office.outcomes(person, 0.04, time, attached))
        assert (found[0][at], found[1][at]) == close(losses(later, refund, P, G), size=1000)
    assert staged == [True, True]


METHODS = {
    "net": {},
    "gross": {"expenses": COSTS, "floor": True},
    "fpt": {},
    "crvm": {},
    "zillmer": {"zillmer": 0.035},
}


@pytest.mark.parametrize("in_days", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_looks_back(staged, method, in_days):
    duration = DURATION + in_days * (TERM[::-1] % 1)

    def value(rows):
        policy = cm.Policy.endowment(AGE[rows], TERM[rows], SUM[rows], premium_frequency=4)
        return cm.reserve(policy, BASIS, duration[rows], method, **METHODS[method])

    assert_as_in_a_small_book(value)
    assert staged == [True]


@pytest.mark.parametrize("table", [SULT, SULT.with_lapses([0.1, 0.05])])
def test_the_reserve_is_0_at_issue_the_sum_at_maturity_and_0_afterwards(staged, table):
    basis = cm.Basis(table, 0.04)
    held = cm.reserve(cm.Policy.endowment(AGE, TERM, SUM), basis, DURATION)
    assert not held[(DURATION == 0) | (DURATION > TERM)].any()
    np.testing.assert_allclose(held[DURATION == TERM], SUM[DURATION == TERM], rtol=1e-13)
    cover = cm.reserve(cm.Policy.term_life(AGE, TERM, SUM), basis, DURATION, "fpt")
    assert not cover[(DURATION <= 1) | (DURATION >= TERM)].any()
    assert staged == [True, True]


def on_two(status, lapses=None, **options):
    table = status(SULT, SULT, **options)
    return {"basis": cm.Basis(table.with_lapses(lapses) if lapses else table, 0.04)}


def gross(**costs):
    return {"method": "gross", "expenses": cm.Expenses(**costs)}


SPOUSE, REFUND = {"second_age": 60}, {"refund_years": math.inf}
DECREASING, BONUS = {"benefit_pattern": "decreasing"}, {"bonus": cm.Bonus(0.02, 0.03)}
RETROSPECTIVE = {"premium": 0.03, "retrospective": True}
# In each, what is paid or owed in the early years depends on the term.
LOOK_BACK = {
    "family income": ("family_income", {"benefit_pattern": [0] * 7 + [1]}, {}),
    "a decreasing income": ("family_income", DECREASING, gross(per_payment=0.02)),
    "term-fix": ("term_fix", {}, {"method": "fpt"}),
    "a guarantee": ("annuity", {"guarantee": 8}, {}),
    "a deferral": ("endowment", {"deferral": 2}, {}),
    "a decreasing sum": ("term_life", DECREASING, gross(settlement=0.1, per_claim=[0.1, 0.02])),
    "an attached bonus": ("endowment", {}, {"attached_bonus": 0.5, "method": "crvm"}),
    "a bonus after death": ("term_fix", BONUS, {"attached_bonus": 0.5, **gross(per_claim=0.1)}),
    "a refund": ("pure_endowment", REFUND, {"method": "fpt"}),
    "a gross refund": ("pure_endowment", {**REFUND, "refund": "gross"}, {"expenses": COSTS}),
    "a net refund": ("pure_endowment", {**REFUND, "refund": "net"}, gross(per_premium=0.1)),
    "a share of all premiums": ("endowment", {}, gross(per_premium_sum=[0.02, 0.002])),
    "a retrospective fund": ("term_life", {}, RETROSPECTIVE),
    "the minimum cash value": ("endowment", {}, {"cash_value_floor": True, "premium": 0.1}),
    "a last survivor": ("endowment", SPOUSE, on_two(cm.last_survivor, common_shock=0.01)),
    "term-fix on the last death": ("term_fix", SPOUSE, on_two(cm.last_survivor, 0.05)),
    "a reversion": ("annuity", SPOUSE, on_two(cm.reversionary)),
    "a spouse's pension": ("pension", {**SPOUSE, "spouse_share": 0.5}, on_two(cm.joint_life, 0.02)),
}
# It rises only in later years, so that a look at the next few would not show it.
LATE_RISE = cm.Interest.from_spot_rates([0.0] * 7 + [0.02, 0.04, 0.06], start="valuation")
CANNOT_LOOK_BACK = {
    "a curve from the valuation": ("endowment", {}, {"basis": cm.Basis(SULT, LATE_RISE)}),
    "a broken deferral": ("endowment", {"deferral": 1.5}, {}),
    "decreasing premiums": ("endowment", {"premium_pattern": "decreasing"}, {}),
    "a reversion's fund": ("annuity", SPOUSE, RETROSPECTIVE | on_two(cm.reversionary)),
    "a cash value with a bonus": (
        "endowment",
        {},
        {"cash_value_floor": True, "attached_bonus": 1, "premium": 0.5, **gross(per_claim=0.1)},
    ),
}


@pytest.mark.parametrize("case", LOOK_BACK | CANNOT_LOOK_BACK)
def test_a_past_that_goes_by_the_term_is_that_of_each_policy_alone(staged, case):
    kind, terms, options = (LOOK_BACK | CANNOT_LOOK_BACK)[case]

    def value(rows):
        policy = getattr(cm.Policy, kind)(AGE[rows], term=TERM[rows], **terms)
        return 1e5 * cm.reserve(policy, duration=DURATION[rows], **{"basis": BASIS} | options)

    assert_as_in_a_small_book(value)
    assert staged == [True] * (case in LOOK_BACK)


@pytest.mark.parametrize("deferral", [0, 3])
def test_a_rider_as_long_as_the_term_ends_before_a_deferred_policy(staged, deferral):
    def value(rows):
        age, term = AGE[rows], TERM[rows]
        policy = cm.Policy.term_life(age, term, SUM[rows], deferral=deferral)
        policy += cm.Policy.term_life(age, term, EXTRA[rows], **DECREASING)
        return cm.reserve(policy, BASIS, DURATION[rows])

    assert_as_in_a_small_book(value)
    assert deferral or staged == [True]


def test_one_basis_keeps_the_stages_of_each_kind_of_reserve_apart(staged):
    def value(options, rows):
        policy = cm.Policy.endowment(AGE[rows], TERM[rows], SUM[rows])
        return cm.reserve(policy, BASIS, DURATION[rows], premium=SUM[rows] / 9, **options)

    for options in ({}, {"retrospective": True}, {"cash_value_floor": True}):
        assert_as_in_a_small_book(partial(value, options))
    assert staged == [True] * 3


def test_a_guaranteed_rider_beside_a_benefit_after_death(staged):
    def value(rows):
        policy = cm.Policy.term_fix(AGE[rows], np.ceil(4 * TERM[rows]) / 4, SUM[rows])
        policy += cm.Policy.annuity(AGE[rows], 900, term=5, deferral=2, guarantee=3)
        return cm.reserve(policy, BASIS, DURATION[rows])

    assert_as_in_a_small_book(value)


@pytest.mark.parametrize("costs", [cm.Expenses(), COSTS])
def test_premiums_for_broken_terms_and_a_rider_with_a_term_of_its_own(staged, costs):
    def value(rows):
        policy = cm.Policy.endowment(AGE[rows], TERM[rows], SUM[rows], premium_frequency=12)
        policy += cm.Policy.term_life(AGE[rows], 1 + DURATION[rows] % 7, EXTRA[rows])
        return cm.gross_premium(policy, BASIS, costs)

    assert_as_in_a_small_book(value)


def test_a_pension_for_a_broken_term_has_its_value_at_issue(staged):
    assert_as_in_a_small_book(
        lambda rows: cm.reserve(
            cm.Policy.pension(AGE[rows], SUM[rows], term=TERM[rows]), BASIS, DURATION[rows]
        )
    )
    assert staged == [True]


def test_the_few_whom_hardly_anyone_outlives_keep_their_digits(staged):
    age = np.where(np.arange(COUNT) % 10, AGE, 108)

    def value(rows):
        return cm.reserve(cm.Policy.endowment(age[rows], TERM[rows], SUM[rows]), BASIS, 8)

    np.testing.assert_allclose(value(slice(None))[SOME], value(SOME), rtol=1e-10)
    assert staged == [True]


@pytest.mark.parametrize("deferral", [0, 4])
def test_an_open_table_warns_of_the_reserves_that_reach_its_end(staged, deferral):
    # From issue fewer than 1 in 10,000 reach the end, so the premium alone gives no warning.
    basis = cm.Basis(cm.LifeTable.from_qx([0.01] * 50 + [0.5] * 4 + [0.7] * 6), 0.04)
    age = np.where(np.arange(COUNT) % 10, 30, 50)
    policy = cm.Policy.endowment(age, TERM - deferral, SUM, deferral=deferral)
    with warnings.catch_warnings(action="error"):
        cm.net_premium(policy, basis)
    with pytest.warns(cm.OpenTableWarning):
        cm.reserve(policy, basis, 3)
    assert staged == [True]


def test_two_stages_name_the_policy_that_no_premium_pays_for(staged):
    term, costs = np.where(np.arange(COUNT) == 777, 0.5, TERM), cm.Expenses(per_premium=[1.5, 0])
    with pytest.raises(cm.InputError, match=r"worth more than the expenses.*age\[777\]"):
        cm.reserve(cm.Policy.endowment(AGE, term, SUM), BASIS, 0, "gross", expenses=costs)


def test_two_stages_take_a_grid_of_ages_terms_and_durations(staged):
    age, term = np.arange(30, 40)[:, None, None], TERM[:3000, None]
    held = cm.reserve(cm.Policy.endowment(age, term, 1000), BASIS, np.arange(13))
    few = cm.reserve(cm.Policy.endowment(age[7], term[:9], 1000), BASIS, np.arange(13))
    np.testing.assert_allclose(held[7, :9], few, rtol=1e-10)
    assert staged == [True]


@pytest.mark.parametrize("method", ["net", "gross", "fpt", "zillmer"])
@pytest.mark.parametrize("longest", [8, 15])
@pytest.mark.parametrize("term", [YEARS, TERM])
def test_four_riders_with_terms_of_their_own(staged, term, longest, method):
    own = np.random.default_rng(longest).integers(longest - 3, longest + 1, (4, COUNT))
    kinds = (cm.Policy.term_life, cm.Policy.term_life, cm.Policy.endowment, cm.Policy.term_life)
    sums = (EXTRA, np.where(AGE > 50, EXTRA, 0), 500, 700)
    options = METHODS[method] | ({"expenses": cm.Expenses(12)} if method == "gross" else {})

    def value(rows):
        policy = cm.Policy.endowment(AGE[rows], term[rows], SUM[rows])
        for kind, years, size in zip(kinds, own, sums, strict=True):
            policy += kind(AGE[rows], years[rows], size[rows] if np.ndim(size) else size)
        return cm.reserve(policy, BASIS, DURATION[rows], method, **options)

    assert_as_in_a_small_book(value)
    assert staged == [True]


@pytest.mark.parametrize("longest", [8, 15])
def test_a_rider_bears_the_settlement_where_the_first_policy_pays_nothing(staged, longest):
    own, size = random.integers(1, longest + 1, COUNT), np.where(np.arange(COUNT) % 3, SUM, 0)

    def value(rows):
        policy = cm.Policy.endowment(AGE[rows], YEARS[rows], size[rows])
        policy += cm.Policy.term_life(AGE[rows], own[rows], EXTRA[rows])
        return cm.reserve(policy, BASIS, DURATION[rows], "gross", expenses=COSTS)

    assert_as_in_a_small_book(value)
    assert staged == [True]
