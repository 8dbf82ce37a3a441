"""Every numeric argument, given what it should never get: a clear error or the right answer."""

import tracemalloc
import warnings
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pytest

import commute as cm

SULT = cm.load_table("sult")
COUPLE = cm.last_survivor(SULT.improved(0.01, 2020), SULT)
BASIS, COSTS = cm.Basis(SULT, 0.05), cm.Expenses(per_policy=10, per_premium=0.05, settlement=5)


def on_policy(function, **fixed):
    def call(age, term, sum_assured, interest, premium_term, rating, **own):
        policy = cm.Policy.endowment(
            age, term, sum_assured, premium_term=premium_term, rating=rating
        )
        return function(policy, cm.Basis(SULT, interest), **fixed, **own)

    return call


def on_annuity(payment, duration, **options):
    return cm.reserve(cm.Policy.annuity(40, payment, **options), BASIS, duration)


ONE = cm.Policy.endowment(40, 20, 100)
POLICY = {"age": 40, "term": 20, "sum_assured": 100, "interest": 0, "premium_term": 10, "rating": 2}
LATER = {**POLICY, "duration": 5}
FACTOR = {"age": 40, "term": 20, "duration": 3}

# Each call, with good values of its array arguments.
CALLS = {
    "q": (SULT.q, {"age": 40, "duration": 3, "rating": 2}),
    "survival": (SULT.survival, {"age": 40, "years": 10, "duration": 3}),
    "death_probability": (SULT.death_probability, {"age": 40, "years": 10, "deferral": 3}),
    "life_expectancy": (SULT.life_expectancy, {"age": 40, "duration": 3}),
    "insurance": (BASIS.insurance, {**FACTOR, "deferral": 100}),
    "endowment": (BASIS.endowment, {**FACTOR, "term": 100}),
    "pure_endowment": (BASIS.pure_endowment, FACTOR),
    "annuity": (BASIS.annuity, {**FACTOR, "deferral": 5, "guarantee": 10, "rating": 2}),
    "couple": (
        lambda **life: cm.Basis(COUPLE, 0.03).annuity(60, **life),
        {"second_age": 55, "birth_year": 1960, "second_rating": 2},
    ),
    "discount": (cm.Interest(0.05).discount, {"years": 10}),
    "single_premium": (on_policy(cm.single_premium), POLICY),
    "net_premium": (on_policy(cm.net_premium), POLICY),
    "gross_premium": (on_policy(cm.gross_premium, expenses=COSTS), POLICY),
    "reserve": (on_policy(cm.reserve), {**LATER, "premium": 7}),
    "zillmer": (on_policy(cm.reserve, method="zillmer"), {**LATER, "zillmer": 0}),
    "cash_value": (on_policy(cm.cash_value), LATER),
    "share of reserve": (partial(cm.cash_value, ONE, BASIS, 5, "net"), {"share": 1, "charge": 2}),
    "paid_up_sum": (partial(cm.paid_up_sum, ONE, BASIS), {"duration": 5, "cash_value": 9}),
    "extended_term": (
        lambda **given: cm.extended_term(ONE, BASIS, **given).pure_endowment,
        {"duration": 5, "cash_value": 9},
    ),
    "net_amount_at_risk": (partial(cm.net_amount_at_risk, ONE, BASIS), {"duration": 5}),
    "premium_split": (
        lambda **given: cm.premium_split(ONE, BASIS, **given).expense,
        {"duration": 5, "premium": 9},
    ),
    "written_premium": (partial(cm.written_premium, ONE, BASIS, COSTS), {"fee": 2, "tax": 0}),
    "sum_assured_for": (partial(cm.sum_assured_for, ONE, BASIS), {"premium": 9}),
    "asset_shares": (
        lambda **given: np.asarray(cm.asset_shares(ONE, BASIS, years=2, **given))[..., -1],
        {"premium": 9},
    ),
    "loss": (lambda **given: cm.loss(ONE, BASIS, **given).var(), {"premium": 9, "duration": 5}),
    "percentile_premium": (partial(cm.percentile_premium, ONE, BASIS), {"lives": 100}),
    "identities": (cm.identities.insurance_from_annuity, {"annuity": 9, "interest": 0}),
    "annuity reserve": (
        on_annuity,
        {"payment": 9, "duration": 5, "deferral": 20, "refund_years": 20, "guarantee": 5},
    ),
}
ARGUMENTS = [(call, name) for call, (_, good) in CALLS.items() for name in good]
each_argument = pytest.mark.parametrize(("call", "name"), ARGUMENTS)

NEVER_RIGHT = [np.nan, -np.inf, pd.NA, pd.NaT, "40", True, 1j, np.datetime64("2020"), -1e300]

# Where infinity or a huge number stands for "for life".
MAY_BE_ENDLESS = {"term", "years", "refund_years"}


def value(call, name, given):
    function, good = CALLS[call]
    return function(**{**good, name: given})


def refused(call, name, given, message=""):
    with pytest.raises(cm.InputError) as caught:
        value(call, name, given)
    assert name in str(caught.value)
    assert message in str(caught.value)


@each_argument
def test_what_is_no_number_is_refused_by_name(call, name):
    good = CALLS[call][1][name]
    for bad in NEVER_RIGHT:
        refused(call, name, bad)
        refused(call, name, np.array([good, bad], object), f"{name}[1]")
    refused(call, name, [good, None], f"{name}[1]")
    refused(call, name, [[good], [good, good]])
    refused(call, name, pd.Series([good, None], ["a", "b"], "Int64"), f"{name}.loc['b']")
    refused(call, name, np.ma.array([good, good], mask=[False, True]), f"{name}[1]")
    refused(call, name, -1)


@each_argument
def test_a_huge_value_is_refused_or_stands_for_life_and_takes_little_memory(call, name):
    tracemalloc.start()
    for huge in (np.inf, 1e300, 10**40):
        if (
            name in MAY_BE_ENDLESS
            and call != "discount"
            and (huge == np.inf or name != "refund_years")
        ):
            assert value(call, name, huge) == pytest.approx(value(call, name, 500), rel=1e-12)
        elif name != "refund_years":
            refused(call, name, huge)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


@each_argument
def test_a_bad_value_is_found_as_the_last_of_a_million(call, name):
    given = np.full(1_000_000, float(CALLS[call][1][name]))
    for bad in (np.nan, -3):
        given[-1] = bad
        refused(call, name, given, f"{name}[999999]")
    refused(call, name, given.astype(np.int64), f"{name}[999999] is -3")


@each_argument
def test_every_numeric_type_gives_the_same_result(call, name):
    good = CALLS[call][1][name]
    expected = value(call, name, float(good))
    assert value(call, name, Decimal(good)) == expected
    types = ["i2", "u2", "f2", "f4", "u8"] + ["i1", "u1"] * (good < 128)
    for count in (2, 150_000):
        for kind in types:
            found = value(call, name, np.full(count, good, kind))
            np.testing.assert_allclose(found[[0, -1]], expected, rtol=1e-13)
    assert value(call, name, np.array([], int)).shape == (0,)


def test_narrow_integers_do_not_overflow_when_they_are_added():
    age, term, duration = (np.full(150_000, years, np.int8) for years in (100, 100, 29))
    found = cm.reserve(cm.Policy.endowment(age, term), BASIS, duration)
    np.testing.assert_allclose(found, 1 - BASIS.annuity(129) / BASIS.annuity(100), rtol=1e-12)


ONE_NUMBER = {
    "frequency": lambda x: BASIS.annuity(40, frequency=x),
    "moment": lambda x: BASIS.insurance(40, moment=x),
    "start_age": lambda x: cm.LifeTable.from_qx([0.5, 1], x),
    "end_age": lambda x: cm.LifeTable.from_law(cm.ConstantForce(0.1), 5, x),
    "radix": lambda x: cm.LifeTable.from_qx([0.5, 1], radix=x),
    "factor": SULT.scaled,
    "force": SULT.with_extra_force,
    "weight": lambda x: SULT.blended(SULT, x),
    "age": SULT.closed,
    "to_age": SULT.extended,
    "base_year": lambda x: SULT.improved(0.01, x),
    "common_shock": lambda x: cm.joint_life(SULT, SULT, x),
    "share": lambda x: cm.joint_and_survivor(SULT, SULT, x),
    "mu": cm.ConstantForce,
    "omega": cm.DeMoivre,
    "c": lambda x: cm.Gompertz(1e-4, x),
    "rate": cm.Geometric,
    "inflation": lambda x: cm.Expenses(inflation=x),
}


@pytest.mark.parametrize("name", ONE_NUMBER)
def test_an_argument_of_one_number_refuses_anything_else(name):
    for bad in [*NEVER_RIGHT, -3, [1, 2], 1e305]:
        with warnings.catch_warnings(action="error"), pytest.raises(cm.InputError, match=name):
            ONE_NUMBER[name](bad)


@pytest.mark.parametrize(
    ("make", "index"),
    [
        (cm.Interest.from_spot_rates, pd.Index([1, 5, 10])),
        (cm.LifeTable.from_qx, pd.Index([20, 21, 22])),
        (cm.LifeTable.from_qx, pd.Index([0, 1, 5], name="age")),
    ],
)
def test_an_index_that_says_otherwise_is_not_ignored(make, index):
    with pytest.raises(cm.InputError, match="to_numpy"):
        make(pd.Series([0.03, 0.04, 0.05], index))


def test_rows_picked_out_of_a_longer_frame_are_taken_in_order():
    assert cm.LifeTable.from_qx(pd.Series([0.1, 1], [202, 203])).max_age == 1
