"""A table of several causes of exit in a sheet, with a column for each cause."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from commute.arrays.types import Floats
from commute.errors import InputError, Mention, TableError
from commute.mortality.decrements import DecrementTable
from commute.parsing.sexes import sex_by_word
from commute.parsing.words import Words, fold
from commute.table_files.finding import column_checks as checks, shapes
from commute.table_files.finding.age_series import AgeSeries
from commute.table_files.finding.candidates import Candidate, stated_unit
from commute.table_files.finding.choice import Choice, choose_one, listed, of_column, quoted
from commute.table_files.finding.label_meanings import Quantity, symbol_in
from commute.table_files.finding.life_columns import name_of, source_of
from commute.table_files.finding.search import FoundTables
from commute.table_files.finding.units import divided, unit_as_stated, unit_name

Causes = Mapping[str, str] | Sequence[str]

_TOTAL = Words("total*, all causes, all, sum, tau, τ, gesamt*, insgesamt, summe")
_INDEPENDENT = Words(
    "independent*, indépendant*, independiente*, indipendent*, unabhängig*, absolute rate*, "
    "associated single, single decrement"
)
_DEPENDENT = Words("dependent*, dépendant*, dependiente*, dipendent*, abhängig*")
_DEATH_RATE = Words("death rate*")
_NO_CAUSES = Words("salary, salaries, scale, sx, salário, salaire, gehalt*, interest, vx")
_PRIMED = re.compile(r"q[_x ]*\^?\{?['′’`´*]")
_SYMBOL = re.compile(
    r"^(?!.x$)(?:\(a[qd]\)|[qd]x?(?![a-z]{2}))|(?<![A-Za-z])x(?![A-Za-z])|(?<=^[a-z])x$"
    r"|[`'′’´*^_(){}\[\]]"
)


@dataclass(frozen=True)
class DecrementOptions:
    """The arguments of `read_decrements` that bear on the columns."""

    causes: Causes | None
    independent: bool | None
    assumption: str
    year_end: Sequence[str]
    unit: int | None


def find_block(contents: FoundTables, choice: Choice, causes: Causes | None) -> list[Candidate]:
    """The columns, over one run of ages, of the one table that fits the choice."""
    if isinstance(causes, str):
        example = Mention("causes", [causes], python=f"causes=[{causes!r}, ...]")
        raise InputError(f"causes must be a list or a mapping, as in {example}.", fields=["causes"])
    labels = list(causes.values() if isinstance(causes, Mapping) else causes or ())

    def firsts(pool: list[Candidate]) -> list[Candidate]:
        return [block[0] for block in _blocks(pool, labels)]

    pool = contents.fitting(choice)
    blocks = _blocks(pool, labels)
    if len(blocks) > 1:
        raise choose_one(firsts(pool), contents.pool, contents.where, select=firsts)
    if not blocks:
        wanted = (
            f"the columns {listed(map(quoted, labels))}" if labels else "a column for each cause"
        )
        raise TableError(
            f"{contents.where} has no table with {wanted}. "
            f"Its columns are {listed(quoted(text) for c in pool for text in c.labels[:1])}."
        )
    return blocks[0]


def _blocks(pool: list[Candidate], labels: list[str]) -> list[list[Candidate]]:
    runs: dict[tuple[object, ...], list[Candidate]] = {}
    for candidate in pool:
        series = candidate.series
        if not candidate.durations:
            # The letters of causes, such as m and w, may have been taken for sexes.
            is_sexed = series.keys or (not labels and any(map(sex_by_word, series.labels)))
            of_banner = next(filter(None, map(sex_by_word, series.banners)), None)
            sex = series.sex if is_sexed else of_banner
            run = (series.sheet.name, series.ages.tobytes(), series.titles, sex, series.year)
            runs.setdefault(run, []).append(candidate)
    if labels:
        return [run for run in runs.values() if all(_named(run, label) for label in labels)]
    return [run for run in runs.values() if sum(map(is_cause, run)) > 1]


def _named(block: list[Candidate], label: str) -> list[Candidate]:
    found = [c for c in block if is_cause(c) and _cause_in(c.series) == label]
    return found if len(found) == 1 else of_column(block, label)


def decrement_table(block: list[Candidate], options: DecrementOptions) -> DecrementTable:
    """The table in the columns of one run of ages."""
    first = block[0]
    checks.check_ages_are_known(first.series)
    checks.check_ages_are_no_row_numbers(first.series)
    lives = next((c.series for c in block if _holds_lives(c)), None)
    causes = _named_causes(block, options.causes) if options.causes else _all_causes(block, lives)
    figures = _figures(causes)
    ages = next(iter(figures.values())).ages
    start = int(ages[0])
    exits = {cause: np.nan_to_num(series.values) for cause, series in figures.items()}
    l = lives.values[np.isin(lives.ages, ages)] if lives else None
    if lives and l is not None and len(l) == len(ages) and _are_counts(figures, l):
        _check_counts(lives.part(np.isin(lives.ages, ages)), sum(exits.values(), np.zeros(len(l))))
        table = DecrementTable.from_counts(l, exits, start, year_end=options.year_end)
        how = "counts"
    else:
        units = {
            cause: options.unit or unit_as_stated(series, 1) for cause, series in figures.items()
        }
        rates = {cause: divided(exits[cause], units[cause]) for cause in exits}
        for cause, series in figures.items():
            checks.check_probabilities(series, rates[cause])
        table, how = _from_rates(block, figures, rates, options)
        how = f"{how} {unit_name(max(units.values()))}".strip()
    source = source_of(replace(first, is_named=True), first.series, 1, [])
    cells = ", ".join(series.cells for series in figures.values())
    return table.named(name_of(replace(first, labels=())), replace(source, cells=cells, unit=how))


def _holds_lives(candidate: Candidate) -> bool:
    values = candidate.series.values
    heading = candidate.series.heading
    if candidate.quantity == Quantity.SURVIVORS or heading.startswith("(al)"):
        # Ix may be a slip for lx, or the cause of invalidity.
        return shapes.is_falling(values) if heading == "Ix" else bool((values >= 1).any())
    return not candidate.is_named and shapes.has_round_radix(values) and shapes.is_falling(values)


def _is_total(series: AgeSeries) -> bool:
    return series.heading in _TOTAL or re.search(r"[({^]T[)}]?", series.heading) is not None


def is_cause(candidate: Candidate) -> bool:
    """Whether a column may be a cause: one with a header that names no other kind of figure."""
    series = candidate.series
    kinds = (Quantity.Q, Quantity.RATE, Quantity.DEATHS, Quantity.DECREMENT, Quantity.SURVIVORS)
    # Beside a lapse rate, a "death rate" is a probability.
    is_rate = candidate.quantity in kinds or _DEATH_RATE.is_all_of(series.heading.partition("(")[0])
    return (
        bool(series.labels)
        and (not candidate.is_named or is_rate)
        and not (_holds_lives(candidate) or _is_total(series) or series.heading in _NO_CAUSES)
    )


def _all_causes(block: list[Candidate], lives: AgeSeries | None) -> dict[str, AgeSeries]:
    columns = [candidate.series for candidate in block if is_cause(candidate)]
    # Where both counts and rates are given, the rates are those headed q.
    rates = [series for series in columns if symbol_in(series.heading) == Quantity.Q]
    counts = [series for series in columns if symbol_in(series.heading) == Quantity.DEATHS]
    if lives and rates and counts:
        columns = rates if len(rates) >= len(counts) else counts
    causes = {_cause_in(series): series for series in columns}
    primed = {
        bool(_PRIMED.search(s.heading)) for s in columns if symbol_in(s.heading) == Quantity.Q
    }
    if len(causes) < max(len(columns), 2) or len(primed) > 1:
        raise TableError(
            f"{block[0].series.sheet.where} does not plainly have one column for each of several "
            f"causes. Name them, as in {Mention('causes', {'death': 'qd', 'lapse': 'qw'})}, "
            f"from {_headings(block)}."
        )
    return causes


def _headings(block: list[Candidate]) -> str:
    return listed(quoted(candidate.series.heading) for candidate in block)


def _cause_in(series: AgeSeries) -> str:
    """The cause in a header, without the symbols: "q'(w)x" is the cause "w"."""
    label = series.labels[0]
    return " ".join(_SYMBOL.sub(" ", re.sub(r"\(?[%‰]\)?", "", label)).split()) or label


def _named_causes(block: list[Candidate], causes: Causes) -> dict[str, AgeSeries]:
    labels = causes if isinstance(causes, Mapping) else {cause: cause for cause in causes}
    chosen: dict[str, AgeSeries] = {}
    for cause, label in labels.items():
        found = _named(block, label)
        if len(found) != 1 or found[0].series in chosen.values():
            raise TableError(
                f"{block[0].series.sheet.where} has no one column {quoted(label)} for the cause "
                f"{quoted(cause)}. Its columns are {_headings(block)}."
            )
        chosen[cause] = found[0].series
    return chosen


def _figures(causes: dict[str, AgeSeries]) -> dict[str, AgeSeries]:
    """Each cause over the ages at which any has figures. Before and after its own, it is blank."""
    own = [checks.with_figures(series) for series in causes.values()]
    for series in own:
        checks.check_all_are_numbers(series)
    first, last = min(s.ages[0] for s in own), max(s.ages[-1] for s in own)
    figures = {cause: s.part((s.ages >= first) & (s.ages <= last)) for cause, s in causes.items()}
    for series in figures.values():
        checks.check_every_age(series)
    return figures


def _are_counts(figures: dict[str, AgeSeries], l: Floats) -> bool:
    exits = np.nansum([series.values for series in figures.values()], axis=0)
    if len(l) > 1 and np.isclose(exits[:-1], -np.diff(l), rtol=0.01).mean() > 0.5:
        return True
    is_plain = not any(stated_unit(series) for series in figures.values())
    return is_plain and bool(np.mean(exits > 2) > 0.5)


def _check_counts(lives: AgeSeries, exits: Floats) -> None:
    checks.check_all_are_numbers(lives)
    l = lives.values
    off = (
        np.abs(l[:-1] - exits[:-1] - l[1:])
        > 3 * max(shapes.precision(exits), shapes.precision(l)) + 1e-9 * l[0]
    )
    if off.any():
        at = int(off.argmax())
        raise lives.fault(
            at + 1,
            f"{l[at]:g} lives less {exits[at]:g} exits do not leave {l[at + 1]:g}. Correct the "
            f"figures, or name the columns of all the causes with {Mention('causes')}.",
        )


def _from_rates(
    block: list[Candidate],
    figures: dict[str, AgeSeries],
    rates: dict[str, Floats],
    options: DecrementOptions,
) -> tuple[DecrementTable, str]:
    first = next(iter(figures.values()))
    independent = options.independent
    if independent is None:
        independent = _said_independent(list(figures.values()))
    if independent is None:
        independent = _shown_independent(block, first, np.array(list(rates.values())))
    if independent is None:
        raise TableError(
            f"{first.sheet.where} does not say whether its rates are independent (each cause as if "
            "it acted alone, q′) or dependent (with the others acting, so that they add up). "
            f"Pass {Mention('independent', True)} or {Mention('independent', False)}."
        )
    start = int(first.ages[0])
    if not independent:
        return DecrementTable.from_rates(rates, start, year_end=options.year_end), "dependent rates"
    table = DecrementTable.from_independent(
        rates, start, assumption=options.assumption, year_end=options.year_end
    )
    return table, f"independent rates ({options.assumption})"


def _said_independent(columns: list[AgeSeries]) -> bool | None:
    if all(_PRIMED.search(series.heading) for series in columns):
        return True
    if all(fold(series.heading).startswith("(aq)") for series in columns):
        return False
    for texts in (columns[0].labels, (*columns[0].titles, columns[0].sheet.name)):
        said = [any(text in words for text in texts) for words in (_INDEPENDENT, _DEPENDENT)]
        if said[0] != said[1]:
            return said[0]
    return None


def _shown_independent(block: list[Candidate], first: AgeSeries, rates: Floats) -> bool | None:
    """Dependent rates add up to the total q. For independent ones, the p multiply to the total."""
    for candidate in block:
        values = candidate.series.values
        if _holds_lives(candidate):
            values = shapes.implied_q(values)
        elif not _is_total(candidate.series):
            continue
        elif candidate.quantity == Quantity.P:
            values = 1 - values
        total = values[np.isin(candidate.series.ages, first.ages)]
        if len(total) != rates.shape[1]:
            continue
        adding = np.nansum(np.abs(total - rates.sum(axis=0)))
        multiplying = np.nansum(np.abs(total - 1 + (1 - rates).prod(axis=0)))
        if min(adding, multiplying) < 0.2 * max(adding, multiplying):
            return bool(multiplying < adding)
    return None
