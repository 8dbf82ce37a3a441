"""Run the tests in an environment of their own. Other arguments go to pytest.

python3 scripts/test.py             the tests
python3 scripts/test.py --lint      ruff and mypy instead
python3 scripts/test.py --lowest    the tests, on the lowest NumPy and pandas that we allow
"""

from __future__ import annotations

import re
import sys

from environment import ROOT, python_with, run


def lowest_versions() -> list[str]:
    text = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    return [f"{name}=={low}" for name, low in re.findall(r'"(numpy|pandas)>=([\d.]+)"', text)]


def main(arguments: list[str]) -> None:
    if arguments[:1] == ["--lowest"]:
        python, arguments = python_with("lowest", "test"), arguments[1:]
        run(python, "-m", "pip", "install", "-q", "-e", ".[test]", *lowest_versions())
    else:
        python = python_with("test", "test,lint")
    if arguments == ["--lint"]:
        run(python, "-m", "ruff", "check", ".")
        run(python, "-m", "ruff", "format", "--check", ".")
        run(python, "-m", "mypy")
    else:
        run(python, "-m", "pytest", *(arguments or ["-q", "-n", "auto"]))


if __name__ == "__main__":
    main(sys.argv[1:])
