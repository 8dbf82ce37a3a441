import random
from decimal import ROUND_HALF_UP, Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import commute as cm
from tests.valuation.plans import any_plan, close

SULT = cm.Basis(cm.load_table("sult"), 0.05)
COSTS = cm.Expenses(per_premium=0.1)


def test_the_continental_tariff_matches_what_lifeinsurer_publishes():
    rates = pd.read_csv(Path(__file__).parent / "fixtures/austria-2001-unisex.csv", comment="#")
    basis = cm.Basis(cm.LifeTable.from_qx(rates["qx"].to_numpy(), 35), 0.03)
    policy = cm.Policy.endowment(35, 30, 100_000)
    costs = cm.Expenses(per_premium_sum=0.04, per_premium=0.02, per_sum=0.002)
    zillmer = {"zillmer": 0.025, "zillmer_on": "premium_sum", "expenses": costs}
    assert cm.round_to(cm.net_premium(policy, basis)) == 2208.00
    assert cm.round_to(cm.zillmer_premium(policy, basis, **zillmer)) == 2308.67
    assert cm.round_to(cm.gross_premium(policy, basis, costs)) == 2621.51
    assert cm.written_premium(policy, basis, costs, tax=0.04, step=0.01) == 2726.37
    assert cm.round_to(cm.reserve(policy, basis, 10, "zillmer", **zillmer)) == 23_118.57
    year = cm.schedule(policy, basis, "zillmer", **zillmer).loc[10]
    assert cm.round_to([year.premium, year.risk + year.savings]).tolist() == [2621.51, 2308.67]


@pytest.mark.parametrize("seed", range(10))
def test_the_zillmer_premium_repays_the_allowance(seed):
    plan = any_plan(seed)
    allowance = 0.03 * max(plan.death, plan.maturity, plan.annuity)
    expected = plan.premium() + allowance / plan.to_come(plan.premiums)[0]
    close(cm.zillmer_premium(plan.policy, plan.basis, 0.03), expected)


def test_a_modal_loading_takes_the_place_of_the_exact_allowance():
    annual = cm.net_premium(cm.Policy.whole_life(40, 1e5), SULT) / 0.9
    monthly = cm.Policy.whole_life(40, 1e5, premium_frequency=12)
    for loading in (0.05, {4: 0.03, 12: 0.05}):
        found = cm.written_premium(monthly, SULT, COSTS, fee=30, modal_loading=loading, tax=0.04)
        close(found, (annual + 30) * 1.05 * 1.04)
    close(cm.written_premium(monthly, SULT, COSTS), cm.net_premium(monthly, SULT) / 0.9)


def test_it_is_the_instalment_that_is_rounded():
    # 655.87 / 0.9 a year is 60.73 a month.
    policy, options = cm.Policy.whole_life(40, 1e5, premium_frequency=12), {"modal_loading": 0}
    assert cm.written_premium(policy, SULT, COSTS, step=0.1, instalment=True, **options) == 60.7
    assert cm.written_premium(policy, SULT, COSTS, step=0.1, **options) == 728.4


def test_an_annuity_bought_at_once_has_one_instalment_and_no_modal_loading():
    policy = cm.Policy.annuity(60, 100, deferral=[0, 5], premium_frequency=4)
    annual = cm.net_premium(cm.Policy.annuity(60, 100, deferral=[0, 5]), SULT) / 0.9
    found = cm.written_premium(policy, SULT, COSTS, modal_loading=0.03, instalment=True)
    close(found, annual * [1, 1.03 / 4])


def test_written_premiums_keep_the_index_and_take_arrays_of_loadings():
    policy = cm.Policy.whole_life(pd.Series([40, 40], index=["a", "b"]), 1e5, premium_frequency=2)
    found = cm.written_premium(policy, SULT, COSTS, fee=[0, 10], modal_loading=0, step=1)
    assert found.to_dict() == {"a": 728, "b": 738}


@pytest.mark.parametrize(
    ("frequency", "options", "message"),
    [
        (1, {"tax": 4}, "decimals"),
        (12, {"modal_loading": 1.05}, "not the factor"),
        (12, {"modal_loading": {4: 0.03}}, "no share for premium_frequency 12"),
        (1, {"fee": -1}, "fee"),
        (1, {"step": 0}, "step"),
        (cm.CONTINUOUS, {"instalment": True}, "no instalments"),
    ],
)
def test_a_bad_loading_is_refused(frequency, options, message):
    policy = cm.Policy.whole_life(40, premium_frequency=frequency)
    with pytest.raises(cm.InputError, match=message):
        cm.written_premium(policy, SULT, COSTS, **options)


@pytest.mark.parametrize(
    ("value", "step", "rounded"),
    [
        (2.675, 0.01, 2.68),
        (1.005, 0.01, 1.01),
        (-2.5, 1, -3),
        (0.25, 0.1, 0.3),
        (1.025, 0.05, 1.05),
        (2.67499999999999, 0.01, 2.67),
        (1.15 * 100, 10, 120),
        (1e20, 0.01, 1e20),
        (1e13 + 0.25, 0.01, 1e13 + 0.25),
    ],
)
def test_halves_go_away_from_zero(value, step, rounded):
    assert cm.round_to(value, step) == rounded


@pytest.mark.parametrize("step", ["0.01", "0.05", "0.001", "0.25", "0.3", "1", "50"])
def test_rounding_agrees_with_decimal_arithmetic(step):
    rng, unit = random.Random(step), Decimal(step)
    typed = [
        rng.randint(-(10 ** rng.randint(1, 8)), 10**6) * unit / 2
        + rng.choice([0, 1, -1]) * Decimal("1e-5")
        for _ in range(2000)
    ]
    expected = [float((x / unit).quantize(1, ROUND_HALF_UP) * unit) for x in typed]
    assert cm.round_to(typed, float(step)).tolist() == expected


def test_rounding_gives_no_negative_zero_and_refuses_nan():
    assert str(cm.round_to(-0.001)) == "0.0"
    with pytest.raises(cm.InputError, match=r"value\[1\] is missing"):
        cm.round_to([1, np.nan])
