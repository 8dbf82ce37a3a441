"""Books with ages and durations in days, beside a monthly projection in NumPy."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import commute as cm
from benchmarks.measure import Figure, endowments, peak_megabytes, seconds
from commute.arrays.types import Array

COUNT, PROJECTED, BLOCK = 1_000_000, 20_000, 250
SPOT = 0.03 + 0.015 * (1 - np.exp(-np.arange(1, 61) / 12))
INCREASE, SPOUSE_SHARE = 0.02, 0.5
PER_POLICY, PER_PREMIUM = (200, 40), (0.5, 0.05)
MAKEHAM = cm.LifeTable.from_law(cm.Makeham(0.00022, 2.7e-6, 1.124))
MALE, FEMALE = (
    cm.load_table(f"iam2012-{sex}").improved(cm.read_scale(f"g2-{sex}"), 2012)
    for sex in ("male", "female")
)
CSO = cm.load_table("cso2017-male")


class Members(NamedTuple):
    age: Array
    born: Array
    spouse_age: Array
    spouse_born: Array
    pension: Array


def members(count: int) -> Members:
    """Ages 60 to 95 in days at the end of 2025, with spouses up to 8 years older or younger."""
    random = np.random.default_rng(5)
    age = random.integers(21_915, 34_699, count) / 365.25
    spouse_age = age + random.integers(-8 * 365, 8 * 365, count) / 365.25
    born, spouse_born = ((2026 - own).astype(int) for own in (age, spouse_age))
    return Members(age, born, spouse_age, spouse_born, random.uniform(1e3, 5e4, count))


def in_days(count: int) -> Any:
    book = endowments(count)
    days = np.random.default_rng(6).integers(0, 365 * book.term)
    return book._replace(duration=days / 365.25)


def pensions(
    book: Members,
    table: Any = MALE,
    rule: str | None = None,
    *,
    by_year: bool = False,
    **options: Any,
) -> Any:
    lives = {"birth_year": book.born} if table.each_life[0].needs_birth_year else {}
    if table.has_two_lives:
        lives |= {"second_age": book.spouse_age}
        lives |= {"second_birth_year": book.spouse_born} if "birth_year" in lives else {}
    rising = {"benefit_frequency": 12, "benefit_pattern": cm.Geometric(INCREASE)}
    policy = cm.Policy.annuity(book.age, book.pension, **lives, **rising, **options)
    basis = cm.Basis(table, cm.Interest.from_spot_rates(SPOT), rule)
    return cm.cash_flows(policy, basis, premium=0) if by_year else cm.single_premium(policy, basis)


def couples(book: Members, table: Any = None, rule: str | None = None, **options: Any) -> Any:
    table = table or cm.joint_and_survivor(MALE, FEMALE, SPOUSE_SHARE)
    return pensions(book, table, rule, **options)


def reserves(
    book: Any, table: Any = CSO, rule: str | None = None, *, by_year: bool = False, **options: Any
) -> Any:
    if table.has_two_lives:
        options["second_age"] = book.age + np.arange(len(book.age)) % 17 - 8
    options = {"premium_frequency": 12, "benefit_frequency": 12, **options}
    policy = cm.Policy.endowment(book.age, book.term, book.sum_assured, **options)
    basis = cm.Basis(table, cm.Interest.from_spot_rates(SPOT, start="valuation"), rule)
    expenses = cm.Expenses(per_policy=PER_POLICY, per_premium=PER_PREMIUM)
    if by_year:
        return cm.cash_flows(policy, basis, book.duration, expenses=expenses)
    return cm.reserve(policy, basis, book.duration, "gross", expenses=expenses)


# The rival: l interpolated at every month of every policy, in blocks that stay in the cache.


def _discount(time: Array) -> Array:
    years = np.arange(200)
    spot = np.log1p(np.append(SPOT, np.full(200 - len(SPOT), SPOT[-1])))
    return np.asarray(np.exp(-np.interp(time, years, np.append(0, spot[:-1] * years[1:]))))


def _survivors(q: Array) -> Array:
    """l by row and year, with zeros after the end."""
    l = np.cumprod(np.pad(1 - q, ((0, 0), (1, 0)), constant_values=1), axis=1)
    return np.pad(l, ((0, 0), (0, 80)))


def _alive(l: Array, row: Array, time: Array) -> Array:
    year = time.astype(np.intp)
    at = year + (row * l.shape[1])[:, None]
    before = l.take(at)
    return np.asarray(before + (time - year) * (l.take(at + 1) - before))


def projected_pensions(book: Members, with_spouses: bool) -> Array:
    years = np.arange(1920, 1980)[:, None]
    l, spouse_l = (_survivors(t.q(np.arange(121), birth_year=years)) for t in (MALE, FEMALE))
    months = np.arange(12 * (69 if with_spouses else 61))
    worth = (1 + INCREASE) ** (months // 12) * _discount(months / 12) / 12
    values = np.empty(len(book.age))
    for first in range(0, len(values), BLOCK):
        age, born, spouse_age, spouse_born, pension = (c[first : first + BLOCK] for c in book)
        paid = _alive(l, born - 1920, age[:, None] + months / 12)
        paid /= paid[:, :1]
        if with_spouses:
            spouse = _alive(spouse_l, spouse_born - 1920, spouse_age[:, None] + months / 12)
            paid += SPOUSE_SHARE * (1 - paid) * spouse / spouse[:, :1]
        values[first : first + BLOCK] = pension * (paid @ worth)
    return values


def projected_reserves(book: Any) -> Array:
    months = np.arange(361)
    l = _survivors(CSO.q(np.arange(20, 66)[:, None], np.arange(31)))
    l = _alive(l, np.arange(46), months / 12 + np.zeros((46, 1)))
    kept = (1 - np.where(months < 12, *PER_PREMIUM)) / 12
    costs = np.where(months < 12, *PER_POLICY) * (months % 12 == 0)

    def sides(age: Array, term: Array, size: Array, time: Array) -> tuple[Array, Array]:
        own, rows, end = l[age - 20], np.arange(len(age)), 12 * term
        month, phase = np.divmod(12 * time, 1)
        month = month.astype(np.intp)
        now = own[rows, month] + phase * (own[rows, month + 1] - own[rows, month])
        wait = months / 12 - time[:, None]
        v = _discount(wait) * (wait > -1e-9) * (months <= end[:, None])
        left = np.minimum(own, now[:, None])
        benefit = (v[:, 1:] * (left[:, :-1] - left[:, 1:])).sum(axis=1) + (v * own)[rows, end]
        alive = v * own * (months < end[:, None])
        return (size * benefit + alive @ costs) / now, alive @ kept / now

    # The premium of each age and term is worked once, as the price of the sum plus a fee.
    age, term = (grid.ravel() for grid in np.mgrid[20:66, 5:31])
    (fee, income), (unit, _) = (sides(age, term, np.array(size), 0.0 * age) for size in (0, 1))
    values = np.empty(len(book.age))
    for first in range(0, len(values), BLOCK):
        age, term, size, time = (column[first : first + BLOCK] for column in book)
        cell = (age - 20) * 26 + term - 5
        outgo, annuity = sides(age, term, size, time)
        premium = (fee[cell] + size * (unit - fee)[cell]) / income[cell]
        values[first : first + BLOCK] = outgo - premium * annuity
    return values


class Book(NamedTuple):
    name: str
    make: Callable[[int], Any]
    ours: Callable[..., Any]
    rival: Callable[[Any], Array]
    target: float
    variants: dict[str, dict[str, Any]]


CONSTANT_FORCE = {"under constant force": {"rule": "constant_force"}}
BOOKS = [
    Book(
        "Pensioners",
        members,
        pensions,
        partial(projected_pensions, with_spouses=False),
        20,
        CONSTANT_FORCE | {"on a law": {"table": MAKEHAM}, "with a guarantee": {"guarantee": 10}},
    ),
    Book(
        "Couples",
        members,
        couples,
        partial(projected_pensions, with_spouses=True),
        20,
        CONSTANT_FORCE
        | {
            "on a law": {"table": cm.joint_and_survivor(MAKEHAM, MAKEHAM, SPOUSE_SHARE)},
            "with a guarantee": {"guarantee": 10},
            "as last survivors": {"table": cm.last_survivor(MALE, FEMALE)},
        },
    ),
    Book(
        "Endowments",
        in_days,
        reserves,
        projected_reserves,
        10,
        CONSTANT_FORCE
        | {
            "on a law": {"table": MAKEHAM},
            "with a refund": {"refund_years": np.inf},
            "as last survivors": {"table": cm.last_survivor(CSO, cm.load_table("cso2017-female"))},
            "paid at the moment of death": {"benefit_frequency": cm.CONTINUOUS},
        },
    ),
]


def run() -> Iterator[Figure]:
    for name, make, ours, rival, target, variants in BOOKS:
        book = make(COUNT)
        some = book._make(column[:PROJECTED] for column in book)
        np.testing.assert_allclose(ours(book)[:PROJECTED], rival(some), rtol=1e-9, atol=1e-6)
        own, projection = seconds(partial(ours, book), partial(rival, some), rounds=5)
        yield Figure(f"{name}: time", 1e9 * own / COUNT, "ns each")
        yield Figure(f"{name}: the projection", 1e9 * projection / PROJECTED, "ns each")
        ratio = projection * COUNT / PROJECTED / own
        yield Figure(f"{name}: faster than the projection", ratio, "×", at_least=target)
        for what, options in variants.items():
            time, usual = seconds(partial(ours, book, **options), partial(ours, book), rounds=4)
            yield Figure(f"{name} {what}: over the plain book", time / usual, "×", at_most=5)
        flows, usual = seconds(partial(ours, book, by_year=True), partial(ours, book), rounds=3)
        yield Figure(f"{name}: yearly cash flows over their value", flows / usual, "×", at_most=10)
        large = make(10 * COUNT)
        one, ten = seconds(partial(ours, book), partial(ours, large), rounds=2)
        yield Figure(f"{name}: 10M over 1M", ten / one, "×", at_most=12)
        memory = max(peak_megabytes(partial(ours, each)) for each in (book, large))
        yield Figure(f"{name}: memory at 1M or 10M", memory, "MB", at_most=300)
