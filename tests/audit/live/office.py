"""Editing a live workbook as its user would, and having LibreOffice recalculate it."""

import shutil
import subprocess

import openpyxl
import pytest


class Workbook:
    """The values in a file, by the names of its ranges."""

    def __init__(self, path):
        self.book = openpyxl.load_workbook(path, data_only=True)

    def __getitem__(self, name):
        values = [cell.value for cell in cells(self.book, name)]
        return values if len(values) > 1 else values[0]

    def all_values(self):
        return {
            (sheet.title, cell.coordinate): cell.value
            for sheet in self.book
            for row in sheet.iter_rows()
            for cell in row
            if cell.value not in (None, "")
        }

    def grid(self, sheet):
        """The rates of a sheet, by age, from left to right."""
        rows = self.book[sheet].iter_rows(min_row=5, values_only=True)
        return {age: [rate for rate in rates if rate is not None] for age, *rates in rows}


def cells(book, name):
    ((sheet, area),) = book.defined_names[name].destinations
    found = book[sheet][area.replace("$", "")]
    return [cell for row in found for cell in row] if isinstance(found, tuple) else [found]


def recalculated(folder, edits):
    """For each label, a file and new values by name, or by (name, position) within a range.

    openpyxl drops every stored value, so all that comes back is LibreOffice's own work.
    """
    office = shutil.which("soffice") or shutil.which("libreoffice")
    if office is None:
        pytest.skip("LibreOffice (soffice) is not installed, so nothing can recalculate a workbook")
    paths = {label: folder / f"edited-{at}.xlsx" for at, label in enumerate(edits)}
    for label, (source, changes) in edits.items():
        book = openpyxl.load_workbook(source)
        for name, value in changes.items():
            name, position = name if isinstance(name, tuple) else (name, 0)
            cells(book, name)[position].value = value
        book.save(paths[label])
    # A profile of its own, so that runs in parallel do not wait on one another.
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [office, profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "done"]
    subprocess.run([*command, *paths.values()], check=True, capture_output=True, timeout=600)
    return {label: Workbook(folder / "done" / path.name) for label, path in paths.items()}
