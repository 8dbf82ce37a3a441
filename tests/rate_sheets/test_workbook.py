import hashlib
import zipfile

import openpyxl
import pytest
from pytest import approx

import commute as cm
from commute.rate_sheets import rate_workbook as workbook
from tests.books.making import ENDOWMENT, FORMAT_1, TOP, Q, endowment_rate, write_book


def written(book, folder, **keys):
    cm.rate_sheet(book, folder / "rates.xlsx", **keys)
    return openpyxl.load_workbook(folder / "rates.xlsx")


def rows(sheet):
    return list(sheet.iter_rows(values_only=True))


def words(sheet):
    return "\n".join(" | ".join(str(cell) for cell in row if cell) for row in rows(sheet))


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    return written(FORMAT_1 / "book.toml", tmp_path_factory.mktemp("large"))


def test_ages_run_down_and_terms_across_with_blanks_where_nothing_is_available(tmp_path):
    text = TOP + ENDOWMENT + 'max_expiry_age = 46\nexpenses = { per_premium = "20%" }'
    sheet = written(write_book(tmp_path, text), tmp_path)["Endowment"]
    assert rows(sheet)[4:6] == [(None, "Net", None, None, "Gross", None), ("Age", 3, 5, None, 3, 5)]
    for row, age in zip(rows(sheet)[6:9], (40, 41, 42), strict=True):
        net = [endowment_rate(age, n) if age + n <= 46 else None for n in (3, 5)]
        assert row == approx((age, *net, None, *(rate and rate / 0.8 for rate in net)))
    assert sheet.freeze_panes == "B7"
    assert sheet.print_title_rows == "$5:$6"
    assert sheet["B7"].number_format == "#,##0.0000"
    assert "small, at 5%" in words(sheet)


def test_every_rate_in_the_frame_is_on_its_sheet_under_its_headings(large):
    rates = cm.rate_sheet(FORMAT_1 / "book.toml").query("product == 'Savings' and `class` == 'Men'")
    titles, headers, *body = rows(large["Savings Men"])[4:9]
    found, title = {}, None
    for at, header in enumerate(headers[1:], 1):
        title = titles[at] or title
        for row in body:
            if header and row[at] is not None:
                found[title, header.replace("\n", " ").lower(), row[0]] = row[at]
    bands = {10_000: "10,000 to under 50,000", 50_000: "50,000 and over"}
    expected = {}
    for row in rates.itertuples():
        expected[f"Net, {row.mode}", row.plan, row.age] = row.net_rate
        expected[f"Gross, {row.mode}, {bands[row.band]}", row.plan, row.age] = row.gross_rate
    assert found == expected


def test_factors_have_durations_across_and_a_part_for_each_plan(tmp_path):
    book = write_book(tmp_path, TOP + ENDOWMENT + "reserves = true")
    table = rows(written(book, tmp_path)["Endowment res"])
    assert table[5] == ("Age", 1, 2, 3, 4, 5)
    assert (table[6][1], table[10][1]) == ("3 years", "5 years")
    assert table[7][3:] == approx((1000, None, None))
    assert table[11][4:] == approx((1000 / 1.05 - endowment_rate(40, 5), 1000))


def test_two_lives_have_the_gap_across(large):
    sheet = large["Second death Couples"]
    assert rows(sheet)[6][:4] == ("Age", -5, 0, 5)
    assert "Last survivor" in words(sheet)


def test_the_contents_link_to_every_other_sheet(large):
    cells = [row[0] for row in large["Contents"].iter_rows() if row[0].hyperlink]
    assert [cell.hyperlink.location for cell in cells] == [
        f"'{n}'!A1" for n in large.sheetnames[1:]
    ]


def test_each_product_has_a_native_chart_of_its_own_cells(large):
    charts = large["Charts"]._charts
    assert len(charts) == 4
    sheet, cells = charts[0].series[1].yVal.numRef.f.rsplit("!", 1)
    assert sheet == "'Savings Women, rated'"
    assert large[sheet[1:-1]][cells.split(":")[0].replace("$", "")].value > 0


def test_the_basis_sheet_states_every_assumption(large):
    checksum = cm.read_table(FORMAT_1 / "tables" / "own.csv", sex="male").checksum
    book_sum = hashlib.sha256((FORMAT_1 / "book.toml").read_bytes()).hexdigest()
    stated = (
        *(checksum, book_sum, cm.__version__, "own.csv", "3% a year", "150% of", "2026"),
        *("100 in year 1, then 10", "2% of the total of all premiums", "priced at 80,000"),
        *("Monthly: 4%", "nearest 0.05", "Zillmer method at 3%, with an allowance of 2%"),
        *("Adjusted premium method at 4%", "1: 2%, 2: 2.5%, 3: 3%", "Grows by 1%", "first death"),
        *("The first 5 years", "in the first 10 years", "2,000 on accident", "expiry age | 65"),
    )
    assert [fact for fact in stated if fact not in words(large["Basis"])] == []


def test_a_warning_is_on_the_basis_sheet_and_flagged_in_the_contents(tmp_path):
    book = write_book(tmp_path, TOP + ENDOWMENT, Q[:4])
    with pytest.warns(cm.OpenTableWarning):
        sheets = written(book, tmp_path)
    assert "never reaches q = 1" in words(sheets["Basis"])
    assert "There is a warning" in words(sheets["Contents"])


NAMES = ["=1+1", "{=SUM(A1)}", "a/b", "A:B", "basis", "History", "it's", "'", "&B", "=A!B1"]
NAMES += ["x" * 150 + "1", "x" * 150 + "2", "😀" * 40, "http://example.invalid"]


def test_any_names_give_legal_distinct_sheets_and_never_a_formula(tmp_path):
    products = [{"name": name, "kind": "whole_life", "ages": 40} for name in NAMES]
    book = {"table": "sult", "interest": 0.05, "title": "=2+2", "notes": "=3", "product": products}
    sheets = written(book, tmp_path)
    assert len({name.lower() for name in sheets.sheetnames}) == len(NAMES) + 3
    assert [sheet["A1"].value for sheet in sheets.worksheets[1:-2]] == NAMES
    assert sheets["Basis"]["A1"].value == "Basis"
    with zipfile.ZipFile(tmp_path / "rates.xlsx") as parts:
        assert not any(
            b"<f" + end in parts.read(n) for n in parts.namelist() for end in (b">", b" ")
        )
        assert not any(b"A!B1</c:f>" in parts.read(name) for name in parts.namelist())
    cm.rate_sheet(book, tmp_path / "rates.csv")
    assert (tmp_path / "rates.csv").read_text("utf-8-sig").splitlines()[1].startswith("'=1+1,")


def test_a_wide_sheet_breaks_into_pages_that_each_show_the_ages(tmp_path):
    basis = cm.Basis(cm.load_table("sult"), 0.05)
    sheets = written(basis, tmp_path, product="endowment", ages=40, terms="5-40")
    assert sheets.sheetnames == ["Endowment", "Charts", "Basis"]
    assert sheets["Endowment"].print_title_cols == "$A:$A"
    assert len(sheets["Endowment"].col_breaks) == 3


@pytest.mark.parametrize(
    ("name", "message"),
    [("small.csv", "one of the inputs"), ("rates.pdf", "must end in"), ("no/r.csv", "no folder")],
)
def test_an_output_that_cannot_be_right_is_refused(tmp_path, name, message):
    with pytest.raises(cm.InputError, match=message):
        cm.rate_sheet(write_book(tmp_path), tmp_path / name)
    assert (tmp_path / "small.csv").read_text().startswith("age,qx")


def test_an_interrupted_run_leaves_the_old_workbook_whole(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (tmp_path / "rates.xlsx").write_text("old")
    monkeypatch.setattr(workbook, "write_charts", interrupt)
    with pytest.raises(KeyboardInterrupt):
        written(write_book(tmp_path), tmp_path)
    assert (tmp_path / "rates.xlsx").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 3


def test_a_workbook_with_too_many_cells_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_FIGURES", 5)
    with pytest.raises(cm.InputError, match="would have 6 cells"):
        written(write_book(tmp_path), tmp_path)
