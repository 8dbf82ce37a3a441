import os
import subprocess
import sys

import pandas as pd
import pytest

import commute as cm
from tests.cli.running import COMMAND, ENVIRONMENT, run
from tests.portfolio.samples import (
    EXPECTED,
    HEADER,
    LINES,
    TABLE,
    Q,
    assert_values,
    cells,
    direct,
    written,
)

VALUE = "value in.csv --table q.csv --interest 4%"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cm.write_table(TABLE, "q.csv")
    written(tmp_path / "in.csv", HEADER, *LINES)


def test_value_adds_two_columns_and_prints_the_totals(capsys, tmp_path):
    outcome = run(capsys, f"{VALUE} -o out.csv")
    assert outcome.status == 0 and "2 read, 2 valued, 0 rejected" in outcome.err
    assert [row[:-2] for row in cells(tmp_path / "out.csv")] == cells(tmp_path / "in.csv")
    assert_values(pd.read_csv("out.csv"), EXPECTED)
    sums = [sum(column) for column in zip(*EXPECTED, strict=True)]
    assert outcome.row("total") == pytest.approx([2, 102_500.5, *sums], abs=0.005)


def test_with_no_output_the_rows_are_printed(capsys):
    line = next(line for line in run(capsys, VALUE).out.splitlines() if "00123" in line)
    assert line.split()[-2:] == [f"{value:.2f}" for value in EXPECTED[0]]


def test_bad_rows_end_with_status_1_unless_they_have_a_file(capsys, tmp_path):
    written(tmp_path / "in.csv", HEADER, "1,endowment,140,5,1,1", *LINES)
    outcome = run(capsys, f"{VALUE} -o out.csv")
    assert (outcome.status, outcome.out) == (1, "") and "row 2: age must be" in outcome.err
    assert not os.path.exists("out.csv")
    outcome = run(capsys, f"{VALUE} -o out.csv --rejects bad.csv")
    assert outcome.status == 0 and "3 read, 2 valued, 1 rejected" in outcome.err


def test_a_column_picks_among_named_tables_and_another_gives_the_interest(capsys, tmp_path):
    heavy = [min(1, 2 * q) for q in Q[:81]] + [1]
    cm.write_table(cm.LifeTable.from_qx(heavy), "heavy.csv")
    rows = [f"{LINES[0]},M,S,3%", f"{LINES[0]},F,N,0.04"]
    written(tmp_path / "in.csv", f"{HEADER},sex,smoker,interest", *rows)
    run(
        capsys, "value in.csv --by sex --by smoker --table M,S=heavy.csv --table F,N=q.csv -o o.csv"
    )
    first = direct("endowment", 40, 20, 1e5, 10, interest=0.03, q=heavy)
    assert_values(pd.read_csv("o.csv"), [first, EXPECTED[0]])


def test_one_table_of_two_sexes_is_split_by_the_column(capsys, tmp_path):
    written(tmp_path / "in.csv", f"{HEADER},sex", f"{LINES[0]},F", f"{LINES[0]},male")
    run(capsys, "value in.csv --table cso1980 --by sex --interest 4% -o out.csv")
    rates = [cm.load_table(f"cso1980-{sex}").q(range(100)) for sex in ("female", "male")]
    values = [direct("endowment", 40, 20, 1e5, 10, q=q) for q in rates]
    assert_values(pd.read_csv("out.csv"), values)


def test_flags_map_headers_and_settle_dates_and_decimals(capsys, tmp_path):
    lines = ["Geburt;Beginn;Dauer;Summe;mode", "02/03/1974;01/07/2014;20;100.000;x"]
    written(tmp_path / "in.csv", *lines)
    flags = (
        "--map birth_date=Geburt --map issue_date=Beginn --map term=Dauer --map sum_assured=Summe "
        "--ignore mode --product endowment --valuation-date 2024-12-31 --duration-basis last "
        "--date-order dmy --policy-decimal ,"
    )
    assert run(capsys, f"{VALUE} {flags} -o out.csv").status == 0
    assert_values(pd.read_csv("out.csv", sep=";", decimal=","), EXPECTED[:1])


def test_expenses_and_the_method_reach_the_results(capsys):
    run(capsys, f"{VALUE} --per-premium 20% --method gross --prefix x_ -o out.csv")
    valued = pd.read_csv("out.csv")
    assert valued["x_gross_premium"].tolist() == pytest.approx([P / 0.8 for P, _ in EXPECTED])
    assert valued["x_reserve"].tolist() == pytest.approx([V for _, V in EXPECTED])


def test_ages_counted_unlike_the_tables_are_pointed_out(capsys, tmp_path):
    written(tmp_path / "in.csv", "dob,issue_date,sum_assured", "1980-01-01,2020-09-01,1")
    line = "value in.csv --table cso2017-male -i 4% --product whole_life --method none"
    assert "the table is by age nearest birthday" in run(capsys, line).err
    assert "the table is by" not in run(capsys, f"{line} --age-basis nearest").err


@pytest.mark.parametrize("flags", ["--table sult", "--map age", "--method best", "--by a --by b"])
def test_bad_usage_ends_with_status_2(capsys, flags):
    assert run(capsys, f"{VALUE} {flags}").status == 2


@pytest.mark.parametrize("name", ["in.csv", "q.csv"])
def test_no_input_is_overwritten(capsys, name):
    outcome = run(capsys, f"{VALUE} -o {name}")
    assert outcome.status == 1 and "one of the inputs" in outcome.err


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
def test_a_terminal_gets_a_progress_bar_and_a_pipe_does_not(capsys):
    reader, terminal = os.openpty()
    command = [*COMMAND, *VALUE.split()]
    environment = ENVIRONMENT | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=environment):
        os.close(terminal)
        shown = b""
        while b"rejected" not in shown and (piece := os.read(reader, 4096)):
            shown += piece
    os.close(reader)
    assert b"Valuing" in shown and "Valuing" not in run(capsys, VALUE).err
