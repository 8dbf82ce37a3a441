import pandas as pd
import pytest

import commute as cm
from tests.portfolio.samples import BASIS, TABLE, mixed


def test_two_processes_give_the_same_results_over_parquet(tmp_path):
    dask = pytest.importorskip("dask")
    dd = pytest.importorskip("dask.dataframe")
    distributed = pytest.importorskip("distributed")
    frame = mixed(2_000).assign(sex=["M", "F"] * 1_000, premium_frequency=[1, 1, 4, 12] * 500)
    for part in range(4):
        frame[500 * part : 500 * (part + 1)].to_parquet(tmp_path / f"{part}.parquet", index=False)
    bases = {"M": cm.Basis(TABLE.scaled(1.2), 0.03), "F": BASIS}
    options = {
        "by": "sex",
        "defaults": {"benefit_frequency": 1},
        "expenses": cm.Expenses(per_premium=0.05),
    }

    def value(part):
        return cm.value_portfolio(part, bases, **options)

    classes = [{"name": sex, "when": {"sex": sex}, "table": bases[sex].table} for sex in "MF"]
    book = {"interest": "4%", "ignore": ["policy"], "class": classes}
    book["defaults"] = {"benefit_frequency": 1}
    whole_run = (cm.portfolio_totals, cm.portfolio_cash_flows)

    # The scheduler serves its own status pages even with no dashboard: keep those on loopback too.
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path / "scratch"),
    )
    with cluster, distributed.Client(cluster):
        policies = dd.read_parquet(str(tmp_path / "*.parquet"))
        valued = policies.map_partitions(value, meta=value(policies.head(0))).compute()
        parts = [
            [dask.delayed(run)(part, book) for part in policies.to_delayed()] for run in whole_run
        ]
        sums = [pd.concat(own).groupby(level=0, sort=False).sum() for own in dask.compute(*parts)]
    for found, run in zip(sums, whole_run, strict=True):
        pd.testing.assert_frame_equal(found, run(frame, book), check_dtype=False, rtol=1e-9)
    assert policies.npartitions == 4
    pd.testing.assert_frame_equal(
        valued.reset_index(drop=True), value(frame), check_dtype=False, rtol=1e-12
    )
