"""One product for one class: a sheet of factors with a row for each cell, and one of rates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import inf

from commute.audit.live.column_sheets import ColumnRanges
from commute.audit.live.flow_formulas import LIFE, EquationOfValue, FlowFormulas, PolicyCells
from commute.audit.live.formulas import IF, IFERROR, MATCH, MIN, NOTHING, ONE, ROUND, Formula, lift
from commute.audit.live.product_inputs import ProductInputs
from commute.audit.live.worksheets import FIRST, HEADER, InputSheet, LiveBook, LiveSheet, suffix
from commute.books.book import UNIT, Band, Plan, Product, RiskClass, offered
from commute.contracts.products import PRODUCTS
from commute.rate_sheets.pricing import decimal_places
from commute.spreadsheets.house_style import decimals

NONE = "n/a"
TERMS = {"age": "Age", "term": "Term", "premium_term": "Premium term", "deferral": "Deferral"}


class FactorSheets:
    """`unrounded` holds the rates as the formulas give them, by kind, band, plan and age."""

    def __init__(
        self, book: LiveBook, number: int, product: Product, risk_class: RiskClass
    ) -> None:
        self.book, self.number, self.product, self.risk_class = book, number, product, risk_class
        self.label = ", ".join(filter(None, (product.name, risk_class.name)))
        cells = {name: values.tolist() for name, values in offered(product, risk_class).items()}
        self.cells = [
            dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)
        ]
        self.bands = product.bands or (Band(0, UNIT),)
        self.unrounded: dict[tuple[str, float, int, int], object] = {}
        self._rates: dict[tuple[str, Band], dict[tuple[int, int], Formula]] = {}
        unit = "a year of annuity" if PRODUCTS[product.kind].is_annuity else "of sum assured"
        note = f"Yearly premiums for {UNIT:,} {unit}. An empty cell is not available."
        self.grid = LiveSheet(book, f"Rates {self.label}", self.label, note)

    def add_factor_sheet(self) -> None:
        note = "Rows are those of the named columns in which each date is looked up."
        name = f"Factors{suffix(self.number, ' ')}"
        self.page = LiveSheet(self.book, name, f"{self.label}: factors and rates", note)

    def write(self, inputs: ProductInputs, ranges: ColumnRanges) -> None:
        self.inputs, self.ranges = inputs, ranges
        for row, cell in enumerate(self.cells, FIRST):
            self._row = row
            self._labels: list[str] = []
            self._write_cell(cell)
        self.page.header(self._labels, height=48)
        widths = [9 if at < len(TERMS) else 13 for at in range(len(self._labels))]
        self.page.as_table(widths, stubs=len(TERMS), pages_wide=len(widths) // 24 + 1)
        self._write_grid()

    def _put(
        self, label: str, content: Formula | float | str, number: str | None = None
    ) -> Formula:
        """The next column of the row."""
        style = "stub" if len(self._labels) < len(TERMS) else "number"
        self._labels.append(label)
        look = self.book.format(style, number, align="right")
        return self.page.put(self._row, len(self._labels) - 1, content, look)

    def _policy(self, cell: Mapping[str, float]) -> PolicyCells:
        put, ranges, contract = self._put, self.ranges, self.inputs.contract
        shown = {
            name: put(label, "life" if cell[name] == inf else cell[name])
            for name, label in TERMS.items()
        }
        age, term, paying, deferral = (lift(LIFE) if cell[n] == inf else shown[n] for n in TERMS)
        if not any(period.number for period in self.product.deferrals):
            deferral = NOTHING
        issue = put("Row at issue", MATCH(age, ranges.ages, 0))
        last = put("Last row", issue + ranges.final_age - age)
        own = {"term": term, "premium_years": paying, "deferral": deferral}
        return PolicyCells(
            {**contract.constants, **own, "lifespan": ranges.limit - age},
            contract.amounts.__getitem__,
            issue,
            lambda label, years: put(label, MIN(issue + years, last)),
        )

    def _write_cell(self, cell: Mapping[str, float]) -> None:
        contract, policy = self.inputs.contract, self._policy(cell)
        at_issue = FlowFormulas(policy, self.ranges.columns, self.ranges.v, policy.issue)
        # All the formulas come first, so that the rows that they ask for stand to their left.
        formulas = {
            factor: at_issue.factor([at_issue.value(flow) for flow in flows])
            for factor, flows in contract.factors.items()
        }
        factors = {f: self._put(f.label, one, "#,##0.00000000") for f, one in formulas.items()}
        place = int(cell["plan"]), int(cell["age"])
        unit = EquationOfValue(factors, contract.constants, lift(UNIT))
        net = self._rate("net", self.bands[0], place, unit.benefits, unit.net_income)[0]
        for band in self.bands if self.product.expenses is not None else ():
            share, balance = band.priced_at / UNIT, replace(unit, size=lift(band.priced_at))
            outgo = balance.gross_outgo(net * share) / share
            gross = self._rate("gross", band, place, outgo, balance.gross_income)[1]
            charges = self.inputs.charges
            if charges.fee or charges.tax:
                premium = ROUND((gross * share + charges.fee) * (ONE + charges.tax), 2)
                label = f"Premium for {band.priced_at:,.0f}, with fee and tax"
                self._put(label, IFERROR(premium, NONE), decimals(2))

    def _rate(
        self, kind: str, band: Band, place: tuple[int, int], outgo: Formula, income: Formula
    ) -> tuple[Formula, Formula]:
        """The cells of a rate, as it is worked out and as it is published."""
        label, step = self._heading(kind, band), self.inputs.charges.rounding
        rate = IFERROR(IF(income.join(">", 1e-12), outgo / income, NONE), NONE)
        exact = published = self._put(label, rate, decimals(6))
        if step:
            rounded = IFERROR(ROUND(exact / step, 0) * step, NONE)
            published = self._put(f"{label}, rounded", rounded, self._number)
        self.unrounded[kind, band.lowest, *place] = exact.value
        self._rates.setdefault((kind, band), {})[place] = self.page.with_sheet_name(published)
        return exact, published

    def _heading(self, kind: str, band: Band) -> str:
        banded = kind == "gross" and self.product.bands
        return f"{kind.capitalize()} rate" + (f" from {band.lowest:,.0f}" if banded else "")

    @property
    def _number(self) -> str:
        return decimals(decimal_places(self.product))

    def _write_grid(self) -> None:
        page, book = self.grid, self.book
        plans = sorted({int(cell["plan"]) for cell in self.cells})
        rows = {age: row for row, age in enumerate(sorted({c["age"] for c in self.cells}), FIRST)}
        for age, row in rows.items():
            page.put(row, 0, age, book.format("stub"))
        titles = ["\n".join(self._plan_words(self.product.plans[plan])) for plan in plans]
        lines = max(title.count("\n") for title in titles) + 1
        page.header(["Age", *titles * len(self._rates)], height=15 * lines + 3)
        for block, ((kind, band), rates) in enumerate(self._rates.items()):
            columns = {plan: 1 + block * len(plans) + at for at, plan in enumerate(plans)}
            page.text(HEADER - 1, columns[plans[0]], self._heading(kind, band), "heading", left=1)
            for plan, column in columns.items():
                style = book.format(
                    "number", self._number, align="right", left=int(plan == plans[0])
                )
                for age, row in rows.items():
                    rate = rates.get((plan, age))
                    page.put(
                        row, column, IF(InputSheet.are_valid, rate, NONE) if rate else "", style
                    )
        count = len(plans) * len(self._rates)
        width = 13 if len(plans) > 1 or not self.product.bands else 24
        page.as_table([7, *[width] * count], pages_wide=(count - 1) // 14 + 1)

    def _plan_words(self, plan: Plan) -> Iterator[str]:
        yield str(plan.term)
        if self.product.is_single(plan):
            yield "one premium"
        elif plan.premium_term is not None:
            yield f"pay {plan.premium_term}"
        if plan.deferral.number:
            yield f"wait {plan.deferral}"
