import openpyxl
import pytest

from commute.spreadsheets.house_style import decimals, set_up_printing, sheet_name, writing_workbook


@pytest.mark.parametrize("streaming", [False, True])
def test_text_never_becomes_a_formula_a_link_or_a_number(tmp_path, streaming):
    texts = ["=1+1", "{=1+1}", "https://example.org", "007"]
    with writing_workbook(tmp_path / "a.xlsx", streaming=streaming) as book:
        book.sheet("Rates").write_row(0, 0, texts, book.format("text"))
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx")["Rates"][1]
    assert [(c.value, c.data_type, c.hyperlink) for c in cells] == [(t, "s", None) for t in texts]


def test_a_failed_workbook_leaves_nothing_behind(tmp_path):
    with pytest.raises(ZeroDivisionError), writing_workbook(tmp_path / "a.xlsx") as book:
        book.sheet("Rates").write(0, 0, 1 / 0)
    assert not list(tmp_path.iterdir())


def test_any_names_give_legal_and_distinct_sheets(tmp_path):
    names = ["a/b", "A:B", "x" * 40, "x" * 41, "'q[x]'", "", "History"]
    with writing_workbook(tmp_path / "a.xlsx") as book:
        for name in names:
            book.sheet(name)
    assert openpyxl.load_workbook(tmp_path / "a.xlsx").sheetnames == [
        *("a-b", "A-B (2)", "x" * 31, "x" * 27 + " (2)", "q(x)", "Sheet", "History (2)")
    ]


def test_a_name_is_measured_as_excel_measures_it():
    assert sheet_name("𝑞" * 20) == "𝑞" * 15


def test_a_printed_sheet_repeats_its_header_and_keeps_its_number_format(tmp_path):
    with writing_workbook(tmp_path / "a.xlsx") as book:
        sheet = book.sheet("Rates")
        sheet.write(3, 0, 1234.5, book.format("total", decimals(2)))
        set_up_printing(sheet, header_rows=(1, 2), landscape=True, footer="A & B")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx")["Rates"]
    assert (sheet.print_title_rows, sheet.page_setup.orientation) == ("$2:$3", "landscape")
    assert (sheet["A4"].number_format, sheet["A4"].font.bold) == ("#,##0.00", True)
