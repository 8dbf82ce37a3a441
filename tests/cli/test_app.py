import subprocess

import pytest

import commute as cm
from commute.cli import commands
from tests.cli.running import COMMAND, ENVIRONMENT, run, run_apart


def test_the_version_is_the_packages(capsys):
    assert run(capsys, "--version") == (0, f"commute {cm.__version__}\n", "")


def test_help_names_every_command_and_loads_no_pandas():
    done = run_apart("--help", PYTHONPROFILEIMPORTTIME="1")
    assert done.returncode == 0
    assert all(
        name in done.stdout for name in b"tables columns convert rates value explain".split()
    )
    assert b"numpy" in done.stderr
    assert b"pandas" not in done.stderr


@pytest.mark.parametrize("command", ["tables", "columns", "convert", "rates", "value", "explain"])
def test_each_command_has_help(capsys, command):
    status, out, _ = run(capsys, f"{command} -h")
    assert status == 0
    assert f"commute {command}" in out


@pytest.mark.parametrize(
    "line",
    [
        "frobnicate",
        "columns sult",
        "columns sult --interest 4",
        "columns sult --interest four",
        "columns sult -i 4% --live",
        "columns sult -i 4% --second-age 40",
        "columns sult -i 4% --age-gap 2 --share 50%",
        "columns cso1980 --sex m --second-sex f --scale g2-male --base-year 2012 -i 0 --age-gap 0",
        "tables sult --search cso",
        "rates",
        "rates book.toml --table sult",
        "rates --table sult -i 4% --product endowmnet --ages 40",
        "rates --table sult -i 4% --product whole_life --ages 60-40",
        "rates --table sult -i 4% --product whole_life --ages 40 --per-policy 1,500",
        "rates --table sult -i 4% --product whole_life --ages 40 --per-premium 0,5%",
        "rates --table sult -i 4% --product whole_life --ages 40 --bands 100,000",
    ],
)
def test_bad_usage_exits_with_2(capsys, line):
    status, out, err = run(capsys, line)
    assert (status, out) == (2, "")
    assert "Usage" in err


def test_bad_data_exits_with_1_and_one_line(capsys):
    status, out, err = run(capsys, "columns sutl -i 4%")
    assert (status, out) == (1, "")
    assert err.startswith("Error: ") and 'Did you mean "sult"?' in err and err.count("\n") == 1


def test_a_fault_of_our_own_has_a_traceback_only_on_request(capsys, monkeypatch):
    monkeypatch.setattr(commands, "print_table", lambda *_, **__: 1 / 0)
    status, _, err = run(capsys, "tables")
    assert status == 1
    assert "a fault in commute itself: ZeroDivisionError" in err
    monkeypatch.setenv("COMMUTE_TRACEBACK", "1")
    with pytest.raises(ZeroDivisionError):
        run(capsys, "tables")


def test_a_code_page_that_lacks_a_symbol_does_not_stop_the_run():
    line = "rates --table sult -i 4% --product whole_life --ages 40 --per-premium 5%"
    done = run_apart(line, PYTHONIOENCODING="cp437")
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"gross rate x sum" in done.stdout


def test_a_closed_pipe_ends_the_run_quietly():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [*COMMAND, "columns", "ilt", "-i", "4%"], env=ENVIRONMENT, **pipes
    ) as child:
        child.stdout.close()
        assert (child.stderr.read(), child.wait()) == (b"", 0)
