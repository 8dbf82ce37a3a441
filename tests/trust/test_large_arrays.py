"""Large arrays and repeated calls take quicker ways. Each gives what a lone scalar call gives."""

import math
import warnings

import numpy as np
import pytest

import commute as cm
from tests.cases import mortality
from tests.cases.mortality import FIRST_AGE, ISSUE_AGES, seeded
from tests.cases.terms import CURVES, close, draw_interest
from tests.trust.calculations import CORE, EXPENSES, Call

SIZE = 2_500
KINDS = [
    mortality.ordinary,
    mortality.improved_select_rated,
    mortality.rated_law,
    mortality.last_mixed,
    mortality.year_end_lapses,
]
MONEY = ["insurance", "annuity", "gross_premium", "net reserve", "annuity reserve", "fpt reserve"]


def generator(*labels):
    return np.random.default_rng(seeded(*labels).getrandbits(64))


def portfolio(rng, drawn):
    columns = {name: rng.choice(values, SIZE) for name, values in drawn.choices.items()}
    for name in ("age", "second_age") if "second_age" in columns else ("age",):
        columns[name] = FIRST_AGE + rng.integers(ISSUE_AGES, size=SIZE)
    times = {"term": rng.integers(2, 9, SIZE), "duration": rng.integers(5, size=SIZE)}
    return columns | times | {"amount": rng.uniform(100, 5000, SIZE), "interest": 0.04}


def crossed(rng, columns):
    """Ages down, durations across, and all else as for the first policy."""
    first = {name: np.ravel(values)[0] for name, values in columns.items()}
    return first | {"age": columns["age"][:500, None], "duration": np.arange(5)}


SHAPES = {
    "dense": lambda rng, c: c,
    "crossed": crossed,
    "one outlying term": lambda rng, c: c | {"term": np.append(c["term"][1:], 900)},
    "few of many cells": lambda rng, c: c | {"term": rng.choice([3, 11, 400], SIZE)},
    "life beside term": lambda rng, c: c | {"term": rng.choice([4, 7, math.inf], SIZE)},
    "a few rates": lambda rng, c: c | {"interest": rng.choice([-0.1, 0, 0.035], SIZE)},
    "a rate each": lambda rng, c: c | {"interest": rng.uniform(-0.2, 1, SIZE)},
    "ages in quarters": lambda rng, c: c | {"age": c["age"] + rng.integers(4, size=SIZE) / 4},
    "real ages": lambda rng, c: c | {"age": c["age"] + rng.random(SIZE)},
    "months": lambda rng, c: c | {"duration": rng.integers(48, size=SIZE) / 12},
    "days": lambda rng, c: c | {"duration": rng.integers(1600, size=SIZE) / 365.25},
}


def check_some(calculate, columns, rng, count=2, size=0.0):
    """The last element, and some others, equal their scalar calls."""
    values, *arrays = np.broadcast_arrays(calculate(columns), *columns.values())
    spread = {name: array.ravel() for name, array in zip(columns, arrays, strict=True)}
    assert np.isfinite(values).all()
    for k in [-1, *rng.integers(values.size, size=count)]:
        row = {name: v[k].item() for name, v in spread.items()}
        assert values.ravel()[k] == close(calculate(row), size), row


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", KINDS)
def test_a_large_array_of_any_shape_equals_its_scalar_calls(kind, shape):
    rng, drawn = generator(kind, shape), kind(seeded(kind))
    columns = SHAPES[shape](rng, portfolio(rng, drawn))
    names = [*MONEY[:2], "annuity reserve"] if shape == "life beside term" else MONEY
    for name in rng.permutation(names)[:3]:
        m = (1, 1, 2)[rng.integers(3)]

        def calculate(row, name=name, m=m):
            return CORE[name][0](Call(drawn.table, m, row))

        check_some(calculate, columns, rng, size=100 * ("reserve" in name))


@pytest.mark.parametrize("shape", ["dense", "months"])
@pytest.mark.parametrize("start", ["issue", "valuation"])
@pytest.mark.parametrize("curve", CURVES)
def test_a_large_array_on_a_curve_equals_its_scalar_calls(curve, start, shape):
    rng, drawn = generator(curve, start, shape), mortality.select(seeded(curve))
    columns = SHAPES[shape](rng, portfolio(rng, drawn))
    interest = {"interest": draw_interest(seeded(curve), curve, start)[0]}
    check_some(lambda row: Call(drawn.table, 2, row | interest).reserve("net"), columns, rng)


METHODS = {
    "net": {},
    "gross": {"expenses": EXPENSES},
    "fpt": {},
    "crvm": {},
    "zillmer": {"zillmer": 0.2, "floor": True},
}
FREQUENCY_MIXES = [(1, 1), (12, 1), (12, 4), (2, cm.CONTINUOUS), (1, 4)]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("premiums", "claims"), FREQUENCY_MIXES)
def test_reserves_at_many_real_durations_equal_those_taken_a_few_at_a_time(
    method, premiums, claims
):
    rng = generator(method, premiums, claims)
    drawn = mortality.improved_select_rated(seeded(method))
    life = {k: v for k, v in portfolio(rng, drawn).items() if k in ("age", *drawn.choices)}
    term, amount = rng.integers(2, 6, SIZE), rng.uniform(100, 5000, SIZE)
    on_dates = rng.integers(72, size=SIZE) / 12
    duration = np.where(rng.random(SIZE) < 0.3, on_dates, rng.uniform(0, 6, SIZE))
    basis = cm.Basis(drawn.table, rng.choice([0, -0.1, 0.06]))
    options = {"premium_frequency": premiums, "benefit_frequency": claims, "premium_term": 2}
    if method != "crvm":
        options |= {"deferral": int(rng.integers(2)), "benefit_pattern": "increasing"}

    def reserves(rows):
        lives = {name: values[rows] for name, values in life.items()}
        policy = cm.Policy.endowment(term=term[rows], sum_assured=amount[rows], **lives, **options)
        return cm.reserve(policy, basis, duration[rows], method, **METHODS[method])

    assert reserves(slice(None))[:400] == close(reserves(slice(400)), size=1000)


@pytest.mark.parametrize("q", [[0.1, 0, 0.3, 1], [0.1, 0.5, 0.999999, 1]])
@pytest.mark.parametrize("claims", [1, cm.CONTINUOUS])
@pytest.mark.parametrize("options", [{}, {"premium": 0.4, "retrospective": True}])
def test_many_real_durations_are_right_up_to_the_end_of_the_table(q, claims, options):
    basis, durations = cm.Basis(cm.LifeTable.from_qx(q)), np.linspace(0, 3.999, SIZE)
    policy = cm.Policy.whole_life(0, benefit_frequency=claims)
    few = cm.reserve(policy, basis, durations[::7], **options)
    assert cm.reserve(policy, basis, durations, **options)[::7] == close(few, size=1)


def test_a_large_array_warns_only_of_the_policies_that_it_holds():
    """Its grid also has the oldest age with the longest term, which leans on the open end."""
    basis = cm.Basis(cm.LifeTable.from_qx([0.1] * 10), 0)
    with warnings.catch_warnings(action="error"):
        values = basis.pure_endowment([0, 8] * SIZE, [9, 1] * SIZE)
    assert list(values) == close([0.9**9, 0.9] * SIZE)


REPEATED = [
    ("annuity", {}),
    ("annuity", {"timing": "immediate"}),
    ("annuity", {"frequency": 12}),
    ("annuity", {"deferral": 2}),
    ("annuity", {"guarantee": 1}),
    ("annuity", {"duration": 1}),
    ("annuity", {"pattern": "increasing"}),
    ("annuity", {"pattern": [1, 3]}),
    ("annuity", {"rating": 2}),
    ("insurance", {}),
    ("insurance", {"moment": 2}),
    ("insurance", {"frequency": 4}),
    ("insurance", {"pattern": cm.Geometric(0.1)}),
    ("endowment", {}),
    ("endowment", {"moment": 2}),
    ("pure_endowment", {}),
]


@pytest.mark.parametrize("kind", [mortality.ordinary, mortality.select, mortality.endless_law])
def test_repeated_scalar_calls_on_one_basis_equal_an_array_call_on_another(kind):
    table = kind(seeded(kind)).table
    basis, cells = cm.Basis(table, 0.04), [(x, n) for x in (60, 63, 65) for n in (1, 6, 19, 500)]
    for name, options in REPEATED * 2:
        expected = getattr(cm.Basis(table, 0.04), name)(*np.array(cells).T, **options)
        values = [getattr(basis, name)(x, n, **options) for x, n in cells]
        assert values == close(list(expected)), (name, options)
        assert {type(value) for value in values} == {float}


@pytest.mark.parametrize("cause", ["death", "lapse"])
def test_repeated_scalar_calls_keep_the_causes_apart(cause):
    table = cm.DecrementTable.from_rates({"death": [0.1, 0.25], "lapse": [0.1, 0.75]})
    basis = cm.Basis(table, 0)
    for _ in range(6):
        assert basis.insurance(0) == close(1)
        assert basis.insurance(0, cause=cause) == close({"death": 0.3, "lapse": 0.7}[cause])


@pytest.mark.parametrize(
    ("age", "term"), [(59, 5), (-1, 5), (99, 5), (61, -1), (61, np.nan), (66, 1)]
)
def test_repeated_scalar_calls_still_refuse_what_the_first_would(age, term):
    basis = cm.Basis(mortality.select(seeded("refuse")).table)
    for _ in range(6):
        basis.annuity(61, 5)
    with pytest.raises(cm.InputError):
        basis.annuity(age, term)
