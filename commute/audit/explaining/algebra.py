"""Formulas in symbols and in numbers, printed with enough digits to check on a calculator."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import floor, log10, nan
from operator import add, mul, sub

_OPERATIONS: dict[str, Callable[[float, float], float]] = {
    "+": add,
    "-": sub,
    "×": mul,
    "/": lambda top, bottom: top / bottom if bottom else nan,
    "min": min,
    "max": max,
}
_BINDING = {"+": 1, "-": 1, "×": 2, "/": 2}


class Expression:
    """Arithmetic on formulas gives formulas. Terms of 0 and factors of 1 drop out."""

    def worked(self, value_of: Callable[[NamedValue], float]) -> float:
        raise NotImplementedError

    def written(self, text_of: Callable[[NamedValue], str]) -> str:
        raise NotImplementedError

    def quantities(self) -> Iterator[NamedValue]:
        return iter(())

    @property
    def exact(self) -> float:
        return self.worked(lambda quantity: quantity.value)

    @property
    def size(self) -> float:
        """The size of its largest term, which sets the rounding error of a difference."""
        return abs(self.exact)

    def __add__(self, other: Expression) -> Expression:
        if NOTHING in (self, other):
            return other if self == NOTHING else self
        if isinstance(other, Operation) and other.sign in ("+", "-"):
            return Operation(other.sign, self + other.left, other.right)
        return Operation("+", self, other)

    def __sub__(self, other: Expression) -> Expression:
        return self if other == NOTHING else Operation("-", self, other)

    def __mul__(self, other: Expression) -> Expression:
        if NOTHING in (self, other):
            return NOTHING
        if UNIT in (self, other):
            return other if self == UNIT else self
        if isinstance(other, Operation) and other.sign in ("×", "/"):
            return Operation(other.sign, self * other.left, other.right)
        return Operation("×", self, other)

    def __truediv__(self, other: Expression) -> Expression:
        return self if self == NOTHING or other == UNIT else Operation("/", self, other)


@dataclass(frozen=True)
class Given(Expression):
    """A number from the policy or the basis, which stands for itself."""

    value: float

    def worked(self, value_of: Callable[[NamedValue], float]) -> float:
        return float(self.value)

    def written(self, text_of: Callable[[NamedValue], str]) -> str:
        return f"{float(self.value):.15g}"


NOTHING, UNIT = Given(0), Given(1)


@dataclass(eq=False)
class NamedValue(Expression):
    """A number with a symbol: worked out by its `formula`, or looked up if it has none."""

    symbol: str
    value: float
    meaning: str = ""
    formula: Expression | None = None

    def worked(self, value_of: Callable[[NamedValue], float]) -> float:
        return value_of(self)

    def written(self, text_of: Callable[[NamedValue], str]) -> str:
        return text_of(self)

    def quantities(self) -> Iterator[NamedValue]:
        yield self


@dataclass(frozen=True)
class Operation(Expression):
    sign: str
    left: Expression
    right: Expression

    def worked(self, value_of: Callable[[NamedValue], float]) -> float:
        return _OPERATIONS[self.sign](self.left.worked(value_of), self.right.worked(value_of))

    def written(self, text_of: Callable[[NamedValue], str]) -> str:
        left, right = self.left.written(text_of), self.right.written(text_of)
        if self.sign not in _BINDING:
            return f"{self.sign}({left}, {right})"
        if _binding(self.left) < _binding(self):
            left = f"({left})"
        if _binding(self.right) <= _binding(self) or right.startswith("-"):
            right = f"({right})"
        return f"{left} {self.sign} {right}"

    def quantities(self) -> Iterator[NamedValue]:
        yield from self.left.quantities()
        yield from self.right.quantities()

    @property
    def size(self) -> float:
        return abs(self.exact) if self.sign in ("×", "/") else max(self.left.size, self.right.size)


def _binding(formula: Expression) -> int:
    return _BINDING.get(formula.sign, 3) if isinstance(formula, Operation) else 3


def step(symbol: str, meaning: str, formula: Expression) -> Expression:
    """A line of the working. A formula that is one number already needs none."""
    if isinstance(formula, Operation):
        return NamedValue(symbol, formula.exact, meaning, formula)
    return formula


def weighted(terms: Iterable[tuple[float, Expression]]) -> Expression:
    """Σ weight × formula, in which a negative weight is a subtraction."""
    total: Expression = NOTHING
    for weight, formula in terms:
        term = Given(abs(weight)) * formula
        total = total - term if weight < 0 else total + term
    return total


def steps_to(result: NamedValue) -> list[NamedValue]:
    """All that a result depends on, in the order of calculation, and the result last."""
    found: dict[NamedValue, None] = {}
    for quantity in result.formula.quantities() if result.formula else ():
        found |= dict.fromkeys(steps_to(quantity))
    return [*found, result]


FEWEST, MOST = 8, 17


def printed(quantities: Sequence[NamedValue]) -> dict[NamedValue, str]:
    """The text of each quantity. A line's inputs gain digits until they give its printed value."""
    digits = {quantity: _fewest(quantity) for quantity in quantities}
    texts = {quantity: _text(quantity, quantity.value, digits[quantity]) for quantity in quantities}

    def too_short(line: NamedValue) -> set[NamedValue]:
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

    while short := next(filter(None, map(too_short, reversed(quantities))), None):
        fewest = min(digits[quantity] for quantity in short)
        for quantity in short:
            digits[quantity] += digits[quantity] == fewest
            texts[quantity] = _text(quantity, quantity.value, digits[quantity])
    return texts


def _power(quantity: NamedValue) -> int:
    """The power of ten of its first digit; for a difference near 0, one set by its terms."""
    size = max(abs(quantity.value), quantity.formula.size / 1000 if quantity.formula else 0)
    return floor(log10(size)) if size else 0


def _fewest(quantity: NamedValue) -> int:
    """The digits to start with. A large sum of money keeps its cents."""
    return max(FEWEST, min(_power(quantity) + 3, 12)) if quantity.formula else FEWEST


def _text(quantity: NamedValue, value: float, digits: int) -> str:
    power = _power(quantity)
    places = digits - 1 - power
    rounded = round(value, places) + 0.0
    if not rounded or (value == rounded and abs(value) < 1e15 and value.is_integer()):
        return f"{rounded:.0f}"
    return f"{rounded:.{places}f}" if power > -7 and places >= 0 else f"{rounded:.{digits - 1}e}"
