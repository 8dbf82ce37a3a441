"""Choosing a table by sheet, column, sex and year, and the arguments that would choose each."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TypeVar

from commute.errors import Mention, TableError, suggestion, worded
from commute.parsing.sexes import SEX_WORDS, UNISEX, means_all, read_sex, sex_by_word
from commute.parsing.words import fold
from commute.spreadsheets.grid import column_letters
from commute.spreadsheets.input_files import wrong_value
from commute.table_files.finding.candidates import Candidate, Confidence
from commute.table_files.finding.label_meanings import year_in

T = TypeVar("T")
Label = str | int
Arguments = dict[str, Label]

AND = " / "  # joins labels in `column` that must all fit
_SHOWN = 12
_NOT_NEGATED = r"(?<!\bnon[- ])(?<!\bno[- ])(?<!\bnao[- ])(?<!\bnicht[- ])"


@dataclass(frozen=True)
class Choice:
    """The caller's choices within the sheets that were read."""

    column: Label | None = None
    sex: Label | None = None
    year: Label | None = None


def quoted(text: object) -> str:
    return json.dumps(str(text), ensure_ascii=False)


def listed(texts: Iterable[str], joint: str = ", ") -> str:
    """The first few of these, and how many more there are."""
    distinct = list(dict.fromkeys(texts))
    more = f"{joint}and {len(distinct) - _SHOWN:,} more" if len(distinct) > _SHOWN else ""
    return joint.join(distinct[:_SHOWN]) + more


def best_matches(wanted: str, items: Sequence[T], labels: Callable[[T], Iterable[str]]) -> list[T]:
    """The items with this very label; else with it in any case; else with it as a part."""
    exact, loose = " ".join(wanted.split()), fold(wanted)
    as_words = re.compile(rf"{_NOT_NEGATED}(?<!\w){re.escape(loose)}(?!\w)")
    tests: list[Callable[[str], object]] = [lambda t: t == exact, lambda t: fold(t) == loose]
    if loose:
        tests.append(lambda text: as_words.search(fold(text)))
    # "male" is no part of "female", nor "smoker" of "nonsmoker": a part must start a word.
    if len(loose) > 1:
        start = r"(?<!\d)" if loose[0].isdigit() else "(?<![a-zа-я])"
        end = r"(?!\d)" if loose[-1].isdigit() else ""
        as_start = re.compile(_NOT_NEGATED + start + re.escape(loose) + end)
        tests.append(lambda text: as_start.search(fold(text)))
    for test in tests:
        if found := [item for item in items if any(map(test, labels(item)))]:
            return found
    return []


def choose_sheets(names: list[str], sheet: Label | None, file: str) -> list[str]:
    """The sheets that `sheet` names. A number that is no sheet's name counts them from 0."""
    if sheet is None:
        return names
    if names == [""]:
        raise TableError(
            f"{file} is a text file, which has no sheets. Leave out {Mention('sheet')}."
        )
    if str(sheet) in names:
        return [str(sheet)]
    if not isinstance(sheet, str) and 0 <= sheet < len(names):
        return [names[sheet]]
    if found := best_matches(str(sheet), names, lambda name: [name]):
        return found
    raise TableError(
        f"{file} has no sheet {quoted(sheet)}.{suggestion(sheet, names)} "
        f"Its sheets are {listed(map(quoted, names))}."
    )


def narrow(pool: list[Candidate], choice: Choice, where: str) -> list[Candidate]:
    """The candidates that fit every choice; a TableError if there is none."""
    fitted: Arguments = {}
    for name, fitting in (("sex", of_sex), ("year", of_year), ("column", of_column)):
        if (value := getattr(choice, name)) is None:
            continue
        if not (found := fitting(pool, value)):
            raise TableError(f"{where} {_why_none(pool, name, value, fitted)}")
        pool, fitted[name] = found, value
    return pool


def best_candidates(pool: list[Candidate]) -> list[Candidate]:
    """Those of the highest confidence, without any that is only another form of one of them."""
    best = max((candidate.confidence for candidate in pool), default=0)
    kept = {candidate for candidate in pool if candidate.confidence == best}

    def is_superseded(candidate: Candidate) -> bool:
        better, seen = candidate.superseded_by, {candidate}
        while better and better not in kept and better not in seen:
            seen.add(better)
            better = better.superseded_by
        return better in kept and better not in seen

    return [c for c in pool if c in kept and not is_superseded(c)] or [c for c in pool if c in kept]


def of_sex(pool: list[Candidate], sex: Label) -> list[Candidate]:
    """By the word, or by the file's own code for it, such as "H" or 1."""
    text = str(sex).strip()
    coded = [c for c in pool if any(h in SEX_WORDS and key == text for h, key in c.series.keys)]
    word = sex_by_word(text)
    if coded and not word:
        return coded
    word = read_sex(text) or word or (UNISEX if means_all(text) else None)
    if word is None:
        raise wrong_value("sex", 'be "male", "female" or "unisex"', sex)
    return [candidate for candidate in pool if candidate.series.sex == word]


def of_year(pool: list[Candidate], year: Label) -> list[Candidate]:
    """That year or period; failing which, the periods that start or end with that year."""
    wanted = year_in(str(year))
    if wanted is None:
        raise wrong_value("year", 'be one such as 2020 or "2020-2022"', year)
    exact = [candidate for candidate in pool if candidate.series.year == wanted]
    return exact or [c for c in pool if wanted in (c.series.year or "").split("-")]


def of_column(pool: list[Candidate], column: Label) -> list[Candidate]:
    """By a header or banner, a title, a first cell such as "C5", or a letter such as "C"."""
    text = str(column)
    at_cell = [c for c in pool if c.series.cell(0) == text and text not in c.labels]
    if at_cell and not any(text in candidate.labels for candidate in pool):
        return at_cell
    found = best_matches(text, pool, _names)
    if not found and AND in text:
        found = pool
        for part in text.split(AND):
            found = found and of_column(found, part)
    return (
        found
        or [c for c in pool if column_letters(int(c.series.columns[0])) == text]
        or best_matches(text, pool, lambda candidate: candidate.series.titles)
    )


def _names(candidate: Candidate) -> tuple[str, ...]:
    """A select table also answers to the labels of its ultimate column."""
    ultimate = candidate.ultimate
    shared = ultimate.labels if ultimate and ultimate.confidence == Confidence.NO_TABLE else ()
    return (*candidate.labels, candidate.series.heading, *shared)


def _why_none(pool: list[Candidate], name: str, value: Label, fitted: Arguments) -> str:
    """What there is instead, among the candidates that fit the choices made so far."""
    beside = f" with {as_mentions(fitted)}" if fitted else ""
    its = "For that choice, its" if fitted else "Its"
    if name == "column":
        labels = [text for c in sorted(pool, key=lambda c: -c.confidence) for text in c.labels]
        have = f"are labelled {listed(map(quoted, labels))}" if labels else 'go by letters, as "B"'
        near = suggestion(value, labels)
        return f"has no column {quoted(value)}{beside}.{near} {its} columns {have}."
    advice = (
        f"It does not say the {name}: leave out {Mention(name)}, and choose with "
        f"{Mention('sheet')} or {Mention('column')}."
    )
    if name == "year":
        if years := sorted({c.series.year for c in pool if c.series.year}):
            run = f"{years[0]} to {years[-1]}" if len(years) > _SHOWN else listed(years)
            advice = f"{its} years are {run}."
        return f"holds no table for the year {value}{beside}. {advice}"
    sexes = [c.series.sex for c in best_candidates(pool) if c.series.sex]
    if sexes := sexes or [key for c in pool for h, key in c.series.keys if h in SEX_WORDS]:
        advice = f"It has {listed(str(Mention('sex', sex)) for sex in sexes)}."
    return f"holds no table for {Mention('sex', str(value))}. {advice}"


# --- The arguments that choose each table, ready to paste ---

Selector = Callable[[list[Candidate]], list[Candidate]]

_MOST_TRIED = 300  # among more candidates than this, a table is named by its cell


def arguments_for(
    tables: list[Candidate], pool: list[Candidate], select: Selector = best_candidates
) -> Iterator[Arguments]:
    """For each table, the fewest arguments that single it out from `pool`."""
    sheets: dict[str, list[Candidate]] = {}
    for candidate in pool:
        sheets.setdefault(candidate.series.sheet.name, []).append(candidate)
    needs_sheet = len({candidate.series.sheet.name for candidate in select(pool)}) > 1
    narrowed: dict[tuple[object, ...], tuple[list[Candidate], list[Candidate]]] = {}
    for table in tables:
        sheet = table.series.sheet.name
        arguments: Arguments = {"sheet": sheet} if needs_sheet else {}
        others = sheets[sheet] if needs_sheet else pool
        for name in ("sex", "year", ""):
            key = tuple(arguments.items())
            if key not in narrowed:
                others = [c for c in others if _fits(c, arguments)]
                narrowed[key] = others, select(others)
            others, remaining = narrowed[key]
            value = getattr(table.series, name, None)
            if value and any(getattr(other.series, name) != value for other in remaining):
                arguments[name] = int(value) if value.isdigit() else value
        if remaining != [table]:
            arguments["column"] = _column_for(table, others, select)
        yield arguments


def _fits(candidate: Candidate, arguments: Arguments) -> bool:
    chosen = (name for name in ("sex", "year") if name in arguments)
    return all(getattr(candidate.series, name) == str(arguments[name]) for name in chosen)


def _column_for(table: Candidate, others: list[Candidate], select: Selector) -> str:
    labels = [text for text in (*table.labels, *table.series.titles[:2]) if len(text) <= 80][:6]
    joined = (AND.join(reversed(some)) for n in (2, 3) for some in combinations(labels, n))
    for text in (*labels, *joined) if len(others) <= _MOST_TRIED else ():
        if (found := of_column(others, text)) and select(found) == [table]:
            return text
    return table.series.cell(0)


def as_mentions(arguments: Arguments) -> str:
    """Arguments for a message. Only Python puts commas between them."""
    comma = Mention(None, python=",")
    return f"{comma} ".join(str(Mention(name, value)) for name, value in arguments.items())


def choose_one(
    tables: list[Candidate],
    pool: list[Candidate],
    where: str,
    advice: str = "",
    select: Selector = best_candidates,
) -> TableError:
    """The error for a file that holds several tables where one was asked for."""
    shown = tables if len(tables) <= 12 else [*tables[:9], *tables[-3:]]
    choices = [as_mentions(arguments) for arguments in arguments_for(shown, pool, select)]
    if len(tables) <= 3 and not any(", " in worded(one, Mention.in_python) for one in choices):
        how = f"Choose one with {listed(choices, ' or ')}."
    else:
        if shown is not tables:
            lister = Mention(None, python="list_tables or ")
            more = f"{len(tables) - 12:,} more, which {lister}the command commute tables FILE shows"
            choices.insert(9, f"... ({more})")
        how = "Choose one with:\n  " + "\n  ".join(choices) + "\n"
    holds = f"{where} holds {len(tables):,} tables. {how}"
    return TableError((holds + ("" if how.endswith("\n") else " ") + advice).strip())
