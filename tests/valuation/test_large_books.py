"""Large books take other ways through the engine than small ones, and must give the same."""

import warnings

import numpy as np
import pandas as pd
import pytest

import commute as cm

COUNT = 40_000
random = np.random.default_rng(11)
AGE, TERM = random.integers(20, 66, COUNT), random.integers(5, 31, COUNT)
SUM, EXTRA = random.uniform(1e4, 1e6, (2, COUNT))
DURATION = random.integers(0, TERM + 1)
IN_DAYS = np.where(np.arange(COUNT) % 7, random.integers(0, 365 * TERM) / 365.25, 0)
PART = random.integers(0, 365, COUNT) / 365
RIDER_TERMS = {"within": random.integers(1, TERM + 1), "beyond": random.integers(1, 31, COUNT)}
SULT, CSO = cm.load_table("sult"), cm.load_table("cso2017-male")
COSTS = cm.Expenses(per_policy=[200, 40], per_premium=0.05)
SOME = slice(0, 70)


def direct_reserve(age, term, size, rider_term, extra, duration):
    """An endowment and a term rider on the SULT at 4%, with COSTS, year by year."""
    q = SULT.rates[age - SULT.min_age :]
    D = np.append(1, np.cumprod((1 - q) / 1.04))

    def sides(now):
        outgo = size * D[term] * (now <= term)
        for year in range(now, max(term, rider_term)):
            cover = size * (year < term) + extra * (year < rider_term)
            outgo += D[year] * (cover * q[year] / 1.04 + (40 if year else 200))
        return outgo / D[now], 0.95 * D[now:term].sum() / D[now]

    (cost, income), (outgo, to_come) = sides(0), sides(duration)
    return outgo - cost / income * to_come


def test_riders_with_terms_of_their_own_on_one_basis():
    basis = cm.Basis(SULT, 0.04)
    columns = (AGE, TERM, SUM, EXTRA, DURATION)
    age, term, size, extra, duration = (np.tile(column, 8) for column in columns)
    for rider_term in RIDER_TERMS.values():
        rider = cm.Policy.term_life(age, np.tile(rider_term, 8), extra)
        policy = cm.Policy.endowment(age, term, size) + rider
        found = cm.reserve(policy, basis, duration, "gross", expenses=COSTS)
        rows = zip(AGE[:300], TERM, SUM, rider_term, EXTRA, DURATION, strict=False)
        expected = [direct_reserve(*row) for row in rows]
        np.testing.assert_allclose(found[:300], expected, rtol=1e-9, atol=1e-6)
        assert not found[duration == 0].any()


CURVE = cm.Interest.from_spot_rates([0.02, 0.03, 0.035, 0.04], start="valuation")
BASES = {
    "select": cm.Basis(CSO, 0.04),
    "a curve": cm.Basis(CSO, CURVE, "constant_force"),
    "lapses": cm.Basis(SULT.with_lapses([0.1, 0.05]), -0.02, "balducci"),
}
TIMES = {
    "durations in days": (AGE, TERM, IN_DAYS),
    "real ages": (AGE + PART, TERM, IN_DAYS),
    "terms in months": (AGE, TERM + np.ceil(12 * PART) / 12, DURATION),
    "terms in days": (AGE, TERM + PART, DURATION),
    "all in days": (AGE + PART[::-1], TERM + PART, IN_DAYS * (TERM + PART) / TERM),
}
OFFERS = {
    "net": ({}, {}),
    "gross": ({"benefit_frequency": 4}, {"method": "gross", "expenses": COSTS, "floor": True}),
    "refund": ({"refund_years": 3, "refund": "gross"}, {"expenses": COSTS}),
}


@pytest.mark.parametrize("offer", OFFERS)
@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize("basis", BASES)
def test_a_policy_has_the_same_reserve_in_a_large_book_as_in_a_small_one(basis, times, offer):
    (age, term, duration), (terms, options) = TIMES[times], OFFERS[offer]

    def reserves(some):
        policy = cm.Policy.endowment(
            age[some], term[some], SUM[some], premium_frequency=12, **terms
        )
        return cm.reserve(policy, BASES[basis], duration[some], **options)

    found = reserves(slice(None))
    np.testing.assert_allclose(found[SOME], reserves(SOME), rtol=1e-9, atol=1e-5)
    assert not found[duration == 0].any()


def test_a_large_book_keeps_its_labels():
    index = pd.RangeIndex(COUNT) + 500
    policy = cm.Policy.endowment(pd.Series(AGE + PART, index), TERM, SUM)
    assert cm.reserve(policy, BASES["select"], IN_DAYS).index.equals(index)


def test_a_large_book_is_warned_once_of_an_open_table():
    basis = cm.Basis(cm.LifeTable.from_qx(np.full(100, 0.01)), 0.04)
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        cm.reserve(cm.Policy.whole_life(AGE + PART, SUM), basis, IN_DAYS)
    assert [one.category for one in given] == [cm.OpenTableWarning]


def test_a_large_book_names_the_policy_that_no_premium_pays_for():
    term = np.where(np.arange(COUNT) == 777, 1, TERM)
    costs, policy = cm.Expenses(per_premium=[1.5, 0]), cm.Policy.endowment(AGE + PART, term, SUM)
    with pytest.raises(cm.InputError, match=r"worth more than the expenses.*age\[777\]"):
        cm.reserve(policy, BASES["select"], IN_DAYS, "gross", expenses=costs)


def test_a_basis_that_has_priced_other_contracts_gives_what_a_new_one_does():
    ages, used = np.arange(30, 60), cm.Basis(SULT, 0.04)
    each = [
        cm.Policy.annuity(ages, term=20, **own)
        for own in ({}, {"guarantee": 5}, {"deferral": 3}, {"deferral": 3, "refund_years": 3})
    ]
    for term in (10, 10.5):
        each += [
            cm.Policy.term_life(ages, term, premium_frequency=4, **own)
            for own in ({}, {"refund_years": 5}, {"refund_years": 5, "refund_share": 0.5})
        ]
        each += [cm.Policy.endowment(ages, term, deferral=u, bonus=cm.Bonus(0.02)) for u in (0, 2)]
    for policy in each:
        new = cm.net_premium(policy, cm.Basis(SULT, 0.04))
        np.testing.assert_array_equal(cm.net_premium(policy, used), new)


def test_a_commission_by_year_is_counted_until_its_list_has_run_out():
    basis, policy = cm.Basis(SULT, 0.04), cm.Policy.term_life(40, 5, 0)
    shares = np.array([0.6, 0.3, 0.2, 0.05, 0.05])
    D = np.append(1, np.cumprod((1 - SULT.q(np.arange(40, 44))) / 1.04))
    for now in range(5):
        costs = cm.Expenses(per_premium=shares[:4].tolist())
        found = cm.reserve(policy, basis, now, "gross", expenses=costs, premium=100)
        assert found == pytest.approx(100 * (shares - 1)[now:] @ D[now:] / D[now], rel=1e-12)
