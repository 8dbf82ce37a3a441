"""What each of a product's keys may hold."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from functools import partial
from math import inf
from typing import Any

from commute.basis.patterns import NAMED, Arithmetic, Geometric, Pattern
from commute.books.book import LIFE, SINGLE, Band, Period
from commute.errors import suggestion
from commute.mortality.fractional import CURVES, WOOLHOUSE
from commute.mortality.two_lives import STATUSES
from commute.parsing.spelling import (
    among,
    frequency,
    items,
    must,
    one_of,
    real,
    share,
    switch,
    whole,
    whole_numbers,
    yearly_rate,
)
from commute.valuation.methods import METHODS

Parsers = dict[str, Callable[[Any], Any]]

MOST_BANDS = 20
MOST_MODES = 6


def spans(value: object, words: Mapping[str, Period | None], low: int) -> tuple[Period | None, ...]:
    """Years, ranges of years, ages such as "to 65", and some words.

    >>> [str(span) for span in spans("10, to 65, life", {"life": LIFE}, 1)]
    ['10 years', 'to age 65', 'life']
    """
    found: dict[Period | None, None] = {}
    for item in items(value):
        word = item.strip().lower() if isinstance(item, str) else ""
        if item is None or (isinstance(item, float) and item == inf):
            word = "life"
        if age := re.fullmatch(r"to[ -]?(?:age )?(\d{1,4})", word):
            found[Period(whole(int(age[1]), 1, 200), is_age=True)] = None
        elif word in words:
            found[words[word]] = None
        elif word[:1].isalpha():
            rule = "".join(f', "{known}"' for known in words)
            raise must(f'years{rule} or an age as in "to 65"', item, suggestion(word, words))
        else:
            found |= dict.fromkeys(map(Period, whole_numbers([item], low)))
    return tuple(found)


def modes(value: object) -> tuple[float, ...]:
    found = tuple(dict.fromkeys(map(frequency, items(value))))
    if len(found) > MOST_MODES:
        raise must(f"at most {MOST_MODES} modes", value)
    return found


def bands(value: object) -> tuple[Band, ...]:
    found = tuple(map(_band, items(value)))
    limits = [band.lowest for band in found[1:]] + [inf]
    if len(found) > MOST_BANDS or any(
        b.priced_at >= top for b, top in zip(found, limits, strict=True)
    ):
        raise must(f"at most {MOST_BANDS} rising sums, each priced below the next", value)
    return found


def _band(value: object) -> Band:
    if isinstance(value, str) and re.fullmatch(r"[1-9][\d_]{0,14}(\.\d+)?", value):
        value = float(value.replace("_", ""))
    if isinstance(value, str):
        raise must("sums with no thousands marks, as in 100000 or 100_000", value)
    if not isinstance(value, Mapping):
        return Band(real(value, 1), real(value, 1))
    if set(value) != {"from", "priced_at"}:
        raise must("sums, or tables such as { from = 50_000, priced_at = 70_000 }", value)
    lowest = real(value["from"])
    return Band(lowest, real(value["priced_at"], max(lowest, 1)))


def modal_loadings(value: object) -> dict[float, float]:
    if not isinstance(value, Mapping):
        raise must('a table such as { monthly = "5%" }', value)
    return {frequency(mode): share(loading, 0, 0.5) for mode, loading in value.items()}


def pattern(value: object) -> Pattern | str | tuple[float, ...]:
    if isinstance(value, Pattern):
        return value
    if isinstance(value, str):
        return one_of(value, NAMED)
    if isinstance(value, Mapping) and set(value) - {"continuous"} in ({"growth"}, {"step"}):
        continuous = switch(value.get("continuous", False))
        if "growth" in value:
            return Geometric(yearly_rate(value["growth"]), continuous)
        return Arithmetic(share(value["step"], -1, 100), continuous)
    if isinstance(value, Mapping) or items(value)[0] is value:
        raise must('a name, a list by year, { growth = "2%" } or { step = "10%" }', value)
    return tuple(_multiple(item) for item in items(value))


def _multiple(value: object) -> float:
    hint = "It is a multiple of the sum, not money: 1 pays the sum, and 2 twice that."
    return share(value, 0, 1000, hint)


def _death_benefit(value: object) -> float | dict[str, float]:
    if isinstance(value, Mapping) and value:
        return {cause: _multiple(multiple) for cause, multiple in value.items()}
    return _multiple(value)


def _refund_years(value: object) -> float:
    return inf if isinstance(value, str | float) and value in ("all", inf) else whole(value, 0, 200)


def by_year(parse: Callable[[object], float], value: object) -> float | tuple[float, ...]:
    # Text is never split here: "2,5%" is one number.
    return tuple(map(parse, items(value))) if isinstance(value, list | tuple) else parse(value)


_year = partial(whole, low=1800, high=2200)

# These are fields of Product.
OFFER: Parsers = {
    "ages": whole_numbers,
    "terms": partial(spans, words={"life": LIFE}, low=1),
    "premium_terms": partial(spans, words={"full": None, "life": LIFE, "single": SINGLE}, low=1),
    "deferrals": partial(spans, words={}, low=0),
    "modes": modes,
    "bands": bands,
    "max_expiry_age": partial(whole, low=1, high=200),
    "issue_year": _year,
    "birth_year": _year,
    "second_ages": whole_numbers,
    "age_gaps": partial(whole_numbers, low=-100, high=100),
    "fractional": among(*CURVES, *WOOLHOUSE),
    "policy_fee": real,
    "tax": share,
    "modal_loadings": modal_loadings,
    "rounding": partial(real, low=1e-9, high=1000),
    "durations": whole_numbers,
}
BENEFIT: Parsers = {
    "death_benefit": _death_benefit,
    "maturity_benefit": _multiple,
    "annuity_benefit": _multiple,
}
POLICY: Parsers = {
    "benefit_frequency": frequency,
    "benefit_pattern": pattern,
    "premium_pattern": pattern,
    "refund_years": _refund_years,
    "refund": among("paid", "net"),
    "guarantee": partial(whole, low=0, high=100),
    "timing": among("due", "immediate"),
    "premiums_until": among("first_death", "second_death"),
}
COUPLE: Parsers = {
    "status": among(*STATUSES),
    "share": share,
    "reduces_on": among("first", "either"),
    "common_shock": share,
}
EXPENSES: Parsers = {
    "per_policy": partial(by_year, real),
    "per_premium": partial(by_year, partial(share, high=3)),
    "per_sum": partial(by_year, share),
    "per_sum_paid_up": partial(by_year, share),
    "per_premium_sum": partial(by_year, share),
    "settlement": partial(by_year, real),
    "inflation": yearly_rate,
}
RESERVES: Parsers = {
    "method": among(*METHODS),
    "zillmer": share,
    "zillmer_on": among("sum", "premium_sum"),
    "floor": switch,
    "alive": among("both", "first", "second"),
}
CASH_VALUES: Parsers = {
    **RESERVES,
    "method": among("adjusted_premium", *METHODS),
    "share": share,
    "charge": real,
}
