"""Tables by year of birth, and improvement scales."""

import numpy as np
import pytest

from commute.errors import TableError
from commute.table_files.read_table import list_file, read_scale_file, read_table
from tests.table_files.made import (
    AGES,
    BOTH,
    MEN,
    WOMEN,
    as_csv,
    as_xlsx,
    assert_rates,
    side_by_side,
)

COHORTS = {1960: MEN, 1961: BOTH, 1962: WOMEN}
WIDE = [["Age", *COHORTS], *side_by_side("q", COHORTS.values())]


@pytest.mark.parametrize(
    "rows",
    [
        [["Rates by year of birth"], *WIDE],
        [["", "Génération"], *WIDE],
        [["Alter \\ Geburtsjahr", *COHORTS], *WIDE[1:]],
        [["cohort", "age", "qx"], *([y, a, t.q[a]] for y, t in COHORTS.items() for a in AGES)],
    ],
)
def test_years_that_are_said_to_be_of_birth_give_a_generational_table(rows):
    table = read_table(as_csv(rows))
    for year, made in COHORTS.items():
        assert_rates(table.cohort(year), made.q[:101])
    assert_rates(read_table(as_csv(rows), year=1961), BOTH.q[:101])


def test_other_years_are_of_birth_only_if_the_caller_says_so():
    with pytest.raises(TableError, match="generational=True"):
        read_table(as_csv([["Generational projection"], *WIDE]))
    assert_rates(read_table(as_csv(WIDE), generational=True).cohort(1962), WOMEN.q[:101])


def test_each_generation_starts_where_its_survivors_do():
    rows = [["Age", 1900, 1901], [95, 0, 1000], [96, 1000, 700], [97, 600, 350], [98, 0, 0]]
    table = read_table(as_csv(rows), generational=True)
    assert_rates(table.cohort(1900), [0.4, 1], 96)
    assert_rates(table.cohort(1901), [0.3, 0.5, 1], 95)


def test_a_missing_generation_is_refused():
    with pytest.raises(TableError, match="no figures for the year 1961"):
        read_table(as_csv([["Age", 1960, 1962], *side_by_side("q")]), generational=True)


BY_AGE = [round(0.02 - age / 10_000, 4) for age in AGES]


@pytest.mark.parametrize(
    "rows",
    [
        [["Age", "Rate"], *enumerate(BY_AGE)],
        [["Age", "Improvement (%)"], *((a, round(100 * r, 2)) for a, r in enumerate(BY_AGE))],
        [["Age", "Scale G"], *((age, f"{100 * r:.2f}%") for age, r in enumerate(BY_AGE))],
        [["Age", "qx", "AAx"], *([age, MEN.q[age], BY_AGE[age]] for age in AGES)],
    ],
)
def test_a_scale_by_age_is_read_in_its_unit(rows):
    scale = read_scale_file(as_csv(rows))
    assert (scale.min_age, scale.start_year, list(scale.rates)) == (0, None, BY_AGE)


def test_a_scale_by_age_and_year_is_chosen_by_sex():
    def sheet(shift):
        rows = [["≤ 20", -0.01, -0.002, shift], [21, 0.011, -0.001, 0.01], [22, 0.012, 0.0, 0.01]]
        return [["Improvement scale"], ["", 2020, 2021, "2022+"], *rows]

    sheets = {"Male": sheet(0.02), "Female": sheet(0.03)}
    scale = read_scale_file(as_xlsx(sheets), sex="female")
    assert (scale.min_age, scale.start_year) == (20, 2020)
    np.testing.assert_array_equal(scale.rates[:2], [[-0.01, -0.002, 0.03], [0.011, -0.001, 0.01]])
    listed = list_file(as_xlsx(sheets))[["arguments", "min_age", "max_age"]].to_numpy().tolist()
    assert listed == [['sheet="Male"', 20, 22], ['sheet="Female"', 20, 22]]
    with pytest.raises(TableError, match='sheet="Male" or sheet="Female"'):
        read_scale_file(as_xlsx(sheets))


def test_a_scale_formatted_as_per_cent_is_not_divided_again():
    file = as_xlsx([["Age", "Improvement %"], *enumerate(BY_AGE)], formats={"B": "0.0%"})
    assert list(read_scale_file(file).rates) == BY_AGE


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["Age", "qx"], *MEN.rows("q")], "no improvement scale, but a life table"),
        (WIDE, "no improvement scale, but a life table"),
        ([["Age", "Improvement"], [60, 1.5], [61, 1.4]], 'unit="per cent"'),
        ([["Age", "Improvement"], [60, 0.01], [61, ""], [62, 0.01]], "cell B3"),
    ],
)
def test_what_is_no_scale_is_refused(rows, message):
    with pytest.raises(TableError, match=message):
        read_scale_file(as_csv(rows))
