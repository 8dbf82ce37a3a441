import pickle
import random

import numpy as np
import pytest

import commute as cm
from commute.errors import collected_warnings
from tests.audit.calculator import check

SULT, ILT, CSO = map(cm.load_table, ("sult", "ilt", "cso2017-male"))
BASIS = cm.Basis(SULT, 0.05)
COSTS = cm.Expenses([100, 20], [0.5, 0.05], 0.002, 0.01, 30, inflation=0.02, per_sum_paid_up=0.001)
Q = np.linspace(0.01, 0.3, 60)
CAUSES = cm.DecrementTable.from_rates({"death": Q, "lapse": Q / 2}, start_age=20).closed()


def formulas(explanation):
    return {step.symbol: step.formula for step in explanation.steps}


def test_the_printed_numbers_give_a_published_gross_premium():
    costs = cm.Expenses(per_policy=[10, 2], per_premium=[0.75, 0.1], settlement=20)
    shown = check(
        str(cm.explain(cm.Policy.whole_life(40, 1000), cm.Basis(ILT, 0.06), expenses=costs))
    )
    assert [shown[symbol] for symbol in ("ä", "A", "G")] == pytest.approx(
        [14.816606, 0.161324, 15.938886], abs=1e-6
    )


def test_the_results_are_the_librarys_own_to_the_last_bit():
    policy = cm.Policy.endowment(40, 20, 100_000)
    found = cm.explain(policy, BASIS, 7, "gross", expenses=COSTS)
    assert found.net_premium == cm.net_premium(policy, BASIS)
    assert found.gross_premium == cm.gross_premium(policy, BASIS, COSTS)
    assert (
        found.reserve
        == found.steps[-1].value
        == cm.reserve(policy, BASIS, 7, "gross", expenses=COSTS)
    )
    assert f"{found.reserve:,.2f}" in str(found).splitlines()[-1]


def test_expenses_give_a_gross_premium_beside_a_net_reserve():
    policy = cm.Policy.endowment(40, 20, 1000)
    assert cm.explain(policy, BASIS, 7, expenses=COSTS).reserve == cm.reserve(policy, BASIS, 7)


@pytest.mark.parametrize(
    ("policy", "symbol", "formula"),
    [
        (cm.Policy.whole_life(40), "A", "M(40) / D(40)"),
        (cm.Policy.term_life(40, 20), "A", "(M(40) - M(60)) / D(40)"),
        (cm.Policy.term_life(40, 20), "ä(10)", "(N(50) - N(60)) / D(50)"),
        (cm.Policy.pure_endowment(40, 20), "E", "D(60) / D(40)"),
        (cm.Policy.annuity(40, deferral=25, timing="immediate"), "aᵇ", "N(66) / D(40)"),
        (cm.Policy.whole_life(40, premium_frequency=12), "ä⁽¹²⁾", "N⁽¹²⁾(40) / D(40)"),
        (
            cm.Policy.term_life(40, 20, benefit_pattern="increasing"),
            "A",
            "(R(40) - R(60) - 20 × M(60)) / D(40)",
        ),
        (
            cm.Policy.term_life(40, 20, benefit_pattern="decreasing"),
            "A",
            "(20 × M(40) - (R(41) - R(61))) / D(40)",
        ),
    ],
)
def test_the_formulas_are_those_of_the_textbook(policy, symbol, formula):
    assert formulas(cm.explain(policy, BASIS))[symbol] == formula


@pytest.mark.parametrize(
    ("table", "life"),
    [(SULT, {}), (CSO, {"rating": 1.5}), (cm.joint_life(SULT, ILT), {"second_age": 40})],
)
def test_the_numbers_looked_up_are_those_of_the_printed_columns(table, life):
    basis = cm.Basis(table, 0.05)
    columns = basis.columns_for(40, **life)
    found = cm.explain(cm.Policy.term_life(40, 20, **life), basis, 0).looked_up
    expected = [columns.D[40], *columns.N[[40, 60]], *columns.M[[40, 60]]]
    assert list(found.values()) == pytest.approx(expected, rel=1e-7)


TABLES = [
    (SULT, {"rating": 2}),
    (CSO, {}),
    (ILT.improved(0.01, 2000), {"birth_year": 1980}),
    (cm.LifeTable.from_qx(Q, 20), {}),
    (cm.LifeTable.from_law(cm.ConstantForce(0.05)), {}),
    (CAUSES, {}),
    (cm.joint_life(SULT, CSO), {"second_age": 35}),
    (cm.last_survivor(CSO, SULT, 0.001), {"second_age": 35.5}),
]
CURVE = cm.Interest.from_forward_rates([0.01, 0.03, 0.05], start="valuation")
PATTERNS = ["increasing", cm.Geometric(0.02), cm.Arithmetic(0.1, True), [1, 0, 2], [1, 2, 5, 3] * 3]


@pytest.mark.parametrize("seed", range(64))
def test_the_printed_numbers_give_the_result_on_any_contract_and_basis(seed):
    chance = random.Random(seed)

    def pick(usual, *others):
        return usual if chance.random() < 0.5 else chance.choice(others)

    table, life = TABLES[seed % len(TABLES)]
    annuity = pick(0, 120)
    policy = cm.Policy(
        pick(40, 25, 40.25),
        pick(20, None, 10),
        death_benefit={"death": 5000, "lapse": 100} if table is CAUSES else 50_000,
        maturity_benefit=pick(0, 1000),
        annuity_benefit=annuity,
        guarantee=pick(0, 5) if annuity else 0,
        timing=pick("due", "immediate"),
        deferral=pick(0, 5),
        premium_term=pick(8, 1, 4),
        premium_frequency=pick(1, 12, cm.CONTINUOUS),
        benefit_frequency=pick(1, 4, cm.CONTINUOUS),
        benefit_pattern=pick(None, *PATTERNS),
        premium_pattern=pick(None, "decreasing", *PATTERNS),
        refund_years=pick(0, 6),
        refund=pick("paid", "net"),
        **life,
    )
    basis = cm.Basis(table, pick(0.04, 0, -0.01, CURVE), pick(None, "balducci", "woolhouse2"))
    method, duration = chance.choice(["net", "gross", "fpt", "zillmer"]), pick(3, 0, 0.4, 7.25)
    options = {"gross": {"expenses": COSTS}, "zillmer": {"zillmer": 0.025}}.get(method, {})
    with collected_warnings():
        shown = check(str(cm.explain(policy, basis, duration, method, **options)))
        assert shown["P"] == pytest.approx(cm.net_premium(policy, basis), rel=1e-7)
        expected = cm.reserve(policy, basis, duration, method, **options)
    assert shown["V"] == pytest.approx(expected, rel=1e-7, abs=1e-9 * shown["P"])


COUPLE = cm.Basis(cm.joint_and_survivor(SULT, ILT, 0.6), 0.05)
WIDOWS = cm.Basis(cm.reversionary(SULT, ILT), 0.05)


@pytest.mark.parametrize(
    ("policy", "basis", "options"),
    [
        (cm.Policy.whole_life(40, 1000, premium_term=10), BASIS, {"method": "crvm"}),
        (cm.Policy.term_life(40, 20, 1e6, premium_frequency=12), BASIS, {"method": "crvm"}),
        (cm.Policy.whole_life(40, 1000, premium_term=1), BASIS, {"method": "crvm"}),
        (cm.Policy.whole_life(40, 1000), BASIS, {"premium": 20, "retrospective": True}),
        (cm.Policy.whole_life(40, 1000), BASIS, {"premium": 20, "floor": True}),
        (
            cm.Policy.endowment(40, 20, 1000),
            BASIS,
            {"method": "zillmer", "zillmer": 0.025, "zillmer_on": "premium_sum", "expenses": COSTS},
        ),
        (cm.Policy.annuity(60, 100, second_age=55, guarantee=10), COUPLE, {"alive": "second"}),
        (cm.Policy.annuity(60, 100, second_age=55, premium_term=10), WIDOWS, {}),
        (cm.Policy.endowment(40, 5, 1000), BASIS, {}),
        (cm.Policy.endowment(40, 4, 1000), BASIS, {}),
    ],
)
def test_every_option_of_a_reserve_is_explained(policy, basis, options):
    shown = check(str(cm.explain(policy, basis, 5, **options)))
    assert shown["V"] == pytest.approx(cm.reserve(policy, basis, 5, **options), rel=1e-7)


@pytest.mark.parametrize(
    "basis", [cm.Basis(SULT, -0.4), cm.Basis(cm.LifeTable.from_law(cm.ConstantForce(0.01)), -0.02)]
)
def test_where_sums_for_life_are_too_large_each_runs_over_its_own_years(basis):
    policy = cm.Policy.term_life(30, 5, 1000)
    text = str(cm.explain(policy, basis))
    assert "too large to subtract" in text
    assert check(text)["P"] == pytest.approx(cm.net_premium(policy, basis), rel=1e-7)


def test_the_policy_and_its_expenses_are_stated_in_words():
    policy = cm.Policy.whole_life(40, 50_000, premium_frequency=12)
    found = cm.explain(policy, BASIS, expenses=COSTS)
    facts = dict(found.facts)
    assert (facts["Term"], facts["Death benefit"]) == ("for life", "50,000")
    assert facts["Premium frequency"] == "monthly"
    assert facts["Expense: per premium"] == "50% in year 1, then 5% of each premium"
    assert any("figure (100, 20, ...)" in column.meaning for column in found.columns)


def test_the_calculator_notices_a_wrong_digit():
    text = str(found := cm.explain(cm.Policy.term_life(40, 20, 1000), BASIS))
    right = found.steps[0].result
    wrong = right[:-1] + str((int(right[-1]) + 2) % 10)
    with pytest.raises(AssertionError):
        check(text.replace(right, wrong))


def test_with_no_duration_the_reserve_is_at_ten_years_or_half_way():
    durations = [cm.explain(cm.Policy.term_life(40, n), BASIS).duration for n in (1, 9, None)]
    assert durations == [0, 4, 10]


def test_a_notebook_gets_the_same_working_with_the_users_text_escaped():
    found = cm.explain(cm.Policy.term_life(40, 20), cm.Basis(SULT.named("<script>"), 0.05))
    html = pickle.loads(pickle.dumps(found))._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<script>" not in html
    assert all(step.numbers in html for step in found.steps)


@pytest.mark.parametrize(
    ("policy", "basis", "options", "message"),
    [
        (cm.Policy.whole_life([30, 40]), BASIS, {}, "one policy .* age is an array"),
        (cm.Policy.whole_life(30), cm.Basis(SULT, [0.01, 0.02]), {}, "interest is an array"),
        (cm.Policy.whole_life(30), BASIS, {"duration": [1, 2]}, "duration must be one number"),
        (cm.Policy.whole_life(30), BASIS, {"method": "nett"}, 'Did you mean "net"'),
        (cm.Policy.whole_life(10), BASIS, {}, "age must be from 20"),
        (BASIS, cm.Policy.whole_life(30), {}, "policy must be of type Policy"),
    ],
)
def test_bad_arguments_are_refused(policy, basis, options, message):
    with pytest.raises(cm.InputError, match=message):
        cm.explain(policy, basis, **options)


@pytest.mark.parametrize("duration", [0, 17.5])
def test_a_guaranteed_pension_with_a_spouse_is_explained_with_no_premium(duration):
    table = cm.load_table("sult")
    basis = cm.Basis(cm.last_survivor(table, table), 0.04)
    terms = {"spouse_share": 0.5, "married": 0.8, "increase": 0.02, "benefit_frequency": 12}
    policy = cm.Policy.pension(50.3, 100, retirement_age=65, second_age=45.2, guarantee=5, **terms)
    shown = check(str(cm.explain(policy, basis, duration)))
    assert shown["P"] == 0
    assert shown["V"] == pytest.approx(cm.reserve(policy, basis, duration), rel=1e-7)
