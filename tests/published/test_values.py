"""Figures from textbooks, examinations and other libraries, each to the digits published."""

import tomllib
from functools import cache
from pathlib import Path

import pytest

import commute as cm
from tests.cases.extras import need_soa_tables

VALUES = Path(__file__).parent / "fixtures" / "values.toml"
ROWS = [
    pytest.param(group, row, id=f"{group['table']}-{row.get('output', row['kind'])}")
    for group in tomllib.loads(VALUES.read_text(encoding="utf-8"))["group"]
    for row in group["rows"]
]
load = cache(cm.load_table)


def by_year(steps):
    """A list by policy year, from the [year, value] pairs at which it changes."""
    if not isinstance(steps, list):
        return steps
    years = range(steps[-1][0] + 1)
    return [next(value for since, value in steps[::-1] if since <= year) for year in years]


def frequency(row, name):
    return cm.CONTINUOUS if row.get(name) == "continuous" else row.get(name, 1)


def table_of(group, row):
    if group["table"].startswith("soa:"):
        need_soa_tables()
    table = load(group["table"])
    if "status" in row:
        return {"joint": cm.joint_life, "last": cm.last_survivor}[row["status"]](table, table)
    return table if "select_age" in row else getattr(table, "ultimate", table)


def life_of(row):
    if "ages" in row:
        return {"age": row["ages"][0], "second_age": row["ages"][1]}
    selected = row.get("select_age", row["age"])
    return {"age": selected, "duration": row["age"] - selected}


def factor(basis, row):
    options = {name: row[name] for name in ("term", "moment", "timing") if name in row}
    if row.get("increasing"):
        options["pattern"] = "increasing"
    method = basis.endowment if row.get("endowment") else getattr(basis, row["kind"])
    return method(frequency=frequency(row, "m"), **life_of(row), **options)


def policy_of(row):
    benefit, pattern = by_year(row["death_benefit"]), None
    if isinstance(benefit, list):
        benefit, pattern = 1, benefit
    if "benefit_growth" in row:
        pattern = cm.Geometric(row["benefit_growth"])
    return cm.Policy(
        row["age"],
        row.get("term"),
        death_benefit=benefit,
        maturity_benefit=row.get("maturity_benefit", 0),
        premium_term=row.get("premium_term"),
        premium_frequency=frequency(row, "premium_m"),
        benefit_frequency=frequency(row, "benefit_m"),
        benefit_pattern=pattern,
        premium_pattern=by_year(row.get("premium_pattern")),
    )


def policy_value(basis, row):
    policy, instalments = policy_of(row), row.get("premium_m", 1)
    expenses = cm.Expenses(
        per_policy=by_year(row.get("per_policy_expense", 0)),
        per_premium=by_year(row.get("premium_expense", 0)),
    )

    def reserve(method="net", **options):
        return cm.reserve(policy, basis, row["t"], method, premium=row.get("premium"), **options)

    return {
        "net_premium": lambda: cm.net_premium(policy, basis) / instalments,
        "gross_premium": lambda: cm.gross_premium(policy, basis, expenses) / instalments,
        "net_reserve": reserve,
        "fpt_reserve": lambda: reserve("fpt"),
        "gross_reserve": lambda: reserve("gross", expenses=expenses),
        "expense_reserve": lambda: reserve("gross", expenses=expenses) - reserve(),
    }[row["output"]]()


@pytest.mark.parametrize(("group", "row"), ROWS)
def test_the_published_figure_is_reproduced(group, row):
    table = table_of(group, row)
    if row["kind"] == "death":
        value = table.death_probability(years=row["t"], **life_of(row))
    else:
        basis = cm.Basis(table, group["interest"], fractional="udd")
        value = policy_value(basis, row) if row["kind"] == "policy" else factor(basis, row)
    expected = pytest.approx(row["expected"], rel=0, abs=row["tolerance"])
    assert value * row.get("scale", 1) == expected, group["source"]
