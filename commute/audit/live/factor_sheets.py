"""One product for one class: a sheet of factors with a row for each cell, and one of rates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import NamedTuple

from commute.audit.live.column_sheets import ColumnRanges
from commute.audit.live.flow_formulas import LIFE, EquationOfValue, FlowFormulas, PolicyCells
from commute.audit.live.formulas import IF, IFERROR, MATCH, MIN, NOTHING, ONE, ROUND, Formula, lift
from commute.audit.live.product_inputs import ProductInputs, modes_of
from commute.audit.live.worksheets import FIRST, HEADER, InputSheet, LiveBook, LiveSheet, suffix
from commute.books.book import UNIT, Band, Product, RiskClass, offered
from commute.books.wording import band_name, capital, plan_name, product_name, unit
from commute.parsing.spelling import mode_name
from commute.rate_sheets.pricing import decimal_places, instalment_terms
from commute.spreadsheets.house_style import decimals

NONE = "n/a"
# Room for the name of a block, in characters.
BLOCK_WIDTH = 40
TERMS = {"age": "Age", "term": "Term", "premium_term": "Premium term", "deferral": "Deferral"}


class Block(NamedTuple):
    """Rates by age and plan. `band` is None if they are the same for any sum."""

    mode: float
    kind: str
    band: Band | None


class FactorSheets:
    """`unrounded` holds the rates as the formulas give them, by block, plan and age."""

    def __init__(
        self, book: LiveBook, number: int, product: Product, risk_class: RiskClass
    ) -> None:
        self.book, self.number, self.product, self.risk_class = book, number, product, risk_class
        self.label = ", ".join(filter(None, (product_name(product), risk_class.name)))
        self.has_modes = modes_of(product) != [1]
        self._stubs = len(TERMS) + self.has_modes
        cells = {name: values.tolist() for name, values in offered(product, risk_class).items()}
        self.cells = [
            dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)
        ]
        self.bands = product.bands or (Band(0, UNIT),)
        self.unrounded: dict[tuple[Block, int, int], Formula] = {}
        self._rates: dict[Block, dict[tuple[int, int], Formula]] = {}
        note = f"Yearly premiums {unit(product)}. An empty cell is not available."
        self.grid = LiveSheet(book, f"Rates {self.label}", self.label, note)

    def block(self, mode: float, kind: str, band: Band) -> Block:
        """A net rate depends on the sum only if it provides for a refund of gross premiums."""
        by_sum = kind == "gross" or self.inputs.contracts[1].refunds("gross_premium")
        return Block(mode, kind, band if by_sum else None)

    def add_factor_sheet(self) -> None:
        note = (
            "Values at issue. The + above the columns shows the rows in which they are looked up."
        )
        name = f"Factors{suffix(self.number, ' ')}"
        self.page = LiveSheet(self.book, name, f"{self.label}: factors and rates", note)

    def write(self, inputs: ProductInputs, ranges: ColumnRanges) -> None:
        self.inputs, self.ranges = inputs, ranges
        self._row = FIRST
        self._row_columns: set[int] = set()
        # The annual rows come first, since a modal loading is on their gross rate.
        for mode in inputs.contracts:
            for cell in self.cells:
                is_single = self.product.is_single(self.product.plans[int(cell["plan"])])
                is_offered = mode == 1 if is_single else mode in self.product.modes
                if is_offered or (mode == 1 and inputs.charges.loadings):
                    self._labels: list[str] = []
                    self._write_cell(cell, mode, is_single, is_offered)
                    self._row += 1
        self.page.header(self._labels, height=63)
        widths = [10 if at < self._stubs else 13 for at in range(len(self._labels))]
        self.page.as_table(widths, stubs=self._stubs, pages_wide=len(widths) // 20 + 1)
        for column in self._row_columns:
            self.page.sheet.set_column(column, column, 13, None, {"level": 1, "hidden": True})
        self._write_grid()

    def _put(
        self, label: str, content: Formula | float | str, number: str | None = None
    ) -> Formula:
        """The next column of the row."""
        style = "stub" if len(self._labels) < self._stubs else "number"
        self._labels.append(label)
        look = self.book.format(style, number, align="right")
        return self.page.put(self._row, len(self._labels) - 1, content, look)

    def _put_row(self, label: str, row: Formula) -> Formula:
        self._row_columns.add(len(self._labels))
        return self._put(label, row)

    def _policy(self, cell: Mapping[str, float], mode: float, is_single: bool) -> PolicyCells:
        put, ranges, contract = self._put, self.ranges, self.inputs.contracts[mode]
        shown = {
            name: put(label, "life" if cell[name] == inf else cell[name])
            for name, label in TERMS.items()
        }
        if self.has_modes:
            put("Mode", "single" if is_single else mode_name(mode))
        age, term, paying, deferral = (lift(LIFE) if cell[n] == inf else shown[n] for n in TERMS)
        if not any(period.number for period in self.product.deferrals):
            deferral = NOTHING
        issue = self._put_row("Row at issue", MATCH(age, ranges.ages, 0))
        last = self._put_row("Last row", issue + ranges.final_age - age)
        own = {"age": age, "term": term, "premium_years": paying, "deferral": deferral}
        return PolicyCells(
            {**contract.constants, **own, "lifespan": ranges.limit - age},
            contract.amounts.__getitem__,
            issue,
            lambda label, years: self._put_row(label, MIN(issue + years, last)),
        )

    def _write_cell(
        self, cell: Mapping[str, float], mode: float, is_single: bool, is_offered: bool
    ) -> None:
        contract, policy = self.inputs.contracts[mode], self._policy(cell, mode, is_single)
        at_issue = FlowFormulas(policy, self.ranges.columns, self.ranges.v, policy.issue)
        # All the formulas come first, so that the rows that they ask for stand to their left.
        formulas = {
            factor: at_issue.factor([at_issue.value(flow) for flow in flows])
            for factor, flows in contract.factors.items()
        }
        factors = {f: self._put(f.label, one, "#,##0.00000000") for f, one in formulas.items()}
        self._place, self._is_offered = (int(cell["plan"]), int(cell["age"])), is_offered
        self._write_rates(EquationOfValue(factors, contract.constants, lift(UNIT)), mode)

    def _write_rates(self, per_unit: EquationOfValue, mode: float) -> None:
        net, shared = NOTHING, self.block(mode, "net", self.bands[0])
        if shared.band is None:
            net = self._exact(shared, _balanced(per_unit.benefits, per_unit.net_income))
            self._publish(shared, net)
        for band in self.bands if self.product.expenses is not None else ():
            share, balance = band.priced_at / UNIT, replace(per_unit, size=lift(band.priced_at))
            block = Block(mode, "gross", band)
            rate = _balanced(balance.gross_outgo(net * share) / share, balance.gross_income)
            has_loadings = bool(self.inputs.charges.loadings)
            rate = gross = self._exact(block, rate, ", with no modal loading" * has_loadings)
            if shared.band is not None:
                own = Block(mode, "net", band)
                outgo = per_unit.net_outgo(gross)
                self._publish(own, self._exact(own, _balanced(outgo, per_unit.net_income)))
            if has_loadings:
                annual = self.unrounded[block._replace(mode=1), *self._place]
                rate = self._exact(block, IFERROR(annual * self._loaded(mode), NONE))
            self._write_premium(self._publish(block, rate), band, mode)

    def _loaded(self, mode: float) -> Formula:
        return ONE + self.inputs.charges.loadings.get(mode, NOTHING)

    def _write_premium(self, rate: Formula, band: Band, mode: float) -> None:
        charges, count = self.inputs.charges, instalment_terms(self.product, mode)[1]
        if charges.fee or charges.tax:
            yearly = rate * (band.priced_at / UNIT) + charges.fee * self._loaded(mode)
            premium = ROUND(yearly * (ONE + charges.tax) / count, 2)
            what = "Instalment" if self.has_modes else "Premium"
            label = f"{what} for {band.priced_at:,.0f}, with fee and tax"
            self._put(label, IFERROR(premium, NONE), decimals(2))

    def _exact(self, block: Block, rate: Formula, remark: str = "") -> Formula:
        cell = self._put(self._heading(block) + remark, rate, decimals(6))
        self.unrounded[block, *self._place] = cell
        return cell

    def _publish(self, block: Block, rate: Formula) -> Formula:
        """The cell that the sheet of rates shows."""
        if step := self.inputs.charges.rounding:
            rounded = IFERROR(ROUND(rate / step, 0) * step, NONE)
            rate = self._put(f"{self._heading(block)}, rounded", rounded, self._number)
        if self._is_offered:
            self._rates.setdefault(block, {})[self._place] = self.page.with_sheet_name(rate)
        return rate

    def _heading(self, block: Block) -> str:
        band = block.band and self.product.bands and band_name(self.product, block.band)
        return f"{block.kind.capitalize()} rate" + (f", {band}" if band else "")

    @property
    def _number(self) -> str:
        return decimals(decimal_places(self.product))

    def _write_grid(self) -> None:
        page, book, product = self.grid, self.book, self.product
        rows = {age: row for row, age in enumerate(sorted({c["age"] for c in self.cells}), FIRST)}
        for age, row in rows.items():
            page.put(row, 0, age, book.format("stub"))
        titles, widths = ["Age"], [7.0]
        for block, rates in self._rates.items():
            plans = sorted({plan for plan, _ in rates})
            self._head(block, plans, len(titles))
            for column, plan in enumerate(plans, len(titles)):
                is_first = int(plan == plans[0])
                style = book.format("number", self._number, align="right", left=is_first)
                for age, row in rows.items():
                    rate = rates.get((plan, age))
                    shown = IF(InputSheet.are_valid, rate, NONE) if rate else ""
                    page.put(row, column, shown, style)
            titles += (capital(plan_name(product, product.plans[plan])) for plan in plans)
            widths += [max(11, BLOCK_WIDTH / len(plans))] * len(plans)
        page.header(titles, height=15 * (max(map(len, titles)) // 11 + 1) + 3)
        page.sheet.set_row(HEADER - 1, 33)
        page.as_table(widths, pages_wide=int(sum(widths) // 200) + 1)

    def _head(self, block: Block, plans: list[int], column: int) -> None:
        """The block's name, over its columns."""
        text, row = self._heading(block), HEADER - 1
        if self.has_modes:
            are_single = all(self.product.is_single(self.product.plans[plan]) for plan in plans)
            text = f"{capital('single' if are_single else mode_name(block.mode))} premiums\n{text}"
        style = self.book.format("heading", None, left=1, text_wrap=True)
        if len(plans) > 1:
            self.grid.sheet.merge_range(row, column, row, column + len(plans) - 1, "", style)
        self.grid.sheet.write(row, column, text, style)


def _balanced(outgo: Formula, income: Formula) -> Formula:
    return IFERROR(IF(income.join(">", 1e-12), outgo / income, NONE), NONE)
