"""Which policies the US statutory methods are built for. Others are refused."""

from __future__ import annotations

from commute.basis.patterns import LEVEL
from commute.errors import InputError
from commute.mortality.decrements import DecrementTable
from commute.mortality.two_lives import TwoLives
from commute.valuation.inputs import ValuationInputs


def unlike_level_cover(inputs: ValuationInputs, other_faults: dict[str, bool]) -> str | None:
    """The first thing that makes a policy more than one level death benefit, or another fault."""
    terms = inputs.policy.terms
    faults = {
        "no single death_benefit": "death_benefit" not in terms.amounts,
        "an annuity_benefit": "annuity_benefit" in terms.amounts,
        "a benefit_pattern": terms.benefit_pattern != LEVEL,
        **other_faults,
        "a table of several decrements": isinstance(inputs.basis.table, DecrementTable),
    }
    return next((fault for fault, present in faults.items() if present), None)


def require_level_insurance(inputs: ValuationInputs, what: str) -> None:
    """Insurance of a uniform amount with uniform premiums: whole life, term or endowment."""
    terms, table = inputs.policy.terms, inputs.basis.table
    outlasts_a_death = isinstance(table, TwoLives) and table.status != "joint_life"
    other_faults = {
        "a premium_pattern": terms.premium_pattern != LEVEL,
        "a status other than joint_life": outlasts_a_death,
    }
    covered = "insurance with a level death benefit from issue and level premiums"
    if fault := unlike_level_cover(inputs, other_faults):
        raise InputError(f"{what} is defined here for {covered}, but this policy has {fault}.")
    death, maturity = terms.amounts["death_benefit"], terms.amounts.get("maturity_benefit")
    if maturity not in (None, death) and death.bounds[0] == 0:
        uninsured = (death.values == 0) & (terms.amounts["maturity_benefit"].values > 0)
        if uninsured.any():
            raise death.refuse(uninsured, f"be above 0 for {what}", f"It is for {covered}.")
    for name in ("deferral", "refund_years"):
        terms.times[name].within(0, 0, f"be 0 for {what}", f"It is defined here for {covered}.")
