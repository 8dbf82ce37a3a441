import numpy as np
import pytest

from commute.mortality.one_life import LifeTable
from commute.table_files.select_layout import by_attained_age, to_issue_age

Q = 0.0005 * 1.1 ** np.arange(70)
ULTIMATE = LifeTable.from_qx(Q, 20)


def rows(shares, attained):
    """Select rates from age 20 that are these shares of the ultimate rate at the same age."""
    return np.array(
        [[s * Q[x + (0 if attained else k)] for k, s in enumerate(shares)] for x in range(50)]
    )


@pytest.mark.parametrize("shares", [(0.9, 0.95), (0.6, 0.9, 0.9, 0.9, 0.9), (0.8, 0.9, 0.97)])
@pytest.mark.parametrize("attained", [True, False])
def test_the_layout_is_told_by_the_order_of_the_rates(shares, attained):
    assert by_attained_age(rows(shares, attained), 20, ULTIMATE) is attained


def test_rates_that_fit_both_layouts_are_left_undecided():
    assert by_attained_age(rows((0.5, 0.7), True), 20, ULTIMATE) is None


@pytest.mark.parametrize("blank", [(0, 1), (-1, 0)])
def test_a_blank_corner_shows_attained_ages(blank):
    q = rows((0.5, 0.7), True)
    q[blank] = np.nan
    assert by_attained_age(q, 20, ULTIMATE) is True


def test_rearranged_rows_are_those_by_issue_age_without_the_incomplete_ones():
    shares = (0.6, 0.8, 0.9)
    turned = to_issue_age(rows(shares, True), 20, ULTIMATE)
    assert turned.tolist() == rows(shares, False)[:48].tolist()
