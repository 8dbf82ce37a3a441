"""Write a rate workbook and price a million sample policies. Needs only Python.

python3 scripts/quickstart.py [FOLDER]     the results go to FOLDER, or else to ./output
"""

from __future__ import annotations

import sys
from pathlib import Path

from environment import ROOT, python_with, run


def main(arguments: list[str]) -> None:
    if len(arguments) > 1 or any(argument.startswith("-") for argument in arguments):
        sys.exit(__doc__)
    folder = Path(arguments[0]).resolve() if arguments else ROOT / "output"
    run(python_with("quickstart"), ROOT / "scripts" / "tour.py", folder)


if __name__ == "__main__":
    main(sys.argv[1:])
