"""LibreOffice recalculates a live workbook after its inputs change, and agrees with the library."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import commute as cm
from commute.books.wording import product_name
from commute.errors import collected_warnings
from tests.audit.live.office import Workbook, recalculated
from tests.audit.live.samples import CLOSED, COSTS, IMPROVING, OPEN, SELECT, SELECT_Q, Q, book_of

close = partial(pytest.approx, rel=1e-9, abs=1e-9)
RANGES = dict(zip("lDNSCMR", "lDNSCMR", strict=True)) | {"d": "deaths"}
INTERESTS = (0.0625, 0, -0.02)

# Each product's keys in a book, and the same as a policy of a given age and sum.
PRODUCTS = {
    "endowment": (
        {"terms": 10, "premium_terms": 6, "benefit_frequency": "continuous", "refund_years": 8},
        lambda x, s: cm.Policy.endowment(
            x, 10, s, premium_term=6, benefit_frequency=cm.CONTINUOUS, refund_years=8
        ),
    ),
    "whole_life": (
        {"premium_pattern": {"growth": 0.03}, "benefit_pattern": [0, 0.5, 1], "refund_years": 2},
        lambda x, s: cm.Policy.whole_life(
            x, s, premium_pattern=cm.Geometric(0.03), benefit_pattern=[0, 0.5, 1], refund_years=2
        ),
    ),
    "term_life": (
        {"terms": 12, "benefit_pattern": "decreasing", "premium_pattern": "decreasing"},
        lambda x, s: cm.Policy.term_life(
            x, 12, s, benefit_pattern="decreasing", premium_pattern="decreasing"
        ),
    ),
    "annuity": (
        {"deferrals": 5, "guarantee": 4, "timing": "immediate", "benefit_pattern": "increasing"},
        lambda x, s: cm.Policy.annuity(
            x, s, deferral=5, guarantee=4, timing="immediate", benefit_pattern="increasing"
        ),
    ),
    "pure_endowment": (
        {"terms": 15, "refund_years": "all", "refund": "net", "benefit_frequency": 4},
        lambda x, s: cm.Policy.pure_endowment(
            x, 15, s, refund_years=15, refund="net", benefit_frequency=4
        ),
    ),
}
BOOK_CHANGES = {
    "interest": 0.055,
    "rating": 1.75,
    ("q_select_input", 4): 0.02,
    ("q_input", 9): 0.05,
    **{(f"per_premium{tag}", 1): 0.2 for tag in ("", "_2", "_3", "_4", "_5")},
}
ASKED = {
    "endowment": {"lookup_term": 10, "lookup_premium_term": 6},
    "whole_life": {"lookup_premium_term": None},
    "term_life": {"lookup_term": 12, "lookup_premium_term": None},
    "annuity": {"lookup_term": "life", "lookup_premium_term": None, "lookup_deferral": 5},
    "pure_endowment": {"lookup_term": 15, "lookup_premium_term": 15},
}
FROM_NIL = {
    "per_premium": 0.1,
    "per_sum": 0.002,
    "per_premium_sum": 0.01,
    "settlement": 30,
    "inflation": 0.03,
}
BAD_ANSWERS = {
    "age off the table": ({"lookup_age": 75}, "no columns for that age"),
    "age with a fraction": ({"lookup_age": 55.5}, "age must be a whole number"),
    "no age": ({"lookup_age": None}, "age must be a whole number"),
    "term in words": ({"lookup_term": "ten"}, "term must be whole years"),
    "term of 0": ({"lookup_term": 0}, "term must be whole years"),
    "premiums too long": ({"lookup_term": 5, "lookup_premium_term": 6}, "must not outlast"),
    "negative sum": ({"lookup_sum": -1}, "sum must be above 0"),
    "unknown product": ({"lookup_product": "*"}, "Choose the product"),
    "interest in per cent": ({"interest": 4}, "out of range"),
    "term-fix past the table": (
        {"lookup_product": "6. Term-fix", "lookup_term": 30},
        "must end within the table",
    ),
    "q above 1": ({("q_input", 3): 1.2}, "out of range"),
    "q erased": ({("q_input", 3): None}, "empty"),
    "nobody left": ({("q_input", 1): 1, "lookup_age": 55}, "Nobody lives to that age"),
}


def rich_book():
    books = [book_of(SELECT, kind, expenses=COSTS, **keys) for kind, (keys, _) in PRODUCTS.items()]
    return replace(books[0], products=tuple(book.products[0] for book in books))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    tables = {"sult": cm.load_table("sult"), "closed": CLOSED, "open": OPEN, "select": SELECT}
    with collected_warnings():
        for name, table in tables.items():
            cm.write_live_columns(cm.Basis(table, 0.04), folder / f"{name}.xlsx")
        cm.write_live_rates(book_of(OPEN, "whole_life", expenses=COSTS), folder / "open rates.xlsx")
    cm.write_live_rates(rich_book(), folder / "rich.xlsx")
    first, second = book_of(SELECT, terms=5), book_of(CLOSED, "annuity", 0.02, guarantee=30)
    cm.write_live_rates(
        replace(first, products=first.products + second.products), folder / "two.xlsx"
    )
    banded = {"bands": [5000, 50_000], "rounding": 0.05, "policy_fee": 30, "tax": 0.04}
    book = book_of(IMPROVING, terms=10, issue_year=2030, expenses=COSTS, **banded)
    cm.write_live_rates(book, folder / "banded.xlsx")
    patterns = {"benefit_pattern": "increasing", "premium_pattern": "increasing"}
    book = book_of(CLOSED, terms=10, expenses={"per_policy": 5}, **patterns)
    cm.write_live_rates(book, folder / "nil.xlsx")
    return {path.stem: path for path in folder.iterdir()}


@pytest.fixture(scope="module")
def after(files, tmp_path_factory):
    edits = {("same", name): (files[name], {}) for name in ("closed", "select", "rich", "banded")}
    edits |= {("sult", i): (files["sult"], {"interest": i}) for i in INTERESTS}
    edits["q"] = files["closed"], {("q_input", 7): 0.2, ("q_input", 24): 0.6}
    edits["select"] = files["select"], {"interest": 0.03, ("q_select_input", 4): 0.02}
    edits["open"] = files["open rates"], {"interest": 0.01}
    edits["banded"] = files["banded"], {"interest": 0.02}
    edits["bad rates"] = files["banded"], {"rating": "high"}
    edits["to the end"] = files["closed"], {"lookup_age": 60, "lookup_term": 15}
    second = {"lookup_product": "2. Annuity", "lookup_age": 70, "lookup_term": "life"}
    edits["two"] = files["two"], second | {"interest_2": 0.03}
    edits["from nil"] = files["nil"], FROM_NIL | {"benefit_step": 0.5}
    edits["no interest"] = files["rich"], {"interest": 0}
    for number, product in enumerate(rich_book().products, 1):
        chosen = {"lookup_product": f"{number}. {product_name(product)}", "lookup_age": 51}
        asked = chosen | ASKED[product.kind] | {"lookup_sum": 25_000, "lookup_duration": 7}
        edits[product.kind] = files["rich"], BOOK_CHANGES | asked
    edits |= {label: (files["closed"], changes) for label, (changes, _) in BAD_ANSWERS.items()}
    return recalculated(tmp_path_factory.mktemp("office"), edits)


def assert_columns(book, kind, columns, first, rows=slice(None)):
    with collected_warnings():
        for letter, name in RANGES.items():
            expected = getattr(columns, letter)[first:]
            found = book[f"{name}_{kind}"][rows][: len(expected)]
            assert found == pytest.approx(expected, rel=1e-9, abs=0), letter


def numbers(values):
    return [value for value in values if value not in (None, "")]


@pytest.mark.parametrize("name", ["closed", "select", "rich", "banded"])
def test_every_stored_value_is_what_its_formula_gives(name, files, after):
    found, stored = after["same", name].all_values(), Workbook(files[name]).all_values()
    assert found.keys() == stored.keys()
    for cell, value in stored.items():
        assert found[cell] == (value if isinstance(value, str | bool) else close(value)), cell


@pytest.mark.parametrize("interest", INTERESTS)
def test_columns_premium_and_reserves_follow_the_interest(interest, after):
    book, basis = after["sult", interest], cm.Basis(cm.load_table("sult"), interest)
    policy = cm.Policy.endowment(40, 20, 1000)
    assert_columns(book, "x", basis.columns, 20)
    assert book["net_premium"] == close(cm.net_premium(policy, basis))
    assert numbers(book["net_reserves"]) == close(cm.reserve(policy, basis, range(21)))


def test_columns_follow_a_q_even_one_that_opens_the_table(after):
    table = cm.LifeTable.from_qx([*Q[:7], 0.2, *Q[8:], 0.6], start_age=50)
    assert_columns(after["q"], "x", cm.Basis(table, 0.04).columns, 50)


def changed_select(ultimate=CLOSED):
    rates = np.array(SELECT_Q)
    rates[1, 1] = 0.02
    return cm.SelectTable(rates, ultimate, start_age=49)


@pytest.mark.parametrize("age", [49, 50, 51, 52])
def test_select_columns_follow_the_interest_and_a_select_q(age, after):
    book = after["select"]
    rows = slice(book["issue_ages"].index(age), None)
    assert_columns(book, "select", cm.Basis(changed_select(), 0.03).columns_for(age), age, rows)


def changed_basis():
    rates = np.array(SELECT_Q)
    rates[2, 1] = 0.02  # The book's first issue age is 50, so this is its second row.
    ultimate = cm.LifeTable.from_qx([*Q[:9], 0.05, *Q[10:], 1], start_age=50)
    table = cm.SelectTable(rates, ultimate, start_age=49).scaled(1.75)
    return cm.Basis(table, 0.055), cm.Expenses(**COSTS | {"per_premium": [0.4, 0.2, 0.03]})


def assert_rates(book, sheet, policy_at, basis, expenses):
    grid = book.grid(sheet)
    assert list(grid) == [50, 51, 52]
    for age, rates in grid.items():
        policy = policy_at(age, 1000)
        expected = cm.net_premium(policy, basis), cm.gross_premium(policy, basis, expenses)
        assert rates == close(expected)


@pytest.mark.parametrize("number", range(len(PRODUCTS)))
def test_rates_follow_interest_q_rating_and_expenses(number, after):
    product = rich_book().products[number]
    sheet, policy_at = f"Rates {product_name(product)}", PRODUCTS[product.kind][1]
    assert_rates(after[product.kind], sheet, policy_at, *changed_basis())
    assert_rates(after["no interest"], sheet, policy_at, cm.Basis(SELECT, 0), cm.Expenses(**COSTS))


@pytest.mark.parametrize("kind", PRODUCTS)
def test_look_up_gives_the_premiums_and_reserves_of_the_chosen_policy(kind, after):
    book, policy, (basis, expenses) = after[kind], PRODUCTS[kind][1](51, 25_000), changed_basis()
    assert book["net_premium"] == close(cm.net_premium(policy, basis))
    assert book["gross_premium"] == close(cm.gross_premium(policy, basis, expenses))
    years = min(policy.term or 23, 23) + 1
    for method, options in (("net", {}), ("gross", {"expenses": expenses})):
        expected = cm.reserve(policy, basis, np.arange(years), method, **options)
        assert numbers(book[f"{method}_reserves"])[: int(years)] == close(expected)
        assert book[f"{method}_reserve"] == close(expected[7])


def test_expenses_of_0_are_live_and_equal_patterns_change_apart(after):
    def policy_at(age, size):
        patterns = {"benefit_pattern": cm.Arithmetic(0.5), "premium_pattern": "increasing"}
        return cm.Policy.endowment(age, 10, size, **patterns)

    book, basis, costs = after["from nil"], cm.Basis(CLOSED, 0.04), cm.Expenses(5, **FROM_NIL)
    assert_rates(book, "Rates Endowment", policy_at, basis, costs)
    assert book["gross_premium"] == close(cm.gross_premium(policy_at(50, 1000), basis, costs))


def test_rates_on_an_open_table_take_the_rest_to_die_within_a_year(after):
    with collected_warnings():
        basis, expenses = cm.Basis(OPEN, 0.01), cm.Expenses(**COSTS)
        assert_rates(after["open"], "Rates Whole life", cm.Policy.whole_life, basis, expenses)


def test_banded_rates_of_a_year_of_issue_are_rounded(after):
    basis, expenses = cm.Basis(IMPROVING, 0.02), cm.Expenses(**COSTS)
    for age, rates in after["banded"].grid("Rates Endowment").items():
        policy = cm.Policy.endowment(age, 10, np.array([5000, 50_000]), birth_year=2030 - age)
        gross = cm.gross_premium(policy, basis, expenses) / [5, 50]
        exact = np.array([cm.net_premium(policy, basis)[0] / 5, *gross])
        assert rates == close(np.round(exact / 0.05) * 0.05)


def test_look_up_takes_the_table_and_interest_of_the_chosen_product(after):
    policy, basis = cm.Policy.annuity(70, 1000, guarantee=30), cm.Basis(CLOSED, 0.03)
    assert after["two"]["net_premium"] == close(cm.net_premium(policy, basis))
    assert after["two"]["net_reserves"][:5] == close(cm.reserve(policy, basis, range(5)))


def test_a_bad_input_takes_every_rate_away(after):
    assert set(np.ravel(list(after["bad rates"].grid("Rates Endowment").values()))) == {"n/a"}


def test_a_sum_that_falls_due_as_the_table_ends_is_the_last_reserve(after):
    expected = cm.reserve(cm.Policy.endowment(60, 15, 1000), cm.Basis(CLOSED, 0.04), range(16))
    assert numbers(after["to the end"]["net_reserves"]) == close(expected)


@pytest.mark.parametrize("label", BAD_ANSWERS)
def test_a_bad_answer_gives_a_message_and_no_number(label, after):
    book = after[label]
    assert BAD_ANSWERS[label][1] in book["net_premium"]
    assert book["net_reserve"] == book["net_premium"]
    assert numbers(book["net_reserves"]) == []
    shown = [value for (sheet, _), value in book.all_values().items() if sheet == "Look-up"]
    assert not [value for value in shown if str(value).startswith("#")]
