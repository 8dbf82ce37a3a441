"""The profit test: what emerges each year once the reserves have been set up."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from commute.arrays.arguments import LARGEST_AMOUNT, Argument, amount, broadcast
from commute.arrays.cells import Cells, Check
from commute.arrays.conversion import first_position, refusal
from commute.arrays.evaluate import evaluate
from commute.arrays.frozen import read_only
from commute.arrays.labels import Labels, place, relabel
from commute.arrays.types import ZERO, Floats, Index, Mask, Numbers, Result
from commute.basis.basis import Basis
from commute.basis.interest import DECIMALS, Interest, decimal_rate
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError, PastTableWarning, collected_warnings
from commute.valuation.asset_shares import Exits, Lapses, given_rows
from commute.valuation.inputs import ValuationInputs
from commute.valuation.irr import internal_rates
from commute.valuation.policy_values import PolicyValues
from commute.valuation.projection import (
    ROUNDING,
    Projection,
    Rows,
    basis_or,
    discount_factor,
    last_year,
    require_curve_from_issue,
    total,
    years_last,
)
from commute.valuation.schedule import valuation_for

if TYPE_CHECKING:
    import pandas as pd

STREAMS_AT_ONCE = 2**12
MOST_TRIALS = 40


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


SHORT_TABLE = Check(
    "The reserve basis must have every age that some live to on the experience basis",
    ("age", "term"),
    "After its table ends the reserve is taken as 0. Use table.extended().",
    PastTableWarning,
)


def profit_test(
    policy: Policy,
    basis: Basis,
    premium: Numbers = None,
    expenses: Expenses | None = None,
    lapse: Numbers = None,
    cash_values: Numbers = None,
    *,
    discount: Interest | Numbers = None,
    initial_expense: Numbers = 0,
    lapse_of: str = "survivors",
    pricing_basis: Basis | None = None,
    reserve_basis: Basis | None = None,
    reserves: Numbers = None,
    years: int | None = None,
    **reserve_options: Any,
) -> ProfitTest:
    """Pr(t) = (V(t-1) + G - expenses)(1 + i) - claims - cash values - V(t) of those who stay.

    The arguments that `asset_shares` has mean the same here; `basis` is the experience.

    discount          the risk discount rate, or a curve; by default the interest that is earned
    initial_expense   money spent before the first premium. With any reserve needed at issue, it
                      is the loss of year 0. The first year's `expenses` count in year 1.
    reserve_basis     by default `pricing_basis`, or else `basis`. The reserves are net, unless
                      `method`, `zillmer`, `zillmer_on` or a floor of `reserve` says otherwise.
    reserves          given outright instead, in any form that `cash_values` can take

    >>> basis, policy = cm.Basis(cm.load_table("sult"), 0.05), cm.Policy.term_life(60, 3, 100_000)
    >>> test = cm.profit_test(policy, basis, premium=450, initial_expense=150, discount=0.1)
    >>> test.signature.round(2), round(test.npv, 2), round(test.irr, 4), test.payback_year
    (array([-150.  ,   93.18,   92.86,   92.51]), 80.95, 0.3876, 2)
    """
    projection = Projection(policy, basis, expenses, premium, pricing_basis, years)
    outlay = amount("initial_expense", initial_expense)
    projection.widen(outlay)
    risk = _risk_basis(projection, discount)
    if reserves is None:
        reserving = basis_or("reserve_basis", reserve_basis, pricing_basis or basis)
        held = _reserves(projection, reserving, reserve_options)
    elif reserve_basis is not None or reserve_options:
        raise InputError("Give either reserves= or a reserve basis and method, not both.")
    else:
        held = given_rows("reserves", reserves, projection, lowest=-LARGEST_AMOUNT)
    lapses = Lapses(projection, lapse, lapse_of, cash_values)
    return _tested(projection, risk, _profits(lapses, held, outlay))


def premium_for_margin(policy: Policy, basis: Basis, margin: Numbers, **options: Any) -> Result:
    """The yearly premium at which `profit_test`, with these options, has this margin.

    The margin is the NPV over the value of the premiums, and may differ from policy to policy.

    >>> basis, policy = cm.Basis(cm.load_table("sult"), 0.05), cm.Policy.term_life(60, 3, 100_000)
    >>> premium = cm.premium_for_margin(policy, basis, 0.1, initial_expense=150, discount=0.1)
    >>> round(cm.profit_test(policy, basis, premium, initial_expense=150, discount=0.1).margin, 9)
    0.1
    """
    if "premium" in options:
        raise InputError("premium_for_margin finds the premium: leave premium= out.")
    wanted = Argument("margin", margin).within(-1, 1, hint=DECIMALS)

    def surplus(premium: Result) -> tuple[Floats, Floats, Labels]:
        """The NPV beyond the margin, and the value of the premiums."""
        test = profit_test(policy, basis, premium, **options)
        labels = broadcast((Argument("the policies", test.npv), wanted))[1]
        return test._npv - wanted.values * test._premiums, test._premiums, labels

    # The surplus is a straight line in the premium, unless that moves a reserve across a floor.
    short, _, labels = surplus(0)
    before, premium = ZERO, np.where(short == 0, 1.0, np.abs(short))
    for _trial in range(MOST_TRIALS):
        with collected_warnings():  # The first trial gave them.
            over, income, _ = surplus(relabel(premium, labels))
        settled = np.abs(over) <= 1e-12 * income
        with np.errstate(all="ignore"):
            slope = (over - short) / (premium - before)
            better = np.where(settled, premium, np.maximum(premium - over / slope, 0))
        if (hopeless := ~settled & ~(slope > 0)).any():
            hint = "The expenses and refunds that a premium brings leave less of it than that."
            raise wanted.refuse(hopeless, "be one that some premium gives", hint)
        if (np.abs(better - premium) <= 1e-11 * better).all():
            return relabel(better, labels)
        moved = better != premium
        before, short = np.where(moved, premium, before), np.where(moved, over, short)
        premium = better
    raise wanted.refuse(~settled, "be one that some premium gives")


def _profits(lapses: Lapses, held: Rows, outlay: Argument) -> Iterator[tuple[Floats, Exits | None]]:
    """The profit vector, with each year's exits."""
    # A reserve below 0 at issue is no profit yet: the first year's expenses are still to come.
    size = lapses.projection.size
    opening = np.maximum(total(next(held), size=size), 0)
    yield 0.0 - outlay.values - opening, None
    for exits, closing in zip(lapses.years(), held, strict=True):
        year, lapsing, staying, cash = exits
        closing = np.where(year.ended, year.closing, closing)
        # The year's cash flows are what the gross reserve on the experience basis pays for.
        terms = (
            opening / year.v,
            -year.opening / year.v,
            year.surviving * year.closing,
            -lapsing * cash,
            -staying * closing,
        )
        yield total(*terms, size=size), exits
        opening = closing


def _tested(
    projection: Projection, risk: Basis, profits: Iterator[tuple[Floats, Exits | None]]
) -> ProfitTest:
    vector, signature = projection.blank(), projection.blank()
    npv, turnover, premiums, payback = (np.zeros(projection.shape) for _ in range(4))
    factors, income = projection.factor(discount_factor, risk), _premiums_to_come(projection, risk)
    in_force, to_come = np.ones(()), ZERO
    for t, ((profit, exits), v, later) in enumerate(zip(profits, factors, income, strict=True)):
        vector[t], signature[t] = np.where(in_force > 0, profit, 0.0), in_force * profit + 0.0
        npv += v * signature[t]
        turnover += v * np.abs(signature[t])
        np.copyto(npv, 0.0, where=np.abs(npv) < ROUNDING * turnover)
        np.copyto(payback, t + 1, where=npv < 0)
        if exits is not None:
            premiums += in_force * (to_come - exits.year.surviving * v * later)
            in_force = in_force * exits.staying
        to_come = v * later
    return ProfitTest(vector, signature, npv, premiums, payback, projection.labels)


def _risk_basis(projection: Projection, discount: Interest | Numbers) -> Basis:
    """The experience table, at the risk discount rate."""
    basis = projection.inputs.basis
    if discount is None:
        return basis
    if not isinstance(discount, Interest):
        discount = Interest(decimal_rate("discount", discount))
    risk = Basis(basis.table, discount, basis.fractional)
    require_curve_from_issue(risk)
    projection.widen(*discount.keys.values())
    return risk


def _premiums_to_come(projection: Projection, risk: Basis) -> Rows:
    inputs = ValuationInputs(projection.inputs.policy, risk)
    inputs.amounts = {"premium": projection.premium}

    def value(issue: PolicyValues, now: PolicyValues) -> Floats:
        return np.where(now.nobody_left, 0.0, now.cells["premium"] * now.premiums)

    return projection.money(inputs, value)


def _reserves(projection: Projection, basis: Basis, options: dict[str, Any]) -> Rows:
    if options.keys() & {"state", "attached_bonus"}:
        raise InputError("A profit test runs from issue, so it takes no state or attached_bonus.")
    if "alive" in options:
        raise InputError("alive has no meaning in a profit test, which follows both lives.")
    experience = projection.inputs
    valuation = valuation_for(
        experience.policy, basis, experience.expenses, projection.premium, **options
    )
    inputs = valuation.inputs
    projection.widen(*inputs.keys.values())
    if basis.table is not experience.basis.table:

        def check(cells: Cells) -> Floats:
            needed = np.minimum(last_year(experience.at_issue(cells)), projection.years)
            cells.flag_invalid(last_year(inputs.at_issue(cells)) < needed, SHORT_TABLE)
            return ZERO

        evaluate(check, {**experience.keys, **inputs.keys})
    return projection.money(inputs, valuation.parts, valuation.finish)
