"""Bad usage has its own status, and advice is in the user's own terms."""

import re
from pathlib import Path

import openpyxl
import pytest
from typer.main import get_command

from commute.cli.app import app
from tests.cli.running import run

RATES = "rates --table sult -i 4% --product endowment --ages 40"
VALUE = "value p.csv --table sult -i 4%"
EXPLAIN = "explain --table sult -i 4% --product endowment --age 40 --term 20"
BOOK = (
    'format = 1\ntable = "sult"\ninterest = "4%"\nages = 40\n{}\n[[product]]\nkind = "whole_life"'
)


@pytest.fixture(autouse=True)
def policies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.csv").write_text("product,age,term,sum_assured,duration\nterm_life,40,20,1000,10\n")


@pytest.mark.parametrize(
    "line",
    [
        RATES,
        f"{RATES} --terms 10 --per-sum 2",
        f"{RATES} --terms 10 --rating +50%",
        f"{RATES} --terms 10 --guarantee 5",
        f"{RATES} --terms 10 --scale 1%",
        f"{VALUE} --per-premium 5",
        f"{VALUE} --method zillmer",
        f"{VALUE} --valuation-date soon",
        f"{VALUE} --product endowmint",
        f"{VALUE} --approximation rough",
        f"{VALUE} --approximation mean --method none",
        f"{EXPLAIN} --rating +0.5",
        f"{EXPLAIN} --premium-term 30",
        f"{EXPLAIN} --alive neither",
    ],
)
def test_flags_that_cannot_be_used_are_bad_usage(capsys, line):
    assert run(capsys, line).status == 2


@pytest.mark.parametrize(
    ("key", "advice"),
    [
        ('rating = "+50%"', "write 150% or 1.5"),
        ("rating = +0.5", "write 150% or 1.5"),
        ("death_benefit = 100000", "multiple of the sum"),
    ],
)
def test_a_book_is_told_what_its_key_means(capsys, key, advice):
    Path("book.toml").write_text(BOOK.format(key))
    outcome = run(capsys, "rates book.toml")
    assert outcome.status == 1 and advice in outcome.err


def test_advice_on_a_file_names_flags_alone(capsys):
    Path("p.csv").write_text("product,age,sum_assured,duration,Pay Period (yrs)\nannuity,40,1,1,1")
    error = run(capsys, VALUE).err
    assert 'as in --map "premium_term=Pay Period (yrs)".' in error
    assert "columns=" not in error and "ignore=" not in error


@pytest.mark.parametrize(
    "command", ["rates --product term_life --ages 40 --terms 20", "value p.csv"]
)
def test_a_sum_that_is_paid_on_lapse_is_said_to_be(capsys, command):
    rows = "".join(f"{age},0.002,0.05\n" for age in range(40, 70))
    Path("d.csv").write_text("age,(aq)death,(aq)lapse\n" + rows)
    line, said = f"{command} --table d.csv --decrements -i 4%", "every exit: death, lapse"
    printed = "".join(run(capsys, line)[1:])
    assert said in printed and "death_benefit" in printed
    assert run(capsys, f"{line} -o out.xlsx").status == 0
    book = openpyxl.load_workbook("out.xlsx")
    sheets = [sheet.title for sheet in book if said in str(list(sheet.values))]
    assert "Basis" in sheets and len(sheets) == 1 + command.startswith("rates")


@pytest.mark.parametrize("command", get_command(app).commands)
def test_help_shows_no_types_and_an_example_that_runs(capsys, command):
    Path("policies.csv").write_text(Path("p.csv").read_text())
    shown = run(capsys, f"{command} --help").out
    assert not re.search(r"<\w+>", shown + run(capsys, "--help").out)
    example = " ".join(shown.split("Example:")[1].split())
    assert example.startswith(f"commute {command} ")
    assert run(capsys, example.removeprefix("commute ")).status == 0


@pytest.mark.parametrize("command", get_command(app).commands.values())
def test_only_a_few_flags_have_no_subject(command):
    assert len([one for one in command.params if not one.rich_help_panel]) <= 6


def test_the_status_of_two_lives_has_two_names(capsys):
    line = "explain --table sult -i 5% --product annuity --age 60 --second-age 60 --duration 0"
    new, old = (run(capsys, f"{line} {flag} last_survivor") for flag in ("--lives", "--status"))
    # The SULT prints 14.9041 for one life at 60, and 13.2497 for two: twice that less this.
    assert new == old and "Net premium 16,558.4" in " ".join(new.out.split())


def test_a_pension_is_explained_with_no_premium(capsys):
    line = "explain --table sult -i 5% --age 60 --retirement-age 65 --payment 1000 --product"
    shown = " ".join(run(capsys, f"{line} pension").out.split())
    assert "none is due on a pension" in shown
    # The SULT prints 0.76687 for the pure endowment, and 13.5498 for the annuity at 65.
    assert "reserve at duration 0 10,39" in shown
    assert run(capsys, f"{line} annuity").status == 2
