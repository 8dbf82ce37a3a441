"""Value a file of life policies at a year end, on a book, into a workbook for the chief actuary.

python scripts/year_end_valuation.py [FOLDER]
"""

import sys
from pathlib import Path

import commute as cm

BOOK = Path(__file__).parent / "books" / "year_end.toml"
POLICIES = BOOK.with_suffix(".csv")


def main(output_folder: Path) -> Path:
    """Write the workbook, and give its path."""
    output_folder.mkdir(parents=True, exist_ok=True)
    workbook = output_folder / "year_end_valuation.xlsx"
    summary = cm.value_portfolio_file(
        POLICIES, BOOK, workbook, group_by="Region", sensitivities=True
    )
    assert summary.groups is not None and summary.sensitivities is not None
    for frame in (summary.totals, summary.groups, summary.sensitivities):
        print(frame.to_string(float_format="{:,.2f}".format), end="\n\n")
    print("Rows:", summary.reconciliation)
    return workbook


if __name__ == "__main__":
    print("Wrote", main(Path(sys.argv[1] if sys.argv[1:] else "output")))
