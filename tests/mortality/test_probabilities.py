"""Chances of living and dying, on every kind of table."""

import math

import pytest

import commute as cm
from tests.cases import mortality
from tests.cases.mortality import INSURABLE, draw_rule, seeded
from tests.cases.terms import close
from tests.direct.quadrature import integral


@pytest.mark.parametrize("real", [False, True], ids=["whole", "real"])
@pytest.mark.parametrize("kind", INSURABLE)
def test_probabilities_and_expectations_equal_direct_ones(kind, real):
    rng = seeded(kind, real, "probabilities")
    for _ in range(3):
        drawn, rule = kind(rng), draw_rule(rng, kind)
        table, life = drawn.table, drawn.draw(rng, real)
        now, wait, span = (rng.randrange(4) + real * rng.random() for _ in range(3))
        status = drawn.direct(life, rule).given(now)
        at = {"duration": now, "fractional": rule, **life}
        assert table.survival(years=span, **at) == close(status.alive(now + span))
        dying = status.fails(now + wait, now + wait + span)
        assert table.death_probability(years=span, deferral=wait, **at) == close(dying)
        curtate = sum(status.alive(now + k) for k in range(1, math.ceil(status.horizon)))
        assert table.life_expectancy(**at) == close(curtate)
        complete = integral(status.alive, now, status.horizon, status.kinks)
        assert table.life_expectancy(complete=True, **at) == close(complete)
        own_curve = drawn.direct(life).given(now)
        assert table.q(duration=now, **life) == close(own_curve.fails(now, now + 1))


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("udd", 0.88 / 0.96), ("constant_force", 0.8**0.4), ("balducci", 0.84 / 0.92)],
)
def test_each_rule_has_its_textbook_survival_within_a_year(rule, expected):
    assert cm.LifeTable.from_qx([0.2, 1]).survival(0.2, 0.4, fractional=rule) == close(expected)


@pytest.mark.parametrize("rule", mortality.RULES)
def test_a_tiny_chance_of_dying_keeps_its_digits(rule):
    table = cm.LifeTable.from_qx([1e-13, 1])
    assert table.death_probability(0.25, 0.5, fractional=rule) == close(0.5e-13)
    assert cm.Basis(table, 0, rule).insurance(0, 1, frequency=12) == close(1e-13)


def test_nobody_survives_the_table_and_everybody_survives_no_time():
    table = cm.LifeTable.from_qx([0.2, 1])
    assert list(table.survival(0, [0, 2, 2.5, 1000])) == [1, 0, 0, 0]


def test_survivors_give_the_same_table_as_their_rates():
    assert list(cm.LifeTable.from_lx([1000, 900, 450, 0, 0], 7).rates) == close([0.1, 0.5, 1])
    assert not cm.LifeTable.from_lx([1000, 900, 450]).is_closed
