"""Short names for the parts of a book, as they head its sheets and columns."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby, pairwise

from commute.basis.interest import Interest
from commute.books.book import (
    LIFE,
    NO_TIME,
    SINGLE,
    Band,
    Factors,
    Insured,
    Plan,
    Product,
    RiskClass,
    Span,
)
from commute.mortality.decrements import DecrementTable
from commute.mortality.table import Table
from commute.parsing.spelling import percent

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


def _paying(span: Span | None, is_for_life: bool = False) -> str:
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


def factor_basis(product: Product, factors: Factors, default: str) -> str:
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
