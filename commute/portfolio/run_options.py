"""The bases and options of a run, checked before any row is read."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

from commute.arrays.arguments import instance
from commute.basis.basis import Basis
from commute.contracts.expenses import Expenses
from commute.contracts.products import DEATH, PRODUCTS
from commute.errors import InputError, Mention, named, suggestion
from commute.mortality.table import Table
from commute.parsing.cell_columns import as_text, is_missing
from commute.parsing.fields import (
    BASIS,
    DATES,
    DATING,
    POLICY,
    PRODUCT,
    READING,
    RESERVE,
    Field,
    fields_of,
)
from commute.parsing.numbers import Mark
from commute.parsing.sexes import SEX_WORDS, UNISEX, read_sex
from commute.parsing.spelling import BadValueError, Notation, must, plain, shown

Bases: TypeAlias = Basis | Table | Mapping[Any, Basis | Table]
ClassKey: TypeAlias = tuple[str, ...]

# The fields that a column may hold.
COLUMNS = fields_of(PRODUCT, POLICY, RESERVE, DATES) | {"interest": fields_of(BASIS)["interest"]}
# The fields that are options too: such an option is the field's value in every row.
_FOR_ALL_ROWS = ("product", "valuation_date", *fields_of(RESERVE))
_OPTIONS = (
    *("by", "expenses", "fractional", "decimal", "columns", "ignore", "defaults", "prefix"),
    *_FOR_ALL_ROWS,
    *fields_of(DATING),
)
NO_RESERVE = Mention("method", "none", python="method=None")


def column_field(name: str) -> Field:
    """The field of a column. That of "death_benefit:cause" is the death benefit."""
    return COLUMNS[name.partition(":")[0]]


class RunOptions:
    """`given` are the options of `value_portfolio`."""

    def __init__(self, basis: Bases, given: Mapping[str, Any]) -> None:
        for name in given.keys() - _OPTIONS:
            raise InputError(f'There is no option "{name}".{suggestion(name, _OPTIONS)}')
        self.by, self.ignore = (_names(name, given.get(name)) for name in ("by", "ignore"))
        self.fractional: str | None = given.get("fractional")
        self.bases = _bases(basis, self.by, self.fractional)
        self.tables = [table_of(basis) for basis in self.bases.values()]
        self.causes = tuple(dict.fromkeys(cause for t in self.tables for cause in t.causes))
        self.expenses = _expenses(given.get("expenses"))
        self.prefix: str = instance("prefix", given.get("prefix", ""), str)
        self.decimal: Mark | None = _option(fields_of(READING)["decimal"], given)
        dating = {name: _option(field, given) for name, field in fields_of(DATING).items()}
        self.date_order, self.leap_day = dating["date_order"], dating["leap_day"]
        self.age_basis, self.duration_basis = dating["age_basis"], dating["duration_basis"]
        self.has_reserves = given.get("method", "net") is not None
        self.columns = {name: str(h) for name, h in self._by_field("columns", given).items()}
        defaults = {name: given.get(name) for name in _FOR_ALL_ROWS}
        defaults |= {"method": given.get("method", "net")} | self._by_field("defaults", given)
        notation = Notation("file", ".", date_order=self.date_order)
        self.defaults = {
            name: _parsed(column_field(name), value, notation)
            for name, value in defaults.items()
            if value is not None
        }
        self._check_method()

    @property
    def has_two_lives(self) -> bool:
        return any(table.has_two_lives for table in self.tables)

    @property
    def is_generational(self) -> bool:
        return any(birth_years_of(table) for table in self.tables)

    @property
    def needs_interest(self) -> bool:
        return any(isinstance(basis, Table) for basis in self.bases.values())

    @property
    def results(self) -> list[str]:
        wanted = {"net_premium": True, "gross_premium": self.expenses, "reserve": self.has_reserves}
        return [name for name, is_wanted in wanted.items() if is_wanted]

    def birthday_for(self, span: str) -> str:
        """How an age or a duration is counted from its dates."""
        return str(self.duration_basis if span == "duration" else self.age_basis)

    def _check_method(self) -> None:
        if "approximation" in self.defaults and not self.has_reserves:
            raise InputError(
                f"{Mention('approximation')} is for reserves, so cannot go with {NO_RESERVE}."
            )
        if "method" in self.columns and self.has_reserves:
            return
        given, method = self.columns.keys() | self.defaults.keys(), self.defaults.get("method")
        net, gross, zillmer = (Mention("method", name) for name in ("net", "gross", "zillmer"))
        if (method == "zillmer") != ("zillmer" in given):
            raise InputError(
                f"{zillmer} and {Mention('zillmer')}, its rate, must be given together."
            )
        if method == "gross" and not self.expenses and "premium" not in given:
            raise InputError(f"{gross} needs expenses, or a column mapped to premium.")
        on_premiums = (
            "zillmer_on" in self.columns or self.defaults.get("zillmer_on") == "premium_sum"
        )
        if "premium" in given and method not in ("net", "gross") and not on_premiums:
            raise InputError(f"A column mapped to premium needs {net} or {gross}.")

    def _by_field(self, option: str, options: Mapping[str, Any]) -> dict[str, Any]:
        given = options.get(option)
        given = instance(option, {} if given is None else given, Mapping)
        known = {plain(alias): name for name, field in COLUMNS.items() for alias in field.aliases}
        known |= {plain(name): name for name in (*COLUMNS, *(f"{DEATH}:{c}" for c in self.causes))}
        found = {}
        for name, value in given.items():
            if plain(name) not in known:
                is_turned = option == "columns" and plain(value) in known
                hint = " The field comes first, and then its header." * is_turned
                raise InputError(
                    f'{named(option)} names "{name}", which is no field of a policy.'
                    + (hint or suggestion(name, known.values()))
                )
            if (field := known[plain(name)]) in found:
                raise InputError(f"{named(option)} names {field} twice.")
            found[field] = value
        return found


def _option(field: Field, given: Mapping[str, Any]) -> Any:
    value = given.get(field.name)
    return field.default if value is None else _parsed(field, value, Notation("file"))


def _parsed(field: Field, value: object, notation: Notation) -> Any:
    """A value for all rows, which is spelt as it would be in a cell."""
    try:
        if is_missing(value) or (isinstance(value, str) and not value.strip()):
            raise must("filled in", None)
        return field.parse(value, notation)
    except BadValueError as error:
        raise InputError(error.about(field.name), fields=[field.name], hint=error.hint) from None


def table_of(basis: Basis | Table) -> Table:
    return basis.table if isinstance(basis, Basis) else basis


def birth_years_of(table: Table) -> list[str]:
    """The years of birth that a table has a use for."""
    names = zip(("birth_year", "second_birth_year"), table.each_life, strict=False)
    return [name for name, life in names if life.needs_birth_year]


def class_name(header: str, cell: object) -> str:
    """A risk class in any case and spacing. Each word for a sex is that sex."""
    name = re.sub(r"[\s_]+", " ", as_text(cell)).strip().casefold()
    sex = read_sex(name)
    # In another column, "U", "all" and "total" may be three different classes.
    return sex if sex and (sex != UNISEX or header in SEX_WORDS) else name


def _names(option: str, given: object) -> tuple[str, ...]:
    if given is None or isinstance(given, str | int):
        return () if given is None else (str(given),)
    if not isinstance(given, list | tuple | set):
        raise InputError(f"{option} must be the header of a column, or a list of headers.")
    return tuple(map(str, given))


def _bases(given: Bases, by: tuple[str, ...], fractional: str | None) -> dict[ClassKey, Any]:
    if isinstance(given, Mapping) != bool(by) or (by and not given):
        raise InputError(
            f"Several bases and {Mention('by')} go together, as in bases for male and female, and "
            f"{Mention('by', 'sex')}."
        )
    bases: dict[ClassKey, Basis | Table] = {}
    for key, basis in given.items() if isinstance(given, Mapping) else [((), given)]:
        parts = key if isinstance(key, tuple) else (key,)
        risk_class = tuple(map(class_name, by, parts))
        if len(parts) != len(by) or risk_class in bases:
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


def _expenses(expenses: Expenses | Mapping[str, Expenses] | None) -> dict[str, Expenses]:
    """The expenses of each product."""
    if expenses is None:
        return {}
    given = expenses if isinstance(expenses, Mapping) else dict.fromkeys(PRODUCTS, expenses)
    found = {
        _parsed(COLUMNS["product"], product, Notation("file")): instance("expenses", own, Expenses)
        for product, own in given.items()
    }
    if len(found) < len(given):
        raise InputError("expenses names a product twice.")
    return {product: own.the_same_for_all("a portfolio") for product, own in found.items()}
