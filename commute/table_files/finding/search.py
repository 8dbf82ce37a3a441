"""Searching the sheets of a file for tables, and saying what is there if none is found."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from commute.errors import Mention, TableError
from commute.parsing.numbers import Mark
from commute.parsing.sexes import UNISEX, means_all, sex_by_word, sexes_by_letter
from commute.spreadsheets.grid import Grid, cell_name, cell_text
from commute.spreadsheets.text_grid import with_lines_split
from commute.table_files.finding import shapes
from commute.table_files.finding.age_axes import AgeAxis, HeaderKind, counted_axes, find_axes
from commute.table_files.finding.age_series import find_series
from commute.table_files.finding.candidates import (
    RATES,
    READABLE,
    Candidate,
    Confidence,
    assess,
)
from commute.table_files.finding.choice import (
    Choice,
    arguments_for,
    as_mentions,
    best_candidates,
    listed,
    narrow,
    quoted,
)
from commute.table_files.finding.column_checks import FROM_AGE_0, RECALCULATE
from commute.table_files.finding.label_meanings import Quantity, quantity_named
from commute.table_files.finding.number_grid import NumberGrid
from commute.table_files.finding.select_columns import (
    ULTIMATE_WORDS,
    gather_select_tables,
    ultimate_named_for,
)
from commute.table_files.stored_tables import READ_SCALE

_COLUMN = Mention("column")


@dataclass(frozen=True)
class SearchOptions:
    """The caller's arguments that bear on how the cells are read."""

    decimal: Mark | None = None
    unit: int | None = None
    start_age: int | None = None
    generational: bool = False


class FoundTables:
    """The candidates in some sheets of a file. `names` are those of all its sheets."""

    def __init__(
        self, grids: list[Grid], names: list[str], file: str, options: SearchOptions
    ) -> None:
        self.grids, self.sheet_names, self.options = grids, names, options
        is_one_sheet = len(grids) == 1 and grids[0].name
        self.where = f'{file}, sheet "{grids[0].name}",' if is_one_sheet else file
        letters = sexes_by_letter(names)
        self.pool: list[Candidate] = []
        self.sheets: list[NumberGrid] = []
        for grid in grids:
            sex = sex_by_word(grid.name) or letters.get(grid.name)
            if not sex and means_all(grid.name) and (letters or any(map(sex_by_word, names))):
                sex = UNISEX
            sheet = NumberGrid.of(with_lines_split(grid, file), file, options.decimal)
            self.sheets.append(sheet.without_calendar_years() if options.generational else sheet)
            self.pool += find_candidates(self.sheets[-1], sex, options)
        # Any sheet of notes has numbers with no ages; they count only if nothing else does.
        with_ages = [c for c in self.pool if c.series.panel.axis.column >= 0]
        if any(candidate.confidence for candidate in with_ages):
            self.pool = with_ages
        self.take_ultimate_from(self)

    def take_ultimate_from(self, other: FoundTables) -> None:
        """Select rates on one sheet go with the ultimate rates on a sheet of that name."""
        named = [c for c in other.pool if c.series.sheet.name in ULTIMATE_WORDS and not c.durations]
        ultimates = [c for c in best_candidates(named) if c.confidence == Confidence.SURE]
        for table in self.pool:
            if table.durations and not table.ultimate:
                found = [c for c in ultimates if c.series.sex == table.series.sex]
                if ultimate := ultimate_named_for(table.series, found):
                    table.ultimate, table.confidence = ultimate, Confidence.SURE
                    ultimate.superseded_by = table

    def fitting(self, choice: Choice) -> list[Candidate]:
        """The candidates that fit the choice; a TableError if none does, or there are none."""
        if not self.pool:
            raise self._nothing_found()
        return narrow(self.pool, choice, self.where)

    def tables(self, choice: Choice, quantity: Quantity | None) -> list[Candidate]:
        """The life tables that fit. `quantity` is what the caller says that the column holds."""
        pool = self.fitting(choice)
        tables = _taken_as(pool, quantity) if quantity else best_candidates(pool)
        needed = Confidence.SURE if choice.column is None else Confidence.ON_REQUEST
        if not tables or (not quantity and tables[0].confidence < needed):
            raise self._no_life_table(pool)
        return tables

    def _nothing_found(self) -> TableError:
        for grid in self.grids:
            if grid.uncomputed:
                return TableError(
                    f"{self.where} has formulas with no stored value, from cell "
                    f"{cell_name(*min(grid.uncomputed))}. {RECALCULATE}"
                )
        texts = (" ".join(map(cell_text, row)).strip() for grid in self.grids for row in grid.rows)
        first = next(filter(None, texts), None)
        if first is None:
            return TableError(f"{self.where} is empty.")
        return TableError(
            f"{self.where} holds no table: there is no column or row of ages with figures beside "
            f"it. It starts with {quoted(first[:60])}."
        )

    def _no_life_table(self, pool: list[Candidate]) -> TableError:
        """Say what the figures are instead, and how to read them all the same."""
        if any(c.series.is_uncomputed.any() for c in pool if not c.is_named):
            return self._nothing_found()
        axes = [candidate.series.panel.axis for candidate in pool]
        if all(axis.column < 0 and axis.is_doubtful for axis in axes):
            if not any(candidate.confidence for candidate in pool):
                return self._nothing_found()
            advice = f"If its figures are a life table, give their first age, as in {FROM_AGE_0}"
            return TableError(f"{self.where} has no column of ages. {advice}, and {_COLUMN}.")
        doubted = [c for c in best_candidates(pool) if c.confidence and c.quantity in READABLE]
        kinds = [c.kind for c in pool if c not in doubted and c.quantity] or [pool[0].kind]
        quantities = {candidate.quantity for candidate in pool}
        what, advice = listed(kinds, " and " if len(set(kinds)) == 2 else ", "), _advice(quantities)
        if Quantity.IMPROVEMENT in quantities:
            what, advice = Quantity.IMPROVEMENT.value, f"Read it with {READ_SCALE}."
        elif shown := [c for c in doubted if c.looks_like_mortality][:6]:
            what = "figures that neither their header nor their size shows to be q, p or l"
            choices = (
                as_mentions({"column": next(iter(table.labels), table.series.cell(0))} | arguments)
                for table, arguments in zip(shown, arguments_for(shown, self.pool), strict=True)
            )
            advice = f"If they are, name the column: {' or '.join(choices)}."
        elif doubted:
            what = "figures that do not look like mortality"
        return TableError(f"{self.where} holds {what}, and no life table. {advice}")


def _advice(quantities: set[Quantity | None]) -> str:
    as_m, as_q = Mention("quantity", "m"), Mention("quantity", "q")
    if Quantity.CENTRAL_RATE in quantities:
        return f"To turn m into q = m / (1 + m/2), pass {as_m}; if they are q, {as_q}."
    if Quantity.DECREMENT in quantities:
        by_cause = Mention("decrements", True, python="read_decrements")
        return f"Read several causes with {by_cause}, or name one with {_COLUMN}."
    return f'If one is q, p or l, name it with {_COLUMN}, and say which with {as_q}, "p" or "l".'


def _taken_as(pool: list[Candidate], quantity: Quantity) -> list[Candidate]:
    """The columns found to hold this quantity, or else others; any like mortality come first."""
    alike = (quantity, Quantity.RATE if quantity == Quantity.Q else quantity)
    found = [c for c in pool if c.quantity in alike and (c.confidence or quantity not in READABLE)]
    if any(c.is_named or c.looks_like_mortality for c in found):
        return [c for c in best_candidates(found) if c.is_named or c.looks_like_mortality]
    likely = [c for c in pool if replace(c, quantity=quantity).looks_like_mortality]
    taken = [c for c in likely if not c.is_named] or likely or (pool if len(pool) == 1 else [])
    for candidate in taken:
        candidate.quantity, candidate.is_named, candidate.matching_l = quantity, True, None
    return taken


# --- The candidates in one sheet, whichever way its ages run ---

_FEWEST_ACROSS = 8


def find_candidates(sheet: NumberGrid, sex: str | None, options: SearchOptions) -> list[Candidate]:
    """`sex` is the one that the sheet's name gives."""
    unit, start_age = options.unit, options.start_age
    down = _candidates(sheet, [_counted_from(a, start_age) for a in find_axes(sheet)], sex, unit)
    if any(
        c.confidence == Confidence.SURE or c.series.panel.axis.header_kind == HeaderKind.AGE
        for c in down
    ):
        return down
    transposed = sheet.transposed()
    axes = [
        a
        for a in find_axes(transposed)
        if a.header_kind == HeaderKind.AGE or len(a.ages) >= _FEWEST_ACROSS
    ]
    across = _candidates(transposed, axes, sex, unit)
    if any(c.confidence == Confidence.SURE for c in across) or (across and not down):
        return across
    longest = sheet if sheet.has_number.any(axis=1).sum() > 1 else transposed
    return down or _candidates(longest, counted_axes(longest, start_age), sex, unit)


def _counted_from(axis: AgeAxis, start_age: int | None) -> AgeAxis:
    """Numbers with no header may only count the rows, so the caller's first age overrules them."""
    is_bare = not axis.header and np.array_equal(np.diff(axis.ages), np.ones(len(axis.ages) - 1))
    if start_age is None or not (axis.is_doubtful or (is_bare and axis.ages[0] <= 1)):
        return axis
    return replace(
        axis, ages=axis.ages - axis.ages[0] + start_age, is_doubtful=False, is_counted=True
    )


def _candidates(
    sheet: NumberGrid, axes: list[AgeAxis], sex: str | None, unit: int | None
) -> list[Candidate]:
    # Columns of every kind are tried as survivors, and many hold zeros.
    with np.errstate(all="ignore"):
        columns = [assess(series, unit) for series in find_series(sheet, axes, sex)]
        candidates = gather_select_tables(columns)
        cross_check(candidates)
    return candidates


# --- Cross-checks: q, p and l that are one table, and the m and L that only look like q and l ---

_REACH = 20  # how many columns apart the q and l of one table may be
_MOST_PAIRS = 2_000


def cross_check(candidates: list[Candidate]) -> None:
    """Compare the columns that have the same ages, and correct each candidate in place."""
    _mark_whole_scales(candidates)
    runs: dict[tuple[bytes, bytes], list[Candidate]] = {}
    for candidate in candidates:
        series = candidate.series
        takes_part = candidate.confidence or candidate.quantity == Quantity.DEATHS
        if takes_part and not candidate.durations:
            # In long form the q and the l of one table lie in different rows.
            place = b"" if series.keys else series.rows.tobytes()
            runs.setdefault((series.ages.tobytes(), place), []).append(candidate)
    for run in runs.values():
        tables: dict[tuple[object, ...], list[Candidate]] = {}
        for candidate in run:
            tables.setdefault((candidate.series.sex, candidate.series.year), []).append(candidate)
        for rule in (_relabel_lookalike, _find_matching_l, _prefer_q, _drop_copy):
            for table in tables.values():
                for candidate, other in _pairs(table):
                    rule(candidate, other)
        _promote_sibling_columns(run)
        _find_last_deaths(run)


def _mark_whole_scales(candidates: list[Candidate]) -> None:
    """A year or two of an improvement scale may look like mortality, so the majority decides."""
    by_year = [c for c in candidates if c.series.year and not c.is_named]
    if sum(c.quantity == Quantity.IMPROVEMENT for c in by_year) > max(len(by_year) * 0.6, 2):
        for candidate in by_year:
            candidate.quantity, candidate.confidence = Quantity.IMPROVEMENT, Confidence.NO_TABLE


def _pairs(table: list[Candidate]) -> Iterator[tuple[Candidate, Candidate]]:
    """Each candidate with each other one, the nearest first."""
    for distance in range(1, min(len(table), _REACH, 2 + _MOST_PAIRS // len(table))):
        for first, second in zip(table, table[distance:], strict=False):
            for pair in ((first, second), (second, first)):
                if first.quantity in READABLE and second.quantity in READABLE:
                    yield pair


def _relabel_lookalike(candidate: Candidate, other: Candidate) -> None:
    """A column taken for q or l may prove, beside the real one, to be m, L or d."""
    values, l = candidate.series.values, other.series.values
    is_beside_l = other.quantity == Quantity.SURVIVORS
    radix = np.nanmax(l, initial=1) if is_beside_l and not candidate.is_named else 1
    if shapes.is_deaths(values / radix, other.rates):
        candidate.quantity = Quantity.DEATHS
    elif candidate.is_named and candidate.quantity != Quantity.RATE:
        return
    elif candidate.quantity in RATES and shapes.is_central_rate(candidate.rates, other.rates):
        candidate.quantity = Quantity.CENTRAL_RATE
    elif is_beside_l and shapes.is_years_lived(values, l):
        candidate.quantity = Quantity.YEARS_LIVED
    if candidate.quantity not in READABLE:
        candidate.confidence = Confidence.NO_TABLE


def _find_matching_l(candidate: Candidate, other: Candidate) -> None:
    if other.quantity != Quantity.SURVIVORS or candidate.quantity == Quantity.SURVIVORS:
        return
    if candidate.matching_l and other.superseded_by:
        return
    may_be_one = not _are_different_tables(candidate, other)
    if may_be_one and shapes.unit_that_agrees(candidate.rates, other.series.values):
        candidate.matching_l = candidate.matching_l or other.series
        candidate.confidence = Confidence.SURE
        other.superseded_by = other.superseded_by or candidate


def _prefer_q(candidate: Candidate, other: Candidate) -> None:
    """p is superseded by q, "mortality rate" by a plain q or l, and a flat column by mortality."""
    if (
        candidate.superseded_by
        or other.confidence != Confidence.SURE
        or _are_different_tables(candidate, other)
    ):
        return
    are_named = candidate.is_named and other.is_named and _context(candidate) == _context(other)
    if candidate.quantity == Quantity.P and other.quantity in RATES:
        close = np.isclose(candidate.rates, other.rates, rtol=0.02, atol=1e-5)
        if are_named or (other.is_named and not candidate.is_named) or close.mean() > 0.8:
            candidate.superseded_by = other
    elif not candidate.looks_like_mortality and other.looks_like_mortality:
        candidate.superseded_by = other
    elif are_named and candidate.quantity == Quantity.RATE != other.quantity:
        is_taken = candidate.matching_l or other.superseded_by
        if other.quantity == Quantity.Q or not is_taken:
            candidate.superseded_by = other


def _drop_copy(candidate: Candidate, other: Candidate) -> None:
    """A copy of the column headed q, in the same unit or another, is not a second table."""
    if candidate.superseded_by or other.superseded_by or _context(candidate) != _context(other):
        return
    if not (candidate.quantity == other.quantity == Quantity.Q and other.is_named):
        return
    ours, theirs = candidate.series, other.series
    units = shapes.UNITS if ours.columns[0] > theirs.columns[0] else shapes.UNITS[1:]
    if any(np.allclose(ours.values, theirs.values * u, 1e-12, 0, equal_nan=True) for u in units):
        candidate.superseded_by = other


def _find_last_deaths(run: list[Candidate]) -> None:
    """l gives no rate for its last age, but the deaths beside it do."""
    for lives, deaths in pairwise(run):
        if (lives.quantity, deaths.quantity) == (Quantity.SURVIVORS, Quantity.DEATHS):
            l, d = lives.series.values, deaths.series.values
            if np.allclose(d[:-1], -np.diff(l), rtol=1e-6, atol=1.5 * shapes.precision(l)):
                lives.last_deaths = float(d[-1]) if 0 < d[-1] <= l[-1] else None


def _context(candidate: Candidate) -> set[str]:
    """The banners and keys that say which table a column belongs to."""
    series = candidate.series
    # A long banner describes its columns, and names no table.
    texts = (*(t for t in series.banners if len(t) <= 30), *(text for _, text in series.keys))
    return {text for text in texts if quantity_named(text) is None}


def _are_different_tables(candidate: Candidate, other: Candidate) -> bool:
    ours, theirs = _context(candidate), _context(other)
    return not (ours <= theirs or theirs <= ours) and len(ours & theirs) < len(ours) / 2


def _promote_sibling_columns(run: list[Candidate]) -> None:
    """If "Female" looks like a table and "Male" less so, there are still two to choose from."""
    unnamed = [candidate for candidate in run if not candidate.is_named]
    kinds = {c.quantity for c in unnamed if c.confidence == Confidence.SURE}
    tables = {(c.series.sex, c.series.year) for c in run if c.confidence == Confidence.SURE}
    for candidate in unnamed:
        series = candidate.series
        is_another = (series.sex, series.year) not in tables and candidate.looks_like_mortality
        is_alike = candidate.confidence and candidate.quantity in kinds and series.labels
        if is_alike and (is_another or shapes.may_be_mortality(series.ages, series.values)):
            candidate.confidence = Confidence.SURE
