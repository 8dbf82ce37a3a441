"""What the rest of the package asks a table, in place of testing for its class."""

import numpy as np
import pytest

import commute as cm

LIFE = cm.LifeTable.from_qx([0.2, 0.3, 0.5, 1], start_age=60, radix=1000)
SELECT = cm.SelectTable([[0.1, 0.25], [0.15, np.nan]], LIFE, start_age=60)
IMPROVED = LIFE.improved(0.5, base_year=2020)
CAUSES = cm.DecrementTable.from_rates({"death": [0.1, 0.2], "lapse": [0.3, 0.8]}, 60, radix=50)
COUPLE = cm.joint_and_survivor(SELECT, IMPROVED, share=0.6, common_shock=0.01)


@pytest.mark.parametrize(
    ("table", "life", "l"),
    [
        (LIFE, {"age": 62}, 1000 * 0.8 * 0.7),
        (LIFE, {"age": 62, "rating": 2}, 1000 * 0.6 * 0.4),
        (SELECT, {"age": 60}, 560 / (0.9 * 0.75)),
        (SELECT, {"age": 61}, 560 / 0.85),
        (IMPROVED, {"age": 61, "birth_year": 1961}, 1000 * 0.9),
        (CAUSES, {"age": 61}, 50 * 0.6),
        (COUPLE, {"age": 61, "second_age": 61, "second_birth_year": 1961}, 560 / 0.85 * 900 / 1e5),
    ],
)
def test_l_at_issue_is_on_the_scale_of_the_table(table, life, l):
    keys = {name: np.array(float(value)) for name, value in life.items()}
    assert table.l_at_issue(keys) == pytest.approx(l, rel=1e-13)


def test_one_set_of_columns_serves_all_but_generations_and_couples():
    tables = LIFE, SELECT, CAUSES, IMPROVED, COUPLE
    assert [table.by_age for table in tables] == [LIFE, LIFE, CAUSES, None, None]
    assert [table.is_single_life for table in tables] == [True, True, False, True, False]


def test_an_improved_select_table_still_has_select_rates():
    tables = LIFE, SELECT, IMPROVED, SELECT.improved(0.01, 2020)
    assert [table.has_select_rates for table in tables] == [False, True, False, True]


def test_a_couple_gives_its_parts():
    assert (COUPLE.each_life, LIFE.each_life) == ((SELECT, IMPROVED), (LIFE,))
    assert COUPLE.max_issue_age == 61
    assert COUPLE.status_options == {
        "status": "joint_and_survivor",
        "common_shock": 0.01,
        "share": 0.6,
        "reduces_on": "first",
    }
    both = COUPLE.until_first_death.survival(60, 1, second_age=60, birth_year=1960)
    assert both == pytest.approx(0.9 * 0.8 * np.exp(-0.01), rel=1e-13)
    with pytest.raises(cm.InputError, match="each life"):
        COUPLE.closed()
