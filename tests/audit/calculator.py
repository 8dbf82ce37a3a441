"""A pocket calculator for a printed explanation. It sees the text and nothing else."""

import re
from decimal import Decimal

NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"


def equations(text):
    """Each printed equation as its sides: the symbol first, and the number last."""
    body = text.split("\nLooked up\n")[1].split("\nResult\n")[0]
    found = []
    for line in body.splitlines():
        if re.match(r" {4}\S.* = ", line):
            found.append(line.strip())
        elif re.match(r" {5,}[-+/=] ", line):
            found[-1] += " " + line.strip()
    return [equation.split(" = ") for equation in found]


def calculate(side):
    assert re.fullmatch(r"(?:[-+×/(), .\de]|min|max)+", side), side
    return eval(side.replace("×", "*"), {"min": min, "max": max})


def check(text):
    """Every symbol stands for its number, and every line gives its last digit. Returns them all."""
    known = {}
    for symbol, *sides in equations(text):
        assert symbol not in known, f"{symbol} has two meanings"
        assert re.fullmatch(NUMBER, sides[-1]), sides
        formula = sides[0]
        if known:
            names = "|".join(map(re.escape, sorted(known, key=len, reverse=True)))
            formula = re.sub(f"(?<![a-z\\d]){'(?:' + names + ')'}", lambda m: known[m[0]], formula)
        if len(sides) == 3:
            assert re.sub("[()]", "", formula) == re.sub("[()]", "", sides[1]), sides
            formula = sides[1]
        half_a_digit = 0.5 * 10.0 ** Decimal(sides[-1]).as_tuple().exponent
        largest = max(abs(float(number)) for number in re.findall(NUMBER, f"{formula} {sides[-1]}"))
        # A whole number is printed with no decimals, but has as many digits as any other.
        allowed = min(half_a_digit, 1e-7 * largest) + 1e-14 * largest
        assert abs(calculate(formula) - float(sides[-1])) <= allowed, (symbol, sides)
        known[symbol] = sides[-1]
    return {symbol: float(number) for symbol, number in known.items()}
