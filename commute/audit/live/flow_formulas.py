"""The factors and premiums of an annual policy, as formulas over the named columns."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from commute.audit.live.formulas import (
    IF,
    INDEX,
    MAX,
    MIN,
    NOTHING,
    ONE,
    SUMPRODUCT,
    Formula,
    part,
)

# Takes the cells for some years, or for one, out of a range by year.
Pick = Callable[[Formula], Formula]

# Amounts by year. It is given the term because a decreasing pattern starts from that.
Amounts = Callable[[Pick, Formula], Formula]

FACTORS = {
    "insurance": "Death cover",
    "endowment": "Pure endowment",
    "annuity": "Annuity benefit",
    "premiums": "Premium annuity",
    "refunds": "Refunds, per 1 of premium",
    "per_policy": "Value of fixed expenses",
    "per_sum": "Expenses, per 1 of sum",
    "per_premium": "Expenses, per 1 of premium",
}


@dataclass(frozen=True)
class Contract:
    """A product. The benefits are multiples of the sum, and the switches are 1 or 0.

    `claims` multiplies C and M where a claim is paid before the end of the year.
    `amounts` holds, where they apply, "benefit" and "premium" (the patterns), "paid" (the
    premiums so far), "year" (1, 2, ...) and each kind of expense.
    """

    death: Formula
    maturity: Formula
    annuity: Formula
    largest: Formula
    claims: Formula
    in_arrears: Formula
    guarantee: Formula
    refund_years: Formula
    refunds_net: Formula
    amounts: Mapping[str, Amounts]


class Dates(NamedTuple):
    """The rows, in the columns, of a policy's dates; and its terms in years."""

    issue: Formula
    cover: Formula
    end: Formula
    paid_up: Formula
    term: Formula
    premium_term: Formula
    lifespan: Formula


class Factors:
    """The values of what is still to come at the row `now`."""

    def __init__(
        self,
        contract: Contract,
        dates: Dates,
        columns: Mapping[str, Formula],
        v: Formula,
        now: Formula,
    ) -> None:
        self.contract, self.dates, self.columns = contract, dates, columns
        self.v, self.now = v, now

    def all(self) -> Iterator[tuple[str, Formula]]:
        """Those of FACTORS that the contract has."""
        for name in FACTORS:
            if total := getattr(self, f"_{name}")():
                yield name, total / INDEX(self.columns["D"], self.now)

    def _insurance(self) -> Formula:
        if not self.contract.death:
            return NOTHING
        return self.contract.claims * self._sum("C", self.dates.cover, self.dates.end, "benefit")

    def _endowment(self) -> Formula:
        return INDEX(self.columns["D"], self.dates.end) if self.contract.maturity else NOTHING

    def _annuity(self) -> Formula:
        contract, dates = self.contract, self.dates
        if not contract.annuity:
            return NOTHING
        start = dates.cover
        if contract.guarantee:
            start = MIN(start + contract.guarantee, dates.end)
        life = self._sum("D", start, dates.end, "benefit", late=contract.in_arrears)
        return self._certain() + life if contract.guarantee else life

    def _certain(self) -> Formula:
        contract, begun = self.contract, self._from(self.dates.cover)
        gone = begun - self.dates.cover

        def pick(cells: Formula) -> Formula:
            return part(cells, gone + 1, contract.guarantee)

        wait = self._amounts("year", pick) - (gone + 1) + contract.in_arrears
        certain = SUMPRODUCT(self._amounts("benefit", pick) * self.v**wait)
        return INDEX(self.columns["D"], begun) * IF(gone.join("<", contract.guarantee), certain, 0)

    def _premiums(self) -> Formula:
        return self._sum("D", self.dates.issue, self.dates.paid_up, "premium")

    def _refunds(self) -> Formula:
        dates = self.dates
        if not self.contract.refund_years:
            return NOTHING
        until = MIN(dates.issue + self.contract.refund_years, dates.end)
        paid_up = MIN(until, dates.paid_up)
        later = self._paid_in(dates.paid_up - dates.issue) * self._sum("C", paid_up, until)
        return self.contract.claims * (self._sum("C", dates.issue, paid_up, "paid") + later)

    def _per_policy(self) -> Formula:
        dates = self.dates
        if "per_policy" not in self.contract.amounts:
            return NOTHING
        total = self._sum("D", dates.issue, dates.end, "per_policy")
        if not self.contract.death:
            return total
        settlement = self._sum("C", dates.cover, dates.end, "settlement", "whenever")
        insured = ONE if self.contract.death.text == "1" else self.contract.death.join(">", 0)
        return total + insured * self.contract.claims * settlement

    def _per_sum(self) -> Formula:
        dates = self.dates
        if "per_sum" not in self.contract.amounts:
            return NOTHING
        paying = self._sum("D", dates.issue, dates.paid_up, "per_sum")
        return paying + self._sum("D", dates.paid_up, dates.end, "per_sum_paid_up")

    def _per_premium(self) -> Formula:
        dates = self.dates
        if "per_premium" not in self.contract.amounts:
            return NOTHING
        on_each = self._sum("D", dates.issue, dates.paid_up, "premium", "per_premium")
        total = self._paid_in(MIN(dates.paid_up - dates.issue, dates.lifespan))
        return on_each + total * self._sum("D", dates.issue, dates.end, "per_premium_sum")

    def _paid_in(self, years: Formula) -> Formula:
        return self._amounts("paid", lambda cells: INDEX(cells, years))

    def _amounts(self, name: str, pick: Pick) -> Formula:
        if name == "whenever":
            level = "benefit" not in self.contract.amounts
            return ONE if level else self._amounts("benefit", pick).join(">", 1e-12).join("*", 1)
        term = self.dates.term if name == "benefit" else self.dates.premium_term
        amounts = self.contract.amounts.get(name)
        return amounts(pick, term) if amounts else ONE

    def _from(self, row: Formula) -> Formula:
        if row.text == self.dates.issue.text:
            return self.now
        return row if self.now.text == self.dates.issue.text else MAX(row, self.now)

    def _sum(
        self, column: str, start: Formula, end: Formula, *weights: str, late: Formula = NOTHING
    ) -> Formula:
        """D or C from one row to just before another. With no weights that is N or M."""
        start, cells = self._from(start), self.columns[column]
        amounts = [self._weights(name, start, end) for name in weights]
        if amounts := [found for found in amounts if found.text != "1"]:
            own = part(cells, start + late, end - (ONE - late))
            return IF(start.join("<", end), SUMPRODUCT(own, *amounts), 0)
        sums, end = self.columns["N" if column == "D" else "M"], self._from(end)
        level = INDEX(sums, start) - INDEX(sums, end)
        return level - late * (INDEX(cells, start) - INDEX(cells, end))

    def _weights(self, name: str, start: Formula, end: Formula) -> Formula:
        origin = self.dates.cover if name in ("benefit", "whenever") else self.dates.issue
        return self._amounts(name, lambda cells: part(cells, start - origin + 1, end - origin))


@dataclass(frozen=True)
class Balance:
    """The two sides of a policy of a given sum, from the cells that hold its factors."""

    contract: Contract
    factors: Mapping[str, Formula]
    size: Formula

    def _of(self, name: str) -> Formula:
        return self.factors.get(name, NOTHING)

    @property
    def benefits(self) -> Formula:
        contract = self.contract
        total = contract.death * self._of("insurance") + contract.maturity * self._of("endowment")
        return self.size * (total + contract.annuity * self._of("annuity"))

    @property
    def net_income(self) -> Formula:
        return self._of("premiums") - self._of("refunds")

    @property
    def gross_income(self) -> Formula:
        refunds = (ONE - self.contract.refunds_net) * self._of("refunds")
        return self._of("premiums") - refunds - self._of("per_premium")

    def gross_outgo(self, net_premium: Formula) -> Formula:
        costs = self._of("per_policy") + self.size * self.contract.largest * self._of("per_sum")
        return self.benefits + costs + self.contract.refunds_net * net_premium * self._of("refunds")
