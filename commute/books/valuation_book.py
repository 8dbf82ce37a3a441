"""A book as a valuation reads it: which rows are in which class, and what each product assumes."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

from commute.books import keys
from commute.books.book import RiskClass
from commute.books.curves import read_interest
from commute.books.read_book import (
    CLASS_KEYS,
    HEAD_KEYS,
    MOST_CLASSES,
    MOST_PRODUCTS,
    SHARED_KEYS,
    ClassReader,
    check_format,
    chosen_classes,
    open_book,
    read_expenses,
)
from commute.books.toml_sections import BookSection
from commute.contracts.products import ANNUITY, BENEFITS, ENTRY, NO_TIME, PRODUCTS, ProductKind
from commute.errors import InputError
from commute.parsing.fields import ANNUITIES, IN_FORCE, PENSION, POLICY, RESERVE, fields_of
from commute.parsing.spelling import Name, Text, is_list, must
from commute.parsing.usual_codes import code_key
from commute.spreadsheets.output import PathLike

# What a draft writes where it has no guess.
UNDECIDED = "?"
# The setting that `retirement_age = false` gives: the pension has started, at whatever age.
IN_PAYMENT = "in_payment"
_RANGE = re.compile(
    r"(?P<low>\d+(?:\.\d+)?)? ?(?:-|–|\.\.|to) ?(?P<high>\d+(?:\.\d+)?)?|(?P<least>\d+) ?\+"
)
# A rate book has other meanings for these keys.
_NOT_ROW_KEYS = (
    *BENEFITS,
    ENTRY,
    "rating",
    "second_rating",
    "birth_year",
    "age",
    "duration",
    "premium",
)
# The fields that a book may set for the rows that leave them blank.
ROW_KEYS = {
    name: own
    for name, own in fields_of(POLICY, PENSION, RESERVE).items()
    if name not in _NOT_ROW_KEYS
} | {"age_gap": fields_of(IN_FORCE)["age_gap"]}
# What a rate book offers in several ways, and a policy has in one; and the way that needs no word.
_OFFERED = {
    "terms": ("term", None),
    "premium_terms": ("premium_term", None),
    "deferrals": ("deferral", NO_TIME),
    "modes": ("premium_frequency", 1),
}
_SETTINGS = (*SHARED_KEYS, *ROW_KEYS)
_MAY_BE_OFF = (*SHARED_KEYS, "retirement_age", "revaluation", "increase")


@dataclass(frozen=True)
class Condition:
    """One entry of a class's `when`: any of some values, or within any of some ranges."""

    values: tuple[object, ...]
    ranges: tuple[tuple[float, float], ...]
    text: str


@dataclass(frozen=True, eq=False)
class ValuedClass:
    """`settings` are the keys that it sets, parsed."""

    lives: RiskClass
    when: Mapping[str, Condition]
    settings: Mapping[str, Any]

    @property
    def name(self) -> str:
        return self.lives.name


@dataclass(frozen=True, eq=False)
class ValuedProduct:
    """`codes` are as `code_key` gives them, and `classes` are names; none means all."""

    name: str
    kind: ProductKind
    codes: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class ValuationBook:
    """`options` are those of `value_portfolio` that the book gives, and `name` is its file's."""

    classes: tuple[ValuedClass, ...]
    products: tuple[ValuedProduct, ...]
    settings: Mapping[str, Any]
    options: Mapping[str, Any]
    title: str = ""
    notes: str = ""
    name: str = ""
    checksum: str = ""
    inputs: tuple[str, ...] = ()

    @property
    def all_settings(self) -> list[Mapping[str, Any]]:
        parts: tuple[ValuedClass | ValuedProduct, ...] = (*self.products, *self.classes)
        return [self.settings, *(part.settings for part in parts)]

    def settings_for(self, product: ValuedProduct, risk_class: ValuedClass) -> dict[str, Any]:
        """A class's key wins over a product's, and that over the top's. None turns a key off."""
        shared = {
            key: value
            for key, value in self.settings.items()
            if _suits(key, product.kind) or key in product.settings
        }
        own = {key: v for key, v in risk_class.settings.items() if _suits(key, product.kind)}
        found = {**shared, **product.settings, **own}
        # A reserve's own rate of interest comes before that of the premiums, but not the class's.
        if "interest" not in own and found.get("reserve_interest"):
            found["interest"] = found["reserve_interest"]
        return {key: value for key, value in found.items() if value is not None}


def _suits(key: str, kind: ProductKind) -> bool:
    """Whether a key that is meant for all products has a meaning for this kind."""
    if key in BENEFITS:
        return key in (kind.benefits or BENEFITS)
    if key in ("lapses", "bonus", "riders"):
        return kind.name != "pension"
    if key in ("waiting", "longest"):
        return kind.needs_states or not kind.benefits
    if key == "timing":
        return ANNUITY in (kind.benefits or BENEFITS) or kind.is_annuity
    if key == "term":
        return kind.term != "forbidden"
    if key in (*fields_of(PENSION), "age_gap"):
        return kind.name == "pension"
    is_for_annuities = key in ROW_KEYS and ROW_KEYS[key].only_for == ANNUITIES
    return not is_for_annuities or kind.is_annuity or not kind.benefits


def is_book(basis: object) -> bool:
    """Whether this stands for a book, and not for a basis or for bases by class."""
    if isinstance(basis, Mapping):
        return not basis.keys().isdisjoint(("format", "table", "class", "product", "interest"))
    is_path = isinstance(basis, str) and (basis.lower().endswith(".toml") or os.path.isfile(basis))
    return is_path or isinstance(basis, os.PathLike | ValuationBook)


def read_valuation_book(
    source: PathLike | Mapping[str, Any], is_dated: bool = False
) -> ValuationBook:
    """The book in a file or a mapping. `is_dated` says that the run has a valuation date."""
    folder, checksum, inputs = None, "", []
    if isinstance(source, Mapping):
        top = BookSection(source)
        if "format" in top:
            check_format(top)
    else:
        file = Path(os.path.expanduser(source))
        (top, checksum), folder, inputs = open_book(file), file.absolute().parent, [str(file)]
    _require_decided(top)
    top.allow((*HEAD_KEYS, "class", "product", *CLASS_KEYS, *_SETTINGS, *keys.READING_KEYS))
    reader = ClassReader(folder)
    start = "valuation" if is_dated or "valuation_date" in top else "issue"
    settings = partial(_settings, interest=partial(read_interest, path_of=reader.file, start=start))
    lives = reader.classes(top, {}, also=("when", *_SETTINGS))
    sections = list(top.sections("class", MOST_CLASSES))
    classes = [
        ValuedClass(own, _when(section), settings(section))
        for own, section in zip(lives.values(), sections, strict=False)
    ]
    products = [
        replace(_product(section, top, lives), settings=settings(section))
        for section in top.sections("product", MOST_PRODUCTS)
    ]
    _require_distinct(top, products)
    shared = settings(top)
    return ValuationBook(
        tuple(classes or [ValuedClass(lives[""], {}, {})]),
        tuple(products),
        shared,
        {key: top.raw(key) for key in keys.READING_KEYS if key in top},
        top.optional("title", Name()) or "",
        top.optional("notes", Text(2000)) or "",
        top.file,
        checksum,
        (*inputs, *reader.inputs),
    )


def _require_decided(top: BookSection) -> None:
    def undecided(value: object, path: tuple[Any, ...]) -> list[str]:
        if isinstance(value, str):
            lines = (top.lines.get(path[:n]) for n in range(len(path), 0, -1))
            line = next(filter(None, lines), 0)
            name = ".".join(str(part) for part in path if isinstance(part, str))
            return [f"  {f'line {line}: ' * bool(line)}{name}"] * (value == UNDECIDED)
        parts = enumerate(value) if isinstance(value, list) else ()
        within = value.items() if isinstance(value, Mapping) else parts
        return [found for key, own in within for found in undecided(own, (*path, key))]

    if found := undecided(top.values, ()):
        heading = f'{top.file or "The book"} still has "{UNDECIDED}" where it needs a value:'
        raise InputError("\n".join([heading, *found]))


def _settings(section: BookSection, interest: Any) -> dict[str, Any]:
    """The keys of one section that bear on a policy's value. `false` gives None."""
    off = [key for key in _MAY_BE_OFF if section.raw(key) is False]
    on = replace(section, values={k: v for k, v in section.values.items() if k not in off})
    found: dict[str, Any] = dict.fromkeys(off)
    if "retirement_age" in section:
        found[IN_PAYMENT] = "retirement_age" in off or None
    for key, (name, usual) in _OFFERED.items():
        offered: tuple[Any, ...] = on.optional(key, keys.OFFER_KEYS[key].parse) or ()
        if key in on:
            found[name] = offered[0] if len(offered) == 1 else None
            found[f"needs_{name}"] = (len(offered) > 1 and usual not in offered) or None
    if "reserves" in section:
        found |= _reserve_settings(on, interest)
    if "interest" in on:
        found["interest"] = on.get("interest", interest)
    if "expenses" in on:
        found["expenses"] = read_expenses(on)
    of_basis = {key: keys.OFFER_KEYS[key] for key in ("fractional", "lapses")}
    return found | on.given(ROW_KEYS | keys.BENEFIT_KEYS | keys.COUPLE_KEYS | of_basis)


def _reserve_settings(section: BookSection, interest: Any) -> dict[str, Any]:
    """The basis of a rate book's reserve factors is that of the valuation too."""
    given = section.raw("reserves")
    if given is None or given is True:
        return {"reserve_interest": None}
    if not isinstance(given, Mapping):
        method = section.get("reserves", ROW_KEYS["method"].parse)
        return {"reserve_interest": None, "method": method}
    own = section.section("reserves")
    own.allow(("interest", *keys.RESERVE_KEYS))
    return {"reserve_interest": own.optional("interest", interest), **own.given(keys.RESERVE_KEYS)}


def _when(section: BookSection) -> dict[str, Condition]:
    if "when" not in section:
        return {}
    when = section.section("when")
    return {name: when.get(name, _condition) for name in when.values}


def _condition(given: Any) -> Condition:
    """A value, a range with both its ends, or a list of them.

    >>> _condition(["2009-2016", "2020-"]).ranges
    ((2009.0, 2016.0), (2020.0, inf))
    """
    listed = list(given) if is_list(given) else [given]
    if not listed or not all(isinstance(one, str | int | float) for one in listed):
        raise must('a value, a list, or a range such as "2009-2016" or "2017-"', given)
    ranges = []
    for found in filter(None, (_RANGE.fullmatch(str(one).strip()) for one in listed)):
        if low := found["low"] or found["least"] or (found["high"] and "-inf"):
            ranges.append((float(low), float(found["high"] or inf)))
    if any(low > high for low, high in ranges):
        raise must("a range from its lower end to its higher", given)
    return Condition(tuple(listed), tuple(ranges), " or ".join(map(str, listed)))


def _product(
    section: BookSection, top: BookSection, classes: Mapping[str, RiskClass]
) -> ValuedProduct:
    section.allow(("name", "kind", "codes", *_SETTINGS))
    kind = PRODUCTS[section.get("kind", keys.CONTRACT["product"].parse)]
    for key in section.values:
        if not _suits(key, kind):
            raise section.error(f'{key} has no use: it is not for kind "{kind.name}".', key)
    named = section if "classes" in section else top
    chosen = named.raw("classes") and named.get("classes", lambda v: chosen_classes(v, classes))
    return ValuedProduct(
        section.optional("name", Name()) or kind.name,
        kind,
        section.optional("codes", _codes) or (),
        tuple(one.name for one in chosen or ()),
    )


def _codes(given: Any) -> tuple[str, ...]:
    listed = list(given) if is_list(given) else [given]
    if not all(isinstance(code, str | int) for code in listed):
        raise must('a list of codes, as in ["WL", "WL2"]', given)
    return tuple(map(code_key, listed))


def _require_distinct(top: BookSection, products: list[ValuedProduct]) -> None:
    names: set[str] = set()
    codes: dict[str, str] = {}
    for product, section in zip(products, top.sections("product", MOST_PRODUCTS), strict=True):
        if product.name in names or product.name == "total":
            raise section.error(f'the name "{product.name}" is taken.', "name")
        names.add(product.name)
        for code in product.codes:
            if codes.setdefault(code, product.name) != product.name:
                raise section.error(f'"{codes[code]}" has the code "{code}" too.', "codes")
