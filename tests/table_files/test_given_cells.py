"""Reading the cells that the caller names, and the ranges that a refusal offers."""

import re

import pytest
from typer.testing import CliRunner

import commute as cm
from commute.cli.app import app
from tests.table_files.made import AGES, MEN, WOMEN, as_csv, as_xlsx, assert_rates, side_by_side

Q = MEN.q[:101]
PLAIN = [["Age", "qx", "lx"], *MEN.rows("q exact_l")]
ODD_AGES = [["Key", "Value"], *([f"row_a{age}_z", MEN.q[age]] for age in AGES)]


@pytest.mark.parametrize("save", [as_csv, as_xlsx])
@pytest.mark.parametrize(
    "ages", [{"age_cells": "A2:A102"}, {"age_cells": "$a$102:$a$2"}, {"start_age": 0}]
)
def test_a_column_is_read_with_its_ages_or_its_first_age(save, ages):
    table = cm.read_table(save(PLAIN), cells="B2:B102", **ages)
    assert_rates(table, Q)
    assert table.source.cells == "B2:B102"


def test_a_part_of_a_column_is_read_alone():
    assert_rates(cm.read_table(as_csv(PLAIN), cells="B62:B72", age_cells="A62:A72"), Q[60:71], 60)


@pytest.mark.parametrize("ages", [{"age_cells": "B1:CX1"}, {"start_age": 0}])
def test_a_row_is_read(ages):
    assert_rates(cm.read_table(as_csv(zip(*PLAIN, strict=True)), cells="B2:CX2", **ages), Q)


def test_panels_are_joined_and_empty_rows_passed_over():
    rows = [[age, Q[age], age + 50, Q[age + 50]] for age in range(50)]
    rows.insert(10, ["", "", "", ""])
    table = cm.read_table(as_csv(rows), cells="B1:B51, D1:D51", age_cells="A1:A51, C1:C51")
    assert_rates(table, Q[:100])


def test_survivors_and_units_are_read():
    table = cm.read_table(as_csv(PLAIN), cells="C2:C102", start_age=0, quantity="l")
    assert list(table.rates) == pytest.approx(Q[:100])
    rows = [["Age", "‰"], *MEN.rows("per_mille", range(20, 25))]
    assert_rates(cm.read_table(as_csv(rows), cells="B2:B6", start_age=20), Q[20:25], 20)


@pytest.mark.parametrize(("rows", "later"), [("issue_age", 1), ("attained_age", 0)])
def test_a_block_is_a_select_table_that_ends_with_the_ultimate_rates(rows, later):
    block = [[x, Q[x] / 2, Q[x + later] * 0.75, Q[x + 2 * later]] for x in range(20, 90)]
    table = cm.read_table(as_csv(block), cells="B1:D70", age_cells="A1:A70", select_by=rows)
    assert list(table.q(40, [0, 1, 2])) == [Q[40] / 2, Q[41] * 0.75, Q[42]]


def test_a_block_by_year_of_birth_takes_the_years_above_it():
    rows = [["", "born 1960", "born 1961"], ["x", "q", "q"], *side_by_side("q")]
    table = cm.read_table(as_csv(rows), cells="B3:C103", start_age=0, generational=True)
    assert list(table.q(65, birth_year=[1960, 1961])) == [Q[65], WOMEN.q[65]]


def test_scales_and_causes_are_read_from_cells_too():
    rows = [["?", 2020, 2021], [60, 0.01, 0.02], [61, 0.015, 0.025]]
    scale = cm.read_scale(as_csv(rows), cells="B2:C3", age_cells="A2:A3")
    assert (scale.start_year, scale.rates.tolist()) == (2020, [[0.01, 0.02], [0.015, 0.025]])
    rows[0] = ["?", "death", "lapse"]
    table = cm.read_decrements(as_csv(rows), cells="B2:C3", start_age=60, independent=False)
    assert list(table.rates["lapse"]) == [0.02, 0.025]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cells": "B2:B102"}, "needs either age_cells"),
        ({"age_cells": "A2:A102"}, "age_cells needs cells"),
        ({"cells": "B:B", "start_age": 0}, "cells must be a range such as"),
        ({"cells": 5, "start_age": 0}, "cells must be a range such as"),
        ({"cells": "B2:B500", "start_age": 0}, "ends at C102, so it has no cells B2:B500"),
        ({"cells": "B1:B102", "start_age": 0}, 'B1: "qx" is not a number'),
        ({"cells": "B1:B102", "age_cells": "A1:A102"}, 'A1: "Age" is no age'),
        ({"cells": "B2:B102", "age_cells": "A2:A101"}, "each of the 101 in cells, but it has 100"),
        ({"cells": "A2:A102", "age_cells": "B2:B102"}, "B2: .* is no age"),
        ({"cells": "C2:C102", "start_age": 0}, 'pass quantity="l"'),
        ({"cells": "B2:B102", "start_age": 0, "sex": "male"}, "leave out sex="),
        ({"cells": "B2:C102", "start_age": 0, "generational": True}, "no line of years"),
        ({"cells": "B2:B102", "start_age": 0, "select_by": "issue_age"}, "no select table"),
    ],
)
def test_a_wrong_range_is_refused_with_its_cause(arguments, message):
    with pytest.raises(cm.CommuteError, match=message):
        cm.read_table(as_csv(PLAIN), **arguments)


def test_among_several_sheets_one_must_be_named():
    sheets = {"Notes": [["none"]], "Rates": PLAIN}
    with pytest.raises(cm.TableError, match='sheet="Notes", sheet="Rates"'):
        cm.read_table(as_xlsx(sheets), cells="B2:B102", start_age=0)


@pytest.mark.parametrize(
    "sheets",
    [
        {"One": ODD_AGES},
        {"Notes": [["none"]], "Rates": ODD_AGES},
        {"Across": list(zip(*ODD_AGES, strict=True))},
        {"One": [["Year", "Value"], *MEN.rows("q", range(20, 101))]},
        {"One": [["Code", "Value"], *MEN.rows("exact_l", range(20, 101))]},
    ],
)
def test_the_range_that_a_refusal_offers_can_be_pasted(sheets):
    with pytest.raises(cm.TableError) as caught:
        cm.read_table(as_xlsx(sheets))
    offered = re.search(r"which may be (.*)\.$", str(caught.value))[1]
    assert cm.read_table(as_xlsx(sheets), **eval(f"dict({offered})")).q(65) == pytest.approx(Q[65])


@pytest.mark.parametrize(
    ("rows", "arguments"),
    [
        ([["only words"]], {}),
        ([["Age", "mx"], *MEN.rows("m")], {}),
        (PLAIN, {"sex": "female"}),
        (PLAIN, {"column": "other"}),
    ],
)
def test_with_no_likely_range_a_refusal_still_names_the_way_through(rows, arguments):
    with pytest.raises(cm.TableError, match=r"can be read with cells= and age_cells=\.$"):
        cm.read_table(as_csv(rows), **arguments)


def test_cells_are_flags_and_keys_of_a_book(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "odd.csv").write_bytes(as_csv(ODD_AGES).read())
    flags = "--cells B2:B102 --age-cells A2:A102"
    CliRunner().invoke(app, f"convert odd.csv -o plain.csv {flags}".split())
    assert_rates(cm.read_table("plain.csv"), Q)
    (tmp_path / "book.toml").write_text(
        'format = 1\ntable = "odd.csv"\ncells = "B2:B102"\nage_cells = "A2:A102"\ninterest = "0%"\n'
        '[[product]]\nname = "Term"\nkind = "term"\nages = [65]\nterms = [1]\n'
    )
    assert f"{1000 * Q[65]:.2f}" in CliRunner().invoke(app, ["rates", "book.toml"]).output
