import datetime as dt

import numpy as np
import pandas as pd
import pytest

import commute as cm
from commute.parsing.cell_columns import DateReader, NumberReader
from commute.parsing.spelling import Money, Number, Share

PLAIN, MONEY, RATE = Number(), Money(), Share()


def numbers(texts, kind=PLAIN, numerals=None):
    reading = (numerals or NumberReader()).read({"x": (pd.Series(texts, dtype=object), kind)})["x"]
    return [reading.reasons.get(code, reading.levels[code]) for code in reading.codes]


def dates(texts, calendar=None):
    reading = (calendar or DateReader()).read({"x": pd.Series(texts, dtype=object)})["x"]
    return [reading.reasons.get(code, str(reading.levels[code])) for code in reading.codes]


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        (" 40 ", PLAIN, 40),
        ("1e5", MONEY, 1e5),
        ("1.234.567,5", MONEY, 1234567.5),
        ("1'234.5", MONEY, 1234.5),
        ("$1,234.50", MONEY, 1234.5),
        ("100 000 €", MONEY, 1e5),
        ("2,5 %", RATE, 0.025),
    ],
)
def test_numbers_are_read_as_people_write_them(text, kind, value):
    assert numbers([text], kind) == [value]


@pytest.mark.parametrize("text", ["6 d", "10*", "40%", "100k", "#N/A", "1_0", "inf", "4²", "$40"])
def test_a_number_with_anything_beside_it_is_refused(text):
    assert "x must be a" in numbers([text])[0]


def test_a_number_that_fits_both_marks_needs_other_numbers_or_an_option():
    assert "only one way" in numbers(["100.000"])[0]
    assert numbers(["100.000", "0,5"]) == [100_000, 0.5]
    assert numbers(["100.000", "0.5"]) == [100, 0.5]
    assert numbers(["100.000"], numerals=NumberReader(",")) == [100_000]
    assert numbers(["100,000"], numerals=NumberReader(assumed=".")) == [100_000]


def test_one_slip_does_not_change_the_mark_of_a_comma_separated_file():
    found = numbers(["100,000", "10,0000"], numerals=NumberReader(assumed="."))
    assert all(isinstance(reason, str) for reason in found)


def test_the_mark_holds_for_later_batches():
    numerals = NumberReader()
    assert numbers(["0,5"], numerals=numerals) == [0.5]
    assert numbers(["1.000"], numerals=numerals) == [1000]
    assert 'decimal mark ","' in numbers(["1.5"], numerals=numerals)[0]


def test_a_column_with_marks_unlike_the_rest_is_not_read_by_theirs():
    columns = {"sum": ["1.000.000", "100.000", "7"], "rate": ["0.04"] * 3}
    found = NumberReader().read(
        {name: (pd.Series(texts), MONEY) for name, texts in columns.items()}
    )
    np.testing.assert_array_equal(found["sum"].values, [np.nan, np.nan, 7])


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-14",
        "2024/3/14",
        "2024-03-14 00:00:00",
        "2024-03-14T23:30:00.5-08:00",
        "20240314",
        20240314,
        "14/03/2024",
        "14.3.2024",
        "3/14/2024 12:00:00 AM",
        "14-Mar-2024",
        "14MAR2024",
        "March 14th, 2024",
        "Thursday, 14 March 2024",
        "14. März 2024",
        "14 de marzo de 2024",
        "2024年3月14日",
        dt.date(2024, 3, 14),
        pd.Timestamp("2024-03-14 23:00", tz="America/New_York"),
    ],
)
def test_dates_are_read_in_the_usual_spellings(cell):
    assert dates([cell]) == ["2024-03-14"]


@pytest.mark.parametrize(
    "cell", ["2023-02-29", "31/04/2024", "14/03/24", "14-Mar-24", 45365, "2024", "1 jui 2024", True]
)
def test_impossible_dates_short_years_and_serial_numbers_are_refused(cell):
    assert "x must be a date" in dates([cell])[0]


def test_day_or_month_doubt_is_refused_unless_something_settles_it():
    assert "cannot be confused" in dates(["01/02/2024", "2024-12-31", "05/05/2024"])[0]
    assert dates(["01/02/2024", "31/12/2024"])[0] == "2024-02-01"
    assert dates(["01/02/2024", "12/31/2024"])[0] == "2024-01-02"
    assert "cannot be confused" in dates(["01/02/2024", "31/12/2024", "12/31/2024"])[0]
    settled = dates(["01/02/2024", "31/12/2024"], DateReader("mdy"))
    assert settled[0] == "2024-01-02" and "month first" in settled[1]


def test_later_batches_keep_the_order_and_may_settle_it():
    calendar = DateReader()
    assert "cannot be confused" in dates(["01/02/2024"], calendar)[0]
    assert dates(["01/02/2024", "31/12/2024"], calendar) == ["2024-02-01", "2024-12-31"]
    assert dates(["03/04/2024", "01/02/2024"], calendar) == ["2024-04-03", "2024-02-01"]


def test_a_later_batch_that_shows_the_other_order_stops_the_run():
    calendar = DateReader()
    dates(["01/02/2024", "31/12/2024"], calendar)
    with pytest.raises(cm.InputError, match='"31/12/2024", and also the month first'):
        dates(["12/31/2024"], calendar)
