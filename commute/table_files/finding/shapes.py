"""What a column's own numbers say that it holds. All take NaN for a figure that is missing."""

from __future__ import annotations

import numpy as np

from commute.arrays.types import Floats
from commute.table_files.finding.number_grid import Ints

UNITS = (1, 100, 1_000, 10_000, 100_000, 1_000_000)
FEWEST = 5  # fewer figures than this show no shape


def _typical_q(ages: Ints) -> Floats:
    """A rough curve through human tables, good to a factor of a few."""
    return np.asarray(np.minimum(0.0004 + 0.00003 * np.exp(0.095 * ages), 0.6))


def is_human_mortality(ages: Ints, q: Floats) -> bool:
    """Whether rates have the level of human mortality, and its rise with age.

    Medians are used throughout, so that one mistyped cell does not change the answer.
    """
    usable = (q > 0) & (q < 1) & (ages > 0)
    if usable.sum() < 2 or np.count_nonzero((q < 0) | (q > 1)) > 0.1 * usable.sum():
        return False
    ages, q = ages[usable], q[usable]
    excess = np.log10(q / _typical_q(ages))
    for half in np.array_split(np.arange(len(ages)), 2):
        low, high = (-1.0, 1.0) if np.median(ages[half]) >= 65 else (-1.4, 1.7)
        if not low < np.median(excess[half]) < high:
            return False
    return _rises_with_age(ages, q, 0.015)


def may_be_mortality(ages: Ints, q: Floats) -> bool:
    """A looser test, which the tables of disabled or heavily rated lives pass too."""
    usable = (q > 0) & (q < 1)
    ages, q = ages[usable], q[usable]
    is_level = len(q) > 1 and -1.7 < np.median(np.log10(q / _typical_q(ages))) < 2
    return bool(is_level) and _rises_with_age(ages, q, 0.005)


def _rises_with_age(ages: Ints, q: Floats, yearly_rise: float) -> bool:
    """Among adults. A few ages cannot show a rise, but even they have more than one rate."""
    adult = (ages >= 35) & (ages <= 100)
    if adult.sum() < 4 or np.ptp(ages[adult]) < 7:
        return bool(np.ptp(q) > 0)
    first, _, _, last = map(np.median, np.array_split(q[adult], 4))
    return bool(last > first * np.exp(yearly_rise * np.ptp(ages[adult])))


def implied_q(l: Floats) -> Floats:
    """q(x) = 1 - l(next age) / l(x), with NaN at the last age."""
    with np.errstate(all="ignore"):
        q = np.append(1 - l[1:] / l[:-1], np.nan)
    return np.where(np.isfinite(q) & (l > 0), q, np.nan)


def yearly(ages: Ints, q: Floats) -> Floats:
    """Rates over the steps between ages, as rates for one year."""
    steps = np.append(np.diff(ages), 1).clip(1)
    with np.errstate(all="ignore"):
        return np.where(steps > 1, 1 - (1 - q) ** (1 / steps), q)


def is_falling(values: Floats) -> bool:
    """Whether the figures fall as survivors do, with at most a slip or two."""
    figures = values[values > 0]
    rises = np.count_nonzero(np.diff(figures) > 0)
    return bool(
        len(figures) > 1 and figures[0] > figures[-1] and rises <= min(2, len(figures) // 10)
    )


def has_round_radix(values: Floats) -> bool:
    """Whether the first figure is a power of ten, as l is at its first age and L is not."""
    figures = values[values > 0]
    return len(figures) > 0 and bool(np.log10(figures[0]) % 1 == 0 and figures[0] >= 1)


def is_survivors(ages: Ints, values: Floats) -> bool:
    """Whether the figures fall as human survivors do. L does too, but T, D and e fall too early."""
    q = yearly(ages, implied_q(values))
    young = q[(ages >= 5) & (ages <= 35) & (q >= 0)]
    falls_early = len(young) > 0 and young.min() > 0.008
    return is_falling(values) and is_human_mortality(ages, q) and not falls_early


def is_cumulative(ages: Ints, values: Floats) -> bool:
    """Whether they are the chances of having died since the first age, and only there are 0."""
    is_high = (values[ages == 70] > 0.15).any() or (70 not in ages and np.nanmax(values) > 0.9)
    return bool(values[0] == 0 < values[1] and is_high) and is_survivors(ages, 1 - values)


def is_expectation(ages: Ints, values: Floats) -> bool:
    """Whether age plus the figure is an age at death: one that rises slowly with age."""
    known = values > 0
    ends = (ages + values)[known]
    if len(ends) < 3 or has_round_radix(values) or not 25 < ends[0] < 125:
        return False
    slopes = np.diff(ends) / np.diff(ages[known]).clip(1)
    return bool(np.mean((slopes > -0.1) & (slopes < 0.99)) > 0.7 and ends[-1] > ends[0])


def is_years_lived(values: Floats, l: Floats) -> bool:
    """Whether the figures lie near the middle of l(x) and l(x+1), as L does."""
    deaths = l[:-1] - l[1:]
    clear = (deaths > 4 * precision(l)) & (values[:-1] > 0)
    shares = (l[:-1] - values[:-1])[clear] / deaths[clear]
    return len(shares) > 1 and bool(np.mean(np.abs(shares - 0.5) < 0.2) > 0.8)


def is_deaths(values: Floats, q: Floats) -> bool:
    """Whether the figures are the deaths in each year, or by its end, of one life at the start."""
    q = np.where((q > 0) & (q <= 1), q, 0)
    deaths = q * np.cumprod(np.append(1, 1 - q[:-1]))
    misfits = [np.nansum(np.abs(values - rates)[q > 0]) for rates in (deaths, deaths.cumsum(), q)]
    return bool(
        np.count_nonzero(q) > FEWEST and min(misfits[:2]) < 0.05 * min(misfits[2], deaths.sum())
    )


def is_central_rate(values: Floats, q: Floats) -> bool:
    """Whether the figures are far nearer to m = q / (1 - q/2), or to the force μ, than to q."""
    old = (q > 0.01) & (q < 0.5) & (values > 0)
    old[1:] &= old[:-1].copy()
    old[0] = False
    if old.sum() < 3:
        return False
    before, at, figures = np.roll(q, 1)[old], q[old], values[old]
    central, force = at / (1 - at / 2), -(np.log1p(-before) + np.log1p(-at)) / 2
    misfits = [np.abs(figures - rates).sum() for rates in (central, force, at)]
    return bool(min(misfits[:2]) < 0.15 * misfits[2])


def precision(values: Floats) -> float:
    """The last place to which the figures are rounded: 1 for whole numbers, 0.01 for cents."""
    figures = values[np.abs(values) < 1e12]
    for places in range(10):
        scaled = figures * 10.0**places
        if (np.abs(scaled - np.round(scaled)) < 1e-4).all():
            return 10.0**-places
    return 0.0


def disagreements(q: Floats, l: Floats, slack: float) -> Floats:
    """By age: 1 where q and l differ by more than rounding and `slack` of q, 0 if not, or NaN."""
    implied = implied_q(l)
    with np.errstate(all="ignore"):
        allowed = precision(q) + 1.5 * precision(l) / l + slack * implied
        return np.where(np.isnan(q + implied), np.nan, np.abs(q - implied) > allowed)


def unit_that_agrees(rates: Floats, l: Floats) -> int | None:
    """The unit in which `rates` are the q of `l`, if there is one."""
    implied = implied_q(l)
    both = (rates > 0) & (implied > 0)
    if not both.any():
        return None
    ratio = np.median(np.log10(rates[both]) - np.log10(implied[both]))
    unit = min(UNITS, key=lambda unit: abs(np.log10(unit) - ratio))
    return unit if np.nanmean(disagreements(rates / unit, l, 0.02)) <= 0.1 else None


def evident_unit(ages: Ints, rates: Floats) -> int | None:
    """The one unit in which figures are human rates of death, where the oldest ages settle it."""
    known = rates > 0
    if not known.any():
        return None
    top, oldest = rates[known][-3:].max(), ages[known][-1]
    # Rates are highest at the end, and numbers of deaths are not.
    is_highest = top > 0.7 * np.quantile(rates[known], 0.95)
    for unit in UNITS:
        is_settled = (
            unit == 1 or top == unit or (is_highest and oldest >= 90 and 0.1 < top / unit <= 1)
        )
        if is_settled and (
            is_human_mortality(ages, rates / unit)
            or is_human_mortality(ages, yearly(ages, rates / unit))
        ):
            return unit
    return None
