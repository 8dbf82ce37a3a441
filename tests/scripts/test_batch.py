"""The batch scripts run, and a cell of each is worked out again from the tables' bare rates."""

import runpy
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from pytest import approx

import commute as cm

SCRIPTS = Path(__file__).parents[2] / "scripts"


def run(name, *arguments):
    return openpyxl.load_workbook(runpy.run_path(str(SCRIPTS / name))["main"](*arguments))


def cell(sheet, age, column):
    return next(row for row in sheet.values if row[0] == age)[column]


def discounted_survival(q, i):
    return np.cumprod([1, *(1 - q)]) / (1 + i) ** np.arange(len(q) + 1)


def term_rate(i):
    """Ten years at 40, with claims paid at once."""
    q = cm.load_table("cso2017-male-nonsmoker").q(40, np.arange(10))
    worth = discounted_survival(q, i)[:-1]
    claims = (worth * q).sum() / (1 + i) * i / np.log1p(i)
    gross = (100_150 * claims + 200) / (0.95 * worth.sum() - 0.75)
    return 1000 * claims / worth.sum(), gross / 100


def test_the_us_range(tmp_path):
    sheet = run("us_life_rates.py", tmp_path / "new")["Level term Male nonsmoker"]
    assert (cell(sheet, 40, 1), cell(sheet, 40, 6)) == approx(term_rate(0.04), abs=0.005)
    assert len(pd.read_csv(tmp_path / "new" / "us_life_rates.csv")) > 2000


def test_the_annuity_range(tmp_path):
    ages = np.arange(65, 121)
    improvement = cm.read_scale("g2-male").rates[np.minimum(ages, 105)]
    q = cm.load_table("iam2012-male").rates[ages] * (1 - improvement) ** (2026 + ages - 65 - 2012)
    months = np.arange(12 * len(q)) / 12
    living = np.interp(months, np.arange(len(q) + 1), discounted_survival(q, 0))
    sheet = run("annuity_rates.py", tmp_path)["Life annuity Male"]
    assert cell(sheet, 65, 1) == round(1000 * (living / 1.045**months).sum() / 12)


def test_the_endowment_tariff(tmp_path):
    male, female = (cm.load_table("cso2017", sex=sex).q(35, np.arange(30)) for sex in "mf")
    annuity = discounted_survival(0.7 * male + 0.3 * female, 0.01)[:-1].sum()
    gross = (1 - annuity * 0.01 / 1.01 + 0.002 * annuity) / (0.98 * annuity - 0.04 * 30)
    assert cell(run("endowment_tariff.py", tmp_path)["Endowment"], 35, 10) == round(1000 * gross, 2)


def test_the_with_profits_range():
    rates = cm.rate_sheet(SCRIPTS / "books" / "with_profits.toml")
    plan = rates.query("product == 'Education plan' and plan == '15 years' and mode == 'annual'")
    annuity = discounted_survival(cm.load_table("sult").q(35, np.arange(15)), 0.045)[:-1].sum()
    expected = round(1000 * (1.0175 / 1.045) ** 15 / annuity, 2)
    assert plan.query("age == 35")["net_rate"].tolist() == [expected] * 2


def test_the_interest_sensitivity(tmp_path):
    book = SCRIPTS / "books" / "us_life.toml"
    sheet = run("interest_sensitivity.py", tmp_path, book, ["4%", "2%"])["Level term"]
    row = next(row for row in sheet.values if row[4] == 40)
    base, lower = term_rate(0.04)[1], term_rate(0.02)[1]
    assert row[5:] == approx((base, lower, lower / base - 1))
