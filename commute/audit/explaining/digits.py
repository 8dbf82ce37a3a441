"""How many digits to print, so that each line can be checked on a calculator to its last one."""

from __future__ import annotations

from collections.abc import Sequence
from math import floor, log10

from commute.audit.explaining.algebra import Quantity

FEWEST, MOST = 8, 17


def printed(quantities: Sequence[Quantity]) -> dict[Quantity, str]:
    """The text of each quantity. A line's inputs gain digits until they give its printed value."""
    digits = {quantity: _fewest(quantity) for quantity in quantities}
    texts = {quantity: _text(quantity, quantity.value, digits[quantity]) for quantity in quantities}

    def wanting(line: Quantity) -> set[Quantity]:
        if line.formula is None:
            return set()
        worked = line.formula.worked(lambda quantity: float(texts[quantity]))
        if float(_text(line, worked, digits[line])) == float(texts[line]):
            return set()
        return {
            quantity
            for quantity in line.formula.quantities()
            if digits[quantity] < MOST and float(texts[quantity]) != quantity.value
        }

    while short := next(filter(None, map(wanting, reversed(quantities))), None):
        fewest = min(digits[quantity] for quantity in short)
        for quantity in short:
            digits[quantity] += digits[quantity] == fewest
            texts[quantity] = _text(quantity, quantity.value, digits[quantity])
    return texts


def _power(quantity: Quantity) -> int:
    """That of its first digit. A difference near 0 has few digits that mean anything."""
    size = max(abs(quantity.value), quantity.formula.size / 1000 if quantity.formula else 0)
    return floor(log10(size)) if size else 0


def _fewest(quantity: Quantity) -> int:
    """A large sum of money keeps its cents."""
    return max(FEWEST, min(_power(quantity) + 3, 12)) if quantity.formula else FEWEST


def _text(quantity: Quantity, value: float, digits: int) -> str:
    power = _power(quantity)
    places = digits - 1 - power
    rounded = round(value, places) + 0.0
    if not rounded or (value == rounded and abs(value) < 1e15 and value.is_integer()):
        return f"{rounded:.0f}"
    return f"{rounded:.{places}f}" if power > -7 and places >= 0 else f"{rounded:.{digits - 1}e}"
