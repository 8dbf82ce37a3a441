import numpy as np
import pytest

from commute.valuation.irr import internal_rates


@pytest.mark.parametrize("seed", range(5))
def test_streams_built_from_their_roots_give_those_roots_back(seed):
    rng, streams, expected = np.random.default_rng(seed), [], []
    for _ in range(200):
        rates = rng.choice([-0.6, -0.1, 0, 0.03, 0.04, 1, 9], rng.integers(4), replace=False)
        # Complex and negative roots add changes of sign, but no rate of return.
        others = rng.uniform(0.5, 1.5, 3) * np.exp(1j * rng.uniform(0.1, 3, 3))
        flows = np.poly([*1 / (1 + rates), *others, *others.conj(), -2]).real[::-1]
        wait = rng.integers(3)
        streams.append(rng.choice([-50, 50]) * np.pad(flows, (wait, 120 - wait - len(flows))))
        expected.append(rates)
    found, count = internal_rates(np.transpose(streams))
    assert np.minimum(count, 2).tolist() == [min(len(rates), 2) for rates in expected]
    unique = [rates[0] for rates in expected if len(rates) == 1]
    np.testing.assert_allclose(found[count == 1], unique, atol=1e-9)


def test_a_double_root_is_not_taken_for_a_unique_one():
    assert internal_rates(np.array([[-100.0], [220], [-121]]))[1] != 1
