import shlex

import numpy as np
import openpyxl
import pytest
from pytest import approx

import commute as cm
from tests.cli.running import run

TWO = "age,male qx,female qx\n60,0.2,0.1\n61,0.5,0.4\n62,1,1\n"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "two.csv").write_text(TWO)


def test_tables_lists_the_bundled_ones(capsys):
    assert "cso2017-male-smoker" in run(capsys, "tables").out


def test_a_search_lists_only_what_fits(capsys):
    out = run(capsys, "tables --search", "illustrative").out
    assert "ilt" in out and "sult " not in out
    assert run(capsys, "tables --search zzzz").status == 1


def test_the_flags_that_tables_shows_choose_that_table(capsys):
    line = run(capsys, "tables two.csv").out.splitlines()[-1]
    chosen = run(capsys, "columns two.csv -i 0", *shlex.split(line[line.index("--") :]))
    assert chosen.row("60")[0] == 0.1
    assert "two.csv, C2:C4" in chosen.err


def test_a_file_of_several_tables_gives_the_choices_as_flags(capsys):
    status, _, err = run(capsys, "columns two.csv -i 4%")
    assert status == 1
    assert '--sex "male" or --sex "female"' in err


@pytest.mark.parametrize("interest", ["5%", "0.05"])
def test_printed_columns_give_the_published_annuity(capsys, interest):
    _, l, _, D, N, *_ = run(capsys, f"columns sult --interest {interest}").row("40")
    assert (l, N / D) == approx((99338.3, 18.4578), rel=3e-6)


def test_the_oldest_ages_keep_their_digits(capsys):
    assert all(figure > 0 for figure in run(capsys, "columns sult -i 5%").row("130"))


def test_negative_interest_is_a_value_and_no_flag(capsys):
    assert run(capsys, "columns two.csv --sex male -i -1%").row("60")[3] == approx(1e5 / 0.99**60)


def test_a_select_life_has_its_own_columns(capsys):
    select, ultimate = (run(capsys, f"columns sssm -i 5% {more}") for more in ("--age 40", ""))
    assert select.row("40")[0] < ultimate.row("40")[0]
    assert select.row("42") == approx(ultimate.row("42"), rel=1e-6)
    assert "ultimate columns" in ultimate.err


def test_a_generation_has_its_own_columns(capsys):
    line = "columns two.csv --sex male -i 0 --scale 10% --base-year 2020"
    assert "--birth-year" in run(capsys, line).err
    assert run(capsys, f"{line} --birth-year 1961").row("61")[0] == approx(0.5 * 0.9**2)


def test_joint_columns_are_by_age_gap(capsys):
    printed = run(capsys, "columns two.csv --sex male --second-sex female -i 0 --age-gap -1")
    assert printed.row("61")[0] == approx(1 - 0.5 * 0.9)


def test_a_second_file_is_not_read_in_the_unit_of_the_first(capsys, tmp_path):
    (tmp_path / "mille.csv").write_text("age,qx\n60,200\n61,500\n62,1000\n")
    line = "columns mille.csv --unit 1000 --second-table two.csv --second-sex female --age-gap 0"
    assert run(capsys, f"{line} -i 0").row("60")[0] == approx(1 - 0.8 * 0.9)


def test_a_decrement_table_has_columns_by_cause(capsys, tmp_path):
    (tmp_path / "exits.csv").write_text("age,lx,death,lapse\n0,1000,2,98\n1,900,3,72\n")
    printed = run(capsys, "columns exits.csv --decrements --close -i 0")
    assert "M_lapse" in printed.out
    assert printed.row("0")[-3:] == approx([98, 170, 242])


def test_an_open_table_is_warned_of_once_with_the_flags_that_mend_it(capsys, tmp_path):
    (tmp_path / "open.csv").write_text("age,qx\n60,0.01\n61,0.02\n")
    status, _, err = run(capsys, "columns open.csv -i 4%")
    assert (status, err.count("Warning:")) == (0, 1)
    assert "--close" in err and "--extend-to" in err
    assert "Warning" not in run(capsys, "columns open.csv -i 4% --close").err


@pytest.mark.parametrize("name", ["out.xlsx", "out.csv", "out.xml"])
@pytest.mark.parametrize("line", ["convert two.csv", "columns two.csv -i 4%"])
def test_what_is_written_reads_back(capsys, line, name):
    assert run(capsys, f"{line} --sex female -o {name}")[:2] == (0, "")
    assert list(cm.read_table(name).rates) == [0.1, 0.4, 1]


def test_a_scale_converts_too(capsys):
    run(capsys, "convert g2-male --improvement -o g2.xlsx")
    assert np.array_equal(cm.read_scale("g2.xlsx").rates, cm.read_scale("g2-male").rates)


def test_live_columns_are_formulas(capsys):
    run(capsys, "columns two.csv --sex male -i 4% --live -o live.xlsx")
    sheets = openpyxl.load_workbook("live.xlsx")
    assert any(cell.data_type == "f" for sheet in sheets for row in sheet for cell in row)


@pytest.mark.parametrize(
    "line",
    [
        "convert two.csv",
        "columns two.csv -i 4%",
        "rates --table two.csv -i 4% --product whole_life --ages 60",
    ],
)
def test_the_input_is_never_replaced(capsys, tmp_path, line):
    assert run(capsys, f"{line} --sex male -o two.csv").status == 1
    assert (tmp_path / "two.csv").read_text() == TWO
