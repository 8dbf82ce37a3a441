"""The look-up sheet: a policy is entered and checked, and gets its premiums and reserves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import inf

from commute.audit.flow_names import in_words
from commute.audit.live.column_sheets import FIGURES, ColumnRanges
from commute.audit.live.flow_formulas import (
    LIFE,
    Amounts,
    EquationOfValue,
    Factor,
    FlowFormulas,
    LiveContract,
    PolicyCells,
)
from commute.audit.live.formulas import (
    IF,
    INDEX,
    ISNUMBER,
    MATCH,
    MAX,
    MIN,
    NOTHING,
    ONE,
    Formula,
    Operand,
    choose,
    lift,
)
from commute.audit.live.worksheets import BAD_INPUT, InputSheet, LiveSheet
from commute.books.book import UNIT, Product
from commute.contracts.cash_flows import CashFlow
from commute.contracts.products import PRODUCTS
from commute.spreadsheets.house_style import decimals, set_up_printing

FIRST_ROW = 3
RESULTS = FIRST_ROW + 9
TOP = RESULTS + 7

# The columns of the table, from 0. Those that the products need follow these.
DURATION, AGE, NET, GROSS = range(4)
LAST_PRINTED = 9
# The list of products and the intermediate cells are to the right of any column of the table.
LIST_COLUMN, WORKINGS = 60, 68

NO_PREMIUM = "No premium pays for this policy"
AMOUNT_LABELS = {"benefit": "Benefit in year t+1 of cover", "paid": "Premiums paid"}


@dataclass(frozen=True)
class ProductChoice:
    """A product for a class. `example` is one of its cells, with which the sheet may start."""

    label: str
    product: Product
    contract: LiveContract
    ranges: ColumnRanges
    example: dict[str, float]


class PolicyEntry:
    """`problem` is empty, or says what is wrong with the first invalid entry."""

    def __init__(self, page: LiveSheet, offers: Sequence[ProductChoice]) -> None:
        self.page, self.offers, self.row = page, offers, FIRST_ROW
        self._checks: list[str] = []
        example = offers[0].example
        self._ask_product()
        self._ask_age(example["age"])
        self._ask_terms(example)
        size = next((band.priced_at for band in offers[0].product.bands), UNIT)
        self.size = self._ask("sum", "Sum assured", size, "or an annuity's yearly payment")
        self._check(f"IF(ISNUMBER({self.size.text}),{self.size.text}>0)", "The sum must be above 0")
        self.duration = self._ask("duration", "Duration", 1, "whole years since issue")
        self._check(_whole(self.duration, 0), "The duration must be a whole number, 0 or more")
        self._write_problem()

    def _ask(self, name: str, label: str, value: float | str, hint: str) -> Formula:
        page, self.row = self.page, self.row + 1
        page.text(self.row - 1, 0, label, "label")
        page.text(self.row - 1, 2, hint, "note", indent=1)
        style = page.book.format("input", "#,##0.00" if name == "sum" else None, align="right")
        return page.named(f"lookup_{name}", self.row - 1, 1, value, style)

    def _check(self, test: str, message: str) -> None:
        """Tests run in order, so each may rely on those before it."""
        self._checks.append(f"IF(NOT({test}),{lift(message).text},")

    def of_product(self, choices: Sequence[Operand]) -> Formula:
        """The one of these that belongs to the product that is chosen."""
        return choose(self.offer, choices)

    def _ask_product(self) -> None:
        page, count = self.page, len(self.offers)
        # The numbers keep the labels distinct, and keep any of them from reading as a formula.
        labels = [f"{at}. {offer.label}" for at, offer in enumerate(self.offers, 1)]
        page.text(FIRST_ROW - 1, LIST_COLUMN, "Products", "heading")
        cells = [page.put(FIRST_ROW + at, LIST_COLUMN, label) for at, label in enumerate(labels)]
        page.column("products", LIST_COLUMN, cells, FIRST_ROW)
        style = page.book.format("input")
        page.sheet.merge_range(self.row, 1, self.row, 4, "", style)
        page.text(self.row, 0, "Product", "label")
        page.named("lookup_product", self.row, 1, labels[0], style)
        page.sheet.data_validation(
            self.row, 1, self.row, 1, {"validate": "list", "source": "=products"}
        )
        # MATCH would take a * or a ? in a name for a wildcard.
        number = Formula(f"SUMPRODUCT((products=lookup_product)*(ROW(products)-{FIRST_ROW}))", 1)
        row = FIRST_ROW + count + 1
        self.offer = page.named("product_number", row, LIST_COLUMN, number, None)
        self.row += 1
        self._check(InputSheet.are_valid.text, BAD_INPUT)
        self._check(f"{self.offer.text}>0", "Choose the product from its list")

    def _ask_age(self, example: float) -> None:
        self.age = self._ask("age", "Age at issue", example, "")
        self._check(_whole(self.age, 0), "The age must be a whole number")
        ranges = [offer.ranges for offer in self.offers]
        found = self.of_product([MATCH(self.age, own.ages, 0) for own in ranges])
        self._check(ISNUMBER(found).text, "This workbook has no columns for that age at issue")
        D = self.of_product(
            [INDEX(own.columns["D"], MATCH(self.age, own.ages, 0)) for own in ranges]
        )
        self._check(f"{D.text}>0", "Nobody lives to that age on this table")

    def _ask_terms(self, example: dict[str, float]) -> None:
        products = [offer.product for offer in self.offers]
        shown = {name: "life" if years == inf else years for name, years in example.items()}
        term = self._ask("term", "Term", shown["term"], 'years, or "life"; whole life ignores it')
        for_life = self.of_product(
            [PRODUCTS[product.kind].term == "forbidden" for product in products]
        )
        for_life = for_life + term.join("=", "life")
        self._check(
            f"OR({for_life.text},{_whole(term, 1)})", 'The term must be whole years, or "life"'
        )
        self.cover_years = IF(for_life, LIFE, term)
        hint = 'years, or "life"; if empty, the contract or an annuity\'s deferral'
        paying = self._ask("premium_term", "Premium term", shown.get("premium_term", ""), hint)
        self.deferral = self._ask(
            "deferral", "Deferral", shown["deferral"], "years before the cover"
        )
        self._check(_whole(self.deferral, 0), "The deferral must be a whole number, 0 or more")
        self._check(
            f'OR({paying.text}="",{paying.text}="life",{_whole(paying, 1)})',
            'The premium term must be whole years, "life" or empty',
        )
        contract = self.deferral + self.cover_years
        annuity = self.of_product([product.is_annuity for product in products])
        usual = IF(annuity, MAX(self.deferral, 1), contract) if annuity else contract
        self.premium_years = IF(
            paying.join("=", ""), usual, IF(paying.join("=", "life"), LIFE, paying)
        )
        self._check_terms(contract)

    def _check_terms(self, contract: Formula) -> None:
        cover, paying = self.cover_years, self.premium_years
        self._check(f"{paying.text}<={contract.text}", "Premiums must not outlast the contract")
        if guarantee := self.of_product(
            [offer.contract.constants["guarantee"] for offer in self.offers]
        ):
            self._check(f"{guarantee.text}<={cover.text}", "The term is shorter than the guarantee")
        for kind, term, years in (("benefit", "term", cover), ("premium", "premium_years", paying)):
            decreasing = [offer.contract.decreases_over(term) for offer in self.offers]
            if needing := self.of_product(decreasing):
                test = f"OR({needing.text}=0,{years.text}<{LIFE})"
                self._check(test, f"A decreasing {kind} needs a term")

    def _write_problem(self) -> None:
        text = "".join(self._checks) + '""' + ")" * len(self._checks)
        formula = Formula(f'IFERROR({text},"An entry on this sheet is an error")', "")
        style = self.page.book.format("heading", font_color="#C00000")
        self.problem = self.page.named("lookup_problem", self.row, 1, formula, style)
        self.is_valid = self.problem.join("=", "")


def _whole(cell: Formula, lowest: int) -> str:
    x = cell.text
    return f"IF(ISNUMBER({x}),AND({x}>={lowest},{x}<{LIFE},{x}=INT({x})),FALSE)"


class LookUpSheet:
    """The policy's own rows are copied here by duration, and valued as in the factor sheets."""

    def __init__(self, page: LiveSheet, offers: Sequence[ProductChoice], years: int) -> None:
        self.page, self.book, self.offers = page, page.book, offers
        self.entry = PolicyEntry(page, offers)
        self.of_product = self.entry.of_product
        self.contracts = [offer.contract for offer in offers]
        self.has_expenses = self.of_product([one.product.expenses is not None for one in offers])
        self.constants = self._constants()
        self.labels = [
            "Duration t",
            "Age",
            "Net reserve",
            *["Gross reserve"] * bool(self.has_expenses),
        ]
        self._working_row = FIRST_ROW
        self._write_dates()
        self.t = [self._duration(t) for t in range(years + 1)]
        self.columns = {letter: self._copied(letter) for letter in "DNCM"}
        self._write_values(self._write_factors())
        page.header(self.labels, TOP - 1, height=48)
        page.sheet.set_column(0, 0, 22)
        page.sheet.set_column(1, max(len(self.labels), LAST_PRINTED), 15)
        page.sheet.print_area(0, 0, TOP + years, LAST_PRINTED)
        set_up_printing(page.sheet, header_rows=(TOP - 1, TOP - 1))

    def _working(self, name: str, label: str, formula: Formula) -> Formula:
        """A named cell at the side, empty while an entry is invalid."""
        row, self._working_row = self._working_row, self._working_row + 1
        self.page.text(row, WORKINGS, label, "note", align="right")
        shown = IF(self.entry.is_valid, formula, "")
        return self.page.named(f"policy_{name}", row, WORKINGS + 1, shown, self.book.format("note"))

    def _write_dates(self) -> None:
        entry, ranges, work = self.entry, [offer.ranges for offer in self.offers], self._working
        first = self.of_product([MATCH(entry.age, found.ages, 0) for found in ranges])
        self.first = work("row", "Row of its age in the columns", first)
        left = self.of_product([found.final_age for found in ranges]) - entry.age
        self.left = work("rows_left", "Rows after that", left)
        lifespan = self.of_product([found.limit for found in ranges]) - entry.age
        lifespan = work("lifespan", "Years until all have died", lifespan)
        term = work("cover_years", f"Years of cover ({LIFE} is life)", entry.cover_years)
        self.years = work("years", "Years of the contract", entry.deferral + term)
        paying = work("premium_years", "Years of premiums", entry.premium_years)
        own = {"deferral": entry.deferral, "term": term, "premium_years": paying}
        given = {**self.constants, **own, "lifespan": lifespan}
        self.policy = PolicyCells(given, cache(self._amounts), ONE, self._add_row)
        self.v = self.of_product([found.v for found in ranges])

    def _add_row(self, label: str, years: Formula) -> Formula:
        name = label.lower().replace(" the ", " ").replace(" ", "_")
        return self._working(
            name, f"{label}, in the table of this sheet", MIN(years, self.left) + 1
        )

    def _duration(self, t: int) -> Formula:
        # A guarantee can outlast the table, and needs its amounts all the same.
        guarantee = self.of_product(
            [contract.constants["guarantee"] for contract in self.contracts]
        )
        last = MIN(self.years, MAX(self.left, guarantee) if guarantee else self.left)
        shown = IF(self.entry.is_valid, IF(lift(t).join("<=", last), t, ""), "")
        cell = self.page.put(TOP + t, DURATION, shown, self.book.format(bold=True, align="right"))
        self.page.put(TOP + t, AGE, IF(ISNUMBER(cell), self.entry.age + cell, ""))
        return cell

    def _column(self, label: str, formulas: Sequence[Formula], number: str) -> list[Formula]:
        self.labels.append(label)
        column, style = len(self.labels) - 1, self.book.format("number", number)
        return [
            self.page.put(TOP + t, column, IF(ISNUMBER(self.t[t]), formula, ""), style)
            for t, formula in enumerate(formulas)
        ]

    def _range(self, name: str, label: str, formulas: Sequence[Formula], number: str) -> Formula:
        cells = self._column(label, formulas, number)
        return self.page.column(f"policy_{name}", len(self.labels) - 1, cells, TOP)

    def _copied(self, letter: str) -> Formula:
        sources = [offer.ranges.columns[letter] for offer in self.offers]
        rows = (self.first + MIN(t, self.left) for t in self.t)
        formulas = [self.of_product([INDEX(source, row) for source in sources]) for row in rows]
        return self._range(letter, letter, formulas, FIGURES)

    def _constants(self) -> dict[str, Formula]:
        """Those of the chosen product. One that it lacks is never used, so any value will do."""
        known = {name: value for one in self.contracts for name, value in one.constants.items()}
        return {
            name: self.of_product([one.constants.get(name, value) for one in self.contracts])
            for name, value in known.items()
        }

    def _amounts(self, name: str) -> Amounts:
        """Write a column of the chosen product's amounts by year."""
        if name == "year":
            return self.contracts[0].amounts[name]

        def in_year(contract: LiveContract, t: Formula) -> Operand:
            own = contract.amounts.get(name)
            return own(lambda cells: INDEX(cells, t + 1), self.policy) if own else ""

        formulas = [self.of_product([in_year(c, t) for c in self.contracts]) for t in self.t]
        label = AMOUNT_LABELS.get(name, f"{in_words(name).capitalize()} in year t+1")
        column = self._range(f"{name}_by_year", label, formulas, "#,##0.00####")
        return lambda pick, _: pick(column)

    def _flows(self) -> dict[Factor, dict[CashFlow, Formula]]:
        """The flows of all the products, each with how many times the chosen product has it."""
        found: dict[Factor, dict[CashFlow, Formula]] = {}
        for contract in self.contracts:
            for factor, flows in contract.factors.items():
                for flow in flows:
                    counts = [one.factors.get(factor, ()).count(flow) for one in self.contracts]
                    found.setdefault(factor, {})[flow] = self.of_product(counts)
        return found

    def _write_factors(self) -> list[EquationOfValue]:
        def at(t: Formula, flows: dict[CashFlow, Formula]) -> Formula:
            now = FlowFormulas(self.policy, self.columns, self.v, t + 1)
            values = [_times(count, now.value(flow)) for flow, count in flows.items()]
            return IF(self._is_alive(t), now.factor(values), "")

        # All the formulas come first, so that the amounts that they ask for stand to their left.
        formulas = {f: [at(t, flows) for t in self.t] for f, flows in self._flows().items()}
        cells = {f: self._column(f.label, own, "#,##0.00000000") for f, own in formulas.items()}
        return [
            EquationOfValue(dict(zip(cells, row, strict=True)), self.constants, self.entry.size)
            for row in zip(*cells.values(), strict=True)
        ]

    def _is_alive(self, t: Formula) -> Formula:
        return INDEX(self.columns["D"], t + 1).join(">", 0)

    def _write_values(self, balances: Sequence[EquationOfValue]) -> None:
        issue = balances[0]
        self.page.text(RESULTS, 0, "Result", "heading")
        P = self._premium(1, "Net premium", issue.benefits, issue.net_income)
        self._reserves(2, NET, P, [now.benefits - P * now.net_income for now in balances])
        if self.has_expenses:
            self.page.text(RESULTS + 3, 2, "before any policy fee and tax", "note", indent=1)
            G = self._premium(3, "Gross premium", issue.gross_outgo(P), issue.gross_income)
            self._reserves(4, GROSS, G, [b.gross_outgo(P) - G * b.gross_income for b in balances])

    def _result(self, line: int, label: str, formula: Formula) -> Formula:
        self.page.text(RESULTS + line, 0, label, "label")
        style = self.book.format("heading", decimals(4))
        shown = IF(self.entry.is_valid, formula, self.entry.problem)
        return self.page.named(label.lower().replace(" ", "_"), RESULTS + line, 1, shown, style)

    def _premium(self, line: int, label: str, outgo: Formula, income: Formula) -> Formula:
        premium = IF(income.join(">", 1e-12), outgo / income, NO_PREMIUM)
        if label.startswith("Gross"):
            loaded = self.has_expenses
            premium = premium if loaded.text == "1" else IF(loaded, premium, "It has no expenses")
        return self._result(line, label, premium)

    def _reserves(self, line: int, column: int, premium: Formula, values: list[Formula]) -> None:
        """At the end of the table nobody is left, but a sum that falls due then is still due."""
        style, cells = self.book.format("number", decimals(2)), []
        maturity = self.entry.size * self.of_product([one.maturity for one in self.contracts])
        for row, (t, value) in enumerate(zip(self.t, values, strict=True), TOP):
            due = t.join("=", self.years) * t.join("<=", self.policy["lifespan"]) * maturity
            # At issue the two sides differ only by rounding, which would show as -0.00.
            reserve = IF(self._is_alive(t), value if row > TOP else NOTHING, due)
            cells.append(
                self.page.put(row, column, IF(ISNUMBER(t) * ISNUMBER(premium), reserve, ""), style)
            )
        label = self.labels[column]
        reserves = self.page.column(f"{label.lower().replace(' ', '_')}s", column, cells, TOP)
        duration = self.entry.duration
        within = IF(
            duration.join("<=", MIN(self.years, self.left)), INDEX(reserves, duration + 1), 0
        )
        self._result(line, label, IF(ISNUMBER(premium), within, premium))


def _times(count: Formula, value: Formula) -> Formula:
    """For a product that lacks a flow, its formula may be an error, which 0 times would keep."""
    return value if count.text == "1" else IF(count, count * value, 0)
