"""Everything in a workbook or text file that may be a table, and the choice of one."""

from __future__ import annotations

from dataclasses import dataclass

from commute.errors import TableError
from commute.parsing.numbers import Mark
from commute.parsing.sexes import UNISEX, means_all, sex_by_word, sexes_by_letter
from commute.spreadsheets.grid import Grid, cell_name, cell_text
from commute.spreadsheets.text_grid import with_lines_split
from commute.table_files.finding.arguments import arguments_for, spelt
from commute.table_files.finding.candidates import READABLE, Candidate, Standing
from commute.table_files.finding.checks import RECALCULATE
from commute.table_files.finding.choice import Choice, foremost, listed, narrow, quoted
from commute.table_files.finding.durations import ULTIMATE_WORDS
from commute.table_files.finding.quantities import Quantity
from commute.table_files.finding.search import find_candidates
from commute.table_files.finding.sheet import Sheet


@dataclass(frozen=True)
class Hints:
    """What the caller said of how to read the cells."""

    decimal: Mark | None = None
    unit: int | None = None
    start_age: int | None = None


class Contents:
    """The candidates in some sheets of a file. `names` are those of all its sheets."""

    def __init__(self, grids: list[Grid], names: list[str], file: str, hints: Hints) -> None:
        self.grids, self.hints = grids, hints
        is_one_sheet = len(grids) == 1 and grids[0].name
        self.where = f'{file}, sheet "{grids[0].name}",' if is_one_sheet else file
        letters = sexes_by_letter(names)
        self.pool: list[Candidate] = []
        for grid in grids:
            sex = sex_by_word(grid.name) or letters.get(grid.name)
            if not sex and means_all(grid.name) and (letters or any(map(sex_by_word, names))):
                sex = UNISEX
            sheet = Sheet.of(with_lines_split(grid, file), file, hints.decimal)
            self.pool += find_candidates(sheet, sex, hints.unit, hints.start_age)
        # Any sheet of notes has numbers with no ages; they count only if nothing else does.
        with_ages = [c for c in self.pool if c.series.panel.axis.column >= 0]
        if any(candidate.standing for candidate in with_ages):
            self.pool = with_ages
        self.take_ultimate_from(self)

    def take_ultimate_from(self, other: Contents) -> None:
        """Select rates on one sheet go with the ultimate rates on a sheet of that name."""
        named = [c for c in other.pool if c.series.sheet.name in ULTIMATE_WORDS and not c.durations]
        ultimates = [c for c in foremost(named) if c.standing == Standing.SURE] if named else []
        for table in self.pool:
            if table.durations and not table.ultimate:
                found = [c for c in ultimates if c.series.sex == table.series.sex]
                if len(found) == 1:
                    table.ultimate, table.standing = found[0], Standing.SURE
                    found[0].yields_to = table

    def fitting(self, choice: Choice) -> list[Candidate]:
        """The candidates that fit the choice; a TableError if none does, or there are none."""
        if not self.pool:
            raise self._nothing_found()
        return narrow(self.pool, choice, self.where)

    def tables(self, choice: Choice, quantity: Quantity | None) -> list[Candidate]:
        """The life tables that fit. `quantity` is what the caller says that the column holds."""
        pool = self.fitting(choice)
        if quantity:
            return _taken_as(pool, quantity)
        tables = foremost(pool)
        needed = Standing.SURE if choice.column is None else Standing.ON_REQUEST
        if tables[0].standing < needed:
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
        if any(c.series.is_uncomputed for c in pool if not c.is_named):
            return self._nothing_found()
        axes = [candidate.series.panel.axis for candidate in pool]
        if all(axis.column < 0 and axis.is_doubtful for axis in axes):
            if not any(candidate.standing for candidate in pool):
                return self._nothing_found()
            return TableError(
                f"{self.where} has no column of ages. If its figures are a life table, give the "
                "age of the first row, as in start_age=0, and name the column with column=."
            )
        doubted = [c for c in foremost(pool) if c.standing and c.quantity in READABLE]
        kinds = [c.kind for c in pool if c not in doubted and c.quantity] or [pool[0].kind]
        quantities = {candidate.quantity for candidate in pool}
        if Quantity.IMPROVEMENT in quantities:
            what, advice = Quantity.IMPROVEMENT.value, "Read it with read_scale."
        elif doubted:
            what = "figures that neither their header nor their size shows to be q, p or l"
            advice = f"If they are, name the column: {self._naming(doubted)}."
        else:
            what, advice = (
                listed(kinds, " and " if len(set(kinds)) == 2 else ", "),
                _advice(quantities),
            )
        return TableError(f"{self.where} holds {what}, and no life table. {advice}")

    def _naming(self, doubted: list[Candidate]) -> str:
        shown = doubted[:6]
        choices = [
            spelt({"column": next(iter(table.labels), table.series.cell(0))} | arguments)
            for table, arguments in zip(shown, arguments_for(shown, self.pool), strict=True)
        ]
        return " or ".join(choices)


def _advice(quantities: set[Quantity | None]) -> str:
    if Quantity.CENTRAL_RATE in quantities:
        return 'To turn m into q = m / (1 + m/2), pass quantity="m"; if they are q, quantity="q".'
    if Quantity.DECREMENT in quantities:
        return "Read several causes with read_decrements, or name one with column=."
    return (
        "A life table needs a column of q, p or l. If one is there, name it with column= and say "
        'which it is with quantity="q", "p" or "l".'
    )


def _taken_as(pool: list[Candidate], quantity: Quantity) -> list[Candidate]:
    """The columns found to hold this quantity; failing those, the ones the caller must mean."""
    alike = (quantity, Quantity.RATE if quantity == Quantity.Q else quantity)
    if found := [
        c for c in pool if c.quantity in alike and (c.standing or c.quantity not in READABLE)
    ]:
        return foremost(found)
    unnamed = [candidate for candidate in pool if not candidate.is_named]
    taken = unnamed or pool
    for candidate in taken:
        candidate.quantity, candidate.standing = quantity, Standing.SURE
        candidate.is_named, candidate.witness, candidate.yields_to = True, None, None
    return taken
