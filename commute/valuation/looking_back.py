"""Reserves for many broken terms, from those of a short policy that ends with the current year.

Until now the two policies have had the same payments. So on the same premium, the gap between
their reserves is the gap at issue, with interest and shared among the survivors:

    tV′ - tV = (0V′ - 0V) / tE

Only 0V and the premium go by the term, and only the rest by the duration. Where money is still
owed after a death, the gap in that state is worked first, and takes its share of the gap at issue.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.blocks import at_positions, blocks, part, whole
from commute.arrays.cells import Cells
from commute.arrays.frozen import cached
from commute.arrays.stages import Stages
from commute.arrays.types import SNAP, ZERO, Floats, Index
from commute.basis.patterns import LEVEL, Decreasing
from commute.basis.payments import Payments
from commute.contracts.cash_flows import CashFlow, Role
from commute.mortality.models import CERTAIN, DEAD
from commute.valuation.inputs import with_values
from commute.valuation.policy_values import PolicyValues, chances, states
from commute.valuation.premiums import less, premium_behind
from commute.valuation.staged_reserves import FixedAtIssue, StagedReserve

# Looking back divides by tE, and so loses digits where few survive or interest is high.
LEAST_ENDOWMENT = 0.01


@dataclass(frozen=True)
class ReserveLookingBack(StagedReserve):
    @property
    def applies(self) -> bool:
        """Whether terms are broken, and the short policy's past can be made the same."""
        inputs, term, deferral = self.inputs, self.inputs.keys["term"], self.inputs.keys["deferral"]
        if term.values.size == 1 or term.is_whole or inputs.basis.interest.starts_at_valuation:
            return False
        pays_the_dead, has_twins = DEAD in self._states, len(self._term_names) > 1
        return not (
            # The short policy must end on an anniversary, and with it all that is as long.
            (not deferral.is_zero and (has_twins or not deferral.is_whole))
            # No state tells whether a guarantee had begun before the death.
            or (pays_the_dead and any(flow.payments.guaranteed for flow in inputs.flows))
            # Decreasing premiums go by the term in their expenses and refunds too.
            or inputs.policy.terms.premium_pattern.needs_term
            # A retrospective fund is shared among all in force, whatever their state.
            or (self.retrospective and len(states(inputs.basis)) > 1)
            # The minimum cash value has the bonus, but not its expenses.
            or (self.cash_value_floor and inputs.attached_bonus is not None)
        )

    def stages(self, duration: Argument) -> Stages:
        found, dropped = super().stages(duration), ("end", *self._term_names)
        keys = {name: key for name, key in found.second.keys.items() if name not in dropped}
        second = found.second._replace(keys=keys)
        return found._replace(second=second, amend=partial(self._at_the_end, duration))

    @property
    def _known_as(self) -> tuple[Hashable, ...]:
        return *super()._known_as, self._longest_term, *self._term_names

    @property
    def _longest_term(self) -> float:
        return float(np.ceil(self.inputs.keys["term"].bounds[1]))

    @cached
    def _term_names(self) -> list[str]:
        """The term's own, and those of any other periods that are the very same array."""
        keys = self.inputs.keys
        return ["term", *(n for n, key in keys.items() if key is keys["term"] and n != "term")]

    @cached
    def _states(self) -> tuple[str, ...]:
        """Those in which anything is owed. A policy moves only to later ones."""
        pays_the_dead = any(flow.is_after_death for flow in self.inputs.flows)
        return *states(self.inputs.basis), *[DEAD] * pays_the_dead

    def _fixed_at_issue(self) -> Iterator[FixedAtIssue]:
        yield from super()._fixed_at_issue()
        for state in self._states[1:]:
            yield FixedAtIssue(self._names(state), partial(self._reserve_if, state))
        for state in self._states if self.inputs.attached_bonus is not None else ():
            names = [f"{prefix}bonus if {state}" for prefix in self._bonus_prefixes]
            yield FixedAtIssue(names, partial(self._bonuses_if, state))
        if self._growing:
            yield FixedAtIssue(list(self._growing), self._shares_of_the_term)

    def _reserve_if(self, state: str, issue: PolicyValues) -> tuple[Floats, ...]:
        return self.method.parts(issue, issue.at(ZERO, state, issue.flows))

    @property
    def _bonus_prefixes(self) -> tuple[str, ...]:
        """Those of the two amounts that `ContractTerms.beyond_assumed` is linear in."""
        return ("attached:", "") if self.inputs.policy.bonus else ("attached:",)

    def _bonuses_if(self, state: str, issue: PolicyValues) -> Iterator[Floats]:
        """What the attached bonus would be worth at issue; and a bonus as large as the benefits."""
        attached = self._counted(self.inputs.flows[len(issue.flows) :])
        for prefix in self._bonus_prefixes:
            flows = []
            for flow in attached:
                amount = tuple(name.replace("beyond_assumed:", prefix) for name in flow.amount)
                flows.append(flow._replace(amount=amount))
            yield issue.at(ZERO, state).value(flows)

    def _counted(self, flows: tuple[CashFlow, ...]) -> list[CashFlow]:
        return [flow for flow in flows if self.method.is_gross or flow.role is not Role.EXPENSE]

    @cached
    def _growing(self) -> dict[str, CashFlow]:
        """The flows that pay a level amount more for a longer term, by the name of that amount."""
        return {
            f"share of the term:{n}": flow
            for n, flow in enumerate(self._counted(self.inputs.flows))
            if flow.name == "per_premium_sum"
            or (isinstance(flow.payments.pattern, Decreasing) and flow.term in self._term_names)
        }

    def _shares_of_the_term(self, issue: PolicyValues) -> Iterator[Floats]:
        for flow in self._growing.values():
            times = premium_behind(flow, issue, True) if flow.per else issue.terms[flow.term]
            yield issue.terms.amount(flow) * times

    def _short_policy(self, cells: Cells) -> PolicyValues:
        """It has the whole of any guarantee, and level flows for what a longer term adds."""
        years = np.floor(cells["duration"] + SNAP) + 1 - cells["deferral"]
        guarantees = (cells[name] for name in cells if name.endswith("guarantee"))
        term = reduce(np.maximum, guarantees, np.maximum(years, 1))
        view = with_values(cells, dict.fromkeys(self._term_names, term), shared_as="term")
        issue = self.inputs.at_issue(view)
        for name, own in zip(self._growing, self._shares_of_the_term(issue), strict=True):
            view[name], flow = cells[name] - own, self._growing[name]
            level = flow.payments._replace(pattern=LEVEL)
            issue.later += (flow._replace(payments=level, amount=(name,), per=None),)
        return issue

    def _at_duration(self, cells: Cells) -> tuple[Floats, ...]:
        issue, time = self._short_policy(cells), cells["duration"]
        gaps: dict[str, list[Floats]] = {}
        for state in self._states[:0:-1]:
            gaps[state] = self._gap(issue, state, time, gaps)
        short, gap = self._parts(issue, issue.at(time)), self._gap(issue, "both", time, gaps)
        return self._exact_at_first(cells, map(less, short, gap))

    def _gap(
        self, issue: PolicyValues, state: str, time: Floats, gaps: dict[str, list[Floats]]
    ) -> list[Floats]:
        """tV′ - tV in a state, given that in each later one."""
        start = issue.at(ZERO, state)
        present = start.present
        # Whether a reserve depends on the end of an open table does go by the term.
        end = issue.cells["deferral"] + self._longest_term
        present.lives.note_open_ends(present.statuses.alive, time, end)
        v = present.pure_endowment(CERTAIN, time)
        E = {later: v * chance for later, chance in chances(start, time, state).items()}
        if DEAD in gaps:
            E[DEAD] = present.value(Payments(once=True), present.status(DEAD), time, time)
        staying = E.pop(state)
        staying = np.where(staying >= LEAST_ENDOWMENT, staying, np.nan)
        known = self._known(issue.cells, "0V" if state == "both" else state)
        if self.inputs.attached_bonus is not None:
            bonus = issue.terms.beyond_assumed(f"bonus if {state}")
            known = [own + bonus for own in known]
        return [
            (short - known[n] - sum(E[later] * gaps[later][n] for later in E)) / staying
            for n, short in enumerate(self._parts(issue, start))
        ]

    def _at_the_end(self, duration: Argument, held: Floats) -> Index:
        """Set the reserves after the term to 0, and give those that looking back does not serve.

        Between the anniversaries of a broken last year, the past has claims that the term's end
        brings forward.
        """
        inputs, margin = self.inputs, SNAP if duration.is_whole else 1.0
        times, ends = duration.narrow, inputs.policy.terms.end()
        is_late = np.empty(held.shape, bool)
        for block in blocks(whole(held.shape)):
            np.greater_equal(part(times, block) + margin, part(ends, block), out=is_late[block])
        late = np.flatnonzero(is_late)
        if inputs.policy.terms.outlasting_riders:
            return late
        time, end = (at_positions(one, held.shape, late) for one in (times, ends))
        has_maturity = any(flow.role is Role.MATURITY for flow in inputs.flows)
        is_over = time > end + SNAP if has_maturity or self.retrospective else time >= end - SNAP
        held.reshape(-1)[late[is_over]] = 0
        is_unserved = np.ceil(time - SNAP) > end + SNAP
        if inputs.basis.table.lapses is not None:
            is_unserved |= time >= end - SNAP  # None lapse at maturity.
        return late[is_unserved & ~is_over]
