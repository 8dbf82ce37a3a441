"""Policies followed from issue, one year at a time, for asset shares and profit tests.

Each quantity comes as a series of rows, one for each duration 0..n, with a value for each policy.
Rows are worked out a few years at a time, so that only the result is ever held whole.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import pairwise
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np

from commute.arrays.arguments import (
    LARGEST_RESULT,
    Argument,
    amount,
    broadcast,
    instance,
    key,
    whole_number,
)
from commute.arrays.cells import Cells, Check, Parts
from commute.arrays.evaluate import Finish, evaluate
from commute.arrays.labels import Labels
from commute.arrays.types import SNAP, ZERO, Floats, Mask, Numbers, Result
from commute.basis.basis import Basis
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError
from commute.valuation.inputs import ValuationInputs, quiet, refuse_model
from commute.valuation.methods import METHODS
from commute.valuation.policy_values import PolicyValues, chances, states
from commute.valuation.premiums import gross_income, gross_level, less, net_level

MOST_YEARS = 1_000
VALUES_AT_ONCE = 2**18
ROUNDING = 1e-13

ENDLESS = Check(
    f"A contract must end within {MOST_YEARS:,} years to be followed year by year",
    ("age", "term"),
    "Give years=, a term, or an end_age for the table.",
)
VANISHING = Check(
    "The discount factor must not vanish within the years that are followed",
    ("duration", "interest"),
    "Give fewer years=.",
)

Rows: TypeAlias = Iterator[Floats]

# From the values at issue and now.
Measure: TypeAlias = Callable[[PolicyValues, PolicyValues], Floats | Parts]

PROJECTION = "A profit test, or an asset share,"


class Year(NamedTuple):
    """What becomes of one policy that is in force at the start of a year."""

    opening: Floats  # The gross reserve on the experience basis, at the start.
    closing: Floats  # The same at the end, for one who is still there.
    v: Floats
    surviving: Floats  # The chance of reaching the end of the year, before any lapse.
    ended: Mask  # Whether the contract is over by then.


class Projection:
    """A case on its experience basis, with the premium that is charged."""

    def __init__(
        self,
        policy: Policy,
        basis: Basis,
        expenses: Expenses | None,
        premium: Numbers,
        pricing_basis: Basis | None,
        years: int | None,
    ) -> None:
        refuse_model(basis, PROJECTION)
        self.inputs = inputs = ValuationInputs(policy, basis, expenses, premium)
        require_curve_from_issue(basis)
        self.years = years_to_follow(inputs, years)
        pricing = ValuationInputs(policy, basis_or("pricing_basis", pricing_basis, basis), expenses)

        def priced(level: Callable[[PolicyValues], Floats]) -> Argument:
            def formula(cells: Cells) -> Floats:
                return level(pricing.at_issue(cells))

            # The experience table has warned already.
            same = pricing.basis.table is basis.table
            return amount("premium", pricing.evaluate(quiet(formula) if same else formula))

        self.premium = inputs.amounts.get("premium") or priced(gross_level)
        if pricing_basis is not None:
            inputs.amounts["premium"] = self.premium
            if policy.refund == "net":
                inputs.amounts["refunded"] = priced(net_level)
        self._arguments = [*inputs.keys.values(), *inputs.amounts.values()]
        self.shape, self.labels = broadcast(self._arguments)

    @cached_property
    def size(self) -> Floats:
        """Roughly the premiums' value, whose rounding error is in every reserve."""
        return np.multiply(self.premium.values, 10.0)

    def widen(self, *arguments: Argument) -> None:
        """Take in further arguments that have a value for each policy."""
        self._arguments += arguments
        self.shape, self.labels = broadcast(self._arguments)

    def include(self, name: str, shape: tuple[int, ...]) -> None:
        """Take in an argument by year, whose other axes have this shape. These come last."""
        try:
            wider = np.broadcast_shapes(self.shape, shape)
        except ValueError:
            raise InputError(
                f"{name} must broadcast with the policies, which have shape {self.shape}, but "
                f"apart from any years it has shape {shape}."
            ) from None
        self.shape, self.labels = wider, self.labels if wider == self.shape else ()

    def blank(self) -> Floats:
        """Room for a result, with the years first."""
        if (size := (self.years + 1) * prod(self.shape)) > LARGEST_RESULT:
            raise InputError(f"The result would hold {size:,} values. Take fewer policies at once.")
        return np.zeros((self.years + 1, *self.shape))

    def durations(self) -> Iterator[Floats]:
        """0..n in batches, along an axis before those of the policies."""
        count = max(1, VALUES_AT_ONCE // max(1, prod(self.shape)))
        times = np.arange(self.years + 1.0).reshape(-1, *(1,) * len(self.shape))
        return (times[first : first + count] for first in range(0, len(times), count))

    def money(
        self, inputs: ValuationInputs, measure: Measure, finish: Finish | None = None
    ) -> Rows:
        """An amount per policy in force. With two lives, it is the mean over who is alive."""
        by_state = {
            who: self._rows(inputs, measure, finish, who) for who in states(self.inputs.basis)
        }
        if len(by_state) == 1:
            return by_state["both"]
        weighted = (
            map(np.multiply, self.factor(partial(_share, who)), rows)
            for who, rows in by_state.items()
        )
        return (sum(terms, ZERO) for terms in zip(*weighted, strict=True))

    def factor(self, measure: Measure, basis: Basis | None = None) -> Rows:
        """A number that does not depend on the amounts."""
        inputs = ValuationInputs(self.inputs.policy, basis or self.inputs.basis)
        inputs.amounts = {}
        return self._rows(inputs, measure, None, "both")

    def experience(self) -> Iterator[Year]:
        """The years 1..n."""
        columns = (
            self.money(self.inputs, _prospect),
            self.factor(in_force),
            self.factor(discount_factor),
        )
        ended = self.factor(lambda _, now: np.where(now.time > now.terms.end - SNAP, 1.0, 0.0))
        rows = zip(*columns, ended, strict=True)
        for (opening, before, v_before, _), (closing, after, v_after, over) in pairwise(rows):
            yield Year(opening, closing, v_after / v_before, ratio(after, before), over > 0)

    def _rows(
        self, inputs: ValuationInputs, measure: Measure, finish: Finish | None, alive: str
    ) -> Rows:
        def formula(cells: Cells) -> Floats | Parts:
            issue = inputs.at_issue(cells)
            return measure(issue, issue.at(cells["duration"], alive))

        for times in self.durations():
            yield from inputs.evaluate(quiet(formula), {"duration": key("duration", times)}, finish)


def years_to_follow(inputs: ValuationInputs, years: int | None, alive: str = "both") -> int:
    """The years until the last contract ends, unless `years` says how many. Any warning is here."""
    wanted = None if years is None else whole_number("years", years, 1, MOST_YEARS)

    def formula(cells: Cells) -> Floats:
        issue = inputs.at_issue(cells).at(ZERO, alive)
        for _, model in issue.present.statuses.in_force:
            issue.present.lives.note_open_ends(model, ZERO, issue.terms.end)
        lasting = np.minimum(last_year(issue), wanted or np.inf)
        cells.flag_invalid(lasting > MOST_YEARS, ENDLESS)
        return lasting

    longest = int(np.max(np.asarray(evaluate(formula, inputs.keys)), initial=1))
    return wanted or longest


def years_last(values: Floats, labels: Labels) -> Result:
    """A result with the years on its last axis: a frame if the policies came as Series."""
    turned = np.moveaxis(values, 0, -1)
    if len(labels) != 1:
        return turned
    import pandas as pd

    years = pd.RangeIndex(len(values), name="year")
    return pd.DataFrame(turned, index=labels[0], columns=years, copy=False)


def last_year(issue: PolicyValues) -> Floats:
    """The last policy year in which the contract can be in force."""
    return np.minimum(
        issue.terms.policy_years,
        issue.present.lives.last_anniversary(issue.present.statuses.in_force),
    )


def basis_or(name: str, given: Basis | None, default: Basis) -> Basis:
    refuse_model(given, PROJECTION)
    return default if given is None else instance(name, given, Basis)


def require_curve_from_issue(basis: Basis) -> None:
    if basis.interest.starts_at_valuation:
        raise InputError(
            'A curve with start="valuation" begins anew at each date, so it does not say what is '
            'earned from one year to the next. Use start="issue".'
        )


def in_force(issue: PolicyValues, now: PolicyValues) -> Floats:
    """The chance that the policy is in force, if none lapse."""
    return np.where(
        now.time > now.terms.end + SNAP, 0.0, sum(chances(issue, now.time).values(), ZERO)
    )


def discount_factor(issue: PolicyValues, now: PolicyValues) -> Floats:
    v = np.exp(-issue.basis.interest.log_discount(issue.cells, ZERO, now.time))
    issue.cells.flag_invalid(v < 1e-300, VANISHING)
    return v


def ratio(top: Floats, bottom: Floats) -> Floats:
    """top / bottom, or 0 where nobody is left to share it."""
    return np.where(bottom > 0, top, 0.0) / np.where(bottom > 0, bottom, 1.0)


def total(*terms: Floats, size: Floats = ZERO) -> Floats:
    """A sum that is exactly 0 where its terms cancel to rounding, so that noise has no sign.

    `size` is that of any larger sums of which the terms are themselves differences.
    """
    found = sum(terms, ZERO)
    return np.where(np.abs(found) <= ROUNDING * sum(map(np.abs, terms), size), 0.0, found)


def _share(who: str, issue: PolicyValues, now: PolicyValues) -> Floats:
    found = chances(issue, now.time)
    return ratio(found[who], sum(found.values(), ZERO))


def _prospect(issue: PolicyValues, now: PolicyValues) -> Floats:
    """The gross reserve. A refund of net premiums is of those that the pricing basis set."""
    if "refunded" not in now.cells:
        return now.in_force(METHODS["gross"].parts(issue, now)[0])
    outgo = now.benefits + now.costs + now.cells["refunded"] * now.refunds
    return now.in_force(less(outgo, now.cells["premium"] * gross_income(now)))
