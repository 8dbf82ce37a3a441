"""The cells in which a policy is entered on the look-up sheet, each with its own check."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from commute.audit.live.assumptions import LIFE, pattern_of
from commute.audit.live.commutation import Ranges
from commute.audit.live.factors import Contract
from commute.audit.live.formulas import IF, INDEX, ISNUMBER, MATCH, MAX, Formula, choose, lift
from commute.audit.live.inputs import BAD_INPUT, Inputs
from commute.audit.live.page import Page
from commute.books.book import UNIT, Product

FIRST_ROW = 3
# The list of products is out of the way, to the right of any column of the table.
LIST_COLUMN = 30


@dataclass(frozen=True)
class Offer:
    """A product for a class. `example` is one of its cells, with which the sheet may start."""

    label: str
    product: Product
    contract: Contract
    ranges: Ranges
    example: dict[str, float]


class Questions:
    """`problem` is empty, or says what is wrong with the first answer that is bad."""

    def __init__(self, page: Page, offers: Sequence[Offer]) -> None:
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

    def _of_offer(self, choices: Sequence[Formula | float]) -> Formula:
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
        self._check(Inputs.are_valid.text, BAD_INPUT)
        self._check(f"{self.offer.text}>0", "Choose the product from its list")

    def _ask_age(self, example: float) -> None:
        self.age = self._ask("age", "Age at issue", example, "")
        self._check(_whole(self.age, 0), "The age must be a whole number")
        ranges = [offer.ranges for offer in self.offers]
        found = self._of_offer([MATCH(self.age, own.ages, 0) for own in ranges])
        self._check(ISNUMBER(found).text, "This workbook has no columns for that age at issue")
        D = self._of_offer(
            [INDEX(own.columns["D"], MATCH(self.age, own.ages, 0)) for own in ranges]
        )
        self._check(f"{D.text}>0", "Nobody lives to that age on this table")

    def _ask_terms(self, example: dict[str, float]) -> None:
        products = [offer.product for offer in self.offers]
        shown = {name: "life" if years == inf else years for name, years in example.items()}
        term = self._ask("term", "Term", shown["term"], 'years, or "life"; whole life ignores it')
        for_life = self._of_offer([product.kind == "whole_life" for product in products])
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
        annuity = self._of_offer([product.is_annuity for product in products])
        usual = IF(annuity, MAX(self.deferral, 1), contract) if annuity else contract
        self.premium_years = IF(
            paying.join("=", ""), usual, IF(paying.join("=", "life"), LIFE, paying)
        )
        self._check_terms(contract)

    def _check_terms(self, contract: Formula) -> None:
        cover, paying = self.cover_years, self.premium_years
        self._check(f"{paying.text}<={contract.text}", "Premiums must not outlast the contract")
        if guarantee := self._of_offer([offer.contract.guarantee for offer in self.offers]):
            self._check(f"{guarantee.text}<={cover.text}", "The term is shorter than the guarantee")
        for kind, years in (("benefit", cover), ("premium", paying)):
            patterns = [pattern_of(offer.product, kind) for offer in self.offers]
            if needing := self._of_offer([pattern.needs_term for pattern in patterns]):
                test = f"OR({needing.text}=0,{years.text}<{LIFE})"
                self._check(test, f"A decreasing {kind} needs a term")

    def _write_problem(self) -> None:
        text = "".join(self._checks) + '""' + ")" * len(self._checks)
        formula = Formula(f'IFERROR({text},"An entry on this sheet is an error")', "")
        style = self.page.book.format("heading", font_color="#C00000")
        self.problem = self.page.named("lookup_problem", self.row, 1, formula, style)
        self.are_good = self.problem.join("=", "")


def _whole(cell: Formula, lowest: int) -> str:
    x = cell.text
    return f"IF(ISNUMBER({x}),AND({x}>={lowest},{x}<{LIFE},{x}=INT({x})),FALSE)"
