import csv
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest

from commute.errors import InputError, TableError
from commute.mortality.decrements import DecrementTable
from commute.mortality.one_life import LifeTable
from commute.mortality.two_lives import joint_life
from commute.table_files.catalogue import load_table
from commute.table_files.read_table import read_decrements
from commute.table_files.write_table import write_table
from tests.table_files.stored_samples import LIFE, SAMPLES, SUFFIXES, contents

LINEAR = LifeTable.from_lx(range(100, -1, -10), name="linear")


def sheet_frame(path, sheet=0):
    return pd.read_excel(path, sheet, header=4, index_col=0, engine="openpyxl")


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_interest_adds_the_commutation_columns(suffix, tmp_path):
    path = tmp_path / f"t{suffix}"
    write_table(LINEAR, path, interest=0.04)
    frame = pd.read_csv(path, comment="#", index_col=0) if suffix == ".csv" else sheet_frame(path)
    assert list(frame) == list("qldDNSCMR")
    assert frame.loc[7, "N"] == pytest.approx(30 / 1.04**7 + 20 / 1.04**8 + 10 / 1.04**9)
    assert frame.loc[8, "M"] == pytest.approx(10 / 1.04**9 + 10 / 1.04**10)


@pytest.mark.filterwarnings("ignore::commute.errors.OpenTableWarning")
@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    ("kind", "life"),
    [
        ("life", {}),
        ("life", {"age": 62}),
        ("open", {}),
        ("law", {}),
        ("select", {}),
        ("select", {"age": 60}),
        ("improved", {"birth_year": 1960}),
        ("cohort", {"birth_year": 1950}),
        ("decrement", {}),
    ],
)
def test_the_columns_do_not_change_what_reads_back(kind, life, suffix, tmp_path):
    write_table(SAMPLES[kind], tmp_path / f"t{suffix}", 0.05, **life)
    assert contents(load_table(tmp_path / f"t{suffix}")) == contents(SAMPLES[kind])


@pytest.mark.parametrize("couple", [{"age": 5, "second_age": 7}, {"age_gap": 2}])
def test_two_lives_get_joint_columns_for_their_age_gap(couple, tmp_path):
    table = joint_life(LINEAR, LINEAR)
    write_table(table, tmp_path / "t.xlsx", 0.04, **couple)
    frame = sheet_frame(tmp_path / "t.xlsx", "Columns")
    annuity = 1 + (4 / 5 * 2 / 3) / 1.04 + (3 / 5 * 1 / 3) / 1.04**2
    assert frame.loc[5, "N"] / frame.loc[5, "D"] == pytest.approx(annuity)
    assert contents(load_table(tmp_path / "t.xlsx")) == contents(table)


def test_a_decrement_table_has_columns_for_each_cause(tmp_path):
    table = DecrementTable.from_rates({"death": [0.1, 0.2], "lapse": [0.3, 0.8]}, radix=100)
    write_table(table, tmp_path / "t.xlsx", 0)
    row = sheet_frame(tmp_path / "t.xlsx").loc[0]
    assert row[["q_death", "q_lapse", "M_death", "M_lapse"]].tolist() == pytest.approx(
        [0.1, 0.3, 22, 78]
    )


def test_a_workbook_states_its_name_and_basis_and_is_laid_out(tmp_path):
    write_table(load_table("cso1980-male"), tmp_path / "t.xlsx", 0.045)
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").worksheets[0]
    assert (sheet["A1"].value, sheet.freeze_panes) == ("cso1980-male", "B6")
    assert "4.5%" in sheet["A2"].value
    assert sheet["B6"].number_format == "#,##0.00000"


def test_a_name_is_never_a_formula_in_a_csv(tmp_path):
    write_table(LIFE.named("=1+1"), tmp_path / "t.csv")
    rows = csv.reader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines())
    assert ["# Name", "'=1+1"] in rows


def test_other_programs_find_select_then_ultimate_rates_in_our_xtbml(tmp_path):
    write_table(load_table("cso2017-male"), tmp_path / "t.xml", 0.04)
    select, ultimate, *_ = ElementTree.parse(tmp_path / "t.xml").findall("Table")
    assert [axis.text for axis in select.iter("AxisName")] == ["Age", "Duration"]
    assert select.findtext("Values/Axis[@t='0']/Axis/Y[@t='2']") == "0.00016"
    assert ultimate.findtext("Values/Axis/Y[@t='120']") == "1"


@pytest.mark.parametrize(
    ("table", "name", "options", "message"),
    [
        (LIFE, "t.xls", {}, r"\.xlsx, \.csv or \.xml"),
        ("sult", "t.csv", {}, "load_table"),
        (LIFE, "t.csv", {"age": 60}, "needs interest"),
        (LIFE, "t.csv", {"interest": 5}, "0.05"),
        (LIFE, "t.csv", {"interest": [0.03, 0.04]}, "interest"),
        (SAMPLES["scale-by-age"], "t.csv", {"interest": 0.05}, "no commutation columns"),
        (SAMPLES["improved"], "t.csv", {"interest": 0.05}, "birth_year"),
        (joint_life(LIFE, LIFE), "t.csv", {"interest": 0.05}, "second_age"),
    ],
)
def test_what_cannot_be_written_is_refused_and_leaves_no_file(
    table, name, options, message, tmp_path
):
    with pytest.raises(InputError, match=message):
        write_table(table, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("lives", [1, 2])
def test_other_programs_find_the_scaled_rates_of_an_improved_table(lives, tmp_path):
    life = LifeTable.from_qx([0.1, 0.2, 1], 60).improved(0.01, 2020).scaled(1.5)
    table = life if lives == 1 else joint_life(life, life)
    write_table(table, path := tmp_path / "table.xml")
    root = ElementTree.parse(path).getroot()
    assert [float(y.text) for y in root.find("Table").iter("Y")] == pytest.approx([0.15, 0.3, 1])
    assert load_table(path).checksum == table.checksum


def test_xtbml_has_a_content_type_that_the_soa_uses(tmp_path):
    write_table(load_table("ilt"), path := tmp_path / "table.xml")
    content = ElementTree.parse(path).find("ContentClassification/ContentType")
    assert (content.get("tc"), content.text) == ("57", "Life Table")


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "unused", [{"sex": "male"}, {"year": 2020}, {"start_age": 7}, {"assumption": "constant_force"}]
)
def test_stored_decrements_refuse_an_argument_that_has_no_use(suffix, unused, tmp_path):
    table = DecrementTable.from_rates({"death": [0.1, 0.2], "lapse": [0.3, 0.1]}, 40)
    write_table(table, path := tmp_path / f"causes{suffix}")
    with pytest.raises(TableError, match=f"{next(iter(unused))}="):
        read_decrements(path, **unused)
