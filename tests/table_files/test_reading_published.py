"""Files as their publishers saved them, against the figures listed beside them."""

import json

import pytest

import commute as cm
from commute.table_files.read_table import list_file, read_decrements, read_scale_file, read_table


@pytest.fixture(scope="module")
def expected(life_tables):
    return json.loads((life_tables / "expected.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def tables(life_tables, expected):
    return [
        (read_table(life_tables / entry["file"], **check["select"]), check)
        for entry in expected
        for check in entry["checks"]
    ]


def test_each_file_gives_its_rates(tables):
    assert tables
    for table, check in tables:
        ultimate = table.ultimate if "select_q" in check else table
        assert ultimate.min_age == check["min_age"], table.name
        for age, q in check["q"].items():
            assert ultimate.q(int(age)) == pytest.approx(q, rel=1e-10), table.name
        for age, duration, q in check.get("select_q", []):
            assert table.q(age, duration) == pytest.approx(q, rel=1e-10), table.name


def test_the_rates_give_the_publishers_own_commutation_columns(tables):
    published = [(table, check["commutation"]) for table, check in tables if "commutation" in check]
    assert published
    for table, figures in published:
        columns = cm.Basis(table, figures["interest"]).columns
        assert table.radix == figures["radix"]
        for name in "DNSCMR":
            if (value := figures.get(f"{name}x")) is not None:
                # Whole numbers were rounded, and worked from rates with more places than printed.
                near = pytest.approx(value, abs=1 if value == round(value) else 0, rel=1e-9)
                assert getattr(columns, name)[figures["age"]] == near, (table.name, name)


@pytest.mark.parametrize(
    ("name", "what"),
    [
        ("kr_kosis_abridged.xlsx", "abridged"),
        ("soa_mp2016.xlsx", "improvement scale"),
        ("not_a_table_PerLifeTables_M_Hist_TR2024.csv", "web page .*Access Denied"),
    ],
)
def test_what_is_no_life_table_is_named(life_tables, name, what):
    with pytest.raises(cm.TableError, match=what):
        read_table(life_tables / name)


@pytest.mark.parametrize(
    "name", ["soa_rp2014.xlsx", "br_at49_commutation.xlsx", "kr_kosis_2012.xlsx"]
)
def test_every_listed_table_can_be_read_over_its_listed_ages(life_tables, name):
    for row in list_file(life_tables / name).itertuples():
        table = read_table(life_tables / name, **eval(f"dict({row.arguments})"))
        assert table.min_age == row.min_age
        assert table.max_age in (row.max_age, row.max_age - 1)


def test_the_abridged_table_expands_to_its_own_survivors(life_tables):
    table = read_table(life_tables / "kr_kosis_abridged.xlsx", year=1970, sex="male", expand=True)
    assert table.survival(0, 15) == pytest.approx(0.92465)


def test_the_french_generations_are_one_table(life_tables):
    table = read_table(life_tables / "fr_TGF05-TGH05.xls", sex="male", generational=True)
    assert table.cohort(1960).q(65) == pytest.approx(0.00438216721927731)


def test_scale_mp_2016_is_read_by_age_and_year(life_tables):
    scale = read_scale_file(life_tables / "soa_mp2016.xlsx", sex="female")
    assert (scale.min_age, scale.start_year, scale.rates.shape) == (20, 1951, (101, 82))
    assert (scale.rates[0, 0], scale.rates[1, 1]) == (0.0666, 0.0618)


def test_the_four_decrements_are_read_as_independent_rates(life_tables):
    table = read_decrements(life_tables / "br_ufpe_select_decrement.xlsx", "Questão 2")
    assert table.causes == ("m", "t", "d", "r")
    others = 1 - (0.2431 + 0.0003) / 2 + 0.2431 * 0.0003 / 3
    assert table.rates["m"][0] == pytest.approx(0.000503 * others)
    assert table.rates["r"][-1] == 1
