"""A time in single precision means the date that it is nearest to."""

import numpy as np
import pandas as pd
import pytest

import commute as cm
from commute.arrays.arguments import LONGEST_COPY, amount, key
from tests.portfolio.samples import BASIS, one

POLICY = cm.Policy.endowment(40, 20, 100_000, premium_frequency=12)
MONTHS = np.arange(120, 133)


@pytest.mark.parametrize("per_year", [1, 2, 4, 10, 12, 24, 26, 52, 100, 365])
def test_every_date_of_payment_is_recovered(per_year):
    steps = np.arange(130 * per_year)
    for narrow in (np.float32(steps / per_year), np.float32(steps) * np.float32(1 / per_year)):
        np.testing.assert_allclose(key("age", narrow).values, steps / per_year, rtol=0, atol=1e-12)


def test_no_number_moves_by_more_than_its_precision():
    values = np.float32([*np.geomspace(1e-30, 1e38, 5000), 0, -0.3, np.inf, np.nan])
    np.testing.assert_allclose(key("x", values).values, values, rtol=2.4e-7)


@pytest.mark.parametrize(
    "narrowed",
    [
        np.float32,
        np.float16,
        lambda times: times.astype(">f4"),
        lambda times: list(np.float32(times)),
        lambda times: np.array(list(np.float32(times)), object),
        lambda times: pd.Series(times, dtype="Float32"),
        lambda times: np.resize(np.float32(times), LONGEST_COPY + 1),
    ],
)
def test_a_narrow_duration_does_not_pass_the_premium_date(narrowed):
    found = np.asarray(cm.reserve(POLICY, BASIS, narrowed(MONTHS / 12)))[: len(MONTHS)]
    np.testing.assert_allclose(found, cm.reserve(POLICY, BASIS, MONTHS / 12), rtol=1e-10)


def test_a_narrow_age_and_deferral_keep_the_first_payment():
    def values(kind):
        policy = cm.Policy.annuity(kind(MONTHS / 12 + 40), 10, deferral=kind(MONTHS / 12))
        return cm.reserve(policy, BASIS, MONTHS / 12)

    np.testing.assert_allclose(values(np.float32), values(np.float64), rtol=1e-10)


def test_long_amounts_are_still_viewed():
    sums = np.ones(LONGEST_COPY + 1, np.float32)
    assert np.shares_memory(amount("sum_assured", sums).values, sums)


@pytest.mark.parametrize("kind", ["float32", "Float32", "float32[pyarrow]", "category"])
def test_a_narrow_column_of_durations_gives_the_same_reserve(kind, tmp_path):
    frame = one(duration=122 / 12, sum_assured=100_000, premium_frequency=12)
    frame = frame.astype({"duration": "float32"}).astype({"duration": kind})
    frame.to_parquet(tmp_path / "in.parquet")
    expected = pytest.approx(cm.reserve(POLICY, BASIS, 122 / 12), rel=1e-10)
    assert cm.value_portfolio(frame, BASIS)["reserve"][0] == expected
    assert cm.value_portfolio_file(tmp_path / "in.parquet", BASIS).head["reserve"][0] == expected
