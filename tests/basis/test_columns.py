"""The printed columns are the textbook's sums, and give the factors."""

import math

import numpy as np
import pytest

import commute as cm
from tests.cases import mortality
from tests.cases.mortality import FIRST_AGE, random_rates, seeded
from tests.cases.terms import close, draw_interest

NAMES = ["l", "d", "D", "N", "S", "C", "M", "R"]


def tails(values):
    return [math.fsum(values[k:]) for k in range(len(values))]


def textbook(l, first_age, i):
    """The columns of survivors that end in 0."""
    d = [l[k] - l[k + 1] for k in range(len(l) - 1)]
    D = [l[k] / (1 + i) ** (first_age + k) for k in range(len(d))]
    C = [d[k] / (1 + i) ** (first_age + k + 1) for k in range(len(d))]
    columns = l[:-1], d, D, tails(D), tails(tails(D)), C, tails(C), tails(tails(C))
    return dict(zip(NAMES, columns, strict=True))


def survivors(q, radix=100_000):
    return [radix * math.prod(1 - rate for rate in q[:k]) for k in range(len(q) + 1)]


@pytest.mark.parametrize("i", [-0.2, 0, 0.04, 1])
def test_columns_and_their_frame_are_the_textbooks(i):
    q = random_rates(seeded(i))
    basis = cm.Basis(cm.LifeTable.from_qx(q, FIRST_AGE), i)
    frame = basis.to_frame()
    assert list(frame.index) == list(range(FIRST_AGE, FIRST_AGE + len(q)))
    for name, expected in textbook(survivors(q), FIRST_AGE, i).items():
        column = getattr(basis.columns, name)
        assert np.isnan(column[:FIRST_AGE]).all()
        assert list(column[FIRST_AGE:]) == close(expected), name
        assert list(frame[name]) == close(expected), name


@pytest.mark.parametrize("name", NAMES)
def test_a_column_cannot_be_written_to(name):
    column = getattr(cm.Basis(cm.load_table("sult")).columns, name)
    with pytest.raises(ValueError, match="read-only"):
        column[40] = 0


def test_a_table_of_survivors_keeps_its_own_radix():
    l = [977, 950, 801, 400, 0]
    assert list(cm.Basis(cm.LifeTable.from_lx(l, 3)).columns.l[3:]) == close(l[:-1])


def test_an_array_of_rates_gives_a_column_for_each():
    q, rates = random_rates(seeded("rates")), [0, 0.03, -0.1]
    columns = cm.Basis(cm.LifeTable.from_qx(q), rates).columns
    for k, i in enumerate(rates):
        assert list(columns.R[:, k]) == close(textbook(survivors(q), 0, i)["R"])


def test_select_survivors_are_built_back_from_the_ultimate_ones():
    q = [0.1, 0.2, 0.3, 0.4, 0.5, 1]
    table = cm.SelectTable([[0.05, 0.15], [0.08, 0.25]], cm.LifeTable.from_qx(q, 60), 60)
    basis, l = cm.Basis(table, 0.04), survivors(q)
    select = [l[3] / 0.75 / 0.92, l[3] / 0.75, *l[3:]]
    for name, expected in textbook(select, 61, 0.04).items():
        assert list(getattr(basis.columns_for(61), name)[61:]) == close(expected), name
    assert list(basis.columns.l[60:]) == close(l[:-1])


@pytest.mark.parametrize("kind", mortality.INSURABLE)
def test_the_columns_of_any_life_give_its_factors_at_issue(kind):
    rng = seeded(kind, "columns")
    table, (i, v) = kind(rng), draw_interest(rng)
    life = table.draw(rng)
    status, x = table.direct(life), life["age"]
    columns = cm.Basis(table.table, i).columns_for(**life)
    years = range(math.ceil(status.horizon))
    alive = [v(k) * status.alive(k) for k in years]
    dying = [v(k + 1) * status.fails(k, k + 1) for k in years]
    sums = {"N": tails(alive), "S": tails(tails(alive)), "M": tails(dying)}
    for name, expected in (sums | {"D": alive, "C": dying, "R": tails(sums["M"])}).items():
        assert list(getattr(columns, name)[x : x + 4] / columns.D[x]) == close(expected[:4]), name


@pytest.mark.parametrize("kind", mortality.DECREMENTS)
def test_the_columns_of_the_causes_add_up_to_the_whole(kind):
    table = kind(seeded(kind))
    columns, status = cm.Basis(table.table, 0.05).columns, table.direct({"age": 62})
    causes = {cause: columns.for_cause(cause) for cause in table.table.causes}
    for name in "dCMR":
        total = sum(getattr(part, name)[60:72] for part in causes.values())
        assert total == close(getattr(columns, name)[60:72])
    for cause, part in causes.items():
        assert part.C[63] / columns.D[62] == close(status.fails(1, 2, cause) / 1.05**2)


def test_joint_columns_are_printed_for_a_gap_in_age():
    table = mortality.joint(seeded("gap"))
    frame = cm.Basis(table.table, 0.05).to_frame(age_gap=3)
    status = table.direct({"age": 61, "second_age": 64})
    annuity = sum(status.alive(k) / 1.05**k for k in range(20))
    assert frame.loc[61, "N"] / frame.loc[61, "D"] == close(annuity)
