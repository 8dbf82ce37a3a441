"""Value a pension scheme's pensioners, deferred members and spouses on a yield curve.

python scripts/pension_scheme.py [FOLDER]
"""

import sys
from pathlib import Path

import commute as cm

BOOK = Path(__file__).parent / "books" / "pension_scheme.toml"
MEMBERS = BOOK.with_suffix(".csv")


def main(output_folder: Path) -> Path:
    """Write the workbook, and give its path."""
    output_folder.mkdir(parents=True, exist_ok=True)
    workbook = output_folder / "pension_scheme.xlsx"
    summary = cm.value_portfolio_file(MEMBERS, BOOK, workbook, sensitivities=True)
    assert summary.cash_flows is not None and summary.sensitivities is not None
    liabilities = summary.totals[["policies", "annuity", "reserve"]]
    payments = summary.cash_flows[["annuity_benefits", "present_value"]].head()
    for frame in (liabilities, payments, summary.sensitivities):
        print(frame.to_string(float_format="{:,.2f}".format), end="\n\n")
    return workbook


if __name__ == "__main__":
    print("Wrote", main(Path(sys.argv[1] if sys.argv[1:] else "output")))
