"""Single, net and gross premiums equal those found from direct sums of the cash flows."""

import pytest

import commute as cm
from tests.cases import mortality
from tests.cases.mortality import INSURABLE, PENSIONS, seeded
from tests.cases.policies import PRODUCTS, STEADY, Deal, draw_plain, draw_terms
from tests.cases.terms import CURVES, FREQUENCIES, PATTERNS, close

EXPENSES = [
    {"per_policy": [80.0, 10.0]},
    {"per_premium": [0.5, 0.1, 0.03]},
    {"per_sum": [0.01, 0.002]},
    {"per_premium_sum": 0.02},
    {"settlement": [90.0, 30.0]},
    {"per_policy": 10.0, "settlement": 30.0, "per_sum": 0.002, "inflation": 0.07},
    {"per_sum": 0.002, "per_sum_paid_up": 0.005},
]


@pytest.mark.parametrize("premium_frequency", FREQUENCIES)
@pytest.mark.parametrize("benefit_frequency", FREQUENCIES)
def test_premiums_are_right_in_every_mix_of_frequencies(premium_frequency, benefit_frequency):
    rng = seeded(premium_frequency, benefit_frequency)
    mix = {"premium_frequency": premium_frequency, "benefit_frequency": benefit_frequency}
    for product in PRODUCTS:
        Deal.draw(rng, mortality.ordinary, draw_terms(rng, product, **mix)).check_premiums()


@pytest.mark.parametrize("real", [False, True], ids=["whole", "real"])
@pytest.mark.parametrize("kind", INSURABLE)
def test_premiums_are_right_on_every_kind_of_mortality(kind, real):
    rng = seeded(kind, real)
    for product in PRODUCTS:
        Deal.draw(rng, kind, draw_terms(rng, product), real).check_premiums()


@pytest.mark.parametrize("kind", PENSIONS)
def test_premiums_for_a_survivors_pension_are_right(kind):
    rng = seeded(kind)
    for until in (None, None, "first_death"):
        terms = draw_terms(rng, "annuity", deferral=3, guarantee=0, premiums_until=until)
        Deal.draw(rng, kind, terms).check_premiums()


@pytest.mark.parametrize("costs", EXPENSES, ids="+".join)
def test_each_kind_of_expense_falls_when_it_should(costs):
    rng = seeded(costs)
    for product in PRODUCTS:
        terms = draw_terms(rng, product, term=7, premium_term=3, deferral=rng.choice([0, 3]))
        Deal.draw(rng, mortality.ordinary, terms, costs=costs).check_premiums()


@pytest.mark.parametrize("pattern", [name for name in PATTERNS if name != "decreasing"])
def test_premiums_follow_their_pattern(pattern):
    rng = seeded(pattern)
    for frequency in FREQUENCIES:
        terms = draw_terms(rng, "endowment", premium_pattern=pattern, premium_frequency=frequency)
        Deal.draw(rng, mortality.ordinary, terms, costs={"per_premium_sum": 0.01}).check_premiums()


@pytest.mark.parametrize("premium_frequency", [1, 3, 4, cm.CONTINUOUS])
@pytest.mark.parametrize("benefit_frequency", [1, 2, cm.CONTINUOUS])
def test_a_refund_returns_the_premiums_paid_before_death(premium_frequency, benefit_frequency):
    rng = seeded(premium_frequency, benefit_frequency, "refund")
    mix = {"premium_frequency": premium_frequency, "benefit_frequency": benefit_frequency}
    for product, refund in [("annuity", "paid"), ("pure_endowment", "net"), ("mixed", "paid")]:
        terms = draw_terms(rng, product, deferral=2, refund_years=2, refund=refund, **mix)
        Deal.draw(rng, mortality.ordinary, terms, real=rng.random() < 0.3).check_premiums()


@pytest.mark.parametrize("kind", INSURABLE)
def test_refunds_go_on_after_the_premiums_stop(kind):
    rng = seeded(kind, "refund")
    terms = draw_terms(rng, "mixed", term=8, premium_term=2, refund_years=4, premium_frequency=2)
    Deal.draw(rng, kind, terms, interest="forward").check_premiums()


@pytest.mark.parametrize("curve", CURVES)
def test_premiums_are_right_on_a_curve(curve):
    rng = seeded(curve)
    for product in PRODUCTS:
        terms = draw_terms(rng, product)
        Deal.draw(rng, rng.choice(INSURABLE), terms, interest=curve).check_premiums()


@pytest.mark.parametrize("product", PRODUCTS)
def test_cover_may_start_after_a_real_deferral(product):
    rng = seeded(product, "deferral")
    for deferral in (1.25, 2.5, 1 + rng.random(), 2 + rng.random()):
        terms = draw_terms(rng, product, deferral=deferral, premium_term=1)
        Deal.draw(rng, mortality.ordinary, terms, deferral > 2, costs=STEADY).check_premiums()


@pytest.mark.parametrize("costs", [{"settlement": [100, 0]}, {"settlement": 9, "inflation": 0.1}])
def test_a_settlement_expense_that_varies_is_refused_with_a_real_deferral(costs):
    policy = cm.Policy.term_life(40, 5, deferral=0.5, premium_term=1)
    with pytest.raises(cm.InputError, match="settlement"):
        cm.gross_premium(policy, cm.Basis(cm.load_table("sult")), cm.Expenses(**costs))


@pytest.mark.parametrize("product", PRODUCTS)
def test_one_yearly_premium_is_the_single_premium(product):
    rng = seeded(product)
    deal = Deal.draw(rng, mortality.select, draw_plain(rng, product) | {"premium_term": 1})
    assert cm.net_premium(deal.policy, deal.basis) == close(deal.office.issue.benefits)


@pytest.mark.parametrize("kind", mortality.DECREMENTS)
def test_each_cause_may_have_its_own_benefit(kind):
    rng = seeded(kind, "causes")
    for benefits in ({"death": 1000, "accident": 2000}, {"death": 900, "lapse": 150}):
        for product in ("whole_life", "endowment"):
            terms = draw_terms(rng, product, death_benefit=benefits)
            Deal.draw(rng, kind, terms).check_premiums()


@pytest.mark.parametrize("until", ["first_death", "second_death"])
@pytest.mark.parametrize("kind", [mortality.last, mortality.last_mixed])
def test_last_survivor_premiums_stop_at_the_death_that_is_named(kind, until):
    rng = seeded(kind, until)
    for product in ("whole_life", "endowment", "annuity"):
        Deal.draw(rng, kind, draw_terms(rng, product, premiums_until=until)).check_premiums()
