"""Price a continental endowment tariff, with Zillmer reserves, and show one quotation from it.

python scripts/endowment_tariff.py [FOLDER]
"""

import sys
from pathlib import Path

import commute as cm

BOOK = Path(__file__).parent / "books" / "endowment_tariff.toml"
QUOTED = "age == 35 and plan == '30 years' and mode == 'annual'"


def main(output_folder: Path) -> Path:
    """Write the workbook, and the factors as CSV. Give the workbook's path."""
    output_folder.mkdir(parents=True, exist_ok=True)
    workbook = output_folder / "endowment_tariff.xlsx"
    rate = cm.rate_sheet(BOOK, workbook).query(QUOTED).iloc[0]
    factors = cm.rate_sheet(BOOK, output_folder / "endowment_factors.csv", factors=True)

    print(f"Age 35, 30 years, per 1,000: net {rate.net_rate:.2f}, gross {rate.gross_rate:.2f}")
    print(factors.query(QUOTED)[["duration", "reserve", "cash_value"]].to_string(index=False))
    return workbook


if __name__ == "__main__":
    print("Wrote", main(Path(sys.argv[1] if sys.argv[1:] else "output")))
