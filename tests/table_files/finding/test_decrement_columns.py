"""Sheets with a column for each cause of exit."""

import pytest

from commute.errors import TableError
from commute.table_files.read_table import read_decrements
from tests.table_files.made import as_csv, as_xlsx

RATES = [[40, 0.02, 0.1], [41, 0.04, 0.2], [42, 0.06, 0.3]]
DEPENDENT = [[0.02, 0.04, 0.06], [0.1, 0.2, 0.3]]
# Uniform in each single table: q = q′ (1 - the other q′ / 2).
FROM_INDEPENDENT = [[0.019, 0.036, 0.051], [0.099, 0.196, 0.291]]
COUNTS = [[40, 10000, 200, 1000], [41, 8800, 352, 1760], [42, 6688, 401.28, 2006.4]]


def assert_causes(table, causes, rates):
    assert (table.min_age, table.causes) == (40, causes)
    for cause, expected in zip(causes, rates, strict=True):
        assert list(table.rates[cause]) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("save", [as_csv, as_xlsx])
@pytest.mark.parametrize(
    ("rows", "rates"),
    [
        ([["x", "q'(d)x", "q'(w)x"], *RATES], FROM_INDEPENDENT),
        ([["Independent rates"], ["x", "d", "w"], *RATES], FROM_INDEPENDENT),
        ([["Dependent rates"], ["x", "q(d)", "q(w)"], *RATES], DEPENDENT),
        ([["x", "(aq)x d", "(aq)x w"], *RATES], DEPENDENT),
        ([["x", "q_d", "q_w", "total"], *([*r, r[1] + r[2]] for r in RATES)], DEPENDENT),
        (
            [["x", "qd", "qw", "q(τ)"], *([*r, 1 - (1 - r[1]) * (1 - r[2])] for r in RATES)],
            FROM_INDEPENDENT,
        ),
        ([["x", "lx", "d(d)x", "d(w)x"], *COUNTS], DEPENDENT),
        ([["x", "lx(τ)", "dx(d)", "dx(w)"], *COUNTS], DEPENDENT),
        ([["x", "lx", "dx", "wx", "sx"], *([*row, 1.5] for row in COUNTS)], DEPENDENT),
        (
            [
                ["x", "lx", "qd", "qw"],
                *([*c[:2], *r[1:]] for c, r in zip(COUNTS, RATES, strict=True)),
            ],
            DEPENDENT,
        ),
    ],
)
def test_the_file_tells_which_kind_of_figures_it_has(rows, rates, save):
    assert_causes(read_decrements(save(rows)), ("d", "w"), rates)


def test_rates_of_an_unstated_kind_are_not_guessed():
    rows = [["Age", "death", "lapse"], *RATES]
    with pytest.raises(TableError, match="independent=True or independent=False"):
        read_decrements(as_csv(rows))
    assert_causes(read_decrements(as_csv(rows), independent=False), ("death", "lapse"), DEPENDENT)
    table = read_decrements(as_csv(rows), independent=True)
    assert_causes(table, ("death", "lapse"), FROM_INDEPENDENT)


def test_a_death_rate_beside_a_lapse_rate_is_a_cause():
    table = read_decrements(
        as_csv([["Age", "Death rate", "Lapse rate"], *RATES]), independent=False
    )
    assert_causes(table, ("Death rate", "Lapse rate"), DEPENDENT)


def test_a_cause_at_the_end_of_the_year_takes_from_those_left():
    table = read_decrements(as_csv([["x", "q'(d)", "q'(w)"], *RATES]), year_end=["w"])
    assert_causes(table, ("d", "w"), [DEPENDENT[0], [0.098, 0.192, 0.282]])


def test_causes_picks_and_names_the_columns():
    rows = [
        ["Age", "Tod (‰)", "Bonus", "Storno (%)"],
        *([a, d * 1e3, 5, w * 100] for a, d, w in RATES),
    ]
    causes = {"death": "Tod", "lapse": "Storno"}
    table = read_decrements(as_csv(rows), causes=causes, independent=False)
    assert_causes(table, ("death", "lapse"), DEPENDENT)


def test_a_cause_is_blank_before_it_starts_and_may_be_the_same_at_every_age():
    rows = [["Age", "death", "retirement", "lapse"], [40, 0.1, "", 0], [41, 0.1, 0.5, 0]]
    table = read_decrements(as_csv(rows), independent=False)
    assert_causes(table, ("death", "retirement", "lapse"), [[0.1, 0.1], [0, 0.5], [0, 0]])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["x", "death", "lapse"], [40, 0.5, 0.4], [41, 0.5, 0.6]], "41"),
        ([["x", "lx", "death", "lapse"], *COUNTS[:2], [42, 6000, 1, 1]], "do not leave 6000"),
        ([["x", "death", "lapse"], [40, 20, 100], [41, 30, 90]], "cell B2"),
        ([["x", "death", "lapse"], RATES[0], [41, "", 0.1], RATES[2]], "cell B3"),
        ([["x", "qx", "lx"], [40, 0.1, 100], [41, 0.2, 90]], "a column for each cause"),
    ],
)
def test_figures_that_make_no_table_are_refused(rows, message):
    with pytest.raises(TableError, match=message):
        read_decrements(as_csv(rows), independent=False)
