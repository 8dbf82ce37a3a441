"""Small portfolios, and their values by direct sums."""

import csv
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import commute as cm
from commute.extras import PACKAGES

Q = [min(1.0, 0.0005 * 1.09**age) for age in range(90)]
TABLE = cm.LifeTable.from_qx(Q, name="sample")
BASIS = cm.Basis(TABLE, 0.04)
HEADER = "policy,product,age,term,sum_assured,duration"
LINES = ["00123,endowment,40,20,100000,10", "00124,whole_life,35,,2500.5,3"]


def direct(product, age, term, sum_assured, duration, interest=0.04, q=Q):
    """The net premium and reserve of an annual contract. An annuity has a single premium."""
    years = len(q) - age if pd.isna(term) else int(term)

    def values(start):
        death, annuity, alive = 0, 0, 1
        for k in range(years - start):
            annuity += alive * (1 + interest) ** -k
            death += alive * q[age + start + k] * (1 + interest) ** -(k + 1)
            alive *= 1 - q[age + start + k]
        maturity = alive * (1 + interest) ** (start - years)
        if product == "annuity":
            return annuity, start == 0
        on_death, at_end = product != "pure_endowment", product.endswith("endowment")
        return on_death * death + at_end * maturity, annuity

    (benefits, premiums), (later_benefits, later_premiums) = values(0), values(duration)
    premium = benefits / premiums
    return sum_assured * premium, sum_assured * (later_benefits - premium * later_premiums)


EXPECTED = [direct("endowment", 40, 20, 1e5, 10), direct("whole_life", 35, None, 2500.5, 3)]


def mixed(count, seed=0):
    random = np.random.default_rng(seed)
    names = ["whole_life", "term_life", "endowment", "pure_endowment", "annuity"]
    product = random.choice(names, count)
    term = random.integers(5, 25, count)
    return pd.DataFrame(
        {
            "policy": [f"{number:05}" for number in range(count)],
            "product": product,
            "age": random.integers(20, 55, count),
            "term": np.where(product == "whole_life", np.nan, term),
            "sum_assured": random.uniform(1e3, 1e6, count).round(2),
            "duration": random.integers(0, term + 1),
        }
    )


def expected(frame):
    columns = frame[["product", "age", "term", "sum_assured", "duration"]]
    return np.array([direct(*row) for row in columns.itertuples(index=False)])


def assert_values(frame, values):
    found = frame[["net_premium", "reserve"]].to_numpy(float)
    np.testing.assert_allclose(found, values, rtol=1e-9, atol=1e-7)


def one(**cells):
    """A frame of one endowment, with these cells changed or added."""
    usual = {"product": "endowment", "age": 40, "term": 20, "sum_assured": 1000, "duration": 10}
    return pd.DataFrame([{k: v for k, v in (usual | cells).items() if v is not ...}])


def written(path, *lines, encoding="utf-8", newline="\n"):
    path.write_bytes((newline.join(lines) + newline).encode(encoding))
    return path


def cells(path, separator=","):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.reader(stream, delimiter=separator))


@contextmanager
def without_arrow():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(PACKAGES, "arrow", "no_such_package")
        yield
