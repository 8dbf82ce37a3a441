"""From a TOML file, or from a basis and keywords, to a checked book."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from commute.basis.basis import Basis
from commute.books.book import BENEFITS, FORMAT, Product, RateBook
from commute.books.classes import CLASS_KEYS, ClassReader
from commute.books.document import Section, parse_document
from commute.books.products import PRODUCT_KEYS, SHARED_KEYS, read_product
from commute.errors import CommuteWarning, InputError, warn
from commute.mortality.two_lives import TwoLives
from commute.parsing import spelling
from commute.spreadsheets.input_files import decode, detect_encoding
from commute.spreadsheets.output import PathLike

MOST_BYTES = 1_000_000
MOST_PRODUCTS = 200

_HEAD_KEYS = ("format", "title", "notes")
_TOP_KEYS = (*_HEAD_KEYS, "class", "product", *CLASS_KEYS, *SHARED_KEYS)
_AT_THE_TOP = dict.fromkeys(_HEAD_KEYS, " It belongs at the top, above the first header.")
_IN_A_PRODUCT = dict.fromkeys(PRODUCT_KEYS, " It belongs in a [[product]], or at the top.")
_IN_A_CLASS = dict.fromkeys(CLASS_KEYS, " It belongs in a [[class]], or at the top.")
_OTHER_WORDS = {
    word: f' Did you mean "{key}"?'
    for key, words in {
        "bands": "sum_assured sum sums",
        "modes": "premium_frequency frequency",
        "kind": "type",
        "format": "version",
        "policy_fee": "fee",
        "interest": "rate i",
    }.items()
    for word in words.split()
}


def read_book(path: PathLike, **changes: Any) -> RateBook:
    """The book in a file. Each of `changes` replaces that key throughout."""
    file = Path(os.path.expanduser(path))
    data = _bytes(file)
    top = parse_document(_text(data, file.name), file.name)
    _check_format(top)
    book = _book(_changed(top, changes), file.absolute().parent, file.stem)
    inputs = (str(file), *book.inputs)
    changed = tuple(key for key, value in changes.items() if value is not None)
    checksum = sha256(data).hexdigest()
    return replace(book, file=file, checksum=checksum, inputs=inputs, changes=changed)


def book_from_mapping(values: Mapping[str, Any], **changes: Any) -> RateBook:
    """The book whose TOML would give these values. Paths are from the working folder."""
    top = Section(values)
    if "format" in top:
        _check_format(top)
    return _book(_changed(top, changes), None, "Premium rates")


def book_on_basis(basis: Basis, product: object = None, **keys: Any) -> RateBook:
    """A book of one class, with a product for each kind in `product`."""
    if product is None:
        raise InputError(f"product is missing: one of {', '.join(BENEFITS)}.")
    kinds = Section({"product": product}).get(
        "product", lambda value: [spelling.one_of(kind, BENEFITS) for kind in spelling.items(value)]
    )
    top, own = _from_basis(basis), {}
    for key, value in keys.items():
        if key in ("title", "notes", "rating"):
            top[key] = value
        elif key == "second_rating" and "second" in top:
            top["second"]["rating"] = value
        elif value is not None:
            own[key] = value
    top = {key: value for key, value in top.items() if value is not None}
    Section(own).allow([key for key in PRODUCT_KEYS if key != "kind"], _OTHER_WORDS)
    # With several kinds, each takes the keys that it has a use for.
    shared, own = (own, {}) if len(kinds) > 1 else ({}, own)
    return book_from_mapping(top | shared | {"product": [{"kind": k, **own} for k in kinds]})


def _from_basis(basis: Basis) -> dict[str, Any]:
    table = basis.table
    top = {"table": table, "interest": basis.interest, "fractional": basis.fractional}
    if not isinstance(table, TwoLives):
        return top
    couple = {"status": table.status, "common_shock": table.common_shock}
    if table.status == "joint_and_survivor":
        couple |= {"share": table.share, "reduces_on": table.reduces_on}
    return top | couple | {"table": table.first, "second": {"table": table.second}}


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


def _check_format(top: Section) -> None:
    if "format" not in top:
        raise top.error(f"a rate book starts with the line format = {FORMAT}.")
    if top.get("format", lambda value: spelling.whole(value, 1, 1000)) > FORMAT:
        raise top.error(
            f"this book is in format {top.raw('format')}, but this version of commute reads only "
            f"up to format {FORMAT}. Upgrade commute.",
            "format",
        )


def _changed(top: Section, changes: Mapping[str, Any]) -> Section:
    changes = {key: value for key, value in changes.items() if value is not None}
    Section(changes).allow(("title", "notes", *SHARED_KEYS), _OTHER_WORDS)
    products = [
        {key: value for key, value in product.values.items() if key not in changes}
        for product in top.sections("product", MOST_PRODUCTS)
    ]
    lines = {path: line for path, line in top.lines.items() if path[0] not in changes}
    return replace(top, values={**top.values, **changes, "product": products}, lines=lines)


def _book(top: Section, folder: Path | None, title: str) -> RateBook:
    top.allow(
        _TOP_KEYS, _OTHER_WORDS | dict.fromkeys(("name", "kind"), " It belongs in a [[product]].")
    )
    head = top.given({"title": spelling.name, "notes": lambda value: spelling.text(value, 2000)})
    reader = ClassReader(folder)
    classes = reader.classes(top, _AT_THE_TOP | _IN_A_PRODUCT)
    defaults = replace(top, values={k: v for k, v in top.values.items() if k in SHARED_KEYS})
    products: dict[str, Product] = {}
    idle = {key: "" for key, value in defaults.values.items() if value is not False}
    for section in top.sections("product", MOST_PRODUCTS):
        section.allow(PRODUCT_KEYS, _AT_THE_TOP | _IN_A_CLASS | _OTHER_WORDS)
        product, unused = read_product(replace(section, defaults=defaults), classes)
        idle = {key: unused[key] for key in idle if key in unused}
        if product.name in products:
            raise section.error(f'an earlier product is also called "{product.name}".', "name")
        products[product.name] = replace(product, place=section.place())
    if not products:
        raise top.error("there is no [[product]].")
    for key, reason in idle.items():
        raise top.error(f"{key} has no use in any product: {reason}.", key)
    head.setdefault("title", title)
    return RateBook(products=tuple(products.values()), inputs=tuple(reader.inputs), **head)
