"""Tables, bases and policies cannot be changed, can be pickled, and can be shared by threads."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product

import numpy as np
import pytest

import commute as cm

SULT, CSO = cm.load_table("sult"), cm.load_table("cso2017-male")
TABLES = {
    "life": (SULT, {}),
    "law": (cm.LifeTable.from_law(cm.Gompertz(3e-5, 1.1)).scaled(1.2), {}),
    "select": (CSO, {"rating": [1.5, 2]}),
    "generational": (SULT.improved(0.01, 2020), {"birth_year": 1980}),
    "two lives": (cm.last_survivor(SULT, CSO, 0.001), {"second_age": 50}),
    "forces": (cm.DecrementTable.from_forces({"death": 0.02, "lapse": 0.1}), {}),
    "rates": (cm.DecrementTable.from_rates({"death": SULT.rates, "lapse": 0}, 20), {}),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_pickled_basis_and_policy_give_the_same_values(kind):
    table, life = TABLES[kind]
    basis = cm.Basis(table, cm.Interest.from_spot_rates([0.02, 0.03]))
    policy = cm.Policy.endowment([40, 45], 20, 1000, benefit_pattern=cm.Geometric(0.02), **life)
    before = cm.reserve(policy, basis, 5)
    np.testing.assert_array_equal(
        cm.reserve(*pickle.loads(pickle.dumps((policy, basis))), 5), before
    )


@pytest.mark.parametrize("copy", [lambda x: x, lambda x: pickle.loads(pickle.dumps(x))])
def test_nothing_can_be_changed(copy):
    basis, policy = cm.Basis(SULT, 0.05), cm.Policy.whole_life([40, 50], [1, 2])
    assert basis.columns.max_age == 130
    basis, policy, expenses = copy((basis, policy, cm.Expenses()))
    for owner, name in [(basis, "interest"), (basis.table, "name"), (policy, "age")]:
        with pytest.raises(AttributeError):
            setattr(owner, name, 1)
    with pytest.raises(AttributeError):
        expenses.per_policy = 1
    for array in (basis.table.rates, basis.columns.D, basis.columns.N, policy.age):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_later_changes_to_the_callers_arrays_change_nothing():
    q, rates, ages, sums = np.array([0.5, 1]), np.zeros(2), np.array([0, 1]), np.ones(2)
    basis, policy = cm.Basis(cm.LifeTable.from_qx(q), rates), cm.Policy.whole_life(ages, sums)
    q[0], rates[:], ages[:], sums[:] = 0.9, 0.5, 7, 9
    np.testing.assert_allclose(cm.net_premium(policy, basis), [1 / 1.5, 1])


@pytest.mark.parametrize("count", [3, 200_000])
def test_the_callers_arrays_stay_as_they_were(count):
    given = [np.full(count, value) for value in (40, 20.0, 1e5, 2.5)]
    cm.reserve(cm.Policy.endowment(*given[:3]), cm.Basis(SULT, 0.05), given[3])
    assert all(array.flags.writeable for array in given)
    assert [set(array.tolist()) for array in given] == [{40}, {20}, {1e5}, {2.5}]


def test_one_basis_gives_the_same_results_from_eight_threads():
    def work(basis, seed):
        random = np.random.default_rng(seed)
        age, term = random.integers(20, 60, 5_000), random.integers(5, 30, 5_000)
        policy = cm.Policy.endowment(age, term, premium_frequency=[1, 4, 12][seed % 3])
        scalars = [basis.annuity(int(x), 10) for x in age[:20]]
        return np.append(cm.reserve(policy, basis, seed % 7), scalars)

    alone = [work(cm.Basis(CSO, 0.04), seed) for seed in range(48)]
    shared = cm.Basis(CSO, 0.04)
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(lambda seed: work(shared, seed), range(48)))
    np.testing.assert_array_equal(together, alone)


def test_a_long_array_that_is_refilled_after_use_is_noticed():
    sums = np.ones(200_000)
    policy = cm.Policy.whole_life(40, sums)
    sums *= 1.1
    with pytest.raises(cm.InputError, match="sum_assured has been changed"):
        cm.net_premium(policy, cm.Basis(SULT, 0.05))


def test_a_basis_never_answers_with_the_prices_of_another_contract():
    random = np.random.default_rng(3)
    age, time, sums = (
        random.integers(40, 45, 3_000),
        random.integers(0, 9, 3_000),
        random.random(3_000),
    )
    costs = cm.Expenses(per_policy=1, per_premium=0.1)
    policies = [
        {},
        {"death_benefit": 2},
        {"death_benefit": {"first": sums}},
        {"maturity_benefit": sums},
        {"premium_frequency": 12},
        {"benefit_frequency": 12},
        {"benefit_pattern": [1, 2]},
        {"benefit_pattern": cm.Geometric(0.1)},
        {"premium_pattern": "decreasing"},
        {"annuity_benefit": 1, "premium_term": 5},
        {"annuity_benefit": 1, "premium_term": 5, "timing": "immediate"},
        {"refund_years": 5},
        {"refund_years": 5, "refund": "net"},
        {"premiums_until": "first_death"},
        {"rating": 2},
    ]
    calls = [
        cm.single_premium,
        cm.net_premium,
        partial(cm.gross_premium, expenses=costs),
        partial(cm.gross_premium, expenses=cm.Expenses(per_policy=1, per_premium=0.2)),
        *(
            partial(cm.reserve, duration=time, **options)
            for options in (
                {},
                {"method": "fpt"},
                {"method": "zillmer", "zillmer": 0.03},
                {"method": "zillmer", "zillmer": 0.03, "floor": True},
                {"method": "gross", "expenses": costs},
                {"alive": "first"},
            )
        ),
    ]
    shared = cm.Basis(cm.last_survivor(SULT, SULT), 0.04)
    for options, call in product(policies, calls):
        policy = cm.Policy(age, 10, second_age=50, **{"death_benefit": sums, **options})
        fresh = cm.Basis(shared.table, 0.04)
        np.testing.assert_array_equal(call(policy, shared), call(policy, fresh))
