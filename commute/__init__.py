"""Vectorized commutation tables: premiums and reserves for whole portfolios.

>>> basis = cm.Basis(cm.load_table("sult"), interest=0.05)
>>> round(cm.net_premium(cm.Policy.whole_life(40, 100_000), basis), 2)
655.87
"""

from typing import TYPE_CHECKING

# Each name is imported when it is first used, so that nobody waits for parts that they never touch.
_MODULES = {
    "basis.basis": "Basis",
    "basis.frequency": "CONTINUOUS MID_YEAR",
    "basis.interest": "Interest",
    "basis.patterns": "Arithmetic Geometric",
    "contracts.bonus": "Bonus",
    "contracts.expenses": "ByPolicy Expenses",
    "contracts.policy": "Policy",
    "errors": "CommuteError CommuteWarning InputError OpenTableWarning PastTableWarning TableError",
    "table_files.catalogue": "list_tables load_table read_scale",
    "table_files.read_table": "read_decrements read_table",
    "table_files.write_table": "write_table",
    "mortality.dates": "age_at",
    "mortality.decrements": "DecrementTable",
    "mortality.laws": "ConstantForce DeMoivre Gompertz Law Makeham Weibull",
    "mortality.multi_state": "MultiState",
    "mortality.one_life": "CohortTable LifeTable",
    "mortality.scale": "ImprovementScale",
    "mortality.select": "SelectTable",
    "mortality.source": "Source",
    "mortality.table": "Table",
    "mortality.two_lives": "joint_and_survivor joint_life last_survivor reversionary",
    "audit": "plot",
    "audit.live.live_workbook": "write_live_columns write_live_rates",
    "audit.explain": "explain",
    "portfolio.value_portfolio": (
        "portfolio_cash_flows portfolio_sensitivities portfolio_totals value_portfolio "
        "value_portfolio_file"
    ),
    "rate_books": "rate_sheet",
    "identities": "identities",
    "valuation.asset_shares": "asset_shares",
    "valuation.expected_flows": "cash_flows",
    "valuation.sensitivities": "sensitivities",
    "valuation.extended_term": "extended_term",
    "valuation.nonforfeiture": "cash_value paid_up_sum",
    "valuation.premiums": "gross_premium net_premium single_premium sum_assured_for",
    "valuation.profit": "premium_for_margin profit_test",
    "valuation.reserves": "reserve unearned_premium",
    "risk.totals": "Total percentile_premium",
    "risk.variables": "RandomVariable loss present_value",
    "valuation.schedule": "net_amount_at_risk premium_split schedule",
    "valuation.tariff": "round_to written_premium zillmer_premium",
    "version": "__version__",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

if TYPE_CHECKING:
    from commute import identities as identities
    from commute.audit import plot as plot
    from commute.audit.explain import explain as explain
    from commute.audit.live.live_workbook import (
        write_live_columns as write_live_columns,
        write_live_rates as write_live_rates,
    )
    from commute.basis.basis import Basis as Basis
    from commute.basis.frequency import CONTINUOUS as CONTINUOUS, MID_YEAR as MID_YEAR
    from commute.basis.interest import Interest as Interest
    from commute.basis.patterns import Arithmetic as Arithmetic, Geometric as Geometric
    from commute.contracts.bonus import Bonus as Bonus
    from commute.contracts.expenses import ByPolicy as ByPolicy, Expenses as Expenses
    from commute.contracts.policy import Policy as Policy
    from commute.errors import (
        CommuteError as CommuteError,
        CommuteWarning as CommuteWarning,
        InputError as InputError,
        OpenTableWarning as OpenTableWarning,
        PastTableWarning as PastTableWarning,
        TableError as TableError,
    )
    from commute.mortality.dates import age_at as age_at
    from commute.mortality.decrements import DecrementTable as DecrementTable
    from commute.mortality.laws import (
        ConstantForce as ConstantForce,
        DeMoivre as DeMoivre,
        Gompertz as Gompertz,
        Law as Law,
        Makeham as Makeham,
        Weibull as Weibull,
    )
    from commute.mortality.multi_state import MultiState as MultiState
    from commute.mortality.one_life import CohortTable as CohortTable, LifeTable as LifeTable
    from commute.mortality.scale import ImprovementScale as ImprovementScale
    from commute.mortality.select import SelectTable as SelectTable
    from commute.mortality.source import Source as Source
    from commute.mortality.table import Table as Table
    from commute.mortality.two_lives import (
        joint_and_survivor as joint_and_survivor,
        joint_life as joint_life,
        last_survivor as last_survivor,
        reversionary as reversionary,
    )
    from commute.portfolio.value_portfolio import (
        portfolio_cash_flows as portfolio_cash_flows,
        portfolio_sensitivities as portfolio_sensitivities,
        portfolio_totals as portfolio_totals,
        value_portfolio as value_portfolio,
        value_portfolio_file as value_portfolio_file,
    )
    from commute.rate_books import rate_sheet as rate_sheet
    from commute.risk.totals import Total as Total, percentile_premium as percentile_premium
    from commute.risk.variables import (
        RandomVariable as RandomVariable,
        loss as loss,
        present_value as present_value,
    )
    from commute.table_files.catalogue import (
        list_tables as list_tables,
        load_table as load_table,
        read_scale as read_scale,
    )
    from commute.table_files.read_table import (
        read_decrements as read_decrements,
        read_table as read_table,
    )
    from commute.table_files.write_table import write_table as write_table
    from commute.valuation.asset_shares import asset_shares as asset_shares
    from commute.valuation.expected_flows import cash_flows as cash_flows
    from commute.valuation.extended_term import extended_term as extended_term
    from commute.valuation.nonforfeiture import cash_value as cash_value, paid_up_sum as paid_up_sum
    from commute.valuation.premiums import (
        gross_premium as gross_premium,
        net_premium as net_premium,
        single_premium as single_premium,
        sum_assured_for as sum_assured_for,
    )
    from commute.valuation.profit import (
        premium_for_margin as premium_for_margin,
        profit_test as profit_test,
    )
    from commute.valuation.reserves import reserve as reserve, unearned_premium as unearned_premium
    from commute.valuation.schedule import (
        net_amount_at_risk as net_amount_at_risk,
        premium_split as premium_split,
        schedule as schedule,
    )
    from commute.valuation.sensitivities import sensitivities as sensitivities
    from commute.valuation.tariff import (
        round_to as round_to,
        written_premium as written_premium,
        zillmer_premium as zillmer_premium,
    )
    from commute.version import __version__ as __version__
else:
    __all__ = sorted(name for name in _HOMES if name != "__version__")

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'commute' has no attribute {name!r}")
        module = __import__(f"commute.{_HOMES[name]}", fromlist=[name])
        globals()[name] = module if name == "identities" else getattr(module, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return list(_HOMES)
