"""The bases and options of a run, checked before any row is read."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, TypeAlias

from commute.arrays.arguments import flag, instance
from commute.basis.basis import Basis
from commute.books.curves import read_interest
from commute.books.keys import toml_pair
from commute.books.valuation_book import ValuationBook, is_book, read_valuation_book
from commute.contracts.expenses import Expenses
from commute.contracts.products import ANNUITY, DEATH, ENTRY, PRODUCTS
from commute.errors import InputError, Mention, named, suggestion
from commute.mortality.table import Table
from commute.parsing.cell_columns import as_text, is_missing
from commute.parsing.fields import (
    BASIS,
    DATES,
    DATING,
    IN_FORCE,
    PENSION,
    POLICY,
    PRODUCT,
    READING,
    RESERVE,
    Field,
    fields_of,
)
from commute.parsing.numbers import Mark
from commute.parsing.sexes import SEX_WORDS, UNISEX, read_sex
from commute.parsing.spelling import FILE, BadValueError, Frequency, Notation, must, plain, shown
from commute.parsing.usual_codes import code_key, usual_meaning
from commute.spreadsheets.output import PathLike

Bases: TypeAlias = Basis | Table | Mapping[Any, Any] | PathLike | ValuationBook
ClassKey: TypeAlias = tuple[str, ...]

# The fields that a column may hold.
COLUMNS = fields_of(PRODUCT, POLICY, PENSION, IN_FORCE, RESERVE, DATES)
COLUMNS |= {"interest": fields_of(BASIS)["interest"]}
_NAMED = {plain(word): name for name, own in COLUMNS.items() for word in (*own.aliases, name)}
# The fields that are options too: such an option is the field's value in every row.
_FOR_ALL_ROWS = ("product", "valuation_date", *fields_of(RESERVE))
_OPTIONS = (
    *("by", "expenses", "fractional", "interest", "decimal", "prefix", "strict", "group_by"),
    *("columns", "codes", "ignore", "defaults", *_FOR_ALL_ROWS, *fields_of(DATING)),
)
NO_RESERVE = Mention("method", "none", python="method=None")


def column_field(name: str) -> Field:
    """The field of a column. That of "death_benefit:cause" is the death benefit."""
    return COLUMNS[name.partition(":")[0]]


def field_named(name: str) -> str | None:
    """The field that has this name or alias, in any case and spacing."""
    return _NAMED.get(plain(name))


def meaning_of(field: str | None, cell: object) -> Any:
    """What a cell means in a field's column; or else its text, as codes are compared."""
    with suppress(BadValueError):
        if field:
            return COLUMNS[field].parse(usual_meaning(field, cell), FILE)
    return code_key(cell)


class RunOptions:
    """`given` are the options of `value_portfolio`. With a book, they replace its keys.

    `cash_flows` is the number of periods a year in which they are wanted, or 0.
    """

    def __init__(
        self,
        basis: Bases,
        given: Mapping[str, Any],
        cash_flows: object = 0,
        sensitivities: bool = False,
    ) -> None:
        for name in given.keys() - _OPTIONS:
            raise InputError(f'There is no option "{name}".{suggestion(name, _OPTIONS)}')
        # What the run sets for all rows, whatever the book says.
        self.replaced = {name for name, value in given.items() if value is not None}
        self.book = _book(basis, given)
        given = _over_book(self.book.options, given) if self.book else given
        self.by, self.ignore, self.group_by = (
            _names(name, given.get(name)) for name in ("by", "ignore", "group_by")
        )
        self.fractional: str | None = given.get("fractional")
        start = "issue" if given.get("valuation_date") is None else "valuation"
        rate = given.get("interest")
        self.interest = None if rate is None else read_interest(rate, start=start)
        self.bases = {} if self.book else _bases(basis, self.by, self.fractional)
        classes = self.book.classes if self.book else ()
        self.tables = [table_of(basis) for basis in self.bases.values()]
        self.tables += [life.table for one in classes for life in one.lives.lives.values()]
        self.conditions = tuple(dict.fromkeys(name for one in classes for name in one.when))
        self.table_fields = tuple(dict.fromkeys(f for t in self.tables for f in _fields_on(t)))
        self.expenses = _expenses(given.get("expenses"))
        self.prefix: str = instance("prefix", given.get("prefix", ""), str)
        self.is_strict = flag("strict", given.get("strict", False)) or bool(self.book)
        self.decimal: Mark | None = _option(fields_of(READING)["decimal"], given)
        dating = {name: _option(field, given) for name, field in fields_of(DATING).items()}
        self.date_order, self.leap_day = dating["date_order"], dating["leap_day"]
        self.age_basis, self.duration_basis = dating["age_basis"], dating["duration_basis"]
        self.has_reserves = given.get("method", "net") is not None
        self.cash_flows, self.sensitivities = cash_flow_periods(cash_flows), sensitivities
        self.columns, self.units = _columns(self._by_field("columns", given))
        self.codes = {n: self._codes(n, c) for n, c in self._by_field("codes", given).items()}
        self.defaults = self._defaults(given)
        self._check_method()

    def _defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        defaults = {name: given.get(name) for name in _FOR_ALL_ROWS}
        defaults |= {"method": given.get("method", "net")} | self._by_field("defaults", given)
        notation = Notation("file", ".", date_order=self.date_order)
        return {
            name: value
            if name == "product" and self.book
            else _parsed(column_field(name), usual_meaning(name, value), notation)
            for name, value in defaults.items()
            if value is not None
        }

    def _codes(self, name: str, given: Any) -> dict[str, object]:
        codes = instance(f"The codes of {name}", given, Mapping)
        found: dict[str, object] = {}
        for code, meaning in codes.items():
            is_free = (name == "product" and self.book) or name in ("sex", "second_sex", "smoker")
            if not is_free and meaning != "" and usual_meaning(name, meaning) != "single":
                _parsed(column_field(name), usual_meaning(name, meaning), FILE)
            if found.setdefault(code_key(code), meaning) != meaning:
                raise InputError(f"The codes of {name} give {shown(code)} two meanings.")
        return found

    @property
    def settings(self) -> list[Mapping[str, Any]]:
        return self.book.all_settings if self.book else []

    @property
    def has_two_lives(self) -> bool:
        in_book = any(settings.get("status") for settings in self.settings)
        return in_book or any(table.has_two_lives for table in self.tables)

    @property
    def reads_second_sex(self) -> bool:
        """Not if every class names the second life's own table."""
        if self.book:
            return not all(one.lives.second for one in self.book.classes)
        return all(len({life.checksum for life in t.each_life}) == 1 for t in self.tables)

    def is_by_sex(self, place: int) -> bool:
        """Whether this one of the columns `by` holds sexes."""
        header, keys = self.by[place], {key[place] for key in self.bases}
        return header in SEX_WORDS or keys == {"male", "female"}

    @property
    def is_generational(self) -> bool:
        return any(birth_years_of(table) for table in self.tables)

    @property
    def needs_interest(self) -> bool:
        if self.book:
            keys = ("interest", "reserve_interest")
            return self.interest is None and not any(s.get(k) for s in self.settings for k in keys)
        return any(isinstance(basis, Table) for basis in self.bases.values())

    @property
    def is_report(self) -> bool:
        """Whether the run is a whole valuation, and more than the policies' own values."""
        return bool(self.book or self.group_by or self.cash_flows or self.sensitivities)

    @property
    def results(self) -> list[str]:
        has_expenses = self.expenses or any(own.get("expenses") for own in self.settings)
        wanted = {"net_premium": True, "gross_premium": has_expenses, "reserve": self.has_reserves}
        return [name for name, is_wanted in wanted.items() if is_wanted]

    def offer(self, option: str, value: Any) -> str:
        """An option for a message: as the lines of a book, if the run has one in a file."""
        if not (self.book and self.book.name):
            return str(Mention(option, value))
        if option == "product":
            option, value = "defaults", {"product": value}
        if isinstance(value, dict):
            return f"{', '.join(toml_pair(*pair) for pair in value.items())} under [{option}]"
        return toml_pair(option, value)

    def birthday_for(self, span: str) -> str:
        """How an age or a duration is counted from its dates."""
        return str(self.duration_basis if span == "duration" else self.age_basis)

    def _check_method(self) -> None:
        if "approximation" in self.defaults and not self.has_reserves:
            raise InputError(
                f"{Mention('approximation')} is for reserves, so cannot go with {NO_RESERVE}."
            )
        if (self.cash_flows or self.sensitivities) and not self.has_reserves:
            raise InputError(f"Cash flows and sensitivities cannot go with {NO_RESERVE}.")
        if self.book or ("method" in self.columns and self.has_reserves):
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
        known = _NAMED | {plain(field): field for field in self.table_fields}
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


def _book(basis: Any, given: Mapping[str, Any]) -> ValuationBook | None:
    if given.get("by") and isinstance(basis, Mapping) and "format" not in basis:
        return None
    if not is_book(basis):
        if given.get("interest") is not None:
            raise InputError("interest replaces that of a book. Give it to the Basis.")
        return None
    if given.get("by"):
        raise InputError(f"{Mention('by')} cannot go with a book, whose classes have their when.")
    if isinstance(basis, ValuationBook):
        return basis
    return read_valuation_book(basis, is_dated=given.get("valuation_date") is not None)


def _over_book(book: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The book's options, with the run's added to its lists and put over the rest."""
    found = {name.removeprefix("policy_"): value for name, value in book.items()}
    for name, value in given.items():
        if name == "ignore":
            found[name] = [*_names(name, found.get(name)), *_names(name, value)]
        elif isinstance(value, Mapping) and isinstance(own := found.get(name), Mapping):
            found[name] = {**own, **value}
            if name == "codes":
                found[name] |= {
                    field: {**own[field], **value[field]} for field in own.keys() & value.keys()
                }
        elif value is not None or name == "method":
            found[name] = value
    return found


def _columns(given: Mapping[str, Any]) -> tuple[dict[str, str], dict[str, object]]:
    """The header of each field that is mapped, and the unit of those that are given one."""
    headers, units = {}, {}
    for name, own in given.items():
        if isinstance(own, Mapping) and (not own or own.keys() - {"column", "unit"}):
            raise InputError(
                f'The mapping for {name} must be a header, or have "column" and "unit".'
            )
        headers[name] = str(own.get("column", name) if isinstance(own, Mapping) else own)
        units[name] = own.get("unit") if isinstance(own, Mapping) else None
    return headers, units


def cash_flow_periods(given: object) -> int:
    if given == 0:
        return 0
    with suppress(BadValueError):
        if (periods := Frequency()(usual_meaning("benefit_frequency", given))) in (1, 2, 4, 12):
            return int(periods)
    raise InputError(f"Cash flows come 1, 2, 4 or 12 times a year, not {shown(given)}.")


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


def _fields_on(table: Table) -> list[str]:
    """The columns that only this table gives a meaning: its causes, or its states."""
    by_state = [f"{benefit}:{state}" for benefit in (ANNUITY, ENTRY) for state in table.states]
    return [
        *(f"{DEATH}:{cause}" for cause in table.causes),
        *by_state,
        *["state"] * table.has_states,
    ]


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


def _bases(given: Any, by: tuple[str, ...], fractional: str | None) -> dict[ClassKey, Any]:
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
