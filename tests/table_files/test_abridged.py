"""Abridged tables, expanded on request."""

from itertools import pairwise

import numpy as np
import pytest

from commute.errors import TableError
from commute.table_files.abridged import single_age_rates
from commute.table_files.read_table import read_table
from tests.table_files.made import MEN, as_csv

STARTS = [0, 1, *range(5, 101, 5)]
L = MEN.exact_l
GROUPS = [
    [f"{start}-{end - 1}" if start else "<1", 1 - L[end] / L[start]]
    for start, end in pairwise(STARTS)
]


@pytest.mark.parametrize(
    "rows",
    [
        [["Age", "lx"], *([age, L[age]] for age in STARTS)],
        [["Age", "nqx"], *GROUPS, ["100+", 1]],
        [["Age group", "Probability of dying"], *GROUPS],
    ],
)
def test_expanding_keeps_the_survivors_and_comes_near_the_true_rates(rows):
    with pytest.raises(TableError, match=r"abridged .* expand=True"):
        read_table(as_csv(rows))
    table = read_table(as_csv(rows), expand=True)
    survivors = 100_000 * np.cumprod([1, *(1 - table.rates)])
    np.testing.assert_allclose(survivors[STARTS], np.array(L)[STARTS], rtol=1e-10)
    np.testing.assert_allclose(table.rates[15:100], MEN.q[15:100], rtol=0.02)
    assert "interpolated" in str(table.source)


def test_gompertz_mortality_comes_back_exactly():
    hazards = 0.00005 * 1.1 ** np.arange(40, 90)
    grouped = 1 - np.exp(-hazards.reshape(10, 5).sum(axis=1))
    rates = single_age_rates(np.arange(40, 91, 5), grouped)
    np.testing.assert_allclose(rates, 1 - np.exp(-hazards), rtol=1e-9)


def test_groups_in_which_none_die_and_all_die_are_kept():
    rates = single_age_rates(np.array([0, 2, 4, 8]), np.array([0, 0.19, 1]))
    np.testing.assert_allclose(rates, [0, 0, 0.1, 0.1, 1 / 4, 1 / 3, 1 / 2, 1])


def test_sample_rates_at_every_fifth_age_are_not_taken_for_five_year_rates():
    with pytest.raises(TableError, match="not plainly"):
        read_table(as_csv([["Age", "qx"], *MEN.rows("q", range(20, 81, 5))]), expand=True)
