"""Reserves, by any method and at any duration."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial, reduce
from math import prod
from typing import Any

import numpy as np

from commute.arrays.arguments import Argument, amount, broadcast, choice, flag, instance, key
from commute.arrays.cell_grid import CellGrid
from commute.arrays.cells import Cells, Check, Parts, Unscaled
from commute.arrays.evaluate import Finish, cells_hardly_repeat
from commute.arrays.labels import relabel, unlabel
from commute.arrays.stages import evaluate_in_stages
from commute.arrays.types import SNAP, ZERO, Floats, Numbers, Result
from commute.basis.basis import Basis
from commute.basis.frequency import next_date
from commute.basis.interest import DECIMALS
from commute.contracts.cash_flows import Role
from commute.contracts.expenses import NO_EXPENSES, Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError, Mention
from commute.mortality.fractional import split_year
from commute.mortality.lives import time_key
from commute.mortality.models import DEAD
from commute.valuation.inputs import LARGE_BOOK, ValuationInputs, quiet
from commute.valuation.looking_back import ReserveLookingBack
from commute.valuation.methods import (
    METHODS,
    Method,
    Premium,
    adjusted_premium_values,
    require_level_insurance,
)
from commute.valuation.policy_values import PolicyValues
from commute.valuation.premiums import evaluate_with_shares, premium_if_sound
from commute.valuation.staged_reserves import StagedReserve

APPROXIMATIONS = ("interpolated", "mean", "mid_terminal")
NO_SURVIVORS = Check("A retrospective reserve needs survivors to share the fund", ("duration",))


def reserve(
    policy: Policy,
    basis: Basis,
    duration: Numbers,
    method: str = "net",
    *,
    premium: Numbers = None,
    expenses: Expenses | None = None,
    zillmer: Numbers = None,
    zillmer_on: str = "sum",
    floor: bool = False,
    retrospective: bool = False,
    alive: str = "both",
    approximation: str | None = None,
    attached_bonus: Numbers = None,
    state: Any = None,
    spell: Numbers = 0,
    cash_value: Numbers = None,
    cash_value_floor: bool = False,
    tabular_cost_floor: bool = False,
) -> Result:
    """The value of future benefits less future premiums, per policy in force.

    It is taken just before any premium or annuity-due payment at `duration`, which may be any real
    number of years. At maturity it is the maturity benefit, and after that 0.

    method          "net", "gross" (with `expenses`), "fpt", "crvm" or "zillmer"
    premium         the yearly premium that is charged; by default the method's own
    zillmer         the Zillmer allowance: a share of the sum, or with `zillmer_on="premium_sum"`
                    of all gross premiums, which `expenses` or `premium` then gives
    floor           raises negative reserves to 0
    retrospective   past premiums less past outgo, accumulated; it differs only with `premium`
    alive           with two lives, who is alive at `duration`: "both", "first" or "second"
    attached_bonus  the money declared for the whole policy years that are past, in place of what
                    the policy's `bonus` assumed for them. The premium stays that of issue
    state           the state at `duration`: "alive", or "dead" for what is still paid after death.
                    A name or an array of them; on a multi-state model, by default that at issue
    spell           the years already spent in that state, towards `waiting` and `longest`
    approximation   in place of the exact value between anniversaries: "interpolated", with the
                    unearned premium; "mid_terminal", the same without it; or "mean", the mean
                    reserve of that policy year

    A CRVM reserve can lie below the cash value. These are the floors of NAIC Model 830:

    cash_value           money: what a surrender at `duration` pays. The reserve is at least that
    cash_value_floor     the same for the US minimum cash value, on this table and interest
    tabular_cost_floor   a mean reserve is at least half the year's tabular cost, which is the
                         single premium for that year's death cover; an interpolated one is at
                         least the part of it that is for the time until the next premium date

    >>> basis = cm.Basis(cm.load_table("sult"), 0.05)
    >>> cm.reserve(cm.Policy.endowment(40, 20, 1000), basis, [0, 10, 20, 21]).round(2)
    array([   0.  ,  380.07, 1000.  ,    0.  ])
    """
    valuation = partial(
        Valuation.of,
        policy,
        basis,
        method,
        premium=premium,
        expenses=expenses,
        zillmer=zillmer,
        zillmer_on=zillmer_on,
        floor=floor,
        retrospective=retrospective,
        alive=alive,
        state=state,
        spell=spell,
        attached_bonus=attached_bonus,
        cash_value=cash_value,
        cash_value_floor=cash_value_floor,
        tabular_cost_floor=tabular_cost_floor,
    )
    if state is None or isinstance(state, str) or instance("basis", basis, Basis).table.has_states:
        return _reserve(valuation(), duration, approximation)
    return _by_state(state, lambda name: _reserve(valuation(state=name), duration, approximation))


def _by_state(states: Any, reserve_in: Callable[[str], Result]) -> Result:
    """For an array of states on a table that takes one at a time: each element from its own."""
    given, labels = unlabel(states)
    names, codes = np.unique(np.asarray(given, str), return_inverse=True)
    state = key("state", relabel(codes.reshape(np.asarray(given).shape), labels))
    each = [Argument("the policy", reserve_in(name)) for name in names.tolist() or ["alive"]]
    labels = broadcast((state, *each))[1]
    chosen = np.choose(state.values.astype(np.intp), [found.values for found in each])
    return relabel(np.asarray(chosen), labels)


def _reserve(valuation: Valuation, duration: Numbers, approximation: str | None) -> Result:
    time = time_key("duration", duration)
    if approximation is not None:
        return approximate(valuation, time, choice("approximation", approximation, APPROXIMATIONS))
    if valuation.tabular_cost_floor:
        raise InputError(
            f"{Mention('tabular_cost_floor')} is for mean and interpolated reserves: give "
            f"{Mention('approximation', 'mean')}, for one.",
            fields=["tabular_cost_floor"],
        )
    return valuation.at(time)


def unearned_premium(
    policy: Policy, basis: Basis, duration: Numbers, method: str = "net", **options: Any
) -> Result:
    """The part of the last valuation premium that is for the time until the next falls due.

    With the "mid_terminal" reserve it makes up the "interpolated" one. The options are those of
    `reserve`. By the gross method it is after the premium's own expenses. Where a floor hides a
    first-year allowance, that comes off it.

    >>> basis, policy = cm.Basis(cm.load_table("sult"), 0.05), cm.Policy.endowment(40, 20, 1000)
    >>> round(cm.unearned_premium(policy, basis, 10.25) / cm.net_premium(policy, basis), 9)
    0.75
    """
    valuation = Valuation.of(policy, basis, method, **options)
    return _approximated(valuation, time_key("duration", duration), "unearned_premium")


@dataclass(frozen=True)
class Valuation:
    """A case with its reserve method and options, checked."""

    inputs: ValuationInputs
    method: Method
    floor: bool
    retrospective: bool
    alive: str
    cash_value_floor: bool = False
    tabular_cost_floor: bool = False
    cash_value: Argument | None = None
    has_own_premium: bool = False  # Whether the premium among the inputs is the method's own.

    @classmethod
    def of(
        cls,
        policy: Policy,
        basis: Basis,
        method: str = "net",
        premium: Numbers = None,
        expenses: Expenses | None = None,
        zillmer: Numbers = None,
        zillmer_on: str = "sum",
        floor: bool = False,
        retrospective: bool = False,
        alive: str = "both",
        state: Any = None,
        attached_bonus: Numbers = None,
        cash_value: Numbers = None,
        cash_value_floor: bool = False,
        tabular_cost_floor: bool = False,
        spell: Numbers = 0,
    ) -> Valuation:
        inputs = ValuationInputs(policy, basis, expenses, premium, attached_bonus)
        method = choice("method", method, METHODS)
        on_premiums = choice("zillmer_on", zillmer_on, ("sum", "premium_sum")) == "premium_sum"
        if (method == "zillmer") != (zillmer is not None) or (on_premiums and zillmer is None):
            raise InputError(
                f"{Mention('method', 'zillmer')} and {Mention('zillmer')}, its rate, must be given "
                "together."
            )
        if method == "zillmer":
            _add_zillmer(inputs, zillmer, on_premiums)
        if policy.is_pension:
            _check_pension(inputs, method, alive)
        if method == "crvm":
            require_level_insurance(inputs, "CRVM")
        if method != "gross" and not on_premiums:
            _refuse_unused(inputs, method)
        alive = inputs.checked_state(state, alive, spell)
        if retrospective:
            basis.table.refuse_states("A retrospective reserve")
        if attached_bonus is not None and retrospective:
            raise InputError(
                f"A retrospective reserve has no place for {Mention('attached_bonus')}, which the "
                "past premiums did not pay for."
            )
        if retrospective and policy.is_pension:
            raise InputError("A retrospective reserve comes from premiums, and a pension has none.")
        if alive == DEAD and retrospective:
            raise InputError("A retrospective reserve is shared among the living, not the dead.")
        if flag("retrospective", retrospective) and len(basis.table.statuses(None).in_force) > 1:
            raise InputError(
                "A retrospective reserve has no meaning while either life may be dead."
            )
        floor = flag("floor", floor) or METHODS[method].never_negative
        cash = None if cash_value is None else amount("cash_value", cash_value)
        if flag("cash_value_floor", cash_value_floor):
            require_level_insurance(inputs, "The floor at the minimum cash value")
        floors = cash_value_floor, flag("tabular_cost_floor", tabular_cost_floor)
        floor = floor or cash_value_floor
        return cls(inputs, METHODS[method], floor, retrospective, alive, *floors, cash)

    def at(self, duration: Argument) -> Result:
        finish = self.finish if self.floor or self.method.choose else None
        if (held := self._in_stages(duration, finish)) is None:
            held = self._at_once(duration, finish)
        return held if self.cash_value is None else _larger(held, self.cash_value)

    def _in_stages(self, duration: Argument, finish: Finish | None) -> Result | None:
        """None unless the book is large, and its dates make too many cells."""
        inputs = self.inputs
        if inputs.keys["term"].is_whole and not inputs.policy.riders:
            return None
        if self.alive != "both":
            return None
        keys = {**inputs.keys, "duration": duration}
        if prod(broadcast(keys.values())[0]) < LARGE_BOOK:
            return None
        if (grid := CellGrid.spanned(keys, inputs.listed.dates_a_year)) and not grid.is_large:
            return None
        is_given = "premium" in inputs.amounts
        case = inputs, self.method, self.cash_value_floor, self.retrospective and is_given
        staged: StagedReserve
        if (looking_back := ReserveLookingBack(*case)).applies:
            staged = looking_back
        elif inputs.policy.riders and not is_given:
            staged = StagedReserve(*case)
        else:
            return None
        stages = staged.stages(duration)
        return evaluate_in_stages(stages, self._formula, keys, inputs.amounts, finish)

    def _at_once(self, duration: Argument, finish: Finish | None) -> Result:
        own, keys = self._with_premium(duration), {"duration": duration}
        options = self.retrospective, self.alive, self.cash_value_floor, own.has_own_premium
        known_as = self.method, *options
        if own.inputs.has_shares and self.method.is_level:
            is_gross = self.method.is_gross
            return evaluate_with_shares(own.inputs, is_gross, own._formula, keys, finish, known_as)
        return own.inputs.evaluate(own._formula, keys, finish, known_as=known_as)

    def _with_premium(self, duration: Argument) -> Valuation:
        """The same case with its premiums worked first, where that is quicker.

        Policies that share no cell at their durations may still share one at issue.
        """
        inputs, policy = self.inputs, self.inputs.policy
        if duration.values.size < LARGE_BOOK or not self._is_nil_at_issue:
            return self
        if (size := prod(policy.shape)) < LARGE_BOOK:
            return self
        keys = {**inputs.keys, "duration": duration}
        if not cells_hardly_repeat(keys, size, inputs.listed.dates_a_year):
            return self
        if (premium := premium_if_sound(inputs, self.method.is_gross)) is None:
            return self
        inputs = copy(inputs)
        inputs.amounts = {**inputs.amounts, "premium": premium}
        return replace(self, inputs=inputs, has_own_premium=True)

    @property
    def _is_nil_at_issue(self) -> bool:
        """Whether it is a prospective reserve on the equivalence premium, with nothing changed."""
        inputs = self.inputs
        is_level = self.method.is_level and not self.retrospective
        is_given = "premium" in inputs.amounts or inputs.attached_bonus is not None
        return is_level and self.alive == "both" and not (is_given or inputs.policy.is_pension)

    def _formula(self, cells: Cells) -> tuple[Floats, ...]:
        issue = self.inputs.at_issue(cells)
        held, *others = self.parts(issue, issue.at(cells["duration"], self.alive))
        if self.has_own_premium and (is_new := cells["duration"] <= SNAP).any():
            # A premium that was worked apart would leave some rounding.
            held = np.where(is_new, 0.0, held)
        return held, *others

    def parts(self, issue: PolicyValues, now: PolicyValues) -> tuple[Floats, ...]:
        """The reserve, in parts that are linear in the amounts."""
        own = (now.in_force(part) for part in self.unchecked_parts(issue, now))
        return *own, *(adjusted_premium_values(issue, now) if self.cash_value_floor else ())

    def unchecked_parts(self, issue: PolicyValues, now: PolicyValues) -> tuple[Floats, ...]:
        """The parts, which mean nothing where nobody is left."""
        parts = self.method.parts(issue, now)
        if self.retrospective and "premium" in now.cells:
            parts = (parts[0] - _accumulated(self.method.parts(issue, issue)[0], issue, now),)
        return parts

    def chosen(self, *parts: Floats) -> Floats:
        """The reserve from its parts, before any floor."""
        return self.method.choose(*parts) if self.method.choose else parts[0]

    def finish(self, *parts: Floats) -> Floats:
        """The reserve from its parts."""
        if self.cash_value_floor:
            return reduce(np.maximum, (*parts[-2:], ZERO), self.chosen(*parts[:-2]))
        return np.maximum(self.chosen(*parts), 0) if self.floor else self.chosen(*parts)


def _larger(held: Result, least: Argument) -> Result:
    own = Argument("the policies", held)
    labels = broadcast((own, least))[1]
    return relabel(np.asarray(np.maximum(own.values, least.values)), labels)


def _accumulated(loss: Floats, issue: PolicyValues, now: PolicyValues) -> Floats:
    """The expected loss at issue, with interest and shared among the survivors.

    All flows together are worth that loss at issue. So the past ones, accumulated, are the
    prospective reserve less this; and with the equivalence premium the two reserves are one.
    """
    survivors = issue.endowment_until(now)
    running = now.time < now.terms.end + SNAP
    now.cells.flag_invalid(running & (survivors == 0), NO_SURVIVORS)
    return np.where(running, loss / survivors, 0.0)


def _check_pension(inputs: ValuationInputs, method: str, alive: str) -> None:
    if method not in ("net", "gross"):
        raise InputError(
            f"{Mention('method', method)} modifies premiums, and a pension has none. Use "
            f"{Mention('method', 'net')}, or with expenses {Mention('method', 'gross')}.",
            fields=["method"],
        )
    if "premium" in inputs.amounts:
        inputs.amounts["premium"].within(0, 0, "be 0 on a pension")
    if alive == "second":
        inputs.keys["married"].within(1, 1, "be 1 where only the spouse is alive")
        hint = "Value what is left of it as an annuity certain."
        inputs.keys["guarantee"].within(0, 0, "be 0 where only the spouse is alive", hint)


def _add_zillmer(inputs: ValuationInputs, rate: Numbers, on_premiums: bool) -> None:
    share = key("zillmer", rate).within(0, 1, hint=DECIMALS)
    if not on_premiums:
        inputs.with_sum().keys["zillmer"] = share
        return
    if (inputs.expenses is NO_EXPENSES) == ("premium" not in inputs.amounts):
        raise InputError(
            f"{Mention('zillmer_on', 'premium_sum')} needs the gross premium: give either "
            f"{Mention('expenses')} or {Mention('premium')}."
        )
    inputs.keys["zillmer_on_premiums"] = share
    if "premium" in inputs.amounts:
        inputs.amounts["charged"] = inputs.amounts.pop("premium")


def _refuse_unused(inputs: ValuationInputs, method: str) -> None:
    own, net, gross = (Mention("method", name) for name in (method, "net", "gross"))
    if inputs.expenses != NO_EXPENSES and inputs.policy.refund != "gross":
        raise InputError(f"{own} takes no expenses. Use {gross}, or drop them.")
    if "premium" in inputs.amounts and method != "net":
        raise InputError(
            f"{own} sets its own premiums. To value with a given premium, use {net} or {gross}."
        )


def approximate(valuation: Valuation, duration: Argument, approximation: str) -> Result:
    """The office's reserves between anniversaries, from the terminal reserves on either side.

    interpolated   (1 - s) kV + s k+1V + the unearned part of the last premium
    mid_terminal   the same without that premium
    mean           (kV + the year's premium + k+1V) / 2, all through the year

    Expenses and annuity payments count as premiums do, with the other sign. The floors are on the
    reserve with its unearned premium, and a cash value is that at the duration itself.
    """
    floors = [] if valuation.cash_value is None else [valuation.cash_value]
    if valuation.cash_value_floor:

        def formula(cells: Cells) -> Parts:
            issue = valuation.inputs.at_issue(cells)
            return adjusted_premium_values(issue, issue.at(cells["duration"], valuation.alive))

        cash = valuation.inputs.evaluate(quiet(formula), {"duration": duration}, np.maximum)
        floors.append(Argument("cash_value", cash))
    if approximation != "mid_terminal" or not floors:
        return reduce(_larger, floors, _approximated(valuation, duration, approximation))
    whole = reduce(_larger, floors, _approximated(valuation, duration, "interpolated"))
    return whole - _approximated(valuation, duration, "unearned_premium")


def _approximated(valuation: Valuation, duration: Argument, wanted: str) -> Result:
    """One of APPROXIMATIONS, or the "unearned_premium", before any floor at a cash value."""
    valuation = replace(valuation, cash_value_floor=False)
    inputs = valuation.inputs
    inputs.basis.table.refuse_states("An approximation", "The exact reserve takes any duration.")
    for part in (inputs.policy, *inputs.policy.riders):
        for years in part.terms.periods:
            years.whole("a whole number of years for an approximation")
    for rider in inputs.policy.riders:
        if "annuity_benefit" in rider.terms.amounts:
            raise InputError("An approximation is not defined for a rider that pays an annuity.")
    if not inputs.policy.terms.premium_pattern.is_stepwise:
        raise InputError("An approximation needs premiums that change once a year at most.")
    year = split_year(np.asarray(duration.values, float))[0]
    return inputs.evaluate(
        partial(_policy_year, valuation),
        {"duration": key("duration", relabel(np.asarray(year), duration.labels))},
        partial(_between, valuation, wanted),
        along=(duration,),
    )


def _policy_year(valuation: Valuation, cells: Cells) -> Parts:
    """What is known of the policy year that begins at the duration."""
    issue, year = valuation.inputs.at_issue(cells), cells["duration"]
    start, end = (issue.at(time, valuation.alive) for time in (year, year + 1))
    running = ~start.nobody_left & (year < start.terms.end)
    opening = valuation.parts(issue, start)
    # In the table's last year all die, so the reserve runs up to the claim.
    # With lapses, it runs up to what is needed for those who stay.
    staying, claim = start.staying(year + 1), start.claim_at_year_end(valuation.method.is_gross)
    closing = [
        np.where(staying > 0, staying * np.where(end.nobody_left, claim, part), 0.0)
        for part in valuation.unchecked_parts(issue, end)
    ]
    levels = valuation.method.premiums(issue)
    premiums, instalments = [_premium(start, level) for level in levels], ZERO
    # Where a rider matures before the contract ends, that sum is gone once the year has begun.
    costs = start.maturing(start.having(Role.MATURITY))
    annuity = start.in_year(start.having(Role.ANNUITY), year, 0.5)
    if valuation.method.is_gross:
        for flow in start.having(Role.EXPENSE):
            s = 0.5 if flow.name == "per_payment" else 0.0
            cost = ZERO if flow.payments.on_death else start.in_year([flow], year, s)
            cost = cost * levels[0].beta if flow.per else cost
            # What falls with each instalment is unearned as that instalment is.
            if flow.term == "premium_years" and flow.per:
                premiums = [premiums[0] - cost]
            elif flow.name == "per_payment":
                annuity = annuity + cost
            elif flow.payments.frequency != 1:
                instalments = instalments + cost
            else:
                costs = costs + cost
    flags = (
        Unscaled(flag.astype(float)) for flag in (running, year == 0, start.terms.is_single_premium)
    )
    return (
        *flags,
        costs,
        instalments,
        annuity,
        *([_tabular_cost(start)] if valuation.tabular_cost_floor else []),
        *opening,
        *closing,
        *(-paid for paid in premiums),
    )


def _tabular_cost(start: PolicyValues) -> Floats:
    """The single premium, at the start of a policy year, for that year's death benefits."""
    cost = ZERO
    for flow in start.having(Role.DEATH):
        begins, term, skip, stop = start.terms.dates(flow)
        stop = np.minimum(stop, np.maximum(start.time + 1 - begins, 0))
        status = start.present.status(flow.status)
        cover = start.present.value(flow.payments, status, begins, term, skip, stop)
        cost = cost + start.terms.amount(flow) * cover
    return cost


def _premium(start: PolicyValues, premium: Premium) -> Floats:
    """The valuation premium of the year."""
    level = premium.beta - premium.first_year_less * (start.time == 0)
    return np.asarray(level * start.in_year(start.having(Role.PREMIUM), start.time))


def _between(valuation: Valuation, wanted: str, *values: Floats) -> Floats:
    running, first_year, single, costs, instalments, annuity, *reserves, duration = values
    tabular_cost = reserves.pop(0) if valuation.tabular_cost_floor else None
    count, policy, mean = len(reserves) // 3, valuation.inputs.policy, wanted == "mean"
    opening, closing, premiums = (reserves[at : at + count] for at in range(0, 3 * count, count))
    elapsed = split_year(duration)[1]
    s = np.full_like(elapsed, 0.5) if mean else elapsed

    # An allowance is spent at issue, so a floor must not hide it from the first year's premium.
    in_first_year = (first_year > 0) & (s > 0)
    start = np.where(in_first_year, valuation.chosen(*opening), valuation.finish(*opening))
    year_left = next_date(s, 1) - s
    unearned = year_left if mean else next_date(s, policy.premium_frequency) - s
    prepaid = next_date(s, policy.benefit_frequency) - s
    if policy.timing == "immediate":
        prepaid = np.where(prepaid > SNAP, prepaid - 1 / policy.benefit_frequency, 0.0)
    value = (1 - s) * start + s * valuation.finish(*closing)
    unearned = np.where(single > 0, year_left, unearned)
    premium = -unearned * valuation.chosen(*premiums)
    value = value + premium
    unspent = year_left if mean else next_date(s, valuation.inputs.expenses.frequency) - s
    value = value - year_left * costs - unspent * instalments - prepaid * annuity
    ended = np.where(elapsed > 0, 0.0, valuation.finish(*opening))
    value = np.maximum(value, 0) if valuation.floor else value
    if tabular_cost is not None:
        value = np.maximum(value, unearned * tabular_cost)
    if wanted in ("interpolated", "mean"):
        return np.where(running > 0, value, ended)
    if valuation.floor:
        premium = np.clip(premium + (1 - s) * (start - valuation.finish(*opening)), 0, value)
    if wanted == "mid_terminal":
        return np.where(running > 0, value - premium, ended)
    return np.where(running > 0, premium, 0.0)
