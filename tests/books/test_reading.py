import pytest
from pytest import approx

import commute as cm
from commute.books.read_book import read_book
from tests.books.making import ENDOWMENT, TOP, endowment_rate, write_book

BOOK = TOP + ENDOWMENT
CLASS = '[[class]]\nname = "A"\ntable = "small.csv"\n'
NO_TABLE = 'format = 1\ninterest = "5%"\n'
WHOLE_LIFE = '[[product]]\nkind = "whole_life"\nages = 40\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOOK + "mode = 12", 'line 8, product 1: unknown key "mode". Did you mean "modes"?'),
        ("titel = 'x'\n" + BOOK, 'line 1: unknown key "titel". Did you mean "title"?'),
        (BOOK + "rating = 2", "It belongs in a [[class]]"),
        (BOOK + "sum_assured = 2", 'Did you mean "bands"?'),
        (
            BOOK + "[product.expenses]\nper_premuim = 0.1",
            'line 9, product 1: unknown key "expenses',
        ),
        (BOOK + "expenses = { per_premium = 5 }", "expenses.per_premium must be from 0% to 300%"),
        (BOOK.replace('"5%"', "5"), "line 2: interest must be from -99% to 100%, but it is 5. Rat"),
        (BOOK.replace('"5%"', "5%"), "line 2, is not TOML"),
        (BOOK.replace('"5%"', "nan"), "but it is nan"),
        (BOOK.replace('"5%"', "true"), "interest must be a number"),
        (BOOK.replace('"5%"', '"1,250%"'), "a decimal or a percentage"),
        (BOOK.replace('"40-42"', "40-42"), "needs quotes"),
        (BOOK.replace('"40-42"', '"42-40"'), "a range that rises"),
        (BOOK.replace('"40-42"', '"40-45/2"'), "in whole steps"),
        (BOOK.replace('"40-42"', "40.5"), "a whole number"),
        (BOOK.replace('"40-42"', "[]"), "something in it"),
        (BOOK.replace('"40-42"', '"30-42"'), 'line 6, product 1: ages must be from 40 to 49 on "'),
        (BOOK.replace('"endowment"', '"endowmnet"'), 'Did you mean "endowment"?'),
        (BOOK.replace('"endowment"', "“endowment”"), "straight quotes"),
        (f"```toml\n{BOOK}```", "came with copied text"),
        (BOOK.replace("endowment", "\x95\\\x83D"), "save it as UTF-8"),
        (BOOK.replace("terms = [3, 5]", ""), "terms is missing"),
        (BOOK.replace("[3, 5]", '"life"'), 'terms cannot be "life"'),
        (BOOK.replace("format = 1", ""), "starts with the line format = 1"),
        (BOOK.replace("format = 1", "format = 2\nnew = 1"), "Upgrade commute"),
        (BOOK.replace("small.csv", "smal.csv"), "line 3: There is no file"),
        (BOOK.replace("small.csv", "sutl"), 'Did you mean "sult"?'),
        (BOOK.replace("small.csv", "C:\\tables\\new.csv"), "write / for \\"),
        (BOOK.replace("[[product]]", "[product]"), "must start with a line [[product]]"),
        (BOOK + "ages = 40", "given twice"),
        (TOP, "there is no [[product]]"),
        (BOOK + ENDOWMENT, 'an earlier product is also called "endowment"'),
        (NO_TABLE + CLASS + CLASS + ENDOWMENT, "an earlier class has this name"),
        (NO_TABLE + CLASS + "rating = 150\n" + ENDOWMENT, 'class "A": rating must be from'),
        (NO_TABLE + CLASS + ENDOWMENT + 'classes = ["a"]', 'Did you mean "A"?'),
        (TOP + CLASS + ENDOWMENT, "table belongs in each [[class]]"),
        (TOP + WHOLE_LIFE + "terms = 10", "use premium_terms"),
        (BOOK + "guarantee = 2", "it is for annuities"),
        (BOOK + "age_gaps = 2", "it is for two lives"),
        (BOOK + "issue_year = 2020", "no table here is generational"),
        (BOOK + 'status = "joint_life"', "two lives need a class with second"),
        (TOP + 'second = { table = "sult" }\n' + ENDOWMENT, "needs a status"),
        (TOP + 'scale = "1%"\n' + ENDOWMENT, "scale and base_year"),
        (TOP + 'scale = "1%"\nbase_year = 2000\n' + ENDOWMENT, "either issue_year or birth_year"),
        (BOOK + "expenses = { per_policy = 20 }", "Say which sums to price with bands"),
        (BOOK + "bands = [5000, 1000]", "rising sums"),
        (BOOK + "modes = [4, 12]\nmodal_loadings = { 12 = 0.05 }", "no share for quarterly"),
        (BOOK + "modal_loadings = { monthly = 1.05 }", "from 0% to 50%"),
        (BOOK + "durations = 2", "it is for reserves"),
        ("guarantee = 2\n" + BOOK, "line 1: guarantee has no use in any product"),
        (BOOK + "modal_loadings = { annual = 0.05 }", "on the annual rate"),
        (BOOK + "expenses = { per_premium = 1 }", "line 4, product 1: The premiums must be worth"),
        ("a = " + "[" * 5000, "too deeply nested"),
        ("#" * 1_000_001, "the most for a rate book"),
    ],
    ids=lambda value: ascii(value[-30:]),
)
def test_a_fault_is_refused_with_its_place_and_its_fix(tmp_path, text, message):
    with pytest.raises(cm.CommuteError) as caught:
        cm.rate_sheet(write_book(tmp_path, text))
    assert message in str(caught.value)
    assert str(caught.value).startswith("book.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_book_opens_as_any_editor_saves_it(tmp_path, encoding, newline):
    path = write_book(tmp_path)
    path.write_bytes(('title = "Décès"\n' + BOOK).replace("\n", newline).encode(encoding))
    assert read_book(path).title == "Décès"


def test_a_book_in_a_code_page_opens_with_a_warning(tmp_path):
    path = write_book(tmp_path)
    path.write_bytes(('title = "Décès"\n' + BOOK).encode("cp1252"))
    with pytest.warns(cm.CommuteWarning, match="read as cp1252"):
        assert read_book(path).title == "Décès"


@pytest.mark.parametrize("rate", ["0.025", '"0.025"', '"2.5%"', '"2,5 %"', '"25‰"'])
def test_a_rate_has_several_spellings(tmp_path, rate):
    rates = cm.rate_sheet(write_book(tmp_path, BOOK.replace('"5%"', rate)))
    assert rates["net_rate"][0] == approx(endowment_rate(40, 3, 0.025))


def test_paths_are_from_the_books_folder_and_never_the_working_one(tmp_path, monkeypatch):
    (tmp_path / "books").mkdir()
    monkeypatch.chdir(tmp_path)
    write_book(tmp_path, rates=[0.5] * 9 + [1])
    write_book(tmp_path / "books")
    assert cm.rate_sheet("books/book.toml")["net_rate"][0] == approx(endowment_rate(40, 3))
    (tmp_path / "small.csv").rename(tmp_path / "bare")
    with pytest.raises(cm.InputError, match="the book's folder"):
        read_book(write_book(tmp_path / "books", BOOK.replace("small.csv", "bare")))


def test_a_key_at_the_top_serves_the_products_that_can_use_it(tmp_path):
    products = WHOLE_LIFE + 'rounding = false\n[[product]]\nkind = "term_life"\nages = 40\n'
    first, second = read_book(
        write_book(tmp_path, f"{TOP}terms = 3\nrounding = 1\n{products}")
    ).products
    assert (str(first.terms[0]), first.rounding) == ("life", None)
    assert (str(second.terms[0]), second.rounding) == ("3 years", 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"terms": "1-200", "premium_terms": "1-200"}, "40,000 combinations"),
        (
            {"terms": "1-200", "deferrals": "0-9", "modes": "1,2,4,12", "bands": range(1, 21)},
            "cells",
        ),
        ({"terms": range(10**12)}, "at most 10,000 values"),
        ({"terms": "1-100", "deferrals": "0-19", "reserves": True, "factors": True}, "factors"),
    ],
)
def test_a_book_that_is_too_large_is_refused(keys, message):
    basis = cm.Basis(cm.load_table("ilt"), 0.05)
    with pytest.raises(cm.InputError, match=message):
        cm.rate_sheet(basis, product="term_life", ages="0-99", **keys)


def test_a_missing_book_or_a_workbook_is_named_as_such(tmp_path):
    with pytest.raises(cm.InputError, match="cannot be opened"):
        cm.rate_sheet(tmp_path / "none.toml")
    cm.write_table(cm.load_table("sult"), tmp_path / "sult.xlsx")
    with pytest.raises(cm.InputError, match="is a workbook"):
        cm.rate_sheet(tmp_path / "sult.xlsx")
