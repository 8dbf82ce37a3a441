"""Select tables, by issue age and by attained age. Here q[x]+k is a set share of q(x+k)."""

import numpy as np
import pytest

from commute.errors import CommuteWarning, TableError
from commute.table_files.read_table import read_table
from tests.table_files.made import MEN, WOMEN, as_csv, as_xlsx, assert_rates

SHARES = (0.6, 0.8)
ISSUE = range(20, 81)


def select(age, years, table=MEN):
    return round(SHARES[years] * table.q[age + years], 8)


def by_issue(age, table=MEN):
    return [age, select(age, 0, table), select(age, 1, table)]


def by_attained(age):
    return [age, *(select(age - k, k) if age - k in ISSUE else "" for k in (0, 1))]


def survivors(age):
    last = MEN.exact_l[age + 2]
    second = last / (1 - select(age, 1))
    return [age, second / (1 - select(age, 0)), second, last]


WITH_ULTIMATE = [[*by_issue(age), MEN.q[age + 2]] for age in ISSUE]
ULTIMATE = MEN.rows("q", range(22, 101))
LAYOUTS = {
    "symbols": [["x", "q[x]", "q[x]+1", "qx+2"], *WITH_ULTIMATE],
    "symbols with subscripts": [["x", "q_[x]", "q_{[x]+1}", "q_{x+2}"], *WITH_ULTIMATE],
    "issue age": [["Issue age", 1, 2, "Ultimate"], *WITH_ULTIMATE],
    "attained age at the edge": [
        ["", "Duration"],
        ["Age", 1, 2, "Ult.", "Att. age"],
        *([*row, row[0] + 2] for row in WITH_ULTIMATE),
        *(["", "", "", MEN.q[age], age] for age in range(83, 101)),
    ],
    "attained age before the ultimate": [
        ["x", "q[x]", "q[x]+1", "x+2", "qx+2"],
        *([*by_issue(age), age + 2, MEN.q[age + 2]] for age in ISSUE),
    ],
    "per mille": [
        ["Rates per 1,000"],
        ["Issue age", "Year 1", "Year 2", "3+"],
        *([age, *(round(1000 * q, 5) for q in rates)] for age, *rates in WITH_ULTIMATE),
    ],
    "survivors": [["x", "l[x]", "l[x]+1", "lx+2", "x+2"], *([*survivors(a), a + 2] for a in ISSUE)],
    "rates and survivors": [
        ["x", "l[x]", "l[x]+1", "lx+2", "q[x]", "q[x]+1", "qx+2"],
        *([*map(round, survivors(row[0])), *row[1:]] for row in WITH_ULTIMATE),
    ],
    "stacked": [
        *[["Name:", "A select table"], ["Issue age", 1, 2], *map(by_issue, ISSUE), []],
        *[["Row\\Column", 1], *ULTIMATE],
    ],
    "long": [
        ["issue age", "duration", "q"],
        *([age, k + 1, select(age, k)] for age in ISSUE for k in (0, 1)),
        *([age, "ultimate", MEN.q[age + 2]] for age in ISSUE),
    ],
    "attained, with blank corners": [
        ["Age x", "Duration 0", "Duration 1", "Durations 2+"],
        *([*by_attained(age), MEN.q[age]] for age in range(20, 101)),
    ],
    "attained, by its symbols": [
        ["x", "q[x]", "q[x-1]+1", "qx"],
        *([a, select(a, 0), select(a - 1, 1), MEN.q[a]] for a in range(20, 82)),
    ],
    "attained and stacked": [
        *[["Select rates"], ["Age", 0, 1], *map(by_attained, range(20, 82)), []],
        *[["Ultimate rates"], ["Age", "q"], *ULTIMATE],
    ],
}


def assert_select(table, made=MEN):
    assert (table.min_age, table.select_period) == (20, 2)
    expected = [by_issue(age, made)[1:] for age in ISSUE]
    np.testing.assert_allclose(table.select_rates[: len(ISSUE)], expected, rtol=1e-10)
    assert table.q(40, 2) == pytest.approx(made.q[42], rel=1e-10)


@pytest.mark.parametrize("save", [as_csv, as_xlsx])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_select_table(layout, save):
    assert_select(read_table(save(LAYOUTS[layout])))


def test_the_ultimate_rates_go_on_below_the_last_issue_age():
    assert_rates(
        read_table(as_csv(LAYOUTS["attained age at the edge"])).ultimate, MEN.q[22:101], 22
    )


@pytest.mark.parametrize("sheet", [None, "Select"])
def test_the_ultimate_rates_may_have_a_sheet_of_their_own(sheet):
    sheets = {
        "Select": [["Issue age", 1, 2], *map(by_issue, ISSUE)],
        "Ultimate": [["x", "q"], *ULTIMATE],
    }
    assert_select(read_table(as_xlsx(sheets), sheet=sheet))


def test_sex_chooses_between_select_tables():
    rows = [[*WITH_ULTIMATE[a - 20], *by_issue(a, WOMEN)[1:], WOMEN.q[a + 2]] for a in ISSUE]
    rows = [["", "Men", "", "", "Women"], ["Issue age", *[1, 2, "Ult"] * 2], *rows]
    assert_select(read_table(as_csv(rows), sex="male"))
    assert_select(read_table(as_csv(rows), sex="female"), WOMEN)


def test_a_layout_that_nothing_tells_must_be_given():
    header = ["Age", "Duration 0", "Duration 1", "Durations 2+"]
    attained = [[a, select(a, 0), select(a - 1, 1), MEN.q[a]] for a in range(20, 82)]
    for rows, layout in ((WITH_ULTIMATE, "issue_age"), (attained, "attained_age")):
        with pytest.raises(TableError, match="does not say how its rows run"):
            read_table(as_csv([header, *rows]))
        assert_select(read_table(as_csv([header, *rows]), select_by=layout))


def test_stacked_select_rates_that_fit_both_layouts_are_by_issue_age_with_a_warning():
    rows = [["Age", 1, 2], *LAYOUTS["stacked"][2:]]
    with pytest.warns(CommuteWarning, match="It is read by issue age"):
        assert_select(read_table(as_csv([["Select rates"], *rows])))


def test_one_select_year_may_be_headed_like_the_ultimate_rates():
    rows = [["Select table"], ["Age", 1], *(by_issue(age)[:2] for age in ISSUE), [], ["Age", 1]]
    table = read_table(as_csv([*rows, *MEN.rows("q")]))
    assert (table.q(40), table.q(40, 1)) == (select(40, 0), MEN.q[41])


def test_issue_ages_five_years_apart_offer_only_those_ages():
    rows = [
        ["Select"],
        ["Issue age", 1, 2],
        *map(by_issue, ISSUE[::5]),
        ["Ultimate"],
        ["x", "q"],
        *ULTIMATE,
    ]
    table = read_table(as_csv(rows))
    assert table.q(45, 1) == select(45, 1)
    assert np.isnan(table.select_rates[1]).all()


def test_a_hole_in_the_select_rates_is_refused():
    rows = [list(row) for row in LAYOUTS["symbols"]]
    rows[10][2] = ""
    with pytest.raises(TableError, match="cell C11"):
        read_table(as_csv(rows))
