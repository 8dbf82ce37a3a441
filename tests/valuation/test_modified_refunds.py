"""Modified reserves of a policy that refunds its net premiums, worked by hand at zero interest."""

import pytest

import commute as cm

# Of 1,000 lives, 100, 180 and 360 die in the three years, and 360 reach maturity.
BASIS = cm.Basis(cm.LifeTable.from_qx([0.1, 0.2, 0.5, 1]), 0)
POLICY = cm.Policy.pure_endowment(0, 3, 100, refund_years=3)
P = 100 * 360 / (1000 + 900 + 720 - (100 + 2 * 180 + 3 * 360))
OUTGO_AT_2 = 50 + 0.5 * 3 * P


def test_full_preliminary_term_refunds_the_net_premium():
    beta = (100 * 360 + P * (2 * 180 + 3 * 360)) / (900 + 720)
    assert cm.reserve(POLICY, BASIS, [0, 1, 2], "fpt") == pytest.approx([0, 0, OUTGO_AT_2 - beta])


def test_zillmer_refunds_the_net_premium():
    found = cm.reserve(POLICY, BASIS, [0, 2], "zillmer", zillmer=0.04)
    assert found == pytest.approx([-4, OUTGO_AT_2 - P - 4 / 2.62])
