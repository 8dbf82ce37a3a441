import pytest

import commute as cm
from tests.audit.calculator import check
from tests.cli.running import run, run_apart

ILT = "explain --table ilt --interest 6% --age 40"


def test_the_printed_working_gives_a_published_gross_premium(capsys):
    costs = "--per-policy 10,2 --per-premium 75%,10% --settlement 20"
    found = run(capsys, f"{ILT} --product whole_life {costs}")
    assert found.status == 0
    assert check(found.out)["G"] == pytest.approx(15.938886, abs=1e-6)


@pytest.mark.parametrize(
    ("flags", "policy", "options"),
    [
        ("term_life --term 20 --floor", cm.Policy.term_life(40, 20, 1000), {"floor": True}),
        (
            "endowment --term 20 --sum-assured 5000 --premium-term 10 --premium-frequency monthly "
            "--benefit-pattern 3% --rating 2 --method zillmer --zillmer 2.5%",
            cm.Policy.endowment(
                40,
                20,
                5000,
                premium_term=10,
                premium_frequency=12,
                benefit_pattern=cm.Geometric(0.03),
                rating=2,
            ),
            {"method": "zillmer", "zillmer": 0.025},
        ),
        (
            "annuity --payment 120 --deferral 25 --guarantee 5 --benefit-pattern 1,2",
            cm.Policy.annuity(40, 120, deferral=25, guarantee=5, benefit_pattern=[1, 2]),
            {},
        ),
    ],
)
def test_the_flags_describe_the_policy_and_its_reserve(flags, policy, options, capsys):
    found = run(capsys, f"{ILT} --duration 2.5 --product {flags}")
    expected = cm.reserve(policy, cm.Basis(cm.load_table("ilt"), 0.06), 2.5, **options)
    assert check(found.out)["V"] == pytest.approx(expected, rel=1e-7)


def test_a_second_age_makes_a_joint_life(capsys):
    found = run(capsys, f"{ILT} --product annuity --payment 1 --second-age 50")
    assert check(found.out)["P"] == pytest.approx(12.4784, abs=5e-5)


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("term_life", 2, "needs --term"),
        ("whole_life --term 20", 2, "has no --term"),
        ("term_life --term ten", 2, "number of years"),
        ("tern --term 10", 2, "must be one of"),
        ("term_life --term 10 --benefit-pattern 3", 2, "increasing"),
        ("term_life --term 10 --method zillmer", 1, "--zillmer"),
        ("term_life --term 10 --premium-term 20", 2, "no longer than"),
    ],
)
def test_bad_flags_print_no_result(flags, status, message, capsys):
    found = run(capsys, f"{ILT} --product {flags}")
    assert (found.status, found.out) == (status, "")
    assert message in found.err


def test_a_stream_without_the_symbols_gets_plain_letters():
    line = f"{ILT} --product term_life --term 20 --premium-frequency 12 --method crvm"
    text = run_apart(line, PYTHONIOENCODING="ascii").stdout.decode()
    assert "aa(12) = (N(12)(40) - N(12)(60)) / D(40)" in text
    assert "\\" not in text
