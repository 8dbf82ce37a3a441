import pandas as pd
import pytest

import commute as cm

TABLE = cm.LifeTable.from_qx([0.1, 0.2, 1], start_age=60)
BY_AGE = pd.Series([0.5, 0.02, 0.01], [60, 61, 62])


@pytest.mark.parametrize(
    "scale",
    [0.02, [0.5, 0.02, 0], BY_AGE, BY_AGE[1:], pd.DataFrame({2021: BY_AGE, 2022: BY_AGE})],
)
def test_a_scale_may_be_a_rate_a_list_a_series_or_a_frame(scale):
    assert TABLE.improved(scale, 2020).q(61, birth_year=1962) == pytest.approx(0.2 * 0.98**3)


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        ([0.01, 0.02], "each of the table's 3 ages"),
        (pd.Series([0.01, 0.02]), "each of the table's 3 ages"),
        (pd.Series([0.01, 0.02], [60, 65]), "must run by one"),
        ("g2-male", "Use read_scale"),
        (TABLE, "scale must be a number"),
        (1.5, "0.015 is 1.5%"),
    ],
)
def test_a_scale_whose_ages_are_in_doubt_is_refused(scale, message):
    with pytest.raises(cm.InputError, match=message):
        TABLE.improved(scale, 2020)
