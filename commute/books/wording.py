"""Short names for the parts of a book, as they head its sheets and columns."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from itertools import groupby, pairwise
from math import inf

import numpy as np

from commute.basis.frequency import CONTINUOUS
from commute.basis.interest import Interest, YearlyCurve
from commute.basis.patterns import Arithmetic, ByYear, Geometric, as_pattern
from commute.books.book import (
    LIFE,
    NO_TIME,
    SINGLE,
    Band,
    Insured,
    Period,
    Plan,
    Product,
    ReserveBasis,
    RiskClass,
)
from commute.contracts.expenses import Expenses
from commute.mortality.decrements import DecrementTable
from commute.mortality.table import Table
from commute.parsing.spelling import mode_name, percent

_METHODS = {
    "net": "net level premium method",
    "gross": "gross premium method",
    "fpt": "full preliminary term method",
    "crvm": "CRVM",
    "zillmer": "Zillmer method",
    "adjusted_premium": "adjusted premium method",
}


def money(amount: float) -> str:
    return f"{amount:,.10f}".rstrip("0").rstrip(".")


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def product_name(product: Product) -> str:
    """The user's own name; or the kind, in words."""
    is_unnamed = product.name == product.kind
    return capital(product.kind.replace("_", " ")) if is_unnamed else product.name


def unit(product: Product) -> str:
    return f"per 1,000 of {'yearly income' if product.is_annuity else 'sum assured'}"


def numbers(values: Iterable[int]) -> str:
    """Whole numbers, with runs as ranges.

    >>> numbers([20, 21, 22, 30, 31])
    '20 to 22, 30, 31'
    """
    runs = ([n for _, n in run] for _, run in groupby(enumerate(sorted(values)), _off_run))
    return ", ".join(f"{r[0]} to {r[-1]}" if r[2:] else ", ".join(map(str, r)) for r in runs)


def _off_run(placed: tuple[int, int]) -> int:
    return placed[1] - placed[0]


def plan_name(product: Product, plan: Plan) -> str:
    """What tells a plan from the product's others, as in "20 years, 10 pay"."""
    term, paying, deferral = plan
    parts = []
    if deferral != NO_TIME:
        parts.append(f"from age {deferral.number:g}" if deferral.is_age else f"deferred {deferral}")
    elif len(product.deferrals) > 1:
        parts.append("at once")
    if term != LIFE or len(product.terms) > 1:
        parts.append(str(term))
    if len(product.premium_terms) > 1 or paying not in (None, SINGLE):
        paying = SINGLE if product.is_single(plan) else paying
        parts.append(_paying(paying, term == LIFE and not product.is_annuity))
    return ", ".join(parts) or "life"


def _paying(span: Period | None, is_for_life: bool = False) -> str:
    if span == LIFE or (span is None and is_for_life):
        return "life pay"
    if span is None or span == SINGLE:
        return "full pay" if span is None else "single premium"
    return f"paid up at {span.number:g}" if span.is_age else f"{span.number:g} pay"


def band_name(product: Product, band: Band) -> str:
    tops = {lower: upper.lowest for lower, upper in pairwise(product.bands)}
    if not tops:
        return f"sum {money(band.priced_at)}"
    return f"{money(band.lowest)} " + (
        f"to under {money(tops[band])}" if band in tops else "and over"
    )


def mortality(risk_class: RiskClass) -> str:
    return " and ".join(map(_rated, risk_class.lives.values()))


def _rated(life: Insured) -> str:
    return life.table.name if life.rating == 1 else f"{percent(life.rating)} of {life.table.name}"


def exits(table: Table) -> tuple[str, ...]:
    """The causes of a table of several decrements; none for any other."""
    return table.causes if isinstance(table, DecrementTable) and len(table.causes) > 1 else ()


def every_exit(causes: Sequence[str]) -> str:
    return f"The sum assured is paid on every exit: {', '.join(causes)}."


def likely_cause(causes: Sequence[str]) -> str:
    return next((cause for cause in causes if "death" in cause.lower()), causes[0])


def exit_notes(product: Product, classes: Iterable[RiskClass]) -> Iterator[str]:
    """That a plain sum is paid on a lapse too, which few would expect; and how to name a cause."""
    causes = list(dict.fromkeys(cause for one in classes for cause in exits(one.first.table)))
    benefit = product.benefits.get("death_benefit")
    if causes and benefit and not isinstance(benefit, Mapping):
        cause = likely_cause(causes)
        key = cause if re.fullmatch(r"[\w-]+", cause, re.ASCII) else f'"{cause}"'
        yield every_exit(causes)
        yield f"To pay on one cause only, name it in a rate book: death_benefit = {{ {key} = 1 }}."


def interest_line(interest: Interest) -> str:
    return f"at {interest}" if interest.is_flat else "on a yield curve"


def factor_basis(product: Product, factors: ReserveBasis, default: str) -> str:
    options = factors.options
    parts = [_METHODS[options.get("method", default)]]
    parts[0] += f" {interest_line(factors.interest or product.interest)}"
    if "zillmer" in options:
        base = "premium sum" if options.get("zillmer_on") == "premium_sum" else "sum"
        parts.append(f"with an allowance of {percent(options['zillmer'])} of the {base}")
    if options.get("floor"):
        parts.append("never below 0")
    if options.get("alive", "both") != "both":
        parts.append(f"with only the {options['alive']} life alive")
    if "share" in options:
        parts.append(f"of which {percent(options['share'])} is paid")
    if "charge" in options:
        parts.append(f"less a charge of {money(options['charge'])}")
    return capital(", ".join(parts))


def status(product: Product) -> str:
    couple = product.couple
    text = str(couple["status"]).replace("_", " ")
    if "share" in couple:
        death = "either life" if couple.get("reduces_on") == "either" else "the first life"
        text += f", falling to {percent(couple['share'])} when {death} dies"
    shock = couple.get("common_shock")
    return text + (f", with a common shock of force {shock:g}" if shock else "")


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
        yield "Guarantee", f"The first {Period(years)} of payments"
    for name in ("benefit_pattern", "premium_pattern"):
        if name in options:
            yield capital(name.replace("_", " ")), capital(_pattern(options[name]))
    if years := options.get("refund_years"):
        which = "net premiums" if options.get("refund") == "net" else "premiums paid"
        span = "at any time" if years == inf else f"in the first {Period(years)}"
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
