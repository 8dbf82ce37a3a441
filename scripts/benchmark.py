"""Speed and memory, as ratios within one run. Needs `pip install ".[benchmark]"`.

python scripts/benchmark.py [PART ...]
Parts: plain, real_books, harder, offices, office_terms, states, small, files, year_end
"""

from __future__ import annotations

import platform
import sys
from importlib import import_module
from math import inf

import numpy as np
from benchmarks.measure import Figure

PARTS = (
    "plain",
    "real_books",
    "harder",
    "offices",
    "office_terms",
    "states",
    "small",
    "files",
    "year_end",
)


def row(figure: Figure) -> str:
    target = ""
    if figure.at_least > -inf or figure.at_most < inf:
        target = f"≥ {figure.at_least:g}" if figure.at_least > -inf else f"≤ {figure.at_most:g}"
        target += "" if figure.at_least <= figure.value <= figure.at_most else " MISSED"
    return f"| {figure.what} | {figure.value:.3g} {figure.unit} | {target} |"


def main(parts: list[str]) -> None:
    if set(parts) - set(PARTS):
        sys.exit(__doc__)
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, {platform.machine()}")
    for part in parts or PARTS:
        print(
            f"\n| {part.replace('_', ' ').capitalize()} | Measured | Target |\n| --- | --- | --- |"
        )
        try:
            for figure in import_module(f"benchmarks.{part}").run():
                print(row(figure), flush=True)
        except ModuleNotFoundError as missing:
            sys.exit(f'The benchmark needs {missing.name}: pip install ".[benchmark]"')


if __name__ == "__main__":
    main(sys.argv[1:])
