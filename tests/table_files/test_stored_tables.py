import csv
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from commute.errors import CommuteWarning, TableError
from commute.mortality.decrements import DecrementTable
from commute.mortality.laws import ConstantForce, DeMoivre, Gompertz, Law, Weibull
from commute.mortality.one_life import LifeTable
from commute.mortality.scale import ImprovementScale
from commute.mortality.source import Source
from commute.spreadsheets.grid import Grid
from commute.table_files.catalogue import load_table, read_scale
from commute.table_files.stored_tables import read_stored
from commute.table_files.write_table import write_table
from tests.table_files.stored_samples import LIFE, SAMPLES, SUFFIXES, approximately, contents

FIXTURES = Path(__file__).parent / "fixtures"

every_kind = pytest.mark.parametrize("kind", SAMPLES)
every_format = pytest.mark.parametrize("suffix", SUFFIXES)


def read(path, like):
    return (read_scale if isinstance(like, ImprovementScale) else load_table)(path)


def read_back(table, path):
    write_table(table, path)
    return read(path, table)


@every_kind
@every_format
def test_every_kind_reads_back_the_same_to_the_last_bit(kind, suffix, tmp_path):
    assert contents(read_back(SAMPLES[kind], tmp_path / f"t{suffix}")) == contents(SAMPLES[kind])


@every_kind
@every_format
def test_files_of_format_1_still_open(kind, suffix):
    table = read(FIXTURES / "format-1" / f"{kind}{suffix}", SAMPLES[kind])
    slack = 1e-14 if kind == "law" else 0  # exp's last digit differs between machines
    assert contents(table) == approximately(contents(SAMPLES[kind]), rel=slack, abs=0)


@every_format
def test_random_doubles_of_any_size_keep_every_bit(suffix, tmp_path):
    rng = np.random.default_rng(1)
    table = LifeTable.from_qx(rng.random(300) * 10.0 ** -rng.integers(0, 30, 300))
    assert read_back(table, tmp_path / f"t{suffix}").rates.tolist() == table.rates.tolist()


@every_format
@pytest.mark.parametrize("rates", [[1], [0, 0], [0.5, 0.001], [0.5, 1, 1], [1, 0.5, 0.25]])
def test_our_own_rates_are_never_tidied_or_taken_for_something_else(rates, suffix, tmp_path):
    assert read_back(LifeTable(rates, 3), tmp_path / f"t{suffix}").rates.tolist() == rates


@every_format
@pytest.mark.parametrize(
    "text", ["=1+1", "'=1", "2017", "1e5", ' a, b; "c" ', "a\nb", "#", "<&>", "死亡率", "Kind: x"]
)
def test_any_name_source_or_cause_reads_back_as_typed(text, suffix, tmp_path):
    table = DecrementTable.from_rates(
        {text: [0.1], "b": [0.2]}, year_end=[text], name=text, source=Source(text, notes=(text,))
    )
    assert contents(read_back(table, tmp_path / f"t{suffix}")) == contents(table)


@pytest.mark.parametrize(
    "table",
    [
        LifeTable.from_law(Gompertz(3e-4, 1.07)),
        LifeTable.from_law(DeMoivre(99.5), 20),
        LifeTable.from_law(ConstantForce(0.2)),
        LifeTable.from_law(Weibull(1e-7, 3), 0, 110),
        SAMPLES["law"].scaled(1.5).shifted(-3).with_extra_force(0.01).scaled(2),
        DecrementTable.from_forces({"lapse": 0.1, "death": Gompertz(3e-4, 1.07)}, 20),
        DecrementTable.from_forces({"death": 0.1, "lapse": DeMoivre(90)}, 20, 80),
        DecrementTable.from_independent({"a": [0.1], "b": 0.3}, 65, assumption="constant_force"),
    ],
    ids=repr,
)
def test_a_table_keeps_its_curve_between_birthdays(table, tmp_path):
    back = read_back(table, tmp_path / "t.csv")
    assert contents(back) == contents(table)
    assert back.survival(65.25, 0.5) == table.survival(65.25, 0.5)


def test_a_law_that_is_a_function_is_written_as_rates_with_a_warning(tmp_path):
    table = LifeTable.from_law(Law.from_force(lambda age: 0.001 * age), 20, 90)
    with pytest.warns(CommuteWarning, match="a file cannot hold"):
        back = read_back(table, tmp_path / "t.csv")
    assert (back.law, back.rates.tolist()) == (None, table.rates.tolist())


def as_excel_shows(cell, decimal):
    """A number in the General format: eleven characters, or six digits and an exponent."""
    try:
        value = float(cell)
    except ValueError:
        return cell
    if 0 < abs(value) < 1e-4:
        return f"{value:.5E}".replace(".", decimal)
    places = max(10 - len(str(int(abs(value)))), 0)
    return re.sub(r"\.?0*$", "", f"{value:.{places}f}").replace(".", decimal)


@every_kind
@pytest.mark.parametrize(
    ("separator", "decimal", "encoding"),
    [(";", ",", "cp1252"), (",", ".", "utf-8-sig"), ("\t", ",", "utf-16")],
)
def test_a_csv_saved_again_by_excel_in_any_locale_opens(
    kind, separator, decimal, encoding, tmp_path
):
    path = tmp_path / "t.csv"
    write_table(SAMPLES[kind], path)
    with path.open(encoding="utf-8-sig", newline="") as stream:
        rows = [[as_excel_shows(cell, decimal) for cell in row] for row in csv.reader(stream)]
    with path.open("w", encoding=encoding, newline="") as stream:
        csv.writer(stream, delimiter=separator).writerows([*row, *[""] * 9][:9] for row in rows)
    expected = approximately(contents(SAMPLES[kind]), abs=1e-9)
    assert contents(read(path, SAMPLES[kind])) == expected


@every_kind
def test_a_workbook_saved_again_by_another_program_opens(kind, tmp_path):
    write_table(SAMPLES[kind], tmp_path / "t.xlsx")
    openpyxl.load_workbook(tmp_path / "t.xlsx").save(tmp_path / "u.xlsx")
    expected = approximately(contents(SAMPLES[kind]), rel=1e-14)
    assert contents(read(tmp_path / "u.xlsx", SAMPLES[kind])) == expected


def test_a_csv_saved_as_a_workbook_opens_whole_numbers_and_all():
    rows = [["# commute table format", 1], ["# Kind", "life table"], ["# Radix", 10]]
    rows += [["# First age", 60], ["# Last age", 61], ["age", "q"], [60, 0.5], [61, 1]]
    table = read_stored([Grid("Sheet1", rows)], "t.xls")
    assert (table.min_age, table.radix, table.rates.tolist()) == (60, 10, [0.5, 1])


def edited(table, path, old, new):
    write_table(table, path)
    if path.suffix == ".xlsx":
        book = openpyxl.load_workbook(path)
        for cell in (cell for sheet in book for row in sheet for cell in row):
            cell.value = new if cell.value == old else cell.value
        book.save(path)
    else:
        text = path.read_text("utf-8")
        assert re.search(old, text)
        path.write_text(re.sub(old, new, text), "utf-8")
    return path


@every_format
def test_a_newer_format_is_refused_with_the_fix(suffix, tmp_path):
    old, new = ("format,1", "format,2") if suffix == ".csv" else ("format 1", "format 2")
    path = edited(LIFE, tmp_path / f"t{suffix}", f"commute table {old}", f"commute table {new}")
    with pytest.raises(TableError, match=r"format 2.*Install a newer commute"):
        load_table(path)


def test_a_changed_rate_is_used_with_a_warning_and_a_note(tmp_path):
    path = edited(LIFE, tmp_path / "t.csv", r"\n60,[^,]*", "\n60,0.014")
    with pytest.warns(CommuteWarning, match="Control total"):
        table = load_table(path)
    assert (table.q(60), table.source.notes[-1][:22]) == (0.014, "the rates were changed")


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("life", r"\n65,.*", "", "ages 60 to 64, but was written with 60 to 65"),
        ("life", r"\n62,.*", "", "where age 62 belongs"),
        ("life", r"\n61,[^,]*", "\n61,x", 'cell B19, holds "x"'),
        ("life", r"\n61,[^,]*", "\n61,", "at age 61"),
        ("life", r"# Radix.*\n", "", 'no line "Radix"'),
        ("life", "life table", "other", 'unknown kind "other"'),
        ("law", "Law c,1.124", "Law c,1.2", "its law does not give"),
        ("select", r"(?s)\n# Kind,life.*", "", "not followed by its ultimate rates"),
        ("select", "issue age,1,2", "issue age,2,1", "each year, in order"),
        ("decrement", "q_lapse", "q_death", "one column for each cause"),
    ],
)
def test_a_file_that_has_lost_something_says_what(kind, old, new, message, tmp_path):
    with pytest.raises(TableError, match=message):
        load_table(edited(SAMPLES[kind], tmp_path / "t.csv", old, new))


def test_a_workbook_without_one_of_its_sheets_says_which(tmp_path):
    path = edited(SAMPLES["select"], tmp_path / "t.xlsx", "Ultimate rates", "Other")
    with pytest.raises(TableError, match='sheet "Other" is gone'):
        load_table(path)


@every_format
def test_a_scale_and_a_table_are_not_taken_for_each_other(suffix):
    with pytest.raises(TableError, match="read_scale"):
        load_table(FIXTURES / "format-1" / f"scale-by-age{suffix}")
    with pytest.raises(TableError, match="scale"):
        read_scale(FIXTURES / "format-1" / f"life{suffix}")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_improved_table_keeps_its_later_adjustments(suffix, tmp_path):
    table = SAMPLES["improved"].with_extra_force(0.01).scaled(1.5)
    assert contents(read_back(table, tmp_path / f"t{suffix}")) == contents(table)
