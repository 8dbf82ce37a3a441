"""Small files in the forms that real in-force files have."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

from tests.cli.running import run

FILES = Path(__file__).parent / "fixtures"
ON_SULT = "--table sult -i 5%"
GROSS = "--table sult -i 4% --method gross --per-premium 5%"
ON_IAM = "--table iam2012 --by sex -i 4%"
ON_CSO = "--table cso2017 --by sex -i 4%"
AS_PENSION = f"{ON_SULT} --code product:annuity=pension"


@pytest.fixture
def value(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name, flags: run(
        capsys, "value -o out.csv", FILES / f"{name}.csv", *shlex.split(flags)
    )


@pytest.mark.parametrize(
    ("name", "flags", "reserves"),
    [
        ("count", ON_SULT, [38_007.32] * 2),
        ("status", ON_SULT, [38_007.32, 0, 0, 61_642.84]),
        ("single", ON_SULT, [38_586.58] * 2),
        ("matured", ON_SULT, [38_007.32, 0]),
        ("duration_mth", ON_SULT, [38_007.32]),
        ("months", f"{ON_SULT} --map duration=duration:months", [38_007.32]),
        ("premium", f"{GROSS} --map premium=annual_premium", [43_095.66]),
        ("frequency", f"{ON_SULT} --map benefit_frequency=frequency", [153_501.43]),
        ("pensioner", AS_PENSION, [120_083.03]),
        ("deferred", ON_SULT, [26_322.30]),
        ("deferred", AS_PENSION, [75_041.17]),
        ("retirement_age", AS_PENSION, [75_041.17]),
        ("spouse", f"{ON_IAM} --status joint_and_survivor --share 50%", [159_436.82, 158_558.09]),
        ("smoker", f"{ON_CSO} --by smoker", [18_770.35, 5_317.86]),
        ("bonus", ON_SULT, [50_335.89]),
        ("attained", f"{ON_SULT} --valuation-date 2024-12-31 --map attained_age=age", [4_947.95]),
    ],
)
def test_a_file_that_is_understood_gives_its_reserves_with_no_doubt(value, name, flags, reserves):
    outcome = value(name, f"{flags} --strict")
    assert outcome.status == 0, outcome.err
    found = pd.read_csv("out.csv")["reserve"].tolist()
    assert found[: len(reserves)] == pytest.approx(reserves, abs=0.005)


@pytest.mark.parametrize(
    ("name", "flags", "advice"),
    [
        ("months", ON_SULT, ["look like months", '--map "duration=duration:months"']),
        ("premium", GROSS, ['--map "premium=annual_premium"']),
        ("pensioner", ON_SULT, ['--code "product:annuity=pension"']),
        ("retirement_age", ON_SULT, ['"retirement_age"', "product:annuity=pension"]),
        ("smoker", ON_CSO, ['--by "smoker"']),
        ("unread", ON_SULT, ["rating=rating_multiplier", "=dependant_age", "=dependant_pct"]),
    ],
)
def test_a_doubt_is_a_warning_with_the_flag_to_paste_or_if_strict_an_error(
    value, name, flags, advice
):
    for more, status, kind in (("", 0, "Warning:"), ("--strict", 1, "Error:")):
        outcome = value(name, f"{flags} {more}")
        assert outcome.status == status and outcome.err.count(kind) == 1, outcome.err
        assert [text for text in advice if text not in outcome.err.partition(kind)[2]] == []


@pytest.mark.parametrize(
    ("name", "flags", "reason"),
    [
        ("total_row", ON_CSO, "row 3: This looks like a row of totals"),
        ("frequency", ON_SULT, '--map "benefit_frequency=frequency"'),
        ("attained", f"{ON_SULT} --valuation-date 2024-12-31", '--map "attained_age=age"'),
        ("scale", f"{ON_IAM} --scale g2-male --base-year 2012", "is for one sex"),
    ],
)
def test_a_file_that_would_give_a_wrong_value_is_refused(value, name, flags, reason):
    outcome = value(name, flags)
    assert outcome.status != 0 and reason in outcome.err


def test_totals_are_weighted_by_the_count_and_printed_with_thousands_marks(value):
    outcome = value("count", ON_SULT)
    assert outcome.row("total")[:2] == [50, 5_000_000] and "1,900,366.06" in outcome.out
    totals = pd.read_csv("out.csv")["total_reserve"].tolist()
    assert totals == pytest.approx([1_900_366.06, 0], abs=0.005)


def test_the_matured_and_the_ended_are_counted_apart(value):
    assert value("matured", ON_SULT).row("total") == [1, 1, 100_000, 2934.27, 38_007.32]
    assert value("status", ON_SULT).row("total") == [2, 2, 200_000, 2934.27, 99_650.16]


def test_usual_codes_mean_what_the_fields_own_words_do(value, tmp_path, capsys):
    assert value("codes", f"{ON_SULT} --strict").status == 0
    spelt = pd.read_csv(FILES / "codes.csv").assign(
        product=["whole_life", "endowment", "endowment", "annuity", "endowment"],
        premium_frequency=[1, 12, 1, 1, 4],
        premium_term=["", "", "single", "", ""],
    )
    spelt.to_csv("spelt.csv", index=False)
    run(capsys, f"value spelt.csv {ON_SULT} -o again.csv")
    found, again = (pd.read_csv(name)["reserve"].tolist() for name in ("out.csv", "again.csv"))
    assert found == again and found[2] == pytest.approx(61_642.84, abs=0.005)


def test_whole_life_with_a_term_of_99_is_for_life(value):
    assert value("term99", ON_SULT).status == 0
    # 1 - ä(x + 5) / ä(x), from the published annuities of the table.
    expected = [1e5 * (1 - 19.7090 / 19.9664), 1e5 * (1 - 17.8162 / 18.4578)]
    assert pd.read_csv("out.csv")["reserve"].tolist() == pytest.approx(expected, abs=1)


def test_each_sex_gets_its_own_scale(value):
    assert value("scale", f"{ON_IAM} --scale g2 --base-year 2012").status == 0
    assert pd.read_csv("out.csv")["reserve"][1] == pytest.approx(144_256.32, abs=0.005)


def test_premiums_assumed_during_a_deferral_are_noted(value):
    assert "premiums are taken to be paid during the deferral" in value("deferred", ON_SULT).err
