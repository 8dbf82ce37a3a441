"""The look-up sheet: a policy is entered and checked, and gets its premiums and reserves."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import inf

from commute.audit.flow_names import in_words
from commute.audit.live.column_sheets import FIGURES, SYMBOLS, ColumnRanges
from commute.audit.live.flow_formulas import (
    BY_MODE_NAMES,
    LIFE,
    RIDER_TERM,
    Amounts,
    EquationOfValue,
    Factor,
    FlowFormulas,
    LiveContract,
    PolicyCells,
    PolicyDates,
    at,
    rider_prefixes,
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
from commute.audit.live.product_inputs import ProductInputs
from commute.audit.live.worksheets import BAD_INPUT, InputSheet, LiveSheet, WorkingSheet
from commute.books.book import UNIT, Plan, Product
from commute.contracts.cash_flows import CashFlow, Role
from commute.contracts.products import NO_TIME, PRODUCTS, Period
from commute.spreadsheets.house_style import decimals, set_up_printing

FIRST_ROW = 3
RESULTS = FIRST_ROW + 9
TOP = RESULTS + 8

# The columns of the table, from 0. Those that the products need follow these.
DURATION, AGE, NET, GROSS = range(4)

NO_PREMIUM = "No premium pays for this policy"
RIDER_TERMS = tuple(f".{name}" for name in RIDER_TERM)
SO_FAR = ("paid", "accumulated")


@dataclass(frozen=True)
class ProductChoice:
    """A product for a class, in a mode. The sheet may start with `example`, one of its cells."""

    label: str
    product: Product
    inputs: ProductInputs
    mode: float
    ranges: ColumnRanges
    example: dict[str, float]

    @property
    def contract(self) -> LiveContract:
        return self.inputs.contracts[self.mode]


class PolicyEntry:
    """`problem` is empty, or says what is wrong with the first invalid entry."""

    def __init__(
        self, page: LiveSheet, workings: WorkingSheet, offers: Sequence[ProductChoice]
    ) -> None:
        self.page, self.workings, self.offers, self.row = page, workings, offers, FIRST_ROW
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
        page, workings = self.page, self.workings
        # The numbers keep the labels distinct, and keep any of them from reading as a formula.
        labels = [f"{at}. {offer.label}" for at, offer in enumerate(self.offers, 1)]
        workings.heading("Products to look up")
        top = workings.choices("products", labels)
        style = page.book.format("input")
        page.sheet.merge_range(self.row, 1, self.row, 4, "", style)
        page.text(self.row, 0, "Product", "label")
        page.named("lookup_product", self.row, 1, labels[0], style)
        page.sheet.data_validation(
            self.row, 1, self.row, 1, {"validate": "list", "source": "=products"}
        )
        # MATCH would take a * or a ? in a name for a wildcard.
        number = Formula(f"SUMPRODUCT((products=lookup_product)*(ROW(products)-{top}))", 1)
        workings.heading("The policy that is looked up")
        self.offer = workings.put("Number of its product", number, "product_number")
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
        at_once = Plan(Period(1), None, NO_TIME)
        annuity = self.of_product([product.is_single(at_once) for product in products])
        by_instalments = [one.product.is_single(at_once) and one.mode != 1 for one in self.offers]
        if needing := self.of_product(by_instalments):
            test = f'OR({needing.text}=0,{paying.text}<>"",{self.deferral.text}>0)'
            self._check(test, "Premiums by instalments need a deferral or a premium term")
        usual = IF(annuity, MAX(self.deferral, 1), contract) if annuity else contract
        self.premium_years = IF(
            paying.join("=", ""), usual, IF(paying.join("=", "life"), LIFE, paying)
        )
        self._check_terms(contract)
        self._check_ends()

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

    def _check_ends(self) -> None:
        """A rider must start, and the columns must reach all that is paid after death."""
        oldest, room = [], []
        for offer in self.offers:
            constants, last = offer.contract.constants, offer.ranges.final_age
            to_age = [one for one in rider_prefixes(constants) if constants[one + "to_age"]]
            oldest.append(min((constants[one + "years"].value for one in to_age), default=LIFE))
            room.append(ONE)
            for flow in (flow for flow in offer.contract.flows if flow.is_after_death):
                given = {"age": self.age, "deferral": self.deferral, "term": self.cover_years}
                dates = PolicyDates({**constants, **given})
                end = dates[flow.start] + (0 if flow.payments.once else dates[flow.term])
                room[-1] *= (self.age + end).join("<=", last)
        if min(oldest) < LIFE:
            self._check(
                f"{self.age.text}<{self.of_product(oldest).text}", "A rider ends by that age"
            )
        if (fits := self.of_product(room)).text != "1":
            self._check(fits.text, "What is paid after death must end within the table's ages")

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

    def __init__(
        self, page: LiveSheet, workings: WorkingSheet, offers: Sequence[ProductChoice], years: int
    ) -> None:
        self.page, self.book, self.offers, self.workings = page, page.book, offers, workings
        self.entry = PolicyEntry(page, workings, offers)
        self.of_product = self.entry.of_product
        self.contracts = [offer.contract for offer in offers]
        self.has_expenses = self.of_product([one.product.expenses is not None for one in offers])
        self.constants = self._constants([contract.constants for contract in self.contracts])
        self.labels = [
            "Duration t",
            "Age",
            "Net reserve",
            *["Gross reserve"] * bool(self.has_expenses),
        ]
        self._write_dates()
        self.t = [self._duration(t) for t in range(years + 1)]
        has_force = any("mu" in offer.ranges.columns for offer in offers)
        self.columns = {letter: self._copied(letter) for letter in [*"DNCM", *["mu"] * has_force]}
        last_printed = len(self.labels) - 1
        self._write_values(self._write_factors())
        page.header(self.labels, TOP - 1, height=63)
        page.sheet.set_column(0, 0, 22)
        page.sheet.set_column(1, len(self.labels), 15)
        page.sheet.print_area(0, 0, TOP + years, last_printed)
        set_up_printing(page.sheet, header_rows=(TOP - 1, TOP - 1))

    def _working(self, name: str, label: str, formula: Formula) -> Formula:
        """A named cell on the sheet of workings, empty while an entry is invalid."""
        name = re.sub(r"\W+", "_", f"policy_{name}")
        return self.workings.put(label, IF(self.entry.is_valid, formula, ""), name)

    def _write_dates(self) -> None:
        entry, ranges, work = self.entry, [offer.ranges for offer in self.offers], self._working
        first = self.of_product([MATCH(entry.age, found.ages, 0) for found in ranges])
        self.first = work("row", "Row of its age in the columns", first)
        left = self.of_product([found.final_age for found in ranges]) - entry.age
        self.left = work("rows_left", "Rows after that", left)
        lifespan = self.of_product([found.limit for found in ranges]) - entry.age
        lifespan = work("lifespan", "Years until all have died", lifespan)
        term = work("cover_years", f"Years of cover ({LIFE} is life)", entry.cover_years)
        paying = work("premium_years", "Years of premiums", entry.premium_years)
        own = {"age": entry.age, "deferral": entry.deferral, "term": term, "premium_years": paying}
        given = {**self.constants, **own, "lifespan": lifespan}
        self.policy = PolicyCells(given, cache(self._amounts), ONE, self._add_row)
        self.years = work("years", "Years of the contract", self.policy["end"])
        self.v = self.of_product([found.v for found in ranges])

    def _add_row(self, label: str, years: Formula) -> Formula:
        name = label.lower().replace(" the ", " ").replace(" ", "_")
        return self._working(name, f"{label}, in the look-up's table", MIN(years, self.left) + 1)

    def _duration(self, t: int) -> Formula:
        # A guarantee can outlast the table, and needs its amounts all the same.
        last, guarantee = self.left, self.constants["guarantee"]
        if guarantee:
            last = MAX(last, MIN(self.entry.deferral, last) + guarantee)
        last = MIN(self.years, last)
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
        sources = [offer.ranges.columns.get(letter) for offer in self.offers]
        rows = (self.first + MIN(t, self.left) for t in self.t)
        formulas = [
            self.of_product([INDEX(source, row) if source else 0 for source in sources])
            for row in rows
        ]
        return self._range(letter, SYMBOLS.get(letter, letter), formulas, FIGURES)

    def _constants(
        self, each: Sequence[Mapping[str, Formula]], tag: str = ""
    ) -> dict[str, Formula]:
        """Those of the chosen product. A rider that it lacks has no years, and the rest no use."""
        known = {name: value for own in each for name, value in own.items()}
        known |= {name: NOTHING for name in known if name.endswith(RIDER_TERMS)}
        found = {}
        for name, value in known.items():
            choices = [own.get(name, value) for own in each]
            found[name] = self.of_product(choices)
            if found[name].text != choices[0].text:
                label = in_words(name + tag).capitalize()
                found[name] = self._working(f"constant_{name}{tag}", label, found[name])
        return found

    def _amounts(self, name: str) -> Amounts:
        """Write a column of the chosen product's amounts by year."""
        if name == "year":
            durations = self.page.column("policy_durations", DURATION, self.t, TOP)
            return lambda pick, _: pick(durations) + 1

        def in_year(t: Formula) -> Formula:
            year = MIN(t + 1, self.policy["premium_years"]) if name in SO_FAR else t + 1
            each = (contract.amounts.get(name) for contract in self.contracts)
            found = self.of_product([own(at(year), self.policy) if own else "" for own in each])
            return found if name in SO_FAR else IF(t.join("<", self.years), found, "")

        label = next(one.inputs.labels[name] for one in self.offers if name in one.inputs.labels)
        label += {"benefit": " in year t+1 of cover"}.get(name, ", year t+1")
        column = self._range(f"{name}_by_year", label, list(map(in_year, self.t)), "#,##0.00####")
        return lambda pick, _: pick(column)

    @cached_property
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
        # All the formulas come first, so that the amounts that they ask for stand to their left.
        formulas = {
            factor: [self._factor(self.policy, t, flows) for t in self.t]
            for factor, flows in self._flows.items()
        }
        cells = {f: self._column(f.label, own, "#,##0.00000000") for f, own in formulas.items()}
        return [
            EquationOfValue(dict(zip(cells, row, strict=True)), self.constants, self.entry.size)
            for row in zip(*cells.values(), strict=True)
        ]

    def _factor(self, policy: PolicyCells, t: Formula, flows: dict[CashFlow, Formula]) -> Formula:
        now = FlowFormulas(policy, self.columns, self.v, t + 1)
        values = [_times(count, now.value(flow)) for flow, count in flows.items()]
        return IF(self._is_alive(t), now.factor(values), "")

    def _is_alive(self, t: Formula) -> Formula:
        return INDEX(self.columns["D"], t + 1).join(">", 0)

    def _write_values(self, balances: Sequence[EquationOfValue]) -> None:
        issue, G, refunded = balances[0], NOTHING, NOTHING
        self.page.text(RESULTS, 0, "Result", "heading")
        self.page.text(RESULTS + 1, 2, "a year", "note", indent=1)
        if self.has_expenses:
            note = "a year, before any modal loading, policy fee and tax"
            self.page.text(RESULTS + 3, 2, note, "note", indent=1)
            cells = {f: self.page.with_sheet_name(cell) for f, cell in issue.factors.items()}
            gross, refunded_net = self._gross(replace(issue, factors=cells))
            if self.has_expenses.text != "1":
                gross = IF(self.has_expenses, gross, "It has no expenses")
            G = self._result(3, "Gross premium", gross)
            values = [now.gross_outgo(refunded_net) - G * now.gross_income for now in balances]
            self._reserves(4, GROSS, G, values)
            self._write_modal_premium(G)
        if refunds := self.of_product([one.refunds("gross_premium") for one in self.contracts]):
            refunded = G if refunds.text == "1" else IF(refunds, G, 0)
        net = _balanced(issue.net_outgo(refunded), issue.net_income)
        P = self._result(1, "Net premium", IF(ISNUMBER(refunded), net, G) if refunded else net)
        self._reserves(2, NET, P, [b.net_outgo(refunded) - P * b.net_income for b in balances])

    def _gross(self, issue: EquationOfValue, tag: str = "") -> tuple[Formula, Formula]:
        """The gross premium, and any net one that it refunds. The result's would be circular."""
        net = NOTHING
        if refunds := self.of_product([one.refunds("net_premium") for one in self.contracts]):
            net = IF(refunds, _balanced(issue.benefits, issue.net_income), 0)
            net = self._working(f"refunded{tag}", f"Net premium to refund{tag}", net)
        gross = _balanced(issue.gross_outgo(net), issue.gross_income)
        return IF(ISNUMBER(net), gross, net) if net else gross, net

    def _write_modal_premium(self, unloaded: Formula) -> None:
        """With a modal loading, what is charged is a multiple of the annual gross premium."""
        loadings = [one.inputs.charges.loadings.get(one.mode) for one in self.offers]
        if not any(loadings):
            return
        tag, each = ", if annual", [one.inputs.contracts[1].constants for one in self.offers]
        by_mode = [{name: own[name] for name in own if name in BY_MODE_NAMES} for own in each]
        annual, factors = self.policy.in_mode(self._constants(by_mode, tag)), {}
        for number, (factor, flows) in enumerate(self._flows.items(), 1):
            value = self._factor(annual, NOTHING, flows)
            factors[factor] = self._working(f"annual_{number}", factor.label + tag, value)
        gross = self._gross(EquationOfValue(factors, self.constants, self.entry.size), tag)[0]
        gross = self._working("annual_gross", f"Gross premium{tag}", gross)
        loaded = [
            IF(ISNUMBER(gross), gross * (ONE + one), gross) if one else unloaded for one in loadings
        ]
        self._result(5, "Modal premium", self.of_product(loaded))
        note = "a year: any modal loading is on the annual gross premium"
        self.page.text(RESULTS + 5, 2, note, "note", indent=1)

    def _result(self, line: int, label: str, formula: Formula) -> Formula:
        self.page.text(RESULTS + line, 0, label, "label")
        style = self.book.format("heading", decimals(4))
        shown = IF(self.entry.is_valid, formula, self.entry.problem)
        return self.page.named(label.lower().replace(" ", "_"), RESULTS + line, 1, shown, style)

    def _maturing(self, t: Formula) -> Formula:
        """What falls due at this duration to those who are alive."""
        now, due = FlowFormulas(self.policy, self.columns, self.v, t + 1), {}
        for factor, flows in self._flows.items():
            own = [flow for flow in flows if flow.payments.once and not flow.is_after_death]
            if factor.role is Role.MATURITY and own:
                due[factor] = sum((_times(flows[one], now.due_now(one)) for one in own), NOTHING)
        return EquationOfValue(due, self.constants, self.entry.size).benefits

    def _reserves(self, line: int, column: int, premium: Formula, values: list[Formula]) -> None:
        """At the end of the table nobody is left, but a sum that falls due then is still due."""
        style, cells = self.book.format("number", decimals(2)), []
        for row, (t, value) in enumerate(zip(self.t, values, strict=True), TOP):
            due = t.join("<=", self.policy["lifespan"]) * self._maturing(t)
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


def _balanced(outgo: Formula, income: Formula) -> Formula:
    return IF(income.join(">", 1e-12), outgo / income, NO_PREMIUM)


def _times(count: Formula, value: Formula) -> Formula:
    """For a product that lacks a flow, its formula may be an error, which 0 times would keep."""
    return value if count.text == "1" else IF(count, count * value, 0)
