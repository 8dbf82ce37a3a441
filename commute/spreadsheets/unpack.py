"""The sheets of a workbook as python-calamine gives them. This file also runs as a program.

That library is compiled code which trusts the sizes a file declares, so a damaged workbook can
make it end the whole process. `read_workbook` therefore runs this file in a process of its own for
any workbook that it cannot check first. It imports nothing of commute, so that it starts quickly.
"""

from __future__ import annotations

import contextlib
import io
import pickle
import sys
from typing import Any

# For each sheet: how many cells it spans, its rows, and its merged ranges.
Sheets = dict[str, tuple[int, list[list[Any]], list[Any]]]


def unpack(data: bytes, names: list[str] | None, max_cells: int) -> Sheets:
    """The sheets named, or all. It stops at the sheet that takes the total past `max_cells`."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    if names is None:
        names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
    sheets: Sheets = {}
    for name in names:
        sheet = book.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (-1, -1)
        cells = (last_row + 1) * (last_column + 1)
        max_cells -= cells
        if max_cells < 0:
            return {name: (cells, [], []), **sheets}
        rows = sheet.to_python(skip_empty_area=False) if cells else []
        sheets[name] = (cells, rows, sheet.merged_cell_ranges or [])
    return sheets


def _serve() -> None:
    data, names, max_cells, memory_bytes, sys.path[:] = pickle.load(sys.stdin.buffer)
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with contextlib.suppress(ValueError, OSError):  # a lower cap is set, or macOS allows none
            resource.setrlimit(resource.RLIMIT_AS, (memory_bytes, memory_bytes))
    answer: Sheets | str
    try:
        answer = unpack(data, names, max_cells)
    except BaseException as error:  # a panic in the library is no Exception
        answer = str(error) or type(error).__name__
    pickle.dump(answer, sys.stdout.buffer)


if __name__ == "__main__":
    _serve()
