"""A book's cash flows are its policies' direct ones, and discount to its reserves."""

import math

import numpy as np
import pandas as pd
import pytest

import commute as cm
from tests.basis.test_real_dates import COSTS, ROUNDS, draw, lives, real, with_office_terms
from tests.cases import mortality
from tests.cases.mortality import draw_rule, seeded
from tests.cases.terms import PATTERNS, close, draw_pattern

SULT = cm.Basis(cm.load_table("sult"), 0.05)
PAID = ["premiums", "death_benefits", "maturity_benefits", "annuity_benefits", "expenses"]


@pytest.mark.parametrize("round_", range(ROUNDS))
@pytest.mark.parametrize("kind", mortality.INSURABLE + mortality.PENSIONS)
def test_cash_flows_discount_to_the_reserves(kind, round_):
    rng, random, drawn, interest, _ = draw(kind, round_, "flows")
    size, rule = rng.choice([1, 7, 60]), rng.choice([draw_rule(rng, kind)] * 4 + ["woolhouse2"])
    basis, terms = cm.Basis(drawn.table, interest, rule), lives(random, drawn, size)
    terms["term"] = random.choice([3, 5, 8, rng.choice([9, math.inf])], size)
    terms["deferral"] = real(random, 0, 2, size) * rng.choice([0, 1])
    terms["premium_term"] = random.integers(2, 4, size)
    terms["annuity_benefit"] = random.uniform(0, 500, size)
    for name in ("premium_frequency", "benefit_frequency"):
        terms[name] = rng.choice([1, 1, 4, 12, 12, cm.CONTINUOUS])
    terms["timing"] = rng.choice(["due", "immediate"])
    terms["benefit_pattern"] = draw_pattern(rng, rng.choice(PATTERNS), math.inf)[0]
    if kind is not mortality.reversionary:
        terms["guarantee"] = random.choice([0, rng.choice([0, 2])], size)
    if kind not in mortality.PENSIONS:
        by_cause = drawn.table.causes and rng.random() < 0.5
        terms["death_benefit"] = {rng.choice(drawn.table.causes): 900} if by_cause else 900
        terms["maturity_benefit"] = random.uniform(0, 5000, size)
        terms["refund_years"], terms["refund"] = rng.choice([0, 1]), rng.choice(["paid", "net"])
    basis, terms = with_office_terms(seeded(kind, round_), basis, terms)
    policy, duration = cm.Policy(**terms), real(random, 0, 4.9, size)
    count, costs = random.uniform(0, 9, size), rng.choice([None, COSTS])
    options = {"expenses": costs, "premium": rng.choice([None, 300])}

    reserves = count * cm.reserve(policy, basis, duration, "gross" if costs else "net", **options)
    flows = cm.cash_flows(
        policy, basis, duration, count=count, frequency=rng.choice([1, 12]), **options
    )
    assert flows["present_value"].sum() == close(reserves.sum(), size=np.abs(reserves).sum() + 1e3)
    assert (flows[PAID] >= 0).all(axis=None)


def direct_flows(status, policy, now, edges, v):
    """The payments of an endowment with an annuity, each put into its period."""
    (m, claims), rows = policy["frequencies"], np.zeros((len(edges) - 1, 6))

    def enter(column, date, paid, in_advance):
        wait = date - now
        period = np.searchsorted(edges, wait + (1e-9 if in_advance else -1e-9)) - 1
        rows[max(period, 0), [column, 5]] += paid, paid * v(date) * (-1 if column == 0 else 1)

    term, alive = policy["term"], status.given(now).alive
    for k in range(term * m):
        if k / m > now - 1e-9:
            enter(0, k / m, 400 / m * alive(k / m), True)
    for k in range(1, term * claims + 1):
        if k / claims > now + 1e-9:
            enter(
                1, k / claims, 1000 * (alive(max((k - 1) / claims, now)) - alive(k / claims)), False
            )
            enter(3, k / claims, 50 / claims * alive(k / claims), False)
    enter(2, term, 2000 * alive(term), False)
    rows[:, 4] = [alive(now + edge) * (now + edge < term - 1e-9) for edge in edges[:-1]]
    return rows


@pytest.mark.parametrize(("frequency", "first"), [(1, None), (12, None), (1, 0.3), (4, 0.1)])
@pytest.mark.parametrize("kind", [mortality.select, mortality.closed_law, mortality.last_mixed])
def test_each_period_has_its_direct_payments(kind, frequency, first):
    rng, random, drawn, interest, seen_at = draw(kind, frequency, first)
    size, frequencies = 5, (rng.choice([1, 12]), rng.choice([1, 4]))
    life, duration = lives(random, drawn, size), real(random, 0, 3, size)
    term, count = random.integers(4, 8, size), random.integers(1, 9, size)
    policy = cm.Policy(
        term=term,
        death_benefit=1000,
        maturity_benefit=2000,
        annuity_benefit=50,
        timing="immediate",
        premium_term=term,
        premium_frequency=frequencies[0],
        benefit_frequency=frequencies[1],
        **life,
    )
    options = {"premium": 400, "count": count, "frequency": frequency, "first_period": first}
    flows = cm.cash_flows(policy, cm.Basis(drawn.table, interest), duration, **options)
    edges = np.append(0, (first or 1 / frequency) + np.arange(len(flows)) / frequency)
    expected = 0
    for k in range(size):
        status = drawn.direct({name: own[k].item() for name, own in life.items()})
        terms = {"term": int(term[k]), "frequencies": frequencies}
        expected += count[k] * direct_flows(status, terms, duration[k], edges, seen_at(duration[k]))
    found = flows[[*PAID[:4], "in_force", "present_value"]].to_numpy()
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-8)


@pytest.mark.parametrize("duration", [0, 2.37])
def test_continuous_payments_are_split_where_the_years_end(duration):
    mu, delta = 0.04, 0.06
    basis = cm.Basis(cm.LifeTable.from_law(cm.ConstantForce(mu)), cm.Interest.from_force(delta))
    modes = {"premium_frequency": cm.CONTINUOUS, "benefit_frequency": cm.CONTINUOUS}
    flows = cm.cash_flows(cm.Policy.whole_life(30, 1000, **modes), basis, duration, premium=30)
    alive, worth = (np.exp(-force * np.arange(41)) for force in (mu, mu + delta))
    assert list(flows["death_benefits"][:40]) == close(list(-1000 * np.diff(alive)))
    assert list(flows["premiums"][:40]) == close(list(-30 / mu * np.diff(alive)))
    assert list(flows["in_force"][:40]) == close(list(alive[:40]))
    assert list(flows["present_value"][:40]) == close(
        list(-(1000 * mu - 30) / 0.1 * np.diff(worth))
    )
    assert flows["present_value"].sum() == close(100)


@pytest.mark.parametrize("in_days", [False, True])
def test_a_large_book_is_the_sum_of_its_parts_and_of_its_groups(in_days):
    random, size = np.random.default_rng(3), 6000
    age, term = random.integers(30, 40, size), random.integers(5, 9, size)
    duration = random.integers(0, 3000, size) / 365.25 if in_days else random.integers(0, 10, size)
    sums, count = random.uniform(1e3, 9e3, size), random.integers(0, 4, size)
    plan = pd.Series(random.choice(["b", "a"], size), name="plan")

    def flows(rows, **options):
        policy = cm.Policy.endowment(age[rows], term[rows], sums[rows], premium_frequency=12)
        return cm.cash_flows(
            policy, SULT, duration[rows], expenses=COSTS, count=count[rows], **options
        )

    whole, by_plan = flows(slice(None)), flows(slice(None), by=plan)
    parts = sum(flows(slice(first, first + 1500)) for first in range(0, size, 1500))
    pd.testing.assert_frame_equal(whole, parts, rtol=1e-9)
    assert by_plan.index.names == ["plan", "period"]
    pd.testing.assert_frame_equal(
        by_plan.loc["a"], flows((plan == "a").to_numpy()), rtol=1e-9, check_index_type=False
    )


def test_a_pension_is_in_force_while_anyone_is_to_be_paid():
    table = SULT.table
    pension = cm.Policy.pension(70, 100, second_age=60, spouse_share=0.5, married=0.8)
    flows = cm.cash_flows(pension, cm.Basis(cm.joint_life(table, table)))
    member, spouse = table.survival(70, 20), table.survival(60, 20)
    assert flows.loc[21, "in_force"] == close(member + 0.8 * (1 - member) * spouse)
    assert flows.loc[21, "annuity_benefits"] == close(100 * (member + 0.4 * (1 - member) * spouse))
    assert not flows["premiums"].any()


def test_an_empty_or_ended_book_has_one_empty_period():
    for policy in (cm.Policy.endowment([], 5), cm.Policy.endowment(40, 5)):
        assert cm.cash_flows(policy, SULT, 6).to_numpy().tolist() == [[0] * 7]


def test_a_bad_policy_is_named_by_its_place():
    with pytest.raises(cm.InputError, match=r"age\[1\] is 7"):
        cm.cash_flows(cm.Policy.whole_life([40, 7]), SULT)
    with pytest.raises(cm.InputError, match="method has no part"):
        cm.cash_flows(cm.Policy.whole_life(40), SULT, method="fpt")


@pytest.mark.parametrize("costs", [None, COSTS])
@pytest.mark.parametrize("kind", [mortality.select, mortality.improved, mortality.last])
def test_sensitivities_hold_the_premiums(kind, costs):
    rng, random = seeded(kind), np.random.default_rng(1)
    drawn, rates = kind(rng), np.array([0.02, 0.03, 0.035])
    policy = cm.Policy.endowment(term=7, sum_assured=1000, **lives(random, drawn, 3))
    duration, count = np.array([0, 1.5, 4]), np.array([1, 20, 300])

    def basis(shift=0.0, multiple=1):
        each = [table.scaled(multiple) for table in drawn.table.each_life]
        table = each[0] if len(each) == 1 else cm.last_survivor(*each)
        return cm.Basis(table, cm.Interest.from_spot_rates(rates + shift, start="valuation"))

    held = cm.gross_premium(policy, basis(), costs) if costs else cm.net_premium(policy, basis())
    method = "gross" if costs else "net"
    expected = [
        count @ cm.reserve(policy, own, duration, method, premium=held, expenses=costs)
        for own in (basis(), basis(-0.01), basis(0.01), basis(0, 0.9), basis(0, 1.1))
    ]
    found = cm.sensitivities(policy, basis(), duration, expenses=costs, count=count)
    assert list(found["reserve"]) == close(expected)
    assert list(found["change"]) == close([value - expected[0] for value in expected], size=1e6)
    assert list(found.index[[0, 1, 4]]) == ["base", "interest -1%", "mortality 110%"]


def test_more_deaths_raise_the_reserve_of_a_term_insurance():
    found = cm.sensitivities(cm.Policy.term_life(40, 20, 1e5), SULT, 0)
    assert found.loc["mortality 110%", "change"] > 0 > found.loc["mortality 90%", "change"]


def test_the_duration_of_a_pure_endowment_is_its_time_to_run_over_one_plus_i():
    found = cm.sensitivities(cm.Policy.pure_endowment(40, 20, 1000), SULT, 5, mortality=[])
    assert list(found["duration"]) == pytest.approx([15 / 1.05, 15 / 1.04, 15 / 1.06], rel=1e-7)
