"""Instalments, bonuses, riders and refunds follow changed inputs, as LibreOffice works them out."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import commute as cm
from commute.books.wording import product_name
from tests.audit.live.office import Workbook, recalculated
from tests.audit.live.samples import CLOSED, COSTS, SELECT, book_of

close = partial(pytest.approx, rel=1e-9, abs=1e-7)
AGE, SUM = 51, 25_000
NEW_COSTS = COSTS | {
    "per_claim": [0.01, 0.02],
    "at_maturity": 15,
    "per_payment": [0.03, 0.02, 0.01],
    "initial_commission": 0.2,
    "frequency": 4,
}
# Each product's keys, the inputs that change, and the keys that then describe it.
PRODUCTS = {
    "endowment": (
        {
            "terms": 10,
            "premium_terms": 8,
            "modes": ["quarterly", "monthly"],
            "modal_factors": {"quarterly": 0.26, "monthly": 0.09},
            "benefit_frequency": "mid-year",
            "bonus": "compound 2%",
            "riders": "term 50% for 12 + family income 10% to 58 monthly in arrears",
            "policy_fee": 30,
            "refund_years": 9,
        },
        {"bonus_on_sum": 0.03, "bonus_on_bonus": 0, "loading_12": 0.2},
        {"bonus": "simple 3%", "modal_factors": {"quarterly": 0.26, "monthly": 0.1}},
    ),
    "annuity": (
        {
            "deferrals": 5,
            "guarantee": 4,
            "modes": ["annual", "continuous"],
            "benefit_frequency": 12,
            "timing": "immediate",
            "benefit_pattern": {"growth": 0.02},
        },
        {("per_payment_2", 2): 0.05},
        {"expenses": NEW_COSTS | {"per_payment": [0.03, 0.02, 0.05]}},
    ),
    "pure_endowment": (
        {
            "terms": 12,
            "premium_terms": 7,
            "modes": ["annual", "quarterly"],
            "benefit_frequency": "continuous",
            "premium_pattern": "increasing",
            "refund_years": "all",
            "refund": "gross",
            "refund_interest": 0.02,
            "bands": [1000, 50_000],
        },
        {"refund_interest_3": 0.055, "at_maturity_3": 40},
        {"refund_interest": 0.055, "expenses": NEW_COSTS | {"at_maturity": 40}},
    ),
    "term_fix": (
        {
            "terms": 9,
            "modes": "half-yearly",
            "bonus": "super-compound 1% 3%",
            "riders": "endowment 10% to 60 + term 20% for 11",
        },
        {"initial_commission_4": 0.5},
        {"expenses": NEW_COSTS | {"initial_commission": 0.5}},
    ),
    "whole_life": (
        {
            "modes": "monthly",
            "benefit_frequency": 4,
            "bonus": "simple 2% at start",
            "deferrals": 2,
            "riders": "term 10% for 1 + term 20% for 4",
            "refund_years": 4,
            "refund": "net",
            "refund_interest": 0.03,
        },
        {"bonus_on_bonus_5": 0.04},
        {"bonus": "super-compound 2% 4% at start"},
    ),
    "family_income": ({"terms": 10, "premium_terms": 3, "benefit_frequency": "continuous"}, {}, {}),
}
CHANGES = {name: value for _, changes, _ in PRODUCTS.values() for name, value in changes.items()}
# The table, the rule between ages, and the new rate of interest. The small ones take the series.
BASES = {
    "uniform deaths": (SELECT, "udd", 0.055),
    "little interest": (CLOSED, "udd", 0.004),
    "no interest": (CLOSED, "udd", 0),
    "two terms": (CLOSED, "woolhouse2", 0.03),
    "three terms": (CLOSED, "woolhouse3", 0.03),
    "three terms, select": (SELECT, "woolhouse3", -0.01),
}
# For each look-up: the basis, the product, and the mode.
LOOK_UPS = [
    *(("uniform deaths", kind, -1) for kind in PRODUCTS),
    ("little interest", "annuity", -1),
    ("no interest", "pure_endowment", 0),
    ("two terms", "annuity", 0),
    ("three terms", "endowment", 0),
    ("three terms, select", "whole_life", 0),
]


def book_on(name, is_changed=False):
    table, rule, interest = BASES[name]
    usual = {"ages": [AGE, 52], "fractional": rule, "expenses": NEW_COSTS}
    books = [
        book_of(
            table,
            kind,
            interest if is_changed else 0.04,
            **usual | keys | new if is_changed else usual | keys,
        )
        for kind, (keys, _, new) in PRODUCTS.items()
    ]
    classes = books[0].products[0].classes
    return replace(books[0], products=tuple(replace(b.products[0], classes=classes) for b in books))


def entry(book, kind, mode):
    """The product, its mode, and what is entered to look it up."""
    product, keys = book.products[list(PRODUCTS).index(kind)], PRODUCTS[kind][0]
    offers = [(one, m) for one in book.products for m in one.modes]
    number = offers.index((product, product.modes[mode]))
    return (
        product,
        product.modes[mode],
        {
            "lookup_product": number,
            "lookup_age": AGE,
            "lookup_sum": SUM,
            "lookup_term": keys.get("terms", "life"),
            "lookup_premium_term": keys.get("premium_terms"),
            "lookup_deferral": keys.get("deferrals", 0),
        },
    )


@pytest.fixture(scope="module")
def after(tmp_path_factory):
    folder, edits, labels = tmp_path_factory.mktemp("modes"), {}, {}
    for name in BASES:
        cm.write_live_rates(book_on(name), folder / f"{name}.xlsx")
        labels[name] = Workbook(folder / f"{name}.xlsx")["products"]
    for name, kind, mode in LOOK_UPS:
        asked = entry(book_on(name), kind, mode)[2]
        asked["lookup_product"] = labels[name][asked["lookup_product"]]
        changes = CHANGES | asked | {"interest": BASES[name][2]}
        edits[name, kind, mode] = folder / f"{name}.xlsx", changes
    return recalculated(folder, edits)


@pytest.mark.parametrize("name", BASES)
def test_the_rates_of_every_mode_follow_the_inputs(name, after):
    found, book = next(after[key] for key in LOOK_UPS if key[0] == name), book_on(name, True)
    rates = cm.rate_sheet(book)
    for product in book.products:
        for age, shown in found.grid(f"Rates {product_name(product)}").items():
            own = rates[(rates["product"] == product.name) & (rates["age"] == age)]
            expected = [*own["net_rate"], *own["gross_rate"]]
            assert sorted(shown) == close(sorted(expected)), product_name(product)


@pytest.mark.parametrize(("name", "kind", "mode"), LOOK_UPS)
def test_the_look_up_gives_premiums_and_reserves_in_the_chosen_mode(name, kind, mode, after):
    found, (product, m, asked) = after[name, kind, mode], entry(book_on(name, True), kind, mode)
    term = np.inf if asked["lookup_term"] == "life" else asked["lookup_term"]
    periods = {"deferral": asked["lookup_deferral"], "premium_term": asked["lookup_premium_term"]}
    policy = product.policy(
        np.array(float(SUM)), age=AGE, term=term, premium_frequency=m, **periods
    )
    basis, costs = product.basis_for(product.classes[0]), product.expenses
    assert found["net_premium"] == close(cm.net_premium(policy, basis, costs))
    assert found["gross_premium"] == close(cm.gross_premium(policy, basis, costs))
    years = np.arange(int(min(term, 20)) + 1)
    for method in ("net", "gross"):
        needed = costs if method == "gross" or policy.refund == "gross" else None
        expected = cm.reserve(policy, basis, years, method, expenses=needed)
        assert found[f"{method}_reserves"][: len(years)] == close(expected)
    if product.modal_loadings:
        annual = cm.gross_premium(replace(policy, premium_frequency=1), basis, costs)
        assert found["modal_premium"] == close(annual * m * {4: 0.26, 12: 0.1}[m])


def test_an_instalment_has_the_loading_on_its_fee_too(after):
    sheet = after["uniform deaths", "endowment", -1].book["Factors"]
    expected = cm.rate_sheet(book_on("uniform deaths", True))["premium"][2:4]
    shown = [row[-1] for row in sheet.iter_rows(min_row=5, values_only=True) if row[4] == "monthly"]
    assert shown == close(list(expected))
