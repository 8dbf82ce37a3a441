"""The command `explain`."""

from __future__ import annotations

import sys
import unicodedata
from dataclasses import dataclass
from math import inf
from typing import Annotated, Any

import typer

from commute.basis.basis import Basis
from commute.basis.patterns import NAMED, Geometric
from commute.cli.groups import Group
from commute.cli.options import (
    ExpenseOptions,
    FractionalOption,
    InterestOption,
    SecondLife,
    TableOption,
    TableOptions,
    advice_as_flags,
    as_usage,
    option,
)
from commute.contracts.policy import Policy
from commute.parsing import spelling
from commute.parsing.spelling import among
from commute.valuation.methods import METHODS

PRODUCTS = ("whole_life", "term_life", "endowment", "pure_endowment", "annuity")

# For a stream that cannot take the usual symbols, as when Windows sends the output to a file.
_PLAIN = {"×": "*", "ä": "aa", "α": "alpha", "β": "beta", "Δ": "d", "\N{COMBINING MACRON}": "bar"}


def _years(text: str) -> float:
    if text.lower() == "life":
        return inf
    if not text.isdecimal():
        raise spelling.must('a whole number of years, or "life"', text)
    return float(text)


def _paying(text: str) -> float:
    return 1 if text.lower() == "single" else _years(text)


def _pattern(text: str) -> object:
    if text in NAMED:
        return text
    if "," in text:
        return [spelling.share(part, 0, 1e15) for part in spelling.items(text)]
    if not text.endswith("%"):
        raise spelling.must('"increasing", "decreasing", a growth such as 3%, or a list', text)
    return Geometric(spelling.yearly_rate(text))


def _term(text: str, **more: Any) -> Any:
    return option(text, **more, panel="The contract")


def _valuing(text: str, *names: str, **more: Any) -> Any:
    return option(text, *names, **more, panel="The reserve")


_YEARS: dict[str, Any] = {"parse": _years, "kind": "YEARS"}
_MODE = {"parse": spelling.frequency, "kind": "MODE"}
_RATING = {"parse": spelling.rating, "kind": "SHARE"}
_PATTERN = {"parse": _pattern, "kind": "PATTERN"}


@dataclass(frozen=True)
class ContractOptions(Group):
    """The arguments of Policy that the products share."""

    premium_term: Annotated[
        Any, _term("By default, the whole contract.", parse=_paying, kind="YEARS")
    ] = None
    deferral: Annotated[float | None, _term("Years until the cover starts.")] = None
    premium_frequency: Annotated[Any, _term("As in 12, monthly or continuous.", **_MODE)] = None
    benefit_frequency: Annotated[Any, _term("The same, for benefits.", **_MODE)] = None
    benefit_pattern: Annotated[Any, _term("increasing, decreasing, 3% or 1,2,3.", **_PATTERN)] = (
        None
    )
    premium_pattern: Annotated[Any, _term("The same, for premiums.", **_PATTERN)] = None
    refund_years: Annotated[Any, _term("Death in them returns the premiums.", **_YEARS)] = None
    refund: Annotated[Any, _term("paid or net.", parse=among("paid", "net"), kind="WHICH")] = None
    guarantee: Annotated[int | None, _term("Years of an annuity that are certain.")] = None
    timing: Annotated[
        Any, _term("due or immediate.", parse=among("due", "immediate"), kind="TIMING")
    ] = None
    rating: Annotated[float | None, _term("A multiple of q: 150%.", **_RATING)] = None
    birth_year: Annotated[int | None, _term("On a generational table.")] = None
    second_age: Annotated[float | None, _term("Of a second life.")] = None
    second_rating: Annotated[float | None, _term("Its rating.", **_RATING)] = None
    second_birth_year: Annotated[int | None, _term("Its year of birth.")] = None
    premiums_until: Annotated[str | None, _term("first_death or second_death.")] = None


@dataclass(frozen=True)
class ReserveOptions(Group):
    """The arguments of reserve."""

    duration: Annotated[float | None, _valuing("By default 10, or half a shorter term.")] = None
    method: Annotated[
        Any, _valuing(f"{', '.join(METHODS)}.", parse=among(*METHODS), kind="METHOD")
    ] = None
    premium: Annotated[float | None, _valuing("The yearly premium that is charged.")] = None
    zillmer: Annotated[Any, _valuing("The Zillmer rate.", parse=spelling.share, kind="SHARE")] = (
        None
    )
    zillmer_on: Annotated[
        str | None, _valuing("sum or premium_sum.", parse=among("sum", "premium_sum"), kind="BASE")
    ] = None
    floor: Annotated[bool, _valuing("Raise a negative reserve to 0.", "--floor")] = False
    retrospective: Annotated[bool, _valuing("Accumulate the past.", "--retrospective")] = False
    alive: Annotated[
        str | None,
        _valuing(
            "Of two lives: both, first or second.",
            parse=among("both", "first", "second"),
            kind="WHO",
        ),
    ] = None


def explain(
    table: TableOption,
    interest: InterestOption,
    product: Annotated[
        str, option(f"{', '.join(PRODUCTS)}.", parse=among(*PRODUCTS), kind="PRODUCT")
    ],
    age: Annotated[float, option("The age at issue.")],
    contract: ContractOptions,
    valuing: ReserveOptions,
    expenses: ExpenseOptions,
    reading: TableOptions,
    second: SecondLife,
    term: Annotated[Any, option('Years of cover, or "life".', **_YEARS)] = None,
    sum_assured: Annotated[
        float,
        option("Or an annuity's yearly payment; 1,000 by default.", "--sum-assured", "--payment"),
    ] = 1000,
    fractional: FractionalOption = None,
) -> None:
    """Show one policy's premium and reserve: the formulas, the numbers and the result."""
    from commute.audit.explain import explain as working

    if product == "whole_life" and term not in (None, inf):
        raise typer.BadParameter("whole_life has no --term. To limit premiums, use --premium-term.")
    if product not in ("whole_life", "annuity") and term is None:
        raise typer.BadParameter(f"{product} needs --term.")
    couple = contract.second_age is not None
    basis = Basis(second.join(reading.load(table), table, reading, couple), interest, fractional)
    given = contract.given() | ({} if product == "whole_life" else {"term": term})
    given["payment" if product == "annuity" else "sum_assured"] = sum_assured
    with as_usage(*vars(contract)):
        policy = getattr(Policy, product)(age, **given)
    with advice_as_flags(*vars(contract), *vars(valuing)):
        text = str(working(policy, basis, expenses=expenses.load(), **valuing.given()))
    print(_printable(text, sys.stdout.encoding or "utf-8"))


def _printable(text: str, encoding: str) -> str:
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return unicodedata.normalize("NFKC", text.translate(str.maketrans(_PLAIN)))
    return text
