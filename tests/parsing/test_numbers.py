import pytest

from commute.parsing.numbers import decimal_mark, parse_number


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("0,00123", ",", 0.00123),
        (" .5 ", ".", 0.5),
        ("1.234,5", ",", 1234.5),
        ("1,234,567.5", ".", 1234567.5),
        ("1,00,000", ".", 100000),
        ("100\u202f000", ",", 100000),
        ("99’596", ".", 99596),
        ("0·001 23", ".", 0.00123),
        ("1e+07", ".", 1e7),
        ("4,5E-04", ",", 0.00045),
        ("−0.015", ".", -0.015),
        ("(0.015)", ".", -0.015),
        ("0,41 %", ",", 0.0041),
        ("4.1‰", ".", 0.0041),
        ("0.25 p", ".", 0.25),
        ("0.25*", ".", 0.25),
        ("0.25²", ".", 0.25),
        ("０．５", ".", 0.5),
        ('="0.5"', ".", 0.5),
        ("'0.5", ".", 0.5),
    ],
)
def test_a_number_is_read_however_it_is_spelt(text, mark, value):
    assert parse_number(text, mark) == value


@pytest.mark.parametrize(
    "text",
    [
        "",
        "-",
        "nan",
        "inf",
        "1e999",
        "0,123",
        "1,23",
        "1.2.3",
        "1_000",
        "2022/24",
        "2×10³",
        "10³",
        "<0.1",
    ],
)
def test_what_is_no_number_with_a_decimal_point_gives_none(text):
    assert parse_number(text, ".") is None


@pytest.mark.parametrize(
    ("texts", "mark"),
    [(["0,004"], ","), (["1.234.567"], ","), (["1,234", "0.5"], "."), (["1.234", "7"], None)],
)
def test_the_decimal_mark_is_told_only_by_numbers_that_fit_one(texts, mark):
    assert decimal_mark(texts) == mark
