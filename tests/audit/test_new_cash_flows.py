"""A new entry in the list of cash flows reaches explanations and workbooks, or is refused."""

from collections import namedtuple
from dataclasses import replace

import pytest

import commute as cm
from commute.audit.live.product_inputs import ProductFlows
from commute.basis.patterns import ByYear
from commute.basis.payments import Payments
from commute.contracts import cash_flows
from commute.contracts.cash_flows import CashFlow, Role
from tests.audit.calculator import check
from tests.audit.live.office import recalculated
from tests.audit.live.samples import CLOSED, Q, book_of

AGE, WAIT, TERM, SUM = 50, 2, 8, 1000
POLICY = cm.Policy.term_life(AGE, TERM, SUM, deferral=WAIT)
COSTS = {"per_policy": 5}
IN_COVER = {"start": "deferral", "term": "term"}

GIFT = CashFlow("gift", Role.MATURITY, "in_force", Payments(once=True), ("sum",), start="deferral")
EXTRA_COVER = CashFlow(
    "extra_cover",
    Role.DEATH,
    "cover",
    Payments(True, pattern=cm.Geometric(0.1)),
    ("sum",),
    **IN_COVER,
)
AUDIT_FEE = CashFlow(
    "audit_fee",
    Role.EXPENSE,
    "in_force",
    Payments(by_policy_year=ByYear((1, 2, 3, 40, 7)), inflation=0.05),
    ("one",),
    **IN_COVER,
)


@pytest.fixture
def add(monkeypatch):
    def add(*flows):
        usual = cash_flows._refunds
        monkeypatch.setattr(cash_flows, "_refunds", lambda *given: [*usual(*given), *flows])

    return add


def by_direct_sums(i, growth=0.1, inflation=0.05):
    """The gross premium with the three new flows, and the gross reserve after 4 years."""
    alive = [1.0]
    for q in Q:
        alive.append(alive[-1] * (1 - q))
    D = [chance / (1 + i) ** t for t, chance in enumerate(alive)]

    def outgo(t):
        if t < WAIT:
            return 5 * D[t]
        claims = SUM * (1 + (1 + growth) ** (t - WAIT)) * Q[t] / (1 + i)
        fee = (1, 2, 3, 40, 7)[min(t, 4)] * (1 + inflation) ** t
        return (5 + fee + claims + SUM * (t == WAIT)) * D[t]

    years = range(WAIT + TERM)
    premium = sum(map(outgo, years)) / sum(D[t] for t in years)
    return premium, sum(outgo(t) - premium * D[t] for t in years[4:]) / D[4]


def test_new_flows_are_explained_under_their_own_names(add):
    add(GIFT, EXTRA_COVER, AUDIT_FEE)
    working = cm.explain(POLICY, cm.Basis(CLOSED, 0.04), 4, "gross", expenses=cm.Expenses(**COSTS))
    shown = check(str(working))
    assert (shown["G"], shown["V"]) == pytest.approx(by_direct_sums(0.04), rel=1e-7)
    assert {"A", "A[extra cover]", "E[gift]", "X[audit fee]"} <= shown.keys()


def test_new_flows_get_formulas_and_inputs_in_a_live_workbook(add, tmp_path):
    add(GIFT, EXTRA_COVER, AUDIT_FEE)
    book = book_of(CLOSED, "term_life", ages=AGE, terms=TERM, deferrals=WAIT, expenses=COSTS)
    cm.write_live_rates(book, path := tmp_path / "live.xlsx")
    changes = {"extra_cover_amount_growth": 0.2, "audit_fee_inflation": 0.01, "interest": 0.02}
    after = recalculated(tmp_path, {"new": (path, changes | {"lookup_duration": 4})})["new"]
    premium, reserve = by_direct_sums(0.02, 0.2, 0.01)
    assert after.grid("Rates Term life")[AGE][1] == pytest.approx(premium, rel=1e-9)
    assert (after["gross_premium"], after["gross_reserve"]) == pytest.approx(
        (premium, reserve), rel=1e-9
    )


class WithNotice(namedtuple("WithNotice", [*Payments._fields, "notice"]), Payments):
    """Payments as they would be with one more attribute."""


WAITING = WithNotice(*EXTRA_COVER.payments, notice=1)


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"amount": ("single_premium_years",)}, "no cell for its single premium years"),
        ({"status": "first_death"}, 'the condition "first death"'),
        ({"per": "premium"}, "no place in the equation of value"),
        ({"payments": Payments(once=True, inflation=0.1)}, "a single payment that depends"),
        ({"payments": WAITING}, "its own notice"),
    ],
)
def test_a_flow_with_no_live_formula_is_refused_by_name(changes, why, add, tmp_path):
    add(EXTRA_COVER._replace(**changes))
    with pytest.raises(cm.InputError, match=f'cash flow "extra cover" with {why}'):
        cm.write_live_rates(book_of(CLOSED, terms=5), tmp_path / "live.xlsx")


@pytest.mark.parametrize("changes", [{"per": "premium"}, {"payments": WAITING}])
def test_a_flow_that_cannot_be_explained_is_refused_by_name(changes, add):
    add(EXTRA_COVER._replace(**changes))
    with pytest.raises(cm.InputError, match='formula for the cash flow "extra cover"'):
        cm.explain(POLICY, cm.Basis(CLOSED, 0.04))


def test_an_expense_of_0_that_has_no_formula_is_left_out_and_not_refused():
    costs = COSTS | {"per_policy": 0, "per_premium": 0.1, "frequency": 12}
    (product,) = book_of(CLOSED, terms=5, expenses=costs, fractional="balducci").products
    flows = ProductFlows(product, CLOSED)
    assert list(flows.needing_another_rule()) == []
    assert "per_sum" not in [flow.name for flow in flows.flows]
    charged = replace(product, expenses=cm.Expenses(per_sum=0.01, frequency=12))
    assert list(ProductFlows(charged, CLOSED).needing_another_rule()) == ["monthly expenses"]
