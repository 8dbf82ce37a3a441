"""One contract has one value, whether it comes from Python, flags, a book or a policy file."""

import json
import random
from math import exp, inf, log
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import commute as cm
from commute.books.keys import as_key
from commute.errors import Mention, worded
from tests.audit.calculator import check
from tests.cli.running import run

ON_SULT = "--table sult -i 4%"
BASIS = cm.Basis(cm.load_table("sult"), 0.04)
# Each argument's values in Python, with the ways in which they may be typed.
MODES = {1: ["1", "annual", "Yearly"], 2: ["semi-annual"], 12: ["12", "Monthly"]}
PATTERNS = {
    cm.Geometric(0.025): ["2,5%", "2.5%", "geometric 0.025"],
    cm.Arithmetic(0.1): ["arithmetic 10%"],
    (0.5, 1, 2): ["0.5,1,2", "0,5 1 2", "[0.5, 1, 2]"],
}
ANY_PRODUCT = {
    "premium_frequency": MODES,
    "benefit_frequency": MODES,
    "premium_pattern": PATTERNS,
    "rating": {1.5: ["1.5", "150%"]},
    "premium_term": {1: ["1"], 5: ["5"], "single": ["single", "Single premium"]},
}
REFUND = {
    "refund_years": {3: ["3"], inf: ["all", "life"]},
    "refund": {"gross": ["gross"], "net": ["Net"]},
    "refund_share": {0.5: ["50%", "0.5"]},
    "refund_interest": {0.025: ["2,5%"]},
}
BONUS = {
    "bonus": {
        cm.Bonus(0.03): ["simple 3%", "Simple 0.03"],
        cm.Bonus(0.02, 0.02, "start"): ["compound 2% at start"],
        cm.Bonus(0.01, 0.025): ["super-compound 1% 2,5%"],
    }
}
RIDERS = {
    "riders": {
        (cm.Policy.term_life(40, 10, 200_000, benefit_frequency=4),): [
            "term 200% for 10 quarterly",
            "Term assurance 2 to 50 quarterly",
        ],
        (cm.Policy.family_income(40, 25, 10_000), cm.Policy.pure_endowment(40, 5, 50_000)): [
            "family income 10% to age 65 + pure endowment 0.5 for 5 years"
        ],
    }
}
ARREARS = {"timing": {"immediate": ["immediate", "arrears"]}}
TERM, GROWTH = {"term": {20: ["20", "to 60"]}}, {"benefit_pattern": PATTERNS}
# For each product: its names, the arguments that it always has, and those that it may have.
PRODUCTS = {
    "whole_life": (["whole_life", "Whole of life"], {}, GROWTH | BONUS),
    "term_life": (["term_life", "term"], TERM, GROWTH),
    "endowment": (["Endowment"], TERM, GROWTH | BONUS | RIDERS),
    "term_fix": (["term-fix", "Terme fixe"], TERM, BONUS | RIDERS),
    "family_income": (["family income"], TERM, GROWTH | ARREARS),
    "pure_endowment": (
        ["pure endowment"],
        TERM | {"refund_years": REFUND["refund_years"]},
        REFUND | BONUS,
    ),
    "annuity": (
        ["annuity", "life annuity"],
        {"deferral": {10: ["10", "to 50"]}},
        GROWTH | ARREARS | {"guarantee": {5: ["5"]}},
    ),
}
COSTS = {
    "per_premium": {(0.3, 0.025): ["30%,2.5%", "0.3; 2,5%"]},
    "per_policy": {20: ["20", "$20"]},
    "per_claim": {0: ["0"], 0.01: ["1%"]},
    "at_maturity": {0: ["0"], 50: ["50"]},
    "per_payment": {0: ["0"], 0.015: ["1,5%"]},
    "initial_commission": {0: ["0"], 0.25: ["25%"]},
    "frequency": MODES,
}
IN_BOOKS = {"product": "kind", "age": "ages", "term": "terms", "premium_term": "premium_terms"}
IN_BOOKS |= {"deferral": "deferrals", "premium_frequency": "modes", "sum_assured": "bands"}
IN_BOOKS |= {"duration": "durations"}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def flags(typed):
    return [f"--{name.replace('_', '-')}={text}" for name, text in typed.items()]


def toml(typed):
    return [f"{name} = {json.dumps(text)}" for name, text in typed.items()]


def succeeds(capsys, line, *more):
    outcome = run(capsys, line, *more)
    assert outcome.status == 0, outcome.err
    return outcome.out


def by_explain(capsys, typed, costs):
    found = check(succeeds(capsys, f"explain {ON_SULT}", *flags(typed | costs)))
    return found["P"], found["G"], found["V"]


def by_value(capsys, typed, costs):
    pd.DataFrame([typed]).to_csv("in.csv", index=False)
    succeeds(capsys, f"value in.csv {ON_SULT} -o out.csv", *flags(costs))
    return pd.read_csv("out.csv").loc[0, ["net_premium", "gross_premium", "reserve"]]


def per_policy(rates, factors):
    return (
        100 * rates["net_rate"].item(),
        100 * rates["gross_rate"].item(),
        100 * factors["reserve"].item(),
    )


def by_rates(capsys, typed, costs):
    keys = {(IN_BOOKS | {"product": "product"}).get(name, name): v for name, v in typed.items()}
    for more in ("-o rates.csv", "--factors -o factors.csv"):
        succeeds(capsys, f"rates {ON_SULT} --reserves net {more}", *flags(keys | costs))
    return per_policy(pd.read_csv("rates.csv"), pd.read_csv("factors.csv"))


def by_book(_, typed, costs):
    keys = {IN_BOOKS.get(name, name): text for name, text in typed.items()}
    top = {"format": 1, "table": "sult", "interest": "4%", "rating": keys.pop("rating", 1)}
    lines = [*toml(top), "[[product]]", "reserves = true", *toml(keys), "[product.expenses]"]
    Path("book.toml").write_text("\n".join([*lines, *toml(costs)]))
    return per_policy(cm.rate_sheet("book.toml"), cm.rate_sheet("book.toml", factors=True))


FRONT_ENDS = (by_explain, by_value, by_rates, by_book)


@pytest.mark.parametrize("seed", range(35))
def test_a_random_contract_has_one_value_in_every_front_end(capsys, seed):
    rng = random.Random(seed)
    product = list(PRODUCTS)[seed % len(PRODUCTS)]
    names, always, optional = PRODUCTS[product]
    known = always | {n: v for n, v in (ANY_PRODUCT | optional).items() if rng.random() < 0.6}
    chosen, expenses = ({n: rng.choice(list(v)) for n, v in own.items()} for own in (known, COSTS))
    duration = rng.randrange(1, 15)
    single = {"premium_term": 1, "premium_frequency": 1}
    arguments = chosen | (single if chosen.get("premium_term") == "single" else {})
    amount = "payment" if product in ("annuity", "family_income") else "sum_assured"
    policy = getattr(cm.Policy, product)(40, **{amount: 100_000}, **arguments)
    loadings = cm.Expenses(**expenses)
    expected = (
        cm.net_premium(policy, BASIS, loadings),
        cm.gross_premium(policy, BASIS, loadings),
        cm.reserve(
            policy, BASIS, duration, expenses=loadings if policy.refund == "gross" else None
        ),
    )
    for front_end in FRONT_ENDS:
        typed = {"product": rng.choice(names), "age": 40, "duration": duration}
        typed["sum_assured"] = rng.choice(["100000", "100_000", "1e5"])
        typed |= {name: rng.choice(known[name][value]) for name, value in chosen.items()}
        costs = {name: rng.choice(COSTS[name][value]) for name, value in expenses.items()}
        # `explain` is read from its print, which has about seven digits.
        digits = 1e-6 if front_end is by_explain else 1e-12
        found = tuple(front_end(capsys, typed, costs))
        assert found == pytest.approx(expected, rel=digits), (front_end.__name__, typed)


@pytest.mark.parametrize("front_end", [by_explain, by_value])
def test_a_reserve_takes_the_bonus_that_is_attached(capsys, front_end):
    typed = {"product": "endowment", "age": 40, "term": 20, "sum_assured": 1000, "duration": 5}
    found = tuple(front_end(capsys, typed | {"attached_bonus": 150}, {"per_policy": "1"}))
    expected = 1150 * BASIS.endowment(45, 15) - found[0] * BASIS.annuity(45, 15)
    assert found[2] == pytest.approx(expected, rel=1e-5)


def test_a_policy_file_may_say_who_has_died():
    policies = pd.DataFrame(
        {"product": "term fix", "age": 40, "term": 20, "now": ["alive", "Dead"]}
    )
    policies = policies.assign(sum_assured=1000, duration=5)
    found = cm.value_portfolio(policies, BASIS, columns={"state": "now"})["reserve"]
    alive = cm.reserve(cm.Policy.term_fix(40, 20, 1000), BASIS, 5)
    assert found.tolist() == pytest.approx([alive, 1000 / 1.04**15])


def sult_survival(years):
    """From age 40, by the table's own Makeham law."""
    return exp(-0.00022 * years - 2.7e-6 * 1.124**40 * (1.124**years - 1) / log(1.124))


@pytest.mark.parametrize("front_end", FRONT_ENDS)
@pytest.mark.parametrize(("premium_term", "instalments"), [("single", 1), ("1", 12)])
def test_a_single_premium_has_no_mode_but_one_year_has(
    capsys, front_end, premium_term, instalments
):
    typed = {"product": "pure_endowment", "age": 40, "term": 20, "sum_assured": 100_000}
    typed |= {"duration": 1, "premium_term": premium_term, "premium_frequency": "monthly"}
    times = [k / instalments for k in range(instalments)]
    q = 1 - sult_survival(1)  # with deaths uniform over the year
    annuity = sum((1 - t * q) * 1.04**-t for t in times) / instalments
    premium = 1e5 * sult_survival(20) * 1.04**-20 / annuity
    found = front_end(capsys, typed, {"per_premium": "20%"})
    assert tuple(found)[:2] == pytest.approx((premium, premium / 0.8), rel=1e-7)


@pytest.mark.parametrize("name", ["out.xlsx", "out.parquet"])
def test_an_output_that_is_valued_again_keeps_its_single_premiums(name):
    rows = "".join(f"endowment,40,to 60,1000,0.25,{term},monthly\n" for term in ("single", 1, ""))
    header = "product,age,term,sum_assured,duration,premium_term,premium_frequency\n"
    Path("in.csv").write_text(header + rows)
    cm.value_portfolio_file("in.csv", BASIS, name)
    again = cm.value_portfolio_file(name, BASIS, prefix="new_").head
    assert again["new_reserve"].tolist() == pytest.approx(again["reserve"].tolist())


def test_a_flag_is_parsed_once(capsys):
    out = succeeds(capsys, f"rates {ON_SULT} --product term --ages 40 --terms 1 --rating 2500%")
    assert f"{1000 * 25 * (1 - sult_survival(1)) / 1.04:.4f}" in out


def test_any_word_for_a_sex_picks_its_table(capsys):
    rows = "".join(f"whole_life,40,1,0,{sex}\n" for sex in ("F", "women", "Femme", "men"))
    Path("in.csv").write_text("product,age,sum_assured,duration,sex\n" + rows)
    succeeds(capsys, "value in.csv --table cso1980 --by sex -i 4% -o out.csv")
    *women, man = pd.read_csv("out.csv")["net_premium"]
    assert len(set(women)) == 1 and women[0] < man


def test_each_front_end_spells_an_argument_its_own_way(capsys):
    Path("in.tsv").write_text("product\tage\tsum_assured\tduration\nwhole_life\t40\t1.500\t1\n")
    succeeds(capsys, f"value in.tsv {ON_SULT} --rejects bad.csv")
    assert "--policy-decimal" in Path("bad.csv").read_text()
    with pytest.raises(cm.InputError, match='decimal=","'):
        cm.value_portfolio_file("in.tsv", BASIS)
    assert worded(f"Add {Mention('close', True)}.", as_key) == "Add close = true."


def test_an_age_that_the_table_lacks_is_bad_data(capsys):
    outcome = run(capsys, f"rates {ON_SULT} --product whole_life --ages 10")
    assert outcome.status == 1 and "--ages must be from 20 to 130" in outcome.err


def test_a_report_states_its_assumptions_in_words(capsys):
    Path("in.csv").write_text("product,age,sum_assured,duration\nwhole_life,40,1000,1\n")
    more = "--per-premium 50%,5% --method zillmer --zillmer 2% --floor --default premium_pattern=3%"
    succeeds(capsys, f"value in.csv {ON_SULT} {more} -o out.xlsx")
    stated = dict(openpyxl.load_workbook("out.xlsx")["Basis"].values)
    assert stated["Expense: per premium"] == "50% in year 1, then 5% of each premium"
    assert stated["Reserve method"] == (
        "Zillmer method, with an allowance of 2% of the sum, never below 0"
    )
    assert stated["Default premium pattern"] == "grows by 3% a year, on each anniversary"
