"""What the columns of a portfolio may hold."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from functools import partial

from commute.basis.frequency import checked_frequency
from commute.basis.patterns import NAMED, Arithmetic, Geometric, Pattern, as_pattern
from commute.errors import InputError, suggestion
from commute.parsing.column_values import UnreadableError
from commute.parsing.number_columns import (
    INTEREST,
    MONEY,
    PAYING,
    PLAIN,
    RATE,
    RATING,
    TERM,
    number,
)
from commute.parsing.spelling import MODES
from commute.valuation.methods import METHODS

DEATH, MATURITY, ANNUITY = "death_benefit", "maturity_benefit", "annuity_benefit"

# The benefits that each product's sum assured stands for.
PRODUCTS = {
    "whole_life": (DEATH,),
    "term_life": (DEATH,),
    "endowment": (DEATH, MATURITY),
    "pure_endowment": (MATURITY,),
    "annuity": (ANNUITY,),
    "policy": (),
}

NUMBERS = {
    **dict.fromkeys(("age", "second_age", "duration", "deferral", "guarantee"), PLAIN),
    **dict.fromkeys(("birth_year", "second_birth_year"), PLAIN),
    **dict.fromkeys(("term", "refund_years"), TERM),
    **dict.fromkeys(("sum_assured", "payment", DEATH, MATURITY, ANNUITY, "premium"), MONEY),
    **dict.fromkeys(("rating", "second_rating"), RATING),
    "premium_term": PAYING,
    "interest": INTEREST,
    "zillmer": RATE,
}
DATES = ("birth_date", "second_birth_date", "issue_date", "valuation_date")

_MORE_PRODUCTS = {
    "term": "term_life",
    "term_assurance": "term_life",
    "term_insurance": "term_life",
    "whole_of_life": "whole_life",
    "life_annuity": "annuity",
    "endowment_assurance": "endowment",
}
_MORE_MODES = {"annually": 1, "yearly": 1, "semiannual": 2, "semiannually": 2}
_GROWING = re.compile(r"(geometric|arithmetic) *[(: ] *([^()]+?) *\)?")


def plain(name: object) -> str:
    """A name with no case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def _word(known: Mapping[str, object], more: Mapping[str, object], cell: object) -> object:
    for name, value in (*known.items(), *more.items()):
        if isinstance(cell, str) and plain(name) == plain(cell):
            return value
    raise UnreadableError(f"one of {', '.join(known)}", suggestion(str(cell)[:60], known).strip())


def _among(*names: str, **more: str) -> Callable[[object], object]:
    return partial(_word, dict(zip(names, names, strict=True)), more)


def _frequency(cell: object) -> object:
    try:
        if isinstance(cell, str) and re.search("[a-z]", cell.lower().replace("inf", "")):
            return _word(MODES, _MORE_MODES, cell)
        return checked_frequency("frequency", number(TERM, None, False, cell))
    except (UnreadableError, InputError):
        raise UnreadableError(f"payments a year, or one of {', '.join(MODES)}") from None


def _pattern(cell: object) -> Pattern:
    try:
        if not isinstance(cell, str):
            return as_pattern("it", cell)
        text = cell.strip().lower()
        if text in NAMED:
            return NAMED[text]
        if growing := _GROWING.fullmatch(text):
            kind = Geometric if growing[1] == "geometric" else Arithmetic
            return kind(number(RATE, None, False, growing[2]))
        # A comma with no space after it may be a decimal mark, unless brackets say it is a list.
        parts = re.split(r"\s*,\s*|[;\s]+" if text[0] == "[" else r",?[;\s]+", text.strip("[] "))
        amounts = [number(RATE, None, False, part) for part in parts]
        return as_pattern("it", amounts if len(amounts) > 1 else amounts[0])
    except (UnreadableError, InputError):
        spellings = '"geometric 3%", "arithmetic 0.1", or amounts by year as in "1 1 2"'
        raise UnreadableError(f"{', '.join(NAMED)}, {spellings}") from None


# Each of these is one value for a whole call, so rows are grouped by them.
WORDS: dict[str, Callable[[object], object]] = {
    "product": _among(*PRODUCTS, **_MORE_PRODUCTS),
    "premium_frequency": _frequency,
    "benefit_frequency": _frequency,
    "benefit_pattern": _pattern,
    "premium_pattern": _pattern,
    "timing": _among("due", "immediate", advance="due", arrears="immediate"),
    "refund": _among("paid", "net"),
    "premiums_until": _among("first_death", "second_death"),
    "alive": _among("both", "first", "second"),
    "method": _among(*METHODS),
}

FIELDS = (*WORDS, *NUMBERS, *DATES)

# Many files have a column of such a name for another purpose, so these are read only on request.
ON_REQUEST = ("premium", "method", "zillmer")


def kind_of(field: str) -> str | None:
    """The kind of number in a field, if it holds one. "death_benefit:cause" is money."""
    return NUMBERS.get(field.partition(":")[0])
