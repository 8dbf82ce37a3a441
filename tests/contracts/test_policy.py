import dataclasses

import numpy as np
import pandas as pd
import pytest

import commute as cm

BASIS = cm.Basis(cm.load_table("sult"), 0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"term": 0}, "term must be 1 or more"),
        ({"refund_years": -1.5}, "refund_years must be 0 or more"),
        ({"term": [10, 20], "premium_term": 15}, r"premium_term is 15 and term\[0\] is 10"),
        ({"term": 10, "premium_term": np.inf}, "premium_term must be no longer"),
        ({"premium_term": 0}, "premium_term must be 1 or more"),
        ({"term": 10, "refund_years": 11}, "refund_years must be no longer"),
        ({"term": 10, "annuity_benefit": 1, "guarantee": 11}, "guarantee must be no longer"),
        ({"guarantee": 5}, "no annuity_benefit"),
        ({"premium_frequency": 2.5}, "premium_frequency must be one whole number"),
        ({"benefit_frequency": [1, 12]}, "it is an array"),
        ({"timing": "imediate"}, 'Did you mean "immediate"'),
        ({"benefit_pattern": 0.02}, "use Geometric"),
        ({"premium_pattern": []}, "list by policy year"),
        ({"rating": 150}, "1.5 is 150%"),
        ({"death_benefit": {"accident": -1}}, r"death_benefit\['accident'\] is -1"),
        ({"term": [10, 20], "deferral": [1, 2, 3]}, "must broadcast together"),
    ],
)
def test_a_policy_that_makes_no_sense_is_refused_when_it_is_made(options, message):
    with pytest.raises(cm.InputError, match=message):
        cm.Policy(40, **{"death_benefit": 1, **options})


def test_an_error_uses_the_name_that_the_caller_used():
    with pytest.raises(cm.InputError, match=r"sum_assured\[1\] is -5"):
        cm.Policy.endowment(40, 10, [1, -5])


def test_a_policy_shows_its_arguments_as_they_came():
    ages = pd.Series([30, 40], ["a", "b"])
    policy = cm.Policy.whole_life(ages, 500, premium_pattern=[1, 0.5], premium_frequency=12)
    pd.testing.assert_series_equal(policy.age, ages, check_dtype=False)
    assert (policy.term, policy.death_benefit, policy.shape) == (None, 500, (2,))
    assert repr(policy) == (
        "Policy(age=<2 values>, death_benefit=500, premium_frequency=12, "
        "premium_pattern=(1.0, 0.5))"
    )


def test_replace_makes_a_changed_copy():
    longer = dataclasses.replace(cm.Policy.endowment([30, 40], 10, [1, 2]), term=20)
    same = cm.Policy.endowment([30, 40], 20, [1, 2])
    np.testing.assert_allclose(cm.net_premium(longer, BASIS), cm.net_premium(same, BASIS))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"per_premium": [50, 5]}, "0.05 is 5%"),
        ({"inflation": 3}, "0.05 is 5%"),
        ({"per_policy": -1}, "0 or more"),
        ({"initial_commission": [0.5, 0.1]}, "paid once"),
        ({"per_sum": None}, "must be a number"),
    ],
)
def test_bad_expenses_are_refused(options, message):
    with pytest.raises(cm.InputError, match=message):
        cm.Expenses(**options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: cm.gross_premium(p, BASIS, cm.Expenses(per_premium=1)), "No premium pays"),
        (lambda p: cm.net_premium(BASIS, p), "policy must be of type Policy"),
        (lambda p: cm.net_premium(p, BASIS.table), "basis must be of type Basis"),
        (lambda p: cm.reserve(p, BASIS, 1, expenses=cm.Expenses(5)), "takes no expenses"),
        (lambda p: cm.reserve(p, BASIS, 1, "zillmer"), "must be given together"),
        (lambda p: cm.reserve(p, BASIS, 1, zillmer=0.03), "must be given together"),
        (lambda p: cm.reserve(p, BASIS, 1, alive="first"), "of one life"),
    ],
)
def test_a_combination_with_no_meaning_is_refused(call, message):
    with pytest.raises(cm.InputError, match=message):
        call(cm.Policy.whole_life(40))


def test_an_endowment_may_pay_another_amount_at_maturity():
    policy = cm.Policy.endowment(40, 20, 1000, maturity_benefit=2000)
    expected = 1000 * BASIS.insurance(40, 20) + 2000 * BASIS.pure_endowment(40, 20)
    assert cm.single_premium(policy, BASIS) == pytest.approx(expected, rel=1e-14)


def test_none_inside_a_list_of_terms_gets_the_hint():
    with pytest.raises(cm.InputError, match=r"term\[1\] is missing.*inf inside an array"):
        cm.Policy.term_life(40, [10, None])


def test_a_refund_needs_a_cause_named_death_in_any_case():
    def premium(cause):
        table = cm.DecrementTable.from_rates({cause: [0.1, 0], "lapse": [0.4, 1]})
        return cm.net_premium(cm.Policy.pure_endowment(0, 1, 9, refund_years=1), cm.Basis(table, 0))

    assert premium("Death") == pytest.approx(9 * 0.5 / 0.9)
    with pytest.raises(cm.InputError, match='refund_years needs a cause named "death"'):
        premium("Tod")
