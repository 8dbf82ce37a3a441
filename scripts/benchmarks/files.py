"""Policy files of a million and of ten million rows, and a published workbook."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import commute as cm
from benchmarks.measure import Figure, endowments, seconds

MILLION = 1_000_000
PRODUCTS = ["endowment", "term_life", "whole_life", "pure_endowment"]

# Run in a process of its own, so that the peak is that of this work alone. Linux hands a parent's
# ru_maxrss down to its child, so there the peak is read from /proc.
MEASURED = """
import pathlib, resource, sys, time
import commute as cm
basis = cm.Basis(cm.load_table("sult"), 0.04)
started = time.process_time()
{run}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
if sys.platform == "linux":
    status = pathlib.Path("/proc/self/status").read_text()
    peak = 1024 * int(status.partition("VmHWM:")[2].split()[0])
print(time.process_time() - started, peak / 1e6)
"""
_PLAIN = MEASURED.format(run="cm.value_portfolio_file(sys.argv[1], basis, sys.argv[2])")


def run() -> Iterator[Figure]:
    with TemporaryDirectory(prefix="commute-") as name:
        folder = Path(name)
        frame = policies(MILLION)
        yield from against_pandas(frame, folder)
        if sys.platform != "win32":
            for suffix in ("csv", "parquet"):
                yield from streaming(frame, folder, suffix)
    yield from published_workbook()


def policies(count: int) -> pd.DataFrame:
    """Four products mixed, each policy with its own number and sum assured."""
    book, random = endowments(count), np.random.default_rng(2)
    product = random.choice(PRODUCTS, count)
    return pd.DataFrame(
        {
            "policy": np.char.zfill(np.arange(count).astype(str), 8),
            "product": product,
            "age": book.age,
            "term": pd.Series(book.term, dtype="Int64").mask(product == "whole_life"),
            "sum_assured": book.sum_assured.round(2),
            "duration": book.duration,
        }
    )


def against_pandas(frame: pd.DataFrame, folder: Path) -> Iterator[Figure]:
    source, target = save(frame, folder / "in.csv"), folder / "out.csv"
    basis = cm.Basis(cm.load_table("sult"), 0.04)
    valued = cm.value_portfolio(pd.read_csv(source), basis)
    ours, theirs = seconds(
        lambda: cm.value_portfolio_file(source, basis, target),
        lambda: (pd.read_csv(source), valued.to_csv(target, index=False)),
        rounds=3,
    )
    yield Figure("A million-row CSV, valued", ours, "s")
    yield Figure(
        "A million-row CSV, over pandas reading and writing it", ours / theirs, "×", at_most=1
    )


def streaming(frame: pd.DataFrame, folder: Path, suffix: str) -> Iterator[Figure]:
    source, target = folder / f"in.{suffix}", folder / f"out.{suffix}"
    measured = []
    for copies in (1, 10):
        command = [sys.executable, "-c", _PLAIN, str(save(frame, source, copies)), str(target)]
        measured.append([float(word) for word in subprocess.check_output(command).split()])
    source.unlink()
    target.unlink()
    (short, _), (long, peak) = measured
    yield Figure(f"10,000,000 rows of {suffix}: peak memory", peak, "MB", at_most=1_000)
    yield Figure("  processor time", long, "s")
    yield Figure("  against 1,000,000 rows", long / short, "×", at_most=12)


def save(frame: pd.DataFrame, path: Path, copies: int = 1) -> Path:
    if path.suffix == ".csv":
        header, _, rows = frame.to_csv(index=False).encode().partition(b"\n")
        with path.open("wb") as stream:
            stream.writelines([header + b"\n", *[rows] * copies])
        return path
    import pyarrow as pa
    import pyarrow.parquet as pq

    # One row group is the hardest case: a reader that holds a group would hold the whole file.
    table = pa.concat_tables([pa.Table.from_pandas(frame)] * copies)
    pq.write_table(table, path, row_group_size=len(table))
    return path


def published_workbook() -> Iterator[Figure]:
    """The UK national life tables, if COMMUTE_LIFE_TABLES names a folder that holds them."""
    folder = os.environ.get("COMMUTE_LIFE_TABLES")
    path = Path(folder or "", "uk_ons_2022-2024.xlsx")
    if folder and path.is_file():
        ours, theirs = seconds(
            lambda: cm.read_table(path, sheet="2022-2024", sex="male"),
            lambda: pd.read_excel(path, sheet_name="2022-2024"),
            rounds=5,
        )
        yield Figure(
            "One sheet of the ONS workbook, against pandas", ours / theirs, "×", at_most=1.5
        )
