"""Reserves equal direct sums of the cash flows that are still to come."""

import pytest

import commute as cm
from tests.cases import mortality
from tests.cases.mortality import INSURABLE, LAWS, TABLES, seeded
from tests.cases.policies import PRODUCTS, STEADY, Deal, draw_plain, draw_terms
from tests.cases.terms import CURVES, FREQUENCIES, close

whole_and_real = pytest.mark.parametrize("real", [False, True], ids=["whole", "real"])


def check_net_and_gross(deal, durations, **options):
    for t in durations:
        deal.check_reserve(deal.office.net(t, **options), t, **options)
        sides = deal.office.gross(t, **options)
        deal.check_reserve(sides, t, "gross", expenses=deal.expenses, **options)


@whole_and_real
@pytest.mark.parametrize("product", PRODUCTS)
def test_net_and_gross_reserves_are_right_for_every_product(product, real):
    rng = seeded(product, real)
    for frequency in FREQUENCIES:
        terms = draw_terms(rng, product, premium_frequency=frequency)
        deal = Deal.draw(rng, mortality.ordinary, terms, real=real and rng.random() < 0.5)
        check_net_and_gross(deal, deal.durations(rng, real))


@whole_and_real
@pytest.mark.parametrize("kind", INSURABLE)
def test_net_and_gross_reserves_are_right_on_every_kind_of_mortality(kind, real):
    rng = seeded(kind, real)
    for product in rng.sample(PRODUCTS, 3):
        deal = Deal.draw(rng, kind, draw_terms(rng, product), real=real and rng.random() < 0.5)
        check_net_and_gross(deal, rng.sample(deal.durations(rng, real), 2))


@pytest.mark.parametrize("product", PRODUCTS)
def test_a_reserve_takes_the_premium_that_is_charged(product):
    rng = seeded(product, "charged")
    deal = Deal.draw(rng, mortality.select, draw_terms(rng, product))
    check_net_and_gross(deal, deal.durations(rng), premium=123.4)


@pytest.mark.parametrize("refund", ["paid", "net"])
@pytest.mark.parametrize("frequency", [1, 4, cm.CONTINUOUS])
def test_reserves_provide_for_the_refund_of_premiums_already_paid(frequency, refund):
    rng = seeded(frequency, refund)
    for product in ("annuity", "mixed"):
        options = {"deferral": 3, "refund_years": 3, "premium_frequency": frequency}
        terms = draw_terms(rng, product, refund=refund, **options)
        deal = Deal.draw(rng, mortality.ordinary, terms)
        check_net_and_gross(deal, [1, 1.6, 3])
        check_net_and_gross(deal, [2], premium=321.0)


@pytest.mark.parametrize("timing", ["due", "immediate"])
@pytest.mark.parametrize("frequency", FREQUENCIES)
def test_reserves_hold_what_is_left_of_a_guarantee(frequency, timing):
    rng = seeded(frequency, timing)
    options = {"term": 9, "deferral": 1, "guarantee": 3, "benefit_frequency": frequency}
    deal = Deal.draw(rng, mortality.ordinary, draw_terms(rng, "annuity", timing=timing, **options))
    check_net_and_gross(deal, [0.3, 1, 1.5, 2, 3.71, 4, 4.2])


@pytest.mark.parametrize("product", PRODUCTS)
def test_reserves_are_right_after_a_real_deferral(product):
    rng = seeded(product, "deferral")
    for deferral in (1.25, 1 + rng.random()):
        terms = draw_terms(rng, product, deferral=deferral, premium_term=1)
        deal = Deal.draw(rng, mortality.ordinary, terms, costs=STEADY)
        check_net_and_gross(deal, [1, deferral, 2, deferral + 0.9, deferral + 1])


@pytest.mark.parametrize("start", ["issue", "valuation"])
@pytest.mark.parametrize("curve", CURVES)
def test_reserves_are_right_on_a_curve(curve, start):
    rng = seeded(curve, start)
    for product in PRODUCTS:
        terms = draw_terms(rng, product)
        deal = Deal.draw(rng, rng.choice(TABLES), terms, interest=curve, start=start)
        check_net_and_gross(deal, [1, deal.durations(rng, real=True)[0]])


@pytest.mark.parametrize("alive", ["both", "first", "second"])
@pytest.mark.parametrize("until", ["first_death", "second_death"])
@pytest.mark.parametrize("kind", [mortality.last, mortality.last_mixed])
def test_a_last_survivor_reserve_depends_on_who_is_alive(kind, until, alive):
    rng = seeded(kind, until, alive)
    for product in ("whole_life", "endowment", "annuity"):
        deal = Deal.draw(rng, kind, draw_terms(rng, product, premiums_until=until))
        check_net_and_gross(deal, [1, deal.durations(rng, real=True)[0]], alive=alive)


@pytest.mark.parametrize("alive", ["both", "second"])
@pytest.mark.parametrize("kind", mortality.PENSIONS)
def test_the_reserve_of_a_survivors_pension_depends_on_who_is_alive(kind, alive):
    rng = seeded(kind, alive)
    for _ in range(3):
        terms = draw_terms(rng, "annuity", guarantee=0, premiums_until="first_death")
        deal = Deal.draw(rng, kind, terms)
        check_net_and_gross(deal, [1, deal.durations(rng, real=True)[0]], alive=alive)


@pytest.mark.parametrize("kind", mortality.DECREMENTS)
def test_reserves_are_right_with_a_benefit_for_each_cause(kind):
    rng = seeded(kind, "causes")
    terms = draw_terms(rng, "endowment", term=6, death_benefit={"accident": 9000, "lapse": 200})
    check_net_and_gross(Deal.draw(rng, kind, terms), [0, 2, 3.4])


@pytest.mark.parametrize("kind", [*TABLES, *LAWS, mortality.joint, mortality.decrements])
def test_full_preliminary_term_reserves_equal_direct_sums(kind):
    rng = seeded(kind, "fpt")
    for product in ("whole_life", "term_life", "mixed"):
        terms = draw_terms(rng, product, premium_pattern=rng.choice(["level", "geometric"]))
        deal = Deal.draw(rng, kind, terms)
        for t in [*deal.durations(rng)[2:], *deal.durations(rng, real=True)[1:]]:
            deal.check_reserve(deal.office.fpt(t), t, "fpt")


@pytest.mark.parametrize("kind", INSURABLE)
def test_zillmer_reserves_equal_direct_sums(kind):
    rng = seeded(kind, "zillmer")
    terms = draw_terms(rng, "mixed", term=6)
    deal = Deal.draw(rng, kind, terms)
    office, contract = deal.office, deal.office.contract
    on_premiums = {"zillmer_on": "premium_sum", "expenses": deal.expenses}
    premium_sum = office.gross_premium * office.issue.premium_sum
    for t in (0, 2, 2.7):
        sides = office.zillmer(t, 0.035 * contract.sum_assured)
        deal.check_reserve(sides, t, "zillmer", zillmer=0.035)
        sides = office.zillmer(t, 0.025 * premium_sum)
        deal.check_reserve(sides, t, "zillmer", zillmer=0.025, **on_premiums)


@pytest.mark.parametrize("product", ["whole_life", "term_life", "endowment"])
@pytest.mark.parametrize("kind", [mortality.ordinary, mortality.improved, mortality.endless_law])
def test_crvm_reserves_follow_the_standard_valuation_law(kind, product):
    rng = seeded(kind, product)
    for premium_term in (1, 2, 5, None):
        terms = draw_plain(rng, product) | {"premium_term": premium_term}
        terms |= {"term": 8} if "term" in terms else {}
        terms["benefit_frequency"] = rng.choice([1, cm.CONTINUOUS])
        terms["premium_frequency"] = rng.choice([1, 1, 12]) if premium_term != 1 else 1
        deal = Deal.draw(rng, kind, terms)
        for t in range(5):
            outgo, income = deal.office.crvm(t)
            deal.check_reserve((max(outgo, income), income), t, "crvm")


def test_the_zillmer_reserve_starts_at_minus_the_allowance_unless_it_has_a_floor():
    policy, basis = cm.Policy.endowment(40, 20, 1000), cm.Basis(cm.load_table("sult"))
    free = cm.reserve(policy, basis, [0, 10], "zillmer", zillmer=0.04)
    floored = cm.reserve(policy, basis, [0, 10], "zillmer", zillmer=0.04, floor=True)
    assert free[0] == close(-40)
    assert list(floored) == [0, free[1]]
