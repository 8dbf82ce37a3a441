"""One policy's premium and reserve as commutation formulas, with the numbers looked up."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import isfinite

import numpy as np

from commute.arrays.arguments import number
from commute.arrays.cells import Cells
from commute.arrays.types import SNAP
from commute.audit.explaining.algebra import (
    Expression,
    Given,
    NamedValue,
    Operation,
    printed,
    steps_to,
)
from commute.audit.explaining.column_formulas import ColumnValues
from commute.audit.explaining.derivation import Derivation, require_formulas, result
from commute.audit.explaining.explanation import Explanation, QuotedColumn, Step, facts
from commute.audit.explaining.state_formulas import StateWorking
from commute.basis.basis import Basis
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.errors import InputError, Mention
from commute.mortality.models import DEAD
from commute.valuation import nonforfeiture
from commute.valuation.inputs import ValuationInputs
from commute.valuation.policy_values import PolicyValues
from commute.valuation.premiums import gross_premium, net_premium
from commute.valuation.reserves import reserve

# The formula must give the library's result to this share of its largest term.
AGREEMENT = 1e-11
NO_FORMULA = (
    "This policy has no commutation formula that keeps the digits of its result: on this basis the "
    "columns are too large or too small. Its premium and reserve do not depend on them."
)
METHOD_NAMES = {"net": "Net", "gross": "Gross", "fpt": "FPT", "crvm": "CRVM", "zillmer": "Zillmer"}


def explain(
    policy: Policy,
    basis: Basis,
    duration: float | None = None,
    method: str = "net",
    *,
    expenses: Expenses | None = None,
    premium: float | None = None,
    zillmer: float | None = None,
    zillmer_on: str = "sum",
    floor: bool = False,
    retrospective: bool = False,
    alive: str = "both",
    attached_bonus: float | None = None,
    state: str | None = None,
    spell: float = 0,
    cash_value: float | None = None,
    cash_value_floor: bool = False,
) -> Explanation:
    """The working of one policy's net premium, gross premium (with `expenses`) and reserve.

    Each line gives a commutation formula, the numbers in it, and a result that those numbers, as
    printed, give to the last digit. The final results are those of `net_premium`, `gross_premium`
    and `reserve`, whose options these are. With no `duration`, the reserve is that after ten
    years, or half way through a shorter contract; for a pension it is the liability now.
    On a multi-state model the factors come from the
    recursion in place of columns, and the method is "net" or "gross".

    >>> basis = cm.Basis(cm.load_table("sult"), 0.05)
    >>> working = cm.explain(cm.Policy.term_life(40, 20, 100_000), basis, duration=10)
    >>> working.steps[0].formula
    '(M(40) - M(60)) / D(40)'
    >>> round(working.net_premium, 2)
    112.62
    """
    inputs = ValuationInputs(policy, basis, expenses, None, attached_bonus).with_sum()
    premium = None if premium is None else number("premium", premium, 0)
    zillmer = None if zillmer is None else number("zillmer", zillmer)
    cells = _cells(inputs)
    values = [float(net_premium(policy, basis, expenses))]
    if expenses is not None:
        values.append(float(gross_premium(policy, basis, expenses)))
    with np.errstate(all="ignore"):
        issue = inputs.at_issue(cells)
        duration = _midway(issue) if duration is None else number("duration", duration, 0)
    cells["duration"] = np.array(duration, float)
    if not basis.table.has_states:
        require_formulas(issue.later)
    elif method not in ("net", "gross"):
        raise basis.table.refusal_of(f"The working of {Mention('method', method)}")
    if policy.refund == "gross" and zillmer is not None and premium is not None:
        raise InputError(
            f"With {Mention('refund', 'gross')}, the working of a Zillmer reserve takes the gross "
            f"premium from the expenses. Leave {Mention('premium')} out."
        )
    # Expenses always give a gross premium, but only some reserves have a use for them.
    used = method == "gross" or (zillmer_on == "premium_sum" and premium is None)
    used |= policy.refund == "gross"
    value = reserve(
        policy,
        basis,
        duration,
        method,
        premium=premium,
        expenses=expenses if used else None,
        zillmer=zillmer,
        zillmer_on=zillmer_on,
        floor=floor,
        cash_value=cash_value,
        cash_value_floor=cash_value_floor,
        retrospective=retrospective,
        alive=alive,
        attached_bonus=attached_bonus,
        state=state,
        spell=spell,
    )
    alive = inputs.checked_state(state, alive, spell)
    cells.update(_cells(inputs))
    cash = [] if cash_value is None else [number("cash_value", cash_value, 0)]
    if cash_value_floor:
        cash.append(float(nonforfeiture.cash_value(policy, basis, duration)))
    options = ReserveOptions(
        duration,
        method,
        premium,
        zillmer,
        zillmer_on,
        floor,
        retrospective,
        alive,
        max(cash, default=None),
    )
    with np.errstate(all="ignore"):
        if basis.table.has_states:
            working = StateWorking(issue)
            results = _by_state(working, options, [*values, float(value)])
            quoted, direct = working.columns, False
        else:
            looked_up, results = _derived(issue, options, [*values, float(value)])
            quoted, direct = partial(_columns, looked_up), looked_up.direct
    lines = list(dict.fromkeys(line for found in results for line in steps_to(found)))
    texts = printed(lines)
    return Explanation(
        net_premium=values[0],
        gross_premium=None if expenses is None else values[1],
        reserve=float(value),
        duration=duration,
        facts=tuple(facts(policy, basis, expenses, direct)),
        columns=tuple(quoted(texts)),
        sections=tuple(_sections(results, [*values, float(value)], texts)),
    )


@dataclass(frozen=True)
class ReserveOptions:
    """The reserve that is to be explained."""

    duration: float
    method: str
    premium: float | None
    zillmer: float | None
    zillmer_on: str
    floor: bool
    retrospective: bool
    alive: str
    cash_value: float | None

    def result(self, derivation: Derivation, value: float) -> NamedValue:
        now = derivation.at(self.duration, self.alive)
        title = f"{METHOD_NAMES[self.method]} reserve at duration {self.duration:.10g}"
        if self.alive == DEAD:
            title += ", after death"
        elif self.alive != "both":
            title += f", with only the {self.alive} life alive"
        if now.values.nobody_left or self.duration > now.end + SNAP:
            why = "after the contract" if self.duration > now.end else "at the end of the table"
            return result("V", f"{title}, {why}", Given(value))
        if self.zillmer is None:
            formula: Expression = getattr(derivation, self.method)(now)
        else:
            formula = derivation.zillmer(now, self.zillmer, self.zillmer_on == "premium_sum")
        if self.retrospective and self.premium is not None and self.zillmer is None:
            at_issue = getattr(derivation, self.method)(derivation.issue)
            formula, title = (
                derivation.retrospective(now, formula, at_issue),
                f"{title}, retrospective",
            )
        if self.cash_value is not None:
            formula = Operation("max", formula, Given(self.cash_value))
            title += ", never below the cash value"
        return result("V", title, Operation("max", formula, Given(0)) if self.floor else formula)


def _cells(inputs: ValuationInputs) -> Cells:
    arguments = {**inputs.keys, **inputs.amounts}
    for argument in arguments.values():
        if argument.values.ndim:
            raise InputError(
                f"explain is for one policy on one basis, but {argument.name} is an array of shape "
                f"{argument.values.shape}. Give one number for it."
            )
    return Cells({name: np.asarray(given.values, float) for name, given in arguments.items()})


def _midway(issue: PolicyValues) -> float:
    if issue.policy.is_pension:
        return 0.0
    lifespan = issue.present.statuses.alive.lifespan(issue.cells)
    return min(float(issue.terms.end), float(lifespan), 20.0) // 2


def _derived(
    issue: PolicyValues, options: ReserveOptions, values: list[float]
) -> tuple[ColumnValues, list[NamedValue]]:
    """Formulas that give these results: on the printed columns, or failing that on direct sums."""
    for direct in (False, True):
        looked_up = ColumnValues(issue.basis, issue.present.lives, direct)
        derivation = Derivation(issue, looked_up, options.premium)
        # A sum for life may not converge where the policy's own years are no trouble.
        with suppress(InputError):
            results = [_checked(derivation.net_premium, values[0], direct)]
            if len(values) > 2:
                results.append(_checked(derivation.gross_premium, values[1], direct))
            reserve = options.result(derivation, values[-1])
            return looked_up, [*results, _checked(reserve, values[-1], direct)]
    raise InputError(NO_FORMULA)


def _by_state(
    working: StateWorking, options: ReserveOptions, values: list[float]
) -> list[NamedValue]:
    results = [working.net_premium, *([working.gross_premium()] if len(values) > 2 else [])]
    now, is_gross = (
        working.issue.at(np.array(options.duration), options.alive),
        options.method == "gross",
    )
    title = f"{METHOD_NAMES[options.method]} reserve at duration {options.duration:.10g}"
    own: Expression = results[-1 if is_gross else 0]
    own = own if options.premium is None else Given(options.premium)
    least = options.cash_value if options.cash_value is not None else 0 if options.floor else None
    results.append(working.reserve(now, title, is_gross, own, least))
    return [_checked(*pair, direct=False) for pair in zip(results, values, strict=True)]


def _checked(found: NamedValue, value: float, direct: bool) -> NamedValue:
    """A result, provided that its formula gives the library's value."""
    assert found.formula is not None
    allowed = AGREEMENT * found.formula.size * (100 if direct else 1)
    finite = all(isfinite(line.value) for line in steps_to(found))
    if not (finite and abs(found.value - value) <= allowed):
        raise InputError(NO_FORMULA)
    return found


def _columns(looked_up: ColumnValues, texts: dict[NamedValue, str]) -> Iterator[QuotedColumn]:
    used = sorted(
        (found for found in looked_up.times if found in texts), key=looked_up.times.__getitem__
    )
    for name, meaning in sorted(looked_up.meanings.items(), key=_order):
        if numbers := tuple((one.symbol, texts[one]) for one in used if one.meaning == name):
            yield QuotedColumn(name, meaning, numbers)


def _order(column: tuple[str, str]) -> int:
    """D, N, S, M and R as they are always printed, and then the others."""
    return "DNSMR".find(column[0][0]) % 6


def _sections(
    results: list[NamedValue], values: list[float], texts: dict[NamedValue, str]
) -> Iterator[tuple[str, tuple[Step, ...]]]:
    shown: set[NamedValue] = set()
    sections = list(zip(results, values, strict=True))
    if results[1] in steps_to(results[0]):
        # A net premium that refunds the gross one comes after it.
        sections[:2] = sections[1], sections[0]
    for found, value in sections:
        lines = [line for line in steps_to(found) if line.formula and line not in shown]
        shown.update(lines)
        *steps, last = (_step(line, texts) for line in lines)
        yield found.meaning, (*steps, last._replace(value=value))


def _step(line: NamedValue, texts: dict[NamedValue, str]) -> Step:
    assert line.formula is not None
    formula = line.formula.written(lambda quantity: quantity.symbol)
    numbers = line.formula.written(texts.__getitem__)
    return Step(line.meaning, line.symbol, formula, numbers, texts[line], line.value)
