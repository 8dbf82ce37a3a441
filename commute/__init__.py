"""Vectorized commutation tables: premiums and reserves for whole portfolios.

>>> basis = cm.Basis(cm.load_table("sult"), interest=0.05)
>>> round(cm.net_premium(cm.Policy.whole_life(40, 100_000), basis), 2)
655.87
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from commute.basis.basis import Basis
from commute.basis.frequency import CONTINUOUS
from commute.basis.interest import Interest
from commute.basis.patterns import Arithmetic, Geometric
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import (
    CommuteError,
    CommuteWarning,
    InputError,
    OpenTableWarning,
    PastTableWarning,
    TableError,
)
from commute.mortality.decrements import DecrementTable
from commute.mortality.generational import CohortTable
from commute.mortality.laws import ConstantForce, DeMoivre, Gompertz, Law, Makeham, Weibull
from commute.mortality.life import LifeTable
from commute.mortality.scale import ImprovementScale
from commute.mortality.select import SelectTable
from commute.mortality.source import Source
from commute.mortality.table import Table
from commute.mortality.two_lives import joint_and_survivor, joint_life, last_survivor, reversionary
from commute.valuation.premiums import gross_premium, net_premium, single_premium
from commute.valuation.reserves import reserve
from commute.version import __version__

_LATER = {
    "files.catalogue": "load_table list_tables read_scale",
    "files.reading": "read_table read_decrements",
    "files.writing": "write_table",
    "mortality.dates": "age_at",
    "valuation.nonforfeiture": "cash_value paid_up_sum",
    "valuation.extended_term": "extended_term",
    "valuation.asset_shares": "asset_shares",
    "valuation.profit": "profit_test",
    "valuation.schedule": "premium_split net_amount_at_risk schedule",
    "valuation.tariff": "zillmer_premium written_premium round_to",
    "valuation.risk.variables": "present_value loss RandomVariable",
    "valuation.risk.normal": "Total",
    "valuation.risk.block": "percentile_premium",
    "valuation.solving": "sum_assured_for",
    "reports.rates.sheet": "rate_sheet",
    "reports.portfolio.valuing": "value_portfolio portfolio_totals",
    "reports.portfolio.runs": "value_portfolio_file",
    "reports.explain": "explain",
}


def __getattr__(name: str) -> Any:
    if name == "identities":
        return import_module("commute.valuation.identities")
    if name == "plot":
        return import_module("commute.reports.plot")
    for module, names in _LATER.items():
        if name in names.split():
            return getattr(import_module(f"commute.{module}"), name)
    raise AttributeError(f"module 'commute' has no attribute {name!r}")
