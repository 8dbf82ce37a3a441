"""Life tables from a formula, and files made of them, for the tests of the readers."""

import csv
import io
import math
import zipfile
from itertools import accumulate

import openpyxl
import pytest


class Made:
    """The columns of a Makeham table from age 0 to 110, rounded as a publisher would."""

    def __init__(self, level):
        hazards = [level * (0.0003 + 0.00002 * 1.1**age) for age in range(111)]
        hazards[0] = level * 0.004
        self.q = [round(1 - math.exp(-hazard), 6) for hazard in hazards]
        self.p = [round(1 - q, 6) for q in self.q]
        self.exact_l = list(accumulate(self.q, lambda l, q: l * (1 - q), initial=100_000))
        self.l = [round(l) for l in self.exact_l]
        deaths = [l * q for l, q in zip(self.exact_l, self.q, strict=False)]
        lived = [l - d / 2 for l, d in zip(self.exact_l, deaths, strict=False)]
        self.d, self.L = [round(d) for d in deaths], [round(L) for L in lived]
        self.m = [round(d / L, 6) for d, L in zip(deaths, lived, strict=True)]
        self.T = [round(sum(lived[age:])) for age in range(111)]
        self.e = [round(sum(lived[age:]) / self.exact_l[age], 2) for age in range(111)]
        self.D = [round(l / 1.03**age, 2) for age, l in enumerate(self.exact_l)]
        self.per_mille = [round(1000 * q, 3) for q in self.q]
        self.per_cent = [round(100 * q, 4) for q in self.q]
        self.per_100000 = [round(100_000 * q, 1) for q in self.q]

    def row(self, age, names):
        return [getattr(self, name)[age] for name in names.split()]

    def rows(self, names, ages=range(101), label=lambda age: age):
        return [[label(age), *self.row(age, names)] for age in ages]

    def q_of_rounded_l(self, ages=range(100)):
        return [1 - self.l[age + 1] / self.l[age] for age in ages]


MEN, WOMEN, BOTH = Made(1.3), Made(0.8), Made(1.0)
AGES = range(101)


def side_by_side(names, tables=(MEN, WOMEN), ages=AGES):
    return [[age, *(cell for table in tables for cell in table.row(age, names))] for age in ages]


def as_csv(rows, separator=",", decimal=".", encoding="utf-8"):
    def spelt(cell):
        return repr(cell).replace(".", decimal) if isinstance(cell, float) else cell

    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([map(spelt, row) for row in rows])
    return io.BytesIO(text.getvalue().encode(encoding))


def as_text(text):
    return io.BytesIO(text.encode())


def as_xlsx(sheets, merged=(), formats=None):
    """`sheets` is a list of rows, or a mapping from each sheet's name to its rows."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in (sheets if isinstance(sheets, dict) else {"Sheet1": sheets}).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
        for cells in merged:
            sheet.merge_cells(cells)
        for column, number_format in (formats or {}).items():
            for cell in sheet[column]:
                cell.number_format = number_format
    file = io.BytesIO()
    book.save(file)
    file.seek(0)
    return file


def assert_rates(table, q, start_age=0):
    assert table.min_age == start_age
    assert list(table.rates) == pytest.approx(list(q), rel=1e-11, abs=1e-15)


def with_part(data, name, change):
    """A copy of a zipped workbook, with `change` applied to the bytes of one part."""
    file = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for part in old.namelist():
            new.writestr(part, change(old.read(part)) if part == name else old.read(part))
    return file.getvalue()
