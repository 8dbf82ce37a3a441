"""Damaged copies of policy files give a result or a CommuteError.

COMMUTE_DAMAGE_ROUNDS sets how many copies are tried.
"""

import io
import os
import random
import zipfile
from contextlib import nullcontext

import pandas as pd
import pytest

import commute as cm
from tests.portfolio.samples import BASIS, mixed, without_arrow

ROUNDS = int(os.environ.get("COMMUTE_DAMAGE_ROUNDS", "15"))
TOKENS = b'" , ; \n \r \0 \xff - . e999 99999999999999999999 nan inf = % / \xef\xbb\xbf'.split(b" ")
OPTIONS = {"valuation_date": "2024-12-31", "expenses": cm.Expenses(per_premium=0.05)}

# Damage may leave a column unread, which is rightly warned of.
pytestmark = pytest.mark.filterwarnings("ignore::commute.errors.CommuteWarning")


def sample():
    frame = mixed(12).drop(columns=["age", "duration"])
    return frame.assign(
        birth_date="23/04/1980",
        issue_date=pd.Timestamp("2020-02-29"),
        premium_frequency=["monthly", "1", ""] * 4,
        premium_pattern=["", "geometric 2%", "1 2", ""] * 3,
        interest=["3%", ""] * 6,
        name='O"Neil, é',
    )


def damaged(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 6])):
        at, length = chance.randrange(len(data) + 1), chance.choice([1, 1, 3, 40])
        token = chance.choice(TOKENS)
        data[at : at + chance.choice([0, length, length])] = chance.choice(
            [b"", token, token, chance.randbytes(length), data[:length], b"%d" % at]
        )
    return bytes(data[: chance.randrange(len(data) + 1)] if chance.random() < 0.05 else data)


def overwritten(data, chance):
    """Damage that moves nothing, and so gets past the offsets that a binary file stores."""
    data = bytearray(data)
    for _ in range(chance.choice([1, 2, 5])):
        data[chance.randrange(len(data))] = chance.choice([0, 255, chance.randrange(256)])
    return bytes(data)


def damaged_inside(data, chance):
    source, packed = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    victim = chance.choice([*source.namelist(), *["xl/worksheets/sheet1.xml"] * 20])
    with zipfile.ZipFile(packed, "w") as target:
        for name in source.namelist():
            part = source.read(name)
            target.writestr(name, damaged(part, chance) if name == victim else part)
    return packed.getvalue()


def outcome(policies, output):
    try:
        summary = cm.value_portfolio_file(
            policies, BASIS, output, rejects=output.with_stem("bad"), **OPTIONS
        )
    except cm.CommuteError as error:
        return str(error)
    counted = summary.totals.loc["total"].filter(["policies", "matured"]).sum()
    assert counted == summary.valued == len(summary.head)
    assert summary.head.iloc[:, -3:].abs().lt(float("inf")).all(axis=None)
    return summary.valued, output.read_bytes(), output.with_stem("bad").read_bytes()


@pytest.mark.parametrize("separator", [",", ";"])
def test_damaged_csv_gives_the_same_outcome_with_and_without_pyarrow(tmp_path, separator):
    data, policies = sample().to_csv(index=False, sep=separator).encode(), tmp_path / "in.csv"
    for seed in range(ROUNDS):
        policies.write_bytes(damaged(data, random.Random(seed)) if seed else data)
        found = []
        for way in (nullcontext, without_arrow):
            with way():
                found.append(outcome(policies, tmp_path / "out.csv"))
        assert found[0] == found[1], seed
        assert seed or found[0][0] == 12


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [("parquet", damaged), ("parquet", overwritten), ("xlsx", damaged), ("xlsx", damaged_inside)],
)
def test_a_damaged_binary_file_gives_a_result_or_an_error(tmp_path, suffix, damage):
    policies = tmp_path / f"in.{suffix}"
    (sample().to_excel if suffix == "xlsx" else sample().to_parquet)(policies, index=False)
    data = policies.read_bytes()
    assert outcome(policies, tmp_path / "out.csv")[0] == 12
    for seed in range(ROUNDS):
        policies.write_bytes(damage(data, random.Random(seed)))
        outcome(policies, tmp_path / f"out.{('csv', 'parquet', 'xlsx')[seed % 3]}")
        assert not list(tmp_path.glob(".commute-*")), seed
