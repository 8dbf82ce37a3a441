"""Run the examples of a page of the manual, in the current folder.

A block with a title is a file. Python is run, as a doctest if it has prompts. In `sh`, the lines
that start with commute are run. In `console`, so are those after a $, and what they print is
compared. Three dots stand for any text.
"""

from __future__ import annotations

import doctest
import re
import shlex
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from typer.testing import CliRunner

from commute.cli.app import app

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
_LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def failures_of_python(code: str, names: dict[str, Any], page: Path) -> list[str]:
    if ">>>" not in code:
        exec(compile(code, page.name, "exec"), names)
        return []
    example = doctest.DocTestParser().get_doctest(code, {}, page.name, str(page), 0)
    example.globs = names
    report: list[str] = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=_LOOSELY)
    runner.run(example, out=report.append, clear_globs=False)
    return report


def failures_of_command(line: str, shown: str = "...") -> Iterator[str]:
    """It must succeed, unless the page shows its error."""
    done = CliRunner().invoke(app, shlex.split(line, comments=True)[1:], env={"COLUMNS": "100"})
    is_as_shown = doctest.OutputChecker().check_output(shown, done.output, _LOOSELY)
    if not is_as_shown or bool(done.exit_code) != ("Error:" in shown):
        yield f"$ {line}\n{done.output}"


def failures_of(page: Path) -> list[str]:
    shutil.copytree(ROOT / "scripts" / "books", "scripts/books", dirs_exist_ok=True)
    names: dict[str, Any] = {"__name__": "__main__"}
    failures: list[str] = []
    for language, title, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        joined = code.replace("\\\n", " ")
        if title:
            Path(title).write_text(code, encoding="utf-8")
        elif language == "python":
            failures += failures_of_python(code, names, page)
        elif language == "sh":
            for line in re.findall(r"^commute .*", joined, re.MULTILINE):
                failures += failures_of_command(line)
        elif language == "console":
            for step in re.split(r"^\$ ", joined, flags=re.MULTILINE)[1:]:
                failures += failures_of_command(*step.split("\n", 1))
    return failures
