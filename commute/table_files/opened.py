"""An open table file: XTbML, a file that commute wrote, or cells in which to find tables."""

from __future__ import annotations

from commute.mortality.scale import ImprovementScale
from commute.mortality.table import Table
from commute.spreadsheets.content import File, detect_format, load
from commute.spreadsheets.grid import Grid
from commute.spreadsheets.read_workbook import Workbook
from commute.spreadsheets.text_grid import text_grid
from commute.table_files.finding.choice import Label, choose_sheets
from commute.table_files.finding.contents import Contents, Hints
from commute.table_files.finding.durations import ULTIMATE_WORDS
from commute.table_files.stored.read import is_stored, read_stored


class Opened:
    def __init__(self, path: File, encoding: str | None = None) -> None:
        self.data, self.file = load(path)
        self._encoding = encoding
        form = detect_format(self.data, self.file)
        self.is_xtbml = form == "xtbml"
        self._workbook = Workbook(self.data, self.file) if form in ("zip", "xls") else None

    def contents(self, sheet: Label | None, hints: Hints) -> Contents | Table | ImprovementScale:
        """What is in the sheets that `sheet` names; or, if commute wrote them, their table."""
        names = self._workbook.names if self._workbook else [""]
        chosen = choose_sheets(names, sheet, self.file)
        grids = self._grids(chosen)
        if any(map(is_stored, grids)):
            return read_stored(grids if chosen == names else self._grids(names), self.file)
        contents = Contents(grids, names, self.file, hints)
        lacks_ultimate = any(c.durations and not c.ultimate for c in contents.pool)
        others = [name for name in names if name in ULTIMATE_WORDS and name not in chosen]
        if lacks_ultimate and others:
            contents.take_ultimate_from(Contents(self._grids(others), names, self.file, hints))
        return contents

    def _grids(self, names: list[str]) -> list[Grid]:
        if self._workbook:
            return self._workbook.grids(names)
        return [text_grid(self.data, self.file, self._encoding)]
