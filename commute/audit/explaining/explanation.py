"""An explanation: what it says of the policy and the basis, and its layout as text and HTML."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from html import escape
from math import inf
from textwrap import fill
from types import MappingProxyType
from typing import NamedTuple

from commute.basis.basis import Basis
from commute.books.wording import FRACTIONAL_RULES, expense_facts
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.parsing.fields import PENSION, POLICY, fields_of

WIDTH = 100


class Step(NamedTuple):
    """One line of the working. Its `numbers`, as they are printed, give its printed `result`."""

    meaning: str
    symbol: str
    formula: str
    numbers: str
    result: str
    value: float


class QuotedColumn(NamedTuple):
    """A commutation column, and the printed numbers that were looked up in it, by symbol."""

    name: str
    meaning: str
    numbers: tuple[tuple[str, str], ...]


@dataclass(frozen=True, repr=False)
class Explanation:
    """The working of one policy. Print it, or let a notebook show it.

    The three results are the library's own, unrounded; `gross_premium` is None without expenses.
    """

    net_premium: float
    gross_premium: float | None
    reserve: float
    duration: float
    facts: tuple[tuple[str, str], ...]
    columns: tuple[QuotedColumn, ...]
    sections: tuple[tuple[str, tuple[Step, ...]], ...]

    @property
    def looked_up(self) -> Mapping[str, float]:
        """The numbers from the columns, as they are printed, by symbol."""
        numbers = (pair for column in self.columns for pair in column.numbers)
        return MappingProxyType({symbol: float(text) for symbol, text in numbers})

    @property
    def steps(self) -> tuple[Step, ...]:
        """Every line of the working, in order."""
        return tuple(step for _, steps in self.sections for step in steps)

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _lines(self) -> Iterator[str]:
        yield from _labelled(self.facts, "")
        yield from ("", "Looked up")
        for column in self.columns:
            yield _wrapped(f"{column.name}(x) is {column.meaning}", "  ", "      ")
            yield from (f"    {symbol} = {text}" for symbol, text in column.numbers)
        for title, steps in self.sections:
            yield from ("", title)
            for step in steps:
                yield f"  {step.meaning}"
                yield from _equations(step)
        yield from ("", "Result")
        yield from _labelled(self._results(), "  ")

    def _results(self) -> tuple[tuple[str, str], ...]:
        return tuple((title, _money(steps[-1].value)) for title, steps in self.sections)

    def _repr_html_(self) -> str:
        rows = [_row(escape(label), escape(text)) for label, text in self.facts]
        rows.append(_heading("Looked up"))
        for column in self.columns:
            numbers = (f"{symbol} = {text}" for symbol, text in column.numbers)
            rows.append(_row(escape(f"{column.name}(x) is {column.meaning}"), _code(*numbers)))
        for title, steps in self.sections:
            rows.append(_heading(title))
            rows += (_row(escape(s.meaning), _code(*(e[4:] for e in _equations(s)))) for s in steps)
        rows.append(_heading("Result"))
        rows += (_row(escape(title), f"<b>{text}</b>") for title, text in self._results())
        # MathJax would read a user's dollar signs as the ends of a formula.
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'


def _money(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 100 else f"{value:.6g}"


def _labelled(pairs: tuple[tuple[str, str], ...], indent: str) -> Iterator[str]:
    width = max(len(label) for label, _ in pairs) + 2
    for label, text in pairs:
        yield _wrapped(text, indent + label.ljust(width), indent + " " * width)


def _wrapped(text: str, first: str, later: str) -> str:
    return fill(
        text,
        WIDTH,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _equations(step: Step) -> Iterator[str]:
    """The formula, the numbers and the result, under one another. Lines break before a sign."""
    lead = f"    {step.symbol} = "
    blank = " " * (len(lead) - 2 - lead.count("\N{COMBINING MACRON}"))
    for side in dict.fromkeys((step.formula, step.numbers, step.result)):
        glued = re.sub(r" (?![-+/] )", "\0", side)
        yield _wrapped(glued, lead, blank + "  ").replace("\0", " ")
        lead = blank + "= "


_CELL = 'style="text-align:left;vertical-align:top;max-width:{}em"'


def _row(label: str, html: str) -> str:
    return f"<tr><td {_CELL.format(24)}>{label}</td><td {_CELL.format(70)}>{html}</td></tr>"


def _heading(title: str) -> str:
    return f'<tr><th colspan="2" style="text-align:left;padding-top:1em">{escape(title)}</th></tr>'


def _code(*lines: str) -> str:
    text = escape("\n".join(lines))
    return f'<pre style="margin:0;background:none">{text}</pre>'


def facts(
    policy: Policy, basis: Basis, expenses: Expenses | None, direct: bool
) -> Iterator[tuple[str, str]]:
    table = basis.table
    yield from _policy_facts(policy)
    yield "Table", table.name
    for source in dict.fromkeys(str(single.source) for single in table.each_life):
        if source:
            yield "Source", source
    yield "Checksum", table.checksum
    yield "Interest", str(basis.interest)
    if basis.fractional:
        yield "Between whole ages", FRACTIONAL_RULES[basis.fractional]
    if expenses is not None:
        yield from expense_facts(expenses)
    if table.has_two_lives:
        note = "D(50:45) is for both lives, D(x=50) for the first alone, D(y=45) for the second."
        if table.common_shock:
            note += f" Each includes the common shock of {table.common_shock:.10g}."
        yield "Note", note
    if policy.premium_frequency != 1 or policy.premium_pattern is not None:
        yield "Note", "A premium is the total for a year, to be multiplied by any premium pattern."
    if direct:
        note = "On this basis the sums for life are too large to subtract. So the columns start "
        yield "Note", note + "from 100,000 at issue, and each is summed over its own years only."


def _policy_facts(policy: Policy) -> Iterator[tuple[str, str]]:
    """Each argument that differs from its default, as the table of fields words it."""
    for name, field in fields_of(POLICY).items():
        value = getattr(policy, name)
        if name == "term" and value in (None, inf):
            yield field.title, "for life"
        elif isinstance(value, Mapping):
            on = "while" if name == "annuity_benefit" else "on"
            yield (
                field.title,
                ", ".join(f"{field.stated(n)} {on} {why}" for why, n in value.items()),
            )
        elif value is not None and value != field.default:
            yield field.title, field.stated(value)
    for name, field in fields_of(PENSION).items():
        if getattr(policy, name, field.default) != field.default:
            yield field.title, field.stated(getattr(policy, name))
