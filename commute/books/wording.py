"""A rate book in words: the names that head its sheets, and the statement of its assumptions."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby, pairwise
from math import inf
from typing import Any

import numpy as np

from commute.basis.frequency import CONTINUOUS, MID_YEAR
from commute.basis.interest import Interest, SegmentCurve, YearlyCurve
from commute.books.book import Band, Insured, Plan, Product, ReserveBasis, RiskClass
from commute.books.keys import CASH_VALUE_KEYS, EXPENSE_KEYS, OFFER_KEYS, POLICY_KEYS
from commute.contracts.expenses import Expenses
from commute.contracts.products import DEATH, LIFE, NO_TIME, PRODUCTS, SINGLE, Period, ProductKind
from commute.mortality.table import Table
from commute.parsing.fields import AT_YEAR_START
from commute.parsing.spelling import mode_name, money, percent

METHOD_NAMES = {
    "net": "net level premium method",
    "gross": "gross premium method",
    "fpt": "full preliminary term method",
    "crvm": "CRVM",
    "zillmer": "Zillmer method",
    "adjusted_premium": "adjusted premium method",
}


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def default_name(kind: ProductKind) -> str:
    return kind.wording.replace(" ", "_")


def product_name(product: Product) -> str:
    """The user's own name; or the kind, in words."""
    kind = PRODUCTS[product.kind]
    return capital(kind.wording) if product.name == default_name(kind) else product.name


def unit(product: Product) -> str:
    return f"per 1,000 of {'yearly income' if product.is_annuity else 'sum assured'}"


def numbers(values: Iterable[int]) -> str:
    """Whole numbers, with runs as ranges.

    >>> numbers([20, 21, 22, 30, 31])
    '20 to 22, 30, 31'
    """
    runs = ([n for _, n in run] for _, run in groupby(enumerate(sorted(values)), _run_key))
    return ", ".join(f"{r[0]} to {r[-1]}" if r[2:] else ", ".join(map(str, r)) for r in runs)


def _run_key(placed: tuple[int, int]) -> int:
    """A number less its position, which is the same throughout a run of consecutive numbers."""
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


def _paying(period: Period | None, is_for_life: bool = False) -> str:
    if period == LIFE or (period is None and is_for_life):
        return "life pay"
    if period is None or period == SINGLE:
        return "full pay" if period is None else "single premium"
    return f"paid up at {period.number:g}" if period.is_age else f"{period.number:g} pay"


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
    return table.causes if table.has_decrements and len(table.causes) > 1 else ()


def every_exit(causes: Sequence[str]) -> str:
    return f"The sum assured is paid on every exit: {', '.join(causes)}."


def likely_cause(causes: Sequence[str]) -> str:
    return next((cause for cause in causes if "death" in cause.lower()), causes[0])


def exit_notes(product: Product, classes: Iterable[RiskClass]) -> Iterator[str]:
    """A warning that a plain sum is paid on a lapse too, and how to pay on one cause only."""
    causes = list(dict.fromkeys(cause for one in classes for cause in exits(one.first.table)))
    benefit = product.benefits.get(DEATH)
    if causes and benefit and not isinstance(benefit, Mapping):
        cause = likely_cause(causes)
        key = cause if re.fullmatch(r"[\w-]+", cause, re.ASCII) else f'"{cause}"'
        yield every_exit(causes)
        yield f"To pay on one cause only, name it in a rate book: death_benefit = {{ {key} = 1 }}."


def interest_line(interest: Interest) -> str:
    return f"at {interest}" if interest.is_flat else "on a yield curve"


def factor_basis(product: Product, factors: ReserveBasis, default: str) -> str:
    interest = interest_line(factors.interest or product.interest)
    method = METHOD_NAMES[factors.options.get("method", default)]
    lapses = ["with no lapses"] * (product.lapses is not None and not factors.counts_lapses)
    return capital(", ".join([f"{method} {interest}", *lapses, *reserve_phrases(factors.options)]))


def reserve_phrases(options: Mapping[str, Any]) -> Iterator[str]:
    """The options of a reserve or cash value, other than its method, that are not the usual."""
    for name, field in CASH_VALUE_KEYS.items():
        if name == "method" or options.get(name, field.default) == field.default:
            continue
        if name == "zillmer":
            base = options.get("zillmer_on", "sum").replace("_", " ")
            yield f"{field.phrase(options[name])} of the {base}"
        elif name != "zillmer_on" or "zillmer" not in options:
            yield field.phrase(options[name])


def status(product: Product) -> str:
    couple = product.couple
    text = str(couple["status"]).replace("_", " ")
    if "share" in couple:
        death = "either life" if couple.get("reduces_on") == "either" else "the first life"
        text += f", falling to {percent(couple['share'])} when {death} dies"
    shock = couple.get("common_shock")
    return text + (f", with a common shock of force {shock:g}" if shock else "")


Fact = tuple[str, str]

FRACTIONAL_RULES = {
    "udd": "Deaths are uniform over each year of age",
    "constant_force": "The force of mortality is constant over each year of age",
    "balducci": "Balducci's assumption",
    "woolhouse2": "Woolhouse's formula with two terms",
    "woolhouse3": "Woolhouse's formula with three terms",
}
# The arguments of Policy that are stated within other sentences. Any other has a line of its own.
_IN_SENTENCES = (
    *("benefit_frequency", "timing", "premiums_until"),
    *("refund_years", "refund", "refund_interest"),
)


def table_facts(table: Table) -> Iterator[Fact]:
    yield "Source", str(table.source) or "Not stated"
    if scale := table.scale:
        yield "Improvement", ": ".join(filter(None, (scale.name, str(scale.source))))
    ending = "" if table.is_closed else "; those who outlive it die in the next year"
    yield "Ages", f"{table.min_age} to {table.max_age}{ending}"
    yield "SHA-256 of the rates", table.checksum


def product_facts(product: Product) -> Iterator[Fact]:
    """Every assumption of a product."""
    yield "Kind", capital(PRODUCTS[product.kind].wording)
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
    if product.lapses is not None:
        yield "Lapses", capital(OFFER_KEYS["lapses"].stated(product.lapses))
    yield from _offer_facts(product)
    yield from expense_facts(product.expenses or Expenses())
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
        return FRACTIONAL_RULES[product.fractional]
    tables = {life.table.name: life.table for one in product.classes for life in one.lives.values()}
    rules = {name: default_rule(table) for name, table in tables.items()}
    if len(set(rules.values())) == 1:
        return next(iter(rules.values()))
    return "; ".join(f"{name}: {rule}" for name, rule in rules.items())


def default_rule(table: Table) -> str:
    if table.has_states:
        return "The model's own rates"
    if rule := table.fractional:
        return FRACTIONAL_RULES.get(rule, f"The table's own rule, {rule}")
    return "The curve of the table's own law" if table.law else FRACTIONAL_RULES["udd"]


def _part_of_year(m: float) -> str:
    names: dict[float, str] = {1: "year", 2: "half-year", 4: "quarter", 12: "month"}
    return names.get(m, f"1/{m:g} of a year")


def claim_time(m: float) -> str:
    times = {CONTINUOUS: "at the moment of death", MID_YEAR: "in the middle of the year of death"}
    return times.get(m, f"at the end of the {_part_of_year(m)} of death")


def _benefit_facts(product: Product) -> Iterator[Fact]:
    options = product.options
    m = options.get("benefit_frequency", 1)
    period, when = _part_of_year(m), claim_time(m)
    timing = "in arrears" if options.get("timing") == "immediate" else "in advance"
    paid = "continuously" if m == CONTINUOUS else f"each {period} {timing}"
    if any(one.first.table.causes for one in product.classes):
        by_cause = isinstance(product.benefits.get(DEATH), Mapping)
        when = when.replace("death", "exit") + ", whatever its cause" * (not by_cause)
    endings = {"death": f", {when}", "maturity": "", "annuity": f" a year, paid {paid}"}
    endings["annuity"] += ", while sick" * PRODUCTS[product.kind].needs_states
    endings["entry"] = f", {when}".replace("death", "entry")
    for name, ending in endings.items():
        given = product.benefits.get(f"{name}_benefit")
        if isinstance(given, Mapping):
            on, by = ("while", "state") if name == "annuity" else ("on", "cause")
            amounts = ", ".join(f"{money(1000 * n)} {on} {cause}" for cause, n in given.items())
            yield "Benefit on entry" if name == "entry" else f"Benefit by {by}", amounts + ending
        elif given:
            yield f"{capital(name)} benefit", money(1000 * given) + ending
    for name, field in POLICY_KEYS.items():
        if name not in _IN_SENTENCES and options.get(name, field.default) != field.default:
            yield field.title, capital(field.stated(options[name]))
    if years := options.get("refund_years"):
        refund, rate = options.get("refund", "paid"), options.get("refund_interest")
        which = "premiums paid" if refund == "paid" else f"{refund} premiums"
        interest = f"with interest at {percent(rate)} a year" if rate else "without interest"
        period = "at any time" if years == inf else f"in the first {Period(years)}"
        yield "Refund", f"The {which}, {interest}, on death {period}"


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


def expense_facts(expenses: Expenses) -> Iterator[Fact]:
    """Each expense that is not nil."""
    given = [
        field for name, field in EXPENSE_KEYS.items() if getattr(expenses, name) != field.default
    ]
    for field in given:
        text = field.stated(getattr(expenses, field.name))
        if expenses.frequency != 1:
            text = text.replace(AT_YEAR_START, "a year")
        yield f"Expense: {field.title.lower()}", text
    if not given:
        yield "Expenses", "None"


def _charge_facts(product: Product) -> Iterator[Fact]:
    if product.margin is not None:
        rate = product.risk_discount
        discount = interest_line(product.interest if rate is None else Interest(rate))
        held = "the reserves stated here" if product.reserves else "net reserves"
        margin = f"{percent(product.margin)} of the premiums' value {discount}"
        yield "Profit margin", f"{margin}, after {held}, and before any fee, tax or modal loading"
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
    if isinstance(interest, SegmentCurve):
        ends = (f" before {end:g} years" for end in interest.ends)
        parts = zip(interest.rates, (*ends, " later"), strict=True)
        return "Segment rates: " + ", ".join(f"{percent(rate)}{when}" for rate, when in parts)
    years, ending = np.array([1, 2, 3, 5, 10, 20, 30, 50]), "taken from a discount function"
    if isinstance(interest, YearlyCurve):
        years = np.arange(1, len(interest.forces) + 1)
        ending = f"then {percent(np.expm1(interest.forces[-1]))} a year"
    spot = np.round(interest.discount(years) ** (-1 / years) - 1, 8)
    listed = ", ".join(f"{n}: {percent(rate)}" for n, rate in zip(years, spot, strict=True))
    start = "the valuation date" if interest.starts_at_valuation else "issue"
    return f"Spot rates from {start}, by term in years ({listed}), {ending}"
