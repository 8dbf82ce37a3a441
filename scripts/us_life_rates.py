"""Price a US term and whole-life range on the 2017 CSO, as a workbook and as CSV.

python scripts/us_life_rates.py [FOLDER]
"""

import sys
from pathlib import Path

import commute as cm

BOOK = Path(__file__).parent / "books" / "us_life.toml"


def main(output_folder: Path) -> Path:
    """Write the files, and give the workbook's path."""
    output_folder.mkdir(parents=True, exist_ok=True)
    workbook = output_folder / "us_life_rates.xlsx"
    cm.rate_sheet(BOOK, workbook)
    cm.rate_sheet(BOOK, workbook.with_suffix(".csv"))
    return workbook


if __name__ == "__main__":
    print("Wrote", main(Path(sys.argv[1] if sys.argv[1:] else "output")))
