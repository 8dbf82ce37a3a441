"""No report shows Python or an internal name. The columns of data files keep their own."""

import re
from pathlib import Path

import openpyxl
import pytest

import commute as cm
from tests.cli.running import run

BOOKS = Path(__file__).parents[2] / "scripts" / "books"
CODE = re.compile(
    r"\b[A-Za-z]+_\w+\b(?!\.(?:toml|csv))"  # a snake_case name that is not a file's
    r"|\b[a-z]{2,}=\S"  # a keyword argument
    r"|\b[A-Z][a-z]{2,}\w*\("  # a constructor
    r"|\b(?:udd|woolhouse\d|inf|nan|True|False|fpt|crvm|MID_YEAR|CONTINUOUS)\b"
    r"|[\[(]\d\.\d+, \d"  # a list of shares
)
# These sheets are data, in the spellings that programs read back.
DATA_SHEETS = ("Policies", "Totals", "Rejected", "About")

RATES = "rates --table sult -i 4% --ages 40"
FLAGS = (
    "--product endowment,term_fix --terms 10 --modes 1,12 --fractional udd "
    "--per-premium 50%,5% --per-sum-paid-up 0.1% --expense-frequency 4 --refund-years all"
)
WORKBOOKS = {
    "columns": "columns sult -i 4% --benefit-frequency continuous",
    "select columns": "columns cso2017-male -i 4% --age 40",
    "joint columns": "columns sult -i 4% --age-gap 3 --lives last_survivor",
    "values by state": "columns ssdm -i 4%",
    "live columns": "columns ilt -i 4% --live",
    "rates": f"{RATES} {FLAGS} --reserves fpt",
    "live rates": f"{RATES} {FLAGS} --live",
    "valuation on flags": "value p.csv --table sult -i 4% --method fpt --per-premium 50%,5%",
    "changed book": f"rates {BOOKS}/endowment_tariff.toml --ages 40 --policy-fee 30 --per-sum 0.1%",
    "live bonuses": f"rates {BOOKS}/with_profits.toml --ages 40 --live",
    **{
        name: f"rates {BOOKS}/{name}.toml --ages 55"
        for name in ("annuities", "income_protection", "us_life", "with_profits")
    },
    **{
        name: f"value {BOOKS}/{name}.csv --book {BOOKS}/{name}.toml --sensitivities"
        for name in ("year_end", "pension_scheme")
    },
}

SULT = cm.load_table("sult")
COSTS = cm.Expenses(
    [100, 20], [0.5, 0.05], per_claim=0.01, at_maturity=9, per_payment=0.02, frequency=12
)
BONUS = cm.Bonus(0.02, 0.03, "start")
EXPLAINED = {
    "monthly": (cm.Policy.whole_life(40, 1000, premium_frequency=12), SULT, "udd"),
    "woolhouse": (cm.Policy.annuity(60, 100, guarantee=5, benefit_frequency=4), SULT, "woolhouse3"),
    "bonus": (cm.Policy.endowment(40, 20, 1000, bonus=BONUS, benefit_frequency=cm.MID_YEAR), SULT),
    "refund": (cm.Policy.whole_life(40, 9, refund_years=float("inf"), refund="gross"), SULT),
    "rider": (cm.Policy.term_fix(40, 20, 1000) + cm.Policy.family_income(40, 10, 100), SULT),
    "pattern": (cm.Policy.term_life(40, 9, benefit_pattern=cm.Geometric(0.02)), SULT),
    "lapses": (cm.Policy.term_life(40, 9.5), SULT.with_lapses([0.1, 0.05])),
    "two lives": (cm.Policy.whole_life(40, second_age=38), cm.last_survivor(SULT, SULT)),
    "states": (cm.Policy.income_protection(40, 20, 1000, waiting=0.25), cm.load_table("ssdm")),
    "pension": (
        cm.Policy.pension(
            50, 1000, retirement_age=65, increase=0.02, spouse_share=0.5, second_age=47
        ),
        cm.joint_life(SULT, SULT),
    ),
}


def code_in(texts):
    return sorted({text for text in texts if isinstance(text, str) and CODE.search(text)})


@pytest.mark.parametrize(
    "text", ["per_premium", "rate=[0.5]", "[0.5, 0.05]", "Bonus(0.02)", "for inf years", "udd"]
)
def test_code_is_found(text):
    assert code_in([text])


@pytest.mark.parametrize("name", WORKBOOKS)
def test_a_workbook_is_in_words(name, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.csv").write_text("product,age,term,sum_assured,duration\nterm_life,40,20,1000,10\n")
    outcome = run(capsys, WORKBOOKS[name], "-o", path := tmp_path / "out.xlsx")
    assert outcome.status == 0, outcome.err
    book = openpyxl.load_workbook(path, data_only=True, read_only=True)
    reports = [sheet for sheet in book if sheet.title not in DATA_SHEETS]
    cells = [cell for sheet in reports for row in sheet.values for cell in row]
    book.close()
    assert code_in([*cells, *book.sheetnames]) == []


@pytest.mark.parametrize("name", EXPLAINED)
def test_an_explanation_is_in_words(name):
    policy, table, *rule = EXPLAINED[name]
    working = cm.explain(policy, cm.Basis(table, 0.04, *rule), 3, "gross", expenses=COSTS)
    assert code_in(str(working).splitlines()) == []


@pytest.mark.parametrize(
    "flags",
    [
        "whole_life --premium-term 5 --benefit-pattern decreasing",
        "term_life --term 5 --premium-term life",
        "annuity --benefit-frequency mid-year",
        "pure_endowment --term 5 --benefit-pattern increasing",
    ],
)
def test_a_message_about_flags_is_in_words(flags, capsys):
    outcome = run(capsys, f"explain --table sult -i 4% --age 40 --product {flags}")
    assert outcome.status and code_in(outcome.err.splitlines()) == []
