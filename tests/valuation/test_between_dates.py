"""The quick way for many real durations gives what the general way gives for a few."""

import numpy as np
import pytest

import commute as cm
from commute.valuation import between_dates

BASIS = cm.Basis(cm.load_table("cso2017-male"), 0.04)
COSTS = cm.Expenses(per_policy=[90, 20], per_premium=0.05, settlement=30, inflation=0.02)


@pytest.mark.parametrize("timing", ["due", "immediate"])
@pytest.mark.parametrize(("premiums", "benefits"), [(1, 1), (1, 12), (12, 4), (4, 3)])
@pytest.mark.parametrize("options", [{}, {"method": "gross", "expenses": COSTS}, {"method": "fpt"}])
def test_annuities_and_cover_step_back_from_any_dates(
    timing, premiums, benefits, options, monkeypatch
):
    random, count = np.random.default_rng(7), 5_000
    age, deferral = random.integers(40, 43, count), random.choice([0, 3], count)
    payment, time = random.uniform(1, 900, count), random.uniform(0, 14, count)
    time[:170] = np.arange(170) / 12

    def reserves(rows):
        policy = cm.Policy.annuity(
            age[rows],
            payment[rows],
            term=10,
            deferral=deferral[rows],
            death_benefit=500,
            benefit_pattern=cm.Geometric(0.03),
            premium_frequency=premiums,
            benefit_frequency=benefits,
            timing=timing,
        )
        return cm.reserve(policy, BASIS, time[rows], **options)

    steps, stepped = [], between_dates._stepped
    monkeypatch.setattr(between_dates, "_stepped", lambda *a: steps.append(1) or stepped(*a))
    general = reserves(slice(600))
    assert not steps
    np.testing.assert_allclose(reserves(slice(None))[:600], general, rtol=1e-10, atol=1e-9)
    assert steps
