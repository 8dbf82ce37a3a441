"""The checks that a chosen column must pass. Each fault is reported with its cell."""

from __future__ import annotations

import re

import numpy as np

from commute.arrays.types import Floats, Mask
from commute.errors import CommuteWarning, Mention, TableError, warn
from commute.table_files.finding import shapes
from commute.table_files.finding.age_series import AgeSeries
from commute.table_files.finding.candidates import READABLE
from commute.table_files.finding.label_meanings import AgeSpan, parse_age, quantity_named
from commute.table_files.finding.units import PER_CENT, PER_MILLE, PLAIN

_FEWEST_PADDING_ZEROS = 3
_VERY_OLD = 95
_LONG = 15  # fewer rates than this may be a textbook exercise, of any shape
_INFANT_EXCESS = 1.25  # q(0) over q(1) is 1.4 in tables of insured lives, and 10 in a population
_NO_FIGURE = re.compile(r"(?i)[^\w#]*(?:[^\W\d][^\w#]*){0,3}|null|none|_+")  # such as "-" or "n/a"
FROM_AGE_0, _CELLS = Mention("start_age", 0), Mention("cells")
RECALCULATE = "Open the workbook in a spreadsheet program and save it, which works them out."


def check_ages_are_known(series: AgeSeries) -> None:
    axis = series.panel.axis
    uncomputed = series.sheet.is_uncomputed.copy()
    if axis.column >= 0:
        uncomputed[:, np.arange(uncomputed.shape[1]) != axis.column] = False
        uncomputed[: max(axis.rows[0] - 1, 0)] = uncomputed[axis.rows[-1] + 2 :] = False
    if uncomputed.any() and (axis.column >= 0 or axis.is_doubtful):
        raise TableError(
            f"{series.sheet.where}, cell {series.sheet.cell(*np.argwhere(uncomputed)[0])}, is a "
            f"formula with no stored value. {RECALCULATE}"
        )
    if axis.is_doubtful:
        raise _ages_in_doubt(series)
    if other := series.panel.conflicting_ages:
        _warn(
            f'{series.sheet.where} has two columns of ages that differ. "{axis.header}" is '
            f'used. For those under "{other.header}", shift the table with '
            f"{Mention('shift', python='shifted()')}."
        )


def check_ages_are_no_row_numbers(series: AgeSeries, q: Floats | None = None) -> str:
    """Refuse 0, 1, 2, ... under an empty header, which is how pandas numbers its rows.

    They are accepted as ages, and a note is returned, if q(0) is high, as it is for infants.
    """
    axis, sheet = series.panel.axis, series.sheet
    counts_from_0 = np.array_equal(axis.ages, np.arange(len(axis.ages))) and axis.column >= 0
    is_numeric = counts_from_0 and sheet.has_number[axis.rows, axis.column].all()
    if axis.header or axis.is_counted or not is_numeric or not series.labels:
        return ""
    if series.ages[0] > 0 and series.year:  # a cohort whose rates start above age 0
        return ""
    if q is None or series.ages[0] > 0 or len(q) < 2 or not q[0] > _INFANT_EXCESS * q[1]:
        raise _ages_in_doubt(series)
    return "the ages have no header, and were told by the mortality of infants"


def _ages_in_doubt(series: AgeSeries) -> TableError:
    axis, why = series.panel.axis, "has no column of ages"
    if axis.column >= 0:
        first = series.sheet.cell(axis.rows[0], axis.column)
        why = f"has numbers from {first} that may be ages or may only count the rows"
    advice = f"Give the age of the first row, as in {FROM_AGE_0}."
    return TableError(f"{series.sheet.where} {why}. {advice}", fields=["cells"])


def with_figures(series: AgeSeries) -> AgeSeries:
    """The rows from the first figure to the last. Only blanks and marks for none are left out."""
    _refuse_any(series, series.is_uncomputed, "is a formula with no stored value", RECALCULATE)
    has_figure = ~np.isnan(series.values)
    for index in np.flatnonzero(~has_figure).tolist():
        has_figure[index] = not _NO_FIGURE.fullmatch(series.text(index))
    # An open group in mid-table, such as "85+" before 85, belongs to columns that end there.
    is_last = np.arange(len(has_figure)) >= np.flatnonzero(has_figure).max(initial=0)
    is_repeat = np.append(False, (np.diff(series.ages) == 0) & has_figure[:-1])
    kept = _between(has_figure) & ((is_last & ~is_repeat) | (series.spans != AgeSpan.OPEN))
    if not has_figure.any():
        raise TableError(f"{series.sheet.where} has no figures in {series.cells}.")
    return series.part(kept)


def without_groups(series: AgeSeries) -> AgeSeries:
    """Leave out subtotals such as "1-4" in a table of single ages."""
    single = ~np.isin(series.spans, (AgeSpan.GROUP, AgeSpan.UP_TO))
    return series.part(single) if single.any() else series


def without_sparse_start(series: AgeSeries) -> AgeSeries:
    """Printed tables may give only every fifth age of childhood, and every age from then on."""
    steps = np.diff(series.ages)
    first = int(np.flatnonzero(steps != 1).max(initial=-1)) + 1
    is_sparse = first > 1 and (series.ages[1 : first + 1] % 5 == 0).all() and steps[:first].all()
    if not is_sparse or len(steps) - first < _LONG or (steps[:first] > 5).any():
        return series
    why = "single ages start here, so the table does too. The rows before it are left out."
    _warn(series.fault(first, why).marked)
    return series.part(slice(first, None))


def without_padding(series: AgeSeries, *, is_survivors: bool) -> AgeSeries:
    """Leave out the zeros that fill a column before its first age and after its last."""
    nonzero = series.values != 0
    if not (series.values > 0).any() and not (series.values < 0).any():
        raise TableError(f"{series.sheet.where} has no figure but 0 in {series.cells}.")
    kept = _between(nonzero)
    first, end = int(kept.argmax()), len(kept) - int(kept[::-1].argmax())
    if is_survivors:
        # The first zero closes the table, and blanks among the later ones do not matter.
        last = np.flatnonzero(nonzero & ~np.isnan(series.values))[-1]
        end = last + 2 if (series.values[last + 1 : last + 2] == 0).any() else end
    elif first < _FEWEST_PADDING_ZEROS:
        first = 0
    return series.part(slice(first, end))


def _between(flags: Mask) -> Mask:
    return np.asarray(np.logical_or.accumulate(flags) & np.logical_or.accumulate(flags[::-1])[::-1])


def check_no_age_twice(series: AgeSeries) -> None:
    twice = np.flatnonzero(np.diff(series.ages) == 0)
    if len(twice):
        raise series.fault(
            twice[0] + 1,
            f"the age comes twice, here and at {series.cell(twice[0])}. Correct it, or add a "
            "column or a title that tells the tables apart.",
        )


def check_every_age(series: AgeSeries) -> None:
    check_no_age_twice(series)
    gaps = np.flatnonzero(np.diff(series.ages) > 1)
    if len(gaps):
        more = f" (the first of {len(gaps)} gaps)" if len(gaps) > 1 else ""
        raise series.fault(
            gaps[0] + 1,
            f"the age before it is {series.ages[gaps[0]]}, so age {series.ages[gaps[0]] + 1} is "
            f"missing{more}. Add the row, or correct its age.",
        )


def check_all_are_numbers(series: AgeSeries) -> None:
    advice = "Every age from the first to the last needs one."
    _refuse_any(series, np.isnan(series.values), "is not a number", advice)


def check_probabilities(series: AgeSeries, q: Floats) -> None:
    advice = f"Correct it, or give {Mention('unit')} if the column is per cent or per mille."
    _refuse_any(series, (q < 0) | (q > 1), "is no probability", advice)


def check_are_of_death(series: AgeSeries, q: Floats) -> None:
    """Refuse p or cumulative deaths under the header of q."""
    ages = series.ages
    if len(q) < _LONG:
        return
    if q[0] > 0.5 and shapes.is_human_mortality(ages, 1 - q):
        what = "are near 1 at young ages, as if the headers of q and p had changed places"
    elif shapes.is_cumulative(ages, q):
        what = "add up from the first age, and are not for one year each"
    else:
        return
    raise TableError(
        f"{series.sheet.where}: the chances of dying read from {series.cells} {what}. "
        "Correct the header, or choose another column."
    )


def warn_unless_mortality(series: AgeSeries, q: Floats, is_unit_sure: bool) -> None:
    """At young ages rates per mille are below 1, so they pass every other check."""
    ages, q = series.ages, shapes.yearly(series.ages, q)
    is_named = any(quantity_named(text) in READABLE for text in series.labels)
    if shapes.is_human_mortality(ages, q) or len(q) < (_LONG if is_named else shapes.FEWEST):
        return
    may_have_unit = not is_unit_sure and q[-1] != 1 and len(np.unique(q)) >= _LONG
    if may_have_unit and any(shapes.is_human_mortality(ages, q / unit) for unit in (100, 1000)):
        what = (
            f"are far above human mortality. If they are per mille or per cent, pass {PER_MILLE} "
            f"or {PER_CENT}; if they are right, {PLAIN}"
        )
    elif any(shapes.may_be_mortality(ages, q / u) for u in ((1, 100) if is_unit_sure else (1,))):
        return
    else:
        what = "do not look like mortality, in their level or their rise with age. Check the column"
    _warn(f"{series.sheet.where}: the rates in {series.cells} {what}.")


def warn_of_fillers(series: AgeSeries, q: Floats) -> None:
    """Zeros that pad a column pass for rates if a stray figure follows, and so may a first age."""
    starts = (q[:-3] > 0.05) & (q[1:-2] == 0) & (q[2:-1] == 0) & (series.ages[:-3] >= 80)
    if starts.any():
        why = "rates of 0 follow high ones. If they only fill the column, clear them and all below."
        _warn(series.fault(int(starts.argmax()) + 1, why).marked)
    if series.values[0] in (0, series.ages[0]) and series.panel.axis.is_counted:
        why = f"the first rate is {series.text(0)}. If that is an age, leave it out with {_CELLS}."
        _warn(series.fault(0, why).marked)


def closing_row(series: AgeSeries, q: Floats) -> int:
    """How many rows there are up to the first q = 1, after which come only 1, 0 or blanks."""
    ones = np.flatnonzero(q == 1)
    if len(ones) == 0:
        return len(q)
    later = q[ones[0] + 1 :]
    # Among the few who reach the highest ages, all may happen to die in one year.
    if series.ages[ones[0]] < _VERY_OLD and ((later > 0) & (later != 1)).any():
        raise series.fault(
            ones[0], "the rate of death is 1, yet other rates follow it. Correct it, or clear it."
        )
    return int(ones[0]) + 1


def check_survivors(series: AgeSeries) -> None:
    l = series.values
    faulty = (l < 0) | np.append(False, np.diff(l) > 0)
    advice = "Survivors cannot rise: correct it, or choose another column."
    _refuse_any(series, faulty, "is negative or above the figure before it", advice)
    if len(l) < 2:
        raise series.fault(0, "one number of survivors gives no rate. At least two are needed.")


def compare_with_survivors(series: AgeSeries, q: Floats, matching_l: AgeSeries) -> str:
    """Warn of a rate that the survivors beside it contradict, and return the warning's words."""
    _, ours, theirs = np.intersect1d(series.ages, matching_l.ages, return_indices=True)
    off = np.flatnonzero(shapes.disagreements(q[ours], matching_l.values[theirs], 0.25)[:-1] == 1)
    if len(off) == 0:
        return ""
    note = f"q and l disagree at age {series.ages[ours[off[0]]]}"
    _warn(
        f"{series.sheet.where}: {note} ({series.cell(ours[off[0]])} against "
        f"{matching_l.cell(theirs[off[0]])}). The rate is used as it stands; check it."
    )
    return note


def warn_of_figures_outside(series: AgeSeries, *, is_closed: bool) -> None:
    """Warn of a figure just before or after the table that fits it, but has no age to be read."""
    sheet, column = series.sheet, series.panel.axis.column
    if column < 0 or series.keys:
        return
    for index, step, is_open in ((0, -1, series.ages[0] > 0), (-1, 1, not is_closed)):
        row, beside = series.rows[index] + step, series.columns[index]
        if not is_open or beside != series.columns[0] or not 0 <= row < len(sheet.values):
            continue
        figure, age = sheet.values[row, beside], sheet.text(row, column)
        highest = 100 if series.ages[index] == 1 else 1.5
        fits = series.values[index] / 2 < figure < series.values[index] * highest
        if fits and parse_age(age) is None and sheet.is_row_of_figures(row, [beside]):
            _warn(
                f"{sheet.where}: the figure in {sheet.cell(row, beside)} is left out, because "
                f'"{age[:40]}" beside it is no age. If it belongs to the table, correct that.'
            )


def _refuse_any(series: AgeSeries, faulty: Mask, what: str, advice: str) -> None:
    if not faulty.any():
        return
    index, more = int(faulty.argmax()), int(faulty.sum()) - 1
    shown = f'"{series.text(index)[:40]}"' if series.text(index) else "an empty cell"
    others = f" (and {more} more)" if more else ""
    raise series.fault(index, f"{shown} {what}{others}. {advice}")


def _warn(message: str) -> None:
    warn(CommuteWarning(message))
