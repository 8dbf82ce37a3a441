"""Counts, statuses, units and ages are read, and no column that bears on a value passes unread."""

import pandas as pd
import pytest

import commute as cm
from tests.portfolio.samples import BASIS, TABLE, Q, assert_values, direct, one

VALUES = [direct("endowment", 40, 20, 1000, 10)]
YEAR_END = {"valuation_date": "2024-12-31"}


def value(frame, **options):
    return cm.value_portfolio(frame, BASIS, **options)


@pytest.mark.parametrize(
    ("changed", "options"),
    [
        ({"duration": ..., "Duration (months)": 120}, {}),
        ({"term": ..., "PolicyTermMths": "240"}, {}),
        ({"sum_assured": ..., "Sum assured (EUR '000)": 1}, {}),
        ({"term": ..., "Laufzeit in Monaten": 240}, {"columns": {"term": "Laufzeit in Monaten"}}),
        ({"term": ..., "n": 80}, {"columns": {"term": {"column": "n", "unit": "quarters"}}}),
        ({"Zins": "4,0"}, {"columns": {"interest": "Zins:percent"}, "decimal": ","}),
        ({"age": ..., "attained_age": 50}, {}),
        ({"duration": ..., "Current age": 50}, {}),
        ({"age": ..., "dob": "1974-06-01"}, YEAR_END),
        ({"duration": ..., "issue_year": 2014}, {"valuation_date": "2024-06-30"}),
        (
            {"term": ..., "issue_date": "2014-03-01", "End": "2034-02-28"},
            {"columns": {"maturity_date": "End"}},
        ),
        (
            {"product": 7, "status": "1.0"},
            {"codes": {"product": {"007": "endowment"}, "policy_status": {1: "in force"}}},
        ),
    ],
)
def test_one_policy_may_be_written_in_many_ways(changed, options):
    assert_values(value(one(**changed), strict=True, **options), VALUES)


@pytest.mark.parametrize(("header", "cell"), [("Monthly premium", 4), ("Modal premium", 12)])
def test_a_premium_for_part_of_a_year_is_made_yearly(header, cell):
    found = value(one(premium_frequency=4, **{header: cell}), columns={"premium": header})
    yearly = value(one(premium_frequency=4, premium=48), columns={"premium": "premium"})
    assert found["reserve"][0] == yearly["reserve"][0]


@pytest.mark.parametrize(
    ("field", "headers"),
    {
        "count": "NB_POL,Anzahl Verträge,NoOfPols,Lives,Weight,Aantal polissen",
        "policy_status": "Vertragsstatus,Situación,POL_STAT,Paid up flag",
        "premium": "ANNPREM,Jahresbeitrag,Prime annuelle,Office premium",
        "rating": "Risikozuschlag,Surprime,UW class",
        "smoker": "SMOKER_STAT,Nichtraucher,Tobacco use",
        "attached_bonus": "Reversionary bonus,Überschussguthaben",
        "second_birth_date": "Geburtsdatum Ehegatte,Dependant DOB",
        "spouse_share": "Widow's pct,Taux de réversion",
        "exit_date": "Termination date,Stornodatum,Date of death",
        "a further amount": "Pre-97 pension,Additional sum",
        "a change of age": "Rated age",
        "maturity_date": "Expiry date,Fecha de vencimiento",
    }.items(),
)
def test_an_unread_column_that_may_bear_on_the_value_is_warned_of(field, headers):
    for header in headers.split(","):
        with pytest.warns(cm.CommuteWarning, match=f"looks like {field},"):
            assert_values(value(one(**{header: 2})), VALUES)
        with pytest.raises(cm.InputError, match=f"looks like {field},"):
            value(one(**{header: 2}), strict=True)
        assert_values(value(one(**{header: 2}), strict=True, ignore=header), VALUES)


@pytest.mark.parametrize(
    ("cell", "field"), [("Lapsed", "policy_status"), ("monatlich", "premium_frequency")]
)
def test_cells_give_a_column_away_whatever_its_header(cell, field):
    with pytest.warns(cm.CommuteWarning, match=f'"F17" looks like {field}'):
        value(one(F17=cell))


def test_all_that_is_wrong_with_the_headers_comes_in_one_error():
    frame = one(age=..., duration=..., Alter=40, prem_freq=12, Loading=2, Stückzahl=3)
    with pytest.raises(cm.InputError) as caught:
        value(frame, columns={"term": "Laufzeit"})
    lines = str(caught.value).splitlines()[1:]
    wanted = ["Laufzeit", '{"age": "Alter"}', "for duration", "prem_freq", "Loading", "Stückzahl"]
    assert [text in line for text, line in zip(wanted, lines, strict=True)] == [True] * 6


def test_many_dates_up_to_one_day_give_what_a_few_do():
    days = pd.date_range("2005-01-01", periods=6_000).repeat(9)
    frame = one(duration=...).iloc[[0] * len(days)].assign(issue_date=days)
    found = value(frame, **YEAR_END)["duration"].to_numpy()
    assert (found == cm.age_at(days.to_numpy(), "2024-12-31", "exact")).all()


def test_an_extra_mortality_is_added_to_the_standard():
    frame = pd.concat([one(EM=0), one(EM="+50%"), one(EM=50)])
    heavy = [direct("endowment", 40, 20, 1000, 10, q=[min(1, 1.5 * q) for q in Q])]
    assert_values(value(frame, columns={"rating": "EM:extra_percent"}), VALUES + heavy * 2)


def test_an_unknown_status_is_a_doubt_until_the_column_is_known_to_be_one():
    with pytest.warns(cm.CommuteWarning, match='may or may not be in force: "D"'):
        assert_values(value(one(status="D")), VALUES)
    with pytest.raises(cm.InputError, match="may or may not be in force"):
        value(one(status="D"), codes={"policy_status": {"L": "ended"}})


def test_a_policy_that_has_ended_needs_no_other_cell():
    frame = pd.concat([one(status="Storno", age=None, term="?"), one(status=None)])
    totals = cm.portfolio_totals(frame.assign(count=[3, 0.5]), BASIS).loc["total"]
    assert totals[["policies", "ended", "reserve"]].tolist() == pytest.approx(
        [0.5, 3, VALUES[0][1] / 2]
    )


@pytest.mark.parametrize(("left", "reserve"), [("2024-12-31", 0), ("2025-01-01", VALUES[0][1])])
def test_a_policy_has_ended_from_its_date_of_exit(left, reserve):
    valued = value(one(Left=left), columns={"exit_date": "Left"}, **YEAR_END)
    assert valued["reserve"][0] == pytest.approx(reserve)


@pytest.mark.parametrize("method", ["net", "fpt", "crvm"])
def test_a_paid_up_policy_is_reserved_for_its_benefits_by_any_method(method):
    single = direct("endowment", 50, 10, 1000, 0)[0] * direct("annuity", 50, 10, 1, 0)[0]
    assert_values(value(one(status="Paid up"), method=method), [(0, single)])


@pytest.mark.parametrize(
    "ages", [{"age": 70}, {"age": 60, "duration": 10}, {"attained_age": 70}, {"dob": "1954-03-01"}]
)
def test_a_pension_is_valued_at_the_age_now(ages):
    frame = pd.DataFrame([{"product": "pension", "Monthly payment": 100, **ages}])
    assert_values(value(frame, **YEAR_END), [(0, direct("annuity", 70, None, 1200, 0)[0])])


def test_a_member_who_has_left_is_not_taken_to_be_owed_nothing():
    frame = pd.DataFrame({"product": "pension", "age": 50, "payment": 1, "status": ["Terminated"]})
    with pytest.raises(cm.InputError, match="may still be owed a pension"):
        value(frame)
    assert value(frame, codes={"status": {"terminated": "ended"}})["reserve"][0] == 0


def test_a_monthly_payment_beside_a_sum_assured_is_no_annuity():
    with pytest.warns(cm.CommuteWarning, match="Monthly payment"):
        assert_values(value(one(**{"Monthly payment": 5})), VALUES)


def test_a_spouses_share_with_no_spouses_age_is_rejected():
    frame = pd.DataFrame([{"product": "pension", "age": 70, "payment": 1, "spouse_share": 0.5}])
    with pytest.raises(cm.InputError, match="needs the spouse's age"):
        value(frame)
    pension = cm.Policy.pension(70, second_age=67, spouse_share=0.5)
    expected = cm.reserve(pension, cm.Basis(cm.joint_life(TABLE, TABLE), 0.04), 0)
    assert_values(value(frame, defaults={"age_gap": -3}), [(0, expected)])
