"""Laws of mortality: a formula for the force at every real age."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf, log

import numpy as np

from commute.arrays.arguments import number
from commute.arrays.quadrature import integrate
from commute.arrays.types import Floats, Mask, Real
from commute.arrays.user_functions import Function, call, function
from commute.errors import InputError
from commute.mortality.fractional import split_year

# A user's function is searched this far for an age at which it ends.
SEARCHED_YEARS = 400


class Law(ABC):
    """A law of mortality. `LifeTable.from_law` makes a table of it."""

    @abstractmethod
    def hazard(self, age: Floats, span: Real) -> Floats:
        """∫ μ from `age` to `age + span`, both within one year of age."""

    @property
    def end(self) -> float:
        """The age by which all have died, if there is one."""
        return inf

    @property
    def is_slow(self) -> bool:
        """Whether it calls a user's function, which may take one age at a time."""
        return isinstance(self, _Given) or (hasattr(self, "law") and self.law.is_slow)

    def examined(self, start: float, stop: float) -> Law:
        """This law, once it is known to be sound between two ages and its end is found."""
        return self

    @staticmethod
    def from_force(mu_of_age: Function) -> Law:
        """The law whose force of mortality at age x is `mu_of_age(x)`."""
        return ForceFunction(function("mu_of_age", mu_of_age))

    @staticmethod
    def from_survival(s_of_age: Function) -> Law:
        """The law whose survivors at age x are `s_of_age(x)`, on any scale."""
        return SurvivalFunction(function("s_of_age", s_of_age))

    def _require(self, name: str, low: float, *, above: bool = False) -> None:
        value = number(name, getattr(self, name))
        if value < low or (above and value == low):
            bound = f"above {low:g}" if above else f"{low:g} or more"
            raise InputError(f"{name} of {type(self).__name__} must be {bound}, but it is {value}.")
        object.__setattr__(self, name, value)


@dataclass(frozen=True)
class Makeham(Law):
    """μ(x) = A + B c^x."""

    A: float
    B: float
    c: float

    def __post_init__(self) -> None:
        self._require("B", 0, above=True)
        self._require("A", -self.B)
        self._require("c", 1, above=True)

    def hazard(self, age: Floats, span: Real) -> Floats:
        return self.A * span + _ageing(self.B, self.c, age, span)


@dataclass(frozen=True)
class Gompertz(Law):
    """μ(x) = B c^x."""

    B: float
    c: float

    def __post_init__(self) -> None:
        self._require("B", 0, above=True)
        self._require("c", 1, above=True)

    def hazard(self, age: Floats, span: Real) -> Floats:
        return _ageing(self.B, self.c, age, span)


def _ageing(B: float, c: float, age: Floats, span: Real) -> Floats:
    return B * c**age * np.expm1(span * log(c)) / log(c)


@dataclass(frozen=True)
class DeMoivre(Law):
    """Deaths are uniform up to the age ω: μ(x) = 1 / (ω - x)."""

    omega: float

    def __post_init__(self) -> None:
        self._require("omega", 0, above=True)

    @property
    def end(self) -> float:
        return self.omega

    def hazard(self, age: Floats, span: Real) -> Floats:
        return np.where(age + span < self.omega, -np.log1p(-span / (self.omega - age)), inf)


@dataclass(frozen=True)
class ConstantForce(Law):
    """μ(x) = μ."""

    mu: float

    def __post_init__(self) -> None:
        self._require("mu", 0)

    def hazard(self, age: Floats, span: Real) -> Floats:
        return np.zeros(np.shape(age)) + self.mu * span


@dataclass(frozen=True)
class Weibull(Law):
    """μ(x) = k x^n."""

    k: float
    n: float

    def __post_init__(self) -> None:
        self._require("k", 0, above=True)
        self._require("n", -1, above=True)

    def hazard(self, age: Floats, span: Real) -> Floats:
        power = self.n + 1
        growth = np.where(age > 0, age**power * np.expm1(power * np.log1p(span / age)), span**power)
        return self.k * growth / power


@dataclass(frozen=True, repr=False)
class _Given(Law):
    """A law from a user's function, which may end at an age that we have to find."""

    function: Function
    limit: float = inf

    def __repr__(self) -> str:
        return f"{type(self).__name__}({getattr(self.function, '__name__', '...')})"

    @property
    def end(self) -> float:
        return self.limit

    def _ended(self, hazard: Floats, age: Floats, span: Real) -> Floats:
        sound = np.where(hazard > -1e-14, np.maximum(hazard, 0), np.nan)
        return np.where(age + span < self.limit, sound, inf)

    def _first_unsound(self, ages: Floats, is_sound: Callable[[Floats], Mask]) -> float:
        """The lowest age at which the function is no longer sound, to the last digit."""
        sound = is_sound(call(self.function, ages))
        if sound.all():
            return inf
        low, high = ages[max(int(sound.argmin()) - 1, 0)], ages[sound.argmin()]
        while low < (middle := (low + high) / 2) < high:
            low, high = (middle, high) if is_sound(call(self.function, middle)) else (low, middle)
        return float(high)


class ForceFunction(_Given):
    def hazard(self, age: Floats, span: Real) -> Floats:
        reach = np.where(age + span < self.limit, span, 0)
        hazard = integrate(lambda at, s: call(self.function, at["age"] + s), {"age": age}, 0, reach)
        return self._ended(hazard, age, span)

    def examined(self, start: float, stop: float) -> Law:
        # The first age is left out: a force may be infinite there and still have an integral.
        ages = np.arange(start, min(stop, start + SEARCHED_YEARS), 0.125) + 0.125
        end = self._first_unsound(ages, lambda mu: (mu >= 0) & (mu < inf))
        if end < inf:
            survived = call(self.function, ages[ages < end]).sum() * 0.125
            if not (call(self.function, np.array(end - 1e-9)) > 1e6 or survived > 50):
                raise InputError(
                    f"A force of mortality must be 0 or more, but at age {end + 1e-6:.5g} it is "
                    f"{call(self.function, np.array(end + 1e-6)):.5g}. Mend the function, or stop "
                    "the table before that age with end_age=."
                )
        return replace(self, limit=end)


class SurvivalFunction(_Given):
    def hazard(self, age: Floats, span: Real) -> Floats:
        before, after = call(self.function, age), call(self.function, age + span)
        hazard = np.log1p((before - after) / after)
        # A function that underflows has not ended: we only cannot follow it any further.
        return self._ended(np.where(after > 0, hazard, np.nan), age, span)

    def examined(self, start: float, stop: float) -> Law:
        ages = np.arange(start, min(stop, start + SEARCHED_YEARS) + 0.1, 0.125)
        end = self._first_unsound(ages, lambda s: (s > 0) & (s < inf))
        if end == start:
            raise InputError(f"A survival function must be above 0 at the first age, {start:g}.")
        values = call(self.function, ages[ages < end])
        if (rises := np.diff(values) > 1e-14 * values[1:]).any():
            raise InputError(
                f"A survival function must never rise, but it does after age "
                f"{ages[rises.argmax()]:g}. Is it the distribution function, 1 - S?"
            )
        return replace(self, limit=end)


@dataclass(frozen=True)
class Shifted(Law):
    """The law of a life `years` older."""

    law: Law
    years: int

    @property
    def end(self) -> float:
        return self.law.end - self.years

    def hazard(self, age: Floats, span: Real) -> Floats:
        return self.law.hazard(age + self.years, span)


@dataclass(frozen=True)
class ExtraForce(Law):
    """A law with a constant force added."""

    law: Law
    force: float

    @property
    def end(self) -> float:
        return self.law.end

    def hazard(self, age: Floats, span: Real) -> Floats:
        return self.law.hazard(age, span) + self.force * span


@dataclass(frozen=True)
class Rated(Law):
    """A law with each year's q multiplied, and the force keeping its shape within the year."""

    law: Law
    rating: Real

    @property
    def end(self) -> float:
        return self.law.end

    def hazard(self, age: Floats, span: Real) -> Floats:
        year = self.law.hazard(split_year(age)[0], 1.0)
        q = -np.expm1(-year)
        unchanged = (q == 0) | (q == 1) | (self.rating == 1)
        stretch = np.where(unchanged, 1, -np.log1p(-rated(q, self.rating)) / year)
        return self.law.hazard(age, span) * stretch


def rated(q: Floats, rating: Real) -> Floats:
    """A multiple of q that is still a probability, and leaves a closed table closed."""
    return np.where(q == 1, 1.0, np.minimum(q * rating, 1))
