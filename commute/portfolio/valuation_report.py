"""The report of a run: how the file was read, its totals, and every assumption."""

from __future__ import annotations

import codecs
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from commute.basis.basis import Basis
from commute.books import keys
from commute.books.valuation_book import IN_PAYMENT, ROW_KEYS, ValuationBook
from commute.books.wording import (
    FRACTIONAL_RULES,
    METHOD_NAMES,
    Fact,
    capital,
    default_rule,
    every_exit,
    expense_facts,
    interest_in_full,
    likely_cause,
    mortality,
    reserve_phrases,
    table_facts,
)
from commute.contracts.expenses import NO_EXPENSES, Expenses
from commute.contracts.products import DEATH, PRODUCTS
from commute.errors import Mention, worded
from commute.mortality.dates import BIRTHDAYS
from commute.parsing.fields import RESERVE, respelt
from commute.parsing.spelling import Multiple
from commute.portfolio.row_classes import Assumptions
from commute.portfolio.row_dates import SPANS
from commute.portfolio.run_options import RunOptions, column_field, table_of
from commute.portfolio.running_totals import ENDED, IN_FORCE, MATURED
from commute.portfolio.valuer import Valuer
from commute.spreadsheets.batches import RecordFile
from commute.spreadsheets.house_style import decimals

# How many lines a summary gives to one assumption.
_NAMED = 6


def in_report(text: str) -> str:
    """A note with its fields in words. On the terminal they keep the names that flags take."""
    return respelt(text, lambda name: name.replace("_", " "))


def reading_notes(
    source: RecordFile, valuer: Valuer, rows: int, valued: int, rejected: int
) -> dict[str, str]:
    options, reader, plan = valuer.options, valuer.reader, valuer.plan
    used = [use if use == header else f'{use} ("{header}")' for header, use in plan.uses().items()]
    notes = {"Policies": source.name, "Columns": ", ".join(used)}
    unread = [header for header in source.headers if header not in plan.uses()]
    if unread:
        notes["Not read"] = ", ".join(f'"{header[:60]}"' for header in unread[:200])
        notes["Not read"] += f" and {len(unread) - 200:,} more" * (len(unread) > 200)
    if not codecs.lookup(source.style.encoding).name.startswith("utf"):
        notes["Encoding"] = source.style.encoding
    if reader.numbers.mark == ",":
        notes["Decimal mark"] = "comma"
    if order := reader.dates.reader.order_used:
        notes["Dates"] = "day first" if order == "dmy" else "month first"
    for span in reader.dates.spans:
        rule = options.birthday_for(span)
        day = "anniversary" if span == "duration" else "birthday"
        counted = "exact" if rule == "exact" else f"by {rule} {day}"
        start, end = (options.defaults.get(name, name) for name in SPANS[span])
        where = "" if span in reader.dates.worked_out else "where blank, "
        notes[span.replace("_", " ").capitalize()] = f"{where}from {start} to {end}, {counted}"
    if "age" in reader.dates.spans and (
        others := _birthdays_of_tables(options) - {options.age_basis}
    ):
        notes["Age"] += worded(
            f" (but the table is by age {min(others)} birthday: see {Mention('age_basis')})"
        )
    if "duration" in reader.dates.worked_out and "Duration" not in notes:
        by_year = "issue_year" in plan.given and "valuation_date" in plan.given
        notes["Duration"] = "from the middle of issue_year" if by_year else "attained_age less age"
    used_bases = [own.basis for own in valuer.used if isinstance(own.basis, Basis)]
    if curves := {str(basis.interest) for basis in used_bases if not basis.interest.is_flat}:
        notes["Curve"] = "interest is " + ", or ".join(sorted(curves))
    for (label, text), count in valuer.notes.items():
        notes[label] = f"{worded(text)} ({count:,} row{'s' * (count > 1)})"
    if "interest" in reader.positions:
        notes["Interest"] = "each row's own, where it has one"
    if approximation := options.defaults.get("approximation"):
        notes["Reserves"] = f"{approximation}, in place of the exact value"
    if causes := list(valuer.exits):
        notes["Exits"] = (
            f"{every_exit(causes)} To pay it on one cause only, give the amount in a column "
            f'headed "{DEATH}:{likely_cause(causes)}".'
        )
    notes["Rows"] = f"{rows:,} read, {valued:,} valued, {rejected:,} rejected"
    if (by_state := valuer.totals.rows)[IN_FORCE] < valued:
        states = (f"{by_state[state]:,} {state}" for state in (IN_FORCE, MATURED, ENDED))
        notes["Of those valued"] = ", ".join(states)
    return notes


def _birthdays_of_tables(options: RunOptions) -> set[str]:
    """How the tables count ages, where their sources say."""
    described = " ".join(f"{table.name} {table.source}" for table in options.tables).lower()
    return {rule for rule in BIRTHDAYS if f"age {rule} birthday" in described}


def number_formats(valuer: Valuer, headers: list[str]) -> dict[int, str]:
    """Excel's format for the columns that hold money or a worked-out time, by position."""
    options, positions = valuer.options, valuer.reader.positions
    formats = {
        at: decimals(2) for field, at in positions.items() if column_field(field).parse.is_money
    }
    for at, name in enumerate(valuer.added.values(), len(headers) - len(valuer.added)):
        if name not in SPANS:
            formats[at] = decimals(2)
        elif options.birthday_for(name) == "exact":
            formats[at] = decimals(4)
    return formats


def bridge_to_reserve(
    valuer: Valuer, value: float, label: str = "present value of the cash flows"
) -> pd.DataFrame:
    """Cash flows and sensitivities are on the net or gross valuation. The method adds the rest."""
    reserve = float(valuer.totals.by_product()["reserve"].iloc[-1])
    lines = {label: value}
    if abs(reserve - value) > max(1e-8 * abs(value), 1e-6):
        lines["method, floor and approximation"] = reserve - value
    return pd.DataFrame({"amount": lines | {"total reserve": reserve}}).rename_axis("item")


def basis_in_brief(valuer: Valuer) -> Iterator[Fact]:
    """The assumptions that the rows were valued on, in a few lines."""
    options, used = valuer.options, valuer.used
    yield "Mortality", _who_has({own: _life(own, 0) for own in used})
    if couples := [own for own in used if table_of(own.basis).has_two_lives]:
        yield "Second life", _who_has({own: _life(own, 1) for own in couples})
    rates = {own: str(own.basis.interest) for own in used if isinstance(own.basis, Basis)}
    each = ["each policy's own"] * ("interest" in valuer.plan.given)
    yield "Interest", capital(", or else: ".join([*each, *filter(None, [_who_has(rates)])]))
    if options.has_reserves:
        methods = {own: _method({**options.defaults, **own.settings}) for own in used}
        own_method = "Each policy's own, or else: " * ("method" in options.columns)
        yield "Method", own_method + capital(_who_has(methods, by_product=True))
    costs = {
        own: "; ".join(text for _, text in expense_facts(own.expenses or NO_EXPENSES))
        for own in used
    }
    yield "Expenses", _who_has(costs, by_product=True)


def _life(own: Assumptions, place: int) -> str:
    name, rating = table_of(own.basis).each_life[place].name, own.ratings[place]
    return name if rating == 1 else f"{Multiple().show(rating)} of {name}"


def _method(settings: Mapping[str, Any]) -> str:
    return ", ".join([METHOD_NAMES[settings["method"]], *reserve_phrases(settings)])


def _who_has(texts: Mapping[Assumptions, str], by_product: bool = False) -> str:
    """One text; or a line for each, with the products, the classes or the pairs that have it."""
    if len(set(texts.values())) < 2:
        return next(iter(texts.values()), "")
    products = [own.product.replace("_", " ") for own in texts]
    classes = [own.class_name for own in texts]
    pairs = [f"{p} ({c})" if c else p for p, c in zip(products, classes, strict=True)]

    def decides(names: list[str]) -> bool:
        return len(set(zip(names, texts.values(), strict=True))) == len(set(names))

    likely = (products, classes) if by_product else (classes, products)
    # None of them need decide a spouse's table, which goes by the spouse's own sex.
    chosen = next(filter(decides, (*likely, pairs)), classes)
    holders: dict[str, set[str]] = {}
    for name, text in zip(chosen, texts.values(), strict=True):
        holders.setdefault(text, set()).add(name)
    lines = sorted(
        f"{capital('; '.join(sorted(own)))}: {text}".removeprefix(": ")
        for text, own in holders.items()
    )
    more = [f"and {len(lines) - _NAMED} more, on the sheet Basis"] * (len(lines) > _NAMED)
    return "\n".join([*lines[:_NAMED], *more])


def _book_facts(book: ValuationBook, used: Iterable[Assumptions]) -> Iterator[Fact]:
    lapsing = [own for own in used if table_of(own.basis).lapses]
    if book.name:
        yield "Book", f"{book.name}, SHA-256 {book.checksum}"
    yield from _setting_facts(book.settings, "", bool(lapsing))
    for one in book.classes:
        of = f" ({one.name})" * bool(one.name)
        if one.when:
            yield (
                f"Class{of}",
                "; ".join(f"{in_report(name)} is {own.text}" for name, own in one.when.items()),
            )
        yield f"Table{of}", mortality(one.lives)
        yield from _setting_facts(
            one.settings, of, any(own.class_name == one.name for own in lapsing)
        )
    for product in book.products:
        codes = f", with the codes {', '.join(product.codes).upper()}" * bool(product.codes)
        classes = f", in the classes {', '.join(product.classes)}" * bool(product.classes)
        yield f"Product ({product.name})", capital(product.kind.wording) + codes + classes
        counts_lapses = any(own.product == product.name for own in lapsing)
        yield from _setting_facts(product.settings, f" ({product.name})", counts_lapses)
    lives = (life.table for one in book.classes for life in one.lives.lives.values())
    for table in {(own.name, own.checksum): own for own in lives}.values():
        yield from ((f"{label} ({table.name})", text) for label, text in table_facts(table))


def _setting_facts(settings: Mapping[str, Any], of: str, counts_lapses: bool) -> Iterator[Fact]:
    fields = keys.PLAIN_KEYS | ROW_KEYS
    for key, value in settings.items():
        if key == "expenses":
            yield from ((label + of, text) for label, text in expense_facts(value or NO_EXPENSES))
        elif key.endswith("interest") and value and key not in fields:
            yield capital(key.replace("_", " ")) + of, interest_in_full(value)
        elif key in keys.BENEFIT_KEYS and value is not None:
            shares = value if isinstance(value, Mapping) else {"": value}
            texts = (
                f"{Multiple().show(n)} of the sum{f' on {c}' * bool(c)}" for c, n in shares.items()
            )
            yield fields[key].title + of, ", ".join(texts)
        elif key in ("fractional", "method") and value:
            names = FRACTIONAL_RULES if key == "fractional" else METHOD_NAMES
            yield fields[key].title + of, capital(names[value])
        elif key == "lapses" and value is not None:
            stated = f"Under the gross method only: {fields[key].stated(value)}"
            yield fields[key].title + of, stated if counts_lapses else "Not used in this valuation"
        elif key == IN_PAYMENT and value:
            yield fields["retirement_age"].title + of, "None: the pensions are in payment"
        elif key in fields and value is not None:
            yield fields[key].title + of, capital(fields[key].parse.show(value))


def assumptions(valuer: Valuer) -> Iterator[Fact]:
    """Every assumption of a run."""
    options = valuer.options
    if (date := options.defaults.get("valuation_date")) is not None:
        yield "Valuation date", str(date)
    if options.book:
        yield from _book_facts(options.book, valuer.used)
        replaced = options.replaced & {"interest", "expenses", "fractional", *ROW_KEYS}
        if replaced:
            yield "Replaced in this run", in_report(", ".join(sorted(replaced))) + ", as follows"
        if options.interest is not None:
            yield "Interest of this run", interest_in_full(options.interest)
        if options.fractional:
            yield "Between ages", FRACTIONAL_RULES[options.fractional]
    for name, codes in options.codes.items():
        meanings = (f"{code}: {str(own).replace('_', ' ')}" for code, own in codes.items())
        yield f"Codes of {in_report(name)}", ", ".join(meanings)
    for risk_class, basis in options.bases.items():
        table, of = table_of(basis), f" ({', '.join(risk_class)})" if risk_class else ""
        yield f"Table{of}", f"{table.name}. {table.source}".rstrip(". ")
        yield f"Checksum{of}", table.checksum
        if isinstance(basis, Basis):
            yield f"Interest{of}", str(basis.interest)
        rule = basis.fractional if isinstance(basis, Basis) else options.fractional
        yield f"Between ages{of}", FRACTIONAL_RULES[rule] if rule else default_rule(table)
    yield from _expenses(options.expenses)
    if options.has_reserves and (not options.book or "method" in options.replaced):
        own = "each row's own, or else " * ("method" in options.columns)
        yield "Reserve method", capital(own + _method(options.defaults))
    for name, value in options.defaults.items():
        field = column_field(name)
        if name == "product" and options.book:
            yield "Default product", str(value)
        elif name != "valuation_date" and (field.of != RESERVE or field.in_books != ""):
            yield f"Default {name.replace('_', ' ')}", field.parse.show(value)


def _expenses(by_product: Mapping[str, Expenses]) -> Iterator[Fact]:
    if by_product.keys() == PRODUCTS.keys() and len(set(map(id, by_product.values()))) == 1:
        yield from expense_facts(next(iter(by_product.values())))
        return
    for product, expenses in by_product.items():
        yield from (
            (f"{label} ({product.replace('_', ' ')})", text)
            for label, text in expense_facts(expenses)
        )
