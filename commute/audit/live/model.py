"""A whole live workbook: which sheets it has, and how they refer to one another."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from commute.audit.live.assumptions import Assumptions, Years
from commute.audit.live.commutation import ColumnSheets, Ranges
from commute.audit.live.formulas import ONE, Formula
from commute.audit.live.grids import RateSheets
from commute.audit.live.inputs import INTEREST, Inputs
from commute.audit.live.lookup import LookUp
from commute.audit.live.mortality import Mortality, RateCells
from commute.audit.live.page import Limits, LiveBook, Page, suffix
from commute.audit.live.questions import Offer
from commute.books.book import Product
from commute.mortality.lives import HIGHEST_RATING
from commute.mortality.rates import RADIX
from commute.version import __version__

RATING = Limits(0, HIGHEST_RATING, "0.0#%")
RADIX_LIMITS = Limits(1e-9, 1e15, "#,##0.00")


@dataclass(frozen=True)
class Lives:
    """Those who share one set of columns. With no `rating`, q is an input among the columns."""

    name: str
    mortality: Mortality
    rating: float | None
    interest: float


@dataclass
class Line:
    """A product for some lives. With `rates` it has sheets of its own; without, only a look-up."""

    label: str
    product: Product
    lives: Lives
    example: dict[str, float]
    ages: set[int] | None = None
    rates: RateSheets | None = None


class Model:
    """Sheets are added in the order of reading, and filled in that of their formulas."""

    def __init__(self, book: LiveBook, title: str) -> None:
        self.book, self.inputs = book, Inputs(book, title)
        note = "Enter a policy in the yellow cells. Reserves are taken just before the premium."
        self.lookup = Page(book, "Look-up", "One policy", note)

    def write(self, lines: Sequence[Line], facts: Iterable[tuple[str, str]]) -> None:
        sheets = [line.rates for line in lines if line.rates]
        for rates in sheets:
            rates.add_factor_sheet()
        tables = self._tables(lines)
        columns = {
            lives: ColumnSheets(self.book, at, _title(lives, lines), tables[lives.mortality])
            for at, lives in enumerate(dict.fromkeys(line.lives for line in lines))
        }
        for cells in tables.values():
            own = (found for lives, found in columns.items() if lives.rating is None)
            cells.write_ultimate(
                next((found.by_age for found in own if found.rates is cells), None)
            )
            cells.write_select()
        ranges = self._write_columns(columns, lines)
        years = Years(self.book, _longest(lines, ranges) + 1)
        offers = list(self._write_products(lines, ranges, years))
        LookUp(self.lookup, offers, years.count - 1)
        years.finish()
        self._write_contents(tables, facts)

    def _tables(self, lines: Sequence[Line]) -> dict[Mortality, RateCells]:
        ages: dict[Mortality, set[int]] = {}
        for line in lines:
            ages.setdefault(line.lives.mortality, set()).update(line.ages or ())
        return {
            mortality: RateCells(self.book, at, mortality, own or None)
            for at, (mortality, own) in enumerate(ages.items())
        }

    def _write_columns(
        self, columns: dict[Lives, ColumnSheets], lines: Sequence[Line]
    ) -> dict[Lives, Ranges]:
        inputs, discount = self.inputs, dict[float, Formula]()
        inputs.heading("Interest")
        rates = list(dict.fromkeys(lives.interest for lives in columns))
        for at, rate in enumerate(rates):
            users = dict.fromkeys(one.product.name for one in lines if one.lives.interest == rate)
            label = "Interest" + f" for {', '.join(users)}" * (len(rates) > 1)
            i = inputs.one(f"interest{suffix(at)}", label, rate, INTEREST)
            discount[rate] = inputs.derived(f"v{suffix(at)}", "Discount factor", ONE / (ONE + i))
        inputs.heading("Mortality")
        radices, ranges = {}, {}
        ratings: dict[object, Formula] = {}
        for lives, sheets in columns.items():
            mortality, insured = lives.mortality, (lives.name, lives.mortality, lives.rating)
            if mortality not in radices:
                radix = getattr(mortality.ultimate, "radix", RADIX)
                name, label = f"radix{suffix(sheets.rates.number)}", f"First l of {mortality.name}"
                radices[mortality] = inputs.one(name, label, radix, RADIX_LIMITS)
            if insured not in ratings and lives.rating is not None:
                label = "Multiple of q" + f" for {lives.name}" * bool(lives.name)
                name = f"rating{suffix(len(ratings))}"
                ratings[insured] = inputs.one(name, label, lives.rating, RATING)
            v = discount[lives.interest]
            ranges[lives] = sheets.write(v, radices[mortality], ratings.get(insured))
        return ranges

    def _write_products(
        self, lines: Sequence[Line], ranges: dict[Lives, Ranges], years: Years
    ) -> Iterable[Offer]:
        written: dict[int, Assumptions] = {}
        for line in lines:
            if id(line.product) not in written:
                new = Assumptions(
                    line.product, len(written), self.inputs, years, ranges[line.lives].v
                )
                written[id(line.product)] = new
            assumptions, own = written[id(line.product)], ranges[line.lives]
            if line.rates:
                line.rates.write(assumptions, own)
            yield Offer(line.label, line.product, assumptions.contract, own, line.example)

    def _write_contents(
        self, tables: dict[Mortality, RateCells], facts: Iterable[tuple[str, str]]
    ) -> None:
        inputs = self.inputs
        inputs.heading("Sheets")
        for page in self.book.pages[1:]:
            inputs.link(page)
        inputs.heading("As it was written")
        for mortality in tables:
            table = mortality.table
            inputs.fact(mortality.name, str(table.source) or "No source is recorded.")
            inputs.fact("SHA-256 of its rates", table.checksum)
        for label, text in (*facts, ("Written by", f"commute {__version__}")):
            inputs.fact(label, text)
        inputs.check([inputs.page, *(page for cells in tables.values() for page in cells.pages)])


def _title(lives: Lives, lines: Sequence[Line]) -> str:
    """No rate is named, for it may be changed. Where there are several, the products tell which."""
    title = ", ".join(filter(None, (lives.name, lives.mortality.name)))
    if all(line.lives.interest == lives.interest for line in lines):
        return title
    return f"{title}, for {', '.join(line.product.name for line in lines if line.lives == lives)}"


def _longest(lines: Sequence[Line], ranges: dict[Lives, Ranges]) -> int:
    """The most years that any policy's rows can run."""
    guarantee = max(line.product.options.get("guarantee", 0) for line in lines)
    return int(max(guarantee, *(own.final_age - own.ages.value[0] for own in ranges.values())))
