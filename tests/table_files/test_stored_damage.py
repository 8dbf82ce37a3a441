"""Damaged copies give a table or a CommuteError. COMMUTE_DAMAGE_RUNS sets how many are tried."""

import io
import os
import random
import re
import warnings
import zipfile
from pathlib import Path

import pytest

from commute.errors import CommuteError, CommuteWarning
from commute.table_files.catalogue import load_table, read_scale
from tests.table_files.stored_samples import SAMPLES, SUFFIXES, contents
from tests.table_files.xtbml_samples import block, run, xtbml

FORMAT_1 = Path(__file__).parent / "fixtures" / "format-1"
RUNS = int(os.environ.get("COMMUTE_DAMAGE_RUNS", 25))
ODD = [b"", b"0", b"-1", b"0.5", b"1", b"9999", b"1e308", b"1e999", b"nan", b"x", b'"', b"\xb2"]

SELECT = block({age: run(1, [0.01, 0.02]) for age in range(60, 66)}, axes=("Age", "Duration"))
BY_YEAR = block({60: {1950: 0.2, 1951: 0.1}, 61: {1950: 0.3, 1951: 0.2}}, axes=("Age", "Year"))
PUBLISHED = {
    "select": xtbml(SELECT, block(run(60, [0.03] * 6))),
    "survivors": xtbml(block(run(0, [100, 80, 30, 0]))),
    "cohorts": xtbml(BY_YEAR, name="Cohorts"),
    "scale": xtbml(BY_YEAR, code=22),
}


def damage(data, rng):
    if data.startswith(b"PK") and rng.random() < 0.9:
        return damage_member(data, rng)
    pattern = rng.choice([rb"[\d.]+", rb"[A-Za-z_]+", rb".*\n", rb"<(\w+)\b[^>]*>.*?</\1>", rb"."])
    found = list(re.finditer(pattern, data))
    if not found or rng.random() < 0.1:
        return data[: rng.randrange(len(data) + 1)]
    old = rng.choice(found)
    new = rng.choice([rng.choice(ODD), rng.choice(ODD), b"", old[0] * 2, rng.choice(found)[0]])
    return data[: old.start()] + new + data[old.end() :]


def damage_member(data, rng):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out, "w") as new:
        victim = rng.choice([name for name in old.namelist() if re.search("sheet|shared", name)])
        for name in old.namelist():
            new.writestr(name, damage(old.read(name), rng) if name == victim else old.read(name))
    return out.getvalue()


def outcome(data, kind):
    """The table, or None if the damage was refused or warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CommuteWarning)
        try:
            table = (read_scale if "scale" in kind else load_table)(io.BytesIO(data))
        except CommuteError:
            return None
    return None if caught else table


@pytest.mark.parametrize("kind", SAMPLES)
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_damaged_copy_of_our_file_gives_a_table_or_a_clear_error(kind, suffix):
    data, rng = (FORMAT_1 / f"{kind}{suffix}").read_bytes(), random.Random(kind)
    assert None in [outcome(damage(data, rng), kind) for _ in range(RUNS)]


@pytest.mark.parametrize("kind", PUBLISHED)
def test_damaged_xtbml_gives_a_table_or_a_clear_error(kind):
    data, rng = PUBLISHED[kind], random.Random(kind)
    assert outcome(data, kind) is not None
    assert None in [outcome(damage(data, rng), kind) for _ in range(8 * RUNS)]


@pytest.mark.parametrize("kind", ["life", "select", "decrement", "two-lives"])
def test_a_csv_cut_short_at_any_line_never_gives_another_table(kind):
    lines = (FORMAT_1 / f"{kind}.csv").read_bytes().splitlines(keepends=True)
    tables = [outcome(b"".join(lines[:count]), kind) for count in range(len(lines) + 1)]
    assert [contents(table) for table in tables if table] == [contents(SAMPLES[kind])]
