"""A valuation on a book: its classes, products and curves; its results; and its draft."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import commute as cm
from commute.spreadsheets import read_records
from tests.cli.running import run
from tests.portfolio.samples import BASIS, TABLE, Q, assert_values, direct, mixed, one, written

HEAVY = [min(1.0, 1.5 * q) for q in Q]
CONTRACT = ("endowment", 40, 20, 1000, 10)
PLAIN = {"table": TABLE, "interest": "4%"}
BY_SEX = [
    {"name": "Men", "when": {"sex": "M"}, "table": cm.LifeTable.from_qx(HEAVY)},
    {"name": "Women", "when": {"sex": "F"}, "table": TABLE},
]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_class_wins_over_a_product_and_that_over_the_top():
    book = {
        "interest": "2%",
        "class": [BY_SEX[0] | {"interest": "5%"}, BY_SEX[1]],
        "product": [{"name": "Savings", "kind": "endowment", "codes": [11], "interest": "3%"}],
    }
    rows = [one(product=11, sex="Homme"), one(product="11", sex="f"), one(product="TA", sex="W")]
    expected = [direct(*CONTRACT, 0.05, HEAVY), direct(*CONTRACT, 0.03)]
    expected.append(direct("term_life", *CONTRACT[1:], 0.02))
    assert_values(cm.value_portfolio(pd.concat(rows), book), expected)
    assert list(cm.portfolio_totals(pd.concat(rows), book).index) == [
        "Savings",
        "term_life",
        "total",
    ]
    assert_values(cm.value_portfolio(rows[0], book, interest=0.04), [direct(*CONTRACT, q=HEAVY)])


def test_a_row_must_match_exactly_one_class():
    whens = [{"Office": ["A", "b"], "age": "-40"}, {"Office": "B", "age": "40+"}]
    classes = [{"name": f"C{n}", "table": TABLE, "when": when} for n, when in enumerate(whens)]
    frame = pd.concat([one(Office=office) for office in "ABC"])
    valued = cm.value_portfolio(frame, {"interest": 0.04, "class": classes}, bad_rows="mark")
    assert_values(valued[:1], [direct(*CONTRACT)])
    assert '"C0" and "C1" all match' in valued["reason"].iloc[1]
    assert 'No class of the book matches this row: Office is "C"' in valued["reason"].iloc[2]


def test_the_year_of_issue_follows_from_the_duration():
    years = {"Old": "-2015", "New": "2016-"}
    classes = [{"name": n, "table": TABLE, "when": {"issue_year": own}} for n, own in years.items()]
    book = {"interest": "4%", "valuation_date": "2025-12-31", "class": classes}
    frame = pd.concat([one(duration=10), one(duration=9.99), one(duration=0)])
    totals = cm.portfolio_totals(frame, book, group_by=["class", "issue_year"])
    assert list(totals.index)[:3] == [("New", "2016"), ("New", "2025"), ("Old", "2015")]


def test_a_column_that_is_neither_used_nor_listed_is_an_error():
    with pytest.raises(cm.InputError, match='neither uses nor ignores "Holder", "sex"'):
        cm.value_portfolio(one(Holder="x", sex="M"), PLAIN)
    valued = cm.value_portfolio(one(Holder="x"), PLAIN | {"ignore": ["holder", "sex"]})
    assert_values(valued, [direct(*CONTRACT)])


def test_single_lives_couples_and_pensions_go_in_one_run():
    joint = {"name": "Joint", "kind": "endowment", "codes": ["J"], "status": "joint_life"}
    book = {"interest": "4%", "class": BY_SEX, "product": [joint]}
    couple = {"sex": "F", "second_sex": "M", "second_age": 45}
    pension = one(
        product="pension", term=None, duration=0, retirement_age=60, spouse_share=1, **couple
    )
    frame = pd.concat([one(product="TA", sex="M"), one(product="J", **couple), pension])
    both = [1 - (1 - Q[age]) * (1 - HEAVY[age + 5]) for age in range(80)]
    alive = [np.cumprod([1, *(1 - q for q in rates)]) for rates in (Q[40:], HEAVY[45:] + [1] * 5)]
    either = alive[0] + alive[1] - alive[0] * alive[1]
    liability = sum(1000 * either[k] / 1.04**k for k in range(20, 51))
    expected = [direct("term_life", *CONTRACT[1:], q=HEAVY), direct(*CONTRACT, q=both)]
    valued = cm.value_portfolio(frame, book)
    assert_values(valued, [*expected, (0, liability)])


def test_one_file_serves_rates_and_a_valuation():
    Path("book.toml").write_text("""
        format = 1
        valuation_date = 2025-12-31
        interest = "3%"
        method = "fpt"
        ignore = ["policy"]
        [[class]]
        name = "Men"
        when = { sex = "M" }
        table = "cso1980-male"
        interest = "5%"
        [[class]]
        name = "Women"
        when = { sex = "F" }
        table = "cso1980-female"
        [[product]]
        name = "Ten pay"
        kind = "whole_life"
        codes = ["L10"]
        ages = 40
        premium_terms = 10
        durations = 4
        reserves = true
        [[product]]
        kind = "pension"
    """)
    frame = pd.concat([one(product="L10", term=..., duration=4, sex=sex) for sex in "MF"])
    valued = cm.value_portfolio(frame, "book.toml")
    rates, factors = (
        cm.rate_sheet("book.toml", "rates.xlsx"),
        cm.rate_sheet("book.toml", factors=True),
    )
    assert_values(valued, list(zip(rates["net_rate"], factors["reserve"], strict=True)))
    policy, men = cm.Policy.whole_life(40, 1000, premium_term=10), cm.load_table("cso1980-male")
    assert valued["reserve"].iloc[0] == pytest.approx(
        cm.reserve(policy, cm.Basis(men, 0.05), 4, "fpt")
    )


@pytest.mark.parametrize(
    ("interest", "rates"),
    [
        ({"spot": "curve.csv", "column": "Up", "unit": "percent"}, [0.03, 0.045, 0.045]),
        ({"segments": ["1%", "2%", "3%"], "ends": [2, 3]}, [0.01, 0.02, 0.03]),
    ],
)
def test_a_curve_starts_at_the_valuation_date(interest, rates):
    written(Path("curve.csv"), "Term;Base;Up", "1;2,0;3,0", "2;3,5;4,5")
    book = {"table": TABLE, "interest": interest, "valuation_date": "2025-12-31"}
    frame = one(product="annuity", term=14)
    alive = np.cumprod([1 - q for q in Q[50:53]])
    expected = 1000 * (1 + sum(alive[k] / (1 + rates[k]) ** (k + 1) for k in range(3)))
    assert cm.value_portfolio(frame, book)["reserve"][0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("lines", "message"),
    [(["1,0.02", "5,0.03"], "must be year 2"), (["1,2.5"], 'unit = "percent"'), ([], "no rates")],
)
def test_a_curve_that_could_be_misread_is_refused(lines, message):
    written(Path("curve.csv"), "Term,Rate", *lines)
    with pytest.raises(cm.InputError, match=message):
        cm.value_portfolio(one(), PLAIN | {"interest": {"spot": "curve.csv"}})


def test_one_table_may_follow_another():
    book = PLAIN | {"followed_by": {"table": cm.LifeTable.from_qx(HEAVY), "age": 55}}
    assert_values(cm.value_portfolio(one(), book), [direct(*CONTRACT, q=Q[:55] + HEAVY[55:])])


def test_cash_flows_by_calendar_month_and_group_discount_to_each_groups_reserve(monkeypatch):
    monkeypatch.setattr(read_records, "BLOCK", 100)
    frame = mixed(90).assign(office=["A", "B", "C"] * 30, count=2)
    frame.assign(duration=frame["duration"] + 0.3).to_csv("in.csv", index=False)
    options = {"group_by": "office", "valuation_date": "2025-06-15", "sensitivities": True}
    summary = cm.value_portfolio_file(
        "in.csv", BASIS, cash_flows="cf.csv", cash_flow_frequency=12, **options
    )
    flows = pd.read_csv("cf.csv")
    assert flows.iloc[0, :3].to_dict() == {"office": "A", "year": 2025, "month": 6}
    values = [
        *flows.groupby("office")["present_value"].sum(),
        summary.sensitivities["reserve"].iloc[0],
    ]
    assert values == pytest.approx(summary.groups["reserve"].tolist(), rel=1e-9)


def test_a_payment_falls_in_its_calendar_year():
    frame = one(product="pure_endowment", duration=19.4, premium_term="single")
    flows = cm.portfolio_cash_flows(frame, BASIS, valuation_date="2025-06-30")
    paid = 1000 * (1 - Q[59]) / (1 - 0.4 * Q[59])
    assert flows["maturity_benefits"].to_dict() == pytest.approx({2025: 0, 2026: paid})


def test_what_a_method_adds_to_the_cash_flows_is_shown(capsys):
    one().to_csv("in.csv", index=False)
    cm.write_table(TABLE, "q.csv")
    out = run(capsys, "value in.csv --table q.csv -i 4% --method fpt --cash-flows cf.csv").out
    added = direct("endowment", 41, 19, 1000, 9)[1] - direct(*CONTRACT)[1]
    assert f"floor and approximation: {added:.2f}" in out


def test_a_draft_and_a_few_edits_value_a_foreign_file(capsys):
    written(
        Path("bestand.csv"),
        "Bestand zum Jahresende",
        "Vertrag;Tarif;Geschlecht;Geburtsdatum;Versicherungsbeginn;Laufzeit (Monate);"
        "Versicherungssumme;Zahlweise;Stückzahl;Vertragsstatus;Jahresbeitrag",
        "1;K1;m;13.03.1974;31.12.2014;240;100.000,00;jährlich;3;1;3.100,00",
        "2;Risiko;w;25.05.1979;31.12.2019;120;250.000,00;jährlich;2;1;410,50",
        "3;K1;w;01.02.1980;31.12.2012;300;50.000,00;monatlich;1;9;1.500,00",
        encoding="cp1252",
    )
    line = "value bestand.csv --table cso1980 -i 4% --valuation-date 2024-12-31 --draft b.toml"
    assert "there are 3" in run(capsys, line).err
    assert "there already" in run(capsys, line).err
    assert run(capsys, "value bestand.csv --book b.toml").err.count("\n  line ") == 3
    text = Path("b.toml").read_text(encoding="utf-8")
    for key, meaning in (('"1"', "in_force"), ('"9"', "ended"), ("kind", "endowment")):
        text = text.replace(f'{key} = "?"', f'{key} = "{meaning}"')
    Path("b.toml").write_text(text, encoding="utf-8")
    men, women = (cm.load_table(f"cso1980-{sex}").q(range(100)) for sex in ("male", "female"))
    total = 3 * direct("endowment", 40, 20, 1e5, 10, q=men)[1]
    total += 2 * direct("term_life", 40, 10, 2.5e5, 5, q=women)[1]
    outcome = run(capsys, "value bestand.csv --book b.toml")
    assert outcome.row("total")[-1] == pytest.approx(total, abs=0.005), outcome.err
