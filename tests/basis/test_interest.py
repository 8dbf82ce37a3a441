"""Interest in each of its forms."""

import math

import pytest

import commute as cm
from tests.cases.mortality import seeded
from tests.cases.terms import CURVES, close, draw_interest


@pytest.mark.parametrize("i", [-0.2, 0, 0.05, 1])
def test_every_way_to_state_a_rate_gives_the_same_rate(i):
    delta, d, monthly = math.log1p(i), i / (1 + i), 12 * ((1 + i) ** (1 / 12) - 1)
    for interest in (
        cm.Interest(i),
        cm.Interest.from_force(delta),
        cm.Interest.from_discount(d),
        cm.Interest.from_nominal(monthly, 12),
        cm.Interest.from_nominal(delta, cm.CONTINUOUS),
    ):
        assert [interest.i, interest.v, interest.d, interest.delta] == close([i, 1 - d, d, delta])
        assert interest.nominal(12) == close(monthly)
        assert interest.nominal_discount(4) == close(4 * (1 - (1 + i) ** -0.25))
        assert interest.nominal(cm.CONTINUOUS) == close(delta)
        assert interest.discount(2.5) == close((1 + i) ** -2.5)


@pytest.mark.parametrize("curve", CURVES)
def test_a_curve_discounts_within_and_beyond_its_terms(curve):
    interest, v = draw_interest(seeded(curve), curve)
    times = [0, 0.4, 1, 1.75, 2, 6.5, 8, 8.2, 40]
    assert list(interest.discount(times)) == close([v(t) for t in times])


def test_a_bare_rate_above_one_is_taken_for_a_percentage():
    with pytest.raises(cm.InputError, match=r"0\.05"):
        cm.Basis(cm.load_table("sult"), 5)
