import datetime as dt

import numpy as np
import pandas as pd
import pytest

import commute as cm


def months_after(born, months, leap_day):
    year, month = divmod(12 * born.year + born.month - 1 + months, 12)
    try:
        return dt.date(year, month + 1, born.day)
    except ValueError:
        return dt.date(year, month + 2, 1) - dt.timedelta(leap_day == "february")


def counted(born, day, birthday, leap_day):
    years = 0
    while months_after(born, 12 * years + 12, leap_day) <= day:
        years += 1
    last, half, following = (months_after(born, 12 * years + m, leap_day) for m in (0, 6, 12))
    exact = years + (day - last).days / (following - last).days
    ages = {"last": years, "next": years + 1, "nearest": years + (day >= half), "exact": exact}
    return ages[birthday]


@pytest.mark.parametrize("leap_day", ["march", "february"])
@pytest.mark.parametrize("birthday", ["last", "nearest", "next", "exact"])
def test_ages_agree_with_counting_birthdays_on_every_day_of_two_years(birthday, leap_day):
    births = [dt.date(*day) for day in [(1896, 2, 29), (1891, 8, 31), (1890, 12, 31), (1895, 3, 1)]]
    births += [dt.date(1895, 2, 28), dt.date(1893, 8, 29), dt.date(1894, 1, 1)]
    # 1900 is no leap year, and 1904 is one.
    days = [dt.date(year, 1, 1) + dt.timedelta(n) for year in (1900, 1904) for n in range(366)]
    found = cm.age_at(np.array(births)[:, None], days, birthday, leap_day=leap_day)
    expected = [[counted(born, day, birthday, leap_day) for day in days] for born in births]
    np.testing.assert_array_equal(found, expected)


def test_a_leap_day_birthday_falls_on_1_march_unless_asked_otherwise():
    assert cm.age_at("2000-02-29", "2021-02-28") == 20
    assert cm.age_at("2000-02-29", "2021-02-28", leap_day="february") == 21
    assert cm.age_at("2000-02-29", "2024-02-28", leap_day="february") == 23
    assert cm.age_at("2000-02-29", "2024-02-29", "exact") == 24


@pytest.mark.parametrize(
    "born",
    [
        "1980-07-01",
        "1980-07-01T23:59:00",
        dt.date(1980, 7, 1),
        dt.datetime(1980, 7, 1, 23, 59),
        np.datetime64("1980-07-01T12:00"),
        pd.Timestamp("1980-07-01 23:00", tz="America/Los_Angeles"),
    ],
)
def test_every_kind_of_date_gives_the_same_float(born):
    found = cm.age_at(born, "2020-07-01", "exact")
    assert found == 40 and type(found) is float


def test_a_series_gives_a_series_with_its_index():
    born = pd.Series(pd.to_datetime(["1980-07-01", "1990-07-02"]), index=["a", "b"])
    expected = pd.Series([40.0, 29.0], index=["a", "b"])
    pd.testing.assert_series_equal(cm.age_at(born, "2020-07-01"), expected)
    local = born.dt.tz_localize("Asia/Tokyo")
    pd.testing.assert_series_equal(cm.age_at(local, "2020-07-01"), expected)
    with pytest.raises(cm.InputError, match="indexes differ"):
        cm.age_at(born, born.reset_index(drop=True))


def test_empty_input_gives_empty_output():
    assert cm.age_at([], "2020-01-01").shape == (0,)


@pytest.mark.parametrize(
    "bad", [None, pd.NaT, np.nan, 1980, "1980", "19800701", "01/02/1980", "1981-02-29", "today"]
)
def test_what_is_no_date_is_refused_with_its_place(bad):
    with pytest.raises(
        cm.InputError, match=r"birth_date must be a date.*birth_date\[1\]"
    ) as caught:
        cm.age_at(np.array(["1980-01-01", bad], object), "2020-01-01")
    assert caught.value.where.tolist() == [False, True]


def test_a_masked_date_is_refused():
    born = np.ma.array(np.array(["1980-01-01", "1990-01-01"], "M8[D]"), mask=[False, True])
    with pytest.raises(cm.InputError, match=r"birth_date\[1\]"):
        cm.age_at(born, "2020-01-01")


def test_a_date_before_birth_is_refused():
    with pytest.raises(cm.InputError, match=r"date\[1\] is 1979-12-31 and birth_date is 1980"):
        cm.age_at("1980-01-01", ["1980-01-01", "1979-12-31"])
