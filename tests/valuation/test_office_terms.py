"""Claims at mid-year, terms that are not whole years, and lapses: each with every other term."""

import math
import os
from dataclasses import replace

import numpy as np
import pytest

import commute as cm
from tests.cases import mortality
from tests.cases.extras import need_soa_tables
from tests.cases.mortality import seeded
from tests.cases.policies import PRODUCTS, STEADY, Deal, draw_terms
from tests.cases.terms import close
from tests.direct import factors
from tests.direct.lapses import Lapsing
from tests.direct.lives import life

ROUNDS = int(os.environ.get("COMMUTE_ROUNDS", 3))
SULT = cm.Basis(cm.load_table("sult"), 0.05, "udd")
LAPSES = [0.10, 0.08, 0.06, 0.04, 0.02]
LAPSING = cm.Basis(SULT.table.with_lapses(LAPSES), 0.05, "udd")


def test_a_term_policy_with_claims_at_mid_year():
    policy = cm.Policy.term_life(40, 20, 100_000, benefit_frequency=cm.MID_YEAR)
    assert cm.net_premium(policy, SULT) == pytest.approx(115.3995121, abs=5e-8)


def test_a_term_policy_with_lapses_on_a_select_table():
    need_soa_tables()
    basis = cm.Basis(cm.load_table("soa:2360").with_lapses(LAPSES), 0.04)
    premium = cm.net_premium(cm.Policy.term_life(40, 10, 100_000), basis)
    assert premium == pytest.approx(129.9393878, abs=5e-8)


def test_an_annuity_for_nine_months():
    value = SULT.annuity(85.5, 0.75, frequency=4, timing="immediate")
    assert value == pytest.approx(0.7101225812, abs=5e-11)


def test_a_pension_from_65_refunds_its_premiums_on_death_before_then():
    ages = np.array([62.5, 63])
    policy = cm.Policy.annuity(ages, 1000, deferral=65 - ages, refund_years=65 - ages)
    l = np.cumprod(np.append(1, 1 - SULT.table.q([62, 63, 64])))
    alive = np.interp([0.5, 1.5, 2.5, 3], range(4), l) / np.interp(0.5, range(4), l)
    v = 1.05 ** -np.array([0, 1, 2, 2.5])
    # The last claims are paid at 65, half a year after the third premium.
    income = alive[:3] @ v[:3] - (-np.diff(alive) * [1, 2, 3]) @ v[1:]
    annuity = 1 + np.cumprod((1 - SULT.table.q(np.arange(65, 130))) / 1.05).sum()
    expected = 1000 * annuity * alive[3] * v[3] / income
    assert cm.net_premium(policy, SULT)[0] == pytest.approx(expected, rel=1e-9)


def draw(kind, *labels):
    """A policy with any mix of the three, at a real age, on any interest."""
    rng = seeded(kind, *labels)
    is_pension = kind in mortality.PENSIONS
    terms = draw_terms(rng, "annuity" if is_pension else rng.choice(PRODUCTS))
    if "annuity_benefit" not in terms and rng.random() < 0.4:
        terms["benefit_frequency"] = "mid_year"
    if terms.get("term", math.inf) < math.inf and rng.random() < 0.7:
        terms["term"] += rng.choice([0.25, 0.5, 7 / 12, rng.random()])
    if "premium_term" in terms and rng.random() < 0.5:
        terms["premium_term"] -= rng.choice([0.5, rng.random()])
    if terms["deferral"] and rng.random() < 0.5:
        terms["deferral"] -= rng.random()
    if kind in mortality.INSURABLE and kind is not mortality.decrements and rng.random() < 0.4:
        terms["refund_years"] = rng.choice([1, math.inf, rng.random()])
        if terms["deferral"] and rng.random() < 0.5:
            terms["refund_years"] = terms["deferral"]
    lapses = rng.choice([None, [0.2, 0.1, 0, 0.05], [0.07]])
    if lapses or kind is mortality.reversionary:
        terms["guarantee"] = 0
    # At a rate far below 0, no premium would pay for its own refund.
    interest = rng.choice(["spot", "function"] + ["flat"] * 2 * ("refund_years" not in terms))
    start = rng.choice(["issue", "valuation"])
    start = "issue" if interest == "flat" or "from issue" in labels else start
    deal = Deal.draw(rng, kind, terms, rng.random() < 0.5, interest, start, STEADY)
    if lapses:
        table, status = deal.basis.table.with_lapses(lapses), Lapsing(deal.office.status, lapses)
        deal.basis = cm.Basis(table, deal.basis.interest, deal.basis.fractional)
        deal.office, deal.label = replace(deal.office, status=status), f"{deal.label} {lapses}"
    return rng, deal


def mixes(test):
    kinds = mortality.INSURABLE + mortality.PENSIONS
    return pytest.mark.parametrize("round_", range(ROUNDS))(
        pytest.mark.parametrize("kind", kinds)(test)
    )


@mixes
def test_any_mix_agrees_with_its_direct_sums(kind, round_):
    rng, deal = draw(kind, round_)
    office, costs = deal.office, deal.expenses
    assert cm.single_premium(deal.policy, deal.basis) == close(office.single_premium), deal.label
    last = min(office.contract.end, 4.9)
    for time in (0, min(1, last), last, rng.uniform(0, last), max(last - 0.1, 0)):
        deal.check_reserve(office.gross(time, 300), time, "gross", expenses=costs, premium=300)


@mixes
def test_many_real_dates_are_those_taken_a_few_at_a_time(kind, round_):
    rng, deal = draw(kind, round_, "arrays")
    random, policy = np.random.default_rng(round_), deal.policy
    age, duration = policy.age // 1 + random.random(300), random.uniform(0, 4.9, 300)
    term = (policy.term or math.inf) + random.choice([0, 0, 0.5, rng.random()], 300)

    def reserves(rows):
        some = replace(policy, age=age[rows], term=term[rows])
        return cm.reserve(
            some, deal.basis, duration[rows], "gross", expenses=deal.expenses, premium=300
        )

    assert reserves(slice(None))[:40] == close(reserves(slice(40)), size=1000), deal.label


@mixes
def test_the_mean_loss_and_the_explanation_give_the_reserve(kind, round_):
    rng, deal = draw(kind, round_, "loss")
    policy, basis, charged = deal.policy, deal.basis, {"premium": 300, "expenses": deal.expenses}
    for time in (0, rng.uniform(0, min(deal.office.contract.end, 4.9))):
        held = close(cm.reserve(policy, basis, time, "gross", **charged), size=1e4)
        assert cm.loss(policy, basis, duration=time, **charged).mean() == held, deal.label
        working = cm.explain(policy, basis, duration=time, method="gross", **charged)
        assert working.reserve == held, deal.label


@mixes
def test_a_profit_test_at_the_earned_rate_is_worth_the_gain_at_issue(kind, round_):
    _, deal = draw(kind, round_, "from issue")
    policy, basis, charged = deal.policy, deal.basis, {"premium": 300, "expenses": deal.expenses}
    gain = -cm.reserve(policy, basis, 0, "gross", **charged)
    test = cm.profit_test(policy, basis, reserves=100, years=90, **charged)
    assert test.npv == close(gain, size=1e5), deal.label


def test_a_claim_at_mid_year_has_half_a_years_more_interest_at_any_duration():
    policy, times = cm.Policy.whole_life(60, 1000), [0, 3.2, 3.9]
    early = replace(policy, benefit_frequency=cm.MID_YEAR)
    cover, at_year_end = (cm.reserve(one, SULT, times, premium=0) for one in (early, policy))
    assert cover == close(1.05**0.5 * at_year_end)


@pytest.mark.parametrize("age", [None, 40])
def test_the_columns_at_mid_year_have_half_a_years_more_interest(age):
    usual, middle = SULT.to_frame(age), SULT.to_frame(age, benefit_frequency=cm.MID_YEAR)
    np.testing.assert_allclose(middle[["C", "M", "R"]], 1.05**0.5 * usual[["C", "M", "R"]], 1e-12)
    assert middle[["l", "d", "D", "N", "S"]].equals(usual[["l", "d", "D", "N", "S"]])


def test_only_a_death_benefit_is_paid_at_mid_year():
    for call in (
        lambda: SULT.annuity(40, frequency=cm.MID_YEAR),
        lambda: cm.Policy.annuity(40, benefit_frequency=cm.MID_YEAR),
        lambda: cm.Policy.whole_life(40, premium_frequency=cm.MID_YEAR),
    ):
        with pytest.raises(cm.InputError, match="Only a death benefit is paid at mid-year"):
            call()


def test_the_columns_of_a_table_with_lapses_give_its_premium():
    D, N, M = (getattr(LAPSING.columns_for(40), name) for name in "DNM")
    premium = cm.net_premium(cm.Policy.term_life(40, 10), LAPSING)
    assert premium == close((M[40] - M[50]) / (N[40] - N[50]))
    assert D[42] / D[40] == close(SULT.pure_endowment(40, 2) * 0.9 * 0.92)


def test_nobody_lapses_at_maturity():
    assert LAPSING.pure_endowment(40, 2) == close(0.9 * SULT.pure_endowment(40, 2))
    assert cm.reserve(cm.Policy.endowment(40, 2, 1000), LAPSING, 2) == close(1000)


def test_the_distribution_counts_each_lapse():
    basis = cm.Basis(cm.LifeTable.from_qx([0.1, 0.2, 1]).with_lapses(0.5), 0)
    loss = cm.loss(cm.Policy.endowment(0, 2, 100), basis, premium=30)
    # Lapse after one premium; death or maturity after two; death after one.
    assert loss.cdf([-31, -30, 40, 70]) == close([0, 0.45, 0.9, 1])


@pytest.mark.parametrize("frequency", [1, cm.CONTINUOUS])
def test_a_couple_that_surely_lapses_has_the_distribution_of_a_shorter_policy(frequency):
    couple = cm.last_survivor(SULT.table, SULT.table)
    options = {"second_age": 88, "benefit_frequency": frequency, "premiums_until": "first_death"}
    lapsing, short = (
        cm.loss(cm.Policy.term_life(90, term, 100, **options), cm.Basis(table, 0.05), premium=5)
        for term, table in ((10, couple.with_lapses([0, 0, 1])), (3, couple))
    )
    assert lapsing.var() == close(short.var())
    assert lapsing.cdf([-12, -7, 0, 75, 85]) == close(short.cdf([-12, -7, 0, 75, 85]))


@pytest.mark.parametrize("term", [10, 9.5])
@pytest.mark.parametrize("basis", [SULT, LAPSING])
def test_a_schedule_spends_just_the_net_premium_and_ends_at_maturity(basis, term):
    policy = cm.Policy.endowment(40, term, 1000, benefit_frequency=cm.MID_YEAR)
    years = cm.schedule(policy, basis)
    assert years["premium"].tolist() == close([cm.net_premium(policy, basis)] * 10)
    assert years.loc[10, ["closing_reserve", "death_benefit"]].tolist() == close([1000, 1000])


def test_a_retrospective_reserve_shares_the_fund_among_those_who_stay():
    policy, q = cm.Policy.endowment(40, 10, 1000), SULT.table.q(40)
    fund = (100 * 1.05 - 1000 * q) / (1 - q) / 0.9
    assert cm.reserve(policy, LAPSING, 1, premium=100, retrospective=True) == close(fund)


def test_an_interpolated_reserve_runs_up_to_the_exact_one_before_the_lapses():
    policy, time = cm.Policy.pure_endowment(40, 10, 1000), 3 - 1e-7
    near = cm.reserve(policy, LAPSING, time, approximation="interpolated")
    assert near == pytest.approx(cm.reserve(policy, LAPSING, time), rel=1e-6)


def test_after_all_have_lapsed_no_policy_is_in_force():
    basis = cm.Basis(SULT.table.with_lapses([0, 1]), 0.05, "udd")
    assert basis.annuity(40) == close(SULT.annuity(40, 2))
    with pytest.warns(cm.PastTableWarning, match="lapsed"):
        assert cm.reserve(cm.Policy.whole_life(40), basis, 2) == 0
    with pytest.raises(cm.InputError, match="lapsed"):
        basis.annuity(40, duration=2)


def test_what_has_no_place_for_lapses_says_so(tmp_path):
    policy = cm.Policy.whole_life(40, 1000)
    for call in (
        lambda: cm.write_table(LAPSING.table, tmp_path / "table.csv"),
        lambda: cm.write_live_columns(LAPSING, tmp_path / "columns.xlsx"),
        lambda: cm.reserve(policy, LAPSING, 5, "crvm"),
        lambda: cm.cash_value(policy, LAPSING, 5),
        lambda: cm.profit_test(policy, LAPSING, lapse=0.1),
        lambda: LAPSING.annuity(65, guarantee=5),
        lambda: cm.joint_life(LAPSING.table, SULT.table),
        lambda: SULT.table.with_lapses([10, 5]),
        lambda: SULT.table.with_lapses([[0.1], [0.2]]),
    ):
        with pytest.raises(cm.InputError, match="lapse"):
            call()


def test_extended_term_can_run_out_in_a_broken_last_year():
    policy = cm.Policy.term_life(60, 2.5, 1000)
    cash = 1000 * (SULT.insurance(60, 2) + SULT.insurance(60, 2.5)) / 2
    assert cm.extended_term(policy, SULT, 0, cash_value=cash)[:2] == (2, 92)


@pytest.mark.parametrize("frequency", [1, 4])
@pytest.mark.parametrize(("deferral", "duration"), [(0, 0), (0, 0.6), (0.3, 0), (0.3, 1.45)])
@pytest.mark.parametrize("claims", [1, 12, "mid_year"])
def test_each_period_has_the_direct_payments_of_those_who_stay(
    claims, deferral, duration, frequency
):
    term, table = 3.4, cm.LifeTable.from_qx([0.1, 0.2, 0.15, 0.3, 0.2, 1]).with_lapses(LAPSES)
    status = Lapsing(life([0.1, 0.2, 0.15, 0.3, 0.2], 0, 0), LAPSES).given(duration)
    modes = {"benefit_frequency": claims, "premium_frequency": 12}
    policy = cm.Policy.endowment(0, term, 1, deferral=deferral, **modes)
    flows = cm.cash_flows(policy, cm.Basis(table), duration, premium=1, frequency=frequency)
    for period, found in flows.iterrows():
        begins, ends = (duration + k / frequency for k in (period - 1, period))

        def before(margin, ends=ends):
            return lambda time: float(time < ends + margin)

        so_far = flows.loc[:period].sum()
        paid = factors.insurance(status, before(1e-9), duration, deferral, term, claims)
        assert so_far["death_benefits"] == close(paid, size=1)
        received = factors.annuity(status, before(-1e-9), duration, 0, deferral + term, 12)
        assert so_far["premiums"] == close(received)
        assert found["in_force"] == close(status.alive(begins) * (begins < deferral + term))


@pytest.mark.parametrize("claims", [1, 12, cm.MID_YEAR])
@pytest.mark.parametrize("basis", [SULT, LAPSING])
def test_bonuses_riders_and_refunds_take_all_three(basis, claims):
    options = {"benefit_frequency": claims, "premium_frequency": 4, "bonus": cm.Bonus(0.02, 0.03)}
    refund = {"refund_years": 5, "refund_interest": 0.03, "premium_term": 3.6}
    policy = cm.Policy.endowment(60.3, 6.4, 1000, **options, **refund)
    policy += cm.Policy.term_life(60.3, 2.7, 500, benefit_frequency=claims)
    costs = cm.Expenses(per_policy=12, per_claim=0.01, at_maturity=5, frequency=12)
    for time in (0, 2.6, 3.7, 6.2):
        held = close(cm.reserve(policy, basis, time, "gross", expenses=costs), size=1000)
        assert cm.loss(policy, basis, duration=time, expenses=costs).mean() == held
        assert cm.cash_flows(policy, basis, time, expenses=costs)["present_value"].sum() == held
        assert cm.explain(policy, basis, time, "gross", expenses=costs).reserve == held


def test_many_broken_terms_at_whole_ages_are_those_taken_one_by_one():
    random = np.random.default_rng(5)
    age, term, time = random.integers(30, 60, 900), random.uniform(4, 9, 900), np.arange(900) % 5

    def reserves(rows):
        policy = cm.Policy.endowment(age[rows], term[rows], premium_frequency=12)
        return cm.reserve(policy, LAPSING, time[rows])

    assert reserves(slice(None))[:20] == close([reserves(row) for row in range(20)], size=1)


@pytest.mark.parametrize("is_real", [False, True])
@pytest.mark.parametrize(
    ("name", "options"), [("insurance", {"moment": 2}), ("insurance", {}), ("annuity", {})]
)
def test_decreasing_amounts_over_many_broken_terms(name, options, is_real):
    random = np.random.default_rng(6)
    age = random.integers(30, 80, 300) + is_real * random.random(300)
    term = np.append([0.4, 3, 5 - 1e-12], random.uniform(0.5, 9, 297))
    found = getattr(SULT, name)(age, term, pattern="decreasing", frequency=4, **options)
    q = SULT.table.q(np.arange(20, 111))
    for x, n, value in zip(age[:12], term.round(11), found, strict=False):
        dates = life(q, 20, x), lambda t: 1.05**-t, 0, 0, n, 4
        direct = getattr(factors, name)(*dates, lambda year, _, n=n: n - year, **options)
        assert value == close(direct)


def test_a_cost_of_settlement_stays_level_on_decreasing_cover_with_broken_terms():
    term = np.array([2.5, 6.8, 9.25])
    policy = cm.Policy.term_life(60, term, 1000, benefit_pattern="decreasing")
    found = cm.gross_premium(policy, SULT, cm.Expenses(settlement=25))
    status = life(SULT.table.q(np.arange(20, 111)), 20, 60)
    for n, premium in zip(term, found, strict=True):
        dates = status, lambda t: 1.05**-t, 0, 0, n, 1
        claims = factors.insurance(*dates, lambda year, _, n=n: 1000 * (n - year) + 25)
        assert premium == close(claims / factors.annuity(*dates))
