"""The working on a multi-state model: each cash flow is its amount times a factor by state."""

from __future__ import annotations

from collections.abc import Iterable
from math import inf

from commute.audit.explaining.algebra import NOTHING, Expression, Given, NamedValue, Operation
from commute.audit.explaining.derivation import result
from commute.audit.explaining.explanation import QuotedColumn
from commute.basis.frequency import CONTINUOUS, MID_YEAR
from commute.contracts.cash_flows import BENEFITS, CashFlow, Role
from commute.parsing.contract_spellings import Span
from commute.parsing.spelling import mode_name
from commute.valuation.policy_values import PolicyValues


class StateWorking:
    """Formulas on factors from the recursion. `A1(40, healthy)` is the first, at 40 if healthy."""

    def __init__(self, issue: PolicyValues) -> None:
        self.issue, self.model = issue, issue.basis.model_for("state")
        self._columns: dict[tuple[object, ...], tuple[str, str, dict[str, NamedValue]]] = {}
        paying = self._total(issue, issue.having(Role.PREMIUM))
        benefits = self._total(issue, issue.having(*BENEFITS))
        is_free = issue.policy.is_pension
        self.net_premium = result("P", "Net premium", Given(0) if is_free else benefits / paying)

    def gross_premium(self) -> NamedValue:
        outgo, income = self._sides(self.issue, is_gross=True)
        return result(
            "G", "Gross premium", Given(0) if self.issue.policy.is_pension else outgo / income
        )

    def reserve(
        self,
        now: PolicyValues,
        title: str,
        is_gross: bool,
        premium: Expression,
        least: float | None,
    ) -> NamedValue:
        outgo, income = self._sides(now, is_gross)
        formula = outgo - premium * income
        title = f"{title}, if {self._state(now)}"
        return result(
            "V", title, formula if least is None else Operation("max", formula, Given(least))
        )

    def columns(self, texts: dict[NamedValue, str]) -> Iterable[QuotedColumn]:
        for name, meaning, values in self._columns.values():
            if numbers := tuple(
                (one.symbol, texts[one]) for one in values.values() if one in texts
            ):
                yield QuotedColumn(name, meaning, numbers)

    def _sides(self, values: PolicyValues, is_gross: bool) -> tuple[Expression, Expression]:
        """The outgo, and what 1 of premium is worth."""
        costs = values.having(Role.EXPENSE) if is_gross else []
        outgo = self._total(values, [*values.having(*BENEFITS), *(f for f in costs if not f.per)])
        income = self._total(values, values.having(Role.PREMIUM))
        return outgo, income - self._total(values, (flow for flow in costs if flow.per))

    def _total(self, values: PolicyValues, flows: Iterable[CashFlow]) -> Expression:
        total: Expression = NOTHING
        for flow in flows:
            total = total + Given(float(values.terms.amount(flow))) * self._factor(values, flow)
        return total

    def _factor(self, values: PolicyValues, flow: CashFlow) -> NamedValue:
        unit = flow._replace(amount=())
        if unit not in self._columns:
            letter = "E" if flow.payments.once else "A" if flow.payments.on_death else "a"
            number = 1 + sum(name[0] == letter for name, *_ in self._columns.values())
            self._columns[unit] = f"{letter}{number}", self._meaning(flow), {}
        name, _, known = self._columns[unit]
        symbol = f"{name}({float(values.cells['age'] + values.time):.10g}, {self._state(values)})"
        value = float(values.value([unit]))
        if symbol in known and known[symbol].value != value:
            symbol += "'"  # The same age and state, but in a spell that is under way.
        return known.setdefault(symbol, NamedValue(symbol, value, name))

    def _state(self, values: PolicyValues) -> str:
        key = "issue_state" if values is self.issue else "state"
        return self.model.states[int(values.cells[key])]

    def _meaning(self, flow: CashFlow) -> str:
        payments, age = flow.payments, float(self.issue.cells["age"])
        start, _, skip, stop = map(float, self.issue.terms.dates(flow))
        states = " or ".join(payments.paid_in or self.model.live_states)
        states = "dead" if flow.is_after_death else states
        name = flow.name.partition(":")[0].replace("_", " ").replace(".", " ")
        name += " expense" * (flow.role is Role.EXPENSE)
        about = f"for the {name}: the value at age x, in a given state, of"
        if payments.once:
            return f"{about} 1 at age {age + start:g} if {states}"
        m, parts = payments.frequency, []
        if payments.on_death:
            when = {CONTINUOUS: "at once", MID_YEAR: "at mid-year"}.get(m)
            cause = self.model.checked_cause(payments.cause)
            parts += [
                f'1 on each move to "{cause}"',
                f"paid {when or f'on the next {mode_name(m)} date'}",
            ]
        else:
            timing = (
                "" if m == CONTINUOUS else " in arrears" if payments.immediate else " in advance"
            )
            parts += [f"1 a year while {states}", mode_name(m) + timing]
        if payments.waiting:
            parts.append(f"after {Span().show(payments.waiting)} of each spell")
        if payments.longest < inf:
            parts.append(f"for at most {Span().show(payments.longest)} a spell")
        if start + skip:
            parts.append(f"from age {age + start + skip:g}")
        parts.append("for life" if stop == inf else f"to age {age + start + stop:g}")
        if not payments.is_level or flow.role is Role.EXPENSE:
            parts.append("times its level in each year")
        return f"{about} {', '.join(parts)}"
