import numpy as np
import pytest

from commute.errors import TableError
from commute.table_files.xtbml_tables import list_xtbml, read_xtbml, read_xtbml_scale
from tests.table_files.xtbml_samples import block, run, xtbml

Q = [0.1, 0.2, 0.5, 1]
PLAIN = xtbml(block(run(60, Q)))
ULTIMATE = block(run(60, Q), "Ultimate")
SELECT_AXES = ("Age", "Duration")


def read(*blocks, **labels):
    return read_xtbml(xtbml(*blocks, **labels), "t.xml")


def scale(*blocks, **labels):
    return read_xtbml_scale(xtbml(*blocks, code=22, content="Projection Scale", **labels), "t.xml")


def test_the_ages_are_those_of_the_values_and_not_those_declared():
    table = read_xtbml(PLAIN, "t.xml")
    assert (table.min_age, table.rates.tolist(), table.name) == (60, Q, "Trial")
    assert str(table.source) == "A report, table 77; t.xml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_encoding_is_told_by_the_bytes(encoding):
    data = xtbml(block(run(60, Q)), name="Männer – 1990").decode().encode(encoding)
    assert read_xtbml(data, "t.xml").name == "Männer – 1990"


def test_a_namespace_and_values_out_of_order_change_nothing():
    data = xtbml(block(dict(reversed(run(60, Q).items()))))
    data = data.replace(b"<XTbML>", b'<XTbML xmlns="urn:example">')
    assert read_xtbml(data, "t.xml").rates.tolist() == Q


@pytest.mark.parametrize(
    ("values", "first", "rates"),
    [
        (["", 0.1, 0.2, ""], 61, [0.1, 0.2]),
        ([0.5, 0.99999, 0, 0], 60, [0.5, 0.99999]),
        ([0.5, 1, 1, 1], 60, [0.5, 1]),
        ([0.5, 1, 0.44], 60, [0.5, 1]),
        ([0.5, 0.56, 0.0005], 60, [0.5, 0.56]),
        ([0, 0.1, 0, 0.2], 60, [0, 0.1, 0, 0.2]),
        ([1000, 750, 375, 0], 60, [0.25, 0.5, 1]),
        ([1, 0.75, 0.375], 60, [0.25, 0.5]),
    ],
)
def test_padding_is_left_out_and_survivors_become_rates(values, first, rates):
    table = read(block(run(60, values)))
    assert (table.min_age, table.rates.tolist()) == (first, rates)


def test_a_likely_misprint_is_kept_and_noted():
    table = read(block(run(55, [0.005, 0.006, 0.00075, 0.008, 0.009])))
    assert table.q(57) == 0.00075
    assert "0.00075 at age 57" in table.source.notes[0]


def test_a_scaling_factor_is_a_power_of_ten():
    assert read(block(run(60, [100, 200, 500, 1000]), scaling=3)).rates.tolist() == Q


@pytest.mark.parametrize("first_duration", [0, 1])
@pytest.mark.parametrize("axes", [SELECT_AXES, ("Age", "Duation")])
def test_select_durations_may_start_at_0_or_1(first_duration, axes):
    rows = {60: run(first_duration, [0.05, 0.18]), 61: run(first_duration, [0.1, 0.4])}
    table = read(block(rows, axes=axes), ULTIMATE)
    assert table.q(60, [0, 1, 2]).tolist() == [0.05, 0.18, 0.5]


def test_duration_may_be_the_outer_axis():
    rows = {1: run(60, [0.05, 0.1]), 2: run(60, [0.18, 0.4])}
    table = read(block(rows, axes=("Duration", "Age")), ULTIMATE)
    assert table.select_rates.tolist() == [[0.05, 0.18], [0.1, 0.4]]


def test_a_select_period_of_one_year_may_come_as_a_block_by_age():
    table = read(block(run(60, [0.05, 0.1]), "Minimum Select Age: 60"), ULTIMATE)
    assert table.q(61, [0, 1]).tolist() == [0.1, 0.5]


def test_issue_ages_that_are_not_given_are_not_invented():
    table = read(
        block({60: run(1, [0.05, 0.18]), 62: run(1, [0.4, 1])}, axes=SELECT_AXES), ULTIMATE
    )
    assert table.q(62) == 0.4
    with pytest.raises(ValueError, match="issue age"):
        table.q(61)


def test_rows_by_attained_age_are_turned_into_rows_by_issue_age():
    q = {age: 0.001 * 1.1 ** (age - 40) for age in range(40, 70)}
    rows = {age: run(1, [0.6 * q[age], 0.8 * q[age], 0.8 * q[age]]) for age in range(40, 60)}
    table = read(block(rows, axes=SELECT_AXES), block(q))
    assert table.q(50, [0, 1, 2, 3]).tolist() == [0.6 * q[50], 0.8 * q[51], 0.8 * q[52], q[53]]
    assert table.max_issue_age == 57


def test_the_layout_of_select_rows_can_be_stated():
    rows = {60: run(1, [0.01, 0.02]), 61: run(1, [0.015, 0.03])}
    data = xtbml(block(rows, axes=SELECT_AXES), ULTIMATE)
    layouts = ("issue_age", "attained_age")
    assert [read_xtbml(data, "t.xml", select_by=by).q(60, 1) for by in layouts] == [0.02, 0.03]


@pytest.mark.parametrize("values", [(0.1, 0.2, 0.5, 1), (1000, 900, 720, 360)])
def test_an_abridged_table_is_expanded_on_request_and_keeps_its_survivors(values):
    data = xtbml(block(run(0, values[:2])), block({5: values[2], 10: values[3]}))
    table = read_xtbml(data, "t.xml", expand=True)
    assert table.survival(0, [1, 5, 10]) == pytest.approx([0.9, 0.72, 0.36])


def test_yearly_rates_at_sample_ages_are_not_expanded_as_if_they_were_groups():
    with pytest.raises(TableError, match="sample ages"):
        read_xtbml(xtbml(block({22: 0.001, 27: 0.002})), "t.xml", expand=True)


TWO = xtbml(
    block(run(20, [0.01, 0.02]), "Plan - Employee - Male"),
    block(run(60, Q), "Plan - Healthy Annuitant - Male"),
)


@pytest.mark.parametrize(
    "choice", [{"column": "Healthy Annuitant"}, {"column": "annuitant"}, {"sheet": 2, "sex": "M"}]
)
def test_a_sub_table_is_chosen_by_label_or_number(choice):
    table = read_xtbml(TWO, "t.xml", **choice)
    assert (table.name, table.rates.tolist()) == ("Trial, Healthy Annuitant", Q)


def test_sub_tables_are_listed_as_arguments_and_never_taken_for_select_and_ultimate():
    arguments = ['column="Employee"', 'column="Healthy Annuitant"']
    assert [row["arguments"] for row in list_xtbml(TWO, "t.xml")] == arguments
    with pytest.raises(TableError, match=" or ".join(arguments)):
        read_xtbml(TWO, "t.xml")


def test_male_is_not_found_in_female():
    data = xtbml(block(run(60, Q), "Female"), block(run(50, Q), "Male"))
    assert read_xtbml(data, "t.xml", sex="male").min_age == 50
    assert read_xtbml(data, "t.xml", column="ma").min_age == 50


@pytest.mark.parametrize("choice", [{"sex": "female"}, {"year": 2020}, {"column": "retired"}])
def test_a_choice_that_fits_nothing_is_refused(choice):
    with pytest.raises(TableError, match="has no table for"):
        read_xtbml(TWO, "t.xml", **choice)


BY_YEAR = block({60: {1950: 0.2, 1951: 0.1}, 61: {1950: 1, 1951: 1}}, axes=("Year", "Age"))


def test_a_series_of_period_tables_needs_a_year():
    data = xtbml(BY_YEAR, code=3, content="Generational Mortality")
    assert read_xtbml(data, "t.xml", year=1951).rates.tolist() == [0.1, 1]
    with pytest.raises(TableError, match="year=1950 or year=1951"):
        read_xtbml(data, "t.xml")


def test_a_table_by_generation_is_read_whole():
    table = read(BY_YEAR, name="Generation table")
    assert table.q(60, birth_year=[1950, 1951]).tolist() == [0.2, 0.1]


def test_a_scale_is_by_age_or_by_age_and_year():
    assert scale(block(run(60, [0.02, 0]))).rates.tolist() == [0.02, 0]
    both = scale(block({60: {2000: 0.02, 2001: -0.01}}, axes=("Age", "Year")))
    assert (both.start_year, both.rates.tolist()) == (2000, [[0.02, -0.01]])


def test_improvement_given_as_negative_is_turned_round_only_if_the_file_says_so():
    falls = block(run(60, [-0.02, 0]))
    assert scale(falls, comments="Values are negative.").rates.tolist() == [0.02, 0]
    with pytest.raises(TableError, match="sign"):
        scale(falls)


def test_a_table_is_not_a_scale():
    with pytest.raises(TableError, match="not an improvement scale"):
        read_xtbml_scale(PLAIN, "t.xml")


ENTITY = b'<!DOCTYPE XTbML [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><XTbML>&b;</XTbML>'
SPARSE = block({n: {n: 0.1} for n in range(1000)})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (xtbml(ULTIMATE, code=5), "lapse"),
        (xtbml(ULTIMATE, code=22), "read_scale"),
        (xtbml(ULTIMATE, code=999, content="Salary Scale"), "Salary Scale"),
        (xtbml(ULTIMATE, name="1997 Adjustment Factors"), "factors"),
        (xtbml(block({0: 0.1, 1: 0.04}), block({5: 0.01, 10: 0.02})), "abridged"),
        (xtbml(block({60: run(1, [0.1, 0.2])}, axes=SELECT_AXES)), "no ultimate"),
        (xtbml(block({60: {3: 0.1, 4: 0.2}}, axes=SELECT_AXES), ULTIMATE), "from 0 or 1"),
        (xtbml(block(run(1, Q), axes=("Duration",))), "rates by duration"),
        (xtbml(block(run(60, [0.1, "", 0.3]))), "no figure for age 61"),
        (xtbml(block(run(60, [0.1, "n/a"]))), '"n/a" at t="61"'),
        (xtbml(block(run(60, [0.1, "NaN"]))), "not a number"),
        (xtbml(block(run(60, [2.5, 3.1, 4]))), "per mille"),
        (xtbml(block(run(0, [*range(100, 80, -1), 83]))), "l rises from 81 at age 19"),
        (xtbml(block(run(60, Q), scaling=3)), "ScalingFactor"),
        (xtbml(block({"60-64": 0.1})), 't="60-64"'),
        (PLAIN.replace(b't="61"', b't="60"'), "two values"),
        (xtbml(), "no <Table>"),
        (PLAIN[:-20], "damaged XML"),
        (b"<html/>", "not XTbML"),
        (ENTITY, "entities"),
        (xtbml(SPARSE), "limit"),
        (b"<XTbML>" + b"<Y/>" * 1_000_001, "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_life_table_is_refused_with_the_reason(data, message):
    with pytest.raises(TableError, match=message):
        read_xtbml(data, "t.xml")


def test_select_rows_filled_with_zeros_end_with_the_table():
    rows = {61: run(1, [0.1, 0.4, 1]), 62: run(1, [0.4, 1, 0])}
    assert np.isnan(read(block(rows, axes=SELECT_AXES), ULTIMATE).select_rates[1, 2])
