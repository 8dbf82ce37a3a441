"""Cells and headers that could be read in a way that their writer did not mean."""

import pandas as pd
import pytest
import xlsxwriter

import commute as cm
from tests.portfolio.samples import BASIS, HEADER, Q, assert_values, cells, direct, one

VALUES = [direct("endowment", 40, 20, 1000, 10)]
DATES = {"dob": "1974-09-01", "issue_date": "2015-01-01"}


def value(frame, **options):
    return cm.value_portfolio(frame, BASIS, **options)


@pytest.mark.parametrize(
    ("changed", "reason"),
    [
        ({"rating": "+50%"}, "write 150% or 1.5"),
        ({"rating": " +1"}, "write 150% or 1.5"),
        ({"rating": "-25%"}, "write 150% or 1.5"),
        ({"interest": 0.75}, "Write 0.75%, or the text 75%"),
        ({"interest": "0.75"}, "Write 0.75%, or the text 75%"),
        ({"interest": 1}, "Write 1%, or the text 100%"),
        ({"interest": "-0.5"}, "Write -0.5%"),
        ({"premium_term": 0}, '"single"'),
        ({"age": 50, **DATES}, "age is not the time from birth_date to issue_date"),
        ({"age": 39, **DATES}, "age is not the time"),
        ({"age": 42, **DATES}, "age is not the time"),
        ({"death_benefit": 0}, "may mean none or the sum"),
        ({"death_benefit": 0, "maturity_benefit": 0}, "may mean none or the sum"),
        ({"product": "term_life", "death_benefit": 0}, "may mean none or the sum"),
        ({"product": "annuity", "payment": 0}, "must agree"),
    ],
)
def test_a_cell_in_doubt_makes_a_bad_row(changed, reason):
    assert reason in value(one(**changed), bad_rows="mark")["reason"][0]


@pytest.mark.parametrize("age", [40, 41])
def test_an_age_by_any_birthday_agrees_with_its_dates(age):
    assert_values(value(one(age=age, **DATES)), [direct("endowment", age, 20, 1000, 10)])


@pytest.mark.parametrize(("cell", "rate"), [("75%", 0.75), (0.25, 0.25), ("0.25", 0.25)])
def test_high_interest_is_taken_with_its_sign(cell, rate):
    assert_values(value(one(interest=cell)), [direct("endowment", 40, 20, 1000, 10, rate)])


@pytest.mark.parametrize("total", [1000, None])
@pytest.mark.parametrize(
    ("death", "maturity", "like"), [(0, 1000, "pure_endowment"), (1000, 0, "term_life")]
)
def test_a_zero_beside_a_named_benefit_is_none(total, death, maturity, like):
    frame = one(sum_assured=total, death_benefit=death, maturity_benefit=maturity)
    assert_values(value(frame), [direct(like, 40, 20, 1000, 10)])


def test_a_single_premium_is_the_value_of_the_benefits():
    cover = sum(direct(p, 40, 20, 1000, 0)[0] for p in ("term_life", "pure_endowment"))
    annuity = direct("annuity", 40, 20, 1, 0)[0]
    assert value(one(premium_term="Single"))["net_premium"][0] == pytest.approx(cover * annuity)


@pytest.mark.parametrize(("approximation", "s"), [("mean", 0.5), ("interpolated", 0.25)])
def test_an_approximate_reserve_lies_between_the_terminal_ones(approximation, s):
    (premium, opening), (_, closing) = (direct("endowment", 40, 20, 1000, t) for t in (10, 11))
    found = value(one(duration=10.25), approximation=approximation)
    assert_values(found, [(premium, (1 - s) * (opening + premium) + s * closing)])


@pytest.mark.parametrize(
    ("field", "headers"),
    {
        "premium_term": "Premium Payment Period,Pay Period,Paying Years,Limited Pay,PAYPERIOD,"
        "Premium cessation age,Number of premiums",
        "premium_frequency": "Mode of payment,Payments per year,Billing Frequency",
        "benefit_frequency": "Annuity payment frequency,Claim mode",
        "rating": "Mortality Loading,Extra Mortality %,Medical loading,EMR,Loading",
        "deferral": "Waiting period,Vesting age,Years deferred",
        "guarantee": "Gtd Period,Years certain",
        "refund_years": "Return of premium",
        "benefit_pattern": "Annuity escalation,Benefit increase rate",
        "interest": "Technical interest rate,Discount rate",
        "second_age": "Age of spouse,Age2",
        "maturity_benefit": "Sum at maturity",
    }.items(),
)
def test_a_field_in_other_words_stops_the_run(field, headers):
    for header in headers.split(","):
        with pytest.raises(cm.InputError, match=f"looks like {field},"):
            value(one(**{header: 2}))


def test_the_users_own_columns_pass():
    headers = (
        "name,agent,branch,region,notes,policy_no,"
        "Paid to date,Payment type,Policy year,Credit rating,"
        "Last payment date,Grace period,Commission rate,Loan interest,Plan code,Policy Number,"
        "Spouse name,Surrender value,Address 2,m,k"
    )
    assert_values(value(one(**dict.fromkeys(headers.split(","), "x"))), VALUES)


@pytest.mark.parametrize(
    "changed",
    [
        {"Interest (bps)": 400},
        {"Mortality Loading": "50%"},
        {"Escalation": "3%"},
    ],
)
def test_a_column_in_another_unit_is_to_be_converted_and_not_mapped(changed):
    with pytest.raises(cm.InputError, match="with a column") as caught:
        value(one(**changed))
    assert "--map" not in str(caught.value)


def test_a_sum_paid_on_every_exit_is_noted_until_a_cause_is_named(tmp_path):
    table = cm.DecrementTable.from_rates({"lapse": [0.05] * 70, "death": [0.002] * 70})
    path, basis = tmp_path / "in.csv", cm.Basis(table, 0.04)
    one(product="term_life").to_csv(path, index=False)
    note = cm.value_portfolio_file(path, basis).notes["Exits"]
    assert "every exit: lapse, death" in note and '"death_benefit:death"' in note
    amounts = {"death_benefit:lapse": 0, "death_benefit:death": 1000}
    one(product="term_life", **amounts).to_csv(path, index=False)
    named = cm.value_portfolio_file(path, basis)
    assert "Exits" not in named.notes
    assert named.head["net_premium"][0] == pytest.approx(2 / 1.04)
    with pytest.raises(cm.InputError, match="may mean none or the sum"):
        cm.value_portfolio(one(product="term_life", **{"death_benefit:lapse": 0}), basis)


def test_merged_cells_and_zeros_are_read_as_they_are_shown(tmp_path):
    source, output, rejects = (tmp_path / name for name in ("in.xlsx", "out.csv", "bad.csv"))
    with xlsxwriter.Workbook(source) as book:
        sheet, zeros = book.add_worksheet(), book.add_format({"num_format": "00000"})
        sheet.write_row(0, 0, [*HEADER.split(","), "rating", "interest"])
        for row in (1, 2, 4):
            sheet.write_row(row, 0, [122 + row, "endowment", 40, 20, 1000, 10], zeros)
        sheet.merge_range("G2:G4", 2)
        sheet.merge_range("G5:H5", 2)
    summary = cm.value_portfolio_file(source, BASIS, output, rejects=rejects)
    heavy = [min(1, 2 * q) for q in Q]
    assert_values(pd.read_csv(output), [direct("endowment", 40, 20, 1000, 10, q=heavy)] * 2)
    assert [row[:3:2] for row in cells(output)[1:]] == [["00123", "40"], ["00124", "40"]]
    assert summary.rows == 3 and "G5:H5 are merged" in cells(rejects)[1][-1]


@pytest.mark.parametrize(
    ("header", "cell"),
    [("issue_state", "TX"), ("state", "TX"), ("waiting", 0), ("cash_value", 90_000)],
)
def test_a_usual_column_with_the_name_of_an_unusual_field_leaves_the_reserve_alone(header, cell):
    row = {"product": "endowment", "age": 40, "term": 20, "sum_assured": 100_000, "duration": 10}
    basis = cm.Basis(cm.load_table("sult"), 0.05)
    found = cm.value_portfolio(pd.DataFrame([row | {header: cell}]), basis)
    assert found["reserve"][0] == pytest.approx(38_007.32, abs=0.005)
