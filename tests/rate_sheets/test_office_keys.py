"""Modal factors, lapses, margins, broken terms and mid-year claims, in books, flags and files."""

import pandas as pd
import pytest

import commute as cm
from commute.books.read_book import book_from_mapping
from commute.books.wording import product_facts
from tests.cases.terms import close
from tests.cli.running import run

SULT = cm.Basis(cm.load_table("sult"), 0.05)
LAPSING = cm.Basis(SULT.table.with_lapses([0.1, 0.02]), 0.05)
POLICY = cm.Policy.endowment(40, 20, 1000)


def book(**keys):
    product = {"kind": "endowment", "ages": [40], "terms": [20], **keys}
    return {"table": "sult", "interest": 0.05, "product": [product]}


def test_an_instalment_is_the_annual_premium_times_its_modal_factor():
    keys = {"modes": ["annual", "monthly"], "bands": [1e6], "policy_fee": 60}
    rates = cm.rate_sheet(book(modal_factors={"monthly": 0.0875}, **keys))
    annual, monthly = rates["premium"]
    assert monthly == pytest.approx(0.0875 * annual, abs=0.006)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"modal_factors": {"monthly": 0.05}}, "from 0.0833333 to 0.125 for monthly"),
        ({"modal_factors": {"monthly": 0.09}, "modal_loadings": {"monthly": 0.05}}, "not both"),
        ({"modal_factors": {"monthly": 0.09}, "modes": [4]}, "modal_factors has no share"),
        ({"risk_discount": 0.1}, "it is for a margin"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(cm.InputError, match=message):
        cm.rate_sheet(book(**keys))


def test_lapses_are_in_the_rates_and_in_no_net_reserve_or_cash_value():
    keys = {"lapses": ["10%", "2%"], "reserves": "net", "cash_values": True, "durations": [5]}
    assert cm.rate_sheet(book(**keys))["net_rate"][0] == close(cm.net_premium(POLICY, LAPSING))
    factors = cm.rate_sheet(book(**keys), factors=True).loc[0, ["reserve", "cash_value"]]
    assert list(factors) == close([cm.reserve(POLICY, SULT, 5), cm.cash_value(POLICY, SULT, 5)])
    on_basis = cm.rate_sheet(LAPSING, product="endowment", ages=[40], terms=[20])
    assert on_basis["net_rate"][0] == close(cm.net_premium(POLICY, LAPSING))


def test_the_gross_rates_give_the_margin_and_the_book_says_so():
    keys = {"margin": "8%", "risk_discount": "11%", "lapses": [0.1, 0.02]}
    keys["expenses"] = {"per_premium": "5%"}
    rate, costs = cm.rate_sheet(book(**keys))["gross_rate"][0], cm.Expenses(per_premium=0.05)
    test = cm.profit_test(POLICY, LAPSING, rate, costs, discount=0.11, reserve_basis=SULT)
    assert test.margin == close(0.08)
    facts = dict(product_facts(book_from_mapping(book(**keys)).products[0]))
    assert facts["Profit margin"].startswith("8% of the premiums' value at 11%")
    assert "10%" in facts["Lapses"]


def test_a_floor_is_at_the_products_own_cash_values():
    reserves = {"method": "crvm", "cash_value_floor": True}
    factors = cm.rate_sheet(book(reserves=reserves, cash_values={"interest": 0.01}), factors=True)
    assert factors["reserve"][9] == factors["cash_value"][9] > cm.reserve(POLICY, SULT, 10, "crvm")


def test_books_and_policy_files_take_broken_terms_and_claims_at_mid_year():
    policy = cm.Policy.endowment(40, 7.5, 1000, benefit_frequency=cm.MID_YEAR)
    rates = cm.rate_sheet(book(terms=[7.5], benefit_frequency="mid-year"))
    assert list(rates.loc[0, ["term", "net_rate"]]) == close([7.5, cm.net_premium(policy, SULT)])
    rows = {"product": "endowment", "age": 40, "term": 7.5, "sum_assured": 1000, "duration": 7.2}
    frame = pd.DataFrame({**rows, "benefit_frequency": ["Mid-year", "annual"]})
    held = cm.value_portfolio(frame, LAPSING)["reserve"]
    assert held[0] == close(cm.reserve(policy, LAPSING, 7.2))


@pytest.mark.parametrize(
    ("keys", "fault"),
    [({"lapses": 0.1}, "lapses"), ({"margin": 0.1}, "a profit margin"), ({"terms": [7.5]}, "7.5")],
)
def test_a_live_workbook_refuses_by_name(keys, fault, tmp_path):
    with pytest.raises(cm.InputError, match=fault):
        cm.write_live_rates(book(**keys), tmp_path / "rates.xlsx")


def test_a_live_workbook_pays_claims_at_mid_year(tmp_path):
    # Before it is kept, each of its rates is checked against the library's.
    cm.write_live_rates(book(benefit_frequency="mid-year"), tmp_path / "rates.xlsx")
    assert (tmp_path / "rates.xlsx").exists()


def test_the_columns_command_takes_claims_at_mid_year_and_lapses(capsys, tmp_path):
    line = "columns sult -i 5% --benefit-frequency mid-year"
    *_, C, M, _ = run(capsys, line).row("40")
    assert pytest.approx([1.05**0.5 * SULT.columns.C[40], 1.05**0.5 * SULT.columns.M[40]]) == (C, M)
    assert run(capsys, line, "-o", tmp_path / "columns.csv").status == 0
    assert "mid-year" in (tmp_path / "columns.csv").read_text(encoding="utf-8")
    l = run(capsys, "columns sult -i 5% --age 40 --lapses 10%,2%").row("42")[1]
    assert l == pytest.approx(0.9 * 0.98 * SULT.columns.l[42])


def test_explain_takes_all_three_as_flags(capsys):
    policy = cm.Policy.endowment(40, 7.5, 1000, benefit_frequency=cm.MID_YEAR)
    flags = "--term 7.5 --benefit-frequency mid-year --lapses 10%,2%"
    shown = run(capsys, f"explain --table sult -i 5% --product endowment --age 40 {flags}").out
    assert f"{cm.net_premium(policy, LAPSING):.6f}"[:-2] in shown
