"""The bases and options of a run, checked before any row is read."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias

from commute.arrays.arguments import choice, flag, instance, number as one_number
from commute.basis.basis import Basis
from commute.basis.interest import DECIMALS
from commute.contracts.expenses import Expenses
from commute.errors import InputError, suggestion
from commute.mortality.dates import BIRTHDAYS, LEAP_DAYS
from commute.mortality.table import Table
from commute.mortality.two_lives import TwoLives
from commute.parsing.cell_columns import as_text, is_missing, shown
from commute.parsing.column_values import UnreadableError
from commute.parsing.date_columns import ORDERS, date
from commute.parsing.fields import DEATH, FIELDS, PRODUCTS, WORDS, kind_of, plain
from commute.parsing.number_columns import number
from commute.parsing.numbers import Mark
from commute.valuation.methods import METHODS
from commute.valuation.reserves import APPROXIMATIONS

Bases: TypeAlias = Basis | Table | Mapping[Any, Basis | Table]
RiskClass: TypeAlias = tuple[str, ...]

_SEXES = {"m": "male", "f": "female"}


@dataclass
class RunOptions:
    """The options are those of `value_portfolio`."""

    basis: Bases
    by: Any = ()
    expenses: Expenses | Mapping[str, Expenses] | None = None
    method: str | None = "net"
    zillmer: float | None = None
    zillmer_on: str = "sum"
    floor: bool = False
    approximation: str | None = None
    fractional: str | None = None
    valuation_date: object = None
    age_basis: str = "last"
    duration_basis: str = "exact"
    leap_day: str = "march"
    date_order: str | None = None
    decimal: Mark | None = None
    product: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    ignore: Any = ()
    defaults: Mapping[str, Any] = field(default_factory=dict)
    prefix: str = ""

    @classmethod
    def of(cls, basis: Bases, options: Mapping[str, Any]) -> RunOptions:
        known = [option.name for option in fields(cls)]
        for name in options.keys() - known:
            raise InputError(f'There is no option "{name}".{suggestion(name, known)}')
        return cls(basis, **options)

    def __post_init__(self) -> None:
        self.by, self.ignore = _names("by", self.by), _names("ignore", self.ignore)
        self.bases = _bases(self.basis, self.by, self.fractional)
        self.tables = [table_of(basis) for basis in self.bases.values()]
        self.causes = tuple(dict.fromkeys(cause for t in self.tables for cause in t.causes))
        self._check_choices()
        self.costs = _costs(self.expenses)
        self.columns = {name: str(header) for name, header in self._by_field("columns").items()}
        named = ("product", "valuation_date", "method", "zillmer")
        given = {name: getattr(self, name) for name in named} | self._by_field("defaults")
        self.defaults = {
            name: self._read(name, value) for name, value in given.items() if value is not None
        }
        self._check_method()

    @property
    def has_two_lives(self) -> bool:
        return any(isinstance(table, TwoLives) for table in self.tables)

    @property
    def is_generational(self) -> bool:
        return any(birth_years_of(table) for table in self.tables)

    @property
    def needs_interest(self) -> bool:
        return any(isinstance(basis, Table) for basis in self.bases.values())

    @property
    def results(self) -> list[str]:
        wanted = {"net_premium": True, "gross_premium": self.costs, "reserve": self.method}
        return [name for name, is_wanted in wanted.items() if is_wanted]

    def _check_choices(self) -> None:
        choice("age_basis", self.age_basis, BIRTHDAYS)
        choice("duration_basis", self.duration_basis, BIRTHDAYS)
        choice("leap_day", self.leap_day, LEAP_DAYS)
        choice("zillmer_on", self.zillmer_on, ("sum", "premium_sum"))
        flag("floor", self.floor)
        instance("prefix", self.prefix, str)
        optional: dict[str, Any] = {
            "method": METHODS,
            "date_order": ORDERS,
            "decimal": (".", ","),
        }
        optional["approximation"] = APPROXIMATIONS
        for name, known in optional.items():
            if getattr(self, name) is not None:
                choice(name, getattr(self, name), known)

    def _check_method(self) -> None:
        if self.zillmer is not None and one_number("zillmer", self.zillmer, 0) > 1:
            raise InputError(f"zillmer must be from 0 to 1, but it is {self.zillmer}. {DECIMALS}")
        if self.approximation and self.method is None:
            raise InputError("approximation= is for reserves, so cannot go with method=None.")
        given = self.columns.keys() | self.defaults.keys()
        if "method" in self.columns and self.method is not None:
            return
        method = self.defaults.get("method")
        if (method == "zillmer") != ("zillmer" in given):
            raise InputError('method="zillmer" and zillmer=, its rate, must be given together.')
        if method == "gross" and not self.costs and "premium" not in given:
            raise InputError('method="gross" needs expenses, or a column mapped to premium.')
        if "premium" in given and method not in ("net", "gross") and self.zillmer_on == "sum":
            raise InputError('A column mapped to premium needs method="net" or "gross".')

    def _by_field(self, option: str) -> dict[str, Any]:
        given = getattr(self, option)
        given = instance(option, {} if given is None else given, Mapping)
        known = {plain(name): name for name in (*FIELDS, *(f"{DEATH}:{c}" for c in self.causes))}
        for name, value in given.items():
            if plain(name) not in known:
                is_turned = option == "columns" and plain(value) in known
                hint = " The field comes first, and then its header." * is_turned
                raise InputError(
                    f'{option} names "{name}", which is no field of a policy.'
                    + (hint or suggestion(name, known.values()))
                )
        return {known[plain(name)]: value for name, value in given.items()}

    def _read(self, name: str, value: object) -> object:
        """A value for all rows is spelt as it would be in a cell."""
        try:
            if is_missing(value) or (isinstance(value, str) and not value.strip()):
                raise UnreadableError("filled in")
            if name in WORDS:
                return WORDS[name](value)
            kind = kind_of(name)
            return number(kind, ".", False, value) if kind else date(self.date_order, value)
        except UnreadableError as error:
            raise InputError(error.about(name, value)) from None


def table_of(basis: Basis | Table) -> Table:
    return basis.table if isinstance(basis, Basis) else basis


def birth_years_of(table: Table) -> list[str]:
    """The years of birth that a table has a use for."""
    lives: tuple[Any, ...] = (
        (table.first, table.second) if isinstance(table, TwoLives) else (table,)
    )
    names = zip(("birth_year", "second_birth_year"), lives, strict=False)
    return [name for name, life in names if getattr(life, "needs_birth_year", False)]


def class_name(cell: object) -> str:
    """A risk class in any case and spacing. M and F are male and female."""
    name = re.sub(r"[\s_]+", " ", as_text(cell)).strip().casefold()
    return _SEXES.get(name, name)


def _names(option: str, given: object) -> tuple[str, ...]:
    if given is None or isinstance(given, str | int):
        return () if given is None else (str(given),)
    if not isinstance(given, list | tuple | set):
        raise InputError(f"{option} must be the header of a column, or a list of headers.")
    return tuple(map(str, given))


def _bases(given: Bases, by: tuple[str, ...], fractional: str | None) -> dict[RiskClass, Any]:
    if isinstance(given, Mapping) != bool(by) or (by and not given):
        raise InputError(
            'Several bases and by= go together, as in {"male": a, "female": b} and by="sex".'
        )
    bases: dict[RiskClass, Basis | Table] = {}
    for key, basis in given.items() if isinstance(given, Mapping) else [((), given)]:
        parts: Iterable[object] = key if isinstance(key, tuple) else (key,)
        risk_class = tuple(map(class_name, parts))
        if len(risk_class) != len(by) or risk_class in bases:
            raise InputError(
                f"Each basis needs a key of its own, with one value for each of {', '.join(by)}, "
                f"but one key is {shown(key)}."
            )
        bases[risk_class] = _checked(basis, fractional)
    return bases


def _checked(basis: Any, fractional: str | None) -> Basis | Table:
    if isinstance(basis, Table):
        return Basis(basis, 0, fractional).table
    instance("basis", basis, Basis, "Make one with Basis(table, interest).")
    if fractional is not None:
        raise InputError("fractional is for a bare table. Give it to the Basis.")
    if any(rate.values.ndim for rate in basis.interest.keys.values()):
        raise InputError("The basis has an array of rates. Put them in a column named interest.")
    return basis  # type: ignore[no-any-return]


def _costs(expenses: Expenses | Mapping[str, Expenses] | None) -> dict[str, Expenses]:
    """The expenses of each product."""
    if expenses is None:
        return {}
    given = expenses if isinstance(expenses, Mapping) else dict.fromkeys(PRODUCTS, expenses)
    return {
        choice("The product of some expenses", product, PRODUCTS): instance(
            "expenses", own, Expenses
        )
        for product, own in given.items()
    }
