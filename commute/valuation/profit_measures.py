"""The result of a profit test, and the measures that are read from it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.conversion import first_position, refusal
from commute.arrays.frozen import read_only
from commute.arrays.labels import Labels, place, relabel
from commute.arrays.types import Floats, Index, Mask, Result
from commute.errors import InputError
from commute.valuation.irr import internal_rates
from commute.valuation.projection import years_last

if TYPE_CHECKING:
    import pandas as pd

STREAMS_AT_ONCE = 2**12


class ProfitTest:
    """Profits by year, with years 0..n on the last axis, and measures for each policy.

    vector       the profit at the end of each year, per policy in force at its start
    signature    the same per policy issued
    npv          the signature's value at issue, at the risk discount rate

    `irr`, `payback_year` and `margin` raise an InputError if some policy has none. `irr_or(value)`
    and its like put a value of your choice there instead.
    """

    def __init__(
        self,
        vector: Floats,
        signature: Floats,
        npv: Floats,
        premiums: Floats,
        payback: Floats,
        labels: Labels,
    ) -> None:
        self._vector, self._signature = read_only(vector), read_only(signature)
        self._npv, self._premiums, self._payback = read_only(npv), premiums, payback
        self._labels = labels

    @property
    def vector(self) -> Result:
        return years_last(self._vector, self._labels)

    @property
    def signature(self) -> Result:
        return years_last(self._signature, self._labels)

    @property
    def npv(self) -> Result:
        return relabel(self._npv, self._labels)

    @property
    def irr(self) -> Result:
        """The one rate above -100% at which the signature is worth 0."""
        rates, count = self._rates
        self._require(
            count == 1,
            "irr",
            "An internal rate of return must exist and be unique",
            lambda at: "is worth 0 at " + ("more than one rate" if count[at] else "no rate"),
        )
        return relabel(rates.copy(), self._labels)

    def irr_or(self, value: float) -> Result:
        """The IRR, or `value` where there is none or more than one."""
        rates, count = self._rates
        return self._filled(count == 1, rates, value)

    @property
    def payback_year(self) -> Result:
        """The year from whose end the discounted profits so far are never again below 0."""
        rule = "A payback year needs a net present value of 0 or more"
        self._require(
            self._npv >= 0, "payback_year", rule, lambda at: f"is worth {self._npv[at]:.6g}"
        )
        return relabel(self._payback.astype(np.int64), self._labels)

    def payback_year_or(self, value: float) -> Result:
        """The payback year, or `value` where the policy never pays back."""
        return self._filled(self._npv >= 0, self._payback, value)

    @property
    def margin(self) -> Result:
        """The NPV over the value of the premiums, both at the risk discount rate."""
        self._require(self._premiums > 0, "margin", "A margin needs premiums", lambda _: "has none")
        return self.margin_or(0)

    def margin_or(self, value: float) -> Result:
        """The margin, or `value` where no premium is paid."""
        paid = self._premiums > 0
        return self._filled(paid, self._npv / np.where(paid, self._premiums, 1), value)

    def to_frame(self) -> pd.DataFrame:
        """The vector and the signature of one policy, by year."""
        import pandas as pd

        if self._npv.ndim:
            raise InputError(
                f"to_frame is for one policy, but these have shape {self._npv.shape}. Use .vector "
                "and .signature."
            )
        columns = {"vector": self._vector, "signature": self._signature}
        return pd.DataFrame(columns).rename_axis("year")

    def __repr__(self) -> str:
        policies = f"{self._npv.size:,} policies, total " if self._npv.ndim else ""
        return (
            f"<ProfitTest of {len(self._vector) - 1} years, {policies}NPV {self._npv.sum():,.2f}>"
        )

    @cached_property
    def _rates(self) -> tuple[Floats, Index]:
        flows = self._signature.reshape(len(self._signature), self._npv.size)
        rates, count = np.empty(self._npv.size), np.empty(self._npv.size, np.intp)
        for first in range(0, self._npv.size, STREAMS_AT_ONCE):
            some = slice(first, first + STREAMS_AT_ONCE)
            rates[some], count[some] = internal_rates(flows[:, some])
        return rates.reshape(self._npv.shape), count.reshape(self._npv.shape)

    def _filled(self, exists: Mask, values: Floats, value: float) -> Result:
        return relabel(np.where(exists, values, Argument("value", value).values), self._labels)

    def _require(
        self, exists: Mask, name: str, rule: str, fault: Callable[[tuple[int, ...]], str]
    ) -> None:
        if not np.all(exists):
            at = first_position(missing := np.asarray(~exists))
            found = f"the {place('signature', at, self._labels)} {fault(at)}"
            raise refusal(rule, missing, found, f"{name}_or(value) marks such policies instead.")
