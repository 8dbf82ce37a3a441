"""Multi-state models in rate books, policy files, explanations and charts."""

import io
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import commute as cm
from commute.cli.app import app

MODEL = cm.load_table("ssdm")
BASIS = cm.Basis(MODEL, 0.04)
BOOK = Path(__file__).parents[2] / "scripts" / "books" / "income_protection.toml"


def test_the_income_protection_range_has_the_premiums_of_its_policies(tmp_path):
    rates = cm.rate_sheet(BOOK, tmp_path / "rates.xlsx").set_index(["product", "plan", "age"])
    monthly = {"premium_frequency": 12, "benefit_frequency": 12, "timing": "immediate"}
    policy = cm.Policy.income_protection(40, 25, 1000, waiting=0.25, longest=2, **monthly)
    costs = cm.Expenses(per_premium=[0.6, 0.1], per_payment=0.05)
    found = rates.loc["After 3 months, for 2 years", "to age 65", 40]
    assert found["gross_rate"] == round(cm.gross_premium(policy, BASIS, costs), 2)
    by_waiting = [f"After {time}" for time in ("4 weeks", "3 months", "12 months")]
    assert rates.loc[by_waiting, "to age 65", 40]["net_rate"].is_monotonic_decreasing


def test_a_book_gives_benefits_by_state_and_reserves_in_one():
    product = {
        "kind": "policy",
        "ages": 50,
        "terms": 10,
        "annuity_benefit": {"sick": 0.1},
        "entry_benefit": {"sick": 1},
        "premium_states": "healthy, sick",
        "issue_state": "sick",
        "reserves": {"state": "healthy"},
        "durations": 4,
    }
    book = {"table": "ssdm", "interest": "4%", "product": [product]}
    policy = cm.Policy(
        50,
        10,
        annuity_benefit={"sick": 100},
        entry_benefit={"sick": 1000},
        premium_states=["healthy", "sick"],
        state="sick",
    )
    assert cm.rate_sheet(book)["net_rate"][0] == pytest.approx(cm.net_premium(policy, BASIS))
    found = cm.rate_sheet(book, factors=True)["reserve"][0]
    assert found == pytest.approx(cm.reserve(policy, BASIS, 4, state="healthy"))


def test_a_live_workbook_refuses_a_model(tmp_path):
    with pytest.raises(cm.InputError, match="multi-state model"):
        cm.rate_sheet(BOOK, tmp_path / "live.xlsx", live=True)


def test_the_working_quotes_factors_by_state():
    policy = cm.Policy(
        50, 15, annuity_benefit={"sick": 2e4}, death_benefit=5e4, waiting=0.25, benefit_frequency=12
    )
    costs = cm.Expenses(per_policy=30, per_premium=0.1)
    working = cm.explain(policy, BASIS, 5, "gross", expenses=costs, state="sick", spell=0.1)
    annuity = BASIS.annuity(50, 15, paid_in="sick", frequency=12, waiting=0.25)
    assert working.looked_up["a2(50, healthy)"] == pytest.approx(annuity, rel=1e-7)
    assert working.steps[0].formula == (
        "(50000 × A1(50, healthy) + 20000 × a2(50, healthy)) / a1(50, healthy)"
    )
    assert working.steps[-1].value == cm.reserve(
        policy, BASIS, 5, "gross", expenses=costs, state="sick", spell=0.1
    )
    assert "Gross reserve at duration 5, if sick" in str(working)
    with pytest.raises(cm.InputError, match="multi-state model"):
        cm.explain(policy, BASIS, 5, "fpt")


def test_the_charts_have_a_curve_for_each_state():
    pytest.importorskip("matplotlib").use("Agg")
    healthy, sick, dead = cm.plot.states(MODEL, 60).lines
    assert (healthy.get_ydata() + sick.get_ydata() + dead.get_ydata()) == pytest.approx(1)
    assert sick.get_xydata()[40] == pytest.approx([70, MODEL.probability(60, 10, to="sick")])
    lines = cm.plot.reserves(cm.Policy.income_protection(50, 10), BASIS).lines
    assert [line.get_label() for line in lines] == ["healthy", "sick"]
    with pytest.raises(cm.InputError, match=r"plot\.states"):
        cm.plot.mortality(MODEL)


POLICIES = """\
product,age,term,duration,payment,waiting,state,spell,annuity_benefit:sick,entry_benefit:sick
income_protection,40,25,10,12000,3 months,healthy,,,
income_protection,40,25,10.5,12000,13 weeks,Sick,2 months,,
policy,45,10,3,,,sick,,500,7000
policy,45,10,3,,,healthy,,0,7000
income_protection,40,25,10,12000,,ill,,,
income_protection,40,25,10,12000,,,,,
"""


def test_a_policy_file_has_a_state_and_benefits_by_state():
    frame = pd.read_csv(io.StringIO(POLICIES))
    protection = partial(cm.Policy.income_protection, 40, 25, 12_000)
    on_entry = partial(cm.Policy, 45, 10, entry_benefit={"sick": 7_000})
    expected = [
        cm.reserve(protection(waiting=0.25), BASIS, 10),
        cm.reserve(protection(waiting=91 / 365.25), BASIS, 10.5, state="sick", spell=1 / 6),
        cm.reserve(on_entry(annuity_benefit={"sick": 500}), BASIS, 3, state="sick"),
        cm.reserve(on_entry(), BASIS, 3),
    ]
    assert list(cm.value_portfolio(frame[:4], BASIS)["reserve"]) == pytest.approx(expected)
    total = cm.portfolio_totals(frame[:4], BASIS).loc["total"]
    assert (total["annuity"], total["sum_assured"]) == (24_500, 14_000)
    with pytest.raises(cm.InputError, match=r"(?s)row 4: state must be one.*row 5: state is blank"):
        cm.value_portfolio(frame, BASIS)
    with pytest.raises(cm.InputError, match="no column for state"):
        cm.value_portfolio(frame.drop(columns="state"), BASIS)


def test_a_book_values_a_file_with_its_cash_flows(tmp_path):
    book, policies = tmp_path / "book.toml", tmp_path / "policies.csv"
    book.write_text(
        'format = 1\ntable = "ssdm"\ninterest = "4%"\ntiming = "arrears"\n'
        '[[product]]\nname = "IP"\nkind = "income_protection"\nwaiting = "6 months"\n'
        '[[product]]\nname = "Lump"\nkind = "policy"\nannuity_benefit = { sick = 0.1 }\n'
        "entry_benefit = { sick = 1 }\n"
    )
    policies.write_text(
        "product,age,term,duration,sum_assured,state\nIP,40,25,10,1000,sick\nLump,50,9,2,1000,healthy\n"
    )
    protection = cm.Policy.income_protection(40, 25, 1000, waiting=0.5, timing="immediate")
    lump = cm.Policy(
        50, 9, annuity_benefit={"sick": 100}, entry_benefit={"sick": 1000}, timing="immediate"
    )
    expected = [cm.reserve(protection, BASIS, 10, state="sick"), cm.reserve(lump, BASIS, 2)]
    flows, output = tmp_path / "flows.csv", tmp_path / "valued.csv"
    command = ["value", policies, "--book", book, "-o", output, "--cash-flows", flows]
    done = CliRunner().invoke(app, [*map(str, command), "--sensitivities"])
    assert done.exit_code == 0, done.output
    assert list(pd.read_csv(output)["reserve"]) == pytest.approx(expected, abs=0.01)
    assert pd.read_csv(flows)["present_value"].sum() == pytest.approx(sum(expected), abs=0.1)
