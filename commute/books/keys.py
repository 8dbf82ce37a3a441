"""The keys of a rate book: those of the table of fields, and those that only a book has."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Any

from commute.basis.interest import Interest
from commute.books.book import Band
from commute.books.curves import read_interest
from commute.contracts.products import BENEFITS, ENTRY, MATURITY, Period
from commute.errors import Mention
from commute.parsing.fields import (
    ADJUSTING,
    BASIS,
    CALENDAR_YEAR,
    CASH_VALUE,
    COUPLE,
    DATING,
    EXPENSES,
    GENERATIONS,
    LAPSING,
    POLICY,
    PRODUCT,
    READING,
    RESERVE,
    TWO_LIVES,
    Field,
    fields_of,
    rows,
)
from commute.parsing.spelling import (
    BOOK,
    YEARLY_RATE,
    Frequency,
    Money,
    Multiple,
    Notation,
    Number,
    OneOf,
    Parser,
    Several,
    Share,
    WholeNumbers,
    items,
    must,
)
from commute.valuation.methods import METHODS

MOST_BANDS = 20
MOST_MODES = 6
OFFER = "offer"
_BROKEN_YEARS = re.compile(r"\s*\d+\.\d*[1-9]\d*\s*")

Keys = dict[str, Field]
CONTRACT = fields_of(PRODUCT, POLICY)


@dataclass(frozen=True)
class PeriodList(Parser):
    """A list of what a field of years takes, and ranges of years too.

    >>> [str(period) for period in PeriodList("term", 1)("9-10, to 65, life")]
    ['9 years', '10 years', 'to age 65', 'life']
    """

    field: str
    low: int

    placeholder = "LIST"

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        found: list[Any] = []
        for item in items(value):
            is_word = isinstance(item, str) and (item.strip()[:1].isalpha() or item == "∞")
            if _BROKEN_YEARS.fullmatch(str(item)):
                found.append(CONTRACT[self.field].parse(item, notation))
            elif is_word or item is None or (isinstance(item, float) and item == inf):
                found.append(CONTRACT[self.field].parse(item if is_word else "life", notation))
            else:
                found += WholeNumbers(self.low)([item])
        periods = (Period(one) if isinstance(one, int | float) else one for one in found)
        return tuple(dict.fromkeys(periods))


class Modes(Parser):
    placeholder = "LIST"

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        found = tuple(dict.fromkeys(Several(Frequency())(value, notation)))
        if len(found) > MOST_MODES:
            raise must(f"at most {MOST_MODES} modes", value)
        return found


class Bands(Parser):
    placeholder = "SUMS"

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        # "2,500" would be the bands 2 and 500.
        if isinstance(value, str) and re.search(r",0|(^|[, ])\d{1,3},\d{3}\b", value):
            raise must("sums with no thousands marks, as in 100000 or 100_000", value)
        found = tuple(self._band(item, notation) for item in items(value))
        limits = [band.lowest for band in found[1:]] + [inf]
        overlap = any(band.priced_at >= top for band, top in zip(found, limits, strict=True))
        if len(found) > MOST_BANDS or overlap:
            raise must(f"at most {MOST_BANDS} rising sums, each priced below the next", value)
        return found

    def _band(self, value: object, notation: Notation) -> Band:
        if not isinstance(value, Mapping):
            return Band(*[Money(low=1)(value, notation)] * 2)
        if set(value) != {"from", "priced_at"}:
            raise must("sums, or tables such as { from = 50_000, priced_at = 70_000 }", value)
        lowest = Money()(value["from"])
        return Band(lowest, Money(low=max(lowest, 1))(value["priced_at"]))


class ModalLoadings(Parser):
    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        if not isinstance(value, Mapping):
            raise must('a table such as { monthly = "5%" }', value)
        return {Frequency()(mode): Share(high=0.5)(loading) for mode, loading in value.items()}


class ModalFactors(Parser):
    """Each instalment as a share of the annual premium. It gives the loadings that they come to.

    >>> ModalFactors()({"monthly": 0.0875, "half-yearly": 0.52})
    {12: 0.05, 2: 0.04}
    """

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        if not isinstance(value, Mapping):
            raise must("a table such as { monthly = 0.0875 }", value)
        loadings = {}
        for mode, factor in value.items():
            m = Frequency()(mode)
            loadings[m] = round(Share()(factor) * m - 1, 12)
            if not 0 <= loadings[m] <= 0.5:
                hint = "It is one instalment, as a share of the annual premium."
                raise must(f"from {1 / m:.6g} to {1.5 / m:.6g} for {mode}", factor, hint)
        return loadings


@dataclass(frozen=True)
class Benefit(Parser):
    """A multiple of the sum; with `by_cause`, also a table of them by cause or state."""

    by_cause: bool

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        hint = "It is a multiple of the sum, not money: 1 pays the sum, and 2 twice that."
        multiple = Multiple(0, 1000, hint=hint)
        if self.by_cause and isinstance(value, Mapping) and value:
            return {cause: multiple(own) for cause, own in value.items()}
        return multiple(value)


def interest(value: object, path_of: Callable[[object], str] = str) -> Interest:
    """The interest of a rate book: a flat rate, or a curve from the date of issue."""
    found = read_interest(value, path_of)
    if found.starts_at_valuation:
        raise must("a flat rate, or a curve from the date of issue", value)
    return found


# These are attributes of Product.
_OFFER = rows(
    OFFER,
    "What is offered",
    Field("ages", WholeNumbers(), "At issue, as in 20-65 or 20-60/5."),
    Field("terms", PeriodList("term", 1), 'As in "10,20,to 65,life".'),
    Field("premium_terms", PeriodList("premium_term", 1), "As in 10,full,single."),
    Field("deferrals", PeriodList("deferral", 0), 'As in "0,10,to 65".'),
    Field("modes", Modes(), "Of the premiums, as in annual,monthly."),
    Field("bands", Bands(), "The sums assured to price.", flags=("--sum-assured",)),
    Field("max_expiry_age", Number(1, 200, whole=True), "Cells that run past it are blank."),
    Field("issue_year", CALENDAR_YEAR, "On a generational table.", only_for=GENERATIONS),
    Field("birth_year", CALENDAR_YEAR, "In place of it.", only_for=GENERATIONS),
    Field("second_ages", WholeNumbers(), "Of a second life.", only_for=TWO_LIVES),
    Field("age_gaps", WholeNumbers(-100, 100), "How much older it is: -5..5.", only_for=TWO_LIVES),
    Field("policy_fee", Money(), "A year, on top of the rates.", aliases=("fee",)),
    Field("tax", Share(), "On top of the rates and the fee."),
    Field("modal_loadings", ModalLoadings(), "On the annual rate, by mode."),
    Field("modal_factors", ModalFactors(), "In their place: an instalment over the annual rate."),
    fields_of(LAPSING)["lapses"],
    Field("margin", Share(high=0.9), "The profit margin that the gross rates are to give."),
    Field("risk_discount", YEARLY_RATE, "For that margin; by default the interest."),
    Field("rounding", Number(1e-9, 1000), "The step of the rates, as in 0.01."),
    Field("durations", WholeNumbers(), "Of the reserves and cash values."),
)


def _own_keys(*owners: str) -> Keys:
    return {name: field for name, field in fields_of(*owners).items() if field.in_books == ""}


OFFER_KEYS = {field.name: field for field in _OFFER} | {
    "fractional": fields_of(BASIS)["fractional"]
}
BENEFIT_KEYS = {
    name: replace(CONTRACT[name], parse=Benefit(name != MATURITY), help="A multiple of the sum.")
    for name in (*BENEFITS, ENTRY)
}
POLICY_KEYS, COUPLE_KEYS, EXPENSE_KEYS = _own_keys(POLICY), _own_keys(COUPLE), _own_keys(EXPENSES)
TABLE_KEYS, RESERVE_KEYS = _own_keys(READING, ADJUSTING), _own_keys(RESERVE)
CASH_VALUE_KEYS = _own_keys(RESERVE, CASH_VALUE) | {
    "method": replace(RESERVE_KEYS["method"], parse=OneOf("adjusted_premium", *METHODS))
}
# The keys of a product that hold one value each.
PLAIN_KEYS = OFFER_KEYS | BENEFIT_KEYS | POLICY_KEYS | COUPLE_KEYS

# The keys that say how a policy file is read. They are options of `value_portfolio` too.
READING_KEYS = ("valuation_date", "columns", "defaults", "codes", "ignore", *fields_of(DATING))
READING_KEYS += ("policy_decimal",)

# The key that a user may mean by a field's name, or by another word.
KEY_FOR = {
    word: field.in_books or field.name
    for field in (*fields_of(PRODUCT, POLICY, BASIS, RESERVE).values(), *OFFER_KEYS.values())
    for word in (field.name, *field.aliases)
    if word != (field.in_books or field.name)
}


def as_key(mention: Mention) -> str:
    """An argument as a book spells it.

    >>> as_key(Mention("close", True)), as_key(Mention("premium_frequency", "monthly"))
    ('close = true', 'modes = "monthly"')
    """
    if mention.field is None:
        return ""
    key = KEY_FOR.get(mention.field, mention.field)
    return key if mention.value is None else toml_pair(key, mention.value)


def toml_pair(key: object, value: object) -> str:
    """A key with its value, as a line of a book.

    >>> toml_pair("sex", {"H": "male", "1 (f)": "female"})
    'sex = { H = "male", "1 (f)" = "female" }'
    """
    is_bare = re.fullmatch(r"[A-Za-z][\w-]*", str(key), re.ASCII)
    name = key if is_bare else json.dumps(str(key), ensure_ascii=False)
    if isinstance(value, Mapping):
        return f"{name} = {{ {', '.join(toml_pair(*pair) for pair in value.items())} }}"
    return f"{name} = {json.dumps(value, ensure_ascii=False)}"
