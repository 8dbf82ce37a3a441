"""Blocks of policies by the normal approximation."""

import numpy as np
import pandas as pd
import pytest

import commute as cm
from tests.risk import draws
from tests.risk.paths import STEP, TIMES, W
from tests.risk.test_variables import AT_ONCE, SULT, constant

Z_95 = 1.6448536269514722


def test_r1_the_single_premium_for_a_thousand_lives():
    policy = cm.Policy.whole_life(30, premium_term=1, **AT_ONCE)
    assert round(cm.percentile_premium(policy, constant(0.01, 0.02), lives=1000), 9) == 0.348841162


@pytest.mark.parametrize("seed", range(30))
def test_at_the_percentile_premium_the_total_loss_just_keeps_within_the_threshold(seed):
    random = np.random.default_rng(seed)
    life = draws.life(random, "udd")
    options, arguments, _, plain = draws.contract(random, "dm", refunds=False)
    plain.now, plain.v = 0, lambda t: 1.05**-t
    policy, basis = cm.Policy(life.age, **options), cm.Basis(cm.LifeTable.from_qx(life.q), 0.05)
    probability, z = draws.pick(random, [(0.95, Z_95), (0.05, -Z_95), (0.5, 0)])
    plain.premium = cm.percentile_premium(
        policy, basis, 400, probability, 900, arguments["expenses"]
    )
    values, chances = plain.value(TIMES), life.density(TIMES, 0) * W * STEP
    mean = (chances * values).sum()
    std = np.sqrt((chances * (values - mean) ** 2).sum())
    assert 400 * mean + z * 20 * std == pytest.approx(900, rel=1e-8)


def test_percentile_premiums_take_arrays_and_fall_towards_the_net_premium():
    policy = cm.Policy.whole_life(pd.Series([30, 50], ["a", "b"]), [1000, 5000], refund_years=5)
    few, many = (cm.percentile_premium(policy, SULT, lives) for lives in ([100, 100], 1e15))
    assert (few > 1.1 * many).all()
    assert many.to_dict() == pytest.approx(cm.net_premium(policy, SULT).to_dict(), rel=1e-6)
    assert few["b"] == pytest.approx(
        cm.percentile_premium(cm.Policy.whole_life(50, 5000, refund_years=5), SULT, 100)
    )
    assert cm.percentile_premium(cm.Policy.whole_life([]), SULT, 100).shape == (0,)


def test_a_policy_with_no_risk_needs_no_margin():
    assert cm.percentile_premium(cm.Policy.endowment(40, 1, 105), SULT, 1) == pytest.approx(100)


def test_too_few_lives_for_any_premium_is_an_error():
    with pytest.raises(cm.InputError, match=r"enough lives.*lives\[1\] is 1 "):
        cm.percentile_premium(cm.Policy.whole_life(90), SULT, [100, 1], 0.999)


def test_unlike_policies_add_their_means_and_variances():
    basis = cm.Basis(cm.LifeTable.from_qx([0.1, 0.2, 1]), 0)
    Z = cm.present_value(cm.Policy.term_life([0, 1], 1, [10, 20]), basis)
    block = Z.total(lives=[100, 25])
    assert (block.mean(), block.var(), block.std()) == pytest.approx((200, 2500, 50))
    assert block.fund([0.5, 0.95]) == pytest.approx([200, 200 + 50 * Z_95], rel=1e-14)
    assert block.exceeds([200, 250, 700]) == pytest.approx(
        [0.5, 0.15865525393145707, 7.61985302416e-24], rel=1e-10, abs=0
    )
    assert Z.total(lives=[100, 25], axis=()).std() == pytest.approx([30, 40])


def test_blocks_can_be_kept_apart_along_an_axis_with_their_labels():
    means = pd.DataFrame([[1, 2], [3, 4]], ["a", "b"], ["x", "y"])
    assert cm.Total(means, 1, lives=2, axis=1).fund(0.5).to_dict() == {"a": 6, "b": 14}


def test_a_total_with_no_variance_exceeds_only_what_is_below_it():
    assert cm.Total(5, 0).exceeds([4, 5, 6]).tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: cm.Total(1, -1), "variance must be finite, 0 or more"),
        (lambda: cm.Total(1, 1, lives=-2), "lives must be"),
        (lambda: cm.Total([1, 2], 1, axis=1), "axis must be None"),
        (lambda: cm.Total(1, 1).fund(95), "95% is 0.95"),
        (lambda: cm.Total(1, 1).fund(1), "above 0 and below 1"),
        (lambda: cm.percentile_premium(cm.Policy.whole_life(40), SULT, 0), "1 or more"),
        (
            lambda: cm.percentile_premium(
                cm.Policy.whole_life(40), SULT, 100, expenses=cm.Expenses(per_premium=1)
            ),
            "No premium pays for this policy",
        ),
    ],
)
def test_a_bad_argument_is_refused(ask, message):
    with pytest.raises(cm.InputError, match=message):
        ask()
