"""Damaged copies of our own files give a result or a CommuteError, and nothing else.

COMMUTE_DAMAGE_ROUNDS=100 makes a hundred times as many, for a long run.
"""

import io
import os
import random
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import pytest

import commute as cm
from commute.table_files.read_table import list_file, read_decrements, read_scale_file, read_table
from tests.table_files.finding.test_choice import TWO_SEXES, TWO_YEARS
from tests.table_files.finding.test_decrement_columns import COUNTS, RATES
from tests.table_files.finding.test_layouts import ONE_TABLE
from tests.table_files.finding.test_select_columns import LAYOUTS
from tests.table_files.finding.test_year_columns import WIDE
from tests.table_files.made import MEN, as_csv, as_xlsx, with_part

pytestmark = pytest.mark.filterwarnings("ignore::commute.errors.CommuteWarning")

ROUNDS = int(os.environ.get("COMMUTE_DAMAGE_ROUNDS", "1"))
SAMPLES = [
    *ONE_TABLE.values(),
    *TWO_SEXES.values(),
    *TWO_YEARS.values(),
    *LAYOUTS.values(),
    *[[["Year of birth"], *WIDE]] * 3,
    *[[["x", "lx", "d(d)", "d(w)"], *COUNTS], [["x", "q'(d)", "q'(w)"], *RATES]] * 5,
    *[[["x", "nqx", "lx"], *MEN.rows("q l", [0, 1, *range(5, 30, 5)])]] * 5,
    *[[["Scale"], ["", 2020, 2021], ["≤ 20", 0.01, -0.01], [21, 0.01, 0], [22, -0.02, 0]]] * 5,
]
JUNK = ["", "", 0, 1, -1, 2, 65, 150, 2020, 1e308, -1e308, 1e-320, 0.5, "x", "Age", "qx", "lx", "-"]
JUNK += ["Males", "110+", "1-4", "<5", "=A1", "5%", "Ultimate", "q[x]", "‰", "year", "²", "9" * 400]
CHOICES = [{}, {}, {"sex": "male"}, {"year": 2020}, {"expand": True}, {"start_age": 140}]
CHOICES += [
    {"column": "B"},
    {"quantity": "l"},
    {"quantity": "p"},
    {"quantity": "m", "expand": True},
]
CHOICES += [{"generational": True}, {"select_by": "attained_age"}, {"unit": 1000}]


def read_every_way(data, rng):
    with suppress(cm.CommuteError):
        table = read_table(io.BytesIO(data), **rng.choice(CHOICES))
        assert table.min_age <= table.max_age
    with suppress(cm.CommuteError):
        rng.choice([list_file, read_decrements, read_scale_file])(io.BytesIO(data))


def damaged_cells(rows, rng):
    rows = [list(row) for row in rows[: rng.choice([3, 5, 12, 40, 200])]]
    for _ in range(rng.randint(1, 6)):
        at = min(rng.randrange(len(rows)), rng.choice([0, 1, 2, 999, 999]))
        column, junk = rng.randrange(len(rows[at]) + 1), rng.choice(JUNK)
        match rng.randrange(7):
            case 0:
                rows.insert(at, list(rng.choice(rows)))
            case 1:
                rows[at] = []
            case 2:
                rows[at].insert(column, junk)
            case 3:
                for row in rows[at:]:
                    row[column : column + 1] = [junk]
            case _:
                rows[at][column : column + 1] = [junk]
    return rows


def damaged_bytes(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 5)):
        at = rng.randrange(len(data) + 1)
        junk = rng.choice([rng.randbytes(1), b"\xff\xff\xff\x7f", b"9", b'"', b"\n", b",", b"\0"])
        data[at : at + rng.choice([len(junk)] * 6 + [0, 20, 10**6])] = junk
    return bytes(data)


@pytest.mark.parametrize("seed", range(4 * ROUNDS))
def test_damaged_cells_give_a_table_or_a_clear_error(seed):
    rng = random.Random(seed)
    for _ in range(40):
        rows = damaged_cells(rng.choice(SAMPLES), rng)
        file = as_xlsx(rows) if rng.random() < 0.1 else as_csv(rows, rng.choice(",; \t"))
        read_every_way(file.getvalue(), rng)


@pytest.mark.parametrize("seed", range(2 * ROUNDS))
def test_damaged_text_gives_a_table_or_a_clear_error(seed):
    rng = random.Random(seed)
    for _ in range(30):
        style = rng.choice(",; \t"), rng.choice(".,"), rng.choice(["utf-8", "utf-16"])
        read_every_way(damaged_bytes(as_csv(rng.choice(SAMPLES)[:30], *style).getvalue(), rng), rng)


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_damaged_workbooks_give_a_table_or_a_clear_error(seed):
    rng = random.Random(seed)
    stored = sorted((Path(__file__).parents[1] / "spreadsheets" / "fixtures").glob("small.*"))
    made = [as_xlsx(rng.choice(SAMPLES)[:12], ["B1:C1"], {"B": "0%"}).getvalue() for _ in range(3)]
    for data in [*(path.read_bytes() for path in stored), *made] * 2:
        if data.startswith(b"PK") and rng.random() < 0.8:
            parts = zipfile.ZipFile(io.BytesIO(data)).namelist()
            part = rng.choice([name for name in parts if name.startswith(("xl/", "content"))])
            read_every_way(with_part(data, part, lambda xml: damaged_bytes(xml, rng)), rng)
        else:
            read_every_way(damaged_bytes(data, rng), rng)


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_one_damaged_cell_never_silently_changes_the_rate_at_another_age(seed):
    rng = random.Random(seed)
    for _ in range(60):
        rows = [list(row) for row in rng.choice(list(ONE_TABLE.values()))]
        row = rng.choice([row for row in rows[6:] or rows[-1:] if row])
        row[rng.randrange(len(row))] = rng.choice(JUNK)
        with suppress(cm.TableError, cm.CommuteWarning), warnings.catch_warnings(action="error"):
            table = read_table(as_csv(rows))
            true = MEN.q[table.min_age : table.max_age + 1]
            changed = [abs(q - t) > 1e-9 for q, t in zip(table.rates, true, strict=False)]
            assert sum(changed) <= 1, (rows[:3], row)
