"""Interest: a flat rate, an array of flat rates, or a curve."""

from __future__ import annotations

from collections.abc import Callable
from math import inf, nextafter

import numpy as np

from commute.arrays.arguments import Argument, choice, key
from commute.arrays.evaluate import evaluate
from commute.arrays.frozen import Frozen, read_only
from commute.arrays.labels import relabel
from commute.arrays.types import ZERO, Floats, Keys, Numbers, Real, Result
from commute.arrays.user_functions import Function, call, function
from commute.basis.frequency import CONTINUOUS, checked_frequency
from commute.errors import InputError
from commute.mortality.fractional import split_year
from commute.mortality.lives import LONGEST_TIME, time_key
from commute.mortality.rates import positions

ABOVE_MINUS_ONE = nextafter(-1, 0)
HIGHEST_RATE = 1e6
DECIMALS = "Rates are decimals: 0.05 is 5%."


def decimal_rate(name: str, value: Numbers) -> Argument:
    """A yearly rate, for which a value above 1 is surely a percentage."""
    return key(name, value).within(ABOVE_MINUS_ONE, 1, "be above -1 and at most 1", DECIMALS)


class Interest(Frozen):
    """An effective yearly rate, or an array of them that broadcasts against the ages.

    >>> round(cm.Interest.from_nominal(0.06, 12).i, 6)
    0.061678
    """

    # The arguments that it adds to a call.
    keys: dict[str, Argument]
    starts_at_valuation = False

    def __init__(self, i: Numbers) -> None:
        rate = key("interest", i).within(ABOVE_MINUS_ONE, HIGHEST_RATE, "be finite and above -1")
        self._set(keys={"interest": rate})

    @staticmethod
    def from_force(delta: Numbers) -> Interest:
        """From the force of interest: i = e^δ - 1."""
        return _converted(key("delta", delta).within(-10, 10), np.expm1)

    @staticmethod
    def from_discount(d: Numbers) -> Interest:
        """From the rate of discount: i = d / (1 - d)."""
        return _converted(key("d", d).within(-100, 0.9999, hint=DECIMALS), lambda d: d / (1 - d))

    @staticmethod
    def from_nominal(rate: Numbers, frequency: float) -> Interest:
        """From a nominal rate convertible m times a year: i = (1 + rate / m)^m - 1."""
        m, nominal = checked_frequency("frequency", frequency), decimal_rate("rate", rate)
        if m == CONTINUOUS:
            return Interest.from_force(nominal)
        return _converted(nominal, lambda rate: np.expm1(m * np.log1p(rate / m)))

    @staticmethod
    def from_spot_rates(rates: Numbers, *, start: str = "issue") -> Interest:
        """From the spot rates for 1, 2, ... years: v(t) = (1 + rates[t - 1])^-t.

        The last rate holds for all later terms, and the force is constant within each year. The
        curve's time 0 is the date of issue, or with `start="valuation"` the date of valuation.
        """
        return YearlyCurve(_by_year(rates), start, are_spot=True)

    @staticmethod
    def from_forward_rates(rates: Numbers, *, start: str = "issue") -> Interest:
        """From the rates earned in years 1, 2, ...; the last repeats. `start` is as for spot."""
        return YearlyCurve(_by_year(rates), start, are_spot=False)

    @staticmethod
    def from_segment_rates(
        rates: Numbers, ends: Numbers = (5, 20), *, start: str = "issue"
    ) -> Interest:
        """From one spot rate for the payments before each end, and one for all later ones.

        This is the rule of US Code section 417(e): v(t) = (1 + the rate of t's segment)^-t, so v
        jumps at each end. The ends are whole years. `start` is as for spot rates.

        >>> curve = cm.Interest.from_segment_rates([0.02, 0.04, 0.05])
        >>> curve.discount([4, 5]).round(6)
        array([0.923845, 0.821927])
        """
        given = decimal_rate("rates", rates).values
        years = np.atleast_1d(key("ends", ends).within(1, LONGEST_TIME).whole().values)
        if years.ndim > 1 or (np.diff(years) <= 0).any():
            raise InputError("ends must be a list of years that rise.", fields=["ends"])
        if given.shape != (len(years) + 1,):
            raise InputError(
                f"rates must be a list of {len(years) + 1}, one more than the ends, but its shape "
                f"is {given.shape}.",
                fields=["rates"],
            )
        return SegmentCurve(given, years, start)

    @staticmethod
    def from_function(v_of_t: Function, *, start: str = "issue") -> Interest:
        """From a discount function, with v(0) = 1. `start` is as for spot rates."""
        return FunctionCurve(function("v_of_t", v_of_t), start)

    @property
    def is_flat(self) -> bool:
        return "interest" in self.keys

    @property
    def i(self) -> Result:
        """The effective rate."""
        return self._flat(lambda i: i)

    @property
    def v(self) -> Result:
        """The discount factor, 1 / (1 + i)."""
        return self._flat(lambda i: 1 / (1 + i))

    @property
    def d(self) -> Result:
        """The rate of discount, i / (1 + i)."""
        return self._flat(lambda i: i / (1 + i))

    @property
    def delta(self) -> Result:
        """The force of interest, ln(1 + i)."""
        return self._flat(np.log1p)

    def nominal(self, frequency: float) -> Result:
        """i^(m) = m ((1 + i)^(1/m) - 1)."""
        m = checked_frequency("frequency", frequency)
        return (
            self.delta if m == CONTINUOUS else m * self._flat(lambda i: np.expm1(np.log1p(i) / m))
        )

    def nominal_discount(self, frequency: float) -> Result:
        """d^(m) = m (1 - (1 + i)^(-1/m))."""
        nominal = self.nominal(frequency)
        return nominal / (1 + nominal / checked_frequency("frequency", frequency))

    def discount(self, years: Numbers) -> Result:
        """v(t): the value at time 0 of 1 due after `years`."""
        keys = {"years": time_key("years", years), **self.keys}
        return evaluate(lambda at: np.exp(-self.log_discount(at, np.zeros(()), at["years"])), keys)

    def _flat(self, convert: Callable[[Floats], Floats]) -> Result:
        if not self.is_flat:
            raise InputError("A curve has no single rate. Its discount(years) gives v(t).")
        rate = self.keys["interest"]
        return relabel(np.asarray(convert(np.asarray(rate.values, float))), rate.labels)

    def __str__(self) -> str:
        rate = self.keys["interest"].values
        return f"{rate.size:,} rates" if rate.ndim else f"{100 * rate:.10g}%"

    def __repr__(self) -> str:
        return f"<Interest {self}>"

    # What follows is how the rest of the package uses interest.

    def shifted(self, by: float) -> Interest:
        """With every rate as it was given, or every spot rate of a function, so much higher."""
        return _converted(self.keys["interest"], lambda i: i + by)

    def rate_keys(self, cells: Keys, valued_at: Floats) -> dict[str, Floats]:
        """The keys on which discounting depends, for a valuation at a time since issue."""
        if self.is_flat:
            return {"interest": cells["interest"]}
        return {"curve_start": valued_at} if self.starts_at_valuation else {}

    def log_discount(self, at: Keys, time: Floats, span: Real) -> Floats:
        """∫ δ over a span that begins at a time since issue: -ln of the discount factor."""
        return np.log1p(at["interest"]) * span

    def kinks(self, at: Keys, time: Floats) -> list[Floats]:
        """How long after `time` the force may change abruptly."""
        return []


class Curve(Interest):
    """Interest that depends on the time."""

    start: str

    def __init__(self, start: str) -> None:
        start = choice("start", start, ("issue", "valuation"))
        self._set(keys={}, start=start, starts_at_valuation=start == "valuation")

    def accumulated(self, time: Floats) -> Floats:
        """-ln v(t)."""
        raise NotImplementedError

    def log_discount(self, at: Keys, time: Floats, span: Real) -> Floats:
        start = at.get("curve_start", ZERO)
        if time is start:
            return self._from_start(np.asarray(span))
        before, after = (self._from_start(t) for t in (time - start, time - start + span))
        if np.max(before, initial=0) < inf:
            return after - before
        return np.where(before < inf, after - before, np.where(span > 0, inf, 0))

    def _from_start(self, time: Floats) -> Floats:
        """A claim at mid-year may be dated before the curve starts, and earns its first rates."""
        if not (time < 0).any():
            return self.accumulated(time)
        later = self.accumulated(np.maximum(time, ZERO))
        if not self.starts_at_valuation:
            return later
        return later - self.accumulated(np.clip(-time, 0, 0.5))

    def kinks(self, at: Keys, time: Floats) -> list[Floats]:
        return [1 - split_year(time - at.get("curve_start", 0.0))[1]]

    def __str__(self) -> str:
        return f"a curve from the date of {'valuation' if self.starts_at_valuation else 'issue'}"


class YearlyCurve(Curve):
    """A force of interest for each year; the last goes on."""

    rates: Floats
    are_spot: bool
    forces: Floats
    _intercepts: Floats

    def __init__(self, rates: Floats, start: str, *, are_spot: bool) -> None:
        super().__init__(start)
        forces = _as_forces(rates)
        if are_spot:
            forward = np.diff(forces * np.arange(1, len(forces) + 1), prepend=0)
            forces = np.append(forward, forces[-1])
        # Within year k, -ln v(t) is the straight line intercept[k] + force[k] t.
        intercepts = np.cumsum(forces) - forces * np.arange(1, len(forces) + 1)
        self._set(rates=read_only(rates), are_spot=are_spot, forces=read_only(forces))
        self._set(_intercepts=intercepts)

    def shifted(self, by: float) -> Interest:
        return YearlyCurve(self.rates + by, self.start, are_spot=self.are_spot)

    def accumulated(self, time: Floats) -> Floats:
        year = positions(time, len(self.forces))
        return np.asarray(self._intercepts.take(year) + time * self.forces.take(year))


class SegmentCurve(Curve):
    """A spot rate for the payments before each end, and one for those after the last."""

    rates: Floats
    ends: Floats
    _forces: Floats

    def __init__(self, rates: Floats, ends: Floats, start: str) -> None:
        super().__init__(start)
        self._set(rates=read_only(rates), ends=read_only(ends), _forces=_as_forces(rates))

    def shifted(self, by: float) -> Interest:
        return SegmentCurve(self.rates + by, self.ends, self.start)

    def accumulated(self, time: Floats) -> Floats:
        # A date that is an end but for rounding is in the later segment.
        return np.asarray(time * self._forces.take(np.searchsorted(self.ends, time + 1e-11)))


class FunctionCurve(Curve):
    v_of_t: Function

    def __init__(self, v_of_t: Function, start: str) -> None:
        super().__init__(start)
        self._set(v_of_t=v_of_t)
        if not abs((first := float(call(v_of_t, np.zeros(())))) - 1) < 1e-12:
            raise InputError(f"v_of_t must be a discount function, 1 at time 0, but it is {first}.")

    def shifted(self, by: float) -> Interest:
        def v_of_t(time: Floats) -> Floats:
            spot = np.expm1(self.accumulated(time) / np.where(time > 0, time, 1))
            return np.asarray((1 + spot + by) ** -time)

        return FunctionCurve(v_of_t, self.start)

    def accumulated(self, time: Floats) -> Floats:
        v = call(self.v_of_t, time)
        # After centuries, a function may underflow to 0 without being at fault.
        if (bad := ~(((v > 0) & (v < inf)) | ((v == 0) & (time > 200)))).any():
            first = np.where(bad, time, inf).argmin()
            raise InputError(
                f"v_of_t must be finite and above 0, but at time {np.ravel(time)[first]:g} it is "
                f"{v.flat[first]:g}."
            )
        return -np.log(v)


def as_interest(interest: Interest | Numbers) -> Interest:
    """The `interest` argument, which may be a bare rate or an array of them."""
    return (
        interest if isinstance(interest, Interest) else Interest(decimal_rate("interest", interest))
    )


def _as_forces(rates: Floats) -> Floats:
    return np.log1p(key("rates", rates).within(ABOVE_MINUS_ONE, inf, "be above -1").values)


def _converted(given: Argument, convert: Callable[[Floats], Floats]) -> Interest:
    return Interest(relabel(np.asarray(convert(np.asarray(given.values, float))), given.labels))


def _by_year(rates: Numbers) -> Floats:
    given = decimal_rate("rates", rates)
    values, years = given.values, given.labels[0] if given.labels else None
    if years is not None and years.dtype.kind in "iuf" and (np.diff(years) != 1).any():
        raise InputError(
            f"rates must have a rate for every year, but its index is {list(years[:5])}. "
            "Interpolate the years between, or pass rates.to_numpy() if the index is no term."
        )
    if values.ndim != 1 or not values.size:
        raise InputError(
            f"rates must be a list, one for each year, but its shape is {values.shape}."
        )
    return np.asarray(values, float)
