"""How an amount changes from year to year."""

from __future__ import annotations

from dataclasses import dataclass
from math import log1p

import numpy as np

from commute.arrays.arguments import amount, choice, flag, number
from commute.arrays.types import ONE, Floats, Mask, Numbers, Real
from commute.basis.frequency import CONTINUOUS
from commute.basis.interest import decimal_rate
from commute.errors import InputError
from commute.mortality.fractional import split_year
from commute.mortality.rates import positions

LONGEST_LIST = 1_000


@dataclass(frozen=True)
class Pattern:
    """An amount by whole years since the start, and by the time `s` into the year. This is level.

    The amount in force is `amount(...) * exp(growth * year)`. Yearly growth is kept apart so that
    it can be set against interest before either overflows.
    """

    needs_term = False

    @property
    def growth(self) -> float:
        return 0.0

    @property
    def is_stepwise(self) -> bool:
        """Whether the amount stays the same within each year."""
        return True

    @property
    def listed_years(self) -> int:
        return 0

    def amount(self, year: Floats, s: Real, term: Real) -> Floats:
        return np.ones(())

    def at(self, year: Floats, s: Real, term: Real) -> Floats:
        """The amount in force, growth included."""
        return self.amount(year, s, term) * np.exp(self.growth * year)

    def paid(self, time: Floats, frequency: float, term: Real) -> Floats:
        """The total of the instalments due before `time`, which is itself a date of payment."""
        years, rest = split_year(time)
        return self._total(years, term) + rest * self.at(years, 0.0, term)

    def _total(self, years: Floats, term: Real) -> Floats:
        return years

    def paid_at_interest(self, time: Floats, frequency: float, term: Real, rate: float) -> Floats:
        """The value at the start of the instalments that `paid` adds up, if it is stepwise."""
        years, rest = split_year(np.where(time < np.inf, time, 0))
        discount = Geometric(-rate / (1 + rate), continuous=True)
        year = np.arange(np.max(years, initial=0))
        v = discount.at(year, 0.0, term)

        def before(amounts: Floats) -> Floats:
            return np.append(0, np.cumsum(amounts * v))[positions(years, len(year) + 1)]

        if self.needs_term:
            whole = term * before(ONE) - before(year)
        else:
            whole = before(self.at(year, 0.0, term))
        last = self.at(years, 0.0, term) * discount.at(years, 0.0, term)
        a, a_of_rest = (discount.paid(span, frequency, term) for span in (ONE, rest))
        return np.asarray(whole * a + last * a_of_rest)

    @property
    def can_fall_below_zero(self) -> bool:
        return False

    def is_negative_within(self, years: Floats) -> Mask:
        return np.zeros((), bool)


LEVEL = Pattern()


@dataclass(frozen=True)
class Arithmetic(Pattern):
    """`first`, then `step` more each year: on each anniversary, or all the time if `continuous`.

    Arithmetic(1, continuous=True, first=0) pays t at time t.
    """

    step: float
    continuous: bool = False
    first: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "step", number("step", self.step, -1e30, 1e30))
        object.__setattr__(self, "first", number("first", self.first, 0, 1e30))
        object.__setattr__(self, "continuous", flag("continuous", self.continuous))

    @property
    def is_stepwise(self) -> bool:
        return not self.continuous

    def amount(self, year: Floats, s: Real, term: Real) -> Floats:
        # A contract that would run on past zero is refused; the floor is for the years after it.
        return np.maximum(self.first + self.step * (year + s if self.continuous else year), 0)

    def paid(self, time: Floats, frequency: float, term: Real) -> Floats:
        if self.continuous:
            return time * (self.first + self.step * (time - 1 / frequency) / 2)
        return super().paid(time, frequency, term)

    def _total(self, years: Floats, term: Real) -> Floats:
        return years * (self.first + self.step * (years - 1) / 2)

    @property
    def can_fall_below_zero(self) -> bool:
        return self.step < 0

    def is_negative_within(self, years: Floats) -> Mask:
        return self.first + self.step * (years - self.is_stepwise) < -1e-12


@dataclass(frozen=True)
class Geometric(Pattern):
    """1, growing by `rate` a year: on each anniversary, or all the time if `continuous`."""

    rate: float
    continuous: bool = False

    def __post_init__(self) -> None:
        decimal_rate("rate", rate := number("rate", self.rate))
        object.__setattr__(self, "rate", rate)
        object.__setattr__(self, "continuous", flag("continuous", self.continuous))

    @property
    def growth(self) -> float:
        return log1p(self.rate)

    @property
    def is_stepwise(self) -> bool:
        return not self.continuous

    def amount(self, year: Floats, s: Real, term: Real) -> Floats:
        return np.exp(self.growth * np.asarray(s)) if self.continuous else np.ones(())

    def paid(self, time: Floats, frequency: float, term: Real) -> Floats:
        if self.is_stepwise or not self.rate:
            return super().paid(time, frequency, term)
        m, force = frequency, self.growth
        return np.expm1(force * time) / (force if m == CONTINUOUS else m * np.expm1(force / m))

    def _total(self, years: Floats, term: Real) -> Floats:
        return np.expm1(self.growth * years) / self.rate if self.rate else years


@dataclass(frozen=True)
class Decreasing(Pattern):
    """n, n - 1, ..., 1 over a term of n years."""

    needs_term = True

    def amount(self, year: Floats, s: Real, term: Real) -> Floats:
        return np.maximum(term - year, 0)

    def _total(self, years: Floats, term: Real) -> Floats:
        return years * (term - (years - 1) / 2)


@dataclass(frozen=True)
class ByYear(Pattern):
    """A listed amount for each year; the last repeats."""

    values: tuple[float, ...]

    @property
    def listed_years(self) -> int:
        return len(self.values)

    def amount(self, year: Floats, s: Real, term: Real) -> Floats:
        return np.take(self.values, positions(year, len(self.values)))

    def _total(self, years: Floats, term: Real) -> Floats:
        listed = positions(years, len(self.values) + 1)
        return np.asarray(np.cumsum((0, *self.values))[listed] + (years - listed) * self.values[-1])


@dataclass(frozen=True)
class Whenever(Pattern):
    """1 in each year in which another pattern pays anything."""

    pattern: Pattern

    def __post_init__(self) -> None:
        object.__setattr__(self, "needs_term", self.pattern.needs_term)

    @property
    def listed_years(self) -> int:
        return self.pattern.listed_years

    def amount(self, year: Floats, s: Real, term: Real) -> Floats:
        return np.where(self.pattern.amount(year, 0.5, term) > 1e-12, 1.0, 0.0)


NAMED = {"level": LEVEL, "increasing": Arithmetic(1), "decreasing": Decreasing()}


def as_pattern(name: str, value: Pattern | str | Numbers) -> Pattern:
    """A `pattern` argument: None, a name, a Pattern, or a list by year."""
    if value is None or isinstance(value, Pattern):
        return value or LEVEL
    if isinstance(value, str):
        return NAMED[choice(name, value, NAMED)]
    if not amount(name, value).values.ndim:
        raise InputError(
            f"{name} must be a list by year, a name or a pattern, but it is the number {value}. "
            "For yearly growth, use Geometric(rate) or Arithmetic(step)."
        )
    values = by_year(name, value)
    return LEVEL if set(values) == {1} else ByYear(values)


def by_year(name: str, value: Numbers) -> tuple[float, ...]:
    """A number for every year, or a list with one for each year, whose last repeats."""
    values = amount(name, value).values
    if values.ndim > 1 or not 0 < values.size <= LONGEST_LIST:
        raise InputError(
            f"{name} must be a list by policy year, of 1 to {LONGEST_LIST:,} values, but its shape "
            f"is {values.shape}. It is the same for every policy."
        )
    return tuple(values.ravel().tolist())
