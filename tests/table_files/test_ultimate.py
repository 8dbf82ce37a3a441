"""The ultimate rates of a select table: in Python, as a flag, in a book, and in a file."""

import pytest
from typer.testing import CliRunner

import commute as cm
from commute.cli.app import app

SELECT = cm.load_table("cso2017-male")
AT_45 = 0.00254  # the 2017 loaded CSO, composite male, ultimate, age nearest birthday


def test_a_bundled_table_gives_its_ultimate_rates():
    table = cm.load_table("cso2017-male", ultimate=True)
    assert (table.is_select, table.q(45), table.source) == (False, AT_45, SELECT.source)


def test_a_table_with_no_select_rates_is_its_own_ultimate():
    assert cm.load_table("sult", ultimate=True) is cm.load_table("sult")


def test_text_is_no_switch():
    with pytest.raises(cm.InputError, match="ultimate must be True or False"):
        cm.load_table("cso2017-male", ultimate="no")


@pytest.mark.parametrize("suffix", ["csv", "xml"])
def test_stored_tables_of_every_kind_give_their_ultimate_rates(tmp_path, suffix):
    def ultimate(table):
        cm.write_table(table, path := tmp_path / f"table.{suffix}")
        return cm.read_table(path, ultimate=True)

    assert ultimate(SELECT).q(45) == AT_45
    improved = ultimate(SELECT.improved(0.01, 2017).scaled(2))
    assert improved.q(45, birth_year=1974) == pytest.approx(2 * AT_45 * 0.99**2)
    couple = ultimate(cm.last_survivor(SELECT, SELECT))
    assert (couple.status, couple.first.q(45), couple.second.q(45)) == (
        "last_survivor",
        AT_45,
        AT_45,
    )


@pytest.mark.parametrize("command", ["columns -i 4%", "convert --ultimate"])
def test_a_file_of_ultimate_columns_reads_back_as_ultimate(tmp_path, command):
    path = tmp_path / "ult.csv"
    result = CliRunner().invoke(app, [*command.split(), "cso2017-male", "-o", str(path)])
    assert result.exit_code == 0, result.output
    assert cm.read_table(path).q(45) == AT_45


def test_a_book_takes_the_ultimate_rates_of_smokers(tmp_path):
    path = tmp_path / "book.toml"
    path.write_text(
        'format = 1\ntable = "cso2017"\nsex = "male"\nsmoker = true\nultimate = true\n'
        'interest = "0%"\n[[product]]\nname = "Term"\nkind = "term"\nages = [45]\nterms = [1]\n'
    )
    result = CliRunner().invoke(app, ["rates", str(path)])
    assert f"{1000 * cm.load_table('cso2017-male-smoker').ultimate.q(45):.2f}" in result.output


def test_the_flag_holds_for_the_table_of_a_second_life_too(tmp_path):
    path = tmp_path / "joint.csv"
    command = "columns cso2017-male --second-table cso2017-female --ultimate --age-gap 0 -i 4% -o"
    CliRunner().invoke(app, [*command.split(), str(path)])
    assert [life.is_select for life in cm.read_table(path).each_life] == [False, False]
