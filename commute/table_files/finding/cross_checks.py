"""Columns seen together: q, p and l that are one table, and the m and L that only look like it."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from commute.table_files.finding import shapes
from commute.table_files.finding.candidates import RATES, READABLE, Candidate, Standing, one_minus
from commute.table_files.finding.quantities import Quantity, quantity_named
from commute.table_files.finding.sheet import Floats

_REACH = 20  # how many columns away a companion may stand
_MOST_PAIRS = 2_000


def relate(candidates: list[Candidate]) -> None:
    """Settle, in place, what the columns over the same ages say about one another."""
    _spread_scales(candidates)
    runs: dict[tuple[bytes, bytes], list[Candidate]] = {}
    for candidate in candidates:
        series = candidate.series
        takes_part = candidate.standing or candidate.quantity == Quantity.DEATHS
        if takes_part and not candidate.durations:
            # In long form the q and the l of one table lie in different rows.
            place = b"" if series.keys else series.rows.tobytes()
            runs.setdefault((series.ages.tobytes(), place), []).append(candidate)
    for run in runs.values():
        tables: dict[tuple[object, ...], list[Candidate]] = {}
        for candidate in run:
            tables.setdefault((candidate.series.sex, candidate.series.year), []).append(candidate)
        for rule in (_unmask_lookalike, _find_witness, _give_way, _drop_copy):
            for table in tables.values():
                for candidate, other in _pairs(table):
                    rule(candidate, other)
        _keep_fellows_in_view(run)
        _find_last_deaths(run)


def _spread_scales(candidates: list[Candidate]) -> None:
    """A year or two of an improvement scale may look like mortality; the others give it away."""
    by_year = [c for c in candidates if c.series.year and not c.is_named]
    if sum(c.quantity == Quantity.IMPROVEMENT for c in by_year) > max(len(by_year) * 0.6, 2):
        for candidate in by_year:
            candidate.quantity, candidate.standing = Quantity.IMPROVEMENT, Standing.NO_TABLE


def _pairs(table: list[Candidate]) -> Iterator[tuple[Candidate, Candidate]]:
    """Each candidate with each other one, the nearest first."""
    for distance in range(1, min(len(table), _REACH, 2 + _MOST_PAIRS // len(table))):
        for first, second in zip(table, table[distance:], strict=False):
            for pair in ((first, second), (second, first)):
                if first.quantity in READABLE and second.quantity in READABLE:
                    yield pair


def _rates(candidate: Candidate) -> Floats:
    ages, values = candidate.series.ages, candidate.series.values
    if candidate.quantity == Quantity.SURVIVORS:
        return shapes.implied_q(values)
    if candidate.quantity == Quantity.P:
        return one_minus(values)
    is_fraction = not (values > 1.5).any()
    return values if is_fraction else values / (shapes.evident_unit(ages, values) or 1)


def _unmask_lookalike(candidate: Candidate, other: Candidate) -> None:
    if candidate.is_named and candidate.quantity != Quantity.RATE:
        return
    values, l = candidate.series.values, other.series.values
    is_beside_l = other.quantity == Quantity.SURVIVORS
    if candidate.quantity in RATES and shapes.is_central_rate(_rates(candidate), _rates(other)):
        candidate.quantity = Quantity.CENTRAL_RATE
    elif is_beside_l and shapes.is_years_lived(values, l):
        candidate.quantity = Quantity.YEARS_LIVED
    elif is_beside_l and shapes.is_deaths(values, l):
        candidate.quantity = Quantity.DEATHS
    if candidate.quantity not in READABLE:
        candidate.standing = Standing.NO_TABLE


def _find_witness(candidate: Candidate, other: Candidate) -> None:
    if other.quantity != Quantity.SURVIVORS or candidate.quantity == Quantity.SURVIVORS:
        return
    if candidate.witness and other.yields_to:
        return
    values = candidate.series.values
    rates = one_minus(values) if candidate.quantity == Quantity.P else values
    if not _are_set_apart(candidate, other) and shapes.unit_that_agrees(rates, other.series.values):
        candidate.witness = candidate.witness or other.series
        candidate.standing = Standing.SURE
        other.yields_to = other.yields_to or candidate


def _give_way(candidate: Candidate, other: Candidate) -> None:
    """p gives way to q, and "mortality rate" to a column that is plainly q or l."""
    if candidate.yields_to or other.standing != Standing.SURE or _are_set_apart(candidate, other):
        return
    are_named = candidate.is_named and other.is_named and _context(candidate) == _context(other)
    if candidate.quantity == Quantity.P and other.quantity in RATES:
        close = np.isclose(_rates(candidate), _rates(other), rtol=0.02, atol=1e-5)
        if are_named or (other.is_named and not candidate.is_named) or close.mean() > 0.8:
            candidate.yields_to = other
    elif candidate.quantity == Quantity.SURVIVORS and other.witness:
        # Beside a q that has its own l, "alive" may be any count of the living.
        candidate.yields_to = None if shapes.is_falling(candidate.series.values) else other
    elif candidate.quantity == Quantity.RATE and are_named:
        is_better = other.quantity == Quantity.Q or not (candidate.witness or other.yields_to)
        if is_better and other.quantity != Quantity.RATE:
            candidate.yields_to = other


def _drop_copy(candidate: Candidate, other: Candidate) -> None:
    """The rates of a column headed q once more, or times 1,000, are no second table."""
    if candidate.yields_to or other.yields_to or _context(candidate) != _context(other):
        return
    if not (candidate.quantity == other.quantity == Quantity.Q and other.is_named):
        return
    ours, theirs = candidate.series, other.series
    units = shapes.UNITS if ours.columns[0] > theirs.columns[0] else shapes.UNITS[1:]
    if any(np.allclose(ours.values, theirs.values * u, 1e-12, 0, equal_nan=True) for u in units):
        candidate.yields_to = other


def _find_last_deaths(run: list[Candidate]) -> None:
    """The deaths beside the survivors give the one rate that those cannot: the last."""
    for lives, deaths in pairwise(run):
        if (lives.quantity, deaths.quantity) == (Quantity.SURVIVORS, Quantity.DEATHS):
            l, d = lives.series.values, deaths.series.values
            if np.allclose(d[:-1], -np.diff(l), rtol=1e-6, atol=1.5 * shapes.precision(l)):
                lives.last_deaths = float(d[-1]) if 0 < d[-1] <= l[-1] else None


def _context(candidate: Candidate) -> set[str]:
    """The banners and keys that say which table a column belongs to."""
    series = candidate.series
    # A long banner describes its columns, and names no table.
    texts = (*(t for t in series.banners if len(t) <= 30), *(text for _, text in series.keys))
    return {text for text in texts if quantity_named(text) is None}


def _are_set_apart(candidate: Candidate, other: Candidate) -> bool:
    ours, theirs = _context(candidate), _context(other)
    return not (ours <= theirs or theirs <= ours) and len(ours & theirs) < len(ours) / 2


def _keep_fellows_in_view(run: list[Candidate]) -> None:
    """If "Female" looks like a table and "Male" less so, there are still two to choose from."""
    unnamed = [candidate for candidate in run if not candidate.is_named]
    sure = [candidate for candidate in unnamed if candidate.standing == Standing.SURE]
    kinds = {candidate.quantity for candidate in sure}
    tables = {(c.series.sex, c.series.year) for c in run if c.standing == Standing.SURE}
    for candidate in unnamed:
        series = candidate.series
        is_another = series.labels and (series.sex, series.year) not in tables
        if candidate.standing == Standing.ON_REQUEST and candidate.quantity in kinds and is_another:
            candidate.standing = Standing.SURE
