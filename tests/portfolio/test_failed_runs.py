"""A run that fails changes no file, leaves no litter, and names the file at fault."""

import errno
import os
import signal
import subprocess
import sys

import openpyxl
import pytest

import commute as cm
from commute.spreadsheets import write_records
from tests.portfolio.samples import BASIS, HEADER, LINES, written

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")
BAD = "00125,endowment,forty,20,100000,10"
OUTPUTS = {"output": "out.csv", "rejects": "rejects.csv", "totals": "totals.csv"}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written(tmp_path / "in.csv", HEADER, *LINES, BAD)
    for name in ("out.csv", "out.xlsx", "totals.csv"):
        (tmp_path / name).write_text("old")
    return tmp_path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*")}


def run_python(folder, code):
    start = "import commute as cm, os, resource, signal\n"
    start += "basis = cm.Basis(cm.load_table('sult'), 0.05)\n"
    environment = os.environ | {"TMPDIR": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", start + code]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("turn", [1, 2, 3])
def test_whichever_output_fails_none_is_replaced(folder, monkeypatch, step, turn):
    before, real, calls = contents(folder), getattr(os, step), []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == turn:
            raise OSError(errno.EIO, "Input/output error")
        real(*arguments)

    monkeypatch.setattr(os, step, failing)
    with pytest.raises(cm.InputError, match=r"Cannot write \w+\.csv: Input/output error"):
        cm.value_portfolio_file("in.csv", BASIS, **OUTPUTS)
    assert contents(folder) == before


@posix_only
@pytest.mark.parametrize(
    ("output", "rejects", "row", "blamed"),
    [
        ("out.csv", "r.csv", BAD, "r.csv"),
        ("out.csv", "r.xlsx", BAD, "r.xlsx"),
        ("out.xlsx", "r.csv", LINES[0], "out.xlsx"),
    ],
)
def test_a_full_disk_is_blamed_on_the_file_that_met_it(folder, output, rejects, row, blamed):
    written(folder / "in.csv", HEADER, *LINES, *[row] * 500)
    before = contents(folder)
    code = f"""
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
try:
    cm.value_portfolio_file("in.csv", basis, "{output}", rejects="{rejects}")
except cm.InputError as error:
    print(error)
"""
    done = run_python(folder, code)
    assert done.stdout.startswith(f"Cannot write {blamed}: File too large")
    assert (done.stderr, contents(folder)) == ("", before)


@posix_only
def test_a_workbook_that_fails_as_it_is_packed_prints_no_traceback(folder):
    code = """
resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024))
from commute.cli import main
main("columns sult --interest 5% -o out.xlsx".split())
"""
    done = run_python(folder, code)
    assert done.stderr.startswith("Error: Cannot write out.xlsx: File too large")
    assert "Traceback" not in done.stderr


@posix_only
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_run_that_is_told_to_stop_leaves_no_policy_data_behind(folder, name):
    before = contents(folder)
    code = f"""
signal.signal(signal.{name}, signal.SIG_DFL)
stop = lambda share: os.kill(os.getpid(), signal.{name})
cm.value_portfolio_file("in.csv", basis, "out.xlsx", rejects="r.csv", progress=stop)
"""
    done = run_python(folder, code)
    assert (done.returncode, done.stderr) == (-getattr(signal, name), "")
    assert contents(folder) == before


def test_rejected_rows_past_the_last_row_of_excel_are_not_dropped(folder, monkeypatch):
    monkeypatch.setattr(write_records, "MAX_ROWS", 4)
    written(folder / "in.csv", HEADER, *LINES, *[BAD] * 3)
    cm.value_portfolio_file("in.csv", BASIS, rejects="r.xlsx")
    assert openpyxl.load_workbook("r.xlsx").active.max_row == 4
    written(folder / "in.csv", HEADER, *LINES, *[BAD] * 4)
    before = contents(folder)
    with pytest.raises(cm.InputError, match=r"Cannot write r\.xlsx: .* more than 3 rows"):
        cm.value_portfolio_file("in.csv", BASIS, "out.csv", rejects="r.xlsx")
    assert contents(folder) == before
