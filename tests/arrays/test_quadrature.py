from math import e, exp, log

import numpy as np
import pytest

from commute.arrays.quadrature import integrate, integrate_against


@pytest.mark.parametrize(
    ("f", "exact"),
    [
        (np.exp, e - 1),
        (np.sqrt, 2 / 3),
        (lambda s: 1 / (1e-9 + s), log(1 + 1e9)),
        (lambda s: np.abs(s - 0.3), 0.29),
        (lambda s: 1.0 * (s > 0.004), 0.996),
        (lambda s: np.exp(-500 * s), 1 / 500),
    ],
)
def test_smooth_steep_and_kinked_functions_integrate_to_their_closed_forms(f, exact):
    assert integrate(lambda _, s: f(s), {}, 0.0, 1.0) == pytest.approx(exact, rel=1e-11)


def test_each_integral_has_its_own_parameters_and_limits():
    k, high = np.linspace(0.1, 30, 5_000)[:, None], np.array([0, 0.5, 1])
    found = integrate(lambda at, s: np.exp(-at["k"] * s), {"k": k}, 0.0, high)
    np.testing.assert_allclose(found, -np.expm1(-k * high) / k, rtol=1e-12)


def test_a_jump_at_a_break_counts_as_a_point_mass():
    found = integrate_against(
        lambda _, s: np.exp(-s), lambda _, s: s + 2 * (s >= 0.25), {}, 0.0, 1.0, [np.array(0.25)]
    )
    assert found == pytest.approx(1 - exp(-1) + 2 * exp(-0.25), rel=1e-12)


def test_an_infinite_density_does_no_harm():
    found = integrate_against(lambda _, s: s, lambda _, s: s ** (1 / 6), {}, 0.0, 1.0)
    assert found == pytest.approx(1 / 7, rel=1e-11)
