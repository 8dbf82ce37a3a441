"""Rewrite the generated parts of docs/reference, from docstrings and the table of fields.

python scripts/build_reference.py

A part lies between the lines <!-- generated:NAME --> and <!-- /generated -->. A test fails when one
is stale.
"""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from itertools import groupby
from pathlib import Path
from typing import Any

from typer.main import get_command

import commute as cm
from commute.books.keys import OFFER_KEYS
from commute.cli.app import app
from commute.cli.flags import flag_of
from commute.contracts.products import PRODUCTS
from commute.parsing.fields import FIELDS, Field
from commute.parsing.spelling import OneOf, Switch

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "reference"

# The public interface, by part of the reference.
INTERFACE = {
    "files": "load_table read_table read_decrements read_scale list_tables write_table Source",
    "tables": "Table LifeTable SelectTable CohortTable ImprovementScale Law Makeham Gompertz "
    "DeMoivre ConstantForce Weibull",
    "two-lives": "joint_life last_survivor reversionary joint_and_survivor",
    "decrements": "DecrementTable",
    "states": "MultiState",
    "basis": "Basis Interest Arithmetic Geometric",
    "contracts": "Policy Bonus Expenses ByPolicy age_at",
    "premiums": "single_premium net_premium gross_premium zillmer_premium written_premium round_to "
    "sum_assured_for",
    "reserves": "reserve unearned_premium premium_split net_amount_at_risk schedule cash_flows "
    "sensitivities cash_value paid_up_sum extended_term",
    "profit": "asset_shares profit_test premium_for_margin",
    "risk": "present_value loss RandomVariable Total percentile_premium",
    "identities": "identities",
    "rate-sheet": "rate_sheet",
    "portfolio": "value_portfolio portfolio_totals portfolio_cash_flows portfolio_sensitivities "
    "value_portfolio_file",
    "explain": "explain",
    "live": "write_live_columns write_live_rates",
    "plot": "plot",
    "errors": "CommuteError InputError TableError CommuteWarning OpenTableWarning PastTableWarning",
}
# Those of their members that are public. The others serve the package itself.
MEMBERS = {
    "Table": "q survival death_probability life_expectancy with_lapses to_frame named",
    "LifeTable": "from_qx from_lx from_frame from_law scaled shifted with_extra_force blended "
    "followed_by closed extended improved",
    "CohortTable": "cohort period",
    "Law": "from_force from_survival",
    "DecrementTable": "from_rates from_independent from_counts from_forces independent_rates "
    "scaled closed",
    "MultiState": "from_forces from_probabilities probability scaled",
    "Basis": "insurance endowment pure_endowment annuity columns columns_for to_frame",
    "Interest": "from_force from_discount from_nominal from_spot_rates from_forward_rates "
    "from_segment_rates from_function nominal nominal_discount discount",
    "Policy": " ".join(kind.constructor.__name__ for kind in PRODUCTS.values() if kind.benefits),
    "RandomVariable": "mean var std moment cdf ppf at_death total",
    "Total": "exceeds fund",
    "identities": " ".join(cm.identities.__all__),
    "plot": "mortality rates reserves states",
}
# Users get these from a method or a function, so their own arguments are not public.
_NOT_CALLED = ("Table", "LifeTable", "DecrementTable", "MultiState", "Law", "RandomVariable")

_PART = re.compile(r"(<!-- generated:(\S+) -->\n).*?(<!-- /generated -->)", re.DOTALL)
_DEFINITION = re.compile(r"^(\w+(?:, \w+)*) {2,}", re.MULTILINE)


def resolved(name: str) -> Any:
    return reduce(getattr, name.split("."), cm)


def arguments(name: str) -> str:
    """The arguments and their defaults, or nothing for what is not called."""
    found = resolved(name)
    is_error = inspect.isclass(found) and issubclass(found, Exception)
    if is_error or name in _NOT_CALLED or not callable(found):
        return ""
    given = inspect.signature(found).parameters.values()
    plain = [one.replace(annotation=one.empty) for one in given if one.name != "self"]
    return str(inspect.Signature(plain)).replace("'", '"')


def filled(text: str, bullet: str = "") -> str:
    """One paragraph, in which nothing outside a code span passes for Markdown."""
    pieces = " ".join(text.split()).split("`")
    pieces[::2] = [re.sub(r"[*]|_(?=\[)", r"\\\g<0>", piece) for piece in pieces[::2]]
    # A line that began with a sign would start a list.
    joined = re.sub(r" ([-+>]|\d+\.) ", "\0\\1 ", "`".join(pieces))
    lines = textwrap.fill(
        joined,
        100,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )
    return lines.replace("\0", " ")


def paragraphs(docstring: str | None) -> Iterator[str]:
    """A docstring with its aligned arguments as a list. Its examples are left to `help`."""
    for block in (docstring or "").split("\n\n"):
        prose, *defined = _DEFINITION.split(block.partition(">>>")[0])
        if prose.strip():
            yield filled(prose)
        if defined:
            pairs = zip(defined[::2], defined[1::2], strict=True)
            yield "\n".join(filled(f"`{names}`: {text}", "- ") for names, text in pairs)


def python_names(names: str) -> Iterator[str]:
    for name in names.split():
        yield f"### {name}"
        if given := arguments(name):
            yield f"`cm.{name}{given}`"
        yield from paragraphs(inspect.getdoc(resolved(name)))
        for member in (f"{name}.{own}" for own in MEMBERS.get(name, "").split()):
            first, *rest = paragraphs(inspect.getdoc(resolved(member)))
            yield f"**`{member}{arguments(member)}`**<br>\n{first}"
            yield from rest


def _code(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def field_line(field: Field) -> str:
    others = [*field.aliases, *(flag.lstrip("/") for flag in field.flags)]
    notes = [_code(others)] * bool(others)
    if field.in_books and field.in_books != field.name:
        notes.append(f"rate books: `{field.in_books}`")
    name = f"`{field.name}`" + "†" * field.on_request + f" ({'; '.join(notes)})" * bool(notes)
    sentences = [field.help]
    if isinstance(field.parse, OneOf):
        sentences.append(f"{_code(field.parse.words)}.")
    if field.default and not isinstance(field.parse, Switch):
        sentences.append(f"Default: {field.parse.show(field.default)}.")
    return filled(f"{name}: {' '.join(sentences)}", "- ")


def fields() -> Iterator[str]:
    subjects = list(dict.fromkeys(field.subject for field in FIELDS))
    ordered = sorted(FIELDS, key=lambda field: subjects.index(field.subject))
    for subject, own in groupby(ordered, lambda field: field.subject):
        yield f"### {subject}"
        yield "\n".join(map(field_line, own))


def offer_keys() -> Iterator[str]:
    yield "\n".join(field_line(key) for key in OFFER_KEYS.values() if key not in FIELDS)


def product_aliases() -> Iterator[str]:
    kinds = (kind for kind in PRODUCTS.values() if kind.aliases)
    yield "\n".join(filled(f"`{kind.name}`: {_code(kind.aliases)}", "- ") for kind in kinds)


def commands() -> Iterator[str]:
    """Each command, with those of its flags that are neither fields nor keys of a book."""
    known = {flag_of(field.name) for field in (*FIELDS, *OFFER_KEYS.values())}
    group: Any = get_command(app)
    for name, command in group.commands.items():
        flags = [one for one in command.params if one.opts[0].startswith("-")]
        operands = [one.name.upper() for one in command.params if one not in flags]
        yield " ".join(["### commute", name, *operands])
        yield from paragraphs(inspect.cleandoc(command.help))
        own = [flag for flag in flags if known.isdisjoint(flag.opts)]
        known |= {spelling for flag in own for spelling in flag.opts if "second" in spelling}
        if own:
            yield "\n".join(filled(f"{_code(flag.opts)}: {flag.help}", "- ") for flag in own)


PARTS: dict[str, Callable[[], Iterator[str]]] = {
    **{part: partial(python_names, names) for part, names in INTERFACE.items()},
    "fields": fields,
    "offer-keys": offer_keys,
    "product-aliases": product_aliases,
    "commands": commands,
}


def parts_of(page: str) -> list[str]:
    return [found[2] for found in _PART.finditer(page)]


def refreshed(page: str) -> str:
    """The text of a page, with its generated parts as the code has them now."""
    return _PART.sub(
        lambda old: "\n".join([old[1], "\n\n".join(PARTS[old[2]]()), "", old[3]]), page
    )


def main() -> None:
    for path in sorted(FOLDER.glob("*.md")):
        old = path.read_text(encoding="utf-8")
        if (new := refreshed(old)) != old:
            path.write_text(new, encoding="utf-8", newline="\n")
            print(f"Wrote {path}")


if __name__ == "__main__":
    main()
