import pytest

import commute as cm
from tests.portfolio.samples import BASIS, assert_values, direct, one

VALUES = [direct("endowment", 40, 20, 1000, 10)]


@pytest.mark.parametrize(
    "headers",
    [
        [" PRODUCT ", "Age", "Term (years)", "Sum Assured", "duration\n"],
        ["Product", "Issue Age", "policy-term", "SumAssured (EUR)", "Duration*"],
    ],
)
def test_headers_may_have_any_case_and_spacing(headers):
    assert_values(cm.value_portfolio(one().set_axis(headers, axis=1), BASIS), VALUES)


def test_a_mapped_header_takes_the_place_of_the_usual_one():
    frame = one(age=50, Eintrittsalter=40)
    assert_values(cm.value_portfolio(frame, BASIS, columns={"age": "eintrittsalter"}), VALUES)


@pytest.mark.parametrize(
    ("header", "field"),
    [
        ("premium_freq", "premium_frequency"),
        ("Premium Frequncy", "premium_frequency"),
        ("PremFreq", "premium_frequency"),
        ("frequency", "premium_frequency"),
        ("prem_term", "premium_term"),
        ("term of premium", "premium_term"),
        ("premuim_term", "premium_term"),
        ("PPT", "premium_term"),
        ("deferal", "deferral"),
        ("deferred_period", "deferral"),
        ("guaranteed years", "guarantee"),
        ("ratings", "rating"),
        ("Interest (%)", "interest"),
        ("intrest", "interest"),
        ("refund_yrs", "refund"),
    ],
)
def test_a_near_miss_is_refused_until_it_is_mapped_or_ignored(header, field):
    with pytest.raises(cm.InputError, match=f"looks like {field}"):
        cm.value_portfolio(one(**{header: 2}), BASIS)
    assert_values(cm.value_portfolio(one(**{header: 2}), BASIS, ignore=header), VALUES)


def test_a_misspelt_term_does_not_make_an_annuity_one_for_life():
    with pytest.raises(cm.InputError, match="looks like term"):
        cm.value_portfolio(one(product="annuity", term=..., trem=20), BASIS)


def test_ordinary_columns_are_not_taken_for_fields():
    headers = (
        "agent,team,premium_date,payment_id,payment_method,account,country,"
        "date,year,rate,type,code,name,sex,region,benefit,time,issue_year,product_name,"
        "alive,notes,guarantor,ref,amount,currency,birth_place,int,second_name,page,"
    )
    frame = one(**dict.fromkeys(headers.split(","), "x"))
    assert_values(cm.value_portfolio(frame, BASIS), VALUES)


def test_two_columns_for_one_field_are_refused():
    with pytest.raises(cm.InputError, match='"age" and "issue_age" both give age'):
        cm.value_portfolio(one(issue_age=30), BASIS)


def test_a_missing_column_is_named_with_the_likely_header():
    with pytest.raises(cm.InputError, match=r'columns=\{"duration": "duraton"\}'):
        cm.value_portfolio(one(duration=..., duraton=3), BASIS)
