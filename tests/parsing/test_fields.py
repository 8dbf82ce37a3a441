"""The tables of fields and of products agree with the functions that they describe."""

import inspect
from math import inf

import numpy as np
import pytest

import commute as cm
from commute.books.build_table import build_table
from commute.contracts.products import BENEFITS, PRODUCTS, SINGLE, Period, Rider
from commute.parsing.fields import ADJUSTING, EXPENSES, POLICY, PRODUCT, RESERVE, fields_of
from commute.parsing.spelling import BOOK, FILE, FLAG, Number

FIELDS = fields_of(PRODUCT, POLICY, EXPENSES, RESERVE)
everywhere = pytest.mark.parametrize("notation", [FLAG, BOOK, FILE], ids=lambda one: one.source)


def defaults_of(function, *but):
    given = inspect.signature(function).parameters.values()
    return {p.name: None if p.default is p.empty else p.default for p in given if p.name not in but}


@pytest.mark.parametrize(
    ("owner", "arguments"),
    [
        # Only a reserve's state is called "state" there.
        (POLICY, defaults_of(cm.Policy, "state") | {"issue_state": None}),
        (EXPENSES, defaults_of(cm.Expenses)),
        (RESERVE, defaults_of(cm.reserve, "policy", "basis", "expenses")),
    ],
)
def test_every_argument_has_its_row_with_its_default(owner, arguments):
    assert {name: field.default for name, field in fields_of(owner).items()} == arguments


def test_every_adjustment_of_a_table_has_its_row():
    own = defaults_of(build_table, "source", "decrements", "blend", "followed_by", "reading")
    assert fields_of(ADJUSTING).keys() == own.keys()


def test_the_fields_that_are_arrays_are_the_numbers_of_a_policy():
    arrays = {name for name, field in fields_of(POLICY).items() if field.is_array}
    assert arrays == {name for name, kind in cm.Policy.__annotations__.items() if kind == "Numbers"}
    assert all(isinstance(field.parse, Number) for field in FIELDS.values() if field.is_array)


@pytest.mark.parametrize("kind", [k for k in PRODUCTS.values() if k.benefits], ids=lambda k: k.name)
def test_a_products_amount_goes_to_its_benefits_and_no_others(kind):
    policy = kind.policy(500, age=40, term=10)
    assert {name for name in BENEFITS if getattr(policy, name)} == set(kind.benefits)
    assert policy.term == (None if kind.term == "forbidden" else 10)
    first, *others = kind.benefits
    changed = kind.policy(500, age=40, term=10, **{first: 7})
    own = {"sick": 7} if kind.needs_states else 7
    assert [getattr(changed, name) for name in kind.benefits] == [own] + [500] * len(others)


@everywhere
@pytest.mark.parametrize(
    ("name", "typed", "meaning"),
    [
        ("product", "Whole of Life", "whole_life"),
        ("product", "custom", "policy"),
        ("sum_assured", "100_000", 1e5),
        ("sum_assured", "$1,000,000", 1e6),
        ("term", "Lifetime", inf),
        ("term", "to 65", Period(65, is_age=True)),
        ("premium_term", "Single premium", SINGLE),
        ("premium_term", "full", None),
        ("premium_term", "1", 1),
        *(("refund_years", word, inf) for word in ("all", "life", "inf", inf)),
        *(("premium_frequency", word, 2) for word in ("semi-annual", "Half yearly", "2", 2.0)),
        ("premium_frequency", "annually", 1),
        ("benefit_frequency", "inf", inf),
        ("timing", "arrears", "immediate"),
        ("rating", "150 %", 1.5),
        ("zillmer", "2,5%", 0.025),
        ("zillmer", "25‰", 0.025),
        ("floor", "Yes", True),
        *(("benefit_pattern", t, cm.Geometric(0.025)) for t in ("2,5%", "2.5 %", "geometric 2,5%")),
        ("benefit_pattern", {"growth": "1%", "continuous": True}, cm.Geometric(0.01, True)),
        ("benefit_pattern", "Arithmetic(0.1)", cm.Arithmetic(0.1)),
        ("benefit_pattern", "Increasing", cm.Arithmetic(1)),
        ("bonus", "Simple 2,5%", cm.Bonus(0.025)),
        ("bonus", "compound 0.02 at start", cm.Bonus(0.02, 0.02, "start")),
        *(
            ("bonus", typed, cm.Bonus(0.01, 0.02))
            for typed in ("super-compound 1% 2%", {"on_sum": "1%", "on_bonus": 0.02})
        ),
        ("bonus", "none", None),
        ("riders", "Term 200% for 10 years", (Rider("term_life", 2, Period(10)),)),
        ("riders", [{"kind": "term", "multiple": 2}], (Rider("term_life", 2),)),
        ("per_premium", "2,5%", 0.025),
        *(("per_premium", t, (0.5, 0.025)) for t in ("50%,2.5%", "50%; 2,5%", ["50%", 0.025])),
        ("per_sum", "0,002", 0.002),
        ("per_policy", "100, 20", (100, 20)),
    ],
)
def test_a_spelling_means_the_same_wherever_it_is_typed(name, typed, meaning, notation):
    assert FIELDS[name].parse(typed, notation) == meaning


@everywhere
@pytest.mark.parametrize(
    "typed",
    ["0.5,1,2", "0.5, 1, 2", "0,5 1 2", "0,5;1;2", "[0.5,1,2]", "50%,100%,200%", np.r_[0.5, 1, 2]],
    ids=str,
)
def test_a_pattern_by_year_has_several_spellings(typed, notation):
    assert FIELDS["premium_pattern"].parse(typed, notation).values == (0.5, 1, 2)


@everywhere
@pytest.mark.parametrize(
    ("name", "typed"),
    [
        ("sum_assured", "1,500"),
        ("zillmer", "1,250%"),
        *(("per_policy", typed) for typed in ("1,500", "1 500", "1,500,20")),
        ("per_premium", "50%,2,5%"),
        *(("benefit_pattern", typed) for typed in ("1,2,5%", "1,2, 3", "1,250%")),
    ],
)
def test_a_spelling_with_two_meanings_is_refused(name, typed, notation):
    with pytest.raises(cm.InputError, match="only one way"):
        FIELDS[name].parse(typed, notation)


@pytest.mark.parametrize(
    ("name", "typed", "taken", "meaning", "refused"),
    [
        ("rating", "2500%", FLAG, 25, FILE),
        ("sum_assured", "100.000", FLAG, 100, FILE),
        ("per_policy", "100,20", FLAG, (100, 20), BOOK),
        ("per_premium", "0,5%", BOOK, 0.005, FLAG),
    ],
)
def test_each_source_refuses_what_is_doubtful_there(name, typed, taken, meaning, refused):
    assert FIELDS[name].parse(typed, taken) == meaning
    with pytest.raises(cm.InputError):
        FIELDS[name].parse(typed, refused)
