"""The SOA's own files. Set COMMUTE_ALL_SOA=1 to check all 3,012 instead of a sample."""

import os
import re
import sys

import numpy as np
import pytest

from commute.errors import TableError
from commute.extras import find_extra
from commute.table_files.catalogue import list_tables, load_table, read_scale

PYMORT = find_extra("soa")
pytestmark = pytest.mark.skipif(PYMORT is None, reason="needs the extra soa")

BY_ATTAINED_AGE = {2360, 2361, 2362, 2363}
ULTIMATE_BY_ISSUE_AGE = {3601, 3602, 3603, 3604}
NEGATIVE_SCALES = {1440, 1441, 1442, 1443}


def printed(identity):
    """Each table's figures by key, found with patterns that share nothing with the reader."""
    text = (PYMORT / "table_xml" / f"t{identity}.xml").read_text(encoding="utf-8")
    tables = []
    for part in text.split("<Values>")[1:]:
        outer, figures = (), {}
        for tag, key, value in re.findall(r'<(Axis|Y) t="\s*(\d+)\s*"\s*/?>([^<]*)', part):
            if tag == "Axis":
                outer = (int(key),)
            elif value.strip():
                figures[*outer, int(key)] = float(value)
        tables.append(figures)
    return tables, 'ContentType tc="22"' in text


def check_ages(table, figures, shift=0):
    ages = range(table.min_age - shift, table.max_age - shift + 1)
    given = np.array([figures[age,] for age in ages])
    if given[0] >= 1:
        given = 1 - np.array([figures[age + 1,] for age in ages]) / given
    np.testing.assert_allclose(table.rates, given, rtol=0, atol=1e-15)
    assert ages[0] == min(figures)[0]
    assert table.is_closed or all(v < 0.001 for (age,), v in figures.items() if age > ages[-1] + 1)


def check_select(identity, table, tables):
    figures = {(*key, 1)[:2]: value for one in tables[:-1] for key, value in one.items()}
    first = min(duration for _, duration in figures)
    step = identity in BY_ATTAINED_AGE
    for (row, year), rate in np.ndenumerate(table.select_rates):
        given = figures.get((table.min_age + row + step * year, first + year))
        assert not given if np.isnan(rate) else rate == given
    check_ages(table.ultimate, tables[-1], 15 * (identity in ULTIMATE_BY_ISSUE_AGE))


def check(identity):
    tables, is_scale = printed(identity)
    try:
        table = (read_scale if is_scale else load_table)(f"soa:{identity}")
    except TableError as error:
        assert re.search(r"holds|is an abridged|not calendar years", str(error)), identity
        return False
    if is_scale:
        sign = -1 if identity in NEGATIVE_SCALES else 1
        assert (sign * table.rates).ravel().tolist() == list(tables[0].values())
        assert (table.min_age, table.start_year) == (*min(tables[0]), None)[:2]
    elif hasattr(table, "ultimate"):
        check_select(identity, table, tables)
    elif hasattr(table, "cohort"):
        for born in (1900, 1950, 2005):
            check_ages(table.cohort(born), {k[:1]: v for k, v in tables[0].items() if k[1] == born})
    else:
        assert len(tables) == 1
        check_ages(table, tables[0])
    return True


def test_every_file_loads_with_its_own_figures_or_says_what_it_holds():
    identities = sorted(int(path.stem[1:]) for path in (PYMORT / "table_xml").glob("t*.xml"))
    chosen = identities if os.environ.get("COMMUTE_ALL_SOA") else identities[::20]
    assert sum(map(check, chosen)) > 0.55 * len(chosen)
    assert "pymort" not in sys.modules


@pytest.mark.parametrize(
    "identity",
    [887, 1076, 1447, 1041, 3587, 352, 357, 364, 811, 1440, 1577, 2362, 2371, 2703, 2745, 30003],
)
def test_a_file_with_a_trap_loads_with_its_own_figures(identity):
    assert check(identity)


def test_am92_is_read_by_attained_age():
    table = load_table("soa:2360")
    assert table.q(40, [0, 1]).tolist() == [0.000788, 0.000962]
    alive = np.cumprod([1, *(1 - table.q(50, np.arange(70)))])
    assert alive @ 1.04 ** -np.arange(71) == pytest.approx(17.454, abs=5e-4)


def test_a_uk_table_by_issue_age_is_left_as_it_is():
    assert load_table("soa:2319").q(90, [0, 1]).tolist() == [0.104053, 0.162493]


def test_ultimate_rates_listed_by_issue_age_follow_on_from_the_select_rates():
    table = load_table("soa:3601")
    assert (table.ultimate.min_age, table.ultimate.max_age) == (15, 105)
    assert table.ultimate.q(104) == table.q(90, 14) == 0.41557


@pytest.mark.parametrize(
    ("identity", "message"),
    [
        (750, "lapse"),
        (950, "remarriage"),
        (1501, "from year=1900 to year=2007"),
        (1554, "month"),
        (2153, "no ultimate"),
        (2718, r"survivors \(l\).* rises from 624 at age 14"),
        (2975, "abridged"),
        (3123, 'column="Employee" or column="Healthy Annuitant" or column="Disabled Retiree"'),
        (3135, "read_scale"),
        (3139, "factors"),
        (999999, "no table 999999"),
        ("../t1", "and a number"),
    ],
)
def test_a_file_that_is_not_one_life_table_says_what_it_is(identity, message):
    with pytest.raises(TableError, match=message):
        load_table(f"soa:{identity}")


@pytest.mark.parametrize("identity", [2953, 2963])
def test_a_scale_that_works_by_another_formula_is_refused(identity):
    with pytest.raises(TableError, match=r"not calendar years|formula of its own"):
        read_scale(f"soa:{identity}")


def test_sub_tables_and_years_can_be_listed_and_chosen():
    assert list_tables("soa:3123")["max_age"].tolist() == [80, 120, 120]
    assert load_table("soa:3123", column="disabled").q(18) == 0.005744
    assert load_table("soa:1501", year=1901).q(0) == 0.12802


def test_an_abridged_table_is_expanded_and_a_layout_overruled_on_request():
    assert load_table("soa:2975", expand=True).survival(5, 5) == pytest.approx(1 - 0.01432)
    assert load_table("soa:2360", select_by="issue_age").q(17, 1) == 0.000552


def test_a_search_covers_bundled_and_soa_tables_and_male_is_not_female():
    found = list_tables(search="2017 loaded CSO composite MALE")
    assert {"cso2017-male", "soa:3287"} <= set(found["name"])
    assert not {"cso2017-female", "soa:3288"} & set(found["name"])


def test_a_search_ignores_punctuation_and_says_what_each_table_is():
    assert list_tables(search="mp2016 male").set_index("name")["kind"].to_dict() == {
        "soa:3386": "improvement scale"
    }
    assert list_tables(search="qqqq").empty


@pytest.mark.parametrize(
    ("short", "name"),
    [("PMA92", "soa:2365"), ("GAM83", "soa:826"), ("CSO80", "soa:42"), ("ELT15", "soa:1705")],
)
def test_a_search_finds_a_table_by_its_short_name(short, name):
    assert name in set(list_tables(search=short)["name"])


def test_the_tables_of_a_series_are_told_apart_in_a_search():
    assert list_tables(search="PMA92")["description"].is_unique
