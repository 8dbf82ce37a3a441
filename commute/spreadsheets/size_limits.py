"""How large a file may be. The limits stop a damaged or hostile file from using up the machine."""

from __future__ import annotations

from dataclasses import dataclass

from commute.errors import TableError

MB = 1_000_000


@dataclass(frozen=True)
class Limits:
    """The defaults are for table files, of which the largest published have a few megabytes."""

    file_bytes: int = 50 * MB
    unpacked_bytes: int = 250 * MB
    cells: int = 5_000_000
    # These two bind the separate process that unpacks binary workbooks.
    memory_bytes: int = 1_000 * MB
    seconds: float = 60

    def check_file(self, size: int, file: str) -> None:
        if size > self.file_bytes:
            raise TableError(
                f"{file} is larger than the limit of {self.file_bytes / MB:,g} MB. "
                "Save the part that you need as a file of its own."
            )

    def check_unpacked(self, size: int, file: str) -> None:
        if size > self.unpacked_bytes:
            raise TableError(
                f"{file} unpacks to {size / MB:,.0f} MB, and the limit is "
                f"{self.unpacked_bytes / MB:,g} MB. "
                "Save the sheet that you need as a file of its own."
            )

    def check_cells(self, count: int, file: str) -> None:
        if count > self.cells:
            raise TableError(
                f"{file} spans more than the limit of {self.cells:,} cells, the empty ones between "
                "included. Delete any stray cell far from the table, or save the part that you "
                "need as a file of its own."
            )


TABLE_LIMITS = Limits()
