"""Price an annuity range on the 2012 IAM with scale G2, and show the income that 100,000 buys.

python scripts/annuity_rates.py [FOLDER]
"""

import sys
from pathlib import Path

import commute as cm

BOOK = Path(__file__).parent / "books" / "annuities.toml"
PURCHASE = 100_000


def main(output_folder: Path) -> Path:
    """Write the workbook, and give its path."""
    output_folder.mkdir(parents=True, exist_ok=True)
    workbook = output_folder / "annuity_rates.xlsx"
    rates = cm.rate_sheet(BOOK, workbook)

    at_once = rates.query("deferral == 0 and age in (60, 65, 70, 75) and second_age.isna()")
    monthly = at_once.assign(income=PURCHASE / at_once["gross_rate"] * 1000 / 12)
    print(f"The first monthly payment that {PURCHASE:,} buys")
    print(monthly.pivot(index=["product", "class"], columns="age", values="income").round(2))
    return workbook


if __name__ == "__main__":
    print("Wrote", main(Path(sys.argv[1] if sys.argv[1:] else "output")))
