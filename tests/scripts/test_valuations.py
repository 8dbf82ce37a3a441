"""The worked valuations, against sums over every payment that share no code with the package."""

import csv
import datetime as dt
import runpy
from math import ceil, exp, floor, log
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import commute as cm

SCRIPTS = Path(__file__).parents[2] / "scripts"
TODAY = dt.date(2025, 12, 31)
SEXES = {"M": "male", "F": "female"}


def rows_of(name):
    with (SCRIPTS / "books" / name).open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def years_between(first, last=TODAY):
    start = dt.date.fromisoformat(first)
    whole = last.year - start.year - ((last.month, last.day) < (start.month, start.day))
    before, after = (start.replace(year=start.year + whole + k) for k in (0, 1))
    return whole + (last - before) / (after - before)


def survivors(name, **options):
    """l at any age from 25, with deaths uniform over each year."""
    l = [1.0]
    for q in cm.load_table(name, **options).q(range(25, 121)):
        l.append(l[-1] * (1 - q))
    l += [0.0] * 200
    return lambda age: l[floor(age) - 25] * (1 - age % 1) + l[floor(age) - 24] * (age % 1)


def life_reserve(row):
    issued = dt.date.fromisoformat(row["Issued"])
    is_old, is_endowment = issued.year <= 2016, row["Plan"] == "E"
    l = survivors(f"cso{2001 if is_old else 2017}-{SEXES[row['Sex']]}", ultimate=True)
    v, age = 1 / (1.045 if is_old else 1.04), round(years_between(row["Born"], issued))
    term = 121 - age if row["Plan"].startswith("WL") else int(row["Term"])
    m, total = {"A": 1, "H": 2, "Q": 4, "M": 12}[row["Mode"]], float(row["Sum assured"])

    def outgo_and_premiums(t):
        claims = (
            v ** (k + 1) * (l(age + max(k, t)) - l(age + k + 1)) for k in range(floor(t), term)
        )
        outgo = total * (sum(claims) + is_endowment * v**term * l(age + term))
        outgo += is_endowment * 40 * sum(v**k * l(age + k) for k in range(ceil(t), term))
        paid = sum(v ** (k / m) * l(age + k / m) for k in range(ceil(t * m), term * m)) / m
        return outgo / (v**t * l(age + t)), paid / (v**t * l(age + t))

    now = years_between(row["Issued"])
    if row["Status"] == "90" or now > term:
        return 0
    (outgo, paid), (later_outgo, later_paid) = outgo_and_premiums(0), outgo_and_premiums(now)
    # The 5% of each premium is in the premium too, and so cancels.
    return later_outgo - (row["Status"] == "10") * outgo / paid * later_paid


def pension_payments(row):
    """The time and the expected amount of each."""
    member, age = survivors(f"iam2012-{SEXES[row['Sex']]}"), years_between(row["DOB"])
    spouse = survivors(f"iam2012-{SEXES[row['Spouse sex'] or 'F']}")
    wait = max(65 - age, 0) if row["Category"] == "DEF" else 0
    for k in range(12 * 80):
        t = wait + k / 12
        share = member(age + t) / member(age)
        if row["Spouse DOB"]:
            other = years_between(row["Spouse DOB"])
            share += 0.5 * (1 - share) * spouse(other + t) / spouse(other)
        yield t, share * float(row["Pension pa"]) / 12 * 1.02**wait * 1.025 ** (k // 12)


def run(script, folder):
    path = runpy.run_path(str(SCRIPTS / script))["main"](folder)
    return openpyxl.load_workbook(path), pd.read_excel(path, "Policies", engine="openpyxl")


def line(sheet, label):
    return next(
        [cell for cell in row if cell is not None] for row in sheet.values if row[0] == label
    )


def test_the_year_end_valuation(tmp_path):
    book, policies = run("year_end_valuation.py", tmp_path)
    rows = rows_of("year_end.csv")
    reserves = [life_reserve(row) for row in rows]
    assert policies["reserve"].tolist() == pytest.approx(reserves, rel=1e-9)
    totals = {"North": 0, "South": 0}
    for row, reserve in zip(rows, reserves, strict=True):
        totals[row["Region"]] += int(row["Policies"]) * reserve
    total = pytest.approx(sum(totals.values()), rel=1e-9)
    assert book.sheetnames[:4] == ["Summary", "Cash flows", "Sensitivities", "Policies"]
    summary = book["Summary"]
    assert line(summary, "Valuation date")[1] == "2025-12-31"
    assert line(summary, "North")[-1] == pytest.approx(totals["North"], rel=1e-9)
    assert [line(summary, "Total")[-1], line(book["Cash flows"], "Total")[-1]] == [total, total]
    assert line(book["Sensitivities"], "Base")[1] == total
    counted = ("In force (2 paid up)", "Matured", "Ended", "Rejected", "Rows read")
    assert [line(summary, label)[1] for label in counted] == [10, 1, 1, 0, 12]
    assert len(book["Cash flows"]._charts) == 1


def test_the_pension_scheme(tmp_path):
    book, members = run("pension_scheme.py", tmp_path)
    spot = [float(row["Spot rate"][:-1]) / 100 for row in rows_of("spot_rates.csv")]
    payments = [list(pension_payments(row)) for row in rows_of("pension_scheme.csv")]

    def values(shift):
        logs = [n * log(1 + spot[min(n, 30) - 1] + shift) for n in range(120)]

        def v(t):
            return exp(-(logs[floor(t)] * (1 - t % 1) + logs[floor(t) + 1] * (t % 1)))

        return [sum(v(t) * paid for t, paid in own) for own in payments]

    assert members["reserve"].tolist() == pytest.approx(values(0), rel=1e-9)
    assert line(book["Sensitivities"], "Interest -1%")[1] == pytest.approx(
        sum(values(-0.01)), rel=1e-9
    )
    in_2032 = sum(paid for own in payments for t, paid in own if 6 <= t < 7)
    assert line(book["Cash flows"], 2032)[1] == pytest.approx(in_2032, rel=1e-9)
