"""The arguments that choose each table of a file, ready to paste."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations

from commute.errors import TableError
from commute.table_files.finding.candidates import Candidate
from commute.table_files.finding.choice import AND, Label, foremost, listed, of_column, quoted

Arguments = dict[str, Label]
Settle = Callable[[list[Candidate]], list[Candidate]]

_MOST_TRIED = 300  # beyond so many fellows, a table is named by its cell


def arguments_for(
    tables: list[Candidate], pool: list[Candidate], settle: Settle = foremost
) -> Iterator[Arguments]:
    """For each table, the fewest arguments that leave it alone out of `pool`."""
    sheets: dict[str, list[Candidate]] = {}
    for candidate in pool:
        sheets.setdefault(candidate.series.sheet.name, []).append(candidate)
    needs_sheet = len({candidate.series.sheet.name for candidate in settle(pool)}) > 1
    narrowed: dict[tuple[object, ...], tuple[list[Candidate], list[Candidate]]] = {}
    for table in tables:
        sheet = table.series.sheet.name
        arguments: Arguments = {"sheet": sheet} if needs_sheet else {}
        fellows = sheets[sheet] if needs_sheet else pool
        for name in ("sex", "year", ""):
            key = tuple(arguments.items())
            if key not in narrowed:
                fellows = [c for c in fellows if _fits(c, arguments)]
                narrowed[key] = fellows, settle(fellows)
            fellows, rivals = narrowed[key]
            value = getattr(table.series, name, None)
            if value and any(getattr(rival.series, name) != value for rival in rivals):
                arguments[name] = int(value) if value.isdigit() else value
        if rivals != [table]:
            arguments["column"] = _column_for(table, fellows, settle)
        yield arguments


def _fits(candidate: Candidate, arguments: Arguments) -> bool:
    chosen = (name for name in ("sex", "year") if name in arguments)
    return all(getattr(candidate.series, name) == str(arguments[name]) for name in chosen)


def _column_for(table: Candidate, fellows: list[Candidate], settle: Settle) -> str:
    labels = [text for text in (*table.labels, *table.series.titles[:2]) if len(text) <= 80][:6]
    joined = (AND.join(reversed(some)) for n in (2, 3) for some in combinations(labels, n))
    for text in (*labels, *joined) if len(fellows) <= _MOST_TRIED else ():
        if (found := of_column(fellows, text)) and settle(found) == [table]:
            return text
    return table.series.cell(0)


def spelt(arguments: Arguments) -> str:
    """Arguments as they are typed in Python."""
    return ", ".join(
        f"{name}={value if isinstance(value, int) else quoted(value)}"
        for name, value in arguments.items()
    )


def choose_one(
    tables: list[Candidate],
    pool: list[Candidate],
    where: str,
    advice: str = "",
    settle: Settle = foremost,
) -> TableError:
    """The error for a file that holds several tables where one was asked for."""
    shown = tables if len(tables) <= 12 else [*tables[:9], *tables[-3:]]
    choices = [spelt(arguments) for arguments in arguments_for(shown, pool, settle)]
    if len(tables) <= 3 and not any(", " in choice for choice in choices):
        how = f"Choose one with {listed(choices, ' or ')}."
    else:
        if shown is not tables:
            choices.insert(9, f"... ({len(tables) - 12:,} more, which list_tables shows)")
        how = "Choose one with:\n  " + "\n  ".join(choices) + "\n"
    holds = f"{where} holds {len(tables):,} tables. {how}"
    return TableError((holds + ("" if how.endswith("\n") else " ") + advice).strip())
