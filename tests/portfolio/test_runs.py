import datetime as dt
import os
import zipfile
from decimal import Decimal
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import commute as cm
from commute.spreadsheets import read_records, write_records
from tests.portfolio.samples import (
    BASIS,
    EXPECTED,
    HEADER,
    LINES,
    assert_values,
    cells,
    expected,
    mixed,
    without_arrow,
    written,
)

FORMATS = ["csv", "xlsx", "parquet"]
READERS = {".csv": pd.read_csv, ".xlsx": partial(pd.read_excel, engine="openpyxl")}


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(read_records, "BLOCK", 1_000)
    monkeypatch.setattr(read_records, "BATCH_ROWS", 25)


def saved(frame, path):
    save = {".csv": frame.to_csv, ".xlsx": frame.to_excel, ".parquet": frame.to_parquet}
    save[path.suffix](path, index=False)
    return path


def loaded(path):
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    return READERS[path.suffix](path, dtype={"policy": str})


@pytest.mark.parametrize("target", FORMATS)
@pytest.mark.parametrize("source", FORMATS)
def test_any_format_is_valued_into_any_other_and_no_row_is_lost(tmp_path, source, target):
    frame = mixed(60)
    frame.loc[[0, 31, 59], "age"] = 200
    good = frame[frame["age"] < 200]
    out, rejects, totals = (tmp_path / f"{name}.{target}" for name in ("out", "bad", "totals"))
    policies = saved(frame, tmp_path / f"in.{source}")
    summary = cm.value_portfolio_file(policies, BASIS, out, rejects=rejects, totals=totals)
    assert (summary.rows, summary.valued, summary.rejected) == (60, 57, 3)
    valued, rejected = loaded(out), loaded(rejects)
    assert list(valued) == [*frame, "net_premium", "reserve"]
    assert valued["policy"].tolist() == good["policy"].tolist()
    assert valued["sum_assured"].tolist() == good["sum_assured"].tolist()
    assert_values(valued, expected(good))
    assert_values(summary.head, expected(good))
    assert rejected["policy"].tolist() == ["00000", "00031", "00059"]
    assert rejected["row"].tolist() == ([1, 32, 60] if source == "parquet" else [2, 33, 61])
    assert rejected["reason"].str.contains("age is 200").all()
    assert_values(loaded(totals)[-1:], [expected(good).sum(axis=0)])


@pytest.mark.parametrize("target", FORMATS)
@pytest.mark.parametrize("source", FORMATS)
def test_headers_alone_give_headers_alone(tmp_path, source, target):
    out = tmp_path / f"out.{target}"
    summary = cm.value_portfolio_file(saved(mixed(1)[:0], tmp_path / f"in.{source}"), BASIS, out)
    assert summary.rows == 0 and summary.totals.loc["total", "policies"] == 0
    assert list(loaded(out)) == [*HEADER.split(","), "net_premium", "reserve"]


@pytest.mark.parametrize("target", FORMATS)
def test_a_bad_last_row_writes_nothing_and_keeps_the_old_file(tmp_path, target):
    policies = written(tmp_path / "in.csv", HEADER, *LINES * 100, "", "9,endowment,40,,1,1")
    out = written(tmp_path / f"out.{target}", "old")
    with pytest.raises(
        cm.InputError, match=r"1 of 201 rows in in.csv .*\n  row 203: term is blank"
    ):
        cm.value_portfolio_file(policies, BASIS, out, totals=tmp_path / "totals.csv")
    assert out.read_text() == "old\n"
    assert sorted(os.listdir(tmp_path)) == ["in.csv", out.name]


@pytest.mark.parametrize("target", FORMATS)
def test_an_interrupted_run_leaves_the_old_files_whole(tmp_path, target):
    def interrupt(done):
        if done > 0.5:
            raise KeyboardInterrupt

    policies = saved(mixed(100), tmp_path / "in.parquet")
    out, rejects = (written(tmp_path / f"{name}.{target}", "old") for name in ("out", "bad"))
    with pytest.raises(KeyboardInterrupt):
        cm.value_portfolio_file(policies, BASIS, out, rejects=rejects, progress=interrupt)
    assert out.read_text() == rejects.read_text() == "old\n"
    assert len(os.listdir(tmp_path)) == 3


def test_progress_rises_to_one(tmp_path):
    shares = []
    policies = written(tmp_path / "in.csv", HEADER, *LINES * 400)
    cm.value_portfolio_file(policies, BASIS, progress=shares.append)
    assert shares == sorted(shares) and shares[0] < 0.5 and shares[-1] == 1


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ({"output": "in.csv"}, "one of the inputs"),
        ({"output": "a.csv", "rejects": "in.csv"}, "one of the inputs"),
        ({"output": "a.csv", "rejects": "./a.csv"}, "twice"),
        ({"output": "a.xls"}, "must end in"),
        ({"output": "nowhere/a.csv"}, "no folder"),
    ],
)
def test_an_output_that_cannot_be_written_is_refused(tmp_path, monkeypatch, outputs, message):
    monkeypatch.chdir(tmp_path)
    before = written(tmp_path / "in.csv", HEADER, *LINES).read_bytes()
    with pytest.raises(cm.InputError, match=message):
        cm.value_portfolio_file("in.csv", BASIS, **outputs)
    assert os.listdir() == ["in.csv"] and (tmp_path / "in.csv").read_bytes() == before


@pytest.mark.parametrize("target", FORMATS)
def test_a_locked_output_gets_a_clear_error(tmp_path, monkeypatch, target):
    def locked(source, _):
        raise PermissionError(13, "Permission denied", str(source))

    policies, out = written(tmp_path / "in.csv", HEADER, *LINES), tmp_path / f"out.{target}"
    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(cm.InputError, match=f"out.{target}.*open in Excel, close it"):
        cm.value_portfolio_file(policies, BASIS, out, rejects=tmp_path / "bad.csv")
    assert os.listdir(tmp_path) == ["in.csv"]


@pytest.mark.parametrize("source", ["csv", "parquet"])
def test_more_rows_than_excel_holds_are_refused_before_any_is_valued(tmp_path, source):
    frame = mixed(1).assign(age=-1, sum_assured=1).iloc[np.zeros(1_048_576, int), 1:]
    policies, shares = tmp_path / f"in.{source}", []
    if source == "csv":
        written(policies, HEADER, *["1,,,,,"] * len(frame))
    else:
        saved(frame, policies)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(read_records, "BLOCK", 4_000_000)
        patch.setattr(read_records, "BATCH_ROWS", 2**17)
        with pytest.raises(cm.InputError, match="more than 1,048,575 rows"):
            cm.value_portfolio_file(policies, BASIS, tmp_path / "o.xlsx", progress=shares.append)
    assert not shares


def test_empty_lines_do_not_count_against_excels_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(write_records, "MAX_ROWS", 3)
    policies = written(tmp_path / "in.csv", "Title", HEADER, "", "", *LINES, ",,,,,")
    assert cm.value_portfolio_file(policies, BASIS, tmp_path / "out.xlsx").valued == 2


FORMULAS = ["=1+1", "@SUM(A1)", "+A1", "-A1", " =A1", "{=1}", "<r>&</r>", "http://a.b", "\u00a0=1"]


def with_formulas(tmp_path):
    rows = [f"{text},endowment,{age},20,1,1,-5" for text in FORMULAS for age in (40, -1)]
    return written(tmp_path / "in.csv", f"{HEADER},=cmd", *rows)


def test_text_stays_text_in_a_workbook(tmp_path):
    out, rejects = tmp_path / "out.xlsx", tmp_path / "bad.xlsx"
    cm.value_portfolio_file(with_formulas(tmp_path), BASIS, out, rejects=rejects)
    for path in (out, rejects):
        sheet = openpyxl.load_workbook(path).active
        assert [cell.value for cell in sheet["A"]][1:] == FORMULAS and sheet["G1"].value == "=cmd"
        xml = zipfile.ZipFile(path).read("xl/worksheets/sheet1.xml")
        assert b"<f>" not in xml and b"<f " not in xml and b"hyperlink" not in xml


def test_text_stays_text_in_csv_and_a_second_run_adds_no_second_guard(tmp_path):
    out, rejects, again = (tmp_path / name for name in ("out.csv", "bad.csv", "again.csv"))
    cm.value_portfolio_file(with_formulas(tmp_path), BASIS, out, rejects=rejects)
    cm.value_portfolio_file(out, BASIS, again, prefix="new_")
    guarded = [text if text[0] in "{<h" else f"'{text}" for text in FORMULAS]
    for rows in map(cells, (out, rejects, again)):
        assert [row[0] for row in rows[1:]] == guarded
        assert [row[6] for row in rows[:2]] == ["'=cmd", "-5"]


def test_a_workbook_has_numbers_dates_totals_and_its_basis(tmp_path):
    header = "policy,product,dob,issue_date,term,sum_assured"
    row = '00123,endowment,20/11/1973,01/07/2014,20,"100,000.00"'
    policies, out = written(tmp_path / "in.csv", header, row), tmp_path / "out.xlsx"
    cm.value_portfolio_file(policies, BASIS, out, valuation_date="2024-07-01")
    book = openpyxl.load_workbook(out)
    *given, premium, reserve = list(book["Policies"].values)[1]
    days = [dt.datetime(1973, 11, 20), dt.datetime(2014, 7, 1)]
    assert given == ["00123", "endowment", *days, 20, 100_000, 40, 10]
    assert (premium, reserve) == pytest.approx(EXPECTED[0])
    assert list(book["Totals"].values)[-1] == ("total", 1, 100_000, premium, reserve)
    basis = dict(book["Basis"].values)
    assert basis["Checksum"] == BASIS.table.checksum and basis["Dates"] == "day first"


def test_text_too_long_for_excel_is_refused_not_cut(tmp_path):
    policies = written(tmp_path / "in.csv", HEADER, "x" * 32_768 + LINES[0])
    with pytest.raises(cm.InputError, match="more than 32,767 characters"):
        cm.value_portfolio_file(policies, BASIS, tmp_path / "out.xlsx")


def typed_table():
    return pa.table(
        {
            "product": pa.array(["endowment", "whole_life", None]).dictionary_encode(),
            "age": pa.array([40, 35, 1], pa.int8()),
            "term": pa.array([20, None, 1], pa.uint16()),
            "sum_assured": [Decimal("100000.00"), Decimal("2500.50"), None],
            "duration": pa.array([10, 3, 1], pa.float32()),
            "id": [2**62 + 1, None, 1],
            "tags": [["a", "b"], None, []],
            "address": [{"zip": "01234"}, None, None],
            "seen": pa.array([0, None, 1], pa.timestamp("ms", "UTC")),
            "born": [dt.date(1899, 1, 2), dt.date(1980, 1, 2), None],
            "flag": [True, None, False],
            "nothing": [None] * 3,
            "raw": [b"\xff", None, b""],
        }
    )


def test_parquet_columns_keep_their_types_and_values(tmp_path):
    policies, out = tmp_path / "in.parquet", tmp_path / "out.parquet"
    pq.write_table(typed_table(), policies)
    cm.value_portfolio_file(policies, BASIS, out, rejects=tmp_path / "bad.parquet")
    before, after = pq.read_table(policies)[:2], pq.read_table(out)
    assert after.schema.types[:-2] == before.schema.types
    assert after.select(before.column_names).to_pylist() == before.to_pylist()
    assert_values(after.to_pandas(), EXPECTED)


@pytest.mark.parametrize("target", ["csv", "xlsx"])
def test_what_a_spreadsheet_cannot_hold_becomes_text_with_all_its_digits(tmp_path, target):
    policies, out = tmp_path / "in.parquet", tmp_path / f"out.{target}"
    pq.write_table(typed_table()[:2], policies)
    cm.value_portfolio_file(policies, BASIS, out)
    first = READERS[out.suffix](out, dtype=str).iloc[0]
    assert (first["id"], first["born"]) == (str(2**62 + 1), "1899-01-02")
    assert (first["tags"], first["address"]) == ("['a', 'b']", "{'zip': '01234'}")


def test_parquet_without_the_extra_gives_the_install_command(tmp_path):
    policies = written(tmp_path / "in.csv", HEADER, *LINES)
    with without_arrow(), pytest.raises(cm.CommuteError, match=r"pip install \".\[arrow\]\""):
        cm.value_portfolio_file(policies, BASIS, tmp_path / "out.parquet")


def test_mended_rejects_can_be_valued_again(tmp_path):
    policies = written(tmp_path / "in.csv", HEADER, LINES[0].replace(",40,", ",4O,"), LINES[1])
    rejects, second = tmp_path / "bad.csv", tmp_path / "bad2.csv"
    cm.value_portfolio_file(policies, BASIS, rejects=rejects)
    rejects.write_text(rejects.read_text().replace(",4O,", ",40,"))
    assert_values(cm.value_portfolio_file(rejects, BASIS, rejects=second).head, EXPECTED[:1])
    assert cells(second) == [[*HEADER.split(","), "row", "reason", "row_2", "reason_2"]]


@pytest.mark.parametrize("kind", [pa.date32(), pa.timestamp("us"), pa.timestamp("s", "+09:00")])
def test_parquet_dates_give_the_age_and_the_duration(tmp_path, kind):
    born, issued = ([dt.datetime(*day)] for day in [(1973, 11, 20), (2014, 7, 1)])
    dates = {"birth_date": pa.array(born).cast(kind), "issue_date": pa.array(issued).cast(kind)}
    pq.write_table(pa.table({"term": [20], "sum_assured": [1e5], **dates}), tmp_path / "in.parquet")
    options = {"product": "endowment", "valuation_date": dt.date(2024, 7, 1)}
    summary = cm.value_portfolio_file(tmp_path / "in.parquet", BASIS, **options)
    assert_values(summary.head, EXPECTED[:1])
