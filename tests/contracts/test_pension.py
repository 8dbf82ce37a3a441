"""Pensions, the tables that follow one another, and segment rates."""

import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

import commute as cm
from tests.audit.calculator import check
from tests.cases import mortality
from tests.cases.mortality import seeded
from tests.cases.terms import close, draw_interest
from tests.direct import factors

SULT = cm.load_table("sult")


def test_a_deferred_member_with_a_spouse():
    pension = cm.Policy.pension(
        45,
        12_000,
        retirement_age=65,
        revaluation=0.025,
        increase=0.02,
        spouse_share=0.5,
        married=0.8,
        second_age=42,
        benefit_frequency=12,
    )
    for status in (cm.joint_life, cm.last_survivor, cm.reversionary):
        basis = cm.Basis(status(SULT, SULT), 0.05, "udd")
        assert cm.reserve(pension, basis, 0) == pytest.approx(124_278.8884, abs=5e-5)
        assert cm.single_premium(pension, basis) == pytest.approx(124_278.8884, abs=5e-5)
        assert cm.net_premium(pension, basis) == 0
        working = cm.explain(pension, basis, 0)
        assert check(str(working))["V"] == pytest.approx(124_278.8884, rel=1e-6)
        assert [title for title, _ in working.facts].count("Increase") == 1


@pytest.mark.parametrize("duration", [0, 2.5, 17])
def test_the_working_of_a_guaranteed_pension_goes_by_the_member(duration):
    basis, costs = cm.Basis(cm.joint_life(SULT, SULT), 0.04), cm.Expenses(per_payment=0.01)
    pension = cm.Policy.pension(50, 100, retirement_age=65, second_age=48, guarantee=5)
    alone = cm.Basis(SULT, 0.04)
    single = cm.Policy.annuity(50, 101, deferral=15, guarantee=5)
    shown = check(str(cm.explain(pension, basis, duration, "gross", expenses=costs)))
    assert shown["V"] == pytest.approx(cm.reserve(single, alone, duration, premium=0), rel=1e-6)


def test_a_pension_refuses_what_needs_premiums():
    pension, basis = cm.Policy.pension(70), cm.Basis(SULT, 0.04)
    for call in (
        lambda: cm.net_premium(pension, basis, fund=10),
        lambda: cm.sum_assured_for(pension, basis, 10),
        lambda: cm.reserve(pension, basis, 2, retrospective=True),
    ):
        with pytest.raises(cm.InputError, match="pension"):
            call()


def test_a_lump_sum_on_segment_rates():
    interest = cm.Interest.from_segment_rates([0.0176, 0.0415, 0.0513])
    basis = cm.Basis(cm.load_table("soa:3159"), interest, "udd")
    pension = cm.Policy.pension(62, 12_000, retirement_age=62, benefit_frequency=12)
    assert cm.reserve(pension, basis, 0) == pytest.approx(168_460.2359, abs=5e-5)


@pytest.mark.parametrize("size", [4, 500])
@pytest.mark.parametrize("kind", [mortality.ordinary, mortality.improved, mortality.closed_law])
def test_a_scheme_of_arrays_is_its_direct_sums(kind, size):
    rng, random = seeded(kind, size), np.random.default_rng(size)
    one, other = kind(rng), mortality.select(rng)
    interest, v = draw_interest(rng, rng.choice(["flat", "spot"]))
    scheme = {
        "age": random.uniform(60, 66, size),
        "payment": random.uniform(1e3, 9e3, size),
        "retirement_age": random.choice([62, 65], size),
        "revaluation": random.uniform(0, 0.05, size),
        "increase": random.choice([0, 0.02, 0.035], size),
        "spouse_share": random.choice([0, 0.5, 2 / 3], size),
        "married": random.uniform(0, 1, size),
        "second_age": random.uniform(60, 66, size),
    }
    life = {name: values[0] for name, values in one.choices.items()}
    basis = cm.Basis(cm.joint_life(one.table, other.table), interest)
    pensions = cm.Policy.pension(**scheme, **life, benefit_frequency=4)
    found = cm.reserve(pensions, basis, 0, "gross", expenses=cm.Expenses(per_policy=40))
    for k in range(4):
        age, payment, retiring, growth, rise, share, married, y = (c[k] for c in scheme.values())
        member, spouse = one.direct({"age": age, **life}), other.direct({"age": y})
        wait, expected = max(retiring - age, 0), 0
        for quarter in range(120):
            t = wait + quarter / 4
            paid = member.alive(t) + married * share * (1 - member.alive(t)) * spouse.alive(t)
            expected += (
                payment * (1 + growth) ** wait * (1 + rise) ** (quarter // 4) / 4 * paid * v(t)
            )
        for t in range(30):
            widowed = married * (share > 0) * (1 - member.alive(t)) * spouse.alive(t)
            expected += 40 * (member.alive(t) + widowed) * v(t)
        assert found[k] == close(expected)


def test_a_pension_keeps_its_labels_and_can_be_copied():
    age = pd.Series([50, 70], ["a", "b"])
    pension = cm.Policy.pension(
        age, 100, retirement_age=65, revaluation=0.02, increase=age * 0 + 0.01
    )
    expected = cm.reserve(pension, cm.Basis(SULT), 0)
    assert list(expected.index) == ["a", "b"]
    for copied in (pickle.loads(pickle.dumps(pension)), replace(pension)):
        pd.testing.assert_series_equal(cm.reserve(copied, cm.Basis(SULT), 0), expected)


def test_the_spread_of_a_pension_is_that_of_the_same_annuity():
    basis = cm.Basis(SULT, 0.05)
    pension = cm.Policy.pension([70, 70], 100, increase=[0.02, 0.03])
    annuity = cm.Policy.annuity(70, 100, benefit_pattern=cm.Geometric(0.03))
    assert cm.loss(pension, basis).std()[1] == close(cm.present_value(annuity, basis).std())


COUPLE = cm.Basis(cm.last_survivor(SULT, SULT))
MEMBER = cm.Policy.pension(70, second_age=68, spouse_share=0.5, married=0.8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: cm.reserve(cm.Policy.pension(70, spouse_share=0.5), cm.Basis(SULT), 0),
            "one life",
        ),
        (lambda: cm.reserve(MEMBER, COUPLE, 0, "fpt"), "a pension has none"),
        (lambda: cm.reserve(MEMBER, COUPLE, 0, premium=5), "premium must be 0"),
        (lambda: cm.reserve(MEMBER, COUPLE, 1, alive="second"), "married must be 1"),
        (lambda: cm.loss(MEMBER, COUPLE).var(), "married must be 0 or 1"),
        (lambda: cm.Policy.pension(50, deferral=5), "retirement_age"),
        (lambda: cm.Policy.pension(50, premium_term=5), "no premiums"),
        (lambda: cm.Policy.pension(50, increase=2), "Rates are decimals"),
        (lambda: cm.Policy.pension(50, increase=0.02, benefit_pattern="increasing"), "either"),
        (lambda: cm.Interest.from_segment_rates([0.02, 0.03]), "list of 3"),
        (lambda: cm.Interest.from_segment_rates([0.02, 0.03, 0.04], (20, 5)), "rise"),
        (lambda: SULT.followed_by(SULT, 10), "cannot follow the other at 10"),
        (lambda: SULT.followed_by(cm.load_table("cso2017-male"), 65), "select rates"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises(cm.InputError, match=message):
        call()


@pytest.mark.parametrize("size", [3, 300])
@pytest.mark.parametrize("m", [1, 12, cm.CONTINUOUS])
def test_segment_rates_discount_each_payment_at_its_own_rate(m, size):
    rates, drawn = [0.02, 0.06, 0.03], mortality.ordinary(seeded(m))
    basis = cm.Basis(drawn.table, cm.Interest.from_segment_rates(rates, (2, 5)))
    ages = np.linspace(60, 64.7, size)

    def v(t):
        return (1 + rates[(t > 2 - 1e-12) + (t > 5 - 1e-12)]) ** -t

    for name in ("annuity", "insurance"):
        values = getattr(basis, name)(ages, 8, frequency=m)
        for k in (0, 1, -1):
            status = drawn.direct({"age": float(ages[k])})
            assert values[k] == close(getattr(factors, name)(status, v, 0, 0, 8, m))


BEFORE = [mortality.ordinary, mortality.select, mortality.improved, mortality.by_cohort]


@pytest.mark.parametrize("after", [mortality.ordinary, mortality.improved, mortality.by_cohort])
@pytest.mark.parametrize("before", BEFORE)
def test_one_table_follows_another_at_an_age(before, after):
    first, second = before(seeded(before)).table, after(seeded(after, 2)).table
    if first.is_select and second.needs_birth_year:
        with pytest.raises(cm.InputError, match="Join the base tables"):
            first.followed_by(second, 63)
        return
    joined = first.followed_by(second, 63)

    def q(table, age, t):
        return table.q(age, t, **({"birth_year": 1951} if table.needs_birth_year else {}))

    for age in (60, 62, 63, 70):
        for t in range(4):
            assert q(joined, age, t) == q(first if age + t < 63 else second, age, t)
    assert joined.is_closed
    assert joined.max_age == second.max_age


@pytest.mark.parametrize("status", [cm.joint_life, cm.reversionary])
def test_the_status_plays_no_part_on_a_table_with_lapses(status):
    table = cm.LifeTable.from_qx([0.5, 0.5, 1])
    basis = cm.Basis(status(table, table).with_lapses(0.2), 0)
    policy = cm.Policy.pension(0, 100, second_age=0, spouse_share=0.5)
    # A widow has 50 now, and another 50 if she neither dies nor lapses.
    assert cm.reserve(policy, basis, 1, alive="second") == pytest.approx(50 + 50 * 0.5 * 0.8)
    lives, stays = list(enumerate([0.5, 0.25, 0.25])), list(enumerate([0.2, 0.16, 0.64]))
    totals, chances = np.transpose(
        [
            (sum(100 if t <= member else 50 * (t <= spouse) for t in range(last + 1)), p * q * r)
            for (member, p), (spouse, q), (last, r) in product(lives, lives, stays)
        ]
    )
    variance = chances @ totals**2 - (chances @ totals) ** 2
    assert cm.loss(policy, basis).var() == pytest.approx(variance)
