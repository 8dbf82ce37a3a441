"""Run one rate book over several rates of interest, with the changes side by side.

python scripts/interest_sensitivity.py [FOLDER] [--book BOOK.toml] [--rates 4% 3% 5%]

Changes are from the first rate.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

import commute as cm
from commute.errors import CommuteError
from commute.spreadsheets.house_style import Book, set_up_printing, writing_workbook

BOOK = Path(__file__).parent / "books" / "us_life.toml"
RATES = ("4%", "3%", "3.5%", "4.5%", "5%")
CELL = ("product", "class", "plan", "mode", "band", "age", "second_age")
HEADER_ROW = 3


def compare(book: Path, rates: Sequence[str]) -> pd.DataFrame:
    """A row for each cell: its rate at each interest, and then the changes."""
    # Rounded rates would make small changes jump about.
    runs = {rate: cm.rate_sheet(book, interest=rate, rounding=False) for rate in rates}
    first = runs[rates[0]]
    table: pd.DataFrame = first[[name for name in CELL if name in first]].copy()
    for rate, run in runs.items():
        # A product with no expenses has only a net rate.
        table[f"Rate at {rate}"] = run.get("gross_rate", run["net_rate"]).fillna(run["net_rate"])
    for rate in rates[1:]:
        table[f"Change at {rate}"] = table[f"Rate at {rate}"] / table[f"Rate at {rates[0]}"] - 1
    return table


def write_sheet(book: Book, product: str, table: pd.DataFrame, subtitle: str) -> None:
    sheet = book.sheet(product)
    sheet.hide_gridlines(2)
    sheet.write(0, 0, product, book.format("title"))
    sheet.write(1, 0, subtitle, book.format("note"))
    forms = {"Rate": "#,##0.000", "Change": "+0.0%;[Red]-0.0%;0.0%", "band": "#,##0"}
    for at, name in enumerate(table.columns):
        values = table[name]
        is_text = not pd.api.types.is_numeric_dtype(values)
        align = "left" if is_text else "right"
        label = name.replace("_", " ").replace(" at ", "\nat ").capitalize()
        sheet.write(HEADER_ROW, at, label, book.format("header", align=align, valign="top"))
        style = book.format("number", forms.get(name.split()[0]), align=align)
        sheet.write_column(
            HEADER_ROW + 1, at, [None if pd.isna(v) else v for v in values.tolist()], style
        )
        sheet.set_column(at, at, values.str.len().max() + 3 if is_text else 9)
    sheet.set_row(HEADER_ROW, 46)  # room for the filter buttons under the words
    sheet.autofilter(HEADER_ROW, 0, HEADER_ROW + len(table), table.shape[1] - 1)
    sheet.freeze_panes(HEADER_ROW + 1, 0)
    set_up_printing(sheet, header_rows=(HEADER_ROW, HEADER_ROW), landscape=True)


def main(output_folder: Path, book: Path = BOOK, rates: Sequence[str] = RATES) -> Path:
    """Write the workbook, and give its path."""
    table = compare(book, rates)
    output_folder.mkdir(parents=True, exist_ok=True)
    path = output_folder / "interest_sensitivity.xlsx"
    subtitle = f"Rates per 1,000 from {book.name}, gross where it has them, against {rates[0]}"
    with writing_workbook(path, title="Interest sensitivity") as workbook:
        for product, rows in table.groupby("product", sort=False):
            own = rows.drop(columns="product").dropna(axis="columns", how="all")
            write_sheet(workbook, str(product), own, subtitle)

    changes = table.filter(like="Change").groupby(table["product"], sort=False).mean()
    print(f"The mean change from {rates[0]}")
    print(changes.to_string(float_format="{:+.1%}".format))
    return path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="One rate book over several rates of interest.")
    parser.add_argument("folder", nargs="?", type=Path, default=Path("output"))
    parser.add_argument("--book", type=Path, default=BOOK)
    parser.add_argument("--rates", nargs="+", default=RATES, help="the first is the base")
    given = parser.parse_args()
    try:
        print("Wrote", main(given.folder, given.book, given.rates))
    except CommuteError as error:
        raise SystemExit(f"Error: {error}") from None
