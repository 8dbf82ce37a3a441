"""Every example in the README and in docs/ runs, page by page, in an empty folder."""

import doctest
import math
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def failures_of_python(code, names, page):
    if ">>>" not in code:
        exec(compile(code, page.name, "exec"), names)
        return []
    example = doctest.DocTestParser().get_doctest(code, {}, page.name, str(page), 0)
    example.globs, report = names, []
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    runner.run(example, out=report.append, clear_globs=False)
    return report


def failures_of_commands(code):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    for line in code.replace("\\\n", " ").splitlines():
        if line.startswith("commute "):
            command = [sys.executable, "-m", *shlex.split(line, comments=True)]
            done = subprocess.run(command, capture_output=True, env=environment)
            if done.returncode:
                yield f"{line}\n{done.stderr.decode()}"


@each_page
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names, failures = {"__name__": "__main__"}, []
    for language, title, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(code, encoding="utf-8")
        elif language == "python":
            failures += failures_of_python(code, names, page)
        elif language == "sh":
            failures += failures_of_commands(code)
    assert not failures, "\n".join(failures)


@each_page
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [
        target for target in targets if "." in target and not (page.parent / target).exists()
    ] == []


def names_of(page):
    """The text of a page, and the names that its first example sets up."""
    text, names = (ROOT / "docs" / page).read_text(encoding="utf-8"), {}
    exec(BLOCK.search(text)[3], names)
    return text, names


def test_each_formula_on_the_columns_gives_the_call_beside_it():
    text, names = names_of("symbols.md")
    i, m = 0.05, names["m"]
    names |= {name: getattr(names["basis"].columns, name) for name in "ldDNSCMR"}
    names |= {"i": i, "v": 1 / (1 + i), "delta": math.log(1 + i)}
    names |= {"im": m * ((1 + i) ** (1 / m) - 1), "dm": m * (1 - (1 + i) ** (-1 / m))}
    rows = re.findall(r"\| `(.+?)` \| `(.+?)` \|$", text, re.MULTILINE)
    assert len(rows) > 30
    for formula, call in rows:
        assert eval(call, names) == pytest.approx(eval(formula, names), rel=1e-10), call


def test_each_call_for_those_who_move_from_another_library_runs():
    text, names = names_of("moving.md")
    calls = re.findall(r"\| `([^`]+)` \|$", text, re.MULTILINE)
    assert len(calls) > 20
    assert all(eval(call, names) for call in calls)
