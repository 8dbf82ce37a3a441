import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import commute as cm
from tests.portfolio.samples import (
    BASIS,
    TABLE,
    Q,
    assert_values,
    direct,
    expected,
    mixed,
    one,
)

COSTS = cm.Expenses(per_policy=[50, 5], per_premium=[0.4, 0.03], settlement=20)
HEAVY = [min(1.0, 1.3 * q) for q in Q]


def alone(policy, duration=10, basis=BASIS, **options):
    return [[cm.net_premium(policy, basis), cm.reserve(policy, basis, duration, **options)]]


def test_mixed_products_agree_with_direct_sums_and_all_else_is_kept(monkeypatch):
    monkeypatch.setattr("commute.portfolio.value_portfolio.ROWS_AT_ONCE", 70)
    frame = mixed(300).set_axis(np.arange(300)[::-1] // 2)
    before = frame.copy()
    valued = cm.value_portfolio(frame, BASIS)
    assert_values(valued, expected(frame))
    pd.testing.assert_frame_equal(valued.drop(columns=["net_premium", "reserve"]), before)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("form", ["text", "nullable", "arrow", "category", "object"])
def test_every_type_of_column_gives_the_same(form):
    frame = mixed(40)
    changed = {
        "text": lambda: frame.astype(str),
        "nullable": frame.convert_dtypes,
        "arrow": lambda: frame.convert_dtypes(dtype_backend="pyarrow"),
        "category": lambda: frame.astype("category"),
        "object": lambda: frame.astype(object),
    }[form]()
    assert_values(cm.value_portfolio(changed, BASIS), expected(frame))


def test_an_empty_frame_gives_empty_columns():
    valued = cm.value_portfolio(mixed(0), BASIS, expenses=COSTS)
    assert valued.dtypes.iloc[-3:].to_dict() == dict.fromkeys(
        ["net_premium", "gross_premium", "reserve"], float
    )


def test_a_column_picks_the_basis_and_another_gives_the_interest():
    frame = pd.concat([one(sex="M", interest="3%"), one(sex=" female", interest=None)])
    bases = {"Male": cm.Basis(cm.LifeTable.from_qx(HEAVY), 0.05), "F": BASIS}
    contract = ("endowment", 40, 20, 1000, 10)
    valued = cm.value_portfolio(frame, bases, by="Sex")
    assert_values(valued, [direct(*contract, interest=0.03, q=HEAVY), direct(*contract)])


def test_several_columns_pick_the_basis():
    frame = pd.concat([one(sex=1, smoker="yes"), one(sex=1, smoker="no"), one(sex=2, smoker="no")])
    bases = {(1, "yes"): cm.Basis(cm.LifeTable.from_qx(HEAVY), 0.04), (1, "no"): BASIS}
    valued = cm.value_portfolio(frame, bases, by=["sex", "smoker"], bad_rows="mark")
    contract = ("endowment", 40, 20, 1000, 10)
    assert_values(valued[:2], [direct(*contract, q=HEAVY), direct(*contract)])
    assert 'no table for sex and smoker 2 and "no"' in valued["reason"].iloc[2]


def test_words_for_both_sexes_are_one_class_only_in_a_column_of_sexes():
    by_sex, by_smoker = (
        cm.value_portfolio(one(**{by: "U"}), {"all": BASIS}, by=by, bad_rows="mark")["reason"]
        for by in ("sex", "smoker")
    )
    assert by_sex.isna().all() and "no table for smoker" in by_smoker[0]


def test_a_bare_table_takes_all_its_interest_from_the_rows():
    frame = pd.concat([one(interest=0.0), one(interest=None)])
    valued = cm.value_portfolio(frame, TABLE, bad_rows="mark")
    assert_values(valued[:1], [direct("endowment", 40, 20, 1000, 10, interest=0)])
    assert valued["reason"].iloc[1] == "interest is blank."


ARGUMENTS = [
    ({"premium_frequency": "Monthly"}, {"premium_frequency": 12}),
    ({"premium_frequency": 4, "benefit_frequency": "continuous"}, None),
    ({"premium_term": 12, "rating": "150%"}, {"premium_term": 12, "rating": 1.5}),
    ({"deferral": 3, "refund_years": 3, "refund": "net"}, None),
    ({"benefit_pattern": "decreasing", "premium_pattern": "increasing"}, None),
    ({"benefit_pattern": "geometric 3%"}, {"benefit_pattern": cm.Geometric(0.03)}),
    ({"benefit_pattern": "Arithmetic(0.1)"}, {"benefit_pattern": cm.Arithmetic(0.1)}),
    ({"premium_pattern": "0.5 0.5 1"}, {"premium_pattern": [0.5, 0.5, 1]}),
    ({"premium_pattern": "[1,2]"}, {"premium_pattern": [1, 2]}),
    ({"premium_pattern": [1, 3], "benefit_pattern": cm.Geometric(0.1)}, None),
    ({}, None),
]


@pytest.mark.parametrize("method", ["net", "gross", "fpt", "zillmer"])
def test_rows_with_any_policy_arguments_equal_the_single_calls(method):
    frame = pd.concat([one(duration=7.3, **cells) for cells, _ in ARGUMENTS] * 2)
    more = {"zillmer": 0.03} if method == "zillmer" else {}
    valued = cm.value_portfolio(frame, BASIS, method=method, expenses=COSTS, **more)
    policies = [cm.Policy.endowment(40, 20, 1000, **(read or cells)) for cells, read in ARGUMENTS]
    more |= {"expenses": COSTS} if method == "gross" else {}
    assert_values(valued, [alone(p, 7.3, method=method, **more)[0] for p in policies] * 2)
    gross = [cm.gross_premium(policy, BASIS, COSTS) for policy in policies]
    np.testing.assert_allclose(valued["gross_premium"], gross * 2, rtol=1e-12)


@pytest.mark.parametrize("amount", ["sum_assured", "payment", "annuity_benefit"])
def test_an_annuity_takes_its_amount_from_any_of_three_columns(amount):
    terms = {"deferral": 15, "guarantee": 5, "timing": "immediate", "benefit_frequency": 12}
    frame = one(**{"product": "annuity", "term": None, "sum_assured": None, amount: 600}, **terms)
    assert_values(cm.value_portfolio(frame, BASIS), alone(cm.Policy.annuity(40, 600, **terms)))


def test_a_benefit_of_its_own_replaces_the_sum_but_a_blank_does_not():
    frame = pd.concat([one(maturity_benefit=2000), one(maturity_benefit=None)])
    double = cm.Policy(40, 20, death_benefit=1000, maturity_benefit=2000)
    assert_values(
        cm.value_portfolio(frame, BASIS), [*alone(double), direct("endowment", 40, 20, 1000, 10)]
    )


def test_benefits_may_be_by_cause():
    table = cm.DecrementTable.from_rates({"death": [0.01] * 70, "accident": [0.002] * 70})
    basis = cm.Basis(table, 0.04)
    amounts = {"Death benefit (death)": 100, "death_benefit:accident": 200}
    frame = one(product="policy", sum_assured=..., **amounts)
    policy = cm.Policy(40, 20, death_benefit={"death": 100, "accident": 200})
    assert_values(cm.value_portfolio(frame, basis), alone(policy, basis=basis))


def test_one_life_two_lives_and_generations_go_in_one_frame():
    couple = cm.Basis(cm.last_survivor(TABLE, TABLE), 0.04)
    improving = cm.Basis(TABLE.improved(0.01, 2000), 0.04)
    frame = pd.concat(
        [
            one(lives="one", birth_year=1970),
            one(lives="two", second_age=37, second_rating=2, alive="second", birth_year=1970),
            one(lives="cohort", birth_date="1970-05-06"),
        ]
    )
    bases = {"one": BASIS, "two": couple, "cohort": improving}
    both = cm.Policy.endowment(40, 20, 1000, second_age=37, second_rating=2)
    assert_values(
        cm.value_portfolio(frame, bases, by="lives"),
        [
            direct("endowment", 40, 20, 1000, 10),
            *alone(both, basis=couple, alive="second"),
            *alone(cm.Policy.endowment(40, 20, 1000, birth_year=1970), basis=improving),
        ],
    )


def test_the_premium_charged_and_the_method_are_read_only_on_request():
    frame = one(premium=45, method="direct debit", how="gross")
    with pytest.warns(cm.CommuteWarning, match='"premium" is not read'):
        assert_values(cm.value_portfolio(frame, BASIS), [direct("endowment", 40, 20, 1000, 10)])
    columns = {"premium": "premium", "method": "how"}
    valued = cm.value_portfolio(frame, BASIS, expenses={"endowment": COSTS}, columns=columns)
    policy = cm.Policy.endowment(40, 20, 1000)
    assert_values(valued, alone(policy, method="gross", premium=45, expenses=COSTS))


def test_defaults_fill_blank_cells_and_absent_columns():
    frame = pd.concat([one(product=None, premium_term=None), one(premium_term=5)])
    defaults = {"premium_term": 10, "premium_frequency": "monthly"}
    valued = cm.value_portfolio(frame, BASIS, product="term_life", defaults=defaults)
    first = cm.Policy.term_life(40, 20, 1000, premium_term=10, premium_frequency=12)
    second = cm.Policy.endowment(40, 20, 1000, premium_term=5, premium_frequency=12)
    assert_values(valued, alone(first) + alone(second))


def test_premiums_alone_need_no_duration():
    valued = cm.value_portfolio(one(duration=...), BASIS, method=None)
    assert list(valued)[-2:] == ["sum_assured", "net_premium"]


@pytest.mark.parametrize("term", [None, "", "life", np.inf, 0, 999, "NA"])
def test_whole_life_takes_the_usual_ways_of_writing_no_term(term):
    valued = cm.value_portfolio(one(product="Whole Life", term=term), BASIS)
    assert_values(valued, [direct("whole_life", 40, None, 1000, 10)])


DATED = {"age": ..., "duration": ..., "birth_date": "1973-11-20", "issue_date": "2014-07-01"}


def test_dates_give_the_age_and_the_duration():
    valued = cm.value_portfolio(one(**DATED), BASIS, valuation_date="2024-07-01")
    assert_values(valued, [direct("endowment", 40, 20, 1000, 10)])
    later = cm.value_portfolio(
        one(**DATED), BASIS, valuation_date="31 Dec 2024", age_basis="nearest"
    )
    assert later[["age", "duration"]].values.tolist() == [[41, 10 + 183 / 365]]


def test_dates_fill_only_the_blanks_and_are_not_read_elsewhere():
    frame = pd.concat([one(**DATED | {"age": None}), one(**DATED | {"age": 40, "birth_date": "?"})])
    valued = cm.value_portfolio(frame.assign(valuation_date=pd.Timestamp("2024-07-01")), BASIS)
    assert_values(valued, [direct("endowment", 40, 20, 1000, 10)] * 2)


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ({"issue_date": "2025-01-01"}, "valuation_date must not be before issue_date"),
        ({"birth_date": "2015-01-01"}, "issue_date must not be before birth_date"),
        ({"birth_date": None}, "birth_date is blank"),
        ({"duration": 9}, "duration is not the time from issue_date to valuation_date"),
        ({"birth_date": "02/03/1974"}, "day and month cannot be confused"),
    ],
)
def test_dates_that_cannot_be_right_are_bad_rows(cells, reason):
    with pytest.raises(cm.InputError, match=reason):
        cm.value_portfolio(one(**DATED | cells), BASIS, valuation_date="2024-07-01")


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ({"age": 95}, 'age must be from 0 to 89 on "sample", but age is 95.'),
        ({"age": "forty"}, 'but it is "forty"'),
        ({"age": True}, "age must be a number"),
        ({"age": None}, "age is blank"),
        ({"duration": None}, "duration is blank"),
        ({"duration": -1}, "duration is -1"),
        ({"term": None}, "term is blank"),
        ({"term": np.inf}, "needs an end"),
        ({"guarantee": 2.5}, "whole number of years, but guarantee is 2.5"),
        ({"product": "whole_life"}, "term must be blank for whole_life"),
        ({"product": "whole_life", "term": None, "duration": 60}, "an age + duration that some"),
        ({"product": "endowmnt"}, 'Did you mean "endowment"?'),
        ({"product": None}, "product is blank"),
        ({"product": "policy", "sum_assured": None}, "needs one of death_benefit"),
        ({"sum_assured": None}, "sum_assured is blank"),
        ({"sum_assured": -5}, "sum_assured is -5"),
        ({"sum_assured": np.inf}, "sum_assured is inf"),
        ({"product": "term_life", "death_benefit": 5}, "sum_assured must be blank or agree"),
        ({"payment": 30}, "payment is an annuity's"),
        ({"product": "annuity", "payment": 30}, "must agree"),
        ({"premium_term": 25}, "premium_term is 25"),
        ({"premium_frequency": 2.5}, "payments a year"),
        ({"benefit_pattern": "1,5"}, "amounts by year"),
        ({"guarantee": 5}, "guarantee is 5"),
        ({"second_age": 38}, "a table of one life"),
        ({"second_rating": 2}, "a table of one life"),
        ({"rating": 100}, "multiple of q"),
        ({"rating": 0}, "multiple of q"),
        ({"interest": 4}, "0.05 is 5%"),
    ],
)
def test_a_bad_row_gets_its_reason_and_spoils_no_other(cells, reason):
    frame = pd.concat([one().astype(object), one(**cells), one().astype(object)])
    valued = cm.value_portfolio(frame, BASIS, bad_rows="mark")
    assert reason in valued["reason"].iloc[1]
    assert valued["reason"].isna().tolist() == [True, False, True]
    good = direct("endowment", 40, 20, 1000, 10)
    assert_values(valued, [good, [np.nan] * 2, good])


def test_a_fault_that_names_no_row_is_traced_to_its_row():
    basis = cm.Basis(cm.LifeTable.from_law(cm.ConstantForce(0.02)), 0.04)
    frame = pd.concat([one(product="whole_life", term=None)] * 5)
    frame["interest"] = [0.04, 0.04, 0.04, -0.1, 0.04]
    valued = cm.value_portfolio(frame, basis, bad_rows="mark")
    assert valued["reason"].notna().tolist() == [False, False, False, True, False]
    assert valued["net_premium"].iloc[0] == pytest.approx(1000 * -np.expm1(-0.02) / 1.04)


def test_bad_rows_stop_the_run_and_the_first_twenty_are_listed():
    frame = mixed(60).set_index("policy")
    frame.loc[frame.index[::2], "age"] = -1
    with pytest.raises(cm.InputError) as caught:
        cm.value_portfolio(frame, BASIS)
    lines = str(caught.value).splitlines()
    assert lines[0] == "30 of 60 rows in the frame cannot be valued:"
    assert [line[:13] for line in lines[1:21]] == [f"  row '{n:05}'" for n in range(0, 40, 2)]
    assert lines[21] == "  and 10 more."
    assert caught.value.where.tolist() == [True, False] * 30


def test_totals_are_by_product_and_count_the_matured():
    frame = pd.concat([mixed(50), one(duration=21), one(age=-1)])
    totals = cm.portfolio_totals(frame, BASIS, bad_rows="mark")
    values, products = expected(frame[:50]), frame["product"][:50].to_numpy()
    assert totals.loc["total", ["policies", "matured"]].tolist() == [50, 1]
    assert totals.loc["total", "reserve"] == pytest.approx(values[:, 1].sum())
    assert_values(totals.loc[["annuity"]], [values[products == "annuity"].sum(axis=0)])
    sums = frame[:50].groupby("product")["sum_assured"].sum()
    assert totals.loc["total", "annuity"] == pytest.approx(sums["annuity"])
    assert totals.loc["total", "sum_assured"] == pytest.approx(sums.drop("annuity").sum())


def test_an_open_table_gives_one_warning_for_the_whole_run(monkeypatch):
    monkeypatch.setattr("commute.portfolio.value_portfolio.ROWS_AT_ONCE", 2)
    basis = cm.Basis(cm.LifeTable.from_qx(Q[:65]), 0.04)
    frame = pd.concat([one(product="whole_life", term=None), one()] * 3)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        cm.value_portfolio(frame, basis)
    assert [warning.category for warning in warned] == [cm.OpenTableWarning]
    assert "3 policies" in str(warned[0].message)


def test_threads_do_not_see_each_others_bad_rows():
    frames = [one(product="whole_life", term=None, duration=d) for d in (5, 60)] * 16
    with ThreadPoolExecutor(8) as pool:
        valued = pool.map(lambda frame: cm.value_portfolio(frame, BASIS, bad_rows="mark"), frames)
    assert [frame["reserve"].isna().item() for frame in valued] == [False, True] * 16


@pytest.mark.parametrize(
    ("basis", "options", "message"),
    [
        (BASIS, {"methd": "net"}, 'Did you mean "method"'),
        (BASIS, {"method": "zillmer"}, "must be given together"),
        (BASIS, {"method": "gross"}, "needs expenses"),
        (BASIS, {"by": "sex"}, "go together"),
        ({"m": BASIS}, {}, "go together"),
        ({"m": BASIS, "Male": BASIS}, {"by": "policy"}, "a key of its own"),
        ({"m": BASIS}, {"by": "sex"}, 'names the column "sex"'),
        (cm.Basis(TABLE, [0.03]), {}, "array of rates"),
        (TABLE, {}, "no column for interest"),
        ("sult", {}, "must be of type Basis"),
        (BASIS, {"valuation_date": "2024-12-31"}, "needs a column issue_date"),
        (BASIS, {"valuation_date": "01/02/2024"}, "cannot be confused"),
        (BASIS, {"columns": {"Alter": "age"}}, "The field comes first"),
        (BASIS, {"defaults": {"premium_frequency": "often"}}, "payments a year"),
    ],
)
def test_options_that_make_no_sense_are_refused(basis, options, message):
    with pytest.raises(cm.InputError, match=message):
        cm.value_portfolio(one(), basis, **options)


def test_the_users_own_reserve_column_is_never_overwritten():
    with pytest.raises(cm.InputError, match="prefix="):
        cm.value_portfolio(one(reserve=1.0), BASIS)
    valued = cm.value_portfolio(one(reserve=1.0), BASIS, prefix="new_")
    assert valued["reserve"].item() == 1
    assert valued["new_reserve"].item() == pytest.approx(direct("endowment", 40, 20, 1000, 10)[1])


@pytest.mark.parametrize("married", [[True, False], [True, "no"], ["TRUE", "FALSE"]])
def test_married_may_be_true_or_false(married):
    # At no interest: 1 now, and 0.5 + 0.5 × 0.5 × 0.4 a year on.
    table = cm.LifeTable.from_qx([0.5, 1], start_age=70)
    member = {"product": "pension", "age": 70, "second_age": 70, "payment": 1, "duration": 0}
    frame = pd.DataFrame({**member, "spouse_share": 0.4, "married": married})
    found = cm.value_portfolio(frame, cm.Basis(cm.joint_life(table, table), 0))
    assert found["reserve"].tolist() == pytest.approx([1.6, 1.5], rel=1e-12)
