"""Run the tests in an environment of their own. Other arguments go to pytest.

python3 scripts/test.py             the tests
python3 scripts/test.py --lint      ruff and mypy instead
python3 scripts/test.py --docs      a strict build of the manual instead, into site/
python3 scripts/test.py --lowest    the tests, with every direct dependency at its lowest version
"""

from __future__ import annotations

import sys

from environment import ROOT, python_with, run


def lowest_versions() -> list[str]:
    """What the package, its extras and its tests require, each pinned to its lower bound."""
    import tomllib  # here, so that an older Python gets as far as being told that it is too old

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"].values()
    required = [*project["dependencies"], *(one for extra in extras for one in extra)]
    return [one.replace(">=", "==") for one in required if ">=" in one]


def main(arguments: list[str]) -> None:
    if arguments == ["--docs"]:
        run(python_with("docs", "docs"), "-m", "mkdocs", "build", "--strict")
        return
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
