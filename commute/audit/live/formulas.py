"""Excel formulas that know their own values, so that the value stored is always the formula's."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import floor, log, nan
from typing import Any

import numpy as np

_OPERATORS: dict[str, tuple[int, Callable[[Any, Any], Any]]] = {
    "=": (0, operator.eq),
    "<": (0, operator.lt),
    ">": (0, operator.gt),
    "<=": (0, operator.le),
    "+": (1, operator.add),
    "-": (1, operator.sub),
    "*": (2, operator.mul),
    "/": (2, operator.truediv),
    "^": (3, operator.pow),
}
_ATOM = 4


@dataclass(frozen=True, slots=True)
class Formula:
    """The text of a formula, less its "=", and its value. NaN stands for any of Excel's errors.

    Where a plain 0 or 1 is an operand it drops out, so one rule serves simple and rich contracts.
    """

    text: str
    value: Any
    binding: int = _ATOM

    def __add__(self, other: Operand) -> Formula:
        other = lift(other)
        return self if not other else other if not self else self.join("+", other)

    def __sub__(self, other: Operand) -> Formula:
        other = lift(other)
        return NOTHING if other.text == self.text else self.join("-", other) if other else self

    def __mul__(self, other: Operand) -> Formula:
        other = lift(other)
        if not self or not other:
            return NOTHING
        return self if other.text == "1" else other if self.text == "1" else self.join("*", other)

    def __truediv__(self, other: Operand) -> Formula:
        return self.join("/", other) if self and lift(other).text != "1" else self

    def __pow__(self, other: Operand) -> Formula:
        return self.join("^", other)

    def __bool__(self) -> bool:
        """Whether it is anything but a plain 0, whatever its value may be for now."""
        return self.text != "0"

    def join(self, sign: str, other: Operand) -> Formula:
        """This formula and another, with one of Excel's operators between them."""
        other, (binding, operate) = lift(other), _OPERATORS[sign]
        left = self.text if self.binding >= binding else f"({self.text})"
        loose = other.binding < binding or (other.binding == binding and sign not in "+*")
        right = f"({other.text})" if loose else other.text
        return Formula(left + sign + right, _tried(operate, self.value, other.value), binding)


Operand = Formula | float | str
NOTHING, ONE = Formula("0", 0), Formula("1", 1)


def lift(operand: Operand) -> Formula:
    """A constant as a formula."""
    if isinstance(operand, Formula):
        return operand
    if isinstance(operand, str):
        return Formula('"{}"'.format(operand.replace('"', '""')), operand)
    return Formula(repr(float(operand)).removesuffix(".0").upper(), operand)


def array(numbers: Iterable[float], down: bool = False) -> Formula:
    """An array constant: a row, or a column."""
    values = np.array(list(numbers), float)
    text = (";" if down else ",").join(lift(value).text for value in values)
    return Formula(f"{{{text}}}", values[:, None] if down else values)


def _tried(work: Callable[..., Any], *values: Any) -> Any:
    """The branch of an IF that is not taken may well be an error."""
    try:
        return work(*values)
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return nan


def _function(name: str, work: Callable[..., Any]) -> Callable[..., Formula]:
    def call(*operands: Operand) -> Formula:
        parts = [lift(operand) for operand in operands]
        text = f"{name}({','.join(part.text for part in parts)})"
        return Formula(text, _tried(work, *(part.value for part in parts)))

    return call


def _is_number(value: object) -> bool:
    return not isinstance(value, str) and value == value


def _at(values: Sequence[Any], position: float) -> Any:
    return values[int(position) - 1] if position >= 1 else nan


def _rounded(value: float, places: int) -> float:
    """Halves go up, and as in Excel a number is first read to 15 digits."""
    return float(floor(float(f"{value * 10**places:.15g}") + 0.5) / 10**places)


IF = _function("IF", lambda test, yes, no: nan if test != test else yes if test else no)
IFERROR = _function("IFERROR", lambda value, otherwise: value if value == value else otherwise)
ISNUMBER = _function("ISNUMBER", _is_number)
INDEX = _function("INDEX", _at)
MATCH = _function("MATCH", lambda wanted, values, _exactly: values.index(wanted) + 1)
LN = _function("LN", log)
ABS = _function("ABS", abs)
MAX = _function("MAX", max)
MIN = _function("MIN", min)
PRODUCT = _function("PRODUCT", lambda values: float(np.prod(values)))
ROUND = _function("ROUND", _rounded)
SUMPRODUCT = _function("SUMPRODUCT", lambda *arrays: float(np.prod(arrays, axis=0).sum()))
_CHOOSE = _function("CHOOSE", lambda number, *choices: _at(choices, number))


def choose(number: Formula, choices: Sequence[Operand]) -> Formula:
    """CHOOSE, unless there is nothing to choose between."""
    alike = len({lift(choice).text for choice in choices}) == 1
    return lift(choices[0]) if alike else _CHOOSE(number, *choices)


def part(cells: Formula, first: Formula, last: Formula) -> Formula:
    """Some of the cells of a range, counted from 1 and with both ends included."""

    def values(start: float, end: float) -> Any:
        return np.array(cells.value[int(start) - 1 : int(end)], float)

    text = f"{INDEX(cells, first).text}:{INDEX(cells, last).text}"
    return Formula(text, _tried(values, first.value, last.value))
