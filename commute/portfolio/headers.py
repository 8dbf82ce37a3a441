"""Which column holds which field. A header that is nearly a field's is never passed over."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

from commute.errors import InputError, suggestion
from commute.parsing.fields import DEATH, FIELDS, NUMBERS, ON_REQUEST, plain
from commute.parsing.number_columns import CURRENCIES, PAYING, PLAIN, TERM
from commute.portfolio.header_matching import (
    TIME_UNITS,
    core_of,
    is_misspelt,
    meant_by,
    other_unit,
    words_of,
)
from commute.portfolio.plan import Plan

# Names that can mean nothing else.
_SYNONYMS = {
    "age": "issue_age age_at_issue entry_age age_at_entry",
    "term": "policy_term",
    "sum_assured": "sum_insured face_amount",
    "interest": "interest_rate",
    "birth_date": "date_of_birth dob",
    "second_birth_date": "second_date_of_birth second_dob",
    "issue_date": "date_of_issue",
    "birth_year": "year_of_birth",
    "premium_term": "premium_paying_term premium_payment_term",
}
_EXACT = {plain(name): name for name in FIELDS if name not in ON_REQUEST} | {
    plain(name): field for field, names in _SYNONYMS.items() for name in names.split()
}
_IN_YEARS = [name for name, kind in NUMBERS.items() if kind in (PLAIN, TERM, PAYING)]
_YEARS = re.compile(r"[(\[](?:in )?(?:years?|yrs?)[)\]]\W*$", re.IGNORECASE)
_CURRENCY = re.compile(rf"[(\[ _](?:in )?{CURRENCIES}[)\]]?\s*$", re.IGNORECASE)


def field_of(header: str, causes: Collection[str] = ()) -> str | None:
    """The field that a header names, whatever its case and spacing.

    >>> [field_of(header) for header in ("Sum Assured (EUR)", "DOB", "Term (months)")]
    ['sum_assured', 'birth_date', None]
    """
    if re.search("[%‰]", header):
        return None  # 0.5 in such a column may be 0.5% or 50%
    name = plain(_CURRENCY.sub("", _YEARS.sub("", header[:200])))
    by_cause = (f"{DEATH}:{cause}" for cause in causes)
    known = _EXACT.get(plain(header)) or _EXACT.get(name)
    return known or next((field for field in by_cause if plain(field) == name), None)


def count_known(plan: Plan, row: Sequence[str]) -> int:
    """How many different headers of a row the plan has a use for."""
    named = {plain(header) for header in (*plan.columns.values(), *plan.by)}
    return len({plain(cell) for cell in row if plain(cell) in named or field_of(cell)})


def position(header: str, headers: Sequence[str], purpose: str) -> int:
    """The one column with this header."""
    found = [at for at, name in enumerate(headers) if name == header]
    found = found or [at for at, name in enumerate(headers) if plain(name) == plain(header)]
    if len(found) > 1:
        raise InputError(f'{purpose} names "{header}", but {len(found)} columns have that header.')
    if not found:
        raise InputError(
            f'{purpose} names the column "{header}", but the columns are {_listed(headers)}.'
            + suggestion(header, headers)
        )
    return found[0]


def locate(plan: Plan, headers: Sequence[str]) -> dict[str, int]:
    """The position of each field's column."""
    found = {
        field: position(header, headers, f"The mapping for {field}")
        for field, header in plan.columns.items()
    }
    _require_years(found, headers)
    ignored = {
        header if header in headers else headers[position(header, headers, "ignore")]
        for header in plan.ignore
    }
    free = {
        at: header
        for at, header in enumerate(headers)
        if at not in found.values() and header not in ignored
    }
    unknown = []
    for at, header in free.items():
        field = field_of(header, plan.causes)
        if field is None:
            unknown.append(header)
        elif field in found and field not in plan.columns:
            raise InputError(
                f'The columns "{headers[found[field]]}" and "{header}" both give {field}. Choose '
                f"one, as in {_mapping(field, header)}."
            )
        elif field != "alive" or plan.has_two_lives:
            found.setdefault(field, at)
    _require_enough(plan, found, headers)
    chosen = {plain(header) for header in plan.by}
    for header in unknown:
        if plain(header) not in chosen:
            _refuse_near_miss(header, found.keys() | {"alive"} | _unneeded(plan, found))
    return found


def _require_years(mapped: Mapping[str, int], headers: Sequence[str]) -> None:
    for field, at in mapped.items():
        if field in _IN_YEARS and TIME_UNITS.intersection(words_of(header := headers[at])):
            raise InputError(f'The column "{header}" is not in years. {_advice(field, header)}.')


def _unneeded(plan: Plan, found: Collection[str]) -> set[str]:
    """The fields that would change no result."""
    unneeded = {"birth_date"} if "age" in found and not plan.is_generational else set()
    unneeded |= set() if plan.is_generational else {"birth_year", "second_birth_year"}
    unneeded |= {"issue_date"} if {"age", "duration"} <= set(found) else set()
    unneeded |= {"valuation_date"} if "duration" in found or plan.valuation_date else set()
    return unneeded | ({"payment"} if "sum_assured" in found else set())


def _require_enough(plan: Plan, found: Collection[str], headers: Sequence[str]) -> None:
    given = {field.partition(":")[0] for field in (*found, *plan.defaults)}
    amounts = {"sum_assured", "payment", DEATH, "maturity_benefit", "annuity_benefit"}
    dated = {"issue_date", "valuation_date"} <= given
    lacking = {
        "product": (
            "product" not in given,
            'give one for all rows, as in product="endowment" (--product endowment)',
        ),
        "age": (
            "age" not in given and not {"birth_date", "issue_date"} <= given,
            "give the columns birth_date and issue_date",
        ),
        "sum_assured": (not amounts & given, "give a column for each benefit"),
        "duration": (
            plan.method is not None and "duration" not in given and not dated,
            "give a column issue_date and valuation_date= (--valuation-date); for premiums alone, "
            "method=None (--method none)",
        ),
        "interest": (plan.needs_interest and "interest" not in given, "give a rate (--interest)"),
    }
    for field, (lacks, otherwise) in lacking.items():
        if lacks:
            near = next((header for header in headers if _is_near(header, field)), "HEADER")
            raise InputError(
                f"There is no column for {field} among {_listed(headers)}. "
                f"{_advice(field, near)}, or {otherwise}."
            )
    if plan.valuation_date is not None and "valuation_date" in found:
        raise InputError(
            "There is a column for valuation_date, and it is given as an option too. Drop the "
            'option, or add ignore=["valuation_date"] (--ignore valuation_date).'
        )
    if plan.valuation_date is not None and "issue_date" not in given:
        raise InputError(
            f"valuation_date needs a column issue_date, but the columns are {_listed(headers)}. "
            f"Name it, as in {_mapping('issue_date', 'HEADER')}."
        )


def _refuse_near_miss(header: str, settled: Collection[str]) -> None:
    for field in FIELDS:
        if field not in settled and field not in ON_REQUEST and _is_near(header, field):
            raise InputError(
                f'The column "{header}" looks like {field}, which would change the results. '
                f"{_advice(field, header)}. If it is something else, add "
                f'ignore=["{header}"] (--ignore "{header}").'
            )


def _is_near(header: str, field: str) -> bool:
    return field in (_EXACT.get(core_of(header)), meant_by(header)) or is_misspelt(header, field)


def _advice(field: str, header: str) -> str:
    """How to have a column read. Naming one in another unit would give wrong values."""
    if holds := other_unit(header, field):
        return f'Replace "{header}" with a column {field} that holds {holds}'
    if "%" in header:
        return f"See that each cell has its % sign, and then name it with {_mapping(field, header)}"
    return f"Name it, as in {_mapping(field, header)}"


def _mapping(field: str, header: str) -> str:
    return f'columns={{"{field}": "{header}"}} (--map "{field}={header}")'


def _listed(headers: Sequence[str]) -> str:
    shown = ", ".join(f'"{header[:40]}"' for header in headers[:25])
    return shown + ", ..." * (len(headers) > 25) or "none"
