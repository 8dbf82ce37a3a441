"""Where a table came from."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Source:
    """The publication behind a table, and how its file was read. Any part may be empty."""

    citation: str = ""
    file: str = ""
    sheet: str = ""
    cells: str = ""
    unit: str = ""
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        sheet = f'sheet "{self.sheet}"' if self.sheet else ""
        reading = ", ".join(part for part in (self.file, sheet, self.cells, self.unit) if part)
        return "; ".join(part for part in (self.citation, reading, *self.notes) if part)
