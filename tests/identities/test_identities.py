"""Relations between given factors, against worked examples and direct sums."""

from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest

import commute as cm

ids = cm.identities
Q = np.array([0.1, 0.25, 0.2, 0.6, 1])
RATES = [-0.2, 0.05, 1]


def outcomes(interest, m=1, q=Q):
    """For each 1/m of a year in which death may fall, under UDD: its chance, Z and Y."""
    chances = np.repeat(np.cumprod([1, *(1 - q[:-1])]) * q, m) / m
    v = (1.0 + interest) ** -(np.arange(len(chances) + 1) / m)
    return chances, v[1:], np.cumsum(v[:-1]) / m


def factors(interest, m=1, q=Q):
    chances, Z, Y = outcomes(interest, m, q)
    return chances @ Z, chances @ Y


def test_p6_each_continuous_factor_follows_from_either_of_the_others():
    basis = cm.Interest.from_force(0.06), cm.CONTINUOUS
    A = ids.insurance_from_annuity(10, *basis), ids.insurance_from_premium(0.04, *basis)
    a = ids.annuity_from_insurance(0.4, *basis), ids.annuity_from_premium(0.04, *basis)
    P = ids.premium_from_insurance(0.4, *basis), ids.premium_from_annuity(10, *basis)
    assert (*A, *a, *P) == pytest.approx((0.4, 0.4, 10, 10, 0.04, 0.04), rel=1e-13)


def test_f1_a_gross_premium_that_is_refunded_on_death():
    costs = cm.Expenses(per_policy=200, per_premium=[0.5, 0.05])
    G = ids.gross_premium(0.17094, 6.8865, costs, 100_000, refund=0.96728)
    assert round(G, 6) == 3604.229940


def test_f2_a_gross_premium_from_the_net_one():
    interest, costs = cm.Interest.from_discount(0.05), cm.Expenses([250, 50], [0.39, 0.06])
    A, a = (
        ids.insurance_from_premium(0.02143, interest),
        ids.annuity_from_premium(0.02143, interest),
    )
    assert (round(A, 8), round(a, 8)) == (0.30001400, 13.99972001)
    assert round(ids.gross_premium(A, a, costs, 100_000), 6) == 2408.575206


def test_f3_the_annuity_behind_a_gross_premium():
    costs = cm.Expenses(per_policy=[200, 50], per_premium=[0.5, 0.1])
    assert round(ids.annuity_from_gross_premium(1770, 0.035, costs, 100_000), 6) == 20.480268


def test_f4_the_fund_for_a_hundred_annuities():
    mean, variance = ids.annuity_from_insurance(0.45, 0.05), ids.annuity_variance(0.45, 0.22, 0.05)
    assert round(cm.Total(mean, variance, lives=100).fund(0.95), 6) == 1200.694673


def test_f5_a_rate_of_mortality_from_an_endowment_and_its_value_at_another_interest():
    q51 = ids.q_from_insurances(ids.next_insurance(0.88913, 0.00121, 0.04), 1 / 1.04, 0.04)
    A = ids.previous_insurance(ids.previous_insurance(1 / 1.05, q51, 0.05), 0.00121, 0.05)
    assert (round(q51, 8), round(A, 8)) == (0.00129137, 0.86400045)


def test_f6_the_next_asset_share_and_the_interest_that_leads_to_it():
    year = {"premium": 200, "per_premium": 0.04, "per_policy": 70, "death_benefit": 10_000}
    year |= {"lapse": 0.18, "cash_value": 1700}
    assert ids.next_asset_share(1600, 0.02, 0.05, **year) == pytest.approx(1627.625, rel=1e-14)
    assert ids.asset_share_interest(1600, 1627.625, 0.02, **year) == pytest.approx(0.05, rel=1e-13)


@pytest.mark.parametrize("m", [1, 2, 12])
@pytest.mark.parametrize("i", RATES)
def test_conversions_and_variances_agree_with_direct_sums(i, m):
    (chances, Z, Y), (A, a) = outcomes(i, m), factors(i, m)
    P, A2, L = A / a, chances @ Z**2, 100 * Z - 30 * Y
    expected = [
        (ids.insurance_from_annuity(a, i, m), A),
        (ids.insurance_from_premium(P, i, m), A),
        (ids.annuity_from_insurance(A, i, m), a),
        (ids.annuity_from_premium(P, i, m), a),
        (ids.premium_from_insurance(A, i, m), P),
        (ids.premium_from_annuity(a, i, m), P),
        (ids.insurance_variance(A, A2), chances @ (Z - A) ** 2),
        (ids.annuity_variance(A, A2, i, m), chances @ (Y - a) ** 2),
        (ids.loss_variance(A, A2, i, m), chances @ (Z - P * Y) ** 2),
        (
            ids.loss_variance(A, A2, i, m, premium=30, sum_assured=100),
            chances @ (L - chances @ L) ** 2,
        ),
    ]
    assert [found for found, _ in expected] == pytest.approx(
        [sum for _, sum in expected], rel=1e-11
    )


@pytest.mark.parametrize("i", [*RATES, 0])
def test_recursions_and_frequencies_agree_with_direct_sums(i):
    (A, a), (next_A, next_a), (A12, a12) = factors(i), factors(i, q=Q[1:]), factors(i, 12)
    V = 100 * next_A - 100 * A / a * next_a
    year = {"premium": 100 * A / a, "death_benefit": 100}
    assert ids.previous_insurance(next_A, 0.1, i) == pytest.approx(A, rel=1e-13)
    assert ids.next_insurance(A, 0.1, i) == pytest.approx(next_A, rel=1e-13)
    assert ids.previous_annuity(next_a, 0.1, i) == pytest.approx(a, rel=1e-13)
    assert ids.next_annuity(a, 0.1, i) == pytest.approx(next_a, rel=1e-13)
    assert ids.q_from_annuities(a, next_a, i) == pytest.approx(0.1, rel=1e-13)
    assert ids.next_reserve(0, 0.1, i, **year) == pytest.approx(V, rel=1e-13)
    assert ids.previous_reserve(V, 0.1, i, **year) == pytest.approx(0, abs=1e-12)
    assert ids.mthly_insurance(A, i, 12) == pytest.approx(A12, rel=1e-13)
    assert ids.mthly_annuity(a, i, 12) == pytest.approx(a12, rel=1e-13)
    E = 0.9 / (1 + i)
    first_year = a12 - E * factors(i, 12, Q[1:])[1]
    assert ids.mthly_annuity(1, i, 12, end=E) == pytest.approx(first_year, rel=1e-13)
    assert ids.mthly_annuity(a - 1, i, 12, start=E) == pytest.approx(a12 - first_year, rel=1e-13)


@pytest.mark.parametrize("m", [2, 12, cm.CONTINUOUS])
@pytest.mark.parametrize("i", [-0.4, -1e-12, 1e-15, 1e-7, 0.003, 0.06, 0.64, 0.66, 1])
def test_alpha_and_beta_keep_their_digits_at_any_rate(i, m):
    with localcontext(prec=120):
        rate, n = Decimal(i), Decimal(min(m, 1e40))
        im, dm = n * ((1 + rate) ** (1 / n) - 1), n * (1 - (1 + rate) ** (-1 / n))
        expected = float(rate**2 / (1 + rate) / (im * dm)), float((rate - im) / (im * dm))
    assert (ids.alpha(i, m), ids.beta(i, m)) == pytest.approx(expected, rel=1e-14)


def test_at_zero_interest_what_has_a_value_is_exact():
    assert (ids.alpha(0, 12), ids.beta(0, 4), ids.beta(0, cm.CONTINUOUS)) == (1, 0.375, 0.5)
    assert (ids.insurance_from_annuity(20, 0), ids.insurance_from_premium(0.25, 0)) == (1, 1)
    assert (ids.annuity_from_premium(0.25, 0), ids.premium_from_annuity(4, 0, 12)) == (4, 0.25)


def test_a_gross_premium_pays_for_every_kind_of_expense():
    # A three-year endowment of 1,000 at 5%, with two premiums.
    v, alive = 1.05 ** -np.arange(4.0), np.cumprod([1, *(1 - Q[:3])])
    D, on_death = v * alive, v[1:] @ -np.diff(alive)
    costs = cm.Expenses([30, 5], [0.4, 0.1], 0.002, 0.02, 7, per_sum_paid_up=0.001)
    G = ids.gross_premium(
        on_death + D[3],
        D[:3].sum(),
        costs,
        1000,
        premium_annuity=D[:2].sum(),
        death_insurance=on_death,
        premium_term=2,
    )
    yearly = [0.6 * G - 0.04 * G - 32, 0.9 * G - 7, -6, -1000]
    assert D @ yearly == pytest.approx(1007 * on_death, rel=1e-13)


def test_arrays_broadcast_and_a_series_keeps_its_index():
    annuities = pd.Series([10.5, 21], ["a", "b"])
    found = ids.insurance_from_annuity(annuities, 0.05)
    assert found.to_dict() == pytest.approx({"a": 0.5, "b": 0}, abs=1e-15)
    many = np.linspace(1, 20, 5000)
    assert ids.premium_from_annuity(many, [[0], [0.05]]) == pytest.approx(
        1 / many - [[0], [1 / 21]]
    )
    assert ids.alpha([], 12).shape == (0,)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: ids.annuity_from_insurance(1, [0.0, 0]), r"interest\[0\] is 0 \(and 1 more\)"),
        (lambda: ids.annuity_variance(1, 1, 0), "interest must not be 0"),
        (lambda: ids.annuity_from_insurance(450, 0.05), "It is for a sum of 1"),
        (lambda: ids.insurance_from_annuity(22, 0.05), "no more than a perpetuity"),
        (lambda: ids.insurance_from_annuity(10, 5), "Rates are decimals"),
        (lambda: ids.annuity_from_premium(0.01, -0.1), r"premium \+ d must be above 0"),
        (lambda: ids.alpha(cm.Interest.from_spot_rates([0.1]), 2), "flat rate"),
        (lambda: ids.insurance_variance(0.5, 0.2), "at least the square"),
        (lambda: ids.next_annuity(1, 1, 0.05), "nobody reaches the next age"),
        (lambda: ids.q_from_insurances(1, 1, 0), "some q from 0 to 1"),
        (lambda: ids.next_asset_share(0, 0.6, 0.05, lapse=0.4), "no policy is left"),
        (lambda: ids.asset_share_interest(0, 10, 0.01), "Some rate of interest"),
        (lambda: ids.gross_premium(0.2, 9, cm.Expenses([3, 2, 1])), "per_policy changes"),
        (lambda: ids.gross_premium(0.2, 9, cm.Expenses(per_premium_sum=0.1)), "premium_term="),
        (lambda: ids.gross_premium(0.2, 9, cm.Expenses(), refund=9), "worth more than"),
        (lambda: ids.annuity_from_gross_premium(1, 0.05, cm.Expenses(50), 1e4), "could be charged"),
    ],
)
def test_figures_that_have_no_answer_are_refused(ask, message):
    with pytest.raises(cm.InputError, match=message):
        ask()
