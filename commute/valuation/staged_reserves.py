"""A large book's reserves in two stages: what is fixed at issue, and what changes with duration.

A reserve depends on every date of a policy at once, so riders and broken terms make more cells
than there are policies. But once the premium is an amount, a rider's term counts only in the
rider's own price. And looking back from the duration, the policy's term does not count at all:

    tV = (the loss at issue - the past outgo + the past premiums) / tE
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from commute.arrays.arguments import Argument
from commute.arrays.blocks import at_positions, blocks, part, whole
from commute.arrays.cells import Cells, Formula
from commute.arrays.stages import Stage, Stages
from commute.arrays.types import SNAP, ZERO, Floats, Index
from commute.contracts.cash_flows import Role
from commute.valuation.inputs import ValuationInputs, with_values
from commute.valuation.methods import METHODS, Method, Premium
from commute.valuation.policy_values import PolicyValues
from commute.valuation.premiums import gross_level, less, net_level

# Looking back divides by tE, and so loses digits where few survive or interest is high.
LEAST_ENDOWMENT = 0.01


class StagedReserve(NamedTuple):
    """A prospective reserve of lives that are all alive, before any floor."""

    inputs: ValuationInputs
    method: Method
    duration: Argument

    def stages(self) -> Stages | None:
        inputs, term = self.inputs, self.inputs.keys["term"]
        has_riders = bool(inputs.policy.riders)
        if term.values.size > 1 and not term.is_whole and self._may_look_back:
            keys = {name: key for name, key in inputs.keys.items() if key is not term}
            formula, amend = self._looking_back, self._at_the_end
        elif has_riders and "premium" not in inputs.amounts:
            keys, formula, amend = inputs.keys_with_end, self._looking_ahead, None
        else:
            return None
        later = self._stage(formula, {**keys, "duration": self.duration})
        return Stages(*self._first_stage(), later, inputs.listed.dates_a_year, has_riders, amend)

    @property
    def _may_look_back(self) -> bool:
        """Whether the value of the years that are past is the same for any longer term."""
        inputs, method, basis = self.inputs, self.method, self.inputs.basis
        other_premium = "net" if method.is_gross else "gross"
        refunds_its_own = method.is_level and inputs.policy.refund != other_premium
        return not (
            any(flow.goes_by_the_whole_term for flow in inputs.flows)
            or (any(flow.role is Role.REFUND for flow in inputs.flows) and not refunds_its_own)
            or inputs.attached_bonus is not None
            or not inputs.keys["deferral"].is_zero
            or basis.interest.starts_at_valuation
            or len(basis.table.states_in_force) > 1
        )

    def _stage(self, formula: Formula, keys: dict[str, Argument]) -> Stage:
        known_as = formula.__name__, self.method, self._longest_term, *self._term_names
        return Stage(formula, keys, self.inputs.memo(known_as))

    @property
    def _longest_term(self) -> float:
        return float(np.ceil(self.inputs.keys["term"].bounds[1]))

    @property
    def _term_names(self) -> list[str]:
        """The term's own, and those of any other periods that are the very same array."""
        keys = self.inputs.keys
        return [name for name, key in keys.items() if key is keys["term"]]

    def _first_stage(self) -> tuple[Stage, tuple[str, ...]]:
        """With the names of the amounts that it gives."""
        inputs, method, keys = self.inputs, self.method, self.inputs.keys_with_end
        if method.is_level and "premium" not in inputs.amounts and not inputs.policy.is_pension:
            # The basis may have these prices from the premiums already.
            level = gross_level if method.is_gross else net_level
            stage = Stage(lambda cells: level(inputs.at_issue(cells)), keys, inputs.memo(level))
            return stage, ("premium",)
        names = [f"{n}V:{part}" for n in self._exact_years for part in range(method.count)]
        if not method.is_level:
            names += [f"{name}:{part}" for part in range(method.count) for name in Premium._fields]
        return self._stage(self._at_issue, keys), tuple(names)

    @property
    def _exact_years(self) -> range:
        """Those at which the reserve is often 0, where two stages would leave some rounding."""
        return range(2 if self.method is METHODS["fpt"] else 1)

    def _at_issue(self, cells: Cells) -> tuple[Floats, ...]:
        """The reserve in the exact years, of which 0V is the loss at issue; and the premiums."""
        issue, method = self.inputs.at_issue(cells), self.method
        views = (issue.a_year_on if n else issue for n in self._exact_years)
        reserves = (map(then.in_force, method.parts(issue, then)) for then in views)
        return *chain(*reserves), *chain(*(() if method.is_level else method.premiums(issue)))

    def _exact_at_first(self, cells: Cells, parts: Iterable[Floats]) -> tuple[Floats, ...]:
        found = list(parts)
        for n in self._exact_years if self.inputs.attached_bonus is None else ():
            is_then = np.abs(cells["duration"] - n) <= SNAP
            found = [np.where(is_then, _known(cells, n, at), own) for at, own in enumerate(found)]
        return tuple(found)

    def _parts(self, issue: PolicyValues, now: PolicyValues) -> tuple[Floats, ...]:
        """On the premiums of the first stage."""
        method, cells = self.method, issue.cells
        if method.is_level:
            return method.parts(issue, now)
        fields = ([cells[f"{name}:{n}"] for name in Premium._fields] for n in range(method.count))
        return method.parts(issue, now, tuple(Premium(*own) for own in fields))

    def _looking_ahead(self, cells: Cells) -> tuple[Floats, ...]:
        issue = self.inputs.at_issue(cells)
        now = issue.at(cells["duration"])
        return self._exact_at_first(cells, map(now.in_force, self._parts(issue, now)))

    def _looking_back(self, cells: Cells) -> tuple[Floats, ...]:
        """The past is all flows less those to come, of a policy that ends with the current year."""
        term = np.floor(cells["duration"] + SNAP) + 1
        view = with_values(cells, dict.fromkeys(self._term_names, term), shared_as="term")
        issue = self.inputs.at_issue(view)
        now = issue.at(cells["duration"])
        # Whether a reserve depends on the end of an open table does go by the term.
        lives, alive = now.present.lives, now.present.statuses.alive
        lives.note_open_ends(alive, now.time, np.array(self._longest_term))
        E = issue.endowment_until(now)
        E = np.where(E >= LEAST_ENDOWMENT, E, np.nan)
        sides = zip(self._parts(issue, now), self._parts(issue, issue), strict=True)
        parts = (
            less(ahead, total / E) + _known(cells, 0, n) / E
            for n, (ahead, total) in enumerate(sides)
        )
        return self._exact_at_first(cells, parts)

    def _at_the_end(self, held: Floats) -> Index:
        """Set the reserves after the term to 0, and give those that looking back does not serve.

        Between the anniversaries of a broken last year, the past has claims that the term's end
        brings forward.
        """
        inputs, margin = self.inputs, SNAP if self.duration.is_whole else 1.0
        times, terms = self.duration.narrow, inputs.keys["term"].values
        is_late = np.empty(held.shape, bool)
        for block in blocks(whole(held.shape)):
            np.greater_equal(part(times, block) + margin, part(terms, block), out=is_late[block])
        late = np.flatnonzero(is_late)
        if inputs.policy.terms.outlasting_riders:
            return late
        time, term = (at_positions(one, held.shape, late) for one in (times, terms))
        has_maturity = any(flow.role is Role.MATURITY for flow in inputs.flows)
        is_over = time > term + SNAP if has_maturity else time >= term - SNAP
        held.reshape(-1)[late[is_over]] = 0
        is_unserved = np.ceil(time - SNAP) > term + SNAP
        if inputs.basis.table.lapses is not None:
            is_unserved |= time >= term - SNAP  # None lapse at maturity.
        return late[is_unserved & ~is_over]


def _known(cells: Cells, year: int, part: int) -> Floats:
    """A part of the reserve that the first stage gives. On the equivalence premium, 0V is 0."""
    return cells.get(f"{year}V:{part}", ZERO)
