"""Who is alive, and with what chance. A policy on two lives can be in force in three ways."""

from __future__ import annotations

import numpy as np

from commute.arrays.types import Floats
from commute.basis.basis import Basis
from commute.mortality.two_lives import TwoLives
from commute.valuation.policy_values import PolicyValues


def states(basis: Basis, alive: str = "both") -> tuple[str, ...]:
    """The values of `alive` in which a policy can be in force from now on, this one first."""
    table = basis.table
    if alive != "both" or not isinstance(table, TwoLives):
        return (alive,)
    in_force, _ = table.shares()
    return tuple(who for who, on in zip(("both", "first", "second"), in_force, strict=True) if on)


def chances(now: PolicyValues, until: Floats, alive: str = "both") -> dict[str, Floats]:
    """The chance of being in each of those states at a later time."""
    basis = now.basis

    def survival(who: str) -> Floats:
        model = basis.table.statuses(basis.fractional, who).alive
        return now.present.lives.survival(model, now.time, until)

    unchanged = survival(alive)
    alone = {who: np.maximum(survival(who) - unchanged, 0) for who in states(basis, alive)[1:]}
    return {alive: unchanged, **alone}
