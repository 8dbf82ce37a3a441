"""Bonuses, riders and the terms of a spell, as people type them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

from commute.contracts.bonus import Bonus
from commute.contracts.contract_terms import largest_benefit
from commute.contracts.policy import Policy
from commute.contracts.products import BENEFITS, PRODUCTS, Period, Rider
from commute.errors import Mention
from commute.parsing.spelling import (
    BOOK,
    FOR_LIFE,
    MODES,
    Frequency,
    Multiple,
    Notation,
    OneOf,
    Parser,
    Share,
    Text,
    Years,
    items,
    mode_name,
    money,
    must,
    percent,
    plain,
)

_NONE = ("none", "no", "nil", "0")
_RATE = r"\d[\d.,]* ?[%‰]?"
_BONUS = re.compile(
    rf"(?P<kind>simple|compound|super[ _-]?compound) (?P<on_sum>{_RATE})"
    rf"(?:(?:;| and)? (?P<on_bonus>{_RATE}))?(?: (?:at|vesting)(?: the)? (?P<vesting>start|end))?"
)
_RIDER = re.compile(
    rf"(?P<kind>[a-z _-]+?) (?P<multiple>{_RATE})"
    r"(?: (?:for )?(?P<term>(?:to (?:age )?)?\d+|life)(?: years?)?)?"
    rf"(?: (?P<benefit_frequency>{'|'.join(MODES)}))?(?: in (?P<timing>advance|arrears))?"
)
TIMING = OneOf("due", "immediate", advance="due", arrears="immediate")


def _parts(pattern: re.Pattern[str], text: str) -> dict[str, str]:
    found = pattern.fullmatch(" ".join(text.lower().split()))
    return {name: part for name, part in found.groupdict().items() if part} if found else {}


class BonusParser(Parser):
    """A kind of bonus and its rates, or a table of the arguments of Bonus.

    >>> BonusParser()("compound 2% at start")
    Bonus(on_sum=0.02, on_bonus=0.02, vesting='start')
    """

    placeholder = "BONUS"

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        if isinstance(value, Bonus):
            return value
        if plain(value) in _NONE or value == 0:
            return None
        given = self._from_text(value) if isinstance(value, str) else value
        names = set(given) if isinstance(given, Mapping) else set()
        if not (isinstance(given, Mapping) and {"on_sum"} <= names <= set(Bonus.__annotations__)):
            rule = 'as in "simple 3%", "compound 2%" or "super-compound 1% 2% at start"'
            raise must(rule, value, f"The money declared so far is {Mention('attached_bonus')}.")
        rate = Share(high=0.99)
        return Bonus(
            rate(given["on_sum"], notation),
            rate(given.get("on_bonus", 0), notation),
            OneOf("end", "start")(given.get("vesting", "end")),
        )

    def _from_text(self, text: str) -> dict[str, str]:
        parts = _parts(_BONUS, text)
        kind = parts.pop("kind", "")
        if kind.startswith("super") != ("on_bonus" in parts):
            return {}
        return parts | {"on_bonus": parts["on_sum"]} if kind == "compound" else parts

    def show(self, value: Any) -> str:
        rates = f"{percent(value.on_sum)} of the basic sum"
        if value.on_bonus:
            rates += f" and {percent(value.on_bonus)} of the bonus so far"
        return f"{rates}, added at the {value.vesting} of each year"

    @property
    def examples(self) -> str:
        return 'As in "simple 3%", "compound 2% at start" or "super-compound 1% 2%".'


@dataclass(frozen=True)
class RidersParser(Parser):
    """Riders, joined by "+": each a kind of product and a multiple of the sum, and perhaps a term.

    >>> from commute.parsing.fields import POLICY, fields_of
    >>> riders = fields_of(POLICY)["riders"].parse
    >>> riders.show(riders("term 200% for 10 + family income 10% to 60 monthly"))
    'term life of 200% of the sum, 10 years; family income of 10% of the sum, to age 60, monthly'
    """

    kinds: OneOf

    placeholder = "RIDERS"

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        if isinstance(value, str):
            value = () if plain(value) in _NONE else value.split("+")
        return tuple(self._rider(one, notation) for one in items(value)) if value else ()

    def _rider(self, value: object, notation: Notation) -> Rider:
        if isinstance(value, Rider):
            return value
        parsers: dict[str, Parser] = {
            "kind": self.kinds,
            "multiple": Multiple(0, 1000, hint="It is a multiple of the policy's sum, not money."),
            "term": Years(whole=True, words=FOR_LIFE, to_age=True),
            "benefit_frequency": Frequency(),
            "timing": TIMING,
        }
        given = _parts(_RIDER, value) if isinstance(value, str) else value
        if not (isinstance(given, Mapping) and {"kind", "multiple"} <= set(given) <= set(parsers)):
            raise must(f'as in "term 200% for 10", or a table of {", ".join(parsers)}', value)
        own = {name: parsers[name](part, notation) for name, part in given.items()}
        if "term" in own and not isinstance(own["term"], Period):
            own["term"] = Period(own["term"])
        kind = PRODUCTS[own["kind"]]
        if not kind.benefits or (kind.term == "forbidden" and "term" in own):
            raise must("a kind of product with a sum, and a term only if it has one", value)
        return Rider(**own)

    def show(self, value: Any) -> str:
        return "; ".join(map(self._in_words, value))

    def _in_words(self, rider: Rider | Policy) -> str:
        if isinstance(rider, Rider):
            size = f"{PRODUCTS[rider.kind].wording} of {percent(rider.multiple)} of the sum"
            term: object = rider.term
            notes = [rider.timing == "immediate" and "in arrears"]
        else:
            paid = (name.replace("_", " ") for name in BENEFITS if getattr(rider, name))
            size = f"{' and '.join(paid)} of {money(largest_benefit(rider).bounds[1])}"
            term = Period(rider.terms.times["term"].bounds[1])
            notes = [
                bool(rider.deferral) and f"deferred by {Period(rider.deferral)}",
                rider.timing == "immediate" and "in arrears",
                rider.paid_if != "alive" and f"paid if {rider.paid_if}",
                rider.bonus is not None and f"with a bonus of {BonusParser().show(rider.bonus)}",
            ]
        m = rider.benefit_frequency or 1
        return ", ".join(str(one) for one in (size, term, m != 1 and mode_name(m), *notes) if one)

    @property
    def examples(self) -> str:
        return 'As in "term 200% for 10 + family income 10% to 60 monthly".'


_SPAN = re.compile(r"(?P<count>\d[\d.,]*) ?(?P<unit>day|week|month|year)s?")
_IN_A_YEAR = {"day": 365.25, "week": 365.25 / 7, "month": 12, "year": 1}


class Span(Years):
    """Years, or a time with its unit.

    >>> Span()("3 months"), Span()(2), Span().show(Span()("13 weeks"))
    (0.25, 2.0, '13 weeks')
    """

    def read(self, value: object, notation: Notation) -> Any:
        if isinstance(value, str) and (parts := _parts(_SPAN, value)):
            return super().read(parts["count"], notation) / _IN_A_YEAR[parts["unit"]]
        return super().read(value, notation)

    @property
    def examples(self) -> str:
        return 'Give years, or a time such as "3 months" or "13 weeks".'

    def show(self, value: Any) -> str:
        for unit, each in reversed(_IN_A_YEAR.items()):
            if value < inf and abs(value * each - (count := round(value * each))) < 1e-9:
                return f"{count} {unit}{'s' * (count != 1)}"
        return super().show(value)


class States(Parser):
    """The names of some states: a list, or text with commas."""

    placeholder = "LIST"

    def __call__(self, value: object, notation: Notation = BOOK) -> Any:
        names = value.split(",") if isinstance(value, str) else items(value)
        return tuple(Text()(name) for name in names)

    def show(self, value: Any) -> str:
        return ", ".join(value)
