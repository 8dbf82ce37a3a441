"""The total of many independent policies, by the normal approximation."""

from __future__ import annotations

from math import erfc, nextafter, sqrt
from statistics import NormalDist

import numpy as np

from commute.arrays.arguments import Argument, broadcast, key
from commute.arrays.cells import Cells
from commute.arrays.evaluate import evaluate
from commute.arrays.frozen import Frozen
from commute.arrays.labels import relabel
from commute.arrays.types import Floats, Numbers, Result
from commute.errors import InputError

LARGEST = 1e300


class Total(Frozen):
    """The sum of independent policies: `lives` of each, with these means and variances.

    All elements are summed into one block. `axis` sums along some axes only, as in NumPy, and
    `axis=()` keeps each element as a block of its own.

    >>> block = cm.Total(mean=11.55, variance=7.7175, lives=100)
    >>> round(block.fund(0.95), 4), round(block.exceeds(1200), 4)
    (1200.6947, 0.0526)
    """

    _moments: dict[str, Argument]

    def __init__(
        self,
        mean: Numbers,
        variance: Numbers,
        lives: Numbers = 1,
        axis: int | tuple[int, ...] | None = None,
    ) -> None:
        given = {
            "mean": finite("mean", mean),
            "variance": Argument("variance", variance).within(0, LARGEST, "be finite, 0 or more"),
        }
        count = Argument("lives", lives).within(0, 1e15, "be a finite number, 0 or more")
        shape, labels = broadcast([*given.values(), count])
        summed = _axes(axis, len(shape))
        kept = tuple(label for at, label in enumerate(labels) if at not in summed)

        def total(each: Argument) -> Argument:
            terms = np.broadcast_to(np.multiply(each.values, count.values, dtype=float), shape)
            return Argument(each.name, relabel(np.asarray(terms.sum(axis=summed)), kept))

        self._set(_moments={name: total(each) for name, each in given.items()})

    def mean(self) -> Result:
        return self._moments["mean"].public

    def var(self) -> Result:
        return self._moments["variance"].public

    def std(self) -> Result:
        return self.var() ** 0.5

    def exceeds(self, amount: Numbers) -> Result:
        """Pr(total > amount) = 1 - Φ((amount - mean) / std). With no variance it is 0 or 1."""

        def chance(at: Cells) -> Floats:
            margin, std = at["amount"] - at["mean"], np.sqrt(at["variance"])
            score = np.where(std > 0, margin / std, np.where(margin < 0, -np.inf, np.inf))
            return np.asarray(np.frompyfunc(erfc, 1, 1)(score / sqrt(2)) / 2, float)

        limit = Argument("amount", amount).within(-np.inf, np.inf, "be a number")
        return evaluate(chance, {"amount": limit, **self._moments})

    def fund(self, probability: Numbers = 0.95) -> Result:
        """mean + z std: the amount that the total stays within, with this probability."""

        def amount(at: Cells) -> Floats:
            return at["mean"] + normal_quantile(at["probability"]) * at["variance"] ** 0.5

        return evaluate(amount, {"probability": open_probability(probability), **self._moments})

    def __repr__(self) -> str:
        if shape := self._moments["mean"].values.shape:
            return f"<Total of blocks of shape {shape}>"
        return f"<Total with mean {self.mean():.10g} and standard deviation {self.std():.10g}>"


def normal_quantile(probability: Floats) -> Floats:
    """z such that Φ(z) is the probability."""
    levels, codes = np.unique(probability, return_inverse=True)
    quantiles = np.array([NormalDist().inv_cdf(level) for level in levels.tolist()])
    return quantiles[codes].reshape(probability.shape)


def open_probability(value: Numbers) -> Argument:
    low, high = nextafter(0, 1), nextafter(1, 0)
    return key("probability", value).within(low, high, "be above 0 and below 1", "95% is 0.95.")


def finite(name: str, value: Numbers) -> Argument:
    return Argument(name, value).within(-LARGEST, LARGEST, "be finite")


def _axes(axis: int | tuple[int, ...] | None, ndim: int) -> tuple[int, ...]:
    try:
        return np.lib.array_utils.normalize_axis_tuple(range(ndim) if axis is None else axis, ndim)
    except (TypeError, ValueError):
        raise InputError(
            f"axis must be None, or some of the policies' {ndim} axes, but it is {axis!r}."
        ) from None
