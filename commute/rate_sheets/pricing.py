"""A book's rates, reserves and cash values per 1,000, as frames and as CSV."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from commute.arrays.types import Floats, Mask, Result
from commute.basis.basis import Basis
from commute.basis.frequency import CONTINUOUS
from commute.books.book import (
    UNIT,
    Band,
    Product,
    RateBook,
    ReserveBasis,
    RiskClass,
    check_size,
    offered,
)
from commute.books.read_book import book_from_mapping, book_on_basis, read_book
from commute.books.wording import plan_name
from commute.contracts.expenses import Expenses
from commute.contracts.policy import Policy
from commute.contracts.products import LIFE
from commute.errors import InputError, collected_warnings, named
from commute.parsing.spelling import mode_name
from commute.spreadsheets.output import HIDDEN_FORMULA, PathLike, guard_text, replacing
from commute.valuation.nonforfeiture import cash_value
from commute.valuation.premiums import gross_premium, net_premium
from commute.valuation.profit import premium_for_margin
from commute.valuation.reserves import reserve
from commute.valuation.tariff import round_to

BookSource = PathLike | Basis | Mapping[str, Any] | RateBook

MOST_FACTORS = 2_000_000
SINGLE_MODE = "single"

# The options of a product's reserves that a profit test can follow.
_HELD = ("method", "zillmer", "zillmer_on", "floor", "cash_value_floor")
_POLICY_COLUMNS = ("age", "second_age", "birth_year", "term", "premium_term", "deferral")


@dataclass(frozen=True)
class PricedProduct:
    """One product for one class. `rates` has a row for each cell, `factors` for each duration."""

    product: Product
    risk_class: RiskClass
    rates: pd.DataFrame
    factors: pd.DataFrame | None


def as_book(book: BookSource, /, **keys: Any) -> RateBook:
    """The rate book in a file, in a mapping or on a basis, with `keys` added or replaced."""
    if isinstance(book, Basis):
        return book_on_basis(book, **keys)
    if isinstance(book, Mapping):
        return book_from_mapping(book, **keys)
    if isinstance(book, str | os.PathLike):
        return read_book(book, **keys)
    if not isinstance(book, RateBook):
        raise InputError(
            f"book must be the path of a TOML file, a mapping or a Basis, but it is {book!r}."
        )
    if keys:
        raise InputError(f"{named(min(keys))} cannot change a book that is already read.")
    return book


def decimal_places(product: Product) -> int:
    """The decimals with which its rates are shown."""
    step = product.rounding
    return max(0, -int(Decimal(repr(step)).normalize().as_tuple().exponent)) if step else 4


def price(book: RateBook, with_factors: bool = True) -> list[PricedProduct]:
    check_size(book)
    priced: list[PricedProduct] = []
    room = MOST_FACTORS
    for product in book.products:
        before = len(priced)
        for risk_class in product.classes:
            cells = _cells(product, risk_class)
            if cells.empty:
                continue
            try:
                rates, factors = _Pricer(product, risk_class).price(cells, with_factors, room)
            except InputError as error:
                place = product.place, risk_class.name and f'class "{risk_class.name}"'
                raise _placed(without_positions(str(error)), *place) from None
            priced.append(PricedProduct(product, risk_class, rates, factors))
            room -= 0 if factors is None else len(factors)
        if len(priced) == before:
            advice = "Look at the ages, the terms, the premium terms and max_expiry_age."
            if product.premium_terms == (LIFE,) and LIFE not in product.terms:
                advice = 'Premiums for "life" would outlast the term: write "full".'
            raise _placed(f"no cell is available. {advice}", product.place)
    return priced


def _placed(text: str, *places: str) -> InputError:
    place = ", ".join(filter(None, places))
    return InputError(f"{place}: {text}" if place else text)


def without_positions(message: str) -> str:
    """'age[12] is 17' as 'age is 17': the user never saw the array."""
    return re.sub(r"(?<=\w)\[[\d, ]+\]", "", message)


def _cells(product: Product, risk_class: RiskClass) -> pd.DataFrame:
    """Each available cell in each mode and band. A single premium has no modes."""
    cells = pd.DataFrame(offered(product, risk_class))
    single = np.array([product.is_single(plan) for plan in product.plans])[cells["plan"]]
    by_mode = [cells[~single].assign(mode=mode_name(m), frequency=float(m)) for m in product.modes]
    by_mode.append(cells[single].assign(mode=SINGLE_MODE, frequency=1.0))
    by_band = [
        part.assign(band=band.lowest, sum_assured=band.priced_at)
        for part in by_mode
        for band in product.bands or [Band(0, UNIT)]
        if len(part)
    ]
    return pd.concat(by_band, ignore_index=True) if by_band else cells


def instalment_terms(product: Product, frequency: float) -> tuple[float, float]:
    """The yearly fee in this mode, and the number of instalments."""
    fee = product.policy_fee * (1 + product.modal_loadings.get(frequency, 0))
    return fee, 1 if frequency == CONTINUOUS else frequency


class _Pricer:
    def __init__(self, product: Product, risk_class: RiskClass) -> None:
        self.product, self.risk_class = product, risk_class
        self.basis = product.basis_for(risk_class)
        self.lives = risk_class.lives

    def price(
        self, cells: pd.DataFrame, with_factors: bool, room: int
    ) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        product = self.product
        rates = pd.concat(map(self._rates, _by_mode(cells)))
        if not with_factors or not (product.reserves or product.cash_values):
            return rates, None
        factors = self._durations(cells, room)
        return rates, pd.concat(map(self._factors, _by_mode(factors)))

    def _policy(self, cells: pd.DataFrame) -> Policy:
        given: dict[str, Any] = {n: cells[n].to_numpy() for n in _POLICY_COLUMNS if n in cells}
        given |= {f"{who}rating": life.rating for who, life in self.lives.items()}
        given["premium_frequency"] = cells["frequency"].iloc[0]
        return self.product.policy(cells["sum_assured"].to_numpy(), **given)

    def _per_unit(self, money: Result, cells: pd.DataFrame) -> Floats:
        rate = money * (UNIT / cells["sum_assured"].to_numpy())
        return np.asarray(round_to(rate, self.product.rounding) if self.product.rounding else rate)

    def _rates(self, cells: pd.DataFrame) -> pd.DataFrame:
        product, policy = self.product, self._policy(cells)
        net = net_premium(policy, self.basis, product.expenses)
        rates = cells.assign(net_rate=self._per_unit(net, cells))
        if product.expenses is None:
            return rates
        loadings = None if policy.premium_frequency == 1 else product.modal_loadings or None
        if loadings:
            annual = self._gross(replace(policy, premium_frequency=1))
            rate = self._per_unit(annual * (1 + loadings[policy.premium_frequency]), cells)
        else:
            rate = self._per_unit(self._gross(policy), cells)
        # From the rate as it is published, so that a reader of the sheet gets the same.
        fee, count = instalment_terms(product, policy.premium_frequency)
        yearly = (rate * cells["sum_assured"].to_numpy() / UNIT + fee) * (1 + product.tax)
        return rates.assign(gross_rate=rate, premium=round_to(yearly / count))

    def _gross(self, policy: Policy) -> Result:
        """The premium that meets the expenses, and any margin."""
        product, expenses = self.product, self.product.expenses or Expenses()
        if product.margin is None:
            return gross_premium(policy, self.basis, expenses)
        held = product.reserves or ReserveBasis()
        return premium_for_margin(
            policy,
            self.basis,
            product.margin,
            expenses=expenses,
            discount=product.risk_discount,
            reserve_basis=product.basis_for(self.risk_class, held),
            **{name: held.options[name] for name in _HELD if name in held.options},
        )

    def _durations(self, cells: pd.DataFrame, room: int) -> pd.DataFrame:
        """Each cell at each duration within its contract at which its lives may be alive."""
        last = (cells["deferral"] + cells["term"]).to_numpy()
        for who, life in self.lives.items():
            last = np.minimum(last, life.table.max_age - cells[f"{who}age"].to_numpy())
        asked = np.array(sorted(self.product.durations or range(1, int(last.max()) + 1)), int)
        counts = np.searchsorted(asked, last, side="right")
        if counts.sum() > room:
            raise InputError(f"the book has over {MOST_FACTORS:,} factors. Name fewer durations.")
        rows = np.repeat(np.arange(len(cells)), counts)
        within = np.arange(len(rows)) - (counts.cumsum() - counts)[rows]
        factors = cells.iloc[rows].assign(duration=asked[within]).reset_index(drop=True)
        factors = factors[self._are_alive(factors)]
        if factors.empty:
            raise InputError("none of the durations lies within a contract.")
        return factors

    def _are_alive(self, cells: pd.DataFrame) -> Mask:
        """A rating can bring q to 1 before the table's last age."""
        alive = np.ones(len(cells), bool)
        for who, life in self.lives.items():
            if life.table.has_states:
                continue
            age = cells[f"{who}age"].to_numpy()
            own: dict[str, Any] = {"rating": life.rating}
            if life.needs_birth_year:
                own["birth_year"] = (cells["birth_year"] + cells["age"]).to_numpy() - age
            with collected_warnings():
                alive &= life.table.survival(age, cells["duration"].to_numpy(), **own) > 0
        return alive

    def _factors(self, cells: pd.DataFrame) -> pd.DataFrame:
        policy, duration = self._policy(cells), cells["duration"].to_numpy()
        wanted: dict[str, tuple[ReserveBasis | None, Callable[..., Result]]] = {
            "cash_value": (self.product.cash_values, cash_value),
            "reserve": (self.product.reserves, reserve),
        }
        found: dict[str, Result] = {}
        for name, (factors, value) in wanted.items():
            if factors:
                basis = self.product.basis_for(self.risk_class, factors)
                options = self._options(factors, policy)
                # A product with cash values of its own has its floor at those.
                if "cash_value" in found and options.pop("cash_value_floor", False):
                    options["cash_value"] = found["cash_value"]
                found[name] = value(policy, basis, duration, **options)
                cells = cells.assign(**{name: self._per_unit(found[name], cells)})
        return cells

    def _options(self, factors: ReserveBasis, policy: Policy) -> dict[str, Any]:
        """A valuation on other interest still counts the premium that the pricing basis gave."""
        options = dict(factors.options)
        if factors.needs_gross_premium:
            options["premium"] = self._gross(policy)
            if options.get("method") == "gross":
                options["expenses"] = self.product.expenses or Expenses()
        elif policy.refund == "gross":
            options["expenses"] = self.product.expenses
        return options


def _by_mode(cells: pd.DataFrame) -> Iterator[pd.DataFrame]:
    return (part for _, part in cells.groupby("mode", sort=False))


_TEXT = ("product", "class", "plan", "mode")
_WHOLE = ("age", "second_age", "birth_year", "term", "premium_term", "deferral", "duration")
_ORDER = (
    *("product", "class", "plan", "age", "second_age", "birth_year", "term", "premium_term"),
    *("deferral", "mode", "band", "sum_assured", "duration"),
    *("net_rate", "gross_rate", "premium", "reserve", "cash_value"),
)


def long_frame(priced: Sequence[PricedProduct], factors: bool = False) -> pd.DataFrame:
    """A row for each cell, or each cell and duration, with the columns that some product has."""
    parts = [(one, one.factors if factors else one.rates) for one in priced]
    frame = pd.concat([_labelled(one, part) for one, part in parts if part is not None])
    frame = frame[[name for name in _ORDER if name in frame]].reset_index(drop=True)
    whole = [n for n in _WHOLE if n in frame and (frame[n] % 1 == 0).all()]
    return frame.astype(dict.fromkeys(whole, "int64"))


def _labelled(priced: PricedProduct, cells: pd.DataFrame) -> pd.DataFrame:
    product = priced.product
    plans = np.array([plan_name(product, plan) for plan in product.plans], object)
    cells = cells.assign(product=product.name, plan=plans[cells["plan"].to_numpy()])
    if priced.risk_class.name:
        cells["class"] = priced.risk_class.name
    unused = [] if product.bands else ["band", "sum_assured", "premium"]
    return cells.drop(columns=unused, errors="ignore")


def write_csv(frame: pd.DataFrame, path: PathLike, inputs: Iterable[object] = ()) -> None:
    """All digits are kept. A term for life is an empty cell."""
    cells = frame.replace(np.inf, np.nan)
    is_ascii, hides_formula = True, False
    for name in cells.columns:
        if name in _TEXT:
            guarded = {text: guard_text(text) for text in cells[name].unique()}
            cells[name] = cells[name].map(guarded)
            is_ascii &= all(text.isascii() for text in guarded)
            hides_formula |= any(re.search(HIDDEN_FORMULA, text) for text in guarded)
        elif name in (*_WHOLE, "band", "sum_assured") and (cells[name].dropna() % 1 == 0).all():
            cells[name] = cells[name].astype("Int64")
    with replacing(path, inputs=inputs) as temporary:
        # Without a byte-order mark, Excel takes UTF-8 for the local code page.
        encoding = "utf-8" if is_ascii else "utf-8-sig"
        cells.to_csv(
            temporary,
            index=False,
            encoding=encoding,
            lineterminator="\n",
            quoting=csv.QUOTE_NONNUMERIC if hides_formula else csv.QUOTE_MINIMAL,
        )
