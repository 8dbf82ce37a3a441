"""Every example in the README and in docs/ runs, page by page, in an empty folder."""

import doctest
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
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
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
