"""Files of income protection and of pensions, and what a report says of its basis."""

from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import commute as cm
from tests.cli.running import run
from tests.portfolio.samples import BASIS, TABLE, Q, one, written

SICKNESS = cm.Basis(cm.load_table("ssdm"), 0.04)
CLAIM = {"product": "income_protection", "state": "sick", "benefit_frequency": 12}
MEMBER = {"product": "Pensioner", "age": 62, "payment": 1000, "NRA": 65}
PLAIN = {"table": TABLE, "interest": "4%"}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pension(age):
    alive, total = 1, 0
    for year, q in enumerate(Q[age:]):
        total += 1000 * alive / 1.04**year
        alive *= 1 - q
    return total


@pytest.mark.parametrize("field", ["waiting", "longest", "spell"])
@pytest.mark.parametrize(
    ("unit", "cell", "years"),
    [
        ("months", 3, 0.25),
        ("months", "24", 2),
        ("weeks", 13, 91 / 365.25),
        ("weeks", "3 months", 0.25),
    ],
)
def test_a_time_of_sickness_is_in_its_columns_unit_unless_it_names_its_own(
    field, unit, cell, years
):
    claim = CLAIM | {"waiting": 0.5}
    expected = cm.value_portfolio(one(**claim | {field: years}), SICKNESS)["reserve"][0]
    frame = one(**claim | {field: ..., f"{field} ({unit})": cell})
    assert cm.value_portfolio(frame, SICKNESS)["reserve"][0] == pytest.approx(expected, rel=1e-9)


def test_interest_on_a_refund_may_be_in_percent():
    refund = {"product": "pure_endowment", "refund_years": 20}
    expected = cm.value_portfolio(one(**refund, refund_interest="0.2%"), BASIS)["reserve"][0]
    columns = {"refund_interest": "r:percent"}
    found = cm.value_portfolio(one(**refund, r=0.2), BASIS, columns=columns)["reserve"][0]
    assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"waiting": 13}, "read as years"),
        ({"Deferred period": 13}, "looks like waiting"),
        ({"Months sick": 6}, "looks like spell"),
    ],
)
def test_a_claims_times_are_not_passed_over(cells, message):
    with pytest.raises(cm.InputError, match=message):
        cm.value_portfolio(one(**CLAIM, **cells), SICKNESS, strict=True)


def test_a_draft_reads_a_file_of_claims(capsys):
    header = "Age,Term,Monthly benefit,Duration,State,Months sick,Deferred period"
    written(Path("in.csv"), header, "40,25,2000,10,sick,6,3 months")
    run(capsys, "value in.csv --table ssdm -i 4% --product income_protection --draft b.toml")
    book = Path("b.toml")
    book.write_text(book.read_text().replace('= "?"  ', '= "Monthly benefit"'))
    policy = cm.Policy.income_protection(40, 25, 24_000, waiting=0.25)
    expected = cm.reserve(policy, SICKNESS, 10, state="sick", spell=0.5)
    assert cm.value_portfolio(pd.read_csv("in.csv"), book)["reserve"][0] == pytest.approx(expected)


@pytest.mark.parametrize(("cell", "is_status"), [("STO", True), ("NY", False)])
def test_a_draft_asks_about_a_contracts_state(capsys, cell, is_status):
    one(**{"Contract state": cell}).to_csv("in.csv", index=False)
    run(capsys, "value in.csv --draft b.toml")
    assert ('policy_status = "Contract state"' in Path("b.toml").read_text()) == is_status


@pytest.mark.parametrize("cells", [{}, {"product": "pension", "status": "Retired"}])
def test_a_pensioner_below_the_retirement_age_is_in_doubt(cells):
    with pytest.raises(cm.InputError, match="seems to be in payment"):
        cm.value_portfolio(pd.DataFrame([MEMBER | cells]), PLAIN)


def test_a_draft_pays_a_pensioner_who_retired_early(capsys):
    members = pd.DataFrame([MEMBER, MEMBER | {"product": "Deferred"}])
    members.to_csv("in.csv", index=False)
    cm.write_table(TABLE, "q.csv")
    run(capsys, "value in.csv --table q.csv -i 4% --draft b.toml")
    deferred = pension(65) * (1 - Q[62]) * (1 - Q[63]) * (1 - Q[64]) / 1.04**3
    found = cm.value_portfolio(members, "b.toml")["reserve"]
    assert found.tolist() == pytest.approx([pension(62), deferred], rel=1e-9)


@pytest.mark.parametrize(("usual", "own"), [("net", "gross"), ("gross", "net")])
def test_a_rows_own_method_cannot_gain_or_lose_lapses(usual, own):
    book = PLAIN | {"method": usual, "lapses": "5%", "expenses": {"per_policy": 1}}
    frame = pd.concat([one(m=usual), one(m=own)])
    valued = cm.value_portfolio(frame, book, columns={"method": "m"}, bad_rows="mark")
    assert ["Lapses count" in str(reason) for reason in valued["reason"]] == [False, True]


def test_a_report_says_who_has_each_assumption():
    gross = {"method": "gross", "expenses": {"per_policy": 1}}
    book = {
        "interest": "4%",
        "class": [
            {"name": "Men", "when": {"sex": "M"}, "table": TABLE, "rating": "150%"},
            {"name": "Women", "when": {"sex": "F"}, "table": TABLE, "interest": "3%"},
        ],
        "product": [
            {"name": "Savings", "kind": "endowment", "lapses": "5%"},
            {"name": "Term", "kind": "term_life", "lapses": "5%", **gross},
        ],
    }
    rows = [one(product=name, sex=sex) for name in ("Savings", "Term") for sex in "MF"]
    pd.concat(rows).to_csv("in.csv", index=False)
    cm.value_portfolio_file("in.csv", book, "out.xlsx")
    summary, basis = (
        {row[0]: row[1] for row in openpyxl.load_workbook("out.xlsx")[name].values}
        for name in ("Summary", "Basis")
    )
    assert summary["Interest"] == "Men: 4%\nWomen: 3%"
    assert summary["Mortality"] == f"Men: 150% of {TABLE.name}\nWomen: {TABLE.name}"
    assert summary["Method"].startswith("Savings: ")
    assert basis["Lapses (Savings)"] == "Not used in this valuation"
    assert "5%" in basis["Lapses (Term)"]


def test_a_product_turns_off_the_schemes_growth_and_retirement_age():
    scheme = {"increase": "2%", "revaluation": "3%", "retirement_age": 65}
    product = {"name": "Pensioner", "kind": "pension", **dict.fromkeys(scheme, False)}
    member = pd.DataFrame([MEMBER]).drop(columns="NRA")
    valued = cm.value_portfolio(member, PLAIN | scheme | {"product": [product]})
    assert valued["reserve"][0] == pytest.approx(pension(62), rel=1e-9)
