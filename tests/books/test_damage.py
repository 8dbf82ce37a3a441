"""Damaged books give rates or a CommuteError. COMMUTE_DAMAGE_ROUNDS makes the run longer."""

import os
import random
import re
import shutil

import numpy as np
import pytest

import commute as cm
from commute.books.read_book import CLASS_KEYS, PRODUCT_KEYS
from commute.errors import collected_warnings
from tests.books.making import FORMAT_1

ROUNDS = int(os.environ.get("COMMUTE_DAMAGE_ROUNDS", "25"))
VALUES = (
    *("0", "1", "-1", "2", "12", "45", "200", "2026", "0.5", "1e308", "1e-320", "9" * 400, "nan"),
    *("inf", "true", "false", "2020-01-01", "[]", "[[]]", "[0]", "[1, 2]", "[{}]", "[nan]", "{}"),
    *('""', '" "', '"5%"', '"-99%"', '"life"', '"to 1"', '"to 65"', '"single"', '"continuous"'),
    *('"=1+1"', '"\\u0000"', '"sult"', '"g2-male"', '"."', '"annuity"', '"custom"', '"gross"'),
    *('"crvm"', '"reversionary"', '"joint_life"', '"decreasing"', '"woolhouse3"', '"all"', '"٤"'),
    *("{ a = 1 }", '{ table = "ilt" }', "{ spot = [] }", "{ step = -1 }", "{ death = 0 }"),
)


def damage_bytes(data, rng):
    at, count = rng.randrange(len(data)), rng.choice([1, 1, 5, 200, 10_000])
    return data[:at] + rng.randbytes(rng.choice([0, 1, 3])) + data[at + count :]


def damage_lines(data, rng):
    lines = data.splitlines()
    for _ in range(rng.randint(1, 2)):
        line = lines.pop(rng.randrange(len(lines)))
        for _ in range(rng.randint(0, 2)):
            lines.insert(rng.randrange(len(lines)), line)
    return b"\n".join(lines)


def change_a_value(data, rng):
    found = rng.choice(list(re.finditer(rb'= (?=(.*))|(?<=[ \[])(?=("[^"]*"|[\d._]+))', data)))
    start, end = found.span(found.lastindex)
    return data[:start] + rng.choice(VALUES).encode() + data[end:]


def add_a_key(data, rng):
    at = rng.choice([found.end() for found in re.finditer(rb"\]\]\n|format = 1\n", data)])
    line = f"{rng.choice([*PRODUCT_KEYS, *CLASS_KEYS])} = {rng.choice(VALUES)}\n"
    return data[:at] + line.encode() + data[at:]


@pytest.mark.parametrize("damage", [damage_bytes, damage_lines, change_a_value, add_a_key])
def test_a_damaged_book_gives_rates_or_a_commute_error(tmp_path, damage):
    folder = shutil.copytree(FORMAT_1, tmp_path / "book")
    sound, refused = (folder / "book.toml").read_bytes(), 0
    for seed in range(ROUNDS):
        (folder / "book.toml").write_bytes(damage(sound, random.Random(seed)))
        try:
            with collected_warnings():
                rates = cm.rate_sheet(folder / "book.toml", tmp_path / "rates.xlsx")
        except cm.CommuteError:
            refused += 1
        else:
            assert np.isfinite(rates["net_rate"]).all() and (rates["net_rate"] >= 0).all(), seed
    assert refused
