"""From a TOML file, or from a basis and keywords, to a checked book."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from commute.basis.basis import Basis
from commute.basis.interest import Interest
from commute.books import keys
from commute.books.book import FORMAT, Insured, Product, RateBook, ReserveBasis, RiskClass
from commute.books.build_table import build_table
from commute.books.toml_sections import BookSection, parse_document
from commute.books.wording import default_name
from commute.contracts.expenses import Expenses
from commute.contracts.products import ANNUITY, BENEFITS, LIFE, MATURITY, PRODUCTS, ProductKind
from commute.errors import CommuteWarning, InputError, named, suggestion, warn
from commute.mortality.table import Table
from commute.parsing.fields import (
    ANNUITIES,
    GENERATIONS,
    PENSION,
    STATES,
    SURVIVORS,
    TWO_LIVES,
    WHOLE_AGE,
    fields_of,
)
from commute.parsing.spelling import (
    BadValueError,
    Name,
    Several,
    Share,
    Text,
    WholeNumbers,
    items,
    mode_name,
    must,
    whole,
)
from commute.spreadsheets.input_files import decode, detect_encoding
from commute.spreadsheets.output import PathLike
from commute.table_files.catalogue import SOA_PREFIX, bundled_names

MOST_BYTES = 1_000_000
MOST_PRODUCTS = 200
MOST_CLASSES = 200

_TABLE_KEYS = ("table", *keys.TABLE_KEYS)
LIFE_KEYS = (*_TABLE_KEYS, "blend", "followed_by", "rating")
CLASS_KEYS = (*LIFE_KEYS, "second")
# Any of these may stand at the top of a book, for every product that does not give its own.
SHARED_KEYS = ("interest", "expenses", "classes", *keys.PLAIN_KEYS, "reserves", "cash_values")
PRODUCT_KEYS = ("name", "kind", *SHARED_KEYS)
HEAD_KEYS = ("format", "title", "notes")
# A class may set these too, and then wins over the product.
_CLASS_SETTINGS = ("interest", "expenses", "fractional", "reserves")
# These are for a valuation. A book's rates have no use for them, other than the reserve's method.
_VALUATION_KEYS = (*keys.RESERVE_KEYS, *fields_of(PENSION), "age_gap")
_TOP_KEYS = (*HEAD_KEYS, "class", "product", *CLASS_KEYS, *SHARED_KEYS)

_AT_THE_TOP = dict.fromkeys(HEAD_KEYS, " It belongs at the top, above the first header.")
_IN_A_PRODUCT = dict.fromkeys(PRODUCT_KEYS, " It belongs in a [[product]], or at the top.")
_IN_A_CLASS = dict.fromkeys(CLASS_KEYS, " It belongs in a [[class]], or at the top.")
_GUESSES = {"sum": "bands", "sums": "bands", "frequency": "modes", "type": "kind"}
_GUESSES |= {"version": "format", "rate": "interest", "i": "interest"}
_OTHER_WORDS = {word: f' Did you mean "{key}"?' for word, key in (keys.KEY_FOR | _GUESSES).items()}
_MODAL = ("modal_loadings", "modal_factors")
_KIND = keys.CONTRACT["product"].parse


def read_book(path: PathLike, **changes: Any) -> RateBook:
    """The book in a file. Each of `changes` replaces that key throughout."""
    file = Path(os.path.expanduser(path))
    top, checksum = open_book(file)
    book = _book(_changed(top, changes), file.absolute().parent, file.stem)
    inputs = (str(file), *book.inputs)
    changed = tuple(key for key, value in changes.items() if value is not None)
    return replace(book, file=file, checksum=checksum, inputs=inputs, changes=changed)


def open_book(file: Path) -> tuple[BookSection, str]:
    """The top of a book, and the checksum of its file."""
    data = _bytes(file)
    top = parse_document(_text(data, file.name), file.name)
    check_format(top)
    return top, sha256(data).hexdigest()


def book_from_mapping(values: Mapping[str, Any], **changes: Any) -> RateBook:
    """The book whose TOML would give these values. Paths are from the working folder."""
    top = BookSection(values)
    if "format" in top:
        check_format(top)
    return _book(_changed(top, changes), None, "Premium rates")


def book_on_basis(basis: Basis, product: object = None, **given: Any) -> RateBook:
    """A book of one class, with a product for each kind in `product`."""
    if product is None:
        raise InputError(f"{named('product')} is missing: one of {', '.join(PRODUCTS)}.")
    kinds = BookSection({"product": product}).get("product", Several(_KIND))
    top, own = _from_basis(basis), {}
    for key, value in given.items():
        if key in ("title", "notes", "rating"):
            top[key] = value
        elif key == "second_rating" and "second" in top:
            top["second"]["rating"] = value
        elif value is not None:
            own[key] = value
    if "second_rating" in own:
        raise InputError(f"{named('second_rating')} has no use: it is for {TWO_LIVES}.")
    top = {key: value for key, value in top.items() if value is not None}
    BookSection(own).allow([key for key in PRODUCT_KEYS if key != "kind"], _OTHER_WORDS)
    # With several kinds, each takes the keys that it has a use for.
    shared, own = (own, {}) if len(kinds) > 1 else ({}, own)
    return book_from_mapping(top | shared | {"product": [{"kind": k, **own} for k in kinds]})


def _from_basis(basis: Basis) -> dict[str, Any]:
    table = basis.table
    top: dict[str, Any] = {"table": table, "interest": basis.interest}
    top["fractional"] = basis.fractional
    if table.lapses:
        top |= {"table": table.without_lapses, "lapses": table.lapses.rates}
    if not table.has_two_lives:
        return top
    first, second = table.each_life
    return top | table.status_options | {"table": first, "second": {"table": second}}


def _bytes(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            data = stream.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"The book {file} cannot be opened: {reason}.") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{file.name} is a workbook, but a rate book is a TOML text file.")
    if len(data) > MOST_BYTES:
        raise InputError(f"{file.name} has over {MOST_BYTES:,} bytes, the most for a rate book.")
    return data


def _text(data: bytes, file: str) -> str:
    encoding = detect_encoding(data)
    if not encoding.startswith("utf"):
        doubt = f"{file} is not UTF-8 and was read as {encoding}, which may misspell its names."
        warn(CommuteWarning(f"{doubt} Save it as UTF-8."))
    return decode(data, file)


def check_format(top: BookSection) -> None:
    if "format" not in top:
        raise top.error(f"a rate book starts with the line format = {FORMAT}.")
    if top.get("format", lambda value: whole(value, 1, 1000)) > FORMAT:
        raise top.error(
            f"this book is in format {top.raw('format')}, but this version of commute reads only "
            f"up to format {FORMAT}. Upgrade commute.",
            "format",
        )


def _changed(top: BookSection, changes: Mapping[str, Any]) -> BookSection:
    changes = {key: value for key, value in changes.items() if value is not None}
    BookSection(changes).allow(("title", "notes", *SHARED_KEYS), _OTHER_WORDS)
    products = [
        {key: value for key, value in product.values.items() if key not in changes}
        for product in top.sections("product", MOST_PRODUCTS)
    ]
    classes = [
        {key: value for key, value in one.values.items() if key not in changes or key == "ages"}
        for one in top.sections("class", MOST_CLASSES)
    ]
    lines = {path: line for path, line in top.lines.items() if path[0] not in changes}
    values = {**top.values, **changes, "product": products, "class": classes}
    return replace(top, values=values, lines=lines)


def _book(top: BookSection, folder: Path | None, title: str) -> RateBook:
    top.allow(
        (*_TOP_KEYS, *keys.READING_KEYS, *_VALUATION_KEYS),
        _OTHER_WORDS | dict.fromkeys(("name", "kind"), " It belongs in a [[product]]."),
    )
    title, notes = top.optional("title", Name()) or title, top.optional("notes", Text(2000)) or ""
    reader = ClassReader(folder)
    classes = reader.classes(
        top, _AT_THE_TOP | _IN_A_PRODUCT, ("when", *_CLASS_SETTINGS, *_VALUATION_KEYS)
    )
    interest = partial(keys.interest, path_of=reader.file)
    defaults = replace(top, values={k: v for k, v in top.values.items() if k in SHARED_KEYS})
    products: dict[str, list[Product]] = {}
    unused_by_all = {key: "" for key, value in defaults.values.items() if value is not False}
    for section in top.sections("product", MOST_PRODUCTS):
        section.allow(
            (*PRODUCT_KEYS, "codes", *_VALUATION_KEYS), _AT_THE_TOP | _IN_A_CLASS | _OTHER_WORDS
        )
        if section.optional("kind", _KIND) == "pension":
            continue  # It has no premium, and so no rates.
        parts = []
        for own in _by_class(top, replace(section, defaults=defaults), classes):
            product, unused = read_product(own, classes, interest)
            parts.append(replace(product, place=section.place()))
        unused_by_all = {key: unused[key] for key in unused_by_all if key in unused}
        if product.name in products:
            raise section.error(f'an earlier product is also called "{product.name}".', "name")
        products[product.name] = parts
    if not products:
        raise top.error(
            "there is no [[product]] with premiums."
            if top.raw("product")
            else "there is no [[product]]."
        )
    for key, reason in unused_by_all.items():
        raise top.error(f"{named(key)} has no use in any product: {reason}.", key)
    listed = tuple(part for parts in products.values() for part in parts)
    return RateBook(title, listed, notes, inputs=tuple(reader.inputs))


def _by_class(
    top: BookSection, section: BookSection, classes: Mapping[str, RiskClass]
) -> Iterator[BookSection]:
    """A product's section, once for each set of its classes that put the same keys over it."""
    settings = {
        name: {key: one.values[key] for key in (*_CLASS_SETTINGS, *keys.RESERVE_KEYS) if key in one}
        for name, one in zip(classes, top.sections("class", MOST_CLASSES), strict=False)
    }
    alike: dict[str, list[str]] = {}
    for one in _classes(_without_false(section), classes) if any(settings.values()) else ():
        alike.setdefault(repr(settings[one.name]), []).append(one.name)
    for over in [settings[names[0]] | {"classes": names} for names in alike.values()] or [{}]:
        own = replace(section, values={**section.values, **over})
        # The method of the valuation is that of the reserve factors too.
        sources = (top.values, own.values)
        method = {key: of[key] for of in sources for key in keys.RESERVE_KEYS if key in of}
        if method and (given := own.raw("reserves")):
            given = (
                given if isinstance(given, Mapping) else {} if given is True else {"method": given}
            )
            direct = {key: own.values[key] for key in method if key in own.values}
            own = replace(own, values={**own.values, "reserves": {**method, **given, **direct}})
        yield own


class ClassReader:
    """Reads each table once, however many classes use it, and notes the files."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.inputs: list[str] = []
        self._tables: dict[object, Table] = {}

    def classes(
        self, top: BookSection, elsewhere: dict[str, str], also: Sequence[str]
    ) -> dict[str, RiskClass]:
        """The classes by name. A book with a table at its top has one, with no name.

        `also` are the keys of a class that the caller reads.
        """
        sections = list(top.sections("class", MOST_CLASSES))
        if not sections and "table" not in top:
            raise top.error('there is no table. Give table = "sult", or a [[class]] with one.')
        if not sections:
            return {"": RiskClass("", *self._lives(top))}
        if stray := [key for key in CLASS_KEYS if key in top]:
            raise top.error(
                f"{stray[0]} belongs in each [[class]], as this book has some.", stray[0]
            )
        classes: dict[str, RiskClass] = {}
        for section in sections:
            section.allow(("name", "ages", *CLASS_KEYS, *also), elsewhere)
            if (name := section.get("name", Name())) in classes:
                raise section.error("an earlier class has this name.", "name")
            ages = section.optional("ages", WholeNumbers())
            classes[name] = RiskClass(name, *self._lives(section), ages)
        return classes

    def _lives(self, section: BookSection) -> tuple[Insured, Insured | None]:
        if "second" not in section:
            return self._insured(section), None
        second = section.section("second")
        second.allow(LIFE_KEYS)
        return self._insured(section), self._insured(second)

    def _insured(self, section: BookSection) -> Insured:
        table = self._table(section)
        if table.has_two_lives:
            raise section.error("give each of two lives its own table, with second.", "table")
        if table.lapses:
            raise section.error(f"give lapses by the key {named('lapses')}, not with it.", "table")
        return Insured(table, **section.given({"rating": keys.CONTRACT["rating"]}))

    def _table(self, section: BookSection) -> Table:
        source = section.get("table", self._source)
        options = section.given(keys.TABLE_KEYS)
        if isinstance(options.get("scale"), str):
            options["scale"] = section.get("scale", self._path)
        if "blend" in section:
            other = section.section("blend")
            other.allow((*_TABLE_KEYS, "weight"))
            options["blend"] = self._table(other), other.get("weight", Share())
        if "followed_by" in section:
            later = section.section("followed_by")
            later.allow((*_TABLE_KEYS, "blend", "followed_by", "age"))
            options["followed_by"] = self._table(later), later.get("age", WHOLE_AGE)
        if isinstance(source, Table) or options.keys() & {"blend", "followed_by"}:
            key: object = object()
        else:
            key = repr((source, options))
        if key not in self._tables:
            with section.blamed("table"):
                self._tables[key] = build_table(source, **options)
        return self._tables[key]

    def _source(self, value: object) -> str | Table:
        return value if isinstance(value, Table) else self._path(value)

    def file(self, value: object) -> str:
        """The path of a file that is no table."""
        return self._path(value if os.path.isabs(str(value)) else f"./{value}")

    def _path(self, value: object) -> str:
        """A name as it is; a path, from the book's own folder."""
        if isinstance(value, str) and re.search(r"[\x00-\x1f]", value):
            raise must("a name or a path", repr(value)[1:-1], "In a path, write / for \\.")
        source: str = Text(1000)(os.fspath(value) if isinstance(value, Path) else value)
        if self.folder and not source.lower().startswith(SOA_PREFIX):
            source = _from_folder(source, self.folder)
        self.inputs.append(source)
        return source


def _from_folder(source: str, folder: Path) -> str:
    path = os.path.join(folder, os.path.expanduser(source.replace("\\", "/")))
    if source.lower() in bundled_names():
        return source
    if re.search(r"[./\\]", source) or os.path.isfile(path):
        return path
    if os.path.isfile(source):
        raise BadValueError(f"must be in the book's folder, but there is no file {path}.")
    return source


def read_product(
    section: BookSection, classes: Mapping[str, RiskClass], interest: Callable[[Any], Interest]
) -> tuple[Product, dict[str, str]]:
    """The product, and the keys that it has no use for, each with the reason."""
    section = _without_false(section)
    kind = PRODUCTS[section.get("kind", _KIND)]
    chosen = _classes(section, classes)
    unused = _unused(section, kind, chosen)
    section = _without(section, unused)
    section.get("ages", WholeNumbers())
    product = Product(
        name=section.optional("name", Name()) or default_name(kind),
        kind=kind.name,
        classes=chosen,
        interest=section.get("interest", interest),
        benefits=dict.fromkeys(kind.benefits, 1) | section.given(keys.BENEFIT_KEYS),
        options=section.given(keys.POLICY_KEYS),
        couple=section.given(keys.COUPLE_KEYS),
        expenses=read_expenses(section),
        reserves=_reserve_basis(section, "reserves", keys.RESERVE_KEYS, interest),
        cash_values=_reserve_basis(section, "cash_values", keys.CASH_VALUE_KEYS, interest),
        **_offer(section),
    )
    _check_contract(section, product)
    _check_money(section, product)
    _check_lives(section, product)
    return product, unused


def _offer(section: BookSection) -> dict[str, Any]:
    """Modal factors are another way to write the loadings."""
    offer = section.given(keys.OFFER_KEYS)
    if "modal_factors" in offer:
        if "modal_loadings" in offer:
            both = f"{named('modal_factors')} or {named('modal_loadings')}"
            raise section.error(f"give either {both}, not both.", "modal_factors")
        offer["modal_loadings"] = offer.pop("modal_factors")
    return offer


def _without_false(section: BookSection) -> BookSection:
    """`false` takes a key away, and so turns off what the top of the book gives."""
    assert section.defaults
    off = {key for key in SHARED_KEYS if section.raw(key) is False}
    own, shared = (
        replace(one, values={key: value for key, value in one.values.items() if key not in off})
        for one in (section, section.defaults)
    )
    return replace(own, defaults=shared)


def _classes(section: BookSection, classes: Mapping[str, RiskClass]) -> tuple[RiskClass, ...]:
    """Those named; or else all that have as many lives as the product."""
    has_two = "status" in section
    if "classes" not in section:
        fitting = tuple(one for one in classes.values() if bool(one.second) == has_two)
    else:
        fitting = section.get("classes", lambda value: chosen_classes(value, classes))
    if fitting and all(bool(one.second) == has_two for one in fitting):
        return fitting
    if has_two:
        raise section.error('two lives need a class with second = { table = "..." }.', "status")
    raise section.error('a class of two lives needs a status, such as "joint_life".', "classes")


def chosen_classes(value: object, classes: Mapping[str, RiskClass]) -> tuple[RiskClass, ...]:
    names = [value] if isinstance(value, str) else items(value)
    for name in names:
        if not isinstance(name, str) or name not in classes:
            raise must(
                "the names of classes",
                name,
                suggestion(name, classes) if isinstance(name, str) else "",
            )
    return tuple(classes[str(name)] for name in dict.fromkeys(names))


def _unused(
    section: BookSection, kind: ProductKind, classes: tuple[RiskClass, ...]
) -> dict[str, str]:
    pays = kind.benefits or BENEFITS
    status = section.optional("status", keys.COUPLE_KEYS["status"].parse)
    lives = [life for one in classes for life in one.lives.values()]
    lacking = {
        ANNUITIES: ANNUITY not in pays and "it is for annuities",
        TWO_LIVES: not status and f"it is for two lives, which need a {named('status')}",
        SURVIVORS: status != "joint_and_survivor" and f"it is for {SURVIVORS}",
        STATES: not any(life.table.has_states for life in lives) and f"it is for {STATES}",
        GENERATIONS: not any(life.needs_birth_year for life in lives)
        and "no table here is generational",
    }
    unused = {key: f'it is not for kind "{kind.name}"' for key in BENEFITS if key not in pays}
    for key, field in keys.PLAIN_KEYS.items():
        if reason := lacking.get(field.only_for):
            unused[key] = reason
    if ANNUITY not in pays:
        unused |= dict.fromkeys(("waiting", "longest"), "it is for an annuity by state")
    if kind.term == "forbidden":
        limited = f"For limited payment, use {named('premium_terms')}"
        unused["terms"] = f"{kind.wording} has no term. {limited}"
    if "reserves" not in section and "cash_values" not in section:
        unused["durations"] = f"it is for {named('reserves')} and {named('cash_values')}"
    if "margin" not in section:
        unused["risk_discount"] = f"it is for a {named('margin')}"
    return unused


def _without(section: BookSection, unused: dict[str, str]) -> BookSection:
    """A key that has no meaning here is refused in the product, and passed over at the top."""
    for key, reason in unused.items():
        if key in section.values:
            raise section.error(f"{named(key)} has no use: {reason}.", key)
    assert section.defaults
    kept = {key: value for key, value in section.defaults.values.items() if key not in unused}
    for pair in (("issue_year", "birth_year"), ("second_ages", "age_gaps"), _MODAL):
        if section.values.keys() & pair:
            kept = {key: value for key, value in kept.items() if key not in pair}
    return replace(section, defaults=replace(section.defaults, values=kept))


def read_expenses(section: BookSection) -> Expenses | None:
    given = section.raw("expenses")
    if isinstance(given, Expenses):
        return given.the_same_for_all("a book")
    if given is None:
        is_loaded = any(key in section for key in ("policy_fee", "tax", "margin", *_MODAL))
        return Expenses() if is_loaded else None
    own = section.section("expenses")
    own.allow(
        keys.EXPENSE_KEYS, dict.fromkeys(PRODUCT_KEYS, " It must come above the expenses' header.")
    )
    loadings = own.given(keys.EXPENSE_KEYS)
    with section.blamed("expenses"):
        return Expenses(**loadings)


def _reserve_basis(
    section: BookSection, key: str, known: keys.Keys, interest: Callable[[Any], Interest]
) -> ReserveBasis | None:
    given = section.raw(key)
    if given is None or given is True:
        return ReserveBasis() if given else None
    if not isinstance(given, Mapping):
        return ReserveBasis(options={"method": section.get(key, known["method"].parse)})
    own = section.section(key)
    own.allow(("interest", *known))
    return ReserveBasis(own.optional("interest", interest), own.given(known))


def _check_contract(section: BookSection, product: Product) -> None:
    kind = PRODUCTS[product.kind]
    if not any(product.benefits.values()):
        benefits = ", ".join(str(named(name)) for name in BENEFITS)
        raise section.error(f"it pays nothing. Give one of {benefits}.", "kind")
    if LIFE in product.terms and (kind.term == "needed" or MATURITY in product.benefits):
        fault = 'cannot be "life"' if "terms" in section else "is missing"
        needs = f"{default_name(kind)} needs years, as in 10, 20"
        raise section.error(f"{named('terms')} {fault}: {needs}.", "terms")


def _check_money(section: BookSection, product: Product) -> None:
    """Money that does not grow with the sum makes a rate per 1,000 depend on the sum."""
    costs = product.expenses or Expenses()
    fixed = [
        name
        for name, field in keys.EXPENSE_KEYS.items()
        if field.parse.is_money and np.any(getattr(costs, name))
    ]
    if product.cash_values and product.cash_values.options.get("charge"):
        fixed.append("charge")
    if fixed and not product.bands:
        raise section.error(
            f"{named(fixed[0])} is money, so a rate per 1,000 depends on the sum. Say which "
            f"sums to price with {named('bands')}, as in 100000."
        )
    modal = _MODAL["modal_factors" in section]
    if product.modal_loadings.get(1):
        raise section.error(f"{modal} are on the annual rate, which has none.", modal)
    if product.modal_loadings and (missing := set(product.modes) - {1, *product.modal_loadings}):
        mode = mode_name(min(missing))
        raise section.error(f"{modal} has no share for {mode}.", modal)


def _check_lives(section: BookSection, product: Product) -> None:
    def require_one(first: str, second: str, why: str) -> None:
        if (first in section) == (second in section):
            raise section.error(f"{why}: give either {named(first)} or {named(second)}.")

    if product.couple:
        require_one("second_ages", "age_gaps", "there are two lives")
    if product.couple.get("status") == "joint_and_survivor":
        section.get("share", Share())
    for risk_class in product.classes:
        ages: dict[str, Any] = {
            "ages": product.ages_for(risk_class),
            "second_ages": product.second_ages,
        }
        for key, life in zip(ages, risk_class.lives.values(), strict=False):
            table = life.table
            if life.needs_birth_year:
                require_one("issue_year", "birth_year", f'"{table.name}" is generational')
            low, high = life.issue_ages[0], life.issue_ages[-1]
            if outside := [age for age in ages[key] if not low <= age <= high]:
                hint = " A class may have narrower ages of its own." * (len(product.classes) > 1)
                rule = f'must be from {low} to {high} on "{table.name}"'
                message = f"{named(key)} {rule}, but one is {outside[0]}.{hint}"
                raise section.error(message, key, also=["table"])
