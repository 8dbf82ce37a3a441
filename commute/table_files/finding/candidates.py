"""The columns of a sheet as candidates for a life table: what each holds, and how sure that is."""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from commute.arrays.types import Floats
from commute.table_files.finding import shapes
from commute.table_files.finding.age_axes import COUNTER_WORDS
from commute.table_files.finding.age_series import AgeSeries
from commute.table_files.finding.label_meanings import (
    AGE_WORDS,
    AgeSpan,
    Quantity,
    quantity_named,
    speaks_of_improvement,
    symbol_in,
    unit_named,
)

RATES = (Quantity.Q, Quantity.RATE)
READABLE = (*RATES, Quantity.P, Quantity.SURVIVORS)
_IF_ASKED = (Quantity.DECREMENT, Quantity.PRICES)
# The figures cannot tell these from q or l, so a title that names one decides.
_LOOKALIKES = (Quantity.CENTRAL_RATE, Quantity.FORCE, Quantity.YEARS_LIVED, *_IF_ASKED)
_LONGEST_UNIT_NOTE, _LONGEST_TITLE = 80, 250
_SEVERAL_YEARS = re.compile(r"_?([2-9]|[1-9]\d)_?[qp]_?\(?[xy]")
_OTHER_AGE = re.compile(r"[qpl]_?[({]?([xy][-+]\w)")


class Confidence(IntEnum):
    """How sure it is that a column is a life table."""

    NO_TABLE = 0
    ON_REQUEST = 1  # read only when `column` names it
    SURE = 2


@dataclass(eq=False)
class Candidate:
    """A column, or the columns of a select table.

    `matching_l` holds the survivors that its rates agree with. A candidate that is `superseded_by`
    another is the same table in a worse form, such as the rounded l beside q.
    """

    series: AgeSeries
    quantity: Quantity | None
    confidence: Confidence
    is_named: bool
    labels: tuple[str, ...]
    matching_l: AgeSeries | None = None
    superseded_by: Candidate | None = None
    durations: tuple[AgeSeries, ...] = ()
    ultimate: Candidate | None = None
    last_deaths: float | None = None

    @property
    def is_abridged(self) -> bool:
        ages = np.unique(self.series.ages[self.series.spans != AgeSpan.OPEN])
        steps = np.diff(ages)
        return not self.durations and len(steps) > 1 and bool(np.mean(steps > 1) >= 0.5)

    @cached_property
    def rates(self) -> Floats:
        """The rates of death that the figures would mean."""
        ages, values = self.series.ages, self.series.values
        if self.quantity == Quantity.SURVIVORS:
            return shapes.implied_q(values)
        if self.quantity == Quantity.P:
            return one_minus(values)
        return values / (shapes.evident_unit(ages, values) or 1) if (values > 1.5).any() else values

    @cached_property
    def looks_like_mortality(self) -> bool:
        """In any unit. Too few rates to show a shape are given the benefit of the doubt."""
        ages, q = self.series.ages, self.rates
        in_units = (shapes.yearly(ages, q / unit) for unit in shapes.UNITS)
        is_short = len(q[np.abs(q) > 0]) < shapes.FEWEST
        return is_short or any(shapes.may_be_mortality(ages, rates) for rates in in_units)

    @property
    def kind(self) -> str:
        if self.durations:
            return "select table" if self.ultimate else "select rates with no ultimate rates"
        if self.quantity is None:
            return "figures of no known kind"
        if self.quantity not in READABLE:
            return self.quantity.value
        return "abridged life table" if self.is_abridged else "life table"


def stated_unit(series: AgeSeries) -> int | None:
    """The unit that the nearest label or title gives, or else a footnote about the rates."""
    notes = (text for text in series.footnotes if _may_be_about_rates(text))
    titles = (text for text in series.titles if len(text) <= _LONGEST_TITLE)
    texts = (*series.labels, *titles, series.sheet.name, *notes)
    return next(filter(None, map(unit_named, texts)), None)


def _may_be_about_rates(note: str) -> bool:
    kinds = (None, *RATES, Quantity.DEATHS, Quantity.DECREMENT, Quantity.IMPROVEMENT)
    return len(note) <= _LONGEST_UNIT_NOTE and quantity_named(note) in kinds


def assess(series: AgeSeries, unit: int | None) -> Candidate:
    """A column by its own header and numbers. `unit` is the one that the caller gave."""
    named = _corrected_by_figures(series, _named(series))
    if named is None:
        quantity, confidence = _by_numbers(series, unit)
    else:
        quantity, confidence = _by_header(series, named)
    return Candidate(series, quantity, confidence, named is not None, series.labels)


def _named(series: AgeSeries) -> Quantity | None:
    # q(x+2) is for another age than the row's, unless the rows are headed x+2. "Age" is x+t.
    offsets = (_OTHER_AGE.match(text.replace(" ", "")) for text in series.header)
    header = series.panel.axis.header
    own = "x+t x+k y+t y+k" if AGE_WORDS.is_all_of(header) else header.replace(" ", "")
    counts = any(words.is_all_of(series.heading) for words in (COUNTER_WORDS, AGE_WORDS))
    if counts or any(at and at[1] not in own for at in offsets):
        return Quantity.OTHER
    if any(map(_SEVERAL_YEARS.match, series.header)) and np.median(np.diff(series.ages)) == 1:
        return Quantity.OTHER
    if series.heading == "LX":  # it may be l or L
        return None
    if series.header[:1] == ("m",) and series.sex is None:
        return Quantity.CENTRAL_RATE
    # A header may be typed over several rows, and its symbol is surer than its words.
    whole = quantity_named(series.heading)
    if whole not in (Quantity.OTHER, Quantity.DECREMENT):
        whole = next(filter(None, map(symbol_in, series.header)), whole)
    others = (*(text for _, text in series.keys), *series.banners)
    return whole or next(filter(None, map(quantity_named, others)), None)


def _corrected_by_figures(series: AgeSeries, named: Quantity | None) -> Quantity | None:
    """Rising figures are rates even under "Assured lives", "Ex-smokers" or "Deaths per 1,000"."""
    if named == Quantity.EXPECTATION == symbol_in(series.heading) and _ends_highest(series):
        return None
    if any(map(symbol_in, series.labels)) or not _ends_highest(series):
        return named
    if named == Quantity.DEATHS and unit_named(series.heading) == 1_000:
        return Quantity.RATE
    is_q = named == Quantity.SURVIVORS and _shape(series, stated_unit(series))[0] == Quantity.Q
    return None if is_q else named


def _ends_highest(series: AgeSeries) -> bool:
    figures = series.values[series.values > 0]
    return len(figures) > 1 and bool(figures[-1] == figures.max() > figures.min())


def _by_header(series: AgeSeries, named: Quantity) -> tuple[Quantity, Confidence]:
    ages, values = series.ages, series.values
    if _may_mean_l(series) and shapes.has_round_radix(values) and shapes.is_falling(values):
        return Quantity.SURVIVORS, Confidence.SURE
    # "Survival probability" may be from birth, which makes it l with a radix of 1.
    if named == Quantity.P and len(ages) > 10 and shapes.is_survivors(ages, values):
        is_yearly = shapes.is_human_mortality(
            ages, one_minus(values)
        ) and not shapes.has_round_radix(values)
        return named if is_yearly else Quantity.SURVIVORS, Confidence.SURE
    if named == Quantity.DECREMENT:
        return named, Confidence.ON_REQUEST
    return named, Confidence.SURE if named in READABLE else Confidence.NO_TABLE


def _may_mean_l(series: AgeSeries) -> bool:
    """French tables write Lx or S(x) for the survivors, and statisticians s(x)."""
    return any(re.search(r"(?<![A-Za-z])[LSs][_ ]?\(?[xXyY](?![a-z])", t) for t in series.labels)


def one_minus(p: Floats) -> Floats:
    """q from p, which may be in per cent or any other power of ten."""
    top = np.max(p, initial=0, where=p > 0)
    unit = next((unit for unit in shapes.UNITS if top <= unit), 1)
    return np.where(p > 0, 1 - p / unit, np.nan)


def _by_numbers(series: AgeSeries, unit: int | None) -> tuple[Quantity | None, Confidence]:
    quantity, confidence = _shape(series, unit or stated_unit(series))
    # After a long preamble, it is the first line that names the table.
    context = (*series.titles[:4], series.sheet.name, *series.titles[4:][-1:])
    if _is_scale(series, context) and not (
        confidence == Confidence.SURE and _rises_steeply(series)
    ):
        return Quantity.IMPROVEMENT, Confidence.NO_TABLE
    hint = next(filter(None, map(quantity_named, context)), None)
    is_like = quantity == (Quantity.SURVIVORS if hint == Quantity.YEARS_LIVED else Quantity.Q)
    if hint in _LOOKALIKES and is_like and not shapes.has_round_radix(series.values):
        return hint, Confidence.ON_REQUEST if hint in _IF_ASKED else Confidence.NO_TABLE
    if hint == quantity and hint in READABLE and series.labels:
        return quantity, Confidence.SURE
    if quantity is None and hint not in READABLE:
        return hint, Confidence.NO_TABLE
    # A column with no header, among others that have one, is somebody's scratch work.
    is_scratch = not series.labels and series.others_have_headers
    return quantity, min(confidence, Confidence.ON_REQUEST) if is_scratch else confidence


def _rises_steeply(series: AgeSeries) -> bool:
    """True of a life table and of no scale. A title may say "projected with scale AA" of both."""
    figures = series.values[series.values > 0]
    return (shapes.is_falling(figures) and figures[0] >= 1) or bool(
        figures[-1] > 10 * figures.min() and (figures[-1] > 0.04 or _ends_highest(series))
    )


def _is_scale(series: AgeSeries, context: tuple[str, ...]) -> bool:
    if any(map(speaks_of_improvement, (*series.labels, *context))):
        return True
    values = series.values[~np.isnan(series.values)]
    return bool(np.count_nonzero(values < 0) > 1 and np.abs(values).max() < 0.3)


def _shape(series: AgeSeries, unit: int | None) -> tuple[Quantity | None, Confidence]:
    ages, values = series.ages, series.values
    figures = values[values > 0]
    if len(figures) < 2:
        return None, Confidence.NO_TABLE
    is_round = shapes.has_round_radix(values)
    if shapes.is_survivors(ages, values) and (is_round or figures[0] > 1):
        is_sure = is_round or (len(series.panel.figures) == 1 and ages[0] > 0 and figures[0] > 200)
        return Quantity.SURVIVORS, Confidence.SURE if is_sure else Confidence.ON_REQUEST
    if shapes.is_cumulative(ages, values):
        return Quantity.OTHER, Confidence.NO_TABLE
    if shapes.evident_unit(ages, values) or shapes.is_human_mortality(ages, values / (unit or 1)):
        return Quantity.Q, Confidence.SURE
    if figures.max() <= 1 and shapes.is_human_mortality(ages, one_minus(values)):
        return Quantity.P, Confidence.SURE
    if is_round and shapes.is_falling(values):
        return Quantity.SURVIVORS, Confidence.ON_REQUEST
    if shapes.is_expectation(ages, values):
        return Quantity.EXPECTATION, Confidence.NO_TABLE
    if np.median(figures) <= 1 and not (figures[0] > 0.5 and shapes.is_falling(values)):
        return Quantity.Q, Confidence.ON_REQUEST
    if any(shapes.is_human_mortality(ages, values / unit) for unit in shapes.UNITS):
        return Quantity.Q, Confidence.ON_REQUEST
    return None, Confidence.NO_TABLE
