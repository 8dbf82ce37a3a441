"""What a live workbook holds as it is written, and what is refused."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import commute as cm
from commute.books.read_book import read_book
from tests.audit.live.office import Workbook, cells
from tests.audit.live.samples import CLOSED, COSTS, IMPROVING, OPEN, SELECT, book_of

BOOKS = Path(__file__).parents[3] / "scripts" / "books"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "live.xlsx"


def test_pandas_sees_the_published_factors(path):
    cm.write_live_columns(cm.Basis(cm.load_table("ilt"), 0.06), path)
    at_40 = pd.read_excel(path, "Columns", header=3, index_col="Age", engine="openpyxl").loc[40]
    assert at_40["N"] / at_40["D"] == pytest.approx(14.816606, abs=5e-7)
    assert at_40["M"] / at_40["D"] == pytest.approx(0.161324, abs=5e-7)


def test_q_and_interest_are_numbers_and_every_column_is_formulas(path):
    cm.write_live_columns(cm.Basis(CLOSED, 0.04), path)
    book = openpyxl.load_workbook(path)
    assert [cell.value for cell in cells(book, "q_input")] == list(CLOSED.rates)
    assert cells(book, "interest")[0].value == 0.04
    for name in ("l", "deaths", "D", "N", "S", "C", "M", "R"):
        assert {cell.data_type for cell in cells(book, f"{name}_x")} == {"f"}


def test_names_are_legal_in_excel_and_differ_in_more_than_case(path):
    books = [
        book_of(table, terms=5, expenses=COSTS, interest=i)
        for table, i in [(SELECT, 0.01), (CLOSED, 0.02)]
    ]
    cm.write_live_rates(replace(books[0], products=books[0].products + books[1].products), path)
    names = [name.lower() for name in openpyxl.load_workbook(path).defined_names]
    assert {"interest", "interest_2", "d_select", "d_x_2"} <= set(names)
    assert len(set(names)) == len(names)
    for name in names:
        assert re.fullmatch(r"[a-z][a-z_\d]*", name)
        assert not re.fullmatch(r"[a-z]{1,3}\d+|r\d*c?\d*|c\d*", name)


def test_a_users_text_is_never_a_formula_nor_part_of_one(path):
    hostile = "=SUM(1)'\"[x]"
    book = book_of(CLOSED.named(hostile), terms=5)
    product = replace(book.products[0], name=hostile)
    cm.write_live_rates(
        replace(book, title=hostile, notes=hostile, products=(product, replace(product))), path
    )
    found = [cell for sheet in openpyxl.load_workbook(path) for row in sheet.rows for cell in row]
    assert {cell.data_type for cell in found if "SUM(1)" in str(cell.value)} == {"s"}


def test_one_issue_age_of_a_select_table_can_be_chosen(path):
    cm.write_live_columns(cm.Basis(SELECT, 0.04), path, age=51)
    assert set(Workbook(path)["issue_ages"]) == {51}


def test_a_generation_and_a_rating_have_their_own_columns(path):
    cm.write_live_columns(cm.Basis(IMPROVING, 0.04), path, birth_year=1980, rating=2)
    assert Workbook(path)["q_x"][0] == pytest.approx(2 * 0.004 * 0.98**10)


def test_an_open_table_warns_once_and_says_so_in_the_workbook(path):
    with pytest.warns(cm.OpenTableWarning) as caught:
        cm.write_live_columns(cm.Basis(OPEN, 0.04), path)
    assert len(caught) == 1
    assert any("never reaches q = 1" in str(v) for v in Workbook(path).all_values().values())


def test_tables_of_factors_are_left_out_with_a_warning(path):
    with pytest.warns(cm.CommuteWarning, match="reserve and cash-value factors"):
        cm.write_live_rates(book_of(CLOSED, terms=5, reserves=True), path)


DECREMENTS = cm.DecrementTable.from_rates({"death": [0.1, 0.5], "lapse": [0.1, 0.5]})


@pytest.mark.parametrize(
    ("basis", "named"),
    [
        (cm.Basis(cm.joint_life(CLOSED, CLOSED)), "two lives"),
        (cm.Basis(DECREMENTS), "several decrements"),
        (cm.Basis(cm.LifeTable.from_law(cm.ConstantForce(0.1))), "no last age"),
        (cm.Basis(CLOSED, cm.Interest.from_spot_rates([0.01, 0.02])), "yield curve"),
        (cm.Basis(CLOSED, np.array([0.01, 0.02])), "array of interest rates"),
        (cm.Basis(CLOSED, -0.3), "interest of -30%"),
        (cm.Basis(IMPROVING), "birth_year"),
    ],
)
def test_a_basis_with_no_live_columns_is_refused_by_name(basis, named, path):
    with pytest.raises(cm.InputError, match=named):
        cm.write_live_columns(basis, path)
    assert not path.exists()


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"modes": ["annual", "monthly"], "fractional": "balducci"}, "monthly premiums"),
        (
            {"product": "annuity", "benefit_frequency": 4, "fractional": "constant_force"},
            "quarterly annuity payments",
        ),
        ({"benefit_frequency": 12, "fractional": "balducci"}, "monthly claims"),
        ({"expenses": {"per_sum": 0.001, "frequency": 12}, "fractional": "balducci"}, "expenses"),
        ({"benefit_pattern": {"growth": 0.02, "continuous": True}}, "continuous benefit pattern"),
        (
            {"riders": "term 50%", "benefit_pattern": [0, 1], "expenses": {"settlement": 9}},
            "a cost of settlement with a rider",
        ),
        ({"refund_years": 2.5}, "a refund for 2.5 years"),
        ({"modes": "continuous", "refund_years": 3}, "a refund of continuous premiums"),
        (
            {"premium_pattern": "decreasing", "refund_years": 3, "refund_interest": 0.03},
            "decreasing premiums with interest",
        ),
    ],
)
def test_a_contract_that_has_no_formula_is_refused_by_name(keys, named, path):
    with pytest.raises(cm.InputError, match=named):
        cm.write_live_rates(book_of(CLOSED, terms=5, **keys), path)


def test_instalments_on_a_law_are_refused_with_the_way_to_have_them(path):
    law = cm.LifeTable.from_law(cm.Gompertz(3e-4, 1.07), start_age=50, end_age=80)
    with pytest.raises(cm.InputError, match=r"monthly premiums.*the table's law.*udd"):
        cm.write_live_rates(book_of(law, terms=5, modes="monthly"), path)
    cm.write_live_rates(book_of(law, terms=5, modes="monthly", fractional="udd"), path)
    assert Workbook(path)["alpha_12"] == pytest.approx(1.000127, abs=5e-7)


def test_the_premiums_paid_stop_with_the_premiums(path):
    cm.write_live_rates(book_of(CLOSED, terms=10, premium_terms=8, refund_years=10), path)
    assert Workbook(path)["policy_paid_by_year"][:11] == [*range(1, 9), 8, 8, 8]


def test_the_contract_is_stated_as_it_was_written(path):
    cm.write_live_rates(book_of(CLOSED, terms=10, bonus="simple 2% at start"), path)
    stated = "2% of the basic sum, added at the start of each year"
    assert stated in Workbook(path).all_values().values()


def test_helper_cells_are_on_a_sheet_of_their_own(path):
    cm.write_live_rates(book_of(CLOSED, terms=10, expenses=COSTS), path)
    book = openpyxl.load_workbook(path)
    for name in ("inputs_valid", "products", "product_number", "policy_row", "policy_years"):
        assert cells(book, name)[0].parent.title == "Workings"


@pytest.mark.filterwarnings("ignore::commute.CommuteWarning")
@pytest.mark.parametrize("name", ["annuities", "endowment_tariff", "us_life", "with_profits"])
def test_the_example_books_go_live_on_one_life(name, path):
    book = read_book(BOOKS / f"{name}.toml")
    products = (product for product in book.products if not product.couple)
    narrow = tuple(replace(one, ages=one.ages[:1], classes=one.classes[:1]) for one in products)
    cm.write_live_rates(replace(book, products=narrow), path)
    first = cm.rate_sheet(replace(book, products=(replace(narrow[0], rounding=None),))).iloc[0]
    found = Workbook(path)
    assert found["net_premium"] / found["lookup_sum"] == pytest.approx(first["net_rate"] / 1000)


def test_a_rate_that_the_columns_cannot_give_leaves_the_old_file_whole(path):
    path.write_text("old")
    with pytest.raises(cm.InputError, match="net rate at age 72"):
        cm.write_live_rates(book_of(CLOSED, "whole_life", ages=72, rating=20), path)
    assert path.read_text() == "old"


def test_a_book_may_be_a_path_a_mapping_or_a_basis(path, tmp_path):
    product = {"kind": "endowment", "ages": 40, "terms": 20}
    toml = tmp_path / "book.toml"
    toml.write_text(
        'format = 1\ninterest = "1%"\n[[class]]\nname = "All"\ntable = "sult"\n'
        '[[product]]\nkind = "endowment"\nages = 40\nterms = 20\n'
    )
    classes = [{"name": "All", "table": "sult"}]
    for book, keys in (
        (toml, {"interest": 0.05}),
        (str(toml), {"interest": 0.05}),
        ({"interest": 0.05, "class": classes, "product": [product]}, {}),
        (cm.Basis(cm.load_table("sult"), 0.05), {"product": "endowment", "ages": 40, "terms": 20}),
    ):
        cm.write_live_rates(book, path, **keys)
        # The SULT prints A = 0.38126 and ä = 12.9935 for 20 years from age 40.
        assert Workbook(path)["net_premium"] == pytest.approx(381.26 / 12.9935, abs=5e-4)
        path.unlink()


def test_the_first_import_paths_give_the_same_functions():
    from commute.reports.live.columns import write_live_columns
    from commute.reports.live.rates import write_live_rates

    assert (write_live_columns, write_live_rates) == (cm.write_live_columns, cm.write_live_rates)


def test_only_xlsx_can_be_live(tmp_path):
    with pytest.raises(cm.InputError, match=r"must end in \.xlsx"):
        cm.write_live_columns(cm.Basis(CLOSED), tmp_path / "columns.csv")


def test_the_table_that_was_read_is_not_replaced(path):
    cm.write_table(CLOSED, path)
    with pytest.raises(cm.InputError, match="one of the inputs"):
        cm.write_live_columns(cm.Basis(cm.load_table(path)), path, inputs=[path])
