"""Tables made from tables."""

import math

import pytest

import commute as cm
from tests.cases import mortality
from tests.cases.mortality import LAWS, TABLES, seeded
from tests.cases.terms import close
from tests.direct import lives

every_table = pytest.mark.parametrize("kind", TABLES + LAWS)
YEARS = list(range(8))


def one_life(kind):
    """A table, an unrated life on it, and that life's rates year by year."""
    rng = seeded(kind, "adjustments")
    drawn = kind(rng)
    life = drawn.draw(rng)
    life.pop("rating", None)
    status = drawn.direct(life)
    return drawn.table, life, [status.given(t).fails(t, t + 1) for t in YEARS]


@every_table
@pytest.mark.parametrize("factor", [0.75, 2])
def test_scaling_multiplies_every_rate_as_a_rating_does(kind, factor):
    table, life, q = one_life(kind)
    survival = [math.prod(1 - min(1, factor * rate) for rate in q[:t]) for t in YEARS]
    assert list(table.scaled(factor).survival(years=YEARS, **life)) == close(survival)
    assert list(table.survival(years=YEARS, rating=factor, **life)) == close(survival)
    assert cm.Basis(table.scaled(factor), 0).insurance(**life) == close(1)
    assert cm.Basis(table, 0).insurance(rating=factor, frequency=4, **life) == close(1)


@pytest.mark.parametrize("kind", [mortality.ordinary, mortality.select, *LAWS])
@pytest.mark.parametrize("years", [-3, 2])
def test_a_shifted_table_has_the_rates_of_an_older_life(kind, years):
    table, life, q = one_life(kind)
    assert list(table.shifted(years).q(life["age"] - years, YEARS)) == close(q)


@every_table
def test_an_extra_force_acts_on_yearly_annuities_as_more_interest_does(kind):
    table, life, q = one_life(kind)
    heavier = table.with_extra_force(0.02)
    expected = [1 - (1 - rate) * math.exp(-0.02) for rate in q]
    assert list(heavier.q(duration=YEARS, **life)) == close(expected)
    value = cm.Basis(heavier, cm.Interest.from_force(0.03)).annuity(**life)
    assert value == close(cm.Basis(table, cm.Interest.from_force(0.05)).annuity(**life))


def test_an_adjusted_law_keeps_its_curve_between_birthdays():
    table, law = cm.LifeTable.from_law(cm.Gompertz(3e-4, 1.1)), lives.makeham(0.02, 3e-4, 1.1)
    expected = lives.Life(law, 73.3).given(0).alive(0.4)
    assert table.with_extra_force(0.02).shifted(3).survival(70.3, 0.4) == close(expected)


@pytest.mark.parametrize(
    "kind", [mortality.ordinary, mortality.select, mortality.improved, mortality.by_cohort, *LAWS]
)
def test_a_blend_gives_its_weight_to_the_other_table(kind):
    table, life, q = one_life(kind)
    other = kind(seeded("other"))
    status = other.direct(life)
    expected = [0.7 * q[t] + 0.3 * status.given(t).fails(t, t + 1) for t in YEARS]
    assert list(table.blended(other.table, 0.3).q(duration=YEARS, **life)) == close(expected)


def test_a_select_table_blends_with_an_ordinary_one_either_way_round():
    select, life, q = one_life(mortality.select)
    level = cm.LifeTable.from_qx([0.1] * 20 + [1], 60)
    for blend in (select.blended(level, 0.3), level.blended(select, 0.7)):
        assert list(blend.q(duration=YEARS, **life)) == close([0.7 * rate + 0.03 for rate in q])


def test_a_blend_of_closed_tables_that_end_at_different_ages_is_closed():
    short, long = cm.LifeTable.from_qx([0.1, 1]), cm.LifeTable.from_qx([0.3, 0.4, 0.5, 1])
    assert cm.Basis(short.blended(long, 0.5), 0).insurance(0) == close(1)


@every_table
def test_closing_at_an_age_ends_every_life_there(kind):
    table, life, q = one_life(kind)
    kept = 68 - life["age"]
    rates = table.closed(68).q(duration=list(range(kept + 1)), **life)
    assert list(rates) == close([*q[:kept], 1])


def test_closing_an_open_table_adds_one_age():
    assert list(cm.LifeTable.from_qx([0.1, 0.2], 60).closed().rates) == [0.1, 0.2, 1]


@pytest.mark.parametrize("tail", [[], [1.0]], ids=["open", "closed by a group"])
def test_extending_carries_the_log_odds_on_in_a_straight_line(tail):
    logistic = [1 / (1 + math.exp(10.5 - 0.1 * x)) for x in range(70, 115)]
    table = cm.LifeTable.from_qx(logistic[:25] + tail, 70).extended(115)
    assert list(table.rates) == close([*logistic, 1])


def test_a_blend_keeps_the_sources_of_both_tables():
    male, female = cm.load_table("cso1980-male"), cm.load_table("cso1980-female")
    source = str(male.blended(female, 0.3).source)
    assert str(male.source) in source
    assert str(female.source) in source
