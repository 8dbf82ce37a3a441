import openpyxl
import pandas as pd
import pytest
from pytest import approx

from tests.books.making import (
    ENDOWMENT,
    TOP,
    alive,
    cover,
    due,
    endowment_rate,
    life,
    write_book,
)
from tests.cli.running import run

BASIS = "rates --table small.csv --interest 5%"
FLAGS = f"{BASIS} --product endowment --ages 40-42 --terms 3,5"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_book(tmp_path)


def test_rates_are_printed_with_ages_down_and_terms_across(capsys):
    printed = run(capsys, FLAGS)
    assert printed.row("41") == approx([endowment_rate(41, 3), endowment_rate(41, 5)], abs=5e-5)
    assert "small.csv, B2:B11" in printed.err


def test_flags_and_a_book_write_the_same_csv_file(capsys, tmp_path):
    run(capsys, f"{FLAGS} -o flags.csv")
    run(capsys, "rates book.toml -o book.csv")
    assert (tmp_path / "flags.csv").read_text() == (tmp_path / "book.csv").read_text()
    first = pd.read_csv("flags.csv").loc[0, ["product", "age", "term", "net_rate"]]
    assert list(first) == ["endowment", 40, 3, approx(endowment_rate(40, 3), rel=1e-12)]


def test_a_flag_replaces_a_books_key_and_the_workbook_says_so(capsys):
    run(capsys, "rates book.toml --interest 2% -o out.xlsx")
    sheets = openpyxl.load_workbook("out.xlsx")
    assert sheets["Endowment"]["B7"].value == approx(endowment_rate(40, 3, 0.02))
    assert ("Changed for this run", "Interest") in sheets["Basis"].values


def test_expenses_and_a_rating_give_gross_rates(capsys):
    flags = "--per-premium 10% --per-policy 20 --sum-assured 5000 --rating 150%"
    run(capsys, f"{FLAGS} {flags} -o out.csv")
    expected = (endowment_rate(40, 3, rating=1.5) + 4) / 0.9
    assert pd.read_csv("out.csv")["gross_rate"][0] == approx(expected)


def test_several_products_each_take_the_flags_that_they_can_use(capsys):
    run(capsys, f"{BASIS} --product whole_life,term_life --ages 40 --terms 2 -o out.csv")
    expected = [1000 * cover(life(40), n) / due(life(40), n) for n in (20, 2)]
    assert list(pd.read_csv("out.csv")["net_rate"]) == approx(expected)


def test_two_lives_are_printed_by_age_and_gap(capsys):
    printed = run(
        capsys, f"{BASIS} --product annuity --ages 42 --age-gaps -2,1 --status joint_life"
    )
    expected = [due(lambda t, y=y: alive(42, t) * alive(y, t), 20) * 1000 for y in (40, 43)]
    assert printed.row("42") == approx(expected)


def test_factors_are_given_on_request_and_otherwise_mentioned(capsys, tmp_path):
    write_book(tmp_path, TOP + ENDOWMENT + "reserves = true")
    assert "--factors" in run(capsys, "rates book.toml").err
    assert run(capsys, "rates book.toml --factors").row("40")[-1] == 1000


def test_an_error_names_the_flag(capsys):
    status, _, err = run(capsys, f"{BASIS} --product endowment --ages 40")
    assert status == 2
    assert "--terms is missing" in err


def test_live_rates_are_formulas(capsys):
    assert run(capsys, f"{FLAGS} --live -o live.xlsx").status == 0
    sheets = openpyxl.load_workbook("live.xlsx")
    assert any(cell.data_type == "f" for sheet in sheets for row in sheet for cell in row)


def test_a_published_workbook_gives_rates_with_no_more_flags(capsys, life_tables):
    path = life_tables / "us_cdc_2021_Table01.xlsx"
    run(
        capsys, "rates -i 4% --product endowment --ages 20-65 --terms 10,20 -o r.xlsx --table", path
    )
    q = [row[1] for row in list(openpyxl.load_workbook(path).active.values)[23:33]]
    living = [1.0]
    for rate in q:
        living.append(living[-1] * (1 - rate))
    annuity = sum(chance / 1.04**k for k, chance in enumerate(living[:10]))
    rate = openpyxl.load_workbook("r.xlsx").active["B7"].value
    assert rate == approx(1000 * (1 / annuity - 0.04 / 1.04))
