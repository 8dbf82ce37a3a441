import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from commute.books.build_table import build_table
from commute.errors import CommuteError, CommuteWarning, InputError, TableError
from commute.extras import find_extra
from commute.table_files.catalogue import (
    FOLDER,
    bundled_names,
    list_tables,
    load_bundled,
    load_table,
    read_scale,
)
from commute.table_files.write_table import write_table

ROOT = Path(__file__).parents[2]


def survivors(table, age):
    return 100_000 * math.prod(1 - table.rates[: age - table.min_age])


def test_the_sult_has_its_published_survivors():
    table = load_table("sult")
    assert (table.min_age, table.max_age, table.is_closed, table.law) == (20, 130, True, None)
    assert survivors(table, 65) == pytest.approx(94_579.7, abs=0.05)


def test_the_ilt_has_its_published_survivors():
    table = load_table("ilt")
    assert (table.min_age, table.max_age, table.is_closed) == (0, 140, True)
    assert survivors(table, 13) == pytest.approx(96_807.8758, abs=1e-8)
    assert survivors(table, 65) == pytest.approx(75_339.63, abs=0.02)


@pytest.mark.parametrize(("age", "year"), [(20, 0), (20, 1), (65, 0), (65, 1), (65, 2)])
def test_the_sssm_follows_its_force_of_mortality(age, year):
    s = year + (np.arange(20_000) + 0.5) / 20_000
    force = 0.9 ** np.maximum(2 - s, 0) * (0.00022 + 2.7e-6 * 1.124 ** (age + s))
    assert load_table("sssm").q(age, year) == pytest.approx(-np.expm1(-force.mean()), rel=1e-10)


@pytest.mark.parametrize(
    ("name", "age", "rate"),
    [
        ("cso1980-male", 40, 0.00302),
        ("cso1980-female", 40, 0.00242),
        ("cso2001-male", 0, 0.00097),
        ("cso2017-male", 0, 0.00028),
        ("iam2012-male", 0, 0.001605),
        ("iam2012-male-basic", 0, 0.001783),
    ],
)
def test_a_bundled_table_has_its_published_rate(name, age, rate):
    assert load_table(name).q(age) == rate


def test_the_2012_iam_with_g2_gives_the_generational_rate():
    table = load_table("iam2012-male").improved(read_scale("g2", sex="male"), 2012)
    assert table.q(0, birth_year=2014) == pytest.approx(0.001605 * 0.99**2, rel=1e-14)


@pytest.mark.parametrize("year", [2001, 2017])
def test_smokers_and_men_die_sooner_on_the_tables_named_for_them(year):
    q = [
        [load_table(f"cso{year}-{sex}{kind}").q(50) for kind in ("-nonsmoker", "", "-smoker")]
        for sex in ("female", "male")
    ]
    assert (np.diff(q, axis=0) > 0).all() and (np.diff(q, axis=1) > 0).all()


def test_every_bundled_table_is_listed_under_its_own_name_with_its_source():
    listed = list_tables()
    assert listed["name"].tolist() == [load_bundled(name).name for name in bundled_names()]
    assert len(listed) == 24
    assert listed[["description", "source"]].map(bool).all(axis=None)


@pytest.mark.skipif(find_extra("soa") is None, reason="needs the extra soa")
def test_the_script_rebuilds_the_bundled_tables(tmp_path):
    command = [sys.executable, ROOT / "scripts" / "build_tables.py", tmp_path]
    subprocess.run(command, check=True, capture_output=True)
    assert sorted(path.stem for path in tmp_path.iterdir()) == list(bundled_names())
    for path in tmp_path.iterdir():
        if path.stem in ("sult", "ilt", "sssm", "ssdm"):  # exp's last digit differs by machine
            np.testing.assert_allclose(
                load_table(path).to_frame(), load_table(path.stem).to_frame()
            )
        else:
            assert path.read_bytes() == (FOLDER / path.name).read_bytes()


def test_a_bundled_table_loads_without_pandas():
    code = (
        "import sys; from commute import load_table; load_table('cso2017-male');"
        "assert not {'pandas', 'openpyxl', 'xlsxwriter', 'python_calamine'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


def test_case_is_ignored_and_sex_completes_a_name():
    assert load_table("SULT").name == "sult"
    assert load_table("cso2017-smoker", sex="F").name == "cso2017-female-smoker"
    assert load_table("cso2017-male", sex="male").name == "cso2017-male"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("cso2017-femal", 'Did you mean "cso2017-female"'),
        ("slut", 'Did you mean "sult"'),
        ("3287", 'Did you mean "soa:3287"'),
        ("cso2017", '"cso2017-male" and "cso2017-female"'),
        ("g2-male", "read_scale"),
        ("absent.xlsx", "no file absent.xlsx"),
        ("", "neither a bundled table nor a file"),
    ],
)
def test_a_wrong_name_gets_the_likely_fix(name, message):
    with pytest.raises(TableError, match=message):
        load_table(name)


@pytest.mark.parametrize("choice", [{"sex": "female"}, {"sheet": "A"}, {"start_age": 0}])
def test_an_argument_that_a_bundled_table_cannot_honour_is_refused(choice):
    with pytest.raises(InputError, match=f"{next(iter(choice))}="):
        load_table("cso2017-male", **choice)


def test_a_path_or_an_open_file_is_read_and_a_bundled_name_wins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_table(load_table("ilt"), "t.csv")
    Path("t.csv").rename("sult")
    with open("sult", "rb") as stream:
        names = [load_table(source).name for source in ("sult", "./sult", Path("sult"), stream)]
    assert names == ["sult", "ilt", "ilt", "ilt"]


def test_without_the_extra_the_install_command_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymort", None)
    with pytest.raises(CommuteError, match=r"pip install \"\.\[soa\]\""):
        load_table("soa:3287")
    with pytest.warns(CommuteWarning, match="Only the bundled"):
        assert list_tables(search="illustrative")["name"].tolist() == ["ilt"]


@pytest.mark.parametrize(
    "arguments", [{"search": " - "}, {"search": 5}, {"path": "a", "search": "b"}]
)
def test_a_search_needs_words_and_no_path(arguments):
    with pytest.raises(InputError, match="search"):
        list_tables(**arguments)


@pytest.mark.parametrize(
    ("name", "sex", "smoker", "whole"),
    [
        ("cso2017", "F", True, "cso2017-female-smoker"),
        ("cso2017", "male", "NS", "cso2017-male-nonsmoker"),
        ("cso2001-male", None, "Non-Smoker", "cso2001-male-nonsmoker"),
        ("cso2001-male-smoker", None, "Y", "cso2001-male-smoker"),
    ],
)
def test_sex_and_smoker_complete_a_name_together(name, sex, smoker, whole):
    assert load_table(name, sex=sex, smoker=smoker).name == whole


@pytest.mark.parametrize(
    ("name", "smoker", "message"),
    [
        ("cso1980-male", False, "no table for nonsmokers"),
        ("cso2017-male-nonsmoker", True, "no table for smokers"),
        ("cso2017-male", "ex-smoker", "smoker must be"),
        ("table.csv", True, "bundled tables only"),
    ],
)
def test_a_smoker_status_that_cannot_be_honoured_is_refused(name, smoker, message):
    with pytest.raises(InputError, match=message):
        load_table(name, smoker=smoker)


def test_a_bundled_scale_is_taken_for_the_sex_of_the_table():
    table = build_table("iam2012", sex="female", scale="g2", base_year=2012)
    assert table.scale.name == "g2-female"
