"""Weighted averages of two tables, as for a unisex table."""

from __future__ import annotations

import numpy as np

from commute.arrays.arguments import instance
from commute.arrays.types import Floats
from commute.errors import InputError
from commute.mortality.generational import GenerationalTable, from_cohorts
from commute.mortality.life import LifeTable
from commute.mortality.select import SelectTable
from commute.mortality.single import SingleLife


def blend(first: SingleLife, second: SingleLife, weight: float) -> SingleLife:
    """(1 - weight) q of the first + weight q of the second."""
    instance("other", second, SingleLife)
    if isinstance(first, LifeTable) and isinstance(second, LifeTable):
        return _blend_lives(first, second, weight)
    if isinstance(first, LifeTable | SelectTable) and isinstance(second, LifeTable | SelectTable):
        return _blend_select(_as_select(first), _as_select(second), weight)
    if isinstance(first, GenerationalTable) and isinstance(second, GenerationalTable):
        one, other = first.by_cohort(), second.by_cohort()
        low = max(one.first_birth_year, other.first_birth_year)
        years = range(low, min(one.last_birth_year, other.last_birth_year) + 1)
        return from_cohorts({y: blend(one.cohort(y), other.cohort(y), weight) for y in years})
    raise InputError(
        f"{first!r} and {second!r} cannot be blended: only one is generational. Take its "
        "cohort(birth_year) or period(year) first."
    )


def _as_select(table: LifeTable | SelectTable) -> SelectTable:
    if isinstance(table, SelectTable):
        return table
    return SelectTable(table.rates[:, None], table, table.min_age)


def _blend_lives(first: LifeTable, second: LifeTable, weight: float) -> LifeTable:
    # After its end a closed table has q = 1, but an open one has nothing.
    open_ends = [table.max_age for table in (first, second) if not table.is_closed]
    last = min(open_ends, default=max(first.max_age, second.max_age))
    ages = _common_ages(first, second, last)
    rates = _average(first, second, weight, ages, np.zeros(()))
    return LifeTable(rates, int(ages[0]), radix=first.radix)


def _blend_select(first: SelectTable, second: SelectTable, weight: float) -> SelectTable:
    ages = _common_ages(first, second, min(first.max_issue_age, second.max_issue_age))
    years = np.arange(float(max(first.select_period, second.select_period)))
    ultimate = _blend_lives(first.ultimate, second.ultimate, weight)
    rates = _average(first, second, weight, ages[:, None], years)
    rates[ages[:, None] + years > ultimate.max_age] = np.nan
    for table in (first, second):
        rates[np.isnan(table.select_rates[ages.astype(int) - table.min_age, 0])] = np.nan
    return SelectTable(rates, ultimate, int(ages[0]))


def _common_ages(first: SingleLife, second: SingleLife, last: int) -> Floats:
    start = max(first.min_age, second.min_age)
    if start > min(first.max_issue_age, second.max_issue_age):
        raise InputError(f"{first!r} and {second!r} cannot be blended: they have no age in common.")
    return np.arange(start, last + 1.0)


def _average(
    first: SingleLife, second: SingleLife, weight: float, age: Floats, years: Floats
) -> Floats:
    q = first.lookup(age, years, None)
    return q + weight * (second.lookup(age, years, None) - q)
