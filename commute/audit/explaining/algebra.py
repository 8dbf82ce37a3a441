"""Formulas that can be written in symbols, written in numbers, and worked out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import nan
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


class Formula:
    """Arithmetic on formulas gives formulas. Terms of 0 and factors of 1 drop out."""

    def worked(self, value_of: Callable[[Quantity], float]) -> float:
        raise NotImplementedError

    def written(self, text_of: Callable[[Quantity], str]) -> str:
        raise NotImplementedError

    def quantities(self) -> Iterator[Quantity]:
        return iter(())

    @property
    def exact(self) -> float:
        return self.worked(lambda quantity: quantity.value)

    @property
    def size(self) -> float:
        """That of its largest term, against which a difference near 0 is to be judged."""
        return abs(self.exact)

    def __add__(self, other: Formula) -> Formula:
        if NOTHING in (self, other):
            return other if self == NOTHING else self
        if isinstance(other, Operation) and other.sign in ("+", "-"):
            return Operation(other.sign, self + other.left, other.right)
        return Operation("+", self, other)

    def __sub__(self, other: Formula) -> Formula:
        return self if other == NOTHING else Operation("-", self, other)

    def __mul__(self, other: Formula) -> Formula:
        if NOTHING in (self, other):
            return NOTHING
        if UNIT in (self, other):
            return other if self == UNIT else self
        if isinstance(other, Operation) and other.sign in ("×", "/"):
            return Operation(other.sign, self * other.left, other.right)
        return Operation("×", self, other)

    def __truediv__(self, other: Formula) -> Formula:
        return self if self == NOTHING or other == UNIT else Operation("/", self, other)


@dataclass(frozen=True)
class Given(Formula):
    """A number from the policy or the basis, which stands for itself."""

    value: float

    def worked(self, value_of: Callable[[Quantity], float]) -> float:
        return float(self.value)

    def written(self, text_of: Callable[[Quantity], str]) -> str:
        return f"{float(self.value):.15g}"


NOTHING, UNIT = Given(0), Given(1)


@dataclass(eq=False)
class Quantity(Formula):
    """A number with a symbol: worked out by its `formula`, or looked up if it has none."""

    symbol: str
    value: float
    meaning: str = ""
    formula: Formula | None = None

    def worked(self, value_of: Callable[[Quantity], float]) -> float:
        return value_of(self)

    def written(self, text_of: Callable[[Quantity], str]) -> str:
        return text_of(self)

    def quantities(self) -> Iterator[Quantity]:
        yield self


@dataclass(frozen=True)
class Operation(Formula):
    sign: str
    left: Formula
    right: Formula

    def worked(self, value_of: Callable[[Quantity], float]) -> float:
        return _OPERATIONS[self.sign](self.left.worked(value_of), self.right.worked(value_of))

    def written(self, text_of: Callable[[Quantity], str]) -> str:
        left, right = self.left.written(text_of), self.right.written(text_of)
        if self.sign not in _BINDING:
            return f"{self.sign}({left}, {right})"
        if _binding(self.left) < _binding(self):
            left = f"({left})"
        if _binding(self.right) <= _binding(self) or right.startswith("-"):
            right = f"({right})"
        return f"{left} {self.sign} {right}"

    def quantities(self) -> Iterator[Quantity]:
        yield from self.left.quantities()
        yield from self.right.quantities()

    @property
    def size(self) -> float:
        return abs(self.exact) if self.sign in ("×", "/") else max(self.left.size, self.right.size)


def _binding(formula: Formula) -> int:
    return _BINDING.get(formula.sign, 3) if isinstance(formula, Operation) else 3


def step(symbol: str, meaning: str, formula: Formula) -> Formula:
    """A line of the working. A formula that is one number already needs none."""
    if isinstance(formula, Operation):
        return Quantity(symbol, formula.exact, meaning, formula)
    return formula


def weighted(terms: Iterable[tuple[float, Formula]]) -> Formula:
    """Σ weight × formula, in which a negative weight is a subtraction."""
    total: Formula = NOTHING
    for weight, formula in terms:
        term = Given(abs(weight)) * formula
        total = total - term if weight < 0 else total + term
    return total


def lines_behind(result: Quantity) -> list[Quantity]:
    """All that a result rests on, each after what it rests on itself, and the result last."""
    found: dict[Quantity, None] = {}
    for quantity in result.formula.quantities() if result.formula else ():
        found |= dict.fromkeys(lines_behind(quantity))
    return [*found, result]
