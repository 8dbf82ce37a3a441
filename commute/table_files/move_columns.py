"""Multi-state models in files: a column of ages, and one for each move, headed "healthy->sick"."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from commute.arrays.types import Floats
from commute.errors import CommuteWarning, InputError, Mention, TableError, warn
from commute.mortality.multi_state import ARROW, Move, MultiState
from commute.mortality.source import Source
from commute.mortality.transitions import NODES, collocation, legendre_at
from commute.parsing.numbers import Mark, decimal_mark
from commute.spreadsheets.grid import Grid, cell_name
from commute.table_files.finding.choice import listed
from commute.table_files.finding.units import divided, unit_name
from commute.table_files.stored_format import Fact, Figures, Section, number_text, to_number

FORCES, CHANCES = "forces", "yearly chances"

# What `quantity` may be, and what the headers or a title may say.
_QUANTITIES = {"force": FORCES, "probability": CHANCES, "q": CHANCES, "p": CHANCES}
OF_MODELS = ("force", "probability")
_SAYS = {
    FORCES: re.compile(r"\b(mu|μ|forces?|intensity|intensities)\b", re.IGNORECASE),
    CHANCES: re.compile(r"\b(probability|probabilities|chances?)\b", re.IGNORECASE),
}
_HEADER = re.compile(
    r"(?:(?P<symbol>mu|μ|force|p|q|probability)(?:[\s_:]+|(?=\()))?\(?\s*"
    r"(?P<source>[^()]+?)\s*(?:-+>|→|=>)\s*(?P<target>[^()]+?)\s*\)?",
    re.IGNORECASE,
)
_AGE = re.compile(r"x|(attained )?age( ?\(?x\)?)?", re.IGNORECASE)
_UNIT = re.compile(r"%|‰|\bper\s*(cent|mille|thousand|1)", re.IGNORECASE)
_LOWEST_HEADER = 50


@dataclass(frozen=True)
class MoveColumns:
    """A block of a sheet with such columns, under the header in `row`."""

    grid: Grid
    file: str
    row: int
    headers: dict[int, re.Match[str]]

    @classmethod
    def find(cls, grids: Sequence[Grid], file: str) -> MoveColumns | None:
        found = [block for grid in grids if (block := cls._on(grid, file))]
        if len(found) > 1:
            sheets = [block.grid.name for block in found]
            raise TableError(
                f"{file} has a multi-state model on each of the sheets {listed(sheets)}. Choose "
                f"one, as with {Mention('sheet', sheets[0])}."
            )
        return found[0] if found else None

    @classmethod
    def _on(cls, grid: Grid, file: str) -> MoveColumns | None:
        for row, cells in enumerate(grid.rows[: min(_LOWEST_HEADER, grid.height - 1)]):
            headers = {
                column: found
                for column, cell in enumerate(cells)
                if isinstance(cell, str) and (">" in cell or "→" in cell)
                if (found := _HEADER.fullmatch(grid.text(row, column)))
                and re.match(r"[^\W\d]", found["source"])
            }
            below = (grid.text(row + 1, column) for column in headers)
            if any(re.match(r"-?[.,]?\d", text) for text in below):
                return cls(grid, file, row, headers)
        return None

    @property
    def _place(self) -> str:
        return f'{self.file}, sheet "{self.grid.name}",' if self.grid.name else self.file

    def model(
        self, quantity: str | None, unit: int | None, start_age: int | None, decimal: Mark | None
    ) -> MultiState:
        """Each row's forces are constant within its year of age."""
        grid, rows = self.grid, self._rows()
        texts = (grid.text(row, column) for row in rows for column in self.headers)
        decimal = decimal or decimal_mark(texts) or "."
        start, rates = self._first_age(rows, start_age, decimal), dict[Move, Floats]()
        for column, header in self.headers.items():
            if (move := (header["source"], header["target"])) in rates:
                raise TableError(f'{self._place} has two columns for "{ARROW.join(move)}".')
            rates[move] = divided(self._numbers(rows, column, decimal), unit or 1)
        if unit is None and _UNIT.search(self._words()):
            raise TableError(
                f"{self._place} seems to give its rates in a unit. State it, as with "
                f"{Mention('unit', 'per mille')}, or with {Mention('unit', 1)} for decimals."
            )
        staying = {move[0]: rates.pop(move) for move in list(rates) if move[0] == move[1]}
        is_chain = self._kind(quantity, rates, staying) == CHANCES
        self._check_staying(rates, staying, is_chain, start)
        cells = f"{cell_name(rows[0], min(self.headers))}:{cell_name(rows[-1], max(self.headers))}"
        stated = unit_name(unit) if unit and unit > 1 else ""
        source = Source(file=self.file, sheet=grid.name, cells=cells, unit=stated)
        build = MultiState.from_probabilities if is_chain else MultiState.from_forces
        # A full matrix has columns of zeros for the moves out of a final state.
        moves = {move: column for move, column in rates.items() if column.any()}
        try:
            return build(moves, start, name=self.file, source=source)
        except InputError as error:
            raise TableError(f"{self._place} cannot be used: {error.marked}") from None

    def _rows(self) -> range:
        below = range(self.row + 1, self.grid.height)
        filled = [row for row in below if any(self.grid.text(row, at) for at in self.headers)]
        return range(self.row + 1, filled[-1] + 1)

    def _words(self) -> str:
        """The sheet's name and titles."""
        above = (cell for cells in self.grid.rows[: self.row] for cell in cells)
        return " ".join([self.grid.name, *(cell for cell in above if isinstance(cell, str))])

    def _numbers(self, rows: range, column: int, decimal: Mark) -> Floats:
        numbers = [to_number(self.grid.rows[row][column], decimal) for row in rows]
        if None in numbers:
            row = rows[numbers.index(None)]
            raise TableError(
                f"{self._place} needs a number in cell {cell_name(row, column)}, under "
                f'"{self.grid.text(self.row, column)}", but it holds '
                f'"{self.grid.text(row, column)[:30]}".'
            )
        return np.array(numbers, float)

    def _first_age(self, rows: range, start_age: int | None, decimal: Mark) -> int:
        texts = {at: self.grid.text(self.row, at) for at in range(self.grid.width)}
        column = next((at for at, text in texts.items() if _AGE.fullmatch(text)), None)
        if unread := [
            text for at, text in texts.items() if text and at not in (column, *self.headers)
        ]:
            warn(CommuteWarning(f"{self._place} has columns that were not read: {listed(unread)}."))
        if column is None:
            if start_age is None:
                raise TableError(
                    f'{self._place} has no column headed "age". Give {Mention("start_age")}.'
                )
            return start_age
        ages = self._numbers(rows, column, decimal)
        if (wrong := ages != int(ages[0]) + np.arange(len(ages))).any():
            raise TableError(
                f"{self._place} must have its ages run one by one, but cell "
                f"{cell_name(rows[int(wrong.argmax())], column)} holds {ages[wrong][0]:g}."
            )
        return int(ages[0])

    def _kind(
        self, quantity: str | None, rates: dict[Move, Floats], staying: dict[str, Floats]
    ) -> str:
        """Small forces and chances look alike, so the file or the caller must say which."""
        if quantity is not None:
            if quantity not in _QUANTITIES:
                raise TableError(
                    f"{self._place} holds a multi-state model, so its figures are "
                    f"{Mention('quantity', 'force')} or {Mention('quantity', 'probability')}."
                )
            return _QUANTITIES[quantity]
        symbols = {(header["symbol"] or "").lower() for header in self.headers.values()} - {""}
        said = {_QUANTITIES.get(symbol, FORCES) for symbol in symbols}
        said = said or {kind for kind, words in _SAYS.items() if words.search(self._words())}
        if not said and staying:
            said = {CHANCES if any((own > 0).any() for own in staying.values()) else FORCES}
        if len(said) != 1:
            raise TableError(
                f"{self._place} holds a multi-state model, but does not say whether its figures "
                f"are forces or yearly chances. Give {Mention('quantity', 'force')} or "
                f"{Mention('quantity', 'probability')}; or head the columns as in "
                f'"mu {ARROW.join(next(iter(rates), ("a", "b")))}", or with "p".'
            )
        return said.pop()

    def _check_staying(
        self, rates: dict[Move, Floats], staying: dict[str, Floats], is_chain: bool, start: int
    ) -> None:
        for state, own in staying.items():
            total = own + sum(column for move, column in rates.items() if move[0] == state)
            if (wrong := np.abs(total - is_chain) > 1e-4).any():
                raise TableError(
                    f'{self._place} must have figures from "{state}" that add up to '
                    f"{is_chain:d}, but at age {start + wrong.argmax()} they make "
                    f"{total[wrong][0]:.6g}."
                )


# --- In our own format ---
#
# A move's column has its chance, or its mean force, in each year of age. Where a force changes
# within the year, columns such as "healthy->sick:1" hold the further terms of its Legendre series.
# A year that needs several series has a line of facts for each: its first age, and all its terms.

_RATES, _ENDING, _PANEL = "Rates", "Ending", "Part of a year"
_ENDINGS = ("closed", "open", "endless")


def stored_form(model: MultiState) -> tuple[list[Fact], Figures]:
    ages, series, frame = model.transitions.ages, model.transitions.series, model.to_frame()
    is_whole_year = np.diff(ages, append=model.max_age) == 1
    shapes = np.where(is_whole_year[:, None, None], series, 0)[ages % 1 == 0]
    header, columns = list(frame.columns), list(frame.to_numpy().T)
    for at, move in enumerate(frame.columns):
        for term in range(1, NODES):
            if shapes[:, term, at].any():
                header.append(f"{move}:{term}")
                columns.append(shapes[:, term, at])
    facts: list[Fact] = [(_RATES, CHANCES if model.is_yearly else FORCES), (_ENDING, model.ending)]
    for age, terms in zip(ages[~is_whole_year], series[~is_whole_year], strict=True):
        facts.append((_PANEL, " ".join(map(number_text, (age, *terms.flat)))))
    return facts, Figures("age", model.min_age, tuple(header), np.column_stack(columns))


def stored_model(section: Section, figures: Figures) -> MultiState:
    rates, ending = section.text(_RATES), section.text(_ENDING)
    if rates not in (FORCES, CHANCES) or ending not in _ENDINGS:
        raise section.error(f'has a damaged line "{_RATES}" or "{_ENDING}".')
    names = [name for name in figures.header if ":" not in name]
    series = np.zeros((len(figures.values), NODES, len(names)))
    for name, column in zip(figures.header, figures.values.T, strict=True):
        move, _, term = name.partition(":")
        if move not in names or move.count(ARROW) != 1 or not re.fullmatch("[1-9]?", term):
            raise section.error(f'has the column "{name}", which belongs to no move.')
        series[:, int(term or 0), names.index(move)] = column
    panels = dict(zip(map(float, figures.ages), series, strict=True))
    for line in section.texts(_PANEL):
        age, *terms = (section.as_number(_PANEL, word) for word in line.split() or [""])
        if len(terms) != series[0].size or age // 1 not in figures.ages:
            raise section.error(f'has a damaged line "{_PANEL}".')
        panels[age] = np.reshape(terms, series[0].shape)
    ages = np.array(sorted(panels))
    series = np.array([panels[age] for age in ages])
    values = legendre_at(collocation().gauss) @ series
    if (bad := ~(values >= -1e-9 * (1 + series[:, :1])).all(axis=1)).any():
        at, column = np.argwhere(bad)[0]
        raise section.error(
            f'must have "{names[column]}" 0 or more, but at age {ages[at]:g} it is not.'
        )
    moves = [(name.partition(ARROW)[0], name.partition(ARROW)[2]) for name in names]
    model = MultiState(
        moves, ages, series, figures.ages.stop, yearly=rates == CHANCES, ending=ending
    )
    written = figures.values[:, [figures.header.index(name) for name in names]]
    if not np.allclose(model.to_frame(), written, 1e-6, 1e-8):
        raise section.error(f'has rates that its lines "{_PANEL}" do not give. Delete those lines.')
    return model
