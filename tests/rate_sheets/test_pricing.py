from math import inf

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import commute as cm
from tests.books.making import (
    ENDOWMENT,
    FIRST_AGE,
    FORMAT_1,
    TOP,
    Q,
    alive,
    cover,
    due,
    endowment,
    endowment_rate,
    life,
    write_book,
)

TABLE = cm.LifeTable.from_qx(Q, FIRST_AGE, name="small")
BASIS = cm.Basis(TABLE, 0.05)


def one(basis=BASIS, **keys):
    (row,) = cm.rate_sheet(basis, **keys).itertuples()
    return row


def test_net_rates_are_direct_sums_per_1000(tmp_path):
    rates = cm.rate_sheet(write_book(tmp_path))
    assert list(rates["age"]) == [40, 41, 42] * 2
    assert list(rates["term"]) == [3] * 3 + [5] * 3
    expected = [endowment_rate(age, term) for term in (3, 5) for age in (40, 41, 42)]
    assert list(rates["net_rate"]) == approx(expected, rel=1e-12)
    assert "gross_rate" not in rates


def test_keywords_and_a_mapping_give_what_the_same_book_gives(tmp_path):
    rates = cm.rate_sheet(write_book(tmp_path))
    keys = {"ages": np.arange(40, 43), "terms": (3, 5)}
    mapping = {"table": TABLE, "interest": 0.05, "product": [{"kind": "endowment", **keys}]}
    pd.testing.assert_frame_equal(cm.rate_sheet(BASIS, product="endowment", **keys), rates)
    pd.testing.assert_frame_equal(cm.rate_sheet(mapping), rates)


def test_a_keyword_replaces_a_key_in_the_products_too(tmp_path):
    book = write_book(tmp_path, TOP + ENDOWMENT + 'interest = "9%"')
    assert cm.rate_sheet(book)["net_rate"][0] == approx(endowment_rate(40, 3, 0.09))
    assert cm.rate_sheet(book, interest="2%")["net_rate"][0] == approx(endowment_rate(40, 3, 0.02))


def test_whole_life_has_a_term_of_inf_and_limited_premiums():
    rates = cm.rate_sheet(BASIS, product="whole_life", ages=41, premium_terms="life, 3, to 45")
    assert list(rates["term"]) == [inf] * 3
    expected = [1000 * cover(life(41), 20) / due(life(41), years) for years in (20, 3, 4)]
    assert list(rates["net_rate"]) == approx(expected)
    assert list(rates["plan"]) == ["life pay", "3 pay", "paid up at 45"]


def test_a_monthly_rate_is_a_yearly_total_and_a_single_premium_has_no_modes():
    keys = {"ages": 40, "terms": 4, "modes": "monthly, 2", "premium_terms": ["full", "single"]}
    rates = cm.rate_sheet(BASIS, product="term_life", **keys).set_index("mode")["net_rate"]
    benefit = 1000 * cover(life(40), 4)
    by_mode = {"monthly": benefit / due(life(40), 4, m=12), "single": benefit}
    assert rates.to_dict() == approx(by_mode | {"half-yearly": benefit / due(life(40), 4, m=2)})


def test_an_annuity_at_once_is_bought_with_one_premium_whatever_the_modes():
    rates = cm.rate_sheet(BASIS, product="annuity", ages=40, deferrals="0, to 43", modes=12)
    deferred = due(life(40), 20, start=3) / due(life(40), 3, m=12)
    expected = {"monthly": 1000 * deferred, "single": 1000 * due(life(40), 20)}
    assert dict(zip(rates["mode"], rates["net_rate"], strict=True)) == approx(expected)


def test_money_expenses_are_spread_over_the_sum_at_which_a_band_is_priced():
    expenses = {"per_policy": [100, 10], "per_premium": "10%"}
    bands = [2000, {"from": 10_000, "priced_at": 25_000}]
    keys = {"ages": 40, "terms": 3, "expenses": expenses, "bands": bands}
    rates = cm.rate_sheet(BASIS, product="endowment", **keys)
    A, a = endowment(life(40), 3), due(life(40), 3)
    expected = [1000 * (A + (90 + 10 * a) / size) / (0.9 * a) for size in (2000, 25_000)]
    assert list(rates["gross_rate"]) == approx(expected)
    assert list(rates["band"]) == [2000, 10_000]


def test_the_premium_follows_from_the_rounded_rate_the_fee_and_the_tax():
    keys = {"modes": 12, "modal_loadings": {"monthly": "6%"}, "policy_fee": 30, "tax": "4%"}
    row = one(product="endowment", ages=40, terms=3, bands=50_000, rounding=0.5, **keys)
    assert row.gross_rate == round(2 * 1.06 * endowment_rate(40, 3)) / 2
    assert row.premium == round((row.gross_rate * 50 + 30 * 1.06) * 1.04 / 12, 2)


@pytest.mark.parametrize(
    ("keys", "cells"),
    [
        ({"terms": [3, 5], "max_expiry_age": 45}, [(40, 3), (42, 3), (40, 5)]),
        ({"terms": "to 42"}, [(40, 2)]),
        ({"terms": [3, 5], "premium_terms": 4}, [(40, 5), (42, 5), (44, 5)]),
        ({"terms": 3, "premium_terms": "to 44"}, [(42, 3)]),
        ({"terms": 2, "deferrals": 2, "max_expiry_age": 46}, [(40, 2), (42, 2)]),
    ],
)
def test_cells_that_are_not_available_are_left_out(keys, cells):
    rates = cm.rate_sheet(BASIS, product="term_life", ages="40-44/2", **keys)
    assert list(zip(rates["age"], rates["term"], strict=True)) == cells


def test_a_product_with_nothing_available_is_refused():
    with pytest.raises(cm.InputError, match="no cell is available"):
        cm.rate_sheet(BASIS, product="term_life", ages=44, terms=5, max_expiry_age=45)


def test_a_class_has_its_own_rating_and_ages(tmp_path):
    classes = '[[class]]\nname = "A"\ntable = "small.csv"\n[[class]]\nname = "B"\n'
    classes += 'table = "small.csv"\nrating = "150%"\nages = "42-60"\n'
    rates = cm.rate_sheet(
        write_book(tmp_path, 'format = 1\ninterest = "5%"\n' + classes + ENDOWMENT)
    )
    rated = rates[rates["class"] == "B"]
    assert list(rated["net_rate"]) == approx([endowment_rate(42, n, rating=1.5) for n in (3, 5)])


def test_a_year_of_issue_gives_each_age_its_own_generation():
    basis = cm.Basis(TABLE.improved(0.1, 2020), 0.05)
    rates = cm.rate_sheet(basis, product="term_life", ages=[40, 43], terms=1, issue_year=2022)
    assert list(rates["birth_year"]) == [1982, 1979]
    assert list(rates["net_rate"]) == approx([1000 * q * 0.81 / 1.05 for q in (Q[0], Q[3])])


def test_two_lives_by_two_ages():
    basis = cm.Basis(cm.joint_life(TABLE, TABLE), 0.05)
    row = one(basis, product="term_life", ages=40, second_ages=43, terms=4, second_rating=2)

    def both(time):
        return alive(40, time) * alive(43, time, 2)

    assert row.net_rate == approx(1000 * cover(both, 4) / due(both, 4))


def test_two_lives_by_gap_leave_out_those_off_the_table():
    basis = cm.Basis(cm.joint_and_survivor(TABLE, TABLE, 0.5), 0.05)
    rates = cm.rate_sheet(basis, product="annuity", ages=[40, 42], age_gaps="-2..0/2")
    couples = list(zip(rates["age"], rates["second_age"], strict=True))
    assert couples == [(40, 40), (42, 40), (42, 42)]
    paid = due(lambda t: alive(42, t) + 0.5 * (1 - alive(42, t)) * alive(40, t), 20)
    assert rates["net_rate"][1] == approx(1000 * paid)


def test_a_custom_product_pays_its_own_multiples():
    row = one(product="custom", ages=40, terms=3, death_benefit="200%", maturity_benefit=1)
    benefits = cover(life(40), 3) + endowment(life(40), 3)
    assert row.net_rate == approx(1000 * benefits / due(life(40), 3))


def test_reserves_run_to_maturity_on_their_own_interest():
    keys = {"ages": 40, "terms": 3, "reserves": {"interest": "2%"}}
    factors = cm.rate_sheet(BASIS, product="endowment", factors=True, **keys)
    expected = [1 - due(life(40 + t), 3 - t, 0.02) / due(life(40), 3, 0.02) for t in (1, 2, 3)]
    assert list(factors["duration"]) == [1, 2, 3]
    assert list(factors["reserve"] / 1000) == approx(expected)


def test_a_gross_reserve_counts_the_premium_that_is_charged():
    keys = {"expenses": {"per_premium": 0.1}, "reserves": {"method": "gross", "interest": 0.02}}
    row = one(product="endowment", ages=40, terms=3, durations=0, factors=True, **keys)
    kept = endowment_rate(40, 3) * due(life(40), 3, 0.02)
    assert row.reserve == approx(1000 * endowment(life(40), 3, 0.02) - kept)


def test_cash_values_are_by_the_adjusted_premium():
    row = one(product="endowment", ages=40, terms=5, cash_values=True, durations=2, factors=True)
    # The net premium is over 4% of the sum, so the allowance is 1% + 125% of 4%.
    adjusted = (endowment(life(40), 5) + 0.06) / due(life(40), 5)
    assert row.cash_value == approx(1000 * (endowment(life(42), 3) - adjusted * due(life(42), 3)))


def test_factors_stop_where_a_rating_leaves_nobody_alive():
    keys = {"ages": 44, "reserves": True, "factors": True}
    assert cm.rate_sheet(BASIS, product="whole_life", **keys)["duration"].max() == 5
    assert cm.rate_sheet(BASIS, product="whole_life", rating=3, **keys)["duration"].max() == 3


def test_an_open_table_gives_one_warning_in_the_books_own_words(tmp_path):
    text = TOP + '[[product]]\nkind = "whole_life"\nages = "40-42"\nmodes = [1, 12]'
    with pytest.warns(cm.OpenTableWarning, match="close = true") as caught:
        cm.rate_sheet(write_book(tmp_path, text, Q[:5]))
    assert len(caught) == 1
    closed = cm.rate_sheet(write_book(tmp_path, "close = true\n" + text, Q[:5]))
    assert len(closed) == 6


def test_the_csv_file_reads_back_as_the_frame(tmp_path):
    keys = {"product": ["whole_life", "endowment"], "ages": 40, "terms": 3}
    rates = cm.rate_sheet(BASIS, tmp_path / "r.csv", **keys)
    read = pd.read_csv(tmp_path / "r.csv")
    pd.testing.assert_frame_equal(read.fillna(inf), rates, rtol=1e-14)
    assert (tmp_path / "r.csv").read_text().splitlines()[2].startswith("endowment,3 years,40,3,3,")


def test_a_book_of_format_1_gives_the_rates_that_it_always_did(tmp_path):
    cm.rate_sheet(FORMAT_1 / "book.toml", tmp_path / "now.csv")
    then, now = pd.read_csv(FORMAT_1 / "rates.csv"), pd.read_csv(tmp_path / "now.csv")
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-9)
