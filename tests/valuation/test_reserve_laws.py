"""What holds of every reserve: its two ends, the step between years, and the view from the past."""

import math

import numpy as np
import pytest

import commute as cm
from tests.cases import mortality
from tests.cases.mortality import DECREMENTS, INSURABLE, LAWS, TABLES, seeded
from tests.cases.policies import PRODUCTS, Deal, draw_plain, draw_terms
from tests.cases.terms import close
from tests.direct import factors
from tests.direct.amounts import listed

ONE_STATE = [*TABLES, *LAWS, *DECREMENTS, mortality.joint, mortality.joint_mixed]
METHODS = ["net", "gross", "fpt", "crvm", "zillmer"]
COSTS = {"per_policy": [40.0, 6.0], "per_premium": [0.4, 0.05], "settlement": 30.0}
ZILLMER = 0.03


def reserves(deal, method, durations, **options):
    extra = {"gross": {"expenses": deal.expenses}, "zillmer": {"zillmer": ZILLMER}}.get(method, {})
    return cm.reserve(deal.policy, deal.basis, durations, method, **extra, **options)


def net_income(office, method, year):
    """A method's premium in a policy year, less the expenses that it provides for."""
    if method == "gross":
        share, fixed = listed(COSTS["per_premium"])(year), listed(COSTS["per_policy"])(year)
        return office.gross_premium * (1 - share) - fixed
    if method == "zillmer":
        return office.net_premium + ZILLMER * office.contract.sum_assured / office.issue.annuity
    if method == "net":
        return office.net_premium
    if method == "fpt" and year == 0:
        return office.contract.death_benefit * office.v(1) * office.status.fails(0, 1)
    return getattr(office, method)(1)[1] / office.at(1).annuity


def check_step(deal, method, year):
    """(tV + P)(1 + i) = q S + p t+1V."""
    office = deal.office
    now, then = reserves(deal, method, [year, year + 1])
    q = office.status.given(year).fails(year, year + 1)
    claim = office.contract.death_benefit + (method == "gross") * COSTS["settlement"]
    fund = (now + net_income(office, method, year)) * office.v(year) / office.v(year + 1)
    assert fund == close(q * claim + (1 - q) * then, size=claim + abs(now)), deal.label


@pytest.mark.parametrize("method", ["net", "gross", "fpt", "zillmer"])
@pytest.mark.parametrize("kind", ONE_STATE)
def test_the_one_year_recursion_holds(kind, method):
    rng = seeded(kind, method)
    terms = draw_plain(rng, rng.choice(["term_life", "endowment", "mixed"]))
    terms["term"] = rng.choice([4, 9, math.inf if "maturity_benefit" not in terms else 6])
    deal = Deal.draw(rng, kind, terms, interest=rng.choice(["flat", "spot"]), costs=COSTS)
    for year in range(4):
        check_step(deal, method, year)


@pytest.mark.parametrize("kind", [mortality.ordinary, mortality.improved, *LAWS])
def test_the_one_year_recursion_holds_for_crvm_after_its_first_year(kind):
    rng = seeded(kind, "crvm")
    terms = draw_plain(rng, "endowment") | {"term": 5}
    deal = Deal.draw(rng, kind, terms, interest="forward")
    for year in range(1, 5):
        check_step(deal, "crvm", year)


@pytest.mark.parametrize(("term", "premium_term"), [(math.inf, 10), (math.inf, 40), (15, 15)])
def test_the_crvm_allowance_is_capped_by_the_nineteen_payment_premium(term, premium_term):
    q = [0.001 * 1.09**k for k in range(70)] + [1.0]

    def long_table(rng):
        return mortality.from_rates(cm.LifeTable.from_qx(q, 60), lambda x: q[x - 60 :])

    terms = {"term": term, "death_benefit": 1000, "premium_term": premium_term}
    terms["maturity_benefit"] = 1000 if term < math.inf else 0
    deal = Deal.draw(seeded(term, premium_term), long_table, terms, interest="forward")
    for t in (1, 2, 9, 14):
        deal.check_reserve(deal.office.crvm(t), t, "crvm")
    is_capped = reserves(deal, "crvm", 5) > reserves(deal, "fpt", 5) + 1e-6
    assert is_capped == (premium_term < 20)


@pytest.mark.parametrize("kind", INSURABLE)
def test_net_and_gross_reserves_are_zero_at_issue(kind):
    rng = seeded(kind, "issue")
    for product in rng.sample(PRODUCTS, 3):
        deal = Deal.draw(rng, kind, draw_terms(rng, product), real=rng.random() < 0.3)
        assert reserves(deal, "net", 0) == reserves(deal, "gross", 0) == 0, deal.label


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", TABLES + LAWS)
def test_the_reserve_is_the_maturity_benefit_at_maturity_and_zero_after(kind, method):
    rng = seeded(kind, method, "maturity")
    terms = draw_plain(rng, "endowment") | {"term": 4, "premium_term": rng.choice([1, 3, 4])}
    deal = Deal.draw(rng, kind, terms, real=rng.random() < 0.3)
    values = reserves(deal, method, [4, 4.01, 5, 90])
    assert list(values) == close([terms["maturity_benefit"], 0, 0, 0])


@pytest.mark.parametrize("product", ["whole_life", "term_life", "endowment"])
def test_the_full_preliminary_term_reserve_is_zero_after_one_year(product):
    rng = seeded(product, "fpt")
    terms = draw_terms(rng, product, term=7, premium_term=5, deferral=0)
    values = reserves(Deal.draw(rng, mortality.select, terms), "fpt", [0, 1])
    assert np.abs(values).max() < 1e-11 * terms["death_benefit"]


def accumulated(office, now, premium):
    """Premiums less claims and annuity payments before `now`, shared among those in force."""
    c, status, v = office.contract, office.status, office.v

    def claim(death, payment):
        year = math.floor(death - c.deferral)
        return c.death_benefit * c.benefit_pattern(year, payment - c.deferral) * (death < now)

    cover = c.deferral, c.term, c.benefit_frequency
    outgo = factors.on_death(status, v, 0, *cover, claim, kinks=(now,))
    paid = factors.annuity(status, v, 0, c.deferral, max(0, now - c.deferral), c.benefit_frequency)
    income = premium * c.premiums(status.alive, v, 0, now, kinks=status.kinks)
    share = v(now) * status.alive(now)
    return income / share, (outgo + c.annuity_benefit * paid) / share


@pytest.mark.parametrize("kind", ONE_STATE)
def test_the_retrospective_reserve_is_the_past_flows_accumulated(kind):
    rng = seeded(kind, "past")
    for product in ("mixed", "annuity"):
        terms = draw_terms(rng, product, term=6, deferral=rng.choice([0, 1]))
        if product == "annuity":
            terms |= {"timing": "due", "guarantee": 0, "benefit_pattern": "level"}
        deal = Deal.draw(rng, kind, terms, interest=rng.choice(["flat", "spot"]))
        for now, premium in [(3, 250.0), (rng.uniform(0, 4), 250.0), (2, None)]:
            sides = accumulated(deal.office, now, premium or deal.office.net_premium)
            deal.check_reserve(sides, now, premium=premium, retrospective=True)


def test_the_retrospective_gross_reserve_is_the_fund_after_expenses():
    rng = seeded("fund")
    terms = {"term": 6, "death_benefit": 1000, "maturity_benefit": 1000}
    deal = Deal.draw(rng, mortality.select, terms, interest="forward", costs=COSTS)
    status, v, fund = deal.office.status, deal.office.v, [0.0]
    for year in range(6):
        income = 200 * (1 - listed(COSTS["per_premium"])(year)) - listed(COSTS["per_policy"])(year)
        q = status.given(year).fails(year, year + 1)
        fund.append(((fund[-1] + income) * v(year) / v(year + 1) - 1030 * q) / (1 - q))
    values = reserves(deal, "gross", np.arange(7), premium=200, retrospective=True)
    assert list(values) == close(fund, size=1000)


@pytest.mark.parametrize("method", ["net", "gross", "fpt", "zillmer"])
def test_with_the_methods_own_premium_past_and_future_agree(method):
    rng = seeded(method, "agree")
    deal = Deal.draw(rng, mortality.select, draw_terms(rng, "mixed", term=6), interest="spot")
    times = [1, 2.3, 4]
    assert reserves(deal, method, times, retrospective=True) == close(
        reserves(deal, method, times), size=deal.office.contract.sum_assured
    )
