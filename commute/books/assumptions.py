"""Every assumption of a product, and every fact of a table, in words."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields
from math import inf

import numpy as np

from commute.basis.frequency import CONTINUOUS
from commute.basis.interest import Interest, YearlyCurve
from commute.basis.patterns import Arithmetic, ByYear, Geometric, as_pattern
from commute.books.book import (
    Product,
    Span,
)
from commute.books.wording import (
    band_name,
    capital,
    exit_notes,
    factor_basis,
    money,
    mortality,
    numbers,
    plan_name,
    status,
)
from commute.contracts.expenses import Expenses
from commute.mortality.table import Table
from commute.parsing.spelling import mode_name, percent

Fact = tuple[str, str]

_RULES = {
    "udd": "Deaths are uniform over each year of age",
    "constant_force": "The force of mortality is constant over each year of age",
    "balducci": "Balducci's assumption",
    "woolhouse2": "Woolhouse's formula with two terms",
    "woolhouse3": "Woolhouse's formula with three terms",
}
_EXPENSES = {
    "per_policy": ("Per policy", "at the start of each year"),
    "per_premium": ("Per premium", "of each premium"),
    "per_sum": ("Per sum", "of the sum, at the start of each year"),
    "per_sum_paid_up": ("Per sum, paid up", "of the sum, each year after the last premium"),
    "per_premium_sum": ("Per premium sum", "of the total of all premiums"),
    "settlement": ("Settlement", "with each death benefit"),
    "inflation": ("Inflation", "a year, on the expenses that are amounts of money"),
}


def table_facts(table: Table) -> Iterator[Fact]:
    yield "Source", str(table.source) or "Not stated"
    if (scale := getattr(table, "scale", None)) is not None:
        yield "Improvement", ": ".join(filter(None, (scale.name, str(scale.source))))
    ending = "" if table.is_closed else "; those who outlive it die in the next year"
    yield "Ages", f"{table.min_age} to {table.max_age}{ending}"
    yield "SHA-256 of the rates", table.checksum


def product_facts(product: Product) -> Iterator[Fact]:
    """Every assumption of a product."""
    yield "Kind", capital(product.kind.replace("_", " "))
    if product.couple:
        yield "Lives", capital(status(product))
    yield from _benefit_facts(product)
    if exits := " ".join(exit_notes(product, product.classes)):
        yield "Exits", exits
    for one in product.classes:
        ages = f"; ages {numbers(product.ages_for(one)) or 'none'}" if one.ages else ""
        yield "Mortality", f"{one.name}{': ' * bool(one.name)}{mortality(one)}{ages}"
    if product.issue_year or product.birth_year:
        year = product.issue_year or product.birth_year
        yield "Year of issue" if product.issue_year else "Year of birth", str(year)
    yield "Interest", interest_in_full(product.interest)
    yield "Between whole ages", _fractional(product)
    yield from _offer_facts(product)
    yield from _expense_facts(product.expenses or Expenses())
    yield from _charge_facts(product)
    for label, factors, default in (
        ("Reserves", product.reserves, "net"),
        ("Cash values", product.cash_values, "adjusted_premium"),
    ):
        if factors:
            yield label, factor_basis(product, factors, default)
            if factors.interest and not factors.interest.is_flat:
                yield f"{label}, interest", interest_in_full(factors.interest)


def _fractional(product: Product) -> str:
    if product.fractional:
        return _RULES[product.fractional]
    tables = {life.table.name: life.table for one in product.classes for life in one.lives.values()}
    rules = {name: _default_rule(table) for name, table in tables.items()}
    if len(set(rules.values())) == 1:
        return next(iter(rules.values()))
    return "; ".join(f"{name}: {rule}" for name, rule in rules.items())


def _default_rule(table: Table) -> str:
    if rule := getattr(table, "fractional", None):
        return _RULES.get(rule, f"The table's own rule, {rule}")
    return "The curve of the table's own law" if getattr(table, "law", None) else _RULES["udd"]


def _benefit_facts(product: Product) -> Iterator[Fact]:
    options = product.options
    m = options.get("benefit_frequency", 1)
    period = {1: "year", 2: "half-year", 4: "quarter", 12: "month"}.get(m, f"1/{m:g} of a year")
    when = "at the moment of death" if m == CONTINUOUS else f"at the end of the {period} of death"
    timing = "in arrears" if options.get("timing") == "immediate" else "in advance"
    paid = "continuously" if m == CONTINUOUS else f"each {period} {timing}"
    if any(one.first.table.causes for one in product.classes):
        by_cause = isinstance(product.benefits.get("death_benefit"), Mapping)
        when = when.replace("death", "exit") + ", whatever its cause" * (not by_cause)
    endings = {"death": f", {when}", "maturity": "", "annuity": f" a year, paid {paid}"}
    for name, ending in endings.items():
        given = product.benefits.get(f"{name}_benefit")
        if isinstance(given, Mapping):
            amounts = ", ".join(f"{money(1000 * n)} on {cause}" for cause, n in given.items())
            yield "Benefit by cause", amounts + ending
        elif given:
            yield f"{capital(name)} benefit", money(1000 * given) + ending
    if years := options.get("guarantee"):
        yield "Guarantee", f"The first {Span(years)} of payments"
    for name in ("benefit_pattern", "premium_pattern"):
        if name in options:
            yield capital(name.replace("_", " ")), capital(_pattern(options[name]))
    if years := options.get("refund_years"):
        which = "net premiums" if options.get("refund") == "net" else "premiums paid"
        span = "at any time" if years == inf else f"in the first {Span(years)}"
        yield "Refund", f"The {which}, without interest, on death {span}"


def _pattern(given: object) -> str:
    pattern = as_pattern("pattern", given)
    how = "continuously" if getattr(pattern, "continuous", False) else "on each anniversary"
    if isinstance(pattern, Geometric):
        return f"grows by {percent(pattern.rate)} a year, {how}"
    if isinstance(pattern, Arithmetic):
        return f"starts at {percent(pattern.first)} and adds {percent(pattern.step)} a year, {how}"
    if isinstance(pattern, ByYear):
        return _by_year(pattern.values, percent)
    return "n, n - 1, ..., 1 times the amount over n years" if pattern.needs_term else "level"


def _offer_facts(product: Product) -> Iterator[Fact]:
    yield "Ages at issue", numbers(product.ages)
    if product.second_ages:
        yield "Second life's ages", numbers(product.second_ages)
    if product.age_gaps:
        yield "Second life older by", numbers(product.age_gaps)
    yield "Plans", capital("; ".join(plan_name(product, plan) for plan in product.plans))
    if product.max_expiry_age:
        yield "Highest expiry age", f"{product.max_expiry_age}, for plans that are not for life"
    modes = ", ".join(map(mode_name, product.modes)) + ", in advance"
    until = product.options.get("premiums_until", "").replace("_", " ")
    modes += f", until the {until}" if until else ""
    yield "Premiums", "Single" if all(map(product.is_single, product.plans)) else capital(modes)
    for band in product.bands:
        priced = f", priced at {money(band.priced_at)}" * (len(product.bands) > 1)
        yield "Band", capital(band_name(product, band)) + priced


def _expense_facts(expenses: Expenses) -> Iterator[Fact]:
    given = [one.name for one in fields(expenses) if getattr(expenses, one.name) != one.default]
    for name in given:
        label, meaning = _EXPENSES[name]
        spell = money if name in ("per_policy", "settlement") else percent
        value = getattr(expenses, name)
        if isinstance(value, tuple) and len(value) > 1:
            yield f"Expense: {label.lower()}", f"{_by_year(value, spell)} ({meaning})"
        else:
            yield f"Expense: {label.lower()}", f"{spell(np.ravel(value)[0])} {meaning}"
    if not given:
        yield "Expenses", "None"


def _by_year(values: tuple[float, ...], spell: Callable[[float], str]) -> str:
    first = [f"{spell(value)} in year {year}" for year, value in enumerate(values[:-1], 1)]
    return ", ".join([*first, f"{'then ' * bool(first)}{spell(values[-1])}"])


def _charge_facts(product: Product) -> Iterator[Fact]:
    if product.policy_fee:
        yield "Policy fee", f"{money(product.policy_fee)} a year, on top of the rates"
    for mode in product.modes:
        if mode != 1 and mode in product.modal_loadings:
            loading = percent(product.modal_loadings[mode])
            yield (
                "Modal loading",
                f"{capital(mode_name(mode))}: {loading} on the annual gross rate and the fee",
            )
    if product.tax:
        yield "Tax", f"{percent(product.tax)}, on top of the rates and the fee"
    step = product.rounding
    yield (
        "Rounding",
        f"To the nearest {money(step)}, halves up" if step else "None: cells hold all digits",
    )


def interest_in_full(interest: Interest) -> str:
    if interest.is_flat:
        return f"{interest} a year, effective"
    years, ending = np.array([1, 2, 3, 5, 10, 20, 30, 50]), "taken from a discount function"
    if isinstance(interest, YearlyCurve):
        years = np.arange(1, len(interest.forces) + 1)
        ending = f"then {percent(np.expm1(interest.forces[-1]))} a year"
    spot = np.round(interest.discount(years) ** (-1 / years) - 1, 8)
    listed = ", ".join(f"{n}: {percent(rate)}" for n, rate in zip(years, spot, strict=True))
    return f"Spot rates from issue, by term in years ({listed}), {ending}"
