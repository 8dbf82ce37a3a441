"""What is written agrees with the formats, and with the programs that will open it."""

import codecs
import csv
import datetime as dt
from contextlib import nullcontext

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import commute as cm
from commute.cli import main
from commute.rate_sheets.pricing import write_csv
from commute.spreadsheets.house_style import writing_workbook
from tests.portfolio.samples import (
    BASIS,
    HEADER,
    assert_values,
    cells,
    direct,
    one,
    without_arrow,
    written,
)

ONE_POLICY = [direct("endowment", 40, 20, 1000, 10)]


@pytest.mark.parametrize("store_schema", [False, True])
def test_a_far_date_in_the_old_timestamps_of_parquet_is_carried_over(tmp_path, store_schema):
    source, never = tmp_path / "in.parquet", dt.datetime(9999, 12, 31)
    table = pa.Table.from_pandas(one()).append_column("valid_to", pa.array([never]))
    pq.write_table(table, source, use_deprecated_int96_timestamps=True, store_schema=store_schema)
    cm.value_portfolio_file(source, BASIS, tmp_path / "out.csv")
    cm.value_portfolio_file(source, BASIS, tmp_path / "out.parquet")
    assert cells(tmp_path / "out.csv")[1][5] == "9999-12-31"
    assert pq.read_table(tmp_path / "out.parquet")["valid_to"].to_pylist() == [never]


def test_what_pandas_stored_about_the_input_describes_only_the_columns_carried_over(tmp_path):
    source, output, totals = (tmp_path / f"{name}.parquet" for name in ("in", "out", "totals"))
    frame = one(policy="A", reserve_held=1, duration="10").set_index("policy")
    frame = frame.astype({"sum_assured": "Int64", "reserve_held": "Int8", "duration": "string"})
    frame.to_parquet(source)
    cm.value_portfolio_file(source, BASIS, output, totals=totals, ignore=["reserve_held"])
    valued = pd.read_parquet(output)
    assert (valued.index.tolist(), valued["reserve_held"].dtype) == (["A"], "Int8")
    assert valued["duration"].tolist() == pq.read_table(output)["duration"].to_pylist()
    assert not pq.read_schema(totals).metadata
    assert pd.read_parquet(totals)["sum_assured"].tolist() == [1000, 1000]


def test_the_schema_that_spark_stored_does_not_hide_the_new_columns(tmp_path):
    stored = {b"org.apache.spark.sql.parquet.row.metadata": b"{}", b"owner": b"us"}
    table = pa.Table.from_pandas(one()).replace_schema_metadata(stored)
    pq.write_table(table, tmp_path / "in.parquet")
    cm.value_portfolio_file(tmp_path / "in.parquet", BASIS, tmp_path / "out.parquet")
    assert pq.read_schema(tmp_path / "out.parquet").metadata == {b"owner": b"us"}


@pytest.mark.parametrize("save", ["to_parquet", "to_excel"])
def test_csv_from_a_file_that_is_no_text_tells_excel_its_encoding(tmp_path, save):
    source = tmp_path / ("in.xlsx" if save == "to_excel" else "in.parquet")
    getattr(one(name="Müller"), save)(source, index=False)
    cm.value_portfolio_file(source, BASIS, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes().startswith(codecs.BOM_UTF8 + b"product,")


@pytest.mark.parametrize("kind", [int, float])
def test_a_long_policy_number_is_shown_in_full(tmp_path, kind):
    numbers = [kind(10**digits - 1) for digits in (11, 12, 15)]
    pd.concat([one(policy=number) for number in numbers]).to_parquet(tmp_path / "in.parquet")
    cm.value_portfolio_file(tmp_path / "in.parquet", BASIS, tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx")["Policies"]
    assert [cell.value for cell in sheet["F"][1:]] == numbers
    assert [cell.number_format for cell in sheet["F"][1:]] == ["General", "0", "0"]
    assert sheet.column_dimensions["F"].width > 15


@pytest.mark.parametrize("library", [nullcontext, without_arrow])
@pytest.mark.parametrize(("separator", "text"), [(",", "x;=1+1;"), (",", "x\t@A1"), (";", "x, =1")])
def test_text_that_another_separator_would_turn_into_a_formula_is_quoted(
    tmp_path, library, separator, text
):
    source, output = tmp_path / "in.csv", tmp_path / "out.csv"
    with source.open("w", newline="") as stream:
        rows = [HEADER.split(","), [text, "endowment", 40, 20, 1000, 10]]
        csv.writer(stream, delimiter=separator).writerows(rows)
    with library():
        cm.value_portfolio_file(source, BASIS, output)
    assert output.read_text().splitlines()[1].startswith(f'"{text}"{separator}endowment')


def test_such_text_is_quoted_in_a_file_of_rates_too(tmp_path):
    write_csv(pd.DataFrame({"product": ["x;=1+1;"], "value": [0.5]}), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines()[1] == '"x;=1+1;",0.5'


def test_text_that_a_workbook_stores_escaped_comes_back_as_it_was(tmp_path):
    source, text = tmp_path / "in.xlsx", "a\rb _x0041_"
    one(note=text).to_excel(source, index=False, engine="xlsxwriter")
    assert cm.value_portfolio_file(source, BASIS).head["note"][0] == text


def test_a_product_typed_in_full_width_letters_is_known():
    assert_values(cm.value_portfolio(one(product="ｅｎｄｏｗｍｅｎｔ"), BASIS), ONE_POLICY)


def test_a_frame_in_place_of_a_file_is_sent_to_the_other_function():
    with pytest.raises(cm.InputError, match="For a frame, use value_portfolio"):
        cm.value_portfolio_file(one(), BASIS)


class Name(str):
    pass


@pytest.mark.parametrize("streaming", [False, True])
def test_text_of_any_type_stays_text_in_a_workbook(tmp_path, streaming):
    texts = [np.str_("=1+1"), np.str_("{=1+1}"), Name("=1+1"), Name("mailto:a"), "<r>a&</r>"]
    with writing_workbook(tmp_path / "out.xlsx", streaming=streaming) as book:
        book.sheet("Names").write_row(0, 0, texts)
    row = openpyxl.load_workbook(tmp_path / "out.xlsx").active[1]
    assert [(c.value, c.data_type, c.hyperlink) for c in row] == [(t, "s", None) for t in texts]


def test_a_table_named_by_a_numpy_string_is_no_formula(tmp_path):
    table = cm.LifeTable.from_qx([0.5, 1], name=np.str_("=1+1"))
    cm.write_table(table, tmp_path / "out.xlsx")
    sheets = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert "f" not in {cell.data_type for sheet in sheets for row in sheet for cell in row}


@pytest.mark.parametrize("code", ["\x1b[2J", "\x9b2J", "\x07", "\u202e"])
@pytest.mark.parametrize("product", ["endowment", "x{}"])
def test_escape_codes_in_a_file_do_not_reach_the_terminal(tmp_path, capsys, code, product):
    lines = f"{HEADER},note{code}", f"Q{code},{product.format(code)},40,20,1000,10,{code}"
    source = written(tmp_path / "in.csv", *lines, *["R,endowment,40,20,1000,10,1"] * 20)
    with pytest.raises(SystemExit):
        main(["value", str(source), "--table", "sult", "--interest", "5%"])
    shown = "".join(capsys.readouterr())
    assert code[0] not in shown
    assert (f"note{ascii(code)[1:-1]}" if product == "endowment" else 'it is "x?') in shown
