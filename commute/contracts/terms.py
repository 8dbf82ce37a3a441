"""A policy's arguments, checked against one another."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from commute.arrays.argument import Argument, amount, broadcast
from commute.arrays.cells import Cells, Objection
from commute.arrays.evaluate import evaluate
from commute.arrays.types import Floats, Numbers
from commute.basis.factors import LONG_GUARANTEE
from commute.basis.patterns import LEVEL, Pattern
from commute.errors import InputError
from commute.mortality.fractional import SNAP
from commute.mortality.lives import guarantee_key, term_key, time_key

DEATH = "death_benefit"


@dataclass(frozen=True)
class Terms:
    """The arguments of a policy by name. The benefit of one cause is "death_benefit:cause"."""

    lives: dict[str, Argument]
    times: dict[str, Argument]
    amounts: dict[str, Argument]
    benefit_pattern: Pattern
    premium_pattern: Pattern

    def __post_init__(self) -> None:
        broadcast(self.arguments.values())
        _require_within_contract(self.times)
        if not self.times["guarantee"].is_zero and "annuity_benefit" not in self.amounts:
            self.times["guarantee"].within(0, 0, "be 0 on a policy with no annuity_benefit")
        if self.benefit_pattern != LEVEL and set(self.amounts) == {"maturity_benefit"}:
            raise InputError(
                "benefit_pattern shapes a death or annuity benefit, but there is none."
            )

    @property
    def arguments(self) -> dict[str, Argument]:
        return {**self.lives, **self.times, **self.amounts}

    def death_benefits(self) -> Iterator[tuple[str, str | None]]:
        """The name of each death benefit, and its cause."""
        for name in self.amounts:
            if name.startswith(DEATH):
                yield name, name.partition(":")[2] or None

    def public(self) -> dict[str, Any]:
        """The arguments as the policy shows them."""
        shown = dict.fromkeys((DEATH, "maturity_benefit", "annuity_benefit"), 0.0)
        shown |= {name: found.public for name, found in self.arguments.items()}
        by_cause = {cause: shown.pop(name) for name, cause in self.death_benefits() if cause}
        return shown | {DEATH: ByCause(by_cause)} if by_cause else shown


class ByCause(Mapping[str, Any]):
    """Amounts by cause, which cannot be changed and can be pickled."""

    def __init__(self, amounts: Mapping[str, Any]) -> None:
        self._amounts = dict(amounts)

    def __getitem__(self, cause: str) -> Any:
        return self._amounts[cause]

    def __iter__(self) -> Iterator[str]:
        return iter(self._amounts)

    def __len__(self) -> int:
        return len(self._amounts)

    def __repr__(self) -> str:
        return repr(self._amounts)


def checked_times(policy: Any) -> dict[str, Argument]:
    times = {
        "term": term_key("term", policy.term, shortest=1),
        "deferral": time_key("deferral", policy.deferral),
        "guarantee": guarantee_key(policy.guarantee),
    }
    if policy.refund_years is None:
        raise InputError("refund_years must be a number of years: 0 for none, or inf for all.")
    times["refund_years"] = term_key("refund_years", policy.refund_years)
    if policy.premium_term is not None:
        same = policy.premium_term is policy.term
        given = times["term"] if same else policy.premium_term
        times["premium_term"] = term_key("premium_term", given, shortest=1)
    return times


def checked_amounts(death: Numbers, maturity: Numbers, annuity: Numbers) -> dict[str, Argument]:
    """The benefits that are not plain zeros. One array under two names is one argument."""
    given = {DEATH: death, "maturity_benefit": maturity, "annuity_benefit": annuity}
    if isinstance(death, Mapping):
        if not death or not all(isinstance(cause, str) and cause for cause in death):
            raise InputError('death_benefit must map causes to amounts, as in {"accident": 1000}.')
        del given[DEATH]
        given = {f"{DEATH}:{cause}": value for cause, value in death.items()} | given
    seen: dict[int, Argument] = {}
    for name, value in given.items():
        if id(value) not in seen:
            base, _, cause = name.partition(":")
            seen[id(value)] = amount(f"{base}[{cause!r}]" if cause else base, value)
    amounts = {name: seen[id(value)] for name, value in given.items()}
    return {name: found for name, found in amounts.items() if ":" in name or not found.is_zero}


def _require_within_contract(times: Mapping[str, Argument]) -> None:
    term, deferral = times["term"], times["deferral"]
    shortest = term.bounds[0] + deferral.bounds[0]
    for name in ("premium_term", "refund_years"):
        years = times.get(name)
        if years is None or years is term or years.bounds[1] <= shortest:
            continue
        shown = (name, "term", "deferral")
        objection = Objection(f"{name} must be no longer than deferral + term", shown)

        def fits(cells: Cells, name: str = name, objection: Objection = objection) -> Floats:
            # A refund for life is one for as long as the contract runs.
            endless = cells[name] == inf if name == "refund_years" else np.False_
            contract = np.ceil(cells["deferral"] + cells["term"] - SNAP)
            cells.object((cells[name] > contract) & ~endless, objection)
            return np.zeros(())

        evaluate(fits, {shown_name: times[shown_name] for shown_name in shown})
    if times["guarantee"].bounds[1] > term.bounds[0]:

        def guaranteed(cells: Cells) -> Floats:
            cells.object(cells["guarantee"] > cells["term"], LONG_GUARANTEE)
            return np.zeros(())

        evaluate(guaranteed, {"guarantee": times["guarantee"], "term": term})
