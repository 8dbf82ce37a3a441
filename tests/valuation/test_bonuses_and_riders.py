"""Bonuses, riders, refunds and expenses, mixed with the other terms, against direct sums."""

import pickle
import random
from dataclasses import replace
from functools import partial
from math import floor, inf

import numpy as np
import pandas as pd
import pytest

import commute as cm
from tests.audit.calculator import check
from tests.direct.lives import life
from tests.direct.offices import Cover, Office, mean

Q = [0.004 * 1.09**k for k in range(60)] + [1]
TABLE = cm.LifeTable.from_qx(Q, start_age=30)
BASIS = cm.Basis(TABLE, 0.04)
ENDOWMENT = cm.Policy.endowment(40, 10, 1000)
WITH_PROFITS = replace(ENDOWMENT, bonus=cm.Bonus(0.02, 0.03))


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-7)


def draw_cover(rng):
    kind = rng.choice(["term", "endowment", "endowment", "pure", "fix", "income", "annuity"])
    size = rng.choice([1000, 2500])
    amounts = {
        "term": {"death": size},
        "endowment": {"death": size, "maturity": rng.choice([size, 1500])},
        "pure": {"maturity": size},
        "fix": {"maturity": size, "paid_if": "either"},
        "income": {"annuity": size, "paid_if": "dead"},
        "annuity": {"annuity": size},
    }[kind]
    if "annuity" in amounts:
        amounts["arrears"] = rng.random() < 0.5
    elif rng.random() < 0.7:
        amounts["bonus"] = (0.03, rng.choice([0, 0.03, 0.05]), rng.choice(["end", "start"]))
    if kind not in ("pure", "fix"):
        amounts["growth"] = rng.choice([0, 0.02])
    when = {"deferral": rng.choice([0, 0, 2]), "frequency": rng.choice([1, 4, 12])}
    return Cover(rng.randrange(3, 9), **amounts, **when)


def draw(seed):
    rng = random.Random(seed)
    covers = tuple(draw_cover(rng) for _ in range(rng.choice([1, 1, 2, 3])))
    costs = {
        "per_policy": rng.choice([12, [50, 10]]),
        "per_premium": [0.2, 0.03],
        "per_sum": 0.002,
        "settlement": [5, 9],
        "inflation": 0.03,
        "per_claim": rng.choice([0.01, [0.03, 0.02, 0.01]]),
        "at_maturity": 20,
        "per_payment": rng.choice([0.015, [0.02, 0.02, 0.02, 0.01]]),
        "initial_commission": 0.3,
        "frequency": rng.choice([2, 12]),
    }
    refund = {
        "refund_years": rng.choice([2, covers[0].end]),
        "refund_share": rng.choice([1, 0.6]),
        "refund_interest": rng.choice([0, 0.05]),
    }
    office = Office(
        covers,
        premium_term=rng.randrange(2, covers[0].end + 1),
        premium_frequency=rng.choice([1, 2, 12]),
        premium_growth=rng.choice([0, 0.04]),
        costs={name: cost for name, cost in costs.items() if rng.random() < 0.7},
        **(refund if rng.random() < 0.5 else {}),
    )
    return rng, office, rng.choice(["paid", "net", "gross"]) if office.refund_years else "paid"


def policy_of(office, age, refund="paid"):
    def one(cover, **options):
        return cm.Policy(
            age,
            cover.term,
            death_benefit=cover.death,
            maturity_benefit=cover.maturity,
            annuity_benefit=cover.annuity,
            deferral=cover.deferral,
            benefit_frequency=cover.frequency,
            timing="immediate" if cover.arrears else "due",
            benefit_pattern=cm.Geometric(cover.growth) if cover.growth else None,
            paid_if=cover.paid_if,
            bonus=cm.Bonus(*cover.bonus) if cover.bonus[0] else None,
            **options,
        )

    names = ("premium_term", "premium_frequency", "refund_years", "refund_share", "refund_interest")
    options = {name: getattr(office, name) for name in names}
    growth = cm.Geometric(office.premium_growth)
    first = one(office.covers[0], premium_pattern=growth, refund=refund, **options)
    return sum(map(one, office.covers[1:]), first)


def premiums_of(at, refund):
    """The net and the gross premium."""
    kept = at["premiums"] - at["loadings"]
    P = at["benefits"] / (at["premiums"] - at["refunds"])
    if refund == "net":
        return P, (at["benefits"] + at["costs"] + P * at["refunds"]) / kept
    G = (at["benefits"] + at["costs"]) / (kept - at["refunds"])
    return (P if refund == "paid" else (at["benefits"] + G * at["refunds"]) / at["premiums"]), G


def losses(at, refund, P, G):
    """The net and the gross loss."""
    net = at["benefits"] + (G if refund == "gross" else P) * at["refunds"] - P * at["premiums"]
    gross = at["benefits"] + at["costs"] + (P if refund == "net" else G) * at["refunds"]
    return net, gross - G * (at["premiums"] - at["loadings"])


@pytest.mark.parametrize("seed", [*range(60), *range(100, 130)])
def test_a_random_contract_agrees_with_direct_sums(seed):
    rng, office, refund = draw(seed)
    basis = BASIS
    if seed >= 100:
        office = replace(office, lapses=(0.1, 0.05, 0.02))
        basis = cm.Basis(TABLE.with_lapses(office.lapses), 0.04)
    age, time = rng.choice([35, 52, 47.3]), rng.choice([1, 2, 3, 2.5, 1.37])
    own = office.covers[0]
    attached = rng.choice([None, 0, 170]) if own.death or own.maturity else None
    person, policy = life(Q, 30, age), policy_of(office, age, refund)
    costs = cm.Expenses(**office.costs)
    P, G = premiums_of(mean(office.outcomes(person, 0.04)), refund)
    assert cm.net_premium(policy, basis, costs) == close(P)
    assert cm.gross_premium(policy, basis, costs) == close(G)

    for state in ("alive", "dead"):
        outcomes = list(office.outcomes(person, 0.04, time, attached, state == "dead"))
        net, gross = losses(mean(outcomes), refund, P, G)
        now = {"attached_bonus": attached, "state": state}
        in_net = costs if refund == "gross" else None
        assert cm.reserve(policy, basis, time, expenses=in_net, **now) == close(net)
        assert cm.reserve(policy, basis, time, "gross", expenses=costs, **now) == close(gross)
        variance = sum(p * (losses(at, refund, P, G)[1] - gross) ** 2 for p, at in outcomes)
        assert cm.loss(policy, basis, None, costs, time, **now).var() == close(variance)
        flows = cm.cash_flows(policy, basis, time, expenses=costs, **now)
        assert flows["present_value"].sum() == close(gross)
        method = rng.choice(["net", "gross"])
        shown = check(str(cm.explain(policy, basis, time, method, expenses=costs, **now)))
        expected = (P, G, net if method == "net" else gross)
        assert (shown["P"], shown["G"], shown["V"]) == pytest.approx(expected, rel=1e-5, abs=1e-2)


@pytest.mark.parametrize("seed", range(60, 72))
def test_many_policies_at_real_dates_agree_with_direct_sums(seed):
    _, office, refund = draw(seed)
    own, rng = office.covers[0], np.random.default_rng(seed)
    age, time = rng.uniform(35, 60, 3000), rng.uniform(0, office.end, 3000)
    age = np.floor(age) if seed % 2 else age
    attached = rng.uniform(0, 300, 3000) * bool(own.death or own.maturity)
    each = {name: rng.uniform(0, 0.05, 3000) for name in ("per_sum", "per_claim", "per_premium")}
    each |= {name: rng.uniform(0, 30, 3000) for name in ("per_policy", "at_maturity")}
    each = {name: values for name, values in each.items() if rng.random() < 0.5}
    costs = cm.Expenses(**office.costs | {name: cm.ByPolicy(own) for name, own in each.items()})
    policy = policy_of(office, age, refund)
    found = cm.reserve(policy, BASIS, time, "gross", expenses=costs, attached_bonus=attached)
    for at in (0, 1, 2999):
        one = replace(office, costs=office.costs | {name: own[at] for name, own in each.items()})
        person = life(Q, 30, age[at])
        P, G = premiums_of(mean(one.outcomes(person, 0.04)), refund)
        now = mean(one.outcomes(person, 0.04, time[at], attached[at] if attached.any() else None))
        assert found[at] == close(losses(now, refund, P, G)[1])


@pytest.mark.parametrize("seed", range(72, 92))
def test_the_modified_reserves_and_the_schedule_follow_from_direct_sums(seed):
    _, office, refund = draw(seed)
    person, policy = life(Q, 30, 45), policy_of(office, 45, refund)
    costs = cm.Expenses(**office.costs)
    issue, later, now = (mean(office.outcomes(person, 0.04, time)) for time in (0, 1, 2))
    P, G = premiums_of(issue, refund)
    net, own = losses(now, refund, P, G)[0], office.covers[0]
    given = {"expenses": costs} if refund == "gross" else {}
    allowance = 0.03 * max(own.death, own.maturity, own.annuity)
    zillmer = net - allowance * now["premiums"] / issue["premiums"]
    assert cm.reserve(policy, BASIS, 2, "zillmer", zillmer=0.03, **given) == close(zillmer)
    fpt = net - losses(later, refund, P, G)[0] * now["premiums"] / later["premiums"]
    assert cm.reserve(policy, BASIS, 2, "fpt", **given) == close(fpt)
    rows = cm.schedule(policy, BASIS, expenses=costs)
    assert len(rows) == office.end and rows.loc[2, "closing_reserve"] == close(net)
    first_year = (issue["premiums"] - person.alive(1) / 1.04 * later["premiums"]) * P
    assert rows.loc[1, "risk"] + rows.loc[1, "savings"] == close(first_year)
    profits = cm.profit_test(policy, BASIS, None, costs, method="gross")
    assert profits.vector == close(0)


TWO = {"second_age": 50}


@pytest.mark.parametrize(
    ("table", "lives", "alive"),
    [
        (cm.joint_life(TABLE, TABLE), TWO, lambda x, y: x * y),
        (cm.last_survivor(TABLE, TABLE), TWO, lambda x, y: x + y - x * y),
    ],
)
def test_on_two_lives_dead_means_that_the_status_has_failed(table, lives, alive):
    basis, first, second = cm.Basis(table, 0.04), life(Q, 30, 40), life(Q, 30, 50)
    income = cm.Policy.family_income(40, 5, 100, **lives)
    chances = [1 - alive(first.alive(t), second.alive(t)) for t in range(5)]
    Z, values = cm.present_value(income, basis), 100 / 1.04 ** np.arange(5)
    assert Z.mean() == close(values @ chances)
    squares = np.cumsum(values[::-1])[::-1] ** 2
    assert Z.moment(2) == close(squares @ np.diff(chances, prepend=0))
    fixed = cm.Policy.term_fix(40, 5, 100, **lives)
    assert cm.reserve(fixed, basis, 2, state="dead") == close(100 / 1.04**3)
    assert cm.explain(fixed, basis, 2).reserve == close(cm.reserve(fixed, basis, 2))


@pytest.mark.parametrize("name", ["cso2017-male", "generational"])
def test_a_compound_bonus_is_a_lower_rate_of_interest_on_any_table(name):
    generational = name == "generational"
    table = TABLE.improved(0.01, base_year=2000) if generational else cm.load_table(name)
    lives = {"birth_year": 1980} if generational else {}
    plain = cm.Policy.endowment([35, 50], 15, 1000, **lives)
    growing = replace(plain, bonus=cm.Bonus(0.02, 0.02, "start"))
    expected = cm.single_premium(plain, cm.Basis(table, 1.05 / 1.02 - 1))
    assert cm.single_premium(growing, cm.Basis(table, 0.05)) == close(expected)


@pytest.mark.parametrize("approximation", [None, "interpolated", "mean"])
def test_attaching_the_bonus_that_was_assumed_changes_nothing(approximation):
    time = np.array([0, 3, 4.6, 10])
    assumed = 1000 * 0.02 * (1.03 ** np.floor(time) - 1) / 0.03
    options = {"method": "fpt", "approximation": approximation}
    expected = cm.reserve(WITH_PROFITS, BASIS, time, **options)
    assert cm.reserve(WITH_PROFITS, BASIS, time, attached_bonus=assumed, **options) == close(
        expected
    )


def test_the_amount_at_risk_counts_the_bonus_and_what_follows_a_death():
    def on_death(policy, **options):
        held = cm.reserve(policy, BASIS, 4, **options)
        return cm.net_amount_at_risk(policy, BASIS, 4, **options) + held

    assert on_death(replace(ENDOWMENT, bonus=cm.Bonus(0.05))) == close(1150)
    assert on_death(ENDOWMENT, attached_bonus=70) == close(1070)
    assert on_death(cm.Policy.term_fix(40, 10, 1000)) == close(1000 / 1.04**6)
    income = cm.Policy.family_income(40, 6, 100, timing="immediate")
    assert on_death(income) == close(100 * (1 + 1 / 1.04 + 1 / 1.04**2))


def test_the_risk_premium_of_a_term_fix_policy_is_on_the_discounted_sum():
    policy = cm.Policy.term_fix(40, 10, 1000)
    at_risk = 1000 / 1.04**5 - cm.reserve(policy, BASIS, 5)
    assert cm.premium_split(policy, BASIS, 4).risk == close(Q[14] * at_risk / 1.04)


def test_without_interest_or_deaths_an_interpolated_reserve_is_exact():
    basis = cm.Basis(cm.LifeTable.from_qx([0] * 30 + [1], start_age=30), 0)
    policy = cm.Policy.annuity(35, 100, term=8, premium_term=6, benefit_frequency=4)
    policy += cm.Policy.pure_endowment(35, 3, 500)
    costs = cm.Expenses(
        24, per_payment=0.1, per_claim=0.02, at_maturity=7, initial_commission=0.4, frequency=2
    )
    time, options = [0, 0.3, 2.6, 3, 3.2, 7.9], {"method": "gross", "expenses": costs}
    exact = cm.reserve(policy, basis, time, **options)
    assert cm.reserve(policy, basis, time, approximation="interpolated", **options) == close(exact)


@pytest.mark.parametrize("pattern", ["decreasing", "increasing", [1, 3, 2]], ids=str)
def test_a_refund_at_the_rate_of_interest_makes_mortality_irrelevant_to_savings(pattern):
    options = {"refund_years": inf, "refund_interest": 0.04, "premium_pattern": pattern}
    policy = cm.Policy.pure_endowment(
        40, 5, 1000, premium_term=4, benefit_frequency=cm.CONTINUOUS, **options
    )
    paid = {"decreasing": [4, 3, 2, 1], "increasing": [1, 2, 3, 4]}.get(str(pattern), [1, 3, 2, 2])
    assert cm.net_premium(policy, BASIS) == close(1000 / (1.04 ** np.arange(5, 1, -1) @ paid))


@pytest.mark.parametrize(("time", "interest"), [(4, 0), (4.3, 0.03), (8, 0.03)])
def test_a_paid_up_policy_may_keep_the_refund_of_the_premiums_paid(time, interest):
    terms = {"premium_term": 6, "refund_years": inf, "refund_interest": interest}
    policy, person = cm.Policy.pure_endowment(40, 10, 1000, **terms), life(Q, 30, 40).given(time)
    G = cm.gross_premium(policy, BASIS, costs := cm.Expenses(per_premium=0.1))
    refund = sum(
        person.fails(max(k, time), k + 1)
        * 1.04 ** (time - k - 1)
        * G
        * (1 + interest) ** (k + 1 - t)
        for k in range(floor(time), 10)
        for t in range(6)
        if t < time
    )
    expected = (500 - refund) / (person.alive(10) * 1.04 ** (time - 10))
    found = cm.paid_up_sum(policy, BASIS, time, cash_value=500, keep_refund=True, expenses=costs)
    assert found == close(expected)


def test_each_policy_may_be_in_its_own_state():
    policy, states = cm.Policy.term_fix([40, 50], 10, 1000), pd.Series({"a": "dead", "b": "alive"})
    alive = cm.reserve(cm.Policy.term_fix(50, 10, 1000), BASIS, 3)
    found = cm.reserve(policy, BASIS, 3, state=states)
    assert found.to_dict() == close({"a": 1000 / 1.04**7, "b": alive})


def test_a_fund_is_spread_over_the_premiums():
    annuity, fund = BASIS.annuity(40, 10), pd.Series([0, 300.0], index=["a", "b"])
    found = cm.net_premium(ENDOWMENT, BASIS, fund=fund)
    assert found.to_dict() == close((cm.net_premium(ENDOWMENT, BASIS) - fund / annuity).to_dict())
    assert cm.net_premium(ENDOWMENT, BASIS, fund=cm.single_premium(ENDOWMENT, BASIS)) == 0


def test_a_premium_buys_the_sum_that_it_was_worked_for():
    policy = WITH_PROFITS + cm.Policy.term_life(40, 5, 3000)
    each = {"at_maturity": cm.ByPolicy([5, 50]), "per_sum": cm.ByPolicy([0.001, 0.004])}
    costs = cm.Expenses(per_claim=0.01, initial_commission=0.3, **each)
    premium = cm.gross_premium(policy, BASIS, costs)
    assert cm.sum_assured_for(policy, BASIS, premium, costs) == close([1000, 1000])


@pytest.mark.parametrize("name", ["per_premium", "initial_commission", "per_premium_sum"])
@pytest.mark.parametrize("options", [{}, {"premium": 95}, {"floor": True}], ids=str)
def test_a_share_that_differs_for_every_policy_gives_what_each_gives_alone(name, options):
    shares, time = np.linspace(0.01, 0.2, 3000), np.arange(3000) % 11
    policy = replace(WITH_PROFITS, refund_years=4)

    def values(share, time):
        costs = cm.Expenses([90, 5], **{name: share})
        held = cm.reserve(policy, BASIS, time, "gross", expenses=costs, **options)
        return np.array([cm.gross_premium(policy, BASIS, costs), held])

    found = values(cm.ByPolicy(shares), time)
    for at in (0, 1, 1234, 2999):
        assert found[:, at] == close(values(shares[at], time[at]))


@pytest.mark.parametrize("refund", ["paid", "net", "gross"])
@pytest.mark.parametrize("seed", range(4))
def test_a_refund_whose_share_differs_for_every_policy_agrees_with_direct_sums(seed, refund):
    office = draw(seed)[1]
    office = replace(office, refund_years=office.covers[0].end, refund_interest=0.05)
    shares, time = np.linspace(1, 0, 3000), np.arange(3000) % 7 / 2
    policy = policy_of(replace(office, refund_share=shares), 52, refund)
    person, costs = life(Q, 30, 52), cm.Expenses(**office.costs)
    in_net = costs if refund == "gross" else None
    found = [cm.net_premium(policy, BASIS, costs), cm.gross_premium(policy, BASIS, costs)]
    for premium in (None, 400):
        found.append(cm.reserve(policy, BASIS, time, premium=premium, expenses=in_net))
        found.append(cm.reserve(policy, BASIS, time, "gross", premium=premium, expenses=costs))
    for at in (0, 1234, 1803, 2999):
        own = replace(office, refund_share=shares[at])
        P, G = premiums_of(mean(own.outcomes(person, 0.04)), refund)
        later = mean(own.outcomes(person, 0.04, time[at]))
        on_400 = losses(later, refund, 400, G)[0], losses(later, refund, P, 400)[1]
        expected = [P, G, *losses(later, refund, P, G), *on_400]
        assert [values[at] for values in found] == close(expected)


def test_a_high_commission_is_refused_only_on_a_policy_that_cannot_bear_it():
    policy = cm.Policy.endowment(40, [2, 20] * 10, 1000)
    shares = np.tile([0.1, 2.5], 10) + np.arange(20) / 100
    found = cm.gross_premium(policy, BASIS, cm.Expenses(initial_commission=cm.ByPolicy(shares)))
    a = BASIS.annuity(40, policy.term)
    assert found == close(cm.net_premium(policy, BASIS) * a / (a - shares))
    with pytest.raises(cm.InputError, match=r"term\[0\] is 2"):
        cm.gross_premium(policy, BASIS, cm.Expenses(initial_commission=cm.ByPolicy(shares[::-1])))


def test_a_broken_last_year_has_no_bonus_at_its_end_and_no_expense_after_it():
    person, bonus = life(Q, 30, 40), cm.Bonus(0.1)
    policy = cm.Policy.pure_endowment(40, 2.5, 1000, bonus=bonus, premium_term=1)
    upkeep = sum(person.alive(k / 4) / 1.04 ** (k / 4) for k in range(10))
    expected = 1200 * person.alive(2.5) / 1.04**2.5 + upkeep
    assert cm.gross_premium(policy, BASIS, cm.Expenses(4, frequency=4)) == close(expected)


def test_kept_prices_tell_riders_and_expenses_apart():
    age = np.arange(3000) % 20 + 35
    policy = cm.Policy.endowment(age, 10, 1000)
    for m, share in ((1, 0.01), (12, 0.01), (12, 0.02)):
        rider = cm.Policy.term_life(age, 5, 500, benefit_frequency=m)
        costs = cm.Expenses(per_sum=cm.ByPolicy(np.full(3000, share)))
        fresh = cm.gross_premium(policy + rider, cm.Basis(TABLE, 0.04), costs)
        assert cm.gross_premium(policy + rider, BASIS, costs) == close(fresh)


def test_a_policy_with_riders_can_be_copied_and_shown():
    policy = ENDOWMENT + (cm.Policy.term_life(40, 5, 7) + cm.Policy.whole_life(40, 9))
    expected = cm.net_premium(policy, BASIS)
    for other in (pickle.loads(pickle.dumps(policy)), replace(policy)):
        assert cm.net_premium(other, BASIS) == expected
    assert repr(policy).count(" + Policy(") == 2 and not ENDOWMENT.riders


TEN_FEES = cm.Expenses(cm.ByPolicy(np.arange(10)))
ROWS = {"product": "whole_life", "age": range(40, 50), "sum_assured": 1, "duration": 0}
GROSS_REFUND = cm.Policy.pure_endowment(40, 10, refund_years=5, refund="gross")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cm.Bonus(3), "0.05 is 5%"),
        (lambda: cm.Bonus(0.02, vesting="mid"), "vesting must be one of"),
        (lambda: cm.Policy.endowment(40, 10, bonus=0.02), "Bonus"),
        (lambda: cm.Policy.annuity(40, bonus=cm.Bonus(0.02)), "there is none"),
        (lambda: replace(WITH_PROFITS, deferral=0.5), "whole number"),
        (lambda: cm.reserve(WITH_PROFITS, BASIS, 3, "crvm"), "has a bonus"),
        (lambda: cm.cash_value(ENDOWMENT + ENDOWMENT, BASIS, 3), "has a rider"),
        (lambda: cm.reserve(cm.Policy.annuity(40), BASIS, 3, attached_bonus=5), "no death or"),
        (lambda: cm.schedule(ENDOWMENT, BASIS, attached_bonus=5), "one duration"),
        (lambda: cm.schedule(ENDOWMENT, BASIS, state="dead"), "one duration"),
        (lambda: cm.schedule(ENDOWMENT, BASIS, expenses=TEN_FEES), "for one policy"),
        (lambda: cm.value_portfolio(pd.DataFrame(ROWS), BASIS, expenses=TEN_FEES), "by policy"),
        (lambda: cm.reserve(ENDOWMENT, BASIS, 3, state="sick"), "state must be one of"),
        (lambda: cm.net_premium(GROSS_REFUND, BASIS), "needs expenses"),
        (lambda: cm.reserve(GROSS_REFUND, BASIS, 3), "needs expenses"),
        (lambda: cm.Policy.endowment(40, 10, refund_share=0.5), "without refund_years"),
        (lambda: replace(GROSS_REFUND, refund_share=50), "0.05 is 5%"),
        (lambda: cm.net_premium(ENDOWMENT, BASIS, fund=[0, 900]), r"fund\[1\] is 900"),
        (lambda: cm.Policy.family_income(40, None), "have an end"),
        (lambda: cm.Policy.family_income(40, 10, guarantee=5), "paid after death"),
        (lambda: ENDOWMENT + cm.Policy.term_life(41, 5), "age must be the same"),
        (lambda: ENDOWMENT + cm.Policy.term_life(40, 5, rating=2), "rating must be the same"),
        (lambda: ENDOWMENT + GROSS_REFUND, "no premiums of its own"),
        (lambda: cm.Expenses(per_policy=np.ones(5000)), "ByPolicy"),
        (lambda: cm.Expenses(per_claim=cm.ByPolicy([0.1, 3.5])), r"per_claim\[1\]"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises(cm.InputError, match=message):
        call()


def cost_of(policy, basis=BASIS, **costs):
    """The value at issue of some expenses."""
    loaded = cm.reserve(policy, basis, 0, "gross", premium=0, expenses=cm.Expenses(**costs))
    return loaded - cm.single_premium(policy, basis)


def test_each_death_that_any_part_pays_for_is_settled_once():
    term, cover = cm.Policy.term_life, BASIS.insurance
    assert cost_of(ENDOWMENT + term(40, 25, 500), settlement=1) == close(cover(40, 25))
    apart = term(40, 3, 100, deferral=9) + term(40, 2, 100, deferral=3) + term(40, 20, 100)
    assert cost_of(apart, settlement=1) == close(cover(40, 20))
    waiting = term(40, 10, 100, benefit_pattern=[0, 0, 1]) + term(40, 5, 10)
    assert cost_of(waiting, settlement=1) == close(cover(40, 10))
    some_without = term(40, 10, [0, 100]) + term(40, 5, 10)
    assert cost_of(some_without, settlement=1) == close(cover(40, [5, 10]))


def test_an_accident_is_settled_once_whichever_part_names_it():
    table = cm.DecrementTable.from_rates({"death": [0.01] * 30, "accident": [0.002] * 30}, 40)
    basis = cm.Basis(table, 0.04)
    any_cause, accident = (cm.Policy.term_life(40, *own) for own in [(5, 9), (9, {"accident": 9})])
    expected = basis.insurance(40, 5) + basis.insurance(40, 4, deferral=5, cause="accident")
    for policy in (any_cause + accident, accident + any_cause):
        assert cost_of(policy, basis, settlement=1) == close(expected)


def test_each_day_on_which_a_part_matures_has_its_cost():
    policy = ENDOWMENT + cm.Policy.pure_endowment(40, [5, 10], 300)
    expected = BASIS.pure_endowment(40, 10) + np.array([BASIS.pure_endowment(40, 5), 0])
    assert cost_of(policy, at_maturity=1) == close(expected)


def test_a_schedule_closes_a_broken_year_only_where_the_whole_contract_ends():
    policy = cm.Policy.endowment(40, 1.5, 1000) + cm.Policy.pure_endowment(40, 3.5, 300)
    closing = cm.schedule(policy, BASIS)["closing_reserve"]
    assert closing[2] == close(300 * life(Q, 30, 42).alive(1.5) / 1.04**1.5)
    assert closing[4] == close(300)


def test_in_the_last_year_of_the_table_an_interpolated_reserve_runs_up_to_that_after_death():
    policy = cm.Policy.term_fix(88, 6, 1000, premium_term=1)
    found = cm.reserve(policy, BASIS, 2.5, approximation="interpolated")
    assert found == close((1000 / 1.04**4 + 1000 / 1.04**3) / 2)


@pytest.mark.parametrize("month", range(12))
def test_cash_flows_keep_a_payment_in_advance_that_opens_a_broken_last_year(month):
    policy = cm.Policy.annuity(50, 120, term=7.5)
    time, person = 3 + month / 12, life(Q, 30, 50).given(3 + month / 12)
    flows = cm.cash_flows(policy, BASIS, time, frequency=12)["annuity_benefits"]
    assert flows[48 - month + 1] == close(120 * person.alive(7))


@pytest.mark.parametrize("count", [3, 3000])
def test_a_past_claim_at_mid_year_earns_interest_on_a_curve_from_the_valuation(count):
    level = cm.Basis(TABLE, cm.Interest.from_spot_rates([0.04], start="valuation"))
    age, time = np.linspace(40, 50, count), np.linspace(4.55, 6.95, count)
    policy = cm.Policy.term_life(age, 10, 1000, benefit_frequency=cm.MID_YEAR)
    assert cm.reserve(policy, level, time) == close(cm.reserve(policy, BASIS, time))


def test_a_survivor_s_term_fix_policy_lapses_as_one_on_that_life_alone():
    couple = cm.Basis(cm.last_survivor(TABLE, TABLE).with_lapses(0.1), 0.04)
    policy = cm.Policy.term_fix(40, 6, 1000, second_age=55)
    office = Office((Cover(6, maturity=1000, paid_if="either"),), 6, lapses=(0.1,))
    expected = mean(office.outcomes(life(Q, 30, 55), 0.04))["benefits"]
    working = cm.explain(policy, couple, 0, premium=0, alive="second")
    assert check(str(working))["V"] == pytest.approx(expected, rel=1e-6)
    assert cm.loss(policy, couple, 0, alive="second").mean() == close(expected)


@pytest.mark.parametrize("interest", [0, 0.03])
def test_decreasing_premiums_are_refunded_until_a_broken_end(interest):
    terms = {"deferral": 1.3, "refund_years": 4, "refund_interest": interest, "refund_share": 0.5}
    falling, listed = (
        cm.Policy.endowment(50, 2, 1000, premium_pattern=pattern, **terms)
        for pattern in ("decreasing", [4, 3, 2, 1])
    )
    expected = cm.reserve(listed, BASIS, 1.5)
    assert cm.reserve(falling, BASIS, 1.5) == close(expected)
    assert cm.cash_flows(falling, BASIS, 1.5)["present_value"].sum() == close(expected)
    assert check(str(cm.explain(falling, BASIS, 1.5)))["V"] == pytest.approx(expected, rel=1e-5)
    for calculation in (cm.net_amount_at_risk, partial(cm.paid_up_sum, keep_refund=True)):
        found, same = (calculation(own, BASIS, 2, method="net") for own in (falling, listed))
        assert found == close(same)
