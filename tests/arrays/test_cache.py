import numpy as np

from commute.arrays.cache import Cache


def test_the_least_recently_used_result_goes_when_the_cache_is_full():
    cache, built = Cache(capacity=250_000), []

    def get(name):
        return cache.get(name, lambda: built.append(name) or np.zeros(100_000, "u1"))

    for name in "abacab":
        get(name)
    assert built == list("abcb")
