"""Every calculation, on every kind of mortality, at every frequency, in every form of argument.

It agrees with direct sums or is refused for a stated reason, and an array gives what its elements
give one by one.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import commute as cm
from tests.cases import mortality
from tests.cases.mortality import DECREMENTS, INSURABLE, PENSIONS, seeded
from tests.cases.terms import FREQUENCIES, close
from tests.direct.amounts import flat
from tests.trust.calculations import CORE, DERIVED, Call, Sums

KINDS = INSURABLE + PENSIONS
CALCULATIONS = {name: pair[0] for name, pair in CORE.items()} | DERIVED
ROWS = 3
MANY = 2_400  # Enough to be valued through a grid of cells.
EITHER_LIFE = [mortality.last, mortality.last_mixed, mortality.joint_and_survivor]
STATUTORY = ("crvm", "cash_value", "paid_up_sum", "extended_term")
NO_DEATH_BENEFIT = (
    *("q", "survival", "death_probability", "life_expectancy", "pure_endowment"),
    *("annuity", "single_premium", "annuity reserve", "present_value"),
)
RULES = (None, "balducci", "woolhouse2", "constant_force", None)

# The derived calculations reach a table only through the core, so one of each family will do.
FAMILIES = [
    mortality.ordinary,
    mortality.improved_select_rated,
    mortality.endless_law,
    mortality.joint,
    mortality.last_mixed,
    mortality.decrements,
    mortality.reversionary,
]
CELLS = [(kind, name) for kind in KINDS for name in CORE]
CELLS += [(kind, name) for kind in FAMILIES for name in DERIVED]


def refusal(kind, name):
    """Words of the error for a calculation that has no meaning on a kind of mortality."""
    if name.startswith(STATUTORY) and kind in DECREMENTS:
        return "several decrements"
    if name.startswith(STATUTORY) and kind in EITHER_LIFE + PENSIONS:
        return "other than joint_life"
    if name == "retrospective" and kind in EITHER_LIFE:
        return "either life may be dead"
    if kind in PENSIONS and name not in NO_DEATH_BENEFIT:
        return "has no death benefit"
    return None


def is_refused(kind, name, call):
    """Whether the calculation should be refused; if so, it is."""
    if words := refusal(kind, name):
        with pytest.raises(cm.InputError, match=words):
            CALCULATIONS[name](call)
    return bool(words)


@cache
def drawn(kind):
    return kind(seeded(kind, "matrix"))


def draw_row(rng, kind):
    terms = {"term": rng.randrange(5, 9), "duration": rng.randrange(1, 5)}
    money = {"amount": 250 * rng.randrange(4, 20), "interest": rng.choice([0, 0.03125, 0.0625])}
    return drawn(kind).draw(rng) | terms | money


@pytest.mark.parametrize("m", FREQUENCIES)
@pytest.mark.parametrize("kind", KINDS)
def test_each_calculation_agrees_with_direct_sums_or_is_refused(kind, m):
    row = draw_row(seeded(kind, m), kind)
    call = Call(drawn(kind).table, m, row)
    status, v = drawn(kind).direct(call.life), flat(row["interest"])
    sums = Sums(status, v, m, call.term, call.t, call.amount)
    for name, (calculate, direct) in CORE.items():
        if not is_refused(kind, name, call):
            size = call.amount * ("reserve" in name)
            assert calculate(call) == close(direct(sums), size), name


def as_lists(columns):
    return columns, range(ROWS)


def as_series(columns):
    return {name: pd.Series(v, index=[7, 3, 5]) for name, v in columns.items()}, range(ROWS)


def as_narrow_types(columns):
    """The narrowest type that holds each column: ages that overflow it when terms are added."""
    types = {"age": np.int8, "term": np.uint8, "duration": np.float16, "birth_year": np.int16}
    return {n: np.array(v, types.get(n, np.float32)) for n, v in columns.items()}, range(ROWS)


def as_many(columns):
    rows = np.arange(MANY).reshape(2, -1) ** 2 // 7 % ROWS
    return {name: np.array(v)[rows] for name, v in columns.items()}, rows


def as_nothing(columns):
    return {name: np.array(v)[:0] for name, v in columns.items()}, np.arange(0)


FORMS = [as_lists, as_series, as_narrow_types, as_many, as_nothing]


@pytest.mark.parametrize(("kind", "name"), CELLS)
def test_an_array_call_equals_the_scalar_calls(kind, name):
    rng, calculate, table = seeded(kind, name), CALCULATIONS[name], drawn(kind).table
    # Frequencies and rules take turns, so that each meets every kind and every calculation.
    turn = KINDS.index(kind) + list(CALCULATIONS).index(name)
    m = FREQUENCIES[turn % len(FREQUENCIES)]
    rule = RULES[turn % len(RULES)] if name in CORE else None
    rows = [draw_row(rng, kind) for _ in range(ROWS)]
    columns = {key: [row[key] for row in rows] for key in rows[0]}
    if is_refused(kind, name, Call(table, m, columns, rule)):
        return
    scalars = np.array([calculate(Call(table, m, row, rule)) for row in rows])
    for form in FORMS:
        arguments, order = form(columns)
        values = calculate(Call(table, m, arguments, rule))
        np.testing.assert_allclose(values, scalars[order], 1e-9, 1e-12, err_msg=form.__name__)
        assert np.shape(values) == np.shape(order)
        if form is as_series:
            assert list(values.index) == [7, 3, 5]
