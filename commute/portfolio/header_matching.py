"""Whether a header that names no field seems to mean one, and whether it is in the field's unit."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

from commute.errors import InputError, suggestion
from commute.parsing.column_units import units_in, words_of
from commute.parsing.fields import IN_FORCE, PENSION
from commute.parsing.spelling import CURRENCIES, plain
from commute.portfolio.run_options import COLUMNS, RunOptions

_UNASKED = {name: field for name, field in COLUMNS.items() if not field.on_request}
_EXACT = {plain(word): name for name, field in _UNASKED.items() for word in (name, *field.aliases)}
_ONLY_WARNED = ("attached_bonus", "bonus", "riders", "paid_if", "refund_share", "refund_interest")
# A header that is nearly one of these stops a run. The others are only ever warned of.
_OF_CONTRACTS = [
    name
    for name, field in _UNASKED.items()
    if field.of not in (IN_FORCE, PENSION) and name not in _ONLY_WARNED
]
# A sheet of totals may have these headers too.
_NO_SIGNS = (None, "count", "sex", "smoker", "policy_status", "issue_year")
_YEARS_SUFFIX = re.compile(r"[(\[](?:in )?(?:years?|yrs?)[)\]]\W*$", re.IGNORECASE)
_CURRENCY = re.compile(rf"[(\[ _](?:in )?{CURRENCIES}[)\]]?\s*$", re.IGNORECASE)

_PAYING = "premium premiums prem pay paying payment payments pmt payable contribution contributions"
_SPAN = "term period years yrs duration length tenure tenor months mths"
_OFTEN = "frequency freq mode interval periodicity"
_ENDING = "end ending cease ceasing cessation expiry expiration stop until maturity"
_GROWING = "pattern escalation escalating indexation growth increase increasing decreasing step"
_BENEFIT = "benefit benefits annuity pension claim claims payout income"

# A header seems to mean a field if it has a word from each part of one of its phrases, or, where
# the phrase starts with =, is nothing but one of those words.
_PHRASES = {
    "premium_term": (
        (_PAYING, f"{_SPAN} limited ltd single {_ENDING}"),
        ("premiums payments instalments installments", "number count num"),
        ("pay paid paying", "up to", "age"),
        ("premium prem", "type"),
        ("=ppt ppp lp",),
    ),
    "premium_frequency": (
        (f"{_PAYING} billing instalment installment", _OFTEN),
        ("premiums payments instalments installments", "per", "year annum"),
        ("=frequency freq mode modal periodicity",),
    ),
    "benefit_frequency": ((_BENEFIT, _OFTEN),),
    "premium_pattern": (("premium premiums prem contribution", _GROWING),),
    "benefit_pattern": (
        (f"{_BENEFIT} sum cover sa", _GROWING),
        ("escalation indexation cola",),
        ("=pattern increasing decreasing indexed growth increase",),
    ),
    "deferral": (
        ("deferral deferred deferment",),
        ("waiting defer", _SPAN),
        ("vesting", f"{_SPAN} age"),
        ("annuity pension income", "start starting commencement", "age"),
    ),
    "guarantee": (("guarantee guaranteed certain gtd gtee guar", _SPAN), ("=certain gtd",)),
    "refund_years": (("return refund", "premium premiums prem"), ("refund", _SPAN), ("=rop",)),
    "second_rating": (("second spouse joint partner 2 2nd", "rating loading mortality"),),
    "rating": (
        ("mortality mort", "loading load extra rating multiple multiplier factor adjustment"),
        ("mortality mort", "adj ratio pct percent percentage excess uplift"),
        ("medical health underwriting uw risk table occupational", "loading load rating extra"),
        ("substandard emr",),
        ("flat", "extra"),
        ("=loading rated em mortality",),
    ),
    "interest": (
        ("valuation discount technical pricing guaranteed int", "rate"),
        ("valuation technical pricing guaranteed assumed reserve", "interest"),
    ),
    "second_age": (("second spouse joint partner 2 2nd", "age"),),
    "second_birth_date": (("second spouse joint partner 2 2nd", "dob birth birthdate"),),
    "timing": ((f"{_BENEFIT} payment", "timing"), ("advance", "arrears")),
    "term": (
        ("policy contract cover coverage benefit annuity plan", "term period tenure tenor length"),
        ("maturity expiry expiration", "age term"),
        ("=trm tenure tenor",),
    ),
    "maturity_benefit": (
        ("maturity survival endowment", "amount value benefit sum sa payout proceeds"),
    ),
    "death_benefit": (("death", "amount benefit sum sa cover payout"),),
    "annuity_benefit": (("annuity pension", "amount benefit payment"),),
}
# With one of these, a column is a record of something else.
_OTHER = {"id", "ref", "reference", "name", "note", "notes", "comment", "comments", "grace", "tax"}
_OTHER |= {"agent", "commission", "loan", "received", "outstanding", "reason", "acquisition"}
_FILLERS = {"year", "years", "yrs", "period", "rate", "amount", "pct", "percent", "factor", "in"}
_FILLERS |= {"of", "per", "pa", "type", "code"}

_TIME_UNITS = {"month", "months", "mth", "mths", "mos", "weeks", "wks", "days", "quarters", "qtrs"}
_SCALES = {"000", "000s", "1000", "1000s", "k", "m", "mn", "thousand", "thousands", "million"}
_SCALES |= {"millions", "lakh", "lakhs", "crore", "crores", "cents", "pence"}
_SCALES |= {"bp", "bps", "mille", "permille"}
_UNITS = _TIME_UNITS | _SCALES

# What a field holds, and the words that show a column to hold something else.
_YEARS = ("a number of years", {"age", "date", "number", "count", "num", "single", "type"})
_MULTIPLE = (
    "the whole multiple of q, so that an extra of 50% is 150%",
    {"extra", "loading", "load", "excess", "uplift", "em", "emr", "table", "substandard"},
)
_PATTERN = ('a pattern, as in "geometric 3%"', {*_GROWING.split(), "cola", "indexed"} - {"pattern"})
_HOLDS: dict[str, tuple[str, set[str]]] = {
    **dict.fromkeys(("age", "second_age"), ("an age in years", set())),
    **dict.fromkeys(("term", "premium_term", "duration", "deferral", "guarantee"), _YEARS),
    "refund_years": (_YEARS[0], {"return", "rop", "premium", "premiums"}),
    **dict.fromkeys(("premium_frequency", "benefit_frequency"), ("payments a year", {"interval"})),
    **dict.fromkeys(("rating", "second_rating"), _MULTIPLE),
    **dict.fromkeys(("benefit_pattern", "premium_pattern"), _PATTERN),
    "interest": ("a rate such as 0.04 or 4%", set()),
}


def field_of(header: str, table_fields: Collection[str] = ()) -> str | None:
    """The field that a header names, whatever its case and spacing.

    >>> [field_of(header) for header in ("Sum Assured (EUR)", "DOB", "Term (months)")]
    ['sum_assured', 'birth_date', None]
    """
    if re.search("[%‰]", header):
        return None  # 0.5 in such a column may be 0.5% or 50%
    name = plain(_CURRENCY.sub("", _YEARS_SUFFIX.sub("", header[:200])))
    known = _EXACT.get(plain(header)) or _EXACT.get(name)
    return known or next((field for field in table_fields if plain(field) == name), None)


def field_in_unit(header: str) -> str | None:
    """The field that a header names together with a unit.

    >>> [field_in_unit(h) for h in ("duration_mth", "Sum assured (EUR '000)", "Monthly payment")]
    ['duration', 'sum_assured', 'payment']
    """
    words = [word for word in words_of(header) if not re.fullmatch(CURRENCIES, word.upper())]
    for name, field in _UNASKED.items():
        if units := units_in(header, field):
            spare = {"in", "per", *(word for unit in units for word in unit.words.split())}
            if _EXACT.get("".join(word for word in words if word not in spare)) == name:
                return name
    return None


def count_known(options: RunOptions, row: Sequence[str]) -> int:
    """How many different headers of a row the run has a use for."""
    mapped = {plain(header) for header in (*options.columns.values(), *options.by)}
    mapped |= {plain(header.rpartition(":")[0]) for header in options.columns.values()} - {""}
    known = (cell for cell in row if plain(cell) in mapped or field_of(cell) not in _NO_SIGNS)
    return len(set(map(plain, known)))


def position(header: str, headers: Sequence[str], purpose: str) -> int:
    """The one column with this header."""
    found = [at for at, name in enumerate(headers) if name == header]
    found = found or [at for at, name in enumerate(headers) if plain(name) == plain(header)]
    if len(found) > 1:
        raise InputError(f'{purpose} names "{header}", but {len(found)} columns have that header.')
    if not found:
        raise InputError(
            f'{purpose} names the column "{header}", but the columns are {listed(headers)}.'
            + suggestion(header, headers)
        )
    return found[0]


def near_field(header: str, settled: Collection[str]) -> str | None:
    """The field of a contract that a header nearly names, other than those that are settled."""
    return next(
        (name for name in _OF_CONTRACTS if name not in settled and is_near(header, name)), None
    )


def is_near(header: str, field: str) -> bool:
    return field in (_EXACT.get(core_of(header)), meant_by(header)) or is_misspelt(header, field)


def listed(headers: Sequence[str]) -> str:
    shown = ", ".join(f'"{header[:40]}"' for header in headers[:25])
    return shown + ", ..." * (len(headers) > 25) or "none"


def core_of(header: str) -> str:
    """The header with no unit and no filler words."""
    return "".join(word for word in words_of(header) if word not in _FILLERS | _UNITS)


def other_unit(words: set[str], field: str) -> str | None:
    """What the field holds, if a header's words show that its column holds something else."""
    holds, others = _HOLDS.get(field, ("the full amount", set()))
    return holds if (_UNITS | others).intersection(words) - {*field.split("_")} else None


@lru_cache
def meant_by(header: str) -> str | None:
    """The first field that the header puts in other words.

    >>> [meant_by(header) for header in ("Paying Years", "Mortality Loading", "Annual premium")]
    ['premium_term', 'rating', None]
    """
    words, core = set(words_of(header)), core_of(header)

    def has(part: str) -> bool:
        return core in part[1:].split() if part[0] == "=" else not words.isdisjoint(part.split())

    if words & _OTHER:
        return None
    # "Annuity payment frequency" is not about premiums.
    is_benefit = has(_BENEFIT) and not has("premium premiums prem")
    for field, phrases in _PHRASES.items():
        fits = any(all(map(has, phrase)) or _joins(header, phrase) for phrase in phrases)
        if fits and not (is_benefit and field.startswith("premium")):
            return field
    return None


def _joins(header: str, phrase: tuple[str, ...]) -> bool:
    """Whether the header is a phrase written as one word, as in PAYPERIOD."""
    return bool(re.fullmatch("".join(f"(?:{'|'.join(p.split())})+" for p in phrase), plain(header)))


def is_misspelt(header: str, field: str) -> bool:
    """Whether a header is the field misspelt, cut short, turned round, or with a unit."""
    core, own, name = core_of(header), sorted(field.split("_")), plain(field)
    words = sorted(w for w in words_of(header) if w in own or w not in _FILLERS | _UNITS)
    # Three letters alone, such as "ref" or "int", could be short for anything.
    if len(core) > 3 and len(words) == len(own) and all(map(_is_short_for, words, own)):
        return True
    if sorted(core) == sorted(name):
        return True
    slips = 0 if len(name) < 5 else 1 if len(name) < 14 else 2
    return any(_edits(text, name, slips) for text in (core, plain(header)))


def _is_short_for(word: str, whole: str) -> bool:
    return word in (whole, f"{whole}s") or (len(word) > 2 and whole.startswith(word))


def _edits(a: str, b: str, most: int) -> bool:
    """Whether they differ by at most this many wrong, lost, extra or swapped letters."""
    while a and b and a[0] == b[0]:
        a, b = a[1:], b[1:]
    if a == b or not most:
        return a == b
    tries = [(a[1:], b[1:]), (a[1:], b), (a, b[1:]), (a[1::-1] + a[2:], b)]
    return any(_edits(*pair, most - 1) for pair in tries)
