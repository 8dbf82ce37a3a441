"""The units in which a column may be written, and the words by which a header names them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from commute.arrays.types import Floats, Mask
from commute.parsing.fields import Field
from commute.parsing.spelling import Notation, Number, OneOf, Rating
from commute.parsing.words import fold

TIME, MONEY, YEARLY_MONEY, SHARE = "time", "money", "money a year", "share"
EXTRA = "extra mortality"
INSTALMENT = "instalment"


@dataclass(frozen=True)
class ColumnUnit:
    """A cell × times / over + plus is in the field's own unit. Dividing keeps 120 / 12 exact."""

    name: str
    measures: str
    words: str = ""
    times: float = 1
    over: float = 1
    plus: float = 0

    def converted(self, values: Floats) -> Floats:
        return values * self.times / self.over + self.plus


_UNITS = (
    ColumnUnit("years", TIME, "year years yr yrs y jahre ans annees anos anni jaren"),
    ColumnUnit(
        "months",
        TIME,
        "month months mth mths mo mos mnth mnths m monate monaten mois meses mesi maanden",
        over=12,
    ),
    ColumnUnit("quarters", TIME, "quarters qtr qtrs", over=4),
    ColumnUnit("weeks", TIME, "weeks wks wochen semaines", times=7, over=365.25),
    ColumnUnit("days", TIME, "days tage tagen jours dias giorni dagen", over=365.25),
    ColumnUnit("units", MONEY),
    ColumnUnit("thousands", MONEY, "000 000s 1000 1000s k thousand thousands tsd teur keur", 1e3),
    ColumnUnit("millions", MONEY, "mn mio million millions", 1e6),
    ColumnUnit("lakhs", MONEY, "lakh lakhs", 1e5),
    ColumnUnit("crores", MONEY, "crore crores", 1e7),
    ColumnUnit("cents", MONEY, "cents pence", over=100),
    ColumnUnit("yearly", YEARLY_MONEY, "annual annualised annualized yearly annum pa"),
    ColumnUnit(
        "monthly",
        YEARLY_MONEY,
        "monthly month mth mthly pm pcm monatlich monatliche monatsrente monatsbeitrag mensuel "
        "mensuelle mensual mensal mensile",
        12,
    ),
    ColumnUnit("quarterly", YEARLY_MONEY, "quarterly quarter", 4),
    ColumnUnit("weekly", YEARLY_MONEY, "weekly week pw", 52),
    # The row's own frequency multiplies it.
    ColumnUnit(INSTALMENT, YEARLY_MONEY, "modal instalment installment"),
    # A header's % is not enough: under it, a spreadsheet may hold 4 or 0.04.
    ColumnUnit("percent", SHARE),
    # An extra mortality of 50 is a rating of 150%.
    ColumnUnit("extra_percent", EXTRA, plus=1),
)
UNITS = {unit.name: unit for unit in _UNITS}
_YEARLY_AMOUNTS = ("payment", "annuity_benefit", "premium")
_NO_TIMES = ("count", "birth_year", "second_birth_year", "issue_year")


def words_of(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:200])
    return re.findall(r"\d+(?:nd|s)?|[^\W\d_]+", fold(spaced.replace("‰", " permille ")))


def units_for(field: Field) -> list[ColumnUnit]:
    """The units that a field's column may be in."""
    if not isinstance(field.parse, Number) or field.name in _NO_TIMES:
        return []
    measures = {SHARE if field.parse.takes_shares else MONEY if field.parse.is_money else TIME}
    measures |= {YEARLY_MONEY} if field.name in _YEARLY_AMOUNTS else set()
    measures |= {EXTRA} if isinstance(field.parse, Rating) else set()
    return [unit for unit in _UNITS if unit.measures in measures]


def units_in(header: str, field: Field) -> list[ColumnUnit]:
    """Those of a field's units that a header names."""
    words = set(words_of(header))
    return [unit for unit in units_for(field) if words.intersection(unit.words.split())]


def unit_parser(field: Field) -> OneOf:
    units = units_for(field)
    aliases = {word: unit.name for unit in units for word in unit.words.split()}
    aliases |= {"%": "percent", "per cent": "percent"} if UNITS["percent"] in units else {}
    return OneOf(*(unit.name for unit in units), **aliases)


@dataclass(frozen=True)
class InPercent(Number):
    """Reads a bare 4 as another parser reads 4%."""

    parser: Number | None = None

    def is_doubtful(self, values: Floats) -> Mask:
        return ~np.isnan(values)

    def read(self, value: object, notation: Notation) -> Any:
        assert self.parser
        if not isinstance(value, str):
            return Number().read(value, notation) / 100
        return self.parser.read(value if "%" in value else f"{value}%", notation)
